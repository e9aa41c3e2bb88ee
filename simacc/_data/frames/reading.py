"""The one reading of a table: a role for every column, and the reason for it.

A role comes from an argument, then from the table of names, then from the structure of the keys.
Each step reduces the table to a row per run, and `structure` finds the factors among those rows.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames import structure
from simacc._data.frames.grouping import Grouping, RowKey, changes_in, index_keys, joined
from simacc._data.frames.questions import find_question
from simacc._data.frames.structure import SAMPLE, Candidate, codes_of, combined, determines
from simacc._data.frames.table import (
    FACTORS,
    ROWS,
    GivenRoles,
    TableReading,
    declares_responses,
    plain_name,
)
from simacc._data.keys import show
from simacc._data.roles import (
    Role,
    check_distinct_roles,
    is_clock_name,
    is_named,
    named_like_rep,
    named_like_summary,
    role_of,
)
from simacc._errors import Fix, Message, Remark, SimoutError, listing
from simacc._stats.core.types import Floats, Ints

WIDEST = 500  # a wider frame holds runs or systems, and no table of named columns
_MOST_NAMED = 100  # rows that may each be a design with a name
_NAME = "by its name"


@np.errstate(over="ignore", invalid="ignore")
def read_table(frame: pd.DataFrame, names: GivenRoles | None = None) -> TableReading:
    if frame.empty:
        raise SimoutError("The data is empty. Check the filter or the file that it came from.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise SimoutError(f"Several columns are called {show(repeated)}. Rename or drop one.")
    return _TableReader(frame, names or GivenRoles()).read()


def ask(reading: TableReading) -> SimoutError:
    """The reading's question, with a call for each answer that works on the data."""
    question, lines, offered = reading.question, list[Any](), list[Any]()
    assert question is not None
    for meaning, arguments in question.readings.items():
        if any(map(role_of, arguments.get("by", ()))):
            continue
        names = reading.names.updated(arguments)
        responses = [reading.name(i) for i in reading.responses]
        closed = names.updated({"values": [n for n in responses if n not in names.keys]})
        for each in (names, closed, *[closed.updated({"obs": [ROWS]})] * reading.rows_are_reps):
            if (tried := _tried(reading.frame, each)) is not None:
                given = each.updated({"rep": [ROWS]}) if tried.rows_are_reps else each
                if given.arguments not in offered:
                    offered.append(given.arguments)
                    lines += [f"\n  {meaning}: ", Fix.label(given.arguments, complete=True)]
                break
    return SimoutError(f"{question.text} Choose a reading:", *lines, code="question")


def _tried(frame: pd.DataFrame, names: GivenRoles) -> TableReading | None:
    """The reading under these arguments, if they settle it."""
    try:
        reading = read_table(frame, names)
    except SimoutError:
        return None
    return reading if reading.question is None and reading.responses else None


