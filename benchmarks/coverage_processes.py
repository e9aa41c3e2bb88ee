"""Processes with a known mean, variance and variance parameter, on which intervals are scored.

The constants of `ci()` were chosen on `TUNED`. `HELD_BACK` was first run once they were fixed.
The moments are exact, but for those given as numbers: `coverage_study.py moments` measures them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from heapq import heapreplace
from math import comb, factorial

import numpy as np
from scipy.signal import lfilter
from scipy.stats import poisson

from simacc.models import MM1


@dataclass(frozen=True)
class Process:
    draw: Callable  # (rng, runs, n) -> a row per run
    mean: float = np.nan
    variance: float = np.nan
    sigma2: float = np.nan

    def length(self, taus):
        """The run length of so many tau, which counts as 1 if it is less."""
        return round(taus * max(1, self.sigma2 / self.variance))

    def ideal(self, n, z=1.96):
        return z * np.sqrt(self.sigma2 / n)


def reflected(steps):
    """Lindley's recursion: a random walk less its lowest point below zero."""
    walk = np.cumsum(steps, axis=1, out=steps)
    low = np.minimum.accumulate(walk, axis=1)
    return np.subtract(walk, np.minimum(low, 0, out=low), out=walk)


def queue(rho, ahead=0):
    """M/M/1 waits; the first customer finds `ahead` others."""

    def draw(rng, runs, n):
        steps = rng.standard_exponential((runs, n)) - rng.standard_exponential((runs, n)) / rho
        steps[:, 0] = rng.gamma(ahead, size=runs)
        return reflected(steps)

    exact = MM1(rho)
    return Process(draw, exact.mean, exact.variance, exact.sigma2)


def general_queue(rho, service, moment):
    """M/G/1 waits, started empty. A service has mean 1, and `moment(i)` is its i-th moment."""

    def draw(rng, runs, n):
        steps = service(rng, (runs, n)) - rng.standard_exponential((runs, n)) / rho
        steps[:, 0] = 0
        return reflected(steps)

    # The moments of a wait by Takacs's recursion, and sigma2 by Daley's formula.
    odds = rho / (1 - rho)
    first = odds * moment(2) / 2
    second = 2 * first**2 + odds * moment(3) / 3
    third = odds * (1.5 * moment(2) * second + moment(3) * first + moment(4) / 4)
    variance = second - first**2
    return Process(
        draw, first, variance, variance * (1 + 2 * odds) + odds * (third - first * second)
    )


def lognormal_service(variance):
    log_variance = np.log1p(variance)
    return (
        lambda rng, size: rng.lognormal(-log_variance / 2, log_variance**0.5, size),
        lambda i: np.exp(i * (i - 1) * log_variance / 2),
    )


def pareto(shape):
    """A sampler and the moments, for a mean of 1."""
    least = (shape - 1) / shape
    return (
        lambda rng, size: least * np.exp(rng.standard_exponential(size) / shape),
        lambda i: shape * least**i / (shape - i),
    )


def mixed_service(share):
    """One of two exponentials, which bring equal work; the longer has this share."""
    long, short = 0.5 / share, 0.5 / (1 - share)
    return (
        lambda rng, size: rng.exponential(np.where(rng.random(size) < share, long, short)),
        lambda i: factorial(i) * (share * long**i + (1 - share) * short**i),
    )


def many_servers(servers, rho, sigma2):
    """M/M/c waits, started empty."""
    load = servers * rho

    def path(rng, n):
        free, waits = [0.0] * servers, []
        arrivals = np.cumsum(rng.standard_exponential(n) / load).tolist()
        for arrival, service in zip(arrivals, rng.standard_exponential(n).tolist(), strict=True):
            start = free[0] if free[0] > arrival else arrival
            heapreplace(free, start + service)
            waits.append(start - arrival)
        return waits

    busy = load**servers / factorial(servers) / (1 - rho)
    delayed = busy / (busy + sum(load**i / factorial(i) for i in range(servers)))
    return Process(
        lambda rng, runs, n: np.array([path(rng, n) for _ in range(runs)]),
        delayed / (servers - load),
        delayed * (2 - delayed) / (servers - load) ** 2,
        sigma2,
    )


