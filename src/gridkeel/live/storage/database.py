"""One SQLite file that holds all that the service must remember."""

import dataclasses
import json
import sqlite3
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Literal

from gridkeel.errors import InputError
from gridkeel.live.storage.migrations import APPLICATION_ID, MIGRATIONS

FILE_NAME = "gridkeel.db"
Statement = tuple[str, Sequence[Any]]
Journal = Literal["measurements", "plans", "commands", "alerts", "actions"]

# Counted in rows and not by age, so that a clock which is years off cannot wipe them.
KEPT_ROWS: dict[Journal, int] = {
    "measurements": 7 * 1440,
    "plans": 100,
    "commands": 3000,
    "alerts": 2000,
    "actions": 10_000,
}
KEPT_OFFERS = 5000
_MOST_UNSAVED = 50_000


class NotStored(Exception):
    """Raised when the disk is full or broken."""


class Database:
    """Writes are gathered, and `commit` puts them on disk all together or not at all.

    What a full disk refuses stays in memory, and is written once there is room.
    """

    def __init__(self, folder: Path, *, read_only: bool = False) -> None:
        self.path, self.fault = folder / FILE_NAME, ""
        self._statements: deque[Statement] = deque(maxlen=_MOST_UNSAVED)
        self._documents: dict[str, tuple[str | None, float | None]] = {}
        self._lock = None if read_only else _locked(folder)
        try:
            self.connection = _opened(self.path, read_only=read_only)
        except BaseException:
            if self._lock:
                self._lock.close()
            raise

    def close(self) -> None:
        self.connection.close()
        if self._lock:
            self._lock.close()

    def rows(self, query: str, *values: Any) -> list[Any]:
        return self.connection.execute(query, values).fetchall()

    def document(self, key: str) -> Any:
        return self.documents(key).get(key)

    def documents(self, prefix: str) -> dict[str, Any]:
        found = dict(self.rows("SELECT key, body FROM documents WHERE substr(key, 1, ?) = ?", len(prefix), prefix))
        found |= {key: body for key, (body, _) in self._documents.items() if key.startswith(prefix)}
        return {key: json.loads(body) for key, body in found.items() if body is not None}

    def latest(self, journal: Journal, count: int) -> list[tuple[float, Any]]:
        """Return a journal's latest entries, newest first."""
        rows = self.rows(f"SELECT time_s, body FROM {journal} ORDER BY {_order(journal)} DESC LIMIT ?", count)
        return [(time_s, json.loads(body)) for time_s, body in rows]

    def write(self, statement: str, *values: Any) -> None:
        self._statements.append((statement, values))

    def append(self, journal: Journal, time_s: float, body: Any) -> None:
        if not self.fault or journal in ("alerts", "actions"):  # detail is not worth the memory
            self.write(f"INSERT OR IGNORE INTO {journal} VALUES (?, ?)", time_s, to_json(body))

    def put(self, key: str, body: Any, until_s: float | None = None) -> None:
        """Set a document, or with None remove it."""
        self._documents[key] = None if body is None else to_json(body), until_s

    def commit(self, also: Sequence[Statement] = ()) -> None:
        """Write all that is gathered. If this fails, `fault` says why."""
        if not (self._statements or self._documents or also):
            return
        try:
            with self.connection as database:
                for statement, values in (*self._statements, *also):
                    database.execute(statement, values)
                for key, (body, until_s) in self._documents.items():
                    database.execute("DELETE FROM documents WHERE key = ?", (key,))
                    if body is not None:
                        database.execute("INSERT INTO documents VALUES (?, ?, ?)", (key, body, until_s))
        except sqlite3.Error as error:
            self.fault = str(error)
        else:
            self.fault = ""
            self._statements.clear()
            self._documents.clear()

    def promise(
        self, statements: Sequence[Statement] = (), documents: Mapping[str, Any] = {}, until_s: float | None = None
    ) -> None:
        """Commit these too, or forget them and raise NotStored: for what another party is about to be told."""
        before = dict(self._documents)
        for key, body in documents.items():
            self.put(key, body, until_s)
        self.commit(statements)
        if self.fault:
            self._documents = before
            raise NotStored(f"it cannot be stored ({self.fault}). Free some disk space, and try again.")

    def thin(self, kept_steps: int, now_s: float) -> None:
        """Delete the oldest rows. SQLite fills the freed pages again, so the file stops growing."""
        last_dropped = "SELECT step FROM ledger ORDER BY step DESC LIMIT 1 OFFSET ?"
        self.write(f"DELETE FROM series WHERE step <= ({last_dropped})", kept_steps)
        for table, count in (*KEPT_ROWS.items(), ("ledger", kept_steps)):
            order = _order(table)
            last_dropped = f"SELECT {order} FROM {table} ORDER BY {order} DESC LIMIT 1 OFFSET ?"
            self.write(f"DELETE FROM {table} WHERE {order} <= ({last_dropped})", count)
        self.write("DELETE FROM offers WHERE NOT is_open AND rowid <= (SELECT max(rowid) FROM offers) - ?", KEPT_OFFERS)
        self.write("DELETE FROM documents WHERE until_s < ?", now_s)

    def back_up(self, target: Path) -> None:
        """A consistent copy, even while a service is writing."""
        with closing(sqlite3.connect(target)) as copy:
            self.connection.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")


