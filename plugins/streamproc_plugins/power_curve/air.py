"""The temperature and density of the air at a turbine."""

import math
from typing import Any

from streamproc.physics.numerics.ranks import median
from streamproc.physics.turbine.power import dry_air_density, standard_density, standard_pressure
from streamproc.plugin import Floats, kernel_part
from streamproc_plugins.power_curve.lines import DENSITY, PRESSURE, TEMPERATURE
from streamproc_plugins.power_curve.settings import PowerSettings

_COLDEST, _HOTTEST = -55.0, 60.0  # °C
_APART = 8.0  # K from the last reading, or from the neighbours', at which a thermometer is doubted
_HELD = 6 * 3600.0  # s for which the last temperature stands in for a missing one
_AWAITED = 7 * 86400.0  # s after which a thermometer is taken to be gone for good


def usual_air(settings: PowerSettings, altitude: float | None, hub: float | None) -> tuple[float, float]:
    """The density without a temperature, and the pressure without a barometer."""
    height, given = (altitude or 0.0) + (hub or 0.0), "air_density" in settings.model_fields_set
    density = settings.air_density if given or altitude is None else standard_density(height)
    # A density that the user set says more of a high site than the pressure at sea level would.
    return density, math.nan if given and altitude is None else standard_pressure(height)


@kernel_part
def temperature_of(line: Floats) -> float:
    """°C; NaN unless it is a possible one."""
    return line[TEMPERATURE] if _COLDEST < line[TEMPERATURE] < _HOTTEST else math.nan


@kernel_part
def density_of(line: Floats, temperature: float, usual_density: float, usual_pressure: float) -> float:
    """kg/m³ from what a window has: a density, a temperature and a pressure, or a temperature alone."""
    if line[DENSITY] > 0:
        return float(line[DENSITY])
    density = dry_air_density(temperature, line[PRESSURE] if line[PRESSURE] > 0 else usual_pressure)
    return density if density > 0 else usual_density


@kernel_part
def checked_temperature(now: Any, lines: Floats, w: int, time: float, work: Floats) -> float:
    """The °C to use, or NaN. The neighbours' stands in for a turbine's own when that is missing or leaps."""
    own = temperature_of(lines[0, w])
    if not abs(own - now.temperature) < _APART:
        for other in range(1, len(lines)):
            work[other - 1] = temperature_of(lines[other, w])
        vote = median(work[: len(lines) - 1])
        if vote == vote and not abs(own - vote) < _APART:
            own = vote
    if math.isnan(own):
        return now.temperature if time - now.temperature_time <= _HELD else math.nan
    now.temperature, now.temperature_time = own, time
    return own


@kernel_part
def awaits_thermometer(now: Any, time: float) -> bool:
    """Whether it fell silent lately, so that the density is not made as it was while learning."""
    return bool(now.temperature == now.temperature and _HELD < time - now.temperature_time <= _AWAITED)
