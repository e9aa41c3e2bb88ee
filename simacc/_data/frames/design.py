"""The clock, the factors and the replication, from the structure of the keys.

Each way reduces the table to a row per run, and `structure` finds the factors among those rows.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames import structure
from simacc._data.frames.draft import BY_NAME, Draft
from simacc._data.frames.grouping import Grouping, RowKey, joined
from simacc._data.frames.structure import SAMPLE, Candidate, codes_of, combined, determines
from simacc._data.frames.table import (
    ROWS,
)
from simacc._data.roles import (
    Role,
    is_named,
    named_like_summary,
)
from simacc._errors import Message
from simacc._stats.core.types import Floats, Ints


def find_design(draft: Draft) -> None:
    """Find the clock, the factors and the replication."""
    r = draft.r
    groups, obs = draft.runs, r.find("obs")
    _stamps(draft, groups)
    r.has_entities = draft.entity is not None or bool(r.stamps)
    if not groups.repeats:
        if draft.run_keys and draft.candidates:
            _among_runs(draft, np.arange(draft.n), draft.candidates)
    elif obs is not None:
        if draft.candidates or draft.entity is not None:
            times = groups.arrange(obs.comparable())
            if not _along(draft, times, groups, None):
                _among_groups(draft, groups)
    elif "obs" in draft.taken and draft.names.roles.get("obs") != [ROWS]:
        _among_groups(draft, groups)
    elif not (
        _has_row_per_run(draft) or _on_a_clock(draft, groups) or _on_positions(draft, groups)
    ):
        _without_order(draft, groups)
    draft.doubts += [i for i in draft.run_lengths if i not in draft.factors]
    _constant_clock(draft)
    _add_factors(draft)
    _add_rep(draft)


def _stamps(draft: Draft, groups: Grouping) -> None:
    """In a table with a row per entity, leave out the times at which things happened."""
    r = draft.r
    has_stages = draft.entity is not None and not draft.named("clock", "period")
    named = draft.named("time stamp", *["stage stamp"] * has_stages)
    named = [i for i in named if r.others[i] != "text"]
    if draft.entity is None:  # beside a clock, `completed` is a count
        named = [i for i in named if is_named(r.name(i), "duration") or not _is_count(r.column(i))]
    if not named or groups.lengths.max() < 4:
        return
    rising = [i for i in named if _mostly_rises(groups.arrange(r.floats(i)), groups)]
    if rising:
        first = r.floats(rising[0])
        r.stamps = [
            i
            for i in named
            if i in rising or _keeps_step(draft, r.floats(i), first)
            if (r.others[i] == "date") == (r.others[rising[0]] == "date")
        ]
        r.stamps = [i for i in r.stamps if draft.leave_out(i, "time stamp", BY_NAME)] + [
            i for i in r.stamps if list(r.responses) == [i] and len(r.stamps) > 1
        ]


def _keeps_step(draft: Draft, times: Floats, rising: Floats) -> bool:
    """Whether times follow those that rise, or lead them in a log written on leaving."""
    if not (times < rising).any():
        return True
    if draft.entity is None or (times > rising).any():
        return False
    return bool(pd.Series(times[:SAMPLE]).corr(pd.Series(rising[:SAMPLE])) > 0.7)


def _constant_clock(draft: Draft) -> None:
    """The step at which all runs ended. If it varies from run to run, it is a result."""
    r = draft.r
    for i in draft.named("clock"):
        is_free = i in draft.exact and not r.find("obs") and "obs" not in draft.taken
        if is_free and len(r.responses) > 1 and not structure.varies(r.column(i)):
            draft.leave_out(i, "label", "as every run ends at that time")


def _has_row_per_run(draft: Draft) -> bool:
    """Whether times that no rows share only say when a run was made, or how long it took."""
    r = draft.r
    clocks = draft.clocks()
    if not clocks or draft.entity is not None or draft.n > 50 * SAMPLE:
        return False
    times = [np.unique(r.floats(i)) for i in clocks]
    if any(len(own) < 0.6 * draft.n for own in times) or draft.named("period"):
        return False
    rows = np.arange(draft.n)
    if not draft.has_reps:
        named = [i for i in draft.named("parameter") if i in r.responses and i not in clocks]
        is_swept = any(structure.is_swept(r.floats(i), 0 * rows) for i in named)
        return is_swept and not any(map(structure.is_progression, times)) and draft.n <= 100
    columns = draft.on_rows(rows, set(draft.candidates) - set(clocks))
    if any(r.others[i] != "date" for i in clocks):  # a state may be such a count
        columns = {i: own for i, own in columns.items() if own.is_parameter or not own.is_count}
    rep = r.groups_of_rows(draft.run_keys)
    draft.factors = structure.separating(columns, r.groups_of_rows(r.design_keys), rep, rep)
    return bool(draft.factors)


def _on_a_clock(draft: Draft, groups: Grouping) -> bool:
    r = draft.r
    named = [
        i
        for i in draft.clocks("period", "iteration")
        if r.others[i] in ("number", "duration", "date") and list(r.responses) != [i]
        if r.name(i) != "T" or r.floats(i).min() == 0  # or else a temperature
    ]
    named.sort(
        key=lambda i: (i not in draft.exact, not is_named(r.name(i), "clock"), str(r.name(i)))
    )
    if len(named) > 1:  # the finest comes first: an hour of the day restarts within a run
        named.sort(key=lambda i: groups.decreases(groups.arrange(r.floats(i))).sum())
    for i in named if "obs" not in draft.taken else ():
        times = groups.arrange(r.floats(i))
        if np.isnan(times).any():
            if groups.lengths.max() > 5 and _mostly_rises(times, groups):
                _not_a_clock(draft, i, "has blanks. Fill them in or drop those rows")
        elif _is_cycle(draft, i, times, groups):
            draft.leave_out(i, "label", "as it starts again while the time stamps go on")
        elif _along(draft, times, groups, i):
            _add_clock(draft, i, [j for j in named if j != i and j not in draft.factors])
            return True
        elif is_named(r.name(i), "clock") and (draft.names.values or _nearly_sorted(times, groups)):
            _not_a_clock(draft, i, "goes back within a run")
    return False


def _is_cycle(draft: Draft, i: int, times: Floats, groups: Grouping) -> bool:
    """Whether a period is the like of an hour of the day, which comes round within a run."""
    r = draft.r
    stamps = [j for j in r.stamps if r.others[j] != "date" and j != i]
    if not (stamps and is_named(r.name(i), "period")):
        return False
    falls = groups.decreases(times)
    goes_back = groups.decreases(groups.arrange(r.floats(stamps[0])))
    return bool(falls.any() and goes_back[falls].mean() < 0.5)


def _add_clock(draft: Draft, clock: int, others: list[int]) -> None:
    r, key = draft.r, draft.key(clock, "obs")
    for i in others:
        if _follows_clock(draft, i, clock):
            draft.leave_out(i, "label", "as it is a further clock")
        elif _divides_clock(draft, i, clock):
            ranks = [pd.factorize(r.floats(j), sort=True)[0] for j in (clock, i)]
            key = replace(key, values=pd.Index(combined(*ranks)))  # as of days and their hours
            draft.leave_out(i, "clock", "by its name, and as it orders each run")
    draft.add(clock, key, "by its name, and as it orders each run")


def _divides_clock(draft: Draft, other: int, clock: int) -> bool:
    """Whether a further clock rises while the first stays, as the time of a day does."""
    runs = draft.runs
    stays = (np.diff(runs.arrange(draft.r.floats(clock))) == 0) & runs.continues
    steps = np.diff(runs.arrange(draft.r.floats(other)))[stays]
    return len(steps) > 3 and bool((steps > 0).all())


def _follows_clock(draft: Draft, other: int, clock: int) -> bool:
    runs = draft.runs
    goes_on = np.diff(runs.arrange(draft.r.floats(clock))) > 0
    steps = np.diff(runs.arrange(draft.r.floats(other)))[goes_on & runs.continues]
    return bool((steps >= 0).all()) or (
        is_named(draft.r.name(other), "period")
        and (determines(draft.codes_of(clock), draft.codes_of(other)))
    )


def _not_a_clock(draft: Draft, i: int, fault: str) -> None:
    name = draft.r.name(i)
    draft.r.order_messages.append(
        Message(
            f"Column {name!r} looks like a clock but {fault}, so it does not order the rows. ",
            *(("To sort by it, use ", draft.r.fix(obs=[name]), ".") * ("blanks" not in fault)),
            code="not_a_clock",
        )
    )


def _along(draft: Draft, times: Any, groups: Grouping, column: int | None) -> bool:
    """Whether these arranged times order the runs. If so, find the factors among those."""
    falls = np.count_nonzero(groups.decreases(times))
    ties = np.count_nonzero((times[1:] == times[:-1]) & groups.continues)
    rises = draft.n - len(groups.lengths) - falls - ties
    is_sure = column is None or column in draft.exact
    if (falls or 5 * ties > 2 * draft.n) and _on_shared_times(draft, times, groups, column):
        return True
    if not falls:
        if not (rises >= 2 or column is None or (is_sure and rises)):
            return False
        _among_groups(draft, groups)
        return True
    if (heads := structure.restarts(times, groups)) is not None:
        if _ids_follow(draft, times, groups):  # one run, sorted by something else
            draft.r.is_one_run = True
            return True
        return _among_stretches(draft, heads, groups, column, must_explain=False)
    if (not rises and falls >= 8) or (not ties and _is_grid(times, groups)):
        _among_groups(draft, groups)  # newest first, or shuffled
        return True
    return False


def _ids_follow(draft: Draft, times: Any, groups: Grouping) -> bool:
    """Whether the entities are numbered in the order of time. Separate runs have their own."""
    if draft.entity is None or draft.r.others[draft.entity] == "text":
        return False
    ids = groups.arrange(draft.r.floats(draft.entity))
    order = np.lexsort((ids, times, groups.starts[groups.group_of_rows()]))
    return bool((np.diff(ids[order])[groups.continues] > 0).all())


def _on_shared_times(draft: Draft, arranged: Any, groups: Grouping, column: int | None) -> bool:
    """Several runs, or several agents, have a row at each time."""
    r, entity = draft.r, draft.entity
    sample = arranged[structure.some_rows(draft.n)]
    if draft.n <= SAMPLE and len(np.unique(sample)) > 0.6 * len(sample):
        return False
    ranks = pd.factorize(arranged, sort=True)[0]
    if groups.order is not None:
        ranks[groups.order] = ranks.copy()
    run = draft.run_of_rows()
    if (steps := structure.n_distinct(run, ranks)) > 0.6 * draft.n:
        return False
    agent = np.zeros_like(run) if entity is None else draft.codes_of(entity)
    is_panel = entity is not None and (
        2 * structure.n_distinct(run, agent) <= draft.n or steps == len(groups.lengths) > 1
    )
    chosen: list[int] = []
    if not is_panel or structure.n_distinct(run, ranks, agent) < draft.n:
        if not structure.start_together(ranks):
            return False
        clocks = draft.clocks()
        steady = [
            i
            for i in draft.candidates
            if i != column and not is_named(r.name(i), "period")
            if column is None or not (i in clocks and _divides_clock(draft, i, column))
            if structure.lasts_from_start(draft.codes_of(i), ranks)
        ]
        first = np.flatnonzero(ranks == 0)
        chosen = _find_factors(draft, first, steady, entity)
        if not (draft.has_reps or is_panel):
            chosen = _any_fixed(draft, first, steady, chosen, run[first])
        run = combined(run, *map(draft.codes_of, chosen))
        rows = structure.n_distinct(run, ranks, *[agent] * is_panel)
        if rows < (1 - structure.STRAY) * draft.n:
            return False
    if is_panel and (step := combined(run, ranks)).max() + 1 < draft.n:
        assert entity is not None
        draft.step_of_agents = entity, step
    draft.factors = chosen
    return True


def _on_positions(draft: Draft, groups: Grouping) -> bool:
    """Ids and time stamps are no clock, but they too start again with each run."""
    r = draft.r
    for i in [*draft.ids, *r.stamps * (draft.entity is None)]:
        if r.others[i] == "text" or np.isnan(values := r.floats(i)).any():
            continue
        heads = structure.restarts(groups.arrange(values), groups)
        is_row = is_named(r.name(i), "row number")
        is_entity = heads is not None and i == draft.entity
        if is_entity and structure.n_distinct(draft.run_of_rows(), draft.codes_of(i)) == draft.n:
            _among_groups(draft, groups)  # each is one run, sorted by something else
            return True
        if heads is not None and _among_stretches(
            draft, heads, groups, i, must_explain=not is_row or draft.has_reps
        ):
            return True
    return False


def _among_stretches(
    draft: Draft, heads: Ints, groups: Grouping, column: int | None, *, must_explain: bool
) -> bool:
    """The rows come as one run after another, and `column` starts again with each."""
    r = draft.r
    order = np.arange(draft.n) if groups.order is None else groups.order
    stretch = np.empty(draft.n, dtype=np.intp)
    stretch[order] = np.repeat(np.arange(len(heads)), np.diff(heads, append=draft.n))
    fixed = _fixed_in(draft, stretch, order[: min(heads[1], SAMPLE)], but=column)
    rows = order[heads]
    run = draft.run_of_rows()[rows]
    chosen = _find_factors(draft, rows, fixed, None)
    if not draft.has_reps:  # nothing varies by chance that is fixed for a whole run
        chosen = _any_fixed(draft, rows, fixed, chosen, run)
    again = structure.occurrence(combined(run, *(draft.codes_of(i)[rows] for i in chosen)))
    if again.any() and must_explain:
        return False
    draft.factors = chosen
    if again.any() and column is not None:
        rest = draft.on_rows(np.arange(draft.n), set(draft.candidates) - {column, *fixed})
        draft.doubts += [i for i in rest if structure.is_mostly_fixed(rest[i], stretch)]
        _unlabelled_runs(draft, again[stretch], r.name(column))
    return True


def _fixed_in(draft: Draft, run: Ints, some_rows: Ints, but: int | None = None) -> list[int]:
    """The candidates that are constant in each run. Some rows of one run rule out most."""
    rest = [i for i in draft.candidates if i != but]
    rest = [i for i in rest if not structure.varies(draft.r.column(i).iloc[some_rows])]
    return [i for i in rest if determines(run, draft.codes_of(i))]


def _any_fixed(
    draft: Draft, rows: Ints, fixed: list[int], chosen: list[int], run: Ints
) -> list[int]:
    candidates = draft.on_rows(rows, fixed)
    for i in sorted(candidates, key=lambda i: candidates[i].preference):
        design = combined(run, *(candidates[j].codes for j in chosen))
        own = candidates[i]
        if own.is_round and not own.is_outcome and not determines(design, own.codes):
            chosen = [*chosen, i]
    return chosen


def _unlabelled_runs(draft: Draft, number: Ints, column: Hashable) -> None:
    """Keep apart the blocks of rows that no column tells apart."""
    r, count = draft.r, int(number.max()) + 1
    subject = "row numbers" if is_named(column, "row number") else f"values of {column!r}"
    if not draft.run_keys:
        r.keys.append(RowKey("rep", "rep", pd.Index(number + 1), is_column=True))
        meaning = "replications. If they are different systems, add a column 'scenario'"
    else:
        role: Role | None = None if r.find("system") or draft.factors else "system"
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


def _among_groups(draft: Draft, groups: Grouping) -> None:
    """Each group is one run, so a factor is constant in each."""
    if len(groups.lengths) > 1 and draft.candidates and draft.run_keys:
        run = draft.run_of_rows()
        if fixed := _fixed_in(draft, run, groups.first_rows(SAMPLE)):
            _among_runs(draft, np.sort(groups.heads), fixed)
    if draft.candidates and draft.n <= 50 * SAMPLE:
        _beside_wall_clock(draft)


def _beside_wall_clock(draft: Draft) -> None:
    """The clock may only say when each run of a sweep was made."""
    r = draft.r
    is_dated = any(r.others[i] == "date" for i in draft.clocks())
    is_uneven = any(structure.is_uneven(r.floats(i)) for i in draft.clocks())
    if not (is_dated or is_uneven):
        return
    rest = draft.on_rows(np.arange(draft.n), set(draft.candidates) - set(draft.factors))
    run = draft.run_of_rows()
    if not draft.has_reps:
        named = {i: own for i, own in rest.items() if own.is_parameter}
        draft.doubts += structure.crossing(named, run, ragged=False)
    if is_dated and is_uneven and not r.has_entities:
        draft.doubts += [i for i, own in rest.items() if structure.is_looped(own, run)]


def _without_order(draft: Draft, groups: Grouping) -> None:
    r, candidates = draft.r, [i for i in draft.candidates if _may_cross(draft, i)]
    rows = np.arange(draft.n if candidates else 0)
    if not draft.has_reps:
        if candidates:
            _among_runs(draft, rows, candidates, draft.entity)
        return
    if candidates:
        known, rep = r.groups_of_rows(r.design_keys), r.groups_of_rows(draft.run_keys)
        columns = draft.on_rows(rows, candidates)
        place = rep if draft.entity is None else combined(rep, draft.codes_of(draft.entity))
        draft.factors = structure.separating(columns, known, rep, place)
        if not draft.factors:  # runs of several rows, which each design has
            draft.factors = structure.shared(columns, known, rep)
        draft.factors = _unless_copies(draft, draft.factors, columns, known, rows)
        if not draft.factors:  # a phase of a run also fills a stretch, but stays beside the next
            found = structure.in_stretches(columns, combined(known, rep))
            (draft.doubts if groups.order is None else draft.factors).extend(found)
    if not draft.factors and not _appended(draft, groups):
        _among_groups(draft, groups)


def _may_cross(draft: Draft, i: int) -> bool:
    """In a long table, a sample shows that a count is too uneven to be worth a full pass."""
    if draft.n <= 50 * SAMPLE:
        return True
    if draft.r.others[i] == "text":
        return not _is_trait(draft, i)
    counts = np.bincount(codes_of(draft.r.column(i).iloc[structure.some_rows(draft.n)]))
    if len(counts) == 2 and (values := draft.r.column(i).to_numpy()).dtype.kind in "biuf":
        equal = values == values[0]
        return 2 * np.count_nonzero(equal) == draft.n or bool(equal[:50].all())
    return bool(counts.max() <= 4 * np.median(counts) + 10 and counts.max() <= 20 * counts.min())


def _is_trait(draft: Draft, i: int) -> bool:
    """Whether each entity draws its label, to judge by the first rows of a run."""
    r = draft.r
    rows = draft.runs.first_rows(SAMPLE)
    if draft.entity is not None:
        are_entities = r.column(draft.entity).iloc[rows].is_unique
    else:
        are_entities = draft.has_reps and len(rows) == SAMPLE
    is_drawn = structure.flickers(codes_of(r.column(i).iloc[rows]))
    return are_entities and is_drawn and not is_named(r.name(i), "design")


def _appended(draft: Draft, groups: Grouping) -> bool:
    """Studies that were appended, each with the same labels for its replications."""
    r, rep = draft.r, draft.run_keys[0]
    if groups.order is None or not rep.is_column or groups.lengths.max() > 30:
        return False
    if r.has_entities:
        return False
    block = structure.passes(rep.comparable(), r.group(r.design_keys))
    if block is None:
        return False
    heads = np.unique(block, return_index=True)[1]
    fixed = _fixed_in(draft, block, heads[:1])
    draft.factors = _any_fixed(draft, heads, fixed, [], np.zeros_like(heads))
    if not draft.factors:
        _unlabelled_runs(draft, block, rep.name)
    elif structure.n_distinct(*map(draft.codes_of, draft.factors)) < len(heads):
        draft.labels, draft.run_counter = {}, rep.name
    return True


def _find_factors(draft: Draft, rows: Ints, columns: list[int], entity: int | None) -> list[int]:
    """The factors, given a row for each run or, with an `entity`, for each of its entities."""
    r, candidates = draft.r, draft.on_rows(rows, columns)
    if not candidates:
        return []
    known = codes_of(r.groups_of_rows(r.design_keys)[rows])
    rep = np.zeros_like(known)
    if draft.has_reps:
        rep = codes_of(r.groups_of_rows(draft.run_keys[:1])[rows])
    place = rep if entity is None else combined(rep, draft.codes_of(entity)[rows])
    chosen = structure.separating(candidates, known, rep, place) if place.any() else []
    if entity is not None and (chosen or draft.has_reps):
        return chosen
    design = combined(known, *(candidates[i].codes for i in chosen))
    if draft.has_reps and structure.n_distinct(design, rep) >= 2 * (rep.max() + 1):
        return chosen  # the systems share their labels, so nothing divides them further
    rest = {i: own for i, own in candidates.items() if i not in chosen}
    if entity is not None:  # entities have attributes, which may be balanced by chance
        rest = {i: own for i, own in rest.items() if own.is_parameter or not own.is_count}
    found = structure.crossing(rest, design, ragged=entity is None)
    return _unless_copies(draft, chosen + found, candidates, known, rows)


def _unless_copies(
    draft: Draft, chosen: list[int], candidates: Mapping[int, Candidate], known: Ints, rows: Ints
) -> list[int]:
    """If runs are copies, every response recurs like a factor, but not in round numbers."""
    if all(candidates[i].is_round for i in chosen):
        return chosen
    design = combined(known, *(candidates[i].codes for i in chosen))
    results = (draft.r.floats(i, rows) for i in draft.r.responses if i not in chosen)
    if design.max() + 1 < len(rows) and all(determines(design, own) for own in results):
        return [i for i in chosen if candidates[i].is_round]
    return chosen


def _among_runs(draft: Draft, rows: Ints, columns: list[int], entity: int | None = None) -> None:
    """Find the factors, and note the columns that only the order of the rows speaks for."""
    r = draft.r
    draft.factors = _find_factors(draft, rows, columns, entity)
    design = combined(
        r.groups_of_rows(r.design_keys)[rows],
        *(draft.codes_of(i)[rows] for i in draft.factors),
    )
    rest = draft.on_rows(rows, set(columns) - set(draft.factors))
    if not design.any():
        draft.doubts += structure.one_at_a_time(rest)
    for i, own in rest.items():
        is_result = own.is_outcome and not (own.is_flag and not is_named(own.name, "result"))
        is_result = is_result or (own.is_flag and own.has_blanks)
        if is_result or not own.is_round or determines(design, own.codes):
            continue
        # Beside the steps of a run, a value for each run is more likely set than measured.
        is_set = len(rows) < draft.n and (own.is_parameter or own.is_swept or own.is_setting)
        if is_set or structure.in_blocks(own, design, appended=not r.has_entities):
            draft.doubts.append(i)


def _add_factors(draft: Draft) -> None:
    r = draft.r
    if not r.responses.keys() - set(draft.factors):  # the last numbers are always a response
        numbers = draft.on_rows(np.arange(draft.n), set(draft.factors) & r.responses.keys())
        if numbers:
            draft.factors.remove(max(numbers, key=lambda i: numbers[i].preference))
    results = [r.name(i) for i in r.responses if i not in draft.factors]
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

    further = [i for i in draft.factors if is_further(i)]
    proper = [i for i in draft.factors if i not in further]
    reason = "as each replication has its values" if draft.has_reps else "as it forms a grid"
    for i in sorted(draft.factors):
        key = draft.key(i, "system" if proper == [i] else None)
        draft.add(i, replace(key, is_factor=i in proper), reason)


def _add_rep(draft: Draft) -> None:
    """The coarsest label that tells the runs of a design apart, as it pairs the designs."""
    r, labels = draft.r, draft.labels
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
    draft.add(chosen, labels[chosen], BY_NAME)
    r.keys.sort(key=lambda key: key.is_column and key.role in ("rep", "response", "obs"))


def _is_count(column: pd.Series[Any]) -> bool:
    return dtypes.kind_of(column) == "number" and structure.is_label(column)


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
