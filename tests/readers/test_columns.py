"""Plain tables whose keys, ids and parameters have to be found from names and values."""

import itertools

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import SimoutError, SimoutWarning
from simacc._cli import main
from tests.support import public_log, unwarned, warns_once


def noise(n):
    return np.random.default_rng(n).normal(size=n)


def sweep(rep="replicate"):
    rows = itertools.product([0.5, 0.25, 1.0], [2, 10], range(5))
    table = pd.DataFrame(rows, columns=["rate", "desks", rep])
    return table.assign(wait=table["rate"] * table["desks"] + noise(30))


def shuffled(table):
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture
def saved(tmp_path):
    def saved(table):
        path = tmp_path / "runs.csv"
        path.write_text(table if isinstance(table, str) else table.to_csv(index=False))
        return path

    return saved


@pytest.fixture(params=["file", "frame"])
def read(request, saved):
    if request.param == "file":
        return lambda table, **roles: simacc.read_log(saved(table), **roles)
    return lambda table, **roles: table.simout.label(**roles)


@pytest.mark.parametrize(
    "name",
    ["run_number", "Run Number", "RunId", "Run #", "replicate", "trial", "iteration", "seed"],
)
def test_further_names_of_the_replication(read, name):
    table = shuffled(pd.DataFrame({name: range(1, 13), "wait": noise(12)}))
    runs = read(table)
    assert (runs.index.names, runs.columns.tolist()) == (["rep"], ["wait"])
    assert table.simout.ci().loc["wait", "method"] == "replications"


@pytest.mark.parametrize("name", ["iteration", "trial", "ticks", "simulation_time", "seed"])
def test_a_result_under_such_a_name_stays_a_response(read, name):
    result = [31, 17, 44, 17, 28, 52] if name != "seed" else noise(6)
    table = pd.DataFrame({"rep": range(6), name: result, "cost": noise(6) ** 2})
    assert read(table).columns.tolist() == [name, "cost"]


def test_the_iterations_of_a_chain_are_observations(read):
    chain = pd.DataFrame({"iteration": range(200), "x": noise(200).cumsum()})
    with pytest.raises(SimoutError, match="obs='iteration'"):
        read(chain)
    chains = pd.concat([chain.assign(seed=seed) for seed in (5, 9)], ignore_index=True)
    assert read(chains).index.names == ["rep", "obs"]


@pytest.mark.parametrize("name", ["time", "Step", "tick", "simulation_time", "Time (s)"])
@pytest.mark.parametrize("order", [lambda table: table[::-1], shuffled])
def test_a_clock_in_any_order_is_sorted(read, name, order):
    log = pd.DataFrame(
        {"run": np.repeat([1, 2], 20), name: [*range(0, 100, 5)] * 2, "y": noise(40)}
    )
    np.testing.assert_allclose(read(order(log))["y"], log["y"])


@pytest.mark.parametrize("rep", ["replicate", "rep", "seed"])
@pytest.mark.parametrize(
    "change",
    [
        lambda table: table,
        shuffled,
        lambda table: table.iloc[:, ::-1],
        lambda table: shuffled(table.drop(index=[4, 9])),
        lambda table: table.assign(late=(noise(30) > 0).astype(int)).iloc[:, [4, 0, 1, 2, 3]],
    ],
)
def test_a_sweep_is_never_pooled(read, rep, change):
    table = change(sweep(rep))
    means = read(table)["wait"].groupby(["rate", "desks"]).mean()
    np.testing.assert_allclose(
        sorted(means), sorted(table.groupby(["rate", "desks"])["wait"].mean())
    )


def test_a_sweep_whose_runs_are_numbered_through(read):
    table = shuffled(sweep().assign(replicate=range(30)))
    assert read(table).index.droplevel("rep").nunique() == 6


def test_a_schedule_and_copies_of_a_run_are_not_parameters(read):
    log = pd.DataFrame({"rep": np.repeat(range(3), 6), "step": [*range(6)] * 3, "y": noise(18)})
    copies = log.assign(step=np.tile(noise(6), 3), y=np.tile(noise(6) ** 2, 3))
    with unwarned():
        assert read(log.assign(demand=7 * log["step"])).index.names == ["rep", "obs"]
        assert read(copies.rename(columns={"step": "x"})).index.names == ["rep"]


def test_a_stray_row_in_a_sweep_is_pointed_out(read):
    with warns_once("several rows for rate=0.5, desks=2, replicate=3"):
        runs = read(pd.concat([sweep(), sweep().iloc[[3]]], ignore_index=True))
    assert runs.index.droplevel("rep").nunique() == 6


