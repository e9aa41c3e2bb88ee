"""The published procedures that select the best mean from replications."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Hashable
from typing import Literal

from simacc import _checks
from simacc._accessors.base import Methods, T
from simacc._accessors.selection import procedures
from simacc._accessors.selection.screening import AnytimeSelectionMethods
from simacc._apply.core.systems import Over
from simacc._apply.selection import Selection, select
from simacc._errors import SimoutError
from simacc._stats.comparison import critical_values

# Choosing the best of several systems in one or two stages of independent replications.


class TwoStageSelectionMethods(Methods[T]):
    def bechhofer_select(
        self,
        delta: _checks.Amount,
        *,
        sigma: _checks.Amount,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system with the best mean in a single stage, when the variance is known.

        Bechhofer's procedure reads the first `simacc.bechhofer_n` replications of each system and
        selects the best sample mean. Assumes independent, normal replications with one known
        standard deviation, and systems that are simulated independently.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        sigma : number or timedelta
            The standard deviation of one replication. If it differs between systems, give the
            largest.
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
            replications each survivor needs.

        See Also
        --------
        simacc.bechhofer_n : The sample size of this procedure.
        rinott_select : Two-stage selection for unknown variances.

        References
        ----------
        Bechhofer, R. E. (1954). A single-sample multiple decision procedure for ranking means of
        normal populations with known variances. Annals of Mathematical Statistics 25, 16-39.

        Benson, K. C., D. Goldsman, and A. R. Pritchett (2006). Ranking and selection procedures for
        simulation. Proceedings of the 2006 Winter Simulation Conference. Section 2.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=200, seed=1)
        >>> costs.simout.bechhofer_select(delta=1, sigma=4.4, minimize=True).best
        '(20, 80)'
        """
        procedure = procedures.bechhofer(delta, sigma, confidence, minimize)
        return select(self._obj, procedure, over)

    def rinott_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int = 10,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system with the best mean by Rinott's two-stage procedure.

        Each system needs ``(h * S / delta) ** 2`` replications in total, where S^2 is the variance
        of its first `n0` replications and h is `simacc.rinott_constant`. The best sample mean is
        then selected. No system is eliminated early, so `nsgs_select` is cheaper if some systems
        are clearly worse. Assumes independent, normal replications and systems that are simulated
        independently. Variances may differ.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        n0 : int, default 10
            As in `kn_select`.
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
            replications each survivor needs.

        See Also
        --------
        nsgs_select : Screen the systems before the second stage.
        nm_select : Two-stage selection with common random numbers.
        rinott_plus_select : The same procedure for one long run of each system.

        References
        ----------
        Rinott, Y. (1978). On two-stage selection procedures and related probability-inequalities.
        Communications in Statistics - Theory and Methods A7, 799-811.

        Benson, K. C., D. Goldsman, and A. R. Pritchett (2006). Ranking and selection procedures for
        simulation. Proceedings of the 2006 Winter Simulation Conference. Section 2.1.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=600, seed=1)
        >>> costs.simout.rinott_select(delta=1, minimize=True).best
        '(20, 80)'
        """
        procedure = procedures.rinott(delta, n0, confidence, minimize)
        return select(self._obj, procedure, over)

    def nsgs_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int = 10,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system with the best mean by screening and then one more stage.

        The procedure of Nelson, Swann, Goldsman and Song eliminates the systems that are clearly
        worse after `n0` replications, and applies Rinott's second stage to the rest. Assumes
        independent, normal replications and systems that are simulated independently; variances may
        differ.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        n0 : int, default 10
            As in `kn_select`.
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
            replications each survivor needs.

        See Also
        --------
        subset_select : The screening stage alone.
        rinott_select : Two stages without screening.
        kn_select : Screen after every replication.

        Notes
        -----
        Alexopoulos and Kim print Rinott's constant with the full error probability. Here each stage
        has half of it.

        References
        ----------
        Nelson, B. L., J. Swann, D. Goldsman, and W. Song (2001). Simple procedures for selecting
        the best system when the number of alternatives is large. Operations Research 49, 950-963.

        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 4.1.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=20, seed=1)
        >>> costs.simout.nsgs_select(delta=1, minimize=True).survivors
        ['(20, 40)', '(20, 80)']
        """
        procedure = procedures.nsgs(delta, n0, confidence, minimize)
        return select(self._obj, procedure, over)

    def nm_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int = 10,
        sphericity: bool = False,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system with the best mean in two stages, using common random numbers.

        Nelson and Matejcik's procedure estimates the variance of a difference between systems from
        `n0` replications, extends all systems to the same sample size, and selects the best sample
        mean. Assumes independent, normal replications. Common random numbers are not required, but
        they make the second stage smaller.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        n0 : int, default 10
            As in `kn_select`.
        sphericity : bool, default False
            Whether to assume that the differences of all pairs of systems have the same variance,
            and pool it. That needs far fewer replications than the default, which uses Bonferroni's
            inequality and the pair with the largest variance. But the guarantee fails if the best
            system has a larger variance than the rest, and only a clear case of that gives a
            warning.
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
            replications each survivor needs.

        See Also
        --------
        kn_select : Sequential selection, which also allows common random numbers.
        rinott_select : Two-stage selection for independent systems.
        crn_gain : The variance that common random numbers save.

        Notes
        -----
        The procedure was rebuilt without the paper. The default of `sphericity` and the warning are
        our choices.

        References
        ----------
        Nelson, B. L., and F. J. Matejcik (1995). Using common random numbers for indifference-zone
        selection and multiple comparisons in simulation. Management Science 41, 1935-1945.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=600, seed=1, crn=True)
        >>> costs.simout.nm_select(delta=1, minimize=True).best
        '(20, 80)'
        """
        procedure = procedures.nm(delta, n0, sphericity, confidence, minimize)
        return select(self._obj, procedure, over)


# Choosing the best of several systems from independent replications.


class MeanSelectionMethods(AnytimeSelectionMethods[T], TwoStageSelectionMethods[T]):
    def kn_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int = 10,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system with the best mean by Kim and Nelson's fully sequential procedure.

        After `n0` replications of each system, it takes one more from every surviving system at a
        time. A system is eliminated as soon as it is far enough behind another. The procedure reads
        only the replications that it would have requested, in the order of their labels, and warns
        if the others contradict its choice. Assumes independent, normal replications. Variances may
        differ. Common random numbers are allowed, and reduce the number of replications needed.

        Parameters
        ----------
        delta : number or timedelta
            The indifference zone: the smallest difference that is worth detecting.
        n0 : int, default 10
            The size of the first stage, from which the variances are estimated. At least 2.
        confidence : float, default 0.95
            The probability of selecting the best system if its mean is better than all others by
            `delta` or more.
        minimize : bool, default False
            Whether a smaller mean is better.
        over : name or list of names, optional
            The axes whose combinations are the systems, in place of the system axis. Other axes are
            kept. A system of several factors is named by a tuple, in the order of `over`.

        Returns
        -------
        Selection
            The result is undecided if the data ends first. Its table then says how many
            replications each survivor needs at most.

        See Also
        --------
        anytime_select : Selection from all replications, which usually needs fewer.
        nsgs_select : Screening followed by one more stage.
        kn_plus_select : The same procedure for one long run of each system.
        subset_select : Screening with the available replications.
        simacc.select : Run a selection procedure on a model.

        Notes
        -----
        If the continuation region has closed and the surviving systems have equal means, the
        procedure stops with a tie. That step is our choice.

        References
        ----------
        Kim, S.-H., and B. L. Nelson (2001). A fully sequential procedure for indifference-zone
        selection in simulation. ACM Transactions on Modeling and Computer Simulation 11, 251-273.

        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 4.1.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=500, seed=1)
        >>> costs.simout.kn_select(delta=1, minimize=True).best
        '(20, 80)'
        """
        procedure = procedures.kn(delta, n0, confidence, minimize)
        return select(self._obj, procedure, over)

    def mss_select(
        self,
        delta: _checks.Amount,
        *,
        n0: int = 10,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Select the system with the best mean sequentially, with minimum switching (MSS).

        Hong and Nelson's procedure first screens the systems with `n0` replications of each. The
        system with the best sample mean then gets, in one step, all the replications that it could
        need. The others are compared with it in turn, one replication at a time. Use it when
        switching between systems is expensive; it needs more replications than `kn_select`. Assumes
        independent, normal replications and systems that are simulated independently; variances may
        differ.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        n0 : int, default 10
            As in `kn_select`.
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
            replications each survivor needs at most.

        See Also
        --------
        kn_select : Fewer replications, but more switching.
        rinott_select : Two-stage selection.

        Notes
        -----
        The procedure was rebuilt without the paper. If a comparison ends exactly equal, both
        systems are kept as tied. That step is our choice.

        References
        ----------
        Hong, L. J., and B. L. Nelson (2005). The tradeoff between sampling and switching: New
        sequential procedures for indifference-zone selection. IIE Transactions 37, 623-634.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=600, seed=1)
        >>> costs.simout.mss_select(delta=1, minimize=True).best
        '(20, 80)'
        """
        procedure = procedures.mss(delta, n0, confidence, minimize)
        return select(self._obj, procedure, over)

    def standard_select(
        self,
        delta: _checks.Amount,
        *,
        standard: Hashable,
        method: Literal["sequential", "two_stage"] = "sequential",
        n0: int = 10,
        confidence: float = 0.95,
        minimize: bool = False,
        over: Over = None,
    ) -> Selection:
        """Keep a standard system unless another is better, and then select the best.

        Unlike the other procedures, this one favours one system: the standard is kept with
        probability `confidence` even if all others are just as good. Assumes independent, normal
        replications; variances may differ. For a standard whose mean is known, add a system that
        has this value in every replication.

        Parameters
        ----------
        delta : number or timedelta
            As in `kn_select`.
        standard : label
            The system to keep if none is better.
        method : {"sequential", "two_stage"}, default "sequential"
            Kim's fully sequential procedure, which allows common random numbers, or Nelson and
            Goldsman's two-stage procedure, for systems that are simulated independently.
        n0 : int, default 10
            As in `kn_select`.
        confidence : float, default 0.95
            The probability of keeping the standard if no system is better, and of selecting the
            best system if it is better than all others, including the standard, by `delta` or more.
        minimize : bool, default False
            As in `kn_select`.
        over : name or list of names, optional
            As in `kn_select`.

        Returns
        -------
        Selection
            `best` is the standard if it is kept. The result is undecided if the data ends first.
            Its table then says how many replications each survivor needs.

        See Also
        --------
        kn_select : Selection that treats all systems equally.
        pairwise : Confidence intervals for the differences from a control.

        Notes
        -----
        The sequential procedure is that of Kim (2005). Both procedures were rebuilt without the
        papers. These steps are our choice: Kim's error probability is split by Bonferroni's
        inequality; the two-stage procedure compares ordinary means, although its constants are
        exact for weighted means; and it treats the mean of a standard that does not vary as known.

        References
        ----------
        Nelson, B. L., and D. Goldsman (2001). Comparisons with a standard in simulation
        experiments. Management Science.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=500, seed=1)["cost"].unstack("system")
        >>> costs["budget"] = 110
        >>> costs.simout.standard_select(delta=2, standard="budget", minimize=True).best
        'budget'
        """
        procedure = procedures.standard(delta, standard, method, n0, confidence, minimize)
        return select(self._obj, procedure, over)


# The constants of selection procedures.


def rinott_constant(k: int, dof: float, confidence: float = 0.95) -> float:
    """Rinott's constant h, which sets the sample sizes of a two-stage selection.

    A system whose first stage has the standard deviation S needs ``(h * S / delta) ** 2``
    replications in all. With X and Y independent chi-square variables, h solves
    ``E[E[Phi(h / sqrt(dof / X + dof / Y)) | Y] ** (k - 1)] = confidence``. It is computed by
    quadrature, not read from a table, and cached.

    Parameters
    ----------
    k : int
        The number of systems, at least 2.
    dof : float
        The degrees of freedom of each variance: ``n0 - 1`` for a first stage of `n0` replications.
        Any number of at least 0.1, or ``math.inf`` for known variances.
    confidence : float, default 0.95
        The probability of correct selection.

    Returns
    -------
    float
        0 for a confidence of ``0.5 ** (k - 1)`` or less, which needs no second stage.

    See Also
    --------
    SimoutAccessor.rinott_select : The two-stage procedure that uses this constant.
    bechhofer_n : The sample size when the variance is known.

    References
    ----------
    Rinott, Y. (1978). On two-stage selection procedures and related probability-inequalities.
    Communications in Statistics - Theory and Methods A7, 799-811.

    Examples
    --------
    >>> round(simacc.rinott_constant(10, 19, 0.95), 3)
    3.875
    """
    if isinstance(dof, bool) or not (
        isinstance(dof, numbers.Real) and float(dof) >= critical_values.MIN_DOF
    ):
        raise SimoutError(
            f"dof must be a number of at least {critical_values.MIN_DOF}, or math.inf; "
            f"got {dof!r}. "
            "For a first stage of n0 replications, pass n0 - 1."
        )
    return critical_values.rinott_h(
        _checks.count("k", k, 2), float(dof), _checks.fraction("confidence", confidence)
    )


def bechhofer_n(
    k: int, sigma: _checks.Amount, delta: _checks.Amount, confidence: float = 0.95
) -> int:
    """The number of replications per system that Bechhofer's single-stage selection needs.

    With that many replications, the best system has the best sample mean with probability at least
    `confidence`, if its true mean is better than all others by `delta` or more. Assumes
    independent, normal replications with one known standard deviation. The size is
    ``2 * (Z * sigma / delta) ** 2`` rounded up, where Z is the one-sided equicoordinate quantile of
    k - 1 normal variables with correlation 1/2.

    Parameters
    ----------
    k : int
        The number of systems, at least 2.
    sigma : number or timedelta
        The standard deviation of one replication, the same for all systems.
    delta : number or timedelta
        The indifference zone: the smallest difference that is worth detecting.
    confidence : float, default 0.95

    Returns
    -------
    int

    See Also
    --------
    SimoutAccessor.bechhofer_select : The procedure that uses this sample size.
    rinott_constant : The constant for unknown variances.

    Notes
    -----
    The example below is that of Benson, Goldsman and Pritchett. They print 262, but their formula
    gives 240.

    References
    ----------
    Bechhofer, R. E. (1954). A single-sample multiple decision procedure for ranking means of normal
    populations with known variances. Annals of Mathematical Statistics 25, 16-39.

    Benson, K. C., D. Goldsman, and A. R. Pritchett (2006). Ranking and selection procedures for
    simulation. Proceedings of the 2006 Winter Simulation Conference. Section 2.

    Examples
    --------
    >>> simacc.bechhofer_n(6, sigma=1.5, delta=0.306)
    240
    """
    spread, lead = _checks.amount("sigma", sigma), _checks.amount("delta", delta)
    if _checks.is_duration(spread) != _checks.is_duration(lead):
        raise SimoutError(
            f"sigma and delta must be two numbers or two timedeltas; got {sigma!r} and {delta!r}."
        )
    ratio = float(operator.truediv(spread, lead))
    size = critical_values.bechhofer_size(
        _checks.count("k", k, 2), ratio, _checks.fraction("confidence", confidence)
    )
    if math.isinf(size):
        raise SimoutError(
            f"delta={delta!r} is too small to detect with sigma={sigma!r}: the sample size "
            "overflows. Raise delta."
        )
    return int(size)
