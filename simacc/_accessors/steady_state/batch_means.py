"""Confidence intervals for the steady-state mean by batch means."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from simacc import _checks
from simacc._accessors.base import SHORT_RUN, Methods, Result, T, batched_method, with_length_checks
from simacc._apply.core.estimator import SeriesMethod
from simacc._apply.core.per_series import summarize_runs
from simacc._errors import SimoutError
from simacc._stats.core.types import Fields
from simacc._stats.steady_state.batch_means import (
    BATCHED_INTERVAL,
    DEFAULT_COUNT,
    MEANS_REACH,
    MIN_COUNT,
    OPTIMAL_SIZE,
    batch_means_interval,
    obm_interval,
    optimal_batch_size,
    sub_batch_interval,
    with_optimal_size,
)

_LUGSAIL_RATIO = 3
_LUGSAIL_REACH = 5  # it removes the leading bias, so shorter batches are enough
_OVERCORRECTED = {
    "overcorrected": "The autocorrelations of {places} are mostly negative, so lugsail makes the "
    "confidence interval too narrow. Leave out lugsail, or pass lugsail=2."
}


class BatchMeansMethods(Methods[T]):
    def batch_means_ci(
        self, m: int | None = None, *, n_batches: int | None = None, confidence: float = 0.95
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by batch means.

        The batches do not overlap. Assumes a stationary run, so delete the warm-up period first.
        Also assumes that the batches are long enough for their means to be nearly independent and
        normal. Shorter batches make the interval too narrow. The status is `too_short` if a
        pilot fit finds the batches or the run too short for the autocorrelation and skewness.
        Observations that do not fill a batch are dropped from the start of the run.

        Dask-backed data stays lazy, and is read chunk by chunk.

        Parameters
        ----------
        m : int, optional
            The batch size. A run needs at least two batches.
        n_batches : int, optional
            The number of batches, instead of `m`. If neither is given, 20 batches are used.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status`, the variance parameter
            `sigma2`, `batch_size` and `n_batches`.

        See Also
        --------
        ci : A confidence interval that also handles the warm-up period.
        obm_ci : Overlapping batch means.
        plot_batches : Check the batch size by eye.
        truncate : Delete the warm-up period.

        References
        ----------
        Schmeiser, B. W. (1982). Batch size effects in the analysis of simulation output. Operations
        Research 30, 556-568.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.4.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(100_000, seed=1)  # the true mean is 0
        >>> run.simout.batch_means_ci()[["estimate", "half_width", "batch_size"]].round(2)
                  estimate  half_width  batch_size
        response
        value        -0.07        0.07        5000
        """
        estimator = batched_method(
            "batch_means_ci",
            partial(batch_means_interval, confidence=_checks.fraction("confidence", confidence)),
            m,
            n_batches,
            reach=MEANS_REACH,
            fallback_count=DEFAULT_COUNT,
        )
        return summarize_runs(self._obj, replace(estimator, out_of_core=True, propagates_nan=True))

    def obm_ci(
        self,
        m: int | None = None,
        *,
        lugsail: bool | float = False,
        sub_batches: int | None = None,
        dof: Literal["meketon-schmeiser", "schmeiser"] = "meketon-schmeiser",
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by overlapping batch means.

        Uses all ``n - m + 1`` batches, in O(n) time. At the same batch size, its estimate of the
        variance parameter has the same bias as that of `batch_means_ci`, and two thirds of the
        variance. The assumptions and warnings are those of `batch_means_ci`.

        Dask-backed data stays lazy, and is read chunk by chunk. With `sub_batches`, whole runs must
        fit in memory.

        Parameters
        ----------
        m : int, optional
            The batch size. A run needs at least ``2 * m`` observations. By default each run gets
            its `optimal_batch_size`. The optimal size accepts some bias, which makes the interval
            somewhat narrow. `lugsail` corrects for this.
        lugsail : bool or float, default False
            Vats and Flegal's estimate ``2 V(m) - V(m // r)``, with r = 3 for True. At r = 2 the
            leading bias cancels, and at r = 3 it changes sign. That is conservative under positive
            autocorrelation, and gives a warning under negative autocorrelation. If the result is
            not positive, ``V(m)`` is used. We lower the degrees of freedom to match its variance.
        sub_batches : int, optional
            Welch's form: a batch starts only every ``m / sub_batches`` observations, which must be
            a whole number. Four sub-batches give nearly all the benefit of full overlap. Cannot be
            combined with `lugsail` or `dof`.
        dof : {"meketon-schmeiser", "schmeiser"}, default "meketon-schmeiser"
            With b = n / m the first is ``1.5 * (b - 1)``. The second multiplies that by
            ``1 + (b - 1) ** (-0.5 - 0.6 * b)``, which matters below five batches.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `batch_means_ci`; `n_batches` counts the overlapping batches.

        See Also
        --------
        batch_means_ci : Nonoverlapping batch means.
        optimal_batch_size : The default batch size.
        spectral_ci : An estimate from the spectrum at frequency zero.

        References
        ----------
        Meketon, M. S. and Schmeiser, B. W. (1984). Overlapping batch means: Something for nothing?
        Proceedings of the Winter Simulation Conference, 227-230.

        Welch, P. D. (1987). On the relationship between batch means, overlapping batch means and
        spectral estimation. Proceedings of the Winter Simulation Conference, 320-323.

        Vats, D. and Flegal, J. M. (2022). Lugsail lag windows for estimating time-average
        covariance matrices. Biometrika 109, 735-750.

        Benson, K. C., Goldsman, D. and Pritchett, A. R. (2006). Ranking and selection procedures
        for simulation. Proceedings of the Winter Simulation Conference. Section 3.2.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.5.

        Examples
        --------
        >>> run = simacc.models.AR1(0.5).simulate(10_000, seed=1)  # the true sigma2 is 4
        >>> run.simout.obm_ci(m=50)[["estimate", "half_width", "sigma2", "dof"]].round(2)
                  estimate  half_width  sigma2    dof
        response
        value         0.02        0.04    3.88  298.5
        """
        confidence, ratio = _checks.fraction("confidence", confidence), _lugsail_ratio(lugsail)
        schmeiser = _checks.choice("dof", dof, ("meketon-schmeiser", "schmeiser")) == "schmeiser"
        if sub_batches is None:
            multiple = 1
            kernel = partial(
                obm_interval, lugsail=ratio, schmeiser=schmeiser, confidence=confidence
            )
        else:
            _checks.one_of(sub_batches=sub_batches, lugsail=ratio)
            _checks.one_of(sub_batches=sub_batches, dof=dof if schmeiser else None)
            multiple = _checks.count("sub_batches", sub_batches)
            kernel = partial(sub_batch_interval, sub_batches=multiple, confidence=confidence)
        reach = _LUGSAIL_REACH if ratio else MEANS_REACH
        if m is None:
            estimator = SeriesMethod(
                "obm_ci",
                partial(with_optimal_size, kernel=kernel, reach=reach, multiple=multiple),
                fields=BATCHED_INTERVAL,
                min_length=MIN_COUNT * multiple,
                hint="Run for longer.",
                messages=SHORT_RUN,
            )
        else:
            estimator = _with_given_size(kernel, _checks.count("m", m), multiple)
            estimator = with_length_checks(estimator, reach)
        estimator = replace(
            estimator,
            messages={**estimator.messages, **_OVERCORRECTED},
            out_of_core=sub_batches is None,
            propagates_nan=True,
        )
        return summarize_runs(self._obj, estimator)

    def optimal_batch_size(self, *, overlapping: bool = True) -> Result:
        """The batch size that minimises the mean squared error of each run's variance parameter.

        The optimal size is ``(c * n * L**2) ** (1/3)``, with c = 1.5 for overlapping and c = 1 for
        nonoverlapping batch means. The correlation length L is ``sum(|j| R_j) / sum(R_j)``, where
        ``R_j`` is the autocovariance at lag j. Batch means underestimate the variance parameter by
        the fraction ``L / m``. Assumes a stationary run. Batches longer than the optimal size give
        better coverage.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        overlapping : bool, default True
            Whether the size is meant for `obm_ci` or for `batch_means_ci`.

        Returns
        -------
        Series, DataFrame or Dataset
            `batch_size`, between 1 and ``n // 10``; `correlation_length`, in observations, which is
            negative if negative autocorrelations dominate; `n`; and `status`. The status is
            `too_short` if n is below 100, or below 200 L (800 L if very skewed). For this check, L
            comes from a pilot fit to about 2,000 batch means.

        See Also
        --------
        obm_ci : Uses this batch size by default.
        batch_means_ci : Nonoverlapping batch means.
        plot_batches : Check the batch size by eye.

        Notes
        -----
        L comes from Liu, Vats and Flegal's autoregressive pilot fit to the last 50,000 values. Two
        steps are our choice. One is the rule for `too_short`. The other is to repeat the fit on
        means of 8, 64, ... values, and to use that result if its correlation length is clearly
        larger.

        References
        ----------
        Song, W.-M. T. and Schmeiser, B. W. (1995). Optimal mean-squared-error batch sizes.
        Management Science 41, 110-123.

        Liu, Y., Vats, D. and Flegal, J. M. (2022). Batch size selection for variance estimators in
        MCMC. Methodology and Computing in Applied Probability 24, 65-93.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.5.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(10_000, seed=1)  # the true optimum is 110
        >>> run.simout.optimal_batch_size().round(1)
                  batch_size  correlation_length      n status
        response
        value            110                 9.5  10000     ok
        """
        estimator = SeriesMethod(
            "optimal_batch_size",
            partial(optimal_batch_size, overlapping=_checks.flag("overlapping", overlapping)),
            fields=OPTIMAL_SIZE,
            min_length=MIN_COUNT,
            hint="Run for longer.",
            messages=SHORT_RUN,
        )
        return summarize_runs(self._obj, estimator)


def _with_given_size(kernel: Callable[..., Fields], m: int, sub_batches: int) -> SeriesMethod:
    if m % sub_batches:
        raise SimoutError(
            f"m={m} does not split into {sub_batches} equal sub-batches. "
            f"Try m={m + -m % sub_batches}."
        )
    return SeriesMethod(
        f"obm_ci(m={m})",
        partial(kernel, m=m),
        fields=BATCHED_INTERVAL,
        min_length=2 * m,
        hint="Lower m, or run for longer.",
    )


def _lugsail_ratio(lugsail: bool | float) -> float | None:
    if isinstance(lugsail, bool | np.bool_):
        return _LUGSAIL_RATIO if lugsail else None
    ratio = _checks.number("lugsail, unless it is True or False,", lugsail)
    if ratio <= 1:
        raise SimoutError(f"lugsail must be True, False or a ratio above 1; got {lugsail!r}.")
    return ratio
