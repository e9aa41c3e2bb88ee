"""A fit of the mean for each response, at each label of the axes that are no inputs."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.core.per_series import replications_of
from simacc._apply.sensitivity.inputs import (
    MAX_LEVELS,
    RunTable,
    as_numbers,
    as_table,
    check_size,
    with_inputs_as_axes,
)
from simacc._apply.sensitivity.recognition import guess_inputs
from simacc._data.container import Container, Data, open_container, read
from simacc._data.keys import Axis, Keys, distinct_columns, encode, members, show
from simacc._data.roles import RequiredAxes, role_of
from simacc._data.runs import Runs
from simacc._errors import Fix, Message, Remark, SimoutError, listing, plural
from simacc._stats.core.types import Fields, Floats, Ints, Status
from simacc._stats.sensitivity.designs import Designs, dependence
from simacc._stats.sensitivity.surface import MIN_RUNS, Surface

_RUNS = RequiredAxes(("rep",), keeps_copies=True)  # a model without noise repeats itself
_ALL_LEVELS = 300
_FEWEST = 10  # runs to which anything is fitted
_LOST = 0.05  # the share of designs without a value from which the others are a biased sample


@dataclass(frozen=True, eq=False)
class Input:
    name: Hashable
    labels: pd.Index
    values: Floats  # of each label; for an unordered input, its rank
    ordered: bool

    @classmethod
    def of(cls, name: Hashable, axis: Axis) -> Input:
        if (values := as_numbers(axis.labels)) is not None:
            if not np.isfinite(values).all():
                raise SimoutError(
                    f"The input {name!r} is {values[~np.isfinite(values)][0]} in some runs. Give "
                    "it a finite value there, or make it text, so that each value is a level."
                )
            return cls(name, axis.labels, values, True)
        ranks, levels = encode(axis.labels)
        if len(levels) > MAX_LEVELS:
            raise SimoutError(
                f"The input {name!r} has {len(levels):,} levels that are not numbers, such as "
                f"{show(levels[0])}, but the maximum is {MAX_LEVELS}. Convert it with "
                "pd.to_numeric, group its levels, or leave it out of inputs=."
            )
        return cls(name, axis.labels, ranks.astype(float), False)

    def labels_of(self, values: Floats) -> pd.Index:
        order = np.argsort(self.values)
        return self.labels.take(order[np.searchsorted(self.values[order], values)])


@dataclass(frozen=True, eq=False)
class Fit:
    """The runs of one slice. `surface` is None where `status` says why nothing was fitted."""

    status: Status
    y: Floats
    designs: Designs | None = None
    columns: tuple[int, ...] = ()  # the inputs that vary, in the order of the fit
    surface: Surface | None = None
    dependent: tuple[int, ...] = ()  # inputs that do not vary independently
    flags: Fields | None = None
    first_run: tuple[float, ...] = ()  # its value of every input

    @property
    def design_means(self) -> Floats:
        assert self.designs is not None
        return np.bincount(self.designs.of_run, self.y) / self.designs.counts


@dataclass(frozen=True, eq=False)
class Fits:
    inputs: list[Input]
    slices: Keys
    fits: list[Fit]
    durations: Any  # for each slice
    container: Container
    source: Data
    settings: dict[Hashable, Any]  # the factors that have one level

    def only(self, i: int) -> Fits:
        slices = self.slices.take(np.array([i]))
        return replace(self, slices=slices, fits=[self.fits[i]], durations=self.durations[[i]])

    def labelled(self, keys: Keys, fields: Mapping[str, Any]) -> Any:
        """A result of the same library as the user's data."""
        result = self.container.summary(keys, fields)
        if isinstance(self.source, pd.Series | pd.DataFrame) or isinstance(result, xr.Dataset):
            return result
        coords = {axis.title: axis.labels for axis in keys.axes}
        result = xr.Dataset.from_dataframe(result).reindex(coords)
        is_single = isinstance(self.source, xr.DataArray) and "response" in result.dims
        return result.squeeze("response", drop=True) if is_single else result


