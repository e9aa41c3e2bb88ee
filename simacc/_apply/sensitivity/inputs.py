"""Which columns or axes of a table of runs are its inputs."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simacc._checks import listed
from simacc._data import dtypes
from simacc._data.container import Data
from simacc._data.frames import structure
from simacc._data.frames.table import ROWS
from simacc._data.keys import encode, show
from simacc._data.roles import ONE_SEED, is_named, named_like_seed, role_of
from simacc._errors import SimoutError, listing
from simacc._stats.core.types import Floats, Ints
from simacc._stats.sensitivity import designs
from simacc._stats.sensitivity.surface import MIN_RUNS

MAX_INPUTS, MAX_RUNS, MAX_LEVELS = 100, 200_000, 50
_SEARCHED = 3000  # rows in which inputs are looked for
_RESPONSES = 100  # further columns that may stand beside the inputs


def input_names(inputs: object) -> list[Hashable]:
    names = listed(inputs)
    if inputs is not None and not (names and all(isinstance(name, Hashable) for name in names)):
        raise SimoutError(
            f"inputs must name columns or axes, as in ['gap', 'beds']; got {inputs!r}."
        )
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise SimoutError(f"inputs names {twice!r} twice. Name each input once.")
    check_size(len(names), 0)
    return names


def check_size(n_inputs: int, n_runs: int) -> None:
    if n_inputs > MAX_INPUTS:
        raise SimoutError(
            f"There are {n_inputs:,} inputs, but the maximum is {MAX_INPUTS}. Name at most so many "
            "in inputs=. The others then count as noise."
        )
    if n_runs > MAX_RUNS:
        raise SimoutError(
            f"There are {n_runs:,} runs, but the maximum is {MAX_RUNS:,}. Analyse a random part of "
            f"them, such as .sample({MAX_RUNS}), or one system at a time."
        )


def as_numbers(labels: pd.Index) -> Floats | None:
    """The values of a quantitative input, with times in seconds; None for any other."""
    if isinstance(labels, pd.CategoricalIndex):
        return None
    if (kind := dtypes.kind_of(labels)) == "date":
        dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
        labels, kind = pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC"), "duration"
    return None if kind == "text" else dtypes.to_floats(labels, kind)


def as_table(obj: xr.DataArray | xr.Dataset, names: Sequence[Hashable]) -> Data:
    """A frame, if the inputs lie along a dimension of runs. If they are dimensions, the object."""
    data = obj.to_dataset(name=obj.name or "value") if isinstance(obj, xr.DataArray) else obj
    along = [name for name in data.variables if name not in data.dims and data[name].ndim == 1]
    if not names:
        free = [dim for dim in data.dims if role_of(dim) in (None, "system")]
        stacked = any(isinstance(data.indexes.get(dim), pd.MultiIndex) for dim in data.dims)
        is_long = len(data.dims) == 1 or (len(free) == 1 and len(set(along) & {*data.coords}) > 1)
        if not (stacked or (along and is_long)):
            return obj
        names = [name for name in along if name in data.coords and not _labels_runs(name)]
    elif set(names) <= set(data.dims):
        return obj
    frame = data.compute().to_dataframe()
    frame = frame.drop(columns=[name for name in frame.index.names if name in frame])
    rows = {dim for name in names if name in data.variables for dim in data[name].dims}
    if not frame.index.names[1:] or rows <= set(frame.index.names):
        frame = frame.reset_index([dim for dim in rows if dim in frame.index.names], drop=True)
    constant = [name for name in data.coords if not data[name].ndim and name in frame]
    moved = [name for name in names if name in frame and name in data.coords]
    frame = frame.drop(columns=[name for name in constant if not named_like_seed(name)])
    return frame.set_index(moved, append=frame.index.names != [None]) if moved else frame


def _labels_runs(name: Hashable) -> bool:
    return role_of(name) == "rep" or is_named(name, "rep", "seed", "row number", "id")


class RunTable(NamedTuple):
    """Data whose inputs are axes. `axes` names those, which may differ from the inputs' names."""

    data: Data
    axes: list[Hashable]
    has_one_seed: bool
    is_closed: bool = False  # every other axis is a key of the result


