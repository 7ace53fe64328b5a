"""The operator's notes, in `state_dir/notes.db`.

Format 1: a SQLite table `notes` with a column for each field of a `Note`, in the order in which they were
made. It is a file of its own, so that the command line can write to it beside the service.
"""

import math
import secrets
import time
from collections.abc import Sequence
from dataclasses import astuple, replace
from pathlib import Path

from streamproc.core.events import Event
from streamproc.core.notes import OF_ALARM, Note
from streamproc.store.database import read_events, small_database

_SCHEMA = """CREATE TABLE notes (
    id TEXT PRIMARY KEY, asset TEXT, kind TEXT, start REAL, end REAL, event TEXT, text TEXT, by TEXT,
    made REAL, withdrawn REAL
)"""


class Notebook:
    """Any thread or process may use it. Every fault is a `StoreError`."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "notes.db"

    def version(self) -> object:
        """Something that changes with the notes."""
        try:
            status = self._path.stat()
        except OSError:
            return None
        # A second write within one tick of the file system's clock would not show.
        return status.st_mtime_ns, status.st_size, status.st_mtime > time.time() - 2 and time.monotonic()

    def read(self, withdrawn_too: bool = False) -> list[Note]:
        """By their start, and then in the order in which they were made."""
        if not self._path.exists():
            return []
        query = "SELECT * FROM notes WHERE ? OR withdrawn IS NULL ORDER BY start, rowid"
        with small_database(self._path, _SCHEMA) as database:
            return [Note(*row) for row in database.execute(query, (withdrawn_too,))]

    def add(self, note: Note) -> Note:
        """Store a note, so that it outlives a power cut. Returns it with its id.

        A ValueError says that it does not suit its asset's events.
        """
        if note.event:
            _check_event(note, read_events(self._path.parent, 0, math.inf, note.asset))
        note = replace(note, id=secrets.token_hex(8), made=round(time.time(), 3))
        with small_database(self._path, _SCHEMA) as database:
            database.execute("INSERT INTO notes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", astuple(note))
        return note

    def withdraw(self, identity: str) -> Note | None:
        """Take a note back. Its record stays. Returns that; None if there is no such note."""
        statement = "UPDATE notes SET withdrawn = coalesce(withdrawn, ?) WHERE id = ?"
        with small_database(self._path, _SCHEMA) as database:
            database.execute(statement, (round(time.time(), 3), identity))
            row = database.execute("SELECT * FROM notes WHERE id = ?", (identity,)).fetchone()
        return row and Note(*row)


def _check_event(note: Note, events: Sequence[Event]) -> None:
    if not (named := next((event for event in events if event.id == note.event), None)):
        raise ValueError(f'event: {note.asset} has no event "{note.event}". Give the id of one of its own.')
    alarms = (e for e in events if e.kind in OF_ALARM and e.start <= note.start < (e.end or math.inf))
    if note.kind == "false_alarm" and named.kind not in OF_ALARM and any(alarms):
        # A plugin is not told which kind of event a note is about.
        raise ValueError(
            f"kind: this would end the alarm of {note.asset} too. Answer that first, or comment."
        )
