"""Converting a model's output to a standard form, and many outputs to a labelled DataFrame."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.levels import is_time_of_entity, stored_levels
from simacc._data.roles import is_clock_name, role_of
from simacc._errors import SimoutError, listing
from simacc._stats.core.types import Floats

_Text: TypeAlias = Mapping[str, list[str | None]]

_CLOCK = ""  # stands for the stamps among the names
_UNNAMED = ("value",)
_FORMS = "Return a number, a dict of numbers, or a Series or DataFrame of observations."


class Output(NamedTuple):
    names: tuple[str, ...]
    values: Floats  # a number per name, or a row of observations per name; NaN for text
    stamps: Floats | None = None  # the observations' times, if they have any
    text: _Text = {}  # the columns that hold text  # noqa: RUF012
    # The dtypes of the columns and the stamps that hold dates or elapsed time, in microseconds.
    dates: Mapping[str, str] = {}
    levels: Mapping[Hashable, bool] = {}  # the kinds of the responses, if the model labelled them

    @property
    def shape(self) -> str:
        """A description of the output's form, which must be the same throughout a study."""
        kind = "numbers" if self.values.ndim == 1 else "observations"
        timed = "" if self.stamps is None else "timed "
        dated = f" with {listing(sorted(self.dates.values()))}" if self.dates else ""
        return f"{timed}{kind} of {sorted(self.names)}{dated}"

    @property
    def is_empty(self) -> bool:
        return not self.values.size

    @property
    def is_finite(self) -> bool:
        rows = [name not in self.text and name not in self.dates for name in self.names]
        return not self.is_empty and bool(np.isfinite(self.values[rows]).all())

    def equals(self, other: Output) -> bool:
        same_times = self.stamps is None or np.array_equal(self.stamps, other.stamps)  # type: ignore[arg-type]
        return same_times and np.array_equal(self.values, other.values, equal_nan=True)

    def in_order_of(self, names: tuple[str, ...]) -> Output:
        if names == self.names:
            return self
        rows = [self.names.index(name) for name in names]
        return self._replace(names=names, values=self.values[rows])

    def like(self, other: Output) -> Output | None:
        """This output in the form of another, or None if their forms differ."""
        if self.values.ndim == other.values.ndim == 1 and self.names == other.names:
            return self  # the usual case, and much faster
        if self.shape == other.shape:
            return self.in_order_of(other.names)
        if self.is_empty and other.values.ndim == 2:  # an empty table has no reliable columns
            stamps = None if other.stamps is None else np.empty(0)
            return Output(other.names, np.empty((len(other.names), 0)), stamps, {}, other.dates)
        if self.stamps is not None and other.stamps is None and not np.diff(self.stamps, 2).any():
            # Checkpoints of format 1 may hold such runs without their evenly spaced times.
            return self._replace(stamps=None).like(other)
        return None


def read_output(result: Any) -> Output:
    """Convert what the model returned, or raise a SimoutError that says why it is invalid."""
    if _is_number(result):
        return Output(_UNNAMED, np.array([result], dtype=float))
    result = _as_table_or_dict(result)
    if isinstance(result, Mapping) and result:
        if all(np.ndim(value) == 0 for value in result.values()):
            return _numbers(result)
        result = _from_columns(result)
    if isinstance(result, np.ndarray | list) and np.ndim(result) == 1:
        values = np.asarray(result)
        if values.dtype.kind in "biuf":
            return Output(_UNNAMED, values.astype(float)[None, :])
        result = pd.Series(values)
    levels = stored_levels(result) if isinstance(result, pd.Series | pd.DataFrame) else {}
    if isinstance(result, pd.Series):
        result = result.to_frame(_UNNAMED[0] if result.name is None else result.name)
    if isinstance(result, pd.DataFrame) and result.shape[1]:
        if is_time_of_entity(result.index.name):
            levels = dict.fromkeys(map(str, result.columns), False) | levels
        return _observations(result)._replace(levels=levels)
    if isinstance(result, pd.DataFrame):  # as from an empty list of events
        return Output(_UNNAMED, np.empty((1, 0)))
    hint = (
        "For a model that yields the chunks of one long run, pass a long-run method=."
        if isinstance(result, Iterator)
        else _FORMS
    )
    raise SimoutError(f"it returned {type(result).__name__}. {hint}")


