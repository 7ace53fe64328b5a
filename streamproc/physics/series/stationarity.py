"""The test of whether the mean wind held still during a window.

It is that of Foken and Wichura (1996): the window is cut into six parts, and the variance within the parts is
compared with that of the whole. `unsteadiness` is the share of the variance that lies between the parts.
"""

from functools import lru_cache

import numpy as np

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats, Ints
from streamproc.physics.series import moments

PARTS = 6
UNSTEADY = 0.5
"""The share from which a window is unsteady. Flux software takes 0.3 for half hours, which steady turbulence
at hub height passes in one of three 10-minute windows."""


def variance_shares(summaries: Floats, offset: int, k: int, bounds: Ints, timed: int = -1) -> Floats:
    """For each window: its unsteadiness, and the share of the variance along the wind in a linear trend.

    `summaries` are those of `moments`, of `k` quantities from column `offset` on, and window `i` has the
    lines from `bounds[i, 0]` up to `bounds[i, 1]`. With several quantities, the first two are the horizontal
    wind, and the unsteadiness is the larger of those along and across its mean. Both shares are NaN unless
    four of the parts have samples.

    Where lines have been merged from shorter ones, the column `timed` has the sum of those ones' counts, each
    times its number in a row of them.
    """
    return _variance_shares(summaries, offset, k, bounds, timed)


@kernel
def _variance_shares(summaries: Floats, offset: int, k: int, bounds: Ints, timed: int) -> Floats:
    found, parts = np.full((len(bounds), 2), np.nan), np.empty((PARTS, 4))
    second = min(k - 1, 1)
    for i in range(len(bounds)):
        first, lines = bounds[i, 0], bounds[i, 1] - bounds[i, 0]
        for part in range(PARTS):
            parts[part, 0] = parts[part, 1] = parts[part, 2] = parts[part, 3] = 0.0
        count = x = y = time = origin = 0.0
        for p in range(lines):
            n, part = summaries[first + p, offset], p * PARTS // lines
            a = n * summaries[first + p, offset + 1]
            b = n * second * summaries[first + p, offset + 1 + second]
            if timed >= 0 and n and not count:  # the numbers are large, and whole
                origin = summaries[first + p, timed] // n
            when = summaries[first + p, timed] - n * origin if timed >= 0 else n * p
            count, x, y, time = count + n, x + a, y + b, time + when
            parts[part, 0] += n
            parts[part, 1] += a
            parts[part, 2] += b
            parts[part, 3] += when
        x, y, time = x / count, y / count, time / count
        xx = xy = yy = 0.0
        for p in range(first, first + lines):
            n, at = summaries[p, offset], offset + 1 + k
            a, b = summaries[p, offset + 1] - x, second * summaries[p, offset + 1 + second] - y
            xx += summaries[p, at] + n * a * a
            xy += second * summaries[p, at + second] + n * a * b
            yy += second * summaries[p, at + second * (k + 1)] + n * b * b
        along = across = growth = times = filled = 0.0
        for part in range(PARTS):
            n = parts[part, 0]
            if n:
                a, b, t = parts[part, 1] / n - x, parts[part, 2] / n - y, parts[part, 3] / n - time
                along, across = along + n * (a * x + b * y) ** 2, across + n * (b * x - a * y) ** 2
                growth, times, filled = growth + n * t * (a * x + b * y), times + n * t * t, filled + 1
        all_along = xx * x * x + 2 * xy * x * y + yy * y * y
        all_across = yy * x * x - 2 * xy * x * y + xx * y * y
        if filled >= 4 and all_along > 0:
            found[i, 0] = min(max(along / all_along, across / all_across if all_across > 0 else 0.0), 1.0)
            # The parts' means lack the trend within each part.
            found[i, 1] = min(growth * growth / times / all_along / (1 - 1 / filled**2), 1.0)
    return found


@lru_cache(maxsize=64)
def even_edges(rows: int, parts: int) -> Ints:
    """The row at which each of so many equal parts begins, and last the number of rows. Do not change it."""
    return rows * np.arange(parts + 1) // parts


def unsteadiness(*columns: Floats) -> float:
    """The share of the variance between the sixths of a record: a speed, or a sonic's u, v and w."""
    summaries = moments.summarize_parts(columns, even_edges(len(columns[0]), PARTS))
    return variance_shares(summaries, 0, len(columns), moments.even_bounds(1, PARTS)).item(0)


def steadiness_flags(share: float) -> list[str]:
    """The flag `unsteady` if the window fails the test."""
    return ["unsteady"] if share > UNSTEADY else []
