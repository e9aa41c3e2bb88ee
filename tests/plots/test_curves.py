"""The plots along a run."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose
from scipy import stats

import simacc
from simacc import SimoutError
from simacc._plots.prepare import SEGMENTS, envelope
from simacc._stats.steady_state.batch_means import errors_by_batch_size
from tests.contract.forms import CONTAINERS, FORMS, study
from tests.plots import drawn
from tests.plots.drawn import draw
from tests.support import rate_tolerance, unwarned

WARMING = simacc.models.AR1(0.9, start=50).simulate(1000, reps=5, seed=1)
RUN = simacc.models.AR1(0.8).simulate(3000, seed=2)["value"]


def truncation(ax):
    return [line.get_xdata()[0] for line in drawn.marked(ax, "cut")]


@pytest.mark.parametrize("n", [1, 4000, 4001, 10_000, 54_321])
def test_the_envelope_keeps_the_extremes_of_every_segment(n):
    y = np.random.default_rng(n).normal(size=n)
    kept, size = envelope(y), -(-n // SEGMENTS)
    assert len(kept) <= 2 * SEGMENTS + 2
    assert (np.diff(kept) > 0).all()
    extremes = {f(y[start : start + size]) for start in range(0, n, size) for f in (min, max)}
    assert extremes | {y[0], y[-1]} <= set(y[kept])


def test_a_long_run_is_thinned_but_keeps_its_spikes():
    values = np.random.default_rng(0).normal(size=300_001)
    values[[123_457, 300_000 - 1]] = 50, -50
    trace = draw(pd.Series(values), "plot_run")[0].lines[0].get_xydata()
    assert len(trace) < 5000
    assert trace[np.abs(trace[:, 1]) == 50].tolist() == [[123_457, 50], [299_999, -50]]
    assert (trace[:, 1] == values[trace[:, 0].astype(int)]).all()


def test_welch_marks_the_truncation_point_of_mser_or_the_one_given():
    (ax,) = draw(WARMING, "plot_welch")
    assert truncation(ax) == WARMING.simout.mser()["warmup"].tolist()
    assert truncation(ax)[0] > 0
    assert_allclose(drawn.points(ax, "w = 50")[:, 1], WARMING.simout.welch()["value"])
    assert drawn.legend(ax) == ["w = 3", "w = 12", "w = 50"]
    assert truncation(*draw(WARMING, "plot_welch", warmup=80)) == [80]
    assert truncation(*draw(WARMING, "plot_welch", warmup=0)) == []
    both = pd.concat({"a": WARMING, "b": WARMING}, names=["system"])
    given = pd.Series({"b": 20, "a": 10}).rename_axis("system")
    assert [truncation(ax) for ax in draw(both, "plot_welch", warmup=given)] == [[10], [20]]


@pytest.mark.parametrize("n", [20, 1000], ids=["too short for mser", "drifting"])
def test_welch_says_when_no_truncation_point_was_found(n):
    (ax,) = draw(pd.Series(np.arange(n) + np.sin(np.arange(n))), "plot_welch")
    assert (truncation(ax), ax.texts[0].get_text()) == ([], "no end of the warm-up found")


@pytest.mark.parametrize(
    ("stamps", "name", "places"),
    [
        (np.arange(3000) / 4, "time", np.arange(3000) / 4),
        (pd.to_timedelta(np.arange(3000), unit="min"), "time (h)", np.arange(3000) / 60),
        (
            pd.date_range("2024-03-30", periods=3000, freq="min", tz="Europe/Oslo"),
            "time",
            dates.date2num(np.datetime64("2024-03-29T23:00")) + np.arange(3000) / 1440,
        ),
        (
            pd.period_range("2024-01-01", periods=3000, freq="D"),
            "time",
            dates.date2num(np.datetime64("2024-01-01")) + np.arange(3000),
        ),
    ],
    ids=["numbers", "timedeltas", "dates", "periods"],
)
def test_curves_and_the_truncation_point_are_at_their_time_stamps(stamps, name, places):
    run = RUN.set_axis(pd.Index(stamps, name="time"))
    (ax,) = draw(run, "plot_welch", 0, warmup=100)
    assert ax.get_xlabel() == name
    assert_allclose(drawn.points(ax, "w = 0")[:, 0], places, rtol=1e-12)
    assert_allclose(truncation(ax), places[100], rtol=1e-12)


def test_runs_with_their_own_clocks_are_averaged_by_count():
    log = WARMING.reset_index()
    log["obs"] = log["obs"] * (1.5 + log["rep"])
    (ax,) = draw(log, "plot_welch", 0)
    warmups = WARMING.simout.mser()["warmup"].tolist()
    assert (ax.get_xlabel(), truncation(ax)) == ("observation", warmups)
    assert [line.get_xdata()[2] for line in draw(log, "plot_run")[0].lines] == [3, 5, 7]


def test_autocorrelations_follow_their_definition():
    ax = draw(RUN, "plot_run", lags=70, confidence=0.9)[2]
    d = RUN.to_numpy() - RUN.mean()
    assert_allclose(ax.lines[0].get_ydata(), [d[k:] @ d[: len(d) - k] / (d @ d) for k in range(71)])
    (span,) = drawn.marked(ax, "band")
    limits = span.get_path().transformed(span.get_patch_transform()).get_extents().intervaly
    assert_allclose(limits, stats.norm.interval(0.9, scale=3000**-0.5))


@pytest.mark.parametrize("phi", [0, 0.9, 0.999])
def test_the_default_lags_show_the_decay(phi):
    run = simacc.models.AR1(phi).simulate(200_000, seed=1)
    lag, correlation = draw(run, "plot_run")[2].lines[0].get_xydata().T
    decayed = np.log(0.1) / np.log(phi) if phi else 10
    assert decayed < lag[-1] < 4 * decayed
    assert correlation[0] == 1


def test_it_says_how_many_runs_it_left_out():
    trace, *_ = draw(WARMING, "plot_run", n_reps=2)
    assert (drawn.title(trace), len(trace.lines)) == ("2 of 5 runs", 2)
    assert drawn.title(*draw(WARMING, "plot_batches", n_reps=9)) == ""


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_magnitudes_are_not_squared(scale):
    for name, place, factor in (("plot_batches", 0, scale), ("plot_run", 2, 1)):
        plain, scaled = (draw(run, name)[place].lines[0].get_ydata() for run in (RUN, RUN * scale))
        assert_allclose(scaled, plain * factor, rtol=1e-8)


def test_batch_sizes_double_while_there_are_eight_batches():
    (ax,) = draw(RUN, "plot_batches", confidence=0.9)
    sizes, errors = ax.lines[0].get_xydata().T
    assert sizes.tolist() == [2**k for k in range(9)]
    with unwarned():
        assert_allclose(errors, [RUN.simout.batch_means_ci(int(m)).std_error for m in sizes])
    dof = 3000 // sizes - 1
    limits = [errors * np.sqrt(dof / stats.chi2.ppf(q, dof)) for q in (0.95, 0.05)]
    assert_allclose(drawn.band(ax.collections[0])[:, 1:].T, limits)


def test_the_limits_of_a_standard_error_cover_it():
    runs = np.random.default_rng(0).normal(size=(1000, 64))
    found = [errors_by_batch_size(run, 0.9)[1] for run in runs]
    rates = np.mean([(each["lower"] < 1 / 8) & (each["upper"] > 1 / 8) for each in found], axis=0)
    assert_allclose(rates, 0.9, atol=rate_tolerance(0.9, 1000))


@pytest.mark.parametrize("form", CONTAINERS)
def test_convergence_along_runs_is_ci_of_their_beginnings(form):
    long = study(120, True).query("system == 'b' and rep < 4")
    (ax,) = draw(FORMS[form](long), "plot_convergence", "obs", confidence=0.9)
    counts, estimates = drawn.points(ax, "estimate").T
    assert counts[-1] == long["obs"].max() + 1
    with unwarned():
        found = pd.concat(long[long["obs"] < n].simout.ci(confidence=0.9) for n in counts[::8])
    assert_allclose(estimates[::8], found["estimate"])
    assert_allclose(drawn.band(*drawn.marked(ax, "interval"))[::8, 1:], found[["lower", "upper"]])
    unreliable = np.isin(counts[::8], drawn.points(ax, "too_short")[:, 0])
    assert unreliable.tolist() == (found["status"] == "too_short").tolist()


def test_convergence_reads_plain_rows_as_ci_does():
    values = pd.Series(RUN.to_numpy()[:200])
    assert draw(values, "plot_convergence")[0].get_xlabel() == "observations"
    assert draw(values.rename_axis("rep"), "plot_convergence")[0].get_xlabel() == "replications"
    assert draw(values, "plot_convergence", "rep")[0].get_xlabel() == "replications"


@pytest.mark.parametrize(
    ("data", "name", "options", "message"),
    [
        (RUN, "plot_welch", {"w": []}, "w must be a whole number"),
        (RUN, "plot_welch", {"w": [5, 2.5]}, "w must be a whole number"),
        (RUN, "plot_welch", {"w": 2000}, "needs at least 4001 observations"),
        (RUN, "plot_welch", {"warmup": -1}, "warmup must be"),
        (RUN, "plot_run", {"lags": 0}, "lags must be"),
        (RUN, "plot_run", {"n_reps": 0}, "n_reps must be"),
        (RUN[:9], "plot_batches", {}, "needs at least 16 observations"),
        (RUN, "plot_convergence", {"along": "time"}, "along must be one of"),
        (WARMING.loc[[0]], "plot_convergence", {}, "along='obs'"),
        (RUN * np.nan, "plot_run", {}, "every value is missing"),
        (pd.DataFrame(np.eye(130)).add_prefix("x"), "plot_batches", {}, "130 panels"),
    ],
)
def test_what_cannot_be_drawn_raises(data, name, options, message):
    with pytest.raises(SimoutError, match=message):
        draw(data, name, **options)
