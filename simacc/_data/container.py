"""How every method reads a user's object and labels its result, and the repr that shows it."""

from __future__ import annotations

import importlib
import textwrap
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc._data.arrays.container import ArrayContainer
from simacc._data.doubts import Doubts
from simacc._data.frames.container import FrameContainer
from simacc._data.keys import Axis, Keys, show
from simacc._data.levels import D, Form, Levels, with_levels
from simacc._data.roles import RequiredAxes, numbered_like_reps
from simacc._data.runs import Runs
from simacc._errors import Fix, Messages, SimoutError, listing, one_warning
from simacc._stats.core.types import Floats, Ints, Mask

Data: TypeAlias = "pd.Series[Any] | pd.DataFrame | xr.DataArray | xr.Dataset"


class Container(Protocol):
    """A user's object with its roles resolved for one method."""

    warnings: Messages  # messages for the single warning that the call issues
    doubts: Doubts  # `runs` notes them, and `summary` applies them
    levels: Levels
    structure: Runs  # the series and their labels, without any value read
    spans: Ints  # the number of positions in each series, padding included

    @property
    def explanation(self) -> list[str]:
        """The role of each column, and the reason for it."""
        ...

    @property
    def left_out(self) -> list[Hashable]:
        """Columns or variables that are neither keys nor responses."""
        ...

    def rows(self) -> Runs:
        """The series in float64, NaN included: along obs if there is one, otherwise along rep."""
        ...

    def runs(self, warmup: int = 0, form: Form = "means") -> Runs:
        """The `rows` after the first `warmup`, with time-persistent variables as equal slices."""
        ...

    def summary(self, keys: Keys, fields: Mapping[str, NDArray[Any]]) -> Any:
        """A result with named fields: a Series, a DataFrame or a Dataset."""
        ...

    def vector(self, keys: Keys, values: NDArray[Any], name: str) -> Any:
        """A single field: a Series or a DataArray."""
        ...

    def scalars(self, keys: Keys, values: Floats, durations: Mask) -> Any:
        """Data like the input, with one value in place of each series."""
        ...

    def series(self, runs: Runs) -> Any:
        """Data like the input, holding new series that all start at the first label of obs."""
        ...

    def keep_from(self, points: Ints) -> Any:
        """The input without the first `points[i]` positions of each series i."""
        ...


@contextmanager
def open_container(
    obj: Data,
    required_axes: RequiredAxes,
    method: str,
    *,
    reshaping: bool = False,
    keeps_all: bool = False,
    by_rows: bool = False,
    values: list[Hashable] | None = None,
) -> Iterator[Container]:
    """Read `obj` for a method. On exit, issue all collected messages as a single warning.

    A `reshaping` method returns the variables that it does not affect, and a method that
    `keeps_all` returns every variable. There is no warning about leaving those out. A method
    that works `by_rows` never calls `runs`. For any other, Dask-backed data is loaded if only its
    values can tell whether to weight it by time.
    """
    with one_warning() as warnings:
        container = read(
            obj,
            required_axes,
            method,
            warnings,
            values=values,
            checked=not (reshaping or keeps_all),
        )
        if isinstance(container, ArrayContainer) and not by_rows and container.needs_loading:
            container = read(cast("xr.Dataset", obj).compute(), required_axes, method, warnings)
        container.levels.blanks_ambiguous = reshaping
        if isinstance(container, ArrayContainer) and isinstance(obj, xr.Dataset):
            touched = set(container.consumed)
            lost = [
                repr(name)
                for name in container.left_out
                if not (reshaping and touched.isdisjoint(obj[name].dims))
            ]
            if lost and not keeps_all:
                warnings.append(
                    f"Left out {listing(lost)}: {method} takes numeric variables that span "
                    f"{' and '.join(map(repr, container.consumed))}. Choose the variables with "
                    f"{Fix('label', values=...)}."
                )
        yield container
        if not by_rows:  # also where the result has no status, as for a plot
            container.doubts.unanswered(container.structure.keys)


def read(
    obj: Data,
    required_axes: RequiredAxes,
    method: str,
    warnings: Messages,
    *,
    values: list[Hashable] | None = None,
    checked: bool = False,
) -> Container:
    if isinstance(obj, xr.DataArray | xr.Dataset):
        return ArrayContainer(obj, required_axes, method, warnings)
    return FrameContainer(obj, required_axes, method, warnings, values=values, checked=checked)


def with_declared_levels(obj: D, levels: Sequence[Hashable]) -> D:
    """The object, knowing that these responses are time-persistent and that no other is."""
    container = read(obj, RequiredAxes(), "levels", [])
    return with_levels(obj, container.levels.declare(container.structure, levels))


def found_states(container: Container) -> list[Hashable]:
    """The responses that are weighted by time. Dask-backed values are not read for that."""
    levels, structure = container.levels, container.structure
    if _is_lazy(container) or not levels.may_matter(structure, container.spans):
        return []
    names, response = levels.names(structure.keys)
    return [names[i] for i in np.unique(response[levels.states(container.rows())]).tolist()]


def _is_lazy(container: Container) -> bool:
    return isinstance(container, ArrayContainer) and container.is_lazy


