"""`anytime_select` beside KN: its guarantee, its cost, targets, and large studies."""

import math
import resource
import time
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from reporting import print_table

import simacc
from selection_study import peers
from selection_study.trials import Successes, Systems, slippage
from simacc._stats.core.source import TableSource
from simacc._stats.selection import anytime, kn
from simacc._stats.selection.anytime import Target, bounds
from simacc._stats.selection.paired import paired_samples
from simacc.models._inventory import INVENTORY_POLICIES

DEFAULTS = {"n0": 10, "confidence": 0.95}


class Drawn(Systems):
    """Systems whose values are `draw(rng, n)`, a row each."""

    def __init__(self, rng, k, draw):
        super().__init__(rng, np.zeros(k))
        self._more = partial(draw, rng)


class Case(NamedTuple):
    means: np.ndarray
    delta: float
    systems: object  # makes a source from a generator


def normal(means, delta, sds=1.0, common=0.0):
    return Case(means, delta, lambda rng: Systems(rng, means, sds, common=common))


def shaped(means, delta, noise, sds=1.0):
    def draw(rng, n):
        return means[:, None] + np.reshape(sds, (-1, 1)) * noise(rng, (len(means), n))

    return Case(means, delta, lambda rng: Drawn(rng, len(means), draw))


def exponential(rng, shape):
    return rng.standard_exponential(shape) - 1


def lognormal(rng, shape):
    return (rng.lognormal(size=shape) - math.sqrt(math.e)) / math.sqrt(math.e * (math.e - 1))


def weibull(rng, shape):
    """With the shape 0.6, whose skewness is 4.6."""
    mean, square = math.gamma(1 + 1 / 0.6), math.gamma(1 + 2 / 0.6)
    return (rng.weibull(0.6, shape) - mean) / math.sqrt(square - mean**2)


def mostly_zero(rng, shape):
    """Exponential in three replications of ten."""
    return (rng.standard_exponential(shape) * (rng.random(shape) < 0.3) - 0.3) / math.sqrt(0.51)


def staffing():
    means, sds = np.array([[8, 1.7, 0.47, 0.12], [7, 1, 0.3, 0.1]])[:, :, None]

    def draw(rng, n):
        return -rng.gamma((means / sds) ** 2, sds**2 / means, (4, n))

    return Case(-means[:, 0], 0.25, lambda rng: Drawn(rng, 4, draw))


def inventory(crn):
    def draw(rng, n):
        seeds = rng.integers(2**32, size=5)
        return -np.array(
            [
                policy.simulate(n, seed=seeds[0] if crn else seed)["cost"]
                for policy, seed in zip(INVENTORY_POLICIES, seeds, strict=True)
            ]
        )

    means = -np.array([policy.mean for policy in INVENTORY_POLICIES])
    return Case(means, 1.0, lambda rng: Drawn(rng, 5, draw))


def cases():
    spread, leads = -0.3 * np.arange(10), slippage(10, 0.25)
    unequal = np.linspace(1.5, 0.5, 10)
    return {
        "staffing (gamma)": staffing(),
        "10, 0.3 apart": normal(spread, 0.05),
        "10, 0.3 apart, CRN": normal(spread, 0.05, common=0.5),
        "10, 0.3 apart, unequal": normal(spread, 0.05, unequal),
        "100, 0.1 apart": normal(-0.1 * np.arange(100), 0.05),
        "inventory": inventory(crn=False),
        "inventory, CRN": inventory(crn=True),
        "2, slippage": normal(leads[:2], 0.25),
        "10, slippage": normal(leads, 0.25),
        "10, slippage, CRN": normal(leads, 0.25, common=0.5),
        "10, slippage, unequal": normal(leads, 0.25, unequal),
        "10, all equal": normal(np.zeros(10), 0.25),
    }


def skewed_cases():
    two, ten = slippage(2, 0.25), slippage(10, 0.25)
    found = {}
    for name, noise in {"exponential": exponential, "lognormal": lognormal}.items():
        found[f"2, {name}"] = shaped(two, 0.25, noise)
        found[f"10, {name}"] = shaped(ten, 0.25, noise)
        found[f"2, {name}, only the best varies"] = shaped(two, 0.25, noise, [1, 0])
        found[f"10, {name}, only the best varies"] = shaped(ten, 0.25, noise, ten * 4)
    found["2, Weibull, only the best varies"] = shaped(two, 0.25, weibull, [1, 0])
    found["2, mostly zero, only the best varies"] = shaped(two, 0.25, mostly_zero, [1, 0])
    for name, chances in {"0.98 and 0.9": [0.98, 0.9], "0.1 and 0.02": [0.1, 0.02]}.items():
        means = np.array(chances)
        found[f"0 or 1, chances {name}"] = Case(means, 0.075, partial(Successes, means=means))
    return found


def _anytime(source, delta):
    log, _ = anytime.sample(source, delta=delta, n_final=30, **DEFAULTS)
    return _outcome(anytime.decide(log, delta=delta, **DEFAULTS))


def _kn(source, delta):
    return _outcome(kn.kn(source, delta=delta, **DEFAULTS))


def _outcome(state):
    assert state.finished
    return state.surviving.argmax(), state.n_used.sum()


def _score(procedure, case, runs):
    """The share of selections that are less than delta from the best, and their mean cost."""
    sources = (case.systems(np.random.default_rng([15, run])) for run in range(runs))
    chosen, used = np.array([procedure(source, case.delta) for source in sources]).T
    return np.mean(case.means.max() - case.means[chosen] < case.delta), used.mean()


