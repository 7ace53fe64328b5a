"""What every format is turned into: named columns, read a frame at a time."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from streamproc.core.errors import InputError
from streamproc.tables.content import Content
from streamproc.tables.names import may_name_assets

ROW = "\0row"
"""The column that numbers a frame's rows from 1: by line in text, else by record."""
LABEL_ROWS = 300
MOST_COLUMNS = 20_000


class Guess(NamedTuple):
    """The value of a setting, and what it rests on."""

    value: Any
    reason: str = ""


class Table:
    """A file's columns. A table holds no rows and nothing open, and can be read many times."""

    content: Content
    names: list[str]
    units: dict[str, str]
    decimal: str | None = None
    """The decimal mark of numbers held as text, if the file shows it."""
    numeric: Collection[str] = ()
    """Columns of text whose first rows hold plain numbers."""
    has_header = True
    row_word = "row"
    fixed_format = False
    """Whether `adapt` names every channel, so that none is looked for by its usual names."""
    preamble: Sequence[str] = ()
    """The lines above the headings."""
    naming: str | None = None
    """The column that names each row's asset, once that is known. Frames may hold it as an Enum."""
    reads_ahead = False
    """Whether `frames` may hold several frames at a time, as no other file is being read."""

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        """At least these columns and ROW. Frames end at the same rows whichever columns are asked for.

        `numbers` are expected to be numeric, but come as text where they are not plainly so.
        """
        raise NotImplementedError

    def adapt(self, asset: Any) -> Any:
        """For an instrument's format: the asset with the settings that it implies, or an InputError."""
        return asset

    def implied(self) -> dict[str, Guess]:
        """For an instrument's format: the settings of the asset that the file suits, with its `name`."""
        return {}

    def labels(self) -> dict[str, list[str]]:
        """The different cells in the first rows of each column that holds names and not measurements."""
        return {}

    def place(self, row: int) -> str:
        """The start of a message about one row."""
        return f"{self.content}, {self.row_word} {row}"


def check_width(content: Content, columns: int) -> None:
    """An InputError if a table has too many columns."""
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{content}: it has {columns} columns, and the limit is {MOST_COLUMNS}. Export fewer signals, "
            "with a row for each time."
        )


def labels_in(frame: pl.DataFrame) -> dict[str, list[str]]:
    """`Table.labels` of typed columns."""
    return {
        name: frame[name].head(LABEL_ROWS).cast(pl.String).drop_nulls().unique(maintain_order=True).to_list()
        for name in label_columns(frame.schema)
    }


def label_columns(schema: pl.Schema) -> list[str]:
    """The typed columns that may hold names."""
    return [
        name
        for name, kind in schema.items()
        if kind in (pl.String, pl.Categorical, pl.Enum) or (kind.is_numeric() and may_name_assets(name))
    ]


def distinct(names: list[str]) -> list[str]:
    """Names made usable as keys: a blank one is called by its position, and a repeated one gains it."""
    seen: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = name or f"column {position}"
        while name in seen:
            name = f"{name} #{position}"
        seen[name] = None
    return list(seen)
