"""Checks of a selection against all the recorded values, whether or not the procedure read them."""

from __future__ import annotations

import numpy as np

from simacc._stats.comparison.critical_values import upper_t
from simacc._stats.comparison.pairs import satterthwaite
from simacc._stats.comparison.skewness import SkewedSamples, is_harmful, peaks_of
from simacc._stats.core.moments import Samples, autocorrelated
from simacc._stats.core.source import SelectionState, TableSource
from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.selection.paired import RowSummary, paired_samples

_FALSE_ALARMS = 0.005  # of each test for a lead, over all systems
_VARIANCE_RATIO = 10  # a variance that grows this much shows an outcome that was not read
_BATCHES = 30
_MAX_CHECKED = 5  # systems; each one adds to the false alarms of autocorrelation
_MAX_VALUES = 2**14
_ROUNDING = 1e-12


def contradicted(
    source: TableSource, state: SelectionState, *, delta: float | None, paired: bool, batched: bool
) -> Mask:
    """The eliminated systems that are ahead of every survivor once all values are counted.

    A lead counts if it exceeds `delta`, if it is significant and exceeds half of `delta`, or if the
    unread values vary far more than those that were read. `batched` is for autocorrelated values.
    """
    found = np.zeros(source.n_systems, dtype=bool)
    rivals, survivors = np.flatnonzero(~state.surviving), np.flatnonzero(state.surviving)
    if not len(rivals) or not len(survivors) or source.lengths.min() < 2:
        return found
    choice = int(survivors[paired_samples(source, survivors).means.argmax()])
    if not np.ptp(source.lengths):  # one quick pass usually shows that no system is ahead
        totals = source.table.sum(axis=1)
        rivals = rivals[totals[rivals] >= totals[choice]]
        if not len(rivals):
            return found
    error, zone = _FALSE_ALARMS / (source.n_systems - 1), np.inf if delta is None else delta
    least = (delta or 0) / 2

    systems = np.append(choice, rivals)
    own = paired_samples(source, systems)
    lead = own.means[1:] - own.means[0]
    squares, dof = _errors(source, systems, own, batched)
    t = upper_t(satterthwaite(squares[0], dof[0], squares[1:], dof[1:]), error)
    ahead = lead > np.maximum(least, t * np.sqrt(squares[0] + squares[1:]))
    if paired:  # means of different numbers of values differ by their common noise
        gaps = paired_samples(source, rivals, choice)
        lead = gaps.means
        if not batched:
            margin = upper_t(gaps.counts - 1, error) * np.sqrt(gaps.variances / gaps.counts)
            ahead |= lead > np.maximum(least, margin)
    ahead |= lead > zone

    if delta is not None and (lead > 0).any():
        n = max(2, int(state.n_used[rivals[lead > 0]].min()))
        head = TableSource(source.table[:, :n], np.minimum(source.lengths, n))
        if paired:  # common noise may be skewed, but it cancels
            whole, read = gaps.variances, paired_samples(head, rivals, choice).variances
        else:
            first = paired_samples(head, systems).variances
            whole, read = own.variances[0] + own.variances[1:], first[0] + first[1:]
        ahead |= (lead > 0) & (whole > _VARIANCE_RATIO * read)
    found[rivals] = ahead
    return found


def _errors(
    source: TableSource, systems: Ints, own: RowSummary, batched: bool
) -> tuple[Floats, Floats]:
    """The variance of each system's mean, and its degrees of freedom."""
    if not batched:
        return own.variances / own.counts, own.counts.astype(float) - 1
    count, rows = min(_BATCHES, own.counts.min()), source.rows
    means = [rows[i][: len(rows[i]) // count * count].reshape(count, -1).mean(1) for i in systems]
    return Samples.of(np.array(means)).variances / count, np.full(len(systems), count - 1.0)


def as_wins(source: TableSource) -> TableSource:
    """Indicators of the single largest value in each replication that all systems have."""
    values = source.table[:, : source.lengths.min()]
    top = values == values.max(axis=0)
    wins = (top & (top.sum(axis=0) == 1)).astype(float)
    return TableSource(wins, np.full(len(wins), wins.shape[1]))


def correlated(source: TableSource, state: SelectionState, *, paired: bool) -> Mask:
    """Those of the leading systems whose replications are strongly autocorrelated.

    Unread values count too: autocorrelation makes a procedure stop before it could be seen.
    """
    found = np.zeros(source.n_systems, dtype=bool)
    leading = _leading(state)
    rows = [source.table[i, : min(source.lengths[i], _MAX_VALUES)] for i in leading]
    found[leading] = [autocorrelated(row[None, :])[0] for row in rows]
    if paired and not found.any():  # common noise can hide it
        for system, row in zip(leading[1:], rows[1:], strict=True):
            n = min(len(row), len(rows[0]))
            gaps = row[:n] - rows[0][:n]
            if n and np.ptp(gaps) > _ROUNDING * np.abs(row).max():
                found[system] = autocorrelated(gaps[None, :])[0]
    return found


def skewed(source: TableSource, state: SelectionState, n0: int) -> Mask:
    """Those of the leading systems whose skewness spoils a first stage of `n0` normal values."""
    found = np.zeros(source.n_systems, dtype=bool)
    leading = _leading(state)
    table = source.table[leading, : min(source.lengths[leading].min(), _MAX_VALUES)]
    if table.shape[1] < 2:
        return found
    own, gaps = SkewedSamples.of(table), SkewedSamples.of(table - table[0], peaks_of(table))

    def spoils(samples: SkewedSamples) -> Mask:
        of_first_stage = samples.skewness * np.sqrt(table.shape[1] / n0)
        return samples.clearly_skewed(2 * len(table)) & is_harmful(of_first_stage, 0.05)

    # Common random numbers may cancel a system's own skewness.
    is_left = gaps.std_errors > np.hypot(own.std_errors, own.std_errors[0]) / 2
    is_own = spoils(own)
    spoilt = spoils(gaps) | ((is_own | is_own[0]) & is_left)
    found[leading] = spoilt & (is_own | ~is_own[0])
    found[leading[0]] = is_own[0] & spoilt.any()
    return found


def _leading(state: SelectionState) -> Ints:
    return np.lexsort((-state.estimate, -state.n_used, ~state.surviving))[:_MAX_CHECKED]
