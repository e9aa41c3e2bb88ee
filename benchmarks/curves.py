"""Coverage and speed of curve_ci at 95%.

Run as `python benchmarks/curves.py [studies] [table ...]`. The tables are in
docs/validation/curves.md.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table
from scipy.signal import lfilter

import simacc

DAY, STRETCH, SERVERS = 120, 10, 3
DAYS_FOR_TRUTH = 100_000


def busy_days(days, rng):
    """Arrival times and waits of M(t)/M/3, a row per day, padded with NaN. Demand varies by day."""
    grid = np.linspace(0, DAY, 2001)
    expected = 2.4 * (grid - 0.35 * DAY / (2 * np.pi) * np.sin(2 * np.pi * grid / DAY))
    demand = rng.gamma(25, 1 / 25, (days, 1))
    width = int(expected[-1] * demand.max()) + 120
    clock = rng.exponential(size=(days, width)).cumsum(axis=1) / demand
    arrivals = np.interp(clock, expected, grid, right=np.nan)
    waits, free = np.empty((width, days)), np.zeros((SERVERS, days))
    for i, arrival in enumerate(np.nan_to_num(arrivals.T)):
        waits[i] = np.maximum(free[0] - arrival, 0)
        free[0] = arrival + waits[i] + rng.exponential(size=days)
        for j in range(SERVERS - 1):  # keeps the servers in the order in which they come free
            free[j], free[j + 1] = (
                np.minimum(free[j], free[j + 1]),
                np.maximum(free[j], free[j + 1]),
            )
    return arrivals, np.where(np.isnan(arrivals), np.nan, waits.T)


def busy_day_truth(rng):
    totals, counts = np.zeros((2, DAY // STRETCH))
    for _ in range(DAYS_FOR_TRUTH // 5000):
        arrivals, waits = busy_days(5000, rng)
        present = ~np.isnan(arrivals)
        stretch = (arrivals[present] / STRETCH).astype(int)
        totals, counts = (
            totals + np.bincount(stretch, waits[present]),
            counts + np.bincount(stretch),
        )
    return totals / counts


def as_studies(times, values, reps):
    dims, shape = ["study", "rep", "obs"], (-1, reps, values.shape[-1])
    return xr.DataArray(values.reshape(shape), {"time": (dims, times.reshape(shape))}, dims)


def score(result, truth):
    truth = xr.DataArray(truth, dims="obs")
    inside = (result["lower"] <= truth) & (truth <= result["upper"])
    in_band = (result["band_lower"] <= truth) & (truth <= result["band_upper"])
    ok = result["status"] == "ok"
    widths = (result["band_upper"] - result["band_lower"]) / (result["upper"] - result["lower"])
    return {
        "pointwise": f"{float(inside.mean()):.3f}",
        "worst point": f"{float(inside.mean('study').min()):.3f}",
        "band": f"{float(in_band.all('obs').mean()):.3f}",
        "band width": f"{float(widths.median()):.2f}",
        "ok": f"{float(ok.mean()):.0%}",
        "ok and misses": f"{float((ok & ~inside).mean()):.1%}",
    }


def replications(studies):
    rng = np.random.default_rng(0)
    truth = busy_day_truth(rng)
    for reps in (10, 30, 100):
        noise = lfilter([1], [1, -0.8], rng.normal(size=(studies, reps, DAY)))
        result = xr.DataArray(noise, dims=["study", "rep", "obs"]).simout.curve_ci(STRETCH)
        yield {"output": "normal", "replications": reps, **score(result, 0 * truth)}
    for reps in (10, 30, 100):
        parts = (as_studies(*busy_days(50 * reps, rng), reps) for _ in range(studies // 50))
        result = xr.concat([part.simout.curve_ci(STRETCH) for part in parts], "study")
        yield {"output": "busy day", "replications": reps, **score(result, truth)}


def one_run(studies):
    rng, level = np.random.default_rng(2), 50 - 30 * np.cos(2 * np.pi * np.arange(24) / 24)
    for noise, phi in (("normal", 0), ("normal", 0.9), ("normal", 0.99), ("exponential", 0.5)):
        for cycles in (14, 30, 300):
            shape = (studies, 500 + 24 * cycles)
            shocks = (
                rng.normal(size=shape) if noise == "normal" else rng.exponential(size=shape) - 1
            )
            values = 5 * lfilter([1], [1, -phi], shocks)[:, 500:] + np.tile(level, cycles)
            result = xr.DataArray(values, dims=["study", "obs"]).simout.curve_ci(2, period=24)
            figures = score(result, level.reshape(-1, 2).mean(axis=1))
            yield {"noise": f"{noise}, AR(1) {phi}", "cycles": cycles, **figures}


def warm_ups(studies):
    """A start that is `start` standard deviations too low, and fades within a day or two."""
    rng, steps = np.random.default_rng(3), np.arange(24 * 14)
    for reps in (1, 10):
        for start in (0, 1, 3, 10):
            values = rng.normal(size=(studies, reps, len(steps))) - start * np.exp(-steps / 12)
            runs = xr.DataArray(values, dims=["study", "rep", "obs"])
            result = runs.simout.curve_ci(2, period=24)
            yield {"replications": reps, "start": start, **score(result, np.zeros(12))}


def seconds(call):
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def timings(rows, reps):
    rng = np.random.default_rng(0)
    arrivals = np.sort(rng.uniform(0, 1440, (reps, rows // reps))).ravel()
    rep = np.repeat(np.arange(reps), rows // reps)
    log = pd.DataFrame({"rep": rep, "obs": arrivals, "wait": rng.exponential(size=rows)})
    ours = seconds(lambda: log.simout.curve_ci(60))
    theirs = seconds(lambda: log.groupby(["rep", np.floor(log["obs"] / 60)])["wait"].mean())
    return {
        "curve_ci": f"{ours:.3f} s",
        "groupby": f"{theirs:.3f} s",
        "ratio": f"{ours / theirs:.1f}",
    }


def speed(_):
    for rows, reps in ((10**6, 100), (10**7, 100), (10**6, 1000), (10**7, 10_000)):
        yield {"rows": f"{rows:,}", "replications": f"{reps:,}", **timings(rows, reps)}


TABLES = {"replications": replications, "one_run": one_run, "warm_ups": warm_ups, "speed": speed}

if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name in sys.argv[2:] or TABLES:
        print_table(f"{name}, {studies} studies", pd.DataFrame(TABLES[name](studies)))
