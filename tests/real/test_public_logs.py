"""Simulators' own files, read with pandas alone.

All are MIT-licensed and on GitHub: Arena from pedroliman/arena2r (inst/extdata), NetLogo from
jonathan-g/analyzeBehaviorspace (inst/test_data at 980f593983), and simmer from
pythonhealthdatascience/rdesrap_mms (tests/testthat/testdata).
"""

import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError
from tests.support import public_log, unwarned, warns_once


@pytest.mark.parametrize("seed", [None, 1, 2])
@pytest.mark.parametrize("obs", [None, "start_time"])
def test_simmer_waits_in_any_row_order(seed, obs):
    log = pd.read_csv(public_log("simmer_arrivals.csv"))
    log = log if seed is None else log.sample(frac=1, random_state=seed)
    with unwarned():  # shuffled, the unfinished patients' NaN lie inside the runs
        result = log.simout.label(
            rep="replication", obs=obs, values="wait_time"
        ).simout.replication_ci(robust=False)
    row = result.loc["wait_time"]
    assert (round(row.estimate, 5), round(row.half_width, 5), row.n) == (0.04665, 0.07292, 10)


def test_simmer_resources_where_system_is_a_response_and_the_limit_is_infinite():
    log = pd.read_csv(public_log("simmer_resources.csv"))
    with pytest.raises(SimoutError, match="infinite value in .*'queue_size'"):
        log.simout.time_average()

    def by_hand(run):
        return np.sum(run["system"] * np.diff(run["time"], append=80)) / 80

    window = {"start": 0, "initial": 0, "until": 80}
    assert log["time"].max() < 80
    wanted = [by_hand(run) for _, run in log.groupby("replication")]
    labelled = log.simout.label(rep="replication", obs="time", values=["queue", "system"])
    np.testing.assert_allclose(labelled.simout.time_average(**window)["system"], wanted)
    assert log.simout.label(rep="replication", obs="time", values="queue").index.names == [
        "rep",
        "obs",
    ]
    means = log[["replication", "time", "system", "queue"]].simout.time_average(**window)
    np.testing.assert_allclose(means["system"], wanted)


def test_netlogo_runs_are_independent_samples():
    table = pd.read_csv(public_log("netlogo_butterfly_table.csv"), skiprows=6)
    labelled = table.simout.label(system="q", rep="[run number]", values="corridor-width")
    for data in (labelled, labelled.simout.to_xarray()["corridor-width"].to_pandas().T):
        row = data.simout.replication_ci(robust=False).iloc[0]
        assert (round(row.estimate, 3), round(row.half_width, 3), row.n) == (742.204, 12.701, 10)
    assert labelled.simout.kn_select(delta=20).best == 0


def arena():
    files = {i: pd.read_csv(public_log(f"arena_scenario{i}.csv"), index_col=0) for i in range(1, 5)}
    return pd.concat(files, names=["scenario"]).filter(like="Rep ")


ARENA_FORMS = {
    "a row per scenario": lambda times: times,
    "a column per scenario": lambda times: times.T.rename_axis(columns=None),
    "melted and shuffled": lambda times: (
        times.reset_index().melt("scenario", var_name="rep").sample(frac=1, random_state=0)
    ),
    "xarray": lambda times: times.simout.to_xarray(),
}


@pytest.mark.parametrize("form", ARENA_FORMS)
def test_arena_selects_the_fourth_scenario(form):
    times = ARENA_FORMS[form](arena().xs("Entity 1.TotalTime", level="Statistic Name"))
    choice = times.simout.kn_select(delta=1, n0=10, minimize=True)
    assert choice.best == 4
    assert choice.table["n_used"].tolist() == [10, 12, 17, 17]


def test_arena_statistics_each_get_their_interval():
    with warns_once("All values of"):
        result = arena().loc[1].simout.replication_ci()
    assert round(result.loc["Entity 1.TotalTime", "estimate"], 2) == 11.15
    assert result["status"].value_counts().to_dict() == {"ok": 19, "constant": 5}
