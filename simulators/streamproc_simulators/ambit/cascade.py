"""Volatility from a continuous multiplicative cascade (Hedevang 2012, paper B)."""

import math
from functools import partial
from typing import Literal

import numpy as np

from streamproc_simulators.ambit.noise import Array, Key, nig, random_blocks

ALPHA, BETA = 2.25, -1.75  # the shape of the NIG seed, from Table B.1
_CELLS = 4  # a rectangle moves in steps of a quarter of its length


def _laplace(seed: str, s: float) -> float:
    """log E exp(sZ) of the seed, for a unit area."""
    if seed == "normal":
        return s * s / 2
    return math.sqrt(ALPHA**2 - BETA**2) - math.sqrt(ALPHA**2 - (BETA + s) ** 2)


class Cascade:
    """σ² = exp Z(A + x) on a grid, with mean 1 and c₁₁ ∝ lag^(−exponent) from one cell to `span` cells.

    The ambit set A, whose width falls as 1/x, is a stack of rectangles that double in length. log σ² is
    then a sum of moving sums. Long rectangles move on coarse cells, so a cell costs four draws in all.
    `span` is rounded to a power of two.
    """

    def __init__(
        self, key: Key, exponent: float, span: float, seed: Literal["nig", "normal"] = "nig"
    ) -> None:
        self._seed = seed
        octaves = max(round(math.log2(max(span, 1))), 1)
        area = exponent * math.log(2) / (_laplace(seed, 2) - 2 * _laplace(seed, 1))
        self._rectangles = []
        for octave in range(octaves + 1 if exponent else 0):
            cells = min(2**octave, _CELLS)
            # The longest rectangle also stands in for all longer ones, which keeps the slope up to its end.
            cell_area = area * (2 if octave == octaves else 1) / cells
            draws = random_blocks((*key, octave), partial(self._draw, cell_area), max(8192 >> octave, 512))
            self._rectangles.append((2**octave // cells, cells, draws))

    def _draw(self, area: float, rng: np.random.Generator, count: int) -> Array:
        if self._seed == "normal":
            z = math.sqrt(area) * rng.standard_normal(count)
        else:
            z = nig(rng, ALPHA, BETA, area, count)
        return np.asarray(z - area * _laplace(self._seed, 1))

    def read(self, start: int, stop: int) -> Array:
        """σ² in cells `start` to `stop`."""
        if not self._rectangles:
            return np.ones(stop - start)
        total, coarse, offset = np.zeros(1), 0, 0
        for width, cells, draws in reversed(self._rectangles):
            first, last = start // width, (stop - 1) // width + 1
            z = draws.read(first - cells + 1, last)
            if coarse > width:
                total = np.repeat(total, 2)[first - 2 * offset :][: last - first]
            for shift in range(cells):
                total = total + z[shift : shift + last - first]
            coarse, offset = width, first
        return np.asarray(np.exp(total))
