"""Time-persistent variables and unfinished customers in live studies."""

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import SimoutError, SimoutWarning
from tests.data.test_levels import queue, rush_hour, tank
from tests.support import unwarned

QUICK = {"rel_precision": 0.2, "seed": 1}


def queue_of(load, rng):
    return queue(rng, load)


def tank_of(load, rng):
    return tank(rng, load)


def assert_is_time_average(result, **options):
    observations = result.observations
    expected = observations.simout.truncate(options.get("warmup", 0)).simout.time_average()
    np.testing.assert_allclose(result["estimate"], expected.groupby("system").mean()["x"])
    with unwarned():
        again = observations.simout.replication_ci(**options)
    np.testing.assert_allclose(again["estimate"], result["estimate"])


@pytest.mark.parametrize("warmup", [0, 15])
def test_run_until_uses_the_time_average(warmup):
    result = simacc.run_until(queue_of, [0.3, 0.5], warmup=warmup, **QUICK)
    assert_is_time_average(result, warmup=warmup)


def test_an_unknown_kind_stops_the_study_until_it_is_named(tmp_path):
    with pytest.raises(SimoutError, match=r"(?s)time average.*: levels=\['x'\].*: levels=\[\]"):
        simacc.run_until(tank_of, [0.5], **QUICK)
    assert_is_time_average(simacc.run_until(tank_of, [0.5], levels="x", **QUICK))
    by_row = simacc.run_until(tank_of, [0.5], levels=[], **QUICK)
    assert by_row["estimate"].item() == pytest.approx(by_row.observations["x"].mean())

    def labelled(load, rng):
        return tank(rng, load).simout.label(obs="time", levels="x")

    for _ in range(2):  # the second call has only stored replications
        assert_is_time_average(
            simacc.run_until(labelled, [0.5], checkpoint=tmp_path / "a.sqlite", **QUICK)
        )


def test_select_ranks_by_the_time_average():
    def lamp(on, rng):
        """Each lamp is on in half of its rows."""
        lasts = rng.exponential(np.tile([1 - on, on], 50))
        return pd.Series(np.arange(100) % 2, pd.Index(lasts.cumsum() - lasts, name="time"))

    choice = simacc.select(lamp, [0.3, 0.6, 0.4], delta=0.05, seed=1)
    assert choice.best == 0.6
    np.testing.assert_allclose(choice.table["estimate"], [0.3, 0.4, 0.6], atol=0.05)


def endless_queue(load, rng):
    time, number = 0.0, 0
    while True:
        rows = []
        for _ in range(500):
            rows.append((time, number))
            rate = load + (number > 0)
            time += rng.exponential(1 / rate)
            number += 1 if rng.random() < load / rate else -1
        yield pd.DataFrame(rows, columns=["time", "x"])


def test_one_long_run_is_weighted_by_time(tmp_path):
    options = {"rel_precision": 0.05, "seed": 1, "checkpoint": tmp_path / "a.sqlite"}
    first, again = (simacc.run_until(endless_queue, [0.5], **options) for _ in range(2))
    assert first["estimate"].item() == pytest.approx(1, abs=0.1)  # the rows have the mean 1.5
    pd.testing.assert_frame_equal(pd.DataFrame(first), pd.DataFrame(again))
    choice = simacc.select(
        endless_queue, [0.2, 0.5], delta=0.3, method="kn_plus", m=200, n0=4000, seed=1
    )
    assert choice.best == 0.5
    np.testing.assert_allclose(choice.table["estimate"], [0.25, 1], atol=0.35)


def test_a_response_of_customers_stays_one_when_it_is_selected():
    def day(load, rng):
        return rush_hour(rng, load).assign(wait=lambda log: log["x"] / 2)

    log = simacc.replicate(day, [1], n=20, seed=1)["x"]
    assert log.simout.ci(terminating=True)["estimate"].item() == pytest.approx(log.mean())


def ward(mean, rng):
    time, stay = np.sort(rng.uniform(0, 40, 100)), rng.exponential(mean, 100)
    return pd.DataFrame({"time": time, "stay": np.where(time + stay < 40, stay, np.nan)})


def test_unfinished_customers_give_no_ok_and_no_winner():
    with pytest.warns(SimoutWarning, match="cut the arrivals off"):
        assert simacc.run_until(ward, [0.001, 4], **QUICK)["status"].tolist() == [
            "ok",
            "unfinished",
        ]
    with pytest.warns(SimoutWarning, match="cut the arrivals off"):
        assert simacc.select(ward, [4, 6], delta=0.5, seed=1).best is None
