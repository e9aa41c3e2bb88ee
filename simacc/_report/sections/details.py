"""The folded sections: every table, how the data was read, and the methods."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from simacc._apply.core.fields import in_words
from simacc._errors import plural
from simacc._report.analysis import Analysis
from simacc._report.cases import CaseKind
from simacc._report.estimates import BATCHES
from simacc._report.formatting import list_names, span
from simacc._report.rendering import Block, Cell, Folded, Paragraph, Points, Table
from simacc._report.sections.cautions import MAX_CAUTIONS, cautions

_MAX_ROWS = 500
_MAX_CAUTIONS = 50
_TABLES = {
    "means": (
        "All means",
        "The intervals allow for skewness. The usual symmetric half-width, which simulators "
        "print, is in the column 'student half width'.",
    ),
    "changes": (
        "Changes from the baseline",
        "A relative change is a fraction of the baseline's mean. A row is significant if its "
        "interval is reliable and excludes 0.",
    ),
    "best": (
        "Comparisons with the best",
        "Each mean minus the best of the others, by Hsu's method. Its intervals always include 0.",
    ),
    "selection": (
        "Selection",
        "An anytime-valid selection, so you may add replications and report again.",
    ),
    "effects": (
        "Effects of the factors",
        "The mean at a factor's last level minus that at its first. The share is a term's part of "
        "the variation among the systems' means. The unexplained share is what all terms leave.",
    ),
    "targets": ("Targets", "Whether each system's means meet all targets."),
    "shares": (
        "Shares of the outcomes",
        "The share of the runs, each with its own exact interval.",
    ),
    "whole_runs": (
        "Means over whole runs",
        "Each run gives its mean, including any warm-up period.",
    ),
    "final_values": ("Final values", "Each run gives its last value."),
    "steady_state": (
        "Steady state and warm-up",
        "The mean after the warm-up period, which is counted in observations per run or, for a "
        "time-persistent variable, in equal stretches of time.",
    ),
}
_OF_QUANTILES = {
    "means": ("All quantiles", "The limits are values of the sample."),
    "changes": (_TABLES["changes"][0], _TABLES["changes"][1].replace("mean", "quantile")),
    "best": ("Comparisons with the best", "Each quantile minus that of the system that leads."),
    "targets": ("Targets", "Whether each system's quantiles meet all targets."),
}


def section(found: Analysis, tables: dict[str, pd.DataFrame]) -> Iterator[Block]:
    if len(messages := cautions(found)) > MAX_CAUTIONS:
        more = messages[MAX_CAUTIONS - 1 :]
        if len(more) > _MAX_CAUTIONS:
            more[_MAX_CAUTIONS:] = [f"And {len(more) - _MAX_CAUTIONS:,} more."]
        yield Folded("More cautions", [Points(more, "cautions")])
    for name, (title, note) in (_TABLES | (_OF_QUANTILES if found.options.p else {})).items():
        if name in tables:
            if len(tables[name]) > _MAX_ROWS:
                where = "--csv" if found.origin.is_command else "Report.tables"
                total = len(tables[name])
                note += f" These are the first {_MAX_ROWS} of {total:,} rows; {where} has all."
            yield Folded(title, [Paragraph(note, is_note=True), table_of(tables[name][:_MAX_ROWS])])
    facts = [*dict.fromkeys([*found.origin.facts, *found.study.explanation]), *_structure(found)]
    yield Folded("How the data was read", [Points(facts)])
    yield Folded("Methods", [Points(list(_methods(found)))])


def table_of(frame: pd.DataFrame) -> Table:
    keys = [level for level in frame.index.names if level is not None]
    flat = [frame.index.get_level_values(i) for i in range(len(keys))]
    columns: list[Any] = [*flat, *(values for _, values in frame.items())]
    texts = [list(map(_text, own.tolist())) for own in columns]
    if "status" in frame:
        texts[len(keys) + list(frame).index("status")] = list(map(in_words, frame["status"]))
    status = frame["status"] if "status" in frame else ["ok"] * len(frame)
    rows = [
        [Cell(text, is_unreliable=own not in ("ok", "constant")) for text in row]
        for own, *row in zip(status, *texts, strict=True)
    ]
    header = [*map(str, keys), *(str(name).replace("_", " ") for name in frame.columns)]
    words = [i for i, own in enumerate(columns) if i < len(keys) or own.dtype.kind not in "iuf"]
    return Table(header, rows, tuple(words))


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "-" if pd.isna(value) else f"{value:z.{15 if value.is_integer() else 6}g}"
    return str(value)


def _structure(found: Analysis) -> Iterator[str]:
    study, cases, systems = found.study, found.cases, found.systems
    if systems.factors:
        yield f"{plural(len(systems), 'system')}: {systems.listed(range(len(systems)), 12)}."
    yield f"{plural(len(cases), 'response')}: {found.names(range(len(cases)), 12)}."
    lengths = [len(run) for case in cases for run in case.runs or ()]
    if lengths:
        yield f"A run has {span(lengths)} observations of each series."
    else:
        yield "A run gives one value of each response."
    yield from study.gaps
    if study.left_out:
        yield f"Left out as text, identifiers or settings: {list_names(study.left_out)}."
    if study.empty:
        yield f"Left out because they are empty: {list_names(study.empty)}."
    if levels := [i for i, case in enumerate(cases) if case.kind is CaseKind.TIME_PERSISTENT]:
        yield (
            f"Time-persistent variables, weighted by time: {found.names(levels, 5)}. Each is "
            "averaged from its own first row to the last row of its run. For another start or end, "
            "use time_average()."
        )


def _methods(found: Analysis) -> Iterator[str]:
    estimates, comparisons, level = found.estimates, found.comparisons, found.options.level
    yield (
        "A confidence interval with the status ok contains the model's true "
        f"{found.options.statistic} with {level} confidence. That holds for each one separately, "
        "so among many some will miss. It measures sampling error, not errors in the model."
    )
    if found.options.p is not None:
        yield "The intervals of quantiles come from quantile_ci(), and assume no distribution."
    if estimates.across.filled.any():
        yield "Replications must be independent. Their intervals come from ci()."
    if estimates.steady.filled.any():
        yield (
            "Steady-state intervals come from ci(), which deletes a warm-up period and allows for "
            "autocorrelation. It cannot allow for behaviour that is too slow or too rare to appear "
            "in the runs."
        )
    elif not found.options.terminating:
        yield (
            "No warm-up period could be checked. If the study is about the steady state, the "
            "simulator must delete it, because more replications do not reduce its bias."
        )
    results = [comparisons.changes, comparisons.versus_best, comparisons.effects]
    if not any(result is not None and result.filled.any() for result in results):
        return
    methods = "pairwise(), mcb(), effects(), meets() and anytime_select()"
    methods = methods if found.options.p is None else "pairwise() and meets()"
    yield (
        f"All comparisons and verdicts hold together with {level} confidence. By Bonferroni's "
        f"inequality, those of one kind on one response get {100 * comparisons.confidence:.6g}%. "
        f"They allow for skewness, and come from {methods}."
    )
    compared = [found.cases[i] for i in estimates.samples]
    if any(case.is_replicated and case.is_paired for case in compared):
        yield (
            "Replications with the same label are paired, which is valid with or without common "
            "random numbers."
        )
    if any(case.is_replicated and not case.is_paired for case in compared):
        yield "Where systems do not have the same replications, they are assumed to be independent."
    if not all(case.is_replicated for case in compared):
        yield (
            f"A single run is divided into {BATCHES} batches after its warm-up period, and the "
            "systems are assumed to be independent. The confidence level is then approximate."
        )
