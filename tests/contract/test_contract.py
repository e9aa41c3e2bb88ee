"""What every public method promises, whatever its statistics."""

import copy
import functools
import inspect
import sys
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutAccessor, SimoutError, SimoutWarning
from tests.contract.forms import CONTAINERS, FORMS, assert_same, study, tidy
from tests.contract.methods import METHODS
from tests.support import unwarned

STATUSES = {"ok", "too_short", "constant", "not_stationary", "no_data"}


def each(condition=lambda method: True):
    def decorate(test):
        chosen = [m for m in METHODS if condition(m) and test.__name__ not in m.exempt]
        return pytest.mark.parametrize("method", chosen, ids=str)(test)

    return decorate


computing = each(lambda method: method.screens)


def log(method, ragged=True):
    long = study(method.n, ragged)
    return long.assign(y=method.values(long["y"]))


@functools.cache
def in_form(form, n, values, ragged):
    long = study(n, ragged)
    return FORMS[form](long.assign(y=values(long["y"])))


@functools.cache
def expected(method, ragged=True):
    return tidy(method.quietly(log(method, ragged)))


def with_values(method, values):
    long = log(method)
    return long.assign(y=values(long["y"]))


def mapped(method, table, shift=0.0, scale=1.0):
    """What a result must become when the data is multiplied by `scale` and then shifted."""
    table = table.copy()
    for name in table.columns.intersection(method.levels):
        table[name] = table[name] * scale + shift
    for name in table.columns.intersection(method.spreads):
        table[name] *= scale
    if "sigma2" in table:
        table["sigma2"] = table["sigma2"] * scale * scale
    return table


def assert_sound(table):
    """Never NaN with status ok, never a negative variance, and the limits in order."""
    if "status" not in table:
        return
    assert set(table["status"]) <= STATUSES
    ok = table[table["status"] == "ok"]
    assert (
        ok[table.columns.intersection(["estimate", "lower", "upper", "half_width"])]
        .notna()
        .all(axis=None)
    )
    if "half_width" in table:
        is_of_quantiles = "n_reps" in table or "p" in table or np.isinf(table.get("dof", 0)).any()
        assert is_of_quantiles or (ok["half_width"] > 0).all()  # a quantile of ties can be exact
        assert ((ok["lower"] <= ok["estimate"]) & (ok["estimate"] <= ok["upper"])).all()
    if "sigma2" in table:
        assert not (table["sigma2"] < 0).any()


def test_the_table_has_every_public_method():
    """Pictures and the report give no numbers to compare, and have tables of their own."""
    public = {n for n in dir(SimoutAccessor) if not n.startswith(("_", "plot_", "report", "table"))}
    assert {method.name for method in METHODS} == public


@each()
def test_it_is_documented_with_an_example(method):
    doc = inspect.getdoc(getattr(SimoutAccessor, method.name))
    assert "\nReturns\n" in doc
    assert f".{method.name}(" in doc.partition("\nExamples\n")[2]


@each()
@pytest.mark.parametrize(
    ("form", "ragged"),
    [(form, True) for form in FORMS] + [("wide frame", False), ("data array", False)],
)
def test_every_form_gives_the_same_and_is_left_untouched(method, form, ragged):
    obj = in_form(form, method.n, method.values, ragged)
    before = copy.deepcopy(obj)
    with unwarned():
        assert_same(tidy(method(obj)), expected(method, ragged))
    assert obj.identical(before) if hasattr(obj, "identical") else obj.equals(before)


@each()
@pytest.mark.parametrize("form", CONTAINERS)
def test_the_result_is_a_plain_object_of_the_input_s_library(method, form):
    obj = in_form(form, method.n, method.values, False)
    result, from_xarray = method.quietly(obj), isinstance(obj, xr.DataArray | xr.Dataset)
    if method.name == "to_xarray":
        one_response = isinstance(obj, pd.Series | xr.DataArray)
        assert type(result) is (xr.DataArray if one_response else xr.Dataset)
    elif method.gives == "data":
        assert type(result) is type(obj)
    elif method.gives == "fields":
        assert type(result) is (xr.Dataset if from_xarray else pd.DataFrame)
        axes = result.dims if from_xarray else result.index.names
        assert ("response" in axes) == isinstance(obj, pd.DataFrame | xr.Dataset)
    else:
        assert {"estimate", "n_used", "eliminated_at", "n_needed"} <= set(result.table)
        assert result.best is None or result.survivors == [result.best]


@each(lambda method: method.name.endswith("_ci"))
def test_an_interval_has_the_common_fields(method):
    table = expected(method)
    common = ["estimate", "lower", "upper", "half_width", "std_error", "dof", "n", "status"]
    assert table.columns[:8].tolist() == common
    assert_sound(table)


