"""True indices, one study by each method, and the tables that score them."""

import contextlib
import functools
import io
import time

import numpy as np
import pandas as pd
from reporting import print_table
from scipy.stats import qmc

import simacc
from simacc._live.space import Space

MATTERS = 0.01  # the least total index of a factor that is scored
FIRST_SEED = 10_000  # the constants were chosen on lower seeds


def designs_at(model, points):
    return Space.of(model.space).designs(points.clip(1e-9, 1 - 1e-9))


@functools.cache
def truth(model):
    """First-order and total indices of the exact mean, by Jansen's estimators on 2**16 points."""
    d = len(model.space)
    a, b = np.hsplit(qmc.Sobol(2 * d, seed=0).random_base2(16), 2)
    at_a, at_b = (np.asarray(model.mean(designs_at(model, each))) for each in (a, b))
    mixed = np.array([model.mean(designs_at(model, np.where(own, b, a))) for own in np.eye(d)])
    variance = np.var([at_a, at_b])
    total = np.mean((mixed - at_a) ** 2, axis=1) / 2 / variance
    first = np.mean((at_b - at_b.mean()) * (mixed - at_a), axis=1) / variance
    return np.array([first.clip(0, total), total])


# How the runs of a study come about. Each gives a table with the response `y`.


def with_runs(model, designs, seed):
    return designs.assign(y=model.run(designs, np.random.default_rng([seed, 1])))


def sampled(model, n, seed):
    return with_runs(model, simacc.sample(n, seed=seed, **model.space), seed)


def monte_carlo(model, n, seed):
    points = np.random.default_rng([seed, 2]).random((n, len(model.space)))
    return with_runs(model, designs_at(model, points), seed)


def hypercube(model, n, seed):
    points = qmc.LatinHypercube(len(model.space), seed=seed).random(n)
    return with_runs(model, designs_at(model, points), seed)


def noiseless(model, n, seed):
    designs = simacc.sample(n, seed=seed, **model.space)
    return designs.assign(y=model.mean(designs))


