"""The effects of factors: contrasts of the systems' means, and their confidence intervals.

A design gives `codes[f, s]`, the level of factor f in system s, counted from the first level.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simacc._stats.automatic import ratio
from simacc._stats.core.intervals import t_interval
from simacc._stats.core.moments import (
    autocorrelated,
    centre,
    deviations,
    row_dot,
    skewness_of_total,
)
from simacc._stats.core.types import Fields, Floats, Ints
from simacc._stats.replications import (
    MIN_REPLICATIONS,
    allowing_for_skewness,
    interval_of_replications,
)

_ROUNDING = 1e-13  # of the largest value; a contrast that varies less is constant
_COLLINEAR = 1e-9  # a singular value, relative to the largest
# The level of the tests for covariance between systems. A false alarm only widens an interval.
_COVARIANCE_TEST = 0.025
_MIN_POOLED, _MIN_SYSTEMS = 3, 4  # replications of each system, and systems in a contrast


class Model(NamedTuple):
    contrasts: Floats  # a row per term, with a weight for each system's mean
    sums_of_squares: Callable[[Floats], Floats]  # of each term, given the centred means


def terms(n_factors: int) -> list[tuple[int, ...]]:
    """The main effects, and then the interactions of two factors."""
    return [*combinations(range(n_factors), 1), *combinations(range(n_factors), 2)]


def factorial_model(codes: Ints, n_levels: Sequence[int]) -> Model:
    """Main effects and interactions on a full grid."""
    ends = (codes == np.array(n_levels)[:, None] - 1) * 1.0 - (codes == 0)
    signs = np.array([ends[list(term)].prod(axis=0) for term in terms(len(codes))])

    def sums_of_squares(means: Floats) -> Floats:
        found: list[float] = []
        for term in terms(len(codes)):
            cell = np.ravel_multi_index(tuple(codes[list(term)]), [n_levels[f] for f in term])
            totals = np.bincount(cell, means)
            main = sum(found[f] for f in term) if len(term) > 1 else 0
            found.append(max(0.0, float(totals @ totals) * len(totals) / len(means) - main))
        return np.array(found)

    return Model(2 * signs / np.abs(signs).sum(axis=1, keepdims=True), sums_of_squares)


def first_order_model(
    codes: Ints, n_levels: Sequence[int], values: Sequence[Floats | None]
) -> Model | None:
    """Main effects by least squares; None if the design cannot separate them.

    The fit is linear in a factor whose levels have `values`, and otherwise has a constant for each
    level. Either way, a factor's last coefficient is the change from its first level to its last.
    """
    blocks = []
    for own, count, levels in zip(codes, n_levels, values, strict=True):
        if levels is not None:
            blocks.append((levels[own, None] - levels[0]) / (levels[-1] - levels[0]))
        elif own.min() == 0 and own.max() == count - 1:
            blocks.append(1.0 * (own[:, None] == np.unique(own)[1:]))
        else:
            return None
    ends = np.cumsum([block.shape[1] for block in blocks])
    if ends[-1] >= codes.shape[1]:
        return None
    left, singular, right = np.linalg.svd(deviations(np.hstack(blocks).T).T, full_matrices=False)
    if singular[-1] <= _COLLINEAR * singular[0]:
        return None
    weights = (right.T / singular) @ left.T

    def sums_of_squares(means: Floats) -> Floats:
        """What the fit explains, split in proportion to what each factor adds to the others."""
        parts = np.split(weights, ends[:-1])
        added = np.array([w @ means @ np.linalg.solve(w @ w.T, w @ means) for w in parts])
        return added * np.square(means @ left).sum() / (added.sum() or 1)

    return Model(weights[ends - 1], sums_of_squares)


def effects(
    model: Model, table: Floats, matched: Floats, *, paired: bool, confidence: float
) -> Fields:
    """A confidence interval for each term, from a row of replications per system.

    `table` is padded with NaN. In `matched`, a column holds the same replication of every system.
    """
    data = matched if paired else table
    tolerance = _ROUNDING * np.nanmax(np.abs(data))
    # The weights sum to zero, so a common shift changes only the rounding errors.
    means, centred, counts = centre(data - data[0, 0])
    contrasts = model.contrasts @ (matched - matched[:1])
    # Each replication of a contrast that averages many systems counts for more than one value.
    used, fewest = model.contrasts != 0, counts.min()
    is_pooled = (_MIN_POOLED <= fewest < MIN_REPLICATIONS) & (used.sum(axis=1) >= _MIN_SYSTEMS)
    credit = is_pooled * (MIN_REPLICATIONS - fewest)
    if paired:
        steady = np.ptp(contrasts, axis=1) <= tolerance
        contrasts[steady] = contrasts[steady, :1]
        fields = interval_of_replications(
            contrasts, confidence=confidence, of_contrasts=True, credit=credit
        )
    else:
        fields = _unpaired(
            model.contrasts, means, centred, counts, matched, contrasts, credit, confidence
        )
        fields["correlated"] = used @ autocorrelated(data[:, :fewest])
    means = deviations(means[None])[0]
    total = means @ means
    if not total:
        return fields | {"share": 0, "unexplained_share": 0}
    shares = model.sums_of_squares(means) / total
    rest = 1 - shares.sum()
    return fields | {"share": shares, "unexplained_share": rest if rest > _COLLINEAR else 0}


def _unpaired(
    weights: Floats,
    means: Floats,
    centred: Floats,
    counts: Ints,
    matched: Floats,
    contrasts: Floats,
    credit: Ints,
    confidence: float,
) -> Fields:
    """Welch's interval for each contrast, with the allowance for skewness of `ci()`."""
    squares, used = row_dot(centred, centred), weights != 0
    parts = weights**2 * (squares / (counts * (counts - 1)))
    variance, each = parts.sum(axis=1), weights / counts
    shares = np.where(variance[:, None] > 0, parts, weights**2)
    dof = 1 / ((shares / shares.sum(axis=1, keepdims=True)) ** 2 @ (1 / (counts - 1)))
    skewness = ratio(each**3 @ row_dot(centred * centred, centred), (each**2 @ squares) ** 1.5)

    # Common random numbers usually narrow a contrast. But they widen it if the systems on one side
    # vary much more than those on the other, as the waits of an understaffed queue do.
    if (n := matched.shape[1]) > 1:
        from scipy.special import chdtri

        own, joint = deviations(matched), deviations(contrasts)
        inflation = ratio(row_dot(joint, joint), weights**2 @ row_dot(own, own))
        limit = chdtri(n - 1, _COVARIANCE_TEST) / (n - 1)
        # Shared noise shows much sooner in the sum of all systems than in one contrast.
        is_shared = _inflation_of_sum(own) > limit
        covary = inflation > (1 if is_shared else limit)
        variance = np.where(covary, variance * inflation, variance)
        dof = np.where(covary, n - 1, dof)
        paired = skewness_of_total(joint)
        more_skewed = (covary | is_shared) & (np.abs(paired) > np.abs(skewness))
        skewness = np.where(more_skewed, paired, skewness)

    fields = t_interval(weights @ means, variance, 1, dof, confidence)
    fewest = np.where(used, counts, counts.max()).min(axis=1)
    return allowing_for_skewness(fields, skewness, fewest + credit) | {"n": used @ counts}


def _inflation_of_sum(centred: Floats) -> float:
    """The variance of the sum of the standardised rows, relative to that under independence."""
    sizes = np.sqrt(row_dot(centred, centred))
    total = ratio(np.ones(len(sizes)), sizes) @ centred
    return float(total @ total) / max(1, int(np.count_nonzero(sizes)))
