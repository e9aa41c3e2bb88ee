"""Paths, limits, and files, rows and columns as systems or replications."""

import gzip
import io
import sys

import pandas as pd
import pytest

from simacc import SimoutError, read_log
from simacc._readers import files
from tests.support import warns_once


@pytest.fixture
def pair(write):
    return [write("rep,x\n1,5\n2,6\n", "old.csv"), write("rep,x\n1,7\n2,9\n", "new.csv")]


def test_files_are_never_pooled_on_a_guess(pair):
    with pytest.raises(SimoutError, match="different systems or replications of one"):
        read_log(pair)


def test_the_rep_column_of_several_files_may_be_named_as_their_system(pair):
    with pytest.raises(SimoutError, match="different systems or replications of one"):
        read_log(pair, system="rep")


def test_files_as_systems_keep_their_order(pair):
    result = read_log(pair, system="files")["x"].simout.replication_ci(robust=False)
    assert list(result["estimate"].items()) == [("old", 5.5), ("new", 8)]


def test_files_as_replications_do_not_merge_equal_labels(pair):
    log = read_log(pair, rep="files")["x"]
    assert list(log.items()) == [("new: 1", 7), ("new: 2", 9), ("old: 1", 5), ("old: 2", 6)]


def test_files_that_name_their_systems_need_no_argument(write):
    rows = ["A,1,5", "A,2,6", "B,1,7", "A,1,8"]
    paths = [write(f"scenario,rep,x\n{row}\n", f"{i}.csv") for i, row in enumerate(rows)]
    assert read_log(paths[:3])["x"].to_dict() == {("A", 1): 5, ("A", 2): 6, ("B", 1): 7}
    with pytest.raises(SimoutError, match="different systems or replications"):
        read_log(paths)


def test_a_pattern_sorts_naturally_and_folders_distinguish_equal_names(write, tmp_path):
    for i in (10, 2):
        write(f"time,x\n0,{i}\n1,1\n", f"run{i}/out.csv")
    means = read_log(tmp_path / "run*" / "out.csv", rep="files")["x"].simout.rep_means()
    assert list(means.items()) == [("run2/out", 1.5), ("run10/out", 5.5)]


def test_a_copy_is_not_an_independent_replication(write):
    paths = [write("x\n1.5\n4\n2\n", name) for name in ("a.csv", "b.csv")]
    with pytest.raises(SimoutError, match="b.csv: The numbers are the same as in a.csv"):
        read_log(paths, rep="files")
    with pytest.raises(SimoutError, match="given twice"):
        read_log([paths[0], paths[0]], rep="files")


def test_a_column_that_one_file_lacks_is_named(write):
    paths = [write("wait\n1\n2\n", "a.csv"), write("Wait\n3\n5\n", "b.csv")]
    with warns_once("in this file or in a.csv, but not both: 'wait', 'Wait'"):
        read_log(paths, system="files")


def test_columns_as_systems_and_rows_as_replications(write):
    log = read_log(write("old,new\n5,7\n6,9\n"), system="columns", rep="rows")
    assert list(log["value"].items()) == [
        (("old", 1), 5),
        (("old", 2), 6),
        (("new", 1), 7),
        (("new", 2), 9),
    ]


def test_named_rows_beside_numbered_replications_are_not_averaged(write):
    log = read_log(write("measure,Rep 1,Rep 2\nwait,1,3\ncost,100,300\n"))
    assert log["value"].simout.replication_ci(robust=False)["estimate"].to_dict() == {
        "cost": 200,
        "wait": 2,
    }


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ("https://example.invalid/log.csv", "only local files"),
        ("simplecache::s3://example.invalid/log.csv", "only local files"),
        ("no-such-file.csv", "No such file|cannot find"),
        ("no-such-*.csv", "No file matches"),
        (".", "is a folder"),
        ([], "list of files is empty"),
        (3, "takes the path of a file"),
        ("rep,x\n1,2\n", "takes the path of a file"),
    ],
)
def test_anything_but_a_local_file_raises_an_error(paths, message):
    with pytest.raises(SimoutError, match=message):
        read_log(paths)


@pytest.mark.parametrize(
    ("unit", "limit", "content"),
    [
        ("bytes", 100, "x\n" + "1\n" * 100),
        ("bytes", 100, gzip.compress(b"x\n" + b"1\n" * 1000, mtime=0)),
        ("columns", 2, "a,b,c\n1,2,3\n"),
        ("cells", 5, "a,b,c\n1,2,3\n"),
        ("files", 0, "x\n1\n"),
    ],
)
def test_each_limit_is_enforced(write, monkeypatch, unit, limit, content):
    monkeypatch.setitem(files.LIMITS, unit, limit)
    with pytest.raises(SimoutError, match=f"over the limit of {limit} {unit}"):
        read_log(write(content))


@pytest.mark.parametrize(
    ("module", "save", "extra"),
    [("openpyxl", "to_excel", "excel"), ("pyarrow.parquet", "to_parquet", "parquet")],
)
def test_a_missing_extra_is_named(write, monkeypatch, module, save, extra):
    getattr(pd.DataFrame({"x": [5, 6]}), save)(content := io.BytesIO())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SimoutError, match=rf"pip install .*\[{extra}\]"):
        read_log(write(content.getvalue()))


def test_a_folder_of_runs_for_each_design(write, tmp_path):
    for folder, wait in (("two", 5), ("three", 1)):
        (tmp_path / folder).mkdir()
        for run in (1, 10, 2):
            write(f"wait\n{wait}\n{run}\n", f"{folder}/run{run}.csv")
    as_a_shell_sorts = sorted(tmp_path.glob("*/*.csv"))
    means = read_log(as_a_shell_sorts, system="folders", rep="files")["wait"].simout.rep_means()
    assert means["two"].to_dict() == {"run1": 3, "run2": 3.5, "run10": 7.5}
    assert list(means["three"].items()) == [("run1", 1), ("run2", 1.5), ("run10", 5.5)]


def test_a_seed_is_not_one_of_the_systems_in_the_columns(write):
    path = write("seed,T2,T3\n71,2.5,1.5\n12,3.5,1\n")
    with pytest.raises(SimoutError, match="'seed' seems to number the rows"):
        read_log(path, system="columns", rep="rows")
    log = read_log(path, system="columns", rep="seed", values="T*")
    assert log["value"].groupby("system", observed=True).mean().to_dict() == {"T2": 3, "T3": 1.25}
