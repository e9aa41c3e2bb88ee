"""Applying a kernel to series, and making the series that it needs from runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.fields import FieldBuffer
from simacc._data import dtypes
from simacc._data.keys import Axis, Keys, encode, members, natural_ranks
from simacc._data.missing import drop_missing, is_ordinary
from simacc._data.runs import AnySeries, Block, Runs, blocks_of, pack
from simacc._errors import Fix, Message, Messages, SimoutError, StatusMessage, plural, with_places
from simacc._stats.core.moments import (
    is_constant,
    last_values,
    pointwise_average,
    ratio_pseudo_values,
)
from simacc._stats.core.types import TILE, VIEW_TILE, Fields, Floats, Ints, Mask, Status

# The minimum series length of a method, and the errors and warnings for shorter series.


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


# The options `m` and `n_batches`, and the run length that they require.


@dataclass(frozen=True)
class BatchSpec:
    """Nonoverlapping batches, with either a fixed size or a fixed number."""

    m: int | None
    n_batches: int | None
    min_size: int = 1
    min_count: int = 2
    is_default: bool = False

    @classmethod
    def checked(
        cls,
        m: int | None,
        n_batches: int | None,
        default: int | None = None,
        *,
        min_size: int = 1,
        min_count: int = 2,
    ) -> BatchSpec:
        """Check the options. One of the two must be given, unless there is a `default` count."""
        _checks.one_of(m=m, n_batches=n_batches, optional=default is not None)
        limits = cls(None, None, min_size, min_count)
        if m is not None:
            return replace(limits, m=_checks.count("m", m, min_size))
        if n_batches is not None:
            return replace(limits, n_batches=_checks.count("n_batches", n_batches, min_count))
        return replace(limits, n_batches=default, is_default=True)

    @property
    def min_length(self) -> int:
        """The shortest run that holds such batches."""
        return (self.n_batches or self.min_count) * (self.m or self.min_size)

    @property
    def hint(self) -> str:
        return f"Lower {'m' if self.m else 'n_batches'}, or run for longer."

    def __str__(self) -> str:
        return f"m={self.m}" if self.m else f"n_batches={self.n_batches}"


# The warning for a confidence interval from values that are all equal.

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


# Applying a kernel to every series, with the rules for short, empty and constant series.


@dataclass(frozen=True)
class SeriesMethod:
    """A kernel, and the settings needed to apply it to labelled series."""

    name: str  # with `min_length` and `hint`, this defines `length_rule`
    kernel: Callable[..., Fields]
    fields: tuple[str, ...]  # those of the kernel's fields that users see, in order
    min_length: int
    hint: str
    # Arguments in the data's units. The kernel gets each as an array with a value per row.
    scaled_args: Mapping[str, float | pd.Timedelta] = field(default_factory=dict)
    # Maps each boolean field that triggers a warning to the warning's text, which contains
    # {places}.
    messages: Mapping[str, object] = field(default_factory=dict)
    of_mean: bool = True  # the estimate is a mean, so a series that is too short still has one
    exact_constants: bool = True  # a constant series gets its exact value and zero variance
    numbered: bool = False  # the kernel also gets the series number of each row
    # The kernel reads its rows only through `_stats.core.moments`, so it accepts a `ChunkedRun` and
    # keeps its own temporary arrays small.
    out_of_core: bool = False
    # The kernel sums the last `n` values, so NaN or inf propagates to `estimate`, and extreme
    # magnitudes show in `std_error`.
    propagates_nan: bool = False

    @property
    def length_rule(self) -> MinLength:
        return MinLength(self.name, self.min_length, self.hint)


MEAN = SeriesMethod(
    "the mean", lambda x: {"estimate": x.mean(axis=1)}, ("estimate",), 1, "", out_of_core=True
)


def estimate(runs: Runs, estimator: SeriesMethod, warnings: Messages) -> dict[str, Floats]:
    """The estimator's fields, in float64 with a value per series. The runs must hold no NaN."""
    lengths = runs.lengths
    scaled_args = {
        name: dtypes.in_data_units(name, amount, runs.durations)
        for name, amount in estimator.scaled_args.items()
    }
    buffer = FieldBuffer(runs.keys, estimator.fields, estimator.messages)
    all_equal = np.zeros(len(runs.keys), dtype=bool)
    for series, values in runs.tiles(VIEW_TILE if estimator.out_of_core else TILE):
        scaled, scale = runs.scaled(series, values)
        if values.shape[1] < estimator.min_length:
            short = {"n": values.shape[1], "status": Status.TOO_SHORT}
            buffer.store(series, short | MEAN.kernel(scaled) if estimator.of_mean else short, scale)
            continue
        arguments = (scaled, series) if estimator.numbered else (scaled,)
        found = estimator.kernel(*arguments, **{name: a / scale for name, a in scaled_args.items()})
        buffer.store(series, found, scale)
        if estimator.exact_constants and (constant := is_constant(values)).any():
            fields.set_constant(buffer.fields, series[constant], last_values(values)[constant])
            all_equal[series] = constant
    buffer.store(np.flatnonzero(lengths == 0), {"n": 0, "status": Status.NO_DATA})
    if "lower" in estimator.fields:
        warn_constant(runs, all_equal, warnings)
    return buffer.close(warnings)


