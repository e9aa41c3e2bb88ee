"""Simultaneous confidence intervals and confidence regions for several responses."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, Literal

from simacc import _checks
from simacc._accessors.base import (
    SHORT_BATCHES,
    SHORT_RUN,
    Methods,
    Result,
    T,
    batch_spec_for,
    dependent_replications,
)
from simacc._apply import multivariate
from simacc._apply.core.estimator import run_value_for
from simacc._apply.core.per_series import data_kind
from simacc._apply.multivariate import ConfidenceRegion, Over, region
from simacc._errors import SimoutError, SimoutWarning, one_warning

_SKEWED = {
    "skewed": "The replications of {places} are skewed, so the region covers less often than "
    "stated. Use simultaneous_ci(), or run more replications."
}


class MultivariateMethods(Methods[T]):
    def simultaneous_ci(
        self,
        method: str | None = None,
        /,
        *,
        over: Over | None = None,
        shares: Mapping[Hashable, float] | None = None,
        robust: bool | None = None,
        confidence: float = 0.95,
        **options: Any,
    ) -> Result:
        """Simultaneous confidence intervals, by Bonferroni's inequality.

        The family of intervals consists of all rows of the result: each response of each system,
        and of each run if the method gives an interval per run. With k intervals, each is computed
        at the confidence level ``1 - (1 - confidence) / k``. This is valid under any dependence
        between them, provided that each interval is valid at that higher level. Skewed output needs
        more data at high confidence levels. Rows without data are not counted.

        Parameters
        ----------
        method : str, optional
            The name of a confidence interval method, such as "obm_ci" or "quantile_ci". By default
            "replication_ci". One long run takes "ci" or, given a batch size or count or
            ``robust=False``, "batch_means_ci".
        over : str or list of str, optional
            The axes of the result, by name or role, that one family spans. With "response", each
            system has a family of its own, and there is no joint guarantee across systems. Where
            families differ in size, k is that of the largest.
        shares : dict or Series, optional
            Split the error probability in proportion to a positive number for each response. A
            larger share gives a narrower interval. A Series with a named index gives the shares
            along that axis, such as the systems.
        robust : bool, optional
            Whether to allow for skewness; by default if the method can. On replications, each
            system also answers for the skewness and the rare outcomes of the others, by a rule of
            our own. False gives Student's intervals.
        confidence : float, default 0.95
            The minimum probability that all intervals of a family cover their true values.
        **options
            Passed to the method. If the method's name is given by position, they may include that
            method's own `method` argument.

        Returns
        -------
        Series, DataFrame or Dataset
            The method's fields, `n_intervals` (k) and `each_confidence`. Counting the rows computes
            Dask-backed data.

        See Also
        --------
        confidence_region : A joint confidence region for the means.
        pairwise : Simultaneous confidence intervals for differences between systems.

        References
        ----------
        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 3.8.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=20, seed=1)
        >>> costs.simout.simultaneous_ci()[["estimate", "half_width", "each_confidence"]].round(2)
                            estimate  half_width  each_confidence
        system    response
        (20, 40)  cost        113.70        3.03             0.99
        (20, 80)  cost        113.16        3.30             0.99
        (40, 60)  cost        129.08        3.05             0.99
        (40, 100) cost        128.75        2.60             0.99
        (60, 100) cost        147.62        1.74             0.99
        """
        confidence = _checks.fraction("confidence", confidence)
        robust = None if robust is None else _checks.flag("robust", robust)
        if method is None:
            method = options.pop("method", None)
        if method is None:
            method = "replication_ci"
            if data_kind(self._obj, "simultaneous_ci").long_run:
                batched = robust is False or options.keys() & {"m", "n_batches"}
                method = "batch_means_ci" if batched else "ci"
        interval = self._interval_method(method, options)
        if robust is not None and "robust" in inspect.signature(interval).parameters:
            options["robust"] = robust
        elif robust and method != "ci":
            raise SimoutError(
                f"robust=True cannot be applied to {method}. Leave out the method, or leave out "
                "robust."
            )
        with warnings.catch_warnings(action="ignore", category=SimoutWarning):
            rows = interval(confidence=confidence, **options)
        size, levels = multivariate.split_error(rows, over, shares, confidence)
        with one_warning():
            result = multivariate.at_levels(partial(interval, **options), levels)
        if method == "replication_ci" and robust is not False:
            run_value = run_value_for(options.get("weight", "run"))
            warmup = options.get("warmup", 0)
            result = multivariate.allowing_for_skewness(
                result, self._obj, over, levels, warmup, run_value
            )
        return multivariate.with_fields(result, n_intervals=size, each_confidence=levels)

    def _interval_method(self, name: str, options: dict[str, Any]) -> Callable[..., Result]:
        known = [
            known
            for known in dir(self)
            if (known.endswith("_ci") or known in ("ci", "compare"))
            and not known.startswith(("_", "plot", "simultaneous"))
        ]
        if not isinstance(name, str) or name not in known:
            raise SimoutError(
                f"simultaneous_ci takes the name of an interval method ({', '.join(known)}); "
                f"got {name!r}."
            )
        interval = getattr(self, name)
        try:
            inspect.signature(interval).bind(**options)
        except TypeError as error:
            raise SimoutError(f"simultaneous_ci cannot call {name}: {error}.") from None
        return interval

    def confidence_region(
        self,
        *,
        method: Literal["replications", "batch_means"] | None = None,
        m: int | None = None,
        n_batches: int | None = None,
        over: Over = "response",
        confidence: float = 0.95,
    ) -> ConfidenceRegion:
        """Confidence region for the means of all responses: Hotelling's T-squared ellipsoid.

        Assumes that the vectors of replication means, or of batch means of a stationary run, are
        independent and approximately normal. There must be more vectors than responses. A
        replication or observation that is missing from one response is left out of all, with a
        warning. The region is singular if a response is constant or a linear function of others, to
        within a millionth of its standard deviation. It is then computed in the remaining
        dimensions, and reported as singular.

        Parameters
        ----------
        method : {"replications", "batch_means"}, optional
            By default, data with an obs axis and no replications is treated as a long run. Any
            other data, including plain rows, is treated as replications. With both axes, each run
            gives one vector of means; "batch_means" gives a region for each run instead.
        m, n_batches : int, optional
            The batch size or count; either implies "batch_means". By default 20 batches, or three
            per response if that is more. If a response is then too short by the rule of
            `optimal_batch_size`, the region is still given, with the status `too_short`.
        over : str or list of str, default "response"
            The axes, by name or role, whose means make up the vector.
        confidence : float, default 0.95

        Returns
        -------
        ConfidenceRegion
            With `contains(point)`, `p_value(point)`, `estimate`, `covariance`, `singular`, and
            the extent along each response in `intervals`.

        See Also
        --------
        simultaneous_ci : A confidence interval for each response, with joint coverage.
        batch_means_ci : Confidence interval for one steady-state mean.

        Notes
        -----
        For a long run, this is the multivariate batch means method of Chen and Seila and of
        Charnes, which Alexopoulos and Kim mention.

        References
        ----------
        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 3.8.

        Chen, R. D., and A. F. Seila (1987). Multivariate inference in stationary simulation using
        batch means. Proceedings of the 1987 Winter Simulation Conference, 302-304.

        Charnes, J. M. (1991). Multivariate simulation output analysis. Proceedings of the 1991
        Winter Simulation Conference, 187-193.

        Examples
        --------
        >>> run = simacc.models.MM1(0.5).simulate(50_000, seed=1)
        >>> region = run.assign(delayed=run["wait"] > 0).simout.confidence_region()
        >>> region.contains({"wait": 1.0, "delayed": 0.5})  # the true means
        True
        """
        confidence = _checks.fraction("confidence", confidence)
        batch_spec = batch_spec_for(self._obj, "confidence_region", method, m, n_batches)
        if batch_spec is None:
            messages = dependent_replications("pass method='batch_means'") | _SKEWED
        else:
            messages = SHORT_RUN if batch_spec.is_default else SHORT_BATCHES | SHORT_RUN
        return region(self._obj, over, batch_spec, confidence, messages)
