"""Simultaneous confidence intervals with an unequal split, and for skewed replications."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from simacc._stats.multivariate import band_margins
from simacc.models import MM1
from tests.comparison.support import skewness_of_mean, widening
from tests.support import rate_tolerance, unwarned, warns_once

LIMITS = ["lower", "upper"]


@pytest.fixture
def study():
    index = pd.MultiIndex.from_product([["old", "new"], range(20)], names=["system", "rep"])
    return pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), index, ["wait", "cost"])


@pytest.fixture
def skewed():
    quantiles = stats.gamma.ppf((np.arange(40) + 0.5) / 40, 0.5)
    rng = np.random.default_rng(1)
    return pd.DataFrame({name: rng.permutation(quantiles) for name in "abc"})


@pytest.mark.parametrize(("over", "total"), [(None, 8), ("response", 4)])
def test_shares_split_the_error_in_proportion(study, over, total):
    shares = {"wait": 3, "cost": 1}
    result = study.simout.simultaneous_ci(shares=shares, over=over, robust=False)
    for (system, response), row in result.iterrows():
        level, values = 1 - 0.05 * shares[response] / total, study.loc[system, response]
        expected = stats.t.interval(level, 19, values.mean(), values.sem())
        assert [row.lower, row.upper, row.each_confidence] == pytest.approx([*expected, level])
    assert result["n"].dtype == np.int64
    result = study.simout.simultaneous_ci(shares=shares, over=over)
    grid = study.to_xarray().simout.simultaneous_ci(shares=shares, over=over).to_dataframe()
    columns = [*LIMITS, "each_confidence"]
    np.testing.assert_allclose(grid.loc[result.index, columns], result[columns])


def test_shares_along_another_axis(study):
    shares = pd.Series({"old": 1, "new": 4}).rename_axis("system")
    levels = study.simout.simultaneous_ci(shares=shares, over="system")["each_confidence"]
    assert levels["new"].tolist() == pytest.approx([0.96, 0.96])


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"shares": {"wait": 1}}, "each of 'wait', 'cost'"),
        ({"shares": {"wait": 1, "cost": 0}}, r"shares\['cost'\]"),
        ({"shares": [1, 2]}, "must be a dict"),
        ({"method": "quantile_ci", "p": 0.5, "robust": True}, "cannot be applied"),
    ],
)
def test_bad_options_are_named(study, options, match):
    with pytest.raises(SimoutError, match=match):
        study.simout.simultaneous_ci(**options)


def test_the_band_against_a_literal_bootstrap():
    x = np.random.default_rng(2).gamma(4, size=(5, 60))
    resamples = x[:, np.random.default_rng(3).integers(60, size=(10_000, 60))]
    t = (resamples.mean(axis=2) - x.mean(axis=1)[:, None]) / stats.sem(resamples, axis=2)
    expected = np.quantile([t.max(axis=0), -t.min(axis=0)], 0.9, axis=1)
    found = np.array(band_margins(x, 0.8)) / stats.sem(x, axis=1)
    np.testing.assert_allclose(found, np.tile(expected[:, None], 5), rtol=0.1)


def test_the_band_of_rare_events_is_finite_and_spares_the_other_rows():
    x = np.random.default_rng(4).normal(size=(4, 30))
    x[0], x[1], x[2, 1:] = np.arange(30) == 0, 0.1, np.nan
    below, above = band_margins(x, 0.95)
    assert below[0] < above[0] < 1
    assert (below[1], above[1], np.isnan(below[2])) == (0, 0, True)
    assert above[3] < 2.1 * stats.t.isf(0.025, 29) * stats.sem(x[3])


def test_twenty_skewed_means_are_covered_jointly():
    runs = 300
    values = np.random.default_rng(5).exponential(size=(runs, 20, 30))
    data = xr.DataArray(values, dims=["trial", "response", "rep"])
    with unwarned():
        result = data.simout.simultaneous_ci(over="response")
    held = ((result["lower"] < 1) & (result["upper"] > 1)).all("response")
    assert held.mean() > 0.95 - rate_tolerance(0.95, runs)


def test_the_limits_against_their_formula(study):
    result = study.simout.simultaneous_ci(shares={"wait": 3, "cost": 1})
    for (system, response), row in result.iterrows():
        tail, own = (1 - row.each_confidence) / 2, study.loc[system, response]
        skewness = study[response].groupby("system").apply(skewness_of_mean)
        square = (skewness * skewness.abs()).mean()
        shown = np.array([skewness[system], np.sign(square) * np.sqrt(abs(square))])
        shown *= np.sqrt(stats.norm.isf(tail) / stats.norm.isf(0.025))
        arms = np.array([-widening(-shown.min()), widening(shown.max())])
        expected = own.mean() + arms * stats.t.isf(tail, 19) * own.sem()
        assert [row.lower, row.upper] == pytest.approx(expected)


def test_the_default_allows_for_skewness(skewed):
    with warns_once("skewed.*robust=False"):
        assert set(skewed.simout.simultaneous_ci(robust=False)["status"]) == {"too_short"}
    result = skewed.simout.simultaneous_ci()
    assert set(result["status"]) == {"ok"}
    assert (result["upper"] - result["estimate"] > result["estimate"] - result["lower"]).all()
    shuffled = skewed.sample(frac=1, random_state=0).reset_index(drop=True)
    pd.testing.assert_frame_equal(shuffled.simout.simultaneous_ci(), result)


def test_robust_takes_the_options_of_replication_ci():
    runs = MM1(0.3).simulate(400, reps=12, seed=1)
    with unwarned():
        found = runs.simout.simultaneous_ci(warmup=100)
        expected = runs.simout.truncate(100).simout.simultaneous_ci()
    np.testing.assert_allclose(found[LIMITS], expected[LIMITS])


def test_robust_matches_replications_by_label(study):
    holes = study.assign(wait=study["wait"].drop(("old", 3)))
    with unwarned():
        found = holes.simout.simultaneous_ci()
        grid = holes.to_xarray().simout.simultaneous_ci().to_dataframe()
    np.testing.assert_allclose(grid.loc[found.index, LIMITS], found[LIMITS])


def test_robust_on_a_long_run_is_ci():
    run = MM1(0.3).simulate(20_000, seed=1)
    with unwarned():
        found, expected = run.simout.simultaneous_ci(), run.simout.ci()
    np.testing.assert_allclose(found[LIMITS], expected[LIMITS])
