"""Batch means: the estimators, the size of the batches, and the checks of both."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from simacc._stats.core.intervals import INTERVAL, t_interval
from simacc._stats.core.moments import (
    ChunkedRun,
    Moments,
    Rows,
    autocovariances,
    batch_moments,
    batch_sums,
    deviations,
    is_constant,
    row_dot,
    row_groups,
    sample_variance,
    skewness,
    strongly_correlated,
    von_neumann,
    window_squares,
)
from simacc._stats.core.types import GROUP, Fields, Floats, Ints, Mask, Status

# The correlation length of a run, from a quick autoregressive fit.
# The correlation length is sum |j| R_j / sum R_j over all lags j. The bias of an estimator depends
# on the ratio of the batch size to this length. The length is negative if negative autocorrelations
# dominate.

TOLERATED_BIAS = 0.1  # a variance that is low by this fraction turns 95% coverage into 93.7%
MIN_VALUES = 100  # with fewer, harmful autocorrelation cannot be detected
_MAX_VALUES = 50_000  # the maximum number of values in one fit
_COARSENING = 8
_ROUGH_BATCHES = 2048  # enough batch means to detect a correlation length that matters


def ar_correlation_length(x: Floats) -> Floats:
    """Liu, Vats and Flegal's pilot estimate: Yule-Walker, up to the first negligible order."""
    return np.concatenate([_fitted_length(x[rows]) for rows in row_groups(x, GROUP)])


def _fitted_length(x: Floats) -> Floats:
    n, centred = x.shape[1], x - x.mean(axis=1, keepdims=True)
    squares = row_dot(centred, centred)
    correlations, phi = np.ones((len(x), 1)), np.empty((len(x), 0))
    noise, growing, held = np.ones(len(x)), ~is_constant(x) & (squares > 0), np.arange(len(x))
    squares[~growing] = 1
    for lag in range(1, min(int(10 * np.log10(n)), n - 1) + 1):
        if 4 * growing.sum() < len(held):  # most fits end after a lag or two
            centred, held = centred[growing[held]], held[growing[held]]
        latest = np.zeros(len(x))
        latest[held] = row_dot(centred[:, lag:], centred[:, :-lag]) / squares[held]
        partial = (latest - row_dot(phi, correlations[:, :0:-1])) / noise
        growing &= (np.abs(partial) > 1.96 / np.sqrt(n)) & (np.abs(partial) < 1)
        if not growing.any():
            break
        partial[~growing] = 0
        phi = np.column_stack([phi - partial[:, None] * phi[:, ::-1], partial])
        correlations = np.column_stack([correlations, latest])
        noise *= 1 - partial**2
    rest = 1 - phi.sum(axis=1)
    total = noise / rest**2
    # Twice summed, the correlations give sum_k k r(i - k) for each order i.
    ramps = correlations.cumsum(axis=1).cumsum(axis=1)[:, :-1]
    moment = 2 * row_dot(phi, ramps) + (total - 1) * (phi @ np.arange(1, phi.shape[1] + 1))
    return moment / (rest * total)


def correlation_length(x: Rows) -> Floats:
    """The pilot estimate, or the estimate from batch means if that is clearly larger.

    Slow variation under much noise is hard to see in the first lags, but dominates the variance.
    """
    scales = _scales(x)
    length = ar_correlation_length(next(scales)[1])
    for size, sums in scales:
        coarse = ar_correlation_length(sums)
        expected = np.maximum(length, 0) / size
        std_error = 2 * (1 + expected) ** 1.5 / np.sqrt(sums.shape[1])
        length = np.where(coarse > expected + 4 * std_error, size * coarse, length)
    return length


