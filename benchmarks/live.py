"""Coverage of run_until, edits and crashes, the overhead of a study, and the speed-up of workers.

    python benchmarks/live.py [coverage] [skewed] [long] [rebuilt] [edits] [crashes]
                              [dask_crashes] [speed] [dask]

Run `speed` and `dask` on an idle machine.
"""

import os
import random
import sys
import tempfile
import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from reporting import print_table

import simacc
from simacc.models import INVENTORY_POLICIES

STUDIES = 2000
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


def epidemic(infected, rng):
    """The final size among 200 people, by generations. Each case infects 2.5 others at first."""
    susceptible = 200 - infected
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
    cases = [  # each with the precision, and the value below which an outcome is the rare one
        ("exponential", lambda _, rng: rng.exponential(), 0.25, None),
        ("lognormal", lambda _, rng: rng.lognormal(), 0.3, None),
        ("0 in nine runs of ten", mostly_zero, 0.5, None),
        ("100, but 50 in one run of twenty", breakdown, 1, 75),
        ("the size of an epidemic, from 2 cases", lambda _, rng: epidemic(2, rng), 12, 50),
        ("from 3 cases", lambda _, rng: epidemic(3, rng), 9, 50),
        ("from 4 cases", lambda _, rng: epidemic(4, rng), 9, 50),
        ("a machine's output, with frequent repairs", lambda _, rng: machine(2000, rng), 4, 225),
        ("with rare repairs", lambda _, rng: machine(5000, rng), 3, 225),
    ]
    rows = []
    for seed, (name, model, width, rare) in enumerate(cases):
        rng = np.random.default_rng(seed)
        pool = np.array([model(None, rng) for _ in range(100_000)])
        row = [name, "" if rare is None else f"{100 * np.mean(pool < rare):.1f}", f"{width:g}"]
        options = {"abs_precision": width, "crn": False, "seed": seed}
        result = simacc.run_until(partial(from_pool, pool), range(500), **options)
        wrong = (result["status"] == "ok").to_numpy() & ~covered(result, pool.mean())
        row += [percent(wrong), f"{result['n'].mean():.0f}"]
        lowest = result.observations["value"].groupby("system").min().to_numpy()
        row.append("" if rare is None else f"{100 * np.mean(wrong & (lowest >= rare)):.1f}")
        rows.append(row)
        print(*row, sep=" | ", file=sys.stderr)
    columns = [
        "a replication gives",
        "rare outcome %",
        "`abs_precision`",
        "ok and wrong %",
        "mean n",
    ]
    table = pd.DataFrame(rows, columns=[*columns, "of which saw no rare outcome"])
    print_table("Skewed output, 500 studies a row", table)


def from_pool(pool, _, rng):
    return pool[int(len(pool) * rng.random())]


def long_runs(model, queue, studies, **options):
    """The coverage, and the mean run length and half-width."""
    truth = queue.quantile(options["p"]) if "p" in options else queue.mean
    found = []
    for seed in range(studies):
        result = simacc.run_until(model, {"queue": queue}, crn=False, seed=seed, **options)
        found.append((*covered(result, truth), len(result.observations), *result["half_width"]))
    hits, lengths, widths = np.transpose(found)
    return percent(hits), f"{lengths.mean():,.0f}", f"{widths.mean():.3g}"


def long():
    methods = {name: {"method": name} for name in ("spectral", "abatch", "ci", "asap3", "skart")}
    rows = []
    for name, options in (methods | {"sqsts, p = 0.9": {"p": 0.9}}).items():
        count = 600 if name in ("ci", "abatch", "spectral") else 300
        rows.append(
            [name, count, *long_runs(waits, QUEUE, count, rel_precision=0.15, **options)[:2]]
        )
        print(*rows[-1], file=sys.stderr)
    columns = ["method", "studies", "coverage %", "mean n"]
    print_table("M/M/1 waits at load 0.8, to 15%", pd.DataFrame(rows, columns=columns))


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


def capped(_, rng):
    """The cap comes from outside the code, so only running the model again can show an edit."""
    os.environ["CALLS"] = str(int(os.environ["CALLS"]) + 1)
    return min(rng.random(), float(os.environ["CAP"]))


