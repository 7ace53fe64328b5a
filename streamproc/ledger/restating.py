"""What became known later about a loss: its onset, that it was the anemometer, and the operator's notes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from streamproc.core.events import Event
from streamproc.core.notes import OF_ALARM, Note
from streamproc.core.samples import Floats
from streamproc.ledger.lessons import Context
from streamproc.ledger.slots import Slots, ratio
from streamproc.store.history.files import DAY

_SAME_CHANGE = 3 * DAY  # by which two onsets of one change may differ
_HELD = {
    "stopped": ("stopped", "waiting"),
    "curtailed": ("limit_stop", "limited"),
    "iced": ("ice_stop", "icy"),
    "underperforming": ("alarmed",),
}
"""By kind of event, the seconds in which its cause held."""
COSTLY = tuple(_HELD)


def held(own: dict[str, Floats], cause: str) -> Floats:
    """The seconds in which a cause held."""
    return sum((own[name] for name in _HELD[cause]), np.zeros(own["seen"].shape))


def overlap(edges: Floats, start: float, end: float | None) -> Floats:
    """The seconds of each slot that lie in a time. None is no end."""
    return np.asarray(np.diff(edges.clip(start, max(math.inf if end is None else end, start))))


def book_from_onsets(own: dict[str, Floats], slots: Slots, context: Context) -> None:
    """Book each loss back to its onset, and take back what proved to be the anemometer."""
    edges = slots.edges
    for i, time, onset, loss, _ in context.changes:
        if math.isnan(loss):
            is_same = (own["onset"][i] > 0) & (own["onset"][i] < onset + _SAME_CHANGE)
            _take_back(own, i, "underperforming", is_same & (overlap(edges, onset - _SAME_CHANGE, time) > 0))
        elif onset < edges[-1] and time > edges[0]:
            seconds = own["free"][i] * overlap(edges, onset, time) / np.diff(edges)
            power = ratio(3600 * own["produced"][i], own["seen"][i], 0.0)
            usual = np.minimum(power / (1 - min(loss, 0.99)), np.maximum(context.top[i], power))
            own["lost_underperforming"][i] += (usual - power) * seconds / 3600
            own["free"][i] -= seconds
            own["alarmed"][i] += seconds
            own["onset"][i, seconds > 0] = onset


def apply_notes(
    own: dict[str, Floats],
    edges: Floats,
    places: dict[str, int],
    notes: Iterable[Note],
    events: Sequence[Event],
) -> None:
    """A note changes what plugins do only once it is known. This takes back what they booked till then."""
    for note in notes:
        if (i := places.get(note.asset)) is None:
            continue
        onset, since = own["onset"][i], edges[1:] > note.start
        if note.kind in ("repair", "upgrade"):
            _take_back(own, i, "underperforming", since & (onset < note.start))
        elif note.kind == "anemometer":
            _take_back(own, i, "underperforming", np.abs(onset - note.start) < _SAME_CHANGE)
        for event in events if note.kind == "false_alarm" else ():
            if event.kind in COSTLY and is_about(note, event):
                _take_back(own, i, event.kind, overlap(edges, event.start, event.end) > 0)


def is_about(note: Note, event: Event) -> bool:
    """Whether a note names an event, or is of a kind that ends this one."""
    if note.asset != event.asset or (note.event and note.kind in ("false_alarm", "comment", "acknowledge")):
        return note.event == event.id
    if event.kind not in OF_ALARM:
        return note.event == event.id
    if note.kind == "anemometer":
        return abs(event.start - note.start) < _SAME_CHANGE or (
            event.kind != "underperforming" and _during(note, event)
        )
    return note.kind in ("false_alarm", "repair", "upgrade") and _during(note, event)


def closed_by_notes(event: Event, notes: Iterable[Note], newest: float) -> Event:
    """The event as the notes leave it. `newest` is the time of the newest result."""
    for note in notes:
        ends = note.kind == "false_alarm" or (note.kind in _ENDINGS and event.kind in OF_ALARM)
        if ends and is_about(note, event):
            end = min(max(min(note.start, newest), event.start), event.end or math.inf)
            return replace(event, end=end, message=f"{event.message} {_ENDINGS[note.kind]}")
    return event


_ENDINGS = {
    "false_alarm": "The operator calls it a false alarm.",
    "repair": "The turbine was repaired.",
    "anemometer": "The anemometer was changed.",
    "upgrade": "The turbine was upgraded.",
}


def _during(note: Note, event: Event) -> bool:
    return event.start <= note.start <= (math.inf if event.end is None else event.end)


def _take_back(own: dict[str, Floats], turbine: int, cause: str, chosen: np.typing.NDArray[np.bool_]) -> None:
    for name in _HELD[cause]:
        own["free"][turbine, chosen] += own[name][turbine, chosen]
        own[name][turbine, chosen] = 0.0
    own[f"lost_{cause}"][turbine, chosen] = own[f"unknown_{cause}"][turbine, chosen] = 0.0
