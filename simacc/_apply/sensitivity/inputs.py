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
from simacc._data.keys import show
from simacc._data.roles import ONE_SEED, is_named, named_like_seed, role_of
from simacc._errors import SimoutError, listing
from simacc._stats.core.types import Floats
from simacc._stats.sensitivity.surface import MIN_RUNS

MAX_INPUTS, MAX_RUNS, MAX_LEVELS = 100, 200_000, 50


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
        is_long = len(data.dims) == 1 or (len(free) <= 1 and len(set(along) & {*data.coords}) > 1)
        if not (stacked or (along and is_long)):
            return obj
        names = [name for name in along if name in data.coords and not labels_runs(name)]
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


def labels_runs(name: Hashable) -> bool:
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
    frame = frame.astype({name: float for name in names if frame[name].dtype == np.float16})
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
    # A "scenario" may only number the designs.
    numbering = [name for name in kept if 4 * frame[name].nunique() > len(frame)]
    kept = [name for name in kept if name not in numbering]
    kept += [name for name in obj.index.names if name in others and _is_key(frame[name])]
    kept = list(dict.fromkeys(kept))
    design = structure.combined(*(structure.codes_of(frame[name]) for name in [*kept, *names]))
    frame = frame.rename(columns=dict(zip(names, axes, strict=True)))
    labels = [name for name in others if labels_runs(name) and structure.is_label(frame[name])]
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
    responses = _responses(
        frame[[name for name in others if name not in (*kept, *labels, *numbering)]]
    )
    keys: list[Any] = [*(frame[name] for name in [*kept, *axes]), rep]
    responses.index = pd.MultiIndex.from_arrays(keys, names=[*kept, *axes, "rep"])
    if not any(role_of(name) == "response" for name in kept):
        responses = responses.rename_axis(columns="response")
    return RunTable(responses, axes, has_one_seed, is_closed=True)


def _is_key(column: pd.Series[Any]) -> bool:
    is_free = role_of(column.name) is None and not labels_runs(column.name)
    return is_free and MIN_RUNS * column.nunique() <= len(column)


def _responses(frame: pd.DataFrame) -> pd.DataFrame:
    """The numbers that vary. Constant columns beside them are the settings of the study."""
    kinds = {name: dtypes.kind_of(column) for name, column in frame.items()}
    for name in (name for name, kind in kinds.items() if kind == "text"):
        dtypes.check_no_numbers_as_text(frame[name], name)
    numeric = [name for name, kind in kinds.items() if kind in ("number", "duration")]
    if not numeric:
        raise SimoutError("No numeric column is left as a response. Name fewer in inputs=.")
    results = [name for name in numeric if frame[name].nunique() > 1 and not is_serial(frame[name])]
    return frame[results or numeric]


def is_serial(column: pd.Series[Any]) -> bool:
    """Whether a column only numbers the rows, perhaps with gaps."""
    if len(column) < MIN_RUNS or dtypes.kind_of(column) != "number":
        return False
    values = dtypes.to_floats(column, "number")
    return bool((values[1:] > values[:-1]).all()) and structure.is_whole(values)
