"""Synthetic turbulence by spectral synthesis, which shares nothing with the estimators or the simulators."""

import numpy as np


def line_spectrum(k, epsilon, scale, transverse):
    """One-sided von Kármán spectrum along a line, in rad/m."""
    along = 18 / 55 * 1.7 * epsilon ** (2 / 3) * (scale**-2 + k**2) ** (-5 / 6)
    return along * (3 + 8 * (k * scale) ** 2) / (6 + 6 * (k * scale) ** 2) if transverse else along


def draw(rng, spectrum, samples, step):
    """A Gaussian series with this one-sided spectrum at the wavenumbers of its own Fourier modes."""
    return np.fft.irfft(np.fft.rfft(rng.normal(size=samples)) * np.sqrt(spectrum * np.pi / step), samples)


def sonic(rng, seconds, *, epsilon=0.01, speed=8.0, rate=20, scale=40.0, folds=20, path=0.0, noise=0.0):
    """u, v and w. `folds` aliases are added (0 is band-limited); `path` averages along the wind."""
    samples, step = round(seconds * rate), speed / rate
    k = 2 * np.pi * np.fft.rfftfreq(samples, step)
    columns = {}
    for name in "uvw":
        spectrum = np.zeros_like(k)
        for fold in range(-folds, folds + 1):
            alias = np.abs(k + 2 * np.pi * fold / step)
            spectrum += (
                line_spectrum(alias, epsilon, scale, name != "u") * np.sinc(alias * path / 2 / np.pi) ** 2
            )
        if folds and not path:  # the aliases beyond are as good as white
            edge = (2 * folds + 1) * np.pi / step
            spectrum += 1.5 * edge * line_spectrum(edge, epsilon, scale, name != "u") * step / np.pi
        columns[name] = draw(rng, spectrum, samples, step) + noise * rng.normal(size=samples)
    columns["u"] += speed
    return columns
