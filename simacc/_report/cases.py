"""The study as cases, and what is known of each before any interval is computed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.core.systems import with_factors_on_index
from simacc._checks import EVERY
from simacc._data import dtypes
from simacc._data.container import Container, Data, read
from simacc._data.keys import Axis, encode, members, plain, show
from simacc._data.levels import held_times, with_levels
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN, RequiredAxes, is_named
from simacc._data.runs import Runs
from simacc._data.time_axis import Clock, lined_up
from simacc._errors import Message, SimoutError, plural
from simacc._report.formatting import list_names
from simacc._report.options import Options, Origin
from simacc._report.systems import Systems
from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.sensitivity.designs import is_uniform

# Recognising running totals and running averages, whose values are not observations.

_OCTAVES = 4
_SHORTEST = 32
_MIN_STEPS = 8  # of all runs together, in the first octave
_AVERAGE_NAME = re.compile(
    r"(?<![a-z])(running|cum(ul(ative)?)?|expanding)[\W_]*(mean|av)|(mean|avg|average).*so[\W_]?far",
    re.IGNORECASE,
)


def is_running_total(runs: Sequence[Floats]) -> bool:
    """Whether the values often increase and never decrease, like a cumulative count or a clock."""
    rises = 0
    for run in runs:
        steps = np.diff(run)
        if (steps < 0).any():
            return False
        rises += int(np.count_nonzero(steps))
    return rises >= max(20, 3 * len(runs))


def grows_unevenly(total: Floats) -> bool:
    """Whether a running total is far from the straight line that it follows in a steady state."""
    rises, line = np.count_nonzero(np.diff(total)), np.linspace(total[0], total[-1], len(total))
    return bool(rises and np.abs(total - line).max() > np.ptp(total) * max(0.2, 2 / rises**0.5))


def still_climbs(average: Floats) -> bool:
    """Whether a running average gains much in the second half of its run, as under overload."""
    return bool(0 < average[len(average) // 2] < 0.7 * average[-1] and average.min() >= 0)


def is_running_average(runs: Sequence[Floats], name: object = "") -> bool:
    """The k-th step of a running average is of size 1/k, or 1/k**2 once the values are constant.

    So the mean step halves, or quarters, each time the position in the run doubles (an octave).
    That does not show in a log that starts late in its run, so the name counts too.
    """
    if _AVERAGE_NAME.search(str(name)) and max(map(len, runs)) > 1:
        return True
    sizes, steps, is_whole = np.zeros(_OCTAVES), 0, True
    for run in (run for run in runs if len(run) >= _SHORTEST):
        # A population that falls has such steps too. But it is whole, or its implied total shrinks.
        totals = run * np.arange(1, len(run) + 1)
        if run.min() >= 0 and totals[-1] < totals.max() / 4:
            return False
        is_whole = is_whole and np.array_equal(run, run.round())
        edges = (len(run) - 1) // 2 ** np.arange(_OCTAVES, -1, -1)
        sizes += np.add.reduceat(np.abs(np.diff(run)), edges[:-1]) / np.diff(edges)
        steps += edges[1] - edges[0]
    if is_whole or steps < _MIN_STEPS or not sizes.all():
        return False
    ratios = sizes[1:] / sizes[:-1]
    return bool(((ratios > 0.15) & (ratios < 0.9)).all() and ratios.prod() < 0.22)


# Counting the missing values of each series, such as customers who had not finished.


@dataclass(frozen=True)
class MissingValues:
    present: Ints
    inside: Ints
    at_end: Ints

    @classmethod
    def of(cls, recorded: Runs, runs: Runs) -> MissingValues:
        """From the runs before and after `drop_missing`, by its rule for what is only padding."""
        ends = runs.stops
        is_run = runs.along.role == "obs"
        inside = ends - (runs.skipped if is_run else recorded.skipped) - runs.lengths
        last = np.zeros_like(ends) if recorded.recorded is None else recorded.recorded
        if is_run:  # NaN is not padding where another response of the run has later values
            run = runs.keys.without(runs.keys.find("response"))[1]
            if (runs.first == pd.Series(runs.first).groupby(run).transform("first")).all():
                last = np.maximum(last, pd.Series(ends).groupby(run).transform("max").to_numpy())
        beyond, is_filled = np.maximum(last - ends, 0), runs.lengths > 0
        if is_run:
            return cls(runs.lengths, inside * is_filled, beyond * is_filled)
        return cls(runs.lengths, (inside + beyond) * is_filled, np.zeros_like(ends))

    def caution(self, title: str, series: Ints) -> str | None:
        at_end = int(self.at_end[series].sum())
        if not (lost := int(self.inside[series].sum()) + at_end):
            return None
        total = lost + self.present[series].sum()
        text = f"{lost:,} of {total:,} values of {title!r} {'is' if lost == 1 else 'are'} missing"
        if not at_end:
            return f"{text}. Unless that is by chance, the mean of the others is biased."
        return (
            f"{text}, {'all' if at_end == lost else f'{at_end:,}'} at the ends of runs. If these "
            "are unfinished customers, the mean leaves out the slowest and is too low."
        )


# Splitting data into cases. A case is one response, at one value of each further key.


class CaseKind(Enum):
    PLAIN = "plain"
    TIME_PERSISTENT = "time-persistent"
    AMBIGUOUS = "maybe time-persistent"
    RUNNING_AVERAGE = "running average"
    RUNNING_TOTAL = "running total"


@dataclass(frozen=True, eq=False)
class Case:
    key: Hashable  # the response or, with further keys, a tuple that starts with it
    response: Hashable
    title: str
    unit: str
    is_duration: bool  # its values are then in seconds
    system: Ints  # of each run, in ascending order
    rep: Ints  # of each run, as a position in `StudyData.reps`
    last: Floats  # the last or only value of each run
    runs: list[Floats] | None = None  # without NaN; None if each has one value
    stamps: list[pd.Index] | None = None  # the obs labels of each run, if they are the user's
    kind: CaseKind = CaseKind.PLAIN
    unfinished: tuple[int, ...] = ()  # systems whose mean unfinished customers or runs could move
    is_suspect: bool = False  # it failed a check on its values
    times: list[Floats] | None = None  # if time-persistent: the numeric times, and the run's end

    @property
    def heading(self) -> str:
        return self.title + f" ({self.unit})" * bool(self.unit)

    @property
    def place(self) -> tuple[Hashable, ...]:
        """Its labels on the further axes."""
        return self.key[1:] if isinstance(self.key, tuple) and self.key != self.response else ()

    @cached_property
    def n_reps(self) -> Ints:
        """Of each system that has any."""
        counts = np.bincount(self.system)
        return counts[counts > 0]

    @property
    def is_replicated(self) -> bool:
        return bool(self.n_reps.max() > 1)

    @property
    def is_paired(self) -> bool:
        """By label, never by value: pairing is valid with or without common random numbers."""
        return bool((self.n_reps == len(np.unique(self.rep))).all())

    @property
    def is_running(self) -> bool:
        return self.kind in (CaseKind.RUNNING_AVERAGE, CaseKind.RUNNING_TOTAL)

    @property
    def is_ambiguous(self) -> bool:
        return self.kind is CaseKind.AMBIGUOUS

    @property
    def is_indicator(self) -> bool:
        parts = self.runs or [self.last]
        return all(((own == 0) | (own == 1)).all() for own in parts) and any(map(np.any, parts))

    @property
    def has_series(self) -> bool:
        return self.runs is not None and not self.is_running and not self.is_ambiguous

    @cached_property
    def is_stepped(self) -> bool:
        """Whether the runs were sampled at the same times, as far as each of them goes."""
        if self.stamps is None:
            return False
        longest = max(self.stamps, key=len)
        return all(own.equals(longest[: len(own)]) for own in self.stamps[:100])

    def option(self, by_response: Mapping[Hashable, Any]) -> Any:
        return by_response.get(self.response, by_response.get(EVERY))

    def in_own_units(self, name: str, amount: float | pd.Timedelta) -> float:
        """A plain number for durations is taken as seconds, as the command has no other way."""
        if self.is_duration and not isinstance(amount, pd.Timedelta):
            return amount
        return dtypes.in_data_units(name, amount, np.array([self.is_duration]))


@dataclass(frozen=True)
class StudyData:
    systems: Systems
    reps: pd.Index
    cases: list[Case]
    obs_name: Hashable
    empty: list[str]
    left_out: list[Hashable]
    rows_are_assumed: bool  # the rows were read as observations by default
    factors_are_assumed: bool
    warnings: list[str]
    further: list[Hashable]  # the axes that are reported separately
    booleans: list[Hashable]  # the responses that are true or false
    gaps: list[str]  # where the first missing values are
    explanation: list[str]  # the role of each column
    is_summary: bool  # each row sums up several runs

    @cached_property
    def _names(self) -> pd.CategoricalIndex:
        names = self.systems.names
        return pd.CategoricalIndex(names, categories=names, ordered=True)

    def labelled(self, values: Floats, system: Ints, **axes: tuple[Any, Ints]) -> Any:
        """Data for the public methods. Each further axis is given as labels and positions."""
        if self.systems.factors:
            axes = {"system": (self._names, system), **axes}
        levels, codes = zip(*axes.values(), strict=True)
        index = pd.MultiIndex(levels, codes, names=list(axes), verify_integrity=False)
        return pd.Series(values, index)

    def series(self, case: Case, runs: list[Floats], obs: list[Any] | None = None) -> pd.DataFrame:
        """A series for each run of a case, labelled likewise; by default obs counts from 0."""
        lengths = [len(run) for run in runs]
        if obs is None:
            places = np.concatenate([np.arange(n) for n in lengths])
            labels = pd.Index(np.arange(max(lengths)))
        else:
            places, labels = encode(pd.Index(obs[0]).append(list(map(pd.Index, obs[1:]))))
        system, rep = np.repeat(case.system, lengths), np.repeat(case.rep, lengths)
        data = self.labelled(
            np.concatenate(runs), system, rep=(self.reps, rep), obs=(labels, places)
        )
        frame = pd.DataFrame(data.to_frame(case.title).rename_axis(columns="response"))
        return with_levels(frame, {case.title: False})  # the case has settled how rows are weighted


def split(obj: Data, options: Options, origin: Origin) -> StudyData:
    container = _open(with_factors_on_index(obj, options.over or []))
    recorded, gaps = container.rows(), list[str]()
    recorded = lined_up(recorded) if options.period is None else recorded
    runs, warnings = drop_missing(recorded, gaps), container.warnings
    if options.levels is not None:
        container.levels.declare(runs, options.levels)
    states = container.levels.states(runs)
    missing = None if origin.is_staggered and _is_timed(runs) else MissingValues.of(recorded, runs)
    keys = runs.keys
    pooled, pool_of = keys.without(keys.find("rep"))
    is_biased = container.doubts.biased(pooled)[pool_of]
    assumed_factors = _assumed_factors(runs) if options.over is None else []
    systems = Systems.of(keys, options.over or assumed_factors)
    _require_systems(systems, options)
    slices, slice_of = keys.without(
        *systems.factors, *keys.derived_from(systems.factors), keys.find("rep")
    )
    own_name = getattr(obj, "name", None) if isinstance(obj, pd.Series | xr.DataArray) else None
    if isinstance(obj, pd.DataFrame) and keys.find("response") is None:
        own_name = obj.columns[0] if obj.shape[1] == 1 else None

    described = [_describe(slices.axes, codes, own_name) for codes in slices.codes.T]
    responses = list(dict.fromkeys(response for response, _, _ in described))
    _require_responses(responses, systems, options)
    place = {response: i for i, response in enumerate(responses)}
    groups = sorted(
        zip(described, members(slice_of, len(slices)), strict=True), key=lambda g: place[g[0][0]]
    )
    repeats = Counter(title for _, _, title in described)
    doubt = None if options.final else container.doubts.ambiguous
    splitter = _Splitter(runs, systems, options, warnings, states, doubt and doubt[1])
    cases: list[Case] = []
    empty, incomplete, absent = [], [], dict[tuple[int, ...], list[str]]()
    for (response, key, text), series in groups:
        title = text if repeats[text] == 1 else repr(key)
        is_empty = runs.lengths[series] == 0
        if is_empty.all():
            empty.append(title)
            continue
        if is_empty.any():
            lacking = np.setdiff1d(*(systems.of_series[series[m]] for m in (is_empty, ~is_empty)))
            absent.setdefault(tuple(lacking), []).append(title)
        if missing and not states[series[0]] and (caution := missing.caution(title, series)):
            incomplete.append(caution)
        unit = origin.units.get(response, "")
        case = splitter.case(key, response, title, unit, series[~is_empty])
        biased = np.unique(systems.of_series[series[is_biased[series]]])
        if case.runs is None and (limit := find_time_limit(case)):
            biased = np.union1d(biased, case.system[limit.stopped])
        is_suspect = response in container.doubts.suspect
        cases.append(replace(case, unfinished=tuple(biased.tolist()), is_suspect=is_suspect))
    warnings += [
        f"There is no value of {list_names(titles, 3)} for {systems.listed(np.array(lacking))}, so "
        "those results cover only the other systems."
        for lacking, titles in absent.items()
        if lacking
    ]
    if doubt and any(case.kind is CaseKind.AMBIGUOUS for case in cases):
        warnings.extend(map(str, doubt[2]))
    named = {name for names in options.named_responses.values() for name in names}
    flags = [c for c in cases if options.p and c.response not in named and c.is_indicator]
    if 0 < len(flags) < len(cases):
        cases = [case for case in cases if case not in flags]
        warnings.append(
            f"Left out {list_names((case.title for case in flags), 3)}: a quantile of zeros and "
            "ones says little. A report on means gives the share of ones."
        )
    if not cases:
        raise SimoutError("Every value is missing, so there is nothing to report.")
    if incomplete:
        others = f"Values of {plural(len(incomplete) - 2, 'other response')} are missing too."
        warnings += [*incomplete[:2], *[others] * (len(incomplete) > 2)]
    assumed = runs.assumed and keys.find("rep") is None and runs.lengths.max() > 1
    summaries = [m for m in (*origin.warnings, *warnings) if Message.of(m).code == "summaries"]
    return StudyData(
        systems,
        splitter.reps,
        cases,
        origin.obs_name or runs.along.title,
        empty,
        container.left_out,
        bool(assumed),
        bool(assumed_factors),
        [each for each in warnings if each not in summaries[1:]],
        [axis.title for axis in slices.axes if axis.role != "response"],
        list(compress(responses, dtypes.are_booleans(obj, responses))),
        gaps if missing else [],
        container.explanation,
        bool(summaries),
    )


def _assumed_factors(runs: Runs) -> list[Hashable]:
    """Without a system axis, the named axes that have no role, as in the result of a grid."""
    free = [a for a in runs.keys.axes if a.role is None and not is_named(a.name, "part", "event")]
    if runs.keys.factors or not all(a.name is not None and a.labels.is_unique for a in free):
        return []
    return [axis.name for axis in free if len(axis.labels) > 1]


def _require_systems(systems: Systems, options: Options) -> None:
    for name in ("delta", "baseline"):
        if getattr(options, name) is not None and len(systems) < 2:
            raise SimoutError(
                f"{name} is for comparing systems, but the data has only one. Label the systems, "
                f"or leave {name} out."
            )


def _require_responses(responses: list[Hashable], systems: Systems, options: Options) -> None:
    factors = [axis.title for axis in systems.objectives(options.minimize)]
    if factors and not (options.at_most or options.at_least):
        raise SimoutError(
            f"minimize names the factor {factors[0]!r}, which needs a target for the systems to "
            f"meet, as in at_most={{{responses[0]!r}: ...}}."
        )
    for option, names in options.named_responses.items():
        names = [name for name in names if option != "minimize" or name not in factors]
        for axis in systems.factors if option == "minimize" else ():
            if axis.title in names and axis.title not in responses:
                raise SimoutError(
                    f"minimize names the factor {axis.title!r}, whose levels are not numbers, as "
                    f"{show(axis.labels[0])} shows. Convert them, or name a response."
                )
        if unknown := [name for name in names if name not in responses]:
            raise SimoutError(
                f"There is no response {list_names(unknown)}, which {option} names. The responses "
                f"are {list_names(responses, 25)}."
            )
    for option in ("at_most", "at_least"):
        if EVERY in getattr(options, option) and len(responses) > 1:
            raise SimoutError(
                f"There are several responses, so {option} must say which one it is for, as in "
                f"{option}={{{responses[0]!r}: ...}}."
            )


def _open(obj: Data) -> Container:
    """Read as the accessor's repr does, but take an unassigned axis as obs if no other varies."""
    container = read(obj, RequiredAxes(), "report", [], checked=True)
    structure = container.structure
    unnamed = any(not (a.role or a.on_columns or a.is_factor) for a in structure.keys.axes)
    has_reps = structure.keys.find("rep") is not None or structure.along.role == "rep"
    if container.spans.max() > 1 or has_reps or not unnamed:
        return container
    try:
        return read(obj, EACH_RUN, "report", [])
    except SimoutError:  # each design has one value
        return container


