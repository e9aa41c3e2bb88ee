"""Relative change, equivalence, and the mean per customer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import simacc
from simacc import SimoutError
from tests.comparison.support import paired_widening
from tests.support import public_log, rate_tolerance, unwarned, warns_once

LIMITS = ["estimate", "lower", "upper"]


@pytest.fixture
def wide():
    rng = np.random.default_rng(0)
    values = rng.normal([10, 8, 11], [1, 2, 1], size=(20, 3)) + rng.normal(size=(20, 1))
    return pd.DataFrame(values, columns=list("abc"))


def limits(result):
    return pytest.approx(result[LIMITS].tolist())


@pytest.mark.parametrize(("shift", "sign"), [(0, 1), (-10, 1), (-25, 1), (0, -1)])
def test_unpaired_relative_change_is_fieller_s_interval(wide, shift, sign):
    x, y = wide["a"] + shift, sign * wide["b"]
    textbook = {"paired": False, "robust": False}
    result = pd.DataFrame({"a": x, "b": y}).simout.compare("a", "b", relative=True, **textbook)
    t = stats.t.isf(0.025, result.dof)
    a, b = y.mean() ** 2 - (t * y.sem()) ** 2, x.mean() * y.mean()
    root = np.sqrt(b * b - a * (x.mean() ** 2 - (t * x.sem()) ** 2))
    assert [x.mean() / y.mean() - 1, (b - root) / a - 1, (b + root) / a - 1] == limits(result)


def test_paired_relative_change_is_fieller_s_interval_extended_for_skewness(wide):
    a, b = wide["a"], wide["b"]
    ratio, s = a.mean() / b.mean(), stats.t.ppf(0.975, 19) ** 2 * np.cov(a, b) / 20
    roots = np.roots(
        [b.mean() ** 2 - s[1, 1], 2 * (s[0, 1] - a.mean() * b.mean()), a.mean() ** 2 - s[0, 0]]
    )
    widening = np.array([paired_widening(ratio * b, a), paired_widening(a, ratio * b)])
    expected = [ratio - 1, *(ratio - 1 + (np.sort(roots) - ratio) * widening)]
    assert expected == limits(wide.simout.compare("a", "b", relative=True))
    textbook = wide.simout.compare("a", "b", relative=True, robust=False)
    assert [ratio - 1, *(np.sort(roots) - 1)] == limits(textbook)


@pytest.mark.parametrize("paired", [False, True])
def test_a_relative_change_has_no_units(wide, paired):
    options = {"relative": True, "paired": paired, "margin": 0.05}
    expected = wide.simout.pairwise("a", **options)
    for other in wide * 1e200, wide.apply(pd.to_timedelta, unit="h"):
        pd.testing.assert_frame_equal(other.simout.pairwise("a", **options), expected)
    assert expected["versus"].tolist() == ["a", "a"]


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("baseline", [np.tile([1.0, -1], 10), np.tile([1.1, -1], 10), 0.0])
def test_a_baseline_that_may_be_zero_gives_no_limits(wide, paired, baseline):
    with warns_once("cannot be told from zero"):
        result = wide.assign(c=baseline).simout.pairwise(relative=True, paired=paired, margin=9)
    zero = result.xs("c", level="versus")
    assert zero[["lower", "upper"]].isna().all(axis=None)
    assert (
        zero[["status", "verdict", "n"]].values.tolist()
        == [["too_short", "undecided", 20 if paired else 40]] * 2
    )
    assert result.loc[("a", "b"), "status"] == "ok"


@pytest.mark.parametrize("paired", [False, True])
def test_equivalence_is_two_one_sided_tests(wide, paired):
    weightstats = pytest.importorskip("statsmodels.stats.weightstats")
    seen = set()
    for margin in np.linspace(0.1, 4, 40):
        result = wide.simout.compare("a", "b", margin=margin, paired=paired, robust=False)
        arguments = wide["a"], wide["b"], -margin, margin
        if paired:
            p_value = weightstats.ttost_paired(*arguments)[0]
        else:
            p_value = weightstats.ttost_ind(*arguments, usevar="unequal")[0]
        assert (result.verdict == "equivalent") == (p_value < 0.05)
        assert (result.verdict == "different") == (result.lower > margin)
        seen.add(result.verdict)
    assert len(seen) == 3


def test_a_margin_is_in_the_units_of_the_data(wide):
    hours = wide.apply(pd.to_timedelta, unit="h")
    assert hours.simout.compare("a", "b", margin=pd.Timedelta("5h")).verdict == "equivalent"
    assert hours.simout.compare("a", "b", margin=pd.Timedelta("5min")).verdict == "different"
    assert (wide * 1e200).simout.compare("a", "b", margin=5e200).verdict == "equivalent"


@pytest.fixture
def customers():
    rng = np.random.default_rng(1)
    sizes = rng.integers(5, 40, size=12)
    runs = {
        (system, rep): pd.Series(rng.normal(level * size, 5, size + level))
        for level, system in enumerate("ab", 1)
        for rep, size in enumerate(sizes)
    }
    return pd.concat(runs, names=["system", "rep", "obs"])


def test_the_mean_per_customer_against_its_formula(customers):
    means = customers.groupby("system").mean()
    runs = customers.groupby(["rep", "system"])
    totals, counts = runs.sum().unstack(), runs.size().unstack()
    pseudo = means + (totals - means * counts) / counts.mean()
    for paired in False, True:
        for relative in False, True:
            options = {"paired": paired, "relative": relative}
            result = customers.simout.compare("b", "a", weight="observation", **options)
            expected = pseudo.simout.compare("b", "a", robust=True, **options)
            assert expected[LIMITS].tolist() == limits(result)
    assert result.estimate == pytest.approx(means["b"] / means["a"] - 1)


def test_a_day_without_customers_stays_in_a_paired_mean_per_customer(customers):
    log = customers.drop([("a", 2), ("a", 7)])
    runs, means = log.groupby(["rep", "system"]), log.groupby("system").mean()
    totals, counts = runs.sum().unstack(fill_value=0), runs.size().unstack(fill_value=0)
    days = (counts > 0).sum()
    errors = (totals - means * counts) / counts.sum() * np.sqrt(days / (days - 1))
    with unwarned():
        result = log.simout.compare("b", "a", weight="observation", paired=True)
    assert result.estimate == pytest.approx(means["b"] - means["a"])
    assert result.std_error == pytest.approx(np.linalg.norm(errors["b"] - errors["a"]))
    assert (result.n, result.dof) == (10, 9)


def test_a_paired_mean_per_customer_leaves_out_runs_that_one_system_has_yet_to_make(customers):
    def compare(log):
        return log.simout.compare("b", "a", weight="observation", paired=True)

    with pytest.warns(simacc.SimoutWarning):
        found = compare(customers.drop([("a", 10), ("a", 11)]))
    assert compare(customers.drop([10, 11], level="rep"))[LIMITS].tolist() == limits(found)


def test_paired_relative_changes_cover_jointly_on_very_skewed_output():
    runs, means = 1000, xr.DataArray(np.linspace(3, 1.5, 6), dims="system")
    noise = np.random.default_rng(3).weibull(0.7, size=(runs, 6, 30))
    data = xr.DataArray(noise, dims=["trial", "system", "rep"]) * means
    with unwarned():
        result = data.simout.pairwise(0, relative=True, paired=True)
    truth = means[1:] / means[0] - 1
    held = ((result["lower"] < truth) & (truth < result["upper"])).all("system")
    assert result["lower"].notnull().mean() > 0.8
    bounded = result["lower"].notnull().all("system")
    assert held[bounded].mean() > 0.95 - rate_tolerance(0.95, int(bounded.sum()))


@pytest.mark.parametrize("paired", [False, True])
def test_relative_changes_cover_jointly(paired):
    runs, means = 1000, xr.DataArray([10.0, 5, 20], dims="system")
    noise = np.random.default_rng(2).gamma(8, 1 / 8, size=(runs, 3, 30))
    data = xr.DataArray(noise, dims=["trial", "system", "rep"]) * means
    with unwarned():
        result = data.simout.pairwise(0, relative=True, paired=paired)
    truth = means[1:] / means[0] - 1
    held = ((result["lower"] < truth) & (truth < result["upper"])).all("system")
    assert held.mean() > 0.95 - rate_tolerance(0.95, runs)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"margin": 0}, "margin"),
        ({"margin": pd.Timedelta("1s")}, "units of the data"),
        ({"margin": pd.Timedelta("1s"), "relative": True}, "fraction"),
        ({"margin": 1, "confidence": 0.4}, "above 0.5"),
        ({"weight": "customer"}, "'run', 'observation'"),
        ({"weight": "observation"}, "one value per replication"),
    ],
)
def test_bad_options_are_named(wide, options, match):
    with pytest.raises(SimoutError, match=match):
        wide.simout.compare("a", "b", **options)


@pytest.mark.parametrize("paired", [False, True])
def test_another_treatment_cubicle_in_the_published_model(paired):
    log = pd.read_csv(public_log("treat_sim_scenarios.csv"), index_col=["scenario", "rep"])
    result = log["05_total_time(non-trauma)"].simout.pairwise("base", relative=True, paired=paired)
    assert round(result.loc["treat+1", "estimate"], 3) == -0.180
    assert result.loc["treat+1", "upper"] < 0
