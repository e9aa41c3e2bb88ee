"""ci() against a slow, literal transcription of docs/ci-method.md."""

import math
from itertools import groupby, pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simacc.models import AR1, MM1
from tests.support import unwarned

t = stats.t.ppf


def joined(runs, edges):
    return [run[a:b] for run in runs for a, b in pairwise(edges) if len(run) > a]


def overlaid(runs, edges):
    return [np.concatenate([run[a:b] for run in runs]) for a, b in pairwise(edges)]


def middles(pieces):
    return [sum(map(len, pieces[:i])) + len(piece) / 2 for i, piece in enumerate(pieces)]


def grouped(cells, parts):
    n = sum(map(len, cells))
    numbered = zip([parts * u // n for u in middles(cells)], cells, strict=True)
    return [np.concatenate([c for _, c in same]) for _, same in groupby(numbered, lambda p: p[0])]


def spectrum(cells):
    x, batches = np.concatenate(cells), grouped(cells, 128)
    n, k, v = len(x), len(batches), x.var(ddof=1)
    sums, u = np.array([(b - x.mean()).sum() for b in batches]), np.array(middles(batches))
    powers = [2 / n * (sums * np.cos(np.pi * j * u / n)).sum() ** 2 for j in range(1, k)]
    squares = (sums**2).sum()
    r = np.array([sums[lag:] @ sums[:-lag] / (squares or 1) for lag in range(1, min(7, k))])
    return SimpleNamespace(
        oscillates=k * r @ r > 17 and k * r[r < 0] @ r[r < 0] > 5,
        n=n,
        k=k,
        mean=x.mean(),
        v=v,
        powers=powers,
        P=lambda q: np.mean(powers[:q]),
        gamma=k**0.5 * (sums**3).sum() / squares**1.5 if squares else 0,
        E=lambda s: n * v / s,
        B=lambda s: min(max(k * k * squares / (n * (k - 1) * s), 1), k),
    )


def warmup(runs, edges, m):
    def before(h):
        return sum(len(run[:h]) for run in runs)

    n = before(edges[-1])
    half = max(h for h in edges if before(h) <= n / 2)
    late = spectrum(joined(runs, [e for e in edges if e >= half]))
    q = min(12 * len(runs), 24, late.k - 1)
    s, d = max(late.P(q), late.v), 0

    def excess(start, stop):
        return sum((run[start:stop] - late.mean).sum() for run in runs)

    def gap(h):
        return excess(d, h) / before(h) - (excess(d, half) - excess(d, h)) / (n - before(h))

    def is_evident(h):
        g, quarter = gap(h), max(e for e in edges if e <= max(1, h / 4))
        noise = min(late.v * h, s) / before(h) + s / (n - before(h))
        critical = threshold + max(0, late.gamma * np.sign(g))
        return g**2 > critical**2 * noise and gap(quarter) * g >= 0.9 * g**2 and (s > 0 or flat)

    def has_settled(a, b, side):
        limit = math.sqrt((before(b) - before(a)) * min(late.v * (b - a), s)) if b - a < m else 0
        return side * excess(a, b) <= limit

    threshold, flat = t(0.9995, q), np.ptp(np.concatenate([run[2:] for run in runs])) == 0
    for _ in range(2):
        evident = [h for h in edges if d < h <= half and is_evident(h)]
        if not evident:
            break
        peak = max(evident, key=lambda h: before(h) * (n - before(h)) * gap(h) ** 2)
        later = [(a, b) for a, b in pairwise(edges) if 2 * peak <= a and b <= half]
        settled = [a for a, b in later if has_settled(a, b, np.sign(gap(peak)))]
        if not settled:
            return half, True
        d = settled[0]
    return d, False


def disagree(runs, edges, mean):
    kept, r = [run[edges[0] :] for run in runs], len(runs)
    j = min(1 + math.ceil(40 / r), 8)
    parts = [(run[edges[0] :], part) for run in runs for part in grouped(joined([run], edges), j)]
    between = sum(len(x) * (x.mean() - mean) ** 2 for x in kept) / (r - 1)
    within = sum(len(y) * (y.mean() - x.mean()) ** 2 for x, y in parts) / (len(parts) - r)
    return between > stats.f.ppf(0.999, r - 1, len(parts) - r) * within


def limits(mean, short, long, gamma):
    below, above = (short, long) if gamma > 0 else (long, short)
    return {"lower": mean - below, "upper": mean + above, "half_width": (below + above) / 2}


def transcription(runs, alpha, target):
    longest, in_hand = max(map(len, runs)), sum(map(len, runs))
    m = math.ceil(longest / 128)
    edges = sorted({*range(0, longest, m), *(2**i for i in range(40) if 2**i < m), longest})
    d, unsettled = warmup(runs, edges, m)
    runs, edges = [run for run in runs if len(run) > d], [e for e in edges if e >= d]

    whole, over = spectrum(joined(runs, edges)), spectrum(overlaid(runs, edges))
    allowed = math.floor(min(whole.E(whole.P(4)) / 20, whole.B(whole.P(4)) / 3))
    cautious = max(whole.P(min(max(allowed, 4), 64)), over.P(4) / 2)
    brief = len(runs) > 1 and whole.E(whole.P(6)) < 64 * len(runs)
    allowed = math.floor((whole.B(whole.P(6)) / (22 if brief else 16)) ** 2)
    nu = min(max(allowed, 4), 64, whole.k - 1)
    sigma2 = max(whole.P(nu), over.P(4) / 2)
    b, b0 = whole.B(sigma2), whole.B(cautious)
    apart = len(runs) > 1 and disagree(runs, edges, whole.mean)
    if apart:
        spread = np.var([run[d:].mean() for run in runs], ddof=1)
        spread *= sum(len(run[d:]) ** 2 for run in runs) / whole.n
        nu, sigma2, cautious = len(runs) - 1, max(sigma2, spread), max(cautious, spread)

    e, k, std_error = whole.E(sigma2), whole.k, (sigma2 / whole.n) ** 0.5
    c, gamma, fast = min(1, 400 / e), abs(whole.gamma), max(0, 1 - b / min(e, 4 * k))
    arm = t(1 - alpha / 2, nu) * std_error * (1 + 36 * c**2 * fast / b + (9 / b) ** 2) ** 0.5
    stretch = gamma**2 * (3 / k + 6 * fast**2 / b)
    stretch += gamma * (64 * (1 - b / k) / max(e, 48) + k**0.5 / whole.n)
    short = arm / (1 + min(c * gamma / b**0.5, 0.2))
    found = limits(whole.mean, short, arm * (1 + stretch), whole.gamma)

    e = whole.E(cautious)
    least = 1000 if e > 4 * whole.n else 300 if e > 2.5 * whole.n or whole.oscillates else 64
    f = max(64 / e, 8 * len(runs) / e, 20 / b0, (gamma / 0.75) ** 2 / b0, least / whole.n)
    others = over.powers[1:16]
    drifts = bool(others) and over.powers[0] > t(0.9995, len(others)) ** 2 * np.mean(others)
    pilot = np.mean(others)
    wider = over.powers[1 : 1 + max(math.floor(min(whole.E(pilot) / 20, whole.B(pilot) / 2)), 15)]
    wider = wider[:47]
    trend = over.powers[0] > t(0.99, len(wider)) ** 2 * np.mean(wider)
    unsteady = unsettled or apart or drifts
    growth = math.ceil(2 * max(f, 1)) if f > 1 or (trend and not unsteady) else 1
    more = math.ceil(whole.n * (max((found["half_width"] / target) ** 2, growth) - 1))
    return found | {
        "estimate": whole.mean,
        "std_error": std_error,
        "dof": nu,
        "n": whole.n,
        "sigma2": sigma2,
        "warmup": d,
        "n_effective": e,
        "n_needed": in_hand + more,
        "method": "between_runs" if apart else "pooled_runs" if len(runs) > 1 else "single_run",
        "status": "not_stationary" if unsteady else "too_short" if growth > 1 else "ok",
    }


def paths(process, *lengths):
    return [process.simulate(n, seed=n + i).to_numpy()[:, 0] for i, n in enumerate(lengths)]


def plus(runs, bias):
    return [run + bias(np.arange(len(run))) for run in runs]


CASES = {
    "four values": lambda: paths(AR1(0), 4),
    "fewer values than cells": lambda: paths(AR1(0.3, start=30), 77),
    "cells of two": lambda: paths(AR1(-0.5), 201),
    "few values that look like many": lambda: paths(AR1(-0.9), 120),
    "empty queue": lambda: paths(MM1(0.8), 5000),
    "congested queue": lambda: paths(MM1(0.7, start=80), 30_001),
    "long tail below": lambda: [-run for run in paths(MM1(0.7, start=80), 3000)],
    "overloaded queue": lambda: paths(MM1(1.2), 3000),
    "wild, then slow": lambda: plus(
        paths(AR1(0.5), 9000), lambda i: 1e6 * (i < 2) - 3 * np.exp(-i / 400)
    ),
    "oscillating": lambda: plus(paths(AR1(0.4), 120), lambda i: 1.2 * np.cos(i * np.pi / 2)),
    "late step": lambda: plus(paths(AR1(0), 4000), lambda i: 0.4 * (i > 3000)),
    "faint trend": lambda: plus(paths(AR1(0), 4000), lambda i: i / 30_000),
    "constant end": lambda: [np.r_[*paths(AR1(0.5), 400), np.zeros(600)]],
    "cells across stretches": lambda: paths(AR1(0.9, start=-40), 150_001),
    "cells read one by one": lambda: paths(AR1(0.5), 2_200_003),
    "five queues": lambda: paths(MM1(0.6, start=40), *[1500] * 5),
    "ragged runs": lambda: paths(AR1(0.8, start=25), 3000, 700, 9, 1, 2999),
    "many short runs": lambda: paths(AR1(0.2, start=2), *[12] * 60),
    "runs that disagree": lambda: paths(AR1(0.5), 900, 1200) + paths(AR1(0.5, mean=2), 600),
}


def assert_agrees(result, expected):
    for name, value in expected.items():
        assert result[name] == (value if isinstance(value, str) else pytest.approx(value)), name


@pytest.mark.parametrize("case", CASES)
def test_runs_follow_the_page(case):
    runs = CASES[case]()
    data = pd.concat(map(pd.Series, runs), keys=range(len(runs)), names=["rep", "obs"])
    with unwarned():
        result = data.simout.ci(confidence=0.9, abs_precision=0.05)
    assert_agrees(result, transcription(runs, 0.1, 0.05))


@pytest.mark.parametrize(("n", "power"), [(3, 1), (12, 1), (12, 9), (200, 2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_replications_follow_the_page(n, power, sign):
    x = sign * np.random.default_rng(n).exponential(size=n) ** power
    e = x - x.mean()
    g = (e**3).sum() / (e**2).sum() ** 1.5
    arm = t(0.95, n - 1) * stats.sem(x)
    expected = limits(x.mean(), arm, arm * (1 + 4 * g**2 + abs(g) / 2), g)
    if sign > 0 and (v := x.std(ddof=1) / x.mean()) > 0.4:
        assumed = max(g, min(0.6, 1.5 * v / np.sqrt(n)))
        expected["upper"] = x.mean() + arm * (1 + 4 * assumed**2 + assumed / 2)
        expected["half_width"] = (expected["upper"] - expected["lower"]) / 2
    target, shortfall = 0.7 * expected["half_width"], max(5 / n, (g / 0.6) ** 2)
    i = np.arange(n, 10 * n)
    factor = t(0.95, i - 1) / np.sqrt(i)
    growth = math.ceil(2 * shortfall) if shortfall > 1 else 1
    enough = (expected["half_width"] * factor / factor[0] <= target) & (i >= n * growth)
    expected |= {"n_needed": i[enough][0], "status": "too_short" if shortfall > 1 else "ok"}
    with unwarned():
        result = pd.Series(x).rename_axis("rep").simout.ci(confidence=0.9, abs_precision=target)
    assert_agrees(result, expected)
