import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError
from simacc._stats.quantiles.intervals import running_quantiles
from simacc.models import AR1, MM1
from tests.support import rate_tolerance, unwarned, warns_once


def quantile(values, p):
    return np.sort(values)[math.ceil(Fraction(str(p)) * len(values)) - 1]


def coverage(result, truth):
    return float(((result["lower"] <= truth) & (truth <= result["upper"])).mean())


def limits(result):
    return [result["estimate"], result["lower"], result["upper"]]


def one_run(values):
    return pd.Series(values).rename_axis("obs")


def many_runs(model, n, runs):
    values = model.simulate(n, reps=runs, seed=1).to_numpy().reshape(runs, n)
    return xr.DataArray(values, dims=["system", "obs"])


def willink(u, beta):
    return (np.cbrt(1 + 6 * beta * (u - beta)) - 1) / (2 * beta)


@pytest.mark.parametrize("m", [1, 2, 64, 65, 300])
@pytest.mark.parametrize("p", [0.001, 0.07, 0.5, 0.9])
def test_running_quantiles_are_those_of_each_prefix(m, p):
    x = np.random.default_rng(m).normal(size=(3, m)).round(1)  # with ties
    literal = [[quantile(row[: k + 1], p) for k in range(m)] for row in x]
    np.testing.assert_array_equal(running_quantiles(x, p), literal)


def test_running_quantiles_of_more_rows_than_are_taken_at_once():
    x = np.random.default_rng(0).normal(size=(7, 5001))
    medians = pd.DataFrame(x.T).expanding().median().to_numpy().T
    np.testing.assert_array_equal(running_quantiles(x, 0.5)[:, ::2], medians[:, ::2])


@pytest.mark.parametrize(("n", "p"), [(20, 0.5), (100, 0.07), (100, 0.9), (1001, 0.99)])
def test_the_limits_are_the_binomial_order_statistics(n, p):
    values = pd.Series(np.random.default_rng(n).exponential(size=n)).rename_axis("rep")
    ranks, below = np.arange(1, n + 1), stats.binom(n, p)
    low, high = ranks[below.cdf(ranks - 1) <= 0.025][-1], ranks[below.sf(ranks - 1) <= 0.025][0]
    inner = {
        (a, b): below.cdf(a - 1) + below.sf(b - 1) for a, b in [(low + 1, high), (low, high - 1)]
    }
    if min(inner.values()) <= 0.04:
        low, high = min(inner, key=inner.get)
    reference = np.sort(values)[[low - 1, high - 1]]
    assert limits(values.simout.quantile_ci(p)) == [quantile(values, p), *reference]


