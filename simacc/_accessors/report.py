"""The `report` method."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from simacc import _checks
from simacc._accessors.base import Methods, T
from simacc._apply.curves import Ended
from simacc._data.time_axis import Instant
from simacc._report.analysis import Analysis
from simacc._report.options import Options, Origin, Targets
from simacc._report.report import Report
from simacc._report.sensitivity import SensitivityReport, inputs_to_report


class ReportMethods(Methods[T]):
    def report(
        self,
        *,
        title: str | None = None,
        baseline: Any = None,
        minimize: bool | str | Mapping[Any, bool] | None = None,
        p: float | None = None,
        over: Hashable | Sequence[Hashable] = None,
        terminating: bool = False,
        final: bool = False,
        period: Instant | None = None,
        ended: Ended = None,
        at_most: Targets = None,
        at_least: Targets = None,
        delta: _checks.Amount | None = None,
        warmup: int = 0,
        levels: Hashable | Sequence[Hashable] = None,
        inputs: Hashable | Sequence[Hashable] = None,
        rel_precision: float = 0.05,
        confidence: float = 0.95,
    ) -> Report:
        """Report on a study: findings in plain sentences, cautions, and what to run next.

        The means come from `ci`, and the comparisons from `pairwise`, `effects`, `mcb`, `meets`
        and `anytime_select`. The report makes their assumptions. Each mean's interval holds
        separately, and all comparisons and verdicts hold together. Warnings are written in the
        report instead of being issued.

        Replicated runs are compared in their steady state if all have clearly reached it, or if
        `warmup` or `period` is given. Otherwise they are compared as whole runs. On runs that have
        not settled, a system is named best only with `terminating` or `final`.

        Parameters
        ----------
        title : str, optional
        baseline : label, tuple or dict, optional
            The system that changes are measured from. By default one with a name such as "base" or
            "current", or else the first.
        minimize : bool, name or dict, optional
            Whether a smaller mean is better, for all responses or by response. A system is named
            best only for a response that has a direction. With targets, a numeric factor may be
            named too, to find the fewest nurses that meet them.
        p : float, optional
            Estimate and compare this quantile in place of the mean. It is of the observations of
            the runs if they have any, and otherwise of the replications.
        over : name or list of names, optional
            The axes whose combinations are the systems. By default the system axis or, if there is
            none, the named axes that have no role. Other axes are reported separately.
        terminating, final, period
            As in `ci`.
        ended : "last", number or "drop", optional
            What a run counts as in a curve after its end, as in `curve_ci`.
        at_most, at_least : dict, optional
            Targets, as in `meets`. The best system must then meet them.
        delta : number or timedelta, optional
            The smallest difference that matters. A system within it of the best may be named best.
        warmup : int, default 0
            The number of observations to delete from the start of each run, before any analysis.
        levels : name or list of names, optional
            All the time-persistent variables, such as a queue length, as in `label`.
        inputs : name or list of names, optional
            The sampled inputs of a table with a row per run. The findings are then those of
            `sensitivity`. By default, the factors of a `sample`, or columns that are clearly
            sampled. Pass ``[]`` for a report on means.
        rel_precision : float, default 0.05
            The precision to plan further runs for, as a fraction of each mean.
        confidence : float, default 0.95

        Returns
        -------
        Report
            A notebook displays it as HTML, `print` gives plain text, and ``.save(path)`` writes an
            HTML file. Dask-backed data is loaded.

        See Also
        --------
        ci : The confidence intervals, as a table.
        pairwise : Changes from a baseline.
        mcb : Multiple comparisons with the best.

        Notes
        -----
        The error probability is split evenly among the responses and the kinds of comparison, by
        Bonferroni's inequality. That split, and the choice of findings, are our own.

        References
        ----------
        Hsu, J. C. (1984). Constrained simultaneous confidence intervals for multiple comparisons
        with the best. Annals of Statistics 12, 1136-1144.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=500, seed=1)
        >>> print(costs.simout.report(title="Reorder policies", minimize=True))
        Reorder policies
        ...
        - '(20, 80)' has the lowest 'cost': ...
        """
        options = Options.of(
            title=title,
            baseline=baseline,
            minimize=minimize,
            p=p,
            over=over,
            terminating=terminating,
            final=final,
            period=period,
            ended=ended,
            at_most=at_most,
            at_least=at_least,
            delta=delta,
            warmup=warmup,
            levels=levels,
            rel_precision=rel_precision,
            confidence=confidence,
        )
        if (names := inputs_to_report(self._obj, inputs, options)) is not None:
            return SensitivityReport(self._obj, names, options, Origin())
        return Report(Analysis(self._obj, options, Origin()))
