"""Choosing among systems with the replications that there are."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from simacc import _checks
from simacc._accessors.base import COMPARISON, DEPENDENT, Methods, Result, T
from simacc._accessors.comparison import robust_unless, variance_model
from simacc._accessors.selection import procedures
from simacc._accessors.selection.procedures import best, guarantee, lead
from simacc._apply.comparison import SystemsMethod, compare_systems
from simacc._apply.core.systems import Over
from simacc._apply.selection import Selection, SelectionMethod, select
from simacc._errors import SimoutError
from simacc._stats.comparison import mcb
from simacc._stats.core.source import SelectionState, TableSource
from simacc._stats.core.types import Fields, Ints, Mask
from simacc._stats.selection import allocation

# Selection that may be consulted at any time.


class AnytimeSelectionMethods(Methods[T]):
    def anytime_select(
        self,
        delta: _checks.Amount = 0,
        *,
        over: Over = None,
        n0: int = 10,
        confidence: float = 0.95,
        minimize: bool = False,
    ) -> Selection:
        """Select the system with the best mean from all replications, however often you look.

        Each system is compared with a few leaders, by a confidence bound on their paired difference
        that holds for all sample sizes at once. A system is eliminated if it is shown to be worse
        than a leader. A leader is selected if no remaining system can be better by more than
        `delta`. You may add replications to any systems, by any rule, and call again. Assumes
        independent, normal replications. Variances may differ, and common random numbers are
        allowed.

        Parameters
        ----------
        delta : number or timedelta, default 0
            How much worse than the best the selected system may be. With 0 only the best is
            selected, so systems with equal means stay undecided. It may be chosen after seeing the
            data.
        over : name or list of names, optional
            As in `kn_select`.
        n0 : int, default 10
            The number of replications that every system needs before any is eliminated. Raise it
            if the output has rare, large values.
        confidence : float, default 0.95
            The probability, over all calls on a growing log together, that every selected system
            is within `delta` of the best and that no undecided result has eliminated the best.
        minimize : bool, default False
            Whether a smaller mean is better.

        Returns
        -------
        Selection
            While the result is undecided, `survivors` holds the best system, and `settles_at` says
            how far the leader can be from the best. `n_needed` is a rough forecast, so add
            replications in steps.

        See Also
        --------
        kn_select : Kim and Nelson's procedure, which has an upper bound on its sample size.
        subset_select : Screening at a sample size that was fixed in advance.
        simacc.select : Run this procedure on a model, also with targets for other responses.

        Notes
        -----
        The bound is a one-sided form of Lai's confidence sequence, and was derived without the
        paper. Its prior, its allowance for skewness and the procedure around it are our choice. Two
        systems are compared on the replications that both have.

        References
        ----------
        Lai, T. L. (1976). On confidence sequences. Annals of Statistics 4, 265-280.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=20, seed=1)
        >>> costs.simout.anytime_select(minimize=True).survivors
        ['(20, 40)', '(20, 80)']
        >>> costs = simacc.models.inventory_study(reps=300, seed=1)
        >>> costs.simout.anytime_select(delta=1, minimize=True).best
        '(20, 80)'
        """
        procedure = procedures.anytime(delta, n0, confidence, minimize)
        return select(self._obj, procedure, over)


# Subset selection: keeping the systems that may be the best.

_ASSUMED: dict[mcb.VarianceModel, str] = {
    "unequal": "replications are independent and normal, and the systems independent",
    "equal": "replications are independent and normal, and the systems independent with "
    "equal variances",
    "paired": "replications are independent and normal",
}


class SubsetMethods(Methods[T]):
    def subset_select(
        self,
        delta: _checks.Amount | None = None,
        *,
        equal_var: bool = False,
        paired: bool | None = None,
        robust: bool | None = None,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select a subset of the systems that contains the best, using the available replications.

        Replications are paired if all systems have the same labels. Otherwise this is the screening
        procedure of Nelson, Swann, Goldsman and Song, for independent systems whose variances and
        sample sizes may differ. A system is kept unless it is behind
        another by more than the allowance ``hypot(t_i * se_i, t_j * se_j)``. Each t quantile has
        the tail probability ``1 - confidence ** (1 / (k - 1))``. Assumes independent
        replications, whose number was fixed in advance. Repeated screening as the data grows
        invalidates the guarantee.

        Parameters
        ----------
        delta : number or timedelta, optional
            An indifference zone, which is subtracted from the allowance. The subset is then
            smaller, and the guarantee holds only if the best system is better than all others by
            `delta` or more.
        equal_var : bool, default False
            Whether to assume equal variances and pool them, which gives Gupta's procedure.
        paired : bool, optional
            Whether to work with differences between replications of the same label, which is valid
            with or without common random numbers and gains from them.
        robust : bool, optional
            Whether to allow for skewness as `mcb` does; by default, unless there is `equal_var`.
        confidence : float, default 0.95
        minimize : bool, default False
            Whether a smaller mean is better.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        Selection
            The subset is `survivors`. It is `decided`, with a `best`, if one system is left.

        See Also
        --------
        mcb : Confidence intervals for the differences from the best.
        nsgs_select : Screening followed by a second stage.
        kn_select : Sequential selection of one system.

        References
        ----------
        Nelson, B. L., J. Swann, D. Goldsman, and W. Song (2001). Simple procedures for selecting
        the best system when the number of alternatives is large. Operations Research 49, 950-963.

        Gupta, S. S. (1965). On some multiple decision (selection and ranking) rules. Technometrics
        7, 225-245.

        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 4.1.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=10, seed=1)
        >>> costs.simout.subset_select(minimize=True).survivors
        ['(20, 40)', '(20, 80)']
        """
        scaled_args, minimize = _checks.scaled_args(delta=delta), _checks.flag("minimize", minimize)
        confidence = _checks.fraction("confidence", confidence)
        robust = robust_unless(equal_var, robust)
        margin = lead(scaled_args["delta"], minimize) if scaled_args else ""

        def screening(model: mcb.VarianceModel) -> SelectionMethod:
            return SelectionMethod(
                "subset_select",
                partial(_screen, model=model, confidence=confidence, robust=robust),
                scaled_args=scaled_args,
                minimize=minimize,
                min_length=2,
                paired=model == "paired",
                guarantee=guarantee(
                    _ASSUMED[model],
                    f"the subset contains the system with the {best(minimize)} mean",
                    confidence,
                    whenever=margin and f"that mean is {margin}",
                ),
                messages=COMPARISON | procedures.MAY_BE_RARE,
                subset=True,
                hint="Run more replications.",
            )

        procedure = screening(variance_model(equal_var, paired))
        if paired is None and not equal_var:
            procedure = replace(procedure, if_matched=screening("paired"))
        return select(self._obj, procedure, over)


