"""The wind that each turbine would have without the others."""

import math

import numpy as np

from streamproc.core.jit import kernel_part
from streamproc.core.samples import Floats, Ints
from streamproc.physics.wake.fit import FREE, crosswind_profile, front_of
from streamproc.physics.wake.models import wind_frame
from streamproc.physics.wake.operation import Operation, Turbines

_DELAY = 0.8  # of the free wind's travel time; Hedevang (2012), D.3.4
_HISTORY = 3600.0  # s


@kernel_part
def front_winds(
    places: Floats, shear: Floats, operation: Operation, direction: float, deficit: Floats, winds: Floats
) -> tuple[float, int, bool, bool]:
    """Put the front turbines' free winds at mean hub height into `winds`, and NaN for all others.

    They come from power or, where that cannot be inverted, from anemometers. Some turbine must have a speed.
    If no free one has, the least waked are corrected by the model. Returns the mean, the number of front
    turbines, whether most rest on cups alone, and whether none is free.
    """
    east, north = -math.sin(math.radians(direction)), -math.cos(math.radians(direction))
    usable = np.empty(len(winds), np.bool_)
    for i in range(len(winds)):
        winds[i], usable[i] = places[i, 0] * east + places[i, 1] * north, math.isfinite(operation.speed[i])
    front, total, by_cups, least = front_of(winds, deficit, usable), 0.0, 0, math.inf
    for i in range(len(winds)):
        winds[i] = math.nan
    for i in front:
        from_cup = math.isnan(operation.inverted[i])
        winds[i] = (operation.speed[i] if from_cup else operation.inverted[i]) / (shear[i] * (1 - deficit[i]))
        total, by_cups, least = total + winds[i], by_cups + from_cup, min(least, deficit[i])
    return total / len(front), len(front), 2 * by_cups > len(front), least > 3 * FREE


def across_wind(fleet: Turbines, direction: float, winds: Floats) -> Floats:
    """Each turbine's free wind, by a parabola through those of `front_winds`."""
    front = np.flatnonzero(winds == winds)
    return crosswind_profile(wind_frame(fleet.farm, direction)[1], front, winds[front]) * fleet.shear


def carried(
    local: Floats,
    speed: float,
    front: Ints,
    fleet: Turbines,
    direction: float,
    end: float,
    history: list[list[float]],
) -> Floats:
    """The `local` free winds in the co-moving frame. This window's end and mean `speed` join `history`."""
    history[:] = [entry for entry in history if end - _HISTORY <= entry[0] < end] + [[end, speed]]
    downwind = wind_frame(fleet.farm, direction)[0]
    delay = _DELAY * np.maximum(downwind - downwind[front].mean(), 0) / np.maximum(local, 1)
    times, speeds = np.array(history).T
    return np.asarray(local * np.interp(end - delay, times, speeds) / speed)
