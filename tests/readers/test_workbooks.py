"""Workbooks as people keep them, in .xlsx, .xls and .ods."""

import datetime
import io
import re
import zipfile
from xml.sax.saxutils import escape

import openpyxl
import pandas as pd
import pytest
import xlwt

from simacc import SimoutError, read_log
from simacc._readers import files
from tests.support import warns_once


def zipped(members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", compression) as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(name), text, compression)
    return content.getvalue()


def edited(content, part, edit):
    with zipfile.ZipFile(io.BytesIO(content)) as old:
        return zipped({n: edit(old.read(n)) if part in n else old.read(n) for n in old.namelist()})


# Each takes rows by sheet, and merged cells as (first row, last row, first column, last column).


def xlsx(sheets, merged=(), hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.rows for cell in row):
            if isinstance(cell.value, datetime.timedelta):
                cell.number_format = "h:mm:ss"
        for top, bottom, left, right in merged:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(sheets, merged=(), hidden=()):
    book, clock = xlwt.Workbook(), xlwt.easyxf(num_format_str="h:mm:ss")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = int(name in hidden)
        for area in merged:
            sheet.merge(*area)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                if isinstance(value, datetime.timedelta):
                    sheet.write(i, j, value / datetime.timedelta(days=1), clock)
                elif value is not None:
                    sheet.write(i, j, value)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(sheets, merged=(), hidden=()):
    spans = {(top, left): bottom - top + 1 for top, bottom, left, _ in merged}

    def cell(value, place):
        start = f'<table:table-cell table:number-rows-spanned="{spans.get(place, 1)}"'
        if isinstance(value, datetime.timedelta):
            return (
                f'{start} office:value-type="time" office:time-value="PT{value.total_seconds()}S"/>'
            )
        if isinstance(value, int | float):
            return f'{start} office:value-type="float" office:value="{value}"/>'
        note = "<office:annotation><text:p>a note</text:p></office:annotation>"
        return f"{start}>{note}<text:p>{escape(value or '')}</text:p></table:table-cell>"

    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "style", "table", "text"))
    xml = f'<doc {spaces}><style:style style:name="True">'
    xml += '<style:table-properties table:display="false"/>'
    xml += "</style:style>"
    rest = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    for name, rows in sheets.items():
        xml += f'<table:table table:name="{name}" table:style-name="{name in hidden}">'
        for i, row in enumerate(rows):
            xml += f"<table:table-row>{''.join(cell(v, (i, j)) for j, v in enumerate(row))}{rest}"
        xml += f'<table:table-row table:number-rows-repeated="1048000">{rest}</table:table>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": f"{xml}</doc>"})


every_kind = pytest.mark.parametrize("save", [xlsx, xls, ods])
NOW = [["rep", "wait"], [1, 2.125], [2, 3]]
NEXT = [["rep", "wait"], [1, 1.5], [2, 0.75]]


@every_kind
def test_each_visible_sheet_can_be_a_system(write, save):
    sheets = {"now": NOW, "about": [["a note"]], "next": NEXT, "rates": [["rate", 3]]}
    path = write(save(sheets, hidden=["rates"]))
    assert read_log(path, system="sheets")["wait"].to_dict() == {
        ("now", 1): 2.125,
        ("now", 2): 3,
        ("next", 1): 1.5,
        ("next", 2): 0.75,
    }
    with pytest.raises(SimoutError, match="numbers: 'now', 'next'\\. .*system='sheets'"):
        read_log(path)


@every_kind
def test_a_hidden_sheet_is_read_only_by_name(write, save):
    path = write(save({"now": NOW, "next": NEXT}, hidden=["next"]))
    assert read_log(path)["wait"].tolist() == [2.125, 3]
    assert read_log(path, sheet="next")["wait"].tolist() == [1.5, 0.75]


@every_kind
def test_a_merged_key_holds_for_its_rows(write, save):
    rows = [["scenario", "rep", "x"], ["a", 1, 5], [None, 2, 6], ["b", 1, 7], [None, 2, 9]]
    log = read_log(write(save({"s": rows}, merged=[(1, 2, 0, 0), (3, 4, 0, 0)])))
    assert log["x"].to_dict() == {("a", 1): 5, ("a", 2): 6, ("b", 1): 7, ("b", 2): 9}


