"""Each system against the best of the others, and the checks of what that assumes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.comparison.critical_values import (
    bonferroni_t,
    equicoordinate_t,
    error_per_comparison,
    rinott_h,
    upper_t,
)
from simacc._stats.comparison.pairs import (
    PairedDifferences,
    correlated_if_paired,
    difference_variances,
    negatively_correlated,
)
from simacc._stats.comparison.skewness import (
    ENOUGH_EQUAL,
    Shapes,
    SkewedSamples,
    Tails,
    independent_flags,
    paired_margin,
    peaks_of,
    sample_flags,
    unseen_chance,
)
from simacc._stats.core.moments import (
    Samples,
    autocorrelated,
    batches,
    deviations,
    is_constant,
    row_dot,
    strongly_correlated,
)
from simacc._stats.core.source import SelectionState, TableSource
from simacc._stats.core.types import LARGE_TILE, Fields, Floats, Ints, Mask, Status
from simacc._stats.steady_state.batch_means import (
    MEANS_REACH,
    batch_means,
    batch_shape,
    given_batch_flags,
)

# Checks of what the comparisons of several systems assume. Each flag has a value per system.

# What is assumed: independent systems with unequal or equal variances, or any correlation.
VarianceModel: TypeAlias = Literal["unequal", "equal", "paired"]

_MAX_CHECKED = 500  # systems whose correlations are checked


def opposed_systems(source: TableSource) -> Mask:
    """Systems whose values are clearly negatively correlated with those of another."""
    opposed = np.zeros(source.n_systems, dtype=bool)
    checked = np.flatnonzero(source.lengths > 3)[:_MAX_CHECKED]
    if len(checked) > 1:
        n, pairs = source.lengths[checked].min(), len(checked) * (len(checked) - 1) // 2
        centred = deviations(source.table[checked, :n])
        lengths = np.sqrt(row_dot(centred, centred))
        centred /= np.where(lengths > 0, lengths, 1)[:, None]
        correlations = (centred @ centred.T).clip(-1, 1)
        opposed[checked] = negatively_correlated(correlations, n, pairs).any(axis=1)
    return opposed


def serially_correlated(source: TableSource, *, batched: bool = False) -> Mask:
    """Batch means are checked at lag 1 only, since `run_length_checks` looks further."""
    check = strongly_correlated if batched else autocorrelated
    correlated = np.zeros(source.n_systems, dtype=bool)
    for n in np.unique(source.lengths):
        correlated[source.lengths == n] = check(source.table[source.lengths == n, :n])
    return correlated


def assumption_checks(
    source: TableSource, model: VarianceModel, *, batched: bool = False
) -> Fields:
    """Systems whose values clearly violate the assumption of independence."""
    if model == "paired":
        check = strongly_correlated if batched else autocorrelated
        correlated = correlated_if_paired(source.table[:, : source.lengths.min()], check)
        return {"correlated": correlated, "opposed": np.zeros_like(correlated)}
    correlated = serially_correlated(source, batched=batched)
    return {"correlated": correlated, "opposed": opposed_systems(source)}


def run_length_checks(runs: Floats, lengths: Ints, batch_sizes: Ints) -> Fields:
    """Systems whose run or batches are too short for the autocorrelation."""
    found: Fields = {}
    for n, size in np.unique([lengths, batch_sizes], axis=1).T:
        rows = (lengths == n) & (batch_sizes == size)
        own = runs[slice(None) if rows.all() else rows, :n]
        status = np.where(is_constant(own), Status.CONSTANT, Status.OK)
        flags = given_batch_flags(own, {"batch_size": size, "status": status}, MEANS_REACH)
        for name, values in flags.items():
            found.setdefault(name, np.zeros(len(runs)))[rows] = values
    return found


def skewness_checks(
    source: TableSource, model: VarianceModel, fields: Fields, confidence: float, *, robust: bool
) -> Fields:
    """Systems whose difference from their `competitor`, the best of the others, is too skewed."""
    k, competitor = source.n_systems, fields["competitor"]
    tail = (1 - confidence) / max(2, k - 1)
    if model == "paired":
        table = source.table[:, : source.lengths.min()]
        gaps = SkewedSamples.of(table - table[competitor], peaks_of(table))
        flags = sample_flags(gaps, k - 1, tail, robust=robust)
    else:
        samples = SkewedSamples.of(source.table)
        flags = independent_flags(samples, samples.take(competitor), k / 2, tail, robust=robust)
    # Every row is measured against the systems that may be the best.
    name = "few" if robust else "skewed"
    return flags | {name: flags[name] | flags[name][fields["may_be_best"]].any()}


# Multiple comparisons with the best, and subset selection.
# Both depend on one event: for every other system, the estimate of its mean minus the best mean
# exceeds the true difference by no more than the allowance of that pair.

_OfPairs: TypeAlias = Callable[[Ints, Ints], Floats]
_FIRST_COMPETITORS = 16  # they rule out most systems, which keeps the cost nearly linear


@dataclass(frozen=True)
class _PairAllowances:
    means: Floats
    counts: Ints
    dof: Floats
    std_error: _OfPairs  # of the difference between two means
    allowance: _OfPairs  # how far mean i minus mean j may lie above its estimate
    margins: Floats | None = None  # if every allowance is the hypotenuse of two of these


def single_stage(
    source: TableSource,
    *,
    model: VarianceModel,
    confidence: float,
    minimize: bool,
    robust: bool = False,
    sizes: Ints | int = 1,
) -> Fields:
    """Hsu's intervals from all the data. Each value is a mean of `sizes` observations."""
    pairs = _pair_allowances(source, model, confidence, sizes)
    if robust:
        pairs, tails = _allowing_for_skewness(pairs, source, confidence)
    fields = _intervals(pairs, minimize)
    if robust:  # once such a system is ruled out, it does not count against the others
        fields |= {"copies": tails.is_unknown, "spoilt": tails.is_unknown[fields["may_be_best"]]}
    batched = isinstance(sizes, np.ndarray)
    fields |= skewness_checks(source, model, fields, confidence, robust=robust)
    return fields | assumption_checks(source, model, batched=batched)


