"""Running until every confidence interval reaches the requested precision."""

from __future__ import annotations

import inspect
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
from simacc._accessors.steady_state.sequential import sequential_interval
from simacc._data.missing import safe_scale
from simacc._errors import Messages, Remark, SimoutError, listing, no_warning, one_warning
from simacc._live.long_runs import LongRuns
from simacc._live.model import Model, Systems, read_systems
from simacc._live.replications import STREAM_HINT, Replications
from simacc._live.study import MAX_OBS, MAX_REPS, Path, Settings, Study
from simacc._stats.automatic import AMPLE_EFFECTIVE
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.types import Floats
from simacc._stats.quantiles.procedures import Sqsts
from simacc._stats.replications import (
    FIRST_ABSOLUTE,
    FIRST_RELATIVE,
    RunningInterval,
    interval_of_replications,
    precision_target,
    share_of_estimate,
)
from simacc._stats.steady_state.labatch import OPEN_ENDED_START
from simacc._stats.steady_state.skart import skart
from simacc._stats.warmup import stationary_start

_Row: TypeAlias = tuple[int, str]  # system, response
# Returns a result row. Unless its status is ok or constant, `n_needed` is the length to try next.
_StoppingRule: TypeAlias = Callable[[Floats], "pd.Series[Any]"]

_FEWEST = 60  # replications, which show an outcome of chance 5% with chance 95%
_LONG_RUN_METHODS = ("ci", "asap3", "skart", "abatch", "spectral", "sqsts")
_RARE_EVENT_REPS = 300  # the rule of three: an event of chance 1% then occurs with chance 95%
_RARE_EVENT_OBS = 100_000
_MAX_REASONS = 3
_FIRST_LENGTH = 1120  # ABATCH's sixth review; the other methods report it if they need more
_MIN_GROWTH, _MAX_GROWTH = 1.25, 4  # every extra check risks stopping early by chance
_SPECTRAL_GROWTH, _QUANTILE_GROWTH = 1.5, 1.2
# ABATCH makes no allowance for skewness, which the mean of so many effective values has lost.
_ABATCH_EFFECTIVE = 1600
_MAX_LEAP = 1.1  # of a sample that is far from its target, whose estimate may still move
_LOOK_SPACING = 50  # after a miss, the interval is computed again once the sample has grown by 2%


