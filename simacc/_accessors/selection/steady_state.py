"""Choosing the best of several systems from one long run of each."""

from __future__ import annotations

from typing import Literal

from simacc import _checks
from simacc._accessors.base import Methods, T
from simacc._accessors.selection import procedures
from simacc._apply.core.systems import Over
from simacc._apply.selection import Selection, select


class SteadyStateSelectionMethods(Methods[T]):
    def rinott_plus_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int | None = None,
        m: int | None = None,
        estimator: Literal["obm", "bm", "area"] = "obm",
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the best steady-state mean in two stages, from one run of each system (R+).

        It is Rinott's procedure on raw, autocorrelated observations, with an estimate of the
        variance parameter in place of the variance. Assumes stationary runs, so delete the warm-up
        period first, and systems that are simulated independently. The guarantee is asymptotic.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        n0 : int, optional
            The number of observations of each system in the first stage: at least ``2 * m``, and by
            default ``10 * m``. Without `m`, it starts at 1000 and doubles until the batches are
            long enough for the autocorrelation of every system. That rule is our choice.
        m : int, optional
            The batch size in the first stage; by default a tenth of `n0`. It should be at least ten
            times the largest lag at which observations are correlated. There is a warning if the
            batches are clearly too short, but they can be too short without one.
        estimator : {"obm", "bm", "area"}, default "obm"
            How the variance parameter is estimated: by overlapping batch means, which have the most
            degrees of freedom, by nonoverlapping batch means, or by the area estimator with the
            weight function f2.
        confidence : float, default 0.95
            As in `kn_select`.
        minimize : bool, default False
            As in `kn_select`.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        Selection
            The result is undecided if the data ends first. Its table then says how many
            observations each survivor needs.

        See Also
        --------
        rinott_select : The same procedure for independent replications.
        kn_plus_select : Sequential selection from one run of each system.
        truncate : Delete the warm-up period.

        References
        ----------
        Goldsman, D., S.-H. Kim, W. S. Marshall, and B. L. Nelson (2002). Ranking and selection for
        steady-state simulation: Procedures and perspectives. INFORMS Journal on Computing 14, 2-19.

        Benson, K. C., D. Goldsman, and A. R. Pritchett (2006). Ranking and selection procedures for
        simulation. Proceedings of the 2006 Winter Simulation Conference. Section 2.1.

        Examples
        --------
        >>> noise = simacc.models.AR1(0.5).simulate(40_000, seed=1).to_numpy().reshape(2, -1)
        >>> runs = pd.DataFrame({"old": noise[0], "new": noise[1] + 0.2})
        >>> runs.simout.rinott_plus_select(delta=0.1).best
        'new'
        """
        procedure = procedures.rinott_plus(delta, n0, m, estimator, confidence, minimize)
        return select(self._obj, procedure, over)

    def kn_plus_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int | None = None,
        m: int | None = None,
        estimator: Literal["obm", "bm", "area"] = "obm",
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the best steady-state mean sequentially, from one run of each system (KN+).

        It is `kn_select` on raw, autocorrelated observations, which are paired by their position in
        the run. The variance parameter of each difference is estimated once, from the first stage.
        Assumes stationary runs, so delete the warm-up period first; common random numbers are
        allowed. The guarantee is asymptotic.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        n0 : int, optional
            The number of observations of each system in the first stage: at least ``2 * m``, and by
            default ``10 * m``. Without `m`, it starts at 1000 and doubles until the batches are
            long enough for the autocorrelation of every system. That rule is our choice.
        m : int, optional
            The batch size in the first stage; by default a tenth of `n0`. It should be at least ten
            times the largest lag at which observations are correlated. There is a warning if the
            batches are clearly too short, but they can be too short without one.
        estimator : {"obm", "bm", "area"}, default "obm"
            How the variance parameter is estimated: by overlapping batch means, which have the most
            degrees of freedom, by nonoverlapping batch means, or by the area estimator with the
            weight function f2.
        confidence : float, default 0.95
            As in `kn_select`.
        minimize : bool, default False
            As in `kn_select`.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        Selection
            The result is undecided if the data ends first. Its table then says how many
            observations each survivor needs at most.

        See Also
        --------
        kn_select : The same procedure for independent replications.
        kn_plus_plus_select : Also update the variance estimates.
        truncate : Delete the warm-up period.

        Notes
        -----
        The error probability is split by Bonferroni's inequality, to allow common random numbers.
        That step is our choice.

        References
        ----------
        Goldsman, D., S.-H. Kim, W. S. Marshall, and B. L. Nelson (2002). Ranking and selection for
        steady-state simulation: Procedures and perspectives. INFORMS Journal on Computing 14, 2-19.

        Benson, K. C., D. Goldsman, and A. R. Pritchett (2006). Ranking and selection procedures for
        simulation. Proceedings of the 2006 Winter Simulation Conference. Section 2.2.

        Examples
        --------
        >>> noise = simacc.models.AR1(0.5).simulate(40_000, seed=1).to_numpy().reshape(2, -1)
        >>> runs = pd.DataFrame({"old": noise[0], "new": noise[1] + 0.2})
        >>> runs.simout.kn_plus_select(delta=0.1).best
        'new'
        """
        procedure = procedures.kn_plus(delta, n0, m, estimator, confidence, minimize)
        return select(self._obj, procedure, over)

    def kn_plus_plus_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int | None = None,
        m: int | None = None,
        estimator: Literal["obm", "bm", "area"] = "obm",
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the best steady-state mean sequentially, with updated variances (KN++).

        It is `kn_plus_select`, but estimates the variance parameters again from all observations,
        with longer and more batches, each time the run length doubles. That makes it less dependent
        on the first stage. Assumes stationary runs, so delete the warm-up period first; common
        random numbers are allowed. The guarantee is asymptotic.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        n0 : int, optional
            The number of observations of each system in the first stage: at least ``2 * m``, and by
            default ``10 * m``. Without `m`, it starts at 1000 and doubles until the batches are
            long enough for the autocorrelation of every system. That rule is our choice.
        m : int, optional
            The batch size in the first stage; by default a tenth of `n0`. It should be at least ten
            times the largest lag at which observations are correlated. There is a warning if the
            batches are clearly too short, but they can be too short without one.
        estimator : {"obm", "bm", "area"}, default "obm"
            How the variance parameter is estimated: by overlapping batch means, which have the most
            degrees of freedom, by nonoverlapping batch means, or by the area estimator with the
            weight function f2.
        confidence : float, default 0.95
            As in `kn_select`.
        minimize : bool, default False
            As in `kn_select`.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        Selection
            The result is undecided if the data ends first. `n_needed` is then based on the latest
            variance estimates, and is not an upper bound.

        See Also
        --------
        kn_plus_select : Estimate the variances only once.
        rinott_plus_select : Two-stage selection from one run of each system.
        truncate : Delete the warm-up period.

        Notes
        -----
        The procedure was rebuilt without the paper. The update schedule is our choice: at r
        observations the batch size is ``m * sqrt(r / n0)``, and an updated estimate is given half
        its degrees of freedom.

        References
        ----------
        Kim, S.-H., and B. L. Nelson (2006). On the asymptotic validity of fully sequential
        selection procedures for steady-state simulation. Operations Research.

        Examples
        --------
        >>> noise = simacc.models.AR1(0.5).simulate(40_000, seed=1).to_numpy().reshape(2, -1)
        >>> runs = pd.DataFrame({"old": noise[0], "new": noise[1] + 0.2})
        >>> runs.simout.kn_plus_plus_select(delta=0.1).best
        'new'
        """
        procedure = procedures.kn_plus_plus(delta, n0, m, estimator, confidence, minimize)
        return select(self._obj, procedure, over)