def paired_if_sound(source: TableSource, *, model: VarianceModel, **options: Any) -> Fields:
    """Paired intervals, unless only the differences are too skewed for them."""
    paired = single_stage(source, model="paired", **options)
    if np.any(paired.get("few", False)):
        apart = single_stage(source, model=model, **options)
        if not (apart["few"].any() or apart["opposed"].any()):
            return apart | {"correlated": paired["correlated"]}
    return paired


def single_stage_batched(
    source: TableSource,
    *,
    m: int | None,
    n_batches: int | None,
    model: VarianceModel,
    confidence: float,
    minimize: bool,
    robust: bool,
) -> Fields:
    lengths = (
        np.full_like(source.lengths, source.lengths.min()) if model == "paired" else source.lengths
    )
    counts, sizes = np.array([batch_shape(n, m, n_batches) for n in lengths]).T
    table = np.full((source.n_systems, counts.max()), np.nan)
    for target, row, n, count in zip(table, source.table, lengths, counts, strict=True):
        target[:count] = batch_means(row[None, :n] - source.table[0, 0], m, n_batches)[0]
    fields = single_stage(
        TableSource(table, counts),
        model=model,
        confidence=confidence,
        minimize=minimize,
        robust=robust,
        sizes=sizes,
    )
    fields |= run_length_checks(source.table, lengths, sizes)
    return fields | {"n": counts * sizes, "batch_size": sizes, "n_batches": counts}


def two_stage(
    source: TableSource,
    *,
    delta: float,
    n0: int,
    m: int,
    model: VarianceModel,
    confidence: float,
    minimize: bool,
) -> Fields:
    """Intervals with the allowance `delta`, from batches of `m`; the first stage has `n0` of them.

    The sizes are Rinott's, or for paired systems Nelson and Matejcik's by Bonferroni's inequality.
    """
    k, available = source.n_systems, source.lengths // m
    table = batches(source.table[:, : available.max() * m] - source.table[0, 0], available.max(), m)
    means = table.mean(axis=2)
    first = TableSource(means[:, :n0], np.full(k, n0))
    with np.errstate(over="ignore"):
        if model == "paired":
            variances = difference_variances(first.table)
            spread = np.full(k, bonferroni_t(k, n0, confidence) * np.sqrt(variances.max()))
        else:
            variances = Samples.of(first.table).variances
            spread = rinott_h(k, n0 - 1, confidence) * np.sqrt(variances)
        needed = np.maximum(n0, np.ceil((spread / delta) ** 2))
    used = np.minimum(needed, available.min() if model == "paired" else available).astype(np.intp)
    samples = Samples.of(np.where(np.arange(available.max()) < used[:, None], means, np.nan))

    std_error = (
        _paired(variances / used[0]) if model == "paired" else _independent(variances / used)
    )
    pairs = _PairAllowances(
        samples.means,
        used * m,
        np.full(k, n0 - 1.0),
        std_error,
        allowance=lambda i, j: np.where(std_error(i, j) > 0, delta, 0.0),
    )
    fields = _intervals(pairs, minimize) | assumption_checks(
        TableSource(means, used), model, batched=m > 1
    )
    if m > 1:
        fields |= run_length_checks(source.table, source.lengths, np.full(k, m))
    fields |= {"n_needed": needed * m, "batch_size": m, "n_batches": used}
    if (used < needed).any():
        fields |= dict.fromkeys(("lower", "upper", "half_width"), np.nan)
        fields |= {"status": Status.TOO_SHORT, "may_be_best": True, "unfinished": used < needed}
    return fields


