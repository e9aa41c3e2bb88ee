"""What makes the numbers unsafe, and every guess about the axes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simacc._errors import Fix, Message
from simacc._report.analysis import Analysis
from simacc._report.cases import CaseKind, Variation
from simacc._report.estimates import Quantity, ResultArrays
from simacc._report.rendering import Block, Heading, Points
from simacc._report.sections.plots import ended_runs

MAX_CAUTIONS = 6


def section(found: Analysis) -> Iterator[Block]:
    messages = cautions(found)
    if len(messages) > MAX_CAUTIONS:
        hidden = len(messages) - MAX_CAUTIONS + 1
        messages[MAX_CAUTIONS - 1 :] = [f"There are {hidden} more cautions in the details."]
    if messages:
        yield Heading("Cautions")
        yield Points(messages, "cautions")


def cautions(found: Analysis) -> list[str]:
    origin = found.origin
    of_methods = [] if found.has_copies else found.estimates.messages
    messages = [
        *_guesses(found),
        *origin.warnings,
        *_copies(found),
        *_time_limits(found),
        *ended_runs(found),
        *_unsettled(found),
        *found.study.warnings,
        *_reversals(found),
        *_unreliable(found),
        *of_methods,
    ]
    return list(dict.fromkeys(map(str, messages)))


def _guesses(found: Analysis) -> Iterator[str]:
    study = found.study

    def names(kind: CaseKind) -> str:
        return found.names(i for i, case in enumerate(found.cases) if case.kind is kind)

    if study.is_summary:
        return
    if study.rows_are_assumed and not found.origin.has_stamps:
        rows = "--rep rows" if found.origin.is_command else ".rename_axis(index='rep')"
        yield (
            "The rows are not labelled, so they were read in order as the observations of one "
            f"run. If they are replications, use {rows}, or name their column with "
            f"{Fix('label', rep=...)}."
        )
    if study.factors_are_assumed:
        factors = [axis.title for axis in found.systems.factors]
        yield (
            f"The systems are taken to be the levels of {', '.join(map(repr, factors))}. Confirm "
            f"that with {Fix('report', over=factors)}, or keep them apart with "
            f"{Fix('report', over=[])}."
        )
    if averages := names(CaseKind.RUNNING_AVERAGE):
        yield (
            f"Read as running averages: {averages}. Such values are not individual observations, "
            "so only the last of each run is used."
        )
    if (totals := names(CaseKind.RUNNING_TOTAL)) and not found.options.final:
        yield (
            "Read as clocks or running totals, because they increase and never decrease: "
            f"{totals}. Only the last value of each run is used."
        )


def _copies(found: Analysis) -> Iterator[str]:
    if found.has_copies:
        yield (
            "The replications are copies: each gives exactly the same result, as it does with one "
            "seed for all. Unless the model is deterministic, its variation is unknown."
        )


def _time_limits(found: Analysis) -> Iterator[str]:
    if any(Message.of(message).code == "time_limit" for message in found.origin.warnings):
        return  # the reader has said so
    for i, limit in list(found.time_limits.items())[:1]:
        case, systems = found.cases[i], found.systems
        counts, totals = np.bincount(case.system, limit.stopped), np.bincount(case.system)
        worst = [s for s in np.argsort(-counts, kind="stable") if counts[s]]
        parts = [
            f"{counts[s]:.0f} of {totals[s]} runs" + f" of {systems.quoted(s)}" * (len(systems) > 1)
            for s in worst[:2]
        ]
        others = f", and {counts[worst[2:]].sum():.0f} other runs," * (len(worst) > 2)
        effect = (
            f"Their {case.title!r} is only a lower bound, so its mean is too low."
            if case.runs is None
            else "The other runs ended earlier, so means and final values refer to different times."
        )
        yield f"{' and '.join(parts)}{others} stopped at the limit of {limit.limit:g}. {effect}"


def _unsettled(found: Analysis) -> Iterator[str]:
    estimates = found.estimates
    unsettled = [i for i in found.ranked if estimates.is_unsettled[i]]
    withheld = " No system is named best." * any(i in found.comparisons.contests for i in unsettled)
    is_about_steady = estimates.is_steady | estimates.is_lone_transient
    if whole := [i for i in unsettled if not is_about_steady[i]]:
        yield (
            f"The means of {found.names(whole)} cover whole runs from their start. They are not "
            f"shown to be long-run means, and may rank systems differently.{withheld} If a run is "
            f"the period of interest, such as a day, say so with {Fix('report', terminating=True)}."
        )
    steady = [i for i in unsettled if is_about_steady[i]]
    withheld = " Do not quote the intervals with a ?." * any(estimates.is_steady[steady]) + withheld
    drifts = (estimates.steady["status"] == "not_stationary").any(axis=1)
    drifts |= estimates.in_transit.any(axis=1)
    if any(drifts[steady]):
        moving = np.flatnonzero(estimates.in_transit.any(axis=1))
        others = " So no other response of such a run counts as settled." * (
            not set(moving).issuperset(i for i in steady if drifts[i])
        )
        yield (
            f"No steady state was found in {found.names(moving)}: the mean drifts, or changes too "
            f"slowly for runs of this length.{others}{withheld}"
        )
    if short := [i for i in steady if not drifts[i]]:
        yield f"The runs are too short for the steady state of {found.names(short)}.{withheld}"


def _reversals(found: Analysis) -> Iterator[str]:
    """Two systems that are clearly in one order over whole runs, and in the other at the end."""
    estimates = found.estimates
    for i in found.ranked:
        if estimates.quantities[i] is Quantity.RUN_MEAN and estimates.final_values.filled[i].any():
            pairs = _above(estimates.across, i) & _above(estimates.final_values, i).T
            if pairs.any():
                high, low = (found.systems.quoted(s) for s in np.argwhere(pairs)[0])
                yield (
                    f"The final values of {found.cases[i].title!r} contradict its means: {high} is "
                    f"above {low} over whole runs, but below it at the end. To compare the final "
                    f"values, use {Fix('report', final=True)}."
                )
                return


def _above(result: ResultArrays, i: int) -> np.ndarray:
    return np.asarray(result["lower"][i, :, None] > result["upper"][i])


def _unreliable(found: Analysis) -> Iterator[str]:
    if found.has_copies or found.study.is_summary:
        return
    estimates, comparisons = found.estimates, found.comparisons
    rows = [i for i in found.ranked if not (estimates.is_steady[i] or i in found.in_question)]
    single = [i for i in rows if not found.cases[i].is_replicated]
    if single and not estimates.is_lone_transient[single].any():
        yield (
            f"One run gives one value of {found.names(single)}, so the variation between runs is "
            "unknown, and there is no confidence interval."
        )
    weak = found.means.has_unreliable
    if few := [i for i in rows if weak[i] and found.cases[i].is_replicated]:
        yield (
            f"Some intervals of {found.names(few)} are unreliable, because there are too few "
            "replications for data like this. The table marks them with ?. Do not quote them."
        )
    is_constant = (found.means["status"] == "constant").sum(axis=1) > 0
    targets = {**found.options.at_most, **found.options.at_least}
    has_target = {i for i, case in enumerate(found.cases) if case.option(targets) is not None}
    random = {i for i in found.ranked if found.variations[i] is Variation.RANDOM}
    flat = has_target.intersection(found.of_kind(Variation.CONSTANT)) | random
    if constant := [i for i in sorted(flat) if is_constant[i]]:
        yield (
            f"A system gives the same {found.names(constant)} in every run. A rare event that has "
            "not yet occurred looks the same."
        )
    if len(found.systems) == 1:
        return
    results = [comparisons.changes, comparisons.versus_best, comparisons.effects]
    doubtful = np.logical_or.reduce([r.has_unreliable for r in results if r is not None])
    if open_ := [i for i in found.ranked if doubtful[i] and not (weak[i] or is_constant[i])]:
        yield (
            f"Some comparisons on {found.names(open_)} need more replications, and are left out of "
            "the findings."
        )
    settled = [i for i in found.ranked if estimates.is_steady[i] and not weak[i]]
    if unfit := [i for i in settled if i not in estimates.samples]:
        yield (
            f"The systems are not compared on {found.names(unfit)}. That needs replications, or "
            "longer runs."
        )
