"""The mean or a quantile in each stretch of time, across independent units.

A unit is a replication, or a batch of whole cycles of one periodic run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from simacc._stats.core.intervals import t_critical
from simacc._stats.core.moments import autocorrelated, ratio_pseudo_values, von_neumann
from simacc._stats.core.search import group_order, order_within
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status
from simacc._stats.multivariate import band_margins
from simacc._stats.quantiles.intervals import between, order_limits_of, values_needed
from simacc._stats.quantiles.observations import doubted_share, limit_levels, rounded_outwards
from simacc._stats.replications import interval_of_replications, least_skewness, widening
from simacc._stats.steady_state.batch_means import MEANS_REACH, correlation_length, short_run_flags

MIN_UNITS = 5  # a stretch with fewer is left out of the band, which it would make much wider
MAX_BATCHES = 30
_MIN_VARIATION, _MIN_SHAPE = 0.4, 3
_MIN_COMPARED, _FALSE_WARMUPS, _ROUNDING = 3, 0.005, 1e-9
_ORDINARY = 1e20
_NEAR_ZERO = 100  # times the range of the values
_MIN_WIDENING = 1.25  # of the band over the pointwise interval; benchmarks/curves.py measures it
# Von Neumann's statistic at the 1% level, and at 5% for few cycles, where the test has little power
_CORRELATED, _CORRELATED_IF_FEW = 2.33, 1.64
_POINTWISE = (
    "estimate",
    "lower",
    "upper",
    "half_width",
    "std_error",
    "dof",
    "status",
    "few",
    "correlated",
    "replications_needed",
)
_OF_QUANTILES = (*_POINTWISE, "unbounded", "n_needed", "exact")
_IN_DATA_UNITS = ("half_width", "std_error")
_LOCATIONS = ("estimate", "lower", "upper", "band_lower", "band_upper")


class Pieces(NamedTuple):
    """The parts of runs that lie within one stretch each."""

    run: Ints
    stretch: Floats  # a whole number; it goes on counting from one cycle to the next
    weight: Floats  # a count of observations, or a length of time
    mean: Floats

    def take(self, which: Ints) -> Pieces:
        return Pieces(*(part[which] for part in self))  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: Sequence[Pieces]) -> Pieces:
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if len(parts) > 1 else parts[0]


def single_pieces(runs: Ints, values: Floats, stretches: Floats, weights: Floats | None) -> Pieces:
    """A piece for each value, as a quantile needs."""
    weights = np.ones(values.size) if weights is None else weights
    return Pieces(runs.repeat(values.shape[1]), stretches.ravel(), weights, values.ravel())


def pieces_of(runs: Ints, values: Floats, stretches: Floats, weights: Floats | None) -> Pieces:
    """The pieces of a row of `values` per run. A constant piece keeps its value exactly."""
    is_head = np.ones(values.shape, dtype=bool)
    np.not_equal(stretches[:, 1:], stretches[:, :-1], out=is_head[:, 1:])
    heads, flat = np.flatnonzero(is_head), values.ravel()
    counts = np.diff(heads, append=flat.size)
    excess = flat - np.repeat(flat[heads], counts)
    weight = counts.astype(float) if weights is None else np.add.reduceat(weights, heads)
    totals = np.add.reduceat(excess if weights is None else excess * weights, heads)
    run = runs[heads // values.shape[1]]
    return Pieces(run, stretches.ravel()[heads], weight, flat[heads] + totals / weight)


def split_at_edges(times: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The value, stretch and length of each step of a time-persistent variable.

    The times are in stretches, so a step is split at every whole number.
    """
    edges = np.arange(np.floor(times[0]) + 1, np.ceil(times[-1]))
    places = np.searchsorted(times, edges, side="right")
    times, values = np.insert(times, places, edges), np.insert(values, places, values[places - 1])
    lengths = np.diff(times)
    lasts = lengths > 0
    return values[:-1][lasts], np.floor(times[:-1][lasts]), lengths[lasts]


