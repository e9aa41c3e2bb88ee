"""Tables whose rows are not observations: event logs, and Mesa's rows for each agent."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames import column_names as names
from simacc._data.frames.infer_keys import is_mesa
from simacc._data.keys import show
from simacc._data.roles import role_of
from simacc._errors import Messages, Remark, listing

_SERVICE = re.compile(r"(?!.*(wait|queue)).*(begin|start).*", re.IGNORECASE)
_SAMPLE = 2000
_MOST_COLUMNS = 30


@dataclass(frozen=True)
class EventLog:
    entity: Hashable
    event: Hashable
    time: Hashable
    rep: Hashable  # only if `durations` would not know it by its name
    events: list[str]  # in the order in which they first occur

    @property
    def advice(self) -> str:
        later = self.events[1:]
        end = next((event for event in later if _SERVICE.fullmatch(str(event))), later[-1])
        span = f"({show(self.events[0])}, {show(end)})"
        rep = "" if self.rep is None else f", rep={self.rep!r}"
        return (
            "This is an event log, in which no column is a response. Compute the time between two "
            f"events of each entity, as in .simout.durations({{'duration': {span}}}, "
            f"entity={self.entity!r}, event={self.event!r}, time={self.time!r}{rep}). The events "
            f"are {listing([show(event) for event in self.events], most=10)}."
        )


def event_log(frame: pd.DataFrame) -> EventLog | None:
    """The columns of a table that says only when each entity had each event."""
    if frame.shape[1] > _MOST_COLUMNS or not frame.columns.is_unique:
        return None
    columns = frame.columns.tolist()
    if not (named := [name for name in columns if name in names.EVENT]):
        return None
    head = frame.iloc[:_SAMPLE].dropna(axis=1, how="all")
    kinds = {name: dtypes.kind_of(head[name]) for name in head}
    clocks = [
        n for n in head if n in names.CLOCK or n in names.MAYBE_CLOCK or n in names.EVENT_TIME
    ]
    entities = [n for n in head if n in names.ENTITY] or [n for n in head if n in names.ID]
    entities = [n for n in entities if n not in names.REP and not head[n].is_unique]
    events = [name for name in named if kinds.get(name) == "text" and head[name].nunique() > 1]
    keys = (names.ID, names.ROW_NUMBER, names.REP, names.MAYBE_REP, names.SEED, names.ENTITY)
    results = [
        name
        for name in head
        if kinds[name] in ("number", "duration")
        and not (name in clocks or role_of(name) or any(name in each for each in keys))
        and head[name].nunique() > 1
    ]
    if results or not (clocks and entities and events):
        return None
    event = max(events, key=lambda name: head[name].nunique())
    time = min(clocks, key=lambda name: (kinds[name] == "text", role_of(name) is None))
    ordered = head if kinds[time] == "text" else head.sort_values(cast(str, time), kind="stable")
    reps = [n for n in head if n in names.REP or n in names.MAYBE_REP or n in names.SEED]
    rep = None if any(role_of(name) == "rep" for name in head) else next(iter(reps), None)
    return EventLog(entities[0], event, time, rep, ordered[event].dropna().unique().tolist())


def without_agents(
    frame: pd.DataFrame, named: Collection[Hashable], warnings: Messages
) -> pd.DataFrame:
    """Mesa's table with a row per run and step. Agents of one run are not observations."""
    if "AgentID" not in frame.columns or not is_mesa(frame) or not frame.columns.is_unique:
        return frame
    if "AgentID" in named or "Step" in named:
        return frame
    step = (
        frame.groupby(["RunId", "iteration", "Step"], sort=False, observed=True).ngroup().to_numpy()
    )
    first = np.unique(step, return_index=True)[1]
    steps = frame.iloc[first].drop(columns="AgentID").reset_index(drop=True)
    averaged = []
    for name in frame.columns[frame.columns.get_loc("AgentID") + 1 :]:  # type: ignore[operator]
        if dtypes.kind_of(frame[name]) == "number":
            means = pd.Series(dtypes.to_floats(frame[name], "number")).groupby(step).mean()
            steps[name] = means.to_numpy()
            averaged.append(show(name))
        else:
            del steps[name]
    if averaged and len(steps) < len(frame):
        warnings.append(
            Remark(
                f"Averaged over the agents at each step: {listing(averaged)}. To follow each "
                "agent, use .simout.label(by='AgentID')."
            )
        )
    return steps
