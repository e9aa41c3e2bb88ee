"""GROMACS' .xvg files: comments, plot commands that name the columns, and rows of numbers."""

from __future__ import annotations

import re
from collections.abc import Hashable

from simacc._errors import Fix, Message
from simacc._readers import files, grids
from simacc._readers.grids import GridRow, TextGrid
from simacc._readers.records import (
    InputFile,
    RawTable,
    excerpt,
)
from simacc._readers.tables import TableBody

_FIRST_COMMAND = re.compile(rb"(?:[ \t]*(?:#.*)?\n)*+[ \t]*@\s*(?:title|[xy]axis|TYPE|s\d|with)")
_NOT_DATA = re.compile(rb"^[ \t]*[#@&].*", re.MULTILINE)
_NEXT_SET = re.compile(rb"\n[ \t]*&\s*\n(?:[ \t]*(?:[#@].*)?\n)*+[ \t]*[-\d.]")
_LABEL = re.compile(
    r'@\s*(?:(title)|([xy])axis\s+label|(s\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"'
)
_WITH_UNIT = re.compile(r"(.*?)\s*\(([^()]*)\)")
_OWN_UNIT = re.compile(r"\([^()]*[^\W\d][^()]*\)$")
# Older versions of `gmx msd`, and the correlation functions, call their lag "Time".
_LAG = re.compile(r"(?i)\b(tau|lag|acf)\b|\u03c4|correlation|mean.squared?.displacement")
_GREEK = str.maketrans("abdDlmpqt", "\u03b1\u03b2\u03b4\u0394\u03bb\u03bc\u03c0\u03b8\u03c4")


def read(content: bytes, source: InputFile) -> RawTable | None:
    if not _FIRST_COMMAND.match(content[:100_000]):
        return None
    if again := _NEXT_SET.search(content):
        raise source.error(
            "This .xvg file holds several data sets, separated by &. Save each as a file.",
            files.line_at(content, again.start() + 1),
        )
    found = (_LABEL.match(line.decode().strip()) for line in _NOT_DATA.findall(content))
    labels = {m[1] or m[2] or m[3] or f"s{m[4]}": _plain(m[5]) for m in found if m}
    clock = labels.get("x", "time")
    is_time = re.search(r"(?i)time|step|frame|^t\b|\b[pnf]s\b", clock)
    is_lag = _LAG.search(f"{clock} {labels.get('title', '')}")
    if (is_lag or not is_time) and not source.request.names.keys:
        what = f"The first column is {excerpt(clock)}{', a lag' if is_lag else ''}"
        text = f"{what}, so this is not a series in time. To read it anyway, use "
        raise source.error(Message(text, Fix(obs=clock), "."))
    grid = TextGrid(source, _NOT_DATA.sub(b"", content), grids.SPACES)
    if not grid.head:
        raise source.error("There are no rows of numbers in this .xvg file.")
    first = grid.head[0]
    named = _WITH_UNIT.fullmatch(labels.get("y", ""))
    quantity, unit = named.groups() if named else (labels.get("y", ""), "")
    only = (quantity or labels.get("title")) if len(first.cells) == 2 else None
    names = [labels.get(f"s{i}") or only or f"column {i + 2}" for i in range(len(first.cells) - 1)]
    header = GridRow(first.first - 1, first.first - 1, [clock or "time", *names])
    table = TableBody(grid, header)
    frame, unreadable = table.typed()
    if table.names[0] not in frame:
        raise source.error("The first column is empty.")
    files.warn_open_end(content, source)
    responses: list[Hashable] = list(frame.columns[1:])
    units = dict.fromkeys(_measured_on_axis(quantity, responses), unit) if unit else {}
    return RawTable(
        "GROMACS .xvg file", frame, unreadable, obs=table.names[0], responses=responses, units=units
    )


def _measured_on_axis(quantity: str, series: list[Hashable]) -> list[Hashable]:
    """The series that surely have the unit at the end of the y axis' label."""
    if not quantity:  # `gmx energy` lists the units of all its series, and here there is one
        return series
    if re.search(r"[,;&]|\band\b|\)$", quantity):  # several quantities or units
        return []
    without_unit = [name for name in series if not _OWN_UNIT.search(str(name))]
    return [name for name in without_unit if str(name).startswith(quantity)] or without_unit


def _plain(label: str) -> str:
    """A label without Grace's codes for Greek letters, superscripts and fonts."""
    label = re.sub(r"\\[x8](\w+)", lambda found: found[1].translate(_GREEK), label)
    return re.sub(r"\\f\{[^}]*\}|\\[sN\d]", "", label.replace("\\S", "^")).strip()
