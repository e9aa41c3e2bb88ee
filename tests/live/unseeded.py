"""Studies whose checkpoints, in the folder of that name, depend on how a release ran its models.

Run `python -m tests.live.unseeded FOLDER` with a checkout of the release first on the path.
"""

import random
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import simacc

SHIFT = 0  # tests edit the models through this


def partly_global(mean, rng):
    return SHIFT + rng.normal(mean) + random.random()


def rarely_global(mean, rng):
    return SHIFT + rng.normal(mean) + (stats.uniform.rvs() < 0.2)


def seeds_too_late(mean, rng):
    value = random.gauss(mean, 1)
    random.seed(int(rng.integers(2**32)))
    return SHIFT + value


def global_chunks(mean, rng):
    while True:
        yield SHIFT + np.random.normal(mean, size=100)  # noqa: NPY002


def uses_up_stock(design, rng):
    design["stock"] -= 1
    return SHIFT + rng.normal(design["stock"])


def seeds_globals(mean, rng):
    random.seed(int(rng.integers(2**32)))
    return SHIFT + random.gauss(mean, 1)


def draws(system, rng):
    return SHIFT + (system.rvs(random_state=rng) if hasattr(system, "rvs") else rng.random())


def study(name, n=12, **options):
    model, systems = {
        "partly_global": (partly_global, [0, 1]),
        "rarely_global": (rarely_global, [0, 1]),
        "seeds_too_late": (seeds_too_late, [0, 1]),
        "global_chunks": (global_chunks, [0]),
        "changed_design": (uses_up_stock, {"a": {"stock": 100}}),
        "seeds_globals": (seeds_globals, [0, 1]),
        "labels": (draws, [{"rate": np.float64(0.5)}, {"open": {8, 1, 16}}]),
        "distribution": (draws, {"slow": stats.expon(scale=2)}),
    }[name]
    if name == "global_chunks":
        return simacc.run_until(model, systems, abs_precision=1, seed=7, **options).observations
    return simacc.replicate(model, systems, n, seed=7, **options)


UNCHECKABLE = [
    "partly_global",
    "rarely_global",
    "seeds_too_late",
    "global_chunks",
    "changed_design",
]
CHECKABLE = ["seeds_globals", "labels", "distribution"]

if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name in UNCHECKABLE + CHECKABLE:
        study(name, checkpoint=Path(sys.argv[1]) / f"{name}.sqlite")
