"""What a search found, in words, a table and a plot."""

from __future__ import annotations

import textwrap
from typing import Any, NamedTuple

import pandas as pd

from simacc._apply.core.fields import in_words
from simacc._apply.table import last_digits, rounded
from simacc._data.keys import show
from simacc._errors import listing
from simacc._live.select import GivenTarget
from simacc._plots import require_matplotlib
from simacc._plots.specs import Course, Drawn, Profile, Target

_SOUND = ("ok", "constant")
_MOST_ROWS = 20


class Goal(NamedTuple):
    values: str
    minimize: bool
    targets: list[GivenTarget]
    confidence: float


class Search:
    """The result of `search`. Print it for a summary.

    Attributes
    ----------
    best : dict or None
        The chosen design, as the model takes it. None if no design was shown to meet the targets.
    candidate : dict
        The design that `table` describes: `best`, or else the last that was tested.
    table : pandas.DataFrame
        The result of `replication_ci` on the fresh runs of that design, with a row per response.
    edges : dict
        "lower" or "upper", for each factor that this design has at an end of its range.
    observations : pandas.DataFrame
        All runs, labelled as by `replicate`. The search chose them by their results, so only
        `table` is free of that bias.

    Examples
    --------
    >>> def model(design, rng):
    ...     return {"cost": design["size"] + rng.exponential(100 / design["size"], 20).mean()}
    >>> simacc.search(model, {"size": range(1, 7)}, budget=100, minimize=True, seed=1).edges
    {'size': 'upper'}
    """

    __module__ = "simacc"

    def __init__(
        self,
        goal: Goal,
        candidate: dict[str, Any],
        verdict: str,
        table: pd.DataFrame,
        observations: pd.DataFrame,
        *,
        edges: dict[str, str],
        counts: tuple[int, int, int],  # all runs, their designs, and the fresh runs
        course: Course,
        profiles: list[Profile],
    ) -> None:
        self.best = candidate if verdict == "yes" else None
        self.candidate, self.table, self.observations = candidate, table, observations
        self.edges, self._goal, self._verdict = edges, goal, verdict
        self._counts, self._course, self._profiles = counts, course, profiles

    @property
    def guarantee(self) -> str:
        """What holds, and with what confidence."""
        level = f"{100 * self._goal.confidence:g}%"
        text = (
            f"Each {level} interval is from {self._counts[2]:,} fresh runs, which took no part in "
            "the choice."
        )
        if self._goal.targets and self.best is not None:
            risk = 100 * (1 - self._goal.confidence)
            text += f" The chance of naming a design that misses a target is at most {risk:.3g}%."
        return f"{text} A better design may exist."

    @property
    def _targets(self) -> str:
        return " and ".join(
            f"mean {own.response} {own.argument.replace('_', ' ')} {own.value:g}"
            for own in self._goal.targets
        )

    def _doubts(self) -> list[str]:
        found = []
        if self.best is None:
            fix = "Widen the space" if self._verdict == "no" else "Raise the budget"
            found.append(f"No design was shown to have {self._targets}. {fix}, or relax a target.")
        if names := [repr(name) for name in self.table.index[~self.table["status"].isin(_SOUND)]]:
            found.append(
                f"The {self._counts[2]:,} fresh runs give no sound interval for {listing(names)}. "
                "Run the design further, with run_until(model, {'chosen': found.candidate}, ...)."
            )
        return found

    def __repr__(self) -> str:
        goal, (runs, designs, _) = self._goal, self._counts
        levels = ", ".join(
            f"{name}={show(getattr(level, '__name__', level))}"
            for name, level in self.candidate.items()
        )
        work = f"{runs:,} runs of {designs:,} designs"
        if self.best is None:
            outcome = "misses a target" if self._verdict == "no" else "is too close to call"
            first = f"After {work}, the last candidate {outcome}: {levels}."
        else:
            mean = "" if goal.values in self.candidate else "mean "
            first = (
                f"The design with the {'lowest' if goal.minimize else 'highest'} {mean}"
                f"{goal.values} found in {work} is {levels}."
            ) + f" Fresh runs show that it has {self._targets}." * bool(goal.targets)
        ends = listing([f"the {end} end of {name}" for name, end in self.edges.items()], most=6)
        edge = f"It lies at {ends}. If you can, widen the space there." * bool(ends)
        above, below = (
            "\n".join(textwrap.fill(text, 80) for text in texts if text)
            for texts in ([first, edge], [*self._doubts(), self.guarantee])
        )
        return "\n\n".join([above, self._shown().to_string(max_rows=_MOST_ROWS), below])

    def _shown(self) -> pd.DataFrame:
        table, rows = self.table, []
        for row, last in zip(
            table.itertuples(), last_digits(table.lower, table.upper), strict=True
        ):
            own: Any = row
            estimate, *limits = rounded(own.estimate, own.lower, own.upper, last)
            interval = "did not vary" if own.status == "constant" else " to ".join(limits)
            rows.append(
                [estimate, interval + f" ({in_words(own.status)})" * (own.status not in _SOUND)]
            )
        columns = ["mean", f"{100 * self._goal.confidence:g}% interval"]
        return pd.DataFrame(rows, table.index.rename(None), columns)

    def plot(self, *, ax: Target = None) -> Drawn:
        """Plot the progress of the search, and the response along each factor near the design.

        The curves are those of the search's fit. They have no interval, since the search chose its
        runs by their results.

        Parameters
        ----------
        ax : array of Axes or Figure, optional
            An Axes for the progress and one for each curve, or an empty Figure to fill. By default
            a new pyplot figure.

        Returns
        -------
        array of Axes

        Examples
        --------
        >>> def model(design, rng):
        ...     return {"cost": design["size"] + rng.exponential(100 / design["size"], 20).mean()}
        >>> found = simacc.search(model, {"size": range(1, 40)}, budget=100, minimize=True, seed=1)
        >>> [ax.get_xlabel() for ax in found.plot()]
        ['run', 'size']
        """
        require_matplotlib("Search.plot")
        from simacc._plots.draw.search import draw

        return draw(ax, self._course, self._profiles)
