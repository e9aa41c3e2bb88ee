"""Simultaneous confidence intervals and confidence regions on labelled data."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.estimator import (
    BatchSpec,
    MinLength,
    RunValue,
    per_replication,
    unit_of,
    warn_empty,
)
from simacc._apply.core.fields import FieldBuffer, mark_unreliable
from simacc._apply.core.per_series import replications_of
from simacc._data import dtypes
from simacc._data.container import Data, by_slice, open_container, read
from simacc._data.keys import Axis, Keys, members, plain, show
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, EACH_RUN, role_of
from simacc._data.runs import Runs
from simacc._errors import Messages, Remark, SimoutError, listing, plural
from simacc._stats.comparison.skewness import (
    Shapes,
    SkewedSamples,
    Tails,
    critical_growth,
    sample_flags,
)
from simacc._stats.core.intervals import INTERVAL, symmetric_interval
from simacc._stats.core.moments import autocorrelated, is_constant, strongly_correlated
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status
from simacc._stats.multivariate import Ellipsoid
from simacc._stats.steady_state.batch_means import (
    MEANS_REACH,
    batch_means,
    default_batch_flags,
    given_batch_flags,
)

# A confidence region for several means.


@dataclass(frozen=True)
class RegionSlice:
    """The region of one system, or of one slice along the remaining axes."""

    series: Ints  # its responses that have data
    scale: Floats  # what each was divided by
    ellipsoid: Ellipsoid | None  # None if the data is too short
    complete: bool  # every response has data

    @property
    def singular(self) -> bool:
        return self.ellipsoid is not None and self.ellipsoid.rank < len(self.series)


class ConfidenceRegion:
    """A joint confidence region for the means of several responses, shaped as an ellipsoid.

    `confidence_region` returns it; do not construct it directly. Where the data has further axes
    there is a region for each slice, and `contains`, `p_value`, `rank`, `singular` and
    `critical_value` hold an entry for each, as a Series for pandas input and a DataArray for xarray
    input.

    Attributes
    ----------
    intervals : Series, DataFrame or Dataset
        The fields of a confidence interval for each response. `lower` and `upper` are the extent of
        the ellipsoid, so the intervals are simultaneous. `dof` is the denominator degrees of
        freedom of the F distribution.
    confidence : float

    See Also
    --------
    SimoutAccessor.confidence_region : Compute the region.
    SimoutAccessor.simultaneous_ci : Simultaneous confidence intervals by Bonferroni's inequality.

    Examples
    --------
    >>> days = pd.DataFrame({"wait": [4.1, 5.2, 3.3, 6.0, 4.9], "queue": [2.0, 2.7, 1.5, 3.0, 2.6]})
    >>> region = days.simout.confidence_region()
    >>> region.contains({"wait": 5.5, "queue": 2.8}), region.contains({"wait": 5.5, "queue": 1.8})
    (True, False)
    """

    __module__ = "simacc"

    def __init__(
        self,
        *,
        intervals: Any,
        confidence: float,
        slices: Sequence[RegionSlice],
        keys: Keys,  # of every series
        responses: Keys,  # the coordinates of a point
        response_of: Ints,
        durations: Mask,
        template: Any,  # the number of each slice, labelled; None if there is no further axis
    ) -> None:
        self.intervals, self.confidence = intervals, confidence
        self._slices, self._template = slices, template
        self._keys, self._durations, self._response_of = keys, durations, response_of
        self._responses = responses.to_index() if responses.axes else pd.Index(["value"])

    @property
    def estimate(self) -> Any:
        """The centre: the estimated mean of each response."""
        return self.intervals["estimate"]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `estimate`, a column per response; timedeltas are in seconds."""
        table = np.full((len(self._keys), len(self._responses)), np.nan)
        for one in self._slices:
            if one.ellipsoid is not None:
                with np.errstate(over="ignore", under="ignore"):
                    own = one.ellipsoid.covariance * one.scale * one.scale[:, None]
                table[np.ix_(one.series, self._response_of[one.series])] = own
        index = self._keys.to_index() if self._keys.axes else self._responses
        return pd.DataFrame(table, index=index, columns=self._responses)

    @property
    def critical_value(self) -> Any:
        """The largest T-squared, the squared distance under `covariance`, inside the region."""
        return self._each(
            "critical_value",
            lambda one: one.ellipsoid.critical_value(self.confidence) if one.ellipsoid else np.nan,
        )

    @property
    def rank(self) -> Any:
        """The number of directions in which the responses vary; NaN if the data is too short."""
        return self._each("rank", lambda one: one.ellipsoid.rank if one.ellipsoid else np.nan)

    @property
    def singular(self) -> Any:
        """Whether a response is constant or a linear function of the others."""
        return self._each("singular", lambda one: one.singular)

    def contains(self, point: Any) -> Any:
        """Whether a vector of means lies in the region; None where there is too little data.

        Parameters
        ----------
        point : dict, Series, sequence or number
            A mean for each response, by name or in their order, or one number for all. An object
            labelled like `estimate` gives a separate point for each slice.
        """
        means = self._means(point)

        def inside(one: RegionSlice) -> bool | None:
            p_value = _p_value(one, means)
            return None if np.isnan(p_value) else p_value >= 1 - self.confidence

        return self._each("contains", inside)

    def p_value(self, point: Any) -> Any:
        """The p-value of Hotelling's test that the means are `point`, given as for `contains`."""
        means = self._means(point)
        return self._each("p_value", lambda one: _p_value(one, means))

    def _means(self, point: Any) -> Floats:
        """The point's coordinate for each series, in the units of the computation."""
        if isinstance(point, xr.Dataset):
            point = point.to_array("response")
        if isinstance(point, xr.DataArray):
            point = point.to_series() if point.ndim else point.values[()]
        if isinstance(point, Mapping):
            point = pd.Series(point, dtype=object)
        if isinstance(point, pd.Series):
            entries = self._by_label(point)
        else:
            ordered = list(point) if np.ndim(point) else [point] * len(self._responses)
            if len(ordered) != len(self._responses):
                raise self._point_error(plural(len(ordered), "value"))
            entries = [ordered[i] for i in self._response_of]

        means = np.full(len(entries), np.nan)
        for i in np.concatenate([one.series for one in self._slices]).tolist():
            name, entry = f"point[{self._keys.describe(i)}]", entries[i]
            mean = (
                pd.Timedelta(entry) if _checks.is_duration(entry) else _checks.number(name, entry)
            )
            means[i] = dtypes.in_data_units(name, mean, self._durations[[i]])
        return means

    def _by_label(self, point: pd.Series[Any]) -> list[Any]:
        names = [axis.title for axis in self._keys.axes]
        if set(point.index.names) == set(names):
            wanted = self._keys.to_index()
            if len(names) > 1:
                point = point.reorder_levels([point.index.names.index(name) for name in names])
        else:
            wanted = self._responses.take(self._response_of)
        if not point.index.is_unique or set(point.index) != set(wanted):
            raise self._point_error(listing([show(label) for label in point.index]))
        return list(point.reindex(wanted))

    def _point_error(self, got: str) -> SimoutError:
        names = listing([show(label) for label in self._responses], most=8)
        return SimoutError(f"The point needs one value for each of {names}; got {got}.")

    def _each(self, name: str, read: Callable[[RegionSlice], Any]) -> Any:
        template, entries = self._template, np.array([read(one) for one in self._slices])
        if template is None:
            return plain(entries[0])
        return by_slice(template, entries, name)

    def _sentence(self) -> str:
        count, flat = len(self._slices), sum(one.singular for one in self._slices)
        text = (
            f"{100 * self.confidence:g}% confidence region for "
            f"{plural(len(self._responses), 'mean')}"
            + (f", in each of {count} slices." if count > 1 else ".")
        )
        if flat:
            text += " It is singular" + (f" in {flat} of them." if count > 1 else ".")
        return text + " Its extent along each response:"

    def _table(self) -> pd.DataFrame:
        table = self.intervals
        if isinstance(table, xr.Dataset):
            table = (table if table.dims else table.expand_dims("response")).to_dataframe()
        elif isinstance(table, pd.Series):
            table = table.to_frame().T
        return table[["estimate", "lower", "upper", "n", "status"]]

    def __repr__(self) -> str:
        return f"{textwrap.fill(self._sentence(), 88)}\n\n{self._table()}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._sentence())}</p>{self._table().to_html(max_rows=40)}"


