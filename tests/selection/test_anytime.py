from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from simacc import SimoutError
from simacc._stats.core.source import TableSource
from simacc._stats.selection import anytime
from simacc._stats.selection.anytime import Target, excludes_probability, margin_factor
from tests.selection.support import systems
from tests.support import rate_tolerance, unwarned, warns_once


@pytest.mark.parametrize(("n", "error"), [(10, 0.05), (25, 1e-3), (120, 0.01)])
def test_at_the_bound_the_mixture_of_likelihood_ratios_is_one_over_the_error(n, error):
    t = margin_factor(np.array([n]), error)[0] * np.sqrt(n)

    def weighted_density(effect):
        prior = stats.halfnorm.pdf(effect, scale=np.sqrt([4, 0.06])).mean()
        return prior * stats.nct.pdf(t, n - 1, effect * np.sqrt(n))

    mixture = integrate.quad(weighted_density, 0, 1.6 * t / np.sqrt(n) + 1, epsabs=0, epsrel=1e-6)
    assert mixture[0] / stats.t.pdf(t, n - 1) == pytest.approx(1 / error, rel=1e-3)


def test_the_bound_holds_at_all_sample_sizes_at_once():
    runs, n = 2000, np.arange(1, 501)
    x = np.random.default_rng(0).normal(size=(runs, len(n)))
    means = x.cumsum(axis=1) / n
    sds = np.sqrt(((x * x).cumsum(axis=1) - n * means**2)[:, 2:] / (n[2:] - 1))
    missed = (means[:, 2:] + margin_factor(n[2:], 0.1) * sds < 0).any(axis=1).mean()
    assert 0.03 < missed <= 0.1 + rate_tolerance(0.1, runs)


def test_a_true_probability_is_rarely_excluded_at_any_sample_size():
    runs, n = 1000, np.arange(1, 201)
    shares = (np.random.default_rng(0).random((runs, len(n))) < 0.1).cumsum(axis=1) / n
    excluded = excludes_probability(shares, n, 0.1, 0.1).any(axis=1).mean()
    assert 0.01 < excluded <= 0.1 + rate_tolerance(0.1, runs)


def literal_upper_bound(gaps, error):
    centred = gaps - gaps.mean()
    skew = 3 * max(0, (centred**3).sum() / (centred**2).sum() ** 1.5)
    factor = margin_factor(np.array([len(gaps)]), 0.75 * error)[0]
    return gaps.mean() + factor * gaps.std() * (1 + 4 * skew**2 + skew / 2)


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_a_literal_transcription(seed):
    log = systems([0, 0.1, -0.8], 60, seed, sd=[1, 2, 1])
    log.loc[40:, "C"] = np.nan
    upper = {
        (i, j): literal_upper_bound((log[i] - log[j]).dropna(), 0.025)
        for i in log
        for j in log
        if i != j
    }
    kept = [i for i in log if all(upper[i, j] >= 0 for j in log if j != i)]
    smallest = min(max([0, *(upper[i, j] for i in kept if i != j)]) for j in log)
    with unwarned():
        choice = log.simout.anytime_select()
        assert choice.survivors == kept
        assert choice.table["n_used"].tolist() == [60, 60, 40]
        assert choice.settles_at == pytest.approx(smallest, rel=0.011)
        assert log.simout.anytime_select(choice.settles_at).decided


sample = partial(anytime.sample, n_final=0)


def table_source(values):
    return TableSource(values, np.full(len(values), values.shape[1]))


@pytest.mark.parametrize("common", [0, 3])
def test_the_live_rule_selects_a_good_system_and_its_log_is_decided(common):
    rng, runs, good = np.random.default_rng(1), 80, 0
    options = {"n0": 10, "confidence": 0.9, "delta": 0.99}
    for _ in range(runs):
        values = rng.normal([1, 0, 0, 0], [1.5, 1, 0.5, 1], (1000, 4)).T
        log, _ = sample(table_source(values + common * rng.normal(size=1000)), **options)
        state = anytime.decide(log, **options)
        assert state.finished
        good += state.surviving[0]
    assert good / runs >= 0.9 - rate_tolerance(0.9, runs)


