"""The one reading of a table: its laws, its questions, and the checks on values."""

import itertools
import shlex

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import SimoutCaution, SimoutError, SimoutRemark
from simacc._cli import main
from simacc._data.frames.reading import read_table
from simacc._errors import Caller, PythonFix, called_by, one_warning
from tests.support import unwarned, warns_once


def grid(**levels):
    return pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))


def results(table, rng):
    """A measurement, a small count, a large count and an event."""
    n = len(table)
    drawn = {"delay": rng.exponential(size=n), "lost": rng.poisson(2, n)}
    return table.assign(**drawn, call_n=rng.poisson(300, n), late=rng.integers(2, size=n))


def ragged(table):
    return table.drop(index=table.index[[3, 14, 15, 40]]).query("tills > 1 or gap > 0.45")


def uneven_clock(table, rng):
    table = table.loc[table.index.repeat(rng.integers(20, 40, len(table)))]
    return table.assign(
        time=pd.Series(rng.random(len(table)), table.index).groupby(level=0).cumsum()
    )


def sweep(k, **more):
    return grid(tills=range(1, k + 1), gap=[0.4, 0.6, 0.9], **more)


FACTORS = {"tills": "factor", "gap": "factor"}
REP = FACTORS | {"rep": "replication"}
# Each layout: its keys for k levels of a factor, the roles, and the columns that identify a run.
LAYOUTS = {
    "sweep": (lambda k, _: sweep(k, rep=range(8)), REP),
    "ragged": (lambda k, _: ragged(sweep(k, rep=range(8))), REP),
    "no rep": (lambda k, _: sweep(k, rep=range(8)).drop(columns="rep"), FACTORS),
    "ragged, no rep": (lambda k, _: ragged(sweep(k, rep=range(8))).drop(columns="rep"), FACTORS),
    "numbered through": (lambda k, _: sweep(k, rep=range(8)).assign(rep=range(24 * k)), REP),
    "derived": (
        lambda k, _: sweep(k, rep=range(8)).eval("budget = 100 * tills + 10 * gap"),
        REP | {"budget": "derived parameter"},
    ),
    "steps": (lambda k, _: sweep(k, rep=range(3), tick=range(6)), REP | {"tick": "clock"}),
    "one run of steps": (lambda k, _: sweep(k, day=range(9)), FACTORS | {"day": "clock"}),
    "events": (lambda k, rng: uneven_clock(sweep(k, rep=range(3)), rng), REP | {"time": "clock"}),
    "entities": (lambda k, _: sweep(k, rep=range(3), job_id=range(7)), REP | {"job_id": "id"}),
    "agents": (
        lambda k, _: sweep(k, rep=range(3), step=range(4), agent=range(5)),
        REP | {"step": "clock", "agent": "id"},
    ),
}


def roles(table):
    reading = read_table(table.reset_index(drop=True))
    assert reading.question is None
    return {name: role for name, (role, _) in reading.reasons.items()}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_reading_survives_new_noise_and_more_levels(layout):
    keys, wanted = LAYOUTS[layout]
    for seed, k in enumerate([2, 3, 3, 4, 5, 12, 13, 14] * 2):
        rng = np.random.default_rng(seed)
        assert roles(results(keys(k, rng), rng)) == wanted


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_reading_survives_another_order_of_runs_and_columns(layout):
    keys, wanted = LAYOUTS[layout]
    for rng in map(np.random.default_rng, range(6)):
        table = results(keys(3, rng), rng).reset_index(drop=True)
        has_runs = {"clock", "id"} & set(wanted.values())
        run = table.groupby(list(REP.keys() & set(table))).ngroup() if has_runs else table.index
        order = np.argsort(rng.permutation(len(table))[run], kind="stable")
        assert roles(table.iloc[order, rng.permutation(table.shape[1])]) == wanted


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "names",
    [
        {"rep": "run_number", "time": "sim_time", "tick": "Step"},
        {"rep": "Seed", "day": "time", "step": "timestep", "job_id": "CustomerID"},
        {"rep": "trial", "time": "t", "agent": "agent_id"},
    ],
)
def test_the_reading_survives_synonyms(layout, names):
    (keys, wanted), rng = LAYOUTS[layout], np.random.default_rng(0)
    renamed = {names.get(name, name): role for name, role in wanted.items()}
    assert roles(results(keys(3, rng), rng).rename(columns=names)) == renamed


