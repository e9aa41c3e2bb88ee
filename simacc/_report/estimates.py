"""The confidence interval of each case's mean, from the public methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._apply.core.per_series import WholePeriods
from simacc._apply.quantiles import ValuesMethod
from simacc._data.container import read
from simacc._data.roles import EACH_RUN, is_named
from simacc._errors import SimoutError, StatusMessage, no_warning, one_warning
from simacc._report.cases import Case, CaseKind, StudyData, grows_unevenly, still_climbs
from simacc._report.options import Options
from simacc._stats.core.intervals import LIMITS
from simacc._stats.core.time_average import slices
from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.quantiles.intervals import sample_quantile
from simacc._stats.replications import precision_target

# Calling the public methods on many cases at once, and holding their results as arrays.

_TEXT_FIELDS = {"status": "no_data", "method": "", "levels": ""}


@dataclass(frozen=True)
class Sample:
    """Independent values of one case: one per replication, or the batch means of single runs."""

    values: Floats
    system: Ints
    rep: Ints
    reps: pd.Index  # the labels that `rep` refers to

    def where(self, kept: Mask) -> Sample:
        return Sample(self.values[kept], self.system[kept], self.rep[kept], self.reps)


def stacked(study: StudyData, samples: Mapping[int, Sample]) -> Any:
    """The samples of several cases, with the case's title as the response."""
    parts = list(samples.values())
    titles = pd.Index([study.cases[i].title for i in samples])
    response = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    return study.labelled(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.system for part in parts]),
        response=(titles, response),
        rep=(parts[0].reps, np.concatenate([part.rep for part in parts])),
    )


def attempt(
    messages: list[str], method: Callable[..., Any], raises: bool = False, /, **options: Any
) -> Any:
    """Call a method and record its warnings. Unless it `raises`, an error is recorded too."""
    with one_warning() as warnings:
        try:
            return method(**options)
        except SimoutError as error:
            if raises:
                raise
            warnings.append(str(error))
            return None
        finally:
            messages += [message for message in warnings if not isinstance(message, StatusMessage)]
            warnings.clear()


class ResultArrays:
    """The fields of a result, each with a row per case and a column per system or term."""

    def __init__(self, study: StudyData, terms: Sequence[str] | None = None) -> None:
        self._study, self._axis = study, "system" if terms is None else "term"
        self._titles = pd.Index([case.title for case in study.cases])
        self.columns = pd.Index(study.systems.names if terms is None else terms)
        self.filled = np.zeros((len(self._titles), len(self.columns)), dtype=bool)
        self._fields: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._fields:
            blank = _TEXT_FIELDS.get(name, np.nan)
            dtype = object if name in _TEXT_FIELDS else float
            self._fields[name] = np.full(self.filled.shape, blank, dtype)
        return self._fields[name]

    @property
    def is_ok(self) -> Mask:
        return np.asarray(self["status"] == "ok")

    @property
    def is_unreliable(self) -> Mask:
        return self.filled & ~self.is_ok & (self["status"] != "constant")

    @property
    def has_unreliable(self) -> Mask:
        """For each case."""
        return np.asarray(self.is_unreliable.any(axis=1))

    def store(self, result: pd.DataFrame | None) -> None:
        if result is None:
            return
        rows = self._titles.get_indexer(result.index.get_level_values("response"))
        columns = np.zeros_like(rows)
        if self._axis in result.index.names:
            columns = self.columns.get_indexer(result.index.get_level_values(self._axis))
        for name, values in result.items():
            if name in _TEXT_FIELDS or values.dtype.kind in "biuf":
                self[str(name)][rows, columns] = values.to_numpy(self[str(name)].dtype)
        self.filled[rows, columns] = True

    def take(self, other: ResultArrays, cases: Mask) -> None:
        for name in other._fields:
            self[name][cases] = other[name][cases]
        self.filled[cases] = other.filled[cases]

    def frame(self, fields: Sequence[str], cases: Any = None) -> pd.DataFrame:
        """The filled cells, labelled by the user's factors and the response."""
        wanted = np.arange(len(self._titles)) if cases is None else np.asarray(cases, np.intp)
        place, columns = np.nonzero(self.filled[wanted])
        rows = wanted[place]
        arrays: dict[Any, Any] = {"term": self.columns[columns]}
        if self._axis == "system":
            arrays = self._study.systems.levels_of(columns)
        arrays["response"] = self._titles[rows]
        index: pd.Index = pd.MultiIndex.from_arrays(list(arrays.values()), names=list(arrays))
        if len(arrays) == 1:
            index = index.get_level_values(0)
        return pd.DataFrame({name: self[name][rows, columns] for name in fields}, index)


# What one case's runs give: a mean for each, and a confidence interval for the steady state.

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
    def of(cls, case: Case, options: Options) -> RunSeries:
        assert case.runs is not None
        period = options.period
        if case.times is not None:
            found = _time_weighted(case, case.runs, case.times, options)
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


