"""Estimates from independent replications."""

from __future__ import annotations

from functools import partial
from typing import Literal

from simacc import _checks
from simacc._accessors.base import (
    FEW_REPLICATIONS,
    NEAR_ZERO,
    Methods,
    Result,
    T,
    dependent_replications,
)
from simacc._apply.core.estimator import SeriesMethod, run_value_for
from simacc._apply.replications import summarize_with_deletion
from simacc._stats import replications
from simacc._stats.comparison.skewness import textbook_interval
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.replications import interval_of_replications

_HINT = "Run more replications; for one long run, use batch_means_ci() or obm_ci()."
_NOT_REPLICATIONS = dependent_replications("use batch_means_ci() or obm_ci()")

_SKEWED = {
    "skewed": "The replications of {places} are skewed, so the confidence interval covers less "
    "often than stated. Leave out robust=False, or run more replications."
}


class ReplicationMethods(Methods[T]):
    def replication_ci(
        self,
        *,
        warmup: int = 0,
        weight: Literal["run", "observation"] = "run",
        robust: bool = True,
        confidence: float = 0.95,
    ) -> Result:
        """Confidence interval for the mean, across independent replications.

        Each replication gives one value; with an obs axis, that is the mean of its run. This is the
        method for terminating simulations. With `warmup`, it is the replication/deletion method for
        a steady-state mean. The interval is Student's, extended on the side of a long tail, with
        the limits and the status of `ci`. More replications do not reduce
        initialization bias. The status is `too_short` if a warm-up period was deleted, here or by
        `truncate`, and it is too short for the autocorrelation and the number of replications.

        Dask-backed data stays lazy, and is read chunk by chunk.

        Parameters
        ----------
        warmup : int, default 0
            The warm-up period: the number of observations to delete from the start of each run.
        weight : {"run", "observation"}, default "run"
            "run" estimates the mean of the run means. "observation" estimates the mean per
            customer: the total of all runs over their number of observations. The two differ if
            busy runs have both more customers and longer waits. Its variance is the delta method's.
        robust : bool, default True
            Whether to allow for skewness, by a rule of our own. False gives Student's interval,
            which assumes nearly normal values and is `too_short` if they are clearly skewed.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status, warmup`, where `n`
            counts replications.

        See Also
        --------
        replications_needed : The number of replications for a given precision.
        ci : Choose the method and the warm-up period automatically.
        batch_means_ci : Confidence interval from one long run.

        References
        ----------
        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Sections 2 and 3.2.

        Examples
        --------
        >>> waits = simacc.models.MM1(0.5).simulate(2000, reps=10, seed=1)  # the true mean is 1
        >>> waits.simout.replication_ci(warmup=100)[["estimate", "half_width", "n"]].round(2)
                  estimate  half_width   n
        response
        wait          1.05        0.15  10
        """
        confidence, robust = (
            _checks.fraction("confidence", confidence),
            _checks.flag("robust", robust),
        )
        estimator = SeriesMethod(
            "replication_ci",
            partial(
                interval_of_replications if robust else textbook_interval, confidence=confidence
            ),
            fields=(*INTERVAL, "warmup"),
            min_length=2,
            hint=_HINT,
            messages=_NOT_REPLICATIONS | (FEW_REPLICATIONS if robust else _SKEWED),
        )
        return summarize_with_deletion(
            self._obj, estimator, _checks.count("warmup", warmup, 0), run_value_for(weight)
        )

    def replications_needed(
        self,
        *,
        abs_precision: _checks.Amount | None = None,
        rel_precision: float | None = None,
        warmup: int = 0,
        allow_fewer: bool = False,
        robust: bool = True,
        confidence: float = 0.95,
    ) -> Result:
        """Estimate the total number of replications that is needed to reach a given precision.

        `n_needed` is the smallest i, no less than the current number of replications, for which
        the half-width of `replication_ci` meets the target. It assumes that the mean and the spread
        do not change, so it is only an estimate: run that many, then call again.

        Dask-backed data stays lazy, and is read chunk by chunk.

        Parameters
        ----------
        abs_precision : number or timedelta, optional
            The target half-width of the confidence interval.
        rel_precision : float, optional
            The maximum relative error gamma, as a fraction of the true mean. The target half-width
            is then ``gamma / (1 + gamma)`` times the estimate.
        warmup : int, default 0
            The warm-up period: the number of observations to delete from the start of each run.
        allow_fewer : bool, default False
            Whether `n_needed` may be less than the current number. It then shows how few
            replications would have been enough, which helps to plan the next study.
        robust : bool, default True
            As in `replication_ci`. With False, the half-width is ``t(i - 1) * sd / sqrt(i)``.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `replication_ci`, and `n_needed`, which is infinite for a relative
            precision on a mean of zero.

        See Also
        --------
        replication_ci : Confidence interval from the available replications.
        allocate : Allocate further replications among several systems.

        References
        ----------
        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 2.

        Examples
        --------
        >>> means = pd.Series([3.2, 4.3, 5.1, 4.2, 4.6])
        >>> means.simout.replications_needed(abs_precision=0.25).n_needed
        45
        """
        _checks.one_of(abs_precision=abs_precision, rel_precision=rel_precision)
        robust = _checks.flag("robust", robust)
        if rel_precision is not None:
            rel_precision = _checks.fraction("rel_precision", rel_precision)
        estimator = SeriesMethod(
            "replications_needed",
            partial(
                interval_of_replications if robust else replications.replications_needed,
                confidence=_checks.fraction("confidence", confidence),
                rel_precision=rel_precision,
                allow_fewer=_checks.flag("allow_fewer", allow_fewer),
            ),
            fields=(*INTERVAL, "warmup", "n_needed"),
            min_length=2,
            hint=_HINT,
            scaled_args=_checks.scaled_args(abs_precision=abs_precision),
            messages=_NOT_REPLICATIONS | NEAR_ZERO | (FEW_REPLICATIONS if robust else {}),
        )
        return summarize_with_deletion(self._obj, estimator, _checks.count("warmup", warmup, 0))
