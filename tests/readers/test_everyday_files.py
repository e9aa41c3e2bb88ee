"""One small table, saved in the many ways that people save files."""

import codecs
import gzip
import io
import unicodedata

import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError, read_log
from tests.support import warns_once

CLEAN = (
    "scenario,rep,wait,cost\n"
    "Café,1,1.234,1250.5\nCafé,2,-0.5,980\nNone,1,4.25,12000.75\nNone,2,2,640\n"
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)


def check(log):
    assert log.index.names == ["system", "rep"]
    assert log.index.tolist() == [("Café", 1), ("Café", 2), ("None", 1), ("None", 2)]
    assert log.index.levels[1].dtype == np.int64
    assert log.to_dict("list") == {
        "wait": [1.234, -0.5, 4.25, 2],
        "cost": [1250.5, 980, 12000.75, 640],
    }


def clean_frame():
    return pd.read_csv(io.StringIO(CLEAN), keep_default_na=False)


def workbook(**sheets):
    with pd.ExcelWriter(content := io.BytesIO()) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return content.getvalue()


EQUIVALENT = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("Café", unicodedata.normalize("NFD", "Café"), 1),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": EUROPEAN,
    "and thousands": EUROPEAN.replace("1250", "1.250").replace("12000", "12 000"),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "a true minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "spaces around cells": CLEAN.replace(",", " , "),
    "a row of units": f"{HEADER}\n,,min,EUR\n{BODY}",
    "a title": "Clinic study, draft\n\n" + CLEAN,
    "a padded title": "Clinic study;;;\n;;;\n" + EUROPEAN,
    "comments": f"# seed 1, 2, 3, 4\n{HEADER}\n# warm\n{BODY}",
    "a header as a comment": "# " + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing delimiters": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "row numbers": clean_frame().to_csv(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("way", EQUIVALENT)
def test_it_reads_as_the_clean_file_does(write, way):
    check(read_log(write(EQUIVALENT[way])))


READ_WITH_WARNING = {
    "line 6: Left out the row 'Total'": CLEAN + "Total,,6.984,14871.25\n",
    "line 7: Left out the row 'Source: run 4'": CLEAN + "\nSource: run 4\n",
    "line 6: Left out the last line, which is incomplete": CLEAN + "None,3,1.",
    "line 4: The header is repeated": CLEAN.replace("None,1", f"{HEADER}\nNone,1"),
    "line 1: Left out 'seed 42'": "seed,42\n" + CLEAN,
}


@pytest.mark.parametrize("message", READ_WITH_WARNING)
def test_assumptions_and_dropped_rows_give_a_warning(write, message):
    with warns_once(message):
        check(read_log(write(READ_WITH_WARNING[message])))


ERRORS = {
    "line 2: '1.234' in column 'wait' may have a decimal mark or": "rep;wait\n1;1.234\n2;2.500\n",
    "line 2: '1,234' in column 'wait' may have": "rep\twait\n1\t1,234\n2\t987\n",
    "line 4: '2,5' in column 'wait' does not have '.'": "rep;wait\n1;1.5\n2;0.5\n3;2,5\n",
    "line 3: '#DIV/0!' in column 'wait'": CLEAN.replace("-0.5", "#DIV/0!"),
    "line 3: '0.14' in column 'busy' is not a number in '%'": "rep,busy\n1,12%\n2,0.14\n3,9%\n",
    "line 2: This row has 3 fields, but the header on line 1 has 2": "rep,wait\n1,3,5\n2,4,25\n",
    "line 302: This row has 3 fields": "rep,wait\n" + "1,3\n" * 300 + "2,4,25\n",
    "line 6: A quote is never closed": CLEAN + '"None',
    "'scenario' is blank in 1 of the rows, first on line 3": CLEAN.replace("Café,2", ",2"),
    "'01/02/2024', in which day and month": "time,wait\n01/02/2024,1\n02/02/2024,3\n",
    "not text in UTF-8.*encoding=": "scenario,x\n、,1\n".encode("shift_jis"),
    "line 6: Found a zero byte": CLEAN + "\0\0\0\0",
    "no rows below the header": HEADER + "\n",
    "line 3: The header has several rows": ",wait,wait\n,mean,max\nrep,,\n1,2.5,4\n2,3.5,6\n",
    "line 3: 'long' in column 'wait' is not a duration": "rep,wait\n1,4:10\n2,long\n3,3:55\n",
    "file is empty": "\n",
    "damaged .xls workbook": b"\xd0\xcf\x11\xe0\0",
    "XML, HTML or JSON": '<?xml version="1.0"?>\n<a b="1"/>\n',
    "gzip file is damaged": gzip.compress(CLEAN.encode())[:-9],
    "workbook is damaged": b"PK\x03\x04\0\0",
    "Parquet file is damaged": b"PAR1\0\0",
}


