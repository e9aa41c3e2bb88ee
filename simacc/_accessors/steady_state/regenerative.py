"""The regenerative confidence interval for the steady-state mean."""

from __future__ import annotations

from functools import partial

from simacc import _checks
from simacc._accessors.base import SHORT_RUN, Methods, Result, T
from simacc._apply.steady_state import Starts, summarize_cycles
from simacc._stats.steady_state import regenerative

DEPENDENT_CYCLES = {
    "correlated": "Successive cycles of {places} are correlated, so the cycle starts are "
    "not regeneration points, and the confidence interval is too narrow. Mark true regeneration "
    "points with starts=, or use ci()."
}


class RegenerativeMethods(Methods[T]):
    def regenerative_ci(
        self, starts: Starts = None, *, jackknife: bool = False, confidence: float = 0.95
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by the regenerative method.

        Assumes that each cycle starts at a regeneration point, where the future of the model is
        independent of its past. An example is a customer who finds a single-server queue empty.
        This is a property of the model, and the data cannot prove it.

        There is no need to delete a warm-up period. Observations before the first cycle and after
        the last complete cycle are left out. If long cycles are rare, the interval is too narrow
        until the run contains many of them.

        Dask-backed data stays lazy, but whole runs must fit in memory. With a mask as `starts` it
        is loaded.

        Parameters
        ----------
        starts : value, mask, str or callable, optional
            Which observations are the first of a cycle. By default, those that equal the lowest
            value of their run, such as a wait of zero.

            - A number or a timedelta: those that equal it exactly.
            - A boolean mask, or the name of a column or variable that holds one. A pandas or xarray
              mask is matched by its labels, an array by position in the data as given. If a
              marked value is missing, its cycle starts at the next value.
            - A function that takes one run, as a NumPy array in order and without NaN, and returns
              a mask.
        jackknife : bool, default False
            Leave out one cycle at a time, which reduces the bias of the classical ratio estimate
            and gives a slightly wider interval.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status`, the variance parameter
            `sigma2`, and `n_cycles`. The status is `too_short` unless two conditions hold. There
            must be at least 30 complete cycles that make up at least half of the run. The run must
            also be long enough by the rule of `optimal_batch_size`. These conditions are our
            choice, and so is the use of Student's t instead of the normal distribution.

        See Also
        --------
        batch_means_ci : Needs no regeneration points.
        ci : A confidence interval with no tuning parameters.

        References
        ----------
        Crane, M. A. and Iglehart, D. L. (1975). Simulating stable stochastic systems III:
        Regenerative processes and discrete-event simulations. Operations Research 23, 33-45.

        Iglehart, D. L. (1975). Simulating stable stochastic systems, V: Comparison of ratio
        estimators. Naval Research Logistics Quarterly 22, 553-565.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.3.

        Examples
        --------
        >>> run = simacc.models.MM1(0.5).simulate(100_000, seed=1)  # the true mean is 1
        >>> run.simout.regenerative_ci(starts=0)[["estimate", "half_width", "n_cycles"]].round(2)
                  estimate  half_width  n_cycles
        response
        wait           1.0        0.03     50083
        """
        kernel = partial(
            regenerative.regenerative_interval,
            jackknife=_checks.flag("jackknife", jackknife),
            confidence=_checks.fraction("confidence", confidence),
        )
        return summarize_cycles(
            self._obj,
            starts,
            "regenerative_ci",
            kernel,
            fields=regenerative.REGENERATIVE_INTERVAL,
            messages=DEPENDENT_CYCLES | SHORT_RUN,
        )
