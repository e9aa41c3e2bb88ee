"""The monitors of R's simmer, saved as tables."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._errors import Fix, Message, Remark
from simacc._readers.grids import CellGrid
from simacc._readers.records import (
    InputFile,
    RawTable,
    quoted,
)
from simacc._readers.tables import TableBody

_ARRIVALS = ("name", "start_time", "end_time", "activity_time", "replication")
_RESOURCES = ("resource", "time", "server", "queue", "capacity", "queue_size", "replication")
_TIME_PERSISTENT: list[Hashable] = ["server", "queue", "system"]
_LABELS = ("name", "resource", "replication", "generator")
_WAIT = "waiting_time"
_NOT_RESPONSES = ("end_time", "capacity", "queue_size", "limit")


def read(grid: CellGrid) -> RawTable | None:
    arrivals = grid.row_with(*_ARRIVALS)
    header = arrivals or grid.row_with(*_RESOURCES)
    if header is None:
        return None
    log = TableBody(grid, header).as_log()
    times = ("start_time", "end_time", "activity_time")
    if arrivals and all(
        n not in log.unreadable and log.frame[n].dtype.kind in "iuf" for n in times
    ):
        frame = _finished(_with_wait(log.frame, grid.source), grid.source)
        log = replace(log, frame=_with_generators(_as_arrived(frame), grid.source))
    clock = "start_time" if arrivals else "time"
    parameters = [name for name in log.frame if str(name).casefold() == "scenario"]
    excluded = [name for name in _NOT_RESPONSES if name in log.frame]
    if grid.source.request.names.values is None:
        grid.source.fact(f"Left out times and capacity limits: {quoted(excluded)}.")
    return replace(
        log,
        format=f"simmer {'arrival' if arrivals else 'resource'} log",
        parameters=parameters,
        rep="replication",
        obs=clock,
        by=[name for name in log.frame if name == "resource"],
        responses=log.columns_but(*_LABELS, clock, *parameters, *excluded),
        levels=[] if arrivals else _TIME_PERSISTENT,
    )


def _as_arrived(frame: pd.DataFrame) -> pd.DataFrame:
    """simmer writes an arrival as it leaves. Appended runs repeat names, and keep their order."""
    keys = [name for name in frame if name in _LABELS or str(name).casefold() == "scenario"]
    return frame if frame.duplicated(keys).any() else frame.sort_values("start_time", kind="stable")


def _with_generators(frame: pd.DataFrame, source: InputFile) -> pd.DataFrame:
    """An arrival is named after its generator, as in 'guest0'."""
    names = frame["name"].astype(str).str.rstrip("0123456789")
    if "generator" in frame or len(distinct := names.unique()) < 2:
        return frame
    if "generator" not in source.request.names.keys:
        text = f"The arrivals of the generators {quoted(distinct)} were pooled. To split them, use "
        source.warn(Remark(text, Fix(by="generator"), ".", code="pooled"))
    return frame.assign(generator=names)


def _with_wait(frame: pd.DataFrame, source: InputFile) -> pd.DataFrame:
    """simmer does not record the wait. It is added, unless the table has a wait of its own."""
    if any("wait" in str(name).casefold() for name in frame):
        return frame
    wait = frame["end_time"] - frame["start_time"] - frame["activity_time"]
    is_rounding = wait.abs() <= 1e-13 * frame["end_time"].abs()
    if negative := (wait < -3 * _last_digit(frame) - 1e-6 * frame["end_time"].abs()).sum():
        source.warn(
            f"In {negative:,} of {len(frame):,} arrivals activity_time exceeds the stay, as with "
            f"clones that work in parallel. Their waits would be negative, so {_WAIT!r} is not "
            "computed. Record the waits in the model."
        )
        return frame
    source.fact(f"{_WAIT!r} is end_time - start_time - activity_time.")
    return frame.assign(**{_WAIT: wait.mask(is_rounding, 0)})


def _last_digit(frame: pd.DataFrame) -> float:
    """Half the place value to which the times were rounded; 0 for whole numbers."""
    times = frame[["start_time", "end_time", "activity_time"]].dropna().iloc[:1000].to_numpy(float)
    digits = next((k for k in range(9) if np.allclose(times.round(k), times, 0, 1e-12)), 9)
    return 0.5 * 10.0**-digits if digits else 0


def _finished(frame: pd.DataFrame, source: InputFile) -> pd.DataFrame:
    """Blank the times of those who left unserved, which would make service look shorter."""
    frame = frame[~((frame["start_time"] == -1) & frame["end_time"].isna())]  # not yet arrived
    if frame.empty:
        raise source.error("No arrival had started when the run ended.")
    ongoing = frame["end_time"].isna()
    if ongoing.any():
        source.fact(
            f"{ongoing.sum():,} of {len(frame):,} arrivals had not left when the run ended."
        )
    asked = source.request.names
    # A table per resource has no such column. Whoever left its queue has a stay but no activity.
    unserved = frame["activity_time"].eq(0) & (frame["end_time"] > frame["start_time"])
    if "finished" not in frame and "resource" in frame and unserved.any():
        frame = frame.assign(finished=(~(unserved | ongoing)).astype(int))
    if "finished" not in frame or "finished" in asked.keys:
        return frame
    left = frame["finished"].eq(0) & ~ongoing
    own = [name for name in ("activity_time", _WAIT) if name in frame]
    if left.any() and (asked.values is None or set(own) & set(source.request.chosen(own) or [])):
        text = (
            f"{left.sum():,} of {len(frame):,} arrivals left unfinished. They are left out of "
            f"{quoted(own)}, and 'finished' gives the share that finished. For their times, use "
        )
        source.warn(Message(text, Fix(by="finished"), "."))
    return frame.assign(**{name: frame[name].mask(left) for name in own}) if left.any() else frame