def with_found_levels(obj: D) -> D:
    """The object, knowing the kinds that selecting a single response would hide."""
    if isinstance(obj, pd.DataFrame) and (obj.shape[1] < 2 or obj.index.names == ["rep"]):
        return obj
    try:
        container = read(obj, RequiredAxes(), "levels", [])
        structure, levels = container.structure, container.levels
        if _is_lazy(container) or len(levels.names(structure.keys)[0]) < 2:
            return obj
        if not levels.may_matter(structure, container.spans):
            return obj
        return with_levels(obj, levels.of_table(container.rows()))
    except SimoutError:  # a method that analyses the table says what is wrong with it
        return obj


def by_slice(template: Any, entries: NDArray[Any], name: str) -> Any:
    """An entry for each slice, labelled like `template`: a `vector` of the slices' numbers."""
    if isinstance(template, pd.Series):
        return pd.Series(entries, index=template.index, name=name, dtype=entries.dtype)
    return template.copy(data=entries[template.values]).rename(name)


def describe(obj: Data) -> str:
    warnings: Messages = []
    try:
        lines = _describe_roles(read(obj, RequiredAxes(), "simout", warnings, checked=True))
        lines += [("warning", str(message)) for message in warnings]
    except SimoutError as error:  # a repr that raised would hide the object from a debugger
        lines = [("" if i else "error", line) for i, line in enumerate(str(error).splitlines())]
    body = [
        textwrap.fill(text, 100, initial_indent=f"  {title:<10}", subsequent_indent=" " * 12)
        for title, text in lines
    ]
    return "\n".join([f"<simout: {type(obj).__name__}>", *body])


def _describe_roles(container: Container) -> list[tuple[str, str]]:
    runs = container.structure
    axes = runs.keys.axes
    lines: list[tuple[str, str]] = [
        (axis.role or ("factor" if axis.is_factor else "kept"), _describe_axis(axis))
        for axis in axes
        if axis.role != "response"
    ]
    shortest, longest = container.spans.min(), container.spans.max()
    each = f"{longest}" if shortest == longest else f"{shortest} to {longest}"
    if not runs.assumed and runs.along.name is not None:
        lines.append((runs.along.role or "obs", f"{runs.along.name!r}, {each} in each series"))
    elif runs.assumed and (longest > 1 or not axes):
        either = "obs" if runs.keys.find("rep") else "obs or rep, whichever the method needs"
        lines.append(("rows", f"{each} in each series, read in order as {either}"))
    for axis in axes:
        if axis.role == "response":
            lines.append(("responses", _labels(axis.labels) + _other_uses(axis, container)))
    if states := found_states(container):
        lines.append(("by time", f"{listing(list(map(show, states)), most=8)} (time-persistent)"))
    if container.left_out:
        lines.append(("left out", listing([show(name) for name in container.left_out], most=8)))
    lines += [("" if i else "why", line) for i, line in enumerate(container.explanation)]
    return lines


def _describe_axis(axis: Axis) -> str:
    name = (
        ("the columns" if axis.on_columns else "the rows") if axis.name is None else repr(axis.name)
    )
    return f"{name} ({len(axis.labels)}): {_labels(axis.labels)}"


def _labels(labels: pd.Index) -> str:
    return listing([show(label) for label in labels[:6]], len(labels), most=6)


def _other_uses(axis: Axis, container: Container) -> str:
    """The other roles that unnamed columns can take, if a method finds no axis with that role."""
    keys = container.structure.keys
    if axis.name is not None or len(axis.labels) < 2:
        return ""
    uses = ["systems"] * (not keys.factors)
    has_rep = keys.find("rep") is not None or container.structure.along.role == "rep"
    uses += ["replications"] * (not has_rep and numbered_like_reps(axis.labels))
    return f" (or {' or '.join(uses)}, for a method that needs them)" if uses else ""


def to_pandas(obj: Any) -> pd.Series[Any] | pd.DataFrame | None:
    """The table with its column names, or None if `obj` has none."""
    if type(obj).__module__.partition(".")[0] == "polars":
        obj = obj.collect() if hasattr(obj, "collect") else obj
        if hasattr(obj, "get_columns"):
            return pd.DataFrame({each.name: _from_polars(each) for each in obj.get_columns()})
        return _from_polars(obj)
    if hasattr(obj, "to_pandas"):  # Arrow, among others
        return obj.to_pandas()
    if hasattr(obj, "__arrow_c_stream__"):
        return importlib.import_module("pyarrow").table(obj).to_pandas()
    if isinstance(obj, np.ndarray) and obj.dtype.names and obj.ndim == 1:
        return pd.DataFrame(obj)
    if isinstance(obj, list) and obj and isinstance(obj[0], Mapping):  # as from Mesa's batch_run
        return pd.DataFrame(obj)
    if hasattr(obj, "columns"):
        raise SimoutError(
            f"simout cannot read the columns of a {type(obj).__name__}. Convert it to a pandas "
            "DataFrame first."
        )
    return None


def _from_polars(column: Any) -> pd.Series[Any]:
    """Convert through NumPy, because polars' own conversion needs pyarrow."""
    series = pd.Series(column.to_numpy(), name=column.name or None)
    if type(column.dtype).__name__ == "Enum":
        return series.astype(pd.CategoricalDtype(column.dtype.categories.to_list(), ordered=True))
    if zone := getattr(column.dtype, "time_zone", None):
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)
    return series
