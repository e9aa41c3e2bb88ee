import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from tests.support import unwarned, warns_once

LOG = pd.DataFrame(
    {
        "rep": [1, 2, 1, 2, 1, 2, 2],
        "time": [0.5, 0.0, 1.5, 3.0, 4.0, 3.5, 6.0],
        "y": [4, 1, 0, 5, 2, 3, 9],
    }
)


def test_truncate_keeps_the_layout_and_the_dtypes():
    pd.testing.assert_frame_equal(LOG.simout.truncate(2), LOG.loc[[4, 5, 6]])
    pd.testing.assert_frame_equal(LOG.simout.truncate(time=1.5), LOG.loc[2:])
    pd.testing.assert_frame_equal(LOG.simout.truncate(0), LOG)


def test_writing_to_a_truncated_object_leaves_the_original_alone():
    original = pd.Series([1.0, 5.0, 2.0])
    truncated = original.simout.truncate(1)
    truncated.iloc[0] = -1
    assert original.tolist() == [1, 5, 2]


def test_truncating_by_time_in_xarray_follows_each_run_s_own_clock():
    truncated = LOG.simout.to_xarray().simout.truncate(time=3.2)
    xr.testing.assert_equal(truncated, LOG.simout.truncate(time=3.2).simout.to_xarray())


def test_truncate_says_when_it_leaves_nothing():
    with warns_once("leaves nothing of rep=1"):
        assert LOG.simout.truncate(3)["y"].tolist() == [9]
    with pytest.raises(SimoutError, match="leaves no observation"):
        LOG.simout.truncate(time=7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LOG.simout.truncate(), "Give one of n or time"),
        (lambda: LOG.simout.truncate(-1), "at least 0"),
        (lambda: LOG.simout.truncate(1.5), "whole number"),
        (lambda: LOG.simout.truncate(time="1h"), "time must be a finite number"),
        (lambda: LOG[["y"]].simout.truncate(time=2), "needs the time of each observation"),
        (lambda: LOG[["y"]].simout.time_average(), "needs the time of each observation"),
        (lambda: LOG.simout.time_average(start=0), "unknown from start=0.*0.5.*initial="),
        (lambda: LOG.simout.time_average(until=-1), "no run covers any time"),
        (lambda: LOG.simout.time_batches(0), "dt must be a positive number"),
        (lambda: LOG.simout.time_batches(50), "whole batch of dt=50"),
        (lambda: LOG.simout.batch_means(5), "at least 5 observations"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(SimoutError, match=message):
        call()


def test_batch_means_drop_the_surplus_from_the_start_and_label_the_batches():
    batches = LOG.simout.batch_means(2)
    assert batches.index.names == ["rep", "batch"]
    assert batches["y"].to_dict() == {(1, 0): 1, (2, 0): 3, (2, 1): 6}
    assert batches.simout.replication_ci(robust=False).loc["y", "estimate"] == (1 + 4.5) / 2


def test_a_batch_axis_stands_in_for_obs_or_for_rep():
    run = pd.Series(np.random.default_rng(1).normal(size=600))
    batches, direct = run.simout.batch_means(20), run.simout.batch_means_ci(m=60)
    with unwarned():  # thirty values are too few to check for autocorrelation
        assert batches.simout.batch_means_ci(m=3).half_width == pytest.approx(direct.half_width)
    as_reps = run.simout.batch_means(60).simout.replication_ci(robust=False)
    assert as_reps.half_width == pytest.approx(direct.half_width)


def test_rep_means_of_a_wide_frame_go_on_as_replications():
    wide = pd.DataFrame(np.random.default_rng(2).normal(size=(50, 6)))
    pd.testing.assert_series_equal(wide.simout.rep_means(), wide.mean(), check_index_type=False)
    assert wide.simout.rep_means().simout.replication_ci().n == 6
    assert wide[0].simout.rep_means() == pytest.approx(wide[0].mean())


def literal_time_mean(times, values, start, until):
    ends = [*times[1:], np.inf]
    spans = [max(0, min(end, until) - max(t, start)) for t, end in zip(times, ends, strict=True)]
    return sum(span * level for span, level in zip(spans, values, strict=True)) / (until - start)


@pytest.mark.parametrize("seed", range(10))
def test_time_weights_equal_a_literal_sum(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.integers(3, 60, 80)) / 2  # with many changes at one instant
    values = rng.integers(0, 9, 80)
    queue, until = pd.Series(values, pd.Index(times, name="time")), rng.uniform(20, 40)
    accessor, mean = queue.simout, lambda *window: literal_time_mean(times, values, *window)
    assert accessor.time_average() == pytest.approx(mean(times[0], times[-1]))
    assert accessor.time_average(until=until) == pytest.approx(mean(times[0], until))
    assert accessor.time_average(start=9.2, until=until) == pytest.approx(mean(9.2, until))
    assert accessor.time_average(start=0, initial=0, until=until) == pytest.approx(mean(0, until))
    count = int((until - times[0]) // 3)
    wanted = [mean(until - 3 * j, until - 3 * (j - 1)) for j in range(count, 0, -1)]
    np.testing.assert_allclose(accessor.time_batches(3, until=until), wanted)


def test_rounding_does_not_cost_a_time_batch():
    level = pd.Series([1, 4], pd.Index([0.0, 0.2], name="time"))
    np.testing.assert_allclose(level.simout.time_batches(0.1, until=0.3), [1, 1, 4])


@pytest.mark.parametrize(
    "origin", [pd.Timedelta(0), pd.Timestamp("2030-03-01"), pd.Timestamp("2030-03-01", tz="UTC")]
)
def test_dates_and_timedeltas_serve_as_time(origin):
    hour = pd.Timedelta("1h")
    dated = LOG.assign(time=origin + pd.to_timedelta(LOG["time"], unit="h"))
    pd.testing.assert_frame_equal(
        dated.simout.time_batches("2h", until=origin + 8 * hour),
        LOG.simout.time_batches(2, until=8),
    )
    assert dated.simout.truncate(time=origin + 3 * hour).index.tolist() == [3, 4, 5, 6]
    with pytest.raises(SimoutError, match="until must be a d"):
        dated.simout.time_average(until=8)


def test_row_numbers_are_not_silently_taken_for_time():
    with warns_once("unnamed row index was read as time"):
        LOG.loc[[0, 1, 4], ["y"]].simout.time_average()


def test_a_run_that_covers_no_time_is_reported():
    with warns_once("not covering any time: rep=1"):
        means = LOG.simout.time_average(until=0.25)["y"]
    assert means.isna().tolist() == [True, False]
