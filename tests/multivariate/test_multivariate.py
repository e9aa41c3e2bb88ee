import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from simacc.models import AR1
from tests.support import rate_tolerance, unwarned, warns_once

MIXING = np.array([[1, 0.8, 0.2], [0, 0.6, -0.5], [0, 0, 2]])


def sample(n, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, 3)) @ MIXING
    return pd.DataFrame(values, columns=["a", "b", "c"])


def systems(count, n, along="rep"):
    index = pd.MultiIndex.from_product([range(count), range(n)], names=["system", along])
    return sample(count * n).set_axis(index)


def as_dataset(frame):
    return frame.to_xarray()


@pytest.mark.parametrize("form", [pd.DataFrame, as_dataset])
@pytest.mark.parametrize(
    ("over", "k"), [(None, 12), ("response", 3), ("system", 4), (["system", "response"], 12)]
)
def test_each_interval_gets_its_share_of_the_error(form, over, k):
    data = form(systems(4, 10))
    result = data.simout.simultaneous_ci(over=over, confidence=0.9, robust=False)
    alone = data.simout.replication_ci(confidence=1 - 0.1 / k, robust=False)
    np.testing.assert_allclose(result["upper"], alone["upper"])
    assert (result["n_intervals"] == k).all()
    np.testing.assert_allclose(result["each_confidence"], 1 - 0.1 / k)


def test_options_reach_the_method():
    run, each = sample(400).rename_axis("obs").simout, 1 - 0.05 / 3
    for together, alone in [
        (run.simultaneous_ci(), run.ci(confidence=each)),
        (run.simultaneous_ci(robust=False), run.batch_means_ci(confidence=each)),
        (run.simultaneous_ci(m=20), run.batch_means_ci(20, confidence=each)),
        (run.simultaneous_ci(method="obm_ci", m=20), run.obm_ci(20, confidence=each)),
        (
            run.simultaneous_ci("quantile_ci", p=0.7, method="sectioning"),
            run.quantile_ci(0.7, method="sectioning", confidence=each),
        ),
    ]:
        pd.testing.assert_frame_equal(together[alone.columns], alone)


def test_a_single_interval_is_a_family_of_one():
    values = sample(10)["a"]
    result = values.simout.simultaneous_ci(over="response")
    assert (result.name, result.n_intervals) == ("a", 1)
    assert result.upper == pytest.approx(values.simout.replication_ci().upper)


def test_rows_without_data_are_not_counted():
    with warns_once("No data for 'd'"):
        result = sample(10).assign(d=np.nan).simout.simultaneous_ci()
    assert set(result["n_intervals"]) == {3}


def test_the_intervals_cover_together():
    with unwarned():
        result = systems(4000, 6).simout.simultaneous_ci(over="response")
    covered = ((result["lower"] <= 0) & (result["upper"] >= 0)).groupby("system").all().mean()
    assert covered > 0.95 - rate_tolerance(0.95, 4000)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("welch", {}, "name of an interval method.*obm_ci"),
        ("simultaneous_ci", {}, "name of an interval method"),
        ("replication_ci", {"m": 5}, "cannot call replication_ci.*'m'"),
        ("replication_ci", {"over": "node"}, "over='node' is not an axis"),
    ],
)
def test_bad_arguments_of_simultaneous_ci(name, options, message):
    with pytest.raises(SimoutError, match=message):
        sample(10).simout.simultaneous_ci(name, **options)


def test_the_region_is_hotelling_s():
    data, point = sample(12), np.array([0.3, -0.2, 0.5])
    region, covariance = data.simout.confidence_region(), data.cov() / 12
    offset = data.mean().to_numpy() - point
    t2, factor = offset @ np.linalg.inv(covariance) @ offset, 3 * 11 / 9
    critical = factor * stats.f.ppf(0.95, 3, 9)
    assert region.p_value(point) == pytest.approx(stats.f.sf(t2 / factor, 3, 9))
    assert region.critical_value == pytest.approx(critical)
    np.testing.assert_allclose(region.covariance, covariance)
    np.testing.assert_allclose(region.intervals["half_width"] ** 2, critical * np.diag(covariance))
    edge = offset * np.sqrt(critical / t2)
    assert region.contains(region.estimate + 0.999 * edge) is True
    assert region.contains(region.estimate + 1.001 * edge) is False
    assert (region.rank, region.singular) == (3, False)


