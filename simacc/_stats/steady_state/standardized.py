"""Estimators of the variance parameter from standardized time series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from simacc._stats.core.moments import (
    Overlaps,
    batches,
    centred_pieces,
    overlapping_dof,
    row_dot,
    sum_of_products,
)
from simacc._stats.core.types import PIECE, Fields, Floats, Status
from simacc._stats.steady_state.batch_means import (
    TOLERATED_BIAS,
    batch_means,
    batch_means_variance,
    disjoint_interval,
    fill,
    windowed_interval,
)

# Area estimators of the variance parameter, from standardized time series.

Weight: TypeAlias = Callable[[Floats], Floats]  # a function on [0, 1]

_GRID = 2**15  # points at which a weight is integrated, to about eight digits
_ROUNDING = 1e-8  # the fraction of an area that may be lost to rounding at a large offset


@dataclass(frozen=True)
class _Parabola:
    """The weight a + b t (t - 1), whose sums have a closed form."""

    a: float
    b: float

    def __call__(self, t: Floats) -> Floats:
        return (t - 1) * t * self.b + self.a

    def sums_before(self, m: int) -> Floats:
        """For each of the points 1 / m, ..., 1, the sum of the weight at those before it."""
        cubic, sums = self.b / (3 * m * m), np.arange(m, dtype=float)
        square, linear = 1.5 * cubic * (1 - m), self.a + 0.5 * cubic * (1 - 3 * m)
        for start in range(0, m, PIECE // 2):  # in place, and in cache
            j = sums[start : start + PIECE // 2]
            j *= (j * cubic + square) * j + linear
        return sums


f0, f2 = _Parabola(12**0.5, 0), _Parabola(840**0.5 / 2, 3 * 840**0.5)


def cosine(j: int) -> Weight:
    """The j-th of the weights whose areas are independent for long batches."""
    return lambda t: np.sqrt(8) * np.pi * j * np.cos(2 * np.pi * j * t)


def area_coefficients(m: int, weight: Weight) -> Floats:
    """The signed area of a batch is its dot product with these, which sum to zero."""
    if isinstance(weight, _Parabola):
        sums = weight.sums_before(m)
    else:
        sums = np.concatenate([[0.0], np.cumsum(weight(np.arange(1, m + 1) / m)[:-1])])
    sums -= sums.mean()
    sums *= m**-1.5
    return sums


def bridge_sd(weight: Weight) -> float:
    """The standard deviation of the weighted area under a Brownian bridge; 1 if normalised."""
    return float(np.linalg.norm(area_coefficients(_GRID, weight)))


@dataclass(frozen=True)
class Weights:
    """One normalised weight, or several orthonormal ones whose estimates are averaged."""

    functions: Sequence[Weight]

    def coefficients(self, m: int) -> Floats:
        return np.array([area_coefficients(m, weight) for weight in self.functions])

    @cached_property
    def _mean_squares(self) -> Floats:
        t = np.arange(1, _GRID + 1) / _GRID
        return np.array([np.mean(weight(t) ** 2) for weight in self.functions])

    @cached_property
    def min_batch_size(self) -> int:
        """The shortest batch that has more than two points per oscillation of each weight."""
        return int(np.sqrt(self._mean_squares.max()) / np.pi + 1e-6) + 1

    @cached_property
    def reach(self) -> float:
        """The batch size, in correlation lengths, at which the bias is just tolerable.

        Where correlations decay geometrically, the bias at size r is about -a / r - b / r^2.
        """
        a = _GRID * np.mean(self.coefficients(_GRID)[:, [0, -1]] ** 2)
        b = self._mean_squares.mean()
        return float(a + np.sqrt(a * a + 4 * b * TOLERATED_BIAS)) / (2 * TOLERATED_BIAS)

    @cached_property
    def overlap_variance(self) -> tuple[float, float]:
        """The slope and offset that `overlapping_dof` takes."""
        grid = _GRID // 4
        spectra = np.fft.rfft(self.coefficients(grid), 2 * grid)
        # The squared correlation of two windows' areas, by their distance in either direction.
        squares = sum((np.fft.irfft(one * spectra.conj()) ** 2).sum(axis=0) for one in spectra)
        shares = 2 * squares / (grid * len(spectra) ** 2)
        distance = np.abs(np.fft.fftfreq(2 * grid, 0.5))
        return float(np.sum(shares)), float(np.sum(shares * (1 + distance)))


def signed_areas(x: Floats, m: int, weight: Weight) -> Floats:
    """The signed area of each disjoint batch, with a row per series."""
    windows, coefficients = batches(x, x.shape[1] // m, m), area_coefficients(m, weight)
    areas = windows @ coefficients
    # The offset cancels only up to rounding, so data far from zero is centred and recomputed.
    rounding = np.finfo(float).eps * m * np.abs(windows[:, :, 0]).max(axis=1)
    if (rounding > _ROUNDING * np.abs(areas).mean(axis=1)).any():
        return np.hstack([piece @ coefficients for piece in centred_pieces(windows)])
    return areas


def area_variance(x: Floats, m: int, weight: Weight = f2) -> tuple[Floats, float]:
    """The variance parameter from the areas of disjoint batches, and its degrees of freedom."""
    areas = signed_areas(x, m, weight)
    return row_dot(areas, areas) / areas.shape[1], areas.shape[1]


def pooled(estimates: Sequence[tuple[Floats, float]]) -> tuple[Floats, float]:
    """Pool independent estimates, each weighted by its degrees of freedom."""
    dofs = [dof for _, dof in estimates]
    return np.average([sigma2 for sigma2, _ in estimates], axis=0, weights=dofs), sum(dofs)


def batched_area_variance(x: Floats, m: int, weights: Weights) -> tuple[Floats, float]:
    return pooled([area_variance(x, m, weight) for weight in weights.functions])


def overlapping_area_variance(x: Floats, m: int, weights: Weights) -> tuple[Floats, float]:
    """The variance parameter from the areas of all overlapping batches, and its dof."""
    overlaps, total = Overlaps(x, m), np.zeros(len(x))
    filters = overlaps.filters(weights.coefficients(m))
    for segments in overlaps.segments():
        for areas in overlaps.weighted_sums(segments, filters):
            total += sum_of_products(areas, areas)
    dof = overlapping_dof(x.shape[1] / m, *weights.overlap_variance)
    return total / (overlaps.count * len(filters)), dof


def combined_variance(x: Floats, m: int, means: Floats, weights: Weights) -> tuple[Floats, float]:
    """Schruben's pooling of the means and the areas of the same disjoint batches."""
    return pooled([batch_means_variance(means, m), batched_area_variance(x, m, weights)])


