"""The rule for missing values (NaN), which every method follows.

A NaN is dropped, and the values before and after it become neighbours. It is never filled in. Its
position decides whether there is a warning:

- NaN after the last value of a series is padding in a wide frame or an array. It is dropped without
  a warning. In long form each row is an observation, so there it is a missing value: typically a
  customer who was still in the system when the run ended.
- NaN before the first value of a run (a series along obs) is also padding, because runs can be
  truncated at different points. It is dropped without a warning.
- NaN before the first value of a series of replications is a missing value, and so is NaN between
  two values of any series. It is dropped with a warning that says how many values are missing and
  where the first one is.

A series that holds only NaN becomes empty. The calling method reports that, for example with the
status `no_data`.

Two related cases are handled in the same pass. An infinite value raises an error. A series of huge
or tiny values gets a scale factor, so that powers of its values neither overflow nor underflow.
`lazy.out_of_core` applies the same rules to runs that do not fit in memory.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simacc._data.runs import Block, Runs, blocks_of
from simacc._errors import Fix, Messages, SimoutError, listing, plural
from simacc._stats.core.moments import row_dot
from simacc._stats.core.types import Floats, Ints, Mask

_SAFE = 2.0**100  # within this factor of 1, even the eighth power of a value is representable


def drop_missing(runs: Runs, warnings: Messages) -> Runs:
    """Drop NaN from every series, by the rule in the module docstring."""
    if runs.scale is not None:  # missing values were already dropped
        return runs
    blocks: list[Block] = []
    skipped, scale = runs.skipped.copy(), np.ones(len(runs.keys))
    gapped: dict[int, Ints] = {}
    for block in runs.blocks:
        series, values = block
        # Ordinary data needs only this pass: NaN, inf and extreme magnitudes all affect the sum.
        with np.errstate(all="ignore"):
            size = np.sqrt(row_dot(values, values) / values.shape[1])
        if not is_ordinary(size).all():
            peak = np.fmax(np.fmax.reduce(values, axis=1), -np.fmin.reduce(values, axis=1))
            if np.isinf(peak).any():
                row, column = np.argwhere(np.isinf(values))[0]
                raise infinite_value(runs, series[row], column)
            scale[series] = safe_scale(peak)
        blocks += _without_nan(block, skipped, gapped) if np.isnan(size).any() else [block]

    cleaned = replace(
        runs, blocks=blocks, skipped=skipped, gapped=gapped, scale=scale, recorded=None
    )
    # Leading NaN is padding in a run, which may have been truncated at its own point. In a series
    # of replications it is a missing value.
    start = skipped if runs.along.role == "obs" else runs.skipped
    _warn_missing(cleaned, start, runs.recorded, warnings)
    return cleaned


def is_ordinary(size: Floats) -> Mask:
    return (size > 1 / _SAFE) & (size < _SAFE)


def safe_scale(peak: Floats) -> Floats:
    """1 for ordinary magnitudes, else a power of two near `peak`, so that division is exact."""
    extreme = (peak > _SAFE) | ((peak < 1 / _SAFE) & (peak > 0))
    return np.where(extreme, np.ldexp(0.5, np.frexp(np.where(extreme, peak, 1))[1]), 1.0)


def _without_nan(block: Block, skipped: Ints, gapped: dict[int, Ints]) -> list[Block]:
    series, values = block
    n = values.shape[1]
    present = values == values
    counts = np.count_nonzero(present, axis=1)
    lead, end = present.argmax(axis=1), n - present[:, ::-1].argmax(axis=1)
    broken = np.flatnonzero((counts > 0) & (counts < end - lead))
    for row in broken:
        gapped[int(series[row])] = skipped[series[row]] + np.flatnonzero(present[row])
    skipped[series] += lead
    if len(broken) or not values.flags.c_contiguous:
        return blocks_of(values[present], series, np.cumsum(counts) - counts, counts)
    return blocks_of(values.reshape(-1), series, n * np.arange(len(series)) + lead, counts)


def _warn_missing(runs: Runs, start: Ints, recorded: Ints | None, warnings: Messages) -> None:
    ends = runs.stops
    trailing = np.zeros_like(ends) if recorded is None else np.maximum(recorded - ends, 0)
    if (trailing[runs.lengths == 0] > 0).any():
        # A response without any value in a system is reported as such by the calling method.
        group = runs.keys.without(runs.keys.find("rep"))[1]
        trailing *= np.bincount(group, runs.lengths)[group] > 0

    def first_gap(series: int) -> int:
        return np.setdiff1d(np.arange(start[series], ends[series] + 1), runs.positions(series))[0]

    unfinished = int(trailing.sum()) if runs.along.role == "obs" else 0
    warn_gaps(runs, ends - start - runs.lengths + trailing, first_gap, warnings, unfinished)


def warn_gaps(
    runs: Runs,
    lost: Ints,
    first_gap: Callable[[int], int],
    warnings: Messages,
    unfinished: int = 0,
) -> None:
    affected = np.flatnonzero(lost)
    if not len(affected):
        return
    places = []
    for series in affected[:3].tolist():
        first = runs.along.describe(runs.first[series] + first_gap(series))
        places.append(f"{lost[series]} in {runs.keys.describe(series)} (the first at {first})")
    bias = (
        f"With {unfinished} at the end of a run, the result describes only those who finished, and "
        "is biased if the others would have taken longer."
        if unfinished
        else "If values are not missing at random, the result is biased."
    )
    warnings.append(
        f"Left out {plural(lost.sum(), 'missing value')} (NaN): "
        f"{listing(places, len(affected), sep='; ')}. {bias} Drop or fill them yourself to avoid "
        "this warning."
    )


def infinite_value(runs: Runs, series: int, column: int) -> SimoutError:
    place = runs.along.describe(runs.first[series] + runs.skipped[series] + column)
    return SimoutError(
        f"There is an infinite value in {runs.keys.describe(series)} at {place}, so no mean "
        "exists. Replace it with NaN to leave it out, or choose the responses with "
        f"{Fix('label', values=...)}."
    )
