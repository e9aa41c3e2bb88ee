import math
from collections import Counter
from functools import partial
from itertools import accumulate, count, islice

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import simacc
from simacc import ModelError, SimoutError
from simacc._stats.warmup import stationary_start
from tests.live.models import MEANS, Counted, chunks, normal, two_responses
from tests.support import rate_tolerance, unwarned, warns_once


def literal_stop(table, target, n0, extra):
    def is_precise(values):
        if not extra:
            return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) <= target(values)
        with unwarned():
            interval = values.simout.ci()
        return interval["status"] == "ok" and interval["half_width"] <= target(values)

    def first_from(start):
        return next(n for n in range(start, 99) if all(is_precise(table[c][:n]) for c in table))

    return first_from(max(first_from(n0) + extra, 60)) if extra else first_from(n0)


@pytest.mark.parametrize(
    ("options", "target", "n0"),
    [
        ({"abs_precision": 0.55}, lambda values: 0.55, 5),
        ({"abs_precision": 50}, lambda values: 50, 5),
        ({"rel_precision": 0.07}, lambda values: abs(values.mean()) * 0.07 / 1.07, 10),
        ({"rel_precision": 0.9}, lambda values: abs(values.mean()) * 0.9 / 1.9, 10),
    ],
)
@pytest.mark.parametrize("extra", [0, 10])
def test_each_system_stops_where_the_literal_rule_does(options, target, n0, extra):
    model = Counted(two_responses)
    result = simacc.run_until(model, MEANS, seed=1, extra=extra, **options)
    plenty = simacc.replicate(two_responses, MEANS, 200, seed=1)
    for system in MEANS:
        assert (
            result.loc[system, "n"].tolist()
            == [literal_stop(plenty.loc[system], target, n0, extra)] * 2
        )
    assert model.calls == len(result.observations)
    accessor = result.observations.simout
    again = (
        accessor.ci(**options) if extra else accessor.replications_needed(**options, robust=False)
    )
    pd.testing.assert_frame_equal(pd.DataFrame(result), again)


def test_only_the_named_responses_count():
    by_name = simacc.run_until(two_responses, MEANS, abs_precision={"calm": 0.3}, seed=1)
    assert by_name.equals(
        simacc.run_until(two_responses, MEANS, abs_precision=0.3, values="calm", seed=1)
    )
    assert by_name.observations.columns.tolist() == ["calm", "wild"]


def test_each_response_may_have_a_precision_of_its_own():
    targets = {"abs_precision": {"wild": 0.4}, "rel_precision": {"calm": 0.005}}
    result = simacc.run_until(two_responses, [0], seed=1, **targets).loc[0]
    calm = simacc.run_until(two_responses, [0], rel_precision=0.005, values="calm", seed=1)
    assert result.loc["calm", "n"] == calm["n"].item()
    assert result.loc["wild", "half_width"] < 0.4
    with pytest.raises(SimoutError, match="'wild' has two precisions"):
        simacc.run_until(two_responses, [0], **targets | {"rel_precision": {"wild": 0.1}})


def test_coverage():
    studies = dict.fromkeys(range(400), 0)
    result = simacc.run_until(normal, studies, abs_precision=0.5, crn=False, seed=1)
    covered = ((result["lower"] <= 0) & (result["upper"] >= 0)).mean()
    assert covered == pytest.approx(0.95, abs=rate_tolerance(0.95, 400))


def mostly_zero(_, rng):
    return rng.exponential(10) * (rng.random() < 0.1)


def test_skewed_output_runs_on_until_it_is_covered():
    with unwarned():  # some see zeros only, and say so
        result = simacc.run_until(mostly_zero, range(100), abs_precision=0.5, crn=False, seed=1)
    trusted = result[result["status"] == "ok"]
    covered = ((trusted["lower"] <= 1) & (trusted["upper"] >= 1)).mean()
    assert len(trusted) > 50
    assert covered > 0.95 - rate_tolerance(0.95, len(trusted))


def dies_out(_, rng):
    return rng.normal(250, 10) if rng.random() > 0.08 else rng.poisson(2)


def test_an_outcome_that_ten_replications_often_miss_is_allowed_for():
    with unwarned():  # the test for correlation has its false alarms
        result = simacc.run_until(dies_out, range(200), rel_precision=0.1, crn=False, seed=1)
    mean = 0.92 * 250 + 0.08 * 2
    covered = ((result["lower"] <= mean) & (mean <= result["upper"])).mean()
    assert covered > 0.95 - rate_tolerance(0.95, 200)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_sample_that_rests_on_one_value_runs_on_or_says_so(scale):
    def run(**options):
        calls = count()

        def model(_, rng):
            return scale * (rng.normal() + 100 * (next(calls) % 50 == 3))

        return simacc.run_until(model, ["a"], abs_precision=50 * scale, seed=1, **options)

    with warns_once("max_reps=80 was reached without a reliable confidence interval"):
        result = run(max_reps=80)
    assert result["n_needed"].item() > result["n"].item() == 80
    assert run()["n"].item() in range(114, 120)  # the third outlier, and the extra values


