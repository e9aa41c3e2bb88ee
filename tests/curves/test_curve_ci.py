import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from simacc.models import AR1
from tests.support import public_log, rate_tolerance, unwarned, warns_once

POINTWISE = ["estimate", "lower", "upper", "half_width", "std_error", "dof", "n"]


def customers(reps=12, length=6.0, seed=0):
    """Days with different numbers of customers, whose values are higher on the busy days."""
    rng = np.random.default_rng(seed)
    days = [np.sort(rng.uniform(0, length, n)) for n in rng.integers(60, 160, reps)]
    runs = [
        pd.Series(t + len(t) / 50 + rng.uniform(size=len(t)), pd.Index(t, name="obs")) for t in days
    ]
    return pd.concat(runs, keys=range(reps), names=["rep"])


def curve(obj, *args, **options):
    with unwarned():
        return obj.simout.curve_ci(*args, **options)


def literal(totals, weights):
    """The pointwise fields from a total and a weight per unit."""
    ratio = np.sum(totals) / np.sum(weights)
    pseudo = ratio + (np.array(totals) - ratio * np.array(weights)) / np.mean(weights)
    with unwarned():
        return pd.Series(pseudo).rename_axis("rep").simout.ci()[POINTWISE].astype(float).tolist()


def assert_is_literal(result, table):
    """`table` has the columns stretch, unit, y and weight."""
    sums = table.assign(y=table["y"] * table["weight"]).groupby(["stretch", "unit"]).sum()
    expected = {at: literal(own["y"], own["weight"]) for at, own in sums.groupby("stretch")}
    assert result.index.tolist() == pytest.approx(list(expected))
    np.testing.assert_allclose(result[POINTWISE], list(expected.values()))


