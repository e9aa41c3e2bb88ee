"""The axes whose combinations are the systems: those that `over` names, or the system axis."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import pandas as pd

from simacc._checks import listed
from simacc._data.container import Data, read
from simacc._data.keys import Axis, Keys, show
from simacc._data.roles import RequiredAxes, Role, role_of
from simacc._errors import SimoutError, listing

Over: TypeAlias = "Hashable | Sequence[Hashable] | None"


def factor_names(over: Over) -> list[Hashable]:
    """The argument `over` as a list, which is empty for None."""
    names = listed(over)
    if over is not None and not (names and all(isinstance(name, Hashable) for name in names)):
        raise SimoutError(f"over must be the name of an axis, or a list of names; got {over!r}.")
    for name in names:
        if names.count(name) > 1:
            raise SimoutError(f"over names {name!r} twice. Name each factor once.")
    return names


def with_factors_on_index(obj: Data, names: Sequence[Hashable]) -> Data:
    """A long frame with the named columns as its outer index levels. Other data is unchanged."""
    if not isinstance(obj, pd.DataFrame) or not obj.columns.is_unique:
        return obj
    plain_columns = set(obj.columns) - set(obj.index.names)
    moved = [name for name in names if name in plain_columns and role_of(name) != "system"]
    if not moved:
        return obj
    order = range(-len(moved), obj.index.nlevels)
    frame = obj.set_index(moved, append=True)
    return frame.reorder_levels([level % len(order) for level in order])


def find_factors(keys: Keys, names: Sequence[Hashable]) -> tuple[Axis, ...]:
    """The axes with these names, in their order. Without names, those of the systems."""
    if not names and keys.factors:
        return keys.factors
    factors = []
    for name in names or ["system"]:
        axis = next((axis for axis in keys.axes if axis.title == name), None)
        if axis is None and role_of(name) == "system":
            axis = keys.find("system")
        if axis is None:
            kept = [show(axis.title) for axis in keys.axes if axis.role != "response"]
            raise SimoutError(
                f"over names {name!r}, which is not an axis that tells systems apart. "
                + (f"Choose from {listing(kept, most=8)}. " if kept else "")
                + "A factor is an index level, a column or a dimension, with replications or "
                "observations at each of its levels."
            )
        if axis in factors:
            raise SimoutError(f"over names the axis {axis.title!r} twice. Name each factor once.")
        if names and not axis.labels.is_unique:
            twice = show(axis.labels[axis.labels.duplicated()][0])
            raise SimoutError(f"The label {twice} occurs twice along {name!r}. Give each its own.")
        factors.append(axis)
    return tuple(factors)


def suggest_over(keys: Keys) -> str:
    """Advice on `over`, if there are named axes without a role; otherwise empty."""
    free = [axis.name for axis in keys.axes if axis.role is None and axis.name is not None]
    if not free:
        return ""
    if len(free) == 1:
        return f"If the levels of {free[0]!r} are the systems, give over={free[0]!r}."
    return f"If the systems are the combinations of these factors, give over={free!r}."


def advice_without_system_axis(obj: Data, along: Role, method: str) -> str:
    """Advice on `over` for data that can be read, but has no system axis; otherwise empty."""
    try:
        keys = read(obj, RequiredAxes((along,)), method, []).structure.keys
    except SimoutError:
        return ""
    return "" if keys.factors else suggest_over(keys)
