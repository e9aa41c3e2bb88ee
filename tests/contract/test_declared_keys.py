"""Every field and warning flag that a method declares is produced by its kernel.

A buffer keeps only the keys that it knows. If a kernel and its accessor spelled a key differently,
a field would stay NaN or a warning would never be given, and no other test would have to fail.
"""

from collections import defaultdict

import pandas as pd
import pytest

import simacc
from simacc._apply.core.fields import FieldBuffer
from tests.contract.calls import ON_DATA, call_method, replications, system_runs
from tests.contract.forms import study
from tests.contract.methods import METHODS
from tests.support import unwarned


@pytest.fixture
def keys(monkeypatch):
    """The keys that buffers were told to expect, and those that were stored in them."""
    declared, produced = set(), set()
    create, store = FieldBuffer.__init__, FieldBuffer.store

    def recording_create(self, keys, names, messages):
        declared.update(names, messages)
        create(self, keys, names, messages)

    def recording_store(self, rows, result, *scale):
        produced.update(result)
        store(self, rows, result, *scale)

    monkeypatch.setattr(FieldBuffer, "__init__", recording_create)
    monkeypatch.setattr(FieldBuffer, "store", recording_store)
    return declared, produced


def on_contract_study(method):
    long = study(method.n, False)
    return method(long.assign(y=method.values(long["y"])))


CALLS = defaultdict(list)
for method in METHODS:
    CALLS[method.name].append((on_contract_study, method))
for data, calls in ON_DATA.items():
    for name, options in calls:
        CALLS[name].append((call_method, data, name, options))


def random_walks():
    return system_runs().groupby("system").cumsum()


def responses_without_shared_replications():
    frame = replications().copy()
    frame.iloc[:78, 0] = None
    return frame


def days_with_a_rush():
    return simacc.models.MM1(0.5, start=30).simulate(1000, reps=30, seed=1)


def runs_with_few_cycles():
    return pd.DataFrame({"long": [0.0, 1, 0, 2] * 10, "short": [0.0] + [1.0] * 39})


# Flags that a kernel produces only on data that raises them.
for data, name, options in [
    (replications, "mcb", {"delta": 0.01}),
    (days_with_a_rush, "quantile_ci", {"p": 0.95}),
    (system_runs, "pairwise", {"p": 0.9}),
    (days_with_a_rush, "meets", {"p": 0.9, "at_most": 4}),
    (replications, "meets", {"p": 0.9, "at_most": {replications().columns[0]: 4}}),
    (replications, "mcb", {"robust": False}),
    (replications, "compare", {"a": "a", "b": "b", "paired": False}),
    (replications, "pairwise", {"paired": False}),
    (responses_without_shared_replications, "confidence_region", {}),
    (runs_with_few_cycles, "regenerative_ci", {}),
    (random_walks, "rinott_plus_select", {"delta": 1}),
    (random_walks, "kn_plus_select", {"delta": 1}),
    (random_walks, "kn_plus_plus_select", {"delta": 1}),
]:
    CALLS[name].append((call_method, data, name, options))


@pytest.mark.parametrize("name", CALLS)
def test_every_declared_key_is_produced(name, keys):
    with unwarned():
        for function, *arguments in CALLS[name]:
            function(*arguments)
    declared, produced = keys
    assert declared <= produced
