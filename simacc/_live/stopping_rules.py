"""When replications or one long run may stop, and how many values they need otherwise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simacc._accessors import simout
from simacc._accessors.steady_state.sequential import sequential_interval
from simacc._data.missing import safe_scale
from simacc._errors import no_warning
from simacc._stats.automatic.independent import interval_of_replications
from simacc._stats.automatic.interval import AMPLE_EFFECTIVE
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.types import Floats
from simacc._stats.quantiles.sqsts import Sqsts
from simacc._stats.replications import RunningInterval, precision_target
from simacc._stats.steady_state.labatch import OPEN_ENDED_START
from simacc._stats.steady_state.skart import skart
from simacc._stats.warmup.heidelberger_welch import stationary_start

# Returns a result row. Unless its status is ok or constant, `n_needed` is the length to try next.
StoppingRule: TypeAlias = Callable[[Floats], "pd.Series[Any]"]

FIRST_LENGTH = 1120  # ABATCH's sixth review; the other methods report it if they need more
_MIN_GROWTH, _MAX_GROWTH = 1.25, 4  # every extra check risks stopping early by chance
_SPECTRAL_GROWTH = 1.5
# ABATCH makes no allowance for skewness, which the mean of so many effective values has lost.
_ABATCH_EFFECTIVE = 1600
_LOOK_SPACING = 50  # after a miss, the interval is computed again once the sample has grown by 2%


class Sample:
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
        self._next_look, self._was_met = 0, False

    def add(self, row: list[float]) -> None:
        self.rows.append(row)
        for interval, value in zip(self.running, row, strict=True):
            interval.add(value)

    def may_stop(self, fewest: int) -> bool:
        n = len(self.rows)
        if n < self._next_look or (self._was_met and n < fewest):
            return False
        # No interval is narrower than Student's, which costs far less.
        pairs = zip(self.running, self._targets, strict=True)
        if not all(one.is_within(target(one.mean)) for one, target in pairs):
            return False
        if self._extra and not self._is_precise():
            self._next_look = n + n // _LOOK_SPACING
            return False
        if self._extra and not self._was_met:
            self._next_look, self._was_met = n + self._extra, True
            return False
        return n >= fewest

    def _is_precise(self) -> bool:
        x = np.array(self.rows).T
        scale = safe_scale(np.abs(x).max(axis=1))
        found = interval_of_replications(x / scale[:, None], confidence=self._confidence)
        wanted = [target(one.mean) for one, target in zip(self.running, self._targets, strict=True)]
        varies = np.array([one.has_varied for one in self.running])
        return not (varies & (found["few"] | (found["half_width"] * scale > wanted))).any()


def new_stopping_rule(
    method: str, p: float | None, confidence: float, target: dict[str, Any]
) -> StoppingRule:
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
