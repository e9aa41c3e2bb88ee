"""A quantile of the observations of one or several runs, from the intervals of `ci()`.

The share of the observations below the estimate is a mean. Its confidence interval is mapped to
values of the sample (Woodruff), on the logit scale. The rules are our own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np

from simacc._stats.automatic import (
    MIN_EFFECTIVE_PER_RUN,
    Cells,
    cell_edges,
    cell_sums,
    interval_of_runs,
)
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.moments import ratio_pseudo_values
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.quantiles.intervals import between, order_statistics, sample_quantile
from simacc._stats.replications import AutomaticMethod, interval_of_replications

MIN_LENGTH = 4
_HIDDEN_CLUSTERS = 6  # chosen on the processes of benchmarks/quantiles.py
_ROUNDING = 1e-14  # of a share
_LONG_RUN = 40  # effective observations; such runs are meant as a steady state
_MANY_RUNS = 10  # so many short runs are a terminating simulation
_DAYS = 20  # so many runs may be meant as days, however long they are
_BRIEF_WARMUP, _ENDED_WARMUP = 0.2, 0.4  # of a run
_HARMLESS_SHIFT = 0.25  # of the distance to a limit


class QuantileMethod(IntEnum):
    """What a quantile is of. Results show the name in lower case."""

    STEADY_STATE = 0
    POOLED = 1


def pooled_interval(runs: Sequence[Floats], *, p: float, confidence: float) -> Fields:
    """Of all observations. The runs are the independent units, and need not be stationary."""
    lengths = np.array([len(run) for run in runs])

    def share(marks: Mask) -> Fields:
        counts = np.add.reduceat(marks, np.cumsum(lengths) - lengths, dtype=float)
        values = ratio_pseudo_values(counts[None], lengths[None].astype(float))
        return interval_of_replications(values, confidence=confidence)

    fields, found = _from_share(np.concatenate(runs), p, confidence, share)
    flags = {name: found.get(name, 0) for name in ("few", "replications_needed", "correlated")}
    return fields | flags | {"n_reps": len(runs), "warmup": 0, "method": QuantileMethod.POOLED}


def steady_state_interval(
    runs: Sequence[Floats], mean: Fields, *, p: float, confidence: float
) -> Fields:
    """After the warm-up period in `mean`, which is the result of `ci()` for these runs."""
    warmup = int(mean["warmup"])
    runs = [run[warmup:] for run in runs if len(run) > warmup]
    lengths = np.array([len(run) for run in runs])

    def share(marks: Mask) -> Fields:
        edges, zero = cell_edges(int(lengths.max())), np.zeros(1)
        parts = np.split(marks.astype(float), np.cumsum(lengths)[:-1])
        sums = np.stack([cell_sums(part[None], zero, np.ones(1), edges)[0] for part in parts], 1)
        counts = np.diff(np.minimum(edges, lengths[:, None]), axis=1)
        cells = Cells(edges, counts, sums, squares=sums.sum(axis=1))
        return interval_of_runs(cells, zero, search=False, confidence=confidence)

    fields, found = _from_share(np.concatenate(runs), p, confidence, share)
    fields |= {"n_reps": len(runs), "warmup": warmup, "method": QuantileMethod.STEADY_STATE}
    if not found:
        return fields
    drifting = found["drifting"] or _drifts(mean)
    if drifting or found["disagreeing"]:
        fields["status"] = Status.NOT_STATIONARY
    return fields | {
        "drifting": drifting,
        "disagreeing": found["disagreeing"],
        "short": found["short"] and not drifting,
        "trend": found["trend"] and not drifting,
        "growth": found["growth"],
        "length_needed": found["growth"] * (warmup + lengths.max()),
    }


def default_interval(
    runs: Sequence[Floats], mean: Fields, *, p: float, confidence: float
) -> Fields:
    """The steady state of runs that are long for their autocorrelation, and otherwise `pooled`.

    The result is `unclear` if the two differ, and the runs could be meant either way.
    """
    count, longest = len(runs), max(map(len, runs))
    if count == 1:
        return steady_state_interval(runs, mean, p=p, confidence=confidence)
    per_run = mean["n_effective"] / count
    if per_run >= MIN_EFFECTIVE_PER_RUN and mean["status"] != Status.NOT_STATIONARY:
        fields = steady_state_interval(runs, mean, p=p, confidence=confidence)
        if per_run >= _LONG_RUN and mean["warmup"] <= _BRIEF_WARMUP * longest and count < _DAYS:
            return fields
        return fields | {"unclear": _differs(fields, np.concatenate(runs), p)}
    fields = pooled_interval(runs, p=p, confidence=confidence)
    # Long runs can seem to drift by chance, after a warm-up period that did end.
    settled = per_run >= MIN_EFFECTIVE_PER_RUN and 0 < mean["warmup"] < _ENDED_WARMUP * longest
    if (count >= _MANY_RUNS and not settled) or longest < MIN_LENGTH:
        return fields
    late = np.concatenate([run[int(mean["warmup"]) :] for run in runs])
    return fields | {"unclear": _drifts(mean) or _differs(fields, late, p)}


def _drifts(mean: Fields) -> bool:
    unsteady = mean["status"] == Status.NOT_STATIONARY
    return bool(unsteady and mean["method"] != AutomaticMethod.BETWEEN_RUNS)


def _differs(fields: Fields, others: Floats, p: float) -> bool:
    """Whether the quantile of other values is too far off for the interval to serve for it."""
    shift = sample_quantile(others, p) - fields["estimate"]
    room = fields["upper" if shift > 0 else "lower"] - fields["estimate"]
    return bool(abs(shift) > _HARMLESS_SHIFT * abs(room))


def _from_share(
    values: Floats, p: float, confidence: float, share: Callable[[Mask], Fields]
) -> tuple[Fields, Fields]:
    """The interval for the quantile, and that for the share, which is empty if nothing varies."""
    from scipy.special import expit, logit

    n, estimate = len(values), sample_quantile(values, p)
    # Where values tie with the estimate, the end of the tie that is nearer to p is in doubt.
    sides = [values <= estimate, values < estimate]
    distances = np.abs(logit([np.count_nonzero(side) / n for side in sides]) - logit(p))
    if np.isinf(distances).all():
        return between(estimate, estimate, estimate, np.ones(())) | {"dof": np.nan, "n": n}, {}
    below = sides[distances.argmin()]
    # The rarer outcome is marked, so that the long tail of its share is the upper one.
    sign = 1 if 2 * np.count_nonzero(below) <= n else -1
    found = {name: np.ravel(own)[0] for name, own in share(below if sign > 0 else ~below).items()}
    levels = expit(logit(p) + sign * _logit_shifts(found, n))[::sign]
    ranks = [math.floor((n + 1) * levels[0]), math.ceil((n + 1) * levels[1])]
    lower, upper = order_statistics(values, ranks)
    fields = between(estimate, lower, upper, t_critical(confidence, found["dof"]))
    copies = found.get("copies", False) or found["std_error"] < _ROUNDING
    exact = lower == upper and not copies  # a count, or a wait of 0, can be known exactly
    return fields | {"dof": found["dof"], "n": n, "copies": copies, "exact": exact}, found


def _logit_shifts(share: Fields, n: int) -> Floats:
    """How far the level moves towards the rare values, and away from them."""
    from scipy.special import logit

    m = share["estimate"]
    outwards = logit(m) - logit(min(share["upper"], 1 - 1 / n**2))
    # A sample with few clusters of rare values has probably missed the largest ones.
    per_cluster = share["std_error"] ** 2 / (m * m * (1 - m))
    outwards *= 1 + _HIDDEN_CLUSTERS * max(0, per_cluster - 1 / (n * m))
    # This side is linear, because the lower limit of a small share can be negative.
    return np.array([outwards, (m - share["lower"]) / (m * (1 - m))])
