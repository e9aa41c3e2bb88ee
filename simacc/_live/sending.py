"""Sending a model to another process, so that it behaves there as it does here."""

from __future__ import annotations

import io
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from simacc._live.model import Experiment
from simacc._live.streams import GLOBALS, is_private_generator

_STANDARD_LIBRARY = os.path.join(sysconfig.get_path("stdlib"), "")
_PLAIN = frozenset({str, bytes, int, float, bool, type(None), np.float64, np.int64, np.bool_})

is_loading = False  # whether this process is a worker that is importing the model


def _global_generator(number: int) -> Any:
    return GLOBALS[number]


def _pack(contents: Any, *, by_name: bool = False) -> bytes:
    """Pickle `contents`, and the generators in it. `by_name` leaves functions to be imported.

    `from random import expovariate` and SciPy's distributions refer to a global generator. They
    must refer to that of the worker, since a copy would not be seeded.
    """
    base: Any = pickle.Pickler if by_name else cloudpickle.Pickler
    file, generators = io.BytesIO(), []

    class Packer(base):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            for number, one in enumerate(GLOBALS):
                if value is one:
                    return _global_generator, (number,)
            if is_private_generator(value):
                generators.append(value)
            return NotImplemented if by_name else super().reducer_override(value)

    packer = Packer(file, pickle.HIGHEST_PROTOCOL)
    packer.dump(contents)
    packer.dump(list(generators))
    return file.getvalue()


def _unpack(packed: bytes) -> tuple[Any, list[Any]]:
    unpacker = pickle.Unpickler(io.BytesIO(packed))
    return unpacker.load(), unpacker.load()


class Parcel:
    """A task for the user's executor. It is packed only if the executor sends it anywhere."""

    def __init__(self, contents: Any, by_name: bool = False, packed: bytes | None = None) -> None:
        self._contents, self._by_name, self._packed = contents, by_name, packed

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (None, False, self._packed or _pack(self._contents, by_name=self._by_name))

    def open(self) -> tuple[Any, list[Any]]:
        """The contents, and the generators that were copied with them."""
        return (self._contents, []) if self._packed is None else _unpack(self._packed)


def save_study(path: str, design: Experiment) -> None:
    """Write all that our own workers need, since they may have served another study."""
    settings = {
        place: {name: value for name, value in _public(holder) if _is_plain(value)}
        for place, holder in _holders()
    }
    with open(path, "wb") as file:
        pickle.dump((os.getcwd(), sys.path, dict(os.environ), settings, _pack(design)), file)


@lru_cache(maxsize=1)
def load_study(path: str) -> tuple[Experiment, list[Any]]:
    """The study, and the generators that its model keeps between calls."""
    global is_loading
    with open(path, "rb") as file:
        folder, sys.path[:], environment, settings, packed = pickle.load(file)
    os.chdir(folder)
    for name in os.environ.keys() - environment.keys():
        if not name.endswith("_NUM_THREADS"):
            del os.environ[name]
    os.environ.update(environment)
    is_loading = True
    try:
        design, generators = _unpack(packed)
    finally:
        is_loading = False
    # An import undoes what a script has set, as in `clinic.OPENING_HOURS = 12`.
    for place, holder in _holders():
        for name, value in settings.get(place, {}).items():
            imported = getattr(holder, name, ...)
            if not _is_plain(imported) or imported != value:
                with suppress(AttributeError):  # it is frozen
                    setattr(holder, name, value)
        generators += filter(is_private_generator, vars(holder).values())
    return design, generators


def is_users(module: str | None) -> bool:
    """Whether the module of this name is the user's own code, and not an installed library."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__dict__", {}).get("__file__")
    is_installed = not file or "-packages" in file or file.startswith(_STANDARD_LIBRARY)
    return not is_installed and module.partition(".")[0] != "simacc"


def users_modules() -> list[ModuleType]:
    """Those that a worker imports. The functions of a script or notebook are sent whole."""
    modules = list(sys.modules.items())
    return [module for name, module in modules if is_users(name) and not name.endswith("main__")]


def _holders() -> Iterator[tuple[tuple[str, str], Any]]:
    """Where a model may keep its settings: the user's modules, and their classes and objects."""
    for module in users_modules():
        yield (module.__name__, ""), module
        for name, value in _public(module):
            kind = value if isinstance(value, type) else type(value)
            if is_users(kind.__module__) and hasattr(value, "__dict__"):
                yield (module.__name__, name), value


def _public(holder: Any) -> list[tuple[str, Any]]:
    return [
        item for item in list(vars(holder).items()) if item[0].isidentifier() and item[0][0] != "_"
    ]


def _is_plain(value: Any, depth: int = 6) -> bool:
    if type(value) in (dict, list, tuple, set) and depth:
        parts = value.items() if type(value) is dict else value
        return all(_is_plain(part, depth - 1) for part in parts)
    return type(value) in _PLAIN
