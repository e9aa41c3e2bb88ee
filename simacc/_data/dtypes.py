"""Deciding which data are responses, converting them to float64, and restoring durations."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc import _checks
from simacc._data.keys import show
from simacc._errors import SimoutError
from simacc._stats.core.types import Floats, Mask

# "excluded" is for numeric columns that are not responses.
Kind: TypeAlias = Literal["number", "duration", "date", "text", "excluded"]

_KINDS: dict[str, Kind] = {**dict.fromkeys("biuf", "number"), "m": "duration", "M": "date"}
_OBJECT_KINDS: dict[str, Kind] = {
    **dict.fromkeys(
        ["integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"], "number"
    ),
    **dict.fromkeys(["timedelta", "timedelta64"], "duration"),
    **dict.fromkeys(["datetime", "datetime64", "date"], "date"),
}
_NUMBER_AS_TEXT = re.compile(  # four parts make a network address
    r"(?!\d+(\.\d+){3}$)[-+\u2212]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*%?"
)
_SAMPLE = 200


def kind_of_dtype(dtype: Any) -> Kind | None:
    """The kind of data, or None if the dtype alone does not determine it."""
    return "date" if isinstance(dtype, pd.PeriodDtype) else _KINDS.get(dtype.kind)


def kind_of(values: pd.Series[Any] | pd.Index) -> Kind:
    kind = kind_of_dtype(values.dtype)
    if kind is not None:
        return kind
    inferred = pd.api.types.infer_dtype(values, skipna=True)
    if inferred in ("mixed", "mixed-integer"):  # such as a mix of integers and False
        numbers = (int, float, np.integer, np.floating, np.bool_)
        return "number" if all(isinstance(value, numbers) for value in values.dropna()) else "text"
    return _OBJECT_KINDS.get(inferred, "text")


def check_no_numbers_as_text(values: pd.Series[Any], name: Hashable) -> None:
    """Raise an error if a text column holds mostly numbers, since it is probably a response."""
    if values.dtype.kind == "c":
        raise SimoutError(f"{_subject(name)} is complex. Take its real part or its modulus.")
    if isinstance(values.dtype, pd.CategoricalDtype):
        return
    sample = values.dropna().iloc[:_SAMPLE]
    numeric = [bool(_NUMBER_AS_TEXT.fullmatch(str(value).strip())) for value in sample]
    if 2 * sum(numeric) <= len(sample):
        return
    text = [(row, value) for row, value in values.dropna().items() if isinstance(value, str)]
    if not text:
        return
    unreadable = (item for item in text if np.isnan(pd.to_numeric(item[1], errors="coerce")))
    row, value = next(unreadable, text[0])
    raise SimoutError(
        f"{_subject(name)} holds numbers stored as text, such as {value!r} in row {show(row)}. "
        "Read the file with the right decimal=',', thousands= or na_values= of pd.read_csv, or "
        "convert with pd.to_numeric. If it is a key, name it in .simout.label(...)."
    )


def not_numeric(values: pd.Series[Any], name: Hashable) -> SimoutError:
    """The error for data that was requested as a response but is not numeric."""
    if kind_of(values) == "date":
        hint = "Subtract the start from it to get durations."
    else:
        check_no_numbers_as_text(values, name)
        hint = "Convert it to numbers. For the share of each value, use proportion_ci() on it."
    return SimoutError(f"{_subject(name)} has dtype {values.dtype}, so it has no mean. {hint}")


def _subject(name: Hashable) -> str:
    return "The data" if name is None else show(name)


def to_floats(values: pd.Series[Any] | pd.Index | NDArray[Any], kind: Kind) -> Floats:
    """The values in float64, durations in seconds; float64 data is not copied."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "O":
            return to_floats(pd.Series(values.ravel()), kind).reshape(values.shape)
        if kind == "duration":
            return values / np.timedelta64(1, "s")
        return values.astype(np.float64, copy=False)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind != "O":
        return to_floats(values.to_numpy(), kind)
    if kind == "duration":
        return to_floats(pd.TimedeltaIndex(values.astype(object)).to_numpy(), kind)
    return values.to_numpy(dtype=np.float64, na_value=np.nan)


def restore(values: Floats, durations: Mask) -> NDArray[Any]:
    """Convert seconds back to timedeltas where `durations` is true.

    The result has dtype object if it holds both numbers and timedeltas.
    """
    if not durations.any():
        return values
    seconds = np.where(durations & np.isfinite(values), values, np.nan)
    fits = not (np.abs(seconds) > 9e9).any()  # nanoseconds reach 292 years
    unit, per_second = ("ns", 1e9) if fits else ("ms", 1e3)
    with np.errstate(invalid="ignore"):
        ticks = np.round(seconds * per_second).astype(np.int64)
    spans = np.where(np.isnan(seconds), np.timedelta64("NaT", unit), ticks.view(f"m8[{unit}]"))  # type: ignore[call-overload]
    if durations.all():
        return spans
    if np.isnan(seconds).all():  # pandas would read an array of only NaT and NaN as dates
        return np.where(durations, np.nan, values)
    boxed = pd.TimedeltaIndex(spans.ravel()).to_numpy(dtype=object).reshape(spans.shape)
    return np.where(durations, boxed, values)


def in_data_units(name: str, amount: float | pd.Timedelta, durations: Mask) -> float:
    """Convert an argument such as `delta` to the data's units, with durations in seconds."""
    if (durations != _checks.is_duration(amount)).any():
        if durations.any() and not durations.all():
            hint = "Some responses are timedeltas and some numbers: analyse them separately."
        elif durations.any():
            hint = f"The data are timedeltas: pass one, such as {name}=pd.Timedelta('30s')."
        else:
            hint = "The data are plain numbers: pass a number in their units."
        raise SimoutError(f"{name}={amount!r} is not in the units of the data. {hint}")
    return amount / pd.Timedelta(seconds=1) if isinstance(amount, pd.Timedelta) else amount


def are_booleans(obj: Any, names: Sequence[Hashable]) -> Mask:
    """Which of these responses hold true and false. Zeros alone could also be a count."""
    if hasattr(type(obj), "dtype"):
        return np.full(len(names), obj.dtype.kind == "b")
    types = dict(obj.dtypes.items())
    return np.array([name in types and types[name].kind == "b" for name in names], dtype=bool)
