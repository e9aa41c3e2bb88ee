"""`ci()` on labelled data, and the ratios that build on it."""

from __future__ import annotations

from ast import literal_eval
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc._apply.core.bounds import Bounds
from simacc._apply.core.estimator import (
    RunValue,
    SeriesMethod,
    complete_cases,
    estimate,
    warn_constant,
)
from simacc._apply.core.fields import FieldBuffer, mark_unreliable
from simacc._apply.core.per_series import (
    Summary,
    data_kind,
    has_times,
    replications_of,
    result_rows,
)
from simacc._data import dtypes
from simacc._data.arrays.container import as_dataset, resolve
from simacc._data.container import Data, open_container, read
from simacc._data.keys import Keys, members, natural_ranks, plain, show
from simacc._data.missing import drop_missing, safe_scale
from simacc._data.roles import EACH_REP, EACH_RUN, POOLED_RUNS, RequiredAxes
from simacc._data.runs import AnySeries, Block, Runs, SeriesInfo, pack
from simacc._data.time_axis import Instant
from simacc._errors import Fix, Message, Messages, Remark, SimoutError, listing, with_places
from simacc._stats.automatic import (
    RESOLUTION,
    Cells,
    cell_edges,
    cell_sums,
    find_period,
    may_be_periodic,
)
from simacc._stats.core.moments import (
    Rows,
    batch_sums,
    last_values,
    ratio_pseudo_values,
)
from simacc._stats.core.types import GROUP, LARGE_PIECE, Floats, Ints, Mask, Status
from simacc._stats.replications import AutomaticMethod

# Reducing the runs of each system together to the cells that `ci()` works on.


