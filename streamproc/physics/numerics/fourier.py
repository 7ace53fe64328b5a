"""Fourier transforms for kernels, which cannot call those of numpy."""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats, Ints


class Transform(NamedTuple):
    """The tables of a transform whose length is a power of two."""

    turns: Floats
    """[stage, (cosine, sine), butterfly]."""
    places: Ints
    """Where each frequency stands after the last stage."""
    half_turns: Floats
    """The cosine and sine of π k / length."""


@cache
def transform_of(length: int) -> Transform:
    """The tables for so many points."""
    stages, k = np.arange(length.bit_length() - 1)[:, None], np.arange(length + 1)
    angles = -2 * np.pi / length * (k[: length // 2] >> stages << stages)
    places = ((k[:-1] >> stages & 1) << stages[::-1]).sum(axis=0)
    half = np.pi * k / length
    return Transform(
        np.stack((np.cos(angles), np.sin(angles)), 1), places, np.array([np.cos(half), np.sin(half)])
    )


@kernel_part
def transform(turns: Floats, work: Floats) -> int:
    """Transform `work[0]`, a row of real and one of imaginary parts. Returns the result's index in `work`.

    All stages have one shape (Pease 1968), so that they run in vector registers.
    """
    half = turns.shape[2]
    for stage in range(len(turns)):
        x, y, w = work[stage % 2], work[1 - stage % 2], turns[stage]
        for j in range(half):
            a, b, c, d = x[0, j], x[1, j], x[0, np.uint64(j + half)], x[1, np.uint64(j + half)]
            even, odd = np.uint64(2 * j), np.uint64(2 * j + 1)
            y[0, even], y[0, odd] = a + c, (a - c) * w[0, j] - (b - d) * w[1, j]
            y[1, even], y[1, odd] = b + d, (a - c) * w[1, j] + (b - d) * w[0, j]
    return len(turns) % 2


@kernel_part
def cosine_transform(tables: Transform, x: Floats, work: Floats) -> None:
    """Put the transform of the even series x₀ … xₙ … x₁ in place of `x`. `work` has the shape (2, 2, n)."""
    n = len(x) - 1
    for j in range(n):
        work[0, 0, j], work[0, 1, j] = x[np.uint64(n - abs(n - 2 * j))], x[np.uint64(n - abs(n - 2 * j - 1))]
    z = work[transform(tables.turns, work)]
    for k in range(n + 1):
        own, other = np.uint64(tables.places[k & n - 1]), np.uint64(tables.places[n - k & n - 1])
        odd = tables.half_turns[0, k] * (z[1, own] + z[1, other]) - tables.half_turns[1, k] * (
            z[0, own] - z[0, other]
        )
        x[k] = (z[0, own] + z[0, other] + odd) / 2
