"""Differences between systems."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from simacc import _checks
from simacc._accessors.automatic import AutomaticMethods
from simacc._accessors.base import COMPARISON, SHORT_BATCHES, SHORT_RUN, Methods, Result, T
from simacc._accessors.quantiles import OF_OBSERVATIONS, TOO_FEW_VALUES, QuantileMethods
from simacc._accessors.replications import ReplicationMethods
from simacc._apply.comparison import PairMethod, SystemsMethod, compare_pairs, compare_systems
from simacc._apply.core.estimator import BatchSpec, run_value_for
from simacc._apply.core.per_series import data_kind
from simacc._apply.core.systems import Over
from simacc._apply.known import compare_with_known, is_known_value
from simacc._apply.quantile_pairs import QuantilePairs, compare_quantiles
from simacc._apply.quantiles import ValuesMethod, checked_quantile
from simacc._data.container import Data
from simacc._errors import SimoutError
from simacc._stats.comparison import mcb
from simacc._stats.comparison.pairs import PairIntervals
from simacc._stats.comparison.skewness import ENOUGH_EQUAL
from simacc._stats.core.intervals import INTERVAL

_HINT = "Run more replications."
_FIRST_STAGE = 10  # replications or batches
_MIN_RUN_LENGTH = 4
_MESSAGES = COMPARISON | {
    "copies": "All replications of a system are equal ({places}), so its variation is unknown. If "
    "they share a seed, give each its own. If an event has not occurred yet, run more.",
    "skewed": "The differences for {places} are skewed, so the confidence intervals cover less "
    "often than stated. Leave out robust=False, or run more replications.",
    "few": "There are too few replications for {places}, or too few for such skewed data, so the "
    "confidence interval is unreliable. Run about {replications_needed} of each system.",
}
_SAME_DIFFERENCE = {
    "same": "The difference for {places} was the same in every replication. It may differ in a "
    f"rare one, so there is no verdict before {ENOUGH_EQUAL} replications."
}
_ZERO_BASELINE = {
    "zero_baseline": "The mean of the baseline ({places}) cannot be told from zero, so a relative "
    "change has no confidence interval. Leave out relative=True, or run more replications.",
}
_OF_QUANTILES = TOO_FEW_VALUES | {
    "zero_baseline": "The baseline's quantile for {places} cannot be told from zero, so a relative "
    "change has no confidence interval. Leave out relative=True, or run more replications.",
    "equal": "All values of both systems are equal for {places}. If their replications share a "
    "seed, give each its own.",
}
_OF_BATCHES = {
    "copies": "The run of {places} is constant, so the comparison takes its mean as exact. If an "
    "event has not occurred yet, run for longer.",
    "skewed": "The batch means for {places} are skewed, so the confidence intervals cover less "
    "often than stated. Leave out robust=False, or use longer batches.",
    "few": "There are too few batches for {places}, or too few for such skewed data, so the "
    "confidence interval is unreliable. Run for about {replications_needed} batches.",
    "correlated": "The batch means of {places} are strongly correlated, so the confidence "
    "interval is too narrow. Use longer batches, or run for longer.",
}
_UNFINISHED = {
    "unfinished": "The data ended before the second stage of {places} was complete, so there are "
    "no confidence intervals yet. Extend each system to its n_needed, or leave out delta to get "
    "intervals from the available data."
}


class ComparisonMethods(Methods[T]):
    def compare(
        self,
        a: Hashable = None,
        b: Hashable = None,
        *,
        known: Mapping[Any, _checks.Level] | _checks.Level | None = None,
        p: float | None = None,
        method: ValuesMethod = None,
        over: Over = None,
        paired: bool | None = None,
        relative: bool = False,
        margin: _checks.Amount | None = None,
        weight: Literal["run", "observation"] = "run",
        robust: bool = True,
        confidence: float = 0.95,
    ) -> Result:
        """Confidence interval for the mean of system `a` minus the mean of system `b`.

        Replications with the same labels are paired, which is valid with or without common random
        numbers and gains from them. Otherwise the interval is Welch's, for independent systems
        whose variances and sample sizes may differ. Either way it allows for skewness and for rare
        outcomes. Assumes independent replications.

        Parameters
        ----------
        a, b : label
            Two systems. For more than one such interval at a time, use `pairwise`.
        known : number, timedelta or dict, optional
            An exact value to compare with in place of `b`, such as a result of theory; or one for
            each response. Without `a`, every system gets an interval that holds on its own. One
            long run is enough here, as for `ci`. Unless systems have numbers as labels, a number
            given as `b` means the same.
        p : float, optional
            Compare the quantile that ``quantile_ci(p)`` estimates, under its assumptions. The
            interval holds for any distribution, for counts, and under common random numbers.
        method : {"replications", "steady_state", "pooled"}, optional
            With `p`, as in `quantile_ci`.
        over : name or list of names, optional
            The axes whose combinations are the systems, in place of the system axis. Other axes are
            kept. A system of several factors is named by a tuple, in the order of `over`.
        paired : bool, optional
            Whether to take differences between replications of the same label. By default, if both
            systems have the same labels. True leaves out a replication that has no partner.
        relative : bool, default False
            Whether to estimate ``mean(a) / mean(b) - 1``, a plain fraction, by Fieller's interval.
            If the mean of `b` cannot be told from zero, the limits are NaN and the status is
            `too_short`.
        margin : number or timedelta, optional
            The largest difference that does not matter; a fraction if `relative`. The `verdict` is
            `equivalent` if the confidence interval lies within the margin, and `different` if it
            lies wholly beyond it. Otherwise, or if the result is unreliable, it is `undecided`.
            With ``robust=False``, equivalence takes two one-sided tests, each at `confidence`.
        weight : {"run", "observation"}, default "run"
            "run" compares the means of run means. "observation" compares the means per customer,
            each a total over a count, by the delta method.
        robust : bool, default True
            Whether to extend the interval on the side of the long tail, as `ci` does. A sample may
            lack its rare outcomes, so each system also answers for those of the others. These rules
            are our own. False gives the textbook interval, which is `too_short` on skewed data.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status`, without the system
            axis. `n` counts the replications of both systems or, if paired, the pairs. `margin`
            adds `verdict`, and `relative` and `p` add fields of those names. With `known`, the
            fields are those of the system's own interval, minus that value.

        See Also
        --------
        pairwise : Simultaneous confidence intervals for several differences.
        mcb : Compare each system with the best of the others.
        crn_gain : The variance that pairing saves.

        Notes
        -----
        The interval for quantiles is our own. The levels at which the two true quantiles lie in
        their samples are nearly normal, with a correlation that the pairs show. The limits are the
        extremes of the difference over the confidence ellipse of those levels.

        References
        ----------
        Welch, B. L. (1947). The generalization of "Student's" problem when several different
        population variances are involved. Biometrika 34, 28-35.

        Fieller, E. C. (1954). Some problems in interval estimation. Journal of the Royal
        Statistical Society B 16, 175-185.

        Schuirmann, D. J. (1987). A comparison of the two one-sided tests procedure and the power
        approach for assessing the equivalence of average bioavailability. Journal of
        Pharmacokinetics and Biopharmaceutics 15, 657-680.

        Goldsman, D. (2010). Simulation output analysis. Lecture slides, Georgia Tech. Section 5.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=100, seed=1, crn=True)["cost"]
        >>> gap = costs.simout.compare("(20, 40)", "(20, 80)")  # in truth 1.43
        >>> round(gap.lower, 2), round(gap.upper, 2)
        (0.96, 2.53)
        >>> costs.simout.compare("(20, 40)", "(20, 80)", relative=True, margin=0.05).verdict
        'equivalent'
        """
        pair = _pair_method(
            "compare", "welch", paired, relative, margin, weight, robust, confidence
        )
        quantile = _quantile_pairs(pair, p, method, paired, confidence)
        if known is None and is_known_value(self._obj, b, over):
            known, b = b, None  # type: ignore[assignment]
        if (known is None) == (b is None) or (a is None and b is not None):
            raise SimoutError(
                "compare takes two systems, as in compare('new', 'old'), or a value to compare "
                "with, as in compare(known=4.5). For all pairs of systems, use pairwise()."
            )
        if known is None:
            return _compare(self._obj, pair, quantile, {"a": a, "b": b}, over)

        def interval(obj: Data) -> Result:
            if p is not None:
                return QuantileMethods(obj).quantile_ci(p, method=method, confidence=confidence)
            if data_kind(obj, "compare").long_run:
                return AutomaticMethods(obj).ci(confidence=confidence)
            return ReplicationMethods(obj).replication_ci(
                weight=weight, robust=robust, confidence=confidence
            )

        return compare_with_known(self._obj, interval, a, known, over, pair, p)

    def pairwise(
        self,
        control: Hashable | None = None,
        *,
        p: float | None = None,
        method: ValuesMethod = None,
        over: Over = None,
        paired: bool | None = None,
        relative: bool = False,
        margin: _checks.Amount | None = None,
        weight: Literal["run", "observation"] = "run",
        robust: bool = True,
        confidence: float = 0.95,
    ) -> Result:
        """Simultaneous confidence intervals for all pairwise differences, or against a control.

        With probability at least `confidence`, all intervals of one response and one slice cover
        their true differences at the same time. Assumes independent replications. Variances
        and sample sizes may differ. The error probability is split evenly (Bonferroni). Without
        pairing, each interval is Banerjee's, with the half-width ``hypot(t_a * se_a, t_b * se_b)``
        and a t quantile for each system. That is our choice: it is wider than Welch's interval,
        whose joint coverage can be far below the stated level. To find the best system, `mcb` gives
        narrower intervals.

        Parameters
        ----------
        control : label, optional
            Compare every other system with this one only.
        over : name or list of names, optional
            The axes whose combinations are the systems, in place of the system axis. Other axes are
            kept. A system of several factors is named by a tuple, in the order of `over`.
        p, method, paired, relative, margin, weight, robust
            As in `compare`, with the control or `versus` as the baseline. The verdicts of a family
            are right together with probability `confidence`.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            The fields of `compare`, for each system minus the control; `dof` is that of the smaller
            sample. The field `versus` names the control as text. Without a control, `versus` is a
            further axis, and each system is compared with those after it. With several factors
            there is an axis ``versus_<factor>`` for each. The other cells of a Dataset have the
            status `no_data`.

        See Also
        --------
        compare : Confidence interval for one difference.
        mcb : Compare each system with the best of the others.
        simultaneous_ci : Simultaneous confidence intervals for the means themselves.

        References
        ----------
        Banerjee, S. K. (1960). Approximate confidence interval for linear functions of means of k
        populations when the population variances are not equal. Sankhya 22.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=30, seed=1)["cost"]
        >>> costs.simout.pairwise(control="(20, 80)")[["estimate", "lower", "upper"]].round(1)
                   estimate  lower  upper
        system
        (20, 40)        0.4   -3.2    3.9
        (40, 60)       16.8   13.9   19.7
        (40, 100)      16.5   13.4   19.7
        (60, 100)      34.6   31.9   37.2
        """
        pair = _pair_method(
            "pairwise", "banerjee", paired, relative, margin, weight, robust, confidence
        )
        quantile = _quantile_pairs(pair, p, method, paired, confidence)
        named = {} if control is None else {"control": control}
        return _compare(self._obj, pair, quantile, named, over)

    def mcb(
        self,
        *,
        over: Over = None,
        equal_var: bool = False,
        paired: bool | None = None,
        m: int | None = None,
        n_batches: int | None = None,
        delta: _checks.Amount | None = None,
        n0: int | None = None,
        robust: bool | None = None,
        confidence: float = 0.95,
        minimize: bool = False,
    ) -> Result:
        """Hsu's multiple comparisons with the best: each mean minus the best of the others.

        With probability at least `confidence`, all confidence intervals of one response and one
        slice cover their true differences at the same time. Each interval is constrained to include
        0, which allows it to be narrow. A system whose interval lies on the worse side of 0 is not
        the best. The limit on the worse side of any interval bounds the loss from choosing that
        system. Assumes independent replications. Variances and sample sizes may differ. Pairing and
        the allowance for skewness are those of `compare`.

        Parameters
        ----------
        over : name or list of names, optional
            The axes whose combinations are the systems, in place of the system axis. Other axes are
            kept. A system of several factors is named by a tuple, in the order of `over`.
        equal_var : bool, default False
            Whether to assume equal variances and pool them, as in Hsu's exact procedure.
        paired : bool, optional
            Whether to work with differences between replications of the same label; without that,
            the systems must be independent. By default, if all systems have the same labels and
            there is no `equal_var`, `delta` or batching.
        m, n_batches : int, optional
            Give one of them to compare steady-state means. Each system's run is divided into
            batches of size `m`, or into `n_batches` batches, and the batch means take the place of
            replications. The guarantee is then asymptotic in the batch size. Delete the warm-up
            period first.
        delta : number or timedelta, optional
            Use two stages, which give intervals with this half-width. The first stage determines
            how many values of each system are read; later values are not used.
        n0 : int, optional
            The size of that first stage: 10 replications or, with `m`, ``10 * m`` observations.
        robust : bool, optional
            Whether to extend each allowance on the side of the long tail, as in `compare`. By
            default, unless there is `equal_var` or `delta`.
        confidence : float, default 0.95
        minimize : bool, default False
            Whether a smaller mean is better. Each mean is then compared with the smallest of the
            others.

        Returns
        -------
        DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status` and `may_be_best`.
            `half_width`, `std_error` and `dof` are those of the difference from the other system
            with the best sample mean, before the interval is extended to 0. Batching adds
            `batch_size, n_batches`. `delta` adds `n_needed`, and the status is `too_short` until
            every system has that many values. Each row depends on all systems, so one that violates
            an assumption makes the others `too_short` as well.

        See Also
        --------
        pairwise : Confidence intervals for all pairwise differences.
        subset_select : The systems that may be the best.
        kn_select : Select one system with a guarantee.

        Notes
        -----
        The allowance for unequal variances is that of `subset_select`. Applying it to batch means,
        similarly to Nakayama's procedure, is our choice. The two-stage procedure uses Rinott's
        sample sizes, as Damerdji and Nakayama do for batch means. If `paired`, it uses those of
        Nelson and Matejcik's Bonferroni procedure. All were rebuilt without their papers.

        References
        ----------
        Hsu, J. C. (1984). Constrained simultaneous confidence intervals for multiple comparisons
        with the best. Annals of Statistics 12, 1136-1144.

        Nakayama, M. K. (1997). Multiple-comparison procedures for steady-state simulations. Annals
        of Statistics 25, 2433-2450.

        Damerdji, H., and M. K. Nakayama (1999). Two-stage multiple-comparison procedures for
        steady-state simulation. ACM Transactions on Modeling and Computer Simulation 9, 1-30.

        Nelson, B. L., and F. J. Matejcik (1995). Using common random numbers for indifference-zone
        selection and multiple comparisons in simulation. Management Science 41, 1935-1945.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=30, seed=1)["cost"]
        >>> costs.simout.mcb(minimize=True)[["estimate", "lower", "upper", "may_be_best"]].round(1)
                   estimate  lower  upper  may_be_best
        system
        (20, 40)        0.4   -2.8    3.5         True
        (20, 80)       -0.4   -3.5    2.8         True
        (40, 60)       16.8    0.0   19.4        False
        (40, 100)      16.5    0.0   19.3        False
        (60, 100)      34.6    0.0   36.9        False
        """
        batch_spec = None if m is None and n_batches is None else BatchSpec.checked(m, n_batches)
        options: dict[str, Any] = {
            "model": variance_model(equal_var, paired),
            "confidence": _checks.fraction("confidence", confidence),
            "minimize": _checks.flag("minimize", minimize),
        }
        is_published = equal_var or delta is not None
        robust = robust_unless(is_published, robust)
        method = SystemsMethod(
            "mcb",
            partial(mcb.single_stage, robust=robust, **options),
            fields=(*INTERVAL, "may_be_best"),
            min_length=2,
            hint=_HINT,
            excluded=lambda counts, left_out: {"may_be_best": True},
            paired=bool(paired),
            messages=_MESSAGES,
            local_flags=("few", "copies") if robust else ("skewed",),
        )
        if paired is None and not (is_published or batch_spec):
            method = replace(
                method, if_matched=partial(mcb.paired_if_sound, robust=robust, **options)
            )
        if batch_spec:
            method = _on_batches(method, batch_spec, options | {"robust": robust})
        if delta is not None:
            if equal_var or n_batches:
                raise SimoutError(
                    "The two-stage procedure does not assume equal variances, and it chooses the "
                    "number of batches. With delta, leave out equal_var, and give m rather than "
                    "n_batches."
                )
            method = _in_two_stages(
                method, delta, n0, batch_spec.m if batch_spec else None, options
            )
        elif n0 is not None:
            raise SimoutError("n0 is the size of the first of two stages. Give delta with it.")
        return compare_systems(self._obj, method, over)


def _pair_method(
    name: str,
    if_independent: Literal["welch", "banerjee"],
    paired: bool | None,
    relative: bool,
    margin: _checks.Amount | None,
    weight: str,
    robust: bool,
    confidence: float,
) -> PairMethod:
    paired = None if paired is None else _checks.flag("paired", paired)
    relative, robust = _checks.flag("relative", relative), _checks.flag("robust", robust)
    confidence, run_value = _checks.fraction("confidence", confidence), run_value_for(weight)
    size = None if margin is None else _checks.amount("margin", margin)
    if relative and _checks.is_duration(size):
        raise SimoutError("With relative=True, margin is a fraction, such as 0.05 for 5%.")
    if size is not None and confidence <= 0.5:
        raise SimoutError(f"With margin, confidence must be above 0.5; got {confidence}.")
    kernel = PairIntervals("paired" if paired else if_independent, confidence, robust, relative)
    messages = _MESSAGES | (_ZERO_BASELINE if relative else {}) | (_SAME_DIFFERENCE if size else {})
    del messages["skewed" if robust else "few"]
    return PairMethod(
        name,
        kernel,
        INTERVAL,
        2,
        bool(paired),
        messages,
        relative,
        size,
        run_value,
        robust,
        takes_tails=True,
        if_matched=kernel.paired_if_sound if paired is None else None,
    )


def _quantile_pairs(
    pair: PairMethod, p: float | None, method: ValuesMethod, paired: bool | None, confidence: float
) -> QuantilePairs | None:
    if (p := checked_quantile(p, method)) is None:
        return None
    if not pair.robust or pair.run_value != "mean":
        raise SimoutError("weight and robust are for means. With p, leave them out.")
    messages = OF_OBSERVATIONS | _OF_QUANTILES
    return QuantilePairs(pair, p, method, paired is not False, float(confidence), messages)


def _compare(
    obj: Data,
    pair: PairMethod,
    quantile: QuantilePairs | None,
    named: Mapping[str, Hashable],
    over: Over,
) -> Result:
    if quantile is None:
        return compare_pairs(obj, pair, named, over)
    return compare_quantiles(obj, quantile, named, over)


def robust_unless(is_published: bool, robust: bool | None) -> bool:
    """A published procedure keeps its formula."""
    if robust is not None and _checks.flag("robust", robust) and is_published:
        raise SimoutError(
            "robust=True takes each system's own variance and skewness from all the data. "
            "Leave out equal_var and delta."
        )
    return not is_published if robust is None else robust


def variance_model(equal_var: bool, paired: bool | None) -> mcb.VarianceModel:
    equal_var = _checks.flag("equal_var", equal_var)
    paired = paired is not None and _checks.flag("paired", paired)
    if equal_var and paired:
        raise SimoutError("Give equal_var or paired, not both: pairing needs no equal variances.")
    return "paired" if paired else "equal" if equal_var else "unequal"


def _on_batches(
    method: SystemsMethod, batch_spec: BatchSpec, options: dict[str, Any]
) -> SystemsMethod:
    m, n_batches = batch_spec.m, batch_spec.n_batches
    return replace(
        method,
        name=f"mcb({batch_spec})",
        kernel=partial(mcb.single_stage_batched, m=m, n_batches=n_batches, **options),
        fields=(*method.fields, "batch_size", "n_batches"),
        min_length=max(_MIN_RUN_LENGTH, batch_spec.min_length),
        hint=batch_spec.hint,
        along="obs",
        messages=_MESSAGES | SHORT_BATCHES | SHORT_RUN | _OF_BATCHES,
    )


def _in_two_stages(
    method: SystemsMethod,
    delta: _checks.Amount,
    n0: int | None,
    m: int | None,
    options: dict[str, Any],
) -> SystemsMethod:
    size = m or 1
    first = _FIRST_STAGE * size if n0 is None else _checks.count("n0", n0, method.min_length)
    return replace(
        method,
        name=f"mcb(n0={first})",
        kernel=partial(mcb.two_stage, n0=first // size, m=size, **options),
        fields=(*method.fields, "n_needed"),
        min_length=first,
        hint="Collect more data, or lower n0.",
        excluded=lambda counts, left_out: {"may_be_best": True, "n_needed": first},
        scaled_args=_checks.scaled_args(delta=delta),
        messages={**method.messages, **_UNFINISHED},
    )
