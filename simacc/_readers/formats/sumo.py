"""SUMO's tripinfo output, as XML, CSV or Parquet: a row per trip, in the order of their ends."""

from __future__ import annotations

import io
import re
from collections.abc import Hashable
from xml.etree import ElementTree

from simacc._data.roles import role_of
from simacc._errors import plural
from simacc._readers import cells, files
from simacc._readers.grids import TypedGrid
from simacc._readers.records import (
    PLAIN,
    InputFile,
    RawTable,
    excerpt,
    quoted,
)
from simacc._readers.tables import TableBody

_OBS = "depart"  # when the vehicle enters; `arrival` is when it leaves
_UNITS = {
    **dict.fromkeys(["duration", "waitingTime", "timeLoss", "departDelay", "stopTime"], "s"),
    "routeLength": "m",
}
_MEASURES = [*_UNITS, "waitSteps", "waitingCount"]
_LABELS = ("id", "vType", "departLane", "arrivalLane", "devices", "vaporized")
_OTHER_OUTPUTS = {
    *("summary", "fcd-export", "meandata", "detector", "queue-export", "emission-export"),
    *("netstate", "full-export", "routes", "statistics", "stops", "net"),
}
_PREFIX = "tripinfo_"


def read_xml(content: bytes, source: InputFile) -> RawTable | None:
    if not content[:1024].lstrip().startswith(b"<"):
        return None
    files.refuse_doctype(content, source)
    trips: list[dict[str, str]] = []
    others: dict[str, None] = {}
    root = None
    try:
        for event, element in ElementTree.iterparse(
            io.StringIO(content.decode().lstrip()), ("start", "end")
        ):
            root = root or element.tag
            if root != "tripinfos":
                break
            if event == "end" and element.tag == "tripinfo":
                emitted = (each.attrib for each in element.iter("emissions"))
                trips.append(element.attrib | next(emitted, {}))
                element.clear()
            elif element.tag in ("personinfo", "containerinfo"):
                others[element.tag] = None
    except ElementTree.ParseError as error:
        if root and b"</tripinfos" in content:
            raise source.error(f"The XML is damaged ({error}).") from error
        if root:
            source.warn("The XML ends early, so the run was stopped or is not finished.")
    if root in _OTHER_OUTPUTS:
        raise source.error(
            f"This is SUMO's {excerpt(root)} XML. Only its --tripinfo-output is read; convert "
            "other output with SUMO's xml2csv.py."
        )
    if root != "tripinfos":
        return None
    if others:
        source.warn(f"Only vehicles' trips are read. Left out {quoted(others)}.")
    grid = TypedGrid.of_records(trips, source)
    if not grid.head:
        raise source.error("There are no trips in this file.")
    return _trips(RawTable(PLAIN, *TableBody(grid, grid.head[0], labels=_LABELS).typed()), source)


def from_table(log: RawTable, source: InputFile) -> RawTable | None:
    """The trips in a table that SUMO or its xml2csv.py wrote, with or without prefixes."""
    needed = (_OBS, "arrival", "duration")
    is_prefixed = all(_PREFIX + name in log.frame for name in needed)
    if not (is_prefixed or all(name in log.frame for name in (*needed, "timeLoss", "vaporized"))):
        return None
    short: dict[Hashable, str] = {
        n: re.sub(f"^({_PREFIX}|emissions_)", "", str(n)) for n in log.frame.columns
    }
    asked = source.request.names
    is_plain = any(short.get(n, n) != n for n in [*asked.keys, *(asked.values or [])])
    if len(set(short.values())) < len(short) or is_plain or any(map(role_of, short)):
        return None  # the user has added columns, or asks for those of the table
    frame = log.frame.rename(columns=short)
    for name in cells.columns_of_kind(frame, "O"):  # in Parquet, times are text
        frame[name] = cells.each_distinct(frame[name], cells.tidy)
    frame, unreadable = cells.typed(frame, source, _LABELS, {}, point_is_usual=True)
    # SUMO writes a person's values under the columns of a vehicle, and leaves the last empty.
    vehicles = frame.dropna(subset=[name for name in (_OBS, "vType") if name in frame])
    if len(vehicles) < len(frame):
        source.warn(
            f"Only vehicles' trips are read. Left out {plural(len(frame) - len(vehicles), 'row')}."
        )
    return _trips(RawTable(PLAIN, vehicles, unreadable), source)


def _trips(log: RawTable, source: InputFile) -> RawTable:
    frame = log.frame
    if _OBS not in frame or frame[_OBS].hasnans:
        raise source.error(f"Some trips have no {_OBS!r}.")
    marks = frame.reindex(columns=["vaporized", "arrival"])
    marks = marks.astype(str).where(marks.notna(), "")
    # Any mark is that of a vehicle that was removed; until 2020 it was always "0".
    is_unfinished = marks["vaporized"].ne("") | marks["arrival"].str.startswith("-")
    if is_unfinished.all():
        raise source.error("There are no finished trips.")
    if is_unfinished.any():
        source.warn(
            f"Left out {is_unfinished.sum():,} of {len(frame):,} trips, which did not finish. "
            "They tend to be the long ones, so the means may be too low."
        )
        frame = cells.with_integers(frame[~is_unfinished])
    if _OBS not in log.unreadable:
        frame = frame.sort_values(_OBS, kind="stable")
    emissions = [name for name in frame if str(name).endswith("_abs")]
    responses: list[Hashable] = [name for name in [*_MEASURES, *emissions] if name in frame]
    if source.request.names.values is None:
        rest = [name for name in frame if name not in (*responses, *_LABELS, _OBS)]
        source.fact(f"Left out positions, speeds and other details of a trip: {quoted(rest)}.")
    units: dict[Hashable, str] = {
        name: unit
        for name, unit in _UNITS.items()
        if name in frame and frame[name].dtype.kind != "m"
    }
    return RawTable(
        "SUMO tripinfo file",
        frame,
        log.unreadable,
        obs=_OBS,
        responses=responses,
        units=units,
        has_entities=True,
    )
