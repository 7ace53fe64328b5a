"""Ambit turbulence: a kernel convolved with volatility-modulated noise (Hedevang 2012, papers A and B).

Axes are x downwind, y to the left and z up. Velocities are made for ε = 1 m²/s³: scale them by ε^⅓.
"""

from streamproc_simulators.ambit.cascade import Cascade
from streamproc_simulators.ambit.field import Field, periodic_box
from streamproc_simulators.ambit.line import Line
from streamproc_simulators.ambit.projection import Sensor
from streamproc_simulators.ambit.spectra import Turbulence

__all__ = ["Cascade", "Field", "Line", "Sensor", "Turbulence", "periodic_box"]
