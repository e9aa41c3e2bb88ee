import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from simacc._stats.core.moments import autocorrelated
from simacc.models import AR1, MM1
from tests.comparison.support import assumed_skewness, skewness_of_mean, widening
from tests.support import rate_tolerance, unwarned, warns_once

MEANS = pd.Series([3.2, 4.3, 5.1, 4.2, 4.6])


def test_the_textbook_example():
    result = MEANS.simout.replication_ci(robust=False)
    assert (round(result.lower, 2), round(result.upper, 2)) == (3.41, 5.15)
    assert (result.n, result.dof, result.status) == (5, 4, "ok")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shift", [0, -0.5, 5])
def test_the_default_is_student_s_interval_extended_for_skewness(seed, shift):
    x = pd.Series(np.random.default_rng(seed).gamma(2, size=8) + shift).rename_axis("rep")
    student, skewness = stats.t.ppf(0.975, 7) * x.sem(), skewness_of_mean(x)
    below, above = widening(-skewness), widening(max(skewness, assumed_skewness(x)))
    with unwarned():
        found, automatic = x.simout.replication_ci(), x.simout.ci()
    expected = x.mean() - student * below, x.mean() + student * above
    assert (found.lower, found.upper) == pytest.approx(expected)
    assert found.tolist() == automatic[found.index].tolist()


@pytest.mark.parametrize("n", [5, 10])
def test_few_exponential_replications_are_covered(n):
    data = xr.DataArray(np.random.default_rng(1).exponential(size=(4000, n)), dims=["study", "rep"])
    with unwarned():
        result = data.simout.replication_ci()
    covered = ((result["lower"] < 1) & (result["upper"] > 1)).mean()
    assert covered > 0.95 - rate_tolerance(0.95, 4000)


def test_the_textbook_interval_is_not_ok_on_clearly_skewed_values():
    values = pd.Series(np.random.default_rng(1).lognormal(0, 1.5, 60))
    with warns_once("skewed.*robust=False"):
        assert values.simout.replication_ci(robust=False).status == "too_short"


@pytest.mark.parametrize("warmup", [0, 7])
def test_every_replication_counts_once_whatever_its_length(warmup):
    rng = np.random.default_rng(1)
    runs = [rng.exponential(size=n) for n in (10, 500, 31, 80)]
    log = pd.concat(map(pd.Series, runs), keys=range(4), names=["rep"])
    result = log.simout.replication_ci(warmup=warmup, confidence=0.9, robust=False)
    means = [run[warmup:].mean() for run in runs]
    wanted = stats.t.interval(0.9, 3, np.mean(means), stats.sem(means))
    assert (result.lower, result.upper) == pytest.approx(wanted)
    assert (result.n, result.warmup) == (4, warmup)


def test_deleting_the_warmup_restores_coverage():
    process, studies = AR1(0.5, start=30), 2000
    values = process.simulate(60, reps=5 * studies, seed=2).to_numpy().reshape(studies, 5, 60)
    data = pd.Series(
        values.ravel(),
        pd.MultiIndex.from_product(map(range, values.shape), names=["study", "rep", "obs"]),
    )

    def coverage(warmup):
        result = data.simout.replication_ci(warmup=warmup, robust=False)
        return ((result.lower <= 0) & (result.upper >= 0)).mean()

    assert coverage(0) < 0.1
    assert coverage(20) == pytest.approx(0.95, abs=rate_tolerance(0.95, studies))


def test_a_warmup_that_deletes_a_whole_run_is_reported():
    log = pd.DataFrame({"rep": [1, 1, 1, 2, 2, 2, 3], "wait": [1.0, 2, 4, 3, 5, 9, 7]})
    with warns_once("warmup=1 leaves nothing of rep=3"):
        assert log.simout.replication_ci(warmup=1).loc["wait", "n"] == 2
    with pytest.raises(SimoutError, match="warmup=3 leaves no observation: the longest run has 3"):
        log.simout.replication_ci(warmup=3)


def test_the_observations_of_one_run_are_not_accepted_as_replications():
    run = MM1(0.9).simulate(2000, seed=3)
    with pytest.raises(SimoutError, match="needs a rep axis.*batch_means_ci"):
        run.simout.replication_ci()
    with warns_once("Successive replications of 'wait' are strongly correlated"):
        run.reset_index(drop=True).simout.replication_ci()