def area_interval(
    x: Floats,
    *,
    m: int | None,
    n_batches: int | None,
    weights: Weights,
    overlapping: bool,
    confidence: float,
) -> Fields:
    variance = overlapping_area_variance if overlapping else batched_area_variance
    return windowed_interval(
        x, m, n_batches, lambda x, m: variance(x, m, weights), overlapping, confidence
    )


def combined_interval(
    x: Floats, *, m: int | None, n_batches: int | None, weights: Weights, confidence: float
) -> Fields:
    x, m = fill(x, m, n_batches)
    means = batch_means(x, m)
    return disjoint_interval(means, m, *combined_variance(x, m, means, weights), confidence)


# Cramer-von Mises estimators of the variance parameter: squares of standardized time series.


@dataclass(frozen=True)
class CvmWeight:
    polynomial: tuple[float, ...]  # its coefficients, from the constant up
    batch_variance: float  # of one long batch's estimate, over sigma^4
    overlap_variance: tuple[float, float]  # the slope and offset that `overlapping_dof` takes
    reach: float  # the batch size, in correlation lengths, at which the bias is just tolerable

    def at(self, m: int) -> Floats:
        return np.asarray(np.polyval(self.polynomial[::-1], np.arange(1, m + 1) / m), dtype=float)


WEIGHTS = {
    "g0": CvmWeight((6,), 4 / 5, (88 / 210, 115 / 210), 48),
    "g2": CvmWeight((-24, 150, -150), 121 / 70, (10768 / 13860, 13605 / 13860), 18),
    "g4": CvmWeight(
        (-1310 / 21, 19270 / 21, -25230 / 7, 16120 / 3, -8060 / 3), 1.0418, (0.4771, 0.6320), 27
    ),
}
MIN_BATCH = 4  # fewer values cannot follow the oscillations of g4


def cvm_variance(x: Floats, m: int, weight: CvmWeight) -> tuple[Floats, float]:
    """The variance parameter from disjoint batches, possibly negative, and its dof."""
    count, g, total = x.shape[1] // m, weight.at(m), np.zeros(len(x))
    for piece in centred_pieces(batches(x, count, m)):
        bridges = np.cumsum(piece, axis=2, out=piece)
        total += (np.square(bridges, out=bridges) @ g).sum(axis=1)
    return total / (count * m * m), 2 * count / weight.batch_variance


def overlapping_cvm_variance(x: Floats, m: int, weight: CvmWeight) -> tuple[Floats, float]:
    """The variance parameter from all overlapping batches, possibly negative, and its dof."""
    overlaps, total = Overlaps(x, m), np.zeros(len(x))
    g, t = weight.at(m), np.arange(1, m + 1) / m
    filters = overlaps.filters(np.array([g, g * t]))
    g_sum, gt_sum, gtt_sum = g.sum(), g @ t, g @ (t * t)
    # With partial sums P, the bridge of a window is start + t * rise - P: expand its square.
    for segments in overlaps.segments():
        sums = np.cumsum(segments, axis=2)
        start = (sums - segments)[..., : sums.shape[2] - m + 1]
        rise = sums[..., m - 1 :] - start
        by_g, by_gt = overlaps.weighted_sums(sums, filters)
        total += sum_of_products(start, g_sum * start + 2 * (gt_sum * rise - by_g))
        total += sum_of_products(rise, gtt_sum * rise - 2 * by_gt)
        total += (np.square(sums, out=sums) @ _total_weights(g, sums.shape[2])).sum(axis=1)
    dof = overlapping_dof(x.shape[1] / m, *weight.overlap_variance)
    return total / (overlaps.count * m * m), dof


def _total_weights(g: Floats, length: int) -> Floats:
    """The weight that each position of a segment gets from all the windows that contain it."""
    steps = np.zeros(length + 1)
    steps[: len(g)] = g
    steps[-len(g) :] -= g
    return np.cumsum(steps[:-1])


def cvm_interval(
    x: Floats,
    *,
    m: int | None,
    n_batches: int | None,
    weight: CvmWeight,
    overlapping: bool,
    confidence: float,
) -> Fields:
    variance = overlapping_cvm_variance if overlapping else cvm_variance
    negative = np.zeros(len(x), dtype=bool)

    def never_negative(x: Floats, m: int) -> tuple[Floats, Floats]:
        sigma2, dof = variance(x, m, weight)
        negative[:] = sigma2 < 0
        dofs = np.full(len(x), dof, dtype=float)
        if negative.any():
            sigma2[negative], dofs[negative] = variance(x[negative], m, WEIGHTS["g0"])
        return sigma2, dofs

    fields = windowed_interval(x, m, n_batches, never_negative, overlapping, confidence)
    status = np.where(negative, Status.TOO_SHORT, fields["status"])
    return fields | {"status": status, "negative": negative}
