"""Telling replications from runs, and labelling the result of `ci()`."""

from __future__ import annotations

from ast import literal_eval
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from simacc._apply.automatic.bounds import Bounds
from simacc._apply.automatic.periodicity import undeclared_periods
from simacc._apply.automatic.pooled_runs import PooledRuns
from simacc._apply.core.averaging import RunValue
from simacc._apply.core.estimator import SeriesMethod
from simacc._apply.core.per_series import Summary
from simacc._apply.core.periods import result_rows
from simacc._apply.core.status import mark_unreliable
from simacc._data import dtypes
from simacc._data.arrays.container import as_dataset, resolve
from simacc._data.container import Data, open_container, read
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, EACH_RUN, POOLED_RUNS, RequiredAxes
from simacc._data.runs import AnySeries, Block, Runs, SeriesInfo
from simacc._data.time_axis import Instant
from simacc._errors import Fix, Message, Messages, Remark, with_places
from simacc._stats.automatic.independent import AutomaticMethod
from simacc._stats.core.types import Floats

_MAX_NAMED = 64  # single runs that are searched for a cycle without another reason
_PERIODIC = Remark(
    "The values of {places} repeat with a period of about {period}. To analyse whole periods, pass "
    "its exact length, as in {fix}."
)
_PERIODIC_RISK = (
    "The values of {places} repeat with a period of about {period}. That hides any warm-up period, "
    "so nothing was deleted, and the confidence interval is unreliable. To analyse whole periods, "
    "pass the exact length, as in {fix}."
)
_METHOD_NAMES = np.array([method.name.lower() for method in AutomaticMethod], dtype=object)


def automatic_interval(
    obj: Data,
    for_replications: SeriesMethod,
    for_runs: SeriesMethod,
    warmup: int,
    bounds: Bounds,
    period: Instant | None,
) -> Any:
    """Apply the method that suits the data. `for_runs` takes the `Cells` and centres of systems."""
    with open_container(
        obj, required_axes(obj, bool(warmup) or period is not None), "ci"
    ) as container:
        if _rows_are_quantities(container.structure) and not warmup:
            container.warnings.clear()
            container = read(obj, EACH_REP, "ci", container.warnings)
        structure = container.structure
        single_values = structure.keys.find("rep") is not None and container.spans.max() == 1
        if structure.along.role == "rep" or single_values:
            summary = _Automatic(
                for_replications, EACH_REP, warmup, out_of_core=True, bounds=bounds
            )
        else:
            summary = _Mixed(
                for_runs,
                POOLED_RUNS,
                warmup,
                out_of_core=True,
                bounds=bounds,
                period=period,
                across=_Automatic(for_replications, EACH_REP, bounds=bounds),
            )
        return summary.of_container(container)


def terminating_interval(
    obj: Data, method: SeriesMethod, run_value: RunValue, bounds: Bounds
) -> Any:
    return _Automatic(method, EACH_REP, out_of_core=True, run_value=run_value, bounds=bounds).of(
        obj
    )


def required_axes(obj: Data, needs_obs: bool) -> RequiredAxes:
    """An unnamed axis is never assumed to be rep: that could silently pool different systems."""
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        return EACH_RUN if needs_obs else RequiredAxes(wanted=("obs",))
    named = resolve(as_dataset(obj), RequiredAxes(), "ci")[0].values()
    if "rep" not in named:
        return EACH_RUN
    return POOLED_RUNS if "obs" in named or needs_obs else EACH_REP


