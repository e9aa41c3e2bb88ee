"""Compare ci() with the classical methods and other packages, at 95% on the same single runs."""

import logging
import warnings

import numpy as np
import pandas as pd
from coverage_processes import PROCESSES
from coverage_scoring import frame, samples, score, spread
from reporting import print_table

import simacc

Z = 1.959964
QUEUES_AND_AR = list(PROCESSES)[:6]
OURS = ["batch_means_ci", "area_ci", "cvm_ci", "combined_ci", "obm_ci", "spectral_ci", "arma_ci"]
OURS += ["abatch_ci", "lbatch_ci", "asap3_ci", "nskart_ci", "wassp_ci"]


def arviz(x):
    from arviz_stats.base import array_stats

    return x.mean(), Z * array_stats.mcse(x[None])


def pyblock(x):
    from pyblock.blocking import find_optimal_block, reblock

    levels = reblock(x)
    (best,) = find_optimal_block(len(x), levels)
    return x.mean(), np.nan if np.isnan(best) else Z * float(levels[best].std_err)


def kim(x):
    """MSER-5 if it finds a truncation point, then Heidelberger and Welch."""
    from kim_convergence import CRError, heidelberger_welch_ci, mser_m

    found, warmup = mser_m(x)
    try:
        lower, upper = heidelberger_welch_ci(x[warmup:] if found else x)
    except CRError:  # too short for it
        return np.nan, np.nan
    return (lower + upper) / 2, (upper - lower) / 2


def pymbar(x):
    from pymbar.timeseries import detect_equilibration

    warmup, _, n_effective = detect_equilibration(x, nskip=max(1, len(x) // 100))
    return x[warmup:].mean(), Z * x[warmup:].std(ddof=1) / np.sqrt(n_effective)


def theirs(method):
    def intervals(data):
        estimate, half_width = np.array([method(x) for x in data.values], dtype=float).T
        limits = {"lower": estimate - half_width, "upper": estimate + half_width}
        return pd.DataFrame({"estimate": estimate, "status": "ok"} | limits)

    return intervals


def ours(name):
    def intervals(data):
        try:
            return frame(getattr(data.simout, name)())
        except simacc.SimoutError:  # too short for it
            return pd.DataFrame(np.nan, range(len(data)), ["estimate", "lower", "upper", "status"])

    return intervals


# Each method, and the fraction of the runs that it is scored on at 25, 100 and 1000 tau.
COMPETITORS = {
    "ci": (ours("ci"), (1, 1, 1)),
    **{name: (ours(name), (1, 0.3, 0.1)) for name in OURS},
    "arviz-stats": (theirs(arviz), (1, 0.3, 0.1)),
    "pyblock": (theirs(pyblock), (1, 0.3, 0.1)),
    "kim-convergence": (theirs(kim), (0.3, 0.1, 0.1)),
    "pymbar": (theirs(pymbar), (0.2, 0.05, 0)),
}


def scores_at(place, taus, options):
    rows = []
    wanted = {name: round(share[place] * options.count) for name, (_, share) in COMPETITORS.items()}
    for name in options.processes or QUEUES_AND_AR:
        process, seen = PROCESSES[name], 0
        n, found = (
            process.length(taus),
            {competitor: [] for competitor in COMPETITORS if wanted[competitor]},
        )
        for data in samples(name, process, n, 1, max(wanted.values()), options.seed):
            for competitor, parts in found.items():
                if seen < wanted[competitor]:
                    parts.append(COMPETITORS[competitor][0](data[: wanted[competitor] - seen, 0]))
            seen += len(data)
        for competitor, parts in found.items():
            given = pd.concat(parts, ignore_index=True).dropna(subset=["lower", "upper"])
            if len(given):
                rows.append({"method": competitor, "process": name} | score(given, process, n))
    return pd.DataFrame(rows)


def study_competitors(options):
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    for place, taus in enumerate((25, 100, 1000)):
        if options.taus and taus not in options.taus:
            continue
        with warnings.catch_warnings(action="ignore"):
            scores = scores_at(place, taus, options)
        texts = [
            f"{100 * row.coverage:.1f} / {row.width:.2f} ({row.count})"
            for row in scores.itertuples()
        ]
        title = f"{taus} tau: coverage / width (intervals scored)"
        print_table(title, spread(scores, texts, "method", "process"))
        if options.plot and taus == 25:
            plot(scores, options.plot)


def plot(scores, path):
    """Plot coverage and width, with a row per method and a marker per process."""
    from matplotlib.figure import Figure

    scores = scores[scores["count"] >= 100]
    methods = scores.groupby("method")["coverage"].min().sort_values().index
    figure = Figure(figsize=(10, 7), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    groups = scores.groupby("process", sort=False)
    for i, (process, own) in enumerate(groups):
        heights = methods.get_indexer(own["method"]) + 0.6 * (0.5 - (i + 0.5) / len(groups))
        style = {"marker": "os^Dv<>"[i % 7], "s": 20, "color": f"C{i}", "zorder": 3}
        left.scatter(100 * own["coverage"], heights, label=process, **style)
        right.scatter(own["width"], heights, **style)
    for axes, goal in ((left, 95), (right, 1)):
        axes.axvline(goal, color="black", linewidth=1)
        for row in range(0, len(methods), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.94", zorder=0)
    left.set(xlabel="coverage of the 95% interval (%)", ylim=(-0.5, len(methods) - 0.5))
    left.set_yticks(range(len(methods)), [f"{m}()" if m.endswith("ci") else m for m in methods])
    left.get_yticklabels()[methods.get_loc("ci")].set_fontweight("bold")
    right.set(xlabel="median half-width / ideal", xscale="log")
    right.set_xticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"])
    right.minorticks_off()
    figure.suptitle("One run of 25 tau, every method at its defaults")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)
