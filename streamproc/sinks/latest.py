"""The results that count as current, for metrics and the live page."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import msgspec

from streamproc.core.results import Result
from streamproc.plan import Plan

_HISTORY = 60  # results of each series that the live page can draw

_MOST_GAPS = 8

Series = tuple[str, str, tuple[tuple[str, str], ...]]
Totals = dict[Series, dict[str, float]]
"""By series, the sum of each output that is a counter."""


@dataclass(slots=True)
class _Entry:
    """A series' results. The earlier ones are packed, or they would be much of the memory."""

    newest: Result
    expires: float = 0.0
    earlier: deque[bytes] = field(default_factory=lambda: deque(maxlen=_HISTORY - 1))

    def add(self, result: Result) -> None:
        """Arrays are left out of the earlier ones, since only the newest are drawn."""
        last, self.newest = self.newest, result
        if result.window != last.window or list(result.values) != list(last.values):  # the site has changed
            self.earlier.clear()
        elif result.time > last.time:
            values = [None if type(value) is list else value for value in last.values.values()]
            self.earlier.append(msgspec.msgpack.encode((last.time, last.quality, last.flags, values)))

    def results(self) -> Iterator[Result]:
        for end, quality, flags, values in map(msgspec.msgpack.decode, self.earlier):
            named = dict(zip(self.newest.values, values, strict=True))
            yield replace(self.newest, time=end, quality=quality, flags=flags, values=named)
        yield self.newest


def _is_recalled(newest: float, result: Result) -> bool:
    """Whether a series' newest time lies in this server's future, and the result is well before it."""
    return newest - result.window > result.time and newest - result.window > time.time()


class Latest:
    """The newest results of each series. A series that gets none for a while expires. Thread-safe."""

    def __init__(self, plan: Plan, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._entries: dict[tuple[object, ...], _Entry] = {}
        self._swept = clock()
        self._totals: Totals = {}
        self._counted: dict[Series, float] = {}
        self._gaps: dict[Series, list[list[float]]] = {}  # between counted results, which a backlog may fill
        self.is_counting = True
        """If not, results add nothing to the counters, now or when they come again."""
        self.adopt(plan)

    def adopt(self, plan: Plan) -> None:
        """Go by this plan from now on."""
        lifetimes = {}
        for task in plan.tasks:
            idle = max(plan.site.idle_timeout_of(plan.site.assets[name]) for name in task.members)
            for asset in task.subjects:
                lifetimes[asset, task.plugin.name] = idle + 2 * task.settings.every
        with self._lock:
            self.plan, self._lifetimes = plan, lifetimes
            self._counters = {n: [o.name for o in p.outputs if o.counter] for n, p in plan.plugins.items()}
            self._entries = {key: entry for key, entry in self._entries.items() if key[:2] in lifetimes}

    def add(self, results: Sequence[Result], ages: Mapping[str, float] | None = None) -> None:
        """Take new results, which for some assets are as old as their `ages` in seconds.

        One that is older than its series' newest only goes to the other sinks, unless the clock was ahead.
        """
        now = self._clock()
        with self._lock:
            for result in results:
                entry = self._entries.get(key := result.series)
                if self._counters.get(result.plugin) and "incomplete" not in result.flags:
                    self._count(result)
                if entry is None or entry.expires < now or _is_recalled(entry.newest.time, result):
                    entry = self._entries[key] = _Entry(result)
                elif result.time < entry.newest.time:
                    continue
                else:
                    entry.add(result)
                age = ages.get(result.asset, 0.0) if ages else 0.0
                entry.expires = now + self._lifetimes.get((result.asset, result.plugin), 0.0) - age
            if now > self._swept + 60:
                self._entries, self._swept = {k: e for k, e in self._entries.items() if e.expires >= now}, now

    def _count(self, result: Result) -> None:
        """Only final results count, each once. A counter cannot fall, so a negative amount adds nothing."""
        if not self._is_new(result):
            return
        sums = self._totals.setdefault(result.series, {})
        for name in self._counters[result.plugin]:
            if isinstance(amount := result.values.get(name), int | float):
                sums[name] = sums.get(name, 0.0) + max(amount, 0.0) * self.is_counting

    def _is_new(self, result: Result) -> bool:
        """Whether no result of its time has been counted. From now on one has."""
        counted = self._counted.get(key := result.series, 0.0)
        if result.time > counted or _is_recalled(counted, result):
            self._counted[key] = result.time
            if counted and result.time - counted > result.window:
                self._gaps[key] = [*self._gaps.get(key, ()), [counted, result.time]][-_MOST_GAPS:]
            elif result.time < counted:
                self._gaps.pop(key, None)
            return True
        for gap in self._gaps.get(key, ()):
            if gap[0] < result.time < gap[1]:
                gap[0] = result.time
                return True
        return False

    def pass_over(self, result: Result) -> None:
        """Never count a result of this series and time. `raise_totals` is to account for it."""
        with self._lock:
            if self._counters.get(result.plugin):
                self._is_new(result)

    def raise_totals(self, amounts: Mapping[Series, Mapping[str, float]]) -> None:
        """Add to the counters. They cannot fall."""
        with self._lock:
            for key, own in amounts.items():
                sums = self._totals.setdefault(key, {})
                sums |= {name: sums.get(name, 0.0) + max(amount, 0.0) for name, amount in own.items()}

    def totals(self) -> Totals:
        """The counters since the start."""
        with self._lock:
            return {key: dict(sums) for key, sums in self._totals.items() if key[:2] in self._lifetimes}

    def current(self) -> list[Result]:
        """The newest result of each series that has not expired."""
        now = self._clock()
        with self._lock:
            return [entry.newest for entry in self._entries.values() if entry.expires >= now]

    def history(self, asset: str, plugin: str | None = None) -> list[Result]:
        """The recent results of one asset's current series, or of one plugin's, in time order."""
        now = self._clock()
        with self._lock:
            entries = [e for key, e in self._entries.items() if key[0] == asset and e.expires >= now]
            entries = [entry for entry in entries if plugin in (None, entry.newest.plugin)]
            return sorted((result for entry in entries for result in entry.results()), key=lambda r: r.time)
