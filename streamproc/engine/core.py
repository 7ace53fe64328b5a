"""The engine as its drivers see it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from streamproc.core.errors import suggest
from streamproc.core.results import FARM, Result
from streamproc.core.samples import Batch, Batches, Floats
from streamproc.core.times import microseconds
from streamproc.engine.bank import Bank, make_banks
from streamproc.engine.clock import NEVER
from streamproc.engine.counters import AssetCounters, PluginCounters
from streamproc.engine.following import Follower
from streamproc.engine.given import Given
from streamproc.engine.jobs import Job, Join
from streamproc.engine.runner import Runner
from streamproc.engine.saved import from_plain, to_plain
from streamproc.engine.stream import Stream
from streamproc.plan import Plan, Task
from streamproc.plugin import BasePlugin

State = dict[str, dict[str, dict[str, Any]]]
"""JSON data by plugin and asset: what it has `learned`, a join's `position`, the `last_end` of its windows,
what it was last `given`, and under `heard` the results that a follower has received."""

Spread = Callable[[Sequence[Callable[[], list[Result]]]], Iterable[list[Result]]]
"""Calls functions, in any order or at once, and gives what each returned."""


class Engine:
    """Turns batches into results. The same samples give the same results, however they are batched.

    It starts from the `state` that an earlier engine gave. Only its counters may be read from another
    thread. `timer` is read around plugins to count their seconds and to notice an overrun.
    """

    def __init__(self, plan: Plan, state: State | None = None, timer: Callable[[], float] = float) -> None:
        self.plan = plan
        self._counters = {name: PluginCounters() for name in plan.plugins}
        # What belongs to a plugin or asset that the site has dropped is kept for its return.
        self._state = {plugin: dict(owners) for plugin, owners in (state or {}).items()}
        self._lead, self._has_doubts = 0.0, False
        self._leaders: dict[str, Join] = {}
        self._jobs = [
            self._job(task, timer) for task in sorted(plan.tasks, key=lambda task: task.owner != FARM)
        ]
        # One that learns must be up to date when a silence makes a copy of it, so only the others wait.
        self._slow = [
            job.runner
            for job in self._jobs
            if type(job.runner) is Runner
            and getattr(job.runner.task.plugin, "slow", False) is True
            and job.runner.task.plugin.save is BasePlugin.save
        ]
        self._turn = min((_patience(t) * t.settings.every / 4 for t in plan.tasks), default=math.inf)
        jobs: dict[str, list[Job]] = {name: [] for name in plan.site.assets}
        for job in self._jobs:
            for name in job.runner.task.members:
                jobs[name].append(job)
        self._streams = {
            name: Stream(asset, plan.site, jobs[name]) for name, asset in plan.site.assets.items()
        }
        self._banks = make_banks(self._streams)

    def feed(self, batch: Batch) -> list[Result]:
        """Take samples, and return the results of the windows that they close."""
        results: list[Result] = []
        self._stream(batch.asset).feed(batch, results)
        return results

    def turns(
        self, batches: Sequence[Batch | Batches], spread: Spread | None = None
    ) -> Iterator[list[Result]]:
        """Take a batch for each of several assets, and give the results turn by turn.

        A turn is so short a time that no asset outruns a join, and that its results fit in memory.
        With `spread`, slow plugins run through that, once the turn's other results have been given.
        """
        rest = [part for batch in batches for part in self._with_floor(batch)]
        while rest:
            horizon = min(float(floor[0]) for _, floor in rest) + self._turn
            results: list[Result] = []
            turn, rest = rest, []
            for runner in self._slow if spread else ():
                runner.put_off = []
            for batch, floor in turn:
                if isinstance(batch, Batches):
                    if floor[0] > horizon:
                        rest.append((batch, floor))
                    else:
                        if results:  # they can be on their way meanwhile
                            yield results
                        results = self._feed_together(batch)
                    continue
                if not floor[-1] > horizon:
                    results += self.feed(batch)
                    continue
                if cut := int(floor.searchsorted(horizon, side="right")):
                    results += self.feed(batch.take(slice(cut)))
                rest.append((batch.take(slice(cut, None)), floor[cut:]))
            for runner in self._slow:
                runner.put_off = runner.put_off or None
            yield results
            if spread and (waiting := [runner.catch_up for runner in self._slow if runner.put_off]):
                yield [result for found in spread(waiting) for result in found]

    def prepare(self) -> bool:
        """Renew the buffers that would else hold up one of the next hops. Returns whether there were any."""
        return sum(bank.prepare() for bank in dict.fromkeys(self._banks.values())) > 0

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
        results: list[Result] = []
        had_doubts, self._has_doubts = self._has_doubts, bool(trailing or ahead)
        for job in self._jobs if had_doubts or self._has_doubts else ():
            if isinstance(job, Join):
                job.doubt_clocks(trailing, ahead, results)
        return results

    def misfit(self, asset: str) -> str | None:
        """A sentence, if the asset sends so unlike its `rate` that its results suffer."""
        return self._streams[asset].pace.misfit(self.plan.site.min_coverage)

    def interval(self, asset: str) -> float | None:
        """The seconds between the asset's latest samples, on average; None until it has sent some."""
        found = self._streams[asset].pace.interval()
        return found and found[0]

    def silence(self, asset: str) -> list[Result]:
        """Stop waiting for an asset until it sends again. Returns the results that waited, as incomplete."""
        results: list[Result] = []
        self._stream(asset).silence(results)
        return results

    def finish(self, asset: str | None = None) -> list[Result]:
        """End the input of one asset, or of all. Returns the results of the windows still open."""
        results: list[Result] = []
        for name in self._streams if asset is None else [asset]:
            self._stream(name).finish(results)
        return results

    def state(self) -> State:
        """All that cannot be rebuilt from recent samples."""
        for job in self._jobs:
            runner, entry = job.runner, {}
            if runner.resting == math.inf:
                continue
            try:
                if (learned := runner.plugin.save()) is not None:
                    entry["learned"] = to_plain(learned)
            except Exception:
                runner.fail()
                continue
            if runner.given.ends and (entry or runner.has_skipped):
                entry["given"] = to_plain(runner.given.ends)
            if runner.last_end != NEVER:
                entry["last_end"] = runner.last_end
            if isinstance(job, Join):
                entry["position"] = job.position()
            if isinstance(runner, Follower):
                entry["heard"] = runner.received_results()
            if entry:
                self._state.setdefault(runner.task.plugin.name, {})[runner.task.owner] = entry
        return {plugin: dict(owners) for plugin, owners in self._state.items()}

    @contextmanager
    def rebuilding(self) -> Iterator[None]:
        """Within this, samples refill the windows but give no results and teach nothing."""
        for job in self._jobs:
            job.runner.muted = True
        yield
        for job in self._jobs:
            runner = job.runner
            runner.muted = False
            # A window that had its results can come again, if the site's lateness or joins have changed.
            clock = self.clock(runner.task.owner) if runner.task.owner != FARM else None
            if clock is not None and runner.last_end - runner.every <= microseconds(clock):
                runner.repeats_to = runner.last_end
        for stream in self._streams.values():
            stream.reset_counters()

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
        return {name: replace(counters) for name, counters in self._counters.items()}

    def _with_floor(self, batch: Batch | Batches) -> list[tuple[Batch | Batches, Floats]]:
        """With the earliest time still to come at each sample; unlike the times themselves, that never falls.

        Batches stay together if they fit in one turn, and are then all due at their latest time.
        """
        if not isinstance(batch, Batches):
            return [(batch, np.fmin.accumulate(batch.time[::-1])[::-1])] if len(batch) else []
        if (last := batch.time.max(keepdims=True))[0] - batch.time.min() <= self._turn:
            return [(batch, last)]
        return [part for one in batch for part in self._with_floor(one)]

    def _feed_together(self, batches: Batches) -> list[Result]:
        places, out = dict[Bank | None, list[int]](), list[Result]()
        for place, name in enumerate(batches.assets):
            places.setdefault(self._banks.get(name), []).append(place)
        for bank, own in places.items():
            for place in bank.feed(batches, own, out) if bank else own:
                self._stream(batches.assets[place]).feed(batches.batch(place), out)
        return out

    def _job(self, task: Task, timer: Callable[[], float]) -> Job:
        counters, saved = (
            self._counters[task.plugin.name],
            self._state.get(task.plugin.name, {}).get(task.owner, {}),
        )
        leader = self._leaders.get(getattr(task.plugin, "follows", ""))
        runner: Runner
        if leader and task.owner in leader.runner.task.members:
            runner = Follower(task, counters, timer, leader.runner, _patience(leader.runner.task))
            leader.followers.setdefault(task.owner, []).append(runner)
            for result in saved.get("heard", ()):
                runner.receive_result(Result(**result))
        else:
            runner = Runner(task, counters, timer)
        # The first release saved none, but a follower had come as far as its leader.
        runner.last_end = saved.get("last_end", leader.position()["done"] if leader and saved else NEVER)
        if "given" in saved:
            runner.given, runner.knows_given = Given(saved["given"]), True
        if "learned" in saved:
            try:
                runner.plugin.restore(from_plain(saved["learned"]))
            except Exception:  # to learn afresh would overwrite what it could not read
                runner.fail()
                runner.set_aside()
        if task.members == (task.owner,):
            return Job(runner)
        join = Join(runner, _patience(task))
        if "position" in saved:
            join.resume(saved["position"])
        if task.owner == FARM:
            self._leaders[task.plugin.name] = join
        return join

    def _stream(self, asset: str) -> Stream:
        if asset not in self._streams:
            raise ValueError(f'no asset "{asset}". {suggest(asset, self._streams)}')
        return self._streams[asset]


def _patience(task: Task) -> int:
    """How many windows a join keeps for a trailing member. Statistics are small, so it keeps more."""
    interval = min(task.site.assets[name].interval or 0.0 for name in task.members)
    return max(math.ceil(max(task.site.backlog, 360 * interval) / task.settings.every), 4)
