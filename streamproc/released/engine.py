"""The first release's engine, which passed one window at a time and added results to a list `out`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from streamproc.core.results import Result, Results
from streamproc.core.samples import Batch, Floats, Ints
from streamproc.core.times import microseconds
from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.counters import PluginCounters
from streamproc.engine.engine import results_of
from streamproc.engine.join import Job, Join
from streamproc.engine.panes import Closed
from streamproc.engine.runner import Runner, run_group
from streamproc.engine.state_json import to_plain
from streamproc.engine.stream import Stream
from streamproc.engine.timeline import Timeline
from streamproc.plan import Task
from streamproc.plugin import FarmWindow, Stretch, Window, Windows

Out = list[Result]
Deliver = Callable[[Job, int, Window], None]


def _flush(jobs: Iterable[Job], out: Out) -> None:
    for job in jobs:
        job.settle()
        out += Results(results_of([job]))


def _as_windows(job: Job, window: Window) -> Windows:
    windows, end = Windows.of(window, whole=False), microseconds(window.end)
    windows._ends = range(end, end + 1, job.runner.every)
    return windows


def _singly(deliver: Deliver) -> Callable[[Job, Windows], None]:
    def each(job: Job, windows: Windows) -> None:
        for end in windows.times:
            deliver(job, end, windows.at(end))

    return each


def offer(self: Job, asset: str, end: int, window: Window, out: Out) -> None:
    self.take(asset, _as_windows(self, window))
    _flush([self], out)


def silence_job(self: Job, asset: str, previews: dict[int, Window], out: Out) -> None:
    self.preview(asset, [_as_windows(self, window) for window in previews.values()])
    _flush([self], out)


def passed(self: Join, asset: str, time: int, out: Out) -> None:
    self.advance(asset, time)
    _flush([self], out)


def feed_stream(self: Stream, batch: Batch, out: Out) -> None:
    self.take(batch)
    _flush(self.jobs, out)


def silence_stream(self: Stream, out: Out) -> None:
    self.pause()
    _flush(self.jobs, out)


def finish_stream(self: Stream, out: Out) -> None:
    self.close()
    _flush(self.jobs, out)


def feed_timeline(
    self: Timeline, time: Ints, values: Floats, deliver: Deliver, out: Out | None = None
) -> int:
    return self.take(time, values, _singly(deliver))


def finish_timeline(self: Timeline, deliver: Deliver) -> None:
    self.close(_singly(deliver))


def summarize(self: Closed, index: int, runner: Runner, end: int) -> None:
    one = range(end, end + 1, runner.pane)
    if runner.summarizing:
        self._summarized(index, runner, one, [self._summarize(s, index, runner, one) for s in self._series])


def window(self: Closed, index: int, runner: Runner, end: int) -> Window | None:
    each = []
    for series in self._series:
        kept = series.summaries.get(index)
        panes = len(kept.latest()) if kept else 0
        if (not kept or kept.whole) and (own := self._windows(series, runner, range(end, end + 1), panes)):
            own.summaries = kept.latest() if kept else own.summaries
            each.append(own)
    return Windows.of_series(each).at(end) if each else None


def serve_in_bulk(self: Closed, index: int, runner: Runner, ends: range, out: Out) -> bool:
    for windows in self.windows(index, runner):
        run_many(runner, windows, out)
    return True


def run(self: Runner, windows: Mapping[str, Window], out: Out) -> None:
    first, own = next(iter(windows.values())), windows.get(self.task.owner)
    if own is not None:
        own.others = {name: other for name, other in windows.items() if other is not own}
    self.add(Stretch.of(self.plugin, FarmWindow(first.start, first.end, windows) if own is None else own))
    out += catch_up(self)


def run_many(self: Runner, windows: Windows, out: Out) -> None:
    Job(self).take(self.task.owner, windows)
    out += catch_up(self)


def catch_up(self: Runner) -> Out:
    return list(Results(run_group([self])))


def summarize_many(self: Runner, panes: Windows) -> Floats:
    return self.plugin.summarize_many(panes)


def oldest(self: Runner) -> int:
    return min((stretch.times.start for stretch in self.queue), default=FOREVER)


class Follower(Runner):
    """Holds each window until a farm-wide plugin, its leader, has a final result for that time."""

    def __init__(
        self, task: Task, counters: PluginCounters, timer: Callable[[], float], leader: Runner, limit: int
    ) -> None:
        super().__init__(task, counters, timer)
        self._hop, self._limit = leader.every, (limit + 1) * -(-leader.every // self.every)
        self._held: dict[int, Mapping[str, Window]] = {}
        self._heard: dict[int, Result] = {}
        self._settled = self._guessed = self._shown = NEVER
        self._ahead: Runner | None = None

    def run(self, windows: Mapping[str, Window], out: Out) -> None:
        self._held[microseconds(windows[self.task.owner].end)] = windows
        if len(self._held) > self._limit:
            self._run(self, self._held.pop(self.oldest()), out)
        self.leader_settled(self._settled, out)
        self.leader_guessed(self._guessed, out)

    def hear(self, result: Result) -> None:
        self._heard = dict([*self._heard.items(), (microseconds(result.time), result)][-self._limit - 2 :])

    def leader_settled(self, time: int, out: Out) -> None:
        self._settled, self._ahead = time, None if time >= self._shown else self._ahead
        for end in sorted(end for end in self._held if end - end % self._hop <= time):
            self._run(self, self._held.pop(end), out)

    def leader_guessed(self, time: int, out: Out) -> None:
        self._guessed = time
        for end in sorted(end for end in self._held if self._shown < end and end - end % self._hop <= time):
            self._ahead, self._shown = self._ahead or self.provisional(), end
            if self._ahead:
                self._run(self._ahead, self._held[end], out)

    def stop_guessing(self) -> None:
        self._guessed = NEVER

    def oldest(self) -> int:
        return min(self._held, default=FOREVER)

    def heard(self) -> list[dict[str, Any]]:
        return [to_plain(result) for end, result in self._heard.items() if end <= self._settled]

    def _run(self, runner: Runner, windows: Mapping[str, Window], out: Out) -> None:
        end = microseconds((own := windows[self.task.owner]).end)
        own.followed = self._heard.get(end - end % self._hop)
        run(runner, windows, out)
