"""The laws of every method, on studies of many shapes: shift, scale, row order and container."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.contract.forms import FORMS, assert_same, tidy
from tests.contract.methods import METHODS
from tests.contract.test_contract import mapped
from tests.support import unwarned

NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
    "heavy-tailed": lambda rng, n: rng.standard_t(3, size=n),
}
SHAPES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**32),
        "noise": st.sampled_from(list(NOISES)),
        "phi": st.sampled_from([0.0, 0.5, 0.9, -0.4]),
        "n_reps": st.integers(6, 12),
        "extra_length": st.integers(0, 60),
        "ragged": st.booleans(),
    }
)
quick = settings(max_examples=4)


def each(*exemptions):
    chosen = [method for method in METHODS if method.exempt.keys().isdisjoint(exemptions)]
    return pytest.mark.parametrize("method", chosen, ids=str)


def draw_study(method, seed, noise, phi, n_reps, extra_length, ragged):
    rng, runs = np.random.default_rng(seed), {}
    for system in "abc":
        mean = rng.uniform(5, 5.5)
        for rep in range(n_reps):
            n = method.n + extra_length + ragged * int(rng.integers(40))
            runs[system, rep] = pd.Series(mean + lfilter([1], [1, -phi], NOISES[noise](rng, n)))
    long = pd.concat(runs, names=["system", "rep", "obs"]).rename("y").reset_index()
    if method.name == "bernoulli_select":  # it takes one success or failure per replication
        return long.assign(y=1.0 * (long.groupby(["system", "rep"])["y"].transform("mean") > 5.25))
    return long.assign(y=method.values(long["y"]))


@each(
    "test_the_result_moves_with_the_data",
    "test_the_result_scales_with_the_data",
    "test_a_result_follows_a_shift_and_a_scale",
)
@quick
@given(SHAPES, st.floats(-1e4, 1e4), st.floats(1e-2, 1e6))
def test_a_result_follows_a_shift_and_a_scale(method, shape, shift, scale):
    long = draw_study(method, **shape)
    moved = tidy(method.quietly(long.assign(y=long["y"] * scale + shift), scale))
    restored = mapped(method, moved, -shift / scale, 1 / scale)
    assert_same(restored, tidy(method.quietly(long)), rtol=1e-5, atol=1e-6)


@each()
@quick
@given(SHAPES, st.integers(0, 2**31), st.data())
def test_row_order_and_container_do_not_matter(method, shape, order, data):
    long = draw_study(method, **shape)
    expected = tidy(method.quietly(long))
    array = FORMS["data array"](long)
    chunks = {dim: data.draw(st.integers(size // 3 + 1, size)) for dim, size in array.sizes.items()}
    for other in (long.sample(frac=1, random_state=order), array, array.chunk(chunks)):
        with unwarned():
            assert_same(tidy(method(other)), expected)
