"""`workers=` runs any model as this process would, and no worker's end goes unexplained."""

import importlib
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import expovariate

import numpy as np
import pytest
from numpy.random import exponential
from scipy import stats

import simacc
from simacc import ModelError, SimoutError
from tests.live import models
from tests.live.models import MEANS
from tests.live.test_executors import CALLS, assert_identical
from tests.live.test_failures import value_at
from tests.support import ROOT, warns_once


@pytest.mark.parametrize("name", CALLS)
def test_workers_give_the_result_of_this_process(name):
    assert_identical(CALLS[name](seed=1, workers=2), CALLS[name](seed=1))


def test_input_uncertainty_takes_workers():
    data = {"x": np.random.default_rng(1).random(60)}
    call = partial(simacc.input_uncertainty, lambda rng, data: rng.choice(data["x"]), data=data)
    assert_identical(call(n=5, seed=1, workers=-1), call(n=5, seed=1))


def global_model():
    """A closure, which is sent whole, with every way to reach a global generator."""
    service, uniform, draws = stats.expon(), random.random, (expovariate, exponential)

    def model(design, rng):
        return {
            "module": random.random(),
            "numpy": np.random.random(),  # noqa: NPY002
            "builtin": uniform(),
            "method": draws[0](1),
            "numpy method": draws[1](),
            "closure": service.rvs(),
            "design": design["service"].rvs(),
            "own": design["own"].random(),
            "legacy": design["legacy"].random(),
        }

    design = {"service": service, "own": np.random.default_rng(1)}
    design["legacy"] = np.random.RandomState(np.random.PCG64(1))
    return partial(simacc.replicate, model, {"a": design, "b": design}, 20)


def test_global_generators_and_those_of_a_design_are_seeded_for_each_replication():
    call = global_model()
    runs = call(seed=1)
    assert runs.loc["a"].equals(runs.loc["b"])
    assert runs.loc["a"].stack().is_unique
    assert call(seed=1, crn=False).stack().is_unique
    assert not np.isin(call(seed=2), runs).any()
    assert_identical(call(seed=1, workers=2), runs)


def test_the_global_generators_are_restored_even_after_a_failure():
    def draws():
        return random.random(), np.random.random()  # noqa: NPY002

    def model():
        return 1 / (sum(draws()) < 1.5)

    expected = []
    for study in (list, partial(pytest.raises, ModelError, simacc.replicate, model, n=99, seed=1)):
        random.seed(1)
        np.random.seed(1)  # noqa: NPY002
        study()
        expected.append(draws())
    assert expected[0] == expected[1]


def test_long_runs_that_take_turns_keep_their_own_global_streams():
    def model(mean, rng):
        while True:
            yield [random.gauss(mean, 1) for _ in range(100)]

    call = partial(simacc.run_until, model, abs_precision=0.03, seed=1, crn=False)
    both = call([0, 1])
    assert both.observations.loc[1].equals(call([1]).observations.loc[1])
    assert_identical(call([0, 1], workers=2), both)


def test_threads_do_not_seed_the_generators_that_they_share_and_say_so(tmp_path):
    call = partial(simacc.replicate, lambda *_: random.random(), ["a", "b"], 20)
    with ThreadPoolExecutor(2) as pool, warns_once("which threads share"):
        runs = call(executor=pool, checkpoint=tmp_path / "study")
    assert runs["value"].is_unique
    with warns_once("were not seeded"):
        assert call(checkpoint=tmp_path / "study").equals(runs)


def test_a_generator_that_every_worker_would_copy_is_refused_unless_it_is_seeded():
    own = random.Random(1)

    def seeds_it(rng):
        own.seed(int(rng.integers(2**32)))
        return own.random()

    with pytest.raises(ModelError, match="cannot run on workers.*repeat each other"):
        simacc.replicate(lambda rng: rng.random() + own.random(), workers=2)
    call = partial(simacc.replicate, seeds_it, seed=1)
    assert_identical(call(workers=2), call())


