"""Properties of `read_log`: any bytes give a result or a SimoutError, and tables round-trip."""

import csv
import functools
import gzip
import io
import json
import re
import unicodedata
import warnings

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from simacc import SimoutError, SimoutWarning, read_log
from simacc._data.roles import named_like_summary
from simacc._readers.cells import is_number
from tests.readers import test_containers as containers
from tests.readers import test_everyday_files as everyday
from tests.readers import test_reports as reports
from tests.readers import test_simulators as simulators
from tests.readers import test_workbooks as workbooks


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Read bytes as a file. Returns None for a SimoutError; any other error or warning raises."""
    path = tmp_path_factory.mktemp("properties") / "log.dat"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                log = read_log(path, **options)
            except SimoutError:
                log = None
        assert [str(w.message) for w in caught if not issubclass(w.category, SimoutWarning)] == []
        return log

    return read


# Any bytes give a result or a SimoutError.

TEXT_FILES = {
    "plain": everyday.CLEAN,
    "decimal commas": "Clinic study\n\n" + everyday.EUROPEAN + "Total;;6,984;14871,25\n",
    "spaces": "# time wait\n0 4.5\n1 5.5\n3 2\n4 1.5\n6 7\n",
    "times": (
        "time\tlate\tstay\n2024-02-01 08:00+01:00\tTRUE\t0:01:30\n"
        "2024-02-01 09:00+01:00\tfalse\t1:00:00\n"
    ),
    "wide": "measure,Rep 1,Rep 2\nwait,1,3\ncost,100,300\n",
    "exported vector": "wait,\n0.5,3\n1.5,1\n4,2\n",
    "Arena": simulators.arena(1.5, 2.5),
    "NetLogo": simulators.ANTS,
    "NetLogo steps": simulators.netlogo(
        ["seed", "[step]", "x"], [1, 70, 0, 5], [2, 80, 0, 1], [1, 70, 1, 7], [3, 80, 0, 2]
    ),
    "JaamSim": simulators.JAAMSIM,
    "simmer arrivals": (
        "name,start_time,end_time,activity_time,finished,replication\n"
        "a0,1,3.5,2.5,TRUE,1\na1,2,6,2.5,TRUE,1\na0,0.5,1,0.5,FALSE,2\n"
    ),
    "simmer resources": (
        "resource,time,server,queue,capacity,queue_size,system,limit,replication\n"
        "desk,1,1,0,1,Inf,1,Inf,1\ndesk,2,1,1,1,Inf,2,Inf,1\ntill,3,1,0,1,Inf,1,Inf,1\n"
    ),
    "sca": "".join(simulators.omnetpp(simulators.scalars(3), load=load) for load in (1, 2)),
    "vec": simulators.omnetpp(simulators.VECTORS),
    "scavetool": simulators.scavetool("1 2 3", "4 5 6"),
    "units": "time,a,b,c,d\n,,,min,\n31/01/2025,5%,$1.50,4,4:10\n1/2/2025,7%,$2,5,1h 5m\n",
    "merged headings": workbooks.as_csv({"s": workbooks.GROUPS}, ()),
    "Arena .out": reports.ARENA,
    "older JaamSim": reports.OLD_DAT,
    "JaamSim without labels": reports.UNLABELLED,
    "JaamSim .rep": reports.REP,
    "JaamSim .log": reports.LOG,
    "NetLogo spreadsheet": reports.SPREADSHEET,
    "OMNeT++ IDE": reports.IDE,
    "OMNeT++ export": reports.EXPORT,
    "SUMO": reports.TRIPS,
    "xvg": reports.XVG,
    "JSON Lines": "\n".join(containers.RECORDS),
}
BINARY_FILES = {
    "UTF-16": everyday.CLEAN.encode("utf-16"),
    "gzip": gzip.compress(everyday.CLEAN.encode(), mtime=0),
    "xlsx": everyday.workbook(runs=everyday.clean_frame()),
    "xls": workbooks.xls({"runs": workbooks.NOW}),
    "ods": workbooks.ods({"runs": workbooks.NOW}),
    "zip": workbooks.zipped({"runs.csv": everyday.CLEAN}),
    "netCDF": bytes(containers.study().to_netcdf(engine="scipy")),
    "Parquet": everyday.clean_frame().to_parquet(),
    "labelled Parquet": everyday.clean_frame().simout.label().to_parquet(),
}
FILES = {name: text.encode() for name, text in TEXT_FILES.items()} | BINARY_FILES

# Text that means something to a parser. Random bytes would rarely produce it.
TOKENS = [
    *'\n\r\t ,;|"\\#.-0\x1a\x1c\x85\xa0\u2028\u0663\xb2',
    *["", '""', "# ", "sep=", "NA", "nan", "inf", "-inf", "1e308", "1e999", "1,234", "9" * 25],
    *["9" * 400, "true", "0:01:30", "2024-02-01", "Total", "rep", "time", "scenario", "response"],
]
pieces = st.sampled_from([token.encode() for token in TOKENS]) | st.binary(max_size=3)


@st.composite
def mutated(draw, content):
    """The content after a few random edits of its bytes, cells or lines."""
    random = draw(st.randoms(use_true_random=True))  # seeded by Hypothesis, and uniform
    for _ in range(draw(st.integers(1, 4))):
        start, end = sorted(random.randint(0, len(content)) for _ in range(2))
        lines = content.splitlines(keepends=True) or [b""]
        i, j = (random.randrange(len(lines)) for _ in range(2))
        match random.choice(["cut", "delete", "splice", "bytes", "cell", "cell", "swap", "repeat"]):
            case "cut":
                content = content[:end]
            case "delete":
                content = content[:start] + content[end:]
            case "splice":
                other = draw(st.sampled_from([content, *FILES.values()]))
                content = content[:start] + other[random.randint(0, len(other)) :]
            case "bytes":
                content = content[:start] + draw(pieces) + content[start + random.randint(0, 2) :]
            case "cell":
                parts = re.split(rb'([\n\t ,;"<>=]+)', content)
                parts[random.randrange(0, len(parts), 2)] = draw(pieces | st.sampled_from(parts))
                content = b"".join(parts)
            case "swap":
                lines[i], lines[j] = lines[j], lines[i]
                content = b"".join(lines)
            case "repeat":
                content = b"".join([*lines[:i], lines[j], *lines[i:]])
    return content


@pytest.mark.parametrize("name", FILES)
def test_the_files_to_mutate_are_valid(read, name):
    assert read(FILES[name]) is not None


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=14)
@given(data=st.data())
def test_a_mutated_file_gives_a_result_or_a_simout_error(read, name, data):
    read(data.draw(mutated(FILES[name])))


@settings(max_examples=70)
@given(
    start=st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"version 3\n"]),
    rest=st.binary() | st.lists(pieces, max_size=30).map(b"".join),
    compress=st.booleans(),
)
def test_any_bytes_give_a_result_or_a_simout_error(read, start, rest, compress):
    read(gzip.compress(start + rest) if compress else start + rest)


@pytest.mark.parametrize(("name", "part"), [("xlsx", "sheet1.xml"), ("ods", "content.xml")])
@settings(max_examples=20)
@given(data=st.data())
def test_a_mutated_sheet_gives_a_result_or_a_simout_error(read, name, part, data):
    """The zip file's checksums stop most mutations, so this test edits the XML inside it."""
    read(workbooks.edited(FILES[name], part, lambda xml: data.draw(mutated(xml))))


