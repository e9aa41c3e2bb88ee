"""Counting the missing values of each series, such as customers who had not finished."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simacc._data.runs import Runs
from simacc._stats.core.types import Ints


@dataclass(frozen=True)
class MissingValues:
    present: Ints
    inside: Ints
    at_end: Ints

    @classmethod
    def of(cls, recorded: Runs, runs: Runs) -> MissingValues:
        """From the runs before and after `drop_missing`, by its rule for what is only padding."""
        ends = runs.stops
        is_run = runs.along.role == "obs"
        inside = ends - (runs.skipped if is_run else recorded.skipped) - runs.lengths
        last = np.zeros_like(ends) if recorded.recorded is None else recorded.recorded
        if is_run:  # NaN is not padding where another response of the run has later values
            run = runs.keys.without(runs.keys.find("response"))[1]
            if (runs.first == pd.Series(runs.first).groupby(run).transform("first")).all():
                last = np.maximum(last, pd.Series(ends).groupby(run).transform("max").to_numpy())
        beyond, is_filled = np.maximum(last - ends, 0), runs.lengths > 0
        if is_run:
            return cls(runs.lengths, inside * is_filled, beyond * is_filled)
        return cls(runs.lengths, (inside + beyond) * is_filled, np.zeros_like(ends))

    def caution(self, title: str, series: Ints) -> str | None:
        at_end = int(self.at_end[series].sum())
        if not (lost := int(self.inside[series].sum()) + at_end):
            return None
        total = lost + self.present[series].sum()
        text = f"{lost:,} of {total:,} values of {title!r} {'is' if lost == 1 else 'are'} missing"
        if not at_end:
            return f"{text}. Unless that is by chance, the mean of the others is biased."
        return (
            f"{text}, {'all' if at_end == lost else f'{at_end:,}'} at the ends of runs. If these "
            "are unfinished customers, the mean leaves out the slowest and is too low."
        )
