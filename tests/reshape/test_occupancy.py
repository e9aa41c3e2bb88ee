"""Counts from events, columns of time stamps, and spans with several ends."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from simacc import SimoutError
from tests.support import warns_once

SPANS = {"wait": ("arrive", ["answer", "abandon"]), "talk": ("answer", "leave")}
EVENTS = {"entity": "call", "event": "event", "time": "at"}


def stamps(reps=6, n=40):
    rng = np.random.default_rng(0)
    arrive = rng.exponential(size=(reps, n)).cumsum(axis=1).ravel()
    ends, quits = arrive + rng.exponential(2, reps * n), rng.random(reps * n) < 0.3
    table = pd.DataFrame({"rep": np.repeat(range(reps), n), "call": np.tile(range(n), reps)})
    table["arrive"], table["answer"] = arrive, np.where(quits, np.nan, ends)
    table["abandon"] = np.where(quits, ends, np.nan)
    return table.assign(leave=table["answer"] + rng.exponential(3, reps * n))


def events(table):
    log = table.melt(["rep", "call"], var_name="event", value_name="at").dropna()
    return log.sample(frac=1, random_state=1).reset_index(drop=True)


def test_an_abandoned_call_is_an_outcome():
    table = stamps()
    found = table.simout.durations(SPANS)
    assert list(found) == ["wait", "wait_ended_by_abandon", "talk"]
    assert_allclose(found["wait"], table["answer"].fillna(table["abandon"]) - table["arrive"])
    assert_allclose(found["wait_ended_by_abandon"], table["abandon"].notna())
    assert_allclose(found["talk"], table["leave"] - table["answer"])
    pd.testing.assert_frame_equal(events(table).simout.durations(SPANS, **EVENTS), found)


@pytest.mark.parametrize("method", ["durations", "occupancy"])
def test_a_forgotten_end_is_named(method):
    with warns_once(r"If 'abandon' ends it too, give \('arrive', \['answer', 'abandon'\]\)"):
        getattr(events(stamps()).simout, method)({"wait": ("arrive", "answer")}, **EVENTS)


def test_the_count_is_that_of_the_entities_within_the_span():
    table = stamps()
    found = table.simout.occupancy(SPANS)
    ends = table["answer"].fillna(table["abandon"])
    for (rep, time), row in found.iloc[::7].iterrows():
        own = table["rep"] == rep
        assert row["wait"] == (own & (table["arrive"] <= time) & (time < ends)).sum()
        assert row["talk"] == (own & (table["answer"] <= time) & (time < table["leave"])).sum()
    pd.testing.assert_frame_equal(events(table).simout.occupancy(SPANS, **EVENTS), found)


def test_littles_law_holds_in_each_run():
    table = stamps()
    counts, waits = table.simout.occupancy(SPANS), table.simout.durations(SPANS)["wait"]
    spans = table.drop(columns="call").groupby("rep").max().max(axis=1) - table["arrive"].min()
    assert_allclose(counts.simout.rep_means()["wait"] * spans, waits.groupby("rep").sum())


def test_an_entity_may_come_back_or_stay_to_the_end():
    log = pd.DataFrame(
        [(1, "in", 0), (1, "out", 2), (1, "in", 2), (1, "out", 5), (2, "in", 1), (1, "in", 7)],
        columns=list(EVENTS.values()),
    )
    found = log.simout.occupancy({"inside": ("in", "out")}, **EVENTS)["inside"]
    assert found.to_dict() == {0: 1, 1: 2, 2: 2, 5: 1, 7: 2}


def test_an_entity_from_before_the_log_is_named():
    log = pd.DataFrame([(1, "out", 1), (2, "in", 2), (2, "out", 3)], columns=list(EVENTS.values()))
    with warns_once("1 with no 'in'.*call=1.*not counted"):
        assert log.simout.occupancy({"n": ("in", "out")}, **EVENTS)["n"].tolist() == [0, 1, 0]


def test_dates_factors_and_xarray_are_kept():
    table = pd.concat([stamps().assign(agents=n) for n in (2, 3)], ignore_index=True)
    plain = table.simout.occupancy(SPANS)
    assert plain.index.names == ["agents", "rep", "obs"]
    times = table[["arrive", "answer", "abandon", "leave"]]
    dates = times.apply(lambda own: pd.Timestamp("2026-01-05") + pd.to_timedelta(own, unit="min"))
    dated = table.assign(**dates).simout.occupancy(SPANS)
    assert_allclose(
        dated.simout.per_run(n=("wait", "max")), plain.simout.per_run(n=("wait", "max"))
    )
    array = stamps().set_index(["rep", "call"]).to_xarray().simout.occupancy(SPANS)
    assert_allclose(array.simout.rep_means()["wait"], plain.loc[2].simout.rep_means()["wait"])


@pytest.mark.parametrize(
    ("spans", "options", "message"),
    [
        ({"x": ("arrive", [])}, {}, "two different events"),
        ({"x": ("arrive", ["answer", "arrive"])}, {}, "two different events"),
        ({"x": ("arrive", "gone")}, {}, "nothing called 'gone'.*entity=, event= and time="),
        (SPANS, {"event": "call"}, "needs entity=, event= and time="),
    ],
)
def test_bad_spans_are_errors(spans, options, message):
    with pytest.raises(SimoutError, match=message):
        stamps().simout.occupancy(spans, **options)


@pytest.mark.parametrize("own_dates", [False, True])
def test_runs_on_dates_begin_empty_as_those_on_numbers_do(own_dates):
    table = stamps(reps=12)
    day = pd.to_timedelta(table["rep"] * own_dates, unit="D") + pd.Timestamp("2031-03-25 08:00")
    dated = table.copy()
    for name in ("arrive", "answer", "abandon", "leave"):  # the clocks change on the sixth day
        dated[name] = (day + pd.to_timedelta(table[name], unit="min")).dt.tz_localize("Europe/Rome")
    found, wanted = (own.simout.occupancy(SPANS).simout.rep_means() for own in (dated, table))
    assert_allclose(found, wanted, rtol=1e-6)


def test_one_short_run_does_not_keep_the_others_from_beginning_empty():
    table = pd.DataFrame({"rep": range(8), "arrive": [1.0, 3, 4, 4, 5, 5, 6, 6]})
    found = table.assign(answer=[2.0, *[9] * 7]).simout.occupancy({"queue": ("arrive", "answer")})
    assert found.loc[7, "queue"].to_dict() == {1: 0, 6: 1, 9: 0}


@pytest.mark.parametrize("method", ["durations", "occupancy"])
def test_the_replication_is_found_by_the_names_that_a_file_may_give_it(method):
    log = events(stamps())
    renamed = log.rename(columns={"rep": "simulationID"})
    found, wanted = (getattr(own.simout, method)(SPANS, **EVENTS) for own in (renamed, log))
    pd.testing.assert_frame_equal(found, wanted)


def test_the_stamps_of_a_call_centre_are_no_responses():
    with pytest.raises(SimoutError, match="'answer', 'abandon'.* say when things happened"):
        stamps()[["rep", "arrive", "answer", "abandon"]].simout.report()
