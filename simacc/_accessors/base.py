"""What every family of methods shares."""

from __future__ import annotations

from typing import Any, Generic, TypeAlias, TypeVar

from simacc._data.container import Data, describe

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
