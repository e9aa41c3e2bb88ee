"""From data and results to the specifications of plots, without matplotlib."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.core import fields
from simacc._apply.core.estimator import MinLength, average_replications, warn_empty
from simacc._apply.core.per_series import replications_of
from simacc._apply.core.truncate import match_warmups
from simacc._apply.distributions import STATISTIC
from simacc._apply.quantiles import quantile_name
from simacc._apply.table import (
    as_frame,
    find_axes,
    is_versus,
    read_result,
    relative_rows,
    seconds,
    statuses,
)
from simacc._checks import listed
from simacc._data.container import Container, Data, open_container
from simacc._data.keys import Axis, Keys, members, plain
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, POOLED_RUNS, RequiredAxes
from simacc._data.runs import Runs, pad
from simacc._errors import Messages, SimoutError, listing, no_warning, plural
from simacc._plots.specs import (
    Band,
    C,
    Caption,
    Convergence,
    Curve,
    Diagnosis,
    Fan,
    IntervalPlot,
    Line,
    LineLabels,
    Panel,
    RowIntervals,
    RowLabels,
    Smoothed,
    Spread,
    check_panel_count,
)
from simacc._stats.core.intervals import LIMITS
from simacc._stats.core.moments import is_constant
from simacc._stats.core.types import Floats, Ints, Mask
from simacc._stats.replications import growing_intervals, precision_target
from simacc._stats.steady_state.batch_means import (
    MIN_BATCHES,
    autocorrelations,
    checkpoints,
    errors_by_batch_size,
    independence_band,
    informative_lags,
)
from simacc._stats.warmup import cusum, moving_average

# Assigning series to the panels of a plot, and naming them.


def panels_of(
    obj: Data, keys: Keys, durations: Mask, within: Sequence[Axis], fill: Callable[[Ints], C]
) -> list[Panel[C]]:
    """A panel for each set of series that differ only on the axes `within`."""
    outer, group = keys.without(*within)
    check_panel_count(len(outer))
    response, own_name = outer.find("response"), name_of(obj)
    titled = [axis for axis in outer.axes if axis is not response]
    panels = []
    for number, series in enumerate(members(group, len(outer))):
        if durations[series].any() != durations[series].all():
            raise SimoutError(
                "Timedeltas and plain numbers cannot share a scale. Plot them separately, or give "
                "each response a panel with by='response'."
            )
        quantity = own_name if response is None else label_text(outer, response, number)
        title = ", ".join(named(outer, axis, number) for axis in titled)
        panels.append(Panel(title, quantity, bool(durations[series[0]]), fill(series)))
    return panels


def name_of(obj: Data) -> str:
    is_single = isinstance(obj, pd.Series) or not hasattr(obj, "keys")
    return "value" if not is_single or obj.name is None else str(obj.name)


def named(keys: Keys, axis: Axis, series: int) -> str:
    """A label that makes sense away from its axis: 'fast lane', 'rep 3' or 'nurses = 4'."""
    label = plain(axis.labels[keys.codes_of(axis)[series]])
    if axis.title is None or axis.name == "term":
        return str(label)
    if axis.role is None:
        return f"{axis.title} = {label_text(keys, axis, series)}"
    is_descriptive = isinstance(label, str) and any(letter.isalpha() for letter in label)
    return str(label) if is_descriptive else f"{axis.title} {label}"


def label_text(keys: Keys, axis: Axis, series: int) -> str:
    label = plain(axis.labels[keys.codes_of(axis)[series]])
    return str(float(f"{label:.12g}") if isinstance(label, float) else label)  # as for 0.1 + 0.2


# Choosing the axes that make the rows of a plot, and naming the rows.


def row_axes(keys: Keys, durations: Mask, by: Hashable | Sequence[Hashable]) -> list[Axis]:
    """The axes whose labels become rows on a common scale: all but those named `by`."""
    if by is not None:
        panelled = find_axes(keys, "by", by)
        return [axis for axis in keys.axes if axis not in panelled]
    others = [axis for axis in keys.axes if axis.role != "response"]
    compared = (
        [axis for axis in others if axis.name == "term"]
        or _pair_axes(keys)
        or [axis for axis in others if axis.role is not None]
    )
    if others:
        return compared or others
    return [] if durations.any() != durations.all() else [a for a in keys.axes if len(keys) > 1]


def _pair_axes(keys: Keys) -> list[Axis]:
    """The axes that name the first system of each pair, and then those that name the second."""
    seconds = [axis for axis in keys.axes if is_versus(axis.name)]
    if [axis.name for axis in seconds] == ["versus"]:
        place = keys.axes.index(seconds[0])
        return list(keys.axes[max(0, place - 1) : place + 1])
    by_name = {f"versus_{axis.title}": axis for axis in keys.axes}
    return [by_name[axis.name] for axis in seconds if axis.name in by_name] + seconds


def rows_of(keys: Keys, within: Sequence[Axis]) -> tuple[RowLabels, Ints]:
    """The rows that the axes `within` make, and the row of each series."""
    inner, row = keys.without(*(axis for axis in keys.axes if axis not in within))
    if len(inner.axes) == 1:
        (axis,) = inner.axes
        name = "" if axis.title is None or axis.role == "response" else str(axis.title)
        return RowLabels(name, [label_text(inner, axis, i) for i in range(len(inner))]), row

    rows = range(len(inner))
    pair = _pair_axes(inner)
    if not pair or len(pair) % 2 or len(pair) < len(inner.axes):
        labels = [", ".join(named(inner, axis, i) for axis in inner.axes) for i in rows]
        return RowLabels("", labels), row
    sides = pair[: len(pair) // 2], pair[len(pair) // 2 :]
    form = "{}" if len(pair) == 2 else "({})"

    def label(side: list[Axis], i: int) -> str:
        return form.format(", ".join(label_text(inner, axis, i) for axis in side))

    labels = [" \N{MINUS SIGN} ".join(label(side, i) for side in sides) for i in rows]
    return RowLabels(form.format(", ".join(str(axis.title) for axis in sides[0])), labels), row


# Preparing a result for a plot with one row per confidence interval.

By = Hashable | Sequence[Hashable]


def interval_panels(
    result: Data, source: Data, by: By
) -> tuple[RowLabels, list[Panel[RowIntervals]], Caption | None]:
    """The rows and panels of a result, and what it estimates if its fields tell."""
    keys, frame = read_result(result, "plot_ci")
    intervals, durations = read_intervals(frame)
    within = row_axes(keys, durations, by)
    rows, row = rows_of(keys, within)
    if "levels" in frame and [axis.name for axis in within] == ["term"]:
        rows = _with_levels(rows, row, frame["levels"].tolist())

    def fill(series: Ints) -> RowIntervals:
        return RowIntervals(row[series], intervals.take(series))

    panels = panels_of(source, keys, durations, within, fill)
    return rows, of_quantile(panels, frame), caption_of(keys, frame)


def of_quantile(panels: list[Panel[C]], frame: pd.DataFrame) -> list[Panel[C]]:
    """The panels, named for the quantile that the result is about, if it is about one."""
    if "p" not in frame or frame["p"].nunique() != 1:
        return panels
    name = quantile_name(frame["p"].max())
    return [replace(panel, quantity=f"{name} of {panel.quantity}") for panel in panels]


def _with_levels(rows: RowLabels, row: Ints, levels: list[str]) -> RowLabels:
    """Name the change that each main effect measures, because its sign depends on that."""
    change = dict(zip(row.tolist(), levels, strict=True))
    labels = [f"{term} ({change[i]})" if change[i] else term for i, term in enumerate(rows.labels)]
    return RowLabels("", labels)


def caption_of(keys: Keys, frame: pd.DataFrame) -> Caption | None:
    relative = bool(relative_rows(frame).all())
    if "versus" in frame:
        controls = [_control(keys, str(label)) for label in frame["versus"].dropna().unique()]
        return Caption("change in ", f" from {listing(controls)}", relative)
    if "known" in frame:
        return Caption("relative " * relative + "difference of ", " from its known value", relative)
    if relative or any(is_versus(axis.name) for axis in keys.axes):
        return Caption("relative " * relative + "difference in ", "", relative)
    if "may_be_best" in frame and "half_width" in frame:
        return Caption("", " minus the best of the others")
    return Caption("effect on ", "") if "share" in frame else None


def _control(keys: Keys, label: str) -> str:
    """A control's label that makes sense on its own."""
    if any(letter.isalpha() for letter in label):
        return label
    axes = [axis for axis in keys.axes if axis.role != "response"]
    return f"{axes[0].title} = {label}" if len(axes) == 1 else f"the control, {label}"


