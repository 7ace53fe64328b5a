"""The wind vector from radial velocities along several beams, by least squares.

Rays are the columns of an array with four rows: east, north and up of the beam's unit vector, and the
radial velocity in m/s, positive away. A column with a NaN is left out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats, Ints

MAX_DILUTION = 5.0
"""How many times a full circle's error a set of beams may have. A sector of 20° has this."""
_MIN_OUTLIER = 2.5  # m/s


class Wind(NamedTuple):
    """A fitted wind in m/s. `up` is NaN where it could not be told, and was taken as zero."""

    east: float
    north: float
    up: float
    residual: float
    """Root mean square of what the fit leaves of the radial velocities."""
    dilution: float
    """The horizontal error over that of as many beams around a full circle."""


def make_rays(azimuth: ArrayLike, elevation: ArrayLike, radial_velocity: ArrayLike) -> Floats:
    """Rays from angles in degrees."""
    turn, rise, velocity = np.radians(azimuth), np.radians(elevation), np.asarray(radial_velocity)
    rays, level = np.empty((4, len(velocity))), np.cos(rise)
    rays[0], rays[1], rays[2], rays[3] = np.sin(turn) * level, np.cos(turn) * level, np.sin(rise), velocity
    return rays


@kernel
def ray_products(rays: Floats, wind: Floats, floor: float) -> Floats:
    """The 4 × 4 sums of products of the rays, which add up over parts of a scan.

    With a `floor` in m/s, a ray is weighted by the inverse of its distance from `wind`, or of the floor.
    """
    sums = np.zeros((4, 4))
    for i in range(rays.shape[1]):
        miss = rays[3, i] - rays[0, i] * wind[0] - rays[1, i] * wind[1] - rays[2, i] * wind[2]
        if not np.isnan(miss):
            weight = 1 / max(abs(miss), floor) if floor else 1.0
            for a in range(4):
                for b in range(4):
                    sums[a, b] += weight * rays[a, i] * rays[b, i]
    return sums


def products(rays: Floats) -> Floats:
    """`ray_products` with equal weights."""
    return ray_products(rays, np.zeros(3), 0.0)


def solve(sums: Floats, vertical: bool = True) -> Wind | None:
    """The wind from `products`; None if the beams are too much alike.

    The vertical wind is fitted if `vertical`, where the beams rise enough and go far enough round.
    """
    count, level = float(np.trace(sums[:3, :3])), float(sums[0, 0] + sums[1, 1])
    if not level > 1e-3 * count:
        return None
    for size in (3, 2) if vertical else (2,):
        inverse = np.linalg.inv(sums[:size, :size] + 1e-12 * count * np.eye(size))
        dilution = math.sqrt(abs(inverse[0, 0] + inverse[1, 1]) * level) / 2
        if dilution > MAX_DILUTION or (size == 3 and (dilution > 3 or inverse[2, 2] * count > 150)):
            continue
        wind = inverse @ sums[:size, 3]
        residual = math.sqrt(max(sums[3, 3] - wind @ sums[:size, 3], 0.0) / count)
        return Wind(wind.item(0), wind.item(1), wind.item(2) if size == 3 else math.nan, residual, dilution)
    return None


def drop_outliers(rays: Floats, threshold: float = 7.0) -> int:
    """Set to NaN the velocities that miss by `threshold` robust deviations and 2.5 m/s. Counts them.

    The threshold is high since intermittent wind has long tails. The fit that they are judged by
    minimises absolute deviations, so they do not pull it to themselves.
    """
    valid = ~np.isnan(rays.sum(axis=0))
    if valid.sum() < 5:
        return 0
    wind, sums = np.zeros(3), products(rays)
    for _ in range(12):
        before = wind
        wind = np.linalg.solve(sums[:3, :3] + 1e-9 * sums[:3, :3].trace() * np.eye(3), sums[:3, 3])
        misses = np.abs(rays[3] - wind @ rays[:3])
        if np.abs(wind - before).max() < 0.02 or misses[valid].max() < _MIN_OUTLIER / 2:
            break
        sums = ray_products(rays, wind, 0.2)
    outliers = misses > max(threshold * 1.48 * float(np.median(misses[valid])), _MIN_OUTLIER)
    rays[3, outliers] = np.nan
    return int(outliers.sum())


