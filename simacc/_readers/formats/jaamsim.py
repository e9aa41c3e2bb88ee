"""JaamSim's .dat and .rep reports, and its .log files."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._data.roles import role_of
from simacc._errors import Fix
from simacc._readers import cells, files
from simacc._readers.grids import CellGrid, GridRow, TextGrid
from simacc._readers.records import (
    InputFile,
    RawTable,
    excerpt,
    quoted,
)
from simacc._readers.tables import TableBody

_SYSTEM, _REP = "Scenario", "Replication"
_ONLY_MEANS = (
    "This JaamSim report has only each scenario's means. Set PrintReplications to TRUE, and run "
    "the model again."
)
_EXPRESSION = re.compile(r"\[[^\[\]]+\]\.[A-Za-z]|^this\.[A-Z]")
_RUN_KEY = re.compile(
    r"(?:this|\[Simulation\])\.(Run|Scenario|Replication) ?(Number|Index)\b.*", re.IGNORECASE
)
_START = re.compile(rb"\s*(?:#####.*\s+)?Simulation\tSoftwareName\t|\s*##### (?:RUN|SCENARIO) \d+")
_PREAMBLE = re.compile(rb"^(?:#####.*|Simulation\t.*)(?:\s*\n(?:#####.*|Simulation\t.*))*", re.M)
_LOG_HEADER = re.compile(rb"^(?:this\.)?SimTime\b.*", re.MULTILINE)
_KEYS = {
    "scenario": rb"(?:\tScenarioNumber\t|#.*(?i:SCENARIO) )(\d{1,9}(?:-\d{1,9})*)",
    "replication": rb"(?:\tReplicationNumber\t|#.*(?i:REP|REPLICATION) )(\d{1,9})",
    "run": rb"(?:\tRunNumber\t|# RUN )(\d{1,9})",
}
_RUN_INDEX = re.compile(rb"\tRunIndex\t\{ *(\d[\d., ]*)[ ,] *\d[\d.]* *\}")
_TABLE_ENTRY = re.compile(r"\[\d+\]$")


def read_dat(grid: CellGrid) -> RawTable | None:
    """A .dat file has a row per replication, and after each scenario a row of means."""
    header, source = grid.row_with(_SYSTEM, _REP) or grid.row_with(_SYSTEM), grid.source
    if header is None or header.cells[0] != _SYSTEM or not _names_outputs(header, grid):
        return _read_unlabelled(grid)
    if _REP not in header.cells:
        raise source.error(_ONLY_MEANS)
    table = TableBody(grid, header, ragged=True)
    rows = table.frame
    _drop_summaries(table, rows[_REP].isna() & (rows[_SYSTEM] != rows[_SYSTEM].shift(-1)))
    if (again := table.frame.duplicated([_SYSTEM, _REP])).any():
        raise source.error(
            "This scenario and replication occur twice. Put each report in its own file.",
            again.idxmax(),
        )
    frame, unreadable = table.typed()
    grid.warn_open_end()
    outputs = _outputs(table, frame, table.names[2:], [_SYSTEM])
    return RawTable("JaamSim report", frame, unreadable, [_SYSTEM], rep=_REP, responses=outputs)


def _drop_summaries(table: TableBody, is_summary: pd.Series[bool]) -> None:
    table.frame = table.frame[~is_summary]
    if table.frame.empty:
        raise table.source.error(_ONLY_MEANS)
    if is_summary.any():
        table.source.fact("Left out JaamSim's summary rows (means and half-widths).")


def _outputs(
    table: TableBody, frame: pd.DataFrame, names: list[str], systems: list[str]
) -> list[Hashable]:
    # The column after each output is for its half-width; parameters, which come first, have none.
    named = [name for name in names if name not in table.unnamed]
    paired = [a for a, b in itertools.pairwise(table.names) if a in named and b in table.unnamed]
    settings = named[: named.index(paired[0])] if paired else []
    settings = [
        name
        for name in settings
        if frame.groupby(systems, observed=True)[name].nunique().max() <= 1
    ]
    if settings:
        table.source.fact(f"Left out run parameters: {quoted(settings)}.")
    outputs = [name for name in named if name not in settings]
    failed = [name for name in outputs if frame[name].eq(name).all()]
    if failed:
        text = (
            f"JaamSim could not evaluate {quoted(failed, 3)}, and wrote the expression in place of "
            "each value. Correct RunOutputList, and run the model again."
        )
        if failed == outputs:
            raise table.source.error(text)
        if table.source.request.names.values is None:
            table.source.warn(text)
    return list(outputs)


def _read_unlabelled(grid: CellGrid) -> RawTable | None:
    """A report from before 2022, or with PrintRunLabels FALSE: its header has only expressions."""
    header, source = next(filter(_is_unlabelled_header, grid.head[:30]), None), grid.source
    if header is None:
        return None
    table = TableBody(grid, header, ragged=True)
    is_summary = _summary_rows(table)
    scenario = is_summary.shift(fill_value=False).cumsum() + 1
    _drop_summaries(table, is_summary)
    frame, unreadable = table.typed()
    grid.warn_open_end()
    matches = filter(None, map(_RUN_KEY.fullmatch, table.names))
    keys = {found[0]: found[1].title() + found[2].title() for found in matches}
    indices = [name for name, kind in keys.items() if kind == "RunIndex"]
    systems = [name for name, kind in keys.items() if kind == "ScenarioIndex"]
    systems = systems or [name for name, kind in keys.items() if kind == "ScenarioNumber"]
    if len(indices) > 1:
        source.fact(f"The last run index, {indices[-1]!r}, was read as the replication.")
        systems += indices[:-1]
    order = ("ReplicationNumber", "RunIndex", "RunNumber")
    reps = [name for kind in order for name in reversed(keys) if keys[name] == kind]
    if not systems:
        frame, systems = frame.assign(**{_SYSTEM: scenario}), [_SYSTEM]
    if not reps or frame.duplicated([*systems, reps[0]]).any():
        if not is_summary.any() and "rep" not in source.request.names.roles:
            source.warn(
                "The rows do not say which run they are, and were read as replications of one "
                "scenario. If the scenarios differ, set PrintRunLabels to TRUE and run again."
            )
        count = frame.groupby(systems, dropna=False, observed=True).cumcount() + 1
        frame, reps = frame.assign(**{_REP: count}), [_REP]
    outputs = _outputs(table, frame, [name for name in table.names if name not in keys], systems)
    return RawTable("JaamSim report", frame, unreadable, [*systems], rep=reps[0], responses=outputs)


def _is_unlabelled_header(row: GridRow) -> bool:
    """Whether it has a run's number, only expressions, or mostly those and empty columns."""
    named = [cell for cell in row.cells if cell]
    if "." not in "".join(named) or not row.is_words:  # every expression has a point
        return False
    if named[0].startswith("this.SimTime") or any(map(role_of, named)):
        return False
    count = sum(bool(_EXPRESSION.search(cell)) for cell in named)
    is_timed = any(cell.startswith("this.SimTime") for cell in named)
    if len(named) > 1 and not is_timed and any(map(_RUN_KEY.fullmatch, named)):
        return True
    is_alone = len(named) == 1 and " " in named[0]  # a title that mentions an expression
    is_spaced = "" in row.cells[1:-1] and 2 * count >= len(named)
    return count > 0 and not is_alone and (count == len(named) or is_spaced)


