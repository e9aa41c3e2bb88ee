"""Cells with units, durations and dates, and long tables."""

import warnings

import pandas as pd
import pytest

from simacc import SimoutError, read_log
from simacc._readers import grids
from tests.support import unwarned, warns_once


def column(*texts, name="x"):
    return f"rep\t{name}\n" + "".join(f"{rep}\t{text}\n" for rep, text in enumerate(texts))


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["12%", "7.5 %", "0"], [0.12, 0.075, 0]),
        (["12,5%", "-3%", "NA"], [0.125, -0.03]),
        (["$1,200.50", "-$3", "($4.25)", "$-2"], [1200.5, -3, -4.25, -2]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["EUR 12", "EUR 9.5"], [12, 9.5]),
        (["1 minute", "2.5 mins", "4min"], [1, 2.5, 4]),
        (["1.5E-2[m/s]", "3.0[m/s]"], [0.015, 3]),
    ],
)
def test_numbers_with_units(write, texts, values):
    assert read_log(write(column(*texts)))["x"].dropna().tolist() == values


def test_different_units_in_a_column_are_never_mixed(write):
    with pytest.raises(SimoutError, match="line 3: '30 s' in column 'x' is not a number in 'min'"):
        read_log(write(column("4 min", "30 s", "5 min")))


def test_codes_are_not_numbers_with_units(write):
    path = write("rep,room,x\n1,1A,2.5\n2,1B,3\n3,2A,1\n4,2B,7\n")
    with unwarned():
        assert list(read_log(path)) == ["x"]


def test_an_unknown_word_is_a_unit_only_if_the_numbers_vary(write):
    with warns_once("'41 patients' in column 'x' was read as a number"):
        assert read_log(write(column("41 patients", "1 patient")))["x"].tolist() == [41, 1]
    rows = "".join(f"{n} desks,{rep},{n * rep}.5\n" for n in (2, 3) for rep in (1, 2, 3))
    log = read_log(write(f"staff,rep,x\n{rows}"), system="staff")
    assert log.index.levels[0].tolist() == ["2 desks", "3 desks"]


@pytest.mark.parametrize(
    ("name", "texts", "seconds"),
    [
        ("x", ["25:00:00", "0:00:01.5"], [90_000, 1.5]),
        ("x", ["59:10", "1:00:05"], [3550, 3605]),
        ("x", ["4:10.5", "-0:30"], [250.5, -30]),
        ("x (hh:mm)", ["4:10", "30:00"], [15_000, 108_000]),
        ("x [m:ss]", ["4:10", "75:00"], [250, 4500]),
        ("x", ["1 day, 2:00:00", "3:00:00", "-1 day, 23:00:00"], [93_600, 10_800, -3600]),
        ("x", ["1h 30m", "45s", "2 min 5 s"], [5400, 45, 125]),
        ("x", ["PT1M30S", "P1DT1H", "PT1.5M", "PT100M"], [90, 90_000, 90, 6000]),
        ("x", ["0:00:01,5", "1.02:00:00", "-1.02:00:00"], [1.5, 93_600, -93_600]),
        ("x", ["23:00:00", "1900-01-01 01:00:00"], [82_800, 90_000]),
    ],
)
def test_durations(write, name, texts, seconds):
    assert read_log(write(column(*texts, name=name)))[name].dt.total_seconds().tolist() == seconds


def test_an_unclear_duration_says_how_it_was_read(write):
    with warns_once("'4:10' in column 'x' was read as minutes and seconds"):
        assert read_log(write(column("4:10", "3:00")))["x"].iloc[0] == pd.Timedelta(seconds=250)


@pytest.mark.parametrize(
    "days",
    [
        ("31/01/2025", "01/02/2025"),
        ("1/31/2025 12:00 AM", "2/1/2025 12:00 AM"),
        ("31.01.2025 0:00", "1.2.2025 0:00"),
        ("2025/01/31", "2025/02/01"),
        ("31 Jan 2025", "1 Feb 2025"),
        ("31-Jan-25", "01-Feb-25"),
        ('"January 31, 2025"', '"February 1, 2025 12:00 AM"'),
    ],
)
def test_any_date_may_settle_the_order_of_day_and_month(write, days):
    log = read_log(write(f"time,x\n{days[0]},1.5\n{days[1]},2\n"))
    assert log.index.tolist() == [pd.Timestamp(2025, 1, 31), pd.Timestamp(2025, 2, 1)]


def test_dates_in_both_orders_are_refused(write):
    with pytest.raises(SimoutError, match="day and month"):
        read_log(write("time,x\n31/01/2025,1.5\n02/14/2025,2\n"))


def test_statistics_under_a_column_of_replications(write):
    with warns_once("line 5: Left out the rows 'Mean', 'Spread at 95%'"):
        log = read_log(write("rep,x\n1,2.5\n2,4\n3,1\nMean,2.5\nSpread at 95%,3.7\n"))
    assert log["x"].tolist() == [2.5, 4, 1]


def test_a_summary_row_with_a_compound_label(write):
    with warns_once("Left out the row 'avg_all'"):
        assert read_log(write("rep,x\n1,2.5\n2,4\n3,1\navg_all,2.5\n"))["x"].tolist() == [2.5, 4, 1]


@pytest.mark.parametrize(
    ("name", "labels"),
    [("StockCode", ["150", "170", "850B", "212"]), ("Source", [f"10.1.1.{i}" for i in range(4)])],
)
def test_codes_and_addresses_are_labels(write, name, labels):
    rows = "".join(f"{i},{label},{i * i}.5\n" for i, label in enumerate(labels))
    with unwarned():
        log = read_log(write(f"rep,{name},x\n{rows}"))
    assert log.to_dict("list") == {"x": [0.5, 1.5, 4.5, 9.5]}


