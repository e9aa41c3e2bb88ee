"""An xarray object as the runs that one method needs, and the xarray results of that method."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.indexes import PandasIndex

from simacc._data import dtypes, roles
from simacc._data.doubts import Doubts, logged_rows
from simacc._data.dtypes import Kind
from simacc._data.frames import checks
from simacc._data.frames.grouping import RowKey, group_rows
from simacc._data.keys import Axis, Keys, natural_order, show
from simacc._data.levels import Form, Levels
from simacc._data.roles import RequiredAxes, Role
from simacc._data.runs import Block, Runs
from simacc._errors import Fix, Messages, SimoutError
from simacc._stats.core.types import Floats, Ints, Mask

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
            hint = f"Name it with {Fix.label({role: ...})}"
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
                f"with {Fix.label({role: name})}, or rename it."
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


def check_labels(data: xr.Dataset, found: dict[Hashable, Role], warnings: Messages) -> None:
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


class ArrayContainer:
    """A DataArray or Dataset, read for one method. See `container.Container`."""

    def __init__(
        self,
        obj: xr.DataArray | xr.Dataset,
        required_axes: RequiredAxes,
        method: str,
        warnings: Messages,
    ) -> None:
        self.warnings, self.doubts = warnings, Doubts(warnings)
        self.levels = Levels(obj, self.doubts)
        self.explanation: list[str] = []
        self._original = obj
        data = as_dataset(obj)
        roles, assumed = resolve(data, required_axes, method)
        by_role = {role: dim for dim, role in roles.items()}
        self._along = along = by_role.get("obs", by_role.get("rep"))
        self.consumed = [by_role[role] for role in required_axes.roles if role in by_role]
        self._responses = responses(obj, self.consumed)
        self.left_out = [name for name in data.data_vars if name not in self._responses]
        check_labels(data, roles, warnings)
        self._data = data = sorted_along(data, along, roles.get(along))

        in_use = dict.fromkeys(dim for name in self._responses for dim in data[name].dims)
        self._kept = {dim: data.sizes[dim] for dim in in_use if dim != along}
        axes = [Axis(dim, roles.get(dim), _labels(data, dim)) for dim in self._kept]
        if isinstance(obj, xr.Dataset):
            names = pd.Index(list(self._responses), dtype=object, tupleize_cols=False)
            title = "variable" if "response" in data.dims else "response"
            axes.append(Axis(title, "response", names, on_columns=True))
        keys = Keys.grid(axes)

        self._clock = clock(data, along) if roles.get(along) == "obs" else None
        self._has_read_clock = False
        self.spans = np.full(len(keys), data.sizes.get(along, 1))
        labels = pd.RangeIndex(1) if along is None else _labels(data, along)
        durations = np.resize([kind == "duration" for kind in self._responses.values()], len(keys))
        self.structure = replace(
            Runs.of(keys, Axis(along, roles.get(along, "obs"), labels), [], durations),
            stamped=along in data.indexes,
            assumed=along in assumed,
        )
        if self._clock is not None and data[self._clock].chunks is None:
            self.read_clock()
        self.levels.clock_unread = self._clock is not None and not self._has_read_clock
        self.levels.shares_clock = not self.has_own_clocks

    def read_clock(self) -> None:
        """Label the series by their time coordinate. A Dask-backed one is read only on demand."""
        if self._clock is None or self._has_read_clock:
            return
        runs, stamps, self._has_read_clock = self.structure, self._data[self._clock].variable, True
        first = runs.first
        if stamps.ndim > 1:
            first = np.arange(len(runs.keys)) // len(self._responses) * self.spans[0]
            stamps = self._broadcast(stamps)
        along = replace(runs.along, labels=pd.Index(stamps.values.ravel()))
        self.structure = replace(runs, along=along, first=first, stamped=True)

    @property
    def has_own_clocks(self) -> bool:
        return self._clock is not None and self._data[self._clock].ndim > 1

    @property
    def is_lazy(self) -> bool:
        return any(self._data[name].chunks is not None for name in self._responses)

    @property
    def needs_loading(self) -> bool:
        return self.is_lazy and self.levels.may_matter(self.structure, self.spans)

    def size_of(self, dim: Hashable) -> int:
        return self._data.sizes[dim]

    def lazy_values(self) -> Any:
        """A float64 Dask array with the axes of the keys, and a last axis along the series."""
        parts = [
            self._as_dask(name).map_blocks(partial(dtypes.to_floats, kind=kind), dtype=float)
            for name, kind in self._responses.items()
        ]
        longest = max(parts, key=lambda part: part.shape[-1])
        return self._stacked(_padded_like(longest, part) for part in parts)

    def lazy_clock(self) -> Any:
        """The times of `lazy_values`; None if there are none, or if `structure` has them."""
        if self._clock is None or self._has_read_clock:
            return None
        return self._stacked(self._as_dask(self._clock) for _ in self._responses)

    def _as_dask(self, name: Hashable) -> Any:
        variable = self._data[name].variable
        variable = self._broadcast(variable if variable.chunks else variable.chunk())
        array = variable.data if self._along in variable.dims else variable.data[..., None]
        # Slicing and masking can leave empty chunks, which the tasks cannot handle.
        return array.rechunk([tuple(filter(None, sizes)) for sizes in array.chunks])

    def _stacked(self, arrays: Iterable[Any]) -> Any:
        import dask.array as da

        parts = list(arrays)
        return da.stack(parts, axis=-2) if isinstance(self._original, xr.Dataset) else parts[0]

    def _broadcast(self, variable: xr.Variable) -> xr.Variable:
        """The variable broadcast over all kept dimensions, with its series dimension last."""
        along = {dim: size for dim, size in variable.sizes.items() if dim not in self._kept}
        return variable.set_dims({**self._kept, **along})

    def runs(self, warmup: int = 0, form: Form = "means") -> Runs:
        return self.levels.series(self.rows(), warmup, form)

    def rows(self) -> Runs:
        self.read_clock()
        keys, blocks = self.structure.keys, []
        count = len(self._responses)
        for place, (name, kind) in enumerate(self._responses.items()):
            values = dtypes.to_floats(self._broadcast(self._data[name].variable).values, kind)
            series = np.arange(place, len(keys), count)
            blocks.append(Block(series, values.reshape(len(series), -1)))
        runs = replace(self.structure, blocks=blocks)
        self.doubts.note(runs, logged_rows(runs, own_clocks=self.has_own_clocks))
        return runs

    def _coords(self, axes: Sequence[Axis]) -> dict[Hashable, Any]:
        """The input's coordinates that lie on the kept dimensions, and the labels of new ones."""
        kept = {axis.name for axis in axes if self._is_input_dim(axis)}
        gone = [name for name, coord in self._data.coords.items() if not set(coord.dims) <= kept]
        data = self._data.coords.to_dataset().drop_vars(gone)
        for axis in axes:
            if axis.name not in kept:
                data = data.assign_coords(_as_coords(axis))
        return data.coords  # type: ignore[return-value]

    def _is_input_dim(self, axis: Axis) -> bool:
        return any(axis is own for own in self.structure.keys.axes) and not axis.on_columns

    def summary(self, keys: Keys, fields: Mapping[str, NDArray[Any]]) -> Any:
        coords, names = self._coords(keys.axes), [axis.name for axis in keys.axes]
        for name in fields:
            if name in coords or name in names:
                raise SimoutError(
                    f"The coordinate {name!r} has the name of a field of the result. "
                    f"Rename it, as in .rename({name}='{name}_')."
                )
        fields = self.doubts.applied(keys, self.levels.in_rows(keys, fields))
        variables = {name: (names, _dense(keys, values)) for name, values in fields.items()}
        return xr.Dataset(variables, coords)

    def vector(self, keys: Keys, values: NDArray[Any], name: str) -> Any:
        return self.summary(keys, {name: values})[name]

    def scalars(self, keys: Keys, values: Floats, durations: Mask) -> Any:
        return self.assemble(keys.axes, _dense(keys, values))

    def series(self, runs: Runs) -> Any:
        width = runs.lengths.max()
        along = replace(runs.along, labels=runs.along.labels[:width])
        keys = runs.keys.cross(Keys.grid([along]))
        return self.assemble(keys.axes, _dense(keys, runs.padded().ravel()))

    def assemble(self, axes: Sequence[Axis], dense: Any) -> Any:
        """An object like the input, with the same variables, from an array over these axes."""
        others = [axis for axis in axes if not axis.on_columns]
        names, coords = [axis.name for axis in others], self._coords(others)
        variables = {}
        for place, (name, kind) in enumerate(self._responses.items()):
            own = dense[(*(place if axis.on_columns else slice(None) for axis in axes), ...)]
            if kind == "duration":
                restore = partial(dtypes.restore, durations=np.array(True))
                own = restore(own) if isinstance(own, np.ndarray) else own.map_blocks(restore)
            variables[name] = xr.Variable(names, own, self._data[name].attrs)
        for name in self.left_out:
            if set(self._data[name].dims).isdisjoint(self.consumed):
                variables[name] = self._data[name].variable
        return self._like_input(xr.Dataset(variables, coords, self._data.attrs))

    def _like_input(self, data: xr.Dataset) -> Any:
        original = self._original
        return data if isinstance(original, xr.Dataset) else as_array(data, original.name)

    def keep_from(self, points: Ints) -> Any:
        data, along = self._data, self._along
        shape = (*self._kept.values(), len(self._responses))
        own = [xr.Variable(self._kept, part) for part in np.moveaxis(points.reshape(shape), -1, 0)]
        common = xr.Variable(self._kept, points.reshape(shape).min(axis=-1))
        # Runs with their own time coordinates are shifted to the start. Runs that share one stay
        # aligned.
        clock_dims = () if self._clock is None else data[self._clock].dims
        common = common.min([dim for dim in self._kept if dim not in clock_dims])
        width = data.sizes[along]
        if (points == points[0]).all():
            return self._like_input(data.isel({along: slice(int(points[0]), None)}))
        if (common == common.min()).all():
            data = data.isel({along: slice(int(common.min()), None)})
            position = common + self._count_along(data)
        else:
            position = common + xr.Variable([along], np.arange(width - int(common.min())))
            index = position.clip(max=width - 1)
            moved = {
                name: variable.isel(_own_cells(variable, index, along)).where(position < width)
                for name, variable in data.variables.items()
                if along in variable.dims and name != along
            }
            coords = [name for name in moved if name in data.coords]
            data = data.drop_dims([along]).assign(moved).set_coords(coords)
        for name, point in zip(self._responses, own, strict=True):
            if (point > common).any():
                data = data.assign({name: data[name].variable.where(position >= point)})
        return self._like_input(data)

    def _count_along(self, data: xr.Dataset) -> xr.Variable:
        """The positions 0, 1, 2, ..., lazy for a lazy run because they may not fit in memory."""
        like = data[next(iter(self._responses))].data
        return xr.Variable([self._along], np.arange(data.sizes[self._along], like=like))