def test_one_replication_is_an_error():
    with pytest.raises(SimoutError, match="at least 2 replications, but the data has 1"):
        pd.Series([1.0]).simout.replication_ci()


def literal_needed(values, target, confidence):
    sd = values.std(ddof=1)
    return next(
        i
        for i in itertools.count(len(values))
        if stats.t.ppf((1 + confidence) / 2, i - 1) * sd / np.sqrt(i) <= target
    )


@pytest.mark.parametrize("confidence", [0.8, 0.99])
@pytest.mark.parametrize("precision", [0.02, 0.1, 0.3, 0.9])
def test_replications_needed_equals_a_literal_search(precision, confidence):
    needed = partial((-MEANS).simout.replications_needed, robust=False)
    absolute = needed(abs_precision=4 * precision, confidence=confidence)
    assert absolute.n_needed == literal_needed(MEANS, 4 * precision, confidence)
    relative = needed(rel_precision=precision, confidence=confidence)
    target = MEANS.mean() * precision / (1 + precision)
    assert relative.n_needed == literal_needed(MEANS, target, confidence)


def test_a_relative_precision_on_a_mean_of_zero_is_out_of_reach():
    with warns_once("contains zero.*abs_precision"):
        result = pd.Series([-1.0, 1.0, -2.0, 2.0]).simout.replications_needed(rel_precision=0.1)
    assert result.n_needed == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one of abs_precision or rel_precision"),
        ({"abs_precision": 1, "rel_precision": 0.1}, "not both"),
        ({"abs_precision": 0}, "positive"),
        ({"rel_precision": 5}, "For 5%, pass 0.05"),
        ({"abs_precision": pd.Timedelta("1s")}, "plain numbers"),
    ],
)
def test_bad_precisions(options, message):
    with pytest.raises(SimoutError, match=message):
        MEANS.simout.replications_needed(**options)


def test_allow_fewer_shows_how_few_would_have_done():
    values = pd.Series(np.random.default_rng(0).normal(size=100))
    needed, sd = values.simout.replications_needed, values.std()
    fewest = next(i for i in itertools.count(2) if stats.t.ppf(0.975, i - 1) * sd / i**0.5 <= 0.5)
    assert needed(abs_precision=0.5, allow_fewer=True).n_needed == fewest < 100
    assert needed(abs_precision=0.5).n_needed == 100
    assert needed(abs_precision=0.1, allow_fewer=True).equals(needed(abs_precision=0.1))


@pytest.mark.parametrize("form", ["warmup", "truncate", "lazy"])
def test_a_deletion_that_is_short_for_the_autocorrelation_is_not_ok(form):
    runs = MM1(0.9).simulate(1000, reps=100, seed=1)["wait"].to_xarray()
    with warns_once("initialization bias may remain.*Delete about [0-9,]+ observations"):
        if form == "truncate":
            result = runs.simout.truncate(20).simout.replication_ci()
        else:
            runs = runs.chunk(rep=30) if form == "lazy" else runs
            result = runs.simout.replication_ci(warmup=20).compute()
    assert result["status"] == "too_short"


def test_an_ample_deletion_is_ok_and_so_is_a_terminating_study():
    assert (
        MM1(0.5).simulate(2000, reps=30, seed=1).wait.simout.replication_ci(warmup=200).status
        == "ok"
    )
    assert MM1(0.9).simulate(1000, reps=30, seed=1).wait.simout.replication_ci().status == "ok"


def test_weak_but_lasting_correlation_among_replications_is_not_ok():
    slow = AR1(0.98, noise_sd=0.1).simulate(2000, seed=1)["value"].to_numpy()
    values = pd.Series(slow + np.random.default_rng(2).normal(size=2000))
    assert values.autocorr() < 0.35  # too little for the test at lag 1
    with warns_once("strongly correlated"):
        assert values.simout.replication_ci().status == "too_short"


@pytest.mark.parametrize("n", [40, 400, 4000])
@pytest.mark.parametrize("sigma", [0.1, 2])
def test_independent_replications_are_seldom_called_correlated_however_skewed(n, sigma):
    x = np.random.default_rng(0).lognormal(0, sigma, (500, n))
    assert autocorrelated(x).mean() <= 0.005 + rate_tolerance(0.005, 500)
