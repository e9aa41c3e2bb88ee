"""Dask-backed data: the same work as in memory, deferred and done chunk by chunk.

`defer` gives each task whole runs where they fit in memory, and reads them in passes where they do
not. `pointwise_mean` is for results as long as a run. Dask is imported only once it is in use.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeAlias, TypeGuard
from warnings import warn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data.arrays.container import ArrayContainer
from simacc._data.keys import Axis, Keys
from simacc._data.missing import infinite_value, safe_scale, warn_gaps
from simacc._data.runs import Block, Runs
from simacc._errors import Messages, SimoutError, as_warning
from simacc._stats.core.moments import ChunkedRun, ChunkReduction
from simacc._stats.core.types import MAX_RUN_VALUES, MAX_TASK_VALUES, Floats, Ints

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


def warn_from_task(warnings: Messages) -> None:
    """Issue a task's warning. On a cluster it must reach the client, not just a worker's log."""
    if warnings:
        send = getattr(sys.modules.get("distributed"), "warn", warn)
        send(as_warning(warnings))


def is_lazy(container: object) -> TypeGuard[ArrayContainer]:
    return isinstance(container, ArrayContainer) and container.is_lazy


def defer(
    stack: Stack,
    work: Work,
    keys: Keys,
    like: Mapping[str, NDArray[Any]],
    *,
    out_of_core: bool = False,
) -> dict[str, Any]:
    """The results of `work`, as Dask arrays over the axes of `keys`.

    `like` has an example array for each field, which gives its dtype and its shape after the first
    axis. If `out_of_core` is true, `work` may get `ChunkedRun` objects in place of arrays.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    outcomes, chunks = _delayed_results(stack, work, keys, out_of_core)
    blocks = {
        place: opaque(_warn_and_unpack)(outcomes[place]) for place in np.ndindex(outcomes.shape)
    }
    arrays, token = {}, tokenize([block.key for block in blocks.values()])
    for field, model in like.items():
        name, inner = f"{field}-{token}", model.shape[1:]
        tasks: dict[Any, Any] = {}
        for place, block in blocks.items():
            shape = (*(sizes[i] for sizes, i in zip(chunks, place, strict=True)), *inner)
            tasks[name, *place, *(0 for _ in inner)] = (_FieldGetter(field, shape), block.key)
        graph = HighLevelGraph.from_collections(name, tasks, list(blocks.values()))
        arrays[field] = da.Array(graph, name, (*chunks, *((size,) for size in inner)), model.dtype)
    return arrays


def reduce_now(stack: Stack, work: Work, field: str, warnings: Messages) -> NDArray[Any]:
    """Compute one field of out-of-core `work` for each series, without loading whole long runs."""
    from dask.base import compute

    keys = stack.structure.keys
    outcomes, chunks = _delayed_results(stack, work, keys, out_of_core=True)
    values = np.empty(len(keys))
    places = np.ndindex(outcomes.shape)
    for place, (found, own) in zip(places, compute(*outcomes.flat), strict=True):
        values[series_in(keys, tuple(chunks), place)] = found[field]
        warnings += own
    return values


def _delayed_results(
    stack: Stack, work: Work, keys: Keys, out_of_core: bool
) -> tuple[NDArray[Any], list[tuple[int, ...]]]:
    if not (out_of_core and stack.needs_out_of_core(keys)):
        return whole_run_tasks(stack, work, keys)
    single = np.empty((1,) * len(keys.axes), dtype=object)
    single[(0,) * single.ndim] = delayed_result(stack, work)
    return single, [(size,) for size in keys.shape]


def _warn_and_unpack(outcome: TaskResult) -> dict[str, NDArray[Any]]:
    warn_from_task(outcome[1])
    return outcome[0]


class _FieldGetter:
    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self._name, self._shape = name, shape

    def __call__(self, found: dict[str, NDArray[Any]]) -> NDArray[Any]:
        return found[self._name].reshape(self._shape)


def whole_run_tasks(
    stack: Stack, work: Work, keys: Keys
) -> tuple[NDArray[Any], list[tuple[int, ...]]]:
    """A delayed `TaskResult` for each block of results, and the chunks of those blocks."""
    axes, consumed = stack.structure.keys.axes, stack.consumed(keys)
    # Responses stay in one chunk, because numbers and timedeltas share one result array.
    joined = consumed + [i for i, axis in enumerate(axes) if axis.on_columns]
    values = _rechunked(stack.values, joined)
    inputs = [values] if stack.clock is None else [values, stack.clock.rechunk(values.chunks)]
    blocks = [array.to_delayed() for array in inputs]
    job = opaque(partial(_of_block, work, stack.structure))  # one node, shared by all tasks
    found = np.empty(values.numblocks, dtype=object)
    for place in np.ndindex(values.numblocks):
        series = series_in(stack.structure.keys, values.chunks, place)
        found[place] = opaque(_call)(job, series, *(own[place] for own in blocks))
    chunks = [sizes for i, sizes in enumerate(values.chunks) if i not in consumed]
    return found.squeeze(tuple(consumed)), chunks


