"""The one table of responses by systems, and a line for each kind of response that it omits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from simacc._apply.table import format_interval, last_digits
from simacc._errors import listing, plural
from simacc._report.analysis import MAX_ROWS, Analysis
from simacc._report.cases import Variation
from simacc._report.estimates import Quantity
from simacc._report.formatting import signed_change
from simacc._report.rendering import Block, Cell, Heading, Paragraph, Table

_MAX_COLUMNS = 8  # with more systems, each gets a row
_TRANSPOSED_COLUMNS = 4
_MAX_SYSTEM_ROWS = 30
_MAX_GROUPS = 4
_MEMBERS = 3  # of a group
_CAPTIONS = {
    Quantity.RUN_VALUE: "{}s across replications",
    Quantity.RUN_MEAN: "{}s over whole runs",
    Quantity.FINAL_VALUE: "{}s of the final values",
    Quantity.STEADY_STATE: "steady-state {}s",
}


def section(found: Analysis) -> Iterator[Block]:
    is_narrow = len(found.ranked) <= _TRANSPOSED_COLUMNS
    is_transposed = len(found.systems) > (_TRANSPOSED_COLUMNS if is_narrow else _MAX_COLUMNS)
    cases = found.ranked[: _TRANSPOSED_COLUMNS if is_transposed else MAX_ROWS]
    for own in found.groups.values():  # a line below the table gives the range of the others
        surplus = [i for i in cases if i in own][_MEMBERS:]
        cases = [i for i in cases if i not in surplus]
    systems = shown_systems(found)
    yield Heading("Results")
    if cases:
        columns = [_cells(found, i, systems) for i in cases]
        is_mixed = len({found.estimates.quantities[i] for i in cases}) > 1
        titles = [_title(found, i, is_mixed) for i in cases]
        names = [found.systems.names[s] or found.options.statistic for s in systems]
        yield Paragraph(" ".join(_legend(found, cases, columns, is_mixed)), is_note=True)
        if is_transposed:
            rows = [[Cell(name), *cells] for name, *cells in zip(names, *columns, strict=True)]
            yield Table(["system", *titles], rows)
        else:
            if _has_final_values(found, cases):
                names, titles = [*names, "last value"], [found.cases[i].heading for i in cases]
                columns = [
                    [Cell("") if case.is_running else cell, Cell(f"{case.last[0]:z.6g}")]
                    for case, (cell,) in zip((found.cases[i] for i in cases), columns, strict=True)
                ]
            rows = [[Cell(title), *cells] for title, cells in zip(titles, columns, strict=True)]
            yield Table(["response", *names], rows)
    if omissions := " ".join(_omissions(found, cases, systems)):
        yield Paragraph(omissions, is_note=True)


def _has_final_values(found: Analysis, cases: list[int]) -> bool:
    """One run that has no interval is described by its end as well."""
    is_plain = np.isnan(found.means["half_width"][cases]).all() and len(found.systems) == 1
    has_series = any(i in found.estimates.series for i in cases)
    return bool(is_plain and has_series and found.usual_reps == 1)


def shown_systems(found: Analysis) -> list[int]:
    """The baseline first. Of many, those with the lowest and highest mean on the first response."""
    count, baseline = len(found.systems), found.comparisons.baseline
    systems = list(range(count))
    if count > _MAX_SYSTEM_ROWS:
        means = found.means["estimate"][found.ranked[0] if found.ranked else 0]
        order = np.argsort(means, kind="stable")[: np.count_nonzero(~np.isnan(means))].tolist()
        systems = list(dict.fromkeys(order[: MAX_ROWS // 2] + order[-MAX_ROWS // 2 :]))
    elif found.systems.numeric_factor is not None:
        return systems
    return systems if baseline is None else [baseline, *(s for s in systems if s != baseline)]


def _title(found: Analysis, i: int, with_quantity: bool) -> str:
    quantity = found.estimates.quantities[i]
    is_named = with_quantity and quantity is not Quantity.RUN_VALUE
    return found.cases[i].heading + f", {quantity.value}" * is_named


def _cells(found: Analysis, i: int, systems: list[int]) -> list[Cell]:
    means, changes, best = found.means, found.comparisons.changes, found.best(i)
    estimate, lower, upper = (means[f][i, systems] for f in ("estimate", "lower", "upper"))
    unreliable = means.is_unreliable[i, systems] & ~(np.isnan(lower) & np.isnan(upper))
    cells = []
    for k, (system, last) in enumerate(zip(systems, last_digits(lower, upper), strict=True)):
        text = format_interval(estimate[k], lower[k], upper[k], last=last) or "-"
        below = ["best"] * (system == best)
        if found.changed[i, system]:
            change = (changes[f][i, system] for f in ("estimate", "lower", "upper"))
            below.append(signed_change(*change, percent=bool(found.comparisons.is_relative[i])))
        cells.append(
            Cell(text + "?" * bool(unreliable[k]), ", ".join(below), unreliable[k], system == best)
        )
    return cells


def _legend(
    found: Analysis, cases: list[int], columns: list[list[Cell]], is_mixed: bool
) -> Iterator[str]:
    statistic = found.options.statistic
    if np.isnan(found.means["half_width"][cases]).all():
        has_means = any(i in found.estimates.series for i in cases)
        if found.study.is_summary:
            yield "The values in the table" + ", averaged over its rows" * has_means + "."
        elif found.options.p is not None and (has_means or found.usual_reps > 1):
            yield f"The {statistic}s in the data, which is too little for confidence intervals."
        elif has_means or not found.in_question:
            yield "The values of single runs" + ", averaged from start to end" * has_means + "."
        if found.in_question:
            yield "A dash stands for no estimate."
    else:
        form = "{}s" if is_mixed else _CAPTIONS[found.estimates.quantities[cases[0]]]
        caption = form.format(statistic).capitalize()
        yield f"{caption}, each with its own {found.options.level} confidence interval."
    if found.changed[cases].any():
        baseline = found.systems.quoted(found.comparisons.baseline or 0)
        yield f"Below a {statistic} is its change from {baseline}, where the data shows one."
    if any(cell.is_unreliable for cells in columns for cell in cells):
        yield "A ? marks an unreliable interval."


def _omissions(found: Analysis, cases: list[int], systems: list[int]) -> Iterator[str]:
    if len(systems) < len(found.systems) and cases:
        yield (
            f"Of the {len(found.systems):,} systems, the table has those with the lowest and the "
            f"highest {found.options.statistic} of {found.names(cases[:1])}."
        )
    hidden = set(found.ranked) - set(cases)
    groups = [(stem, own) for stem, own in found.groups.items() if hidden.intersection(own)]
    for stem, own in groups[:_MAX_GROUPS]:
        means = found.means["estimate"][own]
        hidden -= set(own)
        yield (
            f"{stem!r} stands for {len(own):,} responses, from {np.nanmin(means):.4g} to "
            f"{np.nanmax(means):.4g}."
        )
    if hidden:
        names = found.names((i for i in found.ranked if i in hidden), 5)
        yield f"Only in the details: {plural(len(hidden), 'response')}, namely {names}."
    lines = {
        Variation.CONSTANT: "Constant",
        Variation.INPUT: "No finding, as they seem to be sampled inputs",
        Variation.SHARED: "The same in every system",
        Variation.FIXED: "The same in every replication of a system",
    }
    for variation, start in lines.items():
        if own := [i for i in found.of_kind(variation) if i not in cases]:
            yield f"{start}: {listing([_with_range(found, i) for i in own[:4]], len(own))}."
    if found.originals:
        pairs = [f"{found.names([i])} = {found.names([j])}" for i, j in found.originals.items()]
        yield f"Duplicates: {listing(pairs, most=2)}."


def _with_range(found: Analysis, i: int) -> str:
    means = found.means["estimate"][i]
    low, high = (f"{value:.5g}" for value in (np.nanmin(means), np.nanmax(means)))
    return f"{found.names([i])} ({low if low == high else f'{low} to {high}'})"
