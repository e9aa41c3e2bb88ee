import numpy as np
import pandas as pd
import pytest
import simpy

from tests.support import warns_once

HORIZON = 400


def simulate(servers, rep):
    """Customers logged at departure, the queue length at each change, and the total wait."""
    rng, env = np.random.default_rng([servers, rep]), simpy.Environment()
    desk = simpy.Resource(env, servers)
    customers, lengths, waiting = [], [], {}

    def log_queue():
        lengths.append(
            {"rep": rep, "time": env.now, "queue": sum(end is None for _, end in waiting.values())}
        )

    def customer(number):
        row = {"id": number, "servers": servers, "rep": rep, "arrival": env.now}
        waiting[number] = (env.now, None)
        log_queue()
        with desk.request() as request:
            served = request in (yield request | env.timeout(4))
            waiting[number] = (row["arrival"], env.now)
            log_queue()
            if served:
                row["wait"] = env.now - row["arrival"]
                yield env.timeout(rng.exponential(1.7))
        customers.append(row | {"outcome": "served" if served else "left"})

    def arrivals():
        for number in range(10**6):
            env.process(customer(number))
            yield env.timeout(rng.exponential(1.0))

    env.process(arrivals())
    env.run(until=HORIZON)
    waited = sum((HORIZON if end is None else end) - start for start, end in waiting.values())
    return pd.DataFrame(customers), pd.DataFrame(lengths), waited


@pytest.fixture(scope="module")
def runs():
    return [simulate(2, rep) for rep in range(4)]


def test_omitted_keys_departure_order_and_a_repeated_index(runs):
    log = pd.concat(customers for customers, _, _ in runs)
    assert log["wait"].isna().any()
    assert not log.index.is_unique
    labelled = log.simout.label(system="servers", obs="arrival", values="wait")
    with warns_once(r"missing values.*system=2, rep=0, 'wait'"):
        means = labelled.simout.batch_means(10)
    served = log.query("rep == 3").dropna().sort_values("arrival")["wait"]
    assert means.loc[(2, 3), "wait"].iloc[-1] == pytest.approx(served.tail(10).mean())


def test_the_unlabelled_log_gives_a_warning(runs):
    with warns_once("'outcome' were pooled"):
        pd.concat(customers for customers, _, _ in runs).simout.replication_ci()


def test_the_last_queue_length_at_an_instant_holds(runs):
    log = pd.concat(lengths for _, lengths, _ in runs)
    assert log.duplicated(["rep", "time"]).mean() > 0.1
    exact = [waited / HORIZON for _, _, waited in runs]  # Little's law holds on every path
    np.testing.assert_allclose(log.simout.time_average(until=HORIZON)["queue"], exact)
    batches = log.simout.time_batches(50, until=HORIZON)
    np.testing.assert_allclose(batches.simout.rep_means()["queue"], exact)
