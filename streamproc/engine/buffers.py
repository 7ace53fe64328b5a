"""Where a series keeps its samples: in buffers of its own, or in one slot of those that like assets share."""

import mmap
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats, Ints
from streamproc.engine.clock import FOREVER
from streamproc.engine.grid import insert
from streamproc.engine.screening import new_memory
from streamproc.plugin.window import TALLY_WIDTH

A = TypeVar("A", bound=NDArray[Any])


def read_only(array: A) -> A:
    """A view through which a plugin cannot change what others will read."""
    view = array.view()
    view.flags.writeable = False
    return view


class Sheet:
    """Closed samples. Each slot has so many `rows`, so many `lines` of marks, and screening's memory.

    The values are those of the first `width` channels.
    """

    def __init__(self, slots: int, channels: int, rows: int, lines: int, width: int) -> None:
        self.rows, self.lines = rows, lines
        size = (1 + width) * slots * rows
        # A plugin may read all of a shared sheet, so the rows between assets must not be left to chance.
        # Pages straight from the system are zero, take no memory until written, and go back to it whole.
        shared = slots > 1 and mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY)
        table = (np.frombuffer(shared) if shared else np.empty(size)).reshape(1 + width, slots * rows)
        self.time, self.values = table[0].view(np.int64), table[1:]
        self.marks = np.zeros((slots * lines, 1 + TALLY_WIDTH * channels), np.int64)
        self.memory = new_memory(slots * channels).reshape(slots, channels, -1)


class Waiting:
    """Samples in time order, from `head` to `tail`, whose pane is still open. No window refers to them."""

    __slots__ = ("ceiling", "head", "tail", "time", "values")

    def __init__(self, channels: int) -> None:
        self.time, self.values = np.empty(16, np.int64), np.empty((channels, 16))
        self.head, self.tail, self.ceiling = 0, 0, 16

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
        if self.tail + len(time) > self.ceiling:
            self._grow(len(time))
        counts = insert(self.time, self.values, self.head, self.tail, time, values, pane, most)
        self.tail = counts[0]
        return counts[1:]

    def count_before(self, end: int) -> int:
        """How many lie before this time."""
        return int(self.time[self.head : self.tail].searchsorted(end))

    def move(self, time: Ints, values: Floats, floor: int, ceiling: int) -> None:
        """Go on in these rows of these buffers."""
        kept, tail = slice(self.head, self.tail), floor + self.tail - self.head
        time[floor:tail], values[:, floor:tail] = self.time[kept], self.values[:, kept]
        self.time, self.values, self.head, self.tail, self.ceiling = time, values, floor, tail, ceiling

    def _grow(self, more: int) -> None:
        capacity = 2 * (self.tail - self.head) + more + 64
        self.move(np.empty(capacity, np.int64), np.empty((len(self.values), capacity)), 0, capacity)
