"""Durations and dates as numbers on an axis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from simacc._apply.table import SECONDS_IN, unit_of_time
from simacc._plots.specs import C, IntervalPlot, Panel
from simacc._stats.core.types import Floats


class Unit(NamedTuple):
    size: float = 1.0
    suffix: str = ""

    def of(self, intervals: IntervalPlot) -> IntervalPlot:
        estimate, lower, upper, status = intervals
        return IntervalPlot(estimate / self.size, lower / self.size, upper / self.size, status)


def units_of(panels: list[Panel[C]], values: Callable[[C], Iterable[Floats]]) -> list[Unit]:
    """The unit of each panel. Panels of the same quantity share a unit, for easy comparison."""
    pooled: dict[str, list[Floats]] = {}
    for panel in panels:
        if panel.durations:
            pooled.setdefault(panel.quantity, []).extend(values(panel.content))
    units = {quantity: _unit_of_time(own) for quantity, own in pooled.items()}
    return [units[panel.quantity] if panel.durations else Unit() for panel in panels]


PERCENT = Unit(0.01, " (%)")


def _unit_of_time(values: list[Floats]) -> Unit:
    name = unit_of_time(values)
    return Unit(SECONDS_IN[name], f" ({name})")


class Timeline:
    """The horizontal axis of curves, whose labels are numbers, timedeltas or dates."""

    def __init__(self, ax: Axes, labels: list[pd.Index]) -> None:
        self._unit = Unit()
        kind = labels[0].dtype.kind if labels else "f"
        if kind == "m":
            self._unit = _unit_of_time([self.place(each) for each in labels])
        elif kind == "M":
            zone = pd.DatetimeIndex(labels[0]).tz
            locator = dates.AutoDateLocator(zone, minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
        if kind != "M":
            ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10], integer=kind in "iu")
        self.name = f"{labels[0].name}{self._unit.suffix}" if labels else ""

    def place(self, labels: pd.Index) -> Any:
        if labels.dtype.kind == "m":
            return pd.TimedeltaIndex(labels).to_numpy() / np.timedelta64(1, "s") / self._unit.size
        if labels.dtype.kind == "M":
            utc = pd.to_datetime(labels, utc=True).tz_convert(None)
            return dates.date2num(utc.to_numpy())  # type: ignore[no-untyped-call]
        return labels.to_numpy(dtype=float, na_value=np.nan)
