"""Combine the tables of several files. The files may be systems or replications."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from simacc._data.frames.structure import is_label
from simacc._data.keys import encode
from simacc._data.roles import Role, is_named, role_of
from simacc._errors import Fix, SimoutError
from simacc._readers.files import shortest_names
from simacc._readers.records import InputFile, RawTable, Request, quoted

# Special values of system= and rep=. Each also names the column that is added for the labels.
FILES = "files"
FOLDERS = "folders"  # for system= only


def role_of_files(request: Request) -> Role | None:
    return next((role for role, names in request.names.roles.items() if FILES in names), None)


def with_path_parts(
    logs: Sequence[RawTable], sources: Sequence[InputFile], request: Request
) -> list[RawTable]:
    """The tables with a column for each named part of their paths: a factor or the replication."""
    table = pd.DataFrame([source.parts for source in sources], dtype=object)
    if table.isna().any(axis=None):
        raise SimoutError("All paths must have the same {names}. Read the others separately.")
    for name, texts in table.items():
        numbers = pd.to_numeric(
            texts.str.replace(r"(?<=\d)[p,](?=\d)", ".", regex=True), errors="coerce"
        )
        # Two spellings of a number, such as 1.1 and 1.10, may be two systems.
        if np.isfinite(numbers).all() and numbers.nunique() == texts.nunique():
            table[name] = numbers
    reps = [name for name in table if role_of(name) == "rep" or is_named(name, "rep", "seed")]
    rep = next((name for name in reps if name not in request.names.keys), None)
    found = []
    for log, source, own in zip(logs, sources, table.to_dict("records"), strict=True):
        for name in own.keys() & set(log.frame):
            if not log.frame[name].isin([own[name], source.parts[str(name)]]).all():
                if log.frame[name].nunique() == 1 and name in (rep, log.rep):
                    continue  # each file numbers its only run anew
                raise source.error(
                    f"The column {name!r} disagrees with the path, which says {own[name]!r}. Give "
                    "that part of the path another name."
                )
        frame, factors = (
            log.frame.assign(**{str(k): v for k, v in own.items()}),
            [name for name in own if name != rep],
        )
        if rep is not None:
            inner = [n for n in _columns_with_role(log, "rep", request) if n != rep]
            if any(log.frame[name].nunique() > 1 for name in inner):
                raise source.error(
                    f"The file holds several replications, so {{{rep}}} cannot be one. Write * in "
                    "its place, and use " + f"{Fix(rep=FILES)}."
                )
            frame = frame.drop(columns=inner)
        parameters = _union([factors, log.parameters])
        is_named_system = log.is_one_system and not own
        found.append(
            replace(
                log,
                frame=frame,
                parameters=parameters,
                rep=rep or log.rep,
                is_one_system=is_named_system,
                names_its_runs=bool(rep) or log.names_its_runs,
            )
        )
    return found


def join(logs: Sequence[RawTable], sources: Sequence[InputFile], request: Request) -> RawTable:
    by_folder = FOLDERS in request.names.roles.get("system", []) and FOLDERS not in logs[0].frame
    labels = [source.label for source in sources]
    if by_folder:
        logs, short = _with_folders(logs, sources), [label.split("/")[-1] for label in labels]
        locations = {
            (source.path.resolve().parent, name)
            for source, name in zip(sources, short, strict=True)
        }
        labels = short if len(locations) == len(short) else labels  # run1.csv and run1.txt clash
    elif any(source.parts for source in sources):  # equal labels in each system allow pairing
        labels = _without_parts(sources) or labels
    first = logs[0]
    role = None if FILES in first.frame else role_of_files(request)
    if len(logs) == 1 and role is None:
        return first
    _check_same_format(logs, sources)
    file = np.repeat(np.arange(len(logs)), [len(log.frame) for log in logs])
    log = replace(
        first,
        frame=pd.concat([log.frame for log in logs], ignore_index=True),
        unreadable={name: why for log in logs for name, why in log.unreadable.items()},
        parameters=_union([log.parameters for log in logs]),
        responses=first.responses and _union([log.responses or [] for log in logs]),
        levels=_union([log.levels for log in logs]),
        has_entities=all(log.has_entities for log in logs),
        units=_common_units(logs, sources),
    )
    designs = [name for name in _columns_with_role(log, "system", request) if name != FILES]
    rep = next((name for name in _columns_with_role(log, "rep", request) if name != FILES), None)
    if role == "rep":
        _check_no_copies(logs, sources)
        request.facts.append("The files are replications, in the order of their names.")
        # Use natural order, because a shell puts run10 before run2.
        ranks, names = encode(pd.Index(labels))
        reps = _replications(log.frame, rep, ranks[file], list(names))
        return _with_files(log, *reps, rep=FILES, drop=rep)
    if role == "system" or (first.is_one_system and role is None):
        request.facts.append("Each file is a system, in the order given.")
        within = [name for name in designs if log.frame[name].groupby(file).nunique().max() > 1]
        return _with_files(log, file, labels, parameters=[FILES, *within])
    tells_runs = log.responses is None or all(each.names_its_runs for each in logs)
    keys = _union([designs, [rep]]) if rep is not None and tells_runs else designs
    if role or not designs or _files_share_keys(log.frame[keys], file):
        raise SimoutError(
            f"The files {quoted([source.name for source in sources], 3)} do not say whether they "
            "are different systems or replications of one. Use ",
            Fix(system=FILES),
            " or ",
            Fix(rep=FILES),
            "." + " Or write a {name} for each * that differs." * bool(sources[0].parts),
        )
    return log


def _without_parts(sources: Sequence[InputFile]) -> list[str] | None:
    """The files' own names, if with the named parts of their paths these tell them apart."""
    names = [source.label.split("/")[-1] for source in sources]
    places = {(name, *source.parts.values()) for name, source in zip(names, sources, strict=True)}
    return names if len(places) == len(names) else None


