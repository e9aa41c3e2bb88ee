import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simacc
from simacc import SimoutError
from simacc._stats.distributions import ecdf_margin_of_runs, sd_interval
from simacc._stats.quantiles.observations import Observations
from simacc.models import MM1
from tests.support import rate_tolerance, unwarned, warns_once

LIMITS = ["estimate", "lower", "upper"]


def replications(values):
    return pd.Series(values, name="y").rename_axis("rep")


def test_each_row_is_what_its_own_method_gives():
    runs = replications(np.random.default_rng(0).gamma(4, size=200))
    found = runs.simout.describe()
    assert found.index.tolist() == ["mean", "sd", "5%", "median", "95%"]
    assert (found["status"] == "ok").all()
    assert_allclose(found.loc["mean", LIMITS].astype(float), runs.simout.ci()[LIMITS].astype(float))
    assert found.loc["sd", "estimate"] == pytest.approx(runs.std())
    assert_allclose(found.iloc[2:][LIMITS], runs.simout.quantile_ci([0.05, 0.5, 0.95])[LIMITS])


def test_a_log_of_customers_is_described_by_its_customers():
    log = MM1(0.5).simulate(30, reps=200, seed=1)["wait"]
    log = log[log.index.get_level_values("obs") < 10 + log.index.get_level_values("rep") % 20]
    found = log.simout.describe(0.9, method="pooled")
    per_customer = log.simout.ci(terminating=True, weight="observation")
    assert_allclose(found.loc["mean", LIMITS].astype(float), per_customer[LIMITS].astype(float))
    assert found.loc["sd", "estimate"] == pytest.approx(log.std(), rel=0.01)
    assert found.loc["90%", "estimate"] == np.quantile(log, 0.9, method="inverted_cdf")
    of_days = log.simout.describe(0.5, method="replications")
    assert of_days.loc["sd", "estimate"] == pytest.approx(log.groupby("rep").mean().std())


def test_a_state_is_described_by_its_time():
    rng = np.random.default_rng(0)
    lasts = np.tile([9.0, 1.0], 5000) * rng.uniform(0.5, 1.5, 10_000)
    busy = pd.Series(np.tile([0, 1], 5000), pd.Index(lasts.cumsum() - lasts, name="time"), name="y")
    with unwarned():
        found = busy.simout.label(levels=["y"]).simout.describe([0.8, 0.95])["estimate"]
    assert_allclose(found, [0.1, 0.3, 0, 1], atol=0.01)


def test_the_sd_interval_follows_its_formula():
    x = np.random.default_rng(1).lognormal(0, 0.6, 50)
    n, z = 50, (x - x.mean()) / x.std()
    g, k, cv = np.mean(z**3), np.mean(z**4), x.std() / x.mean()
    below = stats.t.isf(0.025, n - 1) * np.sqrt((k - (n - 3) / (n - 1) + (8 + 4 * g * g) / n) / n)
    tail = max(abs(g), 2.15 * cv) * np.sqrt((k - 1 - g * g) / n)
    extension = stats.skew(z * z) ** 2 / n + 12 * tail**1.5
    most = 8 / n ** (1 / 3)
    above = below + most * (1 - np.exp(-below * extension / most))
    found = sd_interval(x[None], 0.95)
    expected = x.std(ddof=1) * np.exp([0, -below / 2, above / 2])
    assert_allclose([found[name][0] for name in LIMITS], expected)


@pytest.mark.parametrize("n", [30, 200])
@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.nbinom(2, 0.3)])
def test_the_sd_interval_covers(law, n):
    found = sd_interval(1.0 * law.rvs((4000, n), random_state=n), 0.95)
    covers = (found["lower"] <= law.std()) & (law.std() <= found["upper"])
    assert 0.95 - rate_tolerance(0.95, 4000) < covers.mean() < 0.99


def test_the_band_of_dependent_observations_holds_for_the_whole_curve():
    rng, holds = np.random.default_rng(2), []
    for _ in range(300):
        runs = rng.normal(size=(20, 1)) * 0.6 + rng.normal(size=(20, 30)) * 0.8
        sample = Observations.of(list(runs), None)
        error = stats.kstest(sample.values, "norm").statistic
        holds.append(error <= ecdf_margin_of_runs(sample, 0.95))
    assert np.mean(holds) == pytest.approx(0.95, abs=rate_tolerance(0.95, 300))


