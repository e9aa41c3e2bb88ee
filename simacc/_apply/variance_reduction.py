"""Arranging replications in antithetic pairs, or with their control variates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simacc._apply.core.estimator import MEAN, SeriesMethod, complete_cases, estimate
from simacc._apply.core.fields import FieldBuffer
from simacc._apply.core.per_series import Summary, replications_of
from simacc._data import dtypes
from simacc._data.container import Data, open_container
from simacc._data.keys import Keys, encode, plain, show
from simacc._data.roles import EACH_REP
from simacc._data.runs import Runs, pack
from simacc._errors import SimoutError, listing
from simacc._stats.core.types import Ints, Status


def summarize_antithetic(obj: Data, estimator: SeriesMethod) -> Any:
    """Apply an estimator to the complete pairs of successive replications."""
    with open_container(obj, EACH_REP, estimator.name) as container:
        runs = replications_of(container)
        rows, unpaired = [], np.zeros(len(runs.keys), dtype=bool)
        for i, (row, places) in enumerate(zip(runs.rows, _replication_numbers(runs), strict=True)):
            starts = np.flatnonzero((places[:-1] % 2 == 0) & (np.diff(places) == 1))
            whole = np.column_stack([row[starts], row[starts + 1]]).ravel()
            unpaired[i] = len(whole) < len(row)
            rows.append(whole if len(whole) else row[:1])  # gives too_short, not no_data
        if unpaired.any():
            container.warnings.append(
                f"Left out the replications of {runs.keys.places(unpaired)} that have no "
                "antithetic partner. The first pairs with the second, the third with the fourth, "
                "and so on. Supply the missing ones, or number them that way."
            )
        runs = replace(runs, blocks=pack(rows))
        found = estimate(runs, estimator, container.warnings)
        return Summary(estimator, EACH_REP).result(container, runs, found)


def _replication_numbers(runs: Runs) -> list[Ints]:
    """Numbers for the replications of each series, such that a missing one leaves a gap."""
    positions = [runs.positions(i) for i in range(len(runs.keys))]
    if runs.assumed:
        return positions
    ranks, labels = encode(runs.along.labels)
    numberings = [ranks]
    if labels.dtype.kind in "iu":
        numbers = labels.to_numpy()
        numberings.insert(0, (numbers - numbers.min()).astype(np.intp)[ranks])
    places = []
    for first, own in zip(runs.first, positions, strict=True):
        # Labels with more than a few gaps are seeds or run numbers, and only their order counts.
        counts = (n for numbering in numberings if _is_dense(n := numbering[first + own]))
        places.append(next(counts, np.arange(len(own))))
    return places


def _is_dense(numbers: Ints) -> bool:
    return len(numbers) < 2 or 2 * (int(numbers[-1]) - int(numbers[0]) + 1) <= 3 * len(numbers)


def summarize_controlled(
    obj: Data, estimator: SeriesMethod, known: Mapping[Hashable, float | pd.Timedelta]
) -> Any:
    """Apply a kernel to each response that is not a control, with the controls and their means."""
    with open_container(obj, EACH_REP, estimator.name) as container:
        runs = replications_of(container)
        keys, outputs, controls = _split_responses(runs.keys, list(known))
        means = np.array(
            [
                dtypes.in_data_units(f"controls[{name!r}]", mean, runs.durations[own])
                for (name, mean), own in zip(known.items(), controls.T, strict=True)
            ]
        )
        tables = complete_cases(runs, np.column_stack([outputs, controls]))
        lost = np.array([table.shape[1] for table in tables]) < runs.lengths[outputs]
        if lost.any():
            container.warnings.append(
                f"Left out the replications of {keys.places(lost)} that lack a control. Supply "
                "the missing values, or drop those replications."
            )
        own = Runs.of(keys, runs.along, pack([t[0] for t in tables]), runs.durations[outputs])
        found = FieldBuffer(keys, estimator.fields, estimator.messages)
        status = np.where(own.lengths, Status.TOO_SHORT, Status.NO_DATA)
        plain_means = estimate(own, MEAN, container.warnings)
        found.store(np.arange(len(keys)), plain_means | {"n": own.lengths, "status": status})
        for series, y in own.tiles():
            if y.shape[1] >= estimator.min_length:
                scale, scales = runs.scale_of(outputs[series]), runs.scale_of(controls[series])
                x = np.stack([tables[i][1:] for i in series]) / scales[:, :, None]
                found.store(series, estimator.kernel(y / scale[:, None], x, means / scales), scale)
        return Summary(estimator, EACH_REP).result(container, own, found.close(container.warnings))


def _split_responses(keys: Keys, names: list[Hashable]) -> tuple[Keys, Ints, Ints]:
    """The keys and the series of the other responses, and the series of each one's controls."""
    response = keys.find("response")
    labels = [] if response is None else [plain(label) for label in response.labels]
    unknown = [show(name) for name in names if name not in labels]
    if response is None or unknown:
        held = f"the responses are {listing([show(label) for label in labels], most=8)}"
        raise SimoutError(
            f"The control {listing(unknown)} is not a response: "
            f"{held if labels else 'the data has a single unnamed one'}. Keep the controls with "
            "the output, as columns or variables, as in .simout.label(values=[...])."
        )
    codes, others = keys.codes_of(response), [i for i, x in enumerate(labels) if x not in names]
    if not others:
        raise SimoutError("Every response is a control. Include the output in the data as well.")
    slices, slice_of = keys.without(response)
    series = np.full((len(slices), len(labels)), -1)
    series[slice_of, codes] = np.arange(len(keys))
    outputs = np.flatnonzero(np.isin(codes, others))
    controls = series[:, [labels.index(name) for name in names]][slice_of[outputs]]
    if (controls < 0).any():
        lacking = keys.take(outputs).places(controls.min(axis=1) < 0)
        raise SimoutError(f"A control is not recorded for {lacking}. Supply it, or drop those.")

    at, rows = keys.axes.index(response), keys.codes[:, outputs]
    rows[at] = np.searchsorted(others, rows[at])
    fewer = replace(response, labels=response.labels.take(others))
    return Keys((*keys.axes[:at], fewer, *keys.axes[at + 1 :]), rows), outputs, controls
