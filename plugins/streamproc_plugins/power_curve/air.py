"""The temperature and density of the air at a turbine."""

import math
from collections.abc import Callable
from statistics import median

from streamproc.physics.power import dry_air_density, standard_density, standard_pressure
from streamproc.plugin import Window
from streamproc_plugins.power_curve.reduction import mean
from streamproc_plugins.power_curve.settings import PowerSettings

_COLDEST, _HOTTEST = -55.0, 60.0  # °C
_APART = 8.0  # K from the last reading, or from the neighbours', at which a thermometer is doubted
_HELD = 6 * 3600.0  # s for which the last temperature stands in for a missing one
_AWAITED = 7 * 86400.0  # s after which a thermometer is taken to be gone for good


class Air:
    """Density from what a window has: a density, a temperature and a pressure, or a temperature alone."""

    def __init__(
        self, settings: PowerSettings, altitude: float | None, hub: float | None, mast: str | None
    ) -> None:
        height, given = (altitude or 0.0) + (hub or 0.0), "air_density" in settings.model_fields_set
        self._mast = mast
        self._fallback = settings.air_density if given or altitude is None else standard_density(height)
        # A density that the user set says more of a high site than the pressure at sea level would.
        self._pressure = math.nan if given and altitude is None else standard_pressure(height)

    def temperature(self, window: Window) -> float:
        """°C, from the turbine or else its mast; NaN if neither gives a possible one."""
        celsius = own.temperature if (own := window.reduced) else mean(window["temperature"])
        if self._mast and math.isnan(celsius):
            celsius = self._of_mast(window, "temperature")
        return celsius if _COLDEST < celsius < _HOTTEST else math.nan

    def density(self, window: Window, temperature: float) -> float:
        """kg/m³."""
        if (density := own.density if (own := window.reduced) else mean(window["air_density"])) > 0:
            return density
        pressure = own.pressure if own else mean(window["pressure"])
        if self._mast and math.isnan(pressure):
            pressure = self._of_mast(window, "pressure")
        density = dry_air_density(temperature, pressure if pressure > 0 else self._pressure)
        return density if density > 0 else self._fallback

    def _of_mast(self, window: Window, channel: str) -> float:
        mast = window.others.get(self._mast or "")
        return math.nan if mast is None else mean(mast[channel])


class Thermometer:
    """A turbine's temperature, for which its neighbours' stands in when it is missing or leaps."""

    def __init__(self, last: float | None = None, time: float = 0.0) -> None:
        self.last, self.time = last, time

    def check(self, own: float, others: Callable[[], list[float]], time: float) -> float:
        """The °C to use at this time, or NaN."""
        if self.last is None or not abs(own - self.last) < _APART:
            votes = [value for value in others() if not math.isnan(value)]
            if votes and not abs(own - median(votes)) < _APART:
                own = median(votes)
        if math.isnan(own):
            return self.last if self.last is not None and time - self.time <= _HELD else math.nan
        self.last, self.time = own, time
        return own

    def is_awaited(self, time: float) -> bool:
        """Whether it fell silent lately, so that the density is not made as it was while learning."""
        return self.last is not None and _HELD < time - self.time <= _AWAITED
