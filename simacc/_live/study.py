"""A study in progress: its design, checkpoint and progress bar, and its error handling."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._errors import Messages, Remark, SimoutError, listing, plural
from simacc._live.checkpoint import Checkpoint
from simacc._live.jobs import Done, Failure, Job, Key
from simacc._live.model import Experiment, Inputs, Model, SystemList, skipped_arguments
from simacc._live.outputs import Output, to_frame
from simacc._live.resume import Origin, resumed, verify
from simacc._live.streams import Streams, globals_restored
from simacc._live.weighting import Weighting
from simacc._live.workers import Pool, Workers, open_pool, worker_count

Path: TypeAlias = str | os.PathLike[str]

MAX_REPS, MAX_OBS = 10_000, 10_000_000


class ModelError(SimoutError):
    """The model raised an exception, crashed, timed out, or returned unusable output.

    Attributes
    ----------
    system, rep, seed
        Where it happened. The same seed gives that replication the same random numbers again.
    observations : pandas.DataFrame
        All the output that was finished before the error, labelled as by `replicate`.
    """

    __module__ = "simacc"
    system: Hashable
    rep: int
    seed: int
    observations: pd.DataFrame


@dataclass(frozen=True)
class Settings:
    """The arguments that all functions share which run a model."""

    model: Model
    systems: SystemList
    seed: int | None
    crn: bool | None
    antithetic: bool
    executor: Any
    checkpoint: Path | None
    progress: bool | None
    timeout: _checks.Amount | None = None
    workers: int | None = None
    inputs: Inputs | None = None
    # What would lose its guarantee under common random numbers, such as "method='rinott'".
    needs_independence: str | None = None
    levels: Any = None
    prefers_crn: bool = True  # what crn=None means if no checkpoint and no procedure decides


class Study(ABC):
    """What replications and long runs have in common. Make one with `open`."""

    unit: ClassVar[str]  # what the progress bar counts
    _audit: ClassVar[Job]

    def __init__(
        self, design: Experiment, pool: Pool | None, checkpoint: Checkpoint | None, bar: Any
    ) -> None:
        self.design, self._pool, self._checkpoint, self._bar = design, pool, checkpoint, bar
        self._shared_globals = False  # whether threads have drawn from the global generators
        self.names: tuple[str, ...] = ()  # the columns, known with the first output
        self._text_names: set[str] = set()  # those that are not responses
        self.weighting = Weighting()
        self._current: Key = (0, 0)  # the replication in progress

    @property
    def crn(self) -> bool:
        """Whether the systems have common random numbers, once `crn=None` has been resolved."""
        return self.design.streams.crn

    @classmethod
    @contextmanager
    def open(
        cls, settings: Settings, warnings: Messages, each: int | None = None
    ) -> Iterator[Self]:
        from tqdm import tqdm

        design = _design(settings)
        settings = replace(settings, workers=worker_count(settings.workers, settings.executor))
        warnings += design.systems.warnings
        if design.timeout is not None and cls.unit != "replications":
            raise SimoutError(
                "timeout applies to replications, not to one long run. Limit that with max_obs."
            )
        quiet = (
            None if settings.progress is None else not _checks.flag("progress", settings.progress)
        )
        with ExitStack() as stack:
            checkpoint, origin = None, Origin()
            if settings.checkpoint is not None:
                checkpoint = Checkpoint(settings.checkpoint)
                stack.callback(checkpoint.close)
                unset = [name for name in ("seed", "crn") if getattr(settings, name) is None]
                design, origin = resumed(design, checkpoint, cls.unit, unset, warnings)
                if design.streams.crn and settings.needs_independence:
                    raise SimoutError(
                        f"{settings.needs_independence} needs independent systems, but the "
                        f"checkpoint {checkpoint.path!r} holds common random numbers. Use a new "
                        "file, or leave out method=."
                    )
            pool = open_pool(settings.workers, settings.executor, design, warnings)
            if pool is None:
                stack.enter_context(globals_restored())
            else:
                stack.callback(pool.close)
            total = each and each * sum(system.rows for system in design.systems)
            bar = stack.enter_context(
                tqdm(total=total, unit=f" {cls.unit}", disable=quiet, leave=False)
            )
            study = cls(design, pool, checkpoint, bar)
            study.weighting.given = (
                None if settings.levels is None else _checks.listed(settings.levels)
            )
            with study._keeping_work():
                if checkpoint is not None:
                    study._restore(study._verified(checkpoint, origin, warnings))
                yield study
            if study._shared_globals:
                warnings.append(
                    "The model draws from the global generators of Python or NumPy, which threads "
                    "share. So the seed cannot reproduce its results, and the systems get no "
                    "common random numbers. Use workers=, or Dask workers with one thread each."
                )

    def _run(
        self, job: Job, keys: Sequence[Key], *, stops: bool = False
    ) -> Iterator[tuple[Key, Done]]:
        """Do the job for each key, in order. With `stops`, a failure is raised."""
        design, workers = self.design, self._pool and Workers(self._pool, job)
        unsent, results = deque(keys), dict[Key, Done]()
        try:
            for key in keys:
                self._current = key
                while workers and key not in results:
                    results.update(workers.step(key, unsent))
                done = results.pop(key) if workers else job(design, design.systems[key[0]], key[1])
                if stops and isinstance(done.result, Failure):
                    raise self.failed(key, done.result)
                self._note(done)
                yield key, done
        finally:
            if workers:
                workers.stop()

    def _note(self, done: Done) -> None:
        if isinstance(done.result, Output):  # a checkpoint does not store what the model labelled
            self.weighting.labelled |= done.result.levels
        if done.shared_globals:
            self._shared_globals = True
            if self._checkpoint is not None:
                self._checkpoint.revise(seeded=False)

    @contextmanager
    def _keeping_work(self) -> Iterator[None]:
        """Save the finished work at the end, and attach it to any error."""
        try:
            try:
                yield
            except BaseException as error:
                try:
                    self._save_all()
                except SimoutError as unsaved:  # must not hide the first error
                    if str(unsaved) != str(error):
                        error.add_note(str(unsaved))
                raise
            self._save_all()
        except KeyboardInterrupt as error:
            stop = KeyboardInterrupt(f"Interrupted {self._where()}. {self._what_is_kept()}")
            for note in getattr(error, "__notes__", ()):
                stop.add_note(note)
            raise self._attach_context(stop) from None
        except SimoutError as error:
            if not isinstance(error, ModelError) and self._finished():
                error.add_note(self._what_is_kept())
                self._attach_context(error)
            raise

    def _save_all(self) -> None:
        self._close()
        if self._checkpoint is not None:
            self._checkpoint.commit()

    def _verified(
        self, checkpoint: Checkpoint, origin: Origin, warnings: Messages
    ) -> dict[Key, Output]:
        """The stored outputs. The file is changed only if the model still gives them."""
        systems = self.design.systems
        loaded = checkpoint.load().items()  # perhaps of a larger sample than this
        number = systems.numbers(name for (name, _), _ in loaded)
        stored = {(number[name], rep): out for (name, rep), out in loaded if name in number}
        verdict = verify(
            {key: self._to_verify(key, out) for key, out in stored.items()},
            self._rerun,
            lambda keys: self._rerun(keys, type(self)._audit),
            origin,
        )
        if verdict.conflict is not None:
            self._current, difference = verdict.conflict
            numpy = (
                ""
                if origin.numpy in (None, np.__version__)
                else f" It was started with NumPy {origin.numpy}, whose random numbers may differ "
                f"from those of this NumPy {np.__version__}."
            )
            raise SimoutError(
                f"The checkpoint {checkpoint.path!r} belongs to another model: {self._where()}, "
                f"{difference}.{numpy} Use a new file, or restore the model that wrote this one."
            )
        if verdict.unseeded or verdict.irreproducible:
            names = listing([repr(name) for name in sorted(verdict.irreproducible)])
            cause = (
                "The stored replications are not reproducible: they drew from generators that "
                "were not seeded, or shared a design that the model changes"
                if verdict.unseeded
                else "The model is not reproducible: the same random numbers give other values of "
                + names
            )
            warnings.append(
                f"{cause}. So the checkpoint cannot be checked against the model, and is used as "
                "it is. If the model has changed, use a new file."
            )
        if checkpoint.damaged:
            warnings.append(
                Remark(
                    f"The checkpoint {checkpoint.path!r} is damaged. Ignored "
                    f"{plural(checkpoint.damaged, 'stored replication')} that failed the checksum; "
                    "those that are needed were run again."
                )
            )
        checkpoint.migrate()
        checkpoint.revise(code=origin.code_now, **origin.extended or {})
        if verdict.outdated:
            checkpoint.discard([(systems[system].name, rep) for system, rep in verdict.outdated])
        for key in verdict.outdated:
            del stored[key]
        return stored

    def _to_verify(self, key: Key, output: Output) -> Output:
        """The part of a stored output that `_rerun` simulates."""
        return output

    @abstractmethod
    def _rerun(self, keys: Sequence[Key], job: Job | None = None) -> list[Done]:
        """Simulate these again, without keeping the results."""

    @abstractmethod
    def _restore(self, stored: dict[Key, Output]) -> None: ...

    def _store(self, key: Key, output: Output, seconds: float) -> None:
        if self._checkpoint is not None:
            self._checkpoint.store(self.design.systems[key[0]].name, key[1], output, seconds)

    def rows_index(self, rows: Collection[tuple[int, str]]) -> pd.MultiIndex:
        """The index of a result with a row for each (system, response)."""
        labels = self.design.labels
        systems = pd.Index([labels[system] for system, _ in rows], tupleize_cols=False)
        names = [name for _, name in rows]
        return pd.MultiIndex.from_arrays([systems, names], names=["system", "response"])

    def expect(self, total: int) -> None:
        self._bar.total = total

    def show(self, status: str) -> None:
        self._bar.set_postfix_str(status, refresh=False)

    @property
    def is_shown(self) -> bool:
        return not self._bar.disable

    @abstractmethod
    def _finished(self) -> Mapping[Key, Output]:
        """Every finished output, whether or not it has been used."""

    @abstractmethod
    def _close(self) -> None: ...

    def failed(self, key: Key, failure: Failure) -> ModelError:
        self._current = key
        error = ModelError(f"{failure.headline} {self._where()}: {failure.summary}")
        error.__cause__ = failure.error
        if failure.error is None and failure.trace:
            error.add_note(failure.trace)
        error.add_note(self._what_is_kept())
        return self._attach_context(error)

    def _where(self) -> str:
        (system, rep), design = self._current, self.design
        place = "" if design.systems.is_single else f"{design.describe(system)}, "
        return f"at {place}replication {rep}, seed {design.streams.seed}"

    def _what_is_kept(self) -> str:
        kept = "The finished work is in this exception's .observations"
        if self._checkpoint is None:
            return f"{kept}; pass checkpoint= to save it to disk during the run."
        return f"{kept}, and the same call resumes from {self._checkpoint.path!r}."

    def _attach_context(self, error: Any) -> Any:
        systems, (system, error.rep) = self.design.systems, self._current
        error.system = None if systems.is_single else systems[system].label
        error.seed = self.design.streams.seed
        error.observations = self.design.by_factor(to_frame(self.design.labels, self._finished()))
        return error

    def responses(self, chosen: Any) -> list[int]:
        """The positions of the responses that `values=` names, or of all."""
        numeric = [name for name in self.names if name not in self._text_names]
        if chosen is None:
            return [self.names.index(name) for name in numeric]
        chosen = _checks.listed(chosen)
        if not chosen or not set(chosen) <= set(numeric):
            have = listing([repr(name) for name in numeric], most=20)
            raise SimoutError(f"values={chosen!r} must name responses of the model: {have}.")
        return [self.names.index(name) for name in chosen]


def _design(settings: Settings) -> Experiment:
    if not callable(settings.model):
        raise SimoutError(f"model must be a function of (system, rng); got {settings.model!r}.")
    seed = _checks.seed(settings.seed)
    crn = settings.prefers_crn and not (settings.needs_independence or settings.systems.is_sample)
    if settings.crn is not None:
        crn = _checks.flag("crn", settings.crn)
    if crn and settings.needs_independence:
        raise SimoutError(
            f"{settings.needs_independence} needs independent systems, so its guarantee would not "
            "hold under crn=True. Leave out crn, or use method='anytime', 'kn' or 'nm'."
        )
    streams = Streams(
        int(np.random.default_rng().integers(2**63)) if seed is None else seed,
        crn,
        _checks.flag("antithetic", settings.antithetic),
    )
    timeout = None if settings.timeout is None else _checks.amount("timeout", settings.timeout)
    if isinstance(timeout, pd.Timedelta):
        timeout = timeout.total_seconds()
    model, systems, inputs = settings.model, settings.systems, settings.inputs
    skipped = skipped_arguments(model, inputs is not None) if systems.is_single else 0
    return Experiment(model, systems, streams, timeout, inputs, skipped)
