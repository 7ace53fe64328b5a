"""One window of a turbine as a record of statistics, whether samples or statistics were delivered."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.errors import suggest
from streamproc.jit import kernel
from streamproc.physics.power import STANDARD_DENSITY, air_density
from streamproc.plugin import Asset, Floats, SettingError, Site, Sonic, Standing, Turbine, Window
from streamproc_plugins.power_curve.settings import PowerSettings

NO_POWER = 2.0  # kW up to which a turbine counts as not producing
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
        return math.cbrt(self.density / STANDARD_DENSITY)


@kernel
def _pooled(means: Floats, stds: Floats, paired: Floats, statistics: bool) -> tuple[float, float]:
    """Mean and standard deviation over the rows in which `paired` has a value too."""
    count = known = total = squares = within = 0.0
    origin = math.nan
    for i in range(len(means)):
        if not math.isnan(means[i] + paired[i]):
            origin = origin if count else means[i]
            count += 1
            total += means[i] - origin
            squares += (means[i] - origin) ** 2
            if statistics and not math.isnan(stds[i]):
                known += 1
                within += stds[i] ** 2
    variance = max(squares / count - (total / count) ** 2, 0.0) + (within / known if statistics else 0.0)
    return origin + total / count, math.sqrt(variance)


@kernel
def _mean(values: Floats) -> float:
    count = total = 0.0
    for value in values:
        if not math.isnan(value):
            count += 1
            total += value
    return total / count


@kernel
def _shape(power: Floats, limits: Floats, std: float, last: int) -> tuple[float, float, float, float, float]:
    """`limit`, `peak`, `at_peak`, `off` and `ends_off` of a record, from samples."""
    count = off = bound = near = streak = 0.0
    peak, limit = -math.inf, math.inf
    for i in range(len(power)):
        if not math.isnan(power[i]):
            count += 1
            off += power[i] <= NO_POWER
            streak = streak + 1 if power[i] <= NO_POWER else 0.0
            peak = max(peak, power[i])
            if abs(power[i] - limits[i]) <= 0.02 * limits[i] + 5 * NO_POWER:
                bound += 1
                limit = min(limit, limits[i])
    band = min(0.04 * peak, 0.4 * std)
    for value in power:
        near += value > peak - band
    ends_off = 1.0 if streak >= min(last, off) and streak > 0 else 0.0
    return limit if bound > 0.01 * count else math.nan, peak, near / count, off / count, ends_off


class Recorder:
    """Makes the records of one turbine."""

    def __init__(self, settings: PowerSettings, turbine: Asset, site: Site) -> None:
        assert isinstance(turbine, Turbine)
        self._settings, self._statistics = settings, bool(turbine.period)
        self._last = max(round(_LAST_SECONDS / (turbine.interval or 1.0)), 1)
        self.source = _wind_source(settings, turbine, site)
        self.own_wind = self.source.name == turbine.name
        hub = site.turbine_types[turbine.type].hub_height if turbine.type else None
        self._levels, self._reach = _levels(self.source, hub)
        speeds = tuple(f"wind_speed{at}" for at in self._levels)
        self._channels = ("u", "v") if isinstance(self.source, Sonic) else speeds

    def read(self, window: Window) -> tuple[Record, Standing]:
        """The record, and the standing of the power and wind in it."""
        power, wind = window["power"], window if self.own_wind else window.others.get(self.source.name)
        if self.own_wind:
            standing = window.standing("power", "wind_speed")
        else:
            own, other = window.standing("power"), wind.standing(*self._channels) if wind else Standing(0.0)
            standing = Standing(min(own.coverage, other.coverage), own.flags + other.flags)
        # A stuck anemometer is a finding, which a result without values could not report.
        stuck = "stuck" in standing.flags
        standing = Standing(window.standing("power").coverage, standing.flags) if stuck else standing
        paired = window["wind_speed"] if self.own_wind and not stuck else power
        spreads = window["power_std"] if self._statistics else power
        level, spread = _pooled(power, spreads, paired, self._statistics)
        speed, std = self._wind(wind, power) if wind and not stuck else (math.nan, math.nan)
        if self._statistics:
            limit = _mean(window["power_limit"])
            reached = 0.98 * limit - 2 * (spread if spread > 0 else 0.1 * level) <= level <= 1.05 * limit + 10
            shape = (limit if reached else math.nan, math.nan, math.nan, math.nan, 0.0)
        else:
            shape = _shape(power, window["power_limit"], spread, self._last)
        density, pitch = self._density(window, wind), _mean(window["pitch"])
        return Record(
            speed, std, level, spread, density, pitch, *shape, self._halted(window), stuck
        ), standing

    def off_axis(self, window: Window, ti: float) -> float:
        """The share of a cup's speed that blows across the rotor, and so drives nothing."""
        if self._settings.cross_wind is not None:
            return (self._settings.cross_wind * ti) ** 2 / 2
        angles = np.radians(window["wind_direction"])
        angles = angles[~np.isnan(angles)]
        if self._statistics or len(angles) < len(window) / 2:
            return 0.0
        # Behind the blades a vane swings more than the wind does, whose σ_v hardly exceeds σ_u.
        return min(1 - float(np.abs(np.exp(1j * angles).mean())), 0.75 * ti**2)

    def _wind(self, wind: Window, power: Floats) -> tuple[float, float]:
        if isinstance(self.source, Sonic):
            speeds = np.hypot(wind["u"], wind["v"])
            speeds.flags.writeable = False  # as a window's arrays are, or the kernel would compile again
        else:
            speeds = wind[self._channels[0]]
        statistics = bool(self.source.period) and not isinstance(self.source, Sonic)
        stds = wind[f"wind_speed_std{self._levels[0]}"] if statistics else speeds
        speed, std = _pooled(speeds, stds, power if self.own_wind else speeds, statistics)
        if self.source.period and not statistics:
            std = math.nan
        if self._reach and speed > 0 and (second := _mean(wind[self._channels[1]])) > 0:
            speed *= (second / speed) ** self._reach
        return speed, std

    def _density(self, window: Window, wind: Window | None) -> float:
        if (density := _mean(window["air_density"])) > 0:
            return density
        temperature, pressure = _mean(window["temperature"]), _mean(window["pressure"])
        if wind and self.source.kind == "mast":
            temperature = _mean(wind["temperature"]) if math.isnan(temperature) else temperature
            pressure = _mean(wind["pressure"]) if math.isnan(pressure) else pressure
        if math.isnan(temperature + pressure):
            return self._settings.air_density
        return float(air_density(temperature, pressure))

    def _halted(self, window: Window) -> float:
        if not self._settings.running_status:
            return 0.0
        status = window["status"]
        running = np.isnan(status) | (status[:, None] == self._settings.running_status).any(axis=1)
        return 1 - float(running.mean())