def test_one_response_gives_the_t_interval():
    values = sample(9)["a"]
    region = values.simout.confidence_region()
    assert region.intervals.upper == pytest.approx(values.simout.replication_ci().upper)
    assert region.p_value(0.1) == pytest.approx(stats.ttest_1samp(values, 0.1).pvalue)


def test_a_long_run_is_taken_by_its_batch_means():
    run = sample(407).rename_axis("obs")
    means = pd.DataFrame(run.to_numpy()[7:].reshape(20, 20, 3).mean(axis=1))
    expected = means.simout.confidence_region().p_value(0)
    plain = run.reset_index(drop=True).simout
    for region in (run.simout.confidence_region(), plain.confidence_region(m=20)):
        assert region.p_value(0) == pytest.approx(expected)
        assert set(region.intervals["n"]) == {400}


def test_many_responses_get_more_batches():
    values = np.random.default_rng(0).normal(size=(25, 300))
    region = xr.DataArray(values, dims=["response", "obs"]).simout.confidence_region()
    assert (region.rank, set(region.intervals["n_batches"].values)) == (25, {75})


def test_the_region_covers_from_replications():
    with unwarned():
        inside = systems(800, 6).simout.confidence_region().contains(0)
    assert abs(inside.mean() - 0.95) < rate_tolerance(0.95, 800)


def test_the_region_covers_from_batch_means():
    values = AR1(0.7).simulate(1000, reps=1200, seed=1).to_numpy().reshape(400, 3, 1000)
    runs = xr.DataArray(MIXING.T @ values, dims=["system", "response", "obs"])
    with unwarned():
        inside = runs.simout.confidence_region().contains(0)
    assert abs(float(inside.mean()) - 0.95) < rate_tolerance(0.95, 400)


@pytest.mark.parametrize(
    ("along", "stacked"),
    [(None, False), ("rep", False), ("obs", False), ("rep", True), ("obs", True)],
)
def test_responses_are_aligned_where_one_has_nan(along, stacked):
    data = sample(200).rename_axis(along)
    data.loc[[0, 40], "a"] = data.loc[[17, 199], "c"] = np.nan
    expected = data.dropna().simout.confidence_region().p_value(0)
    if stacked:
        data = data.melt(ignore_index=False, var_name="response").set_index("response", append=True)
        data = data["value"].dropna()
    with warns_once("To keep the responses of .* aligned"):
        assert data.simout.confidence_region().p_value(0) == pytest.approx(expected)


def test_run_means_are_aligned_by_replication():
    runs = systems(10, 5, "obs").rename_axis(["rep", "obs"])
    runs.loc[3, "b"] = np.nan
    with warns_once("To keep the responses of .* aligned"):
        region = runs.simout.confidence_region()
    expected = runs.groupby("rep").mean().dropna().simout.confidence_region()
    assert region.p_value(0) == pytest.approx(expected.p_value(0))


@pytest.mark.parametrize(("shift", "dtype"), [(0, float), (1e9, float), (0, "float32")])
def test_a_linearly_dependent_response_makes_the_region_singular(shift, dtype):
    data = (sample(15)[["a", "b"]] + shift).astype(dtype)
    with warns_once("singular"):
        region = data.assign(total=data["a"] + data["b"]).simout.confidence_region()
    a, b = shift + 0.1, shift - 0.1
    assert (region.singular, region.rank) == (True, 2)
    assert "singular" in repr(region)
    assert (region.intervals["std_error"] > 0).all()
    reduced = data.simout.confidence_region().p_value([a, b])
    assert region.p_value([a, b, a + b]) == pytest.approx(reduced, rel=1e-4)
    assert region.contains([a, b, a + b + 0.01]) is False


