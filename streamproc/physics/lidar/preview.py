"""The wind that a rotor is about to feel, from what a nacelle lidar sees on its way.

Each sample is carried to the rotor at the mean speed, and those that arrive together are averaged. Only
eddies that span the rotor should be kept. They are those on which the beams agree, so the mean is smoothed in
time by as much as makes one half of the beams the best forecast of the other.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.lidar import nacelle

STEP = 0.25
"""Seconds between the times of arrival at which the wind is worked out."""

_WIDTHS = 0.3 * 1.6 ** np.arange(6)  # s: the standard deviations of the Gaussians that are tried
_REACH = 3.0  # standard deviations
_CHANGE = 150.0  # m of travel over which a sample's weight falls to 1/e, since eddies change on their way
_SAME_EDDY = 15.0  # s of wind that count as one independent sample of the difference between two ranges
_HORIZON = 15.0  # s ahead in which a gust is looked for
_USUAL_SHEAR, _LEAST_LEVEL = 0.15, 0.05  # the exponent, where the beams' levels differ by less than this
_LEAST_ERROR = 0.004  # of the speed
_UNSEEN = 0.8  # the error's variance over that between the halves, which both miss the rotor's rim


class Samples(NamedTuple):
    """The rows of all gates, one gate after another."""

    age: Floats
    """Seconds before the window's end, so negative."""
    radial: Floats
    edges: Ints
    """The row at which each gate begins, and last the number of rows."""


class Geometry(NamedTuple):
    """A row for each gate."""

    plane: Ints
    """Which of the ranges it belongs to, counted from 0."""
    half: Ints
    """0 or 1: which half of the beams."""
    along: Floats
    """The cosine of the beam's angle to the axis."""
    distance: Floats
    """Metres ahead of the rotor."""
    offset: Floats
    """Metres from the axis."""
    level: Floats
    """ln of the height over the hub's."""


class Preview(NamedTuple):
    """The speed that the rotor will feel after `lead` seconds, and that speed's standard error."""

    speed: float
    error: float
    lead: float
    rise: float
    """By how much the strongest wind in sight exceeds that at the rotor now."""
    smoothing: float
    induction: float


@kernel
def gate_means(age: Floats, radial: Floats, edges: Ints) -> Floats:
    """Each gate's mean speed towards the lidar, and the age of its newest sample. Blades' are left out."""
    found = np.full((2, len(edges) - 1), np.nan)
    for gate in range(len(edges) - 1):
        total = count = 0.0
        for i in range(edges[gate], edges[gate + 1]):
            if radial[i] == radial[i]:
                total, count = total - radial[i], count + 1
        rough, total, count = total / count, 0.0, 0.0
        for i in range(edges[gate], edges[gate + 1]):
            if _is_wind(-radial[i], rough):
                total, count, found[1, gate] = total - radial[i], count + 1, age[i]
        found[0, gate] = total / count
    return found


@kernel_part
def _is_wind(speed: float, mean: float) -> bool:
    """A blade returns a speed near zero, and noise any speed at all."""
    return -max(0.7 * abs(mean), 2.0) < (speed - mean) * (1 if mean > 0 else -1) < 15.0


@kernel
def _arrivals(
    age: Floats, radial: Floats, edges: Ints, gates: Floats, rows: Ints, cells: int, now: int
) -> Floats:
    """Weighted sums and weights [2, row, time of arrival], with each gate in one of the `rows`.

    `gates` has each one's mean, factor, delay and weight. A sample is shared between the two nearest times.
    """
    sums = np.zeros((2, max(rows) + 1, cells))  # rows.max() would import scipy.linalg with the cached kernel
    for gate in range(len(rows)):
        mean, factor, delay, weight = gates[0, gate], gates[1, gate], gates[2, gate], gates[3, gate]
        for i in range(edges[gate], edges[gate + 1] if weight > 0 else 0):
            place = now + (age[i] + delay) / STEP
            if _is_wind(-radial[i], mean) and 0 <= place < cells - 1:
                cell = int(place)
                for at, share in ((cell, weight * (cell + 1 - place)), (cell + 1, weight * (place - cell))):
                    sums[0, rows[gate], at] -= share * factor * radial[i]
                    sums[1, rows[gate], at] += share
    return sums


@kernel
def _smooth(sums: Floats, width: float) -> Floats:
    """The weighted means [row, time] under a Gaussian; NaN where it holds no sample."""
    reach, (_, rows, cells) = int(_REACH * width / STEP) + 1, sums.shape
    shape, both = np.exp(-0.5 * (np.arange(-reach, reach + 1) * (STEP / width)) ** 2), np.zeros_like(sums)
    for part in range(2):
        for row in range(rows):
            source, target = sums[part, row], both[part, row]
            for k in range(-min(reach, cells - 1), min(reach, cells - 1) + 1):
                into, out_of, weight = target[max(-k, 0) :], source[max(k, 0) :], shape[k + reach]
                for i in range(cells - abs(k)):
                    into[i] += weight * out_of[i]
    means: Floats = both[0] / both[1]
    return means


@kernel
def _mean_square(a: Floats, b: Floats, weights: Floats) -> float:
    total = count = 0.0
    for i in range(len(a)):
        if weights[i] > 0 and a[i] == a[i] and b[i] == b[i]:
            total, count = total + weights[i] * (a[i] - b[i]) ** 2, count + weights[i]
    return total / count


