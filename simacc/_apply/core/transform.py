"""Methods that take a series and return a series, or one value for each run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core.estimator import MinLength, average_replications, run_means
from simacc._apply.core.per_series import WholePeriods
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Container, Data, open_container
from simacc._data.keys import Axis, Keys
from simacc._data.lazy import Stack, Work, defer, is_lazy, moved_up, pointwise_mean
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN, POOLED_RUNS
from simacc._data.runs import Block, Runs, pack
from simacc._data.time_axis import Instant
from simacc._errors import Messages, SimoutError
from simacc._stats.core.moments import Rows, is_constant, last_values
from simacc._stats.core.types import Floats, Ints


def rep_means(obj: Data) -> Any:
    with open_container(obj, EACH_RUN, "rep_means", reshaping=True) as container:
        return value_per_run(container, run_means, out_of_core=True)


def value_per_run(
    container: Container, work: Work, *, out_of_core: bool = False, timed: bool = False
) -> Any:
    """Data like the input, with the `estimate` that `work` gives in place of each run."""
    keys = container.structure.keys
    if is_lazy(container):
        stack, like = Stack.of(container, timed=timed), {"estimate": np.empty(0)}
        means = defer(stack, work, keys, like, out_of_core=out_of_core)["estimate"]
    else:
        means = work(container.rows() if timed else container.runs(), container.warnings)[
            "estimate"
        ]
    return container.scalars(keys, means, container.structure.durations)


def lazy_series(
    container: ArrayContainer,
    make: Callable[[Runs, list[str]], Runs],
    keys: Keys,
    along: Axis,
    *,
    out_of_core: bool = False,
    timed: bool = False,
) -> Any:
    """The series that `make` gives, as Dask-backed data that is padded to the length of `along`."""
    width = len(along.labels)

    def work(runs: Runs, warnings: Messages) -> dict[str, Floats]:
        return {"series": make(runs, warnings).padded(width)}

    stack, like = Stack.of(container, timed=timed), {"series": np.empty((0, width))}
    series = defer(stack, work, keys, like, out_of_core=out_of_core)["series"]
    return container.assemble((*keys.axes, along), series)


def batch_axis(runs: Runs, count: int, method: str) -> Axis:
    if any(str(axis.name).casefold() == "batch" for axis in runs.keys.axes):
        raise SimoutError(f"{method} adds an axis called 'batch', which is taken. Rename yours.")
    return Axis("batch", "batch", pd.RangeIndex(count))


@dataclass(frozen=True)
class TransformMethod(MinLength):
    """A method that makes a new series of each run."""

    length: Callable[[int], int]  # the length of the new series, given that of the run


def batch(obj: Data, kernel: Callable[[Rows], Floats], method: TransformMethod) -> Any:
    """Replace each run by the shorter one that `kernel` makes of it, along a batch axis."""

    def axis(runs: Runs, longest: int) -> Axis:
        method.require(runs, longest)
        return batch_axis(runs, method.length(longest), method.name)

    def batched(runs: Runs, warnings: Messages) -> Runs:
        runs, blocks = drop_missing(runs, warnings), []
        method.warn_short(runs, warnings)
        for series, values in runs.tiles():
            if values.shape[1] >= method.min_length:
                means, constant = kernel(values), is_constant(values)
                means[constant] = last_values(values)[constant, None]
                blocks.append(Block(series, means))
        return Runs.of(runs.keys, runs.along, blocks, runs.durations)

    with open_container(obj, EACH_RUN, method.name, reshaping=True) as container:
        if is_lazy(container):
            along = axis(container.structure, container.spans.max())
            return lazy_series(
                container, batched, container.structure.keys, along, out_of_core=True
            )
        runs = drop_missing(container.runs(), container.warnings)
        along = axis(runs, runs.lengths.max())
        return container.series(replace(batched(runs, container.warnings), along=along))


def curves(
    obj: Data,
    kernel: Callable[[Floats], Floats],
    method: TransformMethod,
    *,
    average_reps: bool,
    linear: Callable[[Any], Any] | None = None,
    period: Instant | None = None,
) -> Any:
    """Apply `kernel` to each run, or to the pointwise average of the replications.

    If a shift of the data shifts the kernel's output equally, `linear` may give a form of the
    kernel that takes Dask arrays. With a `period`, the kernel gets the mean of each whole period.
    """

    def sources(runs: Runs, warnings: Messages) -> Runs:
        return average_replications(runs, warnings) if average_reps else runs

    def curved(source: Runs, warnings: Messages) -> Runs:
        method.warn_short(source, warnings)
        rows = [kernel(row) if len(row) >= method.min_length else row[:0] for row in source.rows]
        return Runs.of(source.keys, source.along, pack(rows), source.durations)

    def of_chunk(runs: Runs, warnings: Messages) -> Runs:
        runs = drop_missing(runs, warnings)
        moved = (runs.skipped > 0) & (runs.lengths > 0)
        moved[list(runs.gapped)] = True
        warnings += [moved_up(runs, moved)] if moved.any() else []
        return curved(sources(runs, warnings), warnings)

    required_axes = POOLED_RUNS if average_reps else EACH_RUN
    with open_container(obj, required_axes, method.name, reshaping=True) as container:
        if is_lazy(container) and period is None:
            keys = sources(container.structure, []).keys
            along, stack = _lazy_axis(container, method), Stack.of(container)
            if linear is None or not stack.needs_out_of_core(keys):
                return lazy_series(container, of_chunk, keys, along)
            offset, excess = pointwise_mean(stack)
            return container.assemble((*keys.axes, along), offset + linear(excess))
        runs = drop_missing(container.runs(), container.warnings)
        if period is not None:
            periods = WholePeriods.of(runs, period, method.name, container.warnings)
            periods.require(method.min_length, method.name)
            runs = drop_missing(periods.means(), container.warnings)
        source, used = sources(runs, container.warnings), runs.lengths
        method.require(source)
        if average_reps:
            used = np.minimum(used, source.lengths[runs.keys.without(runs.keys.find("rep"))[1]])
        along = _shared_axis(runs, used)
        return container.series(replace(curved(source, container.warnings), along=along))


def _lazy_axis(container: ArrayContainer, method: TransformMethod) -> Axis:
    """The labels that a curve has if no value is missing."""
    longest = int(container.spans.max())
    method.require(container.structure, longest)
    if not container.has_own_clocks:
        container.read_clock()
    along = _shared_axis(container.structure, container.spans)
    return replace(along, labels=along.labels[: method.length(longest)])


def _shared_axis(runs: Runs, used: Ints) -> Axis:
    """The obs labels if all runs agree on them as far as they are used, and a count otherwise."""
    labels = runs.labels(int(used.argmax()), used.max())
    if all(
        runs.labels(i, used[i]).equals(labels[: used[i]]) for i in np.flatnonzero(used).tolist()
    ):
        return replace(runs.along, labels=labels)
    return Axis("obs", "obs", pd.RangeIndex(len(labels)))
