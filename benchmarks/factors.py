"""Coverage and speed of `effects`, `meets` and `pareto`, for docs/validation/factors.md.

The coverage studies call the kernels, which saves labelling thousands of results.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table
from scipy.special import log_ndtr

import simacc
from simacc._stats import factors

REPS = 30
COMMON = 0.7  # the correlation of the normal values behind common random numbers
MARGINALS = {  # each has mean 1
    "normal": lambda z: 1 + z,
    "exponential": lambda z: -log_ndtr(-z),
    "lognormal": lambda z: np.exp(z - 0.5),
}
LOADS = np.array([[0.9, 0.85, 0.8], [0.6, 0.55, 0.5]])
CUSTOMERS = 50


def queue_means(rng, studies, crn):
    """The mean wait of the first customers of M/M/1 queues, by study, a, b and replication."""
    draws = (studies, *((1, 1) if crn else LOADS.shape), REPS)
    wait, total = np.zeros((2, studies, *LOADS.shape, REPS))
    for _ in range(CUSTOMERS - 1):
        step = rng.exponential(size=draws) - rng.exponential(size=draws) / LOADS[..., None]
        wait = np.maximum(wait + step, 0)
        total += wait
    return total / CUSTOMERS


def outputs(rng, studies, shape, marginals=MARGINALS):
    """Each kind of output with and without common random numbers, and its true means."""
    truth = queue_means(rng, 2000, crn=True).mean(axis=(0, 3)) if shape == LOADS.shape else None
    for crn in (False, True):
        shared, own = (rng.normal(size=(studies, *size, REPS)) for size in ((1, 1), shape))
        z = np.sqrt(COMMON) * shared + np.sqrt(1 - COMMON) * own if crn else own
        means = np.outer(np.linspace(4, 1, shape[0]), np.linspace(1, 1.5, shape[1]))
        for name, marginal in marginals.items():
            yield name, crn, marginal(z) * means[..., None], means
        if truth is not None:
            yield "queues", crn, queue_means(rng, studies, crn), truth


def percent(share):
    return f"{100 * float(share):.1f}"


def effects_coverage(rng, studies):
    rows = []
    for name, crn, values, means in outputs(rng, studies, LOADS.shape):
        row = {"output": name, "common numbers": "yes" if crn else "no"}
        change = means[-1] - means[0]
        full = [change.mean(), (means[:, -1] - means[:, 0]).mean(), (change[-1] - change[0]) / 2]
        codes = np.indices(means.shape).reshape(2, -1)
        columns = np.c_[codes[0], codes[1] / 2, np.ones(means.size)][:-1]
        fit = np.linalg.lstsq(columns, means.ravel()[:-1], rcond=None)[0][:2]
        grid = factors.factorial_model(codes, means.shape)
        holed = factors.first_order_model(codes[:, :-1], means.shape, [np.arange(2), np.arange(3)])
        tables = values.reshape(studies, -1, REPS)
        for title, model, own, paired, truth in (
            ("unpaired", grid, tables, False, full),
            ("paired", grid, tables, True, full),
            ("unpaired, one hole", holed, tables[:, :-1], False, fit),
        ):
            found = (factors.effects(model, x, x, paired=paired, confidence=0.95) for x in own)
            covered = [(each["lower"] <= truth) & (each["upper"] >= truth) for each in found]
            row[title] = " / ".join(map(percent, np.mean(covered, axis=0)))
        for reps in (3, 5):
            found = (
                factors.effects(grid, x, x, paired=True, confidence=0.95)
                for x in tables[..., :reps]
            )
            covered = [(each["lower"] <= full) & (each["upper"] >= full) for each in found]
            row[f"paired, {reps} replications"] = percent(np.mean(covered, axis=0).min())
        rows.append(row)
    print_table("effects: % covered, for a / b / a:b", pd.DataFrame(rows))


def mixed(z):
    """Lognormal at the first level of `a`, and normal at the others."""
    return np.concatenate([MARGINALS["lognormal"](z[:, :1]), 1 + z[:, 1:]], axis=1)


def joint_coverage(rng, studies):
    rows = []
    for shape in ((1, 1), LOADS.shape, (5, 8)):
        marginals = MARGINALS | ({"mixed": mixed} if shape[0] > 1 else {})
        for name, crn, values, means in outputs(rng, studies, shape, marginals):
            if crn and means.size == 1:
                continue
            k, scaled = means.size, values / means[..., None]  # every mean is now 1
            data = xr.DataArray(scaled.reshape(studies, k, REPS), dims=["study", "system", "rep"])
            verdicts = data.simout.meets(at_most=1, over="system")
            front = data.simout.pareto(True)["dominated"] if k > 1 else None
            row = {
                "systems": k,
                "output": name,
                "common numbers": "yes" if crn else "no",
                "no wrong yes": percent((verdicts["verdict"] != "yes").all("system").mean()),
                "no wrong no": percent((verdicts["verdict"] != "no").all("system").mean()),
                "pareto": "" if front is None else percent(1 - front.any("system").mean()),
            }
            rows.append(row)
    print_table("meets and pareto: % of studies without an error", pd.DataFrame(rows))


def seconds(call):
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return f"{min(times):.3f}"


def speed(rng):
    rows = []
    for shape, reps in (
        ((10, 10, 10), 30),
        ((10, 10, 10), 300),
        ((100, 10, 10), 30),
        ((2,) * 10, 30),
    ):
        over = list("abcdefghij"[: len(shape)])
        index = pd.MultiIndex.from_product(map(range, (*shape, reps)), names=[*over, "rep"])
        runs = pd.DataFrame(rng.normal(size=(len(index), 2)), index, ["wait", "cost"])
        runs += np.outer(index.codes[0], [1, -1])
        calls = {
            "effects": partial(runs.simout.effects, over),
            "paired": partial(runs.simout.effects, over, paired=True),
            "one hole": partial(runs.iloc[reps:].simout.effects, over),
            "meets": partial(runs.simout.meets, at_most={"wait": 2, "cost": 0}),
            "pareto": partial(runs.simout.pareto, True, over=over),
        }
        size = {"systems": f"{np.prod(shape):,}", "factors": len(shape), "replications": reps}
        rows.append(size | {name: seconds(call) for name, call in calls.items()})
    print_table("CPU seconds, for two responses", pd.DataFrame(rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["effects", "targets", "speed"])
    parser.add_argument("--studies", type=int, default=2000)
    args, rng = parser.parse_args(), np.random.default_rng(1)
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    if args.part == "speed":
        speed(rng)
    else:
        (effects_coverage if args.part == "effects" else joint_coverage)(rng, args.studies)


if __name__ == "__main__":
    main()
