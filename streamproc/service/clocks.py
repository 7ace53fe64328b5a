"""Which assets' clocks are out of step with the rest of the site.

The engine reads no clock, so this tells it.
"""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

from streamproc.site import Site

log = logging.getLogger(__name__)

FAULTS = ("stuck", "behind", "ahead")


class _Reading(NamedTuple):
    time: float
    site_time: float
    clocks: Mapping[str, float]


class ClockWatch:
    """Compares the clocks of the assets that are sending with the site's time, and with their own past."""

    def __init__(self, site: Site, claimed: Callable[[str], float]) -> None:
        self._site, self._claimed = site, claimed
        self._patience = {name: site.idle_timeout_of(asset) for name, asset in site.assets.items()}
        self._readings: deque[_Reading] = deque()
        self.trailing: set[str] = set()
        """Those that have kept the others waiting for their `idle_timeout`: by a wrong clock, or a backlog.
        """
        self.faults: dict[str, str] = {}
        """By asset, one of `FAULTS`."""
        self.site_time: float | None = None
        self._since: dict[str, float] = {}
        self.offsets: dict[str, float] = {}
        """By asset, its clock less the site's time."""

    @property
    def ahead(self) -> set[str]:
        """The assets whose clock is ahead of the site's."""
        return {name for name, fault in self.faults.items() if fault == "ahead"}

    def read(self, now: float, clocks: Mapping[str, float], heard: Mapping[str, float]) -> None:
        """Take the clocks of the assets that are not silent, and when each last sent.

        All are epoch seconds.
        """
        self.trailing &= clocks.keys()
        if not clocks:
            return
        present, readings = _Reading(now, self._site_time(now, clocks), clocks), self._readings
        self.site_time = present.site_time
        if not readings or now - readings[-1].time > min(self._patience.values()) / 20:
            readings.append(present)
        while len(readings) > 1 and readings[1].time < now - 2 * max(self._patience.values()):
            readings.popleft()
        earlier = {patience: self._before(now - patience) for patience in set(self._patience.values())}
        self.offsets = self.offsets | {name: clock - present.site_time for name, clock in clocks.items()}
        for name in clocks:
            if (before := earlier[self._patience[name]]) is not None:
                self._judge(name, present, before, heard.get(name, 0.0))

    def _site_time(self, now: float, clocks: Mapping[str, float]) -> float:
        """The time of the assets that agree with this server, or else the median, as when old data come."""
        timely = [clock for name, clock in clocks.items() if abs(clock - now) <= self._patience[name] / 2]
        ordered = sorted(timely or clocks.values())
        return min(ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2], key=lambda t: abs(t - now))

    def _before(self, time: float) -> _Reading | None:
        return next((reading for reading in reversed(self._readings) if reading.time <= time), None)

    def _judge(self, name: str, present: _Reading, before: _Reading, heard: float) -> None:
        clock, offset, patience = present.clocks[name], self.offsets[name], self._patience[name]
        step = self._site.assets[name].interval or 1.0
        # Once it trails it must come back by half, so that it does not go in and out.
        margin = min(patience, present.site_time - before.site_time) / 2 * (name in self.trailing)
        trails = clock + step < min(before.site_time, present.site_time) + margin
        if trails != (name in self.trailing):
            self.trailing ^= {name}
        earlier, fault = before.clocks.get(name), None
        if earlier == clock and heard > before.time + patience * 0.75:
            fault = "stuck"
        elif earlier is None:
            fault = self.faults.get(name)
        elif trails and clock - earlier <= 1.1 * (present.site_time - before.site_time) + step:
            fault = "behind"  # unlike a backlog, it does not catch up
        elif (
            min(offset, earlier - before.site_time) > patience + step and abs(clock - present.time) > patience
        ):
            fault = "ahead"
        if fault and offset < 0 and abs(self._claimed(name) - present.site_time) <= patience / 2:
            fault = None  # it is back from an outage, which the engine has yet to believe
        if fault != self.faults.get(name):
            self._since[name] = before.site_time
            self._change(name, fault)

    def _change(self, name: str, fault: str | None) -> None:
        others = {other: found for other, found in self.faults.items() if other != name}
        self.faults = others | ({name: fault} if fault else {})  # a new one, since a scrape may be reading
        if fault:
            text = "%s. Set it right, or give it clock: arrival"
            log.warning(text, self.describe(name), extra={"limit": ("clock", name, fault)})
        else:
            log.info(
                "the clock of %s is in step again, or catching up", name, extra={"limit": ("step", name)}
            )

    def spells(self) -> dict[str, tuple[float, str]]:
        """By asset, the site's time from which its clock has been wrong, and the fault in words."""
        return {name: (round(self._since[name], 3), self.describe(name)) for name in self.faults}

    def describe(self, name: str) -> str:
        """An asset's fault in words."""
        seconds = f"{abs(self.offsets[name]):.0f} s"
        how = {
            "stuck": "is stuck, or was set back",
            "behind": f"is {seconds} behind the other assets",
            "ahead": f"is {seconds} ahead of the other assets",
        }
        return f"the clock of {name} {how[self.faults[name]]}"
