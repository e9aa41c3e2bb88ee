"""The labels that identify each series."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data.roles import Role
from simacc._errors import listing
from simacc._stats.core.types import Ints, Mask

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_SAMPLE = 2**17


@dataclass(frozen=True, eq=False)
class Axis:
    name: Hashable  # as the user gave it, so possibly None
    role: Role | None
    labels: pd.Index
    on_columns: bool = False  # the columns of a frame, or the variables of a Dataset
    is_factor: bool = False  # one of the parameters whose combinations are the systems

    @property
    def title(self) -> Hashable:
        return self.role if self.name is None else self.name

    def describe(self, position: int) -> str:
        label = show(self.labels[position])
        if self.role == "response":
            return label
        side = "column" if self.on_columns else "row"
        return f"{side if self.title is None else self.title}={label}"


@dataclass(frozen=True, eq=False)
class Keys:
    """The labels of each series: `codes[a, i]` is the position of series i on axis a."""

    axes: tuple[Axis, ...]
    codes: Ints

    @classmethod
    def grid(cls, axes: Sequence[Axis]) -> Keys:
        """Every combination of labels, with the last axis varying fastest."""
        shape = tuple(len(axis.labels) for axis in axes)
        size = int(np.prod(shape))
        return cls(tuple(axes), np.indices(shape, dtype=np.intp).reshape(len(axes), size))

    def __len__(self) -> int:
        return self.codes.shape[1]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    def cross(self, inner: Keys) -> Keys:
        codes = [np.repeat(self.codes, len(inner), axis=1), np.tile(inner.codes, len(self))]
        return Keys(self.axes + inner.axes, np.vstack(codes))

    def beside(self, axis: Axis, codes: Ints) -> Keys:
        """The same series, with a label on one more axis."""
        return Keys((*self.axes, axis), np.vstack([self.codes, codes]))

    def find(self, role: Role) -> Axis | None:
        return next((axis for axis in self.axes if axis.role == role), None)

    @property
    def factors(self) -> tuple[Axis, ...]:
        """The axes that tell the systems apart, unless a call names others."""
        system = self.find("system")
        return (system,) if system else tuple(axis for axis in self.axes if axis.is_factor)

    def derived_from(self, factors: Sequence[Axis]) -> list[Axis]:
        """The further parameters that follow from these factors, and so add nothing to a grid."""
        design = self.codes[[self.axes.index(axis) for axis in factors]]
        first, system = distinct_columns(design)
        return [
            axis
            for axis, codes in zip(self.axes, self.codes, strict=True)
            if axis not in factors and axis.role is None and len(axis.labels) > 1
            if (codes[first][system] == codes).all()
        ]

    def without_derived(self, factors: Sequence[Axis]) -> tuple[Axis, ...]:
        """The factors that span the grid. Of two that follow from each other, the first stays."""
        kept = list(factors)
        for axis in reversed(factors):
            others = [other for other in kept if other is not axis]
            if others and axis in self.derived_from(others):
                kept = others
        return tuple(kept)

    def codes_of(self, axis: Axis) -> Ints:
        return self.codes[self.axes.index(axis)]

    def take(self, series: Ints) -> Keys:
        return replace(self, codes=self.codes[:, series])

    def without(self, *dropped: Axis | None) -> tuple[Keys, Ints]:
        """The sorted distinct keys on the remaining axes, and the number of each series' key."""
        kept = [i for i, axis in enumerate(self.axes) if axis not in dropped]
        codes = self.codes[kept]
        first, group = distinct_columns(codes)
        return Keys(tuple(self.axes[i] for i in kept), codes[:, first]), group

    def to_index(self, *, titled: bool = True) -> pd.Index:
        names = [axis.title if titled else axis.name for axis in self.axes]
        arrays = [axis.labels.take(row) for axis, row in zip(self.axes, self.codes, strict=True)]
        if len(arrays) == 1:
            return arrays[0].to_flat_index().rename(names[0])
        return pd.MultiIndex.from_arrays([array.to_flat_index() for array in arrays], names=names)

    def describe(self, series: int) -> str:
        pairs = zip(self.axes, self.codes[:, series], strict=True)
        return ", ".join(axis.describe(code) for axis, code in pairs) or "the data"

    def places(self, which: Mask) -> str:
        series = np.flatnonzero(which)
        return listing([self.describe(i) for i in series[:3]], len(series), sep="; ")


def plain(label: Any) -> Any:
    """A label as a Python object, so that it prints and compares as users wrote it."""
    if isinstance(label, tuple):
        return tuple(plain(part) for part in label)
    is_number = isinstance(label, np.number | np.bool_ | np.str_)
    return label.item() if is_number and not isinstance(label, np.timedelta64) else label


def show(label: Any) -> str:
    label = plain(label)
    return repr(label) if isinstance(label, str) else str(label)


def rise_strictly(codes: Sequence[NDArray[Any]] | Ints) -> bool:
    """Whether each column comes after the one before it, and so all differ."""
    for part in (slice(1000), slice(None)):  # the start settles most cases
        rises = np.zeros(max(len(codes[0][part]) - 1, 0), dtype=bool)
        for row in reversed([row[part] for row in codes]):
            rises = (row[1:] > row[:-1]) | (rises & (row[1:] == row[:-1]))
        if not rises.all():
            return False
    return True


