"""Selection of the largest steady-state mean from one run of each system: R+, KN+ and KN++."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simacc._stats.comparison.critical_values import rinott_h
from simacc._stats.comparison.pairs import correlated_if_paired
from simacc._stats.core.moments import deviations, row_dot
from simacc._stats.core.source import SelectionState, Source, first_stage_unfinished
from simacc._stats.core.types import Floats
from simacc._stats.selection.kn import ContinuationRegion, SequentialElimination, kn_h2
from simacc._stats.selection.two_stage import last_stage
from simacc._stats.steady_state.batch_means import (
    batch_means,
    batch_means_variance,
    sub_batch_variance,
)
from simacc._stats.steady_state.standardized import area_variance, f2, signed_areas

BATCHES = 10  # in the first stage, unless both n0 and m are given
MIN_DEFAULT = 1000  # observations in a first stage whose length is not given


@dataclass(frozen=True)
class VarianceEstimator:
    """An estimator of the variance parameter that is a multiple of a sum of squares."""

    variance: Callable[[Floats, int], tuple[Floats, float]]  # of centred rows; with its dof
    terms: Callable[[Floats, int], Floats]  # what it squares, each linear in the row

    def of_differences(self, centred: Floats, m: int) -> tuple[Floats, float]:
        """Points whose squared distances are the estimates for the rows' differences; the dof."""
        own, dof = self.variance(centred, m)
        terms = self.terms(centred, m)
        squares = row_dot(terms, terms).sum()
        return terms * (math.sqrt(own.sum() / squares) if squares else 0), dof


def _obm(centred: Floats, m: int) -> tuple[Floats, float]:
    # Short batches overlap in few ways and gain fewer degrees of freedom; at m = 1, none.
    return sub_batch_variance(centred, m, m)


def _window_sums(centred: Floats, m: int) -> Floats:
    sums = np.cumsum(centred, axis=1)
    return np.hstack([sums[:, m - 1 : m], sums[:, m:] - sums[:, :-m]])


def _bm(centred: Floats, m: int) -> tuple[Floats, float]:
    return batch_means_variance(batch_means(centred, m), m)


def _batch_deviations(centred: Floats, m: int) -> Floats:
    return deviations(batch_means(centred, m))


ESTIMATORS = {
    "obm": VarianceEstimator(_obm, _window_sums),
    "bm": VarianceEstimator(_bm, _batch_deviations),
    "area": VarianceEstimator(area_variance, partial(signed_areas, weight=f2)),
}


def _first_stage(source: Source, n0: int | None) -> Floats | SelectionState:
    """The first `n0` observations, or the unfinished state if the source ends first.

    By default the stage doubles until its batches are over 30 times the correlation length. The
    test is that batches of 1/20 of that size are not strongly correlated.
    """
    all_systems, n = np.arange(source.n_systems), n0 or MIN_DEFAULT
    flags = {}
    while (first := source.draw(all_systems, 0, n)).shape[1] == n:
        correlated = correlated_if_paired(batch_means(first, n_batches=min(n, 20 * BATCHES)))
        if n0 or not correlated.any():
            return first
        n, flags = 2 * n, {"first_stage_short": correlated}
    return replace(first_stage_unfinished(source, n), flags=flags)


def rinott_plus(
    source: Source,
    *,
    delta: float,
    n0: int | None,
    m: int | None,
    estimator: VarianceEstimator,
    confidence: float,
) -> SelectionState:
    k = source.n_systems
    first = _first_stage(source, n0)
    if isinstance(first, SelectionState):
        return first
    m = m or first.shape[1] // BATCHES
    variances, dof = estimator.variance(deviations(first) / delta, m)
    h = rinott_h(k, dof, confidence)
    return _checked(last_stage(source, first, h * h * variances), first, m)


def kn_plus(
    source: Source,
    *,
    delta: float,
    n0: int | None,
    m: int | None,
    estimator: VarianceEstimator,
    confidence: float,
    updating: bool = False,
) -> SelectionState:
    """KN+, or if `updating` KN++, which estimates the variances again whenever the run doubles."""
    k = source.n_systems
    first = _first_stage(source, n0)
    if isinstance(first, SelectionState):
        return first
    n0 = first.shape[1]
    m = m or n0 // BATCHES

    def region(x: Floats) -> ContinuationRegion:
        n = x.shape[1]
        size = int(m * math.sqrt(n / n0))  # so that batches and their number both grow
        points, dof = estimator.of_differences(deviations(x), size)
        # A pair may leave its region under whichever estimate came out lowest. Counting half the
        # degrees of freedom of an update compensates for that, and has no asymptotic cost.
        h2 = kn_h2((1 - confidence) / (k - 1), dof if n == n0 else dof / 2)
        return ContinuationRegion.of(points, h2 / delta**2)

    elimination = SequentialElimination(source, first, region(first), delta)
    if not updating:
        return _checked(elimination.run().state(), first, m)
    stage = 2 * n0
    while not elimination.run(until=stage - 1).finished:
        so_far = source.draw(elimination.alive, 0, stage)
        if so_far.shape[1] < stage:
            break
        elimination.set_region(region(so_far))
        stage *= 2
    return _checked(replace(elimination.state(), bound="about"), first, m)


def _checked(state: SelectionState, first: Floats, m: int) -> SelectionState:
    # A first stage has too few batches to show their correlation, so test quarter batches. If their
    # lag-1 correlation is 0.4, whole batches underestimate the variance by about a sixth.
    short = correlated_if_paired(batch_means(first, max(1, m // 4)))
    return replace(state, flags={"short_batches": short})
