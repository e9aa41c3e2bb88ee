"""The variance parameter from the spectrum, or from a fitted model."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simacc._stats.core.intervals import symmetric_interval, t_critical
from simacc._stats.core.moments import autocovariances, deviations
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.steady_state.batch_means import (
    BATCHED_INTERVAL,
    DEFAULT_COUNT,
    batch_means,
    batch_means_variance,
    batch_shape,
    default_batch_flags,
    disjoint_interval,
    fill,
    overlapping_interval,
    run_flags,
)

# The variance parameter as the spectrum at frequency zero.

# The log of the mean of two unit exponentials has this mean and variance.
_LOG_MEAN, _LOG_VARIANCE = -0.270, 0.645
BATCHES_PER_POINT = 4  # two frequencies make a point, and M values have M / 2 frequencies

_GRID = 160  # values on which the limiting distribution of a lag-window estimate is computed
_NARROWEST = 0.05  # fraction of the run, below which that grid is too coarse for a window


@lru_cache
def _extrapolation(n_points: int, degree: int) -> tuple[Floats, float]:
    """The weights that give the fitted log spectrum at zero, and the variance of that value."""
    frequencies = (4 * np.arange(1, n_points + 1) - 1) / (4 * n_points)  # their unit cancels
    weights = np.linalg.pinv(np.vander(frequencies, degree + 1, increasing=True))[0]
    return weights, _LOG_VARIANCE * float(weights @ weights)


def heidelberger_welch_dof(n_points: int, degree: int) -> int:
    """The dof of a chi-square variable with the relative variance of the lognormal estimate."""
    return round(2 / np.expm1(min(_extrapolation(n_points, degree)[1], 10)))


def heidelberger_welch_variance(
    means: Floats, m: int, n_points: int, degree: int
) -> tuple[Floats, float]:
    """The variance parameter from a polynomial fit to the log periodogram of batch means."""
    power = np.abs(np.fft.rfft(deviations(means))) ** 2 / means.shape[1]
    pairs = power[:, 1 : 2 * n_points + 1].reshape(len(means), n_points, 2).mean(axis=2)
    peak = power.max(axis=1, keepdims=True)
    shares = np.divide(pairs, peak, out=np.ones_like(pairs), where=peak > 0)
    logs = np.log(np.maximum(shares, np.finfo(float).eps ** 2))  # periodic data has true zeros
    weights, variance = _extrapolation(n_points, degree)
    at_zero = peak[:, 0] * np.exp(logs @ weights - _LOG_MEAN - variance / 2)
    return m * at_zero, heidelberger_welch_dof(n_points, degree)


def heidelberger_welch_interval(
    x: Floats,
    *,
    m: int | None,
    n_batches: int | None,
    n_points: int,
    degree: int,
    confidence: float,
) -> Fields:
    n = x.shape[1]
    if m is None and n_batches is None:
        # As if pairs were merged whenever the count reaches twice the minimum.
        m = 1 << ((n // (BATCHES_PER_POINT * n_points)).bit_length() - 1)
    filled, m = fill(x, m, n_batches)
    means = batch_means(filled, m)
    variance = heidelberger_welch_variance(means, m, n_points, degree)
    # These batch means may be correlated. The polynomial only has to fit the spectrum over the
    # fitted frequencies. A constant does so only if the spectrum is nearly flat.
    fields = disjoint_interval(means, m, *variance, confidence)
    return fields | run_flags(x, fields, min_run=n_points * (8 if degree else 24))


@dataclass(frozen=True)
class LagWindow:
    """Weights for the autocovariances that never make the estimate negative."""

    weights: Callable[[Floats], Floats]  # of lag / m, on [0, 1]
    square_integral: float  # over [-1, 1]


def _bartlett(u: Floats) -> Floats:
    return 1 - u


def _parzen(u: Floats) -> Floats:
    return np.where(u < 0.5, 1 - 6 * u * u * (1 - u), 2 * (1 - u) ** 3)


WINDOWS = {"bartlett": LagWindow(_bartlett, 2 / 3), "parzen": LagWindow(_parzen, 151 / 280)}


def lag_window_variance(x: Floats, m: int, window: LagWindow) -> tuple[Floats, float]:
    """The weighted sum of the autocovariances below lag `m`, and its equivalent dof."""
    weights = 2 * window.weights(np.arange(m) / m)
    weights[0] = 1
    sigma2 = np.maximum(autocovariances(x, m - 1) @ weights, 0)  # it is below only by rounding
    return sigma2, x.shape[1] / (m * window.square_integral)


@lru_cache(maxsize=1024)
def fixed_b_critical(window: LagWindow, share: float, confidence: float) -> float:
    """The two-sided critical value in the limit where the run grows and m / n stays at `share`."""
    from scipy.optimize import brentq

    normal = float(t_critical(confidence, 1e10))
    if share < _NARROWEST:  # it starts out linear in the share
        excess = fixed_b_critical(window, _NARROWEST, confidence) - normal
        return normal + excess * share / _NARROWEST
    lags = np.abs(np.subtract.outer(np.arange(_GRID), np.arange(_GRID)))
    form = window.weights(np.minimum(lags / (share * _GRID), 1)) / _GRID
    # The estimate is a sum of chi-squares with these weights, independent of the mean.
    weights = np.maximum(np.linalg.eigvalsh(deviations(deviations(form).T)), 0)
    sines = np.sin((np.arange(64) + 0.5) * np.pi / 128) ** 2

    def excess_tail(critical: float) -> float:
        """Craig's integral for the normal tail, which can be averaged over those chi-squares."""
        logs = np.log1p(critical**2 * weights / sines[:, None]).sum(axis=1)
        return float(np.exp(-logs / 2).mean()) - (1 - confidence)

    return brentq(excess_tail, 0, 1e6)


