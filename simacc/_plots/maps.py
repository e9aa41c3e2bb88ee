"""From results to plots in two dimensions: a map over two factors, and a Pareto front."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.table import as_frame, find_axes, keys_of, read_result, seconds, statuses
from simacc._data.container import Data
from simacc._data.keys import Axis, Keys, natural_ranks, show
from simacc._errors import SimoutError, listing
from simacc._plots.prepare import (
    By,
    caption_of,
    label_text,
    named,
    of_quantile,
    panels_of,
    read_intervals,
)
from simacc._plots.specs import Caption, Front, IntervalPlot, Map, Panel, RowLabels
from simacc._stats.core.intervals import LIMITS
from simacc._stats.core.types import Ints, Mask
from simacc._stats.targets import may_be_lowest

_MAX_CELLS = 250_000
_SIDES = ("best", "lowest", "highest")
_MEAN = "estimate_"


def map_panels(
    result: Data,
    source: Data,
    x: Hashable,
    y: Hashable,
    minimize: bool | None,
    versus_best: Mapping[str, Data],
) -> tuple[RowLabels, RowLabels, list[Panel[Map]], Caption | None]:
    """`versus_best` may hold the results of `mcb` for the "lowest" and for the "highest"."""
    keys, frame = read_result(result, "plot_ci")
    axes = find_axes(keys, "x", x) + find_axes(keys, "y", y)
    if len(set(axes)) != 2 or any(axis.role == "response" for axis in axes):
        raise SimoutError(f"x and y must name two factors; got {x!r} and {y!r}.")
    (columns, column), (rows, row) = (_levels(keys, axis) for axis in axes)
    shape = len(rows.labels), len(columns.labels)
    if shape[0] * shape[1] > min(_MAX_CELLS, max(10 * len(keys), 1000)):
        raise SimoutError(
            f"The map would have {shape[0]:,} by {shape[1]:,} cells, for {len(keys):,} results. "
            "It needs a grid. For sampled designs, use metamodel()."
        )
    (estimate, lower, upper, status), durations = read_intervals(frame)
    is_doubted = ~np.isin(status, ("ok", "constant"))
    # A difference from a control is not shown for the control itself, which may be the best.
    sides = {"lowest": 1, "highest": -1} if "versus" not in frame else {}
    if minimize is not None:
        sides.pop("highest" if minimize else "lowest", None)
    known = {side: _may_be_best(versus_best[side], frame) for side in sides if side in versus_best}
    given = [side for side in _SIDES if f"may_be_{side}" in frame]  # as by mcb, or by a report
    if given:
        sides = dict.fromkeys(given, 0)
        known = {side: frame[f"may_be_{side}"].to_numpy(bool) for side in given}
    dof = frame["dof"].to_numpy(float) if "dof" in frame else np.full(len(frame), np.inf)

    def marked(side: str, series: Ints) -> Mask:
        if side in known:
            return known[side][series]
        sign, limits = sides[side], np.where(status == "ok", [lower, upper], np.nan)[:, series]
        low, high = sign * limits[::sign]
        return may_be_lowest(sign * estimate[series], low, high, dof[series])

    def fill(series: Ints) -> Map:
        def grid(values: np.ndarray, blank: float | bool) -> np.ndarray:
            table = np.full(shape, blank)
            table[row[series], column[series]] = values
            return table

        is_there = np.isfinite(estimate[series])
        marks = {side: grid(marked(side, series) & is_there, False) for side in sides}
        half_width = grid((upper - lower)[series] / 2, np.nan)
        return Map(
            grid(estimate[series], np.nan), half_width, grid(is_doubted[series], False), marks
        )

    panels = of_quantile(panels_of(source, keys, durations, axes, fill), frame)
    return columns, rows, panels, caption_of(keys, frame)


def _levels(keys: Keys, axis: Axis) -> tuple[RowLabels, Ints]:
    """Numbers in rising order, and text in the order of the result."""
    is_text = axis.labels.dtype.kind not in "biufmM"
    ranks = np.arange(len(axis.labels)) if is_text else natural_ranks(axis.labels)
    levels = Keys.grid([axis])
    return RowLabels(
        str(axis.title), [label_text(levels, axis, i) for i in np.argsort(ranks)]
    ), ranks[keys.codes_of(axis)]


def _may_be_best(versus_best: Data, frame: pd.DataFrame) -> Mask:
    """In the rows of `frame`. An unreliable comparison rules nothing out."""
    order: list[Any] = list(frame.index.names)
    found = as_frame(versus_best).reorder_levels(order).reindex(frame.index)
    is_sound = found["status"].isin(["ok", "constant"])
    return np.asarray(~(found["may_be_best"].isin([False]) & is_sound))


def is_front(obj: Data) -> bool:
    return (
        isinstance(obj, pd.DataFrame | xr.Dataset) and "dominated" in obj and "dominated_by" in obj
    )


def front_panels(
    result: Data, x: Hashable, y: Hashable, by: By
) -> tuple[list[Panel[None]], list[Panel[Front]]]:
    """The names of the two responses, each as a panel without content, and the fronts."""
    frame = pd.DataFrame(result.to_dataframe() if isinstance(result, xr.Dataset) else result)
    names = [str(name).removeprefix(_MEAN) for name in frame if str(name).startswith(_MEAN)]
    free = [name for name in names if name not in (str(x), str(y))]
    chosen = [str(own) if own is not None else free.pop(0) if free else "" for own in (x, y)]
    if len(set(chosen) & set(names)) < 2:
        raise SimoutError(
            "A front is drawn for two responses, as x and y. This result of pareto has the means "
            f"of {listing([show(name) for name in names], most=8) or 'none'}."
        )
    keys, status = keys_of(frame.index), statuses(frame)
    parts = [[seconds(frame[f"{limit}_{name}"]) for limit in LIMITS] for name in chosen]
    across, up = (IntervalPlot(own[0][0], own[1][0], own[2][0], status) for own in parts)
    within = [axis for axis in keys.axes if axis not in find_axes(keys, "by", by)]

    def fill(series: Ints) -> Front:
        labels = [", ".join(named(keys, axis, i) for axis in within) for i in series.tolist()]
        is_dominated = frame["dominated"].to_numpy(bool)[series]
        return Front(labels, across.take(series), up.take(series), is_dominated)

    axes = [
        Panel("", name, bool(own[0][1].any()), None)
        for name, own in zip(chosen, parts, strict=True)
    ]
    return axes, panels_of(frame, keys, np.zeros(len(keys), dtype=bool), within, fill)
