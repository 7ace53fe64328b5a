"""Packets that paho itself has written, through a socket that cuts them anywhere."""

import select

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamproc.connection import Endpoint
from streamproc.connection.bulk import BulkClient
from streamproc.connection.dialing import Dialer
from streamproc.site.service import Mqtt
from tests.processes import Mosquitto, Peer, listener, wait_until

PAYLOADS = st.sampled_from([0, 1, 120, 127, 16_380, 20_000]).map(lambda size: (bytes(range(251)) * 99)[:size])
MESSAGES = st.lists(st.tuples(st.sampled_from(["a", "ü/b"]), PAYLOADS, st.integers(0, 1), st.booleans()))


class Wire:
    """Stands for a socket."""

    def __init__(self, parts=()):
        self.parts, self.sent = list(parts), b""

    def recv(self, _):
        if not self.parts or (part := self.parts.pop(0)) is None:  # no more has come yet
            raise BlockingIOError
        if isinstance(part, Exception):
            raise part
        return part

    def send(self, data):
        self.sent += data
        return len(data)

    def close(self):
        pass


def on_wire(kind, protocol, parts=()):
    client = kind(CallbackAPIVersion.VERSION2, protocol=protocol, manual_ack=True)
    client._sock, client.max_queued_messages = Wire(parts), 0
    return client, client._sock


@given(MESSAGES, st.sampled_from([MQTTv5, MQTTv311]), st.integers(0, 200), st.lists(st.integers(1, 300)))
def test_messages_are_read_as_paho_wrote_them_wherever_they_are_cut(messages, protocol, remark, cuts):
    writer, wire = on_wire(Client, protocol)
    properties = Properties(PacketTypes.PUBLISH) if protocol == MQTTv5 else None
    if properties is not None and remark:
        properties.ContentType = "x" * remark
    for number, (topic, payload, qos, retain) in enumerate(messages, 300):
        writer._send_publish(number, topic.encode(), payload, qos, retain, False, Info(), properties)
        wire.sent += b"\xd0\0"  # a PINGRESP, which is paho's to read
    parts, rest = [], wire.sent
    for cut in cuts:
        parts, rest = [*parts, rest[:cut]], rest[cut:]
    parts = [x for part in filter(None, [*parts, rest]) for x in (part, None)]
    (reader, wire), taken, numbers = on_wire(BulkClient, protocol, parts), [], []
    reader.on_messages = lambda _, some, receipts: (taken.extend(some), numbers.extend(receipts))
    reader._ping_t = 1.0
    while wire.parts:
        assert not reader.loop_read()
    assert [message[1:] for message in taken] == [(t, payload, retain) for t, payload, _, retain in messages]
    assert numbers == [number for number, message in enumerate(messages, 300) if message[2]]
    assert reader._ping_t == (0 if messages else 1)


class Info:
    def _set_as_published(self):
        pass


@given(MESSAGES, st.sampled_from([MQTTv5, MQTTv311]))
def test_messages_and_acknowledgements_are_written_as_paho_writes_them(messages, protocol):
    (ours, found), (paho, expected) = on_wire(BulkClient, protocol), on_wire(Client, protocol)
    numbers = ours.publish_all(message[:2] for message in messages)
    ours.acknowledge_all(numbers)
    for number, (topic, payload, _, _) in zip(numbers, messages, strict=True):
        paho._send_publish(number, topic.encode(), payload, 1)
    for number in numbers:
        paho.ack(number, 1)
    assert found.sent == expected.sent


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\x32\x03\0\x09a",
        b"\x30\xff\xff\xff\xff\x01",
        b"\x40\0\xd0\0",  # the next packet must not pass for the number that is acknowledged
        b"\x90\0",  # this and the next raise in paho
        b"\x20\x03\0\x09\0",
    ],
)
def test_the_end_or_a_broken_packet_closes_the_connection(data):
    client, ended = on_wire(BulkClient, MQTTv5, [data])[0], []
    client.on_messages, client.on_disconnect = pytest.fail, lambda *_: ended.append(True)
    client.on_answers = pytest.fail
    assert client.loop_read()
    assert ended


@pytest.mark.parametrize("end", [b"", ConnectionResetError()])
def test_what_came_just_before_the_end_is_taken(end):
    client, taken = on_wire(BulkClient, MQTTv311, [b"\x30\x04\0\x01ax", end])[0], []
    client.on_messages = lambda _, messages, __: taken.extend(messages)
    assert client.loop_read()
    assert [message.payload for message in taken] == [b"x"]


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_one_read_takes_all_that_has_come_from_a_real_broker(tmp_path, keep, scheme):
    """The inbox pauses between reads, and TLS and WebSockets have a record for each message."""
    url, settings = listener(tmp_path, scheme)
    secure, reads, answers = scheme in ("mqtts", "wss"), [], []
    broker = keep(Mosquitto(tmp_path, f"allow_anonymous true\nset_tcp_nodelay true\n{settings}").start())
    mqtt = Mqtt(url=url, tls={"ca": tmp_path / "ca.pem"} if secure else None)
    dialer, peer = Dialer(Endpoint.of(mqtt), "reader", True), keep(Peer(broker.port))
    client = dialer.new_client()
    client.on_connect = lambda *_: client.subscribe("a")
    client.on_subscribe = lambda *_: answers.append(True)
    client.on_messages = lambda _, messages, __: reads.append(len(messages))
    dialer.connect(client)
    wait_until(lambda: client.loop(0.01) or answers)
    peer.send([(0, "a", "x")] * 100)
    while sum(reads) < 100:
        assert select.select([client.socket()], [], [], 20)[0] and not client.loop_read()
    client.disconnect()
    assert len(reads) < 20
