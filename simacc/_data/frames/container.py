"""A pandas object as the runs that one method needs, and the pandas results of that method."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data import dtypes, roles
from simacc._data.doubts import Doubts
from simacc._data.frames import checks, summary_rows
from simacc._data.frames.grouping import Grouping, RowKey
from simacc._data.frames.reading import ask, read_table
from simacc._data.frames.table import GivenRoles, TableReading
from simacc._data.keys import Axis, Keys, plain, show
from simacc._data.levels import Form, Levels
from simacc._data.roles import RequiredAxes, Role, role_of
from simacc._data.runs import Block, Runs, blocks_of
from simacc._errors import Fix, Message, Messages, listing
from simacc._stats.core.types import Floats, Ints, Mask

_TALL = 32_768  # from this many rows on, a view per column is faster than one copy of them all


class FrameContainer:
    """A Series or DataFrame, read for one method. See `container.Container`."""

    def __init__(
        self,
        obj: pd.Series[Any] | pd.DataFrame,
        required_axes: RequiredAxes,
        method: str,
        warnings: Messages,
        *,
        values: list[Hashable] | None = None,
        checked: bool = False,
    ) -> None:
        """`values`, if columns, are the only responses. A `checked` table is examined too."""
        self.warnings, self.doubts = warnings, Doubts(warnings)
        self.levels = Levels(obj, self.doubts)
        self._is_series = isinstance(obj, pd.Series)
        self._transposed = False
        if isinstance(obj, pd.Series):
            if len(obj) and dtypes.kind_of(obj) not in ("number", "duration"):
                raise dtypes.not_numeric(obj, obj.name)
            found = read_table(obj.to_frame(0))
        else:
            is_plain = obj.columns.names in ([None], ["response"])
            values = values if values and is_plain and all(v in obj for v in values) else None
            for name, column in obj[values].items() if values else ():
                if dtypes.kind_of(column) == "text":
                    dtypes.check_no_numbers_as_text(column, name)
            found = read_table(obj, GivenRoles(values=values))
            if any(role_of(name) in ("obs", "batch") for name in obj.columns.names):
                self._transposed = True
                keys = [key.name for key in found.keys if key.is_column]
                found = read_table(obj.set_index(keys or obj.index).T.infer_objects())
            checks.check_has_responses(found)
            if found.question and not _is_settled(found, required_axes):
                raise ask(found)
            if values is not None:
                found.keep_only(values)
            if checked and is_plain:
                found = checks.with_backlog(found, warnings)
                if not required_axes.keeps_copies:
                    found = checks.without_copies(found, warnings)
                self.doubts.suspect = checks.suspect_responses(found, warnings)
            obj = found.frame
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

    @property
    def explanation(self) -> list[str]:
        return self._found.explanation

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
        return self.spans if _blank_rows_are_missing(self._found, self._roles) else None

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


def _is_settled(found: TableReading, required_axes: RequiredAxes) -> bool:
    """Whether calling the method says what the rows are, or that the columns are the systems."""
    assert found.question is not None
    if found.question.settled_by == "rows":
        return bool(required_axes.required)
    is_wide = not found.reasons and len(found.responses) > 1
    return found.question.settled_by == "columns" and is_wide and "system" in required_axes.required


def _only(values: NDArray[Any]) -> Any:
    return pd.Timedelta(values[0]) if values.dtype.kind == "m" else plain(values[0])


def _sides(keys: Keys) -> tuple[Keys, Ints, Keys, Ints]:
    """The distinct row keys and each series' row, and the same for the columns."""
    rows, row = keys.without(*(axis for axis in keys.axes if axis.on_columns))
    columns, column = keys.without(*rows.axes)
    return rows, row, columns, column


@dataclass(frozen=True)
class AssignedRoles:
    """The roles of a frame: one series along `along` per group of rows and response column."""

    rows: Grouping
    columns: Keys
    along: RowKey
    assumed: bool  # the role of `along` was assumed, because no name gave it


def assign_roles(
    found: TableReading,
    required_axes: RequiredAxes,
    method: str,
    warnings: Messages,
    *,
    series: bool,
) -> AssignedRoles:
    _exclude_non_reps(found)
    if found.rows_are_reps and "obs" not in required_axes.required:
        found.keys.append(found.numbered_rows("rep"))
        found.counter = None
    rep = found.find("rep")
    lacks_obs = "obs" in required_axes.required and found.find("obs") is None
    if rep and rep.inferred and lacks_obs and not found.runs.repeats:
        found.keys.remove(rep)  # by calling this method, the user says that the rows are one run
        found.counter = found.counter if rep.is_column else replace(rep, role=None)
    columns = Keys.grid([]) if series else _column_keys(found)
    batch = found.find("batch")
    if batch is not None:
        present = [key.role for key in found.keys] + [axis.role for axis in columns.axes]
        role = roles.role_of_batch(present, required_axes)
        found.keys[found.keys.index(batch)] = replace(batch, role=role)

    obs = found.find("obs")
    runs = found.runs
    warnings += found.messages + (found.order_messages if "obs" in required_axes.roles else [])
    if not series:
        warnings += checks.about_columns(found)
    warnings += summary_rows.cautions(found)

    assigner = _RoleAssigner(found, runs, columns, obs, warnings)
    for role in required_axes.roles:
        required = role in required_axes.required
        if not (assigner.has(role) or assigner.take(role, required=required)) and required:
            raise roles.missing_axis(
                role, method, [key.name for key in found.keys], _how_to_name(role, assigner.columns)
            )
    return assigner.finish(required_axes)


