"""LABATCH.2: batch means that are reviewed each time the run doubles, in one pass."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from simacc._stats.core.intervals import t_interval
from simacc._stats.core.moments import Moments, row_dot, von_neumann_from_sums
from simacc._stats.core.types import LARGE_TILE, Fields, Floats, Ints, Mask, Status
from simacc._stats.steady_state.batch_means import (
    BATCHED_INTERVAL,
    MEANS_REACH,
    MIN_SKEWED_RUN,
    MIN_VALUES,
    implied_correlation_length,
)

Rule: TypeAlias = Literal["abatch", "lbatch", "fnb", "sqrt"]
Shape: TypeAlias = tuple[int, int]  # the count and the size of batches
State: TypeAlias = dict[str, Any]  # numbers, and lists and dicts of them

REVIEW = (*BATCHED_INTERVAL, "p_value")
FINAL = (*REVIEW, "n_needed")
OPEN_ENDED_START = (7, 5)
_WARNING_P_VALUE = 0.001  # warn if the p-value of the last review is below this


class DoublingBatches:
    """The moments of the batch means at the batch sizes `size`, 2 * `size`, 4 * `size`, ..."""

    def __init__(self, rows: int, size: int) -> None:
        self.size = size
        self.moments: list[Moments] = []
        self._filled, self._open = 0, np.zeros(rows)  # the count and sum of the unfinished batch

    def add(self, x: Floats) -> None:
        rows, size = len(x), self.size
        head = min(size - self._filled, x.shape[1])
        self._open += x[:, :head].sum(axis=1)
        self._filled += head
        if self._filled < size:
            return
        count, self._filled = divmod(x.shape[1] - head, size)
        end = head + count * size
        whole = x[:, head:end].reshape(rows, count, size).sum(axis=2)
        means = np.hstack([self._open[:, None], whole]) / size
        self._open = x[:, end:].sum(axis=1)
        level = 0
        while means.size:
            means, level = self._add_at_level(level, means), level + 1

    def _add_at_level(self, level: int, means: Floats) -> Floats:
        """Add batch means at one level, and return the completed means of twice the batch size."""
        if level == len(self.moments):
            self.moments.append(Moments.of(means))
        else:
            earlier = self.moments[level]
            self.moments[level] = earlier + Moments.of(means)
            if earlier.count % 2:
                means = np.hstack([earlier.last[:, None], means])
        return (means[:, :-1:2] + means[:, 1::2]) / 2

    def forget_below(self, size: int) -> None:
        """Drop the batch sizes that will not be read again, so that later values cost one sum."""
        while self.size < size:
            lowest = self.moments.pop(0)
            if lowest.count % 2:
                self._open += lowest.last * self.size
                self._filled += self.size
            self.size *= 2

    def rescale(self, factor: float) -> None:
        self._open *= factor
        self.moments = [moments.times(factor) for moments in self.moments]

    def to_state(self) -> State:
        return {
            "size": self.size,
            "filled": self._filled,
            "open_sum": self._open.tolist(),
            "moments": [_as_lists(vars(moments)) for moments in self.moments],
        }

    @classmethod
    def from_state(cls, state: State) -> DoublingBatches:
        self = cls(len(state["open_sum"]), state["size"])
        self._filled, self._open = state["filled"], np.array(state["open_sum"])
        self.moments = [Moments(**_as_arrays(moments)) for moments in state["moments"]]
        return self


def sqrt_step(start: Shape) -> Shape:
    """The count and the size, each times the square root of 2."""
    return round(2**0.5 * start[0]), round(2**0.5 * start[1])


def is_admissible(start: Shape) -> bool:
    """Whether the `sqrt_step` of these batches covers exactly twice as many observations."""
    (count, size), (next_count, next_size) = start, sqrt_step(start)
    return 2 <= size < count and 2 * count * size == next_count * next_size


@functools.cache
def usual_starts() -> list[Shape]:
    """The admissible first reviews of at most 30 batches, the shortest first."""
    shapes = [(count, size) for count in range(3, 31) for size in range(2, count)]
    return sorted(filter(is_admissible, shapes), key=lambda shape: shape[0] * shape[1])


def best_start(n: int) -> Shape:
    """The first review whose doublings come closest to `n` observations."""

    def reviewed_length(shape: Shape) -> int:
        first = shape[0] * shape[1]
        return first << ((n // first).bit_length() - 1) if first <= n else 0

    return max(usual_starts(), key=reviewed_length)


@dataclass(frozen=True)
class Plan:
    rule: Rule
    start: Shape | None  # None chooses it from the length of the run
    significance: float
    confidence: float

    @property
    def min_length(self) -> int:
        count, size = self.start or OPEN_ENDED_START
        return count * size

    def count_reviews(self, n: int) -> int:
        count, size = self.start or best_start(n)
        return (n // (count * size)).bit_length()


class _Review(NamedTuple):
    n: int
    n_batches: Ints
    size: Ints
    mean: Floats  # minus the origin
    sigma2: Floats
    p_value: Floats
    short_batches: Mask


class Reviewer:
    """The state of one rule on several equally long series that arrive in pieces."""

    def __init__(self, plan: Plan, start: Shape, origin: Floats) -> None:
        rows = len(origin)
        self.n, self._next_review = 0, start[0] * start[1]
        self._plan = plan
        self._origin = origin.copy()  # subtracted from every value, to keep precision
        self._total, self._total_squares = np.zeros(rows), np.zeros(rows)
        self._reviews: list[_Review] = []
        # Every batch size is one of these two, times a power of 2.
        self._first_sizes = np.array([start[1], sqrt_step(start)[1]])
        self._batch_sums = [DoublingBatches(rows, size) for size in self._first_sizes.tolist()]
        self._sqrt_steps = np.zeros(rows, dtype=np.intp)
        self._ever_passed = np.zeros(rows, dtype=bool)

    def update(self, x: Floats) -> None:
        while x.shape[1]:
            take = min(self._next_review - self.n, LARGE_TILE)
            piece, x = x[:, :take] - self._origin[:, None], x[:, take:]
            self.n += piece.shape[1]
            self._total += piece.sum(axis=1)
            self._total_squares += row_dot(piece, piece)
            for batch_sums in self._batch_sums:
                batch_sums.add(piece)
            if self.n == self._next_review:
                self._review()

    def _review(self) -> None:
        sqrt_steps = self._sqrt_steps
        fnb_steps = len(self._reviews) - sqrt_steps
        size = self._first_sizes[sqrt_steps % 2] << (sqrt_steps // 2 + fnb_steps)
        squares, steps = self._read(size)
        count = self.n // size
        p_value = _p_value(squares, steps, count)
        mean, sigma2 = self._total / self.n, size * squares / (count - 1)
        # The test has little power on few batches, so the lengths are checked too.
        length = implied_correlation_length(sigma2, self._total_squares / self.n - mean**2)
        short = (size < MEANS_REACH * length) | (self.n < MIN_SKEWED_RUN * length)
        short |= (self.n < MIN_VALUES) & (sigma2 > 0)
        self._reviews.append(_Review(self.n, count, size, mean, sigma2, p_value, short))
        # Batch means that are all equal have a p-value of NaN, so they fail the test.
        self._sqrt_steps += self._takes_sqrt_step(p_value >= self._plan.significance)
        self._next_review *= 2
        for batch_sums in self._batch_sums:
            batch_sums.forget_below(size.min() + 1)

    def _read(self, size: Ints) -> tuple[Floats, Floats]:
        """Each series' sums of squared deviations and steps, at its own batch size."""
        squares, steps = np.empty((2, len(size)))
        for batch_sums in self._batch_sums:
            for level, moments in enumerate(batch_sums.moments):
                here = size == batch_sums.size << level
                squares[here], steps[here] = moments.squares[here], moments.steps[here]
        return squares, steps

    def _takes_sqrt_step(self, passed: Mask) -> Mask | bool:
        self._ever_passed |= passed
        by_rule: dict[Rule, Mask | bool] = {
            "abatch": passed,
            "lbatch": self._ever_passed,
            "fnb": False,
            "sqrt": True,
        }
        return by_rule[self._plan.rule]

    def rescale(self, factor: float) -> None:
        """Change the state as if every value had been multiplied by `factor`."""
        self._origin *= factor
        self._total *= factor
        self._total_squares = self._total_squares * factor * factor
        self._reviews = [
            review._replace(mean=review.mean * factor, sigma2=review.sigma2 * factor * factor)
            for review in self._reviews
        ]
        for batch_sums in self._batch_sums:
            batch_sums.rescale(factor)

    def to_state(self) -> State:
        """Part of the stored format of `OnlineBatchMeans`: changing a key needs a new version."""
        return _as_lists(
            {
                "n": self.n,
                "next_review": self._next_review,
                "origin": self._origin,
                "total": self._total,
                "total_squares": self._total_squares,
                "sqrt_steps": self._sqrt_steps,
                "ever_passed": self._ever_passed,
            }
        ) | {
            "reviews": [_as_lists(review._asdict()) for review in self._reviews],
            "batch_sums": [batch_sums.to_state() for batch_sums in self._batch_sums],
        }

    @classmethod
    def from_state(cls, plan: Plan, start: Shape, state: State) -> Reviewer:
        self = cls(plan, start, np.array(state["origin"]))
        self.n, self._next_review = state["n"], state["next_review"]
        self._total, self._total_squares = np.array([state["total"], state["total_squares"]])
        self._sqrt_steps[:], self._ever_passed[:] = state["sqrt_steps"], state["ever_passed"]
        self._reviews = [_Review(**_as_arrays(review)) for review in state["reviews"]]
        self._batch_sums = [DoublingBatches.from_state(sums) for sums in state["batch_sums"]]
        return self

    def _interval(self, review: _Review) -> Fields:
        count, mean = review.n_batches, self._origin + review.mean
        interval = t_interval(mean, review.sigma2, review.n, count - 1, self._plan.confidence)
        return interval | {
            "status": np.where(review.short_batches, Status.TOO_SHORT, interval["status"]),
            "batch_size": review.size,
            "n_batches": count,
            "p_value": review.p_value,
        }

    def reviews(self) -> list[Fields]:
        return [self._interval(review) for review in self._reviews]

    def final(self) -> Fields:
        """The interval around the mean of all values, with the variance of the last review."""
        mean = self._total / self.n
        if not self._reviews:
            return {"estimate": self._origin + mean, "n": self.n}
        last = self._reviews[-1]
        fields = self._interval(last._replace(n=self.n, mean=mean))
        # If nothing varied up to the last review, any later variation has not been measured yet.
        unfinished = np.where(
            last.sigma2 > 0, last.short_batches | ~self._ever_passed, mean != last.mean
        )
        correlated = ~unfinished & (last.p_value < _WARNING_P_VALUE)
        return fields | {
            "status": np.where(unfinished | correlated, Status.TOO_SHORT, fields["status"]),
            "n_needed": np.where(unfinished | correlated, self._next_review, self.n),
            "unfinished": unfinished,
            "correlated": correlated,
        }


def _as_lists(values: Mapping[str, Any]) -> State:
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def _as_arrays(state: State) -> dict[str, Any]:
    return {
        name: np.array(item) if isinstance(item, list) else item for name, item in state.items()
    }


def _p_value(squares: Floats, steps: Floats, count: Ints) -> Floats:
    """Von Neumann's test against positive correlation, from its two sums."""
    from scipy.special import ndtr

    return np.where(squares > 0, ndtr(-von_neumann_from_sums(squares, steps, count)), np.nan)


def _reviewed(x: Floats, plan: Plan) -> Reviewer:
    reviewer = Reviewer(plan, plan.start or best_start(x.shape[1]), x[:, 0])
    reviewer.update(x)
    return reviewer


def final_interval(x: Floats, *, plan: Plan) -> Fields:
    return _reviewed(x, plan).final()


def interim_reviews(x: Floats, *, plan: Plan) -> list[Fields]:
    return _reviewed(x, plan).reviews()