def _p_value(one: RegionSlice, means: Floats) -> float:
    if one.ellipsoid is None or not one.complete:
        return np.nan
    with np.errstate(over="ignore", invalid="ignore"):  # a point far away is simply outside
        return one.ellipsoid.p_value(means[one.series] / one.scale)


# Fitting a confidence region.

Over: TypeAlias = Hashable | Sequence[Hashable]

_NAME = "confidence_region"
_BATCHES_PER_MEAN = 3  # with fewer, the critical value is very large
_MESSAGES = {
    "unmatched": Remark(
        "To keep the responses of {places} aligned, values that are missing from one "
        "response were left out of all. If responses are recorded at different times, use "
        "time_batches() first."
    ),
    "singular": Remark(
        "The confidence region of {places} is singular: a response is constant or a linear "
        "function of the others. The region contains only points that satisfy this relation. Leave "
        "such a response out."
    ),
}


def chosen_axes(over: Over, names: Sequence[Hashable]) -> list[int]:
    """The positions in `names` of the axes that `over` gives, by name or by role."""
    places: set[int] = set()
    for asked in over if isinstance(over, list | tuple) else [over]:
        found = {i for i, name in enumerate(names) if asked in (name, role_of(name) or name)}
        if not found and asked != "response":  # a lone response has no axis
            have = f"has {', '.join(map(repr, names))}" if names else "has none"
            raise SimoutError(f"over={asked!r} is not an axis of the result, which {have}.")
        places |= found
    return sorted(places)


