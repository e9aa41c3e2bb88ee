"""Time-persistent variables: telling them from observations, and weighting them by time.

A response on a clock is either a value per observation, such as a wait, or a state that holds until
the next row, such as a queue length. The kind comes from the first of these that knows it:

1. `levels=`, or the file's format, as stored in the object's `attrs`;
2. the response's name;
3. exact structure, such as a row at each change;
4. nowhere. Then the rows count equally if the time average agrees, and else there is a question.

Methods know nothing of this. They get a state as slices of equal duration, whose plain mean is the
time average.
"""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from simacc._data import dtypes
from simacc._data.doubts import Doubts, matched
from simacc._data.keys import Keys, members, plain, show
from simacc._data.missing import drop_missing
from simacc._data.roles import is_named, role_of
from simacc._data.runs import Runs, blocks_of
from simacc._data.time_axis import Clock
from simacc._errors import Fix, Message, SimoutError, listing
from simacc._stats.core import time_average
from simacc._stats.core.types import Floats, Ints, Mask

D = TypeVar("D", bound="pd.Series[Any] | pd.DataFrame | xr.DataArray | xr.Dataset")
# A slice holds its mean, or a value that the state really takes, as a quantile needs.
Form: TypeAlias = Literal["means", "values"]

_ATTR = "time_persistent"  # JSON text, which every file format can store: {"queue": true}

_EVEN = 0.12  # the relative spread of gaps that are equal, as months are
_PROBED_RUNS, _PROBED_ROWS = 30, 2000  # structure is read from the start of so many runs
_SCREENED_ROWS = 300_000  # a longer log is compared in full only if its first rows disagree
_MIN_STEPS = 50  # before it means anything that all of them are by one
_MIN_REPEATS = 15  # that observations would show, before it means anything that there is none


def with_levels(obj: D, kinds: Mapping[Hashable, bool]) -> D:
    """The object or a shallow copy, which knows whether each of these is time-persistent.

    Both answers are stored by name, so a response that is renamed or added is judged afresh.
    """
    known = stored_levels(obj) | {str(name): kind for name, kind in kinds.items()}
    known = {name: kind for name, kind in known.items() if kind or not _is_observation(name)}
    if known == stored_levels(obj):
        return obj
    text = json.dumps(known)
    marked: Any = obj.copy(deep=False)
    # A Dataset's own attrs are lost when a variable is selected.
    for part in marked.data_vars.values() if isinstance(obj, xr.Dataset) else [marked]:
        part.attrs = {**part.attrs, _ATTR: text}
    return marked


def with_levels_of(source: Any, obj: D) -> D:
    """`obj`, which was made from `source`, with what that knows."""
    return with_levels(obj, stored_levels(source))


def stored_levels(obj: Any) -> dict[Any, bool]:
    """The kinds that an object knows, by name."""
    found: dict[str, bool] = {}
    for part in obj.data_vars.values() if isinstance(obj, xr.Dataset) else [obj]:
        if isinstance(text := part.attrs.get(_ATTR), str) and text.startswith("{"):
            found |= json.loads(text)
    return found


def is_time_of_entity(clock: Hashable) -> bool:
    """Whether a clock of this name, such as `arrival`, gives each row to one entity."""
    return _is_named(clock, "of an entity")


def _is_named(name: Hashable, *kinds: str) -> bool:
    """Without a path, such as that of 'Net.queue.delay:vector'."""
    return is_named(str(name).rpartition(":")[0].rpartition(".")[2] or name, *kinds)


