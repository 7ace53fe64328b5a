"""A paho client that reads and writes messages at QoS 1 many at a time.

paho makes three system calls and several objects for each packet, which costs more than all that the
service does with a sample. So PUBLISH and PUBACK are handled here, as in sections 3.3 and 3.4 of MQTT 3.1.1
and 5.0. Every other packet, the connection, TLS and WebSockets stay with paho. It offers no hook for this,
so five of its private names are used, and `pyproject.toml` allows only the versions that were tested.
"""

import socket
import time
from collections.abc import Callable, Iterable, Sequence

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from streamproc.core.messages import Message

_PUBLISH, _PUBACK, _QOS, _QOS_1, _RETAIN = 0x30, 0x40, 0x06, 0x02, 0x01
_READ_AT_ONCE = 262_144  # bytes
_FIRST_FAILURE = 0x80  # of the reason codes
_ACKNOWLEDGEMENT = b"\x40\x02"


class BulkClient(Client):
    """Where one of its two callbacks is set, that takes the place of `on_message` or `on_publish`."""

    on_messages: "Callable[[BulkClient, list[Message], list[int]], object] | None" = None
    """Is given the messages of one read, and the numbers of those that are to be acknowledged."""
    on_answers: Callable[[dict[int, str]], object] | None = None
    """Is given the broker's answers to `publish_all` by number: nothing, or why it refuses."""
    read_fault: OSError | None = None
    """What ended the reading, which paho does not pass on."""

    _unfinished: bytearray | None = None  # the first part of a packet
    _awaited = 0  # its whole length, where that is known
    _for_paho = b""
    _has_ended = False

    def publish_all(self, messages: Iterable[tuple[str, bytes]]) -> list[int]:
        """Send at QoS 1, in one write. Returns the number of each. None is sent again."""
        numbers, parts = list[int](), list[bytes]()
        properties = b"\0" * (self.protocol == MQTTProtocolVersion.MQTTv5)
        for topic, payload in messages:
            number, name = self._mid_generate(), topic.encode()
            head = len(name).to_bytes(2) + name + number.to_bytes(2) + properties
            parts += (b"\x32", _variable(len(head) + len(payload)), head, payload)
            numbers.append(number)
        if parts:
            self._packet_queue(_PUBLISH, b"".join(parts), 0, 1)
        return numbers

    def acknowledge_all(self, numbers: Sequence[int]) -> None:
        """Acknowledge messages, in one write."""
        if numbers:
            self._packet_queue(_PUBACK, b"".join([_ACKNOWLEDGEMENT + n.to_bytes(2) for n in numbers]), 0, 1)

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        data, self._has_ended = self._receive()
        if not (data or self._has_ended):
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        self._last_bytes_received = time.monotonic()  # or it would ping, and wait behind a backlog
        try:
            self._split(data)
        except (IndexError, ValueError):  # a packet breaks the protocol
            self._has_ended = True
        outcome = MQTTErrorCode.MQTT_ERR_SUCCESS
        while (self._for_paho or self._has_ended) and self.socket() and not outcome:
            try:
                outcome = super().loop_read()
            except (
                Exception
            ):  # paho raises many kinds for a broken packet, which would end its thread in silence
                outcome = self._loop_rc_handle(MQTTErrorCode.MQTT_ERR_PROTOCOL)
        return outcome

    def _receive(self) -> tuple[bytes, bool]:
        """What has come, and whether the connection has ended. TLS and WebSockets give a record at a time."""
        parts, size = list[bytes](), 0
        try:
            while part := super()._sock_recv(_READ_AT_ONCE):
                parts.append(part)
                size += len(part)
                if size >= _READ_AT_ONCE or type(self.socket()) is socket.socket:
                    return b"".join(parts), False
        except BlockingIOError:
            return b"".join(parts), False
        except OSError as error:
            self.read_fault = error
        return b"".join(parts), True

    def _sock_recv(self, bufsize: int) -> bytes:
        if not (self._for_paho or self._has_ended):
            raise BlockingIOError
        part, self._for_paho = self._for_paho[:bufsize], self._for_paho[bufsize:]
        return part

    def _split(self, data: bytes) -> None:
        """Take the whole packets among these bytes and those left from before."""
        if self._unfinished:
            self._unfinished += data
            if len(self._unfinished) < self._awaited:
                return
            data = bytes(self._unfinished)
        messages, numbers, answers, others = list[Message](), list[int](), dict[int, str](), list[bytes]()
        is_5, at, size = self.protocol == MQTTProtocolVersion.MQTTv5, 0, len(data)
        self._awaited = 0
        while size - at > 1:
            kind, length, body = data[at], data[at + 1], at + 2
            if length > 127:
                if size - at < 5:  # shorter than any such packet, and perhaps than its length
                    break
                length, body = _read_variable(data, at + 1)
            if (end := body + length) > size:
                self._awaited = end - at
                break
            if kind & 0xF0 == _PUBLISH and kind & _QOS <= _QOS_1 and self.on_messages:
                start = body + 2 + (data[body] << 8 | data[body + 1])
                topic = data[body + 2 : start].decode(errors="replace")
                if kind & _QOS:
                    numbers.append(data[start] << 8 | data[start + 1])
                    start += 2
                if is_5:
                    start = sum(_read_variable(data, start)) if data[start] else start + 1
                if start > end:
                    raise ValueError("a packet is shorter than its heading")
                messages.append(Message(time.time(), topic, data[start:end], kind & _RETAIN > 0))
            elif kind == _PUBACK and self.on_answers:
                if length < 2:
                    raise ValueError("an acknowledgement lacks its number")
                code = data[body + 2] if length > 2 else 0
                answers[data[body] << 8 | data[body + 1]] = _refusal(code) if code >= _FIRST_FAILURE else ""
            else:
                others.append(data[at:end])
            at = end
        self._unfinished = bytearray(data[at:]) if at < size else None
        self._for_paho += b"".join(others)
        if messages and self.on_messages:
            self.on_messages(self, messages, numbers)
        if answers and self.on_answers:
            self.on_answers(answers)


def _refusal(code: int) -> str:
    try:
        return str(ReasonCode(PacketTypes.PUBACK, identifier=code)).lower()
    except (KeyError, ValueError):
        return f"reason {code}"


def _variable(number: int) -> bytes:
    """MQTT's integer of one to four bytes."""
    if number < 128:
        return number.to_bytes(1)
    return (number & 127 | 128).to_bytes(1) + _variable(number >> 7)


def _read_variable(data: bytes, at: int) -> tuple[int, int]:
    """Such an integer, and the place after it."""
    number = 0
    for place in range(4):
        number |= (data[at + place] & 127) << 7 * place
        if data[at + place] < 128:
            return number, at + place + 1
    raise ValueError("a length has more than four bytes")
