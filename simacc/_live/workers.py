"""Where replications run, how the workers are kept busy, and what happens when one is lost."""

from __future__ import annotations

import math
import os
import queue
import signal
import tempfile
import time
import uuid
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

import numpy as np

from simacc._errors import Messages, SimoutError
from simacc._live import jobs, sending
from simacc._live.jobs import Done, Failure, Job, Key, WorkerDied
from simacc._live.model import Experiment, SystemList

_Task: TypeAlias = Future[list[Done]]

_TICK = 0.1  # seconds between looks at the pool, and for Ctrl-C on Windows
_MAX_PER_TASK = 256
_IDLE_SECONDS = 300  # for which a worker waits for another study
_GRACE = 0.5  # seconds for a replication that was started ahead to finish after its study
_START_SECONDS = 600  # for a worker to import the model, or for a cluster's first worker to join
_REJOIN_SECONDS = 30  # for a cluster that has lost all its workers to get one back
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_FAILED = "The executor failed"


class Workers:
    """Feeds a pool with tasks of one job, and runs again what was lost with a worker."""

    def __init__(self, pool: Pool, job: Job) -> None:
        self._pool, self._job = pool, job
        self._running: dict[_Task, list[Key]] = {}
        self._finished: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        self.claimed: set[Key] = set()  # taken on, and not yet returned
        self._again: deque[Key] = deque()  # each gets a task of its own
        self._losses: Counter[Key] = Counter()
        self._suspects: set[Key] = set()  # lost twice beside others; run alone if they are needed
        self._seconds, self._count = 0.0, 0

    @property
    def capacity(self) -> int:
        """How many replications it takes to keep every worker busy, with one task in reserve."""
        return 2 * self._pool.width * self._task_size()

    def _task_size(self) -> int:
        fitting = self._pool.task_seconds * self._count / (self._seconds + 1e-9)
        return int(max(1, min(_MAX_PER_TASK, fitting)))

    def feed(self, unsent: deque[Key]) -> None:
        """Submit until each worker has a task and one in reserve."""
        slots = 2 * self._pool.width
        while len(self._running) < slots and (self._again or unsent):
            if self._again:
                self._submit([self._again.popleft()])
            else:  # the last tasks are short, so that the workers finish together
                size = max(1, min(self._task_size(), len(unsent) // slots))
                self._submit([unsent.popleft() for _ in range(size)])

    def _submit(self, keys: list[Key]) -> None:
        try:
            task = self._pool.submit(self._job, keys)
        except Exception as error:
            task = Future()
            task.set_exception(error)
        self._running[task] = keys
        self.claimed.update(keys)
        task.add_done_callback(self._finished.put)

    def step(self, key: Key, unsent: deque[Key]) -> Iterator[tuple[Key, Done]]:
        """Work towards `key` for a moment, and yield all that has finished."""
        if failure := self._pool.look(self._running):
            yield key, Done(failure, 0.0)
            return
        if key not in self._suspects:
            self.feed(unsent)
        elif not self._running:
            self._submit([key])
        with suppress(queue.Empty):
            yield from self._collect(self._finished.get(timeout=_TICK))
        while not self._finished.empty():
            yield from self._collect(self._finished.get())

    def _collect(self, task: _Task) -> Iterator[tuple[Key, Done]]:
        if (keys := self._running.pop(task, None)) is None:
            return
        try:
            results = task.result()
        except Exception as error:
            is_lost = isinstance(error, WorkerDied | BrokenExecutor)
            if is_lost or type(error).__name__ == "KilledWorker":
                yield from self._lost(keys, error)
                return
            results = [Done(self._pool.failure(error), 0.0)] * len(keys)
        self._again += keys[len(results) :]
        self.claimed.difference_update(keys[: len(results)])
        self._seconds += sum(done.seconds for done in results)
        self._count += len(results)
        yield from zip(keys, results, strict=False)

    def _lost(self, keys: list[Key], error: Exception) -> Iterator[tuple[Key, Done]]:
        """A worker may die of other causes, so only a second crash counts."""
        if isinstance(error, BrokenExecutor) and self._pool.replace():
            # A task that was submitted just as the pool broke may never finish.
            finished = self.stop()
            returned = {key for key, _ in finished}
            self.claimed -= returned
            self._again = deque(sorted(self.claimed, key=lambda key: key[::-1]))
            yield from finished
            return
        for key in keys:
            self._losses[key] += 1
            if self._losses[key] == 1:
                self._again.append(key)
            elif self._losses[key] == 2 and not self._pool.runs_one_per_process:
                self._suspects.add(key)
            else:
                self._suspects.discard(key)
                self.claimed.discard(key)
                yield key, Done(self._pool.crash(error), 0.0)

    def stop(self) -> list[tuple[Key, Done]]:
        """Cancel the tasks that have not started, and return the results of successful tasks."""
        running, self._running = self._running, {}
        finished: list[tuple[Key, Done]] = []
        for task, keys in running.items():
            # Ctrl-C may reach the workers too, and their KeyboardInterrupt must not replace ours.
            if not task.cancel() and task.done() and task.exception() is None:
                finished += zip(keys, task.result(), strict=False)
        return finished


def worker_count(workers: Any, executor: Any) -> int | None:
    if workers is None:
        return None
    if executor is not None:
        raise SimoutError("Give workers or executor, not both.")
    most = max(64, 4 * _cores())  # each is a Python process of 100 MB or more
    is_whole = isinstance(workers, int | np.integer) and not isinstance(workers, bool)
    if not (is_whole and (workers == -1 or 1 <= workers <= most)):
        raise SimoutError(
            f"workers must be a whole number from 1 to {most}, or -1 for all cores; got "
            f"{workers!r}. A pool or a cluster goes in executor=."
        )
    return _cores() if workers == -1 else int(workers)


def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())  # it respects the limits of a container or a batch job


def open_pool(
    workers: int | None, executor: Any, design: Experiment, warnings: Messages
) -> Pool | None:
    if workers is not None:
        return _Processes(design, workers)
    if executor is None:
        return None
    if hasattr(executor, "get_executor"):
        return _Cluster(design, executor)
    if isinstance(executor, Executor):
        return _UsersExecutor(design, executor, warnings)
    raise SimoutError(
        "executor must be a concurrent.futures.Executor or a dask.distributed.Client; got "
        f"{executor!r}. For the cores of this machine, use workers=."
    )


class Pool(ABC):
    width = 1  # how many tasks run at a time
    # Long enough to make the cost of sending a task negligible. Longer tasks delay decisions.
    task_seconds = 0.1
    runs_one_per_process = True

    def __init__(self, design: Experiment) -> None:
        self._design, self._study = design, uuid.uuid4().hex

    @abstractmethod
    def submit(self, job: Job, keys: list[Key]) -> _Task: ...

    def look(self, tasks: Collection[_Task]) -> Failure | None:
        """Bring `width` up to date. A failure says that the tasks will never finish."""
        return None

    def replace(self) -> bool:
        """Take the place of a broken executor, if that is possible."""
        return False

    def close(self) -> None:
        return

    def _parcel(self, job: Job, keys: list[Key], *, by_name: bool = False) -> sending.Parcel:
        work = [(self._design.systems[system], rep) for system, rep in keys]
        return sending.Parcel((job, replace(self._design, systems=SystemList()), work), by_name)

    def failure(self, error: BaseException) -> Failure:
        """Why a task failed, other than by a crash."""
        problem = f"{type(error).__name__}: {error}"
        if isinstance(error, _NotLoaded):
            problem = str(error)
        elif "pickl" in problem.lower() or "local object" in problem:
            problem += (
                ". The model and the systems must be sent to the workers, so open files and "
                "connections inside the model. A ProcessPoolExecutor also needs a model at the top "
                "level of a module, which workers= does not."
            )
        return Failure(problem, "", error, _FAILED)

    def crash(self, error: BaseException) -> Failure:
        if isinstance(error, BrokenExecutor):
            return Failure(f"it is broken ({error}). Start a new executor.", "", error, _FAILED)
        is_watched = self._design.timeout and not isinstance(self, _Processes)
        return Failure(
            "its worker process died, and again when this replication was repeated. Look for a "
            "crash in compiled code, a call of os._exit, or a lack of memory."
            + " It may also have exceeded the timeout in compiled code."
            * bool(is_watched),
            "",
            error,
            "The model crashed",
        )


class _NotLoaded(Exception):
    """Workers fail before they call the model, so no replication is at fault."""


class _Process:
    """A worker in an executor of its own, so that its end concerns no other replication."""

    idle: ClassVar[deque[_Process]] = deque()  # kept between studies, since a start takes a second

    def __init__(self, threads: int) -> None:
        from loky import ProcessPoolExecutor

        limits = {name: os.environ.get(name, str(threads)) for name in _THREAD_LIMITS}
        self.started, self.study = time.time(), ""
        self.executor = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_ignore_interrupts, env=limits
        )

    @classmethod
    def any_idle(cls) -> _Process | None:
        try:
            return cls.idle.pop()
        except IndexError:
            return None

    def end(self) -> None:
        self.executor.shutdown(kill_workers=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Process.idle.clear)


