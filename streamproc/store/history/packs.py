"""Results of one asset and plugin as columns, which take a fraction of the room of JSON."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import msgspec
import numpy as np

from streamproc.core.results import Result
from streamproc.core.samples import Floats, Ints

Column = Floats | list[Any]
"""Numbers with NaN for null, or anything else as it is."""


@dataclass
class Pack:
    """In the order of time and labels. `about` has each row's window, labels, quality and flags."""

    time: Floats
    about: list[Any]
    columns: dict[str, Column]
    whole_numbers: list[str]
    counters: list[str]

    @classmethod
    def of(cls, results: Sequence[Result], counters: Collection[str]) -> Self:
        """A pack of these results. A later result replaces an earlier one of the same window."""
        kept = [one for _, one in sorted({(r.time, r.series): r for r in results}.items())]
        columns: dict[str, Column] = {}
        whole_numbers = []
        for name in dict.fromkeys(name for result in kept for name in result.values):
            cells = [result.values.get(name) for result in kept]
            kinds = set(map(type, cells)) - {type(None)}
            exact = kinds == {int} and all(abs(x) < 2**53 for x in cells if type(x) is int)
            columns[name] = np.array(cells, np.float64) if exact or kinds <= {float} else cells
            whole_numbers += [name] * exact
        about = [(r.window, dict(r.labels), r.quality, r.flags) for r in kept]
        return cls(np.array([r.time for r in kept]), about, columns, whole_numbers, sorted(counters))

    @classmethod
    def decode(cls, blob: bytes) -> Self:
        """What `encode` gave."""
        time, kinds, rows, columns, whole_numbers, counters = msgspec.msgpack.decode(zlib.decompress(blob))
        columns = {name: _numbers(x) if type(x) is bytes else x for name, x in columns.items()}
        return cls(_numbers(time), [kinds[row] for row in rows], columns, whole_numbers, counters)

    def encode(self) -> bytes:
        """Compressed MessagePack. Numbers are float64, the first bytes of all before the second bytes."""
        keys = [msgspec.msgpack.encode(about) for about in self.about]
        places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
        columns = {name: x if isinstance(x, list) else _bytes(x) for name, x in self.columns.items()}
        about = [msgspec.Raw(key) for key in places], [places[key] for key in keys]
        parts = _bytes(self.time), *about, columns, self.whole_numbers, self.counters
        return zlib.compress(msgspec.msgpack.encode(parts), 3)

    def results(self, site: str, asset: str, plugin: str, rows: Ints | None = None) -> Iterator[Result]:
        """All rows, or these.

        They are made a few at a time, since a page of results may need only the first.
        """
        chosen = np.arange(len(self.time)) if rows is None else rows
        for start in range(0, len(chosen), 32):
            part = chosen[start : start + 32]
            cells = [self._cells(name, part) for name in self.columns]
            for row, time, *values in zip(part.tolist(), self.time[part].tolist(), *cells, strict=True):
                window, labels, quality, flags = self.about[row]
                named = dict(zip(self.columns, values, strict=True))
                yield Result(time, site, asset, plugin, window, dict(labels), quality, list(flags), named)

    def sums(self, since: float, until: float) -> dict[str, float]:
        """Of each counter, over the results after `since` and up to `until`."""
        rows = (self.time > since) & (self.time <= until)
        named = (name for name in self.counters if name in self.columns)
        return {name: float(np.nansum(np.asarray(self.columns[name], float)[rows])) for name in named}

    def _cells(self, name: str, rows: Ints) -> list[Any]:
        column = self.columns[name]
        if isinstance(column, list):
            return [column[row] for row in rows]
        if name in self.whole_numbers:
            return [int(x) if x == x else None for x in column[rows].tolist()]
        return [x if x == x else None for x in column[rows].tolist()]


def thinned(results: Sequence[Result], counters: Collection[str]) -> list[Result]:
    """The last result of each window length, for each set of labels.

    Its counters are those of all of them. Provisional results are kept apart, since a backlog replaces them.
    """
    kept: dict[object, Result] = {}
    for result in results:
        slot = -(-round(result.time * 1e6) // round(result.window * 1e6))
        key = result.series, result.window, slot, "incomplete" in result.flags
        if before := kept.get(key):
            for name in counters:
                amounts = [
                    x
                    for x in (before.values.get(name), result.values.get(name))
                    if isinstance(x, int | float)
                ]
                if amounts:
                    result.values[name] = sum(amounts)
        kept[key] = result
    return list(kept.values())


def _bytes(numbers: Floats) -> bytes:
    return np.ascontiguousarray(numbers, "<f8").view(np.uint8).reshape(-1, 8).T.tobytes()


def _numbers(raw: bytes) -> Floats:
    return np.frombuffer(raw, np.uint8).reshape(8, -1).T.copy().view("<f8").ravel()
