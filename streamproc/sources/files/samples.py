"""From a table's rows to the batches of the assets that they belong to."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import polars as pl

from streamproc.core.errors import InputError
from streamproc.core.samples import Batch, Floats
from streamproc.site import Asset, Site
from streamproc.site.channels import status_code
from streamproc.sources.columns import Source
from streamproc.sources.columns.headings import Headings
from streamproc.sources.columns.row_times import RowTimes
from streamproc.sources.files.asset_matching import Ownership, filled
from streamproc.sources.files.coarse_stamps import Spreader
from streamproc.sources.files.mixed_rows import refuse_mixed
from streamproc.sources.files.quality_columns import Marks
from streamproc.sources.formats.recognition import with_signals
from streamproc.sources.plausibility import find_doubts, zero_winds
from streamproc.sources.record_times import edge_period, on_edges
from streamproc.tables.delimited import TextTable
from streamproc.tables.missing import missing_codes
from streamproc.tables.numbers import AmbiguousNumberError, to_numbers
from streamproc.tables.table import ROW, Table


@dataclass
class _Reading:
    """How one asset's samples are read."""

    asset: Asset
    sources: dict[str, Source]
    times: RowTimes
    doubts: list[str]
    marks: Marks
    headings: Headings
    rated: float | None


@dataclass(frozen=True)
class ColumnUse:
    """What became of a table's columns for one asset."""

    place: str
    asset: str
    times: list[str]
    sources: dict[str, Source]
    judges: list[str]
    """Columns of availability or quality."""
    likely: dict[str, str]
    """Channels without a column, and the columns that may hold them."""
    unused: list[str]
    """The columns that no asset reads."""


