"""Taking messages from the broker, with an acknowledgement only once they are stored.

It uses paho directly, since aiomqtt acknowledges a message before it is read.
"""

import asyncio
import logging
import ssl
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from streamproc.connection import Endpoint, back_off, explain
from streamproc.connection.bulk import BulkClient
from streamproc.connection.dialing import ANSWER_TIME, Dialer
from streamproc.connection.subscriptions import Subscriptions
from streamproc.core.messages import Message
from streamproc.sources.host_state import HostState
from streamproc.sources.inbox import Arrivals, Inbox

log = logging.getLogger(__name__)

__all__ = ["RECEIVE_MAXIMUM", "Arrivals", "Inbox", "Intake"]

RECEIVE_MAXIMUM = 4096  # unacknowledged messages; Mosquitto's own default of 20 would stall a group commit
_RETRY_EVERY = 10.0  # seconds between tries of a refused subscription


class Intake:
    """Keeps a persistent session with the broker, and subscribes on every connect.

    With a `host_id` it is a Sparkplug host application.
    """

    def __init__(
        self, endpoint: Endpoint, client_id: str, inbox: Inbox, mqtt5: bool = True, host_id: str | None = None
    ) -> None:
        self._host, self._is_taking = HostState(host_id) if host_id else None, False
        self._endpoint, self._inbox = endpoint, inbox
        self._dialer = Dialer(endpoint, client_id, mqtt5, RECEIVE_MAXIMUM)
        self._subscriptions = Subscriptions()
        self._events = asyncio.Queue[tuple[str, Any]]()
        self._is_subscribed = False
        self.problem: str | None = "not connected to the broker yet"
        """Why samples cannot arrive, or some of them; None once subscribed."""
        self.connects = 0

    def subscribe(
        self, topics: Sequence[str] | Mapping[str, Sequence[str]], former: Iterable[str] = ()
    ) -> None:
        """Set the topic filters, also on a connection that is open, and end `former` ones.

        A mapping gives for each the narrower filters to use if the broker refuses it.
        """
        wanted = topics if isinstance(topics, Mapping) else dict.fromkeys(topics, ())
        self._subscriptions.want({**wanted, **({self._host.topic: ()} if self._host else {})}, former)
        self._events.put_nowait(("changed", None))

    def announce(self, is_taking: bool) -> None:
        """Whether messages are being stored. If not, a host application tells the nodes to keep theirs."""
        if self._host and is_taking != self._is_taking:
            self._is_taking = is_taking
            self._events.put_nowait(("changed", None))

    async def run(self) -> None:
        """Connect, and connect again after every loss, until cancelled."""
        waits = back_off()
        while True:
            self._is_subscribed = False
            accepted, fault = await self._session()
            self._dialer.ended(accepted, fault)
            self._subscriptions.interrupted()
            waits = back_off() if self._is_subscribed else waits
            self.problem = f"no connection to {self._endpoint}: {explain(fault)}"
            log.warning("%s. Trying again.", self.problem, extra={"limit": ("intake", explain(fault)[:40])})
            await asyncio.sleep(next(waits))

    async def _session(self) -> tuple[bool, object]:
        """One connection, from its start to its end. Returns whether it was accepted, and why it ended."""
        client, accepted = self._new_client(), False
        try:
            await asyncio.to_thread(self._dialer.connect, client)
            client.loop_start()
            async with asyncio.timeout(ANSWER_TIME):
                while (event := await self._events.get())[0] not in ("accepted", "ended"):
                    pass
            if event[0] == "ended":
                return False, event[1]
            accepted, (flags, properties) = True, event[1]
            self._dialer.accepted(properties)
            self._subscriptions.begin(flags.session_present)
            return True, await self._keep_subscribed(client)
        except TimeoutError:
            return accepted, "the broker does not answer"
        except OSError as error:
            return accepted, error
        finally:
            if self._host:  # a broker sends no will after a DISCONNECT
                self._host.say(client, False)
            client.disconnect()
            await asyncio.to_thread(client.loop_stop)

    async def _keep_subscribed(self, client: Client) -> object:
        subscriptions = self._subscriptions
        while True:
            if packet := subscriptions.next_packet():
                subscribing, topics = packet
                if subscribing:
                    client.subscribe([(topic, 1) for topic in topics])
                else:
                    client.unsubscribe(topics)
            if subscriptions.is_complete:
                self._report(subscriptions.refused)
                if self._host:
                    self._host.say(client, self._is_taking)
            try:
                async with asyncio.timeout(_RETRY_EVERY):
                    kind, detail = await self._events.get()
            except TimeoutError:
                subscriptions.retry()
                if self._host:
                    self._host.retry()
                continue
            if kind == "ended":
                return detail
            if kind == "state" and self._host:
                self._host.hear(detail)
            if kind == "answered":
                subscriptions.answered([reason.is_failure for reason in detail])
            if kind == "answered" and packet and packet[0] and any(reason.value == 0 for reason in detail):
                log.warning("the broker grants only QoS 0, so samples can be lost", extra={"limit": "qos"})

    def _report(self, refused: list[str]) -> None:
        if not self._is_subscribed:
            self._is_subscribed, self.connects = True, self.connects + 1
            log.info("connected to %s with MQTT %s", self._endpoint, "5" if self._dialer.mqtt5 else "3.1.1")
        self.problem = None
        if refused:
            self.problem = (
                f"the broker refuses a subscription to {', '.join(refused[:5])}. Check its access list"
            )
            log.error("%s. The other topics go on.", self.problem, extra={"limit": "subscription"})
        elif self._host and self._host.is_refused:
            self.problem = f"the broker refuses the state on {self._host.topic}. Check its access list"
            log.error("%s. Nodes that wait for it send nothing.", self.problem, extra={"limit": "state"})

    def _new_client(self) -> Client:
        loop, client = asyncio.get_running_loop(), self._dialer.new_client()
        events = self._events = asyncio.Queue()

        def report(kind: str, detail: object) -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(events.put_nowait, (kind, detail))

        def connected(_: Client, __: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
            report(*(("ended", reason) if reason.is_failure else ("accepted", (flags, properties))))

        def disconnected(_: Client, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
            # A TLS alert can come after the handshake.
            fault = (
                client.read_fault
                if isinstance(client.read_fault, ssl.SSLError)
                else "the connection was closed"
            )
            report("ended", reason if flags.is_disconnect_packet_from_server else fault)

        def without_states(_: BulkClient, messages: list[Message], numbers: list[int]) -> None:
            assert self._host
            for state in (one for one in messages if one.topic in self._host.spellings):
                report("state", state)
            if others := [one for one in messages if one.topic not in self._host.spellings]:
                self._inbox.put_all(client, others, numbers)
            else:
                client.acknowledge_all(numbers)

        client.on_connect, client.on_disconnect = connected, disconnected
        client.on_messages, client.on_message = self._inbox.put_all, self._inbox.put
        client.on_subscribe = client.on_unsubscribe = lambda _, __, ___, codes, ____: report(
            "answered", codes
        )
        if self._host:
            self._host.begin(client, lambda: report("changed", None))
            client.on_messages = without_states
        self._inbox.begin(1000 if self._dialer.mqtt5 else 20)
        return client
