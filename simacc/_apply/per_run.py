"""`per_run`: a chosen measure of each run, such as its peak."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simacc import _checks
from simacc._data import dtypes
from simacc._data.container import Container, Data, open_container
from simacc._data.doubts import Doubts
from simacc._data.frames.table import FACTORS
from simacc._data.keys import Keys, plain, show
from simacc._data.levels import as_error, held_times
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN
from simacc._data.runs import Runs
from simacc._data.time_axis import Clock, lined_up
from simacc._errors import SimoutError, listing
from simacc._stats.core.moments import row_dot
from simacc._stats.core.types import VIEW_TILE, Floats, Ints, Mask

_PLAIN = ("max", "min", "sum", "mean", "count", "final", "time_of_max")
_WITH_LIMIT = ("first_at_least", "share_above")
_WEIGHTED, _TIMES = ("sum", "mean", "share_above"), ("time_of_max", "first_at_least")


class _Measure(NamedTuple):
    response: Hashable
    how: Any  # a name, or a function
    limit: Any = None


def per_run(obj: Data, given: Mapping[str, Any]) -> Any:
    if not given:
        raise SimoutError("Name a measure, as in per_run(peak=('infected', 'max')).")
    measures = {name: _checked(name, own) for name, own in given.items()}
    named = list(dict.fromkeys(own.response for own in measures.values()))
    values = None if _checks.EVERY in named else named
    with open_container(
        obj, EACH_RUN, "per_run", reshaping=True, by_rows=True, values=values
    ) as container:
        log = _Log(container)
        keys, run = log.runs.keys.without(log.runs.keys.find("response"))
        if taken := [name for name in given if any(axis.title == name for axis in keys.axes)]:
            raise SimoutError(f"{taken[0]!r} is the name of an axis. Give the measure another.")
        columns = {}
        for name, measure in measures.items():
            chosen, found = log.series_of(name, measure.response), np.full(len(keys), np.nan)
            if measure.how != "count":
                log.require_finished(chosen)
            each, is_duration = log.measured(measure, chosen)
            found[run[chosen]] = each[chosen]
            if measure.how == "first_at_least" and (never := np.isnan(found)).any():
                container.warnings.append(
                    f"{name!r} is NaN in {never.sum():,} of {len(keys):,} runs, which never reach "
                    f"{measure.limit}. So its mean is only that of the other runs. For the chance "
                    "to reach it, compare the maximum with it and use proportion_ci()."
                )
            columns[name] = dtypes.restore(found, np.array(is_duration))
        return _assembled(obj, container, keys, columns)


def _checked(name: str, given: Any) -> _Measure:
    def how(own: Any) -> tuple[Any, ...]:
        if callable(own) or (isinstance(own, str) and own in _PLAIN):
            return (own,)
        if _is_pair(own) and isinstance(own[0], str) and own[0] in _WITH_LIMIT:
            return own[0], _checks.level(f"The limit of {name}", own[1])
        return ()

    if _is_pair(given) and isinstance(given[0], Hashable) and (found := how(given[1])):
        return _Measure(given[0], *found)
    if found := how(given):
        return _Measure(_checks.EVERY, *found)
    choices = ", ".join([*map(repr, _PLAIN), *(f"({own!r}, x)" for own in _WITH_LIMIT)])
    raise SimoutError(
        f"{name} must be a response and a measure, as in ('infected', 'max'); got {given!r}. The "
        f"measures are {choices}, or a function."
    )


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list) and len(given) == 2


def _assembled(obj: Data, container: Container, keys: Keys, columns: dict[str, Any]) -> Any:
    container.doubts = Doubts([])  # these are data, and no result
    if isinstance(obj, xr.DataArray | xr.Dataset):
        return container.summary(keys, columns)
    if not keys.axes:
        return pd.Series({name: plain(pd.Series(own).iloc[0]) for name, own in columns.items()})
    frame = pd.DataFrame(columns, keys.to_index()).rename_axis(columns=None)
    if factors := [axis.title for axis in keys.factors if axis.role != "system"]:
        frame.attrs = {FACTORS: factors}
    return frame


@dataclass
class _Log:
    container: Container

    def __post_init__(self) -> None:
        self._rows = self.container.rows()
        self._states = self.container.levels.states(self._rows)
        self.runs = drop_missing(self._rows, [])
        self._names, self._response = self.container.levels.names(self.runs.keys)

    def series_of(self, name: str, response: Hashable) -> Mask:
        known = listing([show(own) for own in self._names], most=25)
        if response is _checks.EVERY and len(self._names) > 1:
            raise SimoutError(
                f"Say which response {name} is of, as in ({show(self._names[0])}, 'max')."
            )
        if response is not _checks.EVERY and response not in self._names:
            raise SimoutError(
                f"{name} names {response!r}, which is not a response. Choose from {known}."
            )
        chosen: Mask = self._response == (
            0 if response is _checks.EVERY else self._names.index(response)
        )
        # A blank in a state means no change.
        drop_missing(_only(self._rows, chosen & ~self._states), self.container.warnings)
        return chosen

    def require_finished(self, chosen: Mask) -> None:
        """The result is data, which could not carry the status `unfinished`."""
        doubts, keys = Doubts([]), self._rows.keys
        doubts.note(self._rows, self._rows.recorded)
        doubts.dismiss(self._states | ~chosen)
        if doubts.biased(keys.without(keys.find("rep"))[0]).any():
            raise as_error(doubts.warnings)

    @cached_property
    def _clock(self) -> Clock:
        return Clock(self.runs, "per_run", [])

    @cached_property
    def _times(self) -> tuple[Floats, bool]:
        """Each label of obs as a number, and whether that is a duration."""
        runs = lined_up(self.runs)
        kind = dtypes.kind_of(runs.along.labels)
        if not runs.stamped or kind == "text":
            starts, places = np.unique(runs.first), np.arange(len(runs.along.labels))
            return 1.0 * (places - starts[np.searchsorted(starts, places, "right") - 1]), False
        return Clock(runs, "per_run", []).since_midnight(local=False)[0], kind != "number"

    def measured(self, measure: _Measure, chosen: Mask) -> tuple[Floats, bool]:
        """A value for each series, and whether these are durations."""
        runs, how, doubt = self.runs, measure.how, self.container.doubts.ambiguous
        is_duration, is_state = bool(runs.durations[chosen].any()), bool(self._states[chosen].any())
        if callable(how):
            return self._by_function(how, chosen)
        if how in _WEIGHTED and doubt is not None and doubt[1][chosen].any():
            raise as_error(doubt[2])
        if how == "count":
            return runs.lengths.astype(float), False
        limit = measure.limit
        if limit is not None:
            limit = dtypes.in_data_units(how, limit, runs.durations[chosen])
        found = np.full(len(chosen), np.nan)
        for series, values, weights, kept in self._parts(chosen, is_state):
            found[series] = own = _reduced(values, weights, how, limit)
            if how in _TIMES:
                series, places = series[own >= 0], own[own >= 0].astype(np.intp)
                places = places if kept is None else kept[places]
                positions = runs.skipped[series] + places
                for row in np.flatnonzero(np.isin(series, list(runs.gapped))).tolist():
                    positions[row] = runs.gapped[series[row]][places[row]]
                found[series] = self._times[0][runs.first[series] + positions]
        if how in _TIMES:
            return found, self._times[1]
        if how == "sum" and is_state:
            return found, dtypes.kind_of(runs.along.labels) != "number"
        return found, is_duration and how != "share_above"

    def _parts(
        self, chosen: Mask, is_state: bool
    ) -> Iterator[tuple[Ints, Floats, Floats | None, Ints | None]]:
        """Series and their values. For a state, also how long each lasts, and which are kept."""
        runs = self.runs
        if not is_state:
            yield from ((*block, None, None) for block in runs.only(chosen).tiles(VIEW_TILE))
            return
        for i, times in held_times(runs, self._clock, chosen).items():
            lengths = np.diff(times)
            kept = np.append(np.flatnonzero(lengths[:-1]), len(lengths) - 1)
            yield np.array([i]), runs.rows[i][None, kept], lengths[None, kept], kept

    def _by_function(self, function: Callable[[Any], Any], chosen: Mask) -> tuple[Floats, bool]:
        runs, results = self.runs, dict[int, Any]()
        for i in np.flatnonzero(chosen & (runs.lengths > 0)).tolist():
            values = dtypes.restore(runs.rows[i], runs.durations[i])
            index = runs.labels(i).rename(runs.along.title)
            results[i] = result = function(
                pd.Series(values, index, name=self._names[self._response[i]], copy=True)
            )
            if not (
                result is None
                or _checks.is_duration(result)
                or isinstance(result, int | float | np.number | np.bool_)
            ):
                raise SimoutError(
                    f"The function must return one number, but gave a {type(result).__name__} for "
                    f"{runs.keys.describe(i)}."
                )
        column, found = (
            pd.Series(list(results.values()), dtype=object),
            np.full(len(chosen), np.nan),
        )
        is_duration = any(map(_checks.is_duration, results.values()))
        found[list(results)] = dtypes.to_floats(column, "duration" if is_duration else "number")
        return found, is_duration


def _only(rows: Runs, kept: Mask) -> Runs:
    recorded = None if rows.recorded is None else rows.recorded * kept
    return replace(rows.only(kept), recorded=recorded)


def _reduced(x: Floats, weights: Floats | None, how: str, limit: float) -> Floats:
    """A value for each row. For a time it is the value's place in the row, or NaN."""
    if how in ("max", "min"):
        return np.asarray(x.max(axis=1) if how == "max" else x.min(axis=1))
    if how == "final":
        return x[:, -1]
    if how == "time_of_max":
        return x.argmax(axis=1).astype(float)
    if how == "first_at_least":
        reached = x >= limit
        return np.where(reached.any(axis=1), reached.argmax(axis=1), np.nan)
    x = x > limit if how == "share_above" else x  # type: ignore[assignment]
    if weights is None:
        return np.asarray(x.sum(axis=1) if how == "sum" else x.mean(axis=1))
    totals, spans = row_dot(1.0 * x, weights), weights.sum(axis=1)
    return totals if how == "sum" else np.where(spans > 0, totals / spans.clip(1e-300), x[:, -1])