def tandem(stations, rho, sigma2):
    """The time through a line of M/M/1 queues, started empty."""

    def draw(rng, runs, n):
        times = arrivals = np.cumsum(rng.standard_exponential((runs, n)) / rho, axis=1)
        for _ in range(stations):
            services = rng.standard_exponential((runs, n))
            work = np.cumsum(services, axis=1)
            times = work + np.maximum.accumulate(times - work + services, axis=1)
        return times - arrivals

    return Process(draw, stations / (1 - rho), stations / (1 - rho) ** 2, sigma2)


def long_wait(rho, share, sigma2):
    """Whether an M/M/1 wait is among the longest `share`."""
    waits, limit = queue(rho), MM1(rho).quantile(1 - share)
    return Process(
        lambda *size: 1.0 * (waits.draw(*size) > limit), share, share * (1 - share), sigma2
    )


def driven_chain(moves, rewards, chances):
    """From state 0, each shock j leads from state i to `moves[i, j]`, and pays `rewards[i, j]`."""

    def draw(rng, runs, n):
        shocks = rng.choice(len(chances), (n, runs), p=chances)
        states = np.zeros((n, runs), dtype=int)
        for i in range(n - 1):
            states[i + 1] = moves[states[i], shocks[i]]
        return rewards[states, shocks].T

    identity = np.eye(len(moves))
    system = identity - chances @ identity[moves] + 1
    weights = np.outer(np.linalg.solve(system.T, np.ones(len(moves))), chances)
    mean = (weights * rewards).sum()
    ahead = np.linalg.solve(system, (rewards - mean) @ chances)  # Poisson's equation
    steps = rewards - mean + ahead[moves] - ahead[:, None]
    return Process(draw, mean, (weights * (rewards - mean) ** 2).sum(), (weights * steps**2).sum())


def inventory(low, high):
    """The cost per period of an (s, S) policy. A state is the shortfall of the stock from S."""
    demands, stock = np.arange(80), high - np.arange(high + 80)[:, None]
    order, chances = np.where(stock < low, high - stock, 0), poisson.pmf(demands, 25)
    left = stock + order - demands
    costs = 32.0 * (order > 0) + 3 * order + np.maximum(left, -5 * left)
    return driven_chain(high - left, costs, chances / chances.sum())


def blocking(rho, room):
    """Whether a tick of the uniformised M/M/1/K chain turns an arrival away."""
    wanted = np.arange(room + 1)[:, None] + [1, -1]
    return driven_chain(wanted.clip(0, room), 1.0 * (wanted > room), np.array([rho, 1]) / (1 + rho))


def lifo_queue(rho):
    """M/M/1 waits when the latest arrival is served first, in order of arrival."""

    def path(rng, n):
        events = int(3 * n / rho) + 2000
        moves = np.where(rng.random(events) < rho / (1 + rho), 1, -1)
        times = np.cumsum(rng.standard_exponential(events)) / (1 + rho)
        level = reflected(moves[None].copy())[0]
        before = np.concatenate([[0], level[:-1]])
        # A customer is served when the queue next returns to its earlier length.
        real = np.flatnonzero(level != before)
        order = real[np.argsort(np.minimum(level, before)[real].astype(np.int16), kind="stable")]
        waits = np.zeros(events)
        waits[order[:-1]] = np.diff(times[order])
        return np.where(before > 0, waits, 0)[moves > 0][:n]

    # Each busy period has the same total wait as under FIFO, and so the same sigma2.
    fifo = queue(rho)
    return replace(
        fifo,
        draw=lambda rng, runs, n: np.array([path(rng, n) for _ in range(runs)]),
        variance=(fifo.variance + fifo.mean**2) / (1 - rho) - fifo.mean**2,
    )


