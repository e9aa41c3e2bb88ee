"""`label` for xarray objects, and the conversion of labelled pandas data to them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc._data import dtypes
from simacc._data.arrays.container import (
    CLOCKS,
    VALUES,
    as_array,
    as_dataset,
    check_labels,
    clocks,
    is_key_name,
    responses,
    sorted_along,
)
from simacc._data.frames.container import FrameContainer
from simacc._data.frames.grouping import system_labels
from simacc._data.frames.label import label_pandas
from simacc._data.frames.table import GivenRoles
from simacc._data.keys import Axis, Keys, encode
from simacc._data.roles import RequiredAxes, role_of
from simacc._data.runs import Runs
from simacc._errors import Messages, SimoutError
from simacc._stats.core.types import Ints


def label_xarray(obj: xr.DataArray | xr.Dataset, names: GivenRoles, warnings: Messages) -> Any:
    is_array = isinstance(obj, xr.DataArray)
    data = as_dataset(obj)
    values = [obj.name] if isinstance(obj, xr.DataArray) else list(data.data_vars)
    names.refuse_unknown([*data.dims, *(name for name in data.variables if name != VALUES)], values)
    if is_array:
        names = replace(names, values=[VALUES])

    promoted = _as_dimensions(data, names)
    data = (
        _through_pandas(data, names, warnings)
        if promoted is None
        else _renamed(promoted, names, warnings)
    )
    return as_array(data, obj.name) if is_array else data


def _as_dimensions(data: xr.Dataset, names: GivenRoles) -> xr.Dataset | None:
    """The data with each key as a dimension, or None if swapping dimensions is not enough."""
    for name in names.keys:
        if name in data.dims:
            continue
        own = data[name].dims
        if len(own) != 1 or own[0] in names.keys or not pd.Index(data[name].values).is_unique:
            return None
        keys = {*names.keys, *filter(is_key_name, data.variables)} - set(own)
        if sum(data[key].dims == own for key in keys) > 1:
            return None
        data = data.set_coords([name]).swap_dims({own[0]: name}).drop_vars(own, errors="ignore")
    return data


def _renamed(data: xr.Dataset, names: GivenRoles, warnings: Messages) -> xr.Dataset:
    if names.values is not None:
        data = data[names.values]
    renames: dict[Hashable, Hashable] = {}
    for role, given in names.roles.items():
        for dim in data.dims:
            if role_of(dim) == role and dim not in names.keys:
                raise SimoutError(
                    f"Both {dim!r} and {given[0]!r} would be the {role} axis. Rename the first."
                )
        if len(given) > 1:
            stacked = data.stack({"<system>": given})
            labels = system_labels(given, stacked.indexes["<system>"])
            data = stacked.drop_vars(["<system>", *given]).assign_coords({"<system>": labels})
            given = ["<system>"]
        renames[given[0]] = role
    for dim in data.dims:
        if dim not in renames and role_of(dim) in ("system", "rep", "obs"):
            renames[dim] = role_of(dim)
    renames = {old: new for old, new in renames.items() if old != new and old in data.dims}
    for name in renames.values():
        if name in data.variables and name not in renames:
            raise SimoutError(f"{name!r} is already the name of a variable. Rename it first.")
    data = data.rename(renames)
    if "obs" in data.indexes and names.roles.get("obs", ["obs"]) != ["obs"]:
        data = data.drop_vars(clocks(data, "obs"))  # they would override the obs given by the user
    if names.values is None:
        data = data[list(responses(data, []))]
    for name in data.data_vars:
        responses(data[name], [])
    check_labels(data, {dim: new for dim in data.dims if (new := role_of(dim))}, warnings)
    return sorted_along(data, "obs", "obs")


def _through_pandas(data: xr.Dataset, names: GivenRoles, warnings: Messages) -> xr.Dataset:
    """Label a table that is stored as a Dataset, or runs that each have their own clock."""
    other_coords = [
        name
        for name in data.coords
        if name not in data.indexes and name not in names.keys and role_of(name) is None
    ]
    frame = data.drop_vars(other_coords).to_dataframe()
    frame = frame.drop(columns=[name for name in frame.index.names if name in frame.columns])
    stamps = [name for name in names.roles.get("obs", []) if name in frame.columns]
    if stamps:
        frame = frame.dropna(
            subset=[*stamps, *(names.values or data.data_vars)], how="all"
        )  # padding
    return to_xarray(label_pandas(frame, names, warnings), warnings)


_MAX_CELLS = 2**30  # 8 GB of float64


def to_xarray(obj: pd.Series[Any] | pd.DataFrame, warnings: Messages) -> Any:
    container = FrameContainer(obj, RequiredAxes(), "to_xarray", warnings)
    runs = container.rows()
    response = next((a for a in runs.keys.axes if a.on_columns and a.role == "response"), None)
    keys, run_of = runs.keys.without(response)
    some_series = np.empty(len(keys), dtype=np.intp)
    some_series[run_of] = np.arange(len(run_of))

    spans = container.spans[some_series]
    run = np.repeat(np.arange(len(keys)), spans)
    position = np.arange(len(run)) - np.repeat(np.cumsum(spans) - spans, spans)
    labels = runs.along.labels.take(runs.first[some_series][run] + position)
    cells, extra = _place(keys.take(run), runs, labels, position)
    if runs.assumed and runs.along.role == "obs" and spans.max() == 1:
        cells, extra = keys, {}
    cells, extra = _count_unshared_reps(cells, extra)

    if getattr(runs.along.labels, "tz", None) is not None:
        warnings.append(
            "The time stamps are now in UTC, because xarray stores no time zone. To keep local "
            "times, use tz_localize(None) first. To confirm UTC, use tz_convert(None)."
        )
    names = [_dimension(axis, i) for i, axis in enumerate(cells.axes)]
    shape = tuple(len(axis.labels) for axis in cells.axes)
    if np.prod(shape, dtype=float) > _MAX_CELLS:
        raise SimoutError(
            f"As an array this would have the shape {shape}, nearly all padding. Keep it in "
            "pandas, where every method works too."
        )

    def dense(values: NDArray[Any], where: Any = slice(None)) -> NDArray[Any]:
        filler = np.array("NaT", values.dtype) if values.dtype.kind in "mM" else np.nan
        array = np.full(shape, filler, dtype=float if values.dtype.kind in "iu" else values.dtype)
        array[tuple(cells.codes[:, where])] = values
        return array

    variables = {}
    codes = np.zeros(len(run_of), np.intp) if response is None else runs.keys.codes_of(response)
    for code, name in enumerate([VALUES] if response is None else response.labels):
        own = np.flatnonzero(codes == code)
        own = own[np.argsort(run_of[own])]
        values = dense(np.concatenate([runs.rows[i] for i in own]), np.isin(run, run_of[own]))
        variables[name] = (names, dtypes.restore(values, runs.durations[own[0]]))

    coords: dict[Hashable, Any] = {
        name: _plain_array(axis.labels)
        for name, axis in zip(names, cells.axes, strict=True)
        if axis.role not in extra
    }
    clock = next(name for name in CLOCKS if name not in variables)
    for role, given in extra.items():
        coords[clock if role == "obs" else "rep_label"] = (names, dense(_plain_array(given)))
    taken = variables.keys() & {*names, *coords}
    if taken:
        raise SimoutError(f"The response {taken.pop()!r} has the name of an axis. Rename it.")
    data = xr.Dataset(variables, coords)
    if response is not None:
        return data
    if isinstance(obj, pd.DataFrame):
        return data.rename({VALUES: "value"})
    return as_array(data, obj.name)


def _place(
    keys: Keys, runs: Runs, labels: pd.Index, position: Ints
) -> tuple[Keys, dict[str, pd.Index]]:
    """The array cell of each value, and the obs labels if they need a separate coordinate."""
    along = runs.along
    count = replace(along, labels=pd.RangeIndex(position.max() + 1))
    if runs.assumed and along.name is None:
        if not keys.axes or keys.find("rep") is None:
            count = replace(count, role=None)  # these rows may be replications or observations
        if labels.dtype.kind not in "fmM":
            return keys.beside(count, position), {}
        along = replace(along, role="obs")
    codes, distinct = encode(labels)
    if along.role == "rep" or (codes == position).all():
        return keys.beside(replace(along, labels=distinct), codes), {}
    # Aligning runs by their own time stamps would give an array of mostly NaN.
    return keys.beside(replace(count, name="obs", role="obs"), position), {"obs": labels}


def _count_unshared_reps(
    cells: Keys, extra: dict[str, pd.Index]
) -> tuple[Keys, dict[str, pd.Index]]:
    """Number the replications within each system, if no two systems share a label."""
    rep, system = cells.find("rep"), cells.find("system")
    if rep is None or system is None or len(system.labels) < 2:
        return cells, extra
    reps, systems = cells.codes_of(rep), cells.codes_of(system)
    owner = np.zeros(len(rep.labels), dtype=np.intp)
    owner[reps] = systems
    if (owner[reps] != systems).any():
        return cells, extra
    number = pd.Series(owner).groupby(owner).cumcount().to_numpy()
    place = cells.axes.index(rep)
    axes, codes = list(cells.axes), cells.codes.copy()
    axes[place], codes[place] = replace(rep, labels=pd.RangeIndex(number.max() + 1)), number[reps]
    return Keys(tuple(axes), codes), extra | {"rep": rep.labels.take(reps)}


def _plain_array(labels: pd.Index) -> NDArray[Any]:
    if isinstance(labels, pd.DatetimeIndex):
        labels = (labels if labels.tz is None else labels.tz_convert(None)).as_unit("ns")
    return np.asarray(labels)


def _dimension(axis: Axis, place: int) -> Hashable:
    return f"dim_{place}" if axis.title is None else axis.title
