"""Workbooks: .xlsx through openpyxl, .xls through xlrd, and .ods through ElementTree.

Only the filled cells are kept, so that one stray cell, or a million empty rows, cost nothing.
"""

from __future__ import annotations

import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias
from xml.etree import ElementTree

import pandas as pd

from simacc._errors import Fix, Message
from simacc._readers import cells, files, grids
from simacc._readers.grids import CellGrid, TypedGrid
from simacc._readers.records import (
    SHEETS,
    InputFile,
    excerpt,
    quoted,
)

XLS_START = b"\xd0\xcf\x11\xe0"
Place: TypeAlias = tuple[int, int]  # row and column, counted from 0
_ERROR = "#N/A"  # any error value is read as missing
_FAR, _MOST_STRAYS = 1000, 10  # a few cells beyond so many empty rows or columns are strays
_LITERALS = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)
_XLSX_PART, _ODS_PART = "xl/workbook.xml", "content.xml"
_ROWS = 2**20  # that a sheet can have
_MERGED = re.compile(rb'[<:]mergeCell\s+ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_SHOWN_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_CELL_BYTES = 50  # a repeated cell of an .ods file counts as if it were written out


@dataclass
class Worksheet:
    name: str
    is_hidden: bool
    values: dict[Place, object] = field(default_factory=dict)
    merged: list[tuple[Place, int]] = field(default_factory=list)  # first cell, and its last row
    uncalculated: list[Place] = field(default_factory=list)  # formulas that have no value

    def put(self, place: Place, value: object) -> None:
        if isinstance(value, datetime.time):
            value = pd.Timedelta(value.isoformat())
        elif isinstance(value, datetime.timedelta):
            value = pd.Timedelta(value).round("ms")
        elif isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = int(value)
        if not (isinstance(value, str) and not value.strip()):
            self.values[place] = value

    @property
    def has_numbers(self) -> bool:
        some = itertools.takewhile(lambda item: item[0][0] < 200, self.values.items())
        return any(cells.is_value(str(each)) or cells.is_quantity(str(each)) for _, each in some)

    def as_grid(self, source: InputFile) -> CellGrid:
        """The cells, with the sheet's row numbers for lines."""
        if self.uncalculated:
            source.warn(
                f"{len(self.uncalculated):,} formulas were never calculated, the first in cell "
                f"{_address(self.uncalculated[0])}, so their values are missing. Open the workbook "
                "in a spreadsheet program and save it."
            )
        values = self._without_strays(source)
        if not values:
            raise source.error(f"The sheet {excerpt(self.name)} is empty.")
        height, width = (max(place[axis] for place in values) + 1 for axis in (0, 1))
        files.check_size(source.name, height, width)
        rows: dict[int, list[object]] = {
            row + 1: [None] * width for row in sorted({row for row, _ in values})
        }
        for (row, column), value in values.items():
            rows[row + 1][column] = value
        # A merged cell holds for each of its rows. Across columns it is a heading, given once.
        for (first, column), last in self.merged:
            for row in range(first + 1, min(last + 1, height)):
                if row + 1 in rows and (first, column) in values:
                    rows[row + 1][column] = values[first, column]
        grid = TypedGrid(source, rows)
        return grids.unwrapped(grid) or grid

    def _without_strays(self, source: InputFile) -> dict[Place, object]:
        values = self.values
        for axis in (0, 1):
            used = sorted({place[axis] for place in values})[-_MOST_STRAYS - 1 :]
            edge = next((a for a, b in itertools.pairwise(used) if b - a > _FAR), None)
            strays = [] if edge is None else [place for place in values if place[axis] > edge]
            if 0 < len(strays) <= min(_MOST_STRAYS, len(values) // 3):
                source.warn(
                    f"Left out {excerpt(values[strays[0]])} in cell {_address(strays[0])} and "
                    "anything beyond it, which is far from the table."
                )
                values = {place: value for place, value in values.items() if place not in strays}
        return values


def _address(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def chosen(sheets: list[Worksheet], source: InputFile) -> list[Worksheet]:
    """The sheet that was asked for, or those with numbers. Hidden sheets are a last resort."""
    request = source.request
    if request.sheet is not None:
        found = [sheet for sheet in sheets if sheet.name == request.sheet]
        if not found:
            names = quoted([sheet.name for sheet in sheets], 25)
            raise source.error(f"There is no sheet {request.sheet!r}. The sheets are {names}.")
    else:
        numeric = [sheet for sheet in sheets if sheet.has_numbers or sheet.uncalculated]
        found = [sheet for sheet in numeric if not sheet.is_hidden] or numeric
        if not request.splits_sheets:  # a sheet of formulas alone is usually a summary
            found = [sheet for sheet in found if sheet.has_numbers]
        if not any(sheet.has_numbers for sheet in found):
            raise source.error(
                "No sheet holds numbers. If they come from formulas, open the workbook and save it."
            )
        if len(found) > 1 and not request.splits_sheets:
            names = quoted([sheet.name for sheet in found])
            text = f"Several sheets hold numbers: {names}. Choose one with "
            ways = (", or read them all with ", Fix(system=SHEETS), " or ", Fix(rep=SHEETS), ".")
            raise source.error(Message(text, Fix(sheet=...), *ways))
        if others := [sheet.name for sheet in sheets if not any(sheet is each for each in found)]:
            source.fact(f"Left out sheets that are hidden or hold no numbers: {quoted(others)}.")
    if len(sheets) > 1 and not request.splits_sheets:
        source.fact(f"The sheet is {found[0].name!r}.")
    return found


def read_zipped(
    content: bytes, packed: files.ZipArchive, source: InputFile
) -> list[Worksheet] | None:
    """The sheets of an .xlsx or .ods file, or None if the zip file is no workbook."""
    if "xl/workbook.bin" in packed.names:
        raise source.error("This is an .xlsb workbook. Save it as .xlsx or CSV.")
    is_ods = _ODS_PART in packed.names and "mimetype" in packed.names
    if not (is_ods or _XLSX_PART in packed.names):
        return None
    parts = [_ODS_PART] if is_ods else packed.names
    _check_bytes(packed.size(parts), source)
    for name in parts:
        files.refuse_doctype(packed.read(name), source)
    # openpyxl warns about styles, for example.
    with files.damage_reported(source, "workbook"), warnings.catch_warnings(action="ignore"):
        return (
            _read_ods(packed.read(_ODS_PART), source)
            if is_ods
            else _read_xlsx(content, packed, source)
        )


def _check_bytes(size: int, source: InputFile) -> None:
    files.check_limit(source.name, size, "bytes in a workbook", "Save it as CSV.")


def _is_duration(days: float, number_format: str) -> bool:
    """Whether a date's format shows only hours, minutes or seconds, and it is no time stamp."""
    letters = set(_LITERALS.sub("", number_format).lower())
    return bool(letters & set("hs")) and not letters & set("dy") and days < 10_000


def _read_xlsx(content: bytes, packed: files.ZipArchive, source: InputFile) -> list[Worksheet]:
    openpyxl = files.library("openpyxl", "excel", source)
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    sheets = [Worksheet(each.title, each.sheet_state != "visible") for each in book.worksheets]
    for sheet, stored in zip(sheets, book.worksheets, strict=True):
        if source.request.sheet not in (None, sheet.name):
            continue
        stored.reset_dimensions()  # the stated size counts cells that are only formatted
        for i, row in enumerate(itertools.islice(stored.rows, _ROWS)):
            for j, cell in enumerate(row):
                if isinstance(value := cell.value, datetime.datetime):
                    days = openpyxl.utils.datetime.to_excel(value, book.epoch)
                    if _is_duration(days, cell.number_format):
                        value = datetime.timedelta(days)
                if value is not None:
                    sheet.put((i, j), _ERROR if cell.data_type == "e" else value)
        xml = packed.read(stored._worksheet_path)  # in this mode openpyxl gives only values
        for area in _MERGED.findall(xml):
            left, top, _, bottom = openpyxl.utils.range_boundaries(area.decode())
            sheet.merged.append(((top - 1, left - 1), bottom - 1))
        # Programs that write formulas leave their values empty, or set them all to 0.
        addresses = map(openpyxl.utils.coordinate_to_tuple, _formulas(xml))
        formulas = [(row - 1, column - 1) for row, column in addresses]
        if all(sheet.values.get(p) == 0 for p in formulas) and _RECALCULATES.search(
            packed.read(_XLSX_PART)
        ):
            for place in formulas:
                sheet.values.pop(place, None)
        sheet.uncalculated = [place for place in formulas if place not in sheet.values]
    return sheets


def _formulas(xml: bytes) -> Iterator[str]:
    """The addresses of the formulas, without those of text, which may rightly be empty."""
    for _, element in ElementTree.iterparse(io.BytesIO(xml)) if _FORMULA.search(xml) else ():
        if _local(element.tag) == "row":
            computed = element.iterfind("{*}c[@r]/{*}f/..")
            yield from (cell.attrib["r"] for cell in computed if cell.get("t") != "str")
            element.clear()


def read_xls(content: bytes, source: InputFile) -> list[Worksheet]:
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise source.error("This workbook has a password. Save it without one.")
    if not any(name.encode("utf-16-le") in content for name in ("Workbook", "Book", "WORKBOOK")):
        raise source.error(
            "This is a damaged .xls workbook, or another Windows document such as an Arena model "
            "(.doe). Export the results as CSV; Arena writes them to a .out file."
        )
    xlrd = files.library("xlrd", "excel", source)
    _check_bytes(len(content), source)
    with files.damage_reported(source, "workbook"):
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        sheets = [Worksheet(each.name, bool(each.visibility)) for each in book.sheets()]
        for sheet, stored in zip(sheets, book.sheets(), strict=True):
            sheet.merged = [((top, left), end - 1) for top, end, left, _ in stored.merged_cells]
            for i in range(stored.nrows):
                for j, cell in enumerate(stored.row(i)):
                    sheet.put((i, j), _xls_value(cell, book, xlrd))
        return sheets


def _xls_value(cell: Any, book: Any, xlrd: Any) -> object:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return _ERROR
    if cell.ctype != xlrd.XL_CELL_DATE:
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
    layout = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
    if cell.value < 1 or _is_duration(cell.value, layout):
        return datetime.timedelta(cell.value)
    return xlrd.xldate_as_datetime(cell.value, book.datemode)


def _read_ods(xml: bytes, source: InputFile) -> list[Worksheet]:
    sheets: list[Worksheet] = []
    hidden, size, row = set(), len(xml), 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        step = (event, _local(element.tag))
        if step == ("end", "style") and any(
            _own(part).get("display") == "false" for part in element
        ):
            hidden.add(_own(element).get("name"))
        elif step == ("start", "table"):
            table, row = _own(element), 0
            sheets.append(Worksheet(table.get("name", ""), table.get("style-name", "") in hidden))
        elif step == ("end", "table-row"):
            sheet, column, height = sheets[-1], 0, _repeats(_own(element), "rows-repeated")
            for cell in element:
                stated = _own(cell)
                width, value = _repeats(stated, "columns-repeated"), _ods_value(cell, stated)
                if value is None and "formula" in stated:
                    sheet.uncalculated.append((row, column))
                elif value not in (None, "") and _local(cell.tag) == "table-cell":  # not covered
                    size += (width * height - 1) * (_CELL_BYTES + len(str(value)))
                    _check_bytes(size, source)
                    for place in itertools.product(
                        range(row, row + height), range(column, column + width)
                    ):
                        sheet.put(place, value)
                    if (span := _repeats(stated, "rows-spanned")) > 1:
                        sheet.merged.append(((row, column), row + span - 1))
                column += width
            row += height
            element.clear()
    return sheets


def _ods_value(cell: ElementTree.Element, stated: dict[str, str]) -> object:
    for space in cell.iterfind(".//*"):
        if _local(space.tag) in ("s", "tab", "line-break"):
            space.text = " "
    lines = ["".join(line.itertext()) for line in cell.iterfind("{*}p")]
    shown = " ".join(lines).strip()
    # Only LibreOffice marks an error as such. Others store 0, and show the error's name.
    if _SHOWN_ERROR.fullmatch(shown) or "error" in (
        v for k, v in cell.items() if k.endswith("}value-type")
    ):
        return _ERROR
    if "value" in stated:
        return float(stated["value"])
    if clock := stated.get("time-value"):
        span = cells.durations(pd.Series([clock.removeprefix("-")])).iloc[0]
        return shown if pd.isna(span) else -span if clock.startswith("-") else span
    others = (stated.get(f"{kind}-value") for kind in ("date", "boolean", "string"))
    return next(filter(None, others), shown if lines else None)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _own(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _repeats(attributes: dict[str, str], what: str) -> int:
    return max(int(attributes.get(f"number-{what}", 1)), 1)
