"""Several quantiles, and the check of the 0/1 data of a proportion."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc import _checks
from simacc._apply.core.estimator import SeriesMethod
from simacc._apply.core.per_series import Summary
from simacc._data.container import Data
from simacc._data.roles import RequiredAxes
from simacc._data.runs import Runs
from simacc._errors import Fix, Messages, SimoutError, one_warning


def for_each_p(interval: Callable[[float], Any], p: Iterable[float]) -> Any:
    """The results of `interval` along a last axis `p`. A warning says which p it concerns."""
    levels = pd.Index([_checks.fraction("p", level) for level in p], name="p")
    if levels.empty or not levels.is_unique:
        raise SimoutError(f"p must list one or more different levels; got {levels.tolist()}.")
    results, raised_at = [], dict[str, list[str]]()
    with one_warning() as warnings:
        for level in levels:
            results.append(interval(level))
            for message in dict.fromkeys(warnings):
                raised_at.setdefault(message, []).append(f"{level:g}")
            warnings.clear()
        for message, at in raised_at.items():
            named = type(message)(f"At p={', '.join(at)}: {message}")
            warnings.append(message if len(at) == len(levels) else named)
        return _along_p(results, levels)


def _along_p(results: list[Any], levels: pd.Index) -> Any:
    first = results[0]
    if "p" in (
        first.coords.keys() | first.dims if isinstance(first, xr.Dataset) else first.index.names
    ):
        raise SimoutError("Several p add an axis called 'p', which is taken. Rename yours.")
    if isinstance(first, xr.Dataset):
        return xr.concat(results, levels, coords="minimal", compat="override").transpose(..., "p")
    if isinstance(first, pd.Series):
        return pd.DataFrame([result.to_dict() for result in results], levels)
    table = pd.concat(results, keys=levels)
    table = table.reorder_levels([*range(1, table.index.nlevels), 0])
    return table.take(np.arange(len(table)).reshape(len(levels), -1).T.ravel())


def summarize_indicators(obj: Data, estimator: SeriesMethod, required_axes: RequiredAxes) -> Any:
    """Apply an estimator to each run, or across replications, of values that are all 0 or 1."""
    return _IndicatorSummary(estimator, required_axes).of(obj)


class _IndicatorSummary(Summary):
    form = "values"

    def _series(self, runs: Runs, warnings: Messages) -> Runs:
        _check_indicators(runs, self.estimator.name)  # before run means hide them
        return super()._series(runs, warnings)


def _check_indicators(runs: Runs, method: str) -> None:
    hint = (
        "Make indicators with a comparison, as in (waits > 5), or choose the responses with "
        f"{Fix('label', values=...)}. For the mean of fractions, use replication_ci() or obm_ci()."
    )
    if runs.durations.any():
        place = runs.keys.places(runs.durations)
        raise SimoutError(f"{method} takes indicators, but there are timedeltas in {place}. {hint}")
    for series, values in runs.tiles():
        other = (values != 0) & (values != 1) & np.isfinite(values)  # drop_missing handles these
        if other.any():
            row, column = np.argwhere(other)[0]
            place = runs.along.describe(runs.first[series[row]] + column)
            raise SimoutError(
                f"{method} takes indicators (0 or 1, False or True), but there is "
                f"{values[row, column]} in {runs.keys.describe(series[row])} at {place}. {hint}"
            )