def test_selection_with_a_target_is_right():
    rng, runs, right = np.random.default_rng(2), 80, 0
    options = {"n0": 10, "confidence": 0.9, "delta": 0.99}
    for _ in range(runs):
        objective, other = rng.normal([[2, 1, 0], [0.7, -0.7, -0.7]], 1, (1000, 2, 3)).transpose(
            1, 2, 0
        )
        target = Target(table_source(other), 0, 0)
        log, feasibility = sample(table_source(objective), targets=[target], **options)
        state = anytime.decide(log, n_targets=1, feasibility=feasibility, **options)
        assert state.finished
        right += state.surviving[1]
    assert right / runs >= 0.9 - rate_tolerance(0.9, runs)


def test_it_counts_a_rare_loss_that_the_first_rows_lack():
    log = systems([2, 0], 1000, 3, sd=0.3)
    log.loc[np.random.default_rng(3).choice(np.arange(50, 1000), 100, replace=False), "A"] -= 50
    assert log.simout.anytime_select().best == "B"
    log.loc[20:, "B"] = np.nan
    assert log.simout.anytime_select().survivors == ["A", "B"]  # the 20 pairs lack the loss
    log["A"] = np.where(log.index < 50, 2, np.random.default_rng(4).normal(-3, 9, 1000))
    with warns_once("contradicts.*system='B'.*as many replications"):
        assert log.simout.anytime_select().best == "A"


def test_a_finished_sweep_is_screened_nearly_as_well_as_by_a_fixed_look():
    kept = np.zeros(2)
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(size=(10, 400))
        sweep = (
            pd.DataFrame(np.random.default_rng(seed + 9).normal(0, 3, 400) + noise)
            .rename_axis(columns="system")
            .simout
        )
        survivors = sweep.anytime_select().survivors
        kept += len(survivors), len(sweep.subset_select().survivors)
        assert np.random.default_rng(seed + 9).normal(0, 3, 400).argmax() in survivors
    assert kept[0] <= 2 * kept[1]


def test_a_few_equal_successes_do_not_make_two_systems_alike():
    always = pd.DataFrame({"A": [1] * 10, "B": [1] * 10})
    with unwarned():
        assert always.simout.anytime_select(0.05).table["n_more"].min() > 0


def test_the_leader_need_not_have_the_most_replications():
    log = systems([0, 3, 1], 300, 4) + 50 * np.random.default_rng(5).normal(size=(300, 1))
    log.loc[40:, ["B", "C"]] = np.nan
    assert log.simout.anytime_select().best == "B"


def test_adding_what_it_asks_for_leads_to_a_decision():
    log, lengths = systems([0, 0.2, -9], 50_000, 6), pd.Series(12, list("ABC"))
    for _ in range(30):
        choice = pd.DataFrame({s: log[s][:n] for s, n in lengths.items()}).simout.anytime_select(
            0.1
        )
        if choice.decided:
            break
        assert "pass that as delta" in " ".join(repr(choice).split())
        lengths += choice.table["n_more"]
    assert (choice.decided, lengths["C"]) == (True, 12)


def test_identical_systems_tie_and_a_short_one_holds_up_all():
    log = systems([0, -5], 300, 7).eval("copy = A")
    choice = log.simout.anytime_select()
    assert (choice.tied, choice.survivors) == (True, ["A", "copy"])
    log.loc[5:, "B"] = np.nan
    assert log.simout.anytime_select().table["n_more"].tolist() == [0, 5, 0]


def test_durations_need_no_unit_for_a_delta_of_zero():
    log, second = systems([0, 0], 20, 8), pd.Timedelta("1s")
    expected = log.simout.anytime_select().settles_at * second
    assert abs((log * second).simout.anytime_select().settles_at - expected) < second / 1e6


@pytest.mark.parametrize("delta", [-1, np.nan, None, False, "0"])
def test_a_bad_delta_is_an_error(delta):
    with pytest.raises(SimoutError, match="delta must be"):
        systems([0, 1], 20, 0).simout.anytime_select(delta)
