"""Three models that were written after the constants of the method were fixed."""

import random

import numpy as np
import simpy
from scipy import stats

from sensitivity_study.models import Model

# A call centre in SimPy. Callers find the lines full, balk at a queue, or run out of patience.

MINUTES, MOST_LINES = 60, 24
CALL_CENTRE = {
    "calls": (1.0, 2.2),  # a minute
    "talk": stats.lognorm(0.15, scale=4),
    "patience": (1.0, 8.0),
    "agents": range(5, 11),
    "spare_lines": range(2, 13),
    "balk": (0.0, 0.3),
    "music": ["none", "jazz", "pop"],  # it changes nothing
}


def occupancy(designs):
    """The steady-state distribution of the callers present, a birth-and-death process."""
    calls, talk, patience, agents, spare, balk = (
        designs[name].to_numpy(dtype=float)[:, None] for name in list(CALL_CENTRE)[:6]
    )
    k = np.arange(MOST_LINES)
    births = calls * np.where(k < agents, 1, 1 - balk) * (k < agents + spare)
    deaths = np.minimum(k + 1, agents) / talk + np.maximum(k + 1 - agents, 0) / patience
    weights = np.cumprod(np.hstack([np.ones_like(calls), births / deaths]), axis=1)
    return weights / weights.sum(axis=1, keepdims=True)


def lost_calls_mean(designs):
    """All calls less those that agents finish, which in a steady state is the number lost."""
    busy = np.minimum(np.arange(MOST_LINES + 1), designs["agents"].to_numpy()[:, None])
    served = (occupancy(designs) * busy).sum(axis=1) / designs["talk"].to_numpy()
    return MINUTES * (designs["calls"].to_numpy() - served)


def one_hour(x, present, draw):
    env, lost = simpy.Environment(), []
    agents = simpy.Resource(env, x["agents"])

    def caller(balks):
        talk, patience = draw.expovariate(1 / x["talk"]), draw.expovariate(1 / x["patience"])
        is_busy = agents.count == x["agents"]
        if is_busy and (balks or len(agents.queue) >= x["spare_lines"]):
            lost.append(env.now)
            return
        with agents.request() as turn:
            if turn in (yield turn | env.timeout(patience)):
                yield env.timeout(talk)
            else:
                lost.append(env.now)

    def arrivals():
        while True:
            yield env.timeout(draw.expovariate(x["calls"]))
            env.process(caller(draw.random() < x["balk"]))

    for _ in range(present):
        env.process(caller(False))
    env.process(arrivals())
    env.run(MINUTES)
    return len(lost)


def lost_calls(designs, rng):
    """Each hour starts in the steady state, so that its mean is known."""
    present = (rng.random((len(designs), 1)) > occupancy(designs).cumsum(axis=1)).sum(axis=1)
    runs = zip(
        designs.to_dict("records"),
        present,
        rng.integers(2**32, size=len(designs)).tolist(),
        strict=True,
    )
    return np.array([one_hour(x, start, random.Random(seed)) for x, start, seed in runs], float)


# A base-stock policy, mostly with whole-number and text factors. A run is eight reviews.

SUPPLIERS = {"local": (0, 3.0), "national": (1, 2.0), "import": (3, 1.2), "spot": (1, 3.4)}
DISPERSION = {"steady": 1.1, "mixed": 2.0, "lumpy": 5.0}  # variance over mean
STOCK = {
    "supplier": list(SUPPLIERS),  # each has a delay and a price
    "pattern": list(DISPERSION),
    "base_stock": range(15, 46),
    "review": range(1, 4),
    "demand": (4.0, 7.0),
    "penalty": stats.loguniform(1, 6),
    "holding": (0.3, 0.7),
    "shelves": range(2, 6),  # these two change nothing
    "colour": ["red", "blue"],
}


def exposure(designs):
    """The parameters of the negative binomial demand until a delivery, and the cost of buying."""
    delay, price = np.array([SUPPLIERS[name] for name in designs["supplier"]]).T
    p, demand = 1 / designs["pattern"].map(DISPERSION).to_numpy(float), designs["demand"].to_numpy()
    return demand * (delay + designs["review"].to_numpy()) * p / (1 - p), p, demand * price


def stock_cost(designs, buying, demand, short):
    left = designs["base_stock"] - demand + short
    return (buying + designs["holding"] * left + designs["penalty"] * short).to_numpy()


def stock_mean(designs):
    (r, p, buying), stock = exposure(designs), designs["base_stock"].to_numpy()
    mean = r * (1 - p) / p
    short = mean * stats.nbinom.sf(stock - 1, r + 1, p) - stock * stats.nbinom.sf(stock, r, p)
    return stock_cost(designs, buying, mean, short)


def stock(designs, rng):
    r, p, buying = exposure(designs)
    demands = stats.nbinom.ppf(rng.random((8, len(designs))), r, p)
    short = np.maximum(demands - designs["base_stock"].to_numpy(), 0)
    return stock_cost(designs, buying, demands.mean(axis=0), short.mean(axis=0))


# The net benefit of a treatment, from 100 simulated patients in each arm. No input is uniform.

PATIENTS, WORTH = 100, 30.0
TREATMENT = {
    "progression": stats.gamma(25, scale=0.008),
    "hazard_ratio": stats.lognorm(0.25, scale=0.6),
    "death_stable": stats.gamma(16, scale=0.002),
    "death_ill": stats.gamma(16, scale=0.025),
    "utility_stable": stats.beta(32, 8),
    "utility_ill": stats.beta(10, 10),
    "drug_cost": stats.gamma(20, scale=0.2),
    "care_stable": stats.gamma(9, scale=0.2),
    "care_ill": stats.gamma(6, scale=1.5),
    "discount": stats.triang(0.5, 0.01, 0.05),
    "side_effects": stats.beta(4, 16),
    "side_effect_cost": stats.lognorm(0.6, scale=5),
}


def net_benefit(designs, discounted_years):
    x, arms = {name: column.to_numpy() for name, column in designs.items()}, []
    for treated in (1, 0):
        progression = x["progression"] * x["hazard_ratio"] ** treated
        stable, ill = discounted_years(
            progression, x["death_stable"], x["death_ill"], x["discount"]
        )
        a_year = WORTH * x["utility_stable"] - x["care_stable"] - treated * x["drug_cost"]
        arms.append(stable * a_year + ill * (WORTH * x["utility_ill"] - x["care_ill"]))
    return arms[0] - arms[1] - x["side_effects"] * x["side_effect_cost"]


def treatment_mean(designs):
    def years(progression, death, later_death, discount):
        stable = 1 / (progression + death + discount)
        return stable, stable * progression / (later_death + discount)

    return net_benefit(designs, years)


def treatment(designs, rng):
    def years(progression, death, later_death, discount):
        first, second, fate = rng.random((3, PATIENTS, len(designs)))
        remaining = first ** (discount / (progression + death))  # the discount factor at the exit
        ill = (fate < progression / (progression + death)) * (
            1 - second ** (discount / later_death)
        )
        return np.mean(1 - remaining, axis=0) / discount, np.mean(
            remaining * ill, axis=0
        ) / discount

    return net_benefit(designs, years)


LATER = (
    Model("call centre", CALL_CENTRE, lost_calls_mean, lost_calls, slow=True),
    Model("stock", STOCK, stock_mean, stock),
    Model("treatment", TREATMENT, treatment_mean, treatment),
)
