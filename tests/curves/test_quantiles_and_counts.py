import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from simacc import SimoutError
from tests.support import rate_tolerance, unwarned, warns_once

LIMITS = ["estimate", "lower", "upper"]


def customers(reps=40, rate=20, hours=5, seed=0):
    rng, runs = np.random.default_rng(seed), {}
    for rep in range(reps):
        times = np.sort(rng.uniform(0, hours, rng.poisson(rate * hours)))
        runs[rep] = pd.Series(rng.normal(rng.normal(), size=len(times)), times, name="wait")
    return pd.concat(runs, names=["rep", "time"])


def test_a_value_per_run_and_step_gets_the_exact_limits():
    runs = xr.DataArray(np.random.default_rng(0).poisson(9, (80, 6)), dims=["rep", "step"])
    found = runs.simout.curve_ci(p=[0.1, 0.5])
    assert found["estimate"].dims == ("step", "p")
    expected = runs.rename(step="point").simout.quantile_ci([0.1, 0.5])
    for name in LIMITS:
        assert_allclose(found[name], expected[name])


def test_the_quantile_of_a_stretch_is_that_of_its_customers():
    log = customers()
    found = log.simout.curve_ci(1, p=0.7)
    hour = log[log.index.get_level_values("time") // 1 == 2].simout.quantile_ci(
        0.7, method="pooled"
    )
    assert found.loc[2, "estimate"] == hour.estimate
    assert_allclose(found.loc[2, LIMITS].astype(float), hour[LIMITS].astype(float), atol=0.12)
    assert (found["p"] == 0.7).all()


def test_quantiles_of_stretches_are_covered():
    rng = np.random.default_rng(1)
    values = (rng.normal(size=(30, 600, 1)) + rng.normal(size=(30, 600, 8))).reshape(30, -1)
    with unwarned():
        found = xr.DataArray(values, dims=["rep", "obs"]).simout.curve_ci(8, p=0.8)
    truth = stats.norm.ppf(0.8) * 2**0.5
    covers = (found["lower"] <= truth) & (truth <= found["upper"])
    assert 0.95 - rate_tolerance(0.95, 600) < covers.mean() < 0.99


def test_a_state_counts_for_as_long_as_it_lasts():
    def run(rep):
        times = np.add.outer(np.arange(4.0), [0, 0.9 + rep / 1000]).ravel()
        return pd.Series([0, 7] * 4 + [0], [*times, 4], name="queue")

    log = pd.concat(map(run, range(20)), keys=range(20), names=["rep", "time"])
    with unwarned():
        found = log.simout.label(levels=["queue"]).simout.curve_ci(2, p=[0.8, 0.95])
    assert found["estimate"].tolist() == [0, 7, 0, 7]


def test_quantiles_too_wait_for_what_an_ended_run_counts_as():
    runs = xr.DataArray(np.random.default_rng(0).normal(5, 1, (40, 4)), dims=["rep", "step"])
    runs[::2, 2:] = np.nan
    with warns_once("ended="):
        assert runs.simout.curve_ci(p=0.5)["estimate"].isnull().values.tolist() == [0, 0, 1, 1]
    found, expected = runs.simout.curve_ci(p=0.4, ended=0), runs.fillna(0).simout.curve_ci(p=0.4)
    assert_allclose(found["upper"], expected["upper"])


FORMS = {
    "series": lambda log: log,
    "without values": lambda log: log.reset_index().drop(columns="wait"),
    "with blanks": lambda log: log.where(log > -1).reset_index(),
    "xarray": lambda log: log.simout.to_xarray(),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_counts_include_the_stretches_without_a_row(form):
    log = customers(rate=2)
    times = log.reset_index()
    table = pd.crosstab(times["rep"], times["time"] // 1).rename_axis(columns="hour")
    assert (table == 0).any(axis=None)
    found = form(log).simout.curve_ci(1, count=True)
    assert_allclose(np.ravel(found["estimate"]), table.mean())
    assert_allclose(np.ravel(found["std_error"]), table.sem())


def test_counts_per_phase_come_from_one_run():
    log = customers(reps=1, rate=6, hours=400).loc[0]
    found = log.simout.curve_ci(1, count=True, period=4)
    assert len(found) == 4
    assert ((found["estimate"] - 6).abs() < 4 * found["std_error"]).all()


def test_a_run_that_stops_early_is_not_counted_as_idle():
    log = customers()
    log = log[(log.index.get_level_values("rep") > 0) | (log.index.get_level_values("time") < 1.5)]
    with warns_once("do not last"):
        assert log.simout.curve_ci(1, count=True)["estimate"].isna().tolist() == [0, 1, 1, 1, 1]
    assert log.simout.curve_ci(1, count=True, ended="drop")["n"].tolist() == [40, 39, 39, 39, 39]
    assert (log.simout.curve_ci(1, count=True, ended=0)["n"] == 40).all()


@pytest.mark.parametrize("opens", ["08:00", "22:00"])
def test_runs_with_their_own_dates_line_up_by_the_time_of_day(opens):
    log = customers().reset_index()
    dates = pd.Timestamp(f"2026-03-02 {opens}") + pd.to_timedelta(log["rep"], unit="D")
    dated = log.assign(time=dates + pd.to_timedelta(log["time"], unit="h"))
    found = dated.simout.curve_ci("1h")
    assert_allclose(found[LIMITS], log.simout.curve_ci(1)[LIMITS])
    assert found.index.get_level_values("time")[0] == pd.Timedelta(f"{opens}:00")


def test_runs_on_one_calendar_keep_their_dates():
    log = customers().reset_index()
    dated = log.assign(time=pd.Timestamp("2026-03-02") + pd.to_timedelta(log["time"], unit="D"))
    assert dated.simout.curve_ci("1D").index.get_level_values("time")[1].day == 3


def test_bounds_hold_for_every_limit():
    runs = xr.DataArray(np.random.default_rng(0).beta(8, 0.3, (8, 5)), dims=["rep", "step"])
    with unwarned():
        free, bounded = runs.simout.curve_ci(), runs.simout.curve_ci(bounds=(0, 1))
    assert free["band_upper"].max() > 1
    assert_allclose(bounded["band_upper"], free["band_upper"].clip(max=1))
    with pytest.raises(SimoutError, match="outside bounds"):
        runs.simout.curve_ci(bounds=(0, 0.5))


@pytest.mark.parametrize(
    "options", [{"count": True}, {"dt": 1, "count": True, "ended": "last"}, {"dt": 1, "p": [2]}]
)
def test_bad_options_are_errors(options):
    with pytest.raises(SimoutError, match="count=True needs dt|between 0 and 1"):
        customers().simout.curve_ci(**options)


def test_a_run_without_any_row_counts_as_zero():
    rng = np.random.default_rng(0)
    counts = np.r_[1, rng.poisson(0.7, 198), 1], rng.poisson(30, 40)
    rows = [(s, rep) for s in (0, 1) for rep, n in enumerate(counts[s]) for _ in range(n)]
    deaths = pd.DataFrame(rows, columns=["system", "rep"]).assign(time=rng.random(len(rows)))
    with warns_once(f"{(counts[0] == 0).sum()} runs without a row count as 0"):
        found = deaths.simout.curve_ci(1, count=True)
    assert_allclose(found["estimate"], [own.mean() for own in counts])
    assert found["n"].tolist() == [200, 40]
    busy = deaths[(deaths["system"] == 1) & (deaths["rep"] != 5)]  # a run was taken out
    assert busy.simout.curve_ci(1, count=True)["n"].tolist() == [39]