@each(lambda method: method.unit != "study")
def test_each_ragged_slice_is_analysed_as_if_alone(method):
    long, whole = log(method), expected(method)
    chosen = "system == 'a' and rep == 3" if method.unit == "run" else "system == 'a'"
    assert_same(tidy(method.quietly(long.query(chosen))), whole.query(chosen))


@each(lambda method: method.lazy)
def test_dask_backed_input_is_not_computed(method):
    import dask

    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    lazy = in_form("dask data array", method.n, method.values, True)
    with dask.config.set(scheduler=refuse):
        assert dask.is_dask_collection(method.quietly(lazy))


NUMBER_DTYPES = ["float32", "float16", "uint8", "int16", "int64", "object"]
NUMBER_DTYPES += ["Int64", "Float32", "Float64", "int32[pyarrow]", "double[pyarrow]"]


@each()
@pytest.mark.parametrize("dtypes", [["bool", "boolean"], NUMBER_DTYPES], ids=["flags", "numbers"])
def test_every_dtype_is_computed_in_float64(method, dtypes):
    long, y = log(method, ragged=False), study(method.n, False)["y"]
    whole = y > 5 if "bool" in dtypes else method.values(y.round().clip(0))
    reference = tidy(method.quietly(long.assign(y=whole.astype(float))))
    array = FORMS["data array"](long.assign(y=whole)).astype(dtypes[0])
    for typed in [array, *(long.assign(y=whole.astype(dtype)) for dtype in dtypes)]:
        assert_same(tidy(method.quietly(typed)), reference)


@each()
@pytest.mark.parametrize("form", ["long frame", "data array"])
def test_timedeltas_give_timedeltas(method, form):
    spans = with_values(method, lambda y: pd.to_timedelta(y, unit="h").dt.as_unit("ns"))
    result = tidy(method.quietly(FORMS[form](spans), scale=pd.Timedelta("1h")))
    for name in result.columns.intersection(method.levels + method.spreads):
        assert result[name].dtype.kind == "m"
        result[name] /= pd.Timedelta("1h")
    if "sigma2" in result:
        result["sigma2"] /= 3600**2
    assert_same(result, expected(method), rtol=1e-7, atol=1e-9)


@each()
@pytest.mark.parametrize("shift", [1e9, -100.0])
def test_the_result_moves_with_the_data(method, shift):
    result = tidy(method.quietly(with_values(method, lambda y: y + shift)))
    # Adding 1e9 rounds each value by up to 6e-8, which is all that may be lost.
    assert_same(mapped(method, result, -shift), expected(method), rtol=1e-4, atol=2e-6)


@each()
@pytest.mark.parametrize("scale", [10, 1e-20, 1e-250, 1e150])
def test_the_result_scales_with_the_data(method, scale):
    result = tidy(method.quietly(with_values(method, lambda y: y * scale), scale))
    reference = mapped(method, expected(method), scale=scale)
    assert_same(result, reference, rtol=1e-7, atol=0)


@computing
@pytest.mark.parametrize(
    ("level", "form"), [(0.1, "long frame"), (0.0, "series"), (-0.7, "data array")]
)
def test_a_constant_comes_back_exactly(method, level, form):
    with unwarned():
        result = method(FORMS[form](with_values(method, lambda y: level)))
    table = tidy(result)
    assert len(table)
    assert (table[table.columns.intersection(method.levels)] == level).all(axis=None)
    assert (table[table.columns.intersection(method.spreads)] == 0).all(axis=None)
    if "status" in table:
        assert (table["status"] == "constant").all()
    if "warmup" in table:
        assert (table["warmup"] == method.options.get("warmup", 0)).all()
    if method.gives == "selection":
        assert result.best is None
        assert result.survivors == ["a", "b", "c"]


AWKWARD = {
    "constant end": lambda long: long["y"].where(long["obs"] < 0.4 * long["obs"].max(), 0.1),
    "constant middle": lambda long: long["y"].mask(long["obs"].between(20, 150), 0.1),
    "wild first values": lambda long: long["y"].mask(long["obs"] < 2, 1e12),
    "one rare event": lambda long: 1.0 * ((long["obs"] == 50) & (long["rep"] == 1)),
    "alternating": lambda long: long["obs"] % 2 * 1.0,
}


@computing
@pytest.mark.parametrize("shape", AWKWARD)
def test_awkward_series_give_sound_results(method, shape):
    long = log(method)
    table = tidy(
        method.quietly(long.assign(y=method.values(AWKWARD[shape](study(method.n, True)))))
    )
    assert len(table)
    assert_sound(table)


