"""Relative changes and means per customer on skewed output: python benchmarks/skewed.py

Name a section to run only that one, as in `skewed.py relative`.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table

import simacc

STUDIES, POOL = 2000, 200_000
COUNTS = (10, 30)
DIMS = ["trial", "system", "rep"]


class Population:
    """Many replications of each system under common random numbers. Their means are the truth."""

    def __init__(self, values, rng):
        self.values, self.rng = values, rng
        self.means = xr.DataArray(values.mean(axis=1), dims="system")

    def study(self, n, crn, studies=STUDIES):
        k, size = self.values.shape
        reps = self.rng.integers(size, size=(studies, 1 if crn else k, n))
        return xr.DataArray(self.values[np.arange(k)[:, None], reps], dims=DIMS)


def queues(rng, loads):
    """Means of the first 200 waits in M/M/1 queues that start empty."""
    wait, total = np.zeros((2, len(loads), POOL))
    for _ in range(199):
        service, gap = rng.exponential(size=(2, POOL))
        wait = np.maximum(0, wait + np.outer(loads, service) - gap)
        total += wait
    return Population(total / 200, rng)


def normals(rng, means):
    """A standard deviation of 30% of the mean, and a correlation of 0.5."""
    noise = (rng.normal(size=(len(means), POOL)) + rng.normal(size=POOL)) / np.sqrt(2)
    return Population(np.array(means)[:, None] * (1 + 0.3 * noise), rng)


def in_each_study(rows):
    return rows.all([dim for dim in rows.dims if dim != "trial"]).values


def covered(result, truth):
    """A row without limits makes no claim, so it does not miss."""
    return in_each_study(~((result["lower"] > truth) | (result["upper"] < truth)))


def percent(held):
    return f"{100 * np.mean(held):.1f}"


def by_design(title, rows):
    designs = ["independent", "CRN", "independent, paired", "CRN, paired"]
    print_table(title, pd.DataFrame(rows, columns=["call", "output", "n", *designs]))


DESIGNS = [(False, False), (True, False), (False, True), (True, True)]  # CRN, and paired


def relative(rng):
    rows, verdicts = [], []
    for output, population in [
        ("normal", normals(rng, [10, 9, 9.5, 11])),
        ("skewed", queues(rng, [0.8, 0.8 / 1.1, 0.76, 0.82])),
    ]:
        change = population.means[1:] / population.means[0] - 1
        margin = abs(float(change[0]))
        for n in COUNTS:
            cells = []
            for crn, paired in DESIGNS:
                simout = population.study(n, crn, 2 * STUDIES).simout
                one = simout.compare(1, 0, relative=True, paired=paired, margin=margin)
                every = simout.pairwise(0, relative=True, paired=paired)
                wrong = (percent(one["verdict"] == word) for word in ("equivalent", "different"))
                held = percent(covered(one, change[0])), percent(covered(every, change))
                cells.append((*held, " / ".join(wrong)))
            one, every, wrong = zip(*cells, strict=True)
            rows += [("`compare`", output, n, *one), ("`pairwise`", output, n, *every)]
            verdicts.append(("`compare`", output, n, *wrong))
    by_design("relative=True: coverage", sorted(rows))
    by_design("On the margin: equivalent / different", verdicts)


def days(rng, output, size):
    """Each customer's wait in two systems, on days whose demand varies. A row per day."""
    demand = rng.gamma(25, 1 / 25, size).clip(max=2)
    waits = np.zeros((2, size, 100))
    for i in range(100):
        if output == "normal":
            noise = rng.normal(size=(2, size)) + rng.normal(size=size)
            waits[:, :, i] = np.outer([10, 9], demand) + 3 * noise
        elif i:
            service, gap = rng.exponential(size=(2, size))
            steps = np.outer([0.8, 0.8 / 1.1], service) - gap / demand
            waits[:, :, i] = np.maximum(0, waits[:, :, i - 1] + steps)
    return np.where(np.arange(100) < np.round(50 * demand)[:, None], waits, np.nan)


def per_customer(rng):
    rows = []
    for output in ("normal", "skewed"):
        waits = days(rng, output, 50_000)
        base, other = np.nanmean(waits, axis=(1, 2))
        for n in COUNTS:
            cells = []
            for crn, paired in DESIGNS:
                reps = rng.integers(waits.shape[1], size=(STUDIES, 1 if crn else 2, n))
                simout = xr.DataArray(
                    waits[np.arange(2)[:, None], reps], dims=[*DIMS, "obs"]
                ).simout
                options = {"weight": "observation", "paired": paired}
                gap = covered(simout.compare(1, 0, **options), other - base)
                change = covered(simout.compare(1, 0, relative=True, **options), other / base - 1)
                cells.append(f"{percent(gap)} / {percent(change)}")
            rows.append(("`compare`", output, n, *cells))
    by_design('weight="observation": coverage of the difference / of the relative change', rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for seed, section in enumerate([relative, per_customer]):
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            section(np.random.default_rng(seed))
