import tracemalloc

import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError
from tests.selection.support import (
    h_squared,
    hidden_correlation,
    literal_elimination,
    outcome,
    studies,
    systems,
)
from tests.support import rate_tolerance, unwarned, warns_once


def literal_kn(y, delta, n0, alpha=0.05):
    """The survivors and the replications taken, from a table with a row per system."""
    h2 = h_squared(alpha / (len(y) - 1), n0 - 1)
    s2 = np.array([[np.var(a[:n0] - b[:n0], ddof=1) for b in y] for a in y])
    return literal_elimination(y, n0, lambda r: delta / 2 * (h2 * s2 / delta**2 - r))


@pytest.mark.parametrize("seed", range(20))
def test_it_equals_a_literal_transcription(seed):
    rng = np.random.default_rng(seed)
    k, n0, reps = rng.integers(2, 25), int(rng.integers(3, 15)), rng.choice([20, 300])
    y = rng.normal(rng.normal(size=k), rng.uniform(0.5, 3, k), (reps, k))
    y += rng.normal(size=(reps, 1)) * rng.choice([0, 1e6])  # common random numbers
    choice = pd.DataFrame(y).simout.kn_select(delta=1, n0=n0)
    survivors, taken = literal_kn(y.T, 1, n0)
    assert choice.survivors == survivors
    assert choice.table["n_used"].tolist() == taken
    assert choice.best == (survivors[0] if len(survivors) == 1 else None)
    np.testing.assert_allclose(
        choice.table["estimate"], [y[:n, i].mean() for i, n in enumerate(taken)]
    )
    assert choice.table["eliminated_at"].dropna().to_dict() == {
        i: n for i, n in enumerate(taken) if i not in survivors
    }


def test_whole_numbers_that_tie_equal_the_transcription_too():
    ties = 0
    for seed in range(60):
        y = np.random.default_rng(seed).random((4, 80)) < 0.15
        with unwarned():
            choice = pd.DataFrame(y.T).simout.kn_select(0.4321, n0=4, confidence=0.8)
        assert outcome(choice) == literal_kn(1.0 * y, 0.4321, 4, 0.2)
        ties += choice.tied
    assert ties


@pytest.mark.parametrize("common", [0, 2])
def test_the_guarantee_holds_under_slippage(common):
    rng, runs = np.random.default_rng(1), 500
    y = rng.normal(size=(runs, 600, 4)) * [1.2, 1, 0.6, 1] + [1, 0, 0, 0]
    y += common * rng.normal(size=(runs, 600, 1))
    with unwarned():  # the unread values expose the wrong choices
        choice = studies(y).kn_select(1, confidence=0.9)
    assert choice.decided.all()
    assert (choice.best == 0).mean() >= 0.9 - rate_tolerance(0.9, runs)


def test_minimising_mirrors_maximising():
    df = systems([0, 1, 2], 200, 2)
    smallest, largest = df.simout.kn_select(1, minimize=True), (-df).simout.kn_select(1)
    assert smallest.best == largest.best == "A"
    assert smallest.table["estimate"].equals(-largest.table["estimate"])
    assert "smallest mean" in smallest.guarantee
    assert "largest mean with probability at least 95%" in largest.guarantee


def test_values_it_would_not_have_drawn_have_no_effect():
    df = systems([0, 0.5, 1], 500, 3)
    choice = df.simout.kn_select(0.5)
    for name, used in choice.table["n_used"].items():
        df.loc[used:, name] = np.nan if name == "A" else -1e6
    with unwarned():
        assert df.simout.kn_select(0.5).table.equals(choice.table)


def _warned(values):
    with unwarned():
        choices = [pd.DataFrame(log).simout.kn_select(0.5) for log in values]
    return np.array([choice.best == 0 for choice in choices]), np.array(
        [bool(choice.warnings) for choice in choices]
    )


def test_a_rare_loss_that_the_first_rows_lack_is_nearly_always_reported():
    rng, runs = np.random.default_rng(5), 60
    values = rng.normal([1, 0], 1, (runs, 500, 2))
    values[:, :, 0] -= 40 * (rng.random((runs, 500)) < 0.05)
    wrong, warned = _warned(values)
    assert wrong.mean() > 0.25
    assert (wrong & ~warned).mean() <= 0.02 + rate_tolerance(0.02, runs)


def test_equal_systems_rarely_give_a_warning():
    _, warned = _warned(np.random.default_rng(6).normal(size=(60, 100, 4)))
    assert warned.mean() <= 0.01 + rate_tolerance(0.01, 60)


def test_autocorrelation_that_common_noise_hides_gives_a_warning():
    with warns_once("strongly correlated"):
        hidden_correlation(500).simout.kn_select(5)


def test_a_log_that_ends_early_is_undecided_and_says_what_suffices():
    df = systems([0, 0.1, -9], 5000, 4)
    early = df.head(15).simout.kn_select(0.2)
    assert (early.decided, early.tied, early.best) == (False, False, None)
    assert early.survivors == ["A", "B"]
    assert "Undecided" in repr(early)
    enough = pd.DataFrame({name: df[name][:n] for name, n in early.table["n_needed"].items()})
    assert enough.simout.kn_select(0.2).decided


def test_no_system_is_eliminated_while_one_lacks_its_first_stage():
    df = systems([0, 50], 30, 5)
    df.loc[4:, "A"] = np.nan
    choice = df.simout.kn_select(1)
    assert (choice.best, choice.survivors) == (None, ["A", "B"])
    assert choice.table[["n_used", "n_needed"]].to_numpy().tolist() == [[4, 10], [10, 10]]


