"""Time averages of a time-persistent variable, which is constant between its changes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simacc._stats.core.intervals import t_critical
from simacc._stats.core.moments import ratio_pseudo_values
from simacc._stats.core.types import Floats, Ints

_GOLDEN = 0.618034  # its multiples spread evenly over the unit interval
_MIN_RUNS, _BATCHES, _MIN_UNITS = 10, 20, 5  # fewer runs are compared in batches
_FALSE_ALARMS = 0.002  # for one response
_ROUNDING = 1e-12


def time_means(times: Floats, values: Floats, edges: Floats) -> Floats:
    """The time average between consecutive `edges`. The first edge must not be before times[0]."""
    return _means_from(times, values, edges, _in_force(times, edges))


def _in_force(times: Floats, edges: Floats) -> Ints:
    """Of several changes at one instant, the last one holds."""
    return np.searchsorted(times, edges, side="right") - 1


def _means_from(times: Floats, values: Floats, edges: Floats, current: Ints) -> Floats:
    base = values[current[0]]
    excess = values - base
    area_at_changes = np.concatenate([[0.0], np.cumsum(excess[:-1] * np.diff(times))])
    area = area_at_changes[current] + excess[current] * (edges - times[current])
    return base + np.diff(area) / np.diff(edges)


def batch_edges(start: float, until: float, dt: float | None) -> Floats:
    """Edges of the complete batches of length `dt` that end at `until`; one batch without `dt`."""
    if until <= start:
        return np.array([start])
    if dt is None:
        return np.array([start, until])
    count = int((until - start) / dt * (1 + 1e-12))  # 0.3 / 0.1 falls just short of 3
    return np.maximum(start, until - dt * np.arange(count, -1, -1))


class Slices(NamedTuple):
    """One run of a time-persistent variable, in parts of equal duration."""

    values: Floats
    starts: Floats
    rows: Ints  # the change that is in force at each start


def slices(
    runs: Sequence[Floats], times: Sequence[Floats], system: Ints, *, of_values: bool = False
) -> list[Slices]:
    """Each run as slices whose mean is its time average. `times` ends with the end of the run.

    A system has about as many slices as changes, and its runs share them by their durations. With
    `of_values`, the slices hold values of the variable, each as often as its share of the time.
    """
    spans = np.array([own[-1] - own[0] for own in times])
    changes = np.array([np.count_nonzero(own[:-1] < own[-1]) for own in times])
    duration = np.bincount(system, spans)
    rates = np.bincount(system, changes) / np.where(duration > 0, duration, 1)
    counts = np.maximum(np.round(spans * rates[system]), 1).astype(np.intp)
    ranks = np.argsort(np.argsort(system, kind="stable")) - np.searchsorted(np.sort(system), system)
    found = []
    for values, own, count, rank in zip(runs, times, counts.tolist(), ranks, strict=True):
        if own[-1] == own[0]:  # the only value that the run shows
            found.append(Slices(values[-1:], own[-1:], np.array([len(values) - 1])))
            continue
        edges = np.linspace(own[0], own[-1], count + 1)
        current = _in_force(own[:-1], edges)
        rows, means = current[:-1], _means_from(own[:-1], values, edges, current)
        # A slice without a change keeps its value exactly, and rounding leaves none out of range.
        is_flat = current[1:] - (own[current[1:]] == edges[1:]) <= rows
        means = np.where(is_flat, values[rows], means.clip(values.min(), values.max()))
        if of_values:
            # Each run rounds the shares in its own way, so that a rare value is not lost in all.
            offset = (0.5 + _GOLDEN * rank) % 1
            order = np.lexsort((means, values[rows]))
            means[order] = _quantiles(values, np.diff(own), (np.arange(count) + offset) / count)
        found.append(Slices(means, edges[:-1], rows))
    return found


def _quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(values)
    shares = np.cumsum(weights[order])
    return values[order[np.searchsorted(shares, levels * shares[-1], side="right")]]


def disagreement(
    runs: Sequence[Floats],
    gaps: Sequence[Floats],
    strata: Sequence[Floats] | None,
    n_tests: int,
    *,
    screening: bool = False,
) -> tuple[float, float] | None:
    """The time average and the mean of the rows, if they differ by more than their uncertainty.

    That is: significantly, and by more than the standard error of either. With `strata`, only a
    difference within the rows of one stratum counts. For `screening`, significance is enough.
    """
    lengths = np.array([len(own) for own in gaps])
    values, weights = np.concatenate([run[:-1] for run in runs]), np.concatenate(gaps)
    peak, starts = np.abs(values).max(), np.cumsum(lengths) - lengths
    if not peak or not weights.any():
        return None
    centred = (values - values[0]) / peak
    if strata is not None:
        stratum = np.unique(np.concatenate([own[:-1] for own in strata]), return_inverse=True)[1]
        centred -= (np.bincount(stratum, centred) / np.bincount(stratum))[stratum]
    if len(runs) < _MIN_RUNS:
        starts = np.unique(np.linspace(0, len(values), _BATCHES, endpoint=False).astype(np.intp))
    terms = (centred * weights, weights, centred, np.ones(len(values)))
    areas, spans, totals, counts = (np.add.reduceat(term, starts) for term in terms)
    if len(runs) < _MIN_RUNS:
        both = ratio_pseudo_values(np.array([areas, totals]), np.array([spans, counts]))
    else:
        both = np.array([areas / np.where(spans > 0, spans, 1), totals / counts])[:, spans > 0]
    if (n := both.shape[1]) < _MIN_UNITS:
        return None
    differences = both[0] - both[1]
    critical = t_critical(1 - _FALSE_ALARMS / n_tests, n - 1)
    spread = max(
        critical * differences.std(ddof=1), 0 if screening else both.std(axis=1, ddof=1).min()
    )
    if abs(differences.mean()) <= spread / np.sqrt(n) + _ROUNDING:
        return None
    pairs = zip(runs, gaps, strict=True)
    each = [(run[:-1] @ own / own.sum(), run.mean()) for run, own in pairs if own.any()]
    by_time, by_row = np.mean(each, axis=0).tolist()
    return by_time, by_row
