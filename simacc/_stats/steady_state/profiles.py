"""How a statistic of one series changes with the lag, the batch size or the amount of data."""

from __future__ import annotations

import numpy as np

from simacc._stats.core.types import Fields, Floats, Ints
from simacc._stats.core.windows import autocovariances
from simacc._stats.steady_state.batch_means import batch_means_variance

MIN_BATCHES = 8  # with fewer, a standard error is uncertain by a factor of three
_MIN_LAGS = 20


def autocorrelations(x: Floats, lags: int | None) -> Floats:
    """The autocorrelations of a non-constant run, from lag 0 to `lags` (by default n // 4)."""
    covariances = autocovariances(x[None], len(x) // 4 if lags is None else min(lags, len(x) - 1))
    return covariances[0] / covariances[0, 0]


def informative_lags(correlations: Floats) -> int:
    """Twice the first lag from which ten in a row are small, so that a plot shows the decay."""
    if len(correlations) <= _MIN_LAGS:
        return _MIN_LAGS
    small = np.abs(correlations) < 0.1
    settled = np.lib.stride_tricks.sliding_window_view(small, 10).all(axis=1)
    return max(_MIN_LAGS, 2 * int(settled.argmax())) if settled.any() else len(correlations)


def independence_band(n: int, confidence: float) -> float:
    """The bound on the absolute sample autocorrelation of n independent values."""
    from scipy.special import ndtri

    return float(-ndtri((1 - confidence) / 2) / np.sqrt(n))


def errors_by_batch_size(x: Floats, confidence: float) -> tuple[Ints, Fields]:
    """Batch sizes 1, 2, 4, ..., and at each the mean's standard error with chi-square limits."""
    from scipy.special import chdtri

    sizes = 2 ** np.arange((len(x) // MIN_BATCHES).bit_length())
    errors, means = np.empty(len(sizes)), x[None]
    for i, m in enumerate(sizes.tolist()):
        errors[i] = np.sqrt(batch_means_variance(means, m)[0][0] / (m * means.shape[1]))
        means = (means[:, -2::-2] + means[:, :0:-2])[:, ::-1] / 2  # an odd first mean is dropped
    dof, tail = len(x) // sizes - 1, (1 - confidence) / 2
    return sizes, {
        "estimate": errors,
        "lower": errors * np.sqrt(dof / chdtri(dof, tail)),
        "upper": errors * np.sqrt(dof / chdtri(dof, 1 - tail)),
    }


def checkpoints(minimum: int, n: int, max_points: int) -> Ints:
    """Up to `max_points` evenly spaced counts, from at least `minimum` to n."""
    counts = np.ceil(np.arange(1, max_points + 1) * n / max_points).astype(np.intp)
    return np.unique(counts[counts >= minimum])
