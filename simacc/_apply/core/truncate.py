"""Deleting the start or the end of runs."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._data import dtypes
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Container, Data, open_container, read
from simacc._data.cool_down import keep_before, starting_at
from simacc._data.keys import Axis, Keys, distinct_columns, show
from simacc._data.lazy import is_lazy
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN, role_of
from simacc._data.runs import Runs
from simacc._data.time_axis import Clock, Instant
from simacc._errors import SimoutError, listing
from simacc._stats.core.types import Floats, Ints, Mask

# Reading the truncation points in a result, and matching them to series by label.

_FAILED_STATUSES = ["too_short", "not_stationary", "no_data"]
_HINTS = {
    "warmup": "It counts observations, so pass it as the first argument and not as time=.",
    "warmup_time": "It is a time, so pass it as time=.",
}


@dataclass(frozen=True)
class _IndexLevel:
    """One key of a result, with a label for each of its rows."""

    name: Hashable
    labels: pd.Index
    by_position: bool = False  # a dimension without coordinates


def match_warmups(result: Data, obj: Data, keys: Keys) -> tuple[Floats, Mask]:
    """The truncation point of each series (NaN if missing), and the series where none was found.

    A truncation point applies along every axis that the result lacks. For example, that of a system
    applies to all its runs.
    """
    table, levels = _tabulate(result, keys, "warmup")
    counts = _counts(table["warmup"])
    rows = _rows(levels, len(table), _with_own_labels(keys, obj, levels))
    return counts[rows], (np.isnan(counts) | _failed(table))[rows]


def match_warmup_times(result: Data, obj: Data, keys: Keys) -> tuple[pd.Index, Mask]:
    """The same for the field `warmup_time`."""
    table, levels = _tabulate(result, keys, "warmup_time")
    times = pd.Index(table["warmup_time"].infer_objects())
    rows = _rows(levels, len(table), _with_own_labels(keys, obj, levels))
    return times.take(rows), (times.isna() | _failed(table))[rows]


def _failed(table: pd.DataFrame) -> Mask:
    if "status" not in table:
        return np.zeros(len(table), dtype=bool)
    return table["status"].isin(_FAILED_STATUSES).to_numpy()


def _tabulate(result: Data, keys: Keys, field: str) -> tuple[pd.DataFrame, list[_IndexLevel]]:
    """The result as a frame with a column `field`, and the keys of its rows."""
    if isinstance(result, pd.Series | xr.DataArray) and result.name in _HINTS.keys() - {field}:
        raise SimoutError(f"This is the field {result.name!r}. {_HINTS[str(result.name)]}")
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=field)
    elif isinstance(result, pd.Series):
        is_row = result.index.names == [None] and not _HINTS.keys().isdisjoint(result.index)
        # A row holds the fields of a single series.
        result = pd.DataFrame([result.to_dict()]) if is_row else result.to_frame(field)
    if field not in result:
        wanted = "truncate takes a whole number" if field == "warmup" else "time= takes a time"
        raise SimoutError(
            f"{wanted}, or a result with a `{field}` field such as that of "
            f"mser(); this {type(result).__name__} has {listing([show(name) for name in result])}."
        )
    if isinstance(result, xr.Dataset):
        return _flatten(result, field)
    index, titles = result.index, [axis.title for axis in keys.axes]
    levels = [_IndexLevel(name, index.get_level_values(i)) for i, name in enumerate(index.names)]
    unused = [name for name in result if name not in index.names]
    in_columns = [name for name in unused if name in titles or role_of(name) is not None]
    if in_columns and index.names == [None]:  # as after reset_index(), or reading it from a file
        levels = []
    return result, levels + [_IndexLevel(name, pd.Index(result[name])) for name in in_columns]


def _flatten(result: xr.Dataset, field: str) -> tuple[pd.DataFrame, list[_IndexLevel]]:
    warmup = result[field]
    wanted = [name for name in (field, "status") if name in result]
    loaded = result[wanted].compute()  # together, so that a lazy result is computed once
    sizes = dict(warmup.sizes)
    table = pd.DataFrame(
        {name: loaded[name].variable.set_dims(sizes).values.ravel() for name in wanted}
    )
    places = np.indices(warmup.shape).reshape(warmup.ndim, warmup.size)
    return table, [
        _IndexLevel(
            dim, warmup.get_index(dim).to_flat_index().take(place), dim not in warmup.indexes
        )
        for dim, place in zip(warmup.dims, places, strict=True)
    ]


def _counts(column: pd.Series[Any]) -> Floats:
    column = column.infer_objects()
    if dtypes.kind_of(column) == "number" and column.dtype.kind != "b":
        counts = dtypes.to_floats(column, "number")
        given = counts[~np.isnan(counts)]
        if (np.isfinite(given) & (given >= 0) & (given == np.floor(given))).all():
            return counts
    raise SimoutError(
        "Each warm-up given to truncate must be a whole number of observations, at least 0; got "
        f"{listing([show(value) for value in column.unique()])}. For a time, use time=."
    )


def _with_own_labels(keys: Keys, obj: Data, levels: list[_IndexLevel]) -> Keys:
    """The keys, extended by the labels that a selection keeps: its name and scalar coordinates."""
    own: dict[Hashable, Any] = {}
    if isinstance(obj, xr.DataArray | xr.Dataset):
        own = {name: coord.values[()] for name, coord in obj.coords.items() if not coord.ndim}
    if isinstance(obj, pd.Series | xr.DataArray) and obj.name is not None:
        own.setdefault("response", obj.name)
    for level in levels:
        if level.name in own and _named(level, keys) is None:
            axis = Axis(level.name, role_of(level.name), pd.Index([own[level.name]]))
            keys = keys.beside(axis, np.zeros(len(keys), dtype=np.intp))
    return keys


def _named(level: _IndexLevel, keys: Keys) -> Axis | None:
    if level.name is None:
        return None
    role = role_of(level.name)
    same_name = (axis for axis in keys.axes if axis.title == level.name)
    return next(same_name, None) or (keys.find(role) if role else None)


def _axis_of(level: _IndexLevel, keys: Keys, taken: Mapping[Axis, _IndexLevel]) -> Axis | None:
    """The axis of the data that matches an index level: by name, or by labels if it has no name."""
    if level.name is not None:
        return _named(level, keys)
    free = [axis for axis in keys.axes if axis not in taken]
    fitting = [axis for axis in free if axis.labels.to_flat_index().isin(level.labels).all()]
    for axis in fitting:  # the data's own unnamed levels come in the order of the result's
        if axis.title is None and len(axis.labels) == level.labels.nunique():
            return axis
    return fitting[0] if len(fitting) == 1 else None


def _rows(levels: list[_IndexLevel], count: int, keys: Keys) -> Ints:
    """For each series, its row among the `count` of the result."""
    shared: dict[Axis, _IndexLevel] = {}
    for level in sorted(levels, key=lambda level: level.name is None):
        axis = _axis_of(level, keys, shared)
        if axis is None and (level.labels.nunique() > 1 or _has_unnamed_labels(level)):
            raise _extra_axis(level, keys)
        if axis is not None:
            if level.by_position and level.labels.nunique() != len(axis.labels):
                raise SimoutError(
                    f"The warm-ups have {level.labels.nunique()} values along {level.name!r} and "
                    f"the data has {len(axis.labels)}, with no labels to match them by. Give both "
                    "coordinates, or find the warm-ups from this data."
                )
            shared[axis] = level

    wanted = Keys(tuple(shared), keys.codes[[keys.axes.index(axis) for axis in shared]])
    offered = np.array(
        [axis.labels.to_flat_index().get_indexer(level.labels) for axis, level in shared.items()],
        dtype=np.intp,
    ).reshape(len(shared), count)
    usable = np.flatnonzero((offered >= 0).all(axis=0))
    distinct, rank = distinct_columns(np.hstack([wanted.codes, offered[:, usable]]))
    of_series, of_row = rank[: len(keys)], rank[len(keys) :]
    matches = np.bincount(of_row, minlength=len(distinct))[of_series]
    if (matches != 1).any():
        raise _mismatch(wanted, matches, list(shared.values()))
    row = np.empty(len(distinct), dtype=np.intp)
    row[of_row] = usable
    return row[of_series]


def _has_unnamed_labels(level: _IndexLevel) -> bool:
    """Whether an index level has labels but no name. A default index does not count."""
    return level.name is None and not isinstance(level.labels, pd.RangeIndex)


def _extra_axis(level: _IndexLevel, keys: Keys) -> SimoutError:
    labels = listing([show(label) for label in level.labels.unique()])
    axes = listing([repr(axis.title) for axis in keys.axes]) or "none"
    if level.name is None:
        return SimoutError(
            f"The warm-ups are labelled {labels}, which does not identify one axis of the data (it "
            f"has {axes}). Name their index, as in .rename_axis('system')."
        )
    return SimoutError(
        f"The warm-ups differ by {level.name!r} ({labels}), which is not an axis of the data (it "
        f"has {axes}). Select one, take their maximum, or label() the data as you did to compute "
        "them."
    )


def _mismatch(wanted: Keys, matches: Ints, levels: list[_IndexLevel]) -> SimoutError:
    first = distinct_columns(wanted.codes)[0]
    wanted, matches = wanted.take(first), matches[first]
    if matches.all():
        return SimoutError(
            f"There is more than one warm-up for {wanted.places(matches > 1)}. Keep one of each."
        )
    offered = "; ".join(
        f"{'labels' if level.name is None else level.name} "
        f"{listing([show(label) for label in level.labels.unique()])}"
        for level in levels
    )
    return SimoutError(
        f"There is no warm-up for {wanted.places(matches == 0)}: those given are for "
        f"{offered or 'nothing'}. Compute them from this data. Or drop a key from them, so that "
        "they apply along that whole axis, as in .xs('wait', level='response') or "
        ".sel(response='wait')."
    )


# Truncating runs: by a count, at a time, or at the truncation points in a result.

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
