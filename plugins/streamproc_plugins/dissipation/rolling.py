"""Structure functions of a sliding window, from the summaries of its panes."""

from collections.abc import Callable, Sequence

import numpy as np

from streamproc.physics.dissipation.sonic import BLOCKS
from streamproc.physics.series import increments, moments, peak_watch, stationarity
from streamproc.plugin import Block, Floats, Ints, Merging, Window, Windows, WindowSettings
from streamproc_plugins.cells import cell_edges, cells_in_pane, cut_edges


class Rolling:
    """Cuts each pane into cells, enough for the blocks even if the window is one pane, and merges them."""

    def __init__(
        self, settings: WindowSettings, channels: tuple[str, ...], longest_lag: float, blocks: int = BLOCKS
    ) -> None:
        self._cuts = cells_in_pane(settings, blocks)
        self._channels, self._merging = channels, Merging(blocks, ((0, len(channels)),), self._cuts)
        self._sums: Callable[..., Floats]
        self._sums = (
            increments.vector_sums_of_parts if len(channels) == 3 else increments.scalar_sums_of_parts
        )
        self._lags = increments.log_lags(longest_lag)
        self.lags: list[int] = self._lags.tolist()
        self.lag_axis = self._lags.astype(np.float64)

    def summarize(self, pane: Window) -> Floats:
        """The pane's cells, end to end."""
        return np.ravel(self.summarize_many(Windows.of(pane)))

    def summarize_many(self, panes: Windows) -> Floats:
        """Each pane's cells. Those of three channels end in `peak_watch.summarize_bands`."""
        columns, edges = [panes[channel] for channel in self._channels], cell_edges(panes, self._cuts)
        cells = increments.summarize_cells(columns, edges, self._lags)
        if len(columns) == 3:
            cells = np.concatenate((cells, peak_watch.summarize_bands(columns[0], columns[1], edges)), axis=1)
        return cells.reshape(len(panes), -1)

    def merge(self, windows: Windows | Block) -> Floats:
        """The summaries of the blocks, one window after another."""
        return windows.merged(self._merging)

    def cells_of(self, windows: Windows) -> tuple[Ints, Floats, Ints]:
        """`edges`, `summaries` and `bounds` of the windows, by cells in place of panes."""
        return (
            cut_edges(windows.edges, self._cuts),
            self.cells(windows.summaries),
            self._cuts * windows.bounds,
        )

    def blocks(self, windows: Windows | Block) -> tuple[Floats, Floats, Floats]:
        """For windows of three channels: the summaries of their blocks, their means and their covariances."""
        lines = self.merge(windows)
        return lines, *moments.merge_ranges(lines, 0, 3, moments.even_bounds(len(windows), BLOCKS))[1:]

    def gather(
        self, windows: Windows, which: slice, blocks: Floats, means: Floats, axes: Floats, lags: int
    ) -> tuple[Floats, Floats, Floats]:
        """`increments.gather_windows` of some of these windows, for the first `lags` lags."""
        u, v, w = (windows[channel] for channel in self._channels)
        edges, cells, bounds = self.cells_of(windows)
        own = blocks[BLOCKS * which.start : BLOCKS * which.stop], means[which], axes[which]
        return increments.gather_windows((u, v, w), edges, cells, bounds[which], *own, self._lags[:lags])

    def cut(self, columns: Sequence[Floats], lead: int = 0, cells: int = 0) -> Floats:
        """Read-only columns after `lead` rows as so many cells, end to end; by default as many as a pane."""
        cells, rows = cells or self._cuts, len(columns[0]) - lead
        return increments.summarize_cells(
            columns, lead + stationarity.even_edges(rows, cells), self._lags
        ).ravel()

    def cells(self, summaries: Floats) -> Floats:
        """A line for each cell of these panes."""
        return np.ascontiguousarray(summaries).reshape(len(summaries) * self._cuts, -1)

    def head(self, window: Window, lags: int) -> Floats:
        """Increment sums of the window's first cells anew, without the pairs that reach before its start."""
        edges = cut_edges(window.pane_edges, self._cuts)
        edges = edges[: edges.searchsorted(self.lags[lags - 1]) + 1]
        return self._sums(*(window[channel] for channel in self._channels), edges, self._lags[:lags])
