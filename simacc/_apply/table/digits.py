"""A confidence interval as text, in the digits that its width warrants."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable

import numpy as np

from simacc._apply.core.fields import in_words
from simacc._stats.core.types import Floats

SECONDS_IN = {"days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}
_FLOAT_DIGITS = 15
_NOISE = 1e-9  # the relative error of a short time that is the difference of two long ones


def unit_of_time(values: Iterable[Floats]) -> str:
    """The largest unit in which the maximum of these values, given in seconds, is at least 3."""
    peak = max((np.abs(v[np.isfinite(v)]).max(initial=0) for v in values), default=0)
    return next((name for name, size in SECONDS_IN.items() if peak >= 3 * size), "s")


def last_digits(lower: Iterable[float], upper: Iterable[float]) -> list[int | None]:
    """The power of ten to round each interval to: two digits of its half-width, give or take one.

    The tolerance aligns intervals of similar precision. None where there is no usable half-width.
    """
    half_widths = map(_half_width, lower, upper)
    own = [math.floor(math.log10(h)) - 1 if 0 < h < math.inf else None for h in half_widths]
    usual = statistics.median_high([last for last in own if last is not None] or [0])
    return [None if last is None else min(max(usual, last - 1), last + 1) for last in own]


def _half_width(lower: float, upper: float) -> float:
    """0 if the limits differ only by rounding, as two differences of times do."""
    half, size = upper / 2 - lower / 2, abs(upper)
    is_short = half < 1e-6 and abs(float(f"{upper:.6g}") - upper) < _NOISE * size
    return 0.0 if half < (_NOISE if is_short else 1e-15) * size < math.inf else half


def _fixed(value: float, last: int, *, noise: float = math.inf) -> str:
    """A value beyond `noise` is never shown as 0, because its sign may decide a comparison."""
    if round(value, -last) == 0 and abs(value) > noise:
        return f"{float(f'{value:.1g}'):g}"
    return f"{round(value, -last):z.{max(0, -last)}f}"


def rounded(estimate: float, lower: float, upper: float, last: int | None) -> list[str]:
    """The three numbers, with "?" for a missing limit. Only the estimate if they add nothing."""
    values = (estimate, lower, upper)
    if last is None:
        if (
            lower == upper
            or _half_width(lower, upper) == 0
            or not (math.isfinite(lower) or math.isfinite(upper))
        ):
            return [f"{estimate:z.6g}"]
        return ["?" if math.isnan(value) else f"{value:z.4g}" for value in values]
    digits = math.floor(math.log10(max(abs(lower), abs(upper)))) - last
    if -7 < last < 7 and digits <= _FLOAT_DIGITS:
        noise = _NOISE * (upper - lower)
        limits = (_fixed(float(limit), last, noise=noise) for limit in (lower, upper))
        return [_fixed(float(estimate), last), *limits]
    return [f"{value:z.{min(max(digits, 0), _FLOAT_DIGITS)}e}" for value in values]


def format_interval(
    estimate: float,
    lower: float,
    upper: float,
    status: str = "ok",
    *,
    percent: bool = False,
    unit: str = "",
    last: int | None = None,
) -> str:
    """Such as "12.3 (11.1, 13.5) min [too short]" or "-38.2% (-44.0%, -31.4%)".

    `last` is the power of ten to round to, before the conversion to a percentage.
    """
    parts = []
    if math.isfinite(estimate):
        last = last_digits([lower], [upper])[0] if last is None else last
        if percent:
            estimate, lower, upper = 100 * estimate, 100 * lower, 100 * upper
            last = None if last is None else last + 2
        first, *limits = (
            text + "%" * (percent and text[-1].isdigit())
            for text in rounded(estimate, lower, upper, last)
        )
        parts = [first, f"({', '.join(limits)})" if limits else "", unit]
    if status != "ok":
        parts.append(f"[{in_words(status)}]")
    return " ".join(filter(None, parts))
