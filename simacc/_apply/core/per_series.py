"""Methods that give a row of fields for each series."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.estimator import (
    RunValue,
    SeriesMethod,
    across_replications,
    average_replications,
    estimate,
    estimate_if_clean,
    is_cut_off,
    per_replication,
    run_means,
    warn_empty,
)
from simacc._apply.core.fields import mark_unreliable
from simacc._apply.core.truncate import check_truncation
from simacc._data import dtypes
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Container, Data, open_container, read
from simacc._data.keys import Axis, Keys, rise_strictly
from simacc._data.lazy import Stack, defer, is_lazy, reduce_now
from simacc._data.levels import Form
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, EACH_RUN, POOLED_RUNS, RequiredAxes, role_of
from simacc._data.runs import AnySeries, Runs, pack
from simacc._data.time_axis import Clock, Instant
from simacc._errors import Messages, SimoutError, plural
from simacc._stats.core.types import Floats, Ints, Mask

# The end of a warm-up period on the user's clock.

_PROBED = 64  # whole-number labels that are checked for being a mere count


def has_times(runs: Runs) -> bool:
    """Whether the labels of obs are times, and do not just count the observations."""
    along, kind = runs.along, dtypes.kind_of(runs.along.labels)
    if along.role != "obs" or runs.assumed or not runs.stamped or kind == "text":
        return False
    if kind != "number" or str(along.name).casefold() == "time":
        return True
    steps = np.diff(dtypes.to_floats(along.labels[runs.first[0] :][:_PROBED], kind))
    return bool(((steps != 1) & (steps > 0)).any())


def warmup_times(runs: Runs, rows: Ints, deleted: Floats, truncated: Mask) -> NDArray[Any]:
    """For each row of a result, the time of the first observation that is kept.

    Of several runs it is the latest such time, or the earliest if the row is not `truncated`.
    `rows` and `deleted` have the row and the loss of each run, and the runs must hold no NaN.
    """
    known = np.flatnonzero(deleted < runs.lengths)
    counts = deleted[known].astype(np.intp)
    positions = runs.skipped[known] + counts
    for place in np.flatnonzero(np.isin(known, list(runs.gapped))).tolist():
        positions[place] = runs.gapped[known[place]][counts[place]]
    by_row = pd.Series(runs.along.labels.take(runs.first[known] + positions)).groupby(rows[known])
    earliest, latest = (own.reindex(range(len(truncated))) for own in (by_row.min(), by_row.max()))
    return latest.where(truncated, earliest).to_numpy()


# A periodic steady state: each run as one value per whole period, which is a stationary series.

_ROUNDING = 1e-9  # of a period, so that a time such as 0.1 * 3 falls on the right side of an edge
_END_GAPS = 3  # at uneven times, the run is taken to go on for so many mean gaps after its last


@dataclass(frozen=True)
class WholePeriods:
    """Runs divided into periods from their first observation. An incomplete last one is dropped."""

    source: Runs
    edges: list[Ints]  # for each run, the observations before each period, and then in all

    @classmethod
    def of(cls, runs: Runs, period: Instant, method: str, warnings: Messages) -> WholePeriods:
        runs = drop_missing(runs, warnings)
        clock = Clock(runs, f"{method} with period=", warnings) if runs.stamped else None
        span = clock.span("period", period) if clock else _checks.positive("period", period)
        phased = clock.of_cycle(span) if clock else np.empty(0)
        edges, longest = [np.zeros(1, np.intp)] * len(runs.keys), 0.0
        for i in np.flatnonzero(runs.lengths).tolist():
            times = runs.positions(i).astype(float)
            if clock:
                at = runs.first[i] + runs.positions(i)
                clock.ordered(i, clock.times[at])
                times = np.maximum.accumulate(phased[at])  # the wall clock may repeat an hour
            length = _length(times)
            count, longest = math.floor(length / span + _ROUNDING), max(longest, length)
            if count > len(times):
                raise SimoutError(
                    f"period={period!r} is shorter than the time between the observations of "
                    f"{runs.keys.describe(i)}. Give it in the units of the obs axis."
                )
            edges[i] = np.searchsorted(times - times[0], span * (np.arange(count + 1) - _ROUNDING))
        if 0 < longest < span * (1 - _ROUNDING):
            raise SimoutError(
                f"period={period!r} is longer than every run. Give it in the units of the obs "
                "axis. For runs of one period each, such as a day, use ci(terminating=True)."
            )
        periods = cls(runs, edges)
        if (short := (runs.lengths > 0) & (periods.counts == 0)).any():
            warnings.append(f"Left out {runs.keys.places(short)}: it is shorter than one period.")
        return periods

    @property
    def counts(self) -> Ints:
        return np.array([len(own) - 1 for own in self.edges])

    def require(self, count: int, method: str) -> None:
        if 0 < self.counts.max() < count:
            raise SimoutError(
                f"{method} needs at least {plural(count, 'whole period')}, but no run has more "
                f"than {self.counts.max()}. Run for longer."
            )

    def means(self) -> Runs:
        """The mean of each period; NaN if it has no observation."""
        with np.errstate(invalid="ignore"):
            return self._runs([self._totals(i) / np.diff(own) for i, own in enumerate(self.edges)])

    def pseudo_values(self, keys: Keys) -> Runs:
        """Values whose mean over the runs of each key is the mean per observation.

        Where every period has as many observations, they are the means of the periods.
        """
        group, no_warmup = self._group(keys), np.zeros(len(keys))
        n, mean = self._kept(group, no_warmup)
        size = n / np.maximum(np.bincount(group, self.counts), 1)
        return self._runs(
            [
                mean[g]
                + (self._totals(i) - mean[g] * np.diff(self.edges[i])) / max(size[g], 1e-300)
                for i, g in enumerate(group.tolist())
            ]
        )

    def to_observations(self, keys: Keys, fields: dict[str, Floats], deleted: int) -> None:
        """Turn counts of periods into counts of observations. `deleted` were dropped before."""
        group = self._group(keys)
        warmup = np.nan_to_num(fields["warmup"]) - deleted
        observations = np.bincount(group, [own[-1] for own in self.edges])
        size = observations / np.maximum(np.bincount(group, self.counts), 1)
        for name in fields.keys() & {"n", "batch_size"}:
            fields[name] = np.round(fields[name] * size)
        if "n_needed" in fields:
            before = deleted * np.bincount(group, self.counts > 0)
            fields["n_needed"] = np.ceil((fields["n_needed"] - before) * size) + before
        if "n_before" in fields:
            fields["n_before"] = self._before(group, fields["n_before"])
        fields["warmup"] = self._before(group, fields["warmup"] - deleted) + deleted
        if "estimate" in fields:
            # The pseudo-values were centred on all periods, and some have since been deleted.
            fields["n"], mean = self._kept(group, warmup)
            shift = np.where(fields["half_width"] > 0, mean - fields["estimate"], 0)
            for name in ("estimate", "lower", "upper"):
                fields[name] += shift
            fields["sigma2"] = fields["sigma2"] * size

    def observations_in(self, keys: Keys, periods: Floats) -> Floats:
        """The observations of each run in its first periods, whose number is given for each key."""
        return self._in_first(periods[self._group(keys)])

    def starts(self) -> Axis:
        """The label at which each period starts if the runs agree on it, and else its number."""
        source, lead = self.source, int(self.counts.argmax())
        own = {
            i: source.labels(i).take(np.minimum(self.edges[i][:-1], source.lengths[i] - 1))
            for i in np.flatnonzero(self.counts).tolist()
        }
        if own and all(labels.equals(own[lead][: len(labels)]) for labels in own.values()):
            return replace(source.along, labels=own[lead])
        return Axis("obs", "obs", pd.RangeIndex(self.counts.max()))

    def _runs(self, rows: list[Floats]) -> Runs:
        return Runs.of(self.source.keys, self.starts(), pack(rows), self.source.durations)

    def _totals(self, run: int) -> Floats:
        counts = np.diff(self.edges[run])
        period = np.repeat(np.arange(len(counts)), counts)
        values = self.source.rows[run][: len(period)]
        return np.bincount(period, values, len(counts)).astype(float)

    def _group(self, keys: Keys) -> Ints:
        return result_rows(self.source, keys)

    def _kept(self, group: Ints, warmup: Floats) -> tuple[Floats, Floats]:
        """The number and the mean of the observations of each group after `warmup` periods."""
        kept = [
            row[own[min(int(warmup[g]), len(own) - 1)] : own[-1]]
            for row, own, g in zip(self.source.rows, self.edges, group, strict=True)
        ]
        n = np.bincount(group, [len(row) for row in kept]).astype(float)
        return n, np.bincount(group, [row.sum() for row in kept]) / np.maximum(n, 1)

    def _before(self, group: Ints, periods: Floats) -> Floats:
        """The most observations that a run of each group has in so many periods."""
        most = periods * 0  # NaN stays NaN
        np.fmax.at(most, group, self._in_first(periods[group]))
        return most

    def _in_first(self, periods: Floats) -> Floats:
        counts = [
            own[min(int(count), len(own) - 1)] if count >= 0 else np.nan
            for own, count in zip(self.edges, periods, strict=True)
        ]
        return np.array(counts, dtype=float)


def _length(times: Floats) -> float:
    """The time that a run covers, which includes the gap after its last observation."""
    gaps = np.diff(times)
    if not len(gaps):
        return 0.0
    step = np.median(gaps)
    is_even = np.mean(np.isclose(gaps, step)) > 0.5  # a missing value leaves a longer gap
    after = step if is_even else _END_GAPS * gaps.mean()
    return float(times[-1] - times[0] + after)


def result_rows(runs: Runs, keys: Keys) -> Ints:
    """The row of each run in a result with these keys, which may have pooled the replications."""
    rep = runs.keys.find("rep")
    pooled = rep is not None and keys.find("rep") is None
    return runs.keys.without(rep)[1] if rep and pooled else np.arange(len(runs.keys))


# Methods that return a row of fields per series: confidence intervals, tests and sample sizes.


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


# Whether data holds replications or long runs, for the methods that take either.


@dataclass(frozen=True)
class DataKind:
    long_run: bool  # a named obs axis, and no replications
    replicated_runs: bool  # several replications, each of several observations
    plain_rows: bool  # nothing says whether the rows are replications or one run


def data_kind(obj: Data, caller: str, values: list[Hashable] | None = None) -> DataKind:
    """Classify the data by its axes alone. Plain rows and batches count as replications."""
    if isinstance(obj, pd.Series | pd.DataFrame) and _has_a_row_per_replication(obj):
        return DataKind(long_run=False, replicated_runs=False, plain_rows=False)
    container = read(obj, RequiredAxes(), caller, [], values=values)
    keys, along = container.structure.keys, container.structure.along
    has_obs = along.role == "obs" and container.spans.max() > 1
    rep = keys.find("rep")
    replicated = rep is not None and len(rep.labels) > 1
    named = not container.structure.assumed and along.name is not None
    return DataKind(
        long_run=has_obs and named and not replicated and role_of(along.name) != "batch",
        replicated_runs=has_obs and replicated,
        plain_rows=has_obs and not named and not replicated,
    )


def _has_a_row_per_replication(obj: pd.Series[Any] | pd.DataFrame) -> bool:
    """Whether the index alone shows it, which saves reading a long table twice."""
    index, names = obj.index, [name for axis in obj.axes for name in axis.names]
    if role_of(index.names[-1]) != "rep" or {"obs", "batch"} & set(map(role_of, names)):
        return False
    return rise_strictly(index.codes) if isinstance(index, pd.MultiIndex) else index.is_unique


def requested_method(
    method: object, takes: Mapping[str, tuple[str, ...]], **options: object
) -> str | None:
    """The method that was named, or that an option implies; None if the axes must decide.

    `takes` gives the options of each method.
    """
    chosen: str | None = None if method is None else _checks.choice("method", method, takes)
    for option, value in options.items():
        owner = next(name for name in takes if option in takes[name])
        if value is not None and chosen not in (None, owner):
            raise SimoutError(
                f"{option} belongs to method={owner!r}, not to {chosen!r}. Leave one of them out."
            )
        chosen = chosen if value is None else owner
    return chosen
