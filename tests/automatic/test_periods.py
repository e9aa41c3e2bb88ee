"""period= on ci, mser and welch; cycles that were not declared; and warmup_time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from simacc._stats.automatic import find_period
from simacc.models import AR1, MM1
from tests.automatic.test_ci import by_system, covers
from tests.support import rate_tolerance, unwarned, warns_once


def cycle(times):
    return 50 - 30 * np.cos(2 * np.pi * times / 24)


def hourly(*shape, low_days=0):
    hours = np.arange(shape[-1])
    x = np.random.default_rng(0).normal(cycle(hours) - 40 * (hours < 24 * low_days), 5, shape)
    return xr.DataArray(x, {"obs": hours}, ["system", "rep", "obs"][-len(shape) :])


def arrivals(runs, days, low_days=0):
    """A log with more customers when the values are high. The mean per customer is 57.5."""
    rng = np.random.default_rng(0)
    rep, times = np.repeat(range(runs), 36 * days), rng.uniform(0, 24 * days, runs * 36 * days)
    y = rng.normal(cycle(times) - 40 * (times < 24 * low_days), 5)
    log = pd.DataFrame({"rep": rep, "time": times, "y": y})
    return log[rng.random(len(log)) < (1 - 0.5 * np.cos(2 * np.pi * times / 24)) / 1.5]


def labelled(log, **roles):
    return log.simout.label(rep="rep", obs="time", levels=[], **roles)


def test_ci_and_mser_work_on_the_means_of_whole_periods():
    runs = hourly(5, 24 * 100 + 7, low_days=3)
    means = runs[:, :2400].coarsen(obs=24).mean().drop_vars("obs")
    with unwarned():
        result, expected = runs.simout.ci(period=24), means.simout.ci()
    for name in ("estimate", "lower", "upper", "std_error", "n_effective"):
        assert result[name] == pytest.approx(expected[name].item())
    for name in ("n", "warmup", "sigma2"):
        assert result[name] == pytest.approx(24 * expected[name].item())
    assert runs.simout.mser(period=24)["warmup"] == 24 * means.simout.mser(m=1)["warmup"] >= 72


def test_welch_has_a_point_for_each_period_labelled_by_its_start():
    runs = hourly(5, 24 * 10 + 7)
    curve = runs.simout.welch(w=0, period=24)
    np.testing.assert_allclose(curve, runs.values[:, :240].reshape(5, 10, 24).mean(axis=(0, 2)))
    assert curve["obs"].values.tolist() == list(range(0, 240, 24))


def test_a_given_warmup_is_deleted_before_the_periods_are_formed():
    run = hourly(24 * 100)
    with unwarned():
        result = run.simout.ci(period=24, warmup=30)
    assert (result["warmup"], result["n"]) == (30, 24 * 98)
    assert result["estimate"] == pytest.approx(run.values[30 : 30 + 24 * 98].mean())


@pytest.mark.parametrize("clock", [pd.Timestamp("2024-03-01"), pd.Timedelta(0)], ids=str)
def test_dates_and_timedeltas_take_a_duration_and_give_the_time_of_the_warmup(clock):
    run = hourly(24 * 100, low_days=3).to_series()
    timed = run.set_axis(clock + pd.to_timedelta(run.index, "h")).rename_axis("time")
    with unwarned():
        result, plain = timed.simout.ci(period="24h"), run.simout.ci(period=24)
    assert result.drop("warmup_time").tolist() == pytest.approx(plain.tolist())
    assert result.warmup_time == timed.index[result.warmup] > timed.index[71]
    with warns_once("period='24h'"):
        timed.simout.ci()


def test_a_missing_value_does_not_shift_the_periods():
    run = hourly(24 * 100).to_series()
    run[5] = np.nan
    with warns_once("1 missing value"):
        result = run.simout.welch(w=0, period=24)
    np.testing.assert_allclose(result, run.groupby(run.index // 24).mean())


@pytest.mark.parametrize("method", ["ci", "mser"])
def test_at_uneven_times_the_warmup_ends_with_a_period(method):
    with unwarned():
        result = getattr(labelled(arrivals(20, 40, low_days=3)).simout, method)(period=24).loc["y"]
    assert result.warmup_time >= 72
    assert result.warmup_time % 24 < 12  # periods start at a run's first arrival


@pytest.mark.parametrize(("reps", "days"), [(30, 14), (1, 200)])
def test_a_periodic_run_is_covered_and_mostly_ok(reps, days):
    count = 60 if reps > 1 else 200
    with unwarned():
        result = hourly(count, reps, 24 * days).simout.ci(period=24)
    assert covers(result, 50).mean() >= 0.95 - rate_tolerance(0.95, count)
    assert (result["status"] == "ok").mean() > 0.8


def test_at_uneven_times_it_is_the_mean_per_customer_that_is_covered():
    log = arrivals(200, 120).rename(columns={"rep": "system"})
    with unwarned():
        result = log.simout.label(system="system", obs="time", levels=[]).simout.ci(period=24)
    assert covers(result, 57.5).mean() >= 0.95 - rate_tolerance(0.95, 200)
    assert (result["status"] == "ok").mean() > 0.8


@pytest.mark.parametrize(
    "runs",
    [
        lambda: hourly(30, 336),
        lambda: hourly(30, 336).chunk(rep=7),
        lambda: labelled(arrivals(30, 14)),
    ],
    ids=["even", "lazy", "uneven"],
)
def test_a_cycle_that_was_not_declared_is_named_and_not_deleted(runs):
    with warns_once("period of about 24.*nothing was deleted.*period=24"):
        result = runs().simout.ci()
        result = result.compute() if isinstance(result, xr.Dataset) else result
    assert result["warmup"].item() == 0
    assert result["status"].item() != "ok"


def test_a_cycle_is_found_in_one_system_among_many():
    x = np.random.default_rng(0).normal(size=(200, 5, 336))
    x[150] += cycle(np.arange(336))
    with warns_once("values of system=150 repeat"):
        xr.DataArray(x, dims=["system", "rep", "obs"]).simout.ci()


def test_a_cycle_longer_than_the_searched_stretch_is_found_in_batches():
    run = np.random.default_rng(0).normal(cycle(np.arange(1440 * 30) / 60), 5)
    with warns_once("period=1440"):
        pd.Series(run).simout.ci()


@pytest.mark.parametrize("process", [AR1(0), AR1(0.99), AR1(-0.8), MM1(0.9)], ids=str)
@pytest.mark.parametrize("reps", [1, 10])
def test_noise_is_not_taken_for_a_cycle(process, reps):
    x = process.simulate(500, reps=100 * reps, seed=1).to_numpy().reshape(100, reps, 500)
    times = [np.arange(500.0)] * reps
    assert sum(find_period(list(runs), times) is not None for runs in x) <= 1


def test_a_trend_that_fades_is_seldom_ok_and_wrong():
    x = np.random.default_rng(0).normal(0.3 * np.exp(-np.arange(2000) / 600), 1, (1000, 2000))
    result = by_system(x, "obs")
    wrong = (result["status"] == "ok") & ~covers(result, 0)
    assert wrong.mean() <= 0.25 + rate_tolerance(0.25, 1000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.ci(period=1000), "longer than every run.*terminating=True"),
        (lambda s: s.ci(period=100), "at least 4 whole periods, but no run has more than 2"),
        (lambda s: s.mser(period=0.1), "shorter than the time between the observations"),
        (lambda s: s.welch(period=-24), "positive"),
        (lambda s: s.ci(period="24h"), "period must be"),
    ],
)
def test_bad_periods(call, message):
    with pytest.raises(SimoutError, match=message):
        call(hourly(3, 240).simout)


@pytest.mark.parametrize("method", ["ci", "mser", "change_point", "kelton_law"])
def test_warmup_time_is_that_of_the_first_observation_kept(method):
    run = AR1(0.9, start=300).simulate(3000, seed=1)["value"]
    timed = run.set_axis(pd.Index(10 + 0.5 * np.arange(3000), name="time"))
    timed.iloc[3] = np.nan
    with unwarned():
        result = getattr(timed.simout, method)()
        assert "warmup_time" not in getattr(run.simout, method)()
    assert result.warmup > 3
    assert result.warmup_time == timed.dropna().index[result.warmup]
