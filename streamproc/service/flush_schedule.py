"""Which topics' next message will close a pane, and when, judged by how far each asset's clock last moved.

Those wait only for each other, and the rest go in a few large groups. A wrong guess only delays a result.
"""

import math
import time
from collections.abc import Callable, Mapping

from streamproc.engine import Engine
from streamproc.site import Site
from streamproc.sources.inbox import DOZE, LONG_WAIT, Inbox

_MARGIN = 1.015  # for jitter, but less than one sample in a second of 50
_LEAD = LONG_WAIT + 2 * DOZE  # seconds: how long a message may have waited, and one more pause in reading
_OVERDUE = 1.5  # steps, after which a message is no longer awaited


class Expectations:
    """Tells the inbox. Assets whose samples come on several topics are not judged."""

    def __init__(self, site: Site, inbox: Inbox, clock: Callable[[], float] = time.monotonic) -> None:
        self._inbox, self._clock = inbox, clock
        self._topics = {
            name: site.topic(asset)
            for name, asset in site.assets.items()
            if asset.payload not in ("value", "sparkplug")
        }
        self._closing: dict[str, set[str]] = {}
        self._awaited: dict[str, tuple[float, float]] = {}  # by asset: from when, and until when
        timed = all(asset.clock != "arrival" for asset in site.assets.values())
        self._may_be_quiet = timed and len(self._topics) == len(site.assets)
        inbox.quiet_until = 0.0
        inbox.expect({}, afresh=True)

    @property
    def is_busy(self) -> bool:
        """Whether a message that closes a pane may come at any moment."""
        return self._next() <= self._clock()

    def note(self, engine: Engine, before: Mapping[str, float]) -> None:
        """Take the assets that have just been fed, with their clocks before that."""
        changes, now = {}, self._clock()
        for name, was in before.items():
            if (topic := self._topics.get(name)) is None:
                continue
            step = max((engine.clock(name) or 0.0) - was, _LEAD)
            is_new, assets = topic not in self._closing, self._closing.setdefault(topic, set())
            closes = engine.until_closing(name) <= _MARGIN * step
            if is_new or closes != (name in assets):
                (assets.add if closes else assets.discard)(name)
                changes[topic] = bool(assets)
            if closes:
                self._awaited[name] = now + step - _LEAD, now + _OVERDUE * step
            else:
                self._awaited.pop(name, None)
        if changes:
            self._inbox.expect(changes)
        self._inbox.quiet_until = self._next() if self._may_be_quiet else 0.0

    def _next(self) -> float:
        now = self._clock()
        return min([start for start, end in self._awaited.values() if end > now], default=math.inf)
