"""Methods that return a row of fields per series: confidence intervals, tests and sample sizes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simacc._apply.core import fields
from simacc._apply.core.averaging import (
    RunValue,
    across_replications,
    average_replications,
    is_cut_off,
    per_replication,
    run_means,
)
from simacc._apply.core.estimator import SeriesMethod, estimate, estimate_if_clean
from simacc._apply.core.min_length import warn_empty
from simacc._apply.core.periods import WholePeriods, result_rows
from simacc._apply.core.status import mark_unreliable
from simacc._apply.core.truncate import check_truncation
from simacc._apply.core.warmup_time import has_times, warmup_times
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Container, Data, open_container
from simacc._data.lazy import Stack, defer, is_lazy, reduce_now
from simacc._data.levels import Form
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, EACH_RUN, POOLED_RUNS, RequiredAxes
from simacc._data.runs import AnySeries, Runs
from simacc._data.time_axis import Instant
from simacc._errors import Messages
from simacc._stats.core.types import Floats


def summarize_runs(obj: Data, estimator: SeriesMethod, period: Instant | None = None) -> Any:
    """Apply an estimator to the observations of each run."""
    return Summary(estimator, EACH_RUN, out_of_core=estimator.out_of_core, period=period).of(obj)


def summarize_average(obj: Data, estimator: SeriesMethod, period: Instant | None = None) -> Any:
    """Apply an estimator to the pointwise average of the replications, or to a single run."""
    return Summary(estimator, POOLED_RUNS, period=period).of(obj)


def summarize_replications(obj: Data, estimator: SeriesMethod) -> Any:
    """Apply an estimator to one value per replication: the mean of its run, if it has one."""
    return Summary(estimator, EACH_REP, out_of_core=True).of(obj)


def series_for(
    container: Container, run_value: RunValue, warmup: int = 0, form: Form = "means"
) -> Runs:
    """The runs after `warmup` rows. A last value needs no weighting by time."""
    return container.rows().after(warmup) if run_value == "last" else container.runs(warmup, form)


def replications_of(container: Container) -> Runs:
    """Series along rep, without missing values. For Dask-backed runs, only the means are loaded."""
    if is_lazy(container) and container.structure.along.role == "obs":
        means = reduce_now(Stack.of(container), run_means, "estimate", container.warnings)
        return across_replications(container.structure, means, container.warnings)
    return per_replication(container.runs(), container.warnings)


@dataclass(frozen=True)
class Summary:
    """An estimator applied to an object, in memory or lazily.

    A subclass may change how the series are made from the runs, or how they are estimated.
    """

    estimator: SeriesMethod
    required_axes: RequiredAxes
    warmup: int = 0
    settings: Mapping[str, float] = field(default_factory=dict)  # fields that echo an argument
    out_of_core: bool = False  # it accepts a `ChunkedRun` in place of each run
    run_value: RunValue = "mean"  # for a method across replications
    period: Instant | None = None  # if given, the estimator sees one value per whole period

    @property
    def form(self) -> Form:
        """What the slices of a time-persistent variable hold."""
        return "means" if self.estimator.of_mean or self.required_axes == EACH_REP else "values"

    def of(self, obj: Data) -> Any:
        with open_container(obj, self.required_axes, self.estimator.name) as container:
            return self.of_container(container)

    def of_container(self, container: Container) -> Any:
        if self.warmup:
            points = np.full_like(container.spans, self.warmup)
            check_truncation(container, points, f"warmup={self.warmup}")
        if is_lazy(container) and self.period is None:
            return self._lazily(container)
        runs = series_for(container, self.run_value, self.warmup, self.form)
        warnings = container.warnings
        finds_warmup = "warmup" in self.estimator.fields and self.required_axes != EACH_REP
        timed = finds_warmup and "warmup" not in self.settings and has_times(runs)
        runs = drop_missing(runs, warnings) if timed else runs
        if self.period is None:
            (series, found), deleted = self._fields(runs, warnings), None
        else:
            series, found, deleted = self._fields_by_period(runs, self.period, warnings)
        if not timed:
            return self.result(container, series, found)
        rows = result_rows(runs, series.keys)
        deleted = found["warmup"][rows] - self.warmup if deleted is None else deleted
        times = warmup_times(runs, rows, deleted, found["warmup"] > 0)
        return self.result(container, series, found, times)

    def result(
        self,
        container: Container,
        series: AnySeries,
        found: dict[str, Floats],
        warmup_time: NDArray[Any] | None = None,
    ) -> Any:
        """The public result, built from the fields of series that are in memory."""
        self.estimator.length_rule.check_length(series)
        shown = list(self._shown(series, found, container.warnings, lazy=False).items())
        if warmup_time is not None:
            shown.insert(list(found).index("warmup") + 1, ("warmup_time", warmup_time))
        return container.summary(series.keys, dict(shown))

    def _fields_by_period(
        self, runs: Runs, period: Instant, warnings: Messages
    ) -> tuple[AnySeries, dict[str, Floats], Floats]:
        """Also the number of observations that each run loses with its first periods."""
        periods = WholePeriods.of(runs, period, self.estimator.name, warnings)
        periods.require(self.estimator.min_length, self.estimator.name)
        rep = runs.keys.find("rep")
        pools = rep is not None and self.required_axes == POOLED_RUNS
        keys = runs.keys.without(rep)[0] if rep and pools else runs.keys
        series, found = self._fields(periods.pseudo_values(keys), warnings)
        deleted = periods.observations_in(keys, found["warmup"] - self.warmup)
        periods.to_observations(keys, found, self.warmup)
        return series, found, deleted

    def _fields(self, runs: Runs, warnings: Messages) -> tuple[AnySeries, dict[str, Floats]]:
        """The series made from runs that may still hold NaN, and the fields of those series."""
        if self.required_axes == EACH_RUN and (
            found := estimate_if_clean(runs, self.estimator, warnings)
        ):
            return runs, found
        runs = drop_missing(runs, warnings) if self.required_axes == POOLED_RUNS else runs
        series = self._series(runs, warnings)
        found = self._estimate(series, warnings)
        if self.required_axes == POOLED_RUNS and "status" in found:
            mark_unreliable(found["status"], is_cut_off(runs, series.lengths))
        return series, found

    def _series(self, runs: Runs, warnings: Messages) -> Runs:
        if "rep" in self.required_axes.required:
            return per_replication(runs, warnings, self.run_value)
        if self.required_axes == POOLED_RUNS:
            return average_replications(runs, warnings)
        return drop_missing(runs, warnings)

    def _estimate(self, series: Runs, warnings: Messages) -> dict[str, Floats]:
        return estimate(series, self.estimator, warnings)

    def _shown(
        self, series: AnySeries, found: dict[str, Floats], warnings: Messages, *, lazy: bool
    ) -> dict[str, NDArray[Any]]:
        self.estimator.length_rule.warn_short(series, warnings)
        warn_empty(series, warnings)
        for name in self.settings.keys() & found.keys():
            found[name][:] = self.settings[name]
        return fields.present(found, series.durations, lazy=lazy)

    def _lazily(self, container: ArrayContainer) -> Any:
        # With no value read every series is empty, which gives a result of the right shape.
        empty, found = self._fields(container.structure, [])
        skipped = self.warmup * (empty.along.role == "obs")
        longest = container.size_of(empty.along.name) - skipped
        self.estimator.length_rule.check_length(empty, longest)
        like = self._shown(empty, found, [], lazy=True)
        stack = Stack.of(container, skip=self.warmup)
        shown = defer(stack, self._of_chunk, empty.keys, like, out_of_core=self.out_of_core)
        return container.summary(empty.keys, shown)

    def _of_chunk(self, runs: Runs, warnings: Messages) -> dict[str, NDArray[Any]]:
        return self._shown(*self._fields(runs, warnings), warnings, lazy=True)
