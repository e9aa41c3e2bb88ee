"""Every plot shows the same numbers as the accessor's methods, for every container."""

import functools
import inspect
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import simacc
from simacc import SimoutAccessor, SimoutError
from tests.contract.forms import CONTAINERS, FORMS, study
from tests.plots import drawn
from tests.support import unwarned, warns_once

LONG = study(120, True)
LIMITS = ["estimate", "lower", "upper"]
SYSTEMS = [LONG[LONG["system"] == name].drop(columns="system") for name in "abc"]


def first_run(system):
    return system.loc[system["rep"] == 0, "y"].reset_index(drop=True).rename_axis("obs")


def limits(result):
    return result[LIMITS].to_numpy(float)


def flat(*parts):
    return np.concatenate([np.ravel(part) for part in parts]).astype(float)


def smore_shown(ax):
    boxes = [*drawn.marked(ax, "percentiles"), *drawn.marked(ax, "percentile intervals")]
    ticks = [[s[0, 0] for s in rug.get_segments()] for rug in drawn.marked(ax, "replications")]
    return flat(drawn.row_intervals(ax), *map(drawn.box_ends, boxes), *ticks)


def smore_expected():
    low, high = (limits(LONG.simout.quantile_ci(p, method="replications")) for p in (0.25, 0.75))
    return flat(
        limits(LONG.simout.replication_ci()),
        np.column_stack([low[:, 0], high[:, 0]]),
        low[:, 1:],
        high[:, 1:],
        *(np.sort(system.groupby("rep")["y"].mean()) for system in SYSTEMS),
    )


def selection_plot(obj, ax):
    delta = pd.Timedelta(seconds=0.3) if has_durations(obj) else 0.3
    return obj.simout.kn_select(delta=delta, n0=5).plot(ax=ax)


def has_durations(obj):
    return isinstance(obj, pd.DataFrame) and obj.dtypes.iloc[-1].kind == "m"


def selection_shown(axes):
    (ax,) = axes
    ends = drawn.by_row(np.vstack([line.get_xydata() for line in ax.lines])[:, ::-1])
    return ends[np.argsort(drawn.rows(ax))]


def method(name, *args, **options):
    return lambda obj, ax: getattr(obj.simout, name)(*args, ax=ax, **options)


def each_panel(read):
    return lambda axes: flat(*map(read, axes))


def each_system(compute):
    return lambda: flat(*map(compute, SYSTEMS))


# How to draw each plot, its Axes for three systems, what they show, and what they should.
PLOTS = {
    "plot_ci": (
        method("plot_ci"),
        1,
        each_panel(drawn.row_intervals),
        lambda: limits(LONG.simout.ci()),
    ),
    "plot_dist": (
        method("plot_dist", "box", method="pooled"),
        1,
        each_panel(lambda ax: drawn.by_row(drawn.points(ax, "mean")[:, ::-1])),
        lambda: LONG.groupby("system")["y"].mean(),
    ),
    "plot_smore": (method("plot_smore"), 1, each_panel(smore_shown), smore_expected),
    "plot_welch": (
        method("plot_welch", [2, 9]),
        3,
        each_panel(lambda ax: flat(*(drawn.points(ax, f"w = {w}")[:, 1] for w in (2, 9)))),
        each_system(lambda system: flat(*(system.simout.welch(w)["y"] for w in (2, 9)))),
    ),
    "plot_run": (
        method("plot_run", n_reps=1),
        9,
        lambda axes: flat(*(ax.lines[0].get_ydata() for i, ax in enumerate(axes) if i % 3 < 2)),
        each_system(lambda system: flat(first_run(system), first_run(system).simout.cusum())),
    ),
    "plot_batches": (
        method("plot_batches"),
        3,
        each_panel(lambda ax: ax.lines[0].get_ydata()[:4]),
        each_system(
            lambda system: [
                first_run(system).simout.batch_means_ci(m).std_error for m in (1, 2, 4, 8)
            ]
        ),
    ),
    "plot_convergence": (
        method("plot_convergence"),
        3,
        each_panel(
            lambda ax: np.hstack(
                [drawn.points(ax, "estimate"), drawn.band(*drawn.marked(ax, "interval"))]
            )[:, [1, 3, 4]]
        ),
        each_system(
            lambda system: [
                limits(system[system["rep"] < n].simout.replication_ci())
                for n in range(2, system["rep"].max() + 2)
            ]
        ),
    ),
    "Selection.plot": (
        selection_plot,
        1,
        selection_shown,
        lambda: LONG.simout.kn_select(delta=0.3, n0=5).table["n_used"],
    ),
}
every_plot = pytest.mark.parametrize("name", PLOTS)


def draw(name, obj, ax=None):
    with unwarned():
        return PLOTS[name][0](obj, Figure() if ax is None else ax)


