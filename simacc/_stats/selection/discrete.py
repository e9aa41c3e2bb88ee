"""Bernoulli and multinomial selection."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simacc._stats.comparison.critical_values import equicoordinate_t
from simacc._stats.core.search import smallest_integer
from simacc._stats.core.source import (
    UNBOUNDED,
    Bound,
    SelectionState,
    Source,
    first_stage_unfinished,
)
from simacc._stats.core.types import Floats, Mask
from simacc._stats.selection.two_stage import single_stage

# The numbers of trials for Bernoulli and multinomial selection.

ROUNDING = 1e-10  # a probability that equals its target exactly must count as reaching it
# Beyond these the normal approximation is within 1% of the exact size, and is used with 1% added.
_MAX_EXACT_TRIALS, _MAX_EXACT_WINS = 10_000, 2_000
_MAX_STATES = 500_000  # visited in the search for a cap; about a second's work


@functools.lru_cache(maxsize=1024)
def bernoulli_size(k: int, delta: float, confidence: float) -> float:
    """Sobel and Huyett's trials per system, for a difference of `delta` in success probability."""
    root = equicoordinate_t(k - 1, math.inf, confidence) / delta
    limit = root * root * (1 - delta * delta) / 2
    if limit > _MAX_EXACT_TRIALS:
        return float(np.ceil(1.01 * limit))
    return _min_size(lambda n: _worst_bernoulli_pcs(k, n, delta), confidence, limit)


def _worst_bernoulli_pcs(k: int, n: int, delta: float) -> float:
    low, high = delta, 1.0
    for _ in range(5):  # each pass narrows the range of the best probability eightfold
        p = np.linspace(low, high, 17)
        others = _binomial(n, np.maximum(0, p - delta))
        at_most = np.cumsum(others, axis=1)
        correct = (_binomial(n, p) * _wins(at_most, at_most - others, k)).sum(axis=1)
        worst = int(correct.argmin())
        low, high = p[max(worst - 1, 0)], p[min(worst + 1, 16)]
    return float(correct[worst])


def _binomial(n: int, p: Floats) -> Floats:
    from scipy.special import gammaln, xlog1py, xlogy

    y = np.arange(n + 1)
    ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)
    return np.exp(ways + xlogy(y, p[:, None]) + xlog1py(n - y, -p[:, None]))


@functools.lru_cache(maxsize=1024)
def multinomial_size(k: int, ratio: float, confidence: float) -> float:
    """Bechhofer, Elmaghraby and Morse's trials, if the best wins `ratio` times as often."""
    root = equicoordinate_t(k - 1, math.inf, confidence) / math.expm1(math.log(ratio) / 2)
    wins = root * root / 2  # of each other system; square roots of counts have the variance 1/4
    limit = wins * (ratio + k - 1)
    if wins > _MAX_EXACT_WINS:
        return float(np.ceil(1.01 * limit))
    return _min_size(lambda n: _multinomial_pcs(k, n, ratio), confidence, limit)


