"""The roles that the arguments and the table of names give, if the values fit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._data.frames import structure
from simacc._data.frames.draft import BY_NAME, Draft
from simacc._data.frames.grouping import RowKey, index_keys, joined
from simacc._data.frames.structure import SAMPLE, Candidate, determines
from simacc._data.frames.table import (
    FACTORS,
    ROWS,
    declares_responses,
    plain_name,
)
from simacc._data.roles import (
    Role,
    check_distinct_roles,
    is_clock_name,
    is_named,
    named_like_rep,
    role_of,
)
from simacc._errors import SimoutError
from simacc._stats.core.types import Floats

WIDEST = 500  # a wider frame holds runs or systems, and no table of named columns


def find_named(draft: Draft) -> None:
    _given_keys(draft)
    _open_columns(draft)
    _named_keys(draft)
    _swept_lengths(draft)
    _run_labels(draft)
    _ids(draft)


def _given_keys(draft: Draft) -> None:
    """The keys that were named, then the index levels that were not."""
    r, names = draft.r, draft.names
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


def _open_columns(draft: Draft) -> None:
    r, columns = draft.r, draft.r.frame.columns
    if columns.dtype.kind in "iuf":
        return
    values, declared = (
        {*(draft.names.values or ()), *draft.names.levels},
        declares_responses(r.frame),
    )
    free = [i for i in r.others if r.name(i) not in values] if values else list(r.others)
    titles = r.titles if columns.nlevels == 1 else list(map(plain_name, r.titles))
    draft.exact = [
        i for i in free if role_of(titles[i]) and not (declared and r.others[i] != "text")
    ]
    is_table = len(free) <= WIDEST and columns.names == [None]
    if is_table and sum(named_like_rep(r.name(i)) for i in free) < 2:
        draft.is_table, draft.open = True, free


def _named_keys(draft: Draft) -> None:
    """The system, the measure and the batch. Replications and clocks must also fit."""
    r = draft.r
    on_index = [key.name for key in r.keys if not key.is_column]
    for i in list(draft.exact):
        name, kind = plain_name(r.name(i)), r.others[i]
        role = role_of(name)
        if name in on_index:  # set_index(..., drop=False)
            del r.others[i]
        elif role in draft.names.roles or not _fits(draft, i, role):
            draft.exact.remove(i)
        elif is_clock_name(name):
            if kind == "date" and not r.find("obs"):
                draft.add(i, draft.key(i, role), BY_NAME)
        elif role != "rep" or r.find("rep") or "rep" in draft.taken:
            draft.add(i, draft.key(i, role), BY_NAME)
    for key in r.keys:
        key.check_no_blanks(r.frame.index)
    axes = [(name, role) for name, role in draft.on_axes if role != "response"]
    check_distinct_roles([(key.name, key.role) for key in r.keys] + axes)
    systems = [i for i in draft.named("system") if structure.is_label(r.column(i))]
    for i in sorted(systems, key=lambda i: r.others[i] != "text"):  # a name beats a number
        if (system := r.find("system")) is None:
            draft.add(i, draft.key(i, "system"), BY_NAME)
        elif determines(r.groups_of_rows([system]), draft.codes_of(i)):
            draft.leave_out(i, "label", "as it follows from the system")
    _measure(draft)


def _fits(draft: Draft, i: int, role: Role | None) -> bool:
    """Whether a column that has the name of an axis is not a measurement of that name."""
    r, kind, name = draft.r, draft.r.others[i], str(plain_name(draft.r.name(i))).casefold()
    if role == "obs" or kind in ("text", "date"):
        return not (kind == "text" and is_clock_name(name))
    if role == "response" or kind == "duration":  # such as a response time
        return False
    if name not in ("system", "run", "batch"):
        return True
    values = r.floats(i, slice(SAMPLE))
    if not structure.is_whole(values) and 4 * len(np.unique(values)) > 3 * len(values):
        return False
    return name != "system" or not _is_number_in_system(draft, values)


def _is_number_in_system(draft: Draft, values: Floats) -> bool:
    """Whether the values go up and down by one while a clock goes on."""
    r, steps = draft.r, np.diff(values)
    clocks = [r.floats(i, slice(SAMPLE)) for i in draft.clocks()]
    if obs := r.find("obs"):
        clocks.append(obs.comparable()[:SAMPLE])
    moves = (np.count_nonzero((abs(steps) == 1) & (t[1:] > t[:-1])) for t in clocks)
    return bool(max(moves, default=0) > max(5, 0.7 * len(steps)))


def _measure(draft: Draft) -> None:
    """The column of a long table that says which measure a row holds."""
    r = draft.r
    if "text" not in r.others.values():
        return
    kinds = [
        "measure",
        *["maybe measure"] * any(is_named(r.name(i), "value") for i in r.others),
    ]
    for i in draft.named(*kinds):
        column = r.column(i)
        if r.find("response") or r.others[i] != "text" or not structure.is_label(column):
            continue
        labels = pd.Series(column.unique()).astype(str)
        is_numbered = not is_named(r.name(i), "measure") and labels.str.contains(r"\d$").all()
        if column.hasnans or is_numbered or not 1 < len(labels) < draft.n:
            continue
        draft.add(i, draft.key(i, "response"), BY_NAME)
        for j in draft.named("unit"):
            if r.others[j] == "text" and determines(draft.codes_of(i), draft.codes_of(j)):
                draft.leave_out(j, "label", "as it follows from the measure")


def _swept_lengths(draft: Draft) -> None:
    """A `sim_time` with a few round values may say how long each run was made."""
    for i in draft.named("run length") if not draft.named("entity", "event") else ():
        own = Candidate.of(draft.r.column(i).iloc[structure.some_rows(draft.n)])
        if own.levels is not None and own.has_few_levels and not own.is_count:
            draft.run_lengths += [i] * bool(own.levels[0] > 0 and structure.is_whole(own.levels))


def _run_labels(draft: Draft) -> None:
    r = draft.r
    sure = [
        i
        for i in draft.named("rep", "seed")
        if i in draft.exact or structure.is_label(r.column(i))
        if not (is_named(r.name(i), "seed") and r.column(i).hasnans)
    ]
    if r.find("rep") or "rep" in draft.taken:
        for i in sure:
            draft.leave_out(i, "id", "as it labels the runs too")
        return
    kinds = ["maybe rep", "iteration", *["run counter"] * bool(draft.named("seed"))]
    maybe = [i for i in draft.named(*kinds) if i not in sure]
    if not sure and draft.n >= 10:
        maybe += [i for i in draft.named("experiment") if r.column(i).is_unique]
    for i in [i for i in maybe if not _numbers_runs(draft, i, sure)]:
        maybe.remove(i)
        if _counts_runs(draft, i) and draft.leave_out(i, "id", "as it counts runs"):
            draft.run_counter = r.name(i)
    keys = {i: draft.key(i, "rep") for i in sure + maybe}
    if r.responses and r.responses.keys() <= keys.keys() - set(draft.exact):
        del keys[max(r.responses)]  # the last numbers are always a response
    sizes = {i: len(r.group([key]).lengths) if len(keys) > 1 else 0 for i, key in keys.items()}

    def rank(i: int) -> tuple[Any, ...]:
        name = r.name(i)
        return sizes[i] == 1, sizes[i], is_named(name, "seed"), i not in draft.exact, str(name)

    for place, i in enumerate(sorted(keys, key=rank)):
        is_constant = sizes[i] == 1 or not (sizes[i] or structure.varies(r.column(i)))
        if not (is_constant and (place or not is_named(plain_name(r.name(i)), "rep"))):
            draft.labels[i] = keys[i]
        r.others[i] = "excluded"
        r.reasons[r.name(i)] = "id", "as it labels the runs too"


def _numbers_runs(draft: Draft, i: int, sure: list[int]) -> bool:
    r = draft.r
    if r.others[i] != "number" or r.column(i).hasnans:
        return False
    if sure and not r.floats(i).any():  # a single iteration
        return True
    if not (structure.numbers_things(r.floats(i), from_start=True) or _in_turn(draft, i)):
        return False
    others = [j for j in sure if structure.varies(r.column(j))]
    if not (others and is_named(r.name(i), "iteration")) or r.find("obs"):
        return True
    own = draft.codes_of(i)
    is_tied = any(determines(own, c) or determines(c, own) for c in map(draft.codes_of, others))
    return is_tied or any(_clock_steps(draft, j, i) for j in draft.clocks("period"))


def _counts_runs(draft: Draft, i: int) -> bool:
    """Whether a column numbers the rows of batches that differ in size."""
    r = draft.r
    if r.others[i] != "number" or not is_named(r.name(i), "run itself"):
        return False
    values = r.floats(i)
    levels = np.unique(values)
    is_dense = levels[0] in (0, 1) and len(levels) > 2 and (np.diff(levels) == 1).all()
    return bool(is_dense and 3 * np.count_nonzero(np.diff(values)) > draft.n)


def _in_turn(draft: Draft, i: int) -> bool:
    """1 1 1 2 2 3 3 3 3: the labels of runs that differ in length."""
    values = draft.r.floats(i)
    steps = np.diff(values)
    goes_on = (steps == 0) | (steps == 1) | (values[1:] == values[0])
    is_long = 0 < 3 * np.count_nonzero(steps) < len(values)
    return bool(values[0] in (0, 1) and is_long and goes_on.all() and values.max() > 1)


def _clock_steps(draft: Draft, clock: int, label: int) -> bool:
    """Whether another column rises while `label` stays, so that `label` is not the step."""
    stays = np.diff(draft.r.floats(label)) == 0
    return bool(stays.any() and (np.diff(draft.r.floats(clock))[stays] > 0).mean() > 0.9)


def _ids(draft: Draft) -> None:
    r = draft.r
    for i in draft.named("id", "entity", "row number", "numbering"):
        name, kind = r.name(i), r.others[i]
        if kind not in ("number", "text") or is_named(name, "design", "period", "clock"):
            continue
        if kind == "text":
            is_id = structure.is_label(r.column(i)) and (
                is_named(name, "id") or structure.is_numbered(r.column(i).iloc[:SAMPLE])
            )
        elif is_named(name, "id"):
            is_id = structure.is_whole(r.floats(i, slice(SAMPLE)))
        else:
            values = r.floats(i)
            steps = np.diff(values)
            is_serial = draft.n > 9 and structure.is_whole(values)
            is_serial = is_serial and bool((steps > 0).all() or np.mean(steps == 1) > 0.9)
            is_sure = is_named(name, "entity", "row number")
            is_id = (is_serial and is_sure) or (
                draft.n > 2 and structure.numbers_things(values, from_start=not is_sure)
            )
        if is_id and draft.leave_out(i, "id", BY_NAME):
            draft.ids.append(i)
