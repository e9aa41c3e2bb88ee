"""The examples in the released docs still run, and what the releases stored still opens.

record.py wrote each folder with that release installed. Never rewrite them.
"""

import functools
import io
import json
import pickle
import shutil
import subprocess
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simacc
from tests.release import stored
from tests.support import unwarned

HERE, RELEASES = Path(__file__).parent, ("e8f07f1", "ac81d2f")
HAS_OLD_MESA = version("mesa").startswith("3.3.")  # its example model has changed since
each_release = pytest.mark.parametrize("release", RELEASES)


@functools.cache
def recorded(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text(encoding="utf-8"))


def released_examples():
    """The statements of each page and docstring. Those that two releases share run once."""
    named = {
        tuple(statements): f"{release} {page}"
        for release in RELEASES
        for page, statements in recorded(release, "examples").items()
        if HAS_OLD_MESA or "BoltzmannWealth" not in "".join(statements)
    }
    return [pytest.param(statements, id=name) for statements, name in named.items()]


@pytest.mark.parametrize("statements", released_examples())
def test_a_released_example_still_runs(statements, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pd": pd, "xr": xr, "simacc": simacc, "warnings": warnings}
    names["__name__"] = "example"
    with unwarned():
        for statement in statements:
            exec(statement, names)


def assert_as_recorded(result, release, name):
    """Later releases may add fields and judge the status anew, but the numbers stay."""
    actual = stored.as_columns(result)
    for field, values in recorded(release, "results")[name].items():
        if not isinstance(values[0], str):
            np.testing.assert_allclose(actual[field], values, 1e-7, atol=1e-12, err_msg=field)
        elif field != "status":
            assert actual[field] == values, field


def model_calls(kind, n, **options):
    """The result of a study, and how often it ran its model."""
    model, count = stored.MODELS[kind].__code__, 0

    def profile(frame, event, _):
        nonlocal count
        count += event == "call" and frame.f_code is model

    sys.setprofile(profile)
    try:
        return stored.study(kind, n, **options), count
    finally:
        sys.setprofile(None)


@each_release
@pytest.mark.parametrize("kind", stored.MODELS)
def test_a_released_checkpoint_opens_whole_and_can_be_extended(release, kind, tmp_path):
    path = shutil.copyfile(HERE / release / f"{kind}.sqlite", tmp_path / "study.sqlite")
    first, n_checks = model_calls(kind, 3, checkpoint=path)
    assert_as_recorded(first, release, f"checkpoint {kind}")
    assert n_checks == 3 * len(stored.SYSTEMS)  # so few are all run again, as a check
    extended, n_calls = model_calls(kind, 5, checkpoint=path)
    assert extended.equals(stored.study(kind, 5, crn=False))
    assert n_calls == n_checks + 2 * len(stored.SYSTEMS)


def assert_continues(online, values, release, name):
    online.update(values)
    with unwarned():
        assert_as_recorded(online.ci(), release, f"online {name}")
    assert_as_recorded(online.reviews(), release, f"online {name} reviews")


@each_release
@pytest.mark.parametrize("name", stored.online_cases())
def test_a_released_pickle_of_online_batch_means_continues_its_run(release, name):
    _, before, after = stored.online_cases()[name]
    online = pickle.loads((HERE / release / f"online_{name}.pickle").read_bytes())
    assert online.n == len(before)
    assert_continues(online, after, release, name)


@pytest.mark.parametrize("name", stored.online_cases())
def test_a_new_pickle_is_plain_data_and_continues_its_run(name):
    class PublicNamesOnly(pickle.Unpickler):
        def find_class(self, module, name):
            assert (module, name) == ("simacc", "OnlineBatchMeans")
            return super().find_class(module, name)

    options, before, after = stored.online_cases()[name]
    original = simacc.OnlineBatchMeans(**options)
    original.update(before)
    online = PublicNamesOnly(io.BytesIO(pickle.dumps(original))).load()
    assert_continues(online, after, RELEASES[-1], name)


@each_release
def test_a_released_pickle_loads_in_a_process_that_has_imported_nothing(release):
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).n)"
    command = [sys.executable, "-c", script, HERE / release / "online_reviewed.pickle"]
    assert subprocess.check_output(command, text=True).strip() == "10007"


def test_a_pickle_from_a_later_release_asks_for_an_upgrade():
    online = simacc.OnlineBatchMeans()
    with pytest.raises(simacc.SimoutError, match="format 99.*Upgrade"):
        online.__setstate__(online.__getstate__() | {"version": 99})
