"""Telling people of events, through Apprise. Each receiver has a thread, which only reads from the worker."""

import hashlib
import logging
import math
import threading
import time
from dataclasses import replace

from streamproc.core.events import Event, withdrawn
from streamproc.events.notices import Notice, compose, due
from streamproc.ledger.restating import closed_by_notes
from streamproc.service.worker import Worker
from streamproc.site.service import Receiver
from streamproc.store import StoreError
from streamproc.store.database import read_events
from streamproc.store.notices import Notices, Told

log = logging.getLogger(__name__)

LOOK_EVERY = 1.0
GATHER, LONGEST_GATHER = 12.0, 60.0
"""Seconds without further news after which a message is made, which is just over a usual hop; and at most."""
FIRST_RETRY, LONGEST_RETRY = 2.0, 30.0
_MOST_SINGLY = 10  # waiting messages; more go as one


def receiver_name(place: int, receiver: Receiver) -> str:
    """For the log. Any other part of a URL may be a secret."""
    return f"receiver {place + 1} ({receiver.url.get_secret_value().partition('://')[0][:20]})"


def send_to(receiver: Receiver, title: str, body: str) -> bool:
    """Returns whether it took the message."""
    import apprise

    sender = apprise.Apprise(
        receiver.url.get_secret_value(), apprise.AppriseAsset(app_id="streamproc", async_mode=False)
    )
    return bool(sender.notify(body, title, body_format=apprise.NotifyFormat.TEXT))


class Notifier:
    """Follows the receivers of the site file in force."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._stopping, self._lines = worker, threading.Event(), dict[Receiver, _Line]()
        self._thread = threading.Thread(target=self._follow, name="receivers", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        """Why some receiver is not being told; None if all are."""
        return next(filter(None, (line.problem for line in list(self._lines.values()))), None)

    @property
    def waiting(self) -> int:
        """The messages in the outbox."""
        return sum(line.waiting for line in list(self._lines.values()))

    def close(self) -> None:
        """End the threads. What waits is sent after the next start."""
        self._stopping.set()
        self._thread.join()

    def _follow(self) -> None:
        while not self._stopping.wait(LOOK_EVERY):
            wanted = self._worker.plan.site.notify
            self._lines = {receiver: line for receiver, line in self._lines.items() if line.is_alive()}
            for place, receiver in enumerate(wanted):
                if receiver not in self._lines:
                    self._lines[receiver] = _Line(self._worker, place, receiver, self._stopping)
                    self._lines[receiver].start()


class _Line(threading.Thread):
    def __init__(self, worker: Worker, place: int, receiver: Receiver, stopping: threading.Event) -> None:
        super().__init__(name=receiver_name(place, receiver), daemon=True)
        self._worker, self._receiver, self._stopping = worker, receiver, stopping
        earlier = [other.url for other in worker.plan.site.notify[:place]].count(receiver.url)
        key = hashlib.scrypt(
            receiver.url.get_secret_value().encode(), salt=b"%d" % earlier, n=2**12, r=8, p=1
        )
        self._notices = Notices(worker.plan.site.state_dir, key.hex()[:16])
        self._told: dict[str, Told] | None = None
        self._seen, self._clocks = set[tuple[str, str]](), dict[str, float]()
        self._first = self._last = self._raced = self._retry_at = -math.inf
        self._pause, self.waiting = FIRST_RETRY, 1
        self.problem: str | None = None

    def run(self) -> None:
        while not self._stopping.wait(LOOK_EVERY) and self._receiver in self._worker.plan.site.notify:
            try:
                if not self._worker.problem:
                    self._look(time.monotonic())
                if self.waiting and time.monotonic() > self._retry_at:
                    self._send()
            except Exception as error:
                # The text of a library's error may hold the URL, so only its type is told.
                cause = error if isinstance(error, StoreError) else type(error).__name__
                self._fail(f"{self.name} cannot be notified: {cause}")

    def _look(self, now: float) -> None:
        told = self._told = self._notices.told() if self._told is None else self._told
        worker, costs = self._worker, {identity: one.cost for identity, one in told.items()}
        notices = due(self._receiver, self._events(told), costs, worker.notes)
        if self._is_catching_up(now) or not notices:
            self._seen, self._first = set(), math.inf
            return
        if (seen := {(str(stage), event.id) for stage, event in notices}) - self._seen:
            self._first, self._last = min(self._first, now) if self._seen else now, now
        self._seen = seen
        if now > min(self._last + GATHER, self._first + LONGEST_GATHER):
            self._post(notices)

    def _events(self, told: dict[str, Told]) -> list[Event]:
        """The open ones that are not from an archive alone, and the closed ones that it was told of."""
        worker, site = self._worker, self._worker.plan.site
        lasting = ((e, max(e.start, self._clocks.get(e.asset, 0.0))) for e in worker.records.open_events)
        found = {event.id: event for event, seen in lasting if seen > worker.imported_to}
        for identity in told.keys() - found.keys():
            asset, kind, start, _ = told[identity]
            stored = (event for event in read_events(site.state_dir, start, start) if event.id == identity)
            gone = Event(identity, site.site, asset, kind, start, None, None, "")
            if (event := next(stored, None) or withdrawn(gone)).end is not None:
                found[identity] = event
        closed = (closed_by_notes(event, worker.notes, time.time()) for event in found.values())
        return [replace(event, message=event.message[:500]) for event in closed]

    def _is_catching_up(self, now: float) -> bool:
        """Whether samples of the past are coming faster than time goes. Their events may be over already."""
        if pipeline := self._worker.pipeline:
            site = pipeline.engine.plan.site
            clocks = {
                name: clock for name in site.assets if (clock := pipeline.engine.clock(name)) is not None
            }
            for name, clock in clocks.items():
                slack = max(60.0, 2.5 * (site.assets[name].interval or 0.0))
                if clock - self._clocks.get(name, clock) > slack and clock < time.time() - slack:
                    self._raced = now
            self._clocks = clocks
        return now < self._raced + LOOK_EVERY * 3

    def _post(self, notices: list[Notice]) -> None:
        told = {
            e.id: Told(e.asset, e.kind, e.start, e.energy_lost or 0.0)
            for stage, e in notices
            if stage != "over"
        }
        ended = [event.id for stage, event in notices if stage == "over"]
        self._notices.post(*compose(self._worker.plan.site, notices, self._worker.notes), told, ended)
        self._told, self._seen, self.waiting = None, set(), self.waiting + 1

    def _send(self) -> None:
        messages = self._notices.waiting()
        self.waiting = len(messages)
        if len(messages) > _MOST_SINGLY:
            title = f"{self._worker.plan.site.site}: {len(messages)} messages that had to wait"
            messages = [
                (messages[-1][0], title, "\n".join(body for *_, body in messages[-10 * _MOST_SINGLY :]))
            ]
        for number, title, body in messages:
            if not send_to(self._receiver, title, body):
                self._fail(
                    f"{self.name} does not take notifications. They wait. Try `streamproc check --notify`"
                )
                return
            self._notices.delivered(number)
        self.waiting, self.problem, self._pause = 0, None, FIRST_RETRY

    def _fail(self, problem: str) -> None:
        self.problem, self._retry_at = problem, time.monotonic() + self._pause
        self._pause = min(2 * self._pause, LONGEST_RETRY)
        log.error("%s.", problem, extra={"limit": self.name})