def run_until(
    model: Model,
    systems: Systems | None = None,
    *,
    abs_precision: float | Mapping[str, float] | None = None,
    rel_precision: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    method: str | None = None,
    p: float | None = None,
    values: str | Sequence[str] | None = None,
    levels: str | Sequence[str] | None = None,
    warmup: int = 0,
    n0: int | None = None,
    extra: int = 10,
    max_reps: int = MAX_REPS,
    max_obs: int = MAX_OBS,
    seed: int | None = None,
    crn: bool | None = None,
    antithetic: bool = False,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    timeout: _checks.Amount | None = None,
) -> PrecisionResult:
    """Run each system until the confidence interval of every response is narrow enough.

    Replications are added until the interval of `SimoutAccessor.ci`, which allows for skewness, is
    narrow enough, and is so again `extra` replications later. There are at least 60, so that an
    outcome with a chance of 5% is seen. A response that has not varied gets 300, unless it differs
    between the systems and varies in none, like a staff cost. No rule can allow for a rarer outcome
    that has not occurred; if you know of one, raise `n0`.

    If the model yields chunks of observations, one long run is extended instead.

    Parameters
    ----------
    model, systems
        As in `replicate`. For one long run, ``model(system, rng)`` is a generator that yields
        numbers, arrays, Series or DataFrames.
    abs_precision : float or dict, optional
        The target half-width. A dict gives a target for each named response, and the other
        responses are ignored.
    rel_precision : float or dict, optional
        The allowed error gamma, as a fraction of the mean. The target half-width is
        ``gamma / (1 + gamma)`` times the estimate. ASAP3, Skart and SQSTS use gamma times the
        estimate. A dict names responses, and may be given beside a dict of other responses in
        `abs_precision`.
    confidence : float, default 0.95
        The confidence level of each individual interval.
    method : {"replications", "ci", "asap3", "skart", "abatch", "spectral", "sqsts"}, optional
        By default "replications"; for a generator function "ci", or "sqsts" if `p` is also given.
        "spectral" is Heidelberger and Welch's run-length control.
    p : float, optional
        Estimate this quantile rather than the mean. For replications it is that of
        `SimoutAccessor.quantile_ci`, whose half-width must meet the target twice, a fifth more
        replications apart. `extra` plays no part.
    values : str or list of str, optional
        The responses that must reach the precision. By default, all.
    levels : str or list of str, optional
        All the time-persistent variables, as in `SimoutAccessor.label`.
    warmup : int, default 0
        The warm-up period: the number of observations to delete from the start of each run.
    n0 : int, optional
        The number of replications to start with, in place of the minimum of 60. For a long run,
        the initial number of observations after the warm-up period: 1120 (the default) or more.
    extra : int, default 10
        The number of replications to add after the target is first met. 0 gives the published
        rules on Student's interval, without our minimums: Chow and Robbins' from 5 replications for
        an absolute precision, and Law and Kelton's from 10 for a relative one. They stop too early.
    max_reps : int, default 10,000
    max_obs : int, default 10,000,000
        The maximum number of replications, or of observations in a long run, per system.
    seed, crn, antithetic, workers, executor, checkpoint, progress, timeout
        As in `replicate`. An antithetic pair counts as one value in `n`, `n0` and `extra`.

    Returns
    -------
    pandas.DataFrame
        A row per system and response, with the usual fields and `n_needed`. A row that did not
        reach the target within `max_reps` or `max_obs` has the status `too_short` or
        `not_stationary`, and so has one whose output breaks the method's assumptions. The attribute
        `observations` holds all the simulated output, as a labelled DataFrame.

    See Also
    --------
    replicate : Run a fixed number of replications.
    SimoutAccessor.replications_needed : Estimate the number of replications from existing output.
    SimoutAccessor.ci : Confidence interval from existing output.

    Notes
    -----
    Skart and SQSTS were rebuilt from outlines, without the full papers. For replications, "ci" and
    "abatch", the rules for when to check the precision again and when to stop are our choice. For
    "spectral", so is the 5% level of the test for a transient. "abatch" and "spectral" stop only
    once `SimoutAccessor.ci` finds the run long enough too.

    References
    ----------
    Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
    analysis. Proceedings of the 2005 Winter Simulation Conference. Section 2.

    Chow, Y. S. and Robbins, H. (1965). On the asymptotic theory of fixed-width sequential
    confidence intervals for the mean. Annals of Mathematical Statistics 36, 457-462.

    Heidelberger, P. and Welch, P. D. (1981). A spectral method for confidence interval generation
    and run length control in simulations. Communications of the ACM 24, 233-245.

    Heidelberger, P. and Welch, P. D. (1983). Simulation run length control in the presence of an
    initial transient. Operations Research 31, 1109-1144.

    Law, A. M. and Kelton, W. D. (2000). Simulation Modeling and Analysis, 3rd edition. McGraw-Hill.

    Examples
    --------
    >>> def model(sd, rng):
    ...     return rng.normal(10, sd)
    >>> result = simacc.run_until(model, [1, 2], abs_precision=0.25, seed=1)
    >>> result[["estimate", "half_width", "n", "status"]].round(2)
                     estimate  half_width    n status
    system response
    1      value         9.91        0.24   73     ok
    2      value        10.06        0.24  246     ok
    >>> result.observations.index.names
    FrozenList(['system', 'rep'])
    """
    wanted = Precision.checked(abs_precision, rel_precision)
    confidence, method = _checks.fraction("confidence", confidence), _method(method, model, p)
    common = {"values": wanted.responses(values), "warmup": _checks.count("warmup", warmup, 0)}
    listed = read_systems(systems)
    settings = Settings(
        model,
        listed,
        seed,
        crn,
        antithetic,
        executor,
        checkpoint,
        progress,
        timeout,
        workers,
        levels=levels,
    )
    if method == "replications":
        first = FIRST_ABSOLUTE if rel_precision is None else FIRST_RELATIVE
        extra = _checks.count("extra", extra, 0)
        fewest = _FEWEST if n0 is None and extra else 0
        n0 = first if n0 is None else _checks.count("n0", n0, 2)
        max_count = _checks.count("max_reps", max_reps, n0 * (2 if antithetic is True else 1))
        if p is not None and antithetic:
            raise SimoutError("Antithetic pairs are not independent. With p, leave antithetic out.")
        with one_warning() as warnings, Replications.open(settings, warnings) as study:
            if p is not None:
                first, interval = max(n0, fewest), (p, confidence)
                return _by_quantiles(study, wanted, warnings, interval, first, max_count, **common)
            return _by_replications(
                study,
                wanted,
                warnings,
                n0=n0,
                fewest=fewest,
                extra=extra,
                max_count=max_count,
                confidence=confidence,
                **common,
            )
    if antithetic:
        raise SimoutError(
            f"antithetic applies only to replications, not to method={method!r}. Leave it out."
        )
    n0 = _FIRST_LENGTH if n0 is None else _checks.count("n0", n0, _FIRST_LENGTH)
    max_count = _checks.count("max_obs", max_obs, warmup + n0)
    new_rule = partial(_new_stopping_rule, method, p, confidence)
    with one_warning() as warnings, LongRuns.open(settings, warnings) as runs:
        runs.weighting.form = "means" if p is None else "values"
        return _by_long_runs(runs, new_rule, wanted, warnings, n0=n0, max_count=max_count, **common)


