"""The obs axis as time."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._data import dtypes, roles
from simacc._data.runs import Runs
from simacc._errors import Fix, Messages, SimoutError
from simacc._stats.core.types import Floats

Instant: TypeAlias = float | str | datetime.date | datetime.timedelta | np.generic
_YEAR = re.compile(r"(?<![\d:])(?<!:\d\d\.)\d{4}")
_DAY = 86_400


class Clock:
    """Turns the labels of obs, and arguments on the same scale, into floats."""

    def __init__(self, runs: Runs, method: str, warnings: Messages) -> None:
        labels = runs.along.labels
        self._runs, self._kind = runs, dtypes.kind_of(labels)
        _check_time_labels(runs, method, warnings)
        self._origin: Any = None
        if self._kind == "date":
            self._dates = dates = pd.DatetimeIndex(
                labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
            )
            self._origin = dates.min()
            self.times = dtypes.to_floats(dates - self._origin, "duration")
        elif str(labels.dtype).lower().startswith(("float32", "float[")):
            self.times = _as_written(dtypes.to_floats(labels, self._kind))
        else:
            self.times = dtypes.to_floats(labels, self._kind)

    def labels_at(self, times: Floats, *, after_own: bool = False) -> pd.Index:
        """The labels of these times, if wanted `after_own` labels."""
        if self._kind == "number":
            return pd.Index(np.append(self.times, times) if after_own else times)
        spans = pd.TimedeltaIndex(dtypes.restore(times, np.array(True)))
        new = spans + self._origin if self._kind == "date" else spans
        own = self._dates if self._kind == "date" else pd.TimedeltaIndex(self._runs.along.labels)
        return own.append(new) if after_own else new

    def ordered(self, series: int, times: Floats) -> Floats:
        """Return the times of one series, after checking that none is missing or decreases."""
        if not (np.diff(times) >= 0).all() or not np.isfinite(times[[0, -1]]).all():
            raise SimoutError(
                f"The times in {self._runs.keys.describe(series)} decrease or are missing. Use "
                f"{Fix('label', obs=...)} to sort by them, and add rep= if the data holds several "
                "runs."
            )
        return times

    def instant(self, name: str, value: Instant) -> float:
        """An argument that is a point in time."""
        if self._kind == "number":
            return _checks.number(name, value)
        if self._kind == "duration":
            return self._seconds(name, value)
        try:
            if not isinstance(value, str | datetime.date | np.datetime64):
                raise TypeError("not a date")
            if isinstance(value, str) and not _YEAR.search(value):
                raise ValueError("pandas would make up the day, as it does for '8h' or '17:00'")
            return self._seconds(name, pd.Timestamp(value) - self._origin)
        except (TypeError, ValueError) as error:
            raise SimoutError(
                f"The obs axis holds dates such as {self._origin}, so {name} must be a date too, "
                f"with its year; got {value!r}. Give a time zone only if those dates have one."
            ) from error

    def offset(self, name: str, value: Instant) -> float | None:
        """On dates, an argument such as '2h' as the time since a run's start; otherwise None."""
        is_span = _checks.is_duration(value) or _checks.reads_as_span(value)
        return self._seconds(name, value) if self._kind == "date" and is_span else None

    def since_midnight(self, *, local: bool) -> tuple[Floats, Any]:
        """The times from a round origin, and that origin: 0, or for dates a midnight.

        `local` follows the wall clock from a Monday, so that a daily or weekly cycle keeps its
        phase when the clocks change.
        """
        if self._kind != "date":
            return self.times, 0.0 if self._kind == "number" else pd.Timedelta(0)
        wall = self._dates.tz_localize(None)
        origin = wall.min().normalize()
        if local:
            origin -= pd.Timedelta(days=origin.weekday())
            return dtypes.to_floats(wall - origin, "duration"), origin
        origin = self._in_zone(pd.DatetimeIndex([origin]))[0]
        return dtypes.to_floats(self._dates - origin, "duration"), origin

    def local_edges(self, width: float) -> pd.DatetimeIndex | None:
        """The starts of stretches on the wall clock, if a change of the clocks would shift them."""
        if self._kind != "date" or self._dates.tz is None:
            return None
        wall = self._dates.dropna().tz_localize(None)
        elapsed = self.since_midnight(local=False)[0]
        since = dtypes.to_floats(wall - wall.min().normalize(), "duration")
        shifts = np.unique(np.round(since - elapsed[~np.isnan(elapsed)]))
        if not (shifts % width).any() or width < np.abs(shifts).max():
            return None
        offsets = pd.to_timedelta(width * np.arange(since.max() // width + 3), unit="s")
        return self._in_zone(wall.min().normalize() + offsets).unique()

    def of_cycle(self, period: float) -> Floats:
        """The times for a cycle of this length. Whole days follow the wall clock."""
        is_daily = self._kind == "date" and self._dates.tz is not None and not period % _DAY
        return self.since_midnight(local=True)[0] if is_daily else self.times

    def _in_zone(self, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The first instant at which the wall clock shows each time, or a later one."""
        first = np.ones(len(wall), dtype=bool)
        return wall.tz_localize(self._dates.tz, ambiguous=first, nonexistent="shift_forward")

    def span(self, name: str, value: Instant) -> float:
        """An argument that is a positive length of time."""
        return _checks.positive(
            name, value if self._kind == "number" else self._seconds(name, value)
        )

    def _seconds(self, name: str, value: Any) -> float:
        try:
            if not (isinstance(value, str) or _checks.is_duration(value)):
                raise TypeError("not a duration")
            return _checks.number(name, pd.Timedelta(value) / pd.Timedelta(seconds=1))
        except (TypeError, ValueError) as error:
            raise SimoutError(
                f"The obs axis is not in plain numbers, so {name} must be a duration, such as "
                f"pd.Timedelta('30min'); got {value!r}."
            ) from error


def lined_up(runs: Runs) -> Runs:
    """Runs that each have their own date, with the time of day as their labels. Others as they are.

    Each is moved by whole days, to start within half a day of the first. So a night shift stays
    in one piece.
    """
    rep, labels = runs.keys.find("rep"), runs.along.labels
    if rep is None or not isinstance(labels, pd.DatetimeIndex):
        return runs
    extents = [
        (i, runs.first[i] + own[0], runs.first[i] + own[-1])
        for i, row in enumerate(runs.rows)
        if len(own := np.flatnonzero(row == row))
    ]
    if not extents:
        return runs
    series, first, last = np.array(extents).T
    wall, day = labels.tz_localize(None), pd.Timedelta(days=1)
    days = np.nan_to_num(np.round((wall[first] - wall[first].min()) / day))
    n_dates, n_reps = len(np.unique(days)), len(np.unique(runs.keys.codes_of(rep)[series]))
    if 2 * n_dates <= max(n_reps, 2) or not wall[first].max() > wall[last].min():
        return runs
    shifts = np.full(len(wall), np.nan)
    for start, stop, own_days in zip(first, last + 1, days, strict=True):
        if (np.abs(shifts[start:stop] - own_days) > 0).any():  # runs overlap on one shared clock
            return runs
        shifts[start:stop] = own_days
    moved = wall - pd.to_timedelta(pd.Series(shifts).ffill().bfill().to_numpy(), unit="D")
    return replace(runs, along=replace(runs.along, labels=moved - moved[first].min().normalize()))


def _as_written(times: Floats) -> Floats:
    """Single-precision times as the decimals that they stand for: 0.7, and not 0.699999988."""
    with np.errstate(all="ignore"):
        place, ulp = np.floor(np.log10(np.abs(times))), np.spacing(np.float32(abs(times)))
        exact = times
        # A product such as 9 * 0.1 is rounded twice, and so may be further from its decimal.
        for digits, ulps in ((7, 0.5), (6, 1.5)):
            scale = 10.0 ** (digits - 1 - place)
            decimal = np.round(times * scale) / scale
            exact = np.where((np.abs(decimal - times) <= ulps * ulp) & (scale > 1), decimal, exact)
    return exact


def _check_time_labels(runs: Runs, method: str, warnings: Messages) -> None:
    """Raise an error if the labels are not times, and warn if they may be only row numbers."""
    along = runs.along
    if roles.role_of(along.name) == "batch":
        raise SimoutError(
            f"{method} needs times, and {along.name!r} only numbers the batches. Count batches, "
            "as in truncate(n), or pass start= to time_batches."
        )
    if not runs.stamped or dtypes.kind_of(along.labels) == "text":
        raise SimoutError(
            f"{method} needs the time of each observation, and the data has only their order. "
            f"Name the column or coordinate that holds it with {Fix('label', obs=...)}."
        )
    if along.labels.dtype.kind not in "iu":
        return
    response = runs.keys.find("response")
    time_names = [] if response is None else list(filter(roles.is_clock_name, response.labels))
    if time_names and not roles.is_clock_name(along.name):
        warnings.append(
            f"The whole numbers of {along.title!r} were read as time, and {time_names[0]!r} as a "
            f"response. If {time_names[0]!r} holds the times, use "
            f"{Fix('label', obs=time_names[0])}. If not, rename it."
        )
    elif along.name is None:
        warnings.append(
            "The unnamed row index was read as time. If it only numbers the rows, name the "
            f"time column with {Fix('label', obs=...)}; to confirm, use .rename_axis('time')."
        )
