"""Dividing the obs axis into stretches, and estimating each across replications."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.bounds import Bounds
from simacc._apply.core.fields import FieldBuffer
from simacc._data import dtypes
from simacc._data.container import Data, open_container
from simacc._data.doubts import Doubts, Unfinished
from simacc._data.frames.label import label_pandas
from simacc._data.frames.table import GivenRoles
from simacc._data.keys import Axis, Keys, encode, members, natural_ranks
from simacc._data.levels import is_time_of_entity, run_stops
from simacc._data.missing import drop_missing
from simacc._data.roles import POOLED_RUNS, is_clock_name, role_of
from simacc._data.runs import Runs, pack
from simacc._data.time_axis import Clock, Instant, lined_up
from simacc._errors import Fix, Messages, Remark, SimoutError, plural
from simacc._stats import curves
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status
from simacc._stats.curves import Pieces

_BAND = ("band_lower", "band_upper")
_MAX_CELLS = 10**8
_FEW_ROWS = 3  # if every run has more, none is likely to have had no row
_DIGITS = 9  # of a time in stretches, so that 0.3 / 0.1 counts as 3
# A final silence is too short to be an end below so many rows of a run, or this share of them.
_MIN_SILENCE, _MIN_SILENT_SHARE = 5, 0.1

_Parts: TypeAlias = tuple[Ints, Floats, Floats, Floats | None]  # as `pieces_of` takes them
Ended: TypeAlias = 'Literal["last", "drop"] | float | pd.Timedelta | None'
ENDED_CHOICES: tuple[str | Fix, ...] = (
    *(Fix(ended="last"), " for its last value, a number as in ", Fix(ended=0), ", or "),
    *(Fix(ended="drop"), " for the mean of the runs that go on."),
)


@dataclass(frozen=True)
class CurveOptions:
    dt: Instant | None
    period: Instant | None
    time_weighted: bool | None
    ended: Ended
    confidence: float
    messages: Mapping[str, object]
    p: float | pd.Index | None = None  # several levels get an axis
    count: bool = False
    bounds: Bounds = field(default_factory=Bounds)

    @property
    def levels(self) -> list[float]:
        return _checks.listed(self.p)


def checked_ended(ended: Any) -> Ended:
    if ended is None or (isinstance(ended, str) and ended in ("last", "drop")):
        return cast("Ended", ended)
    return _checks.level("ended, unless it is 'last' or 'drop',", ended)


def curve_ci(obj: Data, options: CurveOptions) -> Any:
    obj = _with_a_response(obj) if options.count else obj
    with open_container(obj, POOLED_RUNS, "curve_ci", by_rows=True) as container:
        warnings = container.warnings
        rows, gaps = container.rows(), list[Any]()
        if options.count:
            rows, container.doubts = _rows_as_ones(rows, container.spans), Doubts(warnings)
            rows = _with_empty_runs(rows, warnings)
        rows = lined_up(rows) if options.period is None else rows
        runs = drop_missing(rows, [] if options.count else gaps)
        if not runs.lengths.any():
            raise SimoutError("curve_ci has nothing to work on: every value is missing.")
        rep = runs.keys.find("rep")
        if options.period is None and (rep is None or len(rep.labels) < 2):
            raise SimoutError(
                f"curve_ci needs several replications: name them with {Fix('label', rep=...)}. For "
                "one long run with a cycle, pass period=."
            )
        timeline = _timeline(runs, options, warnings)
        if options.time_weighted is None and not options.count:
            held = container.levels.states(rows, timeline.places)
        else:
            held = np.full(len(runs.keys), bool(options.time_weighted))
        held &= not (options.dt is None and options.period is not None)
        container.doubts.dismiss(held, only_unfinished=True)
        warnings += [] if held.all() else gaps  # a blank in a state means no change
        pieces = _pieces(runs, timeline, held, options)
        _check_pieces(runs, pieces, timeline, options)
        keys, group = runs.keys.without(rep)
        open_from = np.full(len(keys), np.inf)
        if options.count:
            pieces, open_from = _counts(runs, pieces, timeline, group, options)
        elif options.period is None and options.ended != "drop":
            endings = _Endings(runs, timeline.places, container.doubts, held, options)
            pieces, open_from = endings.settled(pieces, group, options.ended)
        numbers, labels = _stretches(pieces, timeline)
        pieces = pieces._replace(stretch=pieces.stretch - numbers[0])
        points = keys.cross(Keys.grid([Axis(runs.along.title, "obs", labels)]))
        cells = points.cross(_level_axis(points, options.p))
        width, names = len(cells) // len(points), (*INTERVAL, *(_BAND if options.p is None else ()))
        buffer = FieldBuffer(cells, names, options.messages)
        for i, results in enumerate(_each_curve(runs, pieces, group, len(labels), options)):
            for place, found in enumerate(results):
                if "estimate" in found:
                    found = curves.without_ended(found, numbers >= open_from[i])
                if "constant" in found:  # the model sets the state in which its runs start
                    found["constant"][0] &= options.dt is not None or options.period is not None
                buffer.store((i * len(labels) + np.arange(len(labels))) * width + place, found)
        if (lost := container.doubts.unfinished) is not None:
            container.doubts.unfinished = _by_point(lost, points, group, pieces, timeline, numbers)
        found = buffer.close(warnings)
        found |= {"p": np.full(len(cells), options.p)} if isinstance(options.p, float) else {}
        low, high = options.bounds.in_data_units(runs)
        _clip(found, max(low, 0) if options.count else low, high)
        durations = np.repeat(np.bincount(group, runs.durations) > 0, len(labels) * width)
        return container.summary(cells, fields.present(found, durations))


def _level_axis(points: Keys, p: float | pd.Index | None) -> Keys:
    if p is not None and any(axis.name == "p" for axis in points.axes):
        raise SimoutError("The result needs the name 'p', which an axis has. Rename yours.")
    return Keys.grid([Axis("p", None, p)] if isinstance(p, pd.Index) else [])


def _clip(found: dict[str, Floats], low: float, high: float) -> None:
    is_outside = (found["lower"] < low) | (found["upper"] > high)
    for name in found.keys() & {"lower", "upper", *_BAND}:
        found[name] = found[name].clip(low, high)
    found["half_width"][is_outside] = (found["upper"] - found["lower"])[is_outside] / 2


def _with_a_response(obj: Data) -> Data:
    """Rows can be counted even in a table that holds only their keys and times."""
    if not isinstance(obj, pd.DataFrame) or obj.columns.nlevels > 1:
        return obj
    stamps = [name for name in obj if is_time_of_entity(name) or is_clock_name(name)]
    if (
        len([name for name in obj if name not in stamps and role_of(name) is None])
        or len(stamps) > 1
    ):
        return obj
    roles = GivenRoles.of(None, None, stamps[0] if stamps else None, None, "counted")
    return cast("Data", label_pandas(obj.assign(counted=1.0), roles, []))


def _rows_as_ones(rows: Runs, spans: Ints) -> Runs:
    """A series for each run. Where runs share their labels, a row needs some value to count."""
    Clock(rows, "curve_ci(count=True)", [])  # it refuses rows that have no time
    keys, run = rows.keys.without(rows.keys.find("response"))
    groups = members(run, len(keys))
    leads = np.array([own[0] for own in groups])
    has_own_labels = len(np.unique(rows.first[leads])) == len(leads)
    has_label, ones = np.asarray(rows.along.labels.notna()), []
    for own, first, span in zip(groups, rows.first[leads], spans[leads], strict=True):
        present = has_label[first : first + span]
        if not has_own_labels:
            present = np.asarray(~np.isnan([rows.rows[i] for i in own.tolist()]).all(axis=0))
        ones.append(np.where(present, 1.0, np.nan))
    keys = keys.cross(Keys.grid([Axis("response", "response", pd.Index(["count"]))]))
    counted = Runs.of(keys, rows.along, pack(ones), np.zeros(len(keys), dtype=bool))
    return replace(counted, first=rows.first[leads], stamped=rows.stamped, assumed=rows.assumed)


def _with_empty_runs(rows: Runs, warnings: Messages) -> Runs:
    """A run without any event is not in the log. Only a gap in the runs' numbers shows it."""
    rep = rows.keys.find("rep")
    if rep is None or rep.labels.dtype.kind not in "iu":
        return rows
    systems, system = rows.keys.without(rep)
    numbers = rep.labels.to_numpy(np.int64)[rows.keys.codes_of(rep)]
    if len(systems) > 1 and len(np.unique(numbers)) == len(numbers):  # numbered across the systems
        return rows
    sizes, gaps = np.array([np.count_nonzero(row == 1) for row in rows.rows]), []
    for own in members(system, len(systems)):
        low, high = numbers[own].min(), numbers[own].max()
        share = len(own) / (high - low + 1.0)
        is_counted = 0.1 < share < 1 and np.gcd.reduce(numbers[own] - low) == 1
        if is_counted and sizes[own].min() <= _FEW_ROWS:
            reach = np.log(0.01) / np.log1p(-share)  # so many empty runs may follow each other
            low = numbers.min() if low - numbers.min() <= reach else low
            high = numbers.max() if numbers.max() - high <= reach else high
            gaps += [(own[0], n) for n in np.setdiff1d(np.arange(low, high + 1), numbers[own])]
    if not gaps:
        return rows
    like, absent = np.array(gaps).T
    series = np.append(np.arange(len(numbers)), like)
    codes, labels = encode(pd.Index(np.append(numbers, absent)))
    keys = systems.take(system[series]).beside(replace(rep, labels=labels), codes)
    warnings.append(
        Remark(
            f"{plural(len(gaps), 'run')} without a row count as 0, to judge by the gaps in the "
            f"numbers of the runs; the first is {keys.describe(len(numbers))}. If they were never "
            "run, number the runs without gaps."
        )
    )
    blocks = pack([*rows.rows, *[np.array([np.nan])] * len(gaps)])
    filled = Runs.of(keys, rows.along, blocks, np.zeros(len(keys), dtype=bool))
    return replace(filled, first=rows.first[series], stamped=rows.stamped, assumed=rows.assumed)


