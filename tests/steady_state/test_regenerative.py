from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simacc
from simacc import SimoutError
from simacc.models import AR1, MM1
from tests.contract.forms import FORMS, assert_same, study, tidy
from tests.steady_state.test_batch_means import assert_interval
from tests.support import rate_tolerance, unwarned, warns_once

N = 4000


def literal(x, marks, jackknife=False):
    times = [i for i, mark in enumerate(marks) if mark]
    y = np.array([sum(x[a:b]) for a, b in pairwise(times)])
    z, k = np.diff(times), len(times) - 1
    ratio = y.mean() / z.mean()
    if jackknife:
        others = [np.delete(y, i).sum() / np.delete(z, i).sum() for i in range(k)]
        pseudo = k * ratio - (k - 1) * np.array(others)
        return pseudo.mean(), z.sum() * pseudo.var(ddof=1) / k, z.sum(), k - 1
    s = np.cov(y, z)
    return ratio, (s[0, 0] - 2 * ratio * s[0, 1] + ratio**2 * s[1, 1]) / z.mean(), z.sum(), k - 1


@pytest.fixture
def waits():
    return MM1(0.15, start=2).simulate(N, seed=1)["wait"]


@pytest.mark.parametrize("jackknife", [False, True])
def test_it_equals_its_formula(waits, jackknife):
    result = waits.simout.regenerative_ci(0, jackknife=jackknife)
    assert_interval(result, *literal(waits.to_numpy(), waits == 0, jackknife))
    assert (result.n_cycles, result.status) == ((waits == 0).sum() - 1, "ok")


def test_every_way_to_name_the_starts_gives_the_same(waits):
    wanted, idle = waits.simout.regenerative_ci(0).tolist(), waits == 0
    masks = [idle, idle[::-1], idle.to_numpy(), idle.tolist(), 1 * idle, idle.astype("boolean")]
    for starts in [None, np.array(0), lambda x: x == 0, *masks]:
        assert waits.simout.regenerative_ci(starts).tolist() == wanted
    frame = waits.to_frame().assign(idle=idle)
    assert frame.simout.regenerative_ci("idle").to_numpy().tolist() == [wanted]
    from_dataset = frame.to_xarray().simout.regenerative_ci("idle")
    assert from_dataset.to_dataframe().to_numpy().tolist() == [wanted]


@pytest.mark.parametrize("form", FORMS)
def test_a_mask_follows_its_data_through_grouping_sorting_and_padding(form):
    long = study(200, True).query("rep < 2")
    with unwarned():
        wanted = long.simout.regenerative_ci(lambda x: x < 4)
        obj = FORMS[form](long)
        mask = (obj["y"] if "system" in getattr(obj, "columns", ()) else obj) < 4
        plain = [] if isinstance(mask, xr.Dataset) else [np.asarray(mask)]
        for starts in [mask, *plain]:
            assert_same(tidy(obj.simout.regenerative_ci(starts)), tidy(wanted))


def test_a_mask_follows_unsorted_coordinates_and_runs_along_the_columns(waits):
    wanted = waits.simout.regenerative_ci(0).sigma2
    shuffled = waits.sample(frac=1, random_state=1)
    array, row = shuffled.to_xarray(), shuffled.to_frame().T
    for obj, mask in [(array, (waits == 0).to_xarray()), (row, row == 0), (row, waits == 0)]:
        assert obj.simout.regenerative_ci(mask)["sigma2"].item() == pytest.approx(wanted)


def test_a_mask_made_before_truncation_is_still_aligned(waits):
    truncated = waits.simout.truncate(100)
    assert truncated.simout.regenerative_ci(waits == 0).equals(truncated.simout.regenerative_ci(0))


def test_a_cycle_whose_first_value_is_missing_starts_at_the_next(waits):
    marks = np.arange(N) % 10 == 0
    holes = np.isin(np.arange(N), [0, 1, 25, 40, 41]) | (np.arange(N) >= N - 10)
    with warns_once("3 missing values"):
        result = waits.mask(holes).simout.regenerative_ci(marks)
    marks[42] = True
    assert_interval(result, *literal(waits[~holes].to_numpy(), marks[~holes]))


