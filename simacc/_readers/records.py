"""The input of a reader (a file and the options) and its output (a flat table)."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from simacc._data.frames.table import GivenRoles
from simacc._errors import Message, Messages, SimoutError, listing

SHEETS = "sheets"  # a special value of system= and rep=
PLAIN = "table"  # the format of a file that no known simulator wrote


@dataclass(frozen=True)
class Request:
    """The arguments of one call, and the messages collected during it."""

    names: GivenRoles
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    facts: list[str] = field(default_factory=list)  # how the files were read, for a report
    warnings: Messages = field(default_factory=list)  # combined into one warning per call

    @property
    def splits_sheets(self) -> bool:
        """Whether each sheet of a workbook is a system or a replication."""
        return any(SHEETS in names for names in self.names.roles.values())

    def chosen(self, known: Sequence[Hashable]) -> list[Hashable] | None:
        """The names in `values`, with each pattern replaced by the names that it matches."""
        if self.names.values is None:
            return None
        exact = set(known)
        chosen = [n for w in self.names.values for n in ([w] if w in exact else matching(w, known))]
        return list(dict.fromkeys(chosen))


@dataclass(frozen=True)
class InputFile:
    path: Path
    name: str  # in messages
    label: str  # as a system or a replication
    request: Request
    has_lines: bool = True  # False if its rows were rearranged, so that a number would mislead
    parts: dict[str, str] = field(default_factory=dict)  # of its path, by their names in a pattern

    def about(self, text: str | Message, line: Hashable = None) -> Message:
        place = self.name if line is None or not self.has_lines else f"{self.name}, line {line}"
        message = Message.of(text)
        message.parts = (f"{place}: ", *message.parts)
        return message

    def error(self, text: str | Message, line: Hashable = None) -> SimoutError:
        return SimoutError(*self.about(text, line).parts)

    def warn(self, text: str | Message, line: Hashable = None) -> None:
        self.request.warnings.append(self.about(text, line))

    def distinct(self, what: str, given: list[str], line: Hashable = None) -> list[str]:
        """The names made unique, with a warning: the second 'min' becomes 'min (2)'."""
        last: dict[str, int] = {}
        for name in given:
            unused = name
            while unused in last:
                last[name] += 1
                unused = f"{name} ({last[name]})"
            last[unused] = 1
        if renamed := [new for new, old in zip(last, given, strict=True) if new != old]:
            self.warn(f"{what} share a name, so the later ones are called {quoted(renamed)}.", line)
        return list(last)

    def fact(self, text: str) -> None:
        self.request.facts.append(text)


def matching(wanted: Hashable, known: Sequence[Hashable]) -> list[Hashable]:
    """The names that match `wanted`, in which * stands for any text. An unknown name is kept."""
    pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", str(wanted)))))
    return [name for name in known if pattern.fullmatch(str(name))] or [wanted]


def quoted(names: Iterable[Hashable], limit: int = 6) -> str:
    return listing([excerpt(name) for name in names], most=limit)


def excerpt(text: object) -> str:
    """Text from a file, short enough for a message of one line."""
    return repr(str(text)[:80] + "..." * (len(str(text)) > 80))


@dataclass(frozen=True)
class RawTable:
    """A flat table, with the roles that its format gives to the columns."""

    format: str
    frame: pd.DataFrame
    unreadable: dict[Hashable, Message] = field(default_factory=dict)  # errors, raised on use
    parameters: list[Hashable] = field(default_factory=list)  # those that vary define the system
    rep: Hashable = None
    obs: Hashable = None
    by: list[Hashable] = field(default_factory=list)  # additional keys, used if they vary
    responses: list[Hashable] | None = None  # if None, `label` finds them and unassigned roles
    levels: list[Hashable] = field(default_factory=list)  # time-persistent variables
    has_entities: bool = False  # a row is one trip or arrival, so no value holds until the next
    is_one_system: bool = False  # the format has a file for each system
    keeps_system: bool = False  # `parameters` is a saved system axis, kept even if it is constant
    names_its_runs: bool = False  # `rep` tells a system's runs apart, in other files too
    measures: list[Hashable] = field(default_factory=list)  # responses, whatever their names
    units: dict[Hashable, str] = field(default_factory=dict)  # of the columns that state one

    def columns_but(self, *keys: Hashable) -> list[Hashable]:
        return [name for name in self.frame.columns if name not in keys]
