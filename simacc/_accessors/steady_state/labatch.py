"""The procedures of LABATCH.2, and their test of independence."""

from __future__ import annotations

from functools import partial
from typing import Any, get_args

from simacc import _checks
from simacc._accessors.base import Methods, Result, T
from simacc._apply.core.estimator import BatchSpec, MinLength, SeriesMethod
from simacc._apply.core.per_series import summarize_runs
from simacc._apply.steady_state import ReviewMethod
from simacc._errors import SimoutError
from simacc._stats.steady_state import batch_means, labatch

LABATCH_MESSAGES = {
    "unfinished": "There are too few observations in {places} to form long, independent batches, "
    "so the confidence interval is provisional. Extend the run to at least n_needed observations.",
    "correlated": "The batch means of {places} are still correlated at the last review, so the "
    "confidence interval is too narrow. Run for longer, or delete the warm-up period.",
}
_RUN_LONGER = "Run for longer."


class LabatchMethods(Methods[T]):
    def von_neumann_test(
        self,
        m: int | None = None,
        *,
        n_batches: int | None = None,
        alternative: batch_means.Alternative = "greater",
        confidence: float = 0.95,
    ) -> Result:
        """Test that the successive values of each run, or its batch means, are independent.

        The statistic compares the squared successive differences with the variance. It is close to
        standard normal for eight or more independent normal values, and for many independent values
        from any distribution. With few batches, small p-values are overestimated and the test has
        little power. Passing it is then weak evidence of independence. Observations that do not
        fill a batch are dropped from the start of the run.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        m : int, optional
            The batch size. Without it or `n_batches`, the values are tested as they are.
        n_batches : int, optional
            The number of batches, instead of `m`; at least 8.
        alternative : {"greater", "less", "two-sided"}, default "greater"
            The sign of the autocorrelation to test for. Positive autocorrelation makes confidence
            intervals too narrow.
        confidence : float, default 0.95
            The test rejects if its p-value is below ``1 - confidence``.

        Returns
        -------
        Series, DataFrame or Dataset
            `statistic, p_value, reject, n, status, batch_size, n_batches`. If all values are equal,
            the status is `constant`, there is no statistic, and the test does not reject.

        See Also
        --------
        batch_means_ci : A confidence interval that assumes independent batch means.
        abatch_ci : Uses this test to choose the batch size.
        plot_batches : Check the batch size by eye.

        References
        ----------
        von Neumann, J. (1941). Distribution of the ratio of the mean square successive difference
        to the variance. Annals of Mathematical Statistics 12, 367-395.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.5.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(10_000, seed=1)["value"]
        >>> run.simout.von_neumann_test().reject, run.simout.von_neumann_test(m=500).reject
        (True, False)
        """
        m = 1 if m is None and n_batches is None else m
        batch_spec = BatchSpec.checked(m, n_batches, min_count=batch_means.MIN_BATCHES)
        estimator = SeriesMethod(
            f"von_neumann_test({batch_spec})",
            partial(
                batch_means.independence_test,
                m=batch_spec.m,
                n_batches=batch_spec.n_batches,
                alternative=_checks.choice(
                    "alternative", alternative, get_args(batch_means.Alternative)
                ),
                confidence=_checks.fraction("confidence", confidence),
            ),
            fields=batch_means.TEST,
            min_length=batch_spec.min_length,
            hint=f"The test needs {batch_means.MIN_BATCHES} or more batches. Run for longer, or "
            "lower m or n_batches.",
            of_mean=False,
        )
        return summarize_runs(self._obj, estimator)

    def abatch_ci(
        self,
        *,
        start: tuple[int, int] | None = None,
        significance: float = 0.1,
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by the ABATCH rule.

        Fishman and Yarberry's rule reviews the batches each time the run length doubles. If von
        Neumann's test finds the batch means correlated, the batch size doubles for the next review.
        Otherwise the batch size and the number of batches both grow by the square root of 2. The
        interval is centred on the mean of all observations, and uses the variance parameter of the
        last review. It takes one pass over the data. `simacc.OnlineBatchMeans` gives the same
        interval while the model is still running.

        Assumes a stationary run, and does not delete a warm-up period. The interval is
        asymptotically valid. On short runs of strongly correlated output, its coverage is below
        `confidence`. `batch_reviews` shows whether `sigma2` has levelled off.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        start : (int, int), optional
            The number of batches and the batch size at the first review, such as (7, 5). The
            default is the pair, with at most 30 batches, whose last review uses the largest part of
            the run.
        significance : float, default 0.1
            The significance level of the test. A higher level gives fewer and longer batches.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `batch_means_ci`, the last review's `p_value`, and `n_needed`. The status
            is `too_short` if the test never passed, if the last `p_value` is below 0.001, or if the
            batches or the run are short for the autocorrelation. `n_needed` is then the run length
            at the next review.

        See Also
        --------
        lbatch_ci : A rule that gives more and shorter batches.
        batch_reviews : The result of every review.
        simacc.OnlineBatchMeans : The same interval without storing the run.

        Notes
        -----
        Two things are our choice: the rule for `too_short`, and that the test fails if all batch
        means are equal.

        References
        ----------
        Fishman, G. S. and Yarberry, L. S. (1997). An implementation of the batch means method.
        INFORMS Journal on Computing 9, 296-310.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.5.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(100_000, seed=1)  # the true mean is 0
        >>> run.simout.abatch_ci()[["estimate", "half_width", "batch_size", "n_batches"]].round(2)
                  estimate  half_width  batch_size  n_batches
        response
        value        -0.07        0.05         768        128
        """
        return self._labatch("abatch_ci", checked_plan("abatch", start, significance, confidence))

    def lbatch_ci(
        self,
        *,
        start: tuple[int, int] | None = None,
        significance: float = 0.1,
        confidence: float = 0.95,
    ) -> Result:
        """A confidence interval for the steady-state mean of each run, by the LBATCH rule.

        Fishman and Yarberry's rule is like `abatch_ci` until the test first passes. After that, the
        batch size and the number of batches grow together at every review. This gives more and
        shorter batches, so the interval is narrower and its coverage is lower. The assumptions are
        those of `abatch_ci`.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        start : (int, int), optional
        significance : float, default 0.1
        confidence : float, default 0.95
            As in `abatch_ci`.

        Returns
        -------
        Series, DataFrame or Dataset
            The fields of `abatch_ci`.

        See Also
        --------
        abatch_ci : A rule with better coverage.
        batch_reviews : The result of every review.

        References
        ----------
        Fishman, G. S. and Yarberry, L. S. (1997). An implementation of the batch means method.
        INFORMS Journal on Computing 9, 296-310.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.5.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(100_000, seed=1)  # the true mean is 0
        >>> run.simout.lbatch_ci()[["estimate", "half_width", "batch_size", "n_batches"]].round(2)
                  estimate  half_width  batch_size  n_batches
        response
        value        -0.07        0.06         256        384
        """
        return self._labatch("lbatch_ci", checked_plan("lbatch", start, significance, confidence))

    def _labatch(self, name: str, plan: labatch.Plan) -> Result:
        estimator = SeriesMethod(
            name,
            partial(labatch.final_interval, plan=plan),
            fields=labatch.FINAL,
            min_length=plan.min_length,
            hint=_RUN_LONGER,
            messages=LABATCH_MESSAGES,
        )
        return summarize_runs(self._obj, estimator)

    def batch_reviews(
        self,
        rule: labatch.Rule = "abatch",
        *,
        start: tuple[int, int] | None = None,
        significance: float = 0.1,
        confidence: float = 0.95,
    ) -> Result:
        """The interim reviews of LABATCH.2: a confidence interval each time the run doubles.

        Follow `sigma2` from one review to the next. While it is still increasing, the batches are
        too short and the intervals are too narrow, whatever their status. Assumes a stationary run.

        Dask-backed data stays lazy, but whole runs must fit in memory.

        Parameters
        ----------
        rule : {"abatch", "lbatch", "fnb", "sqrt"}, default "abatch"
            How the batches grow. "fnb" keeps their number fixed and doubles their size. "sqrt"
            multiplies both by the square root of 2. The others choose between those two steps, as
            `abatch_ci` and `lbatch_ci` do.
        start : (int, int), optional
        significance : float, default 0.1
        confidence : float, default 0.95
            As in `abatch_ci`.

        Returns
        -------
        DataFrame or Dataset
            Along a new axis `review`, counted from 1: the fields of `batch_means_ci` for the first
            `n` observations, and the `p_value` of von Neumann's test against positive correlation.
            In a Dataset, reviews that a shorter run did not reach have the status `no_data`.

        See Also
        --------
        abatch_ci : The final interval of the ABATCH rule.
        lbatch_ci : The final interval of the LBATCH rule.
        von_neumann_test : The test made at each review.

        References
        ----------
        Fishman, G. S. and Yarberry, L. S. (1997). An implementation of the batch means method.
        INFORMS Journal on Computing 9, 296-310.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the Winter Simulation Conference. Section 3.5.

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(10_000, seed=1)["value"]  # sigma2 is 100
        >>> table = run.simout.batch_reviews(start=(7, 5))
        >>> table[["n", "n_batches", "batch_size", "sigma2", "p_value"]].tail(4).round(2)
                   n  n_batches  batch_size  sigma2  p_value
        review
        6       1120         14          80  102.35     0.88
        7       2240         20         112  100.08     0.35
        8       4480         28         160   76.55     0.61
        9       8960         40         224   80.92     0.87
        """
        plan = checked_plan(rule, start, significance, confidence)
        kernel = partial(labatch.interim_reviews, plan=plan)
        length_rule = MinLength("batch_reviews", plan.min_length, _RUN_LONGER)
        return ReviewMethod(kernel, plan.count_reviews, labatch.REVIEW, length_rule).of(self._obj)


def checked_plan(
    rule: labatch.Rule, start: Any, significance: float, confidence: float
) -> labatch.Plan:
    return labatch.Plan(
        _checks.choice("rule", rule, get_args(labatch.Rule)),
        None if start is None else _checked_start(start),
        _checks.fraction("significance", significance),
        _checks.fraction("confidence", confidence),
    )


def _checked_start(start: Any) -> labatch.Shape:
    if isinstance(start, tuple | list) and len(start) == 2:
        shape = _checks.count("start[0]", start[0]), _checks.count("start[1]", start[1])
        if labatch.is_admissible(shape):
            return shape
    raise SimoutError(
        "start must be (number of batches, batch size), with the size smaller than the number. "
        "Multiplying both by the square root of 2 and rounding must double their product; "
        f"got {start!r}. Use one of "
        f"{', '.join(map(str, sorted(labatch.usual_starts())))}."
    )
