"""Finished results: reading them back, and writing their intervals as text."""

from __future__ import annotations

import math
import statistics
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.fields import in_words
from simacc._data import dtypes
from simacc._data.container import Data
from simacc._data.keys import Axis, Keys, distinct_columns, members
from simacc._data.roles import role_of
from simacc._errors import SimoutError, listing
from simacc._stats.core.intervals import INTERVAL, LIMITS
from simacc._stats.core.types import Floats, Mask

# Reading a result back into keys and confidence intervals, whatever its container.

# The fields by which a table is recognised as a result.
_FIELDS = {*INTERVAL, "sigma2", "batch_size", "warmup"}
_OF_SENSITIVITY = {"noise_share", "effect", "direction", "levels"}


def _field_names(obj: Data) -> set[Hashable]:
    if isinstance(obj, pd.Series):
        return set(obj.index) if obj.index.nlevels == 1 and len(obj) < 50 else set()
    return set() if isinstance(obj, xr.DataArray) else set(obj.keys())


def is_result(obj: Data, caller: str) -> bool:
    """Whether `obj` holds confidence intervals. Raises an error for any other kind of result."""
    names = _field_names(obj)
    if names >= set(LIMITS):
        return True
    has_status = (
        "status" in names and np.isin(np.ravel(obj["status"])[:9], fields.STATUS_NAMES).all()
    )
    if (has_status or "estimate" in names) and len(names & _FIELDS) > 1:
        lacking = listing([repr(name) for name in LIMITS if name not in names])
        raise SimoutError(
            f"{caller} was given a result that lacks {lacking}. Call it on the whole result of a "
            "confidence interval method such as ci()."
        )
    return False


def as_frame(result: Data) -> pd.DataFrame:
    """The fields of a result, with its keys in the index."""
    if isinstance(result, pd.Series):
        return pd.DataFrame([result.to_dict()])
    if isinstance(result, pd.DataFrame):
        before = result.columns[: result.columns.tolist().index("estimate")]
        keys = [name for name in before if name not in _FIELDS]  # as after reset_index()
        return result.set_index(keys) if keys and result.index.names == [None] else result
    assert isinstance(result, xr.Dataset)
    dims = result["estimate"].dims
    names = [name for name in result.data_vars if set(result[name].dims) <= set(dims)]
    loaded = result[names].compute()
    if not dims:
        own = [loaded["response"].item()] if "response" in loaded.coords else None
        index = None if own is None else pd.Index(own, name="response")
        return pd.DataFrame({name: loaded[name].values[None] for name in names}, index)
    return loaded.to_dataframe(dims)[names]


def read_result(result: Data, caller: str) -> tuple[Keys, pd.DataFrame]:
    """The keys and the fields, in the order of the rows, which the user may have sorted."""
    frame = as_frame(result)
    if "status" in frame and ("versus" in frame or any(map(is_versus, frame.index.names))):
        # A Dataset also has cells for each pair in reverse, and for the control against itself.
        frame = frame[frame["status"] != "no_data"]
    if frame.empty:
        raise SimoutError(f"{caller} has nothing to show: the result has no rows.")
    return keys_of(frame.index), frame


def is_versus(name: Hashable) -> bool:
    """Whether this axis names the second system of a pair, or one of its factors."""
    return isinstance(name, str) and name.partition("_")[0] == "versus"


def is_sensitivity(result: Data) -> bool:
    """Whether this is a result of `sensitivity` that still has its inputs and their effects."""
    if isinstance(result, pd.Series) or not {*result} >= _OF_SENSITIVITY:
        return False
    return "factor" in as_frame(result).index.names


def relative_rows(frame: pd.DataFrame) -> Mask:
    """The rows that hold a relative change."""
    if "relative" not in frame:
        return np.zeros(len(frame), dtype=bool)
    return np.asarray(frame["relative"].isin([True]))


def keys_of(index: pd.Index) -> Keys:
    if len(index) == 1 and index.names == [None] and isinstance(index, pd.RangeIndex):
        return Keys.grid([])
    axes, codes = [], []
    for level, name in enumerate(index.names):
        code, labels = index.get_level_values(level).factorize(use_na_sentinel=False)
        role = "response" if name == "variable" else role_of(name)
        axes.append(Axis(name, role, pd.Index(labels, tupleize_cols=False)))
        codes.append(code)
    keys = Keys(tuple(axes), np.array(codes))
    if len(distinct_columns(keys.codes)[0]) < len(keys):
        raise SimoutError(
            "Several rows of the result have the same labels, so they cannot be told apart. Give "
            "them different labels, for example with "
            "pd.concat({'before': a, 'after': b}, names=['case'])."
        )
    return keys


