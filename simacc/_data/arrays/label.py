"""`label` for xarray objects: the user names the roles, which are stored as dimension names."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from simacc._data.arrays.find_roles import (
    VALUES,
    as_array,
    as_dataset,
    check_labels,
    clocks,
    is_key_name,
    responses,
    sorted_along,
)
from simacc._data.arrays.from_pandas import to_xarray
from simacc._data.frames.grouping import system_labels
from simacc._data.frames.label import label_pandas
from simacc._data.frames.table import Names
from simacc._data.roles import role_of
from simacc._errors import SimoutError


def label_xarray(obj: xr.DataArray | xr.Dataset, names: Names, warnings: list[str]) -> Any:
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


def _as_dimensions(data: xr.Dataset, names: Names) -> xr.Dataset | None:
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


def _renamed(data: xr.Dataset, names: Names, warnings: list[str]) -> xr.Dataset:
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


def _through_pandas(data: xr.Dataset, names: Names, warnings: list[str]) -> xr.Dataset:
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
