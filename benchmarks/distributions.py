"""Coverage and speed of the methods for distributions, for docs/validation/distributions.md.

    python benchmarks/distributions.py [part ...] [--studies 2000]

The constants were chosen on outputs like those of `TUNED`. `LATER` was written afterwards.
"""

import argparse
import itertools
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from reporting import print_table
from scipy import stats

import simacc
from simacc._stats.distributions import ecdf_margin, ecdf_margin_of_runs
from simacc._stats.quantiles.observations import Observations

SIZES = (30, 100, 1000)
SEEDS = itertools.count()
GRID = (np.arange(2_000_000) + 0.5) / 2_000_000


def two_humps(share, low, high):
    def law(u):
        inside = np.where(u < 1 - share, u / (1 - share), (u - 1 + share) / share)
        return np.where(u < 1 - share, low.ppf(inside), high.ppf(inside))

    return law


def counts(law):
    return lambda u: 1.0 * np.searchsorted(law.cdf(np.arange(2000)), u)


# Each output is the quantile function of a system, and that of a rival.
TUNED = {
    "normal": (stats.norm(10).ppf, stats.norm(10.3, 1.5).ppf),
    "exponential": (stats.expon().ppf, stats.expon(scale=0.8).ppf),
    "lognormal": (stats.lognorm(1).ppf, stats.lognorm(0.8, scale=0.7).ppf),
    "outbreak": tuple(
        two_humps(w, stats.expon(scale=3), stats.norm(150, 20)) for w in (0.27, 0.15)
    ),
    "Poisson": (counts(stats.poisson(3.6)), counts(stats.poisson(2.5))),
}
LATER = {
    "Weibull": (stats.weibull_min(0.8).ppf, stats.weibull_min(1.5).ppf),
    "Gumbel": (stats.gumbel_r(60, 6).ppf, stats.gumbel_r(55, 9).ppf),
    "breakdown": tuple(two_humps(w, stats.norm(50, 9), stats.norm(100, 3)) for w in (0.8, 0.6)),
    "lost calls": (counts(stats.nbinom(3, 0.1)), counts(stats.nbinom(3, 0.15))),
}
OUTPUTS = TUNED | LATER


def uniforms(seed, *shape, correlation=0.0):
    z = np.random.default_rng(seed).normal(size=(2, *shape))
    z[1] = correlation * z[0] + np.sqrt(1 - correlation**2) * z[1]
    return stats.norm.cdf(z)


def score(result, truth):
    """The coverage of the `ok` results, and in brackets their share if it is not nearly all."""
    is_ok = np.asarray(result["status"] == "ok")
    covers = np.asarray((result["lower"] <= truth + 1e-9) & (truth - 1e-9 <= result["upper"]))
    if is_ok.mean() < 0.05:
        return "not ok"
    return f"{100 * covers[is_ok].mean():.1f}" + f" ({100 * is_ok.mean():.0f})" * bool(
        is_ok.mean() < 0.95
    )


def show(title, columns, row):
    """A row per output, whose cells hold a figure for each size."""
    rows = [
        (name, *(" / ".join(cells) for cells in zip(*(row(*laws, n) for n in SIZES), strict=True)))
        for name, laws in OUTPUTS.items()
    ]
    print_table(title, pd.DataFrame(rows, columns=["output", *columns]))


def describe(studies):
    def row(law, _, n):
        u, all_values = uniforms(next(SEEDS), studies, n)[0], law(GRID)
        found = xr.DataArray(law(u), dims=["study", "rep"]).simout.describe()
        truths = [all_values.mean(), all_values.std(), *law(np.array([0.05, 0.5, 0.95]))]
        cells = [score(found.isel(statistic=i), truth) for i, truth in enumerate(truths)]
        x = np.sort(law(u), axis=1)
        sides = [np.searchsorted(all_values, x, side) / len(GRID) for side in ("left", "right")]
        errors = np.maximum(sides[0] - np.arange(n) / n, np.arange(1, n + 1) / n - sides[1])
        return [*cells, f"{100 * np.mean(errors.max(axis=1) <= ecdf_margin(n, 0.95)):.1f}"]

    show("describe, and the band of plot_dist", ["mean", "sd", "5%", "median", "95%", "band"], row)


