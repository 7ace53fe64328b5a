"""One series of an asset: samples waiting in open panes, and closed ones on their grid.

Closed rows are only ever appended. A full buffer is replaced and not shifted, so a window stays valid
for as long as anything holds it, without a copy.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from streamproc.core.samples import Floats, Ints
from streamproc.core.times import MICROSECONDS
from streamproc.engine.buffers import Sheet, Waiting, read_only
from streamproc.engine.clock import NEVER
from streamproc.engine.grid import filled_panes, hold_out, lay_out_panes
from streamproc.engine.kept_channels import KeptChannels
from streamproc.engine.screening import new_memory, screen_panes
from streamproc.plugin.merging import Stacks
from streamproc.plugin.window import Rows, Window, Windows
from streamproc.site import Asset

__all__ = ["Layout", "Series", "Summaries", "read_only"]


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
    """How many panes are kept: a window, and back from the start of its own pane if a plugin summarizes."""
    run: int = 1
    """How many panes may be closed together."""
    tallies: dict[tuple[str, ...], Ints] = field(default_factory=dict)
    """For `Rows` with every channel."""

    @cached_property
    def kept(self) -> KeptChannels:
        """The channels that closed samples are kept of."""
        return KeptChannels(self.index, self.rules, self.gates)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def rows_of(
        self, labels: Mapping[str, str], time: Ints, values: Floats, marks: Ints, dropped: int
    ) -> Rows:
        """Buffers as plugins see them."""
        views = read_only(time), read_only(values), read_only(marks)
        index, _, _, tallies = self.kept.of(values)
        rest = dropped, self.tallies if len(values) == len(index) else tallies, self.pane / MICROSECONDS
        return Rows(self.asset, labels, index, self.asset.interval, *views, *rest)


class Series:
    """The samples of one asset, beam and range."""

    def __init__(self, layout: Layout, labels: Mapping[str, str]) -> None:
        self._layout, self._labels = layout, labels
        self.waiting = Waiting(len(layout.index))
        self._slots = int(layout.pane / layout.interval) + 4 if layout.interval else 0
        holds = layout.asset.holds
        self._held = None if holds is None else np.array([(np.nan, 0, hold * MICROSECONDS) for hold in holds])
        self._most = 20 * self._slots + 100 if layout.interval and holds is None else 1_000_000
        self.last = NEVER
        """The end of the last closed pane that had a sample; NEVER while the series is at rest."""
        self.rest()

    def rest(self) -> None:
        """Forget the closed rows, once no window can reach them."""
        self.last, self.due, self.row, self.mark = NEVER, np.nan, 0, 0
        self.summaries: dict[int, Summaries] = {}
        self._memory = new_memory(len(self._layout.index))
        self._adopt(self._sheet(0, 16), 0)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        twin.waiting, twin.summaries, twin._held, twin._memory = copy.deepcopy(
            (self.waiting, self.summaries, self._held, self._memory), memo
        )
        twin._renew()
        return twin

    @property
    def next_time(self) -> int:
        """The time of the first waiting sample; FOREVER if there is none."""
        return self.waiting.next_time

    def add(self, time: Ints, values: Floats) -> tuple[int, int, int]:
        """Let samples wait for their pane to close. Returns the duplicates, conflicts and overflow."""
        if self._is_full:  # now, since results wait while a pane closes
            self._renew(2 * self._slots)
        return self.waiting.add(time, values, self._layout.pane, self._most)

    def discard(self, until: int) -> int:
        """Drop the waiting samples up to and at `until`. Returns how many there were."""
        self.waiting.head += (count := self.waiting.count_before(until + 1))
        return count

    def filled(self, end: int, most: int) -> int:
        """How many panes in a row, from the one that ends at `end` on, are sure to have a sample."""
        if self._held is not None:
            return 0
        return filled_panes(
            self.waiting.time, self.waiting.head, self.waiting.tail, end, self._layout.pane, most
        )

    def close(self, end: int, totals: Ints, panes: int = 1, coming: int = 0) -> None:
        """Close the pane that ends at `end`, or so many `filled` ones: lay out and screen their samples.

        A new buffer gets room for the `coming` samples too, since each that is left is held by its windows.
        """
        layout, waiting, last = self._layout, self.waiting, end + (panes - 1) * self._layout.pane
        if self._is_too_small(panes, panes * self._slots + waiting.tail - waiting.head):
            room = panes * self._slots + (count := waiting.count_before(last))
            if self._is_too_small(panes, room):
                more = coming * panes // max(count, panes * (self._slots - 4), panes)
                self._renew(room + coming + 4 * more, panes + more)
        sheet, start, edges = self.sheet, self.row, np.empty(panes, np.int64)
        place = waiting.time, waiting.values, waiting.head, waiting.tail, sheet.time, sheet.values, start, end
        if self._held is None:
            head, row, self.due = lay_out_panes(*place, layout.pane, layout.interval, self.due, edges)
            filled = head > waiting.head
        else:
            head, row, filled = hold_out(*place, layout.pane, layout.interval, self._held)
            edges[0] = row
        (_, rules, gates, _), line, memory = layout.kept.of(sheet.values), self.mark + 1, self._memory
        screen_panes(sheet.time, sheet.values, start, edges, rules, gates, memory, sheet.marks, line, totals)
        waiting.head, self.row, self.mark = head, row, self.mark + panes
        self._is_full = panes == 1 and self._is_too_small(1, 2 * self._slots)
        if filled or self.last == NEVER:
            self.last = last

    def pad(self, panes: int) -> None:
        """Put empty panes before the first, so that every plugin's panes are whole."""
        self._adopt(self._sheet(0, panes + 16), 0)
        self.mark = panes

    def window(self, end: int, length: int, panes: int, ago: int = 0) -> Window:
        """The window of `length`, over at most `panes`, that ends `ago` panes before the last closed one."""
        last = self.mark - ago
        first = last - panes if last > panes else 0
        return Window(self.rows, first, last, (end - length) / MICROSECONDS, end / MICROSECONDS)

    def windows(self, ends: range, length: int, pane: int, ago: int, panes: int) -> Windows:
        """Like `window`, for several that together cover `panes` of a plugin's own, each `pane` long."""
        last, stride = self.mark - ago, pane // self._layout.pane
        marks = slice(last - panes * stride, last + 1, stride)
        return Windows(self.rows, marks, ends, length, pane)

    def summaries_of(self, index: int, keep: int) -> "Summaries":
        """The pane summaries of the asset's job with this index."""
        return self.summaries.get(index) or self.summaries.setdefault(index, Summaries(keep))

    def _renew(self, room: int = 0, panes: int = 1) -> None:
        """Copy what windows can still reach into new buffers, with room for more rows and panes."""
        old = self.sheet
        marks = old.marks[max(self.mark - self._layout.reach, 0) : self.mark + 1]
        size, lines, width = self.row + self.rows.dropped - marks.item(0), len(marks), len(old.values)
        rows, kept = size + max(size // 16, room + 3 * room // panes), slice(self.row - size, self.row)
        sheet = self._sheet(rows, lines + max(lines // 8, panes) + 16, width, lasts=8 * room < size)
        sheet.marks[:lines, : marks.shape[1]], sheet.time[:size] = marks, old.time[kept]
        sheet.values[:width, :size], sheet.values[width:, :size] = old.values[:, kept], np.nan
        self.row, self.mark = size, lines - 1
        self._adopt(sheet, marks.item(0))

    def _sheet(self, rows: int, lines: int, width: int = 0, lasts: bool = False) -> Sheet:
        return Sheet(rows, lines, max(width, self._layout.kept.width), lasts)

    def _is_too_small(self, panes: int, rows: int) -> bool:
        sheet = self.sheet
        return (
            self.mark + panes >= sheet.lines
            or self.row + rows > sheet.rows
            or self._layout.kept.width > len(sheet.values)
        )

    def _adopt(self, sheet: Sheet, dropped: int) -> None:
        self.sheet, self._is_full = sheet, False
        self.rows = self._layout.rows_of(self._labels, sheet.time, sheet.values, sheet.marks, dropped)


class Summaries:
    """The latest `keep` pane summaries of one plugin for one series."""

    def __init__(self, keep: int) -> None:
        self._keep, self._count, self._lost = keep, 0, 0
        self._lines, self.stacks = np.empty((0, 0)), Stacks()

    @property
    def whole(self) -> bool:
        """Whether every pane of the latest window has its summary."""
        return not self._lost

    @property
    def width(self) -> int | None:
        """How many numbers each has; None before the first."""
        return self._lines.shape[1] if self._count else None

    def append(self, summary: Floats) -> None:
        """Add the newest pane's."""
        self.extend(np.asarray(summary)[None])

    def extend(self, summaries: Floats) -> Floats:
        """Add a line for each of the newest panes. Returns them after those of one window before them."""
        count, width = summaries.shape
        if self._count + count > len(self._lines) or width != self._lines.shape[1]:
            self._make_room(count, width)
        first, self._count = self._count, self._count + count
        self._lines[first : self._count] = summaries
        self._lost = max(self._lost - count, 0)
        return self._lines[max(first - self._keep, 0) : self._count]

    def _make_room(self, count: int, width: int) -> None:
        if self._count and width != self._lines.shape[1]:
            raise ValueError(f"summarize gave {width} numbers, and before {self._lines.shape[1]}")
        kept = self.latest()
        self._lines, self._count = np.empty((len(kept) + count + len(kept) // 4 + 4, width)), len(kept)
        if self._count:
            self._lines[: self._count] = kept

    def skip(self) -> None:
        """The newest pane has no summary, so no window that holds it can be given."""
        self._lost = self._keep

    def latest(self) -> Floats:
        """The summaries of the newest window, oldest first."""
        return self._lines[max(self._count - self._keep, 0) : self._count]