def _summary_rows(table: TableBody) -> pd.Series[bool]:
    """The rows with half-widths, or else those that end a block and hold its means."""
    text = table.frame
    spare = [name for name in table.unnamed if name != table.names[0]]
    is_summary = text[spare].notna().any(axis=1)
    if is_summary.any():
        return is_summary

    def number(cell: object) -> float:
        marks = cells.marks_of(str(cell))
        return cells.to_float(str(cell), marks[0]) if marks else np.nan

    block = (text.index.to_series().diff() > 1).cumsum()  # an empty line follows each scenario
    for _, rows in text.groupby(block):
        values = rows.map(number)
        above, last = values.iloc[:-1].dropna(axis=1), values.iloc[-1]
        varying = above.columns[above.nunique() > 1]
        if len(varying):
            is_summary[rows.index[-1]] = np.allclose(above[varying].mean(), last[varying], 1e-9, 0)
        elif len(above) > 1:  # a summary is written without units
            is_summary[rows.index[-1]] = last.count() > above.shape[1]
    return is_summary


def _names_outputs(header: GridRow, grid: CellGrid) -> bool:
    """Whether the header is JaamSim's: other tables may also start with Scenario, Replication."""
    has_expressions = any("]." in cell for cell in header.cells)
    is_spaced = header.cells[1:2] == [_REP] and "" in header.cells
    return has_expressions or (is_spaced and grid.source.path.suffix.lower() == ".dat")


def read_runs(content: bytes, source: InputFile) -> RawTable | None:
    """A .rep report or a .log file, in which some settings precede each run."""
    if not _START.match(content[:4096]):
        return None
    runs: dict[int, dict[str, int | str]] = {}  # by the line at which their settings start
    line, place = 1, 0
    for found in _PREAMBLE.finditer(content):
        line, place = line + content.count(b"\n", place, found.start()), found.start()
        runs[line] = _keys(found[0])
    if not runs:
        return None
    body = _PREAMBLE.sub(lambda found: b"\n" * found[0].count(b"\n"), content)
    is_log = _LOG_HEADER.search(body)
    if not is_log:  # a log never has a last line ending
        files.warn_open_end(content, source)
    log = (_log if is_log else _report)(body, _labels(runs, source), np.array(list(runs)), source)
    # With several threads, each run has its own file.
    is_stated = all({"scenario", "replication"} <= keys.keys() for keys in runs.values())
    return replace(log, names_its_runs=is_stated)


