"""Means and covariances that can be merged from parts, and the statistics of directions.

A summary of k quantities is flat: the count, the k means, then the k × k sums of products of deviations.
Parts are merged as in Chan, Golub and LeVeque (1983), so a large mean costs no precision.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.jit import kernel

Floats = NDArray[np.float64]


@kernel
def summarize(columns: tuple[Floats, ...]) -> Floats:
    """The summary of equally long arrays, over the rows in which none is NaN."""
    k, rows = len(columns), len(columns[0])
    kept = np.empty((k, rows))
    whole = np.ones(rows, np.bool_)
    for a in range(k):
        x = columns[a]
        for i in range(rows):
            whole[i] &= not np.isnan(x[i])
    summary = np.zeros(1 + k + k * k)
    for a in range(k):
        x, count, total = columns[a], 0, 0.0
        for i in range(rows):
            if whole[i]:
                kept[a, count] = x[i]
                total += x[i]
                count += 1
        if count == 0:
            return summary
        mean = total / count
        summary[0], summary[1 + a] = count, mean
        for i in range(count):
            kept[a, i] -= mean
        for b in range(a + 1):
            product = 0.0
            for i in range(count):
                product += kept[a, i] * kept[b, i]
            summary[1 + k + a * k + b] = summary[1 + k + b * k + a] = product
    return summary


@kernel
def merge(summaries: Floats, offset: int, k: int) -> tuple[float, Floats, Floats]:
    """Count, means and covariance matrix (over the count) of summaries that start at column `offset`.

    Means and covariances are NaN if the count is zero.
    """
    count, mean, covariance = 0.0, np.zeros(k), np.zeros((k, k))
    for p in range(len(summaries)):
        count += summaries[p, offset]
        for a in range(k):
            mean[a] += summaries[p, offset] * summaries[p, offset + 1 + a]
    for a in range(k):
        mean[a] /= count
    for a in range(k):
        for b in range(a + 1):
            total = 0.0
            for p in range(len(summaries)):
                between = (summaries[p, offset + 1 + a] - mean[a]) * (summaries[p, offset + 1 + b] - mean[b])
                total += summaries[p, offset + 1 + k + a * k + b] + summaries[p, offset] * between
            covariance[a, b] = covariance[b, a] = total / count
    return count, mean, covariance


@kernel
def summarize_wind(speed: Floats, direction: Floats) -> Floats:
    """Count, mean and sum of squared deviations of `speed`; count and sums of sine and cosine of `direction`.

    Directions are in degrees. NaN is left out of each by itself.
    """
    summary = np.zeros(6)
    count = total = 0.0
    for x in speed:
        if not np.isnan(x):
            count += 1
            total += x
    summary[0], summary[1] = count, total / count if count else 0.0
    for x in speed:
        if not np.isnan(x):
            summary[2] += (x - summary[1]) ** 2
    for angle in direction:
        if not np.isnan(angle):
            summary[3] += 1
            summary[4] += math.sin(math.radians(angle))
            summary[5] += math.cos(math.radians(angle))
    return summary


@kernel
def merge_wind(summaries: Floats, offset: int) -> tuple[float, float, float, float, float]:
    """From `summarize_wind`: mean and standard deviation of speed; count, mean and spread of direction.

    The direction is that of the mean unit vector, in [0, 360); NaN where the vectors cancel. Its standard
    deviation in degrees is that of Yamartino (1984).
    """
    _, mean, covariance = merge(summaries, offset, 1)
    count = east = north = 0.0
    for p in range(len(summaries)):
        count += summaries[p, offset + 3]
        east += summaries[p, offset + 4]
        north += summaries[p, offset + 5]
    length = math.hypot(east, north) / count
    direction = (math.degrees(math.atan2(east, north)) + 360) % 360 if length > 1e-6 else np.nan
    scatter = math.sqrt(max(1 - length * length, 0.0)) if count else np.nan
    spread = math.degrees(math.asin(scatter) * (1 + (2 / math.sqrt(3) - 1) * scatter**3))
    return mean[0], math.sqrt(covariance[0, 0]), count, direction, spread
