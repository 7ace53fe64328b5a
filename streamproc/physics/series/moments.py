"""Means and covariances that can be merged from parts, and the statistics of directions.

A summary of k quantities is flat: the count, the k means, then the k × k sums of products of deviations.
Parts are merged as in Chan, Golub and LeVeque (1983), so a large mean costs no precision.
Functions named in the plural do many parts in one call: `edges` has the row at which each begins and last the
end, and `bounds` has the first summary of each and the one after its last.
"""

import math
from functools import lru_cache

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.elementary import dot, unit_vector


@kernel_part
def _reduce(kept: Floats, rows: int, summary: Floats) -> None:
    """Fill a summary of zeros from the leading rows of `kept`, which it spoils. Its last line is of ones."""
    k, gaps = len(kept) - 1, 0
    for a in range(k):
        missing = 0
        for i in range(rows):
            missing += kept[a, i] != kept[a, i]
        if missing == rows:
            return
        gaps += missing
    count = 0 if gaps else rows
    for i in range(rows if gaps else 0):
        whole = True
        for a in range(k):
            kept[a, count] = kept[a, i]
            whole &= kept[a, i] == kept[a, i]
        count += whole
    summary[0] = count
    for a in range(k if count else 0):
        summary[1 + a] = mean = dot(kept[a][:count], kept[k]) / count
        for i in range(count):
            kept[a, i] -= mean
        for b in range(a + 1):
            summary[1 + k + a * k + b] = summary[1 + k + b * k + a] = dot(kept[a][:count], kept[b])


@kernel
def summarize_parts(columns: tuple[Floats, ...], edges: Ints) -> Floats:
    """A line for each part of equally long arrays: its summary, over the rows in which none is NaN."""
    k, longest = len(columns), 0
    for p in range(len(edges) - 1):
        longest = max(longest, edges[p + 1] - edges[p])
    kept, summaries = np.empty((k + 1, longest)), np.zeros((len(edges) - 1, 1 + k + k * k))
    for i in range(longest):
        kept[k, i] = 1.0
    for p in range(len(summaries)):
        for a in range(k):
            x = columns[a][edges[p] : edges[p + 1]]
            for i in range(len(x)):
                kept[a, i] = x[i]
        _reduce(kept, len(columns[0][edges[p] : edges[p + 1]]), summaries[p])
    return summaries


@kernel
def summarize(columns: tuple[Floats, ...]) -> Floats:
    """The summary of equally long arrays, over the rows in which none is NaN."""
    edges = np.empty(2, np.int64)
    edges[0], edges[1] = 0, len(columns[0])
    summary: Floats = summarize_parts(columns, edges)[0]
    return summary


@kernel_part
def _merge(summaries: Floats, offset: int, mean: Floats, covariance: Floats) -> float:
    k, count, at = len(mean), 0.0, np.uint64(offset)
    for p in range(len(summaries)):
        count += summaries[p, at]
    for a in range(k):
        first, total = np.uint64(offset + 1 + a), 0.0
        for p in range(len(summaries)):
            total += summaries[p, at] * summaries[p, first]
        mean[a] = total / count
        for b in range(a + 1):
            second, product, total = np.uint64(offset + 1 + b), np.uint64(offset + 1 + k + a * k + b), 0.0
            for p in range(len(summaries)):
                between = (summaries[p, first] - mean[a]) * (summaries[p, second] - mean[b])
                total += summaries[p, product] + summaries[p, at] * between
            covariance[a, b] = covariance[b, a] = total / count
    return count


@kernel
def merge(summaries: Floats, offset: int, k: int) -> tuple[float, Floats, Floats]:
    """Count, means and covariance matrix (over the count) of summaries that start at column `offset`.

    Means and covariances are NaN if the count is zero.
    """
    mean, covariance = np.empty(k), np.empty((k, k))
    return _merge(summaries, offset, mean, covariance), mean, covariance


@lru_cache(maxsize=64)
def even_bounds(count: int, length: int) -> Ints:
    """Bounds of ranges that follow each other; read-only like a window's, so that one kernel serves."""
    bounds = length * (np.arange(count)[:, None] + np.arange(2))
    bounds.flags.writeable = False
    return bounds


@kernel
def merge_ranges(summaries: Floats, offset: int, k: int, bounds: Ints) -> tuple[Floats, Floats, Floats]:
    """What `merge` gives, with a first axis for the ranges."""
    n = len(bounds)
    counts, means, covariances = np.empty(n), np.empty((n, k)), np.empty((n, k, k))
    for i in range(n):
        counts[i] = _merge(summaries[bounds[i, 0] : bounds[i, 1]], offset, means[i], covariances[i])
    return counts, means, covariances


@kernel_part
def fill_unit_vectors(degrees: Floats, east: Floats, north: Floats) -> None:
    """Put the sines and the cosines first in `east` and `north`."""
    for i in range(len(degrees)):
        east[i], north[i] = unit_vector(degrees[i])


@kernel_part
def sum_unit_vectors(degrees: Floats) -> tuple[float, float, float]:
    """The count of the directions that are not NaN, and the sums of their sines and cosines."""
    count = east = north = 0.0
    for i in range(len(degrees)):
        if degrees[i] == degrees[i]:
            sine, cosine = unit_vector(degrees[i])
            count, east, north = count + 1, east + sine, north + cosine
    return count, east, north


@kernel
def summarize_winds(speed: Floats, direction: Floats, edges: Ints) -> Floats:
    """A line of `summarize_wind` for each part."""
    summaries = np.zeros((len(edges) - 1, 6))
    speeds = summarize_parts((speed,), edges)
    for p in range(len(summaries)):
        count, east, north = sum_unit_vectors(direction[edges[p] : edges[p + 1]])
        summaries[p, 0], summaries[p, 1], summaries[p, 2] = speeds[p, 0], speeds[p, 1], speeds[p, 2]
        summaries[p, 3], summaries[p, 4], summaries[p, 5] = count, east, north
    return summaries


@kernel
def merge_wind(summaries: Floats, offset: int) -> tuple[float, float, float, float, float]:
    """From `summarize_wind`: mean and standard deviation of speed; count, mean and spread of direction.

    The direction is that of the mean unit vector, in [0, 360); NaN where the vectors cancel. Its standard
    deviation in degrees is that of Yamartino (1984).
    """
    mean, covariance = np.empty(1), np.empty((1, 1))
    _merge(summaries, offset, mean, covariance)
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


@kernel
def merge_winds(summaries: Floats, offset: int, bounds: Ints) -> Floats:
    """A line of `merge_wind` for each range."""
    winds = np.empty((len(bounds), 5))
    for i in range(len(bounds)):
        wind = merge_wind(summaries[bounds[i, 0] : bounds[i, 1]], offset)
        for j in range(5):
            winds[i, j] = wind[j]
    return winds


def mean_direction(direction: Floats) -> float:
    """The direction of `merge_wind` for one array."""
    summary = summarize_winds(direction, direction, np.array([0, len(direction)]))
    return merge_winds(summary, 0, even_bounds(1, 1)).item(3)


def pooled_std(means: Floats, stds: Floats, least: float) -> float:
    """The standard deviation of the samples behind equally long records with these statistics.

    Records without a mean are left out. NaN unless the share `least` of the others has a standard deviation.
    """
    counted = ~np.isnan(means)
    known = stds[counted & ~np.isnan(stds)]
    if not len(known) or len(known) < least * np.count_nonzero(counted):
        return math.nan
    return math.sqrt(means[counted].var() + np.mean(known**2))
