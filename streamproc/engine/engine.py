"""The engine as its drivers see it."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter
from typing import Any

import numpy as np

from streamproc.core.errors import suggest
from streamproc.core.notes import Note
from streamproc.core.results import FARM, Result, Results, ResultTable
from streamproc.core.samples import Batch, Batches, Floats
from streamproc.core.times import MICROSECONDS, microseconds
from streamproc.engine.clock import NEVER
from streamproc.engine.counters import AssetCounters, PluginCounters
from streamproc.engine.join import Job, Join
from streamproc.engine.new_samples import Given
from streamproc.engine.runner import Runner, run_group
from streamproc.engine.state_json import from_plain, to_plain
from streamproc.engine.stream import CHUNK, Stream
from streamproc.engine.unused import Cause, Unused
from streamproc.plan import Plan, Task
from streamproc.plugin import BasePlugin

State = dict[str, dict[str, dict[str, Any]]]
"""JSON data by plugin and asset: what it has `learned`, a join's `position`, the `last_end` of its windows,
what it was last `given`, the ids `noted`, and under `heard` the results that a follower has received."""

Spread = Callable[[Sequence[Callable[[], list[ResultTable]]]], Iterable[list[ResultTable]]]
"""Calls functions, in any order or at once, and gives what each returned."""

_TURN_WINDOWS, _TURN_SAMPLES = 40_000, 2_000_000  # of all assets together, which bound a turn's memory


class Engine:
    """Turns batches into results. The same samples give the same results, however they are batched.

    It starts from the `state` that an earlier engine gave. Only its counters may be read from another
    thread. `timer` is read around plugins to count their seconds and to notice an overrun.
    """

    def __init__(self, plan: Plan, state: State | None = None, timer: Callable[[], float] = float) -> None:
        self.plan, self._timer, self._unused = plan, timer, Unused()
        self._counters = {name: PluginCounters() for name in plan.plugins}
        # What belongs to a plugin or asset that the site has dropped is kept for its return.
        self._state = {plugin: dict(owners) for plugin, owners in (state or {}).items()}
        self._lead, self._has_doubts = 0.0, False
        self._leaders: dict[str, Join] = {}
        self._jobs = [
            self._job(task, timer) for task in sorted(plan.tasks, key=lambda task: task.owner != FARM)
        ]
        self._index()
        self.expect_notes(plan.notes)
        windows = sum(len(task.subjects) / task.settings.every for task in plan.tasks)
        samples = sum(1 / (asset.interval or 1.0) for asset in plan.site.assets.values())
        self.turn = 1 / max(windows / _TURN_WINDOWS, samples / _TURN_SAMPLES, 1e-9)
        """The seconds of samples whose results fit in memory."""
        jobs: dict[str, list[Job]] = {name: [] for name in plan.site.assets}
        for job in self._jobs:
            for name in job.runner.task.members:
                jobs[name].append(job)
        self._streams = {
            name: Stream(asset, plan.site, jobs[name], self._unused)
            for name, asset in plan.site.assets.items()
        }

    def process(
        self, batches: Sequence[Batch | Batches], spread: Spread | None = None, ended: Iterable[str] = ()
    ) -> Iterator[Results]:
        """Take a batch for each of several assets, and give the results, a group of like assets at a time.

        The samples are taken in turns, each so short that its results fit in memory. With `spread`, slow
        plugins run through that, after a turn's other results. Last, the input of the `ended` assets ends.
        """
        rest = [part for batch in batches for part in self._with_floor(batch)]
        slow: dict[Job, None] | None = {} if spread else None
        while rest:
            horizon, turn, rest = min(float(floor[0]) for _, floor in rest) + self.turn, rest, []
            jobs: list[Job] = []
            for batch, floor in turn:
                if floor[0] > horizon:
                    rest.append((batch, floor))
                elif isinstance(batch, Batches):
                    Stream.take_together(streams := [*map(self._stream, batch.assets)], batch)
                    yield from self._run([job for stream in streams for job in stream.jobs], slow)
                else:
                    if floor[-1] > horizon:
                        cut = int(floor.searchsorted(horizon, side="right"))
                        rest.append((batch.take(slice(cut, None)), floor[cut:]))
                        batch = batch.take(slice(cut))
                    (stream := self._stream(batch.asset)).take(batch)
                    jobs += stream.jobs
            yield from self._run(jobs, slow)
            yield from _spread_out(slow, spread)
        streams = [self._stream(name) for name in ended]
        for stream in streams:
            stream.close()
        yield from self._run([job for stream in streams for job in stream.jobs], slow)
        yield from _spread_out(slow, spread)

    def feed(self, batch: Batch) -> list[Result]:
        """Take samples, and return the results of the windows that they close."""
        self._stream(batch.asset)
        return in_time_order(self.process([batch]))

    def turns(
        self, batches: Sequence[Batch | Batches], spread: Spread | None = None
    ) -> Iterator[list[Result]]:
        """`process`, with the results as lists."""
        return map(list, self.process(batches, spread))

    def expect_notes(self, notes: Sequence[Note]) -> None:
        """Go by these notes from now on, in place of the plan's."""
        self._notes = tuple(notes)
        for job in self._jobs:
            job.runner.expect_notes(notes)

    def allow_lead(self, seconds: float) -> None:
        """Let an asset get so much further ahead of the others, before joins go on without those."""
        if seconds <= self._lead:
            return
        self._lead = seconds
        for job in self._jobs:
            if isinstance(job, Join):
                job.wait_for(_patience(job.runner.task) + math.ceil(seconds / job.runner.task.settings.every))

    def doubt_clocks(self, trailing: set[str], ahead: set[str]) -> list[Result]:
        """Name the assets that trail the others, and those whose clock is ahead, in place of any before.

        Plugins that join assets go on without the first, and return the results that waited, as incomplete.
        """
        had_doubts, self._has_doubts = self._has_doubts, bool(trailing or ahead)
        joins = [job for job in self._jobs if isinstance(job, Join)] if had_doubts or self._has_doubts else []
        for job in joins:
            job.doubt_clocks(trailing, ahead)
        return in_time_order(self._run(joins))

    def misfit(self, asset: str) -> str | None:
        """A sentence, if the asset sends so unlike its `rate` that its results suffer."""
        return self._streams[asset].pace.misfit(self.plan.site.min_coverage)

    def interval(self, asset: str) -> float | None:
        """The seconds between the asset's latest samples, on average; None until it has sent some."""
        found = self._streams[asset].pace.interval()
        return found and found[0]

    def silence(self, asset: str) -> list[Result]:
        """Stop waiting for an asset until it sends again. Returns the results that waited, as incomplete."""
        (stream := self._stream(asset)).pause()
        return in_time_order(self._run(stream.jobs))

    def finish(self, asset: str | None = None) -> list[Result]:
        """End the input of one asset, or of all. Returns the results of the windows still open."""
        return in_time_order(self.process([], ended=self._streams if asset is None else [asset]))

    def state(self, last: Callable[[], State] | None = None) -> State:
        """All that cannot be rebuilt from recent samples. A plugin that fails to save keeps its last entry.

        A caller that can give the `last` state again spares the engine a copy of it.
        """
        state = {plugin: dict(owners) for plugin, owners in self._state.items()}
        earlier = cache(last or dict)
        for job in self._jobs:
            runner, entry, (plugin, owner) = job.runner, dict[str, Any](), _key(job.runner.task)
            learned = runner.guarded(_saved, runner.plugin) if runner.resting < math.inf else None
            if learned is None:
                if owner not in state.get(plugin, ()) and owner in earlier().get(plugin, ()):
                    state.setdefault(plugin, {})[owner] = earlier()[plugin][owner]
                continue
            entry |= learned
            if runner.given.ends and (entry or runner.has_skipped):
                entry["given"] = runner.given.save()
            if runner.last_end != NEVER:
                entry["last_end"] = runner.last_end
            if runner.noted:
                entry["noted"] = list(runner.noted)
            if isinstance(job, Join):
                entry["position"] = job.position()
                if (heard := job.heard()) is not None:
                    entry["heard"] = heard
            if entry:
                state.setdefault(plugin, {})[owner] = entry
                self._state.get(plugin, {}).pop(owner, None)
        if not last:
            self._state = {plugin: dict(owners) for plugin, owners in state.items()}
        return state

    @contextmanager
    def rebuilding(self, owed_from: Mapping[str, float] = {}) -> Iterator[None]:
        """Within this, samples refill the windows but give no results and teach nothing.

        The exception is a plugin whose last result ends after an asset's `owed_from`: it goes on from that.
        """
        for runner in (job.runner for job in self._jobs):
            starts = (owed_from.get(name, math.inf) for name in runner.task.members)
            runner.muted, runner.is_owing = True, runner.last_end / MICROSECONDS >= min(starts)
        yield
        for job in self._jobs:
            runner = job.runner
            runner.muted, runner.repeats_to = False, NEVER
            # A window that had its results can come again, if the site's lateness or joins have changed.
            clock = self.clock(runner.task.owner) if runner.task.owner != FARM else None
            if clock is not None and runner.last_end - runner.every <= microseconds(clock):
                runner.repeats_to = runner.last_end
        for stream in self._streams.values():
            stream.reset_counters()

    def twin(self, assets: Collection[str], state: State | None) -> "Engine":
        """Another engine for one of the plan's `parts`. Its plugins' work is counted here."""
        tasks = tuple(task for task in self.plan.tasks if task.members[0] in assets)
        twin = Engine(replace(self.plan, tasks=tasks, notes=self._notes), state, self._timer)
        ended = {_key(job.runner.task) for job in self._jobs if job.runner.resting == math.inf}
        twin.set_aside(lambda task: _key(task) in ended)
        for job in twin._jobs:
            job.runner.counters = self._counters[job.runner.task.plugin.name]
        return twin

    def adopt(self, twin: "Engine", assets: Collection[str]) -> None:
        """Go on with a `twin`'s windows and plugins for its assets."""
        jobs = {_key(job.runner.task): job for job in twin._jobs}
        self._jobs = [jobs.get(_key(job.runner.task), job) for job in self._jobs]
        self._leaders |= twin._leaders
        self._index()
        self.expect_notes(self._notes)
        for name in assets:
            twin._streams[name].count_on_from(self._streams[name])
            self._streams[name] = twin._streams[name]
            self._streams[name].unused = self._unused
        for join in (job for job in jobs.values() if isinstance(job, Join)):
            join.unused = self._unused

    def take_unused(self) -> list[tuple[str, Cause, float, float]]:
        """By asset and cause, the first and last stamp of what it could not use since the last call."""
        spans, self._unused.spans = self._unused.spans, {}
        return [
            (name, cause, (first + shift) / MICROSECONDS, (last + shift) / MICROSECONDS)
            for (name, cause), own in spans.items()
            for first, last in own
            for shift in [self._streams[name].shift]
        ]

    def settled(self) -> dict[str, float]:
        """By asset, the stamp before which a sample would lie in a window that has closed."""
        return {name: stream.settled for name, stream in self._streams.items()}

    def is_silent(self, asset: str) -> bool:
        """Whether it has sent nothing since `silence`."""
        return self._streams[asset].is_silent

    def clock(self, asset: str) -> float | None:
        """The asset's own time, in epoch seconds; None before its first sample."""
        return self._streams[asset].clock

    def claimed_time(self, asset: str) -> float:
        """The asset's own time, counting a jump ahead that is not yet believed, as after an outage."""
        return self._streams[asset].claimed_time

    def until_closing(self, asset: str) -> float:
        """By how many seconds the asset's clock must go on before another pane closes."""
        return self._streams[asset].until_closing

    def take_gaps(self) -> list[tuple[str, float, float]]:
        """Each long gap between an asset's samples since the last call, with the times on either side."""
        return [(name, *gap) for name, stream in self._streams.items() for gap in stream.take_gaps()]

    def needs_from(self, asset: str) -> float:
        """From which reading of its clock on an asset's samples are needed to rebuild its open windows."""
        return self._streams[asset].needs_from()

    def memory(self, asset: str) -> float:
        """For how many seconds before its clock an asset's samples bear on its own open windows."""
        return self._streams[asset].memory

    def set_aside(self, chosen: Callable[[Task], bool]) -> None:
        """Run these tasks no more. Panes stay as they are, so other tasks give the same results."""
        for job in self._jobs:
            if chosen(job.runner.task):
                job.runner.set_aside()

    def plugins_of(self, asset: str) -> dict[str, BasePlugin]:
        """The instances that run on an asset, by name. They are only to be read."""
        runners = (job.runner for job in self._jobs)
        return {r.task.plugin.name: r.plugin for r in runners if asset in r.task.subjects}

    def asset_counters(self) -> dict[str, AssetCounters]:
        """A copy of the counts by asset."""
        return {name: stream.counters() for name, stream in self._streams.items()}

    def plugin_counters(self) -> dict[str, PluginCounters]:
        """A copy of the counts by plugin."""
        aside = [job.runner.task.plugin.name for job in self._jobs if job.runner.is_aside]
        return {name: replace(own, set_aside=aside.count(name)) for name, own in self._counters.items()}

    def running(self) -> list[tuple[str, float]]:
        """The plugins that are in a call now, each with its seconds before that call."""
        return [(name, own.seconds) for name, own in self._counters.items() if own.running]

    def _index(self) -> None:
        self._order = {job: place for place, job in enumerate(self._jobs)}
        peers: dict[str, dict[str, Runner]] = {}
        for runner in (job.runner for job in self._jobs):
            runner.peers = own = peers.setdefault(runner.task.plugin.name, {})
            own[runner.task.owner] = runner

    def _with_floor(self, batch: Batch | Batches) -> list[tuple[Batch | Batches, Floats]]:
        """With the earliest time still to come at each sample; unlike the times themselves, that never falls.

        Batches that fit in one turn are all due at their latest time.
        """
        if not isinstance(batch, Batches):
            floor = time = batch.time
            if len(time) and not (time[0] == time[0] and (time[1:] >= time[:-1]).all()):
                floor = np.fmin.accumulate(time[::-1])[::-1]
                floor = np.nan_to_num(floor, nan=np.inf) if floor[-1] != floor[-1] else floor
            return [(batch, floor)] if len(time) else []
        last = batch.time.max(keepdims=True)
        if len(batch.time) <= CHUNK and last[0] - batch.time.min() <= self.turn:
            return [(batch, last)]
        return [part for one in batch for part in self._with_floor(one)]

    def _run(self, touched: Iterable[Job], slow: dict[Job, None] | None = None) -> Iterator[Results]:
        """Run the windows that have become ready, but for those that it can add to `slow`.

        Farm-wide plugins come first, since others follow them.
        """
        if not (jobs := {job for job in touched if job.has_news}):
            return
        for leader in [job for job in self._leaders.values() if job in jobs]:
            leader.settle()
            jobs.update(job for job in leader.all_followers() if job.has_news)
        groups: dict[object, list[Job]] = {}
        for job in sorted(jobs, key=self._order.__getitem__):
            if job.has_news:
                job.settle()
            if job.has_work:
                groups.setdefault(job.runner.group, []).append(job)
        for group in groups.values():
            plugin = group[0].runner.task.plugin
            if slow is not None and getattr(plugin, "slow", False) is True and plugin.save is BasePlugin.save:
                slow |= dict.fromkeys(group)
            elif tables := results_of(group):
                yield Results(tables)

    def _job(self, task: Task, timer: Callable[[], float]) -> Job:
        saved = self._state.get(task.plugin.name, {}).get(task.owner, {})
        runner = Runner(task, self._counters[task.plugin.name], timer)
        leader = self._leaders.get(getattr(task.plugin, "follows", ""))
        # The first release saved none, but a follower had come as far as its leader.
        runner.last_end = saved.get("last_end", leader.position()["done"] if leader and saved else NEVER)
        leader = leader if leader and task.owner in leader.runner.task.members else None
        runner.noted = tuple(saved.get("noted", ()))
        if "given" in saved:
            runner.given, runner.knows_given = Given(saved["given"]), True
        if "learned" in saved and not runner.guarded(_restore, runner.plugin, saved["learned"]):
            runner.set_aside()  # to learn afresh would overwrite what it could not read
        if task.members == (task.owner,) and not leader:
            return Job(runner)
        join = Join(runner, _patience(task), leader, self._unused)
        position = saved.get("position") or join.position()
        if (
            leader and runner.last_end != NEVER
        ):  # earlier releases counted a window that waited for it as done
            position = position | {"done": min(position["done"], runner.last_end)}
        join.resume(position, saved.get("heard", ()))
        if task.owner == FARM:
            self._leaders[task.plugin.name] = join
        return join

    def _stream(self, asset: str) -> Stream:
        if asset not in self._streams:
            raise ValueError(f'no asset "{asset}". {suggest(asset, self._streams)}')
        return self._streams[asset]


