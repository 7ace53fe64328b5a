"""Handing results to the broker, and finding out which it has accepted.

It uses paho directly, since aiomqtt does not pass on the reason in an acknowledgement.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from streamproc.connection import Endpoint, back_off, explain
from streamproc.connection.bulk import BulkClient
from streamproc.connection.dialing import ANSWER_TIME, Dialer, set_tcp_option

log = logging.getLogger(__name__)

_MOST_IN_FLIGHT = 1000
_ACKNOWLEDGE_TIME = 10.0  # seconds without any acknowledgement, after which the connection counts as lost
_HANG_UPS = 2  # at one message alone, after which that counts as its refusal


class Delivery:
    """The connection for results. Its methods block, and only `stop` may be called from a second thread.

    `checked` is whether the broker can have an access list, which the embedded one has not.
    """

    def __init__(self, endpoint: Endpoint, client_id: str, checked: bool = True) -> None:
        self._endpoint, self._checked = endpoint, checked
        self._dialer = Dialer(endpoint, client_id, mqtt5=checked)
        self._client: BulkClient | None = None
        self._answers: dict[int, str] = {}
        self._in_flight, self._largest = _MOST_IN_FLIGHT, 2**28
        self._stopping, self._has_hung_up = threading.Event(), False
        self.problem: str | None = "not connected to the broker yet"
        """Why no result can be sent; None while it is connected."""
        self.on_connect: Callable[[Client], None] | None = None
        """Is given each new connection, to subscribe on it."""

    def stop(self) -> None:
        """Make the method that is running, and every later one, raise `InterruptedError`."""
        self._stopping.set()

    def close(self) -> None:
        """Disconnect."""
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.disconnect()
            self._dialer.ended(True, None)

    def keep_alive(self, wait: float = 0.0) -> None:
        """Connect if need be, do what the protocol asks of an idle client, and wait so long for a packet."""
        client = self._connected()
        if client.loop(wait):
            self.close()
        elif wait:  # a broker that gathers small packets holds the next one until this is confirmed
            set_tcp_option(client, "TCP_QUICKACK", 1)

    def send_once(self, messages: Sequence[tuple[str, bytes]]) -> str | None:
        """Publish at QoS 1, and send nothing again. Returns why the broker has not taken them all."""
        answers = self._exchange(dict(enumerate(messages)))
        for place, (topic, _) in enumerate(messages):
            if refusal := answers.get(place, "the connection ended"):
                return f"the broker has not taken a result on {topic} ({refusal})"
        return None

    def command(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, as Sparkplug wants of a command."""
        self._connected().publish(topic, payload, 0)

    def send(self, messages: Sequence[tuple[str, bytes]]) -> dict[int, str]:
        """Publish at QoS 1. Returns, by its place, why each message that the broker does not have is missing.

        After a refusal, the later messages of that topic count as refused too, so that their order is kept.
        A lost connection is no refusal: it sends again, so some may arrive twice.
        """
        unsettled, first_refused = dict(enumerate(messages)), dict[str, tuple[int, str]]()
        hang_ups = 0
        while waiting := [i for i, (topic, _) in unsettled.items() if topic not in first_refused]:
            # Some brokers refuse by hanging up. After a loss one message goes alone, to tell that apart.
            chosen = waiting[:1] if hang_ups else waiting
            answers = self._exchange({i: messages[i] for i in chosen})
            if hang_ups >= _HANG_UPS and not answers and self._has_hung_up:
                answers = {chosen[0]: "it hangs up"}
            hang_ups = 0 if len(answers) == len(chosen) else (1 if answers else hang_ups + 1)
            for i, refusal in sorted(answers.items()):
                topic, _ = unsettled.pop(i)
                if refusal:
                    first_refused.setdefault(topic, (i, refusal))
        if not first_refused:
            return {}
        refused = {i: first_refused[topic] for i, (topic, _) in enumerate(messages) if topic in first_refused}
        return {i: why for i, (first, why) in refused.items() if i >= first or i in unsettled}

    def _exchange(self, messages: dict[int, tuple[str, bytes]]) -> dict[int, str]:
        """The broker's answer to each, which is empty if it accepts.

        Some are missing if the connection ends.
        """
        client, answers = self._connected(), dict[int, str]()
        todo, sent, deadline = deque(messages), dict[int, int](), time.monotonic() + _ACKNOWLEDGE_TIME
        while todo or sent:
            places = list[int]()
            while todo and len(sent) + len(places) < self._in_flight:
                topic, payload = messages[place := todo.popleft()]
                if len(topic.encode()) + len(payload) + 10 > self._largest:
                    answers[place] = "larger than its limit for a packet"
                else:
                    places.append(place)
            sent.update(zip(client.publish_all(map(messages.__getitem__, places)), places, strict=True))
            self._has_hung_up = bool(sent) and bool(client.loop(0.1))
            while self._answers:
                number, refusal = self._answers.popitem()
                if number in sent:
                    answers[sent.pop(number)] = refusal
                    deadline = time.monotonic() + _ACKNOWLEDGE_TIME
            if self._has_hung_up or time.monotonic() > deadline or self._stopping.is_set():
                self.close()
                break
        return answers

    def _connected(self) -> BulkClient:
        waits = back_off()
        while not self._stopping.is_set():
            if self._client:
                return self._client
            if (fault := self._connect()) is not None:
                self._dialer.ended(False, fault)
                self.problem = f"cannot publish to {self._endpoint}: {explain(fault)}"
                log.warning("%s. Trying again.", self.problem, extra={"limit": "publish"})
                self._stopping.wait(next(waits))
        raise InterruptedError

    def _connect(self) -> object:
        """Returns why it failed; None if it did not."""
        client, outcome = self._dialer.new_client(), list[tuple[ReasonCode, Any]]()
        client.on_connect = lambda _, __, ___, reason, properties: outcome.append((reason, properties))
        client.on_answers = self._answers.update
        self._answers.clear()
        try:
            self._dialer.connect(client)
            deadline = time.monotonic() + ANSWER_TIME
            while not outcome:
                if client.loop(0.1) and not outcome:
                    return "the connection was closed"
                if time.monotonic() > deadline or self._stopping.is_set():
                    client.disconnect()
                    return "the broker does not answer"
        except OSError as error:
            return error
        reason, properties = outcome[0]
        if reason.is_failure:
            return reason
        if getattr(properties, "MaximumQoS", 1) < 1:
            client.disconnect()
            return OSError("the broker takes only QoS 0, which confirms nothing. Allow QoS 1")
        self._dialer.accepted(properties)
        self._in_flight = min(getattr(properties, "ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT)
        self._largest = getattr(properties, "MaximumPacketSize", 2**28)
        if self._checked and not self._dialer.mqtt5:
            log.warning(
                "the broker speaks only MQTT 3.1.1, "
                "which acknowledges a result even if its access list denies it. "
                "Check with a subscriber that results arrive, or use a broker with MQTT 5.",
                extra={"limit": "3.1.1"},
            )
        self._client, self.problem = client, None
        if self.on_connect:
            self.on_connect(client)
        return None
