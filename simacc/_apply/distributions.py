"""`describe`: a row for the mean, the standard deviation and each quantile of every series."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core import fields
from simacc._apply.core.estimator import warn_constant, warn_empty
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.quantiles import (
    Distributions,
    Population,
    quantile_name,
    too_few,
    with_method_names,
)
from simacc._data.container import Data, open_container
from simacc._data.keys import Axis, Keys
from simacc._data.missing import safe_scale
from simacc._errors import SimoutError
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.core.types import Fields, Floats, Ints, Status
from simacc._stats.distributions import describe_runs, describe_values

STATISTIC = "statistic"


def describe(
    obj: Data, levels: list[float], method: Any, confidence: float, messages: Mapping[str, object]
) -> Any:
    population = Population.of(obj, "describe", method)
    with open_container(obj, population.axes, "describe") as container:
        data, warnings = Distributions(container, population), container.warnings
        series, rule = data.series, population.length_rule("describe")
        rule.check_length(series)
        rule.warn_short(series, warnings)
        if any(axis.name == STATISTIC for axis in series.keys.axes):
            raise SimoutError("describe adds an axis 'statistic', which is taken. Rename yours.")
        names = pd.Index(["mean", "sd", *(quantile_name(p).split()[0] for p in levels)])
        keys = series.keys.cross(Keys.grid([Axis(STATISTIC, None, names)]))
        more = ("n_reps", "warmup", "method") if data.values is None else ("n_needed",)
        buffer = FieldBuffer(keys, (*INTERVAL, *more), messages)
        for i in np.flatnonzero(series.lengths < rule.min_length if data.values else []):
            buffer.store(i * len(names) + np.arange(len(names)), too_few(series.lengths[i]))
        constant = np.zeros(len(series.keys), dtype=bool)
        for rows, results, scale in _results(data, levels, confidence):
            constant[rows] = results[1]["status"] == Status.CONSTANT
            if constant[rows].any():  # a sum of equal values has rounding errors
                results = [
                    _exact(own, results[-1], constant[rows], i) for i, own in enumerate(results)
                ]
            for place, result in enumerate(results):
                buffer.store(rows * len(names) + place, result, scale)
        warn_constant(series, constant, warnings)
        shown = fields.present(buffer.close(warnings), series.durations.repeat(len(names)))
        warn_empty(series, warnings)
        return container.summary(keys, with_method_names(shown))


def _results(
    data: Distributions, levels: list[float], confidence: float
) -> Iterator[tuple[Ints, list[Fields], Any]]:
    """Some series, their fields for each statistic, and the scale of these."""
    for rows, values in data.values.tiles() if data.values else ():
        assert data.values is not None
        if values.shape[1] > 1:
            x, scale = data.values.scaled(rows, values)
            plain_rows = data.population.plain_rows
            yield rows, describe_values(x, levels, confidence, plain_rows=plain_rows), scale
    for i, sample in enumerate(data.samples):
        if sample is None:
            yield np.array([i]), [too_few(data.series.lengths[i])] * (2 + len(levels)), 1.0
            continue
        size = float(safe_scale(np.abs(sample.ordered[[0, -1]]).max()))
        if size != 1:
            rival = None if sample.rival is None else sample.rival / size
            sample = replace(sample, values=sample.values / size, rival=rival)
        yield np.array([i]), describe_runs(sample, levels, confidence), size


def _exact(result: Fields, quantile: Fields, constant: Any, place: int) -> Fields:
    """For series that never varied: their value or, as the standard deviation, 0."""
    value: Floats = quantile["estimate"] * (place != 1)
    exact = dict.fromkeys(("estimate", "lower", "upper"), value)
    exact |= dict.fromkeys(("half_width", "std_error", "unbounded", "few", "copies"), np.zeros(()))
    exact["status"] = np.array(float(Status.CONSTANT))
    return result | {n: np.where(constant, own, result.get(n, 0)) for n, own in exact.items()}
