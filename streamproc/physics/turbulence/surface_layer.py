"""A sonic's mean-wind axes, and the surface-layer scales that follow from its covariances."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.series import moments

VON_KARMAN = 0.4
GRAVITY = 9.81
ZERO_CELSIUS = 273.15


def double_rotation(mean: Floats) -> Floats:
    """The matrix whose rows are the mean-wind axes, from the mean (u, v, w) in instrument axes.

    It turns about the vertical until the mean v is zero, then about the new v axis until the mean w is.
    A zero mean gives the identity, and NaN gives NaN.
    """
    axes: Floats = _rotations(np.array([mean], np.float64))[0]
    return axes


def rotate_covariance(covariance: Floats, axes: Floats) -> Floats:
    """The covariance of (u, v, w) in new `axes`. Rows and columns after the third are scalars."""
    rotated = np.array([covariance], np.float64)
    _rotate(rotated.copy(), np.array([axes], np.float64), rotated)
    return np.asarray(rotated[0])


def in_mean_winds(means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """`double_rotation` of each mean, and each covariance in those axes."""
    axes, rotated = _rotations(means), covariances.copy()
    _rotate(covariances, axes, rotated)
    return axes, rotated


@kernel
def _rotations(means: Floats) -> Floats:
    axes = np.empty((len(means), 3, 3))
    for i in range(len(means)):
        yaw = math.atan2(means[i, 1], means[i, 0])
        pitch = math.atan2(means[i, 2], math.hypot(means[i, 0], means[i, 1]))
        along, across, level, up = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
        axes[i, 0, 0], axes[i, 0, 1], axes[i, 0, 2] = level * along, level * across, up
        axes[i, 1, 0], axes[i, 1, 1], axes[i, 1, 2] = -across, along, 0.0
        axes[i, 2, 0], axes[i, 2, 1], axes[i, 2, 2] = -up * along, -up * across, level
    return axes


@kernel
def _rotate(covariances: Floats, axes: Floats, rotated: Floats) -> None:
    """Fill the first three rows and columns of each of `rotated`."""
    for n in range(len(axes)):
        for a in range(3):
            for b in range(covariances.shape[1]):
                total = 0.0
                for i in range(3):
                    if b >= 3:
                        total += axes[n, a, i] * covariances[n, i, b]
                    else:
                        for j in range(3):
                            total += axes[n, a, i] * covariances[n, i, j] * axes[n, b, j]
                rotated[n, a, b] = rotated[n, b, a] = total


class MeanWind(NamedTuple):
    """A sonic's record in the axes of its mean wind."""

    mean: Floats
    """Of u, v and w in instrument axes."""
    speed: float
    axes: Floats
    covariance: Floats


def mean_wind(u: Floats, v: Floats, w: Floats) -> MeanWind:
    """From velocities in m/s, over the rows in which none is NaN. Without such a row, all is NaN."""
    summary = moments.summarize_parts((u, v, w), np.array([0, len(u)]))
    _, means, covariances = moments.merge_ranges(summary, 0, 3, moments.even_bounds(1, 1))
    axes, rotated = in_mean_winds(means, covariances)
    return MeanWind(means[0], math.hypot(*means[0].tolist()), axes[0], rotated[0])


@kernel_part
def friction_velocity(uw: float, vw: float) -> float:
    """u* = (uw² + vw²)^¼ in m/s, from covariances in m²/s² in mean-wind axes."""
    return math.sqrt(math.hypot(uw, vw))


@kernel_part
def obukhov_length(u_star: float, heat_flux: float, temperature: float) -> float:
    """−u*³ T / (κ g w′T′) in m, from u* in m/s, the flux in K m/s and the sonic temperature in °C.

    It is negative in unstable air, and NaN without a flux.
    """
    if not heat_flux:
        return math.nan
    return -(u_star**3) * (temperature + ZERO_CELSIUS) / (VON_KARMAN * GRAVITY * heat_flux)


@kernel_part
def wind_direction(u: float, v: float, azimuth: float = 90.0) -> float:
    """Where the wind comes from, in [0, 360), given the bearing of the u axis. v points 90° left of u."""
    return (azimuth % 360 + 540 - math.degrees(math.atan2(v, u))) % 360 if u or v else math.nan
