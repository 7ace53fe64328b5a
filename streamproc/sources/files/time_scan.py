"""What a first pass over a file's times shows."""

from collections.abc import Iterable

import numpy as np

from streamproc.core.samples import Batch, Floats

_FEW = 10
_KEPT = 3 * _FEW


class Survey:
    """The number of samples, their assets, each block's earliest time, and the span of credible times.

    Sorting would move a wild timestamp to the start or end of the file, where the engine can no longer tell
    it from a real one. So it is found here: one of a few that are out of order in the file, and further
    from the rest than a day and than the rest is long.
    """

    def __init__(self, blocks: Iterable[list[Batch]]) -> None:
        self.count = 0
        self.earliest: list[float] = []
        self.repeating: set[str] = set()
        """The assets whose times stand still or go back somewhere."""
        latest: dict[str, float] = {}
        spans: dict[str, tuple[float, float]] = {}
        self.ordered = True
        """Whether no asset's times go back."""
        ends = np.empty(0)
        for batches in blocks:
            self.earliest.append(min((float(b.time.min()) for b in batches), default=np.inf))
            for batch in batches:
                time = batch.time
                if time[0] <= latest.get(batch.asset, -np.inf) or (time[1:] <= time[:-1]).any():
                    self.repeating.add(batch.asset)
                    if time[0] < latest.get(batch.asset, -np.inf) or (time[1:] < time[:-1]).any():
                        self.ordered, time = False, np.sort(time)
                latest[batch.asset] = batch.time[-1]
                first, last = spans.get(batch.asset, (np.inf, -np.inf))
                spans[batch.asset] = min(first, float(time[0])), max(last, float(time[-1]))
                self.count += len(time)
                ends = _ends(np.union1d(ends, _distinct_ends(time)))
        self.assets = tuple(latest)
        self.first_time = float(ends[0]) if len(ends) else None
        self.low, self.high = -np.inf, np.inf
        few = 0 if self.ordered else min(_FEW, len(ends) // 6)
        if few:
            wide = np.flatnonzero(np.diff(ends) > max(86400, ends[-1 - few] - ends[few]))
            if len(early := wide[wide < few]):
                self.low = self.first_time = float(ends[early[-1] + 1])
            if len(late := wide[wide >= len(ends) - 1 - few]):
                self.high = float(ends[late[0]])
        self.spans = {name: (max(a, self.low), min(b, self.high)) for name, (a, b) in spans.items()}


def _ends(times: Floats) -> Floats:
    return times if len(times) <= 2 * _KEPT else np.concatenate((times[:_KEPT], times[-_KEPT:]))


def _distinct_ends(times: Floats) -> Floats:
    """The first and last few different ones of times that are in order."""
    outer = _ends(times)
    return (
        outer if (outer[1:] != outer[:-1]).all() else _ends(times[np.append(True, times[1:] != times[:-1])])
    )
