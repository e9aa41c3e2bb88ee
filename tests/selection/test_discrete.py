import itertools
import math

import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError
from simacc._stats.selection import discrete
from simacc._stats.selection.discrete import bernoulli_size, multinomial_cap, multinomial_size
from tests.selection.support import assert_selects_the_first, outcome, studies
from tests.support import unwarned, warns_once

# Sobel and Huyett's sizes at 75, 90, 95 and 99%, by delta and k. Four published ones are 1 larger.
BERNOULLI = {
    (0.1, 3): [52, 124, 183, 326],
    (0.1, 4): [71, 150, 212, 359],
    (0.2, 3): [13, 31, 46, 81],
    (0.2, 4): [18, 38, 53, 89],
    (0.3, 3): [6, 14, 20, 35],
    (0.3, 4): [8, 17, 23, 39],
}
# By confidence and ratio, for k from 2 on: exact minima from an independent prototype.
MULTINOMIAL = {
    (0.75, 2.0): [5, 12, 20, 29],
    (0.75, 1.6): [9, 26, 46, 66],
    (0.75, 1.4): [17, 52, 91, 135],
    (0.90, 2.0): [15, 29, 43, 58],
    (0.90, 1.8): [19, 40, 61, 82],
    (0.90, 1.6): [31, 63, 97, 133],
    (0.90, 1.4): [59, 125, 195, 269],
    (0.90, 1.2): [199, 435, 689, 959],
    (0.95, 2.0): [23, 42, 61, 80],
    (0.95, 1.8): [33, 59, 86, 114],
    (0.95, 1.6): [49, 93, 138, 184],
    (0.95, 1.4): [97, 185, 277, 372],
    (0.95, 1.2): [327, 643, 977, 1326],
}
CAPS = {
    (0.75, 2.0): [5, 13, 24],
    (0.90, 2.0): [15, 34, 53],
    (0.95, 2.0): [27, 52, 74],
    (0.90, 1.6): [41, 83, 126],
}


def test_the_sizes_match_the_tables():
    for (delta, k), sizes in BERNOULLI.items():
        assert [bernoulli_size(k, delta, level) for level in (0.75, 0.9, 0.95, 0.99)] == sizes
    for table, size in [(MULTINOMIAL, multinomial_size), (CAPS, multinomial_cap)]:
        for (level, ratio), sizes in table.items():
            assert [size(k, ratio, level) for k in range(2, 2 + len(sizes))] == sizes


def test_the_normal_limit_that_takes_over_for_large_sizes_suffices():
    n = int(bernoulli_size(5, 0.015, 0.95))
    assert n > discrete._MAX_EXACT_TRIALS
    assert 0.95 < discrete._worst_bernoulli_pcs(5, n, 0.015) < 0.953
    n = int(multinomial_size(20, 1.08, 0.95))
    assert n > 20 * discrete._MAX_EXACT_WINS
    assert 0.95 < discrete._multinomial_pcs(20, n, 1.08) < 0.955


def test_the_size_for_many_systems_agrees_with_simulated_counts():
    k, runs = 60, 20_000
    n = int(multinomial_size(k, 2.0, 0.8))
    counts = np.random.default_rng(0).multinomial(n, np.append(2, np.ones(k - 1)) / (k + 1), runs)
    top = counts == counts.max(axis=1, keepdims=True)
    assert (top[:, 0] / top.sum(axis=1)).mean() == pytest.approx(0.8, abs=3.5 * 0.4 / runs**0.5)


def odds_against(totals, ratio):
    return sum(ratio ** (y - max(totals)) for y in totals) - 1


def test_the_sequential_bernoulli_rule_stops_when_the_odds_are_met():
    for seed in range(10):
        y = np.random.default_rng(seed).random((2000, 3)) < [0.5, 0.5, 0.6]
        totals = y.cumsum(axis=0)
        n = next(n for n, row in enumerate(totals, 1) if odds_against(row, 1.5) <= 0.1 / 0.9)
        expected = [totals[n - 1].argmax()], [n] * 3
        df = pd.DataFrame(y).simout
        delta = (1.5**0.5 - 1) / (1.5**0.5 + 1)
        with unwarned():  # the unread values expose a wrong choice
            for zone in ({"odds_ratio": 1.5}, {"delta": delta, "method": "sequential"}):
                assert outcome(df.bernoulli_select(**zone, confidence=0.9)) == expected


