"""The result of choosing among systems."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simacc._data.container import by_slice
from simacc._data.keys import plain, show
from simacc._errors import Messages, listing
from simacc._plots import require_matplotlib
from simacc._plots.prepare.panels import check_panel_count
from simacc._plots.specs import Drawn, EliminationPlot, Panel, RowLabels, Target
from simacc._stats.core.source import SelectionState
from simacc._stats.core.types import Floats, Mask

_MAX_LINES = 10
_MAX_ROWS = 40


@dataclass(frozen=True, eq=False)
class SliceResult:
    """The result of the selection for one slice of the data."""

    place: str
    systems: pd.Index
    state: SelectionState
    n_more: Floats  # what each system needs beyond the available values
    subset: bool  # several survivors are an answer, not a tie
    zone: str  # the name of the argument whose value `find_zone` searches for
    find_zone: Callable[[], float | pd.Timedelta | None]
    anytime: bool  # the guarantee also holds for a zone that is chosen after seeing the data
    obstacle: str = ""  # why these values cannot decide, however many there are

    @cached_property
    def survivors(self) -> list[Hashable]:
        return [plain(label) for label in self.systems[self.state.surviving]]

    @property
    def decided(self) -> bool:
        return self.state.finished and len(self.survivors) == 1

    @property
    def tied(self) -> bool:
        return self.state.finished and len(self.survivors) > 1 and not self.subset

    @cached_property
    def settles_at(self) -> float | pd.Timedelta | None:
        return self.find_zone()

    @property
    def reason(self) -> str | None:
        names = self._names(self.state.surviving)
        if self.decided or self.obstacle:
            return self.obstacle or None
        if not self.survivors:
            return "No system meets the targets."
        if self.tied:
            return f"Tied: {names} ended equal. Choose one of them at random."
        if self.state.finished:
            return f"Kept {names}: the data rules out none of these as the best."
        return f"Undecided: the data ended with {names} still in contention."

    def sentences(self, unit: str) -> list[str]:
        text = self.reason or f"Selected {self._names(self.state.surviving)}."
        advice = (
            []
            if self.state.finished or self.obstacle
            else [f"- {line}" for line in self._advice(unit)]
        )
        return [f"{self.place}: {text}" if self.place else text, *advice]

    def elimination_plot(self, name: str) -> EliminationPlot:
        ending = "selected" if self.decided else "tied" if self.tied else "kept"
        return EliminationPlot(
            RowLabels(name, [str(plain(label)) for label in self.systems]),
            self.state.n_used,
            self.state.surviving,
            ending if self.state.finished else "in contention",
        )

    def blocked(self, obstacle: str) -> SliceResult:
        """The result with every system still in contention."""
        state = replace(self.state, eliminated_at=self.state.eliminated_at * np.nan, finished=False)
        return replace(self, state=state, find_zone=lambda: None, obstacle=obstacle)

    def _names(self, which: Mask) -> str:
        return listing([show(label) for label in self.systems[which][:6]], int(which.sum()), most=6)

    def _shortfalls(self) -> str:
        each = np.unique(self.n_more[self.state.surviving])
        if len(each) == 1:
            return f"{each[0]:.12g} of each system in contention"
        short = np.flatnonzero(self.n_more)
        counts = [f"{self.n_more[i]:.12g} of {show(self.systems[i])}" for i in short[:4]]
        return ", ".join(counts) + (", and n_more of the others" if len(short) > 4 else "")

    def _advice(self, unit: str) -> Iterator[str]:
        if not self.state.surviving.all():
            yield f"Eliminated: {self._names(~self.state.surviving)}."
        bound = "" if self.state.bound == "exactly" else f"{self.state.bound} "
        yield f"Add {unit}s and call again: {bound}{self._shortfalls()}."
        if self.settles_at is not None and self.anytime:
            yield f"Or accept a system within {self.settles_at} of the best: pass that as delta."
        elif self.settles_at is not None:
            yield (
                f"This data would have been enough for {self.zone}={self.settles_at} (a hint for "
                "planning, not a guarantee)."
            )


class Selection:
    """The selected system, or the surviving systems and how much more data they need.

    Selection methods return it; do not construct it directly. Where the data has further axes or
    several responses, `best`, `decided`, `tied`, `reason`, `survivors` and `settles_at` hold an
    entry for each, as a Series for pandas input and a DataArray for xarray input.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per system. `estimate` is the mean of the `n_used` values that the procedure read, and
        `eliminated_at` the stage at which the system was eliminated (NaN for a survivor).
        `n_needed` is the total number of values that the system needs. For a sequential procedure
        it is an upper bound, once every system has its first stage, unless the procedure says
        otherwise. `n_more` is how many of those are not yet in the data. With targets,
        `verdict` says whether the system meets them all: "yes", "no" or "undecided".
    guarantee : str
        The statistical guarantee of a decided result, in one sentence.
    warnings : list of str
        What the data says about the result, such as that unread values contradict it. These are
        also issued as a warning, and shown when the result is printed.
    observations : pandas.DataFrame or None
        The observations that `simacc.select` drew from the model; None for a selection on recorded
        data.

    See Also
    --------
    SimoutAccessor.kn_select : Select the best system from recorded replications.
    simacc.select : Run a selection procedure on a model.

    Examples
    --------
    >>> costs = simacc.models.inventory_study(reps=12, seed=1)
    >>> choice = costs.simout.kn_select(delta=1, minimize=True)
    >>> choice.decided, choice.best, choice.survivors
    (False, None, ['(20, 40)', '(20, 80)'])
    """

    __module__ = "simacc"

    def __init__(
        self,
        *,
        table: pd.DataFrame,
        guarantee: str,
        outcomes: Sequence[SliceResult],
        template: Any,  # the number of each outcome, labelled; None if there is no further axis
        unit: str,
        warnings: Messages,
        n_factors: int,  # the last levels of the table's index, which name a system
    ) -> None:
        self.table = table
        self.guarantee = guarantee
        self.warnings = warnings
        self._n_factors = n_factors
        self.observations: pd.DataFrame | None = None
        self._outcomes, self._template, self._unit = outcomes, template, unit

    def _withhold(self, obstacles: list[str]) -> Selection:
        pairs = zip(self._outcomes, obstacles, strict=True)
        self._outcomes = [own.blocked(f"Undecided: {why}.") if why else own for own, why in pairs]
        is_open = np.repeat(list(map(bool, obstacles)), [len(o.systems) for o in self._outcomes])
        self.table.loc[is_open, ["estimate", "eliminated_at"]] = np.nan
        return self

    @property
    def best(self) -> Any:
        """The selected system's label, a tuple for several factors; None until there is one."""
        return self._each(
            "best", lambda outcome: outcome.survivors[0] if outcome.decided else None, object
        )

    @property
    def decided(self) -> Any:
        """Whether the procedure ran to its end and left a single system."""
        return self._each("decided", lambda outcome: outcome.decided, bool)

    @property
    def tied(self) -> Any:
        """Whether the procedure ran to its end and left several systems exactly tied."""
        return self._each("tied", lambda outcome: outcome.tied, bool)

    @property
    def reason(self) -> Any:
        """Why `best` is None, in a sentence; None if a system was selected."""
        return self._each("reason", lambda outcome: outcome.reason, object)

    @property
    def survivors(self) -> Any:
        """The labels of the systems that have not been eliminated, as a list."""
        return self._each("survivors", lambda outcome: list(outcome.survivors), object)

    @property
    def settles_at(self) -> Any:
        """The smallest `delta` with which the procedure would have finished on this data.

        A hint for planning: a `delta` that is chosen after seeing the data has no guarantee, except
        in `anytime_select`. It is found on first use, to three digits, by bisection. For a
        procedure that was given a ratio it is that ratio. None if there is no such value, as when a
        first stage is incomplete.
        """
        return self._each("settles_at", lambda outcome: outcome.settles_at, object)

    def plot(self, *, ax: Target = None) -> Drawn:
        """Plot when each system was eliminated: a bar up to its `n_used`, with survivors on top.

        The bar of an eliminated system ends in a cross, and that of the selected system in a star.
        While the result is undecided, the bars of the surviving systems end in arrows.

        Parameters
        ----------
        ax : Axes, array of Axes or Figure, optional
            An Axes for each entry of `best`, or an empty Figure to fill. By default a new pyplot
            figure.

        Returns
        -------
        Axes, or an array with one for each entry of `best`

        See Also
        --------
        table : The same numbers as a table.
        SimoutAccessor.plot_ci : Plot confidence intervals.

        Examples
        --------
        >>> costs = simacc.models.inventory_study(reps=500, seed=1)
        >>> ax = costs.simout.kn_select(delta=1, minimize=True).plot()
        >>> ax.get_yticklabels()[0].get_text()
        '(20, 80)'
        """
        require_matplotlib("Selection.plot")
        from simacc._plots.draw.selection import draw

        check_panel_count(len(self._outcomes))
        name = ", ".join(map(str, self.table.index.names[-self._n_factors :]))
        used = f"{self._unit}s used"
        return draw(
            ax,
            [
                Panel(outcome.place, used, False, outcome.elimination_plot(name))
                for outcome in self._outcomes
            ],
        )

    def _each(self, name: str, read: Callable[[SliceResult], Any], dtype: type) -> Any:
        template = self._template
        if template is None:
            return read(self._outcomes[0])
        entries: NDArray[Any] = np.fromiter(map(read, self._outcomes), dtype, len(self._outcomes))
        return by_slice(template, entries, name)

    def _sentences(self) -> list[str]:
        lines = [
            line
            for outcome in self._outcomes[:_MAX_LINES]
            for line in outcome.sentences(self._unit)
        ]
        if len(self._outcomes) > _MAX_LINES:
            lines.append(f"And {len(self._outcomes) - _MAX_LINES} more: see .best and .decided.")
        return [*lines, *(f"Warning: {text}" for text in self.warnings)]

    def _readable_table(self) -> pd.DataFrame:
        stages = [
            "-" if np.isnan(stage) else f"{stage:.0f}" for stage in self.table["eliminated_at"]
        ]
        table = self.table.assign(eliminated_at=stages)
        return table if table["n_more"].any() else table.drop(columns="n_more")

    def __repr__(self) -> str:
        lines = [textwrap.fill(line, 88) for line in [*self._sentences(), self.guarantee]]
        return "\n".join([*lines, "", self._readable_table().to_string(max_rows=_MAX_ROWS)])

    def _repr_html_(self) -> str:
        summary = "<br>".join(html.escape(line) for line in self._sentences())
        table = self._readable_table().to_html(max_rows=_MAX_ROWS, escape=True)
        # The classes keep a notebook from typesetting labels that hold dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{summary}</strong></p><p>{html.escape(self.guarantee)}</p>{table}</div>"
        )
