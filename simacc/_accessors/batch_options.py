"""Build the `SeriesMethod` for a method that divides one long run into batches."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from simacc._accessors.messages import SHORT_BATCHES, SHORT_RUN
from simacc._apply.core.batch_spec import BatchSpec
from simacc._apply.core.dispatch import data_kind, requested_method
from simacc._apply.core.estimator import SeriesMethod
from simacc._data.container import Data
from simacc._stats.core.types import Fields
from simacc._stats.steady_state.batch_means import BATCHED_INTERVAL
from simacc._stats.steady_state.batch_size import DEFAULT_COUNT, MIN_COUNT, with_default_count
from simacc._stats.steady_state.run_length import with_given_batches

_MEAN_METHODS = {"replications": (), "batch_means": ("m", "n_batches")}
_MIN_WHOLE_RUN = 4  # for a method that works with a single batch


def fixed_batch_method(
    method: str,
    kernel: Callable[..., Fields],
    batch_spec: BatchSpec,
    messages: Mapping[str, object],
) -> SeriesMethod:
    """The method for a kernel that takes `m` and `n_batches`, and raises its own flags."""
    return SeriesMethod(
        f"{method}({batch_spec})",
        partial(kernel, m=batch_spec.m, n_batches=batch_spec.n_batches),
        fields=BATCHED_INTERVAL,
        min_length=max(batch_spec.min_length, _MIN_WHOLE_RUN if batch_spec.min_count == 1 else 0),
        hint=batch_spec.hint,
        messages=messages,
    )


def with_length_checks(method: SeriesMethod, reach: float) -> SeriesMethod:
    """Add the checks of the run and of batches that must be `reach` correlation lengths long."""
    return replace(
        method,
        kernel=partial(with_given_batches, kernel=method.kernel, reach=reach),
        messages={**SHORT_BATCHES, **SHORT_RUN, **method.messages},
    )


def batched_method(
    method: str,
    kernel: Callable[..., Fields],
    m: int | None,
    n_batches: int | None,
    *,
    reach: float,
    fallback_count: int = MIN_COUNT,
    min_size: int = 1,
    min_count: int = 2,
    messages: Mapping[str, object] | None = None,
) -> SeriesMethod:
    """The method for given batches, or for the default count if the user gave neither option."""
    if m is None and n_batches is None:
        return SeriesMethod(
            method,
            partial(with_default_count, kernel=kernel, reach=reach, fallback_count=fallback_count),
            fields=BATCHED_INTERVAL,
            min_length=DEFAULT_COUNT * min_size,
            hint="Run for longer.",
            messages={**SHORT_RUN, **(messages or {})},
        )
    batch_spec = BatchSpec.checked(m, n_batches, min_size=min_size, min_count=min_count)
    return with_length_checks(fixed_batch_method(method, kernel, batch_spec, messages or {}), reach)


def batch_spec_for(
    obj: Data, caller: str, method: str | None, m: int | None, n_batches: int | None
) -> BatchSpec | None:
    """The batches for a long run, or None for replications.

    The arguments decide which it is. If they do not, the axes of the data decide.
    """
    method = requested_method(method, _MEAN_METHODS, m=m, n_batches=n_batches)
    if method == "batch_means" or (method is None and data_kind(obj, caller).long_run):
        return BatchSpec.checked(m, n_batches, DEFAULT_COUNT)
    return None
