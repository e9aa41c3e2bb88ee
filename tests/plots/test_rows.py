"""The plots with a row per system."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import simacc
from simacc import SimoutError
from tests.contract.forms import CONTAINERS, FORMS, study
from tests.plots import drawn
from tests.plots.drawn import draw
from tests.support import unwarned

LONG = study(120, True)
LIMITS = ["estimate", "lower", "upper"]
COSTS = simacc.models.inventory_study(reps=30, seed=1)


def result(**columns):
    return pd.DataFrame(columns).rename_axis("system")


def beside(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("form", CONTAINERS)
def test_a_result_is_drawn_as_it_is(form):
    (ax,) = draw(FORMS[form](LONG).simout.replication_ci(confidence=0.8), "plot_ci")
    assert drawn.rows(ax) == ["a", "b", "c"]
    assert_allclose(drawn.row_intervals(ax), LONG.simout.replication_ci(confidence=0.8)[LIMITS])
    assert "%" not in ax.get_xlabel()  # a result does not store its confidence level


@pytest.mark.parametrize(
    "convert", [lambda s: s, lambda s: s.to_xarray()], ids=["pandas", "xarray"]
)
def test_a_single_interval_is_drawn(convert):
    means = pd.Series([3.2, 4.3, 5.1, 4.2, 4.6], name="wait").rename_axis("rep")
    (ax,) = draw(convert(means).simout.replication_ci(robust=False), "plot_ci")
    assert_allclose(drawn.row_intervals(ax), [[4.28, 3.414, 5.146]], atol=1e-3)
    assert beside(ax) == ["4.28  [3.41, 5.15]"]


def test_the_level_of_observations_is_used_and_named():
    (ax,) = draw(COSTS, "plot_ci", confidence=0.9)
    assert ax.get_xlabel() == "mean cost, with 90% confidence interval"
    assert_allclose(drawn.row_intervals(ax), COSTS.simout.ci(confidence=0.9)[LIMITS])


def test_a_sorted_or_flattened_result_keeps_its_order_and_labels():
    ranked = COSTS.simout.ci().sort_values("estimate", ascending=False)
    for table in (ranked, ranked.reset_index()):
        (ax,) = draw(table, "plot_ci")
        assert drawn.rows(ax) == list(ranked.index.get_level_values("system"))
        assert_allclose(drawn.row_intervals(ax), ranked[LIMITS])
        assert ax.yaxis_inverted()


def test_intervals_may_be_asymmetric_and_unreliable_rows_look_different():
    statuses = ["ok", "too_short", "not_stationary", "constant", "too_short", "no_data"]
    table = result(
        estimate=[2, 2, 2, 2, 2, np.nan],
        lower=[1.5, 1, 1, 2, 1, np.nan],
        upper=[4, 3, 3, 2, np.nan, np.nan],
        status=statuses,
    )
    (ax,) = draw(table, "plot_ci")
    assert drawn.row_intervals(ax)[0].tolist() == [2, 1.5, 4]
    dots = drawn.marked(ax, "estimate")
    assert len({(dot.get_marker(), dot.get_markerfacecolor()) for dot in dots}) == 4
    assert [dot.get_markerfacecolor() == "white" for dot in dots] == [False, True, True, True]
    assert drawn.points(ax, "open end").tolist() == [[2, 4]]
    assert beside(ax) == [
        "2.0  [1.5, 4.0]",
        "2.0  [1.0, 3.0]  too short",
        "2.0  [1.0, 3.0]  not stationary",
        "2  constant",
        "2  [1, ?]  too short",
        "no data",
    ]


@pytest.mark.parametrize(
    ("limits", "text"),
    [
        ((1e9 + 0.5, 1e9, 1e9 + 1), "1000000000.50  [1000000000.00, 1000000001.00]"),
        (
            (2e-12, 1e-12, 3.5e-12),
            "2.0e\N{MINUS SIGN}12  [1.0e\N{MINUS SIGN}12, 3.5e\N{MINUS SIGN}12]",
        ),
        ((-0.001, -2, 2), "0.0  [\N{MINUS SIGN}2.0, 2.0]"),
    ],
)
def test_printed_digits_resolve_the_interval(limits, text):
    assert beside(*draw(pd.Series(limits, LIMITS), "plot_ci")) == [text]


@pytest.mark.parametrize("form", ["long frame", "dataset"])
def test_pairs_are_named_and_compared_with_zero(form):
    (ax,) = draw(FORMS[form](LONG).simout.pairwise(), "plot_ci")
    assert drawn.rows(ax) == [f"{a} \N{MINUS SIGN} {b}" for a, b in ("ab", "ac", "bc")]
    assert_allclose(drawn.row_intervals(ax), LONG.simout.pairwise()[LIMITS])
    assert ax.get_xlabel() == "difference in y"
    assert [0, 0] in [list(line.get_xdata()) for line in ax.lines]


def test_each_response_has_a_scale_and_a_unit_of_its_own():
    both = COSTS.assign(stay=pd.to_timedelta(COSTS["cost"], unit="h"))
    for name in ("plot_ci", "plot_smore"):
        cost, stay = draw(both.groupby("system").head(6), name)
        assert "stay (days)" in stay.get_xlabel()
        assert_allclose(24 * drawn.row_intervals(stay), drawn.row_intervals(cost))
        assert stay.dataLim.x0 > 0  # a missing limit is not drawn as a number
    with pytest.raises(SimoutError, match="cannot share a scale"):
        draw(both, "plot_ci", by="system")


def test_by_chooses_the_panels():
    wide = COSTS["cost"].unstack("system").rename_axis(columns=None)
    assert drawn.rows(*draw(wide, "plot_ci")) == list(wide)
    assert len(draw(wide, "plot_ci", by="response")) == 5
    sites = pd.concat({1: COSTS, 2: COSTS.drop("(20, 40)") + 1}, names=["site"])
    first, second = draw(sites, "plot_ci")
    assert [drawn.title(first), drawn.title(second)] == ["site = 1", "site = 2"]
    assert drawn.points(second, "estimate")[:, 1].tolist() == [1, 2, 3, 4]
    assert drawn.rows(*draw(sites, "plot_ci", by="response"))[0] == "site = 1, system (20, 40)"


@pytest.mark.parametrize(("count", "size"), [(40, None), (40, (6, 3))])
def test_many_long_names_do_not_collide(count, size):
    names = [f"plan {i} with four nurses, a fast lane and a lab at night" for i in range(count)]
    table = result(estimate=np.ones(count), lower=0.5, upper=2.0).set_axis(names)
    figure = Figure(figsize=size)
    ax = table.simout.plot_ci(ax=figure.subplots() if size else figure)
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw(renderer)
    boxes = [label.get_window_extent(renderer) for label in ax.get_yticklabels()]
    assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
    assert len(boxes) == count if (count, size) == (40, None) else 5 < len(boxes) < count


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: LONG.simout.mser(), {}, "result that lacks 'estimate', 'lower', 'upper'"),
        (lambda: COSTS.simout.ci()[["estimate", "half_width"]], {}, "lacks 'lower', 'upper'"),
        (lambda: COSTS.simout.ci(), {"confidence": 0.9}, "level of this result is already fixed"),
        (lambda: COSTS.simout.ci().iloc[:0], {}, "no rows"),
        (lambda: pd.concat([COSTS.simout.ci()] * 2), {}, "same labels"),
        (lambda: COSTS, {"by": "site"}, "by='site' is not an axis .* 'system', 'response'"),
        (lambda: COSTS, {"confidence": 95}, "pass 0.95"),
        (lambda: COSTS, {"ax": "left"}, "ax must be a matplotlib Axes"),
        (lambda: COSTS, {"ax": Figure().subplots().figure}, "not empty"),
    ],
)
def test_what_cannot_be_drawn_raises(make, options, message):
    with unwarned(), pytest.raises(SimoutError, match=message):
        make().simout.plot_ci(**options)


def test_smore_shows_where_a_percentile_has_no_limit():
    (ax,) = draw(COSTS.loc[["(20, 40)"]], "plot_smore", (0.05, 0.95))
    assert (
        drawn.points(ax, "open end")[:, 0].tolist()
        == COSTS.loc["(20, 40)", "cost"].agg(["min", "max"]).tolist()
    )
    assert {"limit unknown", "percentiles 5 and 95"} <= set(drawn.legend(ax))


def test_smore_draws_many_replications_as_a_histogram():
    values = pd.Series(np.random.default_rng(1).exponential(size=5000))
    (stairs,) = drawn.marked(*draw(values, "plot_smore"), "replications")
    tops, edges, base = stairs.get_data()
    counts = np.histogram(values, edges)[0]
    assert counts.sum() == 5000
    assert_allclose((base - tops) / (base - tops).max(), counts / counts.max())


@pytest.mark.parametrize("p", [0.9, (0.9, 0.1), (0.1, 0.5, 0.9), (5, 95)])
def test_smore_takes_two_quantiles_in_order(p):
    with pytest.raises(SimoutError, match="p must"):
        draw(COSTS, "plot_smore", p)


def test_only_a_selected_system_has_a_star():
    for delta, ending in ((1, "in contention"), (5, "selected")):
        choice = COSTS.simout.kn_select(delta=delta, minimize=True)
        ax = choice.plot(ax=Figure())
        assert choice.decided == (ending == "selected")
        assert drawn.legend(ax) == [ending, "eliminated"]
        assert [drawn.rows(ax)[int(y)] for y in drawn.points(ax, ending)[:, 1]] == choice.survivors
        eliminated = {drawn.rows(ax)[int(y)]: x for x, y in drawn.points(ax, "eliminated")}
        assert eliminated == choice.table["eliminated_at"].dropna().to_dict()


def test_a_selection_has_a_panel_for_each_response():
    axes = COSTS.assign(gain=-COSTS["cost"]).simout.kn_select(delta=5).plot(ax=Figure())
    assert [drawn.title(ax) for ax in axes] == ["'cost'", "'gain'"]
    assert drawn.rows(axes[0])[0] == "(60, 100)" != drawn.rows(axes[1])[0]