def _method(method: str | None, model: Model, p: float | None) -> str:
    if method is None:
        yields = any(map(inspect.isgeneratorfunction, (model, type(model).__call__)))
        method = "replications" if not yields else "ci" if p is None else "sqsts"
    _checks.choice("method", method, ("replications", *_LONG_RUN_METHODS))
    if method != "replications" and (method == "sqsts") != (p is not None):
        raise SimoutError(
            "For a quantile of one long run, use p= with method='sqsts'. For a mean, use neither."
        )
    if p is not None:
        _checks.fraction("p", p)
    return method


class PrecisionResult(pd.DataFrame):
    """A DataFrame of confidence intervals, with the `observations` that they were computed from."""

    _metadata = ["observations"]  # noqa: RUF012
    observations: pd.DataFrame


@dataclass(frozen=True)
class Precision:
    """The half-width to reach: for each response by name, or under None for all of them."""

    targets: Mapping[str | None, dict[str, float]]  # as arguments of the accessor's methods

    @classmethod
    def checked(cls, absolute: Any, relative: Any) -> Precision:
        if not (isinstance(absolute, Mapping) and isinstance(relative, Mapping)):
            _checks.one_of(abs_precision=absolute, rel_precision=relative)
        targets: dict[str | None, dict[str, float]] = {}
        for option, given, check in (
            ("abs_precision", absolute, _checks.positive),
            ("rel_precision", relative, _checks.fraction),
        ):
            if isinstance(given, Mapping):
                for name, size in given.items():
                    if str(name) in targets:
                        raise SimoutError(f"{name!r} has two precisions. Keep one.")
                    targets[str(name)] = {option: check(f"{option}[{name!r}]", size)}
            elif given is not None:
                targets[None] = {option: check(option, given)}
        return cls(targets)

    def responses(self, values: Any) -> Any:
        """The responses to check: those in `values=`, or those that have a target."""
        if None in self.targets:
            return values
        if values is not None:
            raise SimoutError("A dict of precisions names the responses; leave out values=.")
        return list(self.targets)

    def options(self, response: str) -> dict[str, Any]:
        return self.targets.get(response) or self.targets[None]

    def target(self, response: str, estimate: float) -> float:
        given = self.options(response)
        if "abs_precision" in given:
            return given["abs_precision"]
        return abs(estimate) * share_of_estimate(given["rel_precision"])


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


