"""Selection that holds however often the data is looked at, with or without targets."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from simacc._stats.comparison.critical_values import upper_t
from simacc._stats.comparison.skewness import (
    ENOUGH_EQUAL,
    Shapes,
    Tails,
    jump_of_difference,
    unseen_chance,
)
from simacc._stats.core.moments import quotient
from simacc._stats.core.source import SelectionState, Source, TableSource, first_stage_unfinished
from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.replications import skew_adjusted
from simacc._stats.selection.paired import RowSummary, paired_samples, shapes_of

# A one-sided bound on a normal mean that holds for all sample sizes at once.
# It inverts a mixture of the likelihood ratios of Student's statistic, which is a martingale.
# docs/selection.md derives it.

# The prior of mean / sd is an equal mixture of half-normal distributions with these variances. Any
# choice is valid. A variance g makes the bound tight at about 10 / g values.
_PRIOR_VARIANCES = np.array([4.0, 0.06])
# A bound fails on a sample that lacks its large values, and that sample understates its skewness.
_SKEWNESS_GAIN = 3  # chosen on lognormal values; it costs normal ones a few percent
_FIRST_LOOK = 0.25  # of the error; it lets a finished sweep be screened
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


@functools.lru_cache(maxsize=64)
def _first_factor(n0: int, error: float) -> float:
    """The first look is at a size that was fixed in advance, so Student's bound holds there."""
    student = upper_t(n0 - 1, _FIRST_LOOK * error) / np.sqrt(n0)
    return float(min(student, margin_factor(np.array([n0]), (1 - _FIRST_LOOK) * error)[0]))


def bounds(samples: RowSummary, error: float, n0: int) -> tuple[Floats, Floats]:
    """A lower and an upper bound on each mean, each with this error probability.

    The one on the side of a long tail is moved out, further than in `ci()`, which keeps it valid.
    """
    margin = margin_factor(samples.counts, (1 - _FIRST_LOOK) * error)
    margin[samples.counts == n0] = _first_factor(n0, error)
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


# Whether systems meet targets for their means, by bounds that hold for all sample sizes.


class Feasibility(IntEnum):
    """Whether a system meets all targets. Results show the name in lower case."""

    NO = -1
    UNDECIDED = 0
    YES = 1


class Target(NamedTuple):
    """A limit for the mean of a response. A mean that misses it by up to `tolerance` may pass."""

    source: Source
    limit: float
    tolerance: float = 0.0
    at_most: bool = True


def check_targets(
    targets: Sequence[Target],
    logs: Sequence[TableSource],
    shapes: Sequence[Shapes],
    systems: Ints,
    error: float,
    n0: int,
) -> Ints:
    """The feasibility of these systems, from the values that have been drawn for each target."""
    meets, fails = np.ones(len(systems), dtype=bool), np.zeros(len(systems), dtype=bool)
    for target, log, own in zip(targets, logs, shapes, strict=True):
        slack = target.tolerance if target.at_most else -target.tolerance
        passing = _sides(log, own, systems, target.limit + slack, error, n0)
        exact = _sides(log, own, systems, target.limit, error, n0) if slack else passing
        meets &= passing.at_most if target.at_most else passing.at_least
        fails |= exact.above if target.at_most else exact.below
    return np.select([fails, meets], [Feasibility.NO, Feasibility.YES], Feasibility.UNDECIDED)


class _Sides(NamedTuple):
    """The systems whose means are shown to stand in each relation to a level."""

    below: Mask
    at_most: Mask
    at_least: Mask
    above: Mask


def _sides(
    log: TableSource, shapes: Shapes, systems: Ints, level: float, error: float, n0: int
) -> _Sides:
    samples, tails = paired_samples(log, systems), Tails.of(shapes).take(systems)
    if shapes.is_binary.all():
        excluded = excludes_probability(samples.means, samples.counts, level, error)
        lower, upper = np.where(excluded, samples.means, 0), np.where(excluded, samples.means, 1)
    else:
        (lower, upper), chance = bounds(samples, error, n0), unseen_chance(samples.counts, error)
        lower = np.minimum(lower, samples.means - tails.drop * chance)
        upper = np.maximum(upper, samples.means + tails.rise * chance)
    lower[tails.may_be_rare], upper[tails.may_be_rare] = -np.inf, np.inf
    return _Sides(upper < level, upper <= level, lower >= level, lower > level)


