"""How much of a point's turbulence is left in the mean over a rotor."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray


def rotor_averaging(radius_over_length: ArrayLike) -> NDArray[np.float64]:
    """k′, the standard deviation of the rotor's mean wind over a point's (Hedevang 2012, C.11).

    The argument is the rotor's radius over the longitudinal integral length of von Kármán turbulence.
    NaN where it is negative or not finite.
    """
    from scipy.special import kv

    ratio = np.asarray(radius_over_length, dtype=np.float64)
    ratio = np.where(np.isfinite(ratio) & (ratio >= 0), ratio, np.nan)
    points, weights = np.polynomial.legendre.leggauss(200)
    s = (points + 1) / 2  # the distance between two points of the disc, in diameters
    pairs = s * np.arccos(s) - s**2 * np.sqrt(1 - s**2)
    gamma = math.sqrt(math.pi) * math.gamma(5 / 6) / math.gamma(1 / 3)
    x = np.maximum(2 * gamma * ratio[..., None] * s, 1e-30)
    correlation = 2 ** (2 / 3) / math.gamma(1 / 3) * np.cbrt(x) * (kv(1 / 3, x) - x / 2 * kv(2 / 3, x))
    return np.asarray(np.sqrt(np.maximum(8 / math.pi * (pairs * correlation) @ weights, 0.0)))
