"""The replies of services on disk, with the calls that were made and the waits that were asked for.

Format 1 is an SQLite file with the tables below. A variable's rows are little-endian doubles, compressed by zlib:
start, end, value, and the time from which it is known, all times in seconds from 1970.
"""

import os
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridkeel.errors import InputError
from gridkeel.timeseries.timeline import DAY_S, Floats

FORMAT_VERSION = 1
FILE_NAME = "providers.db"
MOST_BYTES = 200_000_000
_WHOLE_DAYS = 7  # of older replies, one an hour is kept
_TABLES = """
CREATE TABLE IF NOT EXISTS replies (
    query TEXT, variable TEXT, fetched_s REAL, is_history INTEGER, first_s REAL, stop_s REAL, rows BLOB
);
CREATE INDEX IF NOT EXISTS replies_by_query ON replies (query, variable, stop_s);
CREATE TABLE IF NOT EXISTS queries (
    query TEXT PRIMARY KEY, account TEXT, checked_s REAL, expires_s REAL, last_modified TEXT, currency TEXT, credit TEXT
);
CREATE TABLE IF NOT EXISTS calls (account TEXT, time_s REAL);
CREATE TABLE IF NOT EXISTS waits (
    scope TEXT PRIMARY KEY, until_s REAL, failures INTEGER, reason TEXT, is_bad_input INTEGER
);
"""


class Query(NamedTuple):
    """What is remembered of one question to a service."""

    query: str
    account: str = ""
    checked_s: float = 0.0  # when its latest values were last had
    expires_s: float = 0.0
    last_modified: str = ""
    currency: str = ""
    credit: str = ""


class Wait(NamedTuple):
    scope: str
    until_s: float = 0.0
    failures: int = 0
    reason: str = ""
    is_bad_input: bool = False


def cache_path(site_folder: Path) -> Path:
    """Return the cache's file: in GRIDKEEL_CACHE, or beside the site file, or else in the user's own cache."""
    if chosen := os.environ.get("GRIDKEEL_CACHE"):
        return Path(chosen).expanduser() / FILE_NAME
    if os.access(site_folder, os.W_OK) or (site_folder / FILE_NAME).exists():
        return site_folder / FILE_NAME
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "gridkeel" / FILE_NAME


@contextmanager
def opened_cache(path: Path, *, is_read_only: bool = False) -> Iterator["ReplyCache"]:
    try:
        if not is_read_only:
            path.parent.mkdir(parents=True, exist_ok=True)
        target = ":memory:" if is_read_only and not path.exists() else path
        with closing(sqlite3.connect(target, timeout=60, isolation_level=None)) as connection:
            yield ReplyCache(connection, path)
    except (OSError, sqlite3.Error, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be used as the providers' cache ({error}). Move it away if it is damaged, or set "
            "GRIDKEEL_CACHE to a folder that may be written to."
        ) from None


