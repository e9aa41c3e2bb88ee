"""Confidence intervals for a probability."""

from __future__ import annotations

import numpy as np

from simacc._stats.core.intervals import asymmetric_limits, t_critical
from simacc._stats.core.moments import row_dot
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.replications import replication_interval
from simacc._stats.steady_state.batch_means import batch_means, batch_shape

# A check that the events of a 0/1 series do not come in clusters.

_HARMFUL_CORRELATION = 0.13  # in a Markov chain it raises the variance of the mean by 30%
_FALSE_ALARMS, _PLAIN_FALSE_ALARMS = 1e-3, 0.02
# With the rarer outcome in fewer batches or runs, their variance cannot be estimated reliably.
MIN_MIXED = 5
_BATCHES = 20
_DOUBT, _FAINT_CORRELATION = 0.1, 0.05  # for the tests on which an interval is only widened


def clustered(
    events: Mask, level: float = _FALSE_ALARMS, least: float = _HARMFUL_CORRELATION
) -> Mask:
    """Rows with so few runs of events that their autocorrelation spoils an interval.

    This is Wald and Wolfowitz's runs test. It is exact, so it holds for rare events too, where a
    test of the variance must allow for chance and finds little.
    """
    n, count = events.shape[1], np.count_nonzero(events, axis=1)
    runs = count - np.count_nonzero(events[:, 1:] & events[:, :-1], axis=1)
    expected = count * (n - count + 1) / max(n, 1)
    found = runs < (1 - least) * expected
    if found.any():
        from scipy.stats import hypergeom

        (runs, count), case = np.unique([runs[found], count[found]], axis=1, return_inverse=True)
        found[found] = (hypergeom.cdf(runs, n, n - count + 1, count) < level)[case.ravel()]
    return found


def may_be_one_run(events: Mask) -> Mask:
    """The same test on weaker evidence, for rows that nothing declares to be replications."""
    return clustered(events, _PLAIN_FALSE_ALARMS)


def effective_trials(events: Mask, confidence: float) -> Floats:
    """How many independent trials the rows are worth, if they may be the observations of one run.

    That is all of them, unless there is a sign of dependence, or too few events to show one. Then
    the number comes from the variance of 20 batches. The rule is our own.
    """
    from scipy.special import chdtri

    n, count = events.shape[1], np.count_nonzero(events, axis=1)
    if n <= _BATCHES:
        return np.full(len(events), float(n))
    edges, share = np.arange(_BATCHES + 1) * n // _BATCHES, count / n
    sums = np.add.reduceat(events, edges[:-1], axis=1, dtype=float)
    residuals = sums - share[:, None] * np.diff(edges)
    # The variance of the share, as a multiple of that for independent trials.
    inflation = np.divide(
        row_dot(residuals, residuals) * _BATCHES / (_BATCHES - 1),
        count * (1 - share),
        out=np.full(len(events), n / _BATCHES),
        where=(count > 0) & (count < n),
    )
    dependent = inflation > chdtri(_BATCHES - 1, _DOUBT) / (_BATCHES - 1)
    dependent |= clustered(events, _DOUBT, _FAINT_CORRELATION)
    # Only the batches with the rarer outcome tell how large its clusters are.
    mixed = np.minimum((sums > 0).sum(axis=1), (sums < np.diff(edges)).sum(axis=1))
    dof = np.where(dependent, np.maximum(mixed - 1, 1), _BATCHES - 1)
    inflation *= (t_critical(confidence, dof) / t_critical(confidence, np.inf)) ** 2
    doubtful = dependent | (np.minimum(count, n - count) < MIN_MIXED)
    return np.where(doubtful, n / inflation.clip(1, n / _BATCHES), n)


def effective_values(x: Floats, median: Floats, confidence: float) -> Floats:
    """The same for rows of any values. Ties with the median go to the side that has fewer."""
    below, above = x < median[:, None], x > median[:, None]
    is_larger = np.count_nonzero(below, axis=1) > np.count_nonzero(above, axis=1)
    return effective_trials(np.where(is_larger[:, None], below, ~above), confidence)


# Confidence intervals for a probability, from independent trials or from dependent indicators.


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