@pytest.mark.parametrize("message", ERRORS)
def test_an_ambiguous_or_damaged_file_raises_a_specific_error(write, message):
    with pytest.raises(SimoutError, match=message):
        read_log(write(ERRORS[message]))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("title", ["", "made by a model of a busy queue\n"])
def test_the_header_that_numpy_writes(write, delimiter, title):
    text, header = io.StringIO(), title + delimiter.join(["wait", "cost"])
    np.savetxt(text, [[4, 1500], [5, 1400]], delimiter=delimiter, header=header)
    assert read_log(write(text.getvalue())).to_dict("list") == {
        "wait": [4, 5],
        "cost": [1500, 1400],
    }


def test_a_number_sign_can_be_a_column_name(write):
    assert read_log(write("# wait\n1 4.5\n2 5.5\n"), rep="#")["wait"].tolist() == [4.5, 5.5]


def test_the_decimal_mark_can_be_given(write):
    path = write("rep;count\n1;1.234\n2;987\n")
    assert read_log(path, decimal=",")["count"].tolist() == [1234, 987]
    assert read_log(path, decimal=".")["count"].tolist() == [1.234, 987]
    with pytest.raises(SimoutError, match="'2.5' in column 'x' does not have ','"):
        read_log(write("rep,x\n1,2.5\n2,3\n"), decimal=",")


def test_thousands_inferred_from_other_columns_give_a_warning(write):
    with warns_once("'1.234' in column 'count' was read as thousands"):
        log = read_log(write("rep;count;wait\n1;1.234;0,5\n2;987;1,25\n"))
    assert log["count"].tolist() == [1234, 987]


def test_a_single_column_with_decimal_commas_is_not_two(write):
    assert read_log(write("Monday\nwait\n1,5\n2\n3,25\n"))["wait"].tolist() == [1.5, 2, 3.25]


def test_a_code_page_can_be_given(write):
    path = write("scenario,wait\nЦифлы,1\n".encode("cp1251"))
    assert read_log(path, encoding="cp1251").index.tolist() == ["Цифлы"]
    with warns_once("read as Windows-1252.*encoding="):
        read_log(write("ожидание,очередь\n1.5,2\n4,1\n".encode("cp1251"), "b.csv"))
    with pytest.raises(SimoutError, match="no text encoding 'latin-99'"):
        read_log(path, encoding="latin-99")


def test_numbers_are_exact_to_the_last_digit(write):
    values = np.random.default_rng(1).lognormal(0, 9, 200)
    text = "x\n" + "\n".join(np.format_float_positional(value) for value in values)
    assert read_log(write(text))["x"].tolist() == values.tolist()


def test_a_series_that_pandas_saved_with_its_row_numbers(write):
    assert read_log(write(",wait\n0,3.5\n1,2\n")).to_dict("list") == {"wait": [3.5, 2]}


def test_a_first_row_of_numbers_is_not_lost_as_a_header(write):
    with warns_once("line 1: This row holds numbers"):
        assert read_log(write("3.5\n4\n1.5\n"))["column 1"].tolist() == [3.5, 4, 1.5]


