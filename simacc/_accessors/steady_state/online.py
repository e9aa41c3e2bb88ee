"""Batch means for a model that is still running."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simacc import _checks
from simacc._accessors.steady_state import online_pickle
from simacc._accessors.steady_state.labatch import LABATCH_MESSAGES, checked_plan
from simacc._apply.core import fields
from simacc._apply.core.estimator import ALL_EQUAL
from simacc._data import dtypes
from simacc._data.keys import plain
from simacc._data.missing import safe_scale
from simacc._data.roles import role_of
from simacc._errors import SimoutError, one_warning, plural, with_places
from simacc._stats.core.types import Fields, Floats, Status
from simacc._stats.steady_state import labatch

_BUFFER = 4096  # values per block; processing one value costs as much as a whole block


class OnlineBatchMeans:
    """A confidence interval for the steady-state mean, computed without storing the run.

    This is `abatch_ci` for observations that arrive while the model runs. It takes O(n) time and
    O(log n) memory. The results do not depend on how the run is divided among calls to `update`.
    Assumes a stationary run, so pass only observations after the warm-up period. You can pickle the
    object and continue later.

    Parameters
    ----------
    rule : {"abatch", "lbatch", "fnb", "sqrt"}, default "abatch"
        How the batches grow; see `batch_reviews`.
    start : (int, int), default (7, 5)
        The number of batches and the batch size at the first review.
    significance : float, default 0.1
        The significance level of von Neumann's test.
    confidence : float, default 0.95

    See Also
    --------
    SimoutAccessor.abatch_ci : The same interval from a stored run.
    SimoutAccessor.batch_reviews : The interim reviews of a stored run.

    References
    ----------
    Fishman, G. S. and Yarberry, L. S. (1997). An implementation of the batch means method. INFORMS
    Journal on Computing 9, 296-310.

    Alexopoulos, C. and Kim, S.-H. (2005). Review of advanced methods for simulation output
    analysis. Proceedings of the Winter Simulation Conference. Section 3.5.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> online = simacc.OnlineBatchMeans()
    >>> for _ in range(100):
    ...     online.update(rng.exponential(2, size=1000))
    >>> interval = online.ci()
    >>> online.n, round(interval.estimate, 2), round(interval.half_width, 2)
    (100000, 1.99, 0.01)
    """

    __module__ = "simacc"

    def __init__(
        self,
        rule: labatch.Rule = "abatch",
        *,
        start: tuple[int, int] = labatch.OPEN_ENDED_START,
        significance: float = 0.1,
        confidence: float = 0.95,
    ) -> None:
        self._plan = checked_plan(rule, start, significance, confidence)
        self._reviewer: labatch.Reviewer | None = None
        self._buffer: list[float] = []
        self._durations = False
        self._peak, self._scale = 0.0, 1.0  # the reviewer sees values divided by the scale

    def __repr__(self) -> str:
        return f"<OnlineBatchMeans: {self._plan.rule}, {plural(self.n, 'observation')}>"

    def __getstate__(self) -> labatch.State:
        return {
            "version": online_pickle.VERSION,
            "options": asdict(self._plan),
            "buffer": [float(value) for value in self._buffer],
            "durations": self._durations,
            "peak": float(self._peak),
            "scale": self._scale,
            "reviewer": self._reviewer.to_state() if self._reviewer else None,
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        state = online_pickle.migrated(stored)
        self._plan = labatch.Plan(**state["options"])
        self._buffer, self._durations = state["buffer"], state["durations"]
        self._peak, self._scale = state["peak"], state["scale"]
        self._reviewer = None
        if state["reviewer"] is not None:
            self._reviewer = labatch.Reviewer.from_state(self._plan, self._start, state["reviewer"])

    @property
    def _start(self) -> labatch.Shape:
        return self._plan.start or labatch.OPEN_ENDED_START

    @property
    def n(self) -> int:
        """The number of observations added so far."""
        return len(self._buffer) + (self._reviewer.n if self._reviewer else 0)

    def update(self, values: ArrayLike | _checks.Amount) -> None:
        """Add the next observation, or the next several observations in order.

        Parameters
        ----------
        values : number, timedelta, or a sequence or single column of them
            Missing values (NaN) are dropped with a warning. If an error is raised, none of the
            values is added.
        """
        if isinstance(values, float) and math.isfinite(values) and not self._durations:
            self._buffer.append(values)
        else:
            floats = self._drop_missing(values)
            if len(floats) < _BUFFER:
                self._buffer += floats.tolist()
            else:
                self._flush()
                self._feed(floats)
        if len(self._buffer) >= _BUFFER:
            self._flush()

    def ci(self) -> pd.Series[Any]:
        """The confidence interval from all observations so far.

        If you stop as soon as the interval is narrow enough, you tend to stop when it is too
        narrow. So check it rarely, for example each time the run length has doubled.

        Returns
        -------
        pandas.Series
            The fields of `abatch_ci`. Before the first review there is no interval. The status is
            then `too_short` or `no_data`, and `n_needed` is the run length at the first review.
        """
        self._flush()
        min_length = self._plan.min_length
        found = self._reviewer.final() if self._reviewer else {"n": 0}
        with one_warning() as warnings:
            if self.n < min_length:
                status = Status.TOO_SHORT if self.n else Status.NO_DATA
                found |= {"status": status, "n_needed": min_length}
                warnings.append(
                    f"A confidence interval needs {min_length} observations, but there are "
                    f"{self.n}."
                )
            elif np.all(found["status"] == Status.CONSTANT):
                warnings.append(with_places(ALL_EQUAL, "the run"))
            for name, text in LABATCH_MESSAGES.items():
                if found.get(name):
                    warnings.append(with_places(text, "the run"))
        table = self._table([found], labatch.FINAL)
        return pd.Series({name: plain(table[name].iloc[0]) for name in table}, dtype=object)

    def reviews(self) -> pd.DataFrame:
        """The reviews so far, one for each doubling of the run.

        Returns
        -------
        pandas.DataFrame
            The table of `batch_reviews`; empty before the first review.
        """
        self._flush()
        table = self._table(self._reviewer.reviews() if self._reviewer else [], labatch.REVIEW)
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="review"))

    def _table(self, rows: list[Fields], names: tuple[str, ...]) -> pd.DataFrame:
        scale, columns = np.array(self._scale), {}
        for name in names:
            column = np.array([np.asarray(row.get(name, np.nan)).item() for row in rows], float)
            columns[name] = fields.unscale(name, column, scale)
        return pd.DataFrame(fields.present(columns, np.full(len(rows), self._durations)))

    def _drop_missing(self, values: Any) -> Floats:
        """The values in float64, without NaN. An error leaves the state unchanged."""
        floats, durations = _as_floats(values)
        finite = np.isfinite(floats)
        n_missing = len(floats) - np.count_nonzero(finite)
        if n_missing and np.isinf(floats).any():
            raise SimoutError(
                f"There is an infinite value at position {np.isinf(floats).argmax()} of this "
                "update, so no mean exists. Remove it and call again. None of these values was "
                "added."
            )
        if n_missing < len(floats):
            if self.n and durations != self._durations:
                raise SimoutError("Numbers and timedeltas cannot be mixed. Convert one of them.")
            self._durations = durations
        if n_missing:
            with one_warning() as warnings:
                warnings.append(
                    "Left out missing values (NaN) in update. If they are not missing at random, "
                    "the result is biased. Drop or fill them yourself to avoid this warning."
                )
        return floats[finite] if n_missing else floats

    def _flush(self) -> None:
        if self._buffer:
            self._feed(np.array(self._buffer))
            self._buffer = []

    def _feed(self, floats: Floats) -> None:
        seen, self._peak = self._peak, max(self._peak, floats.max(), -floats.min())
        scale = float(safe_scale(np.array(self._peak)))
        if self._reviewer and seen and scale != self._scale:
            self._reviewer.rescale(self._scale / scale)
        self._scale = scale
        x = floats[None] if scale == 1 else floats[None] / scale
        if self._reviewer is None:
            self._reviewer = labatch.Reviewer(self._plan, self._start, x[:, 0])
        self._reviewer.update(x)


def _as_floats(values: Any) -> tuple[Floats, bool]:
    """One series in float64, and whether it holds durations."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series):
        values = np.atleast_1d(values)
        if values.ndim > 1:
            raise SimoutError(
                f"update takes one series, but these values have shape {values.shape}. Keep an "
                "OnlineBatchMeans for each response and each run."
            )
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False), False
        values = pd.Series(values)
    if values.index.nlevels > 1 and any(
        values.index.get_level_values(name).nunique() > 1
        for name in values.index.names
        if role_of(name) in ("system", "rep")
    ):
        raise SimoutError("update takes one run, but these values contain several. Pass one.")
    kind = dtypes.kind_of(values)
    if kind not in ("number", "duration"):
        raise dtypes.not_numeric(values, values.name)
    return dtypes.to_floats(values, kind), kind == "duration"
