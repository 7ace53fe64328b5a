"""Panes that have just closed, as summaries and windows for each plugin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamproc.core.results import FARM, Result
from streamproc.engine.runner import Runner
from streamproc.engine.series import Layout, Series
from streamproc.plugin.window import Window


class Closed:
    """The panes of these series that end from `first` to `last`. An `index` tells the asset's jobs apart."""

    __slots__ = ("_layout", "_series", "first", "last")

    def __init__(self, layout: Layout, series: Sequence[Series], first: int, last: int) -> None:
        self._layout, self._series, self.first, self.last = layout, series, first, last

    def ends(self, hop: int) -> range:
        """The multiples of `hop` among the panes' ends."""
        return range(self.first + -self.first % hop, self.last + 1, hop)

    def summarize(self, index: int, runner: Runner, end: int) -> None:
        """Have a plugin summarize its own pane that ends here."""
        if not self.summarizes(runner):
            return
        pane, counters, began = self._layout.pane, runner.counters, runner.timer()
        counters.running += 1
        for series in self._series:
            summaries = series.summaries_of(index, runner.window // runner.pane)
            try:
                summary = runner.plugin.summarize(
                    series.window(end, runner.pane, runner.pane // pane, (self.last - end) // pane)
                )
                summaries.append(np.empty(0) if summary is None else summary)
            except Exception:
                summaries.skip()
                runner.fail()
        counters.running -= 1
        counters.seconds += runner.timer() - began

    def window(self, index: int, runner: Runner, end: int) -> Window | None:
        """A plugin's window that ends with the pane that it summarized last; None if it has no samples."""
        pane, summarizes, windows = self._layout.pane, runner.summarizes and self.summarizes(runner), []
        ago = (self.last - end) // pane
        for series in self._series:
            if series.last <= end - runner.window:
                continue
            if not summarizes:
                windows.append(series.window(end, runner.window, runner.window // pane, ago))
            elif (summaries := series.summaries.get(index)) and summaries.whole:
                lines = summaries.latest()
                windows.append(series.window(end, runner.window, len(lines) * runner.pane // pane, ago))
                windows[-1].summaries, windows[-1].stacks = lines, summaries.stacks
        return windows[0] if len(windows) == 1 else Window.of(windows) if windows else None

    def reduce(self, runner: Runner) -> dict[int, Any]:
        """By its end, what the plugin's `reduce_many` gives for each window of the first series."""
        series, pane = self._series[0], self._layout.pane
        if not (ends := self.ends(runner.every)):
            return {}
        ago, panes = (self.last - ends[-1]) // pane, (ends[-1] - ends[0] + runner.window) // runner.pane
        windows = series.windows(ends, runner.window, runner.pane, ago, panes)
        return dict(zip(ends, runner.reduce(windows), strict=True))

    def serve_in_bulk(self, index: int, runner: Runner, ends: range, out: list[Result]) -> bool:
        """Summarize the panes with these ends, and process their windows, in one call each.

        False, with nothing done, if they must go one by one. A fault is then met again in its own pane.
        """
        series, pane = self._series[0], self._layout.pane
        summaries = series.summaries_of(index, runner.window // runner.pane)
        if not (runner.is_sound and summaries.whole and series.last == self.last):
            return False
        panes = series.windows(ends, runner.pane, runner.pane, (self.last - ends[-1]) // pane, len(ends))
        if (lines := runner.try_summaries(panes)) is None or not summaries.would_take(lines):
            return False
        lines = summaries.extend(lines)
        if hops := self.ends(runner.every):
            stop = len(lines) - (ends[-1] - hops[-1]) // runner.pane
            lines = lines[max(stop - (hops[-1] - hops[0] + runner.window) // runner.pane, 0) : stop]
            windows = series.windows(
                hops, runner.window, runner.pane, (self.last - hops[-1]) // pane, len(lines)
            )
            windows.summaries, windows.stacks = lines, summaries.stacks
            runner.run_many(windows, out)
        return True

    def summarizes(self, runner: Runner) -> bool:
        """Whether the plugin summarizes this asset's panes."""
        return runner.summarizing and runner.task.owner in (self._layout.asset.name, FARM)