def _ignore_interrupts() -> None:
    """Ctrl-C reaches every process of a terminal. The study decides which workers to end."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _load(path: str) -> None:
    sending.load_study(path)


class _Processes(Pool):
    """Our own workers. A thread hands each task to one, and ends it if the task is overdue."""

    _winding_down: ClassVar[set[_Task]] = set()  # tasks whose study is over

    def __init__(self, design: Experiment, width: int) -> None:
        super().__init__(design)
        if sending.is_loading:
            raise SimoutError(
                "The module of the model starts a study when a worker imports it. Put that call "
                "under `if __name__ == '__main__':`, or in another file."
            )
        self.width, self._deadline = width, math.inf
        self._threads_each = max(1, _cores() // width)
        if design.timeout is not None:
            self.task_seconds = 0  # so that a task is one replication
        self._folder = tempfile.TemporaryDirectory(prefix="simacc-", ignore_cleanup_errors=True)
        self._study = os.path.join(self._folder.name, "study.pickle")
        self._unsent: Exception | None = None
        self._n_saved = len(design.systems)
        try:
            sending.save_study(self._study, replace(design, timeout=None))
        except Exception as error:
            self._unsent = error
        self._tasks: set[_Task] = set()
        self._threads = ThreadPoolExecutor(width, "simacc")
        wait(self._winding_down.copy(), 10 * _GRACE)
        self._edited = max(map(_edited, sending.users_modules()), default=0)

    def submit(self, job: Job, keys: list[Key]) -> _Task:
        if self._unsent is not None:
            raise self._unsent
        task = self._threads.submit(self._run, job, keys)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _run(self, job: Job, keys: list[Key]) -> list[Done]:
        limit = self._design.timeout if job is jobs.replication else None
        process = self._ready(is_timed=limit is not None)
        added = {i: self._design.systems[i] for i, _ in keys if i >= self._n_saved}
        try:
            results = self._call(process, limit, jobs.on_own_worker, self._study, job, keys, added)
        except TimeoutError:
            if limit is None or time.monotonic() > self._deadline:
                raise
            return [Done(Failure.timed_out(limit), limit)]
        _Process.idle.append(process)
        return results

    def _ready(self, *, is_timed: bool) -> _Process:
        """A worker that has loaded the study, which a timeout does not count."""
        while True:
            idle = _Process.any_idle()
            process = idle or _Process(self._threads_each)
            if process.study == self._study and not is_timed:
                return process
            if idle and process.study != self._study and process.started < self._edited:
                process.end()  # it may hold the old code of a module
                continue
            try:
                self._call(process, _START_SECONDS, _load, self._study)
            except (WorkerDied, TimeoutError) as error:
                if idle and isinstance(error, WorkerDied):
                    continue
                raise _NotLoaded(
                    "its workers die or hang before they call the model, as they import it. Try "
                    "that import in a new Python process."
                ) from error
            process.study = self._study
            return process

    def _call(
        self, process: _Process, limit: float | None, work: Callable[..., Any], *arguments: Any
    ) -> Any:
        end = time.monotonic() + (limit or math.inf)
        try:
            future = process.executor.submit(work, *arguments)
            while not wait([future], _TICK).done:
                if time.monotonic() > min(end, self._deadline):
                    raise TimeoutError
            return future.result()
        except BaseException as error:
            process.end()
            if isinstance(error, BrokenExecutor):
                raise WorkerDied(str(error)) from None
            raise

    def close(self) -> None:
        self._deadline = time.monotonic() + _GRACE
        self._threads.shutdown(wait=False, cancel_futures=True)
        for task in self._tasks.copy():
            self._winding_down.add(task)
            task.add_done_callback(self._winding_down.discard)
        self._folder.cleanup()


def _edited(module: Any) -> float:
    try:
        return os.path.getmtime(module.__file__)
    except OSError:
        return 0


class _UsersExecutor(Pool):
    def __init__(self, design: Experiment, executor: Executor, warnings: Messages) -> None:
        super().__init__(design)
        import loky

        self._executor, self._warnings = executor, warnings
        self._has_processes = isinstance(executor, ProcessPoolExecutor | loky.ProcessPoolExecutor)
        self._has_started = not self._has_processes
        self._own: _Processes | None = None

    def submit(self, job: Job, keys: list[Key]) -> _Task:
        if self._own is not None:
            return self._own.submit(job, keys)
        if not self._has_started:
            try:
                self._executor.submit(int).result()
            except (BrokenExecutor, ConnectionError, EOFError) as error:
                raise _NotLoaded(
                    f"its workers die before they call the model ({type(error).__name__}). A "
                    "script must start a process pool under `if __name__ == '__main__':`, and a "
                    "broken pool must be replaced. Or use workers= in place of the pool."
                ) from error
            self._has_started = True
        # Functions that are imported see what the pool's initializer has set.
        parcel = self._parcel(job, keys, by_name=isinstance(self._executor, ProcessPoolExecutor))
        return self._executor.submit(
            jobs.on_executor, parcel, self._study, os.getpid(), self._has_processes
        )

    def look(self, tasks: Collection[_Task]) -> None:
        if self._own is None:  # an executor does not tell its size
            self.width = max(self.width, sum(task.running() for task in tasks))

    def replace(self) -> bool:
        if self._own is not None or not self._has_processes:
            return False
        # A process pool calls twice as many tasks running as it has workers.
        self.width = max(1, min(self.width // 2, _cores()))
        self._own = _Processes(self._design, self.width)
        self.task_seconds = self._own.task_seconds
        self._warnings.append(
            "A worker process died, which broke the process pool. The study went on with workers "
            "of its own, which have not run the pool's initializer. With workers=, no pool breaks."
        )
        return True

    def close(self) -> None:
        if self._own is not None:
            self._own.close()


class _Cluster(Pool):
    """A Dask client. Its workers come and go."""

    task_seconds = 0.25

    def __init__(self, design: Experiment, client: Any) -> None:
        from distributed import LocalCluster

        super().__init__(design)
        self._client, self._executor = client, client.get_executor(pure=False)
        self._looked, self._seen = -math.inf, time.monotonic()
        is_local = isinstance(client.cluster, LocalCluster)  # others may wait in a batch queue
        self._patience = _REJOIN_SECONDS if is_local else _START_SECONDS

    def submit(self, job: Job, keys: list[Key]) -> _Task:
        name, parcel = f"simacc-{uuid.uuid4().hex}", self._parcel(job, keys)
        return self._executor.submit(jobs.on_cluster, name, parcel, self._study, os.getpid())

    def look(self, tasks: Collection[_Task]) -> Failure | None:
        now = time.monotonic()
        if now < self._looked + 5 * _TICK:
            return None
        try:
            threads = list(self._client.nthreads(callback_timeout=_REJOIN_SECONDS).values())
        except Exception:  # the scheduler is gone
            threads = []
        self._looked = now
        if threads:
            self.width, self._seen, self._patience = sum(threads), now, _REJOIN_SECONDS
            self.runs_one_per_process &= max(threads) == 1
        elif not tasks:  # the time since the last look says nothing
            self._seen = now
        elif now > self._seen + self._patience:
            summary = (
                f"the cluster has had no workers for {self._patience:g} seconds. If the model "
                "crashed them, workers= names the replication. Otherwise restore the cluster, and "
                "call client.wait_for_workers(1) before the study."
            )
            return Failure(summary, "", None, _FAILED)
        return None
