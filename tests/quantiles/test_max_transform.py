import math

import numpy as np
import pytest
from scipy import stats

from simacc import SimoutError
from simacc.models import AR1, MM1
from tests.quantiles.test_quantile_ci import coverage, limits, many_runs, one_run
from tests.support import rate_tolerance, unwarned, warns_once


def literal(x, p, groups):
    v = max(v for v in range(1, 1000) if p**v >= 0.5)
    m = len(x) // groups // v
    x, quantiles = x[len(x) - groups * m * v :], []
    for g in range(groups):
        maxima = sorted(max(x[g * m * v + k + j * m] for j in range(v)) for k in range(m))
        share, rank = math.modf((m + 1) * p**v)
        quantiles.append((1 - share) * maxima[int(rank) - 1] + share * maxima[int(rank)])
    mean, h = np.mean(quantiles), stats.t.ppf(0.975, groups - 1) * stats.sem(quantiles)
    return [mean, mean - h, mean + h]


@pytest.mark.parametrize("p", [0.6, 0.9, 0.99])
def test_it_equals_a_literal_transcription(p):
    x = AR1(0.5).simulate(9007, seed=1)["value"]
    with unwarned():
        high = x.simout.quantile_ci(p, method="max_transform", n_batches=8)
        low = (-x).simout.quantile_ci(1 - p, method="max_transform", n_batches=8)
    assert limits(high) == pytest.approx(literal(x.to_numpy(), p, 8))
    assert [-low.estimate, -low.upper, -low.lower] == pytest.approx(limits(high))


def test_it_covers_an_extreme_quantile():
    model, runs = AR1(0.5), 300
    with unwarned():
        result = many_runs(model, 20_000, runs).simout.quantile_ci(0.98, method="max_transform")
    assert abs(coverage(result, model.quantile(0.98)) - 0.95) < rate_tolerance(0.95, runs)
    assert (result["status"] == "ok").mean() > 0.9


def test_values_that_are_too_close_to_be_independent_are_too_short():
    waits = MM1(0.9).simulate(20_000, seed=1)["wait"]
    with warns_once("biased towards the median.*Run for about"):
        assert waits.simout.quantile_ci(0.99, method="max_transform").status == "too_short"


def test_counts_are_sent_to_the_default():
    counts = one_run(np.random.default_rng(0).poisson(50, 5000))
    with warns_once("as with counts.*default method"):
        assert counts.simout.quantile_ci(0.9, method="max_transform").status == "too_short"


@pytest.mark.parametrize(
    ("options", "message"), [({}, "at least 6800 observations"), ({"starts": 0}, "starts belongs")]
)
def test_bad_arguments(options, message):
    with pytest.raises(SimoutError, match=message):
        one_run(np.arange(300.0)).simout.quantile_ci(0.99, method="max_transform", **options)