class Levels:
    """The kinds of an object's responses."""

    def __init__(self, obj: Any, doubts: Doubts) -> None:
        self._obj, self._doubts, self._known = obj, doubts, stored_levels(obj)
        self.blanks_ambiguous = False  # for a result that has no status
        self.clock_unread = False  # there are times, but they are Dask-backed
        self.shares_clock = True
        self._rows_before: dict[int, Ints] = {}  # each slice of each state

    def names(self, keys: Keys) -> tuple[list[Hashable], Ints]:
        """The responses, and that of each series."""
        if axis := keys.find("response"):
            return [plain(label) for label in axis.labels], keys.codes_of(axis)
        obj = self._obj
        name = getattr(obj, "name", None) if isinstance(obj, pd.Series | xr.DataArray) else None
        if isinstance(obj, pd.DataFrame) and obj.shape[1] == 1:
            name = obj.columns[0]
        return ["value" if name is None else name], np.zeros(len(keys), dtype=np.intp)

    def declare(self, structure: Runs, levels: Sequence[Hashable]) -> dict[Hashable, bool]:
        """Take the kinds from the argument `levels`, the complete list, and return them."""
        names = self.names(structure.keys)[0]
        if unknown := [show(name) for name in levels if name not in names]:
            raise SimoutError(
                f"There is no response {listing(unknown)}, which levels names. The responses are "
                f"{listing([show(name) for name in names], most=25)}."
            )
        if levels and not (self.clock_unread or _is_timed(structure, named=False)):
            raise SimoutError(
                f"The time-persistent variable {show(levels[0])} needs an obs axis with the times "
                "of its changes. Name their column with ",
                Fix("label", obs=...),
                ".",
            )
        self._known = {str(name): name in levels for name in names}
        return {name: name in levels for name in names}

    def may_matter(self, structure: Runs, spans: Ints) -> bool:
        """Whether a response may have to be weighted, as far as is known without any value."""
        if not (self.clock_unread or _is_timed(structure, named=False)):
            return False
        names, response = self.names(structure.keys)
        stored, timed = self._known, np.bincount(response, structure.durations) > 0
        if any(stored.get(str(name)) for name in names):
            return True
        if self.clock_unread and self.shares_clock:  # perhaps one run that is too long to load
            return any(str(n) not in stored and _is_named(n, "state") for n in names)
        is_open = any(
            str(name) not in stored and not timed[i] and not _is_observation(name)
            for i, name in enumerate(names)
        )
        return is_open and (
            self.clock_unread or (_is_timed(structure) and not _is_even(structure, spans))
        )

    def of_table(self, rows: Runs) -> dict[Hashable, bool]:
        """The kinds that the responses show together, and that one of them alone may not show."""
        names, response = self.names(rows.keys)
        log = _Log(drop_missing(rows, []), response, names)
        return {names[i]: kind for i, (kind, joint) in enumerate(log.kinds(self._known)) if joint}

    def states(self, rows: Runs, stretches: Floats | None = None) -> Mask:
        """The series that are time-persistent. It notes the responses that are ambiguous.

        For a curve, the averages are compared within the `stretches` in which the labels lie.
        """
        names, response = self.names(rows.keys)
        if not self.may_matter(rows, rows.skipped + rows.lengths):
            return np.zeros(len(response), dtype=bool)
        log = _Log(drop_missing(rows, []), response, names)
        kinds = [kind for kind, _ in log.kinds(self._known)]
        states = [name for name, kind in zip(names, kinds, strict=True) if kind]
        figures = {
            i: found
            for i, kind in enumerate(kinds)
            if kind is None and (found := log.disagreement(i, stretches))
        }
        if figures:
            question = _question({names[i]: own for i, own in figures.items()}, states)
            self._doubts.ambiguous = rows.keys, np.isin(response, list(figures)), question
        is_state = np.array([bool(kind) for kind in kinds])[response]
        self._doubts.dismiss(is_state, only_unfinished=True)
        return is_state

    def series(self, rows: Runs, warmup: int, form: Form) -> Runs:
        """The runs without their first `warmup` rows, and with each state as slices."""
        states, runs = self.states(rows), rows.after(warmup)
        if self.blanks_ambiguous and self._doubts.ambiguous is not None:
            kept = ~self._doubts.ambiguous[1]
            if not kept.any():
                raise as_error(self._doubts.ambiguous[2])
            runs = replace(runs.only(kept), recorded=None)
        if not states.any():
            return runs
        runs, self._rows_before = _sliced(runs, states, form)
        self._keys, self._warmup = runs.keys, warmup
        return runs

    def in_rows(self, keys: Keys, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        """The fields with a `warmup` in rows instead of slices, as `truncate` takes it."""
        if not self._rows_before or "warmup" not in fields:
            return fields
        part, row = matched(self._keys, keys)
        found = pd.Series(fields["warmup"]).groupby(row).max() - self._warmup
        most = np.zeros(part.max() + 1)
        for series, before in self._rows_before.items():
            if (count := found.get(part[series], 0)) > 0:
                own = before[min(int(count), len(before) - 1)]
                most[part[series]] = max(most[part[series]], own, 1)
        counts = most[row.clip(max=len(most) - 1)]
        warmup = np.where(counts > 0, counts + self._warmup, fields["warmup"])
        return {**fields, "warmup": warmup.astype(fields["warmup"].dtype)}


def _question(
    figures: Mapping[Hashable, tuple[str, float, float]], states: list[Any]
) -> list[Message]:
    place, by_time, by_row = next(iter(figures.values()))
    digits = next((n for n in range(3, 9) if f"{by_time:.{n - 1}g}" != f"{by_row:.{n - 1}g}"), 9)
    lines: list[tuple[str | Fix, ...]] = [
        (
            f"There is no estimate of {listing([show(name) for name in figures])}, which may be "
            f"time-persistent. The time average{place} is {by_time:.{digits}g}, and the mean of "
            f"the rows is {by_row:.{digits}g}.",
        ),
        (
            "If each value holds until the next row, as a queue length does: ",
            Fix("label", complete=True, levels=[*states, *figures]),
        ),
        (
            "If each row is one observation, such as a customer's wait: ",
            Fix("label", complete=True, levels=states),
        ),
    ]
    return [Message(*parts, code="ambiguous_level") for parts in lines]


def as_error(question: list[Message], *, of_call: bool = False) -> SimoutError:
    """The question as an error. `of_call`, its answers are arguments of the call that failed."""
    parts = [part for line in question for part in ("\n", *line.parts)][1:]
    parts = [Fix(**p.arguments) if of_call and isinstance(p, Fix) else p for p in parts]
    return SimoutError(*parts, code="question")


def _is_observation(name: Hashable) -> bool:
    return _is_named(name, "time taken", "of an entity")


def _is_timed(runs: Runs, *, named: bool = True) -> bool:
    """Whether obs holds times. Whole numbers count only on an axis that is `named` as obs."""
    along = runs.along
    if along.role != "obs" or not runs.stamped or role_of(along.name) == "batch":
        return False
    if runs.assumed and named and along.labels.dtype.kind not in "fmM":
        return False
    return dtypes.kind_of(along.labels) != "text"


def _is_even(runs: Runs, spans: Ints) -> bool:
    """Whether all runs have one step: at the start of some, and on average in each."""
    labels = runs.along.labels
    if isinstance(labels, pd.RangeIndex | pd.PeriodIndex) or spans.max() < 3:
        return True

    def times(places: Ints) -> Floats:
        some = replace(runs, along=replace(runs.along, labels=labels.take(places)))
        return Clock(some, "", []).times

    firsts, chosen = np.unique(runs.first[spans > 1], return_index=True)
    counts = spans[spans > 1][chosen]
    heads = [f + np.arange(min(n, 200)) for f, n in zip(firsts[:5], counts[:5], strict=True)]
    gaps = [np.diff(times(head)) for head in heads]
    gaps.append(
        np.diff(times(np.stack([firsts, firsts + counts - 1], 1).ravel()))[::2] / (counts - 1)
    )
    return _are_equal(np.concatenate(gaps))


def _are_equal(gaps: Floats) -> bool:
    gaps = gaps[~np.isnan(gaps)]
    return not len(gaps) or bool(np.ptp(gaps) <= _EVEN * gaps.max())


@dataclass(frozen=True, eq=False)
class _Log:
    """Runs on a clock, without missing values."""

    runs: Runs
    response: Ints
    names: list[Hashable]

    @cached_property
    def _clock(self) -> Floats:
        return Clock(self.runs, "", []).times

    @cached_property
    def _series(self) -> list[Ints]:
        """Of each response, those that have a step."""
        groups = members(self.response, len(self.names))
        return [own[self.runs.lengths[own] > 1] for own in groups]

    def _places(self, series: int, count: int) -> Ints:
        """Of the first values of a series, on the clock."""
        runs, count = self.runs, min(count, self.runs.lengths[series])
        if series in runs.gapped:
            return runs.first[series] + runs.gapped[series][:count]
        return runs.first[series] + runs.skipped[series] + np.arange(count)

    def _probe(self, response: int) -> tuple[list[Floats], list[Ints]]:
        """The first values of some runs, and their places on the clock."""
        own = self._series[response]
        own = own[:: max(1, len(own) // _PROBED_RUNS)].tolist()
        rows = [self.runs.rows[i][:_PROBED_ROWS] for i in own]
        return rows, [self._places(i, _PROBED_ROWS) for i in own]

    def kinds(self, stored: Mapping[str, bool]) -> list[tuple[Any, bool]]:
        """For each response: True for a state, False where rows count equally, None if unknown.

        And whether that rests on the other responses.
        """
        kinds, joint = [stored.get(str(name)) for name in self.names], [False] * len(self.names)
        shapes = {
            i: _Shape(*self._probe(i), self._clock)
            for i in range(len(kinds))
            if len(self._series[i])
        }
        is_timed = np.bincount(self.response, self.runs.durations, len(kinds)) > 0
        of_entities = [
            shape
            for i, shape in shapes.items()
            if (is_timed[i] or _is_observation(self.names[i]))
            and not kinds[i]
            and not (shape.is_monotone or _is_named(self.names[i], "accumulated"))
        ]
        candidates = {
            i: shape
            for i, shape in shapes.items()
            if kinds[i] is None and not (is_timed[i] or _is_observation(self.names[i]))
        }
        changing = _logged_at_changes(candidates)
        for i, kind in enumerate(kinds):
            if kind is not None:
                continue
            if i not in candidates or candidates[i].is_even or not _is_timed(self.runs):
                kinds[i] = False
                continue
            shape, name = candidates[i], self.names[i]
            is_count = _is_named(name, "maybe state") and shape.has_small_steps
            is_state = (is_count or _is_named(name, "state")) and not _is_named(name, "flow")
            if i in changing or (shape.moves_by_one and changing and shape.is_monotone):
                kinds[i], joint[i] = True, bool(shape.stays.any())
            elif any(shape.shares_rows(other) for other in of_entities):
                kinds[i] = None if is_state else False  # a queue may be the one that a customer met
                joint[i] = not is_state
            elif shape.moves_by_one and not shape.is_monotone and not shape.is_stacked:
                kinds[i] = True
            elif shape.is_stacked or (shape.is_monotone and not is_state):
                kinds[i] = False  # a row per agent and step; a running total, or a time stamp
            else:
                kinds[i] = is_state or None
        return list(zip(kinds, joint, strict=True))

    def disagreement(
        self, response: int, stretches: Floats | None
    ) -> tuple[str, float, float] | None:
        """A place where the two averages differ by more than their uncertainty, and both."""
        runs, own = self.runs, self._series[response]
        systems, system = runs.keys.without(runs.keys.find("rep"))
        groups = [own[g] for g in members(system[own], len(systems)) if len(g)]
        longest, head = runs.lengths.max(), max(_PROBED_ROWS, _SCREENED_ROWS // len(own))

        def compare(series: list[int], count: int) -> tuple[float, float] | None:
            places = [self._places(i, count) for i in series]
            gaps = [np.diff(self._clock[at]) for at in places]
            if not all((own >= 0).all() for own in gaps):
                return None  # the reader has warned of a clock that goes back
            values = [runs.rows[i][:count] for i in series]
            strata = None if stretches is None else [np.floor(stretches[at]) for at in places]
            return time_average.disagreement(
                values, gaps, strata, len(groups), screening=count < longest
            )

        for series in groups:
            both = compare(series.tolist(), head)
            if both and (both := compare(series.tolist(), longest) if head < longest else both):
                place = systems.describe(system[series[0]])
                return f" of {place}" * (len(systems) > 1), *both
        return None


class _Shape:
    """Exact facts about the values of one response, and about its clock."""

    def __init__(self, rows: list[Floats], places: list[Ints], clock: Floats) -> None:
        self.places, self._values = np.concatenate(places), np.concatenate(rows)
        gaps = np.concatenate([np.diff(clock[at]) for at in places])
        with np.errstate(over="ignore"):
            self._steps = np.concatenate([np.diff(row) for row in rows])
        # The first and the last row of a run may repeat a value, to mark its start and its end.
        self.stays = np.concatenate([row[1:-2] == row[2:-1] for row in rows])
        self.is_whole = not (self._values % 1).any()
        self.is_even = _are_equal(gaps)
        self.is_stacked = _are_equal(gaps[gaps != 0])  # several rows at each of even steps
        self.is_monotone = bool((self._steps >= 0).all() or (self._steps <= 0).all())

    @property
    def has_small_steps(self) -> bool:
        return self.is_whole and bool(np.median(np.abs(self._steps)) <= 1)

    @property
    def moves_by_one(self) -> bool:
        """Through more values than a flag or a grade has, which could do so by chance."""
        moves = np.abs(self._steps[self._steps != 0])
        is_wide = self.is_whole and np.ptp(self._values) >= 3
        return bool(is_wide and len(moves) >= _MIN_STEPS and (moves == 1).all())

    @property
    def chance_of_repeat(self) -> float:
        """That two successive values are equal, if they are independent observations."""
        counts, n = np.unique(self._values, return_counts=True)[1], len(self._values)
        return float(counts @ (counts - 1)) / (n * (n - 1))

    def shares_rows(self, other: _Shape) -> bool:
        return bool(np.isin(self.places, other.places).mean() > 0.5)


def _logged_at_changes(shapes: Mapping[int, _Shape]) -> set[int]:
    """The responses that never repeat a value in the next row: alone, or taking turns."""
    recurring = {i: s for i, s in shapes.items() if not s.is_monotone and len(s.stays)}
    found = {
        i
        for i, shape in recurring.items()
        if not shape.stays.any() and shape.chance_of_repeat * len(shape.stays) >= _MIN_REPEATS
    }
    turns = {i: s for i, s in recurring.items() if s.stays.any()}
    if len(turns) > 1 and len({shape.places.tobytes() for shape in turns.values()}) == 1:
        stays = np.array([shape.stays for shape in turns.values()])
        if (
            not stays.all(axis=0).any()
            and stays.mean(axis=1).prod() * stays.shape[1] >= _MIN_REPEATS
        ):
            alone = (~stays).sum(axis=0) == 1  # a row that only one response accounts for
            found |= {i for i, own in zip(turns, stays, strict=True) if (alone & ~own).any()}
    return found


def run_stops(runs: Runs) -> Ints:
    """For each series, the position after the last value of any response of its run."""
    run = runs.keys.without(runs.keys.find("response"))[1]
    stops = pd.Series(runs.stops * (runs.lengths > 0))
    return stops.groupby([run, runs.first]).transform("max").to_numpy()


def held_times(runs: Runs, clock: Clock, states: Mask) -> dict[int, Floats]:
    """For each of these series, which hold no NaN, the times of its values and then of its end."""
    last = run_stops(runs) - 1
    return {
        i: clock.ordered(i, clock.times[runs.first[i] + np.append(runs.positions(i), last[i])])
        for i in np.flatnonzero(states & (runs.lengths > 0)).tolist()
    }


def _sliced(rows: Runs, states: Mask, form: Form) -> tuple[Runs, dict[int, Ints]]:
    """The states as slices, labelled by their starts, and the values that precede each slice.

    A blank in a state means no change.
    """
    runs = drop_missing(rows, [])
    clock = Clock(runs, "A time-persistent variable", [])
    times = held_times(runs, clock, states)
    if not times:
        return rows, {}
    series = np.array(list(times))
    system = runs.keys.without(runs.keys.find("rep"))[1][series]
    found = time_average.slices(
        [runs.rows[i] for i in times], list(times.values()), system, of_values=form == "values"
    )
    lengths = np.array([len(own.values) for own in found])
    starts = np.cumsum(lengths) - lengths
    has_rows = not states.all()
    labels = clock.labels_at(np.concatenate([own.starts for own in found]), after_own=has_rows)
    first, skipped = rows.first.copy(), np.where(states, 0, rows.skipped)
    first[series] = starts + len(clock.times) * has_rows
    first[states & (runs.lengths == 0)] = 0
    blocks = blocks_of(np.concatenate([own.values for own in found]), series, starts, lengths)
    before = {i: own.rows for i, own in zip(times, found, strict=True)}
    return replace(
        rows,
        along=replace(rows.along, labels=labels),
        blocks=rows.only(~states).blocks + blocks,
        first=first,
        skipped=skipped,
        recorded=None if rows.recorded is None else rows.recorded * ~states,
        sliced={i: runs.positions(i)[own] for i, own in before.items()},
    ), before
