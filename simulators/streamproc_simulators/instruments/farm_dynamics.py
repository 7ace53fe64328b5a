"""One second after another of a virtual farm: wakes, rotors and yaw drives.

Wakes are Gaussian (Bastankhah and Porté-Agel 2014), add in squares, meander with the large lateral
eddies, and carry the added turbulence of Crespo and Hernández (1996). Each travels downwind, so a
turbine feels the thrust that its neighbour had when the air passed it.
"""

import math

import numpy as np

from streamproc.core.jit import kernel, kernel_part
from streamproc_simulators.ambit.noise import Array

HISTORY = 1024  # seconds of thrust that are remembered
# Rows of the inputs, which are (row, second, turbine).
MEAN, ROTOR_U, ROTOR_V, HUB_U, HUB_V, LIMIT, LOSS, STOP, STIR, JITTER = range(10)
# Rows of the outputs, likewise.
POWER, SPEED, DIRECTION, YAW, PITCH, RPM, FREE, DEFICIT, SOURCE, IDEAL, WAKE_COST = range(11)
# Rows of the state, which is (row, turbine).
_POWER, _YAW, _YAW_ERROR, _YAWING, _MEANDER, _EDDY, _RUNNING = range(7)
STATE_ROWS = 7

_POWER_LAG = 1.0  # s; Hedevang (2012), C.B
_POWER_NOISE = 0.005  # of rated


def initial_state(yaw: Array) -> Array:
    """Turbines that run and face the wind."""
    state = np.zeros((STATE_ROWS, len(yaw)))
    state[_YAW], state[_RUNNING] = yaw, 1.0
    return state


@kernel_part
def _look_up(curve: Array, speed: float) -> float:
    place = min(max(speed, 0.0) * 4, len(curve) - 1.001)
    node = int(place)
    return float(curve[node] + (place - node) * (curve[node + 1] - curve[node]))


@kernel_part
def _wakes(
    i: int, second: int, layout: Array, thrust: Array, direction: float, speed: float, ti: float, sway: float
) -> tuple[float, float, int]:
    """At turbine i: the deficit over its rotor, the added turbulence intensity, and the main source."""
    east, north = -math.sin(math.radians(direction)), -math.cos(math.radians(direction))
    squares = deepest = added = 0.0
    source = -1
    for j in range(len(layout)):
        dx, dy, diameter = layout[i, 0] - layout[j, 0], layout[i, 1] - layout[j, 1], layout[j, 3]
        behind = dx * east + dy * north
        aside = dy * east - dx * north - sway * behind
        if behind < 0.5 * diameter or abs(aside) > 3 * diameter + 0.3 * behind:
            continue
        ct = thrust[(second - min(int(behind / speed) + 1, HISTORY - 1)) % HISTORY, j]
        if ct <= 0:
            continue
        slip = math.sqrt(1 - ct)
        width = (0.38 * ti + 0.004) * behind + 0.2 * diameter * math.sqrt((1 + slip) / (2 * slip))
        centre = 1 - math.sqrt(max(1 - ct * diameter**2 / (8 * width**2), 1 - ct))
        spread = width**2 + layout[i, 3] ** 2 / 16  # the rotor's disc, taken as a Gaussian too
        off = aside**2 + (layout[i, 2] - layout[j, 2]) ** 2
        deficit = centre * width**2 / spread * math.exp(-off / (2 * spread))
        squares += deficit**2
        if deficit > deepest:
            deepest, source = deficit, j
        stirred = 0.73 * ((1 - slip) / 2) ** 0.8325 * ti**0.0325 * (behind / diameter) ** -0.32
        added = max(added, stirred * math.exp(-off / (4 * spread)))
    return min(math.sqrt(squares), 0.8), added, source