@pytest.mark.parametrize("roles", [{}, {"system": ["rate", "desks"]}, {"values": "wait"}])
def test_factors_keep_their_names_and_types(saved, roles):
    runs = simacc.read_log(saved(shuffled(sweep())), factors=True, **roles)
    wanted = sweep("rep").set_index(["rate", "desks", "rep"]).sort_index()
    pd.testing.assert_frame_equal(runs, wanted, check_names=False)
    assert runs.index.names == wanted.index.names


def test_factors_of_a_simulator_s_format():
    runs = simacc.read_log(public_log("netlogo_butterfly_table.csv"), factors=True)
    assert runs.index.names[:2] == ["q", "rep"]


def test_ids_and_parameters_are_left_out_and_named(read, saved):
    table = pd.DataFrame({"scenario": np.repeat([0, 1], 6), "rep": [*range(6)] * 2})
    table = table.assign(index=table["rep"], wait=noise(12), servers=table["scenario"] + 3, lost=0)
    with warns_once("Left out as parameters.*: 'servers'\\."):
        assert table.simout.label().columns.tolist() == ["wait", "lost"]
    kept = read(table, values=["wait", "servers", "index"])
    assert "left out" not in repr(kept.simout)
    assert simacc.read_log(saved(table), factors=True).index.names == ["servers", "rep"]


@pytest.mark.parametrize("names", [("Data Item", "Value"), ("metric", "mean"), ("name", "value")])
def test_a_long_table_of_measures(saved, names):
    wide = pd.DataFrame({"scenario": np.repeat(["a", "b"], 5), "rep": [*range(5)] * 2})
    wide = wide.assign(wait=noise(10), time=noise(10) + 100)
    long = shuffled(wide.melt(["scenario", "rep"], var_name=names[0], value_name=names[1]))
    wanted = wide.groupby("scenario")[["time", "wait"]].mean()
    runs = simacc.read_log(saved(long))
    np.testing.assert_allclose(runs.groupby("system").mean()[wanted.columns], wanted)
    np.testing.assert_allclose(long.simout.replication_ci()["estimate"].unstack(), wanted)
    assert simacc.read_log(saved(long), values="wait").columns.tolist() == ["wait"]


@pytest.mark.parametrize("rep", ["rep", "run_number"])
def test_designs_that_alternate_are_systems_under_any_name_of_the_run(read, rep):
    table = pd.DataFrame({rep: range(20), "tills": [3, 4] * 10, "wait": noise(20)})
    assert read(table).index.unique(0).tolist() == [3, 4]


def test_runs_of_several_rows_that_each_design_has(read):
    table = customers()
    means = read(table).simout.replication_ci(robust=False)["estimate"]
    np.testing.assert_allclose(means, table.groupby("desks")["wait"].mean())


def appended():
    means = np.append(np.repeat([2, 8, 14], 10), 2)
    return pd.DataFrame({"run": [*range(10)] * 3 + [1], "wait": means + noise(31) / 4})


def test_appended_studies_are_kept_apart(read):
    with warns_once("start again.*4 systems"):
        runs = read(appended())
    np.testing.assert_allclose(runs["wait"].groupby("system").mean(), [2, 8, 14, 2], atol=1)


@pytest.mark.parametrize("order", [shuffled, lambda table: table.sort_values("run")])
def test_appended_studies_in_another_order_raise_a_question(read, order):
    with pytest.raises(SimoutError, match="several rows for run=0.*unclear why"):
        read(order(appended()))


def customers():
    log = pd.DataFrame({"rep": np.repeat(range(3), 40), "desks": [2, 3] * 60})
    return shuffled(log.assign(wait=noise(120) + 10 * log["desks"]))


@pytest.mark.parametrize(
    ("footer", "n"), [("\n4.18,6.16\n0.2588,0.2702\n", 2), ("4.18,6.16\n0.25884,0.27019\n", 2)]
)
def test_summary_rows_without_labels(saved, footer, n):
    path = saved("a,b\n4.1,6.1\n4.5,6.2\n3.9,6.6\n4.4,5.9\n4,6\n" + footer)
    with warns_once(f"Left out the last {n} rows"):
        assert len(simacc.read_log(path, rep="rows")) == 5


