"""Results with several rows per run, along a new `review` axis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._apply.core import fields
from simacc._apply.core.min_length import MinLength, warn_empty
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Data, open_container
from simacc._data.keys import Axis, Keys
from simacc._data.lazy import Stack, defer, is_lazy
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_RUN
from simacc._data.runs import Runs
from simacc._errors import Messages, SimoutError
from simacc._stats.core.types import Fields, Floats, Status

_UNREACHED: Fields = {"n": 0, "status": Status.NO_DATA}


@dataclass(frozen=True)
class ReviewMethod:
    """One row per run and review. A run too short for any review gets one row with its status."""

    kernel: Callable[[Floats], list[Fields]]
    count: Callable[[int], int]  # the number of reviews for a given run length
    fields: tuple[str, ...]
    length_rule: MinLength

    def of(self, obj: Data) -> Any:
        with open_container(obj, EACH_RUN, self.length_rule.name) as container:
            keys, lazy = container.structure.keys, is_lazy(container)
            if any(axis.name == "review" for axis in keys.axes):
                raise SimoutError(
                    f"{self.length_rule.name} adds an axis called 'review', but the data already "
                    "has one. Rename that axis."
                )
            runs = (
                container.structure if lazy else drop_missing(container.runs(), container.warnings)
            )
            lengths = np.unique(container.spans if lazy else runs.lengths).tolist()
            self.length_rule.check_length(runs, lengths[-1])
            width = max(
                [self.count(n) for n in lengths if n >= self.length_rule.min_length], default=1
            )
            axis = Axis("review", None, pd.RangeIndex(1, width + 1))
            if is_lazy(container):
                work = partial(self._of_chunk, width=width)
                cells = defer(Stack.of(container), work, keys, work(runs, []))
                return container.summary(keys.cross(Keys.grid([axis])), cells)

            # A Dataset has a cell for every review; a frame has rows only for those reached.
            table = self._table(runs, container.warnings, width)
            shown = (table["n"] > 0) | (np.arange(width) == 0)
            series, position = np.nonzero(shown | isinstance(container, ArrayContainer))
            rows = {name: values[series, position] for name, values in table.items()}
            rows = fields.present(rows, runs.durations[series])
            return container.summary(keys.take(series).beside(axis, position), rows)

    def _of_chunk(self, runs: Runs, warnings: Messages, width: int) -> dict[str, NDArray[Any]]:
        table = self._table(drop_missing(runs, warnings), warnings, width)
        return fields.present(table, runs.durations[:, None], lazy=True)

    def _table(self, runs: Runs, warnings: Messages, width: int) -> dict[str, Floats]:
        self.length_rule.warn_short(runs, warnings)
        warn_empty(runs, warnings)
        shape, overflow = (len(runs.keys), width), np.zeros(len(runs.keys), dtype=bool)
        table = {name: np.full(shape, _UNREACHED.get(name, np.nan), float) for name in self.fields}
        for series, values in runs.tiles():
            scaled, scale = runs.scaled(series, values)
            found = self._reviews(scaled)
            overflow[series] = len(found) > width
            for position, review in enumerate(found[-width:]):
                for name in table.keys() & review.keys():
                    table[name][series, position] = fields.unscale(name, review[name], scale)
        if overflow.any():
            warnings.append(
                f"Left out the earliest reviews of {runs.keys.places(overflow)}: a Dask-backed "
                "result has room only for the reviews of a run without NaN. Pass start=, or "
                "compute() the data first."
            )
        return table

    def _reviews(self, x: Floats) -> list[Fields]:
        if x.shape[1] >= self.length_rule.min_length:
            return self.kernel(x)
        return [{"estimate": x.mean(axis=1), "n": x.shape[1], "status": Status.TOO_SHORT}]
