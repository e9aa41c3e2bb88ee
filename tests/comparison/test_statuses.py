"""Skewed replications, and the rows that a doubtful system makes unreliable."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from simacc._stats.comparison.pairs import PairedDifferences
from simacc._stats.comparison.skewness import SkewedSamples
from simacc.models import AR1
from tests.comparison.support import paired_widening, rare_outcome
from tests.support import rate_tolerance, unwarned, warns_once

LIMITS = ["estimate", "lower", "upper"]
DIMS = ["trial", "system", "rep"]


def normal(n, k=3):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(n, k)), columns=list("abcd")[:k])


@pytest.fixture
def skewed():
    """System c has the quantiles of a gamma distribution, in random order."""
    values = stats.gamma.ppf((np.random.default_rng(1).permutation(40) + 0.5) / 40, 0.4)
    return normal(40).assign(c=20 * values)


def test_the_test_of_skewness_is_d_agostino_s():
    x = np.random.default_rng(2).exponential(size=(5, 12))
    np.testing.assert_allclose(SkewedSamples.of(x).p_values(), stats.skewtest(x, axis=1).pvalue)


def test_the_skewness_of_all_differences():
    x = np.random.default_rng(3).exponential(size=(4, 12))
    expected = [[stats.skew(a - b) / np.sqrt(12) if (a - b).any() else 0 for b in x] for a in x]
    gaps, rows = PairedDifferences(x), np.arange(4)
    for i, j in ((rows[:, None], rows), (rows, rows[:, None]), (rows, rows[::-1])):
        errors = gaps.std_error(i, j)
        np.testing.assert_allclose(errors, stats.sem(x[i] - x[j], axis=-1), atol=1e-7)
        np.testing.assert_allclose(gaps.skewness(i, j, errors), np.array(expected)[i, j], atol=1e-9)


@pytest.mark.parametrize("other", ["a", "d"])
def test_a_robust_paired_difference_against_its_formula(skewed, other):
    data = skewed.assign(d=skewed["c"].to_numpy()[::-1] / 2 + skewed["c"] / 4)
    a, b = data["c"], data[other]
    margin = stats.t.ppf(0.975, 39) * stats.sem(a - b)
    expected = (a - b).mean() + margin * np.array(
        [0, -paired_widening(b, a), paired_widening(a, b)]
    )
    chance = 1 - 0.025 ** (1 / 40)
    spreads = stats.median_abs_deviation([a, b], axis=1)
    of_b = rare_outcome(b) or rare_outcome(a) * min(1, 3 * spreads[1] / spreads[0])
    expected[1] = min(expected[1], expected[0] - chance * of_b)
    expected[2] = max(expected[2], expected[0] + chance * rare_outcome(a))
    found = data.simout.compare("c", other)[LIMITS].tolist()
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("method", ["compare", "pairwise", "mcb"])
def test_the_textbook_interval_is_not_ok_on_skewed_data(skewed, method, paired):
    call, named = getattr(skewed.simout, method), ("a", "c") if method == "compare" else ()
    with warns_once("skewed.*robust=False"):
        plain = call(*named, paired=paired, robust=False)
    wide = call(*named, paired=paired)
    assert np.any(plain["status"] == "too_short")
    assert np.all(wide["status"] == "ok")
    assert np.all(wide["half_width"] > plain["half_width"])


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("minimize", [False, True])
def test_robust_mcb_of_two_systems_is_a_robust_difference(skewed, paired, minimize):
    two = (skewed - skewed.mean())[["a", "c"]]
    found = two.simout.mcb(paired=paired, robust=True, minimize=minimize).loc[["a"], LIMITS]
    expected = two.simout.pairwise("c", paired=paired, robust=True, confidence=0.9)[LIMITS]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_robust_mcb_covers_on_skewed_differences():
    runs, rng = 500, np.random.default_rng(4)
    values = rng.gamma(0.6, size=(runs, 1, 30)) * np.array([[1], [1.2], [1.4]])
    with unwarned():
        result = xr.DataArray(values, dims=DIMS).simout.mcb(paired=True, robust=True)
    truth = 0.6 * xr.DataArray([-0.4, -0.2, 0.2], dims="system")
    held = ((result["lower"] <= truth) & (truth <= result["upper"])).all("system")
    assert held.mean() > 0.95 - rate_tolerance(0.95, runs)


@pytest.mark.parametrize("method", ["pairwise", "mcb"])
@pytest.mark.parametrize("paired", [False, True])
def test_normal_studies_are_rarely_flagged(method, paired):
    data = xr.DataArray(np.random.default_rng(5).normal(size=(500, 6, 30)), dims=DIMS)
    with unwarned():
        status = getattr(data.simout, method)(paired=paired)["status"]
    assert (status == "too_short").values.reshape(500, -1).any(axis=1).mean() < 0.015


def test_rounding_errors_are_not_taken_for_skewness(skewed):
    shifted = skewed.assign(a=skewed["c"] + 0.1, b=skewed["c"] + 0.7)
    assert "too_short" not in set(shifted.simout.pairwise(paired=True)["status"])
    assert "too_short" not in set(shifted.simout.mcb(paired=True)["status"])


def test_skewness_far_from_the_best_affects_only_its_own_row(skewed):
    with warns_once("for system='c' are skewed"):
        result = skewed.assign(c=skewed["c"] + 100).simout.mcb(minimize=True, robust=False)
    assert result["status"].tolist() == ["ok", "ok", "too_short"]


def slowly_varying(n):
    """Noise with a weak autocorrelation that lasts long, so that lag 1 does not show it."""
    return np.random.default_rng(6).normal(size=n) + 0.5 * np.sin(np.arange(n) / 50)


@pytest.mark.parametrize(
    ("method", "options"), [("mcb", {}), ("mcb", {"paired": True}), ("allocate", {"budget": 9})]
)
def test_a_correlated_system_makes_its_whole_slice_unreliable(method, options):
    sound = normal(2000)
    sites = {"sound": sound, "other": sound.assign(c=slowly_varying(2000))}
    data = pd.concat(sites, names=["site", "rep"]).rename_axis(columns="system")
    with warns_once("site='other', system='c' are strongly correlated"):
        status = getattr(data.simout, method)(**options)["status"]
    assert (set(status["sound"]), set(status["other"])) == ({"ok"}, {"too_short"})


def test_paired_differences_are_checked_beyond_lag_one():
    common = 30 * normal(2000)["a"]
    data = pd.DataFrame({"a": common, "b": common + slowly_varying(2000)})
    with warns_once("strongly correlated"):
        assert data.simout.compare("a", "b", paired=True).status == "too_short"


@pytest.mark.parametrize("options", [{}, {"paired": True}, {"delta": 5, "n0": 500}])
def test_mcb_checks_the_length_of_batches(options):
    runs = pd.DataFrame({s: AR1(0.9).simulate(40_000, seed=s).iloc[:, 0] for s in (1, 2)})
    with warns_once("batches of at least"):
        assert set(runs.simout.mcb(m=25, **options)["status"]) == {"too_short"}
    assert set(runs.simout.mcb(m=400)["status"]) == {"ok"}


@pytest.mark.parametrize("paired", [False, True])
def test_copies_of_one_run_give_no_confident_comparison(paired):
    copies = normal(10).assign(c=-30.1)
    with warns_once("share a seed"):
        pairs = copies.simout.pairwise(paired=paired, margin=1)
    assert pairs["status"].tolist() == ["ok", "too_short", "too_short"]
    assert set(pairs["verdict"].iloc[1:]) == {"undecided"}
    with warns_once("share a seed"):
        assert "ok" not in set(copies.simout.mcb(paired=paired, minimize=True)["status"])
    with warns_once("share a seed"):  # once it is ruled out, it does not count against the others
        assert copies.simout.mcb(paired=paired)["status"].tolist() == ["ok", "ok", "too_short"]


def test_robust_with_few_replications_says_how_many_to_run():
    with warns_once("Run about 1[0-9] of each"):
        assert normal(4).simout.compare("a", "b", robust=True).status == "too_short"


@pytest.mark.parametrize("options", [{"equal_var": True}, {"delta": 1}])
def test_robust_mcb_has_one_stage_and_unequal_variances(options):
    with pytest.raises(SimoutError, match="Leave out equal_var and delta"):
        normal(10).simout.mcb(robust=True, **options)


@pytest.mark.parametrize("paired", [False, True])
def test_the_subset_is_what_mcb_keeps_on_skewed_data_too(skewed, paired):
    data = skewed.assign(c=skewed["c"] - skewed["c"].mean() - 5).simout
    with unwarned():
        kept = {r: data.subset_select(paired=paired, robust=r).survivors for r in (None, False)}
    assert kept[None] == data.mcb(paired=paired).query("may_be_best").index.tolist()
    assert set(kept[None]) - set(kept[False]) == {"c"}


def test_methods_that_need_normal_values_say_if_they_are_skewed(skewed):
    with warns_once("system='c' are skewed"):
        skewed.simout.kn_select(5)
    with warns_once("skewed.*simultaneous_ci"):
        assert set(skewed.simout.confidence_region().intervals["status"]) == {"too_short"}
    shared = normal(40).add(skewed["c"], axis=0)  # it cancels in every difference
    assert not shared.simout.kn_select(1).warnings
