"""All series of a Dask-backed object as one array, and what a task returns."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias
from warnings import warn

import numpy as np
from numpy.typing import NDArray

from simacc._data.arrays.container import ArrayContainer
from simacc._data.keys import Keys
from simacc._data.runs import Runs
from simacc._errors import as_warning
from simacc._stats.core.block_sizes import MAX_RUN_VALUES, MAX_TASK_VALUES
from simacc._stats.core.types import Ints

# Takes runs and a list for warnings. Returns arrays with a row per result, in key order.
Work: TypeAlias = Callable[[Runs, list[str]], dict[str, NDArray[Any]]]
TaskResult: TypeAlias = tuple[dict[str, NDArray[Any]], list[str]]


@dataclass(frozen=True, eq=False)
class Stack:
    structure: Runs
    values: Any  # float64; one axis for each key axis, and a last axis along the series
    clock: Any = None  # the time of each value, if that is Dask-backed too and the work needs it

    @classmethod
    def of(cls, container: ArrayContainer, *, skip: int = 0, timed: bool = False) -> Stack:
        """The stack of a container, without the first `skip` positions of each run."""
        clock = container.lazy_clock() if timed else None
        return cls(container.structure.after(skip), container.lazy_values()[..., skip:], clock)

    def consumed(self, keys: Keys) -> list[int]:
        """The axes that results with these keys do not have, the last included."""
        own = self.structure.keys.axes
        return [i for i, axis in enumerate(own) if axis not in keys.axes] + [len(own)]

    def needs_out_of_core(self, keys: Keys) -> bool:
        """Whether one result needs too many values for one task, and they span several chunks."""
        consumed, values = self.consumed(keys), self.values
        is_split = any(values.numblocks[i] > 1 for i in consumed)
        per_result = np.prod([values.shape[i] for i in consumed])
        too_many = values.shape[-1] > MAX_RUN_VALUES or per_result > MAX_TASK_VALUES
        return self.structure.along.role == "obs" and is_split and bool(too_many)


def series_in(keys: Keys, chunks: tuple[tuple[int, ...], ...], block: tuple[int, ...]) -> Ints:
    """The series that the rows of a block hold."""
    places = [
        sum(sizes[:i]) + np.arange(sizes[i])
        for _, sizes, i in zip(keys.axes, chunks, block, strict=False)
    ]
    return np.ravel_multi_index(np.ix_(*places), keys.shape).ravel() if places else np.array([0])


def part_of(structure: Runs, series: Ints) -> Runs:
    return replace(
        structure,
        keys=structure.keys.take(series),
        first=structure.first[series],
        durations=structure.durations[series],
        skipped=structure.skipped[series],
    )


def opaque(thing: Any) -> Any:
    """A delayed function or object that Dask neither traverses nor hashes."""
    from dask.delayed import delayed

    return delayed(thing, pure=False, traverse=False)


def warn_from_task(warnings: list[str]) -> None:
    """Issue a task's warning. On a cluster it must reach the client, not just a worker's log."""
    if warnings:
        send = getattr(sys.modules.get("distributed"), "warn", warn)
        send(as_warning(warnings))