def test_mildly_correlated_iterations_are_always_read_alike():
    from scipy.signal import lfilter

    for rng in map(np.random.default_rng, range(50)):
        table = pd.DataFrame(
            {"iteration": range(100), "y": lfilter([1], [1, -0.35], rng.random(100))}
        )
        assert roles(table) == {"iteration": "replication"}


def noisy(table, name="y"):
    return table.assign(**{name: np.random.default_rng(1).gamma(9, size=len(table))})


def test_a_plain_sweep_is_answered_and_compared(tmp_path):
    table = noisy(sweep(2, rep=range(12)).drop(columns="rep"))
    table.to_csv(path := tmp_path / "runs.csv", index=False)
    for data in (table, table.simout.label(), simacc.read_log(path)):
        with unwarned():
            result = data.simout.replication_ci()
            assert len(data.simout.pairwise()) == 15
        assert result.index.names == ["tills", "gap", "response"]
        np.testing.assert_allclose(result["estimate"], table.groupby(["tills", "gap"])["y"].mean())


def test_a_run_that_is_sorted_by_a_class_stays_one_run():
    log = noisy(grid(run=range(4), job_id=range(30))).assign(way=["far", "near", "near"] * 40)
    with warns_once("values of 'way' were pooled"):
        assert log.sort_values(["run", "way"]).simout.label().index.names == ["rep"]


def test_the_time_at_which_a_run_was_made_is_no_clock():
    table = noisy(grid(policy=["a", "b"], run=range(6))).assign(time=np.arange(12) ** 1.5)
    assert roles(table) == {"policy": "factor", "run": "replication"}


def test_a_state_never_becomes_a_system():
    times = np.repeat(np.random.default_rng(0).random(60).cumsum(), 2)
    log = noisy(pd.DataFrame({"run": np.repeat([1, 2, 3], 40), "time": times, "busy": [0, 1] * 60}))
    assert roles(log) == {"run": "replication", "time": "clock"}


def test_a_factor_after_the_replication_in_an_index_is_no_clock():
    table = noisy(grid(rep=range(30), beds=[10, 20, 40])).set_index(["rep", "beds"])
    with unwarned():
        np.testing.assert_allclose(table.simout.ci()["estimate"], table.groupby("beds")["y"].mean())


def test_a_derived_parameter_is_no_axis_of_the_grid():
    table = noisy(sweep(2, rep=range(10)).eval("limit = tills + gap"))
    runs = table.set_index(["tills", "gap", "limit", "rep"])
    with unwarned():
        wanted = runs.droplevel("limit").simout.effects(["tills", "gap"])
        pd.testing.assert_frame_equal(runs.simout.effects(["tills", "gap"]), wanted)
    assert "effects" in runs.simout.report().tables


def test_a_response_that_is_named_in_a_target_stays_one():
    table = noisy(grid(tills=[2, 3, 4], rep=range(20))).eval("outlay = 50 * tills")
    with unwarned():
        verdicts = table.simout.meets(at_most={"outlay": 160, "y": 99})["verdict"]
    assert verdicts.index.tolist() == [2, 3, 4]


def test_designs_in_an_event_log_are_kept_apart():
    log = grid(policy=["new", "old"], run=range(3), patient=range(5), event=["in", "out"])
    log["time"] = log["patient"] + (log["event"] == "out") * np.where(log["policy"] == "old", 9, 2)
    log["patient"] = log.index // 2
    spans = log.simout.durations({"d": ("in", "out")}, entity="patient", event="event", time="time")
    assert spans["d"].groupby(level=0).mean().to_dict() == {"new": 2, "old": 9}


def test_runs_whose_row_numbers_start_again_are_replications(tmp_path):
    pd.concat([noisy(grid(row=range(n)))[["y"]] for n in (9, 12, 10)]).to_csv(tmp_path / "a.csv")
    with warns_once("row numbers start again"):
        assert simacc.read_log(tmp_path / "a.csv").groupby("rep").size().tolist() == [9, 12, 10]


# Every fix that a message of the reading suggests

