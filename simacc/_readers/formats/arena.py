"""Arena's .out report and its SummaryStats.csv. Each system has a file of its own."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from simacc._data.roles import named_like_rep
from simacc._readers import cells, files
from simacc._readers.grids import CellGrid
from simacc._readers.records import (
    InputFile,
    RawTable,
    excerpt,
)
from simacc._readers.tables import TableBody

_TITLE = re.compile(
    rb"(?:ARENA|SIMAN)[ \w]{0,20} Simulation Results|Summary for Replication +\d+ of"
)
_NAME, _REP = "Statistic Name", "Rep"
_BLOCK = re.compile(r"Summary for Replication +(\d{1,9}) +of +(\d{1,9})")
_OWN_SUMMARY = re.compile(r"Output Summary for +\d+ Replications")
_FIELDS = {"TALLY VARIABLES": 5, "DISCRETE-CHANGE VARIABLES": 5, "COUNTERS": 2, "OUTPUTS": 1}
_SKIPPED = ("FREQUENCIES",)
_END = re.compile(r"Simulation run|Beginning replication|(ARENA|SIMAN) |[\d.]+ \w+>")
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:E[-+]?\d+)?"
_FIELD = re.compile(rf"{_NUMBER}|--|\(Insuf\w*\)|\(Corr\w*\)|Infinite", re.IGNORECASE)


def read_report(content: bytes, source: InputFile) -> RawTable | None:
    """The .out file, which has a block of statistics for each replication."""
    if not _TITLE.search(content, 0, 1_000_000) or not re.search(rb"\n\s*Identifier  ", content):
        return None
    runs, planned = _replications(content.decode().split("\n"), source)
    if not any(runs.values()):
        raise source.error(
            "This Arena report has no 'Summary for Replication' with statistics. Check that the "
            "run finished, and that a report is written after each replication."
        )
    if len(runs) < planned:
        source.warn(f"The report holds only {len(runs):,} of its {planned:,} replications.")
    if len({len(found) for found in runs.values()}) > 1:
        source.warn("Some replications lack statistics. The file may have been cut off.")
    files.warn_open_end(content, source)
    rows = [
        dict(
            zip(_distinct([name for name, _ in found], source), [x for _, x in found], strict=True)
        )
        for found in runs.values()
    ]
    files.check_size(source.name, len(rows), len(set().union(*rows)))
    values = pd.DataFrame(rows, dtype=float)
    responses: list[Hashable] = list(values.columns)
    base = re.search(rb"Base Time Units: *(\w+)", content)
    timed = [name for name in responses if re.search(r"\.\w+Time$", str(name))]
    return RawTable(
        "Arena report",
        pd.concat([pd.Series(list(runs), name=_REP), values], axis=1),
        rep=_REP,
        responses=responses,
        is_one_system=True,
        units=dict.fromkeys(timed, base[1].decode().lower()) if base else {},
    )


def _replications(
    lines: list[str], source: InputFile
) -> tuple[dict[int, list[tuple[str, float]]], int]:
    """The statistics of each replication, and the number of replications that were planned."""
    runs: dict[int, list[tuple[str, float]]] = {}
    found: list[tuple[str, float]] | None = None
    planned, fields, long_name = 0, 0, ""
    for number, line in enumerate(map(str.strip, lines), 1):
        if block := _BLOCK.match(line):
            if int(block[1]) in runs:
                raise source.error(
                    "This replication occurs twice. Put each report in its own file.", number
                )
            found, planned, fields = runs.setdefault(int(block[1]), []), int(block[2]), 0
        elif _OWN_SUMMARY.match(line):
            found = None
        elif found is None or not line.strip("_") or line.startswith("Identifier  "):
            long_name = ""
        elif line in _FIELDS or line in _SKIPPED or _END.match(line):
            fields = _FIELDS.get(line, 0)
            if line in _SKIPPED:
                source.warn(f"Left out the section {line}.")
        elif fields:
            name, *values = f"{long_name} {line}".strip().rsplit(None, fields)
            if len(values) == fields and all(map(_FIELD.fullmatch, values)):
                is_number = re.fullmatch(_NUMBER, values[0], re.IGNORECASE)
                found.append((name, float(values[0].replace(",", ".")) if is_number else np.nan))
                long_name = ""
            elif long_name or re.search(r"\s\s[-.\d]", line):
                raise source.error(
                    f"{excerpt(line)} is not a name with {fields} values. Correct or delete it.",
                    number,
                )
            else:  # its values may be on the next line
                long_name = line
    return runs, planned


def read_summary(grid: CellGrid) -> RawTable | None:
    """SummaryStats.csv, which has a row per statistic and a column per replication."""
    header, source = grid.row_with(_NAME, "Statistic Type"), grid.source
    if header is None:
        return None
    table = TableBody(grid, header, labels=[_NAME])
    reps = [name for name in table.names if named_like_rep(name)]
    if not reps or len(reps) < sum(map(named_like_rep, header.cells)):
        raise source.error("The columns Rep 1, Rep 2, ... must each occur once.", header.first)
    digits = [re.sub(r"\D", "", name) for name in reps]
    if not all(map(cells.is_count, digits)):
        raise source.error("A replication number is too large. Use Rep 1, Rep 2, ...", header.first)
    frame = table.with_numbers(reps)
    if frame[_NAME].hasnans:
        raise source.error("This statistic has no name.", frame[_NAME].isna().idxmax())
    names = _distinct([str(name) for name in frame[_NAME]], source)
    grid.warn_open_end()
    values = pd.DataFrame(frame[reps].to_numpy(dtype=float).T, columns=names)
    numbers = pd.Series([int(text) for text in digits], name=_REP)
    return RawTable(
        "Arena summary file",
        pd.concat([numbers, values], axis=1),
        rep=_REP,
        responses=list(names),
        is_one_system=True,
    )


def _distinct(given: list[str], source: InputFile) -> list[str]:
    return source.distinct("Statistics", [_REP, *given])[1:]
