"""The curves that the plots of runs show, a panel for each system and response."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.core import fields
from simacc._apply.core.averaging import average_replications
from simacc._apply.core.match_warmups import match_warmups
from simacc._apply.core.min_length import MinLength, warn_empty
from simacc._apply.core.per_series import replications_of
from simacc._data.container import Container, Data, open_container
from simacc._data.missing import drop_missing
from simacc._data.roles import EACH_REP, POOLED_RUNS, RequiredAxes
from simacc._data.runs import Runs, pad
from simacc._errors import Messages, no_warning, plural
from simacc._plots.prepare.intervals import intervals_of
from simacc._plots.prepare.panels import named, panels_of
from simacc._plots.specs import (
    Band,
    C,
    Convergence,
    Curve,
    Diagnosis,
    IntervalPlot,
    Panel,
    Smoothed,
)
from simacc._stats.automatic.independent import growing_intervals
from simacc._stats.core.moments import is_constant
from simacc._stats.core.types import Floats, Ints
from simacc._stats.replications import precision_target
from simacc._stats.steady_state import profiles
from simacc._stats.warmup.bias_tests import cusum
from simacc._stats.warmup.welch import moving_average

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
            correlations.append(np.empty(0) if constant else profiles.autocorrelations(y, lags))
        last = lags or max(map(profiles.informative_lags, correlations), default=0)
        by_lag = [
            _curve(name, pd.RangeIndex(last + 1, name="lag"), each[: last + 1])
            for name, each in zip(names.values(), correlations, strict=True)
        ]
        shortest = min((runs.lengths[series] for series in names), default=1)
        return Diagnosis(traces, cusums, by_lag, profiles.independence_band(shortest, confidence))

    return _first_runs(obj, "plot_run", _MIN_RUN, n_reps, fill)


def batch_panels(obj: Data, n_reps: int, confidence: float) -> list[Panel[list[Band]]]:
    def band(runs: Runs, series: int, name: str) -> Band:
        y, scale = _scaled(runs, series)
        sizes, errors = profiles.errors_by_batch_size(y, confidence)
        scale *= not is_constant(y[None])[0]  # for a constant run, any error is only rounding
        limits = {field: scale * values for field, values in errors.items()}
        return Band(name, pd.Index(sizes), IntervalPlot(**limits, status=np.full(len(sizes), "ok")))

    return _first_runs(
        obj,
        "plot_batches",
        2 * profiles.MIN_BATCHES,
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
            counts = profiles.checkpoints(2, len(y), _REP_CHECKPOINTS)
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
            counts = profiles.checkpoints(_MIN_RUN, longest, _RUN_CHECKPOINTS)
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
