"""Running until every confidence interval reaches the requested precision."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._accessors import simout
from simacc._errors import Remark, SimoutError, listing, one_warning
from simacc._live.long_runs import LongRuns
from simacc._live.replications import STREAM_HINT, Replications
from simacc._live.stopping_rules import Sample, StoppingRule
from simacc._live.study import Study
from simacc._stats.replications import share_of_estimate

_Row: TypeAlias = tuple[int, str]  # system, response

_RARE_EVENT_REPS = 300  # the rule of three: an event of chance 1% then occurs with chance 95%
_RARE_EVENT_OBS = 100_000
_MAX_REASONS = 3


class PrecisionResult(pd.DataFrame):
    """A DataFrame of confidence intervals, with the `observations` that they were computed from."""

    _metadata = ["observations"]  # noqa: RUF012
    observations: pd.DataFrame


@dataclass(frozen=True)
class Precision:
    """The half-width to reach: absolute, for all responses or by name, or relative."""

    absolute: float | Mapping[str, float] | None
    relative: float | None

    @classmethod
    def checked(cls, absolute: Any, relative: Any) -> Precision:
        _checks.one_of(abs_precision=absolute, rel_precision=relative)
        if isinstance(absolute, Mapping):
            named = {n: _checks.positive(f"abs_precision[{n!r}]", w) for n, w in absolute.items()}
            return cls(named, None)
        if absolute is None:
            return cls(None, _checks.fraction("rel_precision", relative))
        return cls(_checks.positive("abs_precision", absolute), None)

    def responses(self, values: Any) -> Any:
        """The responses to check: those in `values=`, or those that have a target."""
        if not isinstance(self.absolute, Mapping):
            return values
        if values is not None:
            raise SimoutError("A dict for abs_precision names the responses; leave out values=.")
        return list(self.absolute)

    def options(self, response: str) -> dict[str, Any]:
        """The target, as keyword arguments for the accessor's methods."""
        if isinstance(self.absolute, Mapping):
            return {"abs_precision": self.absolute[response]}
        return (
            {"rel_precision": self.relative} if self.relative else {"abs_precision": self.absolute}
        )

    def target(self, response: str, estimate: float) -> float:
        if self.relative is not None:
            return abs(estimate) * share_of_estimate(self.relative)
        return self.absolute[response] if isinstance(self.absolute, Mapping) else self.absolute or 0


class _Findings:
    """The latest result of each system and response, and why it is not reliable."""

    def __init__(self) -> None:
        self.rows: dict[_Row, pd.Series[Any]] = {}
        self.reasons: dict[_Row, list[str]] = {}  # the accessor's warnings
        self.limits: dict[_Row, str] = {}  # what ended the study before the rule was met
        self.fixed: set[str] = set()  # responses that are constant by design

    @contextmanager
    def judging(self, key: _Row) -> Iterator[None]:
        """Hold back the accessor's warnings, since only those of the last check matter."""
        with one_warning() as warnings:
            yield
            self.reasons[key] = [text for text in warnings if not isinstance(text, Remark)]
            warnings.clear()


def _is_fixed_by_design(constants: Sequence[float | None]) -> bool:
    """Whether a response is like a staff cost: constant in every system, but not the same in all.

    Each system gives its only value, or None if it has several.
    """
    return None not in constants and len(set(constants)) > 1


