"""Quantiles as the criterion of comparisons, targets and run control; and a known value."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import simacc
from simacc import SimoutError
from simacc.models import MM1
from tests.support import rate_tolerance, unwarned, warns_once

LIMITS = ["estimate", "lower", "upper"]


def two_humps(share):
    return lambda u: np.where(u < 1 - share, 3 * u, 140 + 20 * u)


PAIRS = {
    "skewed": (stats.lognorm(1).ppf, stats.lognorm(0.7, scale=0.8).ppf),
    "two humps": (two_humps(0.3), two_humps(0.19)),
    "counts": (stats.poisson(2.7).ppf, stats.poisson(3.6).ppf),
}


def studies(laws, correlation, count, n, seed=0):
    z = np.random.default_rng(seed).normal(size=(2, count, n))
    z[1] = correlation * z[0] + np.sqrt(1 - correlation**2) * z[1]
    values = [law(stats.norm.cdf(own)) for law, own in zip(laws, z, strict=True)]
    return xr.DataArray(values, {"system": ["a", "b"]}, ["system", "study", "rep"], "y")


def covers(result, truth):
    return ((result["lower"] <= truth) & (truth <= result["upper"])).mean().item()


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.9, 1])
@pytest.mark.parametrize("name", PAIRS)
def test_a_difference_of_quantiles_is_covered(name, correlation):
    a, b = PAIRS[name]
    with unwarned():
        found = studies((a, b), correlation, 400, 80).simout.compare("a", "b", p=0.8)
    assert (found["status"] == "ok").mean() > 0.97
    assert covers(found, a(0.8) - b(0.8)) > 0.95 - rate_tolerance(0.95, 400)


def test_a_family_and_relative_changes_are_covered():
    rng, scales = np.random.default_rng(0), np.array([1, 1.2, 1.5, 2])
    values = scales[:, None, None] * rng.exponential(size=(4, 300, 100))
    data = xr.DataArray(values, {"system": list("abcd")}, ["system", "study", "rep"])
    with unwarned():
        found = data.simout.pairwise("a", p=0.5, relative=True)
    truth = xr.DataArray(scales[1:] - 1, dims="system")
    holds = ((found["lower"] <= truth) & (truth <= found["upper"])).all("system")
    assert holds.mean() == pytest.approx(0.96, abs=rate_tolerance(0.95, 300))


def test_independent_normal_medians_get_the_textbook_width():
    found = studies([stats.norm.ppf] * 2, 0, 1, 40_000).simout.compare("a", "b", p=0.5)
    assert found["half_width"].item() == pytest.approx(1.96 * np.sqrt(np.pi / 40_000), rel=0.1)


def test_common_random_numbers_narrow_the_interval():
    data = studies([stats.norm.ppf, stats.norm(1).ppf], 0.99, 50, 300)
    with unwarned():
        paired, apart = (data.simout.compare("a", "b", p=0.9, paired=own) for own in (None, False))
    assert paired["half_width"].mean() < 0.55 * apart["half_width"].mean()


def test_exchanging_the_systems_mirrors_the_interval():
    data = studies(PAIRS["skewed"], 0.5, 5, 100)
    there, back = data.simout.compare("a", "b", p=0.7), data.simout.compare("b", "a", p=0.7)
    assert_allclose(there["lower"], -back["upper"])


def test_quantiles_of_customers_are_compared_with_days_as_units():
    rng = np.random.default_rng(0)
    values = 0.6 * rng.normal(size=(150, 1, 20, 1)) + 0.8 * rng.normal(size=(150, 2, 20, 25))
    data = xr.DataArray(values, {"system": ["a", "b"]}, ["study", "system", "rep", "obs"])
    with unwarned():
        found = data.simout.compare("a", "b", p=0.8, method="pooled")
        apart = data.simout.compare("a", "b", p=0.8, method="pooled", paired=False)
    assert covers(found, 0) > 0.95 - rate_tolerance(0.95, 150)
    assert found["half_width"].mean() < 0.7 * apart["half_width"].mean()


def test_single_long_runs_are_compared_in_their_steady_state():
    runs = {str(load): MM1(load, start=200).simulate(60_000, seed=1) for load in (0.5, 0.6)}
    log = pd.concat(runs, names=["system"])["wait"]
    found, each = log.simout.compare("0.6", "0.5", p=0.9), log.simout.quantile_ci(0.9)
    assert (each["warmup"] > 0).all()
    assert (found.status, found.estimate) == ("ok", each["estimate"].diff().iloc[1])


def test_too_few_runs_for_a_difference_say_how_many_are_needed():
    with warns_once("at least 72"):
        found = studies(PAIRS["skewed"], 0, 1, 30).simout.compare("a", "b", p=0.95, margin=99)
    assert (found["status"].item(), found["verdict"].item()) == ("too_short", "undecided")


@pytest.mark.parametrize("option", ["at_most", "at_least"])
@pytest.mark.parametrize("hits", [80, 83, 84, 90, 95, 96, 100])
def test_meets_is_an_exact_binomial_test(hits, option):
    order = np.random.default_rng(0).permutation(100)
    runs = pd.Series(np.arange(100.0)[order]).rename_axis("rep")
    found = runs.simout.meets(p=0.9, **{option: hits - 0.5})
    is_low, is_high = stats.binom.sf(hits - 1, 100, 0.9), stats.binom.cdf(hits, 100, 0.9)
    yes, no = (is_low, is_high) if option == "at_most" else (is_high, is_low)
    assert found.verdict == ("yes" if yes <= 0.05 else "no" if no <= 0.05 else "undecided")
    assert found.status == "ok"


def test_a_count_equal_to_its_target_meets_it():
    counts = pd.Series(np.random.default_rng(0).poisson(3, 2000)).rename_axis("rep")  # median 3
    verdicts = [counts.simout.meets(p=0.5, at_most=t, at_least=t).verdict for t in (2, 3, 4)]
    assert verdicts == ["no", "yes", "no"]


def test_a_quantile_of_customers_that_just_misses_is_seldom_said_to_meet():
    rng = np.random.default_rng(1)
    values = 0.6 * rng.normal(size=(300, 20, 1)) + 0.8 * rng.normal(size=(300, 20, 25))
    data = xr.DataArray(values, dims=["study", "rep", "obs"]).expand_dims(system=["a"])
    options = {"p": 0.9, "method": "pooled", "over": "system"}
    with unwarned():
        near, far = (data.simout.meets(at_most=t, **options)["verdict"] for t in (1.28, 2.2))
    assert (near == "yes").mean() < 0.05 + rate_tolerance(0.05, 300)
    assert (far == "yes").mean() > 0.7


def test_meets_says_how_many_runs_an_extreme_quantile_needs():
    runs = pd.Series(np.random.default_rng(0).normal(size=30)).rename_axis("rep")
    with warns_once("at least 300"):
        found = runs.simout.meets(at_most=9, p=0.99)
    assert (found.verdict, found.status, found.n_needed) == ("undecided", "too_short", 299)


def test_run_until_reaches_the_precision_of_a_quantile():
    def model(scale, rng):
        return {"days": rng.gamma(9, scale)}

    found = simacc.run_until(model, [1, 2], p=0.9, abs_precision=1, seed=1)
    again = found.observations.simout.quantile_ci(0.9)
    assert_allclose(found[LIMITS], again[LIMITS])
    assert (found["status"] == "ok").all()
    assert (found["half_width"] <= 1).all()
    assert 60 < found["n"].iloc[0] < found["n"].iloc[1]
    with warns_once("max_reps=80 was reached"):
        capped = simacc.run_until(model, [1], p=0.9, abs_precision=0.01, max_reps=80, seed=1)
    assert capped[["n", "status"]].to_numpy().tolist() == [[80, "too_short"]]


def test_select_finds_the_least_level_of_a_factor_that_meets_a_target():
    def model(design, rng):
        return {"wait": rng.normal(12 / design["nurses"] ** 1.5, 0.5)}

    designs = simacc.grid(nurses=[4, 1, 3, 2])
    options = {"values": "nurses", "minimize": True, "seed": 1}
    assert simacc.select(model, designs, at_most={"wait": 3}, **options).best == 3
    with pytest.raises(SimoutError, match="need a target"):
        simacc.select(model, designs, **options)


COSTS = simacc.models.inventory_study(reps=60, seed=1)


def test_a_known_value_shifts_each_system_s_own_interval():
    own = COSTS.simout.replication_ci()[LIMITS]
    found = COSTS.simout.compare(known=113, margin=3)
    assert_allclose(found[LIMITS], own - 113)
    assert found["verdict"].tolist() == ["equivalent"] * 2 + ["different"] * 3
    relative = COSTS.simout.compare("(40, 60)", 100, relative=True)
    assert_allclose(relative[LIMITS], own.loc["(40, 60)"] / 100 - 1)
    median = COSTS.simout.to_xarray().simout.compare("(40, 60)", known={"cost": 100}, p=0.5)
    assert median["estimate"].item() == COSTS.loc["(40, 60)", "cost"].quantile(0.5, "lower") - 100


def test_one_long_run_is_compared_with_theory():
    waits = pd.to_timedelta(MM1(0.5).simulate(50_000, seed=1)["wait"], unit="min")
    found = waits.simout.compare(known=pd.Timedelta(minutes=1))
    assert found.lower < pd.Timedelta(0) < found.upper < pd.Timedelta(seconds=10)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((), {}, "two systems.*known="),
        (("(20, 40)", "(20, 80)"), {"known": 1}, "two systems"),
        ((), {"known": {"costs": 1}}, "'costs', which is not a response"),
        ((), {"known": 0, "relative": True}, "above 0"),
        ((), {"known": pd.Timedelta("1s")}, "units"),
        (("(20, 40)", "(20, 80)"), {"p": 1.5}, "between 0 and 1"),
        (("(20, 40)", "(20, 80)"), {"method": "pooled"}, "Give p"),
        (("(20, 40)", "(20, 80)"), {"p": 0.5, "robust": False}, "for means"),
    ],
)
def test_bad_comparisons_are_errors(arguments, options, message):
    with pytest.raises(SimoutError, match=message):
        COSTS.simout.compare(*arguments, **options)


def test_a_number_is_never_guessed_to_be_a_known_value_among_numbered_systems():
    numbered = COSTS.rename(index=dict(zip(COSTS.index.levels[0], range(5), strict=True)), level=0)
    with pytest.raises(SimoutError, match="not among the systems"):
        numbered.simout.compare(1, 7)
