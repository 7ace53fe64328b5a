"""The wind that each turbine would have without the others."""

from typing import NamedTuple

import numpy as np

from streamproc.physics.wake_fit import FREE, crosswind_profile, front_turbines
from streamproc.physics.wakes import Ints, wind_frame
from streamproc.plugin import Floats
from streamproc_plugins.wake.turbines import Fleet, Operation, filled

_DELAY = 0.8  # of the free wind's travel time; Hedevang (2012), D.3.4
_HISTORY = 3600.0  # s


class FreeWind(NamedTuple):
    """The farm's free wind at mean hub height, each turbine's, and the turbines that they come from."""

    speed: float
    local: Floats
    front: Ints
    flags: list[str]


def free_wind(
    fleet: Fleet, operation: Operation, direction: float, deficit: Floats, varying: bool
) -> FreeWind:
    """From the front turbines' power or, where that cannot be inverted, their anemometers.

    Some turbine must have a speed. If no free one has, the least waked are corrected by the model.
    """
    downwind, across = wind_frame(fleet.farm, direction)
    front = front_turbines(downwind, deficit, np.isfinite(operation.speed) * 1.0)
    inverted, flags = operation.inverted[front], []
    if 2 * np.count_nonzero(np.isnan(inverted)) > len(front):
        flags.append("from_anemometers")
    if deficit[front].min() > 3 * FREE:
        flags.append("no_free_turbine")
    speeds = filled(inverted, operation.speed[front])
    speeds /= fleet.shear[front] * (1 - deficit[front])
    mean = float(speeds.mean())
    level = crosswind_profile(across, front, speeds) if varying else mean
    return FreeWind(mean, level * fleet.shear, front, flags)


def carried(
    free: FreeWind, fleet: Fleet, direction: float, end: float, history: list[list[float]]
) -> FreeWind:
    """The same in the co-moving frame. This window joins `history`, the earlier ends and free winds."""
    history[:] = [entry for entry in history if end - _HISTORY <= entry[0] < end] + [[end, free.speed]]
    downwind = wind_frame(fleet.farm, direction)[0]
    delay = _DELAY * np.maximum(downwind - downwind[free.front].mean(), 0) / np.maximum(free.local, 1)
    times, speeds = np.array(history).T
    return free._replace(local=free.local * np.interp(end - delay, times, speeds) / free.speed)
