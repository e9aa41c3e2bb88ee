"""A checkpoint answers only for the model that wrote it."""

import random
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import simacc
from simacc import ModelError, SimoutError
from simacc._live.resume import code_digest
from tests.live import models, unseeded
from tests.live.models import MEANS, Counted
from tests.support import warns_once


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.sqlite"


class Sim:
    def __init__(self, mean, only=None):
        self.mean, self.only = mean, only

    def run(self, system, rng):
        return rng.normal(self.mean if self.only in (None, system) else 10)

    def chunks(self, system, rng):
        yield from models.chunks(self.mean, rng)

    def succeeds(self, system, rng):
        return rng.random() < self.mean / 60


@pytest.mark.parametrize("workers", [False, True])
@pytest.mark.parametrize("form", ["run", "chunks", "succeeds"])
def test_another_model_of_the_same_name_is_refused_and_the_file_is_unchanged(path, form, workers):
    with ThreadPoolExecutor(2) as pool:
        call = partial(
            simacc.run_until,
            systems=["a"],
            abs_precision=0.1,
            seed=1,
            checkpoint=path,
            executor=pool if workers else None,
        )
        expected, before = call(getattr(Sim(10), form)), path.read_bytes()
        with pytest.raises(SimoutError, match="belongs to another model: at system 'a'"):
            call(getattr(Sim(50), form))
        assert path.read_bytes() == before
        assert call(getattr(Sim(10), form)).equals(expected)


def test_a_change_in_one_system_is_found(path):
    simacc.replicate(Sim(10).run, list("abc"), 3, checkpoint=path)
    with pytest.raises(SimoutError, match="system 'c'.*it holds .* but the model now returns"):
        simacc.replicate(Sim(50, only="c").run, list("abc"), 3, checkpoint=path)


