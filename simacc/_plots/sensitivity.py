"""What the plots of a sensitivity analysis and of a metamodel show, without matplotlib."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from simacc._apply.core.fields import STATUS_NAMES
from simacc._apply.sensitivity.fits import Fits
from simacc._apply.sensitivity.results import ORDERS, dependence_message
from simacc._apply.table import read_result, seconds
from simacc._data.container import Data
from simacc._data.keys import plain, show
from simacc._errors import Messages, SimoutError, listing
from simacc._plots.prepare import label_text, panels_of, read_intervals
from simacc._plots.specs import IntervalPlot, Panel, check_panel_count
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.types import Floats, Ints, Status
from simacc._stats.sensitivity.indices import Decomposition

_CURVES, _POINTS, _DOTS = 11, 60, 3000


class Tornado(NamedTuple):
    """The inputs of one response, the most important first."""

    labels: list[str]
    shares: dict[str, IntervalPlot]  # by order; NaN where the result lacks a row
    effects: Floats
    directions: list[str]
    levels: list[str]
    noise_share: float


def tornado_panels(result: Data) -> list[Panel[Tornado]]:
    keys, frame = read_result(result, "plot_ci")
    intervals = read_intervals(frame)[0]
    effects, durations = seconds(frame["effect"])
    by_name = {axis.name: axis for axis in keys.axes}
    factor, order = by_name["factor"], by_name.get("order")
    orders = np.full(len(keys), "") if order is None else order.labels[keys.codes_of(order)]

    def fill(series: Ints) -> Tornado:
        codes = keys.codes_of(factor)[series]
        size = pd.Series(intervals.estimate[series]).groupby(codes).max()
        ranked = size.sort_values(ascending=False, kind="stable").index
        some = pd.Series(series).groupby(codes).first()[ranked].to_numpy()
        shares = {}
        for name in (name for name in (*ORDERS, "") if (orders[series] == name).any()):
            own = series[orders[series] == name]
            rows = pd.DataFrame(intervals.take(own)._asdict(), keys.codes_of(factor)[own])
            shares[name] = IntervalPlot(*(c.to_numpy() for _, c in rows.reindex(ranked).items()))
        labels = [label_text(keys, factor, i) for i in some]
        directions, levels = (frame[name].iloc[some].tolist() for name in ("direction", "levels"))
        noise_share = frame["noise_share"].iloc[some[0]]
        return Tornado(labels, shares, effects[some], directions, levels, noise_share)

    return panels_of(result, keys, durations, [factor] + ([order] if order else []), fill)


class Effect(NamedTuple):
    x: pd.Index  # named for the input
    is_level: bool  # the input has only these values
    intervals: IntervalPlot


class Residuals(NamedTuple):
    predicted: Floats
    residuals: Floats


def metamodel_panels(
    found: Fits, status: Floats, chosen: list[Hashable], confidence: float, warnings: Messages
) -> list[Panel[list[Effect | Residuals]]]:
    names = [own.name for own in found.inputs]
    if unknown := [name for name in chosen if name not in names]:
        have = listing(list(map(show, names)), most=25)
        raise SimoutError(f"inputs names {unknown[0]!r}, which is not one of {have}.")
    check_panel_count(len(found.fits) * (1 + (len(chosen) or min(len(names), _CURVES))))

    def fill(series: Ints) -> list[Effect | Residuals]:
        fit = found.fits[i := series[0]]
        if (surface := fit.surface) is None:
            return []
        label = STATUS_NAMES[int(Status.DEPENDENT if fit.dependent else status[i])]
        if fit.dependent:
            warnings.append(dependence_message(found, i))
        parts, d = Decomposition(surface, confidence), len(fit.columns)
        places = np.argsort(-parts.indices()["estimate"][d:], kind="stable")[:_CURVES]
        if chosen:
            wanted = [names.index(name) for name in chosen]
            places = np.array([fit.columns.index(j) for j in wanted if j in fit.columns], np.intp)
        shown: list[Effect | Residuals] = []
        for place in places.tolist():
            own, marginal = found.inputs[fit.columns[place]], surface.fit.basis.marginals[place]
            is_level = not own.ordered or len(marginal.levels) <= 12
            grid = np.unique(marginal.quantiles(np.linspace(0.005, 0.995, _POINTS)))
            values = marginal.levels if is_level else grid
            curve, covariance = parts.main_effect(place, values)
            reach = t_critical(confidence, len(fit.y)) * np.sqrt(np.diag(covariance))
            limits = surface.scale * np.array([curve, curve - reach, curve + reach])
            x = own.labels_of(values)
            x = x if own.ordered and x.dtype.kind in "iufmM" else x.map(lambda v: str(plain(v)))
            intervals = IntervalPlot(*limits, np.full(len(x), label, dtype=object))  # type: ignore[call-arg]
            shown.append(Effect(x.rename(str(own.name)), is_level, intervals))
        rows = np.random.default_rng(0).permutation(len(surface.fit.y))[:_DOTS]
        residuals = surface.scale * surface.fit.residuals[rows]
        predicted = surface.shift + surface.scale * surface.fit.y[rows] - residuals
        return [*shown, Residuals(predicted, residuals)]

    return panels_of(found.source, found.slices, found.durations, [], fill)