def test_antithetic_pairs_count_once_and_save_replications():
    run = partial(
        simacc.run_until, lambda _, rng: np.exp(rng.random()), ["a"], abs_precision=0.03, seed=1
    )
    paired = run(antithetic=True)
    assert len(paired.observations) == 2 * paired["n"].item() < len(run().observations) / 3


def test_the_warmup_is_cut_from_every_replication():
    result = simacc.run_until(
        lambda _, rng: [1e6, *rng.normal(size=9)], ["a"], abs_precision=0.2, warmup=1, seed=1
    )
    assert abs(result["estimate"].item()) < 1


def alternating():
    """A model that returns about 1 above and 1 below the mean in turn, so it shows no skewness."""
    calls = Counter()

    def model(mean, rng):
        calls[mean] += 1
        return mean + (-1) ** calls[mean] * rng.uniform(0.9, 1.1)

    return model


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("options", "n"), [({}, 40), ({"n0": 10}, 20), ({"extra": 0}, 10)])
def test_the_cap_returns_what_is_known_and_a_zero_mean_says_why(options, n, seed):
    with warns_once("(?s)max_reps=40.*system='a'.*zero"):
        result = simacc.run_until(
            alternating(), {"a": 0, "b": 50}, rel_precision=0.05, max_reps=40, seed=seed, **options
        )
    assert result[["n", "status"]].to_numpy().tolist() == [[40, "too_short"], [n, "ok"]]
    assert result["n_needed"].iloc[0] > 40


@pytest.mark.parametrize(
    ("value", "options", "n"),
    [(0, {}, 300), (1, {}, 300), (0, {"max_reps": 50}, 50), (0, {"extra": 0}, 5), (7, {}, 300)],
)
def test_a_response_that_never_varies_may_be_a_rare_event_or_one_seed(value, options, n):
    def model(_, rng):
        return {"lost": value, "wait": rng.normal()}

    with warns_once("same value for system='a', 'lost'. A rare event.*one seed"):
        result = simacc.run_until(model, ["a"], abs_precision=50, seed=1, **options)
    assert result["status"].tolist() == ["constant", "ok"]
    assert result["n"].tolist() == [n, n]


def test_a_response_that_the_design_fixes_costs_no_runs_and_draws_no_warning():
    def model(staff, rng):
        return {"cost": 100 * staff, "wait": rng.normal()}

    def long_run(staff, rng):
        while True:
            yield pd.DataFrame({"cost": 100 * staff, "wait": rng.normal(size=1000)})

    result = simacc.run_until(model, [0, 1], abs_precision=50, seed=1)
    assert result[["n", "status"]].to_numpy().tolist() == [[60, "constant"], [60, "ok"]] * 2
    assert simacc.run_until(long_run, [0, 1], abs_precision=50, seed=1)["n"].max() < 5000


def test_a_rare_event_is_seen():
    with unwarned():
        result = simacc.run_until(
            lambda _, rng: rng.random() < 0.03, range(10), abs_precision=0.1, max_reps=400, seed=1
        )
    assert (result["estimate"] > 0).all()


def test_replications_that_the_accessor_distrusts_are_not_ok_and_the_warning_says_why():
    calls = count()
    with warns_once("For system='a', 'value': .*correlated"):
        result = simacc.run_until(
            lambda _, rng: next(calls) + rng.random(), ["a"], abs_precision=50, n0=100, seed=1
        )
    assert result["status"].item() == "too_short"


def test_nan_stops_the_study_with_its_place():
    with pytest.raises(ModelError, match="replication 0.*mean nan"):
        simacc.run_until(lambda *_: np.nan, ["a"], abs_precision=1)


def test_nan_within_a_replication_is_left_out_with_a_warning():
    with warns_once("Left out 60 missing values"):
        simacc.run_until(lambda _, rng: [1, np.nan, rng.random()], ["a"], abs_precision=9, seed=1)


def test_a_long_run_that_has_not_yet_varied_waits_and_can_start_longer():
    def rare(_, rng):
        yield np.zeros(100_000)
        while True:
            yield rng.random(1000) < 0.05

    run = partial(simacc.run_until, rare, ["a"], abs_precision=0.02, seed=1)
    with warns_once("rare event.*raise n0"):
        assert run()[["n", "status"]].to_numpy().tolist() == [[100_000, "constant"]]
    with unwarned():
        assert run(n0=200_000, max_obs=200_000)["upper"].item() > 0


LONG_RUN = [{"method": name} for name in ("ci", "asap3", "skart", "abatch", "spectral")]
LONG_RUN += [{"p": 0.5}]


