"""Drawing confidence intervals, one per row."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from simacc._apply.core.fields import in_words
from simacc._apply.table import last_digits, rounded
from simacc._plots.canvas import Canvas, share_scales
from simacc._plots.draw.rows import draw_intervals, label_rows, row_grid, write_beside
from simacc._plots.specs import Caption, Drawn, Panel, RowIntervals, RowLabels, Target
from simacc._plots.style import GREY
from simacc._plots.time_units import PERCENT, units_of


def draw(
    target: Target, rows: RowLabels, panels: list[Panel[RowIntervals]], caption: Caption
) -> Drawn:
    width = 6.4 if len(panels) == 1 else 4.8
    canvas = Canvas(target, len(panels), row_grid(rows, len(panels), width=width))
    units = units_of(panels, lambda content: [content.intervals.estimate])
    if caption.percent:
        units = [PERCENT] * len(panels)
    for ax, panel, unit in zip(canvas.axes, panels, units, strict=True):
        places, intervals = panel.content
        y, intervals, named = places.astype(float), unit.of(intervals), canvas.starts_a_line(ax)
        draw_intervals(canvas, ax, y, intervals)
        if (intervals.lower <= 0).any() and (intervals.upper >= 0).any():
            ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
        if size := label_rows(canvas, ax, rows, named=named):
            each = zip(*intervals, last_digits(intervals.lower, intervals.upper), strict=True)
            write_beside(ax, y, [_format_row(*row) for row in each], size)
        canvas.label(
            ax,
            title=panel.title,
            x=caption.of(panel.quantity + unit.suffix),
            y=rows.name * named,
            share=0.6,
        )
    shown = [np.isfinite(panel.content.intervals.estimate).any() for panel in panels]
    quantities = zip(canvas.axes, (panel.quantity for panel in panels), strict=True)
    share_scales(compress(quantities, shown), "x")
    return canvas.finish(same_meanings=True)


def _format_row(estimate: float, lower: float, upper: float, status: str, last: int | None) -> str:
    suffix = "" if status == "ok" else f"  {in_words(status)}"
    if not math.isfinite(estimate):
        return suffix.strip()
    first, *limits = rounded(estimate, lower, upper, last)
    text = f"{first}  [{', '.join(limits)}]" if limits else first
    return text.replace("-", "\N{MINUS SIGN}") + suffix
