"""Joint confidence limits, and what they show about targets and dominance."""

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
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status
from simacc._stats.quantiles.intervals import are_dependent
from simacc._stats.quantiles.observations import Observations
from simacc._stats.quantiles.proportions import clopper_pearson, effective_trials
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


# Targets for a quantile. It is at most t just if a share p of the values is at most t, and at least
# t just if less than that share lies below t.

_MAX_DOUBLINGS = 24


def judge_shares(
    x: Floats, p: float, at_least: Floats, at_most: Floats, tail: Floats, *, plain_rows: bool
) -> Fields:
    """By exact binomial tests on rows of independent values. `tail` is the level of each test."""
    from scipy.special import betainc

    n, given = x.shape[1], np.isfinite([at_least, at_most])
    marks = x < at_least[:, None], x <= at_most[:, None]
    shares = np.array([np.count_nonzero(own, axis=1) for own in marks]) / n
    trials = np.full(shares.shape, float(n))
    if plain_rows:  # they may be one run, but a target that no value misses does not show that
        sides = np.where(given[1, :, None], marks[1], marks[0])
        sides = np.where(np.ptp(sides, axis=1)[:, None], sides, x <= np.median(x, axis=1)[:, None])
        trials *= effective_trials(sides, 0.95) / n

    def is_clear(size: Floats, share: Floats = shares) -> Mask:
        """Whether so many trials with this share would show on which side of p it lies."""
        hits, misses = share * size, (1 - share) * size
        above, below = (
            betainc(hits.clip(1e-9), misses + 1, p),
            betainc(misses.clip(1e-9), hits + 1, 1 - p),
        )
        return np.asarray(np.where(share >= p, above, below) <= tail)

    is_met = np.array([shares[0] < p, shares[1] >= p])
    clear = is_clear(trials) | ~given
    low, high = np.zeros(shares.shape), np.full(shares.shape, float(_MAX_DOUBLINGS))
    for _ in range(14 * (not clear.all())):
        enough = is_clear(trials * 2 ** (middle := (low + high) / 2))
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    sizes = np.where(clear, n, np.where(high < _MAX_DOUBLINGS, np.ceil(n * 2**high), np.inf))
    fails, passes = (clear & ~is_met).any(axis=0), (clear & is_met).all(axis=0)
    first_no = np.where(is_met, np.inf, sizes).min(axis=0)
    # Not even a sample in which every value meets the target could show it.
    unbounded = (given & ~is_clear(trials, np.array([[0.0], [1.0]]))).any(axis=0) & ~fails
    fewest = np.log(tail) / np.log(np.array([[1 - p], [p]])) * n / trials
    return {
        "fails": fails,
        "passes": passes,
        "n": n,
        "n_needed": np.where(is_met.all(axis=0), sizes.max(axis=0), first_no),
        "status": Status.OK,
        "no_yes": unbounded,
        "fewest": np.where(given, fewest, 0).max(axis=0),
        "correlated": are_dependent(
            x, np.where(given[1], at_most, at_least), plain_rows=plain_rows
        ),
    }


def judge_observations(
    sample: Observations, p: float, at_least: float, at_most: float, tail: float
) -> Fields:
    """By the limits of the quantile. `n` and `n_needed` count runs, if there are several."""
    found = sample.quantile_interval(p, 1 - 2 * tail)
    lower, upper = (
        np.nan_to_num(found["lower"], nan=-np.inf),
        np.nan_to_num(found["upper"], nan=np.inf),
    )
    if found["status"] == Status.CONSTANT and not found.get("exact"):
        # No observation differs, so each run is one trial without the rare outcome.
        is_enough = min(p, 1 - p) * found["n_reps"] >= -np.log(tail)
        lower, upper = (lower, upper) if is_enough else (-np.inf, np.inf)
    fails, passes = lower > at_most or upper < at_least, lower >= at_least and upper <= at_most
    n, growth = found["n_reps"] if found["n_reps"] > 1 else found["n"], 1.0
    if not (fails or passes) and "levels" in found:
        for target, or_equal in ((at_least, False), (at_most, True)):
            gap = sample.share_below(target, or_equal=or_equal) - p
            arm = found["levels"][int(gap > 0)] - p
            growth = (
                max(growth, (arm / gap) ** 2 if gap else np.inf) if np.isfinite(target) else growth
            )
    is_unbounded = not (fails or passes) and not np.isfinite(upper - lower)
    fewest = max(n * 2, -np.log(tail) / min(p, 1 - p) * ("levels" not in found))
    return found | {
        "fails": fails,
        "passes": passes,
        "n": n,
        "n_needed": max(np.ceil(n * growth), np.ceil(fewest) * is_unbounded),
        "status": Status.NOT_STATIONARY if found["status"] == Status.NOT_STATIONARY else Status.OK,
        "no_yes": is_unbounded,
        "fewest": fewest,
    }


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


_RIVALS = 20


def may_be_lowest(estimate: Floats, lower: Floats, upper: Floats, dof: Floats) -> Mask:
    """From separate 95% intervals of systems that are not negatively correlated.

    They are widened by Bonferroni's inequality, so that the lowest is kept with that probability.
    A system without limits is kept, and rules out no other.
    """
    dof = np.where(dof > 0, dof, np.inf)
    factor = t_critical(1 - 0.1 / max(len(estimate) - 1, 2), dof) / t_critical(0.95, dof)
    below, above = factor * (estimate - lower), factor * (upper - estimate)
    rivals = np.argsort(estimate + above)[:_RIVALS]
    gaps = estimate[:, None] - estimate[rivals]
    return np.asarray(~(gaps > np.hypot(below[:, None], above[rivals])).any(axis=1))
