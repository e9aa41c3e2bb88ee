"""The shortcuts of the fit, against literal transcriptions."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simacc._stats.sensitivity.basis import Basis, Marginal
from simacc._stats.sensitivity.expansion import Expansion
from simacc._stats.sensitivity.prior import MAX_ORDER, Prior
from tests.sensitivity.support import table

DRAWS = {
    "uniform": lambda rng: rng.random(300),
    "normal": lambda rng: rng.normal(1e6, 1, 300),
    "log-uniform": lambda rng: 10 ** rng.uniform(-200, -190, 300),
    "Cauchy": lambda rng: rng.standard_cauchy(300),
    "counts": lambda rng: rng.poisson(2, 300) * 1.0,
}


@pytest.mark.parametrize(("draw", "ordered"), [*product(DRAWS, [True]), ("counts", False)])
def test_the_functions_of_an_input_are_orthonormal(draw, ordered):
    values = DRAWS[draw](np.random.default_rng(0))
    atoms = Marginal(values, np.ones(300), ordered=ordered, degree=12)(values)
    assert atoms.shape[1] == min(13, len(np.unique(values)))
    assert_allclose(atoms.T @ atoms / 300, np.eye(atoms.shape[1]), atol=1e-8)


def test_the_prior_sums_and_ranks_its_terms_as_a_full_list_would():
    rng = np.random.default_rng(0)
    basis = Basis(rng.integers(4, size=(200, 6)) * 1.0, np.ones(200), np.arange(6) > 0)
    own = [[0, *np.flatnonzero(basis.owner == j)] for j in range(6)]
    every = [sorted(filter(None, term)) for term in product(*own)]
    terms = np.array([t + [0] * (MAX_ORDER - len(t)) for t in every if 0 < len(t) <= MAX_ORDER])
    prior = Prior(basis)
    eta = prior.mean + prior.sd * rng.normal(size=len(prior.mean)) / 2
    features, offset = prior.features(terms)
    variances, members = np.exp(features @ eta + offset), basis.members(terms)
    is_main = members.sum(axis=1) == 1
    expected = [*variances * is_main @ members, *variances @ members, variances.sum()]
    assert_allclose(prior.masses(eta), expected)
    chosen = prior.largest(eta, 80)
    features, offset = prior.features(joint := chosen[chosen[:, 1] > 0])
    largest = np.sort(variances[~is_main])[-len(joint) :]
    assert_allclose(np.sort(np.exp(features @ eta + offset)), largest)


def test_a_left_out_residual_is_that_of_a_fit_without_its_row():
    *x, y = table(60, sampled=False).to_numpy().T
    x, y = np.array(x).T, y / y.std()
    fit = Expansion(Basis(x, np.ones(60), np.ones(3, bool)), x, y, np.ones(60))
    ((rows, terms),) = fit.blocks()
    weighted, precision = terms / fit.variance[:, None], np.linalg.inv(fit.root.T @ fit.root)
    for i in (0, 17):
        without = precision - np.outer(weighted[i], terms[i])
        coefficients = np.linalg.solve(without, weighted.T @ y - weighted[i] * y[i])
        assert fit.residuals[i] == pytest.approx(y[i] - terms[i] @ coefficients, rel=1e-5)
        assert_allclose(fit.left_out_terms(rows, terms)[i], terms[i] * coefficients, atol=1e-6)
