"""Whether a run and its batches are long enough for a classical confidence interval.

The rules are our own. benchmarks/statuses.py measures them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from simacc._stats.core.moments import skewness
from simacc._stats.core.out_of_core import ChunkedRun, Rows
from simacc._stats.core.sums import batch_sums
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.steady_state import autocorrelation

# Batch means underestimate the variance parameter by the fraction (correlation length) / m, so this
# is their minimum size in correlation lengths.
MEANS_REACH = 1 / autocorrelation.TOLERATED_BIAS
# Minimum run lengths, in correlation lengths. A skewed run that has missed its largest excursions
# has a low mean, a low variance and a short correlation length all at once.
MIN_RUN, MIN_SKEWED_RUN = 200, 800
_SYMMETRIC, _FULLY_SKEWED = 0.5, 1.5  # the skewness of a batch at which each of the two applies
_SKEWNESS_BATCHES, _ADVISED_RUNS = 128, 8
_MIN_CORRELATION_LENGTH = autocorrelation.MIN_VALUES / MIN_RUN
MARGIN = 2  # on advice, because a short run understates what it needs


def run_flags(
    x: Rows, fields: Fields, length: Floats | None = None, min_run: float = MIN_RUN
) -> Fields:
    """The flag `short` and its advice. `length` is the rough correlation length, if it is known."""
    n = x.shape[1]
    length = autocorrelation.rough_correlation_length(x) if length is None else length
    spanned = n / np.fmax(length, _MIN_CORRELATION_LENGTH)
    needed = np.full(len(x), float(max(min_run, MIN_RUN)))
    # Skewness decides only between the two limits. Below them it changes only the advice, and a
    # warning gives that of the shortest runs.
    close = (spanned >= needed) & (spanned < MIN_SKEWED_RUN)
    close[np.argsort(spanned)[:_ADVISED_RUNS]] = True
    close &= spanned < MIN_SKEWED_RUN
    if close.any():
        rows = x if isinstance(x, ChunkedRun) or close.all() else x[close]
        needed[close] = np.maximum(needed[close], _run_for_skewness(rows))
    return short_run_flags(n, needed / spanned, fields)


def single_run_flags(values: Floats, fields: Fields) -> Fields:
    """The same for a kernel that takes one run and returns a number per field."""
    return {name: flag[0] for name, flag in run_flags(values[None], fields).items()}


def short_run_flags(n: int, shortfall: Floats, fields: Fields) -> Fields:
    """`shortfall` is the factor by which the run must grow."""
    growth = np.ceil(MARGIN * np.maximum(shortfall, 1))
    short = (shortfall > 1) & (fields["status"] != Status.CONSTANT)
    return {"short": short, "growth": growth, "length_needed": n * growth}


def late_half_is_short(x: Floats, *, needs_symmetry: bool = False) -> Mask:
    """Whether the second half is too short to judge the start of the run by."""
    half = x[:, x.shape[1] // 2 :]
    short = half.shape[1] < MIN_RUN * autocorrelation.rough_correlation_length(half)
    return short | (_run_for_skewness(half) > MIN_SKEWED_RUN / 2) if needs_symmetry else short


def _run_for_skewness(x: Rows) -> Floats:
    count = min(x.shape[1], _SKEWNESS_BATCHES)
    if count < 3:
        return np.full(len(x), float(MIN_RUN))
    size = np.abs(skewness(batch_sums(x, count, x.shape[1] // count)))
    return np.interp(size, [_SYMMETRIC, _FULLY_SKEWED], [MIN_RUN, MIN_SKEWED_RUN])


def default_batch_flags(
    x: Rows, fields: Fields, length: Floats | None = None, min_run: float = MIN_RUN
) -> Fields:
    """For batches that we chose. They grow with the run, so a longer run is the only advice."""
    flags = run_flags(x, fields, length, min_run)
    return flags | {"short": flags["short"] | fields.get("correlated", False)}


def given_batch_flags(x: Rows, fields: Fields, reach: float) -> Fields:
    """For batches that the user chose, which must be `reach` correlation lengths long."""
    size = fields["batch_size"]
    # The rough length misses autocorrelation that is much shorter than its own batches.
    resolution = autocorrelation.rough_batch_size(x.shape[1])
    is_fine = resolution > 1 and np.min(size) < reach * resolution / 4
    pilot = (
        autocorrelation.correlation_length if is_fine else autocorrelation.rough_correlation_length
    )
    length = pilot(x)
    wanted = reach * length
    short = (size < wanted) | fields.get("correlated", False)
    return run_flags(x, fields, length) | {
        "short_batches": short & (fields["status"] != Status.CONSTANT),
        "batch_size_needed": MARGIN * np.fmax(wanted, size),
    }


def with_given_batches(x: Rows, *, kernel: Callable[[Rows], Fields], reach: float) -> Fields:
    fields = kernel(x)
    return fields | given_batch_flags(x, fields, reach)