def spread_panels(
    obj: Data, results: Sequence[Data], by: By
) -> tuple[RowLabels, list[Panel[Spread]]]:
    """The replications of `obj`, with its results for the mean and for two percentiles."""
    with open_container(obj, EACH_REP, "plot_smore") as container:
        runs = replications_of(container)
    intervals = [intervals_of([result]) for result in results]
    within = row_axes(runs.keys, runs.durations, by)
    rows, row = rows_of(runs.keys, within)

    def fill(series: Ints) -> Spread:
        values = [runs.rows[i] for i in series]
        return Spread(row[series], values, *(each.take(series) for each in intervals))

    return rows, panels_of(obj, runs.keys, runs.durations, within, fill)


def intervals_of(results: Sequence[Data]) -> IntervalPlot:
    """The rows of several results, one after the other."""
    return read_intervals(pd.concat([as_frame(result) for result in results]))[0]


def read_intervals(frame: pd.DataFrame) -> tuple[IntervalPlot, Mask]:
    """The intervals of a result, and which of them are timedeltas."""
    (estimate, lower, upper), spans = zip(*(seconds(frame[name]) for name in LIMITS), strict=True)
    return IntervalPlot(estimate, lower, upper, statuses(frame)), spans[0]


# Preparing a result for a plot with lines along one of its axes.

