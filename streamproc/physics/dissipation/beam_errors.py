"""The errors of a lidar's structure function D, as covariances between the lags that are fitted.

Each function adds one kind of error to a `covariance`. The arrays that they take begin at the first of all
lags. A `curve` is the model's D at them all.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel_part, summing_kernel
from streamproc.core.samples import Floats
from streamproc.physics.numerics.elementary import exponential
from streamproc.physics.numerics.fourier import Transform, cosine_transform, transform_of

# The model's errors, as shares of D.
_TABLE_ERROR = 0.002
_SMOOTH_ERROR = 0.015  # at every lag, since no probe is quite its formula
_SLOW_ERROR = 0.08  # at the longest lag, of the term in r² that waves and changes of the mean wind add
_SHAPE_ERROR = 0.05  # beyond the outer scale, where real spectra are not von Kármán's
_GRID = 512


class FittedLags(NamedTuple):
    """The lags from index `first` on, and the tables that depend on them alone."""

    first: int
    lags: Floats
    spacing: float
    """Samples between the evenly spaced lags from which the spectrum is made."""
    reading: Floats
    """[lag, even lag]: turns ln D at the one into ln D at the other."""
    filters: Floats
    """[lag, frequency]: what an increment passes of the spectrum."""
    nearness: Floats
    transform: Transform


@lru_cache(maxsize=256)
def fitted_lags(lags: tuple[int, ...], first: int, stop: int) -> FittedLags:
    """For the lags from index `first` up to `stop`. The sampling error needs two more octaves of them."""
    own, longest = np.array(lags[first:stop], np.float64), 4 * lags[stop - 1]
    size = min(_GRID, 1 << longest.bit_length())
    spacing = max(longest / size, 1.0)
    even = spacing * np.arange(1, size + 1)
    even *= 1 - (even / even[-1]) ** 4 / 5  # the curve then ends level, and its transform has no ripple
    reading = np.ascontiguousarray(_spline(np.log(lags), np.log(even)).T)
    filters = 2 - 2 * np.cos(np.outer(own, np.pi * np.arange(size + 1) / (size * spacing)))
    nearness = np.exp(-(np.subtract.outer(np.log(own), np.log(own)) ** 2) / 2)
    filters *= math.sqrt(2 / (size * spacing))
    return FittedLags(first, own, spacing, reading, filters, nearness, transform_of(size))


@kernel_part
def add_sampling(
    covariance: Floats, fitted: FittedLags, curve: Floats, noise: float, samples: float, gaps: Floats
) -> Floats:
    """Add the sampling covariance of Gaussian turbulence with this white noise and `BeamData.gaps`.

    Returns the spectrum: a row of cycles per sample, and one of power.
    """
    size = fitted.reading.shape[1]
    spectrum, power = np.empty((2, size + 1)), np.zeros(size + 1)
    _read_evenly(fitted.reading, curve, power[1:])
    cosine_transform(fitted.transform, power, np.empty((2, 2, size)))
    for k in range(size + 1):
        own = abs(power[k]) * (fitted.spacing / 2)
        spectrum[0, k], spectrum[1, k] = k * (0.5 / size / fitted.spacing), own + noise
        power[k] = own * (own + 2 * noise)
    _add_sampling(covariance, fitted.filters, power, curve, gaps, fitted.first, noise, samples)
    return spectrum


@kernel_part
def _read_evenly(reading: Floats, curve: Floats, even: Floats) -> None:
    for lag in range(len(reading)):
        log = math.log(max(curve[lag], 1e-30))
        for k in range(len(even)):
            even[k] += log * reading[lag, k]
    for k in range(len(even)):
        even[k] = exponential(even[k])


@summing_kernel
def _add_sampling(
    covariance: Floats,
    filters: Floats,
    squares: Floats,
    curve: Floats,
    gaps: Floats,
    first: int,
    noise: float,
    samples: float,
) -> None:
    for i in range(len(filters)):
        product = 0.0
        for j in range(i + 1):
            product = 0.0
            for k in range(len(squares)):
                product += filters[i, k] * squares[k] * filters[j, k]
            covariance[i, j] += (product + 8 * noise * noise) / samples
            covariance[j, i] = covariance[i, j]
        d, own, single = curve[first + i] + 2 * noise, (product + 12 * noise * noise) / samples, gaps[0]
        covariance[i, i] += (4 * noise * noise + 4 * single * d * d) / samples + _TABLE_ERROR**2 * d * d
        if gaps[first + i] > single:  # gaps leave each lag with other pairs than its neighbours
            covariance[i, i] += own * (gaps[first + i] - single)


@kernel_part
def add_model(
    covariance: Floats, fitted: FittedLags, curve: Floats, r: Floats, scale: float, drift: float, sway: Floats
) -> None:
    """The ways in which real wind departs from the model. `sway` is the change of D when it sways."""
    first, shape, longest = fitted.first, np.empty(len(r)), r[len(r) - 1]
    slow = _SLOW_ERROR * curve[len(r) - 1] + 2 * drift * fitted.lags[-1] * fitted.lags[-1]
    for i in range(first, len(r)):
        shape[i] = curve[i] * (_SHAPE_ERROR * (r[i] / (r[i] + scale)) ** (4 / 3) + _SMOOTH_ERROR)
    for i in range(first, len(r)):
        for j in range(first, len(r)):
            both, at = slow * r[i] * r[j] / (longest * longest), (i - first, j - first)
            covariance[at] += shape[i] * shape[j] * fitted.nearness[at] + both * both + sway[i] * sway[j]


@kernel_part
def add_peak(covariance: Floats, lags: Floats, frequency: float, variance: float) -> None:
    """The skirts that are left of a narrow peak at so many cycles per sample."""
    left = np.empty((3, len(lags)))
    for i in range(len(lags)):
        phase = 2 * math.pi * frequency * lags[i]
        wave, damping = math.cos(phase), -math.expm1(-0.05 * phase)
        left[0, i], left[1, i], left[2, i] = (
            0.4 * (1 - wave),
            2 * damping * wave,
            damping * math.sin(phase) / 2,
        )
        for j in range(i + 1):
            shared = left[0, i] * left[0, j] + left[1, i] * left[1, j] + left[2, i] * left[2, j]
            covariance[i, j] += 4 * variance * variance * shared
            covariance[j, i] = covariance[i, j]


def _spline(nodes: Floats, at: Floats) -> Floats:
    """The matrix that turns values at `nodes` into their natural cubic spline, and a line beyond them."""
    unit, widths = np.eye(len(nodes)), np.diff(nodes)[:, None]
    joints, slopes = unit.copy(), np.diff(unit, axis=0) / widths
    joints[1:-1] = (widths[:-1] * (unit[:-2] + 2 * unit[1:-1]) + widths[1:] * (2 * unit[1:-1] + unit[2:])) / 6
    bends = np.linalg.solve(joints, np.pad(np.diff(slopes, axis=0), ((1, 1), (0, 0))))
    below = np.clip(np.searchsorted(nodes, at) - 1, 0, len(nodes) - 2)
    width = widths[below]
    t = (at - nodes[below])[:, None] / width
    lower, upper = np.where(t > 1, t - 1, (1 - t) ** 3 - (1 - t)), np.where(t > 1, 2 * (t - 1), t**3 - t)
    return np.asarray(
        unit[below]
        + t * width * slopes[below]
        + width**2 / 6 * (lower * bends[below] + upper * bends[below + 1])
    )
