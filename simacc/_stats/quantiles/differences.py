"""The difference or the relative change between the quantiles of two systems.

The level at which a true quantile lies in its sample is nearly normal, whatever the distribution.
So the levels of two systems lie in an ellipse, whose shape comes from their correlation. The limits
are the extremes of the difference over that ellipse. The method and its constants are our own.

A *profile* holds a system's values at evenly spaced steps from its lower limit to its upper one.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from simacc._stats.core.moments import quotient, row_dot
from simacc._stats.core.types import Fields, Floats, Status
from simacc._stats.quantiles.observations import Observations

PROFILE_LENGTH = 33
_STEPS = np.linspace(-1, 1, PROFILE_LENGTH)
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_CHECKED_STEPS = [8, 16, 24]  # at which the correlation of independent values is measured
_UNSEEN = 0.5  # replications that are assumed to fall on opposite sides of the two quantiles
_FALSE_GAPS = 0.02
_JUMP_STEPS, _EVEN_SHARE = 4, 0.25  # no straight half of a profile rises more in so many steps


def needed_for_limits(p: float, tail: Floats | float) -> Floats:
    """The fewest independent values that have both limits, if each may miss with chance `tail`."""
    return np.asarray(np.ceil(np.log(tail) / np.log1p(-min(p, 1 - p))))


@lru_cache(maxsize=256)
def _profile_ranks(n: int, p: float, tail: float) -> Floats:
    """Between two ranks where no order statistic has just that chance to miss; NaN beyond all."""
    from scipy.special import betainc, ndtri

    z = -ndtri(tail)
    reach = 3 + (z + 1) * np.sqrt(n * p * (1 - p))
    ranks = np.arange(max(1, int(n * p - reach)), min(n, int(n * p + reach)) + 1)
    scores = ndtri(betainc(n + 1 - ranks, ranks, 1 - p))
    return np.asarray(np.interp(z * _STEPS, scores, ranks, left=np.nan, right=np.nan))


def profiles(ordered: Floats, p: float, tail: float) -> Floats:
    """Of sorted rows of independent values. Beyond the sample the profile is NaN."""
    n = ordered.shape[1]
    ranks = _profile_ranks(n, p, tail)
    whole, part = np.divmod(np.nan_to_num(ranks, nan=1) - 1, 1)
    places = whole.astype(np.intp) + np.arange(-1, 3)[:, None]
    before, low, high, after = np.moveaxis(ordered[:, places.clip(0, n - 1)], 1, 0)
    # No value lies between two counts, so there a limit is rounded outwards.
    is_tied = ((before == low) & (places[0] >= 0)) | ((high == after) & (places[3] < n))
    values = np.where(is_tied, np.where(_STEPS > 0, high, low), low + part * (high - low))
    if np.isnan(ranks).any():
        return np.where(np.isnan(ranks), np.nan, values)
    # The extremes over a jagged profile would count its noise twice. Only a real jump is kept.
    gaps = np.diff(ordered[:, places[1, 0] : places[2, -1] + 1])
    count, largest = gaps.shape[1], quotient(gaps.max(axis=1), gaps.sum(axis=1))
    is_smooth = (gaps.min(axis=1) > 0) & (count * (1 - largest) ** (count - 1) > _FALSE_GAPS)
    middle = values[:, _STEPS == 0]
    straight = middle + np.abs(_STEPS) * (values[:, -1 * (_STEPS > 0)] - middle)
    return np.where(is_smooth[:, None], straight, values)


def profile_of_runs(sample: Observations, p: float, interval: Fields) -> Floats:
    """Between the limits of its `quantile_interval`."""
    from scipy.special import expit, logit

    if "levels" not in interval:
        return np.full(len(_STEPS), interval["estimate"])
    with np.errstate(invalid="ignore"):
        shifts = np.abs(_STEPS) * np.take(logit(interval["levels"]) - logit(p), _STEPS > 0)
    found = sample.limits(expit(logit(p) + shifts), _STEPS > 0)
    return np.where(_STEPS == 0, interval["estimate"], found)


def scores_of_values(aligned: Floats, profile: Floats) -> Floats:
    """Rows whose products measure how the errors of two quantiles go together.

    `aligned` has a column per replication, and NaN where a system lacks it.
    """
    present = aligned == aligned
    counts, parts = np.count_nonzero(present, axis=1)[:, None].clip(1), []
    for step in _CHECKED_STEPS:
        below = aligned <= profile[:, step, None]
        shares = np.count_nonzero(below, axis=1)[:, None] / counts
        parts.append(np.subtract(below, shares, dtype=np.float32) * present)
    return np.hstack(parts) / np.float32(np.sqrt(len(parts)))


def scores_of_runs(sample: Observations, estimate: float) -> Floats:
    """The same, with an entry for each run."""
    share = sample.share_below(estimate, or_equal=True)
    below = sample.values <= estimate if share < 1 else sample.values < estimate
    totals = sample.totals(below)
    excess = totals - totals.sum() * sample.lengths / sample.lengths.sum()
    # In these units, `_UNSEEN` takes 1 / k off the correlation of k runs.
    size = np.sqrt(_UNSEEN / 2 * (len(excess) - 1))
    return np.asarray(excess * size / (np.sqrt(excess @ excess) or 1))


def correlations(x: Floats, y: Floats) -> Floats:
    """From rows of scores. A short sample may agree by chance, so a high value is reduced."""
    cross, size = row_dot(x, y), np.sqrt(row_dot(x, x) * row_dot(y, y))
    return np.asarray(cross / (size + _UNSEEN / 2 * (cross >= 0)), dtype=float).clip(-1, 1)


def _along(profile: Floats, steps: Floats) -> Floats:
    place = (steps + 1) * (len(_STEPS) - 1) / 2
    whole = place.astype(np.intp).clip(0, len(_STEPS) - 2)
    low, high = (np.take_along_axis(profile, whole + k, axis=1) for k in (0, 1))
    return np.asarray(low + (place - whole) * (high - low))


def difference_interval(
    first: tuple[Floats, Floats],
    second: tuple[Floats, Floats],
    correlation: Floats,
    tail: float,
    *,
    relative: bool,
) -> Fields:
    """A row per pair. Each system is given as its estimate and its profile."""
    from scipy.special import ndtri

    (a, x), (b, y) = first, second
    # A missing limit stands for an infinite one, and leaves the other limit of the difference.
    no_lower, no_upper = (np.isnan(x[:, end]) | np.isnan(y[:, -1 - end]) for end in (0, -1))
    x, y = (_filled(own, estimate) for own, estimate in ((x, a), (y, b)))
    near_zero = (y[:, 0] <= 0) & (y[:, -1] >= 0) & relative
    # Beside a jump, both errors must go the right way at once, which a narrow ellipse rules out.
    correlation = np.minimum(correlation, correlation * (1 - np.maximum(_jump(x), _jump(y))))
    turn = np.arccos(correlation)[:, None]
    x, y = _along(x, np.cos(_ANGLES - turn / 2)), _along(y, np.cos(_ANGLES + turn / 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, around = (a / b - 1, x / y - 1) if relative else (a - b, x - y)
    if relative:  # which limit is lost depends on the signs
        is_plain = (x.min(axis=1) >= 0) & (b > 0)
        no_lower, no_upper = no_lower | no_upper & ~is_plain, no_upper | no_lower & ~is_plain
        estimate = np.where(b == 0, np.nan, estimate)
    lower = np.where(no_lower | near_zero, np.nan, np.minimum(around.min(axis=1), estimate))
    upper = np.where(no_upper | near_zero, np.nan, np.maximum(around.max(axis=1), estimate))
    return {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "half_width": (upper - lower) / 2,
        "std_error": (upper - lower) / (-2 * ndtri(tail)),
        "status": np.where(np.isnan(upper - lower), Status.TOO_SHORT, Status.OK),
        "unbounded": no_lower | no_upper,
        "zero_baseline": near_zero,
    }


def _jump(profile: Floats) -> Floats:
    """From 0 for an even profile to 1 for one that rises in a single step."""
    steepest = (profile[:, _JUMP_STEPS:] - profile[:, :-_JUMP_STEPS]).max(axis=1)
    share = quotient(steepest, profile[:, -1] - profile[:, 0])
    return np.asarray(((share - _EVEN_SHARE) / (1 - _EVEN_SHARE)).clip(0, 1))


def _filled(profile: Floats, estimate: Floats) -> Floats:
    """With its most extreme values in place of NaN."""
    low = np.fmin(np.fmin.reduce(profile, axis=1), estimate)[:, None]
    high = np.fmax(np.fmax.reduce(profile, axis=1), estimate)[:, None]
    return np.where(np.isnan(profile), np.where(_STEPS > 0, high, low), profile)
