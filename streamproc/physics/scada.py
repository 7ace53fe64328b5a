"""A turbine's SCADA reduced to means, pane by pane."""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel

Floats = NDArray[np.float64]

# A summary has the count of each of these, then their sums, then the speed's squares about its mean.
POWER, SPEED, PITCH, LIMIT, DENSITY, VARIANCE, VANE_EAST, VANE_NORTH, YAW_EAST, YAW_NORTH = range(10)
MEANS = 10
WIDTH = 2 * MEANS + 1


@kernel
def _add_values(summary: Floats, at: int, values: Floats) -> None:
    """Count and sum the values into the entry `at`. NaN is left out."""
    count, total = 0, 0.0
    for i in range(len(values)):
        if values[i] == values[i]:
            count += 1
            total += values[i]
    summary[at] += count
    summary[MEANS + at] += total


@kernel
def _add_bearings(summary: Floats, at: int, degrees: Floats) -> None:
    held = east = north = math.nan
    for i in range(len(degrees)):
        if degrees[i] == degrees[i]:
            if degrees[i] != held:  # a nacelle mostly stands still
                held = degrees[i]
                east, north = math.sin(held * math.pi / 180), math.cos(held * math.pi / 180)
            summary[at] += 1
            summary[at + 1] += 1
            summary[MEANS + at] += east
            summary[MEANS + at + 1] += north


@kernel
def add_samples(
    summary: Floats,
    power: Floats,
    speed: Floats,
    pitch: Floats,
    limit: Floats,
    density: Floats,
    vane: Floats,
    yaw: Floats,
) -> None:
    """Fill a summary of `WIDTH` zeros from one pane. Directions are in degrees."""
    # int() keeps Numba from compiling the callee again for each constant.
    _add_values(summary, int(POWER), power)
    _add_values(summary, int(SPEED), speed)
    _add_values(summary, int(PITCH), pitch)
    _add_values(summary, int(LIMIT), limit)
    _add_values(summary, int(DENSITY), density)
    _add_bearings(summary, int(VANE_EAST), vane)
    _add_bearings(summary, int(YAW_EAST), yaw)
    mean = summary[MEANS + SPEED] / summary[SPEED]
    for i in range(len(speed)):
        if speed[i] == speed[i]:
            summary[2 * MEANS] += (speed[i] - mean) * (speed[i] - mean)


@kernel
def summarize_panes(
    edges: NDArray[np.int64],
    power: Floats,
    speed: Floats,
    pitch: Floats,
    limit: Floats,
    density: Floats,
    vane: Floats,
    yaw: Floats,
) -> Floats:
    """`add_samples` for the rows from each edge to the next."""
    summaries = np.zeros((len(edges) - 1, WIDTH))
    for p in range(len(summaries)):
        at = slice(edges[p], edges[p + 1])
        add_samples(summaries[p], power[at], speed[at], pitch[at], limit[at], density[at], vane[at], yaw[at])
    return summaries


@kernel
def add_spread(summary: Floats, std: Floats) -> None:
    """Add the standard deviations of speed that come with statistics."""
    for value in std:
        if value == value:
            summary[VARIANCE] += 1
            summary[MEANS + VARIANCE] += value * value


@kernel
def _merge(panes: Floats, edges: NDArray[np.int64]) -> tuple[Floats, Floats, Floats]:
    turbines = len(edges) - 1
    counts, means, variance = np.zeros((MEANS, turbines)), np.zeros((MEANS, turbines)), np.zeros(turbines)
    for i in range(turbines):
        for entry in range(MEANS):
            for pane in range(edges[i], edges[i + 1]):
                counts[entry, i] += panes[pane, entry]
                means[entry, i] += panes[pane, MEANS + entry]
            means[entry, i] /= counts[entry, i]
        for pane in range(edges[i], edges[i + 1]):
            if panes[pane, SPEED]:
                away = panes[pane, MEANS + SPEED] / panes[pane, SPEED] - means[SPEED, i]
                variance[i] += panes[pane, 2 * MEANS] + panes[pane, SPEED] * away * away
        variance[i] /= counts[SPEED, i]
    return counts, means, variance


@kernel
def window_means(
    panes: Floats, edges: NDArray[np.int64], about: Floats, least: float, table: Floats
) -> Floats:
    """Fill `table`, and give the shares of due samples that each turbine has of power and of speed.

    Turbine i has the `panes` from `edges[i]` to `edges[i + 1]`. Its row of `about` holds its column in
    `table`, its samples due, and 1 if they are statistics. The rows of `table` are power, speed, the speed's
    standard deviation, pitch, limit, density, vane and yaw. The first three need a share of `least`; set
    points and headings are often sent only when they change, so any sample of them counts.
    """
    counts, means, variance = _merge(panes, edges)
    shares = np.empty((len(about), 2))
    for i in range(len(about)):
        own, due = table[:, int(about[i, 0])], about[i, 1]
        for entry in range(2):
            shares[i, entry] = counts[entry, i] / due
            own[entry] = means[entry, i] if shares[i, entry] >= least - 1e-9 else math.nan
        within = means[VARIANCE, i] if about[i, 2] else 0.0 if counts[SPEED, i] > 4 else math.nan
        own[2] = math.sqrt(variance[i] + within) if own[1] == own[1] else math.nan
        own[3], own[4], own[5] = means[PITCH, i], means[LIMIT, i], means[DENSITY, i]
        own[6] = math.degrees(math.atan2(means[VANE_EAST, i], means[VANE_NORTH, i]))
        own[7] = math.degrees(math.atan2(means[YAW_EAST, i], means[YAW_NORTH, i]))
    return shares


def merge(panes: Floats, starts: list[int]) -> tuple[Floats, Floats, Floats]:
    """Counts and means, each (entry, turbine), and the speed's variance between samples.

    `panes` holds the summaries of one turbine after another, and `starts` the first row of each.
    A mean of nothing is NaN.
    """
    return _merge(np.asarray(panes, np.float64), np.array([*starts, len(panes)], np.int64))