def lag_window_interval(
    x: Floats, *, m: int | None, n_batches: int | None, window: LagWindow, confidence: float
) -> Fields:
    n, mean = x.shape[1], x.mean(axis=1)
    count, m = batch_shape(n, m, n_batches)
    fields = overlapping_interval(x, m, mean, *lag_window_variance(x, m, window), confidence)
    half_width = fixed_b_critical(window, m / n, confidence) * fields["std_error"]
    return fields | symmetric_interval(mean, half_width, fields["std_error"]) | {"n_batches": count}


# The variance parameter of a fitted autoregressive moving-average model.

ARMA_INTERVAL = (*BATCHED_INTERVAL, "n_ar", "n_ma")
VALUES_PER_PARAMETER = 10
_MIN_BATCH_MEANS = 500  # the default fits at least this many, so a few lags span much of a run
_RESIDUAL_BATCHES = (20, 40, 80, 160, 320, 640)
_FALSE_ALARMS, _HARMLESS_RATIO = 0.001, 1.2  # at each of those counts; of two variances


class ArmaModel(NamedTuple):
    ar: Floats
    ma: Floats
    noise: float  # the variance of the innovations


def _autoregression(covariances: Floats, n: int, order: int | None) -> ArmaModel:
    """The Yule-Walker fit of the given order, or of the one with the smallest AIC."""
    from statsmodels.tsa.stattools import levinson_durbin

    if order == 0:
        return ArmaModel(np.empty(0), np.empty(0), covariances[0])
    max_order = len(covariances) - 1
    *_, noises, coefficients = levinson_durbin(covariances, max_order, isacov=True)
    if order is None:
        order = 1 + int(np.argmin(n * np.log(noises[1:]) + 2 * np.arange(max_order)))
    return ArmaModel(coefficients[1 : order + 1, order], np.empty(0), noises[order])


def _with_moving_average(values: Floats, start: ArmaModel, order: int) -> ArmaModel:
    """The maximum likelihood fit, from an autoregression; NaN noise if the search fails."""
    from statsmodels.tsa.arima.estimators.innovations import innovations_mle

    failed = ArmaModel(start.ar, np.zeros(order), np.nan)
    try:
        with warnings.catch_warnings(action="ignore"):  # trial points may overflow
            fit, search = innovations_mle(
                deviations(values[None, :])[0] / np.sqrt(start.noise),
                (len(start.ar), 0, order),
                demean=False,
                start_params=np.concatenate([start.ar, np.zeros(order), [1.0]]),
            )
    except (ValueError, np.linalg.LinAlgError):
        return failed
    # Status 2 says only that rounding ended the search, which is usual for a long series.
    if search.minimize_results.status not in (0, 2) or not fit.is_stationary:
        return failed
    return ArmaModel(fit.ar_params, fit.ma_params, fit.sigma2 * start.noise)


