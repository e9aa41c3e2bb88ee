import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from tests.support import warns_once


@pytest.fixture
def records():
    rng = np.random.default_rng(1)
    runs = [
        pd.DataFrame(
            {
                "servers": servers,
                "rate": 0.5,
                "seed": seed,
                "node": rng.integers(1, 3, n),
                "arrival": np.cumsum(rng.exponential(size=n)),
                "wait": rng.exponential(size=n),
            }
        )
        for servers in (2, 10)
        for seed, n in {7: 30, 3: 41, 9: 36}.items()
    ]
    return pd.concat(runs, ignore_index=True).sample(frac=1, random_state=0)


ROLES = {"system": "servers", "rep": "seed", "obs": "arrival"}


def test_it_equals_sorting_and_indexing_by_hand(records):
    labelled = records.simout.label(**ROLES, values="wait")
    by_hand = (
        records.set_index(list(ROLES.values()))[["wait"]].sort_index().rename_axis(list(ROLES))
    )
    pd.testing.assert_frame_equal(labelled, by_hand)
    assert labelled.attrs == {}


def test_the_default_values_are_the_remaining_numeric_columns(records):
    with warns_once("values of 'node' were pooled"):
        assert records.simout.label(**ROLES).columns.tolist() == ["rate", "wait"]


def test_ties_in_obs_keep_their_order():
    log = pd.DataFrame({"t": [2, 1, 1, 2, 1], "y": range(5)})
    assert log.simout.label(obs="t")["y"].tolist() == [1, 2, 4, 0, 3]


def test_several_parameters_make_one_system_and_by_keeps_a_key(records):
    labelled = records.simout.label(**ROLES | {"system": ["servers", "rate"]}, by="node")
    assert labelled.index.names == ["node", "system", "rep", "obs"]
    result = labelled.simout.replication_ci(robust=False).loc[2]
    assert result.index.tolist() == [
        ("servers=2, rate=0.5", "wait"),
        ("servers=10, rate=0.5", "wait"),
    ]
    means = records.query("node == 2").groupby(["servers", "seed"])["wait"].mean()
    np.testing.assert_allclose(result["estimate"], means.groupby("servers").mean())


def test_roles_that_are_not_given_are_found_and_labelling_twice_changes_nothing(records):
    labelled = records.rename(columns={"seed": "Run"}).simout.label(
        system="servers", obs="arrival", by="node"
    )
    assert labelled.index.names == ["node", "system", "rep", "obs"]
    pd.testing.assert_frame_equal(labelled.simout.label(), labelled)


@pytest.mark.parametrize("name", ["system", "time", "run", "batch", "obs"])
def test_a_response_may_have_the_name_of_a_role(records, name):
    log = records.assign(**{name: records["node"]})
    labelled = log.simout.label(rep="seed", by="servers", values=[name, "wait"])
    assert labelled.simout.replication_ci(robust=False).loc[2].index.tolist() == [name, "wait"]


@pytest.mark.parametrize("system", ["servers", ["servers", "rate"]])
def test_roles_survive_query_assign_parquet_and_netcdf(records, tmp_path, system):
    labelled = records.simout.label(**ROLES | {"system": system}, values="wait")
    wanted = labelled.simout.time_average(until=50)
    labelled.query("wait >= 0").assign(wait=lambda df: df["wait"]).to_parquet(
        tmp_path / "a.parquet"
    )
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "a.parquet").simout.time_average(until=50), wanted
    )
    labelled.simout.to_xarray().to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_allclose(stored.simout.time_average(until=50), wanted.simout.to_xarray())


def test_index_levels_and_the_column_axis_can_be_named(records):
    means = records.groupby(["seed", "servers"])["wait"].mean()
    assert means.simout.label(system="servers", rep="seed").index.names == ["system", "rep"]
    wide = means.unstack().simout.label(system="servers", rep="seed")
    assert (wide.index.name, wide.columns.name) == ("rep", "system")


def test_text_that_would_be_pooled_by_default_gets_a_warning(records):
    log = records.assign(
        way=np.where(records["wait"] > 1, "left", "served"),
        name=[f"c{i}" for i in records.index],
    )
    with warns_once("values of 'node', 'way' were pooled"):
        log.simout.label(**ROLES)


def test_dimensions_are_renamed_and_obs_is_sorted():
    values = np.arange(24.0).reshape(2, 2, 2, 3)
    coords = {"c": [1, 2], "rate": [0.5, 0.7], "t": [5, 1, 3], "seed": ("trial", [8, 9])}
    array = xr.DataArray(values, coords, ["c", "rate", "trial", "t"], "wait")
    labelled = array.simout.label(system=["c", "rate"], rep="seed", obs="t")
    assert (set(labelled.dims), labelled.name) == ({"system", "rep", "obs"}, "wait")
    assert labelled.sel(system="c=2, rate=0.5", rep=9).values.tolist() == [16, 17, 15]


def test_a_variable_of_times_orders_each_run():
    dims = ["rep", "customer"]
    ds = xr.Dataset(
        {"wait": (dims, [[1, 2, 3], [4, 5, np.nan]]), "t": (dims, [[2, 0.5, 1], [9, 3, np.nan]])}
    )
    labelled = ds.simout.label(obs="t")
    np.testing.assert_equal(labelled["wait"].values, [[2, 3, 1], [5, 4, np.nan]])
    np.testing.assert_equal(labelled["time"].values, [[0.5, 1, 2], [3, 9, np.nan]])


def test_to_xarray_does_not_spread_unshared_replication_labels():
    log = pd.DataFrame({"system": list("aabb"), "run": [1, 2, 3, 4], "y": [1.0, 3.0, 2.0, 7.0]})
    ds = log.simout.to_xarray()
    assert ds["y"].values.tolist() == [[1, 3], [2, 7]]
    assert ds["rep_label"].values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"rep": "sede"}, "nothing called 'sede'.*'seed'"),
        ({"values": ["wait", "wiat"]}, "nothing called 'wiat'"),
        ({"rep": "seed", "by": "seed"}, "two roles"),
        ({"rep": ["seed", "node"]}, "takes one name"),
        ({"by": "run"}, "would be read as the rep axis"),
        ({"values": "kind"}, "has no mean"),
        ({"values": []}, "empty"),
    ],
)
def test_bad_names(records, names, message):
    with pytest.raises(SimoutError, match=message):
        records.assign(kind=[f"x{i}" for i in range(len(records))]).simout.label(**names)


@pytest.mark.parametrize("first", [0, 7, -3, 10**9])
def test_a_long_table_keeps_its_labels_when_its_runs_are_reordered(first):
    """Long columns of counts have a fast path, and the codes of 128 labels need a second byte."""
    lengths = np.random.default_rng(1).integers(1100, 1200, 128)
    table = pd.DataFrame(
        {
            "rep": np.repeat(np.random.default_rng(2).permutation(128), lengths),
            "obs": first + 3 * np.concatenate([np.arange(n) for n in lengths]),
            "y": np.arange(lengths.sum()) / 7,
        }
    )
    expected = table.set_index(["rep", "obs"]).sort_index()
    pd.testing.assert_frame_equal(table.simout.label(), expected, check_names=False)
