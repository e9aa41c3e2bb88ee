from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import ModelError, SimoutAccessor, SimoutError
from tests.live.models import MEANS, Counted, chunks, normal, two_responses
from tests.support import rate_tolerance, unwarned, warns_once


def success(mean, rng):
    return rng.random() < 0.2 + mean


PROCEDURES = {
    **{name: (normal, {"delta": 0.3}) for name in ("kn", "rinott", "nsgs", "nm", "mss")},
    "bechhofer": (normal, {"delta": 0.3, "sigma": 1}),
    "standard": (normal, {"delta": 0.3, "standard": "c"}),
    "bernoulli": (success, {"delta": 0.2}),
    "multinomial": (normal, {"ratio": 1.5}),
    **{
        name: (chunks, {"delta": 0.05, "n0": 400})
        for name in ("rinott_plus", "kn_plus", "kn_plus_plus")
    },
}


def test_every_procedure_is_tried():
    names = {name for name in dir(SimoutAccessor) if name.endswith("_select") and name[0] != "_"}
    assert {f"{name}_select" for name in PROCEDURES} == names - {"subset_select", "anytime_select"}


@pytest.mark.parametrize("minimize", [False, True])
@pytest.mark.parametrize("method", PROCEDURES)
def test_live_and_on_a_log_it_decides_alike_and_runs_no_more_than_it_uses(method, minimize):
    model, options = PROCEDURES[method]
    counted = Counted(model)
    streams = {"seed": 1, "crn": False}
    live = simacc.select(counted, MEANS, method=method, minimize=minimize, **streams, **options)
    assert live.decided
    logs = [live.observations]
    if model is not chunks:
        assert counted.calls == len(live.observations) == live.table["n_used"].sum()
        logs.append(simacc.replicate(model, MEANS, 2 * live.table["n_used"].max(), **streams))
    for log in logs:
        with unwarned():  # a longer log may show that the choice was wrong
            offline = getattr(log.simout, f"{method}_select")(minimize=minimize, **options)
        assert offline.best == live.best
        pd.testing.assert_frame_equal(offline.table, live.table)


@pytest.mark.parametrize("method", ["ocba", "zero_one", "linear_loss"])
def test_a_budget_is_spent_in_full_on_the_best_systems_without_a_guarantee(method):
    choice = simacc.select(normal, MEANS | {"d": -5}, method=method, budget=405, seed=1)
    used = choice.table["n_used"]
    assert (choice.best, used.sum(), len(choice.observations), used["d"]) == ("b", 405, 405, 10)
    assert "no guarantee" in repr(choice)


def test_common_random_numbers_help_where_they_are_allowed():
    assert len(simacc.select(normal, MEANS, 0.1, method="kn", seed=1).observations) == 30
    for method in ("kn_plus", "kn_plus_plus"):
        choice = simacc.select(chunks, MEANS, 0.01, method=method, crn=True, seed=1)
        assert (choice.best, len(choice.observations)) == ("b", 3000)
    for method in ("rinott", "nsgs", "mss", "rinott_plus"):
        with pytest.raises(SimoutError, match="needs independent systems"):
            simacc.select(normal, MEANS, 0.1, method=method, crn=True, n0=20)


@pytest.mark.parametrize("method", ["kn", "rinott", "mss"])
def test_max_reps_leaves_it_undecided(method):
    with warns_once("No system was selected before max_reps was reached"):
        choice = simacc.select(normal, MEANS, 0.01, method=method, max_reps=25, crn=False, seed=1)
    assert (choice.best, choice.observations.groupby("system").size().max()) == (None, 25)


def test_the_default_first_stage_is_that_of_the_log():
    def sluggish(mean, rng):
        for chunk in chunks(mean, rng):
            yield np.repeat(chunk, 20)

    live = simacc.select(sluggish, MEANS, 0.3, method="kn_plus_plus", seed=1)
    assert live.table["n_used"].min() >= 4000
    with unwarned():
        longer = simacc.run_until(sluggish, MEANS, abs_precision=9, n0=50_000, seed=1).observations
    pd.testing.assert_frame_equal(longer.simout.kn_plus_plus_select(0.3).table, live.table)


