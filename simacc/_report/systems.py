"""The systems of a study: their factors, their names in sentences, and the baseline."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core.systems import find_factors
from simacc._data.keys import Axis, Keys, distinct_columns, plain
from simacc._errors import SimoutError, listing
from simacc._stats.core.types import Ints

_BASELINE_NAME = re.compile(
    r"(.*[\W_])?(base(line|[\W_]?case)?|current|control|as[\W_]?is|status[\W_]?quo|default)"
    r"|(.* = )?(none|do[\W_]?nothing|no[\W_]?(intervention|action|change|polic(y|ie))s?)",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Systems:
    designs: Keys  # the level of each factor in each system; no axes if there is only one
    of_series: Ints

    @classmethod
    def of(cls, keys: Keys, over: Sequence[Hashable]) -> Systems:
        factors = find_factors(keys, over) if over or keys.factors else ()
        for axis in factors:
            if axis.role in ("rep", "response"):
                raise SimoutError(f"over names {axis.title!r}, which does not tell systems apart.")
        factors = keys.without_derived(factors)
        codes = keys.codes[[keys.axes.index(axis) for axis in factors]]
        first, system = distinct_columns(codes)
        return cls(Keys(factors, codes[:, first]), system)

    def __len__(self) -> int:
        return len(self.designs)

    @property
    def factors(self) -> tuple[Axis, ...]:
        return self.designs.axes

    @cached_property
    def _levels(self) -> list[tuple[Any, ...]]:
        columns = [
            [plain(label) for label in axis.labels.take(codes)]
            for axis, codes in zip(self.factors, self.designs.codes, strict=True)
        ]
        return list(zip(*columns, strict=True)) or [()]

    def label(self, system: int) -> Hashable:
        """As the user wrote it; a tuple for several factors."""
        levels = self._levels[system]
        return levels[0] if len(levels) == 1 else levels

    @cached_property
    def _are_names(self) -> bool:
        """Whether the labels need no factor name to be understood."""
        if len(self.factors) != 1 or self.factors[0].role != "system":
            return False
        return not all(isinstance(levels[0], int | float) for levels in self._levels)

    @cached_property
    def names(self) -> list[str]:
        """Such as "base" or "nurses = 4, gap = 3"."""
        names = self._written(level_text)
        return names if len(set(names)) == len(names) else self._written(repr)

    def _written(self, text: Any) -> list[str]:
        if self._are_names:
            return [text(levels[0]) for levels in self._levels]
        return [
            ", ".join(f"{a.title} = {text(x)}" for a, x in zip(self.factors, levels, strict=True))
            for levels in self._levels
        ]

    def quoted(self, system: int) -> str:
        """The name as it stands in a sentence."""
        name = self.names[system]
        if self._are_names:
            return repr(name)
        return name if len(self.factors) == 1 else f"({name})"

    def listed(self, systems: Any, max_names: int = 4) -> str:
        return listing([self.quoted(i) for i in systems[:max_names]], len(systems), most=max_names)

    @cached_property
    def is_grid(self) -> bool:
        """Whether two or more factors vary, and every combination of their levels was run."""
        sizes = [len(np.unique(codes)) for codes in self.designs.codes]
        return len(sizes) > 1 and min(sizes) > 1 and int(np.prod(sizes)) == len(self)

    @property
    def numeric_factor(self) -> Axis | None:
        """The numeric factor with the most levels."""
        numeric = [axis for axis in self.factors if axis.labels.dtype.kind in "iuf"]
        return max(numeric, key=lambda axis: len(axis.labels), default=None)

    def objectives(self, minimize: Mapping[Hashable, bool]) -> list[Axis]:
        """The numeric factors that have a direction."""
        return [a for a in self.factors if a.title in minimize and a.labels.dtype.kind in "iuf"]

    def levels_of(self, systems: Ints) -> dict[Hashable, Any]:
        """An array for each factor, to label rows that belong to these systems."""
        return {
            axis.title: axis.labels.take(codes[systems]).to_flat_index()
            for axis, codes in zip(self.factors, self.designs.codes, strict=True)
        }

    def ordered_levels_of(self, systems: Ints) -> dict[Hashable, Any]:
        """The same, in a form that the public methods do not reorder."""
        arrays = self.levels_of(systems)
        for axis, codes in zip(self.factors, self.designs.codes, strict=True):
            if axis.labels.dtype.kind not in "biufmM":
                labels = pd.Index(list(axis.labels), dtype=object, tupleize_cols=False)
                arrays[axis.title] = pd.Categorical.from_codes(codes[systems], labels, ordered=True)
        return arrays

    def find(self, wanted: Any) -> int:
        """The system with this label, these levels by factor, or this name as text."""
        if isinstance(wanted, Mapping) and set(wanted) == {axis.title for axis in self.factors}:
            wanted = tuple(wanted[axis.title] for axis in self.factors)
        levels = tuple(wanted) if isinstance(wanted, tuple | list) else (wanted,)
        for i, own in enumerate(self._levels):
            if own in (levels, (levels,)):
                return i
        if isinstance(wanted, str):
            text = wanted.replace(" ", "")
            for i, own in enumerate(self._levels):
                forms = (self.names[i], *(",".join(map(f, own)) for f in (level_text, str)))
                if text in (form.replace(" ", "") for form in forms):
                    return i
        raise SimoutError(
            f"The baseline {wanted!r} is not one of the systems: "
            f"{self.listed(range(len(self)), 8)}."
        )

    def named_as_baseline(self) -> int | None:
        found = [i for i, name in enumerate(self.names) if _BASELINE_NAME.fullmatch(name)]
        return found[0] if len(found) == 1 else None


def level_text(label: Any) -> str:
    label = plain(label)
    return f"{label:.12g}" if isinstance(label, float) else str(label)