def _rechunked(values: Any, joined: list[int]) -> Any:
    """Rechunk to one chunk along the `joined` axes, with fewer series if a chunk gets too big."""
    import dask

    chunks: dict[int, int | str] = dict.fromkeys(joined, -1)
    whole = values.rechunk(chunks)
    limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size"))
    if 8 * np.prod(whole.chunksize) <= max(limit, 8 * np.prod(values.chunksize)):
        return whole
    return values.rechunk(dict.fromkeys(range(values.ndim), "auto") | chunks)


def _call(function: Any, *arguments: Any) -> Any:
    return function(*arguments)


def _of_block(
    work: Work, structure: Runs, series: Ints, values: Floats, clock: NDArray[Any] | None = None
) -> TaskResult:
    rows = np.arange(len(series))
    runs = replace(part_of(structure, series), blocks=[Block(rows, values.reshape(len(rows), -1))])
    if clock is not None:
        along = replace(runs.along, labels=pd.Index(clock.ravel()))
        runs = replace(runs, along=along, first=rows * clock.shape[-1], stamped=True)
    warnings: Messages = []
    return work(runs, warnings), warnings


ChunkStats = NDArray[np.void]  # a record per series and piece

# Positions count from the start of the piece. `gap` is that of the first NaN after a value.
RECORD = np.dtype(
    [(name, np.intp) for name in ("count", "lead", "end", "gap", "infinite")]
    + [(name, float) for name in ("mean", "low", "high", "last")]
)

# Partial results, by row of a block, reduction and scale.
_Partials: TypeAlias = dict[tuple[int, ChunkReduction, float], Any]
_JOINED_AT_ONCE = 4


def chunk_stats(block: Floats) -> ChunkStats:
    x = block.reshape(-1, block.shape[-1])
    width, found = x.shape[1], np.zeros(len(x), RECORD)
    found["count"] = found["end"] = found["gap"] = width
    found["infinite"], found["last"] = -1, x[:, -1]
    with np.errstate(invalid="ignore", over="ignore"):
        found["mean"] = x.mean(axis=1)
    found["low"], found["high"] = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
    for row in np.flatnonzero(~np.isfinite(found["mean"])).tolist():
        _recount(x[row], found[row])
    return found


def _recount(values: Floats, record: Any) -> None:
    present, infinite = values == values, np.isinf(values)
    kept, lead = values[present], present.argmax()
    record["count"], record["mean"] = len(kept), 0
    if infinite.any():
        record["infinite"] = infinite.argmax()
    elif len(kept):
        record["lead"], record["end"] = lead, len(values) - present[::-1].argmax()
        record["mean"], record["last"] = (kept / len(kept)).sum(), kept[-1]  # a sum may overflow
        if len(kept) < len(values) - lead:
            record["gap"] = lead + present[lead:].argmin()


def chunked_runs(structure: Runs, stats: ChunkStats, edges: Ints, warnings: Messages) -> Runs:
    """Runs of `ChunkedRun` objects, without NaN. Piece j begins at position `edges[j]`."""
    if (stats["infinite"] >= 0).any():
        series, piece = np.argwhere(stats["infinite"] >= 0)[0]
        raise infinite_value(structure, series, edges[piece] + stats["infinite"][series, piece])
    held, counts = stats["count"] > 0, stats["count"].sum(axis=1)
    each, filled = np.arange(len(stats)), counts > 0
    first, last = held.argmax(axis=1), held.shape[1] - 1 - held[:, ::-1].argmax(axis=1)
    lead, end = edges[first] + stats["lead"][each, first], edges[last] + stats["end"][each, last]

    def first_gap(series: int) -> int:
        own, later = stats[series], np.arange(held.shape[1]) > first[series]
        opens_with_nan = later & ((own["lead"] > 0) | ~held[series])
        gaps = edges[:-1] + np.where(opens_with_nan, 0, own["gap"])
        has_gap = opens_with_nan | (own["gap"] < np.diff(edges))
        return int(structure.skipped[series] + gaps[has_gap.argmax()])

    warn_gaps(structure, (end - lead - counts) * filled, first_gap, warnings)
    low, high = np.fmin.reduce(stats["low"], axis=1), np.fmax.reduce(stats["high"], axis=1)
    shares = stats["count"] / np.maximum(counts, 1)[:, None]
    means, ends = (stats["mean"] * shares).sum(axis=1), stats["last"][each, last]
    blocks = [
        Block(each[[i]], ChunkedRun(int(counts[i]), means[i], low[i], high[i], ends[i]))  # type: ignore[arg-type]
        for i in np.flatnonzero(filled)
    ]
    skipped, scale = structure.skipped + lead * filled, safe_scale(np.fmax(high, -low))
    return replace(structure, blocks=blocks, skipped=skipped, scale=scale, chunked=True)


