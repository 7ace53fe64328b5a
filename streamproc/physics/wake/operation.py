"""The farm as arrays: what is fixed, and what each turbine did in one window."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.numerics.ranks import median, rank
from streamproc.physics.turbine.power import AT_RATED
from streamproc.physics.wake.models import SPEEDS, Farm, generic_thrust

Mask = NDArray[np.bool_]

_INVERTIBLE = 0.05, 0.92  # of rated power
_TI_STEP, _TI_STEPS = 0.02, 21
_USUAL_TI, _HIGHEST_TI = 0.1, 0.3
_EDDY = 100.0  # m, the integral length taken for the scatter of a mean
_SHORT = 0.955  # speed from power over the anemometer's, under which the turbine itself is at fault
_SPEED_STEP = 0.1  # m/s, as in `SPEEDS`


class TurbineCurve(Protocol):
    """Power in kW and thrust coefficients at rising wind speeds, in standard air."""

    @property
    def wind_speed(self) -> Floats: ...
    @property
    def power(self) -> Floats: ...
    @property
    def thrust_coefficient(self) -> Floats | None: ...
    @property
    def rated_power(self) -> float: ...
    def expected(self, wind_speed: Floats, wind_speed_std: Floats) -> Floats:
        """Mean power in this wind and turbulence."""


class Turbines:
    """Places and curves, which never change. `places` is as in `Farm`; `make` gives each one's curve."""

    def __init__(
        self, places: Floats, make: Ints, curves: Sequence[TurbineCurve], shear_exponent: float
    ) -> None:
        self.makes, self.shear_exponent, thrust = curves, shear_exponent, []
        for curve in curves:
            own = curve.thrust_coefficient
            coefficient = generic_thrust(curve.wind_speed, curve.power) if own is None else own
            thrust.append(np.interp(SPEEDS, curve.wind_speed, coefficient, left=0))
        self.farm = Farm(np.ascontiguousarray(places), make, np.array(thrust))
        self.rated = np.array([curve.rated_power for curve in curves], np.float64)[make]
        self.assumed_thrust = any(curve.thrust_coefficient is None for curve in curves)
        self.shear: Floats = (places[:, 2] / places[:, 2].mean()) ** shear_exponent
        """Free wind at each hub over that at the mean hub height."""
        rows = [[c.expected(SPEEDS, step * _TI_STEP * SPEEDS) for c in curves] for step in range(_TI_STEPS)]
        self.tables: Floats = np.ascontiguousarray(np.maximum.accumulate(np.maximum(rows, 0), axis=2))
        """Mean power by turbulence intensity, make and `SPEEDS`. Cut-out is left to the measurements."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def curves(self, ti: float) -> Floats:
        """Each make's mean power at `SPEEDS` in this turbulence."""
        return curves_in(self.tables, ti)

    def power(self, speed: Floats, std: Floats) -> Floats:
        """Mean power at these winds in standard air. Turbines are the last axis."""
        power = np.empty(speed.shape)
        for kind, curve in enumerate(self.makes):
            own = self.farm.make == kind
            power[..., own] = curve.expected(speed[..., own], std[..., own])
        return power


def too_close(places: Floats) -> tuple[int, int, float] | None:
    """The first turbine that stands within its own rotor of an earlier one, that one, and the metres."""
    for i in range(1, len(places)):
        apart = np.hypot(*(places[:i, :2] - places[i, :2]).T)
        if apart.min() < places[i, 3]:
            return i, int(apart.argmin()), float(apart.min())
    return None


class Measured(NamedTuple):
    """Each turbine's means over a window, NaN where it gave too few samples."""

    power: Floats
    anemometer: Floats
    std: Floats
    pitch: Floats
    limit: Floats
    density: Floats
    vane: Floats
    yaw: Floats


