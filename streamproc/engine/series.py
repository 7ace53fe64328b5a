"""One series of an asset: samples waiting in open panes, and closed ones on their grid.

Closed rows are only ever appended. A full buffer is replaced and not shifted, so a window stays valid
for as long as anything holds it, without a copy.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.screening import new_memory, screen
from streamproc.jit import kernel
from streamproc.samples import Floats, Ints
from streamproc.site import Asset
from streamproc.times import MICROSECONDS
from streamproc.window import TALLY_WIDTH, Rows, Window

A = TypeVar("A", bound=NDArray[Any])


@dataclass(frozen=True)
class Layout:
    """What all series of an asset share. Times are microseconds; `interval` is 0 without a rate."""

    asset: Asset
    index: Mapping[str, int]
    rules: Floats
    gates: Floats
    interval: float
    pane: int
    span: int
    """The longest window."""
    reach: int
    """How many panes are kept: a window back from the start of any plugin's own, longer pane."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


@kernel
def _insert(
    time: Ints, values: Floats, head: int, tail: int, new_time: Ints, new_values: Floats, pane: int, most: int
) -> tuple[int, int, int, int]:
    """Sort samples into rows `head` to `tail`. One with a known time only fills what its twin lacks.

    Returns the new tail and the counts of duplicates, of conflicts, and of samples beyond `most` a pane.
    """
    duplicates = conflicts = overflow = 0
    for i in range(len(new_time)):
        t = new_time[i]
        at = tail
        if at > head and time[at - 1] >= t:
            low = head
            while low < at:
                middle = (low + at) // 2
                if time[middle] < t:
                    low = middle + 1
                else:
                    at = middle
        if at < tail and time[at] == t:
            adds = differs = False
            for c in range(len(values)):
                x = new_values[c, i]
                if np.isnan(values[c, at]):
                    adds |= not np.isnan(x)
                    values[c, at] = x
                else:
                    differs |= not np.isnan(x) and x != values[c, at]
            conflicts += differs
            duplicates += not (differs or adds)
        elif at - most >= head and time[at - most] >= t // pane * pane:
            overflow += 1
        else:
            for j in range(tail, at, -1):
                time[j] = time[j - 1]
                for c in range(len(values)):
                    values[c, j] = values[c, j - 1]
            time[at] = t
            for c in range(len(values)):
                values[c, at] = new_values[c, i]
            tail += 1
    return tail, duplicates, conflicts, overflow


@kernel
def _lay_out(
    waiting_time: Ints,
    waiting: Floats,
    head: int,
    tail: int,
    time: Ints,
    values: Floats,
    row: int,
    end: int,
    pane: int,
    interval: float,
    due: float,
) -> tuple[int, int, float]:
    """Move the samples before `end` to the grid, with a NaN row for each one that is missing.

    `due` is when the next sample is expected, counted from the pane's start; NaN at first. It follows
    the samples slowly, so that jitter and a drifting rate open no false gaps, and no sample is dropped
    for landing on another's slot. Returns the new head and row, or a row of -1 if the buffer is too small.
    """
    stop = head
    while stop < tail and waiting_time[stop] < end:
        stop += 1
    if row + stop - head + (int(pane / interval) + 4 if interval else 0) > len(time):
        return stop, -1, due
    start = end - pane
    if interval and np.isnan(due):
        due = (waiting_time[head] - start) % interval
    for i in range(head, stop + 1):
        if interval:
            # At the pane's end a sample may yet arrive a little late for its slot: leave that slot open.
            until = waiting_time[i] - start - 0.6 * interval if i < stop else pane - 0.6 * interval
            while due < until:
                time[row] = start + max(round(due), 0)
                for c in range(len(values)):
                    values[c, row] = np.nan
                row += 1
                due += interval
        if i < stop:
            time[row] = waiting_time[i]
            for c in range(len(values)):
                values[c, row] = waiting[c, i]
            row += 1
            error = waiting_time[i] - start - due
            due += interval + (0.05 * error if error > -1.5 * interval else error)
    return stop, row, due - pane


def read_only(array: A) -> A:
    """A view through which a plugin cannot change what others will read."""
    view = array.view()
    view.flags.writeable = False
    return view


