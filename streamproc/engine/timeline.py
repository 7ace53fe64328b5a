"""One run of an asset's time: its clock and series, and the windows that they close."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from streamproc.core.results import FARM, Result
from streamproc.core.samples import Floats, Ints
from streamproc.core.times import microseconds
from streamproc.engine.clock import FOREVER, NEVER, Clock
from streamproc.engine.closed import Closed
from streamproc.engine.counters import AssetCounters
from streamproc.engine.jobs import Job
from streamproc.engine.series import Layout, Series
from streamproc.plugin.window import Window

MAX_SERIES = 10_000

Deliver = Callable[[Job, int, Window], None]
Key = tuple[float, ...]

_NO_KEY = -1.0


@dataclass(slots=True)
class Served:
    """What has been done for one pane of an asset, together with other assets. Jobs go by their index."""

    whole: list[int] = field(default_factory=list)
    summarized: list[int] = field(default_factory=list)
    reduced: dict[object, Any] = field(default_factory=dict)
    """By `Runner.reduces`, what `reduce_many` gave for the window that ends with it."""


_NOT_SERVED = Served()


class Timeline:
    """Samples in, windows out. Values have a row for each channel, then one for each series key."""

    def __init__(
        self, layout: Layout, jobs: Sequence[Job], lateness: int, counters: AssetCounters, totals: Ints
    ) -> None:
        self._layout, self._jobs, self.counters, self.totals = layout, jobs, counters, totals
        asset, self._roster = layout.asset, _roster(layout.asset.name, jobs)
        self._reducing = [job for job in jobs if job.runner.reduces and job.runner.task.owner == asset.name]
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
        self.taken = 0
        self.published = np.empty((0, 2), np.int64)
        """Stretches that have results from another timeline, which only whole windows may replace."""

    def feed(self, time: Ints, values: Floats, deliver: Deliver, out: list[Result] | None = None) -> int:
        """Take samples up to the first from an earlier time not seen before. Returns how many it took.

        Given the list `out` to which `deliver` adds results, it works through many panes at a time.
        """
        taken = 0
        while taken < len(time):
            good_time, good, judged, late, wild = self.clock.admit(time[taken:], values[:, taken:])
            if not judged:
                break
            taken += judged
            self.counters.late += late
            if wild:
                self.counters.rejected["wild_time"] += wild
            self._add(good_time, good)
            if len(self.clock.past) == 1 and self._closed == NEVER:
                self._drop_wild_start()
            self._close_until(self.clock.frontier, deliver, out=out)
        return taken

    def finish(self, deliver: Deliver) -> None:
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

    def series(self) -> list[Series]:
        """Those that are in use."""
        return [series for series in self._series.values() if series.last != NEVER]

    def only_series(self) -> Series | None:
        """The only series, if it is in use and has no beam or range, and no other timeline gave results."""
        series = self._series.get(self._no_key) if len(self._series) == 1 else None
        return series if series and series.last != NEVER and not len(self.published) else None

    def move(self, time: int, count: int) -> int:
        """So many samples in good order, up to this time, have been added to `only_series`.

        Returns the end of the pane that they close, if they close just that one and it has samples. Else it
        is NEVER if they close none, and FOREVER if `close` must be called.
        """
        self.taken += count
        frontier, end = self.clock.move(time), self._closed + self._layout.pane
        if frontier < end:
            return NEVER
        return end if frontier == end > self._series[self._no_key].next_time else FOREVER

    def close(self, deliver: Deliver, out: list[Result]) -> None:
        """Close the panes that the clock has passed."""
        self._close_until(self.clock.frontier, deliver, out=out)

    def serve(self, end: int, served: Served, deliver: Deliver, out: list[Result]) -> None:
        """The next pane of `only_series` has been closed, and some work on it has been done."""
        self._closed = end
        self._serve(
            Closed(self._layout, (self._series[self._no_key],), end, end), deliver, FOREVER, out, served
        )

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
        for key, rows in self._split(values):
            series = self._series.get(key) or self._open(key)
            if series is None:
                self.counters.rejected["bad_series"] += len(time[rows])
                continue
            # One memory layout, so that the kernel is compiled once.
            counts = series.add(time[rows], np.ascontiguousarray(values[: len(self._layout.index), rows]))
            if any(counts):
                for reason, count in zip(("duplicate", "conflict", "overflow"), counts, strict=True):
                    if count:
                        self.counters.rejected[reason] += count

    def _split(self, values: Floats) -> Iterator[tuple[Key, slice | Ints]]:
        """The series among these samples, each with its rows."""
        if not values.shape[1]:
            return
        if not self._keys:
            yield (), slice(None)
            return
        keys = values[-len(self._keys) :]
        keys = np.where(np.isnan(keys), _NO_KEY, np.where(keys < 0, -np.inf, keys.clip(0, 1e9).round(2)))
        if (keys == keys[:, :1]).all():
            yield tuple(keys[:, 0].tolist()), slice(None)
            return
        order = np.lexsort(keys[::-1])
        edges = np.flatnonzero((keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)) + 1
        for rows in sorted(np.split(order, edges), key=lambda rows: rows[0]):
            yield tuple(keys[:, rows[0]].tolist()), rows

    def _open(self, key: Key) -> Series | None:
        given = [(channel, x) for channel, x in zip(self._keys, key, strict=True) if x != _NO_KEY]
        if len(self._series) >= MAX_SERIES or any(not c.low <= x <= c.high for c, x in given):
            return None
        self._series[key] = Series(self._layout, {channel.name: f"{x:.9g}" for channel, x in given})
        return self._series[key]

    def _close_until(
        self, frontier: int, deliver: Deliver, last: int = FOREVER, out: list[Result] | None = None
    ) -> None:
        """Close panes up to `frontier`. No window is delivered whose last hop begins after `last`."""
        pane, span = self._layout.pane, self._layout.span
        if self._closed + pane > frontier:
            return
        if len(self._series) > 1:
            self._series = dict(sorted(self._series.items()))
        active = self.series()
        while True:
            end = self._closed + pane
            if not active:
                first = min((series.next_time for series in self._series.values()), default=FOREVER)
                end = (first // pane + 1) * pane
            if end > frontier:
                return
            if len(active) < len(self._series):
                active = [s for s in self._series.values() if s.last != NEVER or self._start(s, end)]
            bulk = None if len(self.published) else out
            panes = 1 if bulk is None or end + pane > frontier else self._run(end, frontier)
            for series in active:
                series.close(end, self.totals, panes)
            first, end = end, end + (panes - 1) * pane
            self._closed = end
            self._serve(Closed(self._layout, active, first, end), deliver, last, bulk)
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

    def _serve(
        self,
        closed: Closed,
        deliver: Deliver,
        last: int,
        out: list[Result] | None,
        served: Served = _NOT_SERVED,
    ) -> None:
        """Let each job summarize its panes among those just closed, and hand it the windows that end."""
        before, reduced = len(out or ()), dict[object, dict[int, Any]]()
        for job in self._reducing:
            key, done = job.runner.reduces, served.reduced
            reduced[key] = {closed.last: done[key]} if key in done else closed.reduce(job.runner)
        for index, jobs in self._roster.items():
            runner = jobs[0].runner
            if index in served.whole or not (ends := closed.ends(runner.pane)):
                continue
            if out is not None and jobs[0].in_bulk and closed.serve_in_bulk(index, runner, ends, out):
                continue
            summarizes = index not in served.summarized and closed.summarizes(runner)
            hop, replaces, own = runner.every, len(self.published), reduced.get(runner.reduces)
            for end in ends:
                if summarizes:
                    closed.summarize(index, runner, end)
                if end % hop or end - hop > last:
                    continue
                if replaces and not self._may_replace(end - runner.window, end):
                    continue
                if (window := closed.window(index, runner, end)) is not None:
                    window.reduced = own[end] if own else None
                    for job in jobs:
                        deliver(job, end, window)
        if out and closed.first < closed.last and len(self._jobs) > 1:
            out[before:] = sorted(out[before:], key=attrgetter("time"))  # as if closed one by one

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
        return self.series()

    def _may_replace(self, start: int, end: int) -> bool:
        if not ((self.published[:, 0] < end) & (start <= self.published[:, 1])).any():
            return True
        slack = math.ceil(1.5 * self._layout.interval)
        stretches = [*self.clock.past.tolist(), (self.clock.began, self.clock.now)]
        return any(first - slack <= start and end <= last + slack for first, last in stretches)


def _roster(asset: str, jobs: Sequence[Job]) -> dict[int, list[Job]]:
    """By the index of a job, all that can be given its window: those of other assets share one.

    A slow one cannot, since it may run on another thread.
    """
    roster, first = dict[int, list[Job]](), dict[object, int]()
    for index, job in enumerate(jobs):
        runner = job.runner
        shares = runner.task.owner not in (asset, FARM) and not getattr(runner.task.plugin, "slow", False)
        key = runner.window, runner.every, runner.reduces
        roster.setdefault(first.setdefault(key if shares else index, index), []).append(job)
    return roster
