"""Replication/deletion: checking that the deleted warm-up period was long enough."""

from __future__ import annotations

from typing import Any

import numpy as np

from simacc._apply.core.estimator import RunValue, SeriesMethod
from simacc._apply.core.fields import FieldBuffer, mark_unreliable
from simacc._apply.core.per_series import Summary
from simacc._data.container import Data
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, RequiredAxes
from simacc._data.runs import AnySeries, Runs
from simacc._errors import Messages
from simacc._stats.core.moments import batch_moments
from simacc._stats.core.types import Floats, Ints
from simacc._stats.replications import deletion_flags

_MIN_KEPT = 50  # a shorter run that starts at a label such as 8 is more likely hours of a day
_MESSAGES = {
    "initial_bias": "The deleted warm-up period of {places} is short for the autocorrelation, so "
    "initialization bias may remain, and more replications do not reduce it. Delete about "
    "{warmup_needed} observations, from runs that are several times as long."
}


def summarize_with_deletion(
    obj: Data, estimator: SeriesMethod, warmup: int, run_value: RunValue = "mean"
) -> Any:
    """Apply an estimator to the mean of each replication after `warmup` observations."""
    axes = RequiredAxes(("obs", "rep")) if warmup else EACH_REP
    return _Deletion(
        estimator, axes, warmup, {"warmup": warmup}, out_of_core=True, run_value=run_value
    ).of(obj)


class _Deletion(Summary):
    def _fields(self, runs: Runs, warnings: Messages) -> tuple[AnySeries, dict[str, Floats]]:
        if runs.along.role != "obs":
            return super()._fields(runs, warnings)
        runs = drop_missing(runs, warnings)
        series, found = super()._fields(runs, warnings)
        rep = runs.keys.find("rep")
        assert rep is not None
        system = runs.keys.without(rep)[1]
        deleted = self._deleted(runs, system)
        if deleted.any():
            checks = FieldBuffer(series.keys, (), _MESSAGES)
            ratio, length = _within_to_between(runs, system, found)
            flags = deletion_flags(ratio, length, found["n"], deleted)
            checks.store(np.arange(len(deleted)), flags)
            checks.close(warnings)
            mark_unreliable(found["status"], checks.unreliable)
        return series, found

    def _deleted(self, runs: Runs, system: Ints) -> Floats:
        """How many observations each system lost, by `warmup` or by an earlier `truncate`.

        The latter shows where the runs are numbered consecutively from the same number above 1.
        """
        count, labels = system.max() + 1, runs.along.labels
        filled = np.flatnonzero(runs.lengths >= _MIN_KEPT)
        if labels.dtype.kind not in "iu" or runs.assumed or not len(filled):
            return np.full(count, float(self.warmup))
        starts = runs.first[filled] + runs.skipped[filled]
        first, later = (labels.take(starts + i).to_numpy(float) for i in (0, _MIN_KEPT - 1))
        first[(later - first != _MIN_KEPT - 1) | (first < 2)] = 0
        earliest, latest = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(earliest, system[filled], first)
        np.maximum.at(latest, system[filled], first)
        return np.maximum(np.where(earliest == latest, latest, 0), self.warmup)


def _within_to_between(runs: Runs, system: Ints, found: dict[str, Floats]) -> tuple[Floats, Floats]:
    """For each system, the variance within runs over that of the run means; and the run length."""
    within = np.zeros(len(runs.keys))
    for series, values in runs.tiles():
        scaled, scale = runs.scaled(series, values)
        spread = np.sqrt(batch_moments(scaled, 1).squares / values.shape[1]) * scale
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            within[series] = (spread / found["std_error"][system[series]]) ** 2
    n_runs = np.maximum(found["n"], 1)
    return np.bincount(system, within) / n_runs**2, np.bincount(system, runs.lengths) / n_runs
