"""From an event log, or from columns of time stamps, to durations and to counts over time."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr

from simacc._data import dtypes
from simacc._data.arrays.label import to_xarray
from simacc._data.container import Data
from simacc._data.frames.grouping import RowKey
from simacc._data.frames.label import label_pandas
from simacc._data.frames.reading import read_table
from simacc._data.frames.table import FACTORS, GivenRoles
from simacc._data.keys import Axis, Keys, distinct_columns, encode, plain, show
from simacc._data.levels import with_levels
from simacc._data.roles import is_named, role_of
from simacc._errors import Messages, SimoutError, listing, one_warning, plural
from simacc._stats.core.search import order_within
from simacc._stats.core.types import Floats, Ints, Mask

_NAMED_LIKE_KEY = re.compile(r"(?<![a-z])(rep|run|seed|iter|scenario|trial)", re.IGNORECASE)
_UNFINISHED = (
    " A mean is then of those who finished, and may be too low. Leave out the last arrivals with "
    "truncate(until=...), or run until all have finished."
)
_REPEATED = (
    " If the log holds several runs, name their column with rep=. If an entity comes back, give "
    "each visit its own id."
)


_SAMPLE = 20_000
_ENTITY, _EVENT, _TIME = "entity row", "event name", "event time"  # of a table of time stamps
Span: TypeAlias = tuple[Hashable, list[Hashable]]  # its first event, and those that can end it


@dataclass(frozen=True)
class EventColumns:
    """Without `event` and `time`, each event is a column of time stamps."""

    entity: Hashable
    event: Hashable
    time: Hashable
    rep: Hashable
    by: list[Hashable]

    @property
    def keys(self) -> list[Hashable]:
        return [*[self.rep] * (self.rep is not None), *self.by]

    @property
    def named(self) -> list[Hashable]:
        own = (self.entity, self.event, self.time)
        return [*(name for name in own if name is not None), *self.keys]


def durations(obj: Data, spans: Mapping[Hashable, Any], columns: EventColumns) -> Any:
    spans = _checked_spans(spans)
    with one_warning() as warnings:
        events = _read_events(obj, spans, columns, warnings)
        exits = [end for _, ends in spans.values() if len(ends) > 1 for end in ends]
        table = pd.DataFrame()
        for name, (begin, ends) in spans.items():
            table[name], end = events.span(name, begin, ends, exits, warnings)
            for number, event in enumerate(ends[1:], 1):
                table[f"{name}_ended_by_{event}"] = (end == number) + 0 * end
        first = events.first_times(_events_of(spans))
        timed = np.flatnonzero(first.notna())  # those without any time were counted above
        table = table.take(timed).set_axis(events.index(events.some_row[timed], first.take(timed)))
        return _labelled(table, obj, events, are_levels=False)


def occupancy(obj: Data, spans: Mapping[Hashable, Any], columns: EventColumns) -> Any:
    spans = _checked_spans(spans)
    with one_warning() as warnings:
        events = _read_events(obj, spans, columns, warnings)
        changes = [events.changes(name, *span, warnings) for name, span in spans.items()]
        changes.append(events.ends_of_runs())
        rows, signs = (np.concatenate(parts) for parts in zip(*changes, strict=True))
        span = np.repeat(np.arange(len(changes)), [len(own) for own, _ in changes])
        run, times = events.run_of(rows), events.times.take(rows).reset_index(drop=True)
        is_start = (span == len(spans)) & (signs > 0)
        times[is_start] = _common_start(times[is_start], times[signs == 0])
        instants = (times.dt.tz_convert(None) if hasattr(times.dtype, "tz") else times).to_numpy()
        order = order_within(instants, run)
        run, times, instants = run[order], times.take(order), instants[order]
        is_last = np.append((np.diff(run) != 0) | (instants[1:] != instants[:-1]), True)
        heads = np.searchsorted(run, run[is_last])
        table = pd.DataFrame()
        for number, name in enumerate(spans):
            totals = np.append(0, np.cumsum((signs * (span == number))[order]))
            table[name] = totals[1:][is_last] - totals[heads]
        table.index = events.index(rows[order[is_last]], times[is_last])
        return _labelled(table, obj, events, are_levels=True)


def _common_start(first: pd.Series[Any], last: pd.Series[Any]) -> pd.Series[Any]:
    """The runs' first events, moved back to the earliest if most runs cover the same time.

    A run that began with its first event would never begin empty. Runs on their own dates share a
    time of day, and runs that follow each other on one clock share nothing.
    """
    readings = [(first, last)]
    if first.dtype.kind == "M":
        start, end = first.dt.tz_localize(None), last.dt.tz_localize(None)
        days = (start - start.min()).dt.round("D").to_numpy()
        readings.append((start - days, end - days))
    for start, end in readings:
        if start.quantile(0.75, "higher") < end.quantile(0.25, "lower"):
            # Numbers get the earliest itself, as a difference would be rounded.
            is_date = first.dtype.kind == "M"
            return first - (start - start.min()) if is_date else first.clip(upper=start.min())
    return first


def _labelled(table: pd.DataFrame, obj: Data, events: _EventLog, *, are_levels: bool) -> Any:
    names = list(table.columns)
    # Entities are distinct even if they arrive together, so a warning of ties would be wrong.
    result: Any = label_pandas(
        table, GivenRoles.of(None, events.columns.rep, "obs", None, names), []
    )
    if events.factors:
        result.attrs = {FACTORS: events.factors}
    if isinstance(obj, pd.Series | xr.DataArray) and len(names) == 1:
        result = result[names[0]]
    result = to_xarray(result, []) if isinstance(obj, xr.DataArray | xr.Dataset) else result
    return with_levels(result, dict.fromkeys(names, are_levels))


def _checked_spans(spans: Any) -> dict[Hashable, Span]:
    def checked(span: Any) -> Span | None:
        if not (isinstance(span, tuple | list) and len(span) == 2):
            return None
        begin, ends = span[0], span[1] if isinstance(span[1], list) else [span[1]]
        is_sound = ends and all(isinstance(event, Hashable) for event in (begin, *ends))
        return (begin, ends) if is_sound and len({begin, *ends}) > len(ends) else None

    found = {n: checked(span) for n, span in spans.items()} if isinstance(spans, Mapping) else {}
    if not (found and all(found.values())):
        raise SimoutError(
            "spans must map each name to two different events, as in {'wait': ('arrival', "
            "'service_begins')}, or to an event and a list of those that can end it; got "
            f"{spans!r}."
        )
    return cast("dict[Hashable, Span]", found)


def _events_of(spans: Mapping[Hashable, Span]) -> list[Hashable]:
    return list(dict.fromkeys(each for begin, ends in spans.values() for each in (begin, *ends)))


def _read_events(
    obj: Data, spans: Mapping[Hashable, Span], columns: EventColumns, warnings: Messages
) -> _EventLog:
    has_events = columns.event is not None or columns.time is not None
    if has_events and None in (columns.entity, columns.event, columns.time):
        raise SimoutError(
            "An event log needs entity=, event= and time=. If each event has a column of time "
            "stamps, leave out event and time."
        )
    stamps = [] if has_events else _events_of(spans)
    log, levels = _as_table(obj, columns, stamps)
    columns = _with_named_rep(log, columns)
    keys = _key_names(log, [name for name in levels if name not in stamps], columns)
    if stamps:
        log, columns = _stamps_as_events(log, stamps, columns)
    factors = _factors(log, keys, columns, next(iter(spans.values()))[0])
    events = _EventLog(_with_entity(log, columns, warnings), factors, keys, columns)
    warnings += events.pooled_keys()
    return events


def _stamps_as_events(
    table: pd.DataFrame, stamps: list[Hashable], columns: EventColumns
) -> tuple[pd.DataFrame, EventColumns]:
    times = [_times(table[name]) for name in stamps]
    present = [own for own in times if own.notna().any()]
    if len({own.dtype.kind for own in present}) != 1:
        raise SimoutError(
            f"The columns {listing([show(name) for name in stamps], most=8)} must hold times of "
            "one kind: numbers, timedeltas or dates. Convert them, as with pd.to_datetime."
        )
    blank = present[0].where(np.zeros(len(table), dtype=bool))
    rows, event = np.tile(np.arange(len(table)), len(stamps)), np.arange(len(stamps))
    # A measured column differs in nearly every row, and tells no runs apart.
    others = [
        name
        for name in table.columns.drop(stamps)
        if name in columns.keys
        or role_of(name) in ("system", "rep")
        or not _is_measured(table[name])
    ]
    log = table[others].take(rows).set_axis(table.index.take(rows))
    log[_ENTITY] = rows
    log[_EVENT] = pd.Categorical.from_codes(
        event.repeat(len(table)), pd.Index(stamps, dtype=object)
    )
    log[_TIME] = pd.concat([own if own.notna().any() else blank for own in times]).array
    return log, replace(columns, entity=_ENTITY, event=_EVENT, time=_TIME)


def _is_measured(column: pd.Series[Any]) -> bool:
    sample = column.iloc[:_SAMPLE]
    return len(sample) == _SAMPLE and sample.nunique() > 0.9 * _SAMPLE


def _as_table(
    obj: Data, columns: EventColumns, stamps: list[Hashable]
) -> tuple[pd.DataFrame, list[Hashable]]:
    """The log with its index in columns, and the names of the index levels that are keys."""
    from_xarray = isinstance(obj, xr.DataArray | xr.Dataset)
    if isinstance(obj, xr.DataArray):
        obj = obj.to_dataset(name=columns.time if obj.name is None else obj.name)
    if isinstance(obj, xr.Dataset):
        obj = obj.to_dataframe()
    elif isinstance(obj, pd.Series):
        obj = obj.to_frame(columns.time if obj.name is None else obj.name)
    if obj.empty:
        raise SimoutError("The data is empty. Check the filter or the file that it came from.")
    names = list(obj.index.names)
    levels = [name for name in names if name is not None]
    log = obj.reset_index([name for name in levels if name not in obj.columns])
    for name in [*columns.named, *stamps]:
        if (found := sum(column == name for column in log)) != 1:
            raise SimoutError(
                f"There is {'more than one column' if found else 'nothing'} called {name!r}. The "
                f"names are: {listing([show(one) for one in log.columns], most=25)}."
                + " For an event log, give entity=, event= and time=."
                * (name in stamps)
            )
    if len(set(columns.named)) < len(columns.named):
        raise SimoutError("entity, event, time, rep and by must name different columns.")
    clocks = stamps or [columns.time]
    for name in clocks:
        if dtypes.kind_of(log[name]) == "text":
            dtypes.check_no_numbers_as_text(log[name], name)
            raise SimoutError(
                f"{name!r} must hold numbers, timedeltas or dates, but has text. Convert it "
                "with pd.to_numeric, pd.to_timedelta or pd.to_datetime."
            )
    # Unless the index identifies the entity or the event, its last level only numbers the rows.
    is_counter = obj.index.is_unique and {columns.entity, columns.event}.isdisjoint(levels)
    if is_counter and role_of(names[-1]) not in ("system", "rep"):
        levels = [name for name in levels if name != names[-1]]
    if from_xarray:  # an array has a cell for every combination, whether it occurred or not
        log = log[log[clocks].notna().any(axis=1)]
    return log, levels


def _with_named_rep(log: pd.DataFrame, columns: EventColumns) -> EventColumns:
    """A name such as `run_number` or `simulationID`, if it is the only one of its kind."""
    if columns.rep is not None or any(role_of(name) == "rep" for name in log):
        return columns
    found = [name for name in log if is_named(name, "rep") and name not in columns.named]
    is_key = len(found) == 1 and not log[found[0]].hasnans and log[found[0]].duplicated().any()
    return replace(columns, rep=found[0]) if is_key else columns


def _key_names(log: pd.DataFrame, levels: list[Hashable], columns: EventColumns) -> list[Hashable]:
    wanted = ("system",) if columns.rep is not None else ("system", "rep")
    found = [name for name in log if role_of(name) in wanted and log[name].notna().any()]
    found += [name for name in levels if role_of(name) is None]
    keys = [name for name in found if name not in columns.named] + columns.keys
    for name in keys:
        RowKey.of_column(log, name, None).check_no_blanks(log.index)
    return keys


def _factors(
    log: pd.DataFrame, keys: list[Hashable], columns: EventColumns, event: Hashable
) -> list[Hashable]:
    """The further columns that tell designs apart, as in a table with a row per entity."""
    others = [name for name in log if name not in (*keys, *columns.named)]
    rows = (log[columns.event] == event) & log[columns.entity].notna()
    if not (others and rows.any() and log.columns.is_unique):
        return []
    table = log.loc[rows, [*keys, *others]].reset_index(drop=True)
    table["entity id"], table["entity value"] = pd.factorize(log[columns.entity][rows])[0], 0.5
    by = [name for name in keys if role_of(name) is None and name != columns.rep]
    found = read_table(table, GivenRoles.of(None, columns.rep, None, by, "entity value")).keys
    return [key.name for key in found if key.is_factor and not log[key.name].hasnans]


def _with_entity(log: pd.DataFrame, columns: EventColumns, warnings: Messages) -> pd.DataFrame:
    blank = log[columns.entity].isna().to_numpy()
    if blank.all():
        raise SimoutError(f"{columns.entity!r} is blank in every row. Name the column of the ids.")
    if blank.any():
        warnings.append(
            f"Left out {plural(int(blank.sum()), 'row')} in which {columns.entity!r} is blank, the "
            f"first in row {show(log.index[int(blank.argmax())])}. Fill in or drop those rows."
        )
    return log[~blank] if blank.any() else log


class _EventLog:
    def __init__(
        self,
        log: pd.DataFrame,
        factors: list[Hashable],
        keys: list[Hashable],
        columns: EventColumns,
    ) -> None:
        self.log, self.columns, self.factors = log, columns, factors
        self.keys = keys = [*factors, *keys]
        names = [*keys, columns.entity]
        encoded = [encode(pd.Index(log[name], tupleize_cols=False)) for name in names]
        codes = np.array([code for code, _ in encoded], dtype=np.intp)
        if columns.entity == _ENTITY:  # the rows of the first event are the entities, in order
            self.some_row, self._entity = np.arange(codes[-1].max() + 1), codes[-1]
        else:
            self.some_row, self._entity = distinct_columns(codes)
        axes = [Axis(name, None, labels) for name, (_, labels) in zip(names, encoded, strict=True)]
        self._entities = Keys(tuple(axes), codes[:, self.some_row])
        self._event, self._events = pd.Index(log[columns.event]).factorize()
        self.times = _times(log[columns.time])

    @cached_property
    def _counts(self) -> Ints:
        """The events of each entity."""
        return np.bincount(self._entity, self.times.notna(), len(self._entities))

    def index(self, rows: Ints, times: pd.Series[Any]) -> pd.MultiIndex:
        """The keys of these rows, and then the times as obs."""
        codes, labels = encode(pd.Index(times))
        levels: list[Any] = [*(axis.labels for axis in self._entities.axes[:-1]), labels]
        places: list[Any] = [*self._entities.codes[:-1, self._entity[rows]], codes]
        return pd.MultiIndex(levels, places, names=[*self.keys, "obs"], verify_integrity=False)

    def _code(self, event: Hashable) -> int:
        if event not in self._events:
            raise SimoutError(
                f"There is no event {event!r} in {self.columns.event!r}. The events are: "
                f"{listing([show(one) for one in self._events], most=25)}."
            )
        return int(self._events.get_indexer(pd.Index([event]))[0])

    def _rows_of(self, events: list[Hashable]) -> Ints:
        is_wanted = np.isin(np.arange(len(self._events) + 1), list(map(self._code, events)))
        return np.flatnonzero(is_wanted[self._event] & self.times.notna().to_numpy())

    def _occurrences(self, event: Hashable) -> tuple[Ints, Ints]:
        """For each entity, a row of this event or else -1, and how often it occurs."""
        rows, row = self._rows_of([event]), np.full(len(self._entities), -1)
        row[self._entity[rows]] = rows
        return row, np.bincount(self._entity[rows], minlength=len(row))

    def _at(self, rows: Ints) -> pd.Series[Any]:
        return self.times.take(rows).reset_index(drop=True).where(rows >= 0)

    def _first_end(self, ends: list[Hashable]) -> tuple[Ints, Floats, Ints]:
        """For each entity: the row of its earliest end, which end that is, and the most repeats."""
        row, repeats = self._occurrences(ends[0])
        which = np.zeros(len(row))
        for number, event in enumerate(ends[1:], 1):
            own, count = self._occurrences(event)
            is_earlier = (own >= 0) & ~(self._at(row) <= self._at(own)).to_numpy()
            row, repeats = np.where(is_earlier, own, row), np.maximum(repeats, count)
            which[is_earlier] = number
        return row, which, repeats

    def span(
        self,
        name: Hashable,
        begin: Hashable,
        ends: list[Hashable],
        exits: list[Hashable],
        warnings: Messages,
    ) -> tuple[pd.Series[Any], Floats]:
        """Each entity's duration, and which event ended it. After one of `exits` none is due."""
        (start, n_begins), (stop, which, n_ends) = self._occurrences(begin), self._first_end(ends)
        began, ended, end = self._at(start), self._at(stop), " or ".join(map(show, ends))
        repeated = (n_begins > 1) | (n_ends > 1)
        unfinished = ~repeated & (n_begins == 1) & (n_ends == 0)
        has_left = np.zeros(len(start), dtype=bool)
        has_left[self._entity[self._rows_of([each for each in exits if each != begin])]] = True
        faults = {
            f"no {end}": unfinished,
            f"no {show(begin)}": ~repeated & (n_begins == 0) & ~(has_left & (n_ends == 0)),
            "one of the events more than once": repeated,
            f"{end} before {show(begin)}": ~repeated & (ended < began).to_numpy(),
        }
        lost: Mask = np.any(list(faults.values()), axis=0)
        if lost.any():
            text = self._report(name, faults) + self._other_end(begin, ends, unfinished)
            text += _UNFINISHED * bool(unfinished.any()) + _REPEATED * bool(repeated.any())
            if lost.all():
                raise SimoutError(text)
            warnings.append(text)
        lost |= n_begins == 0
        return (ended - began).mask(lost), np.where(lost, np.nan, which)

    def _other_end(self, begin: Hashable, ends: list[Hashable], unfinished: Mask) -> str:
        """Advice, if an event occurs only among the entities that seem unfinished."""
        is_timed, size = self.times.notna().to_numpy() & (self._event >= 0), len(self._events)
        own, every = (
            np.bincount(self._event[rows], minlength=size)
            for rows in (is_timed & unfinished[self._entity], is_timed)
        )
        others = [plain(event) for event in self._events[(own > 0) & (own == every)]]
        if not (others := [event for event in others if event != begin]):
            return ""
        return f" If {show(others[0])} ends it too, give {(begin, [*ends, others[0]])!r}."

    def changes(
        self, name: Hashable, begin: Hashable, ends: list[Hashable], warnings: Messages
    ) -> tuple[Ints, Ints]:
        """The rows at which the count of this span changes, and by how much."""
        (start, n_begins), (stop, _, _) = self._occurrences(begin), self._first_end(ends)
        begins, stops = self._rows_of([begin]), self._rows_of(ends)
        unended = n_begins - np.bincount(self._entity[stops], minlength=len(start))
        backwards = (n_begins == 1) & (self._at(stop) < self._at(start)).to_numpy()
        faults = {
            f"its end before {show(begin)}": backwards,
            f"{show(begin)} more than once, but not as many ends": (n_begins > 1)
            & ~np.isin(unended, (0, 1)),
            # An end without any other event: the entity was there before the log began.
            f"no {show(begin)}": (n_begins == 0) & (stop >= 0) & (self._counts == 1),
        }
        if (lost := np.any(list(faults.values()), axis=0)).any():
            warnings.append(self._report(name, faults) + " They are not counted.")
        stops = stops[((n_begins > 1) & ~lost)[self._entity[stops]]]
        stops = np.append(stop[(n_begins == 1) & (stop >= 0) & ~lost], stops)
        begins = begins[~lost[self._entity[begins]]]
        if advice := self._other_end(begin, ends, (unended > 0) & (stop < 0)):
            warnings.append(f"In {show(name)}, some entities stay until their run ends.{advice}")
        return np.append(begins, stops), np.repeat([1, -1], [len(begins), len(stops)])

    def run_of(self, rows: Ints) -> Ints:
        return self._runs[self._entity[rows]]

    @cached_property
    def _runs(self) -> Ints:
        return distinct_columns(self._entities.codes[:-1])[1]

    def ends_of_runs(self) -> tuple[Ints, Ints]:
        """The first row of each run, with the sign 1, and its last, with 0."""
        rows = np.flatnonzero(self.times.notna())
        by_run = self.times.take(rows).groupby(self.run_of(rows))
        return np.append(by_run.idxmin(), by_run.idxmax()), np.repeat([1, 0], by_run.ngroups)

    def _report(self, name: Hashable, faults: Mapping[str, Mask]) -> str:
        describe = self._entities.describe
        parts = [
            f"{which.sum()} with {fault} (the first is {describe(int(which.argmax()))})"
            for fault, which in faults.items()
            if which.any()
        ]
        lost = sum(which.sum() for which in faults.values())
        total = len(self._entities)
        return f"{show(name)} is missing for {lost} of {total} entities: {'; '.join(parts)}."

    def first_times(self, events: list[Hashable]) -> pd.Series[Any]:
        """Each entity's earliest time among these events, or among all if it has none of them."""
        if self.columns.entity == _ENTITY:  # a block of rows for each event, and no other events
            starts = range(0, len(self.times), len(self._entities))
            blocks = (self._at(start + self.some_row) for start in starts)
            return reduce(lambda a, b: a.where((a <= b) | b.isna(), b), blocks)
        named = self.times.where(np.isin(self._event, [self._code(event) for event in events]))
        first = named.groupby(self._entity).min()
        return first.fillna(self.times.groupby(self._entity).min()) if first.hasnans else first

    def pooled_keys(self) -> list[str]:
        """Warn of a column such as `run_number`, if the entities are numbered across the runs."""
        others = (name for name in self.log if name not in (*self.keys, *self.columns.named))
        return [
            f"Column {name!r} looks like a key, but rows with different values there were pooled. "
            f"Pass rep={name!r} or by={name!r}, or drop the column."
            for name in others
            if _NAMED_LIKE_KEY.search(str(name)) and self._is_constant_by_entity(name)
        ]

    def _is_constant_by_entity(self, name: Hashable) -> bool:
        codes, labels = self.log[name].factorize()
        return len(labels) > 1 and bool((codes == codes[self.some_row][self._entity]).all())


def _times(column: pd.Series[Any]) -> pd.Series[Any]:
    """The times in a NumPy dtype that has a missing value, and whose differences have a sign."""
    column, kind = column.reset_index(drop=True), dtypes.kind_of(column)
    if kind == "date":
        is_period = isinstance(column.dtype, pd.PeriodDtype)
        return pd.Series(pd.DatetimeIndex(column.dt.to_timestamp() if is_period else column))
    if kind == "duration":
        return pd.Series(pd.TimedeltaIndex(column))
    times = dtypes.to_floats(column, kind)
    return pd.Series(np.where(np.isfinite(times), times, np.nan))
