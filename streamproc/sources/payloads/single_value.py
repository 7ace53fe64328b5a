"""The payload `value`: one signal to a topic."""

from streamproc.core.messages import Message
from streamproc.sources.payloads.message import Record, Rejected
from streamproc.sources.payloads.plain_json import flatten, parse_json
from streamproc.sources.payloads.stated_units import UNIT_WORDS


def read_value(message: Message, name: str) -> list[Record]:
    """A bare value, dated by its arrival, or an object with `value`, a time, quality and unit."""
    try:
        value = parse_json(message.payload)
    except Rejected:
        if not 0 < len(message.payload) < 200 or message.payload.lstrip().startswith((b"{", b"[")):
            raise
        value = message.payload.decode("utf-8", "replace")  # such as a status, without quotes
    record: Record = {name: value}
    if type(value) is dict:
        fields = {key.lower(): item for key, item in flatten(value).items()}
        if not fields.keys() & {"value", "v"}:
            raise Rejected("malformed", 'expected a number, or an object with "value"')
        kept = (key for key in fields if key.startswith(("q", "status")) or key in UNIT_WORDS)
        record = {f"{name}.{key}": fields[key] for key in kept}
        record[name] = fields.get("value", fields.get("v"))
        if times := [
            fields[key] for key in ("time", "timestamp", "ts", "t", "sourcetimestamp") if key in fields
        ]:
            return [record | {"time": times[0]}]
    if message.retained:
        raise Rejected("retained", "a retained value without a time may be of any age")
    return [record | {"time": message.received}]
