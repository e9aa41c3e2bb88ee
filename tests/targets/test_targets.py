"""Targets and Pareto fronts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from simacc._stats import targets
from tests.support import public_log, rate_tolerance, unwarned, warns_once

# Symmetric and without a trend, so that the limits are Student's. Its standard deviation is 1.
NOISE = stats.zscore(np.repeat(np.arange(1.0, 16), 2) * np.tile([1, -1], 15), ddof=1)


def study(**means):
    """Thirty replications of systems 0, 1, ... with exactly these means."""
    count = len(next(iter(means.values())))
    index = pd.MultiIndex.from_product([range(count), range(30)], names=["system", "rep"])
    return pd.DataFrame({k: np.add.outer(v, NOISE).ravel() for k, v in means.items()}, index)


def test_verdicts_name_their_responses():
    runs = study(wait=[1, 9, 5.1, 4.9, 9], served=[90, 90, 90, 80, 10], other=[np.nan] * 5)
    options = {"at_most": {"wait": 5}, "at_least": {"served": 80}}
    found = runs.simout.meets(**options)
    assert found["verdict"].tolist() == ["yes", "no", "undecided", "undecided", "no"]
    assert found["fails"].tolist() == ["", "wait", "", "", "wait, served"]
    assert found["open"].tolist() == ["", "", "wait", "wait, served", ""]
    assert (found["status"] == "ok").all()
    assert found["n_needed"][[0, 1, 3, 4]].tolist() == [30, 30, np.inf, 30]
    n = np.arange(30, 2000)
    assert found["n_needed"][2] == n[stats.t.isf(0.05 / 10, n - 1) / np.sqrt(n) <= 0.1][0]
    array = runs.to_xarray().simout.meets(**options).to_dataframe()
    assert array.values.tolist() == found.values.tolist()


def test_the_limits_are_one_sided_and_split_within_each_slice():
    runs = pd.concat({gap: study(wait=[0, 0, 0]) for gap in (3, 4)}, names=["gap"])
    for over, count in ((None, 6), ("system", 3)):
        limit = stats.t.isf(0.05 / count, 29) / np.sqrt(30)
        verdicts = [
            set(runs.simout.meets(at_most=limit * factor, over=over)["verdict"])
            for factor in (1.001, 0.999, -0.999, -1.001)
        ]
        assert verdicts == [{"yes"}, {"undecided"}, {"undecided"}, {"no"}]


def test_one_system_a_range_and_timedeltas():
    waits = study(wait=[10])["wait"].loc[0]
    assert waits.simout.meets(at_least=9, at_most={"wait": 11})["verdict"] == "yes"
    assert waits.simout.meets(at_least=11, at_most=12)["verdict"] == "no"
    spans = pd.to_timedelta(waits, unit="min")
    assert spans.simout.meets(at_most=pd.Timedelta("11min"))["verdict"] == "yes"
    with pytest.raises(SimoutError, match="timedeltas"):
        spans.simout.meets(at_most=11)


def test_an_event_that_did_not_occur_in_one_system_is_not_ruled_out():
    breached = study(breach=[0, -9]) > 0
    limit = stats.binomtest(0, 30).proportion_ci(0.95).high  # two systems, one side each
    verdicts = [breached.simout.meets(at_most=limit * f)["verdict"][1] for f in (1.001, 0.999)]
    assert verdicts == ["yes", "undecided"]


def test_a_status_rests_on_the_responses_that_decide():
    runs = study(wait=[1, 9], stay=[1, 1])
    runs["stay"] = np.where(runs.index.codes[1] == 7, 2.0, 1.5)  # one outlier
    with warns_once("too few replications of system=0, or too few for such skewed"):
        found = runs.simout.meets(at_most={"wait": 5, "stay": 1.8})
    assert found["status"].tolist() == ["too_short", "ok"]
    assert found["verdict"].tolist() == ["undecided", "no"]
    assert found["n_needed"][0] > 30
    far = runs.simout.meets(at_most={"wait": 5, "stay": 5})  # beyond any doubt about the outlier
    assert (far["verdict"].tolist(), set(far["status"])) == (["yes", "no"], {"ok"})
    unseen = runs.assign(breach=False).simout.meets(at_most={"wait": 5, "breach": 0.01})
    assert unseen["verdict"].tolist() == ["undecided", "no"]  # thirty zeros do not show 1%


def test_dominance_needs_evidence_on_every_response():
    runs = study(wait=[1, 9, 1.1, 9, 20], served=[50, 40, 40, 90, 30])
    found = runs.simout.pareto({"wait": True, "served": False})
    assert found["dominated"].tolist() == [False, True, False, False, True]
    assert found["dominated_by"][[1, 4]].tolist() == [0, 0]
    assert runs.simout.pareto(True)["dominated"].tolist() == [False, False, False, True, False]


def test_a_planned_cost_is_compared_exactly_and_is_not_taken_for_a_key():
    long = study(wait=[9, 5, 5, 1]).reset_index()
    long = long.assign(nurses=4 + long["system"] // 2, beds=long.pop("system") % 2)
    long["cost"] = 100 * long["nurses"]
    options = {"minimize": {"wait": True, "cost": True}, "over": ["nurses", "beds"]}
    found = long.simout.pareto(**options)
    assert found["dominated_by"].dropna().to_dict() == {(4, 0): (4, 1), (5, 0): (5, 1)}
    assert (found["status"] == "ok").all()
    array = long.set_index(["nurses", "beds", "rep"]).to_xarray().simout.pareto(**options)
    assert array["dominated"].values.ravel().tolist() == found["dominated"].tolist()
    assert array["dominated_by"].sel(nurses=5, beds=0).item() == (5, 1)


def test_the_keys_of_a_long_frame_are_found_beside_a_planned_cost():
    long = study(wait=[1, 9, 5]).reset_index().assign(cost=lambda rows: 100 * rows["system"])
    found = long.simout.pareto({"wait": True, "cost": True})
    assert found["dominated"].tolist() == [False, True, True]
    sweep = long.rename(columns={"system": "nurses", "rep": "run_number"})
    found = sweep.simout.meets(at_most={"wait": 7, "cost": 150})
    assert (found.index.name, found["fails"].tolist()) == ("nurses", ["", "wait", "cost"])
    assert sweep.simout.pareto({"wait": True, "cost": True})["dominated"].sum() == 2


@pytest.mark.parametrize("over", [["beds", "nurses"], ["nurses", "beds"]])
def test_a_winner_is_labelled_like_the_rows(over):
    runs = study(wait=[5, 1, 9, 9]).set_axis(
        pd.MultiIndex.from_product([[1, 2], [1, 2], range(30)], names=["nurses", "beds", "rep"])
    )
    found = runs.simout.pareto(True, over=over)
    assert set(found["dominated_by"].dropna()) == set(found.index[~found["dominated"]]) == {(1, 2)}


def test_dominators_against_a_comparison_of_all_pairs():
    rng = np.random.default_rng(0)
    lower = rng.integers(8, size=(200, 3)) * 1.0
    upper = lower + rng.integers(3, size=lower.shape)
    found = targets.dominators(
        targets.Limits(lower, lower, upper, lower, lower, 0.95, lower), np.full(3, True)
    )
    beats = (upper[:, None] <= lower).all(axis=2) & (upper[:, None] < lower).any(axis=2)
    dominated = beats.any(axis=0)
    assert (found >= 0).tolist() == dominated.tolist()
    assert beats[found[dominated], np.flatnonzero(dominated)].all()
    assert not dominated[found[dominated]].any()


@pytest.mark.parametrize("common", [0.0, 0.7])
def test_all_verdicts_are_right_together_for_skewed_output(common):
    """Every mean is 1, so any yes is wrong for a target just below that, as is any dominance."""
    rng, studies = np.random.default_rng(1), 500
    shared, own = rng.normal(size=(studies, 1, 30)), rng.normal(size=(studies, 12, 30))
    values = np.exp(common**0.5 * shared + (1 - common) ** 0.5 * own - 0.5)
    data = xr.DataArray(values, dims=["study", "system", "rep"])
    with unwarned():
        verdicts = data.simout.meets(at_most=1 - 1e-9, over="system")["verdict"]
        dominated = data.simout.pareto(True)["dominated"]
    for wrong in (verdicts == "yes", dominated):
        assert wrong.any("system").mean() < 0.05 + rate_tolerance(0.05, studies)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("meets", {}, "Give a target"),
        ("meets", {"at_most": {"wiat": 1}}, "'wiat', which is not a response.*'wait', 'cost'"),
        ("meets", {"at_most": 1}, "say which one at_most is for"),
        ("meets", {"at_most": {"wait": np.nan}}, r"at_most\['wait'\] must be a finite number"),
        ("meets", {"at_most": {"wait": 1}, "at_least": {"wait": 2}}, "at_least is above at_most"),
        ("meets", {"at_most": {"wait": 1}, "over": "beds"}, "'beds', which is not an axis"),
        ("pareto", {"minimize": {}}, "Give the responses"),
        ("pareto", {"minimize": {"wait": "min"}}, "True or False"),
        ("pareto", {"minimize": {"stay": True}}, "'stay', which is not a response"),
        ("pareto", {"minimize": True}, "give over='nurses'"),
    ],
)
def test_bad_input(name, options, message):
    runs = study(wait=[1, 2], cost=[3, 4]).rename_axis(["nurses", "rep"])
    with pytest.raises(SimoutError, match=message):
        getattr(runs.simout, name)(**options)


def test_the_treatment_centre_s_scenarios():
    log = pd.read_csv(public_log("treat_sim_scenarios.csv"))
    found = log.simout.meets(at_most={"05_total_time(non-trauma)": 210})
    assert found.index[found["verdict"] == "yes"].tolist() == ["treat+1"]
