"""`label` for pandas objects: the user names the roles, which are stored as index levels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._checks import listed
from simacc._data import dtypes
from simacc._data.frames import diagnostics, pooling
from simacc._data.frames.find_roles import declares_responses, find_roles
from simacc._data.frames.found import FoundRoles, Regrouped, plain_name
from simacc._data.frames.grouping import Grouping, RowKey, index_keys, joined
from simacc._data.frames.layouts import without_agents
from simacc._data.keys import code_dtype, encode, show
from simacc._data.roles import Role, role_of
from simacc._errors import Messages, SimoutError, listing

_LEVEL_ORDER = (None, "response", "system", "rep", "batch", "obs")


@dataclass(frozen=True)
class Names:
    """The arguments of `label`, each as a list."""

    roles: dict[Role, list[Hashable]]  # only those that were given
    by: list[Hashable]
    values: list[Hashable] | None

    @classmethod
    def of(cls, system: Any, rep: Any, obs: Any, by: Any, values: Any) -> Names:
        given: dict[Role, Any] = {"system": system, "rep": rep, "obs": obs}
        roles = {role: listed(names) for role, names in given.items() if listed(names)}
        names = cls(roles, listed(by), None if values is None else listed(values))
        for role in ("rep", "obs"):
            if len(roles.get(role, ())) > 1:
                raise SimoutError(f"{role}= takes one name; got {roles[role]!r}.")
        if len(set(names.keys)) < len(names.keys):
            repeated = next(name for name in names.keys if names.keys.count(name) > 1)
            raise SimoutError(f"{repeated!r} is given two roles. Name it once.")
        for name in names.by:
            if role_of(name) not in (None, "response"):
                raise SimoutError(
                    f"by={name!r} would be read as the {role_of(name)} axis. Rename it first."
                )
        return names

    @property
    def keys(self) -> list[Hashable]:
        return [*self.by, *(name for names in self.roles.values() for name in names)]

    def refuse_unknown(self, known: Sequence[Hashable], values: Sequence[Hashable]) -> None:
        for names, pool in ((self.keys, known), (self.values or [], values)):
            for name in names:
                if name not in pool:
                    have = listing([show(one) for one in pool if one is not None], most=25)
                    raise SimoutError(f"There is nothing called {name!r}. The names are: {have}.")


def label_pandas(obj: pd.Series[Any] | pd.DataFrame, names: Names, warnings: Messages) -> Any:
    if isinstance(obj, pd.DataFrame):
        return label_frame(obj, names, warnings, may_pool=names.values is not None)[0]
    names.refuse_unknown(obj.index.names, [obj.name])
    series = label_frame(obj.to_frame(0), replace(names, values=[0]), warnings)[0][0]
    series.name = obj.name
    return series


def label_frame(
    frame: pd.DataFrame,
    names: Names,
    warnings: Messages,
    *,
    infer: bool = True,
    may_pool: bool = False,
) -> tuple[pd.DataFrame, FoundRoles]:
    """The labelled frame, and how its columns were read. The options are those of `find_roles`."""
    if infer:
        averaged: Messages = []
        frame = without_agents(frame, [*names.keys, *(names.values or [])], averaged)
        warnings += [
            m
            for m in averaged
            if names.values is None or any(show(v) in str(m) for v in names.values)
        ]
    frame, names = _name_column_axis(frame, names)
    names.refuse_unknown([*frame.index.names, *map(plain_name, frame.columns)], list(frame.columns))
    found = find_roles(
        frame,
        _row_keys(frame, names),
        used=names.keys,
        named_values=names.values or [],
        given=[*names.roles, *(role for name in frame.columns.names if (role := role_of(name)))],
        infer=infer,
        may_pool=may_pool,
    )
    counter = found.counter
    if counter is not None and found.find("obs") is None and _orders_runs(counter, found):
        found.keys.append(replace(counter, role="obs"))
    found.keys.sort(key=lambda key: _LEVEL_ORDER.index(key.role))
    values = _values(found, names, warnings)

    obs = found.find("obs")
    keys = found.without(obs)
    runs = found.group(keys)
    if obs is not None:
        diagnostics.check_obs_not_text(obs)
        runs = diagnostics.sort_by_obs(obs, runs, warnings, frame)
    else:
        warnings += found.order_warnings + pooling.repeated_reps_warning(found, runs)
        if found.counter is not None:
            warnings += diagnostics.counter_warning(found.counter, runs, as_obs=False)

    order = runs.in_key_order()
    labelled = frame[values].reset_index(drop=True) if keys or obs else frame[values]
    if order is not None:
        labelled = labelled.take(order)
    if keys or obs:
        labelled = labelled.set_axis(_index(runs, obs, order))
    return _declare_responses(labelled), found


def _orders_runs(counter: RowKey, found: FoundRoles) -> bool:
    """Whether the index holds times or a named count, which the new index must not lose."""
    if counter.values.dtype.kind in "fmM":
        return bool(found.keys)
    is_count = counter.name is not None and counter.values.dtype.kind in "iu"
    return is_count and bool(found.find("rep")) and found.runs.repeats


def _name_column_axis(frame: pd.DataFrame, names: Names) -> tuple[pd.DataFrame, Names]:
    """Give a role to a level of the column axis, as after `pivot`."""
    levels = list(frame.columns.names)
    moved: dict[Hashable, Role] = {
        given[0]: role
        for role, given in names.roles.items()
        if len(given) == 1 and given[0] in levels and given[0] not in frame.columns
    }
    names = replace(names, by=[name for name in names.by if name not in levels])  # already kept
    if not moved:
        return frame, names
    renamed: list[Any] = [moved.get(name) or name for name in levels]
    frame = frame.rename_axis(columns=renamed)
    left = {role: given for role, given in names.roles.items() if role not in moved.values()}
    return frame, replace(names, roles=left)


def _row_keys(frame: pd.DataFrame, names: Names) -> list[RowKey]:
    """The keys that were named, then the index levels that were not."""
    levels = index_keys(frame.index)

    def named(name: Hashable, role: Role | None) -> RowKey:
        level = next((key for key in levels if key.name == name), None)
        key = level or RowKey.of_column(frame, name, role)
        return replace(key, role=role, is_column=True, declared=True)

    keys = [named(name, role_of(name)) for name in names.by]
    for role, given in names.roles.items():
        parts = [named(name, role) for name in given]
        keys.append(parts[0] if len(parts) == 1 else joined(parts))
    for level in levels:
        if level.name in names.keys or (level.role == "obs" and "obs" in names.roles):
            continue
        if level.role in names.roles:
            raise SimoutError(
                f"Both {level.name!r} and {names.roles[level.role][0]!r} would be the {level.role} "
                f"axis. Drop the first with droplevel({level.name!r}), or rename it to keep it."
            )
        keys.append(level)
    return keys


def _values(found: FoundRoles, names: Names, warnings: Messages) -> list[Hashable]:
    frame = found.frame
    if names.values is not None:
        for name in names.values:
            if dtypes.kind_of(frame[name]) not in ("number", "duration"):
                raise dtypes.not_numeric(frame[name], name)
        if not names.values:
            raise SimoutError("values= is empty. Name at least one response.")
        warnings += [message for message in found.warnings if isinstance(message, Regrouped)]
        return names.values
    diagnostics.check_readable(found)
    obs, runs, lost = found.find("obs"), found.runs, pooling.lost_measurements(found)
    texts = [name for name in pooling.varying_text(found) if name not in lost]
    pooled = [name for name in texts if not pooling.is_id(frame[name], runs, has_obs=bool(obs))]
    pooled += pooling.numeric_ids(found, runs)  # before sorting, which may hide their pattern
    given: dict[Any, list[Hashable]] = {**names.roles, "by": names.by}
    warnings += found.warnings + pooling.unlabelled_keys(pooled, found, given)
    warnings += pooling.lost_measurements_warning(found, lost)
    return list(frame.columns[list(found.responses)])


def _index(runs: Grouping, obs: RowKey | None, order: Any) -> pd.Index:
    levels: list[Any] = [axis.labels for axis in runs.keys.axes]
    codes: list[Any] = [
        np.repeat(row.astype(code_dtype(len(labels))), runs.lengths)
        for row, labels in zip(runs.keys.codes, levels, strict=True)
    ]
    names = [axis.role or axis.name for axis in runs.keys.axes]
    if obs is not None:
        if not levels:
            return obs.take(order).rename("obs")
        if obs.values.dtype.kind in "iu":  # their codes are smaller, and so faster to move
            places, labels = encode(obs.take(None))
            places = places if order is None else places[order]
        else:
            places, labels = encode(obs.take(order))
        levels, codes, names = [*levels, labels], [*codes, places], [*names, "obs"]
    if len(levels) == 1:
        return levels[0].take(codes[0]).rename(names[0])
    return pd.MultiIndex(levels=levels, codes=codes, names=names, verify_integrity=False)


def _declare_responses(labelled: pd.DataFrame) -> pd.DataFrame:
    """Name the column axis `response` if a column would otherwise be taken for a key."""
    if labelled.columns.names != [None] or declares_responses(labelled):
        return labelled
    if not any(role_of(name) for name in labelled.columns):
        if labelled.shape[1] == 1:
            return labelled
        found = find_roles(labelled)
        is_unchanged = len(found.responses) == labelled.shape[1]
        if is_unchanged and not pooling.numeric_ids(found, found.runs):
            return labelled
    return labelled.rename_axis(columns="response")
