"""Endless random sequences that can be read at any place, in pieces of any size."""

import math
import zlib
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Key = tuple[int | str, ...]
Basis = Literal["gaussian", "nig"]


class Blocks:
    """A sequence along its first axis, made one numbered block at a time. It keeps the blocks last read."""

    def __init__(self, make: Callable[[int], Array], size: int) -> None:
        self._make, self.size = make, size
        self._kept: dict[int, Array] = {}

    def read(self, start: int, stop: int) -> Array:
        """Items `start` to `stop`; either may be negative. Do not change the result."""
        size, first = self.size, start // self.size
        numbers = range(first, max((stop - 1) // size, first) + 1)
        self._kept = {n: self._kept[n] if n in self._kept else self._make(n) for n in numbers}
        parts = [block[max(start - n * size, 0) : stop - n * size] for n, block in self._kept.items()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def generator(*key: int | str) -> np.random.Generator:
    """A generator of its own for each key."""
    words = [zlib.crc32(k.encode()) if isinstance(k, str) else 2 * abs(k) + (k < 0) for k in key]
    words.insert(0, len(words))
    # The same seed either way, but numpy takes an array in several times sooner than a list.
    return np.random.Generator(np.random.SFC64(np.array(words, np.uint32) if max(words) < 2**32 else words))


def random_blocks(key: Key, draw: Callable[[np.random.Generator, int], Array], size: int = 4096) -> Blocks:
    """The endless sequence of `draw(generator, count)` that belongs to `key`."""
    return Blocks(lambda n: draw(generator(*key, n), size), size)


def nig(rng: np.random.Generator, alpha: float, beta: float, delta: float, shape: Any) -> Array:
    """Normal inverse Gaussian numbers with location 0: normals whose variance is inverse Gaussian."""
    variance: Array = rng.wald(delta / math.sqrt(alpha**2 - beta**2), delta**2, shape)
    np.maximum(variance, 0.0, out=variance)
    draws: Array = rng.standard_normal(shape)
    draws *= np.sqrt(variance)
    draws += beta * variance
    return draws


def white(rng: np.random.Generator, basis: Basis, kurtosis: float, shape: tuple[int, ...]) -> Array:
    """Independent numbers of mean 0 and variance 1. Those of the NIG basis have this `kurtosis`."""
    if basis == "gaussian":
        return rng.standard_normal(shape, np.float32)
    steepness = np.sqrt(3 / (kurtosis - 3))
    return nig(rng, steepness, 0.0, steepness, shape).astype(np.float32)
