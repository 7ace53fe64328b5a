"""The engine as its drivers see it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from streamproc.engine.counters import AssetCounters, PluginCounters
from streamproc.engine.jobs import Job, Join
from streamproc.engine.runner import Runner
from streamproc.engine.stream import Stream
from streamproc.errors import suggest
from streamproc.plan import Plan, Task
from streamproc.results import Result
from streamproc.samples import Batch

Learned = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""What plugins have learned, by plugin and then asset."""


class Engine:
    """Turns batches into results. The same samples give the same results, however they are batched.

    It is not thread-safe. `timer` is read around plugins to count their seconds; no result depends on it.
    """

    def __init__(
        self, plan: Plan, learned: Learned | None = None, timer: Callable[[], float] = float
    ) -> None:
        self.plan = plan
        self._plugin_counters = {name: PluginCounters() for name in plan.plugins}
        self._runners = [Runner(task, self._plugin_counters[task.plugin.name], timer) for task in plan.tasks]
        jobs: dict[str, list[Job]] = {name: [] for name in plan.site.assets}
        for runner in self._runners:
            task = runner.task
            if state := (learned or {}).get(task.plugin.name, {}).get(task.owner):
                runner.plugin.restore(state)
            job = Join(runner, _patience(task)) if len(task.members) > 1 else Job(runner)
            for name in task.members:
                jobs[name].append(job)
        self._streams = {
            name: Stream(asset, plan.site, jobs[name]) for name, asset in plan.site.assets.items()
        }

    def feed(self, batch: Batch) -> list[Result]:
        """Take samples, and return the results of the windows that they close."""
        results: list[Result] = []
        self._stream(batch.asset).feed(batch, results)
        return results

    def silence(self, asset: str) -> list[Result]:
        """Stop waiting for an asset until it speaks again. Returns the results that waited, as incomplete."""
        results: list[Result] = []
        self._stream(asset).silence(results)
        return results

    def finish(self, asset: str | None = None) -> list[Result]:
        """End the input of one asset, or of all. Returns the results of the windows still open."""
        results: list[Result] = []
        for name in self._streams if asset is None else [asset]:
            self._stream(name).finish(results)
        return results

    def learned(self) -> Learned:
        """What the plugins have learned, as plain data that a new engine can start from."""
        learned: dict[str, dict[str, dict[str, Any]]] = {}
        for runner in self._runners:
            try:
                if (state := runner.plugin.save()) is not None:
                    learned.setdefault(runner.task.plugin.name, {})[runner.task.owner] = state
            except Exception:
                runner.fail()
        return learned

    def asset_counters(self) -> dict[str, AssetCounters]:
        """A copy of the counts by asset."""
        return {name: stream.counters() for name, stream in self._streams.items()}

    def plugin_counters(self) -> dict[str, PluginCounters]:
        """A copy of the counts by plugin."""
        return {name: replace(counters) for name, counters in self._plugin_counters.items()}

    def _stream(self, asset: str) -> Stream:
        if asset not in self._streams:
            raise ValueError(f'no asset "{asset}". {suggest(asset, self._streams)}')
        return self._streams[asset]


def _patience(task: Task) -> int:
    """How many windows a join keeps for a trailing member. Statistics are small, so it keeps more."""
    interval = min(task.site.assets[name].interval or 0.0 for name in task.members)
    return max(math.ceil(max(task.site.backlog, 360 * interval) / task.settings.every), 4)
