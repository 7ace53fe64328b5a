"""Why a turbine stood or was held back, from its vendor's status log."""

import re
from collections.abc import Iterable
from dataclasses import replace

from streamproc.core.categories import CATEGORIES, OF_STOPS, category_of
from streamproc.core.events import Event, StatusEntry, event_id
from streamproc.site import Site
from streamproc.site.channels import status_code

_SLACK = 600.0  # s by which an entry may miss an event, which 10-minute records time no better
_MOST_NAMED = 2
_NO_STOP = re.compile(r"(?i)info|warn|communic|notice")
_RUNNING = re.compile(
    r"(?i)\W*((system|turbine|wtg|wec) )?(ok|run(ning)?|(in |normal )?(operation|production))\W*"
)
_HOLDING_BACK = re.compile(r"(?i)curtail|reduc|limit|derat|noise|set ?point")


def with_causes(events: Iterable[Event], entries: Iterable[StatusEntry], until: float) -> list[Event]:
    """The events, with what the log says added to the message of each stop and curtailment.

    `until` is the end of the samples, up to which an open event has lasted.
    """
    logs: dict[tuple[str, str], list[StatusEntry]] = {}
    for entry in entries:
        if _HOLDING_BACK.search(f"{entry.status} {entry.message}"):
            logs.setdefault((entry.asset, "curtailed"), []).append(entry)
        if not (_NO_STOP.match(entry.status) or any(map(_RUNNING.fullmatch, (entry.status, entry.message)))):
            logs.setdefault((entry.asset, "stopped"), []).append(entry)
    return [_explained(event, logs.get((event.asset, event.kind), []), until) for event in events]


def logged_stops(site: Site, entries: Iterable[StatusEntry], until: float) -> list[Event]:
    """An event for each entry whose category is that of a stop. Its kind is that category.

    The site file's category for its code, message or status comes before the log's own. An entry without an
    end lasts until the turbine's next, or to `until`.
    """
    events, following = [], dict[str, float]()
    mapped = {name: site.categories_of(asset) for name, asset in site.assets.items()}
    for entry in sorted(entries, key=lambda entry: -entry.start):
        given = (mapped[entry.asset].get(status_code(x)) for x in (entry.code, entry.message, entry.status))
        kind = next(filter(None, given), None) or category_of(entry.category) or category_of(entry.status)
        end = following.get(entry.asset, until) if entry.end is None else entry.end
        following[entry.asset] = entry.start
        if kind in OF_STOPS and entry.start < end and not _NO_STOP.match(entry.status):
            identity = event_id(site.site, entry.asset, kind, entry.start, entry.code)
            message = f"{entry.asset}'s log says {_words(entry)}: {CATEGORIES[kind].lower()}."
            events.append(Event(identity, site.site, entry.asset, kind, entry.start, end, None, message))
    return events


def _explained(event: Event, entries: list[StatusEntry], until: float) -> Event:
    end = until if event.end is None else event.end
    covered: dict[str, float] = {}
    for entry in sorted((e for e in entries if e.start < end), key=lambda entry: entry.start):
        # An entry without an end explains only a stop that began with it or during which it came.
        last = entry.start if entry.end is None else entry.end
        overlap = min(last, end) - max(entry.start, event.start)
        if overlap > 0 or (last >= entry.start >= event.start - _SLACK):
            covered[_words(entry)] = covered.get(_words(entry), 0.0) + max(overlap, 0.0)
    # Those that lasted longest, in the order in which they came.
    longest = sorted(covered, key=lambda words: -covered[words])[:_MOST_NAMED]
    named = [words for words in covered if words in longest and covered[words] >= 0.1 * covered[longest[0]]]
    return replace(event, message=f"{event.message} Its log says {' and '.join(named)}.") if named else event


def _words(entry: StatusEntry) -> str:
    text, code = entry.message or entry.status, f"code {entry.code}" if entry.code else ""
    return f'"{text}" ({code})' if text and code else code or f'"{text}"'
