"""Measure the guarantees of the comparison methods: python benchmarks/comparing.py

Everything but the sequential allocation goes through the public methods, with the runs of a cell
as one more dimension. Name sections to run only those, as in `comparing.py pairs allocation`.
"""

import math
import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table
from scipy.signal import lfilter

import simacc
from simacc._stats.selection.allocation import allocate

RUNS = 2000
SIZES = (2, 10, 100)
CONFIDENCE = 0.95
# The standard deviations of k systems, the best first, and the correlation between them.
SETTINGS = {
    "equal": (np.ones, 0),
    "unequal, best noisiest": (lambda k: np.linspace(3, 1, k), 0),
    "unequal, best quietest": (lambda k: np.linspace(1, 3, k), 0),
    "equal, CRN": (np.ones, 0.5),
    "unequal, CRN": (lambda k: np.linspace(3, 1, k), 0.5),
}
shortfalls = []


def rate(held, guaranteed=None):
    """A percentage. A `guaranteed` one is recorded if it lies three standard errors too low."""
    held = np.asarray(held)
    if guaranteed and held.mean() < CONFIDENCE - 3 * math.sqrt(0.95 * 0.05 / held.size):
        shortfalls.append(guaranteed)
    return f"{100 * held.mean():.1f}"


def normal_study(rng, setting, k, n, lead=0.0, runs=RUNS):
    """Slippage: system 0 leads all others by `lead`."""
    sd, correlation = SETTINGS[setting]
    values = rng.normal(size=(runs, k, n)) * math.sqrt(1 - correlation)
    values += rng.normal(size=(runs, 1, n)) * math.sqrt(correlation)
    values *= sd(k)[:, None]
    values[:, 0] += lead
    return xr.DataArray(values, dims=["trial", "system", "rep"])


def all_cover(result, truth=0.0):
    missed = (result["lower"] > truth) | (result["upper"] < truth)
    return ~missed.any([dim for dim in missed.dims if dim != "trial"]).values


def mcb_covers(result, lead):
    assert result["lower"].notnull().all()
    gaps = np.where(np.arange(result.sizes["system"]) == 0, lead, -lead)
    return all_cover(result, xr.DataArray(gaps, dims="system"))


def by_size(title, rows):
    print_table(
        title, pd.DataFrame(rows, columns=["call", "systems", *(f"k = {k}" for k in SIZES)])
    )


