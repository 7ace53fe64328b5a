"""The payload `csijson`: a table of a Campbell logger."""

from typing import Any

from streamproc.core.messages import Message
from streamproc.sources.payloads.message import Record, Rejected
from streamproc.sources.payloads.plain_json import parse_json

_EXPECTED = 'expected CSIJSON, with a "time" and one of "vals" for each of head.fields'


def read_csijson(message: Message) -> list[Record]:
    """Field names and units in `head`, and rows in `data`."""
    parsed = parse_json(message.payload)
    try:
        names, rows = [field["name"] for field in parsed["head"]["fields"]], parsed["data"] or []
        if type(rows) is not list or any(type(name) is not str for name in names):
            raise TypeError
    except (KeyError, TypeError):
        raise Rejected("malformed", _EXPECTED) from None
    whole = [row for row in rows if _is_whole(row, len(names))]
    columns = map(list, zip(*(row["vals"] for row in whole), strict=True))
    units = {
        f"{field['name']}.unit": field["units"] for field in parsed["head"]["fields"] if field.get("units")
    }
    times = {"time": [row["time"] for row in whole]}
    records = [dict(zip(names, columns, strict=True)) | units | times] if whole else []
    if len(whole) < len(rows):
        fault = Rejected("malformed", _EXPECTED)
        fault.kept = records
        raise fault
    return records


def _is_whole(row: Any, width: int) -> bool:
    return type(row) is dict and "time" in row and type(row.get("vals")) is list and len(row["vals"]) == width