def _is_timed(runs: Runs) -> bool:
    return runs.along.role == "obs" and runs.stamped and not runs.assumed


def _describe(
    axes: tuple[Axis, ...], codes: Ints, own_name: Hashable
) -> tuple[Hashable, Hashable, str]:
    """A slice's response, key and title."""
    response, labels, texts = "value" if own_name is None else own_name, [], []
    for axis, code in zip(axes, codes, strict=True):
        if axis.role == "response":
            response = plain(axis.labels[code])
        else:
            labels.append(plain(axis.labels[code]))
            texts.append(axis.describe(code))
    if not labels:
        return response, response, str(response)
    return response, (response, *labels), f"{response} ({', '.join(texts)})"


class _Splitter:
    def __init__(
        self,
        runs: Runs,
        systems: Systems,
        options: Options,
        warnings: list[str],
        states: Mask,
        ambiguous: Mask | None,
    ) -> None:
        self._states, self._ambiguous = states, ambiguous
        self._runs, self._systems, self._options, self._warnings = runs, systems, options, warnings
        # The position in `reps` of each value if the series run along rep, else of each series.
        self._rep_codes, self.reps = np.zeros(len(runs.keys), np.intp), pd.Index([0])
        if runs.along.role == "rep":
            self._rep_codes, self.reps = encode(runs.along.labels)
        elif rep := runs.keys.find("rep"):
            codes, self.reps = encode(rep.labels)
            self._rep_codes = codes[runs.keys.codes_of(rep)]

    def case(self, key: Hashable, response: Hashable, title: str, unit: str, series: Ints) -> Case:
        runs, options = self._runs, self._options
        is_duration, is_persistent = bool(runs.durations[series].any()), self._states[series[0]]
        names = (key, response, title, "seconds" if is_duration else unit, is_duration)
        reps = np.zeros_like(series) if runs.along.role == "rep" else self._rep_codes[series]
        series = series[np.lexsort([reps, self._systems.of_series[series]])]
        rows, system = [runs.rows[i] for i in series], self._systems.of_series[series]
        if runs.along.role == "rep":
            self._warmup(title, np.ones(1, dtype=np.intp))
            places = np.concatenate([runs.first[i] + runs.positions(i) for i in series])
            system = np.repeat(system, runs.lengths[series])
            return Case(*names, system, self._rep_codes[places], np.concatenate(rows))

        case = Case(*names, system, self._rep_codes[series], np.array([row[-1] for row in rows]))
        kind = _kind(rows, response, is_persistent)
        if kind in (CaseKind.RUNNING_AVERAGE, CaseKind.RUNNING_TOTAL):
            warmup = 0
            if options.warmup:
                self._warnings.append(
                    f"The warm-up period was not deleted from {title!r}, whose last value covers "
                    "the whole run. Reset that statistic in the simulator, or log the individual "
                    "observations."
                )
        else:
            warmup = self._warmup(title, runs.lengths[series])
        if runs.lengths[series].max() - warmup == 1 and not is_persistent:
            return case
        case = replace(case, runs=[row[warmup:] for row in rows], kind=kind)
        if not (is_persistent or _is_timed(runs)):
            return case
        case = replace(case, stamps=[runs.labels(i)[warmup:] for i in series])
        if kind is CaseKind.TIME_PERSISTENT:
            return replace(case, times=[self._held_times[i][warmup:] for i in series.tolist()])
        if kind is CaseKind.PLAIN and self._ambiguous is not None and self._ambiguous[series[0]]:
            return replace(case, kind=CaseKind.AMBIGUOUS)
        return case

    def _warmup(self, title: str, lengths: Ints) -> int:
        """The requested warm-up period; 0 for a whole-run summary stored beside longer series."""
        warmup = self._options.warmup
        if lengths.max() == 1 and self._runs.along.role != "rep" and self._runs.lengths.max() > 1:
            return 0
        if warmup >= lengths.min():
            raise SimoutError(
                f"warmup={warmup} deletes a whole run of {title!r}, whose length is "
                f"{lengths.min():,}. Use a smaller warmup."
            )
        return warmup

    @cached_property
    def _held_times(self) -> dict[int, Floats]:
        return held_times(self._runs, Clock(self._runs, "report", self._warnings), self._states)


