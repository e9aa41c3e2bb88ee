"""Runs that end early, and customers who have not finished: how often a result is ok and wrong.

Run as `python benchmarks/endings.py [studies] [table ...]`. The tables are in
docs/validation/curves.md. The rules were chosen on the models marked "tuned".
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table

import simacc

REPS, TRUTH_RUNS, STEPS = 30, 100_000, 60


def epidemic(runs, rng, beta=0.4):
    """The infected at each step of an SIR epidemic, and whether the run is still going."""
    well, ill, counts = np.full(runs, 999), np.ones(runs, int), []
    for _ in range(STEPS):
        counts.append(ill)
        new = rng.binomial(well, 1 - np.exp(-beta * ill / 1000))
        well, ill = well - new, ill + new - rng.binomial(ill, 0.2)
    return np.array(counts, float).T, np.array(counts).T == 0


def ruin(runs, rng):
    """The reserve of an insurer that stops when it falls below zero."""
    reserve = 8 + np.cumsum(1.1 - rng.exponential(size=(runs, STEPS)), axis=1)
    return reserve, reserve < 0


def adoption(runs, rng):
    """The adopters among 100, until all have adopted."""
    counts = [np.full(runs, 2)]
    for _ in range(STEPS - 1):
        counts.append(counts[-1] + rng.binomial(100 - counts[-1], 0.01 + counts[-1] / 600))
    return np.array(counts, float).T, np.array(counts).T == 100


def stopped(values, ends):
    """The values with NaN after the first end, and with the last value in its place."""
    after = np.cumsum(ends, axis=1) - ends > 0
    cut = np.where(after, np.nan, values)
    return cut, pd.DataFrame(cut).ffill(axis=1).to_numpy()


def ended_runs(studies):
    rng = np.random.default_rng(0)
    for name, model in {"epidemic (tuned)": epidemic, "ruin": ruin, "adoption": adoption}.items():
        truth = xr.DataArray(stopped(*model(TRUTH_RUNS, rng))[1].mean(axis=0), dims="obs")
        cut = stopped(*model(studies * REPS, rng))[0].reshape(studies, REPS, STEPS)
        for ended in ("drop", None, "last"):
            curve = xr.DataArray(cut, dims=["study", "rep", "obs"]).simout.curve_ci(ended=ended)
            own, ok = truth[: curve.sizes["obs"]], curve["status"] == "ok"
            wrong = ok & ((curve["lower"] > own) | (curve["upper"] < own))
            missed = ok & ((curve["band_lower"] > own) | (curve["band_upper"] < own))
            yield {
                "model": name,
                "ended": repr(ended),
                "ok": f"{float(ok.mean()):.0%}",
                "ok and wrong": f"{float(wrong.mean()):.1%}",
                "worst point": f"{float(wrong.mean('study').max()):.1%}",
                "band misses an ok point": f"{float(missed.any('obs').mean()):.1%}",
            }


def arrivals(runs, rng, rate, length):
    times = rng.exponential(1 / rate, (runs, int(rate * length * 1.3 + 40))).cumsum(axis=1)
    return np.where(times < length, times, np.nan)


def queue(runs, rng, rate, length, servers=1, service=None):
    """The arrival time and the time in system of each customer of a day, NaN after closing."""
    times = arrivals(runs, rng, rate, length)
    stays, free, rows = np.empty(times.shape), np.zeros((runs, servers)), np.arange(runs)
    for i, arrival in enumerate(np.nan_to_num(times.T)):
        first = free.argmin(axis=1)
        work = rng.exponential(size=runs) if service is None else service(runs)
        free[rows, first] = np.maximum(free[rows, first], arrival) + work
        stays[:, i] = free[rows, first] - arrival
    return times, np.where(np.isnan(times), np.nan, stays), length


def ward(runs, rng, length):
    times = arrivals(runs, rng, 2, length)
    return times, np.where(np.isnan(times), np.nan, rng.lognormal(1, 1, times.shape)), length


def one_stage_of_three(runs, rng):
    times, stays, length = ward(runs, rng, 100)
    return times, np.where(rng.random(stays.shape) < 1 / 3, stays, np.nan), length


DAYS = {
    "M/M/1, load 0.5, 200 (tuned)": lambda n, rng: queue(n, rng, 0.5, 200),
    "M/M/1, load 0.9, 100 (tuned)": lambda n, rng: queue(n, rng, 0.9, 100),
    "M/M/1, load 0.9, 500 (tuned)": lambda n, rng: queue(n, rng, 0.9, 500),
    "M/M/1, load 1.3, 100 (tuned)": lambda n, rng: queue(n, rng, 1.3, 100),
    "M/lognormal/5, load 0.8, 30": lambda n, rng: queue(
        n, rng, 4, 30, 5, lambda n: rng.lognormal(-0.5, 1, n)
    ),
    "M/D/2, load 1.05, 100": lambda n, rng: queue(n, rng, 2.1, 100, 2, np.ones),
    "ward, 60": lambda n, rng: ward(n, rng, 60),
    "ward, 365": lambda n, rng: ward(n, rng, 365),
    "ward, a third have a value, 100": one_stage_of_three,
}


def unfinished(studies):
    for name, day in DAYS.items():
        rng = np.random.default_rng(1)
        parts = [np.nanmean(day(5000, rng)[1], axis=1) for _ in range(8)]
        truth, counts = np.mean(parts), np.zeros(5)
        for _ in range(studies // 50):
            times, stays, length = day(50 * REPS, rng)
            dims, shape = ["study", "rep", "obs"], (50, REPS, -1)
            seen = np.where(times + stays <= length, stays, np.nan).reshape(shape)
            log = xr.DataArray(seen, {"time": (dims, times.reshape(shape))}, dims)
            result = log.simout.ci(terminating=True)
            wrong = ((result["lower"] > truth) | (result["upper"] < truth)).values
            ok, was_ok = result["status"].values == "ok", result["status"].values != "too_short"
            lost = np.isnan(seen).sum() - np.isnan(stays).sum()
            counts += [
                lost,
                np.isfinite(stays).sum(),
                ok.sum(),
                (ok & wrong).sum(),
                wrong[was_ok].sum(),
            ]
        done = studies // 50 * 50
        yield {
            "model and length of the day": name,
            "unfinished": f"{counts[0] / counts[1]:.1%}",
            "wrong": f"{counts[4] / done:.1%}",
            "ok": f"{counts[2] / done:.0%}",
            "ok and wrong": f"{counts[3] / done:.1%}",
        }


def common_day(studies):
    """Sound runs of customers, and runs that stop at a breakdown: the share called ended."""
    rng = np.random.default_rng(2)

    def by_departure(n):
        times, stays, _ = queue(n, rng, 0.9, 100)
        return np.sort(times + stays)

    def until_breakdown(n):
        times = arrivals(n, rng, 1, 100)
        return np.where(times < 5 + rng.exponential(500, (n, 1)), times, np.nan)

    clocks = {
        "10 arrivals a day (tuned)": lambda n: arrivals(n, rng, 0.1, 100),
        "100 arrivals a day (tuned)": lambda n: arrivals(n, rng, 1, 100),
        "on whole minutes": lambda n: np.floor(arrivals(n, rng, 3, 100)),
        "in groups of 20": lambda n: np.repeat(arrivals(n, rng, 0.1, 100), 20, axis=1),
        "fading in the evening": lambda n: -20 * np.log1p(-arrivals(n, rng, 1, 100) / 100),
        "stamped on leaving a queue": by_departure,
        "a breakdown stops one run in six": until_breakdown,
    }
    dims, shape = ["study", "rep", "obs"], (studies, REPS, -1)
    for name, clock in clocks.items():
        times = clock(studies * REPS).reshape(shape)
        values = np.where(np.isnan(times), np.nan, rng.normal(size=times.shape))
        curve = xr.DataArray(values, {"time": (dims, times)}, dims, "wait").simout.curve_ci(10)
        called = (curve["status"] == "ambiguous").any("obs")
        yield {"rows": name, "studies with the question": f"{float(called.mean()):.1%}"}


TABLES = {"ended_runs": ended_runs, "unfinished": unfinished, "common_day": common_day}

if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name in sys.argv[2:] or TABLES:
        print_table(f"{name}, {studies} studies", pd.DataFrame(TABLES[name](studies)))
