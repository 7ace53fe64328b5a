"""The thread that owns the store and the engine: journal, acknowledge, process, post."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from queue import Empty, SimpleQueue

from streamproc.core.notes import Note
from streamproc.core.results import ResultTable
from streamproc.plan import Plan
from streamproc.service import memory
from streamproc.service.acknowledging import Acknowledger
from streamproc.service.flush_schedule import Expectations
from streamproc.service.history_writer import Records
from streamproc.service.housekeeping import Housekeeping
from streamproc.service.late_data.restater import Restater
from streamproc.service.liveness import Watch
from streamproc.service.outbox import Outbox
from streamproc.service.pipeline import Pipeline
from streamproc.service.precompile import warm
from streamproc.service.publisher import Posting
from streamproc.service.threads import spread
from streamproc.sinks.json_lines import AppendingFile
from streamproc.sinks.latest import Latest
from streamproc.sources.inbox import Arrivals, Inbox
from streamproc.store import Store, StoreError
from streamproc.store.database import Publication
from streamproc.store.notes import Notebook

log = logging.getLogger(__name__)

_RETRY_EVERY = 2.0
_TICK = 0.25
_MOST_FILTERS = 5000


class Worker(threading.Thread):
    """Other threads give it orders through `call`, and read its public attributes.

    Whatever goes wrong with the disk, it drops its memory and recovers as it would after a crash.
    """

    def __init__(
        self,
        plan: Plan,
        inbox: Inbox,
        out: AppendingFile | None,
        publish: Callable[[int, list[Publication]], None],
    ) -> None:
        super().__init__(name="worker", daemon=True)
        self.plan, self._inbox = plan, inbox
        self.latest = Latest(plan)
        self.latest.is_counting = False  # the last process may have counted what the recovery gives again
        self.records = Records(plan, self.wait_for_lull)
        self._posting = Posting(self.latest, self.records, out, publish)
        self._house: Housekeeping | None = None
        self.pipeline: Pipeline | None = None
        self.store: Store | None = None
        self.aside: Sequence[str] = ()
        """Plugins that hung, and are not to be run."""
        self.problem: str | None = "compiling kernels"
        """Why it takes no messages; None while it does."""
        self.crashed = False
        self.outbox: Outbox | None = None
        self.watch: Watch | None = None
        self.subscriptions: tuple[dict[str, list[str]], list[str]] | None = None
        """The topic filters that the site needs, and those that its session may still have."""
        self.commands: deque[Publication] = deque(maxlen=1000)
        """Requests to Sparkplug nodes, for the publisher to take."""
        self.sent = self._posting.sent
        """Set by the publisher when it has sent what it was given."""
        self._idle = threading.Event()
        self._idle.set()
        self._orders: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._stopping = threading.Event()
        self._finished = False
        self._unstored = Arrivals()
        self._expectations = Expectations(plan.site, inbox)
        self._checked = 0.0
        self.notebook = Notebook(plan.site.state_dir)
        self.notes: Sequence[Note] = ()
        """The operator's, as of the last look."""
        self._notes_version: object = None
        self.imported_to = 0.0
        """The end of the archives from which its events go on."""

    @property
    def results(self) -> int:
        """How many it has given since the start."""
        return self._posting.results

    @property
    def store_bytes(self) -> int:
        """The size of the store, as of the last checkpoint."""
        return self._house.size if self._house else 0

    @property
    def silent(self) -> set[str]:
        """The assets that have sent nothing for their `idle_timeout`."""
        return self.watch.silent if self.watch else set()

    def call(self, order: Callable[[], object]) -> None:
        """Have the worker carry out one of its own methods."""
        self._orders.put(order)
        self._inbox.wake()

    def run(self) -> None:
        try:
            warm(self.plan)
            memory.settle()
            self.records.start()
            while not self._finished:
                try:
                    self._serve()
                except (StoreError, OSError) as error:
                    self.problem = str(error)
                    log.error(
                        "%s Nothing is acknowledged until this is mended.", error, extra={"limit": "store"}
                    )
                    self._finished = self._stopping.wait(_RETRY_EVERY)
        except Exception:
            self.crashed = True
            log.exception("the worker failed")
        finally:
            self.records.close()

    def stop(self) -> None:
        """Take no more messages, and give the open windows as incomplete. It goes on sending results."""
        self._stopping.set()
        self._inbox.wake()

    def wait_for_lull(self, deadline: float) -> None:
        """Return once no result is being made or sent, or at this reading of the monotonic clock."""
        for event in (self._idle, self.sent):
            event.wait(deadline - time.monotonic())

    def finish(self) -> None:
        """An order: end the thread."""
        self._finished = True

    def answered(self, store: Store | None, last: int, count: int, refused: Mapping[int, str]) -> None:
        """From the publisher: as `delivered`, for so many results. It wakes the worker only if more wait."""
        self._posting.answered(store, last, refused)
        if store and store.unsent > count:
            self._inbox.wake()

    def look_at_notes(self) -> None:
        """An order: act on the notes, if they have changed."""
        if self.pipeline and self._read_notes():
            self.pipeline.take_notes(self.notes)

    def delivered(self, store: Store | None, last: int, refused: Mapping[int, str] | None = None) -> None:
        """An order: as `Posting.delivered`."""
        if self.outbox:
            self._posting.delivered(store, last, refused or {})

    def reload(self, plan: Plan) -> None:
        """An order: go on with another site file."""
        assert self.store and self._house
        self._house.checkpoint()
        self.plan, self.aside = plan, ()
        self.latest.adopt(plan)
        self.records.adopt(plan)
        warm(plan)
        self._recover(self.store).checkpoint()
        log.info("reloaded the site file")

    def _serve(self) -> None:
        store = self.store = Store(self.plan.site.state_dir)
        self.outbox = self._posting.open(store)
        self._acknowledger = Acknowledger(store, lambda: self._inbox.most_held)
        try:
            self._recover(store).prune()
            self._inbox.wake()  # or the first step would wait for a message before it said that all is well
            while not self._finished:
                self._step(store)
            assert self._house
            self._house.close()
        finally:
            self._unstored = Arrivals.join([*self._acknowledger.close(), self._unstored])
            store.close()

    def _recover(self, store: Store) -> Housekeeping:
        pipeline = self.pipeline = Pipeline(self.plan, store, self.aside)
        self.imported_to = (store.fact("imported") or {}).get("until", 0.0)
        self._read_notes()
        pipeline.engine.expect_notes(self.notes)
        house = Housekeeping(store, pipeline, self._posting, self.store_bytes)
        self._house, posted = house, store.fact("posted") or 0
        self._posting.follow(pipeline)
        self._restater, saved = Restater(store, pipeline, self._posting, house), pipeline.group
        for results in pipeline.recover():
            # What was posted under another site file stands: this one might read those messages less well.
            if pipeline.has_changed and max(pipeline.group, saved + 1) <= posted:
                self.records.history.add(results, [result.to_json() for result in results], replace=False)
            else:
                self._posting.emit(results)
        pipeline.take_notes(self.notes)
        self.latest.is_counting = True
        self.watch, filters = Watch(pipeline), pipeline.decoder.filters()
        self._expectations = Expectations(self.plan.site, self._inbox)
        # A store of the first release lists none, and its session had the filter for the usual topics.
        former = store.fact("subscriptions") or [f"wind/{self.plan.site.site}/+/data"]
        known = [*former, *filters, *chain(*filters.values())]
        store.set_fact("subscriptions", list(dict.fromkeys(reversed(known)))[:_MOST_FILTERS][::-1])
        self.subscriptions = filters, former
        return house

    def _read_notes(self) -> bool:
        """Returns whether they have changed. If they cannot be read, those already known serve."""
        if (version := self.notebook.version()) == self._notes_version:
            return False
        try:
            before, self.notes, self._notes_version = self.notes, self.notebook.read(), version
        except StoreError as error:
            log.error("%s", error, extra={"limit": "notes"})
            return False
        return before != self.notes

    def _step(self, store: Store) -> None:
        stopping, full = self._stopping.is_set(), bool(self._house and self._house.is_full)
        if full or (stopping and self.silent.issuperset(self.plan.site.assets)):
            time.sleep(0.01)
        else:
            self._take(store)
        if full:  # all that is left is the outbox, so let the broker keep the samples instead
            self.problem = (
                "results that the broker has not taken fill the store. Mend that, or raise retention.size"
            )
            log.error("%s", self.problem, extra={"limit": "outbox"})
        while True:
            try:
                self._orders.get_nowait()()
            except Empty:
                break
        assert self.pipeline and self.watch and self._house
        now, is_busy = time.monotonic(), self._expectations.is_busy
        if stopping or now > self._checked + _TICK:
            self._checked = now
            if stopping or self.watch.is_due(is_busy):
                self._posting.emit(self.watch.look(stopping))
            self._house.post_events()
            self.look_at_notes()
            requests = (node.command(time.time()) for node in self.pipeline.decoder.nodes.values())
            self.commands += filter(None, requests)
            if self.subscriptions and (strays := self.pipeline.decoder.strays - {*self.subscriptions[1]}):
                self.subscriptions = self.subscriptions[0], [*self.subscriptions[1], *strays]
        if not stopping and self._restater.step():
            self._inbox.wake()
        self._posting.send()
        self._house.do_what_is_due(is_busy)

    def _spread(self, calls: Sequence[Callable[[], list[ResultTable]]]) -> list[list[ResultTable]]:
        self._posting.give_way()
        return spread(calls)

    def _take(self, store: Store) -> None:
        assert self.pipeline
        self._acknowledger.check()
        arrivals = self._unstored = self._unstored if self._unstored.messages else self._inbox.take(_TICK)
        if arrivals.messages:
            self._idle.clear()
            try:
                with memory.without_collections():
                    self._store_and_process(store, self.pipeline, arrivals)
            finally:
                self._idle.set()
        elif time.monotonic() > self._posting.changed + _TICK > _TICK:
            store.commit(durably=False)
            self._posting.changed = 0.0
        self.problem = None

    def _store_and_process(self, store: Store, pipeline: Pipeline, arrivals: Arrivals) -> None:
        posting, group, before = self._posting, store.append(arrivals.messages), self.results
        store.commit(durably=False)
        self._unstored, posting.unsaved, posting.changed = Arrivals(), posting.unsaved + arrivals.size, 0.0
        self._acknowledger.add(arrivals)
        try:
            for results in pipeline.turns(group, arrivals.messages, self._spread, posting.let_many_leave):
                posting.post(results)
        finally:
            posting.keep()
        self._expectations.note(pipeline.engine, pipeline.clocks_before)
        if self.results > before:
            store.set_fact("posted", group)
            posting.changed = time.monotonic()
