"""Ambit processes along the wind: what fixed sensors record as a frozen field goes by."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from streamproc_simulators.ambit.cascade import Cascade
from streamproc_simulators.ambit.noise import Array, Blocks, Key, generator, white
from streamproc_simulators.ambit.projection import POINT, Sensor, cross_spectra
from streamproc_simulators.ambit.spectra import Turbulence

_FOLDS = 64


class LineNoise(Blocks):
    """Volatility-modulated white noise, σ dΛ, with a column for each of `width` sensors."""

    def __init__(self, key: Key, turbulence: Turbulence, step: float, width: int) -> None:
        span = (turbulence.cascade_scale or turbulence.length_scale) / step
        self.volatility = Cascade((*key, "cascade"), turbulence.intermittency, span, turbulence.cascade_seed)
        size = 8192

        def make(n: int) -> Array:
            noise = white(generator(*key, n), turbulence.basis, turbulence.basis_kurtosis, (size, width))
            noise *= np.sqrt(self.volatility.read(n * size, (n + 1) * size)).astype(np.float32)[:, None]
            return noise

        super().__init__(make, size)


def line_taps(turbulence: Turbulence, step: float, probe: float = 0.0) -> int:
    """The length of a kernel in samples. The odd and the sheared kernels decay slowly."""
    lengths = 256 if turbulence.gamma or turbulence.kernel == "odd" else 32
    return int(2 ** math.ceil(math.log2(max(lengths * (turbulence.length_scale + probe) / step, 128))))


def _sampled_spectra(k: Array, spectra: Array, at: Array, step: float, dwell: Array) -> Array:
    """The spectra of samples `step` apart, each the mean over its sensor's `dwell` in metres.

    A sensor also sees the energy beyond the Nyquist wavenumber, folded down. That is put back here.
    """
    from scipy.interpolate import PchipInterpolator, make_interp_spline

    spectra = spectra + 1e-100 * np.eye(spectra.shape[1])  # a pulse along the wind leaves nothing at all
    power = np.einsum("kaa->ka", spectra)
    coherence = spectra / np.sqrt(power)[:, :, None] / np.sqrt(power)[:, None, :]
    folds = np.abs(at[:, None] + 2 * np.pi / step * np.arange(-_FOLDS, _FOLDS + 1))
    log_k = np.log(folds.clip(k[0], k[-1]))
    fine = np.linspace(np.log(k[0]), np.log(k[-1]), 8 * len(k))
    # A cubic follows the bend of a spectrum best, but rings where one falls off a cliff.
    steep = (np.diff(np.log(power), 2, axis=0) < -3).any()
    smooth = (PchipInterpolator if steep else make_interp_spline)(np.log(k), np.log(power))(fine)
    amplitude = np.exp(0.5 * make_interp_spline(fine, smooth, 1)(log_k))
    amplitude *= np.sinc(folds[..., None] * dwell / (2 * np.pi))
    terms = (
        amplitude[..., :, None] * amplitude[..., None, :] * make_interp_spline(np.log(k), coherence, 1)(log_k)
    )
    # What lies beyond the last fold, as a −5/3 tail.
    return np.asarray(terms.sum(axis=1) + (1.5 * _FOLDS - 0.5) * (terms[:, 0] + terms[:, -1]))


@lru_cache(maxsize=16)
def line_kernel(
    turbulence: Turbulence, sensors: tuple[Sensor, ...], step: float, dwell: tuple[float, ...], grid: float
) -> Array:
    """The kernel of shape (taps, sensor, noise), with lag 0 in the middle: a root of the sampled spectra.

    The causal one is their minimum-phase root. For von Kármán's u that is x^(−1/6) e^(−x/L), on a grid.
    """
    taps = line_taps(turbulence, step, max(sensor.length for sensor in sensors))
    wavenumbers = 2 * np.pi * fft.rfftfreq(taps, step)
    last = len(wavenumbers) - 1
    nodes = wavenumbers[
        np.unique(np.r_[0, np.geomspace(1, last, 300), np.linspace(0, last, 65)].round().astype(int))
    ]
    sampled = _sampled_spectra(*cross_spectra(turbulence, sensors, grid), nodes, step, np.array(dwell))
    amplitude = np.sqrt(np.einsum("kaa->ka", sampled))
    values, vectors = np.linalg.eigh(sampled / amplitude[:, :, None] / amplitude[:, None, :])
    mixing = (vectors * np.sqrt(values.clip(0))[:, None, :]) @ vectors.transpose(0, 2, 1)

    def spread(table: Array) -> Array:
        columns = [np.interp(wavenumbers, nodes, column) for column in table.reshape(len(nodes), -1).T]
        return np.stack(columns, axis=1).reshape(-1, *table.shape[1:])

    log_amplitude = spread(np.log(np.maximum(amplitude, 1e-7 * amplitude.max(axis=0))))
    root = np.exp(log_amplitude)[:, :, None] * spread(mixing) * math.sqrt(2 * np.pi / step)
    if turbulence.kernel == "causal":
        cepstrum = fft.irfft(log_amplitude, axis=0)
        cepstrum[1 : taps // 2] *= 2
        cepstrum[taps // 2 + 1 :] = 0
        root = root * np.exp(1j * fft.rfft(cepstrum, axis=0).imag)[:, None, :]
    elif turbulence.kernel == "odd":
        root = root * 1j
    return np.asarray(np.roll(fft.irfft(root, axis=0), taps // 2, axis=0))


class Line(Blocks):
    """The endless record of co-located sensors, a column for each, at samples `step` metres apart.

    `dwell` is the distance over which each sensor averages a sample. With `grid`, the record holds only
    what a `Field` of that spacing lacks. Lines that share their `noise` see the same eddies.
    """

    def __init__(
        self,
        noise: LineNoise | Key,
        turbulence: Turbulence,
        step: float,
        sensors: tuple[Sensor, ...] = POINT,
        dwell: tuple[float, ...] | None = None,
        grid: float = 0.0,
    ) -> None:
        source = noise if isinstance(noise, LineNoise) else LineNoise(noise, turbulence, step, len(sensors))
        kernel = line_kernel(turbulence, sensors, step, dwell or (0.0,) * len(sensors), grid)
        taps = len(kernel)
        length = max(4096, taps * (4 if taps <= 2**14 else 2))
        spectrum = fft.rfft(kernel.transpose(1, 2, 0), length).astype(np.complex64)
        size = length - taps

        def make(n: int) -> Array:
            start = n * size - taps // 2
            driving = fft.rfft(source.read(start, start + length).T)
            return np.asarray(fft.irfft((spectrum * driving).sum(axis=1))[:, taps:].T, np.float64)

        super().__init__(make, size)
