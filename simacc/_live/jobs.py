"""Calling the model. This is the part that runs on a worker."""

from __future__ import annotations

import contextvars
import ctypes
import faulthandler
import os
import random
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simacc._errors import SimoutError
from simacc._live import sending
from simacc._live.model import Experiment, System, fingerprint, own_copy
from simacc._live.outputs import Output, read_output, times_of
from simacc._live.streams import GLOBALS, globals_restored, position, set_globals, states
from simacc._stats.core.types import Floats

Key: TypeAlias = tuple[int, int]  # a system, and a replication or the length of a long run
Job: TypeAlias = Callable[[Experiment, System, int], "Done"]

_MAX_EMPTY_CHUNKS = 10_000
_WATCHDOG_DELAY = 2  # seconds after twice the timeout
_GRACE = 0.1  # seconds for a stopped call to unwind, so that it does not overlap with the next one
_TIMED_OUT = "The model timed out"

_reseeds_itself: set[str] = set()  # the studies in which the model seeds its own generators


class Failure(NamedTuple):
    """A replication without a usable result. It is reported only if the procedure needs it."""

    summary: str
    trace: str  # text, because a worker may be unable to pickle the exception
    error: BaseException | None = None
    headline: str = "The model's return value cannot be used"

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        if isinstance(error, UnusableOutput):
            return cls(str(error), "")
        summary = f"{type(error).__name__}: {error}"
        if isinstance(error, SystemExit):
            summary = f"it called sys.exit({error.code!r}). Return its result instead."
        return cls(summary, "".join(traceback.format_exception(error)), error, "The model failed")

    @classmethod
    def timed_out(cls, seconds: float) -> Failure:
        summary = (
            f"it did not finish within timeout={seconds:g} seconds. Look for an endless loop or an "
            "unstable system, or raise timeout."
        )
        return cls(summary, "", None, _TIMED_OUT)


class UnusableOutput(SimoutError):
    """The model ran, but its output cannot be analysed."""


class Done(NamedTuple):
    result: Output | Failure
    seconds: float
    ignored_stream: bool = False  # checked only in a system's first replication
    shared_globals: bool = False  # it drew from global generators that other threads use too
    carries_over: bool = False  # the finding of an audit
    ended: bool = False  # a long run has no more observations,
    failure: Failure | None = None  # or has failed after those of its result


def _read(result: Any) -> Output:
    try:
        return read_output(result)
    except SimoutError as error:
        raise UnusableOutput(str(error)) from None
    except (ValueError, TypeError, OverflowError) as error:
        raise UnusableOutput(
            f"it returned a {type(result).__name__} that is not a table of numbers ({error})."
        ) from None


def replication(design: Experiment, system: System, rep: int) -> Done:
    start = time.perf_counter()
    result: Output | Failure
    argument, rng, generators = design.prepared(system, rep)
    before = (position(rng), states([*GLOBALS, *generators])) if rep == 0 else None
    try:
        if design.timeout is None:
            result = _read(design.call(argument, rng, rep))
        else:
            result = _within(design.timeout, partial(design.call, argument, rng, rep))
    except (Exception, SystemExit) as error:
        result = Failure.of(error)
    ignored = rep == 0 and before == (position(rng), states([*GLOBALS, *generators]))
    return Done(result, time.perf_counter() - start, ignored)


