"""Judging systems on several responses at once, with a result row for each system."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from simacc._apply.core import fields
from simacc._apply.core.estimator import MinLength, warn_empty
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.core.per_series import replications_of
from simacc._apply.core.systems import (
    Over,
    factor_names,
    find_factors,
    suggest_over,
    with_factors_on_index,
)
from simacc._apply.quantiles import Distributions, Population, ValuesMethod, too_few
from simacc._checks import EVERY, ByResponse
from simacc._data import dtypes
from simacc._data.container import Container, Data, open_container
from simacc._data.keys import Axis, Keys, members, plain, show
from simacc._data.runs import AnySeries, Runs
from simacc._errors import Fix, Messages, SimoutError, listing, one_warning
from simacc._stats import targets
from simacc._stats.comparison.skewness import ENOUGH_EQUAL, Shapes
from simacc._stats.core.intervals import LIMITS
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status

_FLAGS = ("few", "correlated", "may_be_rare")
_FIGURES = (*Shapes._fields, "is_binary", "replications_needed", "few", "correlated")
_BY_SEVERITY = np.array(
    [Status.OK, Status.CONSTANT, Status.TOO_SHORT, Status.NOT_STATIONARY, Status.NO_DATA]
)


class Responses:
    """The chosen responses of every system. `series` has a row per system, and -1 for none."""

    def __init__(self, container: Container, runs: AnySeries, names: list[Hashable]) -> None:
        self.container, self.names = container, names
        axis = runs.keys.find("response")
        self.systems, system = runs.keys.without(axis)
        column = np.zeros(len(system), dtype=np.intp)
        if axis is not None:
            places = [names.index(name) if name in names else -1 for name in axis.labels]
            column = np.array(places)[runs.keys.codes_of(axis)]
        chosen = np.flatnonzero(column >= 0)
        self.series = np.full((len(self.systems), len(names)), -1)
        self.series[system[chosen], column[chosen]] = chosen
        self.durations = [runs.durations[column == i] for i in range(len(names))]

    def targets(self, options: Mapping[str, ByResponse]) -> tuple[Floats, Floats]:
        """The least and the most for each response; infinite where there is no target."""
        at_least = _bounds(self, "at_least", options["at_least"], -np.inf)
        at_most = _bounds(self, "at_most", options["at_most"], np.inf)
        if (impossible := at_least > at_most).any():
            raise SimoutError(
                f"at_least is above at_most for {show(self.names[impossible.argmax()])}, so no "
                "system can meet both. Exchange them."
            )
        return at_least, at_most

    def judged_over(self, over: Over) -> tuple[Axis, ...]:
        return self.systems.axes if over is None else find_factors(self.systems, factor_names(over))

    def verdicts(self, fails: Mask, is_open: Mask) -> dict[str, NDArray[Any]]:
        names = np.array([str(plain(name)) for name in self.names], dtype=object)
        failed, undecided = fails.any(axis=1), is_open.any(axis=1)
        return {
            "verdict": np.select([failed, undecided], ["no", "undecided"], "yes").astype(object),
            "fails": np.array([", ".join(names[own]) for own in fails], dtype=object),
            "open": np.array([", ".join(names[own]) for own in is_open], dtype=object),
        }


class Objectives(Responses):
    """Their means, summarised in tables of the same shape."""

    def __init__(self, container: Container, names: list[Hashable], method: str) -> None:
        runs = replications_of(container)
        _check_lengths(runs, MinLength(method, 2, "Run more replications."), container.warnings)
        super().__init__(container, runs, names)
        self.samples = {name: values[self.series] for name, values in _describe(runs).items()}

    def families(
        self, factors: tuple[Axis, ...], indicators: Mask, *, ties_count: bool
    ) -> list[Ints]:
        """The systems that are judged together.

        This also decides what a system that never varied can show, and which limits are exact.
        `indicators` are the responses that are known to be only true or false. If `ties_count`, a
        value other than 0 that all systems share is taken as a setting of the study.
        """
        samples, (slices, family) = self.samples, self.systems.without(*factors)
        samples |= targets.tails_of(samples, family)._asdict()

        def any_in_family(mask: Mask) -> Mask:
            found = np.zeros((len(slices), len(self.names)), dtype=bool)
            np.logical_or.at(found, family, mask)
            return found[family]

        n, varies, is_unknown = samples["n"], samples["std_errors"] > 0, samples["is_unknown"]
        is_random = any_in_family(varies)
        may_be_rare = is_unknown & (n < ENOUGH_EQUAL) & ~indicators
        exact = ~any_in_family(samples["is_binary"] == 0) & (n > 1)
        if ties_count:
            may_be_rare &= is_random | (samples["means"] == 0)
            exact &= is_random | (indicators & is_unknown & (n < ENOUGH_EQUAL))
        exact &= ~may_be_rare & (samples["correlated"] != 1)
        samples["few"][exact | ~varies] = 0
        samples |= {"may_be_rare": may_be_rare, "exact": exact}
        # If nothing varies at all, the replications may share a seed.
        is_sound = exact | (samples["rise"] + samples["drop"] > 0)
        is_sound |= (samples["is_fixed"] | (n >= ENOUGH_EQUAL)) & is_random.any()
        samples["status"][~varies & (n > 1)] = Status.CONSTANT
        samples["status"][exact | (~varies & is_sound & ~may_be_rare)] = Status.OK
        return members(family, len(slices))

    def limits(self, rows: Ints, sides: Ints, confidence: float) -> targets.Limits:
        """Joint limits for these systems. `sides` counts the limits in use for each response."""
        samples = {name: values[rows] for name, values in self.samples.items()}
        return targets.joint_limits(samples, int(((samples["n"] > 1) @ sides).sum()), confidence)

    def close(
        self, result: Fields, deciding: Mask, is_settled: Mask, messages: Mapping[str, object]
    ) -> Fields:
        """The fields of a result, with the status and warnings of the responses that decide it.

        The limits of a very skewed sample are so wide that what they settle is sound.
        """
        samples = self.samples
        is_excused = is_settled & (samples["few"] == 1)
        status = np.where(is_excused, Status.OK, samples["status"])
        result |= {"status": _worst(status, deciding)}
        doubted = deciding & ~is_excused
        flags = {name: (doubted & (samples[name] == 1)).any(axis=1) for name in _FLAGS}
        flags["as_exact"] = (result["status"] == Status.CONSTANT) & ~flags["may_be_rare"]
        flags["replications_needed"] = self.needed_for_skew(doubted)
        found = FieldBuffer(self.systems, tuple(result), messages)
        found.store(np.arange(len(self.systems)), result | flags)
        return fields.present(found.close(self.container.warnings), np.array(False))

    def needed_for_skew(self, deciding: Mask) -> Floats:
        few = deciding & (self.samples["few"] == 1)
        return np.where(few, self.samples["replications_needed"], 0).max(axis=1)


def _describe(runs: Runs) -> Fields:
    """An entry for each series, and a last one for a series that is absent."""
    n = np.append(runs.lengths, 0).astype(float)
    found = {name: np.full(len(n), np.nan) for name in _FIGURES}
    found |= {"n": n, "status": np.where(n, Status.TOO_SHORT, Status.NO_DATA)}
    for series, values in runs.tiles():
        if values.shape[1] > 1:
            own = targets.describe(values, runs.scale_of(series))
            for name, column in found.items():
                column[series] = own[name]
    return found


def _worst(status: Floats, deciding: Mask) -> Ints:
    severity = (status[..., None] == _BY_SEVERITY).argmax(axis=-1)
    return np.asarray(_BY_SEVERITY[np.where(deciding, severity, 0).max(axis=1)])


def _check_lengths(runs: AnySeries, rule: MinLength, warnings: Messages) -> None:
    rule.check_length(runs)
    rule.warn_short(runs, warnings)
    warn_empty(runs, warnings)


@contextmanager
def _open(
    obj: Data,
    caller: str,
    over: Over,
    options: Mapping[str, ByResponse],
    method: ValuesMethod = "replications",
) -> Iterator[tuple[Container, list[Hashable], Population]]:
    """Also the responses that the options name."""
    named = list(dict.fromkeys(name for values in options.values() for name in values))
    obj = with_factors_on_index(obj, factor_names(over))
    with one_warning():
        if isinstance(obj, xr.Dataset) and set(named) <= set(obj.data_vars):
            obj = obj[named]
        population = Population.of(obj, caller, method, named)
        with open_container(obj, population.axes, caller, values=named) as container:
            known = _response_names(obj, container.structure.keys, options)
            yield container, known if EVERY in named else named, population


def _response_names(obj: Data, keys: Keys, options: Mapping[str, ByResponse]) -> list[Hashable]:
    """The responses of the data. Raises an error if an option names any other."""
    axis = keys.find("response")
    own_name = obj.name if isinstance(obj, pd.Series | xr.DataArray) else None
    known = [own_name or "value"] if axis is None else [plain(name) for name in axis.labels]
    if len(set(known)) < len(known):
        raise SimoutError("Several responses have the same name. Give each its own.")
    columns = list(obj.columns) if isinstance(obj, pd.DataFrame) else []
    for option, values in options.items():
        for name in sorted(values, key=columns.__contains__):  # a misspelt name first
            if name is not EVERY and name not in known:
                raise SimoutError(
                    f"{option} names {name!r}, which is not a response. Choose from "
                    f"{listing([show(own) for own in known], most=8)}."
                )
    return known


def _bounds(study: Responses, option: str, given: ByResponse, default: float) -> Floats:
    if EVERY in given and len(study.names) > 1:
        raise SimoutError(
            f"There are several responses, so say which one {option} is for, as in "
            f"{option}={{{show(study.names[0])}: {given[EVERY]!r}}}."
        )
    bounds = np.full(len(study.names), default)
    for name, value in given.items():
        i, label = (
            (0, option) if name is EVERY else (study.names.index(name), f"{option}[{name!r}]")
        )
        bounds[i] = dtypes.in_data_units(label, value, study.durations[i])
    return bounds


def judge_targets(
    obj: Data,
    options: Mapping[str, ByResponse],
    over: Over,
    confidence: float,
    messages: Mapping[str, object],
) -> Any:
    with _open(obj, "meets", over, options) as (container, names, _):
        study = Objectives(container, names, "meets")
        at_least, at_most = study.targets(options)
        systems, n, factors = study.systems, study.samples["n"], study.judged_over(over)
        sides = np.isfinite([at_least, at_most]).sum(axis=0)
        fails, is_open = np.zeros((2, *n.shape), dtype=bool)
        needed = np.zeros(len(systems))
        for rows in study.families(
            factors, dtypes.are_booleans(obj, study.names), ties_count=False
        ):
            limits = study.limits(rows, sides, confidence)
            fails[rows], is_open[rows], needed[rows] = targets.judge(limits, at_least, at_most)

        failed = fails.any(axis=1)
        deciding = fails | ~failed[:, None]  # one failure is enough for a no
        needed = np.maximum(needed, study.needed_for_skew(deciding & is_open))
        result = {"n": n.min(axis=1), "n_needed": needed}
        shown = study.close(result, deciding, ~is_open, messages)
        return container.summary(systems, study.verdicts(fails, is_open) | shown)


def judge_quantiles(
    obj: Data,
    options: Mapping[str, ByResponse],
    over: Over,
    confidence: float,
    messages: Mapping[str, object],
    *,
    p: float,
    method: ValuesMethod,
) -> Any:
    with _open(obj, "meets", over, options, method) as (container, names, population):
        data = Distributions(container, population)
        _check_lengths(data.series, population.length_rule("meets"), container.warnings)
        study = Responses(container, data.series, names)
        bounds, present = np.array(study.targets(options)), study.series >= 0
        family = study.systems.without(*study.judged_over(over))[1]
        is_usable = np.append(data.is_usable, False)[study.series]
        n_limits = np.bincount(family, is_usable @ np.isfinite(bounds).sum(axis=0))
        # For each series: its two targets, and the chance that one of its verdicts is wrong.
        given = np.full((3, len(data.series.keys)), np.nan)
        rows, columns = np.nonzero(present)
        tails = np.minimum((1 - confidence) / n_limits.clip(1), 0.25)[family[rows]]
        given[:, study.series[present]] = *bounds[:, columns], tails

        figures = ("n", "n_needed", "status", "fails", "passes")
        buffer = FieldBuffer(data.series.keys, figures, messages)
        buffer.store(np.arange(given.shape[1]), {"n": 0, "status": Status.NO_DATA})
        for series, result in _quantile_verdicts(data, p, given):
            buffer.store(series, result)
        found = {
            name: np.append(own, np.nan) for name, own in buffer.close(container.warnings).items()
        }
        found["status"][-1], found["n"][-1] = Status.NO_DATA, 0
        n, needed, status, fails, passes = (found[name][study.series] for name in figures)
        fails, is_ok = fails == 1, status == Status.OK
        fails, is_open = fails & is_ok, ~(is_ok & (fails | (passes == 1)))
        deciding = fails | ~fails.any(axis=1)[:, None]
        result = {
            "n": n.min(axis=1),
            "n_needed": np.where(deciding, needed, 0).max(axis=1),
            "status": _worst(status, deciding).astype(float),
        }
        shown = study.verdicts(fails, is_open) | fields.present(result, np.array(False))
        return container.summary(study.systems, shown)


def _quantile_verdicts(
    data: Distributions, p: float, given: Floats
) -> Iterator[tuple[Ints, Fields]]:
    is_chosen, plain_rows = ~np.isnan(given[2]), data.population.plain_rows
    for series, values in data.values.only(is_chosen).tiles() if data.values else ():
        yield series, targets.judge_shares(values, p, *given[:, series], plain_rows=plain_rows)
    for i, sample in enumerate(data.samples):
        if is_chosen[i] and sample:
            yield np.array([i]), targets.judge_observations(sample, p, *given[:, i])
        elif is_chosen[i]:
            yield np.array([i]), too_few(data.series.lengths[i])


def find_dominated(
    obj: Data, minimize: ByResponse, over: Over, confidence: float, messages: Mapping[str, object]
) -> Any:
    with _open(obj, "pareto", over, {"minimize": minimize}) as (container, names, _):
        study = Objectives(container, names, "pareto")
        systems, n = study.systems, study.samples["n"]
        if over is None and not systems.factors:
            advice = suggest_over(systems) or f"Name them with {Fix('label', system=...)}."
            raise SimoutError(f"pareto needs systems, and found no system axis. {advice}")
        named = find_factors(systems, factor_names(over))
        factors = tuple(axis for axis in systems.axes if axis in named)  # as the rows are labelled
        study.container.doubts.compared = factors
        downwards = np.array([minimize.get(name, minimize.get(EVERY)) for name in study.names])
        beaten_by, intervals = np.full(len(systems), -1), np.empty((3, *n.shape))
        for rows in study.families(factors, dtypes.are_booleans(obj, study.names), ties_count=True):
            limits = study.limits(rows, np.full(len(downwards), 2), confidence)
            own, intervals[:, rows] = targets.dominators(limits, downwards), limits[:3]
            beaten_by[rows] = np.where(own < 0, -1, rows[own])

        dominated, every = beaten_by >= 0, np.ones(n.shape, dtype=bool)
        labels = Keys(factors, np.array([systems.codes_of(axis) for axis in factors])).to_index()
        winners = np.full(len(systems), None, dtype=object)
        for i in np.flatnonzero(dominated).tolist():
            winners[i] = plain(labels[beaten_by[i]])
        result = {"dominated": dominated, "n": n.min(axis=1)}
        shown = study.close(result, every, dominated[:, None], messages)
        first = {"dominated": shown["dominated"], "dominated_by": winners}
        for i, name in enumerate(names):
            is_duration = np.array(study.durations[i].any())
            for limit, values in zip(LIMITS, intervals[..., i], strict=True):
                shown[f"{limit}_{name}"] = dtypes.restore(values, is_duration)
        return container.summary(systems, first | shown)
