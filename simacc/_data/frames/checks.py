"""Checks on a table that has been read. They give no roles: they refuse, caution, or take `ok`."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames import structure
from simacc._data.frames.grouping import Grouping, RowKey
from simacc._data.frames.questions import repeated_reps
from simacc._data.frames.reading import read_table
from simacc._data.frames.structure import SAMPLE
from simacc._data.frames.table import TableReading
from simacc._data.keys import show
from simacc._data.roles import Role, hints_at_reps, is_named, named_like_summary, role_of
from simacc._errors import Fix, Message, Messages, PythonFix, Remark, SimoutError, listing, plural
from simacc._stats.core.types import Floats, Ints

_DAY = 86_400
_MOST_COLUMNS = 200  # a wider table is not checked column by column
_PLACEHOLDERS = (-1, -9, -99, -999, -9999, -99999)
_SERVICE = re.compile(r"(?!.*(wait|queue)).*(begin|start).*", re.IGNORECASE)
_QUANTITY = re.compile(r"[-+$\u20ac\u00a3<>~]? ?\d[\d.,:]* ?[^\d]{0,12}(\d[\d.,:]* ?\D{0,8})?")
_SEPARATE_RUNS = ("If these are separate runs, name their column with ", Fix("label", rep=...), ".")


# Tables that hold no response


def event_log(frame: pd.DataFrame) -> Message | None:
    """The advice for a table that says only when each entity had each event."""
    columns = frame.columns.tolist() if frame.shape[1] <= 30 and frame.columns.is_unique else []
    if not (named := [name for name in columns if is_named(name, "event")]):
        return None
    head = frame.iloc[:SAMPLE].dropna(axis=1, how="all")
    kinds = {name: dtypes.kind_of(head[name]) for name in head}

    def called(*words: str) -> list[Any]:
        return [name for name in head if is_named(name, *words)]

    clocks, reps = called("clock", "period"), called("rep", "seed", "maybe rep", "iteration")
    entities = [n for n in called("entity") or called("id") if not head[n].is_unique]
    entities = [name for name in entities if name not in reps]
    events = [name for name in named if kinds.get(name) == "text" and head[name].nunique() > 1]
    keys = {*clocks, *reps, *called("id", "row number", "entity", "label")}
    has_results = any(
        kinds[name] in ("number", "duration") and not role_of(name) and head[name].nunique() > 1
        for name in head
        if name not in keys
    )
    if has_results or not (clocks and entities and events):
        return None
    event = max(events, key=lambda name: head[name].nunique())
    time = min(clocks, key=lambda name: (kinds[name] == "text", role_of(name) is None))
    ordered = head if kinds[time] == "text" else head.sort_values(time, kind="stable")
    first, *later = ordered[event].dropna().unique().tolist()
    end = next((each for each in later if _SERVICE.fullmatch(str(each))), later[-1])
    rep = f", rep={reps[0]!r}" if reps and all(role_of(name) != "rep" for name in head) else ""
    call = (
        f".simout.durations({{'duration': ({show(first)}, {show(end)})}}, entity={entities[0]!r}, "
        f"event={event!r}, time={time!r}{rep}).simout.report()"
    )
    return Message(
        "This is an event log, in which no column is a response. Its events are "
        f"{listing(list(map(show, [first, *later])), most=10)}. Compute the time between two "
        "events of each entity, in Python:\n  ",
        PythonFix(call),
        code="no_durations",
    )


def only_stamps(reading: TableReading) -> Message | None:
    """The advice for a table with a row per entity, in which only the time stamps vary."""
    stamps = reading.stamps
    if len(stamps) < 2 or reading.names.values:
        return None
    results = [i for i in reading.responses if i not in stamps]
    results = [i for i in results if not is_named(reading.name(i), "label", "id", "entity")]
    if any(reading.column(i).iloc[:SAMPLE].nunique() > 1 for i in results):
        return None
    first, *later = _stamps_in_order(reading, slice(SAMPLE)).columns
    spans = {f"{first} to {end}": f"lambda d: d[{end!r}] - d[{first!r}]" for end in later}
    assigned = ", ".join(f"{name!r}: {span}" for name, span in spans.items())
    return Message(
        f"The columns {listing([show(name) for name in [first, *later]], most=6)} say when things "
        "happened to each entity, and no column is a response. Compute the times between them, in "
        "Python:\n  ",
        PythonFix(f".assign(**{{{assigned}}}).simout.report()"),
        code="no_durations",
    )


def check_has_responses(reading: TableReading) -> None:
    frame = reading.frame
    if advice := event_log(frame) or only_stamps(reading):
        raise SimoutError(*advice.parts, code=advice.code)
    for i in _unexplained_texts(reading):
        dtypes.check_no_numbers_as_text(reading.column(i), reading.name(i))
    if not reading.responses:
        texts = [reading.column(i) for i, kind in reading.others.items() if kind == "text"]
        keys = ", ".join(f"{key.name!r} as {key.role}" for key in reading.keys if key.is_column)
        examples = [f"{show(each.name)} holds text such as {show(each.iloc[0])}" for each in texts]
        raise SimoutError(
            "There is no numeric column to analyse"
            + (f", having read {keys}" if keys else "")
            + (f": {listing(examples)}" if examples else "")
            + ". Convert the responses to numbers, or name them with ",
            Fix("label", values=...),
            "." + " For the share of each text, use proportion_ci()." * (len(texts) == 1),
        )


def _unexplained_texts(reading: TableReading) -> list[int]:
    """The columns of text that may have been meant as responses."""
    return [
        i
        for i, kind in reading.others.items()
        if kind == "text" and not reading.names.values
        if reading.reasons.get(reading.name(i), ("",))[0] != "id"
        if not is_named(reading.name(i), "id", "label")
    ]


def about_columns(reading: TableReading) -> Iterator[Message]:
    """Cautions about text that may be a response, and about a table of summaries."""
    if reading.names.values or len(reading.others) > _MOST_COLUMNS:
        return
    lost = []
    for i in _unexplained_texts(reading):
        sample = reading.column(i).iloc[:200].dropna().astype(str)
        is_quantity = [len(text) < 30 and bool(_QUANTITY.fullmatch(text)) for text in sample]
        if 2 * sum(is_quantity) > len(sample) and 2 * sample.nunique() > len(sample) > 1:
            lost.append((reading.name(i), sample.iloc[0]))
    if lost:
        yield Message(
            f"Left out {listing([show(name) for name, _ in lost])}: text such as {lost[0][1]!r} is "
            "not a number. If it is a response, write plain numbers in one unit.",
            code="quantity_as_text",
        )
    if signs := _signs_of_summary(reading):
        yield Message(
            f"The table seems to hold summaries of runs, to judge by {listing(signs, most=2)}. "
            "simacc computes its intervals from the runs themselves: save a row for each run.",
            code="summaries",
        )


def _signs_of_summary(reading: TableReading) -> list[str]:
    """The names that show that a row sums up several runs, if no column labels the runs."""
    if reading.find("rep") or reading.rows_are_reps:
        return []
    results = [i for i in reading.responses if reading.column(i).iloc[:SAMPLE].nunique() != 1]
    names = [reading.name(i) for i in results or reading.responses]
    signs = [
        name
        for i, name in enumerate(reading.titles)
        if is_named(name, "number of runs") and structure.is_label(column := reading.column(i))
        if column.dtype.kind in "iuf" and column.min() > 1
        if i not in results or structure.has_digits(reading.floats(i, slice(SAMPLE)), 2).all()
    ]
    # One run may give a mean and a percentile too, but seldom nothing else.
    if len(names) > 1 and all(is_named(name, "mean", "spread", "quantile") for name in names):
        signs += [name for name in names if is_named(name, "spread", "quantile")]
    if not reading.runs.repeats:
        signs += [name for name in names if is_named(name, "spread")]
        for key in reading.keys:  # as describe() leaves them
            labels = list(filter(named_like_summary, key.values[:SAMPLE].unique()))
            signs += labels * any(is_named(label, "spread") for label in labels)
    elif signs and not reading.find("obs"):  # independent rows are replications all the same
        columns = (reading.floats(i) for i in results)
        signs *= structure.follow_each_other(columns, reading.groups_of_rows(reading.keys), 0.7)
    return list(map(show, dict.fromkeys(signs)))


# The order of the rows


def check_obs_not_text(obs: RowKey) -> None:
    if dtypes.kind_of(obs.values) == "text" and not isinstance(obs.values, pd.CategoricalIndex):
        raise SimoutError(
            f"The obs axis {obs.name!r} is text, such as {obs.values[0]!r}, which has no reliable "
            "order. Convert it with pd.to_numeric, pd.to_datetime or pd.to_timedelta."
        )


def sort_by_obs(
    obs: RowKey, runs: Grouping, warnings: Messages, *, is_one_run: bool = False
) -> Grouping:
    """Sort each run by obs, and warn if what was read as one run seems to be several."""
    if obs.codes is None and obs.values.is_monotonic_increasing and obs.values.is_unique:
        return runs
    ranks = obs.comparable()
    ordered = runs.sorted_by(ranks)
    parts: tuple[str | Fix, ...] = ()
    if (copies := _rows_per_time(ordered.arrange(ranks), ordered)) > 1:
        parts = (
            f"Every value of {obs.name!r} occurs {copies} times within a run, so a key seems to be "
            "missing. Name it with ",
            Fix("label", rep=...),
            " or ",
            Fix(by=...),
            ". If the rows repeat one value, delete the repeats.",
        )
    elif ordered is runs:
        return runs
    elif _passes_midnight(obs, runs):
        parts = (
            f"{obs.name!r} seems to be a time of day that passes midnight, and sorting by it put "
            "the morning before the evening. Add the date, or use the time since the start.",
        )
    elif structure.restarts(runs.arrange(ranks), runs) is not None:
        if not is_one_run:
            text = f"{obs.name!r} restarts within a run, and the parts were merged by sorting. "
            parts = (text, *_SEPARATE_RUNS, " If they are one run, sort by it first.")
    elif obs.is_column and _may_be_measured(obs, ordered.arrange(ranks)):
        parts = (
            f"Column {obs.name!r} was read as the order of the observations, and the rows were "
            "re-sorted by it. To confirm, use ",
            Fix("label", obs=obs.name),
            "; if it is a measurement, rename it.",
        )
    if parts:
        warnings.append(Message(*parts, code="order"))
    return ordered


def _rows_per_time(times: Any, runs: Grouping) -> int:
    """How often every time of a sorted run occurs, if all occur equally often; else 1."""
    if len(times) < 4 or times[0] != times[1]:
        return 1
    heads = np.flatnonzero(np.append(True, (times[1:] != times[:-1]) | ~runs.continues))
    sizes, run = np.diff(heads, append=len(times)), runs.group_of_rows()[heads]
    return int(sizes[0]) if ((sizes[1:] == sizes[:-1]) | (run[1:] != run[:-1])).all() else 1


def _passes_midnight(obs: RowKey, runs: Grouping) -> bool:
    if dtypes.kind_of(obs.values) != "duration":
        return False
    seconds = runs.arrange(dtypes.to_floats(obs.take(None), "duration"))
    drops = -np.diff(seconds)[runs.decreases(seconds)]
    return bool(seconds.max() < _DAY and len(drops) and (drops > _DAY / 2).all())


def _may_be_measured(obs: RowKey, ranks: Any) -> bool:
    """Whether a column called `observation` or `batch` may hold a measurement or a lot size."""
    if obs.declared or str(obs.name).casefold() not in ("observation", "batch"):
        return False
    is_number = dtypes.kind_of(obs.values) == "number"
    return is_number and (obs.values.dtype.kind == "f" or bool((ranks[1:] == ranks[:-1]).any()))


def about_row_index(counter: RowKey, runs: Grouping, *, as_obs: bool) -> Iterator[Message]:
    """Cautions about an index that is used as obs or rep without being named so."""
    values, kind = counter.values, counter.values.dtype.kind
    if counter.codes is None:
        only_numbers_rows = kind in "iu" and counter.name is None  # perhaps sorted or sampled
        if values.is_monotonic_increasing and kind in "fmM":
            return
        if (values.is_monotonic_increasing or only_numbers_rows) and values.is_unique:
            return
    subject = "The row index" if counter.name is None else f"The index {counter.name!r}"
    ranks = counter.comparable()
    in_order = runs.sorted_by(ranks).arrange(ranks)
    is_clock = kind in "fmM" or (counter.name is not None and kind in "iu")
    if kind not in "fmM" and ((in_order[1:] == in_order[:-1]) & runs.continues).any():
        fault, cure = "restarts or repeats, as after pd.concat", "reset_index(drop=True)"
    elif as_obs and is_clock and runs.decreases(runs.arrange(ranks)).any():
        fault, cure = "goes back within a run", "sort_index() or reset_index(drop=True)"
    else:
        return
    yield Message(
        f"{subject} {fault}, and the rows were read as one sequence. ",
        *_SEPARATE_RUNS[:2],
        f", or join them with pd.concat(runs, keys=range(len(runs)), names=['rep']). If they are "
        f"one run, use {cure}.",
        code="row_index",
    )


def about_kept_level(key: RowKey) -> Iterator[Message]:
    """A caution about an innermost index level that has no role, and so splits the results."""
    if not key.is_factor and structure.counter_restarts(key.take(None).to_numpy()):
        message = Message(
            f"The index level {key.name!r} counts up and restarts, and results were split by it. "
            "If it orders the observations, use ",
            Fix("label", obs=key.name),
            "; to confirm the split, use ",
            Fix("label", by=key.name),
            ".",
            code="kept_level",
        )
        message.places = show(key.name)
        yield message


def about_assumed_axis(
    name: Hashable, labels: pd.Index, role: Role, *, on_columns: bool
) -> Iterator[Message]:
    """A caution about an axis whose role was assumed, but which seems to be something else."""
    if role == "rep" and name is not None and not hints_at_reps(name):
        subject = f"The {'column axis' if on_columns else 'index'} {name!r}"
    elif dtypes.kind_of(labels) == "text" and not any(map(str.isdigit, str(labels[:1].tolist()))):
        subject = f"The index, with labels such as {show(labels[0])},"
    else:
        return
    yield Message(
        f"{subject} was read as the {role} axis, so its entries were pooled. If they are "
        "different things, name the axis and keep it with ",
        Fix("label", by=...),
        f"; to confirm, name it {role!r} with "
        f".rename_axis({'columns' if on_columns else 'index'}=...).",
        code="assumed_axis",
    )


def about_repeated_reps(reading: TableReading, runs: Grouping) -> Iterator[Message]:
    """A caution about rows that share a rep label, when nothing shows that they are one run."""
    if not (fault := repeated_reps(reading, runs)):
        return
    yield Message(
        f"{fault}, and rows with the same label were read as one run. If they are further "
        "replications, give them their own labels. If they belong to other systems, name the "
        "column with ",
        Fix("label", system=...),
        ". If they are one run, use ",
        reading.fix(obs=["rows"]),
        ".",
        code="repeated_reps",
    )


# Values


def without_copies(reading: TableReading, warnings: Messages) -> TableReading:
    """The reading of the table in which replications that are exact copies count once."""
    rep, runs = reading.find("rep"), reading.runs
    if rep is None or reading.find("response") or not 3 < len(runs.lengths) <= 50 * SAMPLE:
        return reading
    places = np.array([runs.starts + runs.lengths // 2, runs.starts + runs.lengths - 1])
    rows = places if runs.order is None else runs.order[places]
    columns = list(reading.responses)[:_MOST_COLUMNS]
    first = reading.floats(columns[0], rows[1])
    if len(np.unique(first)) == len(first):
        return reading
    system = runs.keys.without(runs.keys.find("rep"))[1]
    ends = [reading.floats(i, rows[1]) for i in columns]
    if not (telling := [values for values in ends if _is_continuous(values, system)]):
        return reading
    middles = [reading.floats(i, rows[0]) for i in columns] if runs.repeats else []
    content = structure.combined(system, runs.lengths, *map(structure.codes_of, ends + middles))
    is_copy = structure.occurrence(content) > 0
    if not is_copy.any() or not _are_copies(content, system, telling, runs):
        return reading
    copy_rows = is_copy[reading.groups_of_rows(reading.without(reading.find("obs")))]
    warnings.append(
        Message(
            f"{is_copy.sum()} of {len(is_copy)} runs are exact copies of other runs, as when "
            f"parallel workers share a seed: {runs.keys.places(is_copy)}. Each counts once. Give "
            "every run its own seed.",
            code="copies",
        )
    )
    return read_table(reading.frame[~copy_rows], reading.names)


def with_backlog(reading: TableReading, warnings: Messages) -> TableReading:
    """The reading with the time between two stamps as a response, if only that shows a backlog."""
    if len(reading.stamps) < 2 or reading.names.values or reading.runs.lengths.max() < 40:
        return reading
    runs = reading.runs
    longest = runs.lengths.argmax()
    rows = runs.starts[longest] + structure.some_rows(runs.lengths[longest])
    rows = rows if runs.order is None else runs.order[rows]
    first, *_, last = (times := _stamps_in_order(reading, rows)).columns
    span = (times[last] - times[first]).reset_index(drop=True)
    others = (pd.Series(reading.floats(i, rows)) for i in list(reading.responses)[:_MOST_COLUMNS])
    if not _grows(span) or any(_grows(own) for own in others if not own.is_monotonic_increasing):
        return reading
    name, frame = f"{first} to {last}", reading.frame
    warnings.append(
        Remark(f"The time from {first!r} to {last!r} grows, and was added as a response.")
    )
    return read_table(frame.assign(**{name: frame[last] - frame[first]}), reading.names)


def _stamps_in_order(reading: TableReading, rows: Any) -> pd.DataFrame:
    times = reading.frame.iloc[rows, reading.stamps]
    complete = times.dropna() if len(times.dropna()) else times
    return times[complete.rank(axis=1).mean().sort_values(kind="stable").index]


@np.errstate(all="ignore")
def _grows(values: pd.Series[Any]) -> bool:
    ranks = values.dropna().rank()
    return ranks.nunique() > 2 and bool(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1] > 0.7)


def _is_continuous(values: Floats, system: Ints) -> bool:
    """Whether a response has too many digits, and too few ties, to repeat by chance."""
    levels = np.unique(values[np.isfinite(values)])[:200]
    if len(levels) < 3 or structure.determines(system, values):
        return False
    gaps = np.diff(levels) / np.diff(levels).min()
    is_scaled_count = np.allclose(gaps, gaps.round(), atol=0.02, rtol=0)
    return not is_scaled_count and structure.has_digits(levels, 4).mean() < 0.5


def _are_copies(content: Ints, system: Ints, telling: list[Floats], runs: Grouping) -> bool:
    counts = np.bincount(content)
    repeated = counts[content] > 1
    # Runs also agree where nothing happened, or where a limit was reached.
    if all(structure.has_digits(values[repeated][:200], 3).any() for values in telling):
        return False
    rep_axis = runs.keys.find("rep")
    assert rep_axis is not None
    rep = runs.keys.codes_of(rep_axis)
    original = rep[np.unique(content, return_index=True)[1]][content]
    is_alike = (
        system.any() and len(rep) > len(rep_axis.labels) and structure.determines(rep, original)
    )
    return bool(is_alike or not np.ptp(counts) or len(telling) > 1)


@np.errstate(all="ignore")
def suspect_responses(reading: TableReading, warnings: Messages) -> list[Hashable]:
    """The responses whose values cannot be what they seem to be."""
    if len(reading.responses) > _MOST_COLUMNS or not reading.keys:
        return []
    suspect, per_run = [], reading.find("rep") is not None and not reading.runs.repeats
    for i, kind in reading.responses.items():
        name = reading.name(i)
        is_duration = kind == "duration" or is_named(name, "duration")
        if not (per_run or is_duration):
            continue
        values, fault = reading.floats(i), ""
        if np.fmin.reduce(values[:: len(values) // 100_000 + 1]) < 0:
            fault = _placeholder(values, is_duration) or _negative(values) * is_duration
        if per_run and not fault:
            fault = _never_reset(values, reading)
        if fault:
            suspect.append(name)
            warnings.append(Message(f"{show(name)} {fault}", code="suspect"))
    warnings += _unweighted_means(reading)
    return suspect


def _placeholder(values: Floats, is_duration: bool) -> str:
    lowest, others = np.fmin.reduce(values), values[values >= 0]
    count = np.count_nonzero(values == lowest)
    if lowest not in _PLACEHOLDERS or count != np.count_nonzero(values < 0) or len(others) < 3:
        return ""
    sample = others[:SAMPLE]
    # A score of -1, 0 or 1, or a loss of one's stake, is a result.
    is_apart = lowest < -9 or np.median(sample) > (1 if is_duration else 10)
    if not ((is_duration or not structure.is_whole(sample) or sample.min() > 9) and is_apart):
        return ""
    return (
        f"is {lowest:g} in {count:,} of {len(values):,} rows, and otherwise never negative. If "
        "that stands for no value, as for a run that did not finish, its mean has no meaning. "
        "Empty those cells, and report their share beside the mean of the rest."
    )


def _negative(values: Floats) -> str:
    """A difference of times may have either sign, but only a duration is often exactly zero."""
    count = np.count_nonzero(values < -1e-9 * np.fmax.reduce(values))
    zeros = np.count_nonzero(values == 0)
    if not 0 < 2 * count < len(values) or zeros < max(3, 0.05 * len(values)):
        return ""
    if structure.has_digits(values[:200], 3).all():
        return ""
    return (
        f"is negative in {count:,} of {len(values):,} rows, which a duration cannot be. Check how "
        "it is computed."
    )


def _never_reset(values: Floats, reading: TableReading) -> str:
    rep = reading.find("rep")
    assert rep is not None
    systems = reading.group(reading.without(rep, reading.find("obs")))
    if systems.continues.sum() < 7 or systems.lengths.max() < 5:
        return ""
    ordered = systems.sorted_by(rep.comparable())
    arranged = ordered.arrange(values)
    steps = np.diff(arranged)[ordered.continues]
    # The first value is one run's worth, like each step, and steps of a count vary.
    is_total = (steps > 0).all() and np.ptp(steps) > 1e-6 * steps.max()
    if not (
        is_total and 0.5 < arranged[0] / np.median(steps) < 2 and steps.max() < 4 * steps.min()
    ):
        return ""
    return (
        "rises from each replication to the next, like a counter that is never reset. Its steps "
        f"have the mean {steps.mean():.4g}. Reset it at the start of each run."
    )


def _unweighted_means(reading: TableReading) -> Iterator[Message]:
    """Means of periods, beside the numbers of observations that they are the means of."""
    names = {i: reading.name(i) for i in reading.responses}
    means = [i for i, n in names.items() if is_named(n, "mean") and is_named(n, "duration")]
    if not (means and reading.find("obs") and reading.runs.repeats):
        return
    for j in [j for j, name in names.items() if is_named(name, "count") and j not in means][:1]:
        counts, values = reading.floats(j), reading.floats(means[0])
        known = np.isfinite(counts + values)
        is_total = not reading.runs.decreases(reading.runs.arrange(counts)).any()
        if is_total or not (
            known.any() and structure.is_whole(counts) and counts[known].min() >= 0
        ):
            return
        plain, weighted = values[known].mean(), values[known] @ counts[known] / counts[known].sum()
        if abs(weighted - plain) > 0.05 * abs(plain):
            mean, count = names[means[0]], names[j]
            yield Message(
                f"Every period has the same weight in the mean of {mean!r}, which is {plain:.3g}. "
                f"Weighted by {count!r}, in {plural(int(known.sum()), 'row')}, it is "
                f"{weighted:.3g}. For that interval, use ",
                PythonFix(
                    f".assign(total=lambda d: d[{mean!r}] * d[{count!r}])"
                    f".simout.ratio_ci('total', {count!r})"
                ),
                code="unweighted_means",
            )
