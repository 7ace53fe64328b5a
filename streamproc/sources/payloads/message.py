"""The limits on what a message may hold, and how it is refused."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

MAX_PAYLOAD = 16_000_000  # bytes
MAX_SAMPLES = 500_000
MAX_RECORDS = 50_000  # objects or lines, which cost far more than the items of a list
MAX_FIELDS = 10_000
MAX_NESTING = 32

T = TypeVar("T")
Record = dict[str, Any]
"""Values or lists of values, by the source's own names."""


class Rejected(Exception):
    """A message, or a part of one, that cannot be used. `reason` is one of a few words, for counting."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.kept: list[Record] = []
        """From a payload's reader: the message's other records."""


def read_each(parts: Iterable[T], read: Callable[[T], Record]) -> list[Record]:
    """The record of each part of a message. If some are bad, the fault that is raised holds the others."""
    records, fault = [], None
    for part in parts:
        try:
            records.append(read(part))
        except Rejected as rejection:
            if rejection.reason == "too_large":
                raise
            fault = rejection
    if fault:
        fault.kept = records
        raise fault
    return records


def quote(value: object) -> str:
    """A sender's text, short and escaped, so that it is safe in a log line."""
    return repr(value[:60] if isinstance(value, str | bytes) else type(value).__name__)


def with_dot(topic: str) -> str:
    """RabbitMQ delivers Sparkplug's topics with a slash for their dot."""
    return f"spBv1.0{topic[7:]}" if topic.startswith("spBv1/0/") else topic