@computing
def test_nearly_collinear_responses_do_not_disturb_each_other(method):
    long = log(method)
    result = method.quietly(long.assign(twin=long["y"] * (1 + 1e-14)))
    if method.gives == "data":
        np.testing.assert_allclose(result["twin"], result["y"])
        assert_same(tidy(result[["y"]]), expected(method))
    else:
        table = result.table if method.gives == "selection" else result
        assert_sound(table)
        assert_same(tidy(table.xs("y", level="response")), expected(method))


@each(lambda method: method.gives == "fields" and method.unit == "run")
def test_three_observations_are_too_few(method):
    with pytest.raises(SimoutError, match=r"needs at least \d+ observations"):
        method(pd.Series([1.0, 4.0, 2.0]))


@each(lambda method: method.gives == "fields")
@pytest.mark.parametrize("form", CONTAINERS)
def test_a_bad_slice_costs_only_its_own_row(method, form):
    long = log(method, ragged=False)
    first = long.query("system == 'a' and rep == 0")
    short = (first.head(1) if method.unit == "run" else first).assign(system="short")
    empty = first.assign(system="empty", y=np.nan)
    with pytest.warns(SimoutWarning, match="(?s)'short'.*'empty'") as caught:
        result = method(FORMS[form](pd.concat([long, short.head(8), empty], ignore_index=True)))
    assert len(caught) == 1
    table = tidy(result)
    assert set(table.query("system == 'short'")["status"]) == {"too_short"}
    assert "empty" not in table.index.get_level_values("system")  # tidy drops no_data rows
    assert_same(table.query("system != 'short'"), expected(method, ragged=False))


@computing
@pytest.mark.parametrize("form", CONTAINERS)
def test_nan_inside_a_run_is_left_out_with_one_warning(method, form):
    long = log(method)
    holes = (long["system"] == "b") & (long["rep"] == 2) & long["obs"].isin([20, 21, 90])
    with pytest.warns(SimoutWarning, match="3 missing values.*system='b', rep=2.*obs=20") as caught:
        result = method(FORMS[form](long.assign(y=long["y"].mask(holes))))
    assert len(caught) == 1
    assert caught[0].filename == inspect.getfile(type(method))  # it points at the caller
    assert_same(tidy(result), tidy(method.quietly(long[~holes])))


@computing
@pytest.mark.parametrize("form", CONTAINERS)
def test_an_infinite_value_is_an_error_that_names_the_place(method, form):
    long = log(method)
    place = (long["system"] == "c") & (long["rep"] == 4) & (long["obs"] == 17)
    with pytest.raises(SimoutError, match="infinite.*system='c', rep=4.*obs=17"):
        method(FORMS[form](long.assign(y=long["y"].mask(place, -np.inf))))


@each(lambda method: method.name != "to_xarray")
@pytest.mark.parametrize("form", CONTAINERS)
def test_numbers_stored_as_text_are_an_error_that_says_how_to_read_them(method, form):
    long = log(method, ragged=False)
    with pytest.raises(SimoutError, match="as text.*'3,5'.*decimal=','"):
        method(FORMS[form](long.assign(y="3,5")))


@each(
    lambda method: (
        "confidence" in inspect.signature(getattr(SimoutAccessor, method.name)).parameters
    )
)
@pytest.mark.parametrize("confidence", [95, 0, 1, np.nan, "0.9"])
def test_a_bad_confidence_is_an_error(method, confidence):
    call = getattr(log(method).simout, method.name)
    with pytest.raises(SimoutError, match="confidence"):
        call(**method.options, **method.amounts, confidence=confidence)


@contextmanager
def measured():
    """Count the function calls and the peak of memory. Unlike times, both are reproducible."""
    cost = {"calls": 0}

    def count(frame, event, argument):
        cost["calls"] += event in ("call", "c_call")

    tracemalloc.start()
    sys.setprofile(count)
    try:
        yield cost
    finally:
        sys.setprofile(None)
        cost["bytes"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()


@each(lambda method: method.long_run)
def test_millions_of_values_are_no_obstacle(method):
    """No method loops over the values in Python, or builds a table of all windows or pairs.

    The growth of the time itself is measured in benchmarks/speed_study/growth.py.
    """
    shape = {"run": (1, 1), "system": (1, 4), "study": (2, 10)}[method.unit]
    values = np.random.default_rng(0).normal(5, 1, (*shape, 2_000_000 // np.prod(shape)))
    data = xr.DataArray(values, {"obs": range(values.shape[2])}, ["system", "rep", "obs"], "y")
    method.quietly(data.isel(obs=slice(20_000)))  # so that imports are not counted
    with measured() as cost:
        result = method.quietly(data)
    assert cost["calls"] < values.size / 40
    assert cost["bytes"] < 8 * values.nbytes
    if method.gives == "data":
        assert float(result.mean()) == pytest.approx(5, abs=0.01)
    else:
        table = tidy(result)
        assert len(table)
        assert_sound(table)
