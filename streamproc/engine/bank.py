"""Assets of one kind and rate side by side: they share their buffers, and each step takes one call for all.

A bank takes the usual case only: samples in good order that close at most one pane. An asset with anything
else goes through its own stream, which works on the same buffers or moves to its own. The results are the
same.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from streamproc.core.jit import kernel
from streamproc.core.results import Result
from streamproc.core.samples import Batches, Floats, Ints
from streamproc.core.times import LAST_INSTANT
from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.grid import filled_panes
from streamproc.engine.pace import Paces
from streamproc.engine.shared import Member, SharedSheet
from streamproc.engine.stream import Stream
from streamproc.engine.teams import Teams

_MOST_PANES = 16  # that can wait in a slot, which is too few for any to overflow


def make_banks(streams: Mapping[str, Stream]) -> dict[str, "Bank"]:
    """The bank of each asset that has a rate, and others like it."""
    alike: dict[object, dict[str, Stream]] = {}
    for name, stream in streams.items():
        layout = stream.layout
        if layout.interval and layout.asset.holds is None:
            rules = tuple(layout.index), layout.rules.tobytes(), layout.gates.tobytes()
            key = layout.asset.kind, layout.interval, layout.pane, layout.reach, stream.shift, rules
            alike.setdefault(key, {})[name] = stream
    banks = [(own, Bank(own)) for own in alike.values() if len(own) > 1]
    return {name: bank for own, bank in banks for name in own}


class Bank:
    """Each asset has a slot, which is its place among the `streams`."""

    def __init__(self, streams: Mapping[str, Stream]) -> None:
        self._streams, self._slots = list(streams.values()), {name: i for i, name in enumerate(streams)}
        layout, self._shift = self._streams[0].layout, self._streams[0].shift
        self._channels, self._last = tuple(layout.index), -1  # the last that has been sent
        lateness = max(stream.lateness for stream in self._streams)
        self._room = (
            math.ceil(min(2 * lateness + 3 * layout.pane, _MOST_PANES * layout.pane) / layout.interval) + 8
        )
        self._time = np.empty(len(streams) * self._room, np.int64)
        self._values = np.empty((len(self._channels), len(self._time)))
        self._paces = Paces([stream.pace for stream in self._streams])
        self._sheet, self._teams = SharedSheet(self._streams), Teams(self._streams)

    def feed(self, batches: Batches, places: Sequence[int], out: list[Result]) -> list[int]:
        """Take the batches at these places, and add results to `out`. Returns the places that it leaves."""
        lines = _lines_of(self._channels, batches.names)
        if lines is None:
            return list(places)
        if (last := _last_of(self._channels, batches.names)) > self._last:
            self._last = last
            for stream in self._streams:
                stream.layout.kept.note(last)
        left, members, spans = list[int](), list[Member](), list[tuple[int, ...]]()
        for place in places:
            slot, start, stop = (
                self._slots[batches.assets[place]],
                batches.edges[place],
                batches.edges[place + 1],
            )
            if (member := Member.of(slot, self._streams[slot])) and self._make_room(member, stop - start):
                clock = member.timeline.clock
                members.append(member)
                spans.append((slot, start, stop, member.series.waiting.tail, clock.now, clock.step, place))
            else:
                left.append(place)
        if not members:
            return left
        table, time = np.array(spans), np.empty(len(batches.time), np.int64)
        _append(
            batches.time,
            batches.table,
            lines,
            LAST_INSTANT,
            self._shift,
            table,
            time,
            self._time,
            self._values,
        )
        closing: dict[int, list[Member]] = {}
        for member, (_, start, stop, _, now, _, place) in zip(members, table.tolist(), strict=True):
            if start == stop:
                left.append(place)
                continue
            member.series.waiting.tail += stop - start
            member.timeline.counters.samples += stop - start
            if (end := member.timeline.move(now, stop - start)) != NEVER:
                closing.setdefault(end, []).append(member)
        self._paces.note(time, table)
        for end, own in closing.items():
            self._close(end, own, out)
        return left

    def prepare(self) -> bool:
        """Renew the buffers now if they will soon be full. Returns whether it did."""
        return self._sheet.prepare()

    def _make_room(self, member: Member, count: int) -> bool:
        waiting, floor = member.series.waiting, member.slot * self._room
        if waiting.time is not self._time or waiting.tail + count > waiting.ceiling:
            if waiting.tail - waiting.head + count > self._room:
                return False
            waiting.move(self._time, self._values, floor, floor + self._room)
        return True

    def _close(self, end: int, members: list[Member], out: list[Result]) -> None:
        together = [] if end == FOREVER else self._sheet.close(end, members)
        served = self._teams.serve(end, together, self._sheet, out)
        for member in members:
            stream = self._streams[member.slot]
            if member.slot in served:
                member.timeline.serve(end, served[member.slot], stream.deliver(out), out)
            else:
                member.timeline.close(stream.deliver(out), out)
            stream.tell_joins(out)


def warm_bank() -> None:
    """Compile or load the kernels that only a bank or a backlog uses."""
    numbers, times = np.zeros((1, 0)), np.zeros((0, 0), np.int64)
    _append(numbers[0], numbers, times.ravel(), LAST_INSTANT, 0, times, times.ravel(), times.ravel(), numbers)
    filled_panes(times.ravel(), 0, 0, 0, 1, 0)


@lru_cache(maxsize=256)
def _lines_of(channels: tuple[str, ...], names: tuple[str, ...]) -> Ints | None:
    """For each channel, its place among the names, or -1. None if a name is no channel."""
    known = set(names) <= set(channels)
    return np.array([names.index(name) if name in names else -1 for name in channels]) if known else None


@lru_cache(maxsize=256)
def _last_of(channels: tuple[str, ...], names: tuple[str, ...]) -> int:
    return max(map(channels.index, names), default=-1)


@kernel
def _append(
    seconds: Floats,
    table: Floats,
    lines: Ints,
    last: float,
    shift: int,
    spans: Ints,
    time: Ints,
    waiting_time: Ints,
    waiting: Floats,
) -> None:
    """Let the samples of each asset wait, if each is later than the one before, and by no more than a step.

    `spans` has for each: its slot, its first sample and the one after its last, where they go, its clock and
    its step. The clock is moved on. For an asset whose samples are not taken, the span is made empty.
    """
    for s in range(len(spans)):
        start, stop, to, now, orderly = spans[s, 1], spans[s, 2], spans[s, 3], spans[s, 4], True
        for i in range(start, stop):
            time[i] = np.int64(np.rint(seconds[i] * 1e6)) - shift if 0 <= seconds[i] < last else now
            orderly &= 0 < time[i] - now <= spans[s, 5]
            now = waiting_time[to + i - start] = time[i]
        for c in range(len(lines) if orderly else 0):
            for i in range(start, stop):
                waiting[c, to + i - start] = table[lines[c], i] if lines[c] >= 0 else np.nan
        spans[s, 2], spans[s, 4] = stop if orderly else start, now
