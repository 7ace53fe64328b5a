"""The fit of a structure function at a point: D = α ε^⅔ g(r; L) + constant.

`curves` holds g for a rising series of outer scales L. The level and the constant are fitted to a range of
lags, and L is the scale at which the model also meets one more column: D at a longer lag, or the variance.
The constant is twice the noise variance, less whatever averaging the curves do not know of, so it may have
either sign.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import inner_kernel, kernel
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.intervals import student_90 as student_90


class Fit(NamedTuple):
    """A fitted structure function. Errors are standard errors. Lists have an entry for each component."""

    level: float
    """α ε^⅔ in the units of the curves. Not positive, or NaN, where D does not grow."""
    error: float
    """Of ln ε."""
    blocks: float
    """How many blocks had data."""
    slope: float
    """d ln D / d ln r, measured in a way that the constant does not enter."""
    model_slope: float
    slope_error: float
    levels: list[float]
    constants: list[float]
    nodes: list[float]
    """Where the outer scale lies among the curves, as a fractional index."""
    measured: Floats
    """D of the first component at every lag, and last its variance."""
    fitted: Floats
    unevenness: float = 1.0
    """The mean of the blocks' own ε over the ε of their mean structure function."""


class Fits(NamedTuple):
    """Of each window: the numbers of its `Fit`, the lists, and the arrays, each in their order there."""

    scalars: Floats
    parts: Floats
    lines: Floats


def fit_structure(
    curves: Floats, sums: Floats, counts: Floats, drift: Floats, lags: Floats, first: int, shares: Floats
) -> Fit:
    """Fit the lags from index `first` on, of which there must be three or more.

    `curves[component, node, column]`, `sums[component, block, column]` and `counts[block, column]` have a
    column for each of the leading `lags` and a last one for the variance. Components are averaged with
    the weights `shares`. `drift` is each block's sum of relative deviations of the advecting wind, since
    ε goes as its inverse.

    Errors come from leaving out one block at a time, so they hold whatever correlates the lags, and
    intermittency on scales shorter than a block. Components that differ by more than chance widen them.
    """
    return fit_structures(curves, sums[None], counts[None], drift[None], lags, first, shares)[0]


def fit_structures(
    curves: Floats, sums: Floats, counts: Floats, drift: Floats, lags: Floats, first: int, shares: Floats
) -> list[Fit]:
    """`fit_structure` for several windows, which are the first axis of `sums`, `counts` and `drift`."""
    windows, last = len(sums), sums.shape[3] - 1
    columns = np.tile((first, last, last), (windows, 1))
    scalars, parts, lines = fit_columns(
        curves, sums, counts, drift, lags, columns, np.tile(shares, (windows, 1))
    )
    numbers = scalars.T.tolist()
    fields = *numbers[:6], *parts.transpose(1, 0, 2).tolist(), lines[:, 0], lines[:, 1], *numbers[6:]
    return list(map(Fit._make, zip(*fields, strict=True)))


def fit_columns(
    curves: Floats, sums: Floats, counts: Floats, drift: Floats, lags: Floats, columns: Ints, shares: Floats
) -> Fits:
    """`fit_structures` where each window has its own row of `shares` and of `columns`.

    A row of `columns` holds the first fitted column, the one after the last, and the one that sets L.
    """
    n, k, _, width = sums.shape
    scalars, parts, lines = np.empty((n, 7)), np.empty((n, 3, k)), np.empty((n, 2, width))
    _fit_each(curves, sums, counts, drift, lags, columns, shares, scalars, parts, lines)
    _unevenness(sums, counts, columns, shares, scalars)
    return Fits(scalars, parts, lines)


@inner_kernel
def _line(curves: Floats, node: int, d: Floats, weight: Floats, columns: Ints) -> tuple[float, float, float]:
    """Level and constant by weighted least squares, and by how much they overshoot the column that sets L."""
    first, stop, tie = np.uint64(columns[0]), np.uint64(columns[1]), np.uint64(columns[2])
    total = sg = sd = gg = gd = 0.0
    row = np.uint64(node)  # unsigned indices spare the test for a negative one
    origin = curves[row, first]
    for j in range(first, stop):
        x = curves[row, j] - origin
        total += weight[j]
        sg += weight[j] * x
        sd += weight[j] * d[j]
        gg += weight[j] * x * x
        gd += weight[j] * x * d[j]
    level = (total * gd - sg * sd) / (total * gg - sg * sg)
    constant = (sd - level * sg) / total - level * origin
    return level, constant, level * curves[row, tie] + constant * (0.5 if tie == len(d) - 1 else 1) - d[tie]


@inner_kernel
def _tie(curves: Floats, d: Floats, weight: Floats, columns: Ints, node: int) -> tuple[float, float, float]:
    """Level, constant and fractional node at which the model meets the column that sets L, from `node` on."""
    level, constant, excess = _line(curves, node, d, weight, columns)
    way = -1 if excess > 0 else 1
    while 0 <= node + way < len(curves):
        next_level, next_constant, next_excess = _line(curves, node + way, d, weight, columns)
        if not next_level * level > 0:
            break
        if (next_excess > 0) != (excess > 0):
            part = excess / (excess - next_excess)
            level *= (next_level / level) ** part
            return level, constant + part * (next_constant - constant), node + way * part
        node, level, constant, excess = node + way, next_level, next_constant, next_excess
    return level, constant, float(node)


