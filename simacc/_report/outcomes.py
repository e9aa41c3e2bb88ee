"""Outcomes in words, such as the bottleneck station, as shares of the runs."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.table import keys_of
from simacc._data import dtypes
from simacc._data.container import Data
from simacc._data.frames.label import label_frame
from simacc._data.frames.reading import read_table
from simacc._data.keys import show
from simacc._errors import SimoutError, listing, no_warning
from simacc._report.formatting import interval_parts
from simacc._report.systems import Systems

_MAX_NAMED = 3


class Outcomes:
    def __init__(self, obj: Data, labelled: pd.DataFrame | None, confidence: float) -> None:
        """`labelled` holds the outcomes, if a reader has already set them apart."""
        texts = _outcomes_in(obj) if labelled is None else labelled
        self._texts = texts.astype(object).where(texts.notna(), "blank")
        self._confidence, self._shares = confidence, dict[Hashable, pd.DataFrame]()
        self._counted = "runs" if "rep" in texts.index.names else "rows"
        for name in texts:
            with suppress(SimoutError):  # such as one run of each system
                self._shares[name] = self._shares_of(name, confidence)

    def _shares_of(self, name: Hashable, confidence: float) -> pd.DataFrame:
        with no_warning():  # the status tells
            shares: Any = self._texts[name].simout.proportion_ci(confidence=confidence)
        return pd.DataFrame(shares[["estimate", "lower", "upper", "n", "status"]])

    def table(self) -> pd.DataFrame:
        return pd.concat(self._shares, names=["response"]) if self._shares else pd.DataFrame()

    def sentences(self) -> Iterator[str]:
        for name, shares in self._shares.items():
            if not shares["status"].eq("ok").all():
                continue
            if len(shares) > self._texts[name].nunique():
                yield self._across_systems(name, len(shares))
                continue
            ranked = shares.sort_values("estimate", ascending=False, kind="stable")
            outcomes = ranked.index.get_level_values("outcome")
            parts = [f"{show(own)} in {_share(ranked.iloc[i])}" for i, own in enumerate(outcomes)]
            parts[0] += f" of the {self._counted}"
            yield f"{str(name)!r} is {listing(parts, most=_MAX_NAMED)}."

    def _across_systems(self, name: Hashable, count: int) -> str:
        """The extremes are chosen from all shares, so their intervals hold for all together."""
        shares = self._shares_of(name, 1 - (1 - self._confidence) / count)
        groups = shares.groupby(level="outcome", observed=True)
        gaps, means = groups["lower"].max() - groups["upper"].min(), groups["estimate"].mean()
        outcome = means[gaps > 0].idxmax() if (gaps > 0).any() else means.idxmax()
        own = pd.DataFrame(shares.xs(outcome, level="outcome"))
        start = f"{str(name)!r} is {show(outcome)} in"
        if not (gaps > 0).any():
            low, high = own["estimate"].min(), own["estimate"].max()
            share = " to ".join(dict.fromkeys([f"{low:.0%}", f"{high:.0%}"]))
            return f"{start} {share} of each system's {self._counted}; no difference is shown."
        systems = Systems(keys_of(own.index), np.arange(len(own)))
        most, least = int(own["lower"].argmax()), int(own["upper"].argmin())
        return (
            f"{start} {_share(own.iloc[most])} of the {self._counted} of {systems.quoted(most)}, "
            f"but in {_share(own.iloc[least])} of those of {systems.quoted(least)}."
        )


def _outcomes_in(obj: Data) -> pd.DataFrame:
    if not isinstance(obj, pd.DataFrame) or obj.columns.names not in ([None], ["response"]):
        return pd.DataFrame()
    if all(map(dtypes.kind_of_dtype, set(obj.dtypes))):  # no column can hold text
        return pd.DataFrame()
    reading = read_table(obj)
    names = reading.outcomes if reading.question is None else []
    return label_frame(reading, [], also=names)[names] if names else pd.DataFrame()


def _share(row: pd.Series[Any]) -> str:
    limits = (100 * row[name] for name in ("estimate", "lower", "upper"))
    estimate, *parts = interval_parts(*limits)
    return f"{estimate}% ({' to '.join(parts)}%)"