class _TableReader:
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

    def read(self) -> TableReading:
        self._given_keys()
        self._open_columns()
        self._named_keys()
        self._swept_lengths()
        self._run_labels()
        self._ids()
        self._design()
        if self.step_of_agents is not None:
            return self._averaged_over_agents(*self.step_of_agents)
        self._rows_as_given()
        if self.is_table:
            self._derived_parameters()
            self._remaining_labels()
            self._rows_of_designs()
        self._index_levels()
        return self.r

    # Columns and their roles

    def _codes_of(self, i: int) -> Ints:
        if i not in self._codes:
            self._codes[i] = codes_of(self.r.column(i))
        return self._codes[i]

    def _named(self, *kinds: str) -> list[int]:
        r, pool = self.r, sorted({*self.open, *self.exact})
        return [i for i in pool if i in r.others and is_named(plain_name(r.name(i)), *kinds)]

    def _clocks(self, *kinds: str) -> list[int]:
        named = self._named("clock", *kinds)
        return [i for i in named if self.r.others[i] != "text" and i not in self.run_lengths]

    def _key(self, i: int, role: Role | None) -> RowKey:
        r, column = self.r, self.r.column(i)
        if role not in ("rep", "obs") and i not in self.exact and column.hasnans:
            column = column.astype(object).where(column.notna(), "unset")  # some designs lack it
        values = pd.Index(column, copy=False, tupleize_cols=False)
        key = RowKey(plain_name(r.name(i)), role, values, is_column=True)
        key.check_no_blanks(r.frame.index)
        return key if i in self.exact else replace(key, inferred=True)

    def _add(self, i: int, key: RowKey, reason: str) -> None:
        words: dict[Any, str] = {"rep": "replication", "obs": "clock", "response": "measure"}
        word = "factor" if key.is_factor or key.role == "system" else words.get(key.role)
        self.r.keys.append(key)
        self.r.reasons[self.r.name(i)] = word or "further key", reason
        del self.r.others[i]

    def _leave_out(self, i: int, role: str, reason: str) -> bool:
        """Exclude a column, unless it is the last response."""
        r = self.r
        if list(r.responses) == [i]:
            return False
        r.others[i] = "excluded" if i in r.responses else r.others[i]
        r.reasons[r.name(i)] = role, reason
        return True

    # Arguments and names

    def _given_keys(self) -> None:
        """The keys that were named, then the index levels that were not."""
        r, names = self.r, self.names
        levels = index_keys(r.frame.index)
        marked = r.frame.attrs.get(FACTORS, ())

        def named(name: Hashable, role: Role | None) -> RowKey:
            level = next((key for key in levels if key.name == name), None)
            r.reasons[name] = {"system": "factor", None: "further key"}.get(role, role), "given"  # type: ignore[assignment]
            key = level or RowKey.of_column(r.frame, name, role)
            return replace(key, role=role, is_column=True, declared=True)

        r.keys += [named(name, role_of(name)) for name in names.by]
        for role, given in names.roles.items():
            if given != [ROWS] or ROWS in r.frame:
                parts = [named(name, role) for name in given]
                r.keys.append(parts[0] if len(parts) == 1 else joined(parts))
        for level in levels:
            if level.name in names.keys or (level.role == "obs" and "obs" in names.roles):
                continue
            if level.role in names.roles:
                raise SimoutError(
                    f"Both {level.name!r} and {names.roles[level.role][0]!r} would be the "
                    f"{level.role} axis. Drop the first with droplevel({level.name!r}), or rename "
                    "it to keep it."
                )
            is_factor = level.name in marked and "system" not in names.roles
            r.keys.append(replace(level, is_factor=is_factor))
        if keys := set(names.keys):
            r.others = {
                i: kind
                for i, kind in r.others.items()
                if keys.isdisjoint((r.name(i), plain_name(r.name(i))))
            }
        last = next((key for key in reversed(r.keys) if not key.is_column), None)
        if last is None or last.role is not None or last.is_factor:
            return
        if last.name is None or (last.codes is None and last.values.is_unique):
            r.counter, r.keys = last, r.without(last)

    def _open_columns(self) -> None:
        r, columns = self.r, self.r.frame.columns
        if columns.dtype.kind in "iuf":
            return
        values, declared = (
            {*(self.names.values or ()), *self.names.levels},
            declares_responses(r.frame),
        )
        free = [i for i in r.others if r.name(i) not in values] if values else list(r.others)
        titles = r.titles if columns.nlevels == 1 else list(map(plain_name, r.titles))
        self.exact = [
            i for i in free if role_of(titles[i]) and not (declared and r.others[i] != "text")
        ]
        is_table = len(free) <= WIDEST and columns.names == [None]
        if is_table and sum(named_like_rep(r.name(i)) for i in free) < 2:
            self.is_table, self.open = True, free

    def _named_keys(self) -> None:
        """The system, the measure and the batch. Replications and clocks must also fit."""
        r = self.r
        on_index = [key.name for key in r.keys if not key.is_column]
        for i in list(self.exact):
            name, kind = plain_name(r.name(i)), r.others[i]
            role = role_of(name)
            if name in on_index:  # set_index(..., drop=False)
                del r.others[i]
            elif role in self.names.roles or not self._fits(i, role):
                self.exact.remove(i)
            elif is_clock_name(name):
                if kind == "date" and not r.find("obs"):
                    self._add(i, self._key(i, role), _NAME)
            elif role != "rep" or r.find("rep") or "rep" in self.taken:
                self._add(i, self._key(i, role), _NAME)
        for key in r.keys:
            key.check_no_blanks(r.frame.index)
        axes = [(name, role) for name, role in self.on_axes if role != "response"]
        check_distinct_roles([(key.name, key.role) for key in r.keys] + axes)
        systems = [i for i in self._named("system") if structure.is_label(r.column(i))]
        for i in sorted(systems, key=lambda i: r.others[i] != "text"):  # a name beats a number
            if (system := r.find("system")) is None:
                self._add(i, self._key(i, "system"), _NAME)
            elif determines(r.groups_of_rows([system]), self._codes_of(i)):
                self._leave_out(i, "label", "as it follows from the system")
        self._measure()

    def _fits(self, i: int, role: Role | None) -> bool:
        """Whether a column that has the name of an axis is not a measurement of that name."""
        r, kind, name = self.r, self.r.others[i], str(plain_name(self.r.name(i))).casefold()
        if role == "obs" or kind in ("text", "date"):
            return not (kind == "text" and is_clock_name(name))
        if role == "response" or kind == "duration":  # such as a response time
            return False
        if name not in ("system", "run", "batch"):
            return True
        values = r.floats(i, slice(SAMPLE))
        if not structure.is_whole(values) and 4 * len(np.unique(values)) > 3 * len(values):
            return False
        return name != "system" or not self._is_number_in_system(values)

    def _is_number_in_system(self, values: Floats) -> bool:
        """Whether the values go up and down by one while a clock goes on."""
        r, steps = self.r, np.diff(values)
        clocks = [r.floats(i, slice(SAMPLE)) for i in self._clocks()]
        if obs := r.find("obs"):
            clocks.append(obs.comparable()[:SAMPLE])
        moves = (np.count_nonzero((abs(steps) == 1) & (t[1:] > t[:-1])) for t in clocks)
        return bool(max(moves, default=0) > max(5, 0.7 * len(steps)))

    def _measure(self) -> None:
        """The column of a long table that says which measure a row holds."""
        r = self.r
        if "text" not in r.others.values():
            return
        kinds = [
            "measure",
            *["maybe measure"] * any(is_named(r.name(i), "value") for i in r.others),
        ]
        for i in self._named(*kinds):
            column = r.column(i)
            if r.find("response") or r.others[i] != "text" or not structure.is_label(column):
                continue
            labels = pd.Series(column.unique()).astype(str)
            is_numbered = not is_named(r.name(i), "measure") and labels.str.contains(r"\d$").all()
            if column.hasnans or is_numbered or not 1 < len(labels) < self.n:
                continue
            self._add(i, self._key(i, "response"), _NAME)
            for j in self._named("unit"):
                if r.others[j] == "text" and determines(self._codes_of(i), self._codes_of(j)):
                    self._leave_out(j, "label", "as it follows from the measure")

    def _swept_lengths(self) -> None:
        """A `sim_time` with a few round values may say how long each run was made."""
        for i in self._named("run length") if not self._named("entity", "event") else ():
            own = Candidate.of(self.r.column(i).iloc[structure.some_rows(self.n)])
            if own.levels is not None and own.has_few_levels and not own.is_count:
                self.run_lengths += [i] * bool(own.levels[0] > 0 and structure.is_whole(own.levels))

    def _run_labels(self) -> None:
        r = self.r
        sure = [
            i
            for i in self._named("rep", "seed")
            if i in self.exact or structure.is_label(r.column(i))
            if not (is_named(r.name(i), "seed") and r.column(i).hasnans)
        ]
        if r.find("rep") or "rep" in self.taken:
            for i in sure:
                self._leave_out(i, "id", "as it labels the runs too")
            return
        kinds = ["maybe rep", "iteration", *["run counter"] * bool(self._named("seed"))]
        maybe = [i for i in self._named(*kinds) if i not in sure]
        if not sure and self.n >= 10:
            maybe += [i for i in self._named("experiment") if r.column(i).is_unique]
        for i in [i for i in maybe if not self._numbers_runs(i, sure)]:
            maybe.remove(i)
            if self._counts_runs(i) and self._leave_out(i, "id", "as it counts runs"):
                self.run_counter = r.name(i)
        keys = {i: self._key(i, "rep") for i in sure + maybe}
        if r.responses and r.responses.keys() <= keys.keys() - set(self.exact):
            del keys[max(r.responses)]  # the last numbers are always a response
        sizes = {i: len(r.group([key]).lengths) if len(keys) > 1 else 0 for i, key in keys.items()}

        def rank(i: int) -> tuple[Any, ...]:
            name = r.name(i)
            return sizes[i] == 1, sizes[i], is_named(name, "seed"), i not in self.exact, str(name)

        for place, i in enumerate(sorted(keys, key=rank)):
            is_constant = sizes[i] == 1 or not (sizes[i] or _varies(r.column(i)))
            if not (is_constant and (place or not is_named(plain_name(r.name(i)), "rep"))):
                self.labels[i] = keys[i]
            r.others[i] = "excluded"
            r.reasons[r.name(i)] = "id", "as it labels the runs too"

    def _numbers_runs(self, i: int, sure: list[int]) -> bool:
        r = self.r
        if r.others[i] != "number" or r.column(i).hasnans:
            return False
        if sure and not r.floats(i).any():  # a single iteration
            return True
        if not (structure.numbers_things(r.floats(i), from_start=True) or self._in_turn(i)):
            return False
        others = [j for j in sure if _varies(r.column(j))]
        if not (others and is_named(r.name(i), "iteration")) or r.find("obs"):
            return True
        own = self._codes_of(i)
        is_tied = any(
            determines(a, b) for j in others for a, b in _both_ways(own, self._codes_of(j))
        )
        return is_tied or any(self._clock_steps(j, i) for j in self._clocks("period"))

    def _counts_runs(self, i: int) -> bool:
        """Whether a column numbers the rows of batches that differ in size."""
        r = self.r
        if r.others[i] != "number" or not is_named(r.name(i), "run itself"):
            return False
        values = r.floats(i)
        levels = np.unique(values)
        is_dense = levels[0] in (0, 1) and len(levels) > 2 and (np.diff(levels) == 1).all()
        return bool(is_dense and 3 * np.count_nonzero(np.diff(values)) > self.n)

    def _in_turn(self, i: int) -> bool:
        """1 1 1 2 2 3 3 3 3: the labels of runs that differ in length."""
        values = self.r.floats(i)
        steps = np.diff(values)
        goes_on = (steps == 0) | (steps == 1) | (values[1:] == values[0])
        is_long = 0 < 3 * np.count_nonzero(steps) < len(values)
        return bool(values[0] in (0, 1) and is_long and goes_on.all() and values.max() > 1)

    def _clock_steps(self, clock: int, label: int) -> bool:
        """Whether another column rises while `label` stays, so that `label` is not the step."""
        stays = np.diff(self.r.floats(label)) == 0
        return bool(stays.any() and (np.diff(self.r.floats(clock))[stays] > 0).mean() > 0.9)

    def _ids(self) -> None:
        r = self.r
        for i in self._named("id", "entity", "row number", "numbering"):
            name, kind = r.name(i), r.others[i]
            if kind not in ("number", "text") or is_named(name, "design", "period", "clock"):
                continue
            if kind == "text":
                is_id = structure.is_label(r.column(i)) and (
                    is_named(name, "id") or _is_numbered(r.column(i).iloc[:SAMPLE])
                )
            elif is_named(name, "id"):
                is_id = structure.is_whole(r.floats(i, slice(SAMPLE)))
            else:
                values = r.floats(i)
                steps = np.diff(values)
                is_serial = self.n > 9 and structure.is_whole(values)
                is_serial = is_serial and bool((steps > 0).all() or np.mean(steps == 1) > 0.9)
                is_sure = is_named(name, "entity", "row number")
                is_id = (is_serial and is_sure) or (
                    self.n > 2 and structure.numbers_things(values, from_start=not is_sure)
                )
            if is_id and self._leave_out(i, "id", _NAME):
                self.ids.append(i)

    # The design

    @cached_property
    def _candidates(self) -> list[int]:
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
    def _run_keys(self) -> list[RowKey]:
        rep = self.r.find("rep")
        return [rep] if rep else list(self.labels.values())

    @cached_property
    def _has_reps(self) -> bool:
        keys = self._run_keys[:1]
        return any(
            changes_in(k.values if k.codes is None else pd.Index(k.codes)).any() for k in keys
        )

    def _design(self) -> None:
        """Find the clock, the factors and the replication."""
        r = self.r
        groups, obs = r.group(r.design_keys + self._run_keys), r.find("obs")
        self._stamps(groups)
        r.has_entities = self._entity is not None or bool(r.stamps)
        if not groups.repeats:
            if self._run_keys and self._candidates:
                self._among_runs(np.arange(self.n), self._candidates)
        elif obs is not None:
            if self._candidates or self._entity is not None:
                times = groups.arrange(obs.comparable())
                if not self._along(times, groups, None):
                    self._among_groups(groups)
        elif "obs" in self.taken and self.names.roles.get("obs") != [ROWS]:
            self._among_groups(groups)
        elif not (
            self._has_row_per_run() or self._on_a_clock(groups) or self._on_positions(groups)
        ):
            self._without_order(groups)
        self.doubts += [i for i in self.run_lengths if i not in self.factors]
        self._constant_clock()
        self._add_factors()
        self._add_rep()

    def _stamps(self, groups: Grouping) -> None:
        """In a table with a row per entity, leave out the times at which things happened."""
        r = self.r
        has_stages = self._entity is not None and not self._named("clock", "period")
        named = self._named("time stamp", *["stage stamp"] * has_stages)
        named = [i for i in named if r.others[i] != "text"]
        if self._entity is None:  # beside a clock, `completed` is a count
            named = [
                i for i in named if is_named(r.name(i), "duration") or not _is_count(r.column(i))
            ]
        if not named or groups.lengths.max() < 4:
            return
        rising = [i for i in named if _mostly_rises(groups.arrange(r.floats(i)), groups)]
        if rising:
            first = r.floats(rising[0])
            r.stamps = [
                i
                for i in named
                if i in rising or self._keeps_step(r.floats(i), first)
                if (r.others[i] == "date") == (r.others[rising[0]] == "date")
            ]
            r.stamps = [i for i in r.stamps if self._leave_out(i, "time stamp", _NAME)] + [
                i for i in r.stamps if list(r.responses) == [i] and len(r.stamps) > 1
            ]

    def _keeps_step(self, times: Floats, rising: Floats) -> bool:
        """Whether times follow those that rise, or lead them in a log written on leaving."""
        if not (times < rising).any():
            return True
        if self._entity is None or (times > rising).any():
            return False
        return bool(pd.Series(times[:SAMPLE]).corr(pd.Series(rising[:SAMPLE])) > 0.7)

    def _constant_clock(self) -> None:
        """The step at which all runs ended. If it varies from run to run, it is a result."""
        r = self.r
        for i in self._named("clock"):
            is_free = i in self.exact and not r.find("obs") and "obs" not in self.taken
            if is_free and len(r.responses) > 1 and not _varies(r.column(i)):
                self._leave_out(i, "label", "as every run ends at that time")

    @cached_property
    def _entity(self) -> int | None:
        named = [i for i in self.ids if not is_named(self.r.name(i), "row number")]
        return min(named, key=lambda i: not is_named(self.r.name(i), "entity"), default=None)

    def _has_row_per_run(self) -> bool:
        """Whether times that no rows share only say when a run was made, or how long it took."""
        r = self.r
        clocks = self._clocks()
        if not clocks or self._entity is not None or self.n > 50 * SAMPLE:
            return False
        times = [np.unique(r.floats(i)) for i in clocks]
        if any(len(own) < 0.6 * self.n for own in times) or self._named("period"):
            return False
        rows = np.arange(self.n)
        if not self._has_reps:
            named = [i for i in self._named("parameter") if i in r.responses and i not in clocks]
            is_swept = any(structure.is_swept(r.floats(i), 0 * rows) for i in named)
            return is_swept and not any(map(structure.is_progression, times)) and self.n <= 100
        columns = self._on_rows(rows, set(self._candidates) - set(clocks))
        if any(r.others[i] != "date" for i in clocks):  # a state may be such a count
            columns = {i: own for i, own in columns.items() if own.is_parameter or not own.is_count}
        rep = r.groups_of_rows(self._run_keys)
        self.factors = structure.separating(columns, r.groups_of_rows(r.design_keys), rep, rep)
        return bool(self.factors)

    def _on_a_clock(self, groups: Grouping) -> bool:
        r = self.r
        named = [
            i
            for i in self._clocks("period", "iteration")
            if r.others[i] in ("number", "duration", "date") and list(r.responses) != [i]
            if r.name(i) != "T" or r.floats(i).min() == 0  # or else a temperature
        ]
        named.sort(
            key=lambda i: (i not in self.exact, not is_named(r.name(i), "clock"), str(r.name(i)))
        )
        if len(named) > 1:  # the finest comes first: an hour of the day restarts within a run
            named.sort(key=lambda i: groups.decreases(groups.arrange(r.floats(i))).sum())
        for i in named if "obs" not in self.taken else ():
            times = groups.arrange(r.floats(i))
            if np.isnan(times).any():
                if groups.lengths.max() > 5 and _mostly_rises(times, groups):
                    self._not_a_clock(i, "has blanks. Fill them in or drop those rows")
            elif self._is_cycle(i, times, groups):
                self._leave_out(i, "label", "as it starts again while the time stamps go on")
            elif self._along(times, groups, i):
                self._add_clock(i, [j for j in named if j != i and j not in self.factors])
                return True
            elif is_named(r.name(i), "clock") and (
                self.names.values or _nearly_sorted(times, groups)
            ):
                self._not_a_clock(i, "goes back within a run")
        return False

    def _is_cycle(self, i: int, times: Floats, groups: Grouping) -> bool:
        """Whether a period is the like of an hour of the day, which comes round within a run."""
        r = self.r
        stamps = [j for j in r.stamps if r.others[j] != "date" and j != i]
        if not (stamps and is_named(r.name(i), "period")):
            return False
        falls = groups.decreases(times)
        goes_back = groups.decreases(groups.arrange(r.floats(stamps[0])))
        return bool(falls.any() and goes_back[falls].mean() < 0.5)

    def _add_clock(self, clock: int, others: list[int]) -> None:
        r, key = self.r, self._key(clock, "obs")
        for i in others:
            if self._follows_clock(i, clock):
                self._leave_out(i, "label", "as it is a further clock")
            elif self._divides_clock(i, clock):
                ranks = [pd.factorize(r.floats(j), sort=True)[0] for j in (clock, i)]
                key = replace(key, values=pd.Index(combined(*ranks)))  # as of days and their hours
                self._leave_out(i, "clock", "by its name, and as it orders each run")
        self._add(clock, key, "by its name, and as it orders each run")

    def _divides_clock(self, other: int, clock: int) -> bool:
        """Whether a further clock rises while the first stays, as the time of a day does."""
        runs = self.r.group(self.r.design_keys + self._run_keys)
        stays = (np.diff(runs.arrange(self.r.floats(clock))) == 0) & runs.continues
        steps = np.diff(runs.arrange(self.r.floats(other)))[stays]
        return len(steps) > 3 and bool((steps > 0).all())

    def _follows_clock(self, other: int, clock: int) -> bool:
        runs = self.r.group(self.r.design_keys + self._run_keys)
        goes_on = np.diff(runs.arrange(self.r.floats(clock))) > 0
        steps = np.diff(runs.arrange(self.r.floats(other)))[goes_on & runs.continues]
        return bool((steps >= 0).all()) or (
            is_named(self.r.name(other), "period")
            and (determines(self._codes_of(clock), self._codes_of(other)))
        )

    def _not_a_clock(self, i: int, fault: str) -> None:
        name = self.r.name(i)
        self.r.order_messages.append(
            Message(
                f"Column {name!r} looks like a clock but {fault}, so it does not order the rows. ",
                *(("To sort by it, use ", self.r.fix(obs=[name]), ".") * ("blanks" not in fault)),
                code="not_a_clock",
            )
        )

    def _along(self, times: Any, groups: Grouping, column: int | None) -> bool:
        """Whether these arranged times order the runs. If so, find the factors among those."""
        falls = np.count_nonzero(groups.decreases(times))
        ties = np.count_nonzero((times[1:] == times[:-1]) & groups.continues)
        rises = self.n - len(groups.lengths) - falls - ties
        is_sure = column is None or column in self.exact
        if (falls or 5 * ties > 2 * self.n) and self._on_shared_times(times, groups, column):
            return True
        if not falls:
            if not (rises >= 2 or column is None or (is_sure and rises)):
                return False
            self._among_groups(groups)
            return True
        if (heads := structure.restarts(times, groups)) is not None:
            if self._ids_follow(times, groups):  # one run, sorted by something else
                self.r.is_one_run = True
                return True
            return self._among_stretches(heads, groups, column, must_explain=False)
        if (not rises and falls >= 8) or (not ties and _is_grid(times, groups)):
            self._among_groups(groups)  # newest first, or shuffled
            return True
        return False

    def _ids_follow(self, times: Any, groups: Grouping) -> bool:
        """Whether the entities are numbered in the order of time. Separate runs have their own."""
        if self._entity is None or self.r.others[self._entity] == "text":
            return False
        ids = groups.arrange(self.r.floats(self._entity))
        order = np.lexsort((ids, times, groups.starts[groups.group_of_rows()]))
        return bool((np.diff(ids[order])[groups.continues] > 0).all())

    def _on_shared_times(self, arranged: Any, groups: Grouping, column: int | None) -> bool:
        """Several runs, or several agents, have a row at each time."""
        r, entity = self.r, self._entity
        sample = arranged[structure.some_rows(self.n)]
        if self.n <= SAMPLE and len(np.unique(sample)) > 0.6 * len(sample):
            return False
        ranks = pd.factorize(arranged, sort=True)[0]
        if groups.order is not None:
            ranks[groups.order] = ranks.copy()
        run = r.groups_of_rows(r.design_keys + self._run_keys)
        if (steps := structure.n_distinct(run, ranks)) > 0.6 * self.n:
            return False
        agent = np.zeros_like(run) if entity is None else self._codes_of(entity)
        is_panel = entity is not None and (
            2 * structure.n_distinct(run, agent) <= self.n or steps == len(groups.lengths) > 1
        )
        chosen: list[int] = []
        if not is_panel or structure.n_distinct(run, ranks, agent) < self.n:
            if not structure.start_together(ranks):
                return False
            clocks = self._clocks()
            steady = [
                i
                for i in self._candidates
                if i != column and not is_named(r.name(i), "period")
                if column is None or not (i in clocks and self._divides_clock(i, column))
                if structure.lasts_from_start(self._codes_of(i), ranks)
            ]
            first = np.flatnonzero(ranks == 0)
            chosen = self._find_factors(first, steady, entity)
            if not (self._has_reps or is_panel):
                chosen = self._any_fixed(first, steady, chosen, run[first])
            run = combined(run, *map(self._codes_of, chosen))
            rows = structure.n_distinct(run, ranks, *[agent] * is_panel)
            if rows < (1 - structure.STRAY) * self.n:
                return False
        if is_panel and (step := combined(run, ranks)).max() + 1 < self.n:
            assert entity is not None
            self.step_of_agents = entity, step
        self.factors = chosen
        return True

    def _on_positions(self, groups: Grouping) -> bool:
        """Ids and time stamps are no clock, but they too start again with each run."""
        r = self.r
        for i in [*self.ids, *r.stamps * (self._entity is None)]:
            if r.others[i] == "text" or np.isnan(values := r.floats(i)).any():
                continue
            heads = structure.restarts(groups.arrange(values), groups)
            is_row = is_named(r.name(i), "row number")
            if heads is not None and i == self._entity and self._is_unique_in_runs(i):
                self._among_groups(groups)  # each is one run, sorted by something else
                return True
            if heads is not None and self._among_stretches(
                heads, groups, i, must_explain=not is_row or self._has_reps
            ):
                return True
        return False

    def _is_unique_in_runs(self, i: int) -> bool:
        run = self.r.groups_of_rows(self.r.design_keys + self._run_keys)
        return structure.n_distinct(run, self._codes_of(i)) == self.n

    def _among_stretches(
        self, heads: Ints, groups: Grouping, column: int | None, *, must_explain: bool
    ) -> bool:
        """The rows come as one run after another, and `column` starts again with each."""
        r = self.r
        order = np.arange(self.n) if groups.order is None else groups.order
        stretch = np.empty(self.n, dtype=np.intp)
        stretch[order] = np.repeat(np.arange(len(heads)), np.diff(heads, append=self.n))
        fixed = self._fixed_in(stretch, order[: min(heads[1], SAMPLE)], but=column)
        rows = order[heads]
        run = r.groups_of_rows(r.design_keys + self._run_keys)[rows]
        chosen = self._find_factors(rows, fixed, None)
        if not self._has_reps:  # nothing varies by chance that is fixed for a whole run
            chosen = self._any_fixed(rows, fixed, chosen, run)
        again = structure.occurrence(combined(run, *(self._codes_of(i)[rows] for i in chosen)))
        if again.any() and must_explain:
            return False
        self.factors = chosen
        if again.any() and column is not None:
            rest = self._on_rows(np.arange(self.n), set(self._candidates) - {column, *fixed})
            self.doubts += [i for i in rest if structure.is_mostly_fixed(rest[i], stretch)]
            self._unlabelled_runs(again[stretch], r.name(column))
        return True

    def _fixed_in(self, run: Ints, some_rows: Ints, but: int | None = None) -> list[int]:
        """The candidates that are constant in each run. Some rows of one run rule out most."""
        rest = [i for i in self._candidates if i != but]
        rest = [i for i in rest if not _varies(self.r.column(i).iloc[some_rows])]
        return [i for i in rest if determines(run, self._codes_of(i))]

    def _any_fixed(self, rows: Ints, fixed: list[int], chosen: list[int], run: Ints) -> list[int]:
        candidates = self._on_rows(rows, fixed)
        for i in sorted(candidates, key=lambda i: candidates[i].preference):
            design = combined(run, *(candidates[j].codes for j in chosen))
            own = candidates[i]
            if own.is_round and not own.is_outcome and not determines(design, own.codes):
                chosen = [*chosen, i]
        return chosen

    def _unlabelled_runs(self, number: Ints, column: Hashable) -> None:
        """Keep apart the blocks of rows that no column tells apart."""
        r, count = self.r, int(number.max()) + 1
        subject = "row numbers" if is_named(column, "row number") else f"values of {column!r}"
        if not self._run_keys:
            r.keys.append(RowKey("rep", "rep", pd.Index(number + 1), is_column=True))
            meaning = "replications. If they are different systems, add a column 'scenario'"
        else:
            role: Role | None = None if r.find("system") or self.factors else "system"
            labels = pd.Index([f"block {i + 1}" for i in range(count)])
            r.keys.insert(0, RowKey(role or "block", role, labels, number, is_column=True))
            meaning = (
                f"{'systems' if role else 'parts'}, 'block 1' and so on. Add a column that names "
                "them. If they are further replications, give them labels of their own"
            )
        r.messages.append(
            Message(
                f"The {subject} start again and no column says why, so the table was "
                f"read as {count} {meaning}.",
                code="blocks",
            )
        )

    def _among_groups(self, groups: Grouping) -> None:
        """Each group is one run, so a factor is constant in each."""
        r = self.r
        if len(groups.lengths) > 1 and self._candidates and self._run_keys:
            run = r.groups_of_rows(r.design_keys + self._run_keys)
            if fixed := self._fixed_in(run, groups.first_rows(SAMPLE)):
                self._among_runs(np.sort(groups.heads), fixed)
        if self._candidates and self.n <= 50 * SAMPLE:
            self._beside_wall_clock()

    def _beside_wall_clock(self) -> None:
        """The clock may only say when each run of a sweep was made."""
        r = self.r
        is_dated = any(r.others[i] == "date" for i in self._clocks())
        is_uneven = any(structure.is_uneven(r.floats(i)) for i in self._clocks())
        if not (is_dated or is_uneven):
            return
        rest = self._on_rows(np.arange(self.n), set(self._candidates) - set(self.factors))
        run = r.groups_of_rows(r.design_keys + self._run_keys)
        if not self._has_reps:
            named = {i: own for i, own in rest.items() if own.is_parameter}
            self.doubts += structure.crossing(named, run, ragged=False)
        if is_dated and is_uneven and not r.has_entities:
            self.doubts += [i for i, own in rest.items() if structure.is_looped(own, run)]

    def _without_order(self, groups: Grouping) -> None:
        r, candidates = self.r, [i for i in self._candidates if self._may_cross(i)]
        rows = np.arange(self.n if candidates else 0)
        if not self._has_reps:
            if candidates:
                self._among_runs(rows, candidates, self._entity)
            return
        if candidates:
            known, rep = r.groups_of_rows(r.design_keys), r.groups_of_rows(self._run_keys)
            columns = self._on_rows(rows, candidates)
            place = rep if self._entity is None else combined(rep, self._codes_of(self._entity))
            self.factors = structure.separating(columns, known, rep, place)
            if not self.factors:  # runs of several rows, which each design has
                self.factors = structure.shared(columns, known, rep)
            self.factors = self._unless_copies(self.factors, columns, known, rows)
            if not self.factors:  # a phase of a run also fills a stretch, but stays beside the next
                found = structure.in_stretches(columns, combined(known, rep))
                (self.doubts if groups.order is None else self.factors).extend(found)
        if not self.factors and not self._appended(groups):
            self._among_groups(groups)

    def _may_cross(self, i: int) -> bool:
        """In a long table, a sample shows that a count is too uneven to be worth a full pass."""
        if self.n <= 50 * SAMPLE:
            return True
        if self.r.others[i] == "text":
            return not self._is_trait(i)
        counts = np.bincount(codes_of(self.r.column(i).iloc[structure.some_rows(self.n)]))
        if len(counts) == 2 and (values := self.r.column(i).to_numpy()).dtype.kind in "biuf":
            equal = values == values[0]
            return 2 * np.count_nonzero(equal) == self.n or bool(equal[:50].all())
        return bool(
            counts.max() <= 4 * np.median(counts) + 10 and counts.max() <= 20 * counts.min()
        )

    def _is_trait(self, i: int) -> bool:
        """Whether each entity draws its label, to judge by the first rows of a run."""
        r = self.r
        rows = r.group(r.design_keys + self._run_keys).first_rows(SAMPLE)
        if self._entity is not None:
            are_entities = r.column(self._entity).iloc[rows].is_unique
        else:
            are_entities = self._has_reps and len(rows) == SAMPLE
        is_drawn = structure.flickers(codes_of(r.column(i).iloc[rows]))
        return are_entities and is_drawn and not is_named(r.name(i), "design")

    def _appended(self, groups: Grouping) -> bool:
        """Studies that were appended, each with the same labels for its replications."""
        r, rep = self.r, self._run_keys[0]
        if groups.order is None or not rep.is_column or groups.lengths.max() > 30:
            return False
        if r.has_entities:
            return False
        block = structure.passes(rep.comparable(), r.group(r.design_keys))
        if block is None:
            return False
        heads = np.unique(block, return_index=True)[1]
        fixed = self._fixed_in(block, heads[:1])
        self.factors = self._any_fixed(heads, fixed, [], np.zeros_like(heads))
        if not self.factors:
            self._unlabelled_runs(block, rep.name)
        elif structure.n_distinct(*map(self._codes_of, self.factors)) < len(heads):
            self.labels, self.run_counter = {}, rep.name
        return True

    def _on_rows(self, rows: Ints, columns: Iterable[int]) -> dict[int, Candidate]:
        whole = len(rows) == self.n
        found = {
            i: Candidate.of(self.r.column(i) if whole else self.r.column(i).iloc[rows])
            for i in columns
        }
        return {i: own for i, own in found.items() if own.size > 1}

    def _find_factors(self, rows: Ints, columns: list[int], entity: int | None) -> list[int]:
        """The factors, given a row for each run or, with an `entity`, for each of its entities."""
        r, candidates = self.r, self._on_rows(rows, columns)
        if not candidates:
            return []
        known = codes_of(r.groups_of_rows(r.design_keys)[rows])
        rep = np.zeros_like(known)
        if self._has_reps:
            rep = codes_of(r.groups_of_rows(self._run_keys[:1])[rows])
        place = rep if entity is None else combined(rep, self._codes_of(entity)[rows])
        chosen = structure.separating(candidates, known, rep, place) if place.any() else []
        if entity is not None and (chosen or self._has_reps):
            return chosen
        design = combined(known, *(candidates[i].codes for i in chosen))
        if self._has_reps and structure.n_distinct(design, rep) >= 2 * (rep.max() + 1):
            return chosen  # the systems share their labels, so nothing divides them further
        rest = {i: own for i, own in candidates.items() if i not in chosen}
        if entity is not None:  # entities have attributes, which may be balanced by chance
            rest = {i: own for i, own in rest.items() if own.is_parameter or not own.is_count}
        found = structure.crossing(rest, design, ragged=entity is None)
        return self._unless_copies(chosen + found, candidates, known, rows)

    def _unless_copies(
        self, chosen: list[int], candidates: Mapping[int, Candidate], known: Ints, rows: Ints
    ) -> list[int]:
        """If runs are copies, every response recurs like a factor, but not in round numbers."""
        if all(candidates[i].is_round for i in chosen):
            return chosen
        design = combined(known, *(candidates[i].codes for i in chosen))
        results = (self.r.floats(i, rows) for i in self.r.responses if i not in chosen)
        if design.max() + 1 < len(rows) and all(determines(design, own) for own in results):
            return [i for i in chosen if candidates[i].is_round]
        return chosen

    def _among_runs(self, rows: Ints, columns: list[int], entity: int | None = None) -> None:
        """Find the factors, and note the columns that only the order of the rows speaks for."""
        r = self.r
        self.factors = self._find_factors(rows, columns, entity)
        design = combined(
            r.groups_of_rows(r.design_keys)[rows],
            *(self._codes_of(i)[rows] for i in self.factors),
        )
        rest = self._on_rows(rows, set(columns) - set(self.factors))
        if not design.any():
            self.doubts += structure.one_at_a_time(rest)
        for i, own in rest.items():
            is_result = own.is_outcome and not (own.is_flag and not is_named(own.name, "result"))
            is_result = is_result or (own.is_flag and own.has_blanks)
            if is_result or not own.is_round or determines(design, own.codes):
                continue
            # Beside the steps of a run, a value for each run is more likely set than measured.
            is_set = len(rows) < self.n and (own.is_parameter or own.is_swept or own.is_setting)
            if is_set or structure.in_blocks(own, design, appended=not r.has_entities):
                self.doubts.append(i)

    def _add_factors(self) -> None:
        r = self.r
        if not r.responses.keys() - set(self.factors):  # the last numbers are always a response
            numbers = self._on_rows(np.arange(self.n), set(self.factors) & r.responses.keys())
            if numbers:
                self.factors.remove(max(numbers, key=lambda i: numbers[i].preference))
        results = [r.name(i) for i in r.responses if i not in self.factors]
        # Beside one column of values, unfamiliar text may name measures, which are never ranked.
        is_long = len(results) == 1 and is_named(results[0], "any value") and not r.find("response")
        has_systems = r.find("system") or any(key.is_factor for key in r.keys if not key.is_column)

        def is_further(i: int) -> bool:
            if has_systems or is_named(r.name(i), "event"):
                return True
            if r.others[i] != "text" or is_named(r.name(i), "design"):
                return False
            if is_named(r.name(i), "part"):
                return True
            return is_long or any(map(named_like_summary, r.column(i).iloc[:SAMPLE].unique()))

        further = [i for i in self.factors if is_further(i)]
        proper = [i for i in self.factors if i not in further]
        reason = "as each replication has its values" if self._has_reps else "as it forms a grid"
        for i in sorted(self.factors):
            key = self._key(i, "system" if proper == [i] else None)
            self._add(i, replace(key, is_factor=i in proper), reason)

    def _add_rep(self) -> None:
        """The coarsest label that tells the runs of a design apart, as it pairs the designs."""
        r, labels = self.r, self.labels
        if not labels:
            return
        chosen = next(iter(labels))
        if len(labels) > 1:
            runs = len(r.group(r.design_keys + list(labels.values())).lengths)
            fits = [i for i in labels if len(r.group([*r.design_keys, labels[i]]).lengths) == runs]
            if not fits:
                key = replace(joined(list(labels.values())), name="rep", role="rep", parts=())
                r.keys.append(key)
                r.reasons |= {r.name(i): ("replication", "by their names") for i in labels}
                return
            chosen = fits[0]
        self._add(chosen, labels[chosen], _NAME)
        r.keys.sort(key=lambda key: key.is_column and key.role in ("rep", "response", "obs"))

    def _averaged_over_agents(self, entity: int, step: Ints) -> TableReading:
        """The agents of a run affect each other, so their mean at a step is one observation."""
        r = self.r
        first = np.sort(np.unique(step, return_index=True)[1])
        table, averaged = r.frame.iloc[first].drop(columns=r.name(entity)), []
        for i, kind in r.others.items():
            if i == entity or _is_fixed(r.column(i), step):
                continue
            if kind == "number":
                means = pd.Series(r.floats(i)).groupby(step).mean().to_numpy()
                table[r.name(i)] = means[step[first]]
                averaged.append(r.name(i))
            else:
                del table[r.name(i)]
        if table.index.names == [None]:
            table = table.reset_index(drop=True)
        reading, name = read_table(table, self.names), r.name(entity)
        reading.reasons[name] = "id", "as it has a row at each step"
        if shown := [show(n) for n in averaged if n in (self.names.values or averaged)]:
            text = f"Averaged over {name!r} at each step: {listing(shown)}. To follow each, use "
            reading.messages.append(
                Remark(text, r.fix(by=[*self.names.by, name]), ".", code="agents")
            )
        return reading

    # What remains

    def _rows_as_given(self) -> None:
        r = self.r
        for role, given in self.names.roles.items():
            if given == [ROWS] and ROWS not in r.frame:
                r.keys.append(replace(r.numbered_rows(role), declared=True))

    def _derived_parameters(self) -> None:
        """Leave out the settings that are written beside the results of every run."""
        r = self.r
        designs = [k for k in r.design_keys if k.is_column and k.role != "response"]
        if not (designs or len(self.labels) > 1) or self.names.values or len(r.responses) < 2:
            return
        rows = structure.some_rows(self.n)
        design = r.groups_of_rows(designs, rows)
        runs = len(r.runs.lengths) if r.find("rep") or r.find("obs") else self.n
        size = len(r.group(designs).lengths)
        is_replicated = runs >= 2 * size * len(
            r.group(r.without(*designs, r.find("rep"), r.find("obs"))).lengths
        )
        fixed = [i for i in self.open if i in r.responses and determines(design, r.floats(i, rows))]
        if len(rows) < self.n and fixed:
            fixed = [i for i in fixed if determines(r.groups_of_rows(designs), r.floats(i))]
        constant = [i for i in fixed if not _varies(r.column(i).iloc[rows])]
        # If every result is the same in all runs of a design, they cannot be told from settings.
        derived = fixed if is_replicated and len(fixed) < len(r.responses) else constant
        is_sampled = not all(own.is_round for own in self._on_rows(rows, self.factors).values())
        for i in derived:
            levels, name = np.unique(r.floats(i, rows)), r.name(i)
            if is_named(name, "result") or np.isnan(levels).all():
                continue
            if i in constant:
                if levels[0] and (self.factors or len(self.labels) > 1):  # a zero may be a result
                    self._leave_out(i, "setting", "as it never changes")
            elif (is_sampled or structure.has_digits(levels, 6).all()) and self._leave_out(
                i, "derived parameter", "as it follows from the system"
            ):
                r.parameters.append(i)
        if r.parameters:
            shown = [r.name(i) for i in sorted([*r.responses, *r.parameters])]
            r.messages.append(
                Remark(
                    "Left out as parameters, because they are the same in every replication of a "
                    f"system: {listing([show(r.name(i)) for i in r.parameters], most=12)}. If they "
                    "are results, use ",
                    r.fix(values=shown if len(shown) <= 8 else [r.name(i) for i in r.parameters]),
                    ".",
                    code="parameters",
                )
            )

    def _remaining_labels(self) -> None:
        """Text, dates and the numbers of places are no responses. Say what was pooled over."""
        r, pooled = self.r, self.pooled
        labels = ["label", "id", *["attribute"] * (self._entity is not None)]
        for i in self.open:
            kind, name = r.others.get(i), r.name(i)
            if kind == "number" and is_named(name, *labels) and structure.is_label(r.column(i)):
                self._leave_out(i, "label", _NAME)
            elif kind == "number" and self._is_setting(i):
                self._leave_out(i, "setting", "as it has a few round values")
            elif i in self.ids and kind and not is_named(name, "entity", "row number"):
                few = r.column(i).iloc[:SAMPLE].nunique() <= 20  # such as nodes
                pooled += [i] * (few and r.runs.repeats and not self._is_implied(i))
                continue
            elif kind in ("text", "date") and name not in r.reasons:
                r.reasons[name] = "label", f"as it holds {'text' if kind == 'text' else 'dates'}"
            else:
                continue
            is_plain = i in self._candidates and not is_named(name, "notes", "unit")
            is_plain = is_plain and (r.runs.repeats or not is_named(name, "result"))
            if is_plain and i not in (*self.doubts, *r.responses) and not self._is_implied(i):
                pooled.append(i)
        if pooled and not self.names.values:
            names = [r.name(i) for i in pooled]
            complete = [r.name(i) for i in pooled if not r.column(i).hasnans][:1]
            advice = (" To split the results, use ", r.fix(by=[*self.names.by, *complete]), ".")
            r.messages.append(
                Remark(
                    f"Rows with different values of {listing(list(map(show, names)))} were pooled.",
                    *(advice if complete and not role_of(complete[0]) else ()),
                    code="pooled",
                )
            )

    def _is_setting(self, i: int) -> bool:
        """Whether a column of a table with a row per run was set, although it forms no grid."""
        r = self.r
        if r.has_entities or r.find("obs") or (r.find("rep") and r.runs.repeats):
            return False
        if self.names.values or i in self.doubts or i not in self._candidates:
            return False
        own = Candidate.of(r.column(i).iloc[structure.some_rows(self.n)])
        return own.is_setting and not self._is_implied(i)

    def _is_implied(self, i: int) -> bool:
        """Whether a column only repeats what the system or the replication says."""
        r, rep = self.r, self.r.find("rep")
        if _varies(r.column(i).iloc[r.runs.first_rows(SAMPLE)]):
            return False
        own = self._codes_of(i)
        if determines(r.groups_of_rows(r.design_keys), own):
            return True
        return bool(rep) and all(
            determines(a, b)
            for a, b in _both_ways(r.groups_of_rows([rep]), own)  # type: ignore[list-item]
        )

    def _rows_of_designs(self) -> None:
        """Say what the rows of a design are, or ask."""
        r = self.r
        is_bare = not (
            r.find("rep") or r.find("obs") or r.find("batch") or self.taken & {"rep", "obs"}
        )
        if is_bare and r.counter is not None and r.counter.name is not None:
            is_bare = False
        if is_bare and self.n > 1:
            self._name_single_runs()
            if r.runs.repeats:
                self._numbering_as_rep()
        if is_bare and self.run_counter and not (r.has_entities or r.find("rep")):
            r.keys.append(replace(r.numbered_rows("rep"), declared=True))
            text = f"{self.run_counter!r} starts again, so each row was read as a replication."
            r.messages.append(Remark(text, code="run_counter"))
        is_bare = is_bare and not r.find("rep")
        has_design = any(key.is_column and key.role != "response" for key in r.keys)
        r.rows_are_reps = is_bare and has_design and r.runs.repeats and not r.has_entities
        r.question = find_question(
            r, sorted(set(self.doubts)), self.pooled, self.open, is_bare=is_bare
        )
        measure = r.find("response")
        if measure and measure.inferred and len(r.responses) > 1 and not self.names.values:
            # Several statistics of each measure, such as its average and its maximum.
            r.keys[r.keys.index(measure)] = replace(measure, role=None)

    def _name_single_runs(self) -> None:
        """A short table may have one row for each design, under a name or a parameter."""
        r = self.r
        if r.keys or self.n > 10 * _MOST_NAMED or r.has_entities:
            return
        for i in self.open:
            name, column = r.name(i), r.column(i)
            if r.others.get(i) == "text" and structure.is_label(column):
                is_name = not _is_numbered(column) and column.astype(str).str.len().max() <= 60
                fits = is_named(name, "design") or (is_name and self.n <= _MOST_NAMED)
                is_note = is_named(name, "notes") and not is_named(name, "description")
                fits = fits and not (is_note or is_named(name, "clock", "time stamp"))
            else:
                fits = r.others.get(i) == "number" and len(r.responses) > 1 and self.n > 2
                own = Candidate.of(column) if fits else None
                is_plural = own is not None and str(name).endswith("s") and own.is_swept
                is_plural = is_plural and not is_named(name, "count", "duration", "result")
                fits = (
                    own is not None and (is_plural or is_named(name, "parameter")) and own.is_round
                )
            if fits and not column.hasnans and column.is_unique:
                is_measure = is_named(name, "measure")
                key = self._key(i, None if is_measure else "system")
                self._add(i, replace(key, is_factor=not is_measure), "as it names each row")
                return

    def _numbering_as_rep(self) -> None:
        """A column such as `map_no` that has the same numbers in every design."""
        r = self.r
        for i in self.ids if r.design_keys else ():
            if is_named(r.name(i), "entity", "row number") or r.column(i).hasnans:
                continue
            own, design = self._codes_of(i), r.groups_of_rows(r.design_keys)
            cells = (own.max() + 1) * (design.max() + 1)
            if structure.n_distinct(design, own) == self.n >= structure.FILLED * cells:
                self._add(i, self._key(i, "rep"), "as it numbers the rows of every system")
                return

    def _index_levels(self) -> None:
        """The last level of the index, if it has no role by its name."""
        r = self.r
        last = r.counter or next((key for key in reversed(r.keys) if not key.is_column), None)
        if last is None or last.role is not None or last.is_factor:
            return
        if r.find("obs"):
            if r.counter is None and not r.runs.repeats:  # it would leave one row per run
                r.counter, r.keys = last, r.without(last)
        elif is_named(last.name, "rep", "seed") and not (r.find("rep") or "rep" in self.taken):
            has_rep_columns = any(map(named_like_rep, r.frame.columns[:WIDEST]))
            if r.frame.index.is_unique and not has_rep_columns:
                r.keys = [*r.without(last), replace(last, role="rep", inferred=True)]
                r.counter = None


