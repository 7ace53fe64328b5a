"""A vendor's log of a turbine's states and alarms, which is given beside its samples."""

import math
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from streamproc.core.events import StatusEntry
from streamproc.site import Site
from streamproc.site.assets import Column
from streamproc.sources.columns.headings import Headings
from streamproc.sources.columns.row_times import RowTimes
from streamproc.sources.columns.signals import likely_columns, words_of
from streamproc.sources.files.asset_matching import Ownership, filled
from streamproc.tables.delimited import TextTable
from streamproc.tables.table import Table

_WHEN = r"((time ?stamp|date ?time|date|time|event|alarm|utc|local) ?)*"
_WHAT = r"((status|alarm|event|error|fault|log|stop|main) ?)*"
_HEADINGS = {
    "start": rf"{_WHEN}(start|begin|beginn|from|on|detected|raised|occurred) ?{_WHEN}",
    "end": rf"{_WHEN}(end|ende|to|until|off|stop|reset|cleared|resolved) ?{_WHEN}",
    "time": r"time ?stamp|date ?time|time|date and time",
    "message": rf"{_WHAT}(message|text|description|reason|meldung)|remark",
    "code": rf"{_WHAT}(code|number|no|nr)|(alarm|event|error|fault) id",
    "status": r"status|state|(event |alarm |log )?(type|class|severity)",
    "category": r"iec( 61400( 26( 1)?)?)?( information)? (category|class|state)|iec",
    "own category": r"(information |availability )?category",
}


def log_columns(table: Table) -> dict[str, str] | None:
    """The columns of a status log by what they hold, or None if the table is not one."""
    if table.fixed_format or len(table.names) > 40:
        return None
    spelled = {name: " ".join(words_of(name)) for name in table.names}
    found = {
        key: name
        for key, pattern in _HEADINGS.items()
        for name in reversed(spelled)
        if re.fullmatch(pattern, spelled[name])
    }
    if "start" not in found and "time" in found:
        found["start"] = found["time"]
    found.pop("time", None)
    if "own category" in found:
        found.setdefault("category", found.pop("own category"))
    if not (found.keys() >= {"start", "message"} or ({"start", "end"} < found.keys())):
        return None
    # Some logs give the wind at each entry. Samples, on the other hand, have no messages with codes or ends.
    measured = likely_columns(table.names, table.units, False).keys() & {"wind_speed", "power", "u"}
    return None if measured and not ("message" in found and found.keys() & {"end", "code"}) else found


class StatusLog:
    """The entries of one table. Times are read as those of the turbine's samples are."""

    def __init__(self, table: Table, columns: dict[str, str], site: Site, asset: str | None) -> None:
        self._table, self._columns, self._site = table, columns, site
        if isinstance(table, TextTable):
            table.may_be_cut = False  # its last field is text, whose length shows nothing
        self._ownership = Ownership(table, site, asset)

    def entries(self, notes: Counter[str]) -> Iterator[StatusEntry]:
        """All of them. In a log without a column of ends, each lasts until the turbine's next."""
        parts: dict[str, list[pl.DataFrame]] = {}
        for frame in self._table.frames(self._table.names, (), notes):
            for name, rows in self._ownership.split(frame, notes).items():
                parts.setdefault(name, []).append(filled(rows))
        for name, frames in parts.items():
            if len(rows := pl.concat(frames)):
                yield from self._of(name, rows, notes)

    def _of(self, name: str, rows: pl.DataFrame, notes: Counter[str]) -> Iterator[StatusEntry]:
        clock = self._clock(name, "start", rows)
        starts = clock.of(rows, 0)
        if np.isnan(starts).all():
            raise clock.refusal(rows)
        if lost := int(np.isnan(starts).sum()):
            notes["entries without a readable start, skipped"] += lost
        notes.update(set(clock.doubts) - notes.keys())
        if "end" in self._columns:
            ends = self._clock(name, "end", rows).of(rows, 0)
        else:
            later = np.append(np.unique(starts[~np.isnan(starts)]), np.nan)
            ends = later[np.minimum(later[:-1].searchsorted(starts, "right"), len(later) - 1)]
        texts = [self._text(rows, key) for key in ("status", "code", "message", "category")]
        for start, end, *words in zip(starts.tolist(), ends.tolist(), *texts, strict=True):
            if not math.isnan(start):
                yield StatusEntry(name, start, end if end >= start else None, *words)

    def _clock(self, name: str, key: str, rows: pl.DataFrame) -> RowTimes:
        columns = {"time": Column(name=self._columns[key])}
        # Entries may be months apart, so small numbers are Excel's days whatever their steps.
        asset = self._site.assets[name].model_copy(update={"columns": columns, "stamp": None, "period": 1e9})
        return RowTimes(Headings(self._table, asset), None, lambda _: iter([rows]))

    def _text(self, rows: pl.DataFrame, key: str) -> list[str]:
        if key not in self._columns:
            return [""] * len(rows)
        cells = rows[self._columns[key]].cast(pl.String).fill_null("").str.strip_chars(' "').str.head(200)
        return cells.str.replace(r"^(\d+)\.0$", "${1}").str.replace(r"^-$", "").to_list()
