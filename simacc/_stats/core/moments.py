"""Sums, moments and correlations along the rows of an array, in memory or in chunks."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from simacc._stats.core.types import LARGE_PIECE, PIECE, Floats, Ints, Mask

# A placeholder for a run that does not fit in memory.


class ChunkReduction(Hashable, Protocol):
    """A quantity of a run that can be computed from its pieces, each read separately."""

    def of(self, piece: Floats, start: int) -> Any:
        """The partial result for a piece, which is one row and starts at position `start`."""
        ...

    def join(self, left: Any, right: Any) -> Any:
        """Combine the partial results of two neighbouring pieces."""
        ...


@dataclass(frozen=True, eq=False)
class ChunkedRun:
    """One run of finite values, which kernels can use like an array with a single row.

    When a kernel first requests a `ChunkReduction`, it gets None and continues as if the run were
    all zeros. A pass over the data then computes all pending reductions, and the kernel is called
    again.
    """

    n: int
    average: float
    low: float
    high: float
    last: float
    scale: float = 1.0  # what the values have been divided by
    # Results by reduction and scale; None while pending. Rescaled copies of the run share this
    # dict.
    partials: dict[tuple[ChunkReduction, float], Any] = field(default_factory=dict)

    def read(self, reduction: ChunkReduction) -> Any:
        return self.partials.setdefault((reduction, self.scale), None)

    @property
    def pending(self) -> list[tuple[ChunkReduction, float]]:
        return [key for key, value in self.partials.items() if value is None]

    @property
    def shape(self) -> tuple[int, int]:
        return 1, self.n

    def __len__(self) -> int:
        return 1

    def __truediv__(self, scale: Floats) -> ChunkedRun:
        return replace(self, scale=self.scale * scale.item())

    def mean(self, axis: int) -> Floats:
        return np.array([self.average / self.scale])

    def min(self, axis: int) -> Floats:
        return np.array([self.low / self.scale])

    def max(self, axis: int) -> Floats:
        return np.array([self.high / self.scale])


Rows: TypeAlias = "Floats | ChunkedRun"


def last_values(x: Rows) -> Floats:
    return np.array([x.last / x.scale]) if isinstance(x, ChunkedRun) else x[:, -1]


# Sums, deviations and correlations along the rows of an array.

# Batch means with a lag-1 correlation of 0.4 understate the variance about twofold.
_HARMFUL_CORRELATION = 0.4
_ONE_IN_TEN_THOUSAND = 3.719  # upper normal quantile


def row_dot(a: Floats, b: Floats) -> Floats:
    """The dot product of each pair of rows, without a temporary array."""
    if a.shape[1] > 256 and a.strides[1] == b.strides[1] == a.itemsize:
        return np.matmul(a[:, None, :], b[:, :, None])[:, 0, 0]  # BLAS
    return np.einsum("ij,ij->i", a, b)


def quotient(a: Floats, b: Floats | Ints) -> Floats:
    """a / b, and 0 where b is not positive."""
    return np.divide(a, b, out=np.zeros(len(b)), where=b > 0)


def deviations(x: Floats) -> Floats:
    """Each row minus its mean. Unlike x - mean, this is exactly zero for a constant row."""
    shifted = x - x[:, :1]
    shifted -= shifted.mean(axis=1, keepdims=True)
    return shifted


def sample_variance(x: Floats) -> Floats:
    centred = deviations(x)
    return row_dot(centred, centred) / (x.shape[1] - 1)


def is_constant(x: Rows) -> Mask:
    """Which rows are constant. Checking a few values first avoids a full pass for most rows."""
    if not isinstance(x, ChunkedRun):
        alike = x[:, 0] == x[:, -1]
        alike[alike] = (x[alike, :: max(1, x.shape[1] // 16)] == x[alike, :1]).all(axis=1)
        if not alike.any():
            return alike
    return x.min(axis=1) == x.max(axis=1)


def lag1_correlation(x: Floats) -> Floats:
    """The lag-1 autocorrelation of each row; 0 for a constant one."""
    centred = deviations(x)
    spread = row_dot(centred, centred)
    products = row_dot(centred[:, 1:], centred[:, :-1])
    return np.divide(products, spread, out=np.zeros(len(x)), where=spread > 0)


def skewness(x: Floats) -> Floats:
    """The sample skewness of rows of three or more values; 0 for a constant one."""
    k, centred = x.shape[1], deviations(x)
    cubed_sd = (row_dot(centred, centred) / (k - 1)) ** 1.5
    third = k / ((k - 1) * (k - 2)) * row_dot(centred * centred, centred)
    return np.divide(third, cubed_sd, out=np.zeros(len(x)), where=cubed_sd > 0)


@dataclass(frozen=True)
class Moments:
    """The mean and sums of squares of each row. `a + b` describes a's rows followed by b's."""

    count: int
    mean: Floats
    squares: Floats  # the sum of squared deviations
    steps: Floats  # the sum of squared differences of neighbours
    first: Floats
    last: Floats

    @classmethod
    def of(cls, x: Floats) -> Moments:
        centred, steps = deviations(x), x[:, 1:] - x[:, :-1]
        squares, first, last = row_dot(centred, centred), x[:, 0].copy(), x[:, -1].copy()
        mean = first - centred[:, 0]  # exact for a constant row, so `+` adds no false variance
        return cls(x.shape[1], mean, squares, row_dot(steps, steps), first, last)

    def __add__(self, later: Moments) -> Moments:
        count, gap = self.count + later.count, later.mean - self.mean
        return Moments(
            count,
            self.mean + gap * (later.count / count),
            self.squares + later.squares + gap**2 * (self.count * later.count / count),
            self.steps + later.steps + (later.first - self.last) ** 2,
            self.first,
            later.last,
        )

    def times(self, factor: float) -> Moments:
        """The moments of the values multiplied by `factor`."""
        squares, steps = self.squares * factor * factor, self.steps * factor * factor
        ends = self.first * factor, self.last * factor
        return Moments(self.count, self.mean * factor, squares, steps, *ends)

    @property
    def variance(self) -> Floats:
        return self.squares / (self.count - 1)

    @property
    def von_neumann(self) -> Floats:
        return von_neumann_from_sums(self.squares, self.steps, self.count)

    @property
    def strongly_correlated(self) -> Mask:
        if self.count < 3:
            return np.zeros(len(self.mean), dtype=bool)
        limit = max(_ONE_IN_TEN_THOUSAND, _HARMFUL_CORRELATION * np.sqrt(self.count))
        return self.von_neumann > limit


def von_neumann_from_sums(squares: Floats, steps: Floats, k: int | Ints) -> Floats:
    ratio = np.divide(steps, 2 * squares, out=np.ones(len(squares)), where=squares > 0)
    return np.sqrt((k * k - 1) / (k - 2)) * (1 - ratio)


def von_neumann(x: Floats) -> Floats:
    """Von Neumann's statistic, standard normal for independent rows of three or more values."""
    return Moments.of(x).von_neumann


