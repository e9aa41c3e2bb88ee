"""Finding the end of the warm-up period."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from simacc._stats.core.moments import (
    batch_sums,
    batches,
    deviations,
    is_constant,
    lag1_correlation,
    row_dot,
    sample_variance,
    skewness,
    strongly_correlated,
)
from simacc._stats.core.types import SMALL_PIECE, Fields, Floats, Ints, Mask, Status
from simacc._stats.steady_state.batch_means import (
    batch_means,
    batch_means_variance,
    late_half_is_short,
)
from simacc._stats.steady_state.spectral import BATCHES_PER_POINT, heidelberger_welch_variance
from simacc._stats.steady_state.standardized import f0, signed_areas

# Welch's moving average.


def moving_average(x: Floats, w: int | None) -> Floats:
    """Centred means of 2w + 1 values, and of 1, 3, 5, ... values at the start: n - w points."""
    return x[-1] + centred_means(x - x[-1], window(len(x), w))


def window(n: int, w: int | None) -> int:
    return max(1, n // 20) if w is None else w


def centred_means(x: Any, w: int) -> Any:
    """The same along the last axis of a NumPy or Dask array whose values lie around zero."""
    sums, width = np.cumsum(x, axis=-1), 2 * w + 1
    head = sums[..., :width:2] / np.arange(1, width + 1, 2, like=sums)
    head = head + 0 * head[..., -1:]  # all NaN if the row ends before one full window
    body = (sums[..., width:] - sums[..., :-width]) / width
    return np.concatenate([head, body], axis=-1)


# Steps that all truncation rules share: constant stretches, and points in the second half.

_HARMLESS_DIVISOR = 50  # deleting n // 50 values seldom matters
_SKEWED = 0.7
_MIN_STRETCH = 5  # equal values that count as a stretch at the end of a row
_INNER_STRETCH_DIVISOR = 20  # a stretch inside a row must also have n // 20 values


def find_truncation_point(x: Floats, search: Callable[[Floats], Fields], min_length: int) -> Fields:
    """The fields of `search`, with `warmup` and `status`, ignoring constant stretches.

    `search` takes rows of `min_length` or more values. It returns arrays. `at` is the number of
    values before the point that it found. The optional `unsure` marks the rows that it could not
    judge. A point in the second half is `late`, and is not used.
    """
    n = x.shape[1]
    found = {"unsure": np.zeros(len(x), dtype=bool)} | search(x)
    late, constant = 2 * found["at"] > n, is_constant(x)
    for row in np.flatnonzero(~constant & _may_hold_stretch(x)):
        kept = _outside_stretches(x[row])
        if kept is None:
            continue
        if kept[-1] < n - 1 and _is_monotone(x[row]):
            # A run without noise reaches its steady state exactly where it becomes constant.
            moving = np.count_nonzero(x[row] != x[row, -1])
            found["at"][row], found["unsure"][row], late[row] = moving, False, False
        elif len(kept) < min_length:
            found["at"][row], found["unsure"][row], late[row] = 0, True, False
        else:
            own = {"unsure": [False]} | search(x[row, kept][None])
            for name, values in own.items():
                found[name][row] = values[0]
            at = found["at"][row]
            found["at"][row], late[row] = kept[at] if at else 0, 2 * at > len(kept)
    late |= 2 * found["at"] > n
    unsure = found["unsure"] & ~late & ~constant
    status = np.select(
        [constant, late, unsure],
        [Status.CONSTANT, Status.NOT_STATIONARY, Status.TOO_SHORT],
        Status.OK,
    )
    warmup = np.where(status == Status.OK, found["at"], 0)
    flags = {"late": late, "unsure": unsure, "excursion": _is_excursion(x, warmup)}
    return found | flags | {"warmup": warmup, "status": status, "n": n}


def _is_excursion(x: Floats, warmup: Ints) -> Mask:
    """Rows whose deleted values lie on the other side of the late mean from the start of the run.

    In a short, skewed run these are likely to be a busy period, and deleting them biases the mean.
    """
    found = np.zeros(len(x), dtype=bool)
    for row in np.flatnonzero(warmup * _HARMLESS_DIVISOR > x.shape[1]):
        deleted, level = x[row, : warmup[row]], x[row, x.shape[1] // 2 :].mean()
        side = np.sign(deleted.mean() - level)
        found[row] = side * (deleted[0] - level) < 0 and side * skewness(x[[row]])[0] > _SKEWED
    if found.any():
        found[found] = late_half_is_short(x[found])
    return found


def _min_inner_stretch(n: int) -> int:
    return max(_MIN_STRETCH, n // _INNER_STRETCH_DIVISOR)


def _may_hold_stretch(x: Floats) -> Mask:
    """A quick check that rules out most rows: any long stretch contains two adjacent probes."""
    probes = x[:, :: _min_inner_stretch(x.shape[1]) // 2]
    return (probes[:, 1:] == probes[:, :-1]).any(axis=1) | is_constant(x[:, -_MIN_STRETCH:])


def _outside_stretches(row: Floats) -> Ints | None:
    """The positions outside constant stretches, or None if there is no stretch.

    A stretch at the start is kept, because it may be the warm-up period.
    """
    n = len(row)
    repeats = np.concatenate([[False], row[1:] == row[:-1], [False]])
    edges = np.flatnonzero(repeats[1:] != repeats[:-1])
    starts, stops = edges[::2], edges[1::2] + 1
    dropped = (starts > 0) & (
        stops - starts >= np.where(stops == n, _MIN_STRETCH, _min_inner_stretch(n))
    )
    if not dropped.any():
        return None
    kept = np.ones(n, dtype=bool)
    for start, stop in zip(starts[dropped], stops[dropped], strict=True):
        kept[start:stop] = False
    return np.flatnonzero(kept)


def _is_monotone(row: Floats) -> bool:
    return bool((row[1:] >= row[:-1]).all() or (row[1:] <= row[:-1]).all())


# The marginal standard error rule: truncate to minimise the standard error of the rest.

MSER_MIN_BATCHES = 10
_EXCLUDED_BATCHES = 5  # the last batches, where too few values make the statistic unreliable


def mser(x: Floats, m: int = 5) -> Fields:
    """MSER-m on rows of at least `MIN_BATCHES` batches."""
    found = find_truncation_point(leading_batch_sums(x, m), lambda z: {"at": mser_minimum(z)}, 1)
    return found | {
        "warmup": m * found["warmup"],
        "n_before": m * found["at"],
        "batch_size": m,
        "n": x.shape[1],
    }


def leading_batch_sums(x: Floats, m: int) -> Floats:
    """Batch sums that start at the first value, so that they include the whole warm-up period."""
    count = x.shape[1] // m
    return batch_sums(x[:, : count * m], count, m)


def mser_minimum(z: Floats) -> Ints:
    """For each row, the first d that minimises the variance of z[d:] divided by its length."""
    rows, k = z.shape
    excluded = min(_EXCLUDED_BATCHES, max(1, k // 4))
    pieces = [z[:, max(0, stop - SMALL_PIECE) : stop] for stop in range(k, 0, -SMALL_PIECE)]
    # Summing from the end, relative to the last value, keeps extreme first values out of the sums
    # for later truncation points.
    totals = np.zeros((len(pieces) + 1, 2, rows))
    for i, piece in enumerate(pieces):
        centred = piece - z[:, -1:]
        totals[i + 1] = totals[i] + [centred.sum(axis=1), row_dot(centred, centred)]
    # A sum of squared deviations only grows with more values, which rules out most pieces.
    counts = np.minimum(SMALL_PIECE * np.arange(len(totals)), k)[:, None]
    spread = np.maximum(totals[:, 1] - totals[:, 0] ** 2 / np.maximum(counts, 1), 0)
    reached = (spread[1:] / counts[1:] ** 2).min(axis=0)
    ruled_out = (spread[:-1] / counts[1:] ** 2 > reached * (1 + 1e-9)).all(axis=1)

    each = np.arange(rows)
    best, at = np.full(rows, np.inf), np.zeros(rows, dtype=np.intp)
    for i in np.flatnonzero(~ruled_out).tolist():
        done, sums = i * SMALL_PIECE, pieces[i][:, ::-1] - z[:, -1:]
        squares = sums * sums
        for terms, before in zip((sums, squares), totals[i], strict=True):
            terms[:, 0] += before
            np.cumsum(terms, axis=1, out=terms)
        inverse = 1 / np.arange(done + 1.0, done + 1 + sums.shape[1])
        statistic = (squares - sums * sums * inverse) * (inverse * inverse)
        statistic[:, : max(0, excluded - done)] = np.inf
        forwards = statistic[:, ::-1]
        position = forwards.argmin(axis=1)
        better = forwards[each, position] <= best
        best[better] = forwards[each, position][better]
        at[better] = k - done - sums.shape[1] + position[better]
    return at


# Tests for initialization bias, and the cumulative sums that they use.
# Each test returns a statistic and a p-value for a start that is too low, and another pair for a
# start that is too high. If the second half does not vary, there is no variance estimate and both
# are NaN.

# The peak of a discrete path is lower than that of its limit, the Brownian bridge, so a ratio of
# such peaks rejects too often. Each batch is therefore reduced to PEAK_POINTS means, which are
# nearly independent and normal. Their peak is raised by the multiple of their standard deviation
# that makes the F distribution fit. benchmarks/warmup.py shows the fit.
PEAK_POINTS = 50
_PEAK_CORRECTION = 0.75
_CONCLUSIVE_P_VALUE = 1e-6  # even short runs of a congested queue rarely give this by chance


def cusum(x: Floats) -> Floats:
    """k times (the mean of all values minus the mean of the first k), along the last axis."""
    shortfall = x[..., -1:] - x  # exactly zero for a constant row, which mean - x is not
    shortfall -= shortfall.mean(axis=-1, keepdims=True)
    sums = np.cumsum(shortfall, axis=-1, out=shortfall)
    sums[..., -1] = 0
    return sums


class TestResult(NamedTuple):
    """Arrays with a row for a low start and one for a high start, or one row for both."""

    statistic: Floats
    p_value: Floats


def bias_test(
    x: Floats,
    *,
    test: Callable[[Floats, int], TestResult],
    n_batches: int,
    direction: str,
    confidence: float,
    needs_symmetry: bool,
) -> Fields:
    statistics, p_values = test(x, n_batches)
    each = np.arange(len(x))
    if direction == "both":  # each side at half the level
        side = p_values.argmin(axis=0)
        statistic, p_value = statistics[side, each], len(p_values) * p_values[side, each]
    else:
        row = 0 if direction == "low" else -1
        statistic, p_value = statistics[row], p_values[row]
    constant = is_constant(x)
    flat = np.isnan(p_value) & ~constant
    reject = p_value < 1 - confidence
    doubtful = reject & (p_value > _CONCLUSIVE_P_VALUE)
    if doubtful.any():
        doubtful[doubtful] = late_half_is_short(x[doubtful], needs_symmetry=needs_symmetry)
    return {
        "statistic": np.where(constant, 0, statistic),
        "p_value": np.where(constant, 1, np.minimum(p_value, 1)),
        "reject": reject,
        "n": x.shape[1],
        "status": np.where(flat | doubtful, Status.TOO_SHORT, Status.OK),
        "flat": flat,
        "doubtful": doubtful,
        "correlated": long_memory(x, n_batches) & ~doubtful,
    }


def long_memory(x: Floats, n_batches: int) -> Mask:
    """Rows whose second half is strongly correlated in batches a quarter as long as the test's."""
    half = x[:, x.shape[1] // 2 :]
    return strongly_correlated(
        batch_means(half, n_batches=min(max(2 * n_batches, 40), len(half[0])))
    )


def schruben(x: Floats, n_batches: int) -> TestResult:
    """The peak of the cumulative sums, against the batch means of the second half."""
    sigma2, dof = _late_variance(x, n_batches)
    return _f_test(_squared_peaks(x, 0.0), 3, sigma2 * dof, dof)


def schruben_singh_tierney(x: Floats, n_batches: int) -> TestResult:
    """The area under the cumulative sums, weighted towards the start."""
    from scipy.special import stdtr

    sigma2, dof = _late_variance(x, n_batches)
    n, sums = x.shape[1], cusum(x)[:, :-1]
    # Summing twice weights point k by n - k, without an array of weights.
    area = np.sqrt(45) * np.cumsum(sums, axis=1, out=sums).sum(axis=1) / n**2.5
    t = _ratio(area, np.sqrt(sigma2))
    return TestResult(np.stack([t, t]), np.asarray(stdtr(dof, np.stack([-t, t])), dtype=float))


def goldsman_schruben_swain(x: Floats, n_batches: int, *, parts: tuple[str, ...]) -> TestResult:
    """The ratio of the variance parameters estimated from the first and the second half."""
    m = x.shape[1] // n_batches
    if "maximum" in parts:
        m -= m % (m // PEAK_POINTS)
    count = n_batches // 2
    # Leftover values are dropped from the end, because the start is being tested.
    halves = x[:, : count * m], x[:, count * m : 2 * count * m]
    early, late = (sum(_SQUARES[part](half, m) for part in parts) for half in halves)
    dof = sum({"means": count - 1, "area": count, "maximum": 3 * count}[part] for part in parts)
    return _f_test(np.atleast_2d(early), dof, np.atleast_2d(late), dof)


def _squared_means(x: Floats, m: int) -> Floats:
    sigma2, dof = batch_means_variance(batch_means(x, m), m)
    return sigma2 * dof


def _squared_areas(x: Floats, m: int) -> Floats:
    areas = signed_areas(x, m, f0)
    return row_dot(areas, areas)


def _squared_batch_peaks(x: Floats, m: int) -> Floats:
    size = m // PEAK_POINTS
    points = batches(batch_means(x, size), x.shape[1] // m, m // size).reshape(-1, m // size)
    correction = _PEAK_CORRECTION * np.sqrt(sample_variance(points))
    return size * _squared_peaks(points, correction).reshape(2, len(x), -1).sum(axis=2)


_SQUARES = {"means": _squared_means, "area": _squared_areas, "maximum": _squared_batch_peaks}


def _squared_peaks(x: Floats, correction: Floats | float) -> Floats:
    """Schruben's statistic for the highest and for the lowest point of the cumulative sums."""
    n, sums = x.shape[1], cusum(x)[:, :-1]
    positions = np.stack([sums.argmax(axis=1), sums.argmin(axis=1)])
    heights = np.maximum(sums[np.arange(len(x)), positions] * [[1], [-1]], 0) + correction
    return n * heights**2 / ((positions + 1.0) * (n - positions - 1))


def _late_variance(x: Floats, n_batches: int) -> tuple[Floats, float]:
    m = x.shape[1] // n_batches
    return batch_means_variance(batches(x, n_batches // 2, m).mean(axis=2), m)


def _f_test(
    numerator: Floats, numerator_dof: float, denominator: Floats, denominator_dof: float
) -> TestResult:
    """The F test of two sums of squares."""
    from scipy.special import fdtrc

    f = _ratio(numerator / numerator_dof, denominator / denominator_dof)
    return TestResult(f, fdtrc(numerator_dof, denominator_dof, f))


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return numerator / np.where(denominator > 0, denominator, np.nan)


class BiasTest(NamedTuple):
    outcome: Callable[[Floats, int], TestResult]
    n_batches: int  # by default
    min_batch_size: int
    needs_symmetry: bool = False  # a ratio of two variances is misled by skewness


def _comparing(*parts: str, n_batches: int = 8) -> BiasTest:
    min_batch_size = PEAK_POINTS if "maximum" in parts else 5
    return BiasTest(partial(goldsman_schruben_swain, parts=parts), n_batches, min_batch_size, True)


# The variants of each method, its default first.
TESTS = {
    "sst": {"means": BiasTest(schruben_singh_tierney, 20, 2)},
    "schruben": {"means": BiasTest(schruben, 20, 2), "halves": _comparing("maximum", n_batches=2)},
    "gss": {
        "means_area": _comparing("means", "area"),
        "means": _comparing("means"),
        "area": _comparing("area"),
        "maximum": _comparing("maximum"),
        "means_maximum": _comparing("means", "maximum"),
    },
}


# The last point at which the mean of a run changes, found by repeated splitting.

_MAX_SPLITS = 64  # each takes a pass over the run
_TERMS = np.arange(1, 202)


def change_point(x: Floats, *, n_batches: int, confidence: float) -> Fields:
    search = partial(_split, n_batches=n_batches, level=1 - confidence)
    found = find_truncation_point(x, search, 2 * n_batches)
    return found | {"n_before": found["at"]}


def bridge_p_value(height: Floats, dof: float) -> Floats:
    """The probability that the absolute value of a studentized Brownian bridge exceeds `height`.

    The scale is estimated independently of the bridge. This is Kolmogorov's series, with each term
    averaged over the chi-square distribution of that estimate.
    """
    terms = (1 + 4 / dof * (height[:, None] * _TERMS) ** 2) ** (-dof / 2)
    terms[:, -1] /= 2  # midway between two partial sums, which is accurate even near 0
    return np.minimum(2 * (terms[:, ::2].sum(axis=1) - terms[:, 1::2].sum(axis=1)), 1)


def _split(x: Floats, *, n_batches: int, level: float) -> Fields:
    n = x.shape[1]
    sigma2, dof = _variance_of_last_batches(x, n_batches // 2)
    sums = cusum(x)
    statistic = _height(sums, sigma2)
    p_value = bridge_p_value(statistic, dof)
    at, unsure = np.zeros(len(x), dtype=np.intp), np.zeros(len(x), dtype=bool)
    for row in np.flatnonzero(p_value < level):
        rest = sums[row]
        for _ in range(_MAX_SPLITS):
            at[row] += _best_split(rest)
            if 2 * at[row] > n:
                break
            rest = cusum(x[row, at[row] :])
            if bridge_p_value(_height(rest[None], sigma2[[row]]), dof)[0] >= level:
                break
        else:
            unsure[row] = True
    return {
        "at": at,
        "unsure": unsure,
        "statistic": statistic,
        "p_value": p_value,
        "correlated": long_memory(x, n_batches),
    }


def _variance_of_last_batches(x: Floats, count: int) -> tuple[Floats, float]:
    """The variance parameter from successive differences of batch means, which resist a shift."""
    m = x.shape[1] // (2 * count)
    half = x[:, -count * m :]
    steps, single_steps = np.diff(batch_means(half, m), axis=1), np.diff(half, axis=1)
    sigma2 = m * row_dot(steps, steps) / (2 * (count - 1))
    # Periodic data can have equal batch means, yet a batch sum is uncertain by one value.
    floor = row_dot(single_steps, single_steps) / (2 * single_steps.shape[1] * m)
    return np.maximum(sigma2, floor), 2 * (count - 1) ** 2 / (3 * count - 4)


def _height(sums: Floats, sigma2: Floats) -> Floats:
    peak = np.maximum(sums.max(axis=1), -sums.min(axis=1))
    unit = np.sqrt(sigma2 * sums.shape[1])
    return np.divide(peak, unit, out=np.where(peak > 0, np.inf, 0.0), where=unit > 0)


def _best_split(sums: Floats) -> int:
    """The length of the first segment in the least-squares fit of two constant means."""
    k = np.arange(1.0, len(sums))
    return int((sums[:-1] ** 2 / (k * k[::-1])).argmax()) + 1


# Kelton and Law's rule: the warm-up ends where the last segment without a slope begins.

KELTON_LAW_MIN_BATCHES = 40
_STEPS = 10  # from the second half back to the whole run
_MAX_CORRELATION = 0.7  # above this, a slope in the second half cannot be told from noise


def kelton_law(x: Floats, *, n_batches: int, confidence: float) -> Fields:
    return find_truncation_point(
        x, partial(_extend, n_batches=n_batches, level=1 - confidence), n_batches
    )


def _extend(x: Floats, *, n_batches: int, level: float) -> Fields:
    from scipy.special import stdtr

    m = x.shape[1] // n_batches
    z = leading_batch_sums(x, m)
    z = z - z[:, -1:]
    half = z.shape[1] // 2
    count = z.shape[1] - half
    # The noise is estimated from the second half alone, because a transient would inflate it.
    raw = lag1_correlation(_fit_line(z[:, half:], np.zeros(len(z)))[2])
    phi = np.clip(raw + (2 + 4 * raw) / count, 0, _MAX_CORRELATION)  # corrected for bias
    residuals = _fit_line(z[:, half:], phi)[2]
    noise = np.sqrt(row_dot(residuals, residuals) / (count - 2))
    dof = (count - 2) / (1 + 2 * (1 + phi) / (1 - phi))  # Satterthwaite's, with phi estimated

    starts = half * np.arange(_STEPS, -1, -1) // _STEPS
    fits = (_fit_line(z[:, start:], phi) for start in starts)
    rises = np.abs([slope * leverage for slope, leverage, _ in fits])
    t = np.divide(rises, noise, out=np.where(rises > 0, np.inf, 0.0), where=noise > 0)
    p_values = np.minimum(len(starts) * 2 * stdtr(dof, -t), 1)  # Bonferroni's bound
    sloped = p_values < level
    last_flat = np.concatenate([[z.shape[1] - 1], starts])[sloped.argmax(axis=0)]
    return {
        "at": m * np.where(sloped.any(axis=0), last_flat, 0),
        "unsure": phi >= _MAX_CORRELATION,
        "p_value": p_values.min(axis=0),
        "batch_size": np.full(len(z), m),
    }


def _fit_line(z: Floats, phi: Floats) -> tuple[Floats, Floats, Floats]:
    """Generalised least squares under AR(1) errors, with a correlation for each row.

    Returns the slope, the ratio of the noise to the slope's standard error, and the whitened
    residuals.
    """
    ones = _whiten(np.ones_like(z), phi)

    def without_intercept(values: Floats) -> Floats:
        white = _whiten(values, phi)
        return white - ones * (row_dot(white, ones) / row_dot(ones, ones))[:, None]

    time = without_intercept(np.broadcast_to(np.arange(float(z.shape[1])), z.shape))
    centred, spread = without_intercept(deviations(z)), row_dot(time, time)
    slope = row_dot(centred, time) / spread
    return slope, np.sqrt(spread), centred - slope[:, None] * time


def _whiten(z: Floats, phi: Floats) -> Floats:
    phi = phi[:, None]
    return np.hstack([np.sqrt(1 - phi * phi) * z[:, :1], z[:, 1:] - phi * z[:, :-1]])


# Heidelberger and Welch's (1983) search for the truncation point of one run.

_POINTS, _DEGREE = 25, 2
_BATCHES = 2 * BATCHES_PER_POINT * _POINTS  # so that half the run is enough for the spectrum
_CRITICAL = 0.46136  # the 95% point of the integral of a squared Brownian bridge


def stationary_start(run: Floats) -> int | None:
    """The first of 0%, 10%, ..., 50% of the run after which the rest passes as stationary.

    Schruben's standardized series of the rest is tested with the Cramer-von Mises statistic. The
    variance parameter comes from the second half. The run needs at least 200 values.
    """
    m = len(run) // _BATCHES
    means = batch_means(run[None, : m * _BATCHES], m)
    means = means / (np.abs(means).max() or 1)  # squares must not overflow
    variance = heidelberger_welch_variance(means[:, _BATCHES // 2 :], 1, _POINTS, _DEGREE)[0][0]
    for start in range(0, _BATCHES // 2 + 1, _BATCHES // 10):
        bridge = cusum(means[0, start:])
        if bridge @ bridge <= _CRITICAL * variance * len(bridge) ** 2:
            return start * m
    return None
