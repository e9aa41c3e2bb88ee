"""Folders, zip files, standard input, JSON and netCDF."""

import gzip
import io
import tracemalloc
import zipfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError, read_log
from simacc._readers import files
from tests.readers.test_simulators import omnetpp, scalars
from tests.readers.test_workbooks import zipped
from tests.support import warns_once

RUNS = {
    "now/1.csv": "x\n1.5\n",
    "now/2.csv": "x\n2.5\n",
    "next/1.csv": "x\n7\n",
    "next/2.csv": "x\n9\n",
}


@pytest.fixture(params=["folder", "zip"])
def pack(request, write, tmp_path):
    def pack(members):
        if request.param == "zip":
            return write(zipped(members), "all.zip")
        for name, text in members.items():
            write(text, name)
        return tmp_path

    return pack


def test_only_output_files_are_taken(pack):
    members = {"b.csv": "rep,x\n1,4\n", "a.csv": "rep,x\n1,3\n", "README.txt": "A study"}
    others = {"plot.png": b"\x89PNG\0", ".a.csv": b"\0", "~$a.xlsx": b"\0"}
    log = read_log(pack(members | others), system="files")
    assert log["x"].to_dict() == {("a", 1): 3, ("b", 1): 4}


def test_a_folder_for_each_system(pack):
    log = read_log(pack(RUNS), system="folders", rep="files")
    assert log["x"].groupby("system", observed=True).mean().to_dict() == {"now": 2, "next": 8}


def test_the_indexes_of_omnetpp_are_passed_over(pack):
    members = {f"{rep}.sca": omnetpp(scalars(rep + 3), rep) for rep in (0, 1)}
    path = pack({**members, "0.vci": "file 10 20\nversion 3\n", "run.log": "done"})
    assert read_log(path, values="*lost*").iloc[:, 0].tolist() == [3, 4]
    if path.is_dir():
        assert len(read_log([*path.glob("*.sca"), path / "0.vci"])) == 2


def test_the_names_in_a_zip_file_are_only_labels(write, tmp_path):
    write("rep,x\n1,99\n", "a.csv")
    path = write(zipped({"../a.csv": "rep,x\n1,3\n", "../b.csv": "rep,x\n1,4\n"}), "in/all.zip")
    assert read_log(path, system="files")["x"].tolist() == [3, 4]
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["a.csv", "all.zip", "in"]


LONG = b"x\n" + b"1\n" * 300


@pytest.mark.parametrize("content", [LONG, gzip.compress(LONG, mtime=0)], ids=["plain", "gzip"])
def test_the_members_of_a_zip_file_share_the_limit(write, monkeypatch, content):
    monkeypatch.setitem(files.LIMITS, "bytes", 1000)
    with pytest.raises(SimoutError, match="over the limit of 1,000 bytes"):
        read_log(write(zipped({"a.csv": content, "b.csv": content})), system="files")


REFUSED = {
    "within a zip file": zipped({"a.csv": zipped({"b.csv": LONG})}),
    "not compressed by Deflate": zipped({"a.csv": LONG}, zipfile.ZIP_BZIP2),
    "no output files, only 'a.png'": zipped({"a.png": ""}),
    "an .xlsb workbook": zipped({"xl/workbook.bin": ""}),
    "a Python pickle": b"\x80\x04N.",
    "an Arrow or Feather file": b"ARROW1\0\0",
    "an SQLite database": b"SQLite format 3\0",
    "a LAMMPS log": "LAMMPS (2 Aug 2023)\nStep Temp\n0 3\n",
    "a FlexSim report": "Flexsim Summary Report\nTime:,9\n\nObject,stats_input\nQ,3\nP,4\n",
    "index of an OMNeT": "file 10 20   \nversion 3\n",
    "SUMO's 'summary' XML": '<summary><step time="0"/></summary>',
    "Stats output": '"BehaviorSpace results (NetLogo 6.4.0)","Stats version 2.0"\n"a"\n',
    "line 2: This line is not a whole JSON record": '{"x": 1}\n{"x": \n{"x": 2}\n',
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_not_read_is_named(write, message):
    with pytest.raises(SimoutError, match=message):
        read_log(write(REFUSED[message]))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"rep,x\n1,2.5\n"))))
    assert read_log("-")["x"].to_dict() == {1: 2.5}
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(LONG)))
    monkeypatch.setitem(files.LIMITS, "bytes", 100)
    with pytest.raises(SimoutError, match="standard input: over the limit"):
        read_log("-")


RECORDS = ['{"rep": 1, "wait": {"mean": 1.125}, "late": true}', '{"rep": 2, "wait": {"mean": 3}}']