def region(
    obj: Data,
    over: Over,
    batch_spec: BatchSpec | None,
    confidence: float,
    messages: Mapping[str, object],
) -> ConfidenceRegion:
    """The region from the batch means of each run, or without `batch_spec` from replications."""
    with open_container(obj, EACH_RUN if batch_spec else EACH_REP, _NAME) as container:
        warnings = container.warnings
        runs = (
            drop_missing(container.runs(), warnings) if batch_spec else replications_of(container)
        )
        spanned = _spanned_axes(runs.keys, over, warnings)
        slices, slice_of = runs.keys.without(*spanned)
        responses, response_of = runs.keys.without(*slices.axes)
        if batch_spec and batch_spec.is_default:
            count = max(batch_spec.min_length, _BATCHES_PER_MEAN * len(responses))
            batch_spec = replace(batch_spec, n_batches=count)
        length_rule = _length_rule(len(responses), batch_spec)
        length_rule.check_length(runs)

        shown = (*INTERVAL, "batch_size", "n_batches") if batch_spec else INTERVAL
        found = FieldBuffer(runs.keys, shown, {})
        found.store(np.arange(len(runs.keys)), {"n": 0, "status": Status.NO_DATA})
        needs = plural(length_rule.min_length, unit_of(runs))
        short = f"Too short for {length_rule.name}, which needs {needs} common to all responses"
        messages = {**_MESSAGES, "few": f"{short}: {{places}}. {length_rule.hint}", **messages}
        flags, fitted = FieldBuffer(slices, (), messages), []
        for i, all_series in enumerate(members(slice_of, len(slices))):
            series = all_series[runs.lengths[all_series] > 0]
            scale = runs.scale_of(series)
            ellipsoid, own = _fit(
                runs, series, scale, batch_spec, length_rule.min_length, confidence
            )
            fitted.append(RegionSlice(series, scale, ellipsoid, len(series) == len(responses)))
            found.store(series, own, scale)
            flags.store(np.array([i]), own)

        flags.close(warnings)
        mark_unreliable(found.fields["status"], flags.unreliable[slice_of])
        warn_empty(runs, warnings)
        numbers = np.arange(len(slices))
        sliced = any(axis.role != "response" or len(axis.labels) > 1 for axis in slices.axes)
        return ConfidenceRegion(
            intervals=container.summary(runs.keys, fields.present(found.fields, runs.durations)),
            confidence=confidence,
            slices=fitted,
            keys=runs.keys,
            responses=responses,
            response_of=response_of,
            durations=runs.durations,
            template=container.vector(slices, numbers, "slice") if sliced else None,
        )


