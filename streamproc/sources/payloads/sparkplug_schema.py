"""Sparkplug B's protobuf messages."""

import zlib
from functools import cache
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from streamproc.sources.payloads.message import Rejected

_MOST_BYTES = 2_000_000  # an empty metric takes two here, and a hundred in memory
_BOOLEAN = 11

# The fields that are needed of Eclipse Tahu's sparkplug_b.proto. Protobuf skips the others.
_SCHEMA = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "Metric[]"),
        "seq": (3, "uint64"),
        "uuid": (4, "bytes"),
        "body": (5, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "template_value": (18, "Template"),
    },
    "Template": {"metrics": (2, "Metric[]"), "is_definition": (5, "bool")},
    "PropertySet": {"keys": (1, "bytes[]"), "values": (2, "PropertyValue[]")},
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64"), "string_value": (8, "bytes")},
}


@cache
def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", package="sparkplug")
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for name, (number, kind) in fields.items():
            label = kinds.LABEL_REPEATED if kind.endswith("[]") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=name, number=number, label=label)
            if (kind := kind.removesuffix("[]")) in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


def parse(raw: bytes) -> Any:
    """A payload, unpacked if it is compressed in the way of Eclipse Tahu."""
    if len(raw) > _MOST_BYTES:
        raise Rejected("too_large", f"it is larger than {_MOST_BYTES} bytes")
    try:
        payload = _payload_class().FromString(raw)
        if payload.uuid != b"SPBV1.0_COMPRESSED":
            return payload
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)  # DEFLATE or gzip
        unpacked = unpacker.decompress(payload.body, _MOST_BYTES)
        if unpacker.unconsumed_tail:
            raise Rejected("too_large", f"it unpacks to more than {_MOST_BYTES} bytes")
        return _payload_class().FromString(unpacked)
    except (DecodeError, zlib.error):
        raise Rejected("malformed", "it is not a Sparkplug B payload") from None


def rebirth_request(time: float) -> bytes:
    """The command that makes a node send its births again. It has a time, and no `seq`."""
    payload = _payload_class()(timestamp=round(1000 * time))
    payload.metrics.add(name=b"Node Control/Rebirth", datatype=_BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())