def _kind(rows: list[Floats], response: Hashable, is_persistent: bool) -> CaseKind:
    if max(map(len, rows)) == 1 and not is_persistent:
        return CaseKind.PLAIN
    if is_running_average(rows, response):
        return CaseKind.RUNNING_AVERAGE
    if is_persistent:
        return CaseKind.TIME_PERSISTENT
    if not is_running_total(rows):
        return CaseKind.PLAIN
    return CaseKind.RUNNING_AVERAGE if is_named(response, "mean") else CaseKind.RUNNING_TOTAL


# Runs that stopped at a time limit, whose length is therefore only a lower bound.

_LENGTH_NAME = re.compile(
    r"(?<![a-z])(step|tick|time|duration|day|generation|round|iteration)s?(?![a-z])", re.IGNORECASE
)
_NO_LENGTH_NAME = re.compile(
    r"share|rate|ratio\b|fraction|percent|pct|%|prob|util|(?<![a-z])(on.?time|per(?![a-z]))"
    r"|avg|mean|average|median|idle|busy|wait",
    re.IGNORECASE,
)
_MIN_RUNS = 3
_MIN_OTHER_VALUES = 4


@dataclass(frozen=True)
class TimeLimit:
    limit: float
    stopped: Mask  # for each run


def find_time_limit(case: Case) -> TimeLimit | None:
    """In a response that is named like a run's length, or in the last steps of stepped runs."""
    if case.runs is None:
        is_length = _LENGTH_NAME.search(case.title) and not _NO_LENGTH_NAME.search(case.title)
        return _pile_at_maximum(case.last) if is_length and case.last.max() > 1 else None
    if case.stamps is not None and case.is_stepped and case.stamps[0].dtype.kind in "iuf":
        return _pile_at_maximum(np.array([own[-1] for own in case.stamps], dtype=float))
    return None


