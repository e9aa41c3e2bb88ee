"""A search of the residuals for a jump in the mean. It needs no repeated runs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from simacc._stats.core.types import Floats
from simacc._stats.sensitivity.expansion import Expansion

_ROWS = 2000
_SETS = 6  # of interacting inputs
_CUTS = np.arange(1, 20) / 20  # the quantiles at which a step is tried
_TURNS, _TRIES = (0.2, 0.1, 0.1, 0.05, 0.05, 0.03), 60  # the sizes and number of trial moves
_CLIP = 2.5  # so that no single run makes a step


class Jump(NamedTuple):
    strength: float  # a z statistic, and the largest of many
    variance: float  # that the step would add to the fit


def largest_jump(fit: Expansion) -> Jump:
    """Try steps along each input, and along the fit in the inputs that interact most.

    Only the part of a step that the fitted terms cannot imitate is compared with the residuals.
    The best flat step is then moved and turned, since a slightly wrong one explains little.
    """
    rng, basis = np.random.default_rng(0), fit.basis
    rows = np.sort(rng.permutation(len(fit.x))[:_ROWS])
    x, sd = fit.x[rows], np.sqrt(fit.variance[rows])
    table = np.vstack([block for _, block in basis.blocks(x, fit.terms)])
    spread = table / sd[:, None] @ fit.root.T
    if len(rows) < len(fit.x):
        spread = np.linalg.qr(spread)[0]
    residuals = fit.residuals[rows] * np.sqrt(1 - fit.leverage[rows]) / sd
    clipped = residuals.clip(-_CLIP, _CLIP)
    clipped /= np.sqrt(np.mean(clipped**2)) + 1e-300

    def new_parts(steps: Floats) -> Floats:
        steps = steps / sd
        return steps - steps @ spread @ spread.T

    def strengths(steps: Floats) -> Floats:
        new = new_parts(steps)
        return (np.abs(new @ clipped) / (np.linalg.norm(new, axis=1) + 1e-3)).round(6)

    def best_cut(values: Floats) -> tuple[float, float]:
        cuts = np.quantile(values, _CUTS, method="lower")
        found = strengths((values > cuts[:, None] + 1e-9).astype(float))
        return found.max(), cuts[found.argmax()] + 1e-9

    members = basis.members(fit.terms)
    sets, which = np.unique(members, axis=0, return_inverse=True)
    size = np.bincount(which.ravel(), fit.coefficients**2) * (sets.sum(axis=1) > 1)
    top = sets[np.argsort(-size.round(12), kind="stable")[:_SETS]]
    joined = (top[:, None] | top).reshape(-1, top.shape[1])
    chosen = np.unique(np.vstack([joined, np.logical_or.accumulate(top), top[:1] | True]), axis=0)
    inside = ~(members @ ~chosen.T).T * fit.coefficients
    is_linear = basis.degree[fit.terms].sum(axis=1) == 1
    linear, slopes = table[:, is_linear], inside[:, is_linear]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300

    curved = [*inside @ table.T, *(linear.T[basis.ordered[basis.owner[fit.terms[is_linear, 0]]]])]
    found = [(*best_cut(values), values) for values in curved]
    flat = [best_cut(linear @ slope) for slope in slopes]
    for start in np.argsort([-strength for strength, _ in flat], kind="stable")[:2]:
        (strength, cut), slope = flat[start], slopes[start]
        for turn in _TURNS:
            tried = slope + turn * rng.normal(size=(_TRIES, len(slope))) * np.abs(slope) ** 0.5
            cuts = cut + turn * rng.normal(size=_TRIES)
            reached = strengths(1.0 * (tried @ linear.T > cuts[:, None]))
            if reached[best := reached.argmax()] > strength:
                strength, cut, slope = reached[best], cuts[best], tried[best]
        found.append((strength, cut, linear @ slope))
    strength, cut, values = max(found, key=lambda each: each[0])
    new = new_parts(1.0 * (values > cut))
    height = new @ residuals / (new @ new + 1e-6)
    return Jump(strength, float(np.mean((height * new * sd) ** 2)))
