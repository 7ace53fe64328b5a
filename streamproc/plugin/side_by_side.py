"""`Windows` that hold the same time of several assets, whose samples share their buffers.

The assets come in falling order of their rows. So the pane between one asset's last edge and the next one's
first runs backwards, and has no rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamproc.core.samples import Floats, Ints
from streamproc.core.times import MICROSECONDS, microseconds
from streamproc.plugin.merging import Merging, Stacks
from streamproc.plugin.window import Rows, Standing, Window, Windows, spans, standings
from streamproc.site import Asset


class Places(NamedTuple):
    """Where some assets lie in their `shared` buffers."""

    shared: Rows
    own: Sequence[Rows]
    lines: Ints
    """For each, the last line of the shared marks."""
    shifts: Ints
    """For each, what turns the rows of its marks into shared ones."""


class PanesSideBySide(Windows):
    """The newest pane of each asset, and an empty one between each two."""

    __slots__ = ()

    def __init__(self, places: Places, end: int, pane: int, stride: int) -> None:
        marks = places.shared.marks[(places.lines[:, None] + (-stride, 0)).ravel()]
        marks[:, 0] += places.shifts.repeat(2)
        marks.flags.writeable = False
        ends = range(end - (len(marks) - 2) * pane, end + 1, pane)
        super().__init__(replace(places.shared, marks=marks), slice(0, len(marks), 1), ends, pane, pane)

    def __getitem__(self, channel: str) -> Floats:
        return self._rows.values[self._rows.row_of(channel), :]

    @property
    def ends(self) -> list[float]:
        return [self._ends[-1] / MICROSECONDS] * len(self)


class SideBySide(Windows):
    """The newest window of each asset. All are whole."""

    __slots__ = ("_own", "_places", "_spans", "_stride", "_whole")

    def __init__(
        self,
        places: Places,
        end: int,
        length: int,
        pane: int,
        stride: int,
        own: Sequence[tuple[Floats, Stacks]] = (),
    ) -> None:
        """`own` has each asset's summaries, if the plugin makes any."""
        self._rows, self._ends, self._length, self._pane = places.shared, range(end, end + 1), length, pane
        self._places, self._stride = places, stride
        self._own = own or [(np.empty((length // pane, 0)), Stacks())] * len(places.own)
        self._spans = places.lines[:, None] + (-stride * (length // pane), 0)
        self._spans.flags.writeable = False
        self._whole: tuple[Ints, Floats, Ints] | None = None

    def __len__(self) -> int:
        return len(self._own)

    def __getitem__(self, channel: str) -> Floats:
        return self._rows.values[self._rows.row_of(channel), :]

    def __iter__(self) -> Iterator[Window]:
        times = (self._ends[0] - self._length) / MICROSECONDS, self._ends[0] / MICROSECONDS
        for rows, (first, last), (summaries, _) in zip(self._places.own, self._spans, self._own, strict=True):
            lines = len(rows.marks)
            window = Window(rows, int(first % lines), int(last % lines), *times)
            window.summaries = summaries
            yield window

    @property
    def assets(self) -> list[Asset]:
        return [rows.asset for rows in self._places.own]

    @property
    def ends(self) -> list[float]:
        return [self._ends[0] / MICROSECONDS] * len(self)

    @property
    def edges(self) -> Ints:
        return self._all()[0]

    @property
    def summaries(self) -> Floats:  # type: ignore[override]
        """Copied together when they are first asked for."""
        return self._all()[1]

    @property
    def bounds(self) -> Ints:
        return self._all()[2]

    def rows_of(self, index: int) -> slice:
        start, stop = self._rows.marks[self._spans[index], 0] + self._places.shifts[index]
        return slice(start, stop)

    def standing(self, *channels: str) -> list[Standing]:
        return standings(self._rows, 0, 1, self._spans, channels, self.due)

    def spans(self, hop: float) -> Ints:
        lines = self._stride * (microseconds(hop) // self._pane)
        return spans(self._rows.marks, 0, 1, self._spans, lines) + self._places.shifts[:, None]

    def merged(self, merging: Merging) -> Floats:
        parts, panes, end = merging.parts, self._length // self._pane, self._ends[0] // self._pane
        merged = np.empty((len(self), parts, self._own[0][0].shape[1] // merging.cells))
        bounds = np.array([[0, panes]])
        bounds.flags.writeable = False
        for (summaries, stacks), out in zip(self._own, merged, strict=True):
            stacks.merge(merging, summaries, bounds, end, panes, out)
        return merged.reshape(parts * len(self), -1)

    def beginnings(self, rows: int) -> tuple[Ints, Floats, Ints]:
        panes, whole = (
            int(rows * (self._rows.interval or 0) * MICROSECONDS / self._pane) + 2,
            len(self._own[0][0]),
        )
        while panes < whole and (self._edges(panes, panes) @ (-1, 1)).min() < rows:
            panes *= 2
        return self._leading(min(panes, whole))

    def _all(self) -> tuple[Ints, Floats, Ints]:
        self._whole = self._whole or self._leading(self._length // self._pane)
        return self._whole

    def _edges(self, panes: int, step: int = 1) -> Ints:
        lines = self._spans[:, :1] + np.arange(0, self._stride * panes + 1, self._stride * step)
        return np.asarray(self._rows.marks[lines, 0] + self._places.shifts[:, None])

    def _leading(self, panes: int) -> tuple[Ints, Floats, Ints]:
        """`edges`, `summaries` and `bounds`, with only so many panes of each window."""
        lines = np.zeros((len(self), panes + 1, self._own[0][0].shape[1]))
        for own, (summaries, _) in zip(lines, self._own, strict=True):
            own[:panes] = summaries[:panes]
        bounds = (panes + 1) * np.arange(len(self))[:, None] + (0, self._length // self._pane)
        bounds.flags.writeable = False
        return self._edges(panes).ravel(), lines.reshape(-1, lines.shape[2])[:-1], bounds