def with_inputs_as_axes(obj: Data, names: list[Hashable]) -> RunTable:
    has_one_seed = bool(obj.attrs.get(ONE_SEED))
    if not isinstance(obj, pd.DataFrame) or not obj.columns.is_unique:
        return RunTable(obj, names, has_one_seed)
    seeds = [name for name in obj.columns if named_like_seed(name) and name not in names]
    if seeds and len(obj) and obj.columns.name != "response":
        has_one_seed |= max(obj[name].nunique() for name in seeds) == 1
    known = [*obj.index.names, *obj.columns, *obj.columns.names]
    if unknown := [name for name in names if name not in known]:
        have = listing([show(name) for name in known if name is not None], most=25)
        raise SimoutError(f"inputs names {unknown[0]!r}, but the names are: {have}.")
    if not set(names) & set(obj.columns) or obj.empty:
        return RunTable(obj, names, has_one_seed)

    frame = obj.reset_index([n for n in obj.index.names if n is not None and n not in obj])
    for name in names:
        if len(blank := obj.index[frame[name].isna().to_numpy()]):
            raise SimoutError(
                f"The input {name!r} is blank in {len(blank):,} of the rows, first in row "
                f"{show(blank[0])}. Fill them in, or drop them."
            )
    # An input such as `batch` or `time` would take that role on the index.
    axes: list[Hashable] = [n if role_of(n) in (None, "system") else f"{n} level" for n in names]
    others = [name for name in frame.columns if name not in names]
    kept = [name for name in others if role_of(name) in ("system", "response")]
    kept = [name for name in kept if structure.is_label(frame[name])]
    kept += [name for name in obj.index.names if name in others and _is_key(frame[name])]
    kept = list(dict.fromkeys(kept))
    design = structure.combined(*(structure.codes_of(frame[name]) for name in [*kept, *names]))
    frame = frame.rename(columns=dict(zip(names, axes, strict=True)))
    labels = [name for name in others if _labels_runs(name) and structure.is_label(frame[name])]
    reps = [n for n in labels if role_of(n) == "rep" or is_named(n, "rep", "seed")]
    runs = structure.n_distinct(design, *(structure.codes_of(frame[name]) for name in reps))
    clocks = [
        name for name in others if is_named(name, "clock", "period") or role_of(name) == "obs"
    ]
    if 2 * runs <= len(frame) and (reps or clocks):  # a log of each run, for the usual reading
        return RunTable(frame.set_index([a for a in axes if not role_of(a)]), axes, has_one_seed)

    check_size(0, len(frame) // max(1, len(frame[kept].drop_duplicates())))
    reps.sort(key=lambda name: frame[name].nunique())  # the label that most designs share
    tell_apart = (
        frame[name]
        for name in reps
        if structure.n_distinct(design, structure.codes_of(frame[name])) == len(frame)
        and not frame[name].hasnans
    )
    rep = next(tell_apart, pd.Series(structure.occurrence(design))).to_numpy()
    responses = _responses(frame[[name for name in others if name not in (*kept, *labels)]])
    keys: list[Any] = [*(frame[name] for name in [*kept, *axes]), rep]
    responses.index = pd.MultiIndex.from_arrays(keys, names=[*kept, *axes, "rep"])
    if not any(role_of(name) == "response" for name in kept):
        responses = responses.rename_axis(columns="response")
    return RunTable(responses, axes, has_one_seed, is_closed=True)


def _is_key(column: pd.Series[Any]) -> bool:
    is_free = role_of(column.name) is None and not _labels_runs(column.name)
    return is_free and MIN_RUNS * column.nunique() <= len(column)


def _responses(frame: pd.DataFrame) -> pd.DataFrame:
    """The numbers that vary. Constant columns beside them are the settings of the study."""
    kinds = {name: dtypes.kind_of(column) for name, column in frame.items()}
    for name in (name for name, kind in kinds.items() if kind == "text"):
        dtypes.check_no_numbers_as_text(frame[name], name)
    numeric = [name for name, kind in kinds.items() if kind in ("number", "duration")]
    if not numeric:
        raise SimoutError("No numeric column is left as a response. Name fewer in inputs=.")
    return frame[[name for name in numeric if frame[name].nunique() > 1] or numeric]


# Recognising the inputs of a plain table.


class Guess(NamedTuple):
    """Columns that vary independently, and on which every other numeric column depends."""

    inputs: list[Hashable]
    sampled: list[Hashable]  # those whose values show that they were set, and not measured
    responses: list[Hashable]


def guess_inputs(frame: pd.DataFrame) -> Guess | None:
    if len(frame) < MIN_RUNS or not 1 < frame.shape[1] <= MAX_INPUTS + _RESPONSES:
        return None
    if not frame.columns.is_unique or frame.columns.nlevels > 1:
        return None
    columns = _candidates(frame.iloc[: 50 * _SEARCHED])
    fine = [name for name, own in columns.items() if own.is_sampled]
    if len(fine) >= 2:  # what is the same in repeats of these was set too, or has no noise
        design = structure.combined(*(structure.codes_of(columns[name].values) for name in fine))
        if design.max() + 1 < 0.95 * len(design):
            fine += [n for n, own in columns.items() if structure.determines(design, own.values)]
    is_set = {
        name: name in fine or (not is_named(name, "result") and designs.is_balanced(own.values))
        for name, own in columns.items()
    }

    def rank(name: Hashable) -> tuple[bool, ...]:
        return not columns[name].is_sampled, not is_set[name], is_named(name, "result", "duration")

    rows = np.random.default_rng(0).permutation(len(frame.iloc[: 50 * _SEARCHED]))[:_SEARCHED]
    chosen = _independent({name: columns[name] for name in sorted(columns, key=rank)}, rows)
    inputs = [name for name in columns if name in chosen]
    responses = [name for name, own in columns.items() if name not in chosen and own.ordered]
    if not (inputs and responses):
        return None
    sampled = [name for name in inputs if is_set[name] or is_named(name, "input")]
    return Guess(
        inputs, sampled if sum(columns[n].is_sampled for n in inputs) > 1 else [], responses
    )


class _Column(NamedTuple):
    values: Floats
    ordered: bool
    is_sampled: bool


def _candidates(frame: pd.DataFrame) -> dict[Hashable, _Column]:
    found = {}
    for name, column in frame.items():
        kind = dtypes.kind_of(column)
        if _labels_runs(name) or role_of(name) == "system" or name == ROWS or kind == "date":
            continue
        if kind == "text":
            if not structure.is_label(column) or column.hasnans or is_named(name, "notes"):
                continue
            values = encode(pd.Index(column))[0].astype(float)
        else:
            values = dtypes.to_floats(column, kind)
        finite = np.isfinite(values)
        levels = np.unique(values[finite])
        if len(levels) < 2 or (kind == "text" and len(levels) > min(MAX_LEVELS, len(values) / 4)):
            continue
        is_counter = len(levels) > MIN_RUNS and bool((np.diff(values) == 1).mean() > 0.9)
        if is_counter:
            continue
        is_even = designs.is_stratified(levels) and 2 * len(levels) > len(values)
        is_sampled = finite.all() and (is_even or designs.is_uniform(values))
        is_sampled = is_sampled and not is_named(name, "result", "clock", "time stamp")
        filled = np.where(finite, values, levels[-1])
        found[name] = _Column(filled, kind != "text", bool(is_sampled))
    return found


def _independent(columns: dict[Hashable, _Column], rows: Ints) -> list[Hashable]:
    """Each column in turn, unless those before it explain part of it."""
    x = np.array([own.values[rows] for own in columns.values()]).reshape(len(columns), len(rows)).T
    ordered = np.array([own.ordered for own in columns.values()], dtype=bool)
    return [list(columns)[j] for j in designs.independent_in_turn(x, ordered)]
