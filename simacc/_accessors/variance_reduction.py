"""Common random numbers, antithetic pairs and control variates."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._accessors.base import DEPENDENT, FEW_REPLICATIONS, Methods, Result, T
from simacc._apply.comparison import PairMethod, compare_pairs
from simacc._apply.core.estimator import SeriesMethod
from simacc._apply.core.systems import Over
from simacc._apply.variance_reduction import summarize_antithetic, summarize_controlled
from simacc._errors import SimoutError
from simacc._stats import variance_reduction
from simacc._stats.comparison import pairs
from simacc._stats.core.intervals import INTERVAL

_MISSTATED = {
    "misstated": "For {places}, the average of a control lies far from the mean that was given for "
    "it. Check that mean: an error in it shifts the confidence interval by a similar amount."
}

_SHIFTED = {
    "shifted": "The antithetic pairs of {places} seem to start at the second replication, so they "
    "were paired wrongly. If the partner of the first replication is missing, drop the first."
}


class VarianceReductionMethods(Methods[T]):
    def crn_gain(
        self, a: Hashable | None = None, b: Hashable | None = None, *, over: Over = None
    ) -> Result:
        """Estimate the correlation between systems, and the variance that pairing saves.

        `variance_saved` is ``1 - var(a - b) / (var(a) + var(b))``: the fraction of replications
        that pairing saves, compared with independent sampling. Replications with the same label are
        paired, and the pairs are assumed to be independent. The saving is negative if common random
        numbers increase the variance. Both figures are estimates, and they are imprecise with fewer
        than about 30 replications.

        Parameters
        ----------
        a, b : label, optional
            Two systems. Without them, all pairs.
        over : name or list of names, optional
            The axes whose combinations are the systems, in place of the system axis. Other axes are
            kept. A system of several factors is named by a tuple, in the order of `over`.

        Returns
        -------
        Series, DataFrame or Dataset
            `correlation`, `variance_saved`, the two-sided `p_value` of the test for zero
            correlation (assuming normal values), the number of pairs `n`, and `status`. Labelled as
            the result of `compare` or, for all pairs, of `pairwise`. A constant system has the
            correlation 0.

        See Also
        --------
        compare : Confidence interval for a difference, with or without pairing.
        nm_select : Two-stage selection with common random numbers.

        References
        ----------
        Goldsman, D. (2010). Simulation output analysis. Lecture slides, Georgia Tech. Section 5.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=500, seed=1, crn=True)["cost"]
        >>> gain = costs.simout.crn_gain("(20, 40)", "(20, 80)")
        >>> round(gain.correlation, 2), round(gain.variance_saved, 2)
        (0.52, 0.52)
        """
        if (a is None) != (b is None):
            raise SimoutError("Give both a and b, or neither for all pairs.")
        method = PairMethod(
            "crn_gain",
            pairs.pairing_gain,
            fields=("correlation", "variance_saved", "p_value", "n", "status"),
            min_length=3,
            paired=True,
            messages=DEPENDENT,
        )
        return compare_pairs(self._obj, method, {} if a is None else {"a": a, "b": b}, over)

    def antithetic_ci(self, *, robust: bool = True, confidence: float = 0.95) -> Result:
        """Confidence interval for the mean, from antithetic pairs of replications.

        In the order of their labels, the first replication pairs with the second, the third with
        the fourth, and so on. Assumes that the pairs are independent and that their means are
        approximately normal. The interval is valid for any correlation within a pair. A replication
        whose partner is missing, because of a NaN or a gap in the numbering, is left out with a
        warning.

        Parameters
        ----------
        robust : bool, default True
            Whether to allow for skewness, as `replication_ci` does. False gives the textbook t
            interval, which is exact for normal values.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status`, where `n` counts
            replications, and also `n_pairs` and `variance_saved`. `variance_saved` is the estimated
            fraction of the variance that was saved, compared with `n` independent replications. It
            equals minus the correlation within a pair.

        See Also
        --------
        replication_ci : Confidence interval from independent replications.
        control_variate_ci : Variance reduction with control variates.

        References
        ----------
        Goldsman, D. (2010). Simulation output analysis. Lecture slides, Georgia Tech. Section 5.

        Examples
        --------
        >>> u = np.random.default_rng(1).random(50)
        >>> runs = pd.Series(np.exp(np.column_stack([u, 1 - u])).ravel())  # the true mean is 1.718
        >>> interval = runs.simout.antithetic_ci()
        >>> round(interval.lower, 3), round(interval.upper, 3), round(interval.variance_saved, 2)
        (1.695, 1.733, 0.96)
        """
        confidence, robust = (
            _checks.fraction("confidence", confidence),
            _checks.flag("robust", robust),
        )
        estimator = SeriesMethod(
            "antithetic_ci",
            partial(variance_reduction.antithetic_interval, confidence=confidence, robust=robust),
            fields=(*INTERVAL, "n_pairs", "variance_saved"),
            min_length=4,
            hint="Run more pairs.",
            messages=_SHIFTED | DEPENDENT | (FEW_REPLICATIONS if robust else {}),
        )
        return summarize_antithetic(self._obj, estimator)

    def control_variate_ci(
        self,
        controls: Mapping[Hashable, _checks.Amount],
        *,
        robust: bool = True,
        confidence: float = 0.95,
    ) -> Result:
        """Confidence interval for the mean with control variates: responses with known means.

        Each other response is regressed on the controls across replications, and the regression is
        evaluated at their known means. With q controls the interval has ``n - q - 1`` degrees of
        freedom, and is exact if the response is linear in them with normal errors (Lavenberg and
        Welch). If the relation is nonlinear, the estimate has a bias of order 1/n, and the coverage
        is too low with few replications. A control that is constant, or a linear function of the
        others, is ignored.

        Parameters
        ----------
        controls : dict
            A mapping from the name of a column or variable to its true mean. With an obs axis, that
            is the expected mean of a run. There is a warning if the data clearly contradicts it.
        robust : bool, default True
            Whether to allow for skewness, as `replication_ci` does. False gives the textbook t
            interval, which is exact for normal values.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            For each response that is not a control: `estimate, lower, upper, half_width, std_error,
            dof, n, status`, and `variance_saved`, the estimated fraction of the variance of the
            sample mean that was saved. Useless controls make it negative.

        See Also
        --------
        replication_ci : Confidence interval without control variates.
        antithetic_ci : Variance reduction with antithetic pairs.

        References
        ----------
        Lavenberg, S. S., and P. D. Welch (1981). A perspective on the use of control variables to
        increase the efficiency of Monte Carlo simulations. Management Science 27, 322-335.

        Examples
        --------
        >>> u = np.random.default_rng(1).random(100)
        >>> runs = pd.DataFrame({"y": np.exp(u), "u": u})  # the true mean of y is 1.718
        >>> result = runs.simout.control_variate_ci({"u": 0.5})
        >>> result[["lower", "upper", "variance_saved"]].round(3)
                  lower  upper  variance_saved
        response
        y         1.705   1.73           0.985
        """
        if not isinstance(controls, Mapping | pd.Series) or not len(controls):
            raise SimoutError(
                "controls must be a dict from the name of each control to its true mean, such as "
                f"{{'service_time': 1.0}}; got {controls!r}."
            )
        known = {name: _known_mean(name, mean) for name, mean in controls.items()}
        confidence, robust = (
            _checks.fraction("confidence", confidence),
            _checks.flag("robust", robust),
        )
        estimator = SeriesMethod(
            "control_variate_ci",
            partial(
                variance_reduction.control_variate_interval, confidence=confidence, robust=robust
            ),
            fields=(*INTERVAL, "variance_saved"),
            min_length=len(known) + 2,
            hint="Run more replications, or use fewer controls.",
            messages=_MISSTATED | DEPENDENT | (FEW_REPLICATIONS if robust else {}),
        )
        return summarize_controlled(self._obj, estimator, known)


def _known_mean(name: Hashable, mean: _checks.Amount) -> float | pd.Timedelta:
    if isinstance(mean, datetime.timedelta | np.timedelta64) and not pd.isna(mean):
        return pd.Timedelta(mean)
    return _checks.number(f"controls[{name!r}]", mean)