def _within(seconds: float, call: Callable[[], Any]) -> Output | Failure:
    """A time limit where no process can be ended. A daemon thread may be left blocked."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            if not outcome.done():
                outcome.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    thread.start()
    try:
        outcome.exception(min(seconds, threading.TIMEOUT_MAX))
    except TimeoutError:
        return Failure.timed_out(seconds)
    finally:
        if not outcome.done():  # after Ctrl-C too. Only the C API can raise in another thread.
            identity, stop = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, stop)
            thread.join(_GRACE)
    return _read(outcome.result())


class LongRun:
    """A model that yields chunks, and the observations that it has yielded so far."""

    def __init__(self, design: Experiment, system: System) -> None:
        self._design, self._system = design, system
        self._globals: bytes | None = None  # other runs take their turns with these generators
        self._chunks: Iterator[Any] | None = None
        self._names: tuple[str, ...] = ()
        self._store, self._length = np.empty((0, 0)), 0
        self._times: list[Floats] | None = []  # of each chunk; None unless they form one clock
        self._levels: Mapping[Hashable, bool] = {}
        self.ended = False
        self.failure: Failure | None = None

    @property
    def output(self) -> Output:
        if self._times and len(self._times) > 1:
            self._times = [np.concatenate(self._times)]
        stamps = self._times[0] if self._times else None
        return Output(self._names, self._store[:, : self._length], stamps, levels=self._levels)

    def extend(self, length: int) -> None:
        """Continue until there are `length` observations, the model ends or it fails."""
        empty = 0
        if self._globals is not None:
            set_globals(self._globals)
        try:
            while self._length < length and not (self.ended or self.failure):
                before = self._length
                self._step()
                empty = empty + 1 if self._length == before else 0
                if empty > _MAX_EMPTY_CHUNKS:
                    raise UnusableOutput(f"it yielded {_MAX_EMPTY_CHUNKS} empty chunks in a row.")
        except (Exception, SystemExit) as error:
            self.failure = Failure.of(error)
        if self._design.seeds_globals:
            self._globals = states()

    def _step(self) -> None:
        if self._chunks is None:
            argument, rng, _ = self._design.prepared(self._system, 0)
            self._chunks = self._design.call(argument, rng, 0)
            if not isinstance(self._chunks, Iterator):
                raise UnusableOutput(
                    f"it returned {type(self._chunks).__name__}, but this method extends one long "
                    "run. Write the model as a generator that yields chunks of observations."
                )
        try:
            chunk = _read(next(self._chunks))
        except StopIteration:
            self.ended = True
            return
        if chunk.is_empty and self._names:
            return
        self._note_times(chunk)
        if others := {*chunk.text, *chunk.dates}:  # a long run keeps its responses only
            chunk = chunk.in_order_of(tuple(name for name in chunk.names if name not in others))
        if not self._length:
            self._names, self._store = chunk.names, np.empty((len(chunk.names), 1024))
        if sorted(chunk.names) != sorted(self._names):
            raise UnusableOutput(f"it yielded {list(self._names)}, and then {list(chunk.names)}.")
        values = chunk.in_order_of(self._names).values.reshape(len(self._names), -1)
        end = self._length + values.shape[1]
        if end > self._store.shape[1]:
            grown = np.empty((len(self._names), 2 * end))
            grown[:, : self._length] = self._store[:, : self._length]
            self._store = grown
        self._store[:, self._length : end] = values
        self._length = end

    def _note_times(self, chunk: Output) -> None:
        self._levels = chunk.levels or self._levels
        if self._times is None or chunk.is_empty:
            return
        times = times_of(chunk)
        if times is None or (self._times and not times[0] >= self._times[-1][-1]):
            self._times = None
        else:
            self._times.append(times)


def replay(design: Experiment, system: System, length: int) -> Done:
    """Simulate a long run from its start, because a generator cannot be sent to a worker."""
    start, run = time.perf_counter(), LongRun(design, system)
    run.extend(length)
    return Done(run.output, time.perf_counter() - start, ended=run.ended, failure=run.failure)


def _audit(job: Job, design: Experiment, system: System, rep: int) -> Done:
    """Whether a job depends on earlier ones, if generators are not seeded and designs are shared.

    Some stored replications were run in this way.
    """
    touched: list[Any] = []

    def model(*arguments: Any) -> Any:
        touched.extend(arguments[:1] * (design.skipped == 0))
        return design.model(*arguments)

    unseeded = replace(design, model=model, seeds_globals=False)
    job(unseeded, system, rep)
    after_first = states()
    done = job(unseeded, system, rep)
    changes = any(fingerprint(copy) != fingerprint(system.argument) for copy in touched)
    has_generators = bool(own_copy(system.argument)[1])
    return done._replace(carries_over=states() != after_first or changes or has_generators)


audit_replication, audit_run = partial(_audit, replication), partial(_audit, replay)


def on_own_worker(
    path: str, job: Job, keys: Sequence[Key], added: Mapping[int, System]
) -> list[Done]:
    """`added` are the systems that have joined the study since it was saved."""
    design, generators = sending.load_study(path)
    work = [(added.get(system) or design.systems[system], rep) for system, rep in keys]
    return _batch(job, design, work, generators, path, None)


def on_executor(parcel: sending.Parcel, study: str, home: int, may_exit: bool) -> list[Done]:
    """`home` is the study's process, and `may_exit` says that a worker process can be replaced."""
    (job, design, work), generators = parcel.open()
    is_away = os.getpid() != home
    if threading.current_thread() is threading.main_thread() or (is_away and _dask_threads() == 1):
        with globals_restored():
            limit = design.timeout if may_exit and is_away else None
            return _batch(job, design, work, generators, study, limit)
    # Seeding would make the threads repeat each other's numbers.
    before, design = states(), replace(design, seeds_globals=False)
    results = _batch(job, design, work, generators, study, None)
    is_shared = states() != before
    return [done._replace(shared_globals=is_shared) for done in results]


