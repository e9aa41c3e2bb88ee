"""Families of simultaneous confidence intervals, made from the results of an interval method."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.averaging import RunValue, per_replication
from simacc._apply.core.per_series import replications_of
from simacc._apply.multivariate.fit import Over, chosen_axes
from simacc._data.container import Data, read
from simacc._data.keys import show
from simacc._data.roles import EACH_REP
from simacc._errors import SimoutError, listing
from simacc._stats.comparison.skewness import Shapes, Tails, critical_growth


def split_error(
    result: Any, over: Over | None, shares: Mapping[Hashable, float] | None, confidence: float
) -> tuple[int, Any]:
    """The size of the largest family, and the level of each interval: one, or one for each row."""
    if isinstance(result, pd.Series):
        chosen_axes([] if over is None else over, [])
        if shares is not None:
            _row_shares(pd.Series([0.0]), shares)  # raises, since there is no axis
        return 1, confidence
    stated = (result["status"] != "no_data") * 1.0
    size = max(1, int(_largest_total(stated, over)))
    if shares is None:
        return size, 1 - (1 - confidence) / size
    own = _row_shares(stated, shares)
    return size, 1 - (1 - confidence) * own / max(_largest_total(own * stated, over), own.max())


def _axis_names(rows: Any) -> list[Hashable]:
    return list(rows.dims if isinstance(rows, xr.DataArray) else rows.index.names)


def _largest_total(rows: Any, over: Over | None) -> float:
    """The largest sum over a family: the whole result, or the axes of `over`."""
    names = _axis_names(rows)
    inside = range(len(names)) if over is None else chosen_axes(over, names)
    outside = [i for i in range(len(names)) if i not in inside]
    if isinstance(rows, xr.DataArray):
        return float(rows.values.sum(axis=tuple(inside)).max())
    if outside:
        return float(rows.groupby(level=outside, observed=True, sort=False).sum().max())
    return float(rows.sum())


def _row_shares(rows: Any, shares: Any) -> Any:
    """The share of each row, labelled like `rows`."""
    if not isinstance(shares, Mapping | pd.Series):
        raise SimoutError(
            f"shares must be a dict of a number for each response, such as {{'wait': 3, 'cost': 1}}"
            f"; got {shares!r}."
        )
    names = _axis_names(rows)
    name = shares.index.name if isinstance(shares, pd.Series) else None
    if name is None:
        name = names[0] if len(names) == 1 else "response"
    if name is None or name not in names:
        raise SimoutError(
            "shares needs several responses. For shares along another axis of the result, pass a "
            "Series whose index has the name of that axis."
        )
    is_array = isinstance(rows, xr.DataArray)
    labels = rows.get_index(name) if is_array else rows.index.get_level_values(name)
    given = {label: _checks.positive(f"shares[{label!r}]", s) for label, s in shares.items()}
    if set(given) != set(labels):
        wanted = listing([show(label) for label in labels.unique()], most=8)
        got = listing([show(label) for label in given], most=8)
        raise SimoutError(f"shares needs a number for each of {wanted}; got {got or 'none'}.")
    values = np.array([given[label] for label in labels])
    if is_array:
        return rows.copy(data=xr.Variable([name], values).set_dims(rows.sizes).values)
    return pd.Series(values, index=rows.index)


def at_levels(interval: Callable[..., Any], levels: Any) -> Any:
    """The method's result, with each row at its own confidence level."""
    first, *others = np.unique(levels).tolist()
    result = interval(confidence=first)
    for level in others:
        result = result.where(levels != level, interval(confidence=level), **_by_row(result))
    return result


def _by_row(result: Any) -> dict[str, int]:
    return {"axis": 0} if isinstance(result, pd.DataFrame) else {}


def with_fields(result: Any, **added: Any) -> Any:
    """A result with further fields, each a number or labelled like its rows."""
    if isinstance(result, pd.Series):
        fields: dict[Any, Any] = {**result.to_dict(), **added}
        return pd.Series(fields, dtype="object", name=result.name)
    if isinstance(result, xr.Dataset):
        like = result["n"]
        added = {
            k: xr.full_like(like, v, type(v)) if np.isscalar(v) else v for k, v in added.items()
        }
    return result.assign(**added)


def allowing_for_skewness(
    result: Any, obj: Data, over: Over | None, levels: Any, warmup: int, run_value: RunValue
) -> Any:
    """The result of `replication_ci`, with limits that hold far out in the tails.

    Each system answers for the skewness and the rare outcomes of the others. Warnings about
    reading the data are left to that method.
    """
    container = read(obj, EACH_REP, "simultaneous_ci", [])
    if warmup or run_value != "mean":
        runs = per_replication(container.runs(warmup), [], run_value)
    else:
        runs = replications_of(container)
    keys, series = runs.keys, np.arange(len(runs.keys))
    titles = ["response" if axis.role == "response" else axis.title for axis in keys.axes]
    spanned = keys.axes if over is None else [keys.axes[i] for i in chosen_axes(over, titles)]
    alike = keys.without(*(axis for axis in spanned if axis.role != "response"))[1]
    shapes = Shapes.of(runs.padded(max(1, runs.lengths.max())), runs.scale_of(series))
    if not np.isscalar(levels):
        numbers = container.vector(keys, series, "series").to_numpy().ravel().astype(float)
        levels = levels.to_numpy().ravel()[np.argsort(numbers)[: len(series)]]
    tail = (1 - levels) / 2
    margins = Tails.of(shapes, alike).joint_margins(tail, np.sqrt(critical_growth(tail)))
    below, above = np.where(shapes.counts > 1, margins, np.nan) * (shapes.std_errors > 0)
    limits = {"lower": shapes.means - below, "upper": shapes.means + above}
    limits["half_width"] = (below + above) / 2
    shown = container.summary(keys, fields.present(limits, runs.durations))
    result = result.copy()
    for name in limits:
        result[name] = shown[name]
    return result
