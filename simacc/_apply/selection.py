"""Ranking and selection on recorded data, and its result."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc._apply.core import fields
from simacc._apply.core.estimator import MinLength, unit_of
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.core.systems import Along, Over, SystemGroups, open_system_groups
from simacc._apply.core.truncate import heads
from simacc._data import dtypes
from simacc._data.container import Data, by_slice, read
from simacc._data.keys import plain, show
from simacc._data.missing import safe_scale
from simacc._data.roles import RequiredAxes
from simacc._data.runs import Runs
from simacc._errors import Messages, SimoutError, listing, one_warning
from simacc._plots import require_matplotlib
from simacc._plots.specs import Drawn, EliminationPlot, Panel, RowLabels, Target, check_panel_count
from simacc._stats.comparison.skewness import all_equal
from simacc._stats.core.search import smallest_rounded
from simacc._stats.core.source import SelectionState, TableSource
from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.selection import checks
from simacc._stats.selection.anytime import Feasibility

# The result of choosing among systems.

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


# Running a selection procedure on every slice of the data.

_MAX_SCALE_RATIO = 1e40  # between an argument and the data; beyond it, squares overflow
_CONSTANT_FIRST_STAGE = (
    "The first stage of {places} does not vary, so its variance is taken as zero. But later values "
    "differ, so the guarantee does not hold. Raise n0, or for successes and failures use "
    "bernoulli_select."
)
_CONTRADICTED = (
    "The rest of the data contradicts this selection: over all values, {places} did better than "
    "the system that was kept. The first values may lack a rare outcome, or hold a warm-up. "
)
_CORRELATED = (
    "Successive replications of {places} are strongly correlated, so the guarantee does not hold. "
    "If they are the observations of one run, use kn_plus_plus_select, or batch_means() first."
)
_SKEWED = (
    "The replications of {places} are skewed, so the guarantee does not hold. Use the anytime "
    "procedure, which allows for that, or raise n0."
)
_COPIES = {
    "rep": "Within each system all replications are equal ({places}), so the selection takes the "
    "means as exact. If they share a seed, give each its own.",
    "obs": "Within each system all observations are equal ({places}), so the selection takes the "
    "means as exact. If an event has not occurred yet, run for longer.",
}
_FIRST_LOADED = 2**16


@dataclass(frozen=True)
class IndifferenceZone:
    """The name and the valid range of the argument that sets the indifference zone."""

    name: str = "delta"
    floor: float = 0.0
    ceiling: float = math.inf


@dataclass(frozen=True)
class SelectionMethod:
    """A selection procedure, and the information needed to run it."""

    name: str  # for messages, with the arguments that set `min_length`: "kn_select(n0=10)"
    # Takes a Source, `scaled_args` and `systems`, and selects the largest.
    run: Callable[..., SelectionState]
    scaled_args: Mapping[str, float | pd.Timedelta]  # arguments in the units of the estimates
    minimize: bool
    min_length: int  # observations per system that the procedure needs to start
    paired: bool  # it reads the j-th replications of different systems together
    guarantee: str
    along: Along = "rep"
    subset: bool = False  # it reads all the data, and several survivors are a valid result
    hint: str = "Run more replications, or lower n0."  # if no system has `min_length` values
    estimates: Literal["means", "successes", "wins"] = "means"  # the last two are probabilities
    zone: IndifferenceZone = field(default_factory=IndifferenceZone)  # one of `scaled_args`
    systems: Mapping[str, Hashable] = field(default_factory=dict)  # labels, passed as row numbers
    messages: Mapping[str, object] = field(default_factory=dict)  # for the flags of its state
    # If `run` judges a whole table at any time, this is the rule that draws one from a model.
    sample: Callable[..., tuple[TableSource, Ints]] | None = None
    feasibility: Mapping[Hashable, int] | None = None  # of each system, if there are targets
    if_matched: SelectionMethod | None = None  # takes its place if the replications' labels match

    @property
    def is_anytime(self) -> bool:
        return self.sample is not None

    @property
    def reads_all(self) -> bool:
        return self.subset or self.is_anytime

    @property
    def has_first_stage(self) -> bool:
        return self.min_length > 1 and not self.reads_all

    @property
    def assumes_normal(self) -> bool:
        return self.has_first_stage and self.along == "rep" and self.estimates == "means"


def select(obj: Data, procedure: SelectionMethod, over: Over = None) -> Selection:
    """Run a procedure. Dask-backed runs are loaded only as far as needed to decide every slice."""
    if procedure.along == "obs" and isinstance(obj, xr.DataArray | xr.Dataset):
        required = RequiredAxes(("obs", "system") if over is None else ("obs",))
        container = read(obj, required, procedure.name, [])
        for head in heads(container, max(_FIRST_LOADED, 4 * procedure.min_length)):
            with one_warning() as warnings:
                choice = _select(head, procedure, over)
                if not choice.table["n_more"].any():
                    return choice
                warnings.clear()
    return _select(obj, procedure, over)


def _select(obj: Data, procedure: SelectionMethod, over: Over) -> Selection:
    with open_system_groups(
        obj,
        MinLength(procedure.name, procedure.min_length, procedure.hint),
        over,
        along=procedure.along,
        keep_single_response=False,  # so that `.best` is a plain label, whatever the container
    ) as groups:
        runs, slices = groups.runs, groups.slices
        if procedure.if_matched and all(map(groups.pairing.labels_match, groups.series)):
            procedure = procedure.if_matched
        if procedure.estimates == "successes":
            _check_indicators(runs, procedure.name)
        durations = runs.durations & (procedure.estimates == "means")
        scaled_args = {
            name: dtypes.in_data_units(name, amount, durations)
            for name, amount in procedure.scaled_args.items()
        }
        selections = [
            _SliceSelection(groups, i, procedure, scaled_args) for i in range(len(slices))
        ]
        _warn_absent(groups)
        warnings = _warnings_of_flags(groups, procedure, [c.state for c in selections])
        groups.container.warnings.extend(warnings)
        columns = {
            name: np.concatenate([getattr(c.state, name) for c in selections]).astype(float)
            for name in ("estimate", "n_used", "eliminated_at", "n_needed")
        }
        columns["n_more"] = np.concatenate([selection.n_more for selection in selections])
        table = pd.DataFrame(
            fields.present(columns, durations[groups.order]),
            index=groups.keys_by_slice().to_index(),
        )
        if procedure.feasibility is not None:
            codes = np.concatenate([selection.feasibility for selection in selections])
            table["verdict"] = [Feasibility(code).name.lower() for code in codes]
        return Selection(
            table=table,
            warnings=warnings,
            n_factors=len(groups.factors),
            guarantee=procedure.guarantee,
            outcomes=[
                SliceResult(
                    groups.place(i),
                    groups.labels(i),
                    selection.state,
                    selection.n_more,
                    procedure.subset,
                    procedure.zone.name,
                    selection.settles_at,
                    procedure.is_anytime,
                )
                for i, selection in enumerate(selections)
            ],
            template=groups.container.vector(slices, np.arange(len(slices)), "best")
            if slices.axes
            else None,
            unit=unit_of(runs),
        )._withhold(groups.container.doubts.obstacles(slices))


class _SliceSelection:
    """A procedure on one slice. It keeps the values, so that it can be run with another zone."""

    def __init__(
        self,
        groups: SystemGroups,
        number: int,
        procedure: SelectionMethod,
        scaled_args: Mapping[str, float],
    ) -> None:
        self._procedure, self._amounts = procedure, scaled_args
        self._by_row: dict[str, int | Ints] = {
            name: groups.row_of(number, name, label) for name, label in procedure.systems.items()
        }
        if procedure.feasibility is not None:
            known = procedure.feasibility
            self.feasibility = np.array([known[plain(label)] for label in groups.labels(number)])
            self._by_row["feasibility"] = self.feasibility
        self._durations = bool(groups.runs.durations[groups.series[number]].all())
        source = groups.log(number, paired=procedure.paired)
        self._peak = 0.0
        if procedure.estimates == "means":
            first = np.abs(source.table[:, : procedure.min_length])
            self._peak = float(np.fmax.reduce(first, axis=None, initial=0))
        self._scale = float(safe_scale(np.array(self._peak)))
        factor = -self._scale if procedure.minimize else self._scale
        self._source = source if factor == 1 else replace(source, table=source.table / factor)

        self._check_scale()
        state = self._run(scaled_args)
        if not procedure.subset:
            state = replace(state, flags={**state.flags, **self._checked(state)})
        state = replace(state, flags={**state.flags, "copies": self._copies(state)})
        if procedure.estimates != "wins":
            state = replace(state, estimate=state.estimate * factor + 0.0)  # never -0
        if procedure.has_first_stage:
            flat = {"flat_start": _varies_only_later(source, procedure.min_length)}
            state = replace(state, flags={**state.flags, **flat})
        self.state = state
        self.n_more: Floats = np.maximum(0, state.n_needed - source.lengths)

    def _checked(self, state: SelectionState) -> dict[str, Mask]:
        """What all the recorded values say against this result."""
        procedure, source, flags = self._procedure, self._source, {}
        by_rep, lengths = procedure.along == "rep", source.lengths
        if by_rep:
            flags["correlated"] = checks.correlated(source, state, paired=procedure.paired)
        if procedure.assumes_normal:
            flags["skewed"] = checks.skewed(source, state, procedure.min_length)
        # A pair is compared on the replications that both have, which leaves out the rest.
        unread = np.ptp(lengths) if procedure.is_anytime else (state.n_used < lengths).any()
        flags["contradicted"] = np.zeros(len(lengths), dtype=bool)
        if unread and procedure.feasibility is None:
            delta = self._amounts.get("delta")
            flags["contradicted"] = checks.contradicted(
                checks.as_wins(source) if procedure.estimates == "wins" else source,
                state,
                delta=None if delta is None else delta / self._scale,
                paired=procedure.paired,
                batched=not by_rep,
            )
        return flags

    def _copies(self, state: SelectionState) -> Mask:
        """Whether systems were ruled out although none varies. With targets, a cost may not."""
        procedure, source = self._procedure, self._source
        is_open = procedure.feasibility is None and procedure.estimates != "successes"
        is_open = is_open and source.lengths.min() > 1 and not state.surviving.all()
        found = is_open and all_equal(source.table[:, :2]).all() and all_equal(source.table).all()
        return np.full(source.n_systems, found)

    def _check_scale(self) -> None:
        for name, size in self._amounts.items():
            if self._peak and not 1 / _MAX_SCALE_RATIO < size / self._peak < _MAX_SCALE_RATIO:
                raise SimoutError(
                    f"{name}={size:g} is far too small or too large for values of about "
                    f"{self._peak:.3g}. Give it in the units of the data."
                )

    def _run(self, scaled_args: Mapping[str, float]) -> SelectionState:
        procedure = self._procedure
        if self._source.n_systems == 1:
            values = self._source.rows[0][: None if procedure.reads_all else procedure.min_length]
            return _single_system_state(
                np.ones_like(values) if procedure.estimates == "wins" else values
            )
        scaled = {name: size / self._scale for name, size in scaled_args.items()}
        return procedure.run(self._source, **scaled, **self._by_row)

    def settles_at(self) -> float | pd.Timedelta | None:
        procedure, zone = self._procedure, self._procedure.zone
        has_zone = procedure.is_anytime or (zone.name in self._amounts and not procedure.subset)
        if not has_zone or self.state.n_used.min() < procedure.min_length:
            return None

        def finishes(excess: float) -> bool:
            return self._run({**self._amounts, zone.name: zone.floor + excess}).finished

        given = self._amounts.get(zone.name, self._peak or 1) - zone.floor
        low, high = min(given, self._peak or 1) / 1e15, max(given, self._peak or 1) * 1e15
        excess = smallest_rounded(
            finishes, given, max(low, zone.floor / 1e12), min(high, zone.ceiling)
        )
        if excess is None:
            return None
        size = float(f"{zone.floor + excess:.15g}")
        if self._durations and procedure.estimates == "means":
            return pd.Timedelta(seconds=size)
        return size


def _varies_only_later(source: TableSource, n0: int) -> Mask:
    flat = (source.table[:, :n0] == source.table[:, :1]).all(axis=1)
    if flat.any():
        flat[flat] = np.nanmax(source.table[flat], axis=1) > np.nanmin(source.table[flat], axis=1)
    return flat


def _single_system_state(values: Floats) -> SelectionState:
    n = np.array([len(values)])
    estimate = np.array([values.mean() if len(values) else np.nan])
    return SelectionState(estimate, n, np.array([np.nan]), n.astype(float), finished=True)


def _warn_absent(groups: SystemGroups) -> None:
    sizes = np.bincount(groups.slice_of)
    lacking = sizes < len(np.unique(groups.system_of))
    if lacking.any():
        groups.container.warnings.append(
            f"Some systems are absent from {groups.slices.places(lacking)}, so the choice there is "
            "among the rest. Supply them, or analyse that part on its own."
        )


def _remedy(procedure: SelectionMethod) -> str:
    if procedure.is_anytime:
        return "Give these systems as many replications as the one that was kept."
    if procedure.along == "obs":
        return "Delete any warm-up with truncate(), and raise n0."
    if procedure.estimates == "wins":
        return "Check that all replications come from the same model."
    return "Use anytime_select, which reads all replications."


def _warnings_of_flags(
    groups: SystemGroups, procedure: SelectionMethod, states: list[SelectionState]
) -> list[str]:
    messages = {**procedure.messages, "copies": _COPIES[procedure.along]}
    if not procedure.subset:
        messages["contradicted"] = _CONTRADICTED + _remedy(procedure)
        if procedure.along == "rep":
            messages["correlated"] = _CORRELATED
    if procedure.has_first_stage:
        messages["flat_start"] = _CONSTANT_FIRST_STAGE
    if procedure.assumes_normal:
        messages["skewed"] = _SKEWED
    flags = FieldBuffer(groups.keys, (), messages)
    for series, state in zip(groups.series, states, strict=True):
        flags.store(series, dict(state.flags))
    warnings: Messages = []
    flags.close(warnings)
    return warnings


def _check_indicators(runs: Runs, name: str) -> None:
    for series, values in runs.blocks:
        other = ((values != 0) & (values != 1)) | runs.durations[series, None]
        if other.any():
            row, column = np.argwhere(other)[0]
            place = runs.along.describe(
                runs.first[series[row]] + runs.positions(series[row])[column]
            )
            raise SimoutError(
                f"{name} takes one success or failure (1 or 0) per replication, but "
                f"{runs.keys.describe(series[row])} has {values[row, column]:g} at {place}. Make "
                "indicators by a comparison such as `df < 5`; for proportions, use kn_select."
            )