def curve_interval(
    pieces: Pieces, stretch: Ints, unit: Ints, n_stretches: int, confidence: float
) -> Fields:
    """The fields of each stretch. A unit that has no data in a stretch does not count there."""
    n_units = int(unit.max()) + 1
    centre = np.full(n_stretches, np.nan)
    centre[stretch] = pieces.mean
    excess, cell = pieces.mean - centre[stretch], stretch * n_units + unit
    scale = np.zeros(n_stretches)
    np.maximum.at(scale, stretch, np.abs(excess))
    # The allowance for skewness depends on the origin. It is moved only where it would cost digits.
    kept = centre.clip(-_NEAR_ZERO * scale, _NEAR_ZERO * scale)
    centre = centre - kept
    excess = np.where(centre[stretch] == 0, pieces.mean, excess + kept[stretch])
    # Only extreme sizes are scaled: one value divided by itself would look like an indicator.
    scale[(scale == 0) | ((scale > 1 / _ORDINARY) & (scale < _ORDINARY))] = 1
    totals, weights = (
        _sums(cell, terms, n_stretches * n_units).reshape(n_stretches, n_units)
        for terms in (pieces.weight * excess / scale[stretch], pieces.weight)
    )
    fields = _of_table(totals, weights, confidence)
    for name in _IN_DATA_UNITS:
        fields[name] *= scale
    for name in _LOCATIONS:
        fields[name] = centre + scale * fields[name]
    return fields


def without_ended(fields: Fields, ended: Mask) -> Fields:
    """No estimate for the stretches in which some runs have `ended` and others go on."""
    ended = ended & (fields["n"] > 0)
    blank = dict.fromkeys((*_LOCATIONS, *_IN_DATA_UNITS, "dof"), np.nan)
    blank |= dict.fromkeys(("sparse", "few", "constant", "correlated", "unbounded"), False)
    blank |= {"status": Status.AMBIGUOUS}
    changed = {n: np.where(ended, value, fields[n]) for n, value in blank.items() if n in fields}
    return fields | changed | {"ended": ended}


def _sums(group: Ints, terms: Floats, count: int = 0) -> Floats:
    return np.asarray(np.bincount(group, terms, count), dtype=float)


def _pointwise(totals: Floats, weights: Floats, confidence: float) -> Fields:
    """The ratio of each row's totals. `pseudo` holds its pseudo-values, if it has enough units."""
    present = weights > 0
    counts = np.count_nonzero(present, axis=1)
    fields = {name: np.full(len(counts), np.nan) for name in _POINTWISE}
    fields["status"][:] = np.where(counts > 0, Status.TOO_SHORT, Status.NO_DATA)
    pseudo = np.full(totals.shape, np.nan)
    for count in np.unique(counts[counts > 0]).tolist():
        rows = counts == count
        cells = present & rows[:, None]
        values = ratio_pseudo_values(*(t[cells].reshape(-1, count) for t in (totals, weights)))
        found = {"estimate": values[:, 0]}
        if count > 1:
            found = interval_of_replications(values, confidence=confidence)
            found |= _allowing_for_a_tail(found, count, totals[rows].min(axis=1), confidence)
        for name in fields.keys() & found.keys():
            fields[name][rows] = found[name]
        if count >= MIN_UNITS:
            pseudo[cells] = values.ravel()
    return fields | {"pseudo": pseudo}


def _of_table(totals: Floats, weights: Floats, confidence: float) -> Fields:
    fields, counts = _pointwise(totals, weights, confidence), np.count_nonzero(weights > 0, axis=1)
    pseudo = fields.pop("pseudo")
    sparse = (counts > 0) & (counts < MIN_UNITS)
    return fields | {
        "n": counts,
        **_band(pseudo, fields, confidence, _gamma_margins(totals, counts, fields, confidence)),
        "sparse": sparse,
        "few": (fields["few"] == 1) & ~sparse,
        "empty": counts == 0,
        "carry_over": False,
        "unsettled": False,
        "constant": (fields["status"] == Status.CONSTANT) & ~sparse,
        "growth": np.nan_to_num(fields["replications_needed"]) / counts.clip(1),
    }