def test_a_column_of_numbers_and_words_is_text_but_a_stray_word_is_an_error(write):
    def table(*nodes):
        return write("rep,next,x\n" + "".join(f"{i},{n},{i * i}.5\n" for i, n in enumerate(nodes)))

    with unwarned():
        assert list(read_log(table(2, -1, False, 2, 2, -1))) == ["x"]
    with warns_once("line 3: 'next' holds numbers and 3 words such as 'exit'"):
        assert list(read_log(table(2, "exit", 3, "exit", 2, 3, "exit"))) == ["x"]
    for bad in ([2.5, "late", 3, 4.5, 1], [2, "#REF!", 3, "#REF!", 2, 3, "#REF!"]):
        with pytest.raises(SimoutError, match="line 3: .* is not a plain number"):
            read_log(table(*bad))


@pytest.mark.parametrize("columns", [1, 150])
def test_none_is_a_label_in_a_column_that_turns_out_to_be_text(write, columns):
    header = "rep,rule," + ",".join(f"x{i}" for i in range(columns))
    rows = [f"{i},{'None' if i < 25 else 'fifo'}" + f",{i % 7}.5" * columns for i in range(60)]
    log = read_log(write("\n".join([header, *rows])), values="x0", by="rule")
    assert set(log.index.unique("rule")) == {"fifo", "None"}


def test_a_bad_cell_where_pandas_starts_a_new_chunk(write, monkeypatch):
    monkeypatch.setattr(grids, "LONG", 10)
    header, row = ",".join(f"x{i}" for i in range(63)) + "\n", "1.5," * 62 + "2\n"
    for place in (2**13, 2**14):  # with and without the spare column
        rows = header + row * place + row.replace("\n", ",7\n") + row
        with pytest.raises(SimoutError, match=f"line {place + 2}: This row has 64 fields"):
            read_log(write(rows))
    with pytest.raises(SimoutError, match="line 20002: 'late' in column 'x62'"):
        read_log(write(header + row * 20_000 + row.replace("2\n", "late\n") + row))


HEADER = "scenario,rep,count,wait\n"
ROWS = [f"plan {10 - i // 40},{i % 40},{i * 7 % 13},{i * 37 % 101 / 8}\n" for i in range(80)]
IRREGULAR = {
    "nothing": "",
    "a bad cell": "plan 9,99,3,#DIV/0!\n",
    "a blank cell": "plan 9,99,,\n",
    "a fraction among counts": "plan 9,99,0.5,2\n",
    "a large integer": f"plan 9,99,{2**63 - 1},2\n",
    "thousands": 'plan 9,99,"1,234.5",2\n',
    "a comment": "# paused\n",
    "the header": HEADER,
    "a total": "Total,,3,2\n",
    "a short row": "plan 9,99,3\n",
    "a long row": "plan 9,99,3,2,1\n",
    "an open quote": '"plan 9,99,3,2\n',
    "line breaks in a cell": '"plan' + "\n" * 300 + '9",99,3,2\n',
}


@pytest.mark.parametrize("place", [50, 80])
@pytest.mark.parametrize("row", IRREGULAR)
def test_a_long_table_is_read_as_a_short_one_is(write, monkeypatch, row, place):
    path = write("".join([HEADER, *ROWS[:place], IRREGULAR[row], *ROWS[place:]]))

    def outcome():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                log = read_log(path)
                found = log.to_csv(), list(log.dtypes), [list(each) for each in log.index.levels]
            except SimoutError as error:
                found = str(error)
        return found, [str(each.message) for each in caught]

    whole = outcome()
    monkeypatch.setattr(grids, "LONG", 10)
    assert outcome() == whole


@pytest.mark.parametrize("late", ["slow", "7.5", "NA"])
@pytest.mark.parametrize("early", ["fast", "true", "none"])
def test_a_label_of_a_long_table_is_read_as_in_a_short_one(write, monkeypatch, early, late):
    rows = "".join(f"{i},{early if i < 250 else late},{i * 37 % 101}\n" for i in range(900))
    path = write("job_id,pace,y\n" + rows)

    def outcome():
        with warnings.catch_warnings(action="ignore"):
            try:
                return read_log(path).to_csv()
            except SimoutError as error:
                return str(error)

    whole = outcome()
    monkeypatch.setattr(grids, "LONG", 10)
    assert outcome() == whole


def test_labels_of_a_long_table_outgrow_the_smallest_codes(write, monkeypatch):
    monkeypatch.setattr(grids, "LONG", 10)
    rows = "".join(f"plan {n}, 1, {n if n else 'NA'}\n" for n in reversed(range(300)))
    log = read_log(write("scenario,rep,y\n" + rows))
    assert log.index.unique("system").tolist() == [f"plan {n}" for n in range(300)]
    assert log["y"].fillna(0).tolist() == list(range(300))


def test_dates_as_java_writes_them_keep_their_gaps_across_summer_time(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "ts;wait\nSun Mar 27 01:50:00 CET 2022;1.5\nSun Mar 27 03:10:00 CEST 2022;2.5\n"
        "Sun Mar 27 03:15:00 CEST 2022;0.5\n"
    )
    clock = read_log(path).index.get_level_values("obs")
    assert (
        clock.tolist()
        == pd.to_datetime(["2022-03-27 " + t for t in ("01:50", "02:10", "02:15")]).tolist()
    )