def distinct_columns(codes: Ints) -> tuple[Ints, Ints]:
    """One position per distinct column of `codes`, in sorted order, and each column's rank."""
    if len(codes) and codes.shape[1] > _SAMPLE and rise_strictly(codes):
        return np.arange(codes.shape[1]), np.arange(codes.shape[1])
    rank = np.zeros(codes.shape[1], dtype=np.intp)
    for row in codes:  # ranking after each row keeps the combined code from overflowing
        rank = rank * (row.max(initial=0) + 1) + row
        if rank.max(initial=0) < 4 * len(rank):  # counting is then faster than hashing
            rank = (np.cumsum(np.bincount(rank) > 0) - 1)[rank]
        else:
            rank = pd.factorize(rank, sort=True)[0]
    position = np.empty(rank.max(initial=-1) + 1, dtype=np.intp)
    position[rank] = np.arange(len(rank))
    return position, rank


def members(group: Ints, n_groups: int) -> list[Ints]:
    """The positions that belong to each group, in order."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.cumsum(np.bincount(group, minlength=n_groups))[:-1])


def natural_order(labels: pd.Index) -> Ints:
    """The stable order of labels, with numbers in text compared as numbers: 'Rep 2' < 'Rep 10'."""
    if isinstance(labels, pd.CategoricalIndex):
        # An unordered categorical in alphabetical order is what astype("category") leaves.
        values = pd.Categorical(labels)
        if values.ordered or not values.categories.is_monotonic_increasing:
            return np.argsort(values.codes, kind="stable")
    elif labels.dtype.kind in "biufmM":
        return np.argsort(labels.to_numpy(), kind="stable")
    sort_keys = [_natural_key(label) for label in labels]
    return np.array(sorted(range(len(labels)), key=sort_keys.__getitem__), dtype=np.intp)


def natural_ranks(labels: pd.Index) -> Ints:
    return np.argsort(natural_order(labels))


def _natural_key(label: Any) -> tuple[list[Any], str]:
    if isinstance(label, int | float | np.integer | np.floating):
        return ["", label], ""
    parts = _NUMBER.split(str(label))  # text at even positions, numbers at odd ones
    return [float(part) if i % 2 else part for i, part in enumerate(parts)], str(label)


def _mostly_distinct(values: pd.Index) -> bool:
    return values[:: len(values) // _SAMPLE].nunique() > 0.9 * _SAMPLE and not values.hasnans


def _sorting_order(values: pd.Index) -> Ints:
    """The argsort of numbers or times, computed with a plain sort, which is several times as fast.

    The last bits of each value are replaced by its position. The few values that then tie are
    sorted again.
    """
    zoned = isinstance(values, pd.DatetimeIndex) and values.tz is not None
    numbers = np.asarray(pd.DatetimeIndex(values).tz_convert(None) if zoned else values)
    if numbers.dtype.kind in "mM":
        numbers = numbers.view(np.int64)
    elif numbers.dtype.kind == "O":  # Arrow dates, and Arrow times with a time zone
        return values.argsort()
    with np.errstate(over="ignore"):  # non-negative floats sort in the same order as their bits
        packed = np.subtract(numbers, np.nan_to_num(numbers.min()), dtype=float).view(np.int64)
    last_bits = (1 << len(values).bit_length()) - 1
    for start in range(0, len(packed), _SAMPLE):
        piece = packed[start : start + _SAMPLE]
        piece &= ~last_bits
        piece |= np.arange(start, start + len(piece))
    packed.sort()
    tied = np.zeros(len(packed) + 1, dtype=bool)  # tied with the previous value
    for start in range(0, len(packed), _SAMPLE):
        piece = packed[start : start + _SAMPLE + 1] & ~last_bits
        tied[start + 1 : start + len(piece)] = piece[1:] == piece[:-1]
    packed &= last_bits
    unsure = np.flatnonzero(tied[1:] | tied[:-1])
    packed[unsure] = packed[unsure][numbers[packed[unsure]].argsort()]
    return packed


def code_dtype(n_labels: int) -> np.dtype[Any]:
    """The smallest dtype for the positions of so many labels, as in the codes of a MultiIndex."""
    return np.min_scalar_type(-n_labels - 2)


def _encode_counts(values: pd.Index) -> tuple[Ints, pd.Index] | None:
    """`encode` by a lookup table, for integers that lie between 0 and their own number."""
    counts = values.to_numpy()
    if counts.min() < 0 or (largest := int(counts.max())) > len(counts):
        return None
    occurs = np.zeros(largest + 1, dtype=bool)
    occurs[counts] = True
    ranks = np.cumsum(occurs, dtype=np.promote_types(code_dtype(len(occurs)), np.int32))
    ranks -= 1
    return ranks[counts], pd.Index(np.flatnonzero(occurs), dtype=values.dtype)


def encode(values: pd.Index) -> tuple[Ints, pd.Index]:
    """The position of each value among the distinct labels, and those labels in natural order."""
    if len(values) > _SAMPLE and values.dtype == np.int64 and rise_strictly([np.asarray(values)]):
        return np.arange(len(values)), values.rename(None)
    if len(values) > _SAMPLE and values.dtype == np.int64 and (found := _encode_counts(values)):
        return found
    if values.dtype.kind in "iufmM" and len(values) > _SAMPLE and _mostly_distinct(values):
        order = _sorting_order(values)  # hashing this many values is several times slower
        ordered = values.take(order)
        new = np.concatenate([[True], np.asarray(ordered[1:] != ordered[:-1], dtype=bool)])
        ranks = np.cumsum(new, dtype=code_dtype(len(new)))
        ranks -= 1
        places = np.empty_like(ranks)
        places[order] = ranks
        return places, ordered if new.all() else ordered[new]
    codes, labels = values.factorize()
    order = natural_order(pd.Index(labels))
    return np.argsort(order)[codes], pd.Index(labels).take(order)
