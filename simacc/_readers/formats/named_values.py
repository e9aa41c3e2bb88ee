"""JSON records, and reports of `name: value` lines. Each record is a row of a plain table."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from simacc._readers import cells, files, grids, tables
from simacc._readers.grids import TypedGrid
from simacc._readers.records import (
    InputFile,
    RawTable,
    excerpt,
    quoted,
)

_START = re.compile(rb'\s*(\[\s*)?\{\s*"')
_PAIR = re.compile(
    r"[-*> ]*([^\W\d][^:=,;|\t]*?)\s*(?::\s|(?<!\d):(?![/\\])|(?<![<>!~])=(?!=))\s*(\S.*)"
)
_RUN_HEADING = re.compile(
    r"\W*((rep|replication|run|trial|seed)\W*\d+( of \d+)?\W*)?", re.IGNORECASE
)
_HINT = 'Write one record such as {"rep": 1, "wait": 4.5} on each line.'


def read_json(content: bytes, source: InputFile) -> RawTable | None:
    start = _START.match(content[:4096])
    if start is None:
        return None
    try:
        records = _array(content, source) if start[1] else _lines(content, source)
        rows = [dict(_flattened(record, "")) for record in records]
    except RecursionError as error:
        raise source.error(f"The JSON is nested too deeply. {_HINT}") from error
    lists = {name: None for row in rows for name, value in row.items() if isinstance(value, list)}
    for row, name in itertools.product(rows, lists):
        row.pop(name, None)
    if not any(name.strip() for row in rows for name in row):
        raise source.error(f"The JSON records hold only lists. {_HINT}")
    if lists and source.request.names.values is None:
        source.warn(f"Left out fields that hold lists: {quoted(lists)}.")
    return _table(rows, source)


def _array(content: bytes, source: InputFile) -> list[dict[str, Any]]:
    try:
        records = json.loads(content)
    except ValueError as error:
        line = getattr(error, "lineno", None)
        raise source.error(f"The JSON is damaged or cut off. {_HINT}", line) from error
    if not all(isinstance(record, dict) for record in records):
        raise source.error(f"Some items of the JSON array are not records. {_HINT}")
    return records


def _lines(content: bytes, source: InputFile) -> Iterator[dict[str, Any]]:
    lines = content.split(b"\n")
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except ValueError:
            record = None
        if isinstance(record, dict):
            yield record
        elif number == len(lines) > 1:
            source.warn(files.CUT_OFF, number)
        else:
            raise source.error(f"This line is not a whole JSON record. {_HINT}", number)


def _flattened(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def read_pairs(content: bytes, source: InputFile) -> RawTable | None:
    """A report of `name: value` lines, as a model prints it. A recurring name starts a run."""
    first = [line.strip() for line in content[:20_000].decode(errors="ignore").split("\n")]
    first = [line for line in first if re.search(r"\w", line) and not grids.is_comment(line)]
    values = [found[2] for found in map(_PAIR.fullmatch, first) if found]
    numbers = [text for text in values if cells.is_value(text) or cells.is_quantity(text)]
    if len(numbers) < max(2, len(values) / 2) or 2 * len(values) <= len(first):
        return None
    runs: list[dict[str, str]] = [{}]
    headings: list[tuple[int, str]] = []
    for number, line in enumerate(map(str.strip, content.decode().split("\n")), 1):
        if found := _PAIR.fullmatch(line):
            if found[1] in runs[-1]:
                runs.append({})
            runs[-1][found[1]] = found[2]
        elif not (_RUN_HEADING.fullmatch(line) or grids.is_comment(line)):
            headings.append((number, line))
            has_cell = any(cells.is_number(cell.strip()) for cell in re.split("[,;|\t]", line))
            if has_cell or 2 * sum(map(cells.is_number, line.split())) > len(line.split()):
                return None  # a row of a table, below its settings
    if len(runs) > 1 and (len(headings) > 1 or len({tuple(run) for run in runs}) > 1):
        raise source.error(
            "Names recur in this report of 'name: value' lines, under headings or in blocks that "
            "differ, so the blocks may not be runs of one system. Put each run in its own file, or "
            "write a table with a row per run.",
            headings[1][0] if len(headings) > 1 else None,
        )
    if headings:
        source.fact(f"Left out lines without a value, such as {excerpt(headings[0][1])}.")
    return _table(runs, source)


def _table(records: list[dict[str, Any]], source: InputFile) -> RawTable:
    grid = TypedGrid.of_records(records, source)
    return replace(tables.read(grid, grid.head[0]), units=grid.units)
