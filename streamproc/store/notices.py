"""Notifications that wait, and what each receiver has been told, in `state_dir/notices.db`.

Format 1, SQLite. A receiver is named by a hash of its settings, since its URL may hold a secret.

- `told` has the events that a receiver has been told of and that have not closed, each with its cost then.
- `outbox` has the messages that a receiver has not taken yet, in their order.
"""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from streamproc.store.database import small_database

_SCHEMA = """
    CREATE TABLE told (receiver TEXT, event TEXT, asset TEXT, kind TEXT, start REAL, cost REAL,
        PRIMARY KEY (receiver, event));
    CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, receiver TEXT, title TEXT, body TEXT)
"""


class Told(NamedTuple):
    """An event, with its kWh when it was last told."""

    asset: str
    kind: str
    start: float
    cost: float


class Notices:
    """The stored notifications of one receiver. Every fault is a `StoreError`."""

    def __init__(self, state_dir: Path, receiver: str) -> None:
        self._path, self._receiver = state_dir / "notices.db", receiver

    def told(self) -> dict[str, Told]:
        """By the event's id."""
        with small_database(self._path, _SCHEMA) as database:
            rows = database.execute("SELECT * FROM told WHERE receiver = ?", (self._receiver,))
            return {event: Told(*rest) for _, event, *rest in rows}

    def post(self, title: str, body: str, told: Mapping[str, Told], ended: Collection[str]) -> None:
        """Add a message, together with what it tells."""
        name = self._receiver
        with small_database(self._path, _SCHEMA) as database:
            database.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?)", (name, title, body))
            database.executemany(
                "REPLACE INTO told VALUES (?, ?, ?, ?, ?, ?)", ((name, e, *x) for e, x in told.items())
            )
            database.executemany(
                "DELETE FROM told WHERE receiver = ? AND event = ?", ((name, e) for e in ended)
            )

    def waiting(self) -> list[tuple[int, str, str]]:
        """The number, title and body of each message, the oldest first."""
        query = "SELECT id, title, body FROM outbox WHERE receiver = ? ORDER BY id"
        with small_database(self._path, _SCHEMA) as database:
            return database.execute(query, (self._receiver,)).fetchall()

    def delivered(self, last: int) -> None:
        """Take the messages up to this number out of the outbox."""
        with small_database(self._path, _SCHEMA) as database:
            database.execute("DELETE FROM outbox WHERE receiver = ? AND id <= ?", (self._receiver, last))
