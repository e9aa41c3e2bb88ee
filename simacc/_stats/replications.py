"""Confidence intervals, sample sizes and stopping rules for independent replications."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from simacc._stats.core.independence import autocorrelated
from simacc._stats.core.intervals import t_critical, t_interval
from simacc._stats.core.moments import sample_variance
from simacc._stats.core.types import Fields, Floats

_MAX_EXACT_COUNT = 2.0**52  # above this, float64 cannot distinguish consecutive counts

FIRST_ABSOLUTE, FIRST_RELATIVE = 5, 10  # the fewest replications that each rule starts from
_TOLERATED_BIAS = 1 / 3  # standard errors, which turn 95% coverage into 93.7%


def replication_interval(x: Floats, *, confidence: float) -> Fields:
    n = x.shape[1]
    interval = t_interval(x.mean(axis=1), sample_variance(x), n, n - 1, confidence)
    return interval | {"correlated": autocorrelated(x)}


def deletion_flags(ratio: Floats, length: Floats, n_runs: Floats, deleted: Floats) -> Fields:
    """Whether initialization bias may remain after `deleted` observations of each run.

    `ratio` is the variance within runs over that of the run means, which gives the autocorrelation
    time tau. Our rule takes a start one standard deviation from the mean, whose effect decays like
    exp(-t / tau). The bias is then about sqrt(n_runs tau / length) exp(-deleted / tau) / 2 standard
    errors.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        tau = length / (1 + ratio)
        needed = tau * np.log(np.sqrt(n_runs * tau / length) / (2 * _TOLERATED_BIAS))
    short = (deleted > 0) & (deleted < needed)
    return {"initial_bias": short, "warmup_needed": np.where(short, 2 * needed + tau, 0)}


def share_of_estimate(rel_precision: float) -> float:
    """The half-width, as a fraction of the estimate, that bounds the relative error of the mean."""
    return rel_precision / (1 + rel_precision)


def precision_target(
    estimate: Floats, abs_precision: Floats | None, rel_precision: float | None
) -> Floats:
    """The half-width to reach."""
    if abs_precision is not None:
        return abs_precision
    assert rel_precision is not None
    return np.abs(estimate) * share_of_estimate(rel_precision)


def sample_size(sd: Floats, target: Floats, minimum: int, confidence: float) -> Floats:
    """The smallest i >= minimum with t(i - 1) * sd / sqrt(i) <= target; inf where there is none."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.where(sd > 0, (sd / target) ** 2, 0.0)
        # The critical value decreases as i grows, so the current one gives an upper bound.
        high = np.maximum(minimum, np.ceil(ratio * t_critical(confidence, minimum - 1) ** 2))
    reachable = high < _MAX_EXACT_COUNT
    high = np.where(reachable, high, minimum)
    low = np.full_like(high, minimum)
    while (low < high).any():
        middle = (low + high) // 2
        enough = ratio * t_critical(confidence, middle - 1) ** 2 <= middle
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return np.where(reachable, high, np.inf)


def replications_needed(
    x: Floats,
    *,
    confidence: float,
    abs_precision: Floats | None = None,
    rel_precision: float | None = None,
    allow_fewer: bool = False,
) -> Fields:
    fields = replication_interval(x, confidence=confidence)
    target = precision_target(fields["estimate"], abs_precision, rel_precision)
    contains_zero = np.abs(fields["estimate"]) < fields["half_width"]
    return fields | {
        "n_needed": sample_size(
            np.sqrt(fields["sigma2"]), target, 2 if allow_fewer else x.shape[1], confidence
        ),
        "near_zero": contains_zero & (rel_precision is not None),
    }


@lru_cache(maxsize=2**14)
def _critical(confidence: float, dof: float) -> float:
    return float(t_critical(confidence, dof))


class RunningInterval:
    """The t interval of a growing sample, in plain floats: it is updated after every value."""

    def __init__(self, confidence: float) -> None:
        self._confidence = confidence
        self.n, self.mean = 0, 0.0
        self._root = 0.0  # of the centred sum of squares, which itself could underflow

    def add(self, value: float) -> None:
        self.n += 1
        step = value - self.mean
        self.mean += step / self.n
        self._root = math.hypot(self._root, step * math.sqrt((self.n - 1) / self.n))

    @property
    def has_varied(self) -> bool:
        return self._root > 0

    @property
    def _std_error(self) -> float:
        return self._root / math.sqrt(self.n * (self.n - 1))

    @property
    def half_width(self) -> float:
        return _critical(self._confidence, self.n - 1) * self._std_error

    def is_within(self, target: float) -> bool:
        # The normal bound decides nearly every call without a quantile of t.
        narrowest = _critical(self._confidence, math.inf) * self._std_error
        return narrowest <= target and self.half_width <= target
