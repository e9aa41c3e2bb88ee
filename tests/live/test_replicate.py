import hashlib
import sys
import threading
from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simacc
from simacc import ModelError, SimoutError
from simacc._live.streams import Streams
from tests.live.models import MEANS, Counted, normal, timed_run
from tests.support import unwarned, warns_once


def uniform(system, rng):
    return rng.random()


def test_the_streams_are_the_documented_ones():
    key = int.from_bytes(hashlib.sha256(b"'b'").digest()[:16], "big")
    for crn, spawn_key in [(False, (0, 3, 1, key)), (True, (0, 3, 0))]:
        rng = np.random.default_rng(np.random.SeedSequence(7, spawn_key=spawn_key))
        assert simacc.replicate(uniform, ["b"], 4, seed=7, crn=crn).iloc[3, 0] == rng.random()


def test_other_systems_their_order_and_further_replications_change_nothing():
    small = simacc.replicate(uniform, ["b", 2], 3, seed=1, crn=False)
    large = simacc.replicate(uniform, [np.float64(2), "a", "b"], 6, seed=1, crn=False)
    assert small.equals(large.loc[small.index])
    assert large["value"].is_unique
    assert not small.equals(simacc.replicate(uniform, ["b", 2], 3, seed=2, crn=False))
    assert not simacc.replicate(uniform, [1], 2).equals(simacc.replicate(uniform, [1], 2))


def test_common_random_numbers_are_common_to_systems_only():
    table = simacc.replicate(uniform, ["a", "b"], 5, seed=1)["value"].unstack("system")
    assert table["a"].equals(table["b"])
    assert table["a"].is_unique


def test_single_runs_and_procedures_that_need_it_are_independent_by_default():
    assert simacc.replicate(uniform, ["a", "b"], 1, seed=1)["value"].is_unique
    choice = simacc.select(uniform, ["a", "b"], 1, method="rinott", seed=1)
    assert choice.observations["value"].is_unique


@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("random", (), stats.uniform()),
        ("uniform", (2, 5), stats.uniform(2, 3)),
        ("exponential", (3,), stats.expon(scale=3)),
        ("standard_exponential", (), stats.expon()),
        ("normal", (1, 2), stats.norm(1, 2)),
        ("standard_normal", (), stats.norm()),
        ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
        ("weibull", (1.5,), stats.weibull_min(1.5)),
        ("gamma", (2, 3), stats.gamma(2, scale=3)),
        ("triangular", (1, 2, 5), stats.triang(0.25, 1, 4)),
        ("poisson", (4,), stats.poisson(4)),
    ],
)
def test_antithetic_pairs_invert_u_and_one_minus_u(name, arguments, law):
    def draws(name, *arguments):
        def model(system, rng):
            draw = getattr(rng, name)
            return [draw(*arguments), *draw(*arguments, size=5)]

        return simacc.replicate(model, ["a"], 4, seed=1, antithetic=True).to_numpy().reshape(4, 6)

    u = draws("random")
    np.testing.assert_allclose(u[::2] + u[1::2], 1)
    assert len(np.unique(u)) == u.size
    np.testing.assert_allclose(draws(name, *arguments), law.ppf(u))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.exponential(-2),
        lambda rng: rng.normal(5, -1),
        lambda rng: rng.triangular(1, 10, 5),
        lambda rng: rng.poisson(-1),
        lambda rng: rng.poisson(3),
        lambda rng: rng.gamma([1, 2], size=(3, 2)),
        lambda rng: rng.uniform([0, 1], high=2),
        lambda rng: rng.random(3, dtype=np.float32),
        lambda rng: rng.standard_normal(out=(out := np.empty(3))) is out,
        lambda rng: rng.standard_exponential(method="inv"),
    ],
)
def test_an_antithetic_generator_takes_and_refuses_what_numpy_does(draw):
    def outcome(rng):
        try:
            value = draw(rng)
        except ValueError as error:
            return str(error)
        return value is True, type(value), np.shape(value), np.asarray(value).dtype

    assert outcome(Streams(1, True, True).generator(0, 1)) == outcome(np.random.default_rng(1))


