"""The confidence interval of `ci()` for runs."""

from __future__ import annotations

import numpy as np

from simacc._stats.automatic import status
from simacc._stats.automatic.cells import Cells, parts_of, regroup
from simacc._stats.automatic.independent import AutomaticMethod, contains_zero, two_sided_limits
from simacc._stats.automatic.spectrum import Spectrum, ratio, spectrum
from simacc._stats.automatic.warmup import TEST_CONFIDENCE, find_warmup
from simacc._stats.core.intervals import INTERVAL, t_critical
from simacc._stats.core.moments import row_dot, sample_variance
from simacc._stats.core.types import Fields, Floats, Mask, Status
from simacc._stats.replications import precision_target

AUTOMATIC_INTERVAL = (*INTERVAL, "sigma2", "warmup", "n_effective", "method")

# These were chosen on the tuned processes of benchmarks/coverage_processes.py.
_MIN_COSINES, _PILOT_COSINES, _MAX_COSINES = 4, 6, 64
_OBSERVATIONS_PER_COSINE, _BATCHES_PER_COSINE = 20, 3  # effective counts, for the status
# For the limits, the cosines number (effective batches / this)^2.
_BATCH_SCALE, _BRIEF_SCALE = 16, 22
AMPLE_EFFECTIVE = 400  # below this effective sample size the interval is widened further
_FEW_BATCHES, _HIDDEN_VARIANCE, _MAX_FAST_RATIO = 9, 36, 4
_OBSERVED_SKEWNESS, _CLUSTERED_SKEWNESS, _COMPOUNDING, _MAX_SHORTENING = 3, 6, 64, 0.2
_MIN_COMPOUNDED = 48  # effective observations; with fewer, the limit would be of no use
_MAX_PARTS, _SPARE_PARTS = 8, 40  # the maximum per run; the total beyond one per run
_UNDERFLOW = 1e-290  # squares are this small only if scaled by a huge value that was deleted


def interval_of_runs(
    cells: Cells,
    centre: Floats,
    *,
    search: bool,
    confidence: float,
    keep_start: Mask | bool = False,
    abs_precision: Floats | None = None,
    rel_precision: float | None = None,
) -> Fields:
    """The steady-state mean of each system. With `search`, a detected warm-up period is deleted."""
    count = len(centre)
    first_cells, too_long = find_warmup(cells) if search else (np.zeros(count, np.intp), False)
    first_cells, too_long = (
        np.where(keep_start, 0, first_cells),
        too_long & np.logical_not(keep_start),
    )
    fields: Fields = {}
    for first_cell in np.unique(first_cells).tolist():
        chosen = first_cells == first_cell
        for name, values in _after_warmup(cells.of(chosen).after(first_cell), confidence).items():
            fields.setdefault(name, np.empty(count))[chosen] = values
    for name in ("estimate", "lower", "upper"):
        fields[name] += centre

    disagreeing = fields["method"] == AutomaticMethod.BETWEEN_RUNS
    drifting = (fields["drifting"] == 1) | too_long
    fields["status"] = found = np.select(
        [fields["constant"] == 1, drifting | disagreeing],
        [Status.CONSTANT, Status.NOT_STATIONARY],
        Status.OK,
    )
    short = (found == Status.OK) & (fields["shortfall"] > 1)
    trend = (found == Status.OK) & ~short & (fields["trend"] == 1)
    fields["status"][short | trend] = Status.TOO_SHORT
    growth = status.growth(fields["shortfall"], (fields["shortfall"] > 1) | trend)
    if abs_precision is not None or rel_precision is not None:
        target = precision_target(fields["estimate"], abs_precision, rel_precision)
        half_width, n = fields["half_width"], fields["n"]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            factor = np.maximum((half_width / target) ** 2, growth)
            more = np.ceil(n * np.where(half_width > 0, factor - 1, 0))
        fields["n_needed"] = cells.counts.sum() + more
    return fields | {
        "drifting": drifting & (found == Status.NOT_STATIONARY),
        "disagreeing": disagreeing,
        "short": short,
        "trend": trend,
        "growth": growth,
        "length_needed": growth * cells.edges[-1],
        "near_zero": contains_zero(fields) & (rel_precision is not None),
    }


