"""Detecting the format of a file from its content, and calling its reader."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TypeAlias

from simacc._errors import Fix, Message
from simacc._readers import files, grids, tables
from simacc._readers.formats import (
    arena,
    gromacs,
    jaamsim,
    named_values,
    netlogo,
    omnetpp,
    simmer,
    stored_frames,
    sumo,
    workbooks,
)
from simacc._readers.grids import CellGrid
from simacc._readers.join import FOLDERS
from simacc._readers.records import (
    InputFile,
    RawTable,
    quoted,
)

Contents: TypeAlias = RawTable | list[omnetpp.OmnetppRun]

_TEXT_READERS = (
    omnetpp.read_results,
    sumo.read_xml,
    gromacs.read,
    named_values.read_json,
    arena.read_report,
    jaamsim.read_runs,
    named_values.read_pairs,
)
_GRID_READERS = (
    netlogo.read,
    arena.read_summary,
    jaamsim.read_dat,
    omnetpp.read_csv_r,
    omnetpp.read_export,
    simmer.read,
    tables.read_groups,
)

# Formats that are recognised but not read, each with a way to get a table from it.
_UNPACK, _PANDAS = "Unpack it first", "Load it with pandas, and use its accessor, .simout"
_UNREAD_BINARY = {
    rb"SQLite format 3": "an SQLite database. Export it as CSV; for OMNeT++, with opp_scavetool",
    rb"ARROW1\0|FEA1\0": f"an Arrow or Feather file. {_PANDAS}",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never opened. Save the table as Parquet or CSV",
    rb"\x93NUMPY": "a NumPy array. Load it with np.load, and put it in a DataFrame",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file. Export the table with writetable",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file. Export the table with write.csv",
    rb"%PDF-": "a PDF document. Export the results as CSV",
    rb"\0\x01\0\0Standard (Jet|ACE) DB": "an Access database. If it is Arena's, read the .out file",
    rb"\xff\xff\x27\xd9\0|\0\0\x07[\xc9\xcb]": "a GROMACS binary file. Export it with gmx energy",
    rb"BZh\d1AY&SY": f"a bzip2 file. {_UNPACK}",
    rb"\xfd7zXZ\0": f"an xz file. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"a Zstandard file. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a": f"a 7z or RAR archive. {_UNPACK}",
    rb"(?s:.{257})ustar[\0 ].\0?": f"a tar archive. {_UNPACK}",
}
_UNREAD_TEXT = {
    rb"file \d+ \d+\s*\nversion ": "the index of an OMNeT++ vector file. Read the .vec file",
    rb"SB v \d+ rid |SB ov ": "an OMNeT++ event log. Read the .sca and .vec files",
    rb"LAMMPS \(": (
        "a LAMMPS log, whose tables are phases of a run. Save one table, from its Step line to "
        "its last row, as a file"
    ),
    rb'"?export-(world|plots?|all-plots) data \(NetLogo': (
        "a NetLogo export of a world or a plot. Run a BehaviorSpace experiment with Table output"
    ),
}


def read_file(source: InputFile) -> Contents | dict[str, Contents]:
    """The results in a file; by label, if it has several sheets or is an archive."""
    return _read(files.load(source), source, in_archive=False)


def _read(content: bytes, source: InputFile, *, in_archive: bool) -> Contents | dict[str, Contents]:
    if content.startswith(stored_frames.PARQUET_START) and b"\0" in content:
        log = stored_frames.read_parquet(content, source)
        return sumo.from_table(log, source) or log
    if content.startswith(stored_frames.NETCDF_STARTS):
        return stored_frames.read_netcdf(content, source)
    if content.startswith(workbooks.XLS_START):
        return _read_sheets(workbooks.read_xls(content, source), source)
    if not content.startswith(files.ZIP_START):
        return _read_text(content, source)
    packed = files.ZipArchive(content, source)
    if (sheets := workbooks.read_zipped(content, packed, source)) is not None:
        return _read_sheets(sheets, source)
    if in_archive:
        raise source.error("This is a zip file within a zip file. Unpack it first.")
    return _read_members(packed, source)


def _refuse(known: dict[bytes, str], content: bytes, source: InputFile) -> None:
    for start, kind in known.items():
        if re.match(start, content[:512]):
            raise source.error(f"This is {kind}.")


def _read_text(content: bytes, source: InputFile) -> Contents:
    _refuse(_UNREAD_BINARY, content, source)
    if source.name.lower().endswith(".dat") and content[:4096].count(b"\0\0\0\0") > 8:
        raise source.error(
            "This .dat file is binary, as Arena's are. Read Arena's .out file, or export the "
            "values with its Output Analyzer."
        )
    content = files.decode(content, source)
    _refuse(_UNREAD_TEXT, content, source)
    for read in _TEXT_READERS:
        if (found := read(content, source)) is not None:
            return found
    if content[:1024].lstrip().startswith((b"<?xml", b"<html", b"{", b"[{")):
        raise source.error(f"This is XML, HTML or JSON. {_PANDAS}.")
    return _read_grid(grids.from_text(content, source))


def _read_grid(grid: CellGrid) -> Contents:
    source = grid.source
    if not grid.head:
        raise source.error("There is no table in this file.")
    is_flexsim = re.match("Flexsim (Summary|State) Report", grid.head[0].cells[0], re.IGNORECASE)
    if is_flexsim and not source.request.names.keys:
        text = (
            "This is a FlexSim report, with a row per object of one run. Export the "
            "Experimenter's replications, or keep the objects apart with "
        )
        raise source.error(Message(text, Fix(by="Object"), "."))
    found = next(filter(None, (read(grid) for read in _GRID_READERS)), None)
    if found is None:
        plain = tables.read(grid)
        found = sumo.from_table(plain, source) or plain
    return replace(found, units=grid.units | found.units) if isinstance(found, RawTable) else found


def _read_sheets(
    sheets: list[workbooks.Worksheet], source: InputFile
) -> Contents | dict[str, Contents]:
    chosen = workbooks.chosen(sheets, source)
    if not source.request.splits_sheets:
        return _read_grid(chosen[0].as_grid(source))
    return {
        sheet.name: _read_grid(sheet.as_grid(replace(source, name=f"{source.name}: {sheet.name}")))
        for sheet in chosen
    }


def _read_members(packed: files.ZipArchive, source: InputFile) -> Contents | dict[str, Contents]:
    names = files.outputs_among(packed.names, source.name, source.request)
    if not names:
        raise source.error(f"The zip file holds no output files, only {quoted(packed.names)}.")
    size = packed.size(names)
    files.check_limit(source.name, size, "bytes")
    by_folder = FOLDERS in source.request.names.roles.get("system", [])
    found: dict[str, Contents] = {}
    for name, label in zip(names, files.member_labels(names), strict=True):
        member = replace(source, name=f"{source.name}: {name}")
        stored = packed.read(name)
        content = files.unpacked(stored, member, size - len(stored))
        size += len(content) - len(stored)
        read = _read(content, member, in_archive=True)
        parts = (
            {f"{label}/{n}": p for n, p in read.items()}
            if isinstance(read, dict)
            else {label: read}
        )
        for own, part in parts.items():
            if by_folder and not isinstance(part, RawTable):
                raise source.error("To read OMNeT++ results by folder, unpack the zip file.")
            if by_folder and isinstance(part, RawTable) and FOLDERS not in part.frame:
                folder = name.rpartition("/")[0] or source.label
                part = replace(part, frame=part.frame.assign(**{FOLDERS: folder}))
            found[own] = part
    return found
