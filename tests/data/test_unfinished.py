"""Customers who have not finished when the run ends."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutWarning
from simacc._cli import main
from tests.support import rate_tolerance, unwarned


def ward(length=60.0, reps=30, seed=0, mean_stays=(4, 5)):
    """Patients who stay for an exponential time, which is missing if they are in at the end."""
    rng, runs = np.random.default_rng(seed), {}
    for system, mean in zip("ab", mean_stays, strict=False):
        for rep in range(reps):
            time = np.sort(rng.uniform(0, length, rng.poisson(3 * length)))
            stay = rng.exponential(mean, len(time))
            runs[system, rep] = pd.DataFrame(
                {"time": time, "stay": np.where(time + stay < length, stay, np.nan)}
            )
    return pd.concat(runs, names=["system", "rep"]).droplevel(2).reset_index()


LOG = ward()
START = pd.Timestamp("2031-05-05")
HOURS = pd.to_timedelta(LOG["time"], unit="h")
FORMS = {
    "frame": LOG,
    "series": LOG.set_index(["system", "rep", "time"])["stay"],
    "dataset": LOG.simout.to_xarray(),
    "data array": LOG.simout.to_xarray()["stay"],
    "timedeltas": LOG.assign(time=HOURS, stay=pd.to_timedelta(LOG["stay"], unit="h")),
    "dates": LOG.assign(time=START + HOURS),
    "a date per run": LOG.assign(time=START + HOURS + pd.to_timedelta(7 * LOG["rep"], unit="D")),
    "unlabelled arrivals": LOG.rename(columns={"time": "came"}),
    "a stage that few visit": LOG.assign(stay=LOG["stay"].where(LOG.index % 3 == 0)),
}


def of_stay(result, field):
    result = result.to_dataframe() if isinstance(result, xr.Dataset) else result
    return (result.xs("stay", level="response") if result.index.nlevels > 1 else result)[field]


@pytest.mark.parametrize("log", FORMS.values(), ids=FORMS)
def test_the_mean_is_not_ok_until_the_call_in_the_message_is_made(log):
    with pytest.warns(SimoutWarning, match="cut the arrivals off") as caught:
        assert (of_stay(log.simout.ci(terminating=True), "status") == "unfinished").all()
    call = re.search("in time: (.*)", str(caught[0].message))[1]
    with unwarned():
        result = eval(f"log{call}").simout.ci(terminating=True)
    assert (of_stay(result, "status") == "ok").all()
    stays = of_stay(result, "estimate")
    if log is FORMS["timedeltas"]:
        stays = stays / pd.Timedelta(hours=1)
    np.testing.assert_allclose(stays, [4, 5], rtol=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.ci(),
        lambda s: s.replication_ci(),
        lambda s: s.simultaneous_ci(),
        lambda s: s.quantile_ci(0.9),
        lambda s: s.compare("a", "b"),
        lambda s: s.pairwise("a", relative=True),
        lambda s: s.mcb(),
        lambda s: s.meets(at_most=4.8),
        lambda s: s.pareto(minimize=True),
    ],
)
def test_no_method_is_ok_or_gives_a_verdict(call):
    with pytest.warns(SimoutWarning, match="cut the arrivals off"):
        result = call(FORMS["series"].simout)
    result = result.to_frame().T if isinstance(result, pd.Series) else result
    assert (result["status"] == "unfinished").all()
    for name, value in {"verdict": "undecided", "may_be_best": True, "dominated": False}.items():
        assert name not in result or (result[name] == value).all()


def test_no_system_is_selected():
    with pytest.warns(SimoutWarning, match="cut the arrivals off"):
        choice = LOG.simout.anytime_select(delta=0.5, minimize=True)
    assert (choice.best, choice.survivors) == (None, ["a", "b"])
    assert "unfinished" in choice.reason


def test_a_curve_loses_only_its_last_stretches():
    with pytest.warns(SimoutWarning, match="cut the arrivals off"):
        status = FORMS["series"]["a"].simout.curve_ci(10)["status"]
    assert status.iloc[[0, 1, 2, 5]].tolist() == ["ok", "ok", "ok", "unfinished"]


def test_blanks_that_cannot_move_the_mean_leave_it_ok():
    whole = ward(length=100, mean_stays=[0.01]).dropna()
    one_short = whole.assign(stay=whole["stay"].mask(whole.index == whole.index[-1]))
    by_design = whole.assign(stay=whole["stay"].where(whole.index % 3 == 0))
    for log in (one_short, by_design):
        with unwarned():
            assert (log.simout.ci(terminating=True)["status"] == "ok").all()


def test_ok_is_rarely_wrong():
    rng, dims = np.random.default_rng(0), ["study", "rep", "obs"]
    time, stay = np.sort(rng.uniform(0, 100, (200, 30, 50))), rng.exponential(4, (200, 30, 50))
    log = xr.DataArray(np.where(time + stay < 100, stay, np.nan), {"time": (dims, time)}, dims)
    with unwarned():
        result = log.simout.ci(terminating=True)
    wrong = (result["lower"] > 4) | (result["upper"] < 4)
    assert wrong.mean() > 0.2
    assert (wrong & (result["status"] == "ok")).mean() < 0.05 + rate_tolerance(0.05, 200)


def test_the_report_has_no_finding_and_its_flag_works(tmp_path, capsys):
    report = LOG.simout.report(minimize=True, terminating=True)
    assert (report.tables["means"]["status"] == "unfinished").all()
    assert "the lowest" not in str(report)
    LOG.to_csv(path := tmp_path / "ward.csv", index=False)
    command = [str(path), "--minimize", "stay", "--terminating"]
    assert main(command) == 0
    flags = re.search(r"--until\s+\S+", capsys.readouterr().out)[0]
    assert main(command + shlex.split(flags)) == 0
    assert "'a' has the lowest 'stay'" in capsys.readouterr().out
