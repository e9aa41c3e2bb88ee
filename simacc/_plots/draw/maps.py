"""Drawing a map over two factors, and a Pareto front."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simacc._apply.table import last_digits, rounded
from simacc._plots.canvas import Canvas, PanelLayout, remark
from simacc._plots.specs import Caption, Drawn, Front, IntervalPlot, Map, Panel, RowLabels, Target
from simacc._plots.style import BLUE, GREY, INK, ORANGE, PLAIN, SMALL, VERMILION, wrapped
from simacc._plots.time_units import PERCENT, units_of
from simacc._stats.core.types import Floats, Mask

_MAX_WRITTEN = 12  # levels of a factor, for a number in each cell
_MAX_TICKS, _MAX_NAMED = 14, 20
_MARKS: dict[str, dict[str, Any]] = {
    "best": {"color": VERMILION},
    "lowest": {"color": VERMILION},
    "highest": {"color": ORANGE, "linestyle": (0, (2, 1))},
}


def _grid(count: int) -> PanelLayout:
    return PanelLayout(1, 6.6, 4.8) if count == 1 else PanelLayout(2 + (count > 4), 5.2, 4.0)


def draw(
    target: Target,
    columns: RowLabels,
    rows: RowLabels,
    panels: list[Panel[Map]],
    caption: Caption | None,
) -> Drawn:
    canvas = Canvas(target, len(panels), _grid(len(panels)))
    units = units_of(panels, lambda content: [content.estimate])
    units = [PERCENT] * len(panels) if caption and caption.percent else units
    for ax, panel, unit in zip(canvas.axes, panels, units, strict=True):
        own, name = panel.content, panel.quantity + unit.suffix
        canvas.label(ax, title=panel.title, x=columns.name, y=rows.name)
        if not np.isfinite(own.estimate).any():
            remark(ax, "no data")
            continue
        alike = np.array([p.content.estimate for p in panels if p.quantity == panel.quantity])
        low, high = np.nanmin(alike) / unit.size, np.nanmax(alike) / unit.size
        values = own.estimate / unit.size
        image = ax.imshow(values, "Blues", aspect="auto", origin="lower", vmin=low, vmax=high)
        bar = ax.figure.colorbar(image, ax=ax, fraction=0.06)
        bar.set_label(wrapped(caption.of(name) if caption else name, 40), fontsize=SMALL, **PLAIN)
        bar.ax.tick_params(labelsize=SMALL)
        _set_ticks(ax.xaxis, columns.labels)
        _set_ticks(ax.yaxis, rows.labels)
        is_written = max(values.shape) <= _MAX_WRITTEN
        if is_written:
            _write(ax, values, own.half_width / unit.size, own.is_doubted, low + 0.6 * (high - low))
        if (doubted := own.is_doubted & np.isfinite(values)).any():
            if not is_written:
                ax.plot(*np.nonzero(doubted)[::-1], "x", color=GREY, markersize=3, gid="unreliable")
            key = Line2D([], [], color=INK, marker="$?$" if is_written else "x", linestyle="")
            canvas.key(ax, "unreliable", key, last=True)
        for side, cells in own.marks.items():
            outline = LineCollection(_outline(cells), linewidth=2.5, gid=side, **_MARKS[side])
            ax.add_collection(outline, autolim=False).set(clip_on=False, zorder=4)
            canvas.key(ax, f"may be the {side}", Patch(fill=False, linewidth=2, **_MARKS[side]))
    return canvas.finish(same_meanings=True)


def _set_ticks(axis: Axis, labels: list[str]) -> None:
    places = range(0, len(labels), -(-len(labels) // _MAX_TICKS))
    texts = [wrapped(labels[i], 16) for i in places]
    is_crowded = axis.axis_name == "x" and len(texts) * max(map(len, texts)) > 50  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(places, texts, **PLAIN, **(slant if is_crowded else {}))


def _write(ax: Axes, values: Floats, half_width: Floats, is_doubted: Mask, dark: float) -> None:
    cells = np.argwhere(np.isfinite(values)).tolist()
    size = SMALL - 2 * (values.shape[1] > 7)
    for row, column in cells:
        value, (last,) = values[row, column], last_digits([0], [2 * half_width[row, column]])
        # One digit of the half-width is enough beside a colour.
        text = f"{value:z.3g}" if last is None else rounded(value, value, value or 1, last + 1)[0]
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size}
        colour = "white" if value > dark else INK
        ax.text(column, row, text + " ?" * bool(is_doubted[row, column]), color=colour, **style)


def _outline(cells: Mask) -> list[list[tuple[float, float]]]:
    """The edges between the marked cells and the others."""
    padded = np.pad(cells, 1)
    upright, level = (
        np.argwhere(np.diff(padded[1:-1], axis=1)),
        np.argwhere(np.diff(padded[:, 1:-1], axis=0)),
    )
    edges = [[(x - 0.5, y - 0.5), (x - 0.5, y + 0.5)] for y, x in upright.tolist()]
    return edges + [[(x - 0.5, y - 0.5), (x + 0.5, y - 0.5)] for y, x in level.tolist()]


def draw_fronts(target: Target, axes: list[Panel[None]], panels: list[Panel[Front]]) -> Drawn:
    canvas = Canvas(target, len(panels), _grid(len(panels)))
    across, up = (
        units_of([axis], lambda _: [getattr(p.content, side).estimate for p in panels])[0]  # noqa: B023
        for axis, side in zip(axes, "xy", strict=True)
    )
    for ax, panel in zip(canvas.axes, panels, strict=True):
        labels, x, y, is_dominated = panel.content
        x, y = across.of(x), up.of(y)
        for name, rows, colour in (
            ("dominated", is_dominated, GREY),
            ("may be on the front", ~is_dominated, BLUE),
        ):
            if rows.any():
                places = np.flatnonzero(rows)
                canvas.key(ax, name, _crosses(ax, x.take(places), y.take(places), colour, name))
        canvas.key(
            ax,
            "joint confidence limits",
            Line2D([], [], color=INK, marker="+", linestyle="", ms=10),
        )
        ax.margins(x=0.12, y=0.1)
        shown = np.flatnonzero(~is_dominated | (len(labels) <= _MAX_NAMED / 2))[:_MAX_NAMED]
        is_sound = np.isin(x.status, ("ok", "constant"))
        texts = [wrapped(labels[i], 30) + " ?" * (not is_sound[i]) for i in shown]
        points = np.column_stack([x.estimate, y.estimate])[shown]
        _name_points(ax, points, texts, is_dominated[shown], canvas.inches(ax))
        names = [
            f"mean {axis.quantity}{unit.suffix}"
            for axis, unit in zip(axes, (across, up), strict=True)
        ]
        canvas.label(ax, title=panel.title, x=names[0], y=names[1])
    return canvas.finish(same_meanings=True)


def _name_points(
    ax: Axes, points: Floats, texts: list[str], is_grey: Mask, inches: tuple[float, float]
) -> None:
    """From the lowest point up. A name that would cover another is lifted, and gets a line."""
    size, corners = SMALL - 1, np.array([ax.get_xlim(), ax.get_ylim()]).T
    places = (points - corners[0]) / (corners[1] - corners[0]) * 72 * np.array(inches)
    taken: list[tuple[float, float, float]] = []  # the left, right and top edge of each name
    for i in np.argsort(places[:, 1], kind="stable"):
        (left, level), lines = places[i], texts[i].split("\n")
        right = left + 0.62 * size * max(map(len, lines))
        bottom = max([level, *(top for start, end, top in taken if start < right and left < end)])
        taken.append((left, right, bottom + 1.35 * size * len(lines)))
        leader = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5)}
        ax.annotate(
            texts[i],
            tuple(points[i]),
            (8, 2 + bottom - level),
            textcoords="offset points",
            arrowprops=leader if bottom > level else None,
            color=GREY if is_grey[i] else INK,
            fontsize=size,
            **PLAIN,
        )


def _crosses(ax: Axes, x: IntervalPlot, y: IntervalPlot, colour: str, name: str) -> Line2D:
    def limits(own: IntervalPlot) -> tuple[Floats, Floats]:
        low, high = (np.where(np.isfinite(end), end, own.estimate) for end in own[1:3])
        return low, high

    ax.hlines(y.estimate, *limits(x), colors=colour, linewidth=1, gid="interval")
    ax.vlines(x.estimate, *limits(y), colors=colour, linewidth=1, gid="interval")
    face = "white" if colour == GREY else colour
    return ax.plot(x.estimate, y.estimate, "o", color=colour, mfc=face, zorder=3, gid=name)[0]
