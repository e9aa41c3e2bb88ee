"""Tables that have several plausible readings, with the arguments that give each."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from simacc._data.frames import structure
from simacc._data.frames.table import ROWS, Question, TableReading
from simacc._data.keys import show
from simacc._data.roles import is_named
from simacc._errors import Message, listing

_MOST_ROWS = 100_000  # that are searched for an order
_LONG = 100  # so many evenly spaced levels may well be times


def find_question(
    table: TableReading, doubts: list[int], open_columns: list[int], *, is_bare: bool
) -> Question | None:
    """What must be asked first. The `doubts` may be factors; `is_bare` rows have no rep or obs."""
    return (
        _about_factors(table, doubts)
        or _about_counts(table)
        or (None if is_bare else _about_dependence(table))
        or _about_sweep(table, open_columns, is_bare)
        or _about_times(table)
        or (_about_dependence(table) if is_bare else None)
    )


def _factors(table: TableReading, *more: Hashable) -> list[Hashable]:
    keys = [key for key in table.keys if key.is_factor or key.role == "system"]
    names = [part.name for key in keys for part in key.parts or [key]]
    return list(dict.fromkeys([*(name for name in names if name in table.frame), *more]))


def _results(table: TableReading, *but: int) -> list[Hashable]:
    return [table.name(i) for i in table.responses if i not in but]


def _about_factors(table: TableReading, doubts: list[int]) -> Question | None:
    if not doubts or table.names.values:
        return None
    names = [table.name(i) for i in doubts]
    shown = listing(list(map(show, names)))
    systems = {"system": _factors(table, *names)}
    if "system" in table.names.roles:
        text = f"Rows with different values of {shown} were pooled. To keep them apart, use "
        table.messages.append(Message(text, table.fix(**systems), ".", code="pooled"))
        return None
    readings = {"different systems": systems}
    obs = table.find("obs")
    if obs is not None and obs.is_column and not (table.find("rep") or obs.declared):
        readings["different systems, with a run in each row"] = systems | {
            "rep": [ROWS],
            "values": _results(table, *doubts),
        }
    return Question(
        f"It is unclear whether the values of {shown} tell systems apart: they look like the "
        "settings of a sweep, but form no regular grid with the runs.",
        readings | {"no systems": {"values": _results(table)}},
        settled_by="columns",
    )


def _about_counts(table: TableReading) -> Question | None:
    """With one run of each design, a column that counts may number the replications."""
    obs = table.find("obs")
    if table.find("batch") or (obs is None and table.runs.repeats):
        return None
    if (rep := table.find("rep")) and (  # a seed for each run does not say what the others count
        rep.declared or len(table.runs.lengths) > len(table.group(table.design_keys).lengths)
    ):
        return None
    keys = [key for key in table.design_keys if key.is_column and key.role != "response"]
    for key in keys:
        name, values = key.name, key.values
        is_quantity = is_named(name, "parameter") or str(name).casefold().endswith("s")
        if key.declared or is_quantity or key.parts or values.dtype.kind not in "iu":
            continue
        numbers = values.unique().to_numpy(float)
        is_design = is_named(name, "design", "system") and (len(keys) == 1 or obs is not None)
        if len(numbers) < (10 if is_design else 3):
            continue
        if not structure.numbers_things(numbers, from_start=True):
            continue
        rest = [part.name for own in keys if own is not key for part in own.parts or [own]]
        rest = [other for other in rest if other not in table.names.by]
        other = {"steps of a run": {"system": rest, "obs": [name]}}
        if obs is not None:
            other = {"parts of a system, such as agents": {"system": rest, "by": [name]}}
        return Question(
            f"It is unclear what {name!r} counts: there is one run for each of its "
            f"{len(numbers):,} values"
            + f", and each {listing(list(map(show, rest)))}" * bool(rest)
            + ".",
            {"replications": {"system": rest, "rep": [name]}}
            | other
            | {"a factor": {"system": _factors(table, *rest, name)}},
        )
    return None


def _about_sweep(table: TableReading, columns: list[int], is_bare: bool) -> Question | None:
    """A column with a round value for each row, in order, is hardly a random result."""
    rep = table.find("rep")
    if table.names.values or len(table.responses) < 2 or len(table.frame) > _MOST_ROWS:
        return None
    if not is_bare and (
        rep is None or not rep.is_column or table.find("obs") or table.runs.repeats
    ):
        return None
    design = table.groups_of_rows(table.design_keys)
    swept = [
        i
        for i in columns
        if table.others.get(i) == "number" and structure.is_swept(table.floats(i), design)
        if is_named(table.name(i), "parameter") or not is_named(table.name(i), "result", "count")
    ]
    if not swept or len(swept) == len(table.responses):
        return None
    i = min(swept, key=lambda i: structure.Candidate.of(table.column(i)).preference)
    name = table.name(i)
    readings = {"a factor, with one run of each": {"system": _factors(table, name)}}
    if is_bare:
        readings["the clock of a run"] = {"obs": [name]}
        readings["the number of a replication"] = {"rep": [name]}
    else:
        readings["a label"] = {"values": _results(table, i)}
    return Question(
        f"It is unclear what {name!r} is: it goes through round values, with one row for each.",
        readings | {"a result": {"values": _results(table)}},
    )


def _about_times(table: TableReading) -> Question | None:
    """A factor with very many evenly spaced levels may be a clock under another name."""
    for key in table.design_keys if not table.find("obs") else ():
        if not key.inferred or key.values.dtype.kind not in "iuf":
            continue
        levels = np.sort(key.values.unique().to_numpy(float))
        is_open = not is_named(key.name, "parameter", "system", "design")
        if is_open and len(levels) >= _LONG and structure.is_progression(levels):
            return Question(
                f"It is unclear whether the {len(levels):,} values of {key.name!r} are times or "
                "the levels of a factor.",
                {
                    "the clock of a run": {"obs": [key.name]},
                    "a factor": {"system": _factors(table, key.name)},
                },
            )
    return None


def _about_dependence(table: TableReading) -> Question | None:
    """Rows that only seem to be replications give another answer if they follow each other."""
    rep = table.find("rep")
    if rep is None:
        if not table.rows_are_reps:
            return None
        rows, name, subject = np.arange(len(table.frame)), ROWS, "the rows"
    elif rep.inferred and not (rep.declared or table.runs.repeats or table.find("obs")):
        if is_named(rep.name, "rep", "seed") or rep.name not in table.frame:
            return None
        rows = np.argsort(rep.comparable(), kind="stable")
        name, subject = rep.name, f"the values of {rep.name!r}"  # type: ignore[assignment]
    else:
        return None
    rows = rows[:_MOST_ROWS]
    columns = (table.floats(i, rows) for i in list(table.responses)[:30])
    if not structure.follow_each_other(columns, table.groups_of_rows(table.design_keys)[rows], 0.7):
        return None
    return Question(
        f"It is unclear whether {subject} are replications: each row resembles the one before it.",
        {"steps of one run": {"obs": [name]}, "independent runs": {"rep": [name]}},
        settled_by="rows",
    )
