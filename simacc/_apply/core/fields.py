"""The fields of a result: their units, and the statuses and warnings from a kernel's flags."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simacc._data import dtypes
from simacc._data.keys import Keys
from simacc._errors import Message, Messages, with_places
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status

# The kind of every result field, which decides its units and its dtype.


class FieldKind(Enum):
    LOCATION = auto()  # changes with a shift or a scaling of the data
    SCALE = auto()  # proportional to the scale of the data
    VARIANCE = auto()  # proportional to the squared scale; for timedeltas, in seconds squared
    COUNT = auto()  # a whole number
    POSITION = auto()  # a count along the run, which is 0 for a constant run
    FLAG = auto()  # true or false; false where nothing was computed
    STATUS = auto()
    UNITLESS = auto()


_NAMES_BY_KIND = {
    FieldKind.LOCATION: "estimate lower upper band_lower band_upper",
    FieldKind.SCALE: "half_width std_error effect effect_lower effect_upper",
    FieldKind.VARIANCE: "sigma2",
    FieldKind.COUNT: "n batch_size n_ar n_batches n_before n_cycles n_ma n_more n_needed n_pairs "
    "n_reps n_used",
    FieldKind.POSITION: "warmup",
    FieldKind.FLAG: "dominated may_be_best reject fails passes",
    FieldKind.STATUS: "status",
    FieldKind.UNITLESS: "correlation correlation_length dof eliminated_at estimated_pcs method "
    "input_share noise_share n_effective p p_value projected_pcs share statistic "
    "unexplained_share variance_saved",
}
# A field that is missing here fails on its first use.
KINDS = {name: kind for kind, names in _NAMES_BY_KIND.items() for name in names.split()}
STATUS_NAMES = np.array([status.name.lower() for status in Status], dtype=object)

_IN_DATA_UNITS = (FieldKind.LOCATION, FieldKind.SCALE)
_WHOLE_NUMBERS = (FieldKind.COUNT, FieldKind.POSITION)


def in_words(status: str) -> str:
    return status.replace("_", " ")


def unscale(name: str, values: Floats, scale: Floats) -> Floats:
    """A field that was computed from data divided by `scale`, in the data's own units."""
    with np.errstate(over="ignore", under="ignore"):
        if KINDS[name] is FieldKind.VARIANCE:
            return values * scale * scale
        return values * scale if KINDS[name] in _IN_DATA_UNITS else values


def set_constant(fields: dict[str, Floats], rows: Ints, constant: Floats) -> None:
    """Give constant series their exact result. Sums of a value like 0.1 have rounding errors."""
    exact: dict[FieldKind, Floats | int] = {
        FieldKind.LOCATION: constant,
        FieldKind.SCALE: 0,
        FieldKind.VARIANCE: 0,
        FieldKind.POSITION: 0,
        FieldKind.STATUS: Status.CONSTANT,
    }
    for name, values in fields.items():
        if KINDS[name] in exact:
            values[rows] = exact[KINDS[name]]


def present(
    fields: Mapping[str, Floats], durations: Mask, *, lazy: bool = False
) -> dict[str, NDArray[Any]]:
    """Fields as users see them. Counts are integers unless one of them is missing or huge.

    For a `lazy` result no dtype may depend on the values.
    """
    shown: dict[str, NDArray[Any]] = {}
    for name, values in fields.items():
        kind = KINDS[name]
        if kind is FieldKind.STATUS:
            shown[name] = STATUS_NAMES[values.astype(np.intp)]
        elif kind in _IN_DATA_UNITS:
            shown[name] = dtypes.restore(values, durations)
            if lazy and durations.any() and not durations.all():
                shown[name] = shown[name].astype(object)
        elif kind is FieldKind.FLAG:
            shown[name] = values == 1
        elif kind in _WHOLE_NUMBERS and not lazy and (values < 2.0**53).all():
            shown[name] = values.astype(np.int64)
        else:
            shown[name] = values
    return shown


# From a kernel's flags to warnings and statuses. Every method passes through here.
# A kernel reports a problem as a boolean flag, and its accessor gives the flag a message. A row
# with a raised flag never keeps the status `ok`, unless the message is a `Remark`.

_FIGURE = re.compile(r"\{(?!places\})(\w+)\}")


class FieldBuffer:
    """Collects a kernel's results: a float64 per key for each field, NaN until it is stored.

    `messages` maps the kernel's flags to their warnings. In a message, {places} stands for the rows
    that raised the flag. Any other {name} stands for the largest value that the kernel gave under
    that name for those rows, rounded up. An interval of zero width has the status `constant`,
    unless the kernel calls it `exact`, as a quantile of counts can be.
    """

    def __init__(self, keys: Keys, names: tuple[str, ...], messages: Mapping[str, object]) -> None:
        self._keys = keys
        self._messages = {name: Message.of(text, name) for name, text in messages.items()}
        self.fields = {name: np.full(len(keys), np.nan) for name in names}
        self._flags = {name: np.zeros(len(keys), dtype=bool) for name in messages}
        self._exact = np.zeros(len(keys), dtype=bool)
        figures = _FIGURE.findall(" ".join(map(str, messages.values())))
        self._figures = {name: np.zeros(len(keys)) for name in figures}

    def store(self, rows: Ints, result: Fields, scale: Any = 1.0) -> None:
        """Keep the wanted fields and flags of a result from data divided by `scale`."""
        is_scaled = np.any(scale != 1)
        for name in self.fields.keys() & result.keys():
            own = np.asarray(result[name], float)
            self.fields[name][rows] = unscale(name, own, scale) if is_scaled else own
        for name in self._flags.keys() & result.keys():
            self._flags[name][rows] = np.equal(result[name], 1)
        for name in self._figures.keys() & result.keys():
            self._figures[name][rows] = result[name]
        if "exact" in result:
            self._exact[rows] = result["exact"]

    @property
    def unreliable(self) -> Mask:
        """The rows with a raised flag that is more than a remark."""
        rows = np.zeros(len(self._keys), dtype=bool)
        for name, raised in self._flags.items():
            if not self._messages[name].is_remark:
                rows |= raised
        return rows

    def close(self, warnings: Messages) -> dict[str, Floats]:
        """Add the warnings of the raised flags, and return the fields with their final status."""
        for name, raised in self._flags.items():
            if raised.any():
                warnings.append(self._filled_in(self._messages[name], raised))
        if "status" in self.fields:
            status = self.fields["status"]
            status[self._exact & (status == Status.CONSTANT)] = Status.OK
            mark_unreliable(status, self.unreliable)
            if {"lower", "upper"} <= self.fields.keys():  # values may differ only by rounding
                is_point = self.fields["lower"] == self.fields["upper"]
                status[is_point & ~self._exact & (status == Status.OK)] = Status.CONSTANT
        return self.fields

    def _filled_in(self, message: Message, rows: Mask) -> Message:
        def figure(name: re.Match[str]) -> str:
            return _rounded_up(self._figures[name[1]][rows].max())

        filled = message.filled(lambda text: _FIGURE.sub(figure, text))
        return with_places(filled, self._keys.places(rows))


def mark_unreliable(status: Floats, rows: Mask) -> None:
    """Replace `ok` in these rows. Every other status already says more."""
    status[rows & (status == Status.OK)] = Status.TOO_SHORT


def _rounded_up(value: float) -> str:
    """A whole number with at most two significant digits."""
    step = 10 ** max(0, len(str(math.ceil(value))) - 2)
    return f"{math.ceil(value / step) * step:,}"
