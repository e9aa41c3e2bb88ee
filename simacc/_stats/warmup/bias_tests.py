"""Tests for initialization bias, and the cumulative sums that they use.

Each test returns a statistic and a p-value for a start that is too low, and another pair for a
start that is too high. If the second half does not vary, there is no variance estimate and both are
NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from simacc._stats.core.moments import is_constant, row_dot, sample_variance, strongly_correlated
from simacc._stats.core.sums import batches
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.steady_state.area import f0, signed_areas
from simacc._stats.steady_state.batch_means import batch_means, batch_means_variance
from simacc._stats.steady_state.run_length import late_half_is_short

# The peak of a discrete path is lower than that of its limit, the Brownian bridge, so a ratio of
# such peaks rejects too often. Each batch is therefore reduced to PEAK_POINTS means, which are
# nearly independent and normal. Their peak is raised by the multiple of their standard deviation
# that makes the F distribution fit. benchmarks/warmup.py shows the fit.
PEAK_POINTS = 50
_PEAK_CORRECTION = 0.75
_CONCLUSIVE_P_VALUE = 1e-6  # even short runs of a congested queue rarely give this by chance


def cusum(x: Floats) -> Floats:
    """k times (the mean of all values minus the mean of the first k), along the last axis."""
    shortfall = x[..., -1:] - x  # exactly zero for a constant row, which mean - x is not
    shortfall -= shortfall.mean(axis=-1, keepdims=True)
    sums = np.cumsum(shortfall, axis=-1, out=shortfall)
    sums[..., -1] = 0
    return sums


class TestResult(NamedTuple):
    """Arrays with a row for a low start and one for a high start, or one row for both."""

    statistic: Floats
    p_value: Floats


def bias_test(
    x: Floats,
    *,
    test: Callable[[Floats, int], TestResult],
    n_batches: int,
    direction: str,
    confidence: float,
    needs_symmetry: bool,
) -> Fields:
    statistics, p_values = test(x, n_batches)
    each = np.arange(len(x))
    if direction == "both":  # each side at half the level
        side = p_values.argmin(axis=0)
        statistic, p_value = statistics[side, each], len(p_values) * p_values[side, each]
    else:
        row = 0 if direction == "low" else -1
        statistic, p_value = statistics[row], p_values[row]
    constant = is_constant(x)
    flat = np.isnan(p_value) & ~constant
    reject = p_value < 1 - confidence
    doubtful = reject & (p_value > _CONCLUSIVE_P_VALUE)
    if doubtful.any():
        doubtful[doubtful] = late_half_is_short(x[doubtful], needs_symmetry=needs_symmetry)
    return {
        "statistic": np.where(constant, 0, statistic),
        "p_value": np.where(constant, 1, np.minimum(p_value, 1)),
        "reject": reject,
        "n": x.shape[1],
        "status": np.where(flat | doubtful, Status.TOO_SHORT, Status.OK),
        "flat": flat,
        "doubtful": doubtful,
        "correlated": long_memory(x, n_batches) & ~doubtful,
    }


def long_memory(x: Floats, n_batches: int) -> Mask:
    """Rows whose second half is strongly correlated in batches a quarter as long as the test's."""
    half = x[:, x.shape[1] // 2 :]
    return strongly_correlated(
        batch_means(half, n_batches=min(max(2 * n_batches, 40), len(half[0])))
    )


def schruben(x: Floats, n_batches: int) -> TestResult:
    """The peak of the cumulative sums, against the batch means of the second half."""
    sigma2, dof = _late_variance(x, n_batches)
    return _f_test(_squared_peaks(x, 0.0), 3, sigma2 * dof, dof)


def schruben_singh_tierney(x: Floats, n_batches: int) -> TestResult:
    """The area under the cumulative sums, weighted towards the start."""
    from scipy.special import stdtr

    sigma2, dof = _late_variance(x, n_batches)
    n, sums = x.shape[1], cusum(x)[:, :-1]
    # Summing twice weights point k by n - k, without an array of weights.
    area = np.sqrt(45) * np.cumsum(sums, axis=1, out=sums).sum(axis=1) / n**2.5
    t = _ratio(area, np.sqrt(sigma2))
    return TestResult(np.stack([t, t]), np.asarray(stdtr(dof, np.stack([-t, t])), dtype=float))


def goldsman_schruben_swain(x: Floats, n_batches: int, *, parts: tuple[str, ...]) -> TestResult:
    """The ratio of the variance parameters estimated from the first and the second half."""
    m = x.shape[1] // n_batches
    if "maximum" in parts:
        m -= m % (m // PEAK_POINTS)
    count = n_batches // 2
    # Leftover values are dropped from the end, because the start is being tested.
    halves = x[:, : count * m], x[:, count * m : 2 * count * m]
    early, late = (sum(_SQUARES[part](half, m) for part in parts) for half in halves)
    dof = sum({"means": count - 1, "area": count, "maximum": 3 * count}[part] for part in parts)
    return _f_test(np.atleast_2d(early), dof, np.atleast_2d(late), dof)


def _squared_means(x: Floats, m: int) -> Floats:
    sigma2, dof = batch_means_variance(batch_means(x, m), m)
    return sigma2 * dof


def _squared_areas(x: Floats, m: int) -> Floats:
    areas = signed_areas(x, m, f0)
    return row_dot(areas, areas)


def _squared_batch_peaks(x: Floats, m: int) -> Floats:
    size = m // PEAK_POINTS
    points = batches(batch_means(x, size), x.shape[1] // m, m // size).reshape(-1, m // size)
    correction = _PEAK_CORRECTION * np.sqrt(sample_variance(points))
    return size * _squared_peaks(points, correction).reshape(2, len(x), -1).sum(axis=2)


_SQUARES = {"means": _squared_means, "area": _squared_areas, "maximum": _squared_batch_peaks}


def _squared_peaks(x: Floats, correction: Floats | float) -> Floats:
    """Schruben's statistic for the highest and for the lowest point of the cumulative sums."""
    n, sums = x.shape[1], cusum(x)[:, :-1]
    positions = np.stack([sums.argmax(axis=1), sums.argmin(axis=1)])
    heights = np.maximum(sums[np.arange(len(x)), positions] * [[1], [-1]], 0) + correction
    return n * heights**2 / ((positions + 1.0) * (n - positions - 1))


def _late_variance(x: Floats, n_batches: int) -> tuple[Floats, float]:
    m = x.shape[1] // n_batches
    return batch_means_variance(batches(x, n_batches // 2, m).mean(axis=2), m)


def _f_test(
    numerator: Floats, numerator_dof: float, denominator: Floats, denominator_dof: float
) -> TestResult:
    """The F test of two sums of squares."""
    from scipy.special import fdtrc

    f = _ratio(numerator / numerator_dof, denominator / denominator_dof)
    return TestResult(f, fdtrc(numerator_dof, denominator_dof, f))


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator > 0, denominator, np.nan)


class BiasTest(NamedTuple):
    outcome: Callable[[Floats, int], TestResult]
    n_batches: int  # by default
    min_batch_size: int
    needs_symmetry: bool = False  # a ratio of two variances is misled by skewness


def _comparing(*parts: str, n_batches: int = 8) -> BiasTest:
    min_batch_size = PEAK_POINTS if "maximum" in parts else 5
    return BiasTest(partial(goldsman_schruben_swain, parts=parts), n_batches, min_batch_size, True)


# The variants of each method, its default first.
TESTS = {
    "sst": {"means": BiasTest(schruben_singh_tierney, 20, 2)},
    "schruben": {"means": BiasTest(schruben, 20, 2), "halves": _comparing("maximum", n_batches=2)},
    "gss": {
        "means_area": _comparing("means", "area"),
        "means": _comparing("means"),
        "area": _comparing("area"),
        "maximum": _comparing("maximum"),
        "means_maximum": _comparing("means", "maximum"),
    },
}
