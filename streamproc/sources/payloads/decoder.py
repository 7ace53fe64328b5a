"""Routing messages to their assets."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from streamproc.core.errors import suggest
from streamproc.core.messages import Message
from streamproc.core.samples import Batch, Batches
from streamproc.site import Asset, Site
from streamproc.sources.columns import map_columns
from streamproc.sources.payloads.collector import Collector, as_sent
from streamproc.sources.payloads.csijson import read_csijson
from streamproc.sources.payloads.influx import read_influx
from streamproc.sources.payloads.message import MAX_PAYLOAD, Record, Rejected, quote, with_dot
from streamproc.sources.payloads.plain_json import read_json
from streamproc.sources.payloads.quality import judge_of
from streamproc.sources.payloads.single_value import read_value
from streamproc.sources.payloads.spot_checks import SpotChecks
from streamproc.sources.payloads.telegraf import read_telegraf

if TYPE_CHECKING:
    from streamproc.sources.payloads.sparkplug import Sparkplug
    from streamproc.sources.payloads.sparkplug_node import Node, Turn

log = logging.getLogger(__name__)

Reader = Callable[[Message], list[Record]]
_READERS: dict[str, Reader] = {
    "json": read_json,
    "telegraf": read_telegraf,
    "influx": read_influx,
    "csijson": read_csijson,
}
_SPARKPLUG_KINDS = frozenset(level + kind for level in "ND" for kind in ("BIRTH", "DATA", "DEATH"))


@dataclass(frozen=True, slots=True)
class _Route:
    asset: Asset
    read: Reader


class Decoder:
    """Turns messages into one batch for each asset. What cannot be used is counted and logged."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._collectors = {name: Collector(asset) for name, asset in site.assets.items()}
        self._routes: dict[str, list[_Route]] = {}
        self._prefixes: dict[str, Asset] = {}
        self._owners: dict[Sparkplug, Asset] = {}
        self._touched: dict[str, None] = {}
        self.checks = SpotChecks(site)
        self.nodes: dict[str, Node] = {}
        """The Sparkplug nodes, by `group/node`."""
        self.messages: Counter[str] = Counter()
        """Messages by asset."""
        self.rejected: Counter[tuple[str, str]] = Counter()
        """Messages not used in full, by asset, which is empty where none is known, and reason."""
        self.strays: set[str] = set()
        """Some topics that messages came on, though no filter of this site takes them in."""
        self.received: dict[str, float] = {}
        """When each asset's last message arrived."""
        for asset in site.assets.values():
            if asset.payload == "value":
                self._prefixes[site.topic(asset)] = asset
            elif asset.payload == "sparkplug":
                self._add_sparkplug(asset)
            else:
                self._routes.setdefault(site.topic(asset), []).append(_Route(asset, _READERS[asset.payload]))
        self.has_births = bool(self.nodes)

    def subscriptions(self) -> list[str]:
        """Topic filters that do not overlap. That for the usual topics takes in unknown assets too."""
        return list(self.filters())

    def filters(self) -> dict[str, list[str]]:
        """The topic filters to subscribe to, each with narrower ones for a broker that refuses it."""
        prefixes = [p for p in self._prefixes if not any(p.startswith(f"{q}/") for q in self._prefixes)]
        exact = [t for t in self._routes if not any(t.startswith(f"{p}/") for p in prefixes)]
        usual = [topic for topic in exact if self._asset_in(topic)]
        others = [topic for topic in exact if topic not in usual] + [f"{prefix}/+/#" for prefix in prefixes]
        others += [topic for node in self.nodes.values() for topic in node.subscriptions()]
        return ({f"wind/{self._site.site}/+/data": usual} if usual else {}) | {topic: [] for topic in others}

    @staticmethod
    def is_birth(topic: str) -> bool:
        """Whether the last message on this topic is needed to read later ones, however old it is."""
        return with_dot(topic).startswith("spBv1.0/") and "BIRTH/" in topic

    def decode(self, messages: Iterable[Message]) -> list[Batch]:
        """The samples in these messages."""
        batches = [batch for collector in self._collect_all(messages) if (batch := collector.take())]
        self.checks.see(batches)
        return batches

    def decode_together(self, messages: Iterable[Message]) -> list[Batch | Batches]:
        """The samples of these messages, with like assets in one table."""
        tables = Collector.take_all(self._collect_all(messages))
        self.checks.see(tables)
        return tables

    def recall(self, births: Iterable[Message], nodes: dict[str, Any]) -> None:
        """Go on from another place in the journal: after these births, with the nodes in these states."""
        for message in sorted(births, key=lambda birth: "/NBIRTH/" not in birth.topic):
            if node := self._node_of(message.topic):
                node.restore(None)
                self.decode([message])
        for name, node in self.nodes.items():
            node.restore(nodes.get(name))

    def rejected_values(self) -> dict[tuple[str, str, str], int]:
        """Single values that could not be used, by asset, channel and reason."""
        collectors = self._collectors.items()
        return {(name, *key): n for name, one in collectors for key, n in dict(one.rejected).items()}

    def reset_counters(self) -> None:
        """Count from zero again."""
        self.messages.clear()
        self.rejected.clear()
        for collector in self._collectors.values():
            collector.rejected.clear()
        for node in self.nodes.values():
            node.losses = 0

    def _collect_all(self, messages: Iterable[Message]) -> list[Collector]:
        for message in messages:
            if routes := self._routes.get(message.topic) or self._by_prefix(message.topic):
                self._decode_text(message, routes)
            elif node := self._node_of(message.topic):
                self._decode_sparkplug(message._replace(topic=with_dot(message.topic)), node)
            else:
                name = self._asset_in(message.topic)
                if not name and len(self.strays) < 1000:
                    self.strays.add(message.topic)
                mend = suggest(name, self._site.assets) if name else "Check the assets' topics."
                self._reject("", message, Rejected("unknown_asset", f"no asset has this topic. {mend}"))
        touched, self._touched = self._touched, {}
        return [self._collectors[name] for name in touched]

    def _decode_text(self, message: Message, routes: list[_Route]) -> None:
        read, records, fault, claimed = None, list[Record](), None, False
        for route in routes:
            if route.read is not read:
                read, (records, fault) = route.read, _read(route.read, message)
            own = _matching(records, route.asset.match) if route.asset.match else records
            if own or fault or not route.asset.match:
                claimed = True
                self._collect(route.asset, own, message, fault)
        if not claimed:
            self._reject("", message, Rejected("unknown_asset", "no asset's match fits its tags"))

    def _decode_sparkplug(self, message: Message, node: "Node") -> None:
        try:
            for turn in node.receive(message):
                for reader in node.readers.get(turn.device, ()):
                    self._take_turn(node, reader, turn)
        except Rejected as rejection:
            readers = node.readers.get("".join(message.topic.split("/")[4:]), ())
            for name in [self._owners[reader].name for reader in readers] or [""]:
                self._reject(name, message, rejection)

    def _take_turn(self, node: "Node", reader: "Sparkplug", turn: "Turn") -> None:
        asset = self._owners[reader]
        if turn.kind == "LOSS":  # a change may be among what is lost, so what was held ends with its own slot
            self._collectors[asset.name].add(
                reader.end(0, round(1000 * (asset.interval or 1))), turn.message.received
            )
            self._touched[asset.name] = None
            return
        records, fault = _read(lambda _: reader.read(turn.kind, turn.payload), turn.message)
        if fault and fault.reason == "unknown_alias":
            node.note_unknown_alias()
        for channel in (
            map_columns(as_sent(asset, reader.bad_values), reader.bad_values) if reader.bad_values else ()
        ):
            self._collectors[asset.name].rejected[channel, "bad_quality"] += 1
            fault = fault or Rejected("bad_quality", f"its source calls {channel} bad, uncertain or stale")
        self._collect(asset, records, turn.message, fault)

    def _collect(self, asset: Asset, records: list[Record], message: Message, fault: Rejected | None) -> None:
        if records or not fault:
            self.messages[asset.name] += 1
            self.received[asset.name], self._touched[asset.name] = message.received, None
            try:
                used = self._collectors[asset.name].add(records, message.received, message.retained)
                if records and not used and asset.holds is None:  # single values are often other signals
                    found = ", ".join(map(quote, list(records[0])[:12]))
                    raise Rejected(
                        "no_channels", f"it has no channel of this asset, only {found}. Set columns"
                    )
            except Rejected as rejection:
                fault = fault or rejection
        if fault:
            self._reject(asset.name, message, fault)

    def _add_sparkplug(self, asset: Asset) -> None:
        # Imported here, since protobuf takes time and memory that other sites need not spend.
        from streamproc.sources.payloads.sparkplug import Sparkplug, is_bad_code
        from streamproc.sources.payloads.sparkplug_node import Node

        _, group, name, *device = self._site.topic(asset).split("/")
        node = self.nodes.setdefault(f"{group}/{name}", Node(group, name, self._site.sparkplug))
        reader = Sparkplug(
            judge_of(asset, is_bad_code), self._site.sparkplug.fixed_aliases, asset.clock != "arrival"
        )
        node.readers.setdefault("".join(device), []).append(reader)
        self._owners[reader] = asset

    def _node_of(self, topic: str) -> "Node | None":
        levels = with_dot(topic).split("/")
        if len(levels) < 4 or levels[0] != "spBv1.0" or levels[2] not in _SPARKPLUG_KINDS:
            return None
        return self.nodes.get(f"{levels[1]}/{levels[3]}")

    def _by_prefix(self, topic: str) -> list[_Route]:
        prefix = topic
        while self._prefixes and (prefix := prefix.rpartition("/")[0]):
            if prefix in self._prefixes:
                return [_Route(self._prefixes[prefix], partial(read_value, name=topic[len(prefix) + 1 :]))]
        return []

    def _asset_in(self, topic: str) -> str | None:
        levels = topic.split("/")
        return (
            levels[2]
            if len(levels) == 4 and levels[:2] + levels[3:] == ["wind", self._site.site, "data"]
            else None
        )

    def _reject(self, asset: str, message: Message, rejection: Rejected) -> None:
        key = asset, rejection.reason
        self.rejected[key] += 1
        text = "cannot use all of a message on %s: %s"
        log.warning(text, quote(message.topic), rejection, extra={"limit": key})


def _read(read: Reader, message: Message) -> tuple[list[Record], Rejected | None]:
    """The records that can be read, and what is wrong with the rest."""
    if len(message.payload) > MAX_PAYLOAD:
        return [], Rejected("too_large", f"it is larger than {MAX_PAYLOAD} bytes")
    try:
        return read(message), None
    except Rejected as rejection:
        return rejection.kept, rejection


def _matching(records: list[Record], match: dict[str, str]) -> list[Record]:
    return [record for record in records if all(str(record.get(key)) == text for key, text in match.items())]