def _order(table: str) -> str:
    return "time_s" if table == "measurements" else "rowid"


def to_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), default=_plain)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping | frozenset):
        return dict(value) if isinstance(value, Mapping) else sorted(value)
    return value.tolist()


def _locked(folder: Path) -> sqlite3.Connection:
    """The system drops SQLite's lock when the process ends, however it ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / "lock", timeout=0, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{folder}: cannot hold the service's data ({error}). Give another --data.") from None
    try:
        lock.execute("PRAGMA journal_mode = MEMORY")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder}: cannot be locked ({error}). Give another --data.") from None
        with suppress(OSError):
            (folder / "refused").touch()  # the running copy tells its owner
        raise InputError(f"{folder}: another gridkeel is already running on this data. Stop it first.") from None
    return lock


def _opened(path: Path, *, read_only: bool) -> sqlite3.Connection:
    if read_only and not path.is_file():
        raise InputError(f"{path.parent}: holds no {FILE_NAME}. Give the --data folder of `gridkeel run`.")
    database = None
    try:
        database = sqlite3.connect(
            f"{path.resolve().as_uri()}?mode={'ro' if read_only else 'rwc'}", 1.0, uri=True, check_same_thread=False
        )
        version = _version(database, path)
        if read_only and version < len(MIGRATIONS):
            with closing(database) as stored:  # the file stays as it is, and a temporary copy is upgraded
                stored.backup(database := sqlite3.connect("", check_same_thread=False))
            _migrate(database, version)
        if not read_only:
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = FULL")  # a power cut is what a switch room has
            if 0 < version < len(MIGRATIONS):
                with closing(sqlite3.connect(path.with_suffix(f".format-{version}.db"))) as copy:
                    database.backup(copy)
            _migrate(database, version)
    except (sqlite3.Error, InputError) as error:
        if database:
            database.close()
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be opened ({error}). Check the disk, or restore a backup.") from None
    return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    version, owner = (database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("user_version", "application_id"))
    if owner != APPLICATION_ID and database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise InputError(f"{path}: is another program's database. Give another --data.")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path}: has format {version}, and this gridkeel reads up to {len(MIGRATIONS)}. "
            "Upgrade gridkeel, or restore the copy that was made before the format changed."
        )
    return version


def _migrate(database: sqlite3.Connection, version: int) -> None:
    for reached, script in enumerate(MIGRATIONS[version:], version + 1):
        marks = f"PRAGMA user_version = {reached}; PRAGMA application_id = {APPLICATION_ID};"
        database.executescript(f"BEGIN; {script}; {marks} COMMIT;")
