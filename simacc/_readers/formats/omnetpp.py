"""OMNeT++: its result files and its exports are read as runs, which make one table."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._errors import Fix, Message, SimoutError
from simacc._readers import cells, files, grids
from simacc._readers.grids import CellGrid, GridRow, TextGrid
from simacc._readers.records import InputFile, RawTable, Request, excerpt, quoted
from simacc._readers.tables import TableBody
from simacc._stats.core.types import Floats

_RUN_ID = re.compile(r"(.+)-(\d{1,9})-\d{8}-\d\d:\d\d:\d\d-\d+")  # the configuration, the number
_RUN_ATTRIBUTES = "_runattrs_"  # a module whose scalars only repeat the iteration variables
_NO_RESULTS = "There are no results in this file. They come last, so it may have been cut off."
_CONFIG, _REP, _TIME, _SEED = "configname", "repetition", "time", "seedset"


@dataclass
class OmnetppResult:
    name: str  # the module's path and the result's own name
    values: Floats
    times: Floats | None = None  # None for a scalar
    attrs: dict[str, str] = field(default_factory=dict)

    @property
    def interpolation(self) -> str | None:
        """As OMNeT++ draws a vector: a state with named values holds until it changes."""
        return self.attrs.get("interpolationmode", "sample-hold" if "enum" in self.attrs else None)


@dataclass
class OmnetppRun:
    id: str
    source: InputFile
    attrs: dict[str, str] = field(default_factory=dict)
    results: list[OmnetppResult] = field(default_factory=list)
    variables: dict[str, str] = field(default_factory=dict)  # if the file lists them one by one

    @property
    def parameters(self) -> dict[str, str]:
        """The configuration and its iteration variables, from text such as '$n=2, $rate=0.5'."""
        text = self.attrs.get("iterationvars", "")
        if self.variables and not text.startswith("$"):
            variables = dict(sorted(self.variables.items(), key=lambda v: text.find(f"{v[0]}=")))
        else:
            name = r"\$\w+" if text.startswith("$") else r"\w+"  # some exports drop the $
            parts = re.split(rf"(?:^|, ?)({name})=", text)
            variables = dict(zip(parts[1::2], parts[2::2], strict=True))
        stated = {_CONFIG: self.attrs.get(_CONFIG, "General")}
        for name, value in variables.items():
            if name.removeprefix("$") != _REP:  # nor may it take the name of another column
                stated[f"${name}" if name in (_CONFIG, _TIME) else name] = cells.unquoted(value)
        return stated

    @property
    def repetition(self) -> int:
        text = self.attrs.get(_REP, "0")
        if not cells.is_count(text):
            raise self.source.error(
                f"The repetition of run {self.id} is {excerpt(text)}, which is not a valid count."
            )
        return int(text)


def as_log(parts: Iterable[OmnetppRun], request: Request) -> RawTable:
    """A row per run or, if there are vectors, per run and time point."""
    runs = _merged(parts)
    _recover_lost_variable(runs)
    _check_replications(runs, request)
    known = list(dict.fromkeys(result.name for run in runs for result in run.results))
    if not known:
        raise runs[0].source.error(_NO_RESULTS)
    chosen = request.chosen(known) or known
    if unknown := [name for name in chosen if name not in known]:
        raise SimoutError(
            f"There is no result called {quoted(unknown)}. The names are: {quoted(known, 25)}. "
            "A * in a name matches any text."
        )
    wanted = set(chosen)
    for run in runs:
        run.results = [result for result in run.results if result.name in wanted]
    runs = [run for run in runs if run.results]
    results = [result for run in runs for result in run.results]
    timed = any(result.times is not None for result in results)
    frame = _values(runs, chosen, timed)
    settings = pd.DataFrame([run.parameters for run in runs], dtype=object).fillna("unset")
    settings = _name_the_seed(settings, runs)
    keys = settings.apply(_numbers_if_all).assign(**{_REP: [run.repetition for run in runs]})
    frame = pd.concat([keys.take(frame.index.to_numpy()), frame], axis=1).reset_index(drop=True)

    def with_mode(mode: str) -> list[Hashable]:
        vectors = [result for result in results if result.times is not None]
        return list({v.name: 0 for v in vectors if v.interpolation == mode})

    if unweighted := with_mode("linear") + with_mode("backward-sample-hold"):
        request.warnings.append(
            f"These vectors are marked for interpolation: {quoted(unweighted)}. Every value gets "
            "the same weight, so the mean is a time average only if the times are evenly spaced."
        )
    return RawTable(
        "OMNeT++ result file",
        frame,
        parameters=list(settings.columns),
        rep=_REP,
        obs=_TIME if timed else None,
        responses=list(chosen),
        levels=with_mode("sample-hold"),
        units={each.name: each.attrs["unit"] for each in results if each.attrs.get("unit")},
    )


def _name_the_seed(settings: pd.DataFrame, runs: list[OmnetppRun]) -> pd.DataFrame:
    """`seed-set = ${1, 2, 3}` makes an unnamed variable, whose values are replications."""
    seeds = [run.attrs.get(_SEED) for run in runs]
    is_default = all(run.attrs.get("runnumber") in (None, run.attrs.get(_SEED)) for run in runs)
    for name in settings:
        is_unnamed = str(name).removeprefix("$").isdecimal()
        if is_unnamed and not is_default and settings[name].tolist() == seeds:
            return settings.rename(columns={name: f"${_SEED}"})
    return settings


def _merged(parts: Iterable[OmnetppRun]) -> list[OmnetppRun]:
    """Merge the parts of each run, such as its .sca and .vec files."""
    runs: dict[str, OmnetppRun] = {}
    for part in parts:
        part.results = [r for r in part.results if not r.name.startswith(f"{_RUN_ATTRIBUTES}.")]
        names = part.source.distinct("Results", [result.name for result in part.results])
        for result, name in zip(part.results, names, strict=True):
            result.name = name
        run = runs.setdefault(part.id, part)
        if run is part:
            continue
        earlier = {result.name: result for result in run.results}
        for result in part.results:
            if result.name not in earlier:
                continue
            if (result.times is None) == (earlier[result.name].times is None):
                raise part.source.error(
                    f"{result.name!r} of run {run.id} is in {run.source.name} too. Keep only one."
                )
            (result if result.times is None else earlier[result.name]).name += " (scalar)"
        run.results += part.results
    return list(runs.values())


def _recover_lost_variable(runs: list[OmnetppRun]) -> None:
    """Tell systems apart by their run numbers, if an export lacks an iteration variable.

    OMNeT++ numbers the repetitions of a system in a row, unless it was told otherwise.
    """
    ids = [found for run in runs if (found := _RUN_ID.fullmatch(run.id))]
    if len(ids) < len(runs) or any("iterationvars" in run.attrs for run in runs):
        return
    blocks = [(own[1], int(own[2]) - run.repetition) for own, run in zip(ids, runs, strict=True)]
    span = max(run.repetition for run in runs) + 1
    systems = {tuple(run.parameters.items()) for run in runs}
    if len(set(blocks)) > len(systems) and not any(first % span for _, first in blocks):
        for run, (_, first) in zip(runs, blocks, strict=True):
            run.variables["first run"] = str(first)
        runs[0].source.warn(
            "Runs with different numbers have the same variables and repetition, so an iteration "
            "variable is missing. The systems are told apart by their 'first run'. To name them, "
            "export CSV-R, or read the .sca files."
        )


def _check_replications(runs: list[OmnetppRun], request: Request) -> None:
    seen: dict[Hashable, OmnetppRun] = {}
    seeds: dict[Hashable, OmnetppRun] = {}
    for run in runs:
        system = tuple(run.parameters.items())
        other = seen.setdefault((system, run.repetition), run)
        if other is not run:
            text = (
                f"Runs {other.id} ({other.source.name}) and {run.id} are the same repetition of "
                "the same configuration. Leave one out, or "
            )
            if other.source.name == run.source.name:
                raise run.source.error(text + "export CSV-R if an iteration variable is missing.")
            raise run.source.error(Message(text, "use ", Fix(system="files"), " if models differ."))
        other = seeds.setdefault((system, run.attrs.get(_SEED, run.id)), run)
        if other is not run:
            request.warnings.append(
                f"Repetitions of {run.parameters[_CONFIG]!r} share a seed set, so they are not "
                "independent and confidence intervals are too narrow. Set seed-set = ${repetition}."
            )


def _values(runs: list[OmnetppRun], names: list[Any], timed: bool) -> pd.DataFrame:
    """The results side by side, indexed by the number of the run."""
    instants = [_instants(run) for run in runs]
    sizes = [len(times) for times, _ in instants]
    subject = f"These {len(names):,} results side by side"
    advice = ("Choose some with ", Fix(values=...), ", in which * matches any text.")
    files.check_limit(subject, sum(sizes) * len(names), "cells", *advice)
    matrix = np.full((len(names), sum(sizes)), np.nan)
    column = {name: i for i, name in enumerate(names)}
    for run, (_, rows), start in zip(runs, instants, np.cumsum([0, *sizes]), strict=False):
        for result, own in zip(run.results, rows, strict=True):
            matrix[column[result.name], start + own] = result.values
    frame = pd.DataFrame(matrix.T, np.repeat(np.arange(len(runs)), sizes), names, copy=False)
    if timed:
        frame.insert(0, _TIME, np.concatenate([times for times, _ in instants]))
    return frame


def _instants(run: OmnetppRun) -> tuple[Floats, list[Any]]:
    """The time of each row, and each result's rows. A scalar goes in the run's last row.

    If a vector has several values at one time, that time gets several rows, so no value is lost.
    """
    stamps = [result.times for result in run.results if result.times is not None]
    distinct = np.unique(np.concatenate(stamps)) if stamps else np.zeros(1)
    depth = np.ones(len(distinct), dtype=np.intp)
    positions = []
    for times in stamps:
        instant = np.searchsorted(distinct, times)
        repeat = pd.Series(instant).groupby(instant).cumcount().to_numpy()
        np.maximum.at(depth, instant, repeat + 1)
        positions.append((instant, repeat))
    starts = np.cumsum(depth) - depth
    of_vectors = (starts[instant] + repeat for instant, repeat in positions)
    last = np.array([depth.sum() - 1])
    rows = [last if result.times is None else next(of_vectors) for result in run.results]
    return np.repeat(distinct, depth), rows


def _numbers_if_all(texts: pd.Series[Any]) -> pd.Series[Any]:
    try:
        numbers = pd.to_numeric(texts, errors="coerce")
    except OverflowError:  # pandas 2, for an integer beyond the range of floats
        return texts
    return texts if numbers.hasnans or numbers.nunique() < texts.nunique() else numbers


# Result files, .sca and .vec, in versions 2 and 3

_START = re.compile(rb"(?:\s*#.*\n)*\s*(?:version \d+\s*\n\s*)?run \S+[ \t]*\n\s*(?:attr|#) ")
_VERSION = re.compile(rb"(?:\s*#.*\n)*\s*version \d+[ \t]*(?:\n|$)")
_KEYWORD_LINE = re.compile(rb"\n[ \t]*([^\d\s].*)")
_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)', re.ASCII)  # whitespace as in the bytes patterns
_NAN = ["nan", "-nan", "NaN", "-nan(ind)", "nan(ind)"]


@dataclass
class _RunSection:
    """The part of a file that belongs to one run."""

    run: OmnetppRun
    vectors: dict[int, tuple[OmnetppResult, str]] = field(default_factory=dict)  # and its columns
    data: list[tuple[int, int]] = field(default_factory=list)  # byte ranges of the vectors' rows


def read_results(content: bytes, source: InputFile) -> list[OmnetppRun] | None:
    if not (_VERSION.match(content, 0, 4096) or _START.match(content, 0, 4096)):
        return None
    content = b"\n" + _drop_incomplete_line(content, source)
    sections: list[_RunSection] = []
    attrs: dict[str, str] = {}  # of the run or result that the next `attr` line describes
    statistic, end = None, 0
    for line in _KEYWORD_LINE.finditer(content):
        if sections and line.start() > end:
            sections[-1].data.append((end, line.start()))
        end = line.end()
        keyword, *words = _tokens(line[1].decode())
        try:
            if keyword == "run":
                sections.append(_RunSection(OmnetppRun(words[0], source)))
                attrs = sections[-1].run.attrs
            elif keyword == "attr":
                attrs[words[0]] = " ".join(words[1:])
            elif keyword == "itervar":
                sections[-1].run.variables[words[0]] = " ".join(words[1:])
            elif keyword == "scalar":
                module, name, value = words
                attrs = _add_scalar(sections[-1].run, f"{module}.{name}", value)
            elif keyword == "vector":
                number, module, name, columns = [*words, "TV"][:4]
                result = OmnetppResult(f"{module}.{name}", np.empty(0), np.empty(0))
                if int(number) in sections[-1].vectors or columns not in ("TV", "ETV"):
                    raise ValueError
                sections[-1].vectors[int(number)], attrs = (result, columns), result.attrs
            elif keyword in ("statistic", "par"):
                statistic, attrs = f"{words[0]}.{words[1]}", {}
            elif keyword == "field" and words[0] == "mean":
                _add_scalar(sections[-1].run, f"{statistic}:mean", words[1])
        except (ValueError, IndexError) as error:
            raise _bad_line(source, line[1], files.line_at(content, line.start())) from error
    if not sections:
        raise source.error("There is no run in this result file. It may have been cut off.")
    sections[-1].data.append((end, len(content)))
    for section in sections:
        _fill_vectors(section, content, source)
    return [section.run for section in sections]


def _drop_incomplete_line(content: bytes, source: InputFile) -> bytes:
    """Drop an incomplete last line, which a simulation leaves if it is killed."""
    whole, _, last = content.rpartition(b"\n")
    words = _tokens(last.decode())
    if not words:
        return content
    needed = {"scalar": 4, "vector": 4, "run": 2, "version": 2}.get(words[0], 3)
    if words[0].isdecimal():  # a row of a vector, with an event number if that was declared
        needed += bool(re.search(rb"\nvector %s .* ETV" % words[0].encode(), whole))
    if len(words) >= needed:
        files.warn_open_end(content, source)
        return content
    source.warn(files.CUT_OFF, files.line_at(content, len(content)))
    return whole


def _tokens(line: str) -> list[str]:
    return [bare or re.sub(r"\\(.)", r"\1", text) for text, bare in _TOKEN.findall(line)]


def _stored_number(text: str) -> float:
    return np.nan if text in _NAN else float(text)


def _add_scalar(run: OmnetppRun, name: str, value: str) -> dict[str, str]:
    run.results.append(OmnetppResult(name, np.array([_stored_number(value)])))
    return run.results[-1].attrs


def _bad_line(source: InputFile, text: bytes, line: int) -> ValueError:
    return source.error(
        f"{excerpt(text.decode())} is not a valid line of an OMNeT++ result file, or its vector is "
        "not declared. Correct or delete it.",
        line,
    )


def _fill_vectors(section: _RunSection, content: bytes, source: InputFile) -> None:
    text = b"".join(content[start:end] for start, end in section.data)
    if not text.strip():
        return
    try:
        rows = pd.read_csv(
            io.BytesIO(b"-1 0 0 0" + text),  # a full first row stops pandas making an index
            sep=r"\s+",
            names=range(4),
            dtype=float,
            na_values=_NAN,
            **grids.EXACT,
        ).iloc[1:]
        gaps = 0
        for number, own in rows.groupby(0):
            result, columns = section.vectors[number]
            result.times, result.values = own.to_numpy().T[len(columns) - 1 :][:2]
            gaps += np.isnan(result.values).sum()
            if not np.isfinite(result.times).all() or (columns == "TV" and own[3].count()):
                raise ValueError
            section.run.results.append(result)
        if gaps and gaps > text.lower().count(b"nan"):  # pandas has padded a short row
            raise ValueError
    except (ValueError, KeyError) as error:
        raise _first_bad_row(section, content, source) from error


def _first_bad_row(section: _RunSection, content: bytes, source: InputFile) -> ValueError:
    for start, end in section.data:
        for row in re.compile(rb"\S.*").finditer(content, start, end):
            number, *fields = (word.decode() for word in row[0].split())
            try:
                numbers = [_stored_number(text) for text in fields]
                if len(numbers) == len(section.vectors[int(number)][1]):
                    continue
            except (ValueError, KeyError):
                pass
            return _bad_line(source, row[0], files.line_at(content, row.start()) - 1)
    return source.error("A vector has a time that is not a finite number.")


# scavetool's CSV-R

_TEXTS = ("run", "type", "module", "name", "attrname", "attrvalue")
_RESULTS = ("scalar", "vector", "statistic", "histogram")
_VECTOR_CELLS = ("vectime", "vecvalue")


def read_csv_r(grid: CellGrid) -> list[OmnetppRun] | None:
    header, source = grid.row_with(*_TEXTS), grid.source
    if header is None:
        return None
    table = TableBody(grid, header, labels=_TEXTS + _VECTOR_CELLS, ragged=True)
    rows = table.frame.reindex(columns=[*_TEXTS, *_VECTOR_CELLS, "value", "mean"])
    rows = rows[rows["type"].isin(["runattr", "itervar", "attr", *_RESULTS])]
    texts = rows.astype(str).where(rows.notna(), "")
    # `value` holds parameters too, which may not be numbers.
    table.frame = rows.loc[rows["type"].isin(_RESULTS), ["value", "mean"]]
    table.unnamed = []
    numbers = table.with_numbers(["value", "mean"])
    grid.warn_open_end()

    runs: dict[str, OmnetppRun] = {}
    results: dict[tuple[str, str], OmnetppResult] = {}
    row: Any
    for row in texts.itertuples():
        run = runs.setdefault(row.run, OmnetppRun(row.run, source))
        name, text = f"{row.module}.{row.name}", row.attrvalue
        if row.type == "runattr":
            run.attrs[row.attrname] = text
        elif row.type == "itervar":
            run.variables[row.attrname] = text
        elif row.type == "attr":
            if (row.run, name) in results:
                results[row.run, name].attrs[row.attrname] = text
        elif row.type == "vector":
            results[row.run, name] = _vector(name, row.vectime, row.vecvalue, source, row.Index)
            run.results += [results[row.run, name]] if len(results[row.run, name].values) else []
        else:
            column, ending = ("value", "") if row.type == "scalar" else ("mean", ":mean")
            value = numbers.loc[[row.Index], column].to_numpy(dtype=float)
            run.results.append(OmnetppResult(name + ending, value))
    if not runs:
        raise source.error(_NO_RESULTS)
    return list(runs.values())


def _vector(name: str, times: str, values: str, source: InputFile, line: int) -> OmnetppResult:
    try:
        stamps, numbers = (np.array(cell.split(), dtype=float) for cell in (times, values))
    except ValueError as error:
        raise source.error(
            f"The vector {name!r} has a value that is not a number: {error}.", line
        ) from error
    if len(stamps) != len(numbers):
        raise source.error(
            f"The vector {name!r} has {len(stamps)} times and {len(numbers)} values. The file was "
            "cut off, or saved by a spreadsheet, which shortens long cells. Export it again.",
            line,
        )
    return OmnetppResult(name, numbers, stamps)


# A table copied from the IDE, and "CSV for spreadsheets"

_IDE = ("Experiment", "Measurement", "Replication", "Module", "Name")
_SECTION = re.compile(r"\*{4} ([A-Z]+) \*{4}")
_VECTOR = re.compile(rf"(.+) (\S+) \((?:(.*), )?#(\d+) - ({_RUN_ID.pattern})\)")
_SINGLE_QUOTED = re.compile(rb"(?:^|(?<=,))'([^'\"\n]*\))'(?=,|$)", re.MULTILINE)
_FIRST_VECTORS = re.compile(r".*#\d+ - \S+-\d{8}-.*#\d+ - \S+-\d{8}-")
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def read_export(grid: CellGrid) -> list[OmnetppRun] | None:
    source = grid.source
    ide = grid.row_with(*_IDE, "Value") or grid.row_with(*_IDE, "Mean")
    first, *rest = grid.head
    is_export = bool(
        _SECTION.fullmatch(first.cells[0]) or _FIRST_VECTORS.match(" ".join(first.cells)[:2000])
    ) or (
        first.cells[0] == "run"
        and "module" in map(str.casefold, first.cells)
        and any(_RUN_ID.fullmatch(row.cells[0]) for row in rest[:1])
    )
    # A caller who names the table's own columns wants it as a plain table.
    asked, own = source.request.names, {cell.casefold() for cell in (ide or first).cells}
    is_plain = any(str(name).casefold() in own for name in asked.keys) or any(
        str(name).casefold() in ("value", "mean") for name in asked.values or []
    )
    if is_plain or not (ide or is_export):
        return None
    if ide:
        runs = _from_ide(ide, [r for r in grid.rows(strict=True) if r.first > ide.last], source)
    else:
        runs = _from_export(grid)
    if not runs:
        raise source.error(_NO_RESULTS)
    return runs


def _number(text: str, source: InputFile, line: int) -> float:
    """OMNeT++ writes a decimal point, and a spreadsheet may have changed it to a comma."""
    if text in cells.MISSING:
        return np.nan
    marks = [mark for mark in cells.marks_of(text) if source.request.decimal in (None, mark)]
    if not marks or (len(marks) == 2 and "," in text):
        about = f"{excerpt(text)} is not a number, or its decimal mark is unclear. "
        raise source.error(Message(about, "Correct the cell, or use ", Fix(decimal=...), "."), line)
    return cells.to_float(text, marks[0])


def _named(header: GridRow, row: GridRow, source: InputFile) -> dict[str, str]:
    if any(row.cells[len(header.cells) :]) and header.cells[-1] != "data...":
        raise source.error("This row has more fields than its header.", row.first)
    return dict(zip(header.cells, [*row.cells, *[""] * len(header.cells)], strict=False))


def _from_ide(header: GridRow, rows: list[GridRow], source: InputFile) -> list[OmnetppRun]:
    runs: dict[str, OmnetppRun] = {}
    stated: dict[str, str] = {}
    column, ending = ("Value", "") if "Value" in header.cells else ("Mean", ":mean")
    for row in rows:
        cell = _named(header, row, source)
        experiment, measurement, replication, module, name = (cell[each] for each in _IDE)
        number = re.match(r"#?(\d+)", replication)
        if number is None:
            raise source.error(
                f"{excerpt(replication)} is not a replication such as #0.", row.first
            )
        attrs = {"configname": experiment, "iterationvars": measurement, "repetition": number[1]}
        if measurement and "=" not in measurement:
            attrs["iterationvars"] = f"measurement={measurement}"
        key = f"{experiment} {measurement} #{number[1]}"
        name = f"{module}.{name}{ending}"
        text, unit = cells.split_unit(cell[column], any_word=True) or (cell[column], "")
        value = _number(text, source, row.first)
        if (unit := unit.replace("µ", "u")) in _SECONDS:  # the IDE picks a prefix for each cell
            value, unit = value * _SECONDS[unit], "s"
        if np.isfinite(value) and value and stated.setdefault(name, unit) != unit:
            raise source.error(f"{excerpt(name)} has another unit than before.", row.first)
        result = OmnetppResult(name, np.array([value]), attrs={"unit": unit})
        runs.setdefault(key, OmnetppRun(key, source, attrs)).results.append(result)
    return list(runs.values())


def _from_export(grid: CellGrid) -> list[OmnetppRun]:
    source = grid.source
    if isinstance(grid, TextGrid):
        # Sections differ in width, which can mislead the search for the delimiter.
        named = re.search(rb'(?m)^"?run"?([,;\t])|\)[\'"]?([,;\t])\2', grid.content)
        delimiter = (named[1] or named[2]).decode() if named else grid.delimiter
        grid = TextGrid(source, _SINGLE_QUOTED.sub(rb'"\1"', grid.content), delimiter)
    rows = grid.rows(strict=True)
    runs: dict[str, OmnetppRun] = {}
    title = ""
    for is_title, group in itertools.groupby(rows, lambda r: bool(_SECTION.fullmatch(r.cells[0]))):
        header, *body = group
        if is_title:
            title = [header, *body][-1].cells[0]
        elif _VECTOR.fullmatch(header.cells[0]):
            _add_vectors(runs, header, body, source)
        elif header.cells[0] == "run" and "PARAM" not in title:
            _add_rows(runs, header, body, source)
        else:
            source.warn(f"Left out the section {excerpt(title)}.", header.first)
    # Only a vector's heading lists unnamed variables, so it is used if every run has one.
    if not all("iterationvars" in run.attrs for run in runs.values()):
        for run in runs.values():
            if run.variables:
                run.attrs.pop("iterationvars", None)
    return list(runs.values())


def _run(runs: dict[str, OmnetppRun], key: str, source: InputFile) -> OmnetppRun:
    found = _RUN_ID.fullmatch(key)
    return runs.setdefault(key, OmnetppRun(key, source, {"configname": found[1]} if found else {}))


def _add_rows(
    runs: dict[str, OmnetppRun], header: GridRow, body: list[GridRow], source: InputFile
) -> None:
    width = max(i for i, name in enumerate(header.cells) if name) + 1
    header = replace(header, cells=header.cells[:width])
    lower = [name.casefold() for name in header.cells]
    if "module" not in lower:
        raise source.error("This section has no column 'Module'. Export CSV-R.", header.first)
    at, times = lower.index("module"), list[str]()
    for row in body:
        cell = _named(header, row, source)
        run, module = _run(runs, cell["run"], source), cell[header.cells[at]]
        run.variables |= {name: cell[name] for name in header.cells[1:at] if cell[name]}
        run.attrs["repetition"] = run.variables.pop("repetition", run.attrs.get("repetition", "0"))
        if "rowtype" in cell:  # a vector or a histogram takes two rows
            kind, data = cell["rowtype"], list(filter(None, row.cells[width - 1 :]))
            if kind == "TIME":
                times = data
            elif kind == "VALUE":
                points = [
                    (row.first, *each) for each in itertools.zip_longest(times, data, fillvalue="")
                ]
                _add_vector(run, f"{module}.{cell.get('name')}", points)
            if not cell.get("count"):
                continue
        if "name" in cell and "mean" in cell:
            texts = {f"{cell['name']}:mean": cell["mean"]}
        elif "name" in cell and "value" in cell:
            texts = {cell["name"]: cell["value"]}
        else:
            texts = {name: cell[name] for name in header.cells[at + 1 :] if cell[name]}
        for name, text in texts.items():
            value = _number(text, source, row.first)
            run.results.append(OmnetppResult(f"{module}.{name}", np.array([value])))


def _add_vectors(
    runs: dict[str, OmnetppRun], header: GridRow, body: list[GridRow], source: InputFile
) -> None:
    for i, heading in enumerate(header.cells):
        if not heading:
            continue
        found = _VECTOR.fullmatch(heading)
        if found is None or i % 2:
            raise source.error(f"{excerpt(heading)} does not name a vector.", header.first)
        run = _run(runs, found[5], source)
        run.attrs |= {"iterationvars": found[3] or "", "repetition": found[4]}
        points = [(row.first, *[*row.cells[i : i + 2], "", ""][:2]) for row in body]
        _add_vector(run, f"{found[2]}.{found[1]}", [point for point in points if any(point[1:])])


def _add_vector(run: OmnetppRun, name: str, points: list[tuple[Any, ...]]) -> None:
    """Each point is a line number, and the texts of a time and a value."""
    pairs = [[_number(text, run.source, line) for text in texts] for line, *texts in points]
    if pairs:
        stamps, values = np.array(pairs).T
        if not np.isfinite(stamps).all():
            raise run.source.error(f"{excerpt(name)} has a value without a time.", points[0][0])
        run.results.append(OmnetppResult(name, values, stamps))
