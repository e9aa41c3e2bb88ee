"""The spread of the values, and not only their mean."""

from __future__ import annotations

from collections.abc import Iterable

from simacc import _checks
from simacc._accessors.base import Methods, Result, T
from simacc._accessors.quantiles import OF_OBSERVATIONS, TOO_FEW_VALUES
from simacc._apply.distributions import describe
from simacc._apply.quantiles import ValuesMethod, checked_levels


class DistributionMethods(Methods[T]):
    def describe(
        self,
        p: float | Iterable[float] = (0.05, 0.5, 0.95),
        *,
        method: ValuesMethod = None,
        confidence: float = 0.95,
    ) -> Result:
        """The mean, the standard deviation and some quantiles, each with a confidence interval.

        All are of the values that `quantile_ci` takes, under its assumptions: one for each
        replication or, if runs have observations, the observations. Each interval holds on its
        own. No distribution is assumed. Dask-backed data is loaded.

        Parameters
        ----------
        p : float or list of floats, default (0.05, 0.5, 0.95)
            The quantiles. At 95% confidence, these need 59 replications.
        method : {"replications", "steady_state", "pooled"}, optional
            As in `quantile_ci`. "replications" describes the means of the runs.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            The fields of `quantile_ci`, with a last axis `statistic`: "mean", "sd", and a label
            such as "5%" or "median" for each quantile. A row that needs more data has the status
            `too_short`, and the warning says how much.

        See Also
        --------
        plot_dist : Draw the distribution.
        per_run : Reduce each run to a value of your choice, such as its peak.
        table : The result as text.

        Notes
        -----
        The interval of the standard deviation is our own. It is for the logarithm of the variance,
        with a standard error from the kurtosis, and extends further upwards the more skewed the
        values are. It needs 20 replications. From observations, it is that of their mean squared
        deviation.

        Examples
        --------
        >>> days = pd.Series(np.random.default_rng(1).gamma(9, 5, 200), name="days")
        >>> days.rename_axis("rep").simout.describe().simout.table()
                  estimate (lower, upper)
        statistic
        mean            44.1 (42.2, 46.1)
        sd              13.8 (11.9, 17.9)
        5%              23.7 (19.9, 28.0)
        median          43.3 (41.4, 45.5)
        95%             67.2 (62.4, 80.4)
        """
        levels, confidence = checked_levels(p).tolist(), _checks.fraction("confidence", confidence)
        return describe(self._obj, levels, method, confidence, OF_OBSERVATIONS | TOO_FEW_VALUES)
