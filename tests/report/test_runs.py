"""Reports on runs of many observations: which quantity is compared, and what is pointed out."""

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc._report.cases import is_running_average
from simacc.models import AR1, MM1
from tests.report.support import findings, prose, study

LIMITS = ["estimate", "lower", "upper"]


def systems(**runs):
    return pd.concat(runs, names=["system"])


def noise(n, reps, seed):
    return AR1(0.0).simulate(n, reps=reps, seed=seed)["value"]


def test_settled_runs_are_compared_in_their_steady_state():
    # A long and high start would make "a" the worse system over whole runs.
    start = np.tile(np.where(np.arange(2000) < 100, 40.0, 0), 12)
    runs = systems(a=noise(2000, 12, 1) + 10 + start, b=noise(2000, 12, 2) + 11)
    report = runs.simout.report(minimize=True)
    assert report.best == {"value": "a"}
    assert "has the lowest 'value' in the steady state" in findings(report)[0]
    assert report.tables["means"][LIMITS].to_numpy() == pytest.approx(runs.simout.ci()[LIMITS])
    assert report.tables["changes"]["estimate"].item() == pytest.approx(0.1, abs=0.01)

    whole = runs.simout.report(minimize=True, terminating=True)
    assert whole.best == {"value": "b"}
    assert "has the lowest 'value' over whole runs" in findings(whole)[0]
    assert "steady_state" not in whole.tables


@pytest.mark.parametrize("options", [{}, {"warmup": 20}])
def test_runs_that_have_not_settled_name_no_best(options):
    for seed in range(5):
        runs = systems(
            busy=MM1(0.9).simulate(200, reps=30, seed=seed),
            slow=8 * MM1(0.5).simulate(200, reps=30, seed=seed + 10),
        )
        report = runs.simout.report(minimize=True, **options)
        assert report.best == {"wait": None}
        assert "No system is named best" in prose(report)


def test_final_values_that_contradict_the_means_are_pointed_out():
    steps = np.tile(np.arange(30), 12)
    runs = systems(a=noise(30, 12, 1) + 40 - steps, b=noise(30, 12, 2) + 20)
    assert "'a' is above 'b' over whole runs, but below it at the end" in prose(
        runs.simout.report()
    )
    report = runs.simout.report(final=True, minimize=True)
    assert report.best == {"value": "a"}
    assert "at the end of a run" in findings(report)[0]
    wanted = runs.simout.ci(final=True)[LIMITS]
    assert report.tables["means"][LIMITS].to_numpy() == pytest.approx(wanted)


def test_a_period_gives_whole_cycles():
    wave = np.tile(5 * np.sin(np.arange(24 * 60 + 12) * np.pi / 12), 10)
    runs = systems(**{k: noise(24 * 60 + 12, 10, i) + wave + 10 + i for i, k in enumerate("ab")})
    report = runs.simout.report(period=24)
    wanted = runs.simout.ci(period=24)[LIMITS]
    assert report.tables["means"][LIMITS].to_numpy() == pytest.approx(wanted)
    means = wanted["estimate"]
    assert report.tables["changes"]["estimate"].item() == pytest.approx(means["b"] / means["a"] - 1)


def test_single_runs_are_compared_only_if_they_are_long():
    def runs(n, seed):
        return systems(**{k: AR1(0.5).simulate(n, seed=seed + i) + i for i, k in enumerate("ab")})

    # Each run has a small chance of a false warning, which withholds the answer.
    named = [
        runs(20_000, seed).simout.report(minimize=False).best["value"] for seed in range(0, 16, 2)
    ]
    assert set(named) <= {"b", None}
    assert named.count("b") >= 5
    short = runs(50, 0).simout.report(minimize=False)
    assert short.best == {"value": None}
    assert "not enough to compare" in findings(short)[0]


def test_an_unstable_queue_gets_no_quotable_interval():
    walk = np.random.default_rng(1).normal(0.3, 1, 3000).cumsum()
    report = pd.Series(walk, name="wait").rename_axis("obs").simout.report()
    assert "not enough for a reliable confidence interval" in findings(report)[0]
    assert "No steady state was found" in prose(report)
    assert "check that the system is stable" in prose(report)


