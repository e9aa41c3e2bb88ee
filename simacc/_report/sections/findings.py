"""The title, and the findings in plain sentences."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from simacc._errors import Fix, listing, plural
from simacc._report.analysis import Analysis, least_size
from simacc._report.cases import Variation
from simacc._report.estimates import Quantity
from simacc._report.formatting import (
    interval_parts,
    rounded_alike,
    size_of_change,
    span,
    with_commas,
)
from simacc._report.rendering import Block, Heading, Paragraph, Points
from simacc._report.sections import cheapest, spread
from simacc._report.systems import level_text
from simacc._stats.core.types import Ints
from simacc._stats.replications import MIN_REPLICATIONS

MAX_FINDINGS = 5
_LIMITS = ("estimate", "lower", "upper")
_NOTABLE = 0.05  # a smaller change in the opposite direction is left to the table
_QUALIFIERS = {
    Quantity.RUN_VALUE: "",
    Quantity.RUN_MEAN: " over whole runs",
    Quantity.FINAL_VALUE: " at the end of a run",
    Quantity.STEADY_STATE: " in the steady state",
}


def title(found: Analysis) -> str:
    source = found.origin.source
    return found.options.title or (
        f"Simulation results: {source}" if source else "Simulation results"
    )


def section(found: Analysis) -> Iterator[Block]:
    yield Heading(title(found), 0)
    yield Paragraph(" ".join(_design(found)), is_note=True)
    yield Heading("Findings")
    has_runs = not (found.has_copies or found.study.is_summary)
    shares = list(islice(found.outcomes.sentences(), 2 * has_runs))
    findings = [*islice(_findings(found), MAX_FINDINGS - len(shares)), *shares]
    if found.in_question and len(found.in_question) == len(found.ranked):
        findings = ["There is no finding until the cautions below are settled."]
    yield Points(findings, "findings")


def _design(found: Analysis) -> Iterator[str]:
    systems, options, baseline = found.systems, found.options, found.comparisons.baseline
    reps = span(n for case in found.cases for n in (case.n_reps.min(), case.n_reps.max()))
    runs = "one run" if reps == "1" else f"{reps} replications"
    runs = "a summary" if found.study.is_summary else runs
    responses = plural(len(found.cases), "response")
    if len(systems) == 1:
        yield f"One system, {runs}, {responses}."
    else:
        factors = ", ".join(str(axis.title) for axis in systems.factors if axis.role != "system")
        which = f" (by {factors})" * bool(factors)
        yield f"{len(systems):,} systems{which}, {runs} of each, {responses}."
    if baseline is not None and found.comparisons.changes.filled.any():
        is_guess = options.baseline is None and systems.named_as_baseline() is None
        first = ", the first system" * (baseline == 0)
        guess = f"{first}; name another with {Fix('report', baseline=...)}"
        yield f"The baseline is {systems.quoted(baseline)}{guess * is_guess}."
    if options.warmup:
        yield f"The first {options.warmup:,} observations of each run are deleted."
    if found.means.is_ok.any():
        yield f"Ranges in brackets are {options.level} confidence intervals."
        if found.changed.any() or found.comparisons.contests or found.comparisons.effects:
            yield "Those of comparisons allow for how many were made."


def _findings(found: Analysis) -> Iterator[str]:
    if found.has_copies:
        yield "Nothing can be concluded, because the replications are copies of one run."
        return
    if found.study.is_summary:
        yield (
            "The table seems to be a summary already. Its values are shown as they stand: "
            "intervals and comparisons need the runs behind them."
        )
        return
    for place, table in found.comparisons.targets.items():
        yield from cheapest.sentences(found, place)
        yield _targets(found, place, table)
    leading = found.leading(MAX_FINDINGS)
    if len(found.systems) == 1:
        means = [_mean(found, i) for i in leading]
        shapes = [
            spread.sentence(found, i, is_named=bool(text))
            for i, text in zip(leading, means, strict=True)
        ]
        yield from [] if any(means) else [_no_mean(found)]
        yield from filter(None, map(str.strip, map(" ".join, zip(means, shapes, strict=True))))
        return
    for i in leading:
        text = " ".join(filter(None, _comparison(found, i)))
        if text := f"{text} {spread.sentence(found, i, is_named=bool(text))}".strip():
            yield text
    if not found.differences.any() and not any(found.best(i) is not None for i in leading):
        yield _no_difference(found)


def _name(found: Analysis, i: int) -> str:
    """A response, and which quantity of it is meant."""
    return repr(found.cases[i].title) + _QUALIFIERS[found.estimates.quantities[i]]


def _compared(found: Analysis, i: int, article: str = "the ") -> str:
    """The same, as what systems are compared on. A mean goes without saying."""
    options = found.options
    return f"{article}{options.statistic} of " * (options.p is not None) + _name(found, i)


def _level(found: Analysis, i: int, system: int) -> str:
    parts = [*map(with_commas, interval_parts(*(found.means[f][i, system] for f in _LIMITS)))]
    text = f"{parts[0]} {found.cases[i].unit}".rstrip()
    return f"{text} ({parts[1]} to {parts[2]})" if found.means.is_ok[i, system] else text


def _mean(found: Analysis, i: int) -> str:
    if not found.means.is_ok[i, 0]:
        return ""
    warmup, n, effective = (found.means[f][i, 0] for f in ("warmup", "n", "n_effective"))
    # Rows that nothing orders, and that show no order, may as well be the agents at one moment.
    is_unordered = found.study.rows_are_assumed and not warmup and 2 * effective > n
    name = repr(found.cases[i].title) if is_unordered else _name(found, i)
    text = f"The {found.options.statistic} of {name} is {_level(found, i, 0)}"
    if warmup > 0:
        duration, stamps = found.estimates.series[i].batch_duration, found.cases[i].stamps
        length = f"{warmup:,.0f} observations"
        if duration is not None and stamps:
            unit = "seconds" if stamps[0].dtype.kind in "mM" else "time units"
            length = f"{float(f'{warmup * duration[0]:.3g}'):,.10g} {unit}"
        text += f", after a warm-up period of {length}"
    return text + "."


def _no_mean(found: Analysis) -> str:
    if not found.ranked:
        return "No response varies, so there is nothing to estimate."
    if found.estimates.is_lone_transient.any():
        return (
            "The run is not shown to be in a steady state, so it is not enough for a reliable "
            "confidence interval. The table has the figures of this one run."
        )
    return "The data is not enough for a reliable confidence interval. The table has the values."


def _no_difference(found: Analysis) -> str:
    comparisons = found.comparisons
    if not found.of_kind(Variation.RANDOM):
        return "No response differs between the systems by more than their settings."
    results = [r for r in (comparisons.changes, comparisons.effects) if r is not None]
    unsafe = (found.estimates.is_steady & found.estimates.is_unsettled)[:, None]
    # If most comparisons are unreliable, the few others do not show that systems are alike.
    if all((r.is_ok & ~unsafe).sum() <= r.is_unreliable.sum() for r in results):
        text, reps = "The data is not enough to compare the systems", found.usual_reps
        if found.estimates.is_lone_transient.any():
            text += ": each has one run, which is not shown to be in a steady state"
        elif 1 < reps < MIN_REPLICATIONS:
            text += f": that takes at least {MIN_REPLICATIONS} replications of each, not {reps}"
        return f"{text}. The table has their values."
    changes, baseline = comparisons.changes, comparisons.baseline
    assert baseline is not None
    text = f"No system is shown to differ from {found.systems.quoted(baseline)}"
    if fixed := found.of_kind(Variation.FIXED):
        text += f", except in {found.names(fixed)}, where every run of a system gives one value"
    text += "."
    i = found.ranked[0]
    if changes.filled[i].any() and changes.is_ok[i, changes.filled[i]].all():
        largest = np.nanmax(np.abs([changes["lower"][i], changes["upper"][i]]))
        size = (
            f"{float(f'{100 * largest:.2g}'):g}%"
            if comparisons.is_relative[i]
            else f"{largest:.3g}"
        )
        text += f" A change of up to {size} in {_compared(found, i)} is not ruled out."
    return text


def _comparison(found: Analysis, i: int) -> Iterator[str]:
    best = found.best(i)
    contest = _contest(found, i, best)
    yield contest
    subject = "it" if contest else _compared(found, i)
    is_stated = found.options.baseline is not None
    effects = "" if found.comparisons.effects is None else _effects(found, i, subject)
    has_change = found.changed[i].any() and (best is None or found.changed[i, best])
    yield _change(found, i, subject, best) if has_change and (is_stated or not effects) else effects
    constant = np.flatnonzero((found.means["status"][i] == "constant") & (found.means["n"][i] > 1))
    if len(constant) and found.variations[i] is Variation.RANDOM:
        values = found.means["estimate"][i, constant]
        alike = found.systems.listed(constant[values == values[0]], 3)
        yield f"{_name(found, i)} was {values[0]:.5g} in every run of {alike}."


def _contest(found: Analysis, i: int, best: int | None) -> str:
    contest, systems = found.comparisons.contests.get(i), found.systems
    if contest is None or found.unsafe[i] or not contest.is_reliable or not contest.candidates:
        return ""
    extreme = f"the {'lowest' if contest.minimize else 'highest'} {_compared(found, i, '')}"
    among = " of the systems that meet the targets" * (
        found.cases[i].place in found.comparisons.targets
    )
    if best is None:
        if len(contest.candidates) == 1:
            return ""
        if found.variations[i] is Variation.FIXED and not among:
            return f"{systems.listed(contest.candidates)} tie for {extreme}."
        count = len(contest.candidates)
        which = systems.listed(contest.candidates) if count <= 4 else f"{count:,} systems"
        return f"The data does not show which of {which} has {extreme}{among}."
    level = _level(found, i, best)
    if len(contest.candidates) > 1:
        return f"{systems.quoted(best)} is within {contest.delta:g} of {extreme}{among}: {level}."
    return f"{systems.quoted(best)} has {extreme}{among}: {level}."


def _change(found: Analysis, i: int, subject: str, best: int | None) -> str:
    changes, baseline = found.comparisons.changes, found.comparisons.baseline
    assert baseline is not None
    sizes = np.where(found.changed[i], found.change_sizes[i], -1)
    is_lower = changes["estimate"][i] < 0
    contest = found.comparisons.contests.get(i)
    better = np.where(is_lower == contest.minimize, sizes, -1) if contest else sizes
    first = best if best is not None else int((better if better.max() > 0 else sizes).argmax())

    def size(system: int) -> str:
        values = (changes[f][i, system] for f in _LIMITS)
        return size_of_change(*values, percent=bool(found.comparisons.is_relative[i]))

    def verb(system: int) -> str:
        return "lowers" if is_lower[system] else "raises"

    quoted = found.systems.quoted
    if best is not None:
        return f"That is {size(best)} {'below' if is_lower[best] else 'above'} {quoted(baseline)}."
    before, after = rounded_alike(*(found.means[f][i, [baseline, first]].tolist() for f in _LIMITS))
    levels = f"from {with_commas(before)} to {with_commas(after)} {found.cases[i].unit}".rstrip()
    text = f"{quoted(first)} {verb(first)} {subject} by {size(first)}, {levels}"
    estimate, lower, upper = (found.means[f][i] for f in _LIMITS)
    is_close = (estimate >= lower[first]) & (estimate <= upper[first])
    is_close &= (estimate[first] >= lower) & (estimate[first] <= upper)
    if len(alike := np.setdiff1d(np.flatnonzero(is_close & found.changed[i]), first)):
        text += f" ({found.systems.listed(alike, 2)}: about the same)"
    opposite = np.where(is_lower != is_lower[first], sizes, -1)
    if opposite.max() > min(_NOTABLE, sizes[first] / 2):
        other = int(opposite.argmax())
        text += f"; {quoted(other)} {verb(other)} it by {size(other)}"
    return text + "."


def _effects(found: Analysis, i: int, subject: str) -> str:
    effects = found.comparisons.effects
    assert effects is not None
    is_main = effects["levels"][i] != ""
    sizes = np.where(found.has_effect[i], least_size(effects)[i], 0)
    if _turns(found, i):
        return ""  # the first and last levels would misdescribe it
    parts: list[str] = []
    for term in np.argsort(-sizes * is_main, kind="stable")[:2]:
        if sizes[term] and is_main[term]:
            estimate, lower, upper = (effects[f][i, term] for f in _LIMITS)
            parts.append(
                f"{effects.columns[term]} from {effects['levels'][i, term]} "
                f"{'lowers' if estimate < 0 else 'raises'} {'it' if parts else subject} by "
                f"{size_of_change(estimate, lower, upper, percent=False)}"
            )
    text = f"On average, changing {'; changing '.join(parts)}." if parts else ""
    if (sizes * ~is_main).any():
        factors = str(effects.columns[(sizes * ~is_main).argmax()]).replace(":", " depends on ", 1)
        text += (
            f" The effect of {factors}." if parts else f"For {subject}, the effect of {factors}."
        )
    return text


def _turns(found: Analysis, i: int) -> bool:
    """Whether an important factor does far more between its levels than from its first to last."""
    means, spans = found.means["estimate"][i], []
    for codes in found.systems.designs.codes:
        by_level = pd.Series(means).groupby(codes).mean().to_numpy()
        spans.append((np.ptp(by_level), abs(by_level[-1] - by_level[0])))
    largest = max(whole for whole, _ in spans)
    return any(whole > max(1.5 * ends, largest / 2) for whole, ends in spans)


def _targets(found: Analysis, place: tuple[Hashable, ...], targets: Any) -> str:
    systems, options = found.systems, found.options
    limits = [
        (i, word, target)
        for i, case in enumerate(found.cases)
        for word, own in (("at most", options.at_most), ("at least", options.at_least))
        if case.place == place and (target := case.option(own)) is not None
    ]
    kind = f"a {options.statistic}" + " for" * (options.p is not None)
    wanted = [f"{kind} {_name(found, i)} of {word} {level_text(x)}" for i, word, x in limits]
    aim = f"the target{'s' * (len(wanted) > 1)}: {listing(wanted, most=3, sep=' and ')}"
    yes, no, open_ = (np.flatnonzero(targets["verdict"] == v) for v in ("yes", "no", "undecided"))
    single_runs = _single_runs(found, yes, *limits[0]) if len(limits) == 1 else ""
    if len(systems) == 1:
        if len(open_):
            return f"The data does not show whether the system meets {aim}."
        return f"The system {'meets' if len(yes) else 'misses'} {aim}.{single_runs}"
    if len(no) == len(systems):
        return f"No system meets {aim}."
    text = f"No system is shown to meet {aim}"
    if len(yes):
        text = f"{systems.listed(yes)} meet{'s' * (len(yes) == 1)} {aim}"
    if len(open_):
        text += f". {systems.listed(open_, 3)} {'is' if len(open_) == 1 else 'are'} undecided"
    if len(no):
        text += f". {plural(len(no), 'system')} {'misses' if len(no) == 1 else 'miss'}"
        text += " them" if len(wanted) > 1 else " it"
    return f"{text}.{single_runs}"


def _single_runs(found: Analysis, passed: Ints, i: int, word: str, target: Any) -> str:
    """A mean can meet a deadline that many runs miss."""
    case, sample = found.cases[i], found.estimates.samples.get(i)
    if not len(passed) or sample is None or found.estimates.is_steady[i] or found.options.p:
        return ""
    excess = (sample.values - case.in_own_units("target", target)) * (-1) ** (word == "at least")
    shares = pd.Series(excess > 0).groupby(sample.system).mean()[passed]
    if shares.max() < _NOTABLE or np.isin(sample.values, (0, 1)).all():
        return ""
    whose = f" of {found.systems.quoted(passed[shares.argmax()])}" * (len(found.systems) > 1)
    side = "above" if word == "at most" else "below"
    return f" Still, {shares.max():.0%} of the runs{whose} were {side} {level_text(target)}."