def find_axes(keys: Keys, option: str, names: Hashable | Sequence[Hashable]) -> list[Axis]:
    """The axes that an option names, by their own names or by their roles, such as "obs"."""
    found = []
    for name in _checks.listed(names):
        matches = [axis for axis in keys.axes if axis.title == name]
        matches += [axis for axis in keys.axes if axis.role is not None and axis.role == name]
        if not matches:
            known = listing([repr(axis.title) for axis in keys.axes], most=8) or "none"
            hint = " For a curve over time, call curve_ci() first." * (role_of(name) == "obs")
            raise SimoutError(
                f"{option}={name!r} is not an axis of the result, which has {known}.{hint}"
            )
        found.append(matches[0])
    return list(dict.fromkeys(found))


def statuses(frame: pd.DataFrame) -> NDArray[Any]:
    if "status" not in frame:
        return np.full(len(frame), "ok", dtype=object)
    return frame["status"].to_numpy(object, na_value="no_data")  # unstacking leaves gaps


def seconds(column: pd.Series[Any]) -> tuple[Floats, Mask]:
    """The values, and which are timedeltas: a result may hold them beside numbers."""
    if column.dtype.kind != "O":
        kind = dtypes.kind_of(column)
        return dtypes.to_floats(column, kind), np.full(len(column), kind == "duration")
    spans = np.array([value is pd.NaT or _checks.is_duration(value) for value in column])
    values = np.empty(len(column))
    for these, kind in ((spans, "duration"), (~spans, "number")):
        values[these] = dtypes.to_floats(column[these], kind)
    return values, spans


# A confidence interval as text, in the digits that its width warrants.

