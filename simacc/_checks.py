"""Argument checks. Each returns the value as a plain type, or raises an error that shows it."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simacc._errors import SimoutError

# A size in the units of the data: a number, or a duration where the data are timedeltas.
Amount: TypeAlias = float | datetime.timedelta | np.timedelta64
Level: TypeAlias = Amount | str  # a target or a limit, which may be a span such as '20min'
# An option's value for each response that it names. The key EVERY stands for a plain value.
ByResponse: TypeAlias = Mapping[Hashable, Any]
EVERY: Hashable = object()
_SPAN = re.compile(r"\s*([\d.]+\s*[^\W\d]+[\s,]*)+(\d+:\d\d:[\d.]+)?\s*")  # not '17:00' or '2'


def is_duration(value: object) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def reads_as_span(value: object) -> bool:
    try:
        return isinstance(value, str) and bool(
            _SPAN.fullmatch(value) and pd.notna(pd.Timedelta(value))
        )
    except ValueError:  # such as '3 May 2024'
        return False


def _as_float(value: object) -> float:
    """The value of a real number, and NaN for anything else, bool included."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        return float(value)
    return math.nan


def count(name: str, value: object, minimum: int = 1) -> int:
    size = _as_float(value)
    if not (size.is_integer() and size >= minimum):
        raise SimoutError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")
    return int(size)


def seed(value: object) -> int | None:
    if value is not None and not (isinstance(value, int | np.integer) and value >= 0):
        raise SimoutError(f"seed must be a whole number of at least 0, or None; got {value!r}.")
    return None if value is None else int(value)


def number(name: str, value: object) -> float:
    size = _as_float(value)
    if not math.isfinite(size):
        raise SimoutError(f"{name} must be a finite number; got {value!r}.")
    return size


def positive(name: str, value: object) -> float:
    size = _as_float(value)
    if not 0 < size < math.inf:
        raise SimoutError(f"{name} must be a positive number; got {value!r}.")
    return size


def fraction(name: str, value: object) -> float:
    size = _as_float(value)
    if not 0 < size < 1:
        hint = f" For {size:g}%, pass {size / 100:g}." if 1 < size < 100 else ""
        raise SimoutError(f"{name} must lie strictly between 0 and 1; got {value!r}.{hint}")
    return size


def amount(name: str, value: Amount) -> float | pd.Timedelta:
    if not isinstance(value, datetime.timedelta | np.timedelta64):
        return positive(name, value)
    duration = pd.Timedelta(value)
    if not duration > pd.Timedelta(0):
        raise SimoutError(f"{name} must be a positive duration; got {value!r}.")
    return duration


def scaled_args(**options: Amount | None) -> dict[str, float | pd.Timedelta]:
    """The options that were given, each checked by `amount`."""
    return {name: amount(name, value) for name, value in options.items() if value is not None}


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise SimoutError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def choice(name: str, value: object, known: Collection[str], other: str = "") -> Any:
    """Check for one of the `known` words. `other` describes any other values the caller accepts."""
    if not (isinstance(value, str) and value in known):
        names = ", ".join(map(repr, known)) + (f", or {other}" if other else "")
        raise SimoutError(f"{name} must be one of {names}; got {value!r}.")
    return value


def listed(value: object) -> list[Any]:
    """An argument that takes one item or several, as a list; empty for None."""
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return [] if value is None else [value]


def one_of(*, optional: bool = False, **options: object) -> None:
    """Require that exactly one of the options is given, or at most one if `optional`."""
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise SimoutError(f"Give {' or '.join(given)}, not both.")
    if not given and not optional:
        raise SimoutError(f"Give one of {' or '.join(options)}.")


def by_response(option: str, given: Any, check: Callable[[str, Any], Any]) -> ByResponse:
    """An option that is one value, or a mapping from responses to values."""
    if isinstance(given, Mapping | pd.Series):
        return {name: check(f"{option}[{name!r}]", value) for name, value in given.items()}
    return {} if given is None else {EVERY: check(option, given)}


def level(name: str, value: Any) -> float | pd.Timedelta:
    """A number or a timedelta of any sign, or text such as '20min'."""
    is_span = reads_as_span(value) or (is_duration(value) and not pd.isna(value))
    return pd.Timedelta(value) if is_span else number(name, value)


def targets(at_most: Any, at_least: Any) -> dict[str, ByResponse]:
    """Each response's limits."""
    given = {"at_most": at_most, "at_least": at_least}
    return {option: by_response(option, own, level) for option, own in given.items()}
