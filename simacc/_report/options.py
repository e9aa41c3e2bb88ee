"""The options of a report, and whether it was requested from Python or the command line."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from simacc import _checks
from simacc._apply.core.systems import factor_names
from simacc._apply.curves import Ended, checked_ended
from simacc._apply.quantiles import checked_quantile, quantile_name
from simacc._errors import SimoutError

Targets: TypeAlias = "Mapping[Any, _checks.Level] | _checks.Level | None"


@dataclass(frozen=True)
class Options:
    title: str | None
    baseline: Any
    minimize: _checks.ByResponse  # or by factor
    p: float | None
    over: list[Hashable] | None
    terminating: bool
    final: bool
    period: Any
    ended: Ended
    at_most: _checks.ByResponse
    at_least: _checks.ByResponse
    delta: float | pd.Timedelta | None
    warmup: int
    levels: list[Hashable] | None
    rel_precision: float
    confidence: float

    @classmethod
    def of(cls, **given: Any) -> Options:
        confidence, delta, over = given["confidence"], given["delta"], given["over"]
        if _checks.fraction("confidence", confidence) < 0.5:
            raise SimoutError(
                f"With confidence={confidence:g} most findings would be wrong. If you meant the "
                f"error rate (alpha), give {1 - confidence:g}."
            )
        final = _checks.flag("final", given["final"])
        terminating = _checks.flag("terminating", given["terminating"]) or final
        if terminating and given["period"] is not None:
            raise SimoutError(
                "period is for a periodic steady state, so it cannot be combined with terminating "
                "or final. Leave one of them out."
            )
        minimize = given["minimize"]
        minimize = {minimize: True} if isinstance(minimize, str) else minimize
        minimize = _checks.by_response("minimize", minimize, _checks.flag)
        return cls(
            title=None if given["title"] is None else str(given["title"]),
            baseline=given["baseline"],
            minimize=minimize,
            p=checked_quantile(given["p"], None),
            over=None if over is None else _checks.listed(over) and factor_names(over),
            terminating=terminating,
            final=final,
            period=given["period"],
            ended=checked_ended(given["ended"]),
            **_checks.targets(given["at_most"], given["at_least"]),
            delta=None if delta is None else _checks.amount("delta", delta),
            warmup=_checks.count("warmup", given["warmup"], 0),
            levels=None if given["levels"] is None else _checks.listed(given["levels"]),
            rel_precision=_checks.fraction("rel_precision", given["rel_precision"]),
            confidence=float(confidence),
        )

    @property
    def level(self) -> str:
        return f"{100 * self.confidence:g}%"

    @property
    def statistic(self) -> str:
        """What is estimated and compared."""
        return "mean" if self.p is None else quantile_name(self.p)

    @property
    def named_responses(self) -> dict[str, list[Hashable]]:
        """For each option, the responses that it names."""
        names = ("minimize", "at_most", "at_least")
        return {
            name: [key for key in getattr(self, name) if key is not _checks.EVERY] for name in names
        }


@dataclass(frozen=True)
class Origin:
    """What the command learned from the files. Its advice names flags, not Python arguments."""

    is_command: bool = False
    source: str = ""  # the names of the files
    facts: Sequence[str] = ()
    warnings: Sequence[object] = ()
    is_staggered: bool = False  # each response has its own times, so NaN is not a missing value
    obs_name: str | None = None  # the column that became the obs axis
    units: Mapping[Hashable, str] = field(default_factory=dict)
    has_stamps: bool = False  # time stamps showed that the rows are a run
    outcomes: pd.DataFrame | None = None  # each run's results in words