def test_a_summary_beside_a_blank_key(saved):
    with warns_once("Left out the last 1 row"):
        runs = simacc.read_log(saved("run,y\n1,4.1\n2,4.5\n3,3.9\n4,4.4\n5,4\n,4.18\n"))
    assert runs.index.tolist() == [1, 2, 3, 4, 5]


def test_data_that_happens_to_equal_the_mean_is_kept(saved):
    assert len(simacc.read_log(saved("y\n4.1\n4.5\n3.9\n4.4\n4\n4.2\n"))) == 6


def test_summary_rows_in_a_frame_give_a_warning():
    table = pd.DataFrame({"y": [4.1, 4.5, 3.9, 4.4, 4, np.nan, 4.18, 0.2588]})
    with warns_once(r"Drop them with \.iloc\[:5\]"):
        table.simout.label()


def test_quantities_in_text_do_not_vanish_in_silence(read):
    table = pd.DataFrame({"rep": range(3), "y": noise(3), "wait": ["4 min", "2 furlongs", "7 ft"]})
    with pytest.raises((SimoutWarning, SimoutError), match="'wait'"):
        read(table)


def test_an_event_log_points_to_durations(saved):
    rows = itertools.product([1, 2], range(4), ["arrival", "service_begins", "depart"])
    log = pd.DataFrame(rows, columns=["run_number", "entity_id", "event"]).assign(time=range(24))
    with pytest.raises(SimoutError, match="(?s)event log.*durations"):
        log.simout.ci()
    with warns_once("'arrival', 'service_begins'.*rep='run_number'"):
        assert simacc.read_log(saved(log)).shape == log.shape


@pytest.mark.parametrize(("library", "make"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_tables_of_other_libraries_keep_their_names(library, make):
    columns = {"scenario": ["a", "b"] * 4, "rep": [0, 0, 1, 1, 2, 2, 3, 3], "y": noise(8).tolist()}
    table = getattr(pytest.importorskip(library), make)(columns)
    wanted = pd.DataFrame(columns).simout.replication_ci(robust=False)
    pd.testing.assert_frame_equal(simacc.simout(table).replication_ci(robust=False), wanted)


@pytest.mark.parametrize(
    ("name", "response", "wanted"),
    [
        ("simpy_runs.csv", "mean_q_time_nurse", (0.488465, 0.023194)),
        ("simpy_patients.csv", "q_time_nurse", (2.11443, 1.0015)),
        ("simpy_audit.csv.gz", "utilisation", (0.500251, 0.005207)),
    ],
)
def test_public_tables(name, response, wanted):
    with unwarned():
        runs = simacc.read_log(public_log(name))
        row = runs[[response]].simout.replication_ci(robust=False).iloc[0]
    assert (row["estimate"], row["half_width"]) == pytest.approx(wanted, rel=1e-4)
    assert {"patient_id", "run_number", "simulation_time"}.isdisjoint(runs.columns)


@pytest.mark.parametrize("is_one_run", [True, False])
def test_ids_show_whether_a_clock_that_restarts_is_one_run(saved, capsys, is_one_run):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "ward": rng.choice(["east", "west"], 60),
            "patient_id": np.arange(60),
            "arrival": rng.exponential(size=60).cumsum(),
            "wait": rng.random(60),
        }
    ).sort_values(["ward", "arrival"])
    if not is_one_run:
        table["patient_id"] = table.groupby("ward").cumcount()
    main([str(saved(table)), "--obs", "arrival", "--values", "wait"])
    text = " ".join(capsys.readouterr().out.split())
    assert ("2 systems" not in text) == is_one_run
    assert "restarts" not in text


@pytest.mark.parametrize("keys", [{}, {"rep": np.arange(40)}])
def test_values_that_differ_only_in_their_last_digits_are_no_parameter(keys):
    columns = {"energy": 1e12 + np.arange(40) % 2, "wait": np.random.default_rng(1).random(40)}
    assert list(pd.DataFrame(keys | columns).simout.label()) == ["energy", "wait"]


@pytest.mark.parametrize("name", ["", "Unnamed: 0", "Unnamed: 0.1", "Serial No"])
@pytest.mark.parametrize("place", [1, 2])
def test_row_numbers_in_any_column(saved, name, place):
    table = pd.DataFrame({"rep": range(1, 9), "wait": noise(8)})
    table.insert(place, name, range(8))
    assert list(simacc.read_log(saved(shuffled(table)))) == ["wait"]


def test_an_unnamed_column_of_results_is_kept(saved):
    assert simacc.read_log(saved("rep,y,\n1,4.1,17\n2,4.5,12\n3,3.9,15\n")).shape == (3, 2)


