"""Reading a structure function that is tabulated at geometrically spaced separations."""

import math

import numpy as np

from streamproc.core.samples import Floats


def reading_matrix(grid: Floats, separations: Floats, weights: Floats) -> Floats:
    """The matrix that turns values on `grid` into sums over the last axis of weights × D(separations).

    It interpolates by cubics in ln r. Below the grid D falls as r², and above it D is constant.
    """
    separations, weights = np.broadcast_arrays(separations, weights)
    weights = weights * np.minimum(separations / grid[0], 1) ** 2
    position = np.log(np.clip(separations, grid[0], grid[-1]) / grid[0]) / math.log(grid[1] / grid[0])
    first = np.clip(position.astype(np.int64) - 1, 0, len(grid) - 4)
    shape = separations.shape[:-1]
    cell = first + len(grid) * np.arange(math.prod(shape)).reshape(*shape, 1)
    matrix = np.zeros(math.prod(shape) * len(grid))
    for node in range(4):
        share = weights
        for other in set(range(4)) - {node}:
            share = share * (position - first - other) / (node - other)
        matrix += np.bincount((cell + node).ravel(), share.ravel(), len(matrix))
    return matrix.reshape(*shape, len(grid))


def averaged_pairs(lags: Floats, duty: float) -> tuple[Floats, Floats]:
    """Lags[lag, node] and weights[node] that give D of samples which average over `duty` of a step.

    That is ∫ (1 − |s|) (D(n + duty s) − D(duty s)) ds over −1 < s < 1.
    """
    nodes, weights = np.polynomial.legendre.leggauss(6)
    s = (nodes + 1) / 2
    weights = weights * (1 - s) / 2
    n, s = np.broadcast_arrays(lags[:, None], duty * s)
    return np.hstack((n + s, np.abs(n - s), s)), np.concatenate((weights, weights, -2 * weights))