@pytest.mark.parametrize("unit", [1e-250, pd.Timedelta("1.1s")])
def test_values_and_functions_see_the_data_in_its_own_units(waits, unit):
    levels = waits.round() + 3
    wanted = levels.simout.regenerative_ci(3)
    for starts in [3 * unit, lambda x: x < 3.5 * unit]:
        result = (levels * unit).simout.regenerative_ci(starts)
        assert result.n_cycles == wanted.n_cycles
        assert result.half_width / unit == pytest.approx(wanted.half_width, rel=1e-4)


def test_a_function_cannot_change_the_data(waits):
    with pytest.raises(ValueError, match="read-only"):
        simacc.simout(waits.to_numpy().copy()).regenerative_ci(lambda x: x.sort())


def test_too_few_cycles_are_too_short(waits):
    never_again = np.concatenate([waits[:200], np.arange(1.0, N - 199)])
    few = np.where(np.arange(N) % (N // 10), 1 + waits, 0)
    df = pd.DataFrame({"fine": waits, "none": waits + 1, "few": few, "overloaded": never_again})
    with warns_once("Too few cycles in 'none'; 'few'; 'overloaded'"):
        result = df.simout.regenerative_ci(0)
    assert result["status"].tolist() == ["ok", "too_short", "too_short", "too_short"]
    assert result["n_cycles"].tolist()[1:3] == [0, 9]
    assert result["half_width"].isna().tolist() == [False, True, False, False]


def test_many_cycles_do_not_make_up_for_a_short_run():
    with warns_once("too short for its autocorrelation"):
        result = MM1(0.9).simulate(3000, seed=1)["wait"].simout.regenerative_ci()
    assert result.n_cycles > 100
    assert result.status == "too_short"


def test_starts_that_are_not_regeneration_points_get_a_warning():
    with warns_once("are not regeneration points"):
        AR1(0.95).simulate(2000, seed=1).simout.regenerative_ci(np.arange(2000) % 4 == 0)


@pytest.mark.parametrize("jackknife", [False, True])
def test_coverage_holds_with_many_cycles(jackknife):
    queue = MM1(0.3)
    with unwarned():
        result = queue.simulate(4000, reps=600, seed=2).simout.regenerative_ci(jackknife=jackknife)
    covered = ((result.lower <= queue.mean) & (queue.mean <= result.upper)).mean()
    assert covered == pytest.approx(0.95, abs=rate_tolerance(0.95, 600))
    error = result.sigma2.std() / np.sqrt(600)
    assert result.sigma2.mean() == pytest.approx(queue.sigma2, abs=3.5 * error)


@pytest.mark.parametrize(
    ("starts", "message"),
    [
        (lambda w: [0, 17, 40], r"its shape is \(3,\)"),
        (lambda w: w, "True or False"),
        (lambda w: (w == 0)[:-1], f"lacks the label {N - 1}"),
        (lambda w: (w == 0).reset_index(drop=True), r"indexed by \[None\]"),
        (lambda w: (w == 0).to_xarray(), "an xarray object"),
        (lambda w: "idle", "is not a column or variable"),
        (lambda w: np.nan, "finite value"),
        (lambda w: pd.Timedelta("1s"), "not in the units of the data"),
        (lambda w: lambda x: np.flatnonzero(x == 0), f"for each of the {N} values"),
    ],
)
def test_bad_starts(waits, starts, message):
    with pytest.raises(SimoutError, match=message):
        waits.simout.regenerative_ci(starts(waits))


def test_the_zeros_of_an_indicator_are_seldom_trusted_as_cycle_starts():
    model, runs = MM1(0.7), 100
    waits = model.simulate(25_000, reps=runs, seed=1)
    with unwarned():
        result = (waits > model.quantile(0.95)).simout.regenerative_ci()
    assert (result["status"] == "ok").mean() < 0.3 + rate_tolerance(0.3, runs)
