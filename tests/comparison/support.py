"""A literal transcription of the allowance for skewness in a comparison of two systems."""

import numpy as np
from scipy import stats


def skewness_of_mean(x):
    return stats.skew(x) / np.sqrt(len(x))


def widening(skewness):
    g = max(skewness, 0)
    return 1 + g / 2 + 4 * g * g


def assumed_skewness(x):
    variation = x.std(ddof=1) / x.mean()
    return min(0.6, 1.5 * variation / np.sqrt(len(x))) if x.min() >= 0 and variation > 0.4 else 0


def rare_outcome(x):
    """The mean distance of the values that lie far above the usual ones."""
    above = x - np.median(x)
    far = above[above > (6 + 45 / len(x)) * stats.median_abs_deviation(x, scale="normal")]
    return far.mean() if len(far) else 0


def paired_widening(a, b):
    """The factor on the upper margin of a - b."""
    own_a, own_b = skewness_of_mean(a), skewness_of_mean(b)
    square = (own_a * abs(own_a) + own_b * abs(own_b)) / 2
    usual = np.sign(square) * np.sqrt(abs(square))
    total = np.hypot(stats.sem(a), stats.sem(b))
    left = min(stats.sem(a - b) / total, 1)
    of_systems = np.hypot(
        stats.sem(a) * widening(left * max(own_a, usual, assumed_skewness(a))),
        stats.sem(b) * widening(-left * min(own_b, usual)),
    )
    return max(widening(skewness_of_mean(a - b)), of_systems / total)
