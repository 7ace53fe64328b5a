"""Isotropic turbulence at a point: Kolmogorov's inertial range with von Kármán's outer scale.

The energy spectrum is E(k) = α ε^⅔ k⁴ / (L⁻² + k²)^(17/6), as in Kristensen et al. (2012), (61).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats

ALPHA = 1.7
STRUCTURE = 27 / 55 * math.gamma(1 / 3)
"""C₂ / α, where D = C₂ (εr)^⅔ along the separation."""
VARIANCE = 9 / 55 * math.sqrt(math.pi) * math.gamma(1 / 3) / math.gamma(5 / 6)
"""The variance of one component over α (εL)^⅔."""


def point_structure(separation: ArrayLike, angle: ArrayLike = 0.0, outer_scale: ArrayLike = np.inf) -> Floats:
    """D / (α ε^⅔) in m^⅔ of the component at `angle` (radians) to a separation in m. Arguments broadcast.

    Without an outer scale it is (27/55) Γ(1/3) r^⅔ (1 + sin²β / 3). NaN gives NaN.
    """
    from scipy.special import kv

    r, across = np.abs(np.asarray(separation, np.float64)), np.sin(angle) ** 2
    ratio = r / np.asarray(outer_scale, np.float64)
    x = np.maximum(ratio, 1e-4)  # below this the Bessel form cancels, and differs by less than 1e-5
    correlation = (
        2 ** (2 / 3) / math.gamma(1 / 3) * np.cbrt(x) * (kv(1 / 3, x) - across * x / 2 * kv(2 / 3, x))
    )
    shape = np.where(
        ratio < 1e-4, STRUCTURE * (1 + across / 3), 2 * VARIANCE * (1 - correlation) / x ** (2 / 3)
    )
    return np.asarray(shape * r ** (2 / 3))


def path_loss(path_length: float) -> float:
    """What averaging over a path across the wind takes from D / (α ε^⅔), in m^⅔, as a mean of u, v and w.

    It is the structure function's mean over all pairs of points on the path. From four path lengths on,
    the loss is this constant to within 0.5 % of D.
    """
    return float(9 / 20 * 11 / 9 * STRUCTURE * path_length ** (2 / 3))


def spectral_epsilon(
    x: ArrayLike,
    rate: float,
    speed: float,
    band: tuple[float, float],
    *,
    transverse: bool = False,
    aliased: bool = False,
    alpha: float = ALPHA,
) -> float:
    """ε in m²/s³ from the level of the spectrum of one component, sampled at `rate` Hz in a wind of `speed`.

    The one-sided spectrum is (18/55) α ε^⅔ k^(−5/3) along the wind and 4/3 of that across it. `band` is
    the wavenumbers in rad/m between which that holds. `aliased` adds what a point sensor folds back from
    beyond the Nyquist wavenumber. NaN if a sample is missing or the band holds no Fourier mode.
    """
    from scipy.special import zeta

    series = np.asarray(x, np.float64)
    if len(series) < 4 or not speed > 0:
        return math.nan
    # Differences have a nearly flat spectrum, so large eddies do not leak into the band.
    steps, dx = np.diff(series), speed / rate
    k = 2 * np.pi * np.fft.rfftfreq(len(steps), dx)
    inside = (k > 0) & (k >= band[0]) & (k <= band[1])
    if not inside.any():
        return math.nan
    k, fold = k[inside], 2 * np.pi / dx
    spectrum = (
        np.abs(np.fft.rfft(steps)[inside]) ** 2 * dx / (np.pi * len(steps) * 4 * np.sin(k * dx / 2) ** 2)
    )
    law = k ** (-5 / 3)
    if aliased:
        law = fold ** (-5 / 3) * (zeta(5 / 3, k / fold) + zeta(5 / 3, 1 - k / fold))
    return float(np.mean(spectrum / law) / (18 / 55 * alpha * (4 / 3 if transverse else 1))) ** 1.5  # type: ignore[no-any-return]


def window_weights(samples: float) -> tuple[Floats, Floats]:
    """Lags and weights that turn a structure function into the expected variance of a window.

    About its own mean, a window of length T has the variance ∫ (1 − τ/T) D(τ) dτ / T.
    """
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x = (nodes + 1) / 2
    return samples * x**4, 2 * weights * x**3 * (1 - x**4)
