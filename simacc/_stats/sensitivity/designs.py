"""The designs of a study: their repeats, and whether their inputs vary independently."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.sensitivity.basis import Basis, Marginal, mid_ranks

_TEST = 0.001  # the level of all tests of independence together
_CORRELATED, _DETERMINED = 0.1, 0.8  # the least correlation, and R squared, that matter
_MANY_LEVELS = 30
_ROWS = 20_000  # that are tested


class Designs(NamedTuple):
    """The distinct rows of inputs, and the design of each run."""

    x: Floats
    ordered: Mask  # the inputs whose values are numbers, and not mere codes
    of_run: Ints
    counts: Floats  # of runs
    weights: Floats  # of each design in the distribution of the inputs

    @classmethod
    def of(cls, x: Floats, ordered: Mask, of_run: Ints) -> Designs:
        """Each design counts once, unless the runs may have been drawn from a few levels."""
        counts = np.bincount(of_run).astype(float)
        designs = cls(x, ordered, of_run, counts, np.ones(len(x)))
        if designs.is_continuous or not np.ptp(counts) or dependence(x[of_run], ordered):
            return designs
        return designs._replace(weights=counts)

    @property
    def n_levels(self) -> Ints:
        return np.array([len(np.unique(column)) for column in self.x.T])

    @property
    def fresh(self) -> float:
        """The part of the designs that were drawn anew, judged by the two finest inputs."""
        return _fresh(self.x[:, np.argsort(self.n_levels)[-2:]]) if self.x.shape[1] > 1 else 1.0

    @property
    def is_continuous(self) -> bool:
        """Whether some input takes too many values for two designs to be equal by chance."""
        return bool(self.n_levels.max() >= max(_MANY_LEVELS, len(self.x) / 2))

    @property
    def is_exhaustive(self) -> bool:
        """Whether the designs are most of all combinations of their levels, as in a grid."""
        is_sample = self.x.shape[1] == 1 and np.mean(self.counts == 1) > 0.5
        return bool(np.log(2 * len(self.x)) >= np.log(self.n_levels).sum()) and not is_sample

    def is_far(self, x: Floats) -> Mask:
        """Whether these rows combine the inputs as no design does, by Mahalanobis' distance."""
        n = len(self.x)
        basis = Basis(self.x, self.weights, self.ordered)
        table = basis.atoms(np.vstack([self.x, x]), np.flatnonzero(basis.degree <= 2))
        gram = table[:, :n] @ table[:, :n].T / n + 1e-6 * np.eye(len(table))
        distances = (table * np.linalg.solve(gram, table)).sum(axis=0)
        return distances[n:] > 1.5 * np.quantile(distances[:n], 0.99, method="higher")


def scores(x: Floats, ordered: Mask) -> tuple[Floats, Ints]:
    """A few standardised functions of each input's ranks, and the input of each column."""
    parts = []
    for values, is_ordered in zip(x.T, ordered, strict=True):
        levels, level, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks = mid_ranks(level.astype(float))
        own = Marginal(ranks, np.ones(len(x)), ordered=bool(is_ordered), degree=2)(ranks)[:, 1:]
        if is_ordered and len(levels) > 3 and 2 * counts.max() > len(x):  # a base case
            is_moved = level != counts.argmax()
            own[:, 1] = (is_moved - is_moved.mean()) / is_moved.std()
        parts.append(own)
    return np.hstack(parts), np.repeat(np.arange(len(parts)), [own.shape[1] for own in parts])


