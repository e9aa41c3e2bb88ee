"""Drawing distributions: as histograms, as distribution functions, or as boxes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simacc._plots.canvas import Canvas, PanelLayout, remark, share_scales
from simacc._plots.draw.curves import curve_grid
from simacc._plots.draw.lines import line_styles, name_lines
from simacc._plots.draw.rows import label_rows, row_grid
from simacc._plots.specs import Distribution, Drawn, LineLabels, Panel, RowLabels, Target
from simacc._plots.style import BLUE, GREY, INK, SKY, VERMILION
from simacc._plots.time_units import units_of

_MAX_DOTS = 100  # beyond each whisker
_MAX_BANDS = 12  # more would hide the curves
_MEAN: dict[str, Any] = {"color": VERMILION, "marker": "D", "markersize": 5, "linestyle": ""}


def draw(
    target: Target,
    kind: str,
    lines: LineLabels,
    rows: RowLabels,
    panels: list[Panel[list[Distribution]]],
    counted: str,
    confidence: float,
) -> Drawn:
    """`counted` is what the shares are of: runs, observations or time."""
    grid = curve_grid(len(panels))
    if kind == "box":
        grid = row_grid(rows, len(panels), width=6.4 if len(panels) == 1 else 4.8, pitch=0.36)
    elif 1 < (responses := len({panel.quantity for panel in panels})) < min(5, len(panels)):
        grid = PanelLayout(responses, grid.width, 0.75 * grid.height)  # a column for each
    canvas, styles = Canvas(target, len(panels), grid), line_styles(lines)
    units = units_of(panels, lambda content: [own.percentiles for own in content])
    for ax, panel, unit in zip(canvas.axes, panels, units, strict=True):
        x, named = panel.quantity + unit.suffix, canvas.starts_a_line(ax)
        if kind != "box" and len(styles) > 1:
            name_lines(canvas, ax, lines, styles)
        for own in (_in_unit(each, unit.size) for each in panel.content):
            if kind == "box":
                _box(canvas, ax, own)
            elif kind == "ecdf":
                _ecdf(canvas, ax, own, styles[own.number], len(styles), confidence)
            elif len(styles) > 1:
                ax.stairs(100 * own.heights, own.edges, lw=1.5, gid="bins", **styles[own.number])
            else:
                _histogram(canvas, ax, own)
        if kind == "box":
            label_rows(canvas, ax, rows, named=named)
            canvas.label(ax, title=panel.title, x=x, y=rows.name * named)
        else:
            y = f"share of {counted}{' at or below' * (kind == 'ecdf')} (%)"
            canvas.label(ax, title=panel.title, x=x, y=y)
            ax.grid(axis="y", color="0.92", linewidth=0.8)
            ax.set_axisbelow(True)
    drawn = [(ax, p.quantity) for ax, p in zip(canvas.axes, panels, strict=True) if p.content]
    share_scales(drawn, "x")
    if kind != "box":
        share_scales(drawn, "y")
    for ax in set(canvas.axes) - {ax for ax, _ in drawn}:
        remark(ax, "no data")
    return canvas.finish(same_meanings=True)


def _in_unit(own: Distribution, size: float) -> Distribution:
    names = ("x", "edges", "percentiles", "mean")
    return own._replace(**{name: getattr(own, name) / size for name in names})


def _histogram(canvas: Canvas, ax: Axes, own: Distribution) -> None:
    ax.stairs(100 * own.heights, own.edges, fill=True, color=SKY, gid="bins")
    low, _, median, _, high = own.percentiles
    canvas.key(ax, "mean", ax.axvline(own.mean, color=VERMILION, linestyle="--", gid="mean"))
    canvas.key(ax, "median", ax.axvline(median, color=INK, linewidth=1.2, gid="median"))
    for value in (low, high):
        line = ax.axvline(value, color=INK, linestyle=":", linewidth=1, gid="quantile")
        canvas.key(ax, "5% and 95% quantiles", line)


def _ecdf(
    canvas: Canvas, ax: Axes, own: Distribution, style: dict[str, Any], count: int, level: float
) -> None:
    x = np.concatenate([[min(own.edges[0], own.x[0])], own.x, [max(own.edges[-1], own.x[-1])]])
    shares = np.concatenate([[0], own.shares, [1]])
    ax.plot(x, 100 * shares, drawstyle="steps-post", gid="estimate", **style)
    ax.set_ylim(-2, 102)
    if count > _MAX_BANDS:
        return
    if np.isnan(own.margin):
        canvas.key(ax, "no band: too little data", Line2D([], [], linestyle=""), last=True)
        return
    low, high = (100 * (shares + sign * own.margin).clip(0, 1) for sign in (-1, 1))
    alpha = 0.2 * min(1, (2 / count) ** 0.5)
    ax.fill_between(x, low, high, step="post", fc=style["color"], alpha=alpha, gid="band")
    text = f"{100 * level:g}% confidence band of a whole curve"
    canvas.key(ax, text, Patch(fc=BLUE if count == 1 else INK, alpha=0.2), last=True)


def _box(canvas: Canvas, ax: Axes, own: Distribution) -> None:
    (low, first, median, third, high), y = own.percentiles, own.number
    box = ax.fill_betweenx([y - 0.3, y + 0.3], first, third, fc=SKY, ec=BLUE, zorder=2, gid="box")
    ax.hlines(y, low, high, INK, linewidth=1.2, zorder=1.5, gid="whiskers")
    ax.vlines(median, y - 0.3, y + 0.3, INK, linewidth=2, zorder=3, gid="median")
    for tail in (own.x[own.x < low], own.x[own.x > high][::-1]):
        dots = tail[:: len(tail) // _MAX_DOTS + 1]
        ax.plot(dots, np.full(len(dots), y), ".", color=GREY, markersize=3, gid="beyond")
    canvas.key(ax, "middle half, and median", box)
    canvas.key(ax, "5% to 95%", Line2D([], [], color=INK, linewidth=1.2))
    canvas.key(ax, "mean", ax.plot(own.mean, y, zorder=4, gid="mean", **_MEAN)[0])