def _counts(
    runs: Runs, pieces: Pieces, line: _Timeline, group: Ints, options: CurveOptions
) -> tuple[Pieces, Floats]:
    """A piece for every stretch of every run, with its number of rows, even if that is 0."""
    first, count = pieces.stretch.min(), int(np.ptp(pieces.stretch)) + 1
    _check_size(count, len(runs.keys))
    cells = pieces.run * count + (pieces.stretch - first).astype(np.intp)
    table = np.bincount(cells, pieces.weight, len(runs.keys) * count).reshape(-1, count)
    kept, open_from = np.ones(table.shape, dtype=bool), np.full(group.max() + 1, np.inf)
    if line.n_phases:  # a run's first and last stretch may be incomplete
        seen = np.cumsum(table > 0, axis=1)
        kept = (seen - (table > 0) > 0) & (seen < seen[:, -1:])
    elif options.ended in (None, "drop"):
        endings = _Endings(runs, line.places, Doubts([]), np.zeros(len(group), bool), options)
        ends = endings.early_ends(group)
        if options.ended is None:
            np.minimum.at(open_from, group, np.floor(ends))
        else:
            kept = first + np.arange(count) < np.floor(ends)[:, None]
    if not kept.any():
        raise SimoutError("No run covers a whole stretch. Pass a smaller dt.")
    run, stretch = np.nonzero(kept)
    return Pieces(run, first + stretch, np.ones(len(run)), table[kept].astype(float)), open_from


