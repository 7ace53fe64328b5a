"""The kernels that reduce a window's rows to the numbers of a record."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.jit import kernel, summing_kernel
from streamproc.plugin import Floats, Ints, Standing

NO_POWER = 2.0  # kW up to which a turbine counts as not producing
CHANNELS = (
    *("wind_speed", "wind_speed_std", "power", "power_std", "pitch", "power_limit", "status"),
    *("temperature", "pressure", "air_density"),
)


class Reduced(NamedTuple):
    """A line of `reduce_windows` in its parts, with the standing of power and wind."""

    standing: Standing
    fields: list[float]
    """Those of a record, but for `density` and `stuck`."""
    temperature: float
    pressure: float
    density: float
    flows: list[float]
    hop: float
    """The seconds that the `flows` are of."""


@summing_kernel
def mean(values: Floats) -> float:
    """The mean of what is not NaN."""
    count, total = 0, 0.0
    for i in range(len(values)):
        known = values[i] == values[i]
        count += known
        total += values[i] if known else 0.0
    return total / count


@kernel
def mean_direction(degrees: Floats) -> tuple[float, float, int]:
    """The mean direction, the length of the mean unit vector, and how many values are not NaN."""
    count, east, north = 0, 0.0, 0.0
    for i in range(len(degrees)):
        if not math.isnan(degrees[i]):
            count += 1
            east, north = (
                east + math.sin(math.radians(degrees[i])),
                north + math.cos(math.radians(degrees[i])),
            )
    return math.degrees(math.atan2(east / count, north / count)), math.hypot(east, north) / count, count


@kernel
def flows(power: Floats) -> tuple[float, float, int]:
    """The sums of the power made and of the power drawn, and how many values are not NaN."""
    count, made, drawn = 0, 0.0, 0.0
    for i in range(len(power)):
        if not math.isnan(power[i]):
            count += 1
            made, drawn = made + max(power[i], 0.0), drawn + max(-power[i], 0.0)
    return made, drawn, count


@kernel
def share_halted(status: Floats, running: Floats) -> float:
    """The share of rows with a status that is none of the `running` ones."""
    count = 0
    for i in range(len(status)):
        runs = math.isnan(status[i])
        for j in range(len(running)):
            runs |= status[i] == running[j]
        count += runs
    return 1 - count / len(status)


@summing_kernel
def _pooled(means: Floats, stds: Floats, paired: Floats, statistics: bool) -> tuple[float, float]:
    """Mean and standard deviation over the rows in which `paired` has a value too."""
    count = known = 0
    total = squares = within = 0.0
    origin = math.nan
    for i in range(len(means)):
        if not math.isnan(means[i] + paired[i]):
            origin = means[i]
            break
    for i in range(len(means)):
        counts = not math.isnan(means[i] + paired[i])
        away = means[i] - origin if counts else 0.0
        count += counts
        total += away
        squares += away * away
    for i in range(len(means) if statistics else 0):
        if not math.isnan(means[i] + paired[i] + stds[i]):
            known += 1
            within += stds[i] * stds[i]
    shift = total / count
    variance = max(squares / count - shift * shift, 0.0) + (within / known if statistics else 0.0)
    return origin + shift, math.sqrt(variance)


@kernel
def _at_limit(power: float, limit: float) -> bool:
    return abs(power - limit) <= 0.02 * limit + 5 * NO_POWER


@kernel
def _shape(power: Floats, limits: Floats, std: float, last: int) -> tuple[float, float, float, float, float]:
    """`limit`, `peak`, `at_peak`, `off` and `ends_off` of a record, from samples."""
    count = off = bound = near = streak = 0
    peak, limit = -math.inf, math.inf
    for i in range(len(power)):
        if power[i] > peak:
            peak = power[i]
    floor = peak - min(0.04 * peak, 0.4 * std)
    for i in range(len(power)):  # only counts, so that it runs in vector registers
        count += power[i] == power[i]
        off += power[i] <= NO_POWER
        near += power[i] > floor
        bound += _at_limit(power[i], limits[i])
    for i in range(len(power) if bound > 0.01 * count else 0):
        if _at_limit(power[i], limits[i]):
            limit = min(limit, limits[i])
    for i in range(len(power) - 1, -1, -1):
        if power[i] > NO_POWER:
            break
        streak += power[i] <= NO_POWER
    ends_off = 1.0 if streak >= min(last, off) and streak > 0 else 0.0
    return limit if limit < math.inf else math.nan, peak, near / count, off / count, ends_off


@kernel
def reduce_rows(
    speed: Floats,
    speed_std: Floats,
    power: Floats,
    power_std: Floats,
    pitch: Floats,
    limits: Floats,
    wind_statistics: bool,
    power_statistics: bool,
    paired: bool,
    last: int,
) -> tuple[float, float, float, float, float, float, float, float, float, float]:
    """A record's fields from `wind_speed` to `ends_off`, but for `density`.

    Standard deviations are read only where the rows are statistics. With `paired`, wind and power share
    their rows, and count only where both have a value. No power in the `last` rows tells a stop from a start.
    """
    wind, std = _pooled(speed, speed_std, power if paired else speed, wind_statistics)
    level, spread = _pooled(power, power_std, speed if paired else power, power_statistics)
    if power_statistics:
        limit, peak, at_peak, off, ends_off = mean(limits), math.nan, math.nan, math.nan, 0.0
        if not 0.98 * limit - 2 * (spread if spread > 0 else 0.1 * level) <= level <= 1.05 * limit + 10:
            limit = math.nan
    else:
        limit, peak, at_peak, off, ends_off = _shape(power, limits, spread, last)
    return wind, std, level, spread, mean(pitch), limit, peak, at_peak, off, ends_off


@kernel
def reduce_windows(
    channels: tuple[Floats, ...], spans: Ints, running: Floats, statistics: bool, last: int
) -> Floats:
    """A line for each of `Windows.spans`, from the rows of `CHANNELS`.

    It has `reduce_rows` by the turbine's own anemometer, `share_halted` if any status is a `running` one, the
    means of temperature, pressure and density, and the `flows` of the last hop.
    """
    speed, speed_std, power, power_std, pitch, limits, status = channels[:7]
    lines, paired = np.zeros((len(spans), 17)), last > 0  # a literal True would compile `reduce_rows` twice
    for w in range(len(spans)):
        line, at = lines[w], slice(spans[w, 0], spans[w, 2])
        rows = speed[at], speed_std[at], power[at], power_std[at], pitch[at], limits[at]
        for column, value in enumerate(reduce_rows(*rows, statistics, statistics, paired, last)):
            line[column] = value
        line[10] = share_halted(status[at], running) if len(running) else 0.0
        for air in range(3):
            line[11 + air] = mean(channels[7 + air][at])
        line[14], line[15], line[16] = flows(power[spans[w, 1] : spans[w, 2]])
    return lines
