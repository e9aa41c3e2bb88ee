"""Arranging the systems of each slice as a design, with a result row for each term."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core import fields
from simacc._apply.core.estimator import MinLength
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.core.systems import (
    Over,
    Pairing,
    SystemGroups,
    check_same_units,
    open_system_groups,
)
from simacc._data.container import Data
from simacc._data.keys import Axis, Keys, plain
from simacc._data.runs import pad
from simacc._errors import SimoutError, listing
from simacc._stats import factors
from simacc._stats.core.intervals import INTERVAL
from simacc._stats.core.types import Floats, Ints, Mask, Status

_LENGTH_RULE = MinLength("effects", 2, "Run more replications of each system.")
_NOT_FITTED = (
    "Each factor must vary, and not only together with the others, in systems that have two "
    "replications or more. Run more combinations, or name fewer factors in over=."
)


class Design:
    """The levels that have data, and a model for any set of the systems."""

    def __init__(self, groups: SystemGroups, usable: Mask) -> None:
        self.axes: list[Axis] = []
        codes = []
        for axis, own in zip(groups.factors, groups.factor_codes, strict=True):
            used = np.unique(own[usable])
            if len(used) < 2:
                raise SimoutError(
                    f"The factor {axis.title!r} has fewer than two levels with replications, so it "
                    "has no effect. Run another level, or leave it out of over=."
                )
            self.axes.append(Axis(axis.name, axis.role, axis.labels.take(used)))
            codes.append(np.searchsorted(used, own))
        self._codes, self._shape = np.array(codes), [len(axis.labels) for axis in self.axes]
        self._models: dict[bytes, factors.Model | None] = {}

    def is_full(self, series: Ints) -> bool:
        return len(series) == math.prod(self._shape)

    def model(self, series: Ints) -> factors.Model | None:
        codes = self._codes[:, series]
        if (key := codes.tobytes()) not in self._models:
            if self.is_full(series):
                self._models[key] = factors.factorial_model(codes, self._shape)
            else:
                values = [_as_numbers(axis.labels) for axis in self.axes]
                self._models[key] = factors.first_order_model(codes, self._shape, values)
        return self._models[key]

    def missing(self, series: Ints) -> str:
        """The first few cells of the grid that these series lack. The grid itself may be huge."""
        present = set(map(tuple, self._codes[:, series].T.tolist()))
        absent = (cell for cell in product(*map(range, self._shape)) if cell not in present)
        names = [", ".join(map(Axis.describe, self.axes, cell)) for cell in islice(absent, 3)]
        return listing(names, math.prod(self._shape) - len(series), sep="; ")


def _as_numbers(labels: pd.Index) -> Floats | None:
    """The levels of a quantitative factor. A categorical is taken to be qualitative."""
    if labels.dtype == object:
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    if labels.dtype.kind in "mM":
        return np.asarray((labels - labels[0]) / pd.Timedelta(seconds=1), dtype=float)
    if labels.dtype.kind not in "iuf":
        return None
    values = labels.to_numpy(dtype=float, na_value=np.nan)
    return values if np.isfinite(values).all() else None


def estimate_effects(
    obj: Data, over: Over, messages: Mapping[str, object], *, paired: bool | None, confidence: float
) -> Any:
    with open_system_groups(obj, _LENGTH_RULE, over) as groups:
        runs, warnings = groups.runs, groups.container.warnings
        check_same_units(groups)
        _LENGTH_RULE.require(runs)
        _LENGTH_RULE.warn_short(runs, warnings)
        usable = runs.lengths >= _LENGTH_RULE.min_length
        design, systems = Design(groups, usable), [own[usable[own]] for own in groups.series]
        models = _models(groups, design, systems)
        terms = factors.terms(len(design.axes))
        terms = terms[: max(len(model.contrasts) for model in models if model is not None)]
        keys, rows = _term_keys(groups, terms)

        found = FieldBuffer(keys, (*INTERVAL, "share", "unexplained_share"), messages)
        found.store(rows.ravel(), {"status": Status.NO_DATA, "n": 0, "unpaired": False})
        pairing = Pairing(runs, warnings if paired else [])
        for own, series, model in zip(rows, systems, models, strict=True):
            if model is None:
                continue
            own, source = own[: len(model.contrasts)], pairing.table(series, paired=True)
            matched = source.table[:, : source.lengths.min()]
            is_paired = pairing.labels_match(series) if paired is None else paired
            if is_paired and matched.shape[1] < 2:
                found.store(own, {"status": Status.TOO_SHORT, "unpaired": True})
                continue
            table = pad([runs.rows[i] for i in series])
            scale = _scale(table)
            result = factors.effects(
                model, table / scale, matched / scale, paired=is_paired, confidence=confidence
            )
            found.store(
                own, result | {"unmatched": is_paired and np.ptp(source.lengths) > 0}, scale
            )

        durations = np.empty(len(keys), dtype=bool)
        durations[rows] = runs.durations[[own[0] for own in groups.series], None]
        shown = fields.present(found.close(warnings), durations)
        levels = np.array([_levels(design, term) for term in terms], dtype=object)
        return groups.container.summary(keys, shown | {"levels": levels[keys.codes[_at(keys)]]})


def _scale(table: Floats) -> float:
    """A power of two that brings the values near 1, because the kernel cubes them."""
    return float(np.ldexp(1.0, np.frexp(np.nanmax(np.abs(table)))[1] - 1))


def _models(
    groups: SystemGroups, design: Design, systems: list[Ints]
) -> list[factors.Model | None]:
    """The model of each slice, with a warning for those that are not a full grid."""
    models = [design.model(series) if len(series) else None for series in systems]
    holed = np.array([not design.is_full(series) for series in systems])
    failed = np.array([model is None for model in models])

    def lacks(which: Mask) -> str:
        where = f" in {groups.slices.places(which)}" if not which.all() else ""
        first = "the first lacks" if which.sum() > 1 and where else "it lacks"
        cells = design.missing(systems[which.argmax()])
        return f"The design is not a full grid{where}: {first} {cells}."

    if failed.all():
        raise SimoutError(f"{lacks(failed)} Even the main effects cannot be fitted. {_NOT_FITTED}")
    empty = np.array([not len(series) for series in systems])  # these already have a warning
    if (unfitted := failed & ~empty).any():
        groups.container.warnings.append(f"{lacks(unfitted)} No effects were fitted. {_NOT_FITTED}")
    if (holed & ~failed).any():
        groups.container.warnings.append(
            f"{lacks(holed & ~failed)} The effects come from a first-order fit, which assumes no "
            "interactions and no curvature. For the exact effects, run the missing combinations."
        )
    return models


def _at(keys: Keys) -> int:
    return [axis.name for axis in keys.axes].index("term")


def _term_keys(groups: SystemGroups, terms: list[tuple[int, ...]]) -> tuple[Keys, Ints]:
    """The keys of the result, with `term` before the responses, and the rows of each slice."""
    slices = groups.slices
    if any(axis.name == "term" for axis in slices.axes):
        raise SimoutError("The result needs the name 'term' for an axis. Rename yours.")
    names = [":".join(str(groups.factors[f].title) for f in term) for term in terms]
    crossed = slices.cross(Keys.grid([Axis("term", None, pd.Index(names))]))
    order = np.argsort([axis.role == "response" for axis in crossed.axes], kind="stable")
    keys, row = Keys(tuple(crossed.axes[i] for i in order), crossed.codes[order]).without()
    return keys, row.reshape(len(slices), len(terms))


def _levels(design: Design, term: tuple[int, ...]) -> str:
    """The change that a main effect measures, such as "4 to 7"."""
    if len(term) > 1:
        return ""
    labels = design.axes[term[0]].labels
    return f"{plain(labels[0])} to {plain(labels[-1])}"
