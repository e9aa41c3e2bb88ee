"""Comparisons of systems on a quantile, with a result row for each pair."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simacc._apply.comparison import PairMethod, Pairs, pairs_of, pairs_result
from simacc._apply.core.estimator import MinLength, per_replication
from simacc._apply.core.fields import FieldBuffer, mark_unreliable
from simacc._apply.core.systems import (
    Over,
    SystemGroups,
    factor_names,
    open_system_groups,
    with_factors_on_index,
)
from simacc._apply.quantiles import Distributions, Population, ValuesMethod
from simacc._data import dtypes
from simacc._data.container import Container, Data
from simacc._data.keys import members
from simacc._data.runs import Runs
from simacc._stats.comparison.pairs import Verdict, verdicts
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.core.types import TILE, Fields, Floats, Ints, Mask, Status
from simacc._stats.quantiles import differences
from simacc._stats.quantiles.intervals import are_dependent, quantile_rank
from simacc._stats.quantiles.observations import QuantileMethod
from simacc._stats.replications import MIN_REPLICATIONS

_OF_PAIRS = ("unbounded", "zero_baseline", "equal")


@dataclass(frozen=True)
class QuantilePairs:
    of_means: PairMethod  # for its name, `relative` and `margin`
    p: float
    method: ValuesMethod
    may_pair: bool
    confidence: float
    messages: Mapping[str, object]


def compare_quantiles(
    obj: Data, method: QuantilePairs, named: Mapping[str, Hashable], over: Over
) -> Any:
    name, relative = method.of_means.name, method.of_means.relative
    obj = with_factors_on_index(obj, factor_names(over))
    population, loaded = Population.of(obj, name, method.method), list[Distributions]()

    def series(container: Container) -> Runs:
        """A value for each run, which shows the labels to pair them by."""
        loaded.append(data := Distributions(container, population))
        return per_replication(data.runs, []) if data.runs.keys.find("rep") else data.runs

    rule, own_series = MinLength(name, 1, ""), (population.axes, series)
    with open_system_groups(obj, rule, over, own_series=own_series) as groups:
        data, pairs, warnings = loaded[0], pairs_of(groups, named), groups.container.warnings
        population.length_rule(name).check_length(data.series)
        population.length_rule(name).warn_short(data.series, warnings)
        systems = _Systems(groups, pairs, data, method)
        messages = {flag: method.messages[flag] for flag in _OF_PAIRS}
        buffer = FieldBuffer(pairs.keys, (*INTERVAL, "p"), messages)
        for rows, result in systems.differences():
            buffer.store(rows, result)
        found = buffer.close(warnings)
        own = np.maximum(systems.status[pairs.first], systems.status[pairs.second])
        mark_unreliable(found["status"], own != Status.OK)
        found["status"] = np.where(own > Status.CONSTANT, own, found["status"])
        judged, margin = None, method.of_means.margin
        if margin is not None:
            size = dtypes.in_data_units("margin", margin, groups.runs.durations & (not relative))
            is_ok = found["status"] == Status.OK
            judged = np.where(is_ok, verdicts(found, size), Verdict.UNDECIDED)
        return pairs_result(groups, pairs, found, judged, relative=relative)


class _Systems:
    """What the pairs need of each series. The arrays end with an entry for an absent one."""

    def __init__(
        self, groups: SystemGroups, pairs: Pairs, data: Distributions, method: QuantilePairs
    ) -> None:
        self._groups, self._pairs, self._data, self._method = groups, pairs, data, method
        count = len(groups.keys) + 1
        usable = np.append(data.is_usable, False)
        self._ready = usable[pairs.first] & usable[pairs.second]
        sizes = np.bincount(pairs.slice_of[self._ready], minlength=len(groups.slices))
        self._tails = (1 - method.confidence) / (2 * sizes.clip(1))
        self._used = np.isin(
            np.arange(count), [pairs.first[self._ready], pairs.second[self._ready]]
        )
        self._profiles = np.full((count, differences.PROFILE_LENGTH), np.nan)
        self._varies = np.zeros(count, dtype=bool)
        own = {flag: text for flag, text in method.messages.items() if flag not in _OF_PAIRS}
        buffer = FieldBuffer(groups.keys, ("estimate", "dof", "n", "n_needed", "status"), own)
        status = np.where(groups.runs.lengths, Status.TOO_SHORT, Status.NO_DATA)
        buffer.store(np.arange(count - 1), {"n": groups.runs.lengths, "status": status})
        (self._of_values if data.values else self._of_runs)(buffer)
        found = buffer.close(groups.container.warnings)
        self._fields = {name: np.append(values, 0) for name, values in found.items()}
        self.status = np.append(found["status"], Status.NO_DATA)

    def _of_values(self, buffer: FieldBuffer) -> None:
        p, tails = self._method.p, self._tails[self._groups.slice_of]
        for tail in np.unique(tails).tolist():
            for series, x in self._data.runs.only(self._used[:-1] & (tails == tail)).tiles():
                ordered, n = np.sort(x, axis=1), x.shape[1]
                estimate = ordered[:, quantile_rank(n, p) - 1]
                self._profiles[series] = differences.profiles(ordered, p, tail)
                self._varies[series] = ordered[:, 0] < ordered[:, -1]
                correlated = are_dependent(
                    self._data.runs.scaled(series, x)[0],
                    estimate / self._data.runs.scale_of(series),
                )
                found = {"estimate": estimate, "dof": np.inf, "status": Status.OK}
                needed = differences.needed_for_limits(p, tail)
                buffer.store(series, found | {"n_needed": needed, "correlated": correlated})

    def _of_runs(self, buffer: FieldBuffer) -> None:
        p = self._method.p
        for group, tail in zip(self._groups.series, self._tails, strict=True):
            samples = {
                i: own for i in group.tolist() if (own := self._data.samples[i]) and self._used[i]
            }
            is_mixed = any(own.method == QuantileMethod.POOLED for own in samples.values())
            for i, sample in samples.items():
                # One system must not count its start while another deletes it.
                found = (sample.or_whole_runs() if is_mixed else sample).quantile_interval(
                    p, 1 - 2 * tail
                )
                self._profiles[i] = differences.profile_of_runs(sample, p, found)
                self._varies[i] = "levels" in found
                if not self._varies[i] and len(sample.lengths) < differences.needed_for_limits(
                    p, tail
                ):
                    found |= {"copies": True}
                is_steady = found["status"] != Status.NOT_STATIONARY
                buffer.store(np.array([i]), found | ({"status": Status.OK} if is_steady else {}))

    def _scores(self, series: Ints) -> Floats | None:
        """A row for each of these series, with the replications of equal labels in one column."""
        runs = self._groups.runs
        if not self._method.may_pair or runs.along.role != "rep":
            return None
        table = self._groups.pairing.aligned(series)
        if self._data.values:
            return differences.scores_of_values(table, self._profiles[series])
        scores = np.zeros(table.shape)
        for row, i in enumerate(series.tolist()):
            if (sample := self._data.samples[i]) and runs.lengths[i] >= MIN_REPLICATIONS:
                own = differences.scores_of_runs(sample, self._fields["estimate"][i])
                scores[row, ~np.isnan(table[row])] = own
        return scores

    def differences(self) -> Iterator[tuple[Ints, Fields]]:
        pairs, fields, p = self._pairs, self._fields, self._method.p
        first, second, n = pairs.first, pairs.second, fields["n"]
        sets = np.append(self._groups.pairing.label_sets, -1)
        is_paired = (sets[first] == sets[second]) & self._method.may_pair & bool(self._data.values)
        counts = np.where(is_paired, n[first], n[first] + n[second])
        yield np.arange(len(first)), {"n": counts, "p": p, "status": Status.TOO_SHORT}
        ready = np.flatnonzero(self._ready)
        for number, chosen in enumerate(members(pairs.slice_of[ready], len(self._tails))):
            series = self._groups.series[number]
            series = series[self._used[series]]
            scores = self._scores(series) if len(chosen) else None
            step = max(
                1, TILE // max(differences.PROFILE_LENGTH, 0 if scores is None else scores.shape[1])
            )
            for start in range(0, len(chosen), step):
                rows = ready[chosen[start : start + step]]
                a, b, correlation = first[rows], second[rows], np.zeros(len(rows))
                if scores is not None:
                    x, y = (scores[np.searchsorted(series, own)] for own in (a, b))
                    correlation = differences.correlations(x, y)
                found = differences.difference_interval(
                    (fields["estimate"][a], self._profiles[a]),
                    (fields["estimate"][b], self._profiles[b]),
                    correlation,
                    self._tails[number],
                    relative=self._method.of_means.relative,
                )
                varies: Mask = self._varies[a] | self._varies[b]
                yield (
                    rows,
                    found
                    | {
                        "dof": np.fmin(fields["dof"][a], fields["dof"][b]),
                        "n_needed": np.nan_to_num(
                            np.fmax(fields["n_needed"][a], fields["n_needed"][b])
                        ),
                        "exact": varies,
                        "equal": ~varies,
                        "status": np.where(varies, found["status"], Status.CONSTANT),
                    },
                )
