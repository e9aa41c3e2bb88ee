"""Terminating models with skewed output, each simulated for a large pool of days at once.

A model gives a row per system and a column per day. All systems meet the same random numbers on
the same day. The mean of a row is taken as the true mean of that system.
"""

import functools
import hashlib
import inspect
import tempfile
from pathlib import Path

import numpy as np

DAYS = 60_000


def column(*values):
    return np.array(values, dtype=float)[:, None]


def inventory(rng):
    """The weekly cost over a year of an (s, S) stock, with lost sales and a lead time of 2."""
    low, high = column(34, 37, 40, 43, 46, 46), column(74, 77, 80, 83, 86, 76)
    stock = np.tile(high, DAYS)
    due, ordered, cost = np.zeros((3, *stock.shape))
    for _ in range(52):
        stock, due = stock + due, ordered
        demand = rng.lognormal(np.log(10) - 0.245, 0.7, DAYS)
        cost += 20 * np.maximum(demand - stock, 0)
        stock = np.maximum(stock - demand, 0)
        ordered = np.where(stock + due < low, high - stock - due, 0)
        cost += 0.3 * stock + 25 * (ordered > 0)
    return cost / 52


def machine(rng):
    """The parts made in a shift of 480 minutes, with frequent jams and rare, long breakdowns."""
    uptime, repair = column(2000, 2400, 2800, 3200, 3600, 4000), column(60, 75, 55, 90, 65, 80)
    lives, repairs = rng.exponential(size=(8, DAYS)), rng.lognormal(-0.32, 0.8, (8, DAYS))
    now, made = np.zeros((2, 6, DAYS))
    failures, next_failure, days = np.zeros(now.shape, int), uptime * lives[0], np.arange(DAYS)
    while (now < 480).any():
        now += 1.5 + rng.exponential(0.5, DAYS)
        now += (rng.random(DAYS) < 0.02) * rng.exponential(4, DAYS)
        system, day = np.nonzero((now > next_failure) & (now < 480))
        count = failures[system, day]
        now[system, day] += repair[system, 0] * repairs[count, days[day]]
        next_failure[system, day] = now[system, day] + uptime[system, 0] * lives[count + 1, day]
        failures[system, day] += 1
        made += now < 480
    return made


def epidemic(rng):
    """The final size of an SIR epidemic among 300 people. 7 to 57% of them die out early."""
    r0, first = column(2.4, 2.2, 2.0, 2.6, 1.8, 1.75), column(3, 3, 3, 2, 2, 1)
    infected = np.tile(first, DAYS)
    susceptible = 300 - infected
    while (going := infected > 0).any():
        force = r0 * susceptible / 300
        infects = going & (rng.random(DAYS) * (force + 1) < force)
        susceptible -= infects
        infected += 2 * infects - going
    return 300 - first - susceptible


def serve(free, arrival, service, patience):
    """Give a customer the first free server, unless the wait exceeds the patience."""
    first = free.argmin(axis=0)
    days = np.arange(free.shape[1])
    wait = np.maximum(free[first, days] - arrival, 0)
    stays = wait <= patience
    free[first[stays], days[stays]] = (arrival + wait + service)[stays]
    return np.minimum(wait, patience), stays


def loss(rng):
    """The calls that an Erlang loss system loses in a day. Most days have none."""
    designs = [(9, 3.0), (9, 2.6), (10, 3.0), (10, 2.7), (11, 3.0), (11, 2.8)]
    gaps, services = rng.exponential(size=(2, 140, DAYS)).astype(np.float32)
    lost = np.zeros((6, DAYS))
    for own, (lines, load) in zip(lost, designs, strict=True):
        free = np.zeros((lines, DAYS))
        for arrival, service in zip(gaps.cumsum(axis=0) / load, services, strict=True):
            own += ~serve(free, arrival, service, 0)[1] & (arrival < 30)
    return lost


def calls(rng):
    """The mean wait of a day in a call centre, with a peak at noon and callers who hang up."""
    days, designs = DAYS // 3, [(6, 4.0), (6, 3.7), (7, 4.0), (7, 4.3), (8, 4.3), (8, 4.6)]
    rate, now = 1.3 * rng.lognormal(-0.01125, 0.15, days), np.zeros(days)
    free, waited, count = [np.zeros((c, days)) for c, _ in designs], np.zeros((6, days)), 0
    while (now < 480).any():
        now += rng.exponential(size=days) / rate
        comes = (1.3 * rng.random(days) < 1 - 0.3 * np.cos(now * np.pi / 240)) & (now < 480)
        service, patience = rng.lognormal(-0.18, 0.6, days), rng.exponential(15, days)
        for own, total, (_, handling) in zip(free, waited, designs, strict=True):
            total += comes * serve(own, now, handling * service, np.where(comes, patience, -1))[0]
        count += comes
    return waited / count