def parquet(columns, **metadata):
    table = pa.table(columns).replace_schema_metadata(metadata)
    pq.write_table(table, content := io.BytesIO())
    return content.getvalue()


ERRORS = {
    "run number.' is blank": TEXT_FILES["NetLogo steps"].replace('"1","70","1"', '"","70","1"'),
    "no run in this result file": "version 3\n\x1c\n",
    "line 4: .* not a valid line": "version 3\nrun a\nvector 0 a b TV\n0 1 \xa0\n",
    "not a valid count": TEXT_FILES["vec"].replace("repetition 0", "repetition " + "9" * 5000),
    "replication number is too large": TEXT_FILES["Arena"].replace("Rep 1", "Rep " + "9" * 5000),
    "is not a plain number": "rep,x\n1,\N{LATIN SMALL LETTER DOTLESS I}nf\n2,3\n",
    "'time' .* holds text": "time,x\n2024-01-01 08:00,1\n2024-01-01 09:00+01:00,2\n",
    "column 'x' is not a duration": f"rep,x\n1,{'9' * 400}:00:00\n2,1:00:00\n",
    r"Parquet file is damaged.*'\w*columns'": parquet({"x": [1, 2]}, pandas="{}"),
    "Parquet file is damaged.*UTF8": parquet({"scenario": pa.array([b"\xff"]).view(pa.string())}),
    "'rep' holds lists": parquet({"rep": [[1], [2]], "x": [1, 2]}),
}