def estimate_if_clean(
    runs: Runs, estimator: SeriesMethod, warnings: Messages
) -> dict[str, Floats] | None:
    """Like `estimate`, but skips the check for NaN, which saves a pass over the data.

    Returns None if the runs may hold NaN, inf or extreme magnitudes. The caller must then use
    `drop_missing` and `estimate`.
    """
    if not estimator.propagates_nan or runs.chunked or runs.lengths.min() < estimator.min_length:
        return None
    if any(np.isnan(values[:, -1]).any() for _, values in runs.blocks):  # padded, as is common
        return None
    own: list[str] = []
    with np.errstate(all="ignore"):
        found = estimate(runs, estimator, own)
        clean = is_ordinary(found["std_error"]) & np.isfinite(found["estimate"])
        for series, values in runs.blocks:
            surplus = int(values.shape[1] - found["n"][series].min())
            clean[series] &= np.isfinite(values[:, :surplus].sum(axis=1))
    if not clean.all():
        return None
    warnings += own
    return found


# Averaging within each run, or across the replications of a system at each position.

_ENDED_EARLY = Message(
    "The runs of {places} end at very different points. Their average stops with the shortest, and "
    "so leaves out most of the data. For the whole curve, say what an ended run counts as with ",
    Fix("curve_ci", ended=...),
    ".",
    code="ended",
)
_LAST = replace(MEAN, name="the last value", kernel=lambda x: {"estimate": last_values(x)})
# What a run contributes: its mean, its last value, or a pseudo-value for the mean per observation.
RunValue: TypeAlias = Literal["mean", "last", "weighted"]


def run_value_for(weight: object) -> RunValue:
    """For the argument `weight`."""
    by_run = _checks.choice("weight", weight, ("run", "observation")) == "run"
    return "mean" if by_run else "weighted"


def per_replication(runs: Runs, warnings: Messages, value: RunValue = "mean") -> Runs:
    """Series along rep, with missing values dropped from `runs`, and one value for each run."""
    if runs.along.role == "rep":
        return drop_missing(runs, warnings)
    if value == "weighted":
        return _weighted_pseudo_values(drop_missing(runs, warnings), warnings)
    method = MEAN if value == "mean" else _LAST
    values = estimate(drop_missing(runs, warnings), method, warnings)["estimate"]
    return across_replications(runs, values, warnings)


def _weighted_pseudo_values(runs: Runs, warnings: Messages) -> Runs:
    """A run without observations is left out, which changes neither the total nor the count."""
    means = across_replications(runs, run_means(runs, warnings)["estimate"], warnings)
    counts = across_replications(runs, np.where(runs.lengths, runs.lengths, np.nan), [])
    blocks = []
    for series, values in means.blocks:
        # Measured from the first mean, so that equal means come back exactly.
        weights, origin = np.array([counts.rows[i] for i in series]), values[:, :1]
        pseudo_values = ratio_pseudo_values((values - origin) * weights, weights)
        blocks.append(Block(series, origin + pseudo_values))
    return drop_missing(replace(means, blocks=blocks), [])


def run_means(runs: Runs, warnings: Messages) -> dict[str, Floats]:
    return estimate(drop_missing(runs, warnings), MEAN, warnings)


