"""compare, pairwise and crn_gain."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from tests.selection.support import hidden_correlation
from tests.support import rate_tolerance, unwarned, warns_once


@pytest.fixture
def wide():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(15, 4)) * [1, 2, 3, 1] + 2 * rng.normal(size=(15, 1))
    return pd.DataFrame(noise + np.array([0, 1, 2, 9]), columns=list("abcd"))


def limits(result):
    return pytest.approx((result["lower"], result["upper"]))


def test_compare_is_welch_s_interval(wide):
    wide.loc[8:, "c"] = np.nan
    result = wide.simout.compare("c", "a", confidence=0.9, robust=False)
    test = stats.ttest_ind(wide["c"].dropna(), wide["a"], equal_var=False)
    assert tuple(test.confidence_interval(0.9)) == limits(result)
    assert (result.dof, result.n, result.status) == (pytest.approx(test.df), 23, "ok")


def test_paired_compare_is_the_paired_t_interval(wide):
    result = wide.simout.compare("a", "b", robust=False)
    assert tuple(stats.ttest_rel(wide["a"], wide["b"]).confidence_interval()) == limits(result)
    assert (result.dof, result.n) == (14, 15)


def test_a_pair_is_paired_if_its_labels_match(wide):
    long = wide.rename_axis(index="rep", columns="system").stack().drop([(3, "c"), (4, "d")])
    found = long.simout.pairwise("a", robust=False)
    assert found["n"].tolist() == [15, 29, 29]
    paired = wide.simout.pairwise("a", paired=True, robust=False)
    independent = long.simout.pairwise("a", paired=False, robust=False)
    assert found["upper"].tolist() == [paired["upper"]["b"], *independent["upper"][1:]]
    assert long.simout.compare("c", "d").n == 28  # equally many, but not the same


@pytest.mark.parametrize("method", ["mcb", "subset_select"])
def test_all_systems_are_paired_if_all_labels_match(wide, method):
    for data, paired in ((wide, True), (wide.assign(d=wide["d"][:12]), False)):
        call = getattr(data.simout, method)
        assert str(call()) == str(call(paired=paired))
    assert str(getattr(wide.simout, method)()) != str(getattr(wide.simout, method)(paired=False))


def test_pairing_follows_the_labels_past_a_missing_replication(wide):
    long = wide.rename_axis(index="rep", columns="system").stack().drop([(3, "a"), (5, "c")])
    with warns_once("Left out 1 replication .* 3"):
        result = long.sample(frac=1, random_state=0).simout.compare("a", "b", paired=True)
    pd.testing.assert_series_equal(result, wide.drop(3).simout.compare("a", "b", paired=True))


def test_pairing_says_when_it_leaves_out_the_end_of_a_system(wide):
    wide.loc[10:, "a"] = np.nan
    with warns_once("differ in length"):
        result = wide.simout.compare("a", "b", paired=True, robust=False)
    pd.testing.assert_series_equal(result, wide[:10].simout.compare("a", "b", robust=False))


@pytest.mark.parametrize("control", [None, "b"])
def test_pairwise_against_its_formula(wide, control):
    wide.loc[6:, "d"] = np.nan
    result = wide.simout.pairwise(control, paired=False, robust=False)
    pairs = [(i, "b") for i in "acd"] if control else list(itertools.combinations("abcd", 2))
    assert result.index.tolist() == ([i for i, _ in pairs] if control else pairs)
    margins = stats.t.isf(0.025 / len(pairs), wide.count() - 1) * wide.sem()
    for (i, j), row in zip(pairs, result.itertuples(), strict=True):
        assert row.estimate == pytest.approx(wide[i].mean() - wide[j].mean())
        assert row.half_width == pytest.approx(np.hypot(margins[i], margins[j]))


def test_paired_pairwise_splits_the_error_among_the_pairs(wide):
    for (i, j), row in wide.simout.pairwise(robust=False).iterrows():
        interval = stats.ttest_rel(wide[i], wide[j]).confidence_interval(1 - 0.05 / 6)
        assert tuple(interval) == limits(row)


def test_pairwise_holds_with_very_unequal_counts():
    runs = 2000
    values = np.random.default_rng(1).normal(size=(runs, 6, 30))
    values[:, 3:, 3:] = np.nan
    with unwarned():
        result = xr.DataArray(values, dims=["trial", "system", "rep"]).simout.pairwise()
    missed = ((result["lower"] > 0) | (result["upper"] < 0)).any(["system", "versus"])
    assert missed.mean() < 0.05 + rate_tolerance(0.05, runs)


def test_xarray_pairs_lie_on_two_dimensions(wide):
    array = xr.DataArray(wide.rename_axis(index="rep", columns="scenario"))
    result = array.simout.pairwise()
    assert result["estimate"].dims == ("scenario", "versus")
    assert result["estimate"].sel(scenario="b", versus="d") == pytest.approx(
        wide["b"].mean() - wide["d"].mean()
    )
    assert result["status"].sel(scenario="c", versus="b") == "no_data"
    assert array.simout.pairwise("b")["scenario"].values.tolist() == ["a", "c", "d"]


def test_each_slice_is_compared_separately_and_a_bad_one_affects_only_its_row(wide):
    sites = {"full": wide, "lacks b": wide[["a", "c"]], "short": wide[:1]}
    long = pd.concat(sites, names=["site", "rep"]).rename_axis(columns="system").stack().dropna()
    with warns_once("too few for site='lacks b'; site='short'"):
        result = long.simout.compare("a", "b")
    assert result["status"].tolist() == ["ok", "no_data", "too_short"]
    assert result.loc["full", "upper"] == pytest.approx(wide.simout.compare("a", "b").upper)
    assert result.loc["short", "estimate"] == pytest.approx(wide.loc[0, "a"] - wide.loc[0, "b"])


@pytest.mark.parametrize("method", ["pairwise", "crn_gain"])
def test_a_bad_system_affects_only_its_own_pairs(wide, method):
    with warns_once("(?s)'empty'.*too few for system='a', versus='short'"):
        result = getattr(wide.assign(short=wide["a"][:1], empty=np.nan).simout, method)()
    expected = getattr(wide.simout, method)()
    pd.testing.assert_frame_equal(result.loc[expected.index], expected)
    assert result.loc["a", "status"].tolist() == ["ok", "ok", "ok", "too_short", "no_data"]


def test_a_slice_with_one_system_is_named(wide):
    long = pd.concat({1: wide, 2: wide[["a"]]}, names=["site", "rep"]).rename_axis(columns="system")
    with warns_once("site=2, where there is only one system"):
        assert len(long.stack().dropna().simout.pairwise()) == 6


def test_zero_variances(wide):
    wide["flat"], wide["shifted"] = 0.1, wide["a"]
    with warns_once("replications of a system are equal"):
        flat = wide.simout.compare("a", "flat")
    assert (flat.dof, flat.status) == (pytest.approx(14), "too_short")
    tie = wide.simout.compare("a", "shifted", paired=True)
    margin = wide["a"].std() * (1 - 0.025 ** (1 / 15))
    assert (-tie.lower, tie.upper, tie.status) == (pytest.approx(margin),) * 2 + ("constant",)
    gain = wide.simout.crn_gain("a", "flat")
    assert (gain.correlation, gain.variance_saved, gain.status) == (0, 0, "constant")


@pytest.mark.parametrize("method", ["compare", "pairwise", "mcb", "subset_select"])
def test_negative_correlation_gives_a_warning_unless_paired(method):
    u = np.random.default_rng(2).normal(size=(40, 2))
    frame = pd.DataFrame({"a": u[:, 0], "b": u[:, 1] / 2 - u[:, 0]})
    call, named = getattr(frame.simout, method), ("a", "b") if method == "compare" else ()
    with warns_once("negatively correlated.*paired=True"):
        call(*named, paired=False)
    call(*named)


@pytest.mark.parametrize("method", ["pairwise", "mcb", "subset_select", "crn_gain"])
def test_the_observations_of_one_run_give_a_warning(method):
    walk = np.random.default_rng(3).normal(size=(200, 1)).cumsum(axis=0)
    with warns_once("strongly correlated.*batch_means"):
        getattr(pd.DataFrame(walk * [1, 2]).simout, method)()


def test_crn_gain_against_its_formula(wide):
    result = wide.simout.crn_gain()
    for (i, j), row in result.iterrows():
        test = stats.pearsonr(wide[i], wide[j])
        saved = 1 - (wide[i] - wide[j]).var() / (wide[i].var() + wide[j].var())
        assert row.tolist() == pytest.approx([test.statistic, saved, test.pvalue, 15, "ok"])
    assert wide.simout.crn_gain("c", "a").tolist() == pytest.approx(result.loc["a", "c"].tolist())


def test_systems_may_be_named_by_tuples_and_by_zero(wide):
    expected = wide.simout.compare("a", "b").upper
    labels = pd.Index([(1, 2), (3, 4), (5, 6), (7, 8)], tupleize_cols=False)
    assert wide.set_axis(labels, axis=1).simout.compare((1, 2), (3, 4)).upper == expected
    assert wide.set_axis(range(4), axis=1).simout.pairwise(0).index.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (
            lambda df: df.simout.compare("a", "z"),
            "b='z' is not among the systems.*'a', 'b', 'c', 'd'",
        ),
        (lambda df: df.simout.compare(["a"], "b"), "is not among the systems"),
        (lambda df: df.simout.compare("a", "a"), "the same system"),
        (lambda df: df.simout.compare("a", "b", paired="yes"), "paired must be"),
        (lambda df: df[:1].simout.compare("a", "b"), "at least 2 replications"),
        (lambda df: df.assign(a=df.a[:1]).simout.compare("a", "b"), "no pair has"),
        (lambda df: df[["a"]].rename_axis(columns="system").simout.pairwise(), "two systems"),
        (lambda df: df.simout.pairwise("z"), "control='z'"),
        (lambda df: df.simout.crn_gain("a"), "both a and b"),
        (lambda df: df.assign(a=pd.to_timedelta(df.a, "s")).simout.pairwise(), "timedeltas"),
    ],
)
def test_bad_input_is_named(wide, call, match):
    with pytest.raises(SimoutError, match=match):
        call(wide)


@pytest.mark.parametrize(
    ("method", "options"), [("compare", {"a": 0, "b": 1}), ("pairwise", {}), ("mcb", {"m": 5})]
)
def test_common_noise_does_not_hide_correlated_differences(method, options):
    with warns_once("strongly correlated"):
        getattr(hidden_correlation(1000).simout, method)(paired=True, **options)
