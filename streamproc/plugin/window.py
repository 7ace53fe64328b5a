"""What a plugin is given: a stretch of screened samples."""

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from streamproc.core.errors import suggest
from streamproc.core.jit import kernel
from streamproc.core.results import Result
from streamproc.core.samples import Floats, Ints
from streamproc.core.times import MICROSECONDS, microseconds
from streamproc.plugin.merging import Merging, Stacks
from streamproc.site import Asset

SCREEN_REASONS = ("out_of_range", "spikes", "stuck", "diagnostic")
TALLY_WIDTH = 1 + len(SCREEN_REASONS)
NO_LABELS: Mapping[str, str] = MappingProxyType({})

T = TypeVar("T")

_FLAGS = (*SCREEN_REASONS, "screened", "wrong_rate")
_NO_SUMMARIES = np.empty((0, 0))


class Standing(NamedTuple):
    """How complete the data behind a reading are, and the flags that screening left on them."""

    coverage: float
    flags: tuple[str, ...] = ()

    @staticmethod
    def of(coverage: float, flags: float) -> "Standing":
        """From a line of `Windows.coverage`."""
        return _standing(coverage, flags)

    @property
    def bits(self) -> int:
        """The flags of screening as the number that `of` takes."""
        return sum(1 << bit for bit, flag in enumerate(_FLAGS) if flag in self.flags)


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
    tallies: dict[tuple[str, ...], Ints] = field(default_factory=dict)
    pane: float = 0.0
    """Seconds from one line of `marks` to the next."""
    memo: dict[object, Any] = field(default_factory=dict)

    def row_of(self, channel: str) -> int:
        """Where a channel lies in `values`."""
        try:
            return self.index[channel]
        except KeyError:
            mend = suggest(channel, self.index)
            raise KeyError(f'a {self.asset.kind} has no channel "{channel}". {mend}') from None

    def tallies_of(self, channels: tuple[str, ...]) -> Ints:
        """The column of `marks` at which each channel's counts begin."""
        if channels not in self.tallies:
            self.tallies[channels] = np.array([1 + TALLY_WIDTH * self.row_of(c) for c in channels], np.int64)
        return self.tallies[channels]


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
        "previous_end",
        "reduced",
        "stacks",
        "start",
        "summaries",
    )

    def __init__(self, rows: Rows, first: int, last: int, start: float, end: float) -> None:
        self._rows, mark, dropped = rows, rows.marks.item, rows.dropped
        self._first, self._last = first, last
        self._span = slice(mark(first, 0) - dropped, mark(last, 0) - dropped)
        self._series: Sequence[Window] | None = None
        self.start, self.end = start, end
        self.others: Mapping[str, Window] = {}
        self.followed: Result | None = None
        """The newest result for this asset, by the window's end, of the plugin that this one `follows`."""
        self.previous_end = start
        """The end of the window that the plugin was given before; at the earliest, this one's start."""
        self.summaries: Floats = _NO_SUMMARIES
        """What the plugin's `summarize` gave for each pane, oldest first."""
        self.reduced: Any = None
        """What `reduce_many` gave for it; None for a part, after a fault, or for a partner that has none."""
        self.stacks: Stacks | None = None
        """For the engine: what `Windows.merged` keeps from one window to the next."""

    @staticmethod
    def of(series: Sequence["Window"]) -> "Window":
        """The window of an asset that has these series."""
        head = series[0]
        if len(series) == 1:
            return head
        whole = Window(head._rows, head._first, head._last, head.start, head.end)
        whole.summaries, whole.stacks, whole._series = head.summaries, head.stacks, series
        return whole

    def __len__(self) -> int:
        return int(self._span.stop - self._span.start)

    def __getitem__(self, channel: str) -> Floats:
        rows = self._rows
        try:
            return rows.values[rows.index[channel], self._span]
        except KeyError:
            return rows.values[rows.row_of(channel), self._span]  # for its message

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
    def new(self) -> "Window":
        """The part that the plugin has not been given before: as a rule, the last hop.

        Windows overlap, so a plugin that learns or adds up takes its samples from here, and sees each
        once. After windows under `min_coverage`, it holds their samples too, as far as this window does.
        """
        since = self.previous_end
        if since <= self.start:
            return self
        first = max(self._last - round((self.end - since) / self._rows.pane), self._first)
        part = Window(self._rows, first, self._last, since, self.end)
        if lines := len(self.summaries):
            part.summaries = self.summaries[(first - self._first) * lines // (self._last - self._first) :]
        part._series = self._series and [series.new for series in self._series]
        part.others = _NewParts(self.others) if self.others else self.others
        part.followed = self.followed
        return part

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
        return self._rows.values[
            self._rows.row_of(channel), max(self._span.start - rows, 0) : self._span.stop
        ]

    def count(self, channel: str) -> int:
        """How many of a channel's samples are valid. It reads none of them."""
        mark, column = self._rows.marks.item, 1 + TALLY_WIDTH * self._rows.row_of(channel)
        return mark(self._last, column) - mark(self._first, column)

    def standing(self, *channels: str) -> Standing:
        """The share of due samples that are valid in the worst of `channels`, and why others are not."""
        rows = self._rows
        due = self.length / rows.interval if rows.interval else -1.0
        return _standing(*_stand(rows.marks, self._first, self._last, rows.tallies_of(channels), due))

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """`make()`, computed once for all plugins that are given this window of this asset.

        The value is kept with the asset's buffers, so it must not refer to a window.
        """
        place, kept = (self._first, self._last, self.start, self.end), self._rows.memo.get(key)
        if kept is None or kept[:4] != place:
            kept = self._rows.memo[key] = (*place, make())
        return cast(T, kept[4])


class _NewParts(Mapping[str, Window]):
    """`new` of each of some windows, made when it is asked for."""

    __slots__ = ("_windows",)

    def __init__(self, windows: Mapping[str, Window]) -> None:
        self._windows = windows

    def __getitem__(self, name: str) -> Window:
        return self._windows[name].new

    def __iter__(self) -> Iterator[str]:
        return iter(self._windows)

    def __len__(self) -> int:
        return len(self._windows)


class Windows:
    """Consecutive windows of one asset. With several series, they read as the first.

    `windows[channel]` holds the rows of them all, and up to a window's rows before those. Pane `p` has
    rows `edges[p]` to `edges[p + 1]`, and line `p` of `summaries`. Window `i` has the panes from
    `bounds[i, 0]` up to `bounds[i, 1]`. In `summarize_many`, each pane is a window.
    """

    __slots__ = (
        *("_bounds", "_ends", "_length", "_marks", "_pane", "_read", "_rows", "_series"),
        *("last", "stacks", "summaries"),
    )

    def __init__(self, rows: Rows, marks: slice, ends: range, length: int, pane: int) -> None:
        self._rows, self._marks, self._ends, self._length, self._pane = rows, marks, ends, length, pane
        self.last = ends[-1]
        """For the engine: the last of `times`."""
        self._bounds: Ints | None = None
        self._series: Sequence[Windows] = ()
        self._read: tuple[object, Any] = None, None
        self.summaries: Floats = _NO_SUMMARIES
        self.stacks: Stacks | None = None
        """For the engine: what `merged` keeps from one call to the next."""

    @staticmethod
    def of(window: Window, whole: bool = True) -> "Windows":
        """One window by itself. Without summaries it is one pane if `whole`, and else has the engine's."""
        if window._series and not whole:
            return Windows.of_series([Windows.of(series, whole) for series in window._series])
        first, last, end = window._first, window._last, microseconds(window.end)
        panes, length = len(window.summaries), end - microseconds(window.start)
        marks = slice(first, last + 1, (last - first) // max(panes, 1) if panes or whole else 1)
        pane = microseconds(window._rows.pane) * marks.step or length // max(panes, 1)
        windows = Windows(window._rows, marks, range(end, end + 1), length, pane)
        windows.summaries, windows.stacks = window.summaries, window.stacks
        return windows

    @staticmethod
    def of_series(series: Sequence["Windows"]) -> "Windows":
        """The windows of an asset that has these series."""
        if len(series) == 1:
            return series[0]
        whole = copy.copy(series[0])
        whole._series = series
        return whole

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, channel: str) -> Floats:
        rows = self._rows
        return rows.values[rows.row_of(channel), : rows.marks.item(self._marks.stop - 1, 0) - rows.dropped]

    def __iter__(self) -> Iterator[Window]:
        return map(self.at, self._ends)

    @property
    def asset(self) -> Asset:
        """Whose samples these are."""
        return self._rows.asset

    @property
    def series(self) -> Sequence["Windows"]:
        """The windows of each series, by beam and then range."""
        return self._series or (self,)

    @property
    def length(self) -> float:
        """Seconds from a window's start to its end."""
        return self._length / MICROSECONDS

    @property
    def times(self) -> range:
        """For the engine: `ends` in microseconds."""
        return self._ends

    @property
    def rows(self) -> Ints:
        """For each window, its first row in `windows[channel]` and the one after its last."""
        rows, marks = self._rows, self._marks
        return _spans(rows.marks, marks.start, marks.step, self.bounds, -1, rows.dropped)

    def samples(self, *channels: str) -> tuple[Floats, Ints]:
        """For a kernel: a table that has `windows[channel]` as a line, and the line of each of these."""
        rows = self._rows
        if (key := (Windows, channels)) not in rows.memo:
            rows.memo[key] = np.array([rows.row_of(channel) for channel in channels])
        return rows.values, rows.memo[key]

    @property
    def assets(self) -> list[Asset]:
        """The asset of each window."""
        return [self._rows.asset] * len(self)

    @property
    def ends(self) -> list[float]:
        """The end of each window, in epoch seconds."""
        return [*seconds_of(self._ends)]

    @property
    def due(self) -> float:
        """How many samples a window should have; NaN for an asset whose samples come irregularly."""
        return self._length / MICROSECONDS / (self._rows.interval or np.nan)

    @property
    def edges(self) -> Ints:
        """The row at which each pane begins, and last the number of rows."""
        return self._rows.marks[self._marks, 0] - self._rows.dropped

    @property
    def bounds(self) -> Ints:
        """The first pane of each window, and the one after its last."""
        if self._bounds is None:
            marks, ends = self._marks, self._ends
            panes = (marks.stop - 1 - marks.start) // marks.step
            self._bounds = _bounds(panes, len(ends), ends.step // self._pane, self._length // self._pane)
        return self._bounds

    def standing(self, *channels: str) -> list[Standing]:
        """`Window.standing` of each."""
        return [_standing(coverage, flags) for coverage, flags in self.coverage(*channels).tolist()]

    def coverage(self, *channels: str) -> Floats:
        """`standing` for a kernel: for each window the coverage, and the number that `Standing.of` takes."""
        rows, marks, due = self._rows, self._marks, self.due if self._rows.interval else -1.0
        return _stand_all(rows.marks, marks.start, marks.step, self.bounds, rows.tallies_of(channels), due)

    def rows_of(self, index: int) -> slice:
        """The rows of one window."""
        return slice(*self.rows[index])

    def spans(self, hop: float) -> Ints:
        """For each window: its first row, the first of its last `hop` seconds, and the one after its last."""
        marks, panes = self._marks, microseconds(hop) // self._pane
        return _spans(self._rows.marks, marks.start, marks.step, self.bounds, panes, self._rows.dropped)

    def merged(self, merging: Merging, out: Floats | None = None) -> Floats:
        """The summaries of each window's parts, one window after another. A long window costs no more."""
        out = merging.room(len(self), self.summaries) if out is None else out
        end, panes = self.last // self._pane, self._length // self._pane
        (self.stacks or Stacks()).merge(merging, self.summaries, self.bounds, end, panes, out)
        return out

    def at(self, end: int, since: int | None = None) -> Window:
        """For the engine: the window with this end, whose new part begins at `since`."""
        if self._series:
            window = Window.of([series.at(end, since) for series in self._series])
            window.previous_end = window.series[0].previous_end
            return window
        first, stride, low, high = self._marks.start, self._marks.step, *self._panes(end, end)
        start = end - self._length
        lines = first + low * stride, first + high * stride
        window = Window(self._rows, *lines, start / MICROSECONDS, end / MICROSECONDS)
        if len(self.summaries):
            window.summaries, window.stacks = self.summaries[low:high], self.stacks
        if since is not None and since > start:
            window.previous_end = since / MICROSECONDS
        return window

    def part(self, ends: range) -> "Windows":
        """For the engine: the windows with these ends."""
        if len(ends) == len(self._ends):
            return self
        if self._series:
            return Windows.of_series([series.part(ends) for series in self._series])
        first, stride, low, high = self._marks.start, self._marks.step, *self._panes(ends[0], ends[-1])
        marks = slice(first + low * stride, first + high * stride + 1, stride)
        part = Windows(self._rows, marks, ends, self._length, self._pane)
        part.summaries, part.stacks = self.summaries[low:high], self.stacks
        return part

    def latest(self, length: int) -> "Windows":
        """For the engine: the last so many microseconds of each window."""
        if length >= self._length:
            return self
        part = Windows(self._rows, self._marks, self._ends, length, self._pane)
        part.summaries = self.summaries
        part._series = self._series and [series.latest(length) for series in self._series]
        return part

    def read_once(self, read: Callable[["Windows"], Any], ends: range) -> Any:
        """For the engine: the lines of `read(self)` for these ends. Those of the last function are kept."""
        if self._read[0] is not (key := getattr(read, "__func__", read)):
            self._read = key, read(self)
        if ends is self._ends:
            return self._read[1]
        first = (ends.start - self._ends.start) // self._ends.step
        return self._read[1][first : first + len(ends)]

    def _panes(self, first_end: int, last_end: int) -> tuple[int, int]:
        """The first pane of the window with one end, and the pane after the other."""
        marks, pane, newest = self._marks, self._pane, self.last
        panes = (marks.stop - 1 - marks.start) // marks.step
        return max(panes - (newest - first_end + self._length) // pane, 0), panes - (
            newest - last_end
        ) // pane


class FarmWindow(NamedTuple):
    """The same window of every asset that has enough data in it, by name."""

    start: float
    end: float
    assets: Mapping[str, Window]

    @property
    def new(self) -> "FarmWindow":
        """The part of each asset's window that the plugin has not been given before."""
        parts = {name: window.new for name, window in self.assets.items()}
        return FarmWindow(min((part.start for part in parts.values()), default=self.end), self.end, parts)


@lru_cache(maxsize=8)
def seconds_of(ends: range) -> tuple[float, ...]:
    """Epoch seconds from microseconds. The assets of a block mostly have the same."""
    return tuple([end / MICROSECONDS for end in ends])


@lru_cache(maxsize=256)
def _bounds(panes: int, count: int, hop: int, length: int) -> Ints:
    stops = panes - hop * np.arange(count)[::-1]
    bounds = np.column_stack((np.maximum(stops - length, 0), stops))
    bounds.flags.writeable = False
    return bounds


@lru_cache(maxsize=1024)
def _standing(coverage: float, flags: float) -> Standing:
    return Standing(coverage, tuple(flag for bit, flag in enumerate(_FLAGS) if int(flags) >> bit & 1))


@kernel
def _stand(marks: Ints, first: int, last: int, tallies: Ints, due: float) -> tuple[float, float]:
    """The coverage, and a bit for each of `_FLAGS`. A negative `due` stands for as many as came."""
    rows = valid = marks[last, 0] - marks[first, 0]
    due, flags = rows if due < 0 else due, 0
    for at in tallies:
        valid, dropped = min(valid, marks[last, at] - marks[first, at]), 0
        for reason in range(TALLY_WIDTH - 1):
            count = marks[last, at + 1 + reason] - marks[first, at + 1 + reason]
            flags |= (count > 0) << reason
            dropped += count
        flags |= (dropped > 0.05 * due) << (TALLY_WIDTH - 1)
    flags |= (rows > 1.02 * due + 2) << TALLY_WIDTH
    return min(np.rint(valid / due * 1e9) / 1e9, 1.0) if due else 0.0, float(flags)


@kernel
def _stand_all(marks: Ints, first: int, stride: int, bounds: Ints, tallies: Ints, due: float) -> Floats:
    found = np.empty((len(bounds), 2))
    for i in range(len(bounds)):
        low, high = first + stride * bounds[i, 0], first + stride * bounds[i, 1]
        found[i, 0], found[i, 1] = _stand(marks, low, high, tallies, due)
    return found


@kernel
def _spans(marks: Ints, first: int, stride: int, bounds: Ints, panes: int, dropped: int) -> Ints:
    """`Windows.spans` with a hop of so many `panes`, and `Windows.rows` if those are negative."""
    found = np.empty((len(bounds), 2 if panes < 0 else 3), np.int64)
    for i in range(len(bounds)):
        low, high = bounds[i, 0], bounds[i, 1]
        found[i, 0] = marks[first + stride * low, 0] - dropped
        found[i, 1] = marks[first + stride * max(high - max(panes, 0), low), 0] - dropped
        found[i, -1] = marks[first + stride * high, 0] - dropped
    return found
