"""A factor as the objective: its best level among the systems that meet the targets."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from simacc._data.keys import Axis, members
from simacc._errors import listing
from simacc._report.analysis import Analysis
from simacc._report.systems import Systems, level_text
from simacc._stats.core.types import Ints

_MAX_GROUPS = 4


class _Choice(NamedTuple):
    passed: Ints  # the systems at the best level that is shown to meet the targets
    undecided: Ints  # those at better levels that may meet them too


def _choice(found: Analysis, axis: Axis, place: tuple[Hashable, ...], among: Ints) -> _Choice:
    sign = 1 if found.options.minimize[axis.title] else -1
    costs = sign * found.systems.levels_of(among)[axis.title].to_numpy(float)
    verdicts = found.comparisons.targets[place]["verdict"].to_numpy()[among]
    least = costs[verdicts == "yes"].min(initial=np.inf)
    is_open = (verdicts == "undecided") & (costs < least)
    undecided = among[is_open][np.argsort(costs[is_open], kind="stable")]
    return _Choice(among[(verdicts == "yes") & (costs == least)], undecided)


def best(found: Analysis) -> dict[Hashable, Hashable | None]:
    """For each such factor, the one system that is shown to be best."""
    chosen: dict[Hashable, Hashable | None] = {}
    for axis in found.systems.objectives(found.options.minimize):
        for place in found.comparisons.targets:
            passed, undecided = _choice(found, axis, place, np.arange(len(found.systems)))
            is_clear = len(passed) == 1 and not len(undecided)
            key = (axis.title, *place) if place else axis.title
            chosen[key] = found.systems.label(passed[0]) if is_clear else None
    return chosen


def sentences(found: Analysis, place: tuple[Hashable, ...]) -> Iterator[str]:
    """For each combination of the other factors, if there are few; otherwise over all systems."""
    systems = found.systems
    for axis in systems.objectives(found.options.minimize):
        others, group = systems.designs.without(axis)
        is_split = bool(others.axes) and len(others) <= _MAX_GROUPS
        groups = members(group, len(others)) if is_split else [np.arange(len(systems))]
        choices, parts = [_choice(found, axis, place, own) for own in groups], []
        if not any(len(choice.passed) for choice in choices):
            continue
        for number in sorted(range(len(choices)), key=lambda n: not len(choices[n].passed)):
            passed, undecided = choices[number]
            level, open_ = (
                list(dict.fromkeys(map(level_text, systems.levels_of(own)[axis.title])))
                for own in (passed, undecided)
            )
            text = level[0] if level else "none"
            if is_split:
                text += f" with {Systems(others, group).names[number]}"
            elif others.axes:
                text += f", in {systems.listed(passed, 2)}"
            parts.append(text + f", though {listing(open_, most=3)} may do" * bool(open_))
        extreme = "lowest" if found.options.minimize[axis.title] else "highest"
        where = "".join(
            f" at {name} = {level_text(label)}"
            for name, label in zip(found.study.further, place, strict=True)
        )
        levels = "; ".join(parts)
        yield f"The {extreme} {axis.title!r} shown to meet the targets{where} is {levels}."
