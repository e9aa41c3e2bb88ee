"""Independent replications on demand."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from simacc._data.frames.checks import event_log
from simacc._errors import SimoutError, listing
from simacc._live import jobs
from simacc._live.checkpoint import Checkpoint
from simacc._live.inputs import ResampledModel
from simacc._live.model import Experiment
from simacc._live.outputs import Output, in_one_form, to_frame
from simacc._live.pool import Pool
from simacc._live.study import Study
from simacc._live.workers import Key, Workers
from simacc._stats.core.types import Floats

STREAM_HINT = "draw from rng, or seed the simulator with int(rng.integers(2**32))."


class Replications(Study):
    """Runs each replication at most once, and returns only the requested ones.

    Workers may run ahead, but their results have no effect until they are requested. So no result
    depends on the executor.
    """

    unit = "replications"

    def __init__(
        self, design: Experiment, pool: Pool | None, checkpoint: Checkpoint | None, bar: Any
    ) -> None:
        super().__init__(design, pool, checkpoint, bar)
        self._workers = None if pool is None else Workers(pool, design)
        self._results: dict[Key, Output | jobs.Failure] = {}
        self._restored: set[Key] = set()
        self._used: dict[Key, Output] = {}
        self._form: Output | None = None  # the first output that was used and is not empty
        self._unseeded: set[int] = set()  # systems whose model did not use its random stream

    def _restore(self, stored: dict[Key, Output]) -> None:
        self._results.update(stored)
        self._restored.update(stored)

    def _rerun(self, keys: Sequence[Key]) -> list[Output]:
        results: dict[Key, Output | jobs.Failure] = {}
        unsent, outputs = iter(keys), []
        for key in keys:
            self._current = key
            while key not in results:
                results.update((k, done.result) for k, done in self._step(key, unsent, len(keys)))
            if isinstance(result := results[key], jobs.Failure):
                raise self.failed(key, result)
            outputs.append(result)
        return outputs

    def _step(self, key: Key, unsent: Iterator[Key], count: int) -> Iterable[tuple[Key, jobs.Done]]:
        """Work towards `key`, and return the replications that finish meanwhile."""
        design, workers = self.design, self._workers
        if workers is None:
            job = (design.systems[key[0]], key[1], design.timeout)
            return [(key, jobs.replication(design.model, design.streams, *job))]
        if key in workers.suspects:
            return workers.run_alone(key)
        workers.feed(unsent, count)
        return workers.collect()

    def outputs(self, keys: Sequence[Key], ahead: Iterable[Key] = ()) -> list[Output]:
        """The outputs of these replications. Idle workers start on those `ahead`."""
        if self._workers is not None:
            self._await(keys, ahead, self._workers)
        return [self._used.get(key) or self._use(key) for key in keys]

    def means(self, keys: Sequence[Key], ahead: Iterable[Key], chosen: Any, warmup: int) -> Floats:
        """A row per replication: each chosen response's value, or its mean after the warm-up."""
        outputs = self.outputs(keys, ahead)
        if self._form is None or any(output.is_empty for output in outputs):
            places = [i for i, output in enumerate(outputs) if output.is_empty]
            if not self._forget_restored([keys[i] for i in places]):
                problem = "it returned no observations, so it has no mean. Simulate for longer."
                raise self.failed(keys[places[0]], jobs.Failure(problem, ""))
            return self.means(keys, (), chosen, warmup)
        table = np.array([_mean(output.values, warmup) for output in outputs])
        if chosen is None and self._text_names and not keys[0][1]:  # in the first replications
            log = to_frame(self.design.labels, {keys[0]: outputs[0]})
            if advice := event_log(log):
                raise SimoutError(*advice.parts, "\nLet the model return such durations.")
        if chosen is not None or self._text_names:
            table = table[:, self.responses(chosen)]
        if not np.isfinite(table).all():
            row, column = np.argwhere(~np.isfinite(table))[0]
            # The model may have been fixed since these were stored.
            flawed = np.flatnonzero(~np.isfinite(table).all(axis=1)).tolist()
            if keys[row] in self._restored and self._forget_restored([keys[i] for i in flawed]):
                return self.means(keys, (), chosen, warmup)
            name = self.names[self.responses(chosen)[column]]
            after = f" after warmup={warmup}" if warmup else ""
            problem = (
                f"{name!r} has the mean {table[row, column]}{after}, which cannot be analysed. "
                "Return a finite value from every replication, or exclude the response with "
                "values=."
            )
            raise self.failed(keys[row], jobs.Failure(problem, ""))
        return table

    def _forget_restored(self, keys: Sequence[Key]) -> bool:
        """Have those that came from the checkpoint run again. Return whether there are any."""
        restored = self._restored.intersection(keys)
        self._restored -= restored
        for key in restored:
            del self._results[key], self._used[key]
        return bool(restored)

    def _use(self, key: Key) -> Output:
        self._current = key
        if key not in self._results:
            for finished, done in self._step(key, iter([key]), 1):
                self._keep(finished, done)
        result = self._results[key]
        if isinstance(result, jobs.Failure):
            raise self.failed(key, result)
        if self._form is None and not result.is_empty:
            self._form, self.names = result, result.names
            for other, empty in self._used.items():
                self._used[other] = self._in_form(other, empty)
        self._used[key] = output = self._in_form(key, result)
        self._text_names.update(output.text)
        self._bar.update()
        return output

    def _in_form(self, key: Key, result: Output) -> Output:
        form = self._form or next(iter(self._used.values()), result)
        output = result.like(form)
        if output is None:
            problem = f"it returned {result.shape}, but earlier {form.shape}. Use one form."
            raise self.failed(key, jobs.Failure(problem, ""))
        return output

    def _keep(self, key: Key, done: jobs.Done) -> None:
        self._results[key] = done.result
        if done.ignored_stream:
            self._unseeded.add(key[0])
        if isinstance(done.result, Output):
            self._store(key, done.result, done.seconds)

    def _await(self, keys: Sequence[Key], ahead: Iterable[Key], workers: Workers) -> None:
        missing = [key for key in keys if key not in self._results]
        if not missing:
            return
        candidates = [*missing, *islice(ahead, 2 * workers.capacity)]
        unsent = (k for k in candidates if k not in self._results and k not in workers.claimed)
        for key in keys:
            self._current = key
            while key not in self._results:
                for finished, done in self._step(key, unsent, len(candidates)):
                    self._keep(finished, done)
            if key not in self._used:
                self._use(key)  # at once, so that a failure stops the study and progress shows
        workers.feed(unsent, len(candidates))

    def _finished(self) -> Mapping[Key, Output]:
        outputs = {key: out for key, out in self._results.items() if isinstance(out, Output)}
        return in_one_form(self._used | outputs)

    def _close(self) -> None:
        if self._workers is not None:
            finished = self._workers.stop()
            self._results.update((key, done.result) for key, done in finished)  # if storing fails
            for key, done in finished:
                self._keep(key, done)

    def observations(self, warnings: list[str], *, warn_if_equal: bool = True) -> pd.DataFrame:
        """The replications that were asked for, with a warning if the model ignores `rng`."""
        first: dict[int, Output] = {}
        same: dict[int, bool] = {}
        model = self.design.model
        for (system, rep), output in self._used.items():
            if isinstance(model, ResampledModel) and rep >= model.n:  # these have other inputs
                continue
            if system not in first:
                first[system] = output
            elif same.get(system, True):
                same[system] = np.array_equal(output.values, first[system].values, equal_nan=True)
        fixed = [self.design.describe(system) for system in sorted(same) if same[system]]
        if fixed and warn_if_equal:
            warnings.append(
                f"Every replication of {listing(fixed, sep='; ')} returned the same value. Unless "
                f"that is expected, the model ignores its random stream: {STREAM_HINT}"
            )
        unseeded = [self.design.describe(i) for i in sorted(self._unseeded) if same.get(i) is False]
        if unseeded:
            warnings.append(
                f"The replications of {listing(unseeded, sep='; ')} differ, but the first drew "
                "nothing from rng. So the seed cannot reproduce them, and worker processes may "
                f"use the same random numbers. To fix this, {STREAM_HINT}"
            )
        return to_frame(self.design.labels, self._used)


def _mean(values: Floats, warmup: int) -> Floats:
    if values.ndim == 1:
        return np.full_like(values, np.nan) if warmup else values
    kept = values[:, warmup:]
    with np.errstate(invalid="ignore"):
        return np.nansum(kept, axis=1) / np.count_nonzero(kept == kept, axis=1)