def lines(rng):
    """The parts per hour of twelve lines of four stations, which differ in their buffers."""
    buffers = [(2, 2, 2), (1, 4, 1), (3, 2, 1), (1, 2, 3), (4, 1, 1), (1, 1, 4)]
    buffers += [(2, 3, 1), (1, 3, 2), (3, 1, 2), (2, 1, 3), (0, 3, 3), (3, 3, 0)]
    days, parts = DAYS // 6, 200
    work = rng.gamma(2, 0.5, (parts, 4, days)).astype(np.float32) * column(1, 1.1, 1.05, 0.95)
    rates = []
    for own in buffers:
        leaves = np.zeros((parts + 6, 5, days))  # after six rows of zeros; station 0 is the source
        for part in range(6, parts + 6):
            for s in range(1, 5):
                done = np.maximum(leaves[part, s - 1], leaves[part - 1, s]) + work[part - 6, s - 1]
                room = leaves[part - own[s - 1] - 1, s + 1] if s < 4 else 0
                leaves[part, s] = np.maximum(done, room)
        rates.append(60 * parts / leaves[-1, 4])
    return np.array(rates)


def normal(rng):
    return column(10, 10.2, 10.4, 10.6, 10.8, 11) + rng.normal(size=(6, DAYS))


# The models from here on were written after every rule had been chosen.

CREW = column(0.92, 0.95, 0.98, 1.0, 1.03, 1.06)  # its speed; a faster crew costs more


def project(rng):
    """The cost of a project of nine tasks, with a penalty for each day past the deadline."""
    days = rng.triangular(3, 5, 12, (9, 1, DAYS)) / CREW
    days[4] *= 1 + (rng.random(DAYS) < 0.1) * rng.uniform(1, 3, DAYS)  # an inspection fails
    design = days[0] + np.maximum(days[1] + days[2], days[3] + days[4])
    end = design + np.maximum(days[5] + days[6], days[7]) + days[8]
    return 400 * CREW + 12 * np.maximum(end - 48, 0) + end


def reinsurance(rng):
    """An insurer's yearly cost: claims up to a retention, and the premium for the rest."""
    retention = column(8, 10, 12, 15, 20, 25)
    claims = (1 + rng.pareto(2.2, (30, DAYS))) * (np.arange(30)[:, None] < rng.poisson(9, DAYS))
    kept = np.array([np.minimum(claims, own).sum(axis=0) for own in retention])
    return kept + 14 * retention**-1.2


def wards(rng):
    """The patients turned away in two weeks from a ward with 20 to 25 beds."""
    beds, days = column(20, 21, 22, 23, 24, 25), DAYS // 3
    surge = 1 + 0.6 * (rng.random(days) < 0.15)
    free_at, refused = np.zeros((6, 25, days)), np.zeros((6, days))
    free_at[np.arange(25) >= beds] = np.inf
    now = np.zeros(days)
    while (now < 21).any():
        now += rng.exponential(1 / 3.6, days) / surge
        stay = rng.lognormal(1.2, 0.6, days)
        for own, count in zip(free_at, refused, strict=True):
            count += ~serve(own, now, stay, 0)[1] & (now > 7) & (now < 21)
    return refused


def newsvendor(rng):
    """A month's profit for twelve order sizes."""
    orders, profit = np.arange(80, 140, 5.0)[:, None], 0
    for demand in rng.gamma(16, 100 / 16, (30, DAYS // 3)):
        profit += 5 * np.minimum(demand, orders) - 2 * orders
    return profit


TUNED = (inventory, machine, epidemic, loss, calls)
LATER = (project, reinsurance, wards)
MAXIMIZED = (machine, lines, newsvendor)
# The days that have the rare outcome: a long breakdown, dying out, a loss, a penalty, a refusal.
RARE = {
    machine: lambda parts: parts < 205,
    epidemic: lambda size: size < 30,
    loss: lambda lost: lost > 0,
    project: lambda cost: cost - 400 * CREW > 48,
    wards: lambda refused: refused > 0,
}


@functools.cache
def pool(model):
    """The days of a model. They are kept on disk, under a name that follows the model's code."""
    digest = hashlib.sha256(inspect.getsource(model).encode()).hexdigest()[:12]
    path = Path(tempfile.gettempdir()) / f"simacc-{model.__name__}-{digest}.npy"
    if not path.exists():
        np.save(path, model(np.random.default_rng(1)))
    return np.load(path)