def saltelli(model, n, seed):
    d = len(model.space)
    a, b = np.hsplit(qmc.Sobol(2 * d, seed=seed).random(n // (d + 2)), 2)
    points = np.vstack([a, b, *(np.where(own, b, a) for own in np.eye(d))])
    return with_runs(model, designs_at(model, points), seed)


# A method gives estimates, lower and upper limits of both orders, and whether it trusts them.


def by_simacc(model, n, seed, runs=sampled):
    try:
        found = runs(model, n, seed).simout.sensitivity(list(model.space))
    except simacc.SimoutError:
        return np.full((3, 2, len(model.space)), np.nan), False
    limits = found[["estimate", "lower", "upper"]].to_numpy().reshape(-1, 2, 3).T
    return limits, (found["status"] == "ok").all()


def by_salib(model, n, seed, variant):
    from SALib.analyze import sobol as analyze
    from SALib.sample import sobol as sample

    d, repeats = len(model.space), 8 if variant == "means of 8 runs" else 1
    problem = {"num_vars": d, "names": list(model.space), "bounds": [[0, 1]] * d}
    base = max(2, round(n / repeats / (d + 2)))
    points = sample.sample(problem, base, calc_second_order=False, seed=seed)
    if variant == "a common seed per base point":
        parts = [
            with_runs(model, designs_at(model, points[k :: d + 2]), seed) for k in range(d + 2)
        ]
        y = np.column_stack([part["y"] for part in parts]).ravel()
    else:
        runs = with_runs(model, designs_at(model, points.repeat(repeats, axis=0)), seed)
        y = runs["y"].to_numpy().reshape(-1, repeats).mean(axis=1)
    found = analyze.analyze(problem, y, calc_second_order=False, seed=1)
    estimate, reach = (np.array([found[f"S1{end}"], found[f"ST{end}"]]) for end in ("", "_conf"))
    return np.array([estimate, estimate - reach, estimate + reach]), True


def score(model, method, n, studies):
    results = [method(model, n, FIRST_SEED + k) for k in range(studies)]
    limits, ok = (np.array(part) for part in zip(*results, strict=True))
    true = truth(model)
    estimate, lower, upper = limits[~np.isnan(limits).any(axis=(1, 2, 3))].swapaxes(0, 1)
    ok_answers = ok[~np.isnan(limits).any(axis=(1, 2, 3))]
    matters = true[1] >= MATTERS
    covered = ((lower <= true + 1e-4) & (true - 1e-4 <= upper))[..., matters]
    first, total = np.sqrt(np.mean((estimate - true)[..., matters] ** 2, axis=(0, 2)))
    return {
        "model": model.name,
        "runs": n,
        "studies": studies,
        "error, first": f"{first:.3f}",
        "error, total": f"{total:.3f}",
        "coverage": f"{covered.mean():.1%}",
        "worst factor": f"{covered.mean(axis=0).min():.0%}",
        "half-width": f"{np.mean((upper - lower)[..., matters]) / 2:.3f}",
        "`ok`": f"{ok.mean():.0%}",
        "coverage if `ok`": f"{covered[ok_answers].mean():.0%}" if ok.any() else "-",
        "refused": studies - len(estimate),
    }


def indices(models, studies):
    for n, count in ((256, studies), (1024, studies // 2)):
        rows = [score(model, by_simacc, n, count) for model in models]
        print_table(f"simacc on a sample of {n}", pd.DataFrame(rows))


def other_runs(models, studies):
    for runs in (monte_carlo, hypercube, noiseless, saltelli):
        method, n = functools.partial(by_simacc, runs=runs), 1024 if runs is saltelli else 256
        count = studies // (10 if runs is saltelli else 3)
        print_table(runs.__name__, pd.DataFrame([score(m, method, n, count) for m in models]))


def salib(models, studies):
    for variant in ("independent runs", "a common seed per base point", "means of 8 runs"):
        method = functools.partial(by_salib, variant=variant)
        rows = [
            score(model, method, 4096, studies // (10 if model.slow else 2)) for model in models
        ]
        print_table(f"SALib, {variant}", pd.DataFrame(rows).iloc[:, :8])


# Metamodels. Each gives the mean at new designs, its limits, and whether it trusts them.


def as_numbers(runs, new):
    """For a Gaussian process: text as indicators, and every column scaled to the unit interval."""
    both = pd.get_dummies(pd.concat([runs.drop(columns="y"), new])).to_numpy(dtype=float)
    seen = both[: len(runs)]
    return np.split((both - seen.min(axis=0)) / np.ptp(seen, axis=0), [len(runs)])


def simacc_metamodel(model, seed, new):
    found = sampled(model, 256, seed).simout.metamodel(list(model.space)).predict(new)
    return found["estimate"].to_numpy(), found["half_width"].to_numpy()


def hetgpy_metamodel(model, seed, new, *, twice):
    from hetgpy import hetGP

    points = qmc.Sobol(len(model.space), seed=seed).random(128).repeat(2, axis=0)
    runs = with_runs(model, designs_at(model, points), seed) if twice else sampled(model, 256, seed)
    (x, at), process, y = as_numbers(runs, new), hetGP(), runs["y"].to_numpy()
    with contextlib.redirect_stdout(io.StringIO()):
        process.mle(x, (y - y.mean()) / y.std(), covtype="Matern5_2")
    found = process.predict(at)
    return y.mean() + y.std() * found["mean"], 1.96 * y.std() * np.sqrt(found["sd2"])


def sklearn_metamodel(model, seed, new):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    runs = sampled(model, 256, seed)
    (x, at), y = as_numbers(runs, new), runs["y"].to_numpy()
    kernels = [
        ConstantKernel() * Matern(np.full(x.shape[1], scale), (0.03, 100), 2.5) + WhiteKernel(0.3)
        for scale in (0.3, 1.0)
    ]
    fits = [GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y) for kernel in kernels]
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    mean, sd = best.predict(at, return_std=True)
    return mean, 1.96 * np.sqrt(np.maximum(sd**2 - best.kernel_.k2.noise_level * y.var(), 0))


METAMODELS = {
    "simacc": (simacc_metamodel, 3),
    "hetGPy, same runs": (functools.partial(hetgpy_metamodel, twice=False), 30),
    "hetGPy, 128 designs twice": (functools.partial(hetgpy_metamodel, twice=True), 10),
    "scikit-learn": (sklearn_metamodel, 30),
}


def metamodels(models, studies, names=tuple(METAMODELS)):
    for name in names:
        (method, fewer), rows = METAMODELS[name], []
        for model in models:
            new = designs_at(model, np.random.default_rng(0).random((500, len(model.space))))
            true, count, start = np.asarray(model.mean(new)), studies // fewer, time.process_time()
            found = np.array([method(model, FIRST_SEED + k, new) for k in range(count)])
            errors = found[:, 0] - true
            rows.append(
                {
                    "model": model.name,
                    "studies": count,
                    "error": f"{np.sqrt(np.mean(errors**2)) / true.std():.3f}",
                    "coverage": f"{np.mean(np.abs(errors) <= found[:, 1]):.1%}",
                    "seconds": f"{(time.process_time() - start) / count:.2f}",
                }
            )
        print_table(name, pd.DataFrame(rows))
