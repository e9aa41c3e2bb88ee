"""The plots that fit the study: systems, effects, distributions, curves over time, and warm-up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.curves import ENDED_CHOICES
from simacc._errors import Fix, Message, no_warning
from simacc._report.analysis import Analysis
from simacc._report.cases import Case, Variation
from simacc._report.estimates import Sample, stacked
from simacc._report.rendering import Block, Plot
from simacc._report.sections.summary import shown_systems
from simacc._stats.core.types import Ints

_PANELS = 4
_BANDS, _FEWEST_SHOWN = 3, 10  # systems with a curve each; runs that show a distribution
_LINES = 6
_POINTS = 24  # of a curve, if the runs have no common steps
_MAX_STEPS = 200
_FIELDS = ["estimate", "lower", "upper", "status"]


def _plotted(found: Analysis) -> list[int]:
    has_interval = ~np.isnan(found.means["half_width"]).all(axis=1)
    return [
        i
        for i in found.leading(_PANELS)
        if has_interval[i] and found.variations[i] is not Variation.FIXED
    ]


def _over_time(found: Analysis) -> list[int]:
    return [i for i in _plotted(found) if found.cases[i].runs is not None][:2]


def section(found: Analysis) -> Iterator[Block]:
    cases = _plotted(found)
    if not cases:
        return
    if len(found.systems) > 1:
        yield _means(found, cases)
    designs = found.systems.designs
    if len(designs.axes) == 2 and 2 * len(designs) > np.prod(designs.shape):
        yield _map(found, cases)
    if found.comparisons.effects is not None and found.comparisons.effects.filled[cases].any():
        yield _effects(found, found.comparisons.effects.frame(_FIELDS, cases))
    yield from _distributions(found, cases)
    for i in _over_time(found):
        if found.estimates.is_steady[i]:
            yield _warmup(found, i)
        if i in _curved(found):
            yield _curve(found, i)
    if len(found.systems) == 1 and found.cases[cases[0]].runs is None and not found.options.p:
        yield _convergence(found, cases[0])


def _means(found: Analysis, cases: list[int]) -> Plot:
    systems, result = found.systems, found.means.frame(_FIELDS, cases)
    caption = f"The {found.options.statistic}s, with {found.options.level} confidence intervals."
    x = systems.numeric_factor
    n_lines = 0 if x is None else len(systems.designs.without(x)[0])
    if x is not None and len(x.labels) > 2 - systems.is_grid and n_lines <= 2 * _LINES:
        result = result.rename(index=_headings(found), level="response")
        return Plot(caption, lambda figure: result.simout.plot_ci(x=x.title, ax=figure))
    shown = shown_systems(found)
    index = pd.MultiIndex.from_product(
        [[systems.names[s] for s in shown], [found.cases[i].heading for i in cases]],
        names=["system", "response"],
    )
    rows = pd.DataFrame({f: found.means[f][np.ix_(cases, shown)].T.ravel() for f in _FIELDS}, index)
    some = " The systems are those of the table." * (len(shown) < len(systems))
    return Plot(
        f"{caption}{some} Two systems can differ although their intervals overlap.",
        lambda figure: rows.simout.plot_ci(ax=figure),
    )


def _map(found: Analysis, cases: list[int]) -> Plot:
    result, contests = found.means.frame([*_FIELDS, "dof"], cases), found.comparisons.contests
    # The marks of a response with a direction are those of the findings.
    marks = np.zeros(found.means.filled.shape, dtype=bool)
    for i in contests.keys() & cases:
        is_sure = contests[i].is_reliable and not found.unsafe[i]
        marks[i, contests[i].candidates if is_sure else slice(None)] = True
    if found.options.minimize:
        result["may_be_best"] = marks[cases][found.means.filled[cases]]
    result = result.rename(index=_headings(found), level="response")
    x, y = sorted(found.systems.factors, key=lambda axis: -len(axis.labels))
    return Plot(
        f"The {found.options.statistic}s by {x.title} and {y.title}.",
        lambda figure: result.simout.plot_ci(x=x.title, y=y.title, ax=figure),
    )


def _distributions(found: Analysis, cases: list[int]) -> Iterator[Plot]:
    """Of the runs' values. A log of customers, or a steady state, has one of its observations."""
    estimates, shown = found.estimates, shown_systems(found)
    kind = "hist" if len(shown) == 1 else "ecdf" if len(shown) <= _BANDS else "box"
    some = " The systems are those of the table." * (len(shown) < len(found.systems))
    of_runs = {}

    def draw(data: Any, method: Any, figure: Any) -> None:
        data = _some_systems(data, found, shown).rename(columns=_headings(found))
        data.simout.plot_dist(kind, method=method, confidence=found.options.confidence, ax=figure)

    for i in cases:
        case = found.cases[i]
        if i in estimates.series and (
            found.options.p or estimates.is_steady[i] or not case.is_stepped
        ):
            when = " in the steady state" if estimates.is_steady[i] else ""
            caption = f"The distribution of all values of {case.title!r}{when}.{some}"
            yield Plot(caption, lambda figure, i=i: draw(*estimates.values_of(i), figure))  # type: ignore[misc]
        elif case.n_reps.max() >= _FEWEST_SHOWN:
            of_runs[i] = Sample(estimates.run_values[i], case.system, case.rep, found.study.reps)
    if of_runs:
        means = ", each by its mean over time" * any(i in estimates.series for i in of_runs)
        data = stacked(found.study, of_runs).unstack("response")
        yield Plot(f"How the runs are spread{means}.{some}", partial(draw, data, "replications"))