def _with_folders(logs: Sequence[RawTable], sources: Sequence[InputFile]) -> list[RawTable]:
    folders = [source.path.resolve().parent for source in sources]
    distinct = list(dict.fromkeys(folders))
    name_of = dict(zip(distinct, shortest_names(distinct), strict=True))
    return [
        replace(log, frame=log.frame.assign(**{FOLDERS: name_of[folder]}))
        for log, folder in zip(logs, folders, strict=True)
    ]


def _union(lists: list[list[Hashable]]) -> list[Hashable]:
    return list(dict.fromkeys(name for names in lists for name in names))


def _columns_with_role(log: RawTable, role: Role, request: Request) -> list[Hashable]:
    """The columns that the caller or the format gives this role, or else those named for it."""
    asked = [name for name in request.names.roles.get(role, []) if name in log.frame]
    known = log.parameters if role == "system" else [log.rep] * (log.rep is not None)
    found = [name for name in log.frame if role_of(name) == role and log.responses is None]
    if role == "rep" and log.responses is None and not found:
        found = [n for n in log.frame if is_named(n, "rep") and is_label(log.frame[n])][:1]
    return _union([asked, known]) or found


def _check_same_format(logs: Sequence[RawTable], sources: Sequence[InputFile]) -> None:
    first, name = logs[0], sources[0].name
    for log, source in zip(logs[1:], sources[1:], strict=True):
        if log.format != first.format or log.obs != first.obs:
            raise source.error(
                f"This file ({log.format}) does not have the same format as {name} "
                f"({first.format}). Read them separately."
            )
        if extra := list(first.frame.columns.symmetric_difference(log.frame.columns, sort=False)):
            source.warn(
                f"These columns are in this file or in {name}, but not both: {quoted(extra)}."
            )


def _common_units(logs: Sequence[RawTable], sources: Sequence[InputFile]) -> dict[Hashable, str]:
    units: dict[Hashable, str] = {}
    for log, source in zip(logs, sources, strict=True):
        for name, unit in log.units.items():
            if units.setdefault(name, unit) != unit:
                raise source.error(
                    f"{quoted([name])} is in {quoted([unit])} here, but in {quoted([units[name]])} "
                    "in an earlier file. Write both in the same unit."
                )
    return units


def _check_no_copies(logs: Sequence[RawTable], sources: Sequence[InputFile]) -> None:
    seen: dict[tuple[Hashable, bytes], InputFile] = {}
    for log, source in zip(logs, sources, strict=True):
        rows = pd.util.hash_pandas_object(log.frame.select_dtypes("number"), index=False)
        folder = log.frame[FOLDERS].iloc[0] if FOLDERS in log.frame else None
        system = folder, *source.parts.values()
        other = seen.setdefault((system, rows.to_numpy().tobytes()), source)
        if other is not source and len(rows) > 2:  # one or two counts can be equal by chance
            raise source.error(
                f"The numbers are the same as in {other.name}, so this is not an independent "
                "replication. Run it again with a different seed."
            )


def _replications(
    frame: pd.DataFrame, rep: Hashable, file: np.ndarray, labels: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Replication codes and labels: one per file, or one per replication within each file."""
    if rep is None or frame[rep].groupby(file).nunique().max() == 1:
        return file, labels
    if frame[rep].hasnans:
        raise SimoutError(f"{rep!r} is blank in some rows. Fill them in, or delete them.")
    codes, own = encode(pd.Index(frame[rep]))
    pairs, pair_codes = np.unique(file * len(own) + codes, return_inverse=True)
    return pair_codes, [f"{labels[pair // len(own)]}: {own[pair % len(own)]}" for pair in pairs]


def _with_files(
    log: RawTable,
    codes: np.ndarray,
    labels: list[str],
    *,
    parameters: list[Hashable] | None = None,
    rep: Hashable = None,
    drop: Hashable = None,
) -> RawTable:
    column = pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels), ordered=True), name=FILES)
    frame = pd.concat([log.frame[log.columns_but(drop)], column], axis=1)
    return replace(log, frame=frame, parameters=parameters or log.parameters, rep=rep or log.rep)


def _files_share_keys(keys: pd.DataFrame, file: np.ndarray) -> bool:
    """Whether two files have rows with the same keys."""
    groups = pd.Series(file).groupby([keys[name] for name in keys], dropna=False, observed=True)
    return bool(groups.nunique().max() > 1)