def subset(
    source: TableSource,
    *,
    model: VarianceModel,
    confidence: float,
    robust: bool,
    delta: float = 0.0,
) -> SelectionState:
    """Gupta's subset or NSGS screening. A system with under two values is kept and not compared."""
    samples, ready = Samples.of(source.table), np.flatnonzero(source.lengths >= 2)
    means, counts, eliminated = (
        samples.means,
        samples.counts,
        np.zeros(source.n_systems, dtype=bool),
    )
    may_be_rare = np.zeros(source.n_systems, dtype=bool)
    if len(ready) >= 2:
        compared = TableSource(source.table[ready], source.lengths[ready])
        pairs = _pair_allowances(compared, model, confidence)
        if robust:
            pairs, tails = _allowing_for_skewness(pairs, compared, confidence)
            may_be_rare[ready] = tails.may_be_rare
            pairs = _without(pairs, tails.may_be_rare)
        means[ready], counts[ready] = pairs.means, pairs.counts
        eliminated[ready] = ~_may_be_best(pairs, delta)
    return SelectionState(
        means,
        counts,
        eliminated_at=np.where(eliminated, counts, np.nan),
        n_needed=np.maximum(counts, np.where(may_be_rare, ENOUGH_EQUAL, 2.0)),
        finished=len(ready) == source.n_systems and not may_be_rare.any(),
        flags={"may_be_rare": may_be_rare},
    )


def _without(pairs: _PairAllowances, unknown: Mask) -> _PairAllowances:
    """These systems neither rule another out, nor are they ruled out."""

    def allowance(i: Ints, j: Ints) -> Floats:
        return np.where(unknown[i] | unknown[j], np.inf, pairs.allowance(i, j))

    return replace(pairs, allowance=allowance)


def _pair_allowances(
    source: TableSource, model: VarianceModel, confidence: float, sizes: Ints | int = 1
) -> _PairAllowances:
    k = source.n_systems
    if model == "paired":
        table = source.table[:, : source.lengths.min()]
        n = table.shape[1]
        std_error, t = PairedDifferences(table).std_error, bonferroni_t(k, n, confidence)
        means, _, counts = Samples.of(table)
        return _PairAllowances(
            means, counts, np.full(k, n - 1.0), std_error, lambda i, j: t * std_error(i, j)
        )

    means, variances, counts = Samples.of(source.table)
    dof = counts.astype(float) - 1
    if model == "unequal":
        margins = nsgs_margins(variances, counts, confidence)
    else:
        variances = (variances * sizes) @ dof / dof.sum() / sizes * np.ones(k)
        dof = np.full(k, dof.sum())
        if np.ptp(counts * sizes) == 0:
            t = equicoordinate_t(k - 1, float(dof[0]), confidence)
        else:  # the correlations are not 1/2, but by Slepian's inequality 0 is the worst
            t = float(upper_t(dof[0], error_per_comparison(confidence, k - 1)))
        margins = t * np.sqrt(variances / counts)
    return _PairAllowances(
        means, counts, dof, _independent(variances / counts), _independent(margins**2), margins
    )


def _allowing_for_skewness(
    pairs: _PairAllowances, source: TableSource, confidence: float
) -> tuple[_PairAllowances, Tails]:
    """Extend each allowance on the side of the long tail."""
    k, table = source.n_systems, source.table[:, : pairs.counts.max()]
    tails, tail = Tails.of(Shapes.of(table)), (1 - confidence) / (k - 1)
    if pairs.margins is not None:
        below, above = tails.margins(pairs.margins, tail)
        pairs = replace(pairs, allowance=lambda i, j: np.hypot(above[i], below[j]), margins=None)
        return pairs, tails
    gaps, n = PairedDifferences(table), table.shape[1]
    t, chance = bonferroni_t(k, n, confidence), unseen_chance(n, tail)

    def allowance(i: Ints, j: Ints) -> Floats:
        error = gaps.std_error(i, j)
        skewness = gaps.skewness(i, j, error)
        return paired_margin(tails.take(i), tails.take(j), t * error, error, skewness, chance)

    return replace(pairs, allowance=allowance), tails


