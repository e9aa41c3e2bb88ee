import csv
import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from simacc._cli import main
from tests.report.support import prose
from tests.support import ROOT, public_log

WAITS = "desks;seed;wait\n" + "".join(
    f"{desks};{seed};{base + seed % 3},5\n"
    for desks, base in (("Łódź \x1b[2J", 9), ("two", 1))
    for seed in range(12)
)
ROLES = ["--system", "desks", "--rep", "seed"]


@pytest.fixture
def waits(tmp_path):
    (path := tmp_path / "waits.csv").write_text(WAITS, encoding="utf-8")
    return path


@pytest.fixture
def run(capsys):
    def run(*args):
        assert main(list(map(str, args))) == 0
        out, err = capsys.readouterr()
        assert err == ""
        return out

    return run


@pytest.fixture
def tables(run):
    """The rows of one table of the JSON output, by the values of their first columns."""

    def tables(*args, name="means"):
        rows = json.loads(run(*args, "--json"))["tables"][name]
        keys = list(rows[0])[: list(rows[0]).index("response") + 1]
        return {tuple(row[key] for key in keys): row for row in rows}

    return tables


def test_from_a_file_to_text_and_a_page(run, waits, tmp_path):
    out = run(waits, *ROLES, "--delta", 1, "--minimize", "--html", page := tmp_path / "out.html")
    assert "desks = two has the lowest 'wait': 2.50" in prose(out)
    assert "has the lowest" in page.read_text(encoding="utf-8")
    assert "A comma is the decimal mark" not in out
    whole = run(waits, *ROLES, "--details", "--title", "Desks")
    assert whole.startswith("Desks\n")
    assert "A comma is the decimal mark" in whole
    assert "\x1b" not in out + whole


def test_directions_baselines_and_targets_by_name(run, waits):
    found = json.loads(run(waits, *ROLES, "--maximize", "w*", "--baseline", "two", "--json"))
    assert found["best"] == {"wait": "Łódź \x1b[2J"}
    assert found["tables"]["changes"][0]["estimate"] == pytest.approx(8 / 2.5)
    assert "desks = two meets the target" in prose(run(waits, *ROLES, "--at-most", "wait=5"))


def test_csv_keeps_labels_as_text_and_replaces_only_its_own_file(run, tmp_path, capsys):
    labels = ["=1+1", "@SUM(A1)", "a;-2", " +3"]
    rows = [f'"{label}",{rep},{-rep - i}' for i, label in enumerate(labels) for rep in range(3)]
    (path := tmp_path / "in.csv").write_text("\n".join(["system,rep,=x", *rows]))
    run(path, "--csv", out := tmp_path / "out.csv")
    run(path, "--csv", out, "--json", tmp_path / "out.json")
    text = out.read_text(encoding="utf-8-sig")
    assert text == run(path, "--csv")
    means = [row for row in csv.DictReader(io.StringIO(text)) if row["simacc_table"] == "means"]
    assert {row["system"].replace(" ", "") for row in means} == {
        "'=1+1",
        "'@SUM(A1)",
        "a;'-2",
        "'+3",
    }
    assert {row["response"] for row in means} == {"'=x"}
    assert {float(row["estimate"]) for row in means} == {-1, -2, -3, -4}


