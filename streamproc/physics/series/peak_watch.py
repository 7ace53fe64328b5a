"""A coarse spectrum, cheap enough for every hop, that tells when to search for narrow peaks."""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats, Ints

SIZE = 256
"""Rows in a transform."""

_EDGES = np.unique(np.geomspace(1, SIZE // 2, 44).round().astype(np.int64))
_TAPER = np.hanning(SIZE)
_TURNS = np.exp(-2j * np.pi * np.arange(SIZE // 2) / SIZE)
_REVERSED = np.array([int(f"{i:08b}"[::-1], 2) for i in range(SIZE)])

WIDTH = len(_EDGES)
"""Of a summary: the number of transforms, then the power in each band."""


@kernel
def summarize_bands(u: Floats, v: Floats, edges: Ints) -> Floats:
    """A summary of the horizontal wind's steps for the rows from each edge to the next. Summaries add up.

    A stretch that is shorter than a transform takes earlier rows too. numpy's transform would cost a live
    hop more in calls than this one costs in all.
    """
    summaries, z = np.zeros((len(edges) - 1, WIDTH)), np.empty(SIZE, np.complex128)
    for p in range(len(summaries)):
        stop = edges[p + 1]
        while stop > edges[p] and stop > SIZE:
            for i in range(SIZE):
                row = np.uint64(stop - SIZE + i)
                a, b = u[row] - u[row - np.uint64(1)], v[row] - v[row - np.uint64(1)]
                z[_REVERSED[i]] = complex(a * _TAPER[i], b * _TAPER[i]) if a + b == a + b else 0j
            half = 1
            while half < SIZE:
                stride = SIZE // (2 * half)
                for start in range(0, SIZE, 2 * half):
                    for j in range(half):
                        low, high = np.uint64(start + j), np.uint64(start + j + half)
                        turned = z[high] * _TURNS[np.uint64(j * stride)]
                        z[low], z[high] = z[low] + turned, z[low] - turned
                half *= 2
            total = 0.0  # each transform counts alike, or a burst of turbulence would decide alone
            for k in range(SIZE):
                total += z[k].real ** 2 + z[k].imag ** 2
            summaries[p, 0] += total > 0
            for band in range(1, WIDTH if total > 0 else 0):
                for k in range(_EDGES[band - 1], _EDGES[band]):
                    left, right = z[k], z[SIZE - k]
                    summaries[p, band] += (
                        left.real**2 + left.imag**2 + right.real**2 + right.imag**2
                    ) / total
            stop -= SIZE
    return summaries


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
