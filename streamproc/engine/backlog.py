"""The windows of one asset that wait in a join. Times are the windows' ends, in microseconds."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from streamproc.engine.clock import FOREVER, NEVER
from streamproc.plugin.block import Span, within
from streamproc.plugin.window import Windows


class Backlog:
    """`spans` are in time order, and do not overlap. They hold `count` windows from `first` to `last`."""

    __slots__ = ("count", "first", "last", "spans")

    def __init__(self) -> None:
        self.spans: list[Span] = []
        self.count, self.first, self.last = 0, FOREVER, NEVER

    def add(self, ends: range, windows: Windows) -> None:
        """Let the windows with these ends wait. They replace any that have the same ends."""
        first, last = ends.start, windows.last if ends is windows.times else ends[-1]
        if first <= self.last:
            self._keep([*self.between(NEVER, first - 1), (ends, windows), *self.between(last + 1, FOREVER)])
            return
        if not self.count:
            self.first = first
        self.spans.append((ends, windows))
        self.count, self.last = self.count + len(ends), last

    def between(self, first: int, last: int) -> list[Span]:
        """The waiting windows that end from `first` to `last`."""
        spans, found = self.spans, []
        if first <= self.first and self.last <= last:
            return spans.copy()
        for place in range(bisect_left(spans, first, key=lambda span: span[0][-1]), len(spans)):
            ends, windows = spans[place]
            if not (ends := within(ends, first, last)):
                break
            found.append((ends, windows))
        return found

    def remove(self, first: int, last: int) -> int:
        """Drop those that end from `first` to `last`. Returns how many they were."""
        before = self.count
        if first <= self.first and self.last <= last:
            self.spans, self.count, self.first, self.last = [], 0, FOREVER, NEVER
        elif first <= self.last and self.first <= last:
            self._keep(self.between(NEVER, first - 1) + self.between(last + 1, FOREVER))
        return before - self.count

    def over(self, previews: Sequence[Windows]) -> "Backlog":
        """The waiting windows, filled up with the `previews` where one is missing."""
        if not previews:
            return self
        both = Backlog()
        for ends, windows in (*((own.times, own) for own in previews), *self.spans):
            both.add(ends, windows)
        return both

    def _keep(self, spans: list[Span]) -> None:
        self.spans, self.count = spans, sum(len(ends) for ends, _ in spans)
        self.first, self.last = spans[0][0].start, spans[-1][0][-1]


def contiguous(runs: Iterable[range]) -> list[range]:
    """The ends that lie in any of the runs, as few runs."""
    joined: list[range] = []
    for start, last, step in sorted({(ends.start, ends[-1], ends.step) for ends in runs}):
        if joined and start <= joined[-1][-1] + step:
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, last + 1), step)
        else:
            joined.append(range(start, last + 1, step))
    return joined
