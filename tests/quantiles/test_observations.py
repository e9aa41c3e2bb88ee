"""The default quantile of runs: "steady_state", "pooled", and the choice between them."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit, logit

from simacc.models import AR1, MM1
from tests.quantiles.test_quantile_ci import coverage, limits, one_run, quantile
from tests.support import rate_tolerance, unwarned, warns_once


def studies(model, count, reps, n):
    values = model.simulate(n, reps=count * reps, seed=1).to_numpy().reshape(count, reps, n)
    return xr.DataArray(values, dims=["system", "rep", "obs"])


def literal(values, p, share_of):
    """For continuous values and p above 1/2."""
    q, n = quantile(values, p), len(values)
    share = share_of(values > q)
    m = share.estimate
    clusters = m * m * (1 - m) / share.std_error**2
    up = (logit(share.upper) - logit(m)) * (1 + 6 * max(0, 1 / clusters - 1 / (n * m)))
    down = (m - share.lower) / (m * (1 - m))
    low, high = (n + 1) * expit(logit(p) - down), (n + 1) * expit(logit(p) + up)
    return [q, *np.sort(values)[[math.floor(low) - 1, math.ceil(high) - 1]]]


def ragged(model):
    runs = [model.simulate(3000 + 500 * i, seed=i)["wait"] for i in range(8)]
    return pd.concat(runs, keys=range(8), names=["rep"])


@pytest.mark.parametrize("several", [False, True])
def test_the_steady_state_is_its_formula(several):
    waits = ragged(MM1(0.5, start=80))
    waits = waits if several else waits[7]
    warmup = waits.simout.ci().warmup
    kept = waits[waits.index.get_level_values("obs") >= warmup]
    result = waits.simout.quantile_ci(0.8)
    assert (result.method, result.status, result.warmup) == ("steady_state", "ok", warmup)
    assert warmup > 80
    assert limits(result) == literal(kept, 0.8, lambda above: above.simout.ci(warmup=0))


def test_pooling_is_its_formula():
    def share(above):
        return above.simout.ci(terminating=True, weight="observation")

    waits = ragged(MM1(0.5))
    result = waits.simout.quantile_ci(0.8, method="pooled")
    assert limits(result) == literal(waits, 0.8, share)
    assert result.n_reps == 8


def test_a_low_quantile_mirrors_a_high_one():
    x = AR1(0.5).simulate(2001, seed=1)["value"]
    high, low = x.simout.quantile_ci(0.9), (-x).simout.quantile_ci(0.1)
    assert limits(high) == [-low.estimate, -low.upper, -low.lower]


@pytest.mark.parametrize(("reps", "n"), [(1, 5000), (4, 2000)])
def test_sound_runs_are_ok_and_cover_after_a_transient(reps, n):
    model = MM1(0.5, start=30)
    with unwarned():
        result = studies(model, 150, reps, n).simout.quantile_ci(0.9)
    assert coverage(result, model.quantile(0.9)) > 0.95 - rate_tolerance(0.95, 150)
    assert (result["status"] == "ok").mean() > 0.9


def test_terminating_runs_give_the_quantile_of_the_whole_day():
    rng, level = np.random.default_rng(0), np.linspace(0, 3, 40)
    days = level + rng.normal(size=(150, 15, 1)) + rng.normal(size=(150, 15, 40))
    truth = 1.5  # by symmetry
    with unwarned():
        result = xr.DataArray(days, dims=["system", "rep", "obs"]).simout.quantile_ci()
    assert (result["method"] == "pooled").all()
    assert coverage(result, truth) > 0.95 - rate_tolerance(0.95, 150)
    assert (result["status"] == "ok").mean() > 0.9


def test_a_start_that_changes_the_answer_is_asked_about():
    days = np.random.default_rng(0).normal(size=(30, 200)) + 5 * (np.arange(200) < 30)
    days = xr.DataArray(days, dims=["rep", "obs"])
    with warns_once("pass method='steady_state'.*terminating simulation, pass method='pooled'"):
        assert days.simout.quantile_ci(0.9)["status"] != "ok"
    with unwarned():
        steady, pooled = (
            days.simout.quantile_ci(0.9, method=m) for m in ("steady_state", "pooled")
        )
    assert steady["lower"] < stats.norm.ppf(0.9) < steady["upper"] < 4 < pooled["lower"]


def test_a_cycle_is_not_deleted_as_a_warmup():
    hours = np.arange(24 * 14)
    runs = np.random.default_rng(0).normal(50 - 30 * np.cos(2 * np.pi * hours / 24), 5, (30, 336))
    with unwarned():
        result = xr.DataArray(runs, dims=["rep", "obs"]).simout.quantile_ci()
    assert result["estimate"] == quantile(runs.ravel(), 0.5)


@pytest.mark.parametrize("p", [0.5, 0.9, stats.poisson(7).cdf(9)])
def test_counts_are_ok_and_cover(p):
    counts = xr.DataArray(np.random.default_rng(0).poisson(7, (150, 2000)), dims=["system", "obs"])
    with unwarned():
        result = counts.simout.quantile_ci(p)
    assert coverage(result, stats.poisson(7).ppf(p)) > 0.95 - rate_tolerance(0.95, 150)
    assert (result["status"] == "ok").mean() > 0.9
    assert (result["upper"] - result["lower"]).max() <= 1


def test_a_wait_that_is_mostly_zero_has_an_exact_median():
    result = MM1(0.2).simulate(5000, seed=1)["wait"].simout.quantile_ci()
    assert [*limits(result), result.status] == [0, 0, 0, "ok"]


def test_values_that_never_vary_are_not_ok():
    with warns_once("are equal"):
        assert one_run(np.zeros(500)).simout.quantile_ci().status == "constant"


def test_short_and_unstable_runs_are_not_ok():
    with warns_once("Too short.*times as long"):
        assert AR1(0.98).simulate(1000, seed=1)["value"].simout.quantile_ci().status == "too_short"
    with warns_once("No steady state"):
        result = MM1(1.2).simulate(5000, seed=1)["wait"].simout.quantile_ci()
    assert result.status == "not_stationary"


@pytest.mark.parametrize("method", [None, "pooled"])
def test_copies_of_one_run_are_not_ok(method):
    runs = xr.DataArray(
        np.tile(np.random.default_rng(0).normal(size=300), (8, 1)), dims=["rep", "obs"]
    )
    with warns_once("copies"):
        assert runs.simout.quantile_ci(method=method)["status"] != "ok"
