"""The worker's long jobs: checkpoints, and compressing and pruning the journal."""

import logging
import time

from streamproc.service import memory
from streamproc.service.pipeline import Pipeline
from streamproc.service.publisher import Posting
from streamproc.service.restore_points import Points
from streamproc.store import Store

log = logging.getLogger(__name__)

_CHECKPOINT_EVERY, _CHECKPOINT_AT_LATEST = 30.0, 300.0
_CHECKPOINT_BYTES = 50_000  # a second. At 100 turbines, one every 30 s would write 20 GB a day.
_TIDY_EVERY = 8.0
_BLOCK_BYTES = 2_000_000  # of messages; more would hardly be compressed better
_PUT_OFF = 3.0  # seconds for which it waits while results are expected


def checkpoint_pause(size: int) -> float:
    """The seconds from a checkpoint of so many bytes to the next."""
    return min(max(size / _CHECKPOINT_BYTES, _CHECKPOINT_EVERY), _CHECKPOINT_AT_LATEST)


class Housekeeping:
    """Runs the long jobs of one pipeline on an open store, between its results."""

    def __init__(self, store: Store, pipeline: Pipeline, posting: Posting, size: int = 0) -> None:
        self._store, self._pipeline, self._posting, self._records = store, pipeline, posting, posting.records
        self._retention = pipeline.engine.plan.site.retention
        self._saved = self._tidied = self._kept = 0.0
        self.points = Points(store, pipeline)
        self.size = size
        """The store's bytes, as of the last pruning."""

    @property
    def is_full(self) -> bool:
        """Whether pruning can no longer keep the store within its size."""
        return self.size > 1.2 * self._retention.size

    def do_what_is_due(self, is_busy: bool) -> None:
        """But not while results are expected or sent, unless it must."""
        now, full = time.monotonic(), self.is_full
        bulky = self._posting.unsaved > min(self._retention.size / 10, 50e6)
        pressing = bulky or full or self._store.loose_bytes > 2 * _BLOCK_BYTES or now > self._kept + _PUT_OFF
        if pressing or (not is_busy and self._posting.sent.is_set()):
            self._kept = now
            self._records.history.write_if_due()
            pause = 1.0 if full else checkpoint_pause(self._pipeline.saved_bytes)
            self._keep_store(now, bulky or now > self._saved + pause)

    def post_events(self) -> None:
        """Publish the events that have opened or closed, and make the checkpoint that they need."""
        if self._records.post_events(self._pipeline.events, self._store, self._posting.outbox):
            self.checkpoint()

    def checkpoint(self) -> int:
        """Returns the oldest group of the journal that is still needed."""
        self._posting.sync_file()
        self._pipeline.events.note_gaps()
        self._records.post_events(self._pipeline.events, self._store, self._posting.outbox)
        self._records.save(self._store)
        needed = self._pipeline.checkpoint()
        self._store.commit()
        self._saved, self._posting.unsaved = time.monotonic(), 0
        return needed

    def prune(self) -> None:
        """Make a checkpoint, and delete old groups. Age spares what open windows are made of. Size cannot."""
        store, retention, needed = self._store, self._retention, self.checkpoint()
        store.prune(time.time() - retention.age, retention.size, needed - 1)
        if store.size() > retention.size and store.prune(0, retention.size, store.last_group) > needed:
            message = (
                "retention.size no longer holds the samples of every open window; a restart would lose some"
            )
            log.warning(message, extra={"limit": "retention"})
        self.points.keep(time.time())
        self._pipeline.arrears.forget(store.first_group())
        store.commit()
        self.size = store.size()
        memory.give_back()

    def close(self) -> None:
        """Before a clean stop."""
        self._store.compress()
        self.checkpoint()

    def _keep_store(self, now: float, saves: bool) -> None:
        if saves:
            self._posting.give_way()
            self._store.compress()
            self.prune()
        elif self._store.loose_bytes > _BLOCK_BYTES:
            self._store.compress()
            memory.give_back()
        if now > self._tidied + _TIDY_EVERY:
            self._tidied = now
            self._store.tidy()
