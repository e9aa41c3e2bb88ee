"""NetLogo's BehaviorSpace: its Table and its Spreadsheet output."""

from __future__ import annotations

import itertools
import re
from collections.abc import Hashable
from dataclasses import replace

import pandas as pd

from simacc._data.roles import named_like_seed
from simacc._errors import Message, listing
from simacc._readers import cells, files
from simacc._readers.grids import CellGrid, TypedGrid
from simacc._readers.records import (
    InputFile,
    RawTable,
)
from simacc._readers.tables import TableBody

_RUN, _STEP, _TICKS = "[run number]", "[step]", "ticks"
_FAILURE = re.compile(r"<[\w.$]*(?:Exception|Error)>")
_EVERY_STEP = "[all run data]"
_LAST_STEP = ("[final value]", "[initial & final values]")
_LENGTHS = ("[steps]", "[total steps]")
_SUMMARIES = ("[reporter]", "[final]", "[min]", "[max]", "[mean]")


def read(grid: CellGrid) -> RawTable | None:
    title, numbers = " ".join(grid.head[0].cells), grid.row_with(_RUN)
    is_netlogo = title.startswith("BehaviorSpace results")
    if is_netlogo and (kind := re.search(r"(Stats|Lists) version", title)):
        raise grid.source.error(
            f"This is BehaviorSpace's {kind[1]} output, which is not read. Run the experiment with "
            "Table output or Spreadsheet output, which hold each run's values."
        )
    if numbers and numbers.cells[0] == _RUN and numbers.cells[1:2] and numbers.cells[1].isdecimal():
        log = _read_table(_as_table(grid))
        return replace(log, format="NetLogo BehaviorSpace spreadsheet")
    return _read_table(grid) if numbers or is_netlogo else None


def _read_table(grid: CellGrid) -> RawTable:
    header = grid.row_with(_RUN, _STEP)
    if header is None:
        raise grid.source.error(
            f"This BehaviorSpace file has no header with {_RUN} and {_STEP}. Run the experiment "
            "with Table output or Spreadsheet output."
        )
    run, step = header.cells.index(_RUN), header.cells.index(_STEP)
    if step < run:
        raise grid.source.error(
            f"{_STEP} comes before {_RUN}, so parameters and reporters cannot be separated. Put "
            "the columns back in BehaviorSpace's order.",
            header.first,
        )
    table = TableBody(grid, header, labels=header.cells[run + 1 : step])
    failures = 0
    table.frame = table.frame.copy(deep=False)
    for name in table.names[run + 1 :]:
        if name in table.labels:
            table.frame[name] = cells.each_distinct(table.frame[name], cells.unquoted)
        elif (column := table.frame[name]).dtype == object:
            failed = column.isin(list(filter(_FAILURE.fullmatch, cells.texts_in(column).unique())))
            table.frame[name], failures = column.mask(failed), failures + int(failed.sum())
    frame, unreadable = table.typed()
    parameters: list[Hashable] = [name for name in table.names[run + 1 : step] if name in frame]
    reporters: list[Hashable] = [name for name in table.names[step + 1 :] if name in frame]
    frame = frame.drop_duplicates()
    if (again := frame.duplicated([_RUN, _STEP])).any():
        raise grid.source.error(
            "This run and step occur twice, so the file seems to contain several experiments. Put "
            "each experiment in its own file.",
            again.idxmax(),
        )
    every_step = frame[_RUN].duplicated().any()
    if failures:
        at_start = frame.loc[frame[_STEP] == 0, reporters].isna().to_numpy().sum()
        text = f"A reporter failed in {failures:,} cells, which were read as missing."
        if every_step and failures <= at_start:  # such as a mean of nothing, before the first step
            grid.source.fact(f"{text} All are at step 0.")
        else:
            grid.source.warn(f"{text} The means hold only for the steps at which it worked.")
    if frame[_STEP].dtype.kind in "iu":
        _warn_time_limit(frame, parameters, grid.source)
        if not every_step and frame[_STEP].nunique() > 1:  # the run length is then a response
            reporters.append(_STEP)
        is_copy = _TICKS in reporters and frame[_TICKS].equals(frame[_STEP])
        if is_copy and len(reporters) > 1 and (every_step or _STEP in reporters):
            reporters.remove(_TICKS)
            grid.source.fact(f"Left out {_TICKS!r}, which equals {_STEP}.")
    return RawTable(
        "NetLogo BehaviorSpace table",
        frame,
        unreadable,
        parameters,
        rep=_RUN,
        obs=_STEP if every_step else None,
        responses=reporters,
    )


