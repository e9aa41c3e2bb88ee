"""Drawing the progress of a search, and the fitted response along each factor."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from simacc._plots.canvas import Canvas, PanelLayout, share_scales
from simacc._plots.specs import Course, Drawn, Profile, Target
from simacc._plots.style import BLUE, GREY, INK, PLAIN, VERMILION, wrapped

_DOTS = 3000


def draw(target: Target, course: Course, profiles: list[Profile]) -> Drawn:
    count = 1 + len(profiles)
    canvas = Canvas(target, count, PanelLayout(3 if count in (5, 6, 9) else 4, 3.0, 2.5, 0.2))
    _draw_course(canvas, canvas.axes[0], course)
    for ax, profile in zip(canvas.axes[1:], profiles, strict=True):
        _draw_profile(canvas, ax, profile)
    share_scales(list(zip(canvas.axes[1:], [own.response for own in profiles], strict=True)), "y")
    return canvas.finish(same_meanings=True)


def _draw_course(canvas: Canvas, ax: Axes, course: Course) -> None:
    runs = np.arange(0, len(course.values), 1 + len(course.values) // _DOTS)
    (dots,) = ax.plot(runs + 1, course.values[runs], ".", color=GREY, markersize=3, gid="runs")
    x, y = [*course.runs, len(course.values)], [*course.means, course.means[-1]]
    (line,) = ax.step(x, y, where="post", color=INK, gid="best")
    # The first designs may be far worse, which would flatten all the rest.
    low, high = np.quantile(course.values[len(course.values) // 4 :], [0.005, 0.995])
    low, high = min(low, *y[len(y) // 2 :]), max(high, *y[len(y) // 2 :])
    if high > low:
        ax.set_ylim(low - (high - low) / 5, high + (high - low) / 5)
    canvas.key(ax, "one run", dots)
    canvas.key(ax, "best design so far, as fitted", line)
    canvas.label(ax, x="run", y=course.response)


def _draw_profile(canvas: Canvas, ax: Axes, profile: Profile) -> None:
    if profile.levels.dtype.kind in "iuf":
        x, style = profile.levels.to_numpy(), "-"
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=profile.levels.dtype.kind != "f"))
    else:
        x, style = np.arange(len(profile.levels)), "o"
        labels = [wrapped(str(level), 12) for level in profile.levels]
        ax.set_xticks(x, labels, rotation=90 * (len(x) > 4), **PLAIN)
        ax.set_xlim(-0.5, len(x) - 0.5)
    (line,) = ax.plot(x, profile.means, style, color=BLUE, gid="fit")
    place = x[profile.chosen], profile.means[profile.chosen]
    (star,) = ax.plot(*place, "*", color=INK, markersize=11, gid="chosen")
    if style == "-":
        canvas.key(ax, "fitted mean, other factors as chosen", line)
    canvas.key(ax, "chosen", star)
    for mark in profile.targets:
        canvas.key(ax, "target", ax.axhline(mark, color=VERMILION, linestyle="--", linewidth=1))
    canvas.label(ax, x=profile.factor, y=f"mean {profile.response}")