def _spanned_axes(keys: Keys, over: Over, warnings: Messages) -> list[Axis]:
    titles = ["response" if axis.role == "response" else axis.title for axis in keys.axes]
    spanned = [keys.axes[i] for i in chosen_axes(over, titles)]
    other = next((axis for axis in keys.axes if axis.role is None and len(axis.labels) > 1), None)
    if other is not None and all(len(axis.labels) == 1 for axis in spanned):
        warnings.append(
            f"There is one response, so each {other.name!r} got an interval of its own. For one "
            f"region for all of them, pass over={other.name!r}."
        )
    return spanned


def _length_rule(size: int, batch_spec: BatchSpec | None) -> MinLength:
    """There must be more vectors than means."""
    name = f"{_NAME} of {plural(size, 'mean')}"
    if batch_spec is None:
        return MinLength(name, size + 1, "Run more replications, or choose fewer responses.")
    if (batch_spec.n_batches or np.inf) <= size:
        raise SimoutError(
            f"{name} needs more than {size} batches; got {batch_spec}. Raise n_batches, or choose "
            "fewer responses."
        )
    min_length = replace(batch_spec, min_count=size + 1).min_length
    return MinLength(f"{name} with {batch_spec}", min_length, batch_spec.hint)


def _aligned(runs: Runs, series: Ints) -> list[Floats]:
    """The values of each series at the replications or observations that all of them have."""
    rows, lead = [runs.rows[i] for i in series], series[0]
    side_by_side = runs.assumed or (runs.first[series] == runs.first[lead]).all()
    whole = runs.gapped.keys().isdisjoint(series.tolist())
    same_span = np.ptp(runs.skipped[series]) == np.ptp(runs.lengths[series]) == 0
    if side_by_side and whole and same_span:
        return rows
    places = [
        pd.Index(runs.positions(i)) if side_by_side else _distinct(runs.labels(i))
        for i in series.tolist()
    ]
    shared = reduce(lambda left, right: left[left.isin(right)], places)
    return [row[own.get_indexer(shared)] for row, own in zip(rows, places, strict=True)]


def _distinct(labels: pd.Index) -> pd.Index:
    """Labels paired with a counter, which distinguishes observations at the same time."""
    codes = labels.factorize()[0]
    return pd.MultiIndex.from_arrays([labels, pd.Series(codes).groupby(codes).cumcount()])


