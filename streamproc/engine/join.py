"""When a plugin's windows are ready: at once for a single asset, or when all that it waits for has come."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

from streamproc.core.results import FARM, Result, ResultTable
from streamproc.core.times import MICROSECONDS
from streamproc.engine.backlog import Backlog, contiguous
from streamproc.engine.clock import FOREVER, NEVER
from streamproc.engine.runner import Runner
from streamproc.engine.state_json import to_plain
from streamproc.engine.unused import Unused
from streamproc.plugin.block import Stretch, within
from streamproc.plugin.window import Windows


class Job:
    """A plugin that reads one asset. Its runner keeps the windows until the engine runs them."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self._owner = runner, runner.task.owner
        self._previews: Sequence[Windows] = ()
        self.has_news = False
        """Whether `settle` has anything to do."""

    def __deepcopy__(self, memo: object) -> Self:
        return self  # a copy of an asset's buffers still feeds the same plugins

    @property
    def has_work(self) -> bool:
        """Once it has settled: whether its runner or `look_ahead` may have something to do."""
        return True

    def take(self, asset: str, windows: Windows) -> None:
        """Take closed windows."""
        self.runner.add(self._alone(windows))
        self.has_news = True

    def take_earlier(self, asset: str, windows: Windows) -> None:
        """Take windows of an old backlog, from which the asset's clock has long moved on."""
        self.take(asset, windows)

    def preview(self, asset: str, previews: Sequence[Windows]) -> None:
        """The asset has gone silent, and these are its open windows as they stand."""
        self._previews, self.has_news = previews, True

    def settle(self) -> None:
        """Hand the runner the windows that are ready."""
        self.has_news = False

    def look_ahead(self) -> Runner | None:
        """Once the runner has run: a copy of it with the windows that are to have provisional results."""
        previews, self._previews = self._previews, ()
        if not previews or not (twin := self.runner.provisional()):
            return None
        for windows in previews:
            twin.add(self._alone(windows))
        return twin

    def _alone(self, windows: Windows) -> Stretch:
        return Stretch(None, self._owner, windows.times, {self._owner: [(windows.times, windows)]})


