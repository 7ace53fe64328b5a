"""Samples in order of arrival, kept in a file, and given back in order of time."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, NamedTuple

import numpy as np

from streamproc.core.samples import Batch, Floats
from streamproc.service.arrears import Arrear
from streamproc.site import Asset

_ROWS = 1024  # of one piece in the file
_NEAR = 0.6  # intervals
_RANKS = {"ahead": 2, "late": 1}


class _Piece(NamedTuple):
    first: float
    last: float
    rank: int
    group: int
    place: int
    shape: tuple[int, int]
    names: tuple[str, ...]


class InOrder:
    """A sample that the engine refused only fills a gap: near one that it accepted, it has a wrong clock.

    Likewise a late sample goes before one that was ahead. At the very same time, both are given.
    """

    def __init__(self, file: IO[bytes], assets: Mapping[str, Asset]) -> None:
        self._file, self._assets = file, assets
        self._held = defaultdict[tuple[str, int], list[tuple[int, Batch]]](list)
        self._rows = defaultdict[tuple[str, int], int](int)
        self._pieces: dict[str, list[_Piece]] = {name: [] for name in assets}
        self.size = 0
        """Bytes in the file."""

    def add(self, group: int, batch: Batch, notes: Sequence[Arrear], until: float) -> None:
        """Take samples that came in this group or later. Refused ones are left out after `until`."""
        ranks = np.where(batch.time >= 0, 0, -1)
        for cause, rank in _RANKS.items():
            for note in (note for note in notes if note.cause == cause and note.asset == batch.asset):
                ranks[_within(batch.time, note) & (ranks >= 0)] = rank
        ranks[(ranks > 0) & (batch.time > until + 1e-6)] = -1
        for rank in set(ranks.tolist()) - {-1}:
            self._held[key := (batch.asset, rank)].append((group, own := batch.take(ranks == rank)))
            self._rows[key] += len(own)
            if self._rows[key] >= _ROWS:
                self._write(*key)

    def finish(self) -> None:
        """After the last `add`."""
        for key in list(self._held):
            self._write(*key)

    def first_group(self, asset: str, since: float) -> int | None:
        """From which group on the asset's samples since this time came."""
        return min((piece.group for piece in self._pieces[asset] if piece.last >= since), default=None)

    def slices(self, spans: Mapping[str, tuple[float, float]], length: float) -> Iterator[list[Batch]]:
        """Each asset's samples after the start of its span and up to its end, so many seconds at a time."""
        for start, end in self._steps(spans, length):
            cuts = ((name, max(start, low), min(end, high)) for name, (low, high) in spans.items())
            yield [batch for cut in cuts if (batch := self._read(*cut)[0])]

    def gains(self, note: Arrear, length: float) -> Iterator[bool]:
        """For each slice of a note's time: whether its refused samples add anything."""
        spans = {note.asset: (note.first - 1e-3, note.last + 1e-3)}
        return (self._read(note.asset, *step)[1] for step in self._steps(spans, length))

    def _steps(
        self, spans: Mapping[str, tuple[float, float]], length: float
    ) -> Iterator[tuple[float, float]]:
        end = -math.inf
        while starts := [
            start
            for name, (low, high) in spans.items()
            for piece in self._pieces[name]
            if (start := max(end, low, piece.first - 1e-3)) < min(high, piece.last)
        ]:
            end = min(min(starts) + length, max(high for _, high in spans.values()))
            yield min(starts), end

    def _write(self, asset: str, rank: int) -> None:
        groups, batches = zip(*self._held.pop((asset, rank)), strict=True)
        batch, self._rows[asset, rank] = Batch.join(batches), 0
        table = np.array([batch.time, *batch.columns.values()], np.float64)
        table = table[:, batch.time.argsort(kind="stable")]
        # No piece spans a long gap, which would have to be stepped through.
        gaps = np.diff(table[0]) > _ROWS * (self._assets[asset].interval or 1.0)
        for part in np.split(table, np.flatnonzero(gaps) + 1, axis=1):
            about = rank, groups[0], self.size, part.shape, tuple(batch.columns)
            self._pieces[asset].append(_Piece(part.item(0, 0), part.item(0, -1), *about))
            self._file.seek(self.size)
            self.size += self._file.write(part.tobytes())

    def _read(self, name: str, start: float, end: float) -> tuple[Batch | None, bool]:
        asset, kept, gains = self._assets[name], None, False
        near = _NEAR * (asset.interval or 1.0)
        pieces = [p for p in self._pieces[name] if p.last > start - near and p.first <= end + near]
        for rank in sorted({piece.rank for piece in pieces}) if start < end else ():
            batch = Batch.join([self._load(name, piece) for piece in pieces if piece.rank == rank])
            inside = (batch.time > start) & (batch.time <= end)
            if kept is None:
                kept, gains = batch, bool(rank and inside.any())
            else:
                twins = _nearest(kept.time, batch.time)
                apart = np.abs(kept.time[twins] - batch.time)
                fills, is_twin = apart > near, apart < 1e-6
                adds = is_twin & (bool(asset.series_keys) | _has_more(batch, kept.take(twins)))
                kept = Batch.join([kept, batch.take(fills | adds)])
                gains = gains or bool((fills | adds)[inside].any())
            kept = kept.take(kept.time.argsort(kind="stable"))
        return kept and kept.take((kept.time > start) & (kept.time <= end)), gains

    def _load(self, asset: str, piece: _Piece) -> Batch:
        self._file.seek(piece.place)
        time, *columns = np.frombuffer(self._file.read(8 * math.prod(piece.shape))).reshape(piece.shape)
        return Batch(asset, time, dict(zip(piece.names, columns, strict=True)))


def _within(time: Floats, note: Arrear) -> np.typing.NDArray[np.bool_]:
    return (time >= note.first - 1e-6) & (time <= note.last + 1e-6)


def _nearest(known: Floats, time: Floats) -> np.typing.NDArray[np.int64]:
    after = known.searchsorted(time).clip(0, len(known) - 1)
    before = (after - 1).clip(0)
    return np.where(np.abs(known[before] - time) < np.abs(known[after] - time), before, after)


def _has_more(batch: Batch, twins: Batch) -> np.typing.NDArray[np.bool_]:
    """The rows with a value that their twins lack."""
    more = np.zeros(len(batch), bool)
    for name, values in batch.columns.items():
        more |= ~np.isnan(values) & np.isnan(twins.columns.get(name, np.nan))
    return more