def _fit(
    runs: Runs,
    series: Ints,
    scale: Floats,
    batch_spec: BatchSpec | None,
    min_length: int,
    confidence: float,
) -> tuple[Ellipsoid | None, Fields]:
    """One slice's ellipsoid, fields and warning flags, for the values divided by `scale`."""
    if not len(series):
        return None, {}
    rows = _aligned(runs, series)
    rows = [row if by == 1 else row / by for row, by in zip(rows, scale, strict=True)]
    n = len(rows[0])
    own: Fields = {"n": n, "unmatched": n < runs.lengths[series].max()}
    if n < min_length:
        means = [row.mean() if n else np.nan for row in rows]
        return None, own | {"estimate": means, "status": Status.TOO_SHORT, "few": True}

    if batch_spec is None:
        sample = np.array(rows)
    else:
        sample = np.vstack([_exact_batch_means(row[None], batch_spec) for row in rows])
        count = sample.shape[1]
        size = batch_spec.m or n // count
        own |= {"n": count * size, "batch_size": size, "n_batches": count}
    ellipsoid = Ellipsoid.fit(sample)
    half_width = np.sqrt(ellipsoid.critical_value(confidence)) * ellipsoid.std_error
    own |= symmetric_interval(ellipsoid.centre, half_width, ellipsoid.std_error) | {
        "dof": ellipsoid.n - max(1, ellipsoid.rank),
        "singular": len(series) > max(1, ellipsoid.rank),
    }
    return ellipsoid, own | _assumption_flags(rows, sample, own, batch_spec, confidence)


def _assumption_flags(
    rows: list[Floats], sample: Floats, own: Fields, batch_spec: BatchSpec | None, confidence: float
) -> Fields:
    """The flags of the worst response, since the region depends on all of them."""
    if batch_spec is None:
        tail = (1 - confidence) / (2 * len(sample))
        flags = sample_flags(SkewedSamples.of(sample), len(sample), tail, robust=False)
        return {"correlated": autocorrelated(sample).any(), "skewed": flags["skewed"].any()}
    check = partial(given_batch_flags, reach=MEANS_REACH)
    each = [
        (default_batch_flags if batch_spec.is_default else check)(
            row[None], own | {"status": status, "correlated": correlated}
        )
        for row, status, correlated in zip(
            rows, own["status"], strongly_correlated(sample), strict=True
        )
    ]
    return {name: max(flags[name][0] for flags in each) for name in each[0]}


def _exact_batch_means(run: Floats, batch_spec: BatchSpec) -> Floats:
    means = batch_means(run, batch_spec.m, batch_spec.n_batches)
    return np.full_like(means, run[0, 0]) if is_constant(run)[0] else means


# Families of simultaneous confidence intervals, made from the results of an interval method.


def split_error(
    result: Any, over: Over | None, shares: Mapping[Hashable, float] | None, confidence: float
) -> tuple[int, Any]:
    """The size of the largest family, and the level of each interval: one, or one for each row."""
    if isinstance(result, pd.Series):
        chosen_axes([] if over is None else over, [])
        if shares is not None:
            _row_shares(pd.Series([0.0]), shares)  # raises, since there is no axis
        return 1, confidence
    stated = (result["status"] != "no_data") * 1.0
    size = max(1, int(_largest_total(stated, over)))
    if shares is None:
        return size, 1 - (1 - confidence) / size
    own = _row_shares(stated, shares)
    return size, 1 - (1 - confidence) * own / max(_largest_total(own * stated, over), own.max())


def _axis_names(rows: Any) -> list[Hashable]:
    return list(rows.dims if isinstance(rows, xr.DataArray) else rows.index.names)


def _largest_total(rows: Any, over: Over | None) -> float:
    """The largest sum over a family: the whole result, or the axes of `over`."""
    names = _axis_names(rows)
    inside = range(len(names)) if over is None else chosen_axes(over, names)
    outside = [i for i in range(len(names)) if i not in inside]
    if isinstance(rows, xr.DataArray):
        return float(rows.values.sum(axis=tuple(inside)).max())
    if outside:
        return float(rows.groupby(level=outside, observed=True, sort=False).sum().max())
    return float(rows.sum())