# Selection of the largest mean by bounds that hold however often the data is looked at.
# `decide` judges a table, whatever rule set the lengths of its rows. `sample` is a rule that draws
# from a model until `decide` would select a system.

_LEADERS = 3  # of each kind; comparing with only a few keeps the cost linear
_SCREENERS = 32  # further leaders, which only rule out
_FINALISTS = 5  # the leading systems, which must have had the chance to show a rare outcome
_GROWTH = 16  # a round adds one part in this many to a system's replications
_MAX_FORECAST = 10  # times the replications so far
_MIN_DISAGREEMENTS = 3  # between two systems whose values are 0 or 1


def error_per_bound(confidence: float, n_systems: int, n_targets: int) -> float:
    """One bound must hold for each rival of the best system, and one for each of its targets."""
    return (1 - confidence) / (n_systems - 1 + n_targets)


def decide(
    source: TableSource,
    *,
    n0: int,
    confidence: float,
    delta: float = 0.0,
    n_targets: int = 0,
    feasibility: Ints | None = None,
) -> SelectionState:
    """Rule out the systems that are shown to be worse, and select one if no other can beat it."""
    k, lengths = source.n_systems, source.lengths
    if lengths.min() < n0:
        return first_stage_unfinished(source, n0)
    error = error_per_bound(confidence, k, n_targets)
    feasibility = np.full(k, Feasibility.YES) if feasibility is None else feasibility
    feasible, out = feasibility == Feasibility.YES, feasibility == Feasibility.NO
    means, all_systems = paired_samples(source, np.arange(k)).means, np.arange(k)
    state = SelectionState(means, lengths, lengths.astype(float), lengths.astype(float), True)
    if out.all():
        return state

    tails = Tails.of(Shapes._make(shapes_of(source, all_systems)))
    feasible &= ~tails.may_be_rare
    order = _by_lead(source, means, ~out)
    leaders = _leaders(order, source, means, ~out, feasible)
    gaps = {leader: _gaps(source, all_systems, leader, n0) for leader in leaders}
    upper = {
        leader: _upper(own, bounds(own, error, n0)[1], tails, all_systems, leader, error)
        for leader, own in gaps.items()
    }
    for leader in leaders:
        out |= feasible[leader] & (upper[leader] < 0)
    for leader in order[feasible[order]][_LEADERS:_SCREENERS]:
        own = _gaps(source, left := np.flatnonzero(~out), leader, n0)
        out[left] = _upper(own, bounds(own, error, n0)[1], tails, left, leader, error) < 0
    for leader in leaders:
        if feasible[leader] and (out | (upper[leader] <= delta)).all():
            same = feasible & (gaps[leader].means == 0) & (gaps[leader].variances == 0)
            same[leader] = True
            return replace(state, eliminated_at=np.where(same, np.nan, lengths))

    leader = next((leader for leader in leaders if not out[leader]), leaders[0])
    out[leader] = False
    rivals = ~out & (upper[leader] > delta)
    jumps = _jumps(gaps[leader], tails, all_systems, leader)
    needed = _forecast(gaps[leader], jumps, rivals, delta, error)
    needed[rivals & np.isinf(upper[leader]) & (gaps[leader].variances == 0)] = ENOUGH_EQUAL
    needed[leader] = needed[~tails.may_be_rare].max(initial=0)
    unsure = (rivals | (all_systems == leader)) & ~feasible
    needed = np.maximum(needed, np.where(unsure, 2 * lengths, lengths))
    needed[tails.may_be_rare & ~out] = ENOUGH_EQUAL
    eliminated_at, flags = np.where(out, lengths, np.nan), {"may_be_rare": tails.may_be_rare & ~out}
    return SelectionState(means, lengths, eliminated_at, needed, False, "about", flags)


