"""A check that the events of a 0/1 series do not come in clusters."""

from __future__ import annotations

import numpy as np

from simacc._stats.core.intervals import t_critical
from simacc._stats.core.moments import row_dot
from simacc._stats.core.types import Floats, Mask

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