def _by_point(
    lost: Unfinished, points: Keys, group: Ints, pieces: Pieces, line: _Timeline, numbers: Floats
) -> Unfinished:
    """Unfinished customers bias only the stretches in which they arrived."""
    count = len(numbers)
    stretch = np.floor(line.places[lost.rows]) - numbers[0]
    stretch = stretch % count if line.n_phases else stretch
    shown = (stretch >= 0) & (stretch < count)
    point = (group[lost.series] * count + stretch)[shown].astype(np.intp)
    known = group[pieces.run] * count + pieces.stretch.astype(np.intp) % count
    sizes = np.bincount(known, pieces.weight, len(points)) + np.bincount(point, None, len(points))
    shifts = np.bincount(point, lost.excess[shown], len(points)) / np.maximum(sizes, 1)
    return replace(lost, keys=points, shifts=shifts, errors=np.full(len(points), np.inf))


class _Endings:
    """Runs that end before the others, and what they count as from then on.

    Runs on common steps have ended where they lack a step. At uneven times, the last rows of one
    common day differ too. There a run has ended only if its final silence is far longer than any
    silence within a run, each measured in the rows that an average run writes meanwhile.
    """

    def __init__(
        self, runs: Runs, places: Floats, doubts: Doubts, held: Mask, options: CurveOptions
    ) -> None:
        self._runs, self._places, self._held = runs, places, held
        self._starts, self._stops = runs.first + runs.skipped, runs.first + runs.stops
        self._tail = float(options.dt is None)  # at labels, a state counts at its last one too
        if held.any():  # it lasts as long as any response shows that its run goes on
            self._stops = np.where(held, runs.first + run_stops(runs), self._stops)
        # An unfinished customer has no value, but shows that the run was still going.
        self._logged = self._stops.copy()
        if doubts.unfinished is not None:
            np.maximum.at(self._logged, doubts.unfinished.series, doubts.unfinished.rows + 1)

    def settled(self, pieces: Pieces, group: Ints, ended: Ended) -> tuple[Pieces, Floats]:
        """The pieces with ended runs filled in, and where each curve starts to need `ended`."""
        filled = np.flatnonzero(self._runs.lengths)
        ends, open_from = self._places[self._stops[filled] - 1], np.full(group.max() + 1, np.inf)
        if not np.ptp(ends):
            return pieces, open_from
        parts, longest = [pieces], self._times(filled[ends.argmax()])
        for curve, chosen in enumerate(members(group[filled], len(open_from))):
            series, own = filled[chosen], ends[chosen]
            if not len(series) or (ended is None and not np.ptp(own)):
                continue
            steps, held = self._common_steps(series, own), self._held[series[0]]
            if ended is not None:
                if steps is not None:
                    steps = np.append(steps, longest[longest > steps[-1]])
                elif not held:  # no customer is made up for the pause before a common end
                    is_over = self._fall_silent(series) | (own.max() + 1 < ends.max())
                    own = np.where(is_over, own, ends.max())
                parts.append(self._after(series, own, ends.max(), steps, pieces, ended))
            elif steps is not None:
                lacked = own.min() if held and not self._tail else steps[steps > own.min()][0]
                open_from[curve] = np.floor(lacked)
            elif (is_over := self._fall_silent(series)).any():
                open_from[curve] = np.floor(own[is_over].min())
            elif held:  # nothing changed between a run's last row and the common end
                parts.append(self._after(series, own, own.max(), None, pieces, "last"))
        return Pieces.joined(parts), open_from

    def early_ends(self, group: Ints) -> Floats:
        """For each run, the time at which it has clearly ended before the others; else infinity."""
        found, filled = np.full(len(group), np.inf), np.flatnonzero(self._runs.lengths)
        for chosen in members(group[filled], group.max() + 1):
            if len(series := filled[chosen]):
                over = series[self._fall_silent(series)]
                found[over] = self._places[self._stops[over] - 1]
        return found

    def _times(self, series: int) -> Floats:
        return self._places[self._starts[series] : self._logged[series]]

    def _common_steps(self, series: Ints, ends: Floats) -> Floats | None:
        """The steps of the longest run, if each run has all of them between its first and last."""
        steps = self._times(series[ends.argmax()])
        first, last = np.searchsorted(steps, [self._places[self._starts[series]], ends])
        is_common = (steps[last.clip(max=len(steps) - 1)] == ends) & (
            last - first + 1 == self._stops[series] - self._starts[series]
        )
        return steps if is_common.all() else None

    def _fall_silent(self, series: Ints) -> Mask:
        times = [self._times(i) for i in series.tolist()]
        ends = np.array([own[-1] for own in times])
        late = np.sort(np.concatenate([own[np.searchsorted(own, ends.min()) :] for own in times]))
        silences = len(late) - np.searchsorted(late, ends, "right")
        least = max(_MIN_SILENCE * len(times), _MIN_SILENT_SHARE * sum(map(len, times)))
        if silences.max() > least:
            pooled = np.sort(np.concatenate(times))
            pauses = (np.diff(np.searchsorted(pooled, own, "right"), prepend=0) for own in times)
            least = max(least, 2 * max(own.max() for own in pauses))
        return np.asarray(silences > least)

    def _after(
        self,
        series: Ints,
        ends: Floats,
        until: float,
        steps: Floats | None,
        pieces: Pieces,
        ended: Ended,
    ) -> Pieces:
        """The pieces that continue these runs, each with the weight of a run that is going."""
        held = self._held[series[0]]
        stretches = np.arange(np.floor(ends.min()), np.floor(until) + 1)
        if held:
            ends, until = ends + self._tail, until + self._tail
        if steps is not None and not held:
            before = np.searchsorted(steps, np.append(stretches, stretches[-1] + 1))
            done = np.searchsorted(steps, ends, "right")[:, None]
            weights = (before[1:] - np.maximum(before[:-1], done)).astype(float)
        else:
            weights = np.minimum(stretches + 1, until) - np.maximum(stretches, ends[:, None])
            if not held:
                own = np.isin(pieces.run, series)
                by_run = pd.Series(pieces.weight[own]).groupby(
                    [pieces.stretch[own], pieces.run[own]]
                )
                usual = by_run.sum().groupby(level=0).mean()
                weights *= usual.reindex(stretches, fill_value=1.0).to_numpy()
        runs, (row, column) = self._runs, np.nonzero(weights > 0)
        if ended == "last":
            values = np.array([runs.rows[i][-1] for i in series.tolist()])
        else:
            assert not isinstance(ended, str | None)
            is_zero = isinstance(ended, float) and not ended  # the same in any unit
            value = 0 if is_zero else dtypes.in_data_units("ended", ended, runs.durations[series])
            values = np.full(len(series), float(value))
        return Pieces(series[row], stretches[column], weights[row, column], values[row])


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