_BAND = ("band_lower", "band_upper")


def is_curve(result: Data) -> bool:
    """Whether this is a result of `curve_ci` that still has its time axis."""
    if isinstance(result, pd.Series):
        return False
    keys, frame = read_result(result, "plot_ci")
    is_of_time = _BAND[0] in frame or "p" in frame or _level_axis(keys) is not None
    return is_of_time and keys.find("obs") is not None


def _level_axis(keys: Keys) -> Axis | None:
    """The last axis, if it holds the levels of quantiles."""
    return next((a for a in keys.axes[-1:] if a.name == "p" and a.labels.dtype.kind == "f"), None)


def fan_panels(
    result: Data, source: Data, x: Hashable, hue: By, by: By
) -> tuple[LineLabels, list[Panel[list[Fan]]]] | None:
    """None unless the result has several quantiles, and the call does not say where they go."""
    keys = read_result(result, "plot_ci")[0]
    level, given = _level_axis(keys), [x, *listed(hue), *listed(by)]
    if level is None or "p" in given or len(level.labels) < 2:
        return None
    if by is None:
        free = [axis for axis in keys.axes if axis.role != "response" and axis is not level]
        chosen = find_axes(keys, "x", x) + find_axes(keys, "hue", hue)
        by = [axis.title for axis in free if axis not in chosen]
    # A line for each level of each fan, in the order of the levels within a fan.
    coloured = _choose_axes(keys, x, hue, [*listed(by), "p"])[1]
    labels, lines, _ = line_panels(result, source, x, [*(a.title for a in coloured), "p"], by)
    hues = keys.without(*(axis for axis in keys.axes if axis not in (*coloured, level)))[0]
    fans, fan = hues.without(level)
    levels = level.labels.take(hues.codes_of(level)).to_numpy()

    def joined(own: list[Line]) -> list[Fan]:
        found = []
        for number in dict.fromkeys(fan[line.number] for line in own):
            parts = sorted(
                (li for li in own if fan[li.number] == number), key=lambda li: levels[li.number]
            )
            if any(not part.x.equals(parts[0].x) for part in parts):
                raise SimoutError(
                    "A fan needs every quantile at every point. Pass hue='p' for lines."
                )
            found.append(
                Fan(
                    number,
                    parts[0].x,
                    [levels[p.number] for p in parts],
                    [p.intervals for p in parts],
                )
            )
        return found

    names = [", ".join(named(fans, axis, i) for axis in fans.axes) for i in range(len(fans))]
    panels = [Panel(p.title, p.quantity, p.durations, joined(p.content)) for p in lines]
    return labels._replace(lines=names, ranks=None), panels


