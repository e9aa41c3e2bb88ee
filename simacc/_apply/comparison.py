"""Comparisons of systems, with a result row for each pair or for each system."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core import fields
from simacc._apply.core.estimator import (
    MinLength,
    RunValue,
    SeriesMethod,
    across_replications,
    estimate,
    unit_of,
)
from simacc._apply.core.fields import FieldBuffer, mark_unreliable
from simacc._apply.core.systems import (
    Along,
    Over,
    Pairing,
    SystemGroups,
    check_same_units,
    find_system,
    open_system_groups,
)
from simacc._data import dtypes
from simacc._data.arrays.container import ArrayContainer
from simacc._data.container import Data
from simacc._data.keys import Axis, Keys, members, plain
from simacc._data.missing import drop_missing, safe_scale
from simacc._errors import Remark, SimoutError, plural
from simacc._stats.comparison.pairs import Verdict, correlated_if_paired, paired_pseudo_values
from simacc._stats.comparison.skewness import ENOUGH_EQUAL, Shapes, Tails, all_equal, peaks_of
from simacc._stats.core.moments import autocorrelated, centre, is_constant
from simacc._stats.core.source import TableSource
from simacc._stats.core.types import TILE, Fields, Floats, Ints, Mask, Status

_ABSENT = -1  # in place of a series; it picks the empty row at the end of a table
_HINT = "Run more replications; for one long run of each system, use batch_means() first."
_OF_SYSTEMS = ("correlated", "copies", "zero_baseline")
VERDICTS = np.array([verdict.name.lower() for verdict in Verdict], dtype=object)
_SERIAL = SeriesMethod(
    "the check for serial correlation",
    lambda x: {"reject": autocorrelated(x)},
    ("reject",),
    min_length=1,
    hint="",
)


@dataclass(frozen=True)
class PairMethod:
    """A kernel over pairs of systems, and the information needed to apply it."""

    name: str
    # Given two tables with a row per pair, and the number of pairs in the slice of each.
    kernel: Callable[..., Fields]
    fields: tuple[str, ...]
    min_length: int  # replications of each system
    paired: bool
    # As in SeriesMethod. `correlated`, `copies` and `unmatched` are found here, not by the kernel.
    messages: Mapping[str, object]
    relative: bool = False  # the results are fractions, whatever the units of the data
    margin: float | pd.Timedelta | None = None  # passed to the kernel, which gives a `verdict`
    run_value: RunValue = "mean"
    robust: bool = False  # the kernel allows for rare outcomes, so equal values are no fault
    takes_tails: bool = False  # the kernel is given the `Tails` of both systems
    if_matched: Callable[..., Fields] | None = None  # the kernel for pairs whose labels match


@dataclass(frozen=True)
class Pairs:
    keys: Keys
    slice_of: Ints
    first: Ints  # the series of each pair, or _ABSENT
    second: Ints
    asked: Mask  # false for a cell that only completes the grid of an xarray result
    control: str | None = None  # as text, if every system is compared with one


def compare_pairs(
    obj: Data, method: PairMethod, named: Mapping[str, Hashable], over: Over = None
) -> Any:
    """Apply a kernel to the pair that is named, to each system and the one named, or to all."""
    length_rule = MinLength(method.name, method.min_length, _HINT)
    with open_system_groups(obj, length_rule, over, run_value=method.run_value) as groups:
        pairs = pairs_of(groups, named)
        found, enough, verdicts = _apply_to_pairs(groups, pairs, method)
        _warn_too_few(groups, pairs, method, np.where(enough, Status.OK, found["status"]))
        judged = None if method.margin is None else verdicts
        return pairs_result(groups, pairs, found, judged, relative=method.relative)


def pairs_of(groups: SystemGroups, named: Mapping[str, Hashable]) -> Pairs:
    check_same_units(groups)
    codes = [find_system(groups.system.labels, name, label) for name, label in named.items()]
    if len(set(codes)) < len(codes):
        raise SimoutError(f"{' and '.join(named)} are the same system. Name two of them.")
    pairs = _pairs(groups, codes)
    if len(codes) == 1 and all(axis.name != "versus" for axis in pairs.keys.axes):
        return replace(pairs, control=str(plain(groups.system.labels[codes[0]])))
    return pairs


def pairs_result(
    groups: SystemGroups,
    pairs: Pairs,
    found: Mapping[str, Floats],
    verdicts: Ints | None,
    *,
    relative: bool,
) -> Any:
    durations = groups.runs.durations[[group[0] for group in groups.series]][pairs.slice_of]
    shown = fields.present(found, durations & (not relative))
    if verdicts is not None:
        shown["verdict"] = VERDICTS[verdicts]
    if relative:
        shown["relative"] = np.ones(len(durations), dtype=bool)
    if pairs.control is not None:
        shown["versus"] = np.full(len(durations), pairs.control, dtype=object)
    return groups.container.summary(pairs.keys, shown)


def _pairs(groups: SystemGroups, codes: list[int]) -> Pairs:
    slices, designs = groups.slices, groups.designs
    series = np.full((len(slices), len(designs)), _ABSENT)
    series[groups.slice_of, groups.system_of] = np.arange(len(groups.keys))
    if len(codes) == 2:
        first, second = series[:, codes].T
        return Pairs(slices, np.arange(len(slices)), first, second, np.ones(len(slices), bool))

    present, is_grid = series != _ABSENT, isinstance(groups.container, ArrayContainer)
    systems = np.arange(len(designs))
    if codes:
        left, others = _side(designs, systems != codes[0], is_grid)
        slice_of, place = np.nonzero(present[:, others])
        i, j = others[place], np.full(len(place), codes[0])
        asked, added = i != j, left.take(place)
    else:
        left, earlier = _side(designs, systems < len(designs) - 1, is_grid)
        right, later = _side(designs, systems > 0, is_grid)
        cells = present[:, earlier, None] & present[:, None, later]
        slice_of, row, column = np.nonzero(cells & (is_grid | (earlier[:, None] < later)))
        i, j = earlier[row], later[column]
        asked = i < j
        axes = left.axes + _versus_axes(right.axes, groups.keys)
        added = Keys(axes, np.vstack([left.codes[:, row], right.codes[:, column]]))

    # Each factor keeps its place among the axes, and the axes `versus` follow the last of them.
    places = [groups.keys.axes.index(axis) for axis in (*slices.axes, *groups.factors)]
    places += [max(places[len(slices.axes) :])] * (len(added.axes) - len(groups.factors))
    arranged = np.argsort(places, kind="stable")
    rows = np.vstack([slices.codes[:, slice_of], added.codes])[arranged]
    order = np.lexsort(rows[::-1])
    keys = Keys(tuple((slices.axes + added.axes)[a] for a in arranged), rows[:, order])
    first, second = (np.where(asked, series[slice_of, own], _ABSENT)[order] for own in (i, j))
    return Pairs(keys, slice_of[order], first, second, asked[order])


def _side(designs: Keys, wanted: Mask, is_grid: bool) -> tuple[Keys, Ints]:
    """The keys and numbers of the systems on one side of the pairs.

    An xarray result with several factors has a cell for every system, wanted or not.
    """
    systems = np.flatnonzero(wanted | (is_grid and len(designs.axes) > 1))
    if len(designs.axes) > 1:
        return designs.take(systems), systems
    axis = designs.axes[0]
    return Keys.grid([replace(axis, labels=axis.labels.take(systems))]), systems


def _versus_axes(factors: tuple[Axis, ...], keys: Keys) -> tuple[Axis, ...]:
    names = ["versus"] if len(factors) == 1 else [f"versus_{axis.title}" for axis in factors]
    for axis in keys.axes:
        if axis.name in names:
            raise SimoutError(f"The result needs the name {axis.name!r} for an axis. Rename yours.")
    return tuple(Axis(name, None, axis.labels) for name, axis in zip(names, factors, strict=True))


def _apply_to_pairs(
    groups: SystemGroups, pairs: Pairs, method: PairMethod
) -> tuple[dict[str, Floats], Mask, Ints]:
    """The fields of the pairs, which of them have enough replications, and their verdicts."""
    table, counts = _table(groups, pairs, method)
    first, second = pairs.first, pairs.second
    peaks = peaks_of(table)
    scales = safe_scale(np.maximum(peaks[first], peaks[second]))
    lengths = np.append(groups.runs.lengths, 0)
    fewer = np.minimum(counts[first], counts[second])
    enough = fewer >= method.min_length
    family = np.bincount(pairs.slice_of[enough], minlength=len(groups.slices))[pairs.slice_of]

    empty = (lengths[first] == 0) | (lengths[second] == 0)
    correlated = np.append(estimate(groups.runs, _SERIAL, [])["reject"] == 1, False)
    compared = np.isin(np.arange(len(table)), [first[enough], second[enough]])
    label_sets = np.append(groups.pairing.label_sets * (not method.paired), _ABSENT)
    is_matched = (label_sets[first] == label_sets[second]) & (method.if_matched is not None)
    if method.paired or is_matched.any():
        chosen = np.flatnonzero(compared)
        sets = np.unique(groups.slice_of[chosen] + 1j * label_sets[chosen], return_inverse=True)[1]
        for places in members(sets, sets.max(initial=-1) + 1):
            systems = chosen[places]
            common = table[systems, : counts[systems].min()] / safe_scale(peaks[systems].max())
            correlated[systems] |= correlated_if_paired(common, autocorrelated)
    group = np.where(compared, np.append(groups.slice_of, 0), len(groups.slices))
    tails = Tails.of(Shapes.of(table, safe_scale(peaks)), group)
    is_fixed = tails.is_fixed & tails.std_errors.any()  # if nothing varies, the seed may be shared
    copies = (tails.is_unknown | tails.is_fixed if method.robust else all_equal(table)) & ~is_fixed
    unmatched = (counts[first] != counts[second]) & method.paired
    options: dict[str, Any] = {}
    if method.paired and method.run_value == "weighted":  # the rows also hold the empty runs
        options["sizes"], unmatched = fewer, (counts < lengths)[first] | (counts < lengths)[second]
    of_pairs = {name: text for name, text in method.messages.items() if name not in _OF_SYSTEMS}
    found = FieldBuffer(pairs.keys, method.fields, of_pairs)
    flags = {"correlated": correlated, "copies": copies, "zero_baseline": np.zeros_like(copies)}
    found.store(
        np.arange(len(first)),
        {
            "status": np.where(empty, Status.NO_DATA, Status.TOO_SHORT),
            "n": fewer if method.paired else counts[first] + counts[second],
            "unmatched": enough & unmatched,
        },
    )
    short, means = np.flatnonzero(~enough & ~empty), centre(table)[0]
    gaps, baselines = means[first[short]] - means[second[short]], means[second[short]]
    if method.relative:
        gaps /= np.where(baselines == 0, np.nan, baselines)
    found.store(short, {"estimate": gaps})

    margin, verdicts = method.margin, np.full(len(first), Verdict.UNDECIDED)
    if margin is not None and not method.relative:
        margin = dtypes.in_data_units("margin", margin, groups.runs.durations)
    step = max(1, TILE // table.shape[1])
    for kernel, chosen in ((method.kernel, ~is_matched), (method.if_matched, is_matched)):
        ready = np.flatnonzero(enough & chosen)
        for start in range(0, len(ready), step):
            assert kernel is not None
            some = ready[start : start + step]
            scale, pair = scales[some], (first[some], second[some])
            x, y = (table[rows] / scale[:, None] for rows in pair)
            unit = 1.0 if method.relative else scale
            own = {name: values[some] for name, values in options.items()}
            own |= {} if margin is None else {"margin": margin / unit}
            if method.takes_tails:
                own["tails"] = tuple(tails.take(rows).times(1 / scale) for rows in pair)
            result = kernel(x, y, family[some], **own)
            if margin is not None:
                is_known = is_fixed[pair[0]] | (result["n"] >= ENOUGH_EQUAL)
                result["same"] = (result["status"] == Status.CONSTANT) & ~is_known
                result["same"] &= ~(copies[pair[0]] | copies[pair[1]])  # they have their warning
            found.store(some, result, unit)
            verdicts[some] = result.get("verdict", Verdict.UNDECIDED)
            flags["zero_baseline"][pair[1][result.get("zero_baseline", slice(0))]] = True

    # These warnings name the system at fault, which may be the control.
    of_systems = {name: text for name, text in method.messages.items() if name in _OF_SYSTEMS}
    causes = FieldBuffer(groups.keys, (), of_systems)
    causes.store(np.arange(len(table) - 1), {n: (own & compared)[:-1] for n, own in flags.items()})
    causes.close(groups.container.warnings)
    spoils = (correlated | (copies & ("copies" in of_systems))) & compared
    spoilt = spoils[first] | spoils[second]
    mark_unreliable(found.fields["status"], spoilt)
    verdicts[found.unreliable | spoilt] = Verdict.UNDECIDED
    return found.close(groups.container.warnings), enough, verdicts


def _table(groups: SystemGroups, pairs: Pairs, method: PairMethod) -> tuple[Floats, Ints]:
    """A row per series and an empty one, and the number of runs behind each row.

    If paired, a column holds one replication.
    """
    runs = groups.runs
    matched = list(_matched(groups, pairs, method)) if method.paired else []
    width = max([1, runs.lengths.max(), *(values.shape[1] for _, values, _ in matched)])
    table, counts = np.full((len(runs.keys) + 1, width), np.nan), np.append(runs.lengths, 0)
    table[:-1, : runs.lengths.max()] = runs.padded()
    for systems, values, own in matched:
        table[systems], counts[systems] = np.nan, own
        table[systems, : values.shape[1]] = values
    return table, counts


def _matched(
    groups: SystemGroups, pairs: Pairs, method: PairMethod
) -> Iterator[tuple[Ints, Floats, Ints]]:
    """The series of each slice that are compared, their paired values, and their counts."""
    # A replication is kept if it is missing only from systems that are not compared.
    involved = np.zeros(len(groups.runs.keys) + 1, dtype=bool)
    involved[pairs.first] = involved[pairs.second] = True
    pairing = groups.pairing
    if method.run_value == "weighted":
        runs = drop_missing(groups.container.runs(), [])
        lengths = np.where(runs.lengths, runs.lengths, np.nan)
        weights = Pairing(across_replications(runs, lengths, []), [])
    for group in groups.series:
        if len(systems := group[involved[group]]) < 2:
            continue
        if method.run_value == "weighted":
            yield systems, *paired_pseudo_values(pairing.aligned(systems), weights.aligned(systems))
        else:
            source = pairing.table(systems, paired=True)
            yield systems, source.table, source.lengths


def _warn_too_few(groups: SystemGroups, pairs: Pairs, method: PairMethod, status: Floats) -> None:
    warnings = groups.container.warnings
    lacking = pairs.asked & ((status == Status.TOO_SHORT) | (status == Status.NO_DATA))
    needs = f"needs {plural(method.min_length, 'replication')} of both systems"
    if (lacking == pairs.asked).all() and (status == Status.TOO_SHORT).any():
        raise SimoutError(f"{method.name} {needs}, and no pair has that many. {_HINT}")
    if lacking.any():
        warnings.append(f"{method.name} {needs}: too few for {pairs.keys.places(lacking)}. {_HINT}")
    single_system = np.bincount(pairs.slice_of, minlength=len(groups.slices)) == 0
    if single_system.any():
        warnings.append(
            f"Left out {groups.slices.places(single_system)}, where there is only one system. "
            "Supply another, or drop it."
        )


@dataclass(frozen=True)
class SystemsMethod:
    """A kernel over the systems of one slice, and the information needed to apply it."""

    name: str
    kernel: Callable[..., Fields]  # takes a TableSource of two or more systems, and `scaled_args`
    fields: tuple[str, ...]
    min_length: int  # a system with fewer values takes no part
    hint: str
    # Fields of the systems that take no part, given the counts of a slice and which those are.
    excluded: Callable[[Ints, Mask], Fields]
    along: Along = "rep"
    paired: bool = False
    scaled_args: Mapping[str, float | pd.Timedelta] = field(default_factory=dict)
    messages: Mapping[str, object] = field(default_factory=dict)  # as in SeriesMethod
    texts: Mapping[str, str] = field(default_factory=dict)  # the same text in every row
    # Flags that concern only their own rows. Any other makes its whole slice unreliable, because
    # each row depends on all the systems. So does `spoilt`, which has no message of its own.
    local_flags: tuple[str, ...] = ()
    if_matched: Callable[..., Fields] | None = None  # the kernel for systems whose labels match


def compare_systems(obj: Data, method: SystemsMethod, over: Over = None) -> Any:
    length_rule = MinLength(method.name, method.min_length, method.hint)
    with open_system_groups(obj, length_rule, over, along=method.along) as groups:
        runs, warnings = groups.runs, groups.container.warnings
        check_same_units(groups)
        found, took_part = _apply_to_systems(groups, method)
        left_out = ~took_part & (runs.lengths > 0)
        if left_out.any():
            warnings.insert(
                0,  # it changes what every row means
                f"Left out of {method.name}, which needs "
                f"{plural(method.min_length, unit_of(runs))} "
                f"from each of two or more systems: {runs.keys.places(left_out)}. The other rows "
                f"ignore these systems. {method.hint}",
            )
        shown = fields.present(found.close(warnings), runs.durations)
        shown |= {name: np.full(len(took_part), s, object) for name, s in method.texts.items()}
        return groups.container.summary(runs.keys, shown)


def _apply_to_systems(groups: SystemGroups, method: SystemsMethod) -> tuple[FieldBuffer, Mask]:
    runs, pairing = groups.runs, groups.pairing
    scaled_args = {
        name: dtypes.in_data_units(name, amount, runs.durations)
        for name, amount in method.scaled_args.items()
    }
    found = FieldBuffer(runs.keys, method.fields, method.messages)
    took_part = np.zeros(len(runs.keys), dtype=bool)
    tainted = np.zeros(len(runs.keys), dtype=bool)
    spreading = ["spoilt"] + [
        name
        for name, message in method.messages.items()
        if name not in method.local_flags and not isinstance(message, Remark)
    ]
    something_varies = any(not is_constant(values).all() for _, values in runs.blocks)
    for group in groups.series:
        systems = group[runs.lengths[group] >= method.min_length]
        if len(systems) > 1:
            source = pairing.table(systems, paired=method.paired and method.along == "rep")
            if source.lengths.min() >= method.min_length:
                took_part[systems] = True
                scale = safe_scale(np.fmax.reduce(np.abs(source.table), axis=None))
                scaled = source if scale == 1 else TableSource(source.table / scale, source.lengths)
                kernel = method.kernel
                if method.if_matched and pairing.labels_match(systems):
                    kernel = method.if_matched
                result = kernel(scaled, **{key: a / scale for key, a in scaled_args.items()})
                result["unmatched"] = method.paired and source.lengths > source.lengths.min()
                if "copies" not in result or not something_varies:
                    result["copies"] = all_equal(source.table)
                found.store(systems, result, scale)
                tainted[systems] = any(np.any(result.get(name, False)) for name in spreading)
        left_out = ~took_part[group]
        if left_out.any():
            counts = runs.lengths[group]
            status = np.where(counts[left_out], Status.TOO_SHORT, Status.NO_DATA)
            found.store(group[left_out], {"n": counts[left_out], "status": status})
            found.store(group[left_out], method.excluded(counts, left_out))
    mark_unreliable(found.fields["status"], tainted)
    return found, took_part
