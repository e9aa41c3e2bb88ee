"""Functions of the inputs that are orthonormal if each input varies on its own, as in the data.

An *atom* is a function of one input, and a *term* is a product of atoms of different inputs. Atom 0
is the constant, so a term is a row of atom numbers that is padded with 0.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.legendre import legvander

from simacc._stats.core.types import Floats, Ints, Mask

_ROWS = 4096  # of a block of the regression matrix
_BOUNDED = 2.2  # in standard deviations; a uniform input reaches 1.73
_SKEWED, _HEAVY = 1.5, 12.0  # a skewness and a kurtosis
_CURVE = 5  # levels between which a curve can be trusted
_INDEPENDENT = 1e-7  # the part of a function that the earlier ones must leave unexplained


class Marginal:
    """The distribution of one input in the data, and its orthonormal functions.

    For a uniform input they are Legendre's polynomials. With long tails, the first is still linear,
    and the others grow no faster than it, so that no function rests on one extreme value. An
    unordered input, coded 0, 1, ..., has contrasts between its levels.
    """

    def __init__(self, values: Floats, weights: Floats, *, ordered: bool, degree: int) -> None:
        self.levels, level = np.unique(values, return_inverse=True)
        self.mass = np.bincount(level, weights) / weights.sum()
        self.ordered = ordered
        self.size = min(degree, len(self.levels) - 1) if ordered else len(self.levels) - 1
        if ordered:
            self._choose_scale()
        raw = self._raw(self.levels, self.size) * np.sqrt(self.mass)[:, None]
        triangle = np.asarray(np.linalg.qr(raw, mode="r"))
        triangle *= np.where(np.diag(triangle) < 0, -1, 1)[:, None]
        is_new = np.diag(triangle) > _INDEPENDENT * np.linalg.norm(raw, axis=0)
        self.size = int(np.cumprod(is_new).sum()) - 1
        self._mixing = np.linalg.inv(triangle[: self.size + 1, : self.size + 1])

    def _choose_scale(self) -> None:
        """Keep the values, unless their logarithms or their ranks are much more evenly spread."""
        self._scale = "linear"
        if self.levels[0] > 0 and (skewness := self._moment(3)) > _SKEWED:
            self._scale = "log"
            self._scale = "log" if abs(self._moment(3)) < skewness / 2 else "linear"
        if self._moment(4) > _HEAVY:
            self._scale = "rank"
        self._ends = self._standardised(self.levels)[[0, -1]]

    def _moment(self, power: int) -> float:
        values = self._rescaled(self.levels)
        self._mean = self.mass @ values
        span = np.ptp(values)  # so that no square overflows
        self._sd = span * np.sqrt(self.mass @ ((values - self._mean) / span) ** 2)
        return float(self.mass @ self._standardised(self.levels) ** power)

    def _rescaled(self, values: Floats) -> Floats:
        if self._scale == "rank":
            return self.ranks(values)
        is_log = self._scale == "log"
        return np.log(np.maximum(values, self.levels[0] / 100)) if is_log else values

    def _standardised(self, values: Floats) -> Floats:
        return (self._rescaled(values) - self._mean) / self._sd

    def _raw(self, values: Floats, size: int) -> Floats:
        if not self.ordered:
            indicators = values[:, None] == self.levels[1 : size + 1]
            return np.column_stack([np.ones(len(values)), indicators])
        linear = self._standardised(values)
        inner, ends = linear, self._ends
        if np.abs(ends).max() > _BOUNDED:
            inner, ends = np.tanh(linear / 2), np.tanh(ends / 2)
        inner = np.clip((2 * inner - ends.sum()) / np.ptp(ends), -1, 1)
        raw = np.ones((size + 1, len(values))).T
        raw[:, 1:] = linear[:, None] * legvander(inner, size - 1)
        return raw

    def __call__(self, values: Floats, size: int | None = None) -> Floats:
        """A column for the constant, and for each of the first `size` functions."""
        size = self.size if size is None else size
        return self._raw(values, size) @ self._mixing[: size + 1, : size + 1]

    def covers(self, values: Floats) -> Mask:
        """Whether the data has values on both sides of each, and enough to follow a curve."""
        levels = self.levels
        if not self.ordered or len(levels) < _CURVE:
            return np.isclose(values[:, None], levels, rtol=1e-9, atol=0).sum(axis=1) > 0
        # A sample stops a few gaps short of the ends of its range.
        is_sample = len(levels) >= 4 * _CURVE and not np.array_equal(levels, levels.round())
        margin = np.ptp(levels) * (min(6 / len(levels), 0.1) if is_sample else 1e-9)
        return (levels[0] - margin <= values) & (values <= levels[-1] + margin)

    def ranks(self, values: Floats) -> Floats:
        """The mid-ranks of the values, between 0 and 1."""
        return np.interp(values, self.levels, np.cumsum(self.mass) - self.mass / 2)

    def quantiles(self, p: Floats) -> Floats:
        places = np.searchsorted(np.cumsum(self.mass), p - 1e-9)
        return self.levels[np.minimum(places, len(self.levels) - 1)]


class Basis:
    """The atoms of all inputs. `owner` is the input of each, and `place` its number within that."""

    def __init__(self, x: Floats, weights: Floats, ordered: Mask) -> None:
        degree = int(np.clip(np.sqrt(len(x)), 8, 24))
        self.marginals = [
            Marginal(column, weights, ordered=bool(is_ordered), degree=degree)
            for column, is_ordered in zip(x.T, ordered, strict=True)
        ]
        self.sizes = np.array([marginal.size for marginal in self.marginals])
        self.first = np.cumsum(self.sizes) - self.sizes + 1
        self.owner = np.r_[-1, np.repeat(np.arange(len(self.sizes)), self.sizes)]
        self.place = np.r_[0, np.arange(1, len(self.owner)) - self.first[self.owner[1:]] + 1]
        self.ordered = ordered
        self.degree: Ints = np.minimum(self.place, np.where(ordered, degree, 1)[self.owner])

    def members(self, terms: Ints) -> Mask:
        """For each term, which inputs it depends on."""
        found = np.zeros((len(terms), len(self.sizes) + 1), dtype=bool)
        found[np.arange(len(terms))[:, None], self.owner[terms]] = True
        return found[:, :-1]

    def atoms(self, x: Floats, wanted: Ints) -> Floats:
        """A row per wanted atom, which must be sorted, with its value at each row of `x`."""
        values, owners = np.ones((len(wanted), len(x))), self.owner[wanted]
        for j in np.unique(owners[owners >= 0]).tolist():
            places = self.place[wanted[owners == j]]
            values[owners == j] = self.marginals[j](x[:, j], places[-1]).T[places]
        return values

    def blocks(self, x: Floats, terms: Ints) -> Iterator[tuple[slice, Floats]]:
        """The regression matrix, a few rows at a time. It has a column per term."""
        wanted, position = np.unique(terms, return_inverse=True)
        position = position.reshape(terms.shape)
        for start in range(0, len(x), _ROWS):
            rows = slice(start, start + _ROWS)
            atoms = self.atoms(x[rows], wanted)
            block = atoms[position[:, 0]]
            for slot in range(1, terms.shape[1]):
                has = np.flatnonzero(terms[:, slot])
                block[has] *= atoms[position[has, slot]]
            yield rows, block.T


def mid_ranks(values: Floats) -> Floats:
    """Ranks between 0 and 1. Values that differ only by rounding errors share theirs."""
    _, level, counts = np.unique(values.round(9), return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[level] / len(values)
