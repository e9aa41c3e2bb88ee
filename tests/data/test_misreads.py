"""Layouts that could be misread: each gives the right answer or a warning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from tests.support import warns_once

pytestmark = pytest.mark.usefixtures("short_runs_are_fine")

Y = np.random.default_rng(1).normal(size=(3, 40))
EVENTS = pd.DataFrame(
    {"rep": [0, 0, 0, 1, 1, 1], "time": [0, 10, 90, 0, 20, 50.0], "q": [0, 9, 1, 0, 6, 2]}
)
ARRAYS = EVENTS.simout.to_xarray()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ARRAYS.rename(time="Time"),
        lambda: ARRAYS.reset_coords().simout.label(obs="time"),
        lambda: EVENTS.to_xarray().simout.label(rep="rep"),
    ],
)
def test_the_clock_of_an_xarray_object_is_found(make):
    np.testing.assert_allclose(make().simout.time_average(until=100)["q"], [7.3, 2.8])


def test_the_clock_that_was_named_overrides_one_called_time():
    level = xr.DataArray([0, 9, 1], {"t": ("row", [0, 10, 90]), "time": ("row", [0, 1, 2])}, "row")
    assert level.simout.label(obs="t").simout.time_average(until=100) == pytest.approx(7.3)


def test_positions_are_not_taken_for_times():
    with pytest.raises(SimoutError, match="only their order"):
        ARRAYS.reset_coords().simout.time_average(until=100)
    with pytest.raises(SimoutError, match="only numbers the batches"):
        EVENTS.simout.time_batches(2, until=100).simout.truncate(time=30)
    with warns_once(r"label\(obs='time'\)"):
        ARRAYS.to_dataframe().simout.time_average(until=100)


def test_periods_are_times_and_a_lost_time_zone_is_reported():
    days = pd.Series([1.0, 3.0], pd.period_range("2030-01-01", periods=2, name="time"))
    assert days.simout.time_average(until="2030-01-05") == 2.5
    with warns_once("now in UTC"):
        days.to_timestamp().tz_localize("Asia/Tokyo").simout.to_xarray()


@pytest.mark.parametrize("reps", [3, 10])
def test_two_studies_with_the_same_rep_labels_are_not_silently_averaged(reps):
    studies = [pd.DataFrame({"y": y[:reps]}).rename_axis("rep") for y in Y[:2]]
    with warns_once("labels of 'rep' start again"):
        pd.concat(studies).simout.replication_ci()
    with warns_once("labels of 'rep' start again"):
        pd.concat(studies).simout.label(values="y")
    with pytest.raises(SimoutError, match="label 0 occurs twice along 'rep'"):
        xr.concat([study.to_xarray() for study in studies], "rep").simout.replication_ci()


def test_runs_joined_in_xarray_are_not_silently_interleaved():
    with warns_once("Every value of 'obs' occurs 3 times"):
        xr.concat([xr.DataArray(y, {"obs": range(40)}) for y in Y], "obs").simout.obm_ci(m=4)


def test_a_forgotten_design_column_is_noticed_by_label():
    table = pd.DataFrame({"seed": np.repeat(range(20), 2), "servers": [2, 5] * 20, "y": Y[0]})
    assert table.simout.label(rep="seed").index.unique("system").tolist() == [2, 5]
    with warns_once("Every value of 'Step' occurs 2 times"):
        table.assign(Step=9).simout.label(rep="seed", obs="Step", values="y")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            pd.DataFrame({"wait": Y[0], "cost": Y[1]}).rename_axis("rep").stack(),
            "such as 'wait'.*obs axis",
        ),
        (pd.Series({"wait": 1.0, "cost": 99.0}), "such as 'wait'.*rep axis"),
        (pd.Series(Y[0, :3], pd.Index([1, 2, 3], name="node")), "index 'node' was read as the rep"),
        (pd.DataFrame(Y.T).rename_axis(index="obs", columns="servers"), "column axis 'servers'"),
    ],
)
def test_different_things_are_not_silently_pooled(data, message):
    with warns_once(message):
        data.simout.replication_ci()


def test_an_index_of_seeds_gives_no_warning():
    assert pd.Series(Y[0], pd.RangeIndex(40, name="seed")).simout.replication_ci().n == 40


def test_an_extra_column_does_not_turn_replications_into_responses():
    table = pd.DataFrame(Y[:2, :4], ["wait", "cost"], [f"Rep {i}" for i in range(4)])
    with warns_once("Left out 'Mean'"):
        result = table.assign(Mean=table.mean(axis=1)).simout.replication_ci()
    pd.testing.assert_frame_equal(result, table.simout.replication_ci())


def test_an_empty_last_run_is_reported():
    values = Y.copy()
    values[2] = np.nan
    with warns_once("Left out rep=2"):
        assert xr.DataArray(values, dims=["rep", "obs"]).simout.replication_ci()["n"] == 2


@pytest.mark.parametrize("column", [{"batch": (Y[2] ** 2).round() * 5}, {"observation": Y[1]}])
def test_a_measurement_does_not_silently_reorder_the_run(column):
    with warns_once("re-sorted"):
        pd.DataFrame({"y": Y[0], **column}).simout.obm_ci(m=4)


def test_a_clock_out_of_order_is_not_silently_ignored():
    log = pd.DataFrame({"time": np.cumsum(Y[1] ** 2), "y": Y[0]})
    assert log[::-1].simout.truncate(5).sort_index().equals(log[5:])
    with warns_once("goes back within a run"):
        log.sample(frac=1, random_state=0).simout.label(values="y")


def test_label_keeps_a_named_count_as_the_order():
    log = pd.DataFrame({"seed": 1, "y": [3, 1, 2]}, pd.Index([2, 0, 1], name="tick"))
    assert log.simout.label(rep="seed")["y"].tolist() == [1, 2, 3]


def test_a_state_that_changes_once_per_run_is_not_a_key():
    failed = np.concatenate([np.arange(40) >= at for at in (3, 20, 31)])
    log = pd.DataFrame({"rep": np.repeat(range(3), 40), "failed": failed, "y": Y.ravel()})
    assert len(log.simout.replication_ci()) == 2


def test_a_stacked_dimension_works_lazily():
    runs = xr.DataArray(Y.reshape(3, 2, 20), dims=["c", "rate", "obs"]).stack(system=["c", "rate"])
    xr.testing.assert_equal(runs.chunk(system=2).simout.obm_ci(m=4), runs.simout.obm_ci(m=4))


def test_a_clock_with_a_blank_is_not_silently_a_response():
    log = pd.DataFrame({"time": np.arange(200.0), "y": np.random.default_rng(0).normal(size=200)})
    log.loc[7, "time"] = np.nan
    with warns_once("'time' looks like a clock but has blanks"):
        log.simout.batch_means_ci(m=10)


def test_label_does_not_take_a_text_key_for_the_names_of_rows():
    log = pd.DataFrame({"rep": np.repeat(range(4), 10), "kind": ["wait", "cost"] * 20, "y": Y[0]})
    assert log.simout.label().index.names == ["kind", "rep"]
    with warns_once("values of 'kind' were pooled"):
        log.assign(rep=range(40), kind=np.where(Y[1] > 0.5, "fifo", "spt")).simout.label()


def test_label_drops_the_names_of_customers_without_a_warning():
    names = [f"customer{i}" for i in range(40)] * 3
    log = pd.DataFrame({"rep": np.repeat(range(3), 40), "name": names, "y": Y.ravel()})
    assert log.simout.label().columns.tolist() == ["y"]


def test_a_seed_does_not_compete_as_a_system_unnoticed():
    wide = pd.DataFrame({"A": Y[0], "B": Y[1], "seed": np.abs(1e6 * Y[2]).astype(int)})
    assert wide.simout.subset_select().table.index.tolist() == ["A", "B"]
    assert wide.simout.label(rep="seed").simout.subset_select().table.index.tolist() == ["A", "B"]


def test_summary_rows_below_replications_give_a_warning():
    log = pd.DataFrame({"rep": np.tile(range(20), 2), "system": np.repeat([1, 2], 20), "y": Y[0]})
    with warns_once("'All' seem to be summaries"):
        log.pivot_table("y", "rep", "system", margins=True).simout.replication_ci()
    runs = pd.DataFrame({"y": Y[0]})
    with warns_once("'count', 'mean'.* seem to be summaries"):
        pd.concat([runs, runs.describe()]).simout.replication_ci()


def test_a_time_of_day_that_passes_midnight_gives_a_warning():
    since_start = pd.timedelta_range("20h", periods=40, freq="15min")
    log = pd.DataFrame({"clock": since_start % pd.Timedelta("1D"), "q": Y[0]})
    with warns_once("passes midnight"):
        log.simout.label(obs="clock")
    shuffled = log.assign(clock=since_start - since_start[0]).sample(frac=1, random_state=0)
    assert shuffled.simout.label(obs="clock")["q"].tolist() == Y[0].tolist()


@pytest.mark.parametrize("text", ["17:00", "17:00:00.0000", "Jan 2"])
def test_text_without_a_year_is_not_a_date(text):
    run = pd.Series(Y[0], pd.date_range("2024-01-01", periods=40, freq="h", name="time"))
    with pytest.raises(SimoutError, match="must be a date too, with its year"):
        run.simout.truncate(time=text)
    for date in ("2024-01-02", "20240102", "2 Jan 2024"):
        assert len(run.simout.truncate(time=date)) == 16


def test_the_queue_length_seen_by_arrivals_is_not_time_persistent():
    """In a busy queue, five in eight steps are of size one, but some steps are larger."""
    rng = np.random.default_rng(0)
    index = pd.Index(rng.exponential(size=200).cumsum(), name="time")
    for _ in range(10):
        found = 500 + (2 - rng.geometric(0.5, size=(200, 30))).cumsum(axis=0)
        log = pd.DataFrame(found, index).add_prefix("met")
        np.testing.assert_allclose(log.simout.rep_means(), log.mean())
