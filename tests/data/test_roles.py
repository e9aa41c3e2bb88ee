"""How roles are assigned to axes, and the warnings and errors when the data is ambiguous."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simacc
from simacc import SimoutError
from tests.support import warns_once

pytestmark = pytest.mark.usefixtures("short_runs_are_fine")

Y = np.random.default_rng(1).normal(size=(2, 3, 40))


def long_log(names=("system", "rep", "obs")):
    index = pd.MultiIndex.from_product([["a", "b"], range(3), range(40)], names=names)
    return pd.DataFrame({"y": Y.ravel()}, index).reset_index()


@pytest.mark.parametrize(
    "names",
    [
        ("Scenario", "REPLICATION", "Step"),
        ("system", "Run", "time"),
        ("SYSTEM", "rep", "Observation"),
    ],
)
def test_names_are_recognised_in_any_case_and_kept(names):
    result = long_log(names).simout.obm_ci(m=4)
    assert result.index.names == [*names[:2], "response"]
    np.testing.assert_allclose(result["estimate"], Y.mean(axis=2).ravel())
    assert xr.DataArray(Y, dims=names).simout.obm_ci(m=4)["estimate"].dims == names[:2]


@pytest.mark.parametrize(
    ("data", "both"),
    [
        (long_log().set_index("rep").assign(Run=1), "'rep' and 'Run'"),
        (xr.DataArray(Y, dims=["scenario", "system", "obs"]), "'scenario' and 'system'"),
    ],
)
def test_two_candidates_for_a_role_are_an_error(data, both):
    with pytest.raises(SimoutError, match=f"Both {both}.*label"):
        data.simout.obm_ci(m=4)


def test_a_time_column_that_decreases_is_a_response():
    log = long_log().drop(columns="obs").assign(time=Y.ravel() ** 2)
    assert log.simout.obm_ci(m=4).loc[("a", 0)].index.tolist() == ["y", "time"]


def test_a_time_per_replication_is_a_response():
    table = pd.DataFrame({"rep": [1, 2, 3], "time": [7.0, 8.5, 9.0], "cost": [2.0, 1.0, 4.0]})
    assert table.simout.replication_ci().index.tolist() == ["time", "cost"]


@pytest.mark.parametrize("name", ["system", "response", "batch", "run"])
def test_measurements_under_a_role_s_name_are_responses(name):
    table = pd.DataFrame({name: Y[0, 0], "y": Y[0, 1]})
    assert table.simout.obm_ci(m=4).index.tolist() == [name, "y"]


def test_a_shuffled_time_column_does_not_silently_lose_the_order():
    log = long_log(["system", "rep", "step"]).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(log.simout.obm_ci(m=4), log.sort_index().simout.obm_ci(m=4))


def test_a_plain_frame_is_read_by_what_the_method_needs():
    df = pd.DataFrame(Y[0].T, columns=list("abc"))
    assert df.simout.obm_ci(m=4)["n"].to_dict() == dict.fromkeys("abc", 40)
    assert df.simout.replication_ci()["n"].to_dict() == dict.fromkeys("abc", 40)
    assert df.simout.kn_select(1).table.index.tolist() == list("abc")
    with pytest.raises(SimoutError, match=r"rename_axis\(columns='rep'\)"):
        df.simout.replication_ci(warmup=5)


def test_columns_named_like_replications_are_replications():
    df = pd.DataFrame(Y[0].T, columns=["Rep 1", "Rep 2", "Rep 3"])
    assert df.simout.replication_ci().estimate == pytest.approx(Y[0].mean())
    assert df.simout.replication_ci().n == 3
    by_statistic = df.head(2).set_axis(["wait", "cost"]).simout.replication_ci()
    assert by_statistic["estimate"].to_dict() == pytest.approx(
        {"wait": Y[0, :, 0].mean(), "cost": Y[0, :, 1].mean()}
    )


def test_obs_may_run_along_the_columns():
    df = pd.DataFrame(Y[0]).rename_axis(index="rep", columns="time")
    np.testing.assert_allclose(df.simout.obm_ci(m=4)["estimate"], Y[0].mean(axis=1))
    pd.testing.assert_frame_equal(df.simout.truncate(5), df.iloc[:, 5:], check_index_type=False)
    assert df.reset_index().simout.batch_means(10).shape == (3, 4)


def test_a_melted_frame_keeps_its_response_column_as_a_key():
    melted = long_log().eval("z = 2 * y").melt(["system", "rep", "obs"], var_name="response")
    result = melted.simout.replication_ci()
    assert result.index.names == ["system", "response"]
    assert result.loc[("b", "z"), "estimate"] == pytest.approx(2 * Y[1].mean())


def test_other_axes_are_kept():
    by_node = long_log(["node", "rep", "obs"]).set_index(["node", "rep", "obs"])
    assert by_node.simout.replication_ci().index.names == ["node", "response"]
    means = by_node.groupby(["rep", "node"]).mean()
    pd.testing.assert_frame_equal(means.simout.replication_ci(), by_node.simout.replication_ci())


def test_the_innermost_level_serves_as_the_rows_unless_it_can_be_kept():
    log = long_log(["system", "rep", "customer"]).set_index(["system", "rep", "customer"])
    assert log.simout.obm_ci(m=4)["n"].tolist() == [40] * 6
    with warns_once(r"'customer' counts up and restarts.*label\(obs='customer'\)"):
        assert len(log.simout.replication_ci()) == 80


def test_one_dimension_needs_no_name_but_two_do():
    assert xr.DataArray(Y[0, 0]).simout.obm_ci(m=4)["n"] == 40
    assert xr.DataArray(Y[0, 0]).simout.replication_ci()["n"] == 40
    with pytest.raises(SimoutError, match=r"needs an obs axis.*'dim_0', 'dim_1'.*label\(obs="):
        xr.DataArray(Y[0]).simout.obm_ci(m=4)


def test_a_table_stored_as_a_dataset_is_not_read_as_one_run():
    with pytest.raises(SimoutError, match=r"label\(system='system'\)"):
        long_log().to_xarray().simout.obm_ci(m=4)


def test_variables_with_different_dimensions():
    ds = xr.Dataset(
        {"wait": (["system", "rep", "obs"], Y), "cost": (["system", "rep"], Y[:, :, 0])}
    )
    estimates = ds.simout.replication_ci()["estimate"]
    np.testing.assert_allclose(estimates.sel(response="cost"), Y[:, :, 0].mean(axis=1))
    np.testing.assert_allclose(estimates.sel(response="wait"), Y.mean(axis=(1, 2)))
    assert ds.simout.rep_means()["cost"].equals(ds["cost"])
    with warns_once("Left out 'cost'"):
        assert ds.simout.obm_ci(m=4)["response"].values.tolist() == ["wait"]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("policy", np.repeat(["x", "y"], 20)),
        ("policy", pd.Categorical(np.tile([1, 2], 20))),
        ("rate", np.repeat([0.8, 0.9], 20)),
    ],
)
def test_a_column_with_a_few_equally_frequent_values_is_the_system(column, values):
    log = pd.DataFrame({column: values, "y": Y[0, 0]})
    means = log.groupby(column, observed=True)["y"].mean()
    np.testing.assert_allclose(log.simout.replication_ci()["estimate"], means)


def test_a_second_label_of_the_runs_and_a_second_clock_are_left_out():
    log = long_log(["system", "rep", "time"]).eval("step = time").assign(run=1)
    assert log.simout.label().columns.tolist() == ["y"]


def test_ordinary_whole_numbers_and_constant_text_give_no_warning():
    rng = np.random.default_rng(2)
    log = pd.DataFrame(
        {"count": rng.poisson(0.3, 400), "busy": rng.random(400) < 0.9, "cap": 5, "site": "x"}
    )
    assert log.simout.label().columns.tolist() == ["count", "busy", "cap"]


def test_an_id_does_not_silently_compete_with_the_systems():
    with pytest.raises(SimoutError, match="rep='i'"):
        pd.DataFrame({"i": range(40), "A": Y[0, 0], "B": Y[0, 1]}).simout.kn_select(1)


def test_columns_do_not_silently_override_an_index_level_as_systems():
    table = (
        long_log(["policy", "x", "rep"])
        .query("x == 0")
        .set_index(["policy", "rep"])
        .assign(x=Y[:, 1].ravel())
    )
    with warns_once(r"label\(system='policy'\)"):
        table.simout.kn_select(1)


@pytest.mark.parametrize("name", [None, "time"])
@pytest.mark.parametrize("lengths", [(40, 40, 40), (40, 25, 33)])
def test_a_row_index_that_restarts_gets_a_warning(name, lengths):
    runs = [pd.Series(y[:n]).rename_axis(name) for y, n in zip(Y[0], lengths, strict=True)]
    with warns_once(r"label\(rep=\.\.\.\)"):
        pd.concat(runs).simout.obm_ci(m=4)
    named = pd.concat(runs, keys=range(3), names=["rep"])
    assert named.simout.obm_ci(m=4)["n"].tolist() == list(lengths)


def test_an_index_that_restarts_with_each_replication_is_fine():
    log = pd.concat(pd.DataFrame({"rep": rep, "y": y}) for rep, y in enumerate(Y[0]))
    assert log.simout.obm_ci(m=4)["n"].tolist() == [40] * 3


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            long_log().assign(rep=lambda df: df["rep"].mask(df.index == 7)),
            "'rep' is blank in 1 row, first in row 7",
        ),
        (long_log().astype({"obs": str}), "obs axis 'obs' is text"),
        (long_log().head(0), "empty"),
        (long_log().drop(columns="y"), "no numeric column"),
        (pd.DataFrame(Y[0, :2].T, columns=["a", "a"]), "Several columns are called 'a'"),
        (pd.DataFrame({"y": [1.5, "n/a", 2.5]}), "'n/a' in row 1"),
        (pd.Series(["x", "y"]), "has no mean"),
        (pd.Series([1j, 2j]), "complex"),
        (pd.Series(pd.to_datetime(["2030-01-01"])), "durations"),
    ],
)
def test_unreadable_data_is_an_error_but_never_breaks_the_repr(data, message):
    with pytest.raises(SimoutError, match=message):
        data.simout.obm_ci(m=1)
    assert "error" in repr(data.simout)
    assert inspect.getmembers(data.simout)


def test_the_repr_shows_the_roles():
    log = long_log(["scenario", "run", "time"]).iloc[:-5].assign(note="x")
    assert repr(log.simout).splitlines() == [
        "<simout: DataFrame>",
        "  system    'scenario' (2): 'a', 'b'",
        "  rep       'run' (3): 0, 1, 2",
        "  obs       'time', 35 to 40 in each series",
        "  responses 'y'",
        "  left out  'note'",
        "  why       'scenario': factor, by its name.",
        "            'run': replication, by its name.",
        "            'time': clock, by its name, and as it orders each run.",
        "            'note': label, as it holds text.",
        "            'y': response, the numbers that remain.",
    ]
    plain = repr(pd.DataFrame(Y[0].T).simout)
    assert "obs or rep" in plain
    assert "or systems or replications" in plain


def test_arrays_and_lists():
    assert simacc.simout(Y[0, 0]).obm_ci(4).equals(pd.Series(Y[0, 0]).simout.obm_ci(4))
    assert len(simacc.simout(Y[0].T).obm_ci(4)) == 3
    assert simacc.simout(np.ma.masked_equal([1, 2, -9], -9)).replication_ci().estimate == 1.5
    with pytest.raises(SimoutError, match="xr.DataArray"):
        simacc.simout(Y)
    with pytest.raises(SimoutError, match="differ in length"):
        simacc.simout([[1, 2], [3]])
