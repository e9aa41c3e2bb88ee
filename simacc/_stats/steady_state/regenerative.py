"""The regenerative method: a run as independent cycles, and its mean as a ratio.

`starts` holds the increasing positions at which cycles start. Cycle i is
`values[starts[i] : starts[i + 1]]`, so there is one complete cycle fewer than there are starts.
"""

from __future__ import annotations

import numpy as np

from simacc._stats.core.intervals import INTERVAL, t_interval
from simacc._stats.core.moments import autocorrelated
from simacc._stats.core.types import Fields, Floats, Ints
from simacc._stats.steady_state.batch_means import single_run_flags

REGENERATIVE_INTERVAL = (*INTERVAL, "sigma2", "n_cycles")
MIN_CYCLES = 2  # needed to estimate a variance
ENOUGH_CYCLES = 30  # needed to trust that estimate
_GROUPS, _MIN_GROUP, _FALSE_ALARMS = 256, 4, 0.005  # the test finds a variance 25% too low


def enough_cycles(n: int, starts: Ints) -> bool:
    """Whether a run of `n` values has many complete cycles, and they make up most of it.

    An overloaded queue empties often at first and then never again.
    """
    return len(starts) > ENOUGH_CYCLES and 2 * int(starts[-1] - starts[0]) >= n


def in_cycles(values: Floats, starts: Ints) -> Floats:
    """A view of the values that lie in complete cycles."""
    return values[starts[0] : starts[-1]]


def cycle_sums(values: Floats, starts: Ints) -> Floats:
    return np.add.reduceat(values[: starts[-1]], starts[:-1])


def cycle_residuals(values: Floats, starts: Ints) -> tuple[float, Floats]:
    """The mean over the complete cycles, and each cycle's sum of deviations from it."""
    offset, lengths = values[starts[0]], np.diff(starts)
    sums = cycle_sums(values - offset, starts)  # remove a large offset before summing
    excess = sums.sum() / lengths.sum()
    return offset + excess, sums - excess * lengths


def regenerative_variance(residuals: Floats, n: int) -> tuple[float, float]:
    """The variance parameter from cycles of `n` values in all, and its degrees of freedom."""
    k = len(residuals)
    return float(residuals @ residuals) * k / ((k - 1) * n), k - 1


def regenerative_interval(
    values: Floats, starts: Ints, *, jackknife: bool, confidence: float
) -> Fields:
    mean, residuals = cycle_residuals(values, starts)
    k, n = len(residuals), int(starts[-1] - starts[0])
    if jackknife:
        pseudovalues = (k - 1) * residuals / (n - np.diff(starts))  # minus the plain ratio
        correction = pseudovalues.mean()
        mean, residuals = mean + correction, (pseudovalues - correction) * (n / k)
    sigma2, dof = regenerative_variance(residuals, n)
    fields = t_interval(np.array(mean), np.array(sigma2), n, dof, confidence)
    if enough_cycles(len(values), starts):  # they may still include too few long cycles
        fields |= single_run_flags(values, fields)
    return fields | {"correlated": autocorrelated(residuals[None, :])[0] or _clustered(residuals)}


def _clustered(residuals: Floats) -> bool:
    """Whether groups of cycles vary more than independent cycles would, as with false starts."""
    from scipy.special import chdtri

    if len(residuals) < _GROUPS * _MIN_GROUP:
        return False
    sums = np.add.reduceat(residuals, np.arange(_GROUPS) * len(residuals) // _GROUPS)
    return bool(sums @ sums > chdtri(_GROUPS, _FALSE_ALARMS) / _GROUPS * (residuals @ residuals))
