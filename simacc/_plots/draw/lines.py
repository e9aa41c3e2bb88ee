"""Drawing estimates as lines along an axis, with their confidence intervals as bands."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWNBASE, CARETUPBASE
from matplotlib.patches import Patch

from simacc._apply.core.fields import in_words
from simacc._apply.quantiles import quantile_name
from simacc._plots.canvas import Canvas, PanelLayout, remark, share_scales
from simacc._plots.draw.curves import curve_grid
from simacc._plots.draw.rows import marker_style
from simacc._plots.specs import Caption, Drawn, Fan, IntervalPlot, Line, LineLabels, Panel, Target
from simacc._plots.style import BLUE, GREY, INK, N_COLOURS, PLAIN, line_style, wrapped
from simacc._plots.time_units import PERCENT, Timeline, Unit, units_of
from simacc._stats.core.types import Floats

_MAX_MARKED = 30  # a line with more points gets no dots
_MAX_TICKED = 8  # up to this many levels get a tick each
_MAX_NAMED = 28  # the distinct pairs of a colour and a dash
_MAX_TEXT_TICKS = 40
_INTERVAL_ALPHA, _BAND_ALPHA, _FAN_ALPHA = 0.24, 0.11, 0.18
_FAN_BARS = 7  # more confidence intervals would hide the fan


def draw(
    target: Target,
    labels: LineLabels,
    panels: list[Panel[list[Line]]],
    caption: Caption | None,
    interval: str,
) -> Drawn:
    """`caption` is None for plain estimates. `interval` is the legend's entry for the limits."""
    canvas = Canvas(target, len(panels), _grid(panels, labels))
    units = units_of(panels, lambda lines: [line.intervals.estimate for line in lines])
    if caption is not None and caption.percent:
        units = [PERCENT] * len(panels)
    styles = line_styles(labels)
    for ax, panel, unit in zip(canvas.axes, panels, units, strict=True):
        timeline = Timeline(ax, [labels.x])
        name_lines(canvas, ax, labels, styles)
        for line in panel.content:
            x = timeline.place(line.x)
            if labels.ticks is None:
                _draw_line(ax, x, line, unit, styles[line.number], len(panel.content))
            else:
                x = x + 0.6 * ((line.number + 0.5) / len(styles) - 0.5)
                _draw_bars(ax, x, unit.of(line.intervals), styles[line.number])
            _mark_points(canvas, ax, x, unit.of(line.intervals), styles[line.number]["color"])
        _explain_limits(canvas, ax, labels, panel.content, interval)
        _set_ticks(ax, labels, timeline)
        if caption is not None:  # a difference or an effect, which is judged against zero
            ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)
        ax.grid(axis="y", color="0.92", linewidth=0.8)
        ax.set_axisbelow(True)
        name = panel.quantity + unit.suffix
        canvas.label(
            ax, title=panel.title, x=timeline.name, y=caption.of(name) if caption else name
        )
    drawn = [
        (ax, panel)
        for ax, panel in zip(canvas.axes, panels, strict=True)
        if any(np.isfinite(line.intervals.estimate).any() for line in panel.content)
    ]
    share_scales([(ax, "") for ax, _ in drawn], "x")
    share_scales([(ax, panel.quantity) for ax, panel in drawn], "y")
    for ax in set(canvas.axes) - {ax for ax, _ in drawn}:
        remark(ax, "no data")
    return canvas.finish(same_meanings=True)


def draw_fans(target: Target, labels: LineLabels, panels: list[Panel[list[Fan]]]) -> Drawn:
    canvas = Canvas(target, len(panels), _grid(panels, labels))
    units = units_of(panels, lambda fans: [q.estimate for fan in fans for q in fan.quantiles])
    styles = [own | {"linestyle": "-"} for own in line_styles(labels)]  # dots mark too little data
    for ax, panel, unit in zip(canvas.axes, panels, units, strict=True):
        timeline = Timeline(ax, [labels.x])
        if len(styles) > 1:
            name_lines(canvas, ax, labels, styles)
        for fan in panel.content:
            key_colour = BLUE if len(styles) == 1 else INK
            _draw_fan(canvas, ax, timeline.place(fan.x), fan, unit, styles[fan.number], key_colour)
        _set_ticks(ax, labels, timeline)
        ax.grid(axis="y", color="0.92", linewidth=0.8)
        ax.set_axisbelow(True)
        canvas.label(ax, title=panel.title, x=timeline.name, y=panel.quantity + unit.suffix)
    share_scales([(ax, "") for ax in canvas.axes], "x")
    share_scales([(ax, p.quantity) for ax, p in zip(canvas.axes, panels, strict=True)], "y")
    return canvas.finish(same_meanings=True)