class Operation(NamedTuple):
    """What the means say of each turbine."""

    curves: Floats
    """Each make's power at `SPEEDS`, in this window's turbulence."""
    thinning: float
    """The speed at which to read the curves over the true one, for the air's density."""
    speed: Floats
    """Its own wind, from power and anemometer together."""
    inverted: Floats
    """Its wind by the inverse power curve, where that can be trusted."""
    output: Floats
    """The share of its possible power that it was allowed: 1 unless stopped or curtailed; NaN if unknown."""
    saturated: Mask
    """At rated power with no anemometer, so that its wind is strong but unknown."""
    stopped: Mask
    at_limit: Mask
    ti: float
    """The turbulence intensity outside wakes."""
    noise: float
    """Standard error of a speed as an estimate of the wind around it, as a share."""
    calibration: float
    """Speed from power over the anemometers' own; NaN if no turbine gave both."""


@kernel_part
def free_scatter(speed: Floats, shear: Floats, deficit: Floats, free: float) -> float:
    """The relative standard deviation of the winds with a deficit under `free`; NaN with fewer than two.

    It comes from the differences between successive turbines, whose median one odd turbine hardly moves.
    """
    steps, count, last = np.empty(len(speed)), 0, math.nan
    for i in range(len(speed)):
        if deficit[i] < free and speed[i] == speed[i]:
            own = speed[i] / shear[i]
            steps[count] = abs(math.log(own / last))
            count, last = count + (last == last), own
    if count < 3:  # the median of one or two is no more robust than their root mean square
        return math.sqrt((steps[0] ** 2 + steps[count - 1] ** 2) / 4) if count else math.nan
    return median(steps[:count]) * 0.9


@kernel_part
def _power_at(curve: Floats, speed: float) -> float:
    if speed != speed:
        return math.nan
    place = min(max(speed / _SPEED_STEP, 0.0), len(curve) - 1.001)
    node = int(place)
    return float(curve[node] + (place - node) * (curve[node + 1] - curve[node]))


@kernel_part
def _speed_at(curve: Floats, power: float) -> float:
    low, high = 0, len(curve) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve[middle] <= power else (low, middle)
    return float(_SPEED_STEP * (low + (power - curve[low]) / (curve[high] - curve[low])))


@kernel_part
def curves_in(tables: Floats, ti: float) -> Floats:
    """Each make's mean power at `SPEEDS` in this turbulence, from `Turbines.tables`."""
    curves: Floats = tables[int(min(ti, _HIGHEST_TI) / _TI_STEP + 0.5)]
    return curves


