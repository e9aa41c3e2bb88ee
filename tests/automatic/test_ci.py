"""How ci() reads a layout, what it says, and a smaller version of its coverage study."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simacc
from benchmarks.coverage_processes import HELD_BACK, INDEPENDENT, PROCESSES, UNSETTLED, lost_sales
from simacc import SimoutError
from tests.support import rate_tolerance, unwarned, warns_once


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(10, 1, shape)


def by_system(x, *dims):
    with unwarned():
        return xr.DataArray(x, dims=["system", *dims]).simout.ci().to_dataframe()


def covers(result, mean):
    return (result["lower"] <= mean) & (mean <= result["upper"])


ONE_VALUE_EACH = {
    "index": lambda x: pd.DataFrame({"y": x}).rename_axis("rep"),
    "column": lambda x: pd.DataFrame({"Replication": range(len(x)), "y": x}),
    "one observation": lambda x: pd.DataFrame({"rep": range(len(x)), "obs": 0, "y": x}),
    "one row": lambda x: pd.DataFrame([x], columns=[f"Rep {i}" for i in range(len(x))]),
    "rows of quantities": lambda x: pd.DataFrame(
        [x, 2 * x], ["cost", "wait"], [f"Rep {i}" for i in range(len(x))]
    ),
    "array": lambda x: xr.DataArray(x[None], dims=["system", "rep"]),
    "lazy array": lambda x: xr.DataArray(x[None], dims=["system", "rep"]).chunk(rep=4),
}


@pytest.mark.parametrize("form", ONE_VALUE_EACH)
def test_one_value_per_replication_is_read_as_such(form):
    x = noise(12)
    result = ONE_VALUE_EACH[form](x).simout.ci()
    if isinstance(result, xr.Dataset):
        result = result.to_dataframe()
    row = result if isinstance(result, pd.Series) else result.iloc[0]
    assert row[["method", "status", "n", "dof"]].tolist() == ["replications", "ok", 12, 11]
    assert row["estimate"] == pytest.approx(x.mean())


def test_unnamed_rows_are_one_run_and_numbered_columns_are_not_pooled():
    frame = pd.DataFrame(noise(2000, 3))
    with unwarned():
        assert frame.simout.ci()["method"].tolist() == ["single_run"] * 3
        assert xr.DataArray(frame[0].to_numpy()).simout.ci()["method"] == "single_run"
        for named in (frame.rename_axis(columns="rep"), frame.add_prefix("Rep ")):
            assert named.simout.ci()[["method", "n"]].tolist() == ["pooled_runs", 6000]


def test_a_variable_without_the_rep_axis_is_not_counted_once_per_run():
    data = xr.Dataset({"y": (["rep", "obs"], noise(3, 2000)), "demand": ("obs", noise(2000))})
    with warns_once("Left out 'demand'"):
        assert data.simout.ci()["response"].values.tolist() == ["y"]


def test_many_systems_give_what_each_gives_alone():
    x = noise(1500, 300) + 20 * np.exp(-np.arange(300) / np.linspace(0.1, 60, 1500)[:, None])
    together = by_system(x, "obs")
    assert together["warmup"].nunique() > 10
    for i in (0, 700, 1100, 1499):
        pd.testing.assert_series_equal(
            together.iloc[i], by_system(x[[i]], "obs").iloc[0], check_names=False
        )


@pytest.mark.parametrize("n", [30, 1000, 300_000])
@pytest.mark.parametrize("wild", [[50], [1e12, 1e12], [-1e6, 1e6], [10, 1e30]])
def test_wild_first_values_are_cut_and_little_else(n, wild):
    x = noise(n)
    x[: len(wild)] = wild
    with unwarned():
        result = pd.Series(x).simout.ci()
    assert len(wild) <= result.warmup <= 64
    assert result.estimate == pytest.approx(x[result.warmup :].mean())
    assert result.half_width < 10 / n**0.5


def test_a_constant_after_wild_values_comes_back_exactly():
    result = pd.Series([1e9, 7.0] + [0.1] * 500).simout.ci()
    assert result[["estimate", "half_width", "status"]].tolist() == [0.1, 0, "constant"]


@pytest.mark.parametrize("start", [0.05, 0.4, 0.7])
def test_a_constant_end_does_not_pull_the_cut_after_it(start):
    x = noise(5000)
    x[int(start * 5000) :] = 0.1
    with warns_once("No steady state|Too short"):
        result = pd.Series(x).simout.ci()
    assert result.warmup < start * 5000
    assert result.half_width > 0


def test_a_single_rare_event_is_kept_and_not_trusted():
    x = np.zeros(100_000)
    x[50] = 1
    with warns_once("Too short to trust.*times as long"):
        assert pd.Series(x).simout.ci().estimate == pytest.approx(1e-5)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-250), (0, -1e200)])
def test_the_cut_does_not_depend_on_the_units(shift, scale):
    x = PROCESSES["M/M/1 0.8, 50 ahead"].draw(np.random.default_rng(0), 50, 3000)
    plain, moved = by_system(x, "obs"), by_system(x * scale + shift, "obs")
    assert (plain["warmup"] > 0).mean() > 0.5
    same = ["warmup", "dof", "status"]
    pd.testing.assert_frame_equal(moved[same], plain[same])
    np.testing.assert_allclose(moved["half_width"] / abs(scale), plain["half_width"], rtol=1e-5)


def test_a_run_of_zeros_does_not_set_the_scale_of_tiny_ones():
    x = noise(1, 3, 500) * [[[1], [0], [1]]]
    widths = [by_system(x * scale, "rep", "obs")["half_width"][0] / scale for scale in (1, 1e-250)]
    assert widths[1] == pytest.approx(widths[0])


@pytest.mark.parametrize("warmup", [0, 37])
def test_a_given_warmup_replaces_the_cut(warmup):
    x = noise(3, 2000) + 30 * (np.arange(2000) < 100)
    with unwarned():
        result = xr.DataArray(x, dims=["rep", "obs"]).simout.ci(warmup=warmup, abs_precision=1e9)
    assert (result["warmup"], result["n"]) == (warmup, x[:, warmup:].size)
    assert result["estimate"] == pytest.approx(x[:, warmup:].mean())
    assert result["n_needed"] >= x.size


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.Series([1.0, 4, 2]), {}, "at least 4 observations.*terminating=True"),
        (xr.DataArray([1.0, 4, 2]).chunk(), {}, "at least 4 observations"),
        (pd.Series([1.0]).rename_axis("rep"), {}, "at least 2 replications"),
        (pd.Series(noise(10)), {"warmup": 8}, "Lower warmup"),
        (pd.Series(noise(10)), {"warmup": 10}, "leaves no observation"),
        (pd.Series(noise(10)), {"warmup": 0.5}, "whole number"),
        (pd.Series(noise(10)).rename_axis("rep"), {"warmup": 2}, "needs an obs axis"),
        (pd.Series(noise(10)), {"abs_precision": 1, "rel_precision": 0.1}, "not both"),
    ],
)
def test_what_cannot_be_met_is_an_error(data, options, message):
    with pytest.raises(SimoutError, match=message):
        data.simout.ci(**options)


def test_runs_that_disagree_are_named_and_the_interval_spans_them():
    x = noise(2, 4, 5000)
    x[1, 0] += 1
    with warns_once("runs of system=1 disagree"):
        result = xr.DataArray(x, dims=["system", "rep", "obs"]).simout.ci()
    assert result["method"].values.tolist() == ["pooled_runs", "between_runs"]
    assert result["status"].values.tolist() == ["ok", "not_stationary"]
    assert result["lower"][1] < 10 < 11 < result["upper"][1]


def test_many_short_runs_of_one_system_are_seldom_said_to_disagree():
    process = PROCESSES["AR(1) 0.9"]
    x = process.draw(np.random.default_rng(0), 200 * 30, process.length(10))
    result = by_system(x.reshape(200, 30, -1), "rep", "obs")
    assert (result["method"] == "between_runs").mean() <= 0.02 + rate_tolerance(0.02, 200)


def test_runs_from_one_seed_are_questioned():
    with warns_once("copies of each other"):
        xr.DataArray(np.tile(noise(3000), (3, 1)), dims=["rep", "obs"]).simout.ci()


def test_a_first_value_that_swamps_the_rest_is_questioned():
    run = pd.Series(np.r_[1e300, noise(3000)])
    with warns_once("so huge.*warmup="):
        run.simout.ci()
    assert run.simout.ci(warmup=1).status == "ok"


def test_running_to_n_needed_gives_about_the_precision():
    process = PROCESSES["AR(1) 0.9"]
    x = xr.DataArray(process.draw(np.random.default_rng(0), 40, 60_000) + 5, dims=["system", "obs"])
    with unwarned():
        needed = int(x[:, :12_000].simout.ci(rel_precision=0.01)["n_needed"].median())
        reached = x[:, :needed].simout.ci()["half_width"].median()
    assert reached == pytest.approx(5 * 0.01 / 1.01, rel=0.15)


def test_a_relative_precision_near_zero_is_questioned():
    x = noise(5000)
    with warns_once("contains zero"):
        simacc.simout(x - x.mean()).ci(rel_precision=0.1)


TARGETS = {25: (0.93, 2.0), 100: (0.93, 1.5), 1000: (0.94, 1.15)}
# The validation tables report that these miss the target for the width. They must get no worse.
KNOWN_WIDTHS = {
    ("rare sticky state", 25): 2.8,
}


@pytest.mark.parametrize(
    ("name", "taus", "reps"),
    [
        ("M/M/1 0.8, empty", 25, 1),
        ("M/M/1 0.8, empty", 100, 1),
        ("M/M/1 0.8, 50 ahead", 25, 1),
        ("M/M/1 0.8, 50 ahead", 25, 5),
        ("AR(1) 0.995, 10 sd low", 25, 1),
        ("AR(1) 0.9", 100, 5),
        ("AR(1) 0.9", 1000, 1),
        ("sticky chain", 25, 1),
        ("rare sticky state", 25, 1),
        ("LIFO M/M/1 0.8", 100, 1),
        ("two time scales", 25, 1),
        ("independent lognormal", 1000, 1),
        ("AR(1) -0.5", 1000, 5),
        *((name, 100, 1) for name in HELD_BACK),  # ci() was not tuned on these
    ],
)
def test_coverage_and_width(name, taus, reps):
    process = PROCESSES[name]
    n, (coverage, width) = process.length(taus), TARGETS[taus]
    count = min(4000, 6_000_000 // (reps * n))
    x = process.draw(np.random.default_rng(0), count * reps, n)
    result = by_system(x.reshape(count, reps, n), "rep", "obs")
    hit, ok = covers(result, process.mean), result["status"] == "ok"
    assert hit.mean() >= coverage - rate_tolerance(coverage, count)
    assert (ok & ~hit).mean() <= 0.06 + rate_tolerance(0.06, count)
    width = KNOWN_WIDTHS.get((name, taus), width)
    narrow = result["half_width"] <= width * process.ideal(reps * n)
    assert narrow.mean() >= 0.5 - rate_tolerance(0.5, count)  # the target is for the median
    assert ok.mean() >= 0.9 or taus < 1000


@pytest.mark.parametrize("weeks", [25, 52, 100])
def test_a_stock_that_has_hardly_lost_a_sale_is_seldom_ok_and_wrong(weeks):
    rng, stock = np.random.default_rng(0), lost_sales(35, 70)
    mean = stock.draw(rng, 500, 2100)[:, 100:].mean()
    result = by_system(stock.draw(rng, 500, weeks), "obs")
    wrong = (result["status"] == "ok") & ~covers(result, mean)
    assert wrong.mean() <= 0.05 + rate_tolerance(0.05, 500)


MAIN = list(PROCESSES)[:6]  # four queues and two autoregressions


@pytest.mark.parametrize("name", MAIN)
@pytest.mark.parametrize(("taus", "share_ok"), [(5, 0), (25, 0), (100, 0.7), (300, 0.95)])
def test_a_run_is_ok_once_it_is_long_enough_and_seldom_ok_and_wrong(name, taus, share_ok):
    process = PROCESSES[name]
    count = min(1000, 3_000_000 // process.length(taus))
    result = by_system(process.draw(np.random.default_rng(0), count, process.length(taus)), "obs")
    ok = result["status"] == "ok"
    assert (ok & ~covers(result, process.mean)).mean() <= 0.06 + rate_tolerance(0.06, count)
    assert ok.mean() >= share_ok - rate_tolerance(share_ok, count)
    assert ok.mean() <= 0.07 + rate_tolerance(0.07, count) or taus > 5


@pytest.mark.parametrize("name", ["M/M/1 0.8, empty", "two time scales", "LIFO M/M/1 0.8"])
def test_a_short_run_is_seldom_cut_without_cause(name):
    process = PROCESSES[name]
    result = by_system(process.draw(np.random.default_rng(0), 500, process.length(5)), "obs")
    assert (result["warmup"] > 0).mean() <= 0.1 + rate_tolerance(0.1, 500)


@pytest.mark.parametrize("name", UNSETTLED)
def test_no_steady_state_is_not_ok(name):
    result = by_system(UNSETTLED[name].draw(np.random.default_rng(0), 100, 20_000), "obs")
    assert (result["status"] == "ok").mean() <= 0.05
    assert np.isfinite(result["half_width"]).all()


@pytest.mark.parametrize(("name", "n"), [("normal", 10), ("exponential", 20), ("lognormal", 50)])
def test_skewed_replications_are_covered(name, n):
    process = INDEPENDENT[name]
    result = by_system(process.draw(np.random.default_rng(0), 4000, n), "rep")
    assert covers(result, process.mean).mean() >= 0.95 - rate_tolerance(0.95, 4000)


def test_observations_that_pass_for_replications_are_not_ok():
    values = simacc.models.AR1(0.9).simulate(500, seed=1).iloc[:, 0].rename_axis("rep")
    with warns_once("strongly correlated"):
        assert values.simout.ci().status == "too_short"


@pytest.mark.parametrize("name", INDEPENDENT)
def test_a_hundred_independent_values_are_mostly_ok(name):
    result = by_system(INDEPENDENT[name].draw(np.random.default_rng(0), 500, 100), "obs")
    assert (result["status"] == "ok").mean() > 0.6


def test_the_warning_says_how_much_longer_to_run():
    run = simacc.models.AR1(0.9).simulate(300, seed=1)["value"]
    with pytest.warns(simacc.SimoutWarning) as caught:
        result = run.simout.ci(abs_precision=1e9)
    growth = result.n_needed // 300
    assert growth >= 2 * 64 / result.n_effective
    assert f"Run about {growth} times as long" in str(caught[0].message)


def test_a_stock_s_cost_over_two_years_is_seldom_ok_and_wrong():
    rng, studies = np.random.default_rng(1), 600
    stock, due, costs = np.full(studies, 160.0), np.zeros((4, studies)), []
    for week in range(900):
        stock += due[week % 4] - rng.negative_binomial(5, 0.2, studies)
        due[week % 4] = 0
        position = stock + due.sum(axis=0)
        due[week % 4] = np.where(position < 100, 160 - position, 0)
        costs.append(np.maximum(stock, -40 * stock) + 50 * (position < 100))
    mean = np.mean(costs[60:])
    with unwarned():
        found = pd.DataFrame(costs[-100:]).simout.ci()
    wrong = (found["status"] == "ok") & ((found["lower"] > mean) | (found["upper"] < mean))
    assert wrong.mean() < 0.05 + rate_tolerance(0.05, studies)