class _Sample:
    """The replications of one system, and whether they may stop.

    They stop when the interval of `ci()` is within its target, but no sooner than `extra` values
    after it first was: a rule tends to be met while the variance is low by chance, and the extra
    values do not have this bias. With `extra=0`, Student's interval decides, as published.
    """

    def __init__(
        self, targets: Sequence[Callable[[float], float]], extra: int, confidence: float
    ) -> None:
        self.rows: list[list[float]] = []  # of responses
        self.running = [RunningInterval(confidence) for _ in targets]
        self._targets, self._extra, self._confidence = targets, extra, confidence
        self.next_look, self._was_met = 0, False

    def add(self, row: list[float]) -> None:
        self.rows.append(row)
        for interval, value in zip(self.running, row, strict=True):
            interval.add(value)

    def may_stop(self, fewest: int) -> bool:
        n = len(self.rows)
        if n < self.next_look or (self._was_met and n < fewest):
            return False
        # No interval is narrower than Student's, which costs far less.
        pairs = [
            (one, target(one.mean)) for one, target in zip(self.running, self._targets, strict=True)
        ]
        if not all(one.is_within(wanted) for one, wanted in pairs):
            if self._extra:  # a half-width shrinks no faster than 1 / n
                excess = max(
                    one.half_width / wanted if wanted else math.inf for one, wanted in pairs
                )
                self.next_look = int(n * min(math.sqrt(excess), _MAX_LEAP))
            return False
        if self._extra and not self._is_precise():
            self.next_look = n + n // _LOOK_SPACING
            return False
        if self._extra and not self._was_met:
            self.next_look, self._was_met = n + self._extra, True
            return False
        return n >= fewest

    def _is_precise(self) -> bool:
        x = np.array(self.rows).T
        scale = safe_scale(np.abs(x).max(axis=1))
        found = interval_of_replications(x / scale[:, None], confidence=self._confidence)
        wanted = [target(one.mean) for one, target in zip(self.running, self._targets, strict=True)]
        varies = np.array([one.has_varied for one in self.running])
        return not (varies & (found["few"] | (found["half_width"] * scale > wanted))).any()


def _is_fixed_by_design(constants: Sequence[float | None]) -> bool:
    """Whether a response is like a staff cost: constant in every system, but not the same in all.

    Each system gives its only value, or None if it has several.
    """
    return None not in constants and len(set(constants)) > 1


