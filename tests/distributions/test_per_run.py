import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simacc
from simacc import SimoutError
from tests.support import warns_once

MEASURES = {
    "top": ("y", "max"),
    "low": ("y", "min"),
    "total": ("y", "sum"),
    "usual": ("y", "mean"),
    "rows": ("y", "count"),
    "last": ("y", "final"),
    "when": ("y", "time_of_max"),
    "first": ("y", ("first_at_least", 3)),
    "above": ("y", ("share_above", 2)),
    "own": ("y", lambda run: run.idxmin()),
}


def log():
    rng = np.random.default_rng(0)
    runs = {
        (system, rep): pd.DataFrame({"y": rng.poisson(3, n), "z": 0.5}, 2.0 * np.arange(n))
        for system in "ab"
        for rep, n in enumerate((12, 20, 12))
    }
    return pd.concat(runs, names=["system", "rep", "time"])


def by_hand(run):
    y = run.droplevel(["system", "rep"])
    first = y.index[y >= 3][0]
    values = y.max(), y.min(), y.sum(), y.mean(), len(y), y.iloc[-1], y.idxmax(), first
    return [*values, (y > 2).mean(), y.idxmin()]


@pytest.mark.parametrize("form", [lambda x: x, pd.DataFrame.reset_index, lambda x: x.to_xarray()])
def test_each_measure_is_that_of_the_run(form):
    found = form(log()).simout.per_run(**MEASURES)
    found = found if isinstance(found, pd.DataFrame) else found.to_dataframe()
    assert list(found) == list(MEASURES)
    assert_allclose(found, [by_hand(run) for _, run in log()["y"].groupby(["system", "rep"])])


def test_a_state_is_weighted_by_time_and_an_instant_does_not_count():
    queue = pd.Series([0, 9, 4, 1, 3], pd.Index([0, 6, 6, 7, 10.0], name="time"), name="y")
    found = queue.simout.label(levels=["y"]).simout.per_run(**MEASURES)
    assert found.tolist() == [4, 0, 7, 0.7, 5, 3, 6, 6, 0.1, 0]


def test_a_level_that_is_never_reached_is_missing_and_said_to_be():
    with warns_once("NaN in 6 of 6 runs, which never reach 99"):
        assert log()["y"].simout.per_run(t=("first_at_least", 99))["t"].isna().all()


def test_unfinished_customers_that_matter_are_not_left_out():
    waits = np.random.default_rng(1).exponential(size=(30, 20))
    waits[:, -4:] = np.nan
    index = pd.MultiIndex.from_product([range(30), range(20)], names=["rep", "obs"])
    log = pd.DataFrame({"wait": waits.ravel(), "service": 1.0}, index)
    with pytest.raises(simacc.SimoutError, match="cut the arrivals off in time"):
        log.simout.per_run(longest=("wait", "max"))
    assert (log.simout.per_run(work=("service", "sum"))["work"] == 20).all()
    assert len(log.dropna().simout.per_run(longest=("wait", "max"))) == 30


def test_times_on_own_dates_are_times_of_day():
    days = {
        rep: pd.Series([1, 5, 2], pd.date_range(f"2026-03-0{rep} 08:00", periods=3, freq="h"))
        for rep in (2, 3, 4)
    }
    found = pd.concat(days, names=["rep", "time"]).simout.per_run(peak="time_of_max")
    assert (found["peak"] == pd.Timedelta(hours=9)).all()


def test_the_factors_of_a_grid_stay_the_systems():
    runs = simacc.replicate(
        lambda design, rng: rng.normal(design["a"], size=5), simacc.grid(a=[0, 9], b=[1]), 9, seed=1
    )
    assert runs.simout.per_run(peak="max").simout.mcb()["may_be_best"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        ({}, "Name a measure"),
        ({"x": ("y", "peak")}, "'max', 'min'"),
        ({"x": ("w", "max")}, "'w', which is not a response"),
        ({"x": "max"}, "which response"),
        ({"rep": ("y", "max")}, "name of an axis"),
        ({"x": ("y", ("share_above", "3"))}, "finite number"),
        ({"x": ("y", lambda run: run)}, "one number.*system='a', rep=0"),
    ],
)
def test_bad_measures_are_errors(measures, message):
    with pytest.raises(SimoutError, match=message):
        log().simout.per_run(**measures)
