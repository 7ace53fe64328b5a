"""The thread that owns the store and the engine: journal, acknowledge, process, post."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Container, Mapping, Sequence
from itertools import chain, filterfalse
from queue import Empty, SimpleQueue

from streamproc.core.results import FARM, Result
from streamproc.plan import Plan, Task
from streamproc.service import memory
from streamproc.service.acknowledging import Acknowledger
from streamproc.service.expecting import Expectations
from streamproc.service.outbox import Outbox
from streamproc.service.pipeline import Pipeline
from streamproc.service.records import Records
from streamproc.service.threads import spread
from streamproc.service.warming import warm
from streamproc.service.watching import Watch
from streamproc.sinks.json_lines import AppendingFile, to_lines
from streamproc.sinks.latest import Latest
from streamproc.sinks.mqtt import result_topic
from streamproc.sources.inbox import Arrivals, Inbox
from streamproc.store import Store, StoreError
from streamproc.store.database import Publication

log = logging.getLogger(__name__)

_CHECKPOINT_EVERY = 30.0
_RETRY_EVERY = 2.0
_TICK = 0.25
_TIDY_EVERY = 8.0
_MOST_UNKEPT = 8  # turns whose results have been posted and not yet kept
_BLOCK_BYTES = 2_000_000  # of messages; more would hardly be compressed better
_PUT_OFF = 3.0  # seconds for which housekeeping waits while results are expected
_MOST_FILTERS = 5000
# Seconds for which long work waits while results are sent. Beside a busy thread, the publisher would wait
# for the GIL after every write to its socket.
_GIVE_WAY = 0.1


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
        self.plan, self._inbox, self._out, self._publish = plan, inbox, out, publish
        self.latest = Latest(plan)
        self.records = Records(plan, self.wait_for_lull)
        self.pipeline: Pipeline | None = None
        self.store: Store | None = None
        self.aside: Sequence[str] = ()
        """Plugins that hung, and are not to be run."""
        self.later: Callable[[Task], bool] | None = None
        """Chooses tasks whose kernels are not waited for at the start. They have their turn at `catch_up`."""
        self.problem: str | None = "compiling kernels"
        """Why it takes no messages; None while it does."""
        self.crashed = False
        self.results = self.store_bytes = 0
        self.outbox: Outbox | None = None
        self.watch: Watch | None = None
        self.subscriptions: tuple[dict[str, list[str]], list[str]] | None = None
        """The topic filters that the site needs, and those that its session may still have."""
        self.commands: deque[Publication] = deque(maxlen=1000)
        """Requests to Sparkplug nodes, for the publisher to take."""
        self.sent = threading.Event()
        """Set by the publisher when it has sent what it was given."""
        self._idle = threading.Event()
        self.sent.set()
        self._idle.set()
        self._orders: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._answers: SimpleQueue[tuple[Store | None, int, Mapping[int, str]]] = SimpleQueue()
        self._unkept: list[tuple[list[Result], list[bytes]]] = []
        self._stopping = threading.Event()
        self._finished = False
        self._unstored = Arrivals()
        self._expectations = Expectations(plan.site, inbox)
        self._recovered = self._checked = self._saved = self._tidied = self._kept = self._posted = 0.0
        self._unsaved = self._handed = 0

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
            later = self.later or (lambda _: False)
            warm(Plan(self.plan.site, tuple(filterfalse(later, self.plan.tasks))), journal=not self.later)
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
                    made_room = "full" in self.problem and self.records.history.upkeep.give_way()
                    self._finished = self._stopping.wait(0 if made_room else _RETRY_EVERY)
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
        self._answers.put((store, last, refused))
        self.sent.set()
        if store and store.unsent > count:
            self._inbox.wake()

    def delivered(self, store: Store | None, last: int, refused: Mapping[int, str] | None = None) -> None:
        """An order: the broker has the results that were handed over as `last`, but for those at these
        places.
        """
        if self.outbox and store is self.store and last == self._handed:  # else the store has been reopened
            self.outbox.settle(refused or {}, now := time.monotonic())
            self._posted = self._posted or now

    def catch_up(self) -> None:
        """An order: run the `later` tasks too, from where the last checkpoint stands in the journal."""
        assert self.store
        if later := self.later:
            warm(self.plan)
            memory.settle()
            self.later, tasks = None, filterfalse(later, self.plan.tasks)
            self._recover(self.store, {(t.plugin.name, asset) for t in tasks for asset in t.subjects})

    def reload(self, plan: Plan) -> None:
        """An order: go on with another site file."""
        self.catch_up()
        assert self.store and self.pipeline
        self._checkpoint(self.store, self.pipeline)
        self.plan, self.aside = plan, ()
        self.latest.adopt(plan)
        self.records.adopt(plan)
        warm(plan)
        self._recover(self.store)
        self._checkpoint(self.store, self.pipeline)
        log.info("reloaded the site file")

    def _serve(self) -> None:
        store = self.store = Store(self.plan.site.state_dir)
        self.outbox, self._acknowledger = Outbox(store), Acknowledger(store)
        try:
            self._recover(store)
            self._prune(store, self._checkpoint(store, self.pipeline))
            self._inbox.wake()  # or the first step would wait for a message before it said that all is well
            while not self._finished:
                self._step(store)
            if not self.later:
                store.compress()
            self._checkpoint(store, self.pipeline)
        finally:
            self._unstored = Arrivals.join([*self._acknowledger.close(), self._unstored])
            store.close()

    def _recover(self, store: Store, given: Container[tuple[str, str]] = ()) -> None:
        """`given` names the plugins and assets whose results have all been published."""
        pipeline = self.pipeline = Pipeline(self.plan, store, self.aside)
        if self.later:
            pipeline.engine.set_aside(self.later)
        self._recovered, posted = time.time(), store.fact("posted") or 0
        for results in pipeline.recover():
            # What was posted under another site file stands: this one might read those messages less well.
            if pipeline.has_changed and pipeline.group <= posted:
                self.records.history.add(results, [result.to_json() for result in results], replace=False)
            else:
                self._emit(store, [r for r in results if (r.plugin, r.asset) not in given])
        self.watch, filters = Watch(pipeline), pipeline.decoder.filters()
        self._expectations = Expectations(self.plan.site, self._inbox)
        # A store of the first release lists none, and its session had the filter for the usual topics.
        former = store.fact("subscriptions") or [f"wind/{self.plan.site.site}/+/data"]
        known = [*former, *filters, *chain(*filters.values())]
        store.set_fact("subscriptions", list(dict.fromkeys(reversed(known)))[:_MOST_FILTERS][::-1])
        self.subscriptions = filters, former

    def _step(self, store: Store) -> None:
        stopping, full = self._stopping.is_set(), self.store_bytes > 1.2 * self.plan.site.retention.size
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
        assert self.pipeline and self.watch
        now = time.monotonic()
        if stopping or now > self._checked + _TICK:
            self._checked = now
            if stopping or self.watch.is_due():
                self._emit(store, self.watch.look(stopping))
            assert self.outbox
            if not self.later and self.records.post_events(self.pipeline.events, store, self.outbox):
                self._checkpoint(store, self.pipeline)
            requests = (node.command(time.time()) for node in self.pipeline.decoder.nodes.values())
            self.commands += filter(None, requests)
            if self.subscriptions and (strays := self.pipeline.decoder.strays - {*self.subscriptions[1]}):
                self.subscriptions = self.subscriptions[0], [*self.subscriptions[1], *strays]
        self._send(store)
        self._keep_house(store, full)

    def _keep_house(self, store: Store, full: bool) -> None:
        """Long work, at a time when no result waits for it."""
        now, bulky = time.monotonic(), self._unsaved > min(self.plan.site.retention.size / 10, 50e6)
        pressing = bulky or full or store.loose_bytes > 2 * _BLOCK_BYTES or now > self._kept + _PUT_OFF
        if (now < self._expectations.until or not self.sent.is_set()) and not pressing:
            return
        self._kept = now
        self.records.history.write_if_due()
        if self.later:
            return
        if bulky or now > self._saved + (1.0 if full else _CHECKPOINT_EVERY):
            self.sent.wait(_GIVE_WAY)
            store.compress()
            self._prune(store, self._checkpoint(store, self.pipeline))
        elif store.loose_bytes > _BLOCK_BYTES:
            store.compress()
        if now > self._tidied + _TIDY_EVERY:
            self._tidied = now
            assert self.pipeline
            if self.pipeline.engine.prepare():
                memory.give_back()
            store.tidy()

    def _send(self, store: Store) -> None:
        while not self._answers.empty():
            self.delivered(*self._answers.get())
        if self.outbox and (results := self.outbox.take(time.monotonic())):
            self._handed += 1
            self.sent.clear()
            self._publish(self._handed, results)

    def _spread(self, calls: Sequence[Callable[[], list[Result]]]) -> list[list[Result]]:
        self.sent.wait(_GIVE_WAY)
        return spread(calls)

    def _take(self, store: Store) -> None:
        assert self.pipeline
        self._acknowledger.check()
        arrivals = self._unstored = self._unstored if self._unstored.messages else self._inbox.take(_TICK)
        if arrivals.messages:
            self._idle.clear()
            try:
                self._store_and_process(store, self.pipeline, arrivals)
            finally:
                self._idle.set()
        elif time.monotonic() > self._posted + _TICK > _TICK:
            store.commit(durably=False)
            self._posted = 0.0
        self.problem = None

    def _store_and_process(self, store: Store, pipeline: Pipeline, arrivals: Arrivals) -> None:
        group, before = store.append(arrivals.messages), self.results
        store.commit(durably=False)
        self._unstored, self._unsaved, self._posted = Arrivals(), self._unsaved + arrivals.size, 0.0
        self._acknowledger.add(arrivals)
        try:
            for results in pipeline.turns(group, arrivals.messages, self._spread):
                self._post(store, results)
                if len(self._unkept) > _MOST_UNKEPT:
                    self._keep()
        finally:
            self._keep()
        self._expectations.note(pipeline.engine, pipeline.clocks_before)
        if self.results > before:
            store.set_fact("posted", group)
            self._posted = time.monotonic()

    def _emit(self, store: Store, results: list[Result]) -> None:
        self._post(store, results)
        self._keep()

    def _post(self, store: Store, results: list[Result]) -> None:
        """What must be done before results can leave."""
        if not results:
            return
        assert self.outbox and self.pipeline
        lines = to_lines(results)
        payloads = lines.splitlines()
        publications = list(zip(map(result_topic, results), payloads, strict=True))
        if urgent := self.pipeline.urgent:  # their own process has sent them
            kept = [
                p for p, r in zip(publications, results, strict=True) if (r.plugin, r.asset) not in urgent
            ]
        else:
            kept = publications
        if kept:
            self.outbox.post(kept)
            self._send(store)
        if self._out:
            self._out.write(lines)
        self._unkept.append((results, payloads))
        self._unsaved += len(lines)

    def _keep(self) -> None:
        """The rest: the metrics, the page and the history."""
        while self._unkept and self.pipeline:
            results, payloads = self._unkept.pop(0)
            self.latest.add(results, self._ages(self.pipeline.heard))
            self.records.history.add(results, payloads)
            self.results += len(results)

    def _ages(self, heard: Mapping[str, float]) -> dict[str, float]:
        """For assets that have not sent since the start: how long ago their last results would have come."""
        if min(heard.values(), default=0.0) >= self._recovered:
            return {}
        site, now = self.plan.site, time.time()
        silent_from = {
            n: t + site.idle_timeout_of(site.assets[n]) for n, t in heard.items() if t < self._recovered
        }
        ages = {name: max(now - since, 0.0) for name, since in silent_from.items()}
        return ages | {FARM: min(ages.values())} if ages and len(ages) == len(heard) else ages

    def _checkpoint(self, store: Store, pipeline: Pipeline | None) -> int:
        assert pipeline
        if self.later:  # those tasks still need every group since the last
            return 1
        if self._out:
            self._out.write(b"", sync=True)
        assert self.outbox
        pipeline.events.note_gaps()
        self.records.post_events(pipeline.events, store, self.outbox)
        self.records.save(store)
        needed = pipeline.checkpoint()
        store.commit()
        self._saved, self._unsaved = time.monotonic(), 0
        return needed

    def _prune(self, store: Store, needed: int) -> None:
        """Age spares what open windows are made of. Size cannot."""
        retention = self.plan.site.retention
        store.prune(time.time() - retention.age, retention.size, needed - 1)
        if store.size() > retention.size and store.prune(0, retention.size, store.last_group) > needed:
            message = (
                "retention.size no longer holds the samples of every open window; a restart would lose some"
            )
            log.warning(message, extra={"limit": "retention"})
        store.commit()
        self.store_bytes = store.size()
        memory.give_back()
