"""What a lidar's beam sees of Mann turbulence: Angelou et al. (2012), (12) to (14), by quadrature.

Lengths are in units of the Mann length scale L. Axes are x downwind, y to the left and z up.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from streamproc.core.samples import Floats

_NODES = np.linspace(-1, 1, 72)
_OFFSETS = np.geomspace(1e-5, 1e8, 131)


@cache
def _lifetimes() -> tuple[Floats, Floats]:
    from scipy.special import hyp2f1

    k = np.geomspace(1e-5, 1e11, 161)
    return np.log(k), np.log(k ** (-2 / 3) / np.sqrt(hyp2f1(1 / 3, 17 / 6, 4 / 3, -(k**-2.0))))


def _tensor_along(beam: Floats, k1: Floats, k2: Floats, k3: Floats, gamma: float) -> Floats:
    """nᵢ nⱼ Φᵢⱼ over αε^⅔ L^(11/3), for the unit vector n of the beam."""
    k1 = np.where(np.abs(k1) < 1e-9, 1e-9, k1)
    level = k1 * k1 + k2 * k2
    size = level + k3 * k3
    shift = gamma * np.exp(np.interp(np.log(size) / 2, *_lifetimes())) * k1
    k30 = k3 + shift
    size0 = level + k30 * k30
    c1 = shift * k1 * (level - k30 * k3) / (size * level)
    c2 = k2 * size0 * level**-1.5 * np.arctan2(shift * np.sqrt(level), level + k30 * k3)
    # Shear turns w into all three components, so the beam sees the isotropic field along another vector.
    n1, n2 = beam[:2]
    n3 = n1 * (c1 - c2 * k2 / k1) + n2 * (c1 * k2 / k1 + c2) + beam[2] * size0 / size
    across = size0 * (n1 * n1 + n2 * n2 + n3 * n3) - (n1 * k1 + n2 * k2 + n3 * k30) ** 2
    return np.asarray(across / (4 * np.pi * (1 + size0) ** (17 / 6)))


def spectrum_along_beam(
    wavenumbers: Floats, beam: Sequence[float], gamma: float, motion: Sequence[float] = (1, 0, 0)
) -> tuple[Floats, Floats]:
    """How the spectrum of the radial velocity divides among the wavenumbers along the beam.

    The air passes the beam in the direction `motion`, along which `wavenumbers` lie. For each of them, this
    returns a row of wavenumbers along the beam and a row of their shares of the two-sided spectrum, which
    is over αε^⅔ L^(5/3). The sum of a row of shares is (12). Weighted by a probe's transfer function it is
    (13), and weighted by the root of that it is (14).
    """
    n, first = np.array(beam, np.float64), np.array(motion, np.float64)
    cosine = float(n @ first)
    sine = math.sqrt(max(1 - cosine**2, 0.0))
    second = (n - cosine * first) / sine if sine > 1e-4 else np.array([-first[1], first[0], 0.0])
    third, k = np.cross(first, second), wavenumbers[:, None]
    reach = np.arcsinh(600 * np.maximum(k, 1) / k)
    nodes = k / 2 * np.sinh(_NODES * reach)
    widths = k / 2 * np.cosh(_NODES * reach) * reach * (_NODES[1] - _NODES[0])
    k1, k2, k3 = (
        k[:, :, None] * a + nodes[:, :, None] * b + nodes[:, None, :] * c
        for a, b, c in zip(first, second, third, strict=True)
    )
    planar = np.einsum("kab,kb->ka", _tensor_along(n, k1, k2, k3, gamma), widths)
    if sine <= 1e-4:
        return k + 0 * nodes, planar * widths
    # More nodes crowd where the wavenumber along the beam is zero, which is all that a long probe passes.
    fine = np.sort(np.hstack((nodes, np.r_[-_OFFSETS, 0, _OFFSETS] - k * cosine / sine)))
    place, logs = np.arcsinh(2 * fine / k) / reach, np.log(np.maximum(planar, 1e-300))
    density = np.exp([np.interp(x, _NODES, y, -700, -700) for x, y in zip(place, logs, strict=True)])
    shares = density * np.gradient(fine, axis=1)
    return np.abs(k * cosine + fine * sine), shares * ((planar * widths).sum(axis=1) / shares.sum(axis=1))[
        :, None
    ]