def edits():
    rows = []
    for systems, n in ((1, 50), (1, 300), (10, 30), (100, 3)):
        caught, reruns = 0, 0
        for seed in range(200):
            with tempfile.TemporaryDirectory() as folder:
                options = {"seed": seed, "checkpoint": Path(folder) / "study.sqlite"}
                call = partial(simacc.replicate, capped, range(systems), n, crn=n > 3, **options)
                for _ in range(2):
                    os.environ.update(CAP="1", CALLS="0")
                    call()
                reruns = max(reruns, int(os.environ["CALLS"]))
                os.environ["CAP"] = "0.75"
                try:
                    call()
                except simacc.SimoutError:
                    caught += 1
        rows.append((systems, n, caught, reruns))
    columns = ["systems", "replications", "edits caught, of 200", "run again if unchanged"]
    print_table("An edit of a quarter of the replications", pd.DataFrame(rows, columns=columns))


FAULTS = {
    "exit": partial(os._exit, 3),
    "kill": lambda: os.kill(os.getpid(), 9),
    "sleep": partial(time.sleep, 1e6),
    "loop": lambda: any(False for _ in iter(int, 1)),
    "compiled loop": partial(sum, range(10**15)),
}


def faulty(fault, system, rng):
    value = random.random()
    if system == "b" and value < 0.05:
        FAULTS[fault]()
    return value


def local_cluster():
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    return Client(n_workers=2, threads_per_worker=1, **options)


def crashes():
    faulty_studies(50, workers=2)


def dask_crashes():
    with local_cluster() as client:
        faulty_studies(50, executor=client)


def faulty_studies(count, **place):
    """Count the studies that hold their finished work, and those that name the first fault."""
    found = Counter()
    for seed in range(count):
        if "executor" in place:  # a cluster gives up on a worker that is slow to return
            place["executor"].cluster.scale(2)
            place["executor"].wait_for_workers(1, 300)
        fault = list(FAULTS)[seed % len(FAULTS)]
        call = partial(simacc.replicate, systems=["a", "b"], n=200, seed=seed)
        sound = call(lambda *_: random.random())
        first = int((sound.loc["b", "value"] < 0.05).idxmax())
        try:
            call(partial(faulty, fault), timeout=None if fault in ("exit", "kill") else 1, **place)
        except simacc.ModelError as error:
            kept = error.observations
            found["ModelError"] += 1
            found["holds its work"] += np.array_equal(kept, sound.loc[kept.index])
            found["names it"] += (error.system, error.rep) == ("b", first) and len(kept) > 2 * first
            print(f"{seed + 1} studies: {dict(found)}; {fault}: {str(error)[:70]}", flush=True)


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


def studies(model, scale):
    """Each of about 60 * scale**2 replications."""
    two = {"a": 0, "b": 0.1 / scale}
    return {
        "replicate": partial(simacc.replicate, model, two, 30 * scale**2, seed=1),
        "run_until": partial(simacc.run_until, model, [0], abs_precision=0.25 / scale, seed=1),
        "select": partial(simacc.select, model, two, 0.3 / scale, n0=30, crn=False, seed=1),
    }


def speed_up(call, **options):
    """Against 20 ms for each replication that is used, so the study need not run here too."""
    seconds, count = np.transpose([seconds_and_count(partial(call, **options)) for _ in range(3)])
    return f"{np.median(0.02 * count / seconds):.2f}"


def speed():
    def overhead(call):
        return f"{1e6 * min(np.divide(*seconds_and_count(call)) for _ in range(5)):.0f}"

    def stored(call):
        with tempfile.TemporaryDirectory() as folder:
            return call(checkpoint=Path(folder) / "study.sqlite")

    start, _ = seconds_and_count(partial(simacc.replicate, busy, [0], 4, workers=2))
    rows = [
        (f"`{name}`", overhead(fast), overhead(partial(stored, fast)), speed_up(slow, workers=2))
        for (name, fast), slow in zip(
            studies(instant, 10).items(), studies(busy, 2).values(), strict=True
        )
    ]
    columns = ["call", "µs per replication", "with a checkpoint", "speed-up, `workers=2`"]
    print_table(
        "Overhead, and the speed-up on a model of 20 ms", pd.DataFrame(rows, columns=columns)
    )
    print(f"The workers took {start:.1f} s to start, once.")


def dask():
    with local_cluster() as client:
        simacc.replicate(busy, [0], 20, executor=client)  # the workers' imports
        for name, call in studies(busy, 2).items():
            print(f"{name}: a speed-up of {speed_up(call, executor=client)} on two Dask workers")


if __name__ == "__main__":
    warnings.simplefilter("ignore", simacc.SimoutWarning)
    for part in (coverage, skewed, long, rebuilt, edits, crashes, dask_crashes, speed, dask):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
