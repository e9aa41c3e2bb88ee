"""A one-sided bound on a normal mean that holds for all sample sizes at once.

It inverts a mixture of the likelihood ratios of Student's statistic, which is a martingale.
docs/selection.md derives it.
"""

from __future__ import annotations

import functools

import numpy as np

from simacc._stats.automatic.independent import skew_adjusted
from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.selection.paired import RowSummary

# The prior of mean / sd is an equal mixture of half-normal distributions with these variances. Any
# choice is valid. A variance g makes the bound tight at about 10 / g values.
_PRIOR_VARIANCES = np.array([4.0, 0.06])
# A bound fails on a sample that lacks its large values, and that sample understates its skewness.
_SKEWNESS_GAIN = 3  # chosen on lognormal values; it costs normal ones a few percent
_BISECTIONS = 60
_FORECAST_SIZES = np.unique(np.round(1.02 ** np.arange(35, 2100)))  # from 2 to 1e18


def log_martingale(n: Floats, share: Floats) -> Floats:
    """The log likelihood ratio of n values with a statistic t > 0; share is t^2 / (n - 1 + t^2)."""
    from scipy.special import stdtr

    information = _PRIOR_VARIANCES[:, None] * n
    shrunk = share * information / (1 + information)
    positive = stdtr(n, np.sqrt(n * shrunk / (1 - shrunk)))
    terms = np.log(2 * positive / len(_PRIOR_VARIANCES))
    terms -= (np.log1p(information) + n * np.log1p(-shrunk)) / 2
    return np.asarray(np.logaddexp.reduce(terms, axis=0))


@functools.lru_cache(maxsize=64)
def _known_factors(error: float) -> dict[float, float]:
    return {}


def _solve(n: Floats, error: float) -> Floats:
    # The root has t^2 of a few times the level, whatever n is.
    level = -np.log(error)
    low, high = np.zeros(len(n)), np.minimum(1, (10 * level + 1000) / n)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        reached = log_martingale(n, middle) >= level
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    with np.errstate(divide="ignore"):
        return np.sqrt((n - 1) / n * high / (1 - high))


def margin_factor(counts: Ints | Floats, error: float) -> Floats:
    """The bound's distance from the mean of `counts` values, in standard deviations; may be inf."""
    known = _known_factors(error)
    sizes, which = np.unique(np.maximum(counts, 2.0), return_inverse=True)
    if new := [n for n in sizes.tolist() if n not in known]:
        known.update(zip(new, _solve(np.array(new), error).tolist(), strict=True))
    return np.where(counts < 2, np.inf, np.array([known[n] for n in sizes.tolist()])[which])


def bounds(samples: RowSummary, error: float) -> tuple[Floats, Floats]:
    """A lower and an upper bound on each mean, each with this error probability.

    The one on the side of a long tail is moved out, further than in `ci()`, which keeps it valid.
    """
    margin = margin_factor(samples.counts, error)
    np.multiply(margin, np.sqrt(samples.variances), out=margin, where=margin < np.inf)
    limits = skew_adjusted(samples.means, margin, _SKEWNESS_GAIN * samples.skewness)
    return np.asarray(limits["lower"]), np.asarray(limits["upper"])


def excludes_probability(shares: Floats, counts: Ints, p: float, error: float) -> Mask:
    """Whether these shares of successes rule out the probability `p`, by Robbins' exact rule.

    The likelihood under a uniform prior is 1 / (n + 1), and its ratio to that at p is a martingale.
    """
    from scipy.stats import binom

    likelihood = binom.pmf(np.round(shares * counts), counts, np.clip(p, 0, 1))
    return np.asarray((counts + 1) * likelihood <= error)


def size_for(variances: Floats, margin: Floats, error: float) -> Floats:
    """About how many values bring the bound within `margin` of the mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = np.nan_to_num(margin / np.sqrt(variances), nan=np.inf)
    place = np.searchsorted(-margin_factor(_FORECAST_SIZES, error), -wanted)
    return _FORECAST_SIZES[np.minimum(place, len(_FORECAST_SIZES) - 1)]
