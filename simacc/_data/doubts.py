"""What the data as a whole says against a result, whichever method computed it.

A container notes its doubts when it reads the values, and applies them to every result that it
labels. So a method needs no code of its own for them.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data import dtypes
from simacc._data.keys import Axis, Keys, distinct_columns, members, plain
from simacc._data.runs import Runs
from simacc._errors import Fix, Message, Messages, caller
from simacc._stats.core.types import Floats, Ints, Mask

_LAST_ROWS = 8  # the values are searched only if one of these is missing in some run
_SIGNIFICANT = 4.0  # standard deviations by which blanks at the end exceed those at the start
_BATCHES, _MIN_RUNS = 20, 5
_TIME_NAME = re.compile(r"(t|(time|step|tick|minute|hour|day|week|month|year|period)s?)", re.I)
_NO_VERDICT = {"verdict": "undecided", "may_be_best": True, "dominated": False, "reject": False}
_NO_VERDICT |= {"dominated_by": None, "fails": ""}
_ESTIMATES = ("estimate", "lower", "upper", "half_width", "std_error")
_BAND = ("band_lower", "band_upper")


@dataclass(frozen=True)
class Unfinished:
    """Values that are missing at the ends of runs, as those of unfinished customers are.

    These customers are the slow ones. Each is taken to be as far from its run's mean as the most
    extreme customer who finished, which gives the amount by which they could move the mean.
    """

    keys: Keys
    shifts: Floats  # of the mean of each key; NaN where there are no values
    errors: Floats  # the standard error of the mean over its replications
    series: Ints  # for each missing value
    rows: Ints  # its place among the labels of obs
    excess: Floats  # what it could add to the total
    cut: list[str | Fix]  # the call that leaves all of them out


@dataclass
class Doubts:
    warnings: Messages
    unfinished: Unfinished | None = None
    ended: tuple[Keys, Mask] | None = None  # points in time that some replications do not reach
    ambiguous: tuple[Keys, Mask, list[Message]] | None = (
        None  # series of unknown kind; the question
    )
    suspect: list[Any] = field(default_factory=list)  # responses that failed a check on values
    compared: tuple[Axis, ...] = field(default=())  # along these, every row depends on the others

    def note(self, runs: Runs, spans: Ints | None) -> None:
        """`spans` counts the rows of each series, if NaN among them is not mere padding."""
        if runs.along.role == "rep":
            self.ended = _ended_replications(runs)
        elif spans is not None:
            self.unfinished = _find_unfinished(runs, spans)

    def dismiss(self, series: Mask, *, only_unfinished: bool = False) -> None:
        """Drop the doubts about these series, which play no part in the result."""
        if (lost := self.unfinished) is not None:
            self.unfinished = replace(lost, shifts=np.where(series, 0, lost.shifts))
        if self.ambiguous is not None and not only_unfinished:
            keys, is_open, question = self.ambiguous
            self.ambiguous = keys, is_open & ~series, question

    def applied(self, keys: Keys, fields: Mapping[str, Any]) -> Mapping[str, Any]:
        """The fields of a result, without `ok` or a verdict in the rows that are in doubt."""
        if not all(isinstance(values, np.ndarray) for values in fields.values()):
            return fields  # no value of a lazy result has been read
        if self.suspect:
            axis = keys.find("response")
            rows = axis.labels.isin(self.suspect)[keys.codes_of(axis)] if axis else np.array(True)
            fields = _withheld(fields, rows, "suspect")
        if self.ended is not None and (rows := self._has_ended(keys)).any():
            fields = _withheld(fields, rows, "ambiguous", _ESTIMATES)
        if self.unfinished is not None:
            is_scaled = "half_width" in fields and "relative" not in fields
            rows = self.biased(keys, _seconds(fields["half_width"]) if is_scaled else None)
            fields = _withheld(fields, rows, "unfinished")
        if (rows := self.unanswered(keys)).any():
            figures = [name for name in fields if fields[name].dtype.kind in "fm"]
            fields = _withheld(fields, rows, "ambiguous", {*figures, *_ESTIMATES, *_BAND})
        return fields

    def unanswered(self, keys: Keys) -> Mask:
        """The rows that rest on a response of unknown kind. It asks the question."""
        if self.ambiguous is None:
            return np.zeros(len(keys), dtype=bool)
        return self._concerned(keys, *self.ambiguous)

    def obstacles(self, keys: Keys) -> list[str]:
        """For each key, why no choice among systems can be made; empty if one can."""
        reasons = {
            "it is not known whether the response is time-persistent": self.unanswered(keys),
            "unfinished customers could change the order of the systems": self.biased(keys),
        }
        return np.select(list(reasons.values()), list(reasons), "").tolist()

    def biased(self, keys: Keys, half_widths: Floats | None = None) -> Mask:
        """The rows that unfinished customers could move by more than a standard error.

        It warns of them.
        """
        if (lost := self.unfinished) is None:
            return np.zeros(len(keys), dtype=bool)
        rep = lost.keys.find("rep")
        shifts, errors, own = lost.shifts, lost.errors, lost.keys
        if rep is not None and rep not in keys.axes:
            own, system = own.without(rep)
            by_system = pd.DataFrame(np.column_stack([shifts, errors])).groupby(system)
            shifts, errors = by_system.mean().to_numpy().T
        elif rep is not None and half_widths is not None:
            errors = np.full(len(own), np.inf)  # each run has an interval of its own
        part, row = matched(own, keys, self.compared)
        biased = np.bincount(part, shifts > errors, row.max() + 1)[row] > 0
        if half_widths is not None:
            by_part = pd.Series(shifts).groupby(part)
            # A shift that all systems share leaves their differences as they are.
            moved = by_part.max() - (by_part.min() if self.compared else 0)
            biased |= moved.reindex(row).to_numpy() > half_widths / 2
        if biased.any():
            is_named = np.isin(part, row[biased]) & (shifts > 0)
            self.warnings.append(
                Message(
                    f"Values of {own.places(is_named)} are missing at the end of a run, as those "
                    "of unfinished customers are. These are the slowest, so the mean of the others "
                    "may be off by more than its interval. Run until all have finished, or cut the "
                    "arrivals off in time: ",
                    *lost.cut,
                    code="unfinished",
                )
            )
        return biased

    def _has_ended(self, keys: Keys) -> Mask:
        assert self.ended is not None
        own, ended = self.ended
        message = Message(
            f"Some replications have ended before {own.places(ended)}, so there is no estimate "
            "from there on. Label the time as obs, and say what an ended run counts as with ",
            Fix("curve_ci", ended=...),
            ".",
            code="ended",
        )
        return self._concerned(keys, own, ended, [message])

    def _concerned(self, keys: Keys, own: Keys, which: Mask, messages: list[Message]) -> Mask:
        part, row = matched(own, keys, self.compared)
        rows = np.bincount(part, which, row.max() + 1)[row] > 0
        if rows.any():
            self.warnings += messages
        return rows


def matched(own: Keys, keys: Keys, ignored: tuple[Axis, ...] = ()) -> tuple[Ints, Ints]:
    """A number for each of both keys, equal where they agree on the axes that they share."""
    shared = [axis for axis in own.axes if axis in keys.axes and axis not in ignored]
    codes = np.array([np.append(own.codes_of(axis), keys.codes_of(axis)) for axis in shared])
    number = distinct_columns(codes.reshape(len(shared), len(own) + len(keys)).astype(np.intp))[1]
    return number[: len(own)], number[len(own) :]


def _withheld(
    fields: Mapping[str, Any], rows: Mask, status: str, blanked: Iterable[str] = ()
) -> Mapping[str, Any]:
    rows = rows & (fields.get("status") != "no_data")
    changes: dict[str, Any] = {"status": status, **_NO_VERDICT, **dict.fromkeys(blanked)}
    changed = {name: fields[name].copy() for name in changes.keys() & fields.keys()}
    for name, values in changed.items():
        values[rows] = np.nan if name in blanked and values.dtype == object else changes[name]
    return {**fields, **changed}


def _seconds(values: NDArray[Any]) -> Floats:
    if values.dtype == object:  # numbers beside timedeltas
        return np.array([v.total_seconds() if hasattr(v, "total_seconds") else v for v in values])
    return dtypes.to_floats(values, "duration" if values.dtype.kind == "m" else "number")


def _ended_replications(runs: Runs) -> tuple[Keys, Mask] | None:
    """Where time is a further key, the points with fewer replications, if none comes back."""
    keys = runs.keys
    for axis in keys.axes:
        is_time = axis.role is None and _TIME_NAME.fullmatch(str(axis.name))
        if is_time and dtypes.kind_of(axis.labels) != "text":
            counts = np.zeros(len(keys))
            for series, values in runs.blocks:
                counts[series] = np.count_nonzero(values == values, axis=1)
            order = np.argsort(axis.labels.argsort().argsort()[keys.codes_of(axis)], kind="stable")
            curve = keys.without(axis)[1][order]
            by_curve = pd.Series(counts[order]).groupby(curve)
            comes_back = (by_curve.diff() > 0).groupby(curve).transform("any")
            ended = np.empty(len(keys), dtype=bool)
            ended[order] = (counts[order] < by_curve.transform("first")) & ~comes_back
            return (keys, ended) if ended.any() else None
    return None


def logged_rows(runs: Runs, *, own_clocks: bool) -> Ints | None:
    """For padded series, how far a run's own clock or its other responses show that it went."""
    response = runs.keys.find("response")
    has_others = response is not None and len(response.labels) > 1
    is_padded = any(np.isnan(values[:, -1]).any() for _, values in runs.blocks)
    if not (is_padded and runs.along.role == "obs" and (own_clocks or has_others)):
        return None
    if own_clocks:
        width = runs.lengths.max()
        ends = _ends(np.asarray(runs.along.labels.notna()).reshape(-1, width))[runs.first // width]
    else:
        ends = np.zeros(len(runs.keys), dtype=np.intp)
        for series, values in runs.blocks:
            ends[series] = _ends(values == values)
        ends = pd.Series(ends).groupby(runs.keys.without(response)[1]).transform("max").to_numpy()
        if (ends == runs.lengths.max()).all():  # a variable may fill the array wherever runs end
            return None
    return np.minimum(ends, runs.lengths)


def _ends(present: Mask) -> Ints:
    return np.asarray((present.shape[1] - present[:, ::-1].argmax(axis=1)) * present.any(axis=1))


def _find_unfinished(runs: Runs, spans: Ints) -> Unfinished | None:
    keys = runs.keys
    systems, system = keys.without(keys.find("rep"))
    ends_blank = np.zeros(len(keys), dtype=bool)
    for series, values in runs.blocks:
        last = (spans[series, None] - np.arange(1, _LAST_ROWS + 1)).clip(0)
        ends_blank[series] = np.isnan(np.take_along_axis(values, last, axis=1)).any(axis=1)
    shifts, errors = np.zeros(len(keys)), np.full(len(keys), np.inf)
    missing: list[tuple[Ints, Ints, Floats]] = []
    cuts: dict[int, int] = {}
    for own in members(system, len(systems)) if ends_blank.any() else []:
        if not ends_blank[own].any():
            continue
        shifts[own] = np.nan
        blanks, finished = {}, {}
        for i in own.tolist():
            row = runs.rows[i][: spans[i]]
            if not (blank := np.isnan(row)).all():  # leading NaN is padding
                blanks[i], finished[i] = blank[blank.argmin() :], row[~blank]
        is_summary = max(map(len, finished.values()), default=0) < 2  # one value for a whole run
        if is_summary or not all(np.isfinite(values).all() for values in finished.values()):
            continue
        window, share, by_design = _blank_end(list(blanks.values()))
        errors[own] = _standard_error(list(finished.values()))
        for i, blank in blanks.items():
            start = len(blank) - min(window, len(blank) - _head(blank))
            rows = spans[i] - len(blank) + start + np.flatnonzero(blank[start:])
            values = finished[i]
            excess = share * float(np.abs(values - values.mean()).max())
            shifts[i] = len(rows) * excess / (len(values) + share * len(rows))
            if len(rows):
                cuts[i] = spans[i] - len(blank) + start if by_design else rows[0]
                where = runs.first[i] + rows
                missing.append((np.full(len(rows), i), where, np.full(len(rows), excess)))
    if not missing:
        return None
    series, rows, excesses = map(np.concatenate, zip(*missing, strict=True))
    return Unfinished(keys, shifts, errors, series, rows, excesses, _cut(runs, cuts))


def _head(blank: Mask) -> int:
    """The rows at the start of a run, which show how many values are missing in any case."""
    return max(1, len(blank) // 4)


def _blank_end(blanks: list[Mask]) -> tuple[int, float, bool]:
    """How many of the last rows hold unfinished customers, and which share of their blanks do.

    Also whether there are other blanks, as for a stage that not every customer visits.
    """
    heads = np.array([_head(blank) for blank in blanks])
    tails = np.array([len(blank) for blank in blanks]) - heads
    rate = sum(blank[: _head(blank)].sum() for blank in blanks) / heads.sum()
    if not rate or not tails.any():
        return int(tails.max()), 1.0, False
    windows = np.unique(np.geomspace(1, tails.max(), 40).round().astype(np.intp))
    sizes = np.minimum(windows, tails[:, None])
    counts = sum(
        np.append(0, blank[::-1].cumsum())[own] for blank, own in zip(blanks, sizes, strict=True)
    )
    rows = sizes.sum(axis=0)
    pooled = (counts + rate * heads.sum()) / (rows + heads.sum())
    sd = np.sqrt(pooled * (1 - pooled) * rows * (1 + rows / heads.sum()))
    excess = counts - rate * rows
    if not (excess > _SIGNIFICANT * sd).any():
        return 0, 0.0, True
    best = np.argmax(excess - sd)
    return int(windows[best]), float((excess / np.maximum(counts, 1))[best]), True


def _standard_error(runs: list[Floats]) -> float:
    """Of the mean of these runs: from their means or, for a few runs, from batch means."""
    count = 1 if len(runs) >= _MIN_RUNS else _BATCHES // len(runs)
    means = np.array([b.mean() for run in runs for b in np.array_split(run, min(count, len(run)))])
    scale = np.abs(means).max() or 1
    return float(scale * np.std(means / scale) / math.sqrt(max(1, len(means) - 1)))


def _cut(runs: Runs, cuts: Mapping[int, int]) -> list[str | Fix]:
    """The call that ends every run before the position `cuts[i]` of each series i."""
    series, places = np.array(list(cuts.items())).T
    labels, kind = runs.along.labels, dtypes.kind_of(runs.along.labels)
    if not runs.stamped or runs.assumed or kind == "text":
        if (arrivals := _arrivals(runs, series)) is None:
            return ["name their times with ", Fix("label", obs=...), ", and use truncate(until=)."]
        name, clocks = arrivals
        lost = [
            runs.rows[clock][place:][np.isnan(runs.rows[i][place:])].min()
            for i, clock, place in zip(series, clocks, places, strict=True)
        ]
        until = _rounded_down(min(lost), min(runs.rows[clock].min() for clock in clocks))
        is_duration = runs.durations[clocks[0]]
        cut = Fix("truncate", until=f"{until}s" if is_duration else until)
        return [Fix("label", obs=name), " " * (caller().kind == "command"), cut]
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    times, starts = labels.take(runs.first[series] + places), labels.take(runs.first[series])
    if kind == "number":
        return [Fix("truncate", until=_rounded_down(float(times.min()), float(starts.min())))]
    if kind == "date" and starts.max() < times.min():
        return [Fix("truncate", until=str(times.min()))]
    # Runs with their own dates are cut by the time since their start.
    span: Any = (times - starts).min() if kind == "date" else times.min()
    return [Fix("truncate", until=f"{_rounded_down(span.total_seconds(), 0)}s")]


def _arrivals(runs: Runs, series: Ints) -> tuple[Any, Ints] | None:
    """A response that is never blank, and is named like arrivals or rises; and its series."""
    response = runs.keys.find("response")
    if response is None:
        return None
    run, codes = runs.keys.without(response)[1], runs.keys.codes_of(response)
    for code, name in enumerate(response.labels):
        clocks = np.full(run.max() + 1, -1)
        clocks[run[codes == code]] = np.flatnonzero(codes == code)
        clocks = clocks[run[series]]
        rows = (runs.rows[i] for i in clocks.tolist())
        is_named = "arriv" in str(name).lower()
        if clocks.min() >= 0 and all(
            np.ptp(x) > 0 and (is_named or (np.diff(x) >= 0).all()) for x in rows
        ):
            return plain(name), clocks
    return None


def _rounded_down(time: float, start: float) -> float:
    """To three digits of the time since the start."""
    if time <= start:
        return time
    digits = 2 - math.floor(math.log10(time - start))
    rounded = round(math.floor(time * 10.0**digits) / 10.0**digits, digits)
    return int(rounded) if rounded % 1 == 0 else rounded