WALK = np.random.default_rng(2).normal(size=400).cumsum()
STAMPS = grid(run=range(8), order_id=range(30)).assign(depot=np.arange(240) % 7 + 101)
STAMPS = noisy(STAMPS.eval("time_in = 2.5 * order_id")).eval("time_out = time_in + y")
EVENTS = noisy(grid(seed=range(8), patient=range(9), event=["arrive", "start"]))
PERIODS = grid(run=range(10), hour=range(8)).assign(calls=[5, 90] * 40)
JOBS = noisy(grid(run=range(9), job_id=range(20)))
JOBS["urgent"] = np.random.default_rng(3).choice(["yes, very", "not so"], len(JOBS))
DATES = pd.Timestamp("2030-01-01") + pd.to_timedelta(np.abs(np.diff(WALK[:31])).cumsum(), "h")
QUEUE = pd.DataFrame(
    {"time": np.arange(400) ** 1.1, "event": ["enter", "leave", "enter"] * 133 + ["leave"]}
)
SHUFFLED = noisy(grid(run=range(90)))
SHUFFLED["speed"] = np.random.default_rng(3).choice([30, 50, 80], 90, p=[0.6, 0.25, 0.15])
UNCLEAR = {
    "a label that matters": JOBS.eval("y = y + 20 * (urgent == 'not so')"),
    "a label beside a system": pd.concat(
        [JOBS.assign(scenario=name) for name in "ab"], ignore_index=True
    ).eval("y = y + 20 * (urgent == 'not so')"),
    "a label of steps": noisy(grid(run=range(6), step=range(60)))
    .assign(shift=(["night"] * 4 + ["day"] * 8) * 30)
    .eval("y = y + 20 * (shift == 'day')"),
    "a shuffled setting": SHUFFLED.eval("y = y + speed"),
    "shuffled resources": SHUFFLED.eval("clerks = speed // 25\ny = y * clerks").drop(
        columns="speed"
    ),
    "two shuffled levels": SHUFFLED.eval("speed = 50 + 50 * (speed == 80)\ny = y + speed"),
    "a shuffled share": SHUFFLED.eval("y = y + speed\nspeed = (speed - 30) / 100"),
    "a shuffled switch": SHUFFLED.eval("use_cache = speed > 30\ny = y + speed").drop(
        columns="speed"
    ),
    "a setting of each log": noisy(grid(run=range(11), job_id=range(20))).assign(
        clerks=np.repeat([1, 3, 1, 2, 1, 1, 3, 2, 1, 3, 1], 20)
    ),
    "a ragged sweep with dates": noisy(pd.DataFrame({"timestamp": DATES})).assign(
        grip=np.repeat([0.5, 0.8, 0.5, 2], [4, 13, 6, 7])
    ),
    "a loop with dates, begun twice": noisy(grid(i=range(2), run=range(3), grip=range(1, 6)))
    .drop(columns="i")
    .assign(timestamp=DATES),
    "even run lengths": noisy(grid(sim_time=[100, 200, 300], run=range(8))),
    "a filler for one event": noisy(QUEUE).eval("wait = y * (event == 'leave')").drop(columns="y"),
    "two rows for each run": noisy(grid(run=range(12), i=range(2))[["run"]]),
    "very many passes": noisy(grid(i=range(40), run=range(8))[["run"]]),
    "dates of runs": noisy(pd.DataFrame({"timestamp": DATES}), "mean_wait"),
    "one setting at a time": noisy(
        pd.DataFrame({"grip": [5, 6, 7, 5, 5, 5, 5], "gap": [2, 2, 2, 3, 4, 1, 9]})
    ),
    "uneven blocks": noisy(pd.DataFrame({"ward": np.repeat(["a", "b"], [17, 30])})),
    "a flag in blocks": noisy(pd.DataFrame({"run": range(40), "shift": np.repeat([0, 1], 20)})),
    "when each run was made": noisy(grid(policy=["a", "b"], i=range(9))[["policy"]]).assign(
        timestamp=np.arange(18) ** 1.1
    ),
    "a value for each run": noisy(grid(run=range(5), step=range(9)).eval("grip = 0.1 * run")),
    "numbered samples": noisy(grid(scenario=range(9), policy=["dam", "none"])),
    "a row for each value": noisy(grid(dose=np.arange(1, 9) / 4)),
    "a run for each value": noisy(grid(dose=np.arange(1, 9) / 4).assign(run=range(8))),
    "a clock in another language": noisy(grid(run=range(3), aika=range(120))),
    "a trace": pd.DataFrame({"iteration": range(400), "y": WALK}),
    "a trace of each design": pd.DataFrame({"policy": np.repeat(["a", "b"], 200), "y": WALK}),
    "time stamps": STAMPS.drop(columns="y"),
    "events": EVENTS.assign(time=EVENTS["y"].cumsum()).drop(columns="y"),
}
CAUTIONED = {
    "pooled": JOBS,
    "parameters": noisy(grid(policy=["a", "b"], rep=range(9))).assign(beds=np.repeat([4, 7], 9)),
    "agents": noisy(grid(run=range(5), step=range(6), agent_id=range(3))),
    "not_a_clock": noisy(pd.DataFrame({"time": (np.arange(60) ^ 1) ** 1.1})),
    "repeated_reps": noisy(pd.DataFrame({"run": [*range(12), 5]})),
    "unweighted_means": noisy(PERIODS).eval("mean_wait = y * calls").drop(columns="y"),
}


