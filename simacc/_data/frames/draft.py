"""A table while it is being read: the roles so far, and the columns that are still open."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames import structure
from simacc._data.frames.grouping import Grouping, RowKey, changes_in
from simacc._data.frames.structure import SAMPLE, Candidate, codes_of
from simacc._data.frames.table import (
    GivenRoles,
    TableReading,
    plain_name,
)
from simacc._data.roles import (
    Role,
    is_named,
    role_of,
)
from simacc._stats.core.types import Floats, Ints

BY_NAME = "by its name"


class Draft:
    def __init__(self, frame: pd.DataFrame, names: GivenRoles) -> None:
        codes, distinct = pd.factorize(frame.dtypes.to_numpy())
        known = list(map(dtypes.kind_of_dtype, distinct))
        kinds = {
            i: known[code] or dtypes.kind_of(frame.iloc[:, i])
            for i, code in enumerate(codes.tolist())
        }
        self.r = TableReading(frame, names, [], kinds)
        self.names, self.n = names, len(frame)
        self.on_axes = [(name, role_of(name)) for name in frame.columns.names]
        self.taken = {*names.roles, *(role for _, role in self.on_axes if role != "response")}
        self.is_table = False  # of named columns, as against runs or systems side by side
        self.open: list[int] = []  # the columns that any name or structure may give a role
        self.exact: list[int] = []  # those that have the very name of an axis
        self.labels: dict[int, RowKey] = {}  # those that number the runs, the coarsest first
        self.ids: list[int] = []
        self.factors: list[int] = []
        self.doubts: list[int] = []
        self.run_lengths: list[int] = []  # named like a clock, but set for each run
        self.pooled: list[int] = []  # labels that are no keys
        self.run_counter: Hashable = None  # it starts again, and so labels no run
        self.step_of_agents: tuple[int, Ints] | None = None
        self._codes: dict[int, Ints] = {}

    def codes_of(self, i: int) -> Ints:
        if i not in self._codes:
            self._codes[i] = codes_of(self.r.column(i))
        return self._codes[i]

    def named(self, *kinds: str) -> list[int]:
        r, pool = self.r, sorted({*self.open, *self.exact})
        return [i for i in pool if i in r.others and is_named(plain_name(r.name(i)), *kinds)]

    def clocks(self, *kinds: str) -> list[int]:
        named = self.named("clock", *kinds)
        return [i for i in named if self.r.others[i] != "text" and i not in self.run_lengths]

    def key(self, i: int, role: Role | None) -> RowKey:
        r, column = self.r, self.r.column(i)
        if role not in ("rep", "obs") and i not in self.exact and column.hasnans:
            column = column.astype(object).where(column.notna(), "unset")  # some designs lack it
        values = pd.Index(column, copy=False, tupleize_cols=False)
        key = RowKey(plain_name(r.name(i)), role, values, is_column=True)
        key.check_no_blanks(r.frame.index)
        return key if i in self.exact else replace(key, inferred=True)

    def add(self, i: int, key: RowKey, reason: str) -> None:
        words: dict[Any, str] = {"rep": "replication", "obs": "clock", "response": "measure"}
        word = "factor" if key.is_factor or key.role == "system" else words.get(key.role)
        self.r.keys.append(key)
        self.r.reasons[self.r.name(i)] = word or "further key", reason
        del self.r.others[i]

    def leave_out(self, i: int, role: str, reason: str) -> bool:
        """Exclude a column, unless it is the last response."""
        r = self.r
        if list(r.responses) == [i]:
            return False
        r.others[i] = "excluded" if i in r.responses else r.others[i]
        r.reasons[r.name(i)] = role, reason
        return True

    @cached_property
    def candidates(self) -> list[int]:
        """The columns whose values recur. A sample is enough to see that a response's do not."""
        r, rows, found = self.r, structure.some_rows(self.n), []
        for i in self.open:
            if r.others.get(i) not in ("number", "text") or r.name(i) in r.reasons:
                continue
            sample = r.column(i).iloc[rows]
            try:
                size = sample.nunique(dropna=False)
            except TypeError:  # lists or dicts
                continue
            if r.others[i] == "number" and (sample.count() == 0 or _is_rounding(r.floats(i, rows))):
                continue
            if r.others[i] == "text" and str(sample.iloc[0]).startswith(("[", "{")):
                continue
            if 1 < size <= (0.95 if self.n > SAMPLE else 0.75) * len(rows):
                found.append(i)
        return found

    @property
    def run_keys(self) -> list[RowKey]:
        rep = self.r.find("rep")
        return [rep] if rep else list(self.labels.values())

    @property
    def runs(self) -> Grouping:
        return self.r.group(self.r.design_keys + self.run_keys)

    def run_of_rows(self) -> Ints:
        return self.r.groups_of_rows(self.r.design_keys + self.run_keys)

    @cached_property
    def has_reps(self) -> bool:
        keys = self.run_keys[:1]
        return any(
            changes_in(k.values if k.codes is None else pd.Index(k.codes)).any() for k in keys
        )

    @cached_property
    def entity(self) -> int | None:
        named = [i for i in self.ids if not is_named(self.r.name(i), "row number")]
        return min(named, key=lambda i: not is_named(self.r.name(i), "entity"), default=None)

    def on_rows(self, rows: Ints, columns: Iterable[int]) -> dict[int, Candidate]:
        whole = len(rows) == self.n
        found = {
            i: Candidate.of(self.r.column(i) if whole else self.r.column(i).iloc[rows])
            for i in columns
        }
        return {i: own for i, own in found.items() if own.size > 1}


def _is_rounding(values: Floats) -> bool:
    """Whether numbers agree in their first ten digits, as the levels of a parameter do not."""
    return bool(0 < np.nanmax(values) - np.nanmin(values) < 1e-10 * abs(np.nanmax(values)))