def _headings(found: Analysis) -> dict[str, str]:
    return {case.title: case.heading for case in found.cases}


def _effects(found: Analysis, result: pd.DataFrame) -> Plot:
    result = result.rename(index=_headings(found), level="response")
    return Plot(
        "The effect of each factor: the mean at its last level minus that at its first. A pair "
        "such as a:b shows how much the effect of a depends on b.",
        lambda figure: result.simout.plot_ci(ax=figure),
    )


def _convergence(found: Analysis, i: int) -> Plot:
    case = found.cases[i]
    values: Any = pd.Series(case.last, name=case.heading).rename_axis("rep")
    confidence = found.options.confidence
    return Plot(
        f"The mean of {case.title!r} and its t confidence interval, as replications are added.",
        lambda figure: values.simout.plot_convergence(confidence=confidence, ax=figure),
    )


def _some_systems(data: pd.DataFrame, found: Analysis, systems: Any) -> pd.DataFrame:
    if len(systems) == len(found.systems):
        return data
    return data[data.index.isin([found.systems.names[s] for s in systems], level="system")]


def ended_runs(found: Analysis) -> Iterator[Message]:
    """The question of a curve that would lose most of its length to runs that have ended."""
    if found.options.ended is not None or found.options.period is not None:
        return
    for i in _curved(found):
        case = found.cases[i]
        assert case.runs is not None
        lengths = pd.Series(list(map(len, case.runs))).groupby(case.system)
        if (2 * lengths.min() < lengths.max()).any():
            with no_warning():
                is_open = _mean_over_time(found, i)["status"] == "ambiguous"
            if is_open.mean() > 0.5:
                yield Message(
                    f"The runs of {case.title!r} end at different times, so its curve stops at the "
                    "first end. Say what an ended run counts as: ",
                    *ENDED_CHOICES,
                    code="ended",
                )
                return


def _curved(found: Analysis) -> list[int]:
    """The cases that get a curve of their mean over time."""
    is_steady, is_periodic = found.estimates.is_steady, found.options.period is not None
    return [
        i
        for i in _over_time(found)
        if (is_periodic if is_steady[i] else found.cases[i].is_replicated)
    ]


def _drawn_systems(found: Analysis, i: int) -> Ints:
    """Systems that are spread evenly over the range of the means."""
    present = np.flatnonzero(found.means.filled[i])
    order = present[np.argsort(found.means["estimate"][i, present], kind="stable")]
    return np.unique(order[np.linspace(0, len(order) - 1, _LINES).round().astype(int)])


def _mean_over_time(found: Analysis, i: int) -> pd.DataFrame:
    case, options = found.cases[i], found.options
    assert case.runs is not None
    data = found.study.series(case, case.runs, case.stamps)
    data = _some_systems(data, found, _drawn_systems(found, i))
    ended = None if options.period is not None else options.ended
    curve: pd.DataFrame = data.simout.curve_ci(
        _stretch(case, data, options.period),
        p=options.p,
        period=options.period,
        ended=ended.total_seconds() if isinstance(ended, pd.Timedelta) else ended,
        time_weighted=case.times is not None,
        confidence=options.confidence,
    )
    return curve