def suggested(case, table, path, kind):
    """The messages with a fix for this table, and their fixes as this kind of caller sees them."""
    with called_by(Caller(kind, (str(path),))), one_warning() as messages:
        try:
            table.simout.ci(terminating=case == "repeated_reps")
        except SimoutError as error:
            messages.append(error.message)
        found = [(m, fix) for m in messages for fix in getattr(m, "fixes", ())]
        messages.clear()
        return [(m.code, fix, str(fix)) for m, fix in found if ... not in fix.arguments.values()]


@pytest.mark.parametrize("case", [*UNCLEAR, *CAUTIONED])
@pytest.mark.parametrize("kind", ["accessor", "read_log", "command"])
def test_every_fix_works(case, kind, tmp_path, capsys):
    table, path = (UNCLEAR | CAUTIONED)[case], tmp_path / "it's a run.csv"
    table.to_csv(path, index=False)
    fixes = [
        each for each in suggested(case, table, path, kind) if case in UNCLEAR or each[0] == case
    ]
    assert len(fixes) >= 1 + (fixes[0][0] == "question")
    for code, fix, text in fixes:
        if kind == "command" and not isinstance(fix, PythonFix):
            words = shlex.split(text)
            assert main(words[1:] if fix.complete else [str(path), *words]) == 0, text
            continue
        start = "table" if kind == "accessor" else "read_log(path)"
        call = start + text if text.startswith(".") else text.replace("(..., ", "(path, ")
        with one_warning() as messages:
            names = {"simacc": simacc, "read_log": simacc.read_log, "table": table, "path": path}
            result = eval(call, names)
            if not isinstance(fix, PythonFix):
                result.simout.report()
                assert code not in [getattr(each, "code", "") for each in messages]
            messages.clear()


@pytest.mark.parametrize("case", UNCLEAR)
def test_the_command_gives_no_finding_beside_a_question(case, tmp_path, capsys):
    UNCLEAR[case].to_csv(path := tmp_path / "a.csv", index=False)
    assert main([str(path), "--confidence", "0.9"]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    for line in printed.err.splitlines()[1:]:
        assert str(path) in line
        assert "--confidence 0.9" in line or "read_log" in line


def test_the_command_takes_unlabelled_rows_as_replications_only_if_it_makes_no_difference(
    tmp_path, capsys
):
    for values, wanted in ((np.diff(WALK), "399 replications"), (WALK, "one run")):
        pd.DataFrame({"y": values}).to_csv(path := tmp_path / "a.csv", index=False)
        assert main([str(path)]) == 0
        assert wanted in capsys.readouterr().out


# Checks on values

RUNS = noisy(noisy(grid(scenario=["a", "b"], rep=range(40)), "stay"), "other")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.mask(y > 12, -1), "is -1 in"),
        (lambda y: y.mask(y > 12, -999), "is -999 in"),
        (lambda y: (y + 50).groupby(RUNS["scenario"]).cumsum(), "never reset"),
        (lambda y: (y - 6).mask(y > 12, 0), "is negative in"),
    ],
)
def test_a_suspect_response_loses_ok_and_is_no_finding(spoil, message):
    table = RUNS.assign(stay=spoil(RUNS["stay"]) + 0, other=RUNS["other"] ** 0.5)
    with pytest.warns(SimoutCaution, match=message):
        status = table.simout.replication_ci()["status"].unstack()
    assert "ok" not in set(status["stay"])
    assert set(status["other"]) == {"ok"}
    table.loc[table["scenario"] == "b", "stay"] *= np.where(table["stay"][40:] > 0, 1.5, 1)
    assert "raises 'stay'" not in str(table.simout.report())


