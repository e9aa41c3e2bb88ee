"""Small models with known indices, and tables of their runs."""

import numpy as np
import pandas as pd

import simacc

CUBE = dict.fromkeys("abc", (-1, 1))
# The variances of 2a, b and 3ac, with the inputs uniform on (-1, 1).
A, B, AC = 4 / 3, 1 / 3, 1.0
TRUE = np.array([A, A + AC, B, B, 0, AC]) / (A + B + AC)  # first and total, of each input in turn


def mean(x):
    return 2 * x["a"] - x["b"] + 3 * x["a"] * x["c"]


def model(x, rng):
    return {"y": mean(x) + rng.normal()}


def table(n=256, seed=0, *, function=mean, noise=1.0, sampled=True):
    """A row per run, from `sample` or from plain Monte Carlo."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=[*CUBE])
    if sampled:
        x = pd.DataFrame(simacc.sample(n, seed=seed, **CUBE).to_dict("list"))
    return x.assign(y=function(x) + noise * rng.normal(size=n))


def analysed(runs, inputs=tuple(CUBE)):
    return runs.simout.sensitivity(list(inputs))


def covers(found, true):
    return ((found["lower"] <= true) & (true <= found["upper"])).to_numpy()


def cliff(x):
    return 2.0 * (x["a"] + x["b"] + x["c"] > 0.3)