def dependence(x: Floats, ordered: Mask) -> tuple[int, ...]:
    """Two inputs that vary together, or one that follows from the others; else nothing."""
    from scipy.special import fdtrc, ndtri

    x = x[np.random.default_rng(0).permutation(len(x))[:_ROWS]]
    varying = np.flatnonzero(np.ptp(x, axis=0))
    if len(varying) < 2:
        return ()
    table, owner = scores(x[:, varying], ordered[varying])
    owner, (n, size) = varying[owner], table.shape
    sums, is_pair = table.T @ table, owner[:, None] < owner
    strength = np.abs(sums) / np.sqrt(np.square(table).T @ np.square(table) + 1e-12)
    # Some pairs of dimensions in a Sobol' sample form patterns, which do the fit little harm.
    is_even = np.array([is_stratified(np.unique(values)) for values in x.T])[owner]
    is_linear = np.diff(owner, prepend=-1) > 0
    is_pattern = np.outer(is_even, is_even) & ~np.outer(is_linear, is_linear)
    strength *= is_pair & (np.abs(sums) > n * np.where(is_pattern, _DETERMINED, _CORRELATED))
    limit = -ndtri(_TEST / 2 / is_pair.sum())
    for place in np.argsort(-strength, axis=None)[:20]:
        a, b = np.unravel_index(place, strength.shape)
        if strength[a, b] > limit and strength[a, b] * _fresh(x[:, owner[[a, b]]]) ** 0.5 > limit:
            return int(owner[a]), int(owner[b])
    # Shares that sum to one, or inputs that move one at a time, hardly correlate in pairs.
    numbers = x[:, varying[ordered[varying]]]
    numbers = (numbers - numbers.mean(axis=0)) / np.ptp(numbers, axis=0)
    table[:, is_linear & ordered[owner]] = numbers / numbers.std(axis=0)
    sums = table.T @ table
    for j in varying:
        own, rest = owner == j, owner != j
        others, cross = sums[np.ix_(rest, rest)] / n, sums[np.ix_(rest, own)] / n
        fitted = np.linalg.solve(others + 1e-9 * np.eye(len(others)), cross)
        explained, used = min((cross * fitted).sum(axis=0).max(), 1 - 1e-12), len(others)
        if explained > _DETERMINED and (spare := n * _fresh(x[:, varying[:2]]) - used - 1) > 0:
            ratio = explained / (1 - explained) * spare / used
            if fdtrc(used, spare, ratio) < _TEST / size:
                return (int(j),)
    return ()


def _fresh(pair: Floats) -> float:
    """The part of the rows that were drawn anew. Saltelli's design uses each pair many times."""
    counts = np.unique(pair, axis=0, return_counts=True)[1]
    sizes = [len(np.unique(values)) for values in pair.T]
    is_reused = min(sizes) >= _MANY_LEVELS and len(counts) < sizes[0] * sizes[1] / 5
    return float(len(pair) / (counts @ counts)) if is_reused else 1.0


def is_stratified(levels: Floats) -> bool:
    """Whether sorted values are spread more evenly than chance would, as in a Latin hypercube."""
    k = int(np.clip(len(levels) // 14, 4, 32))
    if len(levels) < 8 * k:
        return False
    gaps = np.log(levels[k:] - levels[:-k])
    bends = gaps[2 * k :] - 2 * gaps[k:-k] + gaps[: -2 * k]  # a smooth density hardly adds to these
    return bool(np.median(np.abs(bends)) < 0.5 * 0.675 * np.sqrt(6 / k))  # of their size by chance


def is_uniform(values: Floats) -> bool:
    """By Kolmogorov's test, and flatter than a normal sample, which spans over 4 deviations."""
    scaled, n = (np.sort(values) - values.min()) / np.ptp(values), len(values)
    distance = np.abs(scaled - np.linspace(0, 1, n)).max()
    is_enough = n >= 2 * _MANY_LEVELS and len(np.unique(values)) >= _MANY_LEVELS
    return bool(is_enough and scaled.std() > 1 / 3.7 and distance < 1.63 / n**0.5)


def is_balanced(values: Floats) -> bool:
    """Whether a few levels are about equally frequent."""
    from scipy.special import chdtrc

    counts = np.unique(values, return_counts=True)[1]
    statistic = len(counts) * counts.var() / counts.mean()
    return bool(counts.mean() >= 4 and chdtrc(len(counts) - 1, statistic) > _TEST)


def independent_in_turn(x: Floats, ordered: Mask) -> list[int]:
    """Each column that varies, unless those chosen before it explain part of it."""
    from scipy.special import chdtrc, fdtrc

    x = np.unique(x, axis=0)
    varying = np.flatnonzero(np.ptp(x, axis=0)) if x.size else np.empty(0, dtype=np.intp)
    if not len(varying):
        return []
    table, owner = scores(x[:, varying], ordered[varying])
    chosen, n, level = [0], len(x), _TEST / len(varying)
    for j in range(1, len(varying)):
        others, own = table[:, np.isin(owner, chosen)], table[:, np.argmax(owner == j)]
        single = np.square(own @ others) / (np.square(own) @ np.square(others) + 1e-12)
        p = chdtrc(1, single.max()) * len(single)
        explained = 1.0
        if (spare := n - len(single) - 1) > 0:
            fitted = others @ np.linalg.lstsq(others, own, rcond=None)[0]
            explained = min(fitted @ fitted / n, 1 - 1e-12)
            p = min(p, fdtrc(len(single), spare, explained / (1 - explained) * spare / len(single)))
        if p > level or (explained < _DETERMINED and is_stratified(np.unique(x[:, varying[j]]))):
            chosen.append(j)
    return varying[chosen].tolist()