@kernel_part
def interpret(
    tables: Floats,
    make: Ints,
    rated: Floats,
    measured: Measured,
    length: float,
    calibration: float,
    numbers: Floats,
    marks: Mask,
) -> Operation:
    """Tell running turbines from stopped and curtailed ones, and find the wind at each.

    Status codes differ by maker, so power, pitch and set point decide. `calibration` is that of earlier
    windows, and serves where this one has none. Its arrays are the three rows of `numbers` and of `marks`.
    """
    (power, cups, std, pitch, limit, density, _, _), count = measured, len(rated)
    speed, inverted, output = numbers[0], numbers[1], numbers[2]
    anemometer, work = np.empty(count), np.empty(count)
    for i in range(count):
        anemometer[i] = cups[i] if cups[i] > 0 else math.nan
        work[i] = std[i] / anemometer[i]
    ti = rank(work, 0.3, _USUAL_TI)
    for i in range(count):
        work[i] = density[i]
    curves, thinning = curves_in(tables, ti), (rank(work, 0.5, 1.225) / 1.225) ** (1 / 3)
    sound = both = 0
    strong = False
    for i in range(count):
        curve = curves[make[i]]
        marks[2, i] = limit[i] < AT_RATED * rated[i] and power[i] > 0.93 * limit[i]
        usable = not marks[2, i] and _INVERTIBLE[0] * rated[i] < power[i] < _INVERTIBLE[1] * min(
            rated[i], curve[-1]
        )
        inverted[i] = _speed_at(curve, power[i]) / thinning if usable else math.nan
        # Near rated only the faulty turbines can be inverted, so it takes most of them to calibrate.
        work[i] = inverted[i] / anemometer[i]
        below = _power_at(curve, anemometer[i] * calibration * thinning) < _INVERTIBLE[1] * rated[i]
        if abs(work[i] - 1) < 0.2 and below and not pitch[i] > 5:
            sound += 1
        else:
            work[i] = math.nan
        both += math.isfinite(power[i] + anemometer[i])
        strong |= power[i] > 0.9 * rated[i]
    found = rank(work, 0.5, math.nan) if 2 * sound > both else math.nan
    for i in range(count):
        anemometer[i] *= found if found == found else calibration
        work[i] = inverted[i] if inverted[i] > anemometer[i] or math.isnan(anemometer[i]) else anemometer[i]
    others = rank(work, 0.5, math.nan)  # for a silent anemometer, only to tell a stop from a calm
    for i in range(count):
        silent = math.isnan(anemometer[i])
        possible = _power_at(curves[make[i]], (others if silent else anemometer[i]) * thinning)
        idle, share = power[i] <= 0.002 * rated[i], power[i] / possible
        marks[1, i] = idle and (possible > 0.04 * rated[i] or pitch[i] > 45 or strong)
        throttled = (share < 0.6 and not silent) or (share < 0.85 and pitch[i] > 5)
        held = marks[2, i] or (throttled and possible > 0.1 * rated[i])
        allowed = (min(share, 1.0) if share == share else 0.5) if held else 1.0
        output[i] = math.nan if math.isnan(power[i]) else 0.0 if idle else allowed
        if held or inverted[i] < _SHORT * anemometer[i]:
            inverted[i] = math.nan
        # An anemometer far below what the rotor makes is iced or worn.
        if silent or anemometer[i] < 0.85 * inverted[i]:
            speed[i] = inverted[i]
        else:
            speed[i] = anemometer[i] if math.isnan(inverted[i]) else (inverted[i] + anemometer[i]) / 2
        work[i] = speed[i]
        marks[0, i] = math.isnan(speed[i]) and power[i] >= _INVERTIBLE[1] * rated[i]
    # With exponential correlation, the variance that a window hides is that of its mean.
    eddies = length * max(rank(work, 0.7, 8.0), 1.0) / _EDDY
    hidden = 2 / eddies * (1 + math.expm1(-eddies) / eddies)
    noise = max(ti, 0.02) * math.sqrt(hidden / max(1 - hidden, 0.4))
    return Operation(
        curves, thinning, speed, inverted, output, marks[0], marks[1], marks[2], ti, noise, found
    )


@kernel_part
def power_made(make: Ints, measured: Measured, operation: Operation, i: int) -> float:
    """A turbine's kW, by its curve where it reports wind only."""
    if math.isnan(measured.power[i]):
        return _power_at(operation.curves[make[i]], operation.speed[i] * operation.thinning)
    return float(max(measured.power[i], 0.0))


@kernel_part
def _in_turbulence(tables: Floats, make: int, speed: float, ti: float) -> float:
    place = min(max(ti / _TI_STEP, 0.0), len(tables) - 1.001) if ti == ti else 0.0
    step = int(place)
    below = _power_at(tables[step, make], speed)
    return below + (place - step) * (_power_at(tables[step + 1, make], speed) - below)


@kernel_part
def power_lost(
    tables: Floats,
    make: int,
    rated: float,
    measured: Measured,
    operation: Operation,
    free: float,
    deficit: float,
    i: int,
) -> float:
    """The kW that the turbine `i` would have made on top without wakes, in this `free` wind.

    It counts up from the curve at the turbine's own wind, so a shortfall below that curve is no part of it.
    """
    ceiling = 0.0 if operation.at_limit[i] else min(rated, measured.limit[i])
    speed, output, std, ti = operation.speed[i], operation.output[i], measured.std[i], operation.ti
    own = speed if speed == speed else free * (1 - deficit)
    unwaked = own / (1 - deficit)
    stirred = ti * unwaked
    if std == std:
        stirred += (std - stirred) * min(deficit / 0.1, 1.0)
    with_wake = min(_in_turbulence(tables, make, own * operation.thinning, stirred / own), ceiling)
    without = min(_in_turbulence(tables, make, unwaked * operation.thinning, ti), ceiling)
    return float(max(without - with_wake, 0.0) * (output if output == output else 1.0))