def _timeline(runs: Runs, options: CurveOptions, warnings: Messages) -> _Timeline:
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
    origin: Any
    if is_counted and not options.time_weighted:
        times, origin, span = labels.to_numpy(float), 0.0, _checks.positive
    else:
        clock = Clock(runs, "curve_ci", warnings)
        (times, origin), span = clock.since_midnight(local=period is not None), clock.span
    if dt is None:
        assert period is not None
        return _at_each_phase(times, span("period", period), origin)
    width = span("dt", dt)
    if not is_counted and period is None and (edges := clock.local_edges(width)) is not None:
        elapsed = dtypes.to_floats(edges - origin, "duration")
        return _Timeline(np.interp(times, elapsed, np.arange(len(edges))), labels=edges)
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


def _pieces(runs: Runs, timeline: _Timeline, held: Mask, options: CurveOptions) -> Pieces:
    make = curves.pieces_of if options.p is None or options.count else curves.single_pieces
    parts = [make(*own) for own in _observations(runs.only(~held), timeline.places)]
    if held.any():
        steps = _steps(runs, held, timeline.places, at_labels=options.dt is None)
        parts += [make(*own) for own in steps]
    if not parts:
        raise SimoutError("curve_ci: no run covers any time. Each needs two different times.")
    pieces = Pieces.joined(parts)
    if len(untimed := pieces.run[~np.isfinite(pieces.stretch)]):
        raise SimoutError(
            f"A value of {runs.keys.describe(untimed[0])} has no finite time. Fill in the time, or "
            "drop the value."
        )
    return pieces


