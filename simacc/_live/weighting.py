"""Time-persistent variables in a study that is still running."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from simacc._data.container import found_states, read, with_declared_levels, with_found_levels
from simacc._data.levels import Form, as_error, with_levels
from simacc._data.roles import EACH_RUN
from simacc._errors import Fix, SimoutError, no_warning
from simacc._live.outputs import Output, times_of, to_frame
from simacc._stats.core.time_average import time_means
from simacc._stats.core.types import Floats


class Weighting:
    """Which responses are weighted by time.

    The first outputs settle that, because a procedure must see one quantity throughout. Each time
    the output has doubled, the responses of unknown kind are judged again.
    """

    def __init__(self) -> None:
        self.given: list[Hashable] | None = None  # the argument `levels`
        self.labelled: dict[Hashable, bool] = {}  # what the model's own output says
        self.form: Form = "means"
        self._states: list[Hashable] | None = None
        self._judged: list[Hashable] = []
        self._due = 0

    def states(
        self, outputs: Mapping[tuple[int, int], Output], names: tuple[str, ...], used: list[int]
    ) -> list[int]:
        """The places of the states among `names`. It raises if a `used` response is ambiguous."""
        first = next(iter(outputs.values()))
        size = len(outputs) * first.values.shape[-1]
        if size >= self._due and (self.given or times_of(first) is not None):
            self._due = 2 * size
            self._judge(outputs, [names[place] for place in used])
        return [place for place in used if names[place] in (self._states or ())]

    def _judge(self, outputs: Mapping[tuple[int, int], Output], used: list[Hashable]) -> None:
        frame = _numbers_on_a_clock(outputs)
        frame = with_levels(frame, self.labelled | dict.fromkeys(self._states or (), True))
        if self.given is not None:
            frame = with_declared_levels(frame, self.given)
        with no_warning():
            frame = with_found_levels(frame)[used]
            container = read(frame, EACH_RUN, "levels", [])
            states = found_states(container)
        if container.doubts.ambiguous is not None:
            raise as_error(container.doubts.ambiguous[2], of_call=True)
        if self._states is not None and (late := set(states) - set(self._states)):
            raise SimoutError(
                f"Only later output shows that {late.pop()!r} is time-persistent. Repeat the call "
                "with ",
                Fix(levels=states),
                ".",
            )
        self._states, self._judged = states, used

    def slices(self, output: Output, place: int, edges: Floats) -> Floats:
        assert output.stamps is not None
        if self.form == "means":
            return time_means(output.stamps, output.values[place], edges)
        return output.values[place, np.searchsorted(output.stamps, edges[:-1], "right") - 1]

    def labelled_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The study's observations, which every method then weights as the study did."""
        if "obs" not in frame.index.names:
            return frame
        used = {name: name in (self._states or ()) for name in self._judged}
        with no_warning():
            return with_found_levels(with_levels(frame, self.labelled | used))


def time_average(output: Output, place: int, warmup: int) -> float:
    """Of one response after the warm-up, until the last value of any response."""
    times, values = times_of(output), output.values[place]
    present = warmup + np.flatnonzero(~np.isnan(values[warmup:]))
    if times is None or not len(present):
        return np.nan
    end = times[np.flatnonzero(~np.isnan(output.values).all(axis=0))[-1]]
    if end == times[present[0]]:
        return float(values[present[-1]])
    return float(time_means(times[present], values[present], np.array([times[present[0]], end]))[0])


def _numbers_on_a_clock(outputs: Mapping[tuple[int, int], Output]) -> pd.DataFrame:
    others = {name for output in outputs.values() for name in (*output.text, *output.dates)}
    plain = {}
    for key, output in outputs.items():
        numbers = output.in_order_of(tuple(name for name in output.names if name not in others))
        plain[key] = Output(numbers.names, numbers.values, times_of(output))
    timed = {key: output for key, output in plain.items() if output.stamps is not None}
    return to_frame(range(max(system for system, _ in outputs) + 1), timed or plain)
