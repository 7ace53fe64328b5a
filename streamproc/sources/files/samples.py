"""From a table's rows to the batches of the assets that they belong to."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from streamproc.errors import InputError, suggest
from streamproc.samples import Batch, Floats
from streamproc.site import Asset, Site
from streamproc.sources.columns import Source
from streamproc.sources.files.headings import Headings
from streamproc.sources.files.numbers import AmbiguousNumberError, missing_codes, to_numbers
from streamproc.sources.files.plausibility import unit_doubts
from streamproc.sources.files.row_times import RowTimes
from streamproc.sources.files.table import ROW, Table


@dataclass
class _Reading:
    """How one asset's samples are read."""

    asset: Asset
    sources: dict[str, Source]
    times: RowTimes
    doubts: list[str]


class TableSamples:
    """A table's samples in the order of the file."""

    def __init__(self, table: Table, site: Site, asset: str | None, start: float | None) -> None:
        self._table, self._site, self._start = table, site, start
        if asset is not None and asset not in site.assets:
            raise InputError(
                f'{table.content}: the site has no asset "{asset}". {suggest(asset, site.assets)}'
            )
        candidates = [site.assets[asset]] if asset else list(site.assets.values())
        # Most assets name no asset column of their own, and one look does for all of those.
        named = [a for a in candidates if "asset" in a.columns] + candidates[:1]
        self._column = next(filter(None, (Headings(table, a).find("asset") for a in named)), None)
        self._owners: dict[str, str] = {}
        """The asset that each cell of the asset column stands for."""
        self._others: list[str] = []
        names = self._by_column(asset) if self._column else [asset or self._by_name()]
        self._readings = {name: self._plan(site.assets[name]) for name in names}

    def _by_name(self) -> str:
        content, assets = self._table.content, self._site.assets
        if name := _match(content.stem, list(assets)):
            return name
        if len(assets) == 1:
            return next(iter(assets))
        raise InputError(
            f"{content}: nothing says which asset this is: neither an asset column nor the file's name. "
            f"Write ASSET=FILE, like {next(iter(assets))}={content.path}."
        )

    def _by_column(self, asset: str | None) -> list[str]:
        assert self._column
        cells: dict[str, None] = {}
        has_rows = False
        for frame in self._table.frames([self._column], (), Counter()):
            cells |= dict.fromkeys(
                frame[self._column].cast(pl.String).drop_nulls().unique(maintain_order=True)
            )
            has_rows |= len(frame) > 0
            if len(cells) > 100_000:
                break
        found = [cell for cell in cells if cell.strip(' "') not in ("", self._column)]
        for cell in found:
            name = _match(cell.strip(' \t"'), list(self._site.assets))
            if name and asset in (None, name):
                self._owners[cell] = name
            elif name:
                self._others.append(cell)
        if self._owners:
            return list(dict.fromkeys(self._owners.values()))
        if not has_rows:
            return []
        if not found or (asset and len(found) == 1):
            self._column = None
            return [asset or self._by_name()]
        raise InputError(
            f'{self._table.content}: column "{self._column}" names {", ".join(found[:20])[:500]}. None is '
            f"{asset or 'an asset of the site'}. Use these names in the site file"
            f"{', or write ASSET=FILE' if len(found) == 1 else ''}."
        )

    def _plan(self, asset: Asset) -> _Reading:
        asset = self._table.adapt(asset)
        headings = Headings(self._table, asset)
        sources = headings.sources()
        times = RowTimes(headings, self._start, partial(self._rows_of, asset.name))
        return _Reading(asset, sources, times, headings.doubts)

    def _rows_of(self, asset: str, columns: list[str]) -> Iterator[pl.DataFrame]:
        for frame in self._table.frames([*columns, *filter(None, [self._column])], (), Counter()):
            if (rows := self._split(frame, Counter()).get(asset)) is not None:
                yield rows

    def _split(self, frame: pl.DataFrame, notes: Counter[str]) -> dict[str, pl.DataFrame]:
        if self._column is None:
            return dict.fromkeys(self._readings, frame) if len(frame) else {}
        cells = frame[self._column].cast(pl.String)
        owner = cells.replace_strict(self._owners, default=None, return_dtype=pl.String).alias("\0asset")
        parts = {
            key[0]: rows
            for key, rows in frame.with_columns(owner).partition_by(owner.name, as_dict=True).items()
        }
        if (strays := parts.pop(None, None)) is not None:
            for cell, count in (
                _filled(strays)[self._column].cast(pl.String).value_counts().sort(self._column).rows()
            ):
                if cell not in self._others:
                    whose = (
                        f'"{cell[:40]}", which is not in the site'
                        if cell and len(notes) < 200
                        else "no known asset"
                    )
                    notes[f"rows skipped of {whose}"] += count
        return parts

    def blocks(self, notes: Counter[str], times_only: bool) -> Iterator[list[Batch]]:
        """Each frame's batches. With `times_only` they have no columns, and are read sooner."""
        readings = self._readings.values()
        stamps = {column: r.times.numeric for r in readings for column in r.times.columns}
        text = {column for column, numeric in stamps.items() if not numeric} | set(
            filter(None, [self._column])
        )
        numbers = {s.column for r in readings for s in r.sources.values() if not times_only} | (
            stamps.keys() - text
        )
        done: Counter[str] = Counter()
        refusal, any_time = None, False
        for frame in self._table.frames(text, numbers, notes):
            batches = []
            for name, rows in self._split(frame, notes).items():
                reading = self._readings[name]
                batch = Batch(name, reading.times.of(rows, done[name]), {})
                done[name] += len(rows)
                if not times_only:
                    batch.columns = {c: self._values(rows, c, s, notes) for c, s in reading.sources.items()}
                    for doubt in unit_doubts(batch, reading.asset):
                        notes[doubt] += len(batch)
                if (timeless := np.isnan(batch.time)).any():
                    batch = batch.take(~timeless)
                    if len(lost := _filled(rows.filter(timeless))):
                        notes["rows without a readable time, skipped"] += len(lost)
                        refusal = refusal or reading.times.refusal(lost)
                if len(batch):
                    batches.append(batch)
                    any_time = True
            yield batches
        if refusal and not any_time:
            raise refusal
        notes.update({doubt for r in readings for doubt in r.doubts + r.times.doubts} - notes.keys())

    def _values(self, rows: pl.DataFrame, channel: str, source: Source, notes: Counter[str]) -> Floats:
        try:
            values, text = to_numbers(rows[source.column], self._table.decimal)
        except AmbiguousNumberError as error:
            raise InputError(f"{self._table.place(rows[ROW][error.index])}: {error}") from None
        if text.any():
            notes[f'cells of text in column "{source.column}", read as missing'] += int(text.sum())
        # In a diagnostic word any such code means a fault, which a missing value would hide.
        if channel != "diagnostic" and len(codes := missing_codes(values)):
            notes[f'codes like -9999 in column "{source.column}", read as missing'] += len(codes)
            values = values.copy()
            values[codes] = np.nan
        values = source.convert(values)
        return np.where(np.isinf(values), np.nan, values)


def _match(text: str, names: list[str]) -> str | None:
    """The name that `text` is, in any letter case if that leaves no doubt."""
    alike = [name for name in names if name.casefold() == text.casefold()]
    return text if text in alike else alike[0] if len(alike) == 1 else None


def _filled(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows that are not empty."""
    return rows.filter(pl.any_horizontal(pl.exclude(ROW).cast(pl.String).str.strip_chars(' "') != ""))