def strongly_correlated(x: Floats) -> Mask:
    """Rows whose autocorrelation is significant and large enough to harm a confidence interval."""
    return Moments.of(x).strongly_correlated if x.shape[1] else np.zeros(len(x), dtype=bool)


def without_common_noise(terms: Floats) -> Floats:
    """Subtract one row from all rows. Their differences stay the same, but lose less precision.

    Without this, large common terms would cancel in the cross-products.
    """
    return terms - terms[row_dot(terms, terms).argmin()]  # the smallest row adds the least noise


def pointwise_average(runs: Sequence[Floats]) -> Floats:
    """The average across runs at each position, up to the length of the shortest run."""
    n = min(len(run) for run in runs)
    first = runs[0][:n]
    if len(runs) == 1:
        return first
    excess = np.zeros(n)  # relative to the first run, so that the average of equal runs is exact
    for start in range(0, n, PIECE):
        piece = slice(start, min(start + PIECE, n))
        for run in runs[1:]:
            excess[piece] += run[piece] - first[piece]
    excess /= len(runs)
    excess += first
    return excess


class Samples(NamedTuple):
    means: Floats  # exact for a constant row; NaN for an empty one
    variances: Floats  # 0 for fewer than two values
    counts: Ints

    @classmethod
    def of(cls, table: Floats) -> Samples:
        means, centred, counts = centre(table)
        return cls(means, row_dot(centred, centred) / np.maximum(counts - 1, 1), counts)

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(self.variances / np.maximum(self.counts, 1))


def centre(table: Floats) -> tuple[Floats, Floats, Ints]:
    """Each row's mean, its deviations from that with 0 for padding, and its count."""
    present = table == table
    counts = np.count_nonzero(present, axis=1)
    shifted = np.where(present, table - table[:, :1], 0)
    shift = shifted.sum(axis=1) / np.maximum(counts, 1)
    return table[:, 0] + shift, np.where(present, shifted - shift[:, None], 0), counts


