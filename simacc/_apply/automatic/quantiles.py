"""A quantile of the observations of each system's runs, given what `ci()` finds in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simacc._apply.automatic.layout import estimate_runs
from simacc._apply.automatic.pooled_runs import PooledRuns
from simacc._apply.core.constant import warn_constant
from simacc._apply.core.estimator import SeriesMethod
from simacc._apply.core.per_series import Summary
from simacc._apply.core.status import FieldBuffer
from simacc._data.missing import drop_missing
from simacc._data.runs import AnySeries, Runs
from simacc._errors import Messages
from simacc._stats.automatic.interval import AUTOMATIC_INTERVAL, interval_of_runs
from simacc._stats.core.types import Floats, Status
from simacc._stats.quantiles.observations import MIN_LENGTH, QuantileMethod

_MEAN = SeriesMethod(
    "ci",
    partial(interval_of_runs, search=True, confidence=0.95),
    AUTOMATIC_INTERVAL,
    MIN_LENGTH,
    "",
)
_METHOD_NAMES = np.array([method.name.lower() for method in QuantileMethod], dtype=object)


@dataclass(frozen=True)
class ObservationQuantile(Summary):
    """Applies `kernel(runs, mean)` to each system and response, with the result of `ci()`.

    If rep is required, the kernel is `kernel(runs)`, and `min_length` counts runs. The values are
    not rescaled, so it must not square them.
    """

    form = "values"

    def _fields(self, runs: Runs, warnings: Messages) -> tuple[AnySeries, dict[str, Floats]]:
        runs, estimator = drop_missing(runs, warnings), self.estimator
        systems, rep = PooledRuns(runs), runs.keys.find("rep")
        series, means = systems.longest, None
        if rep is not None and "rep" in self.required_axes.required:
            series = replace(series, along=rep, lengths=systems.n_runs)
        else:
            means = estimate_runs(systems, runs, _MEAN, [])
        buffer = FieldBuffer(series.keys, estimator.fields, estimator.messages)
        exact, constant = np.zeros((2, len(series.keys)), dtype=bool)
        for i, rows in enumerate(systems.rows()):
            found = {"n": sum(map(len, rows)), "method": QuantileMethod.STEADY_STATE}
            if series.lengths[i] < estimator.min_length:
                found["status"] = Status.TOO_SHORT if rows else Status.NO_DATA
            elif means is None:
                found = estimator.kernel(rows)
            else:
                found = estimator.kernel(rows, {name: own[i] for name, own in means.items()})
            buffer.store(np.array([i]), found)
            exact[i] = found.get("exact", False)
            constant[i] = found["status"] == Status.CONSTANT and not exact[i]
        fields = buffer.close(warnings)
        exact &= fields["status"] == Status.CONSTANT
        fields["status"][exact] = np.where(buffer.unreliable, Status.TOO_SHORT, Status.OK)[exact]
        warn_constant(systems.longest, constant & ~buffer.unreliable, warnings)
        return series, fields

    def _shown(
        self, series: AnySeries, found: dict[str, Floats], warnings: Messages, *, lazy: bool
    ) -> dict[str, NDArray[Any]]:
        shown = super()._shown(series, found, warnings, lazy=lazy)
        if "method" in found:
            shown["method"] = _METHOD_NAMES[found["method"].astype(np.intp)]
        return shown
