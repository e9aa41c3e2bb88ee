"""Confidence intervals for a mean with antithetic pairs and with control variates."""

from __future__ import annotations

import numpy as np

from simacc._stats.comparison.pairs import are_opposed
from simacc._stats.core.intervals import t_critical, t_interval
from simacc._stats.core.moments import (
    autocorrelated,
    centre,
    deviations,
    row_dot,
    sample_variance,
    skewness_of_total,
)
from simacc._stats.core.types import Fields, Floats
from simacc._stats.replications import (
    allowing_for_skewness,
    interval_of_replications,
    replication_interval,
)

_COLLINEAR = 1e-7  # a direction of the standardised controls that is shorter than this is noise
_MIN_LEFT = 0.01  # of a residual, where the fit passes nearly through the value
_CHECK_CONFIDENCE = 1 - 1e-6  # very high, since skewed controls have heavier tails than t


def antithetic_interval(x: Floats, *, confidence: float, robust: bool) -> Fields:
    """Columns 0 and 1 are a pair, then 2 and 3, and so on."""
    n = x.shape[1]
    pair_means = (x[:, ::2] + x[:, 1::2]) / 2
    variance = sample_variance(pair_means)
    # A pair's mean and half its difference split the variance of a single value between them.
    single = variance + sample_variance((x[:, ::2] - x[:, 1::2]) / 2)
    interval = interval_of_replications if robust else replication_interval
    fields = interval(pair_means, confidence=confidence)
    return fields | {
        "replications_needed": 2 * fields.get("replications_needed", 0),
        "n": n,
        "n_pairs": n // 2,
        "variance_saved": _saved(variance, single / 2),
        "shifted": are_opposed(x[:, 1:-1:2], x[:, 2::2], 1),
    }


def control_variate_interval(
    y: Floats, controls: Floats, known: Floats, *, confidence: float, robust: bool
) -> Fields:
    """The regression of each row of `y` on its controls, evaluated at their known means.

    `controls` has the shape (rows, q, n) and `known` (rows, q), with n at least q + 2.
    """
    rows, q, n = controls.shape
    means, centred, _ = centre(controls.reshape(rows * q, n))
    lengths = np.sqrt(row_dot(centred, centred))
    deviation = np.abs(means - known.ravel())
    allowed = t_critical(_CHECK_CONFIDENCE, n - 1) * lengths / np.sqrt(n * (n - 1))
    misstated = deviation > allowed + 1e-12 * np.abs(means)

    lengths[lengths == 0] = np.inf  # a constant control drops out
    offset = ((means - known.ravel()) / lengths).reshape(rows, q)
    left, sizes, right = np.linalg.svd(
        (centred / lengths[:, None]).reshape(rows, q, n), full_matrices=False
    )
    used = sizes > _COLLINEAR
    reach = np.einsum("rqd,rq->rd", left, offset) / np.where(used, sizes, np.inf)
    mean, spread = y[:, 0] + (y - y[:, :1]).mean(axis=1), deviations(y)
    explained = np.einsum("rdn,rn->rd", right, spread) * used
    residuals = spread - np.einsum("rdn,rd->rn", right, explained)

    dof = n - 1 - used.sum(axis=1)
    variance = row_dot(residuals, residuals) / dof * (1 / n + row_dot(reach, reach))
    fields = t_interval(mean - row_dot(reach, explained), variance, 1, dof, confidence)
    if robust:
        # The fit is pulled towards a far value, so its residual understates the noise (as in HC3).
        leverage = 1 / n + np.einsum("rdn,rd->rn", right * right, used)
        weights = 1 / n - np.einsum("rdn,rd->rn", right, reach)
        terms = weights * residuals / np.maximum(1 - leverage, _MIN_LEFT)
        variance = np.maximum(variance, row_dot(terms, terms))
        fields = t_interval(fields["estimate"], variance, 1, dof, confidence)
        # A sample without the large values also understates how far they lie from the line.
        of_y, of_rest = skewness_of_total(spread), skewness_of_total(deviations(residuals))
        skewness = np.where(np.abs(of_y) > np.abs(of_rest), of_y, of_rest)
        fields = allowing_for_skewness(fields, skewness, n)
    return fields | {
        "n": n,
        "variance_saved": _saved(variance, sample_variance(y) / n),
        "misstated": misstated.reshape(rows, q).any(axis=1),
        "correlated": autocorrelated(residuals),
    }


def _saved(variance: Floats, plain: Floats) -> Floats:
    return 1 - np.divide(variance, plain, out=np.ones(len(plain)), where=plain > 0)