def preview(
    samples: Samples,
    gates: Geometry,
    means: Floats,
    newest: Floats,
    radius: float,
    induction: tuple[float, float],
    lead: float,
) -> Preview | None:
    """From gates that all have samples. None if no sample that is on its way has yet to reach the rotor.

    `means` and `newest` are those of `gate_means`. `induction` is the expected factor and its spread.
    """
    axial, slowed = _at_hub_height(means / gates.along, gates), nacelle.slowing(gates.distance, radius)
    # Shear and yaw give each beam a mean of its own, and the result must not jump when one is blocked.
    common = _of_range(axial, gates)
    scale, factor = common / means, induction[0]
    now = math.ceil(-np.nanmin(samples.age) / STEP)

    def arrivals(weights: Floats, rows: Ints, factor: float, free: bool) -> tuple[Floats, Floats]:
        left = 1 - factor * slowed
        delays = nacelle.travel_length(gates.distance, radius, factor) / (common / left).mean()
        table = np.array([means, scale / left if free else scale, delays, weights])
        return _arrivals(*samples, table, rows, now + math.ceil(delays.max() / STEP) + 2, now), delays

    if induction[1] and np.ptp(slowed) > 0.02:
        by_range = _smooth(arrivals(np.ones(len(means)), gates.plane, factor, False)[0], _WIDTHS[3])
        each = np.bincount(gates.plane, slowed) / np.maximum(np.bincount(gates.plane), 1)
        factor = _fit_induction(by_range[np.unique(gates.plane)], each[np.unique(gates.plane)], induction)
    delays = nacelle.travel_length(gates.distance, radius, factor) / (common / (1 - factor * slowed)).mean()
    seen = float((delays + newest).max())  # how far ahead the samples reach
    lead = min(lead, seen - _WIDTHS[1])
    if not lead > 0:
        return None
    weights = np.exp(-gates.distance / _CHANGE) / (1 + (gates.offset / radius) ** 4)
    weights *= np.clip((delays - lead) / 2 + 0.5, 0, 1)  # a gate too near for this lead sees what has passed
    halves = arrivals(weights, gates.half, factor, True)[0]
    if halves.shape[1] < 2:
        return None
    width, variance = _choose_width(halves)
    lead = min(lead, max(seen - width, lead / 2))
    wind = _smooth(halves.sum(axis=1, keepdims=True), width)[0]
    known = np.flatnonzero(wind == wind)
    times = (known - now) * STEP
    if not len(known) or np.abs(times - lead).min() > 2.0:
        return None
    present, speed = np.interp([0.0, lead], times, wind[known]).tolist()
    ahead = wind[known[(times > 0) & (times <= min(max(seen - width, lead), _HORIZON))]]
    unsure = induction[1] / 3 * float(np.average(slowed, weights=weights + 1e-12))
    error = math.sqrt(variance + (_LEAST_ERROR**2 + unsure**2) * speed**2)
    return Preview(speed, error, lead, max(ahead.max(initial=speed) - present, 0.0), width, factor)


def _of_range(x: Floats, gates: Geometry) -> Floats:
    """For each gate, the mean over those at its range."""
    return np.asarray(np.bincount(gates.plane, x) / np.maximum(np.bincount(gates.plane), 1))[gates.plane]


def _at_hub_height(speeds: Floats, gates: Geometry) -> Floats:
    """A tilted lidar looks above the hub. The shear is that between the beams of each range."""
    logs, levels = np.log(speeds), gates.level - _of_range(gates.level, gates)
    shear = (levels @ logs + _USUAL_SHEAR * _LEAST_LEVEL**2) / (levels @ levels + _LEAST_LEVEL**2)
    return np.asarray(speeds * np.exp(-shear * _of_range(gates.level, gates)))


def _fit_induction(winds: Floats, slowed: Floats, expected: tuple[float, float]) -> float:
    """From the same air as each range saw it, [range, time of arrival]."""
    winds = winds[:, ~np.isnan(winds).any(axis=0)]
    if winds.shape[1] * STEP < 5:
        return expected[0]
    centred = slowed - slowed.mean()
    slopes = -(centred @ winds) / (centred @ centred)
    found = slopes / (winds.mean() + slopes.mean() * slowed.mean())
    variance = found.var() * min(_SAME_EDDY / (len(found) * STEP), 1.0) + 0.01**2
    share = expected[1] ** 2 / (expected[1] ** 2 + variance)
    return min(max(expected[0] + share * (float(found.mean()) - expected[0]), 0.0), 0.45)


def _choose_width(halves: Floats) -> tuple[float, float]:
    """The smoothing in seconds, and the variance of the error that is left with it."""
    raw = halves[0] / np.where(halves[1] > 0, halves[1], np.nan)
    costs, apart = np.empty(len(_WIDTHS)), np.empty(len(_WIDTHS))
    for i, width in enumerate(_WIDTHS):
        first, second = _smooth(halves, width)
        costs[i] = _mean_square(first, raw[1], halves[1, 1]) + _mean_square(second, raw[0], halves[1, 0])
        apart[i] = _mean_square(first, second, halves[1, 0] + halves[1, 1])
    if not np.isfinite(costs + apart).any():
        return float(_WIDTHS[2]), math.nan
    costs = np.where(np.isfinite(costs + apart), costs, np.inf)
    odds = np.exp(-40 * np.minimum(costs / (costs.min() + 1e-9) - 1, 10))  # soft, so that it does not jump
    odds /= odds.sum()
    # Smoothing costs the eddies that it takes away, which is most of what the halves still differ by.
    return math.exp(odds @ np.log(_WIDTHS)), _UNSEEN * float(odds @ np.nan_to_num(apart))