def _padded_like(longest: Any, part: Any) -> Any:
    """Pad a variable without the obs dimension, which has one value per run, with NaN."""
    import dask.array as da

    if part.shape == longest.shape:
        return part
    is_first = da.arange(longest.shape[-1], chunks=longest.chunks[-1:]) == 0
    return da.where(is_first, part, np.nan)


def _own_cells(variable: xr.Variable, index: xr.Variable, along: Hashable) -> dict[Any, Any]:
    """Indexers that pick `index` along one dimension, separately for each run."""
    shared = [dim for dim in index.dims if dim in variable.dims and dim != along]
    return {along: index} | {dim: xr.Variable([dim], np.arange(index.sizes[dim])) for dim in shared}


def _labels(data: xr.Dataset, dim: Hashable) -> pd.Index:
    labels = data.get_index(dim)
    return labels.to_flat_index() if isinstance(labels, pd.MultiIndex) else labels


def _as_coords(axis: Axis) -> Any:
    if not isinstance(axis.labels, pd.RangeIndex):
        return {axis.name: axis.labels.to_numpy()}
    # Older xarray converts a plain range to an array, which for a lazy run may not fit in memory.
    index = PandasIndex(axis.labels.rename(axis.name), axis.name)
    return xr.Coordinates(index.create_variables(), {axis.name: index})


def _dense(keys: Keys, values: Any) -> Any:
    """Values by key as an array over the keys' axes. Combinations that are absent are NaN."""
    if not isinstance(values, np.ndarray):  # a Dask array already has that shape
        return values
    shape = keys.shape
    if len(keys) == np.prod(shape):
        dense = np.empty(shape, dtype=values.dtype)
    else:
        dense = np.full(shape, np.nan, dtype=float if values.dtype.kind in "iuf" else object)
    dense.reshape(-1)[np.ravel_multi_index(tuple(keys.codes), shape) if shape else [0]] = values
    return dense
