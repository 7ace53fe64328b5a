"""The geometry of a nacelle lidar, and the rotor's slowing of the wind ahead of it.

Axes are x along the rotor's axis into the wind, y to the right as the lidar looks, and z up.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamproc.core.samples import Floats

USUAL_INDUCTION = 0.2, 0.15
"""The mean and spread of the induction factor, where nothing is known of the thrust."""


def beam_vectors(azimuth: ArrayLike, elevation: ArrayLike, tilt: float = 0.0, roll: float = 0.0) -> Floats:
    """Unit vectors [beam, axis], from degrees. `tilt` lifts the front, and `roll` lowers the right side."""
    a, e, t, r = np.radians(azimuth), np.radians(elevation), math.radians(tilt), math.radians(roll)
    x, y, z = np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)
    y, z = y * math.cos(r) + z * math.sin(r), z * math.cos(r) - y * math.sin(r)
    return np.column_stack((x * math.cos(t) - z * math.sin(t), y, z * math.cos(t) + x * math.sin(t)))


def slowing(distance: Floats, radius: float) -> Floats:
    """The share of the wind that is lost on the axis so far ahead of a rotor, over its induction factor."""
    return np.asarray(1 - distance / np.hypot(distance, radius))


def induction_factor(thrust_coefficient: float) -> float:
    """a = (1 − √(1 − C_T)) / 2, by momentum theory."""
    return (1 - math.sqrt(1 - min(max(thrust_coefficient, 0.0), 0.96))) / 2


def travel_length(distance: Floats, radius: float, induction: float) -> Floats:
    """The free wind's speed times the time that air takes to the rotor, to second order in a."""
    first = distance - np.hypot(distance, radius) + radius
    return np.asarray(distance + induction * first / (1 - 0.45 * induction))
