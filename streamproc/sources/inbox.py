"""Messages between the network's thread and the worker, and how long each may wait for others."""

import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, groupby
from operator import itemgetter

from paho.mqtt.client import Client, MQTTMessage

from streamproc.connection.bulk import BulkClient
from streamproc.core.messages import Message
from streamproc.sources.payloads import MAX_PAYLOAD

LONG_WAIT = 0.4
"""Seconds for which a message waits if it is not expected to close a pane."""
DOZE = 0.1
"""Seconds between reads while it is quiet: to wake for one message costs more than to decode it."""

# Some brokers send more than they were allowed in flight. A larger group would keep a slow asset waiting.
_MOST_MESSAGES, _MOST_BYTES = 4096, 32_000_000
_GATHER = 0.01  # seconds for which a closing message waits for others that are expected, to share their calls
_BURST = 10  # closing topics in the queue, from which that is three times as long: the loggers send at once
# Groups taken without a wait, in a row and then each second. More would cost more than they gain.
_PROMPT_IN_A_ROW, _PROMPT_A_SECOND = 300.0, 30.0
_READS_IN_A_ROW, _READS_A_SECOND = 300.0, 400.0  # likewise: beyond these, each read waits for more messages


class _Allowance:
    """So many turns in a row, and then so many each second."""

    def __init__(self, in_a_row: float, a_second: float) -> None:
        self._left = self._most = in_a_row
        self._a_second, self._counted = a_second, 0.0

    def has_turn(self, now: float) -> bool:
        self._left = min(self._left + self._a_second * (now - self._counted), self._most)
        self._counted = now
        return self._left >= 1

    def use(self) -> None:
        self._left = max(self._left - 1, 0)


@dataclass(slots=True)
class Arrivals:
    """Messages in order of arrival, and the connections and numbers under which to acknowledge them."""

    messages: list[Message] = field(default_factory=list)
    receipts: list[tuple[Client, int]] = field(default_factory=list)
    size: int = 0

    @staticmethod
    def join(parts: Sequence["Arrivals"]) -> "Arrivals":
        """One after another."""
        messages = [message for part in parts for message in part.messages]
        receipts = [receipt for part in parts for receipt in part.receipts]
        return Arrivals(messages, receipts, sum(part.size for part in parts))

    def acknowledge(self) -> None:
        """Let the broker forget them. A connection that has since ended sends nothing."""
        for client, receipts in groupby(self.receipts, itemgetter(0)):
            if isinstance(client, BulkClient):
                client.acknowledge_all([number for _, number in receipts])
            else:
                for _, number in receipts:
                    client.ack(number, 1)


