import numpy as np
import pytest

from simacc import SimoutError, read_log
from simacc._cli import main

PATTERN = "{policy}/rate_{rate}/run{rep}.csv"


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(header="time,wait", row="{i},{x}", reps=(1, 2, 10)):
        rng = np.random.default_rng(0)
        for policy in ("fifo", "round_robin"):
            for rate in ("0p25", "1", "12p5"):
                (folder := tmp_path / policy / f"rate_{rate}").mkdir(parents=True)
                for rep in reps:
                    rows = [row.format(i=i, x=rng.random(), rep=rep) for i in range(4)]
                    (folder / f"run{rep:02}.csv").write_text("\n".join([header, *rows]))

    return write


def test_parts_of_the_path_become_axes(study):
    study()
    log = read_log(PATTERN)
    assert log.index.names == ["policy", "rate", "rep", "obs"]
    assert list(log) == ["wait"]
    assert log.index.unique("rate").tolist() == [0.25, 1, 12.5]
    assert log.index.unique("rep").tolist() == [1, 2, 10]
    one = read_log("round_robin/rate_12p5/run10.csv")
    assert log.loc[("round_robin", 12.5, 10), "wait"].tolist() == one["wait"].tolist()


def test_files_without_a_named_replication_can_be_replications(study):
    study()
    with pytest.raises(SimoutError, match="rep='files'"):
        read_log("{policy}/rate_{rate}/*.csv")
    log = read_log("{policy}/rate_{rate}/*.csv", rep="files")
    assert log.index.names == ["policy", "rate", "rep", "obs"]
    assert log.index.get_level_values("rep").nunique() == 3


def test_a_column_may_repeat_the_path_but_not_contradict_it(study):
    study("rep,time,wait,rate", "{rep},{i},{x},1")
    assert read_log("{policy}/rate_1/run{rep}.csv").index.names == ["policy", "rep", "obs"]
    with pytest.raises(SimoutError, match="'rate' disagrees with the path, which says 0.25"):
        read_log(PATTERN)


def test_a_value_may_hold_the_separator_and_a_name_may_recur(tmp_path):
    for name in ("round_robin_4/4.csv", "fifo_4/4.csv", "fifo_8/8.csv", "fifo_8/9.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("rep,wait\n1,0.5\n2,0.7\n")
    log = read_log(tmp_path / "{policy}_{n}" / "{n}.csv")
    assert log.index.droplevel("rep").unique().tolist() == [
        ("fifo", 4),
        ("fifo", 8),
        ("round_robin", 4),
    ]


def test_the_command_takes_a_pattern(study, capsys):
    study(reps=range(6))
    assert main([PATTERN, "--terminating"]) == 0
    assert "6 systems (by policy, rate), 6 replications" in capsys.readouterr().out
    assert main(["{policy}/nothing.csv"]) == 2
    assert "No file matches" in capsys.readouterr().err


def test_the_pattern_may_be_the_f_string_that_wrote_the_files(study):
    study()
    assert read_log("{policy}/rate_{rate:g}/run{rep:02d}.csv").equals(read_log(PATTERN))
    with pytest.raises(SimoutError, match=r"a \{name\} for each \*"):
        read_log("{policy}/*/run{rep}.csv")
