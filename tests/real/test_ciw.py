import ciw
import numpy as np
import pandas as pd
import pytest

from simacc import SimoutError
from tests.support import unwarned, warns_once


def simulate(servers, seed, *, horizon=300, incomplete=False, **network):
    ciw.seed(seed)
    model = {
        "arrival_distributions": [ciw.dists.Exponential(2.0)],
        "service_distributions": [ciw.dists.Exponential(1.0)],
        "number_of_servers": [servers],
    }
    simulation = ciw.Simulation(ciw.create_network(**model | network))
    simulation.simulate_until_max_time(horizon)
    records = pd.DataFrame(simulation.get_all_records(include_incomplete=incomplete))
    return records.assign(servers=servers, seed=seed)


ROLES = {"system": "servers", "rep": "seed", "obs": "arrival_date", "values": "waiting_time"}


@pytest.fixture(scope="module")
def records():
    return pd.concat(simulate(servers, seed) for servers in (3, 4) for seed in range(8))


def test_ragged_runs_in_departure_order_give_the_erlang_c_waits(records):
    assert records.groupby(["servers", "seed"]).size().nunique() > 1
    labelled = records.query("record_type == 'service'").simout.label(**ROLES)
    result = labelled.simout.truncate(50).simout.replication_ci(confidence=0.999)
    exact = np.array([4 / 9, 2 / 23])
    assert ((result["lower"] < exact) & (exact < result["upper"])).all()


def test_rows_are_put_in_arrival_order(records):
    run = records.query("servers == 3 and seed == 0")
    assert not run["arrival_date"].is_monotonic_increasing
    in_order = run.sort_values("arrival_date")["waiting_time"]
    assert run.simout.label(**ROLES)["waiting_time"].tolist() == in_order.tolist()


def test_joined_runs_without_labels_are_not_silently_one_run(records):
    with unwarned():
        result = records[["servers", "seed", "waiting_time"]].simout.batch_means_ci()
    assert result.index.names == ["servers", "seed", "response"]


def test_reneges_have_waits_and_baulks_do_not():
    impatient = {
        "reneging_time_distributions": [ciw.dists.Exponential(0.5)],
        "baulking_functions": [lambda n, **_: float(n > 5)],
    }
    log = simulate(2, 1, **impatient)
    assert set(log["record_type"]) == {"service", "renege", "baulk"}
    with pytest.raises(SimoutError, match="'record_type' belong in one mean"):
        log.simout.label(obs="arrival_date")
    baulks = (log["record_type"] == "baulk").sum()
    with warns_once("missing values"):
        assert log.simout.label(**ROLES).simout.obm_ci(m=50)["n"].item() == len(log) - baulks
    with unwarned():
        by_type = log.simout.label(**ROLES, by="record_type").simout.rep_means()
    np.testing.assert_allclose(
        by_type["waiting_time"], log.groupby("record_type")["waiting_time"].mean()
    )


def test_nodes_that_share_the_table_are_kept_apart_even_with_unfinished_visits():
    network = {
        "arrival_distributions": [ciw.dists.Exponential(1.0), None],
        "service_distributions": [ciw.dists.Exponential(1.0)] * 2,
        "number_of_servers": [3, 2],
        "routing": [[0.0, 1.0], [0.3, 0.0]],
    }
    log = simulate(3, 2, incomplete=True, **network)
    assert log.duplicated(["id_number", "node"]).any()
    assert "incomplete" in set(log["record_type"])
    with unwarned():  # about the waits of those who are still there
        means = log.simout.label(**ROLES, by="node").simout.rep_means()
    wanted = log["waiting_time"].astype(float).groupby(log["node"]).mean()
    np.testing.assert_allclose(means["waiting_time"], wanted)


def test_a_tracker_s_history_is_closed_at_the_horizon():
    ciw.seed(3)
    network = ciw.create_network(
        [ciw.dists.Exponential(0.5)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network, tracker=ciw.trackers.SystemPopulation())
    simulation.simulate_until_max_time(200)
    history = pd.DataFrame(simulation.statetracker.history, columns=["time", "population"])
    assert history["time"].max() < 200
    visits = pd.DataFrame(simulation.get_all_records(include_incomplete=True))
    stays = visits["exit_date"].astype(float).fillna(200) - visits["arrival_date"]
    assert history.simout.time_average(until=200)["population"] == pytest.approx(stays.sum() / 200)
