"""Keeping confidence limits inside the range that the values can take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._data import dtypes
from simacc._data.runs import Runs
from simacc._errors import SimoutError
from simacc._stats.core.moments import ChunkedRun, Rows, window_squares
from simacc._stats.core.types import Floats, Ints, Mask

Bound: TypeAlias = "_checks.Amount | None"
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Bounds:
    lower: float | pd.Timedelta | None = None
    upper: float | pd.Timedelta | None = None

    @classmethod
    def checked(cls, bounds: Any) -> Bounds:
        if bounds is None:
            return cls()
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise SimoutError(f"bounds must be a pair, such as (0, None); got {bounds!r}.")
        return cls(*map(_checked_bound, bounds))

    def apply(self, runs: Runs, fields: dict[str, Floats]) -> None:
        """Clip the limits, which have a row per system. The runs must hold no NaN."""
        rep, system = runs.keys.find("rep"), np.arange(len(runs.keys))
        if rep is not None:
            system = runs.keys.without(rep)[1]
        low, high = self.in_data_units(runs)
        lower, upper = fields["lower"].clip(low, high), fields["upper"].clip(low, high)
        outside = ((lower < 0) | (upper > 1)) & (fields["estimate"] > 0) & (fields["estimate"] < 1)
        indicators = _are_indicators(runs, system, outside)
        lower[indicators], upper[indicators] = np.clip([lower[indicators], upper[indicators]], 0, 1)
        clipped = (lower > fields["lower"]) | (upper < fields["upper"])
        fields["half_width"][clipped] = (upper - lower)[clipped] / 2
        fields["lower"], fields["upper"] = lower, upper

    def in_data_units(self, runs: Runs) -> tuple[float, float]:
        """Raises an error if a value lies outside the bounds."""
        low, high = (
            default if bound is None else _as_number(bound, runs)
            for bound, default in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        if low >= high:
            raise SimoutError(f"bounds must be (lower, upper); got ({self.lower}, {self.upper}).")
        for series, values in runs.blocks if self != Bounds() else []:
            for extreme in (values.min(axis=1), values.max(axis=1)):
                if (outside := (extreme < low) | (extreme > high)).any():
                    row = outside.argmax()
                    raise SimoutError(
                        f"The value {extreme[row]:g} in {runs.keys.describe(series[row])} is "
                        f"outside bounds=({self.lower}, {self.upper}). Correct the bounds, or "
                        "choose the responses that they apply to."
                    )
        return low, high


def _checked_bound(bound: Any) -> float | pd.Timedelta | None:
    if _checks.is_duration(bound):
        return pd.Timedelta(bound)
    is_open = bound is None or (isinstance(bound, float) and np.isinf(bound))
    return None if is_open else _checks.number("A bound, unless it is None,", bound)


def _as_number(bound: float | pd.Timedelta, runs: Runs) -> float:
    is_zero = isinstance(bound, float) and bound == 0  # the same in any unit
    return 0.0 if is_zero else dtypes.in_data_units("bounds", bound, runs.durations)


def _are_indicators(runs: Runs, system: Ints, candidates: Mask) -> Mask:
    """Those of the candidate systems whose values are all 0 or 1."""
    found = candidates.copy()
    found[system[runs.durations]] = False
    for series, values in runs.blocks:
        if not isinstance(values, ChunkedRun) and found.any():  # the last value settles most
            found[system[series[~_is_binary(values[:, -1:])]]] = False
        if (chosen := found[system[series]]).any():
            is_binary = _is_binary(values if chosen.all() else values[chosen])
            found[system[series[chosen][~is_binary]]] = False
    return found


def _is_binary(x: Rows) -> Mask:
    if not isinstance(x, ChunkedRun):
        return ((x == 0) | (x == 1)).all(axis=1)
    if x.low < 0 or x.high > 1:
        return np.array([False])
    # Between 0 and 1, only those two values equal their squares.
    return np.isclose(
        window_squares(x, 1, np.zeros(1)), x.n * x.mean(axis=1), rtol=_ROUNDING, atol=0
    )
