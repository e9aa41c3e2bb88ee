"""Coverage through the public methods, on a second set of outputs.

    python benchmarks/other_outputs.py [part ...] [--studies 2000] [--reps 30]

The tables are in docs/validation/other-outputs.md. Studies are drawn from a large pool of days, so
its means are the true values. Under common random numbers all systems get the same days.
"""

import argparse
import warnings
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table
from scipy import stats

import simacc

POOL, HOURS, MOST_PATIENTS = 40_000, 6, 90
NURSES, MINUTES = np.array([3, 4]), np.array([20, 17, 14])  # the grid: staff, and time per patient
SYSTEMS = len(NURSES) * len(MINUTES)


@cache
def clinic():
    """Arrival times by day and patient, and waits by system too; NaN after the last patient.

    About eight patients arrive in an hour, times a lognormal demand of the day. Service times are
    lognormal.
    """
    rng = np.random.default_rng(41)
    gaps = rng.exponential(7.5, (POOL, MOST_PATIENTS)) / rng.lognormal(0, 0.15, (POOL, 1))
    arrivals, work = gaps.cumsum(axis=1), rng.lognormal(-0.18, 0.6, gaps.shape)
    waits, days = np.empty((SYSTEMS, *gaps.shape), np.float32), np.arange(POOL)
    for own, (nurses, minutes) in zip(waits, np.ndindex(len(NURSES), len(MINUTES)), strict=True):
        free = np.zeros((POOL, NURSES[nurses]))
        for i in range(MOST_PATIENTS):
            first = free.argmin(axis=1)
            own[:, i] = np.maximum(free[days, first] - arrivals[:, i], 0)
            free[days, first] = arrivals[:, i] + own[:, i] + MINUTES[minutes] * work[:, i]
    late = arrivals >= 60 * HOURS
    return np.where(late, np.nan, arrivals), np.where(late, np.nan, waits)


def correlated_normals(rng, shape):
    return (rng.normal(size=(SYSTEMS, *shape)) + rng.normal(size=shape)) / np.sqrt(2)


def outputs(rng):
    """Pools of one value per replication, by system and day."""
    z, means = correlated_normals(rng, (POOL,)), np.array([[3], [2.5], [2.2], [2], [1.6], [1.5]])
    u, waits = stats.norm.cdf(z), clinic()[1]
    return {
        "normal": means * (1 + 0.3 * z),
        "Weibull": means * stats.weibull_min.ppf(u, 0.7),
        "mostly zero": means * -np.log(np.minimum(1, (1 - u) / 0.3)),
        "counts": stats.poisson.ppf(u, means / 2),
        "clinic, mean wait": np.nanmean(waits, axis=2, dtype=float),
        "clinic, share prompt": (waits < 10).sum(axis=2) / (waits == waits).sum(axis=2),
    }


def patient_logs(rng):
    """Pools of a value per patient, by system, day and patient."""
    waits = clinic()[1]
    busy = (waits[0] == waits[0]).sum(axis=1, keepdims=True) / 10
    noise = correlated_normals(rng, waits.shape[1:]).astype(np.float32)
    normal = 0 * waits + np.linspace(1.5, 1, SYSTEMS)[:, None, None] * busy + 3 * noise
    # A day has one such patient on average in the first system, and six in the last.
    urgent = rng.random(waits.shape[1:]) < np.arange(1, SYSTEMS + 1)[:, None, None] / 48
    return {
        "normal": normal,
        "clinic": waits,
        "normal, few patients": np.where(urgent, normal, np.nan),
    }


class Draws:
    def __init__(self, options, seed):
        self.rng, self.studies = np.random.default_rng(seed), options.studies
        self.reps = options.reps

    def days(self, crn, studies=None):
        shape = (studies or self.studies, 1 if crn else SYSTEMS, self.reps)
        return self.rng.integers(POOL, size=shape)

    def each(self, pools):
        """The start of a row, the studies by system and replication, and the true means."""
        for name, pool in pools.items():
            for crn in (False, True):
                values = pool[np.arange(SYSTEMS)[:, None], self.days(crn)]
                data = xr.DataArray(values, dims=["study", "system", "rep"])
                yield heading(name, crn), data, xr.DataArray(pool.mean(axis=1), dims="system")


def heading(output, crn):
    return {"output": output, "CRN": "yes" if crn else "no"}


def percent(held):
    return f"{100 * float(np.mean(held)):.1f}"


