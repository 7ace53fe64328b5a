"""A state that lasts, such as a stop."""

from dataclasses import asdict, dataclass, replace
from hashlib import sha256
from typing import Any

import msgspec

from streamproc.core.categories import OF_STOPS
from streamproc.core.times import format_instant

OWN_KINDS = {
    "silent": "An asset sends no samples",
    "clock": "An asset's clock is stuck, behind or ahead",
    "sensor": "A sensor gives stuck or faulty values",
    **dict.fromkeys(OF_STOPS, "A status log puts this time into that category"),
}
"""The kinds that no plugin declares."""
_WITHDRAWN = "Withdrawn: what became known later shows that it was not so."


@dataclass(frozen=True, slots=True)
class Event:
    """One spell of a state.

    Attributes
    ----------
    id
        The same when it opens and when it closes, and in a replay.
    site, asset, kind
        Their names.
    start, end
        When it happened, in epoch seconds. `end` is None while it lasts.
    energy_lost
        In kWh; None for a kind without a cost, and where the cost is unknown.
    message
        A sentence for people.
    """

    id: str
    site: str
    asset: str
    kind: str
    start: float
    end: float | None
    energy_lost: float | None
    message: str

    def to_dict(self) -> dict[str, Any]:
        """The published object."""
        end = None if self.end is None else format_instant(self.end)
        return asdict(self) | {"start": format_instant(self.start), "end": end}

    def to_json(self) -> bytes:
        """The published object as JSON on one line."""
        return msgspec.json.encode(self.to_dict())


def withdrawn(event: Event) -> Event:
    """What is published of an event that has proved not to be so."""
    return replace(event, end=event.start, energy_lost=event.energy_lost and 0.0, message=_WITHDRAWN)


def is_withdrawn(event: Event) -> bool:
    """Whether `withdrawn` gave it."""
    return event.message == _WITHDRAWN


def event_id(site: str, asset: str, kind: str, start: float, *more: object) -> str:
    """An id that depends on nothing but these."""
    return sha256(msgspec.json.encode([site, asset, kind, round(start, 3), *more])).hexdigest()[:16]


@dataclass(frozen=True, slots=True)
class StatusEntry:
    """A line of a vendor's status log. Times are epoch seconds, and `end` is None if the log gives none."""

    asset: str
    start: float
    end: float | None
    status: str
    code: str
    message: str
    category: str = ""
    """That of IEC 61400-26-1, in the log's own spelling."""