def test_other_distributions_are_independent_within_a_pair():
    values = simacc.replicate(lambda _, rng: rng.beta(2, 3), ["a"], 4, seed=1, antithetic=True)
    assert values["value"].is_unique


@pytest.mark.parametrize(
    ("make", "levels", "columns"),
    [
        (lambda u: u, 2, ["value"]),
        (lambda u: {"x": u, "ok": u > 0.5}, 2, ["x", "ok"]),
        (lambda u: pd.Series({"x": u, "y": 1}), 2, ["x", "y"]),
        (lambda u: pd.DataFrame({"mean": [u, 1]}, ["x", "y"]), 2, ["x", "y"]),
        (lambda u: pd.DataFrame({"x": u, "y": 1}, pd.Index(["1"], name="rep")), 2, ["x", "y"]),
        (lambda u: namedtuple("Result", "x y")(u, np.array(1)), 2, ["x", "y"]),
        (lambda u: make_dataclass("Result", "xy")(u, 1), 2, ["x", "y"]),
        (lambda u: [{"x": u, "y": 1}, {"x": 2, "y": u}], 3, ["x", "y"]),
        (lambda u: [u, 1], 3, ["value"]),
        (lambda u: pd.Series([u, 1], name="wait"), 3, ["wait"]),
        (lambda u: {"x": [u, 1], "y": [2, 3]}, 3, ["x", "y"]),
    ],
)
def test_what_a_model_may_return(make, levels, columns):
    result = simacc.replicate(lambda _, rng: make(rng.random()), [(1, "x"), (2, "y")], 3, seed=1)
    assert result.index.names == ["system", "rep", "obs"][:levels]
    assert result.columns.tolist() == columns
    with unwarned():  # about the constant responses
        intervals = result.simout.replication_ci()
    assert intervals.index.tolist() == [
        (system, name) for system in [(1, "x"), (2, "y")] for name in columns
    ]


def test_a_time_column_becomes_obs_and_other_names_stay_responses():
    result = simacc.replicate(timed_run, MEANS, 4, seed=1)
    assert result.index.get_level_values("obs").dtype == float
    assert result.simout.time_average().columns.tolist() == ["wait", "system"]


def test_evenly_spaced_whole_times_become_obs_too():
    def model(_, rng):
        return pd.DataFrame({"time": [0, 10, 20], "queue": rng.random(3)})

    assert simacc.replicate(model, ["a"], 2).index.unique("obs").tolist() == [0, 10, 20]


def event_log(system, rng):
    start, wait = rng.random(2)
    return [
        {"patient": 1, "event": "arrives", "time": start, "note": None},
        {"patient": 1, "event": "leaves", "time": start + wait, "note": "é" if system else None},
    ]


def test_an_event_log_keeps_its_text_in_a_checkpoint_too(tmp_path):
    model = Counted(event_log)
    for _ in range(2):
        log = simacc.replicate(model, [0, 1], 3, seed=1, checkpoint=tmp_path / "log")
        assert log.columns.tolist() == ["patient", "event", "time", "note"]
        assert log["event"].tolist() == ["arrives", "leaves"] * 6
        assert log["note"].fillna("").tolist() == [""] * 6 + ["", "é"] * 3
        assert log.index.get_level_values("obs").tolist() == log["time"].tolist()
    assert model.calls == 6 + 6  # so few are all checked


@pytest.mark.parametrize("empty", [0, 1])
def test_a_log_may_be_empty_or_out_of_order(empty):
    def model(system, rng):
        events = event_log(system, rng)[:: 1 if system < 2 else -1]
        return pd.DataFrame([] if system == empty else events)

    log = simacc.replicate(model, [0, 1, 2], 1)
    assert log.loc[empty].isna().all(axis=None)
    assert log.loc[(2, 0), "event"].to_dict() == {0: "leaves", 1: "arrives"}


def test_text_is_kept_but_is_no_response():
    def model(_, rng):
        return pd.Series({"shift": "day", "wait": rng.normal()})

    result = simacc.run_until(model, ["a"], abs_precision=1, seed=1)
    assert result.index.tolist() == [("a", "wait")]
    assert (result.observations["shift"] == "day").all()


