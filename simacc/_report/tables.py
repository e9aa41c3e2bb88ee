"""The results of a report as DataFrames."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from simacc._report.analysis import Analysis
from simacc._report.results import ResultArrays

_INTERVAL = ["estimate", "lower", "upper", "n", "status"]
_COUNTS = ("n", "n_needed", "warmup")


def tables_of(found: Analysis) -> dict[str, pd.DataFrame]:
    estimates, comparisons, cases = found.estimates, found.comparisons, found.cases
    order = list(dict.fromkeys([*found.ranked, *range(len(cases))]))
    quantities = np.array([quantity.value for quantity in estimates.quantities], dtype=object)
    best = np.array([-1 if (own := found.best(i)) is None else own for i in range(len(cases))])

    def table(result: ResultArrays | None, fields: list[str], **more: np.ndarray) -> pd.DataFrame:
        if result is None:
            return pd.DataFrame()
        frame, filled = result.frame(fields, order), result.filled[order]
        for name, values in more.items():
            frame[name] = np.broadcast_to(values, result.filled.shape)[order][filled]
        return frame.astype({name: "Int64" for name in _COUNTS if name in frame})

    across = [*_INTERVAL, "student_half_width"]
    tables = {
        "means": table(found.means, [*across, "n_needed"], quantity=quantities[:, None]),
        "changes": table(
            comparisons.changes,
            _INTERVAL,
            relative=comparisons.is_relative[:, None],
            significant=found.changed,
        ),
        "best": table(
            comparisons.versus_best,
            _INTERVAL,
            may_be_best=comparisons.versus_best["may_be_best"] == 1,
            named_best=best[:, None] == np.arange(len(found.systems)),
        ),
        "selection": _selection(found),
        "effects": table(comparisons.effects, [*_INTERVAL, "share", "levels"]),
        "targets": pd.DataFrame(),
        "whole_runs": table(_only(estimates.across, estimates.is_steady, found), across),
        "final_values": table(estimates.final_values, across),
        "steady_state": table(estimates.steady, [*_INTERVAL, "warmup", "n_effective", "n_needed"]),
    }
    if comparisons.targets:
        systems, parts = np.arange(len(found.systems)), []
        for place, verdicts in comparisons.targets.items():
            labels = zip(found.study.further, place, strict=True)
            more = {name: [label] * len(systems) for name, label in labels}
            parts.append(verdicts.set_axis(_index(found, systems, more)))
        tables["targets"] = pd.concat(parts)
    return {name: frame for name, frame in tables.items() if len(frame)}


def _only(result: ResultArrays, cases: np.ndarray, found: Analysis) -> ResultArrays:
    part = ResultArrays(found.study)
    part.take(result, cases)
    return part


def _index(found: Analysis, systems: np.ndarray, more: dict[Any, list[Any]]) -> pd.Index:
    arrays = found.systems.levels_of(systems) | more
    if not arrays:
        return pd.RangeIndex(len(systems))
    index = pd.MultiIndex.from_arrays(list(arrays.values()), names=list(arrays))
    return index if len(arrays) > 1 else index.get_level_values(0)


def _selection(found: Analysis) -> pd.DataFrame:
    parts = []
    for i, contest in found.comparisons.contests.items():
        if (selection := contest.selection) is not None:
            table = selection.table[["estimate", "n_used", "n_more"]]
            table = table.assign(in_contention=table.index.isin(selection.survivors))
            systems = pd.Index(found.systems.names).get_indexer(table.index)
            response = [found.cases[i].title] * len(table)
            parts.append(table.set_axis(_index(found, systems, {"response": response})))
    return pd.concat(parts) if parts else pd.DataFrame()
