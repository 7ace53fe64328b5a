"""One asset's way through the engine."""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from streamproc.core.errors import suggest
from streamproc.core.samples import Batch, Batches, Floats, Ints
from streamproc.core.times import LAST_INSTANT, MICROSECONDS, microseconds
from streamproc.engine.clock import CONFIRM, FOREVER, NEVER, to_microseconds
from streamproc.engine.counters import AssetCounters
from streamproc.engine.join import Job, Join
from streamproc.engine.observed_rate import ObservedRate
from streamproc.engine.screening import STUCK_COLUMN, make_rules
from streamproc.engine.series import Layout
from streamproc.engine.timeline import Timeline
from streamproc.engine.unused import Unused
from streamproc.plugin.window import SCREEN_REASONS, TALLY_WIDTH, Windows
from streamproc.site import Asset, Site

CHUNK = 16_384  # samples judged at a time, which bounds the buffers whatever the size of a batch
_RUN = 1024  # panes closed at a time, likewise


class Stream:
    """Routes an asset's samples to its timeline, and the timeline's windows to its jobs.

    Late samples from a time that the asset has not reported on get a second timeline. They are an old
    backlog, or the truth after a clock that had jumped ahead. That timeline gives results for the
    windows that it fills, and takes over once it has run alone for two windows.
    """

    def __init__(self, asset: Asset, site: Site, jobs: Sequence[Job], unused: Unused | None = None) -> None:
        self._asset, self.jobs, self.unused = asset, tuple(jobs), unused or Unused()
        self._joins = [job for job in jobs if isinstance(job, Join)]
        runners = [job.runner for job in jobs]
        pane = math.gcd(*(runner.pane for runner in runners)) or microseconds(asset.period or 10)
        self.layout = Layout(
            asset,
            {channel.name: row for row, channel in enumerate(asset.channels)},
            *make_rules(asset, site.screening_of(asset)),
            interval=(asset.interval or 0.0) * MICROSECONDS,
            pane=pane,
            span=max((runner.window for runner in runners), default=pane),
            reach=max((r.window + r.pane * r.summarizes for r in runners), default=0) // pane,
            run=_RUN,
        )
        self.layout.kept.begin()
        self._rows = {channel.name: row for row, channel in enumerate(asset.channels + asset.series_keys)}
        self._sent: set[str] = set()
        self.lateness = microseconds(site.lateness_of(asset))
        self.shift = microseconds(asset.period or 0) if asset.stamp == "end" else 0
        self._form = repr((self.shift, self._rows))  # assets that share it can share `_arrays`
        self._counters, self.pace = AssetCounters(), ObservedRate(asset)
        self._totals = np.zeros((len(asset.channels), TALLY_WIDTH), np.int64)
        self._main = self._timeline(self._counters, self._totals)
        self._earlier: Timeline | None = None
        self._alone_since = self._main_was = self._told = self._had = NEVER
        self.is_silent = self._finished = False

    def counters(self) -> AssetCounters:
        """A copy of the counts so far."""
        screened = {
            (channel.name, reason): count
            for channel, tally in zip(self._asset.channels, self._totals.tolist(), strict=True)
            for reason, count in zip(SCREEN_REASONS, tally[1:], strict=True)
            if count
        }
        rejected = Counter(
            dict(self._counters.rejected)
        )  # one atomic copy: a scrape comes from another thread
        return replace(self._counters, rejected=rejected, screened=screened, last_time=self.clock)

    def reset_counters(self) -> None:
        """Count from zero again."""
        self._counters.samples = self._counters.late = 0
        self._counters.rejected.clear()
        self._totals[:] = 0
        self._main.clock.jumps.clear()

    def count_on_from(self, other: "Stream") -> None:
        """Take over the counts of the stream whose place it takes."""
        counters, self.pace = other._counters, other.pace
        self._counters.samples, self._counters.late = counters.samples, counters.late
        self._counters.rejected, self._totals[:] = counters.rejected, other._totals

    @property
    def settled(self) -> float:
        """The stamp before which a sample would lie in a window that has closed; 0 before the first."""
        if self._main.clock.now == NEVER:
            return 0.0
        end = max([self._main.clock.frontier, *(job.runner.last_end for job in self.jobs)])
        return (end + self.shift) / MICROSECONDS

    @property
    def clock(self) -> float | None:
        """The asset's time in epoch seconds; None before its first sample."""
        now = self._main.clock.now
        return None if now == NEVER else (now + self.shift) / MICROSECONDS

    @property
    def claimed_time(self) -> float:
        """Its clock, or the end of a jump ahead that is not yet believed."""
        return (self._main.clock.claimed + self.shift) / MICROSECONDS

    @property
    def until_closing(self) -> float:
        """Seconds of its own time until the next pane closes."""
        return self._main.clock.until_closing / MICROSECONDS

    def take_gaps(self) -> list[tuple[float, float]]:
        """The times on either side of each long gap between samples, since the last call.

        When the present goes on after samples of long ago, the gap begins where the present had stopped.
        """
        jumps = [(self._had if a < self._had <= b else a, b) for a, b in self._main.clock.jumps]
        self._main.clock.jumps = []
        return [((a + self.shift) / MICROSECONDS, (b + self.shift) / MICROSECONDS) for a, b in jumps]

    def needs_from(self) -> float:
        """The clock reading from which samples would have to be fed again to rebuild the open windows."""
        oldest = min([self._main.clock.frontier, *(job.oldest() for job in self._joins)])
        return oldest / MICROSECONDS - self.memory

    @property
    def memory(self) -> float:
        """For how many seconds before its clock an asset's samples bear on the windows that are open."""
        layout, asset = self.layout, self._asset
        # Screening remembers: a stuck run for its whole time, and the usual step for some hundred samples.
        stuck = layout.rules[:, STUCK_COLUMN]
        steps = (8 if asset.period else 600) * (asset.interval or 1.0)
        screening = max(float(stuck[stuck < np.inf].max(initial=0)) / MICROSECONDS, steps)
        windows = ((layout.reach + 1) * layout.pane + self.lateness) / MICROSECONDS
        return windows + screening + max(asset.holds or [0.0])

    def take(self, batch: Batch) -> None:
        """Take samples, and hand the windows that they close to the jobs."""
        count, columns = len(batch.time), batch.columns
        self._expect(columns)
        for name, column in columns.items():
            if len(column) != count:
                raise ValueError(f'"{name}" has {len(column)} values for {count} times')
        for start in range(0, count, CHUNK):
            self._main.coming = max(count - start - CHUNK, 0)
            self._take(*self._arrays(batch.time, columns.items(), slice(start, start + CHUNK)))

    @staticmethod
    def take_together(streams: Sequence["Stream"], batches: Batches) -> None:
        """`take` for each of these assets. Their samples are converted in one step."""
        names, edges, tables = batches.names, batches.edges, dict[str, tuple[Ints, Floats, int]]()
        for stream, first, stop in zip(streams, edges, edges[1:], strict=False):
            stream._expect(names)
            if stream._form not in tables:
                tables[stream._form] = stream._arrays(batches.time, zip(names, batches.table, strict=True))
            time, values, bad = tables[stream._form]
            stream._take(time[first:stop], values[:, first:stop], bad)

    def pause(self) -> None:
        """The asset has gone silent: show the jobs its open windows as they stand. They stay open."""
        if self.is_silent or self._finished:
            return
        self.is_silent = True
        previews: dict[Job, list[Windows]] = defaultdict(list)
        copy.deepcopy(self._main).close(lambda job, windows: previews[job].append(windows))
        for job in self.jobs:
            job.preview(self._asset.name, previews[job])

    def close(self) -> None:
        """Close the open windows for good."""
        if self._finished:
            return
        self._finished = True
        for job in self._joins:
            job.wake(self._asset.name)
        if self._earlier and self._main.is_lone():
            self._take_over(self._earlier)
        if self._earlier:
            self._earlier.close(self._deliver_earlier)
        self._main.close(self._deliver)
        self._tell_joins(FOREVER)

    def _expect(self, names: Collection[str]) -> None:
        """Before it takes samples with these channels."""
        if self._finished:
            raise ValueError(f"the input of {self._asset.name} has been finished")
        for name in () if self._sent.issuperset(names) else names:
            if name not in self._rows:
                raise ValueError(f'a {self._asset.kind} has no channel "{name}". {suggest(name, self._rows)}')
            self.layout.kept.note(self._rows[name])
            self._sent.add(name)

    def _take(self, time: Ints, values: Floats, may_be_bad: int) -> None:
        name = self._asset.name
        if self.is_silent:
            self.is_silent = False
            for job in self._joins:
                job.wake(name)
        self._counters.samples += len(time)
        if may_be_bad and (bad := int(np.count_nonzero(time == NEVER))):
            self._counters.rejected["bad_time"] += bad
            time, values = time[time != NEVER], values[:, time != NEVER]
        if self._main.clock.now == NEVER:  # a saved state may have come further than these samples
            ends = (job.runner.last_end for job in self.jobs if job.runner.task.owner == name)
            self._had = max(ends, default=NEVER) - self.layout.pane
        self.pace.note(time)
        while True:
            taken = self._main.take(time, values, self._deliver)
            while self._main.clock.refused:
                late, wild = self._main.clock.refused.pop()
                self.unused.note_times(name, "late", late)
                self.unused.note_times(name, "ahead", wild)
            if taken == len(time):
                break
            taken += self._feed_earlier(time[taken:], values[:, taken:])
            time, values = time[taken:], values[:, taken:]
        if (clock := self._main.clock).frontier != self._told and clock.now != NEVER:
            self._tell_joins(clock.frontier)

    def _deliver(self, job: Job, windows: Windows) -> None:
        job.take(self._asset.name, windows)

    def _deliver_earlier(self, job: Job, windows: Windows) -> None:
        job.take_earlier(self._asset.name, windows)

    def _timeline(self, counters: AssetCounters, totals: Ints) -> Timeline:
        return Timeline(self.layout, self.jobs, self.lateness, counters, totals)

    def _arrays(
        self, seconds: Floats, columns: Iterable[tuple[str, Floats]], rows: slice = slice(None)
    ) -> tuple[Ints, Floats, int]:
        """Times in microseconds, a line for each channel, and how many times are NEVER for being none."""
        seconds = np.array(seconds[rows], np.float64)  # a copy is of the one type that the kernel knows
        (values := np.empty((len(self._rows), len(seconds)))).fill(np.nan)
        for name, column in columns:
            values[self._rows[name]] = column[rows]
        time = np.empty(len(seconds), np.int64)
        return time, values, to_microseconds(seconds, LAST_INSTANT, self.shift, time)

    def _feed_earlier(self, time: Ints, values: Floats) -> int:
        """Give the second timeline the leading samples that are its own. Returns how many it took."""
        main, span = self._main.clock, self.layout.span
        if self._earlier is None or time[0] < self._earlier.clock.frontier - span:
            self._earlier = self._timeline(AssetCounters(), np.zeros_like(self._totals))
            self._earlier.published = np.array([[NEVER, FOREVER]])
            self._main_was = NEVER
        earlier = self._earlier
        if main.now != self._main_was:
            self._main_was, self._alone_since = main.now, int(time[0])
        # A lone first time needs little to be overruled; a timeline that has given results needs more.
        # Less will do if it has run ahead of all other assets, and these samples are back among them.
        astray = any(job.has_returned(self._asset.name, int(time[0])) for job in self._joins)
        proof = self.lateness + 1 if self._main.is_lone() else 2 * span
        proof = min(proof, self.lateness + CONFIRM) if astray else proof
        # Stop wherever one of the choices above, or the one below, could come out differently.
        stops = main.seen(time) | (time < np.maximum.accumulate(time).clip(earlier.clock.now) - self.lateness)
        stops[1:] |= time[:-1] >= self._alone_since + proof
        count = max(int(stops.argmax()) if stops.any() else len(time), 1)
        taken = max(earlier.take(time[:count], values[:, :count], self._deliver_earlier), 1)
        self._counters.late += taken
        self.unused.note_times(self._asset.name, "late", time[:taken])
        earlier.clock.refused.clear()
        self._alone_since = max(self._alone_since, earlier.clock.began)
        if earlier.clock.now - self._alone_since >= proof:
            self._take_over(earlier)
        return taken

    def _take_over(self, earlier: Timeline) -> None:
        old, clock = self._main, self._main.clock
        for first, last in (*clock.past.tolist(), (clock.began, clock.now)):
            if last > earlier.clock.now:
                self.unused.note(self._asset.name, "ahead", max(first, earlier.clock.now), last)
        self.unused.note_times(self._asset.name, "ahead", clock.held)
        if lone := old.is_lone():
            self._counters.rejected["wild_time"] += lone
            self._counters.late -= earlier.taken
            earlier.published = old.published
        else:
            self._had = clock.now
            old.close(self._deliver_earlier)
            earlier.published = np.vstack((old.published[-64:], clock.past, [[clock.began, clock.now]]))
        self._totals += earlier.totals
        earlier.counters, earlier.totals = self._counters, self._totals
        self._main, self._earlier = earlier, None
        for job in self.jobs:
            job.runner.repeats_to = NEVER
        self._tell_joins(earlier.clock.frontier)

    def _tell_joins(self, time: int) -> None:
        self._told, name = time, self._asset.name
        for job in self._joins:
            job.advance(name, time)