def queue_length(rho):
    """The number in an M/M/1 system at the ticks of its uniformised chain, started empty."""
    up = rho / (1 + rho)
    level = np.arange(2000)
    mass, mean = (1 - rho) * rho**level, rho / (1 - rho)
    flow = np.cumsum(((level - mean) * mass)[::-1])[::-1][1:]
    variance = rho / (1 - rho) ** 2
    return Process(
        lambda rng, runs, n: reflected(np.where(rng.random((runs, n)) < up, 1.0, -1.0)),
        mean,
        variance,
        2 * (flow**2 / (up * mass[:-1])).sum() - variance,
    )


def linear(ar=(), ma=(1.0,), shocks=np.random.Generator.standard_normal):
    """A stationary ARMA process of variance 1, from shocks of variance 1."""
    poles = [1.0, *(-phi for phi in ar)]
    response = lfilter(ma, poles, np.eye(1, 20_000)[0])
    scale, memory = np.linalg.norm(response), np.flatnonzero(np.abs(response) > 1e-3)[-1]

    def draw(rng, runs, n):
        return lfilter(np.divide(ma, scale), poles, shocks(rng, (runs, memory + n)))[:, memory:]

    return Process(draw, 0.0, 1.0, (response.sum() / scale) ** 2)


def started_at(phi, start):
    """AR(1) of variance 1 with a given first value."""

    def draw(rng, runs, n):
        shocks = rng.normal(scale=np.sqrt(1 - phi**2), size=(runs, n))
        shocks[:, 0] = start
        return lfilter([1.0], [1.0, -phi], shocks)

    return replace(linear([phi]), draw=draw)


def lognormal(phi):
    """The exponential of AR(1) of variance 1."""
    normal, covariances = linear([phi]), np.e * np.expm1(phi ** np.arange(2000.0))
    return Process(
        lambda *size: np.exp(normal.draw(*size)),
        np.exp(0.5),
        covariances[0],
        2 * covariances.sum() - covariances[0],
    )


def chain(share, phi):
    """A chain that is 1 for `share` of the time, else 0, and is redrawn with chance 1 - phi."""

    def draw(rng, runs, n):
        redrawn = rng.random((runs, n)) > phi
        redrawn[:, 0] = True
        states = 1.0 * (rng.random(redrawn.sum()) < share)
        return states[np.cumsum(redrawn) - 1].reshape(runs, n)

    variance = share * (1 - share)
    return Process(draw, share, variance, variance * (1 + phi) / (1 - phi))


def time_scales(shares):
    """A sum of independent AR(1) processes, given as {phi: share of the variance}."""
    parts = [(share, linear([phi])) for phi, share in shares.items()]
    return Process(
        lambda *size: sum(np.sqrt(share) * part.draw(*size) for share, part in parts),
        0.0,
        1.0,
        sum(share * part.sigma2 for share, part in parts),
    )


def independent(sample, mean, variance):
    return Process(lambda rng, *size: 1.0 * sample(rng, size), mean, variance, variance)


def events(chance):
    return independent(lambda rng, size: rng.random(size) < chance, chance, chance * (1 - chance))


def squared(phi):
    """The square of AR(1) of variance 1."""
    normal = linear([phi])
    return Process(lambda *size: normal.draw(*size) ** 2, 1.0, 2.0, 2 * linear([phi**2]).sigma2)


def regimes(switch):
    """Exponential values, whose mean is 3 where `switch` is 1, and else 1."""
    mean = 1 + 2 * switch.mean
    noise = 1 + 8 * switch.mean
    return Process(
        lambda rng, *size: rng.exponential(1 + 2 * switch.draw(rng, *size)),
        mean,
        noise + 4 * switch.variance,
        noise + 4 * switch.sigma2,
    )


