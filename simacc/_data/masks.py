"""Aligning a user's boolean mask with the series that were read from the data."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._data import dtypes
from simacc._data.arrays.container import ArrayContainer, responses
from simacc._data.container import Data
from simacc._data.frames.container import FrameContainer
from simacc._data.roles import EACH_RUN
from simacc._data.runs import Runs
from simacc._errors import SimoutError
from simacc._stats.core.types import Floats, Ints


def read_mask(obj: Data, mask: Any, option: str, method: str) -> Runs:
    """The mask as runs of 0 and 1, numbered and ordered like the runs of `obj`.

    No position is dropped. A labelled mask is matched by its labels. A plain array is matched by
    position in `obj`, before any sorting.
    """
    if isinstance(obj, xr.DataArray | xr.Dataset):
        return ArrayContainer(_like_array(obj, mask, option, method), EACH_RUN, method, []).rows()
    return _MaskedFrame(obj, mask, option, method).rows()


def split_off(obj: Data, name: str, option: str) -> tuple[Data, Any]:
    """The data without the column or variable that holds a mask, and that mask."""
    if isinstance(obj, pd.DataFrame) and name in obj.columns:
        return obj.drop(columns=name), obj[name]
    if isinstance(obj, xr.Dataset) and name in obj.data_vars:
        return obj.drop_vars(name), obj[name]
    if isinstance(obj, xr.DataArray | xr.Dataset) and name in obj.coords:
        return obj, obj[name]
    raise SimoutError(
        f"{option}={name!r} is not a column or variable of the data. If label() dropped it, list "
        "it in values=."
    )


def as_marks(values: Any, option: str) -> Floats:
    """1 for true and 0 for false or missing; anything else is an error."""
    cells = np.asarray(values)
    if cells.dtype.kind == "b":
        return cells.astype(np.float64)
    flat = pd.Series(cells.ravel())
    if dtypes.kind_of(flat) == "number":
        marks = np.nan_to_num(dtypes.to_floats(flat, "number"), nan=0.0)
        if ((marks == 0) | (marks == 1)).all():
            return marks.reshape(cells.shape)
    raise SimoutError(
        f"{option} must mark each observation as True or False, but holds other values. Make it "
        "with a comparison, such as `queue_length == 0`."
    )


def _mismatch_error(option: str, why: str) -> SimoutError:
    return SimoutError(
        f"The mask in {option} does not line up with the data: {why}. Make it from the same object "
        "that you analyse, after any label() or truncate()."
    )


def _positions(own: pd.Index, wanted: pd.Index, option: str) -> Ints | slice:
    """The position of each of the data's labels among the labels of a mask."""
    if own.names != wanted.names:
        raise _mismatch_error(
            option, f"it is indexed by {list(own.names)}, not {list(wanted.names)}"
        )
    if own.equals(wanted):
        return slice(None)
    if not (own.is_unique and wanted.is_unique):
        raise _mismatch_error(option, "the labels differ, and some occur twice")
    places = own.get_indexer(wanted)
    if (places < 0).any():
        raise _mismatch_error(option, f"it lacks the label {wanted[places < 0].tolist()[0]!r}")
    return places


class _MaskedFrame(FrameContainer):
    """A frame, grouped and sorted as for any method, that yields a mask in place of its values."""

    def __init__(
        self, obj: pd.Series[Any] | pd.DataFrame, mask: Any, option: str, method: str
    ) -> None:
        super().__init__(obj, EACH_RUN, method, [])
        self._option = option
        if isinstance(mask, xr.DataArray | xr.Dataset):
            raise _mismatch_error(option, "it is an xarray object, and the data is not")
        if not isinstance(mask, pd.Series | pd.DataFrame):
            mask = self._with_labels(np.asarray(mask), obj)
        if isinstance(mask, pd.DataFrame) and isinstance(obj, pd.Series):
            raise _mismatch_error(option, "it has columns, and the data has none")
        frame, responses = self._found.frame, list(self._found.responses)
        if isinstance(mask, pd.DataFrame) and self._transposed:
            mask = mask.iloc[_positions(mask.index, obj.index, option)].T.iloc[:, responses]
        elif isinstance(mask, pd.DataFrame):
            mask = mask.iloc[:, _positions(mask.columns, frame.columns[responses], option)]
        rows = self._obj.index
        self._marks = as_marks(mask.iloc[_positions(mask.index, rows, option)], option)

    def _with_labels(
        self, cells: Any, obj: pd.Series[Any] | pd.DataFrame
    ) -> pd.Series[Any] | pd.DataFrame:
        if cells.shape == (len(self._obj),):
            return pd.Series(cells, self._obj.index)
        if cells.shape == obj.shape and isinstance(obj, pd.DataFrame):
            return pd.DataFrame(cells, obj.index, obj.columns)
        raise _mismatch_error(self._option, f"its shape is {cells.shape}, not {obj.shape}")

    def _response_tables(self) -> Iterator[tuple[Ints, Floats]]:
        count = len(self._found.responses)
        yield np.arange(count), np.broadcast_to(self._marks.T, (count, len(self._marks)))


def _like_array(obj: xr.DataArray | xr.Dataset, mask: Any, option: str, method: str) -> Any:
    """`obj` with the mask in place of each response."""
    if isinstance(mask, pd.Series | pd.DataFrame):
        raise _mismatch_error(option, "it is a pandas object, and the data is not")
    consumed = ArrayContainer(obj, EACH_RUN, method, []).consumed
    if isinstance(obj, xr.DataArray):
        return _broadcast(mask, obj, consumed[0], option)
    marks = {}
    for name in responses(obj, consumed):
        if isinstance(mask, xr.Dataset) and name not in mask:
            raise _mismatch_error(option, f"it lacks the variable {name!r}")
        own = mask[name] if isinstance(mask, xr.Dataset) else mask
        marks[name] = _broadcast(own, obj[name], consumed[0], option).variable
    return obj.assign(marks)


def _broadcast(mask: Any, response: xr.DataArray, obs: Hashable, option: str) -> xr.DataArray:
    if isinstance(mask, xr.Dataset):
        raise _mismatch_error(option, "it is a Dataset, and the data is not")
    if not isinstance(mask, xr.DataArray):
        cells = np.asarray(mask)
        if cells.ndim not in (1, response.ndim):
            raise _mismatch_error(option, f"its shape is {cells.shape}, not {response.shape}")
        mask = xr.DataArray(cells, dims=[obs] if cells.ndim == 1 else response.dims)
    if obs not in mask.dims or not set(mask.dims) <= set(response.dims):
        raise _mismatch_error(option, f"its dimensions are {mask.dims}, not {response.dims}")
    for dim in mask.dims:
        if dim in mask.indexes and dim in response.indexes:
            mask = mask.isel(
                {dim: _positions(mask.get_index(dim), response.get_index(dim), option)}
            )
        elif mask.sizes[dim] != response.sizes[dim]:
            sizes = f"{mask.sizes[dim]} positions along {dim!r}, not {response.sizes[dim]}"
            raise _mismatch_error(option, f"it has {sizes}")
    marks = xr.Variable(mask.dims, as_marks(mask.values, option))
    return response.copy(deep=False, data=marks.set_dims(dict(response.sizes)).values)