def results_of(group: Sequence[Job]) -> list[ResultTable]:
    """The final results of a group's windows, and then the provisional ones."""
    tables = run_group([job.runner for job in group])
    tables += run_group([twin for job in group if (twin := job.look_ahead())])
    if isinstance(leader := group[0], Join):
        leader.tell_followers(tables)
    return tables


def _spread_out(slow: dict[Job, None] | None, spread: Spread | None) -> Iterator[Results]:
    if slow and spread:
        calls = [partial(results_of, [job]) for job in slow]
        slow.clear()
        yield Results(table for tables in spread(calls) for table in tables)


def in_time_order(parts: Iterable[Results]) -> list[Result]:
    """All the results as one list, by time. Results of one time stay in their order."""
    return sorted((result for results in parts for result in results), key=attrgetter("time"))


def _key(task: Task) -> tuple[str, str]:
    return task.plugin.name, task.owner


def _saved(plugin: BasePlugin) -> dict[str, Any]:
    return {} if (learned := plugin.save()) is None else {"learned": to_plain(learned)}


def _restore(plugin: BasePlugin, learned: Any) -> bool:
    plugin.restore(from_plain(learned))
    return True


def _patience(task: Task) -> int:
    """How many windows a join keeps for a trailing member. Statistics are small, so it keeps more."""
    interval = min(task.site.assets[name].interval or 0.0 for name in task.members)
    return max(math.ceil(max(task.site.backlog, 360 * interval) / task.settings.every), 4)
