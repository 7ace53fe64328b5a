"""What an operator knows, and the data do not show."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from streamproc.core.categories import OF_STOPS, category_of
from streamproc.core.errors import suggest
from streamproc.core.events import event_id
from streamproc.core.times import LAST_INSTANT, format_instant

CHANGES = "false_alarm", "repair", "anemometer", "upgrade"
"""The kinds that plugins are told of."""
OF_ALARM = "underperforming", "below_curve", "anemometer_drift"
"""The kinds of event that those can end."""
KINDS = "comment", "acknowledge", *CHANGES, *OF_STOPS
FIELDS = "asset", "kind", "start", "end", "event", "text", "by"
LONGEST = {"text": 2000, "by": 100, "event": 64}
"""Characters."""
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class Note:
    """An operator's note on one asset.

    Attributes
    ----------
    id
        Names it for good.
    asset
        Its name, or `farm`.
    kind
        `comment`, `acknowledge`, `false_alarm`, `repair`, `anemometer`, `upgrade`, or a category of stops.
    start, end
        When it holds, in epoch seconds. `end` may be None.
    event
        The id of the event that it is about, or None.
    text, by
        What was written, and by whom.
    made, withdrawn
        When it was stored, and when it was taken back; None if it was not.
    """

    id: str
    asset: str
    kind: str
    start: float
    end: float | None = None
    event: str | None = None
    text: str = ""
    by: str = ""
    made: float | None = None
    withdrawn: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The published object."""
        times = {key: getattr(self, key) for key in ("start", "end", "made", "withdrawn")}
        return asdict(self) | {key: None if x is None else format_instant(x) for key, x in times.items()}


def make_note(given: Mapping[str, object], assets: Collection[str], parse: Callable[[str], float]) -> Note:
    """A note from its `FIELDS` as a user gave them. What is wrong is a ValueError that names the field."""
    from streamproc.core.results import FARM  # here, or the command line would load numpy at its start

    if unknown := sorted(given.keys() - set(FIELDS)):
        raise ValueError(f'no field "{unknown[0][:40]}". {suggest(unknown[0][:40], FIELDS)}')
    own = {key: _text(key, given.get(key)) for key in FIELDS}
    if absent := [key for key in FIELDS[:3] if not own[key]]:
        raise ValueError(f"{absent[0]}: missing. A note needs asset, kind and start.")
    asset, kind = own["asset"], category_of(own["kind"]) or own["kind"]
    if kind not in KINDS:
        raise ValueError(f'kind: no kind "{kind}". {suggest(kind, KINDS)}')
    if asset not in assets and (asset != FARM or kind in CHANGES):
        raise ValueError(f'asset: no asset "{asset}". {suggest(asset, assets)}')
    start, end = (_instant(key, own[key], parse) for key in ("start", "end"))
    assert start is not None
    if end is not None and end < start:
        raise ValueError("end: it is before start. Swap them.")
    identity = event_id("", asset, kind, start, end, own["event"], own["text"], own["by"])
    return Note(identity, asset, kind, start, end, own["event"] or None, own["text"], own["by"])


def _text(key: str, value: object) -> str:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (value is None or isinstance(value, str) or (is_number and key in ("start", "end"))):
        raise ValueError(f"{key}: give it as text.")
    text = "" if value is None else str(value).strip()
    if len(text) > (longest := LONGEST.get(key, 100)):
        raise ValueError(f"{key}: it has {len(text)} characters. Shorten it to {longest}.")
    if _UNPRINTABLE.search(text):
        raise ValueError(f"{key}: it holds a character that is no text. Remove that.")
    return text


def _instant(key: str, text: str, parse: Callable[[str], float]) -> float | None:
    try:
        if text and not 0 <= parse(text) < LAST_INSTANT:
            raise ValueError("before 1970 or far in the future. Write it like 2026-01-01T10:00:00Z.")
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{key}: {error}") from None
    return parse(text) if text else None