def test_too_few_runs_say_how_many_are_needed():
    with warns_once("(?s)statistic='sd'.*about 40.*statistic='5%'.*at least 59"):
        found = replications(np.random.default_rng(0).normal(size=10)).simout.describe()
    assert found["status"].tolist() == ["ok", "too_short", "too_short", "ok", "too_short"]
    assert found["n_needed"].tolist() == [10, 40, 59, 10, 59]


def test_a_shift_moves_all_but_the_sd():
    x = np.random.default_rng(0).normal(size=100)
    near, far = (replications(x + shift).simout.describe()[LIMITS] for shift in (0, 1e6))
    assert_allclose(far.sub([1e6, 0, 1e6, 1e6, 1e6], axis=0), near, atol=1e-8)


def test_a_constant_has_no_spread_and_is_not_ok():
    with warns_once("are equal"):
        found = replications(np.full(30, 0.1)).simout.describe()
    assert found["estimate"].tolist() == [0.1, 0, 0.1, 0.1, 0.1]
    assert (found["status"] == "constant").all()


def test_the_quantile_of_a_count_can_be_exact():
    counts = replications(np.random.default_rng(0).poisson(3, 2000))
    assert counts.simout.describe().loc["median", [*LIMITS, "status"]].tolist() == [3, 3, 3, "ok"]


def test_plain_rows_of_one_run_are_not_taken_for_replications():
    with warns_once("correlated.*method='steady_state'"):
        found = simacc.simout(MM1(0.8).simulate(5000, seed=1)["wait"].to_numpy()).describe()
    assert not (found["status"] == "ok").any()


def test_the_table_has_a_row_per_statistic():
    table = simacc.models.inventory_study(reps=60, seed=1).simout.describe().simout.table()
    assert table.shape == (5, 5)
    assert table.index.names == ["response", "statistic"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"p": 90}, "For 90%, pass 0.9"), ({"p": []}, "one or more"), ({"method": "x"}, "pooled")],
)
def test_bad_options_are_errors(options, message):
    with pytest.raises(SimoutError, match=message):
        replications(np.arange(9.0)).simout.describe(**options)


def test_a_text_outcome_gives_shares():
    stations = replications(np.random.default_rng(0).choice(["drill", "saw", "oven"], 90))
    found = stations.simout.proportion_ci()
    assert found.index.tolist() == ["drill", "oven", "saw"]
    expected = (stations == "oven").simout.proportion_ci()
    assert_allclose(found.loc["oven", LIMITS].astype(float), expected[LIMITS].astype(float))
    for other in (stations.to_frame(), stations.astype("category")):
        assert_allclose(other.simout.proportion_ci()[LIMITS], found[LIMITS])
    assert_allclose(stations.to_xarray().simout.proportion_ci()["upper"], found["upper"])
    with pytest.raises(SimoutError, match="proportion_ci"):
        stations.simout.ci()


def test_rows_that_mostly_reach_their_ceiling_count_in_full():
    rng = np.random.default_rng(3)
    made = pd.Series(360 - (rng.random(500) < 0.1) * rng.exponential(50, 500))
    found, declared = made.simout.describe(0.5), replications(made).simout.describe(0.5)
    assert_allclose(found[LIMITS], declared[LIMITS])


def test_the_advice_for_a_system_with_one_value_per_run_works():
    rng, sizes = np.random.default_rng(0), {"setup": 1, "tests": 5}
    tasks = {(k, rep): pd.Series(rng.normal(size=n)) for k, n in sizes.items() for rep in range(99)}
    tasks = pd.concat(tasks, names=["system", "rep", "obs"])
    with warns_once("if runs have one value, pass method='pooled'"):
        tasks.simout.describe(0.5)
    found = tasks.simout.describe(0.5, method="pooled").loc["setup"]
    assert_allclose(found.loc["mean", "estimate"], tasks["setup"].mean())
    assert (found["status"] == "ok").all()
