"""The SQLite file under state_dir: its format, its migrations, and its lock. Every call here blocks."""

import contextlib
import fcntl
import json
import os
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from pumpctl.telemetry.view import Record

NAME = "state.db"
APPLICATION_ID = 0x70756D70
# Script n takes a file from version n to n + 1. Once released, a script never changes: add another.
MIGRATIONS: tuple[str, ...] = (
    """
    CREATE TABLE stations (name TEXT PRIMARY KEY, saved_at REAL NOT NULL, memory TEXT NOT NULL);
    CREATE TABLE records (
        number INTEGER PRIMARY KEY, kind TEXT NOT NULL, station TEXT NOT NULL, time REAL NOT NULL, body TEXT NOT NULL
    );
    CREATE INDEX records_by_kind ON records (kind, number);
    CREATE TABLE answers (
        number INTEGER PRIMARY KEY, station TEXT NOT NULL, id TEXT NOT NULL, body TEXT NOT NULL
    );
    CREATE TABLE outbox (delivered INTEGER NOT NULL);
    INSERT INTO outbox VALUES (0);
    """,
    "CREATE TABLE lessons (name TEXT PRIMARY KEY, lessons TEXT NOT NULL)",
)
KEPT = {"event": 10_000, "history": 50_000}
KEPT_ANSWERS = 1000


class AlreadyRunning(OSError):
    pass


class TooNew(Exception):
    pass


class Corrupt(Exception):
    pass


@dataclass(slots=True)
class Contents:
    """`stations` holds each one's memory, with the wall time at which it was saved."""

    stations: dict[str, tuple[float, dict[str, Any]]] = field(default_factory=dict)
    answers: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    last: int = 0
    delivered: int = 0
    lessons: dict[str, dict[str, Any]] = field(default_factory=dict)


def lock(folder: Path) -> IO[str]:
    """Held until the file is closed, or the process ends in any way."""
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / "lock").open("a+")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.seek(0)
        owner = file.read(20).strip()
        file.close()
        raise AlreadyRunning(
            f"another pumpctl (process {owner or 'unknown'}) is using {folder}. "
            "Stop it, or give this site its own state_dir."
        ) from None
    with contextlib.suppress(OSError):  # The number is only a courtesy, and the disk may be full.
        file.truncate(0)
        os.write(file.fileno(), f"{os.getpid()}\n".encode())
    return file


def is_corruption(error: BaseException) -> bool:
    """As opposed to a disk that is full, read-only or busy."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, Corrupt) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(folder: Path) -> Path:
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    aside = next(path for n in range(1, 10**6) if not (path := folder / f"{NAME}.corrupt-{stamp}-{n}").exists())
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            (folder / f"{NAME}{suffix}").rename(f"{aside}{suffix}")
    return aside


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """It only reads, so it is safe beside a running daemon. The file may be of an older format."""
    with contextlib.closing(sqlite3.connect(f"{(folder / NAME).resolve().as_uri()}?mode=ro", uri=True)) as db:
        if db.execute("PRAGMA user_version").fetchone()[0] > len(MIGRATIONS):
            raise TooNew("it is from a newer pumpctl than this one")
        yield db


def read_lessons(folder: Path, station: str) -> dict[str, Any]:
    with _reading(folder) as db:
        has_table = db.execute("PRAGMA user_version").fetchone()[0] >= 2
        row = has_table and db.execute("SELECT lessons FROM lessons WHERE name = ?", (station,)).fetchone()
        return dict(json.loads(row[0])) if row else {}


def read_history(folder: Path, station: str) -> tuple[dict[str, Any], list[tuple[float, dict[str, Any]]]]:
    """A station's memory and its rows of history."""
    with _reading(folder) as db:
        memory = db.execute("SELECT memory FROM stations WHERE name = ?", (station,)).fetchone()
        rows = db.execute(
            "SELECT time, body FROM records WHERE kind = 'history' AND station = ? ORDER BY number", (station,)
        )
        return json.loads(memory[0]) if memory else {}, [(time, json.loads(body)) for time, body in rows]


