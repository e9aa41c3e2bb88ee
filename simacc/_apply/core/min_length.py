"""The minimum series length of a method, and the errors and warnings for shorter series."""

from __future__ import annotations

from dataclasses import dataclass

from simacc._data.runs import AnySeries
from simacc._errors import Messages, SimoutError, StatusMessage, plural


@dataclass(frozen=True)
class MinLength:
    name: str  # for messages, with the arguments that set `min_length`: "obm_ci(m=50)"
    min_length: int  # the shortest series that the method takes
    hint: str  # what to do about one that is too short

    def check_length(self, runs: AnySeries, longest: int | None = None) -> None:
        """Raise if there is data, but no series is long enough. Lazy runs need `longest`."""
        longest = runs.lengths.max() if longest is None else longest
        if 0 < longest < self.min_length:
            which = "the data has" if len(runs.keys) == 1 else "no series has more than"
            raise SimoutError(
                f"{self.name} needs at least {plural(self.min_length, unit_of(runs))}, but {which} "
                f"{longest}. {self.hint}"
            )

    def require(self, runs: AnySeries, longest: int | None = None) -> None:
        """Like `check_length`, but also raise if there is no data.

        This is for methods whose result has no status to report that.
        """
        if not (runs.lengths.max() if longest is None else longest):
            raise SimoutError(f"{self.name} has nothing to work on: every value is missing.")
        self.check_length(runs, longest)

    def warn_short(self, runs: AnySeries, warnings: Messages) -> None:
        short = (runs.lengths > 0) & (runs.lengths < self.min_length)
        if short.any():
            needs = plural(self.min_length, unit_of(runs))
            text = f"Too short for {self.name}, which needs {needs}: {runs.keys.places(short)}."
            warnings.append(StatusMessage(f"{text} {self.hint}"))


def warn_empty(runs: AnySeries, warnings: Messages) -> None:
    if not runs.lengths.all():
        warnings.append(
            f"No data for {runs.keys.places(runs.lengths == 0)}: every value is missing. Check "
            "that it was recorded, or leave it out."
        )


def unit_of(runs: AnySeries) -> str:
    return "replication" if runs.along.role == "rep" else "observation"
