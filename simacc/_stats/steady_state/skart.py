"""Skart and N-Skart: batch means with an interval adjusted for skewness and autoregression."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from simacc._stats.core.intervals import skewed_interval
from simacc._stats.core.moments import lag1_correlation, skewness
from simacc._stats.core.types import PIECE, Fields, Floats
from simacc._stats.steady_state.batch_means import batch_means, batch_means_variance
from simacc._stats.steady_state.sequential import (
    SQRT2,
    clamp,
    finished,
    leading_means,
    random_spacing,
    shortfall,
    unfinished,
)

_FIRST_COUNT, _MAX_BATCHES = 1280, 1024
_MIN_SPACED = 3  # fewer batch means have neither a skewness nor a test of randomness


class Spacing(NamedTuple):
    """Where the search for nearly independent spaced batches stopped."""

    m: int
    k: int  # adjacent batches
    gap: int  # how many of them lie before each spaced batch
    failures: int  # how often the batches were lengthened, and their count reduced by a tenth
    n_needed: int  # above the length of the run if that ended before the test passed

    @property
    def restored_count(self) -> int:
        """The number of spaced batches, with those reductions undone."""
        return math.ceil(self.k // (self.gap + 1) / 0.9**self.failures)


def late_skewness(values: Floats) -> float:
    """The size of the skewness of the last 80% of the values, without copying a long run."""
    late = values[len(values) // 5 :]
    if len(late) <= PIECE:
        return abs(skewness(late[None]).item())
    n, mean, squares, cubes = len(late), late.mean(), 0.0, 0.0
    for start in range(0, n, PIECE):
        centred = late[start : start + PIECE] - mean
        squares += centred @ centred
        cubes += (centred * centred) @ centred
    return abs(n / ((n - 1) * (n - 2)) * cubes / (squares / (n - 1)) ** 1.5) if squares else 0.0


def find_spacing(run: Floats, m: int) -> Spacing:
    """Lengthen batches from size `m` until spaced ones pass the test of randomness."""
    k, failures = _FIRST_COUNT, 0
    if len(run) < k * m:
        return Spacing(1, len(run), 0, 0, k * m)
    while True:
        means = leading_means(run, k, m)
        max_gap = min(3 if late_skewness(means) > 0.5 else 10, k // _MIN_SPACED - 1)
        gap = random_spacing(means, max_gap)
        if gap is not None:
            return Spacing(m, k, gap, failures, k * m)
        next_m, next_k = math.ceil(SQRT2 * m), k - k // 10
        if next_k * next_m > len(run):
            return Spacing(m, k, max_gap, failures, next_k * next_m)
        m, k, failures = next_m, next_k, failures + 1


def skart_interval(run: Floats, k: int, m: int, confidence: float) -> Fields:
    """The interval from the last `k` batches of the run; what comes before is the warm-up."""
    warmup = len(run) - k * m
    means = batch_means(run[None, warmup:], m)
    phi = lag1_correlation(means)
    sigma2 = batch_means_variance(means, m)[0] * (1 + phi) / (1 - phi)
    stride = min(math.ceil(warmup / m) + 1, (k - 1) // (_MIN_SPACED - 1))
    spaced = means[:, ::-stride]
    count = spaced.shape[1]
    beta = skewness(spaced) / (6 * np.sqrt(count))
    interval = skewed_interval(means.mean(axis=1), sigma2, k * m, count - 1, beta, confidence)
    return interval | {"batch_size": m, "n_batches": k, "warmup": warmup}


def nskart(run: Floats, *, confidence: float) -> Fields:
    """The procedure on a run of fixed length, which uses all data after the warm-up period."""
    n = len(run)
    largest_start = min(16, n // _FIRST_COUNT)
    spacing = find_spacing(run, largest_start if largest_start and late_skewness(run) > 4 else 1)

    # The count and the size of the batches grow by the same factor, to fill the run.
    kept = n - spacing.gap * spacing.m
    k = min(spacing.restored_count, spacing.k, kept // spacing.m)
    growth = math.sqrt(kept / (k * spacing.m))
    k = min(int(growth * k), _MAX_BATCHES)
    m = int(growth * spacing.m) if k < _MAX_BATCHES else kept // k
    interval = skart_interval(run, k, m, confidence)
    if spacing.n_needed > n:
        return unfinished(interval, spacing.n_needed)
    return finished(interval, n)


def skart(
    run: Floats,
    *,
    confidence: float,
    abs_precision: float | None = None,
    rel_precision: float | None = None,
) -> Fields:
    """The sequential procedure, which reads only as much of the run as it needs."""
    spacing = find_spacing(run, 16 if late_skewness(run[:_FIRST_COUNT]) > 4 else 1)
    needed = spacing.n_needed
    if needed <= len(run):
        warmup, k = spacing.gap * spacing.m, spacing.restored_count
        m = max(spacing.m, (needed - warmup) // k)
        while (needed := warmup + k * m) <= len(run):
            interval = skart_interval(run[:needed], k, m, confidence)
            ratio = shortfall(interval, abs_precision, rel_precision)
            if ratio <= 1:
                return finished(interval, max(needed, spacing.n_needed))
            k = math.ceil(k * ratio)
            if k > _MAX_BATCHES:
                k, m = _MAX_BATCHES, math.ceil(m * clamp(1.05, k / _MAX_BATCHES, 2))
    return unfinished(nskart(run, confidence=confidence), needed)
