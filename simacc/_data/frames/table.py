"""A table as it was read: the arguments, the role of each column, and any question."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from simacc._checks import listed
from simacc._data import dtypes
from simacc._data.dtypes import Kind
from simacc._data.frames import structure
from simacc._data.frames.grouping import Grouping, RowKey, group_rows
from simacc._data.keys import show
from simacc._data.roles import (
    Role,
    is_named,
    role_of,
)
from simacc._errors import Fix, Messages, SimoutError, listing
from simacc._stats.core.types import Floats, Ints

ROWS = "rows"  # as rep= or obs=: the rows of each system, in order
MAX_OUTCOMES = 100  # of a response in words
FACTORS = "simacc_factors"  # in `attrs`: the index levels whose combinations are the systems


@dataclass(frozen=True)
class GivenRoles:
    """The arguments of `label`, each as a list."""

    roles: dict[Role, list[Hashable]] = field(default_factory=dict)  # only those that were given
    by: list[Hashable] = field(default_factory=list)
    values: list[Hashable] | None = None
    levels: list[Hashable] = field(default_factory=list)  # responses, though not the only ones

    @classmethod
    def of(
        cls, system: Any, rep: Any, obs: Any, by: Any, values: Any, levels: Any = None
    ) -> GivenRoles:
        given: dict[Role, Any] = {"system": system, "rep": rep, "obs": obs}
        roles = {role: listed(names) for role, names in given.items() if listed(names)}
        names = cls(roles, listed(by), None if values is None else listed(values), listed(levels))
        for role in ("rep", "obs"):
            if len(roles.get(role, ())) > 1:
                raise SimoutError(f"{role}= takes one name; got {roles[role]!r}.")
        if len(set(names.keys)) < len(names.keys):
            repeated = next(name for name in names.keys if names.keys.count(name) > 1)
            raise SimoutError(f"{repeated!r} is given two roles. Name it once.")
        for name in names.by:
            if role_of(name) not in (None, "response"):
                raise SimoutError(
                    f"by={name!r} would be read as the {role_of(name)} axis. Rename it first."
                )
        return names

    @property
    def keys(self) -> list[Hashable]:
        return [*self.by, *(name for names in self.roles.values() for name in names)]

    @property
    def arguments(self) -> dict[str, list[Hashable]]:
        given: dict[Any, Any] = {**self.roles, "by": self.by, "values": self.values}
        return {name: own for name, own in given.items() if own}

    def updated(self, arguments: Mapping[str, list[Hashable]]) -> GivenRoles:
        given = self.arguments | dict(arguments)
        roles: Any = {r: given[r] for r in ("system", "rep", "obs") if given.get(r)}
        return replace(self, roles=roles, by=given.get("by", []), values=given.get("values"))

    def refuse_unknown(self, known: Sequence[Hashable], values: Sequence[Hashable]) -> None:
        for names, pool in ((self.keys, {*known, ROWS}), (self.values or [], set(values))):
            for name in names:
                if name not in pool:
                    shown = known if names is not self.values else values
                    have = listing([show(one) for one in shown if one is not None], most=25)
                    raise SimoutError(f"There is nothing called {name!r}. The names are: {have}.")


@dataclass(frozen=True)
class Question:
    """What is unclear about a table, and the arguments of each plausible reading."""

    text: str
    readings: Mapping[str, dict[str, list[Hashable]]]  # by what each reading means
    settled_by: Literal["rows", "columns", None] = None  # a method that gives these a role


@dataclass
class TableReading:
    frame: pd.DataFrame  # with a row per step, if the table had one per step and agent
    names: GivenRoles
    keys: list[RowKey]  # obs included
    others: dict[int, Kind]  # the remaining columns, by position
    counter: RowKey | None = None  # the innermost index level, if it only tells rows apart
    reasons: dict[Hashable, tuple[str, str]] = field(default_factory=dict)  # role and reason
    messages: Messages = field(default_factory=list)
    order_messages: Messages = field(default_factory=list)  # only for a method that needs order
    question: Question | None = None
    rows_are_reps: bool = False  # each design has several rows, and nothing orders or names them
    is_one_run: bool = False  # the ids show it, although the clock starts again
    has_entities: bool = False  # ids or time stamps show that a row is a customer or the like
    why_responses: str = ""
    stamps: list[int] = field(default_factory=list)  # left out: the times of an entity's events
    parameters: list[int] = field(default_factory=list)  # left out: the factors determine them
    _columns: dict[int, pd.Series[Any]] = field(default_factory=dict)
    _groupings: dict[tuple[RowKey, ...], Grouping] = field(default_factory=dict)

    def find(self, role: Role) -> RowKey | None:
        return next((key for key in self.keys if key.role == role), None)

    @property
    def responses(self) -> dict[int, Kind]:
        return {i: kind for i, kind in self.others.items() if kind in ("number", "duration")}

    @property
    def outcomes(self) -> list[Hashable]:
        """The columns that give each run a result in words, such as its bottleneck."""
        if self.find("obs") or self.has_entities or (self.find("rep") and self.runs.repeats):
            return []
        texts = [self.name(i) for i, kind in self.others.items() if kind == "text"]
        if self.names.values is not None:
            texts = [name for name in self.names.values if name in self.frame]
        elif not declares_responses(self.frame):
            texts = [name for name in texts if is_named(name, "result")]
        return [
            name
            for name in texts
            if self.titles.count(name) == 1 and holds_words(self.frame[name])
            if self.names.values or self.frame[name].nunique(dropna=False) > 1
        ]

    @cached_property
    def titles(self) -> list[Hashable]:
        return list(self.frame.columns.tolist())

    def name(self, position: int) -> Hashable:
        return self.titles[position]

    def column(self, position: int) -> pd.Series[Any]:
        if position not in self._columns:
            self._columns[position] = self.frame.iloc[:, position]
        return self._columns[position]

    def floats(self, position: int, rows: Any = slice(None)) -> Floats:
        column = self.column(position).iloc[rows]
        if (kind := dtypes.kind_of(column)) == "date":
            dates = column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column
            column, kind = pd.to_datetime(dates) - pd.to_datetime(dates).min(), "duration"
        return dtypes.to_floats(column, kind)

    def keep_only(self, responses: Sequence[Hashable]) -> None:
        self.others |= {i: "excluded" for i in self.responses if self.name(i) not in responses}

    def without(self, *dropped: RowKey | None) -> list[RowKey]:
        return [key for key in self.keys if key not in dropped]

    def group(self, keys: Sequence[RowKey]) -> Grouping:
        """The rows grouped by these keys. Several steps need the same groups."""
        if tuple(keys) not in self._groupings:
            self._groupings[tuple(keys)] = group_rows(keys, len(self.frame))
        return self._groupings[tuple(keys)]

    @property
    def runs(self) -> Grouping:
        return self.group(self.without(self.find("obs")))

    @property
    def design_keys(self) -> list[RowKey]:
        return self.without(self.find("obs"), self.find("rep"))

    def groups_of_rows(self, keys: Sequence[RowKey], rows: Ints | None = None) -> Ints:
        """For each row, or each of these, the number of its group."""
        if rows is not None:
            parts = [structure.codes_of(key.take(rows)) for key in keys]
            return structure.combined(np.zeros_like(rows), *parts)
        groups = self.group(keys)
        if groups.order is None:
            return groups.group_of_rows()
        codes = np.empty(len(self.frame), dtype=np.intp)
        codes[groups.order] = groups.group_of_rows()
        return codes

    def numbered_rows(self, role: Role) -> RowKey:
        """The key that counts the rows of each group from 1."""
        keys = self.keys if role == "obs" else self.without(self.find("obs"))
        count = structure.occurrence(self.groups_of_rows(keys)) + 1
        return RowKey(role, role, pd.Index(count), is_column=True, inferred=True)

    @property
    def explanation(self) -> list[str]:
        """A sentence for the columns of each role and reason."""
        place = {name: i for i, name in enumerate(self.titles)}
        alike: dict[tuple[str, str], list[str]] = {}
        for name, reason in sorted(self.reasons.items(), key=lambda each: place.get(each[0], -1)):
            alike.setdefault(reason, []).append(show(name))
        if alike:
            why = self.why_responses or (
                "given" if self.names.values else "the numbers that remain"
            )
            chosen = self.names.values or [self.name(i) for i in self.responses]
            alike["response", why] = list(map(show, chosen))
        lines = [f"{listing(own, most=8)}: {role}, {why}." for (role, why), own in alike.items()]
        rows = "The rows of each system: its replications, as nothing orders or names them."
        return lines + [rows] * self.rows_are_reps

    def fix(self, **arguments: list[Hashable]) -> Fix:
        """The call that was made, with these arguments as well."""
        return Fix.label(self.names.updated(arguments).arguments)


def holds_words(column: pd.Series[Any]) -> bool:
    """Whether a column has a few texts that recur, and so a share for each."""
    is_text = dtypes.kind_of(column) == "text"
    return is_text and 0 < column.nunique() <= min(MAX_OUTCOMES, column.count() / 2)


def plain_name(column: Hashable) -> Hashable:
    """'rep' for ('rep', ''), which is what reset_index leaves under MultiIndex columns."""
    if isinstance(column, tuple) and column and all(part == "" for part in column[1:]):
        return column[0]
    return column


def declares_responses(frame: pd.DataFrame) -> bool:
    """Whether `label` has marked every column as a response, and no reset_index has followed."""
    if frame.columns.names != ["response"]:
        return False
    has_roles = any(role_of(name) for name in frame.index.names)
    return has_roles or not ("rep" in frame.columns or "obs" in frame.columns)
