"""`read_log`: format detection, and the steps from paths to a labelled DataFrame."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._apply.sensitivity.recognition import has_sampled_levels
from simacc._data.container import with_declared_levels, with_found_levels
from simacc._data.frames import checks
from simacc._data.frames.label import join_factors, label_frame, split_system
from simacc._data.frames.table import GivenRoles, TableReading
from simacc._data.levels import with_levels
from simacc._errors import Caller, Message, called_by, one_warning, plural
from simacc._readers import files, reshape
from simacc._readers.detect import read_file
from simacc._readers.formats import omnetpp
from simacc._readers.formats.omnetpp import OmnetppRun
from simacc._readers.join import FILES, FOLDERS, join, role_of_files, with_path_parts
from simacc._readers.label import events, read_columns
from simacc._readers.records import SHEETS, InputFile, RawTable, Request, quoted


@dataclass(frozen=True)
class LoadedLog:
    """The labelled data, with the information that its index cannot hold."""

    data: pd.DataFrame
    levels: dict[Hashable, bool]  # whether a response is time-persistent, if the format says
    is_staggered: bool  # each response has its own times, so NaN is not a missing value
    units: dict[Hashable, str] = field(default_factory=dict)  # of the responses that state one
    advice: Message | None = None  # for a log of events or time stamps, which has no responses yet
    has_bare_rows: bool = False  # nothing says whether the rows are replications or one run
    has_stamps: bool = False  # time stamps show that the rows are a run
    outcomes: pd.DataFrame = field(default_factory=pd.DataFrame)  # each run's results in words

    def with_kinds(self, data: pd.DataFrame, levels: Hashable | Sequence[Hashable]) -> pd.DataFrame:
        """The data, knowing its time-persistent variables from `levels` or else from the format."""
        if levels is not None:
            return with_declared_levels(data, _checks.listed(levels))
        return with_found_levels(with_levels(data, self.levels))


def read_log(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    system: Hashable | Sequence[Hashable] = None,
    rep: Hashable = None,
    obs: Hashable = None,
    by: Hashable | Sequence[Hashable] = None,
    values: Hashable | Sequence[Hashable] = None,
    levels: Hashable | Sequence[Hashable] = None,
    factors: bool = True,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a simulator's output files into a labelled DataFrame.

    The format is detected from the content:

    - NetLogo BehaviorSpace's Table and Spreadsheet output
    - Arena's SummaryStats.csv and .out
    - OMNeT++'s .sca, .vec and CSV exports
    - JaamSim's .dat, .rep and .log
    - simmer's monitors, SUMO's tripinfo and GROMACS' .xvg
    - CSV, TSV, JSON Lines, JSON records, .xlsx, .xls, .ods, Parquet and netCDF

    A simulator's format determines which columns identify the system, the replication
    and the observation. In a plain table, such as that of Mesa's `batch_run`, they are found from
    the columns' names and values, as in `label`. Ids and parameters are not responses, and a long
    table of measures gets a column per measure. An event log is returned with a row per event, for
    `durations`, and a table of sampled inputs with whole numbers, text or repeats as it is, for
    `sensitivity`. If a file is ambiguous, an error or a warning names the argument that resolves
    it.

    Parameters
    ----------
    paths : path or list of paths
        Local files, which may be compressed with gzip, or folders or zip files that hold them. A
        ``*`` matches any text, and ``"-"`` is standard input. In a pattern such as
        ``"{policy}/rate_{rate}/run{rep}.csv"``, each name becomes a factor, or the replication if
        it is named like one. Numbers, also ``0p25``, become numbers.
    system, rep, obs, by, values : optional
        As in `label`. They override the roles that the format defines. If each file, folder, sheet
        or column is a system, pass ``"files"``, ``"folders"``, ``"sheets"`` or ``"columns"`` as
        `system`. If each file, sheet, column or row is a replication, pass ``"files"``,
        ``"sheets"``, ``"columns"`` or ``"rows"`` as `rep`. In `values`, a ``*`` matches any text.
    levels : name or list of names, optional
        All the time-persistent variables, as in `SimoutAccessor.label`. By default those that the
        format marks, such as simmer's resources, and those that names or values show.
    factors : bool, default True
        Make each parameter that varies an index level with its own name and dtype. Methods compare
        the combinations of these levels, which ``attrs`` lists. Systems that have only a name, such
        as a scenario's or a file's, have the level `system`. With False, all systems have.
    encoding : str, optional
        The code page of a file that is not in Unicode or Windows-1252, such as ``"cp1251"``.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if the numbers are ambiguous, such as ``1,234``.
    sheet : str, optional
        The sheet to read. Needed only if several sheets of a workbook contain numbers.

    Returns
    -------
    DataFrame
        One column per response, with the name that the simulator gave it. The index has the
        factors or `system`, then `rep` and `obs`, or those of them that the files contain.

    See Also
    --------
    DataFrame.simout.label : Assign the same roles to data that is already in memory.
    DataFrame.simout.report : Summarize the data, with confidence intervals and warnings.
    DataFrame.simout.time_average : Average a time-persistent variable, such as a queue length.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "waits.csv")
    ...     _ = path.write_text("Monday's runs\\n\\ndesks;seed;wait\\n2;7;3,5\\n2;8;4,25\\n")
    ...     simacc.read_log(path, system="desks", rep="seed")
                wait
    system rep
    2      7    3.50
           8    4.25
    """
    given = {"system": system, "rep": rep, "obs": obs, "by": by, "values": values}
    given |= {"levels": levels, "encoding": encoding, "decimal": decimal, "sheet": sheet}
    options = tuple((name, value) for name, value in given.items() if value is not None)
    if isinstance(paths, Iterator):
        paths = list(paths)
    each = paths if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    with called_by(Caller("read_log", tuple(map(str, each)), options)), one_warning() as warnings:
        names = GivenRoles.of(system, rep, obs, by, values, levels)
        request = Request(names, encoding, decimal, sheet, warnings=warnings)
        keeps = None if names.arguments or levels is not None else has_sampled_levels
        loaded = read(paths, request, factors=_checks.flag("factors", factors), keeps=keeps)
        if loaded.advice:
            warnings.append(loaded.advice)
    return loaded.with_kinds(loaded.data, levels)


