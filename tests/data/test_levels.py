"""Time-persistent variables: how their kind is found, and that all methods weight them."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simacc
from simacc import SimoutError, SimoutWarning
from simacc._cli import main
from tests.support import rate_tolerance, unwarned


def queue(rng, load=0.5, n=400):
    """The times at which the number in an M/M/1 queue changes, and that number from then on."""
    walk = np.cumsum(np.append(0, np.where(rng.random(n) < load / (1 + load), 1, -1)))
    number = walk - np.minimum.accumulate(walk)
    times = np.append(0, rng.exponential(1 / (1 + load), n).cumsum())
    changes = np.diff(number, prepend=-1) != 0
    return pd.DataFrame({"time": times[changes], "x": number[changes]})


def study(run=queue, reps=12, seed=0, **options):
    rng = np.random.default_rng(seed)
    runs = {(s, r): run(rng, load, **options) for s, load in LOADS.items() for r in range(reps)}
    return pd.concat(runs, names=["system", "rep"]).droplevel(2).reset_index()


def tank(rng, load):
    """A level without a telling structure, which lasts longer when it is low."""
    level = rng.uniform(0, 20 * load, 200)
    return pd.DataFrame({"time": np.append(0, np.cumsum(1 / (1 + level[:-1]))), "x": level})


def rush_hour(rng, load):
    """Customers who wait longer when more of them arrive."""
    time = np.sort(np.append(rng.uniform(0, 100, 60), rng.uniform(40, 60, 100)))
    return pd.DataFrame({"time": time, "x": rng.exponential(load + 5 * (abs(time - 50) < 10))})


LOADS = {"a": 0.4, "b": 0.6}
LOG, TANKS = study(), study(tank)
KEYS = ["system", "rep", "time"]
FORMS = {
    "frame": lambda log: log,
    "series": lambda log: log.set_index(KEYS)["x"],
    "dataset": lambda log: log.simout.to_xarray(),
    "data array": lambda log: log.simout.to_xarray()["x"],
    "dask": lambda log: log.simout.to_xarray().chunk(rep=4),
    "timedeltas": lambda log: log.assign(time=pd.to_timedelta(log["time"], unit="h")),
    "dates": lambda log: log.assign(
        time=pd.Timestamp("2031-05-05", tz="UTC") + pd.to_timedelta(log["time"], unit="h")
    ),
}


def by_time(log, name="x"):
    """The time average of each run, written out."""
    runs = log.groupby(["system", "rep"])
    lasts = runs["time"].shift(-1) - log["time"]
    totals = log.assign(area=log[name] * lasts, lasts=lasts).groupby(["system", "rep"]).sum()
    return totals["area"] / totals["lasts"]


def by_row(log, name="x"):
    return log.groupby(["system", "rep"])[name].mean()


def field(result, name):
    return np.ravel(result[name])


def assert_means(log, expected, name=None):
    with unwarned():
        result = log.simout.replication_ci()
    result = result if name is None else result.xs(name, level="response")
    np.testing.assert_allclose(field(result, "estimate"), expected.groupby("system").mean())


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_log_of_changes_is_weighted_in_every_container(form):
    assert_means(form(LOG), by_time(LOG))
    assert_means(form(TANKS).simout.label(levels="x"), by_time(TANKS))
    assert_means(form(LOG).simout.label(levels=[]), by_row(LOG))


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.ci(terminating=True),
        lambda s: s.simultaneous_ci(),
        lambda s: s.compare("a", "b"),
        lambda s: s.pairwise("a"),
        lambda s: s.mcb(minimize=True),
        lambda s: s.meets(at_most=1.2),
        lambda s: s.anytime_select(delta=0.1, n0=10, minimize=True).table,
        lambda s: s.report(terminating=True).tables["means"][["estimate", "lower", "upper"]],
    ],
)
def test_methods_across_replications_see_the_time_averages(call):
    with unwarned():
        found, expected = call(LOG.simout), call(by_time(LOG).to_frame("x").simout)
    pd.testing.assert_frame_equal(found, expected)


def test_a_mean_per_run_is_its_time_average_and_a_final_value_its_last_row():
    np.testing.assert_allclose(LOG.simout.rep_means()["x"], by_time(LOG))
    with unwarned():
        final = LOG.simout.ci(final=True)["estimate"]
    np.testing.assert_allclose(
        final, LOG.groupby(["system", "rep"])["x"].last().groupby("system").mean()
    )


RUN = queue(np.random.default_rng(3), n=60_000).set_index("time")["x"]
LASTS = np.diff(RUN.index, append=RUN.index[-1])


@pytest.mark.parametrize(
    "method", ["ci", "batch_means_ci", "obm_ci", "spectral_ci", "regenerative_ci"]
)
def test_methods_for_one_run_estimate_the_time_average(method):
    with unwarned():
        result = getattr(RUN.simout, method)()
    assert result["estimate"] == pytest.approx(np.average(RUN, weights=LASTS), rel=0.01)
    assert result["upper"] < RUN.mean()


def test_cycles_may_start_at_the_rows_of_a_mask():
    result = RUN.simout.regenerative_ci(starts=RUN == 0)
    assert result["estimate"] == pytest.approx(np.average(RUN, weights=LASTS), rel=0.01)


def test_quantiles_and_proportions_are_shares_of_the_time():
    with unwarned():
        assert RUN.simout.quantile_ci([0.4, 0.7])["estimate"].tolist() == [0, 1]
        busy = (RUN > 0).rename("y").simout.label(levels="y").simout.proportion_ci()
        quantiles = LOG.simout.quantile_ci(0.5)
        shares = LOG.assign(x=LOG["x"] > 0).simout.label(levels="x").simout.proportion_ci()
    assert RUN.quantile([0.4, 0.7]).tolist() == [1, 2]
    assert busy["estimate"] == pytest.approx(np.average(RUN > 0, weights=LASTS), abs=2e-3)
    assert quantiles["estimate"].tolist() == [0, 1]
    expected = by_time(LOG.assign(x=LOG["x"] > 0)).groupby("system").mean()
    np.testing.assert_allclose(shares["estimate"], expected, atol=0.01)


def test_the_interval_of_one_run_covers():
    rng = np.random.default_rng(0)
    runs = pd.concat([queue(rng, n=6000) for _ in range(150)], keys=range(150), names=["system"])
    with unwarned():
        result = runs.droplevel(1).simout.ci()
    assert ((result["lower"] < 1) & (result["upper"] > 1)).mean() > 0.95 - rate_tolerance(0.95, 150)


def test_a_warm_up_counts_rows():
    slow_start = pd.Series([40.0, 30, 20], pd.Index([-900.0, -600, -300], name="time"))
    run = pd.concat([slow_start, RUN]).rename("x")
    found = run.simout.mser()
    assert 3 <= found["warmup"] < 100
    assert run.simout.truncate(found).index[0] == pytest.approx(found["warmup_time"], abs=15)
    with unwarned():
        deleted = LOG.simout.replication_ci(warmup=20)["estimate"]
    kept = LOG[LOG.groupby(["system", "rep"]).cumcount() >= 20]
    np.testing.assert_allclose(deleted, by_time(kept).groupby("system").mean())


@pytest.mark.parametrize("form", ["frame", "series", "dataset", "data array"])
@pytest.mark.parametrize("log", [LOG, LOG.assign(time=(LOG["time"] * 9).astype(int))])
def test_truncating_keeps_the_value_in_force(log, form):
    expected = log.simout.time_average(start=20)["x"]
    assert_means(FORMS[form](log).simout.truncate(time=20), expected)


def test_a_curve_is_weighted_too():
    with unwarned():
        found, expected = (LOG.simout.curve_ci(50, time_weighted=how) for how in (None, True))
    pd.testing.assert_frame_equal(found, expected)
    ticks = study(lambda *args: queue(*args).round().query("time < 40"), reps=30)
    dense = ticks.groupby(KEYS)["x"].last().unstack().ffill(axis=1)
    with unwarned():
        found = ticks.simout.label(levels="x").simout.curve_ci(ended="last")["estimate"]
    np.testing.assert_allclose(found, dense.groupby("system").mean().stack())


def two_queues(rng, load):
    both = pd.concat([queue(rng, load), queue(rng, load).rename(columns={"x": "y"})[1:]])
    return both.sort_values("time").ffill().fillna(0)


def stock(rng, load):
    level = 30 - np.cumsum(rng.integers(1, 6, 200)) % 31
    return pd.DataFrame(
        {"time": np.cumsum(rng.exponential(50 / (1 + np.roll(level, 1)))), "x": level}
    )


def epidemic(rng, load):
    log = queue(rng, load)
    return log.assign(y=(log["x"].diff() < 0).cumsum())


@pytest.mark.parametrize(
    "log",
    [
        LOG.assign(time=(LOG["time"] * 60).round().astype(int)),
        study(two_queues),
        study(stock),
        study(epidemic),
        pd.concat([LOG, LOG[::5]]).sort_index(kind="stable").reset_index(drop=True),
    ],
    ids=["whole clock", "taking turns", "jumps", "a count beside", "repeated rows"],
)
def test_exact_structure_shows_a_state(log):
    for name in log.columns.difference(KEYS):
        assert_means(log, by_time(log, name), name)


@pytest.mark.parametrize("name", ["stock_level", "WIP", "Net.q.queueLength:vector", "n in system"])
def test_a_name_shows_a_state(name):
    assert_means(TANKS.rename(columns={"x": name}), by_time(TANKS))


@pytest.mark.parametrize(
    "name", ["wait", "Time in queue", "Net.queue.delay:vector", "queue_at_arrival"]
)
def test_a_name_shows_an_observation(name):
    log = study(rush_hour)
    result = log.rename(columns={"x": name}).simout.ci(terminating=True)
    np.testing.assert_allclose(result["estimate"], by_row(log).groupby("system").mean())


def test_other_values_of_a_customer_are_observations():
    log = study(rush_hour)
    assert_means(log.assign(wait=log["x"] / 2), by_row(log), "x")
    assert_means(log.rename(columns={"time": "arrival"}).simout.label(obs="arrival"), by_row(log))


def test_a_column_keeps_what_its_table_showed():
    log = study(rush_hour)
    assert_means(log.assign(wait=log["x"] / 2).simout.label()["x"], by_row(log))


def test_nothing_is_asked_where_the_averages_agree():
    log = TANKS.assign(x=np.random.default_rng(0).normal(size=len(TANKS)))
    assert (log.simout.ci(terminating=True)["status"] == "ok").all()
    assert_means(log, by_row(log))
    steps = TANKS.assign(time=TANKS.groupby(["system", "rep"]).cumcount())
    assert_means(steps.rename(columns={"x": "stock"}), by_row(TANKS))
    with unwarned():  # within a stretch, the rate of arrivals is constant
        assert (study(rush_hour).simout.curve_ci(20)["status"] != "ambiguous").all()


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_unknown_kind_gets_no_estimate_but_both_figures_and_calls(form):
    log = form(TANKS)
    with pytest.warns(SimoutWarning, match="may be time-persistent") as caught:
        result = log.simout.ci()
    assert (field(result, "status") == "ambiguous").all()
    assert np.isnan([field(result, name) for name in ("estimate", "lower", "upper")]).all()
    text = str(caught[0].message)
    calls = re.findall(r": (\.simout\.label.*)", text)
    for call, means in zip(calls, (by_time(TANKS), by_row(TANKS)), strict=True):
        assert f"is {means['a'].mean():.3g}" in text
        assert_means(eval(f"log{call}"), means)


def test_an_unknown_kind_gets_no_verdict_and_costs_only_its_own_rows():
    log = TANKS.assign(y=np.random.default_rng(0).normal(size=len(TANKS)))
    with unwarned():
        assert log.simout.pairwise("a")["estimate"].isna().tolist() == [True, False]
        assert log.simout.rep_means().isna().all().tolist() == [True, False]
        assert set(log.simout.meets(at_most={"x": 100})["verdict"]) == {"undecided"}
        assert set(log.simout.meets(at_most={"y": 100})["verdict"]) == {"yes"}
        assert TANKS.simout.simultaneous_ci()["upper"].isna().all()
        assert TANKS.simout.subset_select().best is None
        assert set(TANKS.simout.curve_ci(10, ended="drop")["status"]) <= {"ambiguous", "no_data"}


def test_a_result_without_a_status_is_the_question():
    with pytest.raises(SimoutError, match=r"(?s)may be time-persistent.*levels=\[\]"):
        TANKS.simout.welch()


def test_the_kinds_travel_and_a_renamed_response_is_judged_afresh(tmp_path):
    labelled = TANKS.simout.label(levels="x")
    labelled.to_parquet(tmp_path / "a.parquet")
    labelled.simout.to_xarray().to_netcdf(tmp_path / "a.nc")
    stored = pd.read_parquet(tmp_path / "a.parquet"), xr.load_dataset(tmp_path / "a.nc")
    for data in (*stored, labelled["x"], labelled.simout.label(), labelled.simout.truncate(0)):
        assert_means(data, by_time(TANKS))
    with unwarned():
        assert set(labelled.rename(columns={"x": "y"}).simout.ci()["status"]) == {"ambiguous"}
    assert not TANKS.attrs


def test_the_repr_names_the_states_and_a_named_state_is_no_factor():
    assert "by time   'x' (time-persistent)" in repr(LOG.simout)
    log = LOG.assign(mode=LOG["x"].clip(upper=1))
    assert_means(log.simout.label(levels=["mode", "x"]), by_time(log, "mode"), "mode")


def test_bad_levels():
    with pytest.raises(SimoutError, match="no response 'y', which levels names.*are 'x'"):
        TANKS.simout.label(levels=["y"])
    with pytest.raises(SimoutError, match="needs an obs axis with the times"):
        TANKS.drop(columns="time").simout.label(levels="x")


def test_files_the_report_and_the_command(tmp_path, capsys):
    TANKS.to_csv(path := tmp_path / "tanks.csv", index=False)
    assert_means(simacc.read_log(path, levels="x"), by_time(TANKS))
    assert set(TANKS.simout.report().tables["means"]["status"]) == {"ambiguous"}
    assert main([str(path)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "no finding" in text
    assert "Nothing more" not in text
    commands = re.findall(r"simacc (\S+ --levels(?: x)?)", text)
    for command, means in zip(commands, (by_time(TANKS), by_row(TANKS)), strict=True):
        assert main([*shlex.split(command), "--terminating", "--csv"]) == 0
        assert f"{means['a'].mean():.10f}"[:8] in capsys.readouterr().out
