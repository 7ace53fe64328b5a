"""The kernels that reduce a window's rows to the numbers of a record."""

import math

from streamproc.plugin import Floats, kernel, kernel_part, summing_kernel

NO_POWER = 2.0  # kW up to which a turbine counts as not producing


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
def share_halted(status: Floats, running: Floats) -> float:
    """The share of rows with a status that is none of the `running` ones."""
    count = 0
    for i in range(len(status)):
        runs = math.isnan(status[i])
        for j in range(len(running)):
            runs |= status[i] == running[j]
        count += runs
    return 1 - count / len(status)


@kernel_part
def telling_status(status: Floats, power: Floats, running: Floats) -> float:
    """The code that lasted longest while the turbine was halted, or else while it stood, or else the last."""
    found, best, held, rows, others = math.nan, (0, 0), status[-1] if len(status) else math.nan, 0, 0
    for i in range(len(status)):
        others += (status[i] == status[i]) & (status[i] != held)
    if not others:  # as a rule
        return held
    for i in range(len(status)):
        if status[i] == status[i]:
            halted = len(running) > 0
            for code in running:
                halted &= status[i] != code
            rank = 2 if halted else 1 if power[i] <= NO_POWER else 0
            rows, held = (rows if status[i] == held else 0) + (rank > 0), status[i]
            if (rank, rows * (rank > 0)) >= best:
                found, best = held, (rank, rows * (rank > 0))
    return found


@summing_kernel
def pooled(means: Floats, stds: Floats, paired: Floats, statistics: bool) -> tuple[float, float]:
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


@kernel_part
def _at_limit(power: float, limit: float) -> bool:
    return abs(power - limit) <= 0.02 * limit + 5 * NO_POWER


@kernel_part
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
    wind, std = pooled(speed, speed_std, power if paired else speed, wind_statistics)
    level, spread = pooled(power, power_std, speed if paired else power, power_statistics)
    if power_statistics:
        limit, peak, at_peak, off, ends_off = mean(limits), math.nan, math.nan, math.nan, 0.0
        if not 0.98 * limit - 2 * (spread if spread > 0 else 0.1 * level) <= level <= 1.05 * limit + 10:
            limit = math.nan
    else:
        limit, peak, at_peak, off, ends_off = _shape(power, limits, spread, last)
    return wind, std, level, spread, mean(pitch), limit, peak, at_peak, off, ends_off
