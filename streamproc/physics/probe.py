"""How a lidar averages along its beam (Kristensen et al. 2011, section 2; Angelou et al. 2012)."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
ProbeType = Literal["cw", "pulsed"]


def cw_length(focus: float, wavelength: float, beam_radius: float) -> float:
    """ℓ = 2 z_R = 2 λ R² / (π a²) of a continuous-wave lidar. All lengths are in m.

    `beam_radius` is where the intensity at the lens has fallen to e⁻², as in Angelou et al. (2012). The
    radius a₀ of Kristensen et al. (2011) is that over √2.
    """
    return 2 * wavelength * focus**2 / (math.pi * beam_radius**2)


def pulsed_length(pulse_std: float, gate_length: float, gaussian_gate: bool = False) -> float:
    """ℓ = (σ² + L²/12)^½ of a pulsed lidar, or with L²/16 for a Gaussian-weighted gate.

    Both are lengths along the beam in m: the time, times half the speed of light.
    """
    return math.sqrt(pulse_std**2 + gate_length**2 / (16 if gaussian_gate else 12))


def weighting(probe: ProbeType, length: float, distance: ArrayLike) -> Floats:
    """The weight per metre at a `distance` from the probe's centre.

    It is a Lorentzian whose full width at half maximum is ℓ, or a Gaussian whose standard deviation is ℓ.
    """
    s = np.asarray(distance, np.float64) / length
    if is_cw(probe):
        return 2 / (math.pi * length * (1 + 4 * s**2))
    return np.exp(-(s**2) / 2) / (math.sqrt(2 * math.pi) * length)


def transfer(probe: ProbeType, length: ArrayLike, wavenumber: ArrayLike) -> Floats:
    """The share of the spectrum that is left at a wavenumber in rad/m: exp(−ℓ|k|), or exp(−ℓ²k²)."""
    x = np.abs(np.asarray(wavenumber, np.float64) * np.asarray(length, np.float64))
    return np.exp(-x if is_cw(probe) else -(x**2))


def is_cw(probe: str) -> bool:
    """Whether the probe is "cw" and not "pulsed". Anything else is a ValueError."""
    if probe not in ("cw", "pulsed"):
        raise ValueError(f'no probe "{probe}". Write "cw" or "pulsed".')
    return probe == "cw"


def beam_vector(azimuth: float, elevation: float) -> tuple[float, float, float]:
    """East, north and up of the unit vector along a beam, from angles in degrees."""
    turn, rise = math.radians(azimuth), math.radians(elevation)
    return math.sin(turn) * math.cos(rise), math.cos(turn) * math.cos(rise), math.sin(rise)
