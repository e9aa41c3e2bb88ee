"""The published procedures for a steady-state quantile."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simacc._stats.core.intervals import asymmetric_limits, skewed_interval, t_critical, t_interval
from simacc._stats.core.moments import batches, lag1_correlation, sample_variance, skewness
from simacc._stats.core.types import Fields, Floats, Status
from simacc._stats.quantiles.intervals import (
    grouped_interval,
    many_ties,
    min_batch_size,
    running_quantiles,
    sample_quantile,
    sectioning_interval,
    sectioning_variance,
)
from simacc._stats.steady_state.batch_means import (
    BATCHED_INTERVAL,
    MEANS_REACH,
    batch_shape,
    given_batch_flags,
    normality_p_value,
    randomness_p_value,
)
from simacc._stats.steady_state.sequential import SQRT2, clamp, finished, shortfall, unfinished

# Heidelberger and Lewis's average group quantile, with their maximum transformation.
# The maximum of v independent values has the p-quantile of those values as its p^v-quantile. So an
# extreme quantile of a long series becomes a central quantile of a series that is v times shorter.

_MIN_MAXIMA = 10  # in a batch


def values_per_maximum(p: float) -> int:
    """The largest v for which p^v is at least 1/2. A low quantile takes minima in the same way."""
    return max(1, math.floor(math.log(0.5) / math.log(max(p, 1 - p))))


def min_maxima_batch(p: float) -> int:
    return _MIN_MAXIMA * values_per_maximum(p)


def max_transform_interval(
    x: Floats, *, p: float, m: int | None, n_batches: int | None, confidence: float
) -> Fields:
    count, size = batch_shape(x.shape[1], m, n_batches)
    v = values_per_maximum(p)
    spacing = size // v
    # The values of one maximum lie `spacing` apart, so that they are nearly independent.
    layout = batches(x, count, spacing * v).reshape(len(x), count, v, spacing)
    extremes, q = (layout.max(axis=2), p**v) if p >= 0.5 else (layout.min(axis=2), 1 - (1 - p) ** v)
    # Averaging does not reduce the bias of a single order statistic, so two are interpolated.
    quantiles = np.quantile(extremes, q, axis=2, method="weibull")
    excess, n = quantiles - quantiles[:, :1], count * spacing * v
    estimate = quantiles[:, 0] + excess.mean(axis=1)
    fields = t_interval(estimate, spacing * v * sample_variance(excess), n, count - 1, confidence)

    overall = sample_quantile(x, p)
    below = (x <= overall[:, None]).astype(float)
    flags = given_batch_flags(below, fields | {"batch_size": spacing}, MEANS_REACH)
    needed = v * flags["batch_size_needed"]
    return fields | {
        "batch_size": spacing * v,
        "n_batches": count,
        "short": flags["short"] | flags["short_batches"],
        "length_needed": np.maximum(flags["length_needed"], count * needed),
        "batch_size_needed": needed,
        "ties": many_ties(x, overall, p) & (fields["status"] == Status.OK),
    }


# FQUEST: a steady-state quantile from a run of fixed length, with its own warm-up and batches.

FQUEST_INTERVAL = (*BATCHED_INTERVAL, "warmup")
_WARMUP_BATCHES = 50
_FIRST_SIZE = 500
_COUNTS = (32, 24, 16, 10)
_LEVEL = 0.3


def min_run_length(p: float) -> int:
    return _WARMUP_BATCHES * max(4, min_batch_size(p))


def area_test_level(failures: int) -> float:
    """The level of a test on the areas. It decreases with each failure, so the search ends."""
    return _LEVEL * math.exp(-0.2 * failures**2.3)


def quantile_areas(windows: Floats, p: float) -> Floats:
    """The signed area of the standardized time series of each row's running quantile."""
    m, running = windows.shape[1], running_quantiles(windows, p)
    return (running[:, -1:] - running) @ np.arange(1.0, m + 1) * math.sqrt(12 / m**3)


@dataclass
class QuantileBatches:
    """The end of a run in `count` batches. The areas are expensive, so are computed lazily."""

    run: Floats
    count: int
    p: float

    @property
    def windows(self) -> Floats:
        return self.run[len(self.run) % self.count :].reshape(self.count, -1)

    @cached_property
    def areas(self) -> Floats:
        return quantile_areas(self.windows, self.p)

    @cached_property
    def quantiles(self) -> Floats:
        return sample_quantile(self.windows, self.p)

    @cached_property
    def overall(self) -> Floats:
        return sample_quantile(self.windows.reshape(1, -1), self.p)

    @property
    def by_areas(self) -> Floats:
        return self.areas @ self.areas / self.count

    @property
    def by_sections(self) -> Floats:
        return sectioning_variance(self.quantiles[None], self.overall, self.windows.shape[1])

    @property
    def all_tie(self) -> bool:
        """Whether all batches have the same quantile. Their areas would never look normal."""
        return bool((self.quantiles == self.overall).all())

    def interval(self, confidence: float) -> Fields:
        """From the two estimates of the variance parameter combined."""
        b, m = self.windows.shape
        sigma2 = self.by_sections
        if not self.all_tie:
            sigma2 = (b * self.by_areas + (b - 1) * sigma2) / (2 * b - 1)
        fields = t_interval(self.overall, sigma2, b * m, 2 * b - 1, confidence)
        return self.allow_for_ties(fields, confidence) | {"batch_size": m, "n_batches": b}

    def allow_for_ties(self, fields: Fields, confidence: float) -> Fields:
        """For counts, widen an interval to contain the one from the batch proportions."""
        (b, m), used = self.windows.shape, self.windows.ravel()
        if self.all_tie or not many_ties(used[None], self.overall, self.p):
            return fields
        shares = grouped_interval(used, m * np.arange(b + 1), p=self.p, confidence=confidence)
        # A limit beyond the sample is NaN, and is replaced by the extreme value.
        lower = np.minimum(fields["lower"], np.fmax(shares["lower"], used.min()))
        upper = np.maximum(fields["upper"], np.fmin(shares["upper"], used.max()))
        return fields | asymmetric_limits(self.overall, lower, upper)


