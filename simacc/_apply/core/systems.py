"""The systems of a study: their factors, their slices, and the pairing of their runs."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from simacc._apply.core.estimator import MinLength, RunValue, per_replication, warn_empty
from simacc._apply.core.per_series import replications_of, series_for
from simacc._checks import listed
from simacc._data.container import Container, Data, open_container, read
from simacc._data.keys import Axis, Keys, encode, members, plain, show
from simacc._data.missing import drop_missing
from simacc._data.roles import RequiredAxes, Role, role_of
from simacc._data.runs import Runs, pad
from simacc._errors import Fix, Message, Messages, SimoutError, listing, plural
from simacc._stats.core.source import TableSource
from simacc._stats.core.types import Floats, Ints

# The axes whose combinations are the systems: those that `over` names, or the system axis.

Over: TypeAlias = "Hashable | Sequence[Hashable] | None"


def factor_names(over: Over) -> list[Hashable]:
    """The argument `over` as a list, which is empty for None."""
    names = listed(over)
    if over is not None and not (names and all(isinstance(name, Hashable) for name in names)):
        raise SimoutError(f"over must be the name of an axis, or a list of names; got {over!r}.")
    for name in names:
        if names.count(name) > 1:
            raise SimoutError(f"over names {name!r} twice. Name each factor once.")
    return names


def with_factors_on_index(obj: Data, names: Sequence[Hashable]) -> Data:
    """A long frame with the named columns as its outer index levels. Other data is unchanged."""
    if not isinstance(obj, pd.DataFrame) or not obj.columns.is_unique:
        return obj
    plain_columns = set(obj.columns) - set(obj.index.names)
    moved = [name for name in names if name in plain_columns and role_of(name) != "system"]
    if not moved:
        return obj
    order = range(-len(moved), obj.index.nlevels)
    frame = obj.set_index(moved, append=True)
    return frame.reorder_levels([level % len(order) for level in order])


def find_factors(keys: Keys, names: Sequence[Hashable]) -> tuple[Axis, ...]:
    """The axes with these names, in their order. Without names, those of the systems."""
    if not names and keys.factors:
        return keys.factors
    factors = []
    for name in names or ["system"]:
        axis = next((axis for axis in keys.axes if axis.title == name), None)
        if axis is None and role_of(name) == "system":
            axis = keys.find("system")
        if axis is None:
            kept = [show(axis.title) for axis in keys.axes if axis.role != "response"]
            raise SimoutError(
                f"over names {name!r}, which is not an axis that tells systems apart. "
                + (f"Choose from {listing(kept, most=8)}. " if kept else "")
                + "A factor is an index level, a column or a dimension, with replications or "
                "observations at each of its levels."
            )
        if axis in factors:
            raise SimoutError(f"over names the axis {axis.title!r} twice. Name each factor once.")
        if names and not axis.labels.is_unique:
            twice = show(axis.labels[axis.labels.duplicated()][0])
            raise SimoutError(f"The label {twice} occurs twice along {name!r}. Give each its own.")
        factors.append(axis)
    return tuple(factors)


def suggest_over(keys: Keys) -> str:
    """Advice on `over`, if there are named axes without a role; otherwise empty."""
    free = [axis.name for axis in keys.axes if axis.role is None and axis.name is not None]
    if not free:
        return ""
    if len(free) == 1:
        return f"If the levels of {free[0]!r} are the systems, give over={free[0]!r}."
    return f"If the systems are the combinations of these factors, give over={free!r}."


def advice_without_system_axis(obj: Data, along: Role, method: str) -> str:
    """Advice on `over` for data that can be read, but has no system axis; otherwise empty."""
    try:
        keys = read(obj, RequiredAxes((along,)), method, []).structure.keys
    except SimoutError:
        return ""
    return "" if keys.factors else suggest_over(keys)


# The systems that are compared in each slice, and the pairing of their replications.

Along: TypeAlias = Literal["rep", "obs"]


class SystemGroups:
    """Series without missing values, grouped into slices whose members differ only by system.

    The systems are the combinations of the axes `factors`, which are among those of `keys`.
    `system` is an axis with a label per system: the only factor or else, labelled by tuples, one
    that is not among the keys. `system_of` is each series' position on it, and
    `designs.codes[f, s]` is the level of factor f in system s.
    """

    def __init__(
        self, container: Container, runs: Runs, keys: Keys, over: Sequence[Hashable] = ()
    ) -> None:
        self.container, self.runs, self.keys = container, runs, keys
        self.factors = find_factors(keys, over)
        container.doubts.compared = tuple(self.factors)
        self.factor_codes = np.array([keys.codes_of(axis) for axis in self.factors])  # by series
        if len(self.factors) == 1:
            self.designs, self.system_of = Keys.grid(self.factors), self.factor_codes[0]
            self.system = self.factors[0]
        else:
            self.designs, self.system_of = Keys(self.factors, self.factor_codes).without()
            self.system = Axis("system", "system", self.designs.to_index().to_flat_index())
        self.slices, self.slice_of = keys.without(*self.factors, *keys.derived_from(self.factors))
        self.series = members(self.slice_of, len(self.slices))  # the series of each slice
        self.order = np.concatenate(self.series)  # all series, slice after slice
        self._labels = self.system.labels.take(self.system_of)
        self.pairing = Pairing(runs, container.warnings)

    def log(self, number: int, *, paired: bool) -> TableSource:
        """The values of a slice, a row per system.

        If `paired`, a replication that is missing in one system is dropped from all. Observations
        are always paired by position, since the times may differ between systems.
        """
        by_label = paired and self.runs.along.role == "rep"
        return self.pairing.table(self.series[number], paired=by_label)

    def labels(self, number: int) -> pd.Index:
        """The systems of a slice: tuples if there are several factors."""
        return self._labels.take(self.series[number])

    def row_of(self, number: int, name: str, label: Hashable) -> int:
        """The row, within a slice, of the system `label`. Errors call the argument `name`."""
        return find_system(self.labels(number), name, label, self.place(number))

    def place(self, number: int) -> str:
        """A description of a slice for messages; empty if there is no other axis."""
        return self.slices.describe(number) if self.slices.axes else ""

    def keys_by_slice(self) -> Keys:
        """The keys of the series in `order`, with the factors last."""
        slices = self.slices.take(self.slice_of[self.order])
        codes = np.vstack([slices.codes, self.factor_codes[:, self.order]])
        return Keys(slices.axes + self.factors, codes)


def find_system(labels: Iterable[Hashable], name: str, label: Hashable, place: str = "") -> int:
    """The position of the system `label` among `labels`. Errors call the argument `name`."""
    listed = [plain(own) for own in labels]
    numbers: dict[Hashable, int] = {own: number for number, own in enumerate(listed)}
    if len(numbers) < len(listed):
        raise SimoutError("Several systems have the same label. Give each system its own label.")
    try:
        return numbers[plain(label)]
    except (KeyError, TypeError):
        raise SimoutError(
            f"{name}={label!r} is not among the systems{place and f' in {place}'}. Give one of "
            f"the labels {listing([show(own) for own in listed], most=8)}."
        ) from None


@contextmanager
def open_system_groups(
    obj: Data,
    length_rule: MinLength,
    over: Over = None,
    *,
    along: Along = "rep",
    keep_single_response: bool = True,
    run_value: RunValue = "mean",
    own_series: tuple[RequiredAxes, Callable[[Container], Runs]] | None = None,
) -> Iterator[SystemGroups]:
    """Read `obj` for a method that compares systems, by replication or by raw observation.

    `own_series` gives the axes and the series of a method that needs others. Raises an error if
    no series has the minimum length, or if no slice has two systems.
    """
    names = factor_names(over)
    obj = with_factors_on_index(obj, names)
    has_system = not names or any(role_of(name) == "system" for name in names)
    axes, series_of = own_series or (RequiredAxes((along,)), partial(_series, along, run_value))
    required_axes = replace(axes, required=(*axes.required, "system")) if has_system else axes
    with ExitStack() as stack:
        try:
            container = stack.enter_context(open_container(obj, required_axes, length_rule.name))
        except SimoutError as error:
            advice = "" if names else advice_without_system_axis(obj, along, length_rule.name)
            if not advice:
                raise
            raise SimoutError(f"{error} {advice}") from None
        # Naming a level in `over` confirms that it is a key.
        confirmed = [("kept_level", show(name)) for name in names]
        typed = map(Message.of, container.warnings)
        container.warnings[:] = [w for w in typed if (w.code, w.places) not in confirmed]
        runs = series_of(container)
        keys = runs.keys if keep_single_response else _without_lone_response(runs.keys)
        groups = SystemGroups(container, runs, keys, names)
        if not names and groups.system.name is None and (advice := suggest_over(groups.slices)):
            _add_advice(container.warnings, advice)
        if max(map(len, groups.series)) < 2:
            raise _too_few_systems(length_rule.name, groups)
        length_rule.check_length(runs)
        warn_empty(runs, container.warnings)
        yield groups


def _series(along: Along, run_value: RunValue, container: Container) -> Runs:
    if along == "obs":
        return drop_missing(container.runs(), container.warnings)
    if run_value == "weighted" and container.structure.along.role == "rep":
        raise SimoutError(
            "weight='observation' needs the observations of each run, but there is one value per "
            "replication. Pass the log with a row per customer, or leave out weight."
        )
    if run_value == "mean":
        return replications_of(container)
    return per_replication(series_for(container, run_value), container.warnings, run_value)


def _add_advice(warnings: Messages, advice: str) -> None:
    """Extend the warning that the columns were taken for the systems."""
    for number, text in enumerate(warnings):
        if Message.of(text).code == "columns_as_system":
            warnings[number] = text + f" {advice}"
            return


def _too_few_systems(name: str, groups: SystemGroups) -> SimoutError:
    if len(np.unique(groups.system_of)) == 1:
        cause = f"the data has one. Name the systems with over= or {Fix('label', system=...)}."
    else:
        cause = (
            f"no two share their other keys, such as {groups.place(0)}. Drop the key that differs "
            "between them, or name it in over=."
        )
    return SimoutError(f"{name} needs at least two systems, and {cause}")


def _without_lone_response(keys: Keys) -> Keys:
    response = keys.find("response")
    if response is None or len(response.labels) > 1:
        return keys
    place = keys.axes.index(response)
    return Keys(keys.axes[:place] + keys.axes[place + 1 :], np.delete(keys.codes, place, axis=0))


def check_same_units(groups: SystemGroups) -> None:
    share = np.bincount(groups.slice_of, groups.runs.durations) / np.bincount(groups.slice_of)
    if (share % 1).any():
        raise SimoutError(
            "Some systems hold timedeltas and others plain numbers, so they cannot be compared. "
            "Convert them to one kind, or leave out the columns that are not systems."
        )


class Pairing:
    """Makes tables whose columns hold the same replication of every system."""

    def __init__(self, runs: Runs, warnings: Messages) -> None:
        self._runs, self._warnings = runs, warnings

    @cached_property
    def _encoded(self) -> tuple[Ints, pd.Index] | None:
        return None if self._runs.assumed else encode(self._runs.along.labels)

    def table(self, systems: Ints, *, paired: bool) -> TableSource:
        """The values of these series; if `paired`, without replications that any of them lacks."""
        rows = [self._runs.rows[i] for i in systems.tolist()]
        if paired and not self._start_alike(systems):
            rows = self._drop_unmatched(systems, rows)
        return TableSource(pad(rows), np.array([len(row) for row in rows]))

    @cached_property
    def label_sets(self) -> Ints:
        """A number for each series, equal where the replications' labels are."""
        runs, series = self._runs, np.arange(len(self._runs.keys))
        if self._start_alike(series):
            return runs.lengths
        numbers: dict[bytes, int] = {}
        labels = (self._reps(i).tobytes() for i in series.tolist())
        return np.array([numbers.setdefault(own, len(numbers)) for own in labels])

    def labels_match(self, series: Ints) -> bool:
        """Whether pairing leaves nothing out. It is valid with or without common random numbers."""
        return not np.ptp(self.label_sets[series])

    def aligned(self, series: Ints) -> Floats:
        """The values of these series, with a column per replication and NaN where one lacks it."""
        rows = [self._runs.rows[i] for i in series.tolist()]
        if self._start_alike(series) or self.labels_match(series):
            return pad(rows)
        reps, column = np.unique(
            np.concatenate([self._reps(i) for i in series]), return_inverse=True
        )
        table = np.full((len(rows), len(reps)), np.nan)
        table[np.repeat(np.arange(len(rows)), list(map(len, rows))), column] = np.concatenate(rows)
        return table

    def _start_alike(self, systems: Ints) -> bool:
        """Whether these series start at the same label and have no gaps, as in a wide table."""
        runs = self._runs
        starts = runs.first[systems], runs.skipped[systems]
        return not any(map(np.ptp, starts)) and runs.gapped.keys().isdisjoint(systems.tolist())

    def _reps(self, series: int) -> Ints:
        """A number for the replication of each value, equal where the labels are."""
        positions = self._runs.positions(series)
        return (
            positions
            if self._encoded is None
            else self._encoded[0][self._runs.first[series] + positions]
        )

    def _drop_unmatched(self, systems: Ints, rows: list[Floats]) -> list[Floats]:
        reps = [self._reps(i) for i in systems.tolist()]
        longest = max(reps, key=len)
        if all((own == longest[: len(own)]).all() for own in reps):
            return rows
        lost = np.concatenate([_lost([reps[i] for i in group]) for group in _linked_groups(reps)])
        if not len(lost):
            return rows
        names = [
            f"number {rep + 1}" if self._encoded is None else show(self._encoded[1][rep])
            for rep in lost[:4]
        ]
        self._warnings.append(
            f"Left out {plural(len(lost), 'replication')} of every system, to keep them paired: "
            f"{listing(names, len(lost))}, which some system lacks. Supply the missing values. Or, "
            "if the systems are independent, number the replications of each system without gaps."
        )
        return [row[~np.isin(own, lost)] for row, own in zip(rows, reps, strict=True)]


def _linked_groups(reps: Sequence[Ints]) -> list[Ints]:
    """Groups of systems linked by shared labels. Between groups the samples are independent."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    k, labels = len(reps), np.concatenate(reps)
    systems = np.repeat(np.arange(k), [len(own) for own in reps])
    size = k + labels.max() + 1
    links = coo_array((np.ones(len(labels)), (systems, k + labels)), shape=(size, size))
    group = connected_components(links.tocsr(), directed=False)[1][:k]
    shared = np.flatnonzero(np.bincount(group) > 1)
    return [np.flatnonzero(group == number) for number in shared] or [np.array([0])]


def _lost(reps: Sequence[Ints]) -> Ints:
    """Replications that a system lacks although it has a later one. An early stop is not a gap."""
    labels, holders = np.unique(np.concatenate(reps), return_counts=True)
    lasts = np.sort([own[-1] for own in reps if len(own)])
    return labels[holders < len(lasts) - np.searchsorted(lasts, labels)]