def _by_replications(
    study: Replications,
    precision: Precision,
    warnings: Messages,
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
    samples: list[_Sample] = []
    names: list[str] = []
    start, stop = 0, n0 * per_draw
    most = max_count // per_draw

    def fixed_by_design() -> list[bool]:
        return [
            _is_fixed_by_design([None if one.has_varied else one.mean for one in response])
            for response in zip(*(sample.running for sample in samples), strict=True)
        ]

    def fewest_of(sample: _Sample, fixed: list[bool]) -> int:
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
            samples = [_Sample(targets, extra, confidence) for _ in active]
        for (system, _), row in zip(keys[::per_draw], table.tolist(), strict=True):
            samples[system].add(row)
        if study.is_shown:
            widest = max(one.half_width for i in active for one in samples[i].running)
            study.show(f"half-width {widest:.3g}, {len(active)} running")
        fixed = fixed_by_design()
        active = [i for i in active if not samples[i].may_stop(fewest_of(samples[i], fixed))]
        due = min(most, *(samples[i].next_look for i in active)) if active else 0
        start, stop = stop, max(stop + per_draw, due * per_draw)

    observations = study.observations(warnings, warn_if_equal=False)
    biased = unfinished(study, observations[names], warmup)
    found = _Findings()
    found.fixed = {name for name, fixed in zip(names, fixed_by_design(), strict=True) if fixed}
    for system, sample in enumerate(samples):
        for name, column in zip(names, np.array(sample.rows).T, strict=True):
            accessor = simout(pd.Series(column).rename_axis("rep"))
            with found.judging((system, name)):
                interval = (
                    accessor.ci if extra else partial(accessor.replications_needed, robust=False)
                )
                row = interval(**precision.options(name), confidence=confidence)
            row["warmup"] = warmup
            if system in active and row["status"] != "constant":
                if row["half_width"] > precision.target(name, row["estimate"]):
                    row["status"] = "too_short"
                if row["status"] != "ok":
                    found.limits[system, name] = f"max_reps={max_count}"
            if (system, name) in biased:
                row["status"] = "unfinished"
            found.rows[system, name] = row
    return _intervals(study, found, observations, precision, warnings)


def _by_quantiles(
    study: Replications,
    precision: Precision,
    warnings: Messages,
    interval: tuple[float, float],
    first: int,
    max_count: int,
    *,
    values: Any,
    warmup: int,
) -> PrecisionResult:
    """Add replications in rounds, until the quantile's interval is narrow enough twice in a row.

    The width of an interval between order statistics is noisy, so one look may be lucky.
    """
    p, confidence = interval
    counts = dict.fromkeys(range(len(study.design.systems)), min(first, max_count))
    done, was_met, found = dict.fromkeys(counts, 0), set[int](), _Findings()
    while counts:
        reps = range(min(done[system] for system in counts), max(counts.values()))
        keys = [(s, rep) for rep in reps for s in counts if done[s] <= rep < counts[s]]
        study.means(keys, (), values, warmup)  # it runs them, and checks their output
        names = [study.names[place] for place in study.responses(values)]
        log, done, asked, counts = study.observations([])[names], done | counts, counts, {}
        log = simout(log).truncate(warmup) if warmup else log
        for system, n in asked.items():
            own, growth = log.xs(study.design.labels[system], level=0), 0.0
            for name in names:
                with found.judging((system, name)):
                    row = simout(own[name]).quantile_ci(p, confidence=confidence)
                excess = row["half_width"] / (precision.target(name, row["estimate"]) or math.nan)
                if row["status"] == "ok" and row["half_width"] > 0 and not excess <= 1:
                    row["status"] = "too_short"
                if row["status"] not in ("ok", "constant"):
                    growth = max(growth, 1, excess**2 if excess > 1 else row.get("n_needed", 0) / n)
                    found.limits[system, name] = f"max_reps={max_count}"
                else:
                    found.limits.pop((system, name), None)
                row["n_needed"], row["p"] = math.ceil(n * max(growth, 1)), p
                found.rows[system, name] = row
            if n < max_count and (growth or system not in was_met):
                # A rough forecast is followed only part of the way.
                step = min(max(_QUANTILE_GROWTH, math.sqrt(growth)), 2)
                counts[system] = min(max_count, math.ceil(n * step))
            was_met = was_met - {system} if growth else was_met | {system}
        study.show(f"{len(counts)} running")
    return _intervals(study, found, study.observations(warnings), precision, warnings)


def unfinished(study: Study, observations: pd.DataFrame, warmup: int) -> set[_Row]:
    """The means ignore NaN. These are the ones that it could move, of which the accessor warns."""
    if "obs" not in observations.index.names or not observations.isna().any(axis=None):
        return set()
    status = simout(observations).replication_ci(warmup=warmup)["status"]
    number = {label: i for i, label in enumerate(study.design.labels)}
    return {(number[label], name) for label, name in status.index[status == "unfinished"]}


def _by_long_runs(
    study: LongRuns,
    new_rule: Callable[[dict[str, Any]], _StoppingRule],
    precision: Precision,
    warnings: Messages,
    *,
    values: Any,
    warmup: int,
    n0: int,
    max_count: int,
) -> PrecisionResult:
    """Extend each system's run until the stopping rule of every response is met."""
    lengths = dict.fromkeys(range(len(study.design.systems)), warmup + n0)
    found = _Findings()
    rules: dict[_Row, _StoppingRule] = {}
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


def _new_stopping_rule(
    method: str, p: float | None, confidence: float, target: dict[str, Any]
) -> _StoppingRule:
    options = {"confidence": confidence, **target}
    if method == "asap3":
        return lambda run: simout(run).asap3_ci(**options)
    if method in ("skart", "sqsts"):
        procedure = skart if p is None else Sqsts(p)
        return lambda run: sequential_interval(
            pd.Series(run, copy=False), method, procedure, **options
        )
    rule = {"ci": _automatic, "abatch": _abatch, "spectral": _spectral}[method]
    return partial(rule, confidence=confidence, target=target)


def _is_precise(row: pd.Series[Any], target: dict[str, Any]) -> bool:
    wanted = precision_target(
        row["estimate"], target.get("abs_precision"), target.get("rel_precision")
    )
    return bool(row["half_width"] <= wanted)


def _automatic(run: Floats, *, confidence: float, target: dict[str, Any]) -> pd.Series[Any]:
    row = simout(run).ci(confidence=confidence, **target)
    # A rule that looks repeatedly stops when the variance is low by chance, so it needs more data
    # than one call of ci() does.
    shortfall = AMPLE_EFFECTIVE / row["n_effective"] if row["n_effective"] > 0 else 1
    if row["status"] == "ok" and (shortfall > 1 or not _is_precise(row, target)):
        row["status"] = "too_short"
    if row["status"] not in ("ok", "constant"):
        # Early estimates of the required length are rough, so limit the growth of each step.
        guess = row["n_needed"] if row["n_needed"] > 0 else 2 * len(run)
        guess = max(guess, row["warmup"] + math.ceil(row["n"] * shortfall))
        row["n_needed"] = int(min(max(guess, _MIN_GROWTH * len(run)), _MAX_GROWTH * len(run)))
    return row


def _second_opinion(
    row: pd.Series[Any], run: Floats, confidence: float, target: dict[str, Any]
) -> pd.Series[Any] | None:
    """The result of `ci()`, if both it and this row are precise enough to stop."""
    if row["status"] != "ok" or not _is_precise(row, target):
        return None
    with no_warning():
        other = _automatic(run, confidence=confidence, target=target)
    return other if other["status"] == "ok" else None


def _abatch(run: Floats, *, confidence: float, target: dict[str, Any]) -> pd.Series[Any]:
    row = simout(run).abatch_ci(start=OPEN_ENDED_START, confidence=confidence)
    other = _second_opinion(row, run, confidence, target)
    if row["status"] == "ok" and (other is None or other["n_effective"] < _ABATCH_EFFECTIVE):
        row["status"] = "too_short"
    if row["status"] not in ("ok", "constant"):
        row["n_needed"] = 2 * len(run)
    return row


def _agrees(row: pd.Series[Any], other: pd.Series[Any], confidence: float) -> bool:
    """Whether the row holds the other's normal interval.

    It does not if its variance is low by chance, or if a chance excursion was deleted as a
    transient.
    """
    reach = t_critical(confidence, math.inf) * other["std_error"]
    return bool(abs(row["estimate"] - other["estimate"]) + reach <= row["half_width"])


def _spectral(run: Floats, *, confidence: float, target: dict[str, Any]) -> pd.Series[Any]:
    start = stationary_start(run)
    warmup = len(run) // 2 if start is None else start
    row = simout(run[warmup:]).spectral_ci(confidence=confidence)
    if row["status"] == "ok" and start is None:
        row["status"] = "not_stationary"
    other = _second_opinion(row, run, confidence, target)
    if row["status"] == "ok" and (other is None or not _agrees(row, other, confidence)):
        row["status"] = "too_short"
    growth = 1 if row["status"] in ("ok", "constant") else _SPECTRAL_GROWTH
    row["warmup"], row["n_needed"] = warmup, math.ceil(growth * len(run))
    return row


def _intervals(
    study: Study,
    found: _Findings,
    observations: pd.DataFrame,
    precision: Precision,
    warnings: Messages,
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
        if study.design.systems.is_single:
            return listing([repr(name) for _, name in keys])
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
    relative = [key for key in unmet if "rel_precision" in precision.options(key[1])]
    if holds_zero := [key for key in relative if rows[key]["lower"] <= 0 <= rows[key]["upper"]]:
        yield (
            f"The estimate of {places(holds_zero)} cannot be distinguished from zero, for which a "
            "relative precision cannot be reached. Use abs_precision instead."
        )