def pairs(rng):
    rows = []
    for setting, counts in [
        ("equal", (10, 10)),
        ("unequal, best noisiest", (10, 10)),
        ("unequal, CRN", (10, 10)),
        ("equal", (10, 30)),
        ("equal", (5, 30)),
        ("equal", (3, 30)),
    ]:
        data = normal_study(rng, setting, 2, max(counts), runs=20_000)
        data[:, 0, counts[0] :] = np.nan
        welch, paired = (
            data.simout.compare(0, 1, paired=paired, robust=False) for paired in (False, True)
        )
        cells = rate(all_cover(welch)), rate(all_cover(paired), f"compare {setting} {counts}")
        rows.append((setting.replace(", best noisiest", ""), "{} and {}".format(*counts), *cells))
    columns = ["systems", "replications", "Welch", "paired"]
    print_table("compare: coverage, 20,000 runs", pd.DataFrame(rows, columns=columns))

    rows = []
    for control in (None, 0):
        for paired, setting, ragged in [
            (False, "equal", False),
            (False, "unequal, best noisiest", False),
            (False, "equal", True),
            (True, "equal", False),
            (True, "unequal, CRN", False),
        ]:
            options = ({} if control is None else {"control": 0}) | {"paired": paired}
            cells = []
            for k in SIZES:
                data = normal_study(
                    rng, setting, k, 30 if ragged else 10, runs=1000 if k > 10 else RUNS
                )
                if ragged:
                    data[:, k // 2 :, 5:] = np.nan
                parts = np.array_split(np.arange(len(data)), 1 + k * k // 500)
                held = [
                    all_cover(data[part].simout.pairwise(robust=False, **options)) for part in parts
                ]
                cells.append(rate(np.concatenate(held), f"pairwise {options} {setting} {k}"))
            rows.append((call("pairwise", options), setting + ", n = 30 and 5" * ragged, *cells))
    by_size("pairwise: joint coverage, 2000 runs (1000 at k = 100)", rows)


def call(name, options):
    return f"`{name}({', '.join(f'{key}={value}' for key, value in options.items())})`"


def best(rng):
    cases = [({"paired": False}, setting) for setting in SETTINGS]
    cases += [({"equal_var": True}, "equal")]
    cases += [({"paired": True}, setting) for setting in ("equal", "equal, CRN", "unequal, CRN")]
    lead = 0.01  # a very small lead is the hardest case for both
    intervals, subsets, zones = [], [], []
    for options, setting in cases:
        cells = []
        for k in SIZES:
            data, place = normal_study(rng, setting, k, 10, lead), f"{options} {setting} {k}"
            joint = rate(mcb_covers(data.simout.mcb(robust=False, **options), lead), f"mcb {place}")
            kept = subset_cell(
                data.simout.subset_select(robust=False, **options), f"subset {place}"
            )
            data[:, 0] += 0.5 - lead
            zone = subset_cell(
                data.simout.subset_select(0.5, robust=False, **options), f"zone {place}"
            )
            cells.append((joint, kept, zone))
        joint, kept, zone = zip(*cells, strict=True)
        intervals.append((call("mcb", options), setting, *joint))
        subsets.append((call("subset_select", options), setting, *kept))
        zones.append((call("subset_select", {"delta": 0.5} | options), setting, *zone))
    by_size("mcb: joint coverage", intervals)
    by_size("subset_select: best kept (mean size of the subset)", subsets + zones)


def subset_cell(choice, place):
    subsets = choice.survivors.values
    return f"{rate([0 in s for s in subsets], place)} ({np.mean([len(s) for s in subsets]):.1f})"


def two_stages(rng):
    rows, delta = [], 1.0
    for options, setting in [
        ({}, "equal"),
        ({}, "unequal, best noisiest"),
        ({}, "unequal, best quietest"),
        ({"paired": True}, "equal, CRN"),
        ({"paired": True}, "unequal, CRN"),
    ]:
        cells, size = [], delta / (2 if setting.startswith("equal") else 1)
        for k in SIZES:
            parts = (normal_study(rng, setting, k, 2400, size, runs=20) for _ in range(50))
            result = xr.concat([part.simout.mcb(delta=size, **options) for part in parts], "trial")
            covered = rate(mcb_covers(result, size), f"two stages {options} {setting} {k}")
            cells.append(f"{covered} ({float(result['n'].mean()):.0f})")
        rows.append((call("mcb", {"delta": size} | options), setting, *cells))
    by_size("mcb in two stages: joint coverage (replications per system), 1000 runs", rows)


def steady_state(rng):
    """Stationary AR(1) runs with coefficient 0.9."""

    def study(setting, k, n, lead):
        noise = rng.normal(size=(20, k, n))
        noise[:, :, 1:] *= math.sqrt(1 - 0.9**2)
        values = lfilter([1], [1, -0.9], noise) * SETTINGS[setting][0](k)[:, None]
        values[:, 0] += lead
        return xr.DataArray(values, dims=["trial", "system", "obs"])

    rows = []
    for options, setting, n, lead in [
        ({"m": 200}, "equal", 2000, 0.001),
        ({"m": 200}, "unequal, best noisiest", 2000, 0.001),
        ({"m": 200, "equal_var": True}, "equal", 2000, 0.001),
        ({"m": 20}, "equal", 2000, 0.001),
        ({"m": 100, "delta": 0.65}, "equal", 8000, 0.65),
    ]:
        cells = []
        for k in SIZES:
            results = (
                study(setting, k, n, lead).simout.mcb(robust=False, **options) for _ in range(50)
            )
            cells.append(rate(np.concatenate([mcb_covers(result, lead) for result in results])))
        rows.append((call("mcb", options), setting, *cells))
    by_size("mcb on batch means: joint coverage, 1000 runs", rows)


def variance_reduction(rng):
    dims, rows = ["trial", "rep"], []
    for name, output, mean in [
        ("normal", lambda x: x, 0),
        ("lognormal", lambda x: np.exp(x / 2), math.exp(0.125)),
    ]:
        cells = {"antithetic_ci": [], "control_variate_ci": [], "replication_ci": []}
        for n in (10, 30, 100):
            x, noise = rng.normal(size=(2, 10_000, n))
            antithetic = np.stack([x[:, ::2], -x[:, ::2]], axis=2).reshape(x.shape)
            data = xr.Dataset({"y": (dims, output(x) + noise / 4), "x": (dims, x)})
            results = [
                xr.DataArray(output(antithetic) + noise / 4, dims=dims).simout.antithetic_ci(),
                data.simout.control_variate_ci({"x": 0}),
                data["y"].simout.replication_ci(),
            ]
            for (method, row), result in zip(cells.items(), results, strict=True):
                covered = rate(all_cover(result, mean), name == "normal" and f"{method} {n}")
                row.append(f"{covered} ({float(result['half_width'].mean()):.2f})")
        rows += [(f"`{method}`", name, *row) for method, row in cells.items()]
    columns = ["method", "output", "n = 10", "n = 30", "n = 100"]
    print_table("Coverage (mean half-width), 10,000 runs", pd.DataFrame(rows, columns=columns))


def allocation(rng):
    """Means 0, -1, ..., -9 and deviation 6: ten replications each, then steps of 20 up to 500."""
    truth, runs, systems = -np.arange(10.0), 3000, np.arange(10)
    losses = {rule: [] for rule in ("equal", "ocba", "zero_one", "linear_loss")}
    for _ in range(runs):
        values = rng.normal(truth[:, None], 6, (10, 410))
        sums, squares = values.cumsum(axis=1), (values**2).cumsum(axis=1)
        for rule, loss in losses.items():
            n = np.full(10, 50 if rule == "equal" else 10)
            while n.sum() < 500:
                means = sums[systems, n - 1] / n
                variances = (squares[systems, n - 1] - n * means**2) / (n - 1)
                n += allocate(means, variances, n, 20, rule)
            loss.append(-truth[np.argmax(sums[systems, n - 1] / n)])
    rows = [
        (rule, rate(np.equal(loss, 0)), f"{np.mean(loss):.3f}") for rule, loss in losses.items()
    ]
    print_table("allocate, 3000 runs", pd.DataFrame(rows, columns=["rule", "correct", "mean loss"]))

    rows = []
    for name, means in {
        "0, -1, ..., -9": truth,
        "0, -1, ..., -1": truth.clip(-1),
        "0, -0.1, ..., -0.1": truth.clip(-0.1),
    }.items():
        values = rng.normal(means[:, None], 6, (1000, 10, 10))
        plan = xr.DataArray(values, dims=["trial", "system", "rep"]).simout.allocate(0)
        rows.append(
            (name, rate(plan["estimated_pcs"]), rate(values.mean(axis=2).argmax(axis=1) == 0))
        )
    columns = ["means", "mean `estimated_pcs`", "leader is best"]
    print_table(
        "The estimate after ten replications, 1000 runs", pd.DataFrame(rows, columns=columns)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)  # every run counts, warned of or not
    sections = [pairs, best, two_stages, steady_state, variance_reduction, allocation]
    for seed, section in enumerate(sections):
        if section.__name__ in (sys.argv[1:] or [section.__name__]):
            section(np.random.default_rng(seed))
    print(f"\nGuarantees missed by more than three standard errors: {shortfalls or 'none'}")
    sys.exit(bool(shortfalls))
