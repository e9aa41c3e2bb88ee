"""The difference or the relative change between two systems."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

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
from simacc._stats.core.moments import (
    Samples,
    centre,
    deviations,
    ratio_pseudo_values,
    row_dot,
    strongly_correlated,
    without_common_noise,
)
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status

# The variances and correlations of pairs of systems.
# Row i of `x` and of `y`, padded with NaN, holds the i-th pair.

# A correlation of -0.2 between two systems takes a 95% interval for their difference below 93%.
_HARMFUL_CORRELATION = -0.2
_FALSE_ALARMS = 1e-4
_ROUNDING = 1e-13  # of values up to 1
_CANCELLED = 1e-8  # a smaller part of a sum of squares leaves no digits of the cubes


def satterthwaite(u: ArrayLike, u_dof: ArrayLike, v: ArrayLike, v_dof: ArrayLike) -> Floats:
    """The degrees of freedom of a sum of two independent variance estimates."""
    total = np.add(u, v)
    share = np.divide(u, total, out=np.full(total.shape, 0.5), where=total > 0)
    return 1 / (share**2 / u_dof + (1 - share) ** 2 / v_dof)


def difference_variances(x: Floats) -> Floats:
    """The sample variance of x[i] - x[l] for every pair of rows of one table."""
    terms = without_common_noise(deviations(x) / np.sqrt(x.shape[1] - 1))
    pairs = terms @ terms.T
    own = pairs.diagonal().copy()
    pairs *= -2  # in place: for 10,000 systems the matrix takes 800 MB
    pairs += own
    pairs += own[:, None]
    return np.maximum(pairs, 0, out=pairs)


class PairedDifferences:
    """The standard error and skewness of the mean of x[i] - x[j], for rows of one table.

    `i` and `j` are two lists of equal length, or a column and a list for all their combinations.
    Nothing is stored for each pair, so the memory is linear in the number of systems.
    """

    def __init__(self, x: Floats) -> None:
        terms = without_common_noise(deviations(x))
        peak, n = np.abs(terms).max() or 1, x.shape[1]
        self._terms, self._unit = terms / peak, peak / np.sqrt(n * (n - 1))
        self._noise = n * (_ROUNDING / 100 * np.abs(x).max() / peak) ** 2
        self._squared = self._terms * self._terms
        self._squares, self._cubes = self._squared.sum(axis=1), row_dot(self._squared, self._terms)

    def std_error(self, i: Ints, j: Ints) -> Floats:
        own = self._squares[i] + self._squares[j]
        squares = own - 2 * _dots(self._terms, self._terms, i, j)
        return self._unit * np.sqrt(np.where(squares > _ROUNDING * own + self._noise, squares, 0))

    def skewness(self, i: Ints, j: Ints, std_error: Floats) -> Floats:
        mixed = _dots(self._squared, self._terms, i, j) - _dots(self._terms, self._squared, i, j)
        cubes, size = self._cubes[i] - self._cubes[j] - 3 * mixed, std_error / self._unit
        resolved = size**2 > _CANCELLED * (self._squares[i] + self._squares[j]) + _ROUNDING**2
        return np.divide(cubes, size**3, out=np.zeros_like(cubes), where=resolved)


def _dots(u: Floats, v: Floats, i: Ints, j: Ints) -> Floats:
    if i.ndim == j.ndim:
        return row_dot(u[i], v[j])
    return u[i[:, 0]] @ v[j].T if i.ndim == 2 else v[j[:, 0]] @ u[i].T


def correlated_if_paired(x: Floats, check: Callable[[Floats], Mask] = strongly_correlated) -> Mask:
    """Autocorrelated rows or, if none, rows whose difference from the mean row is.

    Noise that the systems share can hide autocorrelation, but it cancels in their differences.
    """
    own = check(x)
    if own.any() or not x.any():
        return own
    x = x / np.abs(x).max()
    gaps = x - x.mean(axis=0)
    return check(gaps) & (np.ptp(gaps, axis=1) > _ROUNDING)


def pairing_gain(x: Floats, y: Floats, _family: Ints) -> Fields:
    correlation, saved, n = _covariation(x, y)
    varies = np.isfinite(correlation)
    correlation = np.nan_to_num(correlation)
    return {
        "correlation": correlation,
        "variance_saved": saved,
        "p_value": 2 * _correlation_cdf(-np.abs(correlation), n),
        "n": n,
        "status": np.where(varies, Status.OK, Status.CONSTANT),
    }


def negatively_correlated(correlation: Floats, n: ArrayLike, tests: ArrayLike) -> Mask:
    """Correlations, out of `tests`, that are significantly negative and large enough to matter."""
    opposed = (correlation < _HARMFUL_CORRELATION) & (np.asarray(n) > 3)
    n, tests = (np.broadcast_to(values, opposed.shape)[opposed] for values in (n, tests))
    opposed[opposed] = _correlation_cdf(correlation[opposed], n) * tests < _FALSE_ALARMS
    return opposed


def are_opposed(x: Floats, y: Floats, tests: ArrayLike) -> Mask:
    correlation, _, n = _covariation(x, y)
    return negatively_correlated(correlation, n, tests)


def _covariation(x: Floats, y: Floats) -> tuple[Floats, Floats, Ints]:
    """The correlation (NaN if a row is constant), the fraction of variance saved, and the count."""
    (_, a, n), (_, b, _) = centre(x + 0 * y), centre(y + 0 * x)  # NaN where either has none
    cross, own, other = row_dot(a, b), row_dot(a, a), row_dot(b, b)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation, saved = cross / (np.sqrt(own) * np.sqrt(other)), 2 * cross / (own + other)
    return correlation.clip(-1, 1), np.nan_to_num(saved).clip(-1, 1), n


def _correlation_cdf(correlation: Floats, n: ArrayLike) -> Floats:
    """The distribution of the sample correlation of independent normal values."""
    from scipy.special import betainc

    shape = np.asarray(n, dtype=float) / 2 - 1
    return betainc(shape, shape, (1 + correlation) / 2)


# Confidence intervals for the difference or the relative change between two systems.
# Row i of `x` and of `y`, padded with NaN, holds the i-th pair. The intervals of a `family` are
# simultaneous, by Bonferroni's inequality.


class Verdict(IntEnum):
    """The outcome of an equivalence test. Results show the name in lower case."""

    UNDECIDED = 0
    EQUIVALENT = 1
    DIFFERENT = 2


def verdicts(interval: Fields, margin: ArrayLike, inner: Fields | None = None) -> Ints:
    """Equivalence is judged by the `inner` interval, if there is one."""
    inner = inner or interval
    inside = (-inner["lower"] < margin) & (inner["upper"] < margin)
    beyond = (interval["lower"] > margin) | (-interval["upper"] > margin)
    return np.select([inside, beyond], [Verdict.EQUIVALENT, Verdict.DIFFERENT])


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
        return fields | {"verdict": verdicts(fields, margin, inner)}

    def paired_if_sound(self, x: Floats, y: Floats, family: Ints, **options: Any) -> Fields:
        """Paired intervals, but unpaired ones where only the differences are too skewed.

        Common random numbers can leave a difference that is nearly always the same.
        """
        fields = replace(self, rule="paired")(x, y, family, **options)
        if not np.any(fields.get("few", False)):
            return fields
        apart = self(x, y, family, **options)
        is_better = fields["few"] & ~(apart["few"] | apart["opposed"])
        is_better &= apart["status"] == Status.OK
        return {name: np.where(is_better, apart[name], own) for name, own in fields.items()}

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
