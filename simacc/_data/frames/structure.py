"""Exact facts about columns: which determine which, which cross, and which rise within a group.

A column is given as codes, which number its distinct values from 0. No function here asks how
likely a pattern is, and only those that say so look at the order of the rows.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data import dtypes
from simacc._data.frames.grouping import Grouping, changes_in
from simacc._data.keys import distinct_columns
from simacc._data.roles import is_named
from simacc._stats.core.types import Floats, Ints, Mask

SAMPLE = 2000
FILLED = 0.7  # the least share of a grid's cells that must have been run
FEW = 12  # the most levels of a setting that no grid shows
STRAY = 0.1  # the largest share of rows that may repeat another's keys


def codes_of(values: Any) -> Ints:
    if len(values) > SAMPLE and values.dtype.kind == "O":  # labels come in blocks: hash each once
        labels = pd.Index(values, dtype=values.dtype, copy=False, tupleize_cols=False)
        heads = np.flatnonzero(np.append(True, changes_in(labels)))
        codes = pd.factorize(labels.take(heads), use_na_sentinel=False)[0]
        return np.repeat(codes, np.diff(heads, append=len(values)))
    return pd.factorize(values, use_na_sentinel=False)[0]


def combined(*codes: Ints) -> Ints:
    return distinct_columns(np.array(codes))[1]


def n_distinct(*codes: Ints) -> int:
    shape = [int(own.max(initial=0)) + 1 for own in codes]
    if math.prod(shape) > 8 * len(codes[0]):
        return len(distinct_columns(np.array(codes))[0])
    is_met = np.zeros(shape, dtype=bool)
    is_met[codes] = True
    return int(np.count_nonzero(is_met))


def determines(first: Ints, second: NDArray[Any]) -> bool:
    """Whether rows that agree in `first` also agree in `second`."""
    some = np.empty(first.max() + 1, dtype=second.dtype)
    some[first] = second
    return bool(np.array_equal(some[first], second, equal_nan=second.dtype.kind == "f"))


def some_rows(n: int) -> Ints:
    """All rows of a small table, or a fixed sample. A stride could keep in step with a loop."""
    if n <= SAMPLE:
        return np.arange(n)
    return np.unique((np.arange(SAMPLE) ** 2 * (np.sqrt(5) - 1) / 2 % 1 * n).astype(np.intp))


def is_label(column: pd.Series[Any]) -> bool:
    """Whether a column holds whole numbers or text, apart from blanks."""
    sample = column.iloc[:SAMPLE].dropna()
    if sample.empty or sample.dtype.kind == "b":
        return False
    if (kind := dtypes.kind_of(sample)) == "text":
        return isinstance(sample.iloc[0], str | int | np.integer)
    return kind == "number" and is_whole(dtypes.to_floats(sample, kind))


def varies(column: pd.Series[Any]) -> bool:
    ends = column.iloc[[0, -1]]
    return ends.nunique(dropna=False) > 1 or column.nunique(dropna=False) > 1


def is_numbered(column: pd.Series[Any]) -> bool:
    """Whether text labels differ only in their digits, as 'Car 1' and 'Car 2' do."""
    labels = [str(label) for label in column.dropna().unique()]
    stems = {re.sub(r"\d+", "", label) for label in labels}
    return all(re.search(r"\d", label) for label in labels) and 3 * len(stems) <= len(labels)


def is_whole(values: Floats) -> bool:
    return bool(np.array_equal(values, np.floor(values), equal_nan=True))


def has_digits(values: Floats, digits: int) -> Mask:
    """For each value, whether that many significant digits write it. A setting needs few."""
    rounded = np.array([float(f"{value:.{digits}g}") for value in values.ravel().tolist()])
    return np.isclose(rounded.reshape(values.shape), values, rtol=1e-12, atol=0, equal_nan=True)


def is_progression(levels: Floats) -> bool:
    """Whether sorted numbers rise by a fixed amount or by a fixed factor, as a loop leaves them."""
    if len(levels) < 3 or not np.isfinite(levels).all():
        return False
    return is_even(levels) or bool(levels[0] > 0 and is_even(np.log(levels)))


def is_even(levels: Floats) -> bool:
    return len(levels) > 2 and np.allclose(np.diff(levels), levels[1] - levels[0], 1e-3, 0)


def is_uneven(times: Floats) -> bool:
    """Whether times keep no rhythm. Months and working days do, roughly and in whole hours."""
    if len(gaps := np.diff(np.unique(times))) < 2:
        return False
    slack = 1e-3 if (gaps % 3600).any() else 0.15
    return bool(np.isclose(gaps, np.median(gaps), slack, 0).mean() <= 0.6)


def numbers_things(values: Floats, *, from_start: bool = False) -> bool:
    """Whether whole numbers are ids and not counts: dense, and the lowest as frequent as any."""
    known = values[~np.isnan(values)]
    if len(known) < 2 or not (is_whole(known[:SAMPLE]) and np.isfinite(span := np.ptp(known))):
        return False
    if span > 2 * len(known) or (from_start and known.min() not in (0, 1)):
        return False
    counts = np.bincount((known - known.min()).astype(np.intp))
    used = counts[counts > 0]
    if len(used) < (3 if counts.max() > used.min() else 2) or len(used) < 0.8 * len(counts):
        return False
    return bool(min(used[0], np.median(used)) >= 0.6 * used.max())


def counter_restarts(values: NDArray[Any]) -> bool:
    """1 2 3 1 2 3 4: in the order of the rows, a count that goes back to its start."""
    if values.dtype.kind not in "iuf" or len(values) < 6:
        return False
    heads = np.flatnonzero(np.append(True, values[1:] != values[:-1] + 1))
    sizes = np.diff(heads, append=len(values))
    return len(heads) > 1 and sizes.min() >= 3 and bool((values[heads] == values[0]).all())


def restarts(times: NDArray[Any], groups: Grouping) -> Ints | None:
    """Where each rising stretch of arranged times begins, if they are those of separate runs.

    Such stretches cover common ground. Those of a measurement are a row or two long.
    """
    falls = groups.decreases(times)
    if not falls.any() or 3 * np.count_nonzero(falls) > len(times):
        return None
    heads = np.flatnonzero(np.append(True, falls | ~groups.continues))
    sizes = np.diff(heads, append=len(times))
    low, high = times[heads], times[heads + sizes - 1]
    full = sizes >= (3 if np.count_nonzero(low == low[0]) > 0.7 * len(low) else 6)
    if full.sum() < 2 or sizes[~full].sum() > max(1, STRAY * len(times)):
        return None
    return heads if np.median(low[full]) < high[full].min() else None


def passes(labels: NDArray[Any], designs: Grouping) -> Ints | None:
    """For each row, how often the labels of its design have started again before it.

    None unless they rise in stretches, as those of appended studies do. A few rows may be strays.
    """
    arranged = designs.arrange(labels)
    again = np.append(False, (arranged[1:] <= arranged[:-1]) & designs.continues)
    sizes = np.diff(np.flatnonzero(again | np.append(True, ~designs.continues)), append=len(labels))
    long = sizes[sizes > 2]
    if len(long) <= len(designs.lengths) or long.sum() < (1 - STRAY) * len(labels):
        return None
    counts = again.cumsum()
    counts -= np.repeat(counts[designs.starts], designs.lengths)
    return counts if designs.order is None else counts[np.argsort(designs.order)]


def start_together(times: Ints) -> bool:
    """Whether several runs share these ranked times: the first is as frequent as any."""
    counts = np.bincount(times)
    is_shared = counts[0] >= max(2, 0.9 * counts.max())
    return bool(is_shared and len(counts) > 1 and counts[1] >= 0.6 * counts[0])


def lasts_from_start(codes: Ints, times: Ints) -> bool:
    """Whether no value has more rows at a later time than at the first, as a run's label has."""
    first, cell = distinct_columns(np.array([codes, times]))
    at_start = np.bincount(codes[times == 0], minlength=codes.max() + 1)
    return bool(np.mean(np.bincount(cell) > at_start[codes[first]]) <= STRAY / 10)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column that may be a factor, on a table that has a row per run."""

    name: Any
    codes: Ints
    values: Floats | None  # the number of each code; None for text

    @classmethod
    def of(cls, column: pd.Series[Any]) -> Candidate:
        if dtypes.kind_of(column) != "number":
            return cls(column.name, codes_of(column), None)
        codes, levels = pd.factorize(dtypes.to_floats(column, "number"), use_na_sentinel=False)
        return cls(column.name, codes, levels)

    @cached_property
    def levels(self) -> Floats | None:
        return None if self.values is None else np.sort(self.values[~np.isnan(self.values)])

    @cached_property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def has_blanks(self) -> bool:
        return self.levels is not None and len(self.levels) < self.size

    @cached_property
    def is_design(self) -> bool:
        return is_named(self.name, "design")

    @cached_property
    def is_parameter(self) -> bool:
        return self.is_design or is_named(self.name, "parameter")

    @cached_property
    def is_outcome(self) -> bool:
        """Named like a result, or on and off. Such a column is often balanced by chance."""
        if self.is_parameter or self.is_flag:
            return not self.is_parameter
        return is_named(self.name, "result", "notes")

    @cached_property
    def is_flag(self) -> bool:
        levels = self.levels
        if levels is None or len(levels) > 2:
            return False
        return len(levels) < 2 or bool(levels[0] <= 0 <= levels[1])

    @cached_property
    def is_count(self) -> bool:
        """Whole numbers with hardly a gap, as a small count has."""
        levels = self.levels
        return levels is not None and is_whole(levels) and bool(np.ptp(levels) < 2 * len(levels))

    @cached_property
    def is_round(self) -> bool:
        """Whether someone could have chosen the values."""
        levels = self.levels
        if levels is None or is_progression(levels):
            return True
        return bool(has_digits(levels[:SAMPLE], 4 if len(levels) <= 4 else 2).mean() >= 0.8)

    @property
    def has_few_levels(self) -> bool:
        return 1 < self.size <= min(FEW, len(self.codes) / 2) and self.is_round

    @property
    def may_be_set(self) -> bool:
        """A few round numbers under no name of a result. Counts and payoffs have zeros."""
        is_measured = is_named(self.name, "time taken", "flow", "state", "maybe state", "gain")
        if self.levels is None or self.has_blanks or self.is_outcome or is_measured:
            return False
        is_share = self.levels[0] == 0 and self.levels[-1] <= 1
        return bool(self.has_few_levels and (self.levels[0] > 0 or is_share or self.is_parameter))

    @property
    def is_setting(self) -> bool:
        """Whether the values were chosen. A count or a share has no gap between common values."""
        if not self.may_be_set:
            return self.is_flag and is_named(self.name, "switch")
        if self.is_parameter or is_named(self.name, "resources"):
            return True
        if self.is_count or self.values is None:
            return False
        is_plain = has_digits(self.values * [[1], [2], [4]], 1).any(axis=0)  # 30, 15 or 0.75
        common = np.sort(self.values[np.bincount(self.codes) >= 5])
        has_gap = len(common) > 2 and not is_even(common)
        is_chosen = has_gap or (self.size <= 5 and is_whole(self.values))
        return bool(is_plain.mean() >= 0.75 and (is_chosen or is_named(self.name, "unnamed")))

    @property
    def is_swept(self) -> bool:
        """Whether each run has its own step of a progression."""
        levels = self.levels
        return levels is not None and self.size == len(self.codes) > 3 and is_progression(levels)

    @property
    def preference(self) -> tuple[Any, ...]:
        """Of columns that split the rows alike, the first is the factor, wherever it stands."""
        named = (not self.is_design, self.is_outcome, self.levels is not None)
        return *named, self.size, not self.is_parameter, not self.is_round, str(self.name)


def separating(
    candidates: Mapping[int, Candidate], design: Ints, rep: Ints, place: Ints
) -> list[int]:
    """The columns that tell apart rows with the same `place`, and that each replication repeats.

    A random response also tells rows apart, but leaves most cells of the grid empty.
    """
    known, distinct = design, n_distinct(design, place)
    enough, reps = (1 - STRAY) * len(rep), n_distinct(design, rep) / (design.max() + 1)
    if distinct >= enough:
        return []
    chosen, commonest = [], rep == np.bincount(rep).argmax()

    def rank(i: int) -> tuple[Any, ...]:
        return round(_imbalance(candidates[i].codes, place), 1), candidates[i].preference

    for i in sorted(candidates, key=rank):
        if candidates[i].is_outcome and (rank(i)[0] or candidates[i].has_blanks):
            continue
        finer = combined(design, candidates[i].codes)
        size, gain = finer.max() + 1, n_distinct(finer, place) - distinct
        is_filled = n_distinct(finer, rep) >= FILLED * size * reps
        is_ragged = n_distinct(finer[commonest]) == size and np.bincount(finer).min() > 2
        if gain > (0 if distinct < enough else reps / 2) and (is_filled or is_ragged):
            chosen.append(i)
            design, distinct = finer, distinct + gain
        if distinct == len(rep):
            break
    return _needed(chosen, candidates, known) if distinct >= enough else []


def shared(candidates: Mapping[int, Candidate], known: Ints, rep: Ints) -> list[int]:
    """The factors of runs with several rows: every replication has their values equally often."""
    run = combined(known, rep)
    filled = {
        i: own
        for i, own in candidates.items()
        if n_distinct(run, own.codes) >= FILLED * own.size * (run.max() + 1)
    }
    chosen = crossing(filled, run, ragged=False)
    for i, own in filled.items() if rep.max() > 1 else ():
        is_alike = i not in chosen and own.levels is None and not _imbalance(own.codes, rep)
        if is_alike and not own.is_outcome and own.size * (rep.max() + 1) < len(rep):
            chosen.append(i)
    return _needed(chosen, candidates, known)


def in_stretches(candidates: Mapping[int, Candidate], run: Ints) -> list[int]:
    """The columns whose combinations each fill one stretch of rows within every run."""
    order = np.argsort(run, kind="stable")
    same, runs = np.diff(run[order]) == 0, int(run.max()) + 1

    def changes(codes: Ints) -> int:
        return int(np.count_nonzero((np.diff(codes[order]) != 0) & same))

    chosen = [
        i
        for i, own in candidates.items()
        if own.is_round and not own.is_outcome and 0 < 4 * changes(own.codes) < len(run)
        if n_distinct(run, own.codes) >= FILLED * own.size * runs
    ]
    cells = combined(run, *(candidates[i].codes for i in chosen))
    return _needed(chosen, candidates, run) if changes(cells) + runs == cells.max() + 1 else []


def _imbalance(codes: Ints, place: Ints) -> float:
    """The share of rows by which the places differ in how often they have each value."""
    shape = (codes.max() + 1, place.max() + 1)
    if shape[0] * shape[1] > 4 * len(place):
        return 1.0
    table = np.bincount(codes * shape[1] + place, minlength=shape[0] * shape[1]).reshape(shape)
    return float(np.abs(table - np.median(table, axis=1, keepdims=True)).sum() / len(place))


def _needed(chosen: list[int], candidates: Mapping[int, Candidate], known: Ints) -> list[int]:
    """The chosen columns without those that the others determine."""
    for i in sorted(chosen, key=lambda i: candidates[i].preference, reverse=True):
        rest = combined(known, *(candidates[j].codes for j in chosen if j != i))
        if determines(rest, candidates[i].codes):
            chosen.remove(i)
    return chosen


def crossing(candidates: Mapping[int, Candidate], known: Ints, *, ragged: bool) -> list[int]:
    """The columns that divide each design regularly, as the loops of a sweep do."""
    chosen: list[int] = []
    design, waiting = known, sorted(candidates, key=lambda i: candidates[i].preference)
    # Exact patterns first: they leave smaller cells, against which a rough one is then checked.
    for rough in (False, True)[: 1 + ragged]:
        while found := next(
            ([i] for i in waiting if _divides(candidates[i], design, rough)),
            None if design.max() else _full_pair(candidates, waiting),
        ):
            chosen += found
            waiting = [i for i in waiting if i not in found]
            design = combined(design, *(candidates[i].codes for i in found))
    return _needed(chosen, candidates, known)


def _full_pair(candidates: Mapping[int, Candidate], waiting: list[int]) -> list[int] | None:
    """Two columns with each combination equally often, in a grid too small to show either alone."""
    usable = [i for i in waiting if candidates[i].is_round and not candidates[i].is_outcome][:20]
    for place, i in enumerate(usable):
        for j in usable[:place]:
            a, b = candidates[i], candidates[j]
            counts = np.bincount(combined(a.codes, b.codes))
            if len(counts) == a.size * b.size and not np.ptp(counts) and counts.sum() >= 6:
                return [j, i]
    return None


def _cells(column: Candidate, design: Ints) -> tuple[Ints, int]:
    """The sizes of the parts of those designs that the column divides, and the number of cells."""
    first, finer = distinct_columns(np.array([design, column.codes]))
    parent = design[first]
    return np.bincount(finer)[np.bincount(parent)[parent] > 1], len(first)


def _divides(column: Candidate, design: Ints, rough: bool) -> bool:
    parts, cells = _cells(column, design)
    if not len(parts):
        return False
    designs, usual = int(design.max()) + 1, int(np.bincount(parts).argmax())
    is_equal, fills = not np.ptp(parts), cells >= FILLED * designs * column.size
    if column.is_outcome and column.has_blanks:
        return False
    if column.is_design and (column.levels is None or usual > 1):
        return usual > 1 or fills
    if usual == 1:  # it completes a grid with one run of each design
        if column.is_outcome:
            return is_equal and cells == designs * column.size and designs >= 4 and column.is_round
        return designs > 1 and fills and cells >= (1 - STRAY) * len(design) and column.is_round
    if column.is_outcome:
        return is_equal and (len(parts) >= 6 or (len(parts) >= 3 and usual >= 5))
    if parts.max() > 10 * np.median(parts) and not column.is_parameter:  # a usual value, and spikes
        return False
    least = 12 if column.is_count and not column.is_parameter else 6
    if is_equal or (
        usual >= (8 if least > 6 and designs == 1 else 5)
        and len(parts) > 2
        and np.mean(parts == usual) >= 0.66
    ):
        return bool(parts.sum() >= least and (is_equal or usual >= np.median(parts)))
    if not rough:
        return False
    step = int(np.gcd.reduce(parts))  # every design has the same number of runs, times something
    if step > 1 and (len(parts) - 1) * np.log(step) >= np.log(100):
        return True
    if column.levels is None or not (fills and column.is_round and parts.min() >= 3):
        return False
    recurs = len(parts) > column.size if designs > 1 else not column.is_count
    is_level = parts.max() <= 2 * parts.min() and recurs
    return bool(is_level or column.is_parameter)


def flickers(codes: Ints) -> bool:
    """Whether, in the order of the rows, a label changes often and by no fixed turn."""
    changes = np.flatnonzero(np.diff(codes))
    turns = n_distinct(codes[changes[1:]], np.diff(changes)) if len(changes) > 1 else 0
    return bool(10 * len(changes) > len(codes) and turns > codes.max() + 2)


def in_blocks(column: Candidate, design: Ints, *, appended: bool) -> bool:
    """Whether, in the order of the rows, the values of each design take turns as in a loop.

    If batches of runs may have been `appended`, blocks can have any size, and a value can return.
    """
    parts, _ = _cells(column, design)
    if parts.sum() < 12:
        return False
    order = np.argsort(design, kind="stable")
    codes, same = column.codes[order], np.diff(design[order]) == 0
    changes = np.count_nonzero((np.diff(codes) != 0) & same)
    takes_turns = np.array_equal(codes[column.size :], codes[: -column.size])
    if parts.min() >= max(2, parts.max() / 5) and (changes < len(parts) or takes_turns):
        return True
    if not (appended and (column.is_parameter or changes < 2 * len(parts) <= 24)):
        return False
    # A rare event changes seldom too, but no less often than in any other order of the rows.
    cell = combined(design, column.codes)
    shuffled = (1 - np.bincount(cell)[cell] / np.bincount(design)[design]).sum()
    return bool(shuffled >= max(8, 4 * changes))


def is_mostly_fixed(column: Candidate, run: Ints) -> bool:
    """Whether round values differ between runs, and in most rows stay for the whole run."""
    first = distinct_columns(np.array([run, column.codes]))[0]
    stays = (np.bincount(run[first]) == 1)[run]
    is_set = column.is_round and not column.is_outcome and stays.mean() >= FILLED
    return bool(is_set and np.ptp(column.codes[stays]))


def is_looped(column: Candidate, run: Ints) -> bool:
    """Whether, in the order of the rows, a setting stays for a while or goes round its values."""
    if not column.may_be_set or column.values is None:
        return False
    order = np.argsort(run, kind="stable")
    steps = np.diff(np.argsort(np.argsort(column.values))[column.codes[order]])
    goes_round = np.mean((steps == 1) | (steps == 1 - column.size)) >= 1 - 2 * STRAY
    return bool(goes_round or in_blocks(column, run, appended=True))


def one_at_a_time(candidates: Mapping[int, Candidate]) -> list[int]:
    """The columns of a design in which each run changes one setting of a base case."""
    changed = {}
    for i, own in candidates.items():
        is_set = own.levels is not None and own.levels[0] > 0  # a rare event is mostly zero
        differs = own.codes != np.bincount(own.codes).argmax()
        if is_set and own.is_round and not own.is_outcome and differs.mean() <= 0.7:
            changed[i] = differs
    if len(changed) < 2 or (changes := np.sum(list(changed.values()), axis=0)).max() > 1:
        return []
    designs = combined(*(candidates[i].codes for i in changed))[changes == 1]
    runs = np.unique(designs, return_counts=True)[1]
    return list(changed) if len(runs) > 3 and not np.ptp(runs) and changes.mean() > 0.6 else []


def is_swept(values: Floats, design: Ints) -> bool:
    """Whether round numbers go one way in each design, with a row for each."""
    order = np.argsort(design, kind="stable")
    steps = np.diff(values[order])[np.diff(design[order]) == 0]
    if len(steps) < 4 or not np.isfinite(values).all():
        return False
    levels = np.unique(values)
    if len(levels) == len(values) and is_progression(levels):
        return True
    is_monotone = len(steps) >= 5 and ((steps > 0).all() or (steps < 0).all())
    return bool(is_monotone and has_digits(levels[:SAMPLE], 2).all())


def occurrence(groups: Ints) -> Ints:
    """For each row, how many earlier rows are in its group."""
    return np.asarray(pd.Series(groups).groupby(groups).cumcount(), dtype=np.intp)


@np.errstate(all="ignore")
def differs_by(values: Floats, design: Ints, label: Ints) -> bool:
    """Whether a label clearly accounts for a fifth of the variation within the designs.

    This is a check on values. It gives no role, but shows that two readings differ.
    """
    known = ~np.isnan(values)
    if not known.any():
        return False
    design, label = design[known], label[known]
    ranks, cell = pd.Series(values[known]).groupby(design).rank(pct=True), combined(design, label)
    total, within = (
        ((ranks - ranks.groupby(by).transform("mean")) ** 2).sum() for by in (design, cell)
    )
    cells = cell.max() + 1
    extra = cells - n_distinct(design)
    by_chance = within / (len(cell) - cells) * (extra + 6 * np.sqrt(2 * extra) + 6)
    return bool(len(cell) >= 2 * cells + 6 and total - within > max(0.2 * total, by_chance))


@np.errstate(all="ignore")
def follow_each_other(columns: Iterable[Floats], design: Ints, least: float) -> bool:
    """Whether the neighbouring rows of a design are clearly correlated, by more than `least`.

    This is a check on values. It gives no role, but shows that two readings differ.
    """
    order = np.argsort(design, kind="stable")
    group, same = design[order], np.diff(design[order]) == 0
    for values in columns:
        ranks = pd.Series(values[order]).groupby(group).rank(pct=True)
        centred = np.nan_to_num((ranks - ranks.groupby(group).transform("mean")).to_numpy())
        r = (centred[1:] * centred[:-1])[same].sum() / (centred @ centred)
        if r > max(least, 3.3 / np.sqrt(same.sum() + 1)):
            return True
    return False
