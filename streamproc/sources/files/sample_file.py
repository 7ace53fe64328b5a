"""A file of samples, as `replay` sees it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from streamproc.core.errors import InputError, joined
from streamproc.core.samples import Batch
from streamproc.core.times import format_instant
from streamproc.site import Site
from streamproc.sources.files.asset_matching import StrangerError
from streamproc.sources.files.naming import is_listed, name_of_file
from streamproc.sources.files.ordering import in_time_order
from streamproc.sources.files.sample_cache import Keeper, Kept, Piece
from streamproc.sources.files.samples import ColumnUse, TableSamples
from streamproc.sources.files.status_log import StatusLog, log_columns
from streamproc.sources.files.time_scan import Survey
from streamproc.sources.formats.recognition import contents_of, recognise, sections_of
from streamproc.tables.content import Content
from streamproc.tables.delimited import TextTable
from streamproc.tables.opening import reading
from streamproc.tables.table import Table


class SampleFile:
    """An opened file. It holds no data until `chunks` runs, and no handle but that of its `keeper`.

    Opening reads all its times. With a keeper that has room it reads the values too, once and for all.
    """

    def __init__(
        self,
        path: Path,
        tables: list[TableSamples],
        logs: Sequence[StatusLog] = (),
        skipped: Sequence[str] = (),
        keeper: Keeper | None = None,
    ) -> None:
        self.path, self._tables = path, tables
        self._remarks = Counter(skipped)
        self.statuses = [entry for log in logs for entry in log.entries(self._remarks)]
        """The entries of the status logs in it."""
        self._kept: Kept | None = None
        survey = self._keep(keeper) if keeper and keeper.has_room_for(path.stat().st_size) else None
        first_notes = self._remarks if survey else Counter[str]()
        self._survey = survey or Survey(self._blocks(first_notes, times_only=True, alone=True))
        self.has_odd_lines = any("skipped" in note for note in first_notes)
        """Whether it has lines that are no records of the site's assets."""
        for table in tables if self._survey.repeating else ():
            table.refuse_mixed(self._survey.repeating)
        self.count = self._survey.count
        """How many samples it holds."""
        self.assets: tuple[str, ...] = self._survey.assets
        """The site's assets that it holds samples of."""
        self.first_time: float | None = self._survey.first_time
        """Epoch seconds of the earliest sample; None if there is none."""
        self.spans = self._survey.spans
        """The first and last time of each asset."""
        self.notes: Counter[str] = Counter()
        """What was skipped or is doubtful, and how often. It is complete once `chunks` ends."""

    def uses(self) -> list[ColumnUse]:
        """Which column became which channel."""
        return [use for table in self._tables for use in table.uses()]

    def chunks(self) -> Iterator[tuple[list[Batch], float]]:
        """Batches in time order, one per asset in each chunk, with the fraction given so far."""
        return ((batches, share) for batches, share, _ in self.bounded_chunks())

    def bounded_chunks(self) -> Iterator[tuple[list[Batch], float, float]]:
        """As `chunks`, each with a time that none of its samples is after and no later sample is before."""
        self.notes.clear()
        self.notes.update(self._remarks)
        done = 0
        with reading(self.path):
            for batches, until in self._pieces():
                if batches:
                    done += sum(map(len, batches))
                    end = max(float(batch.time[-1]) for batch in batches) if until is None else until
                    yield batches, done / max(done, self._survey.count), end
        if not done and self._tables:
            self.notes["file without samples"] += 1

    def _keep(self, keeper: Keeper) -> Survey | None:
        """Survey the file and keep its samples. None if a second reading could give anything else."""
        start, notes = keeper.end, self._remarks.copy()
        requests = [table.request() for table in self._tables]
        # A fault comes up again in the two readings, and is reported there.
        with suppress(InputError, OSError), reading(self.path):
            survey = Survey(keeper.passing(self._blocks(notes, times_only=False, alone=True)))
            none_is_wild = survey.low == -math.inf and survey.high == math.inf
            if none_is_wild and requests == [table.request() for table in self._tables]:
                self._kept, self._remarks = Kept(keeper, start, keeper.end), notes
                return survey
        keeper.end = start
        return None

    def _pieces(self) -> Iterator[Piece]:
        if self._kept is None:
            blocks: Iterator[list[Batch]] = map(self._credible, self._blocks(self.notes, times_only=False))
        elif self._survey.ordered and len(self.assets) == len(self._tables) == 1:
            return self._kept.pieces()
        else:
            blocks = self._kept.blocks()
        return ((batches, None) for batches in in_time_order(blocks, self._survey.earliest))

    def _blocks(self, notes: Counter[str], times_only: bool, alone: bool = False) -> Iterator[list[Batch]]:
        for table in self._tables:
            yield from table.blocks(notes, times_only, alone)

    def _credible(self, batches: list[Batch]) -> list[Batch]:
        kept = []
        for batch in batches:
            wild = (batch.time < self._survey.low) | (batch.time > self._survey.high)
            if wild.any():
                example = format_instant(batch.time[wild][0])
                self.notes[f"rows with a wild timestamp like {example}, skipped"] += int(wild.sum())
                batch = batch.take(~wild)
            if len(batch):
                kept.append(batch)
        return kept


