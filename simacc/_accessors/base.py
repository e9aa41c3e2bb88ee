"""What the families of methods share: their base class, warnings and options."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeAlias, TypeVar

from simacc._apply.core.estimator import BatchSpec, SeriesMethod
from simacc._apply.core.per_series import data_kind, requested_method
from simacc._data.container import Data, describe
from simacc._errors import Fix, Message, Remark, StatusMessage, StatusRemark
from simacc._stats.core.types import Fields
from simacc._stats.steady_state.batch_means import (
    BATCHED_INTERVAL,
    DEFAULT_COUNT,
    MIN_COUNT,
    with_default_count,
    with_given_batches,
)

# What every family of methods shares.

T = TypeVar("T", bound=Data)

# A Series, a DataFrame or a Dataset. Which one depends on the axes, so no static type fits.
Result: TypeAlias = Any


class Methods(Generic[T]):
    # Nothing is checked or cached here: an error would break hasattr(), and xarray keeps the
    # accessor while the object changes.
    def __init__(self, obj: T) -> None:
        self._obj = obj

    def __repr__(self) -> str:
        return describe(self._obj)


# Warnings that several families share, keyed by the kernel flag that triggers each one.

SHORT_BATCHES = {
    "short_batches": "The batches of {places} are too short for the autocorrelation, so the "
    "confidence interval is too narrow. Use batches of at least {batch_size_needed} observations, "
    "or use ci()."
}
SHORT_RUN: dict[str, object] = {
    "short": StatusMessage(
        "The run is too short for its autocorrelation and skewness: {places}. The confidence "
        "interval is likely to be too narrow. Run about {growth} times as long ({length_needed} "
        "observations), or use ci(). If there is a warm-up period, delete it with truncate()."
    )
}
FEW_REPLICATIONS: dict[str, object] = {
    "few": StatusMessage(
        "There are too few replications of {places}, or too few for such skewed data, so the "
        "confidence interval is unreliable. Run about {replications_needed} in total."
    )
}
NEAR_ZERO: dict[str, object] = {
    "near_zero": StatusRemark(
        "The confidence interval for {places} contains zero, so the relative precision may never "
        "be reached, and n_needed is only a rough guess. Use abs_precision instead."
    )
}


def dependent_replications(*hint: str | Fix) -> dict[str, object]:
    """The warning for correlated replications. `hint` is the advice if they are really one run."""
    return {
        "correlated": Message(
            "Successive replications of {places} are strongly correlated, so the result is "
            "unreliable. If they are the observations of one run, ",
            *hint,
            ". If they belong to several systems, use ",
            Fix("label", system=...),
            ".",
        )
    }


DEPENDENT = dependent_replications("use batch_means() first")
COMPARISON = DEPENDENT | {
    "opposed": "The systems are assumed to be independent, but those in {places} are negatively "
    "correlated, so the result overstates its confidence. Pass paired=True to allow for the "
    "correlation.",
    "unmatched": Remark(
        "For {places} the systems differ in length, so pairing leaves out the end of the "
        "longer ones. Extend the shorter ones, or do not pair the systems if they are independent."
    ),
}


# Build the `SeriesMethod` for a method that divides one long run into batches.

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
