"""Methods that find the end of the warm-up period."""

from __future__ import annotations

from functools import partial
from typing import Literal

from simacc import _checks
from simacc._accessors.base import Methods, Result, T
from simacc._apply.core.estimator import SeriesMethod
from simacc._apply.core.per_series import summarize_average, summarize_runs
from simacc._apply.core.transform import TransformMethod, curves
from simacc._data.container import Data
from simacc._data.time_axis import Instant
from simacc._errors import SimoutError
from simacc._stats import warmup
from simacc._stats.warmup import cusum

_MIN_CURVE = 4
_SHORTEST_RUN_HINT = ". If replications are averaged, the shortest one sets the length."
_LONG_MEMORY = {
    "correlated": "The second half of {places} drifts, or is strongly correlated over long "
    "stretches. If it is correlated, the p-value is too small. Run for longer."
}
_UNRELIABLE_REJECTION = {
    "doubtful": "The rejection for {places} may be false. The second half of the run drifts, or "
    "is too correlated or skewed for its length, which makes the p-value too small. Run for longer."
}
_INCONCLUSIVE = {
    "unsure": "Too little independent variation to find the warm-up period of {places}, so warmup "
    "is 0. Run for longer, or lower n_batches."
}


def _truncation_warnings(finding: str) -> dict[str, str]:
    return {
        "late": finding + " in the second half of {places}, so the run may not have reached a "
        "steady state. No truncation point was found, and warmup is 0. Run for longer, or look at "
        "welch().",
        "excursion": "What would be deleted from {places} looks like a chance excursion, such as a "
        "busy period, and deleting it biases the mean. Run for longer, or use ci().",
    }


