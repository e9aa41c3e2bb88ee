"""The standard deviation and the distribution function, with confidence limits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from simacc._stats.core.intervals import t_critical
from simacc._stats.core.moments import deviations, quotient, row_dot
from simacc._stats.core.types import PIECE, Fields, Floats, Status
from simacc._stats.quantiles.intervals import are_dependent, order_limits_of
from simacc._stats.quantiles.observations import Observations, QuantileMethod
from simacc._stats.quantiles.proportions import effective_values
from simacc._stats.replications import MIN_REPLICATIONS, interval_of_replications

# The interval is for the logarithm of the variance, whose standard error comes from the kurtosis.
# A sample that lacks its tail understates both, so the upper margin grows with the skewness. The
# constants were chosen on the first set of outputs in benchmarks/distributions.py.

MIN_SPREAD = 20  # fewer values do not show their kurtosis
_SMALL_SAMPLE, _PER_SKEWNESS, _TAIL_GAIN, _TAIL_POWER = 8, 4, 12, 1.5
_MIN_VARIATION, _SKEWNESS_PER_VARIATION = 0.4, 2.15
_MAX_EXTENSION = 8  # over the cube root of n: a sample that shows its tail needs less
_MAX_ERROR = 0.85  # with more, one or two values make up the variance

_BATCHES, _THRESHOLDS, _DRAWS = 20, 400, 2000


def _moments(x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The variance, and the third, fourth and sixth standardised moments."""
    n, centred = x.shape[1], deviations(x)
    variance = row_dot(centred, centred) / n
    unit, sums = quotient(np.ones(len(x)), np.sqrt(variance))[:, None], np.zeros((3, len(x)))
    for start in range(0, n, PIECE):
        z = centred[:, start : start + PIECE] * unit
        cubes = z * z * z
        sums += cubes.sum(axis=1), row_dot(cubes, z), row_dot(cubes, cubes)
    return variance, *(sums / n)


def sd_interval(x: Floats, confidence: float) -> Fields:
    """From rows of independent values."""
    n, (variance, skewness, kurtosis, sixth) = x.shape[1], _moments(x)
    excess = (_SMALL_SAMPLE + _PER_SKEWNESS * skewness**2) / n
    error = np.sqrt(np.maximum(kurtosis - (n - 3) / (n - 1) + excess, 0) / n)
    # Values that vary widely but are never negative have room for a tail that they do not show.
    variation = quotient(np.sqrt(variance), x.mean(axis=1) * (x.min(axis=1) >= 0))
    assumed = _SKEWNESS_PER_VARIATION * variation * (variation > _MIN_VARIATION)
    # Two narrow humps are skewed too, but their kurtosis is the least that this skewness allows.
    tail = np.maximum(np.abs(skewness), assumed) * np.sqrt((kurtosis - 1 - skewness**2).clip(0) / n)
    outlier = quotient((sixth - 3 * kurtosis + 2).clip(0) ** 2, n * (kurtosis - 1).clip(1e-3) ** 3)
    below = t_critical(confidence, n - 1) * error
    most, extension = _MAX_EXTENSION / np.cbrt(n), outlier + _TAIL_GAIN * tail**_TAIL_POWER
    above = below - most * np.expm1(-below * extension / most)
    shortfall = np.maximum(MIN_SPREAD / n, (error / _MAX_ERROR) ** 2)
    few = (shortfall > 1) & (variance > 0)
    return _from_log_variance(variance * n / (n - 1), error, below, above) | {
        "dof": n - 1,
        "n": n,
        "few": few,
        "replications_needed": n * np.where(few, np.ceil(2 * shortfall), 1),
    }


def _from_log_variance(variance: Floats, error: Floats, below: Floats, above: Floats) -> Fields:
    sd = np.sqrt(variance)
    lower, upper = sd * np.exp(-below / 2), sd * np.exp(np.minimum(above / 2, 20))
    return {
        "estimate": sd,
        "lower": lower,
        "upper": upper,
        "half_width": (upper - lower) / 2,
        "std_error": sd * error / 2,
        "status": np.where(sd > 0, Status.OK, Status.CONSTANT),
    }


