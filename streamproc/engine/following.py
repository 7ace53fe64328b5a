"""Runs a plugin after the farm-wide plugin that it depends on, for the same window."""

from collections.abc import Callable, Mapping
from typing import Any

from streamproc.core.results import Result
from streamproc.core.times import microseconds
from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.counters import PluginCounters
from streamproc.engine.runner import Runner
from streamproc.engine.saved import to_plain
from streamproc.plan import Task
from streamproc.plugin.window import Window


class Follower(Runner):
    """Holds each window until the farm-wide plugin, its leader, has a final result for that time.

    While the leader gives only provisional results, a copy of the plugin runs on those, as in a join.
    """

    def __init__(
        self, task: Task, counters: PluginCounters, timer: Callable[[], float], leader: Runner, limit: int
    ) -> None:
        super().__init__(task, counters, timer)
        self._hop = leader.every
        self.wait_for(limit)
        self._held: dict[int, Mapping[str, Window]] = {}
        self._received: dict[int, Result] = {}
        self._final_to = self._provisional_to = self._leader_provisional_to = NEVER
        self._ahead: Runner | None = None

    def wait_for(self, limit: int) -> None:
        """Hold windows for as long as the leader takes for so many of its own."""
        self._limit = limit * -(-self._hop // self.every) + self._hop // self.every

    def run(self, windows: Mapping[str, Window], out: list[Result]) -> None:
        end = microseconds(windows[self.task.owner].end)
        if self.is_provisional or end - end % self._hop <= self._final_to:
            self._run(end, windows, out)
            return
        self._held[end] = windows
        if len(self._held) > self._limit:
            oldest = next(iter(self._held))
            self._run(oldest, self._held.pop(oldest), out)
        if end - end % self._hop <= self._leader_provisional_to:
            self.on_provisional(self._leader_provisional_to, out)

    def receive_result(self, result: Result) -> None:
        """Take the leader's result for this asset."""
        self._received[microseconds(result.time)] = result
        if len(self._received) > self._limit + 2:
            del self._received[next(iter(self._received))]

    def on_final(self, time: int, out: list[Result]) -> None:
        """The leader's results are final up to `time`."""
        self._final_to = time
        for end in sorted(end for end in self._held if end - end % self._hop <= time):
            self._run(end, self._held.pop(end), out)
        if time >= self._provisional_to:
            self._ahead = None

    def on_provisional(self, time: int, out: list[Result]) -> None:
        """The leader has given provisional results up to `time`."""
        self._leader_provisional_to = time
        for end in sorted(
            end for end in self._held if self._provisional_to < end and end - end % self._hop <= time
        ):
            self._ahead, self._provisional_to = self._ahead or self.provisional(), end
            if self._ahead:
                self._ahead.run(self._held[end], out)

    def wait_for_final(self) -> None:
        """A silent asset sends again, so new windows wait for the leader's next result."""
        self._leader_provisional_to = NEVER

    def set_back(self, time: int) -> None:
        """What it holds from a clock that was ahead would wait until that time came, and is dropped."""
        super().set_back(time)
        for end in [end for end in self._held if end > time + self.window]:
            del self._held[end]
            self.counters.unjoined += not self.muted
        self.forget_provisional(time)

    def forget_provisional(self, time: int) -> None:
        """Provisional results after `time` were for a clock that was ahead."""
        if self._provisional_to > time + self.window:
            self._provisional_to, self._ahead = time, None

    def oldest(self) -> int:
        return min(self._held, default=FOREVER)

    def received_results(self) -> list[dict[str, Any]]:
        """The leader's results that it may still need, as plain data. A restart does not give them again."""
        return [to_plain(result) for end, result in self._received.items() if end <= self._final_to]

    def _run(self, end: int, windows: Mapping[str, Window], out: list[Result]) -> None:
        newest = end - end % self._hop
        windows[self.task.owner].followed = self._received.get(newest)
        super().run(windows, out)
        if not self.is_provisional and not self.muted:
            for old in [time for time in self._received if time < newest]:
                del self._received[old]
