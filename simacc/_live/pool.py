"""The user's executor, and what to do when one of its workers dies."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any

from simacc._errors import Messages, Remark, SimoutError
from simacc._live import jobs
from simacc._live.model import Experiment

_SENDING_HINT = (
    "A process pool needs a model that is defined at the top level of a module, and systems that "
    "can be pickled."
)


def is_crash(error: BaseException | None) -> bool:
    """Whether a worker died. Every task in progress may then fail, not only the guilty one."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


class Pool:
    def __init__(self, executor: Any, design: Experiment, warnings: Messages) -> None:
        self.is_dask = hasattr(executor, "get_executor")  # a dask.distributed.Client
        if self.is_dask:
            self.width = max(1, sum(executor.nthreads().values()))
            executor = executor.get_executor(pure=False)
        elif isinstance(executor, Executor):
            self.width = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        else:
            raise SimoutError(
                "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(), or "
                f"a dask.distributed.Client; got {executor!r}."
            )
        self._given: Any = executor
        self._executor: Executor = executor
        self._design, self._warnings = design, warnings
        self.is_replaceable = isinstance(executor, ProcessPoolExecutor)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Submit a task. Any error is in the future."""
        try:
            try:
                future = self._executor.submit(work, *arguments)
                # A task that is submitted just as the pool breaks may never finish.
                if getattr(self._executor, "_broken", False):
                    raise BrokenExecutor("a worker died")
            except BrokenExecutor:
                if not self.is_replaceable:
                    raise
                self._replace()
                future = self._executor.submit(work, *arguments)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        return future

    def _replace(self) -> None:
        """A process pool is unusable once a worker has died, so start another like it."""
        self.close()
        given, is_first = self._given, self._executor is self._given
        self._executor = ProcessPoolExecutor(
            self.width, given._mp_context, given._initializer, given._initargs
        )
        if is_first:
            self._warnings.append(
                Remark(
                    "A worker process died, which broke the process pool, so the study started "
                    "a pool of its own. Start a new pool for further work."
                )
            )

    def failure(self, error: BaseException) -> jobs.Failure:
        """Why a task failed. After a crash, it must have been the only task in progress."""
        problem = f"{type(error).__name__}: {error}"
        if not is_crash(error):
            is_pickling = isinstance(error, pickle.PickleError) or "pickle" in str(error).lower()
            hint = f" {_SENDING_HINT}" if is_pickling or "local object" in str(error) else ""
            return jobs.Failure(f"{problem}.{hint}", "", error, "The executor failed")
        design = self._design
        # Dask restarts its workers, and reports a model that it cannot load as an ordinary error.
        probe = (jobs.receive, design.model, design.systems[0])
        if not self.is_dask and self.submit(*probe).exception() is not None:
            summary = (
                "its workers die before they call the model, so this replication may not be at "
                f"fault ({problem})."
            )
            hint = (
                f" {_SENDING_HINT} A script must start it under `if __name__ == '__main__':`."
                if self.is_replaceable
                else " Start a new executor."
            )
            return jobs.Failure(summary + hint, "", error, "The executor failed")
        stuck = " It may also have exceeded the timeout in compiled code." if design.timeout else ""
        return jobs.Failure(
            "its worker process died, also when this replication was run alone. Look for a crash "
            f"in compiled code, a call of os._exit, or a lack of memory.{stuck}",
            "",
            error,
            "The model crashed",
        )

    def close(self) -> None:
        if self._executor is not self._given:
            self._executor.shutdown(wait=False, cancel_futures=True)
