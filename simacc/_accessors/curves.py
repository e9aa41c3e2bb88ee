"""The mean, quantiles or a count as a function of time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from simacc import _checks
from simacc._accessors.base import Methods, Result, T, dependent_replications
from simacc._accessors.quantiles import TOO_FEW_VALUES
from simacc._apply.core.bounds import Bound, Bounds
from simacc._apply.curves import ENDED_CHOICES, CurveOptions, Ended, checked_ended, curve_ci
from simacc._apply.quantiles import checked_levels
from simacc._data.time_axis import Instant
from simacc._errors import Message, SimoutError, StatusMessage
from simacc._stats.curves import MIN_UNITS

_NO_ROWS = (None, 0, "drop")
_MESSAGES: dict[str, object] = {
    "ended": Message(
        "Some runs do not last through {places}, so there is no estimate from there on. Say what "
        "an ended run counts as: ",
        *ENDED_CHOICES,
    ),
    "sparse": StatusMessage(
        f"Fewer than {MIN_UNITS} replications or cycles have data for {{places}}, so the band "
        "leaves those points out. Use a larger dt, or run more replications or cycles."
    ),
    "few": StatusMessage(
        "The values of {places} are too skewed for so little data, so the confidence interval may "
        "be too narrow. Run about {growth} times as many replications or cycles, or use a larger "
        "dt."
    ),
    "carry_over": StatusMessage(
        "Successive cycles of {places} are correlated, so the confidence interval is too narrow. "
        "Run about {cycles_needed} cycles, or run replications. If there is a warm-up period, "
        "delete it with truncate()."
    ),
    "unsettled": StatusMessage(
        "The first cycles of {places} differ from the later ones, so the mean is biased. Delete "
        "the warm-up period with truncate(), as far as ci(period=) finds it."
    ),
    "constant": StatusMessage(
        "The mean of {places} is the same in every replication or cycle, so the confidence "
        "interval has zero width. A rare event that has not yet occurred looks the same."
    ),
    "empty": StatusMessage("No data for {places}: no run has a value there."),
    **dependent_replications("pass period= in place of a rep axis"),
}


class CurveMethods(Methods[T]):
    def curve_ci(
        self,
        dt: Instant | None = None,
        *,
        p: float | Iterable[float] | None = None,
        count: bool = False,
        period: Instant | None = None,
        ended: Ended = None,
        time_weighted: bool | None = None,
        bounds: tuple[Bound, Bound] | None = None,
        confidence: float = 0.95,
    ) -> Result:
        """The mean, quantiles or a count over time, such as by the hour, with confidence limits.

        The mean of a stretch of time is its total in all replications, divided by its number of
        observations. So a busy replication counts for more, and the result is what a customer of
        that hour can expect. Assumes independent replications, which need not be stationary.
        Runs that each have their own date are lined up by the time of day.

        Dask-backed data is loaded.

        Parameters
        ----------
        dt : number or timedelta, optional
            The length of a stretch, in the units of obs. Stretches start at multiples of `dt` from
            0, or on dates from the first midnight by the local clock. Without it, each obs label is
            a point.
        p : float or list of floats, optional
            Quantiles of the values in each stretch, in place of their mean. They show the spread of
            single runs or customers. A list adds a last axis `p`, which `plot_ci` draws as a fan.
        count : bool, default False
            Whether to analyse the number of rows that a run has in each stretch, such as its
            arrivals per hour, in place of the responses. It needs `dt`.
        period : number or timedelta, optional
            The length of a cycle, a multiple of `dt`. The points are then the phases of the cycle,
            and one long run is enough: up to 30 batches of whole cycles serve as replications.
            On dates, the phase follows the local clock, and a week starts on Monday.
        ended : "last", number or "drop", optional
            What a run counts as after its end: its last value, this number, or nothing, which gives
            the mean of the runs that go on. Without it, the points after the first end have no
            estimate and the status `ambiguous`. Runs whose last rows merely fall at different times
            of one common day have not ended early.
        time_weighted : bool, optional
            Whether to weight each value by how long it lasts. By default that is done for the
            time-persistent variables (see `label`). True needs `dt`.
        bounds : (lower, upper), optional
            The range of the values, such as ``(0, None)``. All limits are kept inside it.
        confidence : float, default 0.95

        Returns
        -------
        DataFrame or Dataset
            A row per stretch, labelled on obs by its start. `estimate, lower, upper, half_width,
            std_error, dof, n, status` hold for one point, and allow for skewness as in `ci`. `n`
            counts the replications or batches that have data there. `band_lower` and `band_upper`
            contain the whole curve of one system and response, with the stated confidence. They are
            NaN where `n` is below 5. Both describe the mean, not the spread of single runs.
            Quantiles have no band, and their limits are those of `quantile_ci` on the stretch.

        See Also
        --------
        ci : A confidence interval for the mean of the whole run.
        durations : Turn an event log into a row per entity.
        welch : Smoothed averages for choosing a truncation point.

        Notes
        -----
        The standard error is that of a ratio estimator. The band comes from a studentised bootstrap
        of whole replications, with a fixed seed. Four steps are our choice. A replication without
        data in a stretch gives no degree of freedom there. Each side of the band is at least 1.25
        times as wide as that of the pointwise interval (less for a curve of two or three points).
        Where values vary widely and are never negative, its upper side is at least that of a gamma
        distribution with the variation that the other stretches show. And one run is `too_short` if
        its cycles are significantly correlated and a batch is shorter than ten correlation lengths.

        References
        ----------
        Cochran, W. G. (1977). Sampling Techniques, 3rd ed. Wiley. Chapter 6.

        Montiel Olea, J. L., and M. Plagborg-Moller (2019). Simultaneous confidence bands: theory,
        implementation, and an application to SVARs. Journal of Applied Econometrics 34, 1-17.

        Examples
        --------
        >>> waits = simacc.models.MM1(0.8).simulate(60, reps=200, seed=1)["wait"]
        >>> curve = waits.simout.curve_ci(dt=20)  # the queue starts empty and fills up
        >>> curve[["estimate", "lower", "upper"]].round(2)
             estimate  lower  upper
        obs
        0        1.82   1.59   2.08
        20       3.19   2.76   3.67
        40       3.86   3.33   4.46
        """
        if (
            time_weighted is not None
            and _checks.flag("time_weighted", time_weighted)
            and dt is None
        ):
            raise SimoutError("time_weighted=True needs dt, the length of time to average over.")
        confidence = _checks.fraction("confidence", confidence)
        if ended is not None and period is not None:
            raise SimoutError("With period, runs of any length are pooled. Leave ended out.")
        if _checks.flag("count", count) and (dt is None or time_weighted or ended not in _NO_ROWS):
            raise SimoutError(
                "count=True needs dt, the length of time to count in. It takes no time_weighted, "
                "and ended can only be 0 or 'drop'."
            )
        levels: Any = None if p is None else checked_levels(p)
        options = CurveOptions(
            dt,
            period,
            time_weighted,
            checked_ended(ended),
            confidence,
            _MESSAGES | TOO_FEW_VALUES,
            levels if p is None or isinstance(p, Iterable) else float(levels[0]),
            count,
            Bounds.checked(bounds),
        )
        return curve_ci(self._obj, options)
