"""No result depends on where the replications ran."""

import multiprocessing
import os
import random
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import pandas as pd
import pytest
from scipy import stats

import simacc
from simacc import ModelError
from simacc._live.resume import RerunOutcome
from tests.live import models
from tests.live.models import MEANS

CALLS = {
    "replicate": partial(simacc.replicate, models.timed_run, MEANS, 20, antithetic=True),
    "run_until": partial(simacc.run_until, models.two_responses, MEANS, rel_precision=0.05),
    "long run": partial(simacc.run_until, models.chunks, MEANS, abs_precision=0.04),
    "kn": partial(simacc.select, models.normal, MEANS, 0.3),
    "mss": partial(simacc.select, models.normal, MEANS, 0.3, method="mss"),
    "ocba": partial(simacc.select, models.normal, MEANS, method="ocba", budget=100),
    "kn_plus": partial(simacc.select, models.chunks, MEANS, 0.05, method="kn_plus", n0=400),
}


def assert_identical(result, expected):
    for part in (lambda r: getattr(r, "table", r), lambda r: getattr(r, "observations", r)):
        pd.testing.assert_frame_equal(part(result), part(expected), check_exact=True)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(5) as pool:
        yield pool


@contextmanager
def local_cluster(**size):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with (
        LocalCluster(protocol="tcp://", **size, **options, **quiet) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(n_workers=2, threads_per_worker=1) as client:
        yield client


@pytest.mark.parametrize("place", ["threads", "processes", "cluster"])
def test_every_executor_gives_the_result_of_this_process(place, request):
    executor = request.getfixturevalue(place)
    for call in CALLS.values():
        assert_identical(call(seed=1, executor=executor), call(seed=1))


def draws_globally(law, rng):
    return random.random() + law.rvs()


@pytest.mark.parametrize("place", ["processes", "cluster"])
def test_global_generators_are_seeded_in_processes(place, request):
    call = partial(simacc.replicate, draws_globally, {"a": stats.expon()}, seed=1)
    assert_identical(call(executor=request.getfixturevalue(place)), call())


def test_a_heartbeat_of_dask_takes_no_number_from_the_model(cluster):
    def waits(seconds, rng):
        time.sleep(seconds)
        return random.random()

    runs = simacc.replicate(waits, [0, 1.2], 2, executor=cluster)["value"]
    assert runs[0].equals(runs[1.2])


def test_a_crash_on_a_cluster_is_repeated_once_and_blamed_on_its_replication(cluster, tmp_path):
    def crash():
        with open(tmp_path / "crashes", "a") as log:
            log.write("x")
        os._exit(1)

    guilty = simacc.replicate(models.normal, MEANS, 3, seed=1).loc[("b", 2), "value"]
    model = partial(models.misbehaves, crash, {guilty})
    with pytest.raises(ModelError, match="crashed at system 'b', replication 2") as caught:
        simacc.replicate(model, MEANS, 5, seed=1, executor=cluster)
    assert len(caught.value.observations) >= 7
    assert (tmp_path / "crashes").read_text() == "xx"
    cluster.wait_for_workers(2)


ARRIVALS, ALL_THERE = [], threading.Event()


def waits_for_five_others(rng):
    ARRIVALS.append(rng)
    if len(ARRIVALS) == 6:
        ALL_THERE.set()
    assert ALL_THERE.wait(60)
    return rng.random()


@pytest.fixture
def nobody_there():
    ARRIVALS.clear()
    ALL_THERE.clear()


def test_all_threads_of_an_executor_are_used(nobody_there):
    with ThreadPoolExecutor(6) as pool:
        assert len(simacc.replicate(waits_for_five_others, n=6, executor=pool)) == 6


def test_workers_that_join_late_are_used(nobody_there):
    with local_cluster(n_workers=0, threads_per_worker=6, processes=False) as client:
        threading.Timer(0.2, client.cluster.scale, [1]).start()
        assert len(simacc.replicate(waits_for_five_others, n=6, executor=client)) == 6


@pytest.mark.parametrize("is_long_run", [False, True])
def test_a_cluster_without_workers_ends_the_study_with_its_work(is_long_run, monkeypatch, tmp_path):
    model = models.chunks if is_long_run else models.normal
    call = partial(simacc.run_until, model, MEANS, checkpoint=tmp_path / "study")
    stored = call(abs_precision=1).observations
    monkeypatch.setattr("simacc._live.workers._REJOIN_SECONDS", 0.2)
    monkeypatch.setattr("simacc._live.study.verify", lambda *_: RerunOutcome())
    with (
        local_cluster(n_workers=0, processes=False) as client,
        pytest.raises(ModelError, match="has had no workers") as caught,
    ):
        call(abs_precision=0.01, executor=client)
    assert len(caught.value.observations) >= len(stored)


def kills_its_worker_once(marker, workers, mean, rng):
    value = models.slow_normal(mean, rng)
    if value > 1.5 and os.getpid() in workers and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return value


def test_a_killed_dask_worker_changes_nothing(cluster, tmp_path):
    workers = set(cluster.run(os.getpid).values())
    model = partial(kills_its_worker_once, tmp_path / "killed", workers)
    result = simacc.select(model, MEANS, 0.5, seed=1, executor=cluster)
    assert (tmp_path / "killed").exists()
    assert_identical(result, simacc.select(models.normal, MEANS, 0.5, seed=1))
    cluster.wait_for_workers(2)


def test_a_failure_on_a_worker_is_the_one_met_in_process(processes):
    messages = []
    for executor in (None, processes):
        with pytest.raises(ModelError, match="the queue burst") as caught:
            simacc.replicate(models.fails_now_and_then, MEANS, 200, seed=3, executor=executor)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    assert "fails_now_and_then" in caught.value.__notes__[0]  # the worker's traceback


def test_a_failure_in_a_replication_that_was_only_drawn_ahead_does_not_count():
    expected = simacc.run_until(models.normal, {"a": 0}, abs_precision=0.5, seed=1)
    used, failed = set(expected.observations["value"]), []

    def model(mean, rng):
        value = models.slow_normal(mean, rng)
        if value not in used:
            failed.append(value)
            raise RuntimeError
        return value

    with ThreadPoolExecutor(5) as pool:
        result = simacc.run_until(model, {"a": 0}, abs_precision=0.5, seed=1, executor=pool)
    assert_identical(result, expected)
    assert failed


def test_an_interrupt_that_reaches_every_worker_still_holds_the_finished_work():
    class Immediate(Executor):
        tasks = 0

        def submit(self, work, *arguments):
            future, self.tasks = Future(), self.tasks + 1
            if self.tasks > 2:
                future.set_exception(KeyboardInterrupt())
            else:
                future.set_result(work(*arguments))
            return future

    with pytest.raises(KeyboardInterrupt, match="Interrupted at system") as caught:
        simacc.replicate(models.normal, MEANS, 50, seed=1, executor=Immediate())
    assert len(caught.value.observations) == 2


def test_a_model_that_cannot_be_sent_says_why(processes):
    with pytest.raises(ModelError, match="top level of a module"):
        simacc.replicate(lambda _, rng: rng.random(), ["a"], 2, executor=processes)
