"""What a plugin is given: a stretch of screened samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from streamproc.errors import suggest
from streamproc.results import Result
from streamproc.samples import Floats, Ints
from streamproc.site import Asset
from streamproc.times import MICROSECONDS

SCREEN_REASONS = ("out_of_range", "spikes", "stuck", "diagnostic")
TALLY_WIDTH = 1 + len(SCREEN_REASONS)
NO_LABELS: Mapping[str, str] = MappingProxyType({})

_NO_SUMMARIES = np.empty((0, 0))


class Standing(NamedTuple):
    """How complete the data behind a reading are, and the flags that screening left on them."""

    coverage: float
    flags: tuple[str, ...] = ()


WHOLE = Standing(1.0)


@dataclass(frozen=True, slots=True)
class Rows:
    """The engine's read-only buffers of one series, which windows are views of.

    `marks` has a line for each pane edge: the number of rows before it, then for each channel the
    valid samples and those dropped for each of `SCREEN_REASONS`, all counted from the series' start.
    `dropped` rows have left the buffers since then.
    """

    asset: Asset
    labels: Mapping[str, str]
    index: Mapping[str, int]
    interval: float | None
    time: Ints
    values: Floats
    marks: Ints
    dropped: int


class Window:
    """The samples of `[start, end)`, in time order, with NaN for what is missing or screened.

    An asset with a rate or period has a row for every sample that was due, so `x[i + n]` lies `n / rate`
    after `x[i]` and gaps stay gaps. Rows begin where the stream did, so the first windows are short.
    The arrays are read-only.

    A lidar has a series for each beam and range: loop over `series`. The window itself reads as the
    first of them. `others` holds the same window of the plugin's partners, those that have data.
    """

    __slots__ = (
        "_first",
        "_last",
        "_rows",
        "_series",
        "_span",
        "end",
        "followed",
        "others",
        "start",
        "summaries",
    )

    def __init__(self, rows: Rows, first: int, last: int, start: float, end: float) -> None:
        self._rows = rows
        self._first, self._last = first, last
        self._span = slice(rows.marks.item(first, 0) - rows.dropped, rows.marks.item(last, 0) - rows.dropped)
        self._series: Sequence[Window] | None = None
        self.start, self.end = start, end
        self.others: Mapping[str, Window] = {}
        self.followed: Result | None = None
        """The newest result for this asset, by the window's end, of the plugin that this one `follows`."""
        self.summaries: Floats = _NO_SUMMARIES
        """What the plugin's `summarize` gave for each pane, oldest first."""

    @staticmethod
    def of(series: Sequence["Window"]) -> "Window":
        """The window of an asset that has these series."""
        head = series[0]
        if len(series) == 1:
            return head
        whole = Window(head._rows, head._first, head._last, head.start, head.end)
        whole.summaries, whole._series = head.summaries, series
        return whole

    def __len__(self) -> int:
        return int(self._span.stop - self._span.start)

    def __getitem__(self, channel: str) -> Floats:
        return self._rows.values[self._index(channel), self._span]

    @property
    def asset(self) -> Asset:
        """Whose samples these are."""
        return self._rows.asset

    @property
    def labels(self) -> Mapping[str, str]:
        """The `beam` and `range` of this series, as far as the samples carry them."""
        return self._rows.labels

    @property
    def series(self) -> Sequence["Window"]:
        """One window for each series that has samples, by beam and then range."""
        return self._series or (self,)

    @property
    def length(self) -> float:
        """Seconds from start to end."""
        length = self.end - self.start
        return length if length.is_integer() else round(length, 6)

    @property
    def rate(self) -> float:
        """Rows per second; NaN for an asset whose samples come irregularly."""
        interval = self._rows.interval
        return 1 / interval if interval else np.nan

    @property
    def time(self) -> Floats:
        """Epoch seconds of each row; for statistics, the start of the interval."""
        return self._rows.time[self._span] / MICROSECONDS

    @property
    def pane_edges(self) -> Ints:
        """The row at which each pane of `summaries` begins, and last the number of rows."""
        marks = self._rows.marks[self._first : self._last + 1, 0]
        return marks[:: (len(marks) - 1) // max(len(self.summaries), 1)] - marks.item(0)

    def with_lead(self, channel: str, rows: int) -> Floats:
        """In `summarize`: the pane's values after up to `rows` earlier ones, for pairs that span panes.

        Ask for no more rows than a window has.
        """
        return self._rows.values[self._index(channel), max(self._span.start - rows, 0) : self._span.stop]

    def standing(self, *channels: str) -> Standing:
        """The share of due samples that are valid in the worst of `channels`, and why others are not."""
        mark, first, last = self._rows.marks.item, self._first, self._last
        rows = valid = len(self)
        flags: tuple[str, ...] = ()
        due = (self.end - self.start) / self._rows.interval if self._rows.interval else rows
        for channel in channels:
            at = 1 + TALLY_WIDTH * self._index(channel)
            count = mark(last, at) - mark(first, at)
            if count < rows:
                valid = min(valid, count)
                if any(dropped := [mark(last, i) - mark(first, i) for i in range(at + 1, at + TALLY_WIDTH)]):
                    reasons = zip(SCREEN_REASONS, dropped, strict=True)
                    flags += tuple(reason for reason, n in reasons if n and reason not in flags)
                    if sum(dropped) > 0.05 * due and "screened" not in flags:
                        flags += ("screened",)
        if rows > 1.02 * due + 2:
            flags += ("wrong_rate",)
        if valid and valid >= due and not flags:
            return WHOLE
        return Standing(min(round(valid / due, 9), 1.0) if due else 0.0, flags)

    def _index(self, channel: str) -> int:
        try:
            return self._rows.index[channel]
        except KeyError:
            mend = suggest(channel, self._rows.index)
            raise KeyError(f'a {self.asset.kind} has no channel "{channel}". {mend}') from None


class FarmWindow(NamedTuple):
    """The same window of every asset that has data in it, by name."""

    start: float
    end: float
    assets: Mapping[str, Window]
