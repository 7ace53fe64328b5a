"""A historian's export, with a row for each time and signal, as a table with a column for each signal."""

import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.tables.names import TIME_PARTS, may_name_assets, simplify, split_unit
from streamproc.tables.table import ROW, Table, check_width
from streamproc.tables.units import as_unit, channel_unit, states_unit

_HEADINGS = {
    "tag": r"(tag|signal|variable|parameter|channel|point|datapoint|metric|field|item)(name|id|path)?"
    r"|key|name",
    "value": r"(signal|tag|numeric|float)?value|val|wert|messwert|reading",
    "unit": r"(eng(ineering)?)?units?|uom|einheit",
    "quality": r"quality(code)?|status(code)?",
}
_OF_TIME = re.compile(r"(?i)time|date|stamp|zeit|datum|utc|epoch|offset|^(mm|ts|t)$")


def tag_columns(table: Table) -> dict[str, str] | None:
    """The columns of tag, value, unit and quality, the last two perhaps "". None for any other table."""
    found = {
        role: next((name for name in table.names if re.fullmatch(pattern, simplify(name))), "")
        for role, pattern in ({} if table.fixed_format or len(table.names) > 20 else _HEADINGS).items()
    }
    tags = [name for name in table.names if found and re.fullmatch(_HEADINGS["tag"], simplify(name))]
    if not (tags and found["value"]):
        return None
    found["tag"] = min(tags, key=lambda name: (simplify(name) == "name", simplify(name).endswith("id")))
    cells = table.labels().get(found["unit"], [])
    if simplify(found["unit"]) == "unit" and not any(map(as_unit, cells)):  # it names the turbine
        found["unit"] = ""
    return found


class TagTable(Table):
    """Rows of one time that lie in different frames stay apart here. They are joined as samples."""

    def __init__(self, rows: Table, tag: str, value: str, unit: str, quality: str) -> None:
        self._rows, self._tag = rows, tag
        self.content, self.decimal, self.preamble = rows.content, rows.decimal, rows.preamble
        self.row_word, labels = rows.row_word, rows.labels()
        others = [name for name in rows.names if name not in (tag, value, unit, quality)]
        self._keys = [
            name
            for name in others
            if _OF_TIME.search(name)
            or simplify(name) in TIME_PARTS
            or (may_name_assets(name) and simplify(name) != "id")
            or (name in labels and not re.search(r"(?i)descr|comment|tag|signal", name))
        ] or others
        self.numeric = [name for name in self._keys if name in rows.numeric]
        self.units = {name: rows.units[name] for name in self._keys if name in rows.units}
        signals = self._find_signals(unit)
        self._sources = {name: (name, value) for name in signals if name not in self._keys}
        if quality:
            self._sources |= {f"{split_unit(name)[0]}_quality": (name, quality) for name in signals}
        self.names = [*self._keys, *self._sources]

    def _find_signals(self, unit: str) -> list[str]:
        """The tags in the whole table. Their units go into `units`."""
        signals: dict[str, None] = {}
        columns = [self._tag, *filter(None, [unit])]
        for frame in self._rows.frames(columns, (), Counter()):
            for tag, *own in (
                frame.select(_trimmed(name) for name in columns).unique(maintain_order=True).rows()
            ):
                if not tag or tag == self._tag:
                    continue
                signals[tag] = None
                stated = (as_unit(own[0]) or own[0]) if own and states_unit(own[0]) else None
                if stated and (first := self.units.setdefault(tag, stated)) != stated and channel_unit(first):
                    raise InputError(
                        f'{self.content}: "{tag}" has the units {first} and {stated}. Split the file by unit.'
                    )
            check_width(self.content, len(signals))
        return list(signals)

    def labels(self) -> dict[str, list[str]]:
        return {name: cells for name, cells in self._rows.labels().items() if name in self._keys}

    def frames(
        self, text: Collection[str], numbers: Collection[str], notes: Counter[str]
    ) -> Iterator[pl.DataFrame]:
        wanted = {name: source for name, source in self._sources.items() if name in text or name in numbers}
        read = list(dict.fromkeys([*self._keys, self._tag, *(column for _, column in wanted.values())]))
        for frame in self._rows.frames(read, (), notes):
            frame = frame.select(ROW, *read).with_columns(_trimmed(self._tag))
            # A signal that comes twice at one time begins another row, so that neither value is lost.
            turn = frame.select(pl.int_range(pl.len()).over(*self._keys, self._tag).alias("\0turn"))
            place = frame.hstack(turn).select(pl.col(ROW).min().over(*self._keys, "\0turn").rank("dense"))
            rows = place.to_series().to_numpy().astype(np.int64) - 1
            first = np.unique(rows, return_index=True)[1]
            by_tag = dict(
                frame.select(self._tag).with_row_index(ROW).group_by(self._tag).agg(ROW).iter_rows()
            )
            columns = {}
            for name, (tag, column) in wanted.items():
                own = np.array(by_tag.get(tag, []), np.int64)
                index = pl.repeat(None, len(first), dtype=pl.Int64, eager=True).scatter(rows[own], own)
                columns[name] = frame[column].gather(index)
            yield frame.select(ROW, *self._keys)[first].hstack(pl.DataFrame(columns))


def _trimmed(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.String).str.strip_chars(' "')