@pytest.mark.parametrize("options", LONG_RUN, ids=str)
def test_a_long_run_is_extended_until_precise_however_it_is_chunked(options):
    run = partial(simacc.run_until, systems={"a": 0}, abs_precision=0.02, seed=1, **options)
    result = run(chunks)
    row = result.iloc[0]
    assert row["status"] == "ok"
    assert row["half_width"] <= 0.02
    assert abs(row["estimate"] - 10) < 0.05
    assert 20_000 < len(result.observations) < 200_000  # the ideal is 38,416 for the mean
    other = run(partial(chunks, size=77))
    pd.testing.assert_frame_equal(other, result)
    assert other.observations.index.names == ["system", "obs"]


def test_stopping_needs_more_effective_values_than_ci_does():
    def slow(_, rng):
        yield lfilter([1.0], [1.0, -0.9], rng.normal(size=100_000))

    result = simacc.run_until(slow, range(10), abs_precision=100, seed=1)
    assert (result["n_effective"] >= 400).all()


@pytest.mark.parametrize("method", ["abatch", "spectral"])
def test_a_method_with_a_noisy_variance_stops_only_when_ci_would(method):
    options = {"abs_precision": 0.05, "crn": False, "seed": 1}
    runs = simacc.run_until(chunks, [0, 1, 2, 3, 4], method=method, **options).observations
    assert (runs.simout.ci()["half_width"] <= 0.05).all()


def test_spectral_checks_at_lengths_that_grow_by_half_and_deletes_a_transient():
    def starts_high(_, rng):
        yield 50 + rng.normal(size=300)
        while True:
            yield rng.normal(size=1000)

    result = simacc.run_until(starts_high, range(5), abs_precision=0.03, method="spectral", seed=1)
    checkpoints = accumulate(range(20), lambda n, _: math.ceil(1.5 * n), initial=1120)
    assert set(result.observations.groupby("system").size()) <= set(checkpoints)
    assert (result["warmup"] >= 300).all()
    assert (result["estimate"].abs() < 0.1).all()


@pytest.mark.parametrize("seed", range(20))
def test_the_search_for_a_transient_is_the_literal_one(seed):
    run = np.random.default_rng(seed).normal(size=1000) + np.linspace(seed / 12, 0, 1000) ** 2
    means = run.reshape(200, 5).mean(axis=1)
    with unwarned():
        spectrum = pd.Series(means[100:]).simout.spectral_ci(m=1)["sigma2"]
    expected = None
    for start in (100, 80, 60, 40, 20, 0):
        rest, n = means[start:], 200 - start
        bridge = [(sum(rest[:k]) - k * rest.mean()) / math.sqrt(n * spectrum) for k in range(n)]
        if np.mean(np.square(bridge)) <= 0.46136:
            expected = 5 * start
    assert stationary_start(run) == expected


def test_the_accessor_retraces_a_live_asap3():
    live = simacc.run_until(chunks, MEANS, rel_precision=0.002, method="asap3", seed=2)
    again = live.observations.simout.asap3_ci(rel_precision=0.002)
    pd.testing.assert_frame_equal(pd.DataFrame(live), again)


@pytest.mark.parametrize("options", LONG_RUN, ids=str)
def test_a_long_run_stops_at_its_cap_or_its_end(options):
    run = partial(simacc.run_until, systems={"a": 0}, abs_precision=1e-4, seed=1, **options)
    with warns_once("max_obs=5000"):
        capped = run(chunks, max_obs=5000)
    assert (len(capped.observations), capped["status"].item()) == (5000, "too_short")

    def brief(mean, rng):
        yield from islice(chunks(mean, rng), 6)

    with warns_once("end of the model's run"):
        assert len(run(brief).observations) == 3000


def test_a_run_without_a_steady_state_is_not_called_ok():
    def growing(_, rng):
        for start in range(0, 10**9, 1000):
            yield np.arange(start, start + 1000) + rng.normal(size=1000)

    with unwarned():
        result = simacc.run_until(growing, ["a"], rel_precision=0.5, max_obs=50_000, seed=1)
    assert result["status"].item() != "ok"


def test_a_model_that_only_yields_nothing_does_not_hang():
    with pytest.raises(ModelError, match="empty chunks"):
        simacc.run_until(lambda *_: iter(list, None), ["a"], abs_precision=1, method="ci")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one of"),
        ({"abs_precision": {"x": 1}}, "must name responses.*'value'"),
        ({"abs_precision": 1, "method": "nope"}, "'asap3'"),
        ({"abs_precision": 1, "method": "ci", "p": 0.5}, "quantile"),
        ({"abs_precision": 1, "method": "ci"}, "generator"),
        ({"abs_precision": 1, "max_reps": 4}, "max_reps.*at least 5"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SimoutError, match=message):
        simacc.run_until(normal, MEANS, **options)


def test_an_event_log_has_no_response_to_stop_on():
    def model(system, rng):
        events = {"call": [0, 1, 0, 1], "event": ["arrive", "arrive", "end", "end"]}
        return pd.DataFrame(events | {"time": rng.random(4).cumsum()})

    with pytest.raises(simacc.SimoutError, match="event log"):
        simacc.run_until(model, [1], rel_precision=0.1, seed=1)
