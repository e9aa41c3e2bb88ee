"""The ratio of the means of two responses, as the mean of its pseudo-values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from simacc._apply.automatic.pooled_runs import PooledRuns
from simacc._apply.core.complete_cases import complete_cases
from simacc._apply.core.dispatch import data_kind
from simacc._apply.core.estimator import SeriesMethod, estimate
from simacc._apply.core.per_series import Summary, replications_of
from simacc._apply.core.status import FieldBuffer
from simacc._data.container import Data, open_container
from simacc._data.keys import Keys, plain, show
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, EACH_RUN
from simacc._data.runs import Runs, pack
from simacc._errors import Messages, Remark, SimoutError, listing
from simacc._stats.core.moments import ratio_pseudo_values
from simacc._stats.core.types import Floats, Ints, Status

_MESSAGES = {
    "unmatched": Remark(
        "Left out the values of {places} that only one of the two responses has. Supply the "
        "missing values, or drop those rows."
    ),
    "near_zero": "The mean of the denominator of {places} cannot be told from zero, so the ratio "
    "has no confidence interval. Collect more data, or estimate the two means separately.",
}


def ratio_interval(
    obj: Data,
    names: tuple[Hashable, Hashable],
    for_replications: SeriesMethod,
    for_runs: SeriesMethod,
) -> Any:
    long_run = data_kind(obj, "ratio_ci", list(names)).long_run
    method, axes = (for_runs, EACH_RUN) if long_run else (for_replications, EACH_REP)
    with open_container(obj, axes, "ratio_ci", values=list(names)) as container:
        warnings = container.warnings
        runs = drop_missing(container.runs(), warnings) if long_run else replications_of(container)
        keys, pairs = _pairs(runs.keys, names)
        responses, response = container.levels.names(container.structure.keys)
        container.doubts.dismiss(np.array([name not in names for name in responses])[response])
        tables = complete_cases(runs, pairs)
        # A duration per count is a duration. Any other ratio is a number, in seconds if need be.
        durations = runs.durations[pairs[:, 0]] & ~runs.durations[pairs[:, 1]]

        def apply(rows: list[Floats], messages: Messages) -> tuple[Runs, dict[str, Floats]]:
            series = drop_missing(Runs.of(keys, runs.along, pack(rows), durations), [])
            if long_run:
                return series, _of_each_run(series, method, messages)
            return series, estimate(series, method, messages)

        _, denominator = apply([table[1] for table in tables], [])
        near_zero = (denominator["lower"] <= 0) & (denominator["upper"] >= 0)
        series, found = apply([_pseudo_values(table) for table in tables], warnings)
        for name in ("lower", "upper", "half_width", "std_error"):
            found[name][near_zero] = np.nan
        found["estimate"][denominator["estimate"] == 0] = np.nan
        found["status"][near_zero] = Status.TOO_SHORT
        flags = FieldBuffer(keys, (), _MESSAGES)
        unmatched = series.lengths < runs.lengths[pairs].max(axis=1)
        flags.store(np.arange(len(keys)), {"unmatched": unmatched, "near_zero": near_zero})
        flags.close(warnings)
        return Summary(method, axes).result(container, series, found)


def _of_each_run(runs: Runs, method: SeriesMethod, warnings: Messages) -> dict[str, Floats]:
    axes = tuple(
        replace(axis, role=None) if axis.role == "rep" else axis for axis in runs.keys.axes
    )
    return PooledRuns(replace(runs, keys=Keys(axes, runs.keys.codes))).estimate(method, warnings)


def _pseudo_values(table: Floats) -> Floats:
    if not table[1].sum():  # there is no ratio, and the caller discards the result
        return table[0]
    return ratio_pseudo_values(table[:1], table[1:])[0]


def _pairs(keys: Keys, names: tuple[Hashable, Hashable]) -> tuple[Keys, Ints]:
    """The keys without the response axis, and the series of each one's two responses."""
    response = keys.find("response")
    labels = [] if response is None else [plain(label) for label in response.labels]
    unknown = [show(name) for name in names if name not in labels]
    if response is None or unknown:
        known = listing([show(label) for label in labels], most=8) or "a single unnamed one"
        raise SimoutError(
            f"There is no response {listing(unknown)}; the data has {known}. The numerator and "
            "the denominator must be two columns or variables."
        )
    slices, slice_of = keys.without(response)
    series = np.full((len(slices), len(labels)), -1)
    series[slice_of, keys.codes_of(response)] = np.arange(len(keys))
    pairs = series[:, [labels.index(name) for name in names]]
    if (lacking := pairs.min(axis=1) < 0).any():
        raise SimoutError(
            f"One of the two responses is not recorded for {slices.places(lacking)}. Supply it, "
            "or drop those rows."
        )
    return slices, pairs
