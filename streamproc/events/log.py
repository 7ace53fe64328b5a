"""All events of one engine."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol

from streamproc.core.events import Event
from streamproc.core.results import FARM, Result, ResultTable
from streamproc.events.ahead import Ahead
from streamproc.events.outages import Outages
from streamproc.events.spells import Spells
from streamproc.plan import Plan

VERSION = 2  # version 1 lacks `ahead`, and each run's `unpriced`


class Clocks(Protocol):
    """What the log reads of an engine."""

    def clock(self, asset: str) -> float | None:
        """As `Engine.clock`."""

    def take_gaps(self) -> list[tuple[str, float, float]]:
        """As `Engine.take_gaps`."""


class EventLog:
    """Give it every result of the engine. It goes on from the `state` that an earlier one gave."""

    def __init__(self, plan: Plan, engine: Clocks, state: Mapping[str, Any] | None = None) -> None:
        self._plan, self._engine, self._changes, state = plan, engine, list[Event](), state or {}
        self._spells = Spells(plan.plugins, self._changes)
        self.outages = Outages(plan.site, self._changes, state.get("outages", {}))
        # The last one counts: a plugin of the asset alone, and of those the one with the shortest window.
        for task in sorted(plan.tasks, key=lambda task: (len(task.members), task.settings.window))[::-1]:
            if task.owner != FARM:
                self._spells.watch_sensors(task.owner, task.plugin.name)
        running = {(asset, task.plugin.name) for task in plan.tasks for asset in task.subjects}
        self._spells.restore(state.get("spells", []), running)
        self._ahead = Ahead(self._spells, engine.clock, state.get("ahead", ()))

    def add(self, results: Iterable[Result]) -> None:
        """Take results."""
        self._spells.add(results)

    def add_table(self, table: ResultTable) -> None:
        """Look for events in a table of results. Rows are made only if they can show one."""
        self._spells.add_table(table)

    def note_gaps(
        self, silent: Collection[str] = (), unheard: Mapping[str, float] = {}, ended: bool = False
    ) -> None:
        """Look at the assets' clocks. `silent` ones are not sending, some for their `unheard` seconds."""
        clocks = {name: c for name in self._plan.site.assets if (c := self._engine.clock(name)) is not None}
        self.outages.add_gaps(self._engine.take_gaps(), clocks, ended)
        self.outages.note_silent(clocks if ended else silent, clocks, unheard)

    def adopt(self, other: "EventLog", assets: Collection[str]) -> None:
        """Go on from where another has come for these assets."""
        self._spells.adopt(other._spells)
        self._ahead.forget(assets)
        self.outages.forget_gaps(assets)

    def followed_since(self) -> dict[tuple[str, str], float]:
        """By asset and kind of event, the time from which it has itself followed the results."""
        return self._spells.followed_since()

    def take(self) -> list[Event]:
        """The events that have opened or closed since the last call."""
        changes = self._ahead.merged(self._changes)
        self._changes.clear()
        return changes

    def open(self) -> list[Event]:
        """The events that still last, with their cost so far."""
        return self._ahead.open() + self.outages.open()

    @property
    def provisional(self) -> set[str]:
        """The ids of the events that only provisional results have shown."""
        return self._ahead.provisional()

    def close_all(self) -> None:
        """End the plugins' events where they were last seen."""
        self._spells.close_all()

    def all(self) -> list[Event]:
        """At the end of a replay: each event once, as it stands, in the order of their starts."""
        self.note_gaps(ended=True)
        return in_order([*self.take(), *self.open()])

    def state(self) -> dict[str, Any]:
        """The open events' state as plain data. Call `note_gaps` and `take` first."""
        parts = {
            "spells": self._spells.state(),
            "outages": self.outages.state(),
            "ahead": self._ahead.state(),
        }
        return {"version": VERSION, **parts}


def in_order(events: Iterable[Event]) -> list[Event]:
    """The last of each id, by start."""
    return sorted({event.id: event for event in events}.values(), key=lambda event: (event.start, event.id))
