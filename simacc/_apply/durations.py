"""From an event log, with a row per event, to a row of durations per entity."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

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
from simacc._data.keys import Axis, Keys, distinct_columns, encode, show
from simacc._data.roles import role_of
from simacc._errors import Messages, SimoutError, listing, one_warning, plural
from simacc._stats.core.types import Ints, Mask

_NAMED_LIKE_KEY = re.compile(r"(?<![a-z])(rep|run|seed|iter|scenario|trial)", re.IGNORECASE)
_UNFINISHED = (
    " A mean is then of those who finished, and may be too low. Leave out the last arrivals with "
    "truncate(until=...), or run until all have finished."
)
_REPEATED = (
    " If the log holds several runs, name their column with rep=. If an entity comes back, give "
    "each visit its own id."
)


@dataclass(frozen=True)
class EventColumns:
    entity: Hashable
    event: Hashable
    time: Hashable
    rep: Hashable
    by: list[Hashable]

    @property
    def named(self) -> list[Hashable]:
        return [self.entity, self.event, self.time, *[self.rep] * (self.rep is not None), *self.by]


def durations(obj: Data, spans: Mapping[Hashable, Any], columns: EventColumns) -> Any:
    spans = _checked_spans(spans)
    with one_warning() as warnings:
        log, levels = _as_table(obj, columns)
        keys = _key_names(log, levels, columns)
        factors = _factors(log, keys, columns, next(iter(spans.values()))[0])
        keys = [*factors, *keys]
        events = _EventLog(_with_entity(log, columns, warnings), keys, columns)
        table = pd.DataFrame(
            {name: events.span(name, *ends, warnings) for name, ends in spans.items()}
        )
        warnings += events.pooled_keys()
        first = events.first_times([event for ends in spans.values() for event in ends])
        labels = [events.log[name].take(events.some_row) for name in keys]
        table.index = pd.MultiIndex.from_arrays([*labels, first], names=[*keys, "obs"])
        table = table[first.notna().to_numpy()]  # those without any time were counted above
        # Entities are distinct even if they arrive together, so a warning of ties would be wrong.
        result = label_pandas(table, GivenRoles.of(None, columns.rep, "obs", None, list(spans)), [])
        if factors:
            result.attrs = {FACTORS: factors}
        if isinstance(obj, pd.Series | xr.DataArray) and len(spans) == 1:
            result = result[next(iter(spans))]
        return to_xarray(result, []) if isinstance(obj, xr.DataArray | xr.Dataset) else result


def _checked_spans(spans: Any) -> dict[Hashable, tuple[Hashable, Hashable]]:
    def is_pair(ends: Any) -> bool:
        return isinstance(ends, tuple | list) and len(ends) == 2 and ends[0] != ends[1]

    if not (isinstance(spans, Mapping) and spans and all(map(is_pair, spans.values()))):
        raise SimoutError(
            "spans must map each name to two different events, as in "
            f"{{'wait': ('arrival', 'service_begins')}}; got {spans!r}."
        )
    return {name: tuple(ends) for name, ends in spans.items()}


def _as_table(obj: Data, columns: EventColumns) -> tuple[pd.DataFrame, list[Hashable]]:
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
    for name in columns.named:
        if (found := sum(column == name for column in log)) != 1:
            raise SimoutError(
                f"There is {'more than one column' if found else 'nothing'} called {name!r}. The "
                f"names are: {listing([show(one) for one in log.columns], most=25)}."
            )
    if len(set(columns.named)) < len(columns.named):
        raise SimoutError("entity, event, time, rep and by must name different columns.")
    if dtypes.kind_of(log[columns.time]) == "text":
        dtypes.check_no_numbers_as_text(log[columns.time], columns.time)
        raise SimoutError(
            f"{columns.time!r} must hold numbers, timedeltas or dates, but has text. Convert it "
            "with pd.to_numeric, pd.to_timedelta or pd.to_datetime."
        )
    # Unless the index identifies the entity or the event, its last level only numbers the rows.
    is_counter = obj.index.is_unique and {columns.entity, columns.event}.isdisjoint(names)
    if is_counter and role_of(names[-1]) not in ("system", "rep"):
        levels = [name for name in levels if name != names[-1]]
    if from_xarray:  # an array has a cell for every combination, whether it occurred or not
        log = log[log[columns.time].notna()]
    return log, levels


def _key_names(log: pd.DataFrame, levels: list[Hashable], columns: EventColumns) -> list[Hashable]:
    wanted = ("system",) if columns.rep is not None else ("system", "rep")
    found = [name for name in log if role_of(name) in wanted and log[name].notna().any()]
    found += [name for name in levels if role_of(name) is None]
    keys = [name for name in found if name not in columns.named] + columns.named[3:]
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
    def __init__(self, log: pd.DataFrame, keys: list[Hashable], columns: EventColumns) -> None:
        self.log, self._columns, self._keys = log, columns, keys
        names = [*keys, columns.entity]
        encoded = [encode(pd.Index(log[name], tupleize_cols=False)) for name in names]
        codes = np.array([code for code, _ in encoded], dtype=np.intp)
        self.some_row, self._entity = distinct_columns(codes)
        axes = [Axis(name, None, labels) for name, (_, labels) in zip(names, encoded, strict=True)]
        self._entities = Keys(tuple(axes), codes[:, self.some_row])
        self._event, self._events = pd.Index(log[columns.event]).factorize()
        self._times = _times(log[columns.time])

    def _code(self, event: Hashable) -> int:
        if event not in self._events:
            raise SimoutError(
                f"There is no event {event!r} in {self._columns.event!r}. The events are: "
                f"{listing([show(one) for one in self._events], most=25)}."
            )
        return int(self._events.get_indexer(pd.Index([event]))[0])

    def _occurrences(self, event: Hashable) -> tuple[pd.Series[Any], Ints]:
        """For each entity, a time of this event, and how often it occurs."""
        rows = np.flatnonzero((self._event == self._code(event)) & self._times.notna().to_numpy())
        row = np.full(len(self._entities), -1)
        row[self._entity[rows]] = rows
        times = self._times.take(row).reset_index(drop=True).where(row >= 0)
        return times, np.bincount(self._entity[rows], minlength=len(row))

    def span(self, name: Hashable, begin: Hashable, end: Hashable, warnings: Messages) -> Any:
        (began, n_begins), (ended, n_ends) = self._occurrences(begin), self._occurrences(end)
        repeated = (n_begins > 1) | (n_ends > 1)
        unfinished = ~repeated & (n_begins == 1) & (n_ends == 0)
        backwards = ~repeated & (ended < began).to_numpy()
        faults = {
            f"no {show(end)}": unfinished,
            f"no {show(begin)}": ~repeated & (n_begins == 0),
            "one of the events more than once": repeated,
            f"{show(end)} before {show(begin)}": backwards,
        }
        lost: Mask = np.any(list(faults.values()), axis=0)
        if lost.any():
            text = self._report(name, faults)
            text += _UNFINISHED * bool(unfinished.any()) + _REPEATED * bool(repeated.any())
            if lost.all():
                raise SimoutError(text)
            warnings.append(text)
        return (ended - began).mask(lost)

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
        named = self._times.where(np.isin(self._event, [self._code(event) for event in events]))
        first = named.groupby(self._entity).min()
        return first.fillna(self._times.groupby(self._entity).min()) if first.hasnans else first

    def pooled_keys(self) -> list[str]:
        """Warn of a column such as `run_number`, if the entities are numbered across the runs."""
        others = (name for name in self.log if name not in (*self._keys, *self._columns.named))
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
