"""A space of designs, and `sample`, which spreads designs over one."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simacc import _checks
from simacc._data.roles import SAMPLED
from simacc._errors import SimoutError
from simacc._live.model import grid, levels_of, read_systems
from simacc._stats.core.types import Floats

MAX_DESIGNS, MAX_FACTORS = 1_000_000, 1000
_MAX_CELLS = 20_000_000
_REPEAT = 8  # every eighth row is a repeat
# In more dimensions, a few hundred of Sobol's points make some pairs of factors follow each other.
_SOBOL = 8
_DIGITS = 9
_EDGE = 2.0**-31  # a distribution may have no quantile at 0 or 1
_FORMS = "(low, high), a range, a list of levels, or a frozen SciPy distribution"


@dataclass(frozen=True)
class Space:
    """For each factor, the function that turns probabilities into its values."""

    quantiles: dict[str, Callable[[Floats], Any]]

    @classmethod
    def of(cls, factors: Mapping[str, Any]) -> Space:
        space = cls({name: _quantile_function(name, given) for name, given in factors.items()})
        read_systems(space.designs(np.full((1, len(factors)), 0.5)))  # this checks the names
        return space

    def designs(self, points: Floats) -> pd.DataFrame:
        """The design at each point of the unit cube."""
        pairs = zip(self.quantiles.items(), points.T, strict=True)
        return pd.DataFrame({name: quantile(p) for (name, quantile), p in pairs})


def _quantile_function(name: str, given: Any) -> Callable[[Floats], Any]:
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _of_distribution(name, given)
    if is_interval(given):
        low, high = interval_ends(name, given)
        return lambda p: low + p * (high - low)
    if isinstance(given, range) and given:  # it may be too long to list
        count = (given.stop - given.start - (1 if given.step > 0 else -1)) // given.step + 1
        return lambda p: given.start + given.step * (p * count).astype(np.int64)
    if isinstance(given, set | frozenset) or hasattr(given, "rvs"):
        raise SimoutError(f"The factor {name!r} must be {_FORMS}; got a {type(given).__name__}.")
    levels = levels_of(name, given)
    grid(**{name: levels})  # this checks the levels
    return lambda p: levels.take((p * len(levels)).astype(np.intp)).reset_index(drop=True)


def is_interval(given: Any) -> bool:
    return isinstance(given, tuple) and not all(isinstance(each, str | bool) for each in given)


def interval_ends(name: str, ends: tuple[Any, ...]) -> tuple[float, float]:
    if len(ends) != 2:
        raise SimoutError(
            f"A tuple gives the ends of a continuous factor, but {name}={ends!r} has "
            f"{len(ends)} values. For levels, use a list: {name}={list(ends)!r}."
        )
    low, high = (_checks.number(f"Each end of {name}={ends!r}", end) for end in ends)
    if not 0 < high - low < math.inf:
        raise SimoutError(
            f"{name}={ends!r} must be (low, high) with low below high. To fix a factor, give one "
            "value."
        )
    return low, high


def _of_distribution(name: str, given: Any) -> Callable[[Floats], Any]:
    is_whole = hasattr(getattr(given, "dist", given), "pmf") and hasattr(given, "ppf")
    inverse = given.ppf if hasattr(given, "ppf") else given.icdf
    try:
        tried = np.asarray(inverse(0.5), dtype=float)
    except TypeError:
        tried = np.array(np.nan)
    if tried.ndim or not np.isfinite(tried):
        raise SimoutError(
            f"The distribution of {name!r} has no single median. Give it valid parameters, one "
            f"number each, as in {name}=stats.lognorm(0.2, scale=12)."
        )

    # A design's values choose its random numbers, and SciPy's versions differ in the last digits.
    spread = float(inverse(0.75) - inverse(0.25)) or 1.0
    digits = min(17, _DIGITS + int(np.log10(1 + abs(tried) / spread)))

    def quantile(p: Floats) -> Any:
        values = np.asarray(inverse(p), dtype=float)
        levels = getattr(getattr(given, "dist", given), "xk", 0)  # of a table of probabilities
        is_count = is_whole and not np.any(np.mod(levels, 1)) and float(tried).is_integer()
        if is_count:
            return values.astype(np.int64)
        return np.array([float(f"{value:.{digits}g}") for value in values.tolist()])

    return quantile


def sample(n: int, *, seed: int | None = None, **space: Any) -> pd.DataFrame:
    """Spread `n` designs evenly over many factors, to pass as `systems`.

    The factors vary independently. `replicate` runs each row once, with independent random numbers,
    and `sensitivity` and `metamodel` analyse the runs. Every eighth row repeats an earlier one and
    becomes its next replication, which lets them tell noise from what their fit misses.

    With the same seed and factors, a larger `n` starts with the same rows. So a study with a
    checkpoint can be extended, and keeps its runs.

    Parameters
    ----------
    n : int
        The number of rows, at most 1,000,000. Start with 256, or with 16 for each factor.
    seed : int, optional
        By default a new random seed, and so a sample that cannot be extended.
    **space
        For each factor, one of these:

        - a tuple ``(low, high)``: any number between the two, uniformly;
        - a `range`, or a list of numbers or names: each level equally often;
        - a frozen SciPy distribution, continuous or discrete;
        - a single value, which is passed to the model and does not vary.

    Returns
    -------
    pandas.DataFrame
        A row per run and a column per factor.

    See Also
    --------
    grid : All combinations of a few factors.
    replicate : Run the designs.
    SimoutAccessor.sensitivity : Which factors drive the mean response.

    Notes
    -----
    The points are those of `scipy.stats.qmc.Sobol`, or of `Halton` for more than eight factors,
    both scrambled. The repeats are our own addition.

    Examples
    --------
    >>> designs = simacc.sample(16, seed=1, gap=(2.5, 4), nurses=range(4, 9), rule=["fifo", "spt"])
    >>> designs.shape, int(designs.duplicated().sum())
    ((16, 3), 2)
    >>> more = simacc.sample(32, seed=1, gap=(2.5, 4), nurses=range(4, 9), rule=["fifo", "spt"])
    >>> more.head(16).equals(designs)
    True
    """
    from scipy.stats import qmc

    n, seed = _checks.count("n", n), _checks.seed(seed)
    if not space:
        raise SimoutError("sample needs at least one factor, as in sample(256, gap=(2.5, 4.0)).")
    if n > MAX_DESIGNS or len(space) > MAX_FACTORS or n * len(space) > _MAX_CELLS:
        raise SimoutError(
            f"sample makes at most {MAX_DESIGNS:,} designs, of at most {MAX_FACTORS:,} factors and "
            f"{_MAX_CELLS:,} values in all; got {n:,} of {len(space):,}. A few thousand are enough."
        )
    checked = Space.of(space)
    block, place = np.divmod(np.arange(n), _REPEAT)
    # A repeat takes each place of its block in turn, since the points have patterns in any stride.
    rows = block * (_REPEAT - 1) + np.where(place == _REPEAT - 1, block % (_REPEAT - 1), place)
    if len(space) <= _SOBOL:
        points = qmc.Sobol(len(space), seed=seed).random_base2(int(rows.max()).bit_length())
    else:
        points = qmc.Halton(len(space), seed=seed).random(int(rows.max()) + 1)
    designs = checked.designs(points[rows].clip(_EDGE, 1 - _EDGE))
    designs.attrs[SAMPLED] = True
    return designs
