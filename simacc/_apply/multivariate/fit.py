"""Fitting a confidence region."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
import pandas as pd

from simacc._apply.core import fields
from simacc._apply.core.batch_spec import BatchSpec
from simacc._apply.core.min_length import MinLength, unit_of, warn_empty
from simacc._apply.core.per_series import replications_of
from simacc._apply.core.status import FieldBuffer, mark_unreliable
from simacc._apply.multivariate.result import ConfidenceRegion, RegionSlice
from simacc._data.container import Data, open_container
from simacc._data.keys import Axis, Keys, members
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, EACH_RUN, role_of
from simacc._data.runs import Runs
from simacc._errors import Messages, Remark, SimoutError, plural
from simacc._stats.comparison.skewness import SkewedSamples, sample_flags
from simacc._stats.core.independence import autocorrelated
from simacc._stats.core.intervals import INTERVAL, symmetric_interval
from simacc._stats.core.moments import is_constant, strongly_correlated
from simacc._stats.core.types import Fields, Floats, Ints, Status
from simacc._stats.multivariate.ellipsoid import Ellipsoid
from simacc._stats.steady_state.batch_means import batch_means
from simacc._stats.steady_state.run_length import (
    MEANS_REACH,
    default_batch_flags,
    given_batch_flags,
)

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
