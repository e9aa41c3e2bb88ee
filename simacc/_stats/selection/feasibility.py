"""Whether systems meet targets for their means, by bounds that hold for all sample sizes."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from simacc._stats.comparison.skewness import Shapes, Tails, unseen_chance
from simacc._stats.core.source import Source, TableSource
from simacc._stats.core.types import Ints, Mask
from simacc._stats.selection.confidence_sequence import bounds, excludes_probability
from simacc._stats.selection.paired import paired_samples


class Feasibility(IntEnum):
    """Whether a system meets all targets. Results show the name in lower case."""

    NO = -1
    UNDECIDED = 0
    YES = 1


class Target(NamedTuple):
    """A limit for the mean of a response. A mean that misses it by up to `tolerance` may pass."""

    source: Source
    limit: float
    tolerance: float = 0.0
    at_most: bool = True


def check_targets(
    targets: Sequence[Target],
    logs: Sequence[TableSource],
    shapes: Sequence[Shapes],
    systems: Ints,
    error: float,
) -> Ints:
    """The feasibility of these systems, from the values that have been drawn for each target."""
    meets, fails = np.ones(len(systems), dtype=bool), np.zeros(len(systems), dtype=bool)
    for target, log, own in zip(targets, logs, shapes, strict=True):
        slack = target.tolerance if target.at_most else -target.tolerance
        passing = _sides(log, own, systems, target.limit + slack, error)
        exact = _sides(log, own, systems, target.limit, error) if slack else passing
        meets &= passing.at_most if target.at_most else passing.at_least
        fails |= exact.above if target.at_most else exact.below
    return np.select([fails, meets], [Feasibility.NO, Feasibility.YES], Feasibility.UNDECIDED)


class _Sides(NamedTuple):
    """The systems whose means are shown to stand in each relation to a level."""

    below: Mask
    at_most: Mask
    at_least: Mask
    above: Mask


def _sides(log: TableSource, shapes: Shapes, systems: Ints, level: float, error: float) -> _Sides:
    samples, tails = paired_samples(log, systems), Tails.of(shapes).take(systems)
    if shapes.is_binary.all():
        excluded = excludes_probability(samples.means, samples.counts, level, error)
        lower, upper = np.where(excluded, samples.means, 0), np.where(excluded, samples.means, 1)
    else:
        (lower, upper), chance = bounds(samples, error), unseen_chance(samples.counts, error)
        lower = np.minimum(lower, samples.means - tails.drop * chance)
        upper = np.maximum(upper, samples.means + tails.rise * chance)
    lower[tails.may_be_rare], upper[tails.may_be_rare] = -np.inf, np.inf
    return _Sides(upper < level, upper <= level, lower >= level, lower > level)