@pytest.mark.parametrize("method", ["single_stage", "curtailed", "sequential"])
def test_the_multinomial_rules_equal_a_literal_transcription(method):
    cap = 83 if method == "sequential" else 63
    for seed in range(10):
        y = np.random.default_rng(seed).normal([0, 0, 0.2], 1, (100, 3))
        wins = np.zeros(3)
        for n, row in enumerate(y, 1):
            wins[row.argmax()] += 1
            curtailed = method != "single_stage" and np.diff(np.sort(wins))[-1] >= cap - n
            if (
                n == cap
                or curtailed
                or (method == "sequential" and odds_against(wins, 1.6) <= 0.1 / 0.9)
            ):
                break
        choice = pd.DataFrame(y).simout.multinomial_select(1.6, method=method, confidence=0.9)
        assert outcome(choice) == (np.flatnonzero(wins == wins.max()).tolist(), [n] * 3)
        np.testing.assert_allclose(choice.table["estimate"], wins / n)


@pytest.mark.parametrize("spread", [3, 1000])
def test_all_vector_comparisons_count_every_combination(spread):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = rng.integers(spread, size=(5, 3)) + rng.integers(2, size=3)
        winners = [np.argmax(c) for c in itertools.product(*y.T) if c.count(max(c)) == 1]
        with unwarned():
            table = studies(y[None]).multinomial_select(2, method="avc").table
        np.testing.assert_allclose(table["estimate"], np.bincount(winners, None, 3) / len(winners))


@pytest.mark.parametrize("method", ["single_stage", "sequential"])
def test_the_bernoulli_guarantee_holds(method):
    y = np.random.default_rng(1).random((300, 400, 3)) < [0.6, 0.4, 0.4]
    with unwarned():
        choice = studies(y).bernoulli_select(0.2, method=method, confidence=0.9)
    assert_selects_the_first(choice, 0.9)


@pytest.mark.parametrize("method", ["single_stage", "curtailed", "sequential", "avc"])
def test_the_multinomial_guarantee_holds(method):
    y = np.random.default_rng(2).exponential([0.5, 1, 1], (300, 40, 3))
    with unwarned():
        choice = studies(y).multinomial_select(2, method=method, confidence=0.9, minimize=True)
    assert_selects_the_first(choice, 0.9)


def test_replications_without_a_single_winner_are_skipped():
    df = pd.DataFrame(np.random.default_rng(3).normal([0, 1, 0], 1, (100, 3)))
    shared = df.copy()
    shared.loc[::4, [0, 2]] = 9
    with warns_once("no single winner.*system=0; system=2"):
        choice = shared.simout.multinomial_select(2)
    without = df[df.index % 4 > 0].simout.multinomial_select(2)
    assert choice.table["estimate"].equals(without.table["estimate"])


def test_a_rule_without_a_cap_is_undecided_on_systems_that_never_differ():
    choice = pd.DataFrame(0, range(500), ["A", "B"]).simout.bernoulli_select(odds_ratio=2)
    assert (choice.decided, choice.tied, choice.settles_at) == (False, False, None)
    assert "about" in repr(choice)
    assert math.isinf(multinomial_cap(8, 2.0, 0.95))
    wins = pd.DataFrame(np.eye(8)).simout.multinomial_select(2, method="sequential")
    assert not wins.decided
    assert wins.table["n_more"].between(1, 1000).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda df: (df * 2).simout.bernoulli_select(0.1), "system='A' has 2 at rep=1"),
        (lambda df: (df * pd.Timedelta("1s")).simout.bernoulli_select(0.1), "success or failure"),
        (lambda df: df.simout.bernoulli_select(), "one of delta or odds_ratio"),
        (lambda df: df.simout.bernoulli_select(10), "pass 0.1"),
        (lambda df: df.simout.bernoulli_select(odds_ratio=0.5), "above 1"),
        (lambda df: df.simout.bernoulli_select(odds_ratio=2, method="single_stage"), "Give delta"),
        (lambda df: df.simout.multinomial_select(1), "above 1"),
        (lambda df: df.simout.multinomial_select(2, method="bem"), "method must be one of"),
    ],
)
def test_what_cannot_be_answered_is_an_error(call, message):
    with pytest.raises(SimoutError, match=message):
        call(pd.DataFrame({"A": [0, 1, 1], "B": [1, 0, 0]}))


def test_all_vector_comparisons_hold_their_level_on_values_that_tie():
    y = np.random.default_rng(4).random((300, 400, 2)) < [0.15, 0.05]  # wins are 3.35 to 1
    with warns_once("no single winner"):
        assert_selects_the_first(studies(y).multinomial_select(3, method="avc"), 0.95)