def counts(load, rate):
    """Poisson counts, whose mean is `rate` times the process `load`."""
    mean = rate * load.mean
    return Process(
        lambda rng, *size: 1.0 * rng.poisson(rate * load.draw(rng, *size)),
        mean,
        mean + rate**2 * load.variance,
        mean + rate**2 * load.sigma2,
    )


def with_wave(process, period, height):
    def draw(rng, runs, n):
        turns = np.arange(n) / period + rng.random((runs, 1))
        return process.draw(rng, runs, n) + height * np.sin(2 * np.pi * turns)

    return replace(process, draw=draw, variance=process.variance + height**2 / 2)


def with_transient(process, bias):
    """`bias` is a function of the share of the run that has passed, so no run outgrows it."""
    return replace(
        process, draw=lambda rng, runs, n: process.draw(rng, runs, n) + bias(np.arange(n) / n)
    )


def lost_sales(low, high, spread=0.7):
    """The weekly cost of an (s, S) stock with lumpy demand, a lead time of 2, and lost sales."""

    def draw(rng, runs, n):
        demands = 10 * rng.lognormal(-(spread**2) / 2, spread, (n, runs))
        stock, costs = np.full(runs, float(high)), np.empty((n, runs))
        due, ordered = np.zeros((2, runs))
        for week, demand in enumerate(demands):
            stock, due = stock + due - demand, ordered
            lost, stock = np.maximum(-stock, 0), np.maximum(stock, 0)
            ordered = np.where(stock + due < low, high - stock - due, 0)
            costs[week] = 20 * lost + 0.3 * stock + 25 * (ordered > 0)
        return costs.T

    return Process(draw)


def breakdowns(rho, chance, repair):
    """M/G/1 waits. A service is uniform, and with this chance includes an exponential repair."""
    scale = 1 + chance * repair

    def service(rng, size):
        delay = (rng.random(size) < chance) * rng.exponential(repair, size)
        return (rng.uniform(0, 2, size) + delay) / scale

    def moment(i):
        delays = [1, *(chance * factorial(j) * repair**j for j in range(1, i + 1))]
        return (
            sum(comb(i, j) * delays[j] * 2 ** (i - j) / (i - j + 1) for j in range(i + 1))
            / scale**i
        )

    return general_queue(rho, service, moment)


def shot_noise(rate, decay):
    """Jumps of exponential size come with chance `rate`, and fade geometrically."""
    variance = rate * (2 - rate)

    def draw(rng, runs, n):
        jumps = (rng.random((runs, n)) < rate) * rng.standard_exponential((runs, n))
        return lfilter([1.0], [1.0, -decay], jumps)

    return Process(draw, rate / (1 - decay), variance / (1 - decay**2), variance / (1 - decay) ** 2)


def age(chance):
    """The time since the last failure, which has this chance in each step."""
    ages = np.arange(round(25 / chance))[:, None]
    moves = np.hstack([np.minimum(ages + 1, ages[-1]), 0 * ages])
    return driven_chain(moves, 1.0 * moves, np.array([1 - chance, chance]))


def running_average(rng, runs, n):
    return np.cumsum(queue(0.8).draw(rng, runs, n), axis=1) / np.arange(1, n + 1)