def by_replications(
    study: Replications,
    precision: Precision,
    warnings: list[str],
    *,
    values: Any,
    warmup: int,
    n0: int,
    fewest: int,
    extra: int,
    max_count: int,
    confidence: float,
) -> PrecisionResult:
    """Add a replication to each system until all its confidence intervals are narrow enough."""
    per_draw = 2 if study.design.streams.antithetic else 1  # a pair counts as one value
    active = list(range(len(study.design.systems)))
    samples: list[Sample] = []
    names: list[str] = []
    start, stop = 0, n0 * per_draw
    most = max_count // per_draw

    def fixed_by_design() -> list[bool]:
        return [
            _is_fixed_by_design([None if one.has_varied else one.mean for one in response])
            for response in zip(*(sample.running for sample in samples), strict=True)
        ]

    def fewest_of(sample: Sample, fixed: list[bool]) -> int:
        """A response that has not varied may be waiting for a rare event."""
        pairs = zip(sample.running, fixed, strict=True)
        waits = any(not (one.has_varied or is_fixed) for one, is_fixed in pairs)
        return min(max(fewest, _RARE_EVENT_REPS // per_draw if waits and extra else 0), most)

    while active and stop <= max_count:
        keys = [(system, rep) for system in active for rep in range(start, stop)]
        ahead = ((system, rep) for rep in range(stop, max_count) for system in active)
        table = study.means(keys, ahead, values, warmup)
        if per_draw == 2:
            table = (table[::2] + table[1::2]) / 2
        if not names:
            names = [study.names[place] for place in study.responses(values)]
            targets = [partial(precision.target, name) for name in names]
            samples = [Sample(targets, extra, confidence) for _ in active]
        for (system, _), row in zip(keys[::per_draw], table.tolist(), strict=True):
            samples[system].add(row)
        if study.is_shown:
            widest = max(one.half_width for i in active for one in samples[i].running)
            study.show(f"half-width {widest:.3g}, {len(active)} running")
        fixed = fixed_by_design()
        active = [i for i in active if not samples[i].may_stop(fewest_of(samples[i], fixed))]
        start, stop = stop, stop + per_draw

    observations = study.observations(warnings, warn_if_equal=False)
    if "obs" in observations.index.names:
        warn_missing(observations[names], warmup)
    found = _Findings()
    found.fixed = {name for name, fixed in zip(names, fixed_by_design(), strict=True) if fixed}
    for system, sample in enumerate(samples):
        for name, column in zip(names, np.array(sample.rows).T, strict=True):
            accessor = simout(pd.Series(column).rename_axis("rep"))
            with found.judging((system, name)):
                interval = accessor.ci if extra else accessor.replications_needed
                row = interval(**precision.options(name), confidence=confidence)
            row["warmup"] = warmup
            if system in active and row["status"] != "constant":
                if row["half_width"] > precision.target(name, row["estimate"]):
                    row["status"] = "too_short"
                if row["status"] != "ok":
                    found.limits[system, name] = f"max_reps={max_count}"
            found.rows[system, name] = row
    return _intervals(study, found, observations, precision, warnings)


def warn_missing(observations: pd.DataFrame, warmup: int) -> None:
    """The means ignore NaN. Call the accessor so that it gives its usual missing-value warning."""
    if observations.isna().any(axis=None):
        simout(observations).replication_ci(warmup=warmup)


def by_long_runs(
    study: LongRuns,
    new_rule: Callable[[dict[str, Any]], StoppingRule],
    precision: Precision,
    warnings: list[str],
    *,
    values: Any,
    warmup: int,
    n0: int,
    max_count: int,
) -> PrecisionResult:
    """Extend each system's run until the stopping rule of every response is met."""
    lengths = dict.fromkeys(range(len(study.design.systems)), warmup + n0)
    found = _Findings()
    rules: dict[_Row, StoppingRule] = {}
    longest_wait = min(max_count, warmup + _RARE_EVENT_OBS)  # for a response that has not varied

    def constants(response: str) -> list[float | None]:
        rows = [row for (_, name), row in found.rows.items() if name == response]
        return [row["estimate"] if row["status"] == "constant" else None for row in rows]

    while lengths:
        asked, lengths, whole = lengths, {}, set()
        for (system, length), run in zip(asked.items(), study.values(asked, values), strict=True):
            if run.shape[1] == length:
                whole.add(system)
            for place, series in zip(study.responses(values), run, strict=True):
                key = (system, study.names[place])
                if key not in rules:
                    rules[key] = new_rule(precision.options(key[1]))
                with found.judging(key):
                    found.rows[key] = row = rules[key](series[warmup:])
                row["warmup"] = row.get("warmup", 0) + warmup
                row["n_needed"] += warmup
                found.limits.pop(key, None)
                if row["status"] in ("ok", "constant"):
                    continue
                if run.shape[1] < length:
                    found.limits[key] = "The end of the model's run"
                elif length == max_count:
                    found.limits[key] = f"max_obs={max_count}"
                else:
                    wanted = min(max_count, max(row["n_needed"], length + 1))
                    lengths[system] = max(lengths.get(system, 0), math.ceil(wanted))
        found.fixed = {name for name in study.names if _is_fixed_by_design(constants(name))}
        for (system, name), row in found.rows.items():
            is_open = row["status"] == "constant" and name not in found.fixed
            if is_open and system in whole and asked[system] < longest_wait:
                wanted = min(longest_wait, 4 * asked[system])
                lengths[system] = max(lengths.get(system, 0), wanted)
        study.show(f"half-width {max(row['half_width'] for row in found.rows.values()):.3g}")
    return _intervals(study, found, study.observations(warnings), precision, warnings)


def _intervals(
    study: Study,
    found: _Findings,
    observations: pd.DataFrame,
    precision: Precision,
    warnings: list[str],
) -> PrecisionResult:
    design, rows = study.design, found.rows
    warnings += _explanations(study, found, precision)
    table = pd.DataFrame([row.to_dict() for row in rows.values()], index=study.rows_index(rows))
    result = PrecisionResult(design.by_factor(table))
    result.observations = design.by_factor(observations)
    return result


def _explanations(study: Study, found: _Findings, precision: Precision) -> Iterator[str]:
    """A warning for every status other than ok."""

    def places(keys: Iterable[_Row]) -> str:
        return listing([f"{study.design.describe(i, '=')}, {name!r}" for i, name in keys], sep="; ")

    rows = found.rows
    for limit in dict.fromkeys(found.limits.values()):
        yield (
            f"{limit} was reached without a reliable confidence interval of the requested width "
            f"for {places(key for key in found.limits if found.limits[key] == limit)}. See status "
            "and n_needed. Allow a longer study, or ask for less precision."
        )
    unmet = [key for key, row in rows.items() if row["status"] not in ("ok", "constant")]
    by_reason: dict[str, list[_Row]] = {}
    for key in unmet:
        for reason in found.reasons[key]:
            by_reason.setdefault(reason, []).append(key)
    for reason, keys in list(by_reason.items())[:_MAX_REASONS]:
        yield f"For {places(keys)}: {reason}"
    constant = [key for key, row in rows.items() if row["status"] == "constant"]
    if len(constant) < len(rows):  # else the model may not be random at all
        constant = [key for key in constant if key[1] not in found.fixed]
    if constant and isinstance(study, LongRuns):
        yield (
            f"The run of {places(constant)} stopped because it showed no variation. A rare event "
            "that has not yet occurred gives the same result. If that is possible, raise n0."
        )
    elif constant:
        yield (
            f"Every replication returned the same value for {places(constant)}. A rare event that "
            "has not yet occurred looks the same; if that is possible, raise n0. So does a model "
            f"that uses one seed for all replications: {STREAM_HINT}"
        )
    holds_zero = [key for key in unmet if rows[key]["lower"] <= 0 <= rows[key]["upper"]]
    if precision.relative is not None and holds_zero:
        yield (
            f"The mean of {places(holds_zero)} cannot be distinguished from zero, and a relative "
            "precision cannot be reached for a mean of zero. Use abs_precision instead."
        )