def _is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "biuf"
    is_real = isinstance(value, float | numbers.Real | np.bool_)
    return is_real and not isinstance(value, np.timedelta64)


def _as_table_or_dict(result: Any) -> Any:
    """Unwrap the other containers in which models return named numbers or records."""
    if isinstance(result, dict):
        return result
    if isinstance(result, pd.DataFrame) and _has_text_index(result):
        if len(result) == 1 and role_of(result.index.name) == "rep":
            result = result.iloc[0]
        elif result.shape[1] == 1:
            result = result.iloc[:, 0]
    if isinstance(result, pd.Series) and _has_text_index(result):
        if not result.index.is_unique:
            raise SimoutError(
                f"it returned a Series with several values for "
                f"{result.index[result.index.duplicated()][0]!r}. A text index names responses; "
                "for observations, return .reset_index()."
            )
        return result.to_dict()
    if dataclasses.is_dataclass(result) and not isinstance(result, type):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return result._asdict()
    if isinstance(result, list) and result:
        first = result[0]
        if isinstance(first, dict) or hasattr(first, "_asdict") or dataclasses.is_dataclass(first):
            return pd.DataFrame(result)
    return result


def _has_text_index(table: pd.Series[Any] | pd.DataFrame) -> bool:
    return table.index.nlevels == 1 and len(table) > 0 and dtypes.kind_of(table.index) == "text"


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    try:
        return pd.DataFrame(columns)
    except (ValueError, TypeError):
        shapes = ", ".join(f"{name!r} {np.shape(part)}" for name, part in columns.items())
        raise SimoutError(
            f"it returned a dict whose parts have the shapes {shapes}, and do not form one table. "
            "Return one of them, or a number for each."
        ) from None


def _numbers(result: Mapping[Any, Any]) -> Output:
    names = tuple(map(str, result))
    if all(map(_is_number, result.values())):
        return Output(names, np.array(list(result.values()), dtype=float))
    values, text = np.full(len(names), np.nan), {}
    for i, (name, value) in enumerate(zip(names, result.values(), strict=True)):
        if _is_number(value):
            values[i] = value
        elif isinstance(value, str) and pd.isna(pd.to_numeric(value, errors="coerce")):
            text[name] = [value]
        else:
            raise SimoutError(f"it returned {value!r:.80} for {name!r}. Return plain numbers.")
    if len(text) == len(names):
        raise SimoutError(f"it returned text only. {_FORMS}")
    return Output(names, values, None, text)  # type: ignore[arg-type]


def _observations(frame: pd.DataFrame) -> Output:
    if frame.index.nlevels > 1 or not frame.columns.is_unique:
        raise SimoutError("it returned a MultiIndex or repeated columns. Return one run per call.")
    if _has_text_index(frame):
        frame = frame.reset_index(drop=frame.index.name in frame.columns)
    kinds = {name: dtypes.kind_of(column) for name, column in frame.items()}
    has_text = "text" in kinds.values()
    clocks: list[Any] = [name for name in frame.columns if role_of(name) == "obs"]
    dated = [name for name, kind in kinds.items() if kind == "date"]
    clocks = clocks or dated * (len(dated) == 1)
    counts_rows = frame.index.dtype.kind in "iu" and frame.index.name is None
    # An event log keeps its time column, and to_frame decides whether it also serves as obs.
    may_be_timed = counts_rows and clocks and frame.shape[1] > 1 and not has_text
    if may_be_timed and frame[clocks[0]].is_monotonic_increasing:
        frame, counts_rows = frame.set_index(clocks[0]), False
    frame, dates = _dates_as_numbers(frame, kinds, clocks)
    kinds |= {name: "number" for name in frame.columns if str(name) in dates}
    parts: list[tuple[Hashable, Any]] = [("the index", frame.index), *frame.items()]
    for name, column in parts:
        kind = dtypes.kind_of(column) if column is frame.index else kinds[name]
        if kind != "number" and len(frame) and (kind != "text" or _is_unreadable(frame, kinds)):
            raise SimoutError(f"{name} has dtype {column.dtype}. Return plain numbers.")
    stamps = None
    # pandas 3 stores evenly spaced whole times as a RangeIndex.
    is_range = isinstance(frame.index, pd.RangeIndex) and not is_clock_name(frame.index.name)
    if not (counts_rows or is_range):
        stamps = dtypes.to_floats(frame.index, "number")
        order = np.argsort(stamps, kind="stable")
        frame, stamps = frame.take(order), stamps[order]
    is_number = np.array([kinds[name] == "number" for name in frame.columns])
    values = np.full(frame.shape[::-1], np.nan)
    numeric = frame if is_number.all() else frame.loc[:, is_number]
    values[is_number] = numeric.to_numpy(dtype=float, na_value=np.nan).T
    text = {str(name): _as_text(frame[name]) for name in frame.columns[~is_number]}
    return Output(tuple(map(str, frame.columns)), values, stamps, text, dates)


