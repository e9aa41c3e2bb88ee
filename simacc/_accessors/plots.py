"""Plot methods. The drawing modules load matplotlib, so each method imports them when called."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Literal

import pandas as pd
import xarray as xr

from simacc import _checks
from simacc._accessors.automatic import AutomaticMethods
from simacc._accessors.base import Result, T
from simacc._accessors.comparison import ComparisonMethods
from simacc._accessors.quantiles import OF_OBSERVATIONS, QuantileMethods
from simacc._accessors.replications import ReplicationMethods
from simacc._accessors.warmup import WarmupMethods
from simacc._apply.core.per_series import data_kind
from simacc._apply.quantiles import ValuesMethod
from simacc._apply.table import is_result, is_sensitivity
from simacc._errors import SimoutError, no_warning, one_warning
from simacc._plots import require_matplotlib
from simacc._plots.distributions import distribution_panels
from simacc._plots.maps import front_panels, is_front, map_panels
from simacc._plots.prepare import (
    batch_panels,
    diagnosis_panels,
    fan_panels,
    has_replications,
    interval_panels,
    is_curve,
    length_panels,
    line_panels,
    replication_panels,
    spread_panels,
    welch_panels,
)
from simacc._plots.sensitivity import tornado_panels
from simacc._plots.specs import Caption, Drawn, Target


class PlotMethods(ReplicationMethods[T], WarmupMethods[T], QuantileMethods[T], AutomaticMethods[T]):
    def plot_ci(
        self,
        *,
        x: Hashable = None,
        y: Hashable = None,
        minimize: bool | None = None,
        hue: Hashable | Sequence[Hashable] = None,
        by: Hashable | Sequence[Hashable] = None,
        terminating: bool = False,
        confidence: float | None = None,
        ax: Target = None,
    ) -> Drawn:
        """Plot confidence intervals: a row per system, lines along `x`, or a map over `x` and `y`.

        Called on a result with `estimate`, `lower` and `upper`, it plots that result in its row
        order. Called on observations, it plots their `ci` and makes the same assumptions. A row
        whose status is not ok has a hollow marker and a dashed line, and is labelled with its
        status. An arrowhead marks a missing limit. Overlapping intervals do not show that two
        systems are equal. To compare systems, plot the result of `pairwise` or `mcb`.

        Panels of the same response share their scales. A band shows the uncertainty of an estimate,
        not the spread of single runs. A result of `curve_ci` gets a second, lighter band, which
        holds for the whole curve. Several quantiles are drawn as a fan, in a panel for each system.
        A result of `pareto` is drawn as one response against another.

        Parameters
        ----------
        x : name, optional
            The axis to draw lines along, such as a factor or time. Labels that are neither numbers
            nor times get dots with bars. For a result of `curve_ci`, by default its obs axis.
        y : name, optional
            A second factor, for a map. It marks the cells that may be the lowest and those that may
            be the highest: by `mcb` for replications, and otherwise by widening the intervals,
            which are taken to be at 95%. For `pareto`, `x` and `y` choose two responses.
        minimize : bool, optional
            For a map: mark only the lowest, or if False only the highest.
        hue : name or list of names, optional
            With `x`, the axes whose labels get a line each; the others make the panels. By default,
            all but the responses and `by`.
        by : name or list of names, optional
            The axes whose labels get a panel each; the others make the rows. By default systems,
            replications and the terms of `effects` are rows, and responses and further axes are
            panels. If a result has none of those rows, its further axes are rows. If it has no
            further axes either, its responses are rows.
        terminating : bool, default False
            For observations, as in `ci`: nothing is truncated, and each run gives one value.
        confidence : float, optional
            The confidence level for observations, by default 0.95. Do not pass it for a result,
            whose level is already fixed.
        ax : Axes, array of Axes or Figure, optional
            An Axes for each panel, or an empty Figure to fill. By default a new pyplot figure.

        Returns
        -------
        Axes, or an array with one for each panel

        See Also
        --------
        ci : Compute the confidence intervals.
        pairwise : Confidence intervals for the differences between systems.
        table : The same intervals as text.
        plot_smore : Also show the spread of the replications.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=30, seed=1)
        >>> ax = costs.simout.replication_ci().simout.plot_ci()
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['(20, 40)', '(20, 80)', '(40, 60)', '(40, 100)', '(60, 100)']

        >>> loads = {load: simacc.models.MM1(load) for load in (0.2, 0.4, 0.6)}
        >>> runs = {load: model.simulate(200, reps=20, seed=1) for load, model in loads.items()}
        >>> waits = pd.concat(runs, names=["load"])
        >>> waits.simout.plot_ci(x="load", terminating=True).get_xlabel()
        'load'
        """
        require_matplotlib("plot_ci")
        from simacc._plots.draw import intervals, lines, maps, sensitivity

        terminating = _checks.flag("terminating", terminating)
        if is_front(self._obj):
            return maps.draw_fronts(ax, *front_panels(self._obj, x, y, by))
        if (y is None and minimize is not None) or (
            y is not None and (x is None or hue is not None)
        ):
            raise SimoutError("A map takes x= and y=, and no hue=. minimize= is only for a map.")
        with one_warning():
            if not is_result(self._obj, "plot_ci"):
                confidence = 0.95 if confidence is None else confidence
                result = self.ci(confidence=confidence, terminating=terminating)
                interval = f"{100 * confidence:g}% confidence interval"
                plain = Caption("mean ", f", with {interval}")
            elif confidence is None and not terminating:
                result, interval = self._obj, "confidence interval"
                plain = Caption("", f": estimate and {interval}")
            else:
                option = "terminating" if confidence is None else "confidence"
                what = "kind of study" if confidence is None else "confidence level"
                raise SimoutError(
                    f"The {what} of this result is already fixed. Pass {option}= to the method "
                    "that computed it."
                )
            if y is not None:
                minimize = None if minimize is None else _checks.flag("minimize", minimize)
                best = (
                    {} if confidence is None else self._may_be_best([x, y], terminating, confidence)
                )
                return maps.draw(ax, *map_panels(result, self._obj, x, y, minimize, best))
            if x is None and hue is None and by is None and is_sensitivity(result):
                return sensitivity.draw_tornado(ax, tornado_panels(result))
            if x is None and is_curve(result):
                x = "obs"
            if x is not None and (fans := fan_panels(result, self._obj, x, hue, by)):
                return lines.draw_fans(ax, *fans)
            if x is not None:
                return lines.draw(ax, *line_panels(result, self._obj, x, hue, by), interval)
            if hue is not None:
                raise SimoutError("hue= colours lines. Also give x=, the axis to draw them along.")
            rows, panels, caption = interval_panels(result, self._obj, by)
            return intervals.draw(ax, rows, panels, caption or plain)

    def _may_be_best(
        self, over: list[Hashable], terminating: bool, confidence: float
    ) -> dict[str, Result]:
        """From `mcb`, if it compares the means that `ci` estimates."""
        kind = data_kind(self._obj, "plot_ci")
        if (kind.long_run or kind.replicated_runs or kind.plain_rows) and not terminating:
            return {}
        with no_warning():  # `ci` has warned of the same faults
            mcb = partial(ComparisonMethods(self._obj).mcb, over=over, confidence=confidence)
            return {"lowest": mcb(minimize=True), "highest": mcb(minimize=False)}

    def plot_dist(
        self,
        kind: Literal["hist", "ecdf", "box"] = "hist",
        *,
        hue: Hashable | Sequence[Hashable] = None,
        method: ValuesMethod = None,
        confidence: float = 0.95,
        ax: Target = None,
    ) -> Drawn:
        """Plot the distribution of the values that `describe` summarises.

        All systems of a response share their axes and their bins. Dask-backed data is loaded.

        Parameters
        ----------
        kind : {"hist", "ecdf", "box"}, default "hist"
            A histogram marks the mean and three quantiles. An empirical distribution function has
            a confidence band that holds for the whole curve, unless the data cannot carry one or
            there are over 12 curves. A box holds the middle half, and its whiskers reach the 5% and
            95% quantiles.
        hue : name or list of names, optional
            The axes whose labels share a panel; the others make the panels. By default a histogram
            has a panel for each system, and the other kinds have one for each response.
        method : {"replications", "steady_state", "pooled"}, optional
            As in `quantile_ci`.
        confidence : float, default 0.95
        ax : Axes, array of Axes or Figure, optional
            An Axes for each panel, or an empty Figure to fill. By default a new pyplot figure.

        Returns
        -------
        Axes, or an array with one for each panel

        See Also
        --------
        describe : The mean, the standard deviation and quantiles, with confidence intervals.
        curve_ci : With `p`, quantiles over time.

        Notes
        -----
        For replications the band comes from the inequality of Dvoretzky, Kiefer and Wolfowitz. For
        observations it is our own multiplier bootstrap over runs, or over 20 batches.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=100, seed=1)
        >>> costs.simout.plot_dist("ecdf").get_ylabel()
        'share of runs at or below (%)'
        """
        require_matplotlib("plot_dist")
        from simacc._plots.draw import distributions

        _checks.choice("kind", kind, ("hist", "ecdf", "box"))
        confidence = _checks.fraction("confidence", confidence)
        prepared = distribution_panels(self._obj, kind, hue, method, confidence, OF_OBSERVATIONS)
        return distributions.draw(ax, kind, *prepared, confidence)

    def plot_welch(
        self,
        w: int | Sequence[int] | None = None,
        *,
        warmup: int | Result | None = None,
        ax: Target = None,
    ) -> Drawn:
        """Plot Welch's moving averages for several windows, and mark the truncation point.

        The curves come from `welch`, with one panel per system and response. The warm-up period
        ends where they become flat, although a window extends the initial transient by up to `w`
        points. Assumes that all replications have the same initial conditions.

        Parameters
        ----------
        w : int or list of int, optional
            The half-width of each window. By default, the run length divided by 320, 80 and 20.
        warmup : int or result, optional
            The truncation point to mark, as for `truncate`; 0 marks none. By default, the one that
            `mser` finds.
        ax : Axes, array of Axes or Figure, optional
            As for `plot_ci`.

        Returns
        -------
        Axes, or an array with one for each panel

        See Also
        --------
        welch : The moving averages as data.
        mser : Choose the truncation point automatically.
        truncate : Delete the warm-up period.

        References
        ----------
        Welch, P. D. (1983). The statistical analysis of simulation results. In The Computer
        Performance Modeling Handbook, ed. S. Lavenberg, 268-328. Academic Press.

        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 3.1.

        Examples
        --------
        >>> runs = simacc.models.AR1(0.9, start=50).simulate(1000, reps=5, seed=1)
        >>> ax = runs.simout.plot_welch([5, 25])
        >>> ax.texts[0].get_text()
        'MSER warm-up: 35 observations'
        """
        require_matplotlib("plot_welch")
        from simacc._plots.draw import curves

        windows = None
        if w is not None:
            windows = sorted({_checks.count("w", each, 0) for each in _checks.listed(w) or [w]})
        rule = "MSER warm-up" if warmup is None else "warm-up"
        with one_warning():
            if warmup is None:
                warmup = self._mser_if_possible()
            elif not isinstance(warmup, pd.Series | pd.DataFrame | xr.DataArray | xr.Dataset):
                warmup = _checks.count("warmup", warmup, 0)
            return curves.draw_welch(ax, welch_panels(self._obj, windows, warmup, rule))

    def _mser_if_possible(self) -> Result | None:
        try:
            return self.mser()
        except SimoutError:  # too short for MSER; any other error recurs when the runs are read
            return None

    def plot_run(
        self,
        *,
        lags: int | None = None,
        n_reps: int = 3,
        confidence: float = 0.95,
        ax: Target = None,
    ) -> Drawn:
        """Plot a run, its `cusum` and its autocorrelations.

        An early peak or dip in the CUSUM, followed by a straight line back to zero, indicates
        initialization bias. Batches must be many times longer than the lag at which the
        autocorrelations become negligible. The autocorrelations assume a stationary run: a warm-up
        period or a trend keeps them high. A long run is divided into 2,000 segments, and the
        minimum and maximum of each are plotted, so that no spike is lost.

        Parameters
        ----------
        lags : int, optional
            The largest lag. By default, twice the lag at which the autocorrelations fall below 0.1,
            but at least 20 and at most a quarter of the run length.
        n_reps : int, default 3
            How many replications of each system to draw, from the first.
        confidence : float, default 0.95
            The confidence level of the band around zero. For independent observations, each
            autocorrelation lies in the band with this probability.
        ax : array of Axes or Figure, optional
            Three Axes for each system and response, or an empty Figure to fill.

        Returns
        -------
        array of Axes
            The three Axes. For several systems or responses, a row of three for each.

        See Also
        --------
        cusum : The cumulative sums as data.
        plot_welch : Find the warm-up period from moving averages.
        plot_batches : Check which batch size is large enough.

        References
        ----------
        Schruben, L. W. (1982). Detecting initialization bias in simulation output. Operations
        Research 30, 569-590.

        Examples
        --------
        >>> run = simacc.models.MM1(0.8).simulate(5000, seed=1)
        >>> [ax.get_ylabel() for ax in run.simout.plot_run()]
        ['wait', 'CUSUM', 'autocorrelation']
        """
        require_matplotlib("plot_run")
        from simacc._plots.draw import curves

        lags = None if lags is None else _checks.count("lags", lags)
        n_reps = _checks.count("n_reps", n_reps)
        confidence = _checks.fraction("confidence", confidence)
        panels = diagnosis_panels(self._obj, lags, n_reps, confidence)
        return curves.draw_runs(ax, panels, confidence)

    def plot_batches(
        self, *, n_reps: int = 3, confidence: float = 0.95, ax: Target = None
    ) -> Drawn:
        """Plot the standard error of a run's mean against the batch size.

        The points are the `std_error` of `batch_means_ci` at m = 1, 2, 4, ..., as long as there are
        at least eight batches. With positive autocorrelation they rise, and become flat once the
        batches are long enough. If they never become flat, the run is too short. Assumes a
        stationary run. The confidence limits use the chi-square distribution, and are valid where
        the batch means are independent and normal.

        Parameters
        ----------
        n_reps : int, default 3
            How many replications of each system to draw, from the first.
        confidence : float, default 0.95
        ax : Axes, array of Axes or Figure, optional
            As for `plot_ci`, with a panel for each system and response.

        Returns
        -------
        Axes, or an array with one for each panel

        See Also
        --------
        batch_means_ci : Confidence interval for a given batch size.
        plot_run : Plot the run and its autocorrelations.

        References
        ----------
        Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
        analysis. Proceedings of the 2005 Winter Simulation Conference. Section 3.4 (batch means).

        Examples
        --------
        >>> run = simacc.models.AR1(0.9).simulate(100_000, seed=1)
        >>> run.simout.plot_batches().get_xlabel()
        'batch size'
        """
        require_matplotlib("plot_batches")
        from simacc._plots.draw import curves

        n_reps = _checks.count("n_reps", n_reps)
        confidence = _checks.fraction("confidence", confidence)
        panels = batch_panels(self._obj, n_reps, confidence)
        return curves.draw_batches(ax, panels, confidence)

    def plot_convergence(
        self,
        along: Literal["rep", "obs"] | None = None,
        *,
        rel_precision: float | None = None,
        confidence: float = 0.95,
        ax: Target = None,
    ) -> Drawn:
        """Plot the mean and its confidence interval against the sample size.

        The confidence level applies to each interval individually. If you stop at the first
        interval that looks narrow enough, the coverage is lower than stated; use `simacc.run_until`
        instead. Points whose status is not ok are marked.

        Parameters
        ----------
        along : {"rep", "obs"}, optional
            "rep" draws `replication_ci` of the first replications, at up to 100 counts. "obs" draws
            `ci` of the first observations of all runs, at 25 lengths. By default "rep" if the data
            has that axis.
        rel_precision : float, optional
            Mark the sample size from which every interval has this relative precision, as defined
            in `replications_needed`. Ignoring an earlier crossing that does not last is our choice.
        confidence : float, default 0.95
        ax : Axes, array of Axes or Figure, optional
            As for `plot_ci`, with a panel for each system and response.

        Returns
        -------
        Axes, or an array with one for each panel

        See Also
        --------
        replication_ci : Confidence interval from all replications.
        replications_needed : Estimate the number of replications for a given precision.
        simacc.run_until : Run a model until a given precision is reached.

        Examples
        --------
        >>> waits = simacc.models.MM1(0.5).simulate(2000, reps=20, seed=1)
        >>> waits.simout.plot_convergence().get_xlabel()
        'replications'
        >>> waits.simout.plot_convergence("obs").get_xlabel()
        'observations of each run'
        """
        require_matplotlib("plot_convergence")
        from simacc._plots.draw import curves

        confidence = _checks.fraction("confidence", confidence)
        if rel_precision is not None:
            rel_precision = _checks.fraction("rel_precision", rel_precision)
        if along is None:
            along = "rep" if has_replications(self._obj) else "obs"
        if _checks.choice("along", along, ("rep", "obs")) == "rep":
            panels = replication_panels(self._obj, confidence, rel_precision)
        else:
            panels = length_panels(
                self._obj,
                lambda runs: AutomaticMethods(runs).ci(confidence=confidence),
                rel_precision,
            )
        return curves.draw_convergence(ax, panels, confidence, rel_precision)

    def plot_smore(
        self,
        p: tuple[float, float] = (0.25, 0.75),
        *,
        by: Hashable | Sequence[Hashable] = None,
        confidence: float = 0.95,
        ax: Target = None,
    ) -> Drawn:
        """Plot the replications, their mean and two percentiles, with confidence intervals.

        This is a SMORE plot, based on Nelson's measure of risk and error. The box shows risk, and
        does not shrink as replications are added. The confidence intervals show estimation error,
        and do shrink. They come from `replication_ci` and `quantile_ci`, and the confidence level
        applies to each individually. If the data has an obs axis, the plot describes the run means,
        not single observations. An arrowhead shows that a percentile's confidence limit lies beyond
        the most extreme replication.

        Parameters
        ----------
        p : pair of float, default (0.25, 0.75)
            The quantiles at the ends of the box. At 95% confidence, the intervals for the default
            need 11 replications, and those for (0.05, 0.95) need 59.
        by : name or list of names, optional
            As for `plot_ci`.
        confidence : float, default 0.95
        ax : Axes, array of Axes or Figure, optional
            As for `plot_ci`.

        Returns
        -------
        Axes, or an array with one for each panel

        See Also
        --------
        plot_ci : Plot only the confidence intervals.
        quantile_ci : Confidence interval for a quantile.

        References
        ----------
        Nelson, B. L. (2008). The MORE plot: displaying measures of risk and error from simulation
        output. Proceedings of the 2008 Winter Simulation Conference.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=60, seed=1)
        >>> costs.simout.plot_smore((0.05, 0.95)).get_xlabel()
        'cost'
        """
        require_matplotlib("plot_smore")
        from simacc._plots.draw import smore

        pair = [_checks.fraction("Each p", each) for each in p] if isinstance(p, Iterable) else []
        if len(pair) != 2 or pair[0] >= pair[1]:
            raise SimoutError(
                f"p must be a lower and a higher quantile, such as (0.1, 0.9); got {p!r}."
            )
        with one_warning():
            results = [
                self.replication_ci(confidence=confidence),
                *(self.quantile_ci(q, method="replications", confidence=confidence) for q in pair),
            ]
            rows, panels = spread_panels(self._obj, results, by)
            return smore.draw(ax, rows, panels, (pair[0], pair[1]), confidence)
