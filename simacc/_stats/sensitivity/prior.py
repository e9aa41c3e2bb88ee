"""The prior variance of each term's coefficient: a log-linear model with learned parameters.

An input has an importance, a smoothness and a tendency to interact, and a term's variance is the
product over its inputs. So the largest terms can be found, and all others summed, without listing
the terms, which are far too many.
"""

from __future__ import annotations

import numpy as np

from simacc._stats.core.types import Floats, Ints
from simacc._stats.sensitivity.basis import Basis

MAX_ORDER = 5  # inputs in one term
_MAIN_BONUS = 2.5  # on the log scale: terms in one input are kept more readily
SET_SD = 0.6  # of the log variance of the terms in one set of inputs, beyond the product


class Prior:
    """With parameters `eta`, a term in one input has the log variance `main[atom] @ eta`, and any
    other has `(base + joint[atoms].sum(axis=0)) @ eta`."""

    def __init__(self, basis: Basis) -> None:
        self.basis, d = basis, len(basis.sizes)
        owner, degree = basis.owner[1:], basis.degree[1:]
        log, one = np.log(degree)[:, None], np.ones((len(owner), 1))
        own = 1.0 * (owner[:, None] == np.arange(d))
        group = np.unique(owner * (degree.max() + 1) + degree, return_inverse=True)[1]
        shape = 1.0 * (group[:, None] == np.arange(group.max() + 1))
        # The columns in terms of one input, those in other terms, and the prior mean and sd.
        parts = [
            (one, 0 * one, -np.log(8 * d), 3.0),  # the overall size
            (0 * one, one, -4.0, 2.0),  # the cost of a further input
            (log, log, -4.0, 1.5),  # the decay with the degree
            (0 * log, log, 0.0, 0.7),
            (degree[:, None] - one, degree[:, None] - one, 0.0, 0.15),
            (own, own, 0.0, 2.5),  # importance
            (0 * own, own, 0.0, 0.7),  # tendency to interact
            (own * log, own * log, 0.0, 0.7),  # smoothness
            (shape, shape, 0.0, 0.7),  # each degree of each input
        ]
        self._main, self._joint = (
            np.pad(np.hstack([part[side] for part in parts]), ((1, 0), (0, 0))) for side in (0, 1)
        )
        widths = [part[0].shape[1] for part in parts]
        self.mean = np.repeat([part[2] for part in parts], widths)
        self.sd = np.repeat([part[3] for part in parts], widths)
        self._base = np.zeros(len(self.mean))
        self._base[:2] = 1, -1
        # The contrasts of an unordered input share what one function would get.
        self._offset = np.r_[0, np.where(basis.ordered, 0, -np.log(basis.sizes))[owner]]

    def features(self, terms: Ints) -> tuple[Floats, Floats]:
        """The matrix and the offset that turn `eta` into the log variances of these terms."""
        joint = self._base + sum(self._joint[slot] for slot in terms.T)
        is_main = terms[:, 1:2] == 0
        return np.where(is_main, self._main[terms[:, 0]], joint), self._offset[terms].sum(axis=1)

    def _logs(self, eta: Floats) -> tuple[Floats, Floats, float]:
        return (
            self._main @ eta + self._offset,
            self._joint @ eta + self._offset,
            float(self._base @ eta),
        )

    def largest(self, eta: Floats, size: int) -> Ints:
        """The `size` terms of the largest variance, after those of degree 1 or 2 in one input."""
        basis, (main, joint, base) = self.basis, self._logs(eta)
        atoms = np.arange(1, len(main))
        found = [(atoms[:, None], main[1:] + np.where(basis.degree[1:] <= 2, np.inf, _MAIN_BONUS))]
        # A term grows only by weaker inputs than it has, so that each is made once.
        rank = np.argsort(np.argsort(-np.maximum.reduceat(joint, basis.first)))[basis.owner]
        atoms = atoms[_top(joint[1:], size)]
        terms, scores = atoms[:, None], base + joint[atoms]
        for _ in range(1, MAX_ORDER):
            row, column = np.nonzero(rank[terms[:, -1], None] < rank[atoms])
            best = _top(scores[row] + joint[atoms[column]], size)
            row, added = row[best], atoms[column[best]]
            terms, scores = np.column_stack([terms[row], added]), scores[row] + joint[added]
            found.append((np.sort(terms, axis=1), scores))
        padded = np.vstack([padded_terms(terms) for terms, _ in found])
        return padded[_top(np.concatenate([scores for _, scores in found]), size)]

    def masses(self, eta: Floats) -> Floats:
        """The variance of all terms: in each input alone, with each input, and in total."""
        basis, (main, joint, base) = self.basis, self._logs(eta)
        alone = np.add.reduceat(np.exp(main), basis.first)
        each, d = np.add.reduceat(np.exp(joint), basis.first), len(alone)
        # sums[r, j] is the sum, over all sets of r inputs without j, of the product of `each`.
        sums = np.zeros((MAX_ORDER, d))
        sums[0] = 1
        for row in each[:, None] * (1 - np.eye(d)):
            sums[1:] += row * sums[:-1]
        by_order = np.exp(base) * each * sums[1:]
        total = alone.sum() + (by_order / np.arange(2, MAX_ORDER + 1)[:, None]).sum()
        return np.r_[alone, alone + by_order.sum(axis=0), total]


def padded_terms(terms: Ints) -> Ints:
    return np.pad(terms, ((0, 0), (0, MAX_ORDER - terms.shape[1])))


def _top(scores: Floats, count: int) -> Ints:
    """The positions of the largest scores. Rounding errors do not decide between equal ones."""
    scores = scores.round(6)
    limit = np.partition(scores, -count)[-count] if len(scores) > count else -np.inf
    reached = np.flatnonzero(scores >= limit)
    return reached[np.argsort(-scores[reached], kind="stable")[:count]]
