"""Sobol' indices of a fitted mean, and the effect of each input, with confidence intervals.

The variance of a group of orthonormal terms is the sum of their squared coefficients. With fitted
coefficients c and their errors e, that is c'c + 2 c'e + e'e, plus the terms that the fit lacks. The
left-out residuals estimate 2 c'e whatever the prior, with a standard error. The rest is not
negative, and is known only roughly. So an interval spans the results with it and without it.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from simacc._stats.core.intervals import asymmetric_limits, t_critical
from simacc._stats.core.types import Fields, Floats, Ints
from simacc._stats.sensitivity.basis import Marginal
from simacc._stats.sensitivity.designs import is_stratified
from simacc._stats.sensitivity.surface import Surface, effective_dof, student_allowance

_DRAWS = 4000
_WIDEN = 1.05  # of the standard errors; chosen by simulation
_MARGIN = 0.001
_ROWS = 2000  # that are enough to estimate how the marginal distributions vary
_PAIRS = 1000  # of terms, in memory at once
ENDS = np.array([0.1, 0.9])  # the quantiles of an input between which its effect is measured
RISES, FALLS, TURNS, UNCLEAR = range(4)


class Decomposition:
    """The variance of a surface, divided among its inputs."""

    def __init__(self, surface: Surface, confidence: float) -> None:
        self.surface, self.fit, self._confidence = surface, surface.fit, confidence
        fit, weights = surface.fit, surface.weights
        self._sums, self._is_main = fit.sums, fit.terms[:, 1] == 0
        # A weak input's simple terms are shrunk most, so the residuals estimate them anew.
        degree = fit.basis.degree[fit.terms[:, 0]]
        self._simple = np.flatnonzero(self._is_main & (degree > 0) & (degree <= 2))
        self._count = count = self._sums.shape[1]
        influence = np.empty((len(fit.x), count + len(self._simple)))
        for rows, block in fit.blocks():
            influence[rows, :count] = 2 * fit.left_out_terms(rows, block) @ self._sums
            influence[rows, count:] = block[:, self._simple]
        influence *= fit.residuals[:, None]
        self._correction = weights @ influence
        influence -= self._correction
        influence *= weights[:, None]
        dof = max(3.0, effective_dof(influence[:, count - 1] ** 2))
        influence *= student_allowance(confidence, dof)
        shared = surface.shared_root
        shared = np.hstack([2 * shared * fit.coefficients @ self._sums, shared[:, self._simple]])
        self._covariance = _WIDEN**2 * (influence.T @ influence + self._of_marginals())
        self._covariance += shared.T @ shared

    def _of_marginals(self) -> Floats:
        """The covariance that comes from knowing each input's distribution only from the sample.

        If the Gram matrix of an input's atoms changes by E, then to first order the coefficients
        along that input change by the upper triangle of E, with half of its diagonal.
        """
        fit, designs = self.fit, self.surface.designs
        basis, c = fit.basis, fit.coefficients
        target, source, a, b = _pairs(fit.terms, basis.owner)
        n = designs.weights.sum()
        spread = np.sqrt([_design_effect(marginal, n) for marginal in basis.marginals])
        change = c[source] * np.where(a == b, 0.5, 1) * spread[basis.owner[b]]
        on_sums = 2 * c[target, None] * self._sums[target]
        on_simple = (target[:, None] == self._simple) & (a == 0)[:, None]
        rows = np.random.default_rng(0).permutation(len(designs.x))[:_ROWS]
        atoms = basis.atoms(designs.x[rows], np.arange(len(basis.owner)))
        changes = np.hstack([on_sums, on_simple]) * change[:, None]
        pieces = (slice(start, start + _PAIRS) for start in range(0, len(a), _PAIRS))
        influence: Any = sum((atoms[a[own]] * atoms[b[own]]).T @ changes[own] for own in pieces)
        return np.cov(influence.T, aweights=designs.weights[rows], ddof=0) / n

    def indices(self) -> Fields:
        """First-order indices, and then total ones."""
        surface, fit, sums, count = self.surface, self.fit, self._sums, self._count
        rng = np.random.default_rng(0)
        values, vectors = np.linalg.eigh(self._covariance)
        root = vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1])) @ vectors.T
        errors = rng.normal(size=(_DRAWS, len(root))) @ root
        errors[_DRAWS // 2 :] = -errors[: _DRAWS // 2]
        errors += self._correction
        fitted = fit.coefficients**2 @ sums
        without = fitted + errors[:, :count]

        squares = np.square(rng.normal(size=(_DRAWS // 10, len(sums))) @ fit.root).repeat(
            10, axis=0
        )
        squares[:, self._simple] = errors[:, count:] ** 2
        owners = self._owners_of_missed(rng.uniform(0, 6, (_DRAWS, 1)))
        missed = rng.choice(surface.missed, _DRAWS)[:, None] * owners
        full = without + squares @ sums + missed
        tails = [(1 - self._confidence) / 2, (1 + self._confidence) / 2]
        limits = np.array([np.quantile(_shares(each), tails, axis=0) for each in (without, full)])
        lower, upper = limits[:, 0].min(axis=0), limits[:, 1].max(axis=0)
        if surface.is_rough:  # what is missed may belong to any input
            most = np.quantile(surface.missed, tails[1]) / fitted[-1]
            lower, upper = lower / (1 + most), (upper + most) / (1 + most)

        unseen = surface.errors @ sums
        unseen += surface.is_lacking * np.median(surface.missed) * owners.mean(axis=0)
        variances = np.maximum(fitted + (self._correction[:count] + unseen) / 2, 0)
        first, total = _shares(variances).reshape(2, -1)
        estimate = np.r_[first / max(1, first.sum()), np.maximum(first, total)]
        # If a weak input's own effect is larger than it seems, then so are its interactions.
        growth = min(2.0, total.sum() / max(first.sum(), 1e-9)) ** (2 * (1 - total) ** 4)
        d = len(first)
        upper[d:] = np.maximum(upper[d:], total + (upper[:d] - first) * growth)
        margin = _MARGIN + 0.25 / len(fit.x)
        lower = np.clip(np.minimum(lower - margin, estimate), 0, 1)
        upper = np.clip(np.maximum(upper + margin, estimate), 0, 1)
        # Shares of a variance that may be zero mean nothing.
        is_faint = np.quantile(without[:, -1], tails[0]) <= 0
        return asymmetric_limits(estimate, lower, upper) | {
            "estimate": estimate,
            "noise_share": surface.noise / (surface.noise + variances[-1]),
            "faint": is_faint,
        }

    @cached_property
    def _complex(self) -> Floats:
        """The part of the fit's most complex terms that is in each sum."""
        fit = self.fit
        complexity = np.maximum(fit.basis.degree[fit.terms].sum(axis=1) - 1, 1e-6) ** 3
        return _shares((fit.coefficients**2 * complexity) @ self._sums * 1e12)

    def _owners_of_missed(self, spread: Floats) -> Floats:
        """The same for the missed terms, if each has the inputs of `spread` complex terms."""
        first, total = self._complex.reshape(2, -1)
        # Beyond a threshold, even inputs that seem to act alone have interactions.
        seen = _shares(self.fit.coefficients**2 @ self._sums)[len(first) :]
        total = 1 - (1 - np.maximum(total, 2 * seen * (1 - seen))) ** spread
        return np.hstack([np.minimum(first ** np.maximum(spread, 1), total), total, spread**0])

    def main_effect(self, j: int, values: Floats) -> tuple[Floats, Floats]:
        """The mean over all other inputs at these values of input j, less the overall mean.

        Returns it with its covariance, for the standardised response.
        """
        fit, basis = self.fit, self.fit.basis
        own = np.flatnonzero(self._is_main & (basis.owner[fit.terms[:, 0]] == j))
        simple = np.isin(own, self._simple)
        places = self._count + np.searchsorted(self._simple, own[simple])
        coefficients = fit.coefficients[own]
        coefficients[simple] += self._correction[places]
        root = np.vstack([_WIDEN * fit.root[:, own], self.surface.shared_root[:, own]]) * ~simple
        covariance = root.T @ root
        covariance[np.ix_(simple, simple)] = self._covariance[np.ix_(places, places)]
        atoms = basis.marginals[j](values)[:, basis.place[fit.terms[own, 0]]]
        missed = self.surface.missed.mean() * self._complex[j] * np.eye(len(values))
        missed *= len(own) < len(basis.marginals[j].levels) - 1  # or else it has every term
        return atoms @ coefficients, atoms @ covariance @ atoms.T + missed

    def effect(self, j: int) -> Fields:
        """The change in the mean from `start` to `end`, and whether it goes one way throughout."""
        marginal = self.fit.basis.marginals[j]
        values = marginal.levels
        if marginal.ordered and np.ptp(ends := marginal.quantiles(ENDS)):
            values = np.unique(marginal.quantiles(np.linspace(ENDS[0], ENDS[1], 9)).clip(*ends))
        curve, covariance = self.main_effect(j, values)
        steps = curve - curve[:, None]  # from the value of the row to that of the column
        variances = np.diag(covariance)
        std_errors = np.sqrt(np.maximum(variances + variances[:, None] - 2 * covariance, 0)) + 1e-9
        pairs = len(values) * (len(values) - 1) / 2
        of_any = t_critical(1 - (1 - self._confidence) / pairs, self.surface.n) * std_errors
        if marginal.ordered:
            ends_at, reach = (
                (0, -1),
                t_critical(self._confidence, self.surface.n) * std_errors[0, -1],
            )
        else:  # these two levels were picked from all pairs
            ends_at = (int(curve.argmin()), int(curve.argmax()))
            reach = of_any[ends_at]
        change = steps[ends_at]
        direction = UNCLEAR if abs(change) <= reach else RISES if change > 0 else FALLS
        is_clear = np.triu(np.abs(steps) > np.maximum(of_any, 0.1 * np.ptp(curve)))
        if marginal.ordered and len(np.unique(np.sign(steps[is_clear]))) > 1:
            direction = TURNS
        return {
            "effect": self.surface.scale * change,
            "effect_lower": self.surface.scale * (change - reach),
            "effect_upper": self.surface.scale * (change + reach),
            "direction": direction,
            "start": values[ends_at[0]],
            "end": values[ends_at[1]],
        }


def _shares(variances: Floats) -> Floats:
    return np.clip(variances[..., :-1] / np.maximum(variances[..., -1:], 1e-12), 0, 1)


def _pairs(terms: Ints, owner: Ints) -> Ints:
    """All pairs of terms that differ at most in one input: their numbers, and their atoms there."""
    number = {tuple(filter(None, term)): t for t, term in enumerate(terms.tolist())}
    lines = defaultdict(list)
    for term, t in number.items():
        for slot, atom in enumerate(term):
            lines[term[:slot] + term[slot + 1 :], owner[atom]].append((atom, t))
    found = []
    for (rest, _), line in lines.items():
        ordered = sorted(line + ([(0, number[rest])] if rest in number else []))
        found += [(s, t, a, b) for (a, s), (b, t) in combinations_with_replacement(ordered, 2) if b]
    return np.array(found).T


def _design_effect(marginal: Marginal, n: float) -> float:
    """The variance of an average over this input, relative to that in a plain random sample."""
    count = len(marginal.levels)
    if count <= n / 2 or count < 30:
        return min(1.0, 2 * n * count**2 * marginal.mass.var() / (count - 1))
    return 4 / n if is_stratified(marginal.levels) else 1.0
