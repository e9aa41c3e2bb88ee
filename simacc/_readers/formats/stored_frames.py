"""Parquet and netCDF, whose columns have types already, and whose index or dimensions are axes."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from simacc._data.roles import hints_at_reps, role_of
from simacc._errors import Fix, Message
from simacc._readers import files
from simacc._readers.records import (
    PLAIN,
    InputFile,
    RawTable,
    excerpt,
    quoted,
)

if TYPE_CHECKING:
    import xarray as xr

PARQUET_START = b"PAR1"
_CLASSIC = (b"CDF\x01", b"CDF\x02")
NETCDF_STARTS = (*_CLASSIC, b"CDF\x05", b"\x89HDF")
# What netCDF puts in a cell that was never written, if the variable names no value of its own.
_DEFAULT_FILLS = {
    **{"i2": -32767, "i4": -2147483647, "i8": -(2**63) + 2},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(["f4", "f8"], 9.9692099683868690e36),
}
_UNNAMED_INDEX = re.compile(r"__null_dask_index__|__index_level_\d+__")


def read_parquet(content: bytes, source: InputFile) -> RawTable:
    arrow = files.library("pyarrow.parquet", "parquet", source)
    with files.damage_reported(source, "Parquet file"):
        metadata = arrow.read_metadata(io.BytesIO(content))
        files.check_size(source.name, metadata.num_rows, metadata.num_columns)
        # pandas 3 decodes text only when it is used, which is too late to report damage.
        arrow.read_table(io.BytesIO(content)).validate(full=True)
        frame = pd.read_parquet(io.BytesIO(content))
    if frame.columns.nlevels > 1:
        raise source.error("The columns have several levels. Read it with pd.read_parquet.")
    return _as_log(
        frame.drop(columns=[n for n in frame if _UNNAMED_INDEX.fullmatch(str(n))]), source
    )


def _as_log(frame: pd.DataFrame, source: InputFile) -> RawTable:
    """A frame whose columns already have types, with the roles that its index names give."""
    for name, column in frame.items():
        is_key = role_of(name) or name in source.request.names.keys
        if is_key and column.dtype == object and not all(map(pd.api.types.is_hashable, column)):
            raise source.error(
                f"{excerpt(name)} holds lists or records, so it cannot be a key. Save one value "
                "in each cell."
            )

    # A frame that was saved after `label` keeps its axes.
    keys: list[Hashable] = [
        name
        for name in frame.index.names
        if name is not None and not _UNNAMED_INDEX.fullmatch(str(name))
    ]
    flat = frame.reset_index([name for name in keys if name not in frame] or None, drop=not keys)
    flat = flat.rename_axis(columns=None).reset_index(drop=True)
    named = {role_of(name): name for name in keys}
    if not named.keys() & {"system", "rep", "obs"}:
        return RawTable(PLAIN, flat)
    return RawTable(
        PLAIN,
        flat,
        parameters=[named["system"]] if "system" in named else [],
        rep=named.get("rep"),
        obs=named.get("obs", named.get("batch")),
        by=[name for name in keys if role_of(name) in (None, "response")],
        responses=[name for name in frame.columns if name not in keys],
        keeps_system=True,
    )


def read_netcdf(content: bytes, source: InputFile) -> RawTable:
    with (
        files.damage_reported(source, "netCDF or HDF5 file"),
        warnings.catch_warnings(action="ignore"),  # about conventions that a file does not follow
        _opened(content, source) as stored,
    ):
        data, units = _decoded(stored)
        data = _chosen(data, source)
        frame = pd.DataFrame(data.to_dataframe())
        for name, column in frame.items():  # xarray masks only the values that a variable names
            fill = _DEFAULT_FILLS.get(stored[name].dtype.str[1:])
            if fill is not None and "_FillValue" not in stored[name].attrs:
                raw = stored[name].transpose(*frame.index.names).to_numpy().ravel()
                frame[name] = column.mask(raw == raw.dtype.type(fill))
        frame = frame.dropna(how="all")  # NaN pads the shorter runs
    if frame.empty:
        raise source.error("Every value is missing.")
    log = _as_log(frame, source)
    if log.responses is None:  # no dimension has a name that we know
        log = replace(log, by=list(frame.index.names), responses=list(frame.columns))
    likely = [name for name in log.by if hints_at_reps(name)]
    if log.rep is None and len(likely) == 1:
        log = replace(log, rep=likely[0], by=[name for name in log.by if name != likely[0]])
    elif log.rep is log.obs is None and not source.request.names.keys:
        text = (
            f"Say which of the dimensions {quoted(frame.index.names)} holds the replications or "
            "the observations, with "
        )
        raise source.error(Message(text, Fix(rep=...), " or ", Fix(obs=...), "."))
    return replace(log, format="netCDF file", units=units)


def _opened(content: bytes, source: InputFile) -> xr.Dataset:
    """The file's variables, not yet loaded. Their sizes are checked before any is unpacked."""
    import xarray as xr

    if content.startswith(_CLASSIC):  # never compressed
        return xr.open_dataset(io.BytesIO(content), engine="scipy", decode_cf=False)
    stored = files.library("netCDF4", "netcdf", source).Dataset("in memory", memory=content)
    try:
        sizes = (math.prod(variable.shape) for variable in stored.variables.values())
        files.check_limit(source.name, sum(sizes), "cells")
        if stored.groups:
            source.warn(f"Left out the groups {quoted(stored.groups)}. Open those with xarray.")
        return xr.open_dataset(xr.backends.NetCDF4DataStore(stored), decode_cf=False)
    except BaseException:
        stored.close()
        raise


def _decoded(stored: xr.Dataset) -> tuple[xr.Dataset, dict[Hashable, str]]:
    """Numbers in minutes stay numbers, whatever xarray's version. Saved durations are decoded."""
    import xarray as xr

    units = {}
    for name, variable in stored.variables.items():
        unit, is_duration = (
            variable.attrs.get("units"),
            "timedelta" in str(variable.attrs.get("dtype")),
        )
        if isinstance(unit, str) and " since " not in unit and not is_duration:
            units[name] = variable.attrs.pop("units")
    return xr.decode_cf(stored, decode_timedelta=True), units


def _chosen(data: xr.Dataset, source: InputFile) -> xr.Dataset:
    """The variables that share their dimensions. To repeat the others would invent observations."""
    known = [name for name, variable in data.data_vars.items() if variable.dims]
    asked = [name for name in source.request.chosen(known) or [] if name in known]
    if not known:
        raise source.error("This netCDF or HDF5 file has no variable with a dimension.")
    dims = max((data[name].dims for name in asked or known), key=len)
    kept = [name for name in known if set(data[name].dims) == set(dims)]
    if others := [name for name in asked or known if name not in kept]:
        differ = f"{quoted(others)}, whose dimensions are not {quoted(dims)}"
        if asked:
            raise source.error(f"Cannot also read {differ}. Read them separately.")
        source.warn(
            Message(f"Left out {differ}. Read them separately, with ", Fix(values=...), ".")
        )
    files.check_limit(source.name, data[kept[0]].size * (len(kept) + len(dims)), "cells")
    data = data[kept].reset_coords(drop=True)
    texts = [name for name in dims if data[name].dtype.kind == "S"]
    return data.assign_coords({name: pd.Index(data[name].str.decode("utf-8")) for name in texts})
