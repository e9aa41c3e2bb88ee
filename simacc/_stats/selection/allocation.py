"""Allocating further replications to find the largest mean: OCBA, and Chick and Inoue's rules."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

from simacc._stats.comparison.pairs import satterthwaite
from simacc._stats.core.moments import Samples
from simacc._stats.core.source import (
    SelectionState,
    Source,
    TableSource,
    draw_one,
    first_stage_unfinished,
)
from simacc._stats.core.types import Fields, Floats, Ints, Status

AllocationRule: TypeAlias = Literal["ocba", "zero_one", "linear_loss"]

MAX_BUDGET = 10**12  # up to here, rounding in float64 cannot misplace a replication
_TIE = 1e-6  # the minimum difference between means, in standard errors


def allocate(
    means: Floats, variances: Floats, counts: Ints, budget: int, rule: AllocationRule
) -> Ints:
    """Further replications of each system, `budget` in all. Every count must be at least 2."""
    weights = _weights(means, variances, counts, rule)
    if not weights.any():  # only the leader varies, or no system does
        weights = np.sqrt(variances) if variances.any() else np.ones(len(means))
    return apportion(weights, counts, budget)


def apportion(weights: Floats, counts: Ints, budget: int) -> Ints:
    """Whole numbers that sum to `budget` and bring the counts towards the ratio of the weights."""
    shares, active = np.zeros(len(weights)), np.flatnonzero(weights)
    while len(active):
        own = weights[active] / weights[active].sum()
        wanted = (budget + counts[active].sum()) * own - counts[active]
        if (wanted >= 0).all():
            shares[active] = wanted
            break
        active = active[wanted >= 0]  # the others already have more than their share
    whole = shares.astype(np.intp)
    whole[np.argsort(whole - shares, kind="stable")[: budget - whole.sum()]] += 1
    return whole


def _weights(means: Floats, variances: Floats, counts: Ints, rule: AllocationRule) -> Floats:
    """In logarithms throughout, since the densities of distant systems underflow."""
    best, u = int(means.argmax()), variances / counts
    competitors = np.flatnonzero((u + u[best] > 0) & (np.arange(len(u)) != best))
    if not len(competitors):
        return np.zeros(len(u))
    spread = np.sqrt(u[competitors] + u[best])
    x = np.maximum((means[best] - means[competitors]) / spread, _TIE)
    with np.errstate(divide="ignore"):
        log_sd = np.log(variances) / 2

    # Under every rule a weight is sd * sqrt(worth), and the leader's worth is the others' sum.
    log_worth = np.full(len(u), -np.inf)
    if rule == "ocba":
        log_worth[competitors] = 2 * log_sd[competitors] - 4 * np.log(x * spread)
    else:
        dof = satterthwaite(u[competitors], counts[competitors] - 1, u[best], counts[best] - 1)
        if rule == "zero_one":
            factor = x
        else:
            dof = np.maximum(dof, 2)  # with one degree of freedom the expected loss is infinite
            factor = (dof + x * x) / (dof - 1)
        log_worth[competitors] = np.log(factor / spread) + _log_t_density(x, dof)
    log_worth[best] = np.logaddexp.reduce(log_worth)
    logs = log_sd + log_worth / 2
    return np.exp(logs - logs.max()) if np.isfinite(logs.max()) else np.zeros(len(u))


def _log_t_density(x: Floats, dof: Floats) -> Floats:
    from scipy.special import betaln

    return -(dof + 1) / 2 * np.log1p(x * x / dof) - np.log(dof) / 2 - betaln(dof / 2, 0.5)


def posterior_pcs(means: Floats, variances: Floats, counts: Ints) -> float:
    """The posterior probability, under flat priors, that the largest sample mean is the best."""
    from scipy.special import ndtr, stdtr, stdtrit

    best, errors = int(means.argmax()), np.sqrt(variances / counts)
    scores = np.linspace(-6, 6, 400)
    weights = np.exp(-scores * scores / 2)
    own = errors[best] * stdtrit(float(counts[best] - 1), ndtr(scores))
    ahead = weights / weights.sum()
    competitors = np.delete(np.arange(len(means)), best)
    for some in np.array_split(competitors, 1 + len(competitors) // 256):
        lead, error = (means[best] - means[some])[:, None] + own, errors[some, None]
        certain = np.where(lead >= 0, np.inf, -np.inf)
        t = np.divide(lead, error, out=certain, where=error > 0)
        ahead = ahead * stdtr(counts[some, None] - 1.0, t).prod(axis=0)
    return min(1.0, float(ahead.sum()))


def plan(source: TableSource, *, budget: int, rule: AllocationRule, minimize: bool) -> Fields:
    samples = Samples.of(source.table)
    means = -samples.means if minimize else samples.means
    more = allocate(means, samples.variances, samples.counts, budget, rule)
    return {
        "estimate": samples.means,
        "std_error": samples.std_errors,
        "n": samples.counts,
        "n_more": more,
        "estimated_pcs": posterior_pcs(means, samples.variances, samples.counts),
        "projected_pcs": posterior_pcs(means, samples.variances, samples.counts + more),
        "status": np.where(samples.variances > 0, Status.OK, Status.CONSTANT),
    }


def spend(
    source: Source, *, budget: int, n0: int, step: int, rule: AllocationRule
) -> SelectionState:
    """Allocate `step` replications at a time until `budget` are drawn, and select the best mean."""
    k = source.n_systems
    first = source.draw(np.arange(k), 0, n0)
    if first.shape[1] < n0:
        return first_stage_unfinished(source, n0)
    drawn, (means, variances, counts) = list(first), Samples.of(first)
    wanted = counts.copy()
    while (counts == wanted).all() and counts.sum() < budget:
        wanted += allocate(means, variances, counts, min(step, budget - int(counts.sum())), rule)
        for i in np.flatnonzero(wanted > counts).tolist():
            drawn[i] = np.append(drawn[i], draw_one(source, i, counts[i], wanted[i]))
            (means[i],), (variances[i],), (counts[i],) = Samples.of(drawn[i][None])
    spent = bool((counts == wanted).all())
    eliminated_at = np.where(spent & (means < means.max()), counts, np.nan)
    return SelectionState(means, counts, eliminated_at, wanted.astype(float), spent, "at least")