def fit_models(x: Floats, order: tuple[int, int] | None) -> list[ArmaModel]:
    n = x.shape[1]
    p, q = order or (None, 0)
    max_order = min(int(10 * np.log10(n)), n // VALUES_PER_PARAMETER) if p is None else p
    models = []
    for values, covariances in zip(x, autocovariances(x, max_order), strict=True):
        if covariances[0] == 0:
            models.append(ArmaModel(np.zeros(p or 0), np.zeros(q), 0.0))
            continue
        model = _autoregression(covariances, n, p)
        models.append(_with_moving_average(values, model, q) if q else model)
    return models


def arma_variance(model: ArmaModel, n: int) -> tuple[float, float]:
    """The variance parameter of a model that was fitted to `n` values, and its dof.

    By the delta method, the dof are Fishman's for the autoregression whose polynomial is the
    product of the model's two.
    """
    ar, ma = np.append(1, -model.ar), np.append(1, model.ma)
    both = np.convolve(ar, ma)
    order = len(both) - 1
    with np.errstate(divide="ignore", invalid="ignore"):  # a root at 1
        dof = n / (1 + 2 * (order - 2 * np.arange(order + 1)) @ both / both.sum())
        sigma2 = model.noise * n / (n - order - 1) * (ma.sum() / ar.sum()) ** 2
    return sigma2, float(np.fmin(np.fmax(dof, 1), n - order - 1))


def _understates(means: Floats, sigma2: Floats, dof: Floats) -> Mask:
    """Where long batches vary more than the model allows, at significance level 0.0001."""
    from scipy.special import fdtri

    count = min(DEFAULT_COUNT, means.shape[1])
    long = batch_means(means, n_batches=count)
    seen, seen_dof = batch_means_variance(long, means.shape[1] // count)
    return seen > sigma2 * fdtri(seen_dof, dof, 0.9999)


def _leaves_correlation(values: Floats, model: ArmaModel) -> bool:
    """Whether batch means of the residuals vary more than those of independent values would.

    A given order can miss much of the variance and pass `_understates`, which has few batches. A
    right model leaves independent residuals, so these can be tested with many short batches too.
    """
    from scipy.signal import lfilter
    from scipy.special import chdtri

    if not model.noise > 0:
        return False
    residuals = lfilter(np.append(1, -model.ar), np.append(1, model.ma), values - values.mean())
    residuals = residuals[None, len(model.ar) :]
    n, variance = residuals.shape[1], residuals.var()
    for count in _RESIDUAL_BATCHES[: np.searchsorted(_RESIDUAL_BATCHES, n // 4, side="right")]:
        seen, dof = batch_means_variance(batch_means(residuals, n_batches=count), n // count)
        if seen[0] > variance * max(_HARMLESS_RATIO, chdtri(dof, _FALSE_ALARMS) / dof):
            return True
    return False


def arma_interval(
    x: Floats, *, order: tuple[int, int] | None, m: int | None, confidence: float
) -> Fields:
    n, by_default = x.shape[1], order is None and m is None
    m = max(1, n // _MIN_BATCH_MEANS) if by_default else m or 1
    means = batch_means(x, m) if m > 1 else x
    models = fit_models(means, order)
    sigma2, dof = np.array([arma_variance(model, means.shape[1]) for model in models]).T
    failed = ~np.isfinite(sigma2)
    sigma2[failed] = np.nan
    fields = disjoint_interval(means, m, m * sigma2, dof, confidence)
    correlated = _understates(means, sigma2, dof)
    if order is not None:
        correlated |= [_leaves_correlation(*fit) for fit in zip(means, models, strict=True)]
    fields |= {
        "status": np.where(failed, Status.TOO_SHORT, fields["status"]),
        "n_ar": [len(model.ar) for model in models],
        "n_ma": [len(model.ma) for model in models],
        "correlated": correlated,
        "failed": failed,
    }
    return fields | (default_batch_flags if by_default else run_flags)(x, fields)
