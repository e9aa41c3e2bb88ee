"""The long-run estimators against their theory, and their coverage at the defaults.

Run it as `python benchmarks/estimators.py`, or name some of the studies to run only those.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table
from scipy.linalg import cholesky, toeplitz

import simacc
from simacc._stats.steady_state import standardized
from simacc._stats.steady_state.batch_means import batch_means, batch_means_variance, obm_variance
from simacc.models import AR1, MM1

VALUES_AT_ONCE = 4_000_000


def chunks(process, n, runs, seed):
    """Independent runs, a few million values at a time."""
    step = max(1, VALUES_AT_ONCE // n)
    for start in range(0, runs, step):
        reps = min(step, runs - start)
        values = process.simulate(n, reps=reps, seed=seed * 1_000_000 + start).to_numpy()
        yield xr.DataArray(values.reshape(reps, n), dims=["rep", "obs"])


def intervals(process, n, runs, seed, calls):
    """Each call's results on the same runs, with whether they cover the true mean."""
    found = {label: [] for label in calls}
    for chunk in chunks(process, n, runs, seed):
        for label, (method, options) in calls.items():
            found[label].append(getattr(chunk.simout, method)(**options).to_dataframe())
    return {
        label: pd.concat(parts).eval(f"covers = lower <= {process.mean} <= upper")
        for label, parts in found.items()
    }


def variance_estimators(m, b):
    """For each: its function, its bias over gamma / m, and its limiting variance over sigma^4."""
    yield (
        "batch means",
        lambda x: batch_means_variance(batch_means(x, m), m),
        (b + 1) / b,
        2 / (b - 1),
    )
    yield (
        "batch means, overlapping",
        lambda x: obm_variance(x, m, x.mean(axis=1)),
        (b * b + 1) / (b * (b - 1)),
        (4 * b**3 - 11 * b**2 + 4 * b + 6) / (3 * (b - 1) ** 4),
    )
    areas = (standardized.batched_area_variance, standardized.overlapping_area_variance)
    squares = (standardized.cvm_variance, standardized.overlapping_cvm_variance)
    for name, (batched, overlapping), weight, bias, one_batch, all_batches in [
        ("area f0", areas, standardized.Weights([standardized.f0]), 3, 2, (24 * b - 31) / 35),
        ("area f2", areas, standardized.Weights([standardized.f2]), 0, 2, (3514 * b - 4359) / 4290),
        (
            "area cosine",
            areas,
            standardized.Weights([standardized.cosine(1)]),
            0,
            2,
            0.793 * b - 0.973,
        ),
        ("CvM g0", squares, standardized.WEIGHTS["g0"], 5, 0.8, (88 * b - 115) / 210),
        ("CvM g2", squares, standardized.WEIGHTS["g2"], 0, 121 / 70, (10768 * b - 13605) / 13860),
        ("CvM g4", squares, standardized.WEIGHTS["g4"], 0, 1.042, 0.477 * b - 0.632),
    ]:
        yield name, lambda x, f=batched, w=weight: f(x, m, w), bias, one_batch / b
        yield (
            f"{name}, overlapping",
            lambda x, f=overlapping, w=weight: f(x, m, w),
            bias,
            all_batches / (b - 1) ** 2,
        )
    yield (
        "combined f2",
        lambda x: standardized.combined_variance(
            x, m, batch_means(x, m), standardized.Weights([standardized.f2])
        ),
        (b * b - 1) / (b * (2 * b - 1)),
        2 / (2 * b - 1),
    )


