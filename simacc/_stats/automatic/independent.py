"""The confidence interval of `ci()` for independent values, which allows for skewness.

Other estimators use it too. They turn each replication into a pseudo-value whose mean is the
estimate (see `moments.ratio_pseudo_values`), and inherit the asymmetric limits, the statuses and
`n_needed`.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.automatic import status
from simacc._stats.automatic.spectrum import skewness_of_total
from simacc._stats.core.intervals import t_critical, t_interval
from simacc._stats.core.moments import deviations, quotient
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.replications import precision_target, replication_interval, sample_size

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
) -> Fields:
    """The mean of the independent values in each row. Contrasts have no natural origin."""
    n, fields = x.shape[1], replication_interval(x, confidence=confidence)
    estimate, skewness = fields["estimate"], skewness_of_total(deviations(x))
    assumed = 0 if of_contrasts else least_skewness(estimate, fields["std_error"], n, x.min(axis=1))
    below, above = _margins(fields["half_width"], skewness, assumed)
    fields |= {"lower": estimate - below, "upper": estimate + above}
    fields["half_width"] = (below + above) / 2
    shortfall = status.replication_shortfall(n, skewness)
    few = (shortfall > 1) & (fields["status"] == Status.OK)
    if abs_precision is not None or rel_precision is not None:
        target = precision_target(fields["estimate"], abs_precision, rel_precision)
        sd = fields["half_width"] * np.sqrt(n) / t_critical(confidence, n - 1)
        needed = sample_size(sd, target, status.MIN_REPLICATIONS if allow_fewer else n, confidence)
        fields["n_needed"] = np.maximum(needed, few * n * status.growth(shortfall, few))
    return fields | {
        "status": np.where(few | fields["correlated"], Status.TOO_SHORT, fields["status"]),
        "warmup": 0,
        "n_effective": n,
        "method": AutomaticMethod.REPLICATIONS,
        "few": few,
        "replications_needed": n * status.growth(shortfall, few),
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
    few = (status.replication_shortfall(n, skewness) > 1) & (variances > 0)  # type: ignore[arg-type]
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
    shortfall = status.replication_shortfall(n, skewness)  # type: ignore[arg-type]
    few = (shortfall > 1) & (fields["status"] == Status.OK)
    limits = skew_adjusted(fields["estimate"], fields["half_width"], skewness)
    needed = np.multiply(n, status.growth(shortfall, few))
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