class Join(Job):
    """A plugin that waits: for its partners, for the whole farm, or for the `leader` that it follows.

    A window is settled when every member has passed its end, each on its own clock, and the leader's result
    for it is final. While a member is silent, a copy of the plugin runs ahead and gives provisional results;
    the plugin itself waits, so that the backlog gives just what an undisturbed run would have. It waits for
    `limit` windows, then goes on without that member.
    """

    def __init__(
        self, runner: Runner, limit: int, leader: "Join | None" = None, unused: Unused | None = None
    ) -> None:
        super().__init__(runner)
        self.unused = unused or Unused()
        members, self._leader = runner.task.members, leader
        self._closed = dict.fromkeys(members, NEVER)
        self._waiting = {name: Backlog() for name in members}
        self._given_up, self._trailing, self._ahead_of_time = set[str](), set[str](), set[str]()
        self._silent: dict[str, Sequence[Windows]] = {}
        self._done = self._provisional_to = self._unled_to = NEVER
        self._final_horizon = self._provisional_horizon = NEVER
        self._ahead: Runner | None = None
        self._fresh: dict[str, int] = {}  # windows by member, since it last settled
        self._turns, self._last_turn = 0, dict.fromkeys(members, -FOREVER)
        self._heard: dict[float, tuple[ResultTable, int]] = {}
        self._hop = leader.runner.every if leader else 1
        self.followers: dict[str, list[Join]] = {}
        """By asset, the plugins that wait for this one's results."""
        if leader:
            leader.followers.setdefault(self._owner, []).append(self)
        self.wait_for(limit)

    @property
    def has_work(self) -> bool:
        return bool(self.runner.queue or self._ahead) or len(self._heard) > 1 or self._may_look_ahead()

    def take(self, asset: str, windows: Windows) -> None:
        runner, ends, last = self.runner, windows.times, windows.last
        if runner.resting == math.inf and not self.followers:
            return
        self._fresh[asset], self.has_news = self._fresh.get(asset, 0) + len(ends), True
        if self._given_up and last > self._done - self.limit // 2 * runner.every:
            self._given_up.discard(asset)  # it has all but caught up
        if ends.start <= self._done:
            if not runner.muted:
                self._leave_out(asset, within(ends, NEVER, self._done))
            if not (ends := within(ends, self._done + 1, FOREVER)):
                return
        self._waiting[asset].add(ends, windows)
        if last > self._closed[asset]:  # all that `advance` would do, for each neighbour of each turbine
            self._closed[asset] = last
        else:
            self.advance(asset, last)

    def take_earlier(self, asset: str, windows: Windows) -> None:
        if self._leader and len(self._closed) == 1 and windows.times[-1] <= self._led_to(False):
            super().take(asset, windows)  # with any other member, that one has long moved on

    def advance(self, asset: str, time: int) -> None:
        """The asset will give no more windows that end by `time`."""
        if time != (before := self._closed[asset]) and time < FOREVER:
            time -= time % self.runner.every
        if time == before:
            return
        if time < before:
            self._release()
        self._closed[asset], self.has_news = time, True
        if time < before:
            self._set_back(asset, time)

    def preview(self, asset: str, previews: Sequence[Windows]) -> None:
        self._silent[asset], self.has_news = previews, True

    def wake(self, asset: str) -> None:
        """The asset sends again."""
        self.has_news |= self._silent.pop(asset, None) is not None

    def doubt_clocks(self, trailing: set[str], ahead: set[str]) -> None:
        """Wait for `trailing` members no more than for silent ones, and never follow those `ahead`."""
        before, self._trailing = self._trailing, trailing & self._closed.keys()
        self._ahead_of_time = ahead & self._closed.keys()
        self.has_news |= before != self._trailing

    def settle(self) -> None:
        fresh, self._fresh, self.has_news = self._fresh, {}, False
        if fresh and self._owner == FARM:
            self._last_turn |= {name: self._turns + count for name, count in fresh.items()}
            self._turns += max(fresh.values())
        before = self._final_horizon, self._provisional_horizon
        self._release()
        for name in fresh:
            while (excess := self._waiting[name].count - self.limit) > 0:
                self._make_room(name, excess)
        self._provisional_horizon = self._final_horizon
        if self._silent or self._trailing:
            horizon = self._horizon(self._given_up.union(self._silent, self._trailing))
            if self._ahead_of_time:  # else the silence of all others would give results for its wrong times
                trusted = (end for name, end in self._closed.items() if name not in self._ahead_of_time)
                horizon = min(horizon, max(trusted, default=FOREVER) + self.runner.window)
            self._provisional_horizon = horizon
        if self.followers and before != (self._final_horizon, self._provisional_horizon):
            for follower in self.all_followers():
                follower.has_news = True

    def look_ahead(self) -> Runner | None:
        if self._heard:
            self._forget_results()
        if self._done >= self._provisional_to:
            self._ahead = None
        first = max(self._done, self._provisional_to) + 1
        last = min(self._provisional_horizon, self._led_to(True))
        if last <= min(self._final_horizon, self._led_to(False)) or last < first:
            return None
        waiting = {name: own.over(self._silent.get(name, ())) for name, own in self._waiting.items()}
        if not (stretches := self._stretches(waiting, first, last)):
            return None
        self._ahead, self._provisional_to = self._ahead or self.runner.provisional(), stretches[-1].times[-1]
        for stretch in stretches if self._ahead else ():
            assert self._ahead
            self._ahead.add(stretch)
        return self._ahead

    def all_followers(self) -> list["Join"]:
        """The joins that wait for this plugin's results, for all assets."""
        return [follower for own in self.followers.values() for follower in own]

    def tell_followers(self, tables: Sequence[ResultTable]) -> None:
        """Hand this plugin's newest results to the joins that wait for them."""
        for table in tables if self.followers else ():
            for row, (asset, time) in enumerate(zip(table.asset, table.time, strict=True)):
                for follower in self.followers.get(asset, ()):
                    follower._heard[time] = table, row

    def has_returned(self, asset: str, time: int) -> bool:
        """Whether `time` is nearer to the other members' clocks than the asset's own, which leads them."""
        others = [end for name, end in self._closed.items() if name != asset and NEVER < end < FOREVER]
        if not others or (lead := self._closed[asset] - max(others)) <= 2 * self.runner.every:
            return False
        return abs(time - max(others)) < lead // 2

    def wait_for(self, limit: int) -> None:
        """Keep so many windows for a member that trails, and outwait the leader."""
        self.limit = limit
        if self._leader:
            hops, every = self._leader.limit, self.runner.every
            self.limit = max(limit, hops * -(-self._hop // every) + self._hop // every)

    def position(self) -> dict[str, Any]:
        """How far it has come, as plain data."""
        return {"done": self._done, "given_up": sorted(self._given_up), "members": list(self._closed)}

    def heard(self) -> list[dict[str, Any]] | None:
        """The leader's results that it may still need, as plain data. A restart does not give them again."""
        if not self._leader:
            return None
        final_to = self._leader._final_horizon / MICROSECONDS
        found = [place for time, place in self._heard.items() if time <= final_to]
        return [to_plain(result) for table, row in found for result in table.rows(slice(row, row + 1))]

    def resume(self, position: Mapping[str, Any], heard: Sequence[Mapping[str, Any]] = ()) -> None:
        """Go on from what `position` and `heard` gave."""
        self._done, self._given_up = position["done"], set(position["given_up"]) & set(self._closed)
        # One that the site file has gained is not waited for until it sends.
        self._given_up |= self._closed.keys() - position.get("members", self._closed)
        self._heard.update({result["time"]: (ResultTable.of([Result(**result)]), 0) for result in heard})

    def oldest(self) -> int:
        """The end of the oldest window that waits; FOREVER if none does."""
        return min([own.first for own in self._waiting.values()])

    def _may_look_ahead(self) -> bool:
        """Whether it or its leader goes on without a member."""
        return self._provisional_horizon > self._final_horizon or bool(
            self._leader and self._leader._provisional_horizon > self._leader._final_horizon
        )

    def _release(self) -> None:
        self._final_horizon = self._horizon(self._given_up)
        if (horizon := min(self._final_horizon, self._led_to(False))) < self.oldest():
            return
        for stretch in self._stretches(self._waiting, NEVER, horizon):
            self.runner.add(stretch)
            self._done = stretch.times[-1]
        for own in self._waiting.values():
            own.remove(NEVER, horizon)

    def _stretches(self, waiting: Mapping[str, Backlog], first: int, last: int) -> list[Stretch]:
        """The stretches of the owner's windows in this time, or for the farm of any member's."""
        leading = waiting.values() if self._owner == FARM else [waiting[self._owner]]
        times = [ends for own in leading for ends, _ in own.between(first, last)]
        found = []
        for ends in contiguous(times) if self._owner == FARM else times:
            start, stop = ends.start, ends[-1]
            members = {name: own.between(start, stop) for name, own in waiting.items()}
            found.append(Stretch(None, self._owner, ends, members, self._heard, self._hop))
        return found

    def _horizon(self, without: set[str]) -> int:
        if not without:
            return min(self._closed.values())
        return min((time for name, time in self._closed.items() if name not in without), default=FOREVER)

    def _led_to(self, provisionally: bool) -> int:
        """Up to which end the leader has given what windows wait for."""
        if not (leader := self._leader):
            return FOREVER
        time = max(leader._final_horizon, leader._provisional_horizon if provisionally else NEVER)
        return max(time - time % self._hop + self._hop - 1, self._unled_to)

    def _forget_results(self) -> None:
        needed = (self._done - self._done % self._hop) / MICROSECONDS
        kept = [item for item in self._heard.items() if item[0] >= needed][-self.limit - 2 :]
        self._heard.clear()  # the stretches of a copy that runs ahead refer to it
        self._heard.update(kept)

    def _set_back(self, asset: str, time: int) -> None:
        """Drop what the asset gave while its clock was ahead."""
        leaders = self._closed if self._owner == FARM else [self._owner]
        newest = max((self._closed[n] for n in leaders if self._closed[n] < FOREVER), default=FOREVER)
        self._done, self._unled_to = min(self._done, newest), min(self._unled_to, newest)
        for job in (self, *self.all_followers()):
            if job._provisional_to > newest + job.runner.window:
                job._provisional_to, job._ahead = newest, None
        ahead = max(time, newest) + self.runner.window
        self.runner.counters.unjoined += self._waiting[asset].remove(ahead + 1, FOREVER)

    def _leave_out(self, asset: str, ends: range) -> None:
        self.runner.counters.unjoined += len(ends)
        self.unused.note(asset, "unjoined", ends[0] - self.runner.window, ends[-1] - self.runner.every)

    def _make_room(self, asset: str, excess: int) -> None:
        """The asset leads by too much: stop waiting for the others, unless it is the odd one out."""
        ends = self._waiting[asset].spans[0][0][:excess]
        behind = {name for name, time in self._closed.items() if time < ends[0]}
        if self._owner == FARM:
            active = sum(self._last_turn[name] > self._turns - self.limit // 2 for name in behind)
            odd = active > sum(bool(own.between(ends[0], ends[0])) for own in self._waiting.values())
        else:
            odd = asset != self._owner and self._owner in behind
        if odd or asset in self._ahead_of_time:
            self._waiting[asset].remove(NEVER, ends[-1])
            self._leave_out(asset, ends)
        else:
            self._given_up |= behind
            self._unled_to = max(self._unled_to, ends[-1])
            self._release()
