"""Joint confidence limits for many means, and what they show about targets and dominance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simacc._stats.comparison.skewness import (
    ENOUGH_EQUAL,
    Shapes,
    Tails,
    critical_growth,
)
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.types import Fields, Floats, Ints, Mask
from simacc._stats.quantiles.proportions import clopper_pearson
from simacc._stats.replications import MIN_REPLICATIONS, interval_of_replications, sample_size

_MIN_GAIN = 1.5  # on the skewness; chosen on lognormal values, for a single one-sided limit
_IF_TOO_SKEWED = 2  # the factor on the margins of a sample that `ci()` would not trust


class Limits(NamedTuple):
    """A row per system and a column per response. NaN where there are too few values."""

    estimate: Floats
    lower: Floats
    upper: Floats
    std_error: Floats
    n: Floats
    confidence: float  # that of a two-sided interval with the same limits
    jumps: Floats  # of a system that never varied: how far a rare outcome may lie below and above


def describe(x: Floats, scale: Floats) -> Fields:
    """What `joint_limits` needs of each row of replications, with the flags of `ci()`."""
    fields = interval_of_replications(x / scale[:, None], confidence=0.95)
    shapes = Shapes.of(x, scale)
    return fields | shapes._asdict() | {"is_binary": shapes.is_binary}


def tails_of(samples: Fields, family: Ints) -> Tails:
    """The tails of a table of systems and responses, in its shape. Each system has a `family`."""
    shape = samples["n"].shape
    shapes = Shapes._make(np.nan_to_num(samples[name]).ravel() for name in Shapes._fields)
    tails = Tails.of(shapes, np.add.outer(family * shape[1], range(shape[1])).ravel())
    return Tails._make(own.reshape(shape) for own in tails)


def joint_limits(samples: Fields, n_limits: int, confidence: float) -> Limits:
    """Limits of which any `n_limits` hold together, by Bonferroni's inequality.

    `samples` holds the fields of `describe` and of `Tails`. It also says which limits are to be
    `exact` for a probability, and which are infinite because a system `may_be_rare`.
    """
    estimate, n = samples["means"], samples["n"]
    tail = min((1 - confidence) / max(n_limits, 1), 0.5)
    tails = Tails._make(samples[name] for name in Tails._fields)
    margins = np.array(tails.joint_margins(tail, np.maximum(_MIN_GAIN, critical_growth(tail))))
    margins[:, samples["few"] == 1] *= _IF_TOO_SKEWED
    is_open = samples["may_be_rare"] | (samples["correlated"] == 1)
    margins[:, is_open | (n < MIN_REPLICATIONS)] = np.inf
    lower, upper = estimate - margins[0], estimate + margins[1]
    exact = samples["exact"]
    lower[exact], upper[exact] = clopper_pearson(estimate[exact], n[exact], 1 - 2 * tail)
    jumps = np.where(tails.std_errors > 0, 0, np.where(exact, 1, [tails.drop, tails.rise]))
    return Limits(estimate, lower, upper, tails.std_errors, n, 1 - 2 * tail, jumps)


def judge(limits: Limits, at_least: Floats, at_most: Floats) -> tuple[Mask, Mask, Floats]:
    """Which targets fail, which are open, and the replications that would settle each system.

    The targets have an entry per response, which is infinite if there is none.
    """
    estimate, lower, upper, n = limits.estimate, limits.lower, limits.upper, limits.n
    fails = (lower > at_most) | (upper < at_least)
    is_open = ~fails & ~((upper <= at_most) & (lower >= at_least))

    needed = np.where(is_open, np.nan, n)
    shrinkage = np.fmin(_shrinkage(limits, at_least), _shrinkage(limits, at_most))
    varies = (limits.std_error > 0) & np.isfinite(upper)
    for count in np.unique(n[is_open & varies]):
        these = is_open & varies & (n == count)
        sd = np.full(these.sum(), np.sqrt(count) / t_critical(limits.confidence, count - 1))
        needed[these] = sample_size(sd, shrinkage[these], int(count) + 1, limits.confidence)
    if (still := is_open & ~varies & (n > 1)).any():
        needed[still] = np.maximum(_size_without_event(limits, at_least, at_most), n + 1)[still]
    # One failure settles a system, whereas a yes needs every response.
    leans_to_no = is_open & ((estimate > at_most) | (estimate < at_least)) & (n > 1)
    first_no = np.where(leans_to_no, needed, np.inf).min(axis=1)
    settled = np.where(leans_to_no.any(axis=1), first_no, needed.max(axis=1))
    return fails, is_open, np.where(fails.any(axis=1), n.max(axis=1), settled)


def _size_without_event(limits: Limits, at_least: Floats, at_most: Floats) -> Floats:
    """The replications that would settle a target, if none of them has a rare outcome."""
    gaps = np.array([limits.estimate - at_least, at_most - limits.estimate])
    jumps = np.where(gaps < 0, limits.jumps[::-1], limits.jumps)
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = np.fmin.reduce(np.abs(gaps) / jumps).clip(max=1)
        size = np.ceil(np.log((1 - limits.confidence) / 2) / np.log1p(-chance))
    first = np.where(limits.std_error > 0, 2 * MIN_REPLICATIONS, ENOUGH_EQUAL)
    return np.where(np.isfinite(limits.upper), np.abs(size), first)


def _shrinkage(limits: Limits, target: Floats) -> Floats:
    """The factor u on Student's half-width at which each interval would no longer reach the target.

    The allowance for skewness is of second order, so it is taken to shrink by u squared.
    """
    estimate, lower, upper, std_error, n, confidence, _ = limits
    student = t_critical(confidence, np.maximum(n - 1, 1)) * std_error
    arm = np.where(estimate < target, upper - estimate, estimate - lower)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = np.abs(estimate - target)
        linear, quadratic = student / gap, np.maximum(arm - student, 0) / gap
        return np.where(gap == 0, 0, 2 / (linear + np.sqrt(linear**2 + 4 * quadratic)))


def dominators(limits: Limits, minimize: Mask) -> Ints:
    """For each system, one that beats it and is not beaten itself; -1 if there is none.

    A system beats another if its worst case is at least as good as the other's best case in every
    response, and better in one. Only systems on the front of the worst cases need to be tried.
    """
    best = np.where(minimize, limits.lower, -limits.upper)
    worst = np.where(minimize, limits.upper, -limits.lower)
    beaten_by = np.full(len(best), -1)
    candidates = np.lexsort(worst.T[::-1])
    candidates = candidates[np.isfinite(worst[candidates]).all(axis=1)]
    while len(candidates):
        own = worst[candidates[0]]
        beaten = (own <= best).all(axis=1) & (own < best).any(axis=1)
        beaten_by[beaten & (beaten_by < 0)] = candidates[0]
        candidates = candidates[(worst[candidates] < own).any(axis=1)]
    return beaten_by