def _independent(squares: Floats) -> _OfPairs:
    return lambda i, j: np.sqrt(squares[i] + squares[j])


def _paired(squares: Floats) -> _OfPairs:
    return lambda i, j: np.sqrt(squares[i, j])


def _may_be_best(pairs: _PairAllowances, delta: float = 0.0) -> Mask:
    means, all_systems = pairs.means, np.arange(len(pairs.means))
    if pairs.margins is not None:
        return survives(means, pairs.margins, delta)

    def slack(i: Ints, j: Ints) -> Floats:
        return np.maximum(0, pairs.allowance(i, j) - delta)

    kept = _min_lead(means, all_systems, np.argsort(-means)[:_FIRST_COMPETITORS], slack) >= 0
    kept[kept] = _min_lead(means, all_systems[kept], all_systems, slack) >= 0
    return kept


def _min_lead(means: Floats, systems: Ints, competitors: Ints, slack: _OfPairs) -> Floats:
    """For each system, the minimum of its lead plus slack over its competitors; inf if none."""
    minima = []
    for some in np.array_split(systems, 1 + len(systems) * len(competitors) // LARGE_TILE):
        i = some[:, None]
        leads = means[i] - means[competitors] + slack(i, competitors)
        minima.append(leads.min(axis=1, where=i != competitors, initial=np.inf))
    return np.concatenate(minima)


def _intervals(pairs: _PairAllowances, minimize: bool) -> Fields:
    if minimize:
        fields = _intervals(
            replace(pairs, means=-pairs.means, allowance=lambda i, j: pairs.allowance(j, i)), False
        )
        estimate, upper, lower = (0.0 - fields[name] for name in ("estimate", "lower", "upper"))
        return fields | {"estimate": estimate, "lower": lower, "upper": upper}

    means, allowance = pairs.means, pairs.allowance
    all_systems = np.arange(len(means))
    leader, runner_up = np.argsort(-means, kind="stable")[:2]
    competitor = np.where(all_systems == leader, runner_up, leader)
    may_be_best = _may_be_best(pairs)
    candidates = np.flatnonzero(may_be_best)
    upper = np.zeros(len(means))
    upper[candidates] = np.maximum(0, _min_lead(means, candidates, all_systems, allowance))
    lower = _min_lead(means, all_systems, candidates, lambda i, j: -allowance(j, i))
    std_error = pairs.std_error(all_systems, competitor)
    return {
        "estimate": means - means[competitor],
        "lower": np.minimum(0, lower),
        "upper": upper,
        "half_width": (allowance(all_systems, competitor) + allowance(competitor, all_systems)) / 2,
        "std_error": std_error,
        "dof": np.minimum(pairs.dof, pairs.dof[competitor]),
        "n": pairs.counts,
        "status": np.where(std_error > 0, Status.OK, Status.CONSTANT),
        "may_be_best": may_be_best,
        "competitor": competitor,
    }


def nsgs_screen(
    means: Floats, variances: Floats, counts: ArrayLike, *, confidence: float, delta: float = 0.0
) -> Mask:
    """Which of two or more independent systems may have the largest mean.

    The best is kept with probability `confidence` if it leads by `delta`. Within the two-stage
    procedure of Nelson, Swann, Goldsman and Song, `confidence` is 1 - alpha / 2.
    """
    return survives(means, nsgs_margins(variances, counts, confidence), delta)


def nsgs_margins(variances: Floats, counts: ArrayLike, confidence: float) -> Floats:
    """Each system's margin. The allowance of a pair is the hypotenuse of their two margins.

    With a t quantile of its own for each system, the counts may differ (Boesel, Nelson and Kim).
    """
    n = np.asarray(counts, dtype=float)
    return upper_t(n - 1, error_per_comparison(confidence, len(variances) - 1)) * np.sqrt(
        variances / n
    )


def survives(means: Floats, margins: Floats, delta: float = 0.0) -> Mask:
    """Systems that are not behind any other by more than the pair's allowance minus `delta`."""
    # A competitor can be skipped if another has a larger mean and a smaller margin. That leaves
    # about log(k) of them.
    order = np.lexsort((margins, -means))
    running_min = np.minimum.accumulate(margins[order])
    kept = np.ones(len(means), dtype=bool)
    for competitor in order[np.diff(running_min, prepend=np.inf) < 0]:
        kept &= means[competitor] - means <= np.maximum(
            0, np.hypot(margins, margins[competitor]) - delta
        )
    return kept
