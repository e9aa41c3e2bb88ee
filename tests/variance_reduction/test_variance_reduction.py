"""antithetic_ci and control_variate_ci."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from tests.support import rate_tolerance, unwarned, warns_once


@pytest.fixture
def antithetic():
    u = np.random.default_rng(0).random(10)
    return pd.Series(np.exp(np.column_stack([u, 1 - u])).ravel())


def test_the_antithetic_interval_is_student_s_on_the_pair_means(antithetic):
    first, second = antithetic.to_numpy().reshape(-1, 2).T
    result = antithetic.simout.antithetic_ci(confidence=0.9, robust=False)
    interval = stats.ttest_1samp((first + second) / 2, 0).confidence_interval(0.9)
    assert (result.lower, result.upper) == pytest.approx(tuple(interval))
    assert (result.n, result.n_pairs, result.dof) == (20, 10, 9)
    covariance = np.cov(first, second)
    assert result.variance_saved == pytest.approx(-2 * covariance[0, 1] / covariance.trace())


@pytest.mark.parametrize(
    ("labels", "lose"),
    [
        (pd.RangeIndex(20), "nan"),
        (pd.RangeIndex(1, 21, name="rep"), "nan"),
        (pd.RangeIndex(1, 21, name="rep"), "row"),
        (pd.Index([f"Rep {i}" for i in range(20)], name="rep"), "nan"),
        (pd.Index(np.arange(20) ** 3, name="rep"), "nan"),
    ],
)
@pytest.mark.parametrize("lost", [4, 7, 19])
def test_a_missing_replication_drops_its_partner_and_shifts_no_pair(antithetic, labels, lose, lost):
    runs = antithetic.set_axis(labels)
    runs = runs.drop(labels[lost]) if lose == "row" else runs.mask(labels == labels[lost])
    with warns_once("no antithetic partner"):
        result = runs.simout.antithetic_ci()
    whole = antithetic[antithetic.index // 2 != lost // 2].reset_index(drop=True)
    pd.testing.assert_series_equal(result, whole.simout.antithetic_ci())


def test_systems_with_interleaved_run_numbers_pair_in_order(antithetic):
    long = pd.DataFrame(
        {"system": ["a", "b"] * 20, "rep": range(40), "y": antithetic.repeat(2).values}
    )
    assert long.simout.antithetic_ci()["upper"].tolist() == pytest.approx(
        [antithetic.simout.antithetic_ci().upper] * 2
    )


def test_one_pair_is_too_few(antithetic):
    with pytest.raises(SimoutError, match="at least 4 replications"):
        antithetic[:3].simout.antithetic_ci()


@pytest.fixture
def controlled():
    u, v, noise = np.random.default_rng(1).normal(size=(3, 15))
    return pd.DataFrame({"u": 2 + u, "y": 3 * u - v + noise, "v": v, "z": noise})


@pytest.mark.parametrize("known", [{"u": 2}, {"v": 0, "u": 2}])
def test_control_variates_are_the_intercept_of_a_regression(controlled, known):
    result = controlled.simout.control_variate_ci(known, robust=False)
    assert result.index.tolist() == [name for name in controlled if name not in known]
    design = np.column_stack([np.ones(15), *(controlled[x] - mean for x, mean in known.items())])
    dof = 14 - len(known)
    for name, row in result.iterrows():
        beta, squares, *_ = np.linalg.lstsq(design, controlled[name], rcond=None)
        variance = squares[0] / dof * np.linalg.inv(design.T @ design)[0, 0]
        assert row.upper == pytest.approx(beta[0] + stats.t.ppf(0.975, dof) * variance**0.5)
        assert (row.estimate, row.dof) == pytest.approx((beta[0], dof))
        assert row.variance_saved == pytest.approx(1 - variance / controlled[name].sem() ** 2)


def test_control_variates_are_exact_for_normal_data():
    runs = 3000
    x, noise = np.random.default_rng(2).normal(size=(2, runs, 5))
    data = xr.Dataset({"y": (["trial", "rep"], 2 * x + noise), "x": (["trial", "rep"], x)})
    with unwarned():
        result = data.simout.control_variate_ci({"x": 0}, robust=False)
    covered = ((result["lower"] < 0) & (result["upper"] > 0)).mean()
    assert abs(covered - 0.95) < rate_tolerance(0.95, runs)


def test_redundant_controls_and_their_units_change_nothing(controlled):
    expected = controlled.simout.control_variate_ci({"u": 2})
    more = controlled.assign(tiny=controlled["u"] * 1e-250, flat=0.1)
    more["u"] = pd.to_timedelta(more["u"], unit="h")
    known = {"u": pd.Timedelta("2h"), "tiny": 2e-250, "flat": 0.1}
    pd.testing.assert_frame_equal(more.simout.control_variate_ci(known), expected)


@pytest.mark.parametrize("lacking", ["u", "y"])
@pytest.mark.parametrize("rep", [0, 6])
def test_a_replication_without_output_or_control_is_left_out(controlled, lacking, rep):
    frame = controlled[["u", "y"]].copy()
    expected = frame.drop(rep).simout.control_variate_ci({"u": 2})
    frame.loc[rep, lacking] = np.nan
    with warns_once("Left out 1 missing value"):
        pd.testing.assert_frame_equal(frame.simout.control_variate_ci({"u": 2}), expected)


def test_a_wrong_mean_gives_a_warning(controlled):
    with warns_once("far from the mean that was given"):
        controlled.simout.control_variate_ci({"u": 20})


@pytest.mark.parametrize(
    ("controls", "match"),
    [
        ("u", "must be a dict"),
        ({}, "must be a dict"),
        ({"w": 1}, "'w' is not a response.*'u', 'y'"),
        ({"u": np.nan}, r"controls\['u'\] must be"),
        ({"u": pd.Timedelta("1s")}, "units"),
        (dict.fromkeys("uvyz", 0), "Every response is a control"),
        (dict.fromkeys("uvz", 0), "at least 5 replications"),
    ],
)
def test_bad_controls_are_named(controlled, controls, match):
    with pytest.raises(SimoutError, match=match):
        controlled[:4].simout.control_variate_ci(controls)


def test_pairs_that_start_at_the_second_replication_give_a_warning():
    u = np.random.default_rng(0).random(50)
    runs = pd.Series(np.exp(np.column_stack([u, 1 - u])).ravel()).rename_axis("rep")
    with warns_once("seem to start at the second"):
        runs.drop(0).simout.antithetic_ci()
    assert runs.drop([0, 1]).simout.antithetic_ci()["variance_saved"] > 0.9
