"""What the engine hands to a plugin: a block of assets × windows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby, pairwise
from typing import Any

import numpy as np

from streamproc.core.results import FARM, ResultTable
from streamproc.core.samples import Floats, Ints
from streamproc.core.times import MICROSECONDS, microseconds
from streamproc.plugin.merging import Merging
from streamproc.plugin.window import FarmWindow, Standing, Window, Windows, seconds_of
from streamproc.site import Asset

Span = tuple[range, Windows]
"""The ends of some consecutive windows in microseconds, and `Windows` that hold at least those."""
Heard = Mapping[float, tuple[ResultTable, int]]
"""By their time, the results for one asset of the plugin that is followed, as a table and a row in it."""


def within(ends: range, first: int, last: int) -> range:
    """The ends from `first` to `last`."""
    return ends[max(-((ends.start - first) // ends.step), 0) : max((last - ends.start) // ends.step + 1, 0)]


@dataclass(slots=True)
class Stretch:
    """Consecutive windows for one instance of a plugin: those of its asset, or of the whole farm.

    `plugin` is that instance. What it learns belongs in its attributes, as in a simple plugin.
    """

    plugin: Any
    owner: str
    times: range
    """For the engine: the windows' ends in microseconds."""
    members: Mapping[str, Sequence[Span]]
    """For the engine: the windows of each asset that it reads."""
    heard: Heard = field(default_factory=dict)
    hop: int = 1
    """For the engine: the microseconds between the results in `heard`."""
    since: Mapping[tuple[str, int], int] = field(default_factory=dict)
    """For the engine: by asset and end, where a window's new part begins, unless that is a hop earlier."""

    @staticmethod
    def of(plugin: Any, window: Window | FarmWindow) -> "Stretch":
        """One window by itself."""
        own = window if isinstance(window, Window) else None
        windows = {own.asset.name: own, **own.others} if own is not None else window.assets  # type: ignore[union-attr]
        end = microseconds(window.end)
        times = range(end, end + 1, microseconds(plugin.settings.every))
        members = {name: [(times, Windows.of(one, whole=False))] for name, one in windows.items()}
        since = {(name, end): microseconds(one.previous_end) for name, one in windows.items()}
        heard = {window.end: (ResultTable.of([own.followed]), 0)} if own is not None and own.followed else {}
        return Stretch(plugin, FARM if own is None else own.asset.name, times, members, heard, 1, since)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def ends(self) -> list[float]:
        """The end of each window, in epoch seconds."""
        return [*seconds_of(self.times)]

    @property
    def windows(self) -> Windows:
        """The windows of its own asset. A farm-wide plugin has none, and uses `table`."""
        return self.members[self.owner][0][1].part(self.times)

    @property
    def new(self) -> Windows:
        """`Window.new` of each of `windows`."""
        end = self.times.start
        return self.windows.latest(end - self.since.get((self.owner, end), end - self.times.step))

    def table(self, read: Callable[[Windows], Floats], names: Sequence[str], width: int) -> Floats:
        """A line for each of these assets and each window, with NaN where an asset has no window.

        `read` gives a line of `width` numbers for each of the `Windows` that it gets. It is called once
        for them, however many instances of the plugin ask, so it must give the same for all.
        """
        parts, times, members = [], self.times, self.members
        for name in names:
            spans = members.get(name, ())
            if len(spans) == 1 and spans[0][0] == times:
                parts.append(spans[0][1].read_once(read, spans[0][0]))
                continue
            parts.append(lines := np.full((len(times), width), np.nan))
            for ends, windows in spans:
                first = (ends.start - times.start) // times.step
                lines[first : first + len(ends)] = windows.read_once(read, ends)
        return np.array(parts, np.float64).reshape(len(names), len(times), width)

    def followed(self, *names: str) -> Floats:
        """For each window, these values of `Window.followed`, with NaN for none."""
        return _followed([self], names)

    def __iter__(self) -> Iterator[Any]:
        """Each `Window`, or each `FarmWindow`, as `process` would get it."""
        return map(self.assemble, self.members_by_window())

    def members_by_window(self) -> Iterator[dict[str, Window]]:
        """For the engine: at each end, the window of each asset that has one."""
        found: dict[int, list[tuple[str, Windows]]] = {end: [] for end in self.times}
        for name, spans in self.members.items():
            for ends, windows in spans:
                for end in ends:
                    found[end].append((name, windows))
        for end, own in found.items():
            hop_ago = end - self.times.step
            yield {name: each.at(end, self.since.get((name, end), hop_ago)) for name, each in own}

    def assemble(self, windows: dict[str, Window]) -> Window | FarmWindow:
        """For the engine: the window that a plugin gets, from those of its members."""
        if self.owner == FARM:
            first = next(iter(windows.values()))
            return FarmWindow(first.start, first.end, windows)
        window = windows[self.owner]
        if len(windows) > 1:
            window.others = {name: other for name, other in windows.items() if other is not window}
        end = microseconds(window.end) if self.heard else 0
        if found := self.heard.get((end - end % self.hop) / MICROSECONDS):
            (window.followed,) = found[0].rows(slice(found[1], found[1] + 1))
        return window

    def part(self, times: range) -> "Stretch":
        """For the engine: the windows with these ends."""
        members = {
            name: [(own, windows) for ends, windows in spans if (own := within(ends, times[0], times[-1]))]
            for name, spans in self.members.items()
        }
        return replace(self, times=times, members=members)

    def evenly_new(self) -> list["Stretch"]:
        """For the engine: in parts within which `new` has one length."""
        odd = [self.times.index(end) for name, end in self.since if name == self.owner]
        if not odd or len(self) == 1:
            return [self]
        cuts = sorted({0, len(self), *odd, *(place + 1 for place in odd)})
        return [self.part(self.times[first:stop]) for first, stop in pairwise(cuts)]


