"""Instances of a plugin that are alike, so that one of them is called for the assets of all."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from streamproc.core.results import Result
from streamproc.engine.runner import Runner
from streamproc.engine.series import Summaries
from streamproc.engine.shared import Member, SharedSheet
from streamproc.engine.stream import Stream
from streamproc.engine.timeline import Served
from streamproc.plugin.side_by_side import PanesSideBySide, Places, SideBySide


class _Mate(NamedTuple):
    """An asset's job, with its index among the asset's."""

    job: int
    runner: Runner
    in_bulk: bool


class Teams:
    """Those of one bank."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._pane, teams = streams[0].layout.pane, defaultdict[object, dict[int, _Mate]](dict)
        for slot, stream in enumerate(streams):
            for index, job in enumerate(stream.jobs):
                runner = job.runner
                is_own = runner.task.owner == stream.layout.asset.name and (job.in_bulk or runner.reduces)
                if runner.summarizes_all or (is_own and runner.alike is not None):
                    key = runner.task.plugin, runner.window, runner.every, runner.alike, job.in_bulk
                    teams[key][slot] = _Mate(index, runner, job.in_bulk)
        self._teams = [(next(iter(team.values())), team) for team in teams.values()]
        """One of each team, and all of it by slot."""

    def serve(
        self, end: int, members: Sequence[Member], sheet: SharedSheet, out: list[Result]
    ) -> dict[int, Served]:
        """Give the teams the pane that has just closed. Returns by slot what has been done."""
        served = {member.slot: Served() for member in members}
        for (_, runner, in_bulk), team in self._teams if len(members) > 1 else ():
            if end % runner.pane:
                continue
            mates = [(m, mate) for m in members if (mate := team.get(m.slot)) and mate.runner.is_sound]
            if in_bulk or runner.summarizes_all:
                self._summarize(end, mates, sheet, served, out)
            elif len(mates) > 1 and not end % runner.every:
                runner, places = mates[0][1].runner, sheet.places([member for member, _ in mates])
                found = runner.reduce(self._windows(runner, places, end))
                for (member, _), item in zip(mates, found, strict=True):
                    served[member.slot].reduced[runner.reduces] = item
        return served

    def _summarize(
        self,
        end: int,
        mates: list[tuple[Member, _Mate]],
        sheet: SharedSheet,
        served: dict[int, Served],
        out: list[Result],
    ) -> None:
        """And process, where that is in bulk. After a fault they go one by one, and meet it in its own pane.

        An asset's first window is not yet whole, and there a plugin could read back into the slot before.
        """
        whole = [
            (member, mate, summaries)
            for member, mate in mates
            if (summaries := member.series.summaries.get(mate.job)) and summaries.full
        ]
        if len(whole) < 2:
            return
        members, jobs, kept = zip(*whole, strict=True)
        places, (_, runner, in_bulk) = sheet.places(members), jobs[0]
        lines = runner.try_summaries(PanesSideBySide(places, end, runner.pane, runner.pane // self._pane))
        if lines is None or not all(summaries.would_take(lines) for summaries in kept):
            return
        for (member, mate, summaries), line in zip(whole, lines[::2], strict=True):
            summaries.append(line)
            done = served[member.slot]
            (done.whole if in_bulk else done.summarized).append(mate.job)
        if in_bulk and not end % runner.every:
            runner.run_many(self._windows(runner, places, end, kept), out, [job.runner for job in jobs])

    def _windows(
        self, runner: Runner, places: Places, end: int, kept: Sequence[Summaries] = ()
    ) -> SideBySide:
        own = [(summaries.latest(), summaries.stacks) for summaries in kept]
        return SideBySide(places, end, runner.window, runner.pane, runner.pane // self._pane, own)
