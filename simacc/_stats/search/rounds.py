"""Rounds of runs in a box that follows the best design of a fitted surface.

The method is our own; docs/search.md describes it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from simacc._stats.core.types import Floats, Ints
from simacc._stats.search.box import Allowed, Box
from simacc._stats.search.process import REACH, Process, ceiling, is_wall

# For designs and their replication numbers: a row of responses each, the objective first.
Simulate: TypeAlias = Callable[[Ints, Ints], Floats]

_ROUNDS, _FIRST = 12, 3  # the first round is as large as so many later ones
_DESIGNS = 700  # a larger budget repeats each design, so that the cost of a fit stays the same
_FITTED = 300  # values in one fit
_DRAWS = 200
_PARENTS, _CHILDREN, _GENERATIONS = 12, 100, 10
_FINALISTS, _AVERAGED = 3, 5
_LEAD = 2.0  # standard errors by which a finalist must beat the first, as the fit favours its own
_POWER = 3.5  # standard errors of the confirming runs by which a design should clear a target


class Limit(NamedTuple):
    """A target: `sign` times the response in this column is at most `bound`."""

    column: int
    sign: float
    bound: float


class Plan(NamedTuple):
    """The runs of each stage."""

    exploring: int
    choosing: int
    confirming: int

    @classmethod
    def of(cls, budget: int, has_targets: bool) -> Plan:
        choosing = budget * (15 if has_targets else 4) // 100
        confirming = max(30, budget * (40 if has_targets else 7) // 100)
        return cls(budget - choosing - confirming, choosing, confirming)

    @property
    def first_designs(self) -> int:
        return min(self.exploring, _DESIGNS) * _FIRST // (_ROUNDS + _FIRST - 1) + 1


class Step(NamedTuple):
    runs: int
    design: Ints
    mean: float  # of the objective, as fitted then


class Searcher:
    """Seeks the least mean of column 0 within the limits, which `n_confirming` runs must show."""

    def __init__(
        self,
        box: Box,
        simulate: Simulate,
        allowed: Allowed,
        limits: Sequence[Limit],
        n_confirming: int,
        rng: np.random.Generator,
    ) -> None:
        self.box, self._simulate, self._allowed, self._rng = box, simulate, allowed, rng
        self._limits, self.n_confirming = limits, n_confirming
        self.runs = self.next_rep = 0
        self._is_final = False
        self._walled: set[Limit] = set()  # for good, as a small box shows too little of a wall
        self.steps: list[Step] = []
        self.fits: dict[int, Process] = {}
        self._blocks: list[tuple[Ints, Floats, int]] = []  # designs, their means, and the seeds
        self._parents = np.empty((0, len(box.sizes)), np.int64)

    def explore(self, first: Ints, budget: int) -> None:
        """Spend the budget, starting with as many of the `first` designs as that takes."""
        seeds, d = -(-budget // _DESIGNS), len(self.box.sizes)
        # A block shows the slope under one seed. A target needs the level too, and so more seeds.
        size = 5 if self._limits else max(d + 2, 6)
        for number in range(_ROUNDS):
            n = (budget * (number + _FIRST) // (_ROUNDS + _FIRST - 1) - self.runs) // seeds
            if number:
                self._move(n * seeds)
                first = self.box.spread(n, self._rng, self._allowed)
                first = first if len(first) >= n else np.vstack([first, self._parents])
            designs = np.resize(first, (n, d))
            blocks = np.array_split(designs, max(1, round(n / size)))
            self.run([np.unique(block, axis=0) for block in blocks], seeds)
            self.best()

    def _noted(self, design: Ints) -> Ints:
        mean = self.fits[0].mean(self.box.points(design[None]))[0]
        self.steps.append(Step(self.runs, design, float(mean)))
        return design

    def run(self, blocks: list[Ints], seeds: int) -> Floats:
        """Run each block of designs on seeds of its own, and fit again. Return the runs."""
        designs = np.vstack(blocks)
        starts = self.next_rep + seeds * np.repeat(range(len(blocks)), [len(b) for b in blocks])
        reps = np.add.outer(starts, np.arange(seeds)).ravel()
        values = self._simulate(designs.repeat(seeds, axis=0), reps).reshape(
            len(designs), seeds, -1
        )
        self.runs, self.next_rep = self.runs + len(reps), int(reps[-1]) + 1
        means = np.split(values.mean(axis=1), np.cumsum([len(block) for block in blocks[:-1]]))
        self._blocks += [(block, own, seeds) for block, own in zip(blocks, means, strict=True)]
        self._fit()
        return values

    def _fit(self) -> None:
        blocks, means, seeds = zip(*self._blocks, strict=True)
        designs, values = np.vstack(blocks), np.vstack(means)
        block = np.repeat(range(len(blocks)), [len(own) for own in blocks])
        distance = self.box.distance(designs)
        near = np.lexsort([-block, distance.clip(1)])[:_FITTED]
        near = near[distance[near] <= REACH]
        self._tried, counts = designs[near], np.array(seeds, float)[block[near]]
        points = self.box.points(self._tried)
        for column in {0, *(limit.column for limit in self._limits)}:
            start = self.fits[column].weights if column in self.fits else None
            own = values[near, column]
            for limit in (Limit(0, 1, -np.inf), *self._limits):
                if limit.column == column:
                    top = ceiling(signed := limit.sign * own, limit.bound)
                    if limit in self._walled or is_wall(points, signed, block[near], top):
                        self._walled.add(limit)
                        own = limit.sign * signed.clip(max=top)
            self.fits[column] = Process(points, own, block[near], counts, start)

    def _excess(self, designs: Ints, caution: float) -> Floats:
        """For each limit, by how many standard deviations of a run the designs miss its margin."""
        points, rows = self.box.points(designs), []
        for column, sign, bound in self._limits:
            fit = self.fits[column]
            mean, sd = fit.mean(points), fit.run_sd(np.array(sign * bound))
            margin = _POWER * sd / np.sqrt(self.n_confirming)
            if self._is_final:  # earlier, this would keep the search from new ground
                margin = margin + fit.std_error(points)
            rows.append((sign * mean + caution * margin - bound) / sd)
        return np.reshape(rows, (len(rows), len(designs)))

    def margins(self, design: Ints) -> Floats:
        """By how much the fit has this design within each limit."""
        return -self._excess(design[None], 0)[:, 0]

    def _scores(self, designs: Ints, caution: float) -> Floats:
        """For `np.lexsort`: the objective, and first of all the miss of the limits."""
        misses = self._excess(designs, caution).clip(0).sum(axis=0)
        return np.array([self.fits[0].mean(self.box.points(designs)), misses])

    def _ranked(self, start: Ints, caution: float, generations: int) -> Ints:
        """The best designs of the fit, by evolution from `start` and those that were run."""
        low, high = self.box.limits
        designs = np.unique(np.vstack([start, self._tried]), axis=0)
        if (is_inside := ((designs >= low) & (designs <= high)).all(axis=1)).any():
            designs = designs[is_inside]
        scores = self._scores(designs, caution)
        for generation in range(generations + 1):
            best = np.lexsort(scores)[:_PARENTS]
            designs, scores = designs[best], scores[:, best]
            if generation == generations:
                break
            children = self.box.variants(designs, _CHILDREN, self._rng)
            if generation % 3 == 0:
                children = np.vstack([children, self._sweep(designs[0], caution)])
            joined, firsts = np.unique(np.vstack([designs, children]), axis=0, return_index=True)
            children = joined[firsts >= len(designs)]
            children = children[self._allowed(children)]
            if len(children):
                designs = np.vstack([designs, children])
                scores = np.hstack([scores, self._scores(children, caution)])
        return designs

    def _sweep(self, design: Ints, caution: float) -> Ints:
        """The best change of each single factor, and all of them at once, in full and in part."""
        lines = [self.box.line(design, j) for j in range(len(design))]
        ends = np.cumsum([len(line) for line in lines[:-1]], dtype=np.intp)
        scores = np.split(self._scores(np.vstack(lines), caution), ends, axis=1)
        singles = np.array(
            [line[np.lexsort(own)[0]] for line, own in zip(lines, scores, strict=True)]
        )
        shares = np.where(self.box.is_nominal, 1, np.linspace(0.25, 1, 4)[:, None])
        together = (design + shares * (singles.diagonal() - design)).round().astype(np.int64)
        return np.vstack([singles, together])

    def _prices(self, best: Ints) -> dict[int, float]:
        """Lagrange multipliers: the weights on the responses that make `best` a free minimum."""
        from scipy.optimize import nnls

        prices, box = dict.fromkeys(self.fits, 0.0) | {0: 1.0}, self.box
        if not self._limits:
            return prices
        steps = np.diag(
            np.ceil(box.half / 4) * ((best > 0) & (best < box.sizes - 1) & ~box.is_nominal)
        )
        ends = box.points(np.vstack([best + steps, best - steps]).astype(np.int64))
        slopes = {c: np.subtract(*np.split(fit.mean(ends), 2)) for c, fit in self.fits.items()}
        binding = self._excess(best[None], 1.0)[:, 0] > -0.5
        matrix = np.array([limit.sign * slopes[limit.column] for limit in self._limits]).T * binding
        for limit, price in zip(self._limits, nnls(matrix, -slopes[0])[0], strict=True):
            prices[limit.column] += limit.sign * price
        return prices

    def _move(self, runs: int) -> None:
        best, winners = self._parents[0], []
        prices = self._prices(best)
        for factor in range(len(best)):
            line = self.box.line(best, factor)
            points, curves = self.box.points(line), np.zeros((_DRAWS, len(line)))
            for column, fit in self.fits.items():
                errors = self._rng.standard_normal(curves.shape) @ fit.errors(points)
                curves += prices[column] * (fit.mean(points) + errors)
            winners.append(line[curves.argmin(axis=1), factor])
        self.box = self.box.around(best, winners, runs)

    def choose(self, budget: int) -> Ints:
        """Run a few finalists on fresh seeds, and return the design that is then best."""
        self._is_final = True
        if self._limits:  # the level of a response matters most, which new seeds show best
            for _ in range(_FINALISTS):
                self.run([self.best()[None]], budget // _FINALISTS)
            return self.best()
        # Where noise moves the fit's best about, the average of the late ones is better than each.
        late = np.array([step.design for step in self.steps[: -_AVERAGED - 1 : -1]])
        is_alike = (late == late[0])[:, self.box.is_nominal].all(axis=1)
        late = late[is_alike & (self.box.distance(late) <= REACH)]
        average = late.mean(axis=0, keepdims=True).round().astype(np.int64)
        finalists = np.vstack([average[self._allowed(average)], late, self._parents])
        firsts = np.sort(np.unique(finalists, axis=0, return_index=True)[1])
        finalists = finalists[firsts[:_FINALISTS]]
        self.run([finalists], budget // len(finalists))
        fit, points = self.fits[0], self.box.points(finalists)
        errors = fit.errors(points)
        doubt = _LEAD * np.hypot.reduce(errors - errors[0], axis=1, initial=0)
        return self._noted(finalists[np.argmin(fit.mean(points) + doubt)])

    def best(self, caution: float = 1.0) -> Ints:
        """The fit's best design among those that clear the limits by `caution` margins."""
        self._parents = self._ranked(self._parents, caution, _GENERATIONS)
        return self._noted(self._parents[0])
