"""Sparkplug B, as a listener: it follows births, aliases and deaths, and never commands a node."""

import math
from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from streamproc.sources.payloads.message import MAX_FIELDS, MAX_RECORDS, Message, Record, Rejected

_MOST_BYTES = 2_000_000  # an empty metric takes two here, and a hundred in memory
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # by data type; these travel as unsigned numbers
_VALUES = ("double_value", "float_value", "int_value", "long_value", "boolean_value")


@cache
def _payload_class() -> Any:
    """The fields of the specification's schema that carry numbers. Protobuf skips the others."""
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug")
    metric, payload = file.message_type.add(name="Metric"), file.message_type.add(name="Payload")
    for number, name, kind in (
        (1, "name", kinds.TYPE_BYTES),
        (2, "alias", kinds.TYPE_UINT64),
        (3, "timestamp", kinds.TYPE_UINT64),
        (4, "datatype", kinds.TYPE_UINT32),
        (7, "is_null", kinds.TYPE_BOOL),
        (10, "int_value", kinds.TYPE_UINT32),
        (11, "long_value", kinds.TYPE_UINT64),
        (12, "float_value", kinds.TYPE_FLOAT),
        (13, "double_value", kinds.TYPE_DOUBLE),
        (14, "boolean_value", kinds.TYPE_BOOL),
    ):
        metric.field.add(name=name, number=number, type=kind, label=kinds.LABEL_OPTIONAL)
    payload.field.add(name="timestamp", number=1, type=kinds.TYPE_UINT64, label=kinds.LABEL_OPTIONAL)
    payload.field.add(
        name="metrics",
        number=2,
        type=kinds.TYPE_MESSAGE,
        type_name=".sparkplug.Metric",
        label=kinds.LABEL_REPEATED,
    )
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


def sparkplug_topics(address: str) -> list[str]:
    """The topics of `spBv1.0/group/node`, or of `spBv1.0/group/node/device`, which dies with its node."""
    namespace, group, *path = address.split("/")
    level = "N" if len(path) == 1 else "D"
    own = [f"{namespace}/{group}/{level}{kind}/{'/'.join(path)}" for kind in ("BIRTH", "DATA", "DEATH")]
    return list(dict.fromkeys([*own, f"{namespace}/{group}/NDEATH/{path[0]}"]))


class Sparkplug:
    """The metrics of one node or device. A null or a death gives infinity, which ends a hold."""

    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        self._types: dict[str, int] = {}
        self._newest = 0

    def __call__(self, message: Message) -> list[Record]:
        kind = message.topic.split("/")[2][1:]
        if len(message.payload) > _MOST_BYTES:
            raise Rejected("too_large", f"it is larger than {_MOST_BYTES} bytes")
        try:
            payload = _payload_class().FromString(message.payload)
        except DecodeError:
            raise Rejected("malformed", "it is not a Sparkplug B payload") from None
        if len(payload.metrics) > (MAX_FIELDS if kind == "BIRTH" else MAX_RECORDS):
            raise Rejected("too_large", "it has too many metrics")
        if kind == "DEATH":
            # A node's will is written when it connects, so its time says nothing of when it died.
            time = max(payload.timestamp, self._newest + 1) / 1000
            return [dict.fromkeys(self._types, math.inf) | {"time": time}] if self._newest else []
        if kind == "BIRTH":
            self._types = {_name(m): m.datatype for m in payload.metrics}
            self._names = {m.alias: _name(m) for m in payload.metrics if m.HasField("alias")}
        records: dict[int, Record] = {}
        for metric in payload.metrics:
            name = _name(metric) or self._names.get(metric.alias)
            if name is None:
                raise Rejected(
                    "unknown_alias", "no birth has named its aliases. Have the node send a rebirth"
                )
            if (value := self._value(metric, name)) is not None:
                if not (time := metric.timestamp or payload.timestamp):
                    raise Rejected("bad_time", "it has no timestamp")
                # A birth restates values that may have last changed long ago.
                time = max(time, payload.timestamp) if kind == "BIRTH" else time
                records.setdefault(time, {"time": time / 1000})[name] = value
        self._newest = max(records, default=self._newest)
        return list(records.values())

    def _value(self, metric: Any, name: str) -> float | None:
        if metric.is_null:
            return math.inf
        field = next((field for field in _VALUES if metric.HasField(field)), None)
        if field is None:
            return None
        value = getattr(metric, field)
        bits = _SIGNED_BITS.get(metric.datatype or self._types.get(name, 0))
        if bits and isinstance(value, int):
            value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        return float(value)


def _name(metric: Any) -> str:
    return str(metric.name.decode("utf-8", "replace"))
