"""Averaging within each run, or across the replications of a system at each position."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from simacc import _checks
from simacc._apply.core.estimator import MEAN, estimate
from simacc._data.keys import Axis, Keys, members, natural_ranks
from simacc._data.missing import drop_missing
from simacc._data.runs import Block, Runs, blocks_of, pack
from simacc._errors import Fix, Message, Messages, with_places
from simacc._stats.core.moments import pointwise_average, ratio_pseudo_values
from simacc._stats.core.out_of_core import last_values
from simacc._stats.core.types import Floats, Ints, Mask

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
