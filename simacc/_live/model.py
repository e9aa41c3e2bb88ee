"""A study's model, systems and random streams: all that a worker needs to run a replication."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from simacc._data.keys import natural_order, natural_ranks, plain, show
from simacc._data.roles import check_distinct_roles, role_of
from simacc._errors import Remark, SimoutError, listing
from simacc._live.streams import Streams, label_key

Model: TypeAlias = Callable[[Any, np.random.Generator], Any]
Systems: TypeAlias = Iterable[Any] | Mapping[Any, Any] | pd.DataFrame

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class System(NamedTuple):
    label: Hashable
    name: str  # the label as text that is the same in every process
    key: int
    argument: Any  # what is passed to the model
    is_design: bool = False

    def for_model(self) -> Any:
        """A design is copied, so that a model may change the dict that it receives."""
        return dict(self.argument) if self.is_design else self.argument


class SystemList(list[System]):
    """The systems, in the order in which the accessor would list them."""

    levels: pd.DataFrame | None = None  # of designs: a row per system and a column per factor
    warnings: tuple[Remark, ...] = ()


@dataclass(frozen=True)
class Experiment:
    model: Model
    systems: SystemList
    streams: Streams
    timeout: float | None = None  # seconds per replication

    @property
    def labels(self) -> list[Hashable]:
        """A design of several factors is labelled by the tuple of its levels."""
        return [system.label for system in self.systems]

    @property
    def factors(self) -> list[str]:
        return [] if self.systems.levels is None else list(self.systems.levels.columns)

    def by_factor(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Replace the first index level, `system`, with a level per factor, if there are any."""
        index, levels = frame.index, self.systems.levels
        if levels is None or not isinstance(index, pd.MultiIndex):
            return frame
        number = {label: i for i, label in enumerate(self.labels)}
        rows = np.array([number[label] for label in index.levels[0]], np.intp)[index.codes[0]]
        designs = pd.MultiIndex.from_frame(levels)
        distinct: list[Any] = [*designs.levels, *index.levels[1:]]
        codes: list[Any] = [*(code[rows] for code in designs.codes), *index.codes[1:]]
        return frame.set_axis(pd.MultiIndex(distinct, codes, names=[*levels, *index.names[1:]]))

    def describe(self, system: int, sign: str = " ") -> str:
        label = self.systems[system].label
        if not self.factors:
            return f"system{sign}{show(label)}"
        levels = label if len(self.factors) > 1 and isinstance(label, tuple) else (label,)
        return ", ".join(f"{k}={show(v)}" for k, v in zip(self.factors, levels, strict=True))


def read_systems(systems: Systems) -> SystemList:
    if isinstance(systems, pd.DataFrame):
        return _read_designs(systems)
    if isinstance(systems, str) or not isinstance(systems, Iterable):
        raise SimoutError(
            "systems must be a list of labels, a dict from each label to the object to pass to "
            f"the model, or a simacc.grid(); got {systems!r}. For a single system, pass a list of "
            "one."
        )
    pairs = systems.items() if isinstance(systems, Mapping) else [(one, one) for one in systems]
    found: dict[str, System] = {}
    for given, argument in pairs:
        label = _label(given)
        name = fingerprint(label)
        if name in found or label != label:
            raise SimoutError(f"The system label {label!r} is blank or occurs twice.")
        found[name] = System(label, name, label_key(name), argument)
    if not found:
        raise SimoutError("systems is empty. Give at least one system.")
    listed = list(found.values())
    order = natural_order(pd.Index([system.label for system in listed], tupleize_cols=False))
    result = SystemList(listed[i] for i in order)
    if isinstance(systems, Mapping) and _looks_like_factors(systems):
        result.warnings = (
            Remark(
                f"systems is a dict of lists, so {listing([repr(name) for name in systems])} are "
                "read as systems, and the model receives a whole list. If they are factors, pass "
                "simacc.grid(**systems). If they are systems, use tuples in place of the lists."
            ),
        )
    return result


