"""The indices and the predictions of the fits, as labelled results."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.core import fields
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.sensitivity.fits import Fit, Fits, Input, dependence_in_words
from simacc._apply.sensitivity.inputs import as_numbers
from simacc._data.keys import Axis, Keys, plain, show
from simacc._errors import Message, Messages, Remark, SimoutError, listing, with_places
from simacc._stats.core.intervals import symmetric_interval, t_critical
from simacc._stats.core.types import Floats, Ints, Status
from simacc._stats.sensitivity.indices import Decomposition

ORDERS = ("first", "total")
DIRECTIONS = ("rises", "falls", "turns", "unclear")
_EFFECT = ("effect", "effect_lower", "effect_upper")
_LIMITS = ("estimate", "lower", "upper", "half_width")
_WARNINGS = {
    "shared_seed": "The designs share their random numbers in {places}, so the result describes a "
    "few paths and not the mean. Give every run its own seed, as replicate does with crn=False. If "
    "the model has no noise, drop the column of seeds.",
    "lost": "About {lost_runs} designs gave no value of {places}. Unless that is by chance, the "
    "others are a biased sample. Narrow the ranges to where the model works, or return a value.",
    "left_out": Remark("Left out designs without a value of {places}: about {lost_runs}."),
    "few": "There are too few runs of {places} for so many inputs, so the confidence intervals are "
    "unreliable. Run a simacc.sample() of {runs_needed} or more.",
    "wild": "A few extreme runs carry most of the noise of {places}, so the confidence intervals "
    "are unreliable. Run four times as many, analyse the logarithm of the response, or narrow the "
    "ranges, for example to where a queue is stable.",
    "rough": "The fit cannot follow about {missed}% of the variation in the mean of {places}, as "
    "at a jump or a sharp threshold. The estimates are biased, and the intervals were widened. Run "
    "more designs, study each side of the threshold apart, or analyse a smoother response.",
}
_OF_INDICES = _WARNINGS | {
    "faint": "No effect of the inputs on {places} stands out from the noise, so their shares mean "
    "nothing yet. Run four times as many designs, make each run longer, or widen the ranges.",
}
_UNFITTED = {
    Status.TOO_SHORT: "There are too few runs of {places}, or their inputs do not vary, so nothing "
    "was fitted. Run more designs.",
    Status.NO_DATA: "There are no values of {places}.",
}


def statuses(found: Fits, more: list[Any] | None = None) -> Floats:
    """The status of each slice, with a warning for those that are unreliable."""
    warnings = found.container.warnings
    buffer = FieldBuffer(found.slices, ("status",), _OF_INDICES if more else _WARNINGS)
    for i, fit in enumerate(found.fits):
        flags = (fit.flags or {}) | (more[i] if more else {})
        buffer.store(np.array([i]), flags | {"status": fit.status})
    status = buffer.close(warnings)["status"]
    for cause, text in _UNFITTED.items():
        if (rows := np.array([fit.status is cause for fit in found.fits])).any():
            warnings.append(with_places(text, found.slices.places(rows)))
    return status


def _crossed(slices: Keys, inner: Keys) -> tuple[Keys, Ints]:
    """The keys of a result, with the responses last, and the rows of each slice."""
    for axis in inner.axes:
        if any(other.name == axis.name for other in slices.axes):
            raise SimoutError(f"The result needs the name {axis.name!r} for an axis. Rename yours.")
    crossed = slices.cross(inner)
    order = np.argsort([axis.role == "response" for axis in crossed.axes], kind="stable")
    keys, row = Keys(tuple(crossed.axes[i] for i in order), crossed.codes[order]).without()
    return keys, row.reshape(len(slices), len(inner))


def indices(found: Fits, confidence: float) -> Any:
    names = pd.Index([own.name for own in found.inputs], dtype=object, tupleize_cols=False)
    inner = Keys.grid([Axis("factor", None, names), Axis("order", None, pd.Index(ORDERS))])
    keys, rows = _crossed(found.slices, inner)
    numbers = {name: np.full(len(keys), np.nan) for name in (*_LIMITS, "noise_share", *_EFFECT)}
    words = {name: np.full(len(keys), "", dtype=object) for name in ("direction", "levels")}
    flags: list[Any] = []
    for fit, own in zip(found.fits, rows.reshape(len(rows), -1, 2), strict=True):
        flags.append({})
        if fit.surface or fit.status is Status.CONSTANT:  # an input that does not vary has no part
            for name in (*_LIMITS, *_EFFECT):
                numbers[name][own] = 0
        if fit.surface is None:
            continue
        parts = Decomposition(fit.surface, confidence)
        flags[-1] = result = parts.indices()
        for name in _LIMITS:
            numbers[name][own[list(fit.columns)].T.ravel()] = result[name]
        numbers["noise_share"][own] = result["noise_share"]
        for place, j in enumerate(fit.columns):
            effect = parts.effect(place)
            for name in _EFFECT:
                numbers[name][own[j]] = effect[name]
            ends = found.inputs[j].labels_of(np.array([effect["start"], effect["end"]]))
            words["levels"][own[j]] = " to ".join(_short(ends))
            words["direction"][own[j]] = DIRECTIONS[effect["direction"]]

    slice_of = np.argsort(rows.ravel()) // rows.shape[1]
    status = statuses(found, flags)[slice_of]
    for i, fit in enumerate(found.fits):
        if fit.status is Status.DEPENDENT:
            found.container.warnings.append(dependence_message(found, i))
    status[(numbers["upper"] == 0) & (status == Status.OK)] = Status.CONSTANT
    counts = np.array([len(fit.y) for fit in found.fits], dtype=float)[slice_of]
    shares = {name: numbers.pop(name) for name in _LIMITS}
    rest = fields.present({"n": counts, "status": status, **numbers}, found.durations[slice_of])
    return found.labelled(keys, shares | rest | words)


def dependence_message(found: Fits, i: int) -> Message:
    cause = dependence_in_words(found.fits[i], found.inputs)
    return Message(
        f"In {found.slices.describe(i)}, {cause}, so the effects of single inputs cannot be told "
        "apart. Run a simacc.sample() of independent inputs."
    )


def _short(ends: pd.Index) -> list[str]:
    """Two levels, with just enough digits to show the distance between them."""
    if isinstance(ends, pd.TimedeltaIndex | pd.DatetimeIndex) and len(set(ends.round("min"))) > 1:
        ends = ends.round("s")
    if ends.dtype.kind != "f":
        return [str(plain(end)) for end in ends]
    size, span = np.abs(ends.to_numpy(float)).max(), ends[1] - ends[0]
    digits = int(np.clip(np.ceil(np.log10(size / span)) + 2, 3, 15))
    return [f"{float(f'{end:.{digits}g}'):.15g}" for end in ends]


# Predictions.

_OUTSIDE = (
    "{count} of the {total} designs {are} beyond the runs, first row {row}, where {cause}. The fit "
    "knows nothing there, so the interval is unreliable. Run designs that include it."
)


def read_designs(designs: Any, found: Fits) -> tuple[pd.DataFrame, Floats]:
    """The designs as a table of the inputs, and as a row of numbers for each."""
    inputs, settings = found.inputs, found.settings
    if isinstance(designs, xr.Dataset):
        designs = designs.to_dataframe()
    if isinstance(designs, Mapping | pd.Series):
        is_one = all(np.ndim(value) == 0 for _, value in designs.items())
        designs = [dict(designs)] if is_one else dict(designs)
    try:
        table = pd.DataFrame(designs)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    table = table.reset_index([n for n in table.index.names if n is not None and n not in table])
    if table.empty or not table.columns.is_unique:
        raise SimoutError(
            "designs must have a row per design and one column per input, as simacc.grid() gives, "
            "or be a dict of one design."
        )
    if lacking := [show(own.name) for own in inputs if own.name not in table]:
        raise SimoutError(
            f"designs lacks {listing(lacking, most=12)}. Give a value of every input."
        )
    table = table[[name for name in table if name in {*settings, *(own.name for own in inputs)}]]
    return table, np.column_stack([_coded(table[own.name], own) for own in inputs])


def _coded(column: pd.Series[Any], own: Input) -> Floats:
    labels = pd.Index(column.to_numpy(object) if not own.ordered else column, tupleize_cols=False)
    if own.ordered:
        labels = pd.Index(labels.tolist()) if isinstance(labels, pd.CategoricalIndex) else labels
        is_alike = (labels.dtype.kind in "mM") == (own.labels.dtype.kind in "mM")
        values = as_numbers(labels) if is_alike else None
        values = np.full(len(labels), np.nan) if values is None else values
        wanted = f"values like {show(own.labels[0])}"
    else:
        known = dict(zip(own.labels.tolist(), own.values.tolist(), strict=True))
        # In the results of a live study, a function stands for its name and None for its text.
        given = [v if v in known else getattr(v, "__name__", str(v)) for v in labels.tolist()]
        values = np.array([known.get(level, np.nan) for level in given])
        wanted = f"one of the levels that were run: {listing(list(map(show, known)), most=12)}"
    if (bad := ~np.isfinite(values)).any():
        raise SimoutError(
            f"{own.name!r} is {show(labels[bad][0])} in row {bad.argmax()} of designs. Give "
            f"{wanted}."
        )
    return values


def predictions(
    found: Fits, status: Floats, designs: Any, confidence: float, warnings: Messages
) -> Any:
    table, x = read_designs(designs, found)
    keys, rows = _crossed(found.slices, Keys.grid([Axis("design", None, pd.RangeIndex(len(x)))]))
    result = {name: np.full(len(keys), np.nan) for name in (*_LIMITS, "std_error", "n", "status")}
    durations, outside = np.zeros(len(keys), dtype=bool), dict[int, str]()
    for i, (fit, own) in enumerate(zip(found.fits, rows, strict=True)):
        mean, std_error = np.full((2, len(x)), np.nan)
        if fit.status is Status.CONSTANT:
            mean, std_error = np.full(len(x), fit.y[0]), np.zeros(len(x))
        elif fit.surface:
            mean, std_error = fit.surface.predict(x[:, fit.columns])
        interval = symmetric_interval(
            mean, t_critical(confidence, len(fit.y)) * std_error, std_error
        )
        for name, values in (interval | {"n": len(fit.y), "status": status[i]}).items():
            result[name][own] = values
        durations[own] = found.durations[i]
        if fit.surface:
            causes = _beyond(fit, x, found.inputs, table)
            for factor in (name for name in found.settings if name in table):
                cause = f"{factor!r} is not {show(found.settings[factor])}, as it was in every run"
                other = np.flatnonzero(table[factor] != found.settings[factor])
                causes |= dict.fromkeys(other.tolist(), cause)
            result["status"][own[list(causes)]] = Status.EXTRAPOLATED
            outside |= causes
    if outside:
        row, are = min(outside), "is" if len(outside) == 1 else "are"
        figures = {"count": len(outside), "total": len(x), "row": row, "cause": outside[row]}
        warnings.append(Message(_OUTSIDE.format(are=are, **figures), code="extrapolated"))
    return _by_design(found, keys, fields.present(result, durations), table)


def _beyond(fit: Fit, x: Floats, inputs: list[Input], table: pd.DataFrame) -> dict[int, str]:
    """The rows of `x` about which the runs say nothing, and why."""
    assert fit.surface is not None
    causes: dict[int, str] = {}
    if fit.dependent:
        far = np.flatnonzero(fit.surface.designs.is_far(x[:, fit.columns]))
        causes = dict.fromkeys(far.tolist(), "the inputs are combined as they were in no run")
    ranges = dict(zip(fit.columns, fit.surface.fit.basis.marginals, strict=True))
    for j, own in enumerate(inputs):
        levels = ranges[j].levels if j in ranges else np.array([fit.first_run[j]])
        is_covered = ranges[j].covers(x[:, j]) if j in ranges else x[:, j] == levels[0]
        if len(rows := np.flatnonzero(~is_covered)):
            ran = own.labels_of(levels)
            is_range = own.ordered and len(levels) > 4
            had = " to ".join(_short(ran[[0, -1]])) if is_range else listing(list(map(show, ran)))
            given = show(table[own.name].iloc[rows[0]])
            causes |= dict.fromkeys(
                rows.tolist(), f"{own.name!r} is {given} but the runs had {had}"
            )
    return causes


def _by_design(found: Fits, keys: Keys, shown: Mapping[str, Any], table: pd.DataFrame) -> Any:
    """In pandas, an index level per input. In xarray, a coordinate of the dimension `design`."""
    result = found.labelled(keys, shown)
    columns: dict[Hashable, Any] = {name: column.array for name, column in table.items()}
    if isinstance(result, xr.Dataset):
        taken = {*result.variables, *result.dims}
        coords = {f"{n}_level" if n in taken else n: np.asarray(v) for n, v in columns.items()}
        return result.assign_coords({name: ("design", values) for name, values in coords.items()})
    levels = [
        (name, values.take(codes))
        for axis, codes in zip(keys.axes, keys.codes, strict=True)
        for name, values in (
            columns if axis.name == "design" else {axis.title: axis.labels}
        ).items()
    ]
    index = pd.MultiIndex.from_arrays(
        [own for _, own in levels], names=[name for name, _ in levels]
    )
    return result.set_axis(index if index.nlevels > 1 else index.get_level_values(0))
