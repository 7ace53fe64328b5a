"""Decoder and engine as one unit that can be rebuilt from the journal.

A checkpoint holds what plugins have learned after some group of the journal, and for each asset the
groups that its open windows are made of. To recover, those groups refill the windows in silence, and
all later ones are processed as if they had just arrived.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

from streamproc.core.logs import muted
from streamproc.core.messages import Message
from streamproc.core.results import Results
from streamproc.core.samples import Batch, Batches
from streamproc.engine import Engine
from streamproc.engine.engine import Spread
from streamproc.events import EventLog
from streamproc.plan import Plan
from streamproc.service.site_changes import fingerprint, replaced_sources, sources, with_sources
from streamproc.service.sparkplug_state import Births
from streamproc.sources.payloads import Decoder
from streamproc.store import Store

_MARK_EVERY = 30.0  # seconds of an asset's time between the notes of where its samples lie in the journal
_MOST_HELD = 5000  # results
_REBUILD_AT_ONCE = 20_000  # messages


class Pipeline:
    """Messages in, results out."""

    def __init__(self, plan: Plan, store: Store, aside: Sequence[str] = ()) -> None:
        self._store = store
        self._saved: dict[str, Any] = store.fact("checkpoint") or {}
        self.decoder = Decoder(plan.site)
        self.engine = Engine(plan, self._saved.get("engine"), time.perf_counter)
        self.engine.set_aside(lambda task: task.plugin.name in aside)
        self.urgent = {(task.plugin.name, task.owner) for task in plan.tasks if task.is_urgent}
        """The plugins and assets whose results are published by the short path."""
        self.events = EventLog(plan, self.engine, self._saved.get("events"))
        self.group: int = self._saved.get("group", 0)
        """The last group that has been processed."""
        self._births = Births(self._saved)
        self._of_site = {"site": fingerprint(plan), "sources": sources(plan.site)}
        self.has_changed = self._saved.get("site", self._of_site["site"]) != self._of_site["site"]
        """Whether the site file is another than that of the checkpoint."""
        # The last group that came before some assets' topics or payloads changed, and their settings then.
        self._former: tuple[int, dict[str, Any]] = self._saved.get("former", (0, {}))
        if replaced := replaced_sources(plan.site, self._saved.get("sources", {})):
            self._former = store.last_group, self._former[1] | replaced
        self._former_decoder = Decoder(with_sources(plan.site, self._former[1])) if self._former[1] else None
        # By asset: (the first group after its clock read this, the reading), oldest first.
        self._marks: dict[str, deque[tuple[int, float]]] = {}
        self._last: dict[str, int] = {}
        self.heard: dict[str, float] = {}
        """When each asset's last samples were received, in epoch seconds."""
        self.clocks_before: dict[str, float] = {}
        """The assets of the last group, and what their clocks read before it."""

    def recover(self) -> Iterator[Results]:
        """Rebuild the windows, then give the results of the groups after the checkpoint, some at a time."""
        needed, done, reached = self._needed(), self.group, -1
        logs = [
            logging.getLogger(f"streamproc.sources.payloads.{name}") for name in ("decoder", "sparkplug_node")
        ]
        with self.engine.rebuilding(), muted(*logs):
            for first, last in sorted(needed.values()):
                held: list[Message] = []
                if (start := max(first, reached + 1)) > reached + 1:
                    self._wind_to(start)
                for group, messages in self._store.groups(start, last):
                    held += messages
                    span = held[-1].received - held[0].received
                    if len(held) >= _REBUILD_AT_ONCE or span > _MARK_EVERY or group == self._former[0]:
                        yield from self.engine.process(self._decode(start, group, held, needed))
                        held, start = [], group + 1
                yield from self.engine.process(self._decode(start, last, held, needed))
                reached = max(reached, last)
            self._wind_to(done + 1)
        self.decoder.reset_counters()
        for group, messages in self._store.groups(done + 1, self._store.last_group):
            yield from self.turns(group, messages)

    def turns(
        self,
        group: int,
        messages: list[Message],
        spread: Spread | None = None,
        given: Callable[[], object] = tuple,
    ) -> Iterator[Results]:
        """The results of the journal's next group, some at a time, as `Engine.process` gives them.

        `given` is called after the last, and before they are searched for events.
        """
        self.group, batches = group, self._decode(group, group, messages)
        if self.decoder.has_births:
            self._births.note(group, messages, self.decoder)
        return self._noting(self.engine.process(batches, spread), given)

    def checkpoint(self) -> int:
        """Write a checkpoint into the store's open transaction. Returns the oldest group that it needs."""
        assets = {}
        for name, marks in self._marks.items():
            needed = self.engine.needs_from(name)
            while len(marks) > 1 and marks[1][1] <= needed:
                marks.popleft()
            assets[name] = marks[0][0], self._last[name]
        oldest = min((first for first, _ in assets.values()), default=self.group + 1)
        state = {"group": self.group, "assets": assets, "engine": self.engine.state()} | self._of_site
        state["events"] = self.events.state()
        state["memory"] = {name: self.engine.memory(name) for name in assets}
        if oldest <= self._former[0]:
            state["former"] = self._former
        self._store.set_fact("checkpoint", state | self._births.save(oldest, self.decoder))
        return oldest

    def _noting(self, turns: Iterator[Results], given: Callable[[], object]) -> Iterator[Results]:
        """Events wait until a group's results have left, unless those are many."""
        held: list[Results] = []
        for results in turns:
            yield results
            held.append(results)
            if sum(map(len, held)) > _MOST_HELD:
                self.events.add(chain(*held))
                held = []
        given()
        self.events.add(chain(*held))

    def _needed(self) -> dict[str, tuple[int, int]]:
        """By asset, the first and last group that refill its windows. Those may have become longer."""
        needed = {}
        for name, (first, last) in self._saved.get("assets", {}).items():
            if name in self.engine.plan.site.assets:
                more = self.engine.memory(name) - self._saved.get("memory", {}).get(name, math.inf)
                needed[name] = self._store.group_before(first, more) if more > 0 else first, last
        return needed

    def _wind_to(self, group: int) -> None:
        for decoder in filter(None, (self.decoder, self._former_decoder)):
            self._births.wind_to(group, decoder)

    def _decode(
        self, first: int, last: int, messages: list[Message], needed: dict[str, Any] | None = None
    ) -> list[Batch | Batches]:
        decoder, self.clocks_before = (last <= self._former[0] and self._former_decoder) or self.decoder, {}
        if needed:  # only another asset's windows made it read further back than some need
            found = decoder.decode(messages)
            batches: list[Batch | Batches] = [b for b in found if last >= needed.get(b.asset, (last,))[0]]
        else:
            batches = decoder.decode_together(messages)
        for batch in batches:
            for name in batch.assets if isinstance(batch, Batches) else (batch.asset,):
                before = self.clocks_before[name] = self.engine.clock(name) or 0.0
                marks = self._marks.get(name) or self._marks.setdefault(name, deque())
                while len(marks) > 1 and marks[-1][1] > before:  # its clock was set back
                    marks.pop()
                if not marks or before >= marks[-1][1] + _MARK_EVERY:
                    marks.append((first, before))
                self._last[name], self.heard[name] = last, decoder.received.get(name, 0.0)
        return batches
