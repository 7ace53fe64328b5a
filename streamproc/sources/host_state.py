"""The STATE of a Sparkplug host application, as in Sparkplug 3.0.

A node that names this host as its primary one keeps its data while the host is offline.
"""

import time
from collections.abc import Callable

import msgspec
from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from streamproc.core.messages import Message


class HostState:
    """It is sent on the connection that takes the samples, so that the broker's will tells when that ends."""

    def __init__(self, host_id: str) -> None:
        self.topic = f"spBv1.0/STATE/{host_id}"
        self.spellings = {self.topic, self.topic.replace(".", "/")}  # the second is RabbitMQ's
        self._timestamp, self._said = 0, False
        self.is_refused = False
        """Whether the broker has refused the last one."""

    def begin(self, client: Client, on_answer: Callable[[], object]) -> None:
        """Before a connection. All its states bear one time, by which nodes tell an old will from a new."""

        def answered(_: Client, __: object, ___: int, reason: ReasonCode, ____: object) -> None:
            self.is_refused = reason.is_failure
            on_answer()

        self._timestamp, self._said = max(round(1000 * time.time()), self._timestamp + 1), False
        client.will_set(self.topic, self._payload(False), 1, retain=True)
        client.on_publish = answered

    def say(self, client: Client, is_online: bool) -> None:
        """Publish it, unless the broker has it already."""
        if is_online != self._said:
            self._said = is_online
            client.publish(self.topic, self._payload(is_online), 1, retain=True)

    def hear(self, message: Message) -> None:
        """The will of an earlier connection may come late, and must then be contradicted."""
        try:
            is_online = msgspec.json.decode(message.payload)["online"] is True
        except (ValueError, msgspec.DecodeError, LookupError, TypeError, RecursionError):
            is_online = False
        self._said &= is_online

    def retry(self) -> None:
        """Have one that was refused sent again."""
        self._said &= not self.is_refused

    def _payload(self, is_online: bool) -> bytes:
        return msgspec.json.encode({"online": is_online, "timestamp": self._timestamp})