def _dates_as_numbers(
    frame: pd.DataFrame, kinds: Mapping[Hashable, dtypes.Kind], clocks: list[Any]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Dates anywhere, and durations as a clock. A duration as a response would lose its unit."""
    dates = {}
    if dtypes.kind_of(frame.index) in ("date", "duration"):
        ticks, dates[_CLOCK] = _to_ticks(frame.index)
        if np.isnan(ticks).any():
            raise SimoutError("some observations have no time. Give each one, or drop them.")
        frame = frame.set_axis(pd.Index(ticks))
    for name in frame.columns:
        if kinds[name] == "date" or (kinds[name] == "duration" and name in clocks):
            frame = frame.copy()
            frame[name], dates[str(name)] = _to_ticks(pd.Index(frame[name]))
    if len(frame) and all(str(name) in dates for name in frame.columns):
        raise SimoutError(f"it returned times only. {_FORMS}")
    return frame, dates


def _to_ticks(times: Any) -> tuple[Floats, str]:
    """Microseconds, which float64 holds exactly until the year 2255, and their dtype."""
    if dtypes.kind_of(times) == "duration":
        times = pd.TimedeltaIndex(times)
    else:
        times = (
            times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.DatetimeIndex(times)
        )
    times = times.as_unit("us")
    ticks, dtype = np.where(times.isna(), np.nan, times.asi8), str(times.dtype)
    try:
        pd.api.types.pandas_dtype(dtype)
    except TypeError:  # a time zone without a name
        dtype = "datetime64[us, UTC]"
    return ticks, dtype


def _from_ticks(ticks: Any, dtype: str) -> pd.Index:
    missing = np.iinfo(np.int64).min  # which is NaT
    return pd.Index(np.nan_to_num(ticks, nan=missing).astype(np.int64)).astype(dtype)


def _is_unreadable(frame: pd.DataFrame, kinds: Mapping[Hashable, dtypes.Kind]) -> bool:
    """Text is kept only beside numbers. Complex numbers are not text."""
    return "number" not in kinds.values() or any(dtype.kind == "c" for dtype in frame.dtypes)


def _as_text(column: pd.Series[Any]) -> list[str | None]:
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return [None if is_blank else str(value) for value, is_blank in pairs]


def in_one_form(outputs: Mapping[Any, Output]) -> dict[Any, Output]:
    """The outputs that have the form of the first one with any values."""
    first = min(outputs.values(), key=lambda output: output.is_empty, default=None)
    matched = {key: first and output.like(first) for key, output in outputs.items()}
    return {key: output for key, output in matched.items() if output is not None}


def to_frame(labels: Sequence[Hashable], outputs: Mapping[tuple[int, int], Output]) -> pd.DataFrame:
    """Outputs by (system, rep), indexed by system and rep, and by obs if they are runs."""
    keys = sorted(outputs)
    system, rep = np.array(keys, dtype=np.intp).reshape(-1, 2).T
    parts = [outputs[key] for key in keys]
    levels: list[Any] = [pd.Index(list(labels), tupleize_cols=False).take(system), pd.Index(rep)]
    if not parts:
        return pd.DataFrame(index=pd.MultiIndex.from_arrays(levels, names=["system", "rep"]))
    text_names = {name for part in parts for name in part.text}
    if parts[0].values.ndim == 1:
        values = np.array([part.values for part in parts])
        index = pd.MultiIndex.from_arrays(levels, names=["system", "rep"])
    else:
        parts = _with_clock(parts, text_names) if text_names else parts
        # A run without observations keeps a row of NaN, so that it is reported as missing.
        dated = [part.stamps for part in parts if _CLOCK in part.dates and part.stamps is not None]
        start = min((stamps[0] for stamps in dated if len(stamps)), default=0)
        parts = [_placeholder(part, start) if part.is_empty else part for part in parts]
        lengths = [part.values.shape[1] for part in parts]
        values = np.concatenate([part.values for part in parts], axis=1).T
        runs = pd.MultiIndex.from_arrays(levels)
        obs, obs_labels = _encoded_obs(parts, lengths)
        if _CLOCK in parts[0].dates:
            obs_labels = _from_ticks(obs_labels, parts[0].dates[_CLOCK])
        codes: list[Any] = [*(np.repeat(code, lengths) for code in runs.codes), obs]
        distinct: list[Any] = [*runs.levels, obs_labels]
        index = pd.MultiIndex(levels=distinct, codes=codes, names=["system", "rep", "obs"])
    # Naming the column axis stops a response called `time` or `system` from being read as a key.
    columns = pd.Index(parts[0].names, name="response")
    frame = pd.DataFrame(values, index=index, columns=columns)
    for name in text_names:
        frame[name] = [cell for part in parts for cell in _text_of(part, name)]
    for name in parts[0].dates.keys() - {_CLOCK}:
        frame[name] = _from_ticks(frame[name].to_numpy(), parts[0].dates[name]).array
    return frame


def _text_of(output: Output, name: str) -> list[str | None]:
    """A column that has text in other replications may be all blank, or all numbers, in this."""
    if name in output.text:
        return output.text[name]
    values = np.atleast_1d(output.values[output.names.index(name)]).tolist()
    return [None if value != value else str(value).removesuffix(".0") for value in values]


def times_of(output: Output) -> Floats | None:
    """The times that become obs, if the output has any."""
    has_clock_column = output.text and output.values.ndim == 2
    return (_with_clock([output], set(output.text))[0] if has_clock_column else output).stamps


def _with_clock(logs: list[Output], text_names: set[str]) -> list[Output]:
    """Label the events by their time column, if it increases in every log."""
    names = logs[0].names
    clocks = [i for i, n in enumerate(names) if role_of(n) == "obs" and n not in text_names]
    if logs[0].stamps is not None or not clocks:
        return logs
    dates = dict(logs[0].dates)
    if names[clocks[0]] in dates:
        dates[_CLOCK] = dates[names[clocks[0]]]
    timed = [log._replace(stamps=log.values[clocks[0]], dates=dates) for log in logs]
    increases = all(pd.Index(log.values[clocks[0]]).is_monotonic_increasing for log in logs)
    return timed if increases else logs


def _encoded_obs(runs: Sequence[Output], lengths: Sequence[int]) -> tuple[Any, Any]:
    """A code for each observation, and the counts or times that the codes stand for."""
    times = [run.stamps for run in runs if run.stamps is not None]
    if times:
        return pd.factorize(np.concatenate(times), sort=True)
    return np.concatenate([np.arange(n) for n in lengths]), pd.RangeIndex(max(lengths))


def _placeholder(empty: Output, start: float) -> Output:
    stamps = None if empty.stamps is None else np.full(1, start, float)
    return empty._replace(values=np.full((len(empty.names), 1), np.nan), stamps=stamps, text={})
