"""Events from provisional results, so that none waits for a turbine that is silent."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import astuple, dataclass
from typing import Any

from streamproc.core.events import Event, withdrawn
from streamproc.core.results import FARM, Result
from streamproc.events.spells import Series, Spells


@dataclass(slots=True)
class _Told:
    """What was last published of an event, and the time of the provisional result that showed that."""

    series: Series
    time: float
    event: Event


class Ahead:
    """Follows a copy of each series whose final results wait.

    What it has told is not told again when those come. What they do not bear out is corrected or withdrawn.
    """

    def __init__(self, final: Spells, clock: Callable[[str], float | None], state: Iterable[Any]) -> None:
        self._final, self._clock, final.on_provisional = final, clock, self._add
        self._forks, self._found, self._changes = dict[Series, Spells](), list[Event](), list[Event]()
        self._told = {
            event[0]: _Told((asset, plugin, tuple(map(tuple, labels))), time, Event(*event))
            for (asset, plugin, labels), time, event in state
        }

    def merged(self, changes: list[Event]) -> list[Event]:
        """What is to be published, given the changes that final results have made. It empties that list."""
        found, self._changes = self._changes, []
        for event in changes:
            told = self._told.pop(event.id, None) if event.end is not None else self._told.get(event.id)
            if not told or (event.end is not None and event != told.event):
                found.append(event)
        changes.clear()
        self._forks = {key: fork for key, fork in self._forks.items() if self._is_ahead(key)}
        for identity, told in list(self._told.items()):
            if told.series not in self._forks and self._final.reached(told.series) >= told.time:
                del self._told[identity]
                lasting = [event for event in self._final.events_of(told.series) if event.id == identity]
                found += lasting * (told.event.end is not None) if lasting else [withdrawn(told.event)]
        return found

    def open(self) -> list[Event]:
        """The events that still last, by the newest results."""
        told = {identity: one.event for identity, one in self._told.items()}
        ahead = {event.id: event for fork in self._forks.values() for event in fork.open()}
        every = {event.id: event for event in self._final.open()} | told | ahead
        return [event for event in every.values() if told.get(event.id, event).end is None]

    def provisional(self) -> set[str]:
        """The ids of the events that final results have yet to bear out."""
        return set(self._told)

    def forget(self, assets: Collection[str]) -> None:
        """The events of these have been worked out anew."""
        self._forks = {key: fork for key, fork in self._forks.items() if key[0] not in assets}
        self._told = {key: told for key, told in self._told.items() if told.series[0] not in assets}

    def state(self) -> list[Any]:
        """The state as plain data. A restart gives the provisional results again."""
        return [astuple(told) for told in self._told.values()]

    def _is_ahead(self, series: Series) -> bool:
        return series in self._forks and self._forks[series].reached(series) > self._final.reached(series)

    def _add(self, result: Result) -> None:
        """A window tells nothing new if it is the farm's, or its own asset is silent."""
        series = result.series
        clock = None if result.asset == FARM else self._clock(result.asset)
        if clock is None or not self._final.reached(series) < result.time <= clock:
            return
        if not self._is_ahead(series):
            self._forks[series] = self._final.fork(series, self._found)
        if result.time > self._forks[series].reached(series):
            self._forks[series].take(result)
        for event in self._found:
            if event.id not in self._told or (event.end is not None and event != self._told[event.id].event):
                self._told[event.id] = _Told(series, result.time, event)
                self._changes.append(event)
        self._found.clear()
