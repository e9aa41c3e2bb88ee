"""Whether data holds replications or long runs, for the methods that take either."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from simacc import _checks
from simacc._data.container import Data, read
from simacc._data.roles import RequiredAxes, role_of
from simacc._errors import SimoutError


@dataclass(frozen=True)
class DataKind:
    long_run: bool  # a named obs axis, and no replications
    replicated_runs: bool  # several replications, each of several observations
    plain_rows: bool  # nothing says whether the rows are replications or one run


def data_kind(obj: Data, caller: str, values: list[Hashable] | None = None) -> DataKind:
    """Classify the data by its axes alone. Plain rows and batches count as replications."""
    container = read(obj, RequiredAxes(), caller, [], values=values)
    keys, along = container.structure.keys, container.structure.along
    has_obs = along.role == "obs" and container.spans.max() > 1
    rep = keys.find("rep")
    replicated = rep is not None and len(rep.labels) > 1
    named = not container.structure.assumed and along.name is not None
    return DataKind(
        long_run=has_obs and named and not replicated and role_of(along.name) != "batch",
        replicated_runs=has_obs and replicated,
        plain_rows=has_obs and not named and not replicated,
    )


def requested_method(
    method: object, takes: Mapping[str, tuple[str, ...]], **options: object
) -> str | None:
    """The method that was named, or that an option implies; None if the axes must decide.

    `takes` gives the options of each method.
    """
    chosen: str | None = None if method is None else _checks.choice("method", method, takes)
    for option, value in options.items():
        owner = next(name for name in takes if option in takes[name])
        if value is not None and chosen not in (None, owner):
            raise SimoutError(
                f"{option} belongs to method={owner!r}, not to {chosen!r}. Leave one of them out."
            )
        chosen = chosen if value is None else owner
    return chosen
