"""Steps that all truncation rules share: constant stretches, and points in the second half."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from simacc._stats.core.moments import is_constant, skewness
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status
from simacc._stats.steady_state.run_length import late_half_is_short

_HARMLESS_DIVISOR = 50  # deleting n // 50 values seldom matters
_SKEWED = 0.7
_MIN_STRETCH = 5  # equal values that count as a stretch at the end of a row
_INNER_STRETCH_DIVISOR = 20  # a stretch inside a row must also have n // 20 values


def find_truncation_point(x: Floats, search: Callable[[Floats], Fields], min_length: int) -> Fields:
    """The fields of `search`, with `warmup` and `status`, ignoring constant stretches.

    `search` takes rows of `min_length` or more values. It returns arrays. `at` is the number of
    values before the point that it found. The optional `unsure` marks the rows that it could not
    judge. A point in the second half is `late`, and is not used.
    """
    n = x.shape[1]
    found = {"unsure": np.zeros(len(x), dtype=bool)} | search(x)
    late, constant = 2 * found["at"] > n, is_constant(x)
    for row in np.flatnonzero(~constant & _may_hold_stretch(x)):
        kept = _outside_stretches(x[row])
        if kept is None:
            continue
        if kept[-1] < n - 1 and _is_monotone(x[row]):
            # A run without noise reaches its steady state exactly where it becomes constant.
            moving = np.count_nonzero(x[row] != x[row, -1])
            found["at"][row], found["unsure"][row], late[row] = moving, False, False
        elif len(kept) < min_length:
            found["at"][row], found["unsure"][row], late[row] = 0, True, False
        else:
            own = {"unsure": [False]} | search(x[row, kept][None])
            for name, values in own.items():
                found[name][row] = values[0]
            at = found["at"][row]
            found["at"][row], late[row] = kept[at] if at else 0, 2 * at > len(kept)
    late |= 2 * found["at"] > n
    unsure = found["unsure"] & ~late & ~constant
    status = np.select(
        [constant, late, unsure],
        [Status.CONSTANT, Status.NOT_STATIONARY, Status.TOO_SHORT],
        Status.OK,
    )
    warmup = np.where(status == Status.OK, found["at"], 0)
    flags = {"late": late, "unsure": unsure, "excursion": _is_excursion(x, warmup)}
    return found | flags | {"warmup": warmup, "status": status, "n": n}


def _is_excursion(x: Floats, warmup: Ints) -> Mask:
    """Rows whose deleted values lie on the other side of the late mean from the start of the run.

    In a short, skewed run these are likely to be a busy period, and deleting them biases the mean.
    """
    found = np.zeros(len(x), dtype=bool)
    for row in np.flatnonzero(warmup * _HARMLESS_DIVISOR > x.shape[1]):
        deleted, level = x[row, : warmup[row]], x[row, x.shape[1] // 2 :].mean()
        side = np.sign(deleted.mean() - level)
        found[row] = side * (deleted[0] - level) < 0 and side * skewness(x[[row]])[0] > _SKEWED
    if found.any():
        found[found] = late_half_is_short(x[found])
    return found


def _min_inner_stretch(n: int) -> int:
    return max(_MIN_STRETCH, n // _INNER_STRETCH_DIVISOR)


def _may_hold_stretch(x: Floats) -> Mask:
    """A quick check that rules out most rows: any long stretch contains two adjacent probes."""
    probes = x[:, :: _min_inner_stretch(x.shape[1]) // 2]
    return (probes[:, 1:] == probes[:, :-1]).any(axis=1) | is_constant(x[:, -_MIN_STRETCH:])


def _outside_stretches(row: Floats) -> Ints | None:
    """The positions outside constant stretches, or None if there is no stretch.

    A stretch at the start is kept, because it may be the warm-up period.
    """
    n = len(row)
    repeats = np.concatenate([[False], row[1:] == row[:-1], [False]])
    edges = np.flatnonzero(repeats[1:] != repeats[:-1])
    starts, stops = edges[::2], edges[1::2] + 1
    dropped = (starts > 0) & (
        stops - starts >= np.where(stops == n, _MIN_STRETCH, _min_inner_stretch(n))
    )
    if not dropped.any():
        return None
    kept = np.ones(n, dtype=bool)
    for start, stop in zip(starts[dropped], stops[dropped], strict=True):
        kept[start:stop] = False
    return np.flatnonzero(kept)


def _is_monotone(row: Floats) -> bool:
    return bool((row[1:] >= row[:-1]).all() or (row[1:] <= row[:-1]).all())
