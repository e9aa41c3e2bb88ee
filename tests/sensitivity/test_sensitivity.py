import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import simacc
from simacc import SimoutError
from tests.sensitivity.support import AC, CUBE, TRUE, A, B, analysed, covers, mean, model, table
from tests.support import rate_tolerance, unwarned, warns_once

LIMITS = ["estimate", "lower", "upper"]


@pytest.mark.parametrize(("sampled", "noise"), [(True, 1.0), (False, 0.0)])
def test_the_intervals_cover(sampled, noise):
    """Without noise, a random sample's only error is in the distribution of its inputs."""
    with unwarned():
        studies = [analysed(table(128, s, sampled=sampled, noise=noise)) for s in range(25)]
    covered = np.array([covers(found, TRUE) for found in studies])
    assert covered.mean() > 0.95 - rate_tolerance(0.95, 2 * len(studies))
    assert np.mean([found["upper"] - found["lower"] for found in studies]) < 0.25
    shares = [found["noise_share"].iloc[0] for found in studies]
    assert np.mean(shares) == pytest.approx(noise / (1 + A + B + AC), abs=0.04)


def test_on_a_grid_without_noise_the_indices_are_those_of_the_analysis_of_variance():
    levels = {"a": [1, 2, 4, 9], "b": ["x", "y", "z"], "c": [0.1, 0.2, 0.4]}
    cells = np.random.default_rng(0).normal(size=(4, 3, 3))
    cells += np.arange(4)[:, None, None]
    runs = xr.DataArray(cells, levels).expand_dims(rep=3)
    found = runs.simout.sensitivity()
    for axis, name in enumerate(levels):
        first = cells.mean(axis=tuple({0, 1, 2} - {axis})).var() / cells.var()
        total = cells.var(axis=axis).mean() / cells.var()
        assert_allclose(found["estimate"].sel(factor=name), [first, total], atol=1e-4)
    by_a, by_b = cells.mean(axis=(1, 2)), cells.mean(axis=(0, 2))
    assert_allclose(found["effect"][:2, 0], [by_a[-1] - by_a[0], np.ptp(by_b)], atol=1e-4)
    assert (found["noise_share"] == 0).all()
    assert (found["status"] == "ok").all()


def test_effects_have_their_size_and_their_direction():
    def mixed(x, rng):
        shift = {"fifo": 0, "spt": -2, "edd": -1}[x["rule"]]
        return 3 * x["up"] - x["staff"] + 12 * (x["bowl"] - 0.5) ** 2 + shift + rng.normal(0, 0.3)

    space = {"up": stats.norm(), "staff": range(1, 6), "bowl": (0, 1), "idle": (0, 1)}
    designs = simacc.sample(256, seed=0, **space, rule=["fifo", "spt", "edd"], fixed=1)
    found = simacc.replicate(mixed, designs, seed=0)["value"].simout.sensitivity(confidence=0.999)
    found = found.xs("total", level="order")
    assert found["direction"].tolist() == ["rises", "falls", "turns", "unclear", "rises"]
    assert found["levels"].iloc[[1, 4]].tolist() == ["1 to 5", "spt to fifo"]
    assert_allclose(found["effect"], [6 * stats.norm.ppf(0.9), -4, 0, 0, 2], atol=0.25)


def test_an_interaction_is_found_without_any_main_effect():
    designs = simacc.sample(256, seed=0, **{f"x{i}": (-1, 1) for i in range(15)})
    runs = designs.assign(y=designs["x3"] * designs["x11"])
    found = analysed(runs, designs)["estimate"].droplevel("response").unstack()
    assert_allclose(found.loc[["x3", "x11"]], [[0, 1], [0, 1]], atol=0.01)


def test_every_form_of_the_runs_gives_the_same():
    runs = simacc.replicate(model, simacc.sample(128, seed=0, **CUBE), seed=0)
    expected, plain = runs.simout.sensitivity(), runs.reset_index().rename_axis(columns=None)
    shuffled = plain.sample(frac=1, random_state=0)[["y", "c", "rep", "a", "b"]]
    steps = pd.concat([plain.assign(step=k, y=plain["y"] + k - 1) for k in range(3)])
    forms = [
        runs["y"].simout.sensitivity(),
        analysed(shuffled.assign(run_id=range(128), beds=4, note="done")),
        analysed(plain.rename(columns={"c": "batch"}), ["a", "b", "batch"]),
        analysed(steps.sort_values([*CUBE, "rep", "step"])),
        analysed(plain.to_xarray()).to_dataframe(),
        plain.to_xarray().set_coords([*CUBE])["y"].simout.sensitivity().to_dataframe(),
    ]
    for found in forms:
        assert_allclose(found[LIMITS], expected[LIMITS], atol=1e-6)
    backwards = analysed(plain, "cba").reindex(expected.index)
    assert_allclose(backwards[LIMITS], expected[LIMITS])


