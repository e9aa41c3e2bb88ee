"""Truncating runs: by a count, at a time, or at the truncation points in a result."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.core.match_warmups import match_warmup_times, match_warmups
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Container, Data, open_container, read
from simacc._data.cool_down import keep_before, starting_at
from simacc._data.keys import distinct_columns
from simacc._data.lazy import is_lazy
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN
from simacc._data.runs import Runs
from simacc._data.time_axis import Clock, Instant
from simacc._errors import SimoutError
from simacc._stats.core.types import Ints, Mask

_DIGITS = 6  # of a second
_ROUNDING = 1e-14  # a clock that adds 0.1 eight times is at 0.8, although it holds a little less


def _open(obj: Data) -> AbstractContextManager[Container]:
    return open_container(obj, EACH_RUN, "truncate", reshaping=True, keeps_all=True, by_rows=True)


def truncate(obj: Data, n: int | None, time: Instant | Data | None) -> Any:
    with _open(obj) as container:
        if time is None:
            points, call = np.full_like(container.spans, n), f"truncate({n})"
        elif isinstance(time, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
            times, failed = match_warmup_times(time, obj, container.structure.keys)
            points, call = _positions_at(container, "time", times), "truncate(time=...)"
            _warn_not_found(container, failed)
        else:
            points, call = _positions_at(container, "time", time), f"truncate(time={time!r})"
            if (carried := _with_states_in_force(container, points, time)) is not None:
                return carried
        check_truncation(container, points, call)
        return container.keep_from(points)


def _with_states_in_force(container: Container, points: Ints, time: Instant) -> Any:
    """The truncated data, in which each state starts at `time` with the value that it had then.

    None if that needs no further row.
    """
    if is_lazy(container) or not container.levels.may_matter(container.structure, container.spans):
        return None
    runs = drop_missing(container.rows(), [])
    clock, states = Clock(runs, "truncate", []), container.levels.states(runs)
    if not states.any() or clock.offset("time", time) is not None:
        return None
    moment, earlier = clock.instant("time", time), points.copy()
    for series in np.flatnonzero(states & (points < container.spans)).tolist():
        positions = runs.positions(series)
        if count := np.searchsorted(clock.times[runs.first[series] + positions], moment, "right"):
            earlier[series] = min(points[series], positions[count - 1])
    if (earlier == points).all():
        return None
    return starting_at(
        container, container.keep_from(earlier), clock.labels_at(np.array([moment]))[0]
    )


def truncate_end(obj: Data, until: Instant) -> Any:
    with _open(obj) as container:
        stops = _positions_at(container, "until", until)
        if not stops.any():
            raise SimoutError(
                f"truncate(until={until!r}) leaves no observation. until is the time at which the "
                "kept part of a run ends, not the length of the part to delete."
            )
        if not stops.all():
            container.warnings.append(
                f"truncate(until={until!r}) leaves nothing of "
                f"{container.structure.keys.places(stops == 0)}, where the first observation is "
                "later. On dates, a span such as '8h' counts from each run's own start."
            )
        return keep_before(container, stops)


def truncate_each(obj: Data, result: Data) -> Any:
    """Truncate each series at its own truncation point, taken from `result`."""
    with _open(obj) as container:
        keys = container.structure.keys
        warmups, failed = match_warmups(result, obj, keys)
        counts = np.minimum(np.nan_to_num(warmups), container.spans).astype(np.intp)
        runs = _leading_runs(container, counts)
        # The `warmup` field counts only values that are present, but `keep_from` counts positions,
        # NaN included.
        points = np.where(counts > 0, runs.skipped + counts, 0)
        for series in runs.gapped:
            if 0 < counts[series] < runs.lengths[series]:
                points[series] = runs.positions(series)[counts[series]]
        filled = runs.lengths > 0
        points = np.where(filled & (counts >= runs.lengths), container.spans, points)
        _warn_not_found(container, failed & filled)
        check_truncation(container, points, "truncate")
        return container.keep_from(points)


def _warn_not_found(container: Container, failed: Mask) -> None:
    if failed.any():
        container.warnings.append(
            f"No end of the warm-up was found for {container.structure.keys.places(failed)} (see "
            "the result's status), so the remaining data may still have initialization bias. Run "
            "for longer, or choose a truncation point from welch()."
        )


def _leading_runs(container: Container, counts: Ints) -> Runs:
    """The runs without NaN. Lazy runs are read only until each has more than `counts` values."""
    for head in heads(container, counts.max() + 1):
        runs = drop_missing(read(head, EACH_RUN, "truncate", []).rows(), [])
        if (runs.lengths > counts).all():
            return runs
    return drop_missing(container.rows(), [])


def heads(container: Container, width: int) -> Iterator[Data]:
    """Longer and longer initial parts of Dask-backed runs, but never the whole runs.

    Yields nothing for data that is in memory.
    """
    while is_lazy(container) and width < container.spans.max():
        ordered = container.keep_from(np.zeros_like(container.spans))
        yield ordered.isel({container.structure.along.name: slice(width)})
        width *= 4


def _positions_at(container: Container, name: str, time: Instant | pd.Index) -> Ints:
    """For each series, the first position whose time is at least `time`.

    An index gives each series its own time, and the position 0 where that is missing.
    """
    if isinstance(container, ArrayContainer):
        container.read_clock()
    runs = container.structure
    clock = Clock(runs, f"truncate({name}=...)", container.warnings)
    which, given = time.factorize() if isinstance(time, pd.Index) else (0 * runs.first, [time])
    offsets = [clock.offset(name, value) for value in given]
    moments = [
        clock.instant(name, value) if offset is None else offset
        for value, offset in zip(given, offsets, strict=True)
    ]
    distinct, inverse = distinct_columns(np.array([runs.first, which + 1]))
    points = np.zeros(len(distinct), dtype=np.intp)
    for i, series in enumerate(distinct.tolist()):
        first, span, own = runs.first[series], container.spans[series], which[series]
        times = clock.times[first : first + span]
        stamped = np.flatnonzero(~np.isnan(times))  # a clock per run is padded like the values
        if not len(stamped):
            points[i] = span
        elif own >= 0:
            times = clock.ordered(series, times[stamped])
            if offsets[own] is not None:  # rounded, so that a stamp exactly on the limit counts
                times = np.round(times - times[0], _DIGITS)
            found = np.searchsorted(times, moments[own] - _ROUNDING * abs(moments[own]))
            points[i] = stamped[found] if found < len(stamped) else span
    return points[inverse]


def check_truncation(container: Container, points: Ints, call: str) -> None:
    """Raise an error if truncation deletes all the data, and warn if it deletes some whole runs."""
    emptied = points >= container.spans
    if emptied.all():
        raise SimoutError(
            f"{call} leaves no observation: the longest run has {container.spans.max()}. "
            "Truncate less, or run for longer."
        )
    if emptied.any():
        container.warnings.append(
            f"{call} leaves nothing of {container.structure.keys.places(emptied)}. Short runs may "
            "differ from the rest, so losing them can bias the result. Truncate less, or run for "
            "longer."
        )