def test_identical_systems_end_in_a_tie():
    df = systems([5, 0], 100, 6).assign(C=lambda df: df["A"])
    choice = df.simout.kn_select(1)
    assert (choice.tied, choice.decided, choice.best) == (True, False, None)
    assert choice.survivors == ["A", "C"]
    assert choice.table["n_used"].max() < 100
    assert "Tied: 'A', 'C'" in repr(choice)


def test_constant_systems_are_told_apart_at_once():
    with warns_once("all replications are equal.*share a seed"):
        choice = pd.DataFrame({"A": [0.1] * 20, "B": [0.2] * 20}).simout.kn_select(5)
    assert (choice.best, choice.table["n_used"].tolist()) == ("B", [10, 10])


def test_a_first_stage_that_is_constant_by_chance_gives_a_warning():
    rare = pd.DataFrame({"A": [0] * 15 + [90] * 5, "B": [1] * 20})
    with warns_once("first stage of system='A' does not vary.*Raise n0"):
        rare.simout.kn_select(0.1)


def test_pairs_that_come_in_many_pieces_equal_the_transcription(monkeypatch):
    monkeypatch.setattr("simacc._stats.selection.kn.LARGE_PIECE", 100)
    rng = np.random.default_rng(14)
    y = rng.normal(np.linspace(0, 2, 60), rng.uniform(0.3, 2, 60), (150, 60))
    assert outcome(pd.DataFrame(y).simout.kn_select(0.5)) == literal_kn(y.T, 0.5, 10)


def test_memory_does_not_grow_with_the_number_of_pairs():
    df = pd.DataFrame(np.random.default_rng(15).normal(size=(40, 4000)))
    tracemalloc.start()
    df.simout.kn_select(0.5, n0=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2  # an eighth of a table of the pairs


def long_form(df):
    return df.rename_axis("rep").reset_index().melt("rep", var_name="system", value_name="y")


@pytest.mark.parametrize("lose", ["row", "value"])
def test_a_lost_replication_is_left_out_of_every_system(lose):
    df = systems([0, 0.5, 1], 300, 7) + np.random.default_rng(8).normal(0, 50, (300, 1))
    log = long_form(df)
    log.loc[3, "y"] = np.nan
    with warns_once("1 replication of every system, to keep them paired: 3"):
        choice = (log.dropna() if lose == "row" else log).simout.kn_select(0.5)
    pd.testing.assert_frame_equal(choice.table, df.drop(3).simout.kn_select(0.5).table)


@pytest.mark.parametrize("offsets", [{"A": 0, "B": 1000, "C": 2000}, {"A": 0, "B": 0, "C": 1000}])
def test_systems_that_share_no_labels_are_taken_in_order(offsets):
    df = systems([0, 0.5, 1], 300, 9)
    log = long_form(df).assign(rep=lambda log: log["rep"] + log["system"].map(offsets))
    choice = log.sample(frac=1, random_state=0).simout.kn_select(0.5)
    pd.testing.assert_frame_equal(choice.table, df.simout.kn_select(0.5).table)


def test_several_responses_and_further_axes_label_the_best():
    log = long_form(systems([0, 3], 100, 10)).assign(z=lambda log: -log["y"])
    choice = log.simout.kn_select(1)
    assert choice.best.to_dict() == {"y": "B", "z": "A"}
    assert choice.decided.tolist() == [True, True]
    assert choice.survivors["z"] == ["A"]
    assert choice.table.index.names == ["response", "system"]
    on_arrays = log.simout.to_xarray().simout.kn_select(1)
    assert on_arrays.best.sel(response="z").item() == "A"


def test_a_slice_that_lacks_a_system_gives_a_warning():
    log = long_form(systems([0, 3], 100, 10))
    sites = pd.concat([log.assign(site="x"), log.query("system == 'A'").assign(site="y")])
    with warns_once("absent from site='y'"):
        choice = sites.simout.label(system="system", rep="rep", by="site").simout.kn_select(1)
    assert choice.best.to_dict() == {"x": "B", "y": "A"}


def test_batches_serve_as_replications():
    df = systems([0, 1], 4000, 11, sd=5)
    choice = df.simout.batch_means(20).simout.kn_select(1)
    by_hand = df.groupby(df.index // 20).mean().simout.kn_select(1)
    pd.testing.assert_frame_equal(choice.table, by_hand.table)


def test_it_reads_well_in_a_terminal_and_keeps_labels_as_text_in_a_notebook():
    choice = systems([0, 9], 20, 12).set_axis(["a&b", "<script>"], axis=1).simout.kn_select(1)
    assert repr(choice).startswith("Selected '<script>'.\n")
    page = choice._repr_html_()
    assert "<script>" not in page
    assert page.count("&lt;script&gt;") == 2
    assert "a&amp;b" in page


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda df: df.simout.kn_select(0), "delta must be a positive number; got 0"),
        (lambda df: df.simout.kn_select(1, n0=1), "n0 must be a whole number of at least 2"),
        (lambda df: df.simout.kn_select(1, n0=21), "at least 21 replications"),
        (lambda df: df.simout.kn_select(1, minimize="yes"), "True or False"),
        (lambda df: df[["A"]].simout.kn_select(1), "needs a system axis"),
        (lambda df: df[["A"]].assign(system=1).simout.kn_select(1), "at least two systems"),
        (lambda df: df.rename_axis("time").simout.kn_select(1), "needs a rep axis"),
        (lambda df: (df * pd.Timedelta("1s")).simout.kn_select(1), "data are timedeltas"),
    ],
)
def test_what_cannot_be_answered_is_an_error(call, message):
    with pytest.raises(SimoutError, match=message):
        call(systems([0, 1], 20, 13))