def _screen(
    source: TableSource,
    *,
    model: mcb.VarianceModel,
    confidence: float,
    robust: bool,
    delta: float = 0.0,
) -> SelectionState:
    state = mcb.subset(source, model=model, confidence=confidence, robust=robust, delta=delta)
    flags = mcb.assumption_checks(source, model) | {"unmatched": state.n_used < source.lengths}
    return replace(state, flags={**state.flags, **flags})


# Allocating a budget of further replications among systems.


class AllocationMethods(Methods[T]):
    def allocate(
        self,
        budget: int,
        *,
        method: allocation.AllocationRule = "ocba",
        minimize: bool = False,
        over: Over = None,
    ) -> Result:
        """Allocate further replications among the systems, in order to find the best one.

        Most replications go to systems that have a large variance and a mean close to the best. The
        rules are heuristics with no guarantee, and assume independent systems and normal
        replications. They work best in small steps: start with about ten replications of each
        system, allocate part of the budget, run it, and call again. A system whose values have not
        varied so far gets none.

        Parameters
        ----------
        budget : int
            The number of further replications, for each response and each slice.
        method : {"ocba", "zero_one", "linear_loss"}, default "ocba"
            Chen's optimal computing budget allocation, or Chick and Inoue's rules, which reduce the
            probability of a wrong selection ("zero_one") or its expected cost ("linear_loss").
        minimize : bool, default False
            Whether a smaller mean is better.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        DataFrame or Dataset
            For each system its `estimate`, `std_error` and `n` so far, `status`, and `n_more`:
            whole numbers that sum to `budget`. `estimated_pcs` is the posterior probability, under
            flat priors, that the system with the best sample mean is the best. `projected_pcs` is
            the same probability after the further replications, if they leave every mean and
            variance unchanged. Neither is a guarantee, and the field `guarantee` says "none".

        See Also
        --------
        kn_select : Sequential selection with a guarantee.
        subset_select : Eliminate clearly inferior systems.
        simacc.select : Run a selection procedure on a model.

        Notes
        -----
        The rules were rebuilt without the papers. These steps are our choice: a tie counts as a
        very small difference; the weights are not recomputed when a system already has its share;
        and the linear loss uses at least two degrees of freedom.

        References
        ----------
        Chen, H.-C., C.-H. Chen, L. Dai, and E. Yucesan (1997). New development of optimal computing
        budget allocation for discrete event simulation. Proceedings of the 1997 Winter Simulation
        Conference, 334-341.

        Chick, S. E., and K. Inoue (2001). New two-stage and sequential procedures for selecting the
        best simulated system. Operations Research 49, 732-743.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=10, seed=1)["cost"]
        >>> costs.simout.allocate(100, minimize=True)[["estimate", "n", "n_more"]].round(1)
                   estimate   n  n_more
        system
        (20, 40)      112.5  10      40
        (20, 80)      115.0  10      60
        (40, 60)      130.5  10       0
        (40, 100)     128.7  10       0
        (60, 100)     147.6  10       0
        """
        budget = _checks.count("budget", budget, 0)
        if budget > allocation.MAX_BUDGET:
            raise SimoutError(f"budget must be at most {allocation.MAX_BUDGET:,}; got {budget:,}.")
        _checks.choice("method", method, get_args(allocation.AllocationRule))

        def excluded(counts: Ints, left_out: Mask) -> Fields:
            if left_out.all():  # no system has enough data, so even out the counts
                return {"n_more": allocation.apportion(np.ones(len(counts)), counts, budget)}
            return {"n_more": 0}

        minimize = _checks.flag("minimize", minimize)
        plan = partial(allocation.plan, budget=budget, rule=method, minimize=minimize)
        allocation_method = SystemsMethod(
            "allocate",
            lambda source: plan(source) | {"correlated": mcb.serially_correlated(source)},
            fields=(
                "estimate",
                "std_error",
                "n",
                "n_more",
                "estimated_pcs",
                "projected_pcs",
                "status",
            ),
            min_length=2,
            hint="Give each system a first stage of about ten replications.",
            excluded=excluded,
            messages=DEPENDENT,
            texts={"guarantee": "none"},
        )
        return compare_systems(self._obj, allocation_method, over)