def _observations(runs: Runs, places: Floats) -> Iterator[_Parts]:
    for series, values in runs.tiles():
        at = (runs.first + runs.skipped)[series, None] + np.arange(values.shape[1])
        for row, i in enumerate(series.tolist() if runs.gapped else []):
            if i in runs.gapped:
                at[row] = runs.first[i] + runs.gapped[i]
        yield series, values, np.floor(places[at]), None


def _steps(runs: Runs, held: Mask, places: Floats, *, at_labels: bool) -> Iterator[_Parts]:
    """`at_labels`, each label counts as one unit of time, so a state is read at each of them."""
    clock, stops = Clock(runs, "curve_ci", []), runs.first + run_stops(runs)
    for i in np.flatnonzero(held & (runs.lengths > 0)).tolist():
        at = np.append(runs.first[i] + runs.positions(i), stops[i] - 1)
        clock.ordered(i, clock.times[at])
        # The hour that repeats when the clocks go back is counted once.
        times = np.maximum.accumulate(places[at])
        times[-1] += at_labels
        _check_size(times[-1] - times[0], len(runs.keys))
        values, stretches, lengths = curves.split_at_edges(times, np.append(runs.rows[i], 0))
        if len(values):
            yield np.array([i]), values[None], stretches[None], lengths


