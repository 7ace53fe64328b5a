"""A coarse spectrum, cheap enough for every hop, that tells when to search for narrow peaks."""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.fourier import transform, transform_of

SIZE = 256
"""Rows in a transform."""

_EDGES = np.unique(np.geomspace(1, SIZE // 2, 44).round().astype(np.int64))
_TAPER = np.hanning(SIZE)
_TURNS, _PLACES, _ = transform_of(SIZE)

WIDTH = len(_EDGES)
"""Of a summary: the number of transforms, then the power in each band."""


@kernel
def summarize_bands(u: Floats, v: Floats, edges: Ints) -> Floats:
    """A summary of the horizontal wind's steps for the rows from each edge to the next. Summaries add up.

    A stretch that is shorter than a transform takes earlier rows too.
    """
    summaries, work = np.zeros((len(edges) - 1, WIDTH)), np.empty((2, 2, SIZE))
    for p in range(len(summaries)):
        for stop in range(edges[p + 1], max(edges[p], SIZE), -SIZE):
            _add_bands(u[stop - SIZE - 1 : stop], v[stop - SIZE - 1 : stop], work, summaries[p])
    return summaries


@kernel_part
def _add_bands(u: Floats, v: Floats, work: Floats, summary: Floats) -> None:
    for i in range(SIZE):
        a, b = u[np.uint64(i + 1)] - u[i], v[np.uint64(i + 1)] - v[i]
        taper = _TAPER[i]
        work[0, 0, i], work[0, 1, i] = (a * taper, b * taper) if a + b == a + b else (0.0, 0.0)
    z, total = work[transform(_TURNS, work)], 0.0
    for k in range(SIZE):
        z[0, k] = z[0, k] * z[0, k] + z[1, k] * z[1, k]
        total += z[0, k]
    summary[0] += total > 0  # each transform counts alike, or a burst of turbulence would decide alone
    for band in range(1, WIDTH if total > 0 else 0):
        power = 0.0
        for k in range(_EDGES[band - 1], _EDGES[band]):
            power += z[0, _PLACES[k]] + z[0, _PLACES[SIZE - k]]
        summary[band] += power / total


@kernel
def show_peaks(summaries: Floats, count: int) -> NDArray[np.bool_]:
    """Whether a band stands above those beside it, for each window of `count` lines that end in a summary."""
    found, logs = np.zeros(len(summaries) // count, np.bool_), np.empty(WIDTH)
    offset = summaries.shape[1] - WIDTH
    for i in range(len(found)):
        for band in range(WIDTH):
            total = 0.0
            for p in range(i * count, (i + 1) * count):
                total += summaries[p, offset + band]
            logs[band] = math.log(total / (_EDGES[band] - _EDGES[band - 1])) if band else total
        for band in range(2, WIDTH):
            beside = (logs[max(band - 2, 1)] + logs[band + 2 if band + 2 < WIDTH else band - 2]) / 2
            chance = 1 / math.sqrt(logs[0] * (_EDGES[band] - _EDGES[band - 1] + 1))
            found[i] |= logs[band] - beside > max(4.3 * chance, 0.25)
    return found