def compare(studies):
    cases = [(p, correlation) for p in (0.5, 0.9) for correlation in (0, 0.9)]

    def row(a, b, n):
        for p, correlation in cases:
            u, v = uniforms(next(SEEDS), studies, n, correlation=correlation)
            data = xr.DataArray([a(u), b(v)], {"system": ["a", "b"]}, ["system", "study", "rep"])
            yield score(data.simout.compare("a", "b", p=p), a(np.array(p)) - b(np.array(p)))

    show("compare(p=)", [f"p = {p}{', CRN' * bool(r)}" for p, r in cases], row)


def days(law, u):
    """Twenty customers a day, who share a quarter of their variance."""
    z = stats.norm.ppf(u)
    return law(stats.norm.cdf(0.5 * z[..., :1] + 0.75**0.5 * z[..., 1:]))


def observations(studies):
    def row(a, b, n):
        count = studies // (1 if n < 1000 else 4)
        u, v = uniforms(next(SEEDS), count, n, 21, correlation=0.9)
        coords, dims = {"system": ["a", "b"]}, ["system", "study", "rep", "obs"]
        data, values = xr.DataArray([days(a, u), days(b, v)], coords, dims), a(GRID)
        own, p = data.sel(system="a", drop=True), np.array(0.9)
        sd = own.simout.describe(0.5, method="pooled").sel(statistic="sd")
        difference = data.simout.compare("a", "b", p=0.9, method="pooled")
        curve = own.simout.curve_ci(20, p=0.9)
        holds = []
        for runs in own.values[: count // 2]:
            sample = Observations.of(list(runs), None)
            x = np.unique(sample.values)
            errors = [
                sample.share_below(x, or_equal=side == "right")
                - np.searchsorted(values, x, side) / len(GRID)
                for side in ("left", "right")
            ]
            holds.append(np.abs(errors).max() <= ecdf_margin_of_runs(sample, 0.95))
        return [
            score(sd, values.std()),
            score(difference, a(p) - b(p)),
            score(curve, a(p)),
            f"{100 * np.mean(holds):.1f}",
        ]

    show("Logs of customers", ["sd", "`compare(p=0.9)`, CRN", "`curve_ci(p=0.9)`", "band"], row)


def meets(studies):
    def row(law, _, n):
        u = uniforms(next(SEEDS), studies // (1 if n < 1000 else 4), n, 21)[0]
        target = float(law(np.array(0.9))) - 1e-9  # the quantile just misses it
        for values, method in ((law(u[..., :1]), "replications"), (days(law, u), "pooled")):
            data = xr.DataArray(values[None], dims=["system", "study", "rep", "obs"])
            found = data.simout.meets(at_most=target, p=0.9, method=method, over="system")
            yield f"{100 * np.mean(found['verdict'].values == 'yes'):.1f}"

    show("A wrong yes from meets(p=0.9), %", ["replications", "customers"], row)


def counting(studies):
    def row(rate, day_to_day, n):
        rng = np.random.default_rng(n)
        for _ in range(studies // 10):
            means = rate * (rng.gamma(4, 0.25, (n, 1)) if day_to_day else 1) * np.ones((n, 10))
            cell = np.repeat(np.arange(means.size), rng.poisson(means).ravel())
            times = np.sort(cell + rng.random(len(cell))) % 10
            log = pd.DataFrame({"rep": cell // 10, "time": times})
            yield log.simout.curve_ci(1, count=True, ended=0)

    rows = [
        (
            rate,
            "yes" if varies else "no",
            " / ".join(score(pd.concat(row(rate, varies, n)), rate) for n in SIZES),
        )
        for rate in (1, 20)
        for varies in (False, True)
    ]
    columns = ["arrivals an hour", "busy and quiet days", "coverage"]
    print_table("curve_ci(count=True)", pd.DataFrame(rows, columns=columns))


def draw(quantiles, _, rng):
    return quantiles[rng.integers(len(quantiles))]


def run_until(studies):
    rows, count = [], studies // 2
    for name, (law, _) in OUTPUTS.items():
        values, p = law(GRID), np.array(0.9)
        model, target = partial(draw, values), 0.3 * values.std()
        found = simacc.run_until(
            model, range(count), p=0.9, abs_precision=target, crn=False, seed=1
        )
        rows.append((name, score(found, law(p)), f"{found['n'].mean():.0f}"))
    print_table("run_until(p=0.9)", pd.DataFrame(rows, columns=["output", "coverage", "mean n"]))


def seconds(call):
    times = []
    for _ in range(2):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def timed_calls(n):
    """Each call on n rows, and the plainest pandas that gives its point estimate."""
    rng, levels = np.random.default_rng(0), [0.05, 0.5, 0.95]

    def table(**sizes):
        index = pd.MultiIndex.from_product(map(range, sizes.values()), names=list(sizes))
        return pd.Series(rng.gamma(2, size=len(index)), index, name="y")

    reps, systems = table(rep=n), table(system=10, rep=n // 10)
    reps.index = pd.RangeIndex(n, name="rep")
    runs, days = table(rep=1000, step=n // 1000), table(system=2, rep=100, obs=n // 200)
    flat = runs.reset_index()
    stamps = pd.DataFrame({"rep": flat["rep"], "start": flat["step"] + rng.random(n)})
    stamps["end"] = stamps["start"] + flat["y"]
    log = stamps.set_index(["rep", "start"])["end"].rename_axis(["rep", "time"]).rename("wait")
    hour, spans = n // 24_000, {"wait": ("start", "end")}

    def running_count():
        changes = stamps.melt("rep").sort_values(["rep", "value"])
        return (2 * (changes["variable"] == "start") - 1).groupby(changes["rep"]).cumsum()

    def by_system(data):
        return lambda: data.groupby("system").quantile(0.9)

    return {
        "`describe`, replications": (reps.simout.describe, partial(reps.describe, levels)),
        "`describe`, runs": (
            days.simout.describe,
            partial(days.groupby("system").describe, levels),
        ),
        "`plot_dist`": (
            lambda: reps.simout.plot_dist(ax=Figure()),
            lambda: reps.plot.hist(ax=Figure().subplots()),
        ),
        "`pairwise(p=)`, replications": (
            partial(systems.simout.pairwise, 0, p=0.9),
            by_system(systems),
        ),
        "`compare(p=)`, runs": (partial(days.simout.compare, 0, 1, p=0.9), by_system(days)),
        "`meets(p=)`": (partial(systems.simout.meets, at_most=4, p=0.9), by_system(systems)),
        "`curve_ci(p=)`, steps": (
            partial(runs.simout.curve_ci, p=levels),
            lambda: runs.groupby("step").quantile(levels),
        ),
        "`curve_ci(dt, p=)`": (
            partial(runs.simout.curve_ci, hour, p=levels),
            lambda: flat["y"].groupby(flat["step"] // hour).quantile(levels),
        ),
        "`curve_ci(dt, count=True)`": (
            partial(log.simout.curve_ci, hour, count=True),
            lambda: stamps.groupby(["rep", stamps["start"] // hour]).size(),
        ),
        "`per_run`": (
            partial(runs.simout.per_run, peak="max", when="time_of_max"),
            lambda: runs.groupby("rep").agg(["max", "idxmax"]),
        ),
        "`occupancy`": (partial(stamps.simout.occupancy, spans), running_count),
        "`durations`, time stamps": (
            partial(stamps.simout.durations, spans),
            lambda: (
                stamps.assign(wait=stamps["end"] - stamps["start"])
                .set_index(["rep", "start"])
                .sort_index()
            ),
        ),
    }


def speed(_):
    small = {name: seconds(own) for name, (own, _) in timed_calls(10**6).items()}
    rows = []
    for name, (own, bare) in timed_calls(10**7).items():
        ours, theirs = seconds(own), seconds(bare)
        rows.append(
            (
                name,
                *(f"{x:.2f}" for x in (ours, theirs, ours / theirs)),
                f"{ours / small[name]:.1f}",
            )
        )
    columns = ["call", "seconds", "pandas", "ratio", "growth from 1e6"]
    print_table("Processor time on 1e7 rows", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    parts = {
        f.__name__: f for f in (describe, compare, observations, meets, counting, run_until, speed)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--studies", type=int, default=2000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name in args.parts:
        SEEDS = itertools.count()
        parts[name](args.studies)
