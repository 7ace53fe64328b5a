"""The mean wind ahead of a rotor, from the mean radial velocities along a nacelle lidar's beams.

The wind is level. Its speed follows a power law with height and its direction a straight line, and the rotor
slows its part along the axis. Four beams at one range fix speed, direction, shear and veer exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.core.samples import Floats

SPEED, YAW, SHEAR, VEER, INDUCTION = range(5)
"""The parameters: m/s at hub height, radians clockwise, the exponent, radians for each metre up, and a."""

_USUAL = (0.15, 0.15), (0.0, math.radians(0.08))  # shear and veer, with their spreads, if beams cannot tell
_FREE = 1e4  # the spread of what the beams can tell
_LEAST_SPREAD = 0.02  # of the beams' unit vectors; about a degree
_CALIBRATION = 0.01  # m/s
_ALIKE = 40.0  # m across the wind, over which the errors of two means lose their correlation
_BEND, _TERRAIN = 0.25, 0.004  # shares of the speed: for each square of ln(z / hub height), and everywhere
_CENTRE = 0.75  # the variance of the hub's own mean about the beams', over that of one beam
_TRUST = 0.8  # in the blocks' own scatter, against that which `errors` imply


class Gates(NamedTuple):
    """Where the lidar measured, and what. Each array has a row for each beam and range."""

    nominal: Floats
    """[gate, axis] of the unit vectors before tilt and roll."""
    vectors: Floats
    """The same after them."""
    ranges: Floats
    """Metres along the beam."""
    toward: Floats
    """The mean radial velocity, positive towards the lidar."""
    errors: Floats
    """How far that lies from what the other beams share, as a standard error."""
    blocks: Floats
    """[gate, block] of the same means over equal parts of the window; NaN where there is none."""

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp]) -> "Gates":
        """Some of them."""
        return Gates(*(column[rows] for column in self))


class Fit(NamedTuple):
    """The parameters with their standard errors. `fixed` is how many of the first four the beams fix."""

    values: Floats
    errors: Floats
    fixed: int
    misfit: float
    """χ² for each degree of freedom; 0 if there is none."""
    span: float
    """Metres between the highest and the lowest gate."""


def parameters_fixed(vectors: Floats) -> int:
    """How many of speed, direction, shear and veer, in this order, beams with these unit vectors can fix."""
    x, y, z = np.unique(vectors.round(6), axis=0).T
    columns = np.column_stack((x, y, x * z, 4 * y * z))
    own = np.abs(np.linalg.qr(columns).R.diagonal()) / math.sqrt(max(len(x), 1))
    return int(np.cumprod(own > _LEAST_SPREAD).sum())


def fit_inflow(
    gates: Gates,
    lidar_height: float,
    hub_height: float,
    slowed: Floats | None = None,
    induction: tuple[float, float] = (0.0, 1e-6),
) -> Fit | None:
    """Weighted least squares. None if the beams cannot fix speed and direction.

    `slowed` is `nacelle.slowing` at each gate, and `induction` the expected factor with its spread.
    """
    if (fixed := parameters_fixed(gates.nominal)) < 2:
        return None
    x, y, z = gates.vectors.T
    heights = np.maximum(lidar_height + gates.ranges * z, 0.05 * hub_height)
    logs, rises = np.log(heights / hub_height), heights - hub_height
    expected, spreads = np.array([(0, _FREE), (0, _FREE), *_USUAL, induction]).T
    spreads[:fixed] = _FREE
    across = (gates.ranges * y)[:, None] - gates.ranges * y, heights[:, None] - heights
    shared = np.outer(gates.errors, gates.errors) * (
        0.9 * np.exp(-np.hypot(*across) / _ALIKE) + 0.1 * np.eye(len(x))
    )
    # Several ranges span more height than one power law and one rate of veer hold for.
    bent = (_BEND * logs**2 + _TERRAIN) * np.abs(gates.toward) * (slowed is not None)
    weights, prior = np.linalg.inv(shared + np.diag(_CALIBRATION**2 + bent**2)), spreads**-2.0
    slowed = np.zeros(len(x)) if slowed is None else slowed
    u, v = np.linalg.lstsq(gates.vectors[:, :2], gates.toward, rcond=None)[0]
    found = np.array([max(math.hypot(u, v), 0.01), math.atan2(v, u), *expected[SHEAR:]])
    for _ in range(30):
        speed, yaw, shear, veer, factor = found.tolist()
        if not (0 < speed < 200 and abs(shear) < 30):
            return None
        profile, angle, left = np.exp(shear * logs), yaw + veer * rises, 1 - factor * slowed
        cos, sin = np.cos(angle), np.sin(angle)
        shape, turning = profile * (x * left * cos + y * sin), speed * profile * (y * cos - x * left * sin)
        slopes = np.array(
            [shape, turning, speed * shape * logs, turning * rises, -speed * profile * x * slowed * cos]
        )
        residual = gates.toward - speed * shape
        covariance = np.linalg.inv(slopes @ weights @ slopes.T + np.diag(prior))
        step = covariance @ (slopes @ weights @ residual + prior * (expected - found))
        change = np.abs(step @ slopes).max()
        found = found + step * min(1.0, 0.5 * abs(speed) / max(change, 1e-12))
        if change < 1e-5:
            break
    else:
        return None
    misfit = float(residual @ weights @ residual) / (len(x) - fixed) if len(x) > fixed + 1 else 0.0
    variances = covariance.diagonal() * max(misfit, 1.0)
    # Streaks along the wind part the left beams from the right ones more than the upper from the lower.
    gain = (covariance @ slopes @ weights)[YAW:INDUCTION]
    if (seen := _variance_of_means(gain, gates.blocks)) is not None:
        variances[YAW:INDUCTION] += _TRUST * (seen - ((gain @ shared) * gain).sum(axis=1))
    variances[SPEED] += _CENTRE * np.median(gates.errors) ** 2
    return Fit(found, np.sqrt(np.abs(variances)), fixed, misfit, float(np.ptp(heights)))


def _variance_of_means(gain: Floats, blocks: Floats) -> Floats | None:
    """The variance of `gain @ means`, from its scatter between blocks. None if those are too few."""
    count, known = blocks.shape[1], blocks == blocks
    if known.sum(axis=1).min() < 5:
        return None
    sums = gain @ np.where(known, blocks - np.nanmean(blocks, axis=1, keepdims=True), 0.0)
    squares = (sums**2).sum(axis=1)
    alike = np.clip((sums[:, 1:] * sums[:, :-1]).sum(axis=1) / (squares + 1e-300), 0.0, 0.5)
    student = 1 + 2.2 / (count - 1)  # the square of t over z, at 90 %
    return np.asarray(squares / (count * (count - 1)) * (1 + alike) / (1 - alike) * student)


def oddness(fit: Fit, hub_height: float) -> float:
    """How far the fit's shear and veer go: 1 is the edge of what real wind shows over the beams' span."""
    speed, _, shear, veer, _ = np.abs(fit.values).tolist()
    logs = fit.span / hub_height
    by_shear = speed * shear * logs / (0.8 + speed * 0.9 * logs)
    by_shear = max(
        by_shear, min(shear / 1.5, 1.5)
    )  # a short span can hide any exponent in a small difference
    return float(max(by_shear, speed * veer * fit.span / (2.5 + speed * math.radians(0.35) * fit.span)))


def series_statistics(radial: Floats, blocks: int) -> tuple[float, float, Floats]:
    """The mean, variance and block means of one gate's samples, without returns from blades.

    Those are the samples more than six robust standard deviations, and 1.5 m/s, from the median.
    """
    valid = np.flatnonzero(radial == radial)
    if not len(valid):
        return math.nan, math.nan, np.full(blocks, math.nan)
    samples = radial[valid]
    off = np.abs(samples - np.partition(samples, len(samples) // 2)[len(samples) // 2])
    kept = off <= max(6 * 1.48 * np.partition(off, len(off) // 2)[len(off) // 2], 1.5)
    samples, places = samples[kept], valid[kept] * blocks // len(radial)
    counts = np.bincount(places, minlength=blocks)
    means = np.bincount(places, samples, blocks) / np.where(counts, counts, math.nan)
    return float(means[counts > 0].mean()), float(samples.var()), means


def errors_from_blocks(means: Floats) -> float:
    """`Gates.errors` at one range, from the means [beam, block]: what each does apart from the others."""
    means = means[:, ~np.isnan(means).any(axis=0)]
    beams, blocks = means.shape
    if beams < 2 or blocks < 3:
        return math.nan
    own = means - means.mean(axis=0) - means.mean(axis=1)[:, None] + means.mean()
    return math.sqrt((own**2).sum() / ((beams - 1) * (blocks - 1)) / blocks)


def errors_from_spread(sigma: Floats, speed: float, duration: float) -> Floats:
    """The same from each beam's standard deviation alone, for eddies of a usual length."""
    return np.asarray(sigma * math.sqrt(min(2 * _ALIKE / (max(speed, 1.0) * duration), 1.0)))
