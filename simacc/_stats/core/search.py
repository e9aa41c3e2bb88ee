"""Finding where a condition starts to hold, and the order of values within groups."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simacc._stats.core.types import Ints


def smallest_integer(
    holds: Callable[[int], bool], guess: int, low: int, high: int, step: int = 1
) -> int | None:
    """The smallest integer from `low` to `high` for which `holds` is true; None if there is none.

    Once true, the condition must stay true for all larger numbers. The search starts at `guess` and
    doubles its step, so a good guess needs few calls.
    """
    fails, passes = low - 1, high + 1
    trial = min(max(guess, low), high)
    while passes - fails > 1:
        if holds(trial):
            passes = trial
        else:
            fails = trial
        if passes > high:
            trial = min(fails + step, high)
        elif fails < low:
            trial = max(passes - step, low)
        else:
            trial = (fails + passes) // 2
        step *= 2
    return passes if passes <= high else None


def smallest_rounded(
    holds: Callable[[float], bool], guess: float, low: float, high: float
) -> float | None:
    """Like `smallest_integer`, for positive numbers below `high` with three significant digits.

    Returns 0 if the condition already holds at `low`.
    """

    def number(rank: int) -> float:
        return float(f"{100 + rank % 900}e{rank // 900 - 2}")

    def rank_of(size: float) -> int:
        digits, exponent = f"{min(max(size, 1e-305), 1e305):.2e}".split("e")
        return 900 * int(exponent) + round(100 * float(digits)) - 100

    bottom, top = rank_of(low), rank_of(high) - 1
    rank = smallest_integer(lambda rank: holds(number(rank)), rank_of(guess), bottom, top, step=256)
    if rank is None:
        return None
    return 0.0 if rank == bottom else number(rank)


def group_order(group: Ints) -> tuple[Ints, list[slice]]:
    """The stable order of the groups' numbers, and the part of it that each group takes."""
    edges = np.append(0, np.bincount(group).cumsum()).tolist()
    order = np.argsort(group.astype(np.min_scalar_type(len(edges))), kind="stable")  # by radix
    return order, [slice(start, stop) for start, stop in pairwise(edges)]


def order_within(values: NDArray[Any], group: Ints) -> Ints:
    """The order by group and then by value. It is many times as fast as `lexsort`."""
    order, parts = group_order(group)
    for part in parts:
        order[part] = order[part][values[order[part]].argsort()]
    return order
