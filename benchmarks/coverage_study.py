"""How often ci() covers the true mean, how wide it is, and how often it says ok.

    python benchmarks/coverage_study.py runs           # one run and five, at 90, 95 and 99%
    python benchmarks/coverage_study.py replications   # one value per replication
    python benchmarks/coverage_study.py competitors    # other methods and packages
    python benchmarks/coverage_study.py moments        # check the true values by simulation

Without a name, all parts run. Every series is seeded by its process, length and position, so all
parts and all methods see the same series.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from coverage_competitors import study_competitors
from coverage_processes import HELD_BACK, INDEPENDENT, INFINITE_VARIANCE, PROCESSES, UNSETTLED
from coverage_scoring import Pool, WholeRuns, frame, samples, score, spread
from reporting import print_table

import simacc

TAUS = (5, 25, 100, 300, 1000)
CYCLIC = ("wave of period 24", "wave of period 200", "oscillating AR(2)", "(s, S) inventory")
LEVELS = (0.95, 0.90, 0.99)
# At 95%: the minimum coverage, the maximum width and the minimum fraction that is ok.
TARGETS = {
    5: (0, np.inf, 0),
    25: (0.93, 2.0, 0),
    100: (0.93, 1.5, 0.7),
    300: (0.93, 1.5, 0.95),
    1000: (0.94, 1.15, 0.9),
}
MAX_WRONGLY_OK = 0.06


def cell(row):
    """Coverage, width, ok and wrongly ok; a figure that misses its target is in bold."""
    coverage, width, ok = TARGETS[row["taus"]]
    figures = [
        (f"{100 * row['coverage']:.1f}", row["coverage"] < coverage),
        (f"{row['width']:.2f}", row["width"] > width),
        (f"{100 * row['ok']:.0f}", row["ok"] < ok),
        (f"{100 * row['wrongly ok']:.1f}", row["wrongly ok"] > MAX_WRONGLY_OK),
    ]
    judged = row["confidence"] == 0.95
    return " / ".join(f"**{text}**" if missed and judged else text for text, missed in figures)


def summary(scores):
    def spanned(coverage):
        return " / ".join(f"{100 * c:.1f}" for c in coverage.quantile([0, 0.25, 0.5]))

    groups = scores.groupby(["confidence", "reps", "length"], sort=False)["coverage"]
    return groups.agg(spanned).unstack(sort=False).sort_index().reset_index()


def study_runs(options):
    rows = []
    for name in options.processes or PROCESSES:
        process = PROCESSES[name]
        for taus in options.taus or TAUS:
            n = process.length(taus)
            kind = WholeRuns if name in CYCLIC else Pool
            pool = kind(name, process, n, options.count, options.seed)
            for reps, level in product((1, 5), options.levels):
                intervals = pool.intervals(reps, level)
                rows.append(
                    {"process": name + " †" * (name in HELD_BACK), "taus": taus, "reps": reps}
                    | {"length": f"{taus} tau", "confidence": level}
                    | score(intervals, process, reps * n, level)
                    | {"truncated": (intervals["warmup"] > 0).mean()}
                )
    scores = pd.DataFrame(rows)
    for (reps, level), part in scores.groupby(["reps", "confidence"], sort=False):
        title = f"{reps} run(s) at {level:.0%}: coverage / width / ok / ok and missed"
        print_table(title, spread(part, part.apply(cell, axis=1), "process", "length"))
    print_table("Coverage over the processes: minimum / lower quartile / median", summary(scores))
    part = scores.query("reps == 1 and confidence == 0.95")
    texts = [
        f"{side:.2f} / {100 * truncated:.0f}"
        for side, truncated in zip(part["longer side"], part["truncated"], strict=True)
    ]
    print_table("1 run at 95%: longer side / truncated", spread(part, texts, "process", "length"))

    rows = []
    for name, process in UNSETTLED.items():
        pool = Pool(name, process, 20_000, options.count, options.seed)
        for reps in (1, 5):
            status = pool.intervals(reps, 0.95)["status"]
            rows.append(
                {"process": name, "runs": reps}
                | {s: f"{100 * np.mean(status == s):.1f}" for s in ("ok", "not_stationary")}
            )
    print_table("No steady state, n = 20,000: % with each status", pd.DataFrame(rows))

    rows = []
    for name, process in INFINITE_VARIANCE.items():
        pool = Pool(name, process, 20_000, options.count, options.seed)
        found = score(pool.intervals(1, 0.95), process, 20_000)
        shares = {s: f"{100 * found[s]:.1f}" for s in ("coverage", "ok", "wrongly ok")}
        rows.append({"process": name} | shares)
    print_table("Infinite variance, one run of 20,000: %", pd.DataFrame(rows))


def study_replications(options):
    rows = []
    for name, process in INDEPENDENT.items():
        row = {"values": name}
        for n in (5, 10, 30, 100):
            rng = np.random.default_rng([options.seed, n])
            data = xr.DataArray(process.draw(rng, 10 * options.count, n), dims=["system", "rep"])
            found = [data.simout.ci(), data.simout.replication_ci(robust=False)]
            scores = [score(frame(result), process, n) for result in found]
            row[f"n = {n}"] = "{:.1f} / {:.2f} ({:.1f} / {:.2f})".format(
                *(figure for s in scores for figure in (100 * s["coverage"], s["width"]))
            )
        rows.append(row)
    print_table("ci() at 95%: coverage / width (the same for Student's t)", pd.DataFrame(rows))


def study_moments(options):
    """From the second half of runs of 1000 tau, so sigma2 has an error of sqrt(2 / count)."""
    rows = []
    for name in options.processes or PROCESSES:
        process = PROCESSES[name]
        n = process.length(1000)
        parts = samples(name, process, n, 1, options.count, options.seed)
        late = (data.values[:, 0, n // 2 :] - process.mean for data in parts)
        means, squares = np.hstack([[x.mean(axis=1), (x * x).mean(axis=1)] for x in late])
        rows.append(
            {
                "process": name,
                "mean, in standard errors": f"{means.mean() / means.std() * len(means) ** 0.5:.1f}",
                "variance": f"{squares.mean() / process.variance:.3f}",
                "sigma2": f"{means.var() * (n - n // 2) / process.sigma2:.3f}",
            }
        )
    print_table(
        "Simulated against stated moments: a difference, and two ratios", pd.DataFrame(rows)
    )


if __name__ == "__main__":
    parts = {
        "runs": study_runs,
        "replications": study_replications,
        "competitors": study_competitors,
        "moments": study_moments,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--count", type=int, default=1000, help="systems in each cell")
    parser.add_argument("--seed", type=int, default=2718)
    parser.add_argument("--processes", nargs="+", choices=PROCESSES)
    parser.add_argument("--plot", help="where to save the plot of the competitors")
    parser.add_argument("--taus", nargs="+", type=int, choices=TAUS, help="the run lengths")
    parser.add_argument("--levels", nargs="+", type=float, default=LEVELS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name, study in parts.items():
        if options.part in (None, name):
            study(options)