def _upper(
    gaps: RowSummary, bound: Floats, tails: Tails, systems: Ints, leader: int, error: float
) -> Floats:
    """How far these systems may be above the leader, if a rare outcome strikes only one of two."""
    jumps = _jumps(gaps, tails, systems, leader)
    upper = gaps.means + np.hypot(bound - gaps.means, jumps * unseen_chance(gaps.counts, error))
    is_same = (gaps.means == 0) & (gaps.variances == 0) & (gaps.counts < ENOUGH_EQUAL)
    is_same &= tails.std_errors[systems] > 0  # nothing shows how far the two may part
    return np.select([systems == leader, tails.may_be_rare[systems] | is_same], [0, np.inf], upper)


def _jumps(gaps: RowSummary, tails: Tails, systems: Ints, leader: int) -> Floats:
    std_errors = np.sqrt(gaps.variances / gaps.counts)
    jumps = jump_of_difference(tails.take(systems), tails.take(np.array([leader])), std_errors)
    return np.where((std_errors == 0) & (gaps.counts >= ENOUGH_EQUAL), 0, jumps)  # so a tie ends


def _gaps(source: TableSource, systems: Ints, leader: int, n0: int) -> RowSummary:
    """The differences from the leader. A few equal successes or failures do not make them exact."""
    gaps, first = paired_samples(source, systems, leader), source.table[:, :n0]
    if not all(np.isin(np.abs(own), (0, 1)).all() for own in (first[leader], first[:, 0])):
        return gaps
    if not np.isin(np.abs(first), (0, 1)).all():
        return gaps
    return gaps._replace(variances=np.maximum(gaps.variances, _MIN_DISAGREEMENTS / gaps.counts))


def _longest_leader(lengths: Ints, means: Floats, eligible: Mask) -> int:
    """The system with the largest mean among the eligible ones that have the most values."""
    longest = np.flatnonzero(eligible & (lengths == lengths[eligible].max()))
    return int(longest[means[longest].argmax()])


def _by_lead(source: TableSource, means: Floats, eligible: Mask) -> Ints:
    """All systems, the most promising first."""
    # Under common random numbers, means of different numbers of values are not comparable.
    longest = _longest_leader(source.lengths, means, eligible)
    lead = paired_samples(source, np.arange(source.n_systems), longest).means
    return np.argsort(-lead, kind="stable")


def _leaders(
    order: Ints, source: TableSource, means: Floats, eligible: Mask, feasible: Mask
) -> list[int]:
    """The few systems that all others are compared with."""
    longest = _longest_leader(source.lengths, means, eligible)
    chosen = [*order[eligible[order]][:_LEADERS], *order[feasible[order]][:_LEADERS], longest]
    return list(dict.fromkeys(map(int, chosen)))


def _forecast(gaps: RowSummary, jumps: Floats, rivals: Mask, delta: float, error: float) -> Floats:
    """The size at which each rival's bound reaches `delta`, if its mean and variance stay."""
    needed, counts = np.zeros(len(rivals)), gaps.counts[rivals]
    margin = delta + np.abs(gaps.means[rivals])
    sizes = size_for(gaps.variances[rivals], margin, error)
    sizes = np.maximum(sizes, np.ceil(quotient(-np.log(error) * jumps[rivals], margin)))
    if not delta:  # a gap that is nearly zero by chance would ask for any number
        sizes = np.minimum(sizes, _MAX_FORECAST * counts)
    needed[rivals] = np.maximum(sizes, counts + 1)
    return needed