def moments(phi=0.5, m=200, b=10, runs=20_000):
    process, estimators = AR1(phi), list(variance_estimators(m, b))
    found = np.hstack(
        [
            [estimate(chunk.to_numpy())[0] for _, estimate, *_ in estimators]
            for chunk in chunks(process, m * b, runs, seed=1)
        ]
    )
    # A quadratic form's mean is its sum over the rows of a root of the covariance matrix.
    root = np.ascontiguousarray(cholesky(process.variance * toeplitz(phi ** np.arange(m * b))))
    rows = []
    for (name, estimate, bias, variance), values in zip(estimators, found, strict=True):
        ratios = values / process.sigma2
        squares = (ratios - ratios.mean()) ** 2
        rows.append(
            {
                "estimator": name,
                "mean: first order": f"{1 - bias * 2 * phi / (1 - phi**2) / m:.3f}",
                "mean: exact": f"{estimate(root)[0].sum() / process.sigma2:.3f}",
                "mean: simulated": f"{ratios.mean():.3f} ({ratios.std() / runs**0.5:.3f})",
                "variance: limit": f"{variance:.4f}",
                "variance: simulated": f"{squares.mean():.4f} ({squares.std() / runs**0.5:.4f})",
            }
        )
    print_table(f"AR(1), phi = {phi}, m = {m}, {b} batches, {runs} runs", pd.DataFrame(rows))


def heidelberger_welch(runs=2000):
    rows = []
    for n in (17_920, 143_360):
        calls = {"": ("spectral_ci", {"confidence": 0.9})}
        found = intervals(MM1(0.9), n, runs, 2, calls)[""]
        rate = found["covers"].mean()
        rows.append(
            {
                "n": f"{n:,}",
                "batches": found["n_batches"].iloc[0],
                "coverage": f"{rate:.3f} ({(rate * (1 - rate) / runs) ** 0.5:.3f})",
            }
        )
    print_table(f"Heidelberger-Welch, M/M/1 at 0.9, nominal 90%, {runs} runs", pd.DataFrame(rows))


def lugsail(runs=3000):
    process = AR1(0.9)
    calls = {ratio: ("obm_ci", {"m": 96, "lugsail": ratio}) for ratio in (False, 2, 3)}
    rows = [
        {
            "lugsail": ratio,
            "mean sigma2": f"{found['sigma2'].mean():.1f} ({found['sigma2'].sem():.1f})",
            "coverage": f"{found['covers'].mean():.3f}",
        }
        for ratio, found in intervals(process, 10_000, runs, 10, calls).items()
    ]
    print_table(f"OBM, AR(1), phi = 0.9, n = 10,000, m = 96, {runs} runs", pd.DataFrame(rows))


CALLS = [
    ("batch_means_ci", {}),
    ("obm_ci", {}),
    ("obm_ci", {"lugsail": True}),
    ("area_ci", {}),
    ("area_ci", {"overlapping": True}),
    ("cvm_ci", {}),
    ("cvm_ci", {"overlapping": True}),
    ("combined_ci", {}),
    ("spectral_ci", {}),
    ("spectral_ci", {"window": "bartlett"}),
    ("arma_ci", {}),
    ("regenerative_ci", {}),
    ("regenerative_ci", {"jackknife": True}),
]
CASES = {
    "AR .9, 1e4": (AR1(0.9), 10_000),
    "AR .99, 1e4": (AR1(0.99), 10_000),
    "M/M/1 .5, 1e4": (MM1(0.5), 10_000),
    "M/M/1 .8, 1e4": (MM1(0.8), 10_000),
    "M/M/1 .9, 1e4": (MM1(0.9), 10_000),
    "M/M/1 .8, 1e5": (MM1(0.8), 100_000),
    "M/M/1 .9, 1e5": (MM1(0.9), 100_000),
}


def coverage(runs=1000):
    calls = {
        f"`{method}({', '.join(f'{k}={v!r}' for k, v in options.items())})`": (method, options)
        for method, options in CALLS
    }
    of_all = {}
    for seed, (case, (process, n)) in enumerate(CASES.items(), start=3):
        found = intervals(process, n, runs, seed, calls)
        ideal = 1.96 * (process.sigma2 / n) ** 0.5
        of_all[case] = {label: _of_all(table, ideal) for label, table in found.items()}
    print_table(
        f"Nominal 95%, {runs} runs: coverage in % (mean half-width over the ideal one)",
        pd.DataFrame(of_all).reset_index(names="call"),
    )


def _of_all(table, ideal):
    if table["half_width"].isna().all():
        return "-"
    return f"{100 * table['covers'].mean():.1f} ({table['half_width'].mean() / ideal:.2f})"


STUDIES = {study.__name__: study for study in (moments, heidelberger_welch, lugsail, coverage)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
