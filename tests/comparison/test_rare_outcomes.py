"""Values that never varied, and rare outcomes that a sample may lack."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.comparison.support import rare_outcome
from tests.support import rate_tolerance, unwarned, warns_once

NOISE = np.random.default_rng(0).normal(size=30)


def study(**responses):
    """Each response is given as a row of replications per system."""
    shape = np.shape(next(iter(responses.values())))
    index = pd.MultiIndex.from_product(map(range, shape), names=["system", "rep"])
    return pd.DataFrame({name: np.ravel(rows) for name, rows in responses.items()}, index)


@pytest.fixture
def lost():
    """System 0 never lost a call. The others lost 4 on average on the days that they did."""
    rows = np.zeros((3, 30))
    rows[1, 2::3], rows[2, ::2] = 1, 6
    return study(lost=rows)["lost"]


def test_a_system_that_never_varied_allows_for_what_the_others_show(lost):
    limit = 4 * (1 - (0.05 / 3) ** (1 / 30))
    found = [lost.simout.meets(at_most=limit * f).loc[0] for f in (1.001, 0.999, 0.5)]
    assert [row.verdict for row in found] == ["yes", "undecided", "undecided"]
    assert {row.status for row in found} == {"ok"}
    n = np.arange(30, 200)
    assert found[2].n_needed == n[4 * (1 - (0.05 / 3) ** (1 / n)) <= limit / 2][0]
    gap = lost.simout.compare(0, 2, paired=False)
    assert gap.status == "ok"
    assert gap.upper - gap.estimate > 6 * (1 - 0.025 ** (1 / 30))


@pytest.mark.parametrize("value", [0, 1, 480])
@pytest.mark.parametrize("n_systems", [1, 3])
def test_no_verdict_if_nothing_shows_the_size_of_a_rare_event(value, n_systems):
    runs = study(y=np.full((n_systems, 30), value), wait=[NOISE] * n_systems)
    with warns_once("rare event.*before 300"):
        found = runs.simout.meets(at_most={"y": value + 100, "wait": 5})
    assert (set(found["verdict"]), set(found["n_needed"])) == ({"undecided"}, {300})
    assert "ok" not in set(found["status"])


def test_a_value_that_the_design_fixes_is_exact():
    runs = study(cost=np.repeat([[100], [200]], 30, axis=1), wait=[NOISE, NOISE[::-1]])
    runs = runs.rename_axis(columns="response")
    found = runs.simout.meets(at_most={"cost": 100, "wait": 5})
    assert (found["verdict"].tolist(), set(found["status"])) == (["yes", "no"], {"ok"})
    assert runs.simout.compare(1, 0, margin=99)["verdict"]["cost"] == "different"
    assert runs.simout.mcb(minimize=True)["may_be_best"][:, "cost"].tolist() == [True, False]
    with warns_once("share a seed"):  # nothing shows that the seeds differ
        assert set(runs["cost"].simout.meets(at_most=150)["status"]) == {"constant"}


def test_zeros_are_no_tie_on_a_pareto_front():
    runs = study(lost=np.zeros((2, 30)), cost=[NOISE, NOISE + 50])
    with warns_once("rare event"):
        assert not runs.simout.pareto(True)["dominated"].any()
    longer = study(
        lost=np.zeros((2, 300)), cost=np.random.default_rng(1).normal([[0], [9]], 1, (2, 300))
    )
    assert longer.simout.pareto(True)["dominated"].tolist() == [False, True]


def test_no_equivalence_from_a_difference_that_never_varied():
    with warns_once("same in every replication"):
        found = study(y=[NOISE, NOISE])["y"].simout.compare(0, 1, margin=1)
    assert (found.verdict, found.status) == ("undecided", "constant")


def test_no_selection_among_systems_that_were_all_zero():
    with warns_once("rare event"):
        choice = study(y=np.zeros((2, 30))).simout.anytime_select(0.5)
    assert (choice.decided, choice.tied, choice.table["n_needed"].min()) == (False, False, 300)


def test_an_outcome_that_struck_both_systems_may_strike_one():
    a = np.where(np.arange(30) % 10 == 3, 300, NOISE)
    found = study(y=[a, a + NOISE[::-1] / 10])["y"].simout.compare(0, 1)
    margin = rare_outcome(a) * (1 - 0.025 ** (1 / 30))
    assert found.upper - found.estimate == pytest.approx(margin)


def test_a_warning_names_the_control_if_that_is_at_fault():
    runs = pd.DataFrame({"base": 0.0, "new": NOISE + 5})
    with warns_once(r"baseline \(system='base'\)"):
        runs.simout.pairwise("base", relative=True)
    with warns_once(r"are equal \(system='base'\)"):
        runs.assign(base=4.321).simout.pairwise("base")


@pytest.mark.parametrize("common", [True, False])
def test_the_defaults_hold_for_an_epidemic_that_may_die_out(common):
    rng, studies = np.random.default_rng(2), 500
    usual, dies_out = np.array([[260], [265], [250]]), np.array([[0.08], [0.15], [0.12]])
    luck, noise = rng.random((studies, 1 if common else 3, 30)), rng.normal(size=(studies, 3, 30))
    data = xr.DataArray((usual + 10 * noise) * (luck > dies_out), dims=["study", "system", "rep"])
    means = xr.DataArray((usual * (1 - dies_out)).ravel(), dims="system")
    with unwarned():
        results = [
            (data.simout.simultaneous_ci(over="system"), means),
            (data.simout.pairwise(0), means[1:] - means[0]),
        ]
    for result, truth in results:
        missed = ((result["lower"] > truth) | (result["upper"] < truth)).any("system")
        assert missed.mean() < 0.05 + rate_tolerance(0.05, studies)


def test_counts_that_just_miss_their_target_rarely_pass():
    rng, studies = np.random.default_rng(3), 500
    lost = rng.geometric(0.2, (studies, 6, 10)) * (rng.random((studies, 6, 10)) < 0.1)
    with unwarned():
        found = xr.DataArray(lost, dims=["study", "system", "rep"]).simout.meets(
            at_most=0.499, over="system"
        )
    assert (found["verdict"] == "yes").any("system").mean() < 0.05 + rate_tolerance(0.05, studies)


def test_a_difference_that_varies_only_by_rounding_rules_nothing_out():
    runs = study(cost=[40 + 6 * NOISE, 40.27 + 6 * NOISE])["cost"].simout
    gap = runs.compare(1, 0)
    assert (gap.status, gap.lower < 0) == ("constant", True)
    assert (
        runs.mcb(minimize=True)[["may_be_best", "status"]].values.tolist()
        == [[True, "constant"]] * 2
    )
    assert runs.anytime_select(minimize=True).survivors == [0, 1]
    assert runs.report(minimize=True).best == {"cost": None}


def test_a_subset_keeps_a_system_that_never_varied_and_those_behind_it():
    runs = study(cost=[np.full(30, 500.0), 1000 + NOISE, 2000 + NOISE[::-1]])["cost"].simout
    with warns_once("system=0 are equal"):
        choice = runs.subset_select(minimize=True)
    assert (choice.survivors, choice.best) == ([0, 1], None)
    with warns_once(r"equal \(system=0\)"):
        assert "ok" not in set(runs.mcb(minimize=True)["status"])
    assert "Nothing more is needed" not in str(runs.report(minimize=True))


def test_identical_pairs_are_no_tie_before_an_event_had_its_chance():
    choice = study(y=[NOISE, NOISE]).simout.anytime_select(1)
    assert (choice.decided, choice.tied, set(choice.table["n_needed"])) == (False, False, {300})


def test_one_outlying_pair_does_not_withhold_a_clear_difference():
    runs = study(y=[NOISE, NOISE + 5 + NOISE[::-1] / 100 + 2 * (np.arange(30) == 4)])["y"].simout
    assert runs.compare(1, 0, margin=1).verdict == "different"
    assert runs.mcb().equals(runs.mcb(paired=False))
    with warns_once("too few for such skewed"):
        runs.compare(1, 0, paired=True)


def test_a_probability_keeps_its_limits_and_its_largest_change():
    runs = study(late=[np.zeros(30), np.arange(30) % 7 > 0, np.ones(30)])["late"].astype(bool)
    with unwarned():
        assert runs.simout.simultaneous_ci()["upper"].max() == 1
    assert runs.simout.report().tables["changes"]["significant"].all()