@inner_kernel
def _curve_at(curves: Floats, node: float, column: int) -> float:
    below = int(node)
    above = min(below + 1, len(curves) - 1)
    return float(curves[below, column] + (node - below) * (curves[above, column] - curves[below, column]))


@kernel
def _scatter(replicates: Floats, used: int) -> float:
    """The jackknife's variance, from replicates 1 to `used`."""
    mean = squares = 0.0
    for b in range(1, used + 1):
        mean += replicates[b] / used
    for b in range(1, used + 1):
        squares += (replicates[b] - mean) ** 2
    return squares * (used - 1) / used


@kernel
def _fit_each(
    curves: Floats,
    sums: Floats,
    counts: Floats,
    drift: Floats,
    lags: Floats,
    ranges: Ints,
    shares: Floats,
    scalars: Floats,
    parts: Floats,
    lines: Floats,
) -> None:
    """Fill each window's first six `scalars`, its `parts` and its `lines`, in the order of `Fit`."""
    windows, k, blocks, columns = sums.shape
    whole = np.empty((k + 1, columns))
    weight = np.empty((k + 1, columns))
    levels = np.empty((k + 3, blocks + 1))
    count, d, pooled, log_epsilon, slope = whole[k], weight[k], levels[k], levels[k + 1], levels[k + 2]
    for i in range(windows):
        first, last = ranges[i, 0], ranges[i, 1] - 1
        middle, span = (first + last) // 2, math.log(lags[last] / lags[first])
        for c in range(k + 1):
            for j in range(columns):
                total = 0.0
                for b in range(blocks):
                    total += sums[i, c, b, j] if c < k else counts[i, b, j]
                whole[c, j] = total
        used, model_slope = 0, 0.0
        for b in range(-1, blocks):  # -1 leaves nothing out
            if b >= 0 and counts[i, b, columns - 1] == 0:
                continue
            mean = lower = upper = model_first = model_middle = model_last = 0.0
            for c in range(k):
                own, share = curves[c], shares[i, c]
                for j in range(columns):
                    if b < 0:
                        d[j] = whole[c, j] / count[j]
                        weight[c, j] = 1 / (d[j] * d[j])
                    else:
                        d[j] = (whole[c, j] - sums[i, c, b, j]) / (count[j] - counts[i, b, j])
                start = len(own) - 1 if b < 0 else int(parts[i, 2, c])
                level, constant, node = _tie(own, d, weight[c], ranges[i], start)
                if b < 0:
                    parts[i, 0, c], parts[i, 1, c], parts[i, 2, c] = level, constant, node
                if b < 0 and c == 0:
                    for j in range(columns):
                        lines[i, 0, j], lines[i, 1, j] = d[j], level * _curve_at(own, node, j) + constant
                levels[c, used] = level
                mean += share * level
                lower += share * (d[middle] - d[first])
                upper += share * (d[last] - d[middle])
                model_first += share * level * _curve_at(own, node, first)
                model_middle += share * level * _curve_at(own, node, middle)
                model_last += share * level * _curve_at(own, node, last)
            pooled[used], log_epsilon[used] = mean, 1.5 * math.log(mean)
            if b < 0:
                model_slope = math.log(model_last / model_first) / span
            else:
                log_epsilon[used] += drift[i, b] / (count[columns - 1] - counts[i, b, columns - 1])
            # The growth of a power law over two successive ranges gives its exponent, whatever the constant.
            bend = upper / lower * (model_middle - model_first) / (model_last - model_middle)
            slope[used] = model_slope + 2 * math.log(bend) / span
            used += 1
        beyond_chance = 0.0
        for c in range(k):
            for b in range(used):
                levels[c, b] = 1.5 * (levels[c, b] / pooled[b] - 1)
            beyond_chance += shares[i, c] * (levels[c, 0] * levels[c, 0] - _scatter(levels[c], used - 1))
        error = math.sqrt(_scatter(log_epsilon, used - 1) + max(beyond_chance, 0.0) / k)
        scalars[i, 0], scalars[i, 1], scalars[i, 2] = pooled[0], error, used - 1
        scalars[i, 3], scalars[i, 4], scalars[i, 5] = (
            slope[0],
            model_slope,
            math.sqrt(_scatter(slope, used - 1)),
        )


@kernel
def _unevenness(sums: Floats, counts: Floats, ranges: Ints, shares: Floats, scalars: Floats) -> None:
    """Fill the last of each window's `scalars`."""
    for i in range(len(sums)):
        first, last = ranges[i, 0], ranges[i, 1] - 1
        rows = growths = epsilons = 0.0
        for b in range(counts.shape[1]):
            n, near, growth = counts[i, b, last], counts[i, b, first], 0.0
            if n and near:
                for c in range(sums.shape[1]):
                    growth += shares[i, c] * (sums[i, c, b, last] / n - sums[i, c, b, first] / near)
                growth = max(growth, 0.0)
                rows, growths, epsilons = rows + n, growths + n * growth, epsilons + n * growth**1.5
        scalars[i, 6] = epsilons / rows / (growths / rows) ** 1.5