@kernel
def find_turns(rays: Floats) -> tuple[Ints, float]:
    """The first and the stop column (two rows) of each full turn, and the radians swept in all.

    A turn ends where the next ray would repeat its first. Vertical rays do not count.
    """
    turns, found = np.empty((2, rays.shape[1] // 2 + 1), np.int64), 0
    total = swept = 0.0
    first = last = -1
    for i in range(rays.shape[1]):
        x, y = rays[0, i], rays[1, i]
        if not x * x + y * y > 0.007:
            continue
        step = 0.0
        if last >= 0:
            step = math.atan2(x * rays[1, last] - y * rays[0, last], x * rays[0, last] + y * rays[1, last])
        total, last = total + abs(step), i
        if first < 0:
            first, swept = i, 0.0
            continue
        swept += step
        if abs(swept) + 1.5 * abs(step) >= 2 * math.pi:
            turns[0, found], turns[1, found] = first, i + 1
            found, first = found + 1, -1
    return turns[:, :found].copy(), total


@kernel
def fit_turns(rays: Floats, turns: Ints) -> tuple[Floats, Floats]:
    """East and north (two rows) of the wind of each of a cone's `turns`, and what that leaves of each ray.

    Both are NaN for a turn with too few valid rays, and the latter for rays outside the turns.
    """
    winds, left = np.full((2, turns.shape[1]), np.nan), np.full(rays.shape[1], np.nan)
    for turn in range(turns.shape[1]):
        n = sx = sy = sv = xx = xy = yy = xv = yv = 0.0
        for i in range(turns[0, turn], turns[1, turn]):
            x, y, v = rays[0, i], rays[1, i], rays[3, i]
            if x * x + y * y > 0.007 and not np.isnan(v):
                n, sx, sy, sv = n + 1, sx + x, sy + y, sv + v
                xx, xy, yy, xv, yv = xx + x * x, xy + x * y, yy + y * y, xv + x * v, yv + y * v
        level = xx + yy
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xv, yv, det = xv - sx * sv / n, yv - sy * sv / n, xx * yy - xy * xy
        if det > 0.15 * level**2:  # a whole turn has 0.25
            east, north = (xv * yy - yv * xy) / det, (yv * xx - xv * xy) / det
            winds[0, turn], winds[1, turn] = east, north
            for i in range(turns[0, turn], turns[1, turn]):
                left[i] = rays[3, i] - sv / n - east * (rays[0, i] - sx / n) - north * (rays[1, i] - sy / n)
    return winds, left


def chance_of_noise(sums: Floats, wind: Wind, dropped: int, noise: float) -> float:
    """The probability that pure noise of `noise` m/s fits a wind as well as these rays do.

    `dropped` outliers make a good fit that much easier to come by. The upward wind is small, so what it
    explains also counts against noise.
    """
    from scipy.special import gammainc

    count, level = round(float(np.trace(sums[:3, :3]))), solve(sums, vertical=False) or wind
    chances = [
        float(gammainc((count - fitted) / 2, count * (fit.residual / noise) ** 2 / 2))
        if count > fitted
        else 1.0
        for fit, fitted in ((wind, 2 if math.isnan(wind.up) else 3), (level, 2))
    ]
    ways = math.lgamma(count + dropped + 1) - math.lgamma(count + 1) - math.lgamma(dropped + 1)
    return math.exp(min(math.log(2 * min(chances)) + ways, 0.0)) if min(chances) else 0.0


def chance_of_share(sums: Floats, wind: Wind) -> float:
    """The probability that a fit to noise of any size explains as large a share of the rays: the F test."""
    from scipy.special import betainc

    count, fitted = round(float(np.trace(sums[:3, :3]))), 2 if math.isnan(wind.up) else 3
    if count <= fitted or not sums[3, 3]:
        return 1.0
    return float(betainc((count - fitted) / 2, fitted / 2, min(count * wind.residual**2 / sums[3, 3], 1.0)))


def fit_wind(azimuth: ArrayLike, elevation: ArrayLike, radial_velocity: ArrayLike) -> Wind | None:
    """The wind of one scan without its outliers, from angles in degrees. None if it is not determined."""
    rays = make_rays(azimuth, elevation, radial_velocity)
    drop_outliers(rays)
    return solve(products(rays))
