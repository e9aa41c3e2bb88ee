"""A quantile of the observations of one or several runs, from the intervals of `ci()`.

The share of the observations below the estimate is a mean. Its confidence interval is mapped to
values of the sample (Woodruff), on the logit scale. The rules are our own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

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
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status
from simacc._stats.quantiles.intervals import between, quantile_rank, sample_quantile, values_needed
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


@dataclass(frozen=True, eq=False)
class Observations:
    """The observations of one system, run after run.

    If they are pooled, the runs are the independent units, and need not be stationary.
    """

    values: Floats
    lengths: Ints  # of each run; 0 if it ends within the warm-up period
    method: QuantileMethod = QuantileMethod.POOLED
    warmup: int = 0
    drifts: bool = False
    whole_runs: Sequence[Floats] = ()
    rival: Floats | None = None  # the values by the other method, if the runs may be meant so

    @classmethod
    def of(cls, runs: Sequence[Floats], mean: Fields | None) -> Observations:
        """The steady state, given `mean`, the result of `ci()`. Without it, all values pooled."""
        warmup = 0 if mean is None else int(mean["warmup"])
        kept = [run[warmup:] for run in runs]
        values = np.concatenate(kept) if len(kept) > 1 else kept[0]
        found = cls(values, np.array(list(map(len, kept))), whole_runs=runs)
        if mean is None:
            return found
        return replace(
            found, method=QuantileMethod.STEADY_STATE, warmup=warmup, drifts=_drifts(mean)
        )

    @classmethod
    def by_default(cls, runs: Sequence[Floats], mean: Fields) -> Observations:
        """The steady state of runs that are long for their autocorrelation; else all values."""
        count, longest = len(runs), max(map(len, runs))
        if count == 1:
            return cls.of(runs, mean)
        per_run = mean["n_effective"] / count
        if per_run >= MIN_EFFECTIVE_PER_RUN and mean["status"] != Status.NOT_STATIONARY:
            is_brief = mean["warmup"] <= _BRIEF_WARMUP * longest
            is_clear = per_run >= _LONG_RUN and is_brief and count < _DAYS
            return cls.of(runs, mean) if is_clear else cls.of(runs, mean).or_whole_runs()
        # Long runs can seem to drift by chance, after a warm-up period that did end.
        settled = per_run >= MIN_EFFECTIVE_PER_RUN and 0 < mean["warmup"] < _ENDED_WARMUP * longest
        if (count >= _MANY_RUNS and not settled) or longest < MIN_LENGTH:
            return cls.of(runs, None)
        return replace(cls.of(runs, None), rival=cls.of(runs, mean).values, drifts=_drifts(mean))

    def or_whole_runs(self) -> Observations:
        """The same, for runs whose start may be meant to count."""
        return replace(self, rival=np.concatenate(self.whole_runs)) if self.warmup else self

    @property
    def description(self) -> Fields:
        count = np.count_nonzero(self.lengths)
        return {
            "n": len(self.values),
            "n_reps": count,
            "warmup": self.warmup,
            "method": self.method,
        }

    @cached_property
    def ordered(self) -> Floats:
        return np.sort(self.values)

    def share_below(self, value: Any, *, or_equal: bool) -> Any:
        side: Any = "right" if or_equal else "left"
        return np.searchsorted(self.ordered, value, side) / len(self.values)

    def quantile(self, p: Any) -> Any:
        return self.ordered[quantile_rank(len(self.values), p) - 1]

    @property
    def middle_level(self) -> float:
        """A level near a half at which the values vary, even if most of them are equal."""
        edges = np.array(
            [self.share_below(self.quantile(0.5), or_equal=own) for own in (False, True)]
        )
        nearest = float(edges[np.abs(edges - 0.5).argmin()])
        return nearest if 0 < nearest < 1 else 0.5

    def limits(self, levels: Floats, upper: Mask) -> Floats:
        """The values at these levels, rounded away from the estimate. NaN beyond the sample."""
        levels = rounded_outwards(levels, upper, len(self.values))
        return np.where(np.isnan(levels), np.nan, self.quantile(np.nan_to_num(levels, nan=1)))

    def totals(self, x: Floats | Mask) -> Floats:
        """The sum of `x` in each run."""
        filled, totals = self.lengths > 0, np.zeros(len(self.lengths))
        starts = (np.cumsum(self.lengths) - self.lengths)[filled]
        totals[filled] = np.add.reduceat(x, starts, dtype=float)
        return totals

    def mean_interval(self, x: Floats | Mask, confidence: float) -> Fields:
        """For the mean of `x`, which has an entry for each value, with the flags that it raises."""
        if self.method == QuantileMethod.POOLED:
            values = ratio_pseudo_values(self.totals(x)[None], self.lengths[None].astype(float))
            found = _only(interval_of_replications(values, confidence=confidence))
            return found | {"unclear": self.drifts}
        lengths = self.lengths[self.lengths > 0]
        edges, centre = cell_edges(int(lengths.max())), np.array([float(x[-1])])
        parts = np.split(x, np.cumsum(lengths)[:-1])
        sums = np.stack([cell_sums(part[None], centre, np.ones(1), edges) for part in parts], 2)  # type: ignore[arg-type]
        counts = np.diff(np.minimum(edges, lengths[:, None]), axis=1)
        cells = Cells(edges, counts, sums[0], squares=sums[1].sum(axis=1))
        found = _only(interval_of_runs(cells, centre, search=False, confidence=confidence))
        drifting = found["drifting"] or self.drifts
        return found | {
            "status": Status.NOT_STATIONARY if drifting else found["status"],
            "drifting": drifting,
            "short": found["short"] and not drifting,
            "trend": found["trend"] and not drifting,
            "length_needed": found["growth"] * (self.warmup + lengths.max()),
        }

    def checked(self, fields: Fields, statistic: Callable[[Floats], Any]) -> Fields:
        """The fields, `unclear` if the rival's statistic is too far off for the same interval."""
        if self.rival is None:
            return fields | self.description
        shift = statistic(self.rival) - fields["estimate"]
        room = fields["upper" if shift > 0 else "lower"] - fields["estimate"]
        differs = bool(abs(shift) > _HARMLESS_SHIFT * abs(room))
        return fields | self.description | {"unclear": differs or fields.get("unclear", False)}

    def quantile_interval(self, p: float, confidence: float) -> Fields:
        """With the `levels` of the two limits, unless nothing varies."""
        estimate = self.quantile(p)
        if self.ordered[0] == self.ordered[-1]:
            fields = between(estimate, estimate, estimate, np.ones(())) | {"dof": np.nan}
            return fields | self.description | {"unclear": self.drifts}
        shares = (self.share_below(estimate, or_equal=equal) for equal in (False, True))
        or_equal, is_rare = doubted_share(*shares, p=p)
        below = self.values <= estimate if or_equal else self.values < estimate
        share = self.mean_interval(below if is_rare else ~below, confidence)
        levels = limit_levels(share, is_rare, len(below), p)
        lower, upper = self.limits(levels, np.array([False, True]))
        fields = share | between(estimate, lower, upper, t_critical(confidence, share["dof"]))
        fields["copies"] = share.get("copies", False) or share["std_error"] < _ROUNDING
        fields["exact"] = lower == upper and not fields["copies"]
        if fields["unbounded"]:
            fields["n_needed"] = max(values_needed(p, confidence), 2 * len(self.values))
        if share["status"] == Status.NOT_STATIONARY:
            fields["status"] = Status.NOT_STATIONARY
        return self.checked(fields | {"levels": levels}, lambda x: sample_quantile(x, p))