def open_file(
    path: Path,
    site: Site,
    asset: str | None = None,
    start: float | None = None,
    portion: float = 1.0,
    keeper: Keeper | None = None,
) -> SampleFile:
    """Recognise a file and read its times. Every fault is an InputError.

    Without `asset`, the file's columns, header or name must tell whose it is.
    `start`, in epoch seconds, dates the first row of a file without timestamps.
    A `portion` below 1 makes the chunks that much smaller, for a file that is open beside many others.
    A `keeper` spares the second reading, but the file can then not be sent to another process.
    """
    tables: list[Table] = []
    skipped, faults = list[str](), list[InputError]()

    def opened(tables: list[Table]) -> SampleFile:
        samples, logs, own = [], [], faults.copy()
        for table in tables:
            try:
                if columns := log_columns(table):
                    logs.append(StatusLog(table, columns, site, asset))
                else:
                    samples.append(TableSamples(table, site, asset, start, portion))
            except InputError as fault:
                own.append(fault)
        # An archive may hold more turbines than the site has, as an asset column may.
        if own and not (samples and all(isinstance(fault, StrangerError) for fault in own)):
            raise joined(own)
        strangers = ["files skipped of turbines that are not in the site"] * len(own)
        return SampleFile(path, samples, logs, skipped + strangers, keeper)

    with reading(path):
        for content in [Content(path)] if is_listed(Content(path), site.skip_files) else contents_of(path):
            if is_listed(content, site.skip_files):
                skipped.append("files passed over, as skip_files says")
                continue
            try:
                tables.append(recognise(replace(content, encoding=_encoding(content, site, asset))))
            except InputError as fault:
                faults.append(fault)
        # Headings in mid-file are rare, and are looked for only once a line has been met that is no record.
        try:
            file = opened(tables)
        except InputError:
            if faults or not (parts := _in_sections(tables)):
                raise
            return opened(parts)
        has_comments = any(isinstance(table, TextTable) and table.has_comments for table in tables)
        is_suspect = file.has_odd_lines or has_comments or start is not None
        return opened(parts) if is_suspect and (parts := _in_sections(tables)) else file


def _in_sections(tables: list[Table]) -> list[Table] | None:
    """None if no table's headings change."""
    parts = [part for table in tables for part in sections_of(table)]
    return parts if len(parts) > len(tables) else None


def _encoding(content: Content, site: Site, asset: str | None) -> str | None:
    """The encoding of the asset whose file this is, as far as one can tell before reading it."""
    if not (pages := {a.encoding for a in site.assets.values()} - {None}):
        return site.encoding
    listed = (name for name, a in site.assets.items() if is_listed(content, a.files))
    if name := asset or next(listed, None) or name_of_file(content, list(site.assets)):
        return site.assets[name].encoding or site.encoding
    return pages.pop() if len(pages) == 1 else site.encoding
