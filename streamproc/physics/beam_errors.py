"""The errors of a lidar's structure function D, as covariances between the lags that are fitted."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel

Floats = NDArray[np.float64]

# The model's errors, as shares of D.
_TABLE_ERROR = 0.002
_SMOOTH_ERROR = 0.015  # at every lag, since no probe is quite its formula
_SLOW_ERROR = 0.08  # at the longest lag, of the term in r² that waves and changes of the mean wind add
_SHAPE_ERROR = 0.05  # beyond the outer scale, where real spectra are not von Kármán's
_GRID = 512


class FittedLags:
    """The lags from index `first` up to `stop`. Each method adds one kind of error to a `covariance`.

    The arrays that the methods take begin at the first of all lags. A `curve` is the model's D at them all.
    """

    def __init__(self, lags: tuple[int, ...], first: int, stop: int) -> None:
        self._used, self._lags = slice(first, stop), np.array(lags[first:stop], np.float64)
        longest = 4 * lags[stop - 1]
        size = min(_GRID, 1 << longest.bit_length())
        self._spacing = spacing = max(longest / size, 1.0)
        even = spacing * np.arange(1, size + 1)
        even *= 1 - (even / even[-1]) ** 4 / 5  # the curve then ends level, and its transform has no ripple
        self._reading = _spline(np.log(lags), np.log(even))
        self._frequencies = np.arange(size + 1) / (2 * size * spacing)
        filters = 2 - 2 * np.cos(np.outer(self._lags, 2 * np.pi * self._frequencies))
        self._filters = filters * math.sqrt(2 / (size * spacing))
        self._nearness = np.exp(-(np.subtract.outer(np.log(self._lags), np.log(self._lags)) ** 2) / 2)
        self._zeros = np.zeros(stop)

    def add_sampling(
        self, covariance: Floats, curve: Floats, noise: float, samples: float, gaps: Floats | None
    ) -> Floats:
        """That of Gaussian turbulence with white noise of this variance, and with `BeamData.gaps`.

        Returns the spectrum: a row of cycles per sample, and one of power.
        """
        even = np.exp(self._reading @ np.log(np.maximum(curve, 1e-30)))
        power = np.abs(np.fft.rfft(np.concatenate((self._zeros[:1], even, even[-2::-1]))).real)
        power *= self._spacing / 2
        products = (self._filters * (power * (power + 2 * noise))) @ self._filters.T
        gaps = self._zeros if gaps is None else gaps
        used = self._used
        _add_sampling(covariance, products, curve[used], gaps[used], gaps.item(0), noise, float(samples))
        return np.array((self._frequencies, power + noise))

    def add_model(
        self,
        covariance: Floats,
        curve: Floats,
        separations: Floats,
        outer_scale: float,
        drift: float,
        sway: Floats | None,
    ) -> None:
        """The ways in which real wind departs from the model. `sway` is the change of D when it sways."""
        used, sway = self._used, self._zeros if sway is None else sway
        slow = _SLOW_ERROR * curve.item(used.stop - 1) + 2 * drift * self._lags.item(-1) ** 2
        _add_model(covariance, self._nearness, curve[used], separations[used], sway[used], outer_scale, slow)

    def add_peak(self, covariance: Floats, frequency: float, variance: float) -> None:
        """The skirts that are left of a narrow peak at so many cycles per sample."""
        phase = 2 * math.pi * frequency * self._lags
        wave, damping = np.cos(phase), -np.expm1(-0.05 * phase)
        left = 2 * variance * np.array((0.4 * (1 - wave), 2 * damping * wave, damping * np.sin(phase) / 2))
        covariance += left.T @ left


fitted_lags = lru_cache(maxsize=256)(FittedLags)
"""The `FittedLags` that all windows with these lags share."""


@kernel
def _add_sampling(
    covariance: Floats,
    products: Floats,
    curve: Floats,
    gaps: Floats,
    single: float,
    noise: float,
    samples: float,
) -> None:
    for i in range(len(curve)):
        for j in range(len(curve)):
            covariance[i, j] += (products[i, j] + 8 * noise * noise) / samples
        d, own = curve[i] + 2 * noise, (products[i, i] + 12 * noise * noise) / samples
        covariance[i, i] += (4 * noise * noise + 4 * single * d * d) / samples + _TABLE_ERROR**2 * d * d
        if gaps[i] > single:  # gaps leave each lag with other pairs than its neighbours
            covariance[i, i] += own * (gaps[i] - single)


@kernel
def _add_model(
    covariance: Floats, nearness: Floats, curve: Floats, r: Floats, sway: Floats, scale: float, slow: float
) -> None:
    shape, longest = np.empty(len(r)), r[len(r) - 1]
    for i in range(len(r)):
        shape[i] = curve[i] * (_SHAPE_ERROR * (r[i] / (r[i] + scale)) ** (4 / 3) + _SMOOTH_ERROR)
    for i in range(len(r)):
        for j in range(len(r)):
            both = slow * r[i] * r[j] / (longest * longest)
            covariance[i, j] += shape[i] * shape[j] * nearness[i, j] + both * both + sway[i] * sway[j]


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