class WarmupMethods(Methods[T]):
    def welch(self, w: int | None = None, *, period: Instant | None = None) -> T:
        """Welch's moving average across replications, which shows where the warm-up period ends.

        Point j is the mean of the ``2 * w + 1`` averages around it. Near the start the window
        shrinks to 1, 3, 5, ... values. Runs are aligned by position, and shortened to the shortest
        run of their system. Assumes that all replications have the same initial conditions.
        Increase `w` until the curve is smooth, then `truncate` where it becomes flat.

        Dask-backed data stays lazy, and is read chunk by chunk. Without `w`, whole runs must fit in
        memory.

        Parameters
        ----------
        w : int, optional
            The half-width of the window; 0 gives the plain average. Runs need ``2 * w + 1``
            observations. By default ``n // 20`` and at least 1, so that the window spans a tenth of
            the run.
        period : number, timedelta or str, optional
            The length of a cycle, such as a day, in the units of the obs axis. Each whole period
            then counts as one observation, its mean, also in `w`. Dask-backed data is loaded.

        Returns
        -------
        The same kind of object with the same variables, without the rep axis and with ``n - w``
        points. The points keep their obs labels if all runs share them, and are numbered from 0
        otherwise. If the columns are replications, the result has a single column, `value`.

        See Also
        --------
        plot_welch : Plot this curve.
        mser : Choose the truncation point automatically.
        truncate : Delete the warm-up period.

        References
        ----------
        Welch, P. D. (1983). The statistical analysis of simulation results. In The Computer
        Performance Modeling Handbook, 268-328. Academic Press.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.1.

        Examples
        --------
        >>> runs = pd.DataFrame({"Rep 1": [0, 2, 4, 4, 4], "Rep 2": [0, 0, 6, 2, 4]})
        >>> runs.simout.welch(w=1)["value"].tolist()
        [0.0, 2.0, 3.0, 4.0]
        """
        if w is None:
            name, min_length, hint = "welch()", _MIN_CURVE, "Run for longer"
        else:
            w = _checks.count("w", w, 0)
            name, min_length, hint = f"welch(w={w})", 2 * w + 1, "Lower w, or run for longer"
        kernel, hint = partial(warmup.moving_average, w=w), hint + _SHORTEST_RUN_HINT
        method = TransformMethod(name, min_length, hint, lambda n: n - warmup.window(n, w))
        linear = None if w is None else partial(warmup.centred_means, w=w)
        return curves(self._obj, kernel, method, average_reps=True, linear=linear, period=period)

    def cusum(self, *, average_reps: bool = False) -> T:
        """Schruben's cumulative sums of the deviations from the mean of each run.

        Point k is ``k * (mean of all values - mean of the first k)``, so the curve ends at 0. For a
        stationary run it fluctuates around 0. If the run starts too low, the curve rises to an
        early peak and then falls in a straight line. If the run starts too high, the curve has an
        early minimum instead. The warm-up period lasts at least until that point. `init_bias_test`
        and `change_point` test whether the peak is significant.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        average_reps : bool, default False
            Use the pointwise average of the replications, as `welch` does.

        Returns
        -------
        The same kind of object, with a point for each value. Points keep their obs labels if all
        runs share them, and are numbered from 0 otherwise.

        See Also
        --------
        init_bias_test : Test for initialization bias with these sums.
        change_point : Estimate the warm-up period from these sums.
        welch : A moving average across replications.

        References
        ----------
        Schruben, L. W. (1982). Detecting initialization bias in simulation output. Operations
        Research 30, 569-590.

        Examples
        --------
        >>> pd.Series([0.0, 2.0, 4.0, 5.0, 4.0]).simout.cusum().tolist()
        [3.0, 4.0, 3.0, 1.0, 0.0]
        """
        average_reps = _checks.flag("average_reps", average_reps)
        method = TransformMethod("cusum", _MIN_CURVE, "Run for longer.", lambda n: n)
        return curves(self._obj, cusum, method, average_reps=average_reps)

    def mser(
        self, m: int = 5, *, average_reps: bool = True, period: Instant | None = None
    ) -> Result:
        """The warm-up period by White's marginal standard error rule, MSER-m, in O(n) time.

        Forms batch means of `m` values from the start of the run. The truncation point minimises
        the variance of the remaining means divided by their number. The last five means are not
        candidates, or the last quarter if that is fewer. A minimum in the second half of the run is
        reported but not used.

        The rule has no significance level, so it often deletes a little from a stationary run. In a
        single run of a congested queue it tends to delete the long waits, which biases the mean. So
        the status is `too_short` if a short, skewed run starts on one side of its later mean, and
        what is deleted lies in the long tail on the other. This check is our own.

        The handling of constant stretches is our own. The search skips a constant stretch that is
        at the end of the run, or that is inside it and longer than a twentieth of it. A run that
        moves monotonically to a constant is truncated where it reaches that constant.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        m : int, default 5
            The batch size. A run needs ten batches.
        average_reps : bool, default True
            Use the pointwise average of the replications, as `welch` does. This gives one
            truncation point for all of them. If False, each run gets its own. On skewed output that
            biases every run in the same direction, so the coverage of a confidence interval gets
            worse as you add runs.
        period : number, timedelta or str, optional
            The length of a cycle, such as a day, in the units of the obs axis. Each batch is then
            one whole period, and `m` is not used. Dask-backed data is loaded.

        Returns
        -------
        Series, DataFrame or Dataset
            `warmup`, the number of observations to delete with `truncate`; `status`; `n_before`,
            the number of observations before the minimum; `batch_size`; and the length `n`. If the
            minimum is in the second half, `status` is `not_stationary` and `warmup` is 0. If obs
            is a time, `warmup_time` is the time of the first observation that is kept.

        See Also
        --------
        truncate : Delete the warm-up period.
        change_point : A rule with a significance level.
        welch : Choose the truncation point by eye.

        References
        ----------
        White, K. P. (1997). An effective truncation heuristic for bias reduction in simulation
        output. Simulation 69, 323-334.

        Examples
        --------
        >>> runs = simacc.models.AR1(0.9, start=50).simulate(1000, reps=5, seed=1)
        >>> runs.simout.mser()
                  warmup status  n_before  batch_size     n
        response
        value         35     ok            35           5  1000
        """
        m = _checks.count("m", m) if period is None else 1
        estimator = SeriesMethod(
            f"mser(m={m})" if period is None else "mser",
            partial(warmup.mser, m=m),
            fields=("warmup", "status", "n_before", "batch_size", "n"),
            min_length=warmup.MSER_MIN_BATCHES * m,
            hint="Lower m, or run for longer" + _SHORTEST_RUN_HINT,
            messages=_truncation_warnings("MSER has its minimum"),
            of_mean=False,
        )
        return _summarize(self._obj, estimator, average_reps, period)

    def change_point(
        self, *, n_batches: int = 20, confidence: float = 0.95, average_reps: bool = False
    ) -> Result:
        """The warm-up period, estimated as the last point at which the mean of each run changes.

        Tests whether the largest absolute value of `cusum` is significant. If so, the run is split
        where two constant means fit best. The part after the split is tested in the same way, until
        no change is found. So a stationary run is not truncated, with probability `confidence`. An
        abrupt change is located accurately. A gradual change is truncated early, at the point where
        the remaining bias is hidden by noise.

        Assumes that batches are long enough for their means to be nearly independent and normal.
        The combination of steps is our own. The variance is estimated from the differences between
        successive batch means of the second half, and constant stretches are treated as in `mser`.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        n_batches : int, default 20
            An even number of batches for the whole run, each of at least two observations.
        confidence : float, default 0.95
            The tests have significance level ``1 - confidence``.
        average_reps : bool, default False
            Use the pointwise average of the replications, as `welch` does.

        Returns
        -------
        Series, DataFrame or Dataset
            `warmup`, for `truncate`; `status`; `n_before`; the `statistic` and `p_value` of the
            test on the whole run; and `n`. If the mean changes in the second half, `status` is
            `not_stationary` and `warmup` is 0.

        See Also
        --------
        cusum : The cumulative sums that are tested.
        mser : The marginal standard error rule.
        truncate : Delete the warm-up period.

        References
        ----------
        Schruben, L. W. (1982). Detecting initialization bias in simulation output. Operations
        Research 30, 569-590.

        Examples
        --------
        >>> run = simacc.models.AR1(0.5).simulate(2000, seed=1)
        >>> run.iloc[:300] += 8
        >>> run.simout.change_point()[["warmup", "status"]]
                  warmup status
        response
        value        300     ok
        """
        n_batches, confidence = _even(n_batches, 10), _checks.fraction("confidence", confidence)
        estimator = SeriesMethod(
            f"change_point(n_batches={n_batches})",
            partial(warmup.change_point, n_batches=n_batches, confidence=confidence),
            fields=("warmup", "status", "n_before", "statistic", "p_value", "n"),
            min_length=2 * n_batches,
            hint="Lower n_batches, or run for longer" + _SHORTEST_RUN_HINT,
            messages=_truncation_warnings("The mean changes") | _INCONCLUSIVE | _LONG_MEMORY,
            of_mean=False,
        )
        return _summarize(self._obj, estimator, average_reps)

    def kelton_law(
        self, *, n_batches: int = 100, confidence: float = 0.95, average_reps: bool = True
    ) -> Result:
        """The warm-up period by Kelton and Law's regression method.

        Batches the average of the replications and fits a line to the second half by generalised
        least squares. The fitted segment is extended backwards until its slope is significant. The
        truncation point is the start of the longest segment with no slope. Assumes a monotone
        transient and nearly normal batch means. If the second half itself has a slope, make the
        runs longer and call again.

        The method was rebuilt from an outline, and the following steps are our choice. The errors
        are AR(1), estimated from the second half alone, with Satterthwaite's degrees of freedom.
        The segment grows by a twentieth of the run at a time. Bonferroni's inequality covers the
        eleven tests. Constant stretches are treated as in `mser`.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        n_batches : int, default 100
            At least 40. Batches hold ``n // n_batches`` observations, so there may be a few more.
        confidence : float, default 0.95
            The minimum probability that a stationary run is not truncated.
        average_reps : bool, default True
            If False, each run gets its own truncation point.

        Returns
        -------
        Series, DataFrame or Dataset
            `warmup`, for `truncate`; `status`; the `p_value` for a slope in any segment;
            `batch_size`; and `n`. `warmup` is 0 if the second half has a slope (`not_stationary`),
            or if its batch means have a lag-1 correlation of 0.7 or more (`too_short`).

        See Also
        --------
        mser : The marginal standard error rule.
        welch : Choose the truncation point by eye.
        truncate : Delete the warm-up period.

        References
        ----------
        Kelton, W. D. and Law, A. M. (1983). A new approach for dealing with the startup problem in
        discrete event simulation. Naval Research Logistics Quarterly 30, 641-658.

        Goldsman, D. and Tokol, G. (2000). Output analysis procedures for computer simulations.
        Proceedings of the Winter Simulation Conference. Section 3.

        Examples
        --------
        >>> runs = simacc.models.AR1(0.9, start=50).simulate(2000, reps=5, seed=1)
        >>> runs.simout.kelton_law()[["warmup", "status"]]
                  warmup status
        response
        value        100     ok
        """
        n_batches = _checks.count("n_batches", n_batches, warmup.KELTON_LAW_MIN_BATCHES)
        confidence = _checks.fraction("confidence", confidence)
        estimator = SeriesMethod(
            f"kelton_law(n_batches={n_batches})",
            partial(warmup.kelton_law, n_batches=n_batches, confidence=confidence),
            fields=("warmup", "status", "p_value", "batch_size", "n"),
            min_length=n_batches,
            hint="Lower n_batches, or run for longer" + _SHORTEST_RUN_HINT,
            messages=_truncation_warnings("There is a slope") | _INCONCLUSIVE,
            of_mean=False,
        )
        return _summarize(self._obj, estimator, average_reps)

    def init_bias_test(
        self,
        method: Literal["sst", "schruben", "gss"] = "sst",
        *,
        variant: str | None = None,
        direction: Literal["both", "low", "high"] = "both",
        n_batches: int | None = None,
        confidence: float = 0.95,
        average_reps: bool = False,
    ) -> Result:
        """Test each run for initialization bias: does its mean differ at the start?

        Assumes that the second half is stationary, and that batches are long enough for their means
        to be nearly independent and normal. With shorter batches, as in a congested queue, the test
        rejects too often. If it does not reject, the bias may still be large.

        The tests were rebuilt without their papers. The numbers of batches are our choice, and so
        is one correction. Where peaks of `cusum` are compared with each other, each batch is first
        reduced to about 50 means. Its peak is then raised by 0.75 standard deviations of those
        means. Without this correction, these tests reject too often.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        method : {"sst", "schruben", "gss"}, default "sst"
            "sst" is Schruben, Singh and Tierney's t test of a weighted area under `cusum`.
            "schruben" is Schruben's F test of its peak. "gss" is Goldsman, Schruben and Swain's F
            test of the variance parameter in the first half against that in the second.
        variant : str, optional
            For "schruben", what the peak is compared with. "means" (the default) uses the batch
            means of the second half. "halves" compares the peak of the first half with that of the
            second. For "gss", the estimator: "means", "area", "maximum", "means_area" (the default)
            or "means_maximum".
        direction : {"both", "low", "high"}, default "both"
            The suspected direction of the bias. An empty queue starts "low". "both" tests each side
            at half the significance level. The "gss" variants without a maximum always test both
            sides.
        n_batches : int, optional
            An even number of batches for the whole run: by default 20, and 8 for "gss". A batch
            needs 2 observations; 5 for "gss", and 50 where peaks are compared.
        confidence : float, default 0.95
            The test has significance level ``1 - confidence``.
        average_reps : bool, default False
            Test the pointwise average of the replications, which has more power.

        Returns
        -------
        Series, DataFrame or Dataset
            `statistic` (for "sst", positive if the run starts low), `p_value`, `reject`, the length
            `n` and `status`. The status is `too_short` if no test was possible, or if a rejection
            may be false. That is the case when the second half is shorter than 200 correlation
            lengths, or is skewed and the test is "gss" or "halves", and `p_value` is above 1e-6. It
            is also `too_short` if the second half drifts or is strongly correlated. These checks
            are our own.

        See Also
        --------
        cusum : The cumulative sums behind these tests.
        mser : Estimate the warm-up period.
        truncate : Delete the warm-up period.

        References
        ----------
        Schruben, L. W. (1982). Detecting initialization bias in simulation output. Operations
        Research 30, 569-590.

        Schruben, L. W., Singh, H. and Tierney, L. (1983). Optimal tests for initialization bias in
        simulation output. Operations Research 31, 1167-1178.

        Goldsman, D., Schruben, L. W. and Swain, J. J. (1994). Tests for transient means in
        simulated time series. Naval Research Logistics 41, 171-187.

        Goldsman, D. and Tokol, G. (2000). Output analysis procedures for computer simulations.
        Proceedings of the Winter Simulation Conference. Section 3.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9, start=500).simulate(2000, seed=1)
        >>> run.simout.init_bias_test()["reject"].item()
        True
        >>> run.simout.truncate(100).simout.init_bias_test()["reject"].item()
        False
        """
        variants = warmup.TESTS[_checks.choice("method", method, warmup.TESTS)]
        if variant is None:
            variant = next(iter(variants))
        test = variants[_checks.choice(f"For method={method!r}, variant", variant, variants)]
        if variant == "halves" and n_batches is not None:
            raise SimoutError("variant='halves' always uses two batches. Leave out n_batches.")
        n_batches = test.n_batches if n_batches is None else _even(n_batches, 4)
        kernel = partial(
            warmup.bias_test,
            test=test.outcome,
            needs_symmetry=test.needs_symmetry,
            n_batches=n_batches,
            direction=_checks.choice("direction", direction, ["both", "low", "high"]),
            confidence=_checks.fraction("confidence", confidence),
        )
        flat = (
            "The second half of {places} does not vary, so the start of the run cannot be tested "
            "against it. If events are rare, run for longer."
        )
        estimator = SeriesMethod(
            f"init_bias_test({method!r}) with {n_batches} batches",
            kernel,
            fields=("statistic", "p_value", "reject", "n", "status"),
            min_length=n_batches * test.min_batch_size,
            hint="Run for longer" + _SHORTEST_RUN_HINT,
            messages={"flat": flat} | _UNRELIABLE_REJECTION | _LONG_MEMORY,
            of_mean=False,
        )
        return _summarize(self._obj, estimator, average_reps)


def _summarize(
    obj: Data, estimator: SeriesMethod, average_reps: bool, period: Instant | None = None
) -> Result:
    summarize = summarize_average if _checks.flag("average_reps", average_reps) else summarize_runs
    return summarize(obj, estimator, period)


def _even(n_batches: int, min_length: int) -> int:
    n_batches = _checks.count("n_batches", n_batches, min_length)
    if n_batches % 2:
        raise SimoutError(
            f"n_batches must be even, so that the run splits into halves; got {n_batches}."
        )
    return n_batches