class Inbox:
    """A bounded queue. When it is full the network thread waits, and so the broker has to."""

    def __init__(self) -> None:
        self._changed = threading.Condition(threading.Lock())
        self._arrivals = Arrivals()
        self._woken = self._closed = False
        self.group = 1000
        """So many messages are worth a commit without waiting for more."""
        self.quiet_until = 0.0
        """By the monotonic clock: until when no message should close a pane, or need its time of arrival."""
        self._closing: dict[str, bool] = {}
        self._missing: set[str] = set()  # closing topics with no message in the queue
        self._since: dict[bool | None, float] = {}  # when the first message of each sort came
        self.most_held, self._full_since = 0, math.inf
        """The most messages that have waited together on this connection."""
        self._prompt = _Allowance(_PROMPT_IN_A_ROW, _PROMPT_A_SECOND)
        self._reads = _Allowance(_READS_IN_A_ROW, _READS_A_SECOND)

    def __len__(self) -> int:
        return len(self._arrivals.messages)

    def begin(self, group: int) -> None:
        """A new connection is being made, to a broker that may allow fewer messages in flight."""
        self.group, self.most_held = group, 0

    def expect(self, closing: Mapping[str, bool], afresh: bool = False) -> None:
        """Say of some topics whether the next message is likely to close a pane."""
        with self._changed:
            if afresh:
                self._closing = {}
            self._closing |= closing
            self._await_all()
            self._note(self._arrivals.messages)

    def put(self, client: Client, _: object, message: MQTTMessage) -> None:
        """paho's `on_message`."""
        one = Message(time.time(), message.topic, bytes(message.payload), bool(message.retain))
        self.put_all(client, [one], [message.mid] if message.qos else [])

    def put_all(self, client: Client, messages: list[Message], numbers: list[int]) -> None:
        """`BulkClient.on_messages`."""
        with self._changed:
            while messages:
                while (
                    len(self) >= _MOST_MESSAGES or self._arrivals.size >= _MOST_BYTES
                ) and not self._closed:
                    self._changed.wait()
                room = len(messages) if self._closed else _MOST_MESSAGES - len(self)
                some, messages = messages[:room], messages[room:]
                if (size := sum([len(message.payload) for message in some])) > MAX_PAYLOAD:
                    some = [message._replace(payload=message.payload[: MAX_PAYLOAD + 1]) for message in some]
                self._arrivals.messages += some
                self._arrivals.size += size
                self._note(some)
            self._arrivals.receipts += [(client, number) for number in numbers]
            now, may_grow = time.monotonic(), self._full_since == math.inf
            is_slack = self._since.keys() == {False} and now < self.quiet_until
            self._reads.use()
            is_flooded = not self._reads.has_turn(now)
        if may_grow and (is_slack or is_flooded):
            time.sleep(DOZE if is_slack else 1 / _READS_A_SECOND)

    def take(self, timeout: float, linger: float = 0.025) -> Arrivals:
        """All that has come. Waits `timeout` for a first message, then for more to go with it.

        One that is expected to close a pane allows a moment for the others that are, and one that is expected
        not to allows `LONG_WAIT`. Any other allows `linger`. So does a queue as long as it has ever been,
        since the broker may be holding back the rest until these are acknowledged.
        """
        with self._changed:
            self._changed.wait_for(lambda: len(self) or self._woken, timeout)
            is_prompt = self._prompt.has_turn(time.monotonic())
            while 0 < len(self) < min(self.group, _MOST_MESSAGES) and not self._woken:
                is_burst = sum(self._closing.values()) - len(self._missing) >= _BURST
                gather = _GATHER * (3 if is_burst else 1) if self._missing else 0.0
                waits = {True: gather if is_prompt else linger, False: LONG_WAIT, None: linger}
                ends = [since + waits[sort] for sort, since in self._since.items()]
                if (left := min(self._full_since + linger, *ends) - time.monotonic()) <= 0:
                    break
                self._changed.wait(left)
            if is_prompt and True in self._since:
                self._prompt.use()
            self.most_held = max(self.most_held, len(self))
            arrivals, self._arrivals, self._woken = self._arrivals, Arrivals(), False
            self._since, self._full_since = {}, math.inf
            self._await_all()
            self._changed.notify_all()
        return arrivals

    def wake(self) -> None:
        """End a wait in `take`."""
        with self._changed:
            self._woken = True
            self._changed.notify_all()

    def close(self) -> None:
        """Release a network thread that waits for room."""
        self._closed = True
        self.wake()

    def _await_all(self) -> None:
        self._missing = set(compress(self._closing, self._closing.values()))

    def _note(self, messages: Iterable[Message]) -> None:
        """Wake the worker only if its wait has become shorter."""
        topics = {message.topic for message in messages}
        sorts = set(map(self._closing.get, topics)) - self._since.keys()
        completes = bool(self._missing) and self._missing <= topics
        self._missing -= topics
        fills = len(self) >= max(self.most_held, 1) and self._full_since == math.inf
        if sorts or completes or fills or len(self) >= min(self.group, _MOST_MESSAGES):
            now = time.monotonic()
            self._since |= dict.fromkeys(sorts, now)
            self._full_since = now if fills else self._full_since
            self._changed.notify_all()