def test_workers_follow_the_settings_and_the_edits_of_a_module(tmp_path, monkeypatch):
    source = "import os\nA = 1\nclass g:\n    b = [2]\ndef run(rng):\n    return rng.random() + {}"
    file = tmp_path / "clinic_module.py"
    file.write_text(source.format("A + g.b[0] + int(os.environ['C'])"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setitem(sys.modules, "clinic_module", importlib.import_module("clinic_module"))
    module = sys.modules["clinic_module"]

    def whole_part():
        return set(simacc.replicate(module.run, n=4, workers=1)["value"].astype(int))

    for a, b, c in [(1, 2, 0), (10, 20, 40)]:
        module.A, module.g.b[0] = a, b
        monkeypatch.setenv("C", str(c))
        assert whole_part() == {a + b + c}
    file.write_text(source.format(5))
    importlib.reload(module)
    assert whole_part() == {5}


SCRIPT = """
import simacc
from random import expovariate
from scipy.stats import norm
class Clinic:
    def run(self):
        return expovariate(1) + norm.rvs()
runs = [simacc.replicate(lambda: Clinic().run(), seed=1, workers=count) for count in (None, 2)]
print(runs[0].equals(runs[1]), runs[1]["value"].nunique())
"""


def test_a_script_needs_no_guard(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    command = [sys.executable, "-W", "error", tmp_path / "study.py"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)}
    )
    assert (done.stdout, done.stderr) == ("True 30\n", "")


@pytest.mark.parametrize(
    ("fault", "timeout", "headline"),
    [(partial(os._exit, 1), None, "crashed"), (partial(sum, range(10**15)), 2, "timed out")],
)
def test_a_crash_or_a_hang_in_compiled_code_is_blamed_on_its_replication(fault, timeout, headline):
    model = partial(models.misbehaves, fault, {value_at("c", 17)})
    with pytest.raises(ModelError, match=f"{headline} at system 'c', replication 17") as caught:
        simacc.replicate(model, MEANS, 40, seed=1, workers=2, timeout=timeout)
    kept = caught.value.observations
    assert len(kept) >= 3 * 17 + 2
    assert kept.equals(simacc.replicate(models.normal, MEANS, 40, seed=1).loc[kept.index])


def test_a_worker_that_dies_once_changes_nothing(tmp_path):
    def dies_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)

    model = partial(models.misbehaves, dies_once, {value_at("b", 2)})
    runs = simacc.replicate(model, MEANS, 5, seed=1, workers=2)
    assert (tmp_path / "died").exists()
    assert_identical(runs, simacc.replicate(models.normal, MEANS, 5, seed=1))


def test_a_hang_that_was_only_started_ahead_holds_up_nothing():
    call = partial(simacc.run_until, abs_precision=9, n0=2, extra=0, seed=1)
    expected = call(lambda rng: rng.random())
    used = set(expected.observations["value"])

    def model(rng):
        value = rng.random()
        time.sleep(0 if value in used else 1e6)
        return value

    assert_identical(call(model, workers=2), expected)
    assert len(simacc.replicate(lambda rng: rng.random(), workers=1)) == 30


class FailsToLoad:
    def __init__(self, *call):
        self.call = call

    def __call__(self, rng):
        return rng.random()

    def __reduce__(self):
        return self.call[0], self.call[1:]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (partial(lambda lock, rng: 1, threading.Lock()), "cannot pickle.*inside the model"),
        (FailsToLoad(os._exit, 1), "before they call the model"),
        (FailsToLoad(importlib.import_module, "not_installed"), "No module named"),
        (FailsToLoad(partial(simacc.replicate, abs, [1], workers=1)), "starts a study"),
    ],
)
def test_a_model_that_does_not_reach_its_worker_says_why(model, message):
    with pytest.raises(ModelError, match=f"executor failed.*{message}"):
        simacc.replicate(model, n=1, workers=1)


@pytest.mark.parametrize("workers", [0, -2, 1.5, True, "all", 10**6])
def test_bad_workers(workers):
    with pytest.raises(SimoutError, match="workers must be"):
        simacc.replicate(models.normal, MEANS, workers=workers)


def test_workers_and_an_executor_exclude_each_other():
    with ThreadPoolExecutor(1) as pool, pytest.raises(SimoutError, match="not both"):
        simacc.replicate(models.normal, MEANS, workers=2, executor=pool)
