"""mcb and subset_select."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import simacc
from simacc import SimoutError
from simacc._stats.comparison.critical_values import equicoordinate_t
from simacc._stats.comparison.mcb import nsgs_screen
from tests.selection.support import study
from tests.support import rate_tolerance, unwarned, warns_once

OPTIONS = [{}, {"equal_var": True}, {"paired": True}]


def allowance(df, i, j, equal_var=False, paired=False):
    k, n = df.shape[1], df.count()
    if paired:
        return stats.t.isf(0.05 / (k - 1), len(df) - 1) * (df[i] - df[j]).sem()
    if equal_var:
        dof = (n - 1).sum()
        t = stats.t.ppf(0.95 ** (1 / (k - 1)), dof)
        t = equicoordinate_t(k - 1, dof, 0.95) if n.nunique() == 1 else t
        return t * math.sqrt((df.var() * (n - 1)).sum() / dof * (1 / n[i] + 1 / n[j]))
    t = {s: stats.t.ppf(0.95 ** (1 / (k - 1)), n[s] - 1) for s in (i, j)}
    return math.sqrt(sum(t[s] ** 2 * df[s].var() / n[s] for s in (i, j)))


def literal_mcb(means, w):
    names = means.index
    up = {i: max(0, min(means[i] - means[j] + w(i, j) for j in names if j != i)) for i in names}
    competitors = {i: [j for j in names if up[j] > 0 and j != i] for i in names}
    low = {i: min([0] + [means[i] - means[j] - w(i, j) for j in competitors[i]]) for i in names}
    return [[means[i] - means.drop(i).max(), low[i], up[i]] for i in names]


def limits(result):
    return result[["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize(
    ("options", "ragged"), [*((o, False) for o in OPTIONS), *((o, True) for o in OPTIONS[:2])]
)
@pytest.mark.parametrize("n", [12, 400])
def test_mcb_and_the_subset_against_their_formulas(options, ragged, n):
    df = study(n)
    if ragged:
        df.loc[n // 2 :, "c"] = np.nan
    w = {(i, j): allowance(df, i, j, **options) for i in df for j in df}
    options = {"paired": False, "robust": False} | options
    means, result = df.mean(), df.simout.mcb(**options)
    np.testing.assert_allclose(limits(result), literal_mcb(means, lambda i, j: w[i, j]))
    assert df.simout.subset_select(**options).survivors == list(df.columns[result["may_be_best"]])
    for delta in (0.3, 1.5):
        kept = [i for i in df if all(means[i] >= means[j] - max(0, w[i, j] - delta) for j in df)]
        assert df.simout.subset_select(delta, **options).survivors == kept


def test_screening_skips_no_competitor_that_matters():
    rng = np.random.default_rng(1)
    means, variances, n = rng.normal(size=300), rng.lognormal(size=300), rng.integers(9, 99, 300)
    # Competitors with a standard error of 1, on both sides of the allowance of 3.3 to 7.
    means[:60], variances[:60] = means.max() - np.linspace(0, 9, 60), n[:60]
    squares = stats.t.ppf(0.9 ** (1 / 299), n - 1) ** 2 * variances / n
    slack = np.maximum(0, np.sqrt(squares + squares[:, None]) - 0.2)
    expected = (means[:, None] >= means - slack).all(axis=1)
    assert 1 < expected.sum() < 300
    assert (nsgs_screen(means, variances, n, confidence=0.9, delta=0.2) == expected).all()


def test_minimising_mirrors_maximising():
    df = study()
    np.testing.assert_allclose(
        limits((-df).simout.mcb(minimize=True)), -limits(df.simout.mcb())[:, [0, 2, 1]]
    )
    low = (-df).simout.subset_select(minimize=True)
    assert low.survivors == df.simout.subset_select().survivors
    assert "smallest mean" in low.guarantee


def test_hsu_s_intervals_attain_their_level_and_no_more():
    runs, truth = 1000, np.array([0, 0, 0, 1e-3])
    values = np.random.default_rng(2).normal(truth, 1, (runs, 5, 4))
    with unwarned():
        result = xr.DataArray(values, dims=["trial", "rep", "system"]).simout.mcb(
            equal_var=True, confidence=0.8
        )
    gaps = [-1e-3, -1e-3, -1e-3, 1e-3]
    held = ((result["lower"].values <= gaps) & (result["upper"].values >= gaps)).all(axis=1)
    assert abs(held.mean() - 0.8) < rate_tolerance(0.8, runs)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("batching", [{"m": 20}, {"n_batches": 7}])
def test_steady_state_mcb_is_mcb_on_batch_means(options, batching):
    df = study(205)
    result = df.simout.mcb(**batching, **options)
    expected = df.simout.batch_means(**batching).simout.mcb(**{"paired": False} | options)
    np.testing.assert_allclose(limits(result), limits(expected))
    assert (result["n"] == result["batch_size"] * result["n_batches"]).all()
    assert (result["n_batches"] == expected["n"]).all()


def test_steady_state_mcb_warns_of_short_batches():
    run = simacc.models.AR1(0.99).simulate(3000, seed=1)["value"]
    with warns_once("batch means of system='a'; system='b' are strongly correlated"):
        pd.DataFrame({"a": run, "b": 2 * run}).simout.mcb(m=5)


@pytest.mark.parametrize("m", [None, 3])
def test_two_stages_read_rinott_s_sample_sizes(m):
    df, size = study(900), m or 1
    values = df.groupby(df.index // size).mean()
    sizes = np.ceil((simacc.rinott_constant(5, 9) * values[:10].std() / 1.2) ** 2).clip(10)
    means = pd.Series({i: values[i][: int(sizes[i])].mean() for i in df})
    result = df.simout.mcb(delta=1.2, m=m)
    np.testing.assert_allclose(limits(result), literal_mcb(means, lambda i, j: 1.2))
    assert result["n"].tolist() == result["n_needed"].tolist() == (sizes * size).tolist()


def test_two_paired_stages_are_sized_by_the_noisiest_difference():
    df = study(900)
    variance = max((df[i] - df[j])[:15].var() for i in df for j in df)
    n = math.ceil(stats.t.isf(0.05 / 4, 14) ** 2 * variance)
    result = df.simout.mcb(delta=1, n0=15, paired=True)
    np.testing.assert_allclose(limits(result), literal_mcb(df[:n].mean(), lambda i, j: 1))


def test_an_unfinished_second_stage_gives_no_intervals_but_says_what_is_needed():
    df = study(900)
    with warns_once("ended before the second stage.*n_needed"):
        result = df[:20].simout.mcb(delta=1)
    assert (result["status"] == "too_short").all()
    assert result[["lower", "upper"]].isna().all(axis=None)
    assert result["may_be_best"].all()
    assert result["n_needed"].tolist() == df.simout.mcb(delta=1)["n"].tolist()


@pytest.mark.parametrize("options", OPTIONS)
def test_tied_constants_both_survive(options):
    df = pd.DataFrame({"a": [0.1] * 5, "b": 0.1, "c": -0.9})
    with warns_once("replications of a system are equal"):
        result = df.simout.mcb(**options)
    assert limits(result).tolist() == [[0, 0, 0], [0, 0, 0], [-1, -1, 0]]
    assert result["may_be_best"].tolist() == [True, True, False]
    with warns_once("all replications are equal.*share a seed"):
        assert df.simout.subset_select(1, **options).survivors == ["a", "b"]


def test_a_subset_of_one_is_a_selection_and_a_larger_one_is_not_a_tie():
    df = study()
    assert df[["d", "e"]].simout.subset_select().best == "d"
    several = df.simout.subset_select()
    assert (several.best, several.decided, several.tied) == (None, False, False)


def test_a_system_with_one_replication_is_never_ruled_out():
    df = study().assign(new=pd.Series([-100.0]))
    choice = df.simout.subset_select()
    assert choice.survivors == [*study().simout.subset_select().survivors, "new"]
    assert choice.table.loc["new", "n_needed"] == 2
    with warns_once("Left out of mcb.*'new'"):
        assert df.simout.mcb().loc["new", "may_be_best"]


@pytest.mark.parametrize(
    ("method", "options", "match"),
    [
        ("mcb", {"equal_var": True, "paired": True}, "not both"),
        ("mcb", {"m": 2, "n_batches": 2}, "not both"),
        ("mcb", {"m": 7}, "at least 14 observations"),
        ("mcb", {"delta": 0}, "delta must"),
        ("mcb", {"n0": 5}, "Give delta"),
        ("mcb", {"delta": 1, "n0": 13}, "at least 13 replications"),
        ("mcb", {"delta": 1, "n0": 5, "m": 3}, "n0 must .* at least 6"),
        ("mcb", {"delta": 1, "n_batches": 3}, "give m"),
        ("subset_select", {"delta": -1}, "delta must"),
    ],
)
def test_a_bad_argument_is_named(method, options, match):
    with pytest.raises(SimoutError, match=match):
        getattr(study().simout, method)(**options)


@pytest.mark.parametrize("method", ["mcb", "subset_select"])
def test_one_system_is_an_error(method):
    with pytest.raises(SimoutError, match="at least two systems"):
        getattr(study()[["a"]].rename_axis(columns="system").simout, method)()