def test_another_numpy_is_named_only_if_the_results_differ(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(np, "__version__", "0.9")
        simacc.replicate(Sim(10).run, ["a"], 3, checkpoint=path)
    simacc.replicate(Sim(10).run, ["a"], 3, checkpoint=path)
    with pytest.raises(SimoutError, match="started with NumPy 0.9"):
        simacc.replicate(Sim(11).run, ["a"], 3, checkpoint=path)


def test_a_response_that_is_not_reproducible_gives_a_warning_and_hides_no_other(path):
    own = np.random.default_rng(1)

    def call(mean):
        def model(_, rng):
            return {"wait": rng.normal(mean), "seconds": own.random()}

        return simacc.replicate(model, ["a", "b"], 3, checkpoint=path)

    expected = call(10)
    with warns_once("not reproducible.*'seconds'"):
        assert call(10).equals(expected)
    with pytest.raises(SimoutError, match="another model.*'wait'"):
        call(50)


def breaks(limit):
    def model(mean, rng):
        value = rng.normal(mean)
        return value if value < limit else np.nan

    return model


@pytest.mark.parametrize("limit", [-9, 1])
@pytest.mark.parametrize(
    "call",
    [partial(simacc.run_until, abs_precision=0.3, n0=40), partial(simacc.select, delta=0.3, n0=40)],
)
def test_a_stored_nan_is_run_again_once_the_model_is_fixed(path, call, limit):
    for _ in range(2):
        with pytest.raises(ModelError, match="mean nan"):
            call(breaks(limit), MEANS, seed=1, checkpoint=path)
    expected = call(breaks(99), MEANS, seed=1).observations
    for _ in range(2):
        assert call(breaks(99), MEANS, seed=1, checkpoint=path).observations.equals(expected)


def test_nan_that_the_model_still_returns_is_not_run_again(path):
    call = partial(simacc.replicate, systems={"a": 0}, n=40, seed=1, checkpoint=path)
    expected, same = call(breaks(0)), Counted(breaks(0))
    assert call(same).equals(expected)
    assert same.calls <= expected.count().item() + 1
    assert call(breaks(99)).notna().all(axis=None)


@pytest.mark.parametrize("place", [5, 1100])
def test_a_stored_nan_in_a_long_run_is_run_again(path, place):
    def call(is_broken, **options):
        def model(mean, rng):
            first = rng.normal(size=2000)
            first[place] = np.nan if is_broken else 0
            yield first
            yield from models.chunks(-10, rng)

        return simacc.run_until(model, ["a"], abs_precision=1, seed=1, **options)

    with pytest.raises(ModelError, match=f"observation {place}"):
        call(True, checkpoint=path)
    assert call(False, checkpoint=path).equals(call(False))


class Outside:
    """What a model reads from a file, and how often it ran. No digest of its code sees either."""

    def __init__(self):
        self.cap, self.calls = np.inf, 0

    def __reduce__(self):
        return Outside, ()


def capped(outside):
    def model(mean, rng):
        outside.calls += 1
        return mean + min(random.random(), outside.cap)

    return model


@pytest.mark.parametrize(("systems", "n"), [(1, 300), (10, 30), (15, 20)])
def test_an_edit_of_a_quarter_of_the_replications_is_found(tmp_path, systems, n, monkeypatch):
    monkeypatch.setattr("simacc._live.resume._CHEAP", 0)
    for seed in range(5):
        outside = Outside()
        options = {"seed": seed, "checkpoint": tmp_path / str(seed)}
        call = partial(simacc.replicate, capped(outside), range(systems), n, **options)
        call()
        call()
        assert outside.calls <= 330
        outside.cap = 0.75
        with pytest.raises(SimoutError, match="another model"):
            call()


def test_a_slow_model_is_checked_further_only_if_its_code_has_changed(path, monkeypatch):
    monkeypatch.setattr("simacc._live.resume._CHEAP", 0)
    outside = Outside()

    def calls(comment, n=1):
        outside.calls, inner = 0, capped(outside)
        simacc.replicate(lambda *a: comment and inner(*a), range(40), n, checkpoint=path)
        return outside.calls

    assert [calls("a"), calls("a"), calls("b"), calls("b", 2), calls("b", 2)] == [40, 4, 40, 80, 8]


@pytest.mark.parametrize(
    ("edit", "is_seen"),
    [
        (("RATE = 2", "RATE = 3"), True),
        (("< 0.1", "< 0.2"), True),
        (("size = 4", "size = 5"), True),
        (("n - 1", "n - 2"), True),
        (("scale=2", "scale=3"), True),
        (("'x', 'y'", "'y', 'x'"), False),
        (("RATE = 2", "# a comment\nUNUSED = 1\nRATE = 2"), False),
    ],
)
def test_the_digest_follows_the_code_and_data_that_a_model_refers_to(edit, is_seen):
    source = """
import numpy as np, threading
from scipy import stats
RATE = 2
KINDS, SERVICE, LOCK = {'x', 'y'}, stats.expon(scale=2), threading.Lock()
class Ward:
    size = 4
    @property
    def is_full(self):
        return np.random.random() < 0.1
def fall(n):
    return n and fall(n - 1)
def model(system, rng):
    return [RATE * Ward().is_full for _ in KINDS], fall(3), SERVICE, LOCK
"""
    digests = set()
    for text in (source, source.replace(*edit)):
        exec(text, names := {"__name__": "__main__"})
        digests.add(code_digest(names["model"]))
    assert None not in digests
    assert len(digests) == 1 + is_seen


def test_a_distribution_is_compared_by_its_parameters(path):
    def call(scale):
        systems = {"slow": stats.expon(scale=scale)}
        return simacc.replicate(unseeded.draws, systems, 3, checkpoint=path)

    assert call(2).equals(call(2.0))
    with pytest.raises(SimoutError, match=r"expon\(\(\), {'scale': 2}\).*'scale': 3"):
        call(3)


def released(release, name, path):
    """Copy a released checkpoint, and return the values that it holds."""
    shutil.copyfile(Path(__file__).parent / release / f"{name}.sqlite", path)
    with closing(sqlite3.connect(path)) as db:
        rows = db.execute("SELECT data FROM outputs").fetchall()
    return set(np.frombuffer(b"".join(data for (data,) in rows)))


@pytest.mark.parametrize("release", ["e8f07f1", "ac81d2f"])
@pytest.mark.parametrize("name", unseeded.UNCHECKABLE)
def test_a_released_study_that_was_not_reproducible_resumes_with_a_warning(release, name, path):
    values = released(release, name, path)
    for n in (12, 14, 14):
        with warns_once("not reproducible"):
            runs = unseeded.study(name, n, checkpoint=path)
        assert (
            (set(runs["value"]) <= values) if "chunks" in name else (values <= set(runs["value"]))
        )


@pytest.mark.parametrize("release", ["e8f07f1", "ac81d2f"])
@pytest.mark.parametrize("name", unseeded.CHECKABLE)
def test_a_released_study_that_was_reproducible_is_checked(release, name, path, monkeypatch):
    values = released(release, name, path)
    assert values < set(unseeded.study(name, 14, checkpoint=path)["value"])
    monkeypatch.setattr(unseeded, "SHIFT", 1)
    with pytest.raises(SimoutError, match="another model"):
        unseeded.study(name, checkpoint=path)
