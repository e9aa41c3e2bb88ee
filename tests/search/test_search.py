import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import ModelError, SimoutError, SimoutWarning, search

SPACE = {"size": range(1, 60), "speed": (0.5, 4.0), "rule": ["fifo", "spt", "edd"]}
EXTRA = {"fifo": 3, "spt": 0, "edd": 6}


def true_cost(design):
    return (design["size"] - 20) ** 2 / 20 + 4 * (design["speed"] - 3) ** 2 + EXTRA[design["rule"]]


def shop(design, rng):
    own = np.random.default_rng([rng.integers(2**32), design["size"]]).normal(0, 0.3)
    return {
        "cost": true_cost(design) + rng.normal() + own,
        "wait": rng.exponential(30 / design["size"]),
    }


def quick(model=shop, space=SPACE, budget=100, **options):
    return search(model, space, budget, **{"values": "cost", "minimize": True, "seed": 1} | options)


def assert_same(one, other):
    assert one.best == other.best
    pd.testing.assert_frame_equal(one.table, other.table)
    pd.testing.assert_frame_equal(one.observations.sort_index(), other.observations.sort_index())


@pytest.fixture(scope="module")
def found():
    return quick()


def test_finds_a_good_design_of_mixed_factors_within_the_budget():
    calls = []
    found = quick(lambda design, rng: calls.append(design) or shop(design, rng), budget=200)
    assert true_cost(found.best) < 0.3
    assert [type(level) for level in found.best.values()] == [int, float, str]
    assert 190 <= len(calls) == len(found.observations) <= 200
    assert found.observations.index.names == [*SPACE, "rep"]
    assert not found.edges


def test_the_table_is_from_seeds_that_no_other_run_had(found):
    runs = found.observations
    reps = runs.index.get_level_values("rep")
    fresh = runs[reps > reps.max() - 30]
    assert len(fresh) == 30
    assert set(fresh.index.droplevel("rep")) == {tuple(found.best.values())}
    expected = fresh.droplevel(list(SPACE)).simout.replication_ci()
    pd.testing.assert_frame_equal(found.table, expected)


def test_maximising_the_negative_is_the_same_search(found):
    other = search(lambda design, rng: -shop(design, rng)["cost"], SPACE, 100, seed=1)
    assert other.best == found.best
    assert other.table["estimate"].item() == pytest.approx(-found.table["estimate"]["cost"])


@pytest.mark.parametrize("scale", [2.0**-600, 2.0**600])
def test_the_unit_does_not_matter(found, scale):
    assert quick(lambda d, rng: {"cost": scale * shop(d, rng)["cost"]}).best == found.best


def test_the_interval_is_not_flattered_by_the_choice():
    def noise(design, rng):  # all designs are equal, and none shares its noise
        return np.random.default_rng([rng.integers(2**32), design["x"]]).normal()

    means = [
        search(noise, {"x": range(99)}, 100, seed=i).table["estimate"].item() for i in range(10)
    ]
    assert abs(np.mean(means)) < 3 / np.sqrt(10 * 30)


def test_a_region_of_huge_values_does_not_hide_the_optimum():
    def queue(design, rng):
        load = 4 / design["servers"] / design["rate"]
        wait = load / (1 - load) if load < 0.999 else 1e6 * load
        return {
            "cost": design["servers"] * (1 + design["rate"] ** 2) + 5 * wait * rng.gamma(50, 0.02)
        }

    space = {"servers": range(1, 30), "rate": (0.2, 4.0)}
    assert quick(queue, space, 300).table["estimate"]["cost"] < 1.1 * 20.65  # the least mean


@pytest.mark.parametrize(
    ("space", "best"),
    [
        (
            {"rule": list(EXTRA), "size": 20, "speed": 3.0},
            {"rule": "spt", "size": 20, "speed": 3.0},
        ),
        (
            {"size": [40, 5, 20, 60], "rule": "edd", "speed": 3},
            {"size": 20, "rule": "edd", "speed": 3},
        ),
        (
            {"size": range(30, 0, -10), "rule": "edd", "speed": 3},
            {"size": 20, "rule": "edd", "speed": 3},
        ),
    ],
)
def test_small_spaces(space, best):
    assert quick(space=space).best == best


def test_models_without_noise():
    found = quick(lambda design, _: {"cost": (design["x"] - 0.3) ** 2}, {"x": (0, 1)})
    assert found.best["x"] == pytest.approx(0.3, abs=0.002)
    assert "did not vary" in repr(found)
    assert quick(lambda *_: {"cost": 7}).table["estimate"].item() == 7


def test_observations_are_averaged_after_the_warm_up():
    def log(design, rng):
        waits = (design["x"] - 4) ** 2 + rng.normal(size=20)
        return pd.DataFrame({"cost": np.append(-1000 * design["x"], waits)})

    found = quick(log, {"x": range(10)}, warmup=1)
    assert found.best == {"x": 4}
    assert abs(found.table["estimate"].item()) < 4 / np.sqrt(600)


def test_ruled_out_designs_are_never_run():
    def model(design, rng):
        assert sum(design.values()) == 30
        return {"cost": sum((n - 3 * i) ** 2 for i, n in enumerate(design.values())) + rng.normal()}

    found = quick(
        model, dict.fromkeys("abcde", range(20)), 200, allowed=lambda d: sum(d.values()) == 30
    )
    assert list(found.best.values()) == [0, 3, 6, 9, 12]
    assert (
        quick(
            space={"size": range(1, 9), "speed": 1, "rule": "spt"}, allowed=lambda d: d["size"] == 2
        ).best["size"]
        == 2
    )