def delayed_result(stack: Stack, work: Work) -> Any:
    along = stack.structure.along
    if len(along.labels) > MAX_TASK_VALUES and not isinstance(along.labels, pd.RangeIndex):
        # The labels would be sent with the task, but are needed only for positions in messages.
        along = Axis(f"position along {along.title}", "obs", pd.RangeIndex(len(along.labels)))
        structure = replace(stack.structure, along=along, first=0 * stack.structure.first)
        stack = replace(stack, structure=structure)
    return opaque(partial(task_result, stack, work))()


def task_result(stack: Stack, work: Work) -> TaskResult:
    """Repeat the work, with a pass over the data each time, until no reduction is pending."""
    passes, warnings = _Passes(stack), list[str]()
    runs = chunked_runs(stack.structure, passes.stats, passes.edges, warnings)
    chunked: dict[int, Any] = {int(series[0]): run for series, run in runs.blocks}
    while True:
        further: list[str] = []
        found = work(runs, further)
        if not any(run.pending for run in chunked.values()):
            return found, warnings + further
        passes.compute_pending(chunked)


class _Passes:
    def __init__(self, stack: Stack) -> None:
        values, keys = stack.values, stack.structure.keys
        self.edges, blocks = np.cumsum([0, *values.chunks[-1]]), values.to_delayed()
        # The series that share chunks, and those chunks in order.
        self._bands = [
            (series_in(keys, values.chunks, place), blocks[place])
            for place in np.ndindex(blocks.shape[:-1])
        ]
        counted = _compute([[opaque(chunk_stats)(one) for one in band] for _, band in self._bands])
        self.stats = np.zeros((len(keys), blocks.shape[-1]), RECORD)
        for (series, _), band in zip(self._bands, counted, strict=True):
            self.stats[series] = np.column_stack(band)

    def compute_pending(self, chunked: dict[int, ChunkedRun]) -> None:
        trees = [_joined(list(self._readers(*band, chunked))) for band in self._bands]
        for (series, _), partials in zip(self._bands, _compute(trees), strict=True):
            for (row, reduction, scale), value in partials.items():
                chunked[int(series[row])].partials[reduction, scale] = value

    def _readers(self, series: Ints, band: Any, chunked: dict[int, ChunkedRun]) -> Iterator[Any]:
        requested = [chunked[i].pending if i in chunked else [] for i in series.tolist()]
        stats = self.stats[series]
        starts = np.cumsum(stats["count"], axis=1) - stats["count"]
        for j, block in enumerate(band if any(requested) else []):
            yield opaque(partial(_read_piece, requested, stats[:, j], starts[:, j]))(block)


def _read_piece(
    requested: list[list[tuple[ChunkReduction, float]]],
    stats: ChunkStats,
    starts: Ints,
    block: Floats,
) -> _Partials:
    partials: _Partials = {}
    for row, values in enumerate(block.reshape(len(requested), -1)):
        if not (requested[row] and stats["count"][row]):
            continue
        piece = values if stats["count"][row] == len(values) else values[values == values]
        if len(piece) != stats["count"][row] or piece[-1] != stats["last"][row]:
            raise SimoutError(
                "A chunk gave other values when it was computed again. A long run is read more "
                "than once, so its values must not change. Set the seed of the code that "
                "generates it, or store the data first."
            )
        for reduction, scale in requested[row]:
            scaled = piece if scale == 1 else piece / scale
            partials[row, reduction, scale] = reduction.of(scaled[None], int(starts[row]))
    return partials


def _joined(parts: list[Any]) -> Any:
    while len(parts) > 1:
        starts = range(0, len(parts), _JOINED_AT_ONCE)
        parts = [opaque(reduce)(_join, parts[i : i + _JOINED_AT_ONCE]) for i in starts]
    return parts[0] if parts else {}


def _join(left: _Partials, right: _Partials) -> _Partials:
    both = {key: key[1].join(left[key], right[key]) for key in left.keys() & right.keys()}
    return left | right | both