def _looks_like_factors(systems: Mapping[Any, Any]) -> bool:
    def is_levels(value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return value.ndim == 1
        return isinstance(value, range) or (
            isinstance(value, list) and all(map(pd.api.types.is_scalar, value))
        )

    others = [value for value in systems.values() if not is_levels(value)]
    return (
        all(isinstance(name, str) for name in systems)
        and len(others) < len(systems)
        and all(map(np.isscalar, others))
    )


def _read_designs(designs: pd.DataFrame) -> SystemList:
    """A system per row. Its name ignores the other rows and the order of the columns."""
    if designs.empty:
        raise SimoutError("systems is empty. Give a row per design and a column per factor.")
    factors = list(designs.columns)
    for factor in factors:
        if not isinstance(factor, str) or factors.count(factor) > 1:
            raise SimoutError(f"Each factor needs a name of its own, as text; got {factor!r}.")
        if role_of(factor) not in (None, "system"):
            raise SimoutError(
                f"A factor cannot be called {factor!r}, because results would take it for the "
                f"{role_of(factor)} axis. Rename it, for example to '{factor}_level'."
            )
    check_distinct_roles((factor, role_of(factor)) for factor in factors)
    designs = designs.reset_index(drop=True)
    levels = pd.DataFrame({factor: _level_labels(factor, designs[factor]) for factor in factors})
    ranks = []
    for factor in reversed(factors):
        codes, distinct = pd.Index(levels[factor], tupleize_cols=False).factorize()
        ranks.append(natural_ranks(distinct)[codes])
    order = np.lexsort(ranks)
    designs, levels = designs.take(order), levels.take(order)
    result, seen = SystemList(), set()
    # Column by column, because a row of mixed dtypes would turn whole numbers into floats.
    rows = (zip(*(frame[f].tolist() for f in factors), strict=True) for frame in (levels, designs))
    for label, values in zip(*rows, strict=True):
        shown = dict(zip(factors, label, strict=True))
        if label in seen:
            raise SimoutError(f"The design {shown} occurs twice. Keep one, and raise n instead.")
        seen.add(label)
        name, design = fingerprint(shown), dict(zip(factors, values, strict=True))
        result.append(
            System(label if len(label) > 1 else label[0], name, label_key(name), design, True)
        )
    result.levels = levels
    return result


def _level_labels(factor: str, column: pd.Series[Any]) -> pd.Series[Any]:
    """The levels as index labels. A function stands for its name, and None for the text 'None'."""
    if column.dtype == object:
        labels = [getattr(level, "__name__", level) for level in column]
        if unnamed := [level for level in labels if _ADDRESS.search(str(level))]:
            raise SimoutError(
                f"The level {unnamed[0]!r} of {factor!r} has no stable name from which to derive "
                "its random numbers. Use names as levels, and look up the object in the model."
            )
        column = pd.Series([level if level is pd.NA else _label(level) for level in labels])
    if column.isna().any():
        raise SimoutError(f"The factor {factor!r} is blank in some designs. Give each a level.")
    return column


def _label(given: Any) -> Hashable:
    """Numbers, strings and tuples of them are their own labels; other objects use str()."""
    given = plain(given)
    parts = given if isinstance(given, tuple) else (given,)
    if all(isinstance(part, str | int | float) for part in parts):
        return given
    if _ADDRESS.search(str(given)):
        raise SimoutError(
            f"{given!r} has no stable name from which to derive its random numbers. Pass systems "
            "as a dict from a label to this object."
        )
    return str(given)


def fingerprint(value: Any, depth: int = 6) -> str:
    """Describe a value identically in every process, without memory addresses or hash order."""
    value, inner = plain(value), partial(fingerprint, depth=depth - 1)
    if isinstance(value, float) and value.is_integer():
        return repr(int(value))
    if depth == 0 or isinstance(value, str | int | float | type(None)):
        return _ADDRESS.sub("", repr(value))
    if isinstance(value, pd.Series | pd.DataFrame):
        return inner(value.to_dict())
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{inner(k)}: {inner(v)}" for k, v in value.items())) + "}"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(inner, value))) + "}"
    if isinstance(value, np.ndarray):
        return inner(value.tolist())
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(inner, value)) + ")"
    if isinstance(value, partial):
        return inner((value.func, value.args, value.keywords))
    if hasattr(value, "__qualname__"):  # a function or a class
        return str(value.__qualname__)
    if dataclasses.is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return type(value).__name__ + inner(state)
    if _ADDRESS.search(repr(value)) and hasattr(value, "__dict__"):
        return type(value).__name__ + inner(vars(value))
    return _ADDRESS.sub("", repr(value))
