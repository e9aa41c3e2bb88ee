"""What a docstring says of Dask-backed data is what the method does."""

from dataclasses import replace

import pytest

from simacc import SimoutAccessor
from simacc._data import lazy as deferred
from tests.contract.methods import METHODS
from tests.contract.test_contract import in_form

CHUNKS, WHOLE = "is read chunk by chunk", "whole runs must fit in memory"
# `truncate` only slices, and so holds nothing.
LAZY = [method for method in METHODS if method.lazy and method.screens]
OTHER_WAYS = {"obm_ci": {"m": 10, "sub_batches": 2}, "welch": {}}


@pytest.mark.parametrize("name", dict.fromkeys(method.name for method in LAZY))
def test_the_docstring_says_whether_a_run_must_fit_in_memory(monkeypatch, name):
    held, outcomes = [], deferred.whole_run_tasks
    monkeypatch.setattr(deferred, "MAX_RUN_VALUES", 0)
    monkeypatch.setattr(
        deferred, "whole_run_tasks", lambda *args: held.append(1) or outcomes(*args)
    )
    calls = [method for method in LAZY if method.name == name]
    if name in OTHER_WAYS:
        calls.append(replace(calls[0], options=OTHER_WAYS[name]))
    done = set()
    for method in calls:
        held.clear()
        method.quietly(in_form("dask data array", method.n, method.values, True).chunk(obs=50))
        done.add(WHOLE if held else CHUNKS)
    text = " ".join(getattr(SimoutAccessor, name).__doc__.split())
    assert "Dask-backed data stays lazy" in text
    assert {phrase for phrase in (CHUNKS, WHOLE) if phrase in text} == done
