"""WASSP: the spectrum of the batch means at frequency zero, smoothed by wavelet shrinkage."""

from __future__ import annotations

import math

import numpy as np

from simacc._stats.core.intervals import t_interval
from simacc._stats.core.moments import deviations
from simacc._stats.core.types import Fields, Floats
from simacc._stats.steady_state.batch_means import batch_means, normality_p_value
from simacc._stats.steady_state.sequential import (
    SQRT2,
    clamp,
    falling_level,
    finished,
    leading_means,
    random_spacing,
    shortfall,
    unfinished,
)

_FIRST_COUNT, _FIRST_SIZE, _MAX_GAP = 256, 16, 9
_MIN_BATCHES, _MAX_BATCHES = 32, 4096
# The test of normality passes early on a calm stretch of skewed output. Continuing to this many
# batches gives the rare large values more chance to appear.
_MIN_TO_FINISH = 128
_HALF_WINDOW = 3  # the periodogram is averaged over this many frequencies on either side


def log_spectrum(means: Floats) -> Floats:
    """Unbiased estimates of the log spectrum at all k Fourier frequencies; k is even."""
    from scipy.special import digamma

    k = len(means)
    power = np.abs(np.fft.fft(deviations(means[None])[0])) ** 2 / k
    # Centring makes the power at frequency zero 0, so the mean of its neighbours replaces it.
    power[0] = power[1 : _HALF_WINDOW + 1].mean()
    windows = (np.arange(k)[:, None] + np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1)) % k
    smoothed = power[windows].mean(axis=1)
    # Near 0 and k/2 a window holds ordinates twice, as the periodogram is symmetric. That costs
    # degrees of freedom: from 14 down to 6 at frequency zero.
    half_dof = np.full(k, 2.0 * _HALF_WINDOW + 1)
    for j in range(_HALF_WINDOW + 1):
        weights = np.bincount(np.abs(np.arange(j - _HALF_WINDOW, j + _HALF_WINDOW + 1))).astype(
            float
        )
        weights[1 : _HALF_WINDOW + 1] += weights[0] / _HALF_WINDOW
        half_dof[[j, -j, k // 2 + j, k // 2 - j]] = (
            weights[1:].sum() ** 2 / (weights[1:] ** 2).sum()
        )
    floor = np.finfo(float).eps * smoothed.max()  # a periodic run has frequencies without power
    return np.log(np.maximum(smoothed, floor)) - digamma(half_dof) + np.log(half_dof)


def shrink(curve: Floats) -> Floats:
    """A periodic curve of 2**J points with its finest J // 2 levels of detail soft-thresholded."""
    import pywt

    k = len(curve)
    universal = math.pi * math.sqrt(math.log(k) / 3)
    details = []
    for level in range((k.bit_length() - 1) // 2):
        curve, detail = pywt.dwt(curve, "sym8", mode="periodization")
        threshold = max(universal, 2 ** (-level / 4) * math.log(2 * k))
        details.append(detail - detail.clip(-threshold, threshold))
    for detail in reversed(details):
        curve = pywt.idwt(curve, detail, "sym8", mode="periodization")
    return curve


def _interval(run: Floats, warmup: int, min_m: int, confidence: float) -> Fields:
    """The interval from a power of two of batches that fill the run after its warm-up."""
    kept = len(run) - warmup
    k = 1 << (int(clamp(_MIN_BATCHES, kept // min_m, _MAX_BATCHES)).bit_length() - 1)
    means, m = batch_means(run[None, warmup:], n_batches=k)[0], kept // k
    sigma2 = m * np.exp(shrink(log_spectrum(means))[:1]) if np.ptp(means) else np.zeros(1)
    interval = t_interval(means.mean(keepdims=True), sigma2, k * m, 2 * _HALF_WINDOW, confidence)
    return interval | {"batch_size": m, "n_batches": k, "warmup": len(run) - k * m}


def wassp(
    run: Floats,
    *,
    confidence: float,
    abs_precision: float | None = None,
    rel_precision: float | None = None,
) -> Fields:
    """The procedure on the run so far; see `sequential`."""
    m, gap = _FIRST_SIZE, None
    while gap is None:
        if _FIRST_COUNT * m > len(run):
            return unfinished(_interval(run, 0, m, confidence), _FIRST_COUNT * m)
        gap = random_spacing(leading_means(run, _FIRST_COUNT, m), _MAX_GAP)
        if gap is None:
            m = int(SQRT2 * m)

    warmup, count, failures = gap * m, _FIRST_COUNT // (gap + 1), 0
    while count * (warmup + m) <= len(run):
        spaced = leading_means(run, count, m, warmup)
        if normality_p_value(spaced) >= falling_level(0.05, failures):
            break
        m, failures = int(SQRT2 * m), failures + 1

    n = max(count * (warmup + m), warmup + _MIN_TO_FINISH * m)
    while n <= len(run):
        interval = _interval(run[:n], warmup, m, confidence)
        ratio = shortfall(interval, abs_precision, rel_precision)
        if ratio <= 1:
            return finished(interval, n)
        n = warmup + math.ceil((n - warmup) * clamp(1.1, ratio, 4))
    return unfinished(_interval(run, warmup, m, confidence), n)
