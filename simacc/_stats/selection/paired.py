"""Means and variances of many systems, or of their differences from one, at linear cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simacc._stats.comparison.skewness import Shapes
from simacc._stats.core.moments import centre, row_dot, skewness_of_total
from simacc._stats.core.source import TableSource
from simacc._stats.core.types import PIECE, Floats, Ints


class RowSummary(NamedTuple):
    means: Floats
    variances: Floats
    skewness: Floats  # of the mean
    counts: Ints


def paired_samples(source: TableSource, systems: Ints, other: int | None = None) -> RowSummary:
    """The values of these systems, minus those of `other` in the replications that both have.

    Every system must have a value.
    """
    counts = source.lengths[systems]
    if other is not None:
        counts = np.minimum(counts, source.lengths[other])
    means, squares, skewness = np.empty((3, len(systems)))
    order, done = np.argsort(-counts, kind="stable"), 0
    while done < len(order):  # the longest first, so that little padding is read
        width = counts[order[done]]
        some = order[done : done + max(1, PIECE // width)]
        values = source.table[systems[some], :width]
        if other is not None:
            values -= source.table[other, :width]
        means[some], centred, _ = centre(values)
        squares[some], skewness[some] = row_dot(centred, centred), skewness_of_total(centred)
        done += len(some)
    return RowSummary(means, squares / np.maximum(counts - 1, 1), skewness, counts)


def shapes_of(source: TableSource, systems: Ints) -> Floats:
    """The fields of `Shapes` for these systems, as the rows of an array."""
    found, lengths = np.empty((len(Shapes._fields), len(systems))), source.lengths[systems]
    for n in np.unique(lengths):
        found[:, lengths == n] = Shapes.of(source.table[systems[lengths == n], :n])
    return found
