"""The history's SQLite files."""

import math
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import msgspec

from streamproc.store.database import StoreError
from streamproc.store.history.tables import DAY_SCHEMA, NEW_SCHEMA, Row, Table

FORMAT = 2
HOUR, DAY = 3600, 86_400
ALL, THINNED = "all", "thinned"
FAULTS = (sqlite3.Error, OSError, StoreError)

_BAD_CONTENT = (ValueError, TypeError, LookupError, ArithmeticError, zlib.error, msgspec.MsgspecError)
# SQLITE_ERROR is what a damaged schema gives. The other codes are about the disk, the rights or a lock.
_BAD_FILE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT)
_EPOCH = date(1970, 1, 1)


class Damage(StoreError):
    """A file of the history seems to be damaged."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path} is damaged ({cause}). The service sets the damaged part aside when it runs")
        self.request = path.with_suffix(".check")
        """While this file exists, the upkeep has yet to look at the damage."""

    def report(self) -> None:
        """Ask the upkeep to mend it, which may be in another process."""
        with suppress(OSError):
            self.request.touch()


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Raise a `Damage` of this file for each error that its content can cause."""
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 255 not in _BAD_FILE:
            raise
        raise Damage(path, error) from None
    except _BAD_CONTENT as error:
        raise Damage(path, error) from None


def start_of(time: float, span: int) -> int:
    """The start of the hour or day that a window which ends at `time` belongs to."""
    return (math.ceil(time / span) - 1) * span


class Folder:
    """`state_dir/history`."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir.resolve() / "history"
        self.new = self.path / "new.db"
        self.damaged = self.path / "damaged"
        self.lock = threading.Lock()
        """Held to write results to `new.db`, and to put another file in its place."""

    def day(self, shelf: str, start: int) -> Path:
        """The file of the day that begins at `start`, among `ALL` or `THINNED`."""
        return self.path / shelf / f"{_EPOCH + timedelta(seconds=start)}.db"

    def days(self, shelf: str) -> list[int]:
        """The starts of the days that have a file there, in order."""
        days = []
        for path in (self.path / shelf).glob("????-??-??.db"):
            with suppress(ValueError):
                days.append((date.fromisoformat(path.stem) - _EPOCH).days * DAY)
        return sorted(days)

    def day_files(self) -> list[tuple[int, Path]]:
        """The start and the file of each day, the oldest first."""
        return sorted((day, self.day(shelf, day)) for shelf in (THINNED, ALL) for day in self.days(shelf))

    def lacks_new(self) -> bool:
        """Whether `new.db` is gone or emptied, while there are days that it should list."""
        return not (self.new.exists() and self.new.stat().st_size) and bool(self.day_files())

    def size(self) -> int:
        """Bytes on disk, without the damaged files."""
        total = 0
        for path in set(self.path.rglob("*.db*")) - set(self.damaged.glob("*")):
            try:
                total += path.stat().st_size
            except FileNotFoundError:
                continue
        return total

    def connect(self, path: Path) -> sqlite3.Connection:
        """For writing. The file is made if need be."""
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        database = sqlite3.connect(path, timeout=10, check_same_thread=False)
        try:
            if (version := _version(database, path)) < FORMAT:
                schema = "" if version else NEW_SCHEMA if path == self.new else DAY_SCHEMA
                database.executescript(
                    f"PRAGMA auto_vacuum = INCREMENTAL; BEGIN IMMEDIATE; {schema} "
                    f"PRAGMA user_version = {FORMAT}; COMMIT"
                )
            if path == self.new:
                database.executescript(
                    "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; "
                    "PRAGMA journal_size_limit = 4000000; PRAGMA cache_size = -500"
                )
        except BaseException:
            database.close()
            raise
        return database


def select(path: Path, query: str, *parameters: object) -> list[Any]:
    """The rows of a query; none if the file is not there, or no longer."""
    with blaming(path), reading(path) as database:
        return database.execute(query, parameters).fetchall() if database else []


def rows_of(path: Path, table: Table, where: str = "1", *parameters: object) -> list[Row]:
    """Some whole rows of a table, each of which has been checked."""
    with blaming(path), reading(path) as database:
        return table.get(database, where, *parameters) if database else []


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection | None]:
    """A connection; None if the file is not there, or has no tables yet."""
    try:
        # Not read-only, or it could not undo what a crash left half written.
        database = sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True, timeout=10)
    except sqlite3.OperationalError:
        if path.exists():
            raise
        yield None
        return
    with closing(database):
        yield database if _version(database, path) else None


def _version(database: sqlite3.Connection, path: Path) -> int:
    if (version := int(database.execute("PRAGMA user_version").fetchone()[0])) > FORMAT:
        raise StoreError(
            f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade streamproc."
        )
    # Read again, since another thread may just have made the tables.
    query = "SELECT count(*) FROM sqlite_master, pragma_user_version WHERE user_version < 1"
    if version < 1 and database.execute(query).fetchone()[0]:
        raise ValueError("it has no format number")
    return version
