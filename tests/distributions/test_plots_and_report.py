import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from numpy.testing import assert_allclose

import simacc
from simacc import SimoutError
from simacc._cli import main
from simacc._stats.targets import may_be_lowest
from tests.plots import drawn
from tests.support import rate_tolerance


def clinic(design, rng):
    return {"wait": rng.gamma(6) * design["rate"] / design["nurses"], "pay": 9.0 * design["nurses"]}


SWEEP = simacc.replicate(clinic, simacc.grid(nurses=[2, 4, 8], rate=[1, 2]), n=120, seed=1)
WAITS = SWEEP["wait"]


def text_of(report):
    return " ".join(str(report).split())


def test_histograms_share_their_bins_and_axes():
    axes = drawn.draw(WAITS, "plot_dist")
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axes}) == 1 < len(axes)
    heights, edges, _ = drawn.marked(axes[-1], "bins")[0].get_data()
    assert_allclose(edges, drawn.marked(axes[0], "bins")[0].get_data().edges)
    assert_allclose(heights, np.histogram(WAITS.loc[8, 2], edges)[0] / 1.2)


def test_each_count_gets_a_bin_of_its_own():
    counts = pd.Series(np.random.default_rng(0).poisson(3, 500)).rename_axis("rep")
    heights, edges, _ = drawn.marked(*drawn.draw(counts, "plot_dist"), "bins")[0].get_data()
    assert_allclose(edges, np.arange(counts.max() + 2) - 0.5)
    assert_allclose(heights, np.bincount(counts) / 5)


def test_the_ecdf_has_the_band_of_dvoretzky_kiefer_and_wolfowitz():
    (ax,) = drawn.draw(WAITS.loc[2, 1], "plot_dist", "ecdf")
    curve = drawn.points(ax, "estimate")[1:-1]
    assert_allclose(curve, np.column_stack([np.sort(WAITS.loc[2, 1]), np.arange(1, 121) / 1.2]))
    first = drawn.band(*drawn.marked(ax, "band"))[0]
    assert first[2] == pytest.approx(100 * np.sqrt(np.log(40) / 240), abs=1)


def test_an_ecdf_of_correlated_replications_has_no_band():
    walk = pd.Series(np.random.default_rng(0).normal(size=300).cumsum()).rename_axis("rep")
    assert not drawn.marked(*drawn.draw(walk, "plot_dist", "ecdf"), "band")


def test_hue_chooses_what_shares_a_panel():
    axes = drawn.draw(WAITS, "plot_dist", "ecdf", hue="nurses")
    assert [len(drawn.marked(ax, "estimate")) for ax in axes] == [3, 3]
    with pytest.raises(SimoutError, match="kind must be one of"):
        WAITS.simout.plot_dist("violin")


def test_quantiles_over_time_are_a_fan_for_each_system():
    values = np.random.default_rng(0).normal(size=(2, 80, 6)).cumsum(axis=2)
    runs = xr.DataArray(values, {"system": ["a", "b"]}, ["system", "rep", "step"])
    curves = runs.simout.curve_ci(p=[0.9, 0.5, 0.1])
    axes = drawn.draw(curves, "plot_ci")
    expected = curves["estimate"].sel(system="b", p=[0.1, 0.9])
    assert_allclose(drawn.band(*drawn.marked(axes[1], "fan"))[:, 1:], expected)
    assert len(drawn.marked(*drawn.draw(curves, "plot_ci", hue="system"), "fan")) == 2
    (ax,) = drawn.draw(runs.simout.curve_ci(p=0.9), "plot_ci")
    assert ax.get_ylabel().startswith("90% quantile of")


def outlined(ax, side):
    corners = np.vstack(drawn.marked(ax, side)[0].get_segments())
    return corners.min(axis=0).tolist(), corners.max(axis=0).tolist()


@pytest.mark.parametrize("source", [WAITS, WAITS.simout.ci(), WAITS.simout.to_xarray()])
def test_a_map_shows_the_means_and_marks_the_extremes(source):
    (ax,) = drawn.draw(source, "plot_ci", x="nurses", y="rate")
    assert_allclose(ax.images[0].get_array(), WAITS.groupby(["rate", "nurses"]).mean().unstack())
    assert outlined(ax, "lowest") == ([1.5, -0.5], [2.5, 0.5])
    assert outlined(ax, "highest") == ([-0.5, 0.5], [0.5, 1.5])
    (ax,) = drawn.draw(source, "plot_ci", x="nurses", y="rate", minimize=True)
    assert not drawn.marked(ax, "highest")


