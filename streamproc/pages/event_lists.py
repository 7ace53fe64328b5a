"""Events and notes as the pages list them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from streamproc.core.categories import CATEGORIES, OF_STOPS
from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.core.words import duration_in_words, energy_in_words
from streamproc.ledger.restating import COSTLY, is_about
from streamproc.site.calendar import Calendar

NOTE_NAMES = {
    "acknowledge": "Acknowledged",
    "comment": "Comment",
    "false_alarm": "False alarm",
    "repair": "Repair",
    "anemometer": "New anemometer",
    "upgrade": "Upgrade",
} | {name: CATEGORIES[name] for name in OF_STOPS}
_KIND_NAMES = {
    "silent": "No data",
    "clock": "Wrong clock",
    "sensor": "Sensor fault",
    "north_jump": "North has jumped",
}
_SMALL = 20.0  # kWh
_RANKED_AS = 100.0  # kW, at which an event of unknown cost takes its place in the list
_MOST_ASSETS = 4  # with a line of their own for the lesser events of one kind


def kind_name(kind: str) -> str:
    """For people."""
    return _KIND_NAMES.get(kind, kind.replace("_", " ").capitalize())


def note_row(note: Note, calendar: Calendar) -> dict[str, Any]:
    """A note as the pages list it."""
    until = "" if note.end is None else f" to {calendar.time_text(note.end)}"
    about = {"id": note.id, "asset": note.asset, "kind": NOTE_NAMES.get(note.kind, note.kind)}
    return about | {"when": calendar.time_text(note.start) + until, "text": note.text, "by": note.by}


def notes_on(event: Event, notes: Iterable[Note], calendar: Calendar) -> list[dict[str, Any]]:
    """The rows of those that are about an event."""
    return [note_row(note, calendar) for note in notes if is_about(note, event)]


def event_lines(
    events: Iterable[Event], notes: Sequence[Note], calendar: Calendar, since: float, until: float, most: int
) -> tuple[list[dict[str, Any]], int]:
    """A line for each of the `most` costliest, and one for the lesser of each kind; and their number."""

    def seconds(event: Event) -> float:
        return max((until if event.end is None else event.end) - event.start, 0.0)

    def rank(event: Event) -> float:
        is_unknown = event.energy_lost is None and event.kind in (*COSTLY, "silent")
        return _RANKED_AS * seconds(event) / 3600 if is_unknown else event.energy_lost or 0.0

    every = sorted((e for e in events if e.kind not in OF_STOPS), key=lambda e: (-rank(e), -e.start))
    lesser, named = defaultdict[str, list[Event]](list), {note.event for note in notes}
    repeats, lines = Counter[tuple[str, str]](), list[tuple[float, dict[str, Any]]]()
    for place, event in enumerate(every):
        repeats[event.asset, event.kind] += event.energy_lost is None
        is_small = place >= most or rank(event) < _SMALL or repeats[event.asset, event.kind] > 2
        if is_small and event.end is not None and event.id not in named:
            lesser[event.kind].append(event)
        else:
            lines.append((rank(event), _line(event, seconds(event), notes, calendar, since, until)))
    for own in lesser.values():
        assets = dict.fromkeys(event.asset for event in own)
        for group in (
            [own] if len(assets) > _MOST_ASSETS else ([e for e in own if e.asset == a] for a in assets)
        ):
            if len(group) > 2:
                lines.append(
                    (-1 / (1 + sum(map(rank, group))), _gathered(group, sum(map(seconds, group)), calendar))
                )
            else:
                lines += [(rank(e), _line(e, seconds(e), notes, calendar, since, until)) for e in group]
    return [line for _, line in sorted(lines, key=lambda line: -line[0])], len(every)


def _line(
    event: Event, seconds: float, notes: Sequence[Note], calendar: Calendar, since: float, until: float
) -> dict[str, Any]:
    about = [kind_name(event.kind), f"{'since ' * (event.end is None)}{calendar.time_text(event.start)}"]
    about += [] if event.end is None else [duration_in_words(seconds)]
    if event.energy_lost and (event.start < since or (event.end or event.start) > until or event.end is None):
        about.append("the cost is that of the whole event, not of this time alone")
    return {
        "id": event.id,
        "asset": event.asset,
        "kind": event.kind,
        "message": event.message,
        "about": " · ".join(about),
        "day": str(calendar.local(max(event.start, since)).date()),
        "is_open": event.end is None,
        "notes": notes_on(event, notes, calendar),
    }


def _gathered(events: Sequence[Event], seconds: float, calendar: Calendar) -> dict[str, Any]:
    counts, kind = Counter(event.asset for event in events), events[0].kind
    costs = [event.energy_lost for event in events if event.energy_lost is not None]
    cost = f": {energy_in_words(sum(costs))} lost" if costs else ""
    cost += f", and {len(events) - len(costs)} of unknown cost" * (
        kind in COSTLY and len(costs) < len(events)
    )
    ((name, count),) = counts.most_common(1)
    who = name if len(counts) == 1 else f"{len(counts)} assets ({name} {count} times)"
    first, last = (calendar.date_text(calendar.local(pick(e.start for e in events))) for pick in (min, max))
    what = f'{len(events)} lesser events "{kind_name(kind).lower()}"'
    return {
        "asset": name if len(counts) == 1 else None,
        "message": f"{who} had {what}, {duration_in_words(seconds)} in all{cost}.",
        "about": first if first == last else f"{first} to {last}",
        "notes": [],
    }
