"""Skewed replications and rare outcomes: when they spoil Student's interval, and wider margins.

`skewness` is always that of a mean. The rules are our own; benchmarks/defaults.py measures them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.core.moments import centre, quotient, row_dot, skewness_of_total
from simacc._stats.core.types import Fields, Floats, Ints, Mask
from simacc._stats.replications import (
    advised_growth,
    least_skewness,
    replication_interval,
    replication_shortfall,
    widening,
)

FALSE_ALARMS = 1e-3  # in one family, so that a study of 20 normal responses is rarely flagged
_MIN_TESTED = 8  # replications
_HARMFUL = 0.7  # the log of the factor on one tail's error; both tails then err 1.25 times as often
_AMONG_MANY = 0.8  # a discount on skewness, since the worst of many samples overstates it
_ROUNDING = 1e-13  # relative to the largest value
# A rare outcome lies over 6 + 45 / n standard deviations of the usual values from their median.
_FAR, _FAR_IF_FEW = 6, 45
_MAD_TO_SD = 1.4826
_SHOWN_BY = 0.25  # of the systems; then the others are taken to have that rare outcome too
_SPREAD_RATIO = 3  # a system that varies this much less than those gets a smaller rare outcome
_TOGETHER = 1e-6  # a difference that varies less, relative to the systems, is constant
MIN_FIXED = 5  # equal replications of every system, before the design is taken to fix a response
# Equal replications after which a value counts as known. Any other then has a chance under 1%.
ENOUGH_EQUAL = 300


class SkewedSamples(NamedTuple):
    means: Floats
    std_errors: Floats
    counts: Ints
    skewness: Floats

    @classmethod
    def of(cls, table: Floats, peaks: Floats | None = None) -> SkewedSamples:
        """From rows padded with NaN. `peaks` are the magnitudes from which they were computed."""
        means, centred, counts = centre(table)
        sd = np.sqrt(row_dot(centred, centred) / np.maximum(counts - 1, 1))
        varies = sd > _ROUNDING * (np.abs(means) if peaks is None else peaks)
        std_errors = np.where(varies | (peaks is None), sd, 0) / np.sqrt(np.maximum(counts, 1))
        return cls(means, std_errors, counts, np.where(varies, skewness_of_total(centred), 0))

    def take(self, rows: Ints) -> SkewedSamples:
        return SkewedSamples(
            self.means[rows], self.std_errors[rows], self.counts[rows], self.skewness[rows]
        )

    def p_values(self) -> Floats:
        """D'Agostino's two-sided test for normal skewness; 1 where there are too few values."""
        from scipy.special import ndtr

        n = np.maximum(self.counts, _MIN_TESTED).astype(float)
        y = self.skewness * np.sqrt(n * (n + 1) * (n + 3) / (6 * (n - 2)))
        kurtosis = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3)
        kurtosis /= (n - 2) * (n + 5) * (n + 7) * (n + 9)
        w2 = np.sqrt(2 * (kurtosis - 1)) - 1
        z = np.arcsinh(y * np.sqrt((w2 - 1) / 2)) / np.sqrt(np.log(w2) / 2)
        return np.where(self.counts < _MIN_TESTED, 1, 2 * ndtr(-np.abs(z)))

    def clearly_skewed(self, tests: ArrayLike) -> Mask:
        return np.multiply(self.p_values(), tests) < FALSE_ALARMS

    def too_few(self, tests: ArrayLike) -> Fields:
        """The rule of `ci()` for too few replications, counting only skewness that is clear."""
        skewness = self.skewness * self.clearly_skewed(tests)
        skewness *= np.where(np.greater(tests, 2), _AMONG_MANY, 1)
        shortfall = replication_shortfall(np.maximum(self.counts, 1), skewness)  # type: ignore[arg-type]
        few = (shortfall > 1) & (self.std_errors > 0)
        return {"few": few, "replications_needed": self.counts * advised_growth(shortfall, few)}


class Shapes(NamedTuple):
    """What `Tails` needs to know of each system. It can be gathered a few systems at a time."""

    means: Floats
    std_errors: Floats
    counts: Floats
    skewness: Floats
    lowest: Floats
    highest: Floats
    at_lowest: Floats  # how many values
    at_highest: Floats
    spread: Floats  # the standard deviation of the usual values
    drop: Floats  # the mean distance of the values that lie far below those; 0 if there is none
    rise: Floats

    @classmethod
    def of(cls, table: Floats, scale: Floats | float = 1.0) -> Shapes:
        """From rows padded with NaN, which are divided by `scale` while they are squared."""
        table = table / np.reshape(scale, (-1, 1))
        means, std_errors, counts, skewness = SkewedSamples.of(table)
        ordered, rows = np.sort(table, axis=1), np.arange(len(table))
        last = np.maximum(counts - 1, 0)

        def median(values: Floats) -> Floats:
            return (values[rows, last // 2] + values[rows, (last + 1) // 2]) / 2

        distances = ordered - median(ordered)[:, None]
        spread = _MAD_TO_SD * median(np.sort(np.abs(distances), axis=1))
        far = (spread * (_FAR + _FAR_IF_FEW / counts.clip(1)))[:, None]
        drop, rise = (
            quotient(np.abs(distances.sum(axis=1, where=beyond)), beyond.sum(axis=1))
            for beyond in (distances < -far, distances > far)
        )
        lowest, highest = ordered[:, 0], ordered[rows, last]
        std_errors = np.where(all_equal(np.column_stack([lowest, highest])), 0, std_errors)
        return cls(
            means * scale,
            std_errors * scale,
            counts.astype(float),
            skewness,
            lowest * scale,
            highest * scale,
            (ordered == lowest[:, None]).sum(axis=1, dtype=float),
            (ordered == highest[:, None]).sum(axis=1, dtype=float),
            spread * scale,
            drop * scale,
            rise * scale,
        )

    @property
    def is_binary(self) -> Mask:
        """Rows whose values are all 0 or 1."""
        at_ends = self.at_lowest + self.at_highest >= self.counts
        return at_ends & np.isin(self.lowest, (0, 1)) & np.isin(self.highest, (0, 1))


class Tails(NamedTuple):
    """What to allow for on each side of the mean of each system.

    The limit that fails belongs to a sample that missed its rare, large values, and so looks
    symmetric or even constant. Therefore each system also answers for what the others show.
    """

    std_errors: Floats
    counts: Floats
    below: Floats  # skewness; neither is negative
    above: Floats
    drop: Floats  # how far an outcome may lie that the sample lacks
    rise: Floats
    is_fixed: Mask  # by the design: no system varies, and they differ
    is_unknown: Mask  # it never varied, and nothing shows how far off a rare outcome would be

    @classmethod
    def of(cls, shapes: Shapes, group: Ints | None = None) -> Tails:
        """A `group` holds the systems of one response."""
        groups = _Groups(np.zeros(len(shapes.means), np.intp) if group is None else group)
        means, std_errors, counts, own = shapes[:4]
        varies, is_equal = std_errors > 0, (std_errors == 0) & (counts > 1)
        # An average of signed squares, so that symmetric systems do not hide a few skewed ones.
        squares = groups.mean(own * np.abs(own), varies)
        usual = np.sign(squares) * np.sqrt(np.abs(squares))
        least = least_skewness(means, std_errors, counts, shapes.lowest)

        def jump(shown: Floats, end: Floats, at_end: Floats, sign: int) -> Floats:
            shows = varies & (shown > 0)
            size, spread = groups.mean(shown, shows), groups.mean(shapes.spread, shows)
            size *= np.where(
                spread > 0, quotient(_SPREAD_RATIO * shapes.spread, spread).clip(0, 1), 1
            )
            borrows = varies & (groups.mean(shows, varies) >= _SHOWN_BY)
            # A system that stayed at an end of the range may leave it as the others did.
            bound = sign * groups.least(sign * end, counts > 0)
            reaches = varies & (end == bound)
            left = groups.total(counts - reaches * at_end, varies)
            away = quotient(groups.total(np.abs(means - bound) * counts, varies), left)
            is_natural = (groups.total(reaches, varies) > 0) | (bound == 0) | (bound == 1)
            stayed = is_equal & (end == bound) & is_natural
            return np.select([stayed, shows, borrows], [away, shown, size], 0.0)

        rise = jump(shapes.rise, shapes.lowest, shapes.at_lowest, 1)
        drop = jump(shapes.drop, shapes.highest, shapes.at_highest, -1)
        is_fixed = groups.least(means, is_equal) < -groups.least(-means, is_equal)
        is_fixed &= is_equal & (groups.total(varies, varies) == 0) & (counts >= MIN_FIXED)
        is_unknown = is_equal & ~is_fixed & (rise == 0) & (drop == 0)
        return cls(
            std_errors,
            counts,
            -np.minimum(own, usual).clip(max=0),
            np.maximum(np.maximum(own, usual), least),
            drop,
            rise,
            is_fixed,
            is_unknown,
        )

    @property
    def may_be_rare(self) -> Mask:
        """Systems about which nothing can be said yet."""
        return self.is_unknown & (self.counts < ENOUGH_EQUAL)

    def take(self, rows: Ints) -> Tails:
        return Tails._make(own[rows] for own in self)

    def times(self, factor: Floats) -> Tails:
        size, flips = np.abs(factor), factor < 0
        below, above = np.where(flips, [self.above, self.below], [self.below, self.above])
        drop, rise = np.where(flips, [self.rise, self.drop], [self.drop, self.rise]) * size
        return self._replace(
            std_errors=self.std_errors * size, below=below, above=above, drop=drop, rise=rise
        )

    def joint_margins(self, tail: Floats | float, gain: Floats | float) -> tuple[Floats, Floats]:
        """Margins for the means of a family, each with the small error probability `tail`.

        The allowance of `ci()` is too small this far out, so the skewness is multiplied by `gain`.
        """
        from scipy.special import stdtrit

        student = -stdtrit(np.maximum(self.counts - 1, 1), tail) * self.std_errors
        return self.margins(student, tail, gain)

    def margins(
        self, student: Floats, tail: ArrayLike, gain: Floats | float = 1.0
    ) -> tuple[Floats, Floats]:
        """The distances below and above each mean. `tail` is the error probability of one limit."""
        chance = unseen_chance(self.counts, tail)
        below = np.maximum(student * widening(gain * self.below), self.drop * chance)
        return below, np.maximum(student * widening(gain * self.above), self.rise * chance)


class _Groups:
    """Summaries of the chosen rows of each group, repeated for all its rows."""

    def __init__(self, group: Ints) -> None:
        self._group = group

    def total(self, values: ArrayLike, chosen: Mask) -> Floats:
        return np.bincount(self._group, np.where(chosen, values, 0))[self._group].astype(float)

    def mean(self, values: ArrayLike, chosen: Mask) -> Floats:
        return quotient(self.total(values, chosen), self.total(1, chosen))

    def least(self, values: Floats, chosen: Mask) -> Floats:
        found = np.full(self._group.max(initial=0) + 1, np.inf)
        np.minimum.at(found, self._group[chosen], values[chosen])
        return found[self._group]


def unseen_chance(counts: ArrayLike, error: ArrayLike) -> Floats:
    """An upper limit for the probability of an outcome that none of `counts` replications had."""
    return -np.expm1(np.log(error) / np.maximum(counts, 1))


def critical_growth(tail: Floats | float) -> Floats:
    """The normal critical value for `tail`, relative to that of a 95% interval; at least 1."""
    from scipy.special import ndtri

    return np.maximum(1, ndtri(tail) / ndtri(0.025))


def paired_margin(
    a: Tails, b: Tails, student: Floats, std_error: Floats, skewness: Floats, chance: Floats
) -> Floats:
    """The upper margin of a - b, whose mean has this standard error and skewness.

    If `a` missed its large values, the differences show only the tail of `b`, which points the
    other way. So the systems' own tails count too, as far as pairing leaves their noise in. And a
    rare outcome that so far struck both systems together may strike one alone, with this `chance`.
    """
    total = np.hypot(a.std_errors, b.std_errors)
    total = np.where(total > 0, total, np.inf)
    left = np.minimum(std_error / total, 1)
    own = np.hypot(a.std_errors * widening(left * a.above), b.std_errors * widening(left * b.below))
    margin = student * np.maximum(widening(skewness), own / total)
    return np.maximum(margin, jump_of_difference(a, b, std_error) * chance)


def jump_of_difference(a: Tails, b: Tails, std_error: Floats) -> Floats:
    """How far a - b may rise in a replication of a kind that the sample lacks.

    Two systems that vary but have so far moved together may part by as much as they vary.
    """
    own = np.maximum(a.std_errors, b.std_errors)
    sd = np.maximum(a.std_errors * np.sqrt(a.counts), b.std_errors * np.sqrt(b.counts))
    return np.maximum(np.maximum(a.rise, b.drop), np.where(std_error <= _TOGETHER * own, sd, 0))


def is_harmful(skewness: Floats, tail: ArrayLike) -> Mask:
    """Whether a t limit errs clearly more often than `tail`, by the Edgeworth expansion."""
    from scipy.special import ndtri

    z = -ndtri(np.asarray(tail, dtype=float))
    return np.abs(skewness) * z * (2 * z * z + 1) / 6 > _HARMFUL


def independent_flags(
    a: SkewedSamples, b: SkewedSamples, family: ArrayLike, tail: ArrayLike, *, robust: bool
) -> Fields:
    """For the differences of independent means, in which equal skewness cancels."""
    tests = np.multiply(2, family)
    if robust:
        one, other = a.too_few(tests), b.too_few(tests)
        return {name: np.maximum(one[name], other[name]) for name in one}
    total = np.hypot(a.std_errors, b.std_errors)
    total[total == 0] = 1
    skewness = a.skewness * (a.std_errors / total) ** 3 - b.skewness * (b.std_errors / total) ** 3
    clear = a.clearly_skewed(tests) | b.clearly_skewed(tests)
    return {"skewed": clear & is_harmful(skewness, tail)}


def sample_flags(
    samples: SkewedSamples, family: ArrayLike, tail: ArrayLike, *, robust: bool
) -> Fields:
    """For single means, such as those of paired differences."""
    if robust:
        return samples.too_few(family)
    return {"skewed": samples.clearly_skewed(family) & is_harmful(samples.skewness, tail)}


def textbook_interval(x: Floats, *, confidence: float) -> Fields:
    """Student's interval for each row, with a flag where clear skewness spoils it."""
    flags = sample_flags(SkewedSamples.of(x), 1, (1 - confidence) / 2, robust=False)
    return replication_interval(x, confidence=confidence) | flags


def peaks_of(table: Floats) -> Floats:
    return np.fmax.reduce(np.abs(table), axis=1, initial=0)


def all_equal(table: Floats) -> Mask:
    """Rows, padded with NaN, that vary by no more than rounding."""
    high, low = np.fmax.reduce(table, axis=1), np.fmin.reduce(table, axis=1)
    return high * (1 - _ROUNDING / 100 * np.sign(high)) <= low
