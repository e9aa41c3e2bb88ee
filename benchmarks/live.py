"""Coverage of run_until, the overhead of running a model, and the speed-up from two workers.

    python benchmarks/live.py [coverage] [skewed] [long] [rebuilt] [speed]

Run `speed` on an idle machine.
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from reporting import print_table

import simacc
from simacc.models import INVENTORY_POLICIES

STUDIES = 2000
LONG_STUDIES = 500
QUEUE = simacc.models.MM1(0.8)


def inventory(policy, rng):
    stock, cost = policy.S, 0
    for demand in rng.poisson(25, 30).tolist():
        if stock < policy.s:
            stock, cost = policy.S, cost + 32 + 3 * (policy.S - stock)
        stock -= demand
        cost += stock if stock > 0 else -5 * stock
    return cost / 30


def waits(queue, rng, present=0):
    wait = rng.standard_exponential(present).sum() / queue.service_rate
    while True:
        service, gap = rng.standard_exponential((2, 8192))
        walk = wait + np.cumsum(service / queue.service_rate - gap / queue.arrival_rate)
        chunk = walk - np.minimum(np.minimum.accumulate(walk), 0)
        wait = chunk[-1]
        yield chunk


def covered(result, truth):
    return ((result["lower"] <= truth) & (truth <= result["upper"])).to_numpy()


def percent(hits):
    share = np.mean(hits)
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(hits)):.1f}"


def coverage():
    policies = {i: INVENTORY_POLICIES[i % 5] for i in range(STUDIES)}
    means = np.resize([policy.mean for policy in INVENTORY_POLICIES], STUDIES)
    targets = [{"rel_precision": share} for share in (0.02, 0.01)]
    targets += [{"abs_precision": width} for width in (2, 1)]
    rows = []
    for seed, target in enumerate(targets):
        row = [f"`{name}={value}`" for name, value in target.items()]
        for rule in ({}, {"extra": 0}):
            result = simacc.run_until(inventory, policies, crn=False, seed=seed, **target, **rule)
            row += [percent(covered(result, means)), f"{result['n'].mean():.0f}"]
        rows.append(row)
    columns = ["target", "coverage %", "mean n", "`extra=0`: coverage %", "mean n"]
    print_table(f"Inventory model, {STUDIES} studies a row", pd.DataFrame(rows, columns=columns))


def mostly_zero(_, rng):
    return rng.exponential(10) * (rng.random() < 0.1)


def breakdown(_, rng):
    return rng.normal(100) - 50 * (rng.random() < 0.05)


def epidemic(_, rng):
    """The final size among 200 people, by generations. One outbreak in 13 dies out."""
    susceptible, infected = 196, 4
    while infected:
        infected = rng.binomial(susceptible, -np.expm1(-0.0125 * rng.gamma(infected)))
        susceptible -= infected
    return 200 - susceptible


def machine(mean_gap, rng):
    """The parts made in a shift of 480 minutes, with long repairs after rare breakdowns."""
    down, clock = 0, rng.exponential(mean_gap)
    while clock < 480:
        repair = rng.lognormal(4, 0.7)
        down += min(repair, 480 - clock)
        clock += repair + rng.exponential(mean_gap)
    return rng.normal((480 - down) / 2, 4)


def skewed():
    cases = [
        ("exponential", lambda _, rng: rng.exponential(), 0.25),
        ("lognormal", lambda _, rng: rng.lognormal(), 0.3),
        ("0 in nine runs of ten", mostly_zero, 0.5),
        ("100, but 50 in one run of twenty", breakdown, 1),
        ("an epidemic that may die out", epidemic, 9),
        ("a machine that breaks down in one shift of five", lambda _, rng: machine(2000, rng), 4),
        ("the same, in one shift of eleven", lambda _, rng: machine(5000, rng), 3),
    ]
    rows = []
    for seed, (name, model, width) in enumerate(cases):
        rng = np.random.default_rng(seed)
        mean, row = np.mean([model(None, rng) for _ in range(400_000)]), [name, f"{width:g}"]
        for rule in ({"extra": 0}, {}):
            options = {"abs_precision": width, "crn": False, "seed": seed}
            result = simacc.run_until(model, range(1000), **options, **rule)
            wrong = (result["status"] == "ok").to_numpy() & ~covered(result, mean)
            row.append(f"{percent(wrong)} ({result['n'].mean():.0f})")
        spread = result.observations["value"].groupby("system").agg(np.ptp).to_numpy()
        row.append(f"{100 * np.mean(wrong & (spread < 25)):.1f}" if model is breakdown else "")
        rows.append(row)
    columns = ["a replication gives", "`abs_precision`", "`extra=0`", "default", "saw no 50"]
    print_table("Studies that end ok and wrong, % (mean n)", pd.DataFrame(rows, columns=columns))


def long_runs(model, queue, studies, **options):
    """The coverage, and the mean run length and half-width."""
    truth = queue.quantile(options["p"]) if "p" in options else queue.mean
    found = []
    for seed in range(studies):
        result = simacc.run_until(model, {"queue": queue}, seed=seed, **options)
        found.append((*covered(result, truth), len(result.observations), *result["half_width"]))
    hits, lengths, widths = np.transpose(found)
    return percent(hits), f"{lengths.mean():,.0f}", f"{widths.mean():.3g}"


def long():
    methods = {name: {"method": name} for name in ("ci", "asap3", "skart", "abatch", "spectral")}
    rows = []
    for name, options in (methods | {"sqsts, p = 0.9": {"p": 0.9}}).items():
        row = [name]
        for share in (0.15, 0.05):
            row += long_runs(waits, QUEUE, LONG_STUDIES, rel_precision=share, **options)[:2]
        rows.append(row)
    columns = ["method"] + [f"{p}: {c}" for p in ("15%", "5%") for c in ("coverage %", "mean n")]
    title = f"M/M/1 waits at load 0.8, {LONG_STUDIES} studies a cell"
    print_table(title, pd.DataFrame(rows, columns=columns))


def rebuilt():
    """Skart and SQSTS on the queue that their authors test them on."""
    skart, crowded = {"method": "skart", "confidence": 0.9}, partial(waits, present=113)
    cases = [
        ("Skart", waits, skart, None, 1000),
        ("Skart", waits, skart, 0.15, 1000),
        ("Skart", waits, skart, 0.075, 500),
        ("Skart", waits, skart, 0.0375, 300),
        ("SQSTS, p = 0.5", crowded, {"p": 0.5}, None, 200),
        ("SQSTS, p = 0.9", crowded, {"p": 0.9}, None, 200),
        ("SQSTS, p = 0.5", crowded, {"p": 0.5}, 0.05, 100),
    ]
    rows = []
    for name, model, options, share, count in cases:
        target = {"rel_precision": share} if share else {"abs_precision": 1e9}
        found = long_runs(model, simacc.models.MM1(0.9), count, **options, **target)
        rows.append((name, f"{100 * share:g}%" if share else "none", count, *found))
    columns = ["method", "precision", "studies", "coverage %", "mean n", "mean half-width"]
    print_table("M/M/1 waits at load 0.9", pd.DataFrame(rows, columns=columns))


def instant(mean, rng):
    return rng.normal(mean)


def busy(mean, rng):
    """Twenty milliseconds of the processor's time."""
    end = time.thread_time() + 0.02
    while time.thread_time() < end:
        pass
    return rng.normal(mean)


