"""The windows of one asset that wait in a join. Times are the windows' ends, in microseconds."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence

from streamproc.engine.clock import FOREVER, NEVER
from streamproc.plugin.block import Span, within
from streamproc.plugin.window import Windows


class Backlog:
    """`spans` are in time order, and do not overlap."""

    __slots__ = ("_count", "spans")

    def __init__(self) -> None:
        self.spans: list[Span] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, ends: range, windows: Windows) -> None:
        """Let the windows with these ends wait. They replace any that have the same ends."""
        if self.spans and self.spans[-1][0][-1] >= ends[0]:
            self.remove(ends[0], ends[-1])
            self.spans.insert(self._first_from(ends[0]), (ends, windows))
        else:
            self.spans.append((ends, windows))
        self._count += len(ends)

    def between(self, first: int, last: int) -> list[Span]:
        """The waiting windows that end from `first` to `last`."""
        spans, found = self.spans, []
        if not spans or (first <= spans[0][0][0] and spans[-1][0][-1] <= last):
            return spans.copy()
        for place in range(self._first_from(first), len(spans)):
            ends, windows = spans[place]
            if not (ends := within(ends, first, last)):
                break
            found.append((ends, windows))
        return found

    def remove(self, first: int, last: int) -> int:
        """Drop those that end from `first` to `last`. Returns how many they were."""
        spans, before = self.spans, self._count
        if not spans or (first <= spans[0][0][0] and spans[-1][0][-1] <= last):
            self.spans, self._count = [], 0
        elif first <= spans[-1][0][-1] and spans[0][0][0] <= last:
            self.spans = self.between(NEVER, first - 1) + self.between(last + 1, FOREVER)
            self._count = sum(len(ends) for ends, _ in self.spans)
        return before - self._count

    def over(self, previews: Sequence[Windows]) -> "Backlog":
        """The waiting windows, filled up with the `previews` where one is missing."""
        if not previews:
            return self
        both = Backlog()
        for ends, windows in (*((own.times, own) for own in previews), *self.spans):
            both.add(ends, windows)
        return both

    def _first_from(self, time: int) -> int:
        return bisect_left(self.spans, time, key=lambda span: span[0][-1])


def contiguous(runs: Iterable[range]) -> list[range]:
    """The ends that lie in any of the runs, as few runs."""
    joined: list[range] = []
    for start, last, step in sorted({(ends.start, ends[-1], ends.step) for ends in runs}):
        if joined and start <= joined[-1][-1] + step:
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, last + 1), step)
        else:
            joined.append(range(start, last + 1, step))
    return joined
