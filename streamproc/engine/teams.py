"""Instances of a plugin that are alike, so that one of them is called for the assets of all."""

from collections.abc import Sequence

from streamproc.core.results import Result
from streamproc.engine.runner import Runner
from streamproc.engine.series import Summaries
from streamproc.engine.shared import Member, SharedSheet
from streamproc.engine.stream import Stream
from streamproc.plugin.side_by_side import PanesSideBySide, SideBySide

_Mate = tuple[Member, int, Runner, Summaries]


class Teams:
    """Those of one bank."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._pane, numbers = streams[0].layout.pane, dict[object, int]()
        self._jobs: list[list[tuple[int, int, Runner]]] = [[] for _ in streams]
        """By slot: the number of a team, the index of the asset's job in it, and its runner."""
        for own, stream in zip(self._jobs, streams, strict=True):
            for index, job in enumerate(stream.jobs):
                if job.in_bulk and (runner := job.runner).alike is not None:
                    key = runner.task.plugin, runner.window, runner.every, runner.alike
                    own.append((numbers.setdefault(key, len(numbers)), index, runner))

    def serve(
        self, end: int, members: Sequence[Member], sheet: SharedSheet, out: list[Result]
    ) -> dict[int, list[int]]:
        """Give the teams the pane that has just closed. Returns by slot the indices of the jobs served.

        An asset's first window is not yet whole, and there a plugin could read back into the slot before.
        """
        served, teams = {member.slot: list[int]() for member in members}, dict[int, list[_Mate]]()
        for member in members if len(members) > 1 else ():
            for team, index, runner in self._jobs[member.slot]:
                summaries = member.series.summaries.get(index)
                if not end % runner.pane and runner.is_sound and summaries and summaries.full:
                    teams.setdefault(team, []).append((member, index, runner, summaries))
        for mates in teams.values():
            if len(mates) > 1 and self._serve(end, mates, sheet, out):
                for member, index, _, _ in mates:
                    served[member.slot].append(index)
        return served

    def _serve(self, end: int, mates: list[_Mate], sheet: SharedSheet, out: list[Result]) -> bool:
        """False, with nothing done, if they must go one by one. A fault is then met again in its own pane."""
        members, _, runners, kept = zip(*mates, strict=True)
        places, runner = sheet.places(members), runners[0]
        stride = runner.pane // self._pane
        lines = runner.try_summaries(PanesSideBySide(places, end, runner.pane, stride))
        if lines is None or not all(summaries.would_take(lines) for summaries in kept):
            return False
        for summaries, line in zip(kept, lines[::2], strict=True):
            summaries.append(line)
        if not end % runner.every:
            own = [(summaries.latest(), summaries.stacks) for summaries in kept]
            runner.run_many(SideBySide(places, end, runner.window, runner.pane, stride, own), out, runners)
        return True
