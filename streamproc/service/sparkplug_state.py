"""What must be remembered of Sparkplug nodes to read the journal from any of its groups on."""

from typing import Any

from streamproc.core.messages import Message
from streamproc.sources.payloads import Decoder

_MOST_BIRTHS = 16  # of one topic
_MOST_CHANGES = 256


class Births:
    """The births, and each change in whose aliases can be trusted, with the groups in which they came."""

    def __init__(self, checkpoint: dict[str, Any]) -> None:
        self._births: dict[str, list[Any]] = checkpoint.get("births", {})
        self._changes: list[Any] = checkpoint.get("trust", [])
        self._nodes: dict[str, Any] = checkpoint.get("nodes", {})
        self._group: int = checkpoint.get("group", 0)

    def note(self, group: int, messages: list[Message], decoder: Decoder) -> None:
        """Take a group that the decoder has just read."""
        for message in messages:
            if decoder.is_birth(message.topic):
                self._births.setdefault(message.topic, []).append([group, message.payload.hex()])
        trust = {name: node.state() | {"seq": None} for name, node in decoder.nodes.items()}
        if not self._changes or trust != self._changes[-1][1]:
            self._changes.append([group, trust])

    def wind_to(self, group: int, decoder: Decoder) -> None:
        """Put the decoder as it was before this group."""
        last = {
            topic: [kept for kept in births if kept[0] < group][-1:] for topic, births in self._births.items()
        }
        births = [Message(0.0, topic, bytes.fromhex(kept[0][1])) for topic, kept in last.items() if kept]
        # If the changes do not reach back so far, no alias is trusted.
        unknown: dict[str, Any] = {
            name: {"seq": None, "session": None, "born": []} for name in decoder.nodes if self._changes
        }
        trust = next((trust for at, trust in reversed(self._changes) if at < group), unknown)
        decoder.recall(births, self._nodes if group == self._group + 1 else trust)

    def save(self, oldest: int, decoder: Decoder) -> dict[str, Any]:
        """The entries of a checkpoint that needs the journal from the group `oldest` on."""
        for kept, most in [
            (self._changes, _MOST_CHANGES),
            *((b, _MOST_BIRTHS) for b in self._births.values()),
        ]:
            while len(kept) > most or (len(kept) > 1 and kept[1][0] < oldest):
                del kept[0]
        nodes = {name: node.state() for name, node in decoder.nodes.items()}
        return {"births": self._births, "trust": self._changes, "nodes": nodes}
