"""What to run next."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simacc._errors import Fix
from simacc._report.analysis import Analysis
from simacc._report.cases import CaseKind, Variation
from simacc._report.comparisons import FIRST_STAGE
from simacc._report.estimates import BATCHES
from simacc._report.formatting import roughly
from simacc._report.rendering import Block, Heading, Points
from simacc._report.sections.findings import MAX_FINDINGS
from simacc._stats.core.types import Floats, Mask
from simacc._stats.replications import MIN_REPLICATIONS

_MAX_STEPS = 4


def section(found: Analysis) -> Iterator[Block]:
    yield Heading("What to run next")
    if found.has_copies:
        yield Points(["Give each replication its own seed, and run the study again."])
        return
    if found.study.is_summary:
        yield Points(["Save the runs behind this table, with a row for each, and report on those."])
        return
    steps = [*_fixes(found), *_lone_transients(found), *_decisions(found), *_precision(found)]
    if found.in_question:
        steps.insert(
            0, f"Repeat the analysis of {found.names(found.in_question)} as the cautions say."
        )
    steps = steps or list(_doubts(found))
    if not steps:
        is_flat = bool(found.of_kind(Variation.CONSTANT))
        has_zeros = any(_is_near_zero(found, i).any() for i in found.ranked)
        steps = [
            f"Nothing more is needed to estimate each {found.options.statistic}"
            f"{' that is clear of 0' * has_zeros} to "
            f"within {_target(found)}"
            f"{', unless a constant response hides a rare event' * is_flat}."
        ]
    yield Points([*steps, *_direction(found)][:_MAX_STEPS])


def _doubts(found: Analysis) -> Iterator[str]:
    """For unreliable results that no other step would mend."""
    comparisons, rows = found.comparisons, found.ranked
    results = (found.means, comparisons.changes, comparisons.versus_best)
    doubtful = np.logical_or.reduce([result.is_unreliable[rows] for result in results])
    never_varied = (
        (found.means["status"][rows] == "constant") & doubtful.any(axis=1)[:, None]
    ).any(axis=0)
    if never_varied.any():
        yield (
            f"Check that the replications of {found.systems.listed(np.flatnonzero(never_varied))} "
            "have different seeds. If they do, run more, in case an event has not occurred yet."
        )
    elif doubtful.any():
        which = f" of {found.systems.listed(np.flatnonzero(doubtful.any(axis=0)))}"
        yield f"Run more replications{which * (len(found.systems) > 1)}."


def _target(found: Analysis) -> str:
    return f"{100 * found.options.rel_precision:g}%"


def _fixes(found: Analysis) -> Iterator[str]:
    estimates, cases = found.estimates, found.cases
    if found.time_limits:
        yield "Raise the time limit until nearly all runs end by themselves."
    single = [i for i in found.ranked if not (cases[i].is_replicated or estimates.is_steady[i])]
    if 1 < found.usual_reps < MIN_REPLICATIONS and len(found.systems) > 1:
        yield (
            f"To compare the systems, run at least {MIN_REPLICATIONS} replications of each, or "
            f"{FIRST_STAGE} if results are skewed."
        )
    if single and not estimates.is_lone_transient.any():
        raw = any(cases[i].kind is CaseKind.RUNNING_AVERAGE for i in single)
        yield (
            f"Run {FIRST_STAGE} or more replications with different seeds"
            f"{', or log the raw values behind a running average' * raw}."
        )
    steady = estimates.steady
    drifts = estimates.in_transit.any(axis=1) & estimates.is_steady
    whole = [i for i in found.ranked if estimates.is_unsettled[i] and not estimates.is_steady[i]]
    whole = [i for i in whole if cases[i].is_replicated]
    if drifting := [i for i in found.ranked if drifts[i]]:
        yield (
            f"To estimate the steady state of {found.names(drifting)}, check that the system is "
            "stable, and run it several times as long."
        )
    if steady.is_unreliable[whole].any():
        yield "If the study is about the long run, make each run several times as long."
    elif whole:
        counted = [i for i in whole if estimates.series[i].batch_duration is None]
        warmup = int(np.nanmax(steady["warmup"][counted or whole]))
        how = f"with {Fix('report', warmup=warmup)}" if counted else "in the simulator"
        yield f"If the study is about the long run, delete the warm-up period {how}."


def _lone_transients(found: Analysis) -> Iterator[str]:
    estimates = found.estimates
    if not (lone := [i for i in found.ranked if estimates.is_lone_transient[i]]):
        return
    yield (
        f"If a run is the period of interest, run {FIRST_STAGE} or more replications with "
        f"different seeds. Then use {Fix('report', terminating=True)} for means over whole "
        f"runs, or {Fix('report', final=True)} for last values."
    )
    runs = [run for i in lone for run in found.cases[i].runs or ()]
    idle = min(int((run != run[0]).argmax()) or len(run) for run in runs)
    steady = estimates.steady
    needed = steady["n_needed"][lone[0]][steady["status"][lone[0]] == "too_short"]
    sees_all = all(case.has_series for case in found.cases)
    if sees_all and len(runs[0]) / 10 < idle < min(map(len, runs)) - BATCHES:
        yield (
            f"Nothing changes in the first {idle:,} observations. If the study is about the time "
            f"after them, use {Fix('report', warmup=found.options.warmup + idle)}."
        )
    elif estimates.in_transit.any() or not np.isfinite(needed).any():
        yield (
            "If the study is about the long run, check that the system is stable, run it several "
            f"times as long, and delete its start with {Fix('report', warmup=...)}."
        )
    else:
        yield (
            f"To estimate the steady-state mean of {found.names(lone[:1])} to within "
            f"{_target(found)}, run about {roughly(np.nanmax(needed))} observations per run."
        )


def _decisions(found: Analysis) -> Iterator[str]:
    contests = found.comparisons.contests
    undecided = (t for t in found.comparisons.targets.values() if "undecided" in set(t["verdict"]))
    if (targets := next(undecided, None)) is not None:
        open_ = targets["verdict"] == "undecided"
        needed = targets["n_needed"][open_ & (targets["n_needed"] > targets["n"])]
        if len(needed) and not any(case.is_replicated for case in found.cases):
            growth = roughly(needed.max() / BATCHES)
            yield f"To decide on the targets, run about {growth} times as long."
        elif not len(needed):
            yield "To decide on the targets, run more or longer replications."
        else:
            which = f" of {found.systems.listed(np.flatnonzero(open_), 3)}" * (len(targets) > 1)
            count = roughly(needed.max())
            yield f"To decide on the targets, run about {count} replications{which}."
    open_cases = [
        i
        for i in found.leading(MAX_FINDINGS)
        if i in contests
        and found.best(i) is None
        and len(contests[i].candidates) > 1
        and not found.unsafe[i]
        and found.variations[i] is Variation.RANDOM
    ]
    if not open_cases:
        return
    contest, name = contests[open_cases[0]], found.names(open_cases[:1])
    if contest.delta is None:
        yield (
            f"To choose a system on {name}, run more replications of "
            f"{found.systems.listed(contest.candidates)}, or give the smallest difference "
            f"that matters as {Fix('report', delta=...)}."
        )
    elif found.options.p is not None:
        left_in = found.systems.listed(contest.candidates)
        yield f"To choose a system on {name}, run more replications of {left_in}."
    elif contest.selection is None:
        yield f"To select on {name}, first run at least {FIRST_STAGE} replications of every system."
    elif not contest.selection.decided:
        table = contest.selection.table
        left = [found.systems.names.index(label) for label in contest.selection.survivors]
        yield (
            f"To finish the selection on {name}, add about {roughly(table['n_more'].max())} "
            f"replications of {found.systems.listed(left)}, in steps, and report again."
        )


def _precision(found: Analysis) -> Iterator[str]:
    """The plan of `ci` for the first response that lacks precision."""
    means, is_steady = found.means, found.estimates.is_steady
    plans: dict[bool, dict[int, Floats]] = {False: {}, True: {}}
    for i in found.ranked:
        runs = np.maximum(np.bincount(found.cases[i].system, minlength=len(found.systems)), 1)
        scale = runs if is_steady[i] else 1
        needed, have = means["n_needed"][i] / scale, means["n"][i] / scale + means["warmup"][i]
        lacking = np.isin(means["status"][i], ["ok", "too_short"]) & (needed > have + 0.5)
        lacking &= ~_is_near_zero(found, i)
        if lacking.any():
            plans[bool(is_steady[i])][i] = np.where(lacking, needed, 0)
    for per_run, plan in plans.items():
        if plan:
            first = next(i for i in [*found.leading(MAX_FINDINGS), *plan] if i in plan)
            needed, systems = plan[first], found.systems
            short = np.argsort(-needed, kind="stable")[: np.count_nonzero(needed)]
            unit = "observations per run" if per_run else "replications"
            if len(short) < len(systems):
                unit += f" of {systems.listed(short, 3)}; the other systems have enough"
            elif len(systems) > 1:
                unit += " of each system"
            amount = "about" if needed[short].min() > needed.max() / 2 else "up to"
            others = " The details give each number." * (len(plan) > 1 or amount == "up to")
            but = ", except where it is near 0" * bool(_is_near_zero(found, first).any())
            yield (
                f"To estimate the {found.options.statistic} of {found.names([first])} to within "
                f"{_target(found)}{but}, run {amount} {roughly(needed.max())} {unit}.{others}"
            )


def _is_near_zero(found: Analysis, i: int) -> Mask:
    """Means that may be 0 or are tiny beside others, for which a relative precision is no aim."""
    means, sizes = found.means, np.abs(found.means["estimate"][i])
    may_be_zero = (means["status"][i] == "ok") & (means["lower"][i] <= 0) & (means["upper"][i] >= 0)
    if may_be_zero.any():  # values of one sign have a mean of that sign, whatever the limits say
        parts = found.cases[i].runs or [found.cases[i].last]
        may_be_zero &= any((own < 0).any() for own in parts) == any(
            (own > 0).any() for own in parts
        )
    return np.asarray(may_be_zero | (sizes < np.fmax.reduce(sizes) / 10))


def _direction(found: Analysis) -> Iterator[str]:
    if not found.options.minimize and found.differences.any():
        title = found.cases[found.ranked[0]].response
        how = f"report(minimize={{{title!r}: True}})"
        if found.origin.is_command:
            how = "--minimize NAME or --maximize NAME"
        yield f"To have the best system named, say which way is better, as in {how}."
