"""NaN at the end of a series: a missing value in long form, and padding elsewhere."""

import numpy as np
import pandas as pd
import pytest

from tests.support import public_log, warns_once

RNG = np.random.default_rng(0)
LOG = pd.DataFrame(
    {"rep": np.repeat(range(4), 50), "wait": RNG.normal(size=200), "stay": RNG.normal(size=200)}
)
UNFINISHED = LOG.assign(stay=LOG["stay"].mask(LOG.index % 50 >= 47))


@pytest.mark.parametrize(
    "data",
    [
        UNFINISHED,
        UNFINISHED.set_index("rep"),
        UNFINISHED.assign(obs=LOG.index % 50).set_index(["rep", "obs"])["stay"],
        UNFINISHED.assign(obs=LOG.index % 50).sample(frac=1, random_state=0),
    ],
)
def test_blank_rows_at_the_end_of_a_run_are_counted(data):
    with warns_once("Left out 12 missing values.*only those who finished"):
        data.simout.replication_ci()


def test_a_warm_up_does_not_change_the_count():
    with warns_once("Left out 12 missing values"):
        UNFINISHED.simout.replication_ci(warmup=10)


@pytest.mark.parametrize("form", [lambda t: t, lambda t: t.set_index("rep")["y"]])
def test_a_blank_last_replication_is_counted(form):
    table = pd.DataFrame({"rep": range(6), "y": [1, 3, 2, 5, 4, np.nan]})
    with warns_once(r"Left out 1 missing value.*rep=5"):
        form(table).simout.replication_ci()


def test_a_blank_last_run_of_one_system_is_counted():
    log = pd.concat([LOG.assign(system="a"), LOG.assign(system="b")], ignore_index=True)
    log.loc[350:, "wait"] = np.nan
    with warns_once("Left out 50 missing values"):
        log.simout.replication_ci()


def test_padding_gives_no_warning():
    wide = UNFINISHED[["wait", "stay"]].iloc[:50]
    wide.simout.replication_ci(robust=False)
    wide.rename_axis(index="rep").simout.replication_ci(robust=False)
    wide.rename_axis(index="obs", columns="rep").simout.replication_ci(robust=False)
    late = LOG.assign(stay=LOG["stay"].mask(LOG.index % 50 < 20))
    batches = late.simout.batch_means(m=5)
    assert batches["stay"].iloc[-1:].isna().all()
    batches.simout.replication_ci(robust=False)


@pytest.mark.parametrize("name", ["y", "time"])
def test_the_checks_of_a_frame_do_not_overflow(name):
    huge = np.tile([1.5e308, -1.5e308, -1.4e308, 1.2e308], 6) * RNG.uniform(0.9, 1, 24)
    frame = pd.DataFrame({"rep": np.repeat(range(3), 8), name: huge, "x": RNG.normal(size=24)})
    assert frame.simout.label().shape == (24, 2)


def test_the_patients_who_were_still_in_the_treatment_centre():
    log = pd.read_csv(public_log("treat_sim_patients.csv.gz"))
    patients = log.query("scenario == 'base' and pathway != 'trauma'")
    with warns_once("Left out 2833 missing values"):
        patients.simout.label(obs="arrival", values="total_time").simout.replication_ci()