def _check_size(n_stretches: float, n_runs: int) -> None:
    if n_stretches * n_runs > _MAX_CELLS:
        raise SimoutError(
            f"The curve would have {n_stretches:.3g} points in each of {n_runs} series. Pass a "
            "larger dt, in the units of obs."
        )


def _check_pieces(runs: Runs, pieces: Pieces, timeline: _Timeline, options: CurveOptions) -> None:
    if timeline.n_phases:
        _check_period(runs, pieces, timeline.n_phases, options)
    count = timeline.n_phases or np.ptp(pieces.stretch) + 1
    if options.dt is None and count > max(1, runs.lengths.sum() / 2) and not _are_nested(runs):
        raise SimoutError(
            "The runs have hardly any obs label in common. Pass dt=, the length of time to average "
            "over."
        )
    _check_size(count, len(runs.keys))
    if options.dt is not None and not timeline.n_phases:
        _check_overlap(runs, pieces)


def _are_nested(runs: Runs) -> bool:
    """Whether several runs all follow the labels of the longest, which may far outlast them."""
    filled, longest = np.flatnonzero(runs.lengths), runs.labels(int(runs.lengths.argmax()))
    return len(filled) > 1 and all(runs.labels(i).isin(longest).all() for i in filled.tolist())


def _stretches(pieces: Pieces, timeline: _Timeline) -> tuple[Floats, pd.Index]:
    """The numbers of the stretches of the curve, and their labels."""
    if timeline.n_phases:
        numbers = np.arange(float(timeline.n_phases))
    else:
        numbers = np.arange(pieces.stretch.min(), pieces.stretch.max() + 1)
    if timeline.labels is None:
        return numbers, timeline.labels_at(numbers * timeline.width)
    return numbers, timeline.labels.take(numbers.astype(np.intp))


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
            "run has its own start, subtract that from its times."
        )


def _each_curve(
    runs: Runs, pieces: Pieces, group: Ints, count: int, options: CurveOptions
) -> Iterator[list[Fields]]:
    """For each system and response: the fields of its mean, or of each quantile."""
    rep, confidence = runs.keys.find("rep"), options.confidence
    ranks = 0 * group if rep is None else natural_ranks(rep.labels)[runs.keys.codes_of(rep)]
    for chosen in members(group[pieces.run], group.max() + 1) if group.any() else [None]:
        own = pieces if chosen is None else pieces.take(chosen)
        cycle, stretch = np.divmod(own.stretch.astype(np.intp), count)
        unit, mean = ranks[own.run], dict[str, Any]()
        if not len(unit):
            yield [{"n": 0, "status": Status.NO_DATA, "empty": True}] * max(1, len(options.levels))
            continue
        if options.period is not None and (unit == unit[0]).all():
            mean = curves.cycle_interval(own, stretch, cycle - cycle.min(), count, confidence)
            unit = curves.batch_of(cycle - cycle.min())
        elif options.period is not None or options.p is None:
            mean = curves.curve_interval(own, stretch, unit, count, confidence)
            if options.period is not None:
                mean = curves.with_warmup_check(mean, own, stretch, cycle, unit)
        if options.p is None:
            yield [mean]
            continue
        # What spoils the mean of a cycle spoils its quantiles.
        flags = {
            name: mean[name] for name in mean.keys() & {"carry_over", "cycles_needed", "unsettled"}
        }
        found = curves.quantile_curves(own, stretch, unit, count, options.levels, confidence)
        yield [each | flags for each in found]
