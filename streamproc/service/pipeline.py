"""Decoder and engine as one unit that can be rebuilt from the journal.

A checkpoint holds what plugins have learned after some group of the journal, and for each asset the
groups that its open windows are made of. To recover, those groups refill the windows in silence, and
all later ones are processed as if they had just arrived.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain
from typing import Any

import numpy as np

from streamproc.core.logs import muted
from streamproc.core.messages import Message
from streamproc.core.notes import CHANGES, Note
from streamproc.core.results import Result, Results
from streamproc.core.samples import Batch, Batches
from streamproc.engine import Engine
from streamproc.engine.engine import Spread, State
from streamproc.events import EventLog
from streamproc.plan import Plan
from streamproc.service.arrears import Arrear, Arrears
from streamproc.service.site_changes import fingerprint, replaced_sources, sources, with_sources
from streamproc.service.sparkplug_state import Births
from streamproc.sources.payloads import Decoder
from streamproc.store import Store

_MARK_EVERY = 30.0  # seconds of an asset's time between the notes of where its samples lie in the journal
_MOST_HELD = 5000  # results
_REBUILD_AT_ONCE = 2000  # messages


def muted_decoders() -> AbstractContextManager[None]:
    """For reading messages whose faults have been logged before."""
    names = ("decoder", "sparkplug_node", "spot_checks")
    return muted(*(logging.getLogger(f"streamproc.sources.payloads.{name}") for name in names))


class Pipeline:
    """Messages in, results out."""

    def __init__(
        self,
        plan: Plan,
        store: Store,
        aside: Sequence[str] = (),
        twin: tuple[Engine, Collection[str], dict[str, Any]] | None = None,
    ) -> None:
        self._store = store
        self._part = twin[1] if twin else None
        self._saved: dict[str, Any] = twin[2] if twin else store.fact("checkpoint") or {}
        self.engine: Engine = twin[0] if twin else Engine(plan, self._saved.get("engine"), time.perf_counter)
        self.decoder = Decoder(plan.site)
        self.engine.set_aside(lambda task: task.plugin.name in aside)
        self.arrears = Arrears(self.engine, self._saved.get("arrears", {}))
        self._noted: dict[str, tuple[str, float]] = self._saved.get("noted", {})
        self.saved_clocks: dict[str, float] = self._saved.get("clocks", {})
        """The assets' clocks at the checkpoint from which it began."""
        self.saved_bytes = 0
        """The size of the last checkpoint that it wrote."""
        self._restated: int = self._saved.get("restated", 0)  # the last group that was put in order
        self.urgent = {(task.plugin.name, task.owner) for task in plan.tasks if task.is_urgent}
        """The plugins and assets whose results are published by the short path."""
        self._note_urgent(self._saved.get("engine") or {})
        self._saved = {key: part for key, part in self._saved.items() if key != "engine"}  # the largest
        self.events = EventLog(plan, self.engine, self._saved.get("events"))
        self.group: int = self._saved.get("group", 0)
        """The last group that has been processed."""
        self._births = Births(self._saved)
        self.fingerprint = self._saved["site"] if twin else fingerprint(plan)
        self._of_site = {"site": self.fingerprint, "sources": sources(plan.site)}
        self.has_changed = self._saved.get("site", self.fingerprint) != self.fingerprint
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
        needed, done, memory = self._needed(), self.group, self._saved.get("memory", {})
        # A shorter hop or lateness closes windows that the checkpoint had not come to.
        owed = {n: t - memory.get(n, 0) for n, t in self.saved_clocks.items()} if self.has_changed else {}
        with self.engine.rebuilding(owed), muted_decoders():
            for first, last, batches in self._refill(needed, ()):
                self._mark(first, last, batches)
                yield from self._noting(self.engine.process(batches), tuple)
        # Samples that had been put in order have now been taken as they came, and must be so again.
        if any(first <= self._restated for first, _ in needed.values()):
            self.arrears.take(self.engine, done, time.time())
        self.engine.take_unused()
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
        batches = self._decoder_of(group).decode_together(messages)
        batches = batches if self._part is None else list(self._own(batches))
        self.group = group
        self._mark(group, group, batches)
        if self.decoder.has_births:
            self._births.note(group, messages, self.decoder)
        yield from self._noting(self.engine.process(batches, spread), given)
        self.arrears.take(self.engine, group, messages[-1].received)

    def take_notes(self, notes: Sequence[Note]) -> None:
        """Go by these notes. The past that a new or a withdrawn one bears on is worked out anew."""
        self.engine.expect_notes(notes)
        noted = {note.id: (note.asset, note.start) for note in notes if note.kind in CHANGES}
        for name, start in ((noted | self._noted)[key] for key in noted.keys() ^ self._noted.keys()):
            if name in self.engine.plan.site.assets and start < (clock := self.engine.clock(name) or 0.0):
                self.arrears.add(
                    Arrear(name, "noted", start, clock, self.group + 1, self.group + 1, True, time.time())
                )
        self._noted = noted

    def twin(self, part: Collection[str], checkpoint: dict[str, Any]) -> "Pipeline":
        """One for a part of the site, from an earlier checkpoint. Its caller fills its windows."""
        engine = self.engine.twin(part, checkpoint["engine"])
        checkpoint["events"] = {"spells": checkpoint["events"]["spells"]}  # samples show the others anew
        twin = Pipeline(engine.plan, self._store, twin=(engine, part, checkpoint))
        twin.arrears = self.arrears
        return twin

    def read(self, last: int, cuts: Collection[int]) -> Iterator[tuple[int, int, list[Batch]]]:
        """The samples of its open windows and all after them, up to a group.

        They come for some groups at a time, with the first and last of those. Each of `cuts` is a first one.
        """
        yield from self._refill(self._needed(), cuts)
        yield from self._chunks(self.group + 1, last, cuts)

    def go_on_from(self, group: int, first_group: Callable[[str, float], int | None]) -> None:
        """Its engine has been given what `read` gave. `first_group` finds an asset's samples since a time."""
        self.group = group
        for name in (name for name in self._part or () if self.engine.clock(name) is not None):
            needed = self.engine.needs_from(name)
            self._marks[name] = deque([(first_group(name, needed) or group + 1, needed)])

    def catch_up(self, last: int) -> Iterator[list[Result]]:
        """The results of each further group."""
        for group, messages in self._store.groups(self.group + 1, last):
            yield list(chain(*self.turns(group, messages)))

    def adopt(self, twin: "Pipeline") -> None:
        """Go on with the engine and the events of a `twin` that has caught up."""
        assert twin._part and twin.group == self.group
        self.engine.adopt(twin.engine, twin._part)
        self.events.adopt(twin.events, twin._part)
        self._marks |= twin._marks
        self._restated = self.group

    def needs_from(self, oldest: int) -> int:
        """The first group that open windows are made of, but for assets silent since before this one."""
        firsts = (marks[0][0] for name, marks in self._marks.items() if self._last[name] >= oldest)
        return min(firsts, default=self.group + 1)

    def learned_by_urgent(self) -> dict[str, Any]:
        """What the urgent plugins had learned at the last checkpoint, as engine state. For any thread."""
        return self._learned_by_urgent

    def _note_urgent(self, state: State) -> None:
        learned: State = {}
        for plugin, asset in self.urgent:
            if "learned" in (entry := state.get(plugin, {}).get(asset, {})):
                learned.setdefault(plugin, {})[asset] = {"learned": entry["learned"]}
        self._learned_by_urgent = learned

    def checkpoint(self) -> int:
        """Write a checkpoint into the store's open transaction. Returns the oldest group that it needs."""
        assets = {}
        for name, marks in self._marks.items():
            needed = self.engine.needs_from(name)
            while len(marks) > 1 and marks[1][1] <= needed:
                marks.popleft()
            assets[name] = marks[0][0], self._last[name]
        oldest = self.needs_from(0)
        learned = self.engine.state(lambda: (self._store.fact("checkpoint") or {}).get("engine") or {})
        self._note_urgent(learned)
        state = {"group": self.group, "assets": assets, "engine": learned} | self._of_site
        state["events"] = self.events.state()
        state["memory"] = {name: self.engine.memory(name) for name in assets}
        state["clocks"] = {name: clock for name in assets if (clock := self.engine.clock(name)) is not None}
        state["arrears"], state["restated"] = self.arrears.save(), self._restated
        state["noted"] = self._noted
        if oldest <= self._former[0]:
            state["former"] = self._former
        self.saved_bytes = self._store.set_fact("checkpoint", state | self._births.save(oldest, self.decoder))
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
            if name in (self._part or self.engine.plan.site.assets):
                more = self.engine.memory(name) - self._saved.get("memory", {}).get(name, math.inf)
                needed[name] = self._store.group_before(first, more) if more > 0 else first, last
        return needed

    def _wind_to(self, group: int) -> None:
        for decoder in filter(None, (self.decoder, self._former_decoder)):
            self._births.wind_to(group, decoder)

    def _refill(
        self, needed: dict[str, tuple[int, int]], cuts: Collection[int]
    ) -> Iterator[tuple[int, int, list[Batch]]]:
        reached = -1
        for first, last in sorted(needed.values()):
            if first > reached + 1:
                self._wind_to(first)
            for start, end, batches in self._chunks(max(first, reached + 1), last, cuts):
                # Only another asset's windows made it read further back than some need.
                yield start, end, [batch for batch in batches if end >= needed.get(batch.asset, (end,))[0]]
            reached = max(reached, last)
        self._wind_to(self.group + 1)

    def _chunks(self, first: int, last: int, cuts: Collection[int]) -> Iterator[tuple[int, int, list[Batch]]]:
        held: list[Message] = []
        for group, messages in self._store.groups(first, last):
            held += messages
            is_long = len(held) >= _REBUILD_AT_ONCE or held[-1].received - held[0].received > _MARK_EVERY
            if is_long or group in (last, self._former[0]) or group + 1 in cuts:
                yield first, group, list(self._own(self._decoder_of(group).decode(held)))
                held, first = [], group + 1

    def _own(self, batches: Sequence[Batch | Batches]) -> Iterator[Batch]:
        each = chain(*(batch if isinstance(batch, Batches) else [batch] for batch in batches))
        return (batch for batch in each if self._part is None or batch.asset in self._part)

    def _decoder_of(self, group: int) -> Decoder:
        return (group <= self._former[0] and self._former_decoder) or self.decoder

    def _mark(self, first: int, last: int, batches: Sequence[Batch | Batches]) -> None:
        """Note where these samples lie in the journal, before the engine takes them."""
        decoder, self.clocks_before = self._decoder_of(last), {}
        for batch in batches:
            for name in batch.assets if isinstance(batch, Batches) else (batch.asset,):
                before = self.clocks_before[name] = self.engine.clock(name) or 0.0
                if not (marks := self._marks.get(name)):
                    marks = self._marks[name] = deque()
                    self.arrears.began = float(np.fmin.reduce(batch.time, initial=self.arrears.began))
                while len(marks) > 1 and marks[-1][1] > before:  # its clock was set back
                    marks.pop()
                if not marks or before >= marks[-1][1] + _MARK_EVERY:
                    marks.append((first, before))
                self._last[name], self.heard[name] = last, decoder.received.get(name, 0.0)
