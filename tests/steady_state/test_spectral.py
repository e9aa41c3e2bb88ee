import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal

import simacc
from simacc import SimoutError
from simacc._stats.steady_state import spectral
from simacc.models import AR1, MM1
from tests.steady_state.test_batch_means import assert_interval
from tests.support import rate_tolerance, unwarned, warns_once


def ar1(n, phi=0.5):
    return AR1(phi, mean=3).simulate(n, seed=1)["value"].to_numpy()


def covariances(x, count):
    centred = x - x.mean()
    return np.array([centred[j:] @ centred[: len(x) - j] / len(x) for j in range(count)])


def literal_heidelberger_welch(x, m, points, degree):
    y = x[len(x) % m :].reshape(-1, m).mean(axis=1)
    size, j = len(y), np.arange(1, points + 1)
    turns = -2j * np.pi * np.arange(size) / size
    power = np.array([abs(y @ np.exp(turns * k)) ** 2 / size for k in range(2 * points + 1)])
    logs = np.log((power[2 * j - 1] + power[2 * j]) / 2) + 0.270
    design = ((4 * j - 1) / (2 * size))[:, None] ** np.arange(degree + 1)
    inverse = np.linalg.inv(design.T @ design)
    s2 = 0.645 * inverse[0, 0]
    at_zero = np.exp(-s2 / 2) * np.exp((inverse @ design.T @ logs)[0])
    return y.mean(), m * at_zero, m * size, round(2 / (np.exp(s2) - 1))


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, (32, 25, 2)),
        ({"m": 7, "degree": 1}, (7, 25, 1)),
        ({"n_points": 50, "degree": 3}, (16, 50, 3)),
    ],
)
def test_heidelberger_welch_equals_its_formula(options, wanted):
    x = ar1(4567)
    assert_interval(
        simacc.simout(x).spectral_ci(**options), *literal_heidelberger_welch(x, *wanted)
    )


def test_heidelberger_welch_has_its_tabled_degrees_of_freedom():
    found = [spectral.heidelberger_welch_dof(k, d) for k in (25, 50) for d in (1, 2, 3)]
    assert found == [18, 7, 3, 37, 16, 8]


@pytest.mark.parametrize("m", [1, 30, 200])
@pytest.mark.parametrize("window", ["bartlett", "parzen"])
def test_a_lag_window_equals_its_formula(window, m):
    x, u = ar1(1000), np.arange(m) / m
    parzen = np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3)
    terms = (1 - u if window == "bartlett" else parzen) * covariances(x, m)
    with unwarned():
        result = simacc.simout(x).spectral_ci(m, window=window)
    assert result.sigma2 == pytest.approx(terms[0] + 2 * terms[1:].sum())


@pytest.mark.parametrize("share", [0.001, 0.03, 0.1, 0.5, 1])
@pytest.mark.parametrize(
    ("confidence", "cubic"),
    [(0.9, [1.6449, 2.1859, 0.3142, -0.3427]), (0.95, [1.96, 2.9694, 0.416, -0.5324])],
)
def test_bartlett_s_critical_values_are_kiefer_and_vogelsang_s(confidence, cubic, share):
    found = spectral.fixed_b_critical(spectral.WINDOWS["bartlett"], share, confidence)
    assert found == pytest.approx(np.polyval(cubic[::-1], share), rel=0.015)  # a fit to simulations


@pytest.mark.parametrize("window", ["bartlett", "parzen"])
@pytest.mark.parametrize("n_batches", [1, 4])
def test_coverage_holds_with_a_wide_window(window, n_batches):
    runs = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 10_000)))
    with unwarned():
        result = runs.simout.spectral_ci(n_batches=n_batches, window=window, confidence=0.9)
    covered = (result.estimate.abs() <= result.half_width).mean()
    assert covered == pytest.approx(0.9, abs=rate_tolerance(0.9, 10_000))


def literal_autoregression(x, p):
    r = covariances(x, p + 1)
    phi = linalg.solve_toeplitz(r[:-1], r[1:])
    return phi, r[0] - phi @ r[1:], r


@pytest.mark.parametrize("p", [1, 3])
def test_an_autoregression_equals_its_formula(p):
    x = ar1(1000)
    phi, noise, r = literal_autoregression(x, p)
    gradient = np.full(p, 2 / (1 - phi.sum()))  # of log sigma2
    log_variance = (2 + noise * gradient @ linalg.solve_toeplitz(r[:-1], gradient)) / 1000
    sigma2 = noise * 1000 / (999 - p) / (1 - phi.sum()) ** 2
    assert_interval(simacc.simout(x).arma_ci(p), x.mean(), sigma2, 1000, 2 / log_variance)


