import multiprocessing
import os
import shutil
import signal
import sqlite3
import struct
import time
import warnings
import zlib
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest

import simacc
from simacc import ModelError, SimoutError
from simacc._live.checkpoint import Checkpoint
from tests.live import models
from tests.live.models import MEANS, Counted
from tests.live.test_executors import CALLS, assert_identical
from tests.release import stored as released
from tests.support import ROOT, warns_once

CHECKS = 24


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.sqlite"


@pytest.mark.parametrize("name", CALLS)
def test_a_finished_study_is_read_back_after_a_check(name, path):
    call = CALLS[name]
    expected = call(seed=1, checkpoint=path)
    model = Counted(call.args[0])
    options = call.keywords | ({"method": "ci"} if name == "long run" else {})
    assert_identical(call.func(model, *call.args[1:], **options, checkpoint=path), expected)
    assert len(MEANS) <= model.calls <= CHECKS + len(MEANS)
    assert_identical(expected, call(seed=1))


def test_an_interrupt_or_a_failure_loses_nothing(path):
    with pytest.raises(KeyboardInterrupt, match="same call resumes"):
        simacc.replicate(Counted(models.normal, interrupt_at=8), MEANS, 50, seed=3, checkpoint=path)
    with pytest.raises(ModelError) as caught:
        simacc.replicate(models.fails_now_and_then, MEANS, 50, seed=3, checkpoint=path)
    fixed = Counted(models.normal)
    result = simacc.replicate(fixed, MEANS, 60, seed=3, checkpoint=path)
    kept = len(caught.value.observations)
    assert fixed.calls == min(kept, CHECKS) + 180 - kept
    assert_identical(result, simacc.replicate(models.normal, MEANS, 60, seed=3))


def test_a_long_run_goes_on_from_its_checkpoint(path):
    run = partial(simacc.run_until, models.chunks, MEANS, seed=1)
    run(abs_precision=0.1, checkpoint=path)
    assert_identical(run(abs_precision=0.03, checkpoint=path), run(abs_precision=0.03))


def stored(path):
    with closing(sqlite3.connect(path, timeout=60)) as db:
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return 0
        return db.execute("SELECT count(*) FROM outputs").fetchone()[0]


def version(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def to_format_1(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript("""
            ALTER TABLE outputs DROP COLUMN text; ALTER TABLE outputs DROP COLUMN checksum;
            DELETE FROM study WHERE key IN ('checksum', 'numpy', 'inputs');
            PRAGMA user_version = 1""")


@pytest.mark.parametrize("first_format", [1, 2])
def test_a_study_killed_at_random_moments_resumes_to_the_same_result(path, first_format):
    call = partial(simacc.select, systems=MEANS, delta=0.1, crn=False, seed=1)
    expected = call(models.normal)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["simacc", "tests.live.models"])
    if first_format == 1:
        simacc.replicate(models.slow_normal, MEANS, 2, crn=False, seed=1, checkpoint=path)
        to_format_1(path)
    counts = [stored(path)]
    for delay in np.random.default_rng(1).uniform(0, 0.15, 3):
        victim = context.Process(
            target=call, args=[models.slow_normal], kwargs={"checkpoint": path}
        )
        victim.start()
        while victim.is_alive() and stored(path) == counts[-1]:
            time.sleep(0.01)
        time.sleep(delay)
        victim.kill()
        victim.join()
        assert victim.exitcode == -9
        counts.append(stored(path))
    model = Counted(models.normal)
    with warns_once("started with the model slow_normal"):
        assert_identical(call(model, checkpoint=path), expected)
    checks = model.calls - (len(expected.observations) - counts[-1])
    assert len(MEANS) <= checks <= CHECKS + len(MEANS) < model.calls
    assert version(path) == 2


def dies_while_migrating(path):
    Checkpoint._add_settings = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
    checkpoint = Checkpoint(path)
    checkpoint.study({})
    checkpoint._db.execute("PRAGMA cache_size = 0")  # so that changed pages reach the file
    checkpoint.migrate()


@pytest.mark.parametrize("kind", released.MODELS)
def test_a_migration_that_is_killed_loses_nothing(path, kind):
    shutil.copyfile(ROOT / "tests" / "release" / "e8f07f1" / f"{kind}.sqlite", path)
    count = stored(path)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["simacc", "tests.live.models"])
    victim = context.Process(target=dies_while_migrating, args=[path])
    victim.start()
    victim.join()
    assert (victim.exitcode, version(path), stored(path)) == (-9, 1, count)
    for _ in range(2):
        assert released.study(kind, 3, checkpoint=path).equals(released.study(kind, 3, crn=False))
        assert (version(path), stored(path)) == (2, count)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "for seed it has 1, but this call has 2"),
        ({"crn": False}, "for crn"),
        ({"antithetic": True}, "for antithetic"),
        ({"systems": MEANS | {"b": 0.7}}, "'b': 0.6, but this call has 'b': 0.7"),
        ({"systems": MEANS | {"d": 0}}, "it has no 'd'"),
    ],
)
def test_a_checkpoint_of_another_study_raises_and_is_unchanged(path, change, message):
    options = {"systems": MEANS, "n": 2, "seed": 1, "checkpoint": path}
    simacc.replicate(models.normal, **options)
    before = path.read_bytes()
    with pytest.raises(SimoutError, match=message):
        simacc.replicate(models.normal, **options | change)
    assert path.read_bytes() == before