def _after_warmup(cells: Cells, confidence: float) -> Fields:
    runs, joined = len(cells.counts), spectrum(cells, _MAX_COSINES)
    overlaid = joined if runs == 1 else spectrum(cells.overlaid(), _MAX_COSINES)
    # Any remaining initialization bias is common to the runs, so it appears only in the lowest
    # frequencies of their sum.
    least = overlaid.powers[:, :_MIN_COSINES].mean(axis=1) / 2
    # The status asks whether there is slow variation, so it rests on fewer, slower cosines.
    cautious = np.maximum(_mean_power(joined, _cautious_cosines(joined))[0], least)
    sigma2, dof = _mean_power(joined, _cosines(joined, runs))
    sigma2 = np.maximum(sigma2, least)
    method = np.full(
        len(dof), AutomaticMethod.SINGLE_RUN if runs == 1 else AutomaticMethod.POOLED_RUNS
    )
    batches, cautious_batches = joined.effective_batches(sigma2), joined.effective_batches(cautious)
    if runs > 1:
        disagreeing, between = _between_runs(cells)
        sigma2, cautious = np.maximum([sigma2, cautious], between * disagreeing)
        dof[disagreeing], method[disagreeing] = runs - 1, AutomaticMethod.BETWEEN_RUNS

    std_error, n_effective = np.sqrt(sigma2 / joined.n), joined.n_effective(cautious)
    distinct, index = np.unique(dof, return_inverse=True)
    half_width = t_critical(confidence, distinct)[index] * std_error
    short, long = _half_width_factors(joined, joined.n_effective(sigma2), batches)
    return two_sided_limits(joined.mean, half_width * short, half_width * long, joined.skewness) | {
        "std_error": std_error,
        "dof": dof,
        "n": joined.n,
        "sigma2": sigma2,
        "warmup": cells.edges[0],
        "n_effective": n_effective,
        "method": method,
        "shortfall": status.run_shortfall(joined, n_effective, cautious_batches, runs),
        "constant": sigma2 == 0,
        "drifting": status.drifts(overlaid),
        "trend": status.may_have_trend(overlaid, joined),
        "copies": (sigma2 > 0) & _are_copies(cells) if runs > 1 else False,
        "swamped": (cells.squares.sum(axis=1) < _UNDERFLOW) & (joined.mean != 0),
    }


def _half_width_factors(
    joined: Spectrum, n_effective: Floats, batches: Floats
) -> tuple[Floats, Floats]:
    """The multipliers of Student's half-width on the short-tailed and the long-tailed side."""
    scarcity = AMPLE_EFFECTIVE / np.maximum(n_effective, AMPLE_EFFECTIVE)
    size, k = np.abs(joined.skewness), joined.n_batches
    # If the data has both fast and slow variation, a short run may hide even slower variation.
    fast = np.maximum(1 - ratio(batches, np.minimum(n_effective, _MAX_FAST_RATIO * k)), 0)
    hidden = _HIDDEN_VARIANCE * fast * scarcity**2 / batches
    both = np.sqrt(1 + hidden + (_FEW_BATCHES / batches) ** 2)
    observed = size * (_OBSERVED_SKEWNESS / k + _CLUSTERED_SKEWNESS * fast**2 / batches)
    # Autocorrelation increases skewness, because a long excursion is also a high one.
    compounded = _COMPOUNDING * (1 - batches / k) / np.maximum(n_effective, _MIN_COMPOUNDED)
    few_values = np.sqrt(k) / joined.n
    shortening = np.minimum(scarcity * size / np.sqrt(batches), _MAX_SHORTENING)
    return both / (1 + shortening), both * (1 + size * (observed + compounded + few_values))


def _are_copies(cells: Cells) -> Mask:
    """Whether all runs are the same apart from rounding, as when they share a seed."""
    return np.ptp(cells.sums, axis=1).max(axis=1) < 1e-9 * np.abs(cells.sums[:, 0]).max(axis=1)


def _cosines(joined: Spectrum, runs: int) -> Floats:
    """As many as the autocorrelation allows with little bias."""
    pilot = joined.powers[:, :_PILOT_COSINES].mean(axis=1)
    # Short runs spend much of their time near the initial state, and so vary too little.
    brief = (runs > 1) & (joined.n_effective(pilot) < status.MIN_EFFECTIVE * runs)
    return (joined.effective_batches(pilot) / np.where(brief, _BRIEF_SCALE, _BATCH_SCALE)) ** 2


def _cautious_cosines(joined: Spectrum) -> Floats:
    pilot = joined.powers[:, :_MIN_COSINES].mean(axis=1)
    return np.minimum(
        joined.n_effective(pilot) / _OBSERVATIONS_PER_COSINE,
        joined.effective_batches(pilot) / _BATCHES_PER_COSINE,
    )


def _mean_power(joined: Spectrum, allowed: Floats) -> tuple[Floats, Floats]:
    """The mean of the lowest-frequency powers, which estimates sigma2, and their number."""
    powers = joined.powers
    dof = np.minimum(np.maximum(np.floor(allowed), _MIN_COSINES), powers.shape[1])
    return (powers * (np.arange(powers.shape[1]) < dof[:, None])).sum(axis=1) / dof, dof


def _between_runs(cells: Cells) -> tuple[Mask, Floats]:
    """Whether runs differ more than their parts explain, and sigma2 from the run means alone."""
    from scipy.special import fdtri

    lengths = cells.counts.sum(axis=1)
    runs, n = len(lengths), lengths.sum()
    means = cells.sums.sum(axis=2) / lengths
    between = (means - (means @ lengths / n)[:, None]) ** 2 @ lengths / (runs - 1)
    # Short parts are correlated and underestimate a run's variance, so with many runs each is
    # divided into fewer parts.
    parts = min(1 + -(-_SPARE_PARTS // runs), _MAX_PARTS)
    labels = parts_of(cells.counts, parts) + parts * np.arange(runs)[:, None]
    centred = Cells(
        cells.edges, cells.counts, cells.sums - means[:, :, None] * cells.counts, cells.squares
    )
    sums, counts = regroup(centred, labels)
    dof = len(counts) - runs
    within = row_dot(sums, sums / counts) / max(dof, 1)
    disagreeing = between > fdtri(runs - 1, dof, TEST_CONFIDENCE) * within
    return disagreeing, sample_variance(means) * (lengths / n @ lengths)
