import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import simacc
from simacc import SimoutError
from simacc._stats.sensitivity.designs import dependence
from tests.sensitivity.support import CUBE, analysed, cliff, model, table
from tests.support import warns_once


def statuses(found):
    return set(found["status"])


def one_at_a_time(runs):
    moved = np.arange(len(runs))[:, None] % 3 == np.arange(3)
    return runs.assign(**runs[[*CUBE]].where(moved, 0))


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.query("a < b"),
        lambda t: t.assign(b=t["b"] * t["a"].abs()),
        lambda t: t.assign(c=np.where(t["a"] + t["c"] > 0, "x", "y")),
        one_at_a_time,
    ],
    ids=["a constraint", "no correlation", "text", "one at a time"],
)
def test_dependent_inputs_are_refused(change):
    with pytest.raises(SimoutError, match="not independent: '[abc]'.*metamodel"):
        analysed(change(table()))


@pytest.mark.parametrize("factors", [8, 9, 30])
def test_a_sample_is_never_taken_for_dependent(factors):
    ordered = np.arange(factors) % 3 > 0
    space = {f"x{i}": (0, 1) if own else range(4) for i, own in enumerate(ordered)}
    for seed in range(8):
        assert not dependence(
            simacc.sample(256, seed=seed, **space).drop_duplicates().to_numpy(), ordered
        )
    sobol = qmc.Sobol(factors, seed=0).random(256)
    assert not dependence(sobol, np.ones(factors, bool))


def test_shares_that_sum_to_one_are_refused():
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([5] * 20, 300)).add_prefix("x")
    with pytest.raises(SimoutError, match="follows from the other inputs"):
        analysed(shares.assign(y=shares["x0"]), shares)


@pytest.mark.parametrize("sampled", [True, False])
def test_a_jump_is_rough_with_or_without_repeats(sampled):
    with warns_once("cannot follow about .*jump"):
        found = analysed(table(function=cliff, noise=0.2, sampled=sampled))
    assert statuses(found) == {"rough"}


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        (lambda: table(40), "too few runs.*120 or more"),
        (lambda: table(function=lambda x: 0), "stands out from the noise"),
        (lambda: table().assign(y=lambda t: t["y"] + 60 * (t.index == 3)), "few extreme runs"),
    ],
)
def test_too_little_for_the_noise_is_too_short(runs, message):
    with warns_once(message):
        assert statuses(analysed(runs())) == {"too_short"}


def test_one_shared_seed_is_seen_in_three_ways():
    runs = simacc.replicate(model, simacc.sample(256, seed=0, **CUBE), seed=0, crn=True)
    unrepeated = simacc.replicate(model, table(sampled=False)[[*CUBE]], 1, seed=0, crn=True)
    from_a_file = pd.DataFrame(runs.reset_index().to_dict("list"))
    for each in (unrepeated, from_a_file, table(sampled=False).assign(seed=42)):
        with warns_once("share their random numbers.*own seed"):
            assert statuses(analysed(each)) == {"shared_seed"}


def test_runs_that_failed_for_a_reason_are_suspect():
    with warns_once("designs gave no value"):
        found = analysed(table().assign(y=lambda t: t["y"].mask(t["a"] > 0.7)))
    assert statuses(found) == {"suspect"}
    with warns_once("Left out designs without a value"):
        assert statuses(analysed(table().assign(y=lambda t: t["y"].mask(t.index == 3)))) == {"ok"}


def test_a_bad_slice_costs_only_its_own_rows():
    runs = table()
    parts = {"good": runs, "few": runs.head(4), "tied": runs.assign(b=runs["a"] ** 2)}
    parts |= {"empty": runs.assign(y=np.nan), "flat": runs.assign(y=0.1)}
    with warns_once("(?s)'few'.*'empty'.*'tied'"):
        found = analysed(pd.concat(parts, names=["system", None]))
    assert found["status"].groupby("system").first().to_dict() == {
        "empty": "no_data",
        "few": "too_short",
        "flat": "constant",
        "good": "ok",
        "tied": "dependent",
    }
    pd.testing.assert_frame_equal(found.loc["good"], analysed(runs))
