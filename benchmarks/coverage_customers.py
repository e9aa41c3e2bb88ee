"""Coverage of the mean per customer, of ratios, and of periodic runs.

    python benchmarks/coverage_customers.py ratios     # ratio_ci and weight="observation"
    python benchmarks/coverage_customers.py periods    # ci(period=), and ci() without it

Without a name it does both.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table
from scipy.signal import lfilter

import simacc

DAY = 24


def waits_at_servers(arrivals, services, servers):
    """The waits in a first-come, first-served queue, for a run in each row."""
    free, waits = np.zeros((len(arrivals), servers)), np.empty(arrivals.shape)
    rows = np.arange(len(arrivals))
    for i in range(arrivals.shape[1]):
        first = free.argmin(axis=1)
        start = np.maximum(free[rows, first], arrivals[:, i])
        free[rows, first], waits[:, i] = start + services[:, i], start - arrivals[:, i]
    return waits


def left_aligned(values, kept):
    """The kept values of each row, followed by NaN."""
    order = np.argsort(~kept, axis=1, kind="stable")
    return np.take_along_axis(np.where(kept, values, np.nan), order, axis=1)


def wavy_arrivals(rng, rates, swing, period, end):
    """Poisson arrivals at rates * (1 - swing * cos(2 pi t / period)); inf after the end."""
    grid = np.linspace(0, end, 200 * round(end / period) + 1)
    expected = grid - swing * period / (2 * np.pi) * np.sin(2 * np.pi * grid / period)
    most = rates.max() * end
    unit = rng.standard_exponential((len(rates), int(most + 5 * most**0.5))).cumsum(axis=1)
    return np.interp(unit / rates[:, None], expected, grid, right=np.inf)


def busy_days(rng, count):
    """M(t)/M/3 for 120 time units. Demand varies from day to day, with a cv of 0.2."""
    arrivals = wavy_arrivals(rng, 2.4 * rng.gamma(25, 1 / 25, count), 0.35, 120, 120)
    waits = waits_at_servers(arrivals.clip(max=120), rng.standard_exponential(arrivals.shape), 3)
    return np.where(arrivals <= 120, waits, np.nan)


def normal_days(rng, count):
    """Days of 20 to 60 customers, whose values rise with their number."""
    n = rng.integers(20, 61, (count, 1))
    return np.where(np.arange(60) < n, rng.normal(n / 10, 3, (count, 60)), np.nan)


def cell(result, mean):
    covers = (result["lower"] <= mean) & (mean <= result["upper"])
    return (
        f"{100 * float(covers.mean()):.1f} / {100 * float((result['status'] == 'ok').mean()):.0f}"
    )


def ratios(options):
    rng, rows = np.random.default_rng(options.seed), {}
    for name, draw in {"normal": normal_days, "busy day": busy_days}.items():
        days = draw(rng, 30 * options.count)
        # The days are the population: studies are drawn from them, so their ratio is the truth.
        totals, counts = np.nansum(days, axis=1), np.isfinite(days).sum(axis=1)
        mean = totals.sum() / counts.sum()
        for k in (10, 30, 100):
            chosen = rng.integers(len(days), size=(2 * options.count, k))
            both = {"total": totals[chosen], "count": counts[chosen]}
            both = xr.Dataset({key: (["system", "rep"], own) for key, own in both.items()})
            found = {"`ratio_ci`": both.simout.ratio_ci("total", "count")}
            if k <= 30:
                parts = np.array_split(chosen[: options.count], 10)
                logs = [xr.DataArray(days[part], dims=["system", "rep", "obs"]) for part in parts]
                for label, method, arguments in [
                    ("`ci`, per observation", "ci", {"terminating": True, "weight": "observation"}),
                    (
                        "`replication_ci`, per observation",
                        "replication_ci",
                        {"weight": "observation"},
                    ),
                    ("`ci`, per run", "ci", {"terminating": True}),
                ]:
                    results = [getattr(log.simout, method)(**arguments) for log in logs]
                    found[label] = xr.concat(results, "system")
            for label, result in found.items():
                rows.setdefault((name, label), {})[f"{k} runs"] = cell(result, mean)
    table = pd.DataFrame(rows).T.fillna("-").reset_index(names=["output", "call"])
    print_table("The mean per customer at 95%: coverage / % ok", table)

    rows = []
    for name, noise in NOISES.items():
        row = {"output": name}
        for n in (500, 5000):
            x = 5 + lfilter([1], [1, -0.5], rng.normal(size=(options.count, n)))
            y = 2 * x + lfilter([1], [1, -0.7], noise(rng, x.shape))
            run = xr.Dataset({"y": (["system", "obs"], y), "x": (["system", "obs"], x)})
            row[f"n = {n}"] = cell(run.simout.ratio_ci("y", "x"), 2)
        rows.append(row)
    print_table("ratio_ci on one autocorrelated run at 95%: coverage / % ok", pd.DataFrame(rows))


NOISES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: (rng.lognormal(size=size) - np.exp(0.5)) / 2.16,
}


def cycle(times):
    return 50 - 30 * np.cos(2 * np.pi * times / DAY)


def hourly(rng, noise, count, reps, days):
    times = np.arange(DAY * days)
    x = cycle(times) + 5 * noise(rng, (count, reps, len(times)))
    return xr.DataArray(x, {"obs": times}, ["system", "rep", "obs"]), 50


def uneven(rng, noise, count, reps, days):
    """A customer an hour on average, and more of them when the values are high."""
    times = wavy_arrivals(rng, np.ones(count * reps), 0.5, DAY, DAY * days)
    run, _ = np.nonzero(np.isfinite(times))
    times = times[np.isfinite(times)]
    keys = pd.MultiIndex.from_arrays([run // reps, run % reps], names=["system", "rep"])
    log = pd.DataFrame({"time": times, "y": cycle(times) + 5 * noise(rng, len(times))}, keys)
    return log.reset_index().simout.label(system="system", rep="rep", obs="time", levels=[]), 57.5


def periods(options):
    rng, rows = np.random.default_rng(options.seed), []
    for draw in (hourly, uneven):
        for name, noise in NOISES.items():
            for reps, days in ((30, 14), (1, 420)):
                data, mean = draw(rng, noise, options.count // 2, reps, days)
                plain = data.simout.ci()
                truncated = float((plain["warmup"] > 0).mean())
                rows.append(
                    {
                        "observations": draw.__name__,
                        "noise": name,
                        "runs": f"{reps} of {days} days",
                        "`period=24`": cell(data.simout.ci(period=DAY), mean),
                        "no `period`": cell(plain, mean),
                        "% truncated without it": f"{100 * truncated:.1f}",
                    }
                )
    print_table("ci() on a daily cycle at 95%: coverage / % ok", pd.DataFrame(rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ratios, periods)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--count", type=int, default=1000, help="studies a cell; half for periods")
    parser.add_argument("--seed", type=int, default=2718)
    options = parser.parse_args()
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name, part in parts.items():
        if options.part in (None, name):
            part(options)
