"""How a lidar averages along its beam (Kristensen et al. 2011, section 2; Angelou et al. 2012)."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats
from streamproc.physics.numerics.arrays import as_number

ProbeType = Literal["cw", "pulsed"]

LONGEST_GATE = 3.4
"""A flat gate's length over ℓ is √12 without any pulse. The models need a pulse of at least ℓ/5."""


class Probe(NamedTuple):
    """How a lidar averages along its beam."""

    kind: ProbeType
    length: float
    """ℓ in m."""
    gate: float = 0.0
    """The length of a pulsed lidar's flat range gate over ℓ. With 0, the whole probe is Gaussian."""

    @staticmethod
    def of(kind: ProbeType, length: float, gate_length: float = 0.0) -> "Probe":
        """From lengths in m. The gate is rounded, so that alike lidars share their tables."""
        return Probe(kind, length, min(round(gate_length / length, 2), LONGEST_GATE))


def checked_probe(kind: ProbeType, length: object, gate_length: object) -> Probe:
    """`Probe.of` a user's arguments. A wrong one is a ValueError."""
    metres = as_number("probe_length", length, 0.05, 1000, "m")
    if is_cw(kind) and gate_length:
        raise ValueError(
            'a continuous-wave lidar has no gate. Leave out gate_length, or write probe="pulsed".'
        )
    return Probe.of(
        kind, metres, as_number("gate_length", gate_length, 0, 1.001 * math.sqrt(12) * metres, "m")
    )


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


def transfer(probe: ProbeType, length: ArrayLike, wavenumber: ArrayLike, gate: float = 0.0) -> Floats:
    """The share of the spectrum that is left at a wavenumber in rad/m: exp(−ℓ|k|), or exp(−ℓ²k²).

    A pulse of standard deviation σ in a flat gate of length L = `gate` ℓ leaves exp(−σ²k²) sinc²(kL/2).
    """
    return np.asarray(amplitude(probe, length, wavenumber, gate) ** 2)


def amplitude(probe: ProbeType, length: ArrayLike, wavenumber: ArrayLike, gate: float = 0.0) -> Floats:
    """The share of a wave's amplitude that is left, which may be negative. Its square is `transfer`."""
    x = np.abs(np.asarray(wavenumber, np.float64) * np.asarray(length, np.float64))
    if is_cw(probe):
        return np.exp(-x / 2)
    pulse = np.exp(-(1 - gate**2 / 12) * x**2 / 2)
    return np.asarray(pulse * np.sinc(x * gate / (2 * math.pi)) if gate else pulse)


def is_cw(probe: str) -> bool:
    """Whether the probe is "cw" and not "pulsed". Anything else is a ValueError."""
    if probe not in ("cw", "pulsed"):
        raise ValueError(f'no probe "{probe}". Write "cw" or "pulsed".')
    return probe == "cw"


def beam_vector(azimuth: float, elevation: float) -> tuple[float, float, float]:
    """East, north and up of the unit vector along a beam, from angles in degrees."""
    turn, rise = math.radians(azimuth), math.radians(elevation)
    return math.sin(turn) * math.cos(rise), math.cos(turn) * math.cos(rise), math.sin(rise)