def _keys(preamble: bytes) -> dict[str, int | str]:
    last = {name: re.findall(pattern, preamble)[-1:] for name, pattern in _KEYS.items()}
    keys: dict[str, int | str] = {  # a scenario of two indices is written as 1-2
        name: int(found[0]) if found[0].isdigit() else found[0].decode()
        for name, found in last.items()
        if found
    }
    if index := _RUN_INDEX.search(preamble):  # all but its last number identify the scenario
        keys["index"] = "-".join(re.findall(r"(\d+)(?:\.\d*)?", index[1].decode()))
    return keys


def _labels(runs: dict[int, dict[str, int | str]], source: InputFile) -> pd.DataFrame:
    """The scenario and the replication of each run."""
    stated = pd.DataFrame(list(runs.values()))
    known = stated.dropna(axis=1)
    systems = [name for name in ("scenario", "index") if name in known]
    if not systems and ("index" in stated or "scenario" in stated):
        source.warn(
            "Only some runs state their scenario, so all were read as replications of one. If the "
            "scenarios differ, read the .dat file, or put each in its own file."
        )
    reps = [name for name in ("replication", "run") if name in known]
    labels = pd.DataFrame(
        {
            _SYSTEM: known[systems[0]] if systems else 1,
            _REP: known[reps[0]] if reps else np.arange(1, len(runs) + 1),
        },
        index=stated.index,
    )
    if (again := labels.duplicated()).any():
        raise source.error(
            "This run occurs twice. Put each report in its own file.", list(runs)[again.argmax()]
        )
    return labels


def _log(body: bytes, labels: pd.DataFrame, starts: np.ndarray, source: InputFile) -> RawTable:
    first, *later = _LOG_HEADER.finditer(body)
    if any(header[0] != first[0] for header in later):
        raise source.error("The runs have different columns. Put each run in its own file.")
    body = body[: first.end()] + _LOG_HEADER.sub(b"", body[first.end() :])
    grid = TextGrid(source, body, "\t")
    frame, unreadable = TableBody(grid, grid.head[0], ragged=True).typed()
    clock, *outputs = frame.columns
    run = np.searchsorted(starts, frame.index, side="right") - 1
    frame = frame.assign(**{name: labels[name].to_numpy()[run] for name in (_SYSTEM, _REP)})
    responses: list[Hashable] = [name for name in outputs if name != "this.obj"]
    return RawTable(
        "JaamSim log",
        frame,
        unreadable,
        [_SYSTEM],
        rep=_REP,
        obs=clock,
        responses=responses,
        units=grid.units,
    )


def _report(body: bytes, labels: pd.DataFrame, starts: np.ndarray, source: InputFile) -> RawTable:
    rows: list[dict[str, float]] = [{} for _ in starts]
    units: dict[Hashable, str] = {}
    texts: dict[str, None] = {}
    for number, line in enumerate(body.decode().split("\n"), 1):
        if not line.strip() or line.startswith("***"):
            continue
        entity, output, value, unit = [*(part.strip() for part in line.split("\t")), "", "", ""][:4]
        name = f"{entity}.{output}"
        row = rows[np.searchsorted(starts, number, side="right") - 1]
        if "\t" not in line or name in row:
            raise source.error(
                f"{excerpt(line)} is repeated, or is not an entity, an output, a value and a unit.",
                number,
            )
        try:
            row[name] = float(value.replace(",", ".") if cells.marks_of(value) == [","] else value)
        except ValueError:
            texts[name] = None
            continue
        if unit not in ("", "-") and units.setdefault(name, unit) != unit:
            raise source.error(f"{excerpt(name)} has another unit than before.", number)
    names = list({name: None for row in rows for name in row})
    if not names:
        raise source.error("There are no outputs in this JaamSim file.")
    files.check_size(source.name, len(rows), len(names))
    if mixed := [name for name in names if name in texts]:
        source.warn(f"Some values of {quoted(mixed)} are not numbers, and were read as missing.")
    entries = [name for name in names if _TABLE_ENTRY.search(name)]
    if source.request.names.values is None and (left := [*entries, *texts]):
        source.fact(
            f"Left out text, and the entries of distributions: {quoted(left, 3)}. Ask for entries "
            f"with {Fix(values=...)}."
        )
    return RawTable(
        "JaamSim report",
        pd.concat([labels, pd.DataFrame(rows, columns=names)], axis=1),
        parameters=[_SYSTEM],
        rep=_REP,
        responses=[name for name in names if not _TABLE_ENTRY.search(name)],
        units=units,
    )
