"""From a kernel's flags to warnings and statuses. Every method passes through here.

A kernel reports a problem as a boolean flag, and its accessor gives the flag a message. A row with
a raised flag never keeps the status `ok`, unless the message is a `Remark`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from simacc._apply.core import fields
from simacc._data.keys import Keys
from simacc._errors import Message, Messages, with_places
from simacc._stats.core.types import Fields, Floats, Ints, Mask, Status

_FIGURE = re.compile(r"\{(?!places\})(\w+)\}")


class FieldBuffer:
    """Collects a kernel's results: a float64 per key for each field, NaN until it is stored.

    `messages` maps the kernel's flags to their warnings. In a message, {places} stands for the rows
    that raised the flag. Any other {name} stands for the largest value that the kernel gave under
    that name for those rows, rounded up.
    """

    def __init__(self, keys: Keys, names: tuple[str, ...], messages: Mapping[str, object]) -> None:
        self._keys = keys
        self._messages = {name: Message.of(text, name) for name, text in messages.items()}
        self.fields = {name: np.full(len(keys), np.nan) for name in names}
        self._flags = {name: np.zeros(len(keys), dtype=bool) for name in messages}
        figures = _FIGURE.findall(" ".join(map(str, messages.values())))
        self._figures = {name: np.zeros(len(keys)) for name in figures}

    def store(self, rows: Ints, result: Fields, scale: Any = 1.0) -> None:
        """Keep the wanted fields and flags of a result from data divided by `scale`."""
        is_scaled = np.any(scale != 1)
        for name in self.fields.keys() & result.keys():
            own = np.asarray(result[name], float)
            self.fields[name][rows] = fields.unscale(name, own, scale) if is_scaled else own
        for name in self._flags.keys() & result.keys():
            self._flags[name][rows] = np.equal(result[name], 1)
        for name in self._figures.keys() & result.keys():
            self._figures[name][rows] = result[name]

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
            mark_unreliable(status, self.unreliable)
            if {"lower", "upper"} <= self.fields.keys():  # values may differ only by rounding
                is_point = self.fields["lower"] == self.fields["upper"]
                status[is_point & (status == Status.OK)] = Status.CONSTANT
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
