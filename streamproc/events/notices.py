"""What a receiver is to be told of events, and in which words."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from streamproc.core.events import Event
from streamproc.core.notes import Note
from streamproc.core.words import energy_in_words
from streamproc.site import Site
from streamproc.site.service import Receiver

_FIRST_REMINDER = 1000.0  # kWh, unless ten times `min_energy` is more
_MOST_LINES = 20


class Notice(NamedTuple):
    """One line of a message."""

    stage: Literal["open", "costly", "over"]
    event: Event


def due(
    receiver: Receiver, events: Iterable[Event], told: Mapping[str, float], notes: Sequence[Note]
) -> list[Notice]:
    """`told` has the cost at which each event was last told. One that is over and was never told stays so."""
    acknowledged, found = {note.event for note in notes if note.kind == "acknowledge"}, []
    for event in events:
        cost = event.energy_lost
        if event.id not in told:
            is_wanted = receiver.kinds is None or event.kind in receiver.kinds
            if event.end is None and is_wanted and (cost is None or cost >= receiver.min_energy):
                found.append(Notice("open", event))
        elif event.end is not None:
            found.append(Notice("over", event))
        elif event.id not in acknowledged and _level(receiver, cost or 0.0) > _level(
            receiver, told[event.id]
        ):
            found.append(Notice("costly", event))
    return found


def compose(site: Site, notices: Sequence[Notice], notes: Sequence[Note]) -> tuple[str, str]:
    """The title and the body of one message, as plain text."""
    counts = Counter((stage, event.kind.replace("_", " ")) for stage, event in notices)
    who = {key: [e.asset for s, e in notices if (s, e.kind.replace("_", " ")) == key] for key in counts}
    words = {"open": "{} {}", "costly": "{} still {}", "over": "{} no longer {}"}
    parts = (
        words[s].format(", ".join(x) if len(x) < 4 else f"{len(x)} assets", k) for (s, k), x in who.items()
    )
    lines = []
    ranked = sorted(notices, key=lambda notice: (notice.stage == "over", -(notice.event.energy_lost or 0.0)))
    for _, event in ranked[:_MOST_LINES]:
        times = " to ".join(site.calendar.time_text(x) for x in (event.start, event.end) if x is not None)
        lines.append(
            f"{event.message} {'Since' if event.end is None else 'From'} {times} {site.display_timezone}."
        )
        own = (note for note in notes if note.event == event.id and note.text)
        lines += [
            f"    Note{f' by {note.by}' * bool(note.by)}: {' '.join(note.text.split())}" for note in own
        ]
    if rest := [event for _, event in ranked[_MOST_LINES:]]:
        cost = sum(event.energy_lost or 0.0 for event in rest)
        names = ", ".join(sorted({event.asset for event in rest}))
        lines.append(f"{len(rest)} more{f', with {energy_in_words(cost)} lost' * (cost > 0)}: {names}.")
    return f"{site.site}: {'; '.join(parts)}", "\n".join(lines)


def _level(receiver: Receiver, cost: float) -> int:
    """It rises at the first reminder, and at each tenfold of that."""
    first = max(_FIRST_REMINDER, 10 * receiver.min_energy)
    return math.floor(math.log10(cost / first)) + 1 if cost >= first else 0
