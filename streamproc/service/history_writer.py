"""What the service keeps for people: the history of results, and the events."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping

from streamproc.core.events import Event, is_withdrawn, withdrawn
from streamproc.events import EventLog
from streamproc.events.log import in_order
from streamproc.plan import Plan
from streamproc.service.outbox import Outbox
from streamproc.sinks.events import event_topic
from streamproc.store import Store
from streamproc.store.history import HistoryWriter

log = logging.getLogger(__name__)

_UPKEEP_EVERY = 5.0  # seconds
_LONGEST_PAUSE = 0.1


class Records:
    """The worker calls its methods. The history's upkeep has a thread of its own."""

    def __init__(self, plan: Plan, wait_for_lull: Callable[[float], None]) -> None:
        site = plan.site
        self.history = HistoryWriter(site.state_dir, site.site, site.history)
        self.open_events: list[Event] = []
        """Those that last, with their cost so far."""
        self.provisional: set[str] = set()
        """The ids of those among them that rest on provisional results."""
        self.opened: Counter[str] = Counter()
        """Events since the start, by kind."""
        self._wait_for_lull, self._stopping = wait_for_lull, threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="history", daemon=True)
        self.adopt(plan)

    def adopt(self, plan: Plan) -> None:
        """Go by this plan from now on."""
        self.history.counters = {n: [o.name for o in p.outputs if o.counter] for n, p in plan.plugins.items()}
        self.history.upkeep.settings = plan.site.history

    def start(self) -> None:
        """Begin the upkeep."""
        self._thread.start()

    def close(self) -> None:
        """Write what is held, and end the upkeep."""
        self._stopping.set()
        self.history.write()
        self.history.close()
        if self._thread.is_alive():
            self._thread.join(10)

    def post_events(self, events: EventLog, store: Store, outbox: Outbox) -> bool:
        """Store and post the events that have opened or closed. Returns whether there were any.

        A checkpoint must follow before they are sent, so that a crash neither loses nor repeats them.
        """
        changes, self.open_events, self.provisional = events.take(), events.open(), events.provisional
        if changes:
            store.save_events(changes)
            store.delete_events([event for event in in_order(changes) if is_withdrawn(event)])
            outbox.post([(event_topic(event), event.to_json()) for event in changes])
            self.opened.update(event.kind for event in changes if event.end is None)
        return bool(changes)

    def restate_events(
        self,
        events: EventLog,
        store: Store,
        outbox: Outbox,
        settled: Mapping[str, float],
        late: Mapping[str, float],
    ) -> None:
        """Put events that were worked out anew in the place of those that end after assets were `settled`.

        Of the events about an asset's time, that holds only for gaps from where its samples were `late`.
        """

        def is_meant(event: Event) -> bool:
            if event.kind == "silent":
                return event.asset in late and event.end is not None and event.end >= late[event.asset]
            return event.asset in settled and event.kind != "clock"

        new = {e.id: e for e in in_order([*events.take(), *events.open()]) if is_meant(e)}
        old = {e.id: e for e in store.events_since(min(settled.values())) if is_meant(e)}
        followed = events.followed_since()  # results that wait for other assets trail their own asset's clock

        def is_replaced(event: Event) -> bool:
            since = min(settled[event.asset], followed.get((event.asset, event.kind), math.inf))
            return event.end is None or event.end > since

        gone = [e for e in old.values() if e.id not in new and is_replaced(e)]
        news = [e for e in new.values() if e != (was := old.get(e.id)) and (not was or e.end or was.end)]
        self.opened.update(event.kind for event in news if event.id not in old)
        store.save_events(list(new.values()))
        store.delete_events(gone)
        news += map(withdrawn, gone)
        if news:
            outbox.post([(event_topic(event), event.to_json()) for event in news])

    def save(self, store: Store) -> None:
        """Before a checkpoint, since a restart does not give the results before it again."""
        history = self.history
        history.write(durably=True)
        store.save_events(self.open_events, history.upkeep.newest - history.upkeep.settings.age)

    def _keep_up(self) -> None:
        def pause() -> None:
            if self._stopping.is_set():
                raise _Stopped
            self._wait_for_lull(time.monotonic() + _LONGEST_PAUSE)

        while not self._stopping.is_set():
            try:
                self.history.upkeep.run(pause)
            except _Stopped:
                return
            except Exception as error:
                self.history.upkeep.problem = f"the upkeep of the history has failed: {error!r}"
                log.exception("the upkeep of the history has failed", extra={"limit": "upkeep"})
            self._stopping.wait(_UPKEEP_EVERY)


class _Stopped(Exception):
    """Ends the upkeep between two pieces of work."""
