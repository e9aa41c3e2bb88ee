"""The space of a search, as numbered levels, and the designs that have been taken from it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simacc._errors import SimoutError
from simacc._live.model import (
    System,
    SystemList,
    fingerprint,
    grid,
    level_labels,
    levels_of,
    read_systems,
)
from simacc._live.space import interval_ends, is_interval
from simacc._live.streams import label_key
from simacc._stats.core.types import Ints, Mask

MAX_FACTORS, MAX_NOMINAL, MAX_LEVELS = 50, 200, 10**12
_STEPS = 1000  # a continuous factor has at least so many, which keeps a design's numbers short
_EDGE = 0.005  # the share of a factor's range, at each end, that counts as its edge


@dataclass(frozen=True)
class _Decimals:
    """The multiples of a power of ten, as a sequence."""

    multiples: range
    digits: int

    def __len__(self) -> int:
        return len(self.multiples)

    def __getitem__(self, number: int) -> float:
        return float(f"{self.multiples[number]}e{-self.digits}")


@dataclass(frozen=True)
class Factor:
    values: Sequence[Any] | _Decimals  # what the model receives
    labels: Sequence[Any] | _Decimals
    is_nominal: bool = False

    @classmethod
    def of(cls, name: str, given: Any) -> Factor:
        if is_interval(given):
            low, high = interval_ends(name, given)
            digits = -math.floor(math.log10((high - low) / _STEPS))
            first, last = (round(end * 10.0**digits, 6) for end in (low, high))
            steps = _Decimals(range(math.ceil(first), math.floor(last) + 1), digits)
            return cls(steps, steps)
        if isinstance(given, range) and given:
            if given[MAX_LEVELS:]:
                raise SimoutError(f"{name}={given!r} has over {MAX_LEVELS:.0e} levels. Narrow it.")
            rising = given if given.step > 0 else given[::-1]
            return cls(rising, rising)
        if isinstance(given, set | frozenset) or hasattr(given, "rvs") or hasattr(given, "icdf"):
            raise SimoutError(
                f"The factor {name!r} must be (low, high), a range or a list of levels; got a "
                f"{type(given).__name__}."
            )
        levels = levels_of(name, given)
        grid(**{name: levels})  # this checks the levels
        is_ordered = levels.dtype.kind in "iufmM" or getattr(levels.dtype, "ordered", False)
        levels = levels.sort_values() if is_ordered else levels
        return cls(levels.tolist(), level_labels(name, levels).tolist(), not is_ordered)

    def edge(self, number: int) -> str | None:
        """Which end of the range this level lies at. Of two levels, neither counts."""
        last = len(self.values) - 1
        if self.is_nominal or last < 2 or min(number, last - number) > _EDGE * last:
            return None
        return "lower" if 2 * number < last else "upper"


class Designs(SystemList):
    """A system's name lists its level numbers, so a checkpoint's designs can be made again."""

    def __init__(self, space: Any) -> None:
        if not isinstance(space, Mapping) or not space:
            raise SimoutError(
                "space must be a dict with the range of each factor, as in {'nurses': range(1, 26)"
                ", 'gap': (2.0, 6.0)}. To choose from a list or a grid of designs, use select."
            )
        if len(space) > MAX_FACTORS:
            raise SimoutError(
                f"search takes at most {MAX_FACTORS} factors; got {len(space)}. Find those that "
                "matter with sample and sensitivity, and fix the others in the model."
            )
        read_systems(pd.DataFrame([[0] * len(space)], columns=list(space)))  # checks the names
        self.factors = {name: Factor.of(name, given) for name, given in space.items()}
        self.sizes = np.array([len(own.values) for own in self.factors.values()], np.int64)
        self.is_nominal = np.array([own.is_nominal for own in self.factors.values()])
        if self.sizes.max() < 2:
            raise SimoutError("The space holds only one design. Give some factor a range.")
        if (count := self.sizes[self.is_nominal].sum()) > MAX_NOMINAL:
            raise SimoutError(
                f"The factors without an order have {count} levels in all, and search takes "
                f"{MAX_NOMINAL}. Describe those levels by numbers, or use select."
            )
        self.space = {
            name: f"factor {i + 1}, {fingerprint(own.values)}"
            for i, (name, own) in enumerate(self.factors.items())
        }
        self._numbers: dict[str, int] = {}

    def design(self, levels: Iterable[int]) -> dict[str, Any]:
        pairs = zip(self.factors.items(), levels, strict=True)
        return {name: factor.values[level] for (name, factor), level in pairs}

    def number(self, levels: list[int]) -> int:
        """The position of this design, which is added if it is new."""
        name = json.dumps(levels)
        if self._numbers.setdefault(name, len(self)) == len(self):
            pairs = zip(self.factors.values(), levels, strict=True)
            label = tuple(factor.labels[level] for factor, level in pairs)
            shown = label if len(label) > 1 else label[0]
            self.append(System(shown, name, label_key(name), self.design(levels)))
        return self._numbers[name]

    def numbers(self, names: Iterable[str]) -> dict[str, int]:
        return {name: self.number(json.loads(name)) for name in names}

    @property
    def levels(self) -> pd.DataFrame:  # type: ignore[override]
        return pd.DataFrame([system.label for system in self], columns=list(self.factors))

    def rule(self, allowed: Callable[[dict[str, Any]], Any] | None) -> Callable[[Ints], Mask]:
        """The user's rule, for rows of level numbers."""
        if allowed is None:
            return lambda rows: np.ones(len(rows), bool)
        if not callable(allowed):
            raise SimoutError(f"allowed must be a function of a design; got {allowed!r}.")

        def ask(levels: list[int]) -> bool:
            try:
                answer = allowed(self.design(levels))
            except Exception as error:
                problem = f"{type(error).__name__}: {error}"
                raise SimoutError(f"allowed failed at {self.design(levels)}: {problem}") from error
            if not isinstance(answer, bool | np.bool_):
                raise SimoutError(
                    f"allowed must return True or False; got {answer!r} at {self.design(levels)}."
                )
            return bool(answer)

        return lambda rows: np.array([ask(row) for row in rows.tolist()], bool)
