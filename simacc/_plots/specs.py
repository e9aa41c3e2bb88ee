"""What a plot shows: numbers and their labels, without any styling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar

import pandas as pd
from numpy.typing import NDArray

from simacc._errors import SimoutError
from simacc._stats.core.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

Target: TypeAlias = "Axes | Sequence[Axes] | NDArray[Any] | FigureBase | None"
# An Axes or an array of Axes. Which one depends on the data, so the type is Any.
Drawn: TypeAlias = Any
C = TypeVar("C")
_MAX_PANELS = 120


@dataclass(frozen=True)
class Panel(Generic[C]):
    title: str
    quantity: str  # what the values measure
    durations: bool  # whether the values are timedeltas, in seconds
    content: C


class IntervalPlot(NamedTuple):
    estimate: Floats
    lower: Floats  # NaN or infinite where there is no limit
    upper: Floats
    status: NDArray[Any]

    def take(self, rows: Ints) -> IntervalPlot:
        return IntervalPlot(*(field[rows] for field in self))


class Caption(NamedTuple):
    """The words around the name of a response that say what is estimated."""

    before: str
    after: str
    percent: bool = False  # the values are fractions, to be shown as percentages

    def of(self, response: str) -> str:
        return self.before + response + self.after


class RowLabels(NamedTuple):
    """The rows that all panels of a plot share."""

    name: str
    labels: list[str]


class RowIntervals(NamedTuple):
    rows: Ints
    intervals: IntervalPlot


class LineLabels(NamedTuple):
    """The horizontal axis and the lines that all panels of a plot share."""

    x: pd.Index  # named for the axis
    ticks: list[str] | None  # for labels without a scale, where x only counts them
    lines: list[str]
    ranks: Ints | None  # the order of the lines, if they are the levels of one numeric axis


class Line(NamedTuple):
    number: int  # among the lines of `LineLabels`
    x: pd.Index
    intervals: IntervalPlot
    band: Floats | None  # two rows: the limits that hold for the whole curve


class Fan(NamedTuple):
    number: int  # among the lines of `LineLabels`
    x: pd.Index
    levels: list[float]  # in rising order
    quantiles: list[IntervalPlot]


class Distribution(NamedTuple):
    """The values of one system, reduced to what any kind of plot needs."""

    number: int  # among the lines or rows
    x: Floats  # some values in order, the extremes among them
    shares: Floats  # of the values up to each of these
    margin: float  # of a band for all shares together; NaN if it cannot be trusted
    edges: Floats  # of the bins, which the systems of a response share
    heights: Floats  # the share of the values in each bin
    percentiles: Floats  # at 5, 25, 50, 75 and 95%
    mean: float


class Map(NamedTuple):
    """A row per level of y and a column per level of x. A cell without a result is NaN."""

    estimate: Floats
    half_width: Floats
    is_doubted: Mask
    marks: dict[str, Mask]  # the cells that may be "lowest", "highest" or "best"


class Front(NamedTuple):
    labels: list[str]
    x: IntervalPlot
    y: IntervalPlot
    is_dominated: Mask


class Spread(NamedTuple):
    rows: Ints
    values: list[Floats]  # the values of each row
    mean: IntervalPlot
    low: IntervalPlot
    high: IntervalPlot


class Curve(NamedTuple):
    label: str
    x: pd.Index  # named for the axis
    y: Floats


class Smoothed(NamedTuple):
    curves: list[Curve]
    truncation: pd.Index | None  # the label of the first observation that is kept
    annotation: str


class Diagnosis(NamedTuple):
    traces: list[Curve]
    cusums: list[Curve]
    correlations: list[Curve]  # empty for a constant run
    band: float


class Band(NamedTuple):
    label: str
    x: pd.Index
    intervals: IntervalPlot


class Convergence(NamedTuple):
    band: Band
    reached_at: int | None = None  # the count from which the intervals are as precise as asked


class EliminationPlot(NamedTuple):
    systems: RowLabels
    n_used: Ints
    surviving: Mask
    ending: str  # what the survivors are: "selected", "tied", "kept" or "in contention"


def check_panel_count(count: int, advice: str = "") -> None:
    if count > _MAX_PANELS:
        advice = advice or (
            "If the columns are replications or systems, say so, as in .rename_axis(columns='rep')."
        )
        raise SimoutError(
            f"This plot would have {count} panels, but the maximum is {_MAX_PANELS}. Select some "
            f"systems or responses first. {advice}"
        )


class Course(NamedTuple):
    """The progress of a search."""

    response: str
    values: Floats  # of each run, in order
    runs: Floats  # after so many,
    means: Floats  # the best design had this fitted mean


class Profile(NamedTuple):
    """A fitted response along one factor, through the design that a search chose."""

    response: str
    factor: str
    levels: pd.Index
    means: Floats
    chosen: int
    targets: list[float]
