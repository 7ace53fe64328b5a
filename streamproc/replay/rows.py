"""Cutting a replay into work that can run apart, and putting together what the parts know at their end.

`--cores` deals the rows out to processes. Dask bundles those that read the same files, and cuts them in time.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from streamproc.core.results import FARM
from streamproc.engine import Engine
from streamproc.plan import Plan, Task
from streamproc.plugin import BasePlugin
from streamproc.replay.running import Tally

Gap = tuple[str, float, float]


class Row(NamedTuple):
    """Tasks that must run in one engine: a farm-wide plugin with those that follow it, or a single one."""

    tasks: list[Task]
    assets: tuple[str, ...]
    """Those of the task that the others follow, or of the only one."""
    chained: bool
    """Whether later results depend on earlier windows: a task of it remembers anything, or joins assets."""


def rows_of(plan: Plan) -> list[Row]:
    """No row needs the results of another."""
    leaders = {task.plugin.name: task for task in plan.tasks if task.owner == FARM}
    rows: dict[int, Row] = {}
    for task in plan.tasks:
        leader = leaders.get(getattr(task.plugin, "follows", ""))
        head = leader if leader and task.owner in leader.members else task
        chained = head.members != (head.owner,) or head.plugin.save is not BasePlugin.save
        rows.setdefault(id(head), Row([], head.members, chained)).tasks.append(task)
    return list(rows.values())


@dataclass
class Ending:
    """What engines know when their input has ended. It stands in for them in an `EventLog`."""

    tally: Tally = field(default_factory=Tally)
    clocks: dict[str, float] = field(default_factory=dict)
    gaps: list[Gap] = field(default_factory=list)

    @staticmethod
    def of(engine: Engine, tally: Tally, assets: Collection[str]) -> "Ending":
        """That of an engine which has taken these assets' samples, and whose results are in `tally`."""
        tally.count(engine)
        clocks = {name: clock for name in assets if (clock := engine.clock(name)) is not None}
        return Ending(tally, clocks, [gap for gap in engine.take_gaps() if gap[0] in assets])

    def add(self, other: "Ending", is_later: bool) -> None:
        """Take that of the same tasks for later samples, or that of other tasks."""
        (self.tally.extend if is_later else self.tally.overlay)(other.tally)
        self.clocks |= other.clocks
        self.gaps = sorted({*self.gaps, *other.gaps})

    def clock(self, asset: str) -> float | None:
        """As `Engine.clock`."""
        return self.clocks.get(asset)

    def take_gaps(self) -> list[Gap]:
        """As `Engine.take_gaps`."""
        gaps, self.gaps = self.gaps, []
        return gaps
