"""Structure functions of a sliding window, from the summaries of its panes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from streamproc.physics import increments, moments
from streamproc.plugin import Floats, Window, WindowSettings

BLOCKS = 6
"""Stretches of a window whose scatter sets the interval. Few and long, as turbulence comes in bursts."""


class Rolling:
    """Cuts each pane into cells, enough for the blocks even if the window is one pane, and merges them."""

    def __init__(self, settings: WindowSettings, channels: tuple[str, ...], longest_lag: float) -> None:
        window, every = round(settings.window * 1e6), round(settings.every * 1e6)
        panes = window // math.gcd(window, every)
        self._cuts = BLOCKS // math.gcd(panes, BLOCKS) if panes < 5 * BLOCKS else 1
        self._channels = channels
        self._sums: Callable[..., Floats]
        self._sums = increments.vector_sums if len(channels) == 3 else increments.scalar_sums
        self._lags = increments.log_lags(longest_lag)
        self.lags: list[int] = self._lags.tolist()
        self.lag_axis = self._lags.astype(np.float64)

    def summarize(self, pane: Window) -> Floats:
        """The pane's cells, end to end."""
        columns = [pane.with_lead(channel, self.lags[-1]) for channel in self._channels]
        return self.cut(columns, len(columns[0]) - len(pane))

    def cut(self, columns: Sequence[Floats], lead: int = 0, cells: int = 0) -> Floats:
        """Read-only columns after `lead` rows as so many cells, end to end; by default as many as a pane."""
        cells, rows = cells or self._cuts, len(columns[0]) - lead
        parts: list[Floats] = []
        for i in range(cells):
            start, stop = lead + rows * i // cells, lead + rows * (i + 1) // cells
            parts.append(moments.summarize(tuple([x[start:stop] for x in columns])))
            parts.append(self._sums(*columns, start, stop, self._lags))
        return np.concatenate(parts)

    def cells(self, summaries: Floats) -> Floats:
        """A line for each cell of these panes."""
        return np.ascontiguousarray(summaries).reshape(len(summaries) * self._cuts, -1)

    def head(self, window: Window, lags: int) -> Floats:
        """Increment sums of the window's first cells anew, without the pairs that reach before its start."""
        columns, edges = [window[channel] for channel in self._channels], window.pane_edges
        lines, cuts, start = [], self._cuts, 0
        for cell in range(len(window.summaries) * cuts):
            if start >= self.lags[lags - 1]:
                break
            pane, part = divmod(cell, cuts)
            begin = edges.item(pane)
            stop = begin + (edges.item(pane + 1) - begin) * (part + 1) // cuts
            lines.append(self._sums(*columns, start, stop, self._lags[:lags]))
            start = stop
        return np.array(lines)
