"""Tables that have several plausible readings, with the arguments that give each."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from simacc._data.frames import structure
from simacc._data.frames.grouping import Grouping
from simacc._data.frames.table import ROWS, Question, TableReading
from simacc._data.keys import show
from simacc._data.roles import is_named
from simacc._errors import Message, listing

_MOST_ROWS = 100_000  # that are searched for an order
_LONG = 100  # so many evenly spaced levels may well be times


def find_question(
    table: TableReading,
    doubts: list[int],
    pooled: list[int],
    open_columns: list[int],
    *,
    is_bare: bool,
) -> Question | None:
    """What must be asked first. The `doubts` may be factors; `is_bare` rows have no rep or obs."""
    return (
        _about_factors(table, doubts)
        or _about_labels(table, pooled)
        or _about_repeats(table)
        or _about_dates(table)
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
    if not doubts or table.names.values or not (table.runs.repeats or table.find("rep")):
        return None
    names = [table.name(i) for i in doubts]
    shown = listing(list(map(show, names)))
    systems: dict[str, list[Hashable]] = {"system": _factors(table, *names)}
    if "system" in table.names.roles:
        text = f"Rows with different values of {shown} were pooled. To keep them apart, use "
        table.messages.append(Message(text, table.fix(**systems), ".", code="pooled"))
        return None
    readings = {"different systems": systems}
    obs = table.find("obs")
    if obs is not None and obs.is_column and not (table.find("rep") or obs.declared):
        rows = systems | {"values": _results(table, *doubts)}
        rows["rep"] = [ROWS]
        readings = {"different systems, with a run in each row": rows, **readings}
    return Question(
        f"It is unclear whether the values of {shown} tell systems apart: they look like the "
        "settings of a sweep, but form no regular grid with the runs.",
        readings | {"no systems": {"values": _results(table)}},
        settled_by="columns",
    )


def _about_labels(table: TableReading, pooled: list[int]) -> Question | None:
    """A mean over rows of different kinds is an answer only if the model draws their mix."""
    rows, obs = structure.some_rows(len(table.frame)), table.find("obs")
    for i in pooled if not table.names.values else ():
        name, column = table.name(i), table.column(i)
        is_event = is_named(name, "event")
        if column.hasnans or is_named(name, "result"):
            continue
        if not is_event and ("system" in table.names.roles or _is_state(table, i)):
            continue
        design = table.groups_of_rows(table.design_keys, rows)
        label = structure.codes_of(column.iloc[rows])
        moved = [
            table.name(j)
            for j in list(table.responses)[:30]
            if not (is_event and is_named(table.name(j), "state", "maybe state") and obs)
            or is_named(table.name(j), "duration")
            if structure.differs_by(table.floats(j, rows), design, label)
        ]
        if not moved:
            continue
        apart = {"by": [*table.names.by, name]} | ({"values": moved} if is_event else {})
        settings = [table.name(j) for j in pooled if _is_setting(table, j)]
        factors = _factors(table, name, *settings)
        systems = {} if is_event else {"different systems": {"system": factors}}
        return Question(
            f"It is unclear whether rows with different values of {name!r} belong in one mean: "
            f"they differ in {listing(list(map(show, moved)))}.",
            systems
            | {"a result for each": apart}
            | {"one result for all, as the model draws their mix": {"values": _results(table)}},
            settled_by="columns",
        )
    return None


def _is_setting(table: TableReading, i: int) -> bool:
    return table.reasons[table.name(i)][0] == "setting"


def _is_state(table: TableReading, i: int) -> bool:
    """With one row for each step, a label that the model draws anew is no key."""
    obs, runs = table.find("obs"), table.runs
    if obs is None or obs.values.dtype.kind not in "iu" or table.has_entities:
        return False
    rows = runs.first_rows(structure.SAMPLE)
    is_drawn = structure.flickers(structure.codes_of(table.column(i).iloc[rows]))
    return is_drawn and obs.take(rows).is_unique and not is_named(table.name(i), "design")


def _about_repeats(table: TableReading) -> Question | None:
    """Rows that share a rep label, when no clock or id shows that they are one run."""
    rep = table.find("rep")
    if rep is None or not rep.is_column or rep.declared or table.find("obs") or table.find("batch"):
        return None
    if "obs" in table.names.roles or 4 * np.mean(table.runs.lengths > 1) <= 1:  # or a stray row
        return None
    if table.has_entities or not (fault := repeated_reps(table, table.runs)):
        return None
    return Question(
        f"{fault}, and it is unclear why. If the rows belong to different systems, add a column "
        "that names them.",
        {"observations of one run": {"obs": [ROWS]}, "further replications": {"rep": [ROWS]}},
        settled_by="rows",
    )


def repeated_reps(table: TableReading, runs: Grouping) -> str:
    """What speaks against reading the rows of a rep label as one run."""
    rep = table.find("rep")
    if rep is None or not runs.repeats or runs.lengths.max() > structure.SAMPLE:
        return ""
    others = table.group(table.without(rep))
    repeated, longest = runs.lengths > 1, runs.lengths.max()
    is_common = 4 * repeated.sum() > len(repeated)
    is_mixed = runs.order is not None and is_common
    if is_mixed and structure.restarts(others.arrange(rep.comparable()), others) is not None:
        return f"The labels of {rep.name!r} start again, as when tables are appended"
    has_ids = table.has_entities or any(role == "id" for role, _ in table.reasons.values())
    is_few = not is_common or (longest <= 4 and len(repeated) >= 8)
    if rep.is_column and is_few and longest <= 30 and not has_ids:
        return f"There are several rows for {runs.keys.places(repeated)}"
    return ""


def _about_dates(table: TableReading) -> Question | None:
    """Beside averages and totals, uneven dates may only say when each run was made."""
    obs, names = table.find("obs"), _results(table)
    if obs is None or obs.declared or not obs.is_column or obs.values.dtype.kind != "M":
        return None
    if table.has_entities or table.names.values or len(table.frame) > _MOST_ROWS:
        return None
    is_one_run = len(table.runs.lengths) == len(table.group(table.design_keys).lengths)
    if not is_one_run or not any(is_named(name, "accumulated") for name in names):
        return None
    if not structure.is_uneven(obs.values.to_numpy("datetime64[ms]").astype(float) / 1000):
        return None
    return Question(
        f"It is unclear whether {obs.name!r} is the clock of a run, or says when each was made.",
        {
            "a run in each row": {"rep": [ROWS], "values": names},
            "the clock of a run": {"obs": [obs.name]},
        },
        settled_by="rows",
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
    """A factor with evenly spaced levels may be a clock, if it has very many or such a name."""
    for key in table.design_keys if not table.find("obs") else ():
        if not key.inferred or key.values.dtype.kind not in "iuf":
            continue
        levels = np.sort(key.values.unique().to_numpy(float))
        is_open = not is_named(key.name, "parameter", "system", "design")
        is_long = is_open and len(levels) >= _LONG and structure.is_progression(levels)
        if is_long or (is_named(key.name, "run length") and structure.is_even(levels)):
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
