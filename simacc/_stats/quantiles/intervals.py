"""Sample quantiles, and their confidence intervals from independent values, batches or groups."""

from __future__ import annotations

import math
from bisect import bisect
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.core.intervals import asymmetric_limits, t_critical, t_interval, willink
from simacc._stats.core.moments import (
    autocorrelated,
    batches,
    row_dot,
    skewness,
    strongly_correlated,
)
from simacc._stats.core.types import SMALL_PIECE, Fields, Floats, Ints, Mask, Status
from simacc._stats.quantiles.proportions import clustered, effective_trials, may_be_one_run
from simacc._stats.steady_state.batch_means import batch_means, batch_shape, single_run_flags
from simacc._stats.steady_state.regenerative import (
    cycle_residuals,
    enough_cycles,
    in_cycles,
    regenerative_variance,
)

_CHECKED_BATCHES = 20  # with fewer, no correlation is significant
_MIN_COMMON = 5
_MOST_USED = 0.8  # of the chance to miss; with more, one side would take nearly all of it
_HARMFUL_TIES = 0.5  # in standard deviations of the count of independent values below a quantile


def quantile_rank(n: ArrayLike, p: float) -> Ints:
    """ceil(n p), the order statistic that estimates the p-quantile; the smallest has rank 1."""
    return np.ceil(np.asarray(n) * (p * (1 - 1e-15))).astype(np.intp)  # 100 * 0.07 exceeds 7


def sample_quantile(x: Floats, p: float) -> Floats:
    """The p-quantile along the last axis."""
    place = quantile_rank(x.shape[-1], p) - 1
    return np.partition(x, place, axis=-1)[..., place].copy()