def line_panels(
    result: Data, source: Data, x: Hashable, hue: By, by: By
) -> tuple[LineLabels, list[Panel[list[Line]]], Caption | None]:
    keys, frame = read_result(result, "plot_ci")
    intervals, durations = read_intervals(frame)
    along, coloured = _choose_axes(keys, x, hue, by)
    places, ticks = _places(along)
    position = keys.codes_of(along)
    hues, number = keys.without(*(axis for axis in keys.axes if axis not in coloured))
    names = [", ".join(named(hues, axis, i) for axis in hues.axes) for i in range(len(hues))]
    has_band = all(name in frame for name in _BAND)
    band = np.array([seconds(frame[name])[0] for name in _BAND]) if has_band else None
    rank = np.argsort(places.argsort())[position]

    def line(series: Ints) -> Line:
        series = series[np.argsort(rank[series])]
        own_band = None if band is None else band[:, series]
        return Line(
            int(number[series[0]]), places.take(position[series]), intervals.take(series), own_band
        )

    def fill(series: Ints) -> list[Line]:
        return [line(series[own]) for own in members(number[series], len(hues)) if len(own)]

    ranks = None
    if len(coloured) == 1 and coloured[0].labels.dtype.kind in "iufmM":
        ranks = np.argsort(coloured[0].labels.take(hues.codes[0]).argsort())
    panels = of_quantile(panels_of(source, keys, durations, [along, *coloured], fill), frame)
    return LineLabels(places, ticks, names, ranks), panels, caption_of(keys, frame)


def _choose_axes(keys: Keys, x: Hashable, hue: By, by: By) -> tuple[Axis, list[Axis]]:
    """The horizontal axis, and the axes that tell the lines of a panel apart."""
    along, coloured, panelled = (
        find_axes(keys, option, names) for option, names in (("x", x), ("hue", hue), ("by", by))
    )
    if len(along) != 1:
        raise SimoutError(f"x must name one axis; got {x!r}. Give the others as hue= or by=.")
    given = along + coloured + panelled
    for axis in given:
        if given.count(axis) > 1:
            raise SimoutError(f"The axis {axis.title!r} can be only one of x, hue and by.")
    if hue is None:
        coloured = [axis for axis in keys.axes if axis not in given and axis.role != "response"]
        if len(coloured) > 1:  # the statistics of `describe` are panels, as responses are
            coloured = [axis for axis in coloured if axis.name != STATISTIC]
    return along[0], coloured


def _places(axis: Axis) -> tuple[pd.Index, list[str] | None]:
    """Where each label lies on the horizontal axis. Labels without a scale also give its ticks."""
    labels = axis.labels
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    elif labels.dtype.kind == "O":
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    name = "" if axis.title is None else axis.title
    kind = labels.dtype.kind
    has_scale = kind in "iumM" or (kind == "f" and not np.isinf(labels).any())
    if has_scale and not labels.hasnans:
        return labels.rename(name), None
    return pd.RangeIndex(len(labels), name=name), [str(plain(label)) for label in labels]


