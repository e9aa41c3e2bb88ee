"""A periodic steady state: each run as one value per whole period, which is a stationary series."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._data.keys import Axis, Keys
from simacc._data.missing import drop_missing
from simacc._data.runs import Runs, pack
from simacc._data.time_axis import Clock, Instant
from simacc._errors import Messages, SimoutError, plural
from simacc._stats.core.types import Floats, Ints

_ROUNDING = 1e-9  # of a period, so that a time such as 0.1 * 3 falls on the right side of an edge
_END_GAPS = 3  # at uneven times, the run is taken to go on for so many mean gaps after its last


@dataclass(frozen=True)
class WholePeriods:
    """Runs divided into periods from their first observation. An incomplete last one is dropped."""

    source: Runs
    edges: list[Ints]  # for each run, the observations before each period, and then in all

    @classmethod
    def of(cls, runs: Runs, period: Instant, method: str, warnings: Messages) -> WholePeriods:
        runs = drop_missing(runs, warnings)
        clock = Clock(runs, f"{method} with period=", warnings) if runs.stamped else None
        span = clock.span("period", period) if clock else _checks.positive("period", period)
        phased = clock.of_cycle(span) if clock else np.empty(0)
        edges, longest = [np.zeros(1, np.intp)] * len(runs.keys), 0.0
        for i in np.flatnonzero(runs.lengths).tolist():
            times = runs.positions(i).astype(float)
            if clock:
                at = runs.first[i] + runs.positions(i)
                clock.ordered(i, clock.times[at])
                times = np.maximum.accumulate(phased[at])  # the wall clock may repeat an hour
            length = _length(times)
            count, longest = math.floor(length / span + _ROUNDING), max(longest, length)
            if count > len(times):
                raise SimoutError(
                    f"period={period!r} is shorter than the time between the observations of "
                    f"{runs.keys.describe(i)}. Give it in the units of the obs axis."
                )
            edges[i] = np.searchsorted(times - times[0], span * (np.arange(count + 1) - _ROUNDING))
        if 0 < longest < span * (1 - _ROUNDING):
            raise SimoutError(
                f"period={period!r} is longer than every run. Give it in the units of the obs "
                "axis. For runs of one period each, such as a day, use ci(terminating=True)."
            )
        periods = cls(runs, edges)
        if (short := (runs.lengths > 0) & (periods.counts == 0)).any():
            warnings.append(f"Left out {runs.keys.places(short)}: it is shorter than one period.")
        return periods

    @property
    def counts(self) -> Ints:
        return np.array([len(own) - 1 for own in self.edges])

    def require(self, count: int, method: str) -> None:
        if 0 < self.counts.max() < count:
            raise SimoutError(
                f"{method} needs at least {plural(count, 'whole period')}, but no run has more "
                f"than {self.counts.max()}. Run for longer."
            )

    def means(self) -> Runs:
        """The mean of each period; NaN if it has no observation."""
        with np.errstate(invalid="ignore"):
            return self._runs([self._totals(i) / np.diff(own) for i, own in enumerate(self.edges)])

    def pseudo_values(self, keys: Keys) -> Runs:
        """Values whose mean over the runs of each key is the mean per observation.

        Where every period has as many observations, they are the means of the periods.
        """
        group, no_warmup = self._group(keys), np.zeros(len(keys))
        n, mean = self._kept(group, no_warmup)
        size = n / np.maximum(np.bincount(group, self.counts), 1)
        return self._runs(
            [
                mean[g]
                + (self._totals(i) - mean[g] * np.diff(self.edges[i])) / max(size[g], 1e-300)
                for i, g in enumerate(group.tolist())
            ]
        )

    def to_observations(self, keys: Keys, fields: dict[str, Floats], deleted: int) -> None:
        """Turn counts of periods into counts of observations. `deleted` were dropped before."""
        group = self._group(keys)
        warmup = np.nan_to_num(fields["warmup"]) - deleted
        observations = np.bincount(group, [own[-1] for own in self.edges])
        size = observations / np.maximum(np.bincount(group, self.counts), 1)
        for name in fields.keys() & {"n", "batch_size"}:
            fields[name] = np.round(fields[name] * size)
        if "n_needed" in fields:
            before = deleted * np.bincount(group, self.counts > 0)
            fields["n_needed"] = np.ceil((fields["n_needed"] - before) * size) + before
        if "n_before" in fields:
            fields["n_before"] = self._before(group, fields["n_before"])
        fields["warmup"] = self._before(group, fields["warmup"] - deleted) + deleted
        if "estimate" in fields:
            # The pseudo-values were centred on all periods, and some have since been deleted.
            fields["n"], mean = self._kept(group, warmup)
            shift = np.where(fields["half_width"] > 0, mean - fields["estimate"], 0)
            for name in ("estimate", "lower", "upper"):
                fields[name] += shift
            fields["sigma2"] = fields["sigma2"] * size

    def observations_in(self, keys: Keys, periods: Floats) -> Floats:
        """The observations of each run in its first periods, whose number is given for each key."""
        return self._in_first(periods[self._group(keys)])

    def starts(self) -> Axis:
        """The label at which each period starts if the runs agree on it, and else its number."""
        source, lead = self.source, int(self.counts.argmax())
        own = {
            i: source.labels(i).take(np.minimum(self.edges[i][:-1], source.lengths[i] - 1))
            for i in np.flatnonzero(self.counts).tolist()
        }
        if own and all(labels.equals(own[lead][: len(labels)]) for labels in own.values()):
            return replace(source.along, labels=own[lead])
        return Axis("obs", "obs", pd.RangeIndex(self.counts.max()))

    def _runs(self, rows: list[Floats]) -> Runs:
        return Runs.of(self.source.keys, self.starts(), pack(rows), self.source.durations)

    def _totals(self, run: int) -> Floats:
        counts = np.diff(self.edges[run])
        period = np.repeat(np.arange(len(counts)), counts)
        values = self.source.rows[run][: len(period)]
        return np.bincount(period, values, len(counts)).astype(float)

    def _group(self, keys: Keys) -> Ints:
        return result_rows(self.source, keys)

    def _kept(self, group: Ints, warmup: Floats) -> tuple[Floats, Floats]:
        """The number and the mean of the observations of each group after `warmup` periods."""
        kept = [
            row[own[min(int(warmup[g]), len(own) - 1)] : own[-1]]
            for row, own, g in zip(self.source.rows, self.edges, group, strict=True)
        ]
        n = np.bincount(group, [len(row) for row in kept]).astype(float)
        return n, np.bincount(group, [row.sum() for row in kept]) / np.maximum(n, 1)

    def _before(self, group: Ints, periods: Floats) -> Floats:
        """The most observations that a run of each group has in so many periods."""
        most = periods * 0  # NaN stays NaN
        np.fmax.at(most, group, self._in_first(periods[group]))
        return most

    def _in_first(self, periods: Floats) -> Floats:
        counts = [
            own[min(int(count), len(own) - 1)] if count >= 0 else np.nan
            for own, count in zip(self.edges, periods, strict=True)
        ]
        return np.array(counts, dtype=float)


def _length(times: Floats) -> float:
    """The time that a run covers, which includes the gap after its last observation."""
    gaps = np.diff(times)
    if not len(gaps):
        return 0.0
    step = np.median(gaps)
    is_even = np.mean(np.isclose(gaps, step)) > 0.5  # a missing value leaves a longer gap
    after = step if is_even else _END_GAPS * gaps.mean()
    return float(times[-1] - times[0] + after)


def result_rows(runs: Runs, keys: Keys) -> Ints:
    """The row of each run in a result with these keys, which may have pooled the replications."""
    rep = runs.keys.find("rep")
    pooled = rep is not None and keys.find("rep") is None
    return runs.keys.without(rep)[1] if rep and pooled else np.arange(len(runs.keys))
