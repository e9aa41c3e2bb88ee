"""The command line: from a simulator's files to a report."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from simacc import __version__
from simacc._apply.core.truncate import truncate_end
from simacc._apply.sensitivity.inputs import labels_runs
from simacc._checks import EVERY, fraction, reads_as_span
from simacc._data.frames.label import label_pandas, rows_are_independent
from simacc._data.frames.table import FACTORS, ROWS, GivenRoles
from simacc._data.roles import role_of
from simacc._errors import Caller, Fix, Remark, SimoutError, called_by, listing
from simacc._readers.api import read
from simacc._readers.records import Request, matching
from simacc._report.analysis import Analysis
from simacc._report.options import Options, Origin
from simacc._report.rendering import printable
from simacc._report.report import Report
from simacc._report.sensitivity import SensitivityReport, inputs_to_report, sampled_columns
from simacc._report.tables import as_csv, as_json, checked_target

_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141  # the usual exit codes
_STDOUT = Path("-")
# Flags that ask about systems or runs, and so not about sampled inputs.
_OF_SYSTEMS = (
    *("baseline", "minimize", "maximize", "at_most", "at_least", "over", "quantile"),
    *("final", "period", "warmup", "until", "levels"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SimoutError(f"{message}. See simacc --help.")


def _parser() -> _Parser:
    parser = _Parser(
        prog="simacc",
        usage="simacc FILE... [options]",
        description="Report on a simulation study: findings with confidence intervals, cautions "
        "and what to run next. Reads the output of NetLogo, Arena, OMNeT++, JaamSim, simmer, SUMO "
        "and GROMACS; CSV, JSON Lines, spreadsheets, Parquet and netCDF; folders and zip files.",
        epilog="example: simacc runs.csv --system desks --rep seed --minimize wait",
        allow_abbrev=False,
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="the output files, before options; - is standard input",
    )
    parser.add_argument("--version", action="version", version=f"simacc {__version__}")

    add = parser.add_argument_group("column roles, if the file does not give them").add_argument

    def names(option: str, about: str) -> None:
        add(option, nargs="+", action="extend", metavar="NAME", help=about)

    names(
        "--system",
        "the columns that identify the system; or 'files', 'folders', 'sheets' or 'columns'",
    )
    add(
        "--rep",
        metavar="NAME",
        help="the column of the replication; or 'files', 'sheets', 'columns' or 'rows'",
    )
    add("--obs", metavar="NAME", help="the column that orders a run: a count or a time; or 'rows'")
    names("--by", "further keys to split the results by")
    names("--values", "the responses; * matches any text (default: all numeric columns)")
    about = "the sampled inputs of a table of runs; without NAME, there is none"
    add("--inputs", nargs="*", action="extend", metavar="NAME", help=about)
    about = "all the time-persistent variables, such as a queue length; without NAME, there is none"
    add("--levels", nargs="*", action="extend", metavar="NAME", help=about)

    add = parser.add_argument_group("the question").add_argument
    add(
        "--baseline",
        metavar="SYSTEM",
        help="the system to measure changes from, such as base or 4,3",
    )
    for option, better in (("--minimize", "smaller"), ("--maximize", "larger")):
        add(
            option,
            nargs="*",
            action="extend",
            metavar="NAME",
            help=f"a {better} mean is better, for these responses or for all; or name a factor",
        )
    for option, bound in (("--at-most", "an upper"), ("--at-least", "a lower")):
        add(
            option,
            nargs="+",
            action="extend",
            metavar="NAME=X",
            help=f"{bound} limit for the mean of a response",
        )
    add(
        "--quantile",
        type=float,
        metavar="P",
        help="estimate and compare this quantile, such as 0.9, in place of the mean",
    )
    add(
        "--delta",
        type=float,
        metavar="X",
        help="the smallest difference that matters; a system within X of the best may be named",
    )
    names("--over", "the factors whose combinations are the systems (default: all)")

    add = parser.add_argument_group("the kind of study").add_argument
    add(
        "--terminating",
        action="store_true",
        help="each run is the period of interest, such as a day",
    )
    add("--final", action="store_true", help="use the last value of each run")
    add("--period", metavar="X", help="the length of a cycle in a steady state, such as 24 or 1D")
    add(
        "--warmup",
        type=int,
        default=0,
        metavar="N",
        help="delete the first N observations of each run",
    )
    add("--until", metavar="X", help="leave out the rows from this time on, such as 480 or 8h")
    add(
        "--ended", metavar="X", help="what an ended run counts as in curves: last, drop or a number"
    )

    add = parser.add_argument_group("the report").add_argument
    add("--title", metavar="TEXT", help="the report's title")
    add(
        "--rel-precision",
        type=float,
        default=0.05,
        metavar="X",
        help="the relative precision to plan further runs for (default 0.05)",
    )
    add(
        "--confidence",
        type=float,
        default=0.95,
        metavar="X",
        help="the confidence level (default 0.95)",
    )
    add("--details", action="store_true", help="also print all tables, and the methods")
    for kind in ("JSON", "CSV"):
        add(
            f"--{kind.lower()}",
            nargs="?",
            const=_STDOUT,
            type=Path,
            metavar="OUT",
            help=f"save the tables as {kind}; without OUT, print them instead of the report",
        )
    add("--html", type=Path, metavar="OUT", help="also save the report as an HTML page, with plots")

    add = parser.add_argument_group("ambiguous files").add_argument
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for characters it cannot encode
    try:
        parser = _parser()
        args = parser.parse_args(argv)
        given = [(name, own) for name, own in vars(args).items() if own != parser.get_default(name)]
        options = tuple(each for each in given if each[0] != "files")
        with called_by(Caller("command", tuple(args.files), options)):
            outputs = _outputs(args)  # fail before the analysis
            _write(_report(args), outputs, details=args.details)
    except BrokenPipeError:
        # Python flushes once more as it ends, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except KeyboardInterrupt:
        return _INTERRUPTED
    except SimoutError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename or 'The output'} cannot be written: {error.strerror}.")
    except MemoryError:
        return _fail("Out of memory. Use fewer files, or fewer responses with --values.")
    return 0


def _outputs(args: argparse.Namespace) -> dict[str, Path]:
    given = {f".{kind}": getattr(args, kind) for kind in ("html", "json", "csv")}
    paths = {suffix: path for suffix, path in given.items() if path is not None}
    if len(set(paths.values())) < len(paths):
        raise SimoutError("Two outputs would go to the same place. Give each its own file.")
    return {s: path if path == _STDOUT else checked_target(path, s) for s, path in paths.items()}


def _write(report: Report, outputs: dict[str, Path], *, details: bool) -> None:
    printed = None
    for suffix, path in outputs.items():
        if suffix == ".html":
            report.save(path)
            continue
        is_csv = suffix == ".csv"
        text = (
            as_csv(report.tables) if is_csv else as_json(report.title, report.best, report.tables)
        )
        if path == _STDOUT:
            printed = text.removesuffix("\n")
        else:  # without the byte order mark, Excel misreads UTF-8
            path.write_text(text, encoding="utf-8-sig" if is_csv else "utf-8")
    print(report.to_text(details=details) if printed is None else printed, flush=True)


def _report(args: argparse.Namespace) -> Report:
    names = GivenRoles.of(args.system, args.rep, args.obs, args.by, args.values, args.levels)
    request = Request(names, args.encoding, args.decimal, args.sheet)
    try:
        sample = _Sample(args, request)
        log = read(args.files, sample.request, keeps=sample.recognises)
    except SimoutError as error:
        # A warning about how the file was read often explains the error that followed.
        if not request.warnings or error.message.code == "question":
            raise
        raise SimoutError(f"{error} (Earlier warning: {request.warnings[0]})") from error
    if log.advice:
        raise SimoutError(*log.advice.parts)
    data = _without_outcomes(sample.chosen(log.data), log.outcomes)
    is_run = args.warmup or args.period or len(data) < 5
    if log.has_bare_rows and not is_run and rows_are_independent(data):
        # As one run they would give the same answer, but only if there are many.
        data = label_pandas(data, GivenRoles({"rep": [ROWS]}, values=list(data.columns)), [])
        text = "The rows are not labelled, and were read as replications. If they are one run, use "
        request.warnings.append(Remark(text, Fix(obs=ROWS), ".", code="bare_rows"))
    responses: list[Hashable] = list(data.columns)
    options = Options.of(
        **vars(args)
        | {
            "minimize": _directions(args, responses),
            "p": None if args.quantile is None else fraction("--quantile", args.quantile),
            "over": args.over or data.attrs.get(FACTORS, []),
            "period": None if args.period is None else _number(args.period, args.period),
            "ended": None if args.ended is None else _number(args.ended, args.ended),
            "at_most": _targets("--at-most", args.at_most, responses),
            "at_least": _targets("--at-least", args.at_least, responses),
        }
    )
    source = listing([Path(name).name for name in args.files if name != "-"], most=2)
    notes = request.facts, request.warnings
    origin = Origin(
        True, source, *notes, log.is_staggered, args.obs, log.units, log.has_stamps, log.outcomes
    )
    if sample.inputs:
        return SensitivityReport(data, sample.inputs, options, origin)
    data = log.with_kinds(data, None)
    if args.until is not None:
        data = truncate_end(data, _number(args.until, args.until))
    # Among labelled data, any inputs are axes.
    is_labelled = args.inputs is not None or data.index.nlevels > 1
    if is_labelled and (inputs := inputs_to_report(data, args.inputs, options)) is not None:
        return SensitivityReport(data, inputs, options, origin)
    return Report(Analysis(data, options, origin))


class _Sample:
    """Keeps a table of sampled runs from the usual reading, which would look for systems in it."""

    def __init__(self, args: argparse.Namespace, request: Request) -> None:
        self._args, self.request, self.inputs = args, request, list[Hashable]()
        self._has_roles = bool(request.names.keys)
        if args.inputs and self._has_roles:
            by = [name for name in args.inputs if name not in request.names.keys]
            self.request = replace(
                request, names=replace(request.names, by=[*request.names.by, *by])
            )

    def recognises(self, frame: pd.DataFrame) -> bool:
        args = self._args
        asked = [getattr(args, name) for name in _OF_SYSTEMS]
        if self._has_roles:
            return False
        if args.inputs is not None:
            named = (each for name in args.inputs for each in matching(name, list(frame)))
            self.inputs = list(dict.fromkeys(named))
        elif not any(own or own == [] for own in asked):
            self.inputs = sampled_columns(frame) or []
            if set(self.inputs) & set(self.request.chosen(list(frame)) or ()):
                self.inputs = []
        return bool(self.inputs)

    def chosen(self, data: pd.DataFrame) -> pd.DataFrame:
        """Without the responses that --values leaves out."""
        if not self.inputs or (values := self.request.chosen(list(data))) is None:
            return data
        replace(self.request.names, values=values).refuse_unknown([], list(data))
        keys = [name for name in data if role_of(name) == "system" or labels_runs(name)]
        return data[list(dict.fromkeys([*self.inputs, *keys, *values]))]


def _without_outcomes(data: pd.DataFrame, outcomes: pd.DataFrame) -> pd.DataFrame:
    """The report gives the shares of a run's outcome in words, but only beside some numbers."""
    rest = data.drop(columns=[name for name in outcomes if name in data])
    return rest if 0 < rest.shape[1] < data.shape[1] else data


