"""From data to what `plot_dist` shows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core.estimator import warn_empty
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.quantiles import Distributions, Population
from simacc._apply.table import find_axes
from simacc._data.container import Data, open_container
from simacc._data.keys import members
from simacc._plots.prepare import SEGMENTS, By, named, panels_of, rows_of
from simacc._plots.specs import Distribution, LineLabels, Panel, RowLabels, check_panel_count
from simacc._stats.core.types import Floats, Ints
from simacc._stats.distributions import ecdf_margin, ecdf_margin_of_runs
from simacc._stats.quantiles.intervals import are_dependent, quantile_rank
from simacc._stats.quantiles.proportions import effective_values

_PERCENTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_FEWEST_BINS, _MOST_BINS = 16, 60


def distribution_panels(
    obj: Data, kind: str, hue: By, method: Any, confidence: float, messages: Mapping[str, object]
) -> tuple[LineLabels, RowLabels, list[Panel[list[Distribution]]], str]:
    """The lines and the rows that systems make, the panels, and what a value belongs to."""
    population = Population.of(obj, "plot_dist", method)
    with open_container(obj, population.axes, "plot_dist") as container:
        data = Distributions(container, population)
        keys, durations = data.series.keys, data.series.durations
        population.length_rule("plot_dist").require(data.series)
        warn_empty(data.series, container.warnings)
        within = find_axes(keys, "hue", hue)
        if hue is None and kind != "hist":
            within = [axis for axis in keys.axes if axis.role != "response"]
        elif hue is None and keys.factors:
            check_panel_count(len(keys), "For a row per system, use plot_dist('box').")
        outline = panels_of(obj, keys, durations, within, lambda series: series)
        buffer = FieldBuffer(keys, (), messages)
        samples = list(_samples(data, buffer, confidence if kind == "ecdf" else None))
        buffer.close(container.warnings)
        is_doubted = buffer.unreliable | container.doubts.biased(keys)
        is_unanswered = container.doubts.unanswered(keys)
        is_of_time = bool(data.runs.sliced) and len(data.runs.sliced) == len(data.runs.keys)
    rows, number = rows_of(keys, within)
    response = keys.without(*(axis for axis in keys.axes if axis.role != "response"))[1]
    edges = [_edges([samples[i][0] for i in own]) for own in members(response, response.max() + 1)]

    def fill(series: Ints) -> list[Distribution]:
        return [
            _reduced(
                number[i],
                samples[i][0],
                np.nan if is_doubted[i] else samples[i][1],
                edges[response[i]],
            )
            for i in series.tolist()
            if len(samples[i][0]) and not is_unanswered[i]
        ]

    hues = keys.without(*(axis for axis in keys.axes if axis not in within))[0]
    names = [", ".join(named(hues, axis, i) for axis in hues.axes) for i in range(len(hues))]
    ranks = None
    if len(within) == 1 and within[0].labels.dtype.kind in "iufmM":
        ranks = np.argsort(within[0].labels.take(hues.codes[0]).argsort())
    panels = [Panel(p.title, p.quantity, p.durations, fill(p.content)) for p in outline]
    unit = "runs" if data.values else "time" if is_of_time else "observations"
    return LineLabels(pd.Index([]), None, names, ranks), rows, panels, unit


def _samples(
    data: Distributions, buffer: FieldBuffer, confidence: float | None
) -> Iterator[tuple[Floats, float]]:
    """The sorted values of each series, and with `confidence` the margin of their band."""
    for i, row in enumerate(data.values.rows if data.values else []):
        ordered, margin = np.sort(row), np.nan
        if confidence and len(row) > 1:
            median, plain_rows = ordered[None, (len(row) - 1) // 2], data.population.plain_rows
            scale = data.runs.scale_of(np.array([i]))
            correlated = are_dependent(row[None] / scale, median / scale, plain_rows=plain_rows)
            buffer.store(np.array([i]), {"correlated": correlated})
            n = effective_values(row[None], median, confidence)[0] if plain_rows else len(row)
            margin = ecdf_margin(n, confidence)
        yield ordered, margin
    for i, sample in enumerate(data.samples):
        if sample is None:
            yield np.empty(0), np.nan
            continue
        found = sample.quantile_interval(sample.middle_level, confidence or 0.95)
        # Without a band, only the choice of the values can mislead.
        buffer.store(
            np.array([i]), found if confidence else {"unclear": found.get("unclear", False)}
        )
        yield sample.ordered, ecdf_margin_of_runs(sample, confidence) if confidence else np.nan


def _edges(samples: list[Floats]) -> Floats:
    """Bins by Freedman and Diaconis's rule, which for counts hold whole numbers."""
    samples = [own for own in samples if len(own)]
    if not samples:
        return np.array([0.0, 1.0])
    low, high = min(own[0] for own in samples), max(own[-1] for own in samples)
    widths = [
        2 * (own[3 * len(own) // 4] - own[len(own) // 4]) / np.cbrt(len(own)) for own in samples
    ]
    width = float(
        np.clip(np.median(widths), (high - low) / _MOST_BINS, (high - low) / _FEWEST_BINS)
    )
    if high < 2**52 and not any((own[:: len(own) // SEGMENTS + 1] % 1).any() for own in samples):
        width, low = 1 if high - low < _MOST_BINS / 2 else math.ceil(width), low - 0.5
    elif not width:
        width = abs(low) / 10
        low -= width / 2
    return low + width * np.arange(max(1, math.ceil((high - low) / width - 1e-9)) + 1)


def _reduced(number: int, ordered: Floats, margin: float, edges: Floats) -> Distribution:
    n = len(ordered)
    x = np.unique(ordered[np.linspace(0, n - 1, min(n, SEGMENTS)).round().astype(np.intp)])
    before = np.concatenate([[0], np.searchsorted(ordered, edges[1:-1]), [n]])
    return Distribution(
        int(number),
        x,
        np.searchsorted(ordered, x, "right") / n,
        margin,
        edges,
        np.diff(before) / n,
        ordered[quantile_rank(n * _PERCENTILES, 1) - 1],
        float(ordered.mean()),
    )
