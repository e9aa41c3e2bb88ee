"""The confidence interval of `ci()` for runs, as docs/ci-method.md describes it."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from simacc._stats.core.intervals import INTERVAL, t_critical
from simacc._stats.core.moments import (
    ChunkedRun,
    Rows,
    quotient,
    row_dot,
    sample_variance,
    skewness_of_total,
)
from simacc._stats.core.types import LARGE_PIECE, Fields, Floats, Ints, Mask, Status
from simacc._stats.replications import (
    AutomaticMethod,
    advised_growth,
    contains_zero,
    precision_target,
    two_sided_limits,
)

# The only pass over the data: sums and sums of squares in about 128 cells of each run.

RESOLUTION = 128
_ONES = np.ones(LARGE_PIECE)


@dataclass(frozen=True)
class Cells:
    """Cell sums of systems with the same run lengths. Values are relative to a system's centre."""

    edges: Ints  # positions in a run, the same for all
    counts: Ints  # (runs, cells); 0 after a run has ended
    sums: Floats  # (systems, runs, cells)
    squares: Floats  # (systems, cells), over all runs

    def after(self, cell: int) -> Cells:
        """Drop the cells before this one, and the runs that end before it."""
        left = self.counts[:, cell] > 0
        runs = slice(None) if left.all() else left
        return Cells(
            self.edges[cell:],
            self.counts[runs, cell:],
            self.sums[:, runs, cell:],
            self.squares[:, cell:],
        )

    def of(self, systems: Mask) -> Cells:
        if systems.all():
            return self
        return replace(self, sums=self.sums[systems], squares=self.squares[systems])

    def overlaid(self) -> Cells:
        """The runs added up position by position, as if they were one."""
        if len(self.counts) == 1:
            return self
        return replace(
            self,
            counts=self.counts.sum(axis=0, keepdims=True),
            sums=self.sums.sum(axis=1, keepdims=True),
        )


