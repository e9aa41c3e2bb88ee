"""Steady-state methods that need their own form of input or result."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.estimator import MinLength, SeriesMethod, estimate, warn_empty
from simacc._apply.core.per_series import Summary
from simacc._data import dtypes, masks
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Data, open_container
from simacc._data.keys import Axis, Keys
from simacc._data.lazy import Stack, defer, is_lazy
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN
from simacc._data.runs import Runs
from simacc._errors import Messages, SimoutError
from simacc._stats.core.types import Fields, Floats, Ints, Status
from simacc._stats.steady_state.regenerative import ENOUGH_CYCLES, MIN_CYCLES, enough_cycles

# Results with several rows per run, along a new `review` axis.

_UNREACHED: Fields = {"n": 0, "status": Status.NO_DATA}


@dataclass(frozen=True)
class ReviewMethod:
    """One row per run and review. A run too short for any review gets one row with its status."""

    kernel: Callable[[Floats], list[Fields]]
    count: Callable[[int], int]  # the number of reviews for a given run length
    fields: tuple[str, ...]
    length_rule: MinLength

    def of(self, obj: Data) -> Any:
        with open_container(obj, EACH_RUN, self.length_rule.name) as container:
            keys, lazy = container.structure.keys, is_lazy(container)
            if any(axis.name == "review" for axis in keys.axes):
                raise SimoutError(
                    f"{self.length_rule.name} adds an axis called 'review', but the data already "
                    "has one. Rename that axis."
                )
            runs = (
                container.structure if lazy else drop_missing(container.runs(), container.warnings)
            )
            lengths = np.unique(container.spans if lazy else runs.lengths).tolist()
            self.length_rule.check_length(runs, lengths[-1])
            width = max(
                [self.count(n) for n in lengths if n >= self.length_rule.min_length], default=1
            )
            axis = Axis("review", None, pd.RangeIndex(1, width + 1))
            if is_lazy(container):
                work = partial(self._of_chunk, width=width)
                cells = defer(Stack.of(container), work, keys, work(runs, []))
                return container.summary(keys.cross(Keys.grid([axis])), cells)

            # A Dataset has a cell for every review; a frame has rows only for those reached.
            table = self._table(runs, container.warnings, width)
            shown = (table["n"] > 0) | (np.arange(width) == 0)
            series, position = np.nonzero(shown | isinstance(container, ArrayContainer))
            rows = {name: values[series, position] for name, values in table.items()}
            rows = fields.present(rows, runs.durations[series])
            return container.summary(keys.take(series).beside(axis, position), rows)

    def _of_chunk(self, runs: Runs, warnings: Messages, width: int) -> dict[str, NDArray[Any]]:
        table = self._table(drop_missing(runs, warnings), warnings, width)
        return fields.present(table, runs.durations[:, None], lazy=True)

    def _table(self, runs: Runs, warnings: Messages, width: int) -> dict[str, Floats]:
        self.length_rule.warn_short(runs, warnings)
        warn_empty(runs, warnings)
        shape, overflow = (len(runs.keys), width), np.zeros(len(runs.keys), dtype=bool)
        table = {name: np.full(shape, _UNREACHED.get(name, np.nan), float) for name in self.fields}
        for series, values in runs.tiles():
            scaled, scale = runs.scaled(series, values)
            found = self._reviews(scaled)
            overflow[series] = len(found) > width
            for position, review in enumerate(found[-width:]):
                for name in table.keys() & review.keys():
                    table[name][series, position] = fields.unscale(name, review[name], scale)
        if overflow.any():
            warnings.append(
                f"Left out the earliest reviews of {runs.keys.places(overflow)}: a Dask-backed "
                "result has room only for the reviews of a run without NaN. Pass start=, or "
                "compute() the data first."
            )
        return table

    def _reviews(self, x: Floats) -> list[Fields]:
        if x.shape[1] >= self.length_rule.min_length:
            return self.kernel(x)
        return [{"estimate": x.mean(axis=1), "n": x.shape[1], "status": Status.TOO_SHORT}]


# Regenerative methods: find the cycle starts of each run, and apply a kernel to the cycles.

# What users may pass: nothing, a value, a mask or the name of one, or a function that makes one.
Starts: TypeAlias = (
    "_checks.Amount | str | ArrayLike | Data | Callable[[NDArray[Any]], ArrayLike] | None"
)
_Finder: TypeAlias = Callable[[Runs, int], Ints]  # the cycle starts of one series without NaN

_FEW_CYCLES = (
    f"Too few cycles in {{places}}. The method needs {ENOUGH_CYCLES} complete cycles that make up "
    "at least half of the run. Check that starts= marks a state to which the run keeps "
    "returning, or run for longer."
)


def summarize_cycles(
    obj: Data,
    starts: Starts,
    name: str,
    kernel: Callable[[Floats, Ints], Fields],
    *,
    fields: tuple[str, ...],
    messages: Mapping[str, object] | None = None,
    of_mean: bool = True,
) -> Any:
    """Apply `kernel(values, cycle starts)` to each run that has two complete cycles or more.

    The kernel gets one series and returns a number per field. This function adds `n_cycles`. If
    there are too few cycles, it also sets the status `too_short` and warns. The other arguments are
    those of `SeriesMethod`.
    """
    if isinstance(starts, str):
        obj, starts = masks.split_off(obj, starts, "starts")
    if starts is None:
        find: _Finder = _at_lowest
    elif callable(starts):
        find = _by_function(starts)
    elif not isinstance(starts, xr.Dataset) and np.ndim(starts) == 0:  # type: ignore[arg-type]
        find = _at_value(starts)
    else:
        if isinstance(obj, xr.DataArray | xr.Dataset):
            obj = obj.compute()  # a chunk would number its series differently from the mask
        find = _by_mask(masks.read_mask(obj, starts, "starts", name))
    estimator = SeriesMethod(
        name,
        kernel,
        fields,
        min_length=2 * MIN_CYCLES,
        hint="Run for longer.",
        messages={"few_cycles": _FEW_CYCLES, **(messages or {})},
        of_mean=of_mean,
    )
    return _CycleSummary(estimator, EACH_RUN, find=find).of(obj)


def _at_lowest(runs: Runs, series: int) -> Ints:
    values = runs.rows[series]
    return np.flatnonzero(values == values.min())


def _at_value(value: Any) -> _Finder:
    if isinstance(value, np.ndarray | xr.DataArray):
        value = np.asarray(value)[()]
    if _checks.is_duration(value):
        target: float | pd.Timedelta = pd.Timedelta(value)
    elif isinstance(value, numbers.Real | np.bool_) and np.isfinite(float(value)):
        target = float(value)
    else:
        raise SimoutError(
            "starts must be a finite value, a mask, the name of a mask, or a function; got "
            f"{value!r}."
        )

    def find(runs: Runs, series: int) -> Ints:
        if isinstance(target, float) and target == 0:  # the same in any unit
            return np.flatnonzero(runs.rows[series] == 0)
        return np.flatnonzero(
            runs.rows[series] == dtypes.in_data_units("starts", target, runs.durations[[series]])
        )

    return find


def _by_function(mark: Callable[[NDArray[Any]], ArrayLike]) -> _Finder:
    def find(runs: Runs, series: int) -> Ints:
        values = dtypes.restore(runs.rows[series], runs.durations[series]).view()
        values.flags.writeable = False  # it may be the user's own data
        marks = np.asarray(mark(values))
        if marks.shape != values.shape:
            raise SimoutError(
                f"starts must return True or False for each of the {len(values)} values of "
                f"{runs.keys.describe(series)}, but returned the shape {marks.shape}."
            )
        return np.flatnonzero(masks.as_marks(marks, "starts"))

    return find


def _by_mask(marks: Runs) -> _Finder:
    def find(runs: Runs, series: int) -> Ints:
        kept = runs.sliced[series] if series in runs.sliced else runs.positions(series)
        marked = np.flatnonzero(marks.rows[series])
        marked = marked[(marked >= kept[0]) & (marked <= kept[-1])]  # not in the padding
        # A cycle whose first value is missing starts at the next value that is present.
        return np.unique(np.searchsorted(kept, marked))

    return find


@dataclass(frozen=True)
class _CycleSummary(Summary):
    """A summary whose kernel takes one series and its cycle starts."""

    form = "values"
    find: _Finder = _at_lowest

    def _estimate(self, series: Runs, warnings: Messages) -> dict[str, Floats]:
        def kernel(x: Floats, ids: Ints) -> Fields:
            rows = zip(ids.tolist(), x, strict=True)
            found = [self._of_series(values, self.find(series, i)) for i, values in rows]
            names = set[str]().union(*found)
            return {name: [row.get(name, np.nan) for row in found] for name in names}

        return estimate(series, replace(self.estimator, kernel=kernel, numbered=True), warnings)

    def _of_series(self, values: Floats, starts: Ints) -> Fields:
        count = max(0, len(starts) - 1)
        if count >= MIN_CYCLES:
            found = self.estimator.kernel(values, starts)
        else:
            found = {"n": len(values)}
            if self.estimator.of_mean:
                found["estimate"] = values.mean()
        if not enough_cycles(len(values), starts):
            found |= {"status": Status.TOO_SHORT, "few_cycles": values.min() < values.max()}
        return found | {"n_cycles": count}
