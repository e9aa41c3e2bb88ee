"""One long run per system, extended on demand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._errors import Messages
from simacc._live import jobs
from simacc._live.checkpoint import Checkpoint
from simacc._live.jobs import Key
from simacc._live.model import Experiment
from simacc._live.outputs import Output, to_frame
from simacc._live.study import Study
from simacc._live.workers import Pool
from simacc._stats.core.types import Floats

_STORE_GROWTH = 1.1  # each save writes the whole run, so wait until it grows by this factor
_VERIFIED_LENGTH = 1000  # or a tenth of a stored run, if that is more, is simulated again


class LongRuns(Study):
    """Returns exactly the requested observations, whatever the size of the model's chunks.

    A generator's state can be neither sent nor stored. So a worker, or a resumed study that needs
    more than was stored, simulates the run again from its start.
    """

    unit = "observations"
    _audit = staticmethod(jobs.audit_run)

    def __init__(
        self, design: Experiment, pool: Pool | None, checkpoint: Checkpoint | None, bar: Any
    ) -> None:
        super().__init__(design, pool, checkpoint, bar)
        self._runs = [jobs.LongRun(design, system) for system in design.systems]
        self._outputs: dict[int, Output] = {}
        self._saved: dict[int, int] = {}
        self._restored: set[int] = set()  # systems whose output is that of the checkpoint
        self._verified_lengths: dict[int, int] = {}
        self._ended: set[int] = set()
        self._failures: dict[int, jobs.Failure] = {}
        self._used = [0] * len(design.systems)
        self._widths: dict[int, float] = {}
        self._sliced: dict[int, Floats] = {}  # what a run with a time-persistent variable last gave

    def _where(self) -> str:
        self._current = (self._current[0], 0)  # a job has a length in place of a replication
        return super()._where()

    def _to_verify(self, key: Key, output: Output) -> Output:
        stored = output.values.shape[1]
        self._verified_lengths[key[0]] = length = min(stored, max(_VERIFIED_LENGTH, stored // 10))
        return Output(output.names, output.values[:, :length])

    def _rerun(self, keys: Sequence[Key], job: jobs.Job | None = None) -> list[jobs.Done]:
        work = [(system, self._verified_lengths[system]) for system, _ in keys]
        found = {}
        for (system, length), done in self._run(job or jobs.replay, work):
            output = done.failure or done.result
            if isinstance(output, jobs.Failure):
                raise self.failed((system, 0), output)
            found[system] = done._replace(result=Output(output.names, output.values[:, :length]))
        return [found[system] for system, _ in keys]

    def _restore(self, stored: dict[Key, Output]) -> None:
        for (system, _), output in stored.items():
            self._outputs[system], self._saved[system] = output, output.values.shape[1]
            self._restored.add(system)

    def _forget_if_not_finite(self, system: int, length: int, chosen: Any) -> None:
        """The model may have been fixed since such a run was stored, so simulate it again."""
        output = self._outputs[system]
        rows = [chosen is None or name in _checks.listed(chosen) for name in output.names]
        if not np.isfinite(output.values[rows, self._used[system] : length]).all():
            del self._outputs[system], self._saved[system]
            self._restored.remove(system)

    def _length(self, system: int) -> int:
        return self._outputs[system].values.shape[1] if system in self._outputs else 0

    def values(self, lengths: Mapping[int, int], chosen: Any) -> list[Floats]:
        """The first values of each run, one row per chosen response; fewer if the model ends.

        A time-persistent variable comes as slices of equal duration.
        """
        runs = self._rows(lengths, chosen)
        heads = {(system, 0): self._head(system, length) for system, length in lengths.items()}
        places = self.responses(chosen)
        if not (states := self.weighting.states(heads, self.names, places)):
            return runs
        return [self._slices(key[0], head, chosen, states)[places] for key, head in heads.items()]

    def _head(self, system: int, length: int) -> Output:
        output = self._outputs[system].in_order_of(self.names)
        stamps = None if output.stamps is None else output.stamps[:length]
        return Output(self.names, output.values[:, :length], stamps, levels=output.levels)

    def _slices(self, system: int, head: Output, chosen: Any, states: list[int]) -> Floats:
        """As many slices as `head` has rows. Their duration stays that of the first request."""
        if head.stamps is None or head.stamps[-1] == head.stamps[0]:
            problem = "it yielded a time-persistent variable without one rising clock."
            raise self.failed((system, 0), jobs.Failure(problem, ""))
        count, start = head.values.shape[1], head.stamps[0]
        width = self._widths.setdefault(system, (head.stamps[-1] - start) / (count - 1))
        edges, whole, length = start + width * np.arange(count + 1), head, count
        while whole.values.shape[1] == length and _last_time(whole) < edges[-1]:
            length += length // 20 + 1
            self._rows({system: length}, chosen)
            whole = self._head(system, length)
        edges = edges[edges <= _last_time(whole)]
        values = head.values[:, : len(edges) - 1].copy()
        for place in states:
            values[place] = self.weighting.slices(whole, place, edges)
        self._sliced[system] = values
        return values

    def _rows(self, lengths: Mapping[int, int], chosen: Any) -> list[Floats]:
        for system in self._restored.intersection(lengths):
            self._forget_if_not_finite(system, lengths[system], chosen)
        short = {
            system: length
            for system, length in lengths.items()
            if self._length(system) < length and system not in (*self._ended, *self._failures)
        }
        if self._pool is None:
            for system, length in short.items():
                self._extend_here(system, length)
        else:
            self._replay(short)
        return [self._use(system, length, chosen) for system, length in lengths.items()]

    def _extend_here(self, system: int, length: int) -> None:
        run, self._current = self._runs[system], (system, 0)
        while run.output.values.shape[1] < length and not (run.ended or run.failure):
            step = int(_STORE_GROWTH * run.output.values.shape[1]) + 1
            try:
                run.extend(min(length, step))
            finally:
                self._keep(system, run.output, run.ended, run.failure)

    def _replay(self, needed: Mapping[int, int]) -> None:
        # Doubling bounds the repeated work. A crash beyond what is needed does not count.
        work = [(system, max(needed[system], 2 * self._length(system))) for system in needed]
        while work:
            again = []
            for (system, length), done in self._run(jobs.replay, work):
                if isinstance(done.result, Output):
                    self._keep(system, done.result, done.ended, done.failure)
                elif length > needed[system]:
                    again.append((system, needed[system]))
                else:
                    self._failures[system] = done.result
            work = again

    def _keep(self, system: int, output: Output, ended: bool, failure: jobs.Failure | None) -> None:
        if output.values.shape[1] > self._length(system):
            self._outputs[system] = output
            self._restored.discard(system)
            self._save(system, _STORE_GROWTH)
        if ended:
            self._ended.add(system)
        if failure is not None:
            self._failures[system] = failure

    def _save(self, system: int, growth: float) -> None:
        if self._length(system) > growth * self._saved.get(system, 0):
            self._store((system, 0), self._outputs[system], seconds=np.inf)
            self._saved[system] = self._length(system)

    def _use(self, system: int, length: int, chosen: Any) -> Floats:
        key = (system, 0)
        if self._length(system) < length and system in self._failures:
            raise self.failed(key, self._failures[system])
        if system not in self._outputs:
            raise self.failed(key, jobs.Failure("it yielded no observation.", ""))
        output = self._outputs[system]
        self.names = self.names or output.names
        if sorted(output.names) != sorted(self.names):
            problem = f"it yielded {list(output.names)}, but {list(self.names)} for another system."
            raise self.failed(key, jobs.Failure(problem, ""))
        values = output.in_order_of(self.names).values[:, :length]
        places = self.responses(chosen)
        fresh = values[places, self._used[system] :]
        if not np.isfinite(fresh).all():
            row, column = np.argwhere(~np.isfinite(fresh))[0]
            problem = (
                f"observation {self._used[system] + column} of {self.names[places[row]]!r} is "
                f"{fresh[row, column]}. Yield finite values, or exclude this response with values=."
            )
            raise self.failed(key, jobs.Failure(problem, ""))
        self._bar.update(fresh.shape[1])
        self._used[system] += fresh.shape[1]
        return values[places[0] : places[0] + 1] if len(places) == 1 else values[places]

    def _finished(self) -> Mapping[Key, Output]:
        first = next(iter(self._outputs.values()), None)
        return {
            (system, 0): output.in_order_of(first.names)._replace(stamps=None)
            for system, output in self._outputs.items()
            if first is not None and sorted(output.names) == sorted(first.names)
        }

    def _close(self) -> None:
        for system in self._outputs:
            self._save(system, 1)

    def observations(self, warnings: Messages) -> pd.DataFrame:
        """The observations that were asked for, indexed by system and obs."""
        used = {
            (system, 0): Output(
                self.names, self._sliced.get(system, self._head(system, self._used[system]).values)
            )
            for system in self._outputs
            if self._used[system]
        }
        return to_frame(self.design.labels, used).droplevel("rep")


def _last_time(output: Output) -> float:
    return -np.inf if output.stamps is None else float(output.stamps[-1])