def covers(result, truth, limits=("lower", "upper")):
    """A row without limits makes no claim, so it does not miss."""
    return ~((result[limits[0]] > truth) | (result[limits[1]] < truth))


def jointly(result, truth):
    held = covers(result, truth)
    return percent(held.all([dim for dim in held.dims if dim != "study"]))


def effects(draws):
    for row, data, means in draws.each(outputs(draws.rng)):
        grid = means.values.reshape(len(NURSES), -1)
        change = grid[-1] - grid[0]
        truth = [change.mean(), (grid[:, -1] - grid[:, 0]).mean(), (change[-1] - change[0]) / 2]
        values = data.values.reshape(-1, *grid.shape, draws.reps)
        study = xr.DataArray(values, dims=["study", "a", "b", "rep"])
        uneven = study.where((study["b"] > 0) | (study["rep"] < draws.reps // 2))
        for title, own, paired in (
            ("unpaired", study, False),
            ("paired", study, True),
            ("unpaired, uneven", uneven, False),
        ):
            result = own.simout.effects(["a", "b"], paired=paired)
            held = covers(result, xr.DataArray(truth, dims="term")).mean("study")
            row[title] = " / ".join(map(percent, held.values))
        yield row


def in_parts(draws, pool, crn, **pools):
    """Logs of patients, a few studies at a time."""
    for _ in range(draws.studies // 100):
        days, dims = draws.days(crn, 100), ["study", "system", "rep", "obs"]
        values = pool[np.arange(SYSTEMS)[:, None], days]
        coords = {k: (dims, np.broadcast_to(v[days], values.shape)) for k, v in pools.items()}
        yield xr.DataArray(values, coords, dims)


def per_customer(draws):
    for name, pool in patient_logs(draws.rng).items():
        means = xr.DataArray(np.nanmean(pool, axis=(1, 2), dtype=float), dims="system")
        truths = {False: means[1:] - means[0], True: means[1:] / means[0] - 1}
        for crn in (False, True):
            found = {}
            for log in in_parts(draws, pool, crn):
                totals = xr.Dataset({"y": log.sum("obs"), "count": log.count("obs")})
                results = {
                    "ratio": totals.simout.ratio_ci("y", "count"),
                    "mean": log.simout.replication_ci(weight="observation"),
                }
                for key in np.ndindex(2, 2):
                    options = dict(zip(("relative", "paired"), map(bool, key), strict=True))
                    results[key] = log.simout.pairwise(0, weight="observation", **options)
                for key, result in results.items():
                    found.setdefault(key, []).append(result[["lower", "upper"]])
            found = {key: xr.concat(parts, "study") for key, parts in found.items()}
            row = heading(name, crn)
            for title, key in (("`ratio_ci`", "ratio"), ("`replication_ci`", "mean")):
                held = covers(found[key], means).mean("study")
                row[title] = f"{percent(held)} ({percent(held.min())})"
            for title, relative in (("`pairwise`", False), ("`pairwise`, relative", True)):
                cells = (jointly(found[relative, p], truths[relative]) for p in (False, True))
                row[title] = " / ".join(cells)
            yield row


def curves(draws):
    arrivals, pools = clinic()[0], patient_logs(draws.rng)
    for name in ("normal", "clinic"):
        hours = [pools[name][:, arrivals // 60 == hour] for hour in range(HOURS)]
        truth = xr.DataArray([x.mean(axis=1, dtype=float) for x in hours], dims=["obs", "system"])
        for crn in (False, True):
            logs = in_parts(draws, pools[name], crn, time=arrivals)
            result = xr.concat([log.simout.curve_ci(60) for log in logs], "study")
            band = covers(result, truth, ("band_lower", "band_upper")).all("obs")
            sound = (result["status"] == "ok").all("obs")
            cells = {
                "pointwise": covers(result, truth).mean(["study", "obs"]),
                "band": band.mean("study"),
                "all points ok": sound.mean("study"),
                "all ok, and the band misses": (sound & ~band).mean("study"),
            }
            yield heading(name, crn) | {
                title: " / ".join(map(percent, held.values)) for title, held in cells.items()
            }


def main():
    parts = {part.__name__: part for part in (effects, per_customer, curves)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--studies", type=int, default=2000, help="a multiple of 100")
    parser.add_argument("--reps", type=int, default=30)
    options = parser.parse_args()
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name in options.parts or parts:
        rows = parts[name](Draws(options, seed=list(parts).index(name)))
        print_table(f"{name}, {options.studies} studies", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