class Series:
    """The samples of one asset, beam and range."""

    def __init__(self, layout: Layout, labels: Mapping[str, str]) -> None:
        self._layout, self._labels = layout, labels
        channels = len(layout.index)
        self._waiting_time, self._waiting = np.empty(16, np.int64), np.empty((channels, 16))
        self._head = self._tail = 0
        self._most = int(20 * layout.pane / layout.interval) + 100 if layout.interval else 1_000_000
        self.last = NEVER
        """The end of the last closed pane that had a sample; NEVER while the series is at rest."""
        self.rest()

    def rest(self) -> None:
        """Forget the closed rows, once no window can reach them."""
        channels = len(self._layout.index)
        self.last, self._due, self._row, self._mark = NEVER, np.nan, 0, 0
        self._memory = new_memory(channels)
        self.summaries: dict[int, Summaries] = {}
        marks = np.zeros((16, 1 + TALLY_WIDTH * channels), np.int64)
        self._adopt(np.empty(0, np.int64), np.empty((channels, 0)), marks, 0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._adopt(self._time, self._values, self._marks, self._dropped)  # a copied view is no view

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_rows"}

    @property
    def next_time(self) -> int:
        """The time of the first waiting sample; FOREVER if there is none."""
        return self._waiting_time.item(self._head) if self._head < self._tail else FOREVER

    def add(self, time: Ints, values: Floats) -> tuple[int, int, int]:
        """Let samples wait for their pane to close. Returns the duplicates, conflicts and overflow."""
        if self._tail + len(time) > len(self._waiting_time):
            kept, size = slice(self._head, self._tail), self._tail - self._head
            capacity = 2 * size + len(time) + 64
            waiting_time, waiting = np.empty(capacity, np.int64), np.empty((len(values), capacity))
            waiting_time[:size], waiting[:, :size] = self._waiting_time[kept], self._waiting[:, kept]
            self._waiting_time, self._waiting, self._head, self._tail = waiting_time, waiting, 0, size
        self._tail, duplicates, conflicts, overflow = _insert(
            self._waiting_time,
            self._waiting,
            self._head,
            self._tail,
            time,
            values,
            self._layout.pane,
            self._most,
        )
        return duplicates, conflicts, overflow

    def discard(self, until: int) -> int:
        """Drop the waiting samples up to and at `until`. Returns how many there were."""
        count = int(np.searchsorted(self._waiting_time[self._head : self._tail], until, side="right"))
        self._head += count
        return count

    def close(self, end: int, totals: Ints) -> None:
        """Close the pane that ends at `end`: lay its samples out and screen them."""
        layout = self._layout
        if self._mark + 1 == len(self._marks):
            self._renew(0)
        while True:
            head, row, due = _lay_out(
                self._waiting_time,
                self._waiting,
                self._head,
                self._tail,
                self._time,
                self._values,
                self._row,
                end,
                layout.pane,
                layout.interval,
                self._due,
            )
            if row >= 0:
                break
            self._renew(
                head - self._head + (int(layout.pane / layout.interval) + 4 if layout.interval else 0)
            )
        self._mark += 1
        screen(
            self._time,
            self._values,
            self._row,
            row,
            layout.rules,
            layout.gates,
            self._memory,
            self._marks,
            self._mark,
            totals,
        )
        if head > self._head:
            self.last = end
        self._head, self._row, self._due = head, row, due

    def pad(self, panes: int) -> None:
        """Put empty panes before the first, so that every plugin's panes are whole."""
        self._adopt(self._time, self._values, np.zeros((panes + 16, self._marks.shape[1]), np.int64), 0)
        self._mark = panes

    def window(self, end: int, length: int, panes: int) -> Window:
        """The window of `length` that ends with the last closed pane, over at most `panes` of them."""
        first = max(self._mark - panes, 0)
        return Window(self._rows, first, self._mark, (end - length) / MICROSECONDS, end / MICROSECONDS)

    def _renew(self, room: int) -> None:
        """Move what windows can still reach into new buffers, with room for at least `room` more rows."""
        first = max(self._mark - self._layout.reach, 0)
        lines = self._mark + 1 - first
        marks = np.empty((2 * lines + 16, self._marks.shape[1]), np.int64)
        marks[:lines] = self._marks[first : self._mark + 1]
        dropped = marks.item(0, 0)
        kept = slice(dropped - self._dropped, self._row)
        size = kept.stop - kept.start
        capacity = size + max(size // 2, 4 * room)
        time, values = np.empty(capacity, np.int64), np.empty((len(self._values), capacity))
        time[:size], values[:, :size] = self._time[kept], self._values[:, kept]
        self._row, self._mark = size, lines - 1
        self._adopt(time, values, marks, dropped)

    def _adopt(self, time: Ints, values: Floats, marks: Ints, dropped: int) -> None:
        self._time, self._values, self._marks, self._dropped = time, values, marks, dropped
        layout = self._layout
        views = read_only(time), read_only(values), read_only(marks)
        self._rows = Rows(layout.asset, self._labels, layout.index, *views, dropped)


class Summaries:
    """The latest `keep` pane summaries of one plugin for one series."""

    def __init__(self, keep: int) -> None:
        self._keep, self._count, self._lost = keep, 0, 0
        self._lines = np.empty((0, 0))

    @property
    def whole(self) -> bool:
        """Whether every pane of the latest window has its summary."""
        return not self._lost

    def append(self, summary: Floats) -> None:
        """Add the newest pane's."""
        if self._count and len(summary) != self._lines.shape[1]:
            raise ValueError(f"summarize gave {len(summary)} numbers, and before {self._lines.shape[1]}")
        if self._count == len(self._lines):
            kept = self.latest()
            self._lines = np.empty((2 * len(kept) + 4, len(summary)))
            self._count = len(kept)
            if self._count:
                self._lines[: self._count] = kept
        self._lines[self._count] = summary
        self._count += 1
        if self._lost:
            self._lost -= 1

    def skip(self) -> None:
        """The newest pane has no summary, so no window that holds it can be given."""
        self._lost = self._keep

    def latest(self) -> Floats:
        """Those of one window, oldest first."""
        return self._lines[max(self._count - self._keep, 0) : self._count]