def test_dicts_are_matched_by_name():
    def model(system, rng):
        u = rng.random()
        return {"u": u, "one": 1} if u < 0.5 else {"one": 1, "u": u}

    assert (simacc.replicate(model, ["a"], 20, seed=1)["one"] == 1).all()


def test_a_model_that_ignores_its_stream_gives_a_warning():
    with warns_once("Every replication of system 'a' returned the same value.*rng"):
        simacc.replicate(lambda _, rng: np.random.default_rng(0).random(), ["a"], 3)


@pytest.mark.parametrize("antithetic", [False, True])
def test_a_model_with_a_generator_of_its_own_gives_a_warning(antithetic):
    own = np.random.default_rng(1)
    with warns_once("system 'a' differ, but the first drew nothing from rng"):
        simacc.replicate(lambda *_: own.random(), ["a"], 4, antithetic=antithetic)


def test_spawned_streams_are_antithetic_too():
    def model(_, rng):
        return dict(zip("xy", (child.random() for child in rng.spawn(2)), strict=True))

    drawn = simacc.replicate(model, ["a"], 4, antithetic=True, seed=1).to_numpy()
    assert (drawn[::2] + drawn[1::2] == 1).all()
    assert len(np.unique(drawn)) == 8


def test_a_failure_names_the_place_and_keeps_the_finished_work():
    whole = simacc.replicate(normal, MEANS, 50, seed=3)
    system, rep = "b", 20

    def fails_once(mean, rng):
        value = normal(mean, rng)
        if value == whole.loc[(system, rep), "value"]:
            raise ZeroDivisionError("the queue burst")
        return value

    with pytest.raises(ModelError, match=f"'{system}', replication {rep}, seed 3: Zero") as caught:
        simacc.replicate(fails_once, MEANS, 50, seed=3)
    error = caught.value
    assert (error.system, error.rep, error.seed) == (system, rep, 3)
    assert isinstance(error.__cause__, ZeroDivisionError)
    assert len(error.observations) >= 3 * rep
    assert error.observations.equals(whole.loc[error.observations.index])


def test_an_interrupt_names_the_place_and_keeps_the_finished_work():
    with pytest.raises(KeyboardInterrupt, match="system 'b', replication 2, seed 3") as caught:
        simacc.replicate(Counted(normal, interrupt_at=8), MEANS, 50, seed=3)
    assert len(caught.value.observations) == 7


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda *_: None, "returned NoneType"),
        (lambda *_: {"x": "3"}, "'3' for 'x'"),
        (lambda *_: pd.DataFrame({"kind": ["a"]}), "kind has dtype"),
        (lambda *_: np.ones((2, 2)), "returned ndarray"),
        (lambda *_: pd.Series([1, 2], ["x", "x"]), "several values for 'x'"),
        (lambda *_: {"x": [1], "y": [1, 2]}, "do not form one table"),
        (lambda *_: [[1], [1, 2]], "not a table of numbers"),
        (lambda *_: iter([1]), "long-run method"),
        (lambda system, _: {system: 1}, r"numbers of \['b'\], but earlier numbers of \['a'\]"),
    ],
)
def test_what_a_model_may_not_return(model, message):
    with pytest.raises(ModelError, match=f"^The model's return value cannot be used.*{message}"):
        simacc.replicate(model, ["a", "b"], 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"systems": "ab"}, "list of labels"),
        ({"systems": []}, "empty"),
        ({"systems": [1, 1.0]}, "occurs twice"),
        ({"systems": [object()]}, "no stable name"),
        ({"model": 3}, "function"),
        ({"n": 3, "antithetic": True}, "even"),
        ({"seed": 1.5}, "seed"),
        ({"executor": 4}, "concurrent.futures"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SimoutError, match=message):
        simacc.replicate(**{"model": uniform, "systems": ["a"]} | options)


def test_the_bar_shows_on_a_terminal_only(capsys, monkeypatch):
    simacc.replicate(uniform, ["a"], 3)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    simacc.replicate(uniform, ["a"], 3)
    assert "replications" in capsys.readouterr().err


