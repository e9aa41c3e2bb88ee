"""Recognising the runs of a sample, and the inputs among the columns of a plain table."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simacc._apply.sensitivity.inputs import MAX_INPUTS, MAX_LEVELS, is_serial, labels_runs
from simacc._data import dtypes
from simacc._data.frames import structure
from simacc._data.keys import encode
from simacc._data.roles import SAMPLED, is_named, role_of
from simacc._stats.core.types import Floats, Ints
from simacc._stats.sensitivity import designs
from simacc._stats.sensitivity.surface import MIN_RUNS

_READ, _TESTED = 200_000, 3000  # rows
_RESPONSES = 100  # further columns that may stand beside the inputs
_REPLICATED = 3  # runs of each design, from which the designs can be compared


class Guess(NamedTuple):
    """Columns that vary independently, and the numeric columns that depend on them."""

    inputs: list[Hashable]
    sampled: list[Hashable]  # those whose values show that they were set; none or several
    responses: list[Hashable]


class _Column(NamedTuple):
    values: Floats
    ordered: bool
    is_sampled: bool  # continuous, and uniform or stratified


def guess_inputs(frame: pd.DataFrame, *, only_sampled: bool = False) -> Guess | None:
    if len(frame) < MIN_RUNS or not 1 < frame.shape[1] <= MAX_INPUTS + _RESPONSES:
        return None
    if not frame.columns.is_unique or frame.columns.nlevels > 1:
        return None
    frame = frame.iloc[:_READ]
    if only_sampled and _is_log(frame):
        return None
    columns = _candidates(frame)
    fine = [name for name, own in columns.items() if own.is_sampled]
    if len(fine) >= 2:  # what is the same in repeats of these was set too, or has no noise
        design = structure.combined(*(structure.codes_of(columns[name].values) for name in fine))
        if design.max() + 1 < 0.95 * len(design):
            fine += [n for n, own in columns.items() if structure.determines(design, own.values)]
    elif only_sampled or not columns:
        return None

    def is_set(name: Hashable) -> bool:
        is_level = not is_named(name, "result") and designs.is_balanced(columns[name].values)
        return name in fine or is_level or is_named(name, "input")

    def rank(name: Hashable) -> tuple[bool, ...]:
        return not columns[name].is_sampled, not is_set(name), is_named(name, "result", "duration")

    ranked = sorted(columns, key=rank)
    rows = np.random.default_rng(0).permutation(len(frame))[:_TESTED]
    x = np.array([columns[name].values[rows] for name in ranked]).T
    ordered = np.array([columns[name].ordered for name in ranked])
    chosen = [ranked[j] for j in designs.independent_in_turn(x, ordered)]
    inputs = [name for name in columns if name in chosen]
    responses = [name for name, own in columns.items() if name not in chosen and own.ordered]
    is_sample = _is_sample([columns[name] for name in inputs])
    if not (inputs and responses) or (only_sampled and not is_sample):
        return None
    return Guess(inputs, list(filter(is_set, inputs)) if is_sample else [], responses)


def _is_sample(columns: list[_Column]) -> bool:
    """Whether two columns are sampled, and do not merely cross in a fine grid."""
    codes = [structure.codes_of(own.values) for own in columns if own.is_sampled][:2]
    cells = np.prod([own.max() + 1.0 for own in codes])
    return len(codes) == 2 and bool(structure.n_distinct(*codes) < structure.FILLED * cells)


def has_sampled_levels(frame: pd.DataFrame) -> bool:
    """Whether this is a sample in which some values recur, and could be mistaken for a grid's."""
    guess = guess_inputs(frame, only_sampled=True)
    return guess is not None and any(
        frame[name].nunique() < 0.9 * len(frame) for name in guess.inputs
    )


def _is_log(frame: pd.DataFrame) -> bool:
    """Whether the rows are entities or steps, whose attributes may be uniform too."""
    entities = (name for name in frame if is_named(name, "entity"))
    if role_of(frame.index.name) == "obs" or any(str(name).lower() != "id" for name in entities):
        return True
    clocks = (frame[name] for name in frame if is_named(name, "clock", "period", "time stamp"))
    numeric = (own for own in clocks if dtypes.kind_of(own) in ("number", "duration"))
    return any(_rises(dtypes.to_floats(own, dtypes.kind_of(own))) for own in numeric)


def _rises(values: Floats) -> bool:
    return bool(np.mean(values[5:] > values[:-5]) > 0.8)


def _candidates(frame: pd.DataFrame) -> dict[Hashable, _Column]:
    found = {}
    for name, column in frame.items():
        kind = dtypes.kind_of(column)
        if labels_runs(name) or role_of(name) == "system" or kind == "date" or is_serial(column):
            continue
        if kind != "text":
            values = dtypes.to_floats(column, kind)
        elif structure.is_label(column) and not (column.hasnans or is_named(name, "notes")):
            values = encode(pd.Index(column))[0].astype(float)
        else:
            continue
        finite = np.isfinite(values)
        levels, counts = np.unique(values[finite], return_counts=True)
        if len(levels) < 2 or (kind == "text" and len(levels) > min(MAX_LEVELS, len(values) / 4)):
            continue
        values = np.where(finite, values, levels[-1])
        with np.errstate(all="ignore"):
            is_sorted = _rises(values)
            if is_sorted and len(levels) > MIN_RUNS and structure.is_progression(levels):
                continue  # a counter
            # Sorted values that are uniform but not stratified are the times of arrivals.
            is_even = designs.is_stratified(levels) and not structure.is_whole(levels)
            is_even &= counts.max() <= 3 * counts.min()  # a proportion has even steps too
            is_sampled = is_even or (not is_sorted and designs.is_uniform(values))
        is_sampled = is_sampled and bool(finite.all()) and not is_named(name, "result")
        found[name] = _Column(values, kind != "text", bool(is_sampled))
    return found


def has_sampled_index(obj: pd.Series[Any] | pd.DataFrame, *, to_compare: bool) -> bool:
    """Whether the index holds the designs of a sample, and not systems `to_compare`."""
    index = obj.index
    free = [i for i, name in enumerate(index.names) if name is not None and role_of(name) is None]
    if not isinstance(index, pd.MultiIndex) or not free:
        return False
    is_marked = bool(obj.attrs.get(SAMPLED))
    if not is_marked and sum(len(index.levels[i]) >= MIN_RUNS for i in free) < 2:
        return False

    def codes_of(level: int) -> Ints:
        return np.asarray(index.codes[level], dtype=np.intp) + 1  # a blank has the code -1

    design = structure.combined(*map(codes_of, free))
    reps = [codes_of(i) for i, name in enumerate(index.names) if role_of(name) == "rep"]
    count = design.max() + 1
    is_replicated = structure.n_distinct(design, *reps) >= _REPLICATED * count
    if is_replicated and (to_compare or count < MIN_RUNS):
        return False
    if is_marked:
        return True
    first = np.unique(design, return_index=True)[1]
    columns = _candidates(index[first].to_frame(index=False).iloc[:, free])
    return _is_sample(list(columns.values()))