def ratio_pseudo_values(numerators: Floats, denominators: Floats) -> Floats:
    """Values whose mean in each row is sum(numerators) / sum(denominators), with its variance.

    This is the delta method. No row's denominators may sum to zero.
    """
    mean = denominators.mean(axis=1, keepdims=True)
    ratios = numerators.mean(axis=1, keepdims=True) / mean
    return ratios + (numerators - ratios * denominators) / mean


def skewness_of_total(centred: Floats) -> Floats:
    """The skewness of the sum of each row, if its terms are independent. It lies in (-1, 1)."""
    size = np.sqrt(row_dot(centred, centred))
    unit = centred * quotient(np.ones(len(size)), size)[:, None]
    return row_dot(unit * unit, unit)


# Fast sums over the batches and windows of runs, with little extra memory.
# They cost little more than reading the data. Each also has a `ChunkReduction`, which computes it
# chunk by chunk for a run that does not fit in memory.

_ROUNDING = 16 * np.finfo(float).eps
_LANES = 8
# Entry (i, j) is the number of a group's running sums that include both step i and step j.
_SHARED = _LANES - np.indices((_LANES, _LANES), dtype=float).max(axis=0)
_LONG_BATCH = 512  # from this size on, a pairwise sum is as fast and more accurate


def row_groups(x: Floats, size: int = PIECE) -> Iterator[slice]:
    """Slices of the rows that hold about `size` values, or a single row."""
    step = max(1, size // x.shape[1])
    return (slice(start, start + step) for start in range(0, len(x), step))


def batches(x: Floats, count: int, m: int) -> Floats:
    """A view of shape (rows, count, m). Extra values are dropped from the start, where bias is."""
    return x[:, x.shape[1] - count * m :].reshape(len(x), count, m)


def batch_sums(x: Rows, count: int, m: int) -> Floats:
    """The sums of the last `count` batches of `m` values. For m = 1 this is a view."""
    if isinstance(x, ChunkedRun):
        if x.low == x.high:
            return np.full((1, count), m * x.low / x.scale)
        found = x.read(_BatchSums(x.n - count * m, m))
        return np.zeros((1, count)) if found is None else _equalized(found.sums, m, x)[None]
    windows = batches(x, count, m)
    if m == 1:
        return windows[:, :, 0]
    # Unlike BLAS, these give equal batches equal sums.
    return windows.sum(axis=2) if m >= _LONG_BATCH else np.einsum("ijk->ij", windows)


def _equalized(sums: Floats, m: int, run: ChunkedRun) -> Floats:
    """Make batch sums equal if they differ only by rounding, as chunk boundaries can cause."""
    low, high = run.low / run.scale, run.high / run.scale
    rounding = _ROUNDING * np.abs(sums).max()
    # The second bound protects a run whose variation is real, but small relative to its mean.
    are_equal = np.ptp(sums) <= min(rounding, 1e-12 * m * (high - low))
    return np.full_like(sums, sums[0]) if are_equal else sums


def batch_moments(x: Rows, m: int, count: int | None = None) -> Moments:
    """The moments of the means of the last `count` batches, by default of all that fit."""
    n = x.shape[1]
    count = n // m if count is None else count
    if count <= PIECE:
        return Moments.of(batch_sums(x, count, m) / m)
    if isinstance(x, ChunkedRun):
        found = x.read(_BatchMoments(m, n - count * m))
        return Moments.of(np.zeros((1, 2))) if found is None else found.total
    parts = (x[:, start : start + PIECE * m] for start in range(n - count * m, n, PIECE * m))
    return reduce(add, (batch_moments(part, m) for part in parts))


def window_squares(x: Rows, m: int, mean: Floats) -> Floats:
    """The sum of the squared sums of all windows of `m` values, after subtracting `mean`."""
    if isinstance(x, ChunkedRun):
        found = x.read(_WindowSquares(m, mean.item()))
        return np.zeros(1) if found is None else found.total
    groups = row_groups(x, 2 * PIECE)
    return np.concatenate([_window_squares(x[rows], m, mean[rows]) for rows in groups])


def _window_squares(x: Floats, m: int, mean: Floats) -> Floats:
    n, piece_size = x.shape[1], 2 * PIECE
    # Each window's centred sum is the previous sum plus a difference of two values, so a large
    # common offset cancels before errors accumulate.
    window = np.zeros(len(x))
    for start in range(0, m, piece_size):
        window += (x[:, start : min(start + piece_size, m)] - mean[:, None]).sum(axis=1)
    odd = (n - m) % _LANES
    first = np.cumsum(np.column_stack([window, x[:, m : m + odd] - x[:, :odd]]), axis=1)
    squares, window = row_dot(first, first), first[:, -1]
    buffer = np.empty((len(x), min(piece_size, n - m - odd)))
    for start in range(odd, n - m, piece_size):
        size = min(piece_size, n - m - start)
        steps = np.subtract(
            x[:, start + m :][:, :size], x[:, start:][:, :size], out=buffer[:, :size]
        )
        steps[:, 0] += window
        more, window = _running_squares(steps)
        squares += more
    return squares


def _running_squares(steps: Floats) -> tuple[Floats, Floats]:
    """For each row, the sum of the squares of its running sums, and its total. Overwrites `steps`.

    np.cumsum is slow, so it is used only for the sum before each group of `_LANES` steps. Once that
    is added to the group's first step, the sum of squares is a quadratic form in the group.
    """
    groups = steps.reshape(len(steps), -1, _LANES)
    totals = np.cumsum(groups @ _SHARED[-1], axis=1)
    groups[:, 1:, 0] += totals[:, :-1]
    products = groups.transpose(0, 2, 1) @ groups
    return np.einsum("ijk,jk->i", products, _SHARED), totals[:, -1]


class _PartialBatchSums(NamedTuple):
    first: int  # the first batch that a piece overlaps
    sums: Floats  # what the piece adds to that batch and to each later one


@dataclass(frozen=True)
class _BatchSums:
    surplus: int
    m: int

    def of(self, piece: Floats, start: int) -> _PartialBatchSums:
        values = piece[0, max(0, self.surplus - start) :]
        first, inside = divmod(max(0, start - self.surplus), self.m)
        if not len(values):
            return _PartialBatchSums(0, np.empty(0))
        starts = np.maximum(0, np.arange(-inside, len(values), self.m))
        return _PartialBatchSums(first, np.add.reduceat(values, starts))

    def join(self, left: _PartialBatchSums, right: _PartialBatchSums) -> _PartialBatchSums:
        sums = np.zeros(right.first + len(right.sums) - left.first)
        sums[: len(left.sums)] = left.sums
        sums[right.first - left.first :] += right.sums
        return _PartialBatchSums(left.first, sums)


class _PartialWindowTotal(NamedTuple):
    total: Any  # over the windows that lie wholly in a piece; None if there is none
    start: int
    stop: int
    head: Floats  # its first and last m - 1 values, for the windows that reach beyond it
    tail: Floats


@dataclass(frozen=True)
class _Windows:
    """A total over windows of `m` values."""

    m: int

    def total(self, piece: Floats, start: int) -> Any:
        raise NotImplementedError

    def of(self, piece: Floats, start: int) -> _PartialWindowTotal:
        head, tail = self._ends(piece, piece)
        return _PartialWindowTotal(
            self.total(piece, start), start, start + piece.shape[1], head, tail
        )

    def join(self, left: _PartialWindowTotal, right: _PartialWindowTotal) -> _PartialWindowTotal:
        boundary = self.total(np.hstack([left.tail, right.head]), left.stop - left.tail.shape[1])
        totals = [total for total in (left.total, boundary, right.total) if total is not None]
        ends = self._ends(np.hstack([left.head, right.head]), np.hstack([left.tail, right.tail]))
        return _PartialWindowTotal(
            reduce(add, totals) if totals else None, left.start, right.stop, *ends
        )

    def _ends(self, head: Floats, tail: Floats) -> tuple[Floats, Floats]:
        """Copies, since a view would keep its whole piece in memory."""
        return head[:, : self.m - 1].copy(), tail[:, max(0, tail.shape[1] - self.m + 1) :].copy()


@dataclass(frozen=True)
class _BatchMoments(_Windows):
    surplus: int

    def total(self, piece: Floats, start: int) -> Moments | None:
        skip = max(self.surplus - start, (self.surplus - start) % self.m)
        count = (piece.shape[1] - skip) // self.m
        return batch_moments(piece[:, skip:][:, : count * self.m], self.m) if count > 0 else None


@dataclass(frozen=True)
class _WindowSquares(_Windows):
    mean: float

    def total(self, piece: Floats, start: int) -> Floats | None:
        fits = piece.shape[1] >= self.m
        return window_squares(piece, self.m, np.array([self.mean])) if fits else None


# Sums over the windows and the lags of a long run, in O(n log n) time and at full precision.

_FEW_LAGS = 48  # up to here, a dot product for each costs less than an FFT


def centred_pieces(windows: Floats) -> Iterator[Floats]:
    """Copies of successive parts of a (rows, count, length) array, each window minus its mean."""
    length = windows.shape[2]
    step = max(1, LARGE_PIECE // length)
    for start in range(0, windows.shape[1], step):
        piece = windows[:, start : start + step]
        yield deviations(piece.reshape(-1, length)).reshape(piece.shape)


class Overlaps:
    """All the windows of `m` values in each row, in segments that each fit one FFT.

    A segment is only a few windows long, so a large mean or a trend costs its sums little
    precision.
    """

    def __init__(self, x: Floats, m: int) -> None:
        from scipy.fft import next_fast_len

        self._x, self._m = x, m
        self._size = next_fast_len(min(max(4 * m, 64), x.shape[1]), real=True)
        self.count = x.shape[1] - m + 1

    def segments(self) -> Iterator[Floats]:
        """Centred (rows, count, length) arrays, in which each window lies exactly once."""
        step = self._size - self._m + 1
        whole = self.count // step
        if whole:
            yield from centred_pieces(sliding_window_view(self._x, self._size, axis=1)[:, ::step])
        if whole * step < self.count:
            yield from centred_pieces(self._x[:, None, whole * step :])

    def filters(self, weights: Floats) -> NDArray[np.complex128]:
        """Rows of `m` weights, in the form that `weighted_sums` takes."""
        from scipy.fft import rfft

        return rfft(weights, self._size).conj()

    def weighted_sums(self, segments: Floats, filters: NDArray[np.complex128]) -> Iterator[Floats]:
        """For each filter, the dot product of its weights with every window of the segments."""
        from scipy.fft import irfft, rfft

        spectra, count = rfft(segments, self._size), segments.shape[2] - self._m + 1
        for weights in filters:
            yield irfft(spectra * weights, self._size)[..., :count]


def sum_of_products(a: Floats, b: Floats) -> Floats:
    """The sum of a * b over all but the first of three axes."""
    return np.einsum("ijk,ijk->i", a, b)


def overlapping_dof(ratio: float, slope: float, offset: float) -> float:
    """The degrees of freedom 2 / v, where v = (slope b - offset) / (b - 1)^2.

    v is the variance of the estimator divided by sigma^4. The formula holds for long batches and a
    `ratio` b = n / m of 2 or more.
    """
    return 2 * (ratio - 1) ** 2 / (slope * ratio - offset)


def autocovariances(x: Floats, lags: int) -> Floats:
    """The autocovariances of each row at lags 0 to `lags`, with divisor n."""
    from scipy.fft import irfft, next_fast_len, rfft

    n, centred = x.shape[1], deviations(x)
    if lags < _FEW_LAGS:
        sums = [row_dot(centred[:, lag:], centred[:, : n - lag]) for lag in range(lags + 1)]
        return np.column_stack(sums) / n
    size = next_fast_len(n + lags, real=True)
    spectra = rfft(centred, size)
    spectra *= spectra.conj()
    return irfft(spectra, size)[:, : lags + 1] / n


# A check of values that are assumed to be independent, such as replications.

_HARMFUL_RATIO = 1.3  # a variance that is this much too low turns 95% coverage into 91%
_FALSE_ALARMS = 1e-4  # at each batch size
_MIN_BATCHES, _GROWTH = 10, 4
# A few outliers that share a batch by chance raise the ratio too. Each such pair adds about twice
# an outlier's share of the sum of squares.
_CHANCE_PAIRS = 3


def autocorrelated(x: Floats) -> Mask:
    """Rows whose autocorrelation is both significant and large enough to spoil an interval.

    A weak autocorrelation that lasts long does not show at lag 1. So the variance of the means of
    4, 16, 64, ... values is also compared with what independence would give.
    """
    from scipy.special import chdtri

    if not x.shape[1]:
        return np.zeros(len(x), dtype=bool)
    moments = Moments.of(x)
    sums, size, excess = x, 1, np.full(len(x), -np.inf)
    while (count := sums.shape[1] // _GROWTH) >= _MIN_BATCHES:
        sums, size = batch_sums(sums, count, _GROWTH), size * _GROWTH
        limit = max(_HARMFUL_RATIO, chdtri(count - 1, _FALSE_ALARMS) / (count - 1))
        excess = np.maximum(excess, sample_variance(sums) / size - limit * moments.variance)
    found = (excess > 0) & (moments.squares > 0)
    if found.any():
        shares = np.square(deviations(x[found])) / moments.squares[found, None]
        allowance = 2 * _CHANCE_PAIRS * row_dot(shares, shares)
        found[found] = excess[found] > allowance * moments.variance[found]
    return found | moments.strongly_correlated
