import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import cholesky, toeplitz

import simacc
from simacc import SimoutError
from simacc._stats.steady_state import standardized
from simacc.models import AR1
from tests.steady_state.test_batch_means import assert_interval, literal_batch_means
from tests.support import unwarned, warns_once

WEIGHTS = {
    "f0": lambda t: np.sqrt(12) + 0 * t,
    "f2": lambda t: np.sqrt(840) * (3 * t**2 - 3 * t + 1 / 2),
    "cosine": lambda t, j=1: np.sqrt(8) * np.pi * j * np.cos(2 * np.pi * j * t),
    "g0": lambda t: 6 + 0 * t,
    "g2": lambda t: -24 + 150 * t - 150 * t**2,
    "g4": lambda t: (
        -1310 / 21 + 19270 / 21 * t - 25230 / 7 * t**2 + 16120 / 3 * t**3 - 8060 / 3 * t**4
    ),
}
# Bias over gamma / m; variance over sigma^4 of one batch; (p, q) in (p b - q) / (b - 1)^2.
LIMITS = {
    "f0": (3, 2, (24 / 35, 31 / 35)),
    "f2": (0, 2, (3514 / 4290, 4359 / 4290)),
    "cosine": (0, 2, (2 / 3 + 5 / (4 * np.pi**2), 5 / 6 + 11 / (8 * np.pi**2))),
    "g0": (5, 0.8, (88 / 210, 115 / 210)),
    "g2": (0, 121 / 70, (10768 / 13860, 13605 / 13860)),
    "g4": (0, 1.0418, (0.4771, 0.6320)),
}


def call(obj, name, *args, **options):
    accessor = simacc.simout(obj)
    with unwarned():
        return (accessor.cvm_ci if name[0] == "g" else accessor.area_ci)(
            *args, weight=name, **options
        )


def literal(x, m, weight, *, squared=False, overlapping=False):
    k = np.arange(1, m + 1)
    estimates = []
    for first in range(len(x) - m + 1) if overlapping else range(len(x) % m, len(x), m):
        sums = np.cumsum(x[first : first + m] - x[first])
        series = (k / m * sums[-1] - sums) / np.sqrt(m)
        f = weight(k / m)
        estimates.append(np.mean(f * series**2) if squared else np.mean(f * series) ** 2)
    return np.mean(estimates)


def limit_variance(name, b, overlapping):
    _, one_batch, (p, q) = LIMITS[name]
    return (p * b - q) / (b - 1) ** 2 if overlapping else one_batch / b


def skewed(n):
    return np.random.default_rng(n).exponential(size=n)


@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize(("n", "m"), [(1234, 50), (300, 300)])
def test_batched_and_whole_run_forms_equal_their_formula(name, n, m):
    x, b = skewed(n), n // m
    sigma2 = literal(x, m, WEIGHTS[name], squared=name[0] == "g")
    dof = 2 / limit_variance(name, b, False)
    assert_interval(call(x, name, m), x[n % m :].mean(), sigma2, b * m, dof)


@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize(("n", "m"), [(555, 5), (1234, 50), (100, 50), (60 * 3 + 4, 5)])
def test_overlapping_forms_equal_their_formula(name, n, m):
    x = skewed(n)
    result = call(x, name, m, overlapping=True)
    sigma2 = literal(x, m, WEIGHTS[name], squared=name[0] == "g", overlapping=True)
    assert_interval(result, x.mean(), sigma2, n, result.dof)
    assert result.dof == pytest.approx(2 / limit_variance(name, n / m, True), rel=1e-5)
    assert result.n_batches == n - m + 1


def test_cosines_are_averaged():
    x = skewed(400)
    cosines = [lambda t, j=j: WEIGHTS["cosine"](t, j) for j in (1, 2, 3)]
    for overlapping in (True, False):
        result = call(x, "cosine", 40, n_cosines=3, overlapping=overlapping)
        each = [literal(x, 40, f, overlapping=overlapping) for f in cosines]
        assert result.sigma2 == pytest.approx(np.mean(each))
    assert result.dof == 30


def test_the_combined_estimate_equals_its_formula():
    x = skewed(1234)
    mean, by_means, n, _ = literal_batch_means(x, 100)
    sigma2 = (11 * by_means + 12 * literal(x, 100, WEIGHTS["f0"])) / 23
    assert_interval(simacc.simout(x).combined_ci(100, weight="f0"), mean, sigma2, n, 23)


@pytest.mark.parametrize("method", ["area_ci", "cvm_ci", "combined_ci"])
def test_the_number_of_batches_is_the_one_asked_for(method):
    with unwarned():
        result = getattr(simacc.simout(skewed(59)), method)(n_batches=10)
        same = getattr(simacc.simout(skewed(59)[9:]), method)(5)
    assert result.tolist() == same.tolist()


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda t: 1, "f0"),
        (lambda t: 6 * t * t - 6 * t + 1, "f2"),
        (lambda t: math.cos(2 * math.pi * t), "cosine"),
    ],
)
def test_a_callable_is_normalised(function, name):
    x = skewed(500)
    result = simacc.simout(x).area_ci(50, weight=function, overlapping=True)
    wanted = call(x, name, 50, overlapping=True)
    assert [result.sigma2, result.dof] == pytest.approx([wanted.sigma2, wanted.dof], rel=1e-7)


