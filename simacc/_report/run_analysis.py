"""What one case's runs give: a mean for each, and a confidence interval for the steady state."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._apply.core.periods import WholePeriods
from simacc._data.container import read
from simacc._data.roles import EACH_RUN
from simacc._errors import SimoutError
from simacc._report.cases import Case, StudyData
from simacc._stats.core.time_average import slices
from simacc._stats.core.types import Floats, Ints

_MIN_LENGTH = 4


@dataclass(frozen=True)
class RunSeries:
    """The runs of a case as observations of equal weight."""

    means: Floats  # of each whole run
    runs: list[Floats] | None  # None if they are too short for a steady-state analysis
    obs: list[Any] | None = None  # their labels, if a period needs them
    period: Any = None  # in the units of those labels
    batch_duration: Floats | None = None  # if time-persistent: that of one value, by system

    @classmethod
    def of(cls, study: StudyData, case: Case, period: Any) -> RunSeries:
        assert case.runs is not None
        if case.times is not None:
            found = _time_weighted(case, case.runs, case.times, period)
        else:
            means = np.array([run.mean() for run in case.runs])
            found = cls(means, case.runs, None if period is None else case.stamps, period)
        return found if max(map(len, case.runs)) >= _MIN_LENGTH else replace(found, runs=None)

    def frame(self, study: StudyData, case: Case) -> pd.DataFrame:
        assert self.runs is not None
        return study.series(case, self.runs, self.obs)

    def batch_means(self, study: StudyData, case: Case, warmups: Floats, count: int) -> Floats:
        """`count` means of each run after its system's warm-up, over whole periods if any."""
        assert self.runs is not None
        edges: list[Ints] = [np.arange(len(run) + 1) for run in self.runs]
        if self.period is not None:
            runs = read(self.frame(study, case), EACH_RUN, "report", []).runs()
            edges = WholePeriods.of(runs, self.period, "report", []).edges
        # The warm-up is the largest count of observations among the system's runs.
        own = [
            np.searchsorted(e, warmups[s], "right") - 1
            for e, s in zip(edges, case.system, strict=True)
        ]
        deleted = pd.Series(own).groupby(case.system).transform("min" if self.period else "max")
        means = np.full((len(edges), count), np.nan)
        for i, (run, starts, first) in enumerate(zip(self.runs, edges, deleted, strict=True)):
            if (size := (len(starts) - 1 - first) // count) > 0:
                ends = starts[len(starts) - 1 - size * count :: size]
                totals = np.add.reduceat(run[: ends[-1]], np.minimum(ends[:-1], ends[-1] - 1))
                means[i] = totals / np.where(np.diff(ends) > 0, np.diff(ends), np.nan)
        return means


def _time_weighted(case: Case, runs: list[Floats], times: list[Floats], period: Any) -> RunSeries:
    """The time average of each run, and its averages over slices of equal duration."""
    found = slices(runs, times, case.system)
    values = [own.values for own in found]
    spans = np.bincount(case.system, [own[-1] - own[0] for own in times])
    duration = spans / np.bincount(case.system, list(map(len, values))).clip(1)
    means = np.array([own.mean() for own in values])
    if period is None:
        return RunSeries(means, values, None, None, duration)
    return RunSeries(means, values, [own.starts for own in found], _in_seconds(period), duration)


def _in_seconds(period: Any) -> float:
    """A period on the scale of `Case.times`. A plain number already is."""
    try:
        is_number = not (isinstance(period, str) or _checks.is_duration(period))
        length = float(period) if is_number else pd.Timedelta(period).total_seconds()
    except (TypeError, ValueError):
        length = np.nan
    if not 0 < length < np.inf:
        raise SimoutError(f"period must be a positive number or a span of time; got {period!r}.")
    return length