def _directions(args: argparse.Namespace, responses: list[Hashable]) -> dict[Hashable, bool]:
    found: dict[Hashable, bool] = {}
    for minimize, names in ((True, args.minimize), (False, args.maximize)):
        matches = [each for name in names or () for each in matching(name, responses)]
        for key in [EVERY] if names == [] else matches:
            if found.setdefault(key, minimize) != minimize:
                which = "Every response" if key is EVERY else repr(key)
                raise SimoutError(
                    f"{which} is given to both --minimize and --maximize. Choose one."
                )
    return found


def _targets(
    option: str, given: list[str] | None, responses: list[Hashable]
) -> dict[Hashable, Any]:
    found: dict[Hashable, Any] = {}
    for text in given or ():
        name, _, limit = text.rpartition("=")
        value = _number(limit, limit if reads_as_span(limit) else None)
        if value is None or not (name or len(responses) == 1):
            raise SimoutError(
                f"{option} takes a response and a number, as in wait=5; got {text!r}."
            )
        found |= dict.fromkeys(matching(name or "*", responses), value)
    return found


def _number(text: str, otherwise: Any) -> Any:
    try:
        return float(text)
    except ValueError:
        return otherwise


def _fail(message: str) -> int:
    lines = "\n  ".join(map(printable, message.split("\n  ")))  # a question has a line per reading
    print(f"simacc: error: {lines}", file=sys.stderr)
    return _BAD_INPUT