def test_a_model_without_indicators_is_stopped_at_once():
    counted = Counted(normal)
    with pytest.raises(ModelError, match="system 'a', replication 0.*1 or 0"):
        simacc.select(counted, MEANS, 0.01, method="bernoulli", seed=1)
    assert counted.calls == len(MEANS)


def test_any_error_keeps_the_finished_work():
    with pytest.raises(SimoutError, match="one response") as caught:
        simacc.select(two_responses, MEANS, 1, seed=1)
    assert caught.value.observations.equals(simacc.replicate(two_responses, MEANS, 10, seed=1))


def test_one_of_several_responses_and_a_warmup():
    assert simacc.select(two_responses, MEANS, 0.3, values="calm", seed=1).best == "b"

    def misleading(mean, rng):
        yield [-1e4 * mean] * 5
        yield from chunks(mean, rng)

    with unwarned():
        assert (
            simacc.select(misleading, MEANS, 0.3, method="kn_plus", n0=400, warmup=5, seed=1).best
            == "b"
        )


@pytest.mark.parametrize("minimize", [False, True])
def test_anytime_draws_only_what_it_uses_and_decides_as_on_its_log(minimize):
    counted, systems = Counted(normal), MEANS | {"far": 9 if minimize else -9}
    options = {"delta": 0.2, "minimize": minimize}
    live = simacc.select(counted, systems, method="anytime", seed=1, **options)
    assert live.decided
    assert counted.calls == live.table["n_used"].sum()
    assert live.table["n_used"]["far"] == 30
    assert live.observations.simout.anytime_select(**options).table.equals(live.table)
    with ThreadPoolExecutor(2) as pool:
        again = simacc.select(normal, systems, method="anytime", seed=1, executor=pool, **options)
    assert again.table.equals(live.table)


def test_only_the_finalists_get_thirty_replications_unless_an_outcome_is_rare():
    def used(model, **options):
        return simacc.select(model, range(8), seed=1, **options).table["n_used"].tolist()

    def plain(mean, rng):
        return rng.normal(10 * mean)

    assert used(plain) == [10] * 3 + [30] * 5
    assert used(plain, n0=10) == [10] * 8
    assert min(used(lambda mean, rng: plain(mean, rng) - 20 * (rng.random() < 0.2))) >= 30
    with unwarned():
        assert used(lambda cost, rng: cost) == [10] * 7 + [30]  # fixed by the design


def test_an_epidemic_that_may_die_out_is_not_judged_by_its_usual_size():
    def size(design, rng):
        usual, dies_out = design
        return rng.normal(usual, 10) * (rng.random() > dies_out)

    designs, studies = {"fewer": (260, 0.08), "dies out": (270, 0.2)}, 60  # the means: 239, 216
    choices = [simacc.select(size, designs, 20, minimize=True, seed=s).best for s in range(studies)]
    assert choices.count("fewer") / studies <= 0.05 + rate_tolerance(0.05, studies)


def test_a_count_that_has_been_zero_does_not_meet_a_target_early():
    def day(cost, rng):
        return {"cost": cost, "lost": 0, "wait": rng.random()}

    found = simacc.select(day, [1, 2], values="cost", minimize=True, at_most={"lost": 1}, seed=1)
    assert (found.best, found.table["n_used"][1] >= 300) == (1, True)


def test_anytime_without_a_delta_cannot_separate_equal_systems():
    with warns_once("before max_reps"):
        choice = simacc.select(
            normal,
            {"a": 0, "b": 0, "c": -5},
            method="anytime",
            max_reps=40,
            confidence=0.999,
            crn=False,
            seed=1,
        )
    assert (choice.survivors, choice.table["n_used"].max()) == (["a", "b"], 40)


def clinic(design, rng):
    staff = design["nurses"] + 2 * design["doctors"]
    return {
        "cost": 3 * design["nurses"] + 7 * design["doctors"],
        "wait": rng.normal(30 / staff),
        "served": rng.normal(design["doctors"], 0.5),
    }


