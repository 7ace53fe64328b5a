"""Which topics' next message will close a pane, judged by how far each asset's last one moved its clock.

Those are processed at once, and the others in a few large groups. A wrong guess only delays
a result.
"""

import time
from collections.abc import Mapping

from streamproc.engine import Engine
from streamproc.site import Site
from streamproc.sources.inbox import LONG_WAIT, Inbox

_MARGIN = 1.02  # for jitter
_MOST_AWAITED = 15.0  # seconds; the result of an asset that sends more seldom can wait for the next read
_LONGEST = 1.1  # seconds for which other work makes way for one expected message


class Expectations:
    """Tells the inbox. Assets whose samples come on several topics are not judged."""

    def __init__(self, site: Site, inbox: Inbox) -> None:
        self._inbox = inbox
        self._topics = {
            name: site.topic(asset)
            for name, asset in site.assets.items()
            if asset.payload not in ("value", "sparkplug")
        }
        self._closing: dict[str, set[str]] = {}
        self._awaited = self.until = 0.0
        """The reading of the monotonic clock up to which results are expected."""
        timed = all(asset.clock != "arrival" for asset in site.assets.values())
        self._may_be_quiet = timed and len(self._topics) == len(site.assets)
        inbox.is_quiet = False
        inbox.expect({}, afresh=True)

    def note(self, engine: Engine, before: Mapping[str, float]) -> None:
        """Take the assets that have just been fed, with their clocks before that."""
        changes = {}
        for name, was in before.items():
            if (topic := self._topics.get(name)) is None:
                continue
            step = _MARGIN * max((engine.clock(name) or 0.0) - was, 1.5 * LONG_WAIT)
            is_new, assets = topic not in self._closing, self._closing.setdefault(topic, set())
            closes = engine.until_closing(name) <= step
            if is_new or closes != (name in assets):
                (assets.add if closes else assets.discard)(name)
                changes[topic] = bool(assets)
                if closes and step < _LONGEST:
                    self.until = time.monotonic() + _LONGEST
            if closes:
                self._awaited = max(self._awaited, time.monotonic() + min(1.5 * step, _MOST_AWAITED))
        if changes:
            self._inbox.expect(changes)
        is_awaited = time.monotonic() < self._awaited and any(self._closing.values())
        self._inbox.is_quiet = self._may_be_quiet and not is_awaited