def running_quantiles(x: Floats, p: float) -> Floats:
    """The p-quantile of the first 1, 2, ..., m values of each row, in O(m log m)."""
    step = max(1, SMALL_PIECE // x.shape[1])
    return np.vstack([_running(x[i : i + step], p) for i in range(0, len(x), step)])


def _running(x: Floats, p: float) -> Floats:
    """Finds the rank of every answer at once, a bit at a time from the top (a wavelet matrix).

    Each query is "which is the `wanted`-th smallest of ranks[start:stop]?". A round moves the ranks
    whose bit is 0 to the front and keeps their order, so the half of a range that contains the
    answer is again a contiguous range.
    """
    rows, m = x.shape
    whole = np.int32 if x.size < 2**31 else np.int64
    first = m * np.arange(rows, dtype=whole)[:, None]
    order = (np.argsort(x, axis=1) + first).ravel()
    counts = np.tile(np.arange(1, m + 1, dtype=whole), rows)
    ranks = np.empty_like(counts)
    ranks[order] = counts - 1

    start = np.repeat(first, m)
    stop = start + counts
    wanted = np.tile(quantile_rank(counts[:m], p).astype(whole), rows)
    lows_before = np.zeros(x.size + 1, dtype=whole)
    for bit in reversed(range((m - 1).bit_length())):
        is_low = ranks & (1 << bit) == 0
        np.cumsum(is_low, out=lows_before[1:])
        ranks = np.concatenate([ranks.compress(is_low), ranks.compress(~is_low)])
        low_start, low_stop = lows_before.take(start), lows_before.take(stop)
        lows = low_stop - low_start
        in_low = wanted <= lows
        wanted = np.where(in_low, wanted, wanted - lows)
        start = np.where(in_low, low_start, start - low_start + lows_before[-1])
        stop = np.where(in_low, low_stop, stop - low_stop + lows_before[-1])
    return x.ravel()[order[ranks[start].reshape(rows, m) + first]]


def min_batch_size(p: float) -> int:
    """The smallest batch that is expected to contain a value on each side of the quantile."""
    return math.ceil(round(1 / min(p, 1 - p), 6))


def values_needed(p: float, confidence: float) -> int:
    """The fewest independent values whose range contains the quantile with this probability."""
    tail, alpha = min(p, 1 - p), 1 - confidence
    # The range misses with probability (1 - tail)^n + tail^n: between once and twice the first.
    low, high = (math.ceil(math.log(a) / math.log1p(-tail)) for a in (alpha, alpha / 2))
    while low < high:
        n = (low + high) // 2
        misses = math.exp(n * math.log1p(-tail)) + tail**n
        low, high = (low, n) if misses <= alpha * (1 + 1e-12) else (n + 1, high)
    return max(2, high)


@lru_cache(maxsize=256)
def order_limits(n: int, p: float, confidence: float) -> tuple[int, int, float]:
    """The ranks of the limits among n independent values, and the probability that they miss.

    Each side may miss with half of 1 - confidence. Where even the extreme value misses more
    often, the other side makes up for it; if it cannot, that rank is 0 or n + 1. If whole ranks
    leave enough of the chance unused, one limit moves a rank inwards.
    """
    from scipy.special import betainc

    def misses(r: int, side: float) -> float:
        """The probability of fewer than r values on the side that has probability `side`."""
        return float(betainc(n + 1 - r, r, 1 - side))

    alpha, exists = (1 - confidence) * (1 + 1e-12), n >= values_needed(p, confidence)

    def depth(side: float, deepest: int) -> int:
        """The rank of one limit, counted from its own end of the sample."""
        allowed = alpha - max(alpha / 2, misses(1, 1 - side) if exists else 0)
        return max(exists, bisect(range(1, deepest + 1), allowed, key=lambda r: misses(r, side)))

    rank = int(quantile_rank(n, p))
    low, high = int(depth(p, rank)), int(depth(1 - p, n + 1 - rank))
    steps = [(low + 1, high)] * (low < rank) + [(low, high + 1)] * (high < n + 1 - rank)
    totals = {step: misses(step[0], p) + misses(step[1], 1 - p) for step in steps}
    if exists and totals and min(totals.values()) <= _MOST_USED * alpha:
        low, high = min(totals, key=totals.__getitem__)
    return low, n + 1 - high, misses(low, p) + misses(high, 1 - p) if exists else math.nan


def between(estimate: Floats, lower: Floats, upper: Floats, critical: Floats) -> Fields:
    """The fields of an interval whose limits are values of the sample, or NaN if beyond it."""
    width = upper - lower
    return {
        "estimate": estimate,
        **asymmetric_limits(estimate, lower, upper),
        "std_error": width / (2 * critical),
        "status": np.select(
            [width > 0, width == 0], [Status.OK, Status.CONSTANT], Status.TOO_SHORT
        ),
        "unbounded": np.isnan(width),
    }


def order_statistics(x: Floats, ranks: list[int], *, is_sorted: bool = False) -> list[Floats]:
    """Along the last axis; NaN for a rank that the sample does not have."""
    ordered = x if is_sorted else np.sort(x, axis=-1)  # faster than a partition at several ranks
    missing = np.full(x.shape[:-1], np.nan)
    return [ordered[..., r - 1].copy() if 1 <= r <= x.shape[-1] else missing for r in ranks]


def below_estimate(x: Floats, fields: Fields) -> Floats:
    """Indicators of the values up to the estimate. Their mean decides the quantile's error."""
    return (x <= np.reshape(fields["estimate"], (-1, 1))).astype(float)


def order_interval(x: Floats, *, p: float, confidence: float, plain_rows: bool = False) -> Fields:
    """From independent values. `plain_rows` may instead be the observations of one run."""
    fields = order_limits_of(x, np.sort(x, axis=1), p, confidence, plain_rows=plain_rows)
    return fields | {"correlated": are_dependent(x, fields["estimate"], plain_rows=plain_rows)}


def order_limits_of(
    x: Floats, ordered: Floats, p: float, confidence: float, *, plain_rows: bool
) -> Fields:
    n, rank = x.shape[1], int(quantile_rank(x.shape[1], p))
    low, high, misses = order_limits(n, p, confidence)
    estimate, lower, upper = order_statistics(ordered, [rank, low, high], is_sorted=True)
    if plain_rows:
        # Dependence moves each limit further from the estimate, but not beyond the sample.
        below = x <= estimate[:, None]
        stretch = np.sqrt(n / effective_trials(below, confidence))
        for row in np.flatnonzero((stretch > 1) & (upper > lower) & ~below.all(axis=1)):
            ranks = np.rint(rank + stretch[row] * (np.array([low, high]) - rank)).clip(1, n)
            lower[row], upper[row] = ordered[row, ranks.astype(int) - 1]
    return between(estimate, lower, upper, t_critical(1 - misses, np.inf)) | {
        "dof": np.inf,
        "n": n,
        "n_needed": max(n, values_needed(p, confidence)),
        "exact": ordered[:, 0] < ordered[:, -1],  # the quantile of a count can be known exactly
    }


def are_dependent(
    x: Floats, thresholds: Floats, *, plain_rows: bool = False, known: Mask | None = None
) -> Mask:
    """Rows whose values are correlated, as may be `known`, or whose sides of a threshold are."""
    below, found = x <= thresholds[:, None], autocorrelated(x) if known is None else known
    runs_test = may_be_one_run if plain_rows else clustered
    count = np.count_nonzero(below, axis=1)
    is_common = np.minimum(count, x.shape[1] - count) >= _MIN_COMMON  # else it alarms by chance
    return found | (autocorrelated(below.astype(float)) & is_common) | runs_test(below)


def sectioning_variance(batch_quantiles: Floats, overall: Floats, m: int) -> Floats:
    """The variance parameter from the spread of batch quantiles about that of the whole run."""
    errors = batch_quantiles - overall[:, None]
    return m * row_dot(errors, errors) / (errors.shape[1] - 1)


def many_ties(x: Floats, overall: Floats, p: float) -> Mask:
    """Rows whose quantile jumps from value to value, so its spread underestimates its error."""
    ties = np.count_nonzero(x == overall[:, None], axis=1) - 1
    return ties > _HARMFUL_TIES * math.sqrt(x.shape[1] * p * (1 - p))


def sectioning_interval(
    x: Floats, *, p: float, m: int | None, n_batches: int | None, confidence: float
) -> Fields:
    count, size = batch_shape(x.shape[1], m, n_batches)
    used = x[:, -count * size :]
    overall = sample_quantile(used, p)
    sigma2 = sectioning_variance(sample_quantile(batches(x, count, size), p), overall, size)
    checked = min(max(count, _CHECKED_BATCHES), count * size)
    shares = batch_means(used <= overall[:, None], n_batches=checked)  # type: ignore[arg-type]
    fields = t_interval(overall, sigma2, count * size, count - 1, confidence)
    fields["unbounded"] = np.zeros(len(x), dtype=bool)
    for row in np.flatnonzero(many_ties(used, overall, p)):
        found = grouped_interval(used[row], size * np.arange(count + 1), p=p, confidence=confidence)
        for name in ("lower", "upper", "half_width", "std_error", "status", "unbounded"):
            fields[name][row] = found[name]
    fields["sigma2"] = count * size * fields["std_error"] ** 2
    return fields | {
        "batch_size": size,
        "n_batches": count,
        "correlated": strongly_correlated(shares),
    }


def grouped_interval(values: Floats, starts: Ints, *, p: float, confidence: float) -> Fields:
    """From independent groups of dependent values, cycles or runs, that begin at `starts`.

    The fraction of values below a threshold is a ratio of sums over the groups. Its confidence
    interval is mapped through the inverse empirical distribution function (Woodruff), so no density
    has to be estimated.
    """
    used = in_cycles(values, starts)
    n, dof = len(used), len(starts) - 2
    estimate, t = sample_quantile(used, p), t_critical(confidence, dof)
    # Where values tie with the estimate, each limit depends on the fraction on its own side.
    down = _share_error(values < estimate, starts, -t)
    up = _share_error(values <= estimate, starts, t)
    ranks = [int(quantile_rank(n, share)) for share in (p + min(down, 0), p + max(up, 0))]
    if n < values_needed(p, confidence) and np.ptp(used) > 0:  # too few even if independent
        ranks = [ranks[0], n + 1] if p > 0.5 else [0, ranks[1]]
    lower, upper = order_statistics(used, ranks)
    return between(estimate, lower, upper, t) | {"dof": dof, "n": n}


def _share_error(marks: Mask, starts: Ints, t: Floats) -> float:
    """The error of the marked fraction when its t statistic, corrected for skewness, is `t`."""
    residuals, n = cycle_residuals(marks.astype(float), starts)[1], int(starts[-1] - starts[0])
    k = len(residuals)
    beta = skewness(residuals[None])[0] / (6 * math.sqrt(k)) if k > 2 else 0.0
    return float(willink(t, beta)) * math.sqrt(regenerative_variance(residuals, n)[0] / n)


def regenerative_interval(values: Floats, starts: Ints, *, p: float, confidence: float) -> Fields:
    fields = grouped_interval(values, starts, p=p, confidence=confidence)
    if enough_cycles(len(values), starts):  # they may still hold few of the long cycles
        fields |= single_run_flags(below_estimate(values[None], fields)[0], fields)
    return fields
