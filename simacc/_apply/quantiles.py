"""The values that a quantile is of, several quantiles at once, and the data of a proportion."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc import _checks
from simacc._apply.automatic import PooledRuns, estimate_runs, required_axes
from simacc._apply.core.estimator import MinLength, SeriesMethod, warn_constant
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.core.per_series import Summary, data_kind, replications_of
from simacc._data import dtypes
from simacc._data.container import Container, Data
from simacc._data.frames.table import MAX_OUTCOMES
from simacc._data.keys import encode
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, POOLED_RUNS, RequiredAxes, role_of
from simacc._data.runs import AnySeries, Runs
from simacc._errors import Fix, Messages, SimoutError, one_warning
from simacc._stats.automatic import AUTOMATIC_INTERVAL, interval_of_runs
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.quantiles.observations import MIN_LENGTH, Observations, QuantileMethod

# The values whose distribution is meant: one for each replication, or the observations of runs.

ValuesMethod: TypeAlias = Literal["replications", "steady_state", "pooled"] | None

_MEAN = SeriesMethod(
    "ci",
    partial(interval_of_runs, search=True, confidence=0.95),
    AUTOMATIC_INTERVAL,
    MIN_LENGTH,
    "",
)
_METHOD_NAMES = np.array([method.name.lower() for method in QuantileMethod], dtype=object)


@dataclass(frozen=True)
class Population:
    """What `quantile_ci` takes a quantile of, given its `method` and the axes of the data."""

    method: ValuesMethod
    axes: RequiredAxes
    plain_rows: bool = False  # they count as replications, but may be one run

    @classmethod
    def of(
        cls, obj: Data, caller: str, method: Any, values: list[Hashable] | None = None
    ) -> Population:
        if method is not None:
            _checks.choice("method", method, get_args(get_args(ValuesMethod)[0]))
        if method == "replications":
            return cls(method, EACH_REP)
        if method == "pooled":
            return cls(method, RequiredAxes(("obs", "rep")))
        kind = data_kind(obj, caller, values)
        if kind.replicated_runs:
            return cls(method, POOLED_RUNS)
        if method or kind.long_run:
            return cls("steady_state", required_axes(obj, needs_obs=True))
        return cls("replications", EACH_REP, kind.plain_rows)

    def length_rule(self, name: str) -> MinLength:
        if self.method == "replications":
            return MinLength(name, 2, "Run more replications.")
        if self.method == "pooled":
            hint = "Run more replications; for one long run, pass method='steady_state'."
            return MinLength(name, 2, hint)
        if self.method:
            return MinLength(name, MIN_LENGTH, "Run for longer.")
        return MinLength(
            name, 2, "Run for longer or, if runs have one value, pass method='pooled'."
        )

    def observations(self, runs: Runs) -> tuple[AnySeries, Iterator[Observations | None]]:
        """Those of each system and response; None if they are too few. `runs` holds no NaN."""
        systems, rep = PooledRuns(runs), runs.keys.find("rep")
        series, means = systems.longest, None
        if rep is not None and self.method == "pooled":
            series = replace(series, along=rep, lengths=systems.n_runs)
        else:
            means = estimate_runs(systems, runs, _MEAN, [])
        make = Observations.of if self.method else Observations.by_default

        def each() -> Iterator[Observations | None]:
            for i, rows in enumerate(systems.rows()):
                fewest = self.length_rule("").min_length if len(rows) > 1 else MIN_LENGTH
                mean: Any = means and {name: own[i] for name, own in means.items()}
                yield make(rows, mean) if series.lengths[i] >= fewest else None

        return series, each()


class Distributions:
    """The values of each system and response, loaded. Either `values` or `samples` holds them."""

    def __init__(self, container: Container, population: Population) -> None:
        self.population, self.samples = population, list[Observations | None]()
        self.values: Runs | None = None
        self.series: AnySeries
        if population.method == "replications":
            self.series = self.values = self.runs = replications_of(container)
        else:
            self.runs = drop_missing(container.runs(form="values"), container.warnings)
            self.series, samples = population.observations(self.runs)
            self.samples = list(samples)

    @property
    def is_usable(self) -> Mask:
        """The series that are long enough for any interval."""
        return self.runs.lengths > 1 if self.values else np.array(list(map(bool, self.samples)))


def checked_quantile(p: Any, method: Any) -> float | None:
    """The option `p` of a method that is otherwise about the mean."""
    if p is None and method is not None:
        raise SimoutError("method says what a quantile is of. Give p with it, or leave it out.")
    return None if p is None else _checks.fraction("p", p)


def too_few(length: int) -> Fields:
    """The fields of a series that has no `Observations`."""
    status = Status.TOO_SHORT if length else Status.NO_DATA
    return {"n": length, "status": status, "method": QuantileMethod.STEADY_STATE}


def with_method_names(shown: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    if "method" not in shown:
        return shown
    return shown | {"method": _METHOD_NAMES[shown["method"].astype(np.intp)]}


@dataclass(frozen=True)
class ObservationQuantile(Summary):
    """Applies the kernel to the `Observations` of each system and response."""

    population: Population = field(kw_only=True)
    form = "values"

    def _fields(self, runs: Runs, warnings: Messages) -> tuple[AnySeries, dict[str, Floats]]:
        series, samples = self.population.observations(drop_missing(runs, warnings))
        buffer = FieldBuffer(series.keys, self.estimator.fields, self.estimator.messages)
        for i, sample in enumerate(samples):
            found = self.estimator.kernel(sample) if sample else too_few(series.lengths[i])
            buffer.store(np.array([i]), found)
        fields = buffer.close(warnings)
        warn_constant(series, (fields["status"] == Status.CONSTANT) & ~buffer.unreliable, warnings)
        return series, fields

    def _shown(
        self, series: AnySeries, found: dict[str, Floats], warnings: Messages, *, lazy: bool
    ) -> dict[str, NDArray[Any]]:
        return with_method_names(super()._shown(series, found, warnings, lazy=lazy))


# Several quantiles along an axis of their own.


def checked_levels(p: Iterable[float] | float) -> pd.Index:
    levels = pd.Index([_checks.fraction("p", level) for level in _checks.listed(p)], name="p")
    if levels.empty or not levels.is_unique:
        raise SimoutError(f"p must list one or more different levels; got {levels.tolist()}.")
    return levels


def quantile_name(p: float) -> str:
    return "median" if p == 0.5 else f"{100 * p:.10g}% quantile"


def for_each_p(interval: Callable[[float], Any], p: Iterable[float]) -> Any:
    """The results of `interval` along a last axis `p`. A warning says which p it concerns."""
    levels = checked_levels(p)
    results, raised_at = [], dict[str, list[str]]()
    with one_warning() as warnings:
        for level in levels:
            results.append(interval(level))
            for message in dict.fromkeys(warnings):
                raised_at.setdefault(message, []).append(f"{level:g}")
            warnings.clear()
        for message, at in raised_at.items():
            named = type(message)(f"At p={', '.join(at)}: {message}")
            warnings.append(message if len(at) == len(levels) else named)
        return _along_p(results, levels)


def _along_p(results: list[Any], levels: pd.Index) -> Any:
    first = results[0]
    if "p" in (
        first.coords.keys() | first.dims if isinstance(first, xr.Dataset) else first.index.names
    ):
        raise SimoutError("Several p add an axis called 'p', which is taken. Rename yours.")
    if isinstance(first, xr.Dataset):
        return xr.concat(results, levels, coords="minimal", compat="override").transpose(..., "p")
    if isinstance(first, pd.Series):
        return pd.DataFrame([result.to_dict() for result in results], levels)
    table = pd.concat(results, keys=levels)
    table = table.reorder_levels([*range(1, table.index.nlevels), 0])
    return table.take(np.arange(len(table)).reshape(len(levels), -1).T.ravel())


# Proportions.


def as_indicators(obj: Data) -> Data:
    """A text response as an indicator for each of its values, along an axis `outcome`."""
    if isinstance(obj, pd.DataFrame) and len(obj) and obj.columns.is_unique:
        keys = [name for name in obj if role_of(name) in ("system", "rep", "obs")]
        if len(rest := obj.columns.drop(keys)) != 1 or dtypes.kind_of(obj[rest[0]]) != "text":
            return obj
        return as_indicators((obj.set_index(keys) if keys else obj)[rest[0]])
    if not isinstance(obj, pd.Series | xr.DataArray) or dtypes.kind_of_dtype(obj.dtype):
        return obj
    values = obj if isinstance(obj, pd.Series) else pd.Series(obj.values.ravel())
    if not len(values) or dtypes.kind_of(values) != "text":
        return obj
    dtypes.check_no_numbers_as_text(values, obj.name)
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    outcomes = (
        values.cat.categories if is_category else encode(pd.Index(values.dropna().unique()))[1]
    )
    if len(outcomes) > MAX_OUTCOMES:
        raise SimoutError(
            f"The text has {len(outcomes):,} different values, and proportion_ci takes at most "
            f"{MAX_OUTCOMES}. Group them, or compare, as in (outcomes == {outcomes[0]!r})."
        )
    outcomes, codes = outcomes.rename("outcome"), outcomes.get_indexer(pd.Index(values))[:, None]
    table = np.where(codes < 0, np.nan, codes == np.arange(len(outcomes)))
    if isinstance(obj, pd.Series):
        frame = pd.DataFrame(table, obj.index, outcomes)
        frame.attrs = obj.attrs
        return frame
    dims, coords = (*obj.dims, "outcome"), {**obj.coords, "outcome": outcomes}
    return xr.DataArray(table.reshape(*obj.shape, -1), coords, dims, obj.name, obj.attrs)


def summarize_indicators(obj: Data, estimator: SeriesMethod, required_axes: RequiredAxes) -> Any:
    """Apply an estimator to each run, or across replications, of values that are all 0 or 1."""
    return _IndicatorSummary(estimator, required_axes).of(obj)


class _IndicatorSummary(Summary):
    form = "values"

    def _series(self, runs: Runs, warnings: Messages) -> Runs:
        _check_indicators(runs, self.estimator.name)  # before run means hide them
        return super()._series(runs, warnings)


def _check_indicators(runs: Runs, method: str) -> None:
    hint = (
        "Make indicators with a comparison, as in (waits > 5), or choose the responses with "
        f"{Fix('label', values=...)}. For the mean of fractions, use replication_ci() or obm_ci()."
    )
    if runs.durations.any():
        place = runs.keys.places(runs.durations)
        raise SimoutError(f"{method} takes indicators, but there are timedeltas in {place}. {hint}")
    for series, values in runs.tiles():
        other = (values != 0) & (values != 1) & np.isfinite(values)  # drop_missing handles these
        if other.any():
            row, column = np.argwhere(other)[0]
            place = runs.along.describe(runs.first[series[row]] + column)
            raise SimoutError(
                f"{method} takes indicators (0 or 1, False or True), but there is "
                f"{values[row, column]} in {runs.keys.describe(series[row])} at {place}. {hint}"
            )