def test_runs_stopped_at_a_time_limit_are_pointed_out():
    ticks = (40 * study({"a": 0, "b": 1}, 40, noise="standard_exponential")).round()
    ticks.columns = ["ticks"]
    assert "limit" not in prose(ticks.simout.report())
    assert "limit" not in prose(ticks.clip(upper=60).add_prefix("share_on_").simout.report())
    report = ticks.clip(upper=60).simout.report(minimize=True)
    assert f"{(ticks.loc['b', 'ticks'] >= 60).sum()} of 40 runs of 'b'" in prose(report)
    assert "stopped at the limit of 60" in prose(report)
    assert report.best == {"ticks": None}
    for cut in (ticks.clip(upper=60), ticks.clip(upper=60).loc["b"]):
        assert "There is no finding" in prose(cut.simout.report())


def test_a_running_average_and_a_running_total_give_only_their_last_values():
    waits = AR1(0.5).simulate(2000, seed=1)["value"] + 10
    report = pd.DataFrame({"mean": waits.expanding().mean(), "sum": waits.cumsum()}).simout.report()
    assert "steady_state" not in report.tables
    assert report.tables["means"]["estimate"].tolist() == pytest.approx([waits.mean(), waits.sum()])


@pytest.mark.parametrize("growth", [0, 1])
def test_a_mean_that_only_climbs_is_an_average_and_no_steady_state(growth):
    steps = np.arange(1, 2001)
    work = np.random.default_rng(0).exponential(size=2000)
    table = pd.DataFrame({"step": steps, "avg_wait": 5 - 1 / steps + growth * steps, "work": work})
    text = prose(table.simout.report())
    assert "Read as running averages: 'avg_wait'" in text
    assert ("The mean of 'work'" in text) == (not growth)


def test_a_running_average_that_starts_late_is_known_by_its_name():
    running = noise(1000, 10, 1).groupby("rep").transform(lambda run: run.expanding().mean())
    late = running.groupby("rep").tail(100).rename("running_mean_wait")
    estimate = late.simout.report().tables["means"]["estimate"].item()
    assert estimate == pytest.approx(running.groupby("rep").last().mean())


def test_a_warmup_that_cannot_be_deleted_from_a_running_average_is_reported():
    running = (AR1(0.5).simulate(2000, seed=1)["value"] + 10).expanding().mean()
    assert "warm-up period was not deleted from 'value'" in prose(running.simout.report(warmup=100))
    assert "was not deleted" not in prose(running.simout.report())


@pytest.mark.parametrize("model", [MM1(0.9), MM1(0.5, start=50), AR1(0.99, start=100)], ids=str)
def test_raw_runs_are_seldom_taken_for_running_averages(model):
    runs = model.simulate(300, reps=300, seed=1).to_numpy().reshape(300, -1)
    assert np.mean([is_running_average([run]) for run in runs]) <= 0.02


def queue_lengths():
    rng, runs = np.random.default_rng(1), {}
    for rep in range(6):
        lengths = np.arange(200) % 2
        stays = rng.exponential(np.where(lengths, 1, 9))
        runs[rep] = pd.Series(lengths, pd.Index(stays.cumsum() - stays, name="time"), name="queue")
    return pd.concat(runs, names=["rep"])


def test_time_persistent_variables_are_time_weighted():
    queue = queue_lengths()
    wanted = queue.simout.time_average().mean()
    for data in (queue, queue.simout.to_xarray()):
        whole = data.simout.report(terminating=True).tables["means"]
        assert whole["estimate"].item() == pytest.approx(wanted)
        steady = data.simout.report(levels="queue").tables["steady_state"]
        assert steady["estimate"].item() == pytest.approx(wanted, abs=0.01)


def test_a_time_persistent_variable_holds_until_its_run_ends():
    log = pd.DataFrame({"time": [0, 1, 10], "queue": [4, 0, np.nan], "wait": [1, 5, 2]})
    means = log.simout.report(levels="queue").tables["means"]
    assert means.loc["queue", "estimate"] == pytest.approx(0.4)


def test_rows_without_a_name_and_warnings_appear_in_the_report():
    log = pd.DataFrame({"side": list("abaaba"), "cost": [1, 3, np.nan, 7, 6, 9]})
    text = prose(log.simout.report())
    for warning in ("The rows are not labelled", "'side'", "1 of 6 values of 'cost' is missing"):
        assert warning in text


