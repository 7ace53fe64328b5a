"""The HTTP API's answers, and the page's, from the history, the events and the notes. They run on threads."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Any, cast

from streamproc.core.events import OWN_KINDS, Event
from streamproc.core.results import FARM
from streamproc.core.times import LAST_INSTANT, format_instant
from streamproc.core.words import with_cost
from streamproc.ledger import Ledger
from streamproc.ledger.book import Memory
from streamproc.ledger.columns import energy_entry
from streamproc.ledger.restating import closed_by_notes
from streamproc.ledger.rows import PLUGIN
from streamproc.ledger.stored import stored_ledger
from streamproc.pages import past
from streamproc.plan.discovery import event_kinds, installed_plugins
from streamproc.service import parameters as given
from streamproc.service.parameters import Query, Refusal
from streamproc.service.status import Status
from streamproc.site.calendar import Unit
from streamproc.store.database import read_events
from streamproc.store.history import HistoryReader
from streamproc.store.history.files import FAULTS

_LONGEST_PAUSE = 0.05  # seconds that a query waits at a time, while results are being made or sent
_PAUSES = 5.0  # and in all


class Queries:
    """Each method takes a request's parameters, and gives JSON data or raises a `Refusal`."""

    def __init__(self, service: Status) -> None:
        self._service, self._lock = service, threading.Lock()
        self._memory = service.plan, Memory()
        self._added: dict[str, float] = {}  # by open event, the kWh that the ledger last gave beyond its own

    def results(self, query: Query) -> dict[str, Any]:
        """A page of results."""
        given.allow(query, "asset", "plugin", "from", "to", "limit", "after")
        history, (since, until), limit = self._history(), given.times(query), given.limit(query)
        asset = self._asset(query, history)
        plugin = given.one_of(
            query, "plugin", [*self._service.plan.plugins, *(s.plugin for s in history.series())]
        )
        after = given.cursor(query, tuple[float, tuple[str, str, tuple[tuple[str, str], ...]]])
        found = history.results(max(since, after[0]) if after else since, until, asset, plugin)
        page = list(islice((r for r in found if not after or (r.time, r.series) > after), limit + 1))
        last = (page[limit - 1].time, page[limit - 1].series) if len(page) > limit else None
        return {
            "results": [x.to_dict() for x in page[:limit]],
            "next": given.next_address("results", query, last),
        }

    def events(self, query: Query) -> dict[str, Any]:
        """A page of events, with the ledger's costs."""
        given.allow(query, "asset", "kind", "from", "to", "limit", "after")
        limit, after = given.limit(query), given.cursor(query, tuple[float, str]) or (-math.inf, "")
        asset, kind = self._asset(query, self._history()), query.get("kind")
        if kind is not None and not self._events(0, LAST_INSTANT, None, kind, (-math.inf, ""), 1):
            plugins = (installed_plugins() | self._service.plan.plugins).values()
            given.one_of(
                query, "kind", [*OWN_KINDS, *(k.name for plugin in plugins for k in event_kinds(plugin))]
            )
        page = self._events(*given.times(query), asset, kind, after, limit + 1)
        last = (page[limit - 1].start, page[limit - 1].id) if len(page) > limit else None
        with suppress(*FAULTS), self._ledger() as ledger:  # without the history, they stand as published
            page = ledger.restated(page[:limit])
        return {
            "events": [x.to_dict() for x in page[:limit]],
            "next": given.next_address("events", query, last),
        }

    def notes(self, query: Query) -> dict[str, Any]:
        """A page of notes."""
        given.allow(query, "asset", "from", "to", "limit", "after")
        since, until = given.times(query, self._service.plan.site.calendar.parse)
        asset, limit = self._asset(query, self._history()), given.limit(query)
        after = given.cursor(query, tuple[float, float, str]) or (-math.inf, 0, "")
        every = sorted(((n.start, n.made or 0, n.id), n) for n in self._service.worker.notebook.read(True))
        page = [
            (key, note)
            for key, note in every
            if key > after
            and asset in (None, note.asset)
            and note.start <= until
            and (note.end or note.start) >= since
        ]
        following = given.next_address("notes", query, page[limit - 1][0] if len(page) > limit else None)
        return {"notes": [note.to_dict() for _, note in page[:limit]], "next": following}

    def ledger(self, query: Query) -> dict[str, Any]:
        """The ledger's rows."""
        given.allow(query, "asset", "from", "to", "by")
        history, by = self._history(), given.one_of(query, "by", ("day", "month", "year"), 400)
        since, until = given.times(query, self._service.plan.site.calendar.parse)
        asset, (first, last) = self._asset(query, history), history.site_span() or (time.time(),) * 2
        since = since if "from" in query else min(first, until)
        until = min(until, max(time.time(), last)) if "to" in query else last
        with self._ledger() as ledger:
            rows = (
                ledger.rows(since, until, cast(Unit | None, by))
                if ledger.fleet.names and since < until
                else []
            )
        return {"ledger": [row for row in rows if asset in (None, row["asset"])]}

    def energy(self, query: Query) -> dict[str, Any]:
        """The ledger's energies, of whole results: so adjacent times add up, even as results come."""
        given.allow(query, "asset", "from", "to")
        plan, history = self._service.plan, self._history()
        asked, asset = given.times(query, plan.site.calendar.parse), self._asset(query, history)
        hop = max((task.settings.every for task in plan.tasks if task.plugin.name == PLUGIN), default=1.0)
        first, last = history.site_span() or (0.0, 0.0)
        if (
            "from" in query and "to" in query and (asked[0] > last or asked[1] < first)
        ):  # a wrong clock's time
            first, last = history.span() or (first, last)
        since, until = max(asked[0] // hop * hop, first), min(asked[1] // hop * hop, last)
        with self._ledger() as ledger:
            names, totals = ledger.fleet.names, ledger.totals([since, max(since, until)])[0]
        chosen = [i for i, name in enumerate(names) if asset in (None, name) and name in ledger.spans]
        return {
            key: format_instant(x) if key in query else None
            for key, x in zip(("from", "to"), asked, strict=True)
        } | {
            "turbines": [{"asset": names[i]} | energy_entry(totals[i]) for i in chosen],
            "total": energy_entry(totals[chosen].sum(axis=0)),
        }

    def period(self, query: Query) -> dict[str, Any]:
        """For the page: today, or a day, week, month or year."""
        history, length = self._history(), given.one_of(query, "range", past.RANGES, 400) or "day"
        asset, day = self._asset(query, history), None
        if "date" in query:
            with suppress(ValueError):
                day = date.fromisoformat(query["date"])
            if day is None or not 1971 <= day.year < 8000:
                raise Refusal(f'date: "{query["date"][:40]}" is not a date. Write it like 2026-01-31.')
        with self._ledger() as ledger:
            if length == "now":
                self._note_restatements(ledger)
            return past.period(self._service.plan, history, ledger, length, day, asset)

    def open_events(self) -> list[Event]:
        """At once: with their costs so far, and what the ledger added to those when it was last asked."""
        worker, found = self._service.worker, []
        for event in worker.records.open_events:
            if (added := self._added.get(event.id)) is not None:
                cost = max((event.energy_lost or 0.0) + added, 0.0)
                event = replace(event, energy_lost=cost, message=with_cost(event.message, cost))
            found += [event] * (closed_by_notes(event, worker.notes, math.inf).end is None)
        return found

    def _note_restatements(self, ledger: Ledger) -> None:
        events = self._service.worker.records.open_events
        self._added = {
            new.id: new.energy_lost - (old.energy_lost or 0.0)
            for old, new in zip(events, ledger.restated(events), strict=True)
            if new is not old and new.energy_lost is not None
        }

    @contextmanager
    def _ledger(self) -> Iterator[Ledger]:
        with self._lock:
            if self._memory[0] is not self._service.plan:
                self._memory = self._service.plan, Memory()
            ledger = stored_ledger(self._memory[0], self._history(), self._memory[1])
            ledger.events = self._events
            yield ledger

    def _history(self) -> HistoryReader:
        site, worker, deadline = self._service.plan.site, self._service.worker, time.monotonic() + _PAUSES

        def pause() -> None:
            worker.wait_for_lull(min(time.monotonic() + _LONGEST_PAUSE, deadline))

        return HistoryReader(site.state_dir, site.site, pause)

    def _asset(self, query: Query, history: HistoryReader) -> str | None:
        names = [*self._service.plan.site.assets, FARM]
        former = () if query.get("asset", FARM) in names else history.series()
        return given.one_of(query, "asset", [*names, *(series.asset for series in former)])

    def _events(self, *choice: Any) -> Sequence[Event]:
        """The store has open events as they were at the last checkpoint."""
        current = {event.id: event for event in self._service.worker.records.open_events}
        stored = read_events(self._service.plan.site.state_dir, *choice)
        return [current.get(event.id, event) if event.end is None else event for event in stored]