def test_advice_is_in_the_command_s_own_options(run, waits):
    waits.write_text("wait\n" + "\n".join(map(str, range(20))), encoding="utf-8")
    text = prose(run(waits))
    assert "use --rep rows" in text
    assert "report(" not in text


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--values", "delay"], "nothing called 'delay'"),
        ([*ROLES, "--delta", "-1"], "delta must be a positive number"),
        (["--delta", "big"], "invalid float value"),
        (["--colour"], "unrecognized arguments"),
        (["--html", "no/such/out.html"], "there is no folder"),
        (["--html", "waits.csv"], "would overwrite"),
        (["--html", "."], "cannot be written"),
        (["--csv", "waits.csv"], "would overwrite"),
        (["--json", "--csv"], "the same place"),
        ([*ROLES, "--minimize", "wait", "--maximize", "wait"], "Choose one"),
        ([*ROLES, "--minimize", "delay"], "no response 'delay'"),
        ([*ROLES, "--at-most", "wait<5"], "as in wait=5"),
        (["missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_is_one_line_and_a_status(waits, capsys, monkeypatch, args, message):
    monkeypatch.chdir(waits.parent)
    monkeypatch.setitem(sys.modules, "matplotlib", None)  # only to save the drawing
    assert main([str(waits), *args]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("simacc: error: ")
    assert message in err
    assert waits.read_text(encoding="utf-8") == WAITS


def test_json_with_the_line_ends_of_windows_is_replaced(waits):
    target = waits.with_suffix(".json")
    for _ in range(2):
        assert main([str(waits), *ROLES, "--json", str(target)]) == 0
        target.write_bytes(target.read_text(encoding="utf-8").replace("\n", "\r\n").encode())


def test_text_needs_neither_matplotlib_nor_a_unicode_terminal(waits):
    script = "import sys, runpy; sys.modules['matplotlib'] = None; "
    script += "runpy.run_module('simacc', run_name='__main__')"
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script, waits, *ROLES],
        capture_output=True,
        cwd=ROOT,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u0141\xf3d\u017a" in done.stdout


def test_a_closed_pipe_ends_it_quietly(waits):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "simacc", waits, *ROLES]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, cwd=ROOT)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_simmer_s_own_files(run, tables):
    row = tables(public_log("simmer_arrivals.csv"), "--terminating")["wait_time",]
    assert [row["estimate"], row["student_half_width"]] == pytest.approx(
        [0.04665, 0.07292], abs=1e-5
    )
    assert "weighted by time: 'server', 'queue', 'system'" in prose(
        run(public_log("simmer_resources.csv"), "--details")
    )


def test_netlogo_s_own_file(run, tables):
    path = public_log("netlogo_butterfly_table.csv")
    row = tables(path)[0, "corridor-width"]
    assert [row["estimate"], row["student_half_width"]] == pytest.approx(
        [742.204, 12.701], abs=1e-3
    )
    assert "q = 1 lowers 'corridor-width' by 54%" in prose(run(path))


def test_arena_s_own_files(run):
    paths = [public_log(f"arena_scenario{i}.csv") for i in range(1, 5)]
    out = run(*paths, "--values", "Entity 1.TotalTime", "--delta", 1, "--minimize")
    assert "'arena_scenario4' has the lowest 'Entity 1.TotalTime'" in prose(out)
    assert len(run(*paths).splitlines()) <= 100


def test_the_treatment_centre(run):
    text = prose(run(public_log("treat_sim_scenarios.csv")))
    assert "'treat+1' lowers '05_total_time(non-trauma)' by 18% (16 to 20%)" in text
    assert "The same in every system: '00_arrivals'" in text


def test_omnetpp_s_own_files(tables):
    means = tables(public_log("omnetpp_server.vec"), public_log("omnetpp_server.sca"))
    counter = "System.server.cpu.requestCounterStat"
    assert means[f"{counter}:vector",]["quantity"] == "steady state"
    assert means[f"{counter}:mean",]["estimate"] == pytest.approx(139.8213, abs=1e-4)
    assert means[f"{counter}:mean",]["lower"] is None
    assert means["System.server.cpu.utilizationCpuStat:vector",]["quantity"] == "final value"


def test_a_value_that_varies_only_by_rounding_after_its_start_has_no_interval(run, tmp_path):
    level = 213.93773176883946
    values = level + np.spacing(level) * np.random.default_rng(0).choice([0, 0, 0, 1], 200)
    values[0] += 1
    assert pd.Series(values).rename_axis("obs").simout.ci().status == "constant"
    (path := tmp_path / "run.csv").write_text(
        "step,distance\n" + "".join(f"{i},{x!r}\n" for i, x in enumerate(values.tolist()))
    )
    assert "The mean of" not in run(path)


def test_the_advice_on_a_cycle_names_the_flag(run, tmp_path):
    load = 10 * np.cos(2 * np.pi * np.arange(2400) / 24) + np.random.default_rng(0).random(2400)
    pd.Series(load, name="load").rename_axis("step").to_csv(path := tmp_path / "run.csv")
    assert "as in --period 24." in " ".join(run(path).split())
