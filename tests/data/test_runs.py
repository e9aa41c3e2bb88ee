"""Missing values, mixed dtypes, memory and laziness."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from tests.support import unwarned, warns_once

Y = np.random.default_rng(1).normal(size=(3, 100))


@pytest.mark.parametrize("dtype", ["float64", "Float64", "double[pyarrow]", "object"])
def test_padding_is_silent_and_a_gap_is_not(dtype):
    values = [None, *Y[0], None, None]
    assert pd.Series(values, dtype=dtype).simout.obm_ci(5).equals(pd.Series(Y[0]).simout.obm_ci(5))
    values[9] = None
    with warns_once("1 missing value.*the first at obs=9"):
        assert pd.Series(values, dtype=dtype).simout.obm_ci(5).n == 99


def test_a_missing_first_replication_is_not_padding():
    with warns_once("1 missing value.*rep=0"):
        assert pd.Series([np.nan, 1.0, 2.0]).simout.replication_ci().n == 2


def test_a_response_without_values_has_the_status_no_data():
    with warns_once("No data for 'b'"):
        result = pd.DataFrame({"a": Y[0], "b": np.nan}).simout.obm_ci(5)
    assert result.loc["b", ["n", "status"]].tolist() == [0, "no_data"]
    assert result.loc["b", ["estimate", "half_width"]].isna().all()


def test_a_run_that_is_too_short_still_gives_its_mean():
    with warns_once(r"Too short for obm_ci\(m=5\), which needs 10 observations: 'b'"):
        result = pd.DataFrame({"a": pd.Series(Y[0]), "b": pd.Series([1.0, 2.0])}).simout.obm_ci(5)
    assert result.loc["b", ["estimate", "n", "status"]].tolist() == [1.5, 2, "too_short"]


def test_timedeltas_and_numbers_side_by_side_keep_their_types():
    df = pd.DataFrame({"wait": pd.to_timedelta([1, 2, 6], unit="min"), "cost": [1.0, 2.0, 6.0]})
    assert df.simout.replication_ci(robust=False)["estimate"].tolist() == [
        pd.Timedelta("3min"),
        3.0,
    ]
    assert df.simout.batch_means(3).iloc[0].tolist() == [pd.Timedelta("3min"), 3.0]
    with pytest.raises(SimoutError, match="analyse them separately"):
        df.simout.replications_needed(abs_precision=1)


def test_arrow_durations():
    spans = pd.Series(pd.to_timedelta([1, 2, 6], unit="s")).astype("duration[ms][pyarrow]")
    assert spans.simout.replication_ci(robust=False).estimate == pd.Timedelta("3s")


def test_series_of_very_different_magnitudes_do_not_disturb_each_other():
    result = pd.DataFrame(np.outer(Y[0], [1e-280, 1, 1e280])).simout.obm_ci(5)
    np.testing.assert_allclose(result["half_width"] / [1e-280, 1, 1e280], result["half_width"][1])


@pytest.mark.parametrize("method", ["batch_means_ci", "obm_ci"])
@pytest.mark.parametrize("wrap", [pd.Series, pd.DataFrame, xr.DataArray])
def test_a_long_run_is_not_copied(wrap, method):
    values = np.random.default_rng(2).normal(size=4_000_000)
    call = getattr(wrap(values).simout, method)
    call(m=1000)  # so that no import is counted
    tracemalloc.start()
    call(m=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 10


@pytest.mark.usefixtures("short_runs_are_fine")
def test_thousands_of_series_equal_each_alone():
    values = np.random.default_rng(3).normal(size=(3000, 64))
    values[np.arange(64) >= np.random.default_rng(4).integers(40, 65, (3000, 1))] = np.nan
    result = pd.DataFrame(values.T).simout.obm_ci(8)
    for i in (0, 1499, 2999):
        alone = pd.Series(values[i]).dropna().simout.obm_ci(8)
        assert result.loc[i, "half_width"] == pytest.approx(alone.half_width)


@pytest.mark.parametrize("select", [lambda ds: ds, lambda ds: ds["a"], lambda ds: ds["a"][0]])
@pytest.mark.usefixtures("short_runs_are_fine")
def test_lazy_results_equal_eager_ones_with_their_coordinates(select):
    ds = xr.Dataset(
        {"a": (["node", "obs"], Y), "b": (["node", "obs"], -Y)}, {"site": ("node", list("xyz"))}
    )
    lazy = select(ds.chunk({"node": 2, "obs": 30})).simout.obm_ci(5)
    assert lazy["estimate"].chunks is not None
    xr.testing.assert_identical(lazy.compute(), select(ds).simout.obm_ci(5))


def test_lazy_data_names_the_place_when_it_is_computed():
    values = Y.copy()
    values[2, 50] = np.inf
    lazy = xr.DataArray(values, dims=["node", "obs"]).chunk({"node": 1})
    result = lazy.simout.obm_ci(5)
    with pytest.raises(SimoutError, match="node=2 at obs=50"):
        result.compute()
    with pytest.raises(SimoutError, match="at least 120"):
        lazy.simout.obm_ci(60)


def test_a_missing_limit_beside_timedeltas_is_not_a_date():
    frame = pd.DataFrame({"count": range(6), "wait": pd.to_timedelta(range(6), unit="s")})
    with unwarned():
        upper = frame.simout.quantile_ci(0.9)["upper"]
    assert upper.dtype.kind != "M"


STAMPS = {
    "counts": lambda k: k,
    "counts beyond a float's digits": lambda k: k + 2**62 * (k % 2),
    "unsigned": lambda k: k.astype("uint64") + np.uint64(2**63),
    "around zero": lambda k: (k - 1000) / 7,
    "last digits apart": lambda k: np.where(k % 50, 1 + k * 2.0**-52, 0),
    "infinite": lambda k: (k / 7).mask(k < 20, -np.inf).mask(k > 1980, np.inf),
    "single precision": lambda k: (k / 7).astype("float32"),
    "nullable": lambda k: k.astype("Float64"),
    "Arrow": lambda k: k.astype("double[pyarrow]"),
    "durations": lambda k: k.astype("timedelta64[s]"),
    "dates": lambda k: k.astype("datetime64[s]"),
    "zoned": lambda k: k.astype("datetime64[s]").dt.tz_localize("Asia/Tokyo"),
    "Arrow, zoned": lambda k: STAMPS["zoned"](k).astype("timestamp[s, tz=Asia/Tokyo][pyarrow]"),
}


@pytest.mark.parametrize("kind", STAMPS)
def test_many_distinct_stamps_become_a_sorted_level(monkeypatch, kind):
    rng = np.random.default_rng(0)
    stamps = STAMPS[kind](pd.Series(rng.integers(2000, size=300)))
    log = pd.DataFrame({"rep": np.arange(300) % 3, "t": stamps, "y": rng.normal(size=300)})
    hashed = log.simout.label(obs="t")
    monkeypatch.setattr("simacc._data.keys._SAMPLE", 100)
    monkeypatch.setattr("simacc._data.keys._mostly_distinct", lambda values: True)
    merged = log.simout.label(obs="t")
    pd.testing.assert_frame_equal(merged, hashed)
    pd.testing.assert_index_equal(merged.index.levels[1], hashed.index.levels[1])
    assert merged.index.levels[1].is_monotonic_increasing
