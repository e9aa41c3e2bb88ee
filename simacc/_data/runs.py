"""The internal form of all data: labelled series, stored in blocks of equal length."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from simacc._data.keys import Axis, Keys, members
from simacc._stats.core.types import TILE, Floats, Ints, Mask

_LONG = 4096  # from this length on, a call per run costs less than copying runs together


class Block(NamedTuple):
    series: Ints
    values: Floats  # a row per series; where possible a view of the user's data


@dataclass(frozen=True, eq=False)
class Runs:
    """Series along one axis, obs or rep. A series that is in no block is empty.

    The label of series i at position p is `along.labels[first[i] + p]`. The values may include NaN
    until `missing.drop_missing` removes it. After that, `skipped` and `gapped` give the original
    position of each value.
    """

    keys: Keys
    along: Axis
    blocks: list[Block]
    first: Ints
    durations: Mask  # series whose values are timedeltas, in seconds
    skipped: Ints  # the number of positions before the first value
    gapped: dict[int, Ints] = field(default_factory=dict)  # value positions, for series with gaps
    scale: Floats | None = None  # powers of two that bring extreme series to a safe magnitude
    stamped: bool = True  # the labels of `along` come from the user, and are not default positions
    assumed: bool = False  # the role of `along` was not given by a name, so only its order is used
    chunked: bool = False  # each block is one `ChunkedRun` in place of an array
    recorded: Ints | None = None  # in long form, the rows of each series; 0 if NaN may be padding
    # For a time-persistent series, the original position of the row in force in each of its slices.
    sliced: dict[int, Ints] = field(default_factory=dict)

    @classmethod
    def of(cls, keys: Keys, along: Axis, blocks: list[Block], durations: Mask) -> Runs:
        """Series that all start at the first label of `along`."""
        zeros = np.zeros(len(keys), dtype=np.intp)
        return cls(keys, along, blocks, zeros, durations, zeros)

    @cached_property
    def lengths(self) -> Ints:
        lengths = np.zeros(len(self.keys), dtype=np.intp)
        for series, values in self.blocks:
            lengths[series] = values.shape[1]
        return lengths

    @cached_property
    def stops(self) -> Ints:
        """The original position after the last value of each series."""
        stops = self.skipped + self.lengths
        for series, positions in self.gapped.items():
            stops[series] = positions[-1] + 1
        return stops

    @cached_property
    def rows(self) -> list[Floats]:
        """The values of each series."""
        rows = [np.empty(0)] * len(self.keys)
        for series, values in self.blocks:
            for i, row in zip(series.tolist(), values, strict=True):
                rows[i] = row
        return rows

    def padded(self, width: int | None = None) -> Floats:
        """A row per series, padded with NaN."""
        table = np.full((len(self.keys), self.lengths.max() if width is None else width), np.nan)
        for series, values in self.blocks:
            table[series, : values.shape[1]] = values
        return table

    def positions(self, series: int) -> Ints:
        """The original position of each value of a series."""
        if series in self.gapped:
            return self.gapped[series]
        return self.skipped[series] + np.arange(self.lengths[series])

    def labels(self, series: int, count: int | None = None) -> pd.Index:
        """The labels of the values of a series, or of its first `count` values."""
        start, count = self.first[series], self.lengths[series] if count is None else count
        if series in self.gapped:
            return self.along.labels.take(start + self.gapped[series][:count])
        start += self.skipped[series]
        return self.along.labels[start : start + count]

    def tiles(self, size: int = TILE) -> Iterator[Block]:
        """The blocks in pieces, by default so small that a kernel's temporaries stay in cache."""
        if self.chunked:
            yield from self.blocks
            return
        for series, values in self.blocks:
            n = values.shape[1]
            step = max(1, size // n)
            for start in range(0, len(series), step):
                tile = values[start : start + step]
                yield Block(
                    series[start : start + step], tile if n > TILE else np.ascontiguousarray(tile)
                )

    def scale_of(self, series: Ints) -> Floats:
        return np.ones(series.shape) if self.scale is None else self.scale[series]

    def scaled(self, series: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Rows of these series at a magnitude that is safe to square, and their divisors."""
        scale = self.scale_of(series)
        return values / scale[:, None] if (scale != 1).any() else values, scale

    def only(self, kept: Mask) -> Runs:
        """The same series, of which all others are empty."""
        blocks = [
            Block(series, values) if own.all() else Block(series[own], values[own])
            for series, values in self.blocks
            if (own := kept[series]).any()
        ]
        return replace(
            self, blocks=blocks, gapped={i: p for i, p in self.gapped.items() if kept[i]}
        )

    def after(self, n: int) -> Runs:
        """The runs without their first `n` positions. Call this before dropping missing values."""
        if not n:
            return self
        blocks = [Block(ids, values[:, n:]) for ids, values in self.blocks if values.shape[1] > n]
        return replace(self, blocks=blocks, skipped=self.skipped + n)


@dataclass(frozen=True, eq=False)
class SeriesInfo:
    """The labels and lengths of series without their values, for results that pool several runs."""

    keys: Keys
    along: Axis
    lengths: Ints
    durations: Mask


AnySeries: TypeAlias = Runs | SeriesInfo


def blocks_of(flat: Floats, series: Ints, starts: Ints, lengths: Ints) -> list[Block]:
    """Blocks made from segments of a 1-D array. Only short, unevenly spaced segments are copied."""
    distinct, group = np.unique(lengths, return_inverse=True)
    blocks = []
    for n, chosen in zip(distinct.tolist(), members(group, len(distinct)), strict=False):
        if n == 0:
            continue
        chosen = chosen[np.argsort(starts[chosen])]
        begins = starts[chosen]
        if (np.diff(begins) == n).all():
            segment = flat[begins[0] : begins[-1] + n]
            blocks.append(Block(series[chosen], segment.reshape(len(chosen), n)))
        elif n >= _LONG:
            blocks += [Block(series[[i]], flat[None, starts[i] : starts[i] + n]) for i in chosen]
        else:
            blocks.append(Block(series[chosen], sliding_window_view(flat, n)[begins]))
    return blocks


def pad(rows: Sequence[Floats]) -> Floats:
    """Separate arrays as one table, padded with NaN."""
    table = np.full((len(rows), max(map(len, rows))), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table


def pack(rows: Sequence[Floats]) -> list[Block]:
    """Blocks of separate arrays, one per series."""
    lengths = np.array([len(row) for row in rows], dtype=np.intp)
    return blocks_of(
        np.concatenate(rows), np.arange(len(rows)), np.cumsum(lengths) - lengths, lengths
    )
