"""Noisy models whose mean is known. Both functions of a model take a table with a row per run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    space: dict
    mean: Callable  # (designs) -> the exact mean of each
    run: Callable  # (designs, rng) -> one run of each
    slow: bool = False  # so it gets fewer studies


def numbered(*ranges):
    return {f"x{i}": tuple(map(float, ends)) for i, ends in enumerate(ranges, 1)}


def columns(designs):
    return designs.to_numpy(dtype=float).T


# The six models on which the constants were chosen.


def ishigami_mean(designs):
    a, b, c, _ = columns(designs)
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def ishigami(designs, rng):
    *_, c, d = columns(designs)
    return rng.normal(ishigami_mean(designs), (1 + np.abs(c)) / 2 + 2 * d)


def sobol_g_mean(designs):
    damping = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])[:, None]
    return np.prod(1 + (4 * np.abs(columns(designs) - 0.5) - 1) / (1 + damping), axis=0)


def sobol_g(designs, rng):
    return rng.gamma(6, sobol_g_mean(designs) / 6)


def stations(designs):
    """The arrival rate, each station's visits per customer and mean service time, and a delay."""
    rate, split, rework, *service, delay, _, _ = columns(designs)
    return rate, np.array([np.ones_like(rate), split, 1 - split, rework]), np.array(service), delay


def network_mean(designs):
    rate, visits, service, delay = stations(designs)
    return delay + np.sum(visits * service / (1 - rate * visits * service), axis=0)


def network(designs, rng, customers=200):
    """Lindley's recursion at four M/M/1 stations, each started in its steady state."""
    rate, visits, service, delay = stations(designs)
    gap = 1 / (rate * visits)
    load = service / gap
    wait = (rng.random(load.shape) < load) * rng.exponential(service / (1 - load))
    total = np.zeros_like(wait)
    for _ in range(customers):
        total += wait
        wait = np.maximum(wait + rng.exponential(service) - rng.exponential(gap), 0)
    return delay + np.sum(visits * (total / customers + service), axis=0)


def epidemic(designs):
    """The chance of a major outbreak, and its size."""
    contacts, risk, days, uptake, efficacy, seeds, *others = columns(designs)
    number = contacts * risk * days * (1 - uptake * efficacy) * (1 + sum(others[:4]) / 20)
    escape = 1 / np.maximum(number, 1)
    return 1 - escape**seeds, 1 - escape**2.3


def outbreak_mean(designs):
    return np.multiply(*epidemic(designs))


def outbreak(designs, rng):
    chance, size = epidemic(designs)
    return (rng.random(len(chance)) < chance) * rng.gamma(100, size / 100)


def cliff_mean(designs):
    x = columns(designs)
    return np.where(x[:3].sum(axis=0) > 1.7, 2, 0) + x[3] + np.sin(6 * x[4] * x[5])


def cliff(designs, rng):
    return rng.normal(cliff_mean(designs), 0.3)


def borehole_mean(designs):
    bore, reach, upper, upper_head, lower, lower_head, length, conductivity = columns(designs)
    resistance = np.log(reach / bore) * (1 / upper + 1 / lower)
    resistance += 2 * length / (bore**2 * conductivity)
    return 2 * np.pi * (upper_head - lower_head) / resistance


def borehole(designs, rng):
    return rng.lognormal(np.log(borehole_mean(designs)) - 0.6**2 / 2, 0.6)


UNIT, SIGNED, CIRCLE = (0, 1), (-1, 1), (-np.pi, np.pi)
ROUTES = (0.7, 1), (0.4, 0.6), (0.2, 0.5)
SERVICES = (0.6, 0.85), (0.8, 1.3), (0.8, 1.1), (0.8, 1.5)
DISEASE = (5, 15), (0.04, 0.08), (3, 6), (0, 0.8), (0.5, 0.9), (1, 4)
AQUIFERS = (63070, 115600), (990, 1110), (63.1, 116), (700, 820)
WELL = (0.05, 0.15), (100, 50000), *AQUIFERS, (1120, 1680), (9855, 12045)
TUNED = (
    Model("ishigami", numbered(*[CIRCLE] * 3, UNIT), ishigami_mean, ishigami),
    Model("sobol_g", numbered(*[UNIT] * 8), sobol_g_mean, sobol_g),
    Model("network", numbered(*ROUTES, *SERVICES, (0, 2), UNIT, UNIT), network_mean, network),
    Model("outbreak", numbered(*DISEASE, *[SIGNED] * 14), outbreak_mean, outbreak),
    Model("cliff", numbered(*[UNIT] * 6), cliff_mean, cliff),
    Model("borehole", numbered(*WELL), borehole_mean, borehole),
)
