"""The effects of a study's factors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from simacc import _checks
from simacc._accessors.base import COMPARISON, DEPENDENT, Methods, Result, T
from simacc._apply.factors import estimate_effects
from simacc._errors import SimoutError, StatusMessage

_WARNINGS = DEPENDENT | {
    "few": StatusMessage(
        "There are too few replications for the effect in {places}, or too few for such skewed "
        "data, so its confidence interval is unreliable. Run about {replications_needed} of each "
        "system."
    ),
    "unmatched": COMPARISON["unmatched"],
    "unpaired": "Fewer than two replications are common to all systems for {places}. Run the same "
    "replications of each system, or leave out paired=True.",
}


class FactorMethods(Methods[T]):
    def effects(
        self,
        over: Hashable | Sequence[Hashable],
        *,
        paired: bool | None = None,
        confidence: float = 0.95,
    ) -> Result:
        """Confidence intervals for the main effects of factors, and for their interactions.

        The effect of `a` is the mean at its last level minus that at its first, averaged over the
        other factors. The interaction `a:b` is half the change in that effect from the first level
        of `b` to its last. Assumes independent replications. Unlike in an analysis of variance,
        the variances and the numbers of replications may differ between systems. The intervals
        allow for skewness as those of `ci` do, and the confidence level applies to each one.

        A design that is not a full grid gets a warning and a first-order fit by least squares,
        without interactions. The fit is linear in a numeric factor, and has a constant for each
        level of any other factor. Its intervals cover the effects of that fit, not its bias.

        Parameters
        ----------
        over : name or list of names
            The factors. Other axes are kept. In pandas, levels are in ascending order, or in the
            order of a categorical. In xarray they are in the order of the coordinate.
        paired : bool, optional
            Whether to compute the effects within each replication, which is valid with or without
            common random numbers and gains from them. By default, if all systems have the same
            replication labels.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status, share,
            unexplained_share, levels`, with an axis `term` in place of the factors. `n` counts the
            replications that enter a term or, if paired, those of one system. `levels` names the
            first and last level of a main effect. `share` is the term's part of the sum of squares
            among the systems' means. It uses all levels, so a large share with a small effect
            indicates curvature. In a first-order fit, the explained part is split by what each
            factor adds to the others. `unexplained_share`, the same for every term, is what they
            all leave: higher interactions, or what a first-order fit lacks. With it the shares sum
            to one.

        See Also
        --------
        pairwise : Differences between single levels.
        plot_ci : Plot the effects, or the response against a factor.
        sensitivity : Shares with confidence intervals, also for many or continuous factors.
        meets : Which systems meet a target.

        Notes
        -----
        Without pairing, the degrees of freedom are Satterthwaite's. Common random numbers can make
        an effect vary more than independence implies. Where replications of the same label show
        that, the interval is widened to match. A term that averages four systems or more needs
        only three replications of each, and not five. These steps are our choice.

        References
        ----------
        Kleijnen, J. P. C. (2015). Design and Analysis of Simulation Experiments, 2nd ed. Springer.

        Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance
        components. Biometrics Bulletin 2, 110-114.

        Examples
        --------
        >>> runs = {
        ...     (load, start): simacc.models.MM1(load, start=start).simulate(100, reps=30, seed=1)
        ...     for load in (0.5, 0.7)
        ...     for start in (0, 10)
        ... }
        >>> waits = pd.concat(runs, names=["load", "start"])["wait"]
        >>> found = waits.simout.effects(["load", "start"])
        >>> found[["estimate", "lower", "upper", "share", "levels"]].round(2)
                    estimate  lower  upper  share      levels
        term
        load            2.24   1.40   3.91   0.69  0.5 to 0.7
        start           1.36   0.65   2.85   0.26     0 to 10
        load:start      0.60   0.19   1.48   0.05
        """
        if over is None:
            raise SimoutError("effects needs the factors, as in effects(['nurses', 'gap']).")
        return estimate_effects(
            self._obj,
            over,
            _WARNINGS,
            paired=None if paired is None else _checks.flag("paired", paired),
            confidence=_checks.fraction("confidence", confidence),
        )