def test_labels_that_are_equal_as_numbers_stay_apart(write):
    log = read_log(write("scenario,wait\n1.1,3\n1.10,4\n"))
    assert log["wait"].to_dict() == {"1.1": 3, "1.10": 4}


SUSPICIOUS = {
    r"later ones are called 'min \(2\)'": "rep,min,min\n1,2,3\n2,4,5\n",
    "line 2: This row has 2 fields, but the header has 3": "rep,a,b\n1,2\n2,4,5\n3,1,2\n",
    "'base', 'Base' in 'scenario' differ only in letter case": "scenario,x\nbase,1\nBase,2\n",
    "'scenario' holds numbers, but also 'l'": "scenario,x\n1,1\nl,3\n2,2\n",
    "infinite values: 'limit'": "rep,x,limit\n1,2,Inf\n2,4,Inf\n",
    "'time' looks like a clock but has blanks": "time,x\n1,2.5\n,1\n3,7\n4,2\n6,9\n7,1\n9,4\n",
    "line 6: The last value of 'x' is the mean": "x\n1.5\n2.5\n4\n1\n2.25\n",
    "values of 'side' were pooled": "side,x\na,1\nb,2\na,4\na,1\n",
}


@pytest.mark.parametrize("message", SUSPICIOUS)
def test_a_likely_mistake_gives_a_warning(write, message):
    with warns_once(message):
        read_log(write(SUSPICIOUS[message]))


@pytest.mark.parametrize("key", ["rep", "run_number", "seed", "customer_id"])
@pytest.mark.parametrize("waits", [("inf", 4, 5), ("", "", "")])
def test_a_key_does_not_replace_a_response_that_has_no_mean(write, key, waits):
    rows = "".join(f"{i},{wait}\n" for i, wait in enumerate(waits))
    with pytest.raises(SimoutError, match="'wait' are missing or infinite"):
        read_log(write(f"{key},wait\n{rows}"))


@pytest.mark.parametrize("values", [[1.5, 2.5, 3.5], [7, 3, 12]])
def test_a_response_named_like_a_row_number_is_read_beside_an_empty_column(write, values):
    rows = "".join(f"{value},\n" for value in values)
    assert read_log(write(f"number,note\n{rows}"))["number"].tolist() == values


def test_a_bad_cell_matters_only_in_a_column_that_is_used(write):
    log = read_log(write(CLEAN.replace("980", "#REF!")), values="w*")
    assert list(log) == ["wait"]


def test_missing_values_booleans_and_times(write):
    log = read_log(
        write(
            "time,wait,late,stay\n2024-02-01 08:00,n/a,TRUE,0:01:30\n"
            "2024-02-01 09:00,2.5,false,1:00:00\n"
        )
    )
    assert log.index[1] == pd.Timestamp("2024-02-01 09:00")
    np.testing.assert_array_equal(log[["wait", "late"]], [[np.nan, 1], [2.5, 0]])
    assert log["stay"].dt.total_seconds().tolist() == [90, 3600]


def test_a_workbook_with_its_table_anywhere_on_a_sheet(write):
    notes = pd.DataFrame({"about": ["a clinic"]})
    check(read_log(write(workbook(notes=notes, runs=clean_frame()), "log.xlsx")))
    path = write(workbook(old=clean_frame()[:2], new=clean_frame()), "log.xlsx")
    with pytest.raises(SimoutError, match="Several sheets hold numbers: 'old', 'new'"):
        read_log(path)
    check(read_log(path, sheet="new"))


def test_a_number_in_a_workbook_is_never_taken_for_thousands(write):
    frame = pd.DataFrame({"rep": [1, 2], "x": [1.234, 2.125], "typed": ["0,5", "1,25"]})
    log = read_log(write(workbook(runs=frame), "log.xlsx"))
    assert log.to_dict("list") == {"x": [1.234, 2.125], "typed": [0.5, 1.25]}


def test_parquet_flat_or_labelled(write):
    check(read_log(write(clean_frame().to_parquet(), "log.parquet")))
    check(read_log(write(clean_frame().simout.label().to_parquet(), "log.parquet")))