# The curves that the plots of runs show, a panel for each system and response.

_MIN_RUN = 4
_WINDOW_SHARES = (320, 80, 20)  # the last gives the default of `welch`
_RUN_CHECKPOINTS, _REP_CHECKPOINTS = 25, 100
_LONGER_HINT = "Run for longer."
_NO_INTERVALS = IntervalPlot(np.empty(0), np.empty(0), np.empty(0), np.empty(0, dtype=object))

SEGMENTS = 2000  # more than a plot has columns of pixels


@contextmanager
def _open(obj: Data, method: str) -> Iterator[tuple[Container, Runs]]:
    with open_container(obj, POOLED_RUNS, method) as container:
        yield container, drop_missing(container.runs(), container.warnings)


def _require(runs: Runs, method: str, min_length: int, hint: str, warnings: Messages) -> None:
    length_rule = MinLength(method, min_length, hint)
    length_rule.require(runs)
    length_rule.warn_short(runs, warnings)


def _panels(obj: Data, runs: Runs, fill: Callable[[Ints], C]) -> list[Panel[C]]:
    reps = [axis for axis in runs.keys.axes if axis.role == "rep"]
    return panels_of(obj, runs.keys, runs.durations, reps, fill)


def _stamps(runs: Runs, series: int) -> pd.Index:
    """The positions of a run's values on the horizontal axis."""
    labels = runs.labels(series)
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if not runs.stamped or labels.dtype.kind not in "iufmM" or isinstance(labels, pd.MultiIndex):
        return pd.Index(runs.positions(series), name="observation")
    if runs.assumed and not labels.is_monotonic_increasing:
        return _counted(len(labels))
    return labels.rename(runs.along.title)


def _counted(n: int) -> pd.Index:
    return pd.RangeIndex(n, name="observation")


def _curve(label: str, x: pd.Index, y: Floats) -> Curve:
    kept = envelope(y)
    return Curve(label, x.take(kept), y[kept])