def sample(
    source: Source,
    *,
    n0: int,
    n_final: int,
    confidence: float,
    delta: float = 0.0,
    targets: Sequence[Target] = (),
) -> tuple[TableSource, Ints]:
    """Draw the leader and the systems that may still beat it by more than `delta`, in rounds.

    The other systems pause, and resume if a new leader does not hold them off. There is no winner
    before the finalists have `n_final` values, and all systems if any has shown a rare outcome.
    Returns the values that were drawn, and the feasibility of each system.
    """
    k = source.n_systems
    error = error_per_bound(confidence, k, len(targets))
    judge = partial(decide, n0=n0, confidence=confidence, delta=delta, n_targets=len(targets))
    drawn = _Drawn([source, *(target.source for target in targets)])
    all_systems, feasibility = np.arange(k), np.full(k, Feasibility.YES)
    gaps, bound = RowSummary(np.zeros(k), np.zeros(k), np.zeros(k), all_systems * 0), np.zeros(k)
    leader, grown = -1, drawn.extend(all_systems, n0)
    while len(grown):
        (log, *logs), (shapes, *of_targets), lengths = drawn.logs, drawn.shapes, drawn.lengths
        if targets:
            feasibility[grown] = check_targets(targets, logs, of_targets, grown, error, n0)
        eligible = feasibility != Feasibility.NO
        if not eligible.any():
            break
        previous, leader = leader, _longest_leader(lengths, shapes.means, eligible)
        stale = grown if leader == previous else all_systems
        fresh, tails = _gaps(log, stale, leader, n0), Tails.of(shapes)
        for own, values in zip((*gaps, bound), (*fresh, bounds(fresh, error, n0)[1]), strict=True):
            own[stale] = values
        wanted = eligible & (_upper(gaps, bound, tails, all_systems, leader, error) > delta)
        if wanted.any():
            paired = wanted & ~tails.may_be_rare  # the others need only runs of their own
            wanted[leader] |= lengths[paired].max(initial=0) >= lengths[leader]
            wanted[leader] |= tails.may_be_rare[leader]
        elif feasibility[leader] == Feasibility.UNDECIDED or tails.may_be_rare[leader]:
            # It needs no answer if another system is shown to be good enough.
            wanted[leader] = not judge(log, feasibility=feasibility).finished
        grown = drawn.extend(np.flatnonzero(wanted), n0)
        if not wanted.any():
            contenders = np.argsort(-gaps.means, kind="stable")
            contenders = contenders[(eligible & ~tails.is_fixed)[contenders]]
            if not (shapes.rise + shapes.drop).any():
                contenders = contenders[:_FINALISTS]
            finalists = np.union1d(contenders, _winners(judge, log, feasibility, leader))
            grown = drawn.extend(finalists[lengths[finalists] < n_final], n_final)
    return drawn.logs[0], feasibility


def _winners(
    judge: Callable[..., SelectionState], log: TableSource, feasibility: Ints, leader: int
) -> Ints:
    """The leader or, if its targets are still open, the system that would be selected."""
    if feasibility[leader] == Feasibility.YES:
        return np.array([leader])
    return np.flatnonzero(judge(log, feasibility=feasibility).surviving)


class _Drawn:
    """The values that have been drawn so far: a table for each response, padded with NaN."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self.lengths = np.zeros(sources[0].n_systems, dtype=np.intp)
        self._tables = np.empty((len(sources), len(self.lengths), 0))
        self._shapes = np.zeros((len(sources), len(Shapes._fields), len(self.lengths)))

    @property
    def shapes(self) -> list[Shapes]:
        return [Shapes._make(own) for own in self._shapes]

    @property
    def logs(self) -> list[TableSource]:
        return [TableSource(table, self.lengths) for table in self._tables]

    def extend(self, systems: Ints, n0: int) -> Ints:
        """Draw one more round of these systems, and return those that had more to give."""
        before = self.lengths[systems]
        for start in np.unique(before).tolist():
            some, stop = systems[before == start], max(n0, start + max(1, start // _GROWTH))
            self._reserve(stop)
            for table, source in zip(self._tables, self._sources, strict=True):
                block = source.draw(some, start, stop)
                table[some, start : start + block.shape[1]] = block
                self.lengths[some] = start + block.shape[1]
        grown = systems[self.lengths[systems] > before]
        for shapes, log in zip(self._shapes, self.logs, strict=True):
            shapes[:, grown] = shapes_of(log, grown)
        return grown

    def _reserve(self, width: int) -> None:
        old = self._tables
        if width > old.shape[2]:
            self._tables = np.full((*old.shape[:2], width + width // 2), np.nan)
            self._tables[:, :, : old.shape[2]] = old
