from itertools import combinations

import numpy as np
import pytest
import xarray as xr

from simacc._stats.quantiles.proportions import clustered
from simacc.models import AR1, MM1
from tests.support import rate_tolerance, unwarned, warns_once

RUNS = 300


def intervals(values, median, along, **options):
    """The intervals for the median and for the probability below it, each with its true value."""
    data = xr.DataArray(values.reshape(RUNS, -1), dims=["system", along])
    with unwarned():
        return [
            (data.simout.quantile_ci(**options), median),
            ((data <= median).simout.proportion_ci(**options), 0.5),
        ]


def ok_and_misses(result, truth):
    misses = (truth < result["lower"]) | (result["upper"] < truth)
    return float((misses & (result["status"] == "ok")).mean())


@pytest.mark.parametrize("model", [MM1(0.8, start="steady"), AR1(0.5)], ids=repr)
def test_correlated_values_are_not_taken_for_replications(model):
    values = model.simulate(1000, reps=RUNS, seed=1).to_numpy()
    for result, truth in intervals(values, model.quantile(0.5), "rep"):
        assert ok_and_misses(result, truth) < 0.02


def test_a_correlation_that_does_not_show_at_lag_one_is_found():
    slow = AR1(0.99).simulate(2000, reps=RUNS, seed=1).to_numpy().ravel()
    values = 0.3 * slow / slow.std() + np.random.default_rng(0).normal(size=slow.size)
    for result, truth in intervals(values, 0, "rep"):
        assert ok_and_misses(result, truth) < 0.05 + rate_tolerance(0.05, RUNS)


@pytest.mark.parametrize("n", [50, 1000])
def test_independent_skewed_values_are_ok(n):
    values = np.random.default_rng(0).lognormal(0, 2, RUNS * n)
    for result, _ in intervals(values, 1, "rep"):
        assert (result["status"] != "ok").mean() < 0.005 + rate_tolerance(0.005, RUNS)


def test_the_runs_test_is_exact():
    events = np.array([np.isin(range(24), chosen) for chosen in combinations(range(24), 4)])
    runs = (np.diff(events.astype(int), prepend=0) == 1).sum(axis=1)
    p_value = np.cumsum(np.bincount(runs))[runs] / len(events)
    assert p_value.min() > 1e-3
    assert not clustered(events).any()
    assert clustered(np.arange(24)[None] < 5).all()  # 20 of the 42,504 ways have one run


def test_a_rare_event_that_comes_in_one_cluster_is_too_short():
    events = xr.DataArray(np.isin(np.arange(5000), [700, 701, 702, 704, 3000]), dims="rep")
    with unwarned():
        assert events.simout.proportion_ci()["status"] == "too_short"


def test_given_batches_are_ok_only_if_they_are_long_enough():
    model = AR1(0.9)
    values = model.simulate(6000, reps=RUNS, seed=1).to_numpy()
    for result, truth in intervals(values, model.quantile(0.5), "obs", m=10):
        assert ok_and_misses(result, truth) < 0.02
    for result, _ in intervals(values, model.quantile(0.5), "obs", m=600):
        assert (result["status"] == "ok").mean() > 0.9


def test_many_days_with_an_opening_rush_are_not_taken_for_a_steady_state():
    days = MM1(0.5, start=30).simulate(1000, reps=30, seed=1)["wait"]
    with warns_once("The start of the runs.*changes the result"):
        assert days.simout.quantile_ci(0.95).status != "ok"
