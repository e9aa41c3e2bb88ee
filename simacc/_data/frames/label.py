"""`label` for pandas objects: the reading of a table, stored as index levels."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames import checks, structure, summary_rows
from simacc._data.frames.by_name import WIDEST
from simacc._data.frames.grouping import Grouping, RowKey, joined
from simacc._data.frames.reading import ask, read_table
from simacc._data.frames.table import (
    FACTORS,
    GivenRoles,
    TableReading,
    declares_responses,
    holds_words,
    plain_name,
)
from simacc._data.keys import code_dtype, encode
from simacc._data.roles import Role, role_of
from simacc._errors import Messages, SimoutError

_LEVEL_ORDER = (None, "response", "system", "rep", "batch", "obs")
_NUMBERED = re.compile(r"(s|scenario|system|design|config)?[\s_#-]*\d+(\.0)?", re.IGNORECASE)


def label_pandas(obj: pd.Series[Any] | pd.DataFrame, names: GivenRoles, warnings: Messages) -> Any:
    if isinstance(obj, pd.DataFrame):
        return label_frame(read_named(obj, names), warnings)
    names.refuse_unknown(obj.index.names, [obj.name])
    series = label_frame(read_named(obj.to_frame(0), replace(names, values=[0])), warnings)[0]
    series.name = obj.name
    return series


def read_named(frame: pd.DataFrame, names: GivenRoles) -> TableReading:
    """The reading under the arguments of `label`, which are checked first."""
    frame, names = _name_column_axis(frame, names)
    names.refuse_unknown([*frame.index.names, *map(plain_name, frame.columns)], list(frame.columns))
    if names.values == []:
        raise SimoutError("values= is empty. Name at least one response.")
    return read_table(frame, names)


def label_frame(
    reading: TableReading, warnings: Messages, also: Collection[Hashable] = ()
) -> pd.DataFrame:
    """The responses of a table and `also` these columns, sorted and indexed by its keys."""
    frame, counter = reading.frame, reading.counter
    values = _values(reading)
    values = [*values, *(name for name in also if name not in values)]
    # With the systems or all keys given, the rows stay open: a method may take them as one run.
    leaves_rows = "system" in reading.names.roles
    if reading.names.by and all(key.declared for key in reading.keys):
        leaves_rows |= reading.question is None or reading.question.settled_by == "rows"
    if reading.question and not (leaves_rows and reading.rows_are_reps):
        raise ask(reading)
    if reading.rows_are_reps and not leaves_rows:
        reading.keys.append(reading.numbered_rows("rep"))
    elif counter is not None and reading.find("obs") is None and _orders_runs(counter, reading):
        reading.keys.append(replace(counter, role="obs"))
    reading.keys.sort(key=lambda key: _LEVEL_ORDER.index("system" if key.is_factor else key.role))
    warnings += [*reading.messages, *checks.about_columns(reading), *summary_rows.cautions(reading)]

    obs, runs = reading.find("obs"), reading.runs
    if obs is not None:
        checks.check_obs_not_text(obs)
        runs = checks.sort_by_obs(obs, runs, warnings, is_one_run=reading.is_one_run)
    else:
        warnings += [*reading.order_messages, *checks.about_repeated_reps(reading, runs)]
        if counter is not None:
            warnings += checks.about_row_index(counter, runs, as_obs=False)

    order, labelled = runs.in_key_order(), frame[values]
    if reading.keys:
        labelled = labelled.reset_index(drop=True)
        labelled = labelled if order is None else labelled.take(order)
        labelled = labelled.set_axis(_index(runs, obs, order))
    if factors := [key.name for key in reading.keys if key.is_factor and key.role is None]:
        labelled.attrs = {**labelled.attrs, FACTORS: factors}
    return _declare_responses(labelled)


def join_factors(reading: TableReading) -> None:
    """Make one system axis of the factors."""
    if len(factors := [key for key in reading.keys if key.is_factor]) > 1:
        reading.keys = [*reading.without(*factors), joined(factors)]


def split_system(reading: TableReading, plain_names: Collection[Hashable]) -> None:
    """Make an axis of each parameter that varies. Systems that have only a name keep `system`."""
    system = reading.find("system")
    if system is None:
        return
    parts = list(system.parts or [system])
    if not system.parts and (role_of(system.name) or system.name in plain_names):
        parts = _parameters_behind(system, reading)
    parts = [_as_factor(part) for part in parts if len(reading.group([part]).lengths) > 1]
    if parts:
        reading.keys = [*reading.without(system), *parts]


def _parameters_behind(system: RowKey, reading: TableReading) -> list[RowKey]:
    """Parameters say more than the number of a scenario does, but less than its name."""
    if system.declared or not reading.parameters:
        return []
    rows = reading.group([system]).heads
    is_numbered = all(_NUMBERED.fullmatch(str(label)) for label in system.take(rows))
    if not is_numbered or reading.frame.iloc[rows, reading.parameters].duplicated().any():
        return []
    reading.messages[:] = [m for m in reading.messages if m.code != "parameters"]
    names = [reading.name(i) for i in reading.parameters]
    reading.reasons |= dict.fromkeys(names, ("factor", "as it follows from the scenario's number"))
    reading.reasons[system.name] = "label", "as the factors say more"
    return [RowKey.of_column(reading.frame, name, None) for name in names]


def _as_factor(key: RowKey) -> RowKey:
    values = key.values
    if values.hasnans:  # a parameter that some designs do not have
        values = values.astype(object).where(values.notna(), "unset")
    # A factor called `time` or `run` would be read as that axis.
    name = f"{key.name} (factor)" if role_of(key.name) else key.name
    return replace(key, name=name, role=None, values=values, is_factor=True)


def rows_are_independent(labelled: pd.DataFrame) -> bool:
    """Whether it makes no difference if the rows of each system are one run or replications."""
    head = labelled.iloc[: 50 * structure.SAMPLE, :30]
    if any(dtypes.kind_of(own) == "text" for _, own in head.items()):
        return False
    has_keys = head.index.names != [None]
    system = structure.codes_of(head.index) if has_keys else np.zeros(len(head), np.intp)
    columns = [dtypes.to_floats(own, dtypes.kind_of(own)) for _, own in head.items()]
    goes_one_way = len(head) > 7 and any(
        np.ptp(own) > 0 and ((np.diff(own) >= 0).all() or (np.diff(own) <= 0).all())
        for own in columns
    )
    return not (goes_one_way or structure.follow_each_other(columns, system, 0))


def _orders_runs(counter: RowKey, reading: TableReading) -> bool:
    """Whether the index holds times or a named count, which the new index must not lose."""
    if counter.values.dtype.kind in "fmM":
        return bool(reading.keys)
    is_count = counter.name is not None and counter.values.dtype.kind in "iu"
    return is_count and bool(reading.find("rep")) and reading.runs.repeats


def _name_column_axis(frame: pd.DataFrame, names: GivenRoles) -> tuple[pd.DataFrame, GivenRoles]:
    """Give a role to a level of the column axis, as after `pivot`."""
    levels = list(frame.columns.names)
    moved: dict[Hashable, Role] = {
        given[0]: role
        for role, given in names.roles.items()
        if len(given) == 1 and given[0] in levels and given[0] not in frame.columns
    }
    names = replace(names, by=[name for name in names.by if name not in levels])  # already kept
    if not moved:
        return frame, names
    renamed: list[Any] = [moved.get(name) or name for name in levels]
    frame = frame.rename_axis(columns=renamed)
    left = {role: given for role, given in names.roles.items() if role not in moved.values()}
    return frame, replace(names, roles=left)


def _values(reading: TableReading) -> list[Hashable]:
    if (given := reading.names.values) is None:
        checks.check_has_responses(reading)
        return [reading.name(i) for i in reading.responses]
    numeric = {reading.name(i) for i in reading.responses}
    for name in given:
        if name in numeric or dtypes.kind_of(column := reading.frame[name]) in (
            "number",
            "duration",
        ):
            continue
        if not holds_words(column):
            raise dtypes.not_numeric(column, name)
        dtypes.check_no_numbers_as_text(column, name)
    return given


def _index(runs: Grouping, obs: RowKey | None, order: Any) -> pd.Index:
    levels: list[Any] = [axis.labels for axis in runs.keys.axes]
    codes: list[Any] = [
        np.repeat(row.astype(code_dtype(len(labels))), runs.lengths)
        for row, labels in zip(runs.keys.codes, levels, strict=True)
    ]
    names = [axis.role or axis.name for axis in runs.keys.axes]
    if obs is not None:
        if not levels:
            return obs.take(order).rename("obs")
        if obs.values.dtype.kind in "iu":  # their codes are smaller, and so faster to move
            places, labels = encode(obs.take(None))
            places = places if order is None else places[order]
        else:
            places, labels = encode(obs.take(order))
        levels, codes, names = [*levels, labels], [*codes, places], [*names, "obs"]
    if len(levels) == 1:
        return levels[0].take(codes[0]).rename(names[0])
    return pd.MultiIndex(levels=levels, codes=codes, names=names, verify_integrity=False)


def _declare_responses(labelled: pd.DataFrame) -> pd.DataFrame:
    """Name the column axis `response` if a column would otherwise be taken for a key."""
    if labelled.columns.names != [None] or declares_responses(labelled):
        return labelled
    if not any(role_of(name) for name in labelled.columns):
        if not 1 < labelled.shape[1] <= WIDEST:
            return labelled
        again = read_table(labelled)
        if len(again.responses) == labelled.shape[1] and again.question is None:
            return labelled
    return labelled.rename_axis(columns="response")