@dataclass
class _RoleAssigner:
    """Assigns the roles that no name has given: first to the rows, then to the columns."""

    found: TableReading
    runs: Grouping
    columns: Keys
    along: RowKey | None
    warnings: Messages
    assumed: bool = False

    def has(self, role: Role) -> bool:
        on_rows = self.found.find(role) or (self.along is not None and self.along.role == role)
        has_factors = role == "system" and any(key.is_factor for key in self.found.keys)
        return bool(on_rows or has_factors or self.columns.find(role))

    def take(self, role: Role, *, required: bool) -> bool:
        if self.along is None and (self._take_rows(role) or self._take_innermost(role, required)):
            return True
        return self._take_columns(role)

    def _rows_key(self, role: Role | None) -> RowKey:
        counter = self.found.counter or RowKey(None, None, pd.RangeIndex(len(self.found.frame)))
        return replace(counter, role=role)

    def _regroup(self, keys: list[RowKey]) -> None:
        self.found.keys = keys
        self.runs = self.found.group(keys)

    def _take_rows(self, role: Role) -> bool:
        if self.found.keys and not self.runs.repeats:
            return False
        if role == "system":
            if self.columns.find("rep") is None or self.found.counter is None:
                return False
            self._regroup([*self.found.keys, self._rows_key(role)])
            self.found.counter = None
        else:
            self.along, self.assumed = self._rows_key(role), True
        return True

    def _take_innermost(self, role: Role, required: bool) -> bool:
        innermost = self._innermost_level()
        if innermost is None or role == "system" or self.runs.repeats:
            return False
        if not required and _may_be_factor(innermost, self.found):
            return False
        self.found.counter = innermost
        self._regroup(self.found.without(innermost))
        self.along, self.assumed = self._rows_key(role), True
        return True

    def _innermost_level(self) -> RowKey | None:
        """The last level of the index, if it has a name but no role."""
        levels = [key for key in self.found.keys if not key.is_column]
        is_free = self.found.counter is None and levels and levels[-1].role is None
        return levels[-1] if is_free and not levels[-1].is_factor else None

    def _take_columns(self, role: Role) -> bool:
        free = [i for i, axis in enumerate(self.columns.axes) if _is_free(axis)]
        if role == "rep":
            free = [i for i in free if roles.numbered_like_reps(self.columns.axes[i].labels)]
        axes = list(self.columns.axes)
        if role == "obs" or len(free) != 1 or len(axes[free[0]].labels) < 2:
            return False
        axes[free[0]] = replace(axes[free[0]], role=role)
        self.columns = replace(self.columns, axes=tuple(axes))
        if role == "rep":
            taken = axes[free[0]]
            self.warnings += checks.about_assumed_axis(
                taken.name, taken.labels, role, on_columns=True
            )
        other_key = next((key for key in self.found.keys if key.role is None and key.name), None)
        if other_key is not None:
            self.warnings.append(
                Message(
                    f"The columns were read as the {role} axis, and {other_key.name!r} as a "
                    f"further key. If {other_key.name!r} is the {role} axis, use ",
                    Fix.label({role: other_key.name}),
                    f". To confirm the columns, use .rename_axis(columns={role!r}).",
                    code=f"columns_as_{role}",
                )
            )
        return True

    def finish(self, required_axes: RequiredAxes) -> AssignedRoles:
        found, counter = self.found, self.found.counter
        if (
            self.along is None
            and self.columns.find("rep") is not None
            and counter is not None
            and (counter.name is not None or dtypes.kind_of(counter.values) == "text")
        ):
            # With columns Rep 1, Rep 2, ..., named rows are different quantities and must not be
            # averaged.
            role: Role | None = "response" if counter.name is None else None
            self._regroup([*found.keys, self._rows_key(role)])
            found.counter = counter = None
        innermost = self._innermost_level()
        if innermost is not None:
            self.warnings += checks.about_kept_level(innermost)

        rep = found.find("rep")
        if self.along is None and rep is not None and not self.runs.repeats:
            self._regroup(found.without(rep))
            return AssignedRoles(self.runs.sorted_by(rep.comparable()), self.columns, rep, False)
        if self.along is not None and not self.assumed:
            checks.check_obs_not_text(self.along)
            runs = checks.sort_by_obs(
                self.along, self.runs, self.warnings, is_one_run=found.is_one_run
            )
            return AssignedRoles(runs, self.columns, self.along, False)
        along = self.along or self._rows_key("obs")
        self.warnings += checks.about_repeated_reps(found, self.runs)
        if counter is not None:
            self.warnings += checks.about_row_index(
                counter, self.runs, as_obs="obs" in required_axes.roles
            )
            if required_axes.roles and self.runs.repeats and along.role is not None:
                self.warnings += checks.about_assumed_axis(
                    along.name, along.values, along.role, on_columns=False
                )
        return AssignedRoles(self.runs, self.columns, along, True)