def _draw_fan(
    canvas: Canvas, ax: Axes, x: Floats, fan: Fan, unit: Unit, style: dict[str, Any], key: str
) -> None:
    quantiles, levels, colour = [unit.of(own) for own in fan.quantiles], fan.levels, style["color"]
    for depth in range(len(levels) // 2):
        low, high = quantiles[depth].estimate, quantiles[-1 - depth].estimate
        ax.fill_between(x, low, high, fc=colour, alpha=_FAN_ALPHA, gid="fan")
        text = f"{100 * levels[depth]:g}% to {100 * levels[-1 - depth]:g}% quantile"
        canvas.key(ax, text, Patch(fc=key, alpha=1 - (1 - _FAN_ALPHA) ** (depth + 1)))
    for place, (estimate, lower, upper, status) in enumerate(quantiles):
        is_middle = levels[place] == 0.5 if 0.5 in levels else 2 * place + 1 == len(levels)
        width = 2 if is_middle else 0.7
        is_sound = np.isin(status, ("ok", "constant"))
        ax.plot(x, np.where(is_sound, estimate, np.nan), gid="estimate", color=colour, lw=width)
        if is_middle:
            canvas.key(ax, quantile_name(levels[place]), Line2D([], [], color=key, linewidth=width))
        if (~is_sound & np.isfinite(estimate)).any():
            ax.plot(x, estimate, gid="unreliable", linestyle=":", color=colour, lw=1.2)
            canvas.key(ax, "too little data", Line2D([], [], color=key, linestyle=":"), last=True)
        some = np.unique(np.linspace(0, len(x) - 1, 2 * _FAN_BARS + 1)[1::2].round().astype(int))
        some = some[is_sound[some]]
        ax.vlines(x[some], lower[some], upper[some], colour, linewidth=1, gid="interval")
    bar = Line2D([], [], color=key, marker="|", linestyle="", markersize=10)
    canvas.key(ax, "confidence interval of a quantile", bar, last=True)


def _grid(panels: list[Panel[Any]], labels: LineLabels) -> PanelLayout:
    """The grid of other curves, with room for a long legend and a column for each response."""
    grid, responses = curve_grid(len(panels)), len({panel.quantity for panel in panels})
    columns = responses if 1 < responses <= 4 else grid.columns
    rows = -(-len(panels) // columns)
    legend = 0.3 + 0.07 * min(len(labels.lines), _MAX_NAMED)
    return PanelLayout(columns, grid.width, grid.height + legend / rows)


def line_styles(labels: LineLabels) -> list[dict[str, Any]]:
    """Distinct colours for a few lines, and a colour scale for the many levels of a number."""
    count = len(labels.lines)
    if labels.ranks is None or count <= N_COLOURS:
        return [line_style(number) for number in range(count)]
    scale = colormaps["viridis"]
    return [{"color": scale(0.9 * rank / (count - 1)), "linestyle": "-"} for rank in labels.ranks]


def name_lines(canvas: Canvas, ax: Axes, labels: LineLabels, styles: list[dict[str, Any]]) -> None:
    count = len(labels.lines)
    shown = np.arange(count)
    if labels.ranks is not None and count > 2 * N_COLOURS:  # some steps of the colour scale
        shown = np.argsort(labels.ranks)[np.linspace(0, count - 1, N_COLOURS).round().astype(int)]
    elif count > _MAX_NAMED:
        canvas.key(ax, f"{count} lines, too many to name", Line2D([], [], color=GREY))
        return
    dots: dict[str, Any] = {} if labels.ticks is None else {"linestyle": "", "marker": "o"}
    for number in shown:
        canvas.key(ax, labels.lines[number] or "estimate", Line2D([], [], **styles[number] | dots))


def _draw_line(
    ax: Axes, x: Floats, line: Line, unit: Unit, style: dict[str, Any], n_lines: int
) -> None:
    estimate, lower, upper, _ = unit.of(line.intervals)
    colour, fading = style["color"], min(1, (4 / n_lines) ** 0.5)
    if line.band is not None:
        low, high = line.band / unit.size
        ax.fill_between(x, low, high, fc=colour, alpha=_BAND_ALPHA * fading, gid="band")
    ax.fill_between(x, lower, upper, fc=colour, alpha=_INTERVAL_ALPHA * fading, gid="interval")
    ax.plot(x, estimate, gid="estimate", **style)
    # A point without neighbours has neither a line nor a band.
    bounded = np.pad(np.isfinite(lower) & np.isfinite(upper), 1)
    alone = np.isfinite(estimate) & ~bounded[:-2] & ~bounded[2:]
    if alone.any():
        _draw_bars(ax, x[alone], unit.of(line.intervals.take(np.flatnonzero(alone))), style)


def _draw_bars(ax: Axes, x: Floats, intervals: IntervalPlot, style: dict[str, Any]) -> None:
    estimate, lower, upper, _ = intervals
    low, high = (np.where(np.isfinite(end), end, estimate) for end in (lower, upper))
    ax.vlines(x, low, high, style["color"], linewidth=2, gid="bar")
    ax.plot(x, estimate, "o", color=style["color"], markersize=4, gid="point")


def _mark_points(canvas: Canvas, ax: Axes, x: Floats, intervals: IntervalPlot, colour: Any) -> None:
    """Dots on a short line; on any line, hollow markers for statuses that are not ok."""
    estimate, lower, upper, statuses = intervals
    shown, is_short = np.isfinite(estimate), len(x) <= _MAX_MARKED
    for status in dict.fromkeys(statuses[shown]):
        these = shown & (statuses == status)
        if status != "ok":
            style = marker_style(status)
            style.update(linestyle="", markersize=5 if is_short else 3.5, color=colour)
            ax.plot(x[these], estimate[these], gid=status, zorder=3, **style)
            style["color"] = INK
            canvas.key(ax, in_words(status), Line2D([], [], **style), last=True)
        elif is_short:
            ax.plot(x[these], estimate[these], "o", color=colour, markersize=4)
    for limit, head in ((lower, CARETDOWNBASE), (upper, CARETUPBASE)):
        if (lacking := shown & ~np.isfinite(limit)).any():
            arrow: dict[str, Any] = {"marker": head, "linestyle": "", "color": INK}
            ax.plot(x[lacking], estimate[lacking], gid="open end", **arrow)
            canvas.key(ax, "limit unknown", Line2D([], [], **arrow), last=True)


def _explain_limits(
    canvas: Canvas, ax: Axes, labels: LineLabels, lines: list[Line], interval: str
) -> None:
    colour = BLUE if len(labels.lines) == 1 else INK
    if labels.ticks is not None:
        canvas.key(ax, interval, Line2D([], [], color=colour, marker="|", ls="", mew=2, ms=10))
    elif lines[0].band is None:
        canvas.key(ax, interval, Patch(fc=colour, alpha=_INTERVAL_ALPHA))
    else:
        inner = Patch(fc=colour, alpha=_INTERVAL_ALPHA + _BAND_ALPHA)
        canvas.key(ax, "confidence interval of each mean", inner)
        whole = "confidence band of the whole mean curve (not the spread of single runs)"
        canvas.key(ax, whole, Patch(fc=colour, alpha=_BAND_ALPHA))


def _set_ticks(ax: Axes, labels: LineLabels, timeline: Timeline) -> None:
    if labels.ticks is not None:
        count = len(labels.ticks)
        places = range(0, count, -(-count // _MAX_TEXT_TICKS))
        texts = [wrapped(labels.ticks[i], 24) for i in places]
        crowded = len(texts) * max(map(len, texts)) > 40
        slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(places, texts, **PLAIN, **(slant if crowded else {}))
        ax.set_xlim(-0.6, count - 0.4)
    elif 1 <= len(labels.x) <= _MAX_TICKED and labels.x.dtype.kind != "M":
        levels = np.sort(timeline.place(labels.x))
        if (np.diff(levels) > 0.1 * np.ptp(levels)).all():
            ax.set_xticks(levels)
