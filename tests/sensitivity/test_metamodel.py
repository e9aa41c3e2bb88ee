import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import SimoutError
from tests.sensitivity.support import CUBE, cliff, covers, mean, table
from tests.support import rate_tolerance, unwarned, warns_once


def fitted(runs):
    return runs.simout.metamodel([*CUBE])


def test_the_intervals_cover_the_mean():
    designs = simacc.sample(64, seed=99, **CUBE)
    with unwarned():
        studies = [fitted(table(128, seed)).predict(designs) for seed in range(15)]
    covered = np.mean([covers(found, mean(designs).to_numpy()) for found in studies])
    assert covered > 0.95 - rate_tolerance(0.95, 4 * len(studies))  # four terms carry the error
    assert np.mean([found["half_width"] for found in studies]) < 1  # a run's own is 2


def test_the_ends_of_the_space_are_inside_and_beyond_them_is_not():
    with warns_once("1 of the 3 designs.*'a' is 1.2 but the runs had -0.99"):
        found = fitted(table()).predict(simacc.grid(a=[-1, 1, 1.2], b=0, c=0))
    assert found["status"].tolist() == ["ok", "ok", "extrapolated"]
    assert found.index.names == [*CUBE, "response"]


def test_between_a_few_levels_or_beside_a_fixed_one_is_extrapolated():
    designs = simacc.sample(128, seed=0, a=[1, 2], b=(0, 1), c=5)
    metamodel = simacc.replicate(lambda x, rng: x["a"] * x["b"], designs).simout.metamodel()
    assert metamodel.predict({"a": 2, "b": 0.5})["estimate"].item() == pytest.approx(1, abs=1e-3)
    for design, cause in [({"a": 1.5}, "the runs had 1, 2"), ({"a": 1, "c": 6}, "'c' is not 5")]:
        with warns_once(cause):
            assert metamodel.predict(design | {"b": 0.5})["status"].item() == "extrapolated"


def test_dependent_inputs_predict_only_where_they_were_run():
    metamodel = fitted(table(noise=0.1).assign(b=lambda t: t["a"] + t["b"] / 10))
    with warns_once("combined as they were in no run"):
        found = metamodel.predict(simacc.grid(a=0.5, b=[0.5, -0.5], c=0))
    assert found["status"].tolist() == ["ok", "extrapolated"]


def test_a_doubt_about_the_fit_goes_with_every_prediction():
    with warns_once("cannot follow"):
        metamodel = fitted(table(function=cliff, noise=0.2))
    with warns_once("cannot follow"):
        assert metamodel.predict(dict.fromkeys(CUBE, 0))["status"].item() == "rough"


@pytest.mark.parametrize(
    ("designs", "message"),
    [
        ({"a": 0, "b": 0}, "lacks 'c'"),
        ({"a": 0, "b": 0, "c": "z"}, "'c' is 'z' in row 0.*'x', 'y'"),
        ({"a": [0, np.nan], "b": 0, "c": "x"}, "'a' is nan in row 1"),
        ({"a": "low", "b": 0, "c": "x"}, "'a' is 'low'"),
        (3, "a row per design"),
    ],
)
def test_bad_designs_are_an_error(designs, message):
    runs = table(128).assign(c=lambda t: np.where(t["c"] > 0, "x", "y"))
    with pytest.raises(SimoutError, match=message):
        fitted(runs).predict(designs)


def test_the_plot_shows_each_main_effect_and_the_residuals():
    runs = table(noise=0.1).assign(y=lambda t: pd.to_timedelta(t["y"] + 10, unit="h"))
    *effects, residuals = fitted(runs).plot()
    assert [ax.get_xlabel() for ax in effects] == ["a", "c", "b"]
    for ax, slope in zip(effects, [2, 0, -1], strict=True):
        x, y = next(line for line in ax.lines if line.get_gid() == "estimate").get_data()
        np.testing.assert_allclose(y, slope * x, atol=0.06)
    assert residuals.get_xlabel() == "predicted y (h)"
    assert np.std(residuals.lines[-1].get_ydata()) == pytest.approx(0.1, rel=0.2)