def test_the_marks_from_separate_intervals_keep_the_lowest():
    estimates, dof = np.random.default_rng(0).normal(size=(1000, 12)), np.full(12, np.inf)
    kept = [may_be_lowest(x, x - 1.96, x + 1.96, dof)[0] for x in estimates]
    assert 0.95 - rate_tolerance(0.95, 1000) < np.mean(kept) < 0.995


@pytest.mark.parametrize("options", [{"y": "rate"}, {"minimize": True}, {"x": "rate", "y": "rate"}])
def test_a_map_needs_two_factors(options):
    with pytest.raises(SimoutError, match="A map takes|twice"):
        WAITS.simout.plot_ci(**options)


@pytest.mark.parametrize("data", [SWEEP, SWEEP.simout.to_xarray()])
def test_the_plot_of_pareto_tells_the_front_from_the_rest(data):
    front = data.simout.pareto({"pay": True, "wait": True}, over=["nurses", "rate"])
    (ax,) = drawn.draw(front, "plot_ci")
    means = SWEEP.groupby(["rate", "nurses"]).mean()[["pay", "wait"]]
    assert_allclose(drawn.points(ax, "may be on the front"), means.loc[1])
    assert_allclose(drawn.points(ax, "dominated"), means.loc[2])
    with pytest.raises(SimoutError, match="two responses"):
        front.simout.plot_ci(x="cost")


def report_on(values):
    return pd.Series(values, name="size").rename_axis("rep").simout.report()


def test_the_report_says_where_the_mean_describes_few_runs():
    rng = np.random.default_rng(0)
    outbreaks = rng.permutation([*rng.integers(1, 5, 150), *[140] * 25, *[160] * 25])
    assert "few of the runs: 75% gave 4 or less, and 25% gave 140 or more" in text_of(
        report_on(outbreaks)
    )
    assert "were below it, the median was" in text_of(report_on(rng.lognormal(0, 2, 300)))


@pytest.mark.parametrize("law", ["normal", "random", "exponential", "poisson", "binomial"])
def test_ordinary_runs_get_no_such_finding(law):
    rng, shape = np.random.default_rng(0), {"poisson": (0.5,), "binomial": (1, 0.4)}.get(law, ())
    for n in (30, 300):
        assert "few of the runs" not in text_of(report_on(getattr(rng, law)(*shape, size=n)))


def test_the_page_has_the_distribution_and_the_map():
    page = SWEEP.simout.report()._repr_html_()
    assert "How the runs are spread" in page
    assert "The means by nurses and rate" in page


def test_a_report_on_a_quantile_agrees_with_the_methods():
    report = WAITS.simout.report(p=0.9, minimize=True, at_most=3.4)
    limits = ["estimate", "lower", "upper"]
    assert_allclose(report.tables["means"][limits], WAITS.simout.quantile_ci(0.9)[limits])
    assert report.best == {"wait": (8, 1)}
    assert report.tables["targets"]["verdict"].tolist() == ["no", "no", "yes", "no", "yes", "yes"]
    assert "has the lowest 90% quantile of 'wait'" in text_of(report)
    assert "mean" not in text_of(report)
    assert "All quantiles" in report._repr_html_()


def test_between_equal_systems_a_best_quantile_is_seldom_named():
    rng, named = np.random.default_rng(0), 0
    for _ in range(40):
        data = pd.DataFrame(rng.exponential(size=(60, 3))).rename_axis(
            index="rep", columns="system"
        )
        named += data.simout.report(p=0.5, minimize=True).best["value"] is not None
    assert named / 40 < 0.05 + rate_tolerance(0.05, 40)


