"""How often the default calls are `ok` and wrong, and how many runs they take."""

import numpy as np
import pandas as pd
import xarray as xr
from reporting import print_table

import simacc
from defaults_study import models


def studies(pool, n, count, crn, rng):
    """Many studies of n replications. Under common random numbers the systems share their days."""
    days = rng.integers(pool.shape[1], size=(count, 1 if crn else len(pool), n))
    values = pool[np.arange(len(pool))[:, None], days]
    return xr.DataArray(values, dims=["study", "system", "rep"], name="y")


def share(mask):
    return f"{100 * np.mean(mask):.1f}"


def misses(result, truth):
    return (result["status"] == "ok") & ((result["lower"] > truth) | (result["upper"] < truth))


def interval_scores(data, means):
    """For each call: is it `ok` and wrong, and is all of it `ok`? A family counts as one."""
    means = xr.DataArray(means, dims="system")
    others = [np.delete(means.values, i).max() for i in range(len(means))]
    calls = {
        "`replication_ci`": (data.simout.replication_ci(), means),
        "`simultaneous_ci`": (data.simout.simultaneous_ci(over="system"), means),
        "`compare`": (data.simout.compare(1, 0), means[1] - means[0]),
        "`pairwise`": (data.simout.pairwise(0), means[1:] - means[0]),
        "`mcb`": (data.simout.mcb(), means - others),
    }
    scores = {}
    for name, (result, truth) in calls.items():
        wrong, is_ok = misses(result, truth), result["status"] == "ok"
        if "system" in wrong.dims and name != "`replication_ci`":
            wrong, is_ok = wrong.any("system"), is_ok.all("system")
        scores[name] = wrong.values, is_ok.values
    # Each system in turn just misses the target, on the side that is harder to see.
    skewness = float(((data - means) ** 3).mean())
    side, step = ("at_most", -1e-9) if skewness > 0 else ("at_least", 1e-9)
    verdicts = [
        data.simout.meets(**{side: float(mean) + step}, over="system").isel(system=i)
        for i, mean in enumerate(means)
    ]
    wrong = np.any([own["verdict"] == "yes" for own in verdicts], axis=0)
    scores["`meets`"] = wrong, np.all([own["status"] == "ok" for own in verdicts], axis=0)
    return scores


def intervals(chosen, count, n=30):
    rng, rows = np.random.default_rng(1), []
    for model in chosen:
        pool = models.pool(model)[:6]
        for crn in (True, False):
            scores = interval_scores(studies(pool, n, count, crn, rng), pool.mean(axis=1))
            cells = {name: f"{share(a)} ({100 * b.mean():.0f})" for name, (a, b) in scores.items()}
            rows.append({"model": model.__name__, "CRN": "yes" if crn else "no"} | cells)
    print_table(f"% ok and wrong (% ok) at {n} replications, {count} studies", pd.DataFrame(rows))


def one_mean(chosen, count):
    """`run_until` to a fifth of a standard deviation, and `replication_ci` at 30 replications."""
    rng, rows = np.random.default_rng(2), []
    for model in chosen:
        pool = models.pool(model)
        is_rare, means = models.RARE.get(model, np.isfinite)(pool), pool.mean(axis=1)
        rarest, drawn = is_rare.mean(axis=1).argmin(), [[] for _ in range(count)]

        def day(study, rng, row=pool[rarest], drawn=drawn):
            drawn[study].append(rng.integers(len(row)))
            return row[drawn[study][-1]]

        options = {"abs_precision": pool[rarest].std() / 5, "crn": False, "progress": False}
        live = simacc.run_until(day, range(count), seed=1, **options)
        wrong = misses(live, means[rarest]).to_numpy()
        lacks = [not is_rare[rarest, days].any() for days in drawn]
        row = {"model": model.__name__, "`run_until`": f"{share(wrong)} ({share(wrong & lacks)})"}
        row["its runs"] = f"{live['n'].mean():.0f}"

        days = np.arange(6)[:, None], rng.integers(pool.shape[1], size=(2 * count, 6, 30))
        result = xr.DataArray(pool[days], dims=["study", "system", "rep"]).simout.replication_ci()
        wrong = misses(result, xr.DataArray(means, dims="system")).values
        lacks = ~is_rare[days].any(axis=2)
        rows.append(row | {"`replication_ci`": f"{share(wrong)} ({share(wrong & lacks)})"})
    title = f"% ok and wrong (and without the rare outcome), {count} and {2 * count} studies"
    print_table(title, pd.DataFrame(rows))