def _dask_threads() -> int:
    """Of the Dask worker that runs this thread, or 0 if none does."""
    try:
        return int(sys.modules["distributed"].get_worker().state.nthreads)
    except (KeyError, ValueError):
        return 0


class WorkerDied(Exception):
    """A task has lost its worker."""


def on_cluster(task: str, parcel: sending.Parcel, study: str, home: int) -> list[Done]:
    """Dask repeats a task that crashes, which can cost a cluster all its workers.

    So a file marks the task as begun. On another machine, Dask's own limit on repeats applies.
    """
    _spare_random_from_dask()
    begun = Path(tempfile.gettempdir(), task)
    try:
        with suppress(PermissionError, FileNotFoundError):
            begun.touch(exist_ok=False)
    except FileExistsError:
        begun.unlink(missing_ok=True)
        raise WorkerDied from None
    try:
        return on_executor(parcel, study, home, True)
    finally:
        begun.unlink(missing_ok=True)


@cache
def _spare_random_from_dask() -> None:
    """Give Dask a generator of its own. Each heartbeat would take numbers from the model's."""
    own = random.Random()
    methods = {name: getattr(own, name) for name in random.__all__ if hasattr(own, name)}
    for name, module in list(sys.modules.items()):
        if name == "dask.sizeof" or name.startswith("distributed."):
            names = vars(module)
            if names.get("random") is random:
                names["random"] = SimpleNamespace(**vars(random) | methods)
            if names.get("randint") is random.randint:
                names["randint"] = own.randint


def _batch(
    job: Job,
    design: Experiment,
    work: Sequence[tuple[System, int]],
    generators: list[Any],
    study: str,
    watched: float | None,
) -> list[Done]:
    """Results that can be sent back. They end early at a timeout, which may end the study.

    `generators` are the model's own, of which every worker has the same copy.
    """
    results = []
    before = states(generators)
    for system, rep in work:
        with nullcontext() if watched is None else _watchdog(2 * watched + _WATCHDOG_DELAY):
            done = job(design, system, rep)
        if isinstance(done.result, Failure):
            done = done._replace(result=done.result._replace(error=None))
        done = done._replace(failure=done.failure and done.failure._replace(error=None))
        if generators and study not in _reseeds_itself and states(generators) != before:
            before = states(generators)
            job(design, system, rep)
            if states(generators) != before:
                return [Done(_COPIED_GENERATOR, 0.0)] * len(work)
            _reseeds_itself.add(study)
        results.append(done)
        if isinstance(done.result, Failure) and done.result.headline == _TIMED_OUT:
            break
    return results


_COPIED_GENERATOR = Failure(
    "it draws from a generator that was made outside of it. Every worker has the same copy of "
    "that, so replications would repeat each other. Draw from the argument rng instead.",
    "",
    None,
    "The model cannot run on workers",
)


@contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    """Compiled code that holds the interpreter lock can be stopped only with its process."""
    with open(os.devnull, "w") as nowhere:
        faulthandler.dump_traceback_later(min(seconds, 1e9), exit=True, file=nowhere)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
