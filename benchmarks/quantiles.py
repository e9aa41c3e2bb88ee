"""Coverage of the 95% intervals of quantile_ci and proportion_ci on M/M/1 waits at load 0.9.

Run as `python benchmarks/quantiles.py [runs] [table ...]`.
The tables are in docs/validation/quantiles.md.
"""

import sys
import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr
from coverage_processes import HELD_BACK, linear, lost_sales, queue, queue_length
from reporting import print_table
from scipy import stats

import simacc
from simacc.models import AR1, MM1

STEADY, CROWDED = MM1(0.9, start="steady"), MM1(0.9, start=113)
LEVELS, DIMS = (0.5, 0.9), ["system", "rep", "obs"]
FQUEST = {"fquest": (CROWDED, {"method": "fquest"})}
METHODS = {
    "sectioning, 20 batches": (STEADY, {"n_batches": 20}),
    "sectioning, default": (STEADY, {"method": "sectioning"}),
    "regenerative": (CROWDED, {"starts": 0}),
}


def simulate(model, n, runs, seed):
    """The runs a few at a time, as arrays over `system` and `obs`."""
    for first in range(0, runs, 20):
        values = model.simulate(n, reps=min(20, runs - first), seed=seed + first)
        yield xr.DataArray(values.to_numpy().reshape(-1, n), dims=["system", "obs"])


def score(results, truth):
    """A limit that is NaN leaves that side open; such intervals have no width to average."""
    table = pd.concat([result.to_dataframe() for result in results])
    covers = ~((truth < table["lower"]) | (table["upper"] < truth))
    ok, half = table["status"] == "ok", ((table["upper"] - table["lower"]) / 2).dropna()
    return {
        "coverage": f"{covers.mean():.3f}",
        "half-width": f"{half.mean():.3g} ± {half.sem():.2g}",
        "too_short": f"{1 - ok.mean():.0%}",
        "coverage if ok": f"{covers[ok].mean():.3f}" if ok.any() else "",
        "ok and misses": f"{(ok & ~covers).mean():.1%}",
    }


def each_level(model, n, runs, levels, **options):
    results = [x.simout.quantile_ci(levels, **options) for x in simulate(model, n, runs, n)]
    for p in levels:
        figures = score((result.sel(p=p) for result in results), model.quantile(p))
        yield {"n": f"{n:,}", "p": p, **figures}


def long_runs(runs, methods):
    for name, (model, options) in methods.items():
        for n in (10_000, 50_000, 200_000):
            for row in each_level(model, n, runs, LEVELS, **options):
                yield {"method": name, **row}


def extreme_quantiles(runs):
    for name, model, n, levels in (
        ("AR(1) 0.5", AR1(0.5), 100_000, (0.99, 0.999)),
        ("M/M/1 0.5", MM1(0.5, start="steady"), 20_000, (0.9, 0.99)),
        ("M/M/1 0.5", MM1(0.5, start="steady"), 200_000, (0.99, 0.999)),
        ("M/M/1 0.9", STEADY, 200_000, (0.9, 0.99)),
    ):
        for row in each_level(model, n, runs, levels, method="max_transform"):
            yield {"process": name, **row}


def as_replications(values, quantile, positive=1.0):
    """Results of both methods, with their true values, for rows that are read as replications.

    `positive` is the probability of a value above the smallest, which for a wait is the load.
    """
    x = pd.DataFrame(values.T)
    for p in LEVELS:
        yield f"{p}-quantile", x.simout.quantile_ci(p), quantile(p)
    for share in (0.5, 0.1, 0.01):
        events = x > quantile(1 - share)
        yield f"probability {share}", events.simout.proportion_ci(), min(share, positive)


def ok_and_misses(result, truth):
    """In brackets, the part in which the event never occurred, so that no check could see it."""
    wrong = (result["status"] == "ok") & ((truth < result["lower"]) | (result["upper"] < truth))
    unseen = float((wrong & (result["estimate"] == 0)).mean())
    return f"{float(wrong.mean()):.1%}" + (f" ({unseen:.1%})" if unseen else "")


def plain_rows(runs):
    models = {f"M/M/1 {load}": MM1(load, start="steady") for load in (0.5, 0.8, 0.9)}
    models |= {f"AR(1) {phi}": AR1(phi) for phi in (0.2, 0.9)}
    for name, model in models.items():
        for n in (200, 2000):
            values = model.simulate(n, reps=runs, seed=n).to_numpy().reshape(runs, n)
            positive = float(name.split()[1]) if isinstance(model, MM1) else 1.0
            found = as_replications(values, model.quantile, positive)
            cells = {case: ok_and_misses(result, truth) for case, result, truth in found}
            yield {"process": name, "rows": f"{n:,}", **cells}


