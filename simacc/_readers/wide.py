"""Reshape tables in which each row or each column is a replication or a system."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames import key_patterns
from simacc._data.roles import named_like_rep, named_like_seed, named_like_summary, role_of
from simacc._errors import SimoutError
from simacc._readers.records import RawTable, Request, option, quoted

ROWS, COLUMNS = "rows", "columns"  # values of system= or rep=; also the added columns' names
_VALUE = "value"


def _is_id(name: Hashable, column: pd.Series) -> bool:
    return named_like_seed(name) or key_patterns.counts_up(dtypes.to_floats(column, "number"))


def to_long(log: RawTable, request: Request) -> tuple[RawTable, Request]:
    """The table in long format, with a column for each such axis, and the updated request."""
    names, frame = request.names, log.frame
    if ROWS in names.keys and ROWS not in frame:
        systems = names.roles.get("system") or [n for n in frame if role_of(n) == "system"]
        keys = [frame[name] for name in [*systems, *names.by] if name in frame]
        count = frame.groupby(keys or np.zeros(len(frame)), observed=True).cumcount() + 1
        log = replace(log, frame=frame.assign(**{ROWS: count}))

    if COLUMNS in names.keys and COLUMNS not in frame:
        free = log.columns_but(*names.keys, log.rep, log.obs, *log.parameters)
        numeric = [n for n in free if role_of(n) is None and dtypes.kind_of(frame[n]) == "number"]
        if names.values is None and (ids := [n for n in numeric if _is_id(n, frame[n])]):
            raise SimoutError(
                f"{quoted(ids)} seems to number the rows, so it is not a system or a replication. "
                f"Pass it as {option('rep')} or {option('obs')}, or choose the columns with "
                f"{option('values')}."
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
