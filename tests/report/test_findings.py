"""What the report says about systems, checked against the methods that it calls."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import expon

import simacc
from simacc import SimoutError
from simacc._report.formatting import signed_change, size_of_change
from tests.contract.forms import FORMS
from tests.contract.forms import study as ragged_study
from tests.report.support import details, findings, prose, study
from tests.support import rate_tolerance, unwarned

LIMITS = ["estimate", "lower", "upper"]


def grid(reps=30):
    index = pd.MultiIndex.from_product(
        [[4, 5, 6], ["slow", "fast"], range(reps)], names=["nurses", "desk", "rep"]
    )
    nurses, is_fast = index.get_level_values(0), index.get_level_values(1) == "fast"
    noise = np.random.default_rng(1).uniform(-1, 1, len(index))
    return pd.DataFrame(
        {"wait": 40 - 5 * nurses - 3 * is_fast + noise, "cost": nurses + 2.0 * is_fast}, index
    )


def test_changes_are_those_of_pairwise_at_the_shared_confidence():
    runs = study({"more": 8, "base": 10, "less": 13}, 40, responses=["wait", "stay"])
    report = runs.simout.report()
    wanted = runs.simout.pairwise(
        "base", paired=True, relative=True, robust=True, confidence=1 - 0.05 / 2
    )
    assert_frame_equal(report.tables["changes"][LIMITS], wanted[LIMITS], check_like=True)
    assert_frame_equal(report.tables["means"][LIMITS], runs.simout.ci()[LIMITS], check_like=True)
    change = size_of_change(*wanted.loc[("more", "wait"), LIMITS], percent=True)
    assert "The baseline is 'base'." in prose(report)
    assert any("'wait'" in text and change in text for text in findings(report))


@pytest.mark.parametrize(
    ("interval", "sentence", "cell"),
    [
        ((-0.1796, -0.2012, -0.158), "18% (16 to 20%)", "-18% (-20, -16)"),
        ((0.5, 0.499999, 0.500001), "50.0% (49.9 to 50.1%)", "+50.0% (49.9, 50.1)"),
        ((0.05, 0.0009, 0.095), "5.00% (0.09 to 9.50%)", "+5.00% (0.09, 9.50)"),
    ],
)
def test_a_change_is_rounded_without_losing_its_sign_or_width(interval, sentence, cell):
    assert size_of_change(*interval, percent=True) == sentence
    assert signed_change(*interval, percent=True) == cell


def test_a_change_is_in_units_where_a_percentage_would_mislead():
    report = study({"a": 0, "b": 5}, 40).simout.report()
    assert not report.tables["changes"]["relative"].any()
    assert "%" not in findings(report)[0]
    assert "'a', the first system; name another with .simout.report(baseline=...)" in prose(report)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(form):
    log = ragged_study(20, ragged=True)
    wanted, found = (x.simout.report().tables["means"] for x in (log, FORMS[form](log)))
    assert len(wanted) >= 3
    assert found[LIMITS].to_numpy() == pytest.approx(wanted[LIMITS].to_numpy())


def test_a_system_is_best_only_for_a_response_with_a_direction():
    runs = study({"a": 10, "b": 15, "c": 19}, 40, responses=["wait", "served"])
    assert runs.simout.report().best == {}
    assert "best" not in " ".join(findings(runs.simout.report()))
    assert runs.simout.report(minimize=False).best == {"wait": "c", "served": "c"}
    report = runs.simout.report(minimize={"wait": True})
    assert report.best == {"wait": "a"}
    assert findings(report)[0].startswith("'a' has the lowest 'wait': ")
    assert report.tables["best"]["named_best"].tolist() == [True, False, False]


def test_a_close_contest_names_no_winner_until_delta_allows_one():
    runs = study({"a": 10, "b": 19, "c": 19}, 400)
    runs.iloc[800:] += runs.loc["b", "wait"].mean() - runs.loc["c", "wait"].mean()
    report = runs.simout.report(minimize=False)
    assert report.best == {"wait": None}
    assert "does not show which of 'b', 'c' has the highest 'wait'" in prose(report)
    assert "report(delta=...)" in prose(report)
    assert "is within 1 of the highest 'wait'" in prose(runs.simout.report(delta=1, minimize=False))
    assert runs.simout.report(delta=1).best == {}  # no direction is assumed
    undecided = runs.simout.report(delta=0.01, minimize=False)
    assert undecided.best == {"wait": None}
    assert "To finish the selection on 'wait'" in prose(undecided)


@pytest.mark.parametrize(
    ("n_responses", "noise"), [(1, "standard_normal"), (6, "standard_exponential")]
)
def test_between_equal_systems_a_claim_is_rare(n_responses, noise):
    count, claims = 80, 0
    for seed in range(count):
        runs = study({"a": 9, "b": 9}, 30, seed, range(n_responses), noise)
        report = runs.simout.report(minimize=True)
        claims += any(report.best.values()) or report.tables["changes"]["significant"].any()
    assert claims / count <= 0.05 + rate_tolerance(0.05, count)


def test_too_few_replications_give_no_claim():
    report = study({"a": 10, "b": 50}, 3).simout.report(delta=1, minimize=False)
    assert report.best == {"wait": None}
    (finding,) = findings(report)
    assert "not enough to compare the systems: that takes at least 5 replications" in finding
    assert "Do not quote" in prose(report)
    assert "run at least 5 replications of each" in prose(report)


def test_effects_rest_on_the_runs_of_all_systems():
    cells = {(a, b): 5 * a for a in range(4) for b in range(3)}
    runs = study({str(cell): mean for cell, mean in cells.items()}, 3)
    keys = [(*cell, rep) for cell in cells for rep in range(3)]
    runs.index = pd.MultiIndex.from_tuples(keys, names=["a", "b", "rep"])
    assert "changing a from 0 to 3 raises 'wait'" in findings(runs.simout.report())[0]
    assert "not enough" in findings(runs.query("rep < 2").simout.report())[0]


def test_sampled_inputs_give_no_finding():
    rng = np.random.default_rng(2)
    runs = pd.DataFrame({"run": range(400), "beta": rng.gamma(4, size=400)})
    runs = runs.assign(price=rng.uniform(3, 5, 400), margin=rng.normal(10, 1, 400))
    report = runs.simout.report()
    assert [text.split("'")[1] for text in findings(report)] == ["margin"]
    assert "seem to be sampled inputs: 'beta'" in prose(report)
    assert len(findings(runs[["run", "price"]].simout.report())) == 1


@pytest.mark.parametrize(
    "columns",
    [
        {"policy": list("abcdefghijkl"), "wait": 0, "wait_sd": 0},
        {"policy": list("abcdefghijkl"), "wait": 0, "n_runs": [200] * 12},
        {"day": range(120), "mean": 0, "p5": 0, "p95": 0},
        {"what": ["count", "mean", "std", "min"], "wait": 0},
    ],
)
def test_a_summary_is_said_to_be_one(columns):
    rng, n = np.random.default_rng(0), len(next(iter(columns.values())))
    table = pd.DataFrame({name: own or rng.gamma(9, size=n) for name, own in columns.items()})
    report = table.simout.report()
    assert "seems to be a summary already" in findings(report)[0]
    assert "Save the runs behind this table" in prose(report)
    assert "replications" not in prose(report)


def test_statistics_of_each_run_are_no_summary():
    runs = study({"a": 1, "b": 9}, 10, responses=("mean_wait", "sd_wait"))
    assert "summar" not in prose(runs.simout.report())


def test_copies_of_one_run_give_no_comparison():
    runs = study({"a": 1, "b": 2}, 10).groupby("system").transform("first")
    report = runs.simout.report(minimize=True)
    assert report.best == {"wait": None}
    assert "changes" not in report.tables
    assert "Give each replication its own seed" in prose(report)


@pytest.mark.parametrize(("value", "best"), [(0, "c"), (0.123, None)])
def test_a_system_that_never_varies_is_judged_as_mcb_judges_it(value, best):
    runs = study({"a": 9, "b": 7, "c": 0}, 100)
    runs.loc["c"] = value  # no wait at all is natural, but 0.123 each time is a copied seed
    report = runs.simout.report(minimize=True)
    with unwarned():
        direct = runs.simout.mcb(minimize=True, confidence=1 - 0.05 / 4)
    assert report.best == {"wait": best}
    np.testing.assert_allclose(report.tables["best"]["upper"], direct["upper"])
    assert report.tables["best"]["status"].tolist() == direct["status"].tolist()
    assert f"'wait' was {value} in every run of 'c'." in findings(report)[0]
    assert "A rare event that has not yet occurred" in prose(report)
    assert runs.simout.report(minimize=False).best == {"wait": best and "a"}


def test_no_failure_in_a_few_runs_does_not_meet_a_strict_target():
    def verdict(n, dtype=bool):
        failed = pd.Series(np.zeros(n, dtype), name="failed").rename_axis("rep")
        return failed.simout.report(at_most=0.05).tables["targets"]["verdict"].item()

    assert [verdict(3), verdict(20), verdict(100)] == ["undecided", "undecided", "yes"]
    assert [verdict(100, int), verdict(300, int)] == ["undecided", "yes"]  # it may be a count


def test_a_target_is_said_to_be_about_the_mean():
    days = pd.Series(np.random.default_rng(1).normal(106.7, 3.9, 1000), name="days")
    late = (days > 108).mean()
    assert findings(days.rename_axis("rep").simout.report(at_most=108))[0] == (
        f"The system meets the target: a mean 'days' of at most 108. Still, {late:.0%} of the runs "
        "were above 108."
    )


def test_targets_are_judged_separately_along_further_axes():
    loads = {load: study({n: load / n for n in (2, 3, 4)}, 30) for load in (12, 50)}
    runs = pd.concat(loads, names=["load"]).rename_axis(["load", "agents", "rep"])
    report = runs.simout.report(over="agents", at_most={"wait": 9}, minimize=False)
    verdicts = report.tables["targets"]["verdict"].unstack("agents")
    assert verdicts.equals(runs.simout.meets(at_most=9)["verdict"].unstack("agents"))
    assert report.best == {("wait", 12): 2, ("wait", 50): None}


def test_the_advice_names_the_systems_that_need_more_runs():
    runs = study(dict.fromkeys(range(60), 100), 20)
    runs.loc[[7, 41], "wait"] = (runs.loc[[7, 41], "wait"] - 100) * 20 + 100
    advice = prose(runs.simout.report())
    assert re.search(r"replications of system = (7|41), system = (41|7); the other", advice)


def test_a_peak_between_the_first_and_last_level_is_found():
    runs = grid()[["wait"]]
    nurses = runs.index.get_level_values("nurses")
    runs["wait"] += 5 * nurses + 100 * (nurses == 5)
    assert findings(runs.simout.report(over=["nurses", "desk"]))[0].startswith("(nurses = 5, ")


def test_a_grid_with_an_empty_cell_gets_no_effects():
    runs = grid().sort_index()
    runs.loc[(6, "fast"), "wait"] = np.nan
    assert "effects" not in runs.simout.report(over=["nurses", "desk"]).tables


def test_a_first_system_without_data_is_no_baseline():
    assert "The baseline is 'b'" in prose(study({"a": np.nan, "b": 12, "c": 5}, 30).simout.report())


def test_a_factor_may_have_the_name_of_a_field():
    runs = study({1: 5, 2: 9}, 10).rename_axis(["status", "rep"])
    assert "status response estimate" in details(runs.simout.report(over="status"))


def test_a_grid_gets_effects_and_its_systems_are_tuples():
    runs = grid()
    report = runs.simout.report(over=["nurses", "desk"], minimize={"wait": True})
    assert report.best == {"wait": (6, "fast")}
    assert "(nurses = 6, desk = fast) has the lowest 'wait'" in findings(report)[0]
    assert "changing nurses from 4 to 6 lowers it by" in findings(report)[0]
    assert report.tables["means"].index.names == ["nurses", "desk", "response"]
    assert report.tables["effects"].loc[("nurses", "wait"), "estimate"] == pytest.approx(
        -10, abs=0.4
    )
    assert "Cautions" not in str(report)
    assert "taken to be the levels of 'nurses', 'desk'" in prose(runs.simout.report())
    in_xarray = runs.to_xarray().simout.report(over=["nurses", "desk"], minimize={"wait": True})
    assert in_xarray.best == report.best


@pytest.mark.parametrize("baseline", [(5, "slow"), {"desk": "slow", "nurses": 5}, "5,slow"])
def test_a_baseline_in_a_grid(baseline):
    changes = grid().simout.report(over=["nurses", "desk"], baseline=baseline).tables["changes"]
    assert changes.loc[(6, "slow", "wait"), "estimate"] == pytest.approx(-1 / 3, abs=0.04)


def test_an_axis_outside_over_is_reported_separately():
    report = grid().simout.report(over="nurses", minimize={"wait": True})
    assert report.best == {("wait", "fast"): 6, ("wait", "slow"): 6}


def test_the_best_system_is_the_best_of_those_that_meet_the_targets():
    report = grid().simout.report(
        over=["nurses", "desk"], minimize={"cost": True}, at_most={"wait": 13}
    )
    verdicts = report.tables["targets"]["verdict"]
    assert set(verdicts[verdicts == "yes"].index) == {(5, "fast"), (6, "slow"), (6, "fast")}
    assert report.best == {"cost": (6, "slow")}
    hopeless = grid().simout.report(over=["nurses", "desk"], minimize=True, at_most={"wait": 1})
    assert findings(hopeless)[0] == "No system meets the target: a mean 'wait' of at most 1."
    assert not any(hopeless.best.values())


def test_a_target_for_one_system():
    runs = study({"a": 10}, 40).loc["a"]
    assert findings(runs.simout.report(at_least=8))[0].startswith("The system meets the target")
    assert findings(runs.simout.report(at_least=12))[0].startswith("The system misses the target")


def test_responses_that_differ_most_come_first_and_idle_ones_take_a_line():
    runs = study({"a": 20, "b": 20}, 40, responses=["small", "large"])
    runs += np.repeat([[0, 0], [2, 10]], 40, axis=0)
    runs = runs.assign(
        copy=runs["large"], zero=0, arrivals=np.tile(range(40), 2), desks=np.repeat([1, 2], 40)
    )
    report = runs.simout.report()
    assert [text.split("'")[3] for text in findings(report)] == ["large", "small"]
    assert (
        "Constant: 'zero' (0). The same in every system: 'arrivals' (19.5). The same in every "
        "replication of a system: 'desks' (1 to 2). Duplicates: 'copy' = 'large'."
    ) in prose(report)
    assert len(report.tables["means"]) == 12
    assert runs.simout.report(minimize={"copy": True}).best == {"copy": "a"}


def test_many_responses_are_grouped_and_hide_no_other():
    names = [*(f"host[{i}].sent" for i in range(150)), "delay"]
    report = study({"a": 9}, 10, responses=names).simout.report()
    assert "\n  delay " in str(report)
    assert "'host[*].sent' stands for 150 responses" in prose(report)
    assert len(str(report).splitlines()) < 50
    assert len(report.tables["means"]) == 151


def test_many_systems_are_summarised():
    report = study({i: 10 + 5 * (i == 77) for i in range(300)}, 20).simout.report(minimize=False)
    assert "Of the 300 systems, the table has those with the lowest and the highest" in prose(
        report
    )
    assert "\n  system = 77 " in str(report)
    assert len(str(report).splitlines()) < 70


def test_a_system_without_values_is_reported():
    text = prose(study({"a": 0, "b": 5, "c": np.nan}, 10).simout.report())
    assert "no value of 'wait' for 'c'" in text
    two = study({"a": 0, "b": 5, "c": np.nan}, 10).eval("cost = wait ** 2")
    assert prose(two.simout.report()).count("There is no value of") == 1


def test_the_plan_is_that_of_ci():
    values = pd.Series(np.tile([2.0, 4.0], 5), name="a").rename_axis("rep")
    values = values.sample(frac=1, random_state=1, ignore_index=True).rename_axis("rep")
    needed = values.simout.ci(rel_precision=0.1).n_needed
    assert 10 < needed < 100
    assert f"within 10%, run about {needed} replications" in prose(
        values.simout.report(rel_precision=0.1)
    )


def test_further_keys_and_durations_keep_their_names():
    log = pd.DataFrame({"node": [1] * 5 + [2] * 5, "rep": [*range(5)] * 2})
    log["stay"] = pd.to_timedelta([1, 2, 3, 4, 5, 2, 4, 6, 8, 10], unit="min")
    report = log.simout.label(by="node", values="stay").simout.report(over=[])
    assert report.tables["means"].loc["stay (node=2)", "estimate"] == 360
    assert "stay (node=2) (seconds)" in str(report)


def test_the_details_say_how_the_data_was_read():
    report = simacc.models.inventory_study(reps=30, seed=1).simout.report(title="Policies")
    assert str(report).startswith("Policies\n====")
    for sentence in ("A run gives one value", "same label are paired", "student half width"):
        assert sentence in details(report)
        assert sentence not in prose(report)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 1}, "the data has only one"),
        ({"baseline": "a"}, "the data has only one"),
        ({"levels": "queue"}, "no response 'queue'"),
        ({"minimize": {"wait": True}}, "no response 'wait', which minimize names"),
        ({"minimize": {"x": "yes"}}, "must be True or False"),
        ({"at_most": {"x": pd.Timedelta("1s")}}, "not in the units of the data"),
        ({"over": "nurses"}, "over names 'nurses'"),
        ({"levels": "x"}, "needs an obs axis"),
        ({"period": 24}, "each run has one value"),
        ({"period": 24, "final": True}, "cannot be combined"),
        ({"warmup": 5}, "deletes a whole run"),
        ({"confidence": 95}, "pass 0.95"),
        ({"confidence": 0.05}, "give 0.95"),
    ],
)
def test_options_that_the_data_cannot_meet(options, message):
    with pytest.raises(SimoutError, match=message):
        pd.DataFrame({"rep": [1, 2, 3], "x": [1.0, 4, 2]}).simout.report(**options)


def test_an_unknown_baseline_lists_the_systems():
    with pytest.raises(SimoutError, match="'c' is not one of the systems: 'a', 'b'"):
        study({"a": 1, "b": 2}, 5).simout.report(baseline="c")


def test_a_change_between_skewed_systems_is_found_from_either_baseline():
    values = np.random.default_rng(1).permutation(expon.ppf((np.arange(30) + 0.5) / 30))
    runs = pd.DataFrame({"low": values, "high": 6 * np.roll(values, 1) + 1}).rename_axis("rep")
    runs = runs.rename_axis(columns="system").stack().to_frame("wait")
    for baseline in ("low", "high"):
        changes = runs.simout.report(baseline=baseline, confidence=0.99).tables["changes"]
        assert changes["significant"].item()


def test_a_sentence_groups_the_digits_of_large_numbers():
    assert size_of_change(8.7e7, 7.1e7, 9.9e7, percent=False) == (
        "87,000,000 (71,000,000 to 99,000,000)"
    )
    assert size_of_change(1500, 1200, 1800, percent=False) == "1500 (1200 to 1800)"
