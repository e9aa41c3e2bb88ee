"""Steps shared by the procedures that choose their own batches for one run.

Each procedure is a function of the run so far, and repeats its steps from the first observation. If
it reaches the end of the run, it returns `too_short`, and `n_needed` is the length that its next
step needs. So stored output takes one call, and a running model is extended to `n_needed` until the
status changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from simacc._stats.core.types import Fields, Floats, Status
from simacc._stats.steady_state.batch_means import BATCHED_INTERVAL, randomness_p_value

PROCEDURE_INTERVAL = (*BATCHED_INTERVAL, "warmup", "n_needed")
MIN_LENGTH = 64  # a shorter run does not give even a useful provisional interval
SQRT2 = math.sqrt(2)


def each_run(
    procedure: Callable[..., Fields], x: Floats, abs_precision: Floats | None = None, **options: Any
) -> Fields:
    """The kernel that applies a procedure to every row."""
    targets: list[dict[str, float]] = [{}] * len(x)
    if abs_precision is not None:
        targets = [{"abs_precision": target} for target in abs_precision.tolist()]
    found = [procedure(run, **target, **options) for run, target in zip(x, targets, strict=True)]
    return {name: np.hstack([fields[name] for fields in found]) for name in found[0]}


def checked_against_rest(procedure: Callable[..., Fields], run: Floats, **options: Any) -> Fields:
    """A procedure that may stop early, and whether the data that it did not read contradicts it."""
    found = procedure(run, **options)
    if found["unfinished"] or found["status"] != Status.OK or 2 * found["n_needed"] > len(run):
        return found | {"contradicted": False}
    mean = run[found["warmup"] :].mean()
    return found | {"contradicted": (mean < found["lower"]) | (mean > found["upper"])}


def finished(interval: Fields, n_needed: int) -> Fields:
    return interval | {"n_needed": n_needed, "unfinished": False}


def unfinished(interval: Fields, n_needed: int) -> Fields:
    """The best interval so far. Constant batch means count as finished: more would not help."""
    if interval["status"] == Status.CONSTANT:
        return finished(interval, interval["warmup"] + interval["n"])
    return interval | {"status": Status.TOO_SHORT, "n_needed": n_needed, "unfinished": True}


def leading_means(run: Floats, count: int, m: int, spacer: int = 0) -> Floats:
    """The means of the first `count` batches, each of which follows `spacer` unused values."""
    return run[: count * (spacer + m)].reshape(count, spacer + m)[:, spacer:].mean(axis=1)


def random_spacing(means: Floats, max_gap: int) -> int | None:
    """The smallest gap, in batches, at which the spaced batch means pass as independent.

    The test is von Neumann's, two-sided at level 0.2. It fails if all values are equal.
    """
    for gap in range(max_gap + 1):
        spaced = means[gap :: gap + 1]
        if np.ptp(spaced) > 0 and randomness_p_value(spaced) >= 0.2:
            return gap
    return None


def shortfall(interval: Fields, abs_precision: float | None, rel_precision: float | None) -> float:
    """The squared ratio of the half-width to its target; 0 without a target, and never infinite."""
    half_width = interval["half_width"].item()
    if abs_precision is not None:
        target = abs_precision
    elif rel_precision is not None:
        target = rel_precision * abs(interval["estimate"].item())
    else:
        return 0.0
    return (half_width / max(target, 1e-9 * half_width)) ** 2 if half_width else 0.0


def falling_level(first: float, failures: int) -> float:
    """The level of a normality test. It decreases with each failure, so the test finally passes."""
    return first * math.exp(-0.18421 * failures**2)


def clamp(low: float, value: float, high: float) -> float:
    return min(max(low, value), high)
