"""The warning for a confidence interval from values that are all equal."""

from __future__ import annotations

from simacc._data.runs import AnySeries
from simacc._errors import Messages, StatusMessage, with_places
from simacc._stats.core.types import Mask

ALL_EQUAL = StatusMessage(
    "All values of {places} are equal, or repeat exactly, so the confidence interval has zero "
    "width. A rare event that has not yet occurred looks the same: for its probability, use "
    "proportion_ci()."
)


def warn_constant(series: AnySeries, constant: Mask, warnings: Messages) -> None:
    if constant.any():
        same_seed = " Replications that share a seed are equal too." * (series.along.role == "rep")
        message = ALL_EQUAL + same_seed
        warnings.append(with_places(message, series.keys.places(constant)))
