"""Reading pandas objects into runs, and building pandas results."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data import dtypes
from simacc._data.doubts import Doubts
from simacc._data.frames.assign_roles import assign_roles
from simacc._data.frames.find_roles import find_roles
from simacc._data.frames.layouts import without_agents
from simacc._data.frames.padding import blank_rows_are_missing
from simacc._data.keys import Axis, Keys, plain
from simacc._data.levels import Form, Levels
from simacc._data.roles import RequiredAxes, role_of
from simacc._data.runs import Block, Runs, blocks_of
from simacc._stats.core.types import Floats, Ints, Mask

_TALL = 32_768  # from this many rows on, a view per column is faster than one copy of them all


class FrameContainer:
    """A Series or DataFrame, read for one method. See `container.Container`."""

    def __init__(
        self,
        obj: pd.Series[Any] | pd.DataFrame,
        required_axes: RequiredAxes,
        method: str,
        warnings: list[str],
    ) -> None:
        self.warnings, self.doubts = warnings, Doubts(warnings)
        self.levels = Levels(obj, self.doubts)
        self._is_series = isinstance(obj, pd.Series)
        self._transposed = False
        if isinstance(obj, pd.Series):
            if len(obj) and dtypes.kind_of(obj) not in ("number", "duration"):
                raise dtypes.not_numeric(obj, obj.name)
            found = find_roles(obj.to_frame(0))
        else:
            obj = without_agents(obj, (), warnings)
            found = find_roles(obj)
            if any(role_of(name) in ("obs", "batch") for name in obj.columns.names):
                self._transposed = True
                obj = obj.set_index(
                    [key.name for key in found.keys if key.is_column] or obj.index
                ).T
                found = find_roles(obj.infer_objects())
        self._obj, self._found = obj, found
        self._roles = assigned = assign_roles(
            found, required_axes, method, warnings, series=self._is_series
        )

        rows, width = assigned.rows, len(assigned.columns)
        along = assigned.along
        self.spans = np.repeat(rows.lengths, width)
        self.structure = replace(
            Runs.of(
                rows.keys.cross(assigned.columns),
                Axis(along.name, along.role, along.take(rows.order)),
                [],
                np.tile([kind == "duration" for kind in found.responses.values()], len(rows.keys)),
            ),
            first=np.repeat(rows.starts, width),
            stamped=along.name is not None or not isinstance(along.values, pd.RangeIndex),
            assumed=assigned.assumed,
        )

    @property
    def left_out(self) -> list[Hashable]:
        found = self._found
        return [
            found.frame.columns[i] for i in sorted(found.others.keys() - found.responses.keys())
        ]

    def runs(self, warmup: int = 0, form: Form = "means") -> Runs:
        return self.levels.series(self.rows(), warmup, form)

    def rows(self) -> Runs:
        rows, width = self._roles.rows, len(self._roles.columns)
        groups = width * np.arange(len(rows.keys))
        blocks = []
        for columns, values in self._response_tables():
            table = rows.arrange(values)
            if len(groups) == 1:
                blocks.append(Block(columns, table))
                continue
            for column, flat in zip(columns, table, strict=True):
                blocks += blocks_of(flat, groups + column, rows.starts, rows.lengths)
        runs = replace(self.structure, blocks=blocks, recorded=self._recorded(blocks))
        self.doubts.note(runs, runs.recorded)
        return runs

    def _recorded(self, blocks: list[Block]) -> Ints | None:
        """The rows of each series, if some end in NaN that is not padding."""
        if self._transposed or not any(np.isnan(values[:, -1]).any() for _, values in blocks):
            return None
        return self.spans if blank_rows_are_missing(self._found, self._roles) else None

    def _response_tables(self) -> Iterator[tuple[Ints, Floats]]:
        """The responses in float64, a row per column, with their positions among the responses."""
        frame, responses = self._found.frame, self._found.responses
        if len(frame) < _TALL:
            chosen = frame if len(responses) == frame.shape[1] else frame.iloc[:, list(responses)]
            if all(isinstance(d, np.dtype) and d.kind in "biuf" for d in set(chosen.dtypes)):
                yield np.arange(len(responses)), chosen.to_numpy(dtype=np.float64).T
                return
        for place, (i, kind) in enumerate(responses.items()):
            yield np.array([place]), dtypes.to_floats(frame.iloc[:, i], kind)[None, :]

    def summary(self, keys: Keys, fields: Mapping[str, NDArray[Any]]) -> Any:
        fields = self.doubts.applied(keys, self.levels.in_rows(keys, fields))
        if not keys.axes:
            row = {name: _only(values) for name, values in fields.items()}
            name = self._obj.name if isinstance(self._obj, pd.Series) else None
            return pd.Series(row, dtype=object, name=name)
        return pd.DataFrame(dict(fields), index=keys.to_index())

    def vector(self, keys: Keys, values: NDArray[Any], name: str) -> Any:
        return pd.Series(values, index=keys.to_index(), name=name, dtype=values.dtype)

    def scalars(self, keys: Keys, values: Floats, durations: Mask) -> Any:
        rows, row, columns, column = _sides(keys)
        if not rows.axes:
            restored = pd.Series(dtypes.restore(values, durations))
            if not columns.axes:
                return plain(restored.iloc[0])
            return restored.set_axis(keys.to_index(titled=False))
        table = np.full((len(columns), len(rows)), np.nan)
        table[column, row] = values
        return self._assemble(table, rows.to_index(titled=False), columns, column, durations)

    def series(self, runs: Runs) -> Any:
        rows, row, columns, column = _sides(runs.keys)
        lengths = np.zeros(len(rows), dtype=np.intp)
        np.maximum.at(lengths, row, runs.lengths)
        starts = np.cumsum(lengths) - lengths
        table = np.full((len(columns), lengths.sum()), np.nan)
        for series, values in runs.blocks:
            places = starts[row[series], None] + np.arange(values.shape[1])
            table[column[series, None], places] = values
        group = np.repeat(np.arange(len(rows)), lengths)
        keys = rows.take(group).beside(runs.along, np.arange(len(group)) - starts[group])
        return self._assemble(table, keys.to_index(titled=False), columns, column, runs.durations)

    def _assemble(
        self, table: Floats, index: pd.Index, columns: Keys, column: Ints, durations: Mask
    ) -> Any:
        frame = pd.DataFrame(table.T, index=index)
        for place in np.unique(column[durations]).tolist():
            frame[place] = dtypes.restore(table[place], np.array(True))
        if isinstance(self._obj, pd.Series):
            series = frame[0]
            series.name = self._obj.name
            return series
        if columns.axes:
            frame.columns = columns.to_index(titled=False)
        else:
            names = self._found.frame.columns[list(self._found.responses)]
            frame.columns = names if len(names) == 1 else pd.Index(["value"])
        return frame.T if self._transposed else frame

    def keep_from(self, points: Ints) -> Any:
        rows, obj = self._roles.rows, self._obj
        points = points.reshape(len(rows.keys), -1)
        common = points.min(axis=1)
        if len(rows.keys) == 1 and rows.order is None and (points == common).all():
            kept = obj.iloc[common[0] :].copy(deep=not _COPY_ON_WRITE)
            return kept.T if self._transposed else kept
        group, position = rows.group_of_rows(), rows.position_of_rows()
        if rows.order is not None:
            back = np.argsort(rows.order)
            group, position = group[back], position[back]
        chosen = np.flatnonzero(position >= common[group])
        kept = obj.take(chosen)
        for place, i in enumerate(self._found.responses):
            late = position[chosen] < points[group[chosen], place]
            if isinstance(kept, pd.DataFrame) and late.any():
                kind = self._found.responses[i]
                values = np.where(late, np.nan, dtypes.to_floats(kept.iloc[:, i], kind))
                kept.isetitem(i, dtypes.restore(values, np.array(kind == "duration")))
        return kept.T if self._transposed else kept


# Before pandas 3, writing to a slice writes to the object that it came from.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def _only(values: NDArray[Any]) -> Any:
    return pd.Timedelta(values[0]) if values.dtype.kind == "m" else plain(values[0])


def _sides(keys: Keys) -> tuple[Keys, Ints, Keys, Ints]:
    """The distinct row keys and each series' row, and the same for the columns."""
    rows, row = keys.without(*(axis for axis in keys.axes if axis.on_columns))
    columns, column = keys.without(*rows.axes)
    return rows, row, columns, column
