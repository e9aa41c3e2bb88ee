from functools import partial

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import ModelError, SimoutError
from tests.support import warns_once


def uniform(design, rng):
    return rng.random()


def test_the_model_receives_a_dict_of_its_own_with_the_types_as_given():
    seen = []

    def model(design, rng):
        seen.append(dict(design))
        design.clear()
        return rng.random()

    simacc.replicate(model, simacc.grid(n=[4], gap=[0.5], on=True, cap=[None, 3], rule=[min]), 2)
    assert len(seen) == 4
    assert {design["cap"] for design in seen} == {None, 3}
    for design in seen:
        assert [type(design[name]) for name in ("n", "gap", "on")] == [int, float, bool]
        assert design["rule"] is min


def test_results_have_a_level_per_factor_with_its_dtype_and_order():
    shifts = pd.Categorical(["early", "day"], ["early", "day"], ordered=True)
    designs = simacc.grid(
        n=[10, -2], gap=[0.5], shift=shifts, rule=["b", "a"], wait=pd.to_timedelta(["1h"])
    )
    runs = simacc.replicate(lambda design, rng: design["n"] + rng.random(), designs, 3, seed=1)
    result = simacc.run_until(uniform, designs, abs_precision=1, seed=1)
    expected = designs.sort_values(list(designs), ignore_index=True)
    for frame, last in [(runs, "rep"), (result, "response"), (result.observations, "rep")]:
        assert frame.index.names == [*designs, last]
        found = frame.index.droplevel(last).unique().to_frame(index=False)
        pd.testing.assert_frame_equal(found, expected)
    assert (np.floor(runs["value"]) == runs.index.get_level_values("n")).all()


@pytest.mark.parametrize("levels", [[1, 2], ["a", "b"], [(1, 2), (2, 1)], [True, False]])
def test_one_factor(levels):
    runs = simacc.replicate(lambda _, rng: rng.random(2), simacc.grid(x=levels), 2)
    assert runs.index.names == ["x", "rep", "obs"]
    assert runs.index.unique("x").tolist() == sorted(levels)


def test_random_numbers_do_not_depend_on_the_rest_of_the_grid():
    run = partial(simacc.replicate, uniform, n=3, seed=1, crn=False)
    small = run(simacc.grid(a=[2], b=["x"]))
    large = run(simacc.grid(b=["y", "x"], a=[1.5, 2, 3]))
    frame = run(pd.DataFrame({"a": [9, 2], "b": "x"}, [7, 7]))
    assert large["value"].is_unique
    assert large.loc[("x", 2), "value"].tolist() == small["value"].tolist()
    assert frame.loc[(2, "x"), "value"].tolist() == small["value"].tolist()


def test_long_runs_and_selections_take_a_grid():
    def chunks(design, rng):
        while True:
            yield rng.normal(design["a"], size=500)

    designs = simacc.grid(a=[0, 9], b=[1])
    result = simacc.run_until(chunks, designs, abs_precision=1, seed=1)
    assert result.observations.index.names == ["a", "b", "obs"]
    assert simacc.select(lambda d, rng: rng.normal(d["a"]), designs, 1, seed=1).best == (9, 1)


def test_a_failure_names_the_levels():
    with pytest.raises(ModelError, match="at a=2, b='x', replication 0") as caught:
        simacc.replicate(lambda d, rng: 1 / (2 - d["a"]), simacc.grid(a=[1, 2], b="x"))
    assert caught.value.observations.index.names == ["a", "b", "rep"]


def test_a_dict_of_lists_points_to_grid():
    with warns_once(r"'nurses', 'iat' are read as systems.*simacc.grid"):
        simacc.replicate(uniform, {"nurses": [4, 5], "iat": range(3)}, 2)
    simacc.replicate(uniform, {"base": (4, 3), "more": (5, 3)}, 2)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({}, "at least one factor"),
        ({"a": []}, "no levels"),
        ({"a": [1, 1.0]}, "occurs twice"),
        ({"a": [1, np.nan]}, "blank"),
        ({"batch": [1, 2]}, "cannot be called 'batch'"),
        ({"a": [object()]}, "no stable name"),
        ({"a": {"x": 1}}, "are a dict"),
    ],
)
def test_bad_factors(levels, message):
    with pytest.raises(SimoutError, match=message):
        simacc.grid(**levels)