@kernel_part
def _steer(state: Array, i: int, direction: float) -> None:
    """The drive starts when the minute's mean error passes 5°, and turns at 0.5°/s."""
    state[_YAW_ERROR, i] += (direction - state[_YAW, i] - state[_YAW_ERROR, i]) / 60
    error = state[_YAW_ERROR, i]
    if abs(error) > 5 or state[_YAWING, i]:
        turn = min(max(error, -0.5), 0.5)
        state[_YAW, i] += turn
        state[_YAW_ERROR, i] -= turn
        state[_YAWING, i] = abs(error) > 0.5


@kernel
def advance(
    first: int,
    layout: Array,
    power_curves: Array,
    thrust_curves: Array,
    direction: Array,
    sigma: Array,
    inputs: Array,
    state: Array,
    thrust: Array,
) -> Array:
    """Run the seconds of `inputs` from `first`. `layout` has x, y, hub height, diameter and rated power."""
    out = np.empty((11, inputs.shape[1], len(layout)))
    for t in range(inputs.shape[1]):
        for i in range(len(layout)):
            diameter, rated, curve = layout[i, 3], layout[i, 4], power_curves[i]
            mean = max(inputs[MEAN, t, i], 0.5)
            # Eddies of two diameters and more carry the wake; frozen, they are the same ones here as upwind.
            state[_MEANDER, i] += (inputs[ROTOR_V, t, i] - state[_MEANDER, i]) * min(
                mean / (2 * diameter), 1.0
            )
            ti, sway = min(sigma[t] / mean, 0.4), state[_MEANDER, i] / mean
            deficit, added, source = _wakes(i, first + t, layout, thrust, direction[t], mean, ti, sway)
            keep = math.exp(-2 * mean / diameter)
            state[_EDDY, i] = keep * state[_EDDY, i] + math.sqrt(1 - keep**2) * inputs[STIR, t, i]
            eddy, free = added * mean * state[_EDDY, i], inputs[MEAN, t, i] + inputs[ROTOR_U, t, i]
            rotor = free - deficit * inputs[MEAN, t, i] + 0.6 * eddy
            hub = inputs[MEAN, t, i] * (1 - deficit) + inputs[HUB_U, t, i] + eddy
            heading = direction[t] - math.degrees(math.atan2(inputs[HUB_V, t, i], abs(hub)))
            _steer(state, i, heading)

            # A stop takes 10 s, and a start a minute.
            running = min(max(state[_RUNNING, i] + (-0.1 if inputs[STOP, t, i] else 1 / 60), 0.0), 1.0)
            facing = max(math.cos(math.radians(direction[t] - state[_YAW, i])), 0.0) ** (2 / 3)
            possible = _look_up(curve, rotor * facing)
            target = min(possible * (1 - inputs[LOSS, t, i]), inputs[LIMIT, t, i]) * running
            share = (
                min(min(possible, inputs[LIMIT, t, i]) / possible, 1.0) * running if possible > 0 else running
            )
            lag = math.exp(-1 / _POWER_LAG)
            noise = _POWER_NOISE * rated * min(target / (0.05 * rated), 1.0) * inputs[JITTER, t, i]
            state[_POWER, i] = target + lag * (state[_POWER, i] - target) + math.sqrt(1 - lag**2) * noise
            state[_RUNNING, i] = running
            ct = _look_up(thrust_curves[i], rotor) * share
            thrust[(first + t) % HISTORY, i] = ct

            out[POWER, t, i], out[SPEED, t, i] = state[_POWER, i], math.hypot(hub, inputs[HUB_V, t, i])
            out[DIRECTION, t, i], out[YAW, t, i] = heading, state[_YAW, i]
            out[PITCH, t, i] = 90 * (1 - running) + (
                22 * running * max(1 - ct / 0.8, 0.0) ** 1.5 if rotor > 4 else 0
            )
            out[RPM, t, i] = running * min(8 * max(rotor, 0.0), 76.0) * 60 / (math.pi * diameter)
            out[FREE, t, i], out[DEFICIT, t, i], out[SOURCE, t, i] = free, deficit, source
            out[IDEAL, t, i] = possible
            out[WAKE_COST, t, i] = (_look_up(curve, free * facing) - possible) * running
    return out
