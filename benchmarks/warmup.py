"""Size and power of the tests for initialization bias, and the errors of the truncation rules.

Run from the checkout's root: python benchmarks/warmup.py [runs]
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table

import simacc
from simacc.models import AR1, MM1

TESTS = [
    ("sst", "means"),
    ("schruben", "means"),
    ("schruben", "halves"),
    ("gss", "means"),
    ("gss", "area"),
    ("gss", "maximum"),
    ("gss", "means_area"),
    ("gss", "means_maximum"),
]
RULES = ["mser", "change_point", "kelton_law"]
N = 8000
RAMP = -0.6 * np.maximum(0, 1 - np.arange(N) / 2000)


def simulate(process, n: int, runs: int, seed: int, reps: int = 1) -> xr.DataArray:
    """Independent studies of `reps` replications each."""
    values = process.simulate(n, reps=runs * reps, seed=seed).to_numpy()
    return xr.DataArray(values.reshape(runs, reps, n), dims=["study", "rep", "obs"])


def share(flags: xr.DataArray) -> str:
    return f"{float(flags.mean()):.3f}"


def rejections(data: xr.DataArray, direction: str) -> list[str]:
    found = [data.simout.init_bias_test(m, variant=v, direction=direction) for m, v in TESTS]
    rates = [share(result["reject"]) for result in found]
    if direction != "both":
        return [*rates, "", ""]
    rules = data.simout.change_point(), data.simout.kelton_law()
    return rates + [share(result["p_value"] < 0.05) for result in rules]


def size_and_power(runs: int) -> pd.DataFrame:
    table = {"test": [f"{method}, {variant}" for method, variant in TESTS] + RULES[1:]}
    mild = simulate(AR1(0.5), N, runs, seed=1)
    for direction in ("both", "low"):
        table[f"size, {direction}"] = rejections(mild, direction)
        table[f"power, {direction}"] = rejections(mild + RAMP, direction)
    others = {
        "iid, n = 400": (AR1(0.0), 400),
        "AR(1) 0.9": (AR1(0.9), N),
        "M/M/1 0.5": (MM1(0.5, start="steady"), N),
        "M/M/1 0.9": (MM1(0.9, start="steady"), N),
    }
    for seed, (name, (process, n)) in enumerate(others.items(), 2):
        data = simulate(process, n, runs, seed)
        table[name] = rejections(data, "both")
        if isinstance(process, MM1):
            found = [data.simout.init_bias_test(m, variant=v) for m, v in TESTS]
            trusted = [share(result["reject"] & (result["status"] == "ok")) for result in found]
            table[f"{name}, `ok`"] = [*trusted, "", ""]
    return pd.DataFrame(table)


def truncation_rules(runs: int) -> pd.DataFrame:
    cases = [
        ("iid normal", AR1(0.0), 10_000, 1),
        ("AR(1) 0.9, steady", AR1(0.9), 10_000, 1),
        ("AR(1) 0.99 from 300", AR1(0.99, start=300), 10_000, 1),
        ("M/M/1 0.9, empty", MM1(0.9), 10_000, 1),
        ("M/M/1 0.9, 200 waiting", MM1(0.9, start=200), 10_000, 1),
        ("the same, 5 replications", MM1(0.9, start=200), 10_000, 5),
    ]
    rows = []
    for seed, (name, process, n, reps) in enumerate(cases, 10):
        data = simulate(process, n, runs // reps, seed, reps)
        rows.append([name, "none", "", "", "", *errors(data, process.mean)])
        for rule in RULES:
            found = getattr(data.simout, rule)(average_reps=True)
            warmup, settled = found["warmup"], found["status"] == "ok"
            typical = f"{float(warmup[settled].median()):.0f}"
            kept = data.simout.truncate(found)
            rows.append(
                ["", rule, share(warmup > 0), share(~settled), typical, *errors(kept, process.mean)]
            )
    columns = [
        "process",
        "rule",
        "truncated",
        "not `ok`",
        "median warm-up",
        "bias",
        "RMSE",
    ]
    return pd.DataFrame(rows, columns=columns)


def errors(data: xr.DataArray, truth: float) -> list[str]:
    error = data.simout.rep_means().mean("rep") - truth
    return [f"{float(error.mean()):.2f}", f"{float((error**2).mean()) ** 0.5:.2f}"]


def cost() -> pd.DataFrame:
    run = AR1(0.9, start=1000).simulate(10**7, seed=20)["value"]
    rows = []
    for name in [*RULES, "init_bias_test", "cusum"]:
        method, seconds = getattr(run.simout, name), []
        for _ in range(3):
            start = time.process_time()
            method()
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        method()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([name, f"{1000 * min(seconds):.0f}", f"{peak / 1e6:.0f}"])
    return pd.DataFrame(rows, columns=["method", "CPU ms", "extra MB"])


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    print_table(f"Rejections at level 0.05 in {count} runs", size_and_power(count))
    print_table(f"Truncation in {count // 2} runs", truncation_rules(count // 2))
    print_table("One run of 1e7 values (80 MB)", cost())
