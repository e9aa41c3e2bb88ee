import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simacc import SimoutError
from tests.support import public_log, unwarned, warns_once

SPANS = {"wait": ("in", "start"), "stay": ("in", "out")}
NAMES = {"entity": "id", "event": "event", "time": "time"}
LOG = pd.DataFrame(
    [
        (rep, id_, event, 10 - 3 * id_ + step * (rep + id_))
        for rep in (1, 2)
        for id_ in (1, 2, 3)
        for step, event in enumerate(["in", "start", "out"])
    ],
    columns=["rep", "id", "event", "time"],
)
EXPECTED = pd.DataFrame(
    {"wait": [4.0, 3, 2, 5, 4, 3], "stay": [8.0, 6, 4, 10, 8, 6]},
    pd.MultiIndex.from_product([[1, 2], [1.0, 4.0, 7.0]], names=["rep", "obs"]),
)


def durations(obj, spans=SPANS, **options):
    return obj.simout.durations(spans, **(NAMES | options))


def test_every_pandas_form_gives_a_row_per_entity():
    indexed = LOG.set_index(["rep", "id", "event"])
    counted = LOG.rename_axis("row")
    for obj in (LOG, LOG.sample(frac=1, random_state=0), indexed, indexed["time"], counted):
        pd.testing.assert_frame_equal(durations(obj), EXPECTED)
    one = durations(indexed["time"], {"wait": SPANS["wait"]})
    pd.testing.assert_series_equal(one, EXPECTED["wait"])


def test_every_xarray_form_gives_the_same():
    cube = LOG.set_index(["rep", "id", "event"]).to_xarray()
    for obj in (cube, cube["time"], cube.chunk(), LOG.to_xarray()):
        xr.testing.assert_identical(durations(obj), EXPECTED.simout.to_xarray())


def test_dates_give_timedeltas_and_unsigned_times_do_not_wrap():
    origin = pd.Timestamp("2031-05-03", tz="UTC")
    result = durations(LOG.assign(time=origin + pd.to_timedelta(LOG["time"], unit="h")))
    np.testing.assert_array_equal(result / pd.Timedelta("1h"), EXPECTED)
    assert result.index[0] == (1, origin + pd.Timedelta("1h"))
    pd.testing.assert_frame_equal(durations(LOG.astype({"time": "uint8"})), EXPECTED)


def test_other_keys_are_kept():
    both = pd.concat([LOG.assign(scenario=name, beds=beds) for name, beds in ("a4", "b5")])
    result = durations(both.rename(columns={"rep": "seed"}), rep="seed", by="beds")
    assert result.index.names == ["beds", "system", "rep", "obs"]
    pd.testing.assert_frame_equal(result.loc["5", "b"], EXPECTED)
    by_level = pd.concat({4: LOG, 5: LOG}, names=["beds"])
    pd.testing.assert_frame_equal(durations(by_level).loc[5], EXPECTED)


def test_every_faulty_entity_is_counted_and_keeps_its_row():
    log = pd.concat([LOG.drop([1, 3]), LOG.loc[[7]]]).astype({"time": float})
    log.loc[10, "time"] = 0
    log.loc[13, "time"] = np.nan
    counts = (
        r"'wait' is missing for 5 of 6 entities: 2 with no 'start' \(the first is rep=1, id=1\); "
        "1 with no 'in' .*; 1 with one of the events more than once .*; 1 with 'start' before 'in'"
    )
    with warns_once(counts):
        result = durations(log, {"wait": SPANS["wait"]})
    assert len(result) == 6
    assert result["wait"].dropna().to_dict() == {(2, 1.0): 5.0}


def test_rows_without_an_entity_are_counted():
    log = pd.concat(
        [LOG, pd.DataFrame({"rep": [1], "event": "close", "time": 9})], ignore_index=True
    )
    with warns_once("Left out 1 row in which 'id' is blank, the first in row 18"):
        pd.testing.assert_frame_equal(durations(log), EXPECTED)


def test_runs_are_never_pooled_in_silence():
    log = LOG.rename(columns={"rep": "seed"})
    with pytest.raises(SimoutError, match="more than once.*rep="):
        durations(log)
    with warns_once("Pass rep='seed'"):
        durations(log.assign(id=log["id"] + 10 * log["seed"]))


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (LOG, {"spans": {"wait": "in"}}, "two different events"),
        (LOG, {"spans": {}}, "two different events"),
        (LOG, {"spans": {"wait": ("in", "begin")}}, "no event 'begin'.*'in', 'start', 'out'"),
        (LOG, {"spans": {"wait": ("out", "in")}}, "6 with 'in' before 'out'"),
        (LOG, {"entity": "car"}, "nothing called 'car'"),
        (LOG, {"entity": "time"}, "different columns"),
        (LOG.assign(time="noon"), {}, "has text"),
        (LOG.assign(rep=LOG["rep"].mask(LOG.index == 4)), {}, "'rep' is blank in 1 row"),
        (LOG.assign(id=np.nan), {}, "'id' is blank in every row"),
        (LOG.head(0), {}, "empty"),
    ],
)
def test_bad_input(log, options, message):
    with pytest.raises(SimoutError, match=message):
        durations(log, **options)


def test_the_mean_wait_at_a_car_wash():
    log = pd.read_csv(public_log("vidigi_carwash.csv"))
    with unwarned():
        waits = durations(log, {"wait": ("arrival", "carwashing_begins")}, entity="entity_id")
    assert (waits["wait"].count(), round(waits["wait"].mean(), 5)) == (73, 0.19178)
