"""The confidence interval of each mean, and the choice of what that is a mean of."""

from __future__ import annotations

from enum import Enum
from functools import cached_property

import numpy as np
import pandas as pd

from simacc._errors import SimoutError, no_warning
from simacc._report.cases import StudyData
from simacc._report.options import Options
from simacc._report.results import ResultArrays, Sample, attempt, stacked
from simacc._report.run_analysis import RunSeries
from simacc._stats.core.types import Floats, Mask

BATCHES = 20
_MIN_EFFECTIVE_SIZE = 20 * BATCHES  # so that the batch means are nearly independent


class Quantity(Enum):
    RUN_VALUE = "value of a run"
    RUN_MEAN = "mean over whole runs"
    FINAL_VALUE = "final value"
    STEADY_STATE = "steady state"


class Estimates:
    """For each case: its quantity, its intervals, and the sample that comparisons use."""

    def __init__(self, study: StudyData, options: Options) -> None:
        self._study, self._options = study, options
        self._plan = {"confidence": options.confidence, "rel_precision": options.rel_precision}
        self.messages: list[str] = []
        self._steady_messages: dict[int, list[str]] = {}
        cases = study.cases
        self.series = {
            i: RunSeries.of(study, case, options.period)
            for i, case in enumerate(cases)
            if case.has_series and not options.final
        }
        if options.period is not None and not (self.series or any(c.is_ambiguous for c in cases)):
            raise SimoutError(
                "period needs the observations within each run, but each run has one value. Label "
                "the obs axis, or leave period out."
            )
        self.run_values = [
            self.series[i].means if i in self.series else case.last for i, case in enumerate(cases)
        ]
        self.across = self._across(dict(enumerate(self.run_values)))
        self.final_values = self._across(
            {i: cases[i].last for i in self.series if cases[i].is_stepped}
        )
        self.steady = self._steady()
        self.quantities = self._quantities()
        self.is_steady = np.array([q is Quantity.STEADY_STATE for q in self.quantities])
        for i, messages in self._steady_messages.items():
            self.messages += messages * bool(self.is_steady[i] or not cases[i].is_replicated)
        self.means = self._means()
        self.samples = {i: s for i in range(len(cases)) if (s := self._sample(i)) is not None}

    @property
    def has_warmup(self) -> Mask:
        return np.asarray((self.steady["warmup"] > 0).any(axis=1))

    @cached_property
    def is_unsettled(self) -> Mask:
        """Cases whose mean may be taken for a steady-state mean, but is not shown to be one."""
        return np.asarray(self.steady.has_unreliable | self.has_warmup & ~self.is_steady)

    def _across(self, values: dict[int, Floats]) -> ResultArrays:
        study, found = self._study, ResultArrays(self._study)
        samples = {
            i: Sample(own, case.system, case.rep, study.reps)
            for i, own in values.items()
            if (case := study.cases[i]).is_replicated and not case.is_ambiguous
        }
        if samples:
            data = stacked(study, samples)
            if (result := attempt(self.messages, data.simout.ci, **self._plan)) is not None:
                with no_warning():  # `ci` has already given the same warnings
                    student = data.simout.replication_ci(
                        robust=False, confidence=self._options.confidence
                    )
                found.store(result.assign(student_half_width=student["half_width"]))
        return found

    def _steady(self) -> ResultArrays:
        study, found = self._study, ResultArrays(self._study)
        for i, series in self.series.items():
            if series.runs is not None and not self._options.terminating:
                ci = series.frame(study, study.cases[i]).simout.ci
                is_fatal = series.period is not None  # the period must fit the data
                messages = self._steady_messages[i] = []
                found.store(attempt(messages, ci, is_fatal, period=series.period, **self._plan))
        return found

    def _quantities(self) -> list[Quantity]:
        """Replicated runs count as a steady state if the user says so, or if all have settled."""
        options, analysed = self._options, self.steady.filled.sum(axis=1) > 0
        is_stated = bool(options.warmup) or options.period is not None
        is_steady_study = is_stated or not self.steady.is_unreliable.any()
        found = []
        for i, case in enumerate(self._study.cases):
            if i not in self.series:
                found.append(Quantity.RUN_VALUE if case.runs is None else Quantity.FINAL_VALUE)
                found[-1] = Quantity.RUN_MEAN if case.is_ambiguous else found[-1]
            elif analysed[i] and (is_steady_study or not case.is_replicated):
                found.append(Quantity.STEADY_STATE)
            else:
                found.append(Quantity.RUN_MEAN)
        return found

    def _means(self) -> ResultArrays:
        means = ResultArrays(self._study)
        means.take(self.across, ~self.is_steady)
        means.take(self.steady, self.is_steady)
        for i in np.flatnonzero(~means.filled.any(axis=1)):
            systems = self._study.cases[i].system
            means["estimate"][i, systems] = self.run_values[i]
            means["n"][i, systems], means["status"][i, systems] = 1, "too_short"
            means.filled[i, systems] = True
        for row, case in enumerate(self._study.cases):
            means["status"][row, list(case.unfinished)] = "unfinished"
            if case.is_ambiguous:
                means["estimate"][row], means["status"][row] = np.nan, "ambiguous"
                means["n"][row, np.unique(case.system)] = case.n_reps
            if case.is_suspect:
                means["status"][row, means.filled[row]] = "suspect"
        return means

    def _sample(self, i: int) -> Sample | None:
        study, steady = self._study, self.steady
        case, values = study.cases[i], self.run_values[i]
        if case.unfinished or case.is_ambiguous or case.is_suspect:
            return None
        if case.is_replicated:
            if self.is_steady[i]:
                values = self.series[i].batch_means(study, case, steady["warmup"][i], 1)[:, 0]
            sample = Sample(values, case.system, case.rep, study.reps)
            return sample.where(~np.isnan(values))
        is_long = (steady["status"][i] == "ok") & (steady["n_effective"][i] >= _MIN_EFFECTIVE_SIZE)
        if not is_long[case.system].all():
            return None
        values = self.series[i].batch_means(study, case, steady["warmup"][i], BATCHES).ravel()
        system, batch = np.repeat(case.system, BATCHES), np.tile(range(BATCHES), len(case.system))
        return Sample(values, system, batch, pd.RangeIndex(BATCHES)).where(~np.isnan(values))
