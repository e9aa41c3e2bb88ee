"""Finding the roles, responses and time coordinate of an xarray object, for one method."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from simacc._data import dtypes, roles
from simacc._data.dtypes import Kind
from simacc._data.frames import checks
from simacc._data.frames.grouping import RowKey, group_rows
from simacc._data.keys import natural_order, show
from simacc._data.roles import RequiredAxes, Role
from simacc._errors import SimoutError

VALUES = "<values>"  # the variable name for a DataArray, whose own name may be missing or in use
CLOCKS = ("time", "obs_time")  # coordinates that give the time of each position along obs


def as_dataset(obj: xr.DataArray | xr.Dataset) -> xr.Dataset:
    return obj.to_dataset(name=VALUES) if isinstance(obj, xr.DataArray) else obj


def as_array(data: xr.Dataset, name: Hashable) -> xr.DataArray:
    array = data[VALUES]
    array.name = name
    return array


def is_key_name(name: Hashable) -> bool:
    """Whether a variable's name marks it as a key; `time` and `step` may be measurements."""
    return roles.role_of(name) in ("system", "rep", "obs") and not roles.is_clock_name(name)


def resolve(
    data: xr.Dataset, required_axes: RequiredAxes, method: str
) -> tuple[dict[Hashable, Role], set[Hashable]]:
    """The role of each dimension that has one, and the dimensions whose role was assumed."""
    if not data.data_vars or 0 in data.sizes.values():
        raise SimoutError("The data is empty. Check the selection or the file that it came from.")
    found = {dim: role for dim in data.dims if (role := roles.role_of(dim))}
    roles.check_distinct_roles(found.items())
    _check_not_long_form(data, found)
    for dim, role in found.items():
        if role == "batch":
            found[dim] = roles.role_of_batch(found.values(), required_axes)
    assumed: set[Hashable] = set()
    for role in required_axes.required:
        if role in found.values():
            continue
        if len(data.dims) > 1 or found:
            hint = f"Name it with .simout.label({role}=...)"
            hint += (
                f", or with .to_array({role!r}) if each variable is one." if len(data) > 1 else "."
            )
            raise roles.missing_axis(role, method, data.dims, hint)
        if not data.dims:
            raise SimoutError(f"{method} needs a {role} axis, but the data is a single value.")
        assumed = set(data.dims)
        found = dict.fromkeys(assumed, role)
    return found, assumed


def _check_not_long_form(data: xr.Dataset, found: dict[Hashable, Role]) -> None:
    """Raise an error for a key along a dimension without a role, since it would be ignored."""
    for name, variable in data.variables.items():
        role = roles.role_of(name)
        if not is_key_name(name) or role in found.values():
            continue
        if variable.ndim == 1 and variable.dims[0] not in found:
            raise SimoutError(
                f"{name!r} is not a dimension but lies along {variable.dims[0]!r}. Make it one "
                f"with .simout.label({role}={name!r}), or rename it."
            )


def responses(obj: xr.DataArray | xr.Dataset, consumed: Sequence[Hashable]) -> dict[Hashable, Kind]:
    """The numeric variables that span the dimensions which the method consumes."""
    data = as_dataset(obj)
    found: dict[Hashable, Kind] = {}
    for name, variable in data.data_vars.items():
        if not set(consumed) <= set(variable.dims):
            continue
        if isinstance(obj, xr.Dataset) and variable.chunks and variable.dtype.kind in "SUT":
            continue  # to see whether this text holds numbers, it would have to be computed
        kind = dtypes.kind_of_dtype(variable.dtype) or dtypes.kind_of(_cells(variable))
        if kind in ("number", "duration"):
            found[name] = kind
        elif isinstance(obj, xr.DataArray):
            raise dtypes.not_numeric(_cells(variable), obj.name)
        elif kind == "text":
            dtypes.check_no_numbers_as_text(_cells(variable), name)
    if not found:
        spanning = f" that spans {' and '.join(map(repr, consumed))}" if consumed else ""
        raise SimoutError(f"There is no numeric variable{spanning} to analyse.")
    return found


def _cells(variable: xr.DataArray) -> pd.Series[Any]:
    return pd.Series(variable.values.ravel())


def clocks(data: xr.Dataset, obs: Hashable) -> list[Hashable]:
    """The coordinates, other than the dimension's own, that are named as times along obs."""
    named = (name for name in data.coords if str(name).casefold() in CLOCKS and name != obs)
    return [name for name in named if obs in data[name].dims]


def clock(data: xr.Dataset, obs: Hashable) -> Hashable | None:
    """The coordinate that gives the times, if the dimension has no labels or only integers."""
    counts = obs not in data.indexes or data.indexes[obs].dtype.kind in "iu"
    return next(iter(clocks(data, obs)), None) if counts else None


def check_labels(data: xr.Dataset, found: dict[Hashable, Role], warnings: list[str]) -> None:
    """Check for duplicate labels, such as xr.concat can produce."""
    for dim, role in found.items():
        labels = data.indexes.get(dim)
        if labels is None or isinstance(labels, pd.MultiIndex) or labels.hasnans:
            continue
        if role == "obs":
            checks.sort_by_obs(RowKey(dim, role, labels), group_rows([], len(labels)), warnings)
        elif role in ("system", "rep") and not labels.is_unique:
            raise SimoutError(
                f"The label {show(labels[labels.duplicated()][0])} occurs twice along {dim!r}. "
                f"Give each its own, as in .assign_coords({dim}=range({len(labels)}))."
            )


def sorted_along(data: xr.Dataset, dim: Hashable, role: Role | None) -> xr.Dataset:
    if dim not in data.indexes or isinstance(data.indexes[dim], pd.MultiIndex):
        return data
    labels = data.get_index(dim)
    if labels.hasnans:
        raise SimoutError(f"The coordinate {dim!r} has blank labels. Fill them in or drop them.")
    if labels.dtype.kind in "iufmM" and labels.is_monotonic_increasing:
        return data
    if role == "obs" and dtypes.kind_of(labels) == "text":  # 'start', 'middle', 'end'
        return data
    return data.isel({dim: natural_order(labels)})
