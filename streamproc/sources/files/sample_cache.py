"""Samples that were read when their file was opened, kept so that the file is read only once."""

import json
import math
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import BufferedReader, BufferedWriter
from typing import IO

import numpy as np

from streamproc.core.samples import Batch

MOST_BYTES = 1_000_000_000
"""How large the temporary file may grow, if that is under a quarter of the free space."""
MEMORY_BYTES = 64_000_000
"""Files that are no larger together keep up to so many bytes of samples in memory."""
_SHARED_VALUES = 4_000_000  # in memory at a time, from all the files that are open together
_FEWEST_VALUES = 8000

Piece = tuple[list[Batch], float | None]
"""Batches, and a time that all later pieces of their block come after. The block's last piece has none."""


class Keeper:
    """One nameless temporary file for the samples of many files, of which `together` overlap in time.

    If their `size` in bytes is small, the samples stay in memory as far as they fit.
    """

    def __init__(self, together: int = 1, size: float = math.inf) -> None:
        self._memory = MEMORY_BYTES if size <= MEMORY_BYTES else 0
        self._held: dict[int, tuple[Piece, int]] = {}  # by its place, with the place of the next
        self._values = max(_SHARED_VALUES // max(together, 1), _FEWEST_VALUES)
        self._file: IO[bytes] | None = None
        self.end = 0
        """Where the next block goes."""
        try:
            self._most = min(MOST_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // 4)
        except OSError:
            self._most = 0

    def has_room_for(self, size: int) -> bool:
        """Whether the samples of a file of so many bytes are likely to fit."""
        return self.end + 2 * size < self._most

    def passing(self, blocks: Iterable[list[Batch]]) -> Iterator[list[Batch]]:
        """The same blocks, each kept as it passes. After an OSError there is room for no more."""
        for batches in blocks:
            while self._held and next(reversed(self._held)) >= self.end:  # `end` was set back
                self._held.popitem()
            try:
                if self.end + _size(batches) < self._memory:
                    self._hold(_cut(list(map(_detached, batches)), self._values))
                else:
                    self._write(_cut(batches, self._values))
            except OSError:
                self._most = 0
                raise
            yield batches

    def read(self, start: int, stop: int) -> Iterator[Piece]:
        """What was kept between two values of `end`."""
        while start < stop:
            piece, start = self._held.get(start) or self._read(start)
            yield piece

    def _read(self, start: int) -> tuple[Piece, int]:
        assert self._file
        with open(self._file.fileno(), "rb", closefd=False) as stream:
            stream.seek(start)
            return _load(stream), stream.tell()

    def _hold(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            start, self.end = self.end, self.end + _size(piece[0])
            self._held[start] = piece, self.end

    def _write(self, pieces: Iterable[Piece]) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="streamproc-", buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        # With a buffer for each block, a write that fails leaves the earlier blocks readable.
        with open(self._file.fileno(), "wb", closefd=False) as stream:
            stream.seek(self.end)
            for piece in pieces:
                _dump(piece, stream)
            end = stream.tell()
        if end > self._most:
            raise OSError("the temporary file is full")
        self.end = end


@dataclass(frozen=True)
class Kept:
    """One file's samples in a `Keeper`."""

    keeper: Keeper
    start: int
    stop: int

    def blocks(self) -> Iterator[list[Batch]]:
        """The blocks as they were given."""
        earlier: list[Batch] = []
        for batches, until in self.keeper.read(self.start, self.stop):
            if until is None:
                yield [Batch.join(earlier + batches)] if earlier else batches
            earlier = [] if until is None else earlier + batches

    def pieces(self) -> Iterator[Piece]:
        """For one asset's samples in time order: small pieces that end at round times."""
        tail: list[Batch] = []
        was_cut = False
        for batches, until in self.keeper.read(self.start, self.stop):
            if was_cut and until is None:
                tail = batches
            elif batches:
                # Rows of one time that two blocks share come apart, as when the file is read twice.
                # That settles whose value is the first where another file has the same time.
                if tail and tail[0].time[-1] == batches[0].time[0]:
                    yield tail, None
                    tail = []
                yield [Batch.join(tail + batches)], until
                tail = []
            was_cut = until is not None
        if tail:
            yield tail, None


def _size(batches: list[Batch]) -> int:
    """Bytes. Never 0, since a block without samples has a place too."""
    return 1 + sum(batch.time.nbytes * (1 + len(batch.columns)) for batch in batches)


def _detached(batch: Batch) -> Batch:
    """With arrays of its own. A view would keep a whole frame in memory."""
    time, *values = (np.require(x, np.float64, ["C", "O"]) for x in (batch.time, *batch.columns.values()))
    return Batch(batch.asset, time, dict(zip(batch.columns, values, strict=True)))


def _dump(piece: Piece, stream: BufferedWriter) -> None:
    """A line of JSON, and then each batch's times and columns as they lie in memory."""
    batches, until = piece
    stream.write(json.dumps([[(b.asset, len(b), list(b.columns)) for b in batches], until]).encode() + b"\n")
    for batch in batches:
        for values in (batch.time, *batch.columns.values()):
            stream.write(np.ascontiguousarray(values, np.float64).data)


def _load(stream: BufferedReader) -> Piece:
    shapes, until = json.loads(stream.readline())
    batches = []
    for asset, count, names in shapes:
        rows = np.empty((1 + len(names), count))
        if stream.readinto(rows.data) != rows.nbytes:
            raise OSError("the temporary file was cut short")
        batches.append(Batch(asset, rows[0], dict(zip(names, rows[1:], strict=True))))
    return batches, until


def _cut(batches: list[Batch], values: int) -> Iterator[Piece]:
    """A large block of one asset in pieces of about so many values.

    The cuts lie at multiples of a power of two seconds, so that files which are merged share them.
    """
    if len(batches) == 1 and (share := values / len(batches[0]) / (1 + len(batches[0].columns))) < 1:
        batch, time, first = batches[0], batches[0].time, 0
        if time[-1] - time[0] > 1 and (time[1:] >= time[:-1]).all():
            step = 2.0 ** math.floor(math.log2(share * (time[-1] - time[0])))
            edges = step * np.arange(time[0] // step + 1, time[-1] // step + 1)
            for edge, cut in zip(edges.tolist(), time.searchsorted(edges).tolist(), strict=True):
                if cut > first:
                    yield [batch.take(slice(first, cut))], math.nextafter(edge, -math.inf)
                    first = cut
            batches = [batch.take(slice(first, None))]
    yield batches, None
