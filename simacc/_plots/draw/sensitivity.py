"""Drawing a tornado of sensitivity indices, and the effects and residuals of a metamodel."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from simacc._apply.core.fields import in_words
from simacc._plots.canvas import Canvas, PanelLayout, remark, share_scales
from simacc._plots.draw.rows import label_rows, marker_style, row_grid, write_beside
from simacc._plots.sensitivity import Effect, Residuals, Tornado
from simacc._plots.specs import Drawn, Panel, RowLabels, Target
from simacc._plots.style import BLUE, GREY, INK, PLAIN, SKY, VERMILION, wrapped
from simacc._plots.time_units import PERCENT, Timeline, Unit, units_of

_BARS = {"first": ("alone", SKY), "total": ("with interactions", BLUE), "": ("share", BLUE)}
_SOUND = {"ok", "constant"}
_ARROWS = {"rises": "\N{UPWARDS ARROW}", "falls": "\N{DOWNWARDS ARROW}"}


def draw_tornado(target: Target, panels: list[Panel[Tornado]]) -> Drawn:
    longest = max((panel.content.labels for panel in panels), key=len)
    grid = row_grid(RowLabels("", longest), len(panels), width=7.0, pitch=0.34)
    columns = min(2, len(panels))
    layout = PanelLayout(columns, grid.width + grid.margin, grid.height + 0.5)
    canvas = Canvas(target, len(panels), layout)
    units = units_of(panels, lambda content: [content.effects])
    for ax, panel, unit in zip(canvas.axes, panels, units, strict=True):
        labels, shares, effects, directions, levels, noise = panel.content
        y, thickness = np.arange(len(labels), dtype=float), 0.76 / len(shares)
        for number, (order, own) in enumerate(reversed(shares.items())):
            (estimate, lower, upper, status), (name, colour) = PERCENT.of(own), _BARS[order]
            places = y + (number + 0.5) * thickness - 0.38
            doubts = sorted({in_words(each) for each in status if isinstance(each, str)} - _SOUND)
            style = {"facecolor": colour}
            if doubts:
                style = {
                    "facecolor": "white",
                    "edgecolor": VERMILION,
                    "hatch": "///" * (not number),
                }
                name = f"{name} ({', '.join(doubts)})"
            ax.barh(places, np.nan_to_num(estimate), thickness, gid=order, **style)  # type: ignore[arg-type]
            ax.hlines(places, lower, upper, INK, linewidth=1, gid="interval")
            canvas.key(ax, name, Patch(**style))  # type: ignore[arg-type]
        if size := label_rows(canvas, ax, RowLabels("", labels)):
            main = PERCENT.of(shares[list(shares)[-1]])
            rows = zip(
                main.estimate, main.lower, main.upper, effects, directions, levels, strict=True
            )
            write_beside(ax, y, [_row_text(unit, *row) for row in rows], size)
        ax.grid(False)
        ax.set_xlim(left=0)
        remainder = f"the inputs leave {noise:.0%} of a run's variance to noise" * bool(
            np.isfinite(noise)
        )
        canvas.label(
            ax,
            title=", ".join(filter(None, [panel.title, remainder])),
            x=f"share of the variance of the mean {panel.quantity} (%), with confidence interval",
            share=0.55,
        )
    return canvas.finish(same_meanings=True)


def _row_text(
    unit: Unit,
    estimate: float,
    lower: float,
    upper: float,
    effect: float,
    direction: str,
    levels: str,
) -> str:
    if not np.isfinite(estimate):
        return "no result"
    text = f"{estimate:.0f}%  [{np.floor(lower):.0f}, {np.ceil(upper):.0f}]"
    if direction in _ARROWS:
        size = f"{float(f'{abs(effect) / unit.size:.2g}'):g} {unit.suffix.strip(' ()')}"
        return f"{text}   {_ARROWS[direction]} {size.rstrip()} for {textwrap.shorten(levels, 32)}"
    return text + "   \N{UP DOWN ARROW} turns" * (direction == "turns")


def draw_metamodel(
    target: Target, panels: list[Panel[list[Effect | Residuals]]], level: str
) -> Drawn:
    sizes = [max(1, len(panel.content)) for panel in panels]
    columns = next((k for k in (4, 3, 5, 2) if sizes[0] % k == 0), 4)
    canvas = Canvas(target, sum(sizes), PanelLayout(columns, 2.9, 2.4, 0.2))
    units = units_of(panels, lambda shown: [shown[-1][0]] if shown else [])  # type: ignore[list-item]
    axes, scales = iter(canvas.axes), []
    for number, (panel, unit) in enumerate(zip(panels, units, strict=True)):
        quantity = panel.quantity + unit.suffix
        if not panel.content:
            canvas.label(ax := next(axes), title=panel.title, y=quantity)
            remark(ax, "nothing was fitted")
        for shown, ax in zip(panel.content, axes, strict=False):
            ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
            if isinstance(shown, Effect):
                name = _draw_effect(canvas, ax, shown, unit, level)
                canvas.label(ax, title=panel.title, x=name, y=f"change in mean {quantity}")
                scales.append((ax, str(number)))
            else:
                x, y = np.array(shown) / unit.size
                ax.plot(x, y, ".", color=INK, alpha=0.45, markersize=3.5, gid="residuals")
                canvas.label(
                    ax, title=panel.title, x=f"predicted {quantity}", y="left-out residual"
                )
    share_scales(scales, "y")
    return canvas.finish(same_meanings=True)


def _draw_effect(canvas: Canvas, ax: Axes, effect: Effect, unit: Unit, level: str) -> str:
    estimate, lower, upper, status = unit.of(effect.intervals)
    style, name = marker_style(status[0]), str(effect.x.name)
    if effect.x.dtype.kind in "iufmM":
        timeline = Timeline(ax, [effect.x])
        x, name = timeline.place(effect.x), timeline.name
    else:
        x, is_crowded = np.arange(len(effect.x)), sum(map(len, effect.x)) > 24
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if is_crowded else {}
        ax.set_xticks(x, [wrapped(label, 16) for label in effect.x], **slant, **PLAIN)
        ax.set_xlim(-0.5, len(x) - 0.5)
    if effect.is_level:
        ax.vlines(x, lower, upper, style["color"], linewidth=2, gid="interval")
        ax.plot(x, estimate, linestyle="", gid="estimate", **style)
    else:
        ax.fill_between(x, lower, upper, color=style["color"], alpha=0.25, lw=0, gid="interval")
        ax.plot(x, estimate, color=style["color"], gid="estimate")
    doubt = f" ({in_words(status[0])})" * (status[0] != "ok")
    canvas.key(ax, f"{level} confidence interval{doubt}", Patch(color=style["color"], alpha=0.4))
    return name