def independent_rows(runs):
    rng = np.random.default_rng(0)
    for name, law in {"normal": stats.norm(), "lognormal": stats.lognorm(2)}.items():
        for n in (30, 200):
            found = as_replications(law.rvs((5 * runs, n), random_state=rng), law.ppf)
            cells = {case: f"{float((r['status'] != 'ok').mean()):.1%}" for case, r, _ in found}
            yield {"values": name, "rows": f"{n:,}", **cells}


def queue_waits(load, ahead=0):
    return queue(load, ahead).draw, MM1(load).quantile


def since_failure(rng, runs, n):
    steps = np.arange(n)
    return steps - np.maximum.accumulate(steps * (rng.random((runs, n)) < 0.05), axis=1)


def from_sample(draw, runs, n):
    """A process whose quantiles are taken from one large sample."""
    sample = cache(lambda: draw(np.random.default_rng(1), runs, n))
    return draw, lambda p: np.nanquantile(sample(), p, method="inverted_cdf")


# The process, the runs of a system, their length, and the levels. † marks those written after the
# constants were fixed.
OBSERVED = [
    ("normal", (linear().draw, stats.norm.ppf), 1, 1000, (0.5, 0.99)),
    ("M/M/1 0.8", queue_waits(0.8), 1, 2000, (0.9,)),
    ("M/M/1 0.8", queue_waits(0.8), 1, 10_000, (0.5, 0.9)),
    ("M/M/1 0.8", queue_waits(0.8), 1, 40_000, (0.9, 0.99)),
    ("M/M/1 0.8, 100 ahead", queue_waits(0.8, 100), 5, 10_000, (0.9,)),
    ("M/M/1 0.3, mostly 0", queue_waits(0.3), 1, 5000, (0.5, 0.72)),
    ("queue length 0.7", (queue_length(0.7).draw, stats.geom(0.3, loc=-1).ppf), 1, 20_000, (0.3,)),
    ("days of M/M/1 0.9", from_sample(queue(0.9).draw, 40_000, 200), 10, 200, (0.9,)),
    ("days of M/M/1 0.9", from_sample(queue(0.9).draw, 40_000, 200), 30, 200, (0.9,)),
    (
        "queue with breakdowns †",
        from_sample(HELD_BACK["queue with breakdowns"].draw, 20, 500_000),
        1,
        20_000,
        (0.9,),
    ),
    ("shot noise †", from_sample(HELD_BACK["shot noise"].draw, 50, 100_000), 3, 2000, (0.95,)),
    ("time since a failure †", (since_failure, stats.geom(0.05, loc=-1).ppf), 1, 10_000, (0.9,)),
    ("years of a stock's cost †", from_sample(lost_sales(30, 70).draw, 50_000, 52), 20, 52, (0.9,)),
]


def observations(runs):
    for name, (draw, quantile), reps, n, levels in OBSERVED:
        rng, results = np.random.default_rng([reps, n]), []
        for _ in range(runs // 20):
            x = xr.DataArray(draw(rng, 20 * reps, n).reshape(20, reps, -1), dims=DIMS)
            results.append(x.simout.quantile_ci(levels))
        for p in levels:
            figures = score((result.sel(p=p) for result in results), quantile(p))
            yield {"process": name, "runs": f"{reps} of {n:,}", "p": p, **figures}


def proportions(runs):
    for n in (10_000, 50_000, 200_000):
        for share in (0.5, 0.1, 0.01):
            limit = STEADY.quantile(1 - share)
            results = ((x > limit).simout.proportion_ci() for x in simulate(STEADY, n, runs, n))
            yield {"n": f"{n:,}", "probability": share, **score(results, share)}


def false_alarms(runs):
    results = (x.simout.quantile_ci(method="fquest") for x in simulate(AR1(0), 10_000, runs, 0))
    return score(results, 0)["too_short"]


def fquest_seconds():
    seconds = []
    for seed in range(50):
        waits = CROWDED.simulate(100_000, seed=seed)
        start = time.process_time()
        waits.simout.quantile_ci(0.9, method="fquest")
        seconds.append(time.process_time() - start)
    return np.median(seconds), max(seconds)


TABLES = {
    "observations": observations,
    "fquest": partial(long_runs, methods=FQUEST),
    "one_run": partial(long_runs, methods=METHODS),
    "extreme": extreme_quantiles,
    "proportions": proportions,
    "plain_rows": plain_rows,
    "independent_rows": independent_rows,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    runs, chosen = int(sys.argv[1]) if len(sys.argv) > 1 else 400, sys.argv[2:] or TABLES
    for name in chosen:
        print_table(f"{name}, {runs} runs", pd.DataFrame(TABLES[name](runs)))
    if "fquest" in chosen:
        print(f"\nFQUEST is too_short on {false_alarms(runs)} of runs of independent normal values")
        print("FQUEST at n = 100,000: median {:.2f} s, maximum {:.2f} s".format(*fquest_seconds()))
