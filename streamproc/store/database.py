"""One SQLite file in `state_dir`.

Format 3. Format 2 lacks the blocks and the column `first`, and format 1 also the table `events`.

- `journal` has a row for each group commit. `messages` is a zlib stream of a MessagePack array, whose
  items are `[received, topic, payload, retained]`. `received` is that of the group's last message.
  Later, one row takes the place of the groups from `first` to `id`, and its `messages` is as in `blocks`.
- `outbox` has the results that the broker has not acknowledged: a MessagePack array of `[topic, payload]`.
- `events` has a row for each event, as it stood at the last checkpoint. Times are epoch seconds.
- `facts` has JSON by name: the session's `identity`, the `checkpoint`, the topic filters that the session
  may have (`subscriptions`), and the last group whose results have been `posted`. Earlier checkpoints are
  `point <group>`, and `points` lists them. `imported` has the `seconds` of archives that the plugins have
  learned from, and `until` when. Any may be absent.
"""

import errno
import math
import os
import secrets
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

import msgspec

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.messages import Message
from streamproc.store import blocks

FORMAT = 3
FILE_NAME = "streamproc.db"
_APPLICATION = 0x53505243  # "SPRC"
_SCHEMA = f"""
    PRAGMA auto_vacuum = INCREMENTAL;
    BEGIN;
    CREATE TABLE journal (
        id INTEGER PRIMARY KEY AUTOINCREMENT, received REAL NOT NULL, messages BLOB NOT NULL
    );
    CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, count INTEGER NOT NULL, results BLOB NOT NULL);
    CREATE TABLE facts (name TEXT PRIMARY KEY, value BLOB NOT NULL);
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = 1;
    COMMIT;
"""
_TO_FORMAT_2 = """
    BEGIN;
    CREATE TABLE events (
        id TEXT PRIMARY KEY, site TEXT NOT NULL, asset TEXT NOT NULL, kind TEXT NOT NULL,
        start REAL NOT NULL, end REAL, energy_lost REAL, message TEXT NOT NULL
    );
    CREATE INDEX events_by_start ON events (start, id);
    PRAGMA user_version = 2;
    COMMIT;
"""
_TO_FORMAT_3 = "BEGIN; ALTER TABLE journal ADD COLUMN first INTEGER; PRAGMA user_version = 3; COMMIT;"
# The log is synced by `sync`, and SQLite's own checkpoints are only for when `tidy` is not called.
# Little is read again, so the cache is small.
_SETTINGS = """
    PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 8000000;
    PRAGMA secure_delete = OFF; PRAGMA cache_size = -500
"""
_MESSAGES = msgspec.msgpack.Decoder(list[Message])
_RESULTS = msgspec.msgpack.Decoder(list[tuple[str, bytes]])
_RESULTS_A_ROW = 200
_RESULTS_AT_ONCE = 800  # with one more row, still within the publisher's messages in flight

Publication = tuple[str, bytes]


class StoreError(Exception):
    """The store cannot be read or written. The message says why, and what to do."""


