"""Plots of studies: lines along a factor or time, grids, changes from a control, and effects."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

from simacc import SimoutError
from tests.plots import drawn
from tests.plots.drawn import draw
from tests.support import unwarned

LIMITS = ["estimate", "lower", "upper"]


def grid(nurses=(4, 5, 10), gaps=(3, 4), reps=12):
    index = pd.MultiIndex.from_product([nurses, gaps, range(reps)], names=["nurses", "gap", "rep"])
    noise = np.random.default_rng(0).uniform(1, 2, len(index))
    return pd.DataFrame({"wait": noise * 10 ** index.codes[1].astype(float), "cost": noise}, index)


RUNS = grid()
RESULT = RUNS.simout.replication_ci()


def lines(ax, shade="interval"):
    """For each line: x, estimate, lower and upper."""
    pairs = zip(drawn.marked(ax, "estimate"), drawn.marked(ax, shade), strict=True)
    return [np.hstack([line.get_xydata(), drawn.band(band)[:, 1:]]) for line, band in pairs]


@pytest.mark.parametrize(
    "result", [RESULT, RESULT.reset_index(), RUNS.to_xarray().simout.replication_ci()]
)
def test_a_line_for_each_hue_at_the_factor_s_values(result):
    wait, cost = draw(result, "plot_ci", x="nurses", hue="gap")
    assert (wait.get_xlabel(), wait.get_ylabel(), cost.get_ylabel()) == ("nurses", "wait", "cost")
    assert drawn.legend(wait) == ["gap = 3", "gap = 4", "confidence interval"]
    for gap, line in zip((3, 4), lines(wait), strict=True):
        expected = RESULT.xs((gap, "wait"), level=["gap", "response"])[LIMITS].reset_index()
        np.testing.assert_allclose(line, expected)


def test_a_sorted_result_does_not_zigzag():
    ax = draw(RESULT.sort_values("estimate"), "plot_ci", x="nurses")[0]
    assert [line[:, 0].tolist() for line in lines(ax)] == [[4, 5, 10]] * 2


def test_panels_of_one_response_share_their_scale():
    axes = draw(RESULT, "plot_ci", x="nurses", by="gap")
    assert [drawn.title(ax) for ax in axes] == ["gap = 3"] * 2 + ["gap = 4"] * 2
    assert axes[0].get_ylim() == axes[2].get_ylim() != axes[1].get_ylim() == axes[3].get_ylim()
    assert axes[0].get_ylim()[1] > RESULT["upper"].max()
    rows = draw(RESULT, "plot_ci", by=["gap", "response"])
    assert rows[0].get_xlim() == rows[2].get_xlim() != rows[1].get_xlim()


def test_a_line_keeps_its_colour_where_another_is_absent():
    holed = RESULT.drop([(n, 3, "cost") for n in (4, 5, 10)])
    wait, cost = (drawn.marked(ax, "estimate") for ax in draw(holed, "plot_ci", x="nurses"))
    assert cost[0].get_color() == wait[1].get_color() != wait[0].get_color()


def test_many_levels_get_a_colour_each_and_a_short_legend():
    (ax,) = draw(grid(gaps=range(30))["cost"].simout.replication_ci(), "plot_ci", x="nurses")
    assert len({line.get_color() for line in drawn.marked(ax, "estimate")}) == 30
    assert drawn.legend(ax)[::6] == ["gap = 0", "gap = 29"]


def test_text_labels_get_bars_and_stay_text():
    (ax,) = draw(grid(nurses=["$a^$", "b"])["cost"], "plot_ci", x="nurses")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["$a^$", "b"]
    assert len(np.unique(drawn.points(ax, "point")[:, 0])) == 4
    assert not drawn.marked(ax, "estimate")
    ax.figure.draw_without_rendering()


def test_unreliable_points_and_lone_points_show():
    result = RUNS["cost"].xs(3, level="gap").simout.replication_ci()
    result.loc[5, ["lower", "upper", "status"]] = np.nan, np.nan, "too_short"
    (ax,) = draw(result, "plot_ci", x="nurses")
    assert drawn.points(ax, "too_short")[:, 0].tolist() == [5]
    assert {"too short", "limit unknown"} <= set(drawn.legend(ax))
    bars = drawn.marked(ax, "bar")[0].get_segments()
    np.testing.assert_allclose(bars[0][:, 1], result.loc[4, ["lower", "upper"]].astype(float))


def test_a_curve_is_drawn_along_time_with_both_bands():
    hours = pd.to_timedelta(range(6), unit="h")
    index = pd.MultiIndex.from_product([range(12), hours], names=["rep", "time"])
    waits = pd.Series(np.random.default_rng(0).uniform(size=len(index)), index)
    curve = waits.simout.curve_ci()
    (ax,) = draw(curve, "plot_ci")
    assert ax.get_xlabel() == "time (h)"
    np.testing.assert_allclose(lines(ax)[0], np.c_[range(6), curve[LIMITS]])
    np.testing.assert_allclose(lines(ax, "band")[0][:, 2:], curve[["band_lower", "band_upper"]])
    assert "not the spread of single runs" in drawn.legend(ax)[-1]


def test_rows_of_a_grid_are_named_by_factor():
    assert drawn.rows(draw(RESULT, "plot_ci")[0])[:2] == [
        "nurses = 4, gap = 3",
        "nurses = 4, gap = 4",
    ]
    waits = RUNS[["wait"]]
    axes = draw(waits.simout.pairwise(over="nurses"), "plot_ci")
    assert (drawn.title(axes[0]), drawn.rows(axes[0])[0]) == ("gap = 3", "4 \N{MINUS SIGN} 5")
    for obj in (waits, waits.to_xarray()):
        (ax,) = draw(obj.simout.pairwise(over=["nurses", "gap"]), "plot_ci")
        assert (len(drawn.rows(ax)), drawn.rows(ax)[0]) == (15, "(4, 3) \N{MINUS SIGN} (4, 4)")


def test_a_change_names_its_control():
    waits = RUNS[["wait"]].xs(3, level="gap")
    (ax,) = draw(waits.simout.pairwise(control=4, over="nurses"), "plot_ci")
    assert ax.get_xlabel() == "change in wait from nurses = 4"
    change = waits.simout.pairwise(control=4, over="nurses", relative=True)
    (ax,) = draw(change, "plot_ci", x="nurses")
    assert ax.get_ylabel().replace("\n", " ") == "change in wait (%) from nurses = 4"
    np.testing.assert_allclose(lines(ax)[0][:, 1:], 100 * change[LIMITS])


def test_effects_are_drawn_by_term():
    effects = RUNS[["wait"]].simout.effects(["nurses", "gap"])
    (ax,) = draw(effects, "plot_ci")
    assert drawn.rows(ax) == ["nurses (4 to 10)", "gap (3 to 4)", "nurses:gap"]
    assert ax.get_xlabel() == "effect on wait"
    np.testing.assert_allclose(drawn.row_intervals(ax), effects[LIMITS])


def test_terminating_runs_are_not_truncated():
    index = pd.MultiIndex.from_product([range(10), range(400)], names=["rep", "obs"])
    noise = np.random.default_rng(0).uniform(size=len(index))
    days = pd.Series(noise + 50 * (index.codes[1] < 20), index)
    (ax,) = draw(days, "plot_ci", terminating=True)
    assert drawn.row_intervals(ax)[0, 0] == pytest.approx(days.mean())


def test_the_crossing_is_where_the_precision_starts_to_last():
    values = np.r_[5.0, 5.01, np.random.default_rng(0).uniform(0, 10, 700)]
    firsts = np.where(np.tri(len(values), dtype=bool)[1:], values, np.nan)
    with unwarned():
        found = xr.DataArray(firsts, dims=["system", "rep"]).simout.replication_ci()
    met = (found["half_width"] <= found["estimate"] * 0.1 / 1.1).values
    assert met[0]
    expected = 3 + np.flatnonzero(~np.array(met))[-1]
    reps = pd.Series(values).rename_axis("rep")
    (ax,) = draw(reps, "plot_convergence", rel_precision=0.1)
    assert drawn.points(ax, "crossing")[0, 0] == expected
    assert ax.texts[0].get_text() == f"10% relative precision from {expected} on"
    for along, obj in (("rep", reps), ("obs", reps.rename_axis("obs"))):
        (ax,) = draw(obj, "plot_convergence", along, rel_precision=0.001)
        assert not drawn.marked(ax, "crossing")
        assert "not reached" in ax.texts[0].get_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "beds"}, "x='beds' is not an axis.*'nurses', 'gap'"),
        ({"x": "obs"}, r"call curve_ci\(\) first"),
        ({"x": ["nurses", "gap"]}, "x must name one axis"),
        ({"x": "gap", "hue": "gap"}, "only one of x, hue and by"),
        ({"hue": "gap"}, "Also give x="),
        ({"terminating": True}, "Pass terminating= to the method"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SimoutError, match=message):
        RESULT.simout.plot_ci(**options, ax=Figure())
