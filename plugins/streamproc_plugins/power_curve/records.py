"""One window of a turbine as a record of statistics, whether samples or statistics were delivered."""

import math
from typing import NamedTuple

import numpy as np

from streamproc.core.errors import suggest
from streamproc.physics.power import STANDARD_DENSITY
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
)
from streamproc_plugins.inflow.estimation import Estimator, is_in_doubt
from streamproc_plugins.nacelle import Mounting
from streamproc_plugins.power_curve.air import Air
from streamproc_plugins.power_curve.reduction import (
    CHANNELS,
    NO_POWER,
    Reduced,
    mean,
    mean_direction,
    reduce_rows,
    reduce_windows,
    share_halted,
)
from streamproc_plugins.power_curve.settings import PowerSettings

__all__ = ["BLOCK", "NO_POWER", "Record", "RecordPlugin", "Recorder"]

BLOCK = 600.0
"""Seconds of running that make one record to learn from, or one piece of evidence."""

_LAST_SECONDS = 10.0  # of a window, which tell a stop from a start
_SAMPLED = tuple(name.removesuffix("_std") for name in CHANNELS)  # samples have no deviations
_NO_WIND = np.frombuffer(b"")  # read-only as a window's arrays are, or the kernel would compile again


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
        self.air = Air(
            settings, site.altitude_of(turbine), hub, self.source.name if self.source.kind == "mast" else None
        )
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

    def read(self, window: Window, density: float | None = None) -> tuple[Record, Standing]:
        """The record, and the standing of the power and wind in it. The window gives a missing density."""
        if (own := window.reduced) and self.own_wind and "stuck" not in own.standing.flags:
            if density is None:
                density = self.air.density(window, self.air.temperature(window))
            return Record._make((*own.fields[:4], density, *own.fields[4:], False)), own.standing
        wind = window if self.own_wind else window.others.get(self.source.name)
        if self.own_wind:
            standing = window.standing("power", "wind_speed")
        else:
            own, other = window.standing("power"), self._standing_of(wind) if wind else Standing(0.0)
            standing = Standing(min(own.coverage, other.coverage), own.flags + other.flags)
        # A stuck anemometer is a finding, which a result without values could not report.
        if stuck := "stuck" in standing.flags:
            standing = Standing(window.standing("power").coverage, standing.flags)
        if density is None:
            density = self.air.density(window, self.air.temperature(window))
        return self._record(window, None if stuck else wind, density, stuck), standing

    def reduce(self, windows: Windows) -> list[Reduced]:
        """What `read`, the air and the ledger need of the turbine's own rows, for many windows at once."""
        names, hop = CHANNELS if self._statistics else _SAMPLED, self._settings.every
        lines = reduce_windows(
            tuple([windows[name] for name in names]),
            windows.spans(hop),
            self._running,
            self._statistics,
            self._last,
        )
        found = zip(windows.standing("power", "wind_speed"), lines.tolist(), strict=True)
        return [Reduced(standing, x[:11], x[11], x[12], x[13], x[14:], hop) for standing, x in found]

    def _standing_of(self, wind: Window) -> Standing:
        if not self._inflow:
            return wind.standing(*self._channels)
        free = self._inflow.free_wind(wind)
        return free.standing if free.standing and free.values and not is_in_doubt(free) else Standing(0.0)

    def without_wind(self, window: Window, density: float) -> Record:
        """The record of a window whose anemometer gave too few samples."""
        return self._record(window, None, density, False)

    def _record(self, window: Window, wind: Window | None, density: float, stuck: bool) -> Record:
        power = window["power"]
        speeds, stds = (_NO_WIND, _NO_WIND) if wind is None else self._wind(wind)
        speed, std, level, spread, pitch, limit, peak, at_peak, off, ends_off = reduce_rows(
            speeds,
            stds,
            power,
            window["power_std"] if self._statistics else power,
            window["pitch"],
            window["power_limit"],
            self._wind_statistics,
            self._statistics,
            self.own_wind and wind is not None,
            self._last,
        )
        if self._reach and wind and speed > 0 and (second := mean(wind[self._channels[1]])) > 0:
            speed *= (second / speed) ** self._reach
        std = math.nan if self._std_is_lost else std
        halted = share_halted(window["status"], self._running) if len(self._running) else 0.0
        fields = speed, std, level, spread, density, pitch, limit, peak, at_peak, off, ends_off, halted, stuck
        return Record._make(fields)

    def off_axis(self, window: Window, ti: float) -> float:
        """The share of a cup's speed that blows across the rotor, and so drives nothing."""
        if self._settings.cross_wind is not None:
            return (self._settings.cross_wind * ti) ** 2 / 2
        if self._statistics:
            return 0.0
        _, steadiness, count = vane(window)
        # Behind the blades a vane swings more than the wind does, whose σ_v hardly exceeds σ_u.
        return min(1 - steadiness, 0.75 * ti**2) if 2 * count >= len(window) else 0.0

    def _wind(self, wind: Window) -> tuple[Floats, Floats]:
        """The rows' speeds, and their standard deviations if they are statistics."""
        if self._inflow:
            free = self._inflow.free_wind(wind).values
            found = np.array([[1.0], [free.get("ti", math.nan)]]) * free.get("wind_speed", math.nan)
            found.flags.writeable = False  # see _NO_WIND
            return found[0], found[1]
        if self._sonic:
            speeds = np.hypot(wind["u"], wind["v"])
            speeds.flags.writeable = False  # see _NO_WIND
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

    def reduce_many(self, windows: Windows) -> list[Reduced]:
        return self._recorder.reduce(windows)

    def required(self) -> tuple[str, ...]:
        return ()

    def partners(self) -> tuple[str, ...]:
        return () if self._recorder.own_wind else (self._recorder.source.name,)


def vane(window: Window) -> tuple[float, float, int]:
    """`mean_direction` of the wind, which the turbine's neighbours ask for too."""
    return window.shared(vane, lambda: mean_direction(window["wind_direction"]))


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
