"""The readings of many windows as one table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.coded import Coded
from streamproc.core.samples import Floats
from streamproc.plugin.declarations import Reading, Readings
from streamproc.plugin.window import NO_LABELS, Standing


@dataclass(frozen=True, slots=True)
class Columns:
    """What a block plugin returns in place of a `Reading` for each window. `Columns.of` makes the usual one.

    `table` has a column for each of `names`, and a line for each reading. So have `flags` and `standings`,
    unless they are empty. With `labels`, each window has a reading for each of them in turn.
    """

    names: tuple[str, ...]
    table: Floats
    flags: Sequence[tuple[str, ...]] = ()
    standings: Sequence[Standing] = ()
    labels: Sequence[Mapping[str, str]] = ()
    others: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    """The columns of text, arrays and whole numbers, with None for null."""
    subjects: Sequence[tuple[int, str]] | None = None
    """From a farm-wide plugin: for each reading, the place of its window in the block, and its asset."""

    @staticmethod
    def of(*, flags: Mapping[str, ArrayLike] = {}, **values: ArrayLike) -> "Columns":
        """From an array of numbers for each output, and for each flag one that is true where it is set."""
        table = np.column_stack([np.asarray(column, np.float64) for column in values.values()])
        bits = np.zeros(len(table), np.int64)
        for bit, mask in enumerate(flags.values()):
            bits |= np.asarray(mask, np.bool_).astype(np.int64) << bit
        return Columns(tuple(values), table, Columns.flags_of(bits, tuple(flags)))

    @staticmethod
    def flags_of(bits: ArrayLike, names: tuple[str, ...]) -> Sequence[tuple[str, ...]]:
        """`flags` from a whole number for each reading, with a bit for each of the names."""
        return Coded.of_numbers(np.asarray(bits, np.int64), partial(_set_in, names=names))

    @staticmethod
    def coded(kinds: Sequence[Any], places: ArrayLike) -> Sequence[Any]:
        """A column of `others` that has the kind at each of these places."""
        return Coded(kinds, np.asarray(places).astype(np.int64) % len(kinds))

    @staticmethod
    def standings_of(lines: Floats) -> Sequence[Standing]:
        """`standings` from a line of `Windows.coverage` for each reading."""
        pairs = np.ascontiguousarray(lines).view(np.complex128)[:, 0]
        return Coded.of_numbers(pairs, lambda pair: Standing.of(pair.real, pair.imag))

    def __iter__(self) -> Iterator[Readings]:
        if self.subjects is not None:
            windows: list[list[Reading]] = [[] for _ in range(max(self.subjects, default=(-1,))[0] + 1)]
            for line, (window, _) in enumerate(self.subjects):
                windows[window].append(self.reading(line))
            yield from windows
            return
        count = len(self.labels)
        for first in range(0, len(self.table), count or 1):
            yield tuple(map(self.reading, range(first, first + count))) if count else self.reading(first)

    def reading(self, line: int) -> Reading:
        """One line."""
        reading = Reading(
            flags=list(self.flags[line]) if self.flags else [],
            labels=self.labels[line % len(self.labels)] if self.labels else NO_LABELS,
            standing=self.standings[line] if self.standings else None,
            asset=self.subjects[line][1] if self.subjects else None,
        )
        reading.values = dict(zip(self.names, self.table[line].tolist(), strict=True))
        reading.values |= {name: column[line] for name, column in self.others.items()}
        if self.subjects:  # the farm and its assets each lack the other's values
            reading.values = {name: x for name, x in reading.values.items() if x is not None and x == x}
        return reading


@cache
def _set_in(bits: int, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for bit, name in enumerate(names) if bits >> bit & 1)
