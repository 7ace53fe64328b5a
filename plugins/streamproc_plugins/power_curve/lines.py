"""A turbine's window as one line of numbers, which serves the turbine itself and its neighbours."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.physics.series.moments import fill_unit_vectors
from streamproc.physics.turbine.power import STANDARD_DENSITY
from streamproc.plugin import Floats, Ints, Standing, Windows, kernel, kernel_part, summing_kernel
from streamproc_plugins.power_curve.reduction import mean, reduce_rows, share_halted, telling_status

_REDUCED = 10  # the numbers that `reduce_rows` gives
WIND_SPEED, WIND_SPEED_STD, POWER = range(3)
# A line begins with `reduce_rows` of the record, and then the same without the wind.
WITH_WIND, WITHOUT_WIND = 0, _REDUCED
HALTED, STUCK, COVERAGE, FLAGS, POWER_COVERAGE, POWER_FLAGS = range(2 * _REDUCED, 26)
TEMPERATURE, PRESSURE, DENSITY, MEAN_LIMIT, MADE, DRAWN, POWER_COUNT = range(26, 33)
DIRECTION, STEADINESS, VANE_SHARE, STATUS, WIDTH = range(33, 38)
"""`MADE` and `DRAWN` are sums of power. `STEADINESS` is the length of the vane's mean unit vector."""

STUCK_BIT = Standing(0.0, ("stuck",)).bits
_CHANNELS = (
    *("wind_speed", "wind_speed_std", "power", "power_std", "pitch", "power_limit", "status"),
    *("temperature", "pressure", "air_density", "wind_direction", "nacelle_direction"),
)
_SPEED, _SPEED_STD, _POWER, _POWER_STD, _PITCH, _LIMIT, _STATUS, _AIR, _, _, _VANE, _YAW = range(12)
_SAMPLED = tuple(name.removesuffix("_std") for name in _CHANNELS)  # samples have no deviations
_LAST_SECONDS = 10.0  # of a window, which tell a stop from a start


class Record(NamedTuple):
    """NaN is what was not measured. Shares are of the window's samples, so statistics lack them."""

    wind_speed: float
    wind_speed_std: float
    power: float
    power_std: float
    density: float = STANDARD_DENSITY
    pitch: float = math.nan
    limit: float = math.nan
    """The lowest power limit that the turbine ran into."""
    peak: float = math.nan
    at_peak: float = math.nan
    """The share of samples near the highest power."""
    off: float = math.nan
    """The share of samples without power."""
    ends_off: float = 0.0
    halted: float = 0.0
    """The share of samples whose status is not a running one."""
    stuck: float = 0.0

    @property
    def to_standard_air(self) -> float:
        """The factor on wind speeds."""
        return to_standard_air(self.density)


@kernel_part
def to_standard_air(density: float) -> float:
    """The factor on wind speeds."""
    return math.pow(density / STANDARD_DENSITY, 1 / 3)


@kernel_part
def record_of(line: Floats, at: int, density: float) -> Record:
    """The record `WITH_WIND` or `WITHOUT_WIND`."""
    x, stuck = line[at:], line[STUCK] if at == WITH_WIND else 0.0
    return Record(x[0], x[1], x[2], x[3], density, x[4], x[5], x[6], x[7], x[8], x[9], line[HALTED], stuck)


@kernel_part
def in_wind(record: Record, speed: float, std: float) -> Record:
    """The same record with another wind."""
    return Record(speed, std, *record[2:])


def read_lines(windows: Windows, running: Floats) -> Floats:
    """A line for each window, by the turbine's own anemometer. `running` are the normal statuses."""
    asset, lines = windows.asset, np.empty((len(windows), WIDTH))
    samples, channels = windows.samples(*(_CHANNELS if asset.period else _SAMPLED))
    shares = windows.coverage("power", "wind_speed"), windows.coverage("power")
    last = max(round(_LAST_SECONDS / (asset.interval or 1.0)), 1)
    _read(samples, channels, windows.rows, *shares, running, bool(asset.period), last, lines)
    return lines


@kernel
def _read(
    samples: Floats,
    channels: Ints,
    rows: Ints,
    both: Floats,
    alone: Floats,
    running: Floats,
    statistics: bool,
    last: int,
    lines: Floats,
) -> None:
    for w in range(len(rows)):
        line, at = lines[w], slice(rows[w, 0], rows[w, 1])
        speed = samples[channels[_SPEED]][at]
        power = samples[channels[_POWER]][at]
        limits = samples[channels[_LIMIT]][at]
        std, spread = samples[channels[_SPEED_STD]][at], samples[channels[_POWER_STD]][at]
        # A stuck anemometer is a finding, which a result without values could not report.
        stuck = int(both[w, 1]) & STUCK_BIT != 0
        has_gaps = stuck or _count(speed) < len(speed)
        for first in range(0, 2 * _REDUCED if has_gaps else _REDUCED, _REDUCED):
            paired = first == WITH_WIND and not stuck
            wind, pitch = speed[: len(speed) * paired], samples[channels[_PITCH]][at]
            found = reduce_rows(
                wind, std[: len(wind)], power, spread, pitch, limits, statistics, statistics, paired, last
            )
            for i in range(_REDUCED):
                line[first + i] = line[WITHOUT_WIND + i] = found[i]
        line[WITHOUT_WIND + WIND_SPEED] = line[WITHOUT_WIND + WIND_SPEED_STD] = math.nan
        line[STUCK], line[COVERAGE], line[FLAGS] = stuck, alone[w, 0] if stuck else both[w, 0], both[w, 1]
        line[POWER_COVERAGE], line[POWER_FLAGS] = alone[w, 0], alone[w, 1]
        line[HALTED] = share_halted(samples[channels[_STATUS]][at], running) if len(running) else 0.0
        line[STATUS] = telling_status(samples[channels[_STATUS]][at], power, running)
        for air in range(3):
            line[TEMPERATURE + air] = mean(samples[channels[_AIR + air]][at])
        line[MEAN_LIMIT], line[POWER_COUNT] = mean(limits), _count(power)
        line[MADE], line[DRAWN] = _flows(power)
        line[DIRECTION] = math.nan
    for channel in range(_VANE, _YAW + 1):
        _directions(samples[channels[channel]], rows, channel == _VANE, lines)


@kernel_part
def _count(values: Floats) -> int:
    count = 0
    for i in range(len(values)):
        count += values[i] == values[i]
    return count


@summing_kernel
def _flows(power: Floats) -> tuple[float, float]:
    made = drawn = 0.0
    for i in range(len(power)):
        made += power[i] if power[i] > 0 else 0.0
        drawn += -power[i] if power[i] < 0 else 0.0
    return made, drawn


@kernel_part
def _directions(degrees: Floats, rows: Ints, is_vane: bool, lines: Floats) -> None:
    """Give the lines that have no direction yet the mean of these. Each sample's sine is taken once."""
    origin = done = rows[0, 0]
    units = np.empty((2, rows[-1, 1] - origin))
    for w in range(len(rows)):
        line, first, stop = lines[w], rows[w, 0], rows[w, 1]
        if line[DIRECTION] == line[DIRECTION]:
            continue
        done = max(done, first)
        fill_unit_vectors(degrees[done:stop], units[0][done - origin :], units[1][done - origin :])
        done, at = stop, slice(first - origin, stop - origin)
        to_east, to_north = mean(units[0][at]), mean(units[1][at])
        line[DIRECTION] = math.degrees(math.atan2(to_east, to_north))
        if is_vane:
            line[STEADINESS] = math.hypot(to_east, to_north)
            line[VANE_SHARE] = _count(units[0][at]) / (stop - first)
