"""The normal and the stable distribution of ln ε, which Hedevang (2012, B.4.1) sets beside the NIG."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from streamproc.core.samples import Floats
from streamproc.physics.turbulence.nig import LogSquares, kappa

_ALPHAS = np.linspace(1.05, 2, 20)
_ALPHA_STEP = _ALPHAS[1] - _ALPHAS[0]
_POINTS, _SPACING = 2**14, 0.05
_X = _SPACING * (np.arange(_POINTS) - _POINTS // 2)
_USED = slice(_POINTS // 2 - 2400, _POINTS // 2 + 300)
# τ(½, ½) / τ(1, 1) of a cascade with a normal seed, and with the NIG seed of the thesis's Table B.1.
_SELF_SCALING = {"normal": 0.25, "nig": kappa(0.5, 0.5, 2.25, -1.75) / kappa(1, 1, 2.25, -1.75)}


class Rivals(NamedTuple):
    """The misfits of `LogSquares.fit`, and the stable distribution's index α."""

    normal_misfit: float
    stable_misfit: float
    stable_alpha: float


@cache
def _stable_table() -> Floats:
    """ln of the densities [α, x] for β = −1 and unit scale, with the mode near 0 for every α."""
    t, alphas = 2 * np.pi * np.fft.rfftfreq(_POINTS, _SPACING), _ALPHAS[:, None]
    characteristic = np.exp(-(t**alphas) + 1j * np.tan(np.pi * alphas / 2) * (t - t**alphas))
    densities = np.fft.fftshift(np.fft.irfft(characteristic.conj()), axes=1)[:, _USED] / _SPACING
    # The transform wraps the long left tail round, which leaves a floor under the short right one.
    return np.ascontiguousarray(np.log(np.maximum(densities - densities[:, -1:], 1e-12)))


def stable_densities(x: Floats, sets: Floats) -> Floats:
    """[set, x] for sets of α from 1.05 to 2, scale and location. β is −1, in Nolan's parametrisation S0."""
    table, scale = _stable_table(), sets[:, 1:2]
    width = table.shape[1]
    below, part = np.divmod(np.minimum((sets[:, :1] - _ALPHAS[0]) / _ALPHA_STEP, len(_ALPHAS) - 1.000001), 1)
    grid = _X[_USED]
    z = np.minimum(np.maximum((x - sets[:, 2:]) / scale, grid[0]), grid[-1])
    node = np.fmin((z - grid[0]) / _SPACING, width - 2.0).astype(np.int64)
    start, stop = grid.take(node), grid.take(node + 1)
    at = np.add.outer((0, width), node + (width * below).astype(np.int64))
    left = table.take(at)
    low, high = np.exp((table.take(at + 1) - left) / (stop - start) * (z - start) + left)
    return np.asarray(((1 - part) * low + part * high) / scale)


def fit_rivals(histogram: LogSquares) -> Rivals:
    """Both by maximum likelihood. The stable one has β = −1, without which ε would have no moments."""

    def normal(x: Floats, sets: Floats) -> Floats:
        return np.asarray(np.exp(-(((x - sets[:, :1]) / sets[:, 1:]) ** 2) / 2))

    middle = histogram.median
    _, normal_misfit = histogram.fit(
        normal, np.array([middle, 2.3]), np.array([-30, 0.3]), np.array([5, 12.0])
    )
    low, high = np.array([_ALPHAS[0], 0.3, -30]), np.array([1.999, 8, 5])
    best, stable_misfit = histogram.fit(stable_densities, np.array([1.6, 1.3, middle + 0.3]), low, high)
    return Rivals(normal_misfit, stable_misfit, best.item(0))


def nearest_seed(self_scaling: float) -> str | None:
    """The cascade's seed, "normal" or "nig", whose τ(½, ½) / τ(1, 1) is nearer to a measured one.

    The distribution of a sonic's squared increments cannot tell them apart, since the square of a Gaussian
    already has the NIG's long left tail.
    """
    if math.isnan(self_scaling):
        return None
    return min(_SELF_SCALING, key=lambda seed: abs(_SELF_SCALING[seed] - self_scaling))
