"""A turbine's SCADA reduced to means, pane by pane."""

import math

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.series.moments import sum_unit_vectors

# A summary has the count of each of these, then their sums, then the speed's squares about its mean.
POWER, SPEED, PITCH, LIMIT, DENSITY, VARIANCE, VANE_EAST, VANE_NORTH, YAW_EAST, YAW_NORTH = range(10)
MEANS = 10
WIDTH = 2 * MEANS + 1
CHANNELS = (
    *("power", "wind_speed", "pitch", "power_limit", "air_density", "wind_direction", "nacelle_direction"),
    "wind_speed_std",
)


@kernel_part
def _add_values(summary: Floats, at: int, values: Floats) -> None:
    """Count and sum the values into the entry `at`. NaN is left out."""
    count, total = 0, 0.0
    for i in range(len(values)):
        if values[i] == values[i]:
            count += 1
            total += values[i]
    summary[at] += count
    summary[MEANS + at] += total


@kernel_part
def _add_bearings(summary: Floats, at: int, degrees: Floats) -> None:
    count, east, north = sum_unit_vectors(degrees)
    for entry, total in ((at, east), (at + 1, north)):
        summary[entry] += count
        summary[MEANS + entry] += total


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
    _add_values(summary, POWER, power)
    _add_values(summary, SPEED, speed)
    _add_values(summary, PITCH, pitch)
    _add_values(summary, LIMIT, limit)
    _add_values(summary, DENSITY, density)
    _add_bearings(summary, VANE_EAST, vane)
    _add_bearings(summary, YAW_EAST, yaw)
    mean = summary[MEANS + SPEED] / summary[SPEED]
    for i in range(len(speed)):
        if speed[i] == speed[i]:
            summary[2 * MEANS] += (speed[i] - mean) * (speed[i] - mean)


@kernel
def add_spread(summary: Floats, std: Floats) -> None:
    """Add the standard deviations of speed that come with statistics."""
    for value in std:
        if value == value:
            summary[VARIANCE] += 1
            summary[MEANS + VARIANCE] += value * value


@kernel
def summarize_panes(samples: Floats, channels: Ints, edges: Ints, statistics: bool) -> Floats:
    """A summary for the rows from each edge to the next. `channels` are the lines of `CHANNELS`."""
    summaries = np.zeros((len(edges) - 1, WIDTH))
    for p in range(len(summaries)):
        at, c = slice(edges[p], edges[p + 1]), channels
        values = samples[c[0]][at], samples[c[1]][at], samples[c[2]][at], samples[c[3]][at], samples[c[4]][at]
        add_samples(summaries[p], *values, samples[c[5]][at], samples[c[6]][at])
        if statistics:
            add_spread(summaries[p], samples[c[7]][at])
    return summaries


@kernel_part
def _merge(panes: Floats, counts: Floats, means: Floats) -> float:
    """Fill in the count and the mean of each entry. Returns the speed's variance between samples."""
    for entry in range(MEANS):
        count = total = 0.0
        for pane in range(len(panes)):
            count, total = count + panes[pane, entry], total + panes[pane, MEANS + entry]
        counts[entry], means[entry] = count, total / count
    squares = 0.0
    for pane in range(len(panes)):
        if panes[pane, SPEED]:
            away = panes[pane, MEANS + SPEED] / panes[pane, SPEED] - means[SPEED]
            squares += panes[pane, 2 * MEANS] + panes[pane, SPEED] * away * away
    return float(squares / counts[SPEED])


@kernel
def window_means(
    panes: Floats, bounds: Ints, due: float, statistics: bool, least: float, lines: Floats
) -> None:
    """For each window, whose `bounds` are panes: its `Measured` values, and its shares of power and speed.

    Power, speed and the speed's standard deviation need a share of `least` of the samples that are `due`. Set
    points and headings are often sent only when they change, so any sample of them counts.
    """
    counts, means = np.empty(MEANS), np.empty(MEANS)
    for w in range(len(bounds)):
        own, variance = lines[w], _merge(panes[bounds[w, 0] : bounds[w, 1]], counts, means)
        for entry in range(2):
            own[8 + entry] = counts[entry] / due
            own[entry] = means[entry] if own[8 + entry] >= least - 1e-9 else math.nan
        within = means[VARIANCE] if statistics else 0.0 if counts[SPEED] > 4 else math.nan
        own[2] = math.sqrt(variance + within) if own[1] == own[1] else math.nan
        own[3], own[4], own[5] = means[PITCH], means[LIMIT], means[DENSITY]
        own[6] = math.degrees(math.atan2(means[VANE_EAST], means[VANE_NORTH]))
        own[7] = math.degrees(math.atan2(means[YAW_EAST], means[YAW_NORTH]))


def merge(panes: Floats, starts: list[int]) -> tuple[Floats, Floats, Floats]:
    """Counts and means, each (entry, turbine), and the speed's variance between samples.

    `panes` holds the summaries of one turbine after another, and `starts` the first row of each.
    A mean of nothing is NaN.
    """
    counts, means = np.empty((2, len(starts), MEANS))
    each = np.split(np.asarray(panes, np.float64), starts[1:])
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.array(list(map(_merge, each, counts, means)))
    return counts.T, means.T, variance