@functools.cache
def expected(name):
    with unwarned():
        return flat(PLOTS[name][3]())


def shown(name, axes):
    return flat(PLOTS[name][2](list(np.ravel(axes))))


def test_the_table_has_every_plot():
    public = {name for name in dir(SimoutAccessor) if name.startswith("plot")}
    assert set(PLOTS) == public | {"Selection.plot"}
    for name in public:
        doc = inspect.getdoc(getattr(SimoutAccessor, name))
        assert "\nReturns\n" in doc
        assert f".{name}(" in doc.partition("\nExamples\n")[2]


@every_plot
@pytest.mark.parametrize("form", CONTAINERS)
def test_it_shows_the_numbers_of_ragged_runs(name, form):
    axes = draw(name, FORMS[form](LONG))
    assert isinstance(axes, Axes if PLOTS[name][1] == 1 else np.ndarray)
    assert np.size(axes) == PLOTS[name][1]
    assert pyplot.get_fignums() == []  # a bare Figure leaves no state behind
    assert_allclose(shown(name, axes), expected(name), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["plot_ci", "plot_smore", "plot_welch"])
def test_lazy_data_is_computed(name):
    axes = draw(name, FORMS["dask data array"](LONG).chunk({"rep": -1, "obs": -1}))
    assert_allclose(shown(name, axes), expected(name), rtol=1e-9)


@every_plot
def test_timedeltas_are_drawn_in_a_named_unit(name):
    axes = draw(name, LONG.assign(y=pd.to_timedelta(LONG["y"], unit="s")))
    if name == "Selection.plot":
        assert_allclose(shown(name, axes), expected(name))
        return
    ax = np.ravel(axes)[0]
    unit = (ax.get_xlabel() + ax.get_ylabel()).partition("(")[2].partition(")")[0]
    assert_allclose(shown(name, axes) * {"s": 1, "ms": 1e-3}[unit], expected(name), atol=1e-6)


@every_plot
def test_it_draws_on_the_axes_that_it_is_given(name):
    count = PLOTS[name][1]
    figure = Figure()
    given = figure.subplots(count)
    axes = draw(name, LONG, given)
    assert list(np.ravel(axes)) == list(np.ravel(given)) == figure.axes
    assert_allclose(shown(name, axes), expected(name), rtol=1e-9, atol=1e-9)
    assert (figure.legends, figure.get_layout_engine()) == ([], None)
    with pytest.raises(SimoutError, match=f"has {count} panels?, but ax= has 2 Axes"):
        draw(name, LONG, Figure().subplots(2))


@every_plot
def test_labels_stay_text_and_do_not_overlap(name):
    long = "a ward with four triage nurses and a fast lane that is open at weekends, <script>"
    names = {"a": "$x_$", "b": long}
    data = LONG[(LONG["system"] != "c") & (LONG["rep"] < 6)].rename(columns={"y": r"$\y^$"})
    data = data.assign(
        system=data["system"].map(names), rep="_hidden $^$" + data["rep"].astype(str)
    )
    figure = np.ravel(draw(name, data))[0].figure
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw(renderer)  # as mathematics, these labels would raise
    texts = [" ".join(text.get_text().split()) for text in drawn.words(figure)]
    assert all(any(label in text for text in texts) for label in names.values())
    if name in ("plot_run", "plot_batches"):
        assert "_hidden $^$0" in texts
    boxes = [part.get_tightbbox(renderer) for part in [*figure.axes, *figure.legends]]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.padded(1).contains(*point) for box in boxes for point in box.corners())


@every_plot
def test_one_bad_system_does_not_affect_the_others(name):
    y = LONG["y"].where(LONG["system"] != "a").mask(LONG["system"] == "b", 0.1)
    axes = np.ravel(draw(name, LONG.assign(y=y)))
    assert len(axes) == PLOTS[name][1]
    if name != "Selection.plot":
        assert any(
            len(line.get_ydata()) and np.all(line.get_ydata() != 0.1) for line in axes[-1].lines
        )


@pytest.mark.parametrize("name", [name for name in PLOTS if name != "Selection.plot"])
def test_gaps_give_one_warning_and_infinity_an_error(name):
    data = SYSTEMS[1].reset_index(drop=True)
    data.loc[7, "y"] = np.nan
    with warns_once("Left out 1 missing value"):
        PLOTS[name][0](data, Figure())
    data.loc[7, "y"] = np.inf
    with pytest.raises(SimoutError, match="infinite value .* at obs=7"):
        PLOTS[name][0](data, Figure())


@every_plot
def test_without_matplotlib_it_says_what_to_install(name, monkeypatch):
    monkeypatch.setattr(simacc._plots, "find_spec", lambda name: None)
    with pytest.raises(SimoutError, match=rf'{name} needs matplotlib: pip install "simacc\[plot'):
        draw(name, LONG)