@pytest.mark.parametrize("text", ["\n".join(RECORDS), f"[\n{','.join(RECORDS)}]"])
def test_json_records_are_rows(write, text):
    log = read_log(write(text))
    assert list(log) == ["wait.mean", "late"]
    np.testing.assert_array_equal(log, [[1.125, 1], [3, np.nan]])


def test_json_that_is_left_out_gives_a_warning(write):
    with warns_once("(?s)line 3: Left out the last line.*hold lists: 'path'"):
        read_log(write('{"rep": 1, "x": 4, "path": [1]}\n{"rep": 2, "x": 3}\n{"rep": 3, "x'))


def study():
    waits = np.arange(12.0).reshape(2, 2, 3) ** 2
    variables = {
        "wait": (("scenario", "seed", "time"), waits),
        "cost": (("scenario", "seed"), waits[..., 1]),
    }
    return xr.Dataset(variables, {"scenario": ["a", "b"], "seed": [7, 8], "time": [0.0, 0.5, 1.0]})


@pytest.mark.parametrize("engine", ["scipy", "netcdf4"])
def test_netcdf_variables_are_never_repeated_along_other_dimensions(tmp_path, monkeypatch, engine):
    study().to_netcdf(path := tmp_path / "study.nc", engine=engine)
    with warns_once("Left out 'cost', whose dimensions"):
        log = read_log(path)
    assert log.index.names == ["system", "rep", "obs"]
    assert log.loc[("b", 7, 0.5), "wait"] == 49
    assert read_log(path, values="cost")["cost"].tolist() == [1, 16, 49, 100]
    monkeypatch.setitem(files.LIMITS, "cells", 10)
    with pytest.raises(SimoutError, match="over the limit of 10 cells"):
        read_log(path)


def test_a_zip_file_with_backslashes_has_folders(write):
    path = write(zipped({name.replace("/", "\\"): text for name, text in RUNS.items()}))
    log = read_log(path, system="folders", rep="files")
    assert log["x"].groupby("system", observed=True).mean().to_dict() == {"now": 2, "next": 8}


def test_a_stream_that_is_too_large_is_refused_without_being_held(write, monkeypatch):
    path = write(gzip.compress(b"x\n" + b"1\n" * 10**7, 1))
    monkeypatch.setattr(files, "_HELD", 1000)
    monkeypatch.setitem(files.LIMITS, "bytes", 10**7)
    tracemalloc.start()
    try:
        with pytest.raises(SimoutError, match="over the limit"):
            read_log(path)
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**6
    finally:
        tracemalloc.stop()
    assert len(read_log(write(gzip.compress(b"x\n" + b"1\n2\n" * 1000)))) == 2000


@pytest.mark.parametrize("layout", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("kind", ["f8", "f4", "i4", "i2"])
def test_netcdf_cells_that_were_never_written_are_missing(tmp_path, layout, kind):
    with netCDF4.Dataset(path := tmp_path / "runs.nc", "w", format=layout) as file:
        file.createDimension("rep", 2)
        file.createDimension("obs", 3)
        stay = file.createVariable("stay", kind, ("rep", "obs"))
        stay.units, stay[0], stay[1, :2] = "minutes", [1, 2, 3], [7, 9]
    assert read_log(path)["stay"].tolist() == [1, 2, 3, 7, 9]


def test_dask_s_unnamed_index_is_no_response(write):
    frame = pd.DataFrame({"rep": [1, 2], "x": [4.5, 6]}).rename_axis("__null_dask_index__")
    for saved in (frame, frame.reset_index()):
        assert read_log(write(saved.to_parquet())).to_dict() == {"x": {1: 4.5, 2: 6}}


@pytest.mark.parametrize("sign", [": ", " = ", ":", ":\t"])
def test_a_report_of_names_and_values_is_a_run(write, sign):
    texts = [
        f"Results of the clinic\n\nserved{sign}{n}\nmean wait{sign}{n / 8} min\n" for n in (4, 6)
    ]
    log = read_log([write(text, f"{i}.txt") for i, text in enumerate(texts)], rep="files")
    assert log.to_dict("list") == {"served": [4, 6], "mean wait": [0.5, 0.75]}


def test_blocks_of_names_and_values_are_runs_unless_headings_set_them_apart(write):
    text = "--- Run 1 ---\nserved: 4\nwait: 1.5\n--- Run 2 ---\nserved: 6\nwait: 2\n"
    assert read_log(write(text), rep="rows")["wait"].to_dict() == {1: 1.5, 2: 2}
    with pytest.raises(SimoutError, match="line 4: Names recur"):
        read_log(write(text.replace("Run 1", "Desk").replace("Run 2", "Till")))


def test_settings_above_a_short_table_do_not_replace_it(write):
    settings = "".join(f"rate {name}: 0.5\n" for name in "abcdef")
    assert read_log(write(f"{settings}rep,wait\n1,2.5\n2,4\n"))["wait"].tolist() == [2.5, 4]