def _allowing_for_a_tail(found: Fields, count: int, lowest: Floats, confidence: float) -> Fields:
    """The least skewness of values that are never negative, although pseudo-values may be."""
    estimate, error = found["estimate"], found["std_error"]
    assumed = widening(least_skewness(estimate, error, count, lowest))
    upper = np.maximum(
        found["upper"], estimate + assumed * error * t_critical(confidence, count - 1)
    )
    return {"upper": upper, "half_width": found["half_width"] + (upper - found["upper"]) / 2}


def _band(pseudo: Floats, fields: Fields, confidence: float, least_above: Floats) -> Fields:
    """The bootstrap band. On the short side of skewed values it alone would be too narrow."""
    below, above = band_margins(pseudo, confidence)
    above = np.maximum(above, least_above)
    split = 1 - (1 - confidence) / max(1, int(np.count_nonzero(below > 0)))
    factor = min(_MIN_WIDENING, float(t_critical(split, np.inf) / t_critical(confidence, np.inf)))
    estimate = fields["estimate"]
    return {
        "band_lower": estimate - np.maximum(below, factor * (estimate - fields["lower"])),
        "band_upper": estimate + np.maximum(above, factor * (fields["upper"] - estimate)),
    }


def _gamma_margins(totals: Floats, counts: Ints, fields: Fields, confidence: float) -> Floats:
    """Upper margins for the stretches whose values vary widely, but are never negative.

    A stretch that missed its large values looks precise. So its mean is taken to be gamma
    distributed, with the relative error that a quarter of these stretches exceed.
    """
    from scipy.special import gammaincinv

    estimate, error = fields["estimate"], fields["std_error"]
    is_wide = (totals.min(axis=1) >= 0) & (error * np.sqrt(counts) > _MIN_VARIATION * estimate)
    is_wide &= counts >= MIN_UNITS
    if not is_wide.any():
        return np.zeros(len(counts))
    variation = np.quantile((error * np.sqrt(counts))[is_wide] / estimate[is_wide], 0.75)
    shape = np.maximum(counts / variation**2, _MIN_SHAPE)
    tail = (1 - confidence) / (2 * np.count_nonzero(is_wide))
    return np.where(is_wide, estimate * (shape / gammaincinv(shape, tail) - 1), 0)


def quantile_curves(
    pieces: Pieces,
    stretch: Ints,
    unit: Ints,
    n_stretches: int,
    levels: Sequence[float],
    confidence: float,
) -> list[Fields]:
    """For each level, the fields of each stretch, from `single_pieces`.

    With one value from each unit, the limits are exact order statistics.
    """
    n_units = int(unit.max()) + 1
    cell = stretch * n_units + unit
    sizes = np.bincount(cell, minlength=n_stretches * n_units).reshape(n_stretches, n_units)
    counts, some_weight = np.count_nonzero(sizes, axis=1), np.zeros(n_stretches)
    some_weight[stretch] = pieces.weight
    is_weighted = (
        _sums(stretch, np.abs(pieces.weight - some_weight[stretch]), n_stretches) > _ROUNDING
    )
    is_single = (sizes.max(axis=1) <= 1) & ~is_weighted
    found = [{name: np.full(n_stretches, np.nan) for name in _OF_QUANTILES} for _ in levels]

    def store(rows: Any, results: Iterable[Fields]) -> None:
        for fields, result in zip(found, results, strict=True):
            for name in fields.keys() & result.keys():
                fields[name][rows] = result[name]

    store(counts == 0, [{"status": Status.NO_DATA}] * len(levels))
    table = np.empty(sizes.shape)
    if is_single.any():
        table.ravel()[cell] = pieces.mean
    for count in np.unique(counts[is_single & (counts > 0)]).tolist():
        rows = is_single & (counts == count)
        x = table[(sizes > 0) & rows[:, None]].reshape(-1, count)
        ordered = np.sort(x, axis=1)
        peaks = np.abs(ordered[:, [0, -1]]).max(axis=1, keepdims=True)
        flags = {"correlated": autocorrelated(x / np.where(peaks > 0, peaks, 1))}
        store(
            rows,
            (order_limits_of(x, ordered, p, confidence, plain_rows=False) | flags for p in levels),
        )
    if not is_single.all():
        rows = np.flatnonzero(~is_single)
        kept = ~is_single[stretch] if is_single.any() else slice(None)
        row = (np.cumsum(~is_single) - 1)[stretch[kept]]
        pooled = _Pooled(pieces.mean[kept], pieces.weight[kept], row, unit[kept], n_units)
        store(rows, (pooled.interval(p, confidence) for p in levels))
    for fields in found:
        for name in ("n_needed", "replications_needed", "exact"):
            np.nan_to_num(fields[name], copy=False)
        growth = fields["replications_needed"] / counts.clip(1)
        fields |= {"n": counts, "empty": counts == 0, "growth": growth}
    return found


