"""The payload `sparkplug`: the metrics of one Sparkplug B node or device."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from streamproc.core.messages import Message
from streamproc.sources.payloads.message import MAX_FIELDS, MAX_RECORDS, Record, Rejected
from streamproc.sources.payloads.quality import Judge
from streamproc.sources.payloads.sparkplug_schema import parse

_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type; these travel as unsigned numbers
_VALUES = ("double_value", "float_value", "int_value", "long_value", "boolean_value")


def is_bad_code(quality: int) -> bool:
    """The specification has 192 for good, 0 for bad and 500 for stale. Ignition's good codes go on to 255."""
    return not 192 <= quality <= 255


class Sparkplug:
    """A node's or device's metrics. A null, a bad quality or a death gives infinity, which ends a hold."""

    def __init__(
        self, is_bad: Judge = is_bad_code, fixed_aliases: bool = False, has_clock: bool = True
    ) -> None:
        self._is_bad, self._fixed, self._has_clock = is_bad, fixed_aliases, has_clock
        self._names: dict[int, str] = {}
        self._types: dict[str, int] = {}
        self._units: dict[str, str] = {}
        self._newest = 0
        self.is_born = False
        """Whether it has had a birth, with nothing lost since. Only then are aliases used."""
        self.bad_values: list[str] = []
        """The metrics of the last message that had a bad quality."""

    def __call__(self, message: Message) -> list[Record]:
        return self.read(message.topic.split("/")[2][1:], parse(message.payload))

    def read(self, kind: str, payload: Any) -> list[Record]:
        """The records of a parsed BIRTH, DATA or DEATH."""
        self.bad_values = []
        if kind == "DEATH":
            # A node's will is written when it connects, so its time says nothing of when it died.
            return self.end(payload.timestamp)
        most = MAX_FIELDS if kind == "BIRTH" else MAX_RECORDS
        self.is_born &= kind != "BIRTH"
        if len(payload.metrics) > most:
            raise Rejected("too_large", "it has too many metrics")
        if kind == "BIRTH":
            self._names = {m.alias: _name(m) for m in payload.metrics if m.HasField("alias")}
            self.is_born = True
        metrics = list(islice(self._unfold(payload.metrics, "", payload.timestamp), most + 1))
        if len(metrics) > most:
            raise Rejected("too_large", "it has too many metrics")
        if kind == "BIRTH":
            self._types = {name: metric.datatype for name, _, _, metric in metrics if name}
            self._units = {}
        live, stored, fault = dict[int, Record](), dict[int, Record](), None
        for name, time, is_stored, metric in metrics:
            if name is None:
                fault = Rejected(
                    "unknown_alias",
                    "its aliases need a birth. Have one sent, or set sparkplug.rebirth",
                )
            elif is_stored and not self._has_clock:
                fault = Rejected("queued", "its node had stored it, so its arrival does not tell its time")
            elif (value := self._value(metric, name)) is not None:
                # A birth restates values that may have last changed long ago.
                time = max(time, payload.timestamp) if kind == "BIRTH" and not is_stored else time
                record = (stored if is_stored else live).setdefault(
                    time, {"time": time / 1000} if time else {}
                )
                record[name] = value
                if metric.HasField("properties") and name in self._types:
                    self._units.update((name, unit) for unit in _units(metric.properties))
                if name in self._units:
                    record[f"{name}.unit"] = self._units[name]
        if live:
            # Some nodes do not mark what they stored while offline, and a death must still come after all.
            self._newest = max(*live, min(self._newest, payload.timestamp))
        records = [*stored.values(), *live.values()]
        if fault:
            fault.kept = records
            raise fault
        return records

    def end(self, time: int, after: int = 1) -> list[Record]:
        """It has died, or messages are lost.

        Holds end at `time`, or so long `after` the newest value, in ms.
        """
        self.is_born = False
        time = max(time, self._newest + after)
        return [dict.fromkeys(self._types, math.inf) | {"time": time / 1000}] if self._newest else []

    def _unfold(
        self, metrics: Iterable[Any], prefix: str, time: int, is_stored: bool = False
    ) -> Iterator[tuple[str | None, int, bool, Any]]:
        """Each metric with its name, its time and whether it is historical.

        The members of a template are named like `instance/member`.
        """
        aliases = self._names if self.is_born or self._fixed else {}
        for metric in metrics:
            when = metric.timestamp or time, is_stored or metric.is_historical
            if (name := _name(metric) or aliases.get(metric.alias)) is None:
                yield None, *when, metric
                continue
            yield prefix + name, *when, metric
            if metric.HasField("template_value") and not metric.template_value.is_definition:
                if len(prefix) + len(name) > 200:  # every member would repeat it
                    raise Rejected("too_large", "a path in it is longer than 200 characters")
                yield from self._unfold(metric.template_value.metrics, f"{prefix}{name}/", *when)

    def _value(self, metric: Any, name: str) -> float | str | None:
        if metric.HasField("properties") and any(map(self._is_bad, _qualities(metric.properties))):
            self.bad_values.append(name)
            return math.inf
        if metric.is_null:
            return math.inf
        if metric.HasField("string_value"):
            return str(metric.string_value.decode("utf-8", "replace"))
        field = next((field for field in _VALUES if metric.HasField(field)), None)
        if field is None:
            return None
        value = getattr(metric, field)
        bits = _SIGNED_BITS.get(metric.datatype or self._types.get(name, 0))
        if bits and isinstance(value, int):
            value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        return float(value)


def _qualities(properties: Any) -> Iterator[int]:
    for key, value in zip(properties.keys, properties.values, strict=False):
        if key.lower() == b"quality":
            yield from (getattr(value, kind) for kind in ("int_value", "long_value") if value.HasField(kind))


def _units(properties: Any) -> Iterator[str]:
    for key, value in zip(properties.keys, properties.values, strict=False):
        if key.lower() == b"engunit" and value.string_value:
            yield value.string_value[:40].decode("utf-8", "replace")


def _name(metric: Any) -> str:
    return str(metric.name.decode("utf-8", "replace"))