class StateFile:
    def __init__(self, folder: Path, migrations: Sequence[str] = MIGRATIONS) -> None:
        self._path = folder / NAME
        self._db = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False, timeout=2.0)
        self._commits = 0
        try:
            self._prepare(migrations)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, migrations: Sequence[str]) -> None:
        db = self._db
        (version,) = db.execute("PRAGMA user_version").fetchone()
        (owner,) = db.execute("PRAGMA application_id").fetchone()
        if owner != APPLICATION_ID and db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            raise Corrupt("it is not pumpctl's")
        if version > len(migrations):
            raise TooNew(f"it is format {version}, from a newer pumpctl than this one")
        # A commit is then one append and one sync, and a power cut leaves the commit before it.
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -256")
        if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise Corrupt("it fails its integrity check")
        if 0 < version < len(migrations):
            with contextlib.closing(sqlite3.connect(f"{self._path}.v{version}")) as copy:
                db.backup(copy)
        for number, script in list(enumerate(migrations, 1))[version:]:
            db.executescript(
                f"BEGIN; {script}; PRAGMA user_version = {number}; PRAGMA application_id = {APPLICATION_ID}; COMMIT"
            )

    def contents(self) -> Contents:
        query = self._db.execute
        try:
            return Contents(
                {
                    name: (float(at), json.loads(memory))
                    for name, at, memory in query("SELECT name, saved_at, memory FROM stations")
                },
                {
                    (station, key): json.loads(body)
                    for station, key, body in query("SELECT station, id, body FROM answers ORDER BY number")
                },
                query("SELECT coalesce(max(number), 0) FROM records").fetchone()[0],
                int(query("SELECT delivered FROM outbox").fetchone()[0]),
                {name: json.loads(lessons) for name, lessons in query("SELECT name, lessons FROM lessons")},
            )
        except (ValueError, TypeError, sqlite3.OperationalError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) != sqlite3.SQLITE_ERROR:
                raise
            raise Corrupt("its contents are damaged") from None

    def commit(
        self,
        stations: Mapping[str, tuple[float, str]],
        records: Sequence[Record],
        answers: Sequence[tuple[str, str, str]],
        delivered: int,
        lessons: Mapping[str, str] | None = None,
    ) -> int:
        """All or nothing. Returns how many undelivered records had to make room."""
        db, dropped = self._db, 0
        db.execute("BEGIN IMMEDIATE")
        with db:
            db.executemany(
                "REPLACE INTO stations VALUES (?, ?, ?)", [(name, *saved) for name, saved in stations.items()]
            )
            db.executemany("REPLACE INTO lessons VALUES (?, ?)", (lessons or {}).items())
            db.executemany("REPLACE INTO records VALUES (?, ?, ?, ?, ?)", records)
            db.executemany("INSERT INTO answers (station, id, body) VALUES (?, ?, ?)", answers)
            db.execute("UPDATE outbox SET delivered = ?1 WHERE delivered != ?1", (delivered,))
            if answers:
                db.execute("DELETE FROM answers WHERE number <= (SELECT max(number) FROM answers) - ?", (KEPT_ANSWERS,))
            for kind, kept in KEPT.items() if self._commits % 50 == 0 else ():
                old = (
                    "kind = ?1 AND number <= (SELECT number FROM records WHERE kind = ?1 ORDER BY number DESC "
                    "LIMIT 1 OFFSET ?2)"
                )
                dropped += db.execute(
                    f"SELECT count(*) FROM records WHERE {old} AND number > ?3", (kind, kept, delivered)
                ).fetchone()[0]
                db.execute(f"DELETE FROM records WHERE {old}", (kind, kept))
        self._commits += 1
        return dropped

    def records_after(self, number: int, most: int) -> list[Record]:
        rows = self._db.execute("SELECT * FROM records WHERE number > ? ORDER BY number LIMIT ?", (number, most))
        return [Record(*row) for row in rows]

    def latest(self, kind: str, station: str, most: int) -> list[Record]:
        query = "SELECT * FROM records WHERE kind = ? AND station = ? ORDER BY number DESC LIMIT ?"
        return [Record(*row) for row in self._db.execute(query, (kind, station, most))][::-1]

    def close(self) -> None:
        self._db.close()