def cheapest(**options):
    designs = simacc.grid(nurses=[3, 1, 2], doctors=[1, 2])
    return simacc.select(clinic, designs, values="cost", minimize=True, seed=1, **options)


@pytest.mark.parametrize("method", ["kn", "anytime"])
def test_a_design_is_named_by_its_levels(method):
    with pytest.warns(simacc.SimoutWarning, match="all replications are equal"):  # a fixed cost
        choice = cheapest(delta=1, method=method)
    assert choice.best == (1, 1)
    assert choice.observations.index.names == ["nurses", "doctors", "rep"]


def test_the_best_system_that_meets_the_targets_is_selected():
    choice = cheapest(at_most={"wait": 6.8})
    assert (choice.best, choice.reason) == ((3, 1), None)
    assert choice.table["verdict"][[(1, 1), (2, 1), (3, 1)]].tolist() == ["no", "no", "yes"]
    assert cheapest(at_most={"wait": 6.8}, at_least={"served": 1.5}).best == (1, 2)


@pytest.mark.parametrize("target", [{"at_most": {"late": 0.1}}, {"at_least": {"punctual": 0.9}}])
def test_ten_successes_do_not_show_that_failures_are_rare(target):
    calls = dict.fromkeys([1, 2], 0)

    def model(staff, rng):
        calls[staff] += 1
        late = staff == 1 and calls[staff] > 15 and rng.random() < 0.5
        return {"cost": staff + rng.normal(0, 0.01), "late": late, "punctual": not late}

    assert simacc.select(model, [1, 2], values="cost", minimize=True, seed=1, **target).best == 2


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_anytime_draws_the_same_in_any_unit(scale):
    def run(unit):
        return simacc.select(
            lambda mean, rng: unit * rng.normal(mean),
            [0, 1, 3],
            at_most={"value": 2 * unit},
            seed=1,
        ).table["n_used"]

    assert run(scale).equals(run(1))


def test_no_system_may_meet_the_targets():
    with warns_once("No system meets the targets"):
        choice = cheapest(at_most={"wait": 1})
    assert (choice.best, choice.decided, choice.survivors) == (None, False, [])
    assert choice.reason == "No system meets the targets."
    assert choice.reason in repr(choice)


def test_a_system_on_its_target_needs_a_tolerance():
    options = {"at_most": {"wait": 6}, "confidence": 0.999}
    with warns_once("larger delta or tolerance"):
        choice = cheapest(max_reps=60, **options)
    assert (choice.best, choice.table["verdict"][3, 1]) == (None, "undecided")
    assert cheapest(tolerance={"wait": 0.7}, **options).best == (3, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kn"}, "takes delta, n0.*missing"),
        ({"delta": 1, "n1": 3}, "n1"),
        ({"delta": -1}, "delta must be a positive number"),
        ({"delta": 1, "method": "best"}, "'kn'.*'ocba'"),
        ({"delta": 1, "systems": ["a"]}, "at least two systems"),
        ({"delta": 1, "model": two_responses}, "values='calm'"),
        ({"delta": 1, "method": "standard", "standard": "z"}, "not among the systems"),
        ({"method": "ocba", "budget": 29}, "budget.*30"),
        ({"delta": 1, "over": "system"}, "takes delta.*over"),
        ({"at_most": "3"}, "at_most must be a finite number"),
        ({"at_most": {"value": np.nan}}, "finite number"),
        ({"at_least": {"wiat": 1}}, "at_least names 'wiat'.*'value'"),
        ({"at_most": {"value": 1}, "at_least": {"value": 2}}, "Swap"),
        ({"at_most": {"value": 1}, "tolerance": {"wait": 1}}, "tolerance names 'wait'"),
        ({"at_most": {"value": 1}, "tolerance": {"value": -1}}, "at least 0"),
        ({"at_most": {"value": 1}, "method": "kn", "delta": 1}, "takes no targets"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SimoutError, match=message):
        simacc.select(**{"model": normal, "systems": MEANS} | options)
