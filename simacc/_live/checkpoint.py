"""Finished replications in an SQLite file. docs/checkpoints.md specifies the format."""

from __future__ import annotations

import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from simacc._errors import SimoutError
from simacc._live.outputs import Output

_APPLICATION_ID = 0x73696D61  # "sima"
_VERSION = 2
_MAX_UNCOMMITTED = 0.05  # maximum seconds of simulation that are not yet committed
_PATIENCE = 60  # seconds to wait for another program that has the file open
_PIECE = 2**24  # bytes per row, far below SQLite's limit on a blob
_SCHEMA = (
    "CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE outputs (
        system TEXT NOT NULL, rep INTEGER NOT NULL, piece INTEGER NOT NULL,
        kind TEXT NOT NULL, names TEXT NOT NULL, data BLOB NOT NULL, text TEXT, checksum INTEGER,
        PRIMARY KEY (system, rep, piece))""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {_VERSION}",
)
_OF_REPLICATION = "WHERE system = ? AND rep = ?"


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise SimoutError(f"checkpoint must be the path of a file; got {path!r}.")
        self.path = os.path.expanduser(path)
        self.damaged = 0  # the number of replications that failed their checksum
        self._version = _VERSION
        self._waiting: dict[tuple[str, int], Output] = {}
        self._revised: dict[str, Any] = {}
        self._uncommitted = 0.0
        with self._translate_errors():
            self._db = sqlite3.connect(self.path, timeout=_PATIENCE, isolation_level=None)
        # Damaged text must reach the checksum.
        self._db.text_factory = lambda text: text.decode(errors="replace")

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError, json.JSONDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                fix = "Free some disk space, and repeat the call."
            elif name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                fix = "Close the other program that has it open, and repeat the call."
            else:
                fix = (
                    "Give the path of an intact simacc checkpoint, or of a new file in a folder "
                    "that you can write to."
                )
            raise SimoutError(
                f"The checkpoint {self.path!r} cannot be used ({error}). {fix}"
            ) from error

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._translate_errors(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def study(self, ours: Mapping[str, Any]) -> dict[str, Any]:
        """Return the settings stored in the file. In a new file, store `ours` first."""
        db = self._db
        with self._transaction():
            if db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0:
                for statement in _SCHEMA:
                    db.execute(statement)
                self._add_settings(ours)
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise sqlite3.DatabaseError("it is not a simacc database")
            self._version = db.execute("PRAGMA user_version").fetchone()[0]
            if self._version not in (1, _VERSION):
                raise SimoutError(
                    f"The checkpoint {self.path!r} has format {self._version}, and this simacc "
                    f"reads formats up to {_VERSION}. Upgrade simacc."
                )
            settings = self._settings()
            expected = None if self._version == 1 else str(_settings_checksum(settings))
            if settings.pop("checksum", None) != expected:
                raise sqlite3.DatabaseError("its settings are damaged")
            return {key: json.loads(value) for key, value in settings.items()}

    def _settings(self) -> dict[str, str]:
        return {str(k): str(v) for k, v in self._db.execute("SELECT key, value FROM study")}

    def _add_settings(self, settings: Mapping[str, Any]) -> None:
        insert = "INSERT OR REPLACE INTO study VALUES (?, ?)"
        self._db.executemany(insert, [(key, json.dumps(value)) for key, value in settings.items()])
        self._db.execute(insert, ("checksum", str(_settings_checksum(self._settings()))))

    def _replications(self) -> Iterator[tuple[tuple[Any, ...], bytes, Any]]:
        """The (system, rep, kind, names, text) of each replication, its data and its checksum."""
        added = "NULL, NULL" if self._version == 1 else "text, checksum"
        query = f"SELECT system, rep, piece, kind, names, {added}, data FROM outputs NOT INDEXED"
        found: dict[tuple[Any, Any], dict[Any, list[Any]]] = {}
        for system, rep, piece, *rest in self._db.execute(query):
            found.setdefault((system, rep), {})[piece] = rest
        for key in list(found):
            pieces = found.pop(key)
            data = [pieces[i][-1] if i in pieces else None for i in range(len(pieces))]
            if all(isinstance(part, bytes) for part in data):
                kind, names, text, checksum, _ = pieces[0]
                yield (*key, kind, names, text), b"".join(data), checksum  # type: ignore[arg-type]
            else:
                self.damaged += 1

    def load(self) -> dict[tuple[str, int], Output]:
        """The stored outputs, without those that are damaged."""
        outputs = {}
        with self._translate_errors():
            for head, data, checksum in self._replications():
                if self._version == 1 or checksum == _checksum(head, data):
                    outputs[head[:2]] = _decode(*head[2:], data=data)
                else:
                    self.damaged += 1
        return outputs

    def migrate(self) -> None:
        """Bring format 1 to format 2 in one transaction, so an interruption changes nothing."""
        if self._version == _VERSION:
            return
        db = self._db
        with self._transaction():
            if db.execute("PRAGMA user_version").fetchone()[0] == 1:  # not by another process
                sums = [(_checksum(h, data), *h[:2]) for h, data, _ in self._replications()]
                db.execute("ALTER TABLE outputs ADD COLUMN text TEXT")
                db.execute("ALTER TABLE outputs ADD COLUMN checksum INTEGER")
                update = f"UPDATE outputs SET checksum = ? {_OF_REPLICATION} AND piece = 0"
                db.executemany(update, sums)
                self._add_settings({"numpy": None, "inputs": None})
                db.execute(f"PRAGMA user_version = {_VERSION}")
        self._version = _VERSION

    def revise(self, **settings: Any) -> None:
        """Change settings, together with the next replications that are stored."""
        self._revised |= settings

    def discard(self, keys: Iterable[tuple[str, int]]) -> None:
        with self._transaction():
            self._db.executemany(f"DELETE FROM outputs {_OF_REPLICATION}", keys)

    def store(self, system: str, rep: int, output: Output, seconds: float) -> None:
        """Store an output that took `seconds` to simulate, in place of any earlier one."""
        self._waiting[system, rep] = output
        # A commit costs milliseconds, so faster replications are committed together.
        self._uncommitted += seconds
        if self._uncommitted >= _MAX_UNCOMMITTED:
            self.commit()

    def commit(self) -> None:
        if self._waiting:
            rows = (row for key, output in self._waiting.items() for row in _rows(*key, output))
            with self._transaction():
                self._db.executemany(f"DELETE FROM outputs {_OF_REPLICATION}", self._waiting)
                self._db.executemany("INSERT INTO outputs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
                if self._revised:
                    self._add_settings(self._revised)
            self._revised = {}
        self._waiting, self._uncommitted = {}, 0.0

    def close(self) -> None:
        self._db.close()


def _checksum(fields: Iterable[Any], data: bytes = b"") -> int:
    head = "".join(f"{'' if field is None else field}\n" for field in fields)
    return zlib.crc32(data, zlib.crc32(head.encode()))


def _settings_checksum(settings: Mapping[str, str]) -> int:
    keys = sorted(settings.keys() - {"checksum"})
    return _checksum(part for key in keys for part in (key, settings[key]))


def _rows(system: str, rep: int, output: Output) -> Iterator[tuple[Any, ...]]:
    kind, table = "numbers" if output.values.ndim == 1 else "observations", output.values
    if output.stamps is not None:
        kind, table = "timed", np.vstack([output.stamps, table])
    if output.dates:
        kind += " " + json.dumps(output.dates)
    data, names = table.T.astype("<f8").tobytes(), json.dumps(output.names)
    text = json.dumps(output.text) if output.text else None
    once: tuple[Any, Any] = text, _checksum((system, rep, kind, names, text), data)
    for piece, start in enumerate(range(0, len(data) or 1, _PIECE)):
        yield system, rep, piece, kind, names, data[start : start + _PIECE], *once
        once = None, None


def _decode(kind: str, names_json: str, text_json: str | None, *, data: bytes) -> Output:
    names, flat = tuple(json.loads(names_json)), np.frombuffer(data, "<f8").astype(float)
    text = json.loads(text_json) if text_json else {}
    kind, _, dates_json = kind.partition(" ")
    dates = json.loads(dates_json) if dates_json else {}
    if kind == "numbers":
        return Output(names, flat, None, text)
    table = np.ascontiguousarray(flat.reshape(-1, len(names) + (kind == "timed")).T)
    if kind == "timed":
        return Output(names, table[1:], table[0], text, dates)
    return Output(names, table, None, text, dates)