GROUPS = [
    ["rep", "now", None, "next", None],
    [None, "wait", "cost", "wait", "cost"],
    [1, 2.5, 10, 1.5, 30],
    [2, 3.5, 12, 1.0, 34],
]


def as_csv(sheets, merged):
    return pd.DataFrame(sheets["s"]).to_csv(header=False, index=False)


@pytest.mark.parametrize("save", [xlsx, xls, ods, as_csv])
def test_merged_headings_are_systems(write, save):
    path = write(save({"s": GROUPS}, merged=[(0, 1, 0, 0), (0, 0, 1, 2), (0, 0, 3, 4)]))
    log = read_log(path)
    assert log.index.tolist() == [("now", 1), ("now", 2), ("next", 1), ("next", 2)]
    assert log.to_dict("list") == {"wait": [2.5, 3.5, 1.5, 1], "cost": [10, 12, 30, 34]}
    assert read_log(path, values="next cost")["next cost"].tolist() == [30, 34]


def test_headings_that_are_not_above_the_starts_of_groups_are_not_guessed(write):
    with warns_once("Columns share a name"):
        log = read_log(write(",,now,,next\nrep,a,b,a,b\n1,2,3,4,8\n2,6,5,9,1\n"))
    assert log.index.names == ["rep"]


@every_kind
def test_durations_beyond_a_day(write, save):
    spans = [datetime.timedelta(hours=hours) for hours in (0.5, 23, 30.25, 1500)]
    log = read_log(write(save({"s": [["rep", "stay"], *map(list, enumerate(spans))]})))
    assert log["stay"].tolist() == spans


@pytest.mark.parametrize("stored", [b"<v></v>", b"<v>0</v>"])
def test_formulas_that_were_never_calculated(write, stored):
    content = xlsx({"s": [["rep", "x", "y"], [1, 2.5, "=B2*2"], [2, 4, "=B3*2"]]})

    def with_value(value):
        return write(edited(content, "sheet1", lambda x: re.sub(rb"<v ?/>|<v></v>", value, x)))

    with warns_once("2 formulas were never calculated, the first in cell C2"):
        assert list(read_log(with_value(stored))) == ["x"]
    assert read_log(with_value(b"<v>7</v>"), values="y")["y"].tolist() == [7, 7]


def test_a_stray_cell_far_from_the_table(write):
    book = openpyxl.load_workbook(io.BytesIO(xlsx({"s": NOW})))
    book.active["XFD90000"] = "oops"
    book.save(content := io.BytesIO())
    with warns_once("Left out 'oops' in cell XFD90000"):
        assert read_log(write(content.getvalue()))["wait"].tolist() == [2.125, 3]


@pytest.mark.parametrize(("save", "part"), [(xlsx, "sheet1"), (xlsx, "styles"), (ods, "content")])
def test_entities_are_never_expanded(write, save, part):
    content = edited(save({"s": NOW}), part, lambda xml: b'<!DOCTYPE a [<!ENTITY e "1">]>' + xml)
    with pytest.raises(SimoutError, match="document type"):
        read_log(write(content))


@every_kind
def test_the_size_of_a_workbook_is_limited(write, monkeypatch, save):
    monkeypatch.setitem(files.LIMITS, "bytes in a workbook", 500)
    with pytest.raises(SimoutError, match="over the limit of 500 bytes in a workbook"):
        read_log(write(save({"s": NOW})))


def test_repeated_cells_count_towards_the_limit(write):
    def fill(xml):
        return xml.replace(b'"16000"', b'"16000" office:value-type="float" office:value="1"')

    with pytest.raises(SimoutError, match="over the limit"):
        read_log(write(edited(ods({"s": NOW}), "content", fill)))


def test_an_error_that_an_ods_file_stores_as_zero_is_missing(write):
    def shown_as_error(xml):
        return xml.replace(b'value="0"/>', b'value="0"><text:p>#DIV/0!</text:p></table:table-cell>')

    content = edited(ods({"s": [*NOW, [3, 0]]}), "content", shown_as_error)
    assert read_log(write(content))["wait"].dropna().tolist() == [2.125, 3]


@every_kind
def test_numbers_keep_their_values_beside_numbers_that_were_typed_as_text(write, save):
    rows = [["rep", "wait"], [1, 1.234], [2, "2,5"], [3, 0.1 + 0.7]]
    assert read_log(write(save({"s": rows})))["wait"].tolist() == [1.234, 2.5, 0.1 + 0.7]