SECONDS_IN = {"days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}
_FLOAT_DIGITS = 15
_NOISE = 1e-9  # the relative error of a short time that is the difference of two long ones


def unit_of_time(values: Iterable[Floats]) -> str:
    """The largest unit in which the maximum of these values, given in seconds, is at least 3."""
    peak = max((np.abs(v[np.isfinite(v)]).max(initial=0) for v in values), default=0)
    return next((name for name, size in SECONDS_IN.items() if peak >= 3 * size), "s")


def last_digits(lower: Iterable[float], upper: Iterable[float]) -> list[int | None]:
    """The power of ten to round each interval to: two digits of its half-width, give or take one.

    The tolerance aligns intervals of similar precision. None where there is no usable half-width.
    """
    half_widths = map(_half_width, lower, upper)
    own = [math.floor(math.log10(h)) - 1 if 0 < h < math.inf else None for h in half_widths]
    usual = statistics.median_high([last for last in own if last is not None] or [0])
    return [None if last is None else min(max(usual, last - 1), last + 1) for last in own]


def _half_width(lower: float, upper: float) -> float:
    """0 if the limits differ only by rounding, as two differences of times do."""
    half, size = upper / 2 - lower / 2, abs(upper)
    is_short = half < 1e-6 and abs(float(f"{upper:.6g}") - upper) < _NOISE * size
    return 0.0 if half < (_NOISE if is_short else 1e-15) * size < math.inf else half


def _fixed(value: float, last: int, *, noise: float = math.inf) -> str:
    """A value beyond `noise` is never shown as 0, because its sign may decide a comparison."""
    if round(value, -last) == 0 and abs(value) > noise:
        return f"{float(f'{value:.1g}'):g}"
    return f"{round(value, -last):z.{max(0, -last)}f}"


def rounded(estimate: float, lower: float, upper: float, last: int | None) -> list[str]:
    """The three numbers, with "?" for a missing limit. Only the estimate if they add nothing."""
    values = (estimate, lower, upper)
    if last is None:
        if (
            lower == upper
            or _half_width(lower, upper) == 0
            or not (math.isfinite(lower) or math.isfinite(upper))
        ):
            return [f"{estimate:z.6g}"]
        return ["?" if math.isnan(value) else f"{value:z.4g}" for value in values]
    digits = math.floor(math.log10(max(abs(lower), abs(upper)))) - last
    if -7 < last < 7 and digits <= _FLOAT_DIGITS:
        noise = _NOISE * (upper - lower)
        limits = (_fixed(float(limit), last, noise=noise) for limit in (lower, upper))
        return [_fixed(float(estimate), last), *limits]
    return [f"{value:z.{min(max(digits, 0), _FLOAT_DIGITS)}e}" for value in values]


def format_interval(
    estimate: float,
    lower: float,
    upper: float,
    status: str = "ok",
    *,
    percent: bool = False,
    unit: str = "",
    last: int | None = None,
) -> str:
    """Such as "12.3 (11.1, 13.5) min [too short]" or "-38.2% (-44.0%, -31.4%)".

    `last` is the power of ten to round to, before the conversion to a percentage.
    """
    parts = []
    if math.isfinite(estimate):
        last = last_digits([lower], [upper])[0] if last is None else last
        if percent:
            estimate, lower, upper = 100 * estimate, 100 * lower, 100 * upper
            last = None if last is None else last + 2
        first, *limits = (
            text + "%" * (percent and text[-1].isdigit())
            for text in rounded(estimate, lower, upper, last)
        )
        parts = [first, f"({', '.join(limits)})" if limits else "", unit]
    if status != "ok":
        parts.append(f"[{in_words(status)}]")
    return " ".join(filter(None, parts))


# A result as a frame of text.

_IN_ROWS = {"response", "obs", "rep", "batch", "statistic", "outcome"}
_ONLY = "estimate (lower, upper)"  # the label of a side that has no axis


def tabulate(
    result: Data, columns: Hashable | Sequence[Hashable], *, percent: bool | None
) -> pd.DataFrame:
    if not is_result(result, "table"):
        raise SimoutError(
            "table takes a result with estimate, lower and upper. Compute one first, as in "
            ".simout.ci().simout.table()."
        )
    keys, frame = read_result(result, "table")
    if is_sensitivity(result):
        percent = percent is not False
        columns = ["order"] * ("order" in frame.index.names) if columns is None else columns
    if columns is None:
        across = [axis for axis in keys.axes if not {axis.role, axis.name} & _IN_ROWS]
    else:
        across = find_axes(keys, "columns", columns)
    down = [axis for axis in keys.axes if axis not in across]
    down.sort(key=lambda axis: axis.role != "response")
    (rows, row), (headings, column) = (
        Keys(tuple(side), keys.codes[[keys.axes.index(axis) for axis in side]]).without()
        for side in (down, across)
    )
    cells = np.full((len(rows), len(headings)), "", dtype=object)
    cells[row, column] = _cells(keys, frame, percent)
    name = result.name if isinstance(result, pd.Series) else None
    lone_row = _ONLY if across else "value" if name is None else name
    return pd.DataFrame(
        cells,
        rows.to_index() if down else pd.Index([lone_row]),
        headings.to_index() if across else pd.Index([_ONLY]),
    )


def _cells(keys: Keys, frame: pd.DataFrame, percent: bool | None) -> list[str]:
    """The text of each row. The rows of one response share their unit, and nearly their digits."""
    limits, (durations, _, _) = zip(*(seconds(frame[name]) for name in LIMITS), strict=True)
    if percent and durations.any():
        raise SimoutError("percent=True is for fractions, but the result holds timedeltas.")
    responses, response = keys.without(*(a for a in keys.axes if a.role != "response"))
    percents = relative_rows(frame) if percent is None else np.full(len(frame), percent)
    status, cells = statuses(frame), [""] * len(frame)
    for rows in members(2 * response + durations, 2 * len(responses)):
        values = np.array([limit[rows] for limit in limits])
        unit = unit_of_time(values[:1]) if durations[rows].any() else ""
        estimate, lower, upper = (values / SECONDS_IN.get(unit, 1)).tolist()
        for i, *own, last in zip(
            rows, estimate, lower, upper, status[rows], last_digits(lower, upper), strict=True
        ):
            cells[i] = format_interval(*own, percent=bool(percents[i]), unit=unit, last=last)
    if "verdict" in frame:
        verdicts = frame["verdict"].fillna("")
        return [f"{cell} {verdict}".strip() for cell, verdict in zip(cells, verdicts, strict=True)]
    return cells
