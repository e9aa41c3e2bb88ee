"""Formatting of numbers and lists, shared by all sections."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

import numpy as np

from simacc._apply.table import last_digits, rounded
from simacc._errors import listing

_LETTERS = 30  # of a name, on average


def interval_parts(estimate: float, lower: float, upper: float) -> list[str]:
    """The estimate and its limits, if any, rounded to about two digits of the half-width."""
    if not math.isfinite(estimate):
        return ["-"]
    return rounded(estimate, lower, upper, last_digits([lower], [upper])[0])


def rounded_alike(values: list[float], lower: list[float], upper: list[float]) -> list[str]:
    """Means to the last digit of the least precise, but with at least two significant digits."""
    known = [last for last in last_digits(lower, upper) if last is not None]
    if not known:
        return [f"{value:z.6g}" for value in values]
    lasts = (min(max(known), _magnitude(value) - 1) if value else max(known) for value in values)
    return [rounded(v, v, v or 1, last)[0] for v, last in zip(values, lasts, strict=True)]


def with_commas(number: str) -> str:
    """87,000,000 for a sentence. In a table, a comma separates the limits."""
    return re.sub(r"^-?\d{5,}", lambda whole: f"{int(whole[0]):,}", number)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _change_parts(estimate: float, lower: float, upper: float, percent: bool) -> list[str]:
    """The size of a change that excludes 0, and its near and far limit, in few digits."""
    size, *limits = (abs(value) * (100 if percent else 1) for value in (estimate, lower, upper))
    near, far = sorted(limits)
    if not (0 < far - near < math.inf and size):
        return [f"{value:.3g}" for value in (size, near, far)]
    # Enough digits to tell the limits apart, but three at most. Equal limits are rounded outwards.
    last = max(_magnitude(min((far - near) / 2, size / 10)), _magnitude(size) - 2)
    last = min(last, _magnitude(near), 0 if percent else last)
    unit = 10.0**last
    if round(near / unit) == round(far / unit):
        near, far = math.floor(near / unit) * unit, math.ceil(far / unit) * unit
    return rounded(size, near, far, last)


def size_of_change(estimate: float, lower: float, upper: float, *, percent: bool) -> str:
    """For a sentence that gives the direction in words: "18% (16 to 20%)"."""
    size, near, far = map(with_commas, _change_parts(estimate, lower, upper, percent))
    return f"{size}{'%' * percent}" + f" ({near} to {far}{'%' * percent})" * bool(lower != upper)


def signed_change(estimate: float, lower: float, upper: float, *, percent: bool) -> str:
    """For a table: "-18% (-20, -16)"."""
    size, near, far = _change_parts(estimate, lower, upper, percent)
    sign, limits = ("-", f" (-{far}, -{near})") if estimate < 0 else ("+", f" ({near}, {far})")
    return f"{sign}{size}{'%' * percent}" + limits * bool(lower != upper)


def list_names(labels: Iterable[object], max_names: int = 5) -> str:
    """List the first few names, or fewer if they are long."""
    texts = [repr(str(label)) for label in labels]
    fitting = np.count_nonzero(np.cumsum([len(text) for text in texts]) <= _LETTERS * max_names)
    return listing(texts, most=min(max(int(fitting), 1), max_names))


def span(counts: Iterable[int]) -> str:
    low, high = min(counts := list(counts)), max(counts)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def roughly(count: float) -> str:
    """A forecast, rounded up to two significant digits."""
    if not count < 1e12:
        return "too many"
    unit = 10 ** max(len(str(int(count))) - 2, 0)
    return f"{math.ceil(count / unit) * unit:,}"
