"""The one search for rows below a table that summarize it, by their labels or their values."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simacc._data.frames.table import TableReading
from simacc._data.keys import show
from simacc._data.roles import named_like_summary
from simacc._errors import Message, listing
from simacc._stats.core.types import Floats

MOST_ROWS = 8
_LEAST_DATA = 3


def cautions(reading: TableReading) -> Iterator[Message]:
    """For summaries in a frame, as describe(), margins=True or pd.read_excel leave them."""
    frame, responses = reading.frame, list(reading.responses)
    for key in filter(None, [reading.find("rep"), reading.counter]):
        if key.values.dtype.kind != "O":
            continue
        last = key.take(np.arange(max(0, len(frame) - MOST_ROWS - 2), len(frame))).unique()
        words = [show(word) for word in last if word == "All" or named_like_summary(word)]
        if words and any(map(str.isdigit, str(key.take(np.array([0]))[0]))):
            yield Message(
                f"The rows labelled {listing(words)} seem to be summaries, but were read as data. "
                "Drop them, or rename them if they are not.",
                code="summary_rows",
            )
    if reading.keys or not 0 < len(responses) <= 500 or len(frame) > 100_000:
        return
    if pd.isna(reading.column(responses[0]).to_numpy()[-MOST_ROWS - 2 : -1]).any():
        table = np.array([reading.floats(i) for i in responses]).T
        filled = np.flatnonzero(~np.isnan(table).all(axis=1))
        gaps = (np.flatnonzero(np.diff(filled) > 1) + 1).tolist()
        if gaps and (n := count(table[filled], gaps)):
            yield Message(
                f"The rows from {show(frame.index[filled[-n]])} on seem to be summaries of those "
                f"above, but were read as data. Drop them with .iloc[:{filled[-n - 1] + 1}].",
                code="summary_rows",
            )


def count(table: Floats, gaps: list[int]) -> int:
    """How many of the last rows are summaries.

    `gaps` are the rows that follow an empty line. A value can equal a rounded mean by chance, so
    the evidence must be stronger where no empty line sets the rows apart.
    """
    n = len(table)
    for start in range(max(_LEAST_DATA, n - MOST_ROWS), n):
        chances = _chances(table[:start], table[start:])
        if start in gaps and chances.prod() < 0.05:
            return n - start
        if (chances < 1).all() and chances.prod() < 1e-6:
            return n - start
    return 0


@np.errstate(all="ignore")
def _chances(data: Floats, rows: Floats) -> Floats:
    """For each row, roughly the chance that data would agree so well with a statistic."""
    varies = np.fmax.reduce(data, axis=0) > np.fmin.reduce(data, axis=0)
    data, rows = data[:, varies], rows[:, varies]
    n = np.count_nonzero(~np.isnan(data), axis=0)
    mean, sd = np.nanmean(data, axis=0), np.nanstd(data, axis=0, ddof=1)
    total = mean * n
    statistics = [mean, total, sd, sd * np.sqrt(1 - 1 / n), sd**2, sd / np.sqrt(n)]
    # These equal a value of the data, so they are no evidence, but they may accompany the others.
    weak = [np.nanmin(data, axis=0), np.nanmax(data, axis=0), np.nanmedian(data, axis=0), n]
    chances = np.ones(len(rows))
    for i, row in enumerate(rows):
        filled = np.isfinite(row)
        if not filled.any():
            continue
        unit = np.array([_last_digit(value) for value in row[filled]])
        for value in [*weak, *statistics]:
            agrees = np.abs(row - value)[filled] <= 0.51 * unit
            if 2 * agrees.sum() > len(agrees):  # keys and counts beside them need not agree
                is_weak = any(value is each for each in weak)
                # A sum lies far from the data, so even a whole number is unlikely to match it.
                spread = np.maximum(sd, np.abs(value - mean)) if value is total else sd
                own = np.minimum(unit / spread[filled], 0.9)[agrees].prod()
                chances[i] = min(chances[i], 0.9 if is_weak else own)
    return chances


def _last_digit(value: float) -> float:
    """The place value of the last digit that was written, or of the twelfth."""
    mantissa, exponent = f"{value:.11e}".split("e")
    return min(1.0, 10.0 ** (int(exponent) - len(mantissa.split(".")[1].rstrip("0"))))
