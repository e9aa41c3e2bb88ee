"""Bernoulli and multinomial selection: the system most likely to succeed or to win."""

from __future__ import annotations

from typing import Literal

from simacc._accessors.base import Methods, T
from simacc._accessors.selection import procedures
from simacc._apply.core.systems import Over
from simacc._apply.selection import Selection, select


class DiscreteSelectionMethods(Methods[T]):
    def bernoulli_select(
        self,
        delta: float | None = None,
        *,
        odds_ratio: float | None = None,
        method: Literal["single_stage", "sequential"] | None = None,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system with the best probability of success.

        Each replication is a success (1, True) or a failure (0, False). Assumes independent
        replications and systems that are simulated independently. The guarantee is exact and does
        not assume normality.

        Parameters
        ----------
        delta : float, optional
            The smallest difference between probabilities that is worth detecting.
        odds_ratio : float, optional
            In place of `delta`, the smallest ratio of the odds p / (1 - p) that is worth detecting.
            Only the sequential method accepts it.
        method : {"single_stage", "sequential"}, optional
            "single_stage" uses Sobel and Huyett's fixed number of trials, and is the default with
            `delta`. "sequential" is the rule of Bechhofer, Kiefer and Sobel. It takes one trial of
            every system at a time until one system is far enough ahead.
        confidence : float, default 0.95
            The probability of selecting the best system if it is better than all others by at least
            `delta` or `odds_ratio`.
        minimize : bool, default False
            Whether a smaller probability is better.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        Selection
            `estimate` is the proportion of successes. The result is undecided if the data ends
            first. The sequential rule has no upper bound, so its `n_needed` is a forecast.

        See Also
        --------
        multinomial_select : Select the system that is most likely to win.
        kn_select : Select the best mean.
        proportion_ci : Confidence interval for a probability.

        Notes
        -----
        Both procedures were rebuilt without the originals. Two steps are our choice. Above 10,000
        trials, the fixed number is its normal approximation plus 1%. The sequential rule converts
        `delta` to the smallest odds ratio that it implies, ``((1 + delta) / (1 - delta)) ** 2``.

        References
        ----------
        Sobel, M., and M. J. Huyett (1957). Selecting the best one of several binomial populations.
        Bell System Technical Journal 36, 537-576.

        Bechhofer, R. E., J. Kiefer, and M. Sobel (1968). Sequential Identification and Ranking
        Procedures. University of Chicago Press.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=300, seed=1)
        >>> (costs < 112).simout.bernoulli_select(delta=0.1).best
        '(20, 80)'
        """
        procedure = procedures.bernoulli(delta, odds_ratio, method, confidence, minimize)
        return select(self._obj, procedure, over)

    def multinomial_select(
        self,
        ratio: float,
        *,
        method: Literal["single_stage", "curtailed", "sequential", "avc"] = "single_stage",
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system that is most likely to give the best value in one replication.

        In each replication, the system with the best value wins. The values may also be indicators
        of the winner. Assumes independent replications, of any distribution. Except with "avc",
        common random numbers are allowed, and the probabilities of winning are then those under
        common random numbers. A replication with a tie for the best value is skipped, with a
        warning.

        Parameters
        ----------
        ratio : float
            The smallest ratio worth detecting between the best and the second-best probability of
            winning. Above 1.
        method : {"single_stage", "curtailed", "sequential", "avc"}, default "single_stage"
            - "single_stage": most wins in a fixed number of trials (Bechhofer, Elmaghraby, Morse).
            - "curtailed": the same, but it stops once the second-best system can at most tie.
            - "sequential": it also stops once one system is far enough ahead, and has a higher
              maximum number of trials (Bechhofer and Goldsman). On average it needs the fewest
              trials.
            - "avc": all vector comparisons (Miller, Nelson and Reilly, 1998). It uses the fixed
              number of trials, and counts wins over all combinations of one replication from each
              system. It selects the best system more often, but its guarantee is a conjecture.
        confidence : float, default 0.95
            The probability of selecting the best system if it is at least `ratio` times as likely
            to win as any other.
        minimize : bool, default False
            Whether the smallest value wins.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        Selection
            `estimate` is the proportion of wins. The result is undecided if the data ends first.

        See Also
        --------
        bernoulli_select : Select the best probability of success.
        kn_select : Select the best mean.

        Notes
        -----
        All four methods were rebuilt without the papers. The fixed and the maximum numbers of
        trials are computed exactly for the case in which all other systems are equally likely to
        win. Two steps are our choice. Above 2,000 wins per competitor, the fixed number is its
        normal approximation plus 1%. Where the maximum is too expensive to compute, as for seven or
        more systems, the sequential rule runs without one. The guarantee then still holds, and
        `n_needed` is a forecast.

        References
        ----------
        Bechhofer, R. E., S. Elmaghraby, and N. Morse (1959). A single-sample multiple-decision
        procedure for selecting the multinomial event which has the highest probability. Annals of
        Mathematical Statistics 30, 102-119.

        Bechhofer, R. E., T. J. Santner, and D. Goldsman (1995). Design and Analysis of Experiments
        for Statistical Selection, Screening, and Multiple Comparisons. Wiley.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=300, seed=1)
        >>> costs.simout.multinomial_select(ratio=1.5, minimize=True).best
        '(20, 80)'
        """
        procedure = procedures.multinomial(ratio, method, confidence, minimize)
        return select(self._obj, procedure, over)
