"""Runs that end at different times."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from simacc._cli import main
from tests.support import unwarned, warns_once

FIELDS = ["estimate", "lower", "upper", "band_lower", "band_upper", "n"]


def walks(reps=20, steps=30):
    """Two systems of random walks, with NaN once they have fallen below 0. One lasts to the end."""
    values = 3 + np.random.default_rng(0).normal(size=(2, reps, steps)).cumsum(axis=2)
    values[0, 0], values[1] = np.abs(values[0, 0]), values[1] - 0.5 * np.arange(steps)
    values[np.cumsum(values < 0, axis=2) - (values < 0) > 0] = np.nan
    coords = {"system": ["a", "b"], "step": np.arange(steps)}
    return xr.DataArray(values, coords, ["system", "rep", "step"], "level")


FORMS = {
    "data array": lambda runs: runs,
    "dataset": lambda runs: runs.to_dataset(),
    "series": lambda runs: runs.to_series().dropna(),
    "frame": lambda runs: runs.to_dataframe().dropna().reset_index(),
}


def table(result):
    return result.to_dataframe() if isinstance(result, xr.Dataset) else result


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_there_is_no_estimate_once_a_run_has_ended(form):
    runs = walks()
    with warns_once("ended='last'.*ended=0.*ended='drop'"):
        result = table(form(runs).simout.curve_ci())
    going = runs.count("rep").values.ravel()
    assert ((result["status"] == "ambiguous") == ((going > 0) & (going < 20))).all()
    assert (result["estimate"].notna() == (going == 20)).all()


@pytest.mark.parametrize("dt", [None, 4])
@pytest.mark.parametrize("ended", ["last", 0, -2.5])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_ended_run_counts_as_if_it_had_gone_on_logging(form, ended, dt):
    runs = walks()
    last = pd.DataFrame(runs.values.reshape(40, -1)).ffill(axis=1).to_numpy().reshape(runs.shape)
    logged = runs.copy(data=last) if ended == "last" else runs.fillna(ended)
    with unwarned():
        found, expected = form(runs).simout.curve_ci(dt, ended=ended), logged.simout.curve_ci(dt)
    np.testing.assert_allclose(table(found)[FIELDS], table(expected)[FIELDS], atol=1e-9)


def test_drop_gives_the_mean_of_the_runs_that_go_on():
    with unwarned():
        found = walks().simout.curve_ci(ended="drop")
    np.testing.assert_allclose(found["estimate"], walks().mean("rep"))


def day(length=lambda rep: 100):
    rng = np.random.default_rng(1)
    times = [np.sort(rng.uniform(0, 100, rng.poisson(150))) for _ in range(30)]
    runs = [pd.Series(rng.normal(size=len(t)), pd.Index(t, name="time")) for t in times]
    runs = [run[run.index < length(rep)] for rep, run in enumerate(runs)]
    return pd.concat(runs, keys=range(30), names=["rep"]).rename("wait")


def test_the_last_customers_of_a_common_day_draw_no_warning():
    assert (day().simout.curve_ci(20)["status"] == "ok").all()


def test_a_run_of_customers_that_stops_early_has_ended():
    log = day(lambda rep: 50 if rep == 3 else 100)
    with warns_once("do not last through time=40"):
        assert log.simout.curve_ci(20)["status"].tolist() == ["ok"] * 2 + ["ambiguous"] * 3
    with unwarned():
        low, high = (log.simout.curve_ci(20, ended=x)["estimate"] for x in (0, 30))
    np.testing.assert_allclose((high - low).iloc[3:], 1, rtol=0.01)


def test_a_state_holds_from_its_last_change_to_the_common_end():
    log = (day() > 0).astype(float)
    end = log.index.get_level_values("time").max()
    closing = log.groupby("rep").last().set_axis(pd.MultiIndex.from_product([range(30), [end]]))
    closed = pd.concat([log, closing.rename_axis(["rep", "time"])]).sort_index(kind="stable")
    with unwarned():
        found, expected = (x.simout.curve_ci(5, time_weighted=True) for x in (log, closed))
    np.testing.assert_allclose(found[FIELDS], expected[FIELDS])


@pytest.mark.parametrize(
    "options", [{"ended": "zero"}, {"ended": np.nan}, {"ended": 0, "period": 5}]
)
def test_bad_arguments(options):
    with pytest.raises(SimoutError, match="ended"):
        walks().simout.curve_ci(**options)


def test_an_average_that_stops_with_a_very_short_run_says_so():
    runs = xr.DataArray(np.random.default_rng(0).normal(size=(5, 400)), dims=["rep", "obs"])
    runs[0, 350:] = np.nan
    assert runs.simout.mser()["status"] == "ok"
    runs[0, 100:] = np.nan
    with warns_once("end at very different points"):
        runs.simout.welch(5)
    with warns_once("end at very different points"):
        assert runs.simout.mser()["status"] != "ok"


@pytest.mark.parametrize("method", ["ci", "simultaneous_ci"])
def test_time_as_a_further_key_does_not_hide_an_end(method):
    runs = walks().isel(system=0, drop=True).rename(step="day")
    with warns_once("have ended before day="):
        result = getattr(runs.simout, method)()
    assert ((result["status"] == "ambiguous") == (runs.count("rep") < 20)).all()
    assert (result["upper"].isnull() == (runs.count("rep") < 20)).all()


def test_the_report_and_the_command_ask_and_take_the_answer(tmp_path, capsys):
    log = FORMS["frame"](walks())
    assert "ended='last'" in str(log.simout.report())
    report = log.simout.report(ended=0)
    assert "ended=" not in str(report)
    assert "After its end, a run counts as 0." in report._repr_html_()
    log.to_csv(path := tmp_path / "walks.csv", index=False)
    for flags, asks in (([], True), (["--ended", "last"], False), (["--ended", "0"], False)):
        assert main([str(path), *flags]) == 0
        assert ("end at different times" in " ".join(capsys.readouterr().out.split())) == asks
