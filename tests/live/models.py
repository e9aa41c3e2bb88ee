"""Models for the tests, at the top level of a module so that worker processes can import them."""

import os
import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

MEANS = {"a": 0.0, "b": 0.6, "c": 0.3}


def normal(mean, rng):
    return rng.normal(mean)


def slow_normal(mean, rng):
    time.sleep(0.01)
    return rng.normal(mean)


def two_responses(mean, rng):
    return {"calm": rng.normal(10 + mean, 0.5), "wild": rng.normal(10 + mean, 2)}


def timed_run(mean, rng):
    times = np.cumsum(rng.exponential(size=rng.integers(3, 9)))
    return pd.DataFrame({"time": times, "wait": rng.normal(mean, size=len(times)), "system": 2})


def chunks(mean, rng, size=500):
    """An AR(1) run with phi = 0.5 about 10 + mean."""
    state = [0.0]
    while True:
        values, state = lfilter([1.0], [1.0, -0.5], rng.normal(size=size), zi=state)
        yield 10 + mean + values


def fails_now_and_then(mean, rng):
    value = rng.normal(mean)
    if value > 2.2:
        raise ZeroDivisionError("the queue burst")
    return value


def misbehaves(action, values, mean, rng):
    value = rng.normal(mean)
    if value in values:
        action()
    return value


def loops():
    while True:
        pass


def crashes_unless(values, marker, mean, rng):
    """One wanted replication waits for a crash of one that was started ahead."""
    value = rng.normal(mean)
    if value not in values:
        marker.touch()
        os._exit(1)
    if value == max(values) and not marker.exists():
        time.sleep(600)  # until the broken pool ends this worker
    return value


def chunks_that_crash_at_c(mean, rng):
    if mean == MEANS["c"]:
        os._exit(1)
    time.sleep(0.1)
    yield from chunks(mean, rng)


class Counted:
    """A model that counts its calls, and is interrupted at one of them."""

    def __init__(self, model, interrupt_at=None):
        self.model, self.interrupt_at, self.calls = model, interrupt_at, 0
        self.__qualname__ = model.__qualname__

    def __call__(self, system, rng):
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        return self.model(system, rng)