def test_each_replication_gets_its_own_design_and_shares_what_cannot_be_copied():
    lock, marker = threading.Lock(), object()
    design = {
        "stock": [100],
        "ward": make_dataclass("Ward", ["beds"])(5),
        "lock": lock,
        "m": marker,
    }

    def model(own, rng):
        own["stock"][0] -= 1
        own["ward"].beds -= 1
        assert (own.pop("lock"), own["m"]) == (lock, marker)
        return own["stock"][0] + own["ward"].beds + rng.random()

    assert set(simacc.replicate(model, {"a": design}, 3)["value"].astype(int)) == {103}
    assert (design["stock"], design["ward"].beds) == ([100], 5)


@pytest.mark.parametrize(
    ("given", "label"),
    [
        ({"rate": np.float64(0.5), "on": np.True_}, "{'rate': 0.5, 'on': True}"),
        (
            {"open": {"south", "east", "north", "west"}},
            "{'open': {'east', 'north', 'south', 'west'}}",
        ),
        ([frozenset("dcba"), set()], "[frozenset({'a', 'b', 'c', 'd'}), set()]"),
    ],
)
def test_a_label_is_the_same_in_every_process_and_on_every_numpy(given, label):
    assert simacc.replicate(uniform, [given], 1).index[0] == (label, 0)


@pytest.mark.parametrize(
    "model",
    [
        uniform,
        lambda rng: rng.random(),
        lambda stream, scale=1: stream.random(),
        lambda system, rng=None: rng.random(),
        lambda *arguments: arguments[1].random(),
    ],
)
def test_a_single_system_needs_no_label(model):
    runs = simacc.replicate(model, n=3, seed=1)
    assert runs.equals(simacc.replicate(uniform, ["a"], 3, seed=1).loc["a"])
    assert runs.index.name == "rep"
    result = simacc.run_until(model, abs_precision=1, seed=1)
    assert (result.index.tolist(), result.observations.index.names) == (["value"], ["rep"])


def test_the_failure_of_a_single_system_names_none():
    with pytest.raises(ModelError, match="failed at replication 0, seed 1") as caught:
        simacc.replicate(lambda: 1 / 0, seed=1)
    assert (caught.value.system, caught.value.observations.index.names) == (None, ["rep"])


CLOCKS = {
    "dates": pd.date_range("2031-03-29 09:00:00.25", periods=3),
    "zoned": pd.date_range("2031-03-29", periods=3, tz="Europe/Paris"),
    "days": pd.Index(pd.date_range("2031-03-29", periods=3).date),
    "periods": pd.period_range("2031-03", periods=3, freq="M"),
    "elapsed": pd.to_timedelta([1, 2.5, 4], unit="h"),
}


@pytest.mark.parametrize("layout", ["index", "column", "event log"])
@pytest.mark.parametrize("name", CLOCKS)
def test_dates_may_be_the_clock(name, layout, tmp_path):
    def model(rng):
        run = pd.DataFrame({"time": CLOCKS[name], "stock": rng.random(3)})
        if layout == "event log":
            return run.assign(event="order")
        return run.set_index("time") if layout == "index" else run

    runs = simacc.replicate(model, n=2, checkpoint=tmp_path / "study")
    clock = CLOCKS[name].to_timestamp() if name == "periods" else CLOCKS[name]
    expected = list(pd.DatetimeIndex(clock) if name == "days" else clock)
    assert list(runs.loc[1].index) == expected
    assert layout != "event log" or list(runs.loc[1, "time"]) == expected
    assert runs.equals(simacc.replicate(model, n=2, checkpoint=tmp_path / "study"))
    result = simacc.run_until(model, abs_precision=1, n0=5, extra=0, seed=1)
    assert result.index.tolist() == ["stock"]


def test_time_stamps_are_kept_with_their_gaps_and_an_empty_run_stays_on_the_calendar():
    days = CLOCKS["dates"]

    def model(size, rng):
        run = pd.DataFrame({"left": [days[1], pd.NaT, days[2]], "wait": rng.random(3)}, days)
        return run[:size]

    runs = simacc.replicate(model, [0, 3], 1)
    assert runs.loc[(3, 0), "left"].tolist() == [days[1], pd.NaT, days[2]]
    assert runs.loc[(0, 0)].index.tolist() == [days[0]]
