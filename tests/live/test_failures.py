"""Models that exit, crash their worker or never finish."""

import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import pytest

import simacc
from simacc import ModelError, SimoutError
from tests.live import models
from tests.live.models import MEANS
from tests.live.test_executors import assert_identical
from tests.support import warns_once


def processes():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["simacc", "tests.live.models"])
    return ProcessPoolExecutor(2, context)


PLACES = {"here": nullcontext, "threads": partial(ThreadPoolExecutor, 2), "processes": processes}


def value_at(system, rep):
    return simacc.replicate(models.normal, MEANS, rep + 1, seed=1).loc[(system, rep), "value"]


@pytest.mark.parametrize("place", PLACES)
def test_sys_exit_is_a_failure_of_the_model(place):
    model = partial(models.misbehaves, partial(sys.exit, 0), {value_at("b", 2)})
    with (
        PLACES[place]() as executor,
        pytest.raises(ModelError, match=r"'b', replication 2.*sys.exit\(0\)") as caught,
    ):
        simacc.replicate(model, MEANS, 5, seed=1, executor=executor)
    assert len(caught.value.observations) >= 7


def test_sys_exit_in_a_long_run_is_a_failure_too():
    def model(_, rng):
        yield rng.random(10)
        sys.exit()

    with pytest.raises(ModelError, match="sys.exit"):
        simacc.run_until(model, ["a"], abs_precision=1)


def test_a_crash_is_blamed_on_its_own_replication():
    model = partial(models.misbehaves, partial(os._exit, 1), {value_at("c", 17)})
    with (
        processes() as pool,
        pytest.raises(ModelError, match="crashed at system 'c', replication 17") as caught,
    ):
        simacc.replicate(model, MEANS, 40, seed=1, executor=pool)
    assert "pickle" not in str(caught.value)
    assert len(caught.value.observations) >= 3 * 17 + 2


def test_a_crash_in_a_replication_that_was_only_run_ahead_does_not_count(tmp_path):
    call = partial(simacc.run_until, systems={"a": 0}, abs_precision=9, n0=5, extra=0, seed=1)
    expected = call(models.normal)
    model = partial(models.crashes_unless, set(expected.observations["value"]), tmp_path / "waits")
    with processes() as pool, warns_once("worker process died"):
        assert_identical(call(model, executor=pool), expected)


def test_a_crash_in_a_long_run_is_blamed_on_its_own_system():
    with processes() as pool, pytest.raises(ModelError, match="crashed at system 'c'"):
        simacc.run_until(models.chunks_that_crash_at_c, MEANS, abs_precision=1, executor=pool)


def test_workers_that_cannot_start_are_not_blamed_on_the_model():
    context = multiprocessing.get_context("forkserver")
    with (
        ProcessPoolExecutor(1, context, os._exit, [1]) as pool,
        pytest.raises(ModelError, match="executor failed.*before they call the model"),
    ):
        simacc.replicate(models.normal, MEANS, 2, executor=pool)


@pytest.mark.parametrize(
    ("place", "hang"),
    [("here", models.loops), ("threads", models.loops), ("processes", partial(time.sleep, 1e4))],
)
def test_a_timeout_names_the_replication_and_frees_its_worker(place, hang):
    model = partial(models.misbehaves, hang, {value_at("b", 2)})
    before = set(threading.enumerate())
    with (
        PLACES[place]() as executor,
        pytest.raises(ModelError, match="timed out at system 'b', replication 2") as caught,
    ):
        simacc.replicate(model, MEANS, 5, seed=1, executor=executor, timeout=0.5)
    assert len(caught.value.observations) >= 7
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_timeout_that_is_not_reached_changes_nothing():
    call = partial(simacc.run_until, models.normal, MEANS, abs_precision=1, seed=1)
    assert_identical(call(timeout=600), call())
    with pytest.raises(ModelError, match="the queue burst"):
        simacc.replicate(models.fails_now_and_then, MEANS, 500, timeout=600)


@pytest.mark.parametrize(
    ("model", "timeout", "message"),
    [(models.normal, 0, "positive"), (models.chunks, 1, "not to one long run")],
)
def test_bad_timeouts(model, timeout, message):
    with pytest.raises(SimoutError, match=message):
        simacc.run_until(model, MEANS, abs_precision=1, timeout=timeout)
