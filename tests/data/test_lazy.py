"""Dask-backed data beyond the contract tests: runs read in pieces, times, and memory use."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simacc
from simacc import SimoutError, SimoutWarning
from simacc._data import lazy as deferred
from simacc._stats.core import moments
from simacc._stats.steady_state import batch_means
from tests.support import unwarned

PIECEWISE = [
    ("rep_means", {}),
    ("replication_ci", {"warmup": 70}),
    ("batch_means", {"m": 7}),
    ("batch_means", {"n_batches": 3}),
    ("batch_means_ci", {}),
    ("batch_means_ci", {"m": 1}),
    ("batch_means_ci", {"m": 7}),
    ("batch_means_ci", {"n_batches": 2}),
    ("obm_ci", {}),
    ("obm_ci", {"m": 1}),
    ("obm_ci", {"m": 150, "lugsail": True}),
    ("welch", {"w": 0}),
    ("welch", {"w": 130}),
    ("ci", {"rel_precision": 0.01}),
    ("ci", {"warmup": 70}),
]
CHUNKS = {"system": 1, "rep": 2, "obs": (250, 3, 97, 250, 250, 150)}


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def in_pieces(monkeypatch):
    """Make a run of a thousand values take the same code paths as a run of a billion."""
    monkeypatch.setattr(deferred, "MAX_RUN_VALUES", 0)
    monkeypatch.setattr(moments, "PIECE", 64)
    monkeypatch.setattr(batch_means, "_MAX_VALUES", 110)
    monkeypatch.setattr("simacc._data.lazy.whole_run_tasks", None)


def queues():
    waits = simacc.models.MM1(0.6).simulate(1000, reps=6, seed=1)["wait"].to_numpy(copy=True)
    return xr.DataArray(waits.reshape(2, 3, -1), {"obs": range(1000)}, ["system", "rep", "obs"])


def with_missing_values():
    data = queues()
    data[0, 0, 700:] = data[0, 1, :40] = data[0, 1, 245:260] = data[1, 0, 500] = np.nan
    data[1, 2] = np.nan
    return data


def awkward():
    """Six systems: two with NaN, a short, a constant and a tiny one, and one with a transient."""
    plain, obs = queues()[:1], np.arange(1000)
    others = [plain.where(plain["obs"] < 73), plain * 0 + 0.1, plain * 1e-250]
    return xr.concat([with_missing_values(), *others, plain + 30 * np.exp(-obs / 30)], "system")


def mixed():
    return xr.Dataset(
        {"count": queues()[0].astype(int), "span": (1e9 * queues()[1]).astype("m8[ns]")}
    )


def fail_if_computed(*args, **kwargs):
    raise AssertionError("computed")


def lazily(data, name, **options):
    with dask.config.set(scheduler=fail_if_computed):
        result = getattr(data.simout, name)(**options)
    assert dask.is_dask_collection(result)
    return result


def assert_alike(lazy, eager):
    """A lazy result is as long as complete runs would make it, and padded."""
    lazy, eager = (
        x if isinstance(x, xr.Dataset) else x.to_dataset(name="y") for x in (lazy, eager)
    )
    lazy = lazy.compute()
    assert list(lazy) == list(eager)
    for name, expected in eager.items():
        own = lazy[name]
        assert own.dims == expected.dims
        within = own.isel({dim: slice(size) for dim, size in expected.sizes.items()})
        assert own.count() == within.count()
        if expected.dtype == object:
            frames = (pd.Series(x.values.ravel()).map(in_seconds) for x in (within, expected))
            pd.testing.assert_series_equal(*frames, rtol=1e-8)
        else:
            assert (own.dtype.kind == "m") == (expected.dtype.kind == "m")
            a, b = (in_seconds(x.values) for x in (within, expected))
            # The tolerance is relative to each system's magnitude, and allows for the last digit of
            # a timedelta.
            others = tuple(i for i, dim in enumerate(own.dims) if dim != "system")
            size = np.nan_to_num(np.abs(b)).max(others, keepdims=True)
            step = 1e-12 * np.where(size > 0, size, 1e-250) + 2e-9 * (own.dtype.kind == "m")
            a, b = a / step, b / step
            np.testing.assert_allclose(a, b, rtol=1e-8, atol=1, err_msg=name)


def in_seconds(x):
    is_duration = isinstance(x, pd.Timedelta) or np.asarray(x).dtype.kind == "m"
    return np.nan if x is pd.NaT else x / np.timedelta64(1, "s") if is_duration else x


@pytest.mark.parametrize(("name", "options"), PIECEWISE, ids=str)
@pytest.mark.parametrize("kind", ["awkward", "one run", "responses"])
def test_chunked_results_equal_in_memory_results(in_pieces, name, options, kind):
    data = {"awkward": awkward, "one run": lambda: queues()[0, 0], "responses": mixed}[kind]()
    if name == "replication_ci" and kind == "one run":
        data = queues()[0]
    lazy = data.chunk({dim: CHUNKS[dim] for dim in data.dims if dim != "system"})
    with unwarned():
        assert_alike(lazily(lazy, name, **options), getattr(data.simout, name)(**options))


@pytest.mark.parametrize("name", ["ci", "obm_ci", "replication_ci"])
def test_pieces_give_the_same_warning(in_pieces, name):
    with pytest.warns(SimoutWarning, match="16 missing values") as eager:
        getattr(with_missing_values().simout, name)()
    result = lazily(with_missing_values().chunk(CHUNKS), name)
    with pytest.warns(SimoutWarning) as lazy:
        result.compute()
    assert [str(one.message) for one in lazy] == [str(eager[0].message)]


@pytest.mark.parametrize(("name", "options"), [("ci", {"warmup": 9}), ("welch", {"w": 2})])
def test_pieces_name_an_infinite_value(in_pieces, name, options):
    data = queues()
    data[1, 2, 400] = np.inf
    with pytest.raises(SimoutError, match="infinite value in system=1, rep=2 at obs=400"):
        lazily(data.chunk(CHUNKS), name, **options).compute()


@pytest.mark.parametrize("held", [0, 1000], ids=["pieces", "whole"])
def test_empty_chunks_are_skipped(monkeypatch, held):
    monkeypatch.setattr(deferred, "MAX_RUN_VALUES", held)
    lazy = queues().chunk(system=(0, 2), rep=(2, 0, 1), obs=(0, 400, 0, 600, 0))
    for name, options in [
        ("welch", {"w": 3}),
        ("replication_ci", {"warmup": 400, "robust": False}),
    ]:
        assert_alike(lazily(lazy, name, **options), getattr(queues().simout, name)(**options))


@pytest.mark.parametrize("held", [0, 1000], ids=["pieces", "whole"])
def test_a_result_of_each_run_may_stand_beside_its_series(monkeypatch, held):
    monkeypatch.setattr(deferred, "MAX_RUN_VALUES", held)
    data = xr.Dataset({"longest": queues().max("obs"), "wait": queues()})
    lazy = data.assign(wait=data["wait"].chunk(CHUNKS))
    assert_alike(
        lazily(lazy, "replication_ci", robust=False), data.simout.replication_ci(robust=False)
    )


def test_text_beside_the_responses_is_not_read():
    data = xr.Dataset({"wait": queues(), "state": xr.where(queues() > 0, "busy", "idle")})
    with pytest.warns(SimoutWarning, match="Left out 'state'"):
        lazily(data.chunk(CHUNKS), "ci")


@pytest.mark.parametrize("name", ["replication_ci", "batch_reviews"])
def test_timedeltas_beside_numbers_may_be_missing_from_a_chunk(name):
    spans = (1e9 * queues().where(queues()["system"] > 0)).astype("m8[ns]")
    data = xr.Dataset({"count": queues(), "span": spans})
    with unwarned():
        result = lazily(data.chunk(system=1), name)
        assert result["estimate"].dtype == object
        assert_alike(result, getattr(data.simout, name)())


def test_pieces_whose_sum_overflows_have_a_mean(in_pieces):
    data = 1e306 * queues()
    assert_alike(lazily(data.chunk(CHUNKS), "rep_means"), data.simout.rep_means())


@pytest.mark.parametrize("m", [3, 6, 30, 150])
def test_equal_batches_are_constant_for_any_chunk_boundaries(in_pieces, m):
    run = xr.DataArray(np.tile([0.1, 0.7, 0.3], 333), dims="obs")
    for data in (run, run.chunk(obs=97)):
        assert data.simout.batch_means_ci(m).compute()["status"] == "constant"


def test_an_extreme_initial_value_costs_a_long_curve_no_precision(in_pieces):
    run = queues()[0, 0].copy()
    run[0] = 1e9
    curve = run.chunk(obs=250).simout.welch(0)
    np.testing.assert_allclose(curve[1:], run[1:], atol=1e-6)


def test_a_source_that_changes_between_passes_is_an_error(in_pieces):
    rng = np.random.default_rng(0)
    fickle = da.zeros(1000, chunks=100).map_blocks(lambda x: rng.normal(size=x.shape), dtype=float)
    with pytest.raises(SimoutError, match="other values"):
        xr.DataArray(fickle).simout.obm_ci(m=10).compute()


def test_welch_raises_for_a_gap_longer_than_a_chunk(in_pieces):
    data = queues()
    data[0, 1, 100:400] = np.nan
    with unwarned(), pytest.raises(SimoutError, match="system=0, rep=1 than a chunk"):
        data.chunk(CHUNKS).simout.welch(2).compute()


def test_a_lazy_curve_warns_where_nan_moves_values_off_their_labels():
    late = queues()[0].where(lambda x: x["obs"] >= 5)
    with pytest.warns(SimoutWarning, match="moved up"):
        late.chunk(rep=1).simout.welch(2).compute()


@pytest.mark.parametrize(("name", "options"), [PIECEWISE[i] for i in (1, 3, 6, 8, 12, 13)])
def test_a_long_run_is_never_held_in_memory(name, options):
    n = 2**21
    values = da.random.default_rng(0).standard_normal((2, n), chunks=(1, n // 32))
    with unwarned():  # what the method imports must not count
        lazily(queues().chunk(), name, **options).compute()
    tracemalloc.start()
    data = xr.DataArray(values, dims=["rep", "obs"]).simout.truncate(10)
    result = lazily(data, name, **options)
    with unwarned():
        mean = float((result["estimate"] if isinstance(result, xr.Dataset) else result).mean())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(mean) < 4 / np.sqrt(2 * n)
    assert peak < 8 * n * 0.75


@pytest.mark.parametrize("own_clocks", [False, True])
@pytest.mark.parametrize(
    ("name", "options"), [("time_average", {"until": 2000}), ("time_batches", {"dt": 90})]
)
def test_time_persistent_variables_with_a_dask_backed_clock(name, options, own_clocks):
    times = (queues() + 0.1).cumsum("obs").drop_vars("obs")
    data = queues().assign_coords(time=times if own_clocks else times[0, 0])
    lazy = data.chunk(CHUNKS)
    result = (
        lazily(lazy, name, **options) if name == "time_average" else lazy.simout.time_batches(90)
    )
    assert_alike(result, getattr(data.simout, name)(**options))


def test_a_dask_backed_clock_is_not_read_where_it_plays_no_part():
    data = queues().assign_coords(time=("obs", np.arange(1000) / 2))
    assert_alike(
        lazily(data.chunk(CHUNKS), "replication_ci", robust=False),
        data.simout.replication_ci(robust=False),
    )


@pytest.mark.parametrize("name", ["kn_select", "mcb", "confidence_region"])
def test_comparisons_load_only_the_means(monkeypatch, name):
    options = {"kn_select": {"delta": 1, "n0": 3}, "mcb": {"robust": False}}.get(name, {})
    expected = getattr(queues().simout, name)(**options)
    monkeypatch.setattr("simacc._data.arrays.container.ArrayContainer.runs", fail_if_computed)
    found = getattr(queues().chunk(CHUNKS).simout, name)(**options)
    if name == "kn_select":
        pd.testing.assert_frame_equal(found.table, expected.table)
    else:
        xr.testing.assert_allclose(*(getattr(x, "intervals", x) for x in (found, expected)))


def test_lazy_reviews_keep_the_last_of_a_short_run_that_has_more():
    data = queues()[0]
    assert_alike(lazily(data.chunk(rep=1), "batch_reviews"), data.simout.batch_reviews())
    data[1, 768:] = np.nan
    with pytest.warns(SimoutWarning, match="earliest reviews of rep=1"):
        found = data.chunk(rep=1).simout.batch_reviews().compute()
    assert found["n"][1, -1] == 768


def test_a_selection_on_observations_loads_only_what_it_reads(monkeypatch):
    monkeypatch.setattr("simacc._apply.selection._FIRST_LOADED", 1)
    data = queues()[:, 0] + np.array([[0], [3.0]])
    options = {"delta": 0.3, "n0": 20, "m": 4}
    spoilt = data.where(data["obs"] < 999, np.inf).chunk(obs=100)
    with unwarned():
        expected = data.simout.kn_plus_select(**options).table
        pd.testing.assert_frame_equal(spoilt.simout.kn_plus_select(**options).table, expected)
    assert expected["n_used"].max() < 320, "the starts that are loaded have 80 and 320 values"


def test_on_a_cluster_from_a_zarr_store(tmp_path):
    from distributed import Client, LocalCluster

    run = simacc.models.MM1(0.5).simulate(300_000, seed=1).simout.to_xarray()
    run["wait"][1000] = np.nan
    with unwarned():
        expected = run.simout.ci(), run.simout.obm_ci()
    run.chunk(obs=50_000).to_zarr(tmp_path / "run", consolidated=False)
    stored = xr.open_zarr(tmp_path / "run", consolidated=False)
    # Even without a dashboard the scheduler takes its port, which another cluster may hold.
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set(scheduler=None),
        LocalCluster(n_workers=1, **settings) as cluster,
        Client(cluster),
        pytest.warns(SimoutWarning, match="1 missing value"),
    ):
        found = dask.compute(stored.simout.ci(), stored.persist().simout.obm_ci())
    for own, eager in zip(found, expected, strict=True):
        assert_alike(own, eager)