@dataclass(frozen=True)
class _Automatic(Summary):
    bounds: Bounds = field(default_factory=Bounds)

    def _fields(self, runs: Runs, warnings: Messages) -> tuple[AnySeries, dict[str, Floats]]:
        runs = drop_missing(runs, warnings)
        if self.required_axes == EACH_REP:
            series, found = super()._fields(runs, warnings)
            found["method"][:] = AutomaticMethod.REPLICATIONS
        else:
            systems = PooledRuns(runs)
            series, by_period = systems.longest, self.period is not None
            found = estimate_runs(systems, runs, self.estimator, warnings, by_period=by_period)
            if "n_needed" in found:
                found["n_needed"] += self.warmup * systems.n_runs
        found["warmup"] = np.nan_to_num(found["warmup"]) + self.warmup
        if self.period is None:
            self.bounds.apply(runs, found)
        return series, found

    def _fields_by_period(
        self, runs: Runs, period: Instant, warnings: Messages
    ) -> tuple[AnySeries, dict[str, Floats], Floats]:
        runs = drop_missing(runs, warnings)
        series, found, deleted = super()._fields_by_period(runs, period, warnings)
        self.bounds.apply(runs, found)  # the pseudo-values of periods need not lie within them
        return series, found, deleted

    def _shown(
        self, series: AnySeries, found: dict[str, Floats], warnings: Messages, *, lazy: bool
    ) -> dict[str, NDArray[Any]]:
        shown = super()._shown(series, found, warnings, lazy=lazy)
        return shown | {"method": _METHOD_NAMES[found["method"].astype(np.intp)]}


def estimate_runs(
    systems: PooledRuns,
    runs: Runs,
    method: SeriesMethod,
    warnings: Messages,
    *,
    by_period: bool = False,
) -> dict[str, Floats]:
    """A cycle that all runs start in the same phase looks like a warm-up. It is not deleted."""
    first: list[str] = []
    found = systems.estimate(method, first)
    varies = found["half_width"] > 0
    # For a single run that keeps all its values, a cycle changes only the warning.
    at_risk = varies & ((found["warmup"] > 0) | (systems.n_runs > 1))
    looked_at = at_risk | (varies & (np.arange(len(varies)) < _MAX_NAMED))
    candidates = np.flatnonzero(looked_at & (not by_period))
    periods = undeclared_periods(runs, result_rows(runs, systems.longest.keys), candidates)
    periodic = np.isin(np.arange(len(varies)), list(periods))
    if (periodic & (found["warmup"] > 0)).any():
        first.clear()
        found = systems.estimate(method, first, keep_start=periodic)
    for period in dict.fromkeys(periods.values()):
        rows = np.isin(np.arange(len(varies)), [i for i in periods if periods[i] == period])
        # Where the cycle changes nothing in the result, naming it is only a remark.
        for chosen, message in ((rows & at_risk, _PERIODIC_RISK), (rows & ~at_risk, _PERIODIC)):
            if chosen.any():
                text = Message.of(message).filled(partial(_with_period, period))
                warnings.append(with_places(text, systems.longest.keys.places(chosen)))
    mark_unreliable(found["status"], periodic & at_risk)
    warnings += first
    return found


def _with_period(period: str, text: str) -> str:
    fix = Fix(period=literal_eval(period))
    return text.replace("{period}", period).replace("{fix}", str(fix))


def _rows_are_quantities(structure: Runs) -> bool:
    """Rows with text labels under Rep 1, Rep 2, ... are responses, not observations."""
    rep = structure.keys.find("rep")
    beside_reps = structure.assumed and rep is not None and rep.on_columns
    return beside_reps and dtypes.kind_of(structure.along.labels) == "text"


@dataclass(frozen=True)
class _Mixed(_Automatic):
    """Runs, beside which some responses may have one value each, as OMNeT++'s scalars do."""

    across: _Automatic = field(kw_only=True)

    def _fields(self, runs: Runs, warnings: Messages) -> tuple[AnySeries, dict[str, Floats]]:
        runs = drop_missing(runs, warnings)
        series, found = super()._fields(runs, warnings)
        once = (series.lengths == 1) & (found["n"] > 1)
        if not once.any() or self.warmup or self.period is not None or runs.chunked:
            return series, found
        chosen = once[result_rows(runs, series.keys)]
        blocks = [Block(ids[chosen[ids]], values[chosen[ids]]) for ids, values in runs.blocks]
        single = replace(runs, blocks=[block for block in blocks if len(block.series)])
        for name, values in self.across._fields(single, warnings)[1].items():
            found[name][once] = values[once]
        lengths = np.where(once, self.estimator.min_length, series.lengths)  # none is too short
        return SeriesInfo(series.keys, series.along, lengths, series.durations), found