def _both_ways(a: Ints, b: Ints) -> list[tuple[Ints, Ints]]:
    return [(a, b), (b, a)]


def _varies(column: pd.Series[Any]) -> bool:
    ends = column.iloc[[0, -1]]
    return ends.nunique(dropna=False) > 1 or column.nunique(dropna=False) > 1


def _is_count(column: pd.Series[Any]) -> bool:
    return dtypes.kind_of(column) == "number" and structure.is_label(column)


def _is_fixed(column: pd.Series[Any], group: Ints) -> bool:
    try:
        return determines(group, codes_of(column))
    except TypeError:  # lists or dicts
        return False


def _is_rounding(values: Floats) -> bool:
    """Whether numbers agree in their first ten digits, as the levels of a parameter do not."""
    return bool(0 < np.nanmax(values) - np.nanmin(values) < 1e-10 * abs(np.nanmax(values)))


def _is_numbered(column: pd.Series[Any]) -> bool:
    """Whether text labels differ only in their digits, as 'Car 1' and 'Car 2' do."""
    labels = [str(label) for label in column.dropna().unique()]
    stems = {re.sub(r"\d+", "", label) for label in labels}
    return all(re.search(r"\d", label) for label in labels) and 3 * len(stems) <= len(labels)


def _mostly_rises(times: Floats, groups: Grouping) -> bool:
    """Entities may be logged as they leave, so their times need only be nearly in order."""
    group = groups.lengths.argmax()
    run = times[groups.starts[group] :][: min(groups.lengths[group], SAMPLE)]
    run = run[~np.isnan(run)]
    if len(np.unique(run)) < 4:
        return False
    lag = min(5, len(run) // 4)
    steps = run[lag:] - run[:-lag]
    return bool(np.count_nonzero(steps > 0) >= 0.85 * np.count_nonzero(steps))


def _longest(times: Any, groups: Grouping, count: int) -> list[Any]:
    chosen = np.argsort(-groups.lengths, kind="stable")[:count]
    return [times[groups.starts[g] :][: groups.lengths[g]] for g in chosen]


def _is_grid(times: Any, groups: Grouping) -> bool:
    """Whether times in any order are evenly spaced, or the same in every run."""
    first, *others = map(np.sort, _longest(times, groups, 3))
    steps = np.diff(first)
    if len(first) < 3 or not 0 < steps.min() <= steps.max() < np.inf:
        return False
    is_enough = bool(others) and len(first) * (1 + len(others)) >= 9
    if is_enough and all(np.array_equal(first, other) for other in others):
        return True
    return len(first) >= 10 and bool(np.isclose(steps, steps.min(), atol=0).mean() > 0.8)


def _nearly_sorted(times: Floats, groups: Grouping) -> bool:
    (run,) = _longest(times, groups, 1)
    places = np.argsort(run, kind="stable")
    moved = min(np.abs(way - np.arange(len(run))).mean() for way in (places, places[::-1]))
    return len(run) >= 10 and bool(moved < 0.1 * len(run))
