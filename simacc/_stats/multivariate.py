"""Joint confidence statements about several means."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from simacc._stats.core.intervals import t_critical
from simacc._stats.core.moments import deviations, row_dot
from simacc._stats.core.types import LARGE_TILE, Floats, Ints

# Simultaneous confidence limits for many means, by the bootstrap of the largest t statistic.
# Whole replications are resampled, so the limits allow for skewness and for any dependence between
# the means. The band is the sup-t band of Montiel Olea and Plagborg-Moller (2019), studentised in
# each resample. A critical value for each side, and the treatment of sparse rows, are our choice.

_SEED = 0  # fixed, so that a result can be reproduced
_IN_EACH_TAIL, _MIN_RESAMPLES, _MAX_RESAMPLES = 25, 1000, 20_000
_MIN_SD = 0.1  # of a resample, relative to the sample; a resample of rare events may be constant
_OUTLYING = 2.0  # a row's own critical value, relative to Student's


def band_margins(x: Floats, confidence: float) -> tuple[Floats, Floats]:
    """How far the band extends below and above the mean of each row.

    A row is a quantity and a column is a replication; NaN marks a missing value. For ratios, pass
    pseudo-values. The margins are 0 for a constant row, and NaN for one with under two values.
    """
    present = x == x
    counts = np.count_nonzero(present, axis=1)
    shifted = np.where(present, x - np.fmax.reduce(x, axis=1, keepdims=True), 0)
    centred = (shifted - shifted.sum(axis=1, keepdims=True) / counts[:, None].clip(1)) * present
    sd = np.sqrt(row_dot(centred, centred) / (counts - 1).clip(1))
    margins, varies = np.tile(np.where(counts < 2, np.nan, 0.0), (2, 1)), sd > 0
    if varies.any():
        standard = np.where(present[varies], centred[varies] / sd[varies, None], np.nan)
        critical = _critical_values(standard, counts[varies], confidence)
        margins[:, varies] = critical * sd[varies] / np.sqrt(counts[varies])
    return margins[0], margins[1]


def _critical_values(standard: Floats, counts: Ints, confidence: float) -> Floats:
    """For each row, in standard errors: below the mean in row 0, and above it in row 1."""
    tail = (1 - confidence) / 2
    resamples = int(np.clip(round(_IN_EACH_TAIL / tail), _MIN_RESAMPLES, _MAX_RESAMPLES))
    rank = resamples - max(1, math.floor(tail * (resamples + 1)))
    standard = _in_fixed_order(standard)
    student = t_critical(confidence, counts - 1)
    scales, maxima = np.ones((2, len(standard))), np.full((2, resamples), -np.inf)
    step = max(1, LARGE_TILE // resamples)
    for start in range(0, len(standard), step):
        rows = slice(start, start + step)
        t = _resampled_t(standard[rows], resamples)
        for side, signed in enumerate((t, -t)):
            # A row with an extreme tail of its own is scaled down, so it does not widen the others.
            own = np.partition(signed, rank, axis=1)[:, rank]
            scales[side, rows] = np.maximum(1, own / (_OUTLYING * student[rows]))
            maxima[side] = np.maximum(maxima[side], (signed / scales[side, rows, None]).max(axis=0))
    return np.maximum(student, np.sort(maxima, axis=1)[:, [rank]] * scales)


def _in_fixed_order(standard: Floats) -> Floats:
    """The replications that have a value, in an order that does not depend on the given one."""
    standard = standard[:, (standard == standard).any(axis=0)]
    size = np.nansum(standard * standard, axis=0).astype(np.float32)  # so rounding breaks no tie
    return standard[:, np.lexsort((standard[0].astype(np.float32), size))]


def _resampled_t(standard: Floats, resamples: int) -> Floats:
    """Each row's t statistic in each resample. Every call draws the same resamples."""
    rng, n = np.random.default_rng(_SEED), standard.shape[1]
    present, values = standard == standard, np.nan_to_num(standard)
    parts, step = [], max(1, LARGE_TILE // n)
    for start in range(0, resamples, step):
        size = min(step, resamples - start)
        drawn = rng.integers(n, size=(size, n)) + n * np.arange(size)[:, None]
        weights = np.bincount(drawn.ravel(), minlength=size * n).reshape(size, n).T.astype(float)
        counts = n if present.all() else np.maximum(present @ weights, 2)
        means = values @ weights / counts
        variances = ((values * values) @ weights - counts * means * means) / (counts - 1)
        parts.append(means * np.sqrt(counts / np.maximum(variances, _MIN_SD**2)))
    return np.hstack(parts)


# Hotelling's T-squared ellipsoid for the mean of independent vectors.

_ROUNDING = 8 * np.finfo(float).eps
# A smaller spread, in standard deviations, is rounding error, as from float32 or a text file.
_MIN_SPREAD = 1e-6


@dataclass(frozen=True)
class Ellipsoid:
    """Stored as the principal axes of the standardised sample, so that no matrix is inverted."""

    n: int
    centre: Floats
    sd: Floats  # 0 for a component that does not vary
    directions: Floats  # a row per direction in which the sample varies
    spreads: Floats  # its standard deviation along each
    resolution: float  # the smallest spread that can be distinguished from zero

    @classmethod
    def fit(cls, sample: Floats) -> Ellipsoid:
        """From a row per component, with more columns than rows."""
        n, centred = sample.shape[1], deviations(sample)
        sd = np.sqrt(row_dot(centred, centred) / (n - 1))
        noise = _ROUNDING * np.abs(sample).max(axis=1)
        sd[sd <= noise] = 0
        resolution = max(_MIN_SPREAD, _standardize(noise, sd).max())
        standard = _standardize(centred.T, sd) / np.sqrt(n - 1)
        _, spreads, directions = np.linalg.svd(standard, full_matrices=False)
        real = spreads > resolution
        centre = sample[:, 0] - centred[:, 0]
        return cls(n, centre, sd, directions[real], spreads[real], resolution)

    @property
    def rank(self) -> int:
        return len(self.spreads)

    @property
    def std_error(self) -> Floats:
        return self.sd / np.sqrt(self.n)

    @property
    def covariance(self) -> Floats:
        """The estimated covariance of the centre."""
        factor = self.spreads[:, None] * self.directions * self.std_error
        return factor.T @ factor

    def critical_value(self, confidence: float) -> float:
        """The largest T-squared inside the region."""
        from scipy.special import betaincinv

        if not self.rank:
            return 0.0
        # (n - 1) / (n - 1 + T^2) is a beta variable.
        ratio = betaincinv((self.n - self.rank) / 2, self.rank / 2, 1 - confidence)
        return float((self.n - 1) * (1 / ratio - 1))

    def p_value(self, point: Floats) -> float:
        """The p-value for `point` being the mean; 0 outside the subspace that the sample spans."""
        from scipy.special import betainc

        offset, fixed = point - self.centre, self.sd == 0
        if (np.abs(offset[fixed]) > _ROUNDING * np.abs(self.centre[fixed])).any():
            return 0.0
        standard = _standardize(offset, self.sd)
        along = self.directions @ standard
        # The mean may lie several times as far from the subspace as the resolution.
        if not np.abs(standard - along @ self.directions).max() <= 10 * self.resolution:
            return 0.0
        if not self.rank:
            return 1.0
        t2 = self.n * np.sum((along / self.spreads) ** 2)
        ratio = (self.n - 1) / (self.n - 1 + t2)
        return float(betainc((self.n - self.rank) / 2, self.rank / 2, ratio))


def _standardize(values: Floats, sd: Floats) -> Floats:
    return np.divide(values, sd, out=np.zeros_like(values), where=sd > 0)
