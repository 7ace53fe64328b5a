"""The steady behaviour of a virtual turbine."""

import numpy as np

from streamproc_simulators.ambit.noise import Array
from streamproc_simulators.scenario import VirtualTurbineType

AIR_DENSITY = 1.225
SPEEDS = np.arange(0, 30.01, 0.25)
_CUT_IN, _CUT_OUT = 3.0, 25.0
_POWER_COEFFICIENT, _THRUST_COEFFICIENT = 0.45, 0.8


def curves(make: VirtualTurbineType) -> tuple[Array, Array]:
    """Power in kW and thrust coefficient at `SPEEDS`, without turbulence."""
    available = 0.5e-3 * AIR_DENSITY * np.pi * (make.rotor_diameter / 2) ** 2 * _POWER_COEFFICIENT * SPEEDS**3
    free = available * (1 - (_CUT_IN / np.maximum(SPEEDS, _CUT_IN)) ** 4)
    power = free / (1 + (free / make.rated_power) ** 16) ** (1 / 16)  # the knee where pitching begins
    taken = np.divide(power, free, out=np.ones_like(free), where=free > 0)
    turning = (SPEEDS >= _CUT_IN) & (SPEEDS <= _CUT_OUT)
    return (power * turning).round(3), (_THRUST_COEFFICIENT * taken**1.1 * turning).round(4)


def curve_file(make: VirtualTurbineType) -> str:
    """The curves as CSV, up to cut-out."""
    rows = zip(SPEEDS, *curves(make), strict=True)
    lines = [f"{speed:g},{power:.3f},{thrust:g}" for speed, power, thrust in rows if speed <= _CUT_OUT]
    return "\n".join(["wind_speed,power,thrust_coefficient", *lines, ""])