def _exclude_non_reps(found: TableReading) -> None:
    """Leave out the other numeric columns of a frame with columns Rep 1, Rep 2, ...

    They are not replications, and keeping them would turn the replications into responses.
    """
    columns = found.frame.columns
    if found.find("rep") is not None or columns.dtype.kind in "iuf":
        return
    names = columns.tolist()
    excluded = [i for i in found.responses if not roles.named_like_rep(names[i])]
    if excluded and len(found.responses) - len(excluded) >= 2:
        found.others |= dict.fromkeys(excluded, "excluded")
        found.messages.append(
            Message(
                f"Left out {listing([show(names[i]) for i in excluded])}, as the other numeric "
                "columns are named like replications. Drop it, or make it a key with ",
                Fix("label", by=...),
                ".",
                code="beside_reps",
            )
        )


def _may_be_factor(level: RowKey, found: TableReading) -> bool:
    """Whether each replication has the same few labels of a level that no name makes a clock."""
    kinds = ("clock", "period", "iteration", "entity", "id", "row number", "time stamp")
    if not found.find("rep") or roles.is_named(level.name, *kinds):
        return False
    size, groups = len(level.values), found.group(found.without(level))
    return level.values.dtype.kind not in "mM" and size < 100 and 2 * groups.lengths.mean() > size


def _is_free(axis: Axis) -> bool:
    return axis.role is None or (axis.role == "response" and axis.name is None)


def _column_keys(found: TableReading) -> Keys:
    columns = found.frame.columns
    if len(found.responses) < len(columns):
        columns = columns.take(list(found.responses))
    axes, codes = [], []
    for level, name in enumerate(columns.names):
        code, labels = columns.get_level_values(level).factorize(use_na_sentinel=False)
        labels = pd.Index(labels, tupleize_cols=False)
        role = roles.role_of(name)
        if role is None and found.find("rep") is None and all(map(roles.named_like_rep, labels)):
            role = "rep"
        axes.append(Axis(name, role, labels, on_columns=True))
        codes.append(code)
    unnamed = [axis for axis in axes if axis.name is None and axis.role is None]
    if len(unnamed) == 1 and not found.find("response") and all(a.role != "response" for a in axes):
        axes[axes.index(unnamed[0])] = replace(unnamed[0], role="response")
    elif len(axes) == len(columns) == len(unnamed) == 1:  # a melted frame's one value column
        return Keys.grid([])
    return Keys(tuple(axes), np.array(codes))


def _how_to_name(role: Role, columns: Keys) -> str:
    hint = f"Name it with {Fix.label({role: ...})}"
    if role != "obs" and len(columns) > 1:
        hint += f", or with .rename_axis(columns={role!r}) if each column is one"
    return hint + "."


def _blank_rows_are_missing(found: TableReading, assigned: AssignedRoles) -> bool:
    """True in long form, where a row exists only because something was observed."""
    along = assigned.along
    if any(axis.role != "response" for axis in assigned.columns.axes):
        return False  # the columns are runs or systems, which may differ in length
    if role_of(along.name) == "batch":
        return False  # responses share the rows, but not their number of batches
    blank = found.frame.iloc[:, list(found.responses)].isna().to_numpy()
    if not (assigned.rows.keys.axes or along.is_column):
        # A lone index: the columns may be runs, but a replication without any value is missing.
        return along.role == "rep" and not assigned.assumed and bool(blank[-1].all())
    if along.role != "obs" or assigned.assumed or blank.all(axis=1).any():
        return True
    return not _has_own_times(assigned.rows.arrange(blank.T), assigned)


def _has_own_times(blank: np.ndarray, assigned: AssignedRoles) -> bool:
    """Whether the responses take turns, as vectors do that were merged on their times."""
    resumes = blank[:, :-1] & ~blank[:, 1:] & assigned.rows.continues
    return int(np.count_nonzero(resumes.any(axis=1))) > 1 and not _are_nested(blank)


def _are_nested(blank: np.ndarray) -> bool:
    """Whether one response has a value in every row, as the first stage of a pathway has."""
    return not blank.any(axis=1).all()
