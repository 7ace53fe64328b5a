"""The ledger of any time, worked out a day at a time."""

import math
import zlib
from bisect import bisect
from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from streamproc.core.errors import InputError
from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.core.samples import Floats
from streamproc.core.words import with_cost
from streamproc.ledger import columns
from streamproc.ledger.booking import TOTALS, Cost, Day, book
from streamproc.ledger.fleet import Fleet
from streamproc.ledger.lessons import REACH, Context, Lesson
from streamproc.ledger.restating import COSTLY, closed_by_notes
from streamproc.ledger.slots import SLOT, Slots, add_up
from streamproc.ledger.sources import Source
from streamproc.plan import Plan
from streamproc.site.calendar import Unit
from streamproc.store.history.files import DAY, start_of

T = TypeVar("T")
Events = Callable[[float, float], Sequence[Event]]
"""Gives the events that overlap a time."""

_LONGEST = 100 * 366 * DAY
_MOST_ROWS = 300_000
_TAKEN_BACK = " It proved to be the anemometer."


class _Kept(OrderedDict[Hashable, tuple[Hashable, Any]]):
    """The last few of something, each until its version changes."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self._most = most

    def of(self, key: Hashable, version: Hashable, make: Callable[[], T]) -> T:
        if key not in self or self[key][0] != version:
            self[key] = version, make()
        self.move_to_end(key)
        value: T = self[key][1]
        self.trim(self._most)
        return value

    def trim(self, most: int) -> None:
        while len(self) > most:
            self.popitem(last=False)


class Memory:
    """What one ledger leaves for the next of the same plan. One thread uses it at a time."""

    def __init__(self) -> None:
        self.slots, self.lessons, self.days = _Kept(REACH + 2), _Kept(2 * REACH + 10), _Kept(450)


class Ledger:
    """The ledger of the turbines that have results in a `source`, or stand in the `plan`."""

    def __init__(
        self,
        source: Source,
        plan: Plan | None = None,
        events: Events | Sequence[Event] = (),
        notes: Sequence[Note] = (),
        memory: Memory | None = None,
    ) -> None:
        self.source, self.notes, self.spans = source, tuple(notes), source.spans()
        self.fleet, self._memory = Fleet.of(plan, self.spans), memory or Memory()
        self.events: Events = events if callable(events) else partial(_overlapping, events)

    def rows(self, since: float, until: float, by: Unit | None = None) -> list[columns.Row]:
        """For each period, a row for each turbine and one for the farm."""
        edges = self.fleet.calendar.edges(since, min(until, since + _LONGEST), by)
        if until - since > _LONGEST or len(edges) * len(self.fleet.names) > _MOST_ROWS:
            raise InputError(
                "that is too long a time for one ledger. Choose a shorter one, or longer periods."
            )
        return list(columns.to_rows(self.totals(edges), edges, self.fleet))

    def totals(self, edges: Sequence[float]) -> Floats:
        """By period between these edges, turbine and `TOTALS`."""
        totals = np.zeros((len(edges) - 1, len(self.fleet.names), len(TOTALS)))
        days = range(int(edges[0] // DAY) * DAY, start_of(edges[-1], DAY) + 1, DAY)
        for starts, day in self._days(days if edges[0] < edges[-1] else (), edges):
            for period, own in zip(np.searchsorted(edges, starts, "right") - 1, day.totals, strict=True):
                if 0 <= period < len(totals):
                    totals[period] += own
        return totals

    def restated(self, events: Sequence[Event]) -> list[Event]:
        """The events with the costs that the ledger gives them, and closed where a note does that."""
        newest = max((last for _, last in self.spans.values()), default=math.inf)
        days, costs = set[int](), dict[str, list[Cost]]()
        for event in events:
            if event.kind in COSTLY and event.asset in self.spans:
                first, last = self.spans[event.asset]
                until = start_of(min(event.end or last, last), DAY)
                days.update(range(int(max(event.start, first) // DAY) * DAY, until + 1, DAY))
        for _, day in self._days(sorted(self.source.versions(days)), ()):
            for identity, cost in day.costs.items():
                costs.setdefault(identity, []).append(cost)
        closed = (closed_by_notes(event, self.notes, newest) for event in events)
        return [
            _priced(new, costs.get(new.id, ()), new is not old)
            for old, new in zip(events, closed, strict=True)
        ]

    def slots(self, since: float, until: float, only: Collection[int] = ()) -> Iterator[Slots]:
        """The slots of the days that overlap this time and have results; with `only`, of these turbines."""
        days = range(int(since // DAY) * DAY, start_of(until, DAY) + 1, DAY)
        places = {self.fleet.names[i]: i for i in only}
        for day, version in self.source.versions(days).items():
            if only:
                yield add_up(self.source.rows(day, places), day, self._cuts(day, ()), self.fleet)
                continue
            yield self._slots(day, self._cuts(day, ()), version)
            self._memory.slots.trim(3)

    def _days(self, days: Iterable[int], edges: Sequence[float]) -> Iterator[tuple[list[float], Day]]:
        """Each day in parts, with the starts of those."""
        if not (days := list(days)) or not self.fleet.names:
            return
        versions = self.source.versions(range(days[0] - REACH * DAY, days[-1] + REACH * DAY + 1, DAY))
        prices = self.fleet.prices and zlib.crc32(np.array(self.fleet.prices).tobytes())
        notes = tuple(note for note in self.notes if note.kind not in ("comment", "acknowledge"))
        every = self.events(days[0], days[-1] + DAY)
        starts, ends = np.array(
            [[e.start for e in every], [math.inf if e.end is None else e.end for e in every]]
        )
        for day in days:
            around = {
                d: versions[d] for d in range(day - REACH * DAY, day + REACH * DAY + 1, DAY) if d in versions
            }
            events = [every[i] for i in np.flatnonzero((starts < day + DAY) & (ends > day)).tolist()]
            spans = tuple((event.id, event.start, event.end) for event in events)
            cuts = self._cuts(day, edges)
            version = hash((tuple(around.items()), spans, notes, prices, tuple(self.fleet.names)))
            packed, costs = self._memory.days.of(
                (day, cuts), version, partial(self._book, day, cuts, around, events)
            )
            totals = np.frombuffer(zlib.decompress(packed)).reshape(len(cuts) + 1, -1, len(TOTALS))
            yield [day, *cuts], Day(totals, costs)
        self._memory.slots.trim(3)

    def _cuts(self, day: int, edges: Sequence[float]) -> tuple[float, ...]:
        """The site's midnight is always one, so that a day serves the next question too."""
        within = edges[bisect(edges, day) : bisect(edges, day + DAY)]
        midnight = self.fleet.calendar.unit_start(day + DAY - 1, "day")
        return tuple(sorted({x for x in (*within, midnight) if day < x < day + DAY}))

    def _book(
        self, day: int, cuts: tuple[float, ...], around: dict[int, Hashable], events: list[Event]
    ) -> tuple[bytes, dict[str, Cost]]:
        names = tuple(self.fleet.names)
        lessons = [
            self._memory.lessons.of(d, (v, names), partial(self._lesson, d, v)) for d, v in around.items()
        ]
        slots = self._slots(day, cuts, around.get(day))
        totals, costs = book(slots, cuts, Context(lessons, self.fleet), self.fleet, events, self.notes)
        return zlib.compress(totals.tobytes(), 1), costs

    def _lesson(self, day: int, version: Hashable) -> Lesson:
        return Lesson.of(self._slots(day, self._cuts(day, ()), version), self.fleet)

    def _slots(self, day: int, cuts: tuple[float, ...], version: Hashable) -> Slots:
        cuts = tuple(cut for cut in cuts if cut % SLOT)

        def read() -> Slots:
            places = {name: i for i, name in enumerate(self.fleet.names)}
            rows = () if version is None else self.source.rows(day, places)
            return add_up(rows, day, cuts, self.fleet)

        return self._memory.slots.of((day, cuts), (version, tuple(self.fleet.names)), read)


def _overlapping(events: Sequence[Event], since: float, until: float) -> list[Event]:
    return [event for event in events if event.start <= until and (event.end is None or event.end >= since)]


def _priced(event: Event, costs: Sequence[Cost], is_noted: bool) -> Event:
    """One that nothing has restated keeps the cost that was published, which is exact to the hop."""
    if not any(cost.is_restated for cost in costs):
        return event
    energy, seconds, unknown, _ = map(sum, zip(*costs, strict=True))
    cost = None if unknown > 0.5 * seconds else round(energy, 3)
    proved = _TAKEN_BACK * (event.kind == "underperforming" and not (seconds or is_noted))
    return replace(event, energy_lost=cost, message=with_cost(event.message, cost) + proved)