@pytest.mark.parametrize("message", ERRORS)
def test_unusual_damage_raises_a_simout_error(write, message):
    with pytest.raises(SimoutError, match=message):
        read_log(write(ERRORS[message]))


READABLE = {
    "a sum that overflows": "x\n" + "1e308\n" * 6,
    "a difference that overflows": "time,x\n1e308,1\n-1e308,2\n1,2\n",
    "both infinities": "x,y\n1.5,1\ninf,7\n-inf,2\n1,9\n2,4\n",
    "a digit as the declared delimiter": "sep=0\nx\n102\n2\n",
    "an Arena statistic called Rep": TEXT_FILES["Arena"].replace("Part.WaitTime", "Rep"),
    "a huge iteration variable": TEXT_FILES["sca"].replace("load=1", "load=" + "9" * 400),
    "lists beside a saved index": (
        pd.DataFrame({"rep": [1, 2], "x": [3, 4], "path": [[1], [2, 3]]})
        .set_index("rep")
        .to_parquet()
    ),
}


@pytest.mark.parametrize("name", READABLE)
def test_unusual_content_is_read(read, name):
    assert read(READABLE[name]) is not None


# A table that is written and read back is unchanged.


def normalized(label):
    """Text formats ignore differences in whitespace and in the encoding of accents."""
    return " ".join(unicodedata.normalize("NFC", label).split())


@functools.cache
def labels(encoding):
    """Text that is not blank or a number, because a file cannot mark a number as text."""
    # st.characters(codec=...) takes seconds to set up for each codec other than UTF-8.
    western = st.sampled_from("abzAZ09äßñÅ€„…\xa0")
    letters = western if encoding == "cp1252" else st.characters(exclude_categories=["C"])
    text = st.text(st.sampled_from("\"',;|\t\n #=\\.1aé") | letters, min_size=1, max_size=8)
    words = st.sampled_from(["NA", "None", "nan", "-", "true", "scenario", "max", "# 1", "{a}"])
    return (text | words).filter(lambda text: normalized(text) and not is_number(normalized(text)))


def tables(encoding="utf-8", integers=None, floats=None):
    """Rows of (scenario, rep, count, wait). None is a missing value."""
    integers = st.integers(-(2**63), 2**63 - 1) if integers is None else integers
    floats = st.floats(allow_nan=False, allow_infinity=False) if floats is None else floats
    like_thousands = st.integers(-99_999, 99_999).map(lambda n: n / 1000)
    row = st.tuples(labels(encoding), integers | st.none(), floats | like_thousands | st.none())
    return (
        st.lists(row, min_size=1, max_size=6)
        .map(lambda rows: [(label, rep, *values) for rep, (label, *values) in enumerate(rows, 1)])
        .filter(lambda rows: any(value is not None for row in rows for value in row[2:]))
        # A last row such as 'max' is left out with a warning, as test_everyday_files checks.
        .filter(lambda rows: not named_like_summary(normalized(rows[-1][0])))
    )


HEADER = ("scenario", "rep", "count", "wait")
LABEL_LIKE_A_COMMENT = [("# 1", 1, None, None), ("a", 2, 3, 0.5)]


def assert_unchanged(log, rows, clean=normalized):
    # An integer column with a missing value is float64, as everywhere in pandas.
    count_type = float if any(count is None for _, _, count, _ in rows) else int
    expected = {
        (clean(label), rep): [None if count is None else count_type(count), wait]
        for label, rep, count, wait in rows
    }
    assert log is not None
    assert log.index.names == ["system", "rep"]
    assert set(log.columns) <= {"count", "wait"}  # an empty column is left out
    found = log.reindex(columns=["count", "wait"]).astype(object)
    assert len(found) == len(rows)
    assert {
        key: [None if pd.isna(value) else value for value in values]
        for key, *values in found.itertuples(name=None)
    } == expected


