"""The claims about systems. They share one error probability, by Bonferroni's inequality."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.selection import Selection
from simacc._errors import no_warning
from simacc._report.cases import Case, StudyData
from simacc._report.estimates import Estimates, ResultArrays, Sample, attempt, stacked
from simacc._report.options import Options
from simacc._stats.comparison.skewness import MIN_FIXED
from simacc._stats.core.types import Mask
from simacc._stats.replications import MIN_REPLICATIONS

FIRST_STAGE = 10  # replications before a selection
_CLEAR_OF_ZERO = 5  # standard errors of the baseline's mean, for a change in percent


@dataclass
class Contest:
    """Which system is best on one response."""

    minimize: bool
    candidates: list[int]  # the systems that may be the best
    is_reliable: bool
    selection: Selection | None = None
    delta: float | None = None
    selected: int | None = None  # within `delta` of the best


@dataclass
class Comparisons:
    baseline: int | None
    changes: ResultArrays  # from the baseline
    is_relative: Mask  # for each case
    versus_best: ResultArrays
    effects: ResultArrays | None = None
    # For each place on the further axes, a row per system.
    targets: dict[tuple[Hashable, ...], pd.DataFrame] = field(default_factory=dict)
    contests: dict[int, Contest] = field(default_factory=dict)
    confidence: float = np.nan  # of one response in one family of claims

    def verdicts(self, case: Case) -> Any:
        """Whether each system meets the targets that bear on this case."""
        table = self.targets.get(case.place)
        return (
            np.full(len(self.changes.columns), "yes")
            if table is None
            else table["verdict"].to_numpy()
        )


def compare(
    study: StudyData,
    estimates: Estimates,
    options: Options,
    *,
    random: Sequence[int],
    fixed: Sequence[int],
) -> Comparisons:
    """Compare the systems on the cases that vary at random, and on those that the design fixes."""
    systems, cases = study.systems, study.cases
    samples = {
        i: estimates.samples[i]
        for i in random
        if i in estimates.samples and len(cases[i].n_reps) > 1
    }
    baseline = _baseline(study, estimates, options)
    found = Comparisons(
        baseline, ResultArrays(study), np.zeros(len(cases), bool), ResultArrays(study)
    )
    directed = {i: s for i, s in samples.items() if cases[i].option(options.minimize) is not None}
    targeted: dict[tuple[Hashable, ...], list[int]] = {}
    for i, case in enumerate(cases):
        if case.option(options.at_most) is not None or case.option(options.at_least) is not None:
            targeted.setdefault(case.place, []).append(i)
    has_effects = systems.is_grid and options.p is None
    claims = len(samples) * ((baseline is not None) + has_effects) + len(targeted)
    claims += len(directed) * (1 + (options.delta is not None))
    error = (1 - options.confidence) / max(claims, 1)
    found.confidence = 1 - error

    with no_warning():  # the estimates have given these warnings, and each row has its status
        if baseline is not None:
            _changes(study, estimates, samples, found, options.p)
        if has_effects:  # with an empty cell, an effect would rest on a fitted model
            full = {i: s for i, s in samples.items() if len(np.unique(s.system)) == len(systems)}
            found.effects = _effects(study, full, error)
        for place, own in targeted.items():
            found.targets[place] = _targets(study, estimates, options, own, error)
        if options.p is None:
            _find_best(study, directed, options, found)
        for i in directed if options.p is not None else ():
            found.contests[i] = _best_quantile(study, estimates, i, options, found)
    for i in fixed:
        if (minimize := cases[i].option(options.minimize)) is not None and len(systems) > 1:
            values = np.where(
                found.verdicts(cases[i]) != "no", estimates.means["estimate"][i], np.nan
            )
            extreme = (np.fmin if minimize else np.fmax).reduce(values)
            tied = np.isclose(values, extreme, rtol=1e-9, atol=0)
            is_sure = bool(cases[i].n_reps.min() >= MIN_FIXED)
            found.contests[i] = Contest(minimize, np.flatnonzero(tied).tolist(), is_sure)
    return found


def _baseline(study: StudyData, estimates: Estimates, options: Options) -> int | None:
    systems = study.systems
    if options.baseline is not None:
        return systems.find(options.baseline)
    if len(systems) < 2:
        return None
    if (named := systems.named_as_baseline()) is not None:
        return named
    has_interval = estimates.means["half_width"] >= 0
    is_enough = has_interval & (estimates.means["n"] >= MIN_REPLICATIONS)
    # The first system, unless it has too little data.
    return int((has_interval.sum(axis=0) + is_enough.sum(axis=0)).argmax())


def _grouped(
    study: StudyData, samples: dict[int, Sample], key: Callable[[int], Any] = lambda i: None
) -> Iterator[tuple[Any, bool | None, dict[int, Sample]]]:
    """The cases that can go through a method in one call: their key, pairing and samples.

    Batches are numbered alike in all systems, but do not cover the same times.
    """
    groups: dict[tuple[Any, bool], dict[int, Sample]] = {}
    for i, sample in samples.items():
        groups.setdefault((key(i), study.cases[i].is_replicated), {})[i] = sample
    for (own, is_replicated), group in groups.items():
        yield own, None if is_replicated else False, group


def _changes(
    study: StudyData,
    estimates: Estimates,
    samples: dict[int, Sample],
    found: Comparisons,
    p: float | None,
) -> None:
    assert found.baseline is not None
    level, error = (estimates.means[f][:, found.baseline] for f in ("estimate", "std_error"))
    present = {i: s for i, s in samples.items() if (s.system == found.baseline).any()}
    for i, sample in present.items():
        found.is_relative[i] = sample.values.min() >= 0 and level[i] > _CLEAR_OF_ZERO * error[i]
    if p is not None:
        for i in present:
            data, method = estimates.values_of(i)
            found.is_relative[i] &= data.iloc[:, 0].min() >= 0
            options = {"p": p, "method": method, "relative": bool(found.is_relative[i])}
            control = study.systems.names[found.baseline]
            found.changes.store(
                attempt(
                    [],
                    data.simout.pairwise,
                    control=control,
                    confidence=found.confidence,
                    **options,
                )
            )
        return
    for relative, paired, group in _grouped(study, present, lambda i: bool(found.is_relative[i])):
        result = attempt(
            [],
            stacked(study, group).simout.pairwise,
            control=study.systems.names[found.baseline],
            paired=paired,
            relative=relative,
            confidence=found.confidence,
        )
        found.changes.store(result)


def _effects(study: StudyData, samples: dict[int, Sample], error: float) -> ResultArrays | None:
    factors = [axis.title for axis in study.systems.factors]
    n_terms = len(factors) + len(list(combinations(factors, 2)))
    results = []
    for _, paired, group in _grouped(study, samples):
        data = stacked(study, group)
        index: Any = data.index
        arrays = study.systems.ordered_levels_of(index.codes[0])
        arrays |= {name: index.get_level_values(name) for name in ("response", "rep")}
        data.index = pd.MultiIndex.from_arrays(list(arrays.values()), names=list(arrays))
        result = attempt(
            [], data.simout.effects, over=factors, paired=paired, confidence=1 - error / n_terms
        )
        if result is not None:
            results.append(result)
    if not results:
        return None
    terms = dict.fromkeys(t for result in results for t in result.index.get_level_values("term"))
    found = ResultArrays(study, list(terms))
    for result in results:
        found.store(result)
    return found


def _targets(
    study: StudyData, estimates: Estimates, options: Options, named: list[int], error: float
) -> pd.DataFrame:
    bounds = {
        name: {
            i: study.cases[i].in_own_units(name, target)
            for i in named
            if (target := study.cases[i].option(getattr(options, name))) is not None
        }
        for name in ("at_most", "at_least")
    }
    samples = {i: estimates.samples[i] for i in named if i in estimates.samples}
    names = pd.Index(study.systems.names)
    unknown = {"verdict": "undecided", "fails": "", "open": "", "status": "too_short"}
    result = None
    if len(samples) == len(named) and options.p is not None:
        result = _quantile_targets(estimates, options.p, named, bounds, error)
    elif len(samples) == len(named):
        # Pairing plays no part here, so replications and batches can share an axis.
        longest = pd.RangeIndex(max(len(sample.reps) for sample in samples.values()))
        samples = {i: Sample(s.values, s.system, s.rep, longest) for i, s in samples.items()}
        by_title = {
            name: {study.cases[i].title: value for i, value in own.items()} or None
            for name, own in bounds.items()
        }
        data = stacked(study, samples).unstack("response")
        for i, sample in samples.items():
            if study.cases[i].response in study.booleans and np.isin(sample.values, (0, 1)).all():
                data = data.astype({study.cases[i].title: "boolean"})
        result = attempt([], data.simout.meets, confidence=1 - error, **by_title)
    if result is None:
        return pd.DataFrame(unknown | {"n": np.nan, "n_needed": np.nan}, names)
    if isinstance(result, pd.Series):
        result = result.to_frame().T.infer_objects()
    table = result.set_axis(result.index.astype(str) if study.systems.factors else names)
    table = table.reindex(names).fillna(unknown)
    # `meets` sees only one value per run, and not whether the runs have reached a steady state.
    steady = estimates.steady.is_unreliable[[i for i in named if estimates.is_steady[i]]]
    table["verdict"] = np.where(steady.any(axis=0), "undecided", table["verdict"])
    return pd.DataFrame(table)


def _quantile_targets(
    estimates: Estimates,
    p: float,
    named: list[int],
    bounds: dict[str, dict[int, float]],
    error: float,
) -> pd.DataFrame | None:
    """A call for each response, since some may be of observations and others of runs."""
    parts = []
    for i in named:
        data, method = estimates.values_of(i)
        given = {name: own.get(i) for name, own in bounds.items()}
        own = attempt(
            [], data.simout.meets, p=p, method=method, confidence=1 - error / len(named), **given
        )
        if own is None:
            return None
        parts.append(own.to_frame().T.infer_objects() if isinstance(own, pd.Series) else own)
    table = pd.concat(parts)
    by_system = table.groupby(level=0, observed=True, sort=False)
    # The response that decides: one that fails, or else the open one that needs the most runs.
    rank = table["verdict"].map({"no": 0, "undecided": 1, "yes": 2}).to_numpy()
    found = table.iloc[np.lexsort((-table["n_needed"].to_numpy(float), rank))]
    found = found[~found.index.duplicated()]
    found = found[
        (by_system.size().reindex(found.index) == len(named)) | (found["verdict"] == "no")
    ]
    names = {
        key: by_system[key].agg(lambda own: ", ".join(filter(None, own)))
        for key in ("fails", "open")
    }
    return found.assign(**names)


def _best_quantile(
    study: StudyData, estimates: Estimates, i: int, options: Options, found: Comparisons
) -> Contest:
    """Each system against the one that leads.

    The best is ruled out only if one of its own comparisons errs, and these are as many.
    """
    case, names = study.cases[i], study.systems.names
    minimize = case.option(options.minimize)
    sign = 1 if minimize else -1
    values = sign * estimates.means["estimate"][i]
    systems = np.flatnonzero((found.verdicts(case) != "no") & ~np.isnan(values))
    if len(systems) < 2:
        return Contest(minimize, systems.tolist(), True)
    leader, (data, method) = int(systems[values[systems].argmin()]), estimates.values_of(i)
    data = data[data.index.isin([names[s] for s in systems], level="system")]
    given = {"control": names[leader], "p": options.p, "method": method}
    versus = found.versus_best
    versus.store(attempt([], data.simout.pairwise, confidence=found.confidence, **given))
    others = systems[systems != leader]
    # The least by which each is worse than the leader.
    least = sign * versus["lower" if minimize else "upper"][i, others]
    is_sound = versus.is_ok[i, others]
    versus["may_be_best"][i, others] = is_open = ~(is_sound & (least > 0))
    contest = Contest(minimize, sorted([leader, *others[is_open].tolist()]), bool(is_sound.all()))
    if options.delta is not None:
        contest.delta = case.in_own_units("delta", options.delta)
        contest.selected = leader if (least >= -contest.delta).all() else None
    return contest


def _find_best(
    study: StudyData, samples: dict[int, Sample], options: Options, found: Comparisons
) -> None:
    cases, versus = study.cases, found.versus_best
    samples = {i: s.where(found.verdicts(cases[i])[s.system] != "no") for i, s in samples.items()}
    several = {i: s for i, s in samples.items() if len(np.unique(s.system)) > 1}
    for minimize, paired, group in _grouped(
        study, several, lambda i: cases[i].option(options.minimize)
    ):
        # Hsu's method is one-sided: between two equal systems, either wins with that probability.
        confidence = (1 + found.confidence) / 2
        mcb = stacked(study, group).simout.mcb
        versus.store(attempt([], mcb, paired=paired, minimize=minimize, confidence=confidence))
    is_unreliable = versus.has_unreliable
    for i, sample in samples.items():
        minimize = cases[i].option(options.minimize)
        if i not in several or not versus.filled[i].any():
            found.contests[i] = Contest(
                minimize, np.unique(sample.system).tolist(), i not in several
            )
            continue
        candidates = np.flatnonzero(versus.filled[i] & (versus["may_be_best"][i] != 0))
        contest = Contest(minimize, candidates.tolist(), not is_unreliable[i])
        if options.delta is not None:
            contest.delta = cases[i].in_own_units("delta", options.delta)
            _select(study, i, sample, contest, found.confidence)
        found.contests[i] = contest


def _select(study: StudyData, i: int, sample: Sample, contest: Contest, confidence: float) -> None:
    counts = np.bincount(sample.system)
    if not study.cases[i].is_replicated or counts[counts > 0].min() < FIRST_STAGE:
        return
    data = study.labelled(sample.values, sample.system, rep=(sample.reps, sample.rep))
    contest.selection = selection = attempt(
        [],
        data.simout.anytime_select,
        delta=contest.delta,
        n0=FIRST_STAGE,
        minimize=contest.minimize,
        confidence=confidence,
    )
    if selection is not None and selection.decided and not selection.warnings:
        contest.selected = study.systems.names.index(selection.best)
