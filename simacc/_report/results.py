"""Calling the public methods on many cases at once, and holding their results as arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simacc._errors import SimoutError, StatusMessage, one_warning
from simacc._report.cases import StudyData
from simacc._stats.core.types import Floats, Ints, Mask

_TEXT_FIELDS = {"status": "no_data", "method": "", "levels": ""}


@dataclass(frozen=True)
class Sample:
    """Independent values of one case: one per replication, or the batch means of single runs."""

    values: Floats
    system: Ints
    rep: Ints
    reps: pd.Index  # the labels that `rep` refers to

    def where(self, kept: Mask) -> Sample:
        return Sample(self.values[kept], self.system[kept], self.rep[kept], self.reps)


def stacked(study: StudyData, samples: Mapping[int, Sample]) -> Any:
    """The samples of several cases, with the case's title as the response."""
    parts = list(samples.values())
    titles = pd.Index([study.cases[i].title for i in samples])
    response = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    return study.labelled(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.system for part in parts]),
        response=(titles, response),
        rep=(parts[0].reps, np.concatenate([part.rep for part in parts])),
    )


def attempt(
    messages: list[str], method: Callable[..., Any], raises: bool = False, /, **options: Any
) -> Any:
    """Call a method and record its warnings. Unless it `raises`, an error is recorded too."""
    with one_warning() as warnings:
        try:
            return method(**options)
        except SimoutError as error:
            if raises:
                raise
            warnings.append(str(error))
            return None
        finally:
            messages += [message for message in warnings if not isinstance(message, StatusMessage)]
            warnings.clear()


class ResultArrays:
    """The fields of a result, each with a row per case and a column per system or term."""

    def __init__(self, study: StudyData, terms: Sequence[str] | None = None) -> None:
        self._study, self._axis = study, "system" if terms is None else "term"
        self._titles = pd.Index([case.title for case in study.cases])
        self.columns = pd.Index(study.systems.names if terms is None else terms)
        self.filled = np.zeros((len(self._titles), len(self.columns)), dtype=bool)
        self._fields: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._fields:
            blank = _TEXT_FIELDS.get(name, np.nan)
            dtype = object if name in _TEXT_FIELDS else float
            self._fields[name] = np.full(self.filled.shape, blank, dtype)
        return self._fields[name]

    @property
    def is_ok(self) -> Mask:
        return np.asarray(self["status"] == "ok")

    @property
    def is_unreliable(self) -> Mask:
        return self.filled & ~self.is_ok & (self["status"] != "constant")

    @property
    def has_unreliable(self) -> Mask:
        """For each case."""
        return np.asarray(self.is_unreliable.any(axis=1))

    def store(self, result: pd.DataFrame | None) -> None:
        if result is None:
            return
        rows = self._titles.get_indexer(result.index.get_level_values("response"))
        columns = np.zeros_like(rows)
        if self._axis in result.index.names:
            columns = self.columns.get_indexer(result.index.get_level_values(self._axis))
        for name, values in result.items():
            if name in _TEXT_FIELDS or values.dtype.kind in "biuf":
                self[str(name)][rows, columns] = values.to_numpy(self[str(name)].dtype)
        self.filled[rows, columns] = True

    def take(self, other: ResultArrays, cases: Mask) -> None:
        for name in other._fields:
            self[name][cases] = other[name][cases]
        self.filled[cases] = other.filled[cases]

    def frame(self, fields: Sequence[str], cases: Any = None) -> pd.DataFrame:
        """The filled cells, labelled by the user's factors and the response."""
        wanted = np.arange(len(self._titles)) if cases is None else np.asarray(cases, np.intp)
        place, columns = np.nonzero(self.filled[wanted])
        rows = wanted[place]
        arrays: dict[Any, Any] = {"term": self.columns[columns]}
        if self._axis == "system":
            arrays = self._study.systems.levels_of(columns)
        arrays["response"] = self._titles[rows]
        index: pd.Index = pd.MultiIndex.from_arrays(list(arrays.values()), names=list(arrays))
        if len(arrays) == 1:
            index = index.get_level_values(0)
        return pd.DataFrame({name: self[name][rows, columns] for name in fields}, index)