class PooledRuns:
    """The non-empty runs, without NaN, grouped by system and response and sorted by label."""

    def __init__(self, runs: Runs) -> None:
        self._runs, lengths = runs, runs.lengths
        rep = runs.keys.find("rep")
        keys, group, rank = runs.keys, np.arange(len(lengths)), np.zeros_like(lengths)
        if rep is not None:
            keys, group = runs.keys.without(rep)
            rank = natural_ranks(rep.labels)[runs.keys.codes_of(rep)]
        order = np.lexsort((rank, group))
        self._group, self._order = group, order[lengths[order] > 0]
        self.n_runs = np.bincount(group[self._order], minlength=len(keys))
        self.longest = _longest_runs(runs, keys, group)
        self._block, self._row = np.zeros((2, len(lengths)), dtype=np.intp)
        self._last = np.zeros(len(lengths))
        for index, (series, values) in enumerate(runs.blocks):
            self._block[series], self._row[series] = index, np.arange(len(series))
            self._last[series] = last_values(values)

    def rows(self) -> Iterator[list[Floats]]:
        """The runs of each system."""
        for series in np.split(self._order, np.cumsum(self.n_runs)[:-1]):
            yield [self._runs.rows[i] for i in series.tolist()]

    def estimate(
        self, estimator: SeriesMethod, warnings: Messages, keep_start: Mask | None = None
    ) -> dict[str, Floats]:
        """The estimator's fields, all in float64, with a value per system.

        Nothing is deleted from the systems of `keep_start`.
        """
        keep_start = np.zeros(len(self.n_runs), dtype=bool) if keep_start is None else keep_start
        keys, scales = self.longest.keys, self._scales()
        scaled_args = {
            name: dtypes.in_data_units(name, amount, self.longest.durations)
            for name, amount in estimator.scaled_args.items()
        }
        buffer = FieldBuffer(keys, estimator.fields, estimator.messages)
        method = np.where(self.n_runs > 1, AutomaticMethod.POOLED_RUNS, AutomaticMethod.SINGLE_RUN)
        buffer.store(np.arange(len(keys)), {"n": 0, "status": Status.NO_DATA, "method": method})
        for systems, series in self._same_length_groups():
            scale = scales[systems]
            cells, centre = self._reduce(series, scale)
            if cells.edges[-1] >= estimator.min_length:
                found = estimator.kernel(
                    cells,
                    centre,
                    keep_start=keep_start[systems],
                    **{name: a / scale for name, a in scaled_args.items()},
                )
            else:
                n = cells.counts.sum()
                mean = centre + cells.sums.sum(axis=(1, 2)) / n
                found = {"estimate": mean, "n": n, "status": Status.TOO_SHORT}
            buffer.store(systems, found, scale)
        constant = (buffer.fields["status"] == Status.CONSTANT) & (
            buffer.fields.get("warmup", 0) == 0
        )
        warn_constant(self.longest, constant, warnings)
        return buffer.close(warnings)

    def _scales(self) -> Floats:
        """One scale for all runs of a system."""
        runs, peaks = self._runs, np.zeros(len(self.n_runs))
        if runs.scale is not None and (runs.scale != 1).any():
            for series, values in runs.blocks:
                own = np.maximum(values.max(axis=1), -values.min(axis=1))
                np.maximum.at(peaks, self._group[series], own)
        return safe_scale(peaks)

    def _same_length_groups(self) -> Iterator[tuple[Ints, Ints]]:
        """Groups of systems with the same run lengths, and their series, one row per system."""
        firsts = np.cumsum(self.n_runs) - self.n_runs
        for count in np.unique(self.n_runs[self.n_runs > 0]).tolist():
            systems = np.flatnonzero(self.n_runs == count)
            series = self._order[firsts[systems, None] + np.arange(count)]
            lengths = self._runs.lengths[series]
            as_bytes = lengths.view(f"V{lengths[0].nbytes}")[:, 0].astype(object)
            pattern, distinct = pd.factorize(as_bytes)
            step = max(1, GROUP // (count * RESOLUTION))
            for group in members(pattern, len(distinct)):
                for start in range(0, len(group), step):
                    chosen = group[start : start + step]
                    yield systems[chosen], series[chosen]

    def _reduce(self, series: Ints, scale: Floats) -> tuple[Cells, Floats]:
        """The cells of one group of systems, and each centre: the last value of the longest run."""
        lengths, flat = self._runs.lengths[series[0]], series.ravel()
        edges = cell_edges(int(lengths.max()))
        centre = self._last[series[:, lengths.argmax()]] / scale
        sums, squares = np.empty((2, len(flat), len(edges) - 1))
        blocks, index = np.unique(self._block[flat], return_inverse=True)
        for block, held in zip(blocks.tolist(), members(index, len(blocks)), strict=True):
            values = self._runs.blocks[block].values
            step = max(1, LARGE_PIECE // values.shape[1])
            for start in range(0, len(held), step):
                chosen = held[start : start + step]
                rows, system = self._row[flat[chosen]], chosen // len(lengths)
                adjacent = (np.diff(rows) == 1).all()  # adjacent rows need no copy
                part = slice(rows[0], rows[-1] + 1) if adjacent else rows
                tile = values if self._runs.chunked else values[part]
                sums[chosen], squares[chosen] = cell_sums(
                    tile, centre[system], scale[system], edges
                )
        counts = np.diff(np.minimum(edges, lengths[:, None]), axis=1)
        shape = (*series.shape, -1)
        return Cells(edges, counts, sums.reshape(shape), squares.reshape(shape).sum(axis=1)), centre


def _longest_runs(runs: Runs, keys: Keys, group: Ints) -> SeriesInfo:
    """A series per system, with the length of the system's longest run."""
    order = np.lexsort((runs.lengths, group))
    chosen = order[np.cumsum(np.bincount(group)) - 1]
    return SeriesInfo(keys, runs.along, runs.lengths[chosen], runs.durations[chosen])


# Naming a cycle that the user did not declare, so that it is not deleted as a warm-up period.

_MAX_RUNS = 30
# The end of each run is examined as up to so many batches of each of these sizes.
_MAX_BATCHES, _BATCH_SIZES = 2048, (1, 8, 64)
_ACCURACY = 0.2  # of an estimated period, in cycles over the whole run
_USUAL = (24, 60, 168, 480, 1440, 3600, 10_080, 86_400)  # days and weeks in common units


def undeclared_periods(runs: Runs, system: Ints, candidates: Ints) -> dict[int, str]:
    """For each candidate system that has a clear cycle, its period as `period=` takes it."""
    timed, periods = has_times(runs), {}
    if len(candidates) and not timed:
        candidates = _screened(runs, system, candidates)
    if not len(candidates):
        return {}
    series = members(system, system.max() + 1)
    place = {i: (values, row) for ids, values in runs.blocks for row, i in enumerate(ids.tolist())}
    for candidate in candidates.tolist():
        chosen = [i for i in series[candidate].tolist() if i in place][:_MAX_RUNS]
        for size in _batch_sizes(runs.lengths[chosen].max()):
            long = [i for i in chosen if runs.lengths[i] >= size]
            sums = [_last_sums(*place[i], size) for i in long]
            times = [
                _times(runs, i, len(own), size, timed) for i, own in zip(long, sums, strict=True)
            ]
            if (period := find_period(sums, times)) is not None:
                periods[candidate] = _as_argument(period, max(map(np.ptp, times)), runs, timed)
                break
    return periods


def _batch_sizes(length: int) -> list[int]:
    """Up to the first one with which the whole run is seen."""
    return [size for size in _BATCH_SIZES if size == 1 or length > _MAX_BATCHES * size // 8]


def _screened(runs: Runs, system: Ints, candidates: Ints) -> Ints:
    """The candidates that are worth a search. Only runs that form a full grid are screened."""
    n_runs = np.bincount(system)
    is_grid = len(runs.blocks) == 1 and runs.lengths.all() and not np.ptp(n_runs)
    if not is_grid or runs.chunked or runs.gapped:
        return candidates
    series, values = runs.blocks[0]
    rows = np.argsort(system[series], kind="stable").reshape(len(n_runs), -1)[:, :_MAX_RUNS]
    n, kept = values.shape[1], np.zeros(len(candidates), dtype=bool)
    for size in _batch_sizes(n):
        count = min(_MAX_BATCHES, n // size)
        ends, step = values[:, n - count * size :], max(1, GROUP // (8 * count * size))
        for start in range(0, len(candidates), step):
            total = sum(ends[run] for run in rows[candidates[start : start + step]].T)
            kept[start : start + step] |= may_be_periodic(batch_sums(np.array(total), count, size))
    return candidates[kept]


def _last_sums(block: Rows, row: int, size: int) -> Floats:
    run = block[row : row + 1] if isinstance(block, np.ndarray) else block
    return batch_sums(run, min(_MAX_BATCHES, block.shape[1] // size), size)[0]


def _times(runs: Runs, series: int, count: int, size: int, timed: bool) -> Floats:
    """The times of the middles of the last `count` batches."""
    places = runs.lengths[series] - size * np.arange(count, 0, -1) + size // 2
    positions = runs.gapped[series][places] if series in runs.gapped else places
    if not timed:
        return positions.astype(float)
    start = runs.first[series] + (0 if series in runs.gapped else runs.skipped[series])
    labels = runs.along.labels.take(start + positions)
    if dtypes.kind_of(labels) == "date":
        dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
        labels = pd.DatetimeIndex(dates) - pd.DatetimeIndex(dates)[0]
    return np.sort(dtypes.to_floats(labels, dtypes.kind_of(labels)))


def _as_argument(period: float, span: float, runs: Runs, timed: bool) -> str:
    tolerance = _ACCURACY * period / span
    if not timed or dtypes.kind_of(runs.along.labels) == "number":
        return f"{_rounded(period, tolerance):g}"
    unit, seconds = ("h", 3600) if period >= 3000 else ("s", 1)
    return f"'{_rounded(period / seconds, tolerance):g}{unit}'"


def _rounded(period: float, tolerance: float) -> float:
    """A usual period or a whole number, if one lies within the relative error of the estimate."""
    near = (own for own in (*_USUAL, round(period)) if abs(own / period - 1) < tolerance)
    return next(near, float(f"{period:.3g}"))


# Telling replications from runs, and labelling the result of `ci()`.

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


# The ratio of the means of two responses, as the mean of its pseudo-values.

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