def _compute(tasks: list[Any]) -> Any:
    from dask.base import compute

    if not _on_worker():
        return compute(*tasks)
    from distributed import worker_client

    with worker_client() as client:  # releases this task's thread while it waits
        return compute(*tasks, scheduler=client)


def _on_worker() -> bool:
    try:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].get_worker())
    except ValueError:
        return False


def pointwise_mean(stack: Stack) -> tuple[Any, Any]:
    """An offset for each result, and the average minus that offset (NaN once any run has ended)."""
    import dask.array as da

    keys = stack.structure.keys
    reps = tuple(i for i, axis in enumerate(keys.axes) if axis.role == "rep")
    values = _compacted(stack, reps)
    # The offset comes from the end of the first chunk. An extreme initial value as the offset would
    # make every later sum lose precision.
    head = values[..., : values.chunksize[-1]]
    late = head.map_blocks(_last_value, chunks=(*head.chunks[:-1], 1), dtype=float)
    present = ~da.isnan(late)
    offset = da.where(present, late, -np.inf).max(axis=reps, keepdims=True)
    offset = da.where(da.isfinite(offset), offset, np.nan)
    total = da.where(present, values - offset, 0).sum(axis=reps)
    count = present.sum(axis=reps)
    return offset.squeeze(reps), total / da.where(count > 0, count, np.nan)


def _compacted(stack: Stack, reps: tuple[int, ...]) -> Any:
    """Each run with its NaN removed. Later values move up, also from the next chunk."""
    import dask.array as da

    values = stack.values.rechunk({-1: stack.values.chunksize[-1]})
    sides, width = values.chunks[:-1], values.chunksize[-1]
    counts = values.map_blocks(_count, chunks=(*sides, (1,) * values.numblocks[-1]), dtype=np.intp)
    # Counting all replications together keeps Dask from reading far ahead in one of them and
    # holding its chunks in memory.
    so_far = counts.rechunk(dict.fromkeys(reps, -1)).cumsum(axis=-1).rechunk(counts.chunks)
    following = da.full((*values.shape[:-1], 1), np.nan, chunks=(*sides, 1))
    if values.numblocks[-1] > 1:
        following = da.concatenate([values[..., width:], following], axis=-1)
    return da.map_blocks(
        partial(_compact_chunk, values.chunks),
        opaque(stack.structure),  # or Dask would hash a label for every value
        values,
        following,
        so_far - counts,
        chunks=values.chunks,
        meta=values._meta,
    )


def _count(block: Floats) -> Ints:
    return (block == block).sum(axis=-1, keepdims=True)


def _last_value(block: Floats) -> Floats:
    """The last value of each compacted run; NaN for an empty run."""
    return np.take_along_axis(block, _count(block) - 1, axis=-1)


def _compact_chunk(
    chunks: tuple[tuple[int, ...], ...],
    structure: Runs,
    block: Floats,
    following: Floats,
    before: Ints,
    block_id: tuple[int, ...] = (),
) -> Floats:
    start, width = block_id[-1] * chunks[-1][0], block.shape[-1]
    missing = start - before.ravel()
    if not missing.any() and np.isfinite(block).all():
        return block
    runs = part_of(structure, series_in(structure.keys, chunks, block_id))
    own, compacted = block.reshape(-1, width), np.full((len(missing), width), np.nan)
    if np.isinf(own).any():
        row, place = np.argwhere(np.isinf(own))[0]
        raise infinite_value(runs, row, start + place)
    shifts = np.zeros(len(own), dtype=np.intp)  # how far the chunk's last value moves
    for row, both in enumerate(np.hstack([own, following.reshape(len(own), -1)])):
        kept = both[both == both][missing[row] :][:width]
        compacted[row, : len(kept)] = kept
        places = np.flatnonzero(own[row] == own[row])
        shifts[row] = missing[row] + places[-1] + 1 - len(places) if len(places) else 0
    if (shifts > chunks[-1][0]).any():
        raise SimoutError(
            f"More values are missing from {runs.keys.places(shifts > chunks[-1][0])} than a chunk "
            f"holds. Use longer chunks along {runs.along.name!r}, or delete the NaN with "
            "truncate()."
        )
    if shifts.any():
        warn_from_task([moved_up(runs, shifts > 0)])
    return compacted.reshape(block.shape)


def moved_up(runs: Runs, which: Any) -> str:
    return (
        f"The missing values (NaN) of {runs.keys.places(which)} were left out and later values "
        f"moved up, so the labels of {runs.along.title!r} in a Dask-backed result are too early. "
        "Fill in the missing values, delete them with truncate(n), or compute() the data first."
    )
