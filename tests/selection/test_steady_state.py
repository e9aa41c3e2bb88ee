import functools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import simacc
from simacc import SimoutError
from simacc._stats.steady_state.batch_means import batch_means, batch_means_variance, obm_variance
from simacc._stats.steady_state.standardized import area_variance
from tests.selection.support import (
    assert_selects_the_first,
    h_squared,
    hidden_correlation,
    literal_elimination,
    outcome,
    studies,
)
from tests.support import unwarned, warns_once


def overlapping(x, m):
    variance, dof = obm_variance(x, m, x.mean(axis=1))
    return variance, dof / (1 + 0.5 / m**2)


NAMES = ["rinott_plus_select", "kn_plus_select", "kn_plus_plus_select"]
VARIANCE = {
    "obm": overlapping,
    "bm": lambda x, m: batch_means_variance(batch_means(x, m), m),
    "area": area_variance,
}
N0, M, DELTA = 43, 5, 0.5


def correlated(shape, phi, seed):
    """Runs of variance 1 along the last axis but one."""
    noise = np.random.default_rng(seed).normal(size=shape)
    return lfilter([math.sqrt(1 - phi**2)], [1, -phi], noise, axis=-2)


def literal_kn_plus(y, estimator, updating):
    k = len(y)

    @functools.cache
    def spread(n):
        differences = (y[:, None, :n] - y[:, :n]).reshape(k * k, n)
        variance, dof = VARIANCE[estimator](differences, int(M * math.sqrt(n / N0)))
        return h_squared(0.05 / (k - 1), dof if n == N0 else dof / 2) * variance.reshape(k, k)

    def allowances(r):
        n = N0 * 2 ** int(math.log2(r // N0)) if updating else N0
        return spread(n) / (2 * DELTA) - DELTA * r / 2

    return literal_elimination(y, N0, allowances)


@pytest.mark.parametrize("estimator", VARIANCE)
@pytest.mark.parametrize("updating", [False, True])
def test_kn_plus_equals_a_literal_transcription(estimator, updating):
    for seed in range(6):
        y = correlated(((1000, 4 * N0, 4 * N0 - 1)[seed % 3], 4), 0.3, seed) * [1, 2, 1.5, 1]
        y += correlated((len(y), 1), 0.3, 99) * 1e4 * (seed % 2)  # common random numbers
        call = getattr(pd.DataFrame(y).simout, NAMES[1 + updating])
        with unwarned():
            choice = call(DELTA, n0=N0, m=M, estimator=estimator)
        assert outcome(choice) == literal_kn_plus(y.T, estimator, updating)


@pytest.mark.parametrize("estimator", VARIANCE)
def test_rinott_plus_equals_its_formula(estimator):
    y = correlated((3000, 3), 0.3, 1) * [0.1, 1, 2]
    choice = pd.DataFrame(y).simout.rinott_plus_select(DELTA, n0=N0, m=M, estimator=estimator)
    variance, dof = VARIANCE[estimator](y[:N0].T, M)
    sizes = [
        max(N0, math.ceil(simacc.rinott_constant(3, dof) ** 2 * v / DELTA**2)) for v in variance
    ]
    assert outcome(choice) == ([np.argmax([y[:n, i].mean() for i, n in enumerate(sizes)])], sizes)


@pytest.mark.parametrize("name", ["rinott", "kn"])
def test_overlapping_batches_of_one_give_the_procedure_for_replications(name):
    data = pd.DataFrame(correlated((600, 3), 0, 6)).simout
    plain = getattr(data, f"{name}_select")(DELTA, n0=10)
    assert outcome(getattr(data, f"{name}_plus_select")(DELTA, n0=10)) == outcome(plain)


@pytest.mark.parametrize("name", NAMES)
def test_the_default_first_stage_doubles_until_its_batches_are_long_enough(name):
    def first_stage(phi, **options):
        y = np.hstack([correlated((64_000, 1), own, 7) for own in (0, phi)]) + np.array([0, 99])
        return getattr(pd.DataFrame(y).simout, name)(10, **options).table["n_used"].max()

    assert first_stage(0.3) == 1000
    assert first_stage(0.99) in (32_000, 64_000)  # batches of 32 or 64 times 1 / (1 - phi)
    assert first_stage(0.3, m=30) == 300


@pytest.mark.parametrize("name", NAMES)
def test_a_trend_never_completes_the_default_first_stage(name):
    df = pd.DataFrame(correlated((5000, 2), 0, 8) + np.outer(np.arange(5000), [0, 0.01]))
    with warns_once("long enough for the autocorrelation in system=1.*trend"):
        choice = getattr(df.simout, name)(1)
    assert (choice.survivors, choice.table["n_needed"].tolist()) == ([0, 1], [8000, 8000])


@pytest.mark.parametrize("name", NAMES)
def test_the_level_holds_with_long_batches(name):
    y = correlated((150, 2500, 3), 0.5, 2) + np.array([0.2, 0, 0])
    with unwarned():
        choice = getattr(studies(y, "obs"), name)(0.2, n0=400, m=25, confidence=0.85)
    assert_selects_the_first(choice, 0.85)
    assert "asymptotic" in choice.guarantee


@pytest.mark.parametrize("name", NAMES)
def test_batches_that_are_clearly_too_short_give_a_warning(name):
    df = pd.DataFrame(np.hstack([correlated((1000, 1), phi, 3) for phi in (0.3, 0.995)]))
    with warns_once("too short for the autocorrelation in system=1.* Raise m"):
        getattr(df.simout, name)(1, n0=1000)


@pytest.mark.parametrize("name", NAMES)
def test_each_replication_gets_its_own_selection_and_clocks_need_not_agree(name):
    y = correlated((2, 200, 2), 0.3, 4) + np.array([[[0, 5]], [[5, 0]]])
    log = pd.concat(
        pd.DataFrame(
            {"rep": rep, "system": system, "obs": np.arange(200) + i / 2, "y": y[rep, :, i]}
        )
        for rep in range(2)
        for i, system in enumerate("AB")
    ).reset_index(drop=True)
    assert getattr(log.simout, name)(1, n0=100).best.to_dict() == {0: "B", 1: "A"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n0": 30, "m": 20}, "at least two batches"),
        ({"n0": 30, "m": 0}, "m must be a whole number of at least 1"),
        ({"n0": 30, "m": 1, "estimator": "area"}, "m must be a whole number of at least 2"),
        ({"n0": 30, "estimator": "cvm"}, "estimator must be one of 'obm', 'bm', 'area'"),
    ],
)
def test_bad_batching_is_an_error(options, message):
    with pytest.raises(SimoutError, match=message):
        pd.DataFrame(correlated((50, 2), 0.3, 5)).simout.kn_plus_select(1, **options)


@pytest.mark.parametrize("method", ["kn_plus_select", "kn_plus_plus_select"])
def test_common_noise_does_not_hide_a_short_first_stage(method):
    select = getattr(hidden_correlation(130_000).simout, method)
    assert select(delta=3).table["n_used"].min() >= 32_000
    with warns_once("too short for the autocorrelation"):
        select(delta=3, n0=1000)