def savings(count):
    """Against independent systems, with KN for `select` and the textbook interval for pairs."""
    rng, rows = np.random.default_rng(3), []
    cases = [(models.lines, 0.5), (models.lines, 0.25), (models.newsvendor, 50)]
    for model, delta in [*cases, (models.calls, 0.02)]:
        pool, minimize = models.pool(model), model not in models.MAXIMIZED
        wrong, runs = selections(pool, delta, count, minimize)
        _, classical = selections(pool, delta, count, minimize, method="kn", crn=False)
        paired = studies(pool, 30, 300, True, rng).simout.pairwise()
        apart = studies(pool, 30, 300, False, rng).simout.pairwise(paired=False, robust=False)
        narrowing = paired["half_width"].mean() / apart["half_width"].mean()
        row = {"model": model.__name__, "systems": len(pool), "delta": delta}
        row |= {"`select`": f"{runs:.0f}", "% wrong": f"{wrong:.1f}", "KN": f"{classical:.0f}"}
        rows.append(row | {"ratio": f"{runs / classical:.2f}", "`pairwise`": f"{narrowing**2:.2f}"})
    print_table(f"Runs saved, {count} studies", pd.DataFrame(rows))


def screening(count):
    rng, rows = np.random.default_rng(4), []
    for span in (3, 10, 30, 100):
        kept, has_best = np.zeros(2), 0
        for _ in range(count):
            values = np.linspace(0, span, 400) + rng.normal(size=(10, 400))
            sweep = pd.DataFrame(values).rename_axis(index="rep", columns="system").simout
            survivors = sweep.anytime_select().survivors
            kept += len(survivors), len(sweep.subset_select().survivors)
            has_best += 399 in survivors
        row = {"range of the means": span, "`anytime_select`": f"{kept[0] / count:.0f}"}
        row |= {"`subset_select`": f"{kept[1] / count:.0f}", "ratio": f"{kept[0] / kept[1]:.2f}"}
        rows.append(row | {"% with the best": f"{100 * has_best / count:.0f}"})
    print_table(f"Systems kept of 400 with 10 runs each, {count} studies", pd.DataFrame(rows))


def widths(count):
    rng, rows = np.random.default_rng(1), []
    for n in (10, 30, 100):
        data, row = studies(models.pool(models.normal), n, count, False, rng).simout, {"n": n}
        for name, arguments, options in [
            ("replication_ci", (), {}),
            ("simultaneous_ci", (), {"over": "system"}),
            ("compare", (1, 0), {}),
            ("pairwise", (0,), {}),
            ("mcb", (), {}),
        ]:
            found = getattr(data, name)(*arguments, **options)
            student = getattr(data, name)(*arguments, **options, robust=False)
            ratio = float(found["half_width"].mean() / student["half_width"].mean())
            is_ok = (found["status"] == "ok").values.reshape(count, -1).all(axis=1)
            row[f"`{name}`"] = f"{ratio:.3f} ({100 * is_ok.mean():.0f})"
        rows.append(row)
    print_table("Normal output: width over Student's (% of studies all ok)", pd.DataFrame(rows))


def day_of(row, rng):
    return row[rng.integers(len(row))]


def selections(pool, delta, count, minimize, **options):
    """The share of choices that are more than `delta` from the best, and the mean runs."""
    losses = pool.mean(axis=1) * (1 if minimize else -1)
    wrong, runs = 0, 0
    for seed in range(count):
        found = simacc.select(
            lambda i, rng: day_of(pool[i], rng),
            range(len(pool)),
            delta,
            minimize=minimize,
            seed=seed,
            progress=False,
            **options,
        )
        wrong += np.mean(losses[found.survivors] - losses.min() > delta)
        runs += len(found.observations)
    return 100 * wrong / count, runs / count


def close_pair(pool):
    """The two systems whose medians most contradict their means."""
    means, medians = pool.mean(axis=1), np.median(pool, axis=1)
    gaps = means[:, None] - means
    contrary = np.where(gaps > 0.02 * pool.std(), medians - medians[:, None], -np.inf)
    return pool[list(np.unravel_index(contrary.argmax(), gaps.shape))]


def select(chosen, count):
    """`delta` is just below the lead of the best system, and at least a tenth of a run's sd."""
    rows = []
    for model in chosen:
        whole, minimize = models.pool(model), model not in models.MAXIMIZED
        for pool in (whole, close_pair(whole)):
            means = np.sort(pool.mean(axis=1) * (1 if minimize else -1))
            delta = max(0.99 * (means[1] - means[0]), 0.1 * pool.std(axis=1).mean())
            wrong, runs = selections(pool, delta, count, minimize)
            row = {"model": model.__name__, "systems": len(pool), "delta": f"{delta:.2g}"}
            rows.append(row | {"% wrong": f"{wrong:.1f}", "runs": f"{runs:.0f}"})
    print_table(f"select with its defaults, {count} studies", pd.DataFrame(rows))
