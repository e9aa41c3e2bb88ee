"""What is known about the columns and index levels of a frame."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simacc._data.dtypes import Kind
from simacc._data.frames.grouping import Grouping, RowKey, group_rows
from simacc._data.roles import Role
from simacc._errors import Message, Messages, Remark


class Regrouped(Message):
    """A warning about the keys, which matters whichever responses were chosen."""


class ParametersLeftOut(Remark):
    """Names the columns that were taken for settings. Void if they become axes."""


@dataclass
class FoundRoles:
    frame: pd.DataFrame
    keys: list[RowKey]  # obs included
    counter: RowKey | None  # the innermost index level, if it only tells rows apart
    others: dict[int, Kind]  # the remaining columns, by position
    order_warnings: list[str] = field(default_factory=list)  # only for a method that needs order
    warnings: Messages = field(default_factory=list)
    ids: list[int] = field(default_factory=list)  # left out; they may still reveal a missing key
    parameters: list[int] = field(default_factory=list)  # left out, as other keys determine them
    _columns: dict[int, pd.Series[Any]] = field(default_factory=dict)
    _groupings: dict[tuple[RowKey, ...], Grouping] = field(default_factory=dict)

    def find(self, role: Role) -> RowKey | None:
        return next((key for key in self.keys if key.role == role), None)

    @property
    def responses(self) -> dict[int, Kind]:
        return {i: kind for i, kind in self.others.items() if kind in ("number", "duration")}

    def name(self, position: int) -> Hashable:
        return self.frame.columns[position]

    def column(self, position: int) -> pd.Series[Any]:
        if position not in self._columns:
            self._columns[position] = self.frame.iloc[:, position]
        return self._columns[position]

    def claim(self, column: Hashable) -> None:
        """Remove a column that has become a key from `others`."""
        names = self.frame.columns.tolist()
        self.others = {
            i: kind
            for i, kind in self.others.items()
            if column not in (names[i], plain_name(names[i]))
        }

    def infer_key(self, position: int, role: Role | None) -> None:
        column = self.column(position)
        if column.hasnans:  # a parameter that some designs do not have
            column = column.astype(object).where(column.notna(), "unset")
        values = pd.Index(column, copy=False, tupleize_cols=False)
        self.keys.append(RowKey(self.name(position), role, values, is_column=True, inferred=True))
        del self.others[position]

    def leave_out(self, position: int, among: list[int]) -> None:
        """Exclude a column, unless it is the last response."""
        if list(self.responses) != [position]:
            self.others[position] = "excluded"
            among.append(position)

    def without(self, *dropped: RowKey | None) -> list[RowKey]:
        return [key for key in self.keys if key not in dropped]

    def group(self, keys: Sequence[RowKey]) -> Grouping:
        """The rows grouped by these keys. Several checks need the same groups."""
        if tuple(keys) not in self._groupings:
            self._groupings[tuple(keys)] = group_rows(keys, len(self.frame))
        return self._groupings[tuple(keys)]

    @property
    def runs(self) -> Grouping:
        return self.group(self.without(self.find("obs")))


def plain_name(column: Hashable) -> Hashable:
    """'rep' for ('rep', ''), which is what reset_index leaves under MultiIndex columns."""
    if isinstance(column, tuple) and column and all(part == "" for part in column[1:]):
        return column[0]
    return column
