"""Sums, deviations and correlations along the rows of an array."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simacc._stats.core.block_sizes import PIECE
from simacc._stats.core.out_of_core import ChunkedRun, Rows
from simacc._stats.core.types import Floats, Ints, Mask

# Batch means with a lag-1 correlation of 0.4 understate the variance about twofold.
_HARMFUL_CORRELATION = 0.4
_ONE_IN_TEN_THOUSAND = 3.719  # upper normal quantile


def row_dot(a: Floats, b: Floats) -> Floats:
    """The dot product of each pair of rows, without a temporary array."""
    if a.shape[1] > 256 and a.strides[1] == b.strides[1] == a.itemsize:
        return np.matmul(a[:, None, :], b[:, :, None])[:, 0, 0]  # BLAS
    return np.einsum("ij,ij->i", a, b)


def quotient(a: Floats, b: Floats | Ints) -> Floats:
    """a / b, and 0 where b is not positive."""
    return np.divide(a, b, out=np.zeros(len(b)), where=b > 0)


def deviations(x: Floats) -> Floats:
    """Each row minus its mean. Unlike x - mean, this is exactly zero for a constant row."""
    shifted = x - x[:, :1]
    shifted -= shifted.mean(axis=1, keepdims=True)
    return shifted


def sample_variance(x: Floats) -> Floats:
    centred = deviations(x)
    return row_dot(centred, centred) / (x.shape[1] - 1)


def is_constant(x: Rows) -> Mask:
    """Which rows are constant. Checking a few values first avoids a full pass for most rows."""
    if not isinstance(x, ChunkedRun):
        alike = x[:, 0] == x[:, -1]
        alike[alike] = (x[alike, :: max(1, x.shape[1] // 16)] == x[alike, :1]).all(axis=1)
        if not alike.any():
            return alike
    return x.min(axis=1) == x.max(axis=1)


def lag1_correlation(x: Floats) -> Floats:
    """The lag-1 autocorrelation of each row; 0 for a constant one."""
    centred = deviations(x)
    spread = row_dot(centred, centred)
    products = row_dot(centred[:, 1:], centred[:, :-1])
    return np.divide(products, spread, out=np.zeros(len(x)), where=spread > 0)


def skewness(x: Floats) -> Floats:
    """The sample skewness of rows of three or more values; 0 for a constant one."""
    k, centred = x.shape[1], deviations(x)
    cubed_sd = (row_dot(centred, centred) / (k - 1)) ** 1.5
    third = k / ((k - 1) * (k - 2)) * row_dot(centred * centred, centred)
    return np.divide(third, cubed_sd, out=np.zeros(len(x)), where=cubed_sd > 0)


@dataclass(frozen=True)
class Moments:
    """The mean and sums of squares of each row. `a + b` describes a's rows followed by b's."""

    count: int
    mean: Floats
    squares: Floats  # the sum of squared deviations
    steps: Floats  # the sum of squared differences of neighbours
    first: Floats
    last: Floats

    @classmethod
    def of(cls, x: Floats) -> Moments:
        centred, steps = deviations(x), x[:, 1:] - x[:, :-1]
        squares, first, last = row_dot(centred, centred), x[:, 0].copy(), x[:, -1].copy()
        mean = first - centred[:, 0]  # exact for a constant row, so `+` adds no false variance
        return cls(x.shape[1], mean, squares, row_dot(steps, steps), first, last)

    def __add__(self, later: Moments) -> Moments:
        count, gap = self.count + later.count, later.mean - self.mean
        return Moments(
            count,
            self.mean + gap * (later.count / count),
            self.squares + later.squares + gap**2 * (self.count * later.count / count),
            self.steps + later.steps + (later.first - self.last) ** 2,
            self.first,
            later.last,
        )

    def times(self, factor: float) -> Moments:
        """The moments of the values multiplied by `factor`."""
        squares, steps = self.squares * factor * factor, self.steps * factor * factor
        ends = self.first * factor, self.last * factor
        return Moments(self.count, self.mean * factor, squares, steps, *ends)

    @property
    def variance(self) -> Floats:
        return self.squares / (self.count - 1)

    @property
    def von_neumann(self) -> Floats:
        return von_neumann_from_sums(self.squares, self.steps, self.count)

    @property
    def strongly_correlated(self) -> Mask:
        if self.count < 3:
            return np.zeros(len(self.mean), dtype=bool)
        limit = max(_ONE_IN_TEN_THOUSAND, _HARMFUL_CORRELATION * np.sqrt(self.count))
        return self.von_neumann > limit


def von_neumann_from_sums(squares: Floats, steps: Floats, k: int | Ints) -> Floats:
    ratio = np.divide(steps, 2 * squares, out=np.ones(len(squares)), where=squares > 0)
    return np.sqrt((k * k - 1) / (k - 2)) * (1 - ratio)


def von_neumann(x: Floats) -> Floats:
    """Von Neumann's statistic, standard normal for independent rows of three or more values."""
    return Moments.of(x).von_neumann


def strongly_correlated(x: Floats) -> Mask:
    """Rows whose autocorrelation is significant and large enough to harm a confidence interval."""
    return Moments.of(x).strongly_correlated if x.shape[1] else np.zeros(len(x), dtype=bool)


def without_common_noise(terms: Floats) -> Floats:
    """Subtract one row from all rows. Their differences stay the same, but lose less precision.

    Without this, large common terms would cancel in the cross-products.
    """
    return terms - terms[row_dot(terms, terms).argmin()]  # the smallest row adds the least noise


def pointwise_average(runs: Sequence[Floats]) -> Floats:
    """The average across runs at each position, up to the length of the shortest run."""
    n = min(len(run) for run in runs)
    first = runs[0][:n]
    if len(runs) == 1:
        return first
    excess = np.zeros(n)  # relative to the first run, so that the average of equal runs is exact
    for start in range(0, n, PIECE):
        piece = slice(start, min(start + PIECE, n))
        for run in runs[1:]:
            excess[piece] += run[piece] - first[piece]
    excess /= len(runs)
    excess += first
    return excess


class Samples(NamedTuple):
    means: Floats  # exact for a constant row; NaN for an empty one
    variances: Floats  # 0 for fewer than two values
    counts: Ints

    @classmethod
    def of(cls, table: Floats) -> Samples:
        means, centred, counts = centre(table)
        return cls(means, row_dot(centred, centred) / np.maximum(counts - 1, 1), counts)

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(self.variances / np.maximum(self.counts, 1))


def centre(table: Floats) -> tuple[Floats, Floats, Ints]:
    """Each row's mean, its deviations from that with 0 for padding, and its count."""
    present = table == table
    counts = np.count_nonzero(present, axis=1)
    shifted = np.where(present, table - table[:, :1], 0)
    shift = shifted.sum(axis=1) / np.maximum(counts, 1)
    return table[:, 0] + shift, np.where(present, shifted - shift[:, None], 0), counts


def ratio_pseudo_values(numerators: Floats, denominators: Floats) -> Floats:
    """Values whose mean in each row is sum(numerators) / sum(denominators), with its variance.

    This is the delta method. No row's denominators may sum to zero.
    """
    mean = denominators.mean(axis=1, keepdims=True)
    ratios = numerators.mean(axis=1, keepdims=True) / mean
    return ratios + (numerators - ratios * denominators) / mean
