"""One run of an asset's time: its clock and series, and the windows that they close."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from streamproc.core.results import FARM
from streamproc.core.samples import Floats, Ints
from streamproc.core.times import microseconds
from streamproc.engine.clock import FOREVER, NEVER, Clock
from streamproc.engine.counters import AssetCounters
from streamproc.engine.join import Job
from streamproc.engine.panes import Closed
from streamproc.engine.series import Layout, Series
from streamproc.plugin.window import Windows

MAX_SERIES = 10_000

Deliver = Callable[[Job, Windows], None]
Key = tuple[float, ...]

_NO_KEY = -1.0


class Timeline:
    """Samples in, windows out. Values have a row for each channel, then one for each series key."""

    def __init__(
        self, layout: Layout, jobs: Sequence[Job], lateness: int, counters: AssetCounters, totals: Ints
    ) -> None:
        self._layout, self._jobs, self.counters, self.totals = layout, jobs, counters, totals
        asset, self._roster = layout.asset, _roster(layout.asset.name, jobs)
        self._keys, self._no_key = asset.series_keys, (_NO_KEY,) * len(asset.series_keys)
        interval = round(layout.interval)
        # Scans without a rate pause, and so do signals that are sent on change.
        pause = max(interval or layout.span // 10, min(microseconds(max(asset.holds or [0])), layout.span))
        self.clock = Clock(
            layout.pane,
            lateness,
            pause,
            # A whole record ends its period. A lidar's is one of many with that time.
            microseconds(asset.period or 0) if asset.holds is None and not self._keys else 0,
            layout.span,
            len(layout.index) + len(self._keys),
        )
        self._far = max(microseconds(86_400), 1000 * interval, layout.span)
        self._series: dict[Key, Series] = {}
        self._closed = NEVER
        self.taken = self.coming = 0
        """How many samples it has taken, and how many are to follow those that it is given."""
        self.published = np.empty((0, 2), np.int64)
        """Stretches that have results from another timeline, which only whole windows may replace."""

    def take(self, time: Ints, values: Floats, deliver: Deliver) -> int:
        """Take samples up to the first from an earlier time not seen before. Returns how many it took."""
        taken, clock = 0, self.clock
        while taken < len(time):
            rest = (time[taken:], values[:, taken:]) if taken else (time, values)
            good_time, good, judged, late, wild = clock.admit(*rest)
            if not judged:
                break
            taken += judged
            self.counters.late += late
            if wild:
                self.counters.rejected["wild_time"] += wild
            self._add(good_time, good)
            if self._closed == NEVER and len(clock.past) == 1:
                self._drop_wild_start()
            if self._closed + self._layout.pane <= clock.frontier:
                self._close_until(clock.frontier, deliver)
        return taken

    def close(self, deliver: Deliver) -> None:
        """Close every window up to the first that ends after the last sample."""
        if self.clock.now == NEVER:
            return
        time, values, wild = self.clock.drain(self._far)
        if wild:
            self.counters.rejected["wild_time"] += wild
        self._add(time, values)
        now = self.clock.now
        hops = [self._layout.pane, *(job.runner.every for job in self._jobs)]
        self._close_until(max((now // hop + 1) * hop for hop in hops), deliver, now)

    def is_lone(self) -> int:
        """How many samples it holds if they all have one time and no pane has closed on them; else 0."""
        lone = self._closed == NEVER and self.clock.began == self.clock.now and not len(self.clock.past)
        return self.taken if lone else 0

    def _drop_wild_start(self) -> None:
        """Nothing came before the very first time to contradict it. A far jump right after it does."""
        first, last = self.clock.past[0]
        if first == last and self.clock.began - last > self._far:
            self.counters.rejected["wild_time"] += sum(s.discard(last) for s in self._series.values())
            self.clock.past, self.clock.jumps = self.clock.past[:0], []

    def _add(self, time: Ints, values: Floats) -> None:
        self.taken += len(time)
        for key, own_time, own in self._split(time, values) if len(time) else ():
            series = self._series.get(key) or self._open(key)
            if series is None:
                self.counters.rejected["bad_series"] += len(own_time)
                continue
            # One memory layout, so that the kernel is compiled once.
            counts = series.add(own_time, np.ascontiguousarray(own))
            if counts != (0, 0, 0):
                for reason, count in zip(("duplicate", "conflict", "overflow"), counts, strict=True):
                    if count:
                        self.counters.rejected[reason] += count

    def _split(self, time: Ints, values: Floats) -> list[tuple[Key, Ints, Floats]]:
        """The series among these samples, each with its times and channels."""
        if not self._keys:
            return [((), time, values)]
        keys, values = values[-len(self._keys) :], values[: -len(self._keys)]
        if not self._layout.kept.has_keys:
            return [(self._no_key, time, values)]
        keys = np.where(np.isnan(keys), _NO_KEY, np.where(keys < 0, -np.inf, keys.clip(0, 1e9).round(2)))
        if (keys == keys[:, :1]).all():
            return [(tuple(keys[:, 0].tolist()), time, values)]
        order = np.lexsort(keys[::-1])
        edges = np.flatnonzero((keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)) + 1
        each = sorted(np.split(order, edges), key=lambda rows: rows[0])
        return [(tuple(keys[:, rows[0]].tolist()), time[rows], values[:, rows]) for rows in each]

    def _open(self, key: Key) -> Series | None:
        given = [(channel, x) for channel, x in zip(self._keys, key, strict=True) if x != _NO_KEY]
        if len(self._series) >= MAX_SERIES or any(not c.low <= x <= c.high for c, x in given):
            return None
        self._series[key] = Series(self._layout, {channel.name: f"{x:.9g}" for channel, x in given})
        return self._series[key]

    def _close_until(self, frontier: int, deliver: Deliver, last: int = FOREVER) -> None:
        """Close panes up to `frontier`. No window is delivered whose last hop begins after `last`."""
        pane, span = self._layout.pane, self._layout.span
        if len(self._series) > 1:
            self._series = dict(sorted(self._series.items()))
        active = self._active()
        while (end := self._closed + pane) <= frontier:
            if not active:
                first = min((series.next_time for series in self._series.values()), default=FOREVER)
                if (end := (first // pane + 1) * pane) > frontier:
                    return
            if len(active) < len(self._series):
                active = [s for s in self._series.values() if s.last != NEVER or self._start(s, end)]
            singly = len(self.published) or last < FOREVER or end + pane > frontier
            panes = 1 if singly else self._run(end, frontier)
            for series in active:
                series.close(end, self.totals, panes, self.coming // len(active))
            first, end = end, end + (panes - 1) * pane
            self._closed = end
            self._serve(Closed(self._layout, active, first, end), deliver, last)
            for series in active:
                if end - series.last >= span:
                    active = self._retire(end)
                    break

    def _run(self, end: int, frontier: int) -> int:
        """How many panes, from the one that ends at `end` on, pass without a series beginning or pausing."""
        pane = self._layout.pane
        most = min((frontier - end) // pane + 1, self._layout.run)
        for series in self._series.values():
            if series.last == NEVER:
                most = min(most, (series.next_time - end) // pane + 1)
            else:
                most = series.filled(end, most)
        return max(most, 1)

    def _serve(self, closed: Closed, deliver: Deliver, last: int) -> None:
        """Let each job summarize its panes among those just closed, and hand it the windows that end."""
        for index, jobs in self._roster.items():
            runner = jobs[0].runner
            if closed.last % runner.pane > closed.last - closed.first:  # none of its own panes ends
                continue
            for windows in closed.windows(index, runner):
                end = windows.last  # where either test matters, there is only one
                if end - runner.every <= last and self._may_replace(end - runner.window, end):
                    for job in jobs:
                        deliver(job, windows)

    def _active(self) -> list[Series]:
        return [series for series in self._series.values() if series.last != NEVER]

    def _start(self, series: Series, end: int) -> bool:
        if series.next_time >= end:
            return False
        series.pad(self._layout.reach)
        return True

    def _retire(self, end: int) -> list[Series]:
        """Drop the series that no window reaches any more. Returns the active ones."""
        for key, series in list(self._series.items()):
            if series.last != NEVER and end - series.last >= self._layout.span:
                series.rest()
                if series.next_time == FOREVER:
                    del self._series[key]
        return self._active()

    def _may_replace(self, start: int, end: int) -> bool:
        given = self.published
        if not len(given) or not ((given[:, 0] < end) & (start <= given[:, 1])).any():
            return True
        slack = math.ceil(1.5 * self._layout.interval)
        stretches = [*self.clock.past.tolist(), (self.clock.began, self.clock.now)]
        return any(first - slack <= start and end <= last + slack for first, last in stretches)


def _roster(asset: str, jobs: Sequence[Job]) -> dict[int, list[Job]]:
    """By the index of a job, all that can be given its windows: those of one plugin, but for summaries."""
    roster, first = dict[int, list[Job]](), dict[object, int]()
    for index, job in enumerate(jobs):
        runner = job.runner
        apart = runner.summarizes and runner.task.owner in (asset, FARM)
        key = index if apart else (runner.task.plugin, runner.window, runner.every)
        roster.setdefault(first.setdefault(key, index), []).append(job)
    return roster
