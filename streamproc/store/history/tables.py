"""The history's tables, and the check that each row passes before it is believed."""

import sqlite3
import zlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import msgspec

from streamproc.core.results import Result

Row = tuple[Any, ...]

NEW_SCHEMA = """
    CREATE TABLE results (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL, asset TEXT, plugin TEXT, labels TEXT, result BLOB
    );
    CREATE UNIQUE INDEX results_by_time ON results (time, asset, plugin, labels);
    CREATE TABLE sums (
        span INTEGER, start INTEGER, asset TEXT, plugin TEXT, amounts BLOB,
        PRIMARY KEY (span, start, asset, plugin)
    ) WITHOUT ROWID;
    CREATE TABLE series (
        asset TEXT, plugin TEXT, newest REAL, counters TEXT, oldest REAL, PRIMARY KEY (asset, plugin)
    );
"""
DAY_SCHEMA = (
    "CREATE TABLE packs (asset TEXT, plugin TEXT, start INTEGER, pack BLOB, UNIQUE (asset, plugin, start));"
)
_CHECKED = b"\2"
_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.json.Decoder().decode


def from_row(time: float, text: bytes) -> Result:
    """A result from its row in `new.db`."""
    fields = _decode(text)
    return Result(**fields | {"time": time, "window": float(fields["window"])})


class Table(NamedTuple):
    """Its last column is a blob, which carries the row's checksum. `parse` tries one of format 1."""

    name: str
    columns: str
    types: Any
    parse: Callable[[Any], object]

    def put(self, database: sqlite3.Connection, rows: Iterable[Row], replace: bool = True) -> None:
        """Add rows, whose numbers must have the types that they are read with."""
        places = ", ".join("?" for _ in self.columns.split(","))
        verb = "REPLACE" if replace else "IGNORE"
        database.executemany(
            f"INSERT OR {verb} INTO {self.name} ({self.columns}) VALUES ({places})",
            ((*row[:-1], _CHECKED + _checksum(row) + row[-1]) for row in rows),
        )

    def get(self, database: sqlite3.Connection, where: str = "1", *parameters: object) -> list[Row]:
        """Some rows, each checked."""
        found = database.execute(f"SELECT {self.columns} FROM {self.name} WHERE {where}", parameters)
        return [self.checked(row) for row in found]

    def checked(self, row: Row) -> Row:
        """A stored row as `put` was given it. It raises if the row is damaged."""
        if row[-1][:1] == _CHECKED:
            plain = *row[:-1], row[-1][5:]
            if _checksum(plain) != row[-1][1:5]:
                raise ValueError(f"a row of its {self.name} fails its check")
            return plain
        msgspec.convert(row, self.types)
        self.parse(row[-1])
        return (*row[:-1], row[-1].encode()) if isinstance(row[-1], str) else row


def _checksum(row: Row) -> bytes:
    return zlib.crc32(_encode(row)).to_bytes(4)


RESULTS = Table(
    "results",
    "time, asset, plugin, labels, result",
    tuple[float, str, str, str, bytes],
    lambda text: from_row(0.0, text),
)
SUMS = Table(
    "sums",
    "span, start, asset, plugin, amounts",
    tuple[int, int, str, str, bytes],
    msgspec.json.Decoder(dict[str, float]).decode,
)
SERIES = Table("series", "asset, plugin, newest, oldest, counters", tuple[str, str, float, float, str], str)
PACKS = Table("packs", "asset, plugin, start, pack", tuple[str, str, int, bytes], zlib.decompress)