def exact_mean(name, phi, m):
    """A quadratic form's mean is its sum over the columns of a root of the covariance matrix."""
    root = cholesky(toeplitz(phi ** np.arange(m)) / (1 - phi**2))
    if name[0] == "g":
        return (
            standardized.cvm_variance(root, m, standardized.WEIGHTS[name])[0].sum()
            / AR1(phi).sigma2
        )
    return standardized.area_variance(root, m, WEIGHTS[name])[0].sum() / AR1(phi).sigma2


@pytest.mark.parametrize("name", WEIGHTS)
def test_the_exact_bias_on_ar1_has_the_known_leading_term(name):
    length = 2 * 0.5 / (1 - 0.5**2)
    sizes = np.array([100, 200, 400])
    biases = [(1 - exact_mean(name, 0.5, m)) * m / length for m in sizes]
    assert np.polyfit(1 / sizes, biases, 2)[-1] == pytest.approx(LIMITS[name][0], abs=0.01)


@pytest.mark.parametrize("name", WEIGHTS)
def test_the_shortest_default_batch_has_about_the_tolerated_bias(name):
    weights = (
        standardized.WEIGHTS[name] if name[0] == "g" else standardized.Weights([WEIGHTS[name]])
    )
    m = round(weights.reach * 2 * 0.8 / (1 - 0.8**2))
    assert 0.07 < 1 - exact_mean(name, 0.8, m) < 0.105


@pytest.mark.parametrize("overlapping", [False, True])
@pytest.mark.parametrize(
    ("name", "options"), [*((name, {}) for name in WEIGHTS), ("cosine", {"n_cosines": 2})]
)
def test_mean_and_variance_on_ar1(name, options, overlapping, short_runs):
    result = call(short_runs, name, 100, overlapping=overlapping, **options)
    ratio = result.sigma2.to_numpy() / AR1(0.3).sigma2
    mean = 1 - LIMITS[name][0] * (0.6 / 0.91) / 100
    assert ratio.mean() == pytest.approx(mean, abs=3.5 * ratio.std() / np.sqrt(len(ratio)))
    squares = (ratio - ratio.mean()) ** 2
    error = squares.std() / np.sqrt(len(ratio))
    assert squares.mean() == pytest.approx(2 / result.dof.median(), abs=3.5 * error)


@pytest.fixture(scope="module")
def short_runs():
    return AR1(0.3).simulate(600, reps=2000, seed=1)["value"].to_xarray()


@pytest.mark.parametrize("overlapping", [False, True])
@pytest.mark.parametrize("name", ["f2", "g2"])
def test_an_offset_or_a_trend_loses_no_precision(name, overlapping):
    x = np.round(skewed(300_000) * 2**20) / 2**20  # so that adding 1e9 is exact
    for m in (10, 15_000):
        far, near = (call(x + level, name, m, overlapping=overlapping) for level in (1e9, 0))
        assert far.sigma2 == pytest.approx(near.sigma2, rel=1e-9)
    ramp = np.arange(300_000.0)
    wanted = literal(ramp[:10], 10, WEIGHTS[name], squared=name == "g2")
    assert call(ramp, name, 10, overlapping=overlapping).sigma2 == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("level", [0, 1e9])
def test_batched_areas_do_not_copy_the_run(level):
    x = skewed(10**6)[None, :] + level
    tracemalloc.start()
    standardized.area_variance(x, 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 4


def test_a_negative_estimate_falls_back_to_the_constant_weight():
    spikes = np.tile([1.0, -1.0] + [0.0] * 18, 100)  # the series swings only where g2 is negative
    assert literal(spikes, 20, WEIGHTS["g2"], squared=True) < 0
    df = pd.DataFrame({"fine": skewed(2000), "spikes": spikes})
    with warns_once("sigma2 for 'spikes' is negative"):
        result = df.simout.cvm_ci(20)
    assert result["status"].tolist() == ["ok", "too_short"]
    assert_interval(result.loc["spikes"], 0, call(spikes, "g0", 20).sigma2, 2000, 250)


def test_a_mean_that_changes_only_between_batches_is_not_called_constant():
    with warns_once("Use batches of at least"):
        result = simacc.simout(np.repeat(skewed(10), 20)).area_ci(20)
    assert result.status == "too_short"


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda s: s.area_ci(weight="g0"), "'f0', 'f2', 'cosine', or a function; got 'g0'"),
        (lambda s: s.cvm_ci(weight="f0"), "'g0', 'g2', 'g4'; got 'f0'"),
        (lambda s: s.area_ci(n_cosines=2), "needs weight='cosine'"),
        (lambda s: s.area_ci(6, weight="cosine", n_cosines=3), "at least 7"),
        (lambda s: s.area_ci(weight=lambda t: 0 * t), "zero throughout"),
        (lambda s: s.area_ci(weight=lambda t: 1 / (1 - t)), "finite number"),
        (lambda s: s.area_ci(weight=lambda t: t[:3]), "for each point"),
        (lambda s: s.area_ci(51, overlapping=True), "at least 102 observations"),
        (lambda s: s.cvm_ci(overlapping="yes"), "True or False"),
        (lambda s: s.combined_ci(n_batches=1), "at least 2"),
    ],
)
def test_bad_arguments(attempt, message):
    with pytest.raises(SimoutError, match=message):
        attempt(simacc.simout(skewed(100)))