class TableSamples:
    """A table's samples in the order of the file."""

    def __init__(
        self, table: Table, site: Site, asset: str | None, start: float | None, portion: float = 1.0
    ) -> None:
        table = with_signals(
            table, {given.name for one in site.assets.values() for given in one.columns.values()}
        )
        self._table, self._site, self._start = table, site, start
        self._ownership = Ownership(table, site, asset)
        if len(self._ownership.assets) == 1:  # a table of many assets is seldom open beside many others
            table.content = replace(table.content, portion=portion)
        self._readings = {name: self._plan(name) for name in self._ownership.assets}

    @property
    def doubts(self) -> set[str]:
        """What is doubtful about the columns and times of the assets met so far."""
        own = {doubt for r in self._readings.values() for doubt in r.doubts + r.times.doubts}
        return own.union(self._ownership.doubts)

    def uses(self) -> Iterator[ColumnUse]:
        """Which column became which channel, for each asset met so far."""
        taken = set.union(*self._columns(times_only=False))
        unused = [
            name for name in self._table.names if name not in taken and not re.match(r"column \d", name)
        ]
        for name, r in self._readings.items():
            likely = {c: column for c, column in r.headings.likely(taken).items() if c not in r.sources}
            judges = sorted(r.marks.text | r.marks.numbers)
            yield ColumnUse(
                str(self._table.content), name, r.times.columns, r.sources, judges, likely, unused
            )

    def request(self) -> tuple[set[str], set[str]]:
        """The columns that a reading would ask for now, and those of them that it would parse as numbers."""
        text, numbers = self._columns(times_only=False)
        parses = isinstance(self._table, TextTable) and self._table.decimal != ","
        return text | numbers, numbers if parses else set()

    def refuse_mixed(self, assets: Collection[str]) -> None:
        """An InputError if these assets, whose times repeat, were given the rows of several turbines."""
        if self._ownership.column is None:
            for reading in [r for name, r in self._readings.items() if name in assets][:1]:
                refuse_mixed(self._table, reading.asset, reading.headings)

    def blocks(self, notes: Counter[str], times_only: bool, alone: bool = False) -> Iterator[list[Batch]]:
        """Each frame's batches. With `times_only` they have no columns, and are read sooner.

        `notes` are exact once a pass has met all the assets. `alone` says that no other file is being read.
        """
        self._table.reads_ahead = alone
        done: Counter[str] = Counter()
        refusals: list[InputError] = []
        any_time = False
        spreaders: dict[str, Spreader] = {}
        for parts in self._parts(notes, times_only):
            # Popped, so that a file which waits its turn among many holds its samples once.
            batches = [
                self._batch(name, parts.pop(name), done, notes, refusals, times_only) for name in list(parts)
            ]
            any_time |= any(map(len, batches))
            for name in {batch.asset for batch in batches} - spreaders.keys():
                spreaders[name] = Spreader(self._readings[name].asset, notes)
            batches = [spread for batch in batches if len(spread := spreaders[batch.asset].push(batch))]
            yield batches
        if last := [batch for name in sorted(spreaders) if (batch := spreaders[name].finish())]:
            yield last
        if refusals and not any_time:
            raise refusals[0]
        notes.update(self.doubts - notes.keys())

    def _plan(self, name: str) -> _Reading:
        asset = self._table.adapt(self._site.assets[name])
        headings = Headings(self._table, asset, own=self._ownership.own.get(name))
        sources = headings.sources()
        times = RowTimes(headings, self._start, partial(self._rows_of, name))
        rated = self._site.rated_power_of(asset)
        return _Reading(asset, sources, times, headings.doubts, Marks(headings, sources), headings, rated)

    def _rows_of(self, asset: str, columns: list[str]) -> Iterator[pl.DataFrame]:
        for frame in self._table.frames([*columns, *filter(None, [self._ownership.column])], (), Counter()):
            if (rows := self._ownership.split(frame, Counter()).get(asset)) is not None:
                yield rows

    def _columns(self, times_only: bool) -> tuple[set[str], set[str]]:
        """The columns that the assets met so far need as text, and as numbers."""
        readings = self._readings.values()
        text = {column for r in readings if not r.times.numeric for column in r.times.columns}
        text.update(filter(None, [self._ownership.column]))
        numbers = {column for r in readings for column in r.times.columns} - text
        for reading in () if times_only else readings:
            text |= reading.marks.text
            numbers |= reading.marks.numbers | {source.column for source in reading.sources.values()}
            numbers |= {source.level[0] for source in reading.sources.values() if source.level}
        return text, numbers

    def _parts(self, notes: Counter[str], times_only: bool) -> Iterator[dict[str, pl.DataFrame]]:
        """Each frame's rows by asset. An asset that needs other columns makes the reading begin anew."""
        given = 0
        while True:
            text, numbers = self._columns(times_only)
            frames = islice(self._table.frames(text, numbers, notes), given, None)
            for parts in map(partial(self._ownership.split, notes=notes), frames):
                if new := [name for name in parts if name not in self._readings]:
                    self._readings |= {name: self._plan(name) for name in new}
                    more_text, more_numbers = self._columns(times_only)
                    if not (more_text <= text and more_numbers <= text | numbers):
                        break
                yield parts
                given += 1
            else:
                return

    def _batch(
        self,
        name: str,
        rows: pl.DataFrame,
        done: Counter[str],
        notes: Counter[str],
        refusals: list[InputError],
        times_only: bool,
    ) -> Batch:
        reading = self._readings[name]
        batch = Batch(name, reading.times.of(rows, done[name]), {})
        done[name] += len(rows)
        if not times_only:
            batch.columns = {c: self._values(rows, c, s, notes) for c, s in reading.sources.items()}
            for channel, faulty in reading.marks.faulty(rows, notes).items():
                batch.columns[channel][faulty] = np.nan
            if len(zeros := zero_winds(batch.columns)):
                notes[f"rows in which u, v and w of {name} are all 0, read as missing"] += len(zeros)
                for channel in batch.columns.keys() - {"diagnostic"}:
                    batch.columns[channel][zeros] = np.nan
            for doubt in find_doubts(batch, reading.asset, reading.rated):
                notes[f"rows in which {doubt.words(reading.asset)}"] += doubt.rows
        if period := edge_period(reading.asset):
            written, batch.time = batch.time, on_edges(batch.time, period)
            if moved := np.count_nonzero(np.abs(batch.time - written) > 0.002):
                notes["records moved to the nearest edge of their period"] += int(moved)
        if not (timeless := np.isnan(batch.time)).any():
            return batch
        if len(lost := filled(rows.filter(timeless))):
            notes["rows without a readable time, skipped"] += len(lost)
            if not refusals:
                refusals.append(reading.times.refusal(lost))
        return batch.take(~timeless)

    def _values(self, rows: pl.DataFrame, channel: str, source: Source, notes: Counter[str]) -> Floats:
        try:
            values, text = to_numbers(rows.get_column(source.column), self._table.decimal)
        except AmbiguousNumberError as error:
            raise InputError(f"{self._table.place(rows[ROW][error.index])}: {error}") from None
        if text.any() and channel == "status":
            words, values = rows.get_column(source.column).filter(text).cast(pl.String), values.copy()
            codes_of = {word: status_code(word.strip('"')) for word in words.unique()}
            values[text] = words.replace_strict(codes_of, return_dtype=pl.Float64).to_numpy()
        elif text.any():
            notes[f'cells of text in column "{source.column}", read as missing'] += int(text.sum())
        # In a diagnostic word any such code means a fault, which a missing value would hide.
        if channel != "diagnostic" and len(codes := missing_codes(values)):
            notes[f'codes like -9999 in column "{source.column}", read as missing'] += len(codes)
            values = values.copy()
            values[codes] = np.nan
        values = source.convert(values)
        values = values if values.flags.writeable else values.copy()  # a view of the frame is read-only
        if (infinite := np.isinf(values)).any():
            values[infinite] = np.nan
        if source.level:
            heights = to_numbers(rows.get_column(source.level[0]), self._table.decimal)[0]
            values[~(np.abs(heights - source.level[1]) < 0.01)] = np.nan
        return values
