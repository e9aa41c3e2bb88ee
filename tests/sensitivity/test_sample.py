import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simacc
from simacc import SimoutError
from tests.sensitivity.support import CUBE, model
from tests.support import warns_once

SPACE = {
    "gap": (2.5, 4),
    "service": stats.lognorm(0.2, scale=12),
    "nurses": range(10, 2, -2),
    "rule": ["fifo", "spt"],
    "faults": stats.poisson(2),
    "beds": 7,
}


def test_each_factor_has_its_distribution_and_its_type():
    designs = simacc.sample(1024, seed=1, **SPACE).drop_duplicates()
    assert len(designs) == 896
    assert stats.kstest(designs["gap"], stats.uniform(2.5, 1.5).cdf).statistic < 0.004
    assert stats.kstest(designs["service"], SPACE["service"].cdf).statistic < 0.004
    assert designs["nurses"].value_counts().to_dict() == dict.fromkeys([10, 8, 6, 4], 224)
    assert designs["rule"].value_counts().tolist() == [448, 448]
    assert designs["faults"].mean() == pytest.approx(2, abs=0.02)
    assert [designs[name].dtype.kind for name in ("nurses", "faults", "beds")] == ["i"] * 3


@pytest.mark.parametrize("n", [1, 7, 8, 9, 100])
def test_a_larger_sample_starts_with_the_smaller(n):
    small = simacc.sample(n, seed=3, **SPACE)
    pd.testing.assert_frame_equal(small, simacc.sample(300, seed=3, **SPACE).head(n))
    assert not small.equals(simacc.sample(n, seed=4, **SPACE))


def test_each_row_runs_once_with_its_own_numbers():
    designs = simacc.sample(32, seed=1, **CUBE)
    runs = simacc.replicate(lambda x, rng: rng.random(), designs, seed=1)
    assert runs.index.get_level_values("rep").value_counts().to_dict() == {0: 28, 1: 4}
    assert runs["value"].is_unique
    twice = simacc.replicate(lambda x, rng: rng.random(), designs, 2, seed=1)
    assert len(twice) == twice["value"].nunique() == 64
    read_back = pd.DataFrame(designs.to_dict("list"))
    assert simacc.replicate(lambda x, rng: rng.random(), read_back, seed=1).equals(runs)


def test_a_checkpoint_keeps_its_runs_when_the_sample_grows(tmp_path, monkeypatch):
    monkeypatch.setattr("simacc._live.resume._CHECKS", 1)
    path, calls = tmp_path / "runs.sqlite", []
    monkeypatch.setattr(
        "simacc._live.model.Experiment.call",
        lambda self, x, rng, rep: calls.append(x) or model(x, rng),
    )

    def run(n, seed=1, **options):
        calls.clear()
        return simacc.replicate(model, simacc.sample(n, seed=seed, **CUBE), seed=2, **options)

    small, large = run(60, checkpoint=path), run(100, checkpoint=path)
    assert len(calls) == 40 + 6  # a tenth of the stored runs are checked
    assert large.equals(run(100))
    assert run(60, checkpoint=path).equals(small)
    run(100, checkpoint=path)
    assert len(calls) == 10
    with pytest.raises(SimoutError, match="another study"):
        run(200, seed=5, checkpoint=path)


def test_equal_repeats_draw_a_warning_only_if_the_model_seeds_itself():
    designs = simacc.sample(128, seed=1, **CUBE)
    simacc.replicate(lambda x, rng: x["a"], designs)
    simacc.replicate(lambda x, rng: float(rng.random() < 0.1), designs, seed=1)
    with warns_once("ignores its random stream"):
        runs = simacc.replicate(lambda x, rng: model(x, np.random.default_rng(1)), designs)
    with warns_once("share their random numbers"):
        assert set(runs.simout.sensitivity()["status"]) == {"shared_seed"}


@pytest.mark.parametrize(
    ("n", "space", "message"),
    [
        (8, {}, "at least one factor"),
        (0, CUBE, "n must be"),
        (10**9, CUBE, "at most 1,000,000 designs"),
        (8, {"a": (1, 2, 3)}, r"use a list: a=\[1, 2, 3\]"),
        (8, {"a": (2, 1)}, "low below high"),
        (8, {"a": (0, np.inf)}, "finite number"),
        (8, {"a": range(0)}, "no levels"),
        (8, {"a": [1, 1]}, "occurs twice"),
        (8, {"a": {1, 2}}, "got a set"),
        (8, {"a": stats.lognorm}, "valid parameters"),
        (8, {"a": stats.norm(0, -1)}, "valid parameters"),
        (8, {"a": stats.multivariate_normal([0, 0])}, "frozen SciPy distribution"),
        (8, {"time": (0, 1)}, "cannot be called 'time'"),
    ],
)
def test_a_bad_space_is_an_error(n, space, message):
    with pytest.raises(SimoutError, match=message):
        simacc.sample(n, **space)
