"""Selection of the largest mean with sample sizes that are fixed in advance or after one stage."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from simacc._stats.comparison.critical_values import (
    bechhofer_size,
    bonferroni_t,
    equicoordinate_t,
    rinott_h,
    solve,
)
from simacc._stats.comparison.mcb import nsgs_screen
from simacc._stats.core.moments import deviations, row_dot, sample_variance
from simacc._stats.core.source import (
    SelectionState,
    Source,
    common_offset,
    draw_one,
    first_stage_unfinished,
)
from simacc._stats.core.types import Floats, Mask
from simacc._stats.selection.kn import ContinuationRegion

_FALSE_ALARMS = 1e-3  # the probability of the sphericity warning when sphericity holds


def last_stage(
    source: Source, first: Floats, sizes: Floats, kept: Mask | None = None
) -> SelectionState:
    """Bring each kept system to its size, and select the largest mean if all get there."""
    k, n0 = first.shape
    kept = np.ones(k, dtype=bool) if kept is None else kept
    n_needed = np.where(kept, np.maximum(n0, np.ceil(sizes)), n0)
    level = common_offset(first)
    sums, n_used = (first - level).sum(axis=1), np.full(k, n0)
    for system in np.flatnonzero(n_needed > n0).tolist():
        values = draw_one(source, system, n0, n_needed[system])
        sums[system] += (values - level).sum()
        n_used[system] += len(values)
    means, finished = sums / n_used, bool((n_used == n_needed).all())
    if finished:
        kept = kept & (means == means[kept].max())
    return SelectionState(level + means, n_used, np.where(kept, np.nan, n_used), n_needed, finished)


def single_stage(source: Source, size: float) -> SelectionState:
    k = source.n_systems
    first = source.draw(np.arange(k), 0, 1)
    if not first.shape[1]:
        return replace(first_stage_unfinished(source, size), bound="exactly")
    return last_stage(source, first, np.full(k, size))


def bechhofer(source: Source, *, delta: float, sigma: float, confidence: float) -> SelectionState:
    return single_stage(source, bechhofer_size(source.n_systems, sigma / delta, confidence))


def rinott(source: Source, *, delta: float, n0: int, confidence: float) -> SelectionState:
    k = source.n_systems
    first = source.draw(np.arange(k), 0, n0)
    if first.shape[1] < n0:
        return first_stage_unfinished(source, n0)
    h = rinott_h(k, n0 - 1, confidence)
    return last_stage(source, first, h * h * sample_variance(first / delta))


def nsgs(source: Source, *, delta: float, n0: int, confidence: float) -> SelectionState:
    k = source.n_systems
    first = source.draw(np.arange(k), 0, n0)
    if first.shape[1] < n0:
        return first_stage_unfinished(source, n0)
    each = (1 + confidence) / 2  # screening and selection share the error equally
    means, variances = (first - common_offset(first)).mean(axis=1), sample_variance(first)
    kept = nsgs_screen(means, variances, n0, confidence=each, delta=delta)
    h = rinott_h(k, n0 - 1, each) if kept.sum() > 1 else 0.0
    return last_stage(source, first, (h / delta) ** 2 * variances, kept)


def nelson_matejcik(
    source: Source, *, delta: float, n0: int, confidence: float, sphericity: bool
) -> SelectionState:
    k = source.n_systems
    first = source.draw(np.arange(k), 0, n0)
    if first.shape[1] < n0:
        return first_stage_unfinished(source, n0)
    if not sphericity:
        factor = bonferroni_t(k, n0, confidence) ** 2 / (n0 - 1)
        size = ContinuationRegion.of(deviations(first) / delta, factor).latest_closing().max()
        return last_stage(source, first, np.full(k, size))
    residuals = deviations(deviations(first / delta).T).T
    squares, dof = row_dot(residuals, residuals), (k - 1) * (n0 - 1)
    size = equicoordinate_t(k - 1, dof, confidence) ** 2 * 2 * squares.sum() / dof
    state = last_stage(source, first, np.full(k, size))
    return replace(state, flags={"not_spherical": _violates_sphericity(squares, n0)})


def _violates_sphericity(squares: Floats, n0: int) -> Mask:
    """Systems with more of the residual sum of squares than sphericity can explain."""
    from scipy.special import betaincinv

    k = len(squares)
    if k == 2:
        return np.zeros(k, dtype=bool)
    # A system's contrast with all others is one of k - 1 orthogonal ones, so its share is beta.
    share = 1 - betaincinv((k - 2) * (n0 - 1) / 2, (n0 - 1) / 2, _FALSE_ALARMS / k)
    return squares * k / (k - 1) > share * squares.sum()


def nelson_goldsman(
    source: Source, *, delta: float, n0: int, confidence: float, standard: int
) -> SelectionState:
    k = source.n_systems
    first = source.draw(np.arange(k), 0, n0)
    if first.shape[1] < n0:
        return first_stage_unfinished(source, n0)
    variances = sample_variance(first / delta)
    h, g = standard_constants(k - 1, n0 - 1, confidence, known=not variances[standard])
    state = last_stage(source, first, g * g * variances)
    if not state.finished:
        return state
    competitors = np.arange(k) != standard
    lead = state.estimate - state.estimate[standard]
    best = lead[competitors].max()
    kept = competitors & (lead == best) if best > (delta * h / g if h else 0) else ~competitors
    return replace(state, eliminated_at=np.where(kept, np.nan, state.n_used))


@functools.lru_cache(maxsize=1024)
def standard_constants(k: int, dof: int, confidence: float, *, known: bool) -> tuple[float, float]:
    """Nelson and Goldsman's h and g for k alternatives and a standard whose mean may be known."""
    from scipy.special import stdtr

    def beats(t: Floats, margin: float, competitors: int) -> Floats:
        return stdtr(dof, t + margin) ** competitors

    def standard_lost(h: float) -> float:
        t, weights = (np.zeros(1), np.ones(1)) if known else _student_grid(dof, -h)
        return float((1 - beats(t, h, k)) @ weights)

    h = solve(standard_lost, 1 - confidence, 3.0)

    def best_lost(g: float) -> float:
        t, weights = _student_grid(dof, -g, h - g)
        beats_standard = t > h - g if known else beats(t, g - h, 1)
        return float((1 - beats_standard * beats(t, g, k - 1)) @ weights)

    return h, max(h, solve(best_lost, 1 - confidence, h + 2))


def _student_grid(dof: int, *steps: float) -> tuple[Floats, Floats]:
    """Nodes and weights for Student's t, dense near the `steps` of an integrand (tanh-sinh)."""
    from scipy.special import expit, stdtr, stdtrit

    s = np.linspace(-3, 3, 97)
    share = expit(math.pi * np.sinh(s))
    density = np.cosh(s) * share * (1 - share)
    edges = np.unique([0, *stdtr(dof, np.array(steps)), 1])
    widths = np.diff(edges)[:, None]
    levels = np.clip(edges[:-1, None] + widths * share, 1e-100, 1 - 1e-16)
    return stdtrit(dof, levels.ravel()), (widths * density / density.sum()).ravel()
