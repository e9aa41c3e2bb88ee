"""Student's t confidence interval, the last step of every method that estimates a variance."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.core.types import Fields, Floats, Status

LIMITS = ("estimate", "lower", "upper")
INTERVAL = (*LIMITS, "half_width", "std_error", "dof", "n", "status")


def t_critical(confidence: float, dof: ArrayLike) -> Floats:
    """The two-sided critical value of Student's t."""
    from scipy.special import stdtrit

    return -np.asarray(stdtrit(np.asarray(dof, dtype=float), (1 - confidence) / 2), dtype=float)


def t_interval(
    estimate: Floats, sigma2: Floats, n: ArrayLike, dof: ArrayLike, confidence: float
) -> Fields:
    """The confidence interval for a mean of `n` values. The mean has variance `sigma2 / n`."""
    std_error = np.sqrt(sigma2 / np.asarray(n))
    fields = symmetric_interval(estimate, t_critical(confidence, dof) * std_error, std_error)
    return fields | {"dof": dof, "n": n, "sigma2": sigma2}


def symmetric_interval(estimate: Floats, half_width: Floats, std_error: Floats) -> Fields:
    return {
        "estimate": estimate,
        "lower": estimate - half_width,
        "upper": estimate + half_width,
        "half_width": half_width,
        "std_error": std_error,
        # Zero width does not show that the estimate is precise, so it gets its own status.
        "status": np.where(std_error > 0, Status.OK, Status.CONSTANT),
    }


def asymmetric_limits(estimate: Floats, lower: Floats, upper: Floats) -> Fields:
    """The limits of an asymmetric interval. `half_width` is the larger distance to a limit."""
    half_width = np.maximum(estimate - lower, upper - estimate)
    return {"lower": lower, "upper": upper, "half_width": half_width}


def willink(u: ArrayLike, beta: ArrayLike) -> Floats:
    """Willink's transform G(u) = (cbrt(1 + 6 beta (u - beta)) - 1) / (2 beta)."""
    u, beta = np.asarray(u, dtype=float), np.asarray(beta, dtype=float)
    root = np.cbrt(1 + 6 * beta * (u - beta))
    # an equal form that stays accurate near beta = 0
    return 3 * (u - beta) / (root * root + root + 1)


def skewed_interval(
    estimate: Floats, sigma2: Floats, n: ArrayLike, dof: ArrayLike, beta: Floats, confidence: float
) -> Fields:
    """The t confidence interval with Willink's correction for skewness, which makes it asymmetric.

    `beta` is the skewness of k independent values, divided by 6 sqrt(k). If it is positive, the
    upper limit is further from the estimate. `half_width` is the larger of the two distances.
    """
    fields = t_interval(estimate, sigma2, n, dof, confidence)
    t, std_error = t_critical(confidence, dof), fields["std_error"]
    below, above = willink(t, beta) * std_error, -willink(-t, beta) * std_error
    return fields | {
        "lower": estimate - below,
        "upper": estimate + above,
        "half_width": np.maximum(below, above),
    }
