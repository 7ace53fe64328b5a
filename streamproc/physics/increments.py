"""Structure functions from sums of increment products, which can be merged from stretches of a series.

A pair of samples belongs to the stretch that holds the later one, and counts only if both are valid.
The summary of a stretch is that of `moments.summarize`, followed by the sums of this module.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.jit import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def log_lags(longest: float) -> Ints:
    """1, 2, 3, 4, 6, 8, 11, 16, …: two lags to the octave, up to `longest` samples."""
    powers = np.arange(int(2 * math.log2(max(longest, 1))) + 1)
    return np.unique(np.rint(2 ** (powers / 2)).astype(np.int64))


@kernel
def scalar_sums(x: Floats, start: int, stop: int, lags: Ints) -> Floats:
    """For each lag, the count and the sum of squares of the increments that end in rows start to stop."""
    sums = np.zeros(2 * len(lags))
    for j in range(len(lags)):
        first = max(start, lags[j])
        late, early = x[first:stop], x[first - lags[j] :]
        count, total = 0, 0.0
        for i in range(len(late)):
            step = late[i] - early[i]
            if not np.isnan(step):
                count += 1
                total += step * step
        sums[2 * j], sums[2 * j + 1] = count, total
    return sums


@kernel
def vector_sums(u: Floats, v: Floats, w: Floats, start: int, stop: int, lags: Ints) -> Floats:
    """As `scalar_sums`, with the count followed by the sums of uu, vu, vv, wu, wv and ww."""
    sums = np.empty(7 * len(lags))
    _vector_sums(u, v, w, start, stop, lags, sums)
    return sums


@kernel
def vector_sums_of_parts(u: Floats, v: Floats, w: Floats, edges: Ints, lags: Ints) -> Floats:
    """A line of `vector_sums` for the rows from each edge to the next."""
    sums = np.empty((len(edges) - 1, 7 * len(lags)))
    for p in range(len(sums)):
        _vector_sums(u, v, w, edges[p], edges[p + 1], lags, sums[p])
    return sums


@kernel
def _vector_sums(u: Floats, v: Floats, w: Floats, start: int, stop: int, lags: Ints, sums: Floats) -> None:
    for j in range(len(lags)):
        lag = np.uint64(lags[j])  # unsigned indices spare the test for a negative one
        count = uu = vu = vv = wu = wv = ww = 0.0
        for row in range(max(start, lags[j]), stop):
            i = np.uint64(row)
            a, b, c = u[i] - u[i - lag], v[i] - v[i - lag], w[i] - w[i - lag]
            if not np.isnan(a + b + c):
                count += 1
                uu += a * a
                vu += b * a
                vv += b * b
                wu += c * a
                wv += c * b
                ww += c * c
        at = 7 * j
        sums[at], sums[at + 1], sums[at + 2], sums[at + 3] = count, uu, vu, vv
        sums[at + 4], sums[at + 5], sums[at + 6] = wu, wv, ww


@kernel
def gather(
    summaries: Floats, head: Floats, mean: Floats, axes: Floats, lags: int, blocks: int
) -> tuple[Floats, Floats, Floats]:
    """Merge consecutive stretches into `blocks`, and turn them to the rows of `axes`.

    The increment sums of the first stretches are taken from `head` instead, which can leave out pairs
    that reach before a window. Returns sums[component, block, column] and counts[block, column], with
    a column for each of the first `lags` lags and a last one for squared deviations from `mean`; and for
    each block the sum of those deviations along the first axis.
    """
    k = len(axes)
    offset, width = 1 + k + k * k, 1 + k * (k + 1) // 2
    merged, drift = np.zeros((blocks, (lags + 1) * width)), np.zeros(blocks)
    for p in range(len(summaries)):
        block = p * blocks // len(summaries)
        if p < len(head):
            for i in range(lags * width):
                merged[block, i] += head[p, i]
        else:
            for i in range(lags * width):
                merged[block, i] += summaries[p, np.uint64(offset + i)]
        at, count = lags * width, summaries[p, 0]
        merged[block, at] += count
        for a in range(k):
            shift = count * (summaries[p, 1 + a] - mean[a])
            drift[block] += axes[0, a] * shift
            for b in range(a + 1):
                at += 1
                merged[block, at] += summaries[p, 1 + k + a * k + b] + shift * (summaries[p, 1 + b] - mean[b])
    sums, counts = np.zeros((k, blocks, lags + 1)), np.zeros((blocks, lags + 1))
    for block in range(blocks):
        for j in range(lags + 1):
            counts[block, j] = merged[block, j * width]
            for c in range(k):
                at, turned = j * width, 0.0
                for a in range(k):
                    for b in range(a + 1):
                        at += 1
                        turned += (1 if a == b else 2) * axes[c, a] * axes[c, b] * merged[block, at]
                sums[c, block, j] = turned
    return sums, counts, drift


@kernel
def gather_windows(
    velocity: tuple[Floats, Floats, Floats],
    edges: Ints,
    summaries: Floats,
    bounds: Ints,
    means: Floats,
    axes: Floats,
    lags: Ints,
    blocks: int,
) -> tuple[Floats, Floats, Floats]:
    """`gather` for each of some windows, without the pairs that reach before its start.

    Stretch `p` has rows `edges[p]` to `edges[p + 1]`. Window `i` has the stretches from `bounds[i, 0]` up to
    `bounds[i, 1]`. What is returned has a first axis for the windows.
    """
    n, columns = len(bounds), len(lags) + 1
    sums, counts, drift = (
        np.empty((n, 3, blocks, columns)),
        np.empty((n, blocks, columns)),
        np.empty((n, blocks)),
    )
    head, (u, v, w) = np.empty((len(summaries), 7 * len(lags))), velocity
    for i in range(n):
        first, stop = bounds[i, 0], bounds[i, 1]
        begin, p = edges[first], first
        while p < stop and edges[p] - begin < lags[len(lags) - 1]:
            low, high = edges[p] - begin, edges[p + 1] - begin
            _vector_sums(u[begin:], v[begin:], w[begin:], low, high, lags, head[p - first])
            p += 1
        own = gather(summaries[first:stop], head[: p - first], means[i], axes[i], len(lags), blocks)
        for block in range(blocks):
            drift[i, block] = own[2][block]
            for j in range(columns):
                counts[i, block, j] = own[1][block, j]
                for c in range(3):
                    sums[i, c, block, j] = own[0][c, block, j]
    return sums, counts, drift