@pytest.mark.parametrize("crn", [False, True])
def test_a_checkpoint_decides_on_common_random_numbers(path, crn):
    call = partial(simacc.replicate, models.normal, MEANS, seed=1)
    call(1, crn=crn, checkpoint=path)
    for n in (1, 3):
        assert call(n, checkpoint=path).equals(call(n, crn=crn))


def test_a_procedure_that_needs_independence_refuses_stored_common_numbers(path):
    simacc.replicate(models.normal, MEANS, 2, checkpoint=path)
    with pytest.raises(SimoutError, match="'rinott' needs independent.*holds common"):
        simacc.select(models.normal, MEANS, 1, method="rinott", checkpoint=path)


class Plant:
    def __init__(self, machines):
        self.machines, self.shifts = machines, {"day", "night"}


def test_objects_are_compared_by_their_contents(path):
    def call(machines):
        return simacc.replicate(
            lambda _, rng: rng.random(), {"a": Plant(machines)}, 2, checkpoint=path
        )

    assert call(3).equals(call(3))
    with pytest.raises(SimoutError, match="'machines': 3.*'machines': 4"):
        call(4)


@pytest.mark.parametrize("kind", ["text", "database", "newer", "no folder"])
def test_other_files_raise_and_are_unchanged(path, kind):
    if kind == "text":
        path.write_text("my notes\n" * 100)
    elif kind == "no folder":
        path = path / "below"
    else:
        if kind == "newer":
            simacc.replicate(models.normal, MEANS, 2, checkpoint=path)
        with closing(sqlite3.connect(path)) as db:
            db.executescript("CREATE TABLE mine (x); PRAGMA user_version = 3")
    before = path.exists() and path.read_bytes()
    with pytest.raises(SimoutError, match="format 3" if kind == "newer" else "cannot be used"):
        simacc.replicate(models.normal, MEANS, 2, checkpoint=path)
    assert (path.exists() and path.read_bytes()) == before


FORMAT_1 = """
PRAGMA application_id = 1936289121; PRAGMA user_version = 1;
CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE outputs (system TEXT NOT NULL, rep INTEGER NOT NULL, piece INTEGER NOT NULL,
    kind TEXT NOT NULL, names TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (system, rep, piece));
INSERT INTO study VALUES ('seed', '5'), ('crn', 'false'), ('antithetic', 'false'),
    ('unit', '"replications"'), ('systems', '{"''a''": "{''rate'': 2}"}'), ('model', '"normal"');
"""