def _code(error: Exception) -> int:
    """SQLite's primary result code; 0 for an error of another source."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 255


@contextmanager
def _guarding(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        is_full = _code(error) == sqlite3.SQLITE_FULL or getattr(error, "errno", 0) == errno.ENOSPC
        mend = (
            "Free some space, or lower retention.size"
            if is_full
            else "Check the disk and its space and rights"
        )
        raise StoreError(f"{path} cannot be written or read: {error}. {mend}.") from None
    except (sqlite3.Error, zlib.error, msgspec.DecodeError, UnicodeError) as error:
        raise StoreError(
            f"{path} is damaged: {error}. Restore it from a backup, or move it away to start afresh."
        ) from None


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise StoreError(f"{path} is a database of another program. Move it away, or change state_dir.")
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise StoreError(
            f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade streamproc."
        )


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    with (
        _guarding(path),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database,
    ):
        _check_format(database, path)
        yield database


@contextmanager
def small_database(path: Path, schema: str) -> Iterator[sqlite3.Connection]:
    """One durable transaction on a file of format 1 beside the store, which is made if need be."""
    with _guarding(path):
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with closing(sqlite3.connect(path, timeout=10)) as database:
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > 1:
                raise StoreError(
                    f"{path} has format {version}, and this release reads 1. Upgrade streamproc."
                )
            if not version:
                tables = schema.replace("CREATE TABLE", "CREATE TABLE IF NOT EXISTS")
                database.executescript(f"BEGIN IMMEDIATE; {tables}; PRAGMA user_version = 1; COMMIT")
            with database:
                yield database


def read_events(
    folder: Path,
    since: float,
    until: float,
    asset: str | None = None,
    kind: str | None = None,
    after: tuple[float, str] = (-math.inf, ""),
    most: int = -1,
) -> list[Event]:
    """The events that overlap a time, by start and id, from the one `after` these on.

    The service may be running.
    """
    query = """SELECT * FROM events WHERE (start, id) > (?, ?) AND start <= ? AND coalesce(end, 1e99) >= ?
        AND asset = coalesce(?, asset) AND kind = coalesce(?, kind) ORDER BY start, id LIMIT ?"""
    if not (folder / FILE_NAME).exists():
        return []
    with _reading(folder / FILE_NAME) as database:
        if database.execute("PRAGMA user_version").fetchone()[0] < 2:
            return []
        return [Event(*row) for row in database.execute(query, (*after, until, since, asset, kind, most))]


def read_journal(path: Path) -> Iterator[tuple[list[Message], float]]:
    """The groups of messages that a store holds now, and the share read. The service may be running."""
    with _reading(path) as database:
        first, (last,) = 0, database.execute("SELECT max(id) FROM journal").fetchone()
        for group, messages in _groups(database, 1, last or 0):
            first = first or group
            yield messages, (group - first + 1) / (last - first + 1)


def _groups(database: sqlite3.Connection, first: int, last: int) -> Iterator[tuple[int, list[Message]]]:
    # Short reads, because a long one would keep the write-ahead log from being reused.
    query = "SELECT * FROM journal WHERE id >= ? ORDER BY id LIMIT 16"
    while first <= last and (rows := database.execute(query, (first,)).fetchall()):
        for number, _, blob, *begins in rows:
            if first > last:
                return
            groups = blocks.unpack(blob) if any(begins) else [_MESSAGES.decode(zlib.decompress(blob))]
            numbered = enumerate(groups, number + 1 - len(groups))
            yield from ((group, messages) for group, messages in numbered if first <= group <= last)
            first = number + 1


def lock_folder(folder: Path, mend: str = "Stop it, or change state_dir.") -> sqlite3.Connection:
    """Claim a `state_dir` until the returned handle is closed, or the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        lock = sqlite3.connect(folder / "lock", timeout=0, isolation_level=None, check_same_thread=False)
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        if _code(error) == sqlite3.SQLITE_BUSY:
            raise InputError(f"{folder} is in use by another streamproc. {mend}") from None
        raise InputError(
            f"{folder} cannot be written: {error}. Check its rights, or change state_dir."
        ) from None
    return lock


