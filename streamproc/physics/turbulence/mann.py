"""The one-dimensional spectra of Mann's (1994) model of sheared turbulence.

All come in the order F₁₁, F₂₂, F₃₃, F₁₃, and are two-sided: a variance is twice the integral over k₁ > 0.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.jit import kernel, kernel_part
from streamproc.core.samples import Floats
from streamproc.physics.turbulence.kolmogorov import VARIANCE

IEC_GAMMA = 3.9
TABLE_FILE = Path(__file__).with_name("mann_table.npy")
TABLE_GAMMAS = np.linspace(0, 5.25, 22)
TABLE_LOG_K = np.linspace(-4, 3, 57) * math.log(10)

_REFINE = 8  # the table is read linearly, after a cubic spline has made it this much finer
_TOP_GAMMA, _FIRST_LOG_K, _LAST_LOG_K = TABLE_GAMMAS.item(-1), TABLE_LOG_K.item(0), TABLE_LOG_K.item(-1)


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


def _refining_matrix(size: int) -> Floats:
    """What turns values at even nodes into their not-a-knot cubic spline at `_REFINE` times as many.

    scipy.interpolate has this, but its import would cost every start half a second and 30 MB.
    """
    unit = np.eye(size)
    second = np.diff(unit, 2, axis=0)
    joints = np.vstack((unit[1:-1] + second / 6, second[[0, -1]]))
    bends = np.linalg.solve(joints, np.vstack((second, np.zeros((2, size)))))
    position = np.arange(_REFINE * (size - 1) + 1) / _REFINE
    below = np.minimum(position.astype(np.int64), size - 2)
    t = (position - below)[:, None]
    ends = ((below, 1 - t), (below + 1, t))
    return np.asarray(sum(share * unit[node] + (share**3 - share) / 6 * bends[node] for node, share in ends))


@cache
def _fine_table() -> Floats:
    """The logarithms of the three spectra, and F₁₃ / √(F₁₁F₃₃), which are all smooth."""
    spectra = np.load(TABLE_FILE).astype(np.float64)
    table = np.dstack(
        (np.log(spectra[..., :3]), spectra[..., 3] / np.sqrt(spectra[..., 0] * spectra[..., 2]))
    )
    in_gamma, in_k = map(_refining_matrix, table.shape[:2])
    fine = np.einsum("ij,jkc->ikc", in_gamma, in_k @ table, order="C")
    fine.flags.writeable = False  # threads share it
    return np.asarray(fine)


def mann_spectra(
    k1: ArrayLike, alpha_epsilon: ArrayLike, length_scale: ArrayLike, gamma: ArrayLike
) -> Floats:
    """Spectra[..., component] in m³/s² at k₁ > 0 in rad/m, for L in m. Arguments broadcast.

    Beyond the table they are constant below k₁L = 10⁻⁴ and fall as k₁^(−5/3) above 10³. They are NaN
    for NaN, and for Γ outside 0 to 5.25.
    """
    log_k, log_length, gamma = np.broadcast_arrays(np.log(k1), np.log(length_scale), gamma)
    models = np.stack((np.zeros(gamma.shape), log_length, gamma), axis=-1).reshape(-1, 3)
    spectra = spectra_of_models(log_k.astype(np.float64).reshape(-1, 1), models).reshape(*gamma.shape, 4)
    return spectra * np.asarray(alpha_epsilon, np.float64)[..., None]


def spectra_of_models(log_k1: Floats, models: Floats) -> Floats:
    """`mann_spectra`[model, k₁, component] for rows of ln αε^⅔, ln L and Γ, at little cost for a call.

    `log_k1` has a row of ln k₁ for each model, or one for all.
    """
    return _read_table(_fine_table(), log_k1, models)


@kernel
def _read_table(table: Floats, log_k1: Floats, models: Floats) -> Floats:
    spectra = np.empty((len(models), log_k1.shape[1], 4))
    rows, columns = table.shape[0] - 1, table.shape[1] - 1
    for m in range(len(models)):
        gamma = models[m, 2]
        row, down = _cell(gamma * (rows / _TOP_GAMMA), rows)
        level = models[m, 0] + 5 / 3 * models[m, 1] if 0 <= gamma <= _TOP_GAMMA else np.nan
        for i in range(log_k1.shape[1]):
            log_kl = log_k1[m % len(log_k1), i] + models[m, 1]
            column, right = _cell((log_kl - _FIRST_LOG_K) * (columns / (_LAST_LOG_K - _FIRST_LOG_K)), columns)
            scale = level if log_kl <= _LAST_LOG_K else level - 5 / 3 * (log_kl - _LAST_LOG_K)
            for c in range(4):
                upper = (1 - right) * table[row, column, c] + right * table[row, column + 1, c]
                lower = (1 - right) * table[row + 1, column, c] + right * table[row + 1, column + 1, c]
                value = upper + down * (lower - upper)
                if c < 3:
                    spectra[m, i, c] = math.exp(value + scale)
                else:
                    spectra[m, i, c] = value * math.sqrt(spectra[m, i, 0]) * math.sqrt(spectra[m, i, 2])
    return spectra


@kernel_part
def _cell(position: float, last: int) -> tuple[int, float]:
    """The node below a position, held between 0 and `last`, and the way from it to the next. NaN gives 0."""
    if not position > 0:
        position = 0.0
    elif position > last - 1e-9:
        position = last - 1e-9
    return int(position), position - int(position)