def test_an_edge_is_named():
    found = quick(space=SPACE | {"speed": (0.5, 2.0), "size": range(25, 60)})
    assert found.edges == {"size": "lower", "speed": "upper"}
    text = " ".join(repr(found).split())
    assert "the lower end of size, the upper end of speed" in text
    assert max(map(len, repr(found).splitlines())) <= 80


def test_a_target_is_met_and_shown_to_be():
    found = quick(budget=600, at_most={"wait": 1})  # the cheapest design has 1.5
    assert 30 <= found.best["size"] <= 42
    assert found.table["upper"]["wait"] <= 1
    assert "misses a target is at most 5%" in found.guarantee


def test_a_factor_as_the_objective_and_a_lower_target():
    def served(design, rng):
        return {"share": rng.normal(design["staff"] / 20, 0.05)}

    found = quick(served, {"staff": range(1, 99)}, 400, values="staff", at_least={"share": 0.91})
    assert found.best == {"staff": 19}


def test_no_design_is_named_if_none_meets_the_target():
    with pytest.warns(SimoutWarning, match="No design was shown to have mean wait at most 0.2"):
        found = quick(budget=200, at_most={"wait": 0.2})
    assert found.best is None
    assert found.candidate["size"] > 45
    assert "misses a target:" in " ".join(repr(found).split())


def test_the_same_on_workers(found):
    assert_same(quick(workers=2), found)
    with ThreadPoolExecutor(3) as threads:
        assert_same(quick(executor=threads), found)


def test_an_error_keeps_the_work_and_the_search_resumes(found, tmp_path):
    calls, path = [], tmp_path / "search.db"

    def model(design, rng):
        calls.append(0)
        if len(calls) == 51:
            raise OSError("no licence")
        return shop(design, rng)

    with pytest.raises(ModelError, match=r"at size=\d+, speed=.*no licence") as error:
        quick(model, checkpoint=path)
    assert len(error.value.observations) == 50
    assert_same(quick(model, checkpoint=path, seed=None), found)
    assert_same(quick(model, checkpoint=path, workers=1), found)
    with pytest.raises(SimoutError, match=r"another study.*size"):
        quick(model, SPACE | {"size": range(2, 60)}, checkpoint=path)
    with pytest.raises(SimoutError, match="another model"):
        quick(lambda d, rng: {"cost": 1.0, "wait": rng.random()}, checkpoint=path)


def test_a_killed_search_resumes(tmp_path):
    script = f"""
import os, sys, time, simacc
calls = []
def model(design, rng):
    calls.append(0)
    if len(calls) == 60 and sys.argv[1] == "kill":
        os._exit(9)
    time.sleep(0.002)
    return (design["x"] - 3) ** 2 + rng.normal()
for path in [{str(tmp_path / "k.db")!r}, None]:
    found = simacc.search(model, {{"x": (0, 9)}}, 100, minimize=True, seed=1, checkpoint=path)
    print(found.best, found.table["estimate"].item())
"""
    assert subprocess.run([sys.executable, "-c", script, "kill"], check=False).returncode == 9
    resumed, plain = subprocess.check_output([sys.executable, "-c", script, "go"]).splitlines()
    assert resumed == plain


def never(*_):
    raise AssertionError("the model ran")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": simacc.grid(a=[1, 2])}, "use select"),
        ({"space": {}}, "space must be a dict"),
        ({"space": {"a": 3}}, "only one design"),
        ({"space": {"a": (2, 1)}}, "low below high"),
        ({"space": {"a": (1, 2, 3)}}, "use a list"),
        ({"space": {"a": range(0)}}, "no levels"),
        ({"space": {"a": [1, 1]}}, "occurs twice"),
        ({"space": {"a": {1, 2}}}, "got a set"),
        ({"space": {"a": range(10**30)}}, "Narrow it"),
        ({"space": {"rep": range(5)}}, "cannot be called 'rep'"),
        ({"space": {"a": [f"n{i}" for i in range(300)]}}, "300 levels"),
        ({"space": {f"x{i}": (0, 1) for i in range(51)}}, "at most 50 factors"),
        ({"space": {f"x{i}": (0, 1) for i in range(20)}}, "from 300 to"),
        ({"at_most": {"wait": 1}}, "with targets, budget must be from 200"),
        ({"budget": 10**9}, "to 1,000,000 runs"),
        ({"values": "size"}, "need a target"),
        ({"values": ["cost"]}, "one response"),
        ({"allowed": lambda d: False}, "accepts none"),
        ({"allowed": lambda d: None}, "True or False"),
        ({"allowed": lambda d: d["beds"] > 1}, "allowed failed at .*KeyError"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, message):
    with pytest.raises(SimoutError, match=message):
        quick(never, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": None}, "Name the one"),
        ({"values": "Cost"}, "values names 'Cost'"),
        ({"budget": 200, "at_least": {"served": 1}}, "at_least names 'served'"),
    ],
)
def test_a_wrong_response_costs_one_run(options, message):
    with pytest.raises(SimoutError, match=message) as error:
        quick(**options)
    assert len(error.value.observations) == 1


def test_the_plot_marks_the_chosen_design(found):
    from matplotlib.figure import Figure

    axes = found.plot(ax=Figure())
    assert [ax.get_xlabel() for ax in axes] == ["run", *SPACE]
    lines = {line.get_gid(): line for line in axes[1].lines}
    assert lines["chosen"].get_xdata()[0] == found.best["size"]
    assert len(axes[0].lines[0].get_xdata()) == len(found.observations)