def test_a_stretch_is_a_ratio_of_the_replications_that_have_data():
    log = (
        customers()
        .rename("y")
        .reset_index()
        .query("rep > 2 or obs < 3")
        .sample(frac=1, random_state=0)
    )
    result = curve(log, 1.5, ended="drop").xs("y", level="response")
    table = log.assign(stretch=log["obs"] // 1.5 * 1.5, unit=log["rep"], weight=1)
    assert_is_literal(result, table)
    assert result["n"].tolist() == [12, 12, 9, 9]
    assert (result["band_lower"] <= result["lower"]).all()
    assert (result["band_upper"] >= result["upper"]).all()


def test_phases_pool_the_cycles_of_each_replication():
    log = customers().rename("y").reset_index()
    table = log.assign(stretch=log["obs"] % 2 // 0.5 * 0.5, unit=log["rep"], weight=1)
    assert_is_literal(curve(customers(), 0.5, period=2), table)


@pytest.mark.parametrize("dt", [None, 2])
@pytest.mark.parametrize("cycles", [12, 75])
def test_one_run_is_batched_in_whole_cycles(cycles, dt):
    at = np.arange(8, 8 + 4 * cycles)
    y = at % 4 + np.random.default_rng(0).normal(size=len(at))
    unit = (at // 4 - 2) * min(cycles, 30) // cycles
    table = pd.DataFrame(
        {"stretch": at % 4 // (dt or 1) * (dt or 1), "unit": unit, "y": y, "weight": 1}
    )
    for run in (pd.Series(y, pd.Index(at, name="obs")), pd.Series(y)):
        assert_is_literal(curve(run, dt, period=4), table)


def test_time_weighting_equals_sampling_on_a_fine_grid():
    rng, ticks = np.random.default_rng(0), np.arange(100)
    changes = [np.sort([0, *rng.integers(0, 95, 12), end]) for end in rng.integers(95, 100, 8)]
    runs = [pd.Series(rng.integers(0, 9, 14), pd.Index(t, name="time")) for t in changes]
    parts = [
        pd.DataFrame(
            {"y": run.groupby("time").last().reindex(ticks[: run.index[-1]]).ffill(), "unit": i}
        )
        for i, run in enumerate(runs)
    ]
    table = pd.concat(parts).assign(stretch=lambda t: t.index // 25 * 25, weight=1)
    log = pd.concat(runs, keys=range(8), names=["rep"])
    assert_is_literal(curve(log, 25, time_weighted=True, ended="drop"), table)


def test_without_dt_each_label_is_a_point():
    values = np.random.default_rng(0).normal(size=(9, 3))
    runs = xr.DataArray(values, {"step": [10, 20, 40]}, ["rep", "step"])
    result = curve(runs)
    assert result["step"].values.tolist() == [10, 20, 40]
    np.testing.assert_allclose(result["upper"], [literal(y, [1] * 9)[2] for y in values.T])
    rows = pd.DataFrame({"rep": np.repeat(range(9), 3), "y": values.ravel()})
    np.testing.assert_allclose(curve(rows)["upper"], result["upper"])


def test_runs_with_their_own_times_give_the_same_in_xarray():
    found = curve(customers().simout.to_xarray(), 2).to_dataframe()
    pd.testing.assert_frame_equal(found, curve(customers(), 2), check_dtype=False)


def test_a_time_on_an_edge_belongs_to_the_later_stretch():
    times = np.arange(10) / 10
    runs = xr.DataArray(np.tile(times, (5, 1)), {"time": times}, ["rep", "time"])
    result = curve(runs, 0.1)
    assert result["time"].values.tolist() == result["estimate"].values.tolist() == times.tolist()


def test_dates_count_from_midnight():
    log, monday = customers().rename("y").reset_index(), pd.Timestamp("2031-05-05")
    spans = pd.to_timedelta(log["obs"] + 8, unit="h")
    for origin in (monday, pd.Timedelta(0)):
        result = curve(log.assign(obs=origin + spans), "2h").xs("y", level="response")
        assert result.index.tolist() == [origin + pd.Timedelta(hours=h) for h in (8, 10, 12)]
        np.testing.assert_allclose(result["upper"], curve(customers(), 2)["upper"])
    with pytest.raises(SimoutError, match="subtract that from its times"):
        curve(log.assign(obs=log["obs"] + 24 * log["rep"]), 2)


@pytest.mark.parametrize("dt", [None, "1h"])
def test_a_cycle_follows_the_local_clock_from_monday(dt):
    stamps = pd.date_range(
        "2024-03-06 05:00", periods=24 * 60, freq="h", tz="Europe/Paris", name="time"
    )
    result = curve(pd.Series(24 * stamps.day_of_week + stamps.hour, stamps), dt, period="7D")
    assert result["estimate"].tolist() == list(range(168))
    assert result.index.tolist() == pd.to_timedelta(range(168), unit="h").tolist()


@pytest.mark.parametrize("dt", ["1D", "8h", "1h"])
@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Oslo", "2031-03-28"),
        ("Europe/Oslo", "2031-10-24"),
        ("America/Havana", "2024-03-10 05:00"),
    ],
)
def test_stretches_follow_the_local_clock_when_it_changes(zone, start, dt):
    stamps = pd.date_range(start, periods=100, freq="h", tz=zone, name="time")
    run = pd.Series(np.arange(100.0), stamps)
    result = curve(pd.concat([run] * 5, keys=range(5), names=["rep"]), dt)
    slots = stamps if dt == "1h" else stamps.tz_localize(None).floor(dt)
    assert result["estimate"].tolist() == run.groupby(slots).mean().tolist()
    assert result.index[1:].equals(stamps[~slots.duplicated()][1:].as_unit(result.index.unit))


def test_a_daily_period_of_ci_follows_the_local_clock():
    stamps = pd.date_range(
        "2031-03-01", periods=24 * 60 - 1, freq="h", tz="Europe/Oslo", name="time"
    )
    days = pd.Series(stamps.day_of_year, stamps).simout.welch(1, period="1D")
    assert (days.index.hour == 0).all()


@pytest.mark.parametrize(
    "times",
    [
        np.float32(np.arange(300) / 10),
        np.arange(300, dtype=np.float32) * np.float32(0.1),
        np.cumsum([0, *[0.1] * 30]),
    ],
)
def test_a_clock_is_read_as_the_decimals_that_it_stands_for(times):
    steps = np.arange(len(times))
    runs = xr.DataArray(np.tile(steps, (5, 1)), {"time": times}, ["rep", "time"])
    assert curve(runs, 0.1)["estimate"].values.tolist() == steps.tolist()
    for step in (7, 8, 9, 13):
        assert runs.simout.truncate(time=step / 10).values[0, 0] == step


def test_the_state_in_which_all_runs_start_draws_no_warning():
    walks = 5 + np.random.default_rng(0).normal(size=(30, 6)) * (np.arange(6) > 0)
    result = xr.DataArray(walks, dims=["rep", "step"]).simout.curve_ci()
    assert result["status"].values.tolist() == ["constant", *["ok"] * 5]
    walks[:, 1] = 5
    with warns_once("step=1 is the same"):
        xr.DataArray(walks, dims=["rep", "step"]).simout.curve_ci()


def test_empty_sparse_and_constant_stretches_say_so():
    log = customers(reps=8).rename("y").reset_index()
    log = log.query("obs < 1 or 2 < obs < 3 or (3 < obs < 4 and rep < 3)")
    log = log.assign(y=log["y"].where(log["obs"] > 1, 0.1))
    with warns_once("(?s)Fewer than 5.*obs=3.*obs=0 is the same.*No data for 'y', obs=1"):
        result = log.simout.curve_ci(1)
    assert result["status"].iloc[[0, 1, 3]].tolist() == ["constant", "no_data", "too_short"]
    assert result["band_upper"].isna().tolist() == [False, True, False, True]
    assert result[["estimate", "lower", "band_upper"]].iloc[0].tolist() == [0.1] * 3


def shares(result, truth):
    """The pointwise coverage, and the coverage of whole curves by the band."""
    inside = (result["lower"] <= truth) & (truth <= result["upper"])
    in_band = (result["band_lower"] <= truth) & (truth <= result["band_upper"])
    return float(inside.mean()), float(in_band.all("obs").mean())


@pytest.mark.parametrize("law", ["standard_normal", "standard_exponential"])
def test_the_band_covers_the_whole_curve(law):
    values = getattr(np.random.default_rng(0), law)((300, 30, 10))
    result = curve(xr.DataArray(values, dims=["system", "rep", "obs"]))
    pointwise, joint = shares(result, 1.0 * (law == "standard_exponential"))
    assert 0.95 - rate_tolerance(0.95, 3000) < pointwise < 0.98
    assert joint > 0.95 - rate_tolerance(0.95, 300)


def test_the_band_covers_with_ten_skewed_replications():
    values = np.random.default_rng(0).lognormal(size=(600, 10, 12))
    result = curve(xr.DataArray(values, dims=["system", "rep", "obs"]))
    assert shares(result, np.exp(0.5))[1] > 0.95 - rate_tolerance(0.95, 600)


def test_a_warm_up_that_replications_share_takes_ok_from_a_cycle():
    noise = xr.DataArray(
        np.random.default_rng(0).normal(size=(200, 30, 60)), dims=["system", "rep", "obs"]
    )
    assert (curve(noise, period=6)["status"] == "not_stationary").mean() < 0.03
    runs = (noise + 2 * np.exp(-np.arange(60) / 4))[0]
    with warns_once("first cycles.*differ"):
        assert (runs.simout.curve_ci(period=6)["status"] == "not_stationary").all()
    assert (curve(runs.simout.truncate(18), period=6)["status"] == "ok").all()


def test_one_run_is_ok_unless_its_cycles_are_correlated():
    def statuses(phi):
        values = AR1(phi).simulate(400, reps=100, seed=1).to_numpy().reshape(100, -1)
        return curve(xr.DataArray(values, dims=["system", "obs"]), period=8)["status"]

    assert (statuses(0.3) == "ok").mean() > 0.85
    assert (statuses(0.98) == "ok").mean() < 0.05
    with warns_once("Successive cycles.*Run about"):
        AR1(0.99).simulate(1000, seed=1).simout.curve_ci(period=4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "hardly any obs label in common.*dt="),
        ({"dt": 0}, "dt must be a positive"),
        ({"dt": "1h"}, "dt must be a positive"),
        ({"dt": 1e-9}, "Pass a larger dt"),
        ({"dt": 1, "period": 7}, "period=7 is longer than every run"),
        ({"period": 7}, "period=7 is longer than every run"),
        ({"dt": 2, "period": 3}, "whole multiple"),
        ({"time_weighted": True}, "needs dt"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SimoutError, match=message):
        customers().simout.curve_ci(**options)


def test_one_run_needs_a_period():
    with pytest.raises(SimoutError, match="needs several replications.*period="):
        customers()[0].simout.curve_ci(1)


def test_the_wait_by_hour_of_a_treatment_centre():
    log = pd.read_csv(public_log("treat_sim_patients.csv.gz")).dropna(subset="wait_triage")
    result = curve(log.sort_values("arrival").simout.label(obs="arrival", values="wait_triage"), 60)
    by_hour = log.groupby(["scenario", log["arrival"] // 60])["wait_triage"].mean()
    np.testing.assert_allclose(result["estimate"].dropna(), by_hour)
