"""How often each method says `ok`, and how often it says `ok` and misses the true mean.

    python benchmarks/statuses.py long_runs      # every interval method for one long run
    python benchmarks/statuses.py deletion       # mser, truncate and replication_ci
    python benchmarks/statuses.py trend          # ci() under a trend that fades
    python benchmarks/statuses.py small_studies  # ci() on little data that is enough
    python benchmarks/statuses.py stock          # ci() on a stock that seldom loses a sale
    python benchmarks/statuses.py signs          # whether the runs that fool ci() look unusual

Without a name it does them all. Every method sees the same seeded runs.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
import xarray as xr
from coverage_customers import left_aligned, waits_at_servers
from coverage_processes import (
    INDEPENDENT,
    INFINITE_VARIANCE,
    PROCESSES,
    general_queue,
    lifo_queue,
    linear,
    lognormal_service,
    lost_sales,
    queue,
    with_transient,
)
from reporting import print_table
from scipy import stats
from scipy.fft import dct

import simacc

MAIN = list(PROCESSES)[:6]  # four M/M/1 queues and two autoregressions
TAUS = (5, 25, 100, 1000)
MAX_WRONGLY_OK = 0.08
DEFAULTS = "ci batch_means_ci obm_ci area_ci cvm_ci combined_ci spectral_ci arma_ci abatch_ci"
DEFAULTS += " lbatch_ci asap3_ci nskart_ci wassp_ci"


def calls(name, process):
    """Each label with its method and options. Batches of 25 tau are long enough for all."""
    tau = process.length(1)
    for method in DEFAULTS.split():
        yield f"`{method}()`", method, {}
    yield "`obm_ci(m=50)`", "obm_ci", {"m": 50}
    yield "`batch_means_ci(n_batches=100)`", "batch_means_ci", {"n_batches": 100}
    for method in ("batch_means_ci", "obm_ci", "area_ci", "cvm_ci", "combined_ci"):
        for size in (2, 25):
            yield f"`{method}`, m = {size} tau", method, {"m": size * tau}
    yield (
        "`spectral_ci`, Bartlett, m = 25 tau",
        "spectral_ci",
        {"m": 25 * tau, "window": "bartlett"},
    )
    yield "`arma_ci(order=1)`", "arma_ci", {"order": 1}
    if name.startswith("M/"):
        yield "`regenerative_ci()`", "regenerative_ci", {}


def outcomes(result, mean, earlier_steps_ok=True):
    ok = (result["status"].values.ravel() == "ok") & earlier_steps_ok
    covers = ((result["lower"] <= mean) & (mean <= result["upper"])).values.ravel()
    return pd.DataFrame({"ok": ok, "wrong": ok & ~covers, "covers": covers})


def samples(name, n, count, seed):
    """`count` runs, a few million values at a time."""
    rng, step = np.random.default_rng([seed, zlib.crc32(name.encode()), n]), 2_000_000 // n
    for start in range(0, count, step):
        x = PROCESSES[name].draw(rng, min(step, count - start), n)
        yield xr.DataArray(x, dims=["system", "obs"])


def long_runs(options):
    parts = []
    for name in options.processes or MAIN:
        process = PROCESSES[name]
        for taus in options.taus:
            count = options.count * 2 // 3 if taus >= 1000 else options.count
            for data in samples(name, process.length(taus), count, options.seed):
                for label, method, arguments in calls(name, process):
                    try:
                        result = getattr(data.simout, method)(**arguments)
                    except simacc.SimoutError:  # the run is shorter than two batches
                        continue
                    found = outcomes(result, process.mean)
                    parts.append(found.assign(method=label, process=name, length=f"{taus} tau"))
    rates = pd.concat(parts).groupby(["method", "length", "process"], sort=False).mean()
    cells = rates.groupby(["method", "length"], sort=False).apply(cell)
    table = cells.unstack(sort=False).reindex(columns=[f"{taus} tau" for taus in options.taus])
    title = "The range of % ok over the processes / the largest % that is ok and misses"
    print_table(title, table.fillna("-").reset_index())
    print_table(
        "Above the cap", (100 * rates[rates["wrong"] > MAX_WRONGLY_OK]).round(1).reset_index()
    )

    x = linear([0.5]).draw(np.random.default_rng(options.seed), options.count, 10_000)
    found = outcomes(xr.DataArray(x, dims=["rep", "obs"]).simout.obm_ci(m=50), 0).mean()
    print(f"\nobm_ci(m=50) on 10,000 values of AR(1) 0.5 is ok in {found['ok']:.1%}")


def cell(rates):
    wrong = f"{100 * rates['wrong'].max():.1f}"
    wrong = f"**{wrong}**" if rates["wrong"].max() > MAX_WRONGLY_OK else wrong
    return f"{100 * rates['ok'].min():.0f} to {100 * rates['ok'].max():.0f} / {wrong}"


def percentages(found):
    rates = 100 * found.mean()
    names = {"covers": "coverage", "ok": "ok", "wrong": "ok and misses"}
    return {title: f"{rates[name]:.1f}" for name, title in names.items()}


def deletion(options):
    rows = []
    for load, reps, n in [(0.9, 30, 1000), (0.8, 30, 1000), (0.8, 10, 5000), (0.5, 10, 2000)]:
        process, count = queue(load), options.count // 2
        x = process.draw(np.random.default_rng([options.seed, reps, n]), count * reps, n)
        data = xr.DataArray(x.reshape(count, reps, n), {"obs": range(n)}, ["system", "rep", "obs"])
        warmups = data.simout.mser()
        found_warmup = warmups["status"].values == "ok"  # otherwise truncate warns
        results = {
            "`mser`, `truncate`": data.simout.truncate(warmups).simout.replication_ci(),
            "`warmup` of a tenth": data.simout.replication_ci(warmup=n // 10),
            "`ci()`": data.simout.ci(),
        }
        for label, result in results.items():
            row = {"load": load, "runs": f"{reps} of {n:,}", "warm-up by": label}
            rows.append(
                row
                | percentages(outcomes(result, process.mean, found_warmup | ("mser" not in label)))
            )
    print_table("Replication/deletion on M/M/1 waits, started empty: %", pd.DataFrame(rows))


FADING = with_transient(linear(), lambda share: 0.3 * np.exp(-2000 * share / 600))


def trend(options):
    x = FADING.draw(np.random.default_rng(options.seed), 4 * options.count, 2000)
    found = outcomes(xr.DataArray(x, dims=["system", "obs"]).simout.ci(), 0)
    print_table(
        "ci() on N(0, 1) + 0.3 exp(-t / 600), n = 2000: %", pd.DataFrame([percentages(found)])
    )


def bank_days(rng, count):
    """The bank of Ciw's manual: M/M/3, 12 arrivals and 6 services an hour, for 1440 minutes.

    A row per day holds the waits of those who arrive after minute 100, and then NaN.
    """
    arrivals = rng.exponential(5, (count, 400)).cumsum(axis=1)
    waits = waits_at_servers(arrivals, rng.exponential(10, arrivals.shape), 3)
    return left_aligned(waits, (arrivals > 100) & (arrivals < 1540))


def small_studies(options):
    rng, count, rows = np.random.default_rng(options.seed), 2 * options.count, []
    for name, process in INDEPENDENT.items():
        found = xr.DataArray(process.draw(rng, count, 100), dims=["system", "obs"]).simout.ci()
        rows.append({"data": f"100 {name} values"} | percentages(outcomes(found, process.mean)))
    days = bank_days(rng, 10 * count).reshape(count, 10, -1)
    days = xr.DataArray(days, dims=["system", "rep", "obs"])
    for label, found in (
        ("runs", days.simout.ci()),
        ("run means", days.simout.ci(terminating=True)),
    ):
        rows.append({"data": f"the bank, 10 {label}"} | percentages(outcomes(found, 40 / 9)))
    print_table("ci() on small studies: %", pd.DataFrame(rows))


def stock(options):
    rng, rows = np.random.default_rng(options.seed), []
    for policy in [(20, 60), (30, 70), (40, 80), (50, 100)]:
        process, row = lost_sales(*policy), {"(s, S)": str(policy)}
        mean = process.draw(rng, 2000, 3100)[:, 100:].mean()
        for weeks in (25, 52, 100, 200, 300, 1000):
            x = process.draw(rng, 2 * options.count, weeks)
            found = outcomes(xr.DataArray(x, dims=["system", "obs"]).simout.ci(), mean)
            unseen = x.max(axis=1) <= 25 + 0.3 * policy[1]  # no week costs more than a full stock
            shares = 100 * np.mean([found["ok"], found["wrong"], found["wrong"] & unseen], axis=1)
            row[f"{weeks} weeks"] = "{:.0f} / {:.1f} ({:.1f})".format(*shares)
        rows.append(row)
    print_table("% ok / ok and misses (with no costly lost sale)", pd.DataFrame(rows))


def symptoms(x):
    """Statistics that are large if a run has a trend, slow variation or a heavy tail."""
    x = stats.zscore(x, axis=1)
    powers = dct(x, norm="ortho")[:, 1:] ** 2
    batches = stats.zscore(x[:, : x.shape[1] // 20 * 20].reshape(len(x), 20, -1).mean(2), axis=1)
    return {
        "trend": powers[:, 0] / powers[:, 1:30].mean(axis=1),
        "slow variation": powers[:, :4].mean(axis=1) / powers[:, 4:40].mean(axis=1),
        "autocorrelation": powers[:, :20].mean(axis=1),
        "largest value": x.max(axis=1),
        "largest batch": batches.max(axis=1),
    }


def signs(options):
    """A check that flags 5% of a sound twin's `ok` runs: how much of the error could it remove?"""
    exponential, normal = INDEPENDENT["exponential"], INDEPENDENT["normal"]
    skewed_queue = general_queue(0.7, *lognormal_service(2))
    cases = [
        ("two regimes", 150, "exponential values", exponential),
        ("two regimes", 750, "exponential values", exponential),
        ("faint slow component", 325, "normal values", normal),
        ("bursty counts", 100, "independent counts", PROCESSES["independent counts"]),
        ("LIFO M/M/1 0.8", 325, "LIFO M/M/1 0.5", lifo_queue(0.5)),
        ("fading trend", 2000, "normal values", normal),
        ("independent Pareto(1.5)", 5000, "Pareto(2.5)", PROCESSES["independent Pareto(2.5)"]),
        ("M/Pareto(2.5)/1 0.7", 5000, "M/lognormal/1 0.7", skewed_queue),
    ]
    known, rows = PROCESSES | INFINITE_VARIANCE | {"fading trend": FADING}, []
    for name, n, twin_name, twin in cases:
        rng, kept = np.random.default_rng([options.seed, n]), []
        for process, chosen in ((known[name], "wrong"), (twin, "ok")):
            x = process.draw(rng, options.count, n)
            found = outcomes(xr.DataArray(x, dims=["system", "obs"]).simout.ci(), process.mean)
            kept.append(symptoms(x[found[chosen]]))
        wrong, sound = kept
        left = {key: (wrong[key] <= np.quantile(sound[key], 0.95)).sum() for key in wrong}
        best = min(left, key=left.get)
        rows.append(
            {"process": name, "n": n, "sound twin": twin_name, "best check": best}
            | {"ok and misses": f"{100 * len(wrong[best]) / options.count:.1f}"}
            | {"after it": f"{100 * left[best] / options.count:.1f}"}
        )
    print_table("What one more check would leave: %", pd.DataFrame(rows))


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (long_runs, deletion, trend, small_studies, stock, signs)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument(
        "--count", type=int, default=600, help="runs a cell; two thirds at 1000 tau"
    )
    parser.add_argument("--seed", type=int, default=2718)
    parser.add_argument("--processes", nargs="+", choices=PROCESSES)
    parser.add_argument("--taus", nargs="+", type=int, default=TAUS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name, part in parts.items():
        if options.part in (None, name):
            part(options)