class Store:
    """Writes join one transaction, which `commit` makes durable. Every fault is a `StoreError`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        with _guarding(self.path):
            os.close(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600))
            self._database = sqlite3.connect(self.path, check_same_thread=False)
            if not self._one("SELECT count(*) FROM sqlite_master"):
                self._database.executescript(_SCHEMA)
            _check_format(self._database, self.path)
            self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            for upgrade in (_TO_FORMAT_2, _TO_FORMAT_3)[self._one("PRAGMA user_version") - 1 :]:
                self._database.executescript(upgrade)
            self.unsent: int = self._one("SELECT total(count) FROM outbox")
            """Results in the outbox."""
            self.last_group: int = self._one("SELECT max(seq) FROM sqlite_sequence WHERE name = 'journal'")
        self.identity: str = self.fact("identity") or secrets.token_hex(4)
        self.set_fact("identity", self.identity)
        self._compressed_to, self.loose_bytes = self.last_group, 0
        """The size of the groups that `compress` would take."""
        with _guarding(self.path):
            self._database.commit()
            self._database.executescript(_SETTINGS)
            # SQLite holds no lock on this file, which closing it here would release.
            self._log = Path(f"{self.path.resolve()}-wal").open("r+b", buffering=0)  # noqa: SIM115

    def close(self) -> None:
        """Drop what has not been committed."""
        self._log.close()
        self._database.close()

    def commit(self, durably: bool = True) -> None:
        """Make all writes outlive the process, and with `durably` a power cut too."""
        with _guarding(self.path):
            self._database.commit()
        if durably:
            self.sync()

    def sync(self) -> None:
        """Make all commits outlive a power cut. Another thread may call it, while this one goes on."""
        with _guarding(self.path):
            getattr(os, "fdatasync", os.fsync)(self._log.fileno())

    def tidy(self) -> None:
        """Commit, and move the write-ahead log into the file. It waits for the disk."""
        self.commit(durably=False)
        with _guarding(self.path):
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def append(self, messages: Sequence[Message]) -> int:
        """Add a group of messages to the journal. Returns its number."""
        blob = zlib.compress(msgspec.msgpack.encode(messages), 0)  # for its checksum
        row = self.last_group + 1, messages[-1].received, blob
        self._write("INSERT INTO journal VALUES (?, ?, ?, NULL)", *row)
        self.last_group, self.loose_bytes = self.last_group + 1, self.loose_bytes + len(blob)
        return self.last_group

    def compress(self) -> None:
        """Put one block in the place of the groups that have been added since the last."""
        if loose := dict(self.groups(self._compressed_to + 1, self.last_group)):
            first, groups = min(loose), list(loose.values())
            row = self.last_group, groups[-1][-1].received, blocks.pack(groups), first
            self._write("DELETE FROM journal WHERE id >= ?", first)
            self._write("INSERT INTO journal VALUES (?, ?, ?, ?)", *row)
        self._compressed_to, self.loose_bytes = self.last_group, 0

    def groups(self, first: int, last: int) -> Iterator[tuple[int, list[Message]]]:
        """The journal's groups with these numbers and those between, as far as it still has them."""
        with _guarding(self.path):
            yield from _groups(self._database, first, last)

    def group_before(self, group: int, seconds: float) -> int:
        """A late group that was received at least so long before this one; 1 if the journal has none."""
        query = """SELECT id FROM journal WHERE id <= ?1
            AND received <= (SELECT received FROM journal WHERE id <= ?1 ORDER BY id DESC LIMIT 1) - ?2
            ORDER BY id DESC LIMIT 1"""
        with _guarding(self.path):
            return int((self._database.execute(query, (group, seconds)).fetchone() or (1,))[0])

    def post(self, results: Sequence[Publication]) -> None:
        """Add results to the outbox."""
        for start in range(0, len(results), _RESULTS_A_ROW):
            part = results[start : start + _RESULTS_A_ROW]
            self._write("INSERT INTO outbox VALUES (NULL, ?, ?)", len(part), msgspec.msgpack.encode(part))
        self.unsent += len(results)

    def next_results(self) -> tuple[int, list[Publication]]:
        """Some of the oldest results in the outbox, and the number to give to `delivered`."""
        rows = self.results_after(0)
        return max(rows, default=0), [result for results in rows.values() for result in results]

    def results_after(self, row: int) -> dict[int, list[Publication]]:
        """Some rows of the outbox, by number, from the one after `row` on."""
        found, count = {}, 0
        query = "SELECT id, results FROM outbox WHERE id > ? ORDER BY id"
        with _guarding(self.path), closing(self._database.execute(query, (row,))) as rows:
            for number, blob in rows:
                found[number] = _RESULTS.decode(blob)
                if (count := count + len(found[number])) >= _RESULTS_AT_ONCE:
                    break
        return found

    def keep_results(self, row: int, results: Sequence[Publication]) -> None:
        """Leave only these results in a row of the outbox."""
        with _guarding(self.path):
            self.unsent += len(results) - self._one("SELECT count FROM outbox WHERE id = ?", row)
        if results:
            blob = msgspec.msgpack.encode(results)
            self._write("UPDATE outbox SET count = ?, results = ? WHERE id = ?", len(results), blob, row)
        else:
            self._write("DELETE FROM outbox WHERE id = ?", row)

    def delivered(self, last: int) -> None:
        """Take results out of the outbox."""
        with _guarding(self.path):
            self.unsent -= self._one("SELECT total(count) FROM outbox WHERE id <= ?", last)
        self._write("DELETE FROM outbox WHERE id <= ?", last)

    def save_events(self, events: Sequence[Event], ended_before: float = 0.0) -> None:
        """Add events or replace them, and delete those that are too old."""
        for event in events:
            self._write("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)", *astuple(event))
        self._write("DELETE FROM events WHERE start < ?1 AND end < ?1", ended_before)

    def events_since(self, time: float) -> list[Event]:
        """The events that still last, or have ended since this time."""
        with _guarding(self.path):
            rows = self._database.execute("SELECT * FROM events WHERE coalesce(end, 1e99) >= ?", (time,))
            return [Event(*row) for row in rows]

    def delete_events(self, events: Sequence[Event]) -> None:
        """By their ids."""
        for event in events:
            self._write("DELETE FROM events WHERE id = ?", event.id)

    def fact(self, name: str) -> Any:
        """What `set_fact` stored; None if nothing."""
        with _guarding(self.path):
            row = self._database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
            return row and msgspec.json.decode(row[0])

    def set_fact(self, name: str, value: object) -> int:
        """Store JSON data under a name. Returns its bytes."""
        self._write("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, text := msgspec.json.encode(value))
        return len(text)

    def copy_fact(self, name: str, to: str) -> int:
        """Store it under a second name too. Returns its bytes."""
        self._write("INSERT OR REPLACE INTO facts SELECT ?, value FROM facts WHERE name = ?", to, name)
        with _guarding(self.path):
            return self._one("SELECT length(value) FROM facts WHERE name = ?", to)

    def delete_fact(self, name: str) -> None:
        """If there is one."""
        self._write("DELETE FROM facts WHERE name = ?", name)

    def first_group(self) -> int:
        """The number of the oldest group in the journal, or of the next if it is empty."""
        with _guarding(self.path):
            oldest = "SELECT coalesce(first, id) FROM journal ORDER BY id LIMIT 1"
            return int((self._database.execute(oldest).fetchone() or (self.last_group + 1,))[0])

    def size(self) -> int:
        """Bytes in use."""
        with _guarding(self.path):
            return (self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")) * self._one(
                "PRAGMA page_size"
            )

    def prune(self, before: float, size: int, up_to: int) -> int:
        """Delete old groups up to number `up_to`: those received `before`, and any to get under `size`.

        Returns the number of the oldest group that is left.
        """
        with _guarding(self.path):
            while True:
                query = (
                    "SELECT id, received, length(messages) FROM journal WHERE id <= ? ORDER BY id LIMIT 1000"
                )
                excess, last = self.size() - size, None
                for group, received, length in self._database.execute(query, (up_to,)).fetchall():
                    if received >= before and excess <= 0:
                        break
                    excess, last = excess - length, group
                if last is None:
                    break
                self._database.execute("DELETE FROM journal WHERE id <= ?", (last,))
            if self._one("PRAGMA freelist_count") > self._one("PRAGMA page_count") // 4:
                self._database.executescript("PRAGMA incremental_vacuum")
        return self.first_group()

    def _one(self, query: str, *parameters: object) -> int:
        return int(self._database.execute(query, parameters).fetchone()[0] or 0)

    def _write(self, statement: str, *parameters: object) -> None:
        with _guarding(self.path):
            self._database.execute(statement, parameters)