class Block:
    """Windows of several assets, one asset after another, each in time order.

    Live it has one window of many assets, and in a replay many windows of each. Its assets have one kind and
    rate. A plugin with partners, or one for the whole farm, reads its `stretches`.
    """

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self.stretches = stretches
        """Its windows by instance of the plugin. One may have several stretches, which follow each other."""
        self.settings = stretches[0].plugin.settings
        """The plugin's settings."""
        self._channels: dict[str, Floats] = {}

    def __len__(self) -> int:
        return sum(map(len, self.stretches))

    def __iter__(self) -> Iterator[Any]:
        return (window for stretch in self.stretches for window in stretch)

    def __getitem__(self, channel: str) -> Floats:
        if channel not in self._channels:
            parts = zip(self.by_asset, self._extents, strict=True)
            self._channels[channel] = np.concatenate([own[channel][rows[0, 0] :] for own, rows in parts])
        return self._channels[channel]

    @cached_property
    def rows(self) -> Ints:
        """For each window, its first row in `block[channel]` and the one after its last."""
        shifts = np.cumsum([0, *(rows[-1, 1] - rows[0, 0] for rows in self._extents)])
        return np.concatenate([x - x[0, 0] + shift for x, shift in zip(self._extents, shifts, strict=False)])

    @cached_property
    def by_asset(self) -> list[Windows]:
        """`Stretch.windows` of each stretch."""
        return [stretch.windows for stretch in self.stretches]

    @property
    def assets(self) -> list[Asset]:
        """The asset of each window."""
        return [asset for own in self.by_asset for asset in own.assets]

    @property
    def ends(self) -> list[float]:
        """The end of each window, in epoch seconds."""
        return [*chain.from_iterable(seconds_of(stretch.times) for stretch in self.stretches)]

    @property
    def due(self) -> float:
        """How many samples a window should have; NaN for assets whose samples come irregularly."""
        return self.by_asset[0].due

    def standing(self, *channels: str) -> list[Standing]:
        """`Window.standing` of each window."""
        return [standing for own in self.by_asset for standing in own.standing(*channels)]

    def merged(self, merging: Merging) -> Floats:
        """The summaries of each window's parts, merged as in `Windows.merged`."""
        out, first = merging.room(len(self), self.by_asset[0].summaries), 0
        for own in self.by_asset:
            own.merged(merging, out[first : (first := first + len(own) * merging.parts)])
        return out

    def coverage(self, *channels: str) -> Floats:
        """`Windows.coverage` of each window."""
        return np.concatenate([own.coverage(*channels) for own in self.by_asset])

    def followed(self, *names: str) -> Floats:
        """`Stretch.followed` of each window."""
        return _followed(self.stretches, names)

    @cached_property
    def _extents(self) -> list[Ints]:
        return [own.rows for own in self.by_asset]


def _followed(stretches: Sequence[Stretch], names: tuple[str, ...]) -> Floats:
    found = [
        own.heard.get((end - end % own.hop) / MICROSECONDS, (None, 0))
        for own in stretches
        for end in own.times
    ]
    lines, first = np.empty((len(found), len(names))), 0
    for _, run in groupby(found, lambda place: id(place[0])):
        (table, *_), rows = zip(*run, strict=True)
        lines[first : (first := first + len(rows))] = (
            np.nan if table is None else table.lines(names).take(rows, 0)
        )
    return lines