def _time_weighted(
    case: Case, runs: list[Floats], times: list[Floats], options: Options
) -> RunSeries:
    """The time average of each run, and its averages over slices of equal duration."""
    found, period = (
        slices(runs, times, case.system, of_values=options.p is not None),
        options.period,
    )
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


# The confidence interval of each mean, and the choice of what that is a mean of.

BATCHES = 20
_FEW_SWINGS = 25  # an effective size, far below what an interval needs
_MIN_EFFECTIVE_SIZE = 20 * BATCHES  # so that the batch means are nearly independent


class Quantity(Enum):
    RUN_VALUE = "value of a run"
    RUN_MEAN = "mean over whole runs"
    FINAL_VALUE = "final value"
    STEADY_STATE = "steady state"


class Estimates:
    """For each case: its quantity, its intervals, and the sample that comparisons use."""

    def __init__(self, study: StudyData, options: Options) -> None:
        self._study, self._options = study, options
        self._plan = {"confidence": options.confidence, "rel_precision": options.rel_precision}
        self.messages: list[str] = []
        self._steady_messages: dict[int, list[str]] = {}
        cases = study.cases
        self.series = {
            i: RunSeries.of(case, options)
            for i, case in enumerate(cases)
            if case.has_series and not options.final
        }
        if options.period is not None and not (self.series or any(c.is_ambiguous for c in cases)):
            raise SimoutError(
                "period needs the observations within each run, but each run has one value. Label "
                "the obs axis, or leave period out."
            )
        self.run_values = [
            self.series[i].means if i in self.series else case.last for i, case in enumerate(cases)
        ]
        self.across = self._across(dict(enumerate(self.run_values)))
        self.final_values = self._across(
            {i: cases[i].last for i in self.series if cases[i].is_stepped}
        )
        self.steady = self._steady()
        # A steady state is that of a run: while one response has not settled, no other has.
        self.in_transit = self._in_transit()
        self.steady["status"][self.steady.is_ok & self.in_transit.any(axis=0)] = "not_stationary"
        self.quantities = self._quantities()
        self.is_steady = np.array([q is Quantity.STEADY_STATE for q in self.quantities])
        for i, messages in self._steady_messages.items():
            is_open = not (cases[i].is_replicated or self.in_transit.any())
            self.messages += messages * bool(self.is_steady[i] or is_open)
        self.means = self._means()
        self.samples = {i: s for i in range(len(cases)) if (s := self._sample(i)) is not None}
        if options.p is not None:
            self._replace_by_quantiles(options.p)

    def values_of(self, i: int) -> tuple[pd.DataFrame, ValuesMethod]:
        """The values that a quantile of this case is of, and its `method`."""
        study, case = self._study, self._study.cases[i]
        if i not in self.series:
            data = study.labelled(case.last, case.system, rep=(study.reps, case.rep))
            return data.to_frame(case.title).rename_axis(columns="response"), "replications"
        runs = self.series[i].runs or case.runs
        assert runs is not None
        return study.series(case, runs), "steady_state" if self.is_steady[i] else "pooled"

    def _replace_by_quantiles(self, p: float) -> None:
        means, found = self.means, ResultArrays(self._study)
        for i, case in enumerate(self._study.cases):
            if not case.is_ambiguous and (case.is_replicated or self.is_steady[i]):
                data, method = self.values_of(i)
                options = {"p": p, "method": method, "confidence": self._options.confidence}
                found.store(attempt([], data.simout.quantile_ci, **options))
                if method == "pooled":
                    found["n"][i] = found["n_reps"][i]
            elif i in self.series:
                runs = self.series[i].runs or case.runs or []
                means["estimate"][i, case.system] = [sample_quantile(run, p) for run in runs]
        # What speaks against the runs themselves speaks against their quantiles too.
        is_kept = np.isin(means["status"], ("not_stationary", "unfinished", "suspect"))
        target = precision_target(found["estimate"], None, self._options.rel_precision)
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = (found["upper"] - found["lower"]) / (2 * target)
            growth = np.fmax(excess**2, 1 + found.is_unreliable)
        needed = np.fmax(found["n_needed"], np.ceil(found["n"] * growth))
        fields = {name: found[name] for name in (*LIMITS, "half_width", "std_error", "n")}
        fields |= {"status": np.where(is_kept, means["status"], found["status"])}
        fields |= {"n_needed": np.where(np.isfinite(needed), needed, np.nan)}
        for name, values in fields.items():
            np.copyto(means[name], values, where=found.filled)

    @property
    def has_warmup(self) -> Mask:
        return np.asarray((self.steady["warmup"] > 0).any(axis=1))

    @cached_property
    def is_unsettled(self) -> Mask:
        """Cases whose mean may be taken for a steady-state mean, but is not shown to be one."""
        return np.asarray(self.steady.has_unreliable | self.has_warmup & ~self.is_steady)

    @cached_property
    def is_lone_transient(self) -> Mask:
        """Cases whose single runs give only their own figures, as they may not have settled."""
        is_single = [not case.is_replicated for case in self._study.cases]
        return np.asarray(self.is_unsettled & ~self.is_steady & is_single)

    def _across(self, values: dict[int, Floats]) -> ResultArrays:
        study, found = self._study, ResultArrays(self._study)
        samples = {
            i: Sample(own, case.system, case.rep, study.reps)
            for i, own in values.items()
            if (case := study.cases[i]).is_replicated and not case.is_ambiguous
        }
        if samples:
            data = stacked(study, samples)
            if (result := attempt(self.messages, data.simout.ci, **self._plan)) is not None:
                with no_warning():  # `ci` has already given the same warnings
                    student = data.simout.replication_ci(
                        robust=False, confidence=self._options.confidence
                    )
                found.store(result.assign(student_half_width=student["half_width"]))
        return found

    def _steady(self) -> ResultArrays:
        study, found = self._study, ResultArrays(self._study)
        for i, series in self.series.items():
            if series.runs is not None and not (self._options.terminating or study.is_summary):
                ci = series.frame(study, study.cases[i]).simout.ci
                is_fatal = series.period is not None  # the period must fit the data
                messages = self._steady_messages[i] = []
                found.store(attempt(messages, ci, is_fatal, period=series.period, **self._plan))
        return found

    def _in_transit(self) -> Mask:
        """Where a response drifts, or changes so slowly that the run is one swing of it."""
        steady = self.steady
        is_slow = steady["n_effective"] < np.minimum(_FEW_SWINGS, steady["n"] / 4)
        found = np.asarray((steady["status"] == "not_stationary") | steady.is_unreliable & is_slow)
        for i, case in enumerate(self._study.cases):
            is_total = case.kind is CaseKind.RUNNING_TOTAL and not is_named(case.response, "record")
            is_average = case.kind is CaseKind.RUNNING_AVERAGE
            if (is_total or is_average) and case.runs and not case.is_replicated:
                moves = grows_unevenly if is_total else still_climbs
                found[i, case.system] = list(map(moves, case.runs))
        return found

    def _quantities(self) -> list[Quantity]:
        """Replicated runs count as a steady state if the user says so, or if all have settled.

        Single runs do if any of them has.
        """
        options, analysed = self._options, self.steady.filled.sum(axis=1) > 0
        has_settled = self.steady.is_ok.any(axis=1) | ~self.steady.has_unreliable
        is_stated = bool(options.warmup) or options.period is not None
        is_steady_study = is_stated or not self.steady.is_unreliable.any()
        found = []
        for i, case in enumerate(self._study.cases):
            if i not in self.series:
                found.append(Quantity.RUN_VALUE if case.runs is None else Quantity.FINAL_VALUE)
                found[-1] = Quantity.RUN_MEAN if case.is_ambiguous else found[-1]
            elif analysed[i] and (is_steady_study if case.is_replicated else has_settled[i]):
                found.append(Quantity.STEADY_STATE)
            else:
                found.append(Quantity.RUN_MEAN)
        return found

    def _means(self) -> ResultArrays:
        means = ResultArrays(self._study)
        means.take(self.across, ~self.is_steady)
        means.take(self.steady, self.is_steady)
        for i in np.flatnonzero(~means.filled.any(axis=1)):
            systems = self._study.cases[i].system
            means["estimate"][i, systems] = self.run_values[i]
            means["n"][i, systems], means["status"][i, systems] = 1, "too_short"
            means.filled[i, systems] = True
        for row, case in enumerate(self._study.cases):
            means["status"][row, list(case.unfinished)] = "unfinished"
            if case.is_ambiguous:
                means["estimate"][row], means["status"][row] = np.nan, "ambiguous"
                means["n"][row, np.unique(case.system)] = case.n_reps
            if case.is_suspect:
                means["status"][row, means.filled[row]] = "suspect"
        return means

    def _sample(self, i: int) -> Sample | None:
        study, steady = self._study, self.steady
        case, values = study.cases[i], self.run_values[i]
        if case.unfinished or case.is_ambiguous or case.is_suspect:
            return None
        if case.is_replicated:
            if self.is_steady[i]:
                values = self.series[i].batch_means(study, case, steady["warmup"][i], 1)[:, 0]
            sample = Sample(values, case.system, case.rep, study.reps)
            return sample.where(~np.isnan(values))
        is_long = (steady["status"][i] == "ok") & (steady["n_effective"][i] >= _MIN_EFFECTIVE_SIZE)
        if not is_long[case.system].all():
            return None
        values = self.series[i].batch_means(study, case, steady["warmup"][i], BATCHES).ravel()
        system, batch = np.repeat(case.system, BATCHES), np.tile(range(BATCHES), len(case.system))
        return Sample(values, system, batch, pd.RangeIndex(BATCHES)).where(~np.isnan(values))
