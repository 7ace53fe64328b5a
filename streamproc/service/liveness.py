"""The assets as the wall clock shows them: silent, out of step, or sending unlike their settings."""

import logging
import time
from collections.abc import Callable

from streamproc.core.results import Result
from streamproc.service.clocks import ClockWatch
from streamproc.service.pipeline import Pipeline

log = logging.getLogger(__name__)

_RATES_EVERY = 5.0  # seconds
_PUT_OFF = 3  # times as long between looks while results are expected


class Watch:
    """Tells the engine whom not to wait for, and the user why."""

    def __init__(self, pipeline: Pipeline, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._pipeline, self._site = pipeline, pipeline.engine.plan.site
        self._since = self._rates_read = self._looked = clock()
        self._timeouts = {name: self._site.idle_timeout_of(own) for name, own in self._site.assets.items()}
        self._every = min(1.0, *(timeout / 30 for timeout in self._timeouts.values()))
        self.clocks = ClockWatch(self._site, pipeline.engine.claimed_time)
        self.silent: set[str] = set()
        self.intervals: dict[str, float] = {}
        """By asset, the seconds between its latest samples."""
        self.misfits: dict[str, str] = {}
        """By asset, how its rate differs from the site file's."""

    def is_due(self, is_busy: bool = False) -> bool:
        """Whether it is time for another `look`: each second, or more often where a timeout is short."""
        return not 0 <= self._clock() - self._looked < self._every * (_PUT_OFF if is_busy else 1)

    def look(self, everyone: bool) -> list[Result]:
        """The results that have waited long enough. With `everyone`, all assets count as silent."""
        engine, heard, now = self._pipeline.engine, self._pipeline.heard, self._clock()
        silent, results, self._looked = set(), [], now
        for name, timeout in self._timeouts.items():
            if everyone or (now - heard.get(name, 0) > timeout and now - self._since > timeout):
                silent.add(name)
                results += engine.silence(name)
                if name not in self.silent and not everyone:
                    log.warning("%s is silent", name, extra={"limit": ("silent", name)})
        self.silent = silent
        # One that has not sent since the start may be dead, with the clock that it had then.
        clocks = {name: engine.clock(name) for name in heard.keys() - silent if heard[name] > self._since}
        self.clocks.read(now, {name: clock for name, clock in clocks.items() if clock is not None}, heard)
        if now > self._rates_read + _RATES_EVERY:
            self._read_rates(now)
        events = self._pipeline.events
        # The time for which the service itself was down does not count, since a backlog may fill it.
        unheard = {name: now - max(heard.get(name, 0), self._since) for name in silent}
        events.note_gaps(() if everyone else silent, unheard)
        if self.clocks.site_time is not None:
            events.outages.note_clocks(self.clocks.spells(), self.clocks.site_time, now)
        results += engine.doubt_clocks(self.clocks.trailing, self.clocks.ahead)
        events.add(results)
        return results

    def _read_rates(self, now: float) -> None:
        engine, intervals, misfits = self._pipeline.engine, dict(self.intervals), dict(self.misfits)
        for name in [name for name, heard in self._pipeline.heard.items() if heard >= self._rates_read]:
            if interval := engine.interval(name):
                intervals[name] = interval
            misfits.pop(name, None)
            if name not in self.clocks.faults and (misfit := engine.misfit(name)):
                misfits[name] = misfit
                log.warning("%s", misfit, extra={"limit": ("rate", name)})
        self._rates_read, self.intervals, self.misfits = now, intervals, misfits
