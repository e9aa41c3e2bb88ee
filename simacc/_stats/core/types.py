"""The types and the block sizes that kernels and their callers share."""

from __future__ import annotations

from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The types that kernels and their callers share.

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
    ROUGH = 8
    DEPENDENT = 9
    SHARED_SEED = 10
    EXTRAPOLATED = 11


# How many values are held in memory at once. These sizes affect speed and memory, not results.

# Pieces of one long run, small enough that they and their temporaries stay in the cache. The more
# temporaries a loop makes, the smaller its piece.
SMALL_PIECE = 2**14
PIECE = 2**15
LARGE_PIECE = 2**16

# Values of many short series that go to a kernel in one call.
TILE = 2**17
LARGE_TILE = 2**18
GROUP = 2**19  # where the number of calls costs more than cache misses do
VIEW_TILE = 2**24  # for kernels that keep their own temporaries small

# If the work can be done out of core, a Dask task holds at most this many values of one run, and of
# all the runs needed for one result.
MAX_RUN_VALUES = 2**18
MAX_TASK_VALUES = 2**22