def _multinomial_pcs(k: int, n: int, ratio: float) -> float:
    """The probability of correct selection if the best wins `ratio` times as often as each other.

    The counts are independent Poisson variables given their total, and the total's distribution is
    computed from their Fourier transforms.
    """
    other = n / (ratio + k - 1)
    best = other * ratio
    y = np.arange(int(max(0, other - 9 * other**0.5)), int(best + 9 * best**0.5) + 20)
    period = 2 * int(8 * n**0.5) + 33  # totals this far from n have negligible probability
    # The transform of the total of many systems decays within the first frequencies.
    frequencies = np.arange(period // 2 + 1)[: None if k < 8 else 128]
    waves = np.exp(2j * np.pi / period * np.arange(period))
    phases = waves[np.outer(frequencies, y) % period]
    exactly = _poisson(y, other) * phases
    at_most = np.cumsum(exactly, axis=1)
    transform = (_poisson(y, best) * phases * _wins(at_most, at_most - exactly, k)).sum(axis=1)
    terms = (transform * waves[-n * frequencies % period]).real
    return float((2 * terms.sum() - terms[0]) / period / _poisson(np.array(n), n))


def _poisson(y: NDArray[Any], mean: float) -> Floats:
    from scipy.special import gammaln, xlogy

    return np.exp(xlogy(y, mean) - mean - gammaln(y + 1))


def _wins(at_most: NDArray[Any], below: NDArray[Any], k: int) -> NDArray[Any]:
    """The probability that a count exceeds k - 1 others, with ties broken at random.

    That is (a^k - b^k) / (k (a - b)), built up by doubling since the quotient would cancel.
    """
    total, a, b = np.ones_like(at_most), at_most, below
    for bit in f"{k:b}"[1:]:
        total, a, b = total * (a + b), a * a, b * b
        if bit == "1":
            total, a, b = total * at_most + b, a * at_most, b * below
    return total / k


def _min_size(correct: Callable[[int], float], confidence: float, guess: float) -> float:
    size = smallest_integer(lambda n: correct(n) >= confidence - ROUNDING, int(guess), 1, UNBOUNDED)
    assert size is not None
    return float(size)


@functools.lru_cache(maxsize=1024)
def multinomial_cap(k: int, ratio: float, confidence: float) -> float:
    """Bechhofer and Goldsman's maximum for the sequential rule; inf if too expensive to find.

    With the best placed at random, the probability of correct selection is the mean of the
    leader's posterior at the stop. A state is the sorted gaps between the leader and the others.
    """
    if k > 6:
        return math.inf
    gaps, mass = np.zeros((1, k), dtype=np.int64), np.ones(1)
    digits = np.append(0, 4096 ** np.arange(k - 1, dtype=np.int64))
    stopped, visited = 0.0, 0
    for n in range(4096):
        weights = ratio ** -gaps.astype(float)
        posterior = weights / weights.sum(axis=1, keepdims=True)
        if n and stopped + mass @ posterior[:, 0] >= confidence - ROUNDING:
            return float(n)
        stops = (posterior[:, 0] >= confidence - ROUNDING) & (n > 0)
        stopped += mass[stops] @ posterior[stops, 0]
        flow = mass[~stops, None] * (1 + (ratio - 1) * posterior[~stops]) / (ratio + k - 1)
        after = np.sort((gaps[~stops, None] - np.eye(k, dtype=np.int64)).reshape(-1, k), axis=1)
        after -= after[:, :1].copy()
        _, kept, state = np.unique(after @ digits, return_index=True, return_inverse=True)
        gaps, mass = after[kept], np.asarray(np.bincount(state, flow.ravel()), dtype=float)
        visited += len(gaps)
        if visited > _MAX_STATES:
            break
    return math.inf


# Selection of the system that is most likely to succeed, or to beat all others.


def sobel_huyett(source: Source, *, delta: float, confidence: float) -> SelectionState:
    return single_stage(source, bernoulli_size(source.n_systems, delta, confidence))


def bechhofer_kiefer_sobel(
    source: Source, *, confidence: float, delta: float = 0.0, odds_ratio: float | None = None
) -> SelectionState:
    """One trial of every system at a time, until the leader's posterior reaches `confidence`."""
    if odds_ratio is None:  # the smallest odds ratio that a difference of delta implies
        odds_ratio = max(((1 + delta) / (1 - delta)) ** 2, math.nextafter(1, 2))
    totals, n = np.zeros(source.n_systems), 0
    while (block := _next_block(source, n)).size:
        running = totals[:, None] + np.cumsum(block, axis=1)
        stops = _reaches_confidence(running, odds_ratio, confidence)
        used = int(stops.argmax()) + 1 if stops.any() else len(stops)
        totals, n = running[:, used - 1], n + used
        if stops.any():
            return _ended(totals / n, n, totals == totals.max())
    if not n:
        return first_stage_unfinished(source, 1)
    p = (np.abs(totals).max() + 1) / (n + 2)
    gain = (
        math.log(odds_ratio) * p * (1 - p)
    )  # per trial, if the best is ahead by exactly the odds ratio
    more = _missing_lead(totals, odds_ratio, confidence) / min(1, gain)
    return _unfinished(totals / n, n, n + more, "about")


def multinomial(source: Source, *, ratio: float, confidence: float, method: str) -> SelectionState:
    """Count the replications that each system wins without a tie, until `method` stops."""
    k = source.n_systems
    cap = (multinomial_cap if method == "sequential" else multinomial_size)(k, ratio, confidence)
    wins, shared, n, finished = np.zeros(k), np.zeros(k, dtype=bool), 0, False
    while not finished and (block := _next_block(source, n, cap - wins.sum())).size:
        top = block == block.max(axis=0)
        outright = top.sum(axis=0) == 1
        running = wins[:, None] + np.cumsum(top & outright, axis=1)
        to_come = cap - running.sum(axis=0)
        stops = to_come == 0
        if method != "single_stage":
            second, highest = np.partition(running, k - 2, axis=0)[-2:]
            stops |= highest - second >= to_come
        if method == "sequential":
            stops |= _reaches_confidence(running, ratio, confidence) & running.any(axis=0)
        finished = bool(stops.any())
        used = int(stops.argmax()) + 1 if finished else len(stops)
        wins, n = running[:, used - 1], n + used
        shared |= (top & ~outright)[:, :used].any(axis=1)

    shares = wins / max(1, wins.sum()) if n else np.full(k, np.nan)
    if finished:
        return replace(_ended(shares, n, wins == wins.max()), flags={"no_winner": shared})
    bound: Bound = "exactly" if method == "single_stage" else "at most"
    more = cap - wins.sum()
    if math.isinf(cap):
        more, bound = (
            _missing_lead(wins, ratio, confidence) * (ratio + k - 1) / (ratio - 1),
            "about",
        )
    if shared.any():
        more, bound = more * n / max(1, wins.sum()), "about"
    return replace(_unfinished(shares, n, n + more, bound), flags={"no_winner": shared})


def all_vectors(source: Source, *, ratio: float, confidence: float) -> SelectionState:
    """Miller, Nelson and Reilly's count of wins over all combinations of the replications."""
    # A replication without a winner gives no information, so use the single-stage sample size.
    plain = multinomial(source, ratio=ratio, confidence=confidence, method="single_stage")
    n = int(plain.n_used[0])
    if not n:
        return plain
    shares = winning_shares(source.draw(np.arange(source.n_systems), 0, n))
    if not plain.finished:
        return replace(plain, estimate=shares)
    ended = _ended(shares, n, shares >= shares.max() * (1 - ROUNDING))
    return replace(ended, flags=plain.flags)


def winning_shares(x: Floats) -> Floats:
    """Each row's fraction of the untied wins among all combinations of one value from every row."""
    k, n = x.shape
    ordered = np.sort(x, axis=1)
    # Only a value above the minimum of every other row can win.
    second, floor = np.partition(ordered[:, 0], k - 2)[-2:]
    row, rank = np.nonzero(ordered >= floor)
    values = ordered[row, rank]

    # The log of the share of a row that lies below a value is a sum of steps, one for each of
    # its entries from that value up. The step to -inf at its minimum only affects that row itself.
    steps = np.log(np.maximum(rank, 1) / (rank + 1))
    order = np.argsort(values)
    from_here_up = np.cumsum(steps[order][::-1])[::-1]
    log_below = from_here_up[np.searchsorted(values[order], values)]
    is_new = np.diff(ordered, axis=1, prepend=-np.inf) > 0
    below = np.maximum.accumulate(np.where(is_new, np.arange(n), 0), axis=1)[row, rank]
    beaten = np.exp(log_below - np.log(np.maximum(below, 1) / n))
    can_win = values > np.where(ordered[row, 0] == floor, second, floor)
    wins = np.asarray(np.bincount(row, beaten * can_win, k), dtype=float)
    return wins / wins.sum() if wins.any() else wins


def _next_block(source: Source, start: int, max_count: float = UNBOUNDED) -> Floats:
    """Up to `most` further observations of all systems; blocks grow with the run."""
    stride = min(source.lookahead, max(64, start // 2), max_count)
    return source.draw(np.arange(source.n_systems), start, start + int(stride))


def _odds_against_leader(totals: Floats, ratio: float) -> Floats:
    """The odds against the leader of each column being the best."""
    return (ratio ** (totals - totals.max(axis=0))).sum(axis=0) - 1


def _reaches_confidence(totals: Floats, ratio: float, confidence: float) -> Mask:
    return 1 / (1 + _odds_against_leader(totals, ratio)) >= confidence - ROUNDING


def _missing_lead(totals: Floats, ratio: float, confidence: float) -> float:
    """How much the leader must still gain on all others for the sequential rule to stop."""
    excess = max(1.0, float(_odds_against_leader(totals, ratio)) * confidence / (1 - confidence))
    return max(1, math.ceil(math.log(excess, ratio)))


def _ended(estimate: Floats, n: int, kept: Mask) -> SelectionState:
    n_used = np.full(len(kept), n)
    return SelectionState(estimate, n_used, np.where(kept, np.nan, n), n_used.astype(float), True)


def _unfinished(estimate: Floats, n: int, needed: float, bound: Bound) -> SelectionState:
    k = len(estimate)
    return SelectionState(
        estimate, np.full(k, n), np.full(k, np.nan), np.full(k, np.ceil(needed)), False, bound
    )