def _wind_source(settings: PowerSettings, turbine: Turbine, site: Site) -> Asset:
    given, location = settings.wind_from, ("plugins", "power_curve", "wind_from")
    turbines = [name for name, asset in site.assets.items() if asset.kind == "turbine"]
    for name in given if isinstance(given, dict) else ():
        if name not in turbines:
            raise SettingError(f'no turbine "{name}". {suggest(name, turbines)}', *location, name)
    name = (given.get(turbine.name) if isinstance(given, dict) else given) or turbine.name
    if name not in site.assets:
        raise SettingError(f'no asset "{name}". {suggest(name, site.assets)}', *location)
    source = site.assets[name]
    if source.kind == "lidar" and not getattr(source, "heights", None):
        message = f"{name} gives radial velocities only. Name a mast, sonic, turbine or profiling lidar."
        raise SettingError(message, *location)
    return source


def _levels(source: Asset, hub: float | None) -> tuple[tuple[str, ...], float]:
    """The cups nearest the hub as endings of channel names, and its place from the first to the second."""
    heights = getattr(source, "cup_heights", None) or getattr(source, "heights", None)
    if not heights:
        return ("",), 0.0
    target = hub or max(heights)
    first, *others = sorted(set(heights), key=lambda z: abs(z - target))
    if not others or abs(first - target) <= 0.025 * target:  # IEC 61400-12-1 counts that as hub height
        return (f"_{first:g}",), 0.0
    return (f"_{first:g}", f"_{others[0]:g}"), math.log(target / first) / math.log(others[0] / first)
