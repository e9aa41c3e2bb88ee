"""Label a `RawTable`. Roles come from the arguments, then the format, then the column names."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames.grouping import changes_in
from simacc._data.frames.label import read_named
from simacc._data.frames.structure import is_label
from simacc._data.frames.table import ROWS, GivenRoles, TableReading
from simacc._data.roles import Role, is_named, named_like_seed, role_of
from simacc._errors import Fix, SimoutError
from simacc._readers import cells
from simacc._readers.join import FILES
from simacc._readers.records import RawTable, Request, excerpt, quoted


def read_columns(log: RawTable, request: Request) -> TableReading:
    frame, names = _keys(log, request)
    given = [name for name in names.keys if name != ROWS or name in frame]
    free = [name for name in frame if name not in given]
    chosen = request.chosen(free)
    replace(names, values=chosen).refuse_unknown(list(frame), free)
    candidates = (
        free if not log.responses else [n for n in log.responses if n in frame and n not in given]
    )
    by_name = [name for name in free if role_of(name) and log.responses is None]
    by_name = [name for name in by_name if name not in log.measures]
    for name in [*names.keys, *(chosen or candidates), *by_name]:
        if name in log.unreadable:
            raise SimoutError(*log.unreadable[name].parts)
    keys = [*given, *(name for name in by_name if role_of(name) in ("system", "rep"))]
    _check_keys(frame, keys, request)
    _check_obs_not_text(frame, names, by_name)

    if chosen is None:
        usable = _usable_columns(frame, candidates, request)
        if log.responses is None:
            if unusable := list(pd.Index(candidates).difference(usable, sort=False)):
                _check_response_remains(frame, usable, unusable)
                frame = frame.drop(columns=unusable)
            chosen = [name for name in usable if name in log.measures] or None
        else:
            chosen = [name for name in usable if _is_numeric(frame[name])]
            if not chosen:
                raise SimoutError(
                    f"No response holds numbers. Columns checked: {quoted(candidates) or 'none'}."
                )
    if chosen is not None and log.responses is not None:
        frame = frame[[*given, *filter(set(chosen).__contains__, free)]]
    frame = frame.copy(deep=False)  # before pandas 3, reset_index would copy every column
    frame.index = pd.RangeIndex(len(frame))
    reading = read_named(frame, replace(names, values=chosen))
    _check_spelling(reading, request)
    for name in given:
        if name not in request.names.keys:
            reading.reasons[name] = reading.reasons[name][0], "by the file's format"
    if request.names.values is None:
        reading.why_responses = (
            "by the file's format" if log.responses else "the numbers that remain"
        )
        if log.responses is not None:
            _warn_left_out(log, [name for name in usable if name not in frame], request)
    return reading


def events(log: RawTable, request: Request) -> pd.DataFrame:
    """An event log, still with a row per event. The keys that were given get their roles' names."""
    frame, names = log.frame.dropna(axis=1, how="all"), request.names
    names.refuse_unknown(list(frame), list(frame))
    roles = {own[0]: role for role, own in names.roles.items() if len(own) == 1 and role != "obs"}
    return frame.rename(columns=roles).reset_index(drop=True)


def _keys(log: RawTable, request: Request) -> tuple[pd.DataFrame, GivenRoles]:
    """Assign the keys. A parameter that varies is never pooled.

    It becomes part of the system label, the replication (if it is a seed), or an additional key.
    """
    asked, frame = request.names, log.frame
    roles: dict[Role, list[Hashable]] = dict(asked.roles)

    def varying(columns: list[Hashable]) -> list[Hashable]:
        unclaimed = [name for name in columns if name not in asked.keys]
        return [name for name in unclaimed if frame[name].nunique(dropna=False) > 1]

    settings = varying(log.parameters)
    if log.keeps_system and "system" not in roles:
        settings = [name for name in log.parameters if name not in asked.keys]
    seeds = [name for name in settings if named_like_seed(name)]
    settings = [name for name in settings if name not in seeds]
    if settings and roles.get("system", [FILES]) == [FILES]:
        roles["system"], settings = [*roles.get("system", []), *settings], []
    known: dict[Role, Hashable] = {"rep": log.rep, "obs": log.obs}
    for role, name in known.items():
        if name is not None and name not in asked.keys:
            roles.setdefault(role, [name])
    if seeds and "rep" not in asked.roles:
        frame = _with_unique_seeds(
            frame, seeds, log.rep, [*roles.get("system", []), *settings], request
        )
        roles["rep"] = seeds[:1]
    return frame, replace(asked, roles=roles, by=[*asked.by, *settings, *varying(log.by)])


def _with_unique_seeds(
    frame: pd.DataFrame,
    seeds: list[Hashable],
    rep: Hashable,
    keys: list[Hashable],
    request: Request,
) -> pd.DataFrame:
    """Return a frame in which the first seed parameter identifies each replication."""
    runs = frame[[*keys, *seeds, rep]].drop_duplicates()
    if not runs.duplicated([*keys, seeds[0]]).any():
        return frame
    request.warnings.append(
        f"Runs of one system share a value of {quoted(seeds[:1])}. If it determines their random "
        "numbers, the runs are copies and confidence intervals are too narrow. Run each seed once."
    )
    _check_no_blanks(frame, [*seeds, rep])
    joined = frame[[*seeds, rep]].astype(str).agg(" #".join, axis=1)
    return frame.assign(**{str(seeds[0]): joined})