EXPONENTIAL = independent(np.random.Generator.standard_exponential, 1.0, 1.0)
TUNED = {
    "M/M/1 0.8, empty": queue(0.8),
    "M/M/1 0.8, 50 ahead": queue(0.8, 50),
    "M/M/1 0.9, empty": queue(0.9),
    "M/M/1 0.9, 100 ahead": queue(0.9, 100),
    "AR(1) 0.9": linear([0.9]),
    "AR(1) 0.995, 10 sd low": started_at(0.995, -10),
    "LIFO M/M/1 0.8": lifo_queue(0.8),
    "independent normal": linear(),
    "independent lognormal": lognormal(0.0),
    "sticky chain": chain(0.3, 0.98),
    "AR(1) -0.5": linear([-0.5]),
    "smooth AR(2)": linear([1.8, -0.81]),
    "two time scales": time_scales({0.5: 0.8, 0.99: 0.2}),
    "slow decay": with_transient(linear([0.8]), lambda t: 3 * np.exp(-20 * t)),
    "queue length 0.7": queue_length(0.7),
    "lognormal AR(1) 0.9": lognormal(0.9),
    "AR(1) 0.7, t(3) shocks": linear([0.7], shocks=lambda rng, n: rng.standard_t(3, n) / 3**0.5),
    "rare sticky state": chain(0.1, 0.95),
    "oscillating AR(2)": linear([1.6, -0.7]),
    "moving average of 30": linear(ma=np.ones(30)),
    "three time scales": time_scales({0.0: 0.4, 0.9: 0.4, 0.99: 0.2}),
    "slow ramp": with_transient(linear([0.9]), lambda t: -4 * np.maximum(0, 1 - 10 * t)),
    "M/M/1 0.5": queue(0.5),
    "M/lognormal/1 0.7": general_queue(0.7, *lognormal_service(2)),
    "M/Pareto(4.5)/1 0.8": general_queue(0.8, *pareto(4.5)),
    "M/M/4 0.7": many_servers(4, 0.7, sigma2=16.6),
    "three queues in line": tandem(3, 0.7, sigma2=1600),
    "(s, S) inventory": inventory(20, 80),
    "two regimes": regimes(chain(0.2, 0.99)),
    "faint slow component": time_scales({0.0: 0.97, 0.995: 0.03}),
    "wave of period 24": with_wave(linear([0.8]), 24, 2),
    "wave of period 200": with_wave(linear([0.9]), 200, 1),
    "longest 5% of waits": long_wait(0.7, 0.05, sigma2=1.28),
    "events of chance 0.02": events(0.02),
    "events of chance 0.2": events(0.2),
    "independent counts": independent(lambda rng, size: rng.poisson(0.5, size), 0.5, 0.5),
    "bursty counts": counts(lognormal(0.95), 0.3),
    "independent exponential": EXPONENTIAL,
    "M/D/1 0.8": general_queue(0.8, lambda rng, size: 1.0, lambda i: 1.0),
    "M/H2/1 0.7": general_queue(0.7, *mixed_service(0.1)),
    "LIFO M/M/1 0.7": lifo_queue(0.7),
    "M/M/1/10 losses": blocking(0.9, 10),
    "independent Pareto(2.5)": independent(pareto(2.5)[0], 1.0, pareto(2.5)[1](2) - 1),
    "AR(1) 0.98, 5 sd high": started_at(0.98, 5),
    "AR(1) -0.9": linear([-0.9]),
    "squared AR(1) 0.95": squared(0.95),
    "even sticky chain": chain(0.5, 0.97),
    "noisy AR(1) 0.98": time_scales({0.0: 0.7, 0.98: 0.3}),
    "quick regimes": regimes(chain(0.4, 0.95)),
    "counts under a queue": counts(queue(0.6), 1.0),
}
HELD_BACK = {
    "queue with breakdowns": breakdowns(0.7, 0.03, 8),
    "shot noise": shot_noise(0.05, 0.9),
    "time since a failure": age(0.05),
    "ARMA(1, 1)": linear([0.95], [1.0, -0.6]),
}
PROCESSES = TUNED | HELD_BACK
INDEPENDENT = {
    "normal": linear(),
    "exponential": EXPONENTIAL,
    "lognormal": lognormal(0.0),
}
UNSETTLED = {
    "M/M/1 1.05": queue(1.05),
    "random walk": Process(lambda rng, runs, n: np.cumsum(rng.normal(size=(runs, n)), axis=1)),
    "running average": Process(running_average),
}
INFINITE_VARIANCE = {
    "independent Pareto(1.5)": independent(pareto(1.5)[0], 1.0, np.inf),
    "M/Pareto(2.5)/1 0.7": replace(
        general_queue(0.7, *pareto(2.5)), variance=np.inf, sigma2=np.inf
    ),
}
