"""A report's results as DataFrames, JSON and CSV."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simacc._data.keys import plain
from simacc._errors import SimoutError
from simacc._report.analysis import Analysis
from simacc._report.estimates import ResultArrays

# The results of a report as DataFrames.

_INTERVAL = ["estimate", "lower", "upper", "n", "status"]
_COUNTS = ("n", "n_needed", "warmup")


def tables_of(found: Analysis) -> dict[str, pd.DataFrame]:
    estimates, comparisons, cases = found.estimates, found.comparisons, found.cases
    order = list(dict.fromkeys([*found.ranked, *range(len(cases))]))
    quantities = np.array([quantity.value for quantity in estimates.quantities], dtype=object)
    best = np.array([-1 if (own := found.best(i)) is None else own for i in range(len(cases))])

    def table(result: ResultArrays | None, fields: list[str], **more: np.ndarray) -> pd.DataFrame:
        if result is None:
            return pd.DataFrame()
        frame, filled = result.frame(fields, order), result.filled[order]
        for name, values in more.items():
            frame[name] = np.broadcast_to(values, result.filled.shape)[order][filled]
        return frame.astype({name: "Int64" for name in _COUNTS if name in frame})

    across = [*_INTERVAL, "student_half_width"]
    tables = {
        "means": table(found.means, [*across, "n_needed"], quantity=quantities[:, None]),
        "changes": table(
            comparisons.changes,
            _INTERVAL,
            relative=comparisons.is_relative[:, None],
            significant=found.changed,
        ),
        "best": table(
            comparisons.versus_best,
            _INTERVAL,
            may_be_best=comparisons.versus_best["may_be_best"] == 1,
            named_best=best[:, None] == np.arange(len(found.systems)),
        ),
        "selection": _selection(found),
        "effects": table(comparisons.effects, [*_INTERVAL, "share", "unexplained_share", "levels"]),
        "targets": pd.DataFrame(),
        "shares": found.outcomes.table(),
        "whole_runs": table(_only(estimates.across, estimates.is_steady, found), across),
        "final_values": table(estimates.final_values, across),
        "steady_state": table(estimates.steady, [*_INTERVAL, "warmup", "n_effective", "n_needed"]),
    }
    if found.options.p is not None:  # the other tables stay those of means
        tables["means"] = tables["means"].drop(columns="student_half_width")
        for name in ("means", "changes", "best"):
            tables[name]["p"] = found.options.p
    if comparisons.targets:
        systems, parts = np.arange(len(found.systems)), []
        for place, verdicts in comparisons.targets.items():
            labels = zip(found.study.further, place, strict=True)
            more = {name: [label] * len(systems) for name, label in labels}
            parts.append(verdicts.set_axis(_index(found, systems, more)))
        tables["targets"] = pd.concat(parts)
    return {name: frame for name, frame in tables.items() if len(frame)}


def _only(result: ResultArrays, cases: np.ndarray, found: Analysis) -> ResultArrays:
    part = ResultArrays(found.study)
    part.take(result, cases)
    return part


def _index(found: Analysis, systems: np.ndarray, more: dict[Any, list[Any]]) -> pd.Index:
    arrays = found.systems.levels_of(systems) | more
    if not arrays:
        return pd.RangeIndex(len(systems))
    index = pd.MultiIndex.from_arrays(list(arrays.values()), names=list(arrays))
    return index if len(arrays) > 1 else index.get_level_values(0)


def _selection(found: Analysis) -> pd.DataFrame:
    parts = []
    for i, contest in found.comparisons.contests.items():
        if (selection := contest.selection) is not None:
            table = selection.table[["estimate", "n_used", "n_more"]]
            table = table.assign(in_contention=table.index.isin(selection.survivors))
            systems = pd.Index(found.systems.names).get_indexer(table.index)
            response = [found.cases[i].title] * len(table)
            parts.append(table.set_axis(_index(found, systems, {"response": response})))
    return pd.concat(parts) if parts else pd.DataFrame()


# A report's tables as JSON and CSV, and the check that no output overwrites a user's data.

_FORMULA_STARTS = ("=", "+", "-", "@")
_FIRST_KEY = "simacc_table"
# How each kind of output starts, so that only an earlier output is replaced.
_SIGNATURES = {".json": b'{\n "simacc_report"', ".csv": f"\ufeff{_FIRST_KEY},".encode()}


def checked_target(path: str | os.PathLike[str], suffix: str) -> Path:
    """Check the output path, so that a mistake like `--html a.csv b.csv` cannot overwrite data."""
    target, noun = Path(path).expanduser(), "page" if suffix == ".html" else "tables"
    if not target.parent.is_dir():
        raise SimoutError(f"The {noun} cannot be saved: there is no folder {target.parent}.")
    if not (target.is_file() and target.stat().st_size):
        return target
    if suffix == ".html":
        if target.suffix.lower() not in (".html", ".htm"):
            raise SimoutError(f"The page would overwrite {target}. Give a name that ends in .html.")
        return target
    with target.open("rb") as file:
        if not file.read(100).replace(b"\r\n", b"\n").startswith(_SIGNATURES[suffix]):  # Windows
            raise SimoutError(f"The tables would overwrite {target}. Give another name.")
    return target


def as_json(title: str, best: Mapping[Hashable, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    content = {
        "simacc_report": 1,  # the version of this layout
        "title": title,
        "best": {str(response): _value(system) for response, system in best.items()},
        "tables": {name: _records(frame) for name, frame in tables.items()},
    }
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def as_csv(tables: Mapping[str, pd.DataFrame]) -> str:
    """All tables in one, whose first column names the table that a row is from."""
    rows = [{_FIRST_KEY: name} | row for name, frame in tables.items() for row in _records(frame)]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    # A factor may have the name of a field, such as n.
    keys = {
        f"{name}{'_level' * (name in frame.columns)}": frame.index.get_level_values(i).tolist()
        for i, name in enumerate(frame.index.names)
        if name is not None
    }
    columns = keys | {str(name): values.tolist() for name, values in frame.items()}
    return [
        dict(zip(columns, map(_value, row), strict=True))
        for row in zip(*columns.values(), strict=True)
    ]


def _value(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, tuple):
        return [_value(part) for part in value]
    if value is None or value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float) else str(value)


def _as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula.

    Some spreadsheets split at a semicolon or a tab, so the same applies after those.
    """
    if isinstance(value, list):
        value = str(tuple(value))
    if not isinstance(value, str):
        return value
    parts = re.split(r"(?<=[;\t\r\n])", value.replace("\r", "\n"))
    return "".join("'" * part.lstrip(' "').startswith(_FORMULA_STARTS) + part for part in parts)