def welch_panels(
    obj: Data, windows: Sequence[int] | None, warmup: int | Data | None, rule: str
) -> list[Panel[Smoothed]]:
    """`warmup` is a count or a result, found by `rule`; None if the runs are too short for one."""
    with _open(obj, "plot_welch") as (container, runs):
        averages = average_replications(runs, container.warnings)
        min_length = _MIN_RUN if windows is None else 2 * max(windows) + 1
        hint = _LONGER_HINT if windows is None else "Lower w, or run for longer."
        _require(averages, "plot_welch", min_length, hint, container.warnings)
        warn_empty(averages, container.warnings)
        count = len(averages.keys)
        if warmup is None or isinstance(warmup, int):
            truncations, failed = np.full(count, warmup or 0), np.full(count, warmup is None)
        else:
            truncations, failed = match_warmups(warmup, obj, averages.keys)
        system = runs.keys.without(runs.keys.find("rep"))[1]

        def fill(series: Ints) -> Smoothed:
            own = system[series[0]]
            average, truncation = averages.rows[own], 0 if failed[own] else int(truncations[own])
            n = len(average)
            if n < min_length:
                return Smoothed([], None, "too short" if n else "no data")
            filled = series[runs.lengths[series] > 0]
            x, rows = _shared_stamps(runs, filled, n), truncation
            if filled[0] in runs.sliced:
                truncation = int(np.searchsorted(runs.sliced[filled[0]], rows))
            widths = windows or sorted({max(1, n // share) for share in _WINDOW_SHARES})
            curves = [_curve(f"w = {w}", x, moving_average(average, w)) for w in widths]
            if failed[own]:
                annotation = "no end of the warm-up found"
            elif isinstance(warmup, int) and not truncation:
                annotation = ""
            else:
                annotation = f"{rule}: {plural(rows, 'observation')}" + ", past the end" * (
                    truncation >= n
                )
            return Smoothed(
                curves, x[truncation : truncation + 1] if 0 < truncation < n else None, annotation
            )

        return _panels(obj, runs, fill)


def _shared_stamps(runs: Runs, series: Ints, n: int) -> pd.Index:
    first = _stamps(runs, series[0])[:n]
    if series[0] in runs.sliced:  # the slices of a system's runs have nearly the same times
        return first
    return first if all(_stamps(runs, i)[:n].equals(first) for i in series[1:]) else _counted(n)


def _first_runs(
    obj: Data, method: str, min_length: int, n_reps: int, fill: Callable[[Runs, dict[int, str]], C]
) -> list[Panel[C]]:
    """Panels of the first few runs of each system. `fill` is given their series and their names."""
    with _open(obj, method) as (container, runs):
        rep, usable = runs.keys.find("rep"), runs.lengths >= min_length
        _require(runs, method, min_length, _LONGER_HINT, container.warnings)
        titled = []
        for panel in _panels(obj, runs, lambda series: series):
            there = panel.content[runs.lengths[panel.content] > 0]
            shown = there[usable[there]][:n_reps]
            names = {int(i): "" if rep is None else named(runs.keys, rep, i) for i in shown}
            part = f"{len(shown)} of {len(there)} runs" * (0 < len(shown) < len(there))
            title = f"{panel.title} ({part})" if panel.title and part else panel.title or part
            titled.append(Panel(title, panel.quantity, panel.durations, fill(runs, names)))
        return titled


def _scaled(runs: Runs, series: int) -> tuple[Floats, float]:
    """A series at a magnitude that is safe to square, and the factor that restores it."""
    (scaled,), (scale,) = runs.scaled(np.array([series]), runs.rows[series][None])
    return scaled, float(scale)


def diagnosis_panels(
    obj: Data, lags: int | None, n_reps: int, confidence: float
) -> list[Panel[Diagnosis]]:
    def fill(runs: Runs, names: dict[int, str]) -> Diagnosis:
        traces, cusums, correlations = [], [], []
        for series, name in names.items():
            x, (y, scale) = _stamps(runs, series), _scaled(runs, series)
            traces.append(_curve(name, x, runs.rows[series]))
            sums = _curve(name, x, cusum(y))
            cusums.append(sums._replace(y=sums.y * scale))
            constant = is_constant(y[None])[0]
            correlations.append(np.empty(0) if constant else autocorrelations(y, lags))
        last = lags or max(map(informative_lags, correlations), default=0)
        by_lag = [
            _curve(name, pd.RangeIndex(last + 1, name="lag"), each[: last + 1])
            for name, each in zip(names.values(), correlations, strict=True)
        ]
        shortest = min((runs.lengths[series] for series in names), default=1)
        return Diagnosis(traces, cusums, by_lag, independence_band(shortest, confidence))

    return _first_runs(obj, "plot_run", _MIN_RUN, n_reps, fill)


def batch_panels(obj: Data, n_reps: int, confidence: float) -> list[Panel[list[Band]]]:
    def band(runs: Runs, series: int, name: str) -> Band:
        y, scale = _scaled(runs, series)
        sizes, errors = errors_by_batch_size(y, confidence)
        scale *= not is_constant(y[None])[0]  # for a constant run, any error is only rounding
        limits = {field: scale * values for field, values in errors.items()}
        return Band(name, pd.Index(sizes), IntervalPlot(**limits, status=np.full(len(sizes), "ok")))

    return _first_runs(
        obj,
        "plot_batches",
        2 * MIN_BATCHES,
        n_reps,
        lambda runs, names: [band(runs, series, name) for series, name in names.items()],
    )


def has_replications(obj: Data) -> bool:
    with (
        no_warning(),
        open_container(obj, RequiredAxes(wanted=("obs",)), "plot_convergence") as container,
    ):
        structure = container.structure
        return structure.along.role == "rep" or structure.keys.find("rep") is not None


def replication_panels(
    obj: Data, confidence: float, rel_precision: float | None
) -> list[Panel[Convergence]]:
    with open_container(obj, EACH_REP, "plot_convergence") as container:
        runs = replications_of(container)
        hint = "Run more, or follow the length of the runs with along='obs'."
        _require(runs, "plot_convergence", 2, hint, container.warnings)
        warn_empty(runs, container.warnings)

        def fill(series: Ints) -> Convergence:
            y, scale = _scaled(runs, series[0])
            counts = checkpoints(2, len(y), _REP_CHECKPOINTS)
            x = pd.Index(counts, name="replications")
            if x.empty:
                return Convergence(Band("", x, _NO_INTERVALS))
            every = growing_intervals(y, confidence)
            found = {
                name: fields.unscale(name, own[counts - 2], np.array(scale))
                for name, own in every.items()
            }
            band = Band("", x, IntervalPlot(**fields.present(found, np.array(False))))
            if rel_precision is None:
                return Convergence(band)
            half_widths, sizes = (every["upper"] - every["lower"]) / 2, np.arange(2, len(y) + 1)
            reached = _reached_at(sizes, every["estimate"], half_widths, rel_precision)
            return Convergence(band, reached)

        return _panels(obj, runs, fill)


def _reached_at(
    counts: Ints, means: Floats, half_widths: Floats, rel_precision: float
) -> int | None:
    """The count from which every interval is precise enough. An earlier dip is only luck."""
    met = (half_widths > 0) & (half_widths <= precision_target(means, None, rel_precision))
    lasting = np.logical_and.accumulate(met[::-1])[::-1]
    return int(counts[lasting.argmax()]) if lasting[-1] else None


def length_panels(
    obj: Data, interval: Callable[[xr.DataArray], Any], rel_precision: float | None
) -> list[Panel[Convergence]]:
    """Apply `interval` to the first observations of each system's runs."""
    with _open(obj, "plot_convergence") as (container, runs):
        _require(runs, "plot_convergence", _MIN_RUN, _LONGER_HINT, container.warnings)

        def fill(series: Ints) -> Convergence:
            rows = [runs.rows[i] for i in series if runs.lengths[i]]
            longest = runs.lengths[series].max()
            counts = checkpoints(_MIN_RUN, longest, _RUN_CHECKPOINTS)
            x = pd.Index(counts, name="observations" + " of each run" * (len(rows) > 1))
            if x.empty:
                return Convergence(Band("", x, _NO_INTERVALS))
            table = xr.DataArray(pad(rows) if len(rows) > 1 else rows[0][None], dims=["rep", "obs"])
            with no_warning():  # the plot shows each status
                results = [
                    interval(table[:, :n] if len(rows) > 1 else table[0, :n]) for n in counts
                ]
            band = Band("", x, intervals_of(results))
            if rel_precision is None:
                return Convergence(band)
            means, lower, upper, status = band.intervals
            half_widths = np.where(status == "ok", upper / 2 - lower / 2, np.nan)
            return Convergence(band, _reached_at(counts, means, half_widths, rel_precision))

        return _panels(obj, runs, fill)


def envelope(y: Floats) -> Ints:
    """The positions of both ends, and of the minimum and maximum of each segment."""
    n = len(y)
    if n <= 2 * SEGMENTS:
        return np.arange(n)
    size = -(-n // SEGMENTS)
    whole = n - n % size
    segments, starts = y[:whole].reshape(-1, size), np.arange(0, whole, size)
    picked = [np.array([0, n - 1]), starts + segments.argmin(1), starts + segments.argmax(1)]
    if whole < n:
        picked.append(whole + np.array([y[whole:].argmin(), y[whole:].argmax()]))
    return np.unique(np.concatenate(picked))