def as_text(rows, delimiter=",", decimal=".", newline="\n", missing="", quoting=csv.QUOTE_MINIMAL):
    def cell(value):
        return missing if value is None else repr(value).replace(".", decimal)

    text = io.StringIO()
    for row in [HEADER, *([label, *map(cell, values)] for label, *values in rows)]:
        # The default line ending makes csv quote every cell that contains a line break.
        csv.writer(line := io.StringIO(), delimiter=delimiter, quoting=quoting).writerow(row)
        text.write(line.getvalue().removesuffix("\r\n") + newline)
    return text.getvalue()


@settings(max_examples=70)
@given(
    data=st.data(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    delimiter=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    missing=st.sampled_from(["", "NA", "nan"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    explicit=st.booleans(),
)
def test_delimited_text_round_trips(
    read, data, encoding, delimiter, decimal, newline, missing, quoting, explicit
):
    rows = data.draw(tables(encoding))
    if delimiter == " ":  # any run of whitespace then separates two cells
        missing = missing or "NA"
        quoting = csv.QUOTE_ALL if any("\t" in row[0] for row in rows) else quoting
    content = as_text(rows, delimiter, decimal, newline, missing, quoting).encode(encoding)
    log = read(content, **({"encoding": encoding, "decimal": decimal} if explicit else {}))
    if explicit or log is not None:  # only an ambiguous file may raise an error
        assert_unchanged(log, rows)


@pytest.mark.parametrize("delimiter", ",; ")
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize(
    "rows",
    [
        LABEL_LIKE_A_COMMENT,
        [("a,b", 1, 2, 0.5), ("c;d", 2, 3, 1.5)],
        [("a", 1, 2**53 + 1, 0.5), ("a", 2, 5, 1.5)],
        [("a", 1, 2**63 - 1, None), ("a", 2, -(2**63), None)],
        [("a", 1, None, 0.5), ("a", 2, -(2**63), 1.5)],
    ],
    ids=["label like a comment", "delimiters in labels", "2**53 + 1", "64 bits", "-2**63 and NA"],
)
def test_difficult_tables_round_trip_with_an_empty_last_line(read, rows, decimal, delimiter):
    assert_unchanged(read(as_text(rows, delimiter, decimal, missing="NA") + "\n"), rows)


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in [HEADER, *rows]:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.data_type = "s"  # a label that starts with = is not a formula
    book.save(content := io.BytesIO())
    return content.getvalue()


# A workbook stores 15 significant digits.
SHORT_FLOATS = st.floats(-1e300, 1e300).map(lambda value: float(f"{value:.15g}"))


@settings(max_examples=20)
@example(rows=LABEL_LIKE_A_COMMENT)
@given(rows=tables("utf-8", st.integers(-(10**15), 10**15), SHORT_FLOATS))
def test_a_workbook_round_trips(read, rows):
    assert_unchanged(read(as_workbook(rows)), rows)


@pytest.mark.parametrize(
    "save",
    [
        lambda rows: workbooks.ods({"runs": [HEADER, *rows]}),
        lambda rows: "".join(json.dumps(dict(zip(HEADER, r, strict=True))) + "\n" for r in rows),
    ],
    ids=["ods", "JSON Lines"],
)
@settings(max_examples=15)
@given(rows=tables("utf-8", st.integers(-(10**15), 10**15), SHORT_FLOATS))
def test_other_formats_round_trip(read, save, rows):
    assert_unchanged(read(save(rows)), rows)


@settings(max_examples=20)
@example(rows=[("the only system", 1, 2, 0.5)], indexed=True)
@given(rows=tables(), indexed=st.booleans())
def test_parquet_round_trips(read, rows, indexed):
    frame = pd.DataFrame(rows, columns=HEADER, dtype=object)
    count_type = float if frame["count"].hasnans else "int64"
    frame = frame.astype({"rep": "int64", "count": count_type, "wait": float})
    frame = frame.set_index(["scenario", "rep"]) if indexed else frame
    assert_unchanged(read(frame.to_parquet()), rows, clean=str)