def test_scores_of_minus_one_are_results():
    table = RUNS[["scenario", "rep"]].assign(gain=np.random.default_rng(0).integers(-1, 2, 80))
    assert set(table.simout.replication_ci()["status"]) == {"ok"}


@pytest.mark.parametrize("steps", [1, 5])
def test_copies_of_runs_count_once(steps):
    runs = noisy(grid(scenario=["a", "b"], rep=range(6), step=range(steps)))
    copies = pd.concat([runs.assign(rep=runs["rep"] + 6 * i) for i in range(4)], ignore_index=True)
    with warns_once("36 of 48 runs are exact copies"):
        result = copies.simout.replication_ci()
    pd.testing.assert_frame_equal(result, runs.simout.replication_ci())


def test_results_that_recur_by_chance_are_no_copies():
    counts = np.random.default_rng(0).poisson(20, 80)
    table = RUNS[["scenario", "rep"]].assign(share=counts / 37, cost=counts * np.pi)
    assert table.simout.replication_ci()["n"].tolist() == [40] * 4


def test_remarks_can_be_filtered_apart_from_cautions():
    with pytest.warns(SimoutRemark):
        CAUTIONED["agents"].simout.label()
    with pytest.warns(SimoutCaution):
        CAUTIONED["repeated_reps"].simout.label()


def test_a_run_counter_beside_a_seed_is_the_replication():
    table = noisy(grid(policy=["a", "b"], scenario_run=range(1, 7)))[:-1]
    table = table.assign(seed=range(42, 53), experiment_id=range(28, 39))
    assert roles(table) == {
        "policy": "factor",
        "scenario_run": "replication",
        "seed": "id",
        "experiment_id": "label",
    }
    unnamed = noisy(grid(tills=[2, 4], attempt=range(1, 7))).assign(seed=range(42, 54))
    with pytest.raises(SimoutError, match="what 'attempt' counts"):
        unnamed.simout.ci()


def appended(counter):
    batches = [(2, 10), (4, 10), (2, 5), (8, 30), (4, 3), (6, 2)]
    rows = [(robots, run + 1) for robots, runs in batches for run in range(runs)]
    return noisy(pd.DataFrame(rows, columns=["robots", counter]))


def test_an_appended_sweep_keeps_its_factor_and_all_its_runs():
    with warns_once("'run' starts again"):
        assert appended("run").simout.replication_ci()["n"].tolist() == [15, 13, 2, 30]
    table = appended("Simulation")
    for unclear in (table, table.drop(columns="Simulation")):
        with pytest.raises(SimoutError, match=r"different systems: .*system='robots'"):
            unclear.simout.ci()
    with warns_once("'Simulation' starts again"):
        labelled = table.simout.label(system="robots")
    assert (labelled.index.names, list(labelled)) == (["system", "rep"], ["y"])


def test_a_rare_event_is_no_appended_factor():
    for rng in map(np.random.default_rng, range(50)):
        table = pd.DataFrame({"y": rng.random(200), "jams": rng.poisson(0.05, 200)})
        assert roles(table) == {}


def test_rows_beside_a_given_key_can_be_a_run():
    labelled = noisy(grid(n=[1, 2], row=range(50))[["n"]]).simout.label(by="n")
    assert len(labelled.simout.truncate(10)) == 80


def test_a_response_that_comes_to_rest_is_no_time_stamp():
    table = noisy(grid(ended=[*np.random.default_rng(0).normal(size=100), *[0.1] * 400]))
    assert roles(table) == {}


@pytest.mark.parametrize("sizes", [[40, 40, 1, 1], [10, 1, 20, 5], [6, 6, 6]])
@pytest.mark.parametrize("scenarios", [["a"], ["a", "b"]])
def test_appended_studies_of_any_size_are_never_pooled(sizes, scenarios):
    parts = [grid(scenario=scenarios, run=range(n)).assign(part=i) for i, n in enumerate(sizes)]
    table = noisy(pd.concat(parts, ignore_index=True)).eval("y = y + 50 * part")
    table["outcome"] = np.where(table["y"] % 1 < 0.5, "won", "lost")
    with warns_once("'run' start again"):
        runs = table.drop(columns="part").simout.label()
    means = runs["y"].groupby(["block", "system"]).mean()
    np.testing.assert_allclose(means, table.groupby(["part", "scenario"])["y"].mean())


