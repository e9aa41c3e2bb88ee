"""Results as text."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from simacc import SimoutError
from simacc._apply.table import format_interval
from tests.support import unwarned

NAN, INF = np.nan, np.inf


@pytest.fixture(scope="module")
def runs():
    index = pd.MultiIndex.from_product([[4, 10], [3.0, 4.5], range(20)])
    values = np.random.default_rng(0).uniform(1, 3, (len(index), 2)) * [1, 100]
    return pd.DataFrame(values, index.set_names(["nurses", "gap", "rep"]), ["wait", "cost"])


def numbers(cell):
    return [float(text) for text in re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", cell)]


@pytest.mark.parametrize(
    ("interval", "text"),
    [
        ((12.3456, 11.1456, 13.5456), "12.3 (11.1, 13.5)"),
        ((12.3456, 12.3333, 12.3579), "12.346 (12.333, 12.358)"),
        ((12345.6, 11111.1, 13580.1), "12300 (11100, 13600)"),
        ((2.0, 1.5, 4.51), "2.0 (1.5, 4.5)"),
        ((-0.001, -1.2, 1.2), "0.0 (-1.2, 1.2)"),
        ((2.5e-12, 2.3e-12, 2.7e-12), "2.50e-12 (2.30e-12, 2.70e-12)"),
        ((2.0, 1.0, 3.0, "too_short"), "2.0 (1.0, 3.0) [too short]"),
        ((0.1, 0.1, 0.1, "constant"), "0.1 [constant]"),
        ((2.0, NAN, NAN, "too_short"), "2 [too short]"),
        ((2.0, 1.0, NAN, "too_short"), "2 (1, ?) [too short]"),
        ((2.0, 1.0, INF), "2 (1, inf)"),
        ((NAN, NAN, NAN, "no_data"), "[no data]"),
    ],
)
def test_one_interval(interval, text):
    assert format_interval(*interval) == text


@given(st.floats(-1e6, 1e6), st.floats(0.01, 1), st.floats(0.01, 1), st.integers(-200, 200))
def test_rounding_loses_at_most_a_twentieth_of_the_half_width(centre, below, above, power):
    interval = np.array([centre, centre - below, centre + above]) * 10.0**power
    error = np.abs(numbers(format_interval(*interval)) - interval).max()
    assert error <= 0.0501 * (interval[2] - interval[1]) / 2


def test_responses_are_rows_and_factors_stay_axes(runs):
    result = runs.simout.replication_ci()
    table = result.simout.table()
    assert table.index.tolist() == ["wait", "cost"]
    assert table.columns.names == ["nurses", "gap"]
    assert table.columns.tolist() == [(4, 3.0), (4, 4.5), (10, 3.0), (10, 4.5)]
    for (nurses, gap, response), row in result.iterrows():
        shown = numbers(table.loc[response, (nurses, gap)])
        exact = row[["estimate", "lower", "upper"]].tolist()
        assert shown == pytest.approx(exact, abs=row["half_width"] / 10)
    turned = result.simout.table(columns="gap")
    assert turned.index.names == ["response", "nurses"]
    assert turned.loc[("cost", 10), 4.5] == table.loc["cost", (10, 4.5)]


def test_every_container_gives_the_same_cells(runs):
    table = runs.simout.replication_ci().simout.table()
    for obj in (runs.to_xarray(), runs.to_xarray().chunk()):
        assert obj.simout.replication_ci().simout.table().to_dict() == table.to_dict()
    assert runs.simout.replication_ci().reset_index().simout.table().equals(table)
    for obj in (runs["wait"], runs["wait"].to_xarray()):
        assert obj.simout.replication_ci().simout.table().values.tolist() == [
            table.loc["wait"].tolist()
        ]
    one = runs["wait"].loc[4, 3.0]
    for obj in (one, one.to_xarray(), one.to_frame()):
        cells = obj.simout.replication_ci().simout.table()
        assert cells.values.tolist() == [[table.loc["wait", (4, 3.0)]]]


def test_timedeltas_beside_numbers_get_a_unit(runs):
    plain = runs.simout.replication_ci().simout.table()
    timed = runs.assign(cost=pd.to_timedelta(runs["cost"] / 10, unit="min"))
    for obj in (timed, timed.to_xarray()):
        result = obj.simout.replication_ci()
        table = result.simout.table()
        assert table.loc["wait"].tolist() == plain.loc["wait"].tolist()
        assert table.loc["cost"].str.endswith(") min").all()
        assert numbers(table.iloc[1, 0]) == pytest.approx(np.divide(numbers(plain.iloc[1, 0]), 10))
    with pytest.raises(SimoutError, match="timedeltas"):
        result.simout.table(percent=True)


def test_percentages_and_verdicts():
    row = {"estimate": -0.3821, "lower": -0.44, "upper": -0.3144, "verdict": "different"}
    cell = pd.Series(row).simout.table(percent=True).iloc[0, 0]
    assert cell == "-38.2% (-44.0%, -31.4%) different"


def test_a_relative_change_is_a_percentage_by_default(runs):
    change = runs["wait"].simout.pairwise(control=4, over="nurses", relative=True)
    shown = change.simout.table().iloc[0, 0]
    assert shown.count("%") == 3
    assert numbers(shown)[0] == pytest.approx(100 * change["estimate"].iloc[0], abs=0.5)
    assert "%" not in change.simout.table(percent=False).iloc[0, 0]


def test_absent_and_unreliable_cells(runs):
    uneven = runs.drop((10, 4.5)).drop([(4, 3.0, rep) for rep in range(3, 20)])
    with unwarned():
        table = uneven["wait"].simout.ci().simout.table(columns="gap")
    assert table.loc[10, 4.5] == ""
    assert table.loc[4, 3.0].endswith(") [too short]")


def test_pairs_are_the_same_from_pandas_and_xarray():
    data = xr.DataArray(np.random.default_rng(0).normal(size=(3, 9)), dims=["system", "rep"])
    cells = [obj.simout.pairwise().simout.table().to_dict() for obj in (data, data.to_series())]
    assert cells[0] == cells[1]
    assert list(cells[0]) == [(0, 1), (0, 2), (1, 2)]


def test_it_goes_on_to_latex_and_excel(runs, tmp_path):
    table = runs.simout.replication_ci().simout.table()
    assert table.iloc[1, 2] in table.to_latex(escape=True)
    table.to_excel(tmp_path / "table.xlsx")
    back = pd.read_excel(tmp_path / "table.xlsx", header=[0, 1], index_col=0, engine="openpyxl")
    assert back.values.tolist() == table.values.tolist()


def test_bad_input(runs):
    result = runs.simout.replication_ci()
    for obj in (runs, runs["wait"], runs.to_xarray(), runs["wait"].to_xarray()):
        with pytest.raises(SimoutError, match=r"ci\(\).simout.table\(\)"):
            obj.simout.table()
    with pytest.raises(SimoutError, match="lacks 'upper'"):
        result.drop(columns="upper").simout.table()
    with pytest.raises(SimoutError, match=r"columns='beds' is not an axis.*'nurses'"):
        result.simout.table(columns="beds")
    with pytest.raises(SimoutError, match="same labels"):
        pd.concat([result, result]).simout.table()
    with pytest.raises(SimoutError, match="no rows"):
        result.iloc[:0].simout.table()


def cells(lower, upper, estimate):
    index = pd.RangeIndex(len(lower), name="system")
    result = pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper}, index)
    return result.simout.table().to_numpy().ravel().tolist()


def test_limits_that_differ_only_by_rounding_are_one_number():
    short, long = 15.1 - 4.1, (1e6 + 11.1) - (1e6 + 0.1) - 1e-10
    assert cells([short - 2e-15, long], [11.0, 11.0], 11.0) == ["11", "11"]
    assert cells([1e9 - 0.5], [1e9 + 0.5], 1e9) == ["1000000000.00 (999999999.50, 1000000000.50)"]


def test_a_limit_near_zero_keeps_its_sign():
    assert cells([0.004, -0.004, 0, 1e-17], [0.9] * 4, 0.3) == [
        "0.30 (0.004, 0.90)",
        "0.30 (-0.004, 0.90)",
        "0.30 (0.00, 0.90)",
        "0.30 (0.00, 0.90)",
    ]
