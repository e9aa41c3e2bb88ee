"""The effects of factors."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from tests.support import public_log, rate_tolerance, unwarned, warns_once

FACTORS = ["a", "b", "c"]
LIMITS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def runs():
    levels = [[1, 2, 5], [0.5, 1.5], ["x", "y", "z"], range(12)]
    index = pd.MultiIndex.from_product(levels, names=[*FACTORS, "rep"])
    rng = np.random.default_rng(0)
    return pd.Series(rng.normal(size=18).repeat(12) + rng.uniform(size=len(index)), index, name="y")


def literal(y):
    """The definitions, from the means of the systems."""
    cube = y.groupby(FACTORS).mean().to_xarray()

    def change(values, factor):
        return values.isel({factor: -1}) - values.isel({factor: 0})

    main = [change(cube, f).mean() for f in FACTORS]
    pairs = itertools.combinations(FACTORS, 2)
    return np.array([*main, *(change(change(cube, f), g).mean() / 2 for f, g in pairs)])


@pytest.mark.parametrize("paired", [False, True])
def test_effects_and_shares_follow_their_definitions(runs, paired):
    found = runs.simout.effects(FACTORS, paired=paired)
    assert found.index.tolist() == [*FACTORS, "a:b", "a:c", "b:c"]
    assert found["levels"].tolist()[:3] == ["1 to 5", "0.5 to 1.5", "x to z"]
    np.testing.assert_allclose(found["estimate"], literal(runs))
    means = runs.groupby(FACTORS).mean() - runs.mean()
    a, b, ab = (means.groupby(by).transform("mean") for by in ("a", "b", ["a", "b"]))
    shares = [(part**2).sum() / (means**2).sum() for part in (a, b, ab - a - b)]
    np.testing.assert_allclose(found.loc[["a", "b", "a:b"], "share"], shares)


def test_paired_intervals_are_those_of_ci_on_each_replication_s_effects(runs):
    each = pd.DataFrame([literal(own) for _, own in runs.groupby("rep")]).rename_axis("rep")
    with unwarned():
        found, expected = runs.simout.effects(FACTORS), (each - 1e3).simout.ci()
    expected[["estimate", "lower", "upper"]] += 1e3  # a contrast has no natural zero
    np.testing.assert_allclose(found[[*LIMITS, "dof", "n"]], expected[[*LIMITS, "dof", "n"]])


def test_two_independent_levels_give_welch_s_interval():
    low, high = np.linspace(0, 1, 7), np.linspace(2, 9, 20)  # no skewness, no common label
    index = pd.MultiIndex.from_arrays([[0] * 7 + [1] * 20, range(27)], names=["a", "rep"])
    found = pd.Series(np.r_[low, high], index)
    with unwarned():
        found = found.simout.effects("a").loc["a"]
    welch = stats.ttest_ind(high, low, equal_var=False)
    assert [found["lower"], found["upper"]] == pytest.approx(list(welch.confidence_interval()))
    assert (found["dof"], found["n"]) == (pytest.approx(welch.df), 27)


def test_other_axes_are_kept_in_every_container(runs):
    frame = runs.to_frame().assign(z=-2 * runs)
    found = frame.simout.effects(["b", "a"])
    assert found.index.names == ["c", "term", "response"]
    alone = runs.xs("y", level="c").simout.effects(["b", "a"])
    np.testing.assert_allclose(found.xs(("y", "y"), level=["c", "response"])[LIMITS], alone[LIMITS])
    array = frame.to_xarray().simout.effects(["b", "a"]).to_dataframe().loc[found.index]
    np.testing.assert_allclose(array[[*LIMITS, "share"]], found[[*LIMITS, "share"]])
    long = runs.reset_index().simout.effects(FACTORS)
    np.testing.assert_allclose(long["estimate"], literal(runs))


def test_a_grid_with_holes_gets_least_squares(runs):
    holed = runs.drop((5, 1.5, "x"))
    means = holed.groupby(FACTORS).mean().reset_index()
    columns = [np.ones(17), (means.a - 1) / 4, means.b - 0.5, means.c == "y", means.c == "z"]
    expected = np.linalg.lstsq(np.array(columns, float).T, means["y"], rcond=None)[0][[1, 2, 4]]
    for obj in (holed, holed.to_xarray()):
        with warns_once("lacks a=5, b=1.5, c='x'. The effects come from a first-order fit"):
            found = obj.simout.effects(FACTORS)
        np.testing.assert_allclose(found["estimate"], expected)
        assert list(found["status"]) == ["ok"] * 3


def test_a_space_filling_design_is_fitted_without_building_its_grid():
    rng = np.random.default_rng(0)
    points = pd.DataFrame(rng.uniform(size=(200, 8)), columns=list("abcdefgh"))
    long = points.merge(pd.DataFrame({"rep": range(10)}), how="cross")
    long["y"] = 3 * long["a"] + rng.normal(0, 0.01, len(long))
    with warns_once("not a full grid"):
        found = long.simout.effects(list(points))
    assert found["estimate"].tolist() == pytest.approx(
        [3 * np.ptp(points["a"]), *[0] * 7], abs=0.01
    )


def test_a_slice_that_cannot_be_fitted_costs_only_its_own_rows(runs):
    holed = runs[(runs.index.codes[2] != 0) | (runs.index.codes[1] == 0)]
    with warns_once("in c='x'.*No effects were fitted"):
        found = holed.simout.effects(["a", "b"])
    assert found.loc["x", "estimate"].isna().all()
    assert (found.loc["x", "status"] == "no_data").all()
    np.testing.assert_allclose(
        found.loc["z", LIMITS], runs.simout.effects(["a", "b"]).loc["z", LIMITS]
    )


def test_few_replications_and_an_exact_effect_are_not_ok(runs):
    for paired in (False, True):
        with warns_once("too few replications.*Run about"):
            found = runs[runs.index.codes[3] < 2].simout.effects(FACTORS, paired=paired)
        assert (found["status"] == "too_short").all()
    noise = np.random.default_rng(0).normal(size=12)
    shifted = pd.Series(np.tile(noise, 18) + 0.1 * runs.index.codes[0], runs.index)
    assert (shifted.simout.effects(FACTORS, paired=True)["status"] == "constant").all()


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("common", [0.0, 0.9])
def test_coverage_with_skew_and_unequal_variances(paired, common):
    """With common numbers, independence would understate the variance of `a` about fourfold."""
    rng, studies = np.random.default_rng(1), 500
    shared, own = rng.normal(size=(studies, 1, 1, 30)), rng.normal(size=(studies, 2, 5, 30))
    noise = np.exp(0.6 * (common**0.5 * shared + (1 - common) ** 0.5 * own) - 0.18)
    data = xr.DataArray(noise * np.array([10, 1])[:, None, None], dims=["study", "a", "b", "rep"])
    with unwarned():
        found = data.simout.effects(["a", "b"], paired=paired)
    truth = np.array([-9, 0, 0])
    covered = ((found["lower"] <= truth) & (truth <= found["upper"])).mean("study")
    assert (covered > 0.95 - rate_tolerance(0.95, studies)).all()


def test_bad_designs(runs):
    with pytest.raises(SimoutError, match="'d', which is not an axis.*'a', 'b', 'c'"):
        runs.simout.effects(["a", "d"])
    with pytest.raises(SimoutError, match="'b' has fewer than two levels"):
        runs.loc[:, [0.5]].simout.effects(["a", "b"])
    together = runs[runs.index.codes[0] == runs.index.codes[1]].xs("x", level="c")
    with pytest.raises(SimoutError, match="lacks a=1, b=1.5; a=2, b=0.5. Even the main effects"):
        together.simout.effects(["a", "b"])
    with pytest.raises(SimoutError, match="needs the factors"):
        runs.simout.effects(None)


def test_a_published_grid_of_nurses_and_arrivals():
    log = pd.read_csv(public_log("simpy_scenarios.csv"))
    factors, response = ["number_of_nurses", "patient_inter"], "mean_q_time_nurse"
    found = log[[*factors, "run_number", response]].simout.label(by=factors, rep="run_number")
    with unwarned():
        found = found.simout.effects(factors)
    by_nurses = log.groupby(factors[0])[response].mean()
    assert found["estimate"].iloc[0] == pytest.approx(by_nurses.iloc[-1] - by_nurses.iloc[0])


def test_the_shares_of_a_first_order_fit_sum_to_what_it_explains():
    cells = pd.MultiIndex.from_product([[1, 2, 4], [0, 1], range(20)], names=["a", "b", "rep"])
    rows = cells.to_frame(index=False).query("a < 4 or b < 1")
    rows["y"] = rows.eval("3 * a + 5 * b + 2 * a * b") + np.random.default_rng(0).normal(size=100)
    with unwarned():
        shares = rows.set_index(["a", "b", "rep"]).simout.effects(["a", "b"])["share"]
    means = rows.groupby(["a", "b"], as_index=False)["y"].mean()
    residual = np.linalg.lstsq(means[["a", "b"]].assign(one=1.0), means["y"], rcond=None)[1][0]
    assert shares.sum() == pytest.approx(1 - residual / means["y"].var(ddof=0) / 5)


@pytest.mark.parametrize("holes", [0, 1])
def test_with_the_unexplained_share_the_shares_sum_to_one(holes):
    cells = pd.MultiIndex.from_product([[-1, 1]] * 3 + [range(20)], names=[*"abc", "rep"])
    rows = cells.to_frame(index=False).iloc[20 * holes :]
    rows = rows.assign(y=rows.eval("2 * a + a * b * c") + np.cos(rows["rep"]))
    with unwarned():
        found = rows.set_index([*"abc", "rep"]).simout.effects([*"abc"])
    (unexplained,) = found["unexplained_share"].unique()
    assert found["share"].sum() + unexplained == pytest.approx(1)
    assert unexplained > 0.05 if holes else unexplained == pytest.approx(1 / 5)