def _pile_at_maximum(lengths: Floats) -> TimeLimit | None:
    """Far more runs end at the maximum than at any of the values just below it."""
    values, counts = np.unique(lengths, return_counts=True)
    if len(values) <= _MIN_OTHER_VALUES:
        return None
    nearby = counts[-1 - _MIN_OTHER_VALUES : -1].max()
    if counts[-1] < max(_MIN_RUNS, nearby + 3 * np.sqrt(nearby)):
        return None
    return TimeLimit(float(values[-1]), lengths == values[-1])


# Responses that say nothing of their own: constant, duplicated, or the same in all systems.

_ROUNDING = 1e-12  # relative to the largest value


class Variation(Enum):
    RANDOM = "random"
    CONSTANT = "constant"  # in every run of every system
    DUPLICATE = "duplicate"  # of an earlier response
    SHARED = "shared"  # each replication has the same value in every system
    INPUT = "input"  # it seems to be drawn for each run, and not measured
    FIXED = "fixed"  # it differs between systems, but not between replications


def classify(study: StudyData, values: list[Floats]) -> tuple[list[Variation], dict[int, int]]:
    """How each case varies, given its value for each run; and the original of each duplicate."""
    found, originals, first_with = [], {}, dict[bytes, int]()
    for i, (case, own) in enumerate(zip(study.cases, values, strict=True)):
        variation = _variation(case, own)
        if variation is not Variation.CONSTANT and len(own) > 2:
            content = own.tobytes() + case.system.tobytes() + case.rep.tobytes()
            if (first := first_with.setdefault(content, i)) != i:
                variation, originals[i] = Variation.DUPLICATE, first
        found.append(variation)
    random = [i for i, own in enumerate(found) if own is Variation.RANDOM]
    inputs = [i for i in random if len(study.systems) == 1 and _seems_sampled(study.cases[i])]
    for i in inputs if inputs != random else ():
        found[i] = Variation.INPUT
    return found, originals


