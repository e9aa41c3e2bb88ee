"""Confidence intervals for the difference or the relative change between two systems.

Row i of `x` and of `y`, padded with NaN, holds the i-th pair. The intervals of a `family` are
simultaneous, by Bonferroni's inequality.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

import numpy as np

from simacc._stats.comparison.differences import are_opposed, satterthwaite
from simacc._stats.comparison.skewness import (
    SkewedSamples,
    Tails,
    independent_flags,
    paired_margin,
    peaks_of,
    sample_flags,
    unseen_chance,
)
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.moments import Samples, centre, ratio_pseudo_values, row_dot
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status


class Verdict(IntEnum):
    """The outcome of an equivalence test. Results show the name in lower case."""

    UNDECIDED = 0
    EQUIVALENT = 1
    DIFFERENT = 2


@dataclass(frozen=True)
class PairIntervals:
    """A kernel over pairs.

    Banerjee's interval has a t quantile for each system. Families need it, because at high
    confidence levels Welch's approximation is too narrow.
    """

    rule: Literal["welch", "banerjee", "paired"]
    confidence: float
    robust: bool = False
    relative: bool = False

    def __call__(
        self,
        x: Floats,
        y: Floats,
        family: Ints,
        *,
        margin: Floats | None = None,
        tails: tuple[Tails, Tails],
        sizes: Ints | None = None,
    ) -> Fields:
        """`tails` are those of `x` and `y`. `sizes` replace the counts of paired rows."""

        def interval(kernel: PairIntervals) -> Fields:
            if self.rule == "paired":
                return kernel._paired(x, y, family, tails, sizes)
            return kernel._independent(x, y, family, tails)

        fields = interval(self)
        if self.relative and self.robust:  # values that are not negative cannot fall below 0
            is_bounded = ~((x < 0) | (y < 0)).any(axis=1) & (fields["lower"] < -1)
            fields["lower"] = np.where(is_bounded, -1, fields["lower"])
        if margin is None:
            return fields
        # Two one-sided tests (Schuirmann). A difference can lie on either side, so it is judged by
        # the two-sided interval. So is everything on skewed data, where one tail holds most errors.
        inner = (
            fields if self.robust else interval(replace(self, confidence=2 * self.confidence - 1))
        )
        inside = (inner["lower"] > -margin) & (inner["upper"] < margin)
        beyond = (fields["lower"] > margin) | (fields["upper"] < -margin)
        verdict = np.select([inside, beyond], [Verdict.EQUIVALENT, Verdict.DIFFERENT])
        return fields | {"verdict": verdict}

    def _paired(
        self, x: Floats, y: Floats, family: Ints, tails: tuple[Tails, Tails], sizes: Ints | None
    ) -> Fields:
        if self.relative:
            baseline = Samples.of(y + 0 * x)
            unit = np.where(baseline.means == 0, np.nan, baseline.means)
            changes = _pseudo_changes(x, y, baseline.counts, baseline.means != 0)
            gaps = SkewedSamples.of(changes, 1 + peaks_of(changes))._replace(counts=baseline.counts)
        else:
            gaps = SkewedSamples.of(x - y, peaks_of(x))
        if sizes is not None:
            gaps = gaps._replace(counts=sizes)
        t = self._family_t(family, gaps.counts)
        below = above = t * gaps.std_errors
        if self.relative:
            below, above = _paired_fieller(changes, y / unit[:, None], t)
        if self.robust:
            a, b = tails
            if self.relative:  # what varies is (a - ratio * b) / b's mean
                a, b = a.times(1 / unit), b.times((1 + gaps.means) / unit)
            chance = unseen_chance(gaps.counts, self._tail(family))
            below = paired_margin(b, a, below, gaps.std_errors, -gaps.skewness, chance)
            above = paired_margin(a, b, above, gaps.std_errors, gaps.skewness, chance)
        fields = _interval(gaps.means, below, above, gaps.std_errors)
        fields |= {"dof": gaps.counts - 1, "n": gaps.counts}
        fields |= sample_flags(gaps, family, self._tail(family), robust=self.robust)
        return _without_limits(fields, np.isnan(below)) if self.relative else fields

    def _independent(
        self, x: Floats, y: Floats, family: Ints, tails: tuple[Tails, Tails]
    ) -> Fields:
        a, b = SkewedSamples.of(x), SkewedSamples.of(y)
        if self.relative:  # both are divided by the baseline's mean, which makes that 1
            unit = np.where(b.means == 0, np.nan, b.means)
            a, b = _times(a, 1 / unit), _times(b, 1 / unit)
            tails = tails[0].times(1 / unit), tails[1].times(1 / unit)
        # What varies is a - b or, for a ratio, a - ratio * b.
        scaled = _times(b, a.means) if self.relative else b
        if self.rule == "welch":
            dof = satterthwaite(a.std_errors**2, a.counts - 1, scaled.std_errors**2, b.counts - 1)
            t_a = t_b = t_critical(self.confidence, dof)
        else:
            dof = np.minimum(a.counts, b.counts) - 1.0
            t_a, t_b = self._family_t(family, a.counts), self._family_t(family, b.counts)
        a_below, a_above = self._margins(t_a * a.std_errors, tails[0], family)
        b_below, b_above = self._margins(t_b * b.std_errors, tails[1], family)
        std_error = np.hypot(a.std_errors, scaled.std_errors)
        shared = {"dof": dof, "n": a.counts + b.counts, "opposed": are_opposed(x, y, family)}
        shared |= independent_flags(a, scaled, family, self._tail(family), robust=self.robust)
        if not self.relative:
            below, above = np.hypot(a_below, b_above), np.hypot(a_above, b_below)
            return _interval(a.means - b.means, below, above, std_error) | shared
        below = a.means - _fieller_lower(a.means, a_below, b_below, b_above)
        above = -a.means - _fieller_lower(-a.means, a_above, b_below, b_above)
        return _without_limits(
            _interval(a.means - 1, below, above, std_error) | shared, ~(b_below < 1)
        )

    def _margins(self, student: Floats, tails: Tails, family: Ints) -> tuple[Floats, Floats]:
        return tails.margins(student, self._tail(family)) if self.robust else (student, student)

    def _tail(self, family: Floats | Ints) -> Floats:
        return (1 - self.confidence) / (2 * family)

    def _family_t(self, family: Ints, counts: Ints) -> Floats:
        from scipy.special import stdtrit

        # Quantiles are slow, and a million pairs have few distinct ones.
        cases, case = np.unique(family + 1j * counts, return_inverse=True)
        return -stdtrit(cases.imag - 1, self._tail(cases.real))[case]


def paired_pseudo_values(values: Floats, weights: Floats) -> tuple[Floats, Ints]:
    """Pseudo-values of a total over a count, on the same replications of every system.

    The tables hold each system's own pseudo-values and counts, with NaN where it lacks a run. That
    run is taken to be empty, because leaving it out of every system would keep only the busy days.
    But if a system without gaps stops early, all are cut there. Also returns the numbers of runs.
    """
    present = values == values
    counts = np.count_nonzero(present, axis=1)
    if present.all():
        return values, counts
    means = (values / counts[:, None].clip(1)).sum(axis=1, where=present, keepdims=True)
    weights = np.nan_to_num(weights)
    weights /= weights.sum(axis=1, keepdims=True).clip(1)
    totals = np.where(present, values - means, 0) / counts[:, None].clip(1)

    gapless = (present[:, :-1] >= present[:, 1:]).all(axis=1)
    end = counts[gapless & (counts > 1)].min(initial=values.shape[1])
    if (present[counts > 1, :end].sum(axis=1) < 2).any():  # the systems have labels of their own
        end = values.shape[1]
    totals, weights, counts = totals[:, :end], weights[:, :end], present[:, :end].sum(axis=1)
    kept = np.where(counts > 0, weights.sum(axis=1), np.nan)[:, None]
    shift = totals.sum(axis=1, keepdims=True) / kept
    # This gives each mean the standard error that it has from its system's runs alone.
    factor = np.sqrt(end * (end - 1) * counts / (counts - 1).clip(1))[:, None]
    return means + shift + factor * (totals - shift * weights) / kept, counts


def _interval(estimate: Floats, below: Floats, above: Floats, std_error: Floats) -> Fields:
    return {
        "estimate": estimate,
        "lower": estimate - below,
        "upper": estimate + above,
        "half_width": (below + above) / 2,
        "std_error": std_error,
        "status": np.where(std_error == 0, Status.CONSTANT, Status.OK),
    }


def _times(samples: SkewedSamples, factor: Floats) -> SkewedSamples:
    means, std_errors, counts, skewness = samples
    return SkewedSamples(
        means * factor, std_errors * np.abs(factor), counts, skewness * np.sign(factor)
    )


def _pseudo_changes(x: Floats, y: Floats, counts: Ints, defined: Mask) -> Floats:
    """Values whose mean is mean(x) / mean(y) - 1, over the first `counts` of each row."""
    changes = np.full(x.shape, np.nan)
    for n in np.unique(counts[defined]):
        rows = defined & (counts == n)
        with np.errstate(divide="ignore", invalid="ignore"):  # a mean that is 0 but for rounding
            values = ratio_pseudo_values(x[rows, :n] - y[rows, :n], y[rows, :n])
        changes[rows, :n] = np.where(np.isfinite(values), values, np.nan)
    return changes


def _paired_fieller(changes: Floats, baselines: Floats, t: Floats) -> tuple[Floats, Floats]:
    """How far Fieller's limits lie below and above the estimate; NaN if they are unbounded.

    They solve d^2 = t^2 Var(mean(changes - d baselines)), where the baselines' mean is 1.
    """
    (_, z, n), (_, u, _) = centre(changes), centre(baselines + 0 * changes)
    factor = t * t / np.maximum(n * (n - 1), 1)
    own, cross = factor * row_dot(z, z), factor * row_dot(z, u)
    divisor = 1 - factor * row_dot(u, u)
    divisor[(divisor <= 0) | (n == 0)] = np.nan
    root = np.sqrt(cross * cross + divisor * own)
    return (root + cross) / divisor, (root - cross) / divisor


def _fieller_lower(a: Floats, a_below: Floats, b_below: Floats, b_above: Floats) -> Floats:
    """The least ratio r for which the interval of a - r b contains 0, where b is estimated as 1.

    With equal margins on both sides this is Fieller's limit.
    """
    positive, product = a > a_below, (a - a_below) * (a + a_below)
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(a_below**2 + np.where(positive, b_above, b_below) ** 2 * product)
        return np.where(positive, product / (a + root), (a - root) / (1 - b_below**2))


def _without_limits(fields: Fields, near_zero: Mask) -> Fields:
    """A ratio has no bounded interval if the baseline may be zero."""
    for name in ("lower", "upper", "half_width"):
        fields[name] = np.where(near_zero, np.nan, fields[name])
    for name in fields.keys() & {"few", "skewed"}:
        fields[name] = fields[name] & ~near_zero
    status = np.where(near_zero, Status.TOO_SHORT, fields["status"])
    return fields | {"zero_baseline": near_zero, "status": status}
