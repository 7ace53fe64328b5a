"""Results on their way out: first to the broker and the file, then to the metrics, page and history."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from queue import SimpleQueue

from streamproc.core.results import FARM, Result, Results
from streamproc.service.history_writer import Records
from streamproc.service.outbox import Outbox
from streamproc.service.pipeline import Pipeline
from streamproc.sinks.json_lines import AppendingFile, joined, payloads_of
from streamproc.sinks.latest import Latest
from streamproc.sinks.mqtt import topic_of
from streamproc.store import Store
from streamproc.store.database import Publication

_MOST_UNKEPT = 8  # turns whose results have been posted and not yet kept
# Seconds for which long work waits while results are sent. Beside a busy thread, the publisher would wait
# for the GIL after every write to its socket.
_GIVE_WAY = 0.1
_MANY = range(50, 1000)  # results


class Posting:
    """The worker calls its methods, but for `answered`. `open` comes first, and then `follow`."""

    outbox: Outbox

    def __init__(
        self,
        latest: Latest,
        records: Records,
        out: AppendingFile | None,
        publish: Callable[[int, list[Publication]], None],
    ) -> None:
        self.latest, self.records, self._out, self._publish = latest, records, out, publish
        self.sent = threading.Event()
        """Set when the publisher has sent what it was given."""
        self.sent.set()
        self.results = self._handed = 0
        self.unsaved = 0
        """Bytes of messages and results since the last checkpoint."""
        self.changed = 0.0
        """When the outbox was last changed without a commit, by the monotonic clock; 0 if it was not."""
        self._answers: SimpleQueue[tuple[Store | None, int, Mapping[int, str]]] = SimpleQueue()
        self._unkept: list[tuple[Sequence[Result], list[bytes]]] = []

    def open(self, store: Store) -> Outbox:
        """Go on with the outbox of this store."""
        self._store, self.outbox = store, Outbox(store)
        return self.outbox

    def follow(self, pipeline: Pipeline) -> None:
        """Results come from this one now, beginning with those of its recovery."""
        self._pipeline, self._since = pipeline, time.time()

    def post(self, results: Sequence[Result]) -> None:
        """What must be done before results can leave. `keep` must follow."""
        if not results:
            return
        results = Results.of(results)
        payloads, urgent = payloads_of(results), self._pipeline.urgent  # their own process has sent those
        series = ((table.site, asset, table.plugin) for table in results.tables for asset in table.asset)
        pairs = zip(series, payloads, strict=True)
        publications = [(topic_of(*own), payload) for own, payload in pairs if (own[2], own[1]) not in urgent]
        if publications:
            self.outbox.post(publications)
            self.send()
        if self._out:
            self._out.write(joined(payloads))
        self._unkept.append((results, payloads))
        self.unsaved += sum(map(len, payloads))
        if len(self._unkept) > _MOST_UNKEPT:
            self.keep()

    def keep(self) -> None:
        """Give the posted results to the metrics, the page and the history."""
        while self._unkept:
            results, payloads = self._unkept.pop(0)
            self.latest.add(results, self._ages())
            self.records.history.add(results, payloads)
            self.results += len(results)

    def emit(self, results: Sequence[Result]) -> None:
        """`post` and `keep`."""
        self.post(results)
        self.keep()

    def send(self) -> None:
        """Hand the publisher the next results, if it has answered for the last."""
        while not self._answers.empty():
            self.delivered(*self._answers.get())
        if results := self.outbox.take(time.monotonic()):
            self._handed += 1
            self.sent.clear()
            self._publish(self._handed, results)

    def answered(self, store: Store | None, last: int, refused: Mapping[int, str]) -> None:
        """From the publisher's thread: the next `send` calls `delivered` with these."""
        self._answers.put((store, last, refused))
        self.sent.set()

    def delivered(self, store: Store | None, last: int, refused: Mapping[int, str]) -> None:
        """The broker has the results that were handed over as `last`, but for those at these places."""
        if store and store is self._store and last == self._handed:  # else the store has been reopened
            self.outbox.settle(refused, now := time.monotonic())
            self.changed = self.changed or now

    def give_way(self) -> None:
        """Before long work: wait a moment for the results that are being sent, and for those behind them."""
        deadline = time.monotonic() + _GIVE_WAY
        while self.sent.wait(deadline - time.monotonic()):
            self.send()
            if self.sent.is_set():
                break

    def let_many_leave(self) -> None:
        """`give_way`, if the results of one hop would else wait for `keep`. A backlog's can."""
        if sum(len(results) for results, _ in self._unkept) in _MANY and self._store.unsent < _MANY.stop:
            self.give_way()

    def sync_file(self) -> None:
        """Make the results in the file outlive a power cut."""
        if self._out:
            self._out.write(b"", sync=True)

    def _ages(self) -> dict[str, float]:
        """For assets that have not sent since the start: how long ago their last results would have come."""
        heard, site, now = self._pipeline.heard, self._pipeline.engine.plan.site, time.time()
        if min(heard.values(), default=0.0) >= self._since:
            return {}
        silent_from = {
            n: t + site.idle_timeout_of(site.assets[n]) for n, t in heard.items() if t < self._since
        }
        ages = {name: max(now - since, 0.0) for name, since in silent_from.items()}
        return ages | {FARM: min(ages.values())} if ages and len(ages) == len(heard) else ages
