"""`ci()`: a confidence interval for the mean that needs no tuning."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Literal

from simacc import _checks
from simacc._accessors.base import (
    FEW_REPLICATIONS,
    NEAR_ZERO,
    Methods,
    Result,
    T,
    dependent_replications,
)
from simacc._apply.automatic import (
    automatic_interval,
    ratio_interval,
    terminating_interval,
)
from simacc._apply.core.bounds import Bound, Bounds
from simacc._apply.core.estimator import RunValue, SeriesMethod, run_value_for
from simacc._data.time_axis import Instant
from simacc._errors import Fix, Message, SimoutError, StatusMessage
from simacc._stats import automatic, replications
from simacc._stats.core.intervals import INTERVAL

_REPLICATION_WARNINGS = FEW_REPLICATIONS | dependent_replications("use ", Fix("label", obs=...))
_RUN_WARNINGS = {
    "drifting": StatusMessage(
        "No steady state was found in {places}, so the confidence interval is unreliable: the "
        "mean drifts, or the warm-up period is longer than half the data. Check that the system "
        "is stable and that the values are not a running average, or run for much longer."
    ),
    "disagreeing": Message(
        "The runs of {places} disagree by more than the variation within each run "
        "explains, so the confidence interval is computed from the run means. Check that all runs "
        "come from one system, and run each for longer. For a terminating simulation, pass ",
        Fix(terminating=True),
        ".",
    ),
    "copies": "The runs of {places} are copies of each other, so the confidence interval is too "
    "narrow. Give each replication its own seed.",
    "swamped": Message(
        "The first values of {places} are so huge that the variation of the other values "
        "is lost in rounding, and the width of the confidence interval is wrong. Delete them with ",
        Fix(warmup=...),
        ".",
    ),
}
_RUN_OF_RATIOS = {
    "short": "Too short to trust the confidence interval: {places}. Run about {growth} times as "
    "long ({length_needed} observations).",
    "drifting": _RUN_WARNINGS["drifting"],
    "trend": "The ratio of {places} may still be changing, so the confidence interval is "
    "unreliable. Delete a warm-up period with truncate(), or run about {growth} times as long.",
}


def _run_warnings(unit: str) -> dict[str, object]:
    return _RUN_WARNINGS | {
        "short": StatusMessage(
            "Too short to trust the confidence interval: {places}. Run about {growth} times as "
            f"long ({{length_needed}} {unit} per run). If the runs are a terminating simulation, "
            "or the rows are replications, pass ",
            Fix(terminating=True),
            ".",
        ),
        "trend": StatusMessage(
            "The mean of {places} may still be changing, so the confidence interval is unreliable. "
            f"Run about {{growth}} times as long ({{length_needed}} {unit} per run), or "
            "pass ",
            Fix(warmup=...),
            ".",
        ),
    }


class AutomaticMethods(Methods[T]):
    def ci(
        self,
        *,
        confidence: float = 0.95,
        warmup: int | None = None,
        abs_precision: _checks.Amount | None = None,
        rel_precision: float | None = None,
        bounds: tuple[Bound, Bound] | None = None,
        terminating: bool = False,
        final: bool = False,
        weight: Literal["run", "observation"] = "run",
        period: Instant | None = None,
    ) -> Result:
        """A confidence interval for the mean, with no tuning parameters.

        The axes of the data determine the method, and the `method` field reports it:

        - ``replications``: a rep axis and no obs axis. Student's t interval from the values.
        - ``single_run``: an obs axis, or unnamed rows. The steady-state mean, allowing for
          autocorrelation. A warm-up period is deleted if there is evidence of one.
        - ``pooled_runs``: both axes. The steady-state mean from all runs of a system together. The
          runs may differ in length. If they disagree, the interval is computed from the run means,
          and `method` is ``between_runs``.

        The interval is asymmetric for skewed data: it extends further on the side of the long tail.
        So report `lower` and `upper`.

        Assumes that the runs have a steady state. For a terminating simulation, such as one day
        from opening to closing, pass ``terminating=True``. If the data is too short or does not
        reach a steady state, you get the best available interval, a warning, and the status
        `too_short` or `not_stationary`. No method can detect behaviour that is too slow or too rare
        to appear in the data.

        Dask-backed data stays lazy, and is read chunk by chunk.

        Parameters
        ----------
        confidence : float, default 0.95
        warmup : int, optional
            The number of observations to delete from the start of each run. By default the
            truncation point is chosen automatically.
        abs_precision : number or timedelta, optional
            The target half-width. Adds `n_needed` to the result.
        rel_precision : float, optional
            The target half-width as a fraction of the true mean, as in `replications_needed`.
        bounds : (lower, upper), optional
            The range that the values must lie in, such as ``(0, None)`` for waiting times. The
            confidence limits are kept inside it. Data that is all 0 or 1 has the bounds 0 and 1.
        terminating : bool, default False
            Whether each run is a complete period of interest, such as a day from opening to
            closing. Nothing is deleted, and each run gives one value: its mean.
        final : bool, default False
            Whether that value is the run's last. It implies `terminating`.
        weight : {"run", "observation"}, default "run"
            With `terminating`, "observation" gives the mean per customer, as in `replication_ci`.
        period : number, timedelta or str, optional
            The length of a cycle, such as a day, in the units of the obs axis. The warm-up and the
            batches then take whole periods, counted from each run's first observation, and an
            incomplete last period is dropped. `n_effective` counts periods. Dask-backed data is
            loaded.

        Returns
        -------
        Series, DataFrame or Dataset
            One row per system and response: `estimate, lower, upper, half_width, std_error, dof, n,
            status, sigma2, warmup, n_effective, method`.
            `half_width` is half of ``upper - lower``. `n_effective` is the number of independent
            values that would give an equally precise mean. `n` is the number of observations kept
            from all runs, or the number of replications. If obs is a time and the data is in
            memory, `warmup_time` is the time of the first observation that is kept.

            `n_needed` is counted like `n`, but includes the warm-up periods. It estimates how much
            data is needed to reach both the precision and the status `ok`. Call `ci` again on the
            longer data, because the estimate may grow.

        See Also
        --------
        replication_ci : The interval for replications, with a given warm-up period.
        batch_means_ci : The classical interval from one long run.
        mser : Estimate the warm-up period alone.
        compare : A confidence interval for the difference between systems.

        Notes
        -----
        The variance is estimated from the lowest-frequency cosine transforms of the batch means.
        This is the equal-weighted cosine estimator of Mueller and of Lazarus, Lewis, Stock and
        Watson. The other steps and all constants are our own. See docs/ci-method.md for the steps,
        and docs/validation/automatic.md for the measured coverage.

        References
        ----------
        Lazarus, E., Lewis, D. J., Stock, J. H. and Watson, M. W. (2018). HAR inference:
        Recommendations for practice. Journal of Business & Economic Statistics 36, 541-559.

        Examples
        --------
        >>> waits = simacc.models.MM1(0.8, start=100).simulate(100_000, seed=1)  # the mean is 4
        >>> waits.simout.ci()[["estimate", "lower", "upper", "warmup", "status"]].round(2)
                  estimate  lower  upper  warmup status
        response
        wait          4.13   3.81   4.64     512     ok
        """
        _checks.one_of(abs_precision=abs_precision, rel_precision=rel_precision, optional=True)
        if rel_precision is not None:
            rel_precision = _checks.fraction("rel_precision", rel_precision)
        confidence = _checks.fraction("confidence", confidence)
        n_deleted = 0 if warmup is None else _checks.count("warmup", warmup, 0)
        scaled_args = _checks.scaled_args(abs_precision=abs_precision)
        fields = automatic.AUTOMATIC_INTERVAL + ("n_needed",) * bool(scaled_args or rel_precision)
        for_replications = SeriesMethod(
            "ci",
            partial(
                replications.interval_of_replications,
                confidence=confidence,
                rel_precision=rel_precision,
            ),
            fields,
            min_length=2,
            hint="Run more replications.",
            scaled_args=scaled_args,
            messages=_REPLICATION_WARNINGS | NEAR_ZERO,
        )
        for_runs = SeriesMethod(
            f"ci(warmup={n_deleted})" if n_deleted else "ci",
            partial(
                automatic.interval_of_runs,
                search=warmup is None,
                confidence=confidence,
                rel_precision=rel_precision,
            ),
            fields,
            min_length=4,
            hint=f"{'Lower warmup, or run' if n_deleted else 'Run'} for longer. For independent "
            "replications or a terminating simulation, pass terminating=True.",
            scaled_args=scaled_args,
            messages=_run_warnings("observations" if period is None else "periods") | NEAR_ZERO,
        )
        if run_value := _terminating_value(
            terminating, final, weight, warmup=warmup, period=period
        ):
            return terminating_interval(
                self._obj, for_replications, run_value, Bounds.checked(bounds)
            )
        return automatic_interval(
            self._obj, for_replications, for_runs, n_deleted, Bounds.checked(bounds), period
        )

    def ratio_ci(
        self, numerator: Hashable, denominator: Hashable, *, confidence: float = 0.95
    ) -> Result:
        """A confidence interval for the ratio of the means of two responses.

        Use it for a total over a count, such as the waiting time of a day over its number of
        customers, or busy time over available time. The mean of the rows' own ratios is a different
        quantity. Each replication, or each observation of one long run, becomes the pseudo-value
        ``r + (y - r * x) / mean(x)``, where r is the ratio. `ci` is applied to these values, so the
        interval allows for skewness.

        Assumes independent replications, or a stationary run: delete a warm-up period first. With
        both axes, each replication gives the means of its run. If the mean of the denominator
        cannot be told from zero, the limits are NaN and the status is `too_short`.

        Parameters
        ----------
        numerator, denominator : label
            The names of two responses.
        confidence : float, default 0.95

        Returns
        -------
        Series, DataFrame or Dataset
            `estimate, lower, upper, half_width, std_error, dof, n, status`, without the response
            axis. A duration over a number is a duration. A number over a duration is a rate per
            second.

        See Also
        --------
        ci : With ``weight="observation"``, the mean per customer from a log of customers.
        compare : With ``relative=True``, the ratio of one response between two systems.
        regenerative_ci : The ratio estimator on the cycles of a run.

        References
        ----------
        Cochran, W. G. (1977). Sampling Techniques, third edition. Wiley. Chapter 6.

        Examples
        --------
        >>> days = pd.DataFrame(
        ...     {"minutes": [310, 420, 150, 600, 380, 290], "served": [40, 48, 31, 55, 45, 39]}
        ... ).rename_axis("rep")
        >>> wait = days.simout.ratio_ci("minutes", "served")
        >>> round(wait.estimate, 2), round(wait.lower, 2), round(wait.upper, 2)
        (8.33, 6.32, 11.07)
        """
        confidence = _checks.fraction("confidence", confidence)
        for_replications = SeriesMethod(
            "ratio_ci",
            partial(replications.interval_of_replications, confidence=confidence),
            INTERVAL,
            min_length=2,
            hint="Run more replications.",
            messages=_REPLICATION_WARNINGS,
        )
        for_runs = SeriesMethod(
            "ratio_ci",
            partial(automatic.interval_of_runs, search=False, confidence=confidence),
            INTERVAL,
            min_length=4,
            hint="Run for longer.",
            messages=_RUN_OF_RATIOS,
        )
        return ratio_interval(self._obj, (numerator, denominator), for_replications, for_runs)


def _terminating_value(
    terminating: bool, final: bool, weight: str, **steady_state_options: object
) -> RunValue | None:
    """What each run of a terminating simulation contributes; None for a steady state."""
    terminating, final = _checks.flag("terminating", terminating), _checks.flag("final", final)
    value = run_value_for(weight)
    if value == "weighted" and (final or not terminating):
        raise SimoutError(
            "weight='observation' needs terminating=True, without final. In a steady state, ci() "
            "already gives every observation the same weight."
        )
    if not (terminating or final):
        return None
    for name, given in steady_state_options.items():
        if given is not None:
            raise SimoutError(
                f"{name} is for a steady state, and a terminating simulation has none. Leave out "
                f"{name}, or {'final' if final else 'terminating'}."
            )
    return "last" if final else value
