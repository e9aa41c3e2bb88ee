"""The report on runs whose inputs were sampled: which inputs drive each response."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc._apply.core.fields import STATUS_NAMES, in_words
from simacc._apply.sensitivity.fits import Fit, open_fits
from simacc._apply.sensitivity.inputs import as_table, input_names
from simacc._apply.sensitivity.recognition import guess_inputs, has_sampled_index
from simacc._apply.sensitivity.results import indices
from simacc._apply.table import SECONDS_IN, as_frame, seconds, unit_of_time
from simacc._checks import listed
from simacc._data.container import Data, with_declared_levels
from simacc._data.keys import show
from simacc._errors import Fix, Messages, SimoutError, listing, no_warning, one_warning, plural
from simacc._plots.prepare import name_of
from simacc._plots.sensitivity import metamodel_panels
from simacc._report.formatting import list_names, roughly, signed_change, size_of_change
from simacc._report.options import Options, Origin
from simacc._report.rendering import (
    Block,
    Cell,
    Folded,
    Heading,
    Paragraph,
    Plot,
    Points,
    Table,
    fragment,
)
from simacc._report.report import Report
from simacc._report.sections.details import table_of
from simacc._stats.core.types import Status

_CASES, _ROWS, _DETAILS = 4, 12, 400  # the most that are shown
_NEGLIGIBLE, _PRECISE = 0.05, 0.05  # an upper limit, and a half-width
_COMPARING = ("baseline", "minimize", "over", "at_most", "at_least", "delta")
_REDUCING = ("final", "p", "period", "warmup")
_METHODS = [
    "The mean response was fitted by Bayesian regression on orthonormal polynomials of the inputs. "
    "The shares are Sobol' indices of that mean, for inputs that vary independently, as they do in "
    "the data. See sensitivity().",
    "Each confidence interval holds separately. The intervals were validated by simulation, and "
    "allow for what the fit may miss.",
]


def _given(options: Options, names: tuple[str, ...]) -> list[str]:
    return [name for name in names if _is_given(name, getattr(options, name))]


def _is_given(name: str, value: Any) -> bool:
    return value is not None if name == "baseline" else bool(value)


def inputs_to_report(obj: Data, inputs: Any, options: Options) -> list[Hashable] | None:
    """The inputs of a sample; an empty list for its axes; None if the data holds systems."""
    if inputs is not None:
        return input_names(inputs) if listed(inputs) else None
    if isinstance(obj, xr.DataArray | xr.Dataset):
        if len(obj.dims) > 1 or obj.chunks:
            return None
        obj = as_table(obj, [])
    if isinstance(obj, xr.DataArray | xr.Dataset):
        return None
    to_compare = bool(_given(options, _COMPARING))
    if has_sampled_index(obj, to_compare=to_compare):
        return []
    is_open = not (to_compare or _given(options, _REDUCING))
    is_plain = obj.index.nlevels == 1
    return sampled_columns(obj) if isinstance(obj, pd.DataFrame) and is_open and is_plain else None


def sampled_columns(frame: pd.DataFrame) -> list[Hashable] | None:
    """The inputs of a plain table, if it is clearly a sample. It asks if they are not clear."""
    if (guess := guess_inputs(frame, only_sampled=True)) is None:
        return None
    if unsure := [name for name in guess.inputs if name not in guess.sampled]:
        raise SimoutError(
            f"{list_names(guess.sampled)} seem to be sampled inputs, but it is unclear whether "
            f"{list_names(unsure)} {'is' if len(unsure) == 1 else 'are'} too. Choose a reading:",
            "\n  also inputs: ",
            Fix("report", complete=True, inputs=guess.inputs),
            "\n  results: ",
            Fix("report", complete=True, inputs=guess.sampled),
            "\n  no inputs, and only means: ",
            Fix("report", complete=True, inputs=[]),
            code="question",
        )
    return guess.inputs


class SensitivityReport(Report):
    def __init__(self, obj: Data, names: list[Hashable], options: Options, origin: Origin) -> None:
        if reducing := _given(options, _REDUCING):
            unusable: dict[str, Any] = dict.fromkeys(reducing, ...)
            if origin.is_command and unusable.pop("p", None):
                unusable["quantile"] = ...
            raise SimoutError(
                "A report on sampled inputs takes the mean of each whole run, so it cannot use ",
                Fix(**unusable),
                ". Reduce the runs first, with truncate() or per_run().",
            )
        obj = obj if options.levels is None else with_declared_levels(obj, options.levels)
        self._options, self._origin = options, origin
        with one_warning() as warnings:
            with open_fits(obj, names, "report", independent=True) as self._fits:
                result = as_frame(indices(self._fits, options.confidence))
            self._cautions: Messages = [*origin.warnings, *warnings]
            warnings.clear()
        if unused := _given(options, _COMPARING):
            self._cautions.append(
                f"Not used: {listing(unused, most=6)}. The designs of a sample have too few runs "
                "to be compared. Replicate a few promising ones, and report on those."
            )
        slices = self._fits.slices
        labels = list(slices.to_index()) if slices.axes else [()]
        outer: Any = [axis.title for axis in slices.axes]
        groups = dict(list(result.groupby(outer[0] if len(outer) == 1 else outer))) if outer else {}
        self._cases = [
            _Case(
                self._title_of(i),
                groups[label] if outer else result,
                self._fits.fits[i],
                origin.units,
            )
            for i, label in enumerate(labels)
        ]
        source = f": {origin.source}" if origin.source else ""
        self.title = options.title or f"Simulation results{source}"
        self.best = {}
        self.tables = {"means": self._means(), "sensitivity": result}
        self._summary = list(self._blocks())

    @property
    def _is_command(self) -> bool:
        return self._origin.is_command

    def _title_of(self, i: int) -> tuple[Hashable, str]:
        """The response of a slice, and the words for its other labels."""
        slices = self._fits.slices
        response, place = name_of(self._fits.source), []
        for axis, code in zip(slices.axes, slices.codes[:, i], strict=True):
            if axis.role == "response":
                response = axis.labels[code]
            else:
                place.append(axis.describe(code))
        return response, f" at {', '.join(place)}" if place else ""

    def _means(self) -> pd.DataFrame:
        """The mean over all designs. They are shuffled, and count as replications."""
        rows, rng = [], np.random.default_rng(0)
        for fit, is_duration in zip(self._fits.fits, self._fits.durations, strict=True):
            y = fit.y if fit.designs is None or np.ptp(fit.designs.weights) else fit.design_means
            values: Any = pd.Series(rng.permutation(y)).rename_axis("rep")
            values = pd.to_timedelta(values, unit="s") if is_duration else values
            row: Any = {"n": len(y), "status": "too_short" if len(y) else "no_data"}
            if len(y) > 1:
                with no_warning():
                    row = values.simout.replication_ci(confidence=self._options.confidence)
            if fit.status in (Status.SHARED_SEED, Status.SUSPECT):
                row["status"] = STATUS_NAMES[fit.status]
            rows.append(dict(row))
        index = self._fits.slices.to_index() if self._fits.slices.axes else None
        return pd.DataFrame(rows, index).reindex(
            columns=["estimate", "lower", "upper", "n", "status"]
        )

    def _blocks(self) -> Iterator[Block]:
        fits, cases = self._fits, self._cases
        runs = max(len(fit.y) for fit in fits.fits)
        names = [own.name for own in fits.inputs]
        yield Heading(self.title, 0)
        yield Paragraph(
            f"{runs:,} runs at different values of {plural(len(names), 'input')}: "
            f"{list_names(names, 8)}. Ranges in brackets are {self._options.level} confidence "
            "intervals. The shares hold for the ranges of the inputs in these runs.",
            is_note=True,
        )
        sound = [case for case in cases if case.status == "ok"][:_CASES]
        findings = [next(case.findings()) for case in sound]
        findings += list(sound[0].findings())[1:] if sound else []
        if not sound:
            is_flat = all(case.status == "constant" for case in cases)
            unsettled = "There is no finding until the cautions below are settled."
            findings = ["No response varies." if is_flat else unsettled]
        yield from (Heading("Findings"), Points(findings, "findings"))
        if self._cautions:
            yield Heading("Cautions")
            yield Points(list(dict.fromkeys(map(str, self._cautions))), "cautions")
        if (widest := max((case.widest for case in sound), default=0)) > 1.5 * _PRECISE:
            yield Heading("What to run next")
            yield Points(
                [
                    f"For shares within about {100 * _PRECISE:.0f} points, make about "
                    f"{roughly(runs * (widest / _PRECISE) ** 2)} runs in all. A larger "
                    "simacc.sample() with the same seed starts with the same designs."
                ]
            )
        shown = [case for case in cases if case.status != "constant" and case.has_result]
        for case in shown[:_CASES]:
            yield Heading(f"Shares of the variation in the mean {case.name}")
            yield from case.table()
        if len(shown) > _CASES:
            yield Paragraph(f"Only in the details: {listing([c.name for c in shown[_CASES:]])}.")
        if flat := [case.name for case in cases if case.status == "constant"]:
            yield Paragraph(f"Constant: {listing(flat)}.")

    @cached_property
    def _details(self) -> list[Block]:
        means, found = self.tables.values()
        cut = f" These are the first {_DETAILS} of {len(found):,} rows." * (len(found) > _DETAILS)
        names = listing([show(own.name) for own in self._fits.inputs], most=100)
        responses = listing(list(dict.fromkeys(show(c.response) for c in self._cases)), most=20)
        facts = [*self._origin.facts, f"Inputs: {names}.", f"Responses: {responses}."]
        notes = (
            "The mean over all designs, and so over the ranges of the inputs.",
            f"First-order and total indices, and the effect between two levels of each input.{cut}",
        )
        return [
            Folded("All means", [Paragraph(notes[0], True), table_of(means[:_DETAILS])]),
            Folded("Sensitivity", [Paragraph(notes[1], True), table_of(found[:_DETAILS])]),
            Folded("How the data was read", [Points(list(dict.fromkeys(facts)))]),
            Folded("Methods", [Points(_METHODS)]),
        ]

    @cached_property
    def _fragment(self) -> str:
        shown = [i for i, fit in enumerate(self._fits.fits) if fit.surface][:_CASES]
        plots: list[Block] = []
        if shown:
            result = pd.concat([self._cases[i].rows for i in shown])
            result = result if self._fits.slices.axes else self._with_response(result)
            caption = (
                "The share of each input. An arrow gives the change in the mean between two of its "
                "levels, by default its 10th and 90th percentile."
            )
            plots.append(Plot(caption, lambda figure: result.simout.plot_ci(ax=figure)))
        plots += map(self._effects_plot, shown[:2])
        return fragment([*self._summary, *plots, *self._details])

    def _with_response(self, result: pd.DataFrame) -> pd.DataFrame:
        return pd.concat({self._cases[0].response: result}, names=["response"])

    def _effects_plot(self, i: int) -> Plot:
        def draw(figure: Any) -> None:
            from simacc._plots.draw.sensitivity import draw_metamodel

            status = np.array([list(STATUS_NAMES).index(self._cases[i].status)], dtype=float)
            panels = metamodel_panels(self._fits.only(i), status, [], self._options.confidence, [])
            draw_metamodel(figure, panels, self._options.level)

        return Plot(
            f"The mean {self._cases[i].name} against each input, averaged over the others. The "
            "last panel shows each design's residual from a fit to all other designs.",
            draw,
        )


class _Case:
    """The result for one response, with the inputs in order of their total index."""

    def __init__(
        self, title: tuple[Hashable, str], rows: pd.DataFrame, fit: Fit, units: Any
    ) -> None:
        self._has_repeats = bool(fit.surface and fit.surface.has_repeats)
        (self.response, place), self.rows = title, rows
        self.name = f"{show(self.response)}{place}"
        effects = {name: seconds(rows[name]) for name in ("effect", "effect_lower", "effect_upper")}
        values, is_duration = effects["effect"]
        unit = unit_of_time([values]) if is_duration.any() else ""
        flat = rows.reset_index(["factor", "order"]).assign(
            **{name: own / SECONDS_IN.get(unit, 1) for name, (own, _) in effects.items()}
        )
        self._unit = f" {unit or units.get(self.response, '')}".rstrip()
        first, total = (flat[flat["order"] == order] for order in ("first", "total"))
        order = np.argsort(-total["estimate"].to_numpy(), kind="stable")
        self._inputs: list[Any] = list(
            zip(first.iloc[order].itertuples(), total.iloc[order].itertuples(), strict=True)
        )
        self.status = next((own for own in rows["status"] if own != "constant"), "constant")
        self.has_result = bool(rows["estimate"].notna().all())
        self.widest = float(((total["upper"] - total["lower"]) / 2).max())

    def findings(self) -> Iterator[str]:
        for number, (first, total) in enumerate(self._inputs[:3]):
            if number and (total.lower < 0.01 or total.upper < _NEGLIGIBLE):
                break
            of = f"of the variation in the mean {self.name}"
            share = f"{_share(first)} {of}"
            if total.estimate > 2 * first.estimate:
                share = f"{_share(total)} {of}, mostly together with other inputs"
            elif total.estimate > first.estimate + _NEGLIGIBLE:
                share += f", or {_share(total)} with its interactions"
            yield f"{show(first.factor)} explains {share}{self._direction(first)}."
        if small := [total for _, total in self._inputs if total.upper < _NEGLIGIBLE]:
            most = np.ceil(100 * max(total.upper for total in small))
            verb = "explains" if len(small) == 1 else "each explain"
            yield (
                f"{list_names((total.factor for total in small), 8)} {verb} at most {most:.0f}% of "
                f"the variation in the mean {self.name}, even with interactions."
            )
        noise = self._inputs[0][0].noise_share
        share = f"about {100 * noise:.0f}%" if noise >= 0.01 else "under 1%"
        share += f" of the variance of {self.name} between runs"
        if not self._has_repeats:
            yield f"The inputs leave {share} unexplained: noise, or detail that the fit misses."
        elif noise:
            yield f"Noise makes up {share}."
        else:
            yield f"Repeated runs gave the same {self.name}: it has no noise, or a fixed seed."

    def _direction(self, row: Any) -> str:
        if row.direction == "turns":
            return "; the mean both rises and falls over its range"
        if row.direction not in ("rises", "falls"):
            return ""
        size = size_of_change(row.effect, row.effect_lower, row.effect_upper, percent=False)
        verb = "raises" if row.direction == "rises" else "lowers"
        return f"; going from {row.levels} {verb} it by {size}{self._unit}"

    def table(self) -> Iterator[Block]:
        doubt, rows = self.status != "ok", []
        for first, total in self._inputs[:_ROWS]:
            effect = first.direction
            if effect in ("rises", "falls"):
                limits = first.effect, first.effect_lower, first.effect_upper
                effect = signed_change(*limits, percent=False) + self._unit
            texts = [str(first.factor), _share(first), _share(total), effect, first.levels]
            rows.append([Cell(text, is_unreliable=doubt) for text in texts])
        yield Table(["input", "alone", "with interactions", "effect", "from"], rows, (0, 4))
        notes = [f"These are unreliable: {in_words(self.status)}."] * doubt
        if (rest := len(self._inputs) - _ROWS) > 0:
            notes.append(f"The details have {plural(rest, 'weaker input')} more.")
        yield from [Paragraph(" ".join(notes), is_note=True)] * bool(notes)


def _share(row: Any) -> str:
    """The limits are rounded outwards, so that they never seem to exclude more than they do."""
    lower, upper = np.floor(100 * row.lower), np.ceil(100 * row.upper)
    return f"{100 * row.estimate:.0f}% ({lower:.0f} to {upper:.0f}%)"