@pytest.mark.parametrize("p", [0.05, 0.3, 0.5, 0.9])
@pytest.mark.parametrize("confidence", [0.2, 0.75, 0.95])
def test_there_is_an_interval_just_when_one_can_cover(p, confidence):
    sizes = np.arange(1, 80)
    # Sorted ranks would be autocorrelated, so these alternate between the two ends.
    zigzag = {
        n: np.where(np.arange(n) % 2, n - np.arange(n) // 2, np.arange(n) // 2 + 1) for n in sizes
    }
    ranks = pd.DataFrame({n: pd.Series(values, dtype=float) for n, values in zigzag.items()})
    with unwarned():
        result = ranks.simout.quantile_ci(p, confidence=confidence)
    possible = 1 - p**sizes - (1 - p) ** sizes >= confidence
    assert result["status"].tolist() == np.where(possible, "ok", "too_short").tolist()
    assert (result["n_needed"] == np.maximum(sizes, sizes[possible][0])).all()
    ok, below = result[possible], stats.binom(sizes[possible], p)
    assert (below.cdf(ok["upper"] - 1) - below.cdf(ok["lower"] - 1) >= confidence - 1e-12).all()
    assert ok["estimate"].between(ok["lower"], ok["upper"]).all()
    assert (ok["std_error"] > 0).all()


def test_too_few_replications_keep_the_limit_that_exists():
    values = pd.Series(np.random.default_rng(0).normal(size=30))
    with warns_once("Too few replications.*299"):
        result = values.simout.quantile_ci(0.99)
    assert (result.status, result.n_needed) == ("too_short", 299)
    assert result.lower < result.estimate == values.max()
    assert np.isnan(result.upper)


def test_order_statistics_cover_for_skewed_and_for_tied_values():
    rng = np.random.default_rng(0)
    for law in (stats.lognorm(2), stats.poisson(3)):
        values = xr.DataArray(law.rvs((4000, 30), random_state=rng), dims=["system", "rep"])
        with unwarned():
            result = values.simout.quantile_ci(0.9)
        assert coverage(result, law.ppf(0.9)) > 0.95 - rate_tolerance(0.95, 4000)


def test_sectioning_is_its_formula():
    x = AR1(0.5).simulate(1007, seed=1)["value"].to_numpy()
    y, parts = quantile(x[7:], 0.8), x[7:].reshape(10, 100)
    sigma2 = 100 * sum((quantile(part, 0.8) - y) ** 2 for part in parts) / 9
    h = stats.t.ppf(0.975, 9) * math.sqrt(sigma2 / 1000)
    for options in ({"method": "sectioning"}, {"m": 100}, {"n_batches": 10}):
        with unwarned():
            result = pd.Series(x).simout.quantile_ci(0.8, **options)
        assert [*limits(result), result.sigma2] == pytest.approx([y, y - h, y + h, sigma2])


def literal_fquest(x, p):
    def areas(parts):
        m = parts.shape[1]
        running = running_quantiles(parts, p)  # checked above
        return np.array(
            [12**0.5 * m**-1.5 * np.sum(np.arange(1, m + 1) * (y[-1] - y)) for y in running]
        )

    def quantiles(parts):
        return np.array([quantile(part, p) for part in parts])

    def random(y, level=0.3):
        k = len(y)
        c = 1 - np.sum(np.diff(y) ** 2) / (2 * np.sum((y - y.mean()) ** 2))
        return abs(c) * math.sqrt((k * k - 1) / (k - 2)) <= stats.norm.ppf(1 - level / 2)

    def normal(y):
        return stats.shapiro(y).pvalue >= 0.3

    cap = len(x) // 50
    m, attempt = min(500, cap), 1
    while not random(
        areas(x[: 50 * m].reshape(50, m)), 0.3 * math.exp(-0.2 * (attempt - 1) ** 2.3)
    ):
        if m == cap:
            break
        m, attempt = min(round(2**0.5 * m), cap), attempt + 1
    warmup, x = m, x[m:]

    def split(b):
        return x[len(x) - b * (len(x) // b) :].reshape(b, -1)

    counts = [32, 24, 16, 10]
    for test, of in [(random, areas), (normal, areas), (random, quantiles), (normal, quantiles)]:
        while counts and not test(of(split(counts[0]))):
            counts.pop(0)
    parts = split(counts[0] if counts else 10)
    (b, m), n = parts.shape, parts.size
    y, yj, ar = quantile(parts.ravel(), p), quantiles(parts), np.mean(areas(parts) ** 2)
    ns = m * np.sum((yj - y) ** 2) / (b - 1)
    if counts:
        h = stats.t.ppf(0.975, 2 * b - 1) * math.sqrt((b * ar + (b - 1) * ns) / (2 * b - 1) / n)
        return [y, y - h, y + h], (warmup, b, "ok")
    t = stats.t.ppf(0.975, b - 1)
    h = max(stats.t.ppf(0.975, b) * math.sqrt(ar / n), t * math.sqrt(ns / n))
    d = yj - yj.mean()
    r1, beta = d[1:] @ d[:-1] / (d @ d), stats.skew(yj, bias=False) / (6 * math.sqrt(b))
    s = math.sqrt(max(1, (1 + r1) / (1 - r1)) * ns / n)
    ends = [y - h, y + h, yj.mean() - h, yj.mean() + h]
    ends += [y - willink(t, beta) * s, y - willink(-t, beta) * s]
    return [y, min(ends), max(ends)], (warmup, b, "too_short")


def test_fquest_equals_a_literal_transcription():
    runs = [
        MM1(load, start=20).simulate(n, seed=seed)["wait"]
        for seed, (load, n) in enumerate([(0.5, 3001), (0.9, 3001)] * 4 + [(0.9, 40_000)] * 2)
    ]
    # Independent values mostly pass the tests. A curved trend fails them at every batch size.
    rng = np.random.default_rng(0)
    runs += [one_run(values) for values in rng.normal(size=(5, 3001))]
    runs.append(one_run(rng.normal(size=40_000) + np.linspace(100, 0, 40_000) ** 2))
    endings = []
    for x in runs:
        with unwarned():
            result = x.simout.quantile_ci(0.7, method="fquest")
        interval, ending = literal_fquest(x.to_numpy(), 0.7)
        assert limits(result) == pytest.approx(interval)
        assert (result.warmup, result.n_batches, result.status) == ending
        endings.append(ending)
    assert {status for *_, status in endings} == {"ok", "too_short"}
    assert max(warmup for warmup, *_ in endings) > 500


def test_fquest_warns_of_a_nonstationary_run():
    with warns_once("did not pass FQUEST's tests"):
        result = MM1(1.2).simulate(5000, seed=1)["wait"].simout.quantile_ci(method="fquest")
    assert result.status == "too_short"


def literal_grouped(groups, p):
    everything, k = np.concatenate(groups), len(groups)
    y, n, t = quantile(everything, p), len(everything), stats.t.ppf(0.975, k - 1)
    ends = []
    for marked, u in ((np.less, -t), (np.less_equal, t)):
        share = marked(everything, y).mean()
        z = np.array([marked(group, y).sum() - share * len(group) for group in groups])
        beta = stats.skew(z, bias=False) / (6 * math.sqrt(k))
        error = willink(u, beta) * z.std(ddof=1) * math.sqrt(k) / n
        ends.append(np.sort(everything)[math.ceil(n * (p + error)) - 1])
    return [y, *ends]


def test_the_regenerative_form_is_its_formula():
    x = MM1(0.6, start=5).simulate(3000, seed=1)["wait"]
    cycles = np.split(x.to_numpy(), np.flatnonzero(x == 0))[1:-1]
    for options in ({"method": "regenerative"}, {"starts": 0}, {"starts": x == 0}):
        with unwarned():
            result = x.simout.quantile_ci(0.8, **options)
        assert limits(result) == literal_grouped(cycles, 0.8)
        assert result.n_cycles == len(cycles)


@pytest.mark.parametrize(("method", "runs"), [("sectioning", 800), ("regenerative", 500)])
def test_long_run_intervals_cover(method, runs):
    with unwarned():
        result = many_runs(MM1(0.5), 5000, runs).simout.quantile_ci(0.8, method=method)
    assert abs(coverage(result, MM1(0.5).quantile(0.8)) - 0.95) < rate_tolerance(0.95, runs)


def test_fquest_covers_after_a_transient():
    model = AR1(0.7, start=50)
    with unwarned():
        result = many_runs(model, 2000, 200).simout.quantile_ci(0.75, method="fquest")
    assert abs(coverage(result, model.quantile(0.75)) - 0.95) < rate_tolerance(0.95, 200)


@pytest.mark.parametrize("method", [None, "fquest", "regenerative"])
def test_long_run_intervals_move_and_scale_with_the_data(method):
    # Long enough that one busy period cannot push a limit beyond the sample, which gives NaN.
    x = MM1(0.5).simulate(20_000, seed=1)["wait"]
    with unwarned():
        plain, moved, tiny, flat = (
            limits(values.simout.quantile_ci(0.8, method=method))
            for values in (x, x + 1e9, x * 1e-250, 0 * x + 0.1)
        )
    assert np.subtract(moved, 1e9) == pytest.approx(plain, abs=1e-5)
    assert np.multiply(tiny, 1e250) == pytest.approx(plain)
    assert flat == [0.1] * 3


@pytest.mark.parametrize("method", ["fquest", "sectioning", "regenerative"])
def test_a_quantile_inside_an_atom_is_exact(method):
    result = MM1(0.2).simulate(5000, seed=1)["wait"].simout.quantile_ci(0.1, method=method)
    assert [*limits(result), result.status] == [0, 0, 0, "constant"]


@pytest.mark.parametrize("p", [0.999, 0.99999])
def test_a_limit_beyond_the_sample_is_not_made_up(p):
    with warns_once("beyond the most extreme value"):
        result = MM1(0.5).simulate(1000, seed=1)["wait"].simout.quantile_ci(p, starts=0)
    assert result.status == "too_short"
    assert np.isnan(result.upper)


def test_the_axes_choose_the_method():
    x = np.random.default_rng(0).normal(size=400)
    with unwarned():
        long_runs = [
            one_run(x),
            xr.DataArray(x, dims="time"),
            pd.DataFrame({"rep": 0, "step": range(400), "y": x}),
        ]
        for obj in long_runs:
            assert "warmup" in obj.simout.quantile_ci()
    batches = one_run(x).simout.batch_means(4)
    for obj in (pd.Series(x), xr.DataArray(x), pd.Series(x).rename_axis("rep"), batches):
        assert "n_needed" in obj.simout.quantile_ci()


def test_correlated_plain_rows_give_a_warning():
    with warns_once("strongly correlated.*method='steady_state'"):
        AR1(0.9).simulate(500, seed=1).reset_index(drop=True).simout.quantile_ci()


def test_sections_that_are_too_short_give_a_warning():
    with warns_once("Use batches of at least"):
        assert one_run(np.arange(1000.0)).simout.quantile_ci(n_batches=10).status == "too_short"


def test_a_short_run_is_too_short_with_any_sections():
    run = AR1(0.98).simulate(2000, seed=1)["value"]
    with warns_once("too short for its autocorrelation"):
        result = run.simout.quantile_ci(method="sectioning")
    with warns_once("too short for its autocorrelation"):
        given = run.simout.quantile_ci(n_batches=10)
    assert result.status == given.status == "too_short"
    assert limits(result) == limits(given)


def test_a_quantile_of_run_means_is_given_only_on_request():
    waits = MM1(0.5).simulate(100, reps=12, seed=1)["wait"]
    asked = waits.simout.quantile_ci(method="replications")
    assert asked.estimate == pytest.approx(quantile(waits.groupby("rep").mean(), 0.5))
    wide = waits.unstack("rep").add_prefix("Rep ").rename_axis(index=None, columns=None)
    for obj in (waits, wide, waits.droplevel("obs")):
        with unwarned():
            assert np.ravel(obj.simout.quantile_ci(0.8)["estimate"]) == quantile(waits, 0.8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 90}, "For 90%, pass 0.9"),
        ({"method": "batch"}, "method must be one of"),
        ({"method": "fquest", "m": 10}, "m belongs to method='sectioning'"),
        ({"m": 10, "starts": 0}, "starts belongs to"),
        ({"m": 10, "n_batches": 5}, "not both"),
        ({"p": 0.99, "m": 10}, "m must be .* at least 100"),
        ({"p": 0.9, "method": "fquest"}, "needs at least 500 observations"),
        ({"method": "pooled"}, "needs a rep axis"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SimoutError, match=message):
        one_run(np.arange(300.0)).simout.quantile_ci(**options)


@pytest.mark.parametrize(("method", "studies"), [("sectioning", 500), ("fquest", 150)])
@pytest.mark.parametrize(("mean", "n"), [(7, 4000), (12, 1000)])
def test_a_run_of_counts_is_covered_where_its_distribution_steps_near_p(method, studies, mean, n):
    counts = xr.DataArray(np.random.default_rng(0).poisson(mean, (studies, n)), dims=["s", "obs"])
    with unwarned():
        result = counts.simout.quantile_ci(0.9, method=method)
    assert coverage(result, stats.poisson(mean).ppf(0.9)) > 0.95 - rate_tolerance(0.95, studies)
    assert (result["upper"] - result["lower"]).median() < 3
