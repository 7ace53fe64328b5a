"""Panes that have just closed, as summaries and windows for each plugin."""

from collections.abc import Sequence

from streamproc.core.results import FARM
from streamproc.core.samples import Floats
from streamproc.engine.runner import Runner
from streamproc.engine.series import Layout, Series
from streamproc.plugin.window import Windows


class Closed:
    """The panes of these series that end from `first` to `last`. An `index` tells the asset's jobs apart."""

    __slots__ = ("_layout", "_series", "first", "last")

    def __init__(self, layout: Layout, series: Sequence[Series], first: int, last: int) -> None:
        self._layout, self._series, self.first, self.last = layout, series, first, last

    def ends(self, hop: int) -> range:
        """The multiples of `hop` among the panes' ends."""
        return range(self.first + -self.first % hop, self.last + 1, hop)

    def windows(self, index: int, runner: Runner) -> list[Windows]:
        """Have a plugin summarize its own panes, if it does, and give its windows that have samples.

        After a fault the panes go one by one, so that it costs only the windows that hold its pane.
        """
        if not (runner.summarizing and runner.task.owner in (self._layout.asset.name, FARM)):
            hops = self.ends(runner.every)
            return self._join([self._windows(own, runner, hops) for own in self._series]) if hops else []
        if not (ends := self.ends(runner.pane)):
            return []
        found = [self._summarize(series, index, runner, ends) for series in self._series]
        if len(ends) == 1 or all(
            lines is not None and series.summaries[index].whole
            for series, lines in zip(self._series, found, strict=True)
        ):
            return self._summarized(index, runner, ends, found)
        parts = list[Windows]()
        for place in range(len(ends)):
            one = ends[place : place + 1]
            found = [self._summarize(series, index, runner, one) for series in self._series]
            parts += self._summarized(index, runner, one, found)
        return parts

    def _summarize(self, series: Series, index: int, runner: Runner, ends: range) -> Floats | None:
        pane = runner.pane
        panes = series.windows(ends, pane, pane, self._ago(ends), len(ends))
        return runner.summarize(panes, series.summaries_of(index, runner.window // pane).width)

    def _summarized(
        self, index: int, runner: Runner, ends: range, found: list[Floats | None]
    ) -> list[Windows]:
        every, pane, each = runner.every, runner.pane, []
        hops = range(ends.start + -ends.start % every, ends.stop, every)
        for series, lines in zip(self._series, found, strict=True):
            summaries = series.summaries[index]
            if lines is None:
                summaries.skip()
                continue
            lines = summaries.extend(lines)
            if hops and summaries.whole:
                stop = len(lines) - (ends[-1] - hops[-1]) // pane
                panes = min(((len(hops) - 1) * every + runner.window) // pane, stop)
                if (windows := self._windows(series, runner, hops, panes)) is not None:
                    windows.summaries, windows.stacks = lines[stop - panes : stop], summaries.stacks
                    each.append(windows)
        return self._join(each)

    def _windows(self, series: Series, runner: Runner, hops: range, panes: int = 0) -> Windows | None:
        if series.last <= hops.start - runner.window:
            return None
        panes = panes or ((len(hops) - 1) * hops.step + runner.window) // runner.pane
        return series.windows(hops, runner.window, runner.pane, self._ago(hops), panes)

    def _ago(self, ends: range) -> int:
        return (self.last - ends[-1]) // self._layout.pane

    @staticmethod
    def _join(each: Sequence[Windows | None]) -> list[Windows]:
        return [Windows.of_series(series)] if (series := [own for own in each if own is not None]) else []