def _curve(found: Analysis, i: int) -> Plot:
    case, options = found.cases[i], found.options
    assert case.runs is not None
    ends = map(len, case.runs) if case.stamps is None else (own[-1] for own in case.stamps)
    is_ragged = options.period is None and len(set(ends)) > 1
    is_filled_in = options.ended not in (None, "drop")

    def draw(figure: Any) -> None:
        curve = _mean_over_time(found, i)
        if is_ragged and not is_filled_in:
            curve = _without_sparse_end(curve)
        name: Any = "observation" if case.stamps is None else found.study.obs_name
        curve = curve.rename_axis(index={"obs": name}).rename(
            index=_headings(found), level="response"
        )
        curve.simout.plot_ci(x=name, ax=figure)

    n_drawn = len(_drawn_systems(found, i))
    some = f", for {n_drawn} of the systems" * (n_drawn < len(found.systems))
    when = "a run" if options.period is None else "a period"
    order_of = ", in the order of its rows" * (case.stamps is None and options.period is None)
    if options.ended is None:
        end = f"If a run ends early, so does the curve, unless {Fix(ended=...)} is given."
    elif is_filled_in:
        value = (
            "its last value" if options.ended == "last" else f"{options.ended}".removesuffix(".0")
        )
        end = f"After its end, a run counts as {value}."
    else:
        end = (
            f"It is the {options.statistic} of the runs that go on, until half of them have ended."
        )
    caption = (
        f"The {options.statistic} of {case.title!r} over the course of {when}{order_of}{some}."
    )
    return Plot(f"{caption} {end}" if is_ragged else caption, draw)


def _without_sparse_end(curve: pd.DataFrame) -> pd.DataFrame:
    """The wide intervals from the few runs that go on longest would set the scale."""
    counts = curve["n"].where(curve["status"] != "ambiguous", 0).iloc[::-1]
    lines = counts.groupby(
        level=[name for name in curve.index.names if name != "obs"], observed=True
    )
    return curve[(lines.cummax() >= lines.transform("max") / 2).to_numpy()[::-1]]


def _stretch(case: Case, data: pd.DataFrame, period: Any) -> Any:
    """The `dt` of a curve: none for a few common steps, and else a round length."""
    index: Any = data.index
    obs = index.levels[-1]
    is_common = case.stamps is None or case.is_stepped
    if obs.dtype.kind not in "iufmM":
        return None
    if period is not None:
        length = period if obs.dtype.kind in "iuf" else pd.Timedelta(period)
        return (
            obs[1] - obs[0]
            if is_common and length / (obs[1] - obs[0]) <= _POINTS
            else length / _POINTS
        )
    if is_common and len(obs) <= (_MAX_STEPS if case.stamps else _POINTS) and case.times is None:
        return None
    length = (obs.max() - obs.min()) / _POINTS
    if isinstance(length, pd.Timedelta):
        return length
    unit = 10.0 ** math.floor(math.log10(length or 1))
    return unit * next(factor for factor in (1, 2, 5, 10) if factor * unit >= length)


def _warmup(found: Analysis, i: int) -> Plot:
    case, series = found.cases[i], found.estimates.series[i]
    warmups = found.estimates.steady["warmup"][i]
    systems = np.sort(np.argsort(-warmups, kind="stable")[: min(_LINES, len(case.n_reps))])

    def draw(figure: Any) -> None:
        assert series.runs is not None
        data = _some_systems(found.study.series(case, series.runs), found, systems)
        lines: Any = np.nan_to_num(warmups[systems]).astype(int)
        if found.systems.factors:
            lines = pd.Series(
                lines, pd.Index([found.systems.names[s] for s in systems], name="system")
            )
        data.simout.plot_welch(warmup=lines if found.systems.factors else int(lines[0]), ax=figure)

    some = f", for the {_LINES} systems with the longest warm-up" * (len(case.n_reps) > _LINES)
    return Plot(
        f"Moving averages of {case.title!r}{some}. A dashed line marks the end of the warm-up "
        "period, if one was found. If the curves become flat later than that, use the later point.",
        draw,
    )
