"""The one reading of a table: a role for every column, and the reason for it.

A role comes from an argument, then from the table of names (`by_name`), then from the structure of
the keys (`design`). What remains is settled here.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._data.frames import structure
from simacc._data.frames.by_name import WIDEST, find_named
from simacc._data.frames.design import find_design
from simacc._data.frames.draft import BY_NAME, Draft
from simacc._data.frames.questions import find_question
from simacc._data.frames.structure import SAMPLE, Candidate, codes_of, determines
from simacc._data.frames.table import (
    ROWS,
    GivenRoles,
    TableReading,
)
from simacc._data.keys import show
from simacc._data.roles import (
    is_named,
    named_like_rep,
    role_of,
)
from simacc._errors import Fix, Remark, SimoutError, listing
from simacc._stats.core.types import Ints

_MOST_NAMED = 100  # rows that may each be a design with a name

_MOST_GROUPS = 100  # into which it is worth advising to split the results


@np.errstate(over="ignore", invalid="ignore")
def read_table(frame: pd.DataFrame, names: GivenRoles | None = None) -> TableReading:
    if frame.empty:
        raise SimoutError("The data is empty. Check the filter or the file that it came from.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise SimoutError(f"Several columns are called {show(repeated)}. Rename or drop one.")
    draft = Draft(frame, names or GivenRoles())
    find_named(draft)
    find_design(draft)
    if draft.step_of_agents is not None:
        return _averaged_over_agents(draft, *draft.step_of_agents)
    _rows_as_given(draft)
    if draft.is_table:
        _derived_parameters(draft)
        _remaining_labels(draft)
        _rows_of_designs(draft)
    _index_levels(draft)
    return draft.r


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


def _averaged_over_agents(draft: Draft, entity: int, step: Ints) -> TableReading:
    """The agents of a run affect each other, so their mean at a step is one observation."""
    r = draft.r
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
    reading, name = read_table(table, draft.names), r.name(entity)
    reading.reasons[name] = "id", "as it has a row at each step"
    if shown := [show(n) for n in averaged if n in (draft.names.values or averaged)]:
        text = f"Averaged over {name!r} at each step: {listing(shown)}. To follow each, use "
        reading.messages.append(Remark(text, r.fix(by=[*draft.names.by, name]), ".", code="agents"))
    return reading


def _rows_as_given(draft: Draft) -> None:
    r = draft.r
    for role, given in draft.names.roles.items():
        if given == [ROWS] and ROWS not in r.frame:
            r.keys.append(replace(r.numbered_rows(role), declared=True))


def _derived_parameters(draft: Draft) -> None:
    """Leave out the settings that are written beside the results of every run."""
    r = draft.r
    designs = [k for k in r.design_keys if k.is_column and k.role != "response"]
    if not (designs or len(draft.labels) > 1) or draft.names.values or len(r.responses) < 2:
        return
    rows = structure.some_rows(draft.n)
    design = r.groups_of_rows(designs, rows)
    runs = len(r.runs.lengths) if r.find("rep") or r.find("obs") else draft.n
    size = len(r.group(designs).lengths)
    is_replicated = runs >= 2 * size * len(
        r.group(r.without(*designs, r.find("rep"), r.find("obs"))).lengths
    )
    fixed = [i for i in draft.open if i in r.responses and determines(design, r.floats(i, rows))]
    if len(rows) < draft.n and fixed:
        fixed = [i for i in fixed if determines(r.groups_of_rows(designs), r.floats(i))]
    constant = [i for i in fixed if not structure.varies(r.column(i).iloc[rows])]
    # If every result is the same in all runs of a design, they cannot be told from settings.
    derived = fixed if is_replicated and len(fixed) < len(r.responses) else constant
    is_sampled = not all(own.is_round for own in draft.on_rows(rows, draft.factors).values())
    for i in derived:
        levels, name = np.unique(r.floats(i, rows)), r.name(i)
        if is_named(name, "result") or np.isnan(levels).all():
            continue
        if i in constant:
            if levels[0] and (draft.factors or len(draft.labels) > 1):  # a zero may be a result
                draft.leave_out(i, "setting", "as it never changes")
        elif (is_sampled or structure.has_digits(levels, 6).all()) and draft.leave_out(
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


def _remaining_labels(draft: Draft) -> None:
    """Text, dates and the numbers of places are no responses. Say what was pooled over."""
    r, pooled = draft.r, draft.pooled
    labels = ["label", "id", *["attribute"] * (draft.entity is not None)]
    for i in draft.open:
        kind, name = r.others.get(i), r.name(i)
        if kind == "number" and is_named(name, *labels) and structure.is_label(r.column(i)):
            draft.leave_out(i, "label", BY_NAME)
        elif kind == "number" and _is_setting(draft, i):
            draft.leave_out(i, "setting", "as it has a few round values")
        elif i in draft.ids and kind and not is_named(name, "entity", "row number"):
            few = r.column(i).iloc[:SAMPLE].nunique() <= 20  # such as nodes
            pooled += [i] * (few and r.runs.repeats and not _is_implied(draft, i))
            continue
        elif kind in ("text", "date") and name not in r.reasons:
            r.reasons[name] = "label", f"as it holds {'text' if kind == 'text' else 'dates'}"
        else:
            continue
        is_plain = i in draft.candidates and not is_named(name, "notes", "unit")
        is_plain = is_plain and (r.runs.repeats or not is_named(name, "result"))
        if is_plain and i not in (*draft.doubts, *r.responses) and not _is_implied(draft, i):
            pooled.append(i)
    if pooled and not draft.names.values:
        names = [r.name(i) for i in pooled]
        usable = (i for i in pooled if r.column(i).iloc[:SAMPLE].nunique() <= _MOST_GROUPS)
        complete = [r.name(i) for i in usable if not r.column(i).hasnans][:1]
        advice = (" To split the results, use ", r.fix(by=[*draft.names.by, *complete]), ".")
        r.messages.append(
            Remark(
                f"Rows with different values of {listing(list(map(show, names)))} were pooled.",
                *(advice if complete and not role_of(complete[0]) else ()),
                code="pooled",
            )
        )


def _is_setting(draft: Draft, i: int) -> bool:
    """Whether a column of a table with a row per run was set, although it forms no grid."""
    r = draft.r
    if r.has_entities or r.find("obs") or (r.find("rep") and r.runs.repeats):
        return False
    if draft.names.values or i in draft.doubts or i not in draft.candidates:
        return False
    own = Candidate.of(r.column(i).iloc[structure.some_rows(draft.n)])
    return own.is_setting and not _is_implied(draft, i)


def _is_implied(draft: Draft, i: int) -> bool:
    """Whether a column only repeats what the system or the replication says."""
    r, rep = draft.r, draft.r.find("rep")
    if structure.varies(r.column(i).iloc[r.runs.first_rows(SAMPLE)]):
        return False
    own = draft.codes_of(i)
    if determines(r.groups_of_rows(r.design_keys), own):
        return True
    if rep is None:
        return False
    labels = r.groups_of_rows([rep])
    return determines(labels, own) and determines(own, labels)


def _rows_of_designs(draft: Draft) -> None:
    """Say what the rows of a design are, or ask."""
    r = draft.r
    is_bare = not (
        r.find("rep") or r.find("obs") or r.find("batch") or draft.taken & {"rep", "obs"}
    )
    if is_bare and r.counter is not None and r.counter.name is not None:
        is_bare = False
    if is_bare and draft.n > 1:
        _name_single_runs(draft)
        if r.runs.repeats:
            _numbering_as_rep(draft)
    if is_bare and draft.run_counter and not (r.has_entities or r.find("rep")):
        r.keys.append(replace(r.numbered_rows("rep"), declared=True))
        text = f"{draft.run_counter!r} starts again, so each row was read as a replication."
        r.messages.append(Remark(text, code="run_counter"))
    is_bare = is_bare and not r.find("rep")
    has_design = any(key.is_column and key.role != "response" for key in r.keys)
    r.rows_are_reps = is_bare and has_design and r.runs.repeats and not r.has_entities
    r.question = find_question(
        r, sorted(set(draft.doubts)), draft.pooled, draft.open, is_bare=is_bare
    )
    measure = r.find("response")
    if measure and measure.inferred and len(r.responses) > 1 and not draft.names.values:
        # Several statistics of each measure, such as its average and its maximum.
        r.keys[r.keys.index(measure)] = replace(measure, role=None)


def _name_single_runs(draft: Draft) -> None:
    """A short table may have one row for each design, under a name or a parameter."""
    r = draft.r
    if r.keys or draft.n > 10 * _MOST_NAMED or r.has_entities:
        return
    for i in draft.open:
        name, column = r.name(i), r.column(i)
        if r.others.get(i) == "text" and structure.is_label(column):
            is_name = not structure.is_numbered(column) and column.astype(str).str.len().max() <= 60
            fits = is_named(name, "design") or (is_name and draft.n <= _MOST_NAMED)
            is_note = is_named(name, "notes") and not is_named(name, "description")
            fits = fits and not (is_note or is_named(name, "clock", "time stamp"))
        else:
            fits = r.others.get(i) == "number" and len(r.responses) > 1 and draft.n > 2
            own = Candidate.of(column) if fits else None
            is_plural = own is not None and str(name).endswith("s") and own.is_swept
            is_plural = is_plural and not is_named(name, "count", "duration", "result")
            fits = own is not None and (is_plural or is_named(name, "parameter")) and own.is_round
        if fits and not column.hasnans and column.is_unique:
            is_measure = is_named(name, "measure")
            key = draft.key(i, None if is_measure else "system")
            draft.add(i, replace(key, is_factor=not is_measure), "as it names each row")
            return


def _numbering_as_rep(draft: Draft) -> None:
    """A column such as `map_no` that has the same numbers in every design."""
    r = draft.r
    for i in draft.ids if r.design_keys else ():
        if is_named(r.name(i), "entity", "row number") or r.column(i).hasnans:
            continue
        own, design = draft.codes_of(i), r.groups_of_rows(r.design_keys)
        cells = (own.max() + 1) * (design.max() + 1)
        if structure.n_distinct(design, own) == draft.n >= structure.FILLED * cells:
            draft.add(i, draft.key(i, "rep"), "as it numbers the rows of every system")
            return


def _index_levels(draft: Draft) -> None:
    """The last level of the index, if it has no role by its name."""
    r = draft.r
    last = r.counter or next((key for key in reversed(r.keys) if not key.is_column), None)
    if last is None or last.role is not None or last.is_factor:
        return
    if r.find("obs"):
        if r.counter is None and not r.runs.repeats:  # it would leave one row per run
            r.counter, r.keys = last, r.without(last)
    elif is_named(last.name, "rep", "seed") and not (r.find("rep") or "rep" in draft.taken):
        has_rep_columns = any(map(named_like_rep, r.frame.columns[:WIDEST]))
        if r.frame.index.is_unique and not has_rep_columns:
            r.keys = [*r.without(last), replace(last, role="rep", inferred=True)]
            r.counter = None


def _is_fixed(column: pd.Series[Any], group: Ints) -> bool:
    try:
        return determines(group, codes_of(column))
    except TypeError:  # lists or dicts
        return False
