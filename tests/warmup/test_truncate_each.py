"""truncate, given a result with a warm-up for each run or system."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from tests.contract.forms import CONTAINERS, FORMS, assert_same, study, tidy
from tests.support import unwarned, warns_once

STEPS = {"a": 10, "b": 0, "c": 35}
_STUDY = study(200, True)
LOG = _STUDY.assign(y=_STUDY["y"] + 50 * (_STUDY["obs"] < _STUDY["system"].map(STEPS)))
WARMUPS = pd.Series(STEPS).rename_axis("system")
SMALL = pd.DataFrame(
    {"system": list("aaabbb"), "x": [0, 1, 2, 3.37, 4, 5], "y": np.arange(6.0) ** 2}
)


def without(counts):
    """The table with the given number of first observations deleted from each run."""
    return tidy(LOG[LOG["obs"] >= np.asarray(counts)])


@pytest.mark.parametrize(
    ("form", "average_reps"),
    [(form, True) for form in [*CONTAINERS, "wide frame", "dask data array"]]
    + [(form, False) for form in ["shuffled long frame", "transposed data array"]],
)
def test_each_system_or_run_is_truncated_at_its_own_point(form, average_reps):
    # After the step, batch means of five alternate, so MSER gains nothing from a later point.
    steps = LOG["system"].map(STEPS) + 5 * (LOG["rep"] % 3)
    log = LOG.assign(y=50 * (LOG["obs"] < steps) + LOG["obs"] // 5 % 2 + _STUDY["y"] / 1000)
    obj = FORMS[form](log)
    with unwarned():
        found = obj.simout.mser(average_reps=average_reps)
        warmups = tidy(found)["warmup"]
        expected = tidy(log[log["obs"] >= log.join(warmups, on=warmups.index.names)["warmup"]])
        assert warmups.nunique() > 2
        assert_same(tidy(obj.simout.truncate(found)), expected)
        assert_same(tidy(obj.simout.truncate(found["warmup"])), expected)


@pytest.mark.parametrize("form", ["long frame", "dataset"])
@pytest.mark.parametrize(
    "warmups",
    [
        WARMUPS[::-1],
        WARMUPS.rename_axis(None),
        WARMUPS.rename_axis("Scenario"),
        WARMUPS.rename("warmup").reset_index(),
        WARMUPS[::-1].to_xarray(),
        pd.concat([WARMUPS, pd.Series({"z": 7})]).rename_axis("system"),
    ],
    ids=["reversed", "unnamed", "synonym", "columns", "xarray", "surplus"],
)
def test_warm_ups_are_matched_by_label(form, warmups):
    assert_same(tidy(FORMS[form](LOG).simout.truncate(warmups)), without(LOG["system"].map(STEPS)))


def test_each_response_has_its_own_truncation_point():
    index = pd.MultiIndex.from_product([["y", "x"], ["b", "a"]], names=["response", "system"])
    warmups = pd.DataFrame({"warmup": [2, 0, 1, 0]}, index)
    kept = SMALL.simout.truncate(warmups)
    np.testing.assert_array_equal(kept["x"], [0, 1, 2, 4, 5])
    np.testing.assert_array_equal(kept["y"], [0, 1, 4, np.nan, 25])
    assert SMALL.set_index("system")["y"].simout.truncate(warmups).tolist() == [0, 1, 4, 25]


def test_levels_without_names_are_told_apart_by_their_labels():
    columns = pd.MultiIndex.from_product([[0, 1], [0, 1, 5]])
    wide = pd.DataFrame(1.0, range(4), columns)
    kept = wide.simout.truncate(pd.Series([0, 1, 2], [0, 1, 5]))
    assert kept.count().tolist() == [4, 3, 2, 4, 3, 2]


def test_a_key_may_have_the_name_of_a_field():
    log = SMALL.rename(columns={"system": "n"}).simout.label(by="n", obs="rows")
    found = pd.DataFrame({"warmup": [1, 2], "n": 3}, pd.Index(["a", "b"], name="n"))
    assert log.simout.truncate(found)["x"].tolist() == [1, 2, 5]


def test_a_slice_of_an_array_finds_its_own_warm_up():
    one = FORMS["data array"](LOG).sel(system="c")
    xr.testing.assert_identical(one.simout.truncate(WARMUPS), one.simout.truncate(35))


def test_columns_that_are_replications_share_the_truncation_point():
    wide = LOG.query("system == 'c'").pivot(index="obs", columns="rep", values="y")
    wide = wide.rename_axis(columns=None)
    found = wide.simout.mser()
    pd.testing.assert_frame_equal(wide.simout.truncate(found), wide.iloc[found["warmup"] :])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_warm_up_counts_the_values_that_are_present(lazy):
    values = np.tile(np.arange(40.0), (3, 1))
    values[1, :12] = values[2, [1, 2, 30]] = np.nan
    runs = xr.DataArray(values, dims=["rep", "obs"])
    kept = (runs.chunk(obs=7) if lazy else runs).simout.truncate(xr.DataArray(3))
    assert (kept.chunks is not None) == lazy
    assert kept.min("obs").values.tolist() == [3, 15, 5]


def test_only_the_start_of_lazy_runs_is_read():
    import dask.array

    def block(block_id=None):
        assert block_id == (0,), "read beyond the start"
        return np.ones(50)

    run = xr.DataArray(
        dask.array.map_blocks(block, chunks=((50, 50),), meta=np.ones(0)), dims="obs"
    )
    assert run.simout.truncate(xr.DataArray(10)).sizes == {"obs": 90}


@pytest.mark.parametrize(("warmup", "status"), [(0, "not_stationary"), (np.nan, "too_short")])
def test_a_warning_says_where_no_truncation_point_was_found(warmup, status):
    found = pd.DataFrame({"system": ["a", "b"], "warmup": [2, warmup], "status": ["ok", status]})
    with warns_once("No end of the warm-up was found for system='b'"):
        assert SMALL.simout.truncate(found)["x"].tolist() == [2, 3.37, 4, 5]


def test_a_warning_says_where_nothing_is_left():
    with warns_once("leaves nothing of system='b'"):
        assert SMALL.simout.truncate(pd.Series({"a": 1, "b": 9}))["x"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("warmups", "message"),
    [
        (WARMUPS.drop("b"), "no warm-up for system='b'.*system 'a', 'c'"),
        (WARMUPS.rename(str.upper), "no warm-up for system='a'; system='b'"),
        (WARMUPS.rename_axis("node"), "differ by 'node'"),
        (WARMUPS[["a", "a", "b"]], "more than one warm-up for system='a'"),
        (pd.Series([1, 2]), "does not identify one axis"),
        (pd.Series({"a": 1}), "does not identify one axis"),
        (pd.Series({"x": 1}).rename_axis("response"), "no warm-up for 'y'"),
        (xr.DataArray([1, 1, 1], dims="system"), "3 values along 'system'"),
        (WARMUPS.to_frame("cut"), "`warmup` field.*has 'cut'"),
        (WARMUPS - 1, "whole number"),
        (WARMUPS / 4, "whole number"),
        (WARMUPS > 0, "whole number"),
        (pd.to_timedelta(WARMUPS, unit="s"), "whole number"),
    ],
)
def test_warm_ups_that_do_not_fit_are_an_error(warmups, message):
    with pytest.raises(SimoutError, match=message):
        SMALL.simout.truncate(warmups)