def _row_shares(rows: Any, shares: Any) -> Any:
    """The share of each row, labelled like `rows`."""
    if not isinstance(shares, Mapping | pd.Series):
        raise SimoutError(
            f"shares must be a dict of a number for each response, such as {{'wait': 3, 'cost': 1}}"
            f"; got {shares!r}."
        )
    names = _axis_names(rows)
    name = shares.index.name if isinstance(shares, pd.Series) else None
    if name is None:
        name = names[0] if len(names) == 1 else "response"
    if name is None or name not in names:
        raise SimoutError(
            "shares needs several responses. For shares along another axis of the result, pass a "
            "Series whose index has the name of that axis."
        )
    is_array = isinstance(rows, xr.DataArray)
    labels = rows.get_index(name) if is_array else rows.index.get_level_values(name)
    given = {label: _checks.positive(f"shares[{label!r}]", s) for label, s in shares.items()}
    if set(given) != set(labels):
        wanted = listing([show(label) for label in labels.unique()], most=8)
        got = listing([show(label) for label in given], most=8)
        raise SimoutError(f"shares needs a number for each of {wanted}; got {got or 'none'}.")
    values = np.array([given[label] for label in labels])
    if is_array:
        return rows.copy(data=xr.Variable([name], values).set_dims(rows.sizes).values)
    return pd.Series(values, index=rows.index)


def at_levels(interval: Callable[..., Any], levels: Any) -> Any:
    """The method's result, with each row at its own confidence level."""
    first, *others = np.unique(levels).tolist()
    result = interval(confidence=first)
    for level in others:
        result = result.where(levels != level, interval(confidence=level), **_by_row(result))
    return result


def _by_row(result: Any) -> dict[str, int]:
    return {"axis": 0} if isinstance(result, pd.DataFrame) else {}


def with_fields(result: Any, **added: Any) -> Any:
    """A result with further fields, each a number or labelled like its rows."""
    if isinstance(result, pd.Series):
        fields: dict[Any, Any] = {**result.to_dict(), **added}
        return pd.Series(fields, dtype="object", name=result.name)
    if isinstance(result, xr.Dataset):
        like = result["n"]
        added = {
            k: xr.full_like(like, v, type(v)) if np.isscalar(v) else v for k, v in added.items()
        }
    return result.assign(**added)


def allowing_for_skewness(
    result: Any, obj: Data, over: Over | None, levels: Any, warmup: int, run_value: RunValue
) -> Any:
    """The result of `replication_ci`, with limits that hold far out in the tails.

    Each system answers for the skewness and the rare outcomes of the others. Warnings about
    reading the data are left to that method.
    """
    container = read(obj, EACH_REP, "simultaneous_ci", [])
    if warmup or run_value != "mean":
        runs = per_replication(container.runs(warmup), [], run_value)
    else:
        runs = replications_of(container)
    keys, series = runs.keys, np.arange(len(runs.keys))
    titles = ["response" if axis.role == "response" else axis.title for axis in keys.axes]
    spanned = keys.axes if over is None else [keys.axes[i] for i in chosen_axes(over, titles)]
    alike = keys.without(*(axis for axis in spanned if axis.role != "response"))[1]
    shapes = Shapes.of(runs.padded(max(1, runs.lengths.max())), runs.scale_of(series))
    if not np.isscalar(levels):
        numbers = container.vector(keys, series, "series").to_numpy().ravel().astype(float)
        levels = levels.to_numpy().ravel()[np.argsort(numbers)[: len(series)]]
    tail = (1 - levels) / 2
    margins = Tails.of(shapes, alike).joint_margins(tail, np.sqrt(critical_growth(tail)))
    room = np.where(shapes.is_binary, [shapes.means, 1 - shapes.means], np.inf)
    below, above = np.where(shapes.counts > 1, np.fmin(margins, room), np.nan) * (
        shapes.std_errors > 0
    )
    limits = {"lower": shapes.means - below, "upper": shapes.means + above}
    limits["half_width"] = (below + above) / 2
    shown = container.summary(keys, fields.present(limits, runs.durations))
    result = result.copy()
    for name in limits:
        result[name] = shown[name]
    return result
