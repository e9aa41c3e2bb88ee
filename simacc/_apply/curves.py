"""Dividing the obs axis into stretches, and estimating the mean of each across replications."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.status import FieldBuffer
from simacc._data.container import Data, open_container
from simacc._data.keys import Axis, Keys, encode, members, natural_ranks
from simacc._data.missing import drop_missing
from simacc._data.roles import POOLED_RUNS, role_of
from simacc._data.runs import Runs
from simacc._data.time_axis import Clock, Instant, warn_unweighted
from simacc._errors import SimoutError
from simacc._stats import curves
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.core.types import Fields, Floats, Ints, Status
from simacc._stats.curves import Pieces

_FIELDS = (*INTERVAL, "band_lower", "band_upper")
_MAX_CELLS = 10**8
_DIGITS = 9  # of a time in stretches, so that 0.3 / 0.1 counts as 3


@dataclass(frozen=True)
class CurveOptions:
    dt: Instant | None
    period: Instant | None
    time_weighted: bool
    confidence: float
    messages: Mapping[str, object]


def curve_ci(obj: Data, options: CurveOptions) -> Any:
    with open_container(obj, POOLED_RUNS, "curve_ci") as container:
        warnings = container.warnings
        runs = drop_missing(container.runs(), warnings)
        if not runs.lengths.any():
            raise SimoutError("curve_ci has nothing to work on: every value is missing.")
        rep = runs.keys.find("rep")
        if options.period is None and (rep is None or len(rep.labels) < 2):
            raise SimoutError(
                "curve_ci needs several replications: name them with .simout.label(rep=...). For "
                "one long run with a cycle, pass period=."
            )
        if not options.time_weighted:
            warn_unweighted(runs, warnings)
        timeline = _timeline(runs, options, warnings)
        pieces = _pieces(runs, timeline, options.time_weighted)
        pieces, labels = _stretches(runs, pieces, timeline, options)
        keys, group = runs.keys.without(rep)
        along = Axis(runs.along.title, "obs", labels)
        points = keys.cross(Keys.grid([along]))
        buffer = FieldBuffer(points, _FIELDS, options.messages)
        for i, found in enumerate(_each_curve(runs, pieces, group, len(labels), options)):
            buffer.store(i * len(labels) + np.arange(len(labels)), found)
        durations = np.repeat(np.bincount(group, runs.durations) > 0, len(labels))
        shown = fields.present(buffer.close(warnings), durations)
        return container.summary(points, shown)


@dataclass(frozen=True)
class _Timeline:
    """Where each label of obs lies, in a unit of one stretch."""

    places: Floats
    n_phases: int | None = None
    labels: pd.Index | None = None  # of the stretches, unless they are multiples of `width`
    width: float = 1.0
    origin: Any = 0.0

    def labels_at(self, times: Floats) -> pd.Index:
        if isinstance(self.origin, float):
            whole = (times % 1 == 0).all() and np.abs(times).max() < 2**53
            digits = 12 - int(np.log10(np.abs(times).max() or 1))
            return pd.Index(times.astype(np.int64) if whole else times.round(digits))
        spans = pd.to_timedelta(np.round(times * 1e6).astype(np.int64), unit="us")
        return spans if self.n_phases else spans + self.origin


def _timeline(runs: Runs, options: CurveOptions, warnings: list[str]) -> _Timeline:
    dt, period = options.dt, options.period
    is_counted = not runs.stamped or role_of(runs.along.name) == "batch"
    labels = runs.along.labels
    if not runs.stamped and runs.first.any():  # the rows are numbered across the runs
        starts = np.unique(runs.first)
        rows = np.arange(len(labels))
        labels = pd.Index(rows - starts[np.searchsorted(starts, rows, side="right") - 1])
    if dt is None and period is None:
        present = np.asarray(labels.notna())
        places = np.full(len(labels), np.nan)
        places[present], distinct = encode(labels[present])
        return _Timeline(places, labels=distinct)

    span: Callable[[str, Any], float]
    if is_counted and not options.time_weighted:
        times, origin, span = labels.to_numpy(float), 0.0, _checks.positive
    else:
        clock = Clock(runs, "curve_ci", warnings)
        (times, origin), span = clock.since_midnight(local=period is not None), clock.span
        for i in np.flatnonzero(runs.lengths).tolist() if options.time_weighted else []:
            clock.ordered(i, clock.times[runs.first[i] + runs.positions(i)])
    if dt is None:
        assert period is not None
        return _at_each_phase(times, span("period", period), origin)
    width = span("dt", dt)
    places = times / width
    line = _Timeline(places.round(_DIGITS, out=places), None, None, width, origin)
    if period is None:
        return line
    n_phases = round(span("period", period) / width, _DIGITS)
    if n_phases % 1 or not n_phases:
        raise SimoutError(f"period={period!r} must be a whole multiple of dt={dt!r}.")
    return replace(line, n_phases=int(n_phases))


def _at_each_phase(times: Floats, period: float, origin: Any) -> _Timeline:
    cycle, share = np.divmod(np.round(times / period, _DIGITS), 1)
    phase, shares = pd.factorize(share.round(_DIGITS - 2), sort=True)
    some = np.empty(len(shares), dtype=np.intp)
    some[phase[phase >= 0]] = np.flatnonzero(phase >= 0)
    line = _Timeline(cycle * len(shares) + phase, len(shares), origin=origin)
    starts = times[some] - cycle[some] * period
    return replace(line, labels=line.labels_at(starts.round(_DIGITS - int(np.log10(period)))))


def _pieces(runs: Runs, timeline: _Timeline, time_weighted: bool) -> Pieces:
    parts = list((_steps if time_weighted else _observations)(runs, timeline.places))
    if not parts:
        raise SimoutError("curve_ci: no run covers any time. Each needs two different times.")
    pieces = Pieces(*map(np.concatenate, zip(*parts, strict=True)))
    if len(untimed := pieces.run[~np.isfinite(pieces.stretch)]):
        raise SimoutError(
            f"A value of {runs.keys.describe(untimed[0])} has no finite time. Fill in the time, or "
            "drop the value."
        )
    return pieces


def _observations(runs: Runs, places: Floats) -> Iterator[Pieces]:
    for series, values in runs.tiles():
        at = (runs.first + runs.skipped)[series, None] + np.arange(values.shape[1])
        for row, i in enumerate(series.tolist() if runs.gapped else []):
            if i in runs.gapped:
                at[row] = runs.first[i] + runs.gapped[i]
        yield curves.pieces_of(series, values, np.floor(places[at]), None)


def _steps(runs: Runs, places: Floats) -> Iterator[Pieces]:
    for i in np.flatnonzero(runs.lengths).tolist():
        # The hour that repeats when the clocks go back is counted once.
        times = np.maximum.accumulate(places[runs.first[i] + runs.positions(i)])
        _check_size(times[-1] - times[0], len(runs.keys))
        values, stretches, lengths = curves.split_at_edges(times, runs.rows[i])
        if len(values):
            yield curves.pieces_of(np.array([i]), values[None], stretches[None], lengths)


def _check_size(n_stretches: float, n_runs: int) -> None:
    if n_stretches * n_runs > _MAX_CELLS:
        raise SimoutError(
            f"The curve would have {n_stretches:.3g} points in each of {n_runs} series. Pass a "
            "larger dt, in the units of obs."
        )


def _stretches(
    runs: Runs, pieces: Pieces, timeline: _Timeline, options: CurveOptions
) -> tuple[Pieces, pd.Index]:
    """The labels of the curve, and the pieces with their stretches counted from its start."""
    if timeline.n_phases:
        first, count = 0.0, float(timeline.n_phases)
        _check_period(runs, pieces, timeline.n_phases, options)
    else:
        first = pieces.stretch.min()
        count = pieces.stretch.max() - first + 1
    if options.dt is None and count > max(1, len(pieces.stretch) / 2):
        raise SimoutError(
            "The runs have hardly any obs label in common. Pass dt=, the length of time to average "
            "over."
        )
    _check_size(count, len(runs.keys))
    if options.dt is not None and not timeline.n_phases:
        _check_overlap(runs, pieces)
    numbers = np.arange(first, first + count)
    if timeline.labels is None:
        labels = timeline.labels_at(numbers * timeline.width)
    else:
        labels = timeline.labels.take(numbers.astype(np.intp))
    return pieces._replace(stretch=pieces.stretch - first), labels


def _extents(runs: Runs, pieces: Pieces) -> tuple[Floats, Floats]:
    """The first and the last stretch of each run that has data."""
    first, last = np.full(len(runs.keys), np.inf), np.full(len(runs.keys), -np.inf)
    np.minimum.at(first, pieces.run, pieces.stretch)
    np.maximum.at(last, pieces.run, pieces.stretch)
    return first[first <= last], last[first <= last]


def _check_period(runs: Runs, pieces: Pieces, n_phases: int, options: CurveOptions) -> None:
    first, last = _extents(runs, pieces)
    # Without dt the phases are those that occur, so only a phase that recurs shows a whole cycle.
    if (last - first).max() + (options.dt is not None) < n_phases:
        raise SimoutError(
            f"period={options.period!r} is longer than every run, so no cycle repeats. Check its "
            "units, which are those of obs. If each run is one cycle, leave period out."
        )


def _check_overlap(runs: Runs, pieces: Pieces) -> None:
    rep = runs.keys.find("rep")
    assert rep is not None
    stretch = (pieces.stretch - pieces.stretch.min()).astype(np.intp)
    which, some = runs.keys.codes_of(rep)[pieces.run], np.empty(stretch.max() + 1, dtype=np.intp)
    some[stretch] = which
    if (which == some[stretch]).all() and (which != which[0]).any():
        raise SimoutError(
            "No two replications have data in the same stretch of time. Pass a larger dt. If each "
            "run has its own date, subtract that date from its times."
        )


def _each_curve(
    runs: Runs, pieces: Pieces, group: Ints, count: int, options: CurveOptions
) -> Iterator[Fields]:
    rep = runs.keys.find("rep")
    ranks = 0 * group if rep is None else natural_ranks(rep.labels)[runs.keys.codes_of(rep)]
    for chosen in members(group[pieces.run], group.max() + 1):
        own = pieces.take(chosen)
        cycle, stretch = np.divmod(own.stretch.astype(np.intp), count)
        unit = ranks[own.run]
        if not len(unit):
            yield {"n": 0, "status": Status.NO_DATA, "empty": True}
        elif options.period is not None and (unit == unit[0]).all():
            yield curves.cycle_interval(
                own, stretch, cycle - cycle.min(), count, options.confidence
            )
        else:
            yield curves.curve_interval(own, stretch, unit, count, options.confidence)