def _warmup(run: Floats, p: float) -> int:
    """The batch size at which the areas of the first batches look independent."""
    largest = len(run) // _WARMUP_BATCHES
    m, failures = _FIRST_SIZE, 0
    while m < largest:
        areas = QuantileBatches(run[: _WARMUP_BATCHES * m], _WARMUP_BATCHES, p).areas
        if randomness_p_value(areas) >= area_test_level(failures):
            return m
        m, failures = round(math.sqrt(2) * m), failures + 1
    return largest  # the maximum is used without a test


def _tested_batches(run: Floats, p: float) -> tuple[QuantileBatches, bool]:
    """The batches at which the last of four tests passes, or the fewest; and whether it does."""
    tests = [
        (statistic, test)
        for statistic in ("areas", "quantiles")
        for test in (randomness_p_value, normality_p_value)
    ]
    for count in _COUNTS:
        batches = QuantileBatches(run, count, p)
        while tests and tests[0][1](getattr(batches, tests[0][0])) >= _LEVEL:
            del tests[0]
        if not tests:
            break
    return batches, not tests


def _of_run(run: Floats, p: float, confidence: float) -> Fields:
    warmup = _warmup(run, p)
    batches, passed = _tested_batches(run[warmup:], p)
    failed = not (passed or batches.all_tie)
    fields = batches.interval(confidence) | (_widest(batches, confidence) if failed else {})
    return fields | {"warmup": warmup, "failed": failed}


def _widest(batches: QuantileBatches, confidence: float) -> Fields:
    """The smallest interval that contains three others, for batches that failed the tests."""
    overall, quantiles, n = batches.overall, batches.quantiles[None], batches.windows.size
    by_areas, by_sections = batches.by_areas, batches.by_sections
    b, correlation = quantiles.shape[1], lag1_correlation(quantiles)
    half_width = np.maximum(
        t_critical(confidence, b) * np.sqrt(by_areas / n),
        t_critical(confidence, b - 1) * np.sqrt(by_sections / n),
    )
    inflated = by_sections * np.maximum(1, (1 + correlation) / (1 - correlation))
    beta = skewness(quantiles) / (6 * math.sqrt(b))
    skewed = skewed_interval(overall, inflated, n, b - 1, beta, confidence)
    mean = quantiles.mean(axis=1)
    lower = np.minimum(np.minimum(overall, mean) - half_width, skewed["lower"])
    upper = np.maximum(np.maximum(overall, mean) + half_width, skewed["upper"])
    widest = batches.allow_for_ties(asymmetric_limits(overall, lower, upper), confidence)
    return widest | {"status": Status.TOO_SHORT}


def fquest_interval(x: Floats, *, p: float, confidence: float) -> Fields:
    rows = [_of_run(run, p, confidence) for run in x]
    return {name: np.hstack([row[name] for row in rows]) for name in rows[0]}


# SQSTS: a steady-state quantile from a run that is extended until it is precise enough.

_MAX_BATCHES, _FIRST_REGROUPED = 64, 16


class Sqsts:
    """The procedure for one growing run. It caches the areas, which are expensive to compute."""

    def __init__(self, p: float) -> None:
        self._p = p
        self._areas: dict[int, Floats] = {}
        self._intervals: dict[tuple[int, int], Fields] = {}

    def __call__(
        self,
        run: Floats,
        *,
        confidence: float,
        abs_precision: float | None = None,
        rel_precision: float | None = None,
    ) -> Fields:
        m = 512 if 0.05 <= self._p <= 0.95 else 4096
        for test in (randomness_p_value, normality_p_value):
            failures = 0
            while True:
                if _MAX_BATCHES * m > len(run):
                    return self._provisional(run, _MAX_BATCHES * m, confidence)
                if m not in self._areas:
                    self._areas[m] = self._batches(run, 0, _MAX_BATCHES, m).areas
                if np.ptp(self._areas[m]) == 0 or test(self._areas[m]) >= area_test_level(failures):
                    break
                m, failures = round(SQRT2 * m), failures + 1

        warmup, b, m = m, _FIRST_REGROUPED, m * _MAX_BATCHES // _FIRST_REGROUPED
        while warmup + b * m <= len(run):
            if (b, m) not in self._intervals:
                self._intervals[b, m] = self._batches(run, warmup, b, m).interval(confidence)
            interval = self._intervals[b, m] | {"warmup": warmup}
            ratio = shortfall(interval, abs_precision, rel_precision)
            if ratio <= 1:
                return finished(interval, warmup + b * m)
            b = math.ceil(b * ratio)
            if b > _MAX_BATCHES:
                b, m = _MAX_BATCHES, math.ceil(m * clamp(1.05, b / _MAX_BATCHES, 1.3))
        return self._provisional(run, warmup + b * m, confidence)

    def _batches(self, run: Floats, start: int, b: int, m: int) -> QuantileBatches:
        return QuantileBatches(run[start : start + b * m], b, self._p)

    def _provisional(self, run: Floats, n_needed: int, confidence: float) -> Fields:
        so_far = sectioning_interval(
            run[None], p=self._p, m=None, n_batches=10, confidence=confidence
        )
        return unfinished(so_far | {"warmup": 0}, n_needed)
