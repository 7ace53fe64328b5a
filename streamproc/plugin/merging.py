"""The summaries of a window's equal parts, at a cost that does not grow with the window.

Time is cut into stretches as long as a part. For each line it keeps the merge from its stretch's start up to
it, and the merge from it to the stretch's end. These are two stacks, as in van Herk (1992), and any part is
the merge of one entry from each. The stretches count from 1970, so rounding is the same after a restart.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints

_SHORTEST = 4  # lines in a part, under which they are simply merged one by one


@dataclass(frozen=True)
class Merging:
    """How a plugin's summaries merge, and into how many `parts` of a window.

    Columns add up, but for `moments`. Each of those gives the column at which a summary of
    `streamproc.physics.series.moments` begins, and its number of quantities. A pane's summary may be that of
    several `cells`, end to end.
    """

    parts: int
    moments: tuple[tuple[int, int], ...] = ()
    cells: int = 1

    @cached_property
    def table(self) -> Ints:
        """`moments` as an array."""
        return np.array(self.moments, np.int64).reshape(-1, 2)

    def room(self, windows: int, summaries: Floats) -> Floats:
        """An empty line for each part of so many windows."""
        return np.empty((windows * self.parts, summaries.shape[1] // self.cells))


class Stacks:
    """What has been merged of one series' summaries so far."""

    __slots__ = ("_done", "_entries", "_merging")

    def __init__(self) -> None:
        self._merging: Merging | None = None

    def merge(
        self, merging: Merging, summaries: Floats, bounds: Ints, end: int, panes: int, out: Floats
    ) -> None:
        """Fill `out` with the parts of each window. A whole one has so many `panes`.

        The summaries end with the pane number `end`, counted from 1970.
        """
        cells = merging.cells
        if merging is not self._merging:
            self._merging, self._done = merging, np.array([-(2**62)])
            self._entries = np.empty((2 * panes * cells, out.shape[1]))
        lines = summaries.reshape(-1, out.shape[1]) if cells > 1 else summaries
        first = end * cells - len(lines)
        _merge_windows(lines, bounds, cells, first, merging.table, self._entries, self._done, out)


@kernel_part
def _merge(x: Floats, i: int, y: Floats, j: int, out: Floats, at: int, moments: Ints) -> None:
    """Line `at` of `out`, which is neither of the others, as in Chan, Golub and LeVeque (1983)."""
    a, b, both = x[i], y[j], out[at]
    for column in range(len(both)):
        both[column] = a[column] + b[column]
    for m in range(len(moments)):
        count, k = moments[m, 0], moments[m, 1]
        share = b[count] / both[count]
        for p in range(k if a[count] and b[count] else 0):
            shift = b[count + 1 + p] - a[count + 1 + p]
            both[count + 1 + p] = a[count + 1 + p] + share * shift
            for q in range(k):
                other = b[count + 1 + q] - a[count + 1 + q]
                both[count + 1 + k + p * k + q] += shift * other * (share * a[count])


@kernel
def _merge_windows(
    lines: Floats,
    bounds: Ints,
    cells: int,
    number: int,
    moments: Ints,
    stacks: Floats,
    done: Ints,
    out: Floats,
) -> None:
    """`number` is that of the first line, and `done` that of the line after the last in the stacks.

    The first half of `stacks` has the merges up to each line, and the second those from each on.
    """
    parts, ring = len(out) // len(bounds), len(stacks) // 2
    length, spare, none = ring // parts, np.zeros((3, out.shape[1])), ring - ring  # line 0 stays empty
    for w in range(len(bounds)):
        first, stop = number + cells * bounds[w, 0], number + cells * bounds[w, 1]
        stacked = length >= _SHORTEST and (stop - first) // parts == length
        begin = done[0] if first <= done[0] <= stop else first
        for t in range(begin, stop if stacked else begin):
            opens = t % length == 0 or t == first
            before, at = (spare, none) if opens else (stacks, (t - 1) % ring)
            _merge(before, at, lines, t - number, stacks, t % ring, moments)
            for s in range(t, max(t - length, first - 1) if (t + 1) % length == 0 else t, -1):
                after, at = (spare, none) if s == t else (stacks, ring + (s + 1) % ring)
                _merge(lines, s - number, after, at, stacks, ring + s % ring, moments)
            done[0] = t + 1
        for part in range(parts):
            low, high = first - -part * (stop - first) // parts, first - -(part + 1) * (stop - first) // parts
            early, i, late, j = spare, none, spare, none
            if stacked:
                late, j = stacks, (high - 1) % ring
                if low % length or high - low > length:
                    early, i = stacks, ring + low % ring
            for t in range(low, low if stacked else high):
                _merge(spare, i, lines, t - number, spare, 1 + t % 2, moments)
                i = 1 + t % 2
            _merge(early, i, late, j, out, w * parts + part, moments)
