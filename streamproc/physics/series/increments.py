"""Structure functions from sums of increment products, which can be merged from stretches of a series.

A pair of samples belongs to the stretch that holds the later one, and counts only if both are valid.
The summary of a stretch is that of `moments.summarize`, followed by the sums of this module.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamproc.core.jit import kernel, kernel_part, summing_kernel
from streamproc.core.samples import Floats, Ints
from streamproc.physics.series import moments


def log_lags(longest: float) -> Ints:
    """1, 2, 3, 4, 6, 8, 11, 16, …: two lags to the octave, up to `longest` samples."""
    powers = np.arange(int(2 * math.log2(max(longest, 1))) + 1)
    return np.unique(np.rint(2 ** (powers / 2)).astype(np.int64))


def summarize_cells(columns: Sequence[Floats], edges: Ints, lags: Ints) -> Floats:
    """The summary of the rows from each edge to the next, of one or three read-only columns."""
    if len(columns) == 3:
        sums = vector_sums_of_parts(columns[0], columns[1], columns[2], edges, lags)
    else:
        sums = scalar_sums_of_parts(columns[0], edges, lags)
    return np.concatenate((moments.summarize_parts(tuple(columns), edges), sums), axis=1)


@kernel
def scalar_sums_of_parts(x: Floats, edges: Ints, lags: Ints) -> Floats:
    """A line of `scalar_sums` for the rows from each edge to the next."""
    sums = np.empty((len(edges) - 1, 2 * len(lags)))
    for p in range(len(sums)):
        line = scalar_sums(x, edges[p], edges[p + 1], lags)
        for j in range(len(line)):
            sums[p, j] = line[j]
    return sums


@summing_kernel
def scalar_sums(x: Floats, start: int, stop: int, lags: Ints) -> Floats:
    """For each lag, the count and the sum of squares of the increments that end in rows start to stop."""
    sums = np.zeros(2 * len(lags))
    for j in range(len(lags)):
        first = max(start, lags[j])
        late, early = x[first:stop], x[first - lags[j] :]
        count, total = 0, 0.0
        for i in range(len(late)):
            step = late[i] - early[i]
            count += step == step
            total += step * step if step == step else 0.0
        sums[2 * j], sums[2 * j + 1] = count, total
    return sums


@kernel_part
def gather_scalar(
    x: Floats, edges: Ints, cells: Floats, blocks: Floats, lags: Ints, sums: Floats, counts: Floats
) -> None:
    """Fill `sums` and `counts` [block, lag] from the summaries of `blocks`, which were merged from `cells`.

    `x` begins at the first of the cells' `edges`. Their pairs that reach before it are left out.
    """
    for block in range(len(blocks)):
        for j in range(len(lags)):
            counts[block, j], sums[block, j] = blocks[block, 3 + 2 * j], blocks[block, 4 + 2 * j]
    for p in range(len(cells)):
        if edges[p] - edges[0] >= lags[-1]:
            break
        head = scalar_sums(x, edges[p] - edges[0], edges[p + 1] - edges[0], lags)
        block = p * len(blocks) // len(cells)
        for j in range(len(lags)):
            counts[block, j] += head[2 * j] - cells[p, 3 + 2 * j]
            total = sums[block, j] - cells[p, 4 + 2 * j] + head[2 * j + 1]
            sums[block, j] = total if counts[block, j] else 0.0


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


@summing_kernel
def _vector_sums(u: Floats, v: Floats, w: Floats, start: int, stop: int, lags: Ints, sums: Floats) -> None:
    for j in range(len(lags)):
        first = max(start, lags[j])
        late, early = np.uint64(first), np.uint64(first - lags[j])  # unsigned: no test for a negative index
        count = uu = vu = vv = wu = wv = ww = 0.0
        for row in range(stop - first):
            i = np.uint64(row)
            a, b, c = u[late + i] - u[early + i], v[late + i] - v[early + i], w[late + i] - w[early + i]
            valid = (a == a) & (b == b) & (c == c)
            a, b, c = a if valid else 0.0, b if valid else 0.0, c if valid else 0.0
            count += 1.0 if valid else 0.0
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
    for c in range(k):
        at = 0
        for a in range(k):
            for b in range(a + 1):
                at += 1
                share = (1 if a == b else 2) * axes[c, a] * axes[c, b]
                for block in range(blocks):
                    for j in range(lags + 1):
                        sums[c, block, j] += share * merged[block, np.uint64(j * width + at)]
    for block in range(blocks):
        for j in range(lags + 1):
            counts[block, j] = merged[block, j * width]
    return sums, counts, drift


@kernel
def gather_windows(
    velocity: tuple[Floats, Floats, Floats],
    edges: Ints,
    summaries: Floats,
    bounds: Ints,
    lines: Floats,
    means: Floats,
    axes: Floats,
    lags: Ints,
) -> tuple[Floats, Floats, Floats]:
    """`gather` for windows whose blocks are `lines`, without the pairs that reach before a window's start.

    Window `i` has the stretches from `bounds[i, 0]` up to `bounds[i, 1]`, and stretch `p` has rows `edges[p]`
    to `edges[p + 1]`. Only those are read that lie within the longest lag of a window's start. What is
    returned has a first axis for the windows.
    """
    n, columns, blocks = len(bounds), len(lags) + 1, len(lines) // len(bounds)
    sums = np.empty((n, 3, blocks, columns))
    counts = np.empty((n, blocks, columns))
    drift = np.empty((n, blocks))
    head, (u, v, w), reach = np.empty((blocks, 7 * len(lags))), velocity, lags[len(lags) - 1]
    for i in range(n):
        first, stop = bounds[i, 0], bounds[i, 1]
        begin, p, block = edges[first], first, 0
        while block < blocks and edges[p] - begin < reach:
            low, high, pairs = p, first - -(block + 1) * (stop - first) // blocks, head[block]
            while p < high and edges[p] - begin < reach:
                p += 1
            _vector_sums(u[begin:], v[begin:], w[begin:], edges[low] - begin, edges[p] - begin, lags, pairs)
            for j in range(len(pairs) if p < high else 0):  # the block's other stretches
                rest = lines[i * blocks + block, 13 + j]
                for stretch in range(low, p):
                    rest -= summaries[stretch, 13 + j]
                pairs[j] += rest
            block += 1
        own = gather(lines[i * blocks : (i + 1) * blocks], head[:block], means[i], axes[i], len(lags), blocks)
        for block in range(blocks):
            drift[i, block] = own[2][block]
            for j in range(columns):
                counts[i, block, j] = own[1][block, j]
                for c in range(3):
                    sums[i, c, block, j] = own[0][c, block, j]
    return sums, counts, drift
