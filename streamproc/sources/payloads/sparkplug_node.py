"""A Sparkplug node's session, as section 5 of Sparkplug 3.0 asks of a host: order, losses, births and deaths.

All messages of a node and its devices share one number, `seq`. A lost one may have been a birth that gave the
aliases another meaning, so after a loss they are not used until the next birth.
"""

import logging
import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamproc.core.messages import Message
from streamproc.site.service import SparkplugHost
from streamproc.sources.payloads.sparkplug import Sparkplug
from streamproc.sources.payloads.sparkplug_schema import parse, rebirth_request

log = logging.getLogger(__name__)

_MOST_HELD = 32  # messages that wait for one which they have overtaken
_ASK_AGAIN = 30.0  # seconds


class Turn(NamedTuple):
    """A message for one device, or for the node under the name "". The kind LOSS has no payload."""

    device: str
    kind: str
    payload: Any
    message: Message


class Node:
    """Puts a node's messages in order. `readers` has those of the site's assets, by device."""

    def __init__(self, group: str, name: str, host: SparkplugHost) -> None:
        self._group, self._name, self._host = group, name, host
        self.readers: dict[str, list[Sparkplug]] = {}
        self._next: int | None = None
        self._session: int | None = None
        self._held: dict[int, Turn] = {}
        self._recent: deque[tuple[str, bytes]] = deque(maxlen=_MOST_HELD)
        self._wants_birth, self._asked = False, -math.inf
        self._has_warned = False
        self.losses = 0

    def subscriptions(self) -> list[str]:
        """All that uses up its numbers, and its death."""
        own = [f"spBv1.0/{self._group}/N{kind}/{self._name}" for kind in ("BIRTH", "DATA", "DEATH")]
        return own + [f"spBv1.0/{self._group}/D{kind}/{self._name}/+" for kind in ("BIRTH", "DATA", "DEATH")]

    def receive(self, message: Message) -> Iterator[Turn]:
        """The messages whose turn has now come."""
        _, _, kind, _, *device = message.topic.split("/")
        turn = Turn("".join(device), kind[1:], parse(message.payload), message)
        seq = turn.payload.seq % 256 if turn.payload.HasField("seq") else None
        if kind == "NDEATH":
            # The will of an earlier connection may come after the birth of the present one.
            if self._session is None or _session_of(turn.payload) in (None, self._session):
                yield from self._give_up()
                self._next = None
                yield from (turn._replace(device=name) for name in self.readers)
            return
        if seq is not None and seq != self._next and kind != "NBIRTH" and message[1:3] in self._recent:
            return  # the broker sent it twice
        self._recent.append(message[1:3])
        if kind == "NBIRTH":
            yield from self._give_up()
            self._session, self._next, self._wants_birth = _session_of(turn.payload), None, False
            for reader in self._all_readers():
                reader.is_born = False
        if seq is None:
            yield self._checked(turn)
            return
        if self._held and (seq in self._held or self._has_waited(turn)):
            yield from self._give_up()
        self._held[seq], self._next = turn, seq if self._next is None else self._next
        yield from self._in_turn() if (seq - self._next) % 256 <= _MOST_HELD else self._give_up()

    def note_unknown_alias(self) -> None:
        """Data have come that only a birth can explain."""
        self._wants_birth = True

    def command(self, now: float) -> tuple[str, bytes] | None:
        """The topic and payload of a request for a rebirth, if one is allowed and due."""
        waits = (now - turn.message.received for turn in self._held.values())
        wanted = self._wants_birth or max(waits, default=-1.0) > self._host.reorder_timeout
        if not (self._host.rebirth and wanted and now > self._asked + _ASK_AGAIN):
            return None
        self._wants_birth, self._asked = False, now
        return f"spBv1.0/{self._group}/NCMD/{self._name}", rebirth_request(now)

    def state(self) -> dict[str, Any]:
        """As plain data. A message that is still awaited counts as lost."""
        born = [name for name, readers in self.readers.items() if readers[0].is_born and not self._held]
        return {"seq": self._next, "session": self._session, "born": born}

    def restore(self, state: dict[str, Any] | None) -> None:
        """Go on from a `state`; or without one, from whatever number comes next."""
        self._held.clear()
        self._recent.clear()
        self._next, self._session = (state["seq"], state["session"]) if state else (None, None)
        for name, readers in self.readers.items():
            for reader in readers:
                reader.is_born = name in state["born"] if state else reader.is_born

    def _all_readers(self) -> Iterator[Sparkplug]:
        return (reader for readers in self.readers.values() for reader in readers)

    def _has_waited(self, turn: Turn) -> bool:
        first = next(iter(self._held.values()))
        waited = turn.message.received - first.message.received
        return waited > self._host.reorder_timeout or len(self._held) >= _MOST_HELD

    def _in_turn(self) -> Iterator[Turn]:
        while self._next in self._held:
            turn, self._next = self._held.pop(self._next), (self._next + 1) % 256
            yield self._checked(turn)

    def _checked(self, turn: Turn) -> Turn:
        """Even metrics with names need a birth, for their data types and for values that do not change."""
        if turn.kind == "DATA" and not all(reader.is_born for reader in self.readers.get(turn.device, ())):
            self._wants_birth = True
            if not (self._host.rebirth or self._has_warned):
                self._has_warned = True
                message = (
                    "the Sparkplug node %s/%s sends data without a birth, so values that do not change are "
                    "missing. Have one sent, or set sparkplug.rebirth"
                )
                log.warning(message, self._group, self._name)
        return turn

    def _give_up(self) -> Iterator[Turn]:
        """Take what is awaited as lost, and go on with what has come."""
        while self._held:
            self._next, first = next(iter(self._held.items()))
            self.losses, self._wants_birth = self.losses + 1, True
            message = "messages of the Sparkplug node %s/%s are lost, before seq %d"
            log.warning(message, self._group, self._name, self._next, extra={"limit": ("seq", id(self))})
            yield from (Turn(name, "LOSS", None, first.message) for name in self.readers)
            yield from self._in_turn()


def _session_of(payload: Any) -> int | None:
    return next(
        (metric.long_value or metric.int_value for metric in payload.metrics if metric.name == b"bdSeq"), None
    )
