"""Reshape a table whose rows are measures, or whose columns are replications or systems."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames.reading import read_table
from simacc._data.frames.structure import codes_of, determines
from simacc._data.frames.table import ROWS
from simacc._data.keys import distinct_columns
from simacc._data.roles import (
    is_named,
    named_like_rep,
    named_like_seed,
    named_like_summary,
    role_of,
)
from simacc._errors import Fix, SimoutError
from simacc._readers.records import RawTable, Request, quoted

COLUMNS = "columns"  # a value of system= or rep=; also the added column's name
_VALUE = "value"


def _is_id(name: Hashable, column: pd.Series) -> bool:
    return named_like_seed(name) or (len(column) >= 5 and bool((column.diff().iloc[1:] == 1).all()))


def to_long(log: RawTable, request: Request) -> tuple[RawTable, Request]:
    """The table in long format, with a column for each such axis, and the updated request."""
    names, frame = request.names, log.frame
    if COLUMNS in names.keys and COLUMNS not in frame:
        free = log.columns_but(*names.keys, log.rep, log.obs, *log.parameters)
        numeric = [n for n in free if role_of(n) is None and dtypes.kind_of(frame[n]) == "number"]
        if names.values is None and (ids := [n for n in numeric if _is_id(n, frame[n])]):
            raise SimoutError(
                f"{quoted(ids)} seems to number the rows, so it is not a system or a replication. "
                f"Pass it as {Fix(rep=...)} or {Fix(obs=...)}, or choose the columns with "
                f"{Fix(values=...)}."
            )
        stacked = request.chosen(free) or [*numeric, *(n for n in free if n in log.unreadable)]
    else:
        stacked = [name for name in frame if named_like_rep(name)]
        has_rep = "rep" in names.roles or any(role_of(name) == "rep" for name in frame)
        if len(stacked) < 2 or has_rep or log.responses is not None:
            return log, request
        stacked = request.chosen(stacked) or stacked
        names = replace(names, roles={**names.roles, "rep": [COLUMNS]})
    for name in stacked:
        if name in log.unreadable:
            raise SimoutError(*log.unreadable[name].parts)
    replace(names, values=stacked).refuse_unknown([*log.frame, COLUMNS], list(frame))
    if not stacked or _VALUE in log.columns_but(*stacked):
        raise SimoutError(
            "To read the columns as an axis, at least one must be numeric, and none of the "
            f"remaining columns may be called {_VALUE!r}."
        )
    request.facts.append(f"The columns {quoted(stacked)} hold one response, called {_VALUE!r}.")
    others = log.columns_but(*stacked)
    long = log.frame[others].iloc[np.tile(np.arange(len(frame)), len(stacked))]
    long = long.reset_index(drop=True)
    codes = np.repeat(np.arange(len(stacked)), len(frame))
    long[COLUMNS] = pd.Categorical.from_codes(codes, pd.Index(stacked), ordered=True)
    long[_VALUE] = pd.concat([frame[name] for name in stacked], ignore_index=True)
    # If the columns are replications, each named row is a different measure: do not average them.
    across = names.roles.get("rep") == [COLUMNS]
    texts: list[Hashable] = [
        name
        for name in others
        if across and role_of(name) is None and dtypes.kind_of(long[name]) == "text"
    ]
    texts[1:] = [name for name in texts[1:] if not named_like_summary(name)]
    log = replace(log, frame=long, by=[*log.by, *texts])
    return log, replace(request, names=replace(names, values=[_VALUE]))


def to_columns(log: RawTable, request: Request) -> tuple[RawTable, Request]:
    """A long table, with a row per run and measure, as a column per measure."""
    frame, names = log.frame, request.names
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    named = [n for n in texts if n not in names.keys and is_named(n, "measure", "maybe measure")]
    if log.responses is not None or not any(dtypes.kind_of(frame[n]) == "text" for n in named):
        return log, request
    if not {*names.keys} <= {*frame, ROWS} or log.unreadable or frame[named].isna().all(axis=None):
        return log, request
    rest = frame.drop(columns=[name for name in names.keys if name in frame])
    if any(name in rest and rest[name].hasnans for name in named) or rest.shape[1] < 2:
        return log, request
    found = read_table(frame.reset_index(drop=True), replace(names, values=None))
    key = next((key for key in found.keys if key.name in named and not key.is_factor), None)
    numbers = [found.name(i) for i in found.responses]
    values = [name for name in numbers if is_named(name, "value")] or numbers
    if key is None or len(values) != 1:
        return log, request
    value, measure = values[0], frame[key.name]
    column, titles = pd.factorize(measure)
    titles = pd.Index([str(title) for title in titles])
    # A unit or a category describes the measure, and a row number says nothing.
    about = [name for name in rest if name != value and determines(column, codes_of(rest[name]))]
    about = [name for name in about if rest[name].nunique() > 1 or is_named(name, "unit")]
    ids = [name for name, (role, _) in found.reasons.items() if role == "id"]
    ids = [name for name in ids if is_named(name, "row number") or frame[name].is_unique]
    keys = log.columns_but(value, *about, *ids)
    if titles.isin(keys).any():
        return log, request
    codes = [pd.factorize(frame[name], use_na_sentinel=False)[0] for name in keys]
    run = distinct_columns(np.array([np.zeros_like(column), *codes]))[1]
    if run.max() + 1 == len(frame):  # no two measures share a row
        return replace(log, by=[*log.by, key.name]), request
    repeat = pd.Series(run).groupby([run, column]).cumcount().to_numpy()
    row = pd.factorize(distinct_columns(np.array([run, repeat]))[1])[0]
    wide = frame[value].set_axis(pd.MultiIndex.from_arrays([row, column])).unstack()
    first = np.unique(row, return_index=True)[1]
    table = pd.concat(
        [frame[keys].iloc[first].reset_index(drop=True), wide.set_axis(titles, axis=1)], axis=1
    )
    units = dict.fromkeys(titles, log.units[value]) if value in log.units else {}
    for name in [name for name in about if is_named(name, "unit")]:
        own = frame[name].groupby(column).first().dropna()
        units |= {titles[i]: str(unit) for i, unit in own.items()}  # type: ignore[call-overload]
    request.facts.append(f"Each label of {quoted([key.name])} is a response: {quoted(titles)}.")
    if names.values is None or names.values == [value]:
        request = replace(request, names=replace(names, values=None))
    return replace(log, frame=table, units=log.units | units, measures=list(titles)), request