@contextmanager
def open_fits(
    obj: Data, names: list[Hashable], method: str, *, independent: bool
) -> Iterator[Fits]:
    """With `independent`, nothing is fitted to inputs that depend on each other."""
    data = as_table(obj, names) if isinstance(obj, xr.DataArray | xr.Dataset) else obj
    table = with_inputs_as_axes(data, names)
    with ExitStack() as stack:
        container = _opened(stack, table, method)
        axes, pooled = _input_axes(container.structure.keys, table, method)
        check_size(len(axes), 0)
        confirmed = [("kept_level", show(axis.name)) for axis in axes + pooled]
        typed = map(Message.of, container.warnings)
        container.warnings[:] = [w for w in typed if (w.code, w.places) not in confirmed]
        if pooled:
            shown = listing([show(axis.title) for axis in pooled])
            container.warnings.append(Remark(f"The effects of {shown} count as noise."))
        constant = _constant_factors(container.structure.keys, axes)
        container.doubts.compared = (*axes, *pooled)
        runs = replications_of(container)
        slices, slice_of = runs.keys.without(*axes, *pooled, *constant)
        check_size(0, int(np.bincount(slice_of, runs.lengths).max()))
        titles = names or [axis.title for axis in axes]
        inputs = [Input.of(name, axis) for name, axis in zip(titles, axes, strict=True)]
        if (count := sum(len(own.labels) for own in inputs if not own.ordered)) > _ALL_LEVELS:
            raise SimoutError(
                f"The inputs that are not numbers have {count} levels in all, but the maximum is "
                f"{_ALL_LEVELS}. Group some levels, or name fewer inputs."
            )
        codes = [runs.keys.codes_of(axis) for axis in axes]
        fitter = _Fitter(runs, inputs, codes, table.has_one_seed, independent)
        series = members(slice_of, len(slices))
        fits = [fitter.fit(own) for own in series]
        _refuse_if_all_failed(fits, inputs, method, independent)
        durations = runs.durations[[own[0] for own in series]]
        settings = {axis.name: axis.labels[0] for axis in constant}
        yield Fits(inputs, slices, fits, durations, container, obj, settings)


def _opened(stack: ExitStack, table: RunTable, method: str) -> Container:
    data = table.data
    is_plain = isinstance(data, pd.DataFrame) and not table.axes and data.index.nlevels == 1
    if isinstance(data, pd.DataFrame) and is_plain and not _has_systems(data):
        raise _ask(data, method)
    if isinstance(data, xr.DataArray | xr.Dataset):
        if not any(role_of(dim) in ("rep", "batch") for dim in data.dims):
            data = data.expand_dims(rep=1)
    elif data.index.is_unique and not _has_reps(data):  # one run of each design
        data = pd.concat({0: data}, names=["rep"])
    return stack.enter_context(open_container(data, _RUNS, method))


def _has_reps(data: pd.Series[Any] | pd.DataFrame) -> bool:
    columns = data.columns if isinstance(data, pd.DataFrame) else ()
    if any(role_of(name) == "rep" for name in [*data.index.names, *columns]):
        return True
    runs = read(data, RequiredAxes(), "", []).structure
    has_rows = data.index.names == [None] and (runs.along.role == "rep" or runs.assumed)
    return has_rows or runs.keys.find("rep") is not None


def _has_systems(frame: pd.DataFrame) -> bool:
    """Whether the usual reading finds a grid, and no sampled column would be lost by it."""
    if (guess := guess_inputs(frame)) and guess.sampled:
        return False
    try:
        keys = read(frame, _RUNS, "", []).structure.keys
    except SimoutError as error:
        return error.message.code != "question" and guess is None
    return any(axis.role in (None, "system") for axis in keys.axes)


def _ask(frame: pd.DataFrame, method: str) -> SimoutError:
    text = "It is unclear which columns are the inputs. "
    if guess := guess_inputs(frame):
        responses = listing([show(name) for name in guess.responses])
        return SimoutError(
            f"{text}These vary independently, and leave {responses} to explain:\n  ",
            Fix(method, complete=True, inputs=guess.inputs),
            code="question",
        )
    have = listing([show(name) for name in frame.columns], most=25)
    return SimoutError(
        f"{text}Name them, as in ", Fix(method, inputs=[...]), f". The columns are {have}."
    )


def _input_axes(keys: Keys, table: RunTable, method: str) -> tuple[list[Axis], list[Axis]]:
    """The inputs, and further axes that have too many labels for a result at each."""
    free = [axis for axis in keys.axes if axis.role in (None, "system")]
    if not table.axes:
        axes = [axis for axis in free if axis.role is None] or free
        if not axes:
            raise SimoutError(
                f"{method} needs runs at many values of the inputs, but the data has one system. "
                "Run simacc.replicate(model, simacc.sample(256, ...)), or name columns in inputs=."
            )
        return [axis for axis in axes if len(axis.labels) > 1] or axes, []
    by_name = {axis.title: axis for axis in free}
    for name in table.axes:
        if name not in by_name and role_of(name) == "system" and (system := keys.find("system")):
            by_name[name] = system
        if name not in by_name:
            have = listing([show(axis.title) for axis in free], most=25) or "none"
            raise SimoutError(f"inputs names {name!r}, which is not one of the factors: {have}.")
    axes = [by_name[name] for name in table.axes]
    rest = [axis for axis in free if axis not in axes and axis.role is None]
    if table.is_closed or not rest:
        return axes, []
    designs = len(keys.without(*(axis for axis in keys.axes if axis not in axes))[0])
    within = len(keys) / len(keys.without(*axes, keys.find("rep"))[0])
    is_crossed = 2 * within >= designs or within >= 5 * MIN_RUNS
    return axes, [] if is_crossed else rest


