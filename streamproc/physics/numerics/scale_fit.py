"""Generalised least squares for D = level × curve + constant, with a curve for each outer scale.

The fit uses the steps of D from lag to lag, which do not see the constant. A matrix `white` [lag, step] turns
D into steps whose errors are independent and of unit size.
"""

import math

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats

_SCALE_SPREAD = 2.0  # of ln L, which bounds the error where the data do not


@kernel_part
def steps(lags: int) -> Floats:
    """[lag, step]: the matrix that takes plain steps."""
    matrix = np.zeros((lags, lags - 1))
    for i in range(lags - 1):
        matrix[i, i], matrix[i + 1, i] = -1.0, 1.0
    return matrix


@kernel_part
def whitening(covariance: Floats) -> Floats:
    """The `white` for this covariance of D; with NaN unless it is positive definite.

    Each row of the plain steps is divided by `root`, the Cholesky factor of their covariance.
    """
    white, root = steps(len(covariance)), np.empty(covariance.shape)
    for i in range(len(root) - 1):
        for j in range(i + 1):
            left = (covariance[i + 1, j + 1] - covariance[i, j + 1]) - (
                covariance[i + 1, j] - covariance[i, j]
            )
            for k in range(j):
                left -= root[i, k] * root[j, k]
            root[i, j] = left / root[j, j] if j < i else math.sqrt(left) if left >= 0 else math.nan
        for lag in range(i + 2):  # later lags are in none of these steps
            left = white[lag, i]
            for k in range(i):
                left -= root[i, k] * white[lag, k]
            white[lag, i] = left / root[i, i]
    return white


@kernel_part
def best_scales(curves: Floats, ratios: Floats, d: Floats, white: Floats) -> Floats:
    """Rows with the level, the fractional index and the cost of the best scale, for each set of `ratios`.

    `curves` [scale, lag] are multiplied by `ratios` [set, scale, lag]. These end with the last lag of `d`,
    and as many of the last lags are fitted as `white` has rows.
    """
    found = np.empty((3, len(ratios)))
    _best_scales(curves, ratios, d, white, np.empty((len(white) + 3, len(curves) + 1)), found)
    return found


@kernel_part
def _best_scales(
    curves: Floats, ratios: Floats, d: Floats, white: Floats, work: Floats, found: Floats
) -> None:
    """The inner loops run along a row of `work`, which has a column for each scale and a last one for `d`."""
    scales, lags = len(curves), len(white)
    first, step, levels, costs = len(d) - lags, work[lags], work[lags + 1], work[lags + 2]
    for g in range(len(ratios)):
        for lag in range(lags):
            at = np.uint64(first + lag)
            for s in range(scales):
                work[lag, s] = curves[s, at] * ratios[g, s, at]
            work[lag, scales] = d[at]
        for s in range(scales + 1):
            step[s] = levels[s] = costs[s] = 0.0
        for i in range(lags - 1):
            for lag in range(i + 2):
                weight = white[lag, i]
                for s in range(scales + 1 if weight else 0):
                    step[s] += weight * work[lag, s]
            measured = step[scales]
            for s in range(scales + 1):
                levels[s] = levels[s] + step[s] * measured
                costs[s] = costs[s] + step[s] * step[s]
                step[s] = 0.0
        best = 0
        for s in range(scales):
            products, squares = levels[s], costs[s]
            levels[s], costs[s] = products / squares, costs[scales] - products * abs(products) / squares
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


@kernel_part
def influence(
    curves: Floats, ratios: Floats, level: float, node: float, scales: Floats, white: Floats
) -> Floats:
    """How ln of the level responds to D at each fitted lag, with the scale free, for one set of ratios."""
    below, found = max(min(int(node), len(scales) - 2), 0), np.zeros((2, len(white)))
    above, spacing = (below + 1, math.log(scales[1] / scales[0])) if len(scales) > 1 else (0, 1.0)
    own = shared = free = 0.0
    first = ratios.shape[1] - len(white)
    for i in range(len(white) - 1):
        lower = upper = 0.0
        for lag in range(i + 2):
            at = np.uint64(first + lag)
            lower += white[lag, i] * (curves[below, at] * ratios[below, at])
            upper += white[lag, i] * (curves[above, at] * ratios[above, at])
        change = level * (upper - lower)
        fitted, slope = level * lower + (node - below) * change, change / spacing
        own, shared, free = own + fitted * fitted, shared + fitted * slope, free + slope * slope
        for lag in range(i + 2):
            found[0, lag] += white[lag, i] * fitted
            found[1, lag] += white[lag, i] * slope
    taken = shared / (free + 1 / (_SCALE_SPREAD * _SCALE_SPREAD))
    for lag in range(len(white)):
        found[0, lag] = (found[0, lag] - taken * found[1, lag]) / (own - taken * shared)
    response: Floats = found[0]
    return response
