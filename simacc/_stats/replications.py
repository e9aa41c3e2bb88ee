"""Confidence intervals and sample sizes for independent replications."""

from __future__ import annotations

import math
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.core.intervals import t_critical, t_interval
from simacc._stats.core.moments import (
    autocorrelated,
    deviations,
    quotient,
    sample_variance,
    skewness_of_total,
)
from simacc._stats.core.types import Fields, Floats, Mask, Status

# Confidence intervals, sample sizes and stopping rules for independent replications.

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


# The confidence interval of `ci()` for independent values, which allows for skewness.
# Other estimators use it too. They turn each replication into a pseudo-value whose mean is the
# estimate (see `moments.ratio_pseudo_values`), and inherit the asymmetric limits, the statuses and
# `n_needed`.

MIN_REPLICATIONS, _MAX_REPLICATION_SKEWNESS = 5, 0.6
_MARGIN = 2  # on advice, because too little data understates what it needs
_MIN_VARIATION, _SKEWNESS_PER_VARIATION, _MAX_ASSUMED_SKEWNESS = 0.4, 1.5, 0.6
_ROUNDING = 1e-9  # of the mean; a pseudo-value of 0 may come out just below it


class AutomaticMethod(IntEnum):
    """How a confidence interval was computed. Results show the name in lower case."""

    REPLICATIONS = 0
    SINGLE_RUN = 1
    POOLED_RUNS = 2
    BETWEEN_RUNS = 3


def interval_of_replications(
    x: Floats,
    *,
    confidence: float,
    abs_precision: Floats | None = None,
    rel_precision: float | None = None,
    allow_fewer: bool = False,
    of_contrasts: bool = False,
    credit: Any = 0,
) -> Fields:
    """The mean of the independent values in each row. Contrasts have no natural origin.

    A row may have `credit` values fewer than an interval otherwise needs.
    """
    n, fields = x.shape[1], replication_interval(x, confidence=confidence)
    estimate, skewness = fields["estimate"], skewness_of_total(deviations(x))
    assumed = 0 if of_contrasts else least_skewness(estimate, fields["std_error"], n, x.min(axis=1))
    below, above = _margins(fields["half_width"], skewness, assumed)
    if not of_contrasts and (may_be := (estimate > 0) & (estimate < 1)).any():
        may_be[may_be] = ((x[may_be] == 0) | (x[may_be] == 1)).all(axis=1)  # a probability
        below, above = np.where(
            may_be, np.fmin([below, above], [estimate, 1 - estimate]), [below, above]
        )
    fields |= {"lower": estimate - below, "upper": estimate + above}
    fields["half_width"] = (below + above) / 2
    shortfall = replication_shortfall(n + credit, skewness)
    few = (shortfall > 1) & (fields["status"] == Status.OK)
    if abs_precision is not None or rel_precision is not None:
        target = precision_target(fields["estimate"], abs_precision, rel_precision)
        sd = fields["half_width"] * np.sqrt(n) / t_critical(confidence, n - 1)
        needed = sample_size(sd, target, MIN_REPLICATIONS if allow_fewer else n, confidence)
        fields["n_needed"] = np.maximum(needed, few * n * advised_growth(shortfall, few))
    return fields | {
        "status": np.where(few | fields["correlated"], Status.TOO_SHORT, fields["status"]),
        "warmup": 0,
        "n_effective": n,
        "method": AutomaticMethod.REPLICATIONS,
        "few": few,
        "replications_needed": n * advised_growth(shortfall, few),
        "near_zero": contains_zero(fields) & (rel_precision is not None),
    }


def growing_intervals(x: Floats, confidence: float) -> Fields:
    """The same interval from the first 2, 3, ... values of one series, by running sums."""
    shifted, n = x - x[0], np.arange(2, len(x) + 1)
    means, squares, cubes = ((shifted**power).cumsum()[1:] / n for power in (1, 2, 3))
    variances = np.maximum(squares - means**2, 0)
    skewness = quotient(cubes - 3 * means * squares + 2 * means**3, variances**1.5 * np.sqrt(n))
    fields = t_interval(x[0] + means, variances, n - 1, n - 1, confidence)
    estimate, lowest = fields["estimate"], np.minimum.accumulate(x)[1:]
    assumed = least_skewness(estimate, fields["std_error"], n, lowest)
    below, above = _margins(fields["half_width"], skewness, assumed)
    few = (replication_shortfall(n, skewness) > 1) & (variances > 0)  # type: ignore[arg-type]
    return {
        "estimate": estimate,
        "lower": estimate - below,
        "upper": estimate + above,
        "status": np.where(few, Status.TOO_SHORT, fields["status"]),
    }


def _margins(student: Floats, skewness: Floats, assumed: ArrayLike) -> tuple[Floats, Floats]:
    return student * widening(-skewness), student * widening(np.maximum(skewness, assumed))


def allowing_for_skewness(fields: Fields, skewness: Floats, n: ArrayLike) -> Fields:
    """Student's interval from `n` replications, with the limits and flags of this skewness."""
    shortfall = replication_shortfall(n, skewness)  # type: ignore[arg-type]
    few = (shortfall > 1) & (fields["status"] == Status.OK)
    limits = skew_adjusted(fields["estimate"], fields["half_width"], skewness)
    needed = np.multiply(n, advised_growth(shortfall, few))
    return fields | limits | {"few": few, "replications_needed": needed}


def least_skewness(means: Floats, std_errors: Floats, counts: ArrayLike, lowest: Floats) -> Floats:
    """The skewness to assume for a mean of values that vary widely but are never negative.

    Such values have room for a long tail only above, and a small sample often does not show it.
    """
    precision = quotient(std_errors, np.where(lowest >= -_ROUNDING * means, means, 0))
    assumed = np.minimum(_SKEWNESS_PER_VARIATION * precision, _MAX_ASSUMED_SKEWNESS)
    return np.where(precision * np.sqrt(counts) > _MIN_VARIATION, assumed, 0)


def widening(skewness: ArrayLike) -> Floats:
    """The factor on Student's upper margin, for an estimate of this skewness."""
    skewness = np.maximum(skewness, 0)
    return 1 + 4 * skewness**2 + skewness / 2


def skew_adjusted(estimate: Floats, half_width: Floats, skewness: Floats) -> Fields:
    """Student's limits, extended on the side of the long tail. `skewness` is the estimate's."""
    return two_sided_limits(estimate, half_width, half_width * widening(np.abs(skewness)), skewness)


def two_sided_limits(estimate: Floats, short: Floats, long: Floats, skewness: Floats) -> Fields:
    """An asymmetric interval that extends further on the side of the long tail.

    A sample with too few of the rare, large values underestimates the mean, the variance and the
    skewness together. So callers extend that side by more than Willink's correction would.
    """
    return {
        "estimate": estimate,
        "lower": estimate - np.where(skewness < 0, long, short),
        "upper": estimate + np.where(skewness < 0, short, long),
        "half_width": (short + long) / 2,
    }


def contains_zero(fields: Fields) -> Mask:
    return (fields["lower"] < 0) & (fields["upper"] > 0)


def replication_shortfall(n: int, skewness: Floats) -> Floats:
    """The factor by which `n` replications must grow. At most 1 if they are enough."""
    return np.maximum(MIN_REPLICATIONS / n, (skewness / _MAX_REPLICATION_SKEWNESS) ** 2)


def advised_growth(shortfall: Floats, is_short: Mask) -> Floats:
    """The whole factor by which the user is advised to multiply the data."""
    return np.where(is_short, np.ceil(_MARGIN * np.maximum(shortfall, 1)), 1)
