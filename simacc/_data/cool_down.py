"""Changing where runs start and end, in the layout of the input."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Container
from simacc._data.frames.container import FrameContainer
from simacc._stats.core.types import Ints


def keep_before(container: Container, stops: Ints) -> Any:
    """The first `stops[i]` positions of each series i. Series that share times share their stop."""
    if isinstance(container, ArrayContainer):
        return _of_array(container, stops)
    assert isinstance(container, FrameContainer)
    rows = container._roles.rows
    is_kept = rows.position_of_rows() < stops.reshape(len(rows.keys), -1)[rows.group_of_rows(), 0]
    chosen = np.flatnonzero(is_kept) if rows.order is None else np.sort(rows.order[is_kept])
    kept = container._obj.take(chosen)
    return kept.T if container._transposed else kept


def starting_at(container: Container, kept: Any, time: Any) -> Any:
    """`kept`, a part of the container's object, with all earlier times moved up to `time`."""

    def clipped(times: Any) -> Any:
        times = pd.Index(times)
        start = int(time) if times.dtype.kind in "iu" and time % 1 == 0 else time
        return times.where(~np.asarray(times < start, dtype=bool), start)

    name = container.structure.along.name
    if isinstance(container, ArrayContainer):
        clock = kept[name if container._clock is None else container._clock]
        times = clipped(clock.values.ravel()).to_numpy().reshape(clock.shape)
        return kept.assign_coords({clock.name: (clock.dims, times, clock.attrs)})
    if isinstance(kept, pd.DataFrame) and name in kept.columns and name not in kept.index.names:
        kept = kept.copy()
        kept[name] = clipped(kept[name])
        return kept
    axis: Any = int(name not in kept.index.names)
    labels = kept.axes[axis]
    levels = [labels.get_level_values(i) for i in range(labels.nlevels)]
    levels[labels.names.index(name)] = clipped(labels.get_level_values(name))
    return kept.set_axis(pd.MultiIndex.from_arrays(levels) if levels[1:] else levels[0], axis=axis)


def _of_array(container: ArrayContainer, stops: Ints) -> Any:
    along, keys = container.structure.along.name, container.structure.keys
    data = container.keep_from(np.zeros_like(stops)).isel({along: slice(int(stops.max()))})
    if (stops == stops[0]).all():
        return data
    # Runs with their own times are padded at the end, and so is their time coordinate.
    dims = [axis.name for axis in keys.axes if not axis.on_columns]
    table = stops.reshape(keys.shape)
    own = xr.Variable(dims, table[..., 0] if table.ndim > len(dims) else table)
    own = own.max([dim for dim in dims if (own == own.max([dim])).all()])
    is_kept = xr.Variable([along], np.arange(stops.max())) < own

    def padded(items: Any) -> dict[Any, xr.Variable]:
        spanning = {name: item for name, item in items.items() if {*is_kept.dims} <= {*item.dims}}
        return {name: item.variable.where(is_kept) for name, item in spanning.items()}

    data = data.assign_coords(padded(data.coords))
    if isinstance(data, xr.Dataset):
        return data.assign(padded(data.data_vars))
    return data.copy(data=data.variable.where(is_kept).data)
