import numpy as np
import pytest

from simacc._stats.search.box import Box
from simacc._stats.search.process import Process

BOX = Box.whole(np.array([101, 101, 3]), np.array([False, False, True]))


def fit(shared, own, counts=1.0):
    rng = np.random.default_rng(3)
    designs = BOX.spread(150, rng, lambda rows: np.ones(len(rows), bool))
    block = np.arange(150) // 5
    noise = shared * rng.normal(size=30)[block] + own * rng.normal(size=150)
    values = truth(designs) + noise / np.sqrt(counts)
    return Process(BOX.points(designs), values, block, np.full(150, counts), None), designs


def truth(designs):
    return ((designs[:, 0] - 40) / 30) ** 2 + np.sin(designs[:, 1] / 20) + (designs[:, 2] == 1)


def test_noise_that_a_seed_shares_does_not_blur_differences():
    process, designs = fit(shared=5, own=0.05)
    assert np.std(process.mean(BOX.points(designs)) - truth(designs)) < 0.05


@pytest.mark.parametrize("counts", [1.0, 9.0])
def test_the_spread_of_a_run_is_recovered(counts):
    process, designs = fit(shared=0, own=0.5, counts=counts)
    assert process.run_sd(truth(designs).mean()) == pytest.approx(0.5, rel=3 / np.sqrt(2 * 130))


def test_draws_of_the_errors_have_the_standard_error():
    process, designs = fit(shared=1, own=0.3)
    points = BOX.points(BOX.line(designs[0], 0))
    np.testing.assert_allclose(
        np.linalg.norm(process.errors(points), axis=0), process.std_error(points), rtol=1e-6
    )
