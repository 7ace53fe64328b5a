"""The readings of many windows as one table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from streamproc.core.samples import Floats
from streamproc.plugin.declarations import Reading, Readings
from streamproc.plugin.window import NO_LABELS, Standing


@dataclass(frozen=True, slots=True)
class Columns:
    """What `process_many` may return in place of a `Reading` for each window, if all values are numbers.

    `table` has a column for each of `names`, and like `flags` and `standings` a line for each reading. With
    `labels`, each window has a reading for each of them in turn.
    """

    names: tuple[str, ...]
    table: Floats
    flags: Sequence[tuple[str, ...]]
    standings: Sequence[Standing]
    labels: Sequence[Mapping[str, str]] = ()

    def __iter__(self) -> Iterator[Readings]:
        count = len(self.labels)
        for first in range(0, len(self.table), count or 1):
            yield tuple(map(self.reading, range(first, first + count))) if count else self.reading(first)

    def reading(self, line: int) -> Reading:
        """One line."""
        labels = self.labels[line % len(self.labels)] if self.labels else NO_LABELS
        reading = Reading(flags=list(self.flags[line]), labels=labels, standing=self.standings[line])
        reading.values = dict(zip(self.names, self.table[line].tolist(), strict=True))
        return reading
