import functools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simacc import SimoutError, simout
from simacc._stats.warmup import _fit_line, bridge_p_value
from simacc.models import AR1, MM1
from tests.support import rate_tolerance, unwarned, warns_once

RULES = ["mser", "change_point", "kelton_law"]
GSS = ["means", "area", "maximum", "means_area", "means_maximum"]
TESTS = [("sst", None), ("schruben", "means"), ("schruben", "halves"), *(("gss", v) for v in GSS)]
RUNS, N = 1500, 2000


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def transient(n, seed=0, height=8.0):
    return noise(n, seed=seed) + height * np.exp(-np.arange(n) / (n / 30))


@functools.cache
def stationary():
    values = AR1(0.5).simulate(N, reps=RUNS, seed=1).to_numpy().reshape(RUNS, N)
    return xr.DataArray(values, dims=["study", "obs"])


def biased(depth=1.2):
    return stationary()[:300] - depth * np.maximum(0, 1 - np.arange(N) / (N / 4))


def literal_mser(x, m):
    k = len(x) // m
    z = np.array([np.mean(x[j * m : (j + 1) * m]) for j in range(k)])
    values = [np.sum((z[d:] - z[d:].mean()) ** 2) / (k - d) ** 2 for d in range(k - 5)]
    return m * int(np.argmin(values))


def literal_cusum(x):
    return np.array([k * (np.mean(x) - np.mean(x[:k])) for k in range(1, len(x) + 1)])


def literal_peak(x, lift=0.0):
    n, u = len(x), literal_cusum(x)[:-1]
    k = int(np.argmax(u)) + 1
    return n * (max(u[k - 1], 0) + lift) ** 2 / (k * (n - k))


def literal_squares(group, part):
    """A sum of squares over batches of 100 values, and its degrees of freedom."""
    c, m = group.shape
    if part == "means":
        return m * np.sum((group.mean(axis=1) - group.mean()) ** 2), c - 1
    if part == "area":
        return sum(12 / m**3 * literal_cusum(batch).sum() ** 2 for batch in group), c
    points = group.reshape(c, 50, -1).mean(axis=2)
    return m / 50 * sum(literal_peak(p, 0.75 * p.std(ddof=1)) for p in points), 3 * c


