"""One window of a turbine as a record of statistics, whether samples or statistics were delivered."""

import math

import numpy as np

from streamproc.physics.turbine.alarm.monitor import BLOCK
from streamproc.plugin import (
    Asset,
    Floats,
    Lidar,
    Plugin,
    SettingError,
    Site,
    Sonic,
    Standing,
    Turbine,
    Window,
    Windows,
    suggest,
)
from streamproc_plugins.inflow.estimation import Estimator, is_in_doubt
from streamproc_plugins.nacelle import Mounting
from streamproc_plugins.power_curve import air, lines
from streamproc_plugins.power_curve.lines import Record
from streamproc_plugins.power_curve.reduction import NO_POWER, mean, pooled
from streamproc_plugins.power_curve.settings import PowerSettings

__all__ = ["BLOCK", "NO_POWER", "Record", "RecordPlugin", "Recorder"]


class Recorder:
    """Makes the records of one turbine."""

    def __init__(self, settings: PowerSettings, turbine: Asset, site: Site) -> None:
        assert isinstance(turbine, Turbine)
        by_vane = 0.0 if turbine.period else math.nan
        self.cross_wind = by_vane if settings.cross_wind is None else settings.cross_wind
        """σ_v over σ_u; NaN to go by the vane."""
        self.source = _wind_source(settings, turbine, site)
        self.own_wind = self.source.name == turbine.name
        hub = site.turbine_types[turbine.type].hub_height if turbine.type else None
        self._levels, self._reach = _levels(self.source, hub)
        self.usual_air = air.usual_air(settings, site.altitude_of(turbine), hub)
        speeds = tuple(f"wind_speed{at}" for at in self._levels)
        self._sonic = isinstance(self.source, Sonic)
        self._channels = ("u", "v") if self._sonic else speeds
        self._wind_statistics = bool(self.source.period) and not self._sonic
        self._std_is_lost = bool(self.source.period) and self._sonic
        self._inflow = None
        if isinstance(self.source, Lidar) and self.source.nacelle and self.source.mode == "stare":
            self._inflow = Estimator(
                Mounting(self.source, site), len(self.source.beams), settings.min_coverage
            )
            self._wind_statistics = True
        self._running = np.array(settings.running_status, np.float64)

    def read(self, window: Window) -> tuple[Record, Standing]:
        """The record, and the standing of the power and wind in it."""
        (line,) = self.lines(Windows.of(window, whole=False))
        if not self.own_wind:
            self.take_source(line, window)
        density = air.density_of(line, air.temperature_of(line), *self.usual_air)
        record = Record._make(map(float, lines.record_of(line, lines.WITH_WIND, density)))
        return record, Standing.of(*line[lines.COVERAGE : lines.FLAGS + 1].tolist())

    def lines(self, windows: Windows) -> Floats:
        """A line for each window of any turbine, by that turbine's own anemometer."""
        return lines.read_lines(windows, self._running)

    def take_source(self, line: Floats, window: Window) -> None:
        """Put into a line the wind of `wind_from`, and a mast's air where the turbine has none."""
        wind = window.others.get(self.source.name)
        standing = self._standing_of(wind) if wind else Standing(0.0)
        bits, coverage = standing.bits | int(line[lines.POWER_FLAGS]), line[lines.POWER_COVERAGE]
        line[lines.STUCK] = stuck = bool(bits & lines.STUCK_BIT)
        line[lines.COVERAGE], line[lines.FLAGS] = (
            coverage if stuck else min(coverage, standing.coverage),
            bits,
        )
        line[: lines.WITHOUT_WIND] = line[lines.WITHOUT_WIND : 2 * lines.WITHOUT_WIND]
        if wind and not stuck:
            speeds, stds = self._wind(wind)
            speed, std = pooled(speeds, stds, speeds, self._wind_statistics)
            if self._reach and speed > 0 and (second := mean(wind[self._channels[1]])) > 0:
                speed *= (second / speed) ** self._reach
            line[lines.WIND_SPEED], line[lines.WIND_SPEED_STD] = speed, math.nan if self._std_is_lost else std
        for column, channel in ((lines.TEMPERATURE, "temperature"), (lines.PRESSURE, "pressure")):
            if wind and self.source.kind == "mast" and math.isnan(line[column]):
                line[column] = mean(wind[channel])

    def _standing_of(self, wind: Window) -> Standing:
        if not self._inflow:
            return wind.standing(*self._channels)
        free = self._inflow.free_wind(wind)
        return free.standing if free.standing and free.values and not is_in_doubt(free) else Standing(0.0)

    def _wind(self, wind: Window) -> tuple[Floats, Floats]:
        """The rows' speeds, and their standard deviations if they are statistics."""
        if self._inflow:
            free = self._inflow.free_wind(wind).values
            found = np.array([[1.0], [free.get("ti", math.nan)]]) * free.get("wind_speed", math.nan)
            found.flags.writeable = False  # as a window's arrays are, or the kernel would compile again
            return found[0], found[1]
        if self._sonic:
            speeds = np.hypot(wind["u"], wind["v"])
            speeds.flags.writeable = False
        else:
            speeds = wind[self._channels[0]]
        return speeds, wind[f"wind_speed_std{self._levels[0]}"] if self._wind_statistics else speeds


class RecordPlugin(Plugin):
    """What the plugin and `fit-power-curve` share, so that a curve is fitted to records made as in use."""

    name = "power_curve"
    kinds = ("turbine",)
    Settings = PowerSettings
    settings: PowerSettings

    def __init__(self, settings: PowerSettings, asset: Asset, site: Site) -> None:
        super().__init__(settings, asset, site)
        self._recorder = Recorder(settings, asset, site)

    def required(self) -> tuple[str, ...]:
        return ()

    def partners(self) -> tuple[str, ...]:
        return () if self._recorder.own_wind else (self._recorder.source.name,)


def _wind_source(settings: PowerSettings, turbine: Turbine, site: Site) -> Asset:
    given, location = settings.wind_from, ("plugins", "power_curve", "wind_from")
    for name in given if isinstance(given, dict) else ():
        if name not in site.assets or site.assets[name].kind != "turbine":
            turbines = [asset.name for asset in site.assets.values() if asset.kind == "turbine"]
            raise SettingError(f'no turbine "{name}". {suggest(name, turbines)}', *location, name)
    name = (given.get(turbine.name) if isinstance(given, dict) else given) or turbine.name
    if name not in site.assets:
        raise SettingError(f'no asset "{name}". {suggest(name, site.assets)}', *location)
    source = site.assets[name]
    if isinstance(source, Lidar) and not (source.heights or (source.nacelle and source.mode == "stare")):
        message = f"{name} gives no wind. Name a mast, sonic, turbine, profiling lidar or nacelle lidar."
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
