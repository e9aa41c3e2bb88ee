"""For every method: a warning of distrust never goes with `ok`, and sound data draws no warning."""

import functools
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from simacc._errors import Remark, one_warning
from tests.contract.methods import METHODS

JUDGED = [method for method in METHODS if method.gives == "fields"]
REPS, LENGTH = 40, 400


def busy_queue(rng, shape):
    walk = np.cumsum(rng.exponential(0.95, shape) - rng.exponential(1, shape), axis=-1)
    return walk - np.minimum(np.minimum.accumulate(walk, axis=-1), 0)


def per_run(levels, rng, shape):
    return levels[..., None] + 0.1 * rng.normal(size=shape)


HOSTILE = {
    "random walks": lambda rng, shape: 5 + rng.normal(size=shape).cumsum(axis=-1),
    "busy queues": busy_queue,
    "correlated replications": lambda rng, shape: per_run(
        5 + lfilter([0.2], [1, -0.99], rng.normal(size=shape[:2])), rng, shape
    ),
    "copies": lambda rng, shape: np.repeat(rng.normal(5, 1, (shape[0], 1, shape[2])), shape[1], 1),
    "skewed runs": lambda rng, shape: per_run(4 + rng.lognormal(0, 2.5, shape[:2]), rng, shape),
    "skewed values": lambda rng, shape: 4 + rng.lognormal(0, 2.5, shape),
    "a cycle": lambda rng, shape: rng.normal(5 - 3 * np.cos(np.arange(shape[2]) / 4), 1, shape),
    "a trend": lambda rng, shape: rng.normal(np.linspace(4, 6, shape[2]), 1, shape),
}


def sound(rng, shape):
    return rng.normal(5, 1, shape) + 0.5 * np.arange(shape[0])[:, None, None]


@functools.cache
def study(draw, unit, n, seed):
    """As little as one result comes from: a run, a system, or two systems."""
    shape = (2 if unit == "study" else 1, 1 if unit == "run" else REPS, n)
    coords = {"system": ["b", "c"][: shape[0]], "rep": range(shape[1]), "obs": range(n)}
    return xr.DataArray(draw(np.random.default_rng(seed), shape), coords, name="y").to_series()


def outcome(method, draw, n=LENGTH, seed=0):
    """The method's table, and the separate messages of its warning, but for remarks."""
    log = method.values(study(draw, method.unit, n, seed)).to_frame()
    with one_warning() as collected:
        if method.name == "control_variate_ci":  # in a frame, its control looks like a key
            table = method(log.to_xarray()).to_dataframe()
        else:
            table = method(log)
        messages = [str(text) for text in collected if not isinstance(text, Remark)]
        collected.clear()
    return (pd.DataFrame([table]) if isinstance(table, pd.Series) else table), messages


NAMED_AXES = {"system": r"system='(\w)'", "rep": r"rep=(\d+)", "statistic": r"statistic='(.+?)'"}


def rows_named(table, message):
    """The rows of the systems and runs that a message names. It may not narrow them down at all."""
    for axis, pattern in NAMED_AXES.items():
        if axis in table.index.names and (labels := re.findall(pattern, message)):
            table = table[table.index.get_level_values(axis).astype(str).isin(labels)]
    return table


@pytest.mark.parametrize("method", JUDGED, ids=str)
def test_a_warning_of_distrust_never_goes_with_ok(method):
    for case, draw in HOSTILE.items():
        table, messages = outcome(method, draw)
        for message in messages if "status" in table else []:
            if not message.startswith("Left out"):
                ok = rows_named(table, message)["status"] == "ok"
                # A curve has a row for each time, and a warning may be about some of them.
                assert not (ok.all() if "obs" in table.index.names else ok.any()), (case, message)


@pytest.mark.parametrize("method", JUDGED, ids=str)
def test_sound_data_is_ok_and_draws_no_warning(method):
    """Each check has a small rate of false alarms, so one study in three may draw one."""
    n, complaints = 20_000 if method.unit == "run" else LENGTH, []
    for seed in range(3):
        table, messages = outcome(method, sound, n, seed)
        statuses = table["status"].tail(1 if "review" in table.index.names else len(table))
        if messages or (statuses != "ok").any():
            complaints.append((messages, statuses.tolist()))
        elif seed == 1 and not complaints:
            break
    assert len(complaints) < 2, complaints


@pytest.mark.parametrize("method", [m for m in JUDGED if m.name.endswith("_ci")], ids=str)
def test_some_of_the_hostile_data_is_distrusted(method):
    """Without this, a method that never warns would pass the first test."""
    assert any((outcome(method, draw)[0]["status"] != "ok").any() for draw in HOSTILE.values())