def test_one_call_gives_the_fewest_nurses_that_meet_a_target(tmp_path, capsys):
    report = SWEEP.simout.report(minimize="nurses", at_most={"wait": 2})
    sentence = "The lowest 'nurses' shown to meet the targets is 4 with rate = 1; 8 with rate = 2."
    assert sentence in text_of(report)
    assert report.best == {"nurses": (4, 1)}
    on_the_edge = SWEEP.simout.report(minimize="nurses", at_most={"wait": WAITS.loc[2, 1].mean()})
    assert "though 2 may do" in text_of(on_the_edge)
    assert on_the_edge.best == {"nurses": None}
    with pytest.raises(SimoutError, match="needs a target"):
        SWEEP.simout.report(minimize="nurses")
    SWEEP.to_csv(path := tmp_path / "sweep.csv")
    options = ["--minimize", "nurses", "--at-most", "wait=3.4", "--quantile", "0.9"]
    assert main([str(path), *options]) == 0
    assert sentence in text_of(capsys.readouterr().out)


def test_the_names_on_a_crowded_front_do_not_overlap():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(8), range(30)], names=["system", "rep"])
    pair = index.get_level_values("system") // 4
    runs = pd.DataFrame(rng.normal(size=(240, 2)) + np.c_[pair, -pair] * 50, index, ["a", "b"])
    (ax,) = drawn.draw(runs.simout.pareto(minimize=True), "plot_ci")
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) == 8
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_many_systems_get_no_bands_and_advice_that_works():
    index = pd.MultiIndex.from_product([range(130), range(30)], names=["system", "rep"])
    runs = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    with pytest.raises(SimoutError, match=r"plot_dist\('box'\)"):
        drawn.draw(runs, "plot_dist")
    (ax,) = drawn.draw(runs.loc[:19], "plot_dist", "ecdf")
    assert len(drawn.marked(ax, "estimate")) == 20
    assert not drawn.marked(ax, "band")


def test_the_legend_of_a_fan_shows_the_lines_that_are_drawn():
    index = pd.MultiIndex.from_product([["a", "b"], range(60), range(4)])
    runs = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    fans = runs.rename_axis(["system", "rep", "obs"]).simout.curve_ci(p=[0.5, 0.9])
    (ax,) = drawn.draw(fans, "plot_ci", hue="system")
    (legend,) = ax.figure.legends
    keys = dict(zip((t.get_text() for t in legend.texts), legend.legend_handles, strict=True))
    assert keys["b"].get_linestyle() == drawn.marked(ax, "estimate")[-1].get_linestyle()
    assert {"median", "50% to 90% quantile"} <= keys.keys()


def test_a_system_whose_runs_all_lie_close_together_is_not_called_two_humped():
    rng = np.random.default_rng(0)
    lost = {"few": rng.normal(0.5, 0.02, 60), "many": np.tile([0, 0, 0.001], 20)}
    runs = pd.concat({k: pd.Series(v) for k, v in lost.items()}, names=["system", "rep"])
    assert "describes few" not in text_of(runs.simout.report())
    assert "describes few" in text_of(runs.loc["many"].simout.report())


@pytest.mark.parametrize("name", ["none", "no_interventions", "do nothing"])
def test_doing_nothing_is_the_baseline(name):
    runs = WAITS.loc[:, 1].rename({2: "masks", 4: name, 8: "tests"}, level=0)
    report = runs.rename_axis(["policy", "rep"]).simout.report()
    assert f"The baseline is policy = {name}." in text_of(report)


def test_a_target_may_be_a_span_in_words():
    waits = pd.to_timedelta(WAITS, unit="min")
    found = waits.simout.meets(at_most="4min", p=0.9)
    pd.testing.assert_frame_equal(found, waits.simout.meets(at_most=pd.Timedelta("4min"), p=0.9))
    with pytest.raises(SimoutError, match="finite number"):
        waits.simout.meets(at_most="4", p=0.9)


def test_each_statistic_gets_a_panel_of_lines():
    axes = drawn.draw(WAITS.simout.describe(0.5), "plot_ci", x="nurses")
    assert [len(drawn.marked(ax, "estimate")) for ax in axes] == [2, 2, 2]


def test_a_factor_of_text_is_no_objective():
    with pytest.raises(SimoutError, match="factor 'nurses', whose levels are not numbers"):
        SWEEP.rename(str, level="nurses").simout.report(minimize="nurses", at_most={"wait": 2})
