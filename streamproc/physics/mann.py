"""The one-dimensional spectra of Mann's (1994) model of sheared turbulence.

All come in the order F₁₁, F₂₂, F₃₃, F₁₃, and are two-sided: a variance is twice the integral over k₁ > 0.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.physics.kolmogorov import VARIANCE

Floats = NDArray[np.float64]

IEC_GAMMA = 3.9
TABLE_FILE = Path(__file__).with_name("mann_table.npy")
TABLE_GAMMAS = np.linspace(0, 5.25, 22)
TABLE_LOG_K = np.linspace(-4, 3, 57) * math.log(10)

_REFINE = 8  # the table is read linearly, after a cubic spline has made it this much finer


def iec_length_scale(height: float) -> float:
    """L in m as in IEC 61400-1, edition 3: 0.8 Λ₁, where Λ₁ is 0.7 times the height up to 60 m."""
    return 0.8 * 0.7 * min(height, 60.0)


def iec_alpha_epsilon(sigma_u: float, height: float) -> float:
    """αε^⅔ in m^(4/3)/s² that the standard's σ_iso = 0.55 σ_u gives with its length scale."""
    return float((0.55 * sigma_u) ** 2 / (VARIANCE * iec_length_scale(height) ** (2 / 3)))


def integrate_spectra(k1: float, gammas: ArrayLike, step: float = 0.06) -> Floats:
    """Spectra[Γ, component] over αε^⅔ L^(5/3) at k₁L = `k1` > 0, by quadrature of the spectral tensor.

    The nodes are `step` apart in asinh(k / scale): even near zero, and geometric far from it.
    """
    from scipy.special import hyp2f1

    scale = min(k1, 1.0) / 2
    t = np.arange(step / 2, math.asinh(1e3 * max(k1, 1.0) / scale), step)
    nodes, widths = scale * np.sinh(t), scale * np.cosh(t) * step
    k2, k3 = nodes[:, None], np.r_[-nodes, nodes]
    area = 2 * widths[:, None] * np.r_[widths, widths]  # the tensor is even in k₂
    h = k1**2 + k2**2
    kk = h + k3**2
    lifetime = kk ** (-1 / 3) / np.sqrt(hyp2f1(1 / 3, 17 / 6, 4 / 3, -1 / kk))
    spectra = []
    for gamma in np.atleast_1d(gammas):
        shift = gamma * lifetime * k1
        k30 = k3 + shift
        kk0 = h + k30**2
        c1 = shift * k1 * (kk0 - 2 * k30**2 + shift * k30) / (kk * h)
        c2 = k2 * kk0 * h**-1.5 * np.arctan2(shift * np.sqrt(h), kk0 - shift * k30)
        zeta1, zeta2 = c1 - c2 * k2 / k1, c1 * k2 / k1 + c2
        energy = area / (4 * np.pi * (1 + kk0) ** (17 / 6))  # E(k₀) / (4π k₀⁴)
        tensor = (
            kk0 - k1**2 - 2 * k1 * k30 * zeta1 + h * zeta1**2,
            kk0 - k2**2 - 2 * k2 * k30 * zeta2 + h * zeta2**2,
            h * (kk0 / kk) ** 2,
            (h * zeta1 - k1 * k30) * kk0 / kk,
        )
        spectra.append([np.sum(energy * part) for part in tensor])
    return np.array(spectra)


def compute_table() -> Floats:
    """What `TABLE_FILE` holds: spectra[Γ, k₁L, component] at `TABLE_GAMMAS` and `TABLE_LOG_K`."""
    return np.stack([integrate_spectra(k, TABLE_GAMMAS) for k in np.exp(TABLE_LOG_K)], axis=1)


@cache
def _fine_table() -> Floats:
    """The logarithms of the three spectra, and F₁₃ / √(F₁₁F₃₃), which are all smooth."""
    from scipy.interpolate import make_interp_spline

    spectra = np.load(TABLE_FILE).astype(np.float64)
    table = np.dstack(
        (np.log(spectra[..., :3]), spectra[..., 3] / np.sqrt(spectra[..., 0] * spectra[..., 2]))
    )
    for axis, size in enumerate(table.shape[:2]):
        fine = np.linspace(0, size - 1, _REFINE * (size - 1) + 1)
        table = make_interp_spline(np.arange(size), table, axis=axis)(fine)
    return np.ascontiguousarray(table)


def mann_spectra(
    k1: ArrayLike, alpha_epsilon: ArrayLike, length_scale: ArrayLike, gamma: ArrayLike
) -> Floats:
    """Spectra[..., component] in m³/s² at k₁ > 0 in rad/m, for L in m. Arguments broadcast.

    Beyond the table they are constant below k₁L = 10⁻⁴ and fall as k₁^(−5/3) above 10³. They are NaN
    for NaN, and for Γ outside 0 to 5.25.
    """
    table, log_length = _fine_table(), np.log(length_scale)
    log_k, gamma = np.log(k1) + log_length, np.asarray(gamma, np.float64)
    row, down = _cell(gamma, TABLE_GAMMAS)
    column, right = _cell(log_k, TABLE_LOG_K)
    flat, at, width = table.reshape(-1, 4), row * table.shape[1] + column, table.shape[1]
    a, b, c, d = (flat.take(at + offset, axis=0) for offset in (0, 1, width, width + 1))
    upper = a + right * (b - a)
    spectra = upper + down * (c + right * (d - c) - upper)
    level = np.where((gamma >= 0) & (gamma <= TABLE_GAMMAS[-1]), alpha_epsilon, np.nan)
    level = level * np.exp(5 / 3 * (log_length - np.maximum(log_k - TABLE_LOG_K[-1], 0)))
    spectra[..., :3] = np.exp(spectra[..., :3])
    spectra[..., 3] *= np.sqrt(spectra[..., 0] * spectra[..., 2])
    return np.asarray(spectra * level[..., None])


def _cell(x: Floats, nodes: Floats) -> tuple[NDArray[np.int64], Floats]:
    """The fine table's node below `x`, and the way from it to the next."""
    last = _REFINE * (len(nodes) - 1)
    position = np.fmin(np.fmax((x - nodes[0]) * (last / (nodes[-1] - nodes[0])), 0), last - 1e-9)
    index = position.astype(np.int64)
    return index, (position - index)[..., None]
