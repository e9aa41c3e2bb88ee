"""Families of simultaneous confidence intervals, made from the results of an interval method."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simacc import _checks
from simacc._apply.core import fields
from simacc._apply.core.averaging import RunValue, per_replication
from simacc._apply.core.per_series import replications_of
from simacc._apply.core.status import FieldBuffer
from simacc._apply.core.systems import Pairing
from simacc._apply.multivariate.fit import Over, chosen_axes
from simacc._data.container import Data, read
from simacc._data.keys import members, show
from simacc._data.roles import EACH_REP
from simacc._data.runs import Runs
from simacc._errors import SimoutError, listing
from simacc._stats.comparison.skewness import SkewedSamples, sample_flags, skewed_margins
from simacc._stats.core.intervals import t_critical
from simacc._stats.core.types import Fields, Floats, Ints, Status
from simacc._stats.multivariate.band import band_margins

_LIMITS = ("lower", "upper", "half_width")
# A call with a single family may spend the false alarms of this many on it.
_FAMILIES = 15


def split_error(
    result: Any, over: Over | None, shares: Mapping[Hashable, float] | None, confidence: float
) -> tuple[int, Any]:
    """The size of the largest family, and the level of each interval: one, or one for each row."""
    if isinstance(result, pd.Series):
        chosen_axes([] if over is None else over, [])
        if shares is not None:
            _row_shares(pd.Series([0.0]), shares)  # raises, since there is no axis
        return 1, confidence
    stated = (result["status"] != "no_data") * 1.0
    size = max(1, int(_largest_total(stated, over)))
    if shares is None:
        return size, 1 - (1 - confidence) / size
    own = _row_shares(stated, shares)
    return size, 1 - (1 - confidence) * own / max(_largest_total(own * stated, over), own.max())


def _axis_names(rows: Any) -> list[Hashable]:
    return list(rows.dims if isinstance(rows, xr.DataArray) else rows.index.names)


def _largest_total(rows: Any, over: Over | None) -> float:
    """The largest sum over a family: the whole result, or the axes of `over`."""
    names = _axis_names(rows)
    inside = range(len(names)) if over is None else chosen_axes(over, names)
    outside = [i for i in range(len(names)) if i not in inside]
    if isinstance(rows, xr.DataArray):
        return float(rows.values.sum(axis=tuple(inside)).max())
    if outside:
        return float(rows.groupby(level=outside, observed=True, sort=False).sum().max())
    return float(rows.sum())


def _row_shares(rows: Any, shares: Any) -> Any:
    """The share of each row, labelled like `rows`."""
    if not isinstance(shares, Mapping | pd.Series):
        raise SimoutError(
            f"shares must be a dict of a number for each response, such as {{'wait': 3, 'cost': 1}}"
            f"; got {shares!r}."
        )
    names = _axis_names(rows)
    name = shares.index.name if isinstance(shares, pd.Series) else None
    if name is None:
        name = names[0] if len(names) == 1 else "response"
    if name is None or name not in names:
        raise SimoutError(
            "shares needs several responses. For shares along another axis of the result, pass a "
            "Series whose index has the name of that axis."
        )
    is_array = isinstance(rows, xr.DataArray)
    labels = rows.get_index(name) if is_array else rows.index.get_level_values(name)
    given = {label: _checks.positive(f"shares[{label!r}]", s) for label, s in shares.items()}
    if set(given) != set(labels):
        wanted = listing([show(label) for label in labels.unique()], most=8)
        got = listing([show(label) for label in given], most=8)
        raise SimoutError(f"shares needs a number for each of {wanted}; got {got or 'none'}.")
    values = np.array([given[label] for label in labels])
    if is_array:
        return rows.copy(data=xr.Variable([name], values).set_dims(rows.sizes).values)
    return pd.Series(values, index=rows.index)


def at_levels(interval: Callable[..., Any], levels: Any) -> Any:
    """The method's result, with each row at its own confidence level."""
    first, *others = np.unique(levels).tolist()
    result = interval(confidence=first)
    for level in others:
        result = result.where(levels != level, interval(confidence=level), **_by_row(result))
    return result


def _by_row(result: Any) -> dict[str, int]:
    return {"axis": 0} if isinstance(result, pd.DataFrame) else {}


def with_fields(result: Any, **added: Any) -> Any:
    """A result with further fields, each a number or labelled like its rows."""
    if isinstance(result, pd.Series):
        fields: dict[Any, Any] = {**result.to_dict(), **added}
        return pd.Series(fields, dtype="object", name=result.name)
    if isinstance(result, xr.Dataset):
        like = result["n"]
        added = {
            k: xr.full_like(like, v, type(v)) if np.isscalar(v) else v for k, v in added.items()
        }
    return result.assign(**added)


def of_replications(
    obj: Data,
    over: Over | None,
    confidence: float,
    warmup: int,
    run_value: RunValue,
    messages: Mapping[str, object],
    warnings: list[str],
    *,
    robust: bool,
) -> Any:
    """The status that skewness gives each row of `replication_ci` and, if `robust`, its limits.

    Warnings about reading the data are left to that method.
    """
    container = read(obj, EACH_REP, "simultaneous_ci", [])
    if warmup or run_value != "mean":
        runs = per_replication(container.runs(warmup), [], run_value)
    else:
        runs = replications_of(container)
    keys = runs.keys
    titles = ["response" if axis.role == "response" else axis.title for axis in keys.axes]
    spanned = keys.axes if over is None else [keys.axes[i] for i in chosen_axes(over, titles)]
    families, family_of = keys.without(*spanned)
    sizes = np.bincount(family_of, runs.lengths > 0)[family_of].clip(1)
    tests = np.maximum(1, sizes * min(len(families), _FAMILIES) / _FAMILIES)

    series = np.arange(len(keys))
    scale = runs.scale_of(series)
    samples = SkewedSamples.of(runs.padded(max(1, runs.lengths.max())) / scale[:, None])
    result = sample_flags(samples, tests, (1 - confidence) / (2 * sizes), robust=robust)
    result["status"] = np.where(runs.lengths > 0, Status.OK, Status.NO_DATA)
    if robust:
        result |= _bands(runs, members(family_of, len(families)), samples, scale, confidence)
    found = FieldBuffer(keys, ("status", *(_LIMITS if robust else ())), messages)
    found.store(series, result, scale)
    return container.summary(keys, fields.present(found.close(warnings), runs.durations))


def _bands(
    runs: Runs, families: list[Ints], samples: SkewedSamples, scale: Floats, confidence: float
) -> Fields:
    """The bootstrap's limits, but never narrower than the interval of `ci()` for a single mean."""
    student = t_critical(confidence, np.maximum(samples.counts - 1, 1)) * samples.std_errors
    margins = np.where(samples.counts > 1, skewed_margins(student, samples.skewness), np.nan)
    pairing = Pairing(runs, [])
    for family in families:
        if len(series := family[samples.counts[family] > 1]):
            band = band_margins(pairing.aligned(series) / scale[series, None], confidence)
            margins[:, series] = np.maximum(margins[:, series], band)
    below, above = margins
    limits = samples.means - below, samples.means + above, (below + above) / 2
    return dict(zip(_LIMITS, limits, strict=True))


def with_skewness(result: Any, skewness: Any) -> Any:
    """The result with the limits from `of_replications`, and with its status in place of `ok`."""
    result, status = result.copy(), result["status"]
    for name in _LIMITS:
        if name in skewness:
            result[name] = skewness[name]
    if isinstance(status, str):
        result["status"] = skewness["status"] if status == "ok" else status
    else:
        result["status"] = status.where(status != "ok", skewness["status"])
    return result