def literal_test(x, method, variant):
    """The statistic and the p-value against a low start."""
    n = len(x)
    s2 = n / 20 * x[n // 2 :].reshape(10, -1).mean(axis=1).var(ddof=1)
    if method == "sst":
        t = np.sqrt(45 / s2) * n**-1.5 * ((1 - np.arange(1, n + 1) / n) @ literal_cusum(x))
        return t, stats.t.sf(t, 9)
    if (method, variant) == ("schruben", "means"):
        f = literal_peak(x) / (3 * s2)
        return f, stats.f.sf(f, 3, 9)
    count, parts = (1, ["maximum"]) if variant == "halves" else (4, variant.split("_"))
    (q1, dof), (q2, _) = (
        np.sum([literal_squares(group, part) for part in parts], axis=0)
        for group in x.reshape(2, count, -1)
    )
    return q1 / q2, stats.f.sf(q1 / q2, dof, dof)


@pytest.mark.parametrize("m", [1, 5, 7])
@pytest.mark.parametrize("seed", range(4))
def test_mser_is_the_formula(m, seed):
    x = transient(603, seed)
    found = simout(x).mser(m)
    assert found["warmup"] == found["n_before"] == literal_mser(x, m) > 0
    assert (found["status"], found["batch_size"], found["n"]) == ("ok", m, 603)


def test_mser_carries_its_sums_from_one_piece_to_the_next(monkeypatch):
    monkeypatch.setattr("simacc._stats.warmup.SMALL_PIECE", 4)
    runs = np.array([transient(400, seed, height=seed) for seed in range(12)])
    with unwarned():
        found = simout(runs.T).mser(2, average_reps=False)
    assert found["n_before"].tolist() == [literal_mser(run, 2) for run in runs]


def test_mser_works_on_the_average_of_the_replications():
    # Alternating batch means rule out a calm ending, which would attract the minimum.
    runs = [transient(n, seed=n) + (-1) ** (np.arange(n) // 5) for n in (500, 430, 610)]
    log = pd.concat(map(pd.Series, runs), keys=range(3), names=["rep"])
    found, average = log.simout.mser(), np.mean([run[:430] for run in runs], axis=0)
    assert (found["warmup"], found["n"]) == (literal_mser(average, 5), 430)
    each = log.simout.mser(average_reps=False)["warmup"]
    assert each.tolist() == [literal_mser(run, 5) for run in runs]


def test_mser_reports_a_minimum_in_the_second_half_and_does_not_use_it():
    x = noise(1000) + 9 * (np.arange(1000) < 700)
    with warns_once("minimum in the second half"):
        found = simout(x).mser()
    assert (found["warmup"], found["status"]) == (0, "not_stationary")
    assert found["n_before"] == literal_mser(x, 5) >= 700


def test_mser_needs_little_memory():
    run = pd.Series(noise(2_000_000))
    tracemalloc.start()
    run.simout.mser()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < run.nbytes / 3


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("level", [0.1, 30.0])
@pytest.mark.parametrize("place", [1200, 3000])
@pytest.mark.parametrize("length", [500, 6000])
def test_a_constant_stretch_does_not_move_the_truncation_point(rule, level, place, length):
    x = transient(3000)
    alone = getattr(simout(x), rule)()
    found = getattr(simout(np.insert(x, place, np.full(length, level))), rule)()
    assert found["status"] == "ok"
    assert 0 < found["warmup"] == alone["warmup"] < 1000


@pytest.mark.parametrize("rule", RULES)
def test_a_constant_start_is_warm_up(rule):
    found = getattr(simout(np.r_[np.zeros(400), 20 + noise(1600)]), rule)()
    assert 400 <= found["warmup"] <= 500


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("start", [np.linspace(9, 1, 300), np.repeat([9.0, 4.0], [100, 200])])
def test_a_run_without_noise_is_truncated_where_it_becomes_constant(rule, start):
    found = getattr(simout(np.r_[start, np.full(700, 0.1)]), rule)()
    assert (found["warmup"], found["status"]) == (300, "ok")


@pytest.mark.parametrize("rule", RULES)
def test_extreme_first_values_are_deleted(rule):
    found = getattr(simout(np.r_[1e12, -3e11, noise(1998)]), rule)()
    assert 2 <= found["warmup"] <= 100


@pytest.mark.parametrize("rule", RULES)
def test_a_trend_has_no_warm_up(rule):
    with warns_once("second half"):
        found = getattr(simout(noise(2000) + np.arange(2000) / 100), rule)()
    assert (found["warmup"], found["status"]) == (0, "not_stationary")


@pytest.mark.parametrize("rule", ["change_point", "kelton_law"])
def test_a_rule_holds_its_significance_level_and_finds_a_transient(rule):
    with unwarned():
        null, shifted = (getattr(data.simout, rule)() for data in (stationary(), biased(4)))
    touched = (null["warmup"] > 0) | (null["status"] != "ok")
    assert 0 < touched.mean() < 0.05 + rate_tolerance(0.05, RUNS)
    assert ((shifted["warmup"] >= N / 10) & (shifted["warmup"] <= N / 3)).mean() > 0.85


def test_change_point_is_the_least_squares_split():
    x = noise(400) + 2 * (np.arange(400) < 90)
    split = 1 + np.argmin([k * x[:k].var() + (400 - k) * x[k:].var() for k in range(1, 400)])
    sigma2 = 20 * np.mean(np.diff(x[200:].reshape(10, 20).mean(axis=1)) ** 2) / 2
    found = simout(x).change_point()
    assert found["warmup"] == found["n_before"] == split
    assert found["statistic"] == pytest.approx(abs(literal_cusum(x)).max() / np.sqrt(400 * sigma2))


def test_change_point_reports_a_late_change():
    with warns_once("mean changes in the second half"):
        found = simout(noise(1000) + 9 * (np.arange(1000) >= 750)).change_point()
    assert (found["warmup"], found["n_before"]) == (0, 750)


def test_change_point_finds_no_change_in_a_periodic_run():
    found = simout(np.arange(400) % 2).change_point()
    assert (found["warmup"], found["status"]) == (0, "ok")


@pytest.mark.parametrize("dof", [3.0, 6.2, 50.0])
def test_the_bridge_s_p_value_is_kolmogorov_s_averaged_over_the_scale(dof):
    heights = np.array([0.0, 0.05, 0.5, 1.4, 3.0])
    scales = np.sqrt(stats.chi2.ppf((np.arange(4000) + 0.5) / 4000, dof) / dof)
    expected = stats.kstwobign.sf(heights[:, None] * scales).mean(axis=1)
    np.testing.assert_allclose(bridge_p_value(heights, dof), expected, atol=2e-4)


def test_kelton_law_fits_by_generalised_least_squares():
    z, phi, time = transient(40), 0.6, np.arange(40)
    design = np.column_stack([np.ones(40), time])
    weights = np.linalg.inv(phi ** abs(time[:, None] - time) / (1 - phi**2))
    covariance = np.linalg.inv(design.T @ weights @ design)
    line = covariance @ design.T @ weights @ z
    slope, leverage, residuals = _fit_line(z[None], np.array([phi]))
    assert slope[0] == pytest.approx(line[1])
    assert leverage[0] == pytest.approx(covariance[1, 1] ** -0.5)
    assert np.sum(residuals**2) == pytest.approx(
        (z - design @ line) @ weights @ (z - design @ line)
    )


def test_kelton_law_does_not_judge_a_slow_wave():
    with warns_once("Too little independent variation"):
        found = simout(np.cos(np.linspace(0, 8 * np.pi, 1000)) + noise(1000) / 9).kelton_law()
    assert (found["warmup"], found["status"]) == (0, "too_short")


def test_cusum_is_the_formula_for_each_run_or_for_their_average():
    runs = xr.DataArray(noise(3, 40), {"time": np.arange(40) / 2}, ["rep", "time"])
    each, average = runs.simout.cusum(), runs.simout.cusum(average_reps=True)
    np.testing.assert_allclose(each, [literal_cusum(run) for run in runs.values], atol=1e-12)
    np.testing.assert_allclose(average, literal_cusum(runs.values.mean(axis=0)), atol=1e-12)
    assert each["time"].equals(runs["time"])


@pytest.mark.parametrize(("method", "variant"), TESTS)
def test_a_bias_test_is_its_formula(method, variant):
    x = transient(800, height=-1.0)
    statistic, low = literal_test(x, method, variant)
    high = literal_test(-x, method, variant)[1]
    test = functools.partial(simout(x).init_bias_test, method, variant=variant)
    assert test(direction="low")["statistic"] == pytest.approx(statistic)
    assert test(direction="low")["p_value"] == pytest.approx(low)
    assert test(direction="high")["p_value"] == pytest.approx(high)
    sides = 1 if method == "gss" and "maximum" not in variant else 2
    assert test()["p_value"] == pytest.approx(min(1, sides * min(low, high)))
    assert test(direction="low", confidence=1 - low * 1.01)["reject"] is True
    assert test(direction="low", confidence=1 - low * 0.99)["reject"] is False


@pytest.mark.parametrize(("method", "variant"), TESTS)
def test_a_bias_test_holds_its_size_and_has_power(method, variant):
    with unwarned():
        size, power = (
            float(data.simout.init_bias_test(method, variant=variant)["reject"].mean())
            for data in (stationary(), biased(6))
        )
    assert 0.01 < size < 0.05 + rate_tolerance(0.05, RUNS)
    assert power > 0.8


@pytest.mark.parametrize(("method", "variant"), TESTS)
def test_a_bias_test_on_a_constant_and_on_a_constant_second_half(method, variant):
    runs = pd.DataFrame({"flat": 0.1, "faded": np.r_[noise(200), np.full(603, 0.1)]})
    with warns_once("second half of 'faded' does not vary"):
        found = runs.simout.init_bias_test(method, variant=variant)
    assert found["status"].tolist() == ["constant", "too_short"]
    assert found["p_value"]["flat"] == 1
    assert not found["reject"].any()


@pytest.mark.parametrize("method", ["sst", "schruben", "gss"])
def test_false_rejections_on_a_short_run_of_a_queue_are_not_ok(method):
    waits = MM1(0.9, start="steady").simulate(8000, reps=400, seed=1)
    with warns_once("rejection for .* may be false"):
        found = waits.simout.init_bias_test(method)
    assert found["reject"].mean() > 0.05 + rate_tolerance(0.05, 400)
    assert (found["reject"] & (found["status"] == "ok")).mean() < 0.05
    assert (found["status"][~found["reject"]] == "ok").mean() > 0.5  # the rest show long memory


def test_a_conclusive_rejection_is_ok_on_a_short_run():
    found = AR1(0.9, start=500).simulate(2000, seed=1)["value"].simout.init_bias_test()
    assert found[["reject", "status"]].tolist() == [True, "ok"]


def test_a_bias_test_warns_of_long_memory():
    # A slow wave has no initial bias, so the warning about a doubtful rejection cannot apply.
    wave = noise(2000) + 5 * np.cos(2 * np.pi * np.arange(2000) / 500)
    with warns_once("drifts, or is strongly correlated over long stretches"):
        result = simout(wave).init_bias_test()
    assert (result["reject"], result["status"]) == (False, "too_short")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mser", {"m": 0}, "m must be a whole number"),
        ("mser", {"m": 50}, "at least 500 observations.*Lower m"),
        ("mser", {"average_reps": "no"}, "True or False"),
        ("kelton_law", {"n_batches": 10}, "at least 40"),
        ("change_point", {"n_batches": 15}, "must be even"),
        ("init_bias_test", {"method": "welch"}, "one of 'sst', 'schruben', 'gss'"),
        ("init_bias_test", {"variant": "area"}, "method='sst', variant must be"),
        ("init_bias_test", {"direction": "up"}, "direction must be"),
        ("init_bias_test", {"method": "gss", "variant": "maximum"}, "at least 400 observations"),
        ("init_bias_test", {"method": "schruben", "variant": "halves", "n_batches": 4}, "two"),
    ],
)
def test_bad_arguments(name, options, message):
    with pytest.raises(SimoutError, match=message):
        getattr(simout(noise(300)), name)(**options)


def test_a_busy_period_of_a_queue_that_starts_empty_is_not_a_sound_warmup():
    waits = MM1(0.9).simulate(10_000, reps=100, seed=1)
    with unwarned():
        found = waits.simout.mser(average_reps=False)
    long_cut = found["warmup"] > 200
    assert long_cut.sum() > 10
    assert (long_cut & (found["status"] == "ok")).mean() < 0.05
