"""The events `silent` and `clock`, which are about an asset's time and not its values."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from typing import Any

from streamproc.core.events import Event, event_id, withdrawn
from streamproc.core.words import duration_in_words
from streamproc.site import Asset, Site

_SHORTEST = 300.0  # seconds of silence that make an event
_CLOCK_CLEARS = 300.0


def shortest_silence(site: Site, asset: Asset) -> float:
    """The seconds between two samples from which the gap is an event."""
    return max(_SHORTEST, site.idle_timeout_of(asset), 2.5 * (asset.interval or 0.0))


class Outages:
    """`changes` gets an event when it opens, and when it closes."""

    def __init__(self, site: Site, changes: list[Event], state: Mapping[str, Any]) -> None:
        self._site, self._changes = site, changes
        self._open: dict[tuple[str, str], Event] = {}
        self._gaps: list[Any] = [gap for gap in state.get("gaps", ()) if gap[0] in site.assets]
        self._in_step: dict[str, float] = {}
        for event in (Event(**event) for event in state.get("open", ())):
            if event.asset in site.assets:
                self._open[event.asset, event.kind] = event
            else:
                changes.append(
                    replace(event, end=event.start, message=f"{event.asset} has left the site file.")
                )

    def open(self) -> list[Event]:
        """The outages that still last."""
        return list(self._open.values())

    def state(self) -> dict[str, Any]:
        """The open outages as plain data."""
        return {"open": [asdict(event) for event in self._open.values()], "gaps": self._gaps}

    def add_gaps(
        self, gaps: list[tuple[str, float, float]], clocks: Mapping[str, float], ended: bool
    ) -> None:
        """Take the gaps between an asset's samples, each as the times on either side.

        A clock that jumps ahead leaves a gap too, so one counts only when another asset has come as far.
        """
        waiting, self._gaps = self._gaps + gaps, []
        for name, last, back in waiting:
            shortest = shortest_silence(self._site, self._site.assets[name])
            event = self._open.get((name, "silent"))
            if event and event.start < last - shortest and clocks.get(name, back) >= back > last:
                self._close(withdrawn(event))  # it was dated by samples that were not the newest
            if back - last < shortest or clocks.get(name, back) < back:
                continue
            others = max((clock for other, clock in clocks.items() if other != name), default=back)
            if ended or others >= back - _SHORTEST or (name, "silent") in self._open:
                self._end_silence(name, last, back)
            else:
                self._gaps.append((name, last, back))
        for (name, kind), event in list(self._open.items()):
            if kind == "silent" and clocks.get(name, 0.0) > event.start:  # it goes on where it had stopped
                message = f"{name} was out of reach, and its samples came late."
                self._close(replace(event, end=max(clocks.values()), message=message))

    def forget_gaps(self, assets: Collection[str]) -> None:
        """Drop these assets' gaps that are not yet events, since they have been judged elsewhere."""
        self._gaps = [gap for gap in self._gaps if gap[0] not in assets]

    def note_silent(
        self, silent: Collection[str], clocks: Mapping[str, float], unheard: Mapping[str, float]
    ) -> None:
        """Open an event for each silent asset that the others' time, or that of this server, has left
        behind.
        """
        newest = max(clocks.values(), default=0.0)
        for name in silent:
            if name in clocks and (name, "silent") not in self._open:
                behind = max(newest - clocks[name], unheard.get(name, 0.0))
                if behind >= shortest_silence(self._site, self._site.assets[name]):
                    self._open_silence(name, clocks[name])

    def note_clocks(self, faults: Mapping[str, tuple[float, str]], now: float, waited: float) -> None:
        """Take the wrong clocks, each with its start and a clause, at the site's time and the server's."""
        for name, (start, clause) in faults.items():
            self._in_step.pop(name, None)
            if (name, "clock") not in self._open:
                self._begin(name, "clock", start, f"{clause[0].upper()}{clause[1:]}.")
        for (name, kind), event in list(self._open.items()):
            if kind == "clock" and name not in faults:
                self._in_step.setdefault(name, waited)
                if waited - self._in_step[name] >= _CLOCK_CLEARS:
                    end = max(now - (waited - self._in_step.pop(name)), event.start)
                    message = f"The clock of {name} was wrong for {duration_in_words(end - event.start)}."
                    self._close(replace(event, end=end, message=message))

    def _open_silence(self, name: str, last: float) -> Event:
        asset = self._site.assets[name]
        start = last + (asset.interval or 1.0) * (asset.stamp != "end")
        return self._begin(name, "silent", round(start, 3), f"{name} has stopped sending samples.")

    def _end_silence(self, name: str, last: float, back: float) -> None:
        event = self._open.get((name, "silent")) or self._open_silence(name, last)
        asset = self._site.assets[name]
        end = back - (asset.period or 0.0) * (asset.stamp == "end")
        message = f"{name} gave no samples for {duration_in_words(end - event.start)}."
        self._close(replace(event, end=end, message=message))

    def _begin(self, name: str, kind: str, start: float, message: str) -> Event:
        site = self._site.site
        event = self._open[name, kind] = Event(
            event_id(site, name, kind, start), site, name, kind, start, None, None, message
        )
        self._changes.append(event)
        return event

    def _close(self, event: Event) -> None:
        del self._open[event.asset, event.kind]
        self._changes.append(event)