def cell_edges(longest: int) -> Ints:
    """Equal cells. The first is split at 1, 2, 4, ... so that a short warm-up can be detected."""
    size = -(-longest // RESOLUTION)
    head = [2**power for power in range((size - 1).bit_length())]
    return np.array([0, *head, *range(size, longest, size), longest], dtype=np.intp)


def cell_sums(x: Rows, centre: Floats, scale: Floats, edges: Ints) -> Floats:
    """The sums of x / scale - centre in each cell, and of its square. Rows may end early."""
    if not isinstance(x, ChunkedRun):
        return _cell_sums(x, centre, scale, edges)
    found = (x / scale).read(_CellSums(centre.item(), tuple(edges.tolist())))
    return np.zeros((2, 1, len(edges) - 1)) if found is None else found


@dataclass(frozen=True)
class _CellSums:
    centre: float
    edges: tuple[int, ...]

    def of(self, piece: Floats, start: int) -> Floats:
        return _cell_sums(piece, np.array([self.centre]), np.ones(1), np.array(self.edges) - start)

    def join(self, left: Floats, right: Floats) -> Floats:
        return left + right


def _cell_sums(x: Floats, centre: Floats, scale: Floats, edges: Ints) -> Floats:
    sums, squares = both = np.zeros((2, len(x), len(edges) - 1))
    n, extreme = x.shape[1], (scale != 1).any()
    bounds = {*range(0, n, LARGE_PIECE), n}
    if edges[-1] - edges[0] > RESOLUTION * LARGE_PIECE // 4:  # long cells are summed one by one
        bounds.update(edges[(edges > 0) & (edges < n)].tolist())
    buffer, positions = np.empty((len(x), min(n, LARGE_PIECE))), edges.tolist()
    offset = centre[:, None] if len(x) > 1 else centre[0]  # NumPy has a faster loop for a scalar
    for start, end in pairwise(sorted(bounds)):
        part = x[:, start:end] / scale[:, None] if extreme else x[:, start:end]
        part = np.subtract(part, offset, out=buffer[:, : end - start])
        first, stop = bisect_left(positions, start + 1), bisect_left(positions, end)
        if first == stop:  # inside one cell
            sums[:, first - 1] += part.sum(axis=1)
            squares[:, first - 1] += row_dot(part, part)
        else:
            starts = np.maximum(edges[first - 1 : stop] - start, 0)
            sums[:, first - 1 : stop] += _segment_sums(part, starts)
            squares[:, first - 1 : stop] += _segment_sums(np.square(part, out=part), starts)
    return both


def _segment_sums(x: Floats, starts: Ints) -> Floats:
    """np.add.reduceat along the rows, but faster for many short segments of equal length."""
    size = int(starts[-1] - starts[-2])
    first = int(starts.searchsorted(size))
    if len(starts) - first < 16:  # with more, all but the head and the last are full cells
        return np.add.reduceat(x, starts, axis=1)
    body = x[:, starts[first] : starts[-1]].reshape(len(x), -1, size) @ _ONES[:size]
    head = np.add.reduceat(x[:, : starts[first]], starts[:first], axis=1)
    return np.hstack([head, body, x[:, starts[-1] :].sum(axis=1, keepdims=True)])


def regroup(cells: Cells, labels: Ints) -> tuple[Floats, Ints]:
    """The sums and counts of the concatenated runs, with adjacent cells of one label merged."""
    starts = np.flatnonzero(np.diff(labels.ravel(), prepend=-1))
    counts = np.add.reduceat(cells.counts.ravel(), starts)
    starts, counts = starts[counts > 0], counts[counts > 0]
    flat = cells.sums.reshape(len(cells.sums), -1)
    sums = flat.take(starts, axis=1)
    spans = np.diff(starts, append=flat.shape[1])
    joined = np.flatnonzero(spans > 1)
    if len(joined) > 4:
        return np.add.reduceat(flat, starts, axis=1), counts
    for index in joined.tolist():  # a single run merges few cells, so a loop is much faster
        sums[:, index] = flat[:, starts[index] : starts[index] + spans[index]].sum(axis=1)
    return sums, counts


def parts_of(counts: Ints, parts: int) -> Ints:
    """Divide each row into `parts` equal parts, and return the part at the middle of each cell."""
    ends = np.cumsum(counts, axis=-1)
    return np.minimum(parts * (2 * ends - counts) // (2 * ends[..., -1:]), parts - 1)


# The low-frequency variation of runs, from the cosine transform of their batch sums.


@dataclass(frozen=True)
class Spectrum:
    """The spectrum of each system's concatenated runs. Arrays have a value or a row per system."""

    n: int
    n_batches: int
    mean: Floats
    variance: Floats  # of one observation
    batch_variance: Floats  # what sigma2 would be if the batches were independent
    skewness: Floats  # of a batch
    # Squared cosine transforms, lowest frequency first. Each is about sigma2 times a chi-square
    # with one degree of freedom, if its period is much longer than the correlation length.
    powers: Floats
    oscillates: Mask  # a short run that swings, as a stock does between its orders

    def n_effective(self, sigma2: Floats) -> Floats:
        """How many independent observations would give an equally precise mean."""
        return self.n * ratio(self.variance, sigma2)

    def effective_batches(self, sigma2: Floats) -> Floats:
        """The same for batches. They average out fast noise, which reveals slow variation."""
        return np.clip(self.n_batches * ratio(self.batch_variance, sigma2), 1, self.n_batches)


def ratio(a: Floats, b: Floats) -> Floats:
    """a / b, and 1 where b is 0."""
    return np.divide(a, b, out=np.ones(len(b)), where=b > 0)


def spectrum(cells: Cells, cosines: int) -> Spectrum:
    """Compute `cosines` powers, or as many as the batches allow. Needs two or more batches."""
    sums, counts = regroup(cells, parts_of(cells.counts.ravel(), RESOLUTION))
    n, k = int(counts.sum()), len(counts)
    mean = sums.sum(axis=1) / n
    sums -= mean[:, None] * counts
    middles = (np.cumsum(counts) - counts / 2) / n
    waves = np.cos(np.pi * np.outer(middles, np.arange(1, min(cosines, k - 1) + 1)))
    powers = np.square(sums @ waves) * (2 / n)
    spread = row_dot(sums, sums)
    return Spectrum(
        n=n,
        n_batches=k,
        mean=mean,
        variance=np.maximum(cells.squares.sum(axis=1) - n * mean**2, 0) / (n - 1),
        batch_variance=spread * (k / (n * (k - 1))),
        skewness=np.sqrt(k) * skewness_of_total(sums),
        powers=powers,
        oscillates=_oscillates(sums, spread) if n < _MIN_VALUES[1] else np.zeros(len(sums), bool),
    )


def _oscillates(centred: Floats, squares: Floats) -> Mask:
    """Box and Pierce's test for autocorrelation, where part of it is clearly negative."""
    lags = range(1, min(_SWING_LAGS + 1, centred.shape[1]))
    z = np.array([quotient(row_dot(centred[:, lag:], centred[:, :-lag]), squares) for lag in lags])
    terms = centred.shape[1] * z * z
    return (terms.sum(axis=0) > _SWING) & (terms.sum(axis=0, where=z < 0) > _NEGATIVE_SWING)


# Delete a warm-up period only if there is evidence of one.
# Needless truncation removes the rare excursions of a skewed process, which lowers the coverage. A
# missed warm-up period only widens the confidence interval, because it adds to every low-frequency
# cosine.

TEST_CONFIDENCE = 0.999  # of each test for a warm-up, a drift or runs that disagree
_COSINES_PER_RUN, _MAX_WARMUP_COSINES = 12, 24
# The mean deviation in the first quarter of a warm-up is at least this fraction of the overall one.
_MIN_EARLY_DEVIATION = 0.9
_SYSTEMS_PER_STEP = 384  # systems per step, so that their tables stay in cache
_MAX_OUTLIERS = 2  # first values that may be deleted even if nothing varies after them


def find_warmup(cells: Cells) -> tuple[Ints, Mask]:
    """For each system the first cell to keep, and whether the warm-up exceeds half the data."""
    first_cells, too_long = (
        np.zeros(len(cells.sums), dtype=np.intp),
        np.zeros(len(cells.sums), bool),
    )
    search = _Search(cells)
    systems = np.arange(len(first_cells) if search.half else 0)
    for _ in range(2):  # extreme first values can hide a slower transient
        if len(systems):
            parts = np.array_split(systems, 1 + len(systems) // _SYSTEMS_PER_STEP)
            found = [search.after(first_cells, part) for part in parts]
            systems, ends = map(np.concatenate, zip(*found, strict=True))
            too_long[systems] = ends > search.half
            first_cells[systems] = np.minimum(ends, search.half)
            systems = systems[ends < search.half]
    return first_cells, too_long


class _Search:
    """The first half of the overlaid runs, compared with the variation in the second half."""

    def __init__(self, cells: Cells) -> None:
        overlaid = cells.overlaid()
        counts = overlaid.counts[0]
        before = np.cumsum(counts)
        self.half = half = int(np.count_nonzero(2 * before <= before[-1]))
        self._edges, self._counts = cells.edges[: half + 1], counts[:half]
        self._before, self._after = before[:half], before[-1] - before[:half]
        cosines = min(_COSINES_PER_RUN * len(cells.counts), _MAX_WARMUP_COSINES)
        self._late = late = spectrum(cells.after(half), cosines)
        # Negative autocorrelation reduces the variance of long means only, so it is ignored here.
        self._sigma2 = np.maximum(late.powers.mean(axis=1), late.variance)
        # A constant end does not show that the values before it are a warm-up period.
        flat = ~cells.squares[:, cells.edges[:-1] >= _MAX_OUTLIERS].any(axis=1)
        self._may_truncate = (self._sigma2 > 0) | flat
        self._critical = t_critical(TEST_CONFIDENCE, late.powers.shape[1])
        self._excess = overlaid.sums[:, 0, :half] - late.mean[:, None] * self._counts

    def _sigma2_within(self, systems: Ints, span: Ints) -> Floats:
        """The mean of a short span never has a larger variance than one observation."""
        return np.minimum(self._late.variance[systems, None] * span, self._sigma2[systems, None])

    def after(self, first_cells: Ints, systems: Ints) -> tuple[Ints, Ints]:
        """The systems whose warm-up continues past `first_cells`, and the cell where it ends.

        The end is greater than `half` if the warm-up does not end in the first half.
        """
        ends, sigma2 = self._edges[1:], self._sigma2[systems, None]
        remaining = np.arange(self.half) >= first_cells[systems, None]
        total = np.cumsum(self._excess[systems] * remaining, axis=1)
        gap = total / self._before - (total[:, -1:] - total) / self._after
        noise = self._sigma2_within(systems, ends) / self._before + sigma2 / self._after
        long_tail = np.maximum(0, np.sign(gap) * self._late.skewness[systems, None])
        quarter = np.maximum(ends.searchsorted(ends // 4, side="right") - 1, 0)
        size = gap * gap
        significant = remaining & (size > (self._critical + long_tail) ** 2 * noise)
        significant &= gap[:, quarter] * gap >= _MIN_EARLY_DEVIATION * size
        significant &= self._may_truncate[systems, None]

        found = significant.any(axis=1)
        systems, gap = systems[found], gap[found]
        peak = (significant[found] * size[found] * self._before * self._after).argmax(axis=1)
        side = np.sign(gap[np.arange(len(gap)), peak])[:, None]
        # The runs must cross their later mean. In the first cells, where each one doubles the
        # truncation point, it is enough to come close.
        widths = np.diff(self._edges)
        near = np.sqrt(self._sigma2_within(systems, widths) * self._counts)
        near *= widths < widths.max()
        # The difference in means peaks when the transient has decayed by only two thirds.
        settled = self._edges[:-1] >= 2 * ends[peak, None]
        settled &= side * self._excess[systems] <= near
        return systems, np.where(settled.any(axis=1), settled.argmax(axis=1), self.half + 1)


# When the interval of `ci()` can be trusted, and how much more data it needs if it cannot.

# These were chosen on the tuned processes of benchmarks/coverage_processes.py.
MIN_EFFECTIVE, MIN_EFFECTIVE_PER_RUN, _MIN_EFFECTIVE_BATCHES = 64, 8, 20
# Negative autocorrelation makes few values look like many, but they show no more rare events.
_GAINS, _MIN_VALUES = (2.5, 4), np.array([MIN_EFFECTIVE, 300, 1000])  # up to each gain, and beyond
_SWING_LAGS, _SWING, _NEGATIVE_SWING = 6, 17, 5
_MAX_RUN_SKEWNESS = 0.75  # of the mean
_DRIFT_COSINES, _MAX_TREND_COSINES = 15, 47
_TREND_CONFIDENCE = 0.98
_OBSERVATIONS_PER_TREND_COSINE, _BATCHES_PER_TREND_COSINE = 20, 2  # effective counts


def run_shortfall(joined: Spectrum, n_effective: Floats, batches: Floats, runs: int) -> Floats:
    """The factor by which the runs must grow. At most 1 if they are long enough."""
    needed = np.full(len(batches), max(MIN_EFFECTIVE, MIN_EFFECTIVE_PER_RUN * runs))
    needed_batches = np.maximum(_MIN_EFFECTIVE_BATCHES, (joined.skewness / _MAX_RUN_SKEWNESS) ** 2)
    values = _MIN_VALUES[
        np.maximum(np.searchsorted(_GAINS, n_effective / joined.n), joined.oscillates)
    ]
    return np.max([ratio(needed, n_effective), needed_batches / batches, values / joined.n], axis=0)


def drifts(overlaid: Spectrum) -> Mask:
    """Whether the first cosine, nearly a straight line, has much more power than the next ones."""
    first, others = overlaid.powers[:, 0], overlaid.powers[:, 1 : 1 + _DRIFT_COSINES]
    if not others.size:
        return np.zeros(len(first), dtype=bool)
    return first > t_critical(TEST_CONFIDENCE, others.shape[1]) ** 2 * others.mean(axis=1)


def may_have_trend(overlaid: Spectrum, joined: Spectrum) -> Mask:
    """The same test on weaker evidence, and against as many cosines as the data allows."""
    first, others = overlaid.powers[:, 0], overlaid.powers[:, 1 : 1 + _MAX_TREND_COSINES]
    if not others.size:
        return np.zeros(len(first), dtype=bool)
    pilot = others[:, :_DRIFT_COSINES].mean(axis=1)
    allowed = np.minimum(
        joined.n_effective(pilot) / _OBSERVATIONS_PER_TREND_COSINE,
        joined.effective_batches(pilot) / _BATCHES_PER_TREND_COSINE,
    )
    count = np.minimum(np.maximum(allowed, _DRIFT_COSINES), others.shape[1]).astype(np.intp)
    mean = others.cumsum(axis=1)[np.arange(len(count)), count - 1] / count
    return first > _squared_critical_values(others.shape[1])[count - 1] * mean


@cache
def _squared_critical_values(max_dof: int) -> Floats:
    return t_critical(_TREND_CONFIDENCE, np.arange(1.0, max_dof + 1)) ** 2


# The confidence interval of `ci()` for runs.

AUTOMATIC_INTERVAL = (*INTERVAL, "sigma2", "warmup", "n_effective", "method")

# These were chosen on the tuned processes of benchmarks/coverage_processes.py.
_MIN_COSINES, _PILOT_COSINES, _MAX_COSINES = 4, 6, 64
_OBSERVATIONS_PER_COSINE, _BATCHES_PER_COSINE = 20, 3  # effective counts, for the status
# For the limits, the cosines number (effective batches / this)^2.
_BATCH_SCALE, _BRIEF_SCALE = 16, 22
AMPLE_EFFECTIVE = 400  # below this effective sample size the interval is widened further
_FEW_BATCHES, _HIDDEN_VARIANCE, _MAX_FAST_RATIO = 9, 36, 4
_OBSERVED_SKEWNESS, _CLUSTERED_SKEWNESS, _COMPOUNDING, _MAX_SHORTENING = 3, 6, 64, 0.2
_MIN_COMPOUNDED = 48  # effective observations; with fewer, the limit would be of no use
_MAX_PARTS, _SPARE_PARTS = 8, 40  # the maximum per run; the total beyond one per run
_UNDERFLOW = 1e-290  # squares are this small only if scaled by a huge value that was deleted


def interval_of_runs(
    cells: Cells,
    centre: Floats,
    *,
    search: bool,
    confidence: float,
    keep_start: Mask | bool = False,
    abs_precision: Floats | None = None,
    rel_precision: float | None = None,
) -> Fields:
    """The steady-state mean of each system. With `search`, a detected warm-up period is deleted."""
    count = len(centre)
    first_cells, too_long = find_warmup(cells) if search else (np.zeros(count, np.intp), False)
    first_cells, too_long = (
        np.where(keep_start, 0, first_cells),
        too_long & np.logical_not(keep_start),
    )
    fields: Fields = {}
    for first_cell in np.unique(first_cells).tolist():
        chosen = first_cells == first_cell
        for name, values in _after_warmup(cells.of(chosen).after(first_cell), confidence).items():
            fields.setdefault(name, np.empty(count))[chosen] = values
    for name in ("estimate", "lower", "upper"):
        fields[name] += centre

    disagreeing = fields["method"] == AutomaticMethod.BETWEEN_RUNS
    drifting = (fields["drifting"] == 1) | too_long
    fields["status"] = found = np.select(
        [fields["constant"] == 1, drifting | disagreeing],
        [Status.CONSTANT, Status.NOT_STATIONARY],
        Status.OK,
    )
    short = (found == Status.OK) & (fields["shortfall"] > 1)
    trend = (found == Status.OK) & ~short & (fields["trend"] == 1)
    fields["status"][short | trend] = Status.TOO_SHORT
    growth = advised_growth(fields["shortfall"], (fields["shortfall"] > 1) | trend)
    if abs_precision is not None or rel_precision is not None:
        target = precision_target(fields["estimate"], abs_precision, rel_precision)
        half_width, n = fields["half_width"], fields["n"]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            factor = np.maximum((half_width / target) ** 2, growth)
            more = np.ceil(n * np.where(half_width > 0, factor - 1, 0))
        fields["n_needed"] = cells.counts.sum() + more
    return fields | {
        "drifting": drifting & (found == Status.NOT_STATIONARY),
        "disagreeing": disagreeing,
        "short": short,
        "trend": trend,
        "growth": growth,
        "length_needed": growth * cells.edges[-1],
        "near_zero": contains_zero(fields) & (rel_precision is not None),
    }


def _after_warmup(cells: Cells, confidence: float) -> Fields:
    runs, joined = len(cells.counts), spectrum(cells, _MAX_COSINES)
    overlaid = joined if runs == 1 else spectrum(cells.overlaid(), _MAX_COSINES)
    # Any remaining initialization bias is common to the runs, so it appears only in the lowest
    # frequencies of their sum.
    least = overlaid.powers[:, :_MIN_COSINES].mean(axis=1) / 2
    # The status asks whether there is slow variation, so it rests on fewer, slower cosines.
    cautious = np.maximum(_mean_power(joined, _cautious_cosines(joined))[0], least)
    sigma2, dof = _mean_power(joined, _cosines(joined, runs))
    sigma2 = np.maximum(sigma2, least)
    method = np.full(
        len(dof), AutomaticMethod.SINGLE_RUN if runs == 1 else AutomaticMethod.POOLED_RUNS
    )
    batches, cautious_batches = joined.effective_batches(sigma2), joined.effective_batches(cautious)
    if runs > 1:
        disagreeing, between = _between_runs(cells)
        sigma2, cautious = np.maximum([sigma2, cautious], between * disagreeing)
        dof[disagreeing], method[disagreeing] = runs - 1, AutomaticMethod.BETWEEN_RUNS

    std_error, n_effective = np.sqrt(sigma2 / joined.n), joined.n_effective(cautious)
    distinct, index = np.unique(dof, return_inverse=True)
    half_width = t_critical(confidence, distinct)[index] * std_error
    short, long = _half_width_factors(joined, joined.n_effective(sigma2), batches)
    return two_sided_limits(joined.mean, half_width * short, half_width * long, joined.skewness) | {
        "std_error": std_error,
        "dof": dof,
        "n": joined.n,
        "sigma2": sigma2,
        "warmup": cells.edges[0],
        "n_effective": n_effective,
        "method": method,
        "shortfall": run_shortfall(joined, n_effective, cautious_batches, runs),
        "constant": sigma2 == 0,
        "drifting": drifts(overlaid),
        "trend": may_have_trend(overlaid, joined),
        "copies": (sigma2 > 0) & _are_copies(cells) if runs > 1 else False,
        "swamped": (cells.squares.sum(axis=1) < _UNDERFLOW) & (joined.mean != 0),
    }


def _half_width_factors(
    joined: Spectrum, n_effective: Floats, batches: Floats
) -> tuple[Floats, Floats]:
    """The multipliers of Student's half-width on the short-tailed and the long-tailed side."""
    scarcity = AMPLE_EFFECTIVE / np.maximum(n_effective, AMPLE_EFFECTIVE)
    size, k = np.abs(joined.skewness), joined.n_batches
    # If the data has both fast and slow variation, a short run may hide even slower variation.
    fast = np.maximum(1 - ratio(batches, np.minimum(n_effective, _MAX_FAST_RATIO * k)), 0)
    hidden = _HIDDEN_VARIANCE * fast * scarcity**2 / batches
    both = np.sqrt(1 + hidden + (_FEW_BATCHES / batches) ** 2)
    observed = size * (_OBSERVED_SKEWNESS / k + _CLUSTERED_SKEWNESS * fast**2 / batches)
    # Autocorrelation increases skewness, because a long excursion is also a high one.
    compounded = _COMPOUNDING * (1 - batches / k) / np.maximum(n_effective, _MIN_COMPOUNDED)
    few_values = np.sqrt(k) / joined.n
    shortening = np.minimum(scarcity * size / np.sqrt(batches), _MAX_SHORTENING)
    return both / (1 + shortening), both * (1 + size * (observed + compounded + few_values))


def _are_copies(cells: Cells) -> Mask:
    """Whether all runs are the same apart from rounding, as when they share a seed."""
    return np.ptp(cells.sums, axis=1).max(axis=1) < 1e-9 * np.abs(cells.sums[:, 0]).max(axis=1)


def _cosines(joined: Spectrum, runs: int) -> Floats:
    """As many as the autocorrelation allows with little bias."""
    pilot = joined.powers[:, :_PILOT_COSINES].mean(axis=1)
    # Short runs spend much of their time near the initial state, and so vary too little.
    brief = (runs > 1) & (joined.n_effective(pilot) < MIN_EFFECTIVE * runs)
    return (joined.effective_batches(pilot) / np.where(brief, _BRIEF_SCALE, _BATCH_SCALE)) ** 2


def _cautious_cosines(joined: Spectrum) -> Floats:
    pilot = joined.powers[:, :_MIN_COSINES].mean(axis=1)
    return np.minimum(
        joined.n_effective(pilot) / _OBSERVATIONS_PER_COSINE,
        joined.effective_batches(pilot) / _BATCHES_PER_COSINE,
    )


def _mean_power(joined: Spectrum, allowed: Floats) -> tuple[Floats, Floats]:
    """The mean of the lowest-frequency powers, which estimates sigma2, and their number."""
    powers = joined.powers
    dof = np.minimum(np.maximum(np.floor(allowed), _MIN_COSINES), powers.shape[1])
    return (powers * (np.arange(powers.shape[1]) < dof[:, None])).sum(axis=1) / dof, dof


def _between_runs(cells: Cells) -> tuple[Mask, Floats]:
    """Whether runs differ more than their parts explain, and sigma2 from the run means alone."""
    from scipy.special import fdtri

    lengths = cells.counts.sum(axis=1)
    runs, n = len(lengths), lengths.sum()
    means = cells.sums.sum(axis=2) / lengths
    between = (means - (means @ lengths / n)[:, None]) ** 2 @ lengths / (runs - 1)
    # Short parts are correlated and underestimate a run's variance, so with many runs each is
    # divided into fewer parts.
    parts = min(1 + -(-_SPARE_PARTS // runs), _MAX_PARTS)
    labels = parts_of(cells.counts, parts) + parts * np.arange(runs)[:, None]
    centred = Cells(
        cells.edges, cells.counts, cells.sums - means[:, :, None] * cells.counts, cells.squares
    )
    sums, counts = regroup(centred, labels)
    dof = len(counts) - runs
    within = row_dot(sums, sums / counts) / max(dof, 1)
    disagreeing = between > fdtri(runs - 1, dof, TEST_CONFIDENCE) * within
    return disagreeing, sample_variance(means) * (lengths / n @ lengths)


# Finding a regular cycle from a sharp peak in the periodogram. The rule is our own.

_MIN_SEARCHED, _MIN_CYCLES, _MIN_PERIOD = 32, 4, 3  # the last in observations
_RESOLUTION = 64  # frequencies per natural one, to locate the peak
# A peak is compared with the eight frequencies on each side that begin this far from it. The window
# spreads it over the nearer ones.
_GAP = 3
_SCREEN = 25  # times the background; far below what a cycle that `find_period` accepts would reach
_FALSE_ALARMS, _SLOPE = 1e-7, 1.5  # at each frequency; an allowance for a spectrum that is not flat


def may_be_periodic(x: Floats) -> Mask:
    """A quick screen for `find_period`. Each row is the sum of a system's evenly spaced runs."""
    n = x.shape[1]
    if n < _MIN_SEARCHED:
        return np.zeros(len(x), dtype=bool)
    centred = x - x.mean(axis=1, keepdims=True)
    ranges = np.ptp(x, axis=1, keepdims=True)
    centred /= np.where(ranges > 0, ranges, np.inf)
    centred *= np.hanning(n)
    waves = np.fft.rfft(centred)
    return np.any(_sharp_peaks(waves.real**2 + waves.imag**2, n, _SCREEN), axis=1)


def _sharp_peaks(power: Floats, n: int, limit: float) -> Mask:
    """For each frequency from `_MIN_CYCLES` on, whether it is `limit` times above both sides."""
    count, reach = n // _MIN_PERIOD + 1 - _MIN_CYCLES, _GAP + 7
    around = np.arange(_MIN_CYCLES - reach, _MIN_CYCLES + count + reach)
    sums = power.take(around.clip(1, power.shape[1] - 1), axis=1)
    for step in (1, 2, 4):
        sums = sums[:, :-step] + sums[:, step:]
    background = np.maximum(sums[:, :count], sums[:, -count:]) / 8
    return power[:, _MIN_CYCLES : _MIN_CYCLES + count] > limit * background


def find_period(runs: Sequence[Floats], times: Sequence[Floats]) -> float | None:
    """The period of a cycle that the runs share, in the units of `times`, which may be uneven."""
    from scipy.special import fdtri

    n = max(map(len, runs))
    span = max(own[-1] - own[0] for own in times)
    if n < _MIN_SEARCHED or not 0 < span < np.inf:
        return None
    step, binned = span / (n - 1), np.zeros((len(runs), n))
    for row, values, own in zip(binned, runs, times, strict=True):
        if own[-1] > own[0] and np.ptp(values) > 0:
            window = np.sin(np.pi * (own - own[0]) / (own[-1] - own[0])) ** 2
            centred = (values - values.mean()) / np.ptp(values)
            row += np.bincount(np.rint((own - own[0]) / step).astype(np.intp), centred * window, n)
    power = (np.abs(np.fft.rfft(binned)) ** 2).mean(axis=0)
    limit = _SLOPE * float(fdtri(2 * len(runs), 12 * len(runs), 1 - _FALSE_ALARMS))
    sharp = _MIN_CYCLES + np.flatnonzero(_sharp_peaks(power[None], n, limit)[0])
    if not len(sharp):
        return None
    peak = sharp[power[sharp].argmax()]
    nearby = (peak + np.linspace(-1, 1, 2 * _RESOLUTION + 1)) / n
    fine = np.abs(binned @ np.exp(-2j * np.pi * np.outer(np.arange(n), nearby))) ** 2
    return float(step / nearby[fine.sum(axis=0).argmax()])
