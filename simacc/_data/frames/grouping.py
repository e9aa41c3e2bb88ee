"""Grouping and ordering the rows of a table, without moving rows that are already in place."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data import dtypes
from simacc._data.keys import Axis, Keys, distinct_columns, encode, plain, show
from simacc._data.roles import Role, role_of
from simacc._errors import SimoutError, plural
from simacc._stats.core.types import Ints, Mask


@dataclass(frozen=True, eq=False)
class RowKey:
    """An index level or a column that labels the rows."""

    name: Hashable
    role: Role | None
    values: pd.Index
    codes: NDArray[Any] | None = None  # positions in `values`, as a MultiIndex stores a level
    is_column: bool = False  # a column or a declared key, and so not just a row counter
    declared: bool = False  # named in a call of `label`
    inferred: bool = False  # its role follows from its values, and not from its name alone
    is_factor: bool = False  # as in `Axis`
    parts: tuple[RowKey, ...] = ()  # the parameters whose values are joined in its labels

    @classmethod
    def of_column(cls, frame: pd.DataFrame, column: Hashable, role: Role | None) -> RowKey:
        values = pd.Index(frame[column], copy=False, tupleize_cols=False)
        return cls(column, role, values, is_column=True)

    def take(self, rows: Ints | None) -> pd.Index:
        """The labels of these rows, or of all."""
        if self.codes is not None:
            return self.values.take(self.codes if rows is None else self.codes[rows])
        return self.values if rows is None else self.values.take(rows)

    def comparable(self) -> NDArray[Any]:
        """Numbers that are equal where the labels are, and ordered like them unless text."""
        if self.codes is not None and self.values.is_monotonic_increasing:
            return self.codes
        if isinstance(self.values.dtype, np.dtype) and self.values.dtype.kind in "iuf":
            return self.take(None).to_numpy()
        ranks = (
            encode(self.values)[0]
            if dtypes.kind_of(self.values) == "text"
            else self.values.factorize(sort=True)[0]
        )
        return ranks if self.codes is None else ranks[self.codes]

    def check_no_blanks(self, index: pd.Index) -> None:
        if self.codes is None and not self.values.hasnans:
            return
        blank = np.asarray(self.values.isna())
        if self.codes is not None:
            blank = np.append(blank, True)[self.codes] if blank.any() else self.codes < 0
        if blank.any():
            first = show(index[int(blank.argmax())])
            raise SimoutError(
                f"{'The index' if self.name is None else repr(self.name)} is blank in "
                f"{plural(int(blank.sum()), 'row')}, first in row {first}, so those rows cannot be "
                "assigned to a series. Fill in the blanks, or drop the rows with "
                "dropna(subset=...). A common cause is a summary row at the end of a simulator's "
                "file."
            )


def index_keys(index: pd.Index) -> list[RowKey]:
    if isinstance(index, pd.MultiIndex):
        parts = zip(index.names, index.levels, index.codes, strict=True)
        return [
            RowKey(name, role_of(name), level, np.asarray(codes)) for name, level, codes in parts
        ]
    return [RowKey(index.name, role_of(index.name), index)]


def system_labels(names: Sequence[Hashable], combinations: Iterable[Iterable[Any]]) -> list[str]:
    """One label per combination of parameters. Text survives Parquet and netCDF; tuples do not."""
    return [
        ", ".join(f"{name}={plain(value)}" for name, value in zip(names, values, strict=True))
        for values in combinations
    ]


def joined(parts: list[RowKey]) -> RowKey:
    """The system axis whose labels are the combinations of these keys."""
    columns = [part.take(None) for part in parts]
    codes = [column.factorize(use_na_sentinel=False)[0] for column in columns]
    first, system = distinct_columns(np.array(codes))
    combinations = zip(*(column.take(first) for column in columns), strict=True)
    labels = pd.Index(system_labels([part.name for part in parts], combinations))
    return RowKey("system", "system", labels, system, is_column=True, parts=tuple(parts))


@dataclass(frozen=True, eq=False)
class Grouping:
    """Rows sorted into groups. Group g is `order[starts[g] : starts[g] + lengths[g]]`."""

    keys: Keys
    starts: Ints
    lengths: Ints
    order: Ints | None = None  # None where the rows need not move

    @property
    def repeats(self) -> bool:
        """Whether some group has several rows."""
        return bool((self.lengths > 1).any())

    @cached_property
    def continues(self) -> Mask:
        """For each arranged row but the first, whether it is in the group of the row above."""
        continues = np.ones(self.lengths.sum(), dtype=bool)
        continues[self.starts] = False
        return continues[1:]

    @property
    def heads(self) -> Ints:
        """The first row of each group."""
        return self.starts if self.order is None else self.order[self.starts]

    def first_rows(self, most: int) -> Ints:
        """The first rows of the longest group."""
        group = self.lengths.argmax()
        rows = self.starts[group] + np.arange(min(self.lengths[group], most))
        return np.asarray(rows if self.order is None else self.order[rows])

    def arrange(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.order is None else values[..., self.order]

    def group_of_rows(self) -> Ints:
        """The group of each arranged row."""
        by_start = np.argsort(self.starts)
        return np.repeat(by_start, self.lengths[by_start])

    def position_of_rows(self) -> Ints:
        """The position of each arranged row within its group."""
        return np.arange(self.lengths.sum()) - self.starts[self.group_of_rows()]

    def decreases(self, arranged: NDArray[Any]) -> Mask:
        return (arranged[1:] < arranged[:-1]) & self.continues

    def sorted_by(self, ranks: NDArray[Any]) -> Grouping:
        """The same groups, each stably sorted."""
        arranged = self.arrange(ranks)
        if not self.decreases(arranged).any():
            return self
        moves = np.lexsort((arranged, self.starts[self.group_of_rows()]))
        return replace(self, order=moves if self.order is None else self.order[moves])

    def in_key_order(self) -> Ints | None:
        """The row numbers, group after group; None if the rows are already in that order."""
        if (np.diff(self.starts) > 0).all():
            return self.order
        shift = self.starts - (np.cumsum(self.lengths) - self.lengths)
        moves = np.ones(self.lengths.sum(), dtype=np.intp)  # the steps, then summed in place
        moves[0] = shift[0]
        moves[np.cumsum(self.lengths[:-1])] += np.diff(shift)
        np.cumsum(moves, out=moves)
        return moves if self.order is None else self.order[moves]


def changes_in(values: pd.Index) -> Mask:
    """For each label but the first, whether it differs from the one before. Text is not hashed."""
    if isinstance(values, pd.CategoricalIndex):
        return np.asarray(values.codes[1:] != values.codes[:-1])
    array: Any = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    try:
        changes = array[1:] != array[:-1]
    except TypeError:  # pd.NA among objects
        return np.ones(len(values) - 1, dtype=bool)
    return changes if isinstance(changes, np.ndarray) else changes.to_numpy(bool, na_value=True)


def group_rows(keys: Sequence[RowKey], n_rows: int) -> Grouping:
    """Group by the keys, in the natural order of their labels; rows keep their order."""
    if not keys:
        return Grouping(Keys.grid([]), np.array([0]), np.array([n_rows]))
    # Equal keys usually come in blocks, so only the first row of each block is looked up.
    changes = np.zeros(n_rows, dtype=bool)
    changes[0] = True
    for key in keys:
        changes[1:] |= (
            changes_in(key.values) if key.codes is None else key.codes[1:] != key.codes[:-1]
        )
    heads = np.flatnonzero(changes)
    sizes = np.diff(heads, append=n_rows)

    encoded = [encode(key.take(heads)) for key in keys]
    codes = np.array([code for code, _ in encoded])
    block_of_group, group_of_block = distinct_columns(codes)
    axes = [
        Axis(key.name, key.role, labels, is_factor=key.is_factor)
        for key, (_, labels) in zip(keys, encoded, strict=True)
    ]
    group_keys = Keys(tuple(axes), codes[:, block_of_group])
    if len(block_of_group) == len(heads):
        return Grouping(group_keys, heads[block_of_group], sizes[block_of_group])
    group = np.repeat(group_of_block, sizes).astype(np.min_scalar_type(len(block_of_group)))
    lengths = np.bincount(group)
    order = np.argsort(group, kind="stable")  # a radix sort, thanks to the small dtype
    return Grouping(group_keys, np.cumsum(lengths) - lengths, lengths, order)
