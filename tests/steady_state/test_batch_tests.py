import numpy as np
import pytest
from scipy import stats

from simacc._stats.steady_state.batch_means import normality_p_value, randomness_p_value

VALUES = np.random.default_rng(0).gamma(4, size=40)


def test_randomness_equals_its_formula():
    k = len(VALUES)
    ratio = np.sum(np.diff(VALUES) ** 2) / (2 * np.sum((VALUES - VALUES.mean()) ** 2))
    statistic = np.sqrt((k * k - 1) / (k - 2)) * (1 - ratio)
    assert randomness_p_value(VALUES) == pytest.approx(2 * stats.norm.sf(abs(statistic)))


def test_randomness_is_rejected_on_both_sides():
    assert randomness_p_value(np.sort(VALUES)) < 1e-6
    assert randomness_p_value(np.arange(40.0) % 2) < 1e-6


@pytest.mark.parametrize("scale", [1, 1e-250, 1e200])
def test_the_units_do_not_matter(scale):
    assert normality_p_value(VALUES * scale) == pytest.approx(stats.shapiro(VALUES).pvalue, 1e-4)
    assert randomness_p_value(VALUES * scale) == pytest.approx(randomness_p_value(VALUES))


@pytest.mark.parametrize("test", [normality_p_value, randomness_p_value])
def test_equal_values_pass(test):
    assert test(np.full(30, 0.1)) == 1