def test_a_label_is_asked_about_only_if_it_matters():
    for rng in map(np.random.default_rng, range(40)):
        table = pd.DataFrame({"run": range(30), "sky": rng.choice(["dry", "wet", "icy"], 30)})
        question = read_table(table.assign(y=rng.exponential(size=30))).question
        assert question is None or "one mean" not in question.text
    mixed = UNCLEAR["a label that matters"]
    assert "'urgent' belong in one mean" in read_table(mixed).question.text
    compared = pd.concat([mixed.assign(scenario=name) for name in "ab"], ignore_index=True)
    assert "'urgent' belong in one mean" in read_table(compared).question.text


def test_a_queue_length_is_not_split_by_the_events_that_change_it():
    log = QUEUE.assign(queue_length=np.where(QUEUE["event"] == "enter", 3, 1))
    assert read_table(log).question is None


def test_the_stages_of_a_system_are_not_compared_as_systems():
    table = noisy(grid(run=range(10), stage=["triage", "scan"])).eval(
        "y = y + 9 * (stage == 'scan')"
    )
    assert roles(table)["stage"] == "further key"
    assert "One system" in str(table.simout.report())


def served(load):
    rng = np.random.default_rng(4)
    arrival, work = rng.exponential(size=2000).cumsum(), rng.exponential(load, 2000)
    done = work.cumsum()
    end = done + np.maximum.accumulate(arrival - done + work)
    return pd.DataFrame({"job_id": range(2000), "arrival": arrival, "end": end, "work": work})


@pytest.mark.parametrize("load", [0.5, 1.3])
def test_a_backlog_in_the_time_stamps_withholds_the_findings(load, tmp_path, capsys):
    served(load).to_csv(path := tmp_path / "a.csv", index=False)
    main([str(path)])
    printed = capsys.readouterr().out
    for text in (printed, str(served(load).simout.report())):
        assert ("The mean of 'work'" in text) == (load < 1)
        assert ("No steady state was found in 'arrival to end'" in text) == (load > 1)
    assert ("Cautions" in printed) == (load > 1)


def test_the_hour_of_the_day_starts_no_new_run():
    log = served(0.5).eval("hour = arrival % 24 // 1")
    assert roles(log)["hour"] == "label"
    assert len(log.simout.ci()) == 1
    restarted = log.assign(arrival=log["arrival"] % 24).drop(columns="end")
    assert roles(restarted)["hour"] == "clock"


def test_the_stamps_of_a_stage_are_no_responses():
    log = served(0.5).rename(columns={"arrival": "scan_start", "end": "scan_end"})
    assert list(log.simout.label()) == ["work"]
    years = pd.DataFrame({"year": range(30), "cash_end": 1.07 ** np.arange(30)})
    assert "cash_end" in noisy(years).simout.label()


def test_described_experiments_are_no_replications():
    table = noisy(pd.DataFrame({"Description": ["base", "more beds", "night shift", "no lab"]}))
    assert roles(table) == {"Description": "factor"}


def test_a_result_with_two_values_in_one_design_is_no_factor():
    lost = [0.1] * 13 + [0.2, 0.2, 0.1, 0.1, 0.2, 0.1, 0.2]
    table = noisy(grid(policy=["a", "b"], i=range(10))[["policy"]]).assign(run=range(20), lost=lost)
    assert roles(table) == {"policy": "factor", "run": "replication"}


def test_failed_runs_make_no_clock_of_a_run_length():
    table = noisy(grid(run=range(40))).assign(ticks=[500.0] * 20 + [np.nan] + [500.0] * 19)
    with unwarned():
        table.simout.label()


def test_names_in_other_languages():
    table = noisy(grid(escenario=["a", "b"], corrida=range(4), tiempo=range(9)))
    assert roles(table) == {"escenario": "factor", "corrida": "replication", "tiempo": "clock"}


def test_arrivals_are_time_stamps_in_a_log_that_is_written_on_leaving():
    stay = np.random.default_rng(5).exponential(8, 40)
    log = pd.DataFrame({"job_id": range(40), "arrival": np.arange(40.0), "stay": stay})
    log = log.eval("departure = arrival + stay").sort_values("departure")
    assert list(log.simout.label()) == ["stay"]


