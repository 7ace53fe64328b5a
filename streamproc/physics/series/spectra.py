"""Velocity spectra in logarithmic bins of wavenumber, from a record that may have gaps."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats
from streamproc.physics.numerics.arrays import frozen

_LOWEST_MODE = 3  # detrending takes 30 % of the first mode and 8 % of the second
_BLOCK = 4  # samples that are averaged before the transform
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
def _block_means(u: Floats, v: Floats, w: Floats, axes: Floats) -> Floats:
    """[component, block] in new axes, of the samples that are whole; NaN for a block without any."""
    means = np.empty((3, len(u) // _BLOCK))
    for block in range(means.shape[1]):
        count = a = b = c = 0.0
        for i in range(block * _BLOCK, (block + 1) * _BLOCK):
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
    x = _block_means(u, v, w, axes)
    n, present = x.shape[1], ~np.isnan(x[0])
    count, fundamental = int(np.count_nonzero(present)), 2 * math.pi / (max(n, 1) * _BLOCK * step)
    stop = int(min(n / 4, highest / fundamental)) + 1
    if count < 4 * _STRETCHES or stop < 2 * _LOWEST_MODE:
        return Spectra(np.empty(0), np.empty((0, 4)), np.empty(0), math.nan)
    error = _level_error(x)
    _detrend(x)
    modes = np.fft.rfft(x)[:, : stop if count == n else None]
    power = np.vstack((modes.real**2 + modes.imag**2, (modes[0] * modes[2].conj()).real))
    if count < n:
        pairs = np.fft.irfft(np.abs(np.fft.rfft(present)) ** 2, n)
        power = np.fft.rfft(np.fft.irfft(power, n) * (n / np.maximum(pairs, count / 10))).real
    block_gain, power_law = _by_mode(n)[:, : stop - _LOWEST_MODE]
    power = power[:, _LOWEST_MODE:stop] / (block_gain * (n * n * fundamental))
    edges = [_LOWEST_MODE]
    while (edge := max(round(edges[-1] * _BIN_RATIO), edges[-1] + 2)) * math.sqrt(_BIN_RATIO) < stop:
        edges.append(edge)
    starts, widths = np.array(edges) - _LOWEST_MODE, np.diff([*edges, stop])
    values = (np.add.reduceat(power, starts, axis=1) / widths).T
    wavenumber = fundamental * (np.add.reduceat(power_law, starts) / widths) ** -0.6
    # A dead component keeps a rounding error's worth of the others.
    floor = 1e-9 * np.abs(values).max(axis=1) + 1e-20
    sound = (values[:, :3].min(axis=1) > floor) & (values[:, 3] ** 2 < 0.9999 * values[:, 0] * values[:, 2])
    return Spectra(wavenumber[sound], values[sound], widths[sound] * count / n, error)


def level_error(record: Floats) -> float:
    """The `level_error` of `Spectra` for a record [component, sample]."""
    u, v, w = frozen(record)
    return _level_error(_block_means(u, v, w, np.eye(3)))


@lru_cache(maxsize=8)
def _by_mode(n: int) -> Floats:
    """For each mode of `n` blocks that may be used: the power that a block's mean leaves, and a −5/3 law."""
    index = np.arange(_LOWEST_MODE, n // 4 + 1)
    rows = np.array([(np.sinc(index / n) / np.sinc(index / (n * _BLOCK))) ** 2, index ** (-5 / 3)])
    rows.flags.writeable = False  # threads share it
    return rows


@kernel
def _detrend(x: Floats) -> None:
    """Take from each row its least-squares line, and set its gaps to zero."""
    for c in range(len(x)):
        count = times = total = 0.0
        for i in range(x.shape[1]):
            if not math.isnan(x[c, i]):
                count, times, total = count + 1, times + i, total + x[c, i]
        middle, mean, squares, products = times / count, total / count, 0.0, 0.0
        for i in range(x.shape[1]):
            if not math.isnan(x[c, i]):
                squares += (i - middle) * (i - middle)
                products += (i - middle) * (x[c, i] - mean)
        slope = products / squares
        for i in range(x.shape[1]):
            x[c, i] = 0.0 if math.isnan(x[c, i]) else x[c, i] - mean - slope * (i - middle)


@kernel
def _level_error(x: Floats) -> float:
    """The relative standard error of the mean squared step, by its scatter among equal stretches."""
    squares, count, total = np.empty(x.shape[1]), 0, 0.0
    for i in range(1, x.shape[1]):
        square = 0.0
        for c in range(len(x)):
            square += (x[c, i] - x[c, i - 1]) * (x[c, i] - x[c, i - 1])
        if not math.isnan(square):
            squares[count] = square
            count, total = count + 1, total + square
    size, mean, scatter = count // _STRETCHES, 0.0, 0.0
    for stretch in range(_STRETCHES):
        level = 0.0
        for i in range(stretch * size, (stretch + 1) * size):
            level += squares[i]
        off = level / size - mean
        mean += off / (stretch + 1)
        scatter += off * off * stretch / (stretch + 1)
    return math.sqrt(scatter / (_STRETCHES * (_STRETCHES - 1))) * count / total
