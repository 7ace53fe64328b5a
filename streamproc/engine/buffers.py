"""Where a series keeps its samples."""

import mmap
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats, Ints
from streamproc.engine.clock import FOREVER
from streamproc.engine.grid import insert
from streamproc.plugin.window import TALLY_WIDTH

A = TypeVar("A", bound=NDArray[Any])

_MANY = 16_384  # numbers


def read_only(array: A) -> A:
    """A view through which a plugin cannot change what others will read."""
    view = array.view()
    view.flags.writeable = False
    return view


class Sheet:
    """Closed samples of the first `width` channels: so many `rows`, and so many `lines` of marks."""

    def __init__(self, rows: int, lines: int, width: int, lasts: bool = False) -> None:
        """One that `lasts` has its own pages, which take no memory until written, and leave no hole."""
        self.rows, self.lines = rows, lines
        size = (samples := (1 + width) * rows) + lines * (1 + TALLY_WIDTH * width)
        pages = lasts and size > _MANY and mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY)
        numbers = np.frombuffer(pages) if pages else np.empty(size)
        self.time, self.values = numbers[:rows].view(np.int64), numbers[rows:samples].reshape(width, rows)
        self.marks = numbers[samples:].view(np.int64).reshape(lines, -1)
        if not pages:
            self.marks.fill(0)


class Waiting:
    """Samples in time order, from `head` to `tail`, whose pane is still open. No window refers to them."""

    __slots__ = ("head", "tail", "time", "values")

    def __init__(self, channels: int) -> None:
        self.time, self.values = np.empty(16, np.int64), np.empty((channels, 16))
        self.head = self.tail = 0

    def __deepcopy__(self, memo: object) -> Self:
        twin = type(self)(len(self.values))
        twin.time, twin.values, twin.head, twin.tail = self.time, self.values, self.head, self.tail
        twin._grow(0)
        return twin

    @property
    def next_time(self) -> int:
        """The time of the first; FOREVER if there is none."""
        return self.time.item(self.head) if self.head < self.tail else FOREVER

    def add(self, time: Ints, values: Floats, pane: int, most: int) -> tuple[int, int, int]:
        """Sort samples in. Returns the duplicates, conflicts and overflow."""
        if self.tail + len(time) > len(self.time):
            self._grow(len(time))
        counts = insert(self.time, self.values, self.head, self.tail, time, values, pane, most)
        self.tail = counts[0]
        return counts[1:]

    def count_before(self, end: int) -> int:
        """How many lie before this time."""
        return int(self.time[self.head : self.tail].searchsorted(end))

    def _grow(self, more: int) -> None:
        kept, count = slice(self.head, self.tail), self.tail - self.head
        time, values = np.empty(size := 2 * count + more + 64, np.int64), np.empty((len(self.values), size))
        time[:count], values[:, :count] = self.time[kept], self.values[:, kept]
        self.time, self.values, self.head, self.tail = time, values, 0, count
