"""When a plugin runs: at once for a single asset, or when all the assets that it joins are ready."""

import math
from collections.abc import Mapping
from itertools import chain
from typing import Any, Self

from streamproc.core.results import FARM, Result
from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.following import Follower
from streamproc.engine.runner import Runner
from streamproc.plugin.window import Window


class Job:
    """A plugin that reads one asset."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self.in_bulk = runner.in_bulk and type(self) is Job and type(runner) is Runner
        """Whether its windows wait for nothing, and its plugin takes many at a time."""

    def __deepcopy__(self, memo: object) -> Self:
        return self  # a copy of an asset's buffers still feeds the same plugins

    def offer(self, asset: str, end: int, window: Window, out: list[Result]) -> None:
        """Take a closed window."""
        self.runner.run({asset: window}, out)

    def silence(self, asset: str, previews: dict[int, Window], out: list[Result]) -> None:
        """The asset has gone silent; `previews` are its open windows as they stand, by their ends."""
        if previews and (runner := self.runner.provisional()):
            for window in previews.values():
                runner.run({asset: window}, out)


class Join(Job):
    """A plugin that reads several assets, each on its own clock.

    A window is settled when every member has passed its end. While a member is silent, a copy of the
    plugin runs ahead and gives provisional results; the plugin itself waits, so that the backlog gives
    just what an undisturbed run would have. It waits for `limit` windows, then goes on without that member.
    """

    def __init__(self, runner: Runner, limit: int) -> None:
        super().__init__(runner)
        self.limit, self._owner = limit, runner.task.owner
        self._closed = dict.fromkeys(runner.task.members, NEVER)
        self._waiting: dict[int, dict[str, Window]] = {}
        self._queued = dict.fromkeys(runner.task.members, 0)
        self._given_up: set[str] = set()
        self._silent: dict[str, dict[int, Window]] = {}
        self._trailing: set[str] = set()
        self._ahead_of_time: set[str] = set()
        self._done = self._provisional_to = NEVER
        self._ahead: Runner | None = None
        self.followers: dict[str, list[Follower]] = {}
        """By asset, the plugins that wait for this one's results."""
        self._told, self._last_of_all = NEVER, runner.task.members[-1]
        self._offers = 0
        self._last_offer = dict.fromkeys(runner.task.members, -FOREVER)

    def offer(self, asset: str, end: int, window: Window, out: list[Result]) -> None:
        if self.runner.resting == math.inf and not self.followers:
            return
        self._offers += 1
        self._last_offer[asset] = self._offers
        if self._given_up and end > self._done - self.limit // 2 * self.runner.every:
            self._given_up.discard(asset)  # it has all but caught up
        if end <= self._done:
            self.runner.counters.unjoined += not self.runner.muted
            return
        windows = self._waiting.setdefault(end, {})
        self._queued[asset] += asset not in windows
        windows[asset] = window
        if self._queued[asset] > self.limit:
            self._make_room(asset)
        elif (
            asset != self._last_of_all
            and self._closed[self._last_of_all] == self._told <= self._closed[asset] < end
            and not (self._given_up or self._silent or self._trailing)
        ):
            self._closed[asset] = end  # another member is still awaited, so no window is settled by this one
            return
        self.passed(asset, end, out)

    def passed(self, asset: str, time: int, out: list[Result]) -> None:
        """The asset will offer no more windows that end by `time`."""
        time -= time % self.runner.every if time < FOREVER else 0
        before, self._closed[asset] = self._closed[asset], time
        if time == before:
            return
        if time < before:  # its clock was set back
            leaders = self._closed if self._owner == FARM else [self._owner]
            newest = max((self._closed[n] for n in leaders if self._closed[n] < FOREVER), default=FOREVER)
            self._set_back(asset, time, newest)
        horizon = self._horizon(self._given_up)
        if self._waiting and (first := min(self._waiting)) <= horizon:
            for end in (first,) if first == horizon else sorted(e for e in self._waiting if e <= horizon):
                windows = self._waiting.pop(end)
                for name in windows:
                    self._queued[name] -= 1
                if self._owner == FARM or self._owner in windows:
                    self._run(self.runner, windows, out)
                    self._done = end
            if self._done >= self._provisional_to:
                self._ahead = None
        if horizon != self._told:
            self._told = horizon
            for follower in chain(*self.followers.values()):
                follower.on_final(horizon, out)
        if self._silent or self._trailing:
            self._run_provisionally(out)

    def silence(self, asset: str, previews: dict[int, Window], out: list[Result]) -> None:
        self._silent[asset] = previews
        self._run_provisionally(out)

    def wake(self, asset: str) -> None:
        """The asset sends again."""
        if self._silent.pop(asset, None) is not None:
            for follower in chain(*self.followers.values()):
                follower.wait_for_final()

    def doubt_clocks(self, trailing: set[str], ahead: set[str], out: list[Result]) -> None:
        """Wait for `trailing` members no more than for silent ones, and never follow those that are
        `ahead`.
        """
        before, self._trailing = self._trailing, trailing & self._closed.keys()
        self._ahead_of_time = ahead & self._closed.keys()
        if self._trailing - before:
            self._run_provisionally(out)
        elif before - self._trailing:
            for follower in chain(*self.followers.values()):
                follower.wait_for_final()

    def has_returned(self, asset: str, time: int) -> bool:
        """Whether `time` lies nearer to the other members' clocks than the asset's own, which leads them
        all.
        """
        others = [end for name, end in self._closed.items() if name != asset and NEVER < end < FOREVER]
        if not others or (lead := self._closed[asset] - max(others)) <= 2 * self.runner.every:
            return False
        return abs(time - max(others)) < lead // 2

    def wait_for(self, limit: int) -> None:
        """Keep so many windows for a member that trails."""
        self.limit = limit
        for follower in chain(*self.followers.values()):
            follower.wait_for(limit)

    def position(self) -> dict[str, Any]:
        """How far it has come, as plain data."""
        return {"done": self._done, "given_up": sorted(self._given_up), "members": list(self._closed)}

    def resume(self, position: Mapping[str, Any]) -> None:
        """Go on from what `position` gave."""
        self._done, self._given_up = position["done"], set(position["given_up"]) & set(self._closed)
        # One that the site file has gained is not waited for until it sends.
        self._given_up |= self._closed.keys() - position.get("members", self._closed)

    def oldest(self) -> int:
        """The end of the oldest window that waits; FOREVER if none does."""
        return min([*self._waiting, self.runner.oldest()])

    def _run(self, runner: Runner, windows: Mapping[str, Window], out: list[Result]) -> None:
        first = len(out)
        runner.run(windows, out)
        for result in out[first:] if self.followers else ():
            for follower in self.followers.get(result.asset, ()):
                follower.receive_result(result)

    def _set_back(self, asset: str, time: int, newest: int) -> None:
        """Drop what the asset gave while its clock was ahead. The members' clocks now reach to `newest`."""
        self._done = min(self._done, newest)
        if self._provisional_to > newest + self.runner.window:
            self._provisional_to, self._ahead = newest, None
        for follower in chain(*self.followers.values()):
            follower.forget_provisional(newest)
        ahead = max(time, newest) + self.runner.window
        for end in [end for end, windows in self._waiting.items() if asset in windows and end > ahead]:
            self._drop(asset, end)

    def _drop(self, asset: str, end: int) -> None:
        del self._waiting[end][asset]
        self._queued[asset] -= 1
        self.runner.counters.unjoined += 1
        if not self._waiting[end]:
            del self._waiting[end]

    def _horizon(self, without: set[str]) -> int:
        if not without:
            self._last_of_all = min(reversed(self._closed), key=self._closed.__getitem__)
            return self._closed[self._last_of_all]
        return min((time for name, time in self._closed.items() if name not in without), default=FOREVER)

    def _run_provisionally(self, out: list[Result]) -> None:
        after, horizon = (
            max(self._done, self._provisional_to),
            self._horizon(self._given_up.union(self._silent, self._trailing)),
        )
        if self._ahead_of_time:  # else the silence of all others would give results for its wrong times
            trusted = (end for name, end in self._closed.items() if name not in self._ahead_of_time)
            horizon = min(horizon, max(trusted, default=FOREVER) + self.runner.window)
        if horizon <= after and not self.followers:
            return
        for end in sorted(
            end for end in set(self._waiting).union(*self._silent.values()) if after < end <= horizon
        ):
            windows = {name: ends[end] for name, ends in self._silent.items() if end in ends}
            windows |= self._waiting.get(end, {})
            if self._owner == FARM or self._owner in windows:
                self._ahead = self._ahead or self.runner.provisional()
                self._provisional_to = end
                if self._ahead:
                    self._run(self._ahead, windows, out)
        for follower in chain(*self.followers.values()):
            follower.on_provisional(horizon, out)

    def _make_room(self, asset: str) -> None:
        """The asset leads by too much: stop waiting for the others, unless it is the odd one out."""
        oldest = min(end for end, windows in self._waiting.items() if asset in windows)
        behind = {name for name, time in self._closed.items() if time < oldest}
        if self._owner == FARM:
            active = sum(self._last_offer[name] > self._offers - self.limit // 2 for name in behind)
            odd = active > len(self._waiting[oldest])
        else:
            odd = asset != self._owner
        if odd or asset in self._ahead_of_time:
            self._drop(asset, oldest)
        else:
            self._given_up |= behind