@pytest.mark.parametrize(
    ("kind", "values", "obs"),
    [
        ("numbers", [[1, 2]], None),
        ("observations", [[1, 2], [3, 4], [5, 6]], [0, 1, 2]),
        ("timed", [[2, 3], [5, 6]], [1, 4]),
    ],
)
def test_format_1_as_the_manual_specifies_it_stays_readable(path, kind, values, obs):
    numbers = range(1, 3 if kind == "numbers" else 7)
    data = struct.pack(f"<{len(numbers)}d", *numbers)
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(FORMAT_1)
        rows = [
            ("'a'", 0, i, kind, '["x", "y"]', part) for i, part in enumerate([data[:8], data[8:]])
        ]
        db.executemany("INSERT INTO outputs VALUES (?, ?, ?, ?, ?, ?)", rows)

    def normal(system, rng):
        table = pd.DataFrame(values, obs if kind == "observations" else None, ["x", "y"])
        if kind == "timed":
            table.insert(0, "time", obs)
        return table.iloc[0] if kind == "numbers" else table

    model = Counted(normal)
    model.__qualname__ = "normal"
    result = simacc.replicate(model, {"a": {"rate": 2.0}}, 1, checkpoint=path)
    assert model.calls == 1  # the check, which found the stored values
    assert result.to_numpy().tolist() == values
    assert obs is None or result.index.get_level_values("obs").tolist() == obs


def test_format_1_may_lack_the_evenly_spaced_times_that_the_model_returns(path):
    def call(n, **clock):
        def model(_, rng):
            return pd.DataFrame({**clock, "queue": rng.random(3)})

        return simacc.replicate(model, ["a"], n, seed=1, checkpoint=path)

    before = call(2)
    to_format_1(path)
    assert call(3, time=[0, 10, 20]).iloc[:6].equals(before)


def test_format_2_is_as_the_manual_specifies_it(path):
    simacc.replicate(lambda *_: {"x": 1.5, "shift": "day"}, ["a"], 1, seed=5, checkpoint=path)
    with closing(sqlite3.connect(path)) as db:
        study = dict(db.execute("SELECT key, value FROM study"))
        (row,) = db.execute("SELECT * FROM outputs")
    names, text, data = '["x", "shift"]', '{"shift": ["day"]}', struct.pack("<2d", 1.5, np.nan)
    checksum = zlib.crc32(f"'a'\n0\nnumbers\n{names}\n{text}\n".encode() + data)
    assert row == ("'a'", 0, 0, "numbers", names, data, text, checksum)
    assert study["numpy"] == f'"{np.__version__}"'
    lines = "".join(f"{key}\n{study[key]}\n" for key in sorted(study) if key != "checksum")
    assert int(study["checksum"]) == zlib.crc32(lines.encode())


def test_a_flipped_bit_never_changes_a_result(path):
    call = partial(simacc.replicate, models.normal, MEANS, 20, checkpoint=path)
    expected, intact = call(seed=1), path.read_bytes()
    rng, outcomes = np.random.default_rng(1), set()
    for place in rng.choice(np.flatnonzero(np.frombuffer(intact, np.uint8)), 100):
        damaged = bytearray(intact)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                assert call().equals(expected)
            except SimoutError:
                outcomes.add("refused")
        outcomes |= {"repaired" for one in caught if "checksum" in str(one.message)}
    assert outcomes == {"refused", "repaired"}


@pytest.mark.parametrize("n", [3, 400])
@pytest.mark.parametrize("commits_at_once", [False, True])
def test_a_full_disk_keeps_the_observations(path, monkeypatch, n, commits_at_once):
    def connect(*args, real=sqlite3.connect, **options):
        db = real(*args, **options)
        db.execute("PRAGMA max_page_count = 7")
        return db

    call = partial(simacc.replicate, lambda _, rng: rng.random(500), ["a"], n, seed=1)
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", connect)
        if commits_at_once:
            patch.setattr("simacc._live.checkpoint._MAX_UNCOMMITTED", 0)
        with pytest.raises(SimoutError, match="disk is full.*Free some") as caught:
            call(checkpoint=path)
    kept = caught.value.observations
    assert len(kept) > 500 * stored(path)
    assert kept.equals(call().iloc[: len(kept)])
    assert call(checkpoint=path).equals(call())


def test_a_file_that_another_program_is_reading_says_so(path, monkeypatch):
    monkeypatch.setattr("simacc._live.checkpoint._PATIENCE", 0.01)
    simacc.replicate(models.normal, MEANS, 2, checkpoint=path)
    with closing(sqlite3.connect(path)) as viewer:
        rows = viewer.execute("SELECT * FROM outputs")
        with pytest.raises(SimoutError, match="Close the other program"):
            simacc.replicate(models.normal, MEANS, 3, checkpoint=path)
        rows.close()


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    simacc.replicate(models.normal, MEANS, 2, checkpoint="~/study.sqlite")
    assert stored(tmp_path / "study.sqlite") == 6