def test_a_day_and_the_time_of_day_are_one_clock():
    log = noisy(grid(run=range(3), day=range(4), time=[7.5, 9.0, 13.25, 17.0, 22.5]))
    runs = log.simout.label()
    assert (runs.index.names, list(runs)) == (["rep", "obs"], ["y"])
    assert runs.index.is_unique
    assert runs["y"].tolist() == log["y"].tolist()


def test_the_dates_of_a_sweep_are_no_clock():
    table = noisy(grid(run=range(5), senders=range(1, 7))).assign(timestamp=DATES)
    assert roles(table)["senders"] == "factor"


@pytest.mark.parametrize("keys", [["sim_time", "run"], ["run", "sim_time"], ["sim_time"]])
def test_a_swept_run_length_is_a_factor(keys):
    levels = {"sim_time": [50, 200, 1000], "run": range(20)}
    table = noisy(grid(**{name: levels[name] for name in keys}))
    table = noisy(table if "run" in keys else table.loc[table.index.repeat(20)])
    found = table.reset_index(drop=True).simout.replication_ci()["estimate"]
    np.testing.assert_allclose(found, table.groupby("sim_time")["y"].mean())
    assert roles(noisy(grid(run=range(4), sim_time=[0, 50, 200, 1000])))["sim_time"] == "clock"


def test_a_measured_sim_time_is_no_factor():
    table = noisy(grid(policy=["a", "b"], run=range(20)))
    table["sim_time"] = np.random.default_rng(0).choice([0.02, 0.03, 0.04], 40)
    assert roles(table) == {"policy": "factor", "run": "replication"}


def test_a_setting_that_makes_no_difference_is_no_response():
    with warns_once("values of 'speed' were pooled"):
        assert list(SHUFFLED.simout.label()) == ["y"]


def test_results_with_few_values_are_no_settings():
    for rng in map(np.random.default_rng, range(20)):
        table = pd.DataFrame({"run": range(200), "die": rng.integers(1, 7, 200)})
        table["hit_share"] = rng.binomial(10, 0.7, 200) / 10
        table["payoff"] = rng.choice([1, 5, 20], 200, p=[0.7, 0.2, 0.1])
        assert roles(table.eval("y = die + 9 * hit_share + payoff")) == {"run": "replication"}


def test_a_state_that_is_drawn_at_each_step_raises_no_question():
    table = noisy(grid(run=range(6), step=range(60)))
    table["sky"] = np.random.default_rng(0).choice(["dry", "wet"], len(table))
    assert read_table(table.eval("y = y + 20 * (sky == 'wet')")).question is None


@pytest.mark.parametrize("counter", [True, False])
def test_a_parameter_without_a_header_is_no_finding(counter, tmp_path, capsys):
    batches = [(0.5, 2), (0.8, 1), (0.5, 1), (2, 2), (0.8, 2), (0.5, 3), (4, 1), (2, 2)]
    if counter:  # the first batches are too short to show that it starts again
        batches = [(0.5, 1), (0.8, 1), *[(0.5, 40), (0.8, 70), (2, 9)] * 2]
    rows = [(run + 1, level) for level, runs in batches for run in range(runs)]
    table = noisy(pd.DataFrame(rows, columns=["run", "level"])).eval("y = y + 50 * level")
    table.iloc[:, int(not counter) :].to_csv(path := tmp_path / "a.csv", header=False, index=False)
    assert main([str(path)]) == 2
    assert f"--system 'column {1 + counter}'" in capsys.readouterr().err


WARDS = noisy(grid(arm=["x", "y"], i=range(47))[["arm"]])
WARDS["ward"] = np.tile(np.repeat(["a", "b"], [17, 30]), 2)
LOTS = noisy(pd.DataFrame({"observation": WALK[:60]}))
LEVELS = noisy(grid(rep=range(8), place=range(9))).set_index(["rep", "place"])


@pytest.mark.parametrize(
    ("code", "table", "given"),
    [("pooled", WARDS, {"system": "arm"}), ("order", LOTS, {}), ("kept_level", LEVELS, {})],
)
def test_the_fixes_for_given_keys_and_for_an_index_work(code, table, given):
    def cautions(call):
        with one_warning() as messages:
            eval(f"table{call}.simout.ci()", {"table": table, "given": given})
            found = [each for each in messages if getattr(each, "code", "") == code]
            messages.clear()
        return found

    fixes = cautions(".simout.label(**given)" * bool(given))[0].fixes
    assert fixes
    for fix in fixes:
        assert not cautions(str(fix))