def test_other_axes_are_kept_apart_or_count_as_noise():
    runs = table().set_index([*CUBE])
    both = pd.concat(
        {"old": runs, "new": runs.assign(y=table(function=lambda x: x["b"])["y"].array)}
    )
    found = analysed(both.rename_axis(["system", *CUBE]).reset_index())["estimate"]
    assert found["new", "b", "first", "y"] > 0.8 > 0.3 > found["old", "b", "first", "y"]
    live = simacc.replicate(model, simacc.sample(256, seed=0, **CUBE), seed=0)
    with warns_once("'c' count as noise"):
        found = analysed(live, "ab")
    assert found["noise_share"].iloc[0] == pytest.approx((1 + AC) / (1 + A + B + AC), abs=0.1)


def test_common_random_numbers_widen_the_intervals():
    """Each seed tilts the whole surface, so more designs do not average that away."""
    designs = simacc.grid(**dict.fromkeys(CUBE, np.linspace(-1, 1, 3)))
    true, covered = np.array([4, 10, 1, 1, 0, 6]) / 11, []
    for seed in range(12):
        runs = pd.concat(
            {
                rep: designs.assign(y=mean(designs) + tilt * designs["b"])
                for rep, tilt in enumerate(np.random.default_rng(seed).normal(size=10))
            },
            names=["rep", None],
        )
        covered.append(covers(analysed(runs), true)[2])
    assert np.mean(covered) > 0.95 - rate_tolerance(0.95, len(covered))


def test_a_plain_table_is_asked_about_with_a_call_that_works():
    runs = table(sampled=False)[["y", *CUBE]]
    with pytest.raises(SimoutError, match=r"'y' to explain:\n.*inputs=\['a', 'b', 'c'\]"):
        runs.simout.sensitivity()


@pytest.mark.parametrize(
    ("change", "inputs", "message"),
    [
        (lambda t: t, ["a", "z"], "'z', but the names are: 'a'"),
        (lambda t: t, ["a", "a"], "'a' twice"),
        (lambda t: t, [], "must name columns"),
        (lambda t: t, [*CUBE, "y"], "No numeric column is left"),
        (lambda t: t.assign(a=t["a"].mask(t.index == 5)), [*CUBE], "'a' is blank.*row 5"),
        (lambda t: t.assign(a=t["a"].mask(t.index == 5, np.inf)), [*CUBE], "'a' is inf"),
        (lambda t: t.assign(a=t["a"].astype(str)), [*CUBE], "maximum is 50.*to_numeric"),
        (
            lambda t: t.assign(**dict.fromkeys("defghij", (t.index % 50).map("k{}".format))),
            [*"defghij"],
            "350 levels in all",
        ),
        (lambda t: t.head(9), [*CUBE], "at least 10 runs"),
        (lambda t: t, [f"x{i}" for i in range(101)], "maximum is 100"),
        (lambda t: t.loc[t.index.repeat(800)], [*CUBE], "maximum is 200,000"),
    ],
)
def test_bad_input_is_an_error_that_names_the_fix(change, inputs, message):
    with pytest.raises(SimoutError, match=message):
        analysed(change(table()), inputs)


def test_the_tornado_is_sorted_and_shows_the_result():
    found = analysed(table().rename(columns={"a": r"$\a$"}), ["b", "c", r"$\a$"])
    ax = found.simout.plot_ci()
    ax.figure.canvas.draw()  # a label is no formula
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"$\a$", "c", "b"]
    widths = [bar.get_width() for bar in ax.patches if bar.get_gid() == "total"]
    assert_allclose(widths, 100 * found["estimate"].iloc[[5, 3, 1]])
    assert len(found.xs("first", level="order").simout.plot_ci().patches) == 3
    assert found.simout.table().columns.tolist() == ["first", "total"]