def test_a_warning_that_only_explains_a_status_is_not_repeated():
    run = AR1(0.99).simulate(300, seed=1)["value"]
    with pytest.warns(simacc.SimoutWarning, match="Too short to trust"):
        run.simout.ci()
    assert "Too short to trust" not in prose(run.simout.report())


@pytest.mark.parametrize("form", [lambda log: log, lambda log: log.simout.to_xarray()])
def test_unfinished_customers_are_counted(form):
    log = AR1(0.0).simulate(50, reps=3, seed=1).set_axis(["wait"], axis=1)
    log["stay"] = log["wait"].where(log.index.get_level_values("obs") < 48)
    text = prose(form(log).simout.report())
    assert "6 of 150 values of 'stay' are missing, all at the ends of runs" in text
    assert "'wait' are missing" not in text


STEPS = np.arange(600)


@pytest.mark.parametrize(
    "moving",
    [np.round(900 * np.exp(-(((STEPS - 90) / 40) ** 2))), STEPS / 5 + STEPS % 3],
    ids=["epidemic", "backlog"],
)
def test_no_response_of_a_transient_run_has_a_steady_state(moving):
    run = pd.DataFrame({"step": STEPS, "calm": noise(600, 1, 1).to_numpy() + 9})
    assert "'calm' in the steady state" in findings(run.simout.report())[0]
    report = run.assign(moving=moving).simout.report()
    (finding,) = findings(report)
    assert "not shown to be in a steady state" in finding
    means = report.tables["means"]
    assert means.loc[["calm", "moving"], "estimate"].tolist() == pytest.approx(
        [run["calm"].mean(), moving.mean()]
    )
    assert means["lower"].isna().all()
    for words in ("in 'moving'", "last value", "terminating=True", "final=True", "warmup="):
        assert words in prose(report)


def test_only_a_total_that_grows_evenly_fits_a_steady_state():
    run = pd.DataFrame({"step": STEPS, "calm": noise(600, 1, 1).to_numpy() + 9})
    even = run.assign(served=run["calm"].cumsum(), max_stock=np.log1p(STEPS))
    assert "'calm' in the steady state" in findings(even.simout.report())[0]
    wave = run.assign(adopters=np.round(1000 / (1 + np.exp(10 - STEPS / 30))))
    assert "No steady state was found in 'adopters'" in prose(wave.simout.report())
    assert "not shown to be in a steady state" in findings(wave.simout.report())[0]


def test_rows_without_any_order_are_not_called_a_steady_state():
    agents = pd.DataFrame({"agent_id": STEPS, "wealth": noise(600, 1, 1).to_numpy() + 9})
    assert findings(agents.simout.report())[0].startswith("The mean of 'wealth' is ")


def test_a_run_that_starts_idle_gets_its_warmup():
    rate = np.where(STEPS < 400, 0, noise(600, 1, 2).to_numpy() + 9)
    run = pd.DataFrame({"step": STEPS, "rate": rate})
    assert "warmup=400" in prose(run.simout.report())
    assert "'rate' in the steady state" in findings(run.simout.report(warmup=400))[0]


def test_a_population_that_falls_is_no_running_average():
    steps = STEPS + 1.0
    assert not is_running_average([np.round(300 + 90_000 / steps)])
    assert not is_running_average([80 / steps**1.4])


def test_a_mean_that_piles_up_is_no_run_length():
    idle = (40 * study({"a": 0, "b": 1}, 40, noise="standard_exponential")).round().clip(upper=60)
    assert "limit" not in prose(idle.set_axis(["avg_idle_time"], axis=1).simout.report())


def test_an_idle_start_is_named_only_if_every_response_is_idle():
    time = np.arange(1000)
    run = pd.DataFrame(
        {"sparks": (time - 400).clip(0) * (2 + np.sin(time))}, pd.Index(time, name="obs")
    )
    assert "Nothing changes in the first 401 " in prose(run.simout.report())
    assert "Nothing changes" not in prose(run.assign(burnt=time**2 // 500).simout.report())


def test_a_mean_of_values_that_are_never_negative_is_not_taken_for_zero():
    counts = np.zeros(20_000)
    counts[3300:3600], counts[6600:6850] = 9, 7
    text = prose(pd.Series(counts, name="count").rename_axis("obs").simout.report())
    assert "Nothing more is needed" not in text
