"""Velocity spectra in logarithmic bins of wavenumber, from a record that may have gaps."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.physics.jit import kernel

Floats = NDArray[np.float64]

_LOWEST_MODE = 3  # detrending takes 30 % of the first mode and 8 % of the second
_BIN_RATIO = 10 ** (1 / 6)
_STRETCHES = 10


class Spectra(NamedTuple):
    """Two-sided F₁₁, F₂₂, F₃₃ and the real part of F₁₃, as `values`[bin, component] in m³/s²."""

    wavenumber: Floats
    """In rad/m: where a −5/3 law equals its mean over the bin."""
    values: Floats
    modes: Floats
    """The Fourier modes in each bin, times the share of the record that is there."""
    level_error: float
    """The relative standard error that all bins share, since the strength of turbulence varies."""


@kernel
def _block_means(u: Floats, v: Floats, w: Floats, axes: Floats, size: int) -> Floats:
    """[component, block] in new axes, of the samples that are whole; NaN for a block without any."""
    means = np.empty((3, len(u) // size))
    for block in range(means.shape[1]):
        count = a = b = c = 0.0
        for i in range(block * size, (block + 1) * size):
            if not np.isnan(u[i] + v[i] + w[i]):
                count, a, b, c = count + 1, a + u[i], b + v[i], c + w[i]
        for j in range(3):
            means[j, block] = (axes[j, 0] * a + axes[j, 1] * b + axes[j, 2] * c) / count
    return means


def binned_spectra(u: Floats, v: Floats, w: Floats, axes: Floats, step: float, highest: float) -> Spectra:
    """The spectra in `axes` of samples that are `step` metres apart, up to the wavenumber `highest`.

    They end at an eighth of the Nyquist wavenumber at the latest, above which aliasing passes 4 %. Each
    component loses its linear trend. NaN is a gap: nothing is filled in, and the covariance at each lag is
    taken over the pairs that exist. Bins without positive spectra are left out, so there may be none.
    """
    size = 4
    x = _block_means(u, v, w, axes, size)
    n, present = x.shape[1], ~np.isnan(x[0])
    count, fundamental = int(np.count_nonzero(present)), 2 * math.pi / (max(n, 1) * size * step)
    stop = int(min(n / 4, highest / fundamental)) + 1
    if count < 4 * _STRETCHES or stop < 2 * _LOWEST_MODE:
        return Spectra(np.empty(0), np.empty((0, 4)), np.empty(0), math.nan)
    level_error = _level_error(x)
    time = np.arange(n) * present
    time = (time - time.sum() / count) * present
    x[:, ~present] = 0
    x -= x.sum(axis=1, keepdims=True) / count * present + (x @ time / (time @ time))[:, None] * time
    modes = np.fft.rfft(x)
    power = np.vstack((modes.real**2 + modes.imag**2, (modes[0] * modes[2].conj()).real))
    if count < n:
        pairs = np.fft.irfft(np.abs(np.fft.rfft(present)) ** 2, n)
        power = np.fft.rfft(np.fft.irfft(power, n) * (n / np.maximum(pairs, count / 10))).real
    index = np.arange(_LOWEST_MODE, stop)
    block_gain = (np.sinc(index / n) / np.sinc(index / (n * size))) ** 2
    power = power[:, _LOWEST_MODE:stop] / (block_gain * n * n * fundamental)
    edges = [_LOWEST_MODE]
    while (edge := max(round(edges[-1] * _BIN_RATIO), edges[-1] + 2)) * math.sqrt(_BIN_RATIO) < stop:
        edges.append(edge)
    starts, widths = np.array(edges) - _LOWEST_MODE, np.diff([*edges, stop])
    values = (np.add.reduceat(power, starts, axis=1) / widths).T
    wavenumber = fundamental * (np.add.reduceat(index ** (-5 / 3), starts) / widths) ** -0.6
    # A dead component keeps a rounding error's worth of the others.
    floor = 1e-9 * np.abs(values).max(axis=1) + 1e-20
    sound = (values[:, :3].min(axis=1) > floor) & (values[:, 3] ** 2 < 0.9999 * values[:, 0] * values[:, 2])
    return Spectra(wavenumber[sound], values[sound], widths[sound] * count / n, level_error)


def _level_error(x: Floats) -> float:
    squares = (np.diff(x) ** 2).sum(axis=0)
    squares = squares[~np.isnan(squares)]
    if len(squares) < _STRETCHES or not squares.any():
        return math.nan
    levels = squares[: len(squares) // _STRETCHES * _STRETCHES].reshape(_STRETCHES, -1).mean(axis=1)
    return float(levels.std(ddof=1) / squares.mean() / math.sqrt(_STRETCHES))
