"""Opening paho connections: MQTT 5 where the broker speaks it, and else 3.1.1."""

import socket
from contextlib import suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from streamproc.connection.bulk import BulkClient
from streamproc.connection.endpoint import Endpoint

ANSWER_TIME = 5.0
"""Seconds that a broker may take to accept a connection."""

_SESSION_EXPIRY = 30 * 86_400
_UNSUPPORTED_VERSION = 0x84  # paho gives the refusal of a 3.1.1 broker this code too


class Dialer:
    """Makes one client's connections, one after another, and learns what the broker wants of them.

    With `receive_maximum`, the session outlives a connection, and messages are acknowledged by hand.
    """

    def __init__(
        self, endpoint: Endpoint, client_id: str, mqtt5: bool, receive_maximum: int | None = None
    ) -> None:
        self._endpoint, self._client_id, self._receive_maximum = endpoint, client_id, receive_maximum
        self._may_use_5, self._has_spoken_5, self._keepalive = mqtt5, False, 30
        self.mqtt5 = mqtt5
        """Whether the present connection, or the next, uses MQTT 5."""

    def new_client(self) -> BulkClient:
        """A client that is not yet connected, and that never reconnects by itself."""
        endpoint, lasting = self._endpoint, self._receive_maximum is not None
        client = BulkClient(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if self.mqtt5 else not lasting,
            protocol=MQTTProtocolVersion.MQTTv5 if self.mqtt5 else MQTTProtocolVersion.MQTTv311,
            transport="websockets" if endpoint.path else "tcp",
            reconnect_on_failure=False,
            manual_ack=lasting,
        )
        client.username_pw_set(endpoint.username, endpoint.password)
        client.max_inflight_messages = 0  # the broker's limit is known only once it has answered
        if endpoint.path:
            client.ws_set_options(endpoint.path)
        if endpoint.tls:
            client.tls_set_context(endpoint.tls)
        return client

    def connect(self, client: Client) -> None:
        """Open the socket and ask for a connection. It blocks, and raises `OSError`."""
        host, port = self._endpoint.host, self._endpoint.port
        if not self.mqtt5:
            client.connect(host, port, self._keepalive)
        else:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            if self._receive_maximum:
                properties.ReceiveMaximum, properties.SessionExpiryInterval = (
                    self._receive_maximum,
                    _SESSION_EXPIRY,
                )
            client.connect(
                host, port, self._keepalive, clean_start=not self._receive_maximum, properties=properties
            )
        set_tcp_option(client, "TCP_NODELAY", 1)

    def accepted(self, properties: object) -> None:
        """The broker has accepted a connection, with these properties."""
        self._has_spoken_5 |= self.mqtt5
        self._keepalive = min(getattr(properties, "ServerKeepAlive", 0) or 30, 30)

    def ended(self, was_accepted: bool, fault: object) -> None:
        """Choose the version for the next connection.

        A broker that speaks only 3.1.1 refuses 5, hangs up, or does not answer. One that has spoken 5 is
        believed only if it says so, since 3.1.1 cannot tell of a refused result.
        """
        if was_accepted:
            self.mqtt5 = self._may_use_5
        elif (isinstance(fault, ReasonCode) and fault.value == _UNSUPPORTED_VERSION) or not (
            self._has_spoken_5 or isinstance(fault, OSError)
        ):
            self.mqtt5 = self._may_use_5 and not self.mqtt5


def set_tcp_option(client: Client, name: str, value: int) -> None:
    """Set a TCP option, if the system and the transport have it."""
    if hasattr(socket, name) and isinstance(link := client.socket(), socket.socket):
        with suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
