"""When the interval of `ci()` can be trusted, and how much more data it needs if it cannot."""

from __future__ import annotations

from functools import cache

import numpy as np

from simacc._stats.automatic.spectrum import Spectrum, ratio
from simacc._stats.automatic.warmup import TEST_CONFIDENCE
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.types import Floats, Mask

# These were chosen on the tuned processes of benchmarks/coverage_processes.py.
MIN_EFFECTIVE, MIN_EFFECTIVE_PER_RUN, _MIN_EFFECTIVE_BATCHES = 64, 8, 20
# Negative autocorrelation makes few values look like many, but they show no more rare events.
_GAINS, _MIN_VALUES = (2.5, 4), np.array([MIN_EFFECTIVE, 300, 1000])  # up to each gain, and beyond
_MAX_RUN_SKEWNESS = 0.75  # of the mean
MIN_REPLICATIONS, _MAX_REPLICATION_SKEWNESS = 5, 0.6
_DRIFT_COSINES, _MAX_TREND_COSINES = 15, 47
_TREND_CONFIDENCE = 0.98
_OBSERVATIONS_PER_COSINE, _BATCHES_PER_COSINE = 20, 2  # effective counts
_MARGIN = 2  # on advice, because too little data understates what it needs


def run_shortfall(joined: Spectrum, n_effective: Floats, batches: Floats, runs: int) -> Floats:
    """The factor by which the runs must grow. At most 1 if they are long enough."""
    needed = np.full(len(batches), max(MIN_EFFECTIVE, MIN_EFFECTIVE_PER_RUN * runs))
    needed_batches = np.maximum(_MIN_EFFECTIVE_BATCHES, (joined.skewness / _MAX_RUN_SKEWNESS) ** 2)
    values = _MIN_VALUES[np.searchsorted(_GAINS, n_effective / joined.n)]
    return np.max([ratio(needed, n_effective), needed_batches / batches, values / joined.n], axis=0)


def replication_shortfall(n: int, skewness: Floats) -> Floats:
    """The same for `n` replications, whose mean has this skewness."""
    return np.maximum(MIN_REPLICATIONS / n, (skewness / _MAX_REPLICATION_SKEWNESS) ** 2)


def growth(shortfall: Floats, is_short: Mask) -> Floats:
    """The whole factor by which the user is advised to multiply the data."""
    return np.where(is_short, np.ceil(_MARGIN * np.maximum(shortfall, 1)), 1)


def drifts(overlaid: Spectrum) -> Mask:
    """Whether the first cosine, nearly a straight line, has much more power than the next ones."""
    first, others = overlaid.powers[:, 0], overlaid.powers[:, 1 : 1 + _DRIFT_COSINES]
    if not others.size:
        return np.zeros(len(first), dtype=bool)
    return first > t_critical(TEST_CONFIDENCE, others.shape[1]) ** 2 * others.mean(axis=1)


def may_have_trend(overlaid: Spectrum, joined: Spectrum) -> Mask:
    """The same test on weaker evidence, and against as many cosines as the data allows."""
    first, others = overlaid.powers[:, 0], overlaid.powers[:, 1 : 1 + _MAX_TREND_COSINES]
    if not others.size:
        return np.zeros(len(first), dtype=bool)
    pilot = others[:, :_DRIFT_COSINES].mean(axis=1)
    allowed = np.minimum(
        joined.n_effective(pilot) / _OBSERVATIONS_PER_COSINE,
        joined.effective_batches(pilot) / _BATCHES_PER_COSINE,
    )
    count = np.minimum(np.maximum(allowed, _DRIFT_COSINES), others.shape[1]).astype(np.intp)
    mean = others.cumsum(axis=1)[np.arange(len(count)), count - 1] / count
    return first > _squared_critical_values(others.shape[1])[count - 1] * mean


@cache
def _squared_critical_values(max_dof: int) -> Floats:
    return t_critical(_TREND_CONFIDENCE, np.arange(1.0, max_dof + 1)) ** 2
