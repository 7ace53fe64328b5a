"""A turbine type's power curve: from a table, or learned from all the turbines of that type."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from streamproc.core.jit import kernel
from streamproc.core.samples import Floats, Ints
from streamproc.physics.turbine.power import AT_RATED, STANDARD_DENSITY, expected_power, zero_turbulence_curve

_TURBULENCE_FACTOR, _USUAL_TI = 0.8, 0.1
_WIDTH = 0.5  # m/s of a bin, as in IEC 61400-12-1
_SPEEDS: Floats = np.arange(51.0) * _WIDTH
_CELLS, _HIGHEST = 64, 0.8  # a bin's powers are counted in cells, up to this many kW for each m² of rotor
_SECONDS, _POWER, _SPEED = range(3)  # what a cell sums up
_CUT_IN, _EFFICIENCY, _SPECIFIC_POWER = 3.0, 0.45, 0.35  # m/s, Cp and kW/m² of the generic curve
_FILLED, _ENOUGH = 1800.0, 12 * 3600.0  # s of running that make a bin count, and that make a curve
_PITCHED, _NEAR_RATED = 5.0, 0.85  # blades beyond so many degrees, under this share of rated, spill wind


class TabledCurve:
    """Power in kW at rising wind speeds in standard air, which holds at the turbulence intensity `ti`."""

    def __init__(self, speed: Floats, power: Floats, thrust: Floats | None, ti: float) -> None:
        self.wind_speed, self.power, self.thrust_coefficient, self.ti = speed, power, thrust, ti
        self.rated_power = float(power.max())
        self._steady = zero_turbulence_curve(speed, power, ti, _TURBULENCE_FACTOR)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def expected(self, wind_speed: Floats, wind_speed_std: Floats) -> Floats:
        """Mean power in this wind and turbulence."""
        return expected_power(*self._steady, wind_speed, _TURBULENCE_FACTOR * wind_speed_std)


class Rotor(NamedTuple):
    """A type without a curve: its name, its rotor's diameter in m, and its rated kW if that is known."""

    name: str
    diameter: float
    rated_power: float | None


@kernel
def _count(
    cells: Floats, turbulence: Floats, means: Floats, seconds: Floats, own: Ints, area: float, rated: float
) -> None:
    for w in range(len(means)):
        for i in own:
            power, speed, std, pitch, limit, density = means[w, :6, i]
            held = limit < AT_RATED * rated and power > 0.93 * limit
            if not (power > 0 and speed > 0) or held or (pitch > _PITCHED and power < _NEAR_RATED * rated):
                continue
            if std >= 0:
                turbulence[0] += seconds[w]
                turbulence[1] += seconds[w] * min(std / speed, 0.3)
            speed *= (density / STANDARD_DENSITY) ** (1 / 3) if density > 0 else 1.0
            at, cell = int(speed / _WIDTH + 0.5), int(math.sqrt(power / area / _HIGHEST) * _CELLS)
            if at < len(cells) and cell < _CELLS:
                cells[at, cell, _SECONDS] += seconds[w]
                cells[at, cell, _POWER] += seconds[w] * power
                cells[at, cell, _SPEED] += seconds[w] * speed


class CurveLearner:
    """The method of bins, on the middle half of each bin's powers. A generic curve fills unseen winds."""

    def __init__(self, rotor: Rotor) -> None:
        self.rotor, self._area = rotor, math.pi * rotor.diameter**2 / 4
        self._cells, self._turbulence = np.zeros((len(_SPEEDS), _CELLS, 3)), np.zeros(2)
        self.is_learned = False
        """Whether the curve rests on enough running."""
        self._highest = rotor.rated_power or 0.0  # as far as it is known
        self.curve = self._through(np.empty(0), np.empty(0))

    def add(self, means: Floats, seconds: Floats, own: Ints) -> None:
        """Take so many new `seconds` of windows, as in `Tracker.run`, from the turbines of this type."""
        _count(self._cells, self._turbulence, means, seconds, own, self._area, float(self._highest))

    def update(self, keep: float) -> None:
        """Make the curve anew. Then all that has been seen counts for the share `keep`."""
        seconds = self._cells[..., _SECONDS]
        total, below = seconds.sum(axis=1, keepdims=True), seconds.cumsum(axis=1)
        middle = np.clip(below, total / 4, 3 * total / 4) - np.clip(below - seconds, total / 4, 3 * total / 4)
        sums = (self._cells * (middle / np.maximum(seconds, 1e-9))[..., None]).sum(axis=1)
        sums = sums[(total[:, 0] >= _FILLED) & (_SPEEDS > _CUT_IN)]
        if len(sums):
            power = np.maximum.accumulate(sums[:, _POWER] / sums[:, _SECONDS])
            self.curve = self._through(sums[:, _SPEED] / sums[:, _SECONDS], power)
            self._highest = self.rotor.rated_power or float(power[-1])
            self.is_learned |= bool(total.sum() >= _ENOUGH)
        self._cells[total[:, 0] > _ENOUGH] *= keep  # rare winds are not forgotten

    def _through(self, speed: Floats, power: Floats) -> TabledCurve:
        """The curve through these points. Beyond them it has the generic shape."""

        def generic(wind: Floats) -> Floats:
            return _EFFICIENCY * STANDARD_DENSITY / 2000 * self._area * np.maximum(wind**3 - _CUT_IN**3, 0)

        rated, table = self.rotor.rated_power or _SPECIFIC_POWER * self._area, generic(_SPEEDS)
        if len(speed):
            earlier = power[speed < speed[-1] - 0.9]
            if not self.rotor.rated_power:
                is_level = len(earlier) and earlier[-1] > 0.95 * power[-1]
                rated = power[-1] if is_level else max(rated, power[-1])
            ends = np.where(speed[0] > _SPEEDS, *(power / generic(speed))[[0, -1]])
            inside = (speed[0] <= _SPEEDS) & (speed[-1] >= _SPEEDS)
            table = np.where(inside, np.interp(_SPEEDS, speed, power), table * ends)
        seen, total = self._turbulence.tolist()
        return TabledCurve(_SPEEDS, np.minimum(table, rated), None, total / seen if seen else _USUAL_TI)

    def save(self) -> dict[str, Any]:
        """The cells that hold anything, and the curve in use."""
        filled = np.flatnonzero(self._cells[..., _SECONDS])
        return {
            "rotor": list(self.rotor[1:]),
            "filled": filled.tolist(),
            "cells": self._cells.reshape(-1, 3)[filled],
            "turbulence": self._turbulence.tolist(),
            "highest": self._highest,
            "is_learned": self.is_learned,
            "power": self.curve.power.copy(),
            "ti": self.curve.ti,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `save` gave, unless the type has changed."""
        if state["rotor"] == list(self.rotor[1:]):
            self._cells[:] = 0
            self._cells.reshape(-1, 3)[state["filled"]] = np.reshape(state["cells"], (-1, 3))
            self._turbulence[:], self._highest = state["turbulence"], state["highest"]
            self.is_learned = state["is_learned"]
            self.curve = TabledCurve(_SPEEDS, np.array(state["power"], np.float64), None, state["ti"])