@pytest.mark.parametrize("control", [noise(8), [31, 28, 40, 33, 28, 25, 37, 30]])
def test_a_value_for_each_run_is_no_key(control):
    log = pd.DataFrame({"rep": np.repeat(range(8), 5), "obs": [*range(5)] * 8, "y": noise(40)})
    with unwarned():
        result = log.assign(u=np.repeat(control, 5)).simout.control_variate_ci({"u": 0})
    assert result["n"].tolist() == [8]
    assert list(log.assign(u=np.repeat(control, 5)).simout.label()) == ["y", "u"]
    with pytest.raises(SimoutError, match="system='u'"):  # a design for each run
        log.assign(u=np.repeat([2, 1, 4, 3, 6, 5, 8, 7], 5)).simout.label()


def test_a_parameter_that_one_design_lacks_is_a_level_of_its_own(read):
    table = pd.DataFrame({"limit": np.repeat([np.nan, 2, 5], 5), "rep": [*range(5)] * 3})
    means = read(table.assign(y=noise(15)))["y"].groupby(level=0, sort=False).mean()
    assert means.index.tolist() == [2, 5, "unset"]
    np.testing.assert_allclose(means, noise(15).reshape(3, 5).mean(axis=1)[[1, 2, 0]])


def test_an_outcome_with_blanks_is_no_parameter(read):
    table = pd.DataFrame({"rep": np.repeat(range(6), 2), "won": [1, np.nan] * 6, "y": noise(12)})
    with unwarned():
        assert list(read(table)) == ["won", "y"]


@pytest.mark.parametrize(
    "names", [{"name": ["greedy", "A*", "random"]}, {"policy": ["plan 1", "plan 2", "plan 3"]}]
)
def test_a_row_for_each_design_is_not_pooled_in_silence(read, names):
    runs = read(pd.DataFrame(names | {"cost": [4.0, 60.5, 9.1]}))
    assert set(runs.index) == set(*names.values())


def test_a_column_with_blanks_is_not_suggested_as_a_key(read):
    table = pd.DataFrame({"side": [*"aababaaa"], "error": ["late", *[None] * 7], "y": noise(8)})
    with warns_once(r"different values of 'side' were pooled.*by='side'"):
        read(table)
    assert list(read(table.drop(columns="side").rename(columns={"error": "Notes"}))) == ["y"]


def test_a_table_without_a_header_may_name_its_rows(saved):
    with warns_once("read as data"):
        runs = simacc.read_log(saved("wait,4.1,4.3,4.5\ncost,11,12,16\n"), rep="columns")
    assert runs["value"].groupby("column 1").mean().to_dict() == {"cost": 13, "wait": 4.3}


def test_an_interval_beside_the_replications_is_no_key(saved):
    path = saved('kpi,Rep 1,Rep 2,Mean,95% CI\nwait,4,5,4.5,"[0, 11]"\ncost,8,9,8.5,"[2, 15]"\n')
    assert "95% CI" not in simacc.read_log(path).index.names


@pytest.mark.parametrize(
    "box", [(",,", ",check,1"), (",,Mean,4.2", ",,SD,0.3"), (",,Mean,SD", ",,4.2,0.3")]
)
def test_notes_beside_the_table(saved, box):
    lines = ["rep,wait", *(f"{i},{4 + i / 8}" for i in range(6))]
    ends = [*box, *["," * box[0].count(",")] * 5]
    path = saved("".join(f"{line}{end}\n" for line, end in zip(lines, ends, strict=True)))
    with warns_once("line 2: Left out .* as notes"):
        assert simacc.read_log(path).shape == (6, 1)


def test_a_total_of_zeros_and_ones(saved):
    rows = "".join(f"{i},{i % 3 // 2}\n" for i in range(1, 91))
    with warns_once("Left out the last 1 row"):
        assert simacc.read_log(saved(f"trial,hit\n{rows},30\n"))["hit"].mean() == 1 / 3


@pytest.mark.parametrize("typo", ["NURSE", "nurse."])
def test_a_misspelt_label_of_a_factor_that_was_found_is_pointed_out(saved, typo):
    table = pd.DataFrame({"run": np.repeat(range(10), 4), "staff": ["nurse", *"abc"] * 10})
    table.loc[0, "staff"] = typo
    with warns_once("in 'staff' differ only in letter case"):
        simacc.read_log(saved(table.assign(y=noise(40))))