def _compare(title, listed, runs):
    rows = []
    for name, case in listed.items():
        count = runs // 5 if len(case.means) > 10 or "inventory" in name else runs
        (good, used), (kn_good, kn_used) = (_score(own, case, count) for own in (_anytime, _kn))
        cells = f"{good:.3f} ({used:,.0f})", f"{kn_good:.3f} ({kn_used:,.0f})"
        rows.append([name, case.delta, count, *cells, f"{used / kn_used:.2f}"])
    columns = ["systems", "delta", "runs", "anytime", "KN", "ratio"]
    print_table(title, pd.DataFrame(rows, columns=columns))


def cost(runs):
    _compare("Anytime selection and KN", cases(), runs)


def skewed(runs):
    _compare("Skewed output under slippage", skewed_cases(), runs)


def beside_peers(runs):
    procedures, rows = {"anytime": _anytime, "KN": _kn, **peers.installed()}, []
    names = ["staffing (gamma)", "10, 0.3 apart", "100, 0.1 apart", "inventory", "10, slippage"]
    for name in [*names, "10, all equal"]:
        case = cases()[name]
        count = max(1, runs // 10) if len(case.means) > 10 else runs
        scores = [_score(procedure, case, count) for procedure in procedures.values()]
        rows.append([name, count, *(f"{good:.2f} ({used:,.0f})" for good, used in scores)])
    print_table("Other packages", pd.DataFrame(rows, columns=["systems", "runs", *procedures]))


def bound(runs):
    """How often the upper bound is ever below the mean, at the live sizes from 10 to 2,000."""
    sizes, rows = [10], []
    while sizes[-1] < 2000:
        sizes.append(sizes[-1] + max(1, sizes[-1] // 16))
    shapes = {
        "normal": lambda rng, shape: rng.standard_normal(shape),
        "exponential": exponential,
        "lognormal": lognormal,
    }
    for name, noise in shapes.items():
        x, every = noise(np.random.default_rng(8), (4 * runs, sizes[-1])), np.arange(4 * runs)
        looks = [paired_samples(TableSource(x, np.full(len(x), n)), every) for n in sizes]
        lowest = (np.min([bounds(look, a, 10)[1] for look in looks], axis=0) for a in (0.05, 0.005))
        rows.append([name, *(f"{(upper < 0).mean():.4f}" for upper in lowest)])
    print_table("The bound", pd.DataFrame(rows, columns=["values", "a = 0.05", "a = 0.005"]))


def targets(runs):
    """The largest objective among the systems whose other response has a mean of at most 0."""
    edge = np.array([0.25, 0.25, 0.25, -0.25, -0.25, -0.25])
    falling = np.array([1, 0.75, 0.5, 0.25, 0, 0])
    studies = {  # the objective, the other response, its noise, the tolerance, the right answer
        "three better systems just fail": (falling, edge, None, 0, 3),
        "the same, exponential": (falling, edge, exponential, 0, 3),
        "the same, lognormal": (falling, edge, lognormal, 0, 3),
        "the same, 0 or 1 with the chances 0.15 and 0.05": (falling, edge, "binary", 0, 3),
        "the best is on the target, tolerance 0.25": (falling, edge.clip(0), None, 0.2499, 3),
        "all just fail": (falling, np.abs(edge), None, 0, None),
    }
    rows = []
    for name, (objective, other, noise, tolerance, answer) in studies.items():
        right = used = 0
        for run in range(runs):
            rng = np.random.default_rng([6, run])
            if noise == "binary":
                target = Target(Successes(rng, 0.1 + other / 5), 0.1)
            else:
                source = shaped(other, 0, noise).systems(rng) if noise else Systems(rng, other)
                target = Target(source, 0, tolerance)
            log, feasibility = anytime.sample(
                Systems(rng, objective),
                delta=0.2499,
                targets=[target],
                n_final=30,
                **DEFAULTS,
            )
            state = anytime.decide(
                log, delta=0.2499, n_targets=1, feasibility=feasibility, **DEFAULTS
            )
            right += answer == (state.surviving.argmax() if state.surviving.any() else None)
            used += log.lengths.sum()
        rows.append([name, f"{right / runs:.3f}", f"{used / runs:,.0f}"])
    print_table("Targets", pd.DataFrame(rows, columns=["study", "right", "replications"]))


def large_logs(_runs):
    rows = []
    for k in (10_000, 100_000):
        means = np.append(2, -np.linspace(0, 10, k - 1))
        log = pd.DataFrame(np.random.default_rng(1).normal(means, 1, (100, k)))
        log = log.rename_axis(index="rep", columns="system")
        seconds = []
        for _ in range(3):
            start = time.process_time()
            choice = log.simout.anytime_select(0.25)
            seconds.append(time.process_time() - start)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        rows.append([f"{k:,}", choice.best, f"{min(seconds):.2f}", f"{peak:.0f}"])
    columns = ["systems", "selected", "CPU seconds", "peak MB of the process"]
    print_table("Logs of 100 replications", pd.DataFrame(rows, columns=columns))


def _model(system, rng):
    return rng.normal(-math.sqrt(system))


def on_a_cluster(_runs):
    from distributed import Client, LocalCluster

    study = partial(simacc.select, _model, range(10_000), 0.25, crn=False, seed=1)
    here = study()
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local) as own,
        Client(own) as client,
    ):
        there = study(executor=client)
    same = here.table.equals(there.table) and here.observations.equals(there.observations)
    print(f"Selected {here.best} and {there.best} from {len(here.observations):,} replications.")
    print(f"The tables and the observations are the same: {same}.")
