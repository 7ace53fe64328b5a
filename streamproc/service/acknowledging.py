"""Waiting for the disk beside the worker, and only then letting the broker forget messages.

The worker goes on with messages as soon as the system has their commit, which a crash of the process cannot
undo. A power cut can, but then they have not been acknowledged, and the broker sends them again.
"""

import threading
import time
from collections.abc import Callable
from queue import Empty, SimpleQueue

from streamproc.sources.inbox import Arrivals
from streamproc.store import Store, StoreError

# Seconds from one sync to the next where groups follow each other closely, and the same for a few messages.
_LEAST_GAP, _SLACK_GAP = 0.025, 0.1


class Acknowledger:
    """One `fsync` serves all the groups that were committed while the one before took its time.

    `in_flight` says how many messages the broker is known to send without an acknowledgement.
    """

    def __init__(self, store: Store, in_flight: Callable[[], int] = int) -> None:
        self._store, self._in_flight, self._committed = store, in_flight, SimpleQueue[Arrivals | None]()
        self._unsynced: list[Arrivals] = []
        self._fault: StoreError | None = None
        self._thread = threading.Thread(target=self._run, name="acknowledger", daemon=True)
        self._thread.start()

    def add(self, arrivals: Arrivals) -> None:
        """Take messages that have been committed."""
        self._committed.put(arrivals)

    def check(self) -> None:
        """Raise the fault that has kept messages from being acknowledged, if there was one."""
        if self._fault:
            raise self._fault

    def close(self) -> list[Arrivals]:
        """Finish. Returns the messages that may not be on the disk, and so must be stored again."""
        self._committed.put(None)
        self._thread.join()
        return self._unsynced

    def _run(self) -> None:
        last, count = 0.0, 0
        while True:
            wait = last + (_SLACK_GAP if 4 * count < self._in_flight() else _LEAST_GAP) - time.monotonic()
            try:
                arrivals = self._committed.get(timeout=max(wait, 0) if count and not self._fault else None)
            except Empty:
                last, count = time.monotonic(), 0
                self._sync()
                continue
            if arrivals is None:
                break
            self._unsynced.append(arrivals)
            count += len(arrivals.messages)
        if self._unsynced and self._fault is None:
            self._sync()

    def _sync(self) -> None:
        try:
            self._store.sync()
        except StoreError as fault:
            self._fault = fault  # a second try might report success for data that the system has dropped
            return
        Arrivals.join(self._unsynced).acknowledge()
        self._unsynced = []
