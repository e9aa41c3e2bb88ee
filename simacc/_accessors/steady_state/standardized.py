"""Confidence intervals for the steady-state mean from standardized time series."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from simacc import _checks
from simacc._accessors.base import Methods, Result, T, batched_method
from simacc._apply.core.per_series import summarize_runs
from simacc._errors import SimoutError
from simacc._stats.core.types import Floats
from simacc._stats.steady_state import standardized

AreaWeight: TypeAlias = Literal["f0", "f2", "cosine"] | Callable[[Any], Any]

_NEGATIVE = {
    "negative": "The estimate of sigma2 for {places} is negative, so the confidence interval uses "
    "weight='g0' instead. Use more batches, overlapping=True, or a longer run."
}


class StandardizedMethods(Methods[T]):
    def area_ci(
        self,
        m: int | None = None,
        *,
        n_batches: int | None = None,
        weight: AreaWeight = "f2",
        n_cosines: int = 1,
        overlapping: bool = False,
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by the area estimator.

        The standardized time series of a batch is its running sum of deviations from its mean. The
        squared weighted area under it estimates the variance parameter. Assumes a stationary run,
        so delete the warm-up period first. The batches must be two or three times as long as those
        of `batch_means_ci`.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        m : int, optional
            The batch size. With nonoverlapping batches, observations that do not fill a batch are
            dropped from the start of the run.
        n_batches : int, optional
            Sets ``m = n // n_batches``; 1 gives the area of the whole run. If neither is given, 20
            batches are used, or 10 if the autocorrelation requires longer batches. If these are
            still too short, the status is `too_short`.
        weight : {"f2", "f0", "cosine"} or callable, default "f2"
            "f0" is Schruben's constant weight. With the quadratic "f2" and with "cosine", the bias
            decreases faster as the batch size grows. A callable is a continuous function on [0, 1];
            we rescale it so that the estimate is unbiased for long batches.
        n_cosines : int, default 1
            With ``weight="cosine"``, how many of Foley and Goldsman's orthonormal cosines to
            average. Each adds a degree of freedom per nonoverlapping batch, and needs longer
            batches.
        overlapping : bool, default False
            Use all ``n - m + 1`` batches, in O(n log m) time. The bias is the same, and the
            variance decreases to about 40%. The degrees of freedom are adjusted to match. Needs
            ``n >= 2 * m``.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `batch_means_ci`.

        See Also
        --------
        cvm_ci : An estimator with a smaller variance.
        combined_ci : Pool areas with batch means.
        batch_means_ci : Works with shorter batches.

        References
        ----------
        Schruben, L. W. (1983). Confidence interval estimation using standardized time series.
        Operations Research 31, 1090-1108.

        Goldsman, D., Meketon, M. and Schruben, L. W. (1990). Properties of standardized time series
        weighted area variance estimators. Management Science 36, 602-612.

        Foley, R. D. and Goldsman, D. (2000). Confidence intervals using orthonormally weighted
        standardized time series. ACM Transactions on Modeling and Computer Simulation 9, 297-325.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.6.

        Examples
        --------
        >>> run = simacc.models.AR1(0.5).simulate(10_000, seed=1)  # the true sigma2 is 4
        >>> run.simout.area_ci(m=100, overlapping=True)[["half_width", "sigma2", "dof"]].round(2)
                  half_width  sigma2     dof
        response
        value           0.04    4.17  242.31
        """
        weights = _area_weights(weight, n_cosines)
        kernel = partial(
            standardized.area_interval,
            weights=weights,
            overlapping=_checks.flag("overlapping", overlapping),
            confidence=_checks.fraction("confidence", confidence),
        )
        estimator = batched_method(
            "area_ci",
            kernel,
            m,
            n_batches,
            reach=weights.reach,
            min_size=weights.min_batch_size,
            min_count=2 if overlapping else 1,
        )
        return summarize_runs(self._obj, replace(estimator, propagates_nan=True))

    def cvm_ci(
        self,
        m: int | None = None,
        *,
        n_batches: int | None = None,
        weight: Literal["g0", "g2", "g4"] = "g2",
        overlapping: bool = False,
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by Cramer-von Mises.

        The Cramer-von Mises estimators are weighted areas under the square of the standardized time
        series. They have the same assumptions as `area_ci`, and a smaller variance. The degrees of
        freedom are those of a chi-square variable of the same variance. This approximation is rough
        with fewer than about five batches.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        m, n_batches : int, optional
            As in `area_ci`, and with the same default.
        weight : {"g2", "g0", "g4"}, default "g2"
            The constant "g0" has the smallest variance, and five times the bias of batch means. The
            bias of the other two decreases faster as the batch size grows, but their estimate can
            be negative. In that case "g0" is used instead and the status is `too_short`. This
            fallback is our choice.
        overlapping : bool, default False
            Use all ``n - m + 1`` batches, in O(n log m) time. The bias is the same, and the
            variance is about halved. Needs ``n >= 2 * m``.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `batch_means_ci`.

        See Also
        --------
        area_ci : The area estimator.
        obm_ci : Overlapping batch means.

        Notes
        -----
        The estimators are those of Goldsman, Kang and Seila, and of Alexopoulos et al. They were
        rebuilt without the papers, and their means and variances were checked by computation.

        References
        ----------
        Goldsman, D., Kang, K. and Seila, A. F. (1999). Cramer-von Mises variance estimators for
        simulations. Operations Research 47, 299-309.

        Alexopoulos, C., Argon, N. T., Goldsman, D., Tokol, G. and Wilson, J. R. (2005). Overlapping
        variance estimators for simulation: I. Theory. Technical report, Georgia Institute of
        Technology.

        Examples
        --------
        >>> run = simacc.models.AR1(0.5).simulate(10_000, seed=1)  # the true sigma2 is 4
        >>> run.simout.cvm_ci(m=100)[["half_width", "sigma2", "dof"]].round(2)
                  half_width  sigma2    dof
        response
        value           0.04     4.2  115.7
        """
        chosen = standardized.WEIGHTS[_checks.choice("weight", weight, standardized.WEIGHTS)]
        kernel = partial(
            standardized.cvm_interval,
            weight=chosen,
            overlapping=_checks.flag("overlapping", overlapping),
            confidence=_checks.fraction("confidence", confidence),
        )
        estimator = batched_method(
            "cvm_ci",
            kernel,
            m,
            n_batches,
            reach=chosen.reach,
            min_size=standardized.MIN_BATCH,
            min_count=2 if overlapping else 1,
            messages=_NEGATIVE,
        )
        return summarize_runs(self._obj, estimator)

    def combined_ci(
        self,
        m: int | None = None,
        *,
        n_batches: int | None = None,
        weight: AreaWeight = "f2",
        n_cosines: int = 1,
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by batch means and areas.

        The means and the areas of b long nonoverlapping batches are independent. Schruben's
        combined estimator therefore pools the estimates of `batch_means_ci` and `area_ci`, which
        gives 2b - 1 degrees of freedom. The assumptions are those of both methods.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        m, n_batches : int, optional
            As in `area_ci`, and with the same default. A run needs at least two batches.
        weight : {"f2", "f0", "cosine"} or callable, default "f2"
            As in `area_ci`. Schruben uses "f0".
        n_cosines : int, default 1
            As in `area_ci`.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `batch_means_ci`.

        See Also
        --------
        area_ci : The area estimator alone.
        batch_means_ci : Batch means alone.

        References
        ----------
        Schruben, L. W. (1983). Confidence interval estimation using standardized time series.
        Operations Research 31, 1090-1108.

        Examples
        --------
        >>> run = simacc.models.AR1(0.5).simulate(10_000, seed=1)  # the true mean is 0
        >>> run.simout.combined_ci()[["estimate", "half_width", "dof"]].round(2)
                  estimate  half_width   dof
        response
        value         0.02        0.03  39.0
        """
        weights = _area_weights(weight, n_cosines)
        confidence = _checks.fraction("confidence", confidence)
        estimator = batched_method(
            "combined_ci",
            partial(standardized.combined_interval, weights=weights, confidence=confidence),
            m,
            n_batches,
            reach=weights.reach,
            min_size=weights.min_batch_size,
        )
        return summarize_runs(self._obj, estimator)


def _area_weights(weight: AreaWeight, n_cosines: int) -> standardized.Weights:
    n_cosines = _checks.count("n_cosines", n_cosines)
    if not callable(weight):
        _checks.choice("weight", weight, ("f0", "f2", "cosine"), "a function")
    if n_cosines > 1 and weight != "cosine":
        raise SimoutError(f"n_cosines={n_cosines} needs weight='cosine'; got {weight!r}.")
    if callable(weight):
        return standardized.Weights([_normalised(weight)])
    return _named_weights(weight, n_cosines)


@lru_cache  # so that the integrals cached in Weights are reused
def _named_weights(name: str, n_cosines: int) -> standardized.Weights:
    if name == "cosine":
        return standardized.Weights([standardized.cosine(j + 1) for j in range(n_cosines)])
    return standardized.Weights([standardized.f0 if name == "f0" else standardized.f2])


def _normalised(function: Callable[[Any], Any]) -> standardized.Weight:
    def raw(t: Floats) -> Floats:
        with np.errstate(all="ignore"):
            try:
                values = function(t.copy())
            except (TypeError, ValueError):  # the function accepts only scalars
                values = [function(point) for point in t.tolist()]
        values = np.asarray(values)
        is_real = values.dtype.kind in "biuf" and values.shape in ((), t.shape)
        if not (is_real and np.isfinite(values).all()):
            raise SimoutError("weight must return one finite number for each point of [0, 1].")
        return np.broadcast_to(values, t.shape).astype(float)

    size = standardized.bridge_sd(raw)
    if not 0 < size < math.inf:
        raise SimoutError(
            "weight is zero throughout [0, 1], so every area is zero. Try weight='f2'."
        )
    return lambda t: raw(t) / size
