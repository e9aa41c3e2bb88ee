"""Methods for time-persistent variables, whose obs axis holds the times at which they change."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core.transform import batch_axis, lazy_series, value_per_run
from simacc._data import dtypes
from simacc._data.container import Container, Data, open_container
from simacc._data.lazy import is_lazy
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN
from simacc._data.runs import Runs, pack
from simacc._data.time_axis import Clock, Instant
from simacc._errors import Messages, SimoutError
from simacc._stats.core.time_average import batch_edges, time_means
from simacc._stats.core.types import Floats

_MAX_BATCHES = 10**8


@dataclass(frozen=True)
class TimeWindow:
    """The time period to average over. None stands for each run's own first or last change."""

    start: Instant | None
    until: Instant | None
    initial: float | pd.Timedelta | None  # the value before the first change


def time_average(obj: Data, window: TimeWindow) -> Any:
    with open_container(obj, EACH_RUN, "time_average", reshaping=True, by_rows=True) as container:
        means = _checked(container, _TimeMeans("time_average", window, None))

        def work(runs: Runs, warnings: Messages) -> dict[str, Floats]:
            return {"estimate": means(runs, warnings).padded(1)[:, 0]}

        return value_per_run(container, work, timed=True)


def time_batches(obj: Data, window: TimeWindow, dt: Instant) -> Any:
    with open_container(obj, EACH_RUN, "time_batches", reshaping=True, by_rows=True) as container:
        means = _TimeMeans("time_batches", window, dt)
        if is_lazy(container):
            container.read_clock()  # the times decide how many batches there are
            runs = container.structure
            along = batch_axis(runs, means.max_batches(runs, container.spans.max()), means.method)
            return lazy_series(container, _checked(container, means), runs.keys, along)
        found = means(container.rows(), container.warnings)
        along = batch_axis(found, found.lengths.max(), means.method)
        return container.series(replace(found, along=along))


def _checked(container: Container, means: _TimeMeans) -> _TimeMeans:
    """For Dask-backed data, raise at once the errors that can be found without reading values."""
    if not is_lazy(container):
        return means
    if container.lazy_clock() is None:
        means.settings(container.structure, [])
    return replace(means, in_parts=True)


@dataclass(frozen=True)
class _TimeMeans:
    method: str
    window: TimeWindow
    dt: Instant | None
    in_parts: bool = False  # it gets only some runs at a time, so cannot tell if all are too short

    def settings(
        self, runs: Runs, warnings: Messages
    ) -> tuple[Clock, float | None, float | None, float | None]:
        """The clock, and the start, end and batch width converted to its scale."""
        clock, window = Clock(runs, self.method, warnings), self.window
        start = None if window.start is None else clock.instant("start", window.start)
        until = None if window.until is None else clock.instant("until", window.until)
        return clock, start, until, None if self.dt is None else clock.span("dt", self.dt)

    def max_batches(self, structure: Runs, span: int) -> int:
        """The number of batches in the longest run, if none of its values is missing."""
        clock, start, until, width = self.settings(structure, [])
        times = clock.times.reshape(-1, span)
        begin = np.fmin.reduce(times, axis=1) if start is None else start
        end = np.fmax.reduce(times, axis=1) if until is None else until
        longest = float(np.fmax.reduce(end - begin, axis=None, initial=0))
        count = len(self._edges(0, longest, width)) - 1
        self._check_covered(count > 0)
        return count

    def _edges(self, begin: float, end: float, width: float | None) -> Floats:
        if width is not None and end - begin > _MAX_BATCHES * width:
            raise SimoutError(f"dt={self.dt!r} makes over 1e8 batches of one run. Check its units.")
        return batch_edges(begin, end, width)

    @property
    def _needed(self) -> str:
        return "any time" if self.dt is None else f"a whole batch of dt={self.dt!r}"

    @property
    def _hint(self) -> str:
        return "Check until= and start=" + ("." if self.dt is None else ", or use a smaller dt.")

    def _check_covered(self, covered: bool) -> None:
        if not (covered or self.in_parts):
            raise SimoutError(f"{self.method}: no run covers {self._needed}. {self._hint}")

    def __call__(self, runs: Runs, warnings: Messages) -> Runs:
        runs, window = drop_missing(runs, warnings), self.window
        clock, start, until, width = self.settings(runs, warnings)
        means = [np.empty(0)] * len(runs.keys)
        for series in np.flatnonzero(runs.lengths).tolist():
            times = clock.ordered(series, clock.times[runs.first[series] + runs.positions(series)])
            values = runs.rows[series]
            begin, end = (
                times[0] if start is None else start,
                times[-1] if until is None else until,
            )
            if begin < times[0]:
                if window.initial is None:
                    raise SimoutError(
                        f"The value of {runs.keys.describe(series)} is unknown from "
                        f"start={window.start!r} to its first change at {runs.labels(series)[0]}. "
                        "Pass initial=, the value at the start (0 for an empty system)."
                    )
                initial = dtypes.in_data_units("initial", window.initial, runs.durations)
                times, values = np.insert(times, 0, begin), np.insert(values, 0, initial)
            means[series] = time_means(times, values, self._edges(begin, end, width))

        found = Runs.of(runs.keys, runs.along, pack(means), runs.durations)
        self._check_covered(bool(found.lengths.any()))
        short = (found.lengths == 0) & (runs.lengths > 0)
        if short.any():
            places = runs.keys.places(short)
            warnings.append(f"Left out for not covering {self._needed}: {places}. {self._hint}")
        return found