class _Pooled:
    """Weighted values in rows, each a stretch. The intervals are those of pooled `Observations`."""

    def __init__(
        self, values: Floats, weights: Floats, row: Ints, unit: Ints, n_units: int
    ) -> None:
        self._values, self._row, self._sizes = values, row, np.bincount(row)
        self._edges, self._shape = np.append(0, self._sizes.cumsum()), (len(self._sizes), n_units)
        self._weights, self._cell = weights, row * n_units + unit
        if np.ptp(weights):
            order = order_within(values, row)
            self._ordered, weights = values[order], weights[order]
        else:  # a plain sort is much faster
            order, parts = group_order(row)
            self._ordered = values[order]
            for part in parts:
                self._ordered[part].sort()
        self._before = np.append(0, weights.cumsum())
        self._totals = self._by_unit(self._weights)

    def _by_unit(self, weights: Floats, rows: Mask | slice = slice(None)) -> Floats:
        return _sums(self._cell[rows], weights[rows], math.prod(self._shape)).reshape(self._shape)

    def _quantiles(self, levels: Floats | float) -> Floats:
        start, stop = self._before[self._edges[:-1]], self._before[self._edges[1:]]
        places = np.searchsorted(self._before, start + (stop - start) * levels * (1 - 1e-12)) - 1
        found = self._ordered[places.clip(self._edges[:-1], self._edges[1:] - 1)]
        return np.where(np.isnan(levels), np.nan, found)

    def interval(self, p: float, confidence: float) -> Fields:
        estimate, totals = self._quantiles(p), self._totals
        thresholds, whole = estimate[self._row], totals.sum(axis=1)
        below = self._by_unit(self._weights * (self._values < thresholds))
        up_to = below + self._by_unit(self._weights, self._values == thresholds)
        shares = [(own.sum(axis=1) / whole).clip(0, 1) for own in (below, up_to)]
        varies = self._ordered[self._edges[:-1]] < self._ordered[self._edges[1:] - 1]
        is_last = estimate == self._ordered[self._edges[1:] - 1]
        or_equal, is_rare = doubted_share(shares[0], np.where(is_last, 1, shares[1]), p=p)
        counted = np.where(or_equal[:, None], up_to, below)
        share = _pointwise(
            np.where(is_rare[:, None], counted, totals - counted), totals, confidence
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = limit_levels(share, is_rare, self._sizes, p)
        levels = rounded_outwards(levels, np.array([[False], [True]]), self._sizes)
        lower, upper = np.where(varies, self._quantiles(levels), estimate)
        fields = share | between(estimate, lower, upper, t_critical(confidence, share["dof"]))
        is_lone = np.count_nonzero(totals, axis=1) < MIN_UNITS
        return fields | {
            "few": (share["few"] == 1) & varies | is_lone,
            "replications_needed": np.fmax(share["replications_needed"], 2 * MIN_UNITS * is_lone),
            "unbounded": fields["unbounded"] & ~is_lone,
            "n_needed": np.maximum(values_needed(p, confidence), 2 * self._sizes),
            "exact": varies & (share["std_error"] > 0),
        }


def batch_of(cycle: Ints) -> Ints:
    n_cycles = int(cycle.max()) + 1
    return cycle * min(n_cycles, MAX_BATCHES) // n_cycles


def cycle_interval(
    pieces: Pieces, phase: Ints, cycle: Ints, n_phases: int, confidence: float
) -> Fields:
    """The same for one periodic run, whose cycles count from 0."""
    n_cycles = int(cycle.max()) + 1
    fields = curve_interval(pieces, phase, batch_of(cycle), n_phases, confidence)
    shortfall = _cycle_shortfall(pieces.weight, pieces.mean - fields["estimate"][phase], cycle)
    flags = short_run_flags(n_cycles, np.full(n_phases, shortfall), fields)
    return fields | {
        "carry_over": (flags["short"] | (fields["correlated"] == 1)) & ~fields["empty"],
        "cycles_needed": flags["length_needed"],
        "correlated": False,
    }


def with_warmup_check(
    fields: Fields, pieces: Pieces, phase: Ints, cycle: Ints, unit: Ints
) -> Fields:
    """Flag the phases that a start shared by all replications moves by half a standard error.

    The first cycle, or the whole run, must differ significantly from the run's second half.
    """
    unit = np.unique(unit, return_inverse=True)[1]
    first, last = np.full(unit.max() + 1, cycle.max()), np.zeros(unit.max() + 1, dtype=np.intp)
    np.minimum.at(first, unit, cycle)
    np.maximum.at(last, unit, cycle)
    errors = pieces.mean - fields["estimate"][phase]
    peak, has_two = np.abs(errors).max(), last > first
    if not peak or (n := int(has_two.sum())) < _MIN_COMPARED:
        return fields

    def means(weights: Floats) -> Floats:
        return _sums(unit, weights * errors / peak)[has_two] / _sums(unit, weights)[has_two]

    late = means(pieces.weight * (2 * cycle > (first + last)[unit]))
    gaps = np.array([means(pieces.weight), means(pieces.weight * (cycle == first[unit]))]) - late
    margins = t_critical(1 - _FALSE_WARMUPS, n - 1) * gaps.std(axis=1, ddof=1) / np.sqrt(n)
    is_clear = (np.abs(gaps.mean(axis=1)) > margins + _ROUNDING).any()
    biased = is_clear & (abs(gaps[0].mean()) * peak > fields["std_error"] / 2)
    status = np.where(biased, Status.NOT_STATIONARY, fields["status"])
    return fields | {"unsettled": biased, "status": status}


def _cycle_shortfall(weights: Floats, errors: Floats, cycle: Ints) -> float:
    """The factor by which a run must grow for its batches of cycles to be nearly independent."""
    peak = np.abs(errors).max()
    totals = _sums(cycle, weights * errors / (peak or 1))[None]
    n = totals.shape[1]
    limit = _CORRELATED if n >= MAX_BATCHES else _CORRELATED_IF_FEW
    if n < MIN_UNITS or not (autocorrelated(totals)[0] or von_neumann(totals)[0] > limit):
        return 0.0
    # The fit drops a correlation that it does not find significant itself.
    r = max(0.0, float(totals[0, 1:] @ totals[0, :-1] / (totals[0] @ totals[0])))
    length = max(float(correlation_length(totals)[0]), 2 * r / (1 - r * r))
    return MEANS_REACH * length * min(n, MAX_BATCHES) / n
