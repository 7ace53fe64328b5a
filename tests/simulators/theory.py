"""Closed forms from Hedevang (2012), written apart from the simulators."""

import numpy as np
from scipy.special import gamma, kv


def variance(length):
    """Of one component, for ε = 1."""
    return 0.688 * 1.7 * length ** (2 / 3)


def matern_spectrum(k, length, nu=1 / 3):
    """Longitudinal and two-sided (A.14)."""
    return (
        variance(length)
        * gamma(nu + 0.5)
        / np.sqrt(np.pi)
        / gamma(nu)
        * length
        * (1 + (k * length) ** 2) ** (-nu - 0.5)
    )


def shkarofsky_shape(k, length, inner, nu=1 / 3):
    """Longitudinal, up to a factor (A.15)."""
    z = inner * np.hypot(1 / length, k)
    return z ** (-nu - 0.5) * kv(nu + 0.5, z)


def structure_functions(r, length):
    """Longitudinal and lateral, of von Kármán turbulence (A.11, A.6)."""
    x = r / length
    level = 2 ** (2 / 3) / gamma(1 / 3) * x ** (1 / 3)
    along = level * kv(1 / 3, x)
    return 2 * variance(length) * (1 - along), 2 * variance(length) * (
        1 - along + level * x / 2 * kv(2 / 3, x)
    )


def folded(spectrum, k, step):
    """The spectrum of samples `step` apart."""
    return spectrum(k[:, None] + 2 * np.pi / step * np.arange(-3000, 3001)).sum(axis=1)


def binned_spectrum(x, step, segment=8192, bins=12):
    """Wavenumbers, Welch's two-sided spectrum, and a function that averages in logarithmic bins."""
    from scipy.signal import welch

    frequency, power = welch(x, 1 / step, nperseg=segment, axis=0)
    edges = np.unique(np.geomspace(4, len(frequency) - 1, bins + 1).astype(int))
    return (
        2 * np.pi * frequency,
        power / (4 * np.pi),
        lambda y: (np.add.reduceat(y, edges)[:-1].T / np.diff(edges)).T,
    )


def increments(x, lag):
    return x[lag:] - x[:-lag]
