"""The fit: Bayesian regression of the response on orthonormal terms (a polynomial chaos expansion).

It knows nothing of indices, and needs no independent inputs.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from simacc._stats.core.types import Floats, Ints
from simacc._stats.sensitivity.basis import Basis, mid_ranks
from simacc._stats.sensitivity.prior import SET_SD, Prior, padded_terms

_ROUNDS, _MOST_ROUNDS, _STEPS = 3, 9, 4
_PILOT = 4000  # rows for the rounds that only choose the terms
_CONSTANT = 100.0  # the prior variance of the constant, for a standardised response
_LEAST_NOISE = 1e-9
_FLOOR = 0.15  # of the mean variance, added to that of every row
_RIDGE = 60.0


class Expansion:
    """A fit of standardised values `y`, each the mean of `counts` runs, to the rows of `x`.

    The posterior of the coefficients, the constant first, has the mean `coefficients` and the
    covariance `root.T @ root`. Each of the `residuals` comes from the fit to all other rows.
    `variance` is the modelled variance of each value about the fit.
    """

    def __init__(self, basis: Basis, x: Floats, y: Floats, counts: Floats) -> None:
        self.basis, self._prior = basis, Prior(basis)
        self._eta = self._prior.mean.copy()
        self._sets: dict[bytes, float] = {}
        self._found = padded_terms(np.zeros((0, 1), dtype=np.intp))
        pilot = np.sort(np.random.default_rng(0).permutation(len(x))[:_PILOT])
        self.x, self.y, self.counts = x[pilot], y[pilot], counts[pilot]
        self.variance = np.full(len(pilot), 0.4)
        for number in range(1, _MOST_ROUNDS + 1):
            before = self.variance.mean()
            self._round()
            if number >= _ROUNDS and self.variance.mean() > 0.7 * before:
                break
        if len(x) > _PILOT:
            level = np.mean(self.variance * self.counts)
            self.x, self.y, self.counts, self.variance = x, y, counts, level / counts
            self._round()
            self._round()
        self._accumulate()
        self._leave_out()

    def _round(self) -> None:
        """Choose the terms, learn their prior variances, and then the variance of each row."""
        size = int(np.clip(0.6 * len(self.x), 150, 350 if len(self.x) <= _PILOT else 700))
        size = max(size, 100 + int(np.sum(self.basis.degree <= 2)))
        chosen = np.vstack([self._prior.largest(self._eta, size), self._found])
        self.terms = np.unique(np.vstack([0 * chosen[:1], chosen]), axis=0)
        self._accumulate()
        self._learn()
        self._leave_out()
        self.variance = _variance(self)
        self._found = np.vstack([self._found, _overlooked(self)])

    def _accumulate(self) -> None:
        self._gram, self._moment = np.zeros((len(self.terms),) * 2), np.zeros(len(self.terms))
        for rows, block in self.blocks():
            scale = self.variance[rows] ** -0.5
            block *= scale[:, None]
            self._gram += block.T @ block
            self._moment += (scale * self.y[rows]) @ block

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        return self.basis.blocks(self.x, self.terms)

    def _learn(self) -> None:
        """Raise the marginal likelihood of the prior's parameters by Fisher scoring."""
        from scipy.linalg import cho_solve, cholesky

        prior, terms = self._prior, self.terms[1:]
        features, self._offset = prior.features(terms)
        used = np.flatnonzero(features.any(axis=0))
        sets, which = np.unique(self.basis.owner[terms], axis=0, return_inverse=True)
        joint = np.flatnonzero(sets[:, 1] >= 0)
        keys = [sets[i].tobytes() for i in joint]
        self._features = features = np.hstack([features[:, used], which.reshape(-1, 1) == joint])
        theta = np.r_[self._eta[used], [self._sets.get(key, 0.0) for key in keys]]
        mean = np.r_[prior.mean[used], np.zeros(len(keys))]
        precision = np.r_[prior.sd[used], np.full(len(keys), SET_SD)] ** -2.0
        for _ in range(_STEPS):
            coefficients, root, variances = self._solve(theta)
            learned = (1 - np.square(root).sum(axis=0) / variances)[1:].clip(0)
            size = (coefficients**2 / variances)[1:]
            weighted = features * np.sqrt(learned * np.maximum(learned, size) / 2)[:, None]
            curvature = cholesky(weighted.T @ weighted + np.diag(precision))
            slope = (size - learned) / 2 @ features - (theta - mean) * precision
            step = cho_solve((curvature, False), slope)
            theta = theta + step * 3 / max(3, np.abs(features @ step).max())
        self._theta, self._eta[used] = theta, theta[: len(used)]
        self._sets |= dict(zip(keys, theta[len(used) :].tolist(), strict=True))

    def _solve(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        from scipy.linalg import cholesky, lapack

        variances = np.r_[_CONSTANT, np.exp(np.minimum(self._features @ theta + self._offset, 3))]
        sd = np.sqrt(variances)
        scaled = sd[:, None] * self._gram * sd
        scaled[np.diag_indices_from(scaled)] += 1 + 1e-12 * np.diag(scaled)
        root = lapack.dtrtri(cholesky(scaled, lower=True, check_finite=False), lower=1)[0] * sd
        return root @ self._moment @ root, root, variances

    @property
    def omitted(self) -> Floats:
        """The prior variance of the terms that are not in the fit, in the order of `sums`."""
        features, offset = self._prior.features(self.terms[1:])
        kept = np.exp(features @ self._eta + offset) @ self.sums[1:]
        return np.maximum(self._prior.masses(self._eta) - kept, 0)

    @property
    def sums(self) -> Floats:
        """Which terms add to each input's own variance, to its total, and to that of the mean."""
        members = self.basis.members(self.terms)
        order = members.sum(axis=1, keepdims=True)
        return 1.0 * np.hstack([members & (order == 1), members, order > 0])

    def _leave_out(self) -> None:
        from scipy.linalg.blas import dtrmm

        self.coefficients, self.root, _ = self._solve(self._theta)
        self.residuals, self.leverage = np.empty(len(self.x)), np.empty(len(self.x))
        for rows, block in self.blocks():
            spread = dtrmm(1.0, self.root, block, side=1, lower=1, trans_a=1)  # block @ root.T
            self.leverage[rows] = np.einsum("ij,ij->i", spread, spread) / self.variance[rows]
            self.residuals[rows] = self.y[rows] - block @ self.coefficients
        self.leverage = np.minimum(self.leverage, 1 - 1e-9)
        self.residuals /= 1 - self.leverage

    def left_out_terms(self, rows: slice, block: Floats) -> Floats:
        """For one of the `blocks`: at each row, the value of each term in the fit to all others."""
        pull = block @ (self.root.T @ self.root) * (self.residuals / self.variance)[rows, None]
        return block * (self.coefficients - pull)


def _variance(fit: Expansion) -> Floats:
    """A ridge gamma regression of the squared residuals on the inputs and on the fitted value."""
    squares = fit.residuals**2 * (1 - fit.leverage) + _LEAST_NOISE
    table: Any = np.fromiter(_predictors(fit), np.dtype((float, len(squares))))
    penalty = np.r_[0, np.full(len(table) - 1, _RIDGE)]
    inverse = np.linalg.inv(table @ table.T + np.diag(penalty))
    weights = np.r_[np.log(squares.mean()), np.zeros(len(table) - 1)]
    for _ in range(8):
        excess = np.minimum(squares / np.exp(weights @ table) - 1, 30)
        weights += 0.7 * inverse @ (table @ excess - penalty * weights)
    variance = np.exp(weights @ table)
    variance += _FLOOR * variance.mean()
    return variance * np.mean(squares / variance)


def _predictors(fit: Expansion) -> Iterator[Floats]:
    """The constant, and then what the variance may depend on, scaled by how likely that is."""
    level = 2 * mid_ranks(fit.y - fit.residuals) - 1
    yield from (np.ones(len(level)), 3 * level, 3 * level**2, 2 * level**3)
    if np.ptp(fit.counts):
        yield 5 * (np.log(fit.counts) - np.log(fit.counts).mean())
    for marginal, values in zip(fit.basis.marginals, fit.x.T, strict=True):
        if marginal.ordered:
            centred = 2 * marginal.ranks(values) - 1
            yield from (centred, centred**2 - 1 / 3)
        else:
            yield from (values == marginal.levels[:, None]) - marginal.mass[:, None]


def _overlooked(fit: Expansion) -> Ints:
    """Products of two atoms that the residuals follow. Their inputs may have no effect alone."""
    from scipy.special import ndtri

    basis = fit.basis
    atoms = np.flatnonzero(basis.degree <= 2)
    scores, squares = np.zeros((2, len(atoms), len(atoms)))
    for rows, block in basis.blocks(fit.x, atoms[:, None]):
        weighted = block * (fit.residuals / fit.variance)[rows, None]
        scores += weighted.T @ block
        squares += np.square(weighted).T @ np.square(block)
    strength = np.abs(scores) / np.sqrt(squares + 1e-300)
    strength *= (basis.owner[atoms, None] < basis.owner[atoms]) & (atoms[:, None] > 0)
    best = np.argsort(-strength, axis=None)[:20]
    best = best[strength.flat[best] > -ndtri(0.2 / len(atoms) ** 2)]
    return padded_terms(atoms[np.column_stack(np.unravel_index(best, strength.shape))])