def _is_numeric(column: pd.Series) -> bool:
    return dtypes.kind_of(column) in ("number", "duration")


def _check_no_blanks(frame: pd.DataFrame, keys: list[Hashable]) -> None:
    for name in keys:
        column = frame[name]
        if column.hasnans:
            # The rows of a single text file still carry their line numbers.
            line = column.isna().idxmax()
            where = "" if frame.index[0] == 0 else f", first on line {line}"
            raise SimoutError(
                f"{excerpt(name)} is blank in {column.isna().sum():,} of the rows{where}. Fill in "
                "merged cells (to_excel takes merge_cells=False), and delete summary rows."
            )


def _check_keys(frame: pd.DataFrame, keys: list[Hashable], request: Request) -> None:
    for name in keys:
        column = frame[name]
        if column.dtype.kind == "O":  # labels come in blocks, so the first row of each will do
            column = column[
                np.append(
                    True,
                    changes_in(
                        pd.Index(column, dtype=column.dtype, copy=False, tupleize_cols=False)
                    ),
                )
            ]
        if column.hasnans:
            _check_no_blanks(frame, [name])
        if dtypes.kind_of(column) == "text":
            labels = pd.Series(column.unique()).astype(str)
            words = labels[~labels.map(cells.is_number)]
            if 0 < len(words) <= len(labels) / 2:
                request.warnings.append(
                    f"{excerpt(name)} holds numbers, but also {quoted(words)}, which was read as "
                    "another label. Correct it if it is a typo, or delete it if it is a summary."
                )


def _check_spelling(reading: TableReading, request: Request) -> None:
    parts = [part for key in reading.design_keys for part in key.parts or [key]]
    for part in [part for part in parts if part.values.dtype.kind == "O"]:
        labels = pd.Series(part.take(np.sort(reading.runs.heads)).unique()).astype(str)
        plain = labels.str.normalize("NFKC").str.casefold().str.removesuffix(".")
        if (alike := plain.duplicated(keep=False)).any():
            request.warnings.append(
                f"{quoted(labels[alike])} in {excerpt(part.name)} differ only in letter case or "
                "the like, and were read as different labels. If they are the same, use one "
                "spelling."
            )


def _check_obs_not_text(frame: pd.DataFrame, names: GivenRoles, by_name: list[Hashable]) -> None:
    for name in names.roles.get("obs") or [name for name in by_name if role_of(name) == "obs"]:
        if name in frame and dtypes.kind_of(frame[name]) == "text":
            raise SimoutError(
                f"{excerpt(name)} orders the observations, but holds text such as "
                f"{excerpt(frame[name].iloc[0])}, in which day and month are ambiguous. "
                f"Write numbers or dates such as 2024-02-01, or choose another {Fix(obs=...)}."
            )


def _usable_columns(
    frame: pd.DataFrame, candidates: list[Hashable], request: Request
) -> list[Hashable]:
    """Drop the columns that have no mean, because they would stop the analysis of the others."""
    blank = set(frame.columns[np.flatnonzero(frame.iloc[:1].isna().all())])
    empty = [name for name in candidates if name in blank and frame[name].isna().all()]
    floats = {name for name, dtype in frame.dtypes.items() if dtype.kind == "f"}
    numbers = [name for name in candidates if name in floats]
    if len(numbers) > len(frame):  # one pass is faster than a look-up of each column
        infinite = list(pd.Index(numbers)[np.isinf(frame[numbers].to_numpy(float)).any(axis=0)])
    else:
        infinite = [name for name in numbers if np.isinf(frame[name]).any()]
    if empty:
        request.facts.append(f"Left out empty columns: {quoted(empty)}.")
    if infinite:
        request.warnings.append(f"Left out columns with infinite values: {quoted(infinite)}.")
    return [name for name in candidates if name not in empty and name not in infinite]


def _is_key(column: pd.Series) -> bool:
    if is_named(column.name, "id", "row number"):  # these could be counts
        return column.dtype.kind in "iu" and bool((column.diff().iloc[1:] == 1).all())
    return is_named(column.name, "system", "rep", "seed") and is_label(column)


def _check_response_remains(
    frame: pd.DataFrame, usable: list[Hashable], unusable: list[Hashable]
) -> None:
    """The last numeric column always counts as a response, even one such as `run_number`."""
    numeric = [name for name in usable if _is_numeric(frame[name])]
    if numeric and all(_is_key(frame[name]) for name in numeric):
        raise SimoutError(
            f"No response is left: the values of {quoted(unusable)} are missing or infinite, and "
            f"the numbers in {quoted(numeric)} look like labels. Correct the values, or name the "
            f"responses with {Fix(values=...)}."
        )


def _warn_left_out(log: RawTable, texts: list[Hashable], request: Request) -> None:
    if texts:  # a Parquet cell may hold a list
        varies = any(log.frame[name].dropna().astype(str).nunique() > 1 for name in texts)
        messages = request.warnings if varies else request.facts
        messages.append(f"Left out non-numeric columns: {quoted(texts)}.")