def _only(fields: Fields) -> Fields:
    return {name: np.ravel(own)[0] for name, own in fields.items()}


def _drifts(mean: Fields) -> bool:
    unsteady = mean["status"] == Status.NOT_STATIONARY
    return bool(unsteady and mean["method"] != AutomaticMethod.BETWEEN_RUNS)


def doubted_share(below: Any, up_to: Any, *, p: float) -> tuple[Any, Any]:
    """Whether to count the values equal to the estimate, and whether those counted are the rarer.

    Where values tie with the estimate, the end of the tie that is nearer to p is in doubt. The
    rarer outcome is then marked, so that the long tail of its share is the upper one.
    """
    from scipy.special import logit

    or_equal = np.abs(logit(up_to) - logit(p)) <= np.abs(logit(below) - logit(p))
    return or_equal, np.where(or_equal, up_to, below) <= 0.5


def limit_levels(share: Fields, is_rare: Any, n: Any, p: float) -> Floats:
    """The levels of both limits, from the confidence interval of the marked share of n values."""
    from scipy.special import expit, logit

    m = share["estimate"]
    outwards = logit(np.minimum(share["upper"], 1 - 1 / n**2)) - logit(m)
    # A sample with few clusters of rare values has probably missed the largest ones.
    per_cluster = share["std_error"] ** 2 / (m * m * (1 - m))
    outwards *= 1 + _HIDDEN_CLUSTERS * np.maximum(0, per_cluster - 1 / (n * m))
    # This side is linear, because the lower limit of a small share can be negative.
    inwards = (m - share["lower"]) / (m * (1 - m))
    return np.asarray(
        expit(logit(p) + np.where(is_rare, [-outwards, inwards], [-inwards, outwards]))
    )


def rounded_outwards(levels: Floats, upper: Mask, n: Any) -> Floats:
    """The levels of whole ranks among n values; NaN beyond them."""
    ranks = np.where(upper, np.ceil((n + 1) * levels), np.floor((n + 1) * levels))
    return np.where((ranks >= 1) & (ranks <= n), ranks / n, np.nan)
