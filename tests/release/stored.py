"""What each release stored: checkpoints of these studies, and pickles of these runs."""

import functools

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import simacc

SYSTEMS = {"a": 0.0, "b": 0.9, "c": 0.4}


def two_responses(mean, rng):
    return {"wait": rng.exponential(1 + mean), "served": rng.poisson(40)}


def timed_run(mean, rng):
    times = np.cumsum(rng.exponential(size=rng.integers(3, 9)))
    return pd.DataFrame({"time": times, "wait": rng.normal(mean, size=len(times))})


def untimed_run(mean, rng):
    return rng.normal(mean, size=5)


MODELS = {"numbers": two_responses, "observations": untimed_run, "timed": timed_run}


def study(kind, n, **options):
    return simacc.replicate(MODELS[kind], SYSTEMS, n, seed=7, progress=False, **options)


@functools.cache
def online_cases():
    """For each pickle of the release: the options, the values before it, and those after."""
    values = 10 + lfilter([1.0], [1.0, -0.7], np.random.default_rng(1).normal(size=60_000))
    return {
        "empty": ({}, values[:0], values[:9000]),
        "buffered": ({"rule": "lbatch", "confidence": 0.9}, values[:100], values[100:9000]),
        "reviewed": ({}, values[:10_007], values[10_007:]),
        "rescaled": ({"start": (10, 7)}, values[:5003] * 1e150, values[5003:] * 1e150),
        "durations": (
            {"rule": "sqrt"},
            pd.to_timedelta(values[:5003], unit="s"),
            pd.to_timedelta(values[5003:9000], unit="s"),
        ),
    }


def as_columns(result):
    """A Series or DataFrame as a dict of lists of numbers and text."""
    if isinstance(result, pd.Series):
        has_fields = result.dtype == object
        result = pd.DataFrame([result]).infer_objects() if has_fields else result.to_frame("y")
    columns = {"labels": [str(label) for label in result.index.tolist()]}
    for name, column in result.items():
        if column.dtype.kind == "m":
            column = column.dt.total_seconds()
        is_number = column.dtype.kind in "iuf"
        columns[str(name)] = column.astype(float if is_number else str).tolist()
    return columns
