"""Confidence intervals for a probability, from independent trials or from dependent indicators."""

from __future__ import annotations

import numpy as np

from simacc._stats.core.intervals import asymmetric_limits, t_critical
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.quantiles.clustering import (
    MIN_MIXED,
    clustered,
    effective_trials,
    may_be_one_run,
)
from simacc._stats.replications import replication_interval
from simacc._stats.steady_state.batch_means import batch_means, batch_shape


def clopper_pearson(share: Floats, trials: Floats, confidence: float) -> tuple[Floats, Floats]:
    """The exact binomial limits. The number of trials need not be whole."""
    from scipy.special import betaincinv

    tail, hits, misses = (1 - confidence) / 2, share * trials, (1 - share) * trials
    lower = np.where(hits > 0, betaincinv(hits, misses + 1, tail), 0.0)
    upper = np.where(misses > 0, 1 - betaincinv(misses, hits + 1, tail), 1.0)
    return lower, upper


def proportion_interval(shares: Floats, *, confidence: float) -> Fields:
    """The interval for the mean of independent values in [0, 1], such as indicators.

    The effective number of trials is the number that would give the same standard error, reduced
    because that error is estimated (Korn and Graubard). A value in [0, 1] varies no more than one
    trial, so each counts as at least one. For indicators this gives the exact interval.
    """
    fields, k = replication_interval(shares, confidence=confidence), shares.shape[1]
    share = fields["estimate"]
    variance = (fields["half_width"] / t_critical(confidence, np.inf)) ** 2
    trials = np.divide(share * (1 - share), variance, out=np.zeros(len(share)), where=variance > 0)
    lower, upper = clopper_pearson(share, np.maximum(trials, k), confidence)
    rare = _is_rare(shares) & (trials > k)
    are_indicators = ((shares == 0) | (shares == 1)).all(axis=1)
    return fields | {
        "correlated": fields["correlated"] | (are_indicators & clustered(shares == 1)),
        **asymmetric_limits(share, lower, upper),
        "status": np.where(rare, Status.TOO_SHORT, Status.OK),
        "rare": rare,
    }


def plain_rows_interval(x: Floats, *, confidence: float) -> Fields:
    """For indicators that are probably replications, but may be the observations of one run."""
    fields = proportion_interval(x, confidence=confidence)
    limits = clopper_pearson(fields["estimate"], effective_trials(x == 1, confidence), confidence)
    fields["correlated"] |= may_be_one_run(x == 1)
    return fields | asymmetric_limits(fields["estimate"], *limits)


def _is_rare(shares: Floats) -> Mask:
    seen = np.minimum((shares > 0).sum(axis=1), (shares < 1).sum(axis=1))
    return seen < min(MIN_MIXED, shares.shape[1])


def batched_proportion_interval(
    x: Floats, *, m: int | None, n_batches: int | None, confidence: float
) -> Fields:
    count, size = batch_shape(x.shape[1], m, n_batches)
    shares = batch_means(x, m, n_batches)
    fields = proportion_interval(shares, confidence=confidence)
    rare = _is_rare(shares)
    return fields | {
        "n": count * size,
        "status": np.where(rare, Status.TOO_SHORT, Status.OK),
        "sigma2": size * fields["sigma2"],
        "batch_size": size,
        "n_batches": count,
        "rare": rare,
    }
