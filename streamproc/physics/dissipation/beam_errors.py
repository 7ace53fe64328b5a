"""The errors of a lidar's structure function D, as covariances between the lags that are fitted."""

import math
from functools import lru_cache

import numpy as np

from streamproc.core.jit import kernel, summing_kernel
from streamproc.core.samples import Floats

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
        self._first, self._lags = first, np.array(lags[first:stop], np.float64)
        longest = 4 * lags[stop - 1]
        size = min(_GRID, 1 << longest.bit_length())
        self._spacing = spacing = max(longest / size, 1.0)
        even = spacing * np.arange(1, size + 1)
        even *= 1 - (even / even[-1]) ** 4 / 5  # the curve then ends level, and its transform has no ripple
        self._reading = np.ascontiguousarray(_spline(np.log(lags), np.log(even)).T)
        self._frequencies = np.arange(size + 1) / (2 * size * spacing)
        filters = 2 - 2 * np.cos(np.outer(self._lags, 2 * np.pi * self._frequencies))
        self._filters = filters * math.sqrt(2 / (size * spacing))
        self._nearness = np.exp(-(np.subtract.outer(np.log(self._lags), np.log(self._lags)) ** 2) / 2)
        self._zeros = np.zeros(stop)

    def add_sampling(
        self, covariance: Floats, curve: Floats, noise: float, samples: float, gaps: Floats | None
    ) -> Floats:
        """Add the sampling covariance of Gaussian turbulence with this white noise and `BeamData.gaps`.

        Returns the spectrum: a row of cycles per sample, and one of power.
        """
        spectrum = np.zeros((2, len(self._frequencies)))
        even = spectrum[1, 1:]
        _read_logs(self._reading, curve, even)
        np.exp(even, out=even)
        power = np.fft.irfft(spectrum[1], norm="forward")[: len(even) + 1]  # the cosine transform
        spectrum[0], gaps = self._frequencies, self._zeros if gaps is None else gaps
        _to_power(power, self._spacing / 2, noise, spectrum)
        _add_sampling(covariance, self._filters, power, curve, gaps, self._first, noise, float(samples))
        return spectrum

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
        first, sway = self._first, self._zeros if sway is None else sway
        slow = _SLOW_ERROR * curve.item(len(self._zeros) - 1) + 2 * drift * self._lags.item(-1) ** 2
        _add_model(covariance, self._nearness, curve, separations, sway, first, outer_scale, slow)

    def add_peak(self, covariance: Floats, frequency: float, variance: float) -> None:
        """The skirts that are left of a narrow peak at so many cycles per sample."""
        phase = 2 * math.pi * frequency * self._lags
        wave, damping = np.cos(phase), -np.expm1(-0.05 * phase)
        left = 2 * variance * np.array((0.4 * (1 - wave), 2 * damping * wave, damping * np.sin(phase) / 2))
        covariance += left.T @ left


fitted_lags = lru_cache(maxsize=256)(FittedLags)
"""The `FittedLags` that all windows with these lags share."""


@kernel
def _read_logs(reading: Floats, curve: Floats, logs: Floats) -> None:
    for lag in range(len(reading)):
        log = math.log(max(curve[lag], 1e-30))
        for k in range(len(logs)):
            logs[k] += log * reading[lag, k]


@kernel
def _to_power(transform: Floats, scale: float, noise: float, spectrum: Floats) -> None:
    """Put the power with noise into `spectrum`, and turn `transform` into its square less the noise's."""
    for k in range(len(transform)):
        power = abs(transform[k]) * scale
        spectrum[1, k], transform[k] = power + noise, power * (power + 2 * noise)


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


@kernel
def _add_model(
    covariance: Floats,
    nearness: Floats,
    curve: Floats,
    r: Floats,
    sway: Floats,
    first: int,
    scale: float,
    slow: float,
) -> None:
    shape, longest = np.empty(len(r)), r[len(r) - 1]
    for i in range(first, len(r)):
        shape[i] = curve[i] * (_SHAPE_ERROR * (r[i] / (r[i] + scale)) ** (4 / 3) + _SMOOTH_ERROR)
    for i in range(first, len(r)):
        for j in range(first, len(r)):
            both, at = slow * r[i] * r[j] / (longest * longest), (i - first, j - first)
            covariance[at] += shape[i] * shape[j] * nearness[at] + both * both + sway[i] * sway[j]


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
