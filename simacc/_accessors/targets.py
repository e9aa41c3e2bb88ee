"""Systems against targets, and against each other on several responses."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from simacc import _checks
from simacc._accessors.base import DEPENDENT, Methods, Result, T
from simacc._accessors.quantiles import OF_OBSERVATIONS
from simacc._apply.quantiles import ValuesMethod, checked_quantile
from simacc._apply.targets import find_dominated, judge_quantiles, judge_targets
from simacc._errors import SimoutError, StatusMessage
from simacc._stats.comparison.skewness import ENOUGH_EQUAL

_WARNINGS = DEPENDENT | {
    "few": StatusMessage(
        "There are too few replications of {places}, or too few for such skewed data, so the "
        "result is unreliable. Run about {replications_needed} in total."
    ),
    "may_be_rare": StatusMessage(
        "A response of {places} was the same in every replication, as it would be if a rare event "
        f"had not yet occurred. There is no verdict on it before {ENOUGH_EQUAL} replications. If "
        "it is a yes or no, pass it as booleans. If the design fixes it, leave it out."
    ),
    "as_exact": StatusMessage(
        "The result for {places} rests on values that never varied, which are taken as exact. If "
        "the replications share a seed, give each its own."
    ),
}
_OF_QUANTILES = {
    "no_yes": StatusMessage(
        "There are too few values of {places} to show that such an extreme quantile meets a "
        "target. That takes at least {fewest}."
    )
}


class TargetMethods(Methods[T]):
    def meets(
        self,
        *,
        at_most: Mapping[Any, _checks.Level] | _checks.Level | None = None,
        at_least: Mapping[Any, _checks.Level] | _checks.Level | None = None,
        p: float | None = None,
        method: ValuesMethod = None,
        over: Hashable | Sequence[Hashable] = None,
        confidence: float = 0.95,
    ) -> Result:
        """Whether the means or quantiles of each system meet targets: yes, no or undecided.

        With probability about `confidence` or more, every yes and every no is right at the same
        time. Assumes independent replications, and allows common random numbers. Each run gives one
        value, its mean, so delete any warm-up period first. The guarantee is for one look at the
        data, not for adding replications until a verdict appears.

        Parameters
        ----------
        at_most, at_least : dict
            The targets, as numbers or timedeltas by response. A response may have both. For data
            with one response, a plain value will do.
        p : float, optional
            The targets are for the quantile that ``quantile_ci(p)`` estimates. For nine values in
            ten, give 0.9 with `at_most`, and 0.1 with `at_least`.
        method : {"replications", "steady_state", "pooled"}, optional
            With `p`, as in `quantile_ci`. In a log of customers the quantile is of the customers,
            and with "replications" of the runs' means.
        over : name or list of names, optional
            The axes whose combinations are the systems. The guarantee then holds separately for
            each label of the other axes. By default it holds for all rows together.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `verdict, fails, open, n, n_needed, status`, without the response axis. `fails` names
            the responses that miss their target, and `open` those that are undecided. `n_needed` is
            a rough forecast of the total replications that would give a verdict. `status` is the
            worst among the responses on which the verdict rests.

        See Also
        --------
        pareto : Compare the systems on several responses.
        ci : Confidence intervals for the means.
        simacc.select : Simulate until the best system that meets the targets is found.

        Notes
        -----
        The error probability is split evenly (Bonferroni) among one-sided confidence limits, one
        for each system and target. They allow for skewness as `compare` does, but more strongly,
        and twice over where `ci` would be `too_short`. A response that is only 0 or 1 is taken as a
        probability, and gets Clopper and Pearson's exact limits.

        A system that never varied may have missed a rare event. Its limits allow for one of the
        size that the other systems show. If none shows one, it is undecided until it has 300
        replications, unless it holds booleans. A response that differs between the systems and
        varies in none, such as a staff cost, is taken as exact. These rules are our own.

        A quantile of replications is judged by an exact binomial test of the share that meets the
        target. A quantile of observations is judged by the limits of `quantile_ci`.

        References
        ----------
        Clopper, C. J. and Pearson, E. S. (1934). The use of confidence or fiducial limits
        illustrated in the case of the binomial. Biometrika 26, 404-413.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=30, seed=1)
        >>> costs.simout.meets(at_most={"cost": 131})[["verdict", "n_needed"]]
                     verdict  n_needed
        system
        (20, 40)         yes        30
        (20, 80)         yes        30
        (40, 60)   undecided       118
        (40, 100)  undecided        67
        (60, 100)         no        30
        """
        options = _checks.targets(at_most, at_least)
        if not any(options.values()):
            raise SimoutError(
                "Give a target, as in at_most={'wait': 5} or at_least={'served': 90}."
            )
        confidence = _checks.fraction("confidence", confidence)
        if (p := checked_quantile(p, method)) is None:
            return judge_targets(self._obj, options, over, confidence, _WARNINGS)
        messages = OF_OBSERVATIONS | _OF_QUANTILES
        return judge_quantiles(self._obj, options, over, confidence, messages, p=p, method=method)

    def pareto(
        self,
        minimize: Mapping[Any, bool] | bool,
        *,
        over: Hashable | Sequence[Hashable] = None,
        confidence: float = 0.95,
    ) -> Result:
        """The systems that another one beats on every response, as far as the data shows.

        A system is dominated if simultaneous confidence intervals show another to be at least as
        good on all responses, and better on one. With probability about `confidence` or more, no
        system of the true Pareto front is marked as dominated. The others are not shown to be on
        the front: more replications may rule them out. The assumptions and the confidence limits
        are those of `meets`, but two-sided. A response that the design fixes, such as a staff cost,
        is compared exactly. One that was 0 in every run of every system shows no tie before 300
        replications.

        Parameters
        ----------
        minimize : dict or bool
            For each response that counts, whether a smaller mean is better. A bool applies to all.
        over : name or list of names, optional
            The axes whose combinations are the systems; by default the system axis. Each label of
            the other axes has a front of its own.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            `dominated, dominated_by, n, status`, without the response axis. `dominated_by` is the
            label, as in the index, of a system that beats this one and is not dominated itself.
            Then come the mean and the joint limits of each response, as in `estimate_cost,
            lower_cost, upper_cost`. `plot_ci` draws them.

        See Also
        --------
        meets : Which systems meet a target.
        subset_select : The systems that may be the best on one response.

        References
        ----------
        Hunter, S. R., Applegate, E. A., Arora, V., Chong, B., Cooper, K., Rincon-Guevara, O. and
        Vivas-Valencia, C. (2019). An introduction to multiobjective simulation optimization. ACM
        Transactions on Modeling and Computer Simulation 29(1).

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=30, seed=1)
        >>> shelves = {"(20, 40)": 40, "(20, 80)": 80, "(40, 60)": 60, "(40, 100)": 100,
        ...            "(60, 100)": 100}
        >>> costs["space"] = [shelves[policy] for policy in costs.index.get_level_values("system")]
        >>> costs.simout.pareto({"cost": True, "space": True})["dominated_by"].dropna().to_dict()
        {'(40, 60)': '(20, 40)', '(40, 100)': '(20, 80)', '(60, 100)': '(20, 80)'}
        """
        directions = _checks.by_response("minimize", minimize, _checks.flag)
        if not directions:
            raise SimoutError("Give the responses, as in minimize={'wait': True, 'served': False}.")
        confidence = _checks.fraction("confidence", confidence)
        return find_dominated(self._obj, directions, over, confidence, _WARNINGS)