def _scales(x: Rows) -> Iterator[tuple[int, Floats]]:
    """For batch sizes 1, 8, 64, ..., yield the size and the sums of the last batches."""
    n, size = x.shape[1], 1
    while n // size > _COARSENING * _MAX_VALUES:
        yield size, batch_sums(x, _MAX_VALUES, size)
        size *= _COARSENING
    sums = batch_sums(x, n // size, size)
    yield size, sums[:, -_MAX_VALUES:]
    while sums.shape[1] >= _COARSENING * MIN_VALUES:
        sums, size = batch_sums(sums, sums.shape[1] // _COARSENING, _COARSENING), size * _COARSENING
        yield size, sums


def rough_correlation_length(x: Rows, exact: Floats | None = None) -> Floats:
    """The correlation length in one pass. A length that is small for the run may come out as 0.

    For short runs the result is exact. A caller that already has that value may pass it as `exact`.
    """
    size = rough_batch_size(x.shape[1])
    if size == 1 and exact is not None:
        return exact
    return size * correlation_length(batch_sums(x, x.shape[1] // size, size))


def rough_batch_size(n: int) -> int:
    return max(1, n // _ROUGH_BATCHES)


def implied_correlation_length(sigma2: Floats, variance: Floats) -> Floats:
    """That of the AR(1) process with this variance parameter and variance; 0 if it is negative.

    This is for a stream, which is not stored and so allows no pilot fit.
    """
    ratio = np.divide(sigma2, variance, out=np.ones(len(sigma2)), where=variance > 0)
    tau = np.maximum(ratio, 1)
    return (tau - 1 / tau) / 2


# Disjoint and overlapping batch means: their estimates of the variance parameter.

BATCHED_INTERVAL = (*INTERVAL, "sigma2", "batch_size", "n_batches")


def batch_shape(n: int, m: int | None, n_batches: int | None) -> tuple[int, int]:
    """The number and the size of disjoint batches. The caller gives one of the two."""
    if m is not None:
        return n // m, m
    assert n_batches is not None
    return n_batches, n // n_batches


def fill(x: Floats, m: int | None, n_batches: int | None) -> tuple[Floats, int]:
    """The part of each run that fills its disjoint batches, and their size."""
    count, size = batch_shape(x.shape[1], m, n_batches)
    return x[:, x.shape[1] - count * size :], size


def batch_means(x: Rows, m: int | None = None, n_batches: int | None = None) -> Floats:
    count, size = batch_shape(x.shape[1], m, n_batches)
    return batch_sums(x, count, size) / size


def batch_means_variance(means: Floats, m: int) -> tuple[Floats, float]:
    """The variance parameter from the means of disjoint batches, and its degrees of freedom."""
    return m * sample_variance(means), means.shape[1] - 1


def obm_variance(x: Rows, m: int, mean: Floats) -> tuple[Floats, float]:
    """The variance parameter from all overlapping batches, and its degrees of freedom."""
    n = x.shape[1]
    return window_squares(x, m, mean) * (n / (m * (n - m + 1) * (n - m))), 1.5 * (n / m - 1)


def sub_batch_variance(means: Floats, m: int, sub_batches: int) -> tuple[Floats, float]:
    """Welch's form, from the means of sub-batches of `m // sub_batches` values."""
    sigma2, dof = obm_variance(means, sub_batches, means.mean(axis=1))
    return sigma2 * (m // sub_batches), dof / (1 + 0.5 / sub_batches**2)


def lugsail_variance(x: Rows, m: int, mean: Floats, ratio: float) -> tuple[Floats, Floats]:
    """Twice the overlapping estimate minus that of shorter batches, where this is positive."""
    short = max(1, int(m / ratio))
    plain, dof = obm_variance(x, m, mean)
    corrected = 2 * plain - obm_variance(x, short, mean)[0]
    q = short / m
    inflation = 4 - 5 * q + 2 * q * q  # sum of squared lag weights, relative to plain OBM
    usable = (corrected > 0) & ~is_constant(x)
    return np.where(usable, corrected, plain), np.where(usable, dof / inflation, dof)


def schmeiser_factor(ratio: float) -> float:
    """By how much Schmeiser's degrees of freedom exceed 1.5 (n / m - 1)."""
    return 1 + (ratio - 1) ** (-0.5 - 0.6 * ratio)


def disjoint_interval(
    means: Floats, m: int, sigma2: Floats, dof: ArrayLike, confidence: float
) -> Fields:
    """The interval around the mean of disjoint batches, whatever estimated `sigma2` from them."""
    return _around_batches(Moments.of(means), m, sigma2, dof, confidence)


def _around_batches(
    means: Moments, m: int, sigma2: Floats, dof: ArrayLike, confidence: float
) -> Fields:
    return t_interval(means.mean, sigma2, means.count * m, dof, confidence) | {
        "batch_size": m,
        "n_batches": means.count,
        "correlated": means.strongly_correlated,
    }


def overlapping_interval(
    x: Rows, m: int, mean: Floats, sigma2: Floats, dof: ArrayLike, confidence: float
) -> Fields:
    """The interval around the mean of whole runs, with `sigma2` from overlapping batches."""
    n = x.shape[1]
    dof = np.minimum(dof, n - 1)  # the formulas are for long batches, and overshoot at m = 1
    return t_interval(mean, sigma2, n, dof, confidence) | {
        "batch_size": m,
        "n_batches": n - m + 1,
        "correlated": batch_moments(x, m).strongly_correlated,
    }


def windowed_interval(
    x: Floats,
    m: int | None,
    n_batches: int | None,
    variance: Callable[[Floats, int], tuple[Floats, ArrayLike]],
    overlapping: bool,
    confidence: float,
) -> Fields:
    """The interval for an estimator that takes whole runs and a batch size."""
    filled, m = fill(x, m, n_batches)
    if overlapping:
        return overlapping_interval(x, m, x.mean(axis=1), *variance(x, m), confidence)
    means, (sigma2, dof) = batch_means(filled, m), variance(filled, m)
    fields = disjoint_interval(means, m, sigma2, dof, confidence)
    # Such an estimator uses only the variation within batches, so it misses a mean that changes
    # between them.
    missed = (sigma2 == 0) & ~is_constant(means)
    return fields | {
        "status": np.where(missed, Status.TOO_SHORT, fields["status"]),
        "correlated": fields["correlated"] | missed,
    }


def batch_means_interval(
    x: Rows, *, m: int | None, n_batches: int | None, confidence: float
) -> Fields:
    count, size = batch_shape(x.shape[1], m, n_batches)
    means = batch_moments(x, size, count)
    return _around_batches(means, size, size * means.variance, count - 1, confidence)


def obm_interval(
    x: Rows,
    *,
    m: int,
    confidence: float,
    lugsail: float | None = None,
    schmeiser: bool = False,
) -> Fields:
    mean = x.mean(axis=1)
    sigma2, dof = lugsail_variance(x, m, mean, lugsail) if lugsail else obm_variance(x, m, mean)
    factor = schmeiser_factor(x.shape[1] / m) if schmeiser else 1
    fields = overlapping_interval(x, m, mean, sigma2, dof * factor, confidence)
    if lugsail and lugsail > 2:  # its leading bias is (r - 2) correlation lengths over m
        fields["overcorrected"] = (2 - lugsail) * correlation_length(x) > TOLERATED_BIAS * m / 2
    return fields


def sub_batch_interval(x: Floats, *, m: int, sub_batches: int, confidence: float) -> Fields:
    step = m // sub_batches
    means = batch_means(x, step)
    return disjoint_interval(
        means, step, *sub_batch_variance(means, m, sub_batches), confidence
    ) | {
        "batch_size": m,
        "n_batches": means.shape[1] - sub_batches + 1,
        "correlated": strongly_correlated(batch_means(means, sub_batches)),
    }


# Tests that batch means are independent, and that they are normal.

Alternative: TypeAlias = Literal["greater", "less", "two-sided"]

TEST = ("statistic", "p_value", "reject", "n", "status", "batch_size", "n_batches")
MIN_BATCHES = 8  # from this many values on, the statistic is close to normal


def independence_test(
    x: Floats, *, m: int | None, n_batches: int | None, alternative: Alternative, confidence: float
) -> Fields:
    from scipy.special import ndtr

    count, size = batch_shape(x.shape[1], m, n_batches)
    means = x[:, -count:] if size == 1 else batch_means(x, m, n_batches)
    constant = is_constant(means)
    statistic = np.where(constant, np.nan, von_neumann(means))
    if alternative == "two-sided":
        p_value = 2 * ndtr(-np.abs(statistic))
    else:
        p_value = ndtr(-statistic if alternative == "greater" else statistic)
    return {
        "statistic": statistic,
        "p_value": p_value,
        "reject": p_value < 1 - confidence,
        "n": count * size,
        "status": np.where(constant, Status.CONSTANT, Status.OK),
        "batch_size": size,
        "n_batches": count,
    }


def _unit_deviations(values: Floats) -> Floats:
    """Deviations scaled to a maximum size of 1, or zeros, so that no test depends on the units."""
    centred = deviations(values[None])[0]
    return centred / (np.abs(centred).max() or 1.0)


def randomness_p_value(values: Floats) -> float:
    """The two-sided p-value of von Neumann's test on three or more values; 1 if all are equal."""
    from scipy.special import ndtr

    return float(2 * ndtr(-abs(von_neumann(_unit_deviations(values)[None])[0])))


def normality_p_value(values: Floats) -> float:
    """The p-value of the Shapiro-Wilk test on 3 to 5000 values; 1 if all are equal."""
    from scipy.stats import shapiro

    unit = _unit_deviations(values)
    return float(shapiro(unit).pvalue) if unit.any() else 1.0


# Default batch sizes.

OPTIMAL_SIZE = ("batch_size", "correlation_length", "n", "status")
DEFAULT_COUNT = 20
MIN_COUNT = 10


def _in_groups(x: Rows, choices: Ints, kernel: Callable[[Rows, int], Fields]) -> Fields:
    """Apply the kernel to each group of rows with the same choice."""
    distinct = np.unique(choices).tolist()
    if len(distinct) == 1:
        return kernel(x, distinct[0])
    assert isinstance(x, np.ndarray)  # a ChunkedRun has one row
    fields: Fields = {}
    for choice in distinct:
        chosen = np.flatnonzero(choices == choice)
        for rows in np.array_split(chosen, min(len(chosen), 1 + len(chosen) * x[0].size // GROUP)):
            for name, values in kernel(x[rows], choice).items():
                if name not in fields:
                    fields[name] = np.zeros(len(x), np.asarray(values).dtype)
                fields[name][rows] = values
    return fields


def with_default_count(
    x: Rows, *, kernel: Callable[..., Fields], reach: float, fallback_count: int = MIN_COUNT
) -> Fields:
    """Use 20 batches, or `fallback_count` where 20 would be too short.

    Too short means less than twice `reach` correlation lengths.
    """
    n, length = x.shape[1], rough_correlation_length(x)
    counts = np.where(n >= 2 * DEFAULT_COUNT * reach * length, DEFAULT_COUNT, fallback_count)
    fields = _in_groups(x, counts, lambda rows, count: kernel(rows, m=None, n_batches=count))
    return fields | default_batch_flags(x, fields, length, fallback_count * reach)


def optimal_sizes(n: int, length: Floats, *, overlapping: bool) -> Ints:
    """The batch sizes that minimise the mean squared error of the variance parameter."""
    best = np.cbrt((1.5 if overlapping else 1.0) * n * length**2)
    return np.fmax(np.fmin(best, n // MIN_COUNT), 1).astype(np.intp)


def optimal_batch_size(x: Floats, *, overlapping: bool) -> Fields:
    n, length = x.shape[1], correlation_length(x)
    fields = {
        "batch_size": optimal_sizes(n, length, overlapping=overlapping),
        "correlation_length": length,
        "n": n,
        "status": np.where(is_constant(x), Status.CONSTANT, Status.OK),
    }
    return fields | run_flags(x, fields, rough_correlation_length(x, length))


def with_optimal_size(
    x: Rows, *, kernel: Callable[..., Fields], reach: float, multiple: int = 1
) -> Fields:
    """Overlapping batches of the optimal size, rounded up to a multiple."""
    n, length = x.shape[1], correlation_length(x)
    sizes = -(-optimal_sizes(n, length, overlapping=True) // multiple) * multiple
    fields = _in_groups(x, sizes, lambda rows, m: kernel(rows, m=m))
    # From this run length on, the optimal size is at least `reach` correlation lengths.
    min_run = reach**3 / 1.5
    rough = rough_correlation_length(x, length)
    return fields | default_batch_flags(x, fields, rough, min_run)


# Whether a run and its batches are long enough for a classical confidence interval.
# The rules are our own. benchmarks/statuses.py measures them.

# Batch means underestimate the variance parameter by the fraction (correlation length) / m, so this
# is their minimum size in correlation lengths.
MEANS_REACH = 1 / TOLERATED_BIAS
# Minimum run lengths, in correlation lengths. A skewed run that has missed its largest excursions
# has a low mean, a low variance and a short correlation length all at once.
MIN_RUN, MIN_SKEWED_RUN = 200, 800
_SYMMETRIC, _FULLY_SKEWED = 0.5, 1.5  # the skewness of a batch at which each of the two applies
_SKEWNESS_BATCHES, _ADVISED_RUNS = 128, 8
_MIN_CORRELATION_LENGTH = MIN_VALUES / MIN_RUN
MARGIN = 2  # on advice, because a short run understates what it needs


def run_flags(
    x: Rows, fields: Fields, length: Floats | None = None, min_run: float = MIN_RUN
) -> Fields:
    """The flag `short` and its advice. `length` is the rough correlation length, if it is known."""
    n = x.shape[1]
    length = rough_correlation_length(x) if length is None else length
    spanned = n / np.fmax(length, _MIN_CORRELATION_LENGTH)
    needed = np.full(len(x), float(max(min_run, MIN_RUN)))
    # Skewness decides only between the two limits. Below them it changes only the advice, and a
    # warning gives that of the shortest runs.
    close = (spanned >= needed) & (spanned < MIN_SKEWED_RUN)
    close[np.argsort(spanned)[:_ADVISED_RUNS]] = True
    close &= spanned < MIN_SKEWED_RUN
    if close.any():
        rows = x if isinstance(x, ChunkedRun) or close.all() else x[close]
        needed[close] = np.maximum(needed[close], _run_for_skewness(rows))
    return short_run_flags(n, needed / spanned, fields)


def single_run_flags(values: Floats, fields: Fields) -> Fields:
    """The same for a kernel that takes one run and returns a number per field."""
    return {name: flag[0] for name, flag in run_flags(values[None], fields).items()}


def short_run_flags(n: int, shortfall: Floats, fields: Fields) -> Fields:
    """`shortfall` is the factor by which the run must grow."""
    growth = np.ceil(MARGIN * np.maximum(shortfall, 1))
    short = (shortfall > 1) & (fields["status"] != Status.CONSTANT)
    return {"short": short, "growth": growth, "length_needed": n * growth}


def late_half_is_short(x: Floats, *, needs_symmetry: bool = False) -> Mask:
    """Whether the second half is too short to judge the start of the run by."""
    half = x[:, x.shape[1] // 2 :]
    short = half.shape[1] < MIN_RUN * rough_correlation_length(half)
    return short | (_run_for_skewness(half) > MIN_SKEWED_RUN / 2) if needs_symmetry else short


def _run_for_skewness(x: Rows) -> Floats:
    count = min(x.shape[1], _SKEWNESS_BATCHES)
    if count < 3:
        return np.full(len(x), float(MIN_RUN))
    size = np.abs(skewness(batch_sums(x, count, x.shape[1] // count)))
    return np.interp(size, [_SYMMETRIC, _FULLY_SKEWED], [MIN_RUN, MIN_SKEWED_RUN])


def default_batch_flags(
    x: Rows, fields: Fields, length: Floats | None = None, min_run: float = MIN_RUN
) -> Fields:
    """For batches that we chose. They grow with the run, so a longer run is the only advice."""
    flags = run_flags(x, fields, length, min_run)
    return flags | {"short": flags["short"] | fields.get("correlated", False)}


def given_batch_flags(x: Rows, fields: Fields, reach: float) -> Fields:
    """For batches that the user chose, which must be `reach` correlation lengths long."""
    size = fields["batch_size"]
    # The rough length misses autocorrelation that is much shorter than its own batches.
    resolution = rough_batch_size(x.shape[1])
    is_fine = resolution > 1 and np.min(size) < reach * resolution / 4
    pilot = correlation_length if is_fine else rough_correlation_length
    length = pilot(x)
    wanted = reach * length
    short = (size < wanted) | fields.get("correlated", False)
    return run_flags(x, fields, length) | {
        "short_batches": short & (fields["status"] != Status.CONSTANT),
        "batch_size_needed": MARGIN * np.fmax(wanted, size),
    }


def with_given_batches(x: Rows, *, kernel: Callable[[Rows], Fields], reach: float) -> Fields:
    fields = kernel(x)
    return fields | given_batch_flags(x, fields, reach)


# How a statistic of one series changes with the lag, the batch size or the amount of data.

_MIN_LAGS = 20


def autocorrelations(x: Floats, lags: int | None) -> Floats:
    """The autocorrelations of a non-constant run, from lag 0 to `lags` (by default n // 4)."""
    covariances = autocovariances(x[None], len(x) // 4 if lags is None else min(lags, len(x) - 1))
    return covariances[0] / covariances[0, 0]


def informative_lags(correlations: Floats) -> int:
    """Twice the first lag from which ten in a row are small, so that a plot shows the decay."""
    if len(correlations) <= _MIN_LAGS:
        return _MIN_LAGS
    small = np.abs(correlations) < 0.1
    settled = np.lib.stride_tricks.sliding_window_view(small, 10).all(axis=1)
    return max(_MIN_LAGS, 2 * int(settled.argmax())) if settled.any() else len(correlations)


def independence_band(n: int, confidence: float) -> float:
    """The bound on the absolute sample autocorrelation of n independent values."""
    from scipy.special import ndtri

    return float(-ndtri((1 - confidence) / 2) / np.sqrt(n))


def errors_by_batch_size(x: Floats, confidence: float) -> tuple[Ints, Fields]:
    """Batch sizes 1, 2, 4, ..., and at each the mean's standard error with chi-square limits."""
    from scipy.special import chdtri

    sizes = 2 ** np.arange((len(x) // MIN_BATCHES).bit_length())
    errors, means = np.empty(len(sizes)), x[None]
    for i, m in enumerate(sizes.tolist()):
        errors[i] = np.sqrt(batch_means_variance(means, m)[0][0] / (m * means.shape[1]))
        means = (means[:, -2::-2] + means[:, :0:-2])[:, ::-1] / 2  # an odd first mean is dropped
    dof, tail = len(x) // sizes - 1, (1 - confidence) / 2
    return sizes, {
        "estimate": errors,
        "lower": errors * np.sqrt(dof / chdtri(dof, tail)),
        "upper": errors * np.sqrt(dof / chdtri(dof, 1 - tail)),
    }


def checkpoints(minimum: int, n: int, max_points: int) -> Ints:
    """Up to `max_points` evenly spaced counts, from at least `minimum` to n."""
    counts = np.ceil(np.arange(1, max_points + 1) * n / max_points).astype(np.intp)
    return np.unique(counts[counts >= minimum])
