"""Reducing the runs of each system together to the cells that `ci()` works on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simacc._apply.core.constant import warn_constant
from simacc._apply.core.estimator import SeriesMethod
from simacc._apply.core.status import FieldBuffer
from simacc._data import dtypes
from simacc._data.keys import Keys, members, natural_ranks
from simacc._data.missing import safe_scale
from simacc._data.runs import Runs, SeriesInfo
from simacc._errors import Messages
from simacc._stats.automatic.cells import RESOLUTION, Cells, cell_edges, cell_sums
from simacc._stats.automatic.independent import AutomaticMethod
from simacc._stats.core.block_sizes import GROUP, LARGE_PIECE
from simacc._stats.core.out_of_core import last_values
from simacc._stats.core.types import Floats, Ints, Mask, Status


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
