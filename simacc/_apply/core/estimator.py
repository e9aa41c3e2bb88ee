"""Applying a kernel to every series, with the rules for short, empty and constant series."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from simacc._apply.core import fields
from simacc._apply.core.constant import warn_constant
from simacc._apply.core.min_length import MinLength
from simacc._apply.core.status import FieldBuffer
from simacc._data import dtypes
from simacc._data.missing import is_ordinary
from simacc._data.runs import Runs
from simacc._errors import Messages
from simacc._stats.core.block_sizes import TILE, VIEW_TILE
from simacc._stats.core.moments import is_constant
from simacc._stats.core.out_of_core import last_values
from simacc._stats.core.types import Fields, Floats, Status


@dataclass(frozen=True)
class SeriesMethod:
    """A kernel, and the settings needed to apply it to labelled series."""

    name: str  # with `min_length` and `hint`, this defines `length_rule`
    kernel: Callable[..., Fields]
    fields: tuple[str, ...]  # those of the kernel's fields that users see, in order
    min_length: int
    hint: str
    # Arguments in the data's units. The kernel gets each as an array with a value per row.
    scaled_args: Mapping[str, float | pd.Timedelta] = field(default_factory=dict)
    # Maps each boolean field that triggers a warning to the warning's text, which contains
    # {places}.
    messages: Mapping[str, object] = field(default_factory=dict)
    of_mean: bool = True  # the estimate is a mean, so a series that is too short still has one
    exact_constants: bool = True  # a constant series gets its exact value and zero variance
    numbered: bool = False  # the kernel also gets the series number of each row
    # The kernel reads its rows only through `_stats.core.sums`, so it accepts a `ChunkedRun` and
    # keeps its own temporary arrays small.
    out_of_core: bool = False
    # The kernel sums the last `n` values, so NaN or inf propagates to `estimate`, and extreme
    # magnitudes show in `std_error`.
    propagates_nan: bool = False

    @property
    def length_rule(self) -> MinLength:
        return MinLength(self.name, self.min_length, self.hint)


MEAN = SeriesMethod(
    "the mean", lambda x: {"estimate": x.mean(axis=1)}, ("estimate",), 1, "", out_of_core=True
)


def estimate(runs: Runs, estimator: SeriesMethod, warnings: Messages) -> dict[str, Floats]:
    """The estimator's fields, in float64 with a value per series. The runs must hold no NaN."""
    lengths = runs.lengths
    scaled_args = {
        name: dtypes.in_data_units(name, amount, runs.durations)
        for name, amount in estimator.scaled_args.items()
    }
    buffer = FieldBuffer(runs.keys, estimator.fields, estimator.messages)
    all_equal = np.zeros(len(runs.keys), dtype=bool)
    for series, values in runs.tiles(VIEW_TILE if estimator.out_of_core else TILE):
        scaled, scale = runs.scaled(series, values)
        if values.shape[1] < estimator.min_length:
            short = {"n": values.shape[1], "status": Status.TOO_SHORT}
            buffer.store(series, short | MEAN.kernel(scaled) if estimator.of_mean else short, scale)
            continue
        arguments = (scaled, series) if estimator.numbered else (scaled,)
        found = estimator.kernel(*arguments, **{name: a / scale for name, a in scaled_args.items()})
        buffer.store(series, found, scale)
        if estimator.exact_constants and (constant := is_constant(values)).any():
            fields.set_constant(buffer.fields, series[constant], last_values(values)[constant])
            all_equal[series] = constant
    buffer.store(np.flatnonzero(lengths == 0), {"n": 0, "status": Status.NO_DATA})
    if "lower" in estimator.fields:
        warn_constant(runs, all_equal, warnings)
    return buffer.close(warnings)


def estimate_if_clean(
    runs: Runs, estimator: SeriesMethod, warnings: Messages
) -> dict[str, Floats] | None:
    """Like `estimate`, but skips the check for NaN, which saves a pass over the data.

    Returns None if the runs may hold NaN, inf or extreme magnitudes. The caller must then use
    `drop_missing` and `estimate`.
    """
    if not estimator.propagates_nan or runs.chunked or runs.lengths.min() < estimator.min_length:
        return None
    if any(np.isnan(values[:, -1]).any() for _, values in runs.blocks):  # padded, as is common
        return None
    own: list[str] = []
    with np.errstate(all="ignore"):
        found = estimate(runs, estimator, own)
        clean = is_ordinary(found["std_error"]) & np.isfinite(found["estimate"])
        for series, values in runs.blocks:
            surplus = int(values.shape[1] - found["n"][series].min())
            clean[series] &= np.isfinite(values[:, :surplus].sum(axis=1))
    if not clean.all():
        return None
    warnings += own
    return found