def _seems_sampled(case: Case) -> bool:
    """Named like an input, or uniform by Kolmogorov's test, as a result hardly ever is."""
    if case.runs is not None or len(case.last) < 2 or is_named(case.response, "result"):
        return False
    return is_named(case.response, "input") or is_uniform(case.last)


def _variation(case: Case, values: Floats) -> Variation:
    tolerance = _ROUNDING * np.abs(values).max()
    if np.ptp(values) <= tolerance:
        if case.runs is not None and len(values) == 1:
            return Variation.RANDOM if np.ptp(case.runs[0]) > 0 else Variation.CONSTANT
        if len(values) > 1 and (case.is_replicated or case.runs is None):
            return Variation.CONSTANT if _is_flat(case) else Variation.FIXED
    if not case.is_replicated:
        return Variation.RANDOM
    if _equal_within(values, case.system, tolerance):
        return Variation.FIXED
    if len(case.n_reps) > 1 and case.is_paired and _equal_within(values, case.rep, tolerance):
        return Variation.SHARED
    return Variation.RANDOM


def _is_flat(case: Case) -> bool:
    return not case.has_series or case.runs is None or np.ptp(case.runs[0]) == 0


def _equal_within(values: Floats, groups: Ints, tolerance: float) -> bool:
    codes, distinct = pd.factorize(groups)
    some = np.empty(len(distinct))
    some[codes] = values
    return bool((np.abs(values - some[codes]) <= tolerance).all())
