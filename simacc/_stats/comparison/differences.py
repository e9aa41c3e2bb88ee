"""The variances and correlations of pairs of systems.

Row i of `x` and of `y`, padded with NaN, holds the i-th pair.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.core.moments import (
    centre,
    deviations,
    row_dot,
    strongly_correlated,
    without_common_noise,
)
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status

# A correlation of -0.2 between two systems takes a 95% interval for their difference below 93%.
_HARMFUL_CORRELATION = -0.2
_FALSE_ALARMS = 1e-4
_ROUNDING = 1e-13  # of values up to 1
_CANCELLED = 1e-8  # a smaller part of a sum of squares leaves no digits of the cubes


def satterthwaite(u: ArrayLike, u_dof: ArrayLike, v: ArrayLike, v_dof: ArrayLike) -> Floats:
    """The degrees of freedom of a sum of two independent variance estimates."""
    total = np.add(u, v)
    share = np.divide(u, total, out=np.full(total.shape, 0.5), where=total > 0)
    return 1 / (share**2 / u_dof + (1 - share) ** 2 / v_dof)


def difference_variances(x: Floats) -> Floats:
    """The sample variance of x[i] - x[l] for every pair of rows of one table."""
    terms = without_common_noise(deviations(x) / np.sqrt(x.shape[1] - 1))
    pairs = terms @ terms.T
    own = pairs.diagonal().copy()
    pairs *= -2  # in place: for 10,000 systems the matrix takes 800 MB
    pairs += own
    pairs += own[:, None]
    return np.maximum(pairs, 0, out=pairs)


class PairedDifferences:
    """The standard error and skewness of the mean of x[i] - x[j], for rows of one table.

    `i` and `j` are two lists of equal length, or a column and a list for all their combinations.
    Nothing is stored for each pair, so the memory is linear in the number of systems.
    """

    def __init__(self, x: Floats) -> None:
        terms = without_common_noise(deviations(x))
        peak, n = np.abs(terms).max() or 1, x.shape[1]
        self._terms, self._unit = terms / peak, peak / np.sqrt(n * (n - 1))
        self._noise = n * (_ROUNDING / 100 * np.abs(x).max() / peak) ** 2
        self._squared = self._terms * self._terms
        self._squares, self._cubes = self._squared.sum(axis=1), row_dot(self._squared, self._terms)

    def std_error(self, i: Ints, j: Ints) -> Floats:
        own = self._squares[i] + self._squares[j]
        squares = own - 2 * _dots(self._terms, self._terms, i, j)
        return self._unit * np.sqrt(np.where(squares > _ROUNDING * own + self._noise, squares, 0))

    def skewness(self, i: Ints, j: Ints, std_error: Floats) -> Floats:
        mixed = _dots(self._squared, self._terms, i, j) - _dots(self._terms, self._squared, i, j)
        cubes, size = self._cubes[i] - self._cubes[j] - 3 * mixed, std_error / self._unit
        resolved = size**2 > _CANCELLED * (self._squares[i] + self._squares[j]) + _ROUNDING**2
        return np.divide(cubes, size**3, out=np.zeros_like(cubes), where=resolved)


def _dots(u: Floats, v: Floats, i: Ints, j: Ints) -> Floats:
    if i.ndim == j.ndim:
        return row_dot(u[i], v[j])
    return u[i[:, 0]] @ v[j].T if i.ndim == 2 else v[j[:, 0]] @ u[i].T


def correlated_if_paired(x: Floats, check: Callable[[Floats], Mask] = strongly_correlated) -> Mask:
    """Autocorrelated rows or, if none, rows whose difference from the mean row is.

    Noise that the systems share can hide autocorrelation, but it cancels in their differences.
    """
    own = check(x)
    if own.any() or not x.any():
        return own
    x = x / np.abs(x).max()
    gaps = x - x.mean(axis=0)
    return check(gaps) & (np.ptp(gaps, axis=1) > _ROUNDING)


def pairing_gain(x: Floats, y: Floats, _family: Ints) -> Fields:
    correlation, saved, n = _covariation(x, y)
    varies = np.isfinite(correlation)
    correlation = np.nan_to_num(correlation)
    return {
        "correlation": correlation,
        "variance_saved": saved,
        "p_value": 2 * _correlation_cdf(-np.abs(correlation), n),
        "n": n,
        "status": np.where(varies, Status.OK, Status.CONSTANT),
    }


def negatively_correlated(correlation: Floats, n: ArrayLike, tests: ArrayLike) -> Mask:
    """Correlations, out of `tests`, that are significantly negative and large enough to matter."""
    opposed = (correlation < _HARMFUL_CORRELATION) & (np.asarray(n) > 3)
    n, tests = (np.broadcast_to(values, opposed.shape)[opposed] for values in (n, tests))
    opposed[opposed] = _correlation_cdf(correlation[opposed], n) * tests < _FALSE_ALARMS
    return opposed


def are_opposed(x: Floats, y: Floats, tests: ArrayLike) -> Mask:
    correlation, _, n = _covariation(x, y)
    return negatively_correlated(correlation, n, tests)


def _covariation(x: Floats, y: Floats) -> tuple[Floats, Floats, Ints]:
    """The correlation (NaN if a row is constant), the fraction of variance saved, and the count."""
    (_, a, n), (_, b, _) = centre(x + 0 * y), centre(y + 0 * x)  # NaN where either has none
    cross, own, other = row_dot(a, b), row_dot(a, a), row_dot(b, b)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation, saved = cross / (np.sqrt(own) * np.sqrt(other)), 2 * cross / (own + other)
    return correlation.clip(-1, 1), np.nan_to_num(saved).clip(-1, 1), n


def _correlation_cdf(correlation: Floats, n: ArrayLike) -> Floats:
    """The distribution of the sample correlation of independent normal values."""
    from scipy.special import betainc

    shape = np.asarray(n, dtype=float) / 2 - 1
    return betainc(shape, shape, (1 + correlation) / 2)
