"""Kim and Nelson's fully sequential selection, and its relatives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simacc._stats.comparison.critical_values import error_per_comparison
from simacc._stats.core.moments import deviations, row_dot, without_common_noise
from simacc._stats.core.source import (
    UNBOUNDED,
    SelectionState,
    Source,
    common_offset,
    draw_one,
    first_stage_unfinished,
)
from simacc._stats.core.types import LARGE_PIECE, Floats, Ints, Mask

# The stage at which the continuation region of each pair of systems closes.

ROUNDING = 1e-12  # far more than the relative error of a sum of products


@dataclass(frozen=True)
class ContinuationRegion:
    """The closing stage h^2 S^2 / delta^2 of every pair, as squared distances between points.

    The variance of a difference is such a distance, so no table of all pairs is ever stored.
    """

    points: Floats  # a row per system

    @classmethod
    def of(cls, terms: Floats, factor: float) -> ContinuationRegion:
        """`factor` times the sum of squares of terms[i] - terms[l]."""
        points = without_common_noise(terms) * np.sqrt(factor)
        if points.shape[1] > len(points):  # k points span at most k dimensions
            points = np.transpose(np.linalg.qr(points.T, mode="r"))
        return cls(np.ascontiguousarray(points))

    def among(self, kept: Ints | Mask) -> ContinuationRegion:
        return ContinuationRegion(self.points[kept])

    def between(self, ours: Ints | int, theirs: Ints | int) -> Floats:
        gaps = self.points[ours] - self.points[theirs]
        return np.einsum("...i,...i->...", gaps, gaps)

    def latest_closing(self) -> Floats:
        """The latest closing stage among each system's pairs."""
        points, all_systems = self.points, np.arange(len(self.points))
        half = row_dot(points, points) / 2
        others = [
            (half - points[some] @ points.T).argmax(axis=1)
            for some in pieces(all_systems, len(points))
        ]
        return self.between(all_systems, np.concatenate(others))

    def within(self, rows: Ints, low: Floats, high: Floats) -> Iterator[tuple[Ints, Ints]]:
        """A superset of the pairs with between(row, other) <= high[other] - low[row], in pieces."""
        points = self.points
        own = row_dot(points, points) * (1 - ROUNDING)
        theirs, limits = np.vstack([-2 * points.T, own - high]), -(own + low)
        ours = np.column_stack([points, np.ones(len(points))])
        found, count = [], 0
        for some in pieces(rows, len(points)):
            near = np.flatnonzero(ours[some] @ theirs <= limits[some, None])
            found.append((some[near // len(points)], near % len(points)))
            count += len(near)
            if count > LARGE_PIECE or some[-1] == rows[-1]:
                row, other = np.concatenate(found, axis=1)
                yield row, other
                found, count = [], 0


def pieces(items: Ints, cost: int) -> list[Ints]:
    """The items in pieces that make temporary arrays of a bounded size, at `cost` entries each."""
    step = max(1, LARGE_PIECE // max(1, cost))
    return [items[start : start + step] for start in range(0, len(items), step)]


# Fully sequential elimination with triangular continuation regions, many stages at a time.

_MAX_TABULATED = 64  # survivors; up to this many, a table of all pairs is cheap


class SequentialElimination:
    """Systems that are screened after every observation, from the last of the first stage on.

    At stage r, a system is eliminated if its sum is behind that of a survivor by more than delta /
    2 * max(0, closing_stage - r). A `standard` has delta / 2 added to each observation, and its
    pairs use half the delta.
    """

    def __init__(
        self,
        source: Source,
        first: Floats,
        region: ContinuationRegion,
        delta: float,
        standard: int | None = None,
    ) -> None:
        k, n0 = first.shape
        self.alive = np.arange(k)
        self.finished = False
        self._source, self._delta, self._standard = source, delta, standard
        self._n0, self._stage = n0, n0 - 1  # the last stage that was screened
        self._level = common_offset(first)
        self._sums = (first[:, :-1] - self._level).sum(axis=1)
        self._eliminated_at = np.full(k, np.nan)
        self.set_region(region)

    def set_region(self, region: ContinuationRegion) -> None:
        """Use this continuation region for the survivors."""
        self._region = region
        self._all_regions: tuple[Floats, Floats] | None = None

    def run(self, until: int = UNBOUNDED) -> SequentialElimination:
        """Screen until one system is left, all are tied, the source ends, or stage `until`."""
        while not self.finished and self._stage < until:
            stop = min(self._stage + self._stride(), until)
            block = self._source.draw(self.alive, self._stage, stop)
            if not block.shape[1]:
                break
            self._screen(block)
        return self

    def state(self) -> SelectionState:
        eliminated_at, stage = self._eliminated_at, self._stage
        n_used = np.where(np.isnan(eliminated_at), stage, eliminated_at)
        n_needed = n_used.copy()
        if not self.finished:
            n_needed[self.alive] = np.maximum(stage + 1, self._ends(np.arange(len(self.alive))))
        estimate = self._level + self._sums / n_used
        return SelectionState(
            estimate, n_used.astype(np.intp), eliminated_at, n_needed, self.finished, "at most"
        )

    def _stride(self) -> int:
        """How many stages to screen at once. This sets the speed, and changes no decision."""
        if self._stage < self._n0:
            return 1
        left = len(self.alive)
        worthwhile = max(16, 512 // left, min(self._stage // 4, 2**15 // left))
        return min(worthwhile, self._source.lookahead)

    def _screen(self, block: Floats) -> None:
        alive, width = self.alive, block.shape[1]
        stages = np.arange(self._stage + 1.0, self._stage + 1 + width)
        sums = block - self._level
        sums[:, 0] += self._sums[alive]
        sums.cumsum(axis=1, out=sums)
        scores = sums * (2 / self._delta)
        if self._standard is not None:
            scores[alive == self._standard] += stages
        if (
            width == 1
            and len(alive) <= _MAX_TABULATED
            and self._all_inside(scores, self._stage + 1)
        ):
            self._sums[alive], self._stage = sums[:, 0], self._stage + 1
            return

        exits = _elimination_columns(*self._crossings(scores, stages), len(alive), width)
        closing = self._closing(scores, stages, exits)
        last = width - 1 if closing is None else closing
        eliminated = exits <= last
        self._sums[alive] = sums[np.arange(len(alive)), np.minimum(exits, last)]
        self._stage, self.finished = int(stages[last]), closing is not None
        if eliminated.any():
            self._eliminated_at[alive[eliminated]] = stages[exits[eliminated]]
            self.alive = alive[~eliminated]
            self.set_region(self._region.among(~eliminated))

    def _regions(self, row: Ints, other: Ints) -> tuple[Floats, Floats]:
        """The closing stage and slope of pairs. Their allowance is slope * (closing_stage - r)."""
        halved = (self.alive[row] == self._standard) | (self.alive[other] == self._standard)
        slope = np.where(halved, 0.5, 1.0)
        return self._region.between(row, other) / slope**2, slope

    def _ends(self, rows: Ints) -> Floats:
        """The stage by which each of these survivors has no region open with another of them."""
        ends = self._region.among(rows).latest_closing()
        for place in np.flatnonzero(self.alive[rows] == self._standard):
            with_standard = self._regions(rows, rows[[place]])[0]
            ends = np.maximum(ends, with_standard)
            ends[place] = with_standard.max()
        return np.ceil(ends)

    def _all_inside(self, scores: Floats, stage: int) -> bool:
        """Whether nothing happens at this stage, as at nearly every stage of a running model."""
        if self._all_regions is None:
            rows = np.arange(len(scores))
            self._all_regions = self._regions(rows[:, None], rows)
            np.fill_diagonal(self._all_regions[0], np.inf)
        closing_stage, slope = self._all_regions
        return bool((scores - scores.T < slope * (closing_stage - stage)).all())

    def _crossings(self, scores: Floats, stages: Floats) -> tuple[Ints, Ints, Ints]:
        """Each row that is too far behind another, the other row, and the first such column."""
        found = [np.empty((3, 0), dtype=np.intp)]
        rows = np.flatnonzero(scores.min(axis=1) < scores.max())
        if self._stage < self._n0:  # the leader often eliminates most systems, which saves work
            leader = np.full_like(rows, scores[:, 0].argmax())
            found.append(self._first_crossings(scores, stages, rows, leader))
            rows = np.setdiff1d(rows, found[-1][0], assume_unique=True)

        # A pair can cross only if the minimum of one path and the maximum of the other are further
        # apart than the allowance, which is at least closing_stage - r. Each path takes half of r.
        paths, half = scores - scores.mean(axis=0), stages / 2
        slack = ROUNDING * (np.abs(scores).max() + stages[-1])
        low, high = (paths - half).min(axis=1), (paths + half).max(axis=1) + slack
        lowest, highest = paths.min(axis=1), paths.max(axis=1) + slack
        for row, other in self._region.within(rows, low, high):
            may_trail = np.flatnonzero((row != other) & (lowest[row] < highest[other]))
            for pairs in pieces(may_trail, max(len(stages), self._region.points.shape[1])):
                found.append(self._first_crossings(scores, stages, row[pairs], other[pairs]))
        row, other, column = np.concatenate(found, axis=1)
        return row, other, column

    def _first_crossings(self, scores: Floats, stages: Floats, row: Ints, other: Ints) -> Ints:
        closing_stage, slope = self._regions(row, other)
        allowance = np.maximum(0, closing_stage[:, None] - stages) * slope[:, None]
        beyond = scores[other] - scores[row] > allowance
        return np.array([row, other, beyond.argmax(axis=1)])[:, beyond.any(axis=1)]

    def _closing(self, scores: Floats, stages: Floats, exits: Ints) -> int | None:
        """The first column, if any, at which all survivors are tied and their regions closed."""
        # Once that holds, it holds until the next elimination, so check just before each one.
        ends = np.unique(exits[exits > 0])
        left, before = exits[:, None] >= ends, scores[:, ends - 1]
        highest = before.max(axis=0, where=left, initial=-np.inf)
        for end in ends[highest == before.min(axis=0, where=left, initial=np.inf)]:
            closes = self._ends(np.flatnonzero(exits >= end)).max() - stages[0]
            if closes < end:
                return int(max(closes, exits[exits < end].max(initial=0)))
        return None


def _elimination_columns(row: Ints, other: Ints, column: Ints, n_rows: int, width: int) -> Ints:
    """The column at which a surviving row eliminates each row; `width` if that never happens."""
    # Eliminations at a column depend only on earlier columns, so each pass fixes at least one.
    exits = np.full(n_rows, width)
    while True:
        counts = column <= exits[other]
        revised = np.full(n_rows, width)
        np.minimum.at(revised, row[counts], column[counts])
        if (revised == exits).all():
            return exits
        exits = revised


# Sequential selection of the largest mean from independent replications: KN and MSS.


def kn_h2(error_per_comparison: float, dof: float) -> float:
    """The constant h^2 = 2 eta dof that sizes the continuation region."""
    return max(0.0, dof * np.expm1(-2 / dof * np.log(2 * error_per_comparison)))


def _continuation_region(first: Floats, delta: float, error: float) -> ContinuationRegion:
    dof = first.shape[1] - 1
    return ContinuationRegion.of(deviations(first) / delta, kn_h2(error, dof) / dof)


def kn(
    source: Source, *, delta: float, n0: int, confidence: float, standard: int | None = None
) -> SelectionState:
    """Kim and Nelson's procedure; given a `standard`, Kim's comparison with it."""
    k = source.n_systems
    first = source.draw(np.arange(k), 0, n0)
    if first.shape[1] < n0:
        return first_stage_unfinished(source, n0)
    region = _continuation_region(first, delta, (1 - confidence) / (k - 1))
    return SequentialElimination(source, first, region, delta, standard).run().state()


def mss(source: Source, *, delta: float, n0: int, confidence: float) -> SelectionState:
    """Hong and Nelson's procedure, which compares the leader with one challenger at a time."""
    k = source.n_systems
    first = source.draw(np.arange(k), 0, n0)
    if first.shape[1] < n0:
        return first_stage_unfinished(source, n0)
    region = _continuation_region(first, delta, error_per_comparison(confidence, k - 1))
    out = ~SequentialElimination(source, first, region, delta).run(until=n0).state().surviving
    comparisons = _PairComparisons(source, first, region, delta)

    order = np.argsort(-comparisons.first_sums, kind="stable")
    leader, *waiting = order[~out[order]].tolist()
    tied: list[int] = []  # with the leader; they are eliminated if it is
    while waiting and comparisons.ready(leader, waiting):
        lead = comparisons.lead(leader, waiting[0])
        if lead is None:
            break
        challenger = waiting.pop(0)
        if lead > 0:
            out[challenger] = True
        elif lead < 0:
            out[[leader, *tied]] = True
            leader, tied = challenger, []
        else:
            tied.append(challenger)

    n_used = n0 + comparisons.counts
    n_needed = n_used.astype(float)
    if waiting:
        left = np.array([leader, *waiting])
        n_needed[left] = np.maximum(n_used[left], np.ceil(region.among(left).latest_closing()))
    estimate = comparisons.level + (comparisons.first_sums + comparisons.sums) / n_used
    return SelectionState(
        estimate, n_used, np.where(out, n_used, np.nan), n_needed, not waiting, "at most"
    )


class _PairComparisons:
    """The second stage of MSS: what each system has drawn in it, as a count and a sum."""

    def __init__(
        self, source: Source, first: Floats, region: ContinuationRegion, delta: float
    ) -> None:
        self._source, self._region, self._delta = source, region, delta
        self._supplied: int | None = None  # the leader that already has its maximum sample
        k, self._n0 = first.shape
        self.level = common_offset(first)
        self.first_sums = (first - self.level).sum(axis=1)
        self.sums, self.counts = np.zeros(k), np.zeros(k, dtype=np.intp)

    def _next(self, system: int, total: float) -> Floats:
        start = self._n0 + int(self.counts[system])
        return draw_one(self._source, system, start, total) - self.level

    def ready(self, leader: int, waiting: list[int]) -> bool:
        """Draw the maximum sample of a new leader in one step; False if the source ends first."""
        if leader == self._supplied:
            return True
        total = np.ceil(self._region.between(leader, np.array(waiting)).max())
        values = self._next(leader, total)
        self.sums[leader] += values.sum()
        self.counts[leader] += len(values)
        self._supplied = leader
        return bool(self._n0 + self.counts[leader] >= total)

    def lead(self, leader: int, challenger: int) -> float | None:
        """The leader's lead once it leaves the region; None if the source ends first."""
        closing_stage = float(self._region.between(leader, challenger))
        head_start = self.first_sums[leader] - self.first_sums[challenger]
        if closing_stage <= self._n0:
            return float(head_start)
        while True:
            taken = int(self.counts[challenger])
            stride = min(self._source.lookahead, max(256, taken))
            values = self._next(challenger, min(self._n0 + taken + stride, np.ceil(closing_stage)))
            if not len(values):
                return None
            r = taken + np.arange(1, len(values) + 1)
            sums = self.sums[challenger] + np.cumsum(values)
            lead = head_start + r * self.sums[leader] / self.counts[leader] - sums
            over = np.abs(lead) >= self._delta / 2 * (closing_stage - self._n0 - r)
            last = over.argmax() if over.any() else -1
            self.sums[challenger], self.counts[challenger] = sums[last], r[last]
            if over[last]:
                return float(lead[last])
