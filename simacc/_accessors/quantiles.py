"""Quantiles and proportions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

from simacc import _checks
from simacc._accessors.base import (
    FEW_REPLICATIONS,
    SHORT_BATCHES,
    SHORT_RUN,
    Methods,
    Result,
    T,
    batch_spec_for,
    dependent_replications,
    fixed_batch_method,
)
from simacc._apply.core.estimator import BatchSpec, SeriesMethod
from simacc._apply.core.per_series import (
    data_kind,
    requested_method,
    summarize_replications,
    summarize_runs,
)
from simacc._apply.quantiles import (
    ObservationQuantile,
    Population,
    as_indicators,
    for_each_p,
    summarize_indicators,
)
from simacc._apply.steady_state import Starts, summarize_cycles
from simacc._data.container import Data
from simacc._data.roles import EACH_REP, EACH_RUN
from simacc._errors import Fix, Message, StatusMessage
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.core.types import Fields, Floats
from simacc._stats.quantiles import intervals, procedures, proportions
from simacc._stats.quantiles.observations import Observations
from simacc._stats.quantiles.proportions import MIN_MIXED
from simacc._stats.steady_state.batch_means import (
    MEANS_REACH,
    default_batch_flags,
    given_batch_flags,
)

_QUANTILE_METHODS = {
    "replications": (),
    "steady_state": (),
    "pooled": (),
    "fquest": (),
    "sectioning": ("m", "n_batches"),
    "regenerative": ("starts",),
    "max_transform": ("m", "n_batches"),
}
_DEFAULT_SECTIONS = 10  # fewer than for a mean, since a batch quantile is more biased
_BEYOND_SAMPLE = {
    "unbounded": "A confidence limit for {places} lies beyond the most extreme value observed, so "
    "it is NaN. Collect more data, or use a less extreme p or a lower confidence."
}
TOO_FEW_VALUES: dict[str, object] = {
    "unbounded": StatusMessage(
        "Too few values for the quantile of {places}: a confidence limit lies beyond the most "
        "extreme one, so it is NaN. It takes at least {n_needed}, or a less extreme p."
    )
}
_POOLED, _STEADY = Fix(method="pooled"), Fix(method="steady_state")
_IF_TERMINATING = (" For a terminating simulation, pass ", _POOLED, ".")
OF_OBSERVATIONS = {
    **FEW_REPLICATIONS,
    **dependent_replications("pass ", _STEADY),
    "copies": "The runs of {places} are copies of each other, or repeat exactly, so the "
    "confidence interval is too narrow. Give each replication its own seed.",
    "short": StatusMessage(
        "Too short to trust the confidence interval: {places}. Run about "
        "{growth} times as long ({length_needed} observations per run)."
    ),
    "trend": StatusMessage(
        "The distribution of {places} may still be changing, so the confidence interval is "
        "unreliable. Run about {growth} times as long, or delete a warm-up period with truncate().",
        *_IF_TERMINATING,
    ),
    "drifting": StatusMessage(
        "No steady state was found in {places}, so the confidence interval is unreliable. Check "
        "that the system is stable, or run for much longer.",
        *_IF_TERMINATING,
    ),
    "disagreeing": Message(
        "The runs of {places} disagree by more than the variation within each run explains. Check "
        "that they come from one system, and run each for longer.",
        *_IF_TERMINATING,
    ),
    "unclear": Message(
        "The start of the runs of {places} differs from the rest, and changes the result. To "
        "delete it as a warm-up period, pass ",
        _STEADY,
        ".",
        *_IF_TERMINATING,
    ),
}
_FAILED_TESTS = {
    "failed": "The batches of {places} did not pass FQUEST's tests of independence and normality, "
    "so a wider, heuristic confidence interval is returned. Run for longer, although about one run "
    "in five fails by chance at any length. The default method does not depend on "
    "these tests."
}
_MAX_TRANSFORM = {
    "short": StatusMessage(
        "The run or its batches are too short for the autocorrelation: {places}. The estimate is "
        "likely to be biased towards the median. Run for about {length_needed} observations, in "
        "batches of at least {batch_size_needed}, or use the default method."
    ),
    "ties": "Many values of {places} equal the quantile, as with counts, so an average of batch "
    "quantiles is biased. Use the default method.",
}
_RARE_EVENT = {
    "rare": "Too few batches or runs of {places} contain the rarer outcome to estimate the "
    "variance, so the confidence interval is only approximate. Run until it occurs in "
    f"{MIN_MIXED} or more of them."
}


class QuantileMethods(Methods[T]):
    def quantile_ci(
        self,
        p: float | Iterable[float] = 0.5,
        *,
        method: Literal[
            "replications",
            "steady_state",
            "pooled",
            "fquest",
            "sectioning",
            "regenerative",
            "max_transform",
        ]
        | None = None,
        m: int | None = None,
        n_batches: int | None = None,
        starts: Starts = None,
        confidence: float = 0.95,
    ) -> Result:
        """Confidence interval for the p-quantile, across replications or in steady state.

        The estimate is order statistic ``ceil(n * p)``, except for "max_transform".

        Without `method`, data with an obs axis gives a quantile of the observations. One run, or
        runs that are long for their autocorrelation, use "steady_state". Other runs, such as the
        days of a terminating simulation, use "pooled". The field `method` says which. If the two
        give different answers and the runs could be meant either way, the status is not `ok`, and
        the warning names both. Data without an obs axis uses "replications". Plain rows do too,
        with wider limits if they show a sign of dependence.

        "steady_state"
            From all runs of a system, after the warm-up period that `ci` finds. The interval of
            `ci` for the share of values below the estimate is mapped to values of the sample, and
            its status is kept. A quantile of counts can be `ok` with a width of 0.
        "pooled"
            A quantile of all observations, with nothing deleted. The same mapping is used, with the
            runs as independent units. They need not be stationary, and `ok` needs five of them.
        "replications"
            The limits are two order statistics of one value per replication, which is its mean if
            it has several observations. The coverage is at least as stated for any distribution.
            With too few replications no such pair exists. The status is then `too_short`, and
            `n_needed` is the number of replications required. Ties may give a width of 0.
        "fquest"
            An interval for each run. FQUEST deletes a warm-up period, and tests its batches for
            independence and normality. If they fail, it gives a wider, heuristic interval with the
            status `too_short`.
        "sectioning"
            An interval for each stationary run: Student's t interval from the variation of the
            batch quantiles around the quantile of the run. If the batches are too short, the
            interval is too narrow. If many values equal the estimate, as with counts, we apply
            "regenerative" with the batches as its cycles.
        "regenerative"
            An interval for each run, from its independent cycles. It needs no warm-up period and no
            batch size.
        "max_transform"
            Heidelberger and Lewis's interval for an extreme quantile of each stationary run. A
            batch is reduced to maxima of v widely spaced values, with ``p**v`` near 1/2. The
            estimate is the mean of the batches' ``p**v``-quantiles of those maxima, with Student's
            t interval. It needs continuous values and a very long run.

        Dask-backed data stays lazy, and for "replications" is read chunk by chunk. For the other
        methods whole runs must fit in memory, and with a mask as `starts` it is loaded.

        Parameters
        ----------
        p : float or list of floats, default 0.5
            A list gives the result a further axis `p`. Each interval holds on its own.
        method : str, optional
        m, n_batches : int, optional
            The batch size or count; without `method`, either implies "sectioning". The default is
            10 batches. A batch needs at least ``1 / min(p, 1 - p)`` values, and about seven times
            that for "max_transform". If the run or its batches are too short for the
            autocorrelation, the status is `too_short`.
        starts : value, mask or callable, optional
            Where cycles start, as for `regenerative_ci`. It implies "regenerative".
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status`. The interval may be
            asymmetric, and `half_width` is the larger distance from the estimate to a limit. Where
            the limits are values of the sample, `std_error` is inferred from the distance between
            them. "replications" adds `n_needed`, "pooled" adds `n_reps`, and "regenerative" adds
            `n_cycles`. "steady_state" and the default for runs add `n_reps, warmup, method`. The
            other methods add `sigma2, batch_size, n_batches`, and "fquest" also adds `warmup`.

        See Also
        --------
        proportion_ci : Confidence interval for a probability.
        replication_ci : Confidence interval for a mean across replications.
        regenerative_ci : Confidence interval for a mean from regenerative cycles.

        Notes
        -----
        FQUEST was rebuilt without its paper and may differ in detail, most likely in the skewness
        correction of the heuristic interval. Four steps are our choice. First, we set the minimum
        run length. Second, there is no warning when the warm-up period reaches its maximum of 1/50
        of the run, since the later tests check the run. Third, the status is `constant` when all
        batches have the same quantile, which can happen with counts. Fourth, if the batch quantiles
        differ but many values equal the estimate, the interval is widened to contain that of
        "sectioning".

        "steady_state" and "pooled" are our combination of Woodruff's interval with `ci`, and
        "regenerative" is ours with Willink's correction for skewness.

        "max_transform" is the average group quantile, rebuilt without the text of its paper. We
        chose to interpolate between order statistics, and to take minima where p is below 1/2.

        References
        ----------
        Alexopoulos, C., and S.-H. Kim (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Sections 2 and 3.7.

        Heidelberger, P., and P. A. W. Lewis (1984). Quantile estimation in dependent sequences.
        Operations Research 32, 185-209.

        Lolos, A., C. Alexopoulos, D. Goldsman, K. D. Dingec, A. C. Mokashi, and J. R. Wilson
        (2023). A fixed-sample-size method for estimating steady-state quantiles. Proceedings of the
        2023 Winter Simulation Conference, 457-468.

        Woodruff, R. S. (1952). Confidence intervals for medians and other position measures.
        Journal of the American Statistical Association 47, 635-646.

        Examples
        --------
        >>> queue = simacc.models.MM1(0.5)  # the true 0.9-quantile of the wait is 3.22
        >>> waits = queue.simulate(5000, reps=20, seed=1)
        >>> waits.simout.quantile_ci(0.9)[["estimate", "lower", "upper"]].round(2)
                  estimate  lower  upper
        response
        wait          3.27   3.17   3.36
        """
        if isinstance(p, Iterable) and not isinstance(p, str):
            options = {"method": method, "m": m, "n_batches": n_batches, "starts": starts}
            return for_each_p(partial(self.quantile_ci, confidence=confidence, **options), p)  # type: ignore[arg-type]
        p, confidence = _checks.fraction("p", p), _checks.fraction("confidence", confidence)
        obj = self._obj
        if method == "max_transform" and starts is None:  # it shares the options of sectioning
            return _by_maxima(obj, p, confidence, m, n_batches)
        requested = requested_method(
            method, _QUANTILE_METHODS, m=m, n_batches=n_batches, starts=starts
        )
        if requested in (None, "replications", "steady_state", "pooled"):
            population = Population.of(obj, "quantile_ci", requested)
            if population.method == "replications":
                return _by_order_statistics(obj, p, confidence, plain_rows=population.plain_rows)
            return _of_observations(obj, p, confidence, requested, population)
        if requested == "sectioning":
            return _by_sections(obj, p, confidence, m, n_batches)

        name = f"quantile_ci({p:g}, method={requested!r})"
        if requested == "regenerative":
            fields = (*INTERVAL, "n_cycles")
            return summarize_cycles(
                obj,
                starts,
                name,
                partial(intervals.regenerative_interval, p=p, confidence=confidence),
                fields=fields,
                messages=_BEYOND_SAMPLE | SHORT_RUN,
                of_mean=False,
            )
        estimator = SeriesMethod(
            name,
            partial(procedures.fquest_interval, p=p, confidence=confidence),
            fields=procedures.FQUEST_INTERVAL,
            min_length=procedures.min_run_length(p),
            hint="Run for longer.",
            messages=_FAILED_TESTS,
            of_mean=False,
        )
        return summarize_runs(obj, estimator)

    def proportion_ci(
        self,
        *,
        method: Literal["replications", "batch_means"] | None = None,
        m: int | None = None,
        n_batches: int | None = None,
        confidence: float = 0.95,
    ) -> Result:
        """Confidence interval for the probability of an event, from 0/1 or boolean indicators.

        With one indicator per replication this is Clopper and Pearson's interval, whose coverage is
        at least as stated for every probability and sample size, even if no event occurs. Dependent
        indicators are first reduced to one proportion per run, or per batch of a stationary run.
        The variance of those proportions gives an effective number of trials (Korn and Graubard),
        which is never less than the number of proportions. The same interval is then computed with
        that number. It stays within [0, 1] and never has zero width.

        With both a rep and an obs axis, it estimates the expected fraction of a run's observations
        at which the event occurs; each run counts once. For the probability that it occurs at all
        in a run, reduce each run to one indicator first. The status is `too_short` if the interval
        depends on the variance between runs, and fewer than five runs contain the rarer outcome.

        One response of text, such as the bottleneck of each run, gives the share of each of its
        values along an axis `outcome`. Each interval holds on its own.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        method : {"replications", "batch_means"}, optional
            By default, data with an obs axis and no replications is treated as a long run. Any
            other data is treated as replications. Plain rows may still be one run, so their limits
            come from 20 batches if they show a sign of dependence, or if the rarer outcome occurs
            fewer than five times; "replications" always gives the exact limits. "batch_means" gives
            an interval for each run, which is `too_short` if the rarer outcome occurs in fewer than
            five batches.
        m, n_batches : int, optional
            The batch size or count; either implies "batch_means". The default is 20 batches. If the
            run or its batches are too short for the autocorrelation, the status is `too_short`.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status`, and for batches
            `sigma2, batch_size, n_batches`. The interval is asymmetric, and `half_width` is the
            larger distance from the estimate to a limit. `std_error` and `dof` are those of the
            mean.

        See Also
        --------
        quantile_ci : Confidence interval for a quantile.
        bernoulli_select : Select the system with the best probability of success.

        References
        ----------
        Clopper, C. J., and E. S. Pearson (1934). The use of confidence or fiducial limits
        illustrated in the case of the binomial. Biometrika 26, 404-413.

        Korn, E. L., and B. I. Graubard (1998). Confidence intervals for proportions with small
        expected number of positive counts estimated from survey data. Survey Methodology 24,
        193-201.

        Examples
        --------
        >>> overflowed = pd.Series([False] * 20)
        >>> round(overflowed.simout.proportion_ci().upper, 3)
        0.168
        >>> waits = simacc.models.MM1(0.5).simulate(50_000, seed=1)  # P(wait > 2) is 0.184
        >>> (waits > 2).simout.proportion_ci()[["estimate", "lower", "upper"]].round(3)
                  estimate  lower  upper
        response
        wait         0.182  0.175  0.189
        """
        confidence = _checks.fraction("confidence", confidence)
        obj = as_indicators(self._obj)
        batch_spec = batch_spec_for(obj, "proportion_ci", method, m, n_batches)
        if batch_spec is None:
            plain = method is None and data_kind(obj, "proportion_ci").plain_rows
            of_rows = proportions.plain_rows_interval if plain else proportions.proportion_interval
            estimator = SeriesMethod(
                "proportion_ci",
                partial(of_rows, confidence=confidence),
                fields=INTERVAL,
                min_length=2,
                hint="Run more replications; for one long run, pass method='batch_means'.",
                messages=_RARE_EVENT | dependent_replications("pass method='batch_means'"),
                exact_constants=False,
            )
            return summarize_indicators(obj, estimator, EACH_REP)
        kernel = partial(proportions.batched_proportion_interval, confidence=confidence)
        estimator = _in_batches("proportion_ci", kernel, batch_spec, _RARE_EVENT)
        return summarize_indicators(obj, replace(estimator, exact_constants=False), EACH_RUN)


def _of_observations(
    obj: Data, p: float, confidence: float, method: str | None, population: Population
) -> Result:
    name = f"quantile_ci({p:g}, method={method!r})" if method else f"quantile_ci({p:g})"
    rule = population.length_rule(name)
    estimator = SeriesMethod(
        name,
        partial(Observations.quantile_interval, p=p, confidence=confidence),
        fields=(*INTERVAL, "n_reps", *["warmup", "method"] * (method != "pooled")),
        min_length=rule.min_length,
        hint=rule.hint,
        messages=TOO_FEW_VALUES | OF_OBSERVATIONS,
    )
    return ObservationQuantile(estimator, population.axes, population=population).of(obj)


def _by_order_statistics(obj: Data, p: float, confidence: float, *, plain_rows: bool) -> Result:
    too_few = (
        f"Too few replications of {{places}}: a {100 * confidence:g}% confidence interval for the "
        f"{p:g}-quantile needs at least {intervals.values_needed(p, confidence)}. Run n_needed in "
        "total, or use a less extreme p."
    )
    estimator = SeriesMethod(
        "quantile_ci",
        partial(intervals.order_interval, p=p, confidence=confidence, plain_rows=plain_rows),
        fields=(*INTERVAL, "n_needed"),
        min_length=1,  # the kernel itself reports too_short and n_needed
        hint="",
        messages={"unbounded": too_few} | dependent_replications("pass method='steady_state'"),
        exact_constants=False,
    )
    return summarize_replications(obj, estimator)


def _by_sections(
    obj: Data, p: float, confidence: float, m: int | None, n_batches: int | None
) -> Result:
    min_size = intervals.min_batch_size(p)
    batch_spec = BatchSpec.checked(m, n_batches, _DEFAULT_SECTIONS, min_size=min_size)
    kernel = partial(intervals.sectioning_interval, p=p, confidence=confidence)
    estimator = _in_batches(
        "quantile_ci", kernel, batch_spec, _BEYOND_SAMPLE, intervals.below_estimate
    )
    return summarize_runs(obj, replace(estimator, of_mean=False))


def _by_maxima(
    obj: Data, p: float, confidence: float, m: int | None, n_batches: int | None
) -> Result:
    min_size = procedures.min_maxima_batch(p)
    batch_spec = BatchSpec.checked(m, n_batches, _DEFAULT_SECTIONS, min_size=min_size)
    kernel = partial(procedures.max_transform_interval, p=p, confidence=confidence)
    estimator = fixed_batch_method("quantile_ci", kernel, batch_spec, _MAX_TRANSFORM)
    return summarize_runs(obj, replace(estimator, of_mean=False))


def _in_batches(
    name: str,
    kernel: Callable[..., Fields],
    batch_spec: BatchSpec,
    messages: Mapping[str, object],
    indicators: Callable[[Floats, Fields], Floats] = lambda x, fields: x,
) -> SeriesMethod:
    """The length checks look at the 0/1 series on whose mean the interval depends."""

    def checked_kernel(x: Floats, **shape: int | None) -> Fields:
        fields = kernel(x, **shape)
        if batch_spec.is_default:
            return fields | default_batch_flags(indicators(x, fields), fields)
        return fields | given_batch_flags(indicators(x, fields), fields, MEANS_REACH)

    own = SHORT_RUN if batch_spec.is_default else SHORT_BATCHES | SHORT_RUN
    return fixed_batch_method(name, checked_kernel, batch_spec, own | dict(messages))