@pytest.mark.parametrize(("noise", "singular"), [(1e-14, True), (1e-9, True), (1e-4, False)])
def test_nearly_collinear_responses_still_cover(noise, singular):
    data = systems(400, 5)
    with unwarned():
        region = data[["a"]].assign(copy=data["a"] + noise * data["c"]).simout.confidence_region()
    assert set(region.singular) == {singular}
    assert abs(region.contains(0).mean() - 0.95) < rate_tolerance(0.95, 400)


@pytest.mark.parametrize("along", ["rep", "obs"])
def test_a_constant_response_must_be_matched(along):
    with warns_once("singular"):
        region = sample(300).assign(c=0.1).rename_axis(along).simout.confidence_region()
    assert region.intervals.loc["c", ["estimate", "status"]].tolist() == [0.1, "constant"]
    assert region.contains(region.estimate)
    assert not region.contains(region.estimate + np.array([0, 0, 1e-9]))


def test_each_response_may_have_units_of_its_own():
    data = sample(10)
    mixed = data.assign(a=data["a"] * 1e-250, b=pd.to_timedelta(data["b"], unit="h"))
    region = mixed.simout.confidence_region()
    point = {"c": 1, "a": 1e-250, "b": pd.Timedelta("1h")}
    assert region.p_value(point) == pytest.approx(data.simout.confidence_region().p_value(1))
    assert region.contains(point | {"a": 1e200}) is False
    with pytest.raises(SimoutError, match="timedeltas"):
        region.contains(0)


@pytest.mark.parametrize("form", [pd.DataFrame, as_dataset])
def test_further_axes_get_a_region_each(form):
    data = systems(3, 8) + np.repeat([0, 50, 100], 8)[:, None]
    region = form(data).simout.confidence_region()
    inside = region.contains(data.loc[1].mean())
    assert type(inside) is (pd.Series if form is pd.DataFrame else xr.DataArray)
    assert list(inside.values) == [False, True, False]
    assert region.contains(region.estimate).all()
    assert "3 means, in each of 3 slices" in repr(region)
    assert "<table" in region._repr_html_()


def test_contains_is_none_where_there_is_no_region():
    data = systems(3, 8).drop([(1, rep) for rep in range(3, 8)])
    data.loc[2, "c"] = np.nan
    with warns_once("(?s)Too short.*4 replications.*system=1.*No data for system=2, 'c'"):
        region = data.simout.confidence_region()
    assert region.contains(data.loc[0].mean()).tolist() == [True, None, None]


def test_a_region_over_the_systems_of_one_response_gives_plain_answers():
    region = systems(3, 8)[["a"]].simout.confidence_region(over="system")
    assert region.contains(region.estimate) is True
    assert region.contains({0: 0, 1: 0, 2: 9}) is False


def test_another_axis_can_span_the_region():
    data = sample(10).rename_axis(columns="station")
    with warns_once("over='station'"):
        data.simout.confidence_region()
    expected = sample(10).simout.confidence_region().p_value(0)
    assert data.simout.confidence_region(over="station").p_value(0) == expected


@pytest.mark.parametrize("point", [[0, 0], {"a": 0, "b": 0, "z": 0}, [0, 0, np.nan], "0"])
def test_a_point_that_does_not_fit_is_an_error(point):
    with pytest.raises(SimoutError, match="point"):
        sample(10).simout.confidence_region().contains(point)


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "at least 4 replications"), ({"n_batches": 3}, "more than 3 batches")],
)
def test_there_must_be_more_vectors_than_responses(options, message):
    with pytest.raises(SimoutError, match=message):
        sample(3).simout.confidence_region(**options)


def test_correlated_plain_rows_give_a_warning():
    with warns_once("strongly correlated.*method='batch_means'"):
        sample(200).cumsum().simout.confidence_region()


def test_default_batches_of_a_run_that_is_short_for_one_response_are_too_short():
    run = AR1(0.98).simulate(4000, seed=1).assign(noise=sample(4000)["a"].to_numpy())
    with warns_once("too short for its autocorrelation"):
        region = run.simout.confidence_region()
    assert region.intervals["status"].tolist() == ["too_short"] * 2
    with warns_once("too short for the autocorrelation"):
        assert set(run.simout.confidence_region(n_batches=20).intervals["status"]) == {"too_short"}
