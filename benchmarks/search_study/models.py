"""The seven models on which the constants of `search` were chosen. Their means are known."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce

import numpy as np
from scipy import stats

Responses = dict[str, float]


@dataclass(frozen=True, eq=False)
class Problem:
    name: str
    model: Callable[[dict, np.random.Generator], Responses]
    means: Callable[[dict], Responses]  # the exact mean of each response at a design
    space: dict
    optimum: tuple  # in the order of `space`
    values: str = "cost"
    at_most: Responses = field(default_factory=dict)
    at_least: Responses = field(default_factory=dict)

    @property
    def best(self) -> dict:
        return dict(zip(self.space, self.optimum, strict=True))

    @cached_property
    def least(self) -> float:
        return self.means(self.best)[self.values]

    def gap(self, design: dict) -> float:
        return self.means(design)[self.values] - self.least

    def meets_targets(self, design: dict) -> bool:
        means = self.means(design)
        low_enough = all(means[name] <= limit for name, limit in self.at_most.items())
        return low_enough and all(means[name] >= limit for name, limit in self.at_least.items())


def numbered(prefix: str, count: int, levels: range | tuple) -> dict:
    return {f"{prefix}{i}": levels for i in range(1, count + 1)}


def vector(design: dict, space: dict) -> np.ndarray:
    return np.array([design[name] for name in space], dtype=float)


# An (s, s + q) policy with backlogs and no lead time. The stock starts at s + q.

INVENTORY = {"s": range(81), "q": range(1, 121)}
PERIODS, DEMAND = 30, 25
PER_ORDER, PER_UNIT, PER_BACKLOG = 32, 3, 5  # holding a unit for a period costs 1


def inventory(design: dict, rng: np.random.Generator) -> Responses:
    q, full = design["q"], design["s"] + design["q"]
    sold = total = 0
    for demand in rng.poisson(DEMAND, PERIODS).tolist():
        if sold > q:
            total += PER_ORDER + PER_UNIT * sold
            sold = 0
        sold += demand
        total += max(full - sold, PER_BACKLOG * (sold - full))
    return {"cost": total / PERIODS}


def inventory_means(design: dict) -> Responses:
    """The units sold since the last order are a Markov chain."""
    q, full = int(design["q"]), design["s"] + design["q"]
    demand = stats.poisson.pmf(np.arange(4 * DEMAND), DEMAND)
    sold = np.arange(q + len(demand))
    ordering = np.where(sold > q, PER_ORDER + PER_UNIT * sold, 0)
    keeping = np.maximum(full - sold, PER_BACKLOG * (sold - full))
    chance, total = np.where(sold == 0, 1.0, 0.0), 0.0
    for _ in range(PERIODS):
        total += chance @ ordering
        chance[0] += chance[q + 1 :].sum()
        chance = np.convolve(chance[: q + 1], demand)
        total += chance @ keeping
    return {"cost": total / PERIODS}


# Six shifts. Each is an M/M/c queue with impatient callers, started in its steady state.

STAFFING = numbered("c", 6, range(1, 26))
CALL_RATES = (4, 9, 14, 11, 7, 3)
HANG_UP_RATE, LINES, STEPS = 0.25, 60, 200
SPARE_RATE = 40  # above every rate of departure, as uniformization needs


@cache
def shift(calls: int, servers: int) -> tuple[np.ndarray, list[float], float]:
    """The distribution function of the callers present, their departure rates, the mean queue."""
    present = np.arange(LINES + 1)
    waiting = np.maximum(present - servers, 0)
    departures = present - (1 - HANG_UP_RATE) * waiting
    weight = np.append(1, np.cumprod(calls / departures[1:]))
    cumulative = np.cumsum(weight)
    return cumulative / cumulative[-1], departures.tolist(), np.average(waiting, weights=weight)


def staffing_responses(design: dict, queue: float) -> Responses:
    staff = sum(design[name] for name in STAFFING)
    return {"cost": staff + 3 * queue, "staff": staff, "queue": queue}


def staffing(design: dict, rng: np.random.Generator) -> Responses:
    waited = 0
    for name, calls in zip(STAFFING, CALL_RATES, strict=True):
        servers = int(design[name])
        cumulative, departures, _ = shift(calls, servers)
        present = int(cumulative.searchsorted(rng.random()))
        # A draw below zero is a call. Departures take the far end of the range, whatever the staff.
        for draw in rng.uniform(-calls, SPARE_RATE, STEPS).tolist():
            if draw < 0:
                if present < LINES:
                    present += 1
            elif draw + departures[present] > SPARE_RATE:
                present -= 1
            if present > servers:
                waited += present - servers
    return staffing_responses(design, waited / STEPS)


def staffing_means(design: dict) -> Responses:
    shifts = zip(STAFFING, CALL_RATES, strict=True)
    return staffing_responses(design, sum(shift(calls, design[name])[2] for name, calls in shifts))


# The service rates of five M/M/1 stations with arrival rate 1, each started in its steady state.

LINE = numbered("mu", 5, (1.1, 6.0))
RATE_PRICES, TIME_PRICE, JOBS = 2.0 ** np.arange(5), 4, 100


def line_cost(rates: np.ndarray, times: np.ndarray) -> Responses:
    return {"cost": RATE_PRICES @ (rates - 1) + TIME_PRICE * times.sum()}


def line(design: dict, rng: np.random.Generator) -> Responses:
    rates = vector(design, LINE)
    # The first job waits with probability 1 / rate, and then for an exponential time.
    first = np.maximum(rng.standard_exponential(len(rates)) - np.log(rates), 0) / (rates - 1)
    work, gaps = rng.standard_exponential((2, JOBS - 1, len(rates)))
    walk = np.vstack([first, work / rates - gaps]).cumsum(axis=0)
    waits = walk - np.minimum.accumulate(np.minimum(walk, 0))
    return line_cost(rates, waits.mean(axis=0) + 1 / rates)


def line_means(design: dict) -> Responses:
    rates = vector(design, LINE)
    return line_cost(rates, 1 / (rates - 1))


# The mean durations of 13 exponential tasks in a network. A task costs the inverse of its mean.

PROJECT = numbered("t", 13, (0.2, 5.0))
# For each milestone after the start: the earlier milestones that lead to it, and by which task.
MILESTONES = (
    {0: 0},
    {0: 1, 1: 2},
    {1: 3},
    {3: 6},
    {1: 4, 2: 5, 4: 8},
    {3: 7},
    {4: 9, 6: 11},
    {5: 10, 7: 12},
)


def completion(durations: list | np.ndarray, later: Callable) -> float | np.ndarray:
    reached = [0.0]
    for routes in MILESTONES:
        reached.append(reduce(later, [reached[i] + durations[task] for i, task in routes.items()]))
    return reached[-1]


def project(design: dict, rng: np.random.Generator) -> Responses:
    means = vector(design, PROJECT)
    return {"cost": completion(rng.exponential(means).tolist(), max) + np.sum(1 / means)}


@cache
def unit_durations() -> np.ndarray:
    points = stats.qmc.Sobol(len(PROJECT), seed=1).random_base2(18)
    return np.ascontiguousarray(-np.log1p(-points.T))


def project_means(design: dict) -> Responses:
    """By quasi-Monte Carlo, to about 0.002 near the optimum."""
    means = vector(design, PROJECT)
    ends = completion(means[:, None] * unit_durations(), np.maximum)
    return {"cost": ends.mean() + np.sum(1 / means)}


PROJECT_OPTIMUM = (1.03, 1.92, 1.73, 1.14, 2.06, 1.55, 1.32, 1.51, 1.58, 1.57, 1.22, 1.51, 1.28)

# Three formulas with normal noise, of which common random numbers remove half or nothing.

SQUARE, VALLEY = numbered("x", 2, (0.0, 100.0)), numbered("x", 4, (0.0, 1.0))
VALLEY_OPTIMUM, TILTED_OPTIMUM = (0.3, 0.7, 0.6, 0.25), (70.0, 25.0)


def unshared_noise(x: np.ndarray, rng: np.random.Generator) -> float:
    """A standard normal that is independent between designs, even if they share a seed."""
    return np.random.default_rng([rng.integers(2**32), *x.view(np.uint32)]).standard_normal()


def ripples(x: np.ndarray) -> float:
    """Five dips along each axis, the deepest at 90."""
    return 20 - 10 * np.sum(np.sin(np.pi * x / 20) ** 6 * 0.25 ** (((x - 90) / 50) ** 2))


def peaks_means(design: dict) -> Responses:
    return {"cost": ripples(vector(design, SQUARE))}


def peaks(design: dict, rng: np.random.Generator) -> Responses:
    return {"cost": peaks_means(design)["cost"] + unshared_noise(vector(design, SQUARE), rng)}


def valley_means(design: dict) -> Responses:
    """A narrow diagonal valley with a kink."""
    off = vector(design, VALLEY) - VALLEY_OPTIMUM
    return {"cost": 40 * off.sum() ** 2 + 10 * (np.sum(np.diff(off) ** 2) + abs(off[0] + off[2]))}


def valley(design: dict, rng: np.random.Generator) -> Responses:
    noise = unshared_noise(vector(design, VALLEY), rng) + rng.standard_normal()
    return {"cost": valley_means(design)["cost"] + 0.7 * noise}


def tilted_means(design: dict) -> Responses:
    """The ripples, rotated so that the factors interact."""
    turned = np.array([[0.8, 0.6], [-0.6, 0.8]]) @ (vector(design, SQUARE) - TILTED_OPTIMUM)
    return {"cost": ripples(np.clip(90 + turned, -20, 200))}


def tilted(design: dict, rng: np.random.Generator) -> Responses:
    return {"cost": tilted_means(design)["cost"] + unshared_noise(vector(design, SQUARE), rng)}


TUNING = (
    Problem("inventory", inventory, inventory_means, INVENTORY, (18, 35)),
    Problem("staffing", staffing, staffing_means, STAFFING, (6, 12, 18, 14, 10, 5)),
    Problem("line", line, line_means, LINE, tuple(1 + np.sqrt(TIME_PRICE / RATE_PRICES))),
    Problem("project", project, project_means, PROJECT, PROJECT_OPTIMUM),
    Problem("peaks", peaks, peaks_means, SQUARE, (90.0, 90.0)),
    Problem("valley", valley, valley_means, VALLEY, VALLEY_OPTIMUM),
    Problem("tilted", tilted, tilted_means, SQUARE, TILTED_OPTIMUM),
)
TUNING_TARGETS = (
    Problem(
        "staffing",
        staffing,
        staffing_means,
        STAFFING,
        (6, 13, 19, 15, 10, 5),
        values="staff",
        at_most={"queue": 2},
    ),
)
