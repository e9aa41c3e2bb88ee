"""The types that kernels and their callers share."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Fields: TypeAlias = dict[str, Any]


class Status(IntEnum):
    """How far a row of a result can be trusted. Results show the name in lower case."""

    OK = 0
    TOO_SHORT = 1
    CONSTANT = 2
    NOT_STATIONARY = 3
    NO_DATA = 4
    AMBIGUOUS = 5
    UNFINISHED = 6
    SUSPECT = 7
