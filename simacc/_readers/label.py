"""Label a `RawTable`. Roles come from the arguments, then the format, then the column names."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._data import dtypes
from simacc._data.frames.found import FoundRoles
from simacc._data.frames.grouping import changes_in
from simacc._data.frames.infer_keys import looks_like_key
from simacc._data.frames.label import Names, label_frame
from simacc._data.roles import Role, named_like_seed, role_of
from simacc._errors import SimoutError
from simacc._readers import cells
from simacc._readers.join import FILES
from simacc._readers.records import RawTable, Request, excerpt, option, quoted

_ROLES = {
    "system": "Systems are identified",
    "rep": "Replications are identified",
    "obs": "Observations are ordered",
}


def label(log: RawTable, request: Request) -> tuple[pd.DataFrame, FoundRoles]:
    frame, names = _keys(log, request)
    free = [name for name in frame if name not in names.keys]
    chosen = request.chosen(free)
    replace(names, values=chosen).refuse_unknown(list(frame), free)
    candidates = [name for name in log.responses or free if name in free]
    by_name = [name for name in free if role_of(name) and log.responses is None]
    by_name = [name for name in by_name if name not in log.measures]
    for name in [*names.keys, *(chosen or candidates), *by_name]:
        if name in log.unreadable:
            raise SimoutError(*log.unreadable[name].parts)
    keys = [*names.keys, *(name for name in by_name if role_of(name) in ("system", "rep"))]
    _check_keys(frame, keys, request)
    _check_obs_not_text(frame, names, by_name)

    if chosen is None:
        usable = _usable_columns(frame, candidates, request)
        if log.responses is None:
            if unusable := [name for name in candidates if name not in usable]:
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
        frame = frame[[*names.keys, *(name for name in free if name in chosen)]]
    frame = frame.copy(deep=False)  # before pandas 3, reset_index would copy every column
    frame.index = pd.RangeIndex(len(frame))
    labelled, found = label_frame(
        frame, replace(names, values=chosen), request.warnings, infer=log.responses is None
    )
    for role, given in names.roles.items():
        if given not in ([FILES], [role]):
            request.facts.append(f"{_ROLES[role]} by {quoted(given)}.")
    _say_what_was_inferred(found, request)
    _warn_left_out(log, labelled, candidates, found, request)
    if log.responses is not None or log.measures:
        labelled.columns = labelled.columns.rename("response")
    return labelled, found


def _say_what_was_inferred(found: FoundRoles, request: Request) -> None:
    for key in found.keys:
        columns = [part.name for part in key.parts or [key] if part.name in found.frame]
        if key.inferred and columns:
            subject = _ROLES.get(key.role or "", "Results are split")
            request.facts.append(f"{subject} by {quoted(columns)}.")
    if request.names.values is None:
        for what, positions in (("ids", found.ids), ("parameters", found.parameters)):
            if positions:
                columns = [found.name(i) for i in sorted(positions)]
                request.facts.append(f"Left out as {what}: {quoted(columns, 25)}.")


def events(log: RawTable, request: Request) -> pd.DataFrame:
    """An event log, still with a row per event. The keys that were given get their roles' names."""
    frame, names = log.frame.dropna(axis=1, how="all"), request.names
    names.refuse_unknown(list(frame), list(frame))
    roles = {own[0]: role for role, own in names.roles.items() if len(own) == 1 and role != "obs"}
    return frame.rename(columns=roles).reset_index(drop=True)


def _keys(log: RawTable, request: Request) -> tuple[pd.DataFrame, Names]:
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
    return frame, Names(roles, [*asked.by, *settings, *varying(log.by)], asked.values)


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
            if (alike := labels.str.casefold().duplicated(keep=False)).any():
                request.warnings.append(
                    f"{quoted(labels[alike])} in {excerpt(name)} differ only in letter case, and "
                    "were read as different labels. If they are the same, use one spelling."
                )


def _check_obs_not_text(frame: pd.DataFrame, names: Names, by_name: list[Hashable]) -> None:
    for name in names.roles.get("obs") or [name for name in by_name if role_of(name) == "obs"]:
        if dtypes.kind_of(frame[name]) == "text":
            raise SimoutError(
                f"{excerpt(name)} orders the observations, but holds text such as "
                f"{excerpt(frame[name].iloc[0])}, in which day and month are ambiguous. "
                f"Write numbers or dates such as 2024-02-01, or choose another {option('obs')}."
            )


def _usable_columns(
    frame: pd.DataFrame, candidates: list[Hashable], request: Request
) -> list[Hashable]:
    """Drop the columns that have no mean, because they would stop the analysis of the others."""
    blank = frame.iloc[:1].isna().all().to_dict()
    empty = [name for name in candidates if blank[name] and frame[name].isna().all()]
    floats = [name for name in candidates if frame[name].dtype.kind == "f"]
    infinite = [name for name in floats if np.isinf(frame[name]).any()]
    if empty:
        request.facts.append(f"Left out empty columns: {quoted(empty)}.")
    if infinite:
        request.warnings.append(f"Left out columns with infinite values: {quoted(infinite)}.")
    return [name for name in candidates if name not in empty and name not in infinite]


def _check_response_remains(
    frame: pd.DataFrame, usable: list[Hashable], unusable: list[Hashable]
) -> None:
    """The last numeric column always counts as a response, even one such as `run_number`."""
    numeric = [name for name in usable if _is_numeric(frame[name])]
    if numeric and all(looks_like_key(frame[name]) for name in numeric):
        raise SimoutError(
            f"No response is left: the values of {quoted(unusable)} are missing or infinite, and "
            f"the numbers in {quoted(numeric)} look like labels. Correct the values, or name the "
            f"responses with {option('values')}."
        )


def _warn_left_out(
    log: RawTable,
    labelled: pd.DataFrame,
    candidates: list[Hashable],
    found: FoundRoles,
    request: Request,
) -> None:
    if request.names.values is not None:
        return
    keys = [part.name for key in found.keys for part in key.parts or [key]]
    lost = [name for name in candidates if name not in labelled and name not in keys]
    texts = [name for name in lost if not _is_numeric(log.frame[name])]
    # `label_frame` warns about text that looks like a key, but not if it is given the responses.
    warn = log.responses is not None and any(
        log.frame[name].dropna().astype(str).nunique() > 1  # a Parquet cell may hold a list
        for name in texts
    )
    if texts:
        warnings = request.warnings if warn else request.facts
        warnings.append(f"Left out non-numeric columns: {quoted(texts)}.")