def _constant_factors(keys: Keys, inputs: list[Axis]) -> list[Axis]:
    others = (axis for axis in keys.axes if axis.role is None and axis not in inputs)
    return [axis for axis in others if len(axis.labels) == 1]


class _Fitter:
    def __init__(
        self,
        runs: Runs,
        inputs: list[Input],
        codes: list[Ints],
        has_one_seed: bool,
        independent: bool,
    ) -> None:
        self._runs, self._inputs, self._codes = runs, inputs, codes
        self._has_one_seed, self._independent = has_one_seed, independent
        self._reps = encode(runs.along.labels)[0]
        # So that the result is the same in whatever order the inputs are listed.
        self._order = sorted(range(len(inputs)), key=lambda j: str(inputs[j].name))

    def _values(self, j: int, series: Ints) -> Floats:
        return self._inputs[j].values[self._codes[j][series]]

    def _seeds(self, series: Ints) -> Ints:
        """A number for the replication of each value, equal where the labels are."""
        runs, lengths = self._runs, self._runs.lengths[series]
        starts = np.cumsum(lengths) - lengths
        positions = np.arange(lengths.sum()) + np.repeat(runs.skipped[series] - starts, lengths)
        for place in np.flatnonzero(np.isin(series, list(runs.gapped))).tolist():
            positions[starts[place] :][: lengths[place]] = runs.gapped[series[place]]
        return self._reps[np.repeat(runs.first[series], lengths) + positions].astype(np.intp)

    def fit(self, series: Ints) -> Fit:
        runs, filled = self._runs, series[self._runs.lengths[series] > 0]
        if not len(filled):
            return Fit(Status.NO_DATA, np.empty(0))
        y = np.concatenate([runs.rows[i] for i in filled.tolist()])
        if not np.ptp(y):
            return Fit(Status.CONSTANT if len(y) >= _FEWEST else Status.TOO_SHORT, y)
        columns = tuple(j for j in self._order if np.ptp(self._values(j, filled)))
        if len(y) < max(_FEWEST, len(columns) + 2) or not columns:
            return Fit(Status.TOO_SHORT, y)
        first, design = distinct_columns(
            np.array([np.unique(self._values(j, filled), return_inverse=True)[1] for j in columns])
        )
        x = np.array([self._values(j, filled[first]) for j in columns]).T
        ordered = np.array([self._inputs[j].ordered for j in columns])
        seeds, of_run = self._seeds(filled), np.repeat(design, runs.lengths[filled])
        order = np.lexsort((seeds, of_run))
        designs = Designs.of(x, ordered, of_run[order])
        rows = designs.x[designs.of_run] if np.ptp(designs.weights) else designs.x
        dependent = tuple(columns[j] for j in dependence(rows, ordered))
        fit = Fit(Status.DEPENDENT, y[order], designs, columns, None, dependent)
        if dependent and self._independent:
            return fit
        surface = Surface(designs, fit.y, seeds[order])
        flags = surface.flags
        flags["shared_seed"] |= self._has_one_seed
        # An array pads a ragged grid with NaN.
        flags["lost_runs"] = lost = 0 if designs.is_exhaustive else len(series) - len(filled)
        flags |= {"lost": lost > _LOST * len(series), "left_out": 0 < lost <= _LOST * len(series)}
        causes = {"shared_seed": Status.SHARED_SEED, "lost": Status.SUSPECT, "rough": Status.ROUGH}
        status = next((own for name, own in causes.items() if flags[name]), Status.OK)
        run = tuple(self._values(j, filled[:1]).item() for j in range(len(self._inputs)))
        return replace(fit, status=status, surface=surface, flags=flags, first_run=run)


def dependence_in_words(fit: Fit, inputs: list[Input]) -> str:
    names = [show(inputs[j].name) for j in fit.dependent]
    if len(names) == 2:
        return f"{names[0]} and {names[1]} vary together"
    return f"{names[0]} nearly follows from the other inputs"


def _refuse_if_all_failed(
    fits: list[Fit], inputs: list[Input], method: str, independent: bool
) -> None:
    if any(fit.surface or fit.status is Status.CONSTANT for fit in fits):
        return
    most = max(fits, key=lambda fit: len(fit.y))
    if most.dependent and independent:
        raise SimoutError(
            f"The inputs are not independent: {dependence_in_words(most, inputs)}. So the variance "
            "cannot be divided among them. If it is a result or is derived from the others, leave "
            "it out of inputs=. If an optimiser, a constraint or changes of one input at a time "
            "chose the designs, run a simacc.sample() of independent inputs, or use metamodel().",
            code="dependent",
        )
    needed = max(_FEWEST, len(inputs) + 2)
    if len(most.y) >= needed:
        raise SimoutError(f"{method} needs inputs that vary, but each has one value in all runs.")
    raise SimoutError(
        f"{method} needs at least {needed} runs for {plural(len(inputs), 'input')}, but the data "
        f"has {len(most.y)}. Run a simacc.sample() of 256 or more.",
        code="few",
    )