class ReplyCache:
    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self._connection = connection
        version = self._rows("PRAGMA user_version")[0][0]
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: has format {version}, and this gridkeel reads {FORMAT_VERSION}. Upgrade it.")
        if not version:
            connection.executescript(f"BEGIN IMMEDIATE; {_TABLES} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")

    def _rows(self, statement: str, *values: object) -> list[Any]:
        return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._rows("BEGIN IMMEDIATE")
        with self._connection:
            yield

    def query(self, query: str) -> Query:
        return Query(*next(iter(self._rows("SELECT * FROM queries WHERE query = ?", query)), [query]))

    def wait(self, scope: str) -> Wait:
        return Wait(*next(iter(self._rows("SELECT * FROM waits WHERE scope = ?", scope)), [scope]))

    def put(self, record: Query | Wait) -> None:
        table = "queries" if isinstance(record, Query) else "waits"
        self._rows(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(record))})", *record)

    def queries_in_use(self, account: str, since_s: float) -> int:
        return self._rows("SELECT count(*) FROM queries WHERE account = ? AND checked_s > ?", account, since_s)[0][0]

    def calls(self, account: str, since_s: float) -> list[float]:
        found = self._rows("SELECT time_s FROM calls WHERE account = ? AND time_s > ? ORDER BY 1", account, since_s)
        return [time_s for (time_s,) in found]

    def count_call(self, account: str, now_s: float) -> None:
        self._rows("DELETE FROM calls WHERE time_s < ?", now_s - 2 * DAY_S)
        self._rows("INSERT INTO calls VALUES (?, ?)", account, now_s)

    def add(self, query: str, rows: Mapping[str, Floats], now_s: float, asked: tuple[float, float] | None) -> None:
        """Keep a reply. `asked` is the period of a question about the past, which is then not asked again."""
        with self.transaction():
            for variable, own in rows.items():
                if asked or len(own):
                    first_s, stop_s = asked or (own[:, 0].min(), own[:, 1].max())
                    packed = zlib.compress(own.astype("<f8").tobytes()) if len(own) else b""
                    values = query, variable, now_s, bool(asked), first_s, stop_s, packed
                    self._rows("INSERT INTO replies VALUES (?, ?, ?, ?, ?, ?, ?)", *values)
            self._thin(query, now_s)

    def _thin(self, query: str, now_s: float) -> None:
        older = "FROM replies WHERE query = ? AND NOT is_history AND fetched_s < ?"
        kept = f"SELECT max(rowid) {older} GROUP BY variable, CAST(fetched_s / 3600 AS INTEGER)"
        self._rows(f"DELETE {older} AND rowid NOT IN ({kept})", *(query, now_s - _WHOLE_DAYS * DAY_S) * 2)
        self._rows("DELETE FROM replies WHERE rows = x'' AND fetched_s < ?", now_s - DAY_S)
        self._rows("DELETE FROM waits WHERE until_s < ?", now_s - DAY_S)
        # Rows beyond the limit go, the longest kept first. SQLite uses their pages again.
        sizes = "SELECT rowid AS id, sum(length(rows) + 200) OVER (ORDER BY rowid DESC) AS size FROM replies"
        self._rows(f"DELETE FROM replies WHERE rowid IN (SELECT id FROM ({sizes}) WHERE size > ?)", MOST_BYTES)

    def rows(self, query: str, variable: str, first_s: float, stop_s: float) -> Floats:
        """Return every row that touches a period, those of the earliest reply first."""
        found = self._rows(
            "SELECT rows FROM replies WHERE query = ? AND variable = ? AND stop_s > ? AND first_s < ? ORDER BY rowid",
            *(query, variable, first_s - DAY_S, stop_s + DAY_S),
        )
        rows = np.frombuffer(b"".join(zlib.decompress(blob) for (blob,) in found if blob), "<f8").reshape(-1, 4)
        return rows[(rows[:, 1] > first_s) & (rows[:, 0] < stop_s)]

    def news(self, query: str, after: int) -> tuple[int, float]:
        """Return the number of the last reply that held any rows, and where the replies after number `after` begin."""
        statement = "SELECT max(rowid), min(first_s) FROM replies WHERE query = ? AND rowid > ? AND length(rows)"
        last, first_s = self._rows(statement, query, after)[0]
        return last or after, first_s or 0.0

    def reach_s(self, query: str) -> float:
        return self._rows("SELECT max(stop_s) FROM replies WHERE query = ? AND NOT is_history", query)[0][0] or 0.0

    def asked(self, query: str, now_s: float) -> list[tuple[float, float]]:
        """Return the past periods that were asked for. One of which the service had nothing counts for a day."""
        answered = "query = ? AND is_history AND (length(rows) OR fetched_s > ?)"
        return self._rows(f"SELECT DISTINCT first_s, stop_s FROM replies WHERE {answered}", query, now_s - DAY_S)
