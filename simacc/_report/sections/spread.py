"""Findings on a response whose mean describes few of the runs."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from simacc._report.analysis import Analysis
from simacc._report.cases import Variation
from simacc._report.formatting import with_commas
from simacc._stats.core.types import Floats
from simacc._stats.quantiles.intervals import sample_quantile
from simacc._stats.quantiles.proportions import clopper_pearson

_FEWEST = 20
# Within half a standard deviation of the mean lie 38% of normal values, and 29% of uniform ones.
_FEW_NEAR, _UNIFORM = 0.15, 0.29
_MOST, _CLEARLY_MOST = 0.75, 0.65  # on one side of the mean; for exponential values, 63%
_CHECKED = 200  # systems
_NOTABLE = 0.05  # of the range of all systems: within less, the shape makes no difference


def sentence(found: Analysis, i: int, *, is_named: bool) -> str:
    """About the best system, or else about the one with the fewest runs near its mean."""
    case, sample = found.cases[i], found.estimates.samples.get(i)
    is_of_runs = sample is not None and case.is_replicated and not found.estimates.is_steady[i]
    if (
        sample is None
        or not is_of_runs
        or found.options.p
        or found.variations[i] is not Variation.RANDOM
    ):
        return ""
    systems = np.unique(sample.system)
    systems = systems[:: len(systems) // _CHECKED + 1].tolist()
    best, least = found.best(i), _NOTABLE * np.ptp(sample.values)
    shapes = {
        system: shape
        for system in (systems if best is None else [best, *systems])
        if (shape := _shape(sample.values[sample.system == system], least))
    }
    if not shapes:
        return ""
    system = best if best in shapes else min(shapes, key=lambda own: shapes[own][0])
    assert system is not None
    mean = "mean" if is_named else f"mean of {case.title!r}"
    start = "The" if len(found.systems) == 1 else f"For {found.systems.quoted(system)}, the"
    others = " Other systems are like that too." * (len(shapes) > 1)
    return f"{start} {mean} describes few of the runs: {shapes[system][1]}.{others}"


def _shape(values: Floats, least_range: float) -> tuple[float, str] | None:
    """The share of the values that are near their mean, and what they are like instead."""
    n, scale = len(values), np.abs(values).max()
    if n < _FEWEST or np.ptp(values) <= least_range:
        return None
    mean, step = values.mean(), float(not (values % 1).any())  # a count cannot be near 0.5
    near = np.mean(np.abs(values - mean) <= max((values / scale).std() * scale / 2, step))
    below = np.mean(values < mean)
    side, median = max(below, 1 - below), sample_quantile(values, 0.5)
    least, most = clopper_pearson(np.array([side, near]), np.array(n), 0.95)
    if near < _FEW_NEAR and most[1] < _UNIFORM:
        low = _rounded(sample_quantile(values[values < mean], 0.9), mean, math.ceil)
        high = _rounded(sample_quantile(values[values > mean], 0.1), mean, math.floor)
        less = f"{_text(low)}{' or less' * bool((values < low).any())}"
        more = f"{_text(high)}{' or more' * bool((values > high).any())}"
        shares = np.mean(values <= low), np.mean(values >= high)
        return near, f"{shares[0]:.0%} gave {less}, and {shares[1]:.0%} gave {more}"
    if side >= _MOST and least[0] > _CLEARLY_MOST and abs(mean - median) > step:
        word, far = ("above", 0.95) if below > 0.5 else ("below", 0.05)
        middle, tail = (
            _rounded(own, mean, round) for own in (median, sample_quantile(values, far))
        )
        share = f"{side:.0%} were {'below' if below > 0.5 else 'above'} it"
        rare = f", and one in twenty was {_text(tail)} or {word}" * bool(tail != middle)
        return near, f"{share}, the median was {_text(middle)}{rare}"
    return None


def _rounded(value: Floats, mean: float, direction: Callable[[float], int]) -> float:
    """To two digits of its distance from the mean, or of itself if that is finer."""
    size = min(abs(float(value) - mean), abs(float(value)))
    if not size:
        return float(value)
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return float(f"{direction(round(float(value) / unit, 9)) * unit:.12g}")


def _text(value: float) -> str:
    return with_commas(f"{value:z.12g}")
