"""Confidence intervals for the steady-state mean by spectral and ARMA methods."""

from __future__ import annotations

from functools import partial
from typing import Literal

from simacc import _checks
from simacc._accessors.base import SHORT_RUN, Methods, Result, T, batched_method, fixed_batch_method
from simacc._apply.core.estimator import BatchSpec, SeriesMethod
from simacc._apply.core.per_series import summarize_runs
from simacc._errors import SimoutError
from simacc._stats.steady_state import spectral
from simacc._stats.steady_state.batch_means import BATCHED_INTERVAL, MEANS_REACH

_N_POINTS, _DEGREE = 25, 2
_MISFIT = {
    "correlated": "Long batches of {places} vary more than the fitted model allows, so the "
    "confidence interval is too narrow. Increase order or m, or delete the warm-up period with "
    "truncate().",
    "failed": "No stationary model could be fitted to {places}. Lower order, delete the warm-up "
    "period with truncate(), or run for longer.",
}


class SpectralMethods(Methods[T]):
    def spectral_ci(
        self,
        m: int | None = None,
        *,
        n_batches: int | None = None,
        window: Literal["bartlett", "parzen"] | None = None,
        n_points: int | None = None,
        degree: int | None = None,
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by spectral analysis.

        Estimates the spectrum at frequency zero. Without `window` this is Heidelberger and Welch's
        method. A polynomial is fitted to the log periodogram of the batch means, which may be
        correlated, and is evaluated at zero. With `window`, the estimate is a weighted sum of the
        autocovariances.

        Both assume a stationary run, so delete the warm-up period first. The run must be much
        longer than the lags over which it is autocorrelated.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        m : int, optional
            The batch size; with `window`, the lag at which the weights reach zero.
        n_batches : int, optional
            Sets ``m = n // n_batches``. If neither is given, Heidelberger and Welch's method uses
            the power of two that gives 4 to 8 batches per point. A window uses 20 or 10 batches, as
            in `area_ci`. If the run is too short for these defaults, the status is `too_short`.
        window : {"bartlett", "parzen"}, optional
            The lag window. The critical value does not come from Student's t, but from Kiefer and
            Vogelsang's limit in which ``m / n`` stays fixed. It is computed for the given window
            and confidence level. `dof` holds the customary equivalent degrees of freedom, for
            comparison only.
        n_points : int, default 25
            Without `window`: the number of points in the fit, each the mean of two frequencies. The
            fit needs at least ``4 * n_points`` batches.
        degree : int, default 2
            Without `window`: the degree of the polynomial. A lower degree gives more bias and more
            degrees of freedom. Choose it before looking at the data.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `batch_means_ci`.

        See Also
        --------
        obm_ci : Overlapping batch means, close to the Bartlett window.
        arma_ci : An estimate from a fitted time series model.
        wassp_ci : A sequential spectral procedure.

        Notes
        -----
        Both were rebuilt without the papers. The rule for `too_short` is our choice.

        References
        ----------
        Heidelberger, P. and Welch, P. D. (1981). A spectral method for confidence interval
        generation and run length control in simulations. Communications of the ACM 24, 233-245.

        Kiefer, N. M. and Vogelsang, T. J. (2005). A new asymptotic theory for
        heteroskedasticity-autocorrelation robust tests. Econometric Theory 21, 1130-1164.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(100_000, seed=1)  # the true mean is 0
        >>> run.simout.spectral_ci()[["estimate", "half_width", "dof", "n_batches"]].round(2)
                  estimate  half_width  dof  n_batches
        response
        value        -0.06        0.07  7.0        195
        """
        confidence = _checks.fraction("confidence", confidence)
        if window is None:
            estimator = _heidelberger_welch(m, n_batches, n_points, degree, confidence)
            return summarize_runs(self._obj, estimator)
        _checks.one_of(window=window, n_points=n_points)
        _checks.one_of(window=window, degree=degree)
        chosen = spectral.WINDOWS[_checks.choice("window", window, spectral.WINDOWS, "None")]
        estimator = batched_method(
            "spectral_ci",
            partial(spectral.lag_window_interval, window=chosen, confidence=confidence),
            m,
            n_batches,
            reach=MEANS_REACH,
            min_count=1,
        )
        return summarize_runs(self._obj, estimator)

    def arma_ci(
        self,
        order: int | tuple[int, int] | None = None,
        *,
        m: int | None = None,
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, from a fitted ARMA model.

        The variance parameter is that of the model, which statsmodels fits. Assumes a stationary
        run, so delete the warm-up period first. Also assumes that the model can describe the
        autocorrelation of the run. The status is `too_short` if batches clearly vary more than the
        model allows, or if the run is too short. A model can fit badly and pass this check.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        order : int or (int, int), optional
            The autoregressive order p, fitted by Yule-Walker, or the orders (p, q), fitted by
            maximum likelihood, which is far slower. By default, the autoregression of order 1 or
            more that has the smallest AIC.
        m : int, optional
            Fit the means of batches of this size; 1 if only `order` is given. If neither is given,
            500 to 1000 batch means are used if the run is long enough.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `batch_means_ci`, and the orders `n_ar` and `n_ma`.

        See Also
        --------
        spectral_ci : An estimate from the spectrum, without a model.
        batch_means_ci : Nonoverlapping batch means.

        Notes
        -----
        The method is due to Fishman, and to Schriber and Andrews. The defaults are our choice, as
        are the degrees of freedom, which come from the delta method and treat the order as known.

        References
        ----------
        Fishman, G. S. (1978). Principles of Discrete Event Simulation. John Wiley & Sons.

        Examples
        --------
        >>> run = simacc.models.AR1(0.5).simulate(10_000, seed=1)  # the true sigma2 is 4
        >>> run.simout.arma_ci(order=1)[["half_width", "sigma2", "n_ar"]].round(2)
                  half_width  sigma2  n_ar
        response
        value           0.04    3.94     1
        """
        orders = None if order is None else _orders(order)
        m = None if m is None else _checks.count("m", m)
        given = {"order": order, "m": m}
        given = {name: value for name, value in given.items() if value is not None}
        options = ", ".join(f"{name}={value}" for name, value in given.items())
        confidence = _checks.fraction("confidence", confidence)
        estimator = SeriesMethod(
            f"arma_ci({options})" if given else "arma_ci",
            partial(spectral.arma_interval, order=orders, m=m, confidence=confidence),
            fields=spectral.ARMA_INTERVAL,
            min_length=spectral.VALUES_PER_PARAMETER * (1 + sum(orders or (1, 0))) * (m or 1),
            hint=f"Lower {' or '.join(given)}, or run for longer." if given else "Run for longer.",
            messages=_MISFIT | SHORT_RUN if given else SHORT_RUN,
        )
        return summarize_runs(self._obj, estimator)


def _heidelberger_welch(
    m: int | None,
    n_batches: int | None,
    n_points: int | None,
    degree: int | None,
    confidence: float,
) -> SeriesMethod:
    degree = _checks.count("degree", _DEGREE if degree is None else degree, 0)
    n_points = _checks.count("n_points", _N_POINTS if n_points is None else n_points, degree + 2)
    if spectral.heidelberger_welch_dof(n_points, degree) < 1:
        raise SimoutError(
            f"degree={degree} leaves no degree of freedom with n_points={n_points}. Lower degree, "
            "or raise n_points."
        )
    kernel = partial(
        spectral.heidelberger_welch_interval,
        n_points=n_points,
        degree=degree,
        confidence=confidence,
    )
    min_length = spectral.BATCHES_PER_POINT * n_points
    if m is None and n_batches is None:
        return SeriesMethod(
            "spectral_ci",
            partial(kernel, m=None, n_batches=None),
            fields=BATCHED_INTERVAL,
            min_length=min_length,
            hint="Run for longer.",
            messages=SHORT_RUN,
        )
    batch_spec = BatchSpec.checked(m, n_batches, min_count=min_length)
    return fixed_batch_method("spectral_ci", kernel, batch_spec, SHORT_RUN)


def _orders(order: int | tuple[int, int]) -> tuple[int, int]:
    pair = order if isinstance(order, tuple | list) else (order, 0)
    if len(pair) != 2:
        raise SimoutError(
            f"order must be p or (p, q); got {order!r}. A run that needs differencing has no "
            "steady-state mean."
        )
    return _checks.count("order", pair[0], 0), _checks.count("order", pair[1], 0)
