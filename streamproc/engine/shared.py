"""The closed samples of a bank's assets, in one sheet."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc.engine.buffers import Sheet
from streamproc.engine.grid import lay_out_series
from streamproc.engine.screening import screen_series
from streamproc.engine.series import Series
from streamproc.engine.stream import Stream
from streamproc.engine.timeline import Timeline
from streamproc.plugin.side_by_side import Places
from streamproc.plugin.window import NO_LABELS, TALLY_WIDTH

_SPARE_PANES = 20  # at least, beyond those that windows reach
_PATIENCE = 4  # hops of all assets that are closed elsewhere before a hop is held up for a new sheet


class Member(NamedTuple):
    """An asset whose only series is in use."""

    slot: int
    timeline: Timeline
    series: Series

    @staticmethod
    def of(slot: int, stream: Stream) -> "Member | None":
        """None if the stream must be left to itself."""
        timeline = stream.steady()
        series = timeline and timeline.only_series()
        return Member(slot, timeline, series) if timeline and series else None


class SharedSheet:
    """When one slot is full, all move to a new sheet, so that a silent asset keeps no old one in memory."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams, self._layout = streams, streams[0].layout
        self._sheet: Sheet | None = None
        self._left_out = 0  # panes that were closed elsewhere, since the last renewal
        panes, each = self._layout.reach + 1, self._layout.pane / self._layout.interval
        self._kept, self._lines = math.ceil(1.02 * panes * each) + 2, panes + max(panes // 10, _SPARE_PANES)
        self._rows = self._kept + math.ceil((self._lines - panes + 3) * each) + 8

    def close(self, end: int, members: Sequence[Member]) -> list[Member]:
        """Lay out and screen the pane that ends here. Returns those for which it has, by falling slot."""
        inside = self._inside(members)
        self._left_out += len(members) - len(inside)
        if len(inside) < len(members) and self._is_due(members, 1, _PATIENCE):
            self._renew()
            inside = self._inside(members)
        if not inside or not (sheet := self._sheet):
            return []
        inside.sort(key=lambda member: -member.slot)
        layout, waiting, all_series = (
            self._layout,
            inside[0].series.waiting,
            [member.series for member in inside],
        )
        places = np.array([(s.waiting.head, s.waiting.tail, s.slot * sheet.rows + s.row) for s in all_series])
        starts = np.array(
            [(s.slot * sheet.rows + s.row, s.slot * sheet.lines + s.mark + 1, s.slot) for s in all_series]
        )
        due, edges = np.array([series.due for series in all_series]), np.empty((len(inside), 1), np.int64)
        totals = np.zeros((len(inside), len(layout.index), TALLY_WIDTH), np.int64)
        buffers = waiting.time, waiting.values, sheet.time, sheet.values
        lay_out_series(*buffers, places, end, layout.pane, layout.interval, due, edges)
        _, rules, gates, _ = layout.kept.of(sheet.values)
        screen_series(*buffers[2:], starts, edges, rules, gates, sheet.memory, sheet.marks, totals)
        for series, (head, _, row), next_due in zip(all_series, places.tolist(), due.tolist(), strict=True):
            series.waiting.head, series.row, series.due = head, row - series.slot * sheet.rows, next_due
            series.mark, series.last = series.mark + 1, end
        for place in dict.fromkeys(totals[:, :, 1:].nonzero()[0].tolist()):
            inside[place].timeline.totals += totals[place]
        return inside

    def places(self, members: Sequence[Member]) -> Places:
        """Where these lie, for a plugin."""
        sheet = members[0].series.sheet
        found = [
            (m.slot * sheet.lines + m.series.mark, m.slot * sheet.rows - m.series.rows.dropped)
            for m in members
        ]
        own = [member.series.rows for member in members]
        return Places(replace(self._shared, asset=own[0].asset), own, *np.array(found).T)

    def prepare(self) -> bool:
        """Renew it if a slot will soon be full, or if an asset that has left it closes single panes again."""
        members = [member for slot, stream in enumerate(self._streams) if (member := Member.of(slot, stream))]
        if is_due := self._is_due(members, 4, 1):
            self._renew()
        return is_due

    def _inside(self, members: Sequence[Member]) -> list[Member]:
        return [
            member for member in members if member.series.sheet is self._sheet and member.series.has_room()
        ]

    def _is_due(self, members: Sequence[Member], panes: int, hops: int) -> bool:
        """Whether any of these lacks room for so many panes, or is left out and so many hops have passed."""
        has_waited = self._left_out >= (hops * len(self._streams) if self._sheet else 1)
        return any(
            (not series.has_room(panes) if series.sheet is self._sheet else has_waited)
            and series.size <= self._kept
            for _, _, series in members
        )

    def _renew(self) -> None:
        old, self._left_out = self._sheet, 0
        width = max(stream.layout.kept.width for stream in self._streams)
        sheet = Sheet(len(self._streams), len(self._layout.index), self._rows, self._lines, width)
        self._sheet = sheet
        self._shared = self._layout.rows_of(NO_LABELS, sheet.time, sheet.values, sheet.marks, 0)
        for slot, stream in enumerate(self._streams):
            for series in (found := stream.series()):
                if series.size <= self._kept and len(found) == 1:
                    series.move(sheet, slot)
                elif series.sheet is old:
                    series.renew()