# The checks on a table add and subtract its values, which may be huge or infinite.
@np.errstate(over="ignore", invalid="ignore")
def read(
    paths: object,
    request: Request,
    *,
    factors: bool = True,
    keeps: Callable[[pd.DataFrame], bool] | None = None,
) -> LoadedLog:
    """A single plain table is left as it is if the caller `keeps` it."""
    if request.decimal is not None:
        _checks.choice("decimal", request.decimal, (".", ","))
    opened = files.find(paths, request)
    sources, parts = _tables(opened)
    if not any(isinstance(part, RawTable) and SHEETS in part.frame for part in parts):
        request = _sheets_as_files(request)
    runs = [run for part in parts if isinstance(part, list) for run in part]
    has_parts = any(source.parts for source in sources)
    if all(isinstance(part, list) for part in parts) and not (role_of_files(request) or has_parts):
        log = omnetpp.as_log(runs, request)  # each run names its system and replication
    else:
        logs = [omnetpp.as_log(p, request) if isinstance(p, list) else p for p in parts]
        log = join(with_path_parts(logs, sources, request) if has_parts else logs, sources, request)
    names = quoted([source.name for source in sources])
    request.facts.insert(0, f"Read {plural(len(sources), log.format)}: {names}.")
    is_plain = log.responses is None
    if (
        keeps
        and is_plain
        and not (log.parameters or log.rep or log.unreadable)
        and keeps(log.frame)
    ):
        return LoadedLog(log.frame, {}, is_staggered=False, units=log.units)
    if is_plain and request.names.values is None and checks.event_log(log.frame):
        data = events(log, request)
        if advice := checks.event_log(data):
            return LoadedLog(data, {}, is_staggered=False, advice=advice)
    log, request = reshape.to_long(*reshape.to_columns(log, request))
    reading = read_columns(log, request)
    if advice := checks.only_stamps(reading):
        return LoadedLog(events(log, request), {}, is_staggered=False, advice=advice)
    reading = checks.with_backlog(reading, request.warnings)
    if factors:
        split_system(reading, (FILES, FOLDERS, reshape.COLUMNS))
    else:
        join_factors(reading)
    request.facts.extend(reading.explanation)
    words = reading.outcomes
    data = label_frame(reading, request.warnings, also=words)
    outcomes = data[words]
    data = data.drop(columns=words) if words and reading.names.values is None else data
    if not is_plain or log.measures:
        data.columns = data.columns.rename("response")
    levels = {n: n in log.levels for n in data if n in log.levels or log.has_entities}
    units = {name: unit for name, unit in log.units.items() if name in data}
    is_bare = is_plain and _has_bare_rows(reading)
    return LoadedLog(data, levels, bool(runs), units, None, is_bare, bool(reading.stamps), outcomes)


def _has_bare_rows(reading: TableReading) -> bool:
    has_entities = any(role in ("id", "time stamp") for role, _ in reading.reasons.values())
    has_axis = any(key.role in ("rep", "obs", "batch") for key in reading.keys)
    return reading.runs.repeats and not (has_entities or has_axis)


def _tables(opened: list[InputFile]) -> tuple[list[InputFile], list[RawTable | list[OmnetppRun]]]:
    """The tables of the files. Each sheet or member of an archive counts as a file of its own."""
    sources: list[InputFile] = []
    parts: list[RawTable | list[OmnetppRun]] = []
    for source in opened:
        found = read_file(source)
        if not isinstance(found, dict):
            sources.append(source)
            parts.append(found)
            continue
        for name, part in found.items():
            own = str(name) if len(opened) == 1 else f"{source.label}/{name}"
            sources.append(replace(source, name=f"{source.name}: {name}", label=own))
            parts.append(part)
    return sources, parts


def _sheets_as_files(request: Request) -> Request:
    roles = {
        role: [FILES if name == SHEETS else name for name in names]
        for role, names in request.names.roles.items()
    }
    return replace(request, names=replace(request.names, roles=roles))