def across_replications(runs: Runs, means: Floats, warnings: Messages) -> Runs:
    """Series along rep, made from the mean of each run, with missing values dropped."""
    rep = runs.keys.find("rep")
    assert rep is not None
    _warn_lost_runs(runs.keys, rep, np.isnan(means), warnings)
    keys, group = runs.keys.without(rep)
    codes = runs.keys.codes_of(rep)
    order = np.lexsort((natural_ranks(rep.labels)[codes], group))
    lengths = np.bincount(group)
    starts = np.cumsum(lengths) - lengths
    blocks = blocks_of(means[order], np.arange(len(keys)), starts, lengths)
    along = replace(rep, labels=rep.labels.take(codes[order]))
    across = Runs.of(keys, along, blocks, runs.durations[order[starts]])
    return drop_missing(replace(across, first=starts), warnings)


def _warn_lost_runs(keys: Keys, rep: Axis, empty: Mask, warnings: Messages) -> None:
    """Warn if the last replication is empty in every system. It would be dropped as padding."""
    if not empty.any():
        return
    _, run = keys.without(*(axis for axis in keys.axes if axis.role not in ("rep", "response")))
    _, response = keys.without(*(axis for axis in keys.axes if axis.role != "response"))
    lost = (np.bincount(run, ~empty)[run] == 0) & (np.bincount(response, ~empty)[response] > 0)
    lost &= keys.codes_of(rep) == natural_ranks(rep.labels).argmax()
    if lost.any():
        warnings.append(f"Left out {keys.places(lost)}: the run has no value to average.")


def is_cut_off(runs: Runs, lengths: Ints) -> Mask:
    """The systems whose pointwise averages, of these lengths, leave out most of their values."""
    if (rep := runs.keys.find("rep")) is None:
        return np.zeros(len(lengths), dtype=bool)
    group = runs.keys.without(rep)[1]
    return 2 * lengths * np.bincount(group, runs.lengths > 0) < np.bincount(group, runs.lengths)


def average_replications(runs: Runs, warnings: Messages) -> Runs:
    """The pointwise average of runs over the rep axis, up to the length of the shortest run.

    Missing values must already be dropped. Runs are aligned by position, so the labels of `along`
    may not apply to the averages.
    """
    rep = runs.keys.find("rep")
    if rep is None:
        return runs
    keys, group = runs.keys.without(rep)
    rows, durations = [], np.zeros(len(keys), dtype=bool)
    durations[group] = runs.durations
    for series in members(group, len(keys)):
        present = [runs.rows[i] for i in series if runs.lengths[i]]
        rows.append(pointwise_average(present) if present else np.empty(0))
    filled = runs.lengths > 0
    if (cut_off := is_cut_off(runs, np.array([len(row) for row in rows]))).any():
        warnings.append(with_places(_ENDED_EARLY, keys.places(cut_off)))
    earliest = np.full(len(keys), runs.skipped.max())
    np.minimum.at(earliest, group[filled], runs.skipped[filled])
    late = filled & (runs.skipped > earliest[group])
    if late.any():
        warnings.append(
            f"The leading NaN of {runs.keys.places(late)} were left out, so its first value was "
            "averaged with the first values of the other replications. To keep the runs aligned, "
            "truncate them all at the same point with truncate(n)."
        )
    blocks = [Block(np.array([0]), rows[0][None])] if len(rows) == 1 < len(rows[0]) else pack(rows)
    return drop_missing(Runs.of(keys, runs.along, blocks, durations), [])


# Matching the series of several responses by label.


def complete_cases(runs: Runs, groups: Ints) -> list[Floats]:
    """For each group of series, a table of the values whose labels all of them have."""
    by_position = runs.assumed or not np.ptp(runs.first[groups], axis=1).any()  # as in a wide table
    ranks = np.arange(len(runs.along.labels)) if by_position else encode(runs.along.labels)[0]
    tables = []
    for group in groups.tolist():
        reps = [ranks[runs.first[i] + runs.positions(i)] for i in group]
        rows = [runs.rows[i] for i in group]
        if not all(np.array_equal(own, reps[0]) for own in reps):
            shared = reduce(np.intersect1d, reps)
            rows = [row[np.isin(own, shared)] for row, own in zip(rows, reps, strict=True)]
        tables.append(np.array(rows))
    return tables