def describe_values(
    x: Floats, levels: Sequence[float], confidence: float, *, plain_rows: bool
) -> list[Fields]:
    """The mean, the standard deviation and each quantile of rows of independent values."""
    ordered = np.sort(x, axis=1)
    median = ordered[:, (x.shape[1] - 1) // 2]
    moments = [interval_of_replications(x, confidence=confidence), sd_interval(x, confidence)]
    if plain_rows:  # they may be one run
        stretch = np.sqrt(x.shape[1] / effective_values(x, median, confidence))
        moments = [_stretched(fields, stretch) for fields in moments]
        moments[1]["lower"] = moments[1]["lower"].clip(0)
    found = [fields | {"n_needed": fields["replications_needed"]} for fields in moments]
    found += [order_limits_of(x, ordered, p, confidence, plain_rows=plain_rows) for p in levels]
    correlated = are_dependent(x, median, plain_rows=plain_rows, known=moments[0]["correlated"])
    return [fields | {"correlated": correlated} for fields in found]


def _stretched(fields: Fields, factor: Floats) -> Fields:
    centre = fields["estimate"]
    limits = {name: centre + factor * (fields[name] - centre) for name in ("lower", "upper")}
    return fields | limits | {name: factor * fields[name] for name in ("half_width", "std_error")}


def describe_runs(sample: Observations, levels: Sequence[float], confidence: float) -> list[Fields]:
    """The same for the observations of one system."""
    mean = sample.mean_interval(sample.values, confidence)
    squares = sample.values - mean["estimate"]
    spread = sample.mean_interval(np.square(squares, out=squares), confidence)
    variance = spread["estimate"] * (sample.ordered[0] < sample.ordered[-1])
    error, below, above = (
        quotient(np.array([size]), np.array([variance]))[0]
        for size in (spread["std_error"], variance - spread["lower"], spread["upper"] - variance)
    )
    sd = spread | _from_log_variance(variance + mean["std_error"] ** 2, error, below, above)
    if Status.NOT_STATIONARY in (mean["status"], spread["status"]):
        sd["status"] = Status.NOT_STATIONARY
    return [
        sample.checked(mean, np.mean),
        sample.checked(sd, np.std),
        *(sample.quantile_interval(p, confidence) for p in levels),
    ]


def ecdf_margin(n: float, confidence: float) -> float:
    """For n independent values, by the inequality of Dvoretzky, Kiefer, Wolfowitz and Massart."""
    return float(np.sqrt(np.log(2 / (1 - confidence)) / (2 * n)))


def ecdf_margin_of_runs(sample: Observations, confidence: float) -> float:
    """The largest error of the distribution function, from runs or batches as independent units.

    Each draw gives the units' errors normal weights, and is scaled as in Student's t.
    """
    lengths = sample.lengths[sample.lengths > 0]
    edges = np.append(0, lengths.cumsum())
    if sample.method == QuantileMethod.STEADY_STATE and len(lengths) < _BATCHES:
        edges = np.unique(np.linspace(0, edges[-1], _BATCHES + 1).astype(np.intp))
    elif len(lengths) > _THRESHOLDS:  # several runs together are a unit too
        edges = edges[np.linspace(0, len(lengths), _THRESHOLDS + 1).astype(np.intp)]
    if (k := len(edges) - 1) < MIN_REPLICATIONS:
        return np.nan
    thresholds = np.unique(sample.quantile(np.arange(1, _THRESHOLDS) / _THRESHOLDS))
    units = np.split(sample.values, edges[1:-1])
    counts = np.array([np.searchsorted(np.sort(unit), thresholds, "right") for unit in units])
    errors = (counts - np.diff(edges)[:, None] * counts.sum(axis=0) / edges[-1]) / edges[-1]
    rng = np.random.default_rng(0)
    weights = rng.standard_normal((_DRAWS, k)) * np.sqrt(k / rng.chisquare(k - 1, (_DRAWS, 1)))
    return float(np.quantile(np.abs(weights @ errors).max(axis=1), confidence))
