"""The part of the space in which a search looks. A design is a row of level numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.search.process import Points

Allowed: TypeAlias = Callable[[Ints], Mask]

_SHRINK, _GROW = 0.8, 1.2  # the limits on a half-width's change in one round
_PACE = 0.07  # with few runs for each factor, it shrinks by at most this share for each
_SHARE = 0.4  # of the range in which the best level may lie, as the next half-width
_BEYOND = 1.25  # how many half-widths from the centre the next best design may lie
_LINE = 25  # levels at which a factor is tried
_NEAR = 2.5  # levels from the centre that the next best design may lie in any case
_TRIES = 20_000  # designs that are offered to `allowed` for one round


@dataclass(frozen=True)
class Box:
    sizes: Ints  # the number of levels of each factor
    is_nominal: Mask  # its levels have no order
    centre: Floats
    half: Floats
    chances: dict[int, Floats]  # with which the levels of each nominal factor are tried

    @classmethod
    def whole(cls, sizes: Ints, is_nominal: Mask) -> Box:
        chances = {j: np.full(sizes[j], 1 / sizes[j]) for j in np.flatnonzero(is_nominal).tolist()}
        return cls(sizes, is_nominal, (sizes - 1) / 2, sizes / 2, chances)

    @property
    def size(self) -> int:
        """The number of factors that vary, where three nominal levels count as one."""
        return int(np.where(self.is_nominal, -(-self.sizes // 3), 1)[self.sizes > 1].sum())

    def points(self, designs: Ints) -> Points:
        ordered = ((designs - self.centre) / self.half)[:, ~self.is_nominal]
        marks = [designs[:, [j]] == np.arange(self.sizes[j]) for j in self.chances]
        return Points(ordered, np.hstack([np.empty((len(designs), 0)), *marks]), len(self.sizes))

    def distance(self, designs: Ints) -> Floats:
        return np.abs(self.points(designs).ordered).max(axis=1, initial=0)

    @property
    def limits(self) -> tuple[Ints, Ints]:
        """The lowest and highest levels for which the fit is trusted."""
        reach = np.where(self.is_nominal, np.inf, np.maximum(_BEYOND * self.half, _NEAR))
        low, high = np.clip([self.centre - reach, self.centre + reach], 0, self.sizes - 1)
        return np.ceil(low).astype(np.int64), high.astype(np.int64)

    def line(self, design: Ints, factor: int) -> Ints:
        """The design, with one factor at each of its levels within the limits."""
        low, high = (limit[factor] for limit in self.limits)
        count = high - low + 1 if self.is_nominal[factor] else _LINE
        levels = np.union1d(np.linspace(low, high, count).round(), design[[factor]])
        designs = np.tile(design, (len(levels), 1))
        designs[:, factor] = levels
        return designs

    def spread(
        self, n: int, rng: np.random.Generator, allowed: Allowed, tries: int = _TRIES
    ) -> Ints:
        """Up to `n` allowed designs, evenly over the box."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(len(self.sizes), seed=int(rng.integers(2**32)))
        found, power = np.empty((0, len(self.sizes)), np.int64), n.bit_length()
        while len(found) < n and sobol.num_generated < tries:
            unit = sobol.random_base2(power)
            designs = (self.centre + self.half * (2 * unit - 1)).round().clip(0, self.sizes - 1)
            for j, chances in self.chances.items():
                designs[:, j] = np.searchsorted(chances.cumsum()[:-1], unit[:, j])
            whole = designs.astype(np.int64)
            found, power = (
                np.vstack([found, whole[allowed(whole)]]),
                sobol.num_generated.bit_length() - 1,
            )
        return found[:n]

    def around(self, best: Ints, winners: list[Ints], runs: int) -> Box:
        """The next box, from draws of the best level of each factor."""
        low, high = np.array([np.quantile(own, [0.025, 0.975]) for own in winners]).T
        is_outside = (np.abs(best - self.centre) > self.half) & (best > 0) & (best < self.sizes - 1)
        shrink = max(_SHRINK, np.exp(-_PACE * runs / len(best)))
        least = np.where(is_outside, _GROW, shrink) * self.half
        half = (_SHARE * (high - low)).clip(least, _GROW * self.half)
        half = np.minimum(np.maximum(half, 1.5), self.sizes / 2)  # three levels at the least
        centre = (best / 2 + (low + high) / 4).clip(half - 0.5, self.sizes - 0.5 - half)
        chances = {
            j: 0.7 * old + 0.3 * np.bincount(winners[j], minlength=len(old)) / len(winners[j])
            for j, old in self.chances.items()
        }
        return replace(self, centre=centre, half=half, chances=chances)

    def variants(self, parents: Ints, n: int, rng: np.random.Generator) -> Ints:
        """Designs near the parents. Some keep a total of whole-number factors as it is."""
        low, high = self.limits
        rows, d = np.arange(n), len(self.sizes)
        own, one, other = parents[(len(parents) * rng.random((3, n)) ** 2).astype(np.intp)]
        kind, (first, second) = rng.integers(4, size=n), rng.integers(d, size=(2, n))
        moves = np.where(kind[:, None] == 0, one - other, 0)
        steps = np.ceil(self.half * 10 ** rng.uniform(-1.7, 0.2, (n, 1))).astype(np.int64)
        sign = rng.choice([-1, 1], n) * (kind > 0)
        moves[rows, first] += sign * steps[rows, first]
        back = np.where(kind == 2, steps[rows, first], steps[rows, second])
        moves[rows, second] -= sign * back * (kind > 1)
        return np.where(self.is_nominal, (own + moves) % self.sizes, (own + moves).clip(low, high))