def _warn_time_limit(frame: pd.DataFrame, parameters: list[Hashable], source: InputFile) -> None:
    """Warn if some runs stopped by themselves, and several others all at the largest step."""
    last = frame.sort_values(_STEP).drop_duplicates(_RUN, keep="last").sort_values(_RUN)
    limit = last[_STEP].max()
    stopped = last[_STEP] == limit
    if stopped.all():
        return
    # The file does not state the limit. It is a round number, or far more runs end there.
    elsewhere = last.loc[~stopped, _STEP].value_counts().max()
    if stopped.sum() < (2 if limit % 10 == 0 else 2 * elsewhere + 2):
        return
    varying = [n for n in parameters if last[n].nunique() > 1 and not named_like_seed(n)]
    systems = last.groupby(varying, dropna=False, observed=True) if varying else [((), last)]
    counts, varies = [], False
    for values, runs in systems:
        varies |= runs[_STEP].nunique() > 1
        if count := (runs[_STEP] == limit).sum():
            name = ", ".join(f"{n}={value}" for n, value in zip(varying, values, strict=True))
            counts.append(f"{count} of {len(runs)} runs" + (f" with {name}" if name else ""))
    if varies:  # otherwise a parameter sets the length
        text = (
            f"Some runs stopped at step {limit}, which seems to be the time limit: "
            f"{listing(counts, sep='; ')}. Their lengths and last values are cut short, so the "
            "mean run length is too low. Raise the limit."
        )
        source.warn(Message(text, code="time_limit"))


def _as_table(grid: CellGrid) -> CellGrid:
    """Spreadsheet output, which has columns for each run, rearranged as Table output."""
    source, every = grid.source, grid.rows(strict=True)
    rows = [row.cells for row in itertools.dropwhile(lambda row: row.cells[0] != _RUN, every)]
    width = max(map(len, rows), default=0)
    files.check_limit(source.name, width * len(rows), "cells")
    rows = [row + [""] * (width - len(row)) for row in rows]
    split = next((i for i, r in enumerate(rows) if r[0] in (_EVERY_STEP, *_LAST_STEP)), len(rows))
    above = {row[0]: row for row in rows[:split]}
    lengths = next((above[name] for name in _LENGTHS if name in above), None)
    if lengths is None:
        raise source.error(
            "This BehaviorSpace spreadsheet has no row [steps], so it was cut off. Run the "
            "experiment again, with Table output if memory ran out."
        )
    parameters = [name for name in above if name not in (_RUN, *_LENGTHS, *_SUMMARIES)]
    header, *data = rows[split:] or [above.get(n, [""] * width) for n in ("[reporter]", "[final]")]
    every_step = header[0] == _EVERY_STEP
    table: list[list[str]] = []
    for run, group in itertools.groupby(range(1, width), above[_RUN].__getitem__):
        columns = list(group)
        if not run:
            continue
        clock = next((i for i in columns if header[i] == _STEP), None)
        measured = [i for i in columns if i != clock and header[i]]
        names = [_RUN, *parameters, _STEP, *(header[i] for i in measured)]
        table = table or [names]
        if names != table[0]:
            raise source.error(f"Run {run} has other reporters than the first. Use Table output.")
        keys = [run, *(above[name][columns[0]] for name in parameters)]
        own = [(n, row) for n, row in enumerate(data) if any(row[i] for i in columns)]
        length = lengths[columns[0]]
        if (
            every_step
            and clock is None
            and own
            and length.isdecimal()
            and own[-1][0] < float(length)
        ):
            source.warn("Some runs have fewer rows than steps. The file may have been cut off.")
        for n, row in own if every_step else own[-1:] or [(0, [""] * width)]:
            step = row[clock] if clock else str(n) if every_step else length
            table.append([*keys, step or length, *(row[i] for i in measured)])
    rearranged = TypedGrid(replace(source, has_lines=False), dict(enumerate(table, 1)))
    rearranged.point_is_usual = grid.point_is_usual
    return rearranged
