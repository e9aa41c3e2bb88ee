import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from simacc.models import AR1, MM1
from tests.support import rate_tolerance, unwarned, warns_once


def every_count(n):
    """The intervals for 0, 1, ..., n events in n replications."""
    order = np.random.default_rng(0).permutation(n)  # sorted events would be autocorrelated
    with unwarned():
        return (
            pd.DataFrame(order[:, None] < np.arange(n + 1))
            .rename_axis("rep")
            .simout.proportion_ci()
        )


@pytest.mark.parametrize("n", [2, 7, 40])
def test_replications_get_the_exact_binomial_interval(n):
    result = every_count(n)
    exact = [stats.binomtest(k, n).proportion_ci() for k in range(n + 1)]
    np.testing.assert_allclose(result[["lower", "upper"]], exact, atol=1e-9)
    assert set(result["status"].iloc[[0, 1, -2, -1]]) == {"ok"}


@pytest.mark.parametrize("n", [5, 30, 200])
def test_it_covers_at_every_probability(n):
    result, p = every_count(n), np.linspace(0, 1, 1001)[:, None]
    covers = (result["lower"].to_numpy() <= p) & (p <= result["upper"].to_numpy())
    assert (stats.binom.pmf(np.arange(n + 1), n, p) * covers).sum(axis=1).min() >= 0.95


def test_dependent_indicators_get_an_effective_number_of_trials():
    late = MM1(0.5).simulate(4003, seed=1)["wait"] > 2
    shares = late.to_numpy()[3:].reshape(20, 200).mean(axis=1)
    p, allowance = shares.mean(), (stats.norm.ppf(0.975) / stats.t.ppf(0.975, 19)) ** 2
    n = p * (1 - p) / (shares.var(ddof=1) / 20) * allowance
    lower = stats.beta.ppf(0.025, n * p, n - n * p + 1)
    upper = stats.beta.ppf(0.975, n * p + 1, n - n * p)
    as_runs = xr.DataArray(late.to_numpy()[3:].reshape(20, 200), dims=["rep", "obs"])
    for obj, options in [(late, {}), (late.reset_index(drop=True), {"m": 200}), (as_runs, {})]:
        with unwarned():
            result = obj.simout.proportion_ci(**options)
        found = [float(result[name]) for name in ("estimate", "lower", "upper")]
        assert found == pytest.approx([p, lower, upper])


@pytest.mark.parametrize("p", [0.3, 0.01])
def test_it_covers_for_a_dependent_series(p):
    model, runs = AR1(0.8), 1000
    values = model.simulate(4000, reps=runs, seed=1).to_numpy().reshape(runs, -1)
    with unwarned():
        events = xr.DataArray(values < model.quantile(p), dims=["system", "obs"])
        result = events.simout.proportion_ci()
    covered = float(((result.lower <= p) & (p <= result.upper)).mean())
    assert abs(covered - 0.95) < rate_tolerance(0.95, runs)


@pytest.mark.parametrize("usual", [False, True])
@pytest.mark.parametrize("events", [0, 30])
def test_an_event_in_few_batches_is_too_short(usual, events):
    series = pd.Series((np.arange(2000) < events) != usual).rename_axis("obs")
    with warns_once("Too few batches"):
        result = series.simout.proportion_ci()
    assert result.status == "too_short"
    assert 0 <= result.lower < result.upper <= 1


def test_a_short_run_is_too_short_with_any_batches():
    events = AR1(0.98).simulate(3000, seed=1)["value"] > 0
    with warns_once("too short for its autocorrelation"):
        assert events.simout.proportion_ci().status == "too_short"
    with warns_once("Use batches of at least"):
        assert events.simout.proportion_ci(n_batches=100).status == "too_short"


def test_correlated_plain_rows_give_a_warning():
    events = AR1(0.95).simulate(500, seed=1).reset_index(drop=True) > 0
    with warns_once("strongly correlated.*method='batch_means'"):
        assert events["value"].simout.proportion_ci().status == "too_short"


def test_other_values_are_an_error_that_names_the_place():
    values = xr.DataArray(np.zeros((3, 40)), dims=["rep", "obs"])
    values[1, 7] = 2  # its run's mean would pass for a share
    for method in ("replications", "batch_means"):
        with pytest.raises(SimoutError, match="indicators.*2.0 in rep=1 at obs=7.*comparison"):
            values.simout.proportion_ci(method=method)
    with pytest.raises(SimoutError, match="timedeltas"):
        pd.Series(pd.to_timedelta([0, 1, 1], unit="s")).simout.proportion_ci()


def test_an_event_in_few_runs_is_too_short():
    runs = np.zeros((3, 10, 200), dtype=bool)
    runs[1, :4, :3] = runs[2, :5, :3] = True
    with warns_once("Too few batches or runs of system=1 contain"):
        result = xr.DataArray(runs, dims=["system", "rep", "obs"]).simout.proportion_ci()
    assert result["status"].values.tolist() == ["ok", "too_short", "ok"]


@pytest.mark.parametrize(("load", "n", "p"), [(0.9, 2000, 0.01), (0.9, 200, 0.1), (0.5, 200, 0.1)])
def test_a_run_passed_as_plain_rows_is_seldom_ok_and_wrong(load, n, p):
    model, runs = MM1(load, start="steady"), 300
    waits = pd.DataFrame(model.simulate(n, reps=runs, seed=1).to_numpy().reshape(runs, n).T)
    with unwarned():
        result = (waits > model.quantile(1 - p)).simout.proportion_ci()
    wrong = (result["status"] == "ok") & ((p < result["lower"]) | (result["upper"] < p))
    assert wrong.mean() < 0.05 + rate_tolerance(0.05, runs)


def test_independent_plain_rows_mostly_keep_the_exact_interval_and_never_get_less():
    events = pd.DataFrame(np.random.default_rng(0).random((200, 400)) < 0.2)
    with unwarned():
        plain, exact = (events.simout.proportion_ci(method=m) for m in (None, "replications"))
    assert (plain["status"] == "ok").mean() > 0.95
    assert np.isclose(plain["upper"], exact["upper"]).mean() > 0.8
    assert (plain["upper"] >= exact["upper"] - 1e-12).all()


def test_plain_rows_without_an_event_are_worth_twenty_trials():
    result = pd.Series([False] * 1000).simout.proportion_ci()
    assert result.upper == pytest.approx(stats.binomtest(0, 20).proportion_ci().high)
