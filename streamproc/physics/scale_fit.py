"""Generalised least squares for D = level × curve + constant, with a curve for each outer scale.

The fit uses the steps of D from lag to lag, which do not see the constant. A matrix `white` [lag, step] turns
D into steps whose errors are independent and of unit size. Curves and data that went through it are whitened.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel

Floats = NDArray[np.float64]

_SCALE_SPREAD = 2.0  # of ln L, which bounds the error where the data do not


@cache
def steps(lags: int) -> Floats:
    """[lag, step]: the matrix that takes plain steps. Do not change it."""
    return np.eye(lags, lags - 1, -1) - np.eye(lags, lags - 1)


def whitening(covariance: Floats) -> Floats:
    """The `white` for this covariance of D; with NaN unless it is positive definite."""
    plain = steps(len(covariance))
    white = plain.copy()
    _whiten(plain.T @ covariance @ plain, white)
    return white


@kernel
def _whiten(root: Floats, white: Floats) -> None:
    """Turn a covariance into its Cholesky factor, and divide each row of `white` by that."""
    for i in range(len(root)):
        for j in range(i + 1):
            left = root[i, j]
            for k in range(j):
                left -= root[i, k] * root[j, k]
            root[i, j] = left / root[j, j] if j < i else math.sqrt(left)
        for lag in range(i + 2):  # later lags are in none of these steps
            left = white[lag, i]
            for k in range(i):
                left -= root[i, k] * white[lag, k]
            white[lag, i] = left / root[i, i]


def best_scales(curves: Floats, data: Floats) -> tuple[list[float], list[float], list[float]]:
    """The levels, fractional indices and costs of the best scales of whitened curves [set, scale, step]."""
    found = np.empty((3, len(curves)))
    _best_scales(curves, data, found)
    levels, nodes, costs = found.tolist()
    return levels, nodes, costs


@kernel
def _best_scales(curves: Floats, data: Floats, found: Floats) -> None:
    scales, total = curves.shape[1], 0.0
    levels, costs = np.empty(scales), np.empty(scales)
    for i in range(len(data)):
        total += data[i] * data[i]
    for g in range(len(curves)):
        best = 0
        for s in range(scales):
            squares = products = 0.0
            for i in range(len(data)):
                x = curves[g, s, i]
                squares, products = squares + x * x, products + x * data[i]
            levels[s], costs[s] = products / squares, total - products * abs(products) / squares
            if costs[s] < costs[best]:
                best = s
        level, shift, cost = levels[best], 0.0, costs[best]
        if 0 < best < scales - 1 and levels[best - 1] > 0 and levels[best + 1] > 0:
            before, after = costs[best - 1], costs[best + 1]
            slope, bend = (after - before) / 2, after - 2 * cost + before
            shift = -slope / bend if bend > 0 else 0.0
            up, down = math.log(levels[best + 1] / level), math.log(levels[best - 1] / level)
            level *= math.exp(shift * (up - down) / 2 + shift * shift * (up + down) / 2)
            cost = max(cost + slope * shift / 2, 0.0)
        found[0, g], found[1, g], found[2, g] = level, best + shift, cost


def influence(curves: Floats, level: float, node: float, scales: Sequence[float], white: Floats) -> Floats:
    """How ln of the level responds to D at each lag, with the outer scale free. `curves` are whitened."""
    below, found = max(min(int(node), len(scales) - 2), 0), np.empty(len(white))
    above, spacing = (below + 1, math.log(scales[1] / scales[0])) if len(scales) > 1 else (0, 1.0)
    _influence(curves[below], curves[above], node - below, spacing, level, white, found)
    return found


@kernel
def _influence(
    lower: Floats, upper: Floats, part: float, spacing: float, level: float, white: Floats, found: Floats
) -> None:
    """The fitted curve lies `part` of the way from `lower` to `upper`, which are `spacing` apart in ln L."""
    own = shared = free = 0.0
    for i in range(len(lower)):
        change = level * (upper[i] - lower[i])
        fitted, slope = level * lower[i] + part * change, change / spacing
        own, shared, free = own + fitted * fitted, shared + fitted * slope, free + slope * slope
    taken = shared / (free + 1 / (_SCALE_SPREAD * _SCALE_SPREAD))
    for lag in range(len(found)):
        total = 0.0
        for i in range(len(lower)):
            total += white[lag, i] * (lower[i] + (part - taken / spacing) * (upper[i] - lower[i]))
        found[lag] = level * total / (own - taken * shared)
