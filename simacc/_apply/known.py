"""A system's own confidence interval, set against a value that is known exactly."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc import _checks
from simacc._apply.comparison import VERDICTS, PairMethod
from simacc._apply.core.systems import (
    Over,
    factor_names,
    find_factors,
    find_system,
    with_factors_on_index,
)
from simacc._apply.table import as_frame, seconds
from simacc._data import dtypes
from simacc._data.container import Data, read
from simacc._data.keys import Keys, show
from simacc._data.roles import RequiredAxes
from simacc._errors import SimoutError, listing, one_warning
from simacc._stats.comparison.pairs import Verdict, verdicts
from simacc._stats.core.intervals import LIMITS
from simacc._stats.core.types import Floats, Mask


def _designs(obj: Data, over: Over) -> Keys:
    names = factor_names(over)
    keys = read(with_factors_on_index(obj, names), RequiredAxes(), "compare", []).structure.keys
    factors = find_factors(keys, names) if names or keys.factors else ()
    return Keys(factors, keys.codes[[keys.axes.index(axis) for axis in factors]]).without()[0]


def is_known_value(obj: Data, label: Hashable, over: Over) -> bool:
    """Whether this is a number or a timedelta, and no system has such a label."""
    if not (isinstance(label, numbers.Real) or _checks.is_duration(label)):
        return False
    axes = _designs(obj, over).axes
    has_text = len(axes) == 1 and all(isinstance(own, str) for own in axes[0].labels)
    return has_text or len(axes) > 1


def compare_with_known(
    obj: Data,
    interval: Callable[[Data], Any],
    system: Hashable,
    known: Any,
    over: Over,
    method: PairMethod,
    p: float | None,
) -> Any:
    given = _checks.by_response("known", known, _checks.level)
    with one_warning():
        result = interval(with_factors_on_index(obj, factor_names(over)))
        if system is not None:
            result = _of_system(result, _designs(obj, over), system)
    result = result.compute() if isinstance(result, xr.Dataset) else result
    result, names = _of_responses(result, given, getattr(obj, "name", None))
    frame = as_frame(result)
    found = {name: seconds(frame[name])[0] for name in (*LIMITS, "half_width", "std_error")}
    durations, values = seconds(frame["estimate"])[1], np.empty(len(frame))
    for name, value in given.items():
        rows = np.array([name in (own, _checks.EVERY) for own in names])
        values[rows] = dtypes.in_data_units("known", value, durations[rows])
    found = _minus(found, values, relative=method.relative)
    changes = {
        n: dtypes.restore(own, durations & (not method.relative)) for n, own in found.items()
    }
    if method.margin is not None:
        units: Mask = durations & (not method.relative)
        judged = verdicts(found, dtypes.in_data_units("margin", method.margin, units))
        changes["verdict"] = VERDICTS[np.where(frame["status"] == "ok", judged, Verdict.UNDECIDED)]
    if method.relative:
        changes["relative"] = np.ones(len(frame), dtype=bool)
    if p is not None:
        changes["p"] = np.full(len(frame), p)
    changes["known"] = dtypes.restore(values, durations)
    return _with_fields(result, changes)


def _minus(found: dict[str, Floats], known: Floats, *, relative: bool) -> dict[str, Floats]:
    if relative and (known <= 0).any():
        raise SimoutError("A relative change needs a known value above 0. Leave out relative=True.")
    unit = known if relative else 1
    return {name: (own - known * (name in LIMITS)) / unit for name, own in found.items()}


def _of_system(result: Any, designs: Keys, system: Hashable) -> Any:
    if not designs.axes:
        raise SimoutError(f"The data has one system, and {system!r} names none. Leave it out.")
    place = find_system(designs.to_index(), "a", system)
    levels = {
        a.title: a.labels[own[place]] for a, own in zip(designs.axes, designs.codes, strict=True)
    }
    if isinstance(result, xr.Dataset):
        return result.sel(levels, drop=True)
    if result.index.nlevels == len(levels):
        return result.loc[system].rename(None)
    return result.xs(tuple(levels.values()), level=list(levels))


def _of_responses(result: Any, given: Mapping[Hashable, Any], name: Any) -> tuple[Any, list[Any]]:
    """The result for the responses that have a known value, and the response of each row."""

    def responses(own: Any) -> list[Any]:
        index = as_frame(own).index
        return (
            list(index.get_level_values("response"))
            if "response" in index.names
            else [name] * len(index)
        )

    present = list(dict.fromkeys(responses(result)))
    if _checks.EVERY in given and len(present) > 1:
        raise SimoutError(
            "There are several responses, so say which one known is for, as in "
            f"known={{{show(present[0])}: {given[_checks.EVERY]!r}}}."
        )
    if not given or (
        unknown := [show(own) for own in given if own not in (*present, _checks.EVERY)]
    ):
        raise SimoutError(
            f"known names {listing(unknown) if given else 'nothing'}, which is not a response. "
            f"Choose from {listing([show(own) for own in present], most=8)}."
        )
    if len(given) < len(present):
        is_frame = isinstance(result, pd.DataFrame)
        result = (
            result[result.index.isin(list(given), level="response")]
            if is_frame
            else result.sel(response=list(given))
        )
    return result, responses(result)


def _with_fields(result: Any, fields: Mapping[str, NDArray[Any]]) -> Any:
    if isinstance(result, xr.Dataset):
        like = result["estimate"]
        return result.assign({n: (like.dims, own.reshape(like.shape)) for n, own in fields.items()})
    if isinstance(result, pd.DataFrame):
        return result.assign(**fields)
    row = {name: pd.Series(values).astype(object).iloc[0] for name, values in fields.items()}
    return pd.Series(result.to_dict() | row, dtype=object, name=result.name)