def test_the_default_is_the_order_of_smallest_aic_on_batch_means():
    x = signal.lfilter([1], [1, 0, 0, 0, 0, 0, -0.5], np.random.default_rng(1).normal(size=1001))
    means = x[1:].reshape(500, 2).mean(axis=1)
    aic = [500 * np.log(literal_autoregression(means, p)[1]) + 2 * p for p in range(1, 27)]
    order = 1 + int(np.argmin(aic))
    with unwarned():
        result = simacc.simout(x).arma_ci()
    assert (result.n_ar, result.n_ma, result.batch_size) == (order, 0, 2)
    assert result.sigma2 == pytest.approx(2 * simacc.simout(means).arma_ci(order).sigma2)


def test_a_moving_average_term_is_fitted_by_maximum_likelihood():
    from statsmodels.tsa.arima.model import ARIMA

    x = signal.lfilter([1, 0.6], [1, -0.5], np.random.default_rng(1).normal(size=600))
    phi, theta, noise = ARIMA(x - x.mean(), order=(1, 0, 1), trend="n").fit().params
    information = [
        [1 / (1 - phi**2), 1 / (1 + phi * theta)],
        [1 / (1 + phi * theta), 1 / (1 - theta**2)],
    ]
    gradient = np.array([2 / (1 - phi), 2 / (1 + theta)])
    dof = 2 * 600 / (2 + gradient @ np.linalg.solve(information, gradient))
    sigma2 = noise * 600 / 597 * ((1 + theta) / (1 - phi)) ** 2
    result = simacc.simout(1e-20 * x).arma_ci((1, 1))
    assert [1e40 * result.sigma2, result.dof] == pytest.approx([sigma2, dof], rel=1e-3)


def test_awkward_series_do_not_break_the_likelihood_fit():
    steps = np.arange(100.0)
    df = pd.DataFrame({"flat": 0.1, "alternating": steps % 2, "ramp": steps, "rare": steps == 50})
    with unwarned():
        result = df.simout.label(values=list(df)).simout.arma_ci((1, 1))
    assert result.loc["flat", "status"] == "constant"
    assert (result.query("status == 'ok'")["half_width"] > 0).all()


def test_a_failed_fit_is_not_called_ok(monkeypatch):
    monkeypatch.setattr(
        spectral, "_with_moving_average", lambda _, fit, q: fit._replace(noise=np.nan)
    )
    with warns_once("No stationary model"):
        assert simacc.simout(ar1(100)).arma_ci((1, 1)).status == "too_short"


def test_a_model_that_misses_the_correlation_gets_a_warning():
    x = ar1(20_000, 0.99) + np.random.default_rng(2).normal(scale=20, size=20_000)
    with warns_once("vary more than the fitted model allows"):
        assert simacc.simout(x).arma_ci(1).status == "too_short"


@pytest.mark.parametrize(
    ("process", "n", "share_ok"), [(MM1(0.8), 80_000, 0.15), (AR1(0.9), 20_000, 0.99)], ids=str
)
def test_a_first_order_fit_is_ok_for_an_autoregression_and_seldom_for_a_queue(process, n, share_ok):
    with unwarned():
        result = process.simulate(n, reps=60, seed=1).simout.arma_ci(1)
    tolerance = rate_tolerance(share_ok, 60) + 1 / 60
    assert (result.status == "ok").mean() == pytest.approx(share_ok, abs=tolerance)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda s: s.spectral_ci(window="hann"), "'bartlett', 'parzen', or None"),
        (lambda s: s.spectral_ci(window="parzen", degree=1), "not both"),
        (lambda s: s.spectral_ci(n_batches=50), "at least 100"),
        (lambda s: s.spectral_ci(m=2), "at least 200 observations"),
        (lambda s: s.spectral_ci(degree=9), "no degree of freedom"),
        (lambda s: s.arma_ci((1, 1, 1)), "differencing"),
        (lambda s: s.arma_ci(-1), "whole number"),
        (lambda s: s.arma_ci(2, m=5), "at least 150 observations"),
    ],
)
def test_bad_arguments(attempt, message):
    with pytest.raises(SimoutError, match=message):
        attempt(simacc.simout(ar1(100)))
