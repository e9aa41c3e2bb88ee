"""Subset selection: keeping the systems that may be the best."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from simacc import _checks
from simacc._accessors.base import Methods, T
from simacc._accessors.comparison import robust_unless, variance_model
from simacc._accessors.messages import COMPARISON
from simacc._accessors.selection.guarantees import best, guarantee, lead
from simacc._apply.core.factors import Over
from simacc._apply.selection.result import Selection
from simacc._apply.selection.run import SelectionMethod, select
from simacc._stats.comparison import mcb
from simacc._stats.core.source import SelectionState, TableSource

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
                messages=COMPARISON,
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
    return replace(state, flags=flags)