def seconds_and_count(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, len(getattr(result, "observations", result))


def median_seconds(call):
    times = []
    for _ in range(5):
        time.sleep(1)  # replications that the last study started ahead may still be running
        times.append(seconds_and_count(call)[0])
    return np.median(times)


def studies(model, scale):
    """Each of about 60 * scale**2 replications."""
    two = {"a": 0, "b": 0.1 / scale}
    return {
        "replicate": partial(simacc.replicate, model, two, 30 * scale**2, seed=1),
        "run_until": partial(simacc.run_until, model, [0], abs_precision=0.25 / scale, seed=1),
        "select": partial(simacc.select, model, two, 0.3 / scale, n0=30, crn=False, seed=1),
    }


def speed():
    from distributed import Client

    def overhead(call):
        return f"{1e6 * min(np.divide(*seconds_and_count(call)) for _ in range(5)):.0f}"

    def stored(call):
        with tempfile.TemporaryDirectory() as folder:
            return call(checkpoint=Path(folder) / "study.sqlite")

    rows = {
        name: [overhead(call), overhead(partial(stored, call))]
        for name, call in studies(instant, 10).items()
    }
    alone = {name: median_seconds(call) for name, call in studies(busy, 2).items()}
    dask = partial(Client, n_workers=2, threads_per_worker=1, dashboard_address=None)
    for start in (partial(ProcessPoolExecutor, 2), dask):
        with start() as executor:
            simacc.replicate(busy, [0], 20, executor=executor)  # the workers' imports
            for name, call in studies(busy, 2).items():
                seconds = median_seconds(partial(call, executor=executor))
                rows[name].append(f"{alone[name] / seconds:.2f}")
    columns = [
        "call",
        "µs per replication",
        "with a checkpoint",
        "speed-up, 2 processes",
        "speed-up, Dask",
    ]
    table = pd.DataFrame([(f"`{name}`", *row) for name, row in rows.items()], columns=columns)
    print_table("Overhead without workers, and the speed-up on a model of 20 ms", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for part in (coverage, skewed, long, rebuilt, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
